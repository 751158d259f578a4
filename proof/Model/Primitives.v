(** Trusted: the functions of [primitives.py] that the platform does not give. *)
From BesFS Require Export Model.Env.

Definition zeros (count : Z) : bytes := replicate (Z.to_nat count) 0.

Definition pad (data : bytes) (size : Z) : bytes := data ++ zeros (size - len data).

Fixpoint little_endian (width : nat) (number : Z) : bytes :=
  match width with O => [] | S width => number mod 256 :: little_endian width (number / 256) end.

Definition number_of (data : bytes) : Z := foldr (λ low high, low + 256 * high) 0 data.

Definition packed (pointers : list Z) : bytes := pointers ≫= little_endian 8.

Definition words (data : bytes) : list Z := number_of <$> pieces 8 data.

Definition packable (pointers : list Z) : Prop :=
  len pointers ≤ 64 ∧ Forall (λ pointer, 0 ≤ pointer < 2 ^ 64) pointers.

Definition pack (pointers : list Z) : option bytes :=
  if bool_decide (packable pointers) then Some (packed pointers) else None.

Definition unpack (data : bytes) : option (list Z) :=
  if bool_decide (len data mod 8 = 0 ∧ len data ≤ 512) then Some (words data) else None.

Definition words_of (data : bytes) : list Z := words (slice_to data (len data / 8 * 8)).

Definition encode_number (number : Z) : bytes :=
  if bool_decide (0 ≤ number < 2 ^ 64) then reverse (little_endian 8 number) else [].

Definition decode_number (data : bytes) : Z := number_of (reverse data).

(** Python bisects, which is counting only if the keys are in order. *)
Definition count_keys (counts : bytes → bool) (keys : list bytes) : option Z :=
  if bool_decide (Sorted (λ x y, Is_true (at_most x y)) keys)
  then Some (len (List.filter counts keys)) else None.

Definition count_below keys (key : bytes) := count_keys (λ other, negb (at_most key other)) keys.
Definition count_up_to keys (key : bytes) := count_keys (λ other, at_most other key) keys.

Definition weight (data : bytes) : Z :=
  foldr Z.add 0 ((λ word, number_of (take 2 word)) <$> pieces 8 data).

(** The bytes up to the first slash, and the pieces after each slash. *)
Fixpoint split_at_slashes (path : bytes) : bytes * list bytes :=
  match path with
  | [] => ([], [])
  | byte :: rest =>
      let '(first, others) := split_at_slashes rest in
      if byte =? 47 then ([], first :: others) else (byte :: first, others)
  end.

Definition split_path (path : bytes) : list bytes :=
  let '(first, others) := split_at_slashes path in filter (λ name, name ≠ []) (first :: others).
