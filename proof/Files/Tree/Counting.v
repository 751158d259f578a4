(** Counting the things that pass a test, when the test changes for one of them. *)
From BesFS Require Export Invariants.Tree Logic.Sequences.

Section Counting.
Context `{EqDecision A}.
Implicit Types P Q : A → Prop.

Lemma counts_ext P Q n m : counts P n → (∀ x, P x ↔ Q x) → n = m → counts Q m.
Proof. intros (things & ? & Hin & ?) HPQ <-. exists things. by setoid_rewrite <-HPQ. Qed.

Lemma counts_none P : (∀ x, ¬ P x) → counts P 0.
Proof.
  intros H. exists []. split_and!; [constructor| |done]. intros x. rewrite elem_of_nil.
  naive_solver.
Qed.

Lemma counts_nonneg P n : counts P n → 0 ≤ n.
Proof. intros (? & _ & _ & <-). apply len_nonneg. Qed.

Lemma counts_some P n x : counts P n → P x → 0 < n.
Proof.
  intros ([|??] & _ & Hin & <-) Hx%Hin; [by apply elem_of_nil in Hx|]. unfold len. cbn [length].
  lia.
Qed.

Lemma counts_add P Q n k : counts P n → ¬ P k → (∀ x, Q x ↔ x = k ∨ P x) → counts Q (n + 1).
Proof.
  intros (things & ? & Hin & <-) ? HQ. exists (k :: things). split_and!.
  - constructor; [by rewrite Hin|done].
  - intros x. by rewrite elem_of_cons, Hin, HQ.
  - rewrite len_cons. lia.
Qed.

Lemma counts_remove P n k : counts P n → P k → counts (λ x, x ≠ k ∧ P x) (n - 1).
Proof.
  intros (things & N & Hin & <-) [others E]%Hin%elem_of_Permutation.
  rewrite E in N. apply NoDup_cons in N as [Hk ?]. exists others. split_and!; [done|..].
  - intros x. rewrite <-Hin, E, elem_of_cons. naive_solver.
  - unfold len. rewrite E. cbn [length]. lia.
Qed.

Definition one_if (P : Prop) `{Decision P} : Z := if decide P then 1 else 0.

Lemma counts_change P Q n k `{Decision (P k), Decision (Q k)} :
  counts P n → (∀ x, x ≠ k → P x ↔ Q x) → counts Q (n - one_if (P k) + one_if (Q k)).
Proof.
  intros C Hsame. assert (C' : counts (λ x, x ≠ k ∧ P x) (n - one_if (P k))).
  { unfold one_if. case_decide; [by apply counts_remove|].
    eapply counts_ext; [done|naive_solver|lia]. }
  unfold one_if at 2. destruct (decide (Q k)).
  - apply (counts_add _ _ _ k C'); [tauto|]. intros x. destruct (decide (x = k)); naive_solver.
  - eapply counts_ext; [done| |lia]. intros x. destruct (decide (x = k)); naive_solver.
Qed.
End Counting.
