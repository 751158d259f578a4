(** The keys of the rows, as functions. They are total, and no two things share a key. *)
From BesFS Require Export Logic.Tactics Rows.Order Generated.Keys.

(** Big-endian. The first digit takes all that is left, so that no number need be excluded. *)
Fixpoint digits (lower : nat) (number : Z) : bytes :=
  match lower with
  | O => [number]
  | S lower => digits lower (number / 256) ++ [number mod 256]
  end.

Definition number_bytes : Z → bytes := digits 7.

Lemma digits_length lower number : length (digits lower number) = S lower.
Proof.
  revert number. induction lower as [|? IH]; [done|]. intros. cbn. rewrite app_length, IH. cbn. lia.
Qed.

Lemma number_bytes_length number : length (number_bytes number) = 8%nat.
Proof. apply digits_length. Qed.

Lemma decode_number_bytes number : decode_number (number_bytes number) = number.
Proof.
  unfold number_bytes, decode_number. generalize 7%nat as lower. intros lower. revert number.
  induction lower as [|lower IH]; intros; cbn [digits]; [cbn; lia|].
  rewrite reverse_snoc. cbn [number_of foldr].
  fold (number_of (reverse (digits lower (number / 256)))).
  rewrite IH. pose proof (Z.div_mod number 256). lia.
Qed.

#[global] Instance number_bytes_inj : Inj (=) (=) number_bytes.
Proof. intros x y E. by rewrite <-(decode_number_bytes x), E, decode_number_bytes. Qed.

Lemma number_bytes_precedes x y : number_bytes x ≺ number_bytes y ↔ x < y.
Proof.
  assert (Hless : ∀ lower x y, x < y → digits lower x ≺ digits lower y).
  { induction lower as [|lower IH]; intros a b ?; cbn [digits]; [apply precedes_cons; by left|].
    rewrite precedes_app_same_length, precedes_cons by by rewrite !digits_length.
    pose proof (Z.div_mod a 256). pose proof (Z.div_mod b 256).
    pose proof (Z.mod_pos_bound a 256). pose proof (Z.mod_pos_bound b 256).
    destruct (decide (a / 256 = b / 256)) as [E|]; [right|left; apply IH; lia].
    split; [by rewrite E|lia]. }
  split; [|apply Hless]. unfold number_bytes. intros ?.
  destruct (Z.lt_total x y) as [|[->|?%(Hless 7%nat)]]; [done|order..].
Qed.

Lemma encode_number_fits number : encode_number number ≠ [] ↔ 0 ≤ number < 2 ^ 64.
Proof. unfold encode_number. by case_bool_decide. Qed.

Lemma encode_number_bytes number :
  encode_number number ≠ [] → encode_number number = number_bytes number.
Proof.
  intros Hfits%encode_number_fits. unfold encode_number, number_bytes.
  rewrite bool_decide_true by done. change (2 ^ 64) with (256 ^ Z.of_nat 8) in Hfits.
  revert number Hfits. generalize 7%nat as lower.
  induction lower as [|lower IH]; intros number Hfits.
  { cbn. by rewrite Z.mod_small. }
  change (little_endian _ number) with (number mod 256 :: little_endian (S lower) (number / 256)).
  rewrite reverse_cons, IH; [done|]. rewrite Nat2Z.inj_succ, Z.pow_succ_r in Hfits by lia.
  split; [apply Z.div_pos|apply Z.div_lt_upper_bound]; lia.
Qed.

Lemma number_bytes_app x y rest other :
  number_bytes x ++ rest = number_bytes y ++ other → x = y ∧ rest = other.
Proof. intros [?%(inj _) ?]%app_inj_1; [done|]. by rewrite !number_bytes_length. Qed.

#[global] Opaque number_bytes.

Inductive Key :=
| NodeKey (node : Z)
| CountKey (node : Z)
| NameKey (directory : Z) (name : bytes)
| ChunkKey (node chunk : Z)
| PlacementKey (number node chunk : Z)
| DeadKey (node : Z).

#[global] Instance key_eq_dec : EqDecision Key.
Proof. solve_decision. Defined.

Definition node_prefix (node : Z) : bytes := 110 :: number_bytes node.
Definition segment_prefix (number : Z) : bytes := 112 :: number_bytes number.

Definition key_bytes (key : Key) : bytes :=
  match key with
  | NodeKey node => node_prefix node
  | CountKey node => node_prefix node ++ COUNT_MARK
  | NameKey directory name => node_prefix directory ++ NAME_MARK ++ name
  | ChunkKey node chunk => node_prefix node ++ CHUNK_MARK ++ number_bytes chunk
  | PlacementKey number node chunk =>
      segment_prefix number ++ CHUNK_MARK ++ number_bytes node ++ number_bytes chunk
  | DeadKey node => DEAD ++ number_bytes node
  end.

(** The node whose prefix a key has, and what follows that. *)
Definition beneath (key : Key) : option (Z * bytes) :=
  match key with
  | NodeKey node => Some (node, [])
  | CountKey node => Some (node, COUNT_MARK)
  | NameKey directory name => Some (directory, NAME_MARK ++ name)
  | ChunkKey node chunk => Some (node, CHUNK_MARK ++ number_bytes chunk)
  | _ => None
  end.

Lemma key_beneath key node rest :
  key_bytes key = node_prefix node ++ rest ↔ beneath key = Some (node, rest).
Proof.
  destruct key as [other| | | | |]; cbn [key_bytes beneath]; try done.
  rewrite <-(app_nil_r (node_prefix other)).
  all: split; [|by intros [= -> <-]].
  all: by intros [-> <-]%(inj (cons 110) (number_bytes _ ++ _)
    (number_bytes _ ++ _))%number_bytes_app.
Qed.

#[global] Instance key_bytes_inj : Inj (=) (=) key_bytes.
Proof.
  intros key other E. destruct (beneath other) as [[node rest]|] eqn:Hother.
  - assert (Hkey := Hother). rewrite <-key_beneath, <-E, key_beneath in Hkey.
    rewrite <-Hother in Hkey. clear -Hkey Hother. destruct key, other; cbn in *; by simplify_eq.
  - destruct other, key; try discriminate; cbn [key_bytes] in E.
    + apply (inj (cons 112) (number_bytes _ ++ _) (number_bytes _ ++ _)) in E.
      by apply number_bytes_app in E as [-> [-> ->%(inj _)]%(inj (app _))%number_bytes_app].
    + by apply (inj (app _)), (inj _) in E as ->.
Qed.

(** Every key is some row's. *)
Definition key_ok (key : bytes) : Prop := ∃ known, key = key_bytes known.

Lemma key_bytes_ok key : key_ok (key_bytes key).
Proof. by exists key. Qed.

Section Calls.
Context {platform : Platform} (G : Assumption).
Notation overflows := (λ exception _ _, exception = Overflow).

Lemma node_key_spec node s t :
  wp_if G (node_key node) (λ key _ _, key = node_prefix node ∧ encode_number node ≠ [])
    (λ exception _ _, exception = Overflow ∧ encode_number node = []) s t.
Proof. wp_enter. wp_go; [done|]. split; [|done]. by rewrite encode_number_bytes. Qed.

Lemma chunk_key_spec node chunk s t :
  wp_if G (chunk_key node chunk) (λ key _ _, key = key_bytes (ChunkKey node chunk) ∧ 0 ≤ chunk)
    overflows s t.
Proof.
  wp_enter. wp_go; try done. split; [by rewrite !encode_number_bytes, <-!app_assoc|].
  by apply encode_number_fits.
Qed.

Lemma placements_key_spec number s t :
  wp_if G (placements_key number) (λ key _ _, key = segment_prefix number) overflows s t.
Proof. wp_enter. wp_go; [done|]. by rewrite encode_number_bytes. Qed.

Lemma placement_key_spec number node chunk s t :
  wp_if G (placement_key number node chunk)
    (λ key _ _, key = key_bytes (PlacementKey number node chunk)) overflows s t.
Proof. wp_enter. wp_go; try done. by rewrite !encode_number_bytes, <-!app_assoc. Qed.
End Calls.
