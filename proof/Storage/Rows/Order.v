(** Python's order on bytes is total, and how it treats prefixes. [order] decides it. *)
From Coq Require Import Orders OrdersTac.
From BesFS Require Export Logic.Sequences.

Definition precedes (x y : bytes) : Prop := at_most y x = false.
Definition not_after (x y : bytes) : Prop := at_most x y = true.
Infix "≺" := precedes (at level 70).
Infix "≼" := not_after (at level 70).

#[global] Instance precedes_dec x y : Decision (x ≺ y) := decide (at_most y x = false).
#[global] Instance not_after_dec x y : Decision (x ≼ y) := decide (at_most x y = true).

Lemma not_after_iff x y : x ≼ y ↔ ¬ y ≺ x.
Proof. unfold precedes, not_after. by destruct (at_most x y). Qed.

Lemma precedes_nil x : ¬ x ≺ [].
Proof. done. Qed.

Lemma nil_precedes x : [] ≺ x ↔ x ≠ [].
Proof. by destruct x. Qed.

Lemma precedes_cons a b x y : a :: x ≺ b :: y ↔ a < b ∨ a = b ∧ x ≺ y.
Proof.
  unfold precedes. change (at_most (b :: y) (a :: x)) with (if b =? a then at_most y x else b <? a).
  destruct (Z.eqb_spec b a); [|rewrite Z.ltb_ge]; intuition lia.
Qed.

Lemma not_after_cons a b x y : a :: x ≼ b :: y ↔ a < b ∨ a = b ∧ x ≼ y.
Proof.
  rewrite !not_after_iff, precedes_cons. destruct (Z.lt_total a b) as [|[->|]]; intuition lia.
Qed.

#[global] Instance precedes_strict : StrictOrder precedes.
Proof.
  split.
  - intros x. induction x; [done|]. intros [|[_ ?]]%precedes_cons; [lia|done].
  - intros x. induction x as [|a x IH]; intros [|b y] [|c z]; try done.
    rewrite !precedes_cons. specialize (IH y z). intuition lia.
Qed.

Lemma precedes_total x y : x ≺ y ∨ x = y ∨ y ≺ x.
Proof.
  revert y. induction x as [|a x IH]; intros [|b y]; [by auto|by left|by do 2 right|].
  rewrite !precedes_cons. destruct (Z.lt_total a b) as [|[->|]]; [tauto| |tauto].
  destruct (IH y) as [|[->|]]; tauto.
Qed.

Lemma not_after_cases x y : x ≼ y ↔ x ≺ y ∨ x = y.
Proof.
  rewrite not_after_iff. split; [destruct (precedes_total x y); tauto|].
  intros [?| ->] ?; apply (irreflexivity precedes y); [by etrans|done].
Qed.

Module Keys <: EqLtLe.
  Definition t := bytes.
  Definition eq := @eq bytes.
  Definition lt := precedes.
  Definition le := not_after.
End Keys.

Module KeysTotal <: IsTotalOrder Keys.
  Definition eq_equiv : Equivalence Keys.eq := eq_equivalence.
  Definition lt_strorder := precedes_strict.
  Lemma lt_compat : Proper (Keys.eq ==> Keys.eq ==> iff) Keys.lt.
  Proof. by intros ?? -> ?? ->. Qed.
  Definition le_lteq := not_after_cases.
  Definition lt_total := precedes_total.
End KeysTotal.

Module KeysOrder := MakeOrderTac Keys KeysTotal.

(** Proves [x ≺ y], [x ≼ y], [x = y], their negations or [False] from hypotheses of those forms. *)
Ltac order :=
  intros; try lazymatch goal with |- ¬ _ => intro end;
  lazymatch goal with
  | |- ?x ≺ ?y => change (Keys.lt x y)
  | |- ?x ≼ ?y => change (Keys.le x y)
  | |- @eq bytes ?x ?y => change (Keys.eq x y)
  | |- _ => exfalso
  end;
  repeat match goal with
  | H : ?x ≺ ?y |- _ => change (Keys.lt x y) in H
  | H : ?x ≼ ?y |- _ => change (Keys.le x y) in H
  | H : @eq bytes ?x ?y |- _ => change (Keys.eq x y) in H
  | H : ¬ ?x ≺ ?y |- _ => change (¬ Keys.lt x y) in H
  | H : ¬ ?x ≼ ?y |- _ => change (¬ Keys.le x y) in H
  | H : ¬ @eq bytes ?x ?y |- _ => change (¬ Keys.eq x y) in H
  end;
  KeysOrder.order.

#[global] Instance not_after_preorder : PreOrder not_after.
Proof. split; [intros x|intros x y z]; order. Qed.

Lemma precedes_app prefix x y : prefix ++ x ≺ prefix ++ y ↔ x ≺ y.
Proof. induction prefix; [done|]. cbn [app]. rewrite precedes_cons. intuition lia. Qed.

Lemma not_after_app prefix x y : prefix ++ x ≼ prefix ++ y ↔ x ≼ y.
Proof. by rewrite !not_after_iff, precedes_app. Qed.

Lemma precedes_app_same_length a b x y :
  length a = length b → a ++ x ≺ b ++ y ↔ a ≺ b ∨ a = b ∧ x ≺ y.
Proof.
  revert b. induction a as [|i a IH]; intros [|j b] [=].
  { pose proof (precedes_nil []). tauto. }
  cbn [app]. rewrite !precedes_cons, IH by done. naive_solver.
Qed.

Lemma precedes_take count x y : take count x ≺ take count y → x ≺ y.
Proof.
  revert x y. induction count as [|count IH]; intros [|a x] [|b y]; try done.
  cbn [take]. rewrite !precedes_cons. specialize (IH x y). tauto.
Qed.

Lemma not_after_take count x y : x ≼ y → take count x ≼ take count y.
Proof. rewrite !not_after_iff. by intros ? ?%precedes_take. Qed.

(** What lies between two keys begins as both do. *)
Lemma between_take count x key y :
  x ≼ key → key ≼ y → take count x = take count y → take count key = take count x.
Proof. intros ?%(not_after_take count) ?%(not_after_take count) ?. order. Qed.

Lemma between_prefix prefix x key y :
  prefix ++ x ≼ key → key ≼ prefix ++ y → ∃ rest, key = prefix ++ rest.
Proof.
  intros Hlow Hhigh. exists (drop (length prefix) key).
  rewrite <-(take_drop (length prefix) key) at 1.
  by rewrite (between_take _ _ _ _ Hlow Hhigh); rewrite !take_app.
Qed.

Lemma sorted_rising (keys : list bytes) : NoDup keys → StronglySorted precedes (sorted keys).
Proof.
  rewrite <-(sorted_permutation keys) at 1.
  assert (Hsorted : StronglySorted (λ x y, Is_true (at_most x y)) (sorted keys)).
  { apply StronglySorted_merge_sort.
    - intros x y z. rewrite !Is_true_true. apply not_after_preorder.
    - intros x y. rewrite !Is_true_true. destruct (decide (x ≼ y)); [by left|right].
      change (y ≼ x). order. }
  induction Hsorted as [|x rest _ IH Hall]; [constructor|]. intros [Hnew ?]%NoDup_cons.
  constructor; [auto|]. rewrite Forall_forall in Hall |- *. intros y Hy.
  destruct (proj1 (not_after_cases x y)) as [| ->]; [by apply Is_true_true, Hall|done..].
Qed.

Lemma sorted_keys_rising {V} (table : gmap bytes V) : StronglySorted precedes (sorted_keys table).
Proof. apply sorted_rising, NoDup_fst_map_to_list. Qed.
