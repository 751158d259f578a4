(** Trusted: what the operations of the Python subset mean.

    An [int] is a [Z], [bytes] and tuples are lists, and a dict is a finite map. *)
From stdpp Require Export gmap sorting.
From Coq Require Export Lia.
#[global] Open Scope Z_scope.

Notation bytes := (list Z).

Definition len {A} (items : list A) : Z := Z.of_nat (length items).

Definition has {A} (found : option A) : bool := if found then true else false.

Definition key_count `{Countable K} {V} (table : gmap K V) : Z := Z.of_nat (size table).

Definition range (start stop : Z) : list Z := seqZ start (stop - start).

(** [items[index]]. Counting from the end is treated as a bad index. *)
Definition item {A} (items : list A) (index : Z) : option A :=
  if bool_decide (index < 0) then None else items !! Z.to_nat index.

(** A slice's bound counts from the end if it is negative. *)
Definition bound {A} (items : list A) (index : Z) : nat :=
  Z.to_nat (if bool_decide (index < 0) then index + len items else index).

Definition slice_to {A} (items : list A) stop := take (bound items stop) items.
Definition slice_from {A} (items : list A) start := drop (bound items start) items.
Definition slice {A} (items : list A) start stop := drop (bound items start) (slice_to items stop).

Definition startswith (data part : bytes) : bool := bool_decide (part `prefix_of` data).
Definition endswith (data part : bytes) : bool := bool_decide (part `suffix_of` data).

Fixpoint join (separator : bytes) (parts : list bytes) : bytes :=
  match parts with
  | [] => []
  | [part] => part
  | part :: rest => part ++ separator ++ join separator rest
  end.

(** Python's order on keys: integers by value, bytes and pairs as in a dictionary. *)
Class Ordered (K : Type) := at_most : K → K → bool.

#[global] Instance Z_ordered : Ordered Z := Z.leb.

#[global] Instance bytes_ordered : Ordered bytes :=
  fix go xs ys :=
    match xs, ys with
    | [], _ => true
    | _, [] => false
    | x :: xs, y :: ys => if x =? y then go xs ys else x <? y
    end.

#[global] Instance pair_ordered `{Ordered K} : Ordered (Z * K) :=
  λ x y, if x.1 =? y.1 then at_most x.2 y.2 else x.1 <? y.1.

Definition sorted `{Ordered K} (items : list K) : list K :=
  merge_sort (λ x y, Is_true (at_most x y)) items.

Definition sorted_keys `{Countable K, Ordered K} {V} (table : gmap K V) : list K :=
  sorted (map_to_list table).*1.

#[global] Arguments len : simpl never.
#[global] Arguments range : simpl never.
#[global] Arguments item : simpl never.
#[global] Arguments sorted : simpl never.
#[global] Arguments sorted_keys : simpl never.
