(** The tree as four total functions, and the few moves that keep it a tree.

    [K], [L] and [P] give a node's kind, link count and parent, and [E] a directory's entries,
    each with 0 for what does not exist. *)
From BesFS Require Export Tree.Counting.

Definition with_value (f : Z → Z) (n value : Z) : Z → Z :=
  λ m, if decide (m = n) then value else f m.
Definition with_more (f : Z → Z) (n more : Z) : Z → Z :=
  λ m, f m + if decide (m = n) then more else 0.
Definition with_entry (E : Z → bytes → Z) (d : Z) (a : bytes) (n : Z) : Z → bytes → Z :=
  λ d' a', if decide (d' = d ∧ a' = a) then n else E d' a'.

Notation subdirectory K n := (one_if (K n = DIRECTORY)).

(** The nodes on the way from the root down to [n], nearest first and without the root. *)
Inductive Trail (E : Z → bytes → Z) : Z → list Z → Prop :=
| trail_root : Trail E ROOT []
| trail_step d a n above : Trail E d above → E d a = n → n ≠ 0 → Trail E n (n :: above).

Definition reached E n : Prop := ∃ above, Trail E n above.

Record Graph (K L P : Z → Z) (E : Z → bytes → Z) : Prop := {
  graph_nothing : K 0 = GONE;
  graph_root : K ROOT = DIRECTORY ∧ P ROOT = ROOT ∧ L ROOT ≠ 0;
  graph_entry d a : E d a ≠ 0 →
    plain_name a ∧ K d = DIRECTORY ∧ L d ≠ 0 ∧ E d a ≠ ROOT ∧ K (E d a) ≠ GONE ∧
    (K (E d a) = DIRECTORY → L (E d a) ≠ 0 ∧ P (E d a) = d);
  graph_one_name d a b : K (E d a) = DIRECTORY → E d b = E d a → b = a;
  graph_reached n : K n = DIRECTORY → L n ≠ 0 → reached E n;
  graph_links n : n ≠ 0 → K n ≠ DIRECTORY → counts (λ link, E link.1 link.2 = n) (L n);
  graph_directory_links n : K n = DIRECTORY → L n ≠ 0 →
    counts (λ a, K (E n a) = DIRECTORY) (L n - 2);
}.

Lemma reached_root E : reached E ROOT.
Proof. eexists. constructor. Qed.

Lemma reached_step E d a n : reached E d → E d a = n → n ≠ 0 → reached E n.
Proof. intros [above ?] ??. eexists. by econstructor. Qed.

Lemma reached_ind E (Q : Z → Prop) :
  Q ROOT → (∀ d a, reached E d → Q d → E d a ≠ 0 → Q (E d a)) → ∀ n, reached E n → Q n.
Proof.
  intros ? Hstep n [above T]. induction T; [done|]. subst. apply Hstep; [by eexists|done..].
Qed.

Lemma links_with_entry E d a x n count :
  counts (λ link, E link.1 link.2 = n) count →
  counts (λ link, with_entry E d a x link.1 link.2 = n)
    (count - one_if (E d a = n) + one_if (x = n)).
Proof.
  intros C. eapply counts_ext;
    [apply (counts_change _ (λ link, with_entry E d a x link.1 link.2 = n) _ (d, a) C)|done|].
  - intros [d' a'] ?. unfold with_entry. cbn. case_decide; naive_solver.
  - unfold one_if, with_entry. cbn. repeat case_decide; naive_solver.
Qed.

Lemma subdirectories_with_entry (K : Z → Z) E d a x n count :
  counts (λ b, K (E n b) = DIRECTORY) count →
  counts (λ b, K (with_entry E d a x n b) = DIRECTORY)
    (count + if decide (n = d) then subdirectory K x - subdirectory K (E d a) else 0).
Proof.
  intros C. eapply counts_ext;
    [apply (counts_change _ (λ b, K (with_entry E d a x n b) = DIRECTORY) _ a C)|done|].
  - intros b ?. unfold with_entry. case_decide; naive_solver.
  - unfold with_entry. destruct (decide (n = d ∧ a = a)) as [[-> _]|].
    + rewrite decide_True by done. lia.
    + rewrite decide_False by tauto. lia.
Qed.

(** Cases on every test, with equal things identified. *)
Ltac cases :=
  unfold with_value, with_more, with_entry, one_if in *;
  repeat match goal with
  | |- context [decide ?Q] =>
      lazymatch Q with context [decide _] => fail | _ => idtac end;
      lazymatch Q with _ ∧ _ => destruct (decide Q) as [[? ?]|?] | _ => destruct (decide Q) end;
      try congruence; try subst
  end.

(** Linear arithmetic is exponential in disequalities, so those go to [congruence]. *)
Ltac arith :=
  repeat lazymatch goal with |- _ ∧ _ => split | |- _ ↔ _ => split | |- _ → _ => intro end;
  repeat match goal with
  | H : _ ∧ _ |- _ => destruct H
  | H : ?A → _ |- _ => let a := fresh in assert (a : A) by congruence; specialize (H a); clear a
  end;
  rewrite ?Z.add_0_r in *; try congruence;
  repeat match goal with H : ¬ _ |- _ => clear H | H : _ → _ |- _ => clear H end; lia.

Section Facts.
Context {K L P E} (G : Graph K L P E).

Lemma directory_links_bound n : K n = DIRECTORY → L n ≠ 0 → 2 ≤ L n.
Proof. intros H ?. apply (graph_directory_links _ _ _ _ G), counts_nonneg in H; [lia|done]. Qed.

Lemma directory_links_child d a : E d a ≠ 0 → 2 + subdirectory K (E d a) ≤ L d.
Proof.
  intros (_ & Hd & Hl & _)%G. pose proof (directory_links_bound d Hd Hl).
  unfold one_if. case_decide as Hsub; [|lia].
  pose proof (counts_some _ _ a (graph_directory_links _ _ _ _ G d Hd Hl) Hsub). lia.
Qed.

Lemma named_links d a : E d a ≠ 0 → 0 < L (E d a).
Proof.
  intros H. destruct (decide (K (E d a) = DIRECTORY)) as [Hk|Hk].
  - apply G in H as (_ & _ & _ & _ & _ & H). pose proof (directory_links_bound _ Hk). lia.
  - by apply (counts_some _ _ (d, a) (graph_links _ _ _ _ G _ H Hk)).
Qed.

Lemma directory_exists n : K n = DIRECTORY → n ≠ 0.
Proof. pose proof (graph_nothing _ _ _ _ G). congruence. Qed.

Lemma one_place d a d' a' : K (E d a) = DIRECTORY → E d' a' = E d a → d' = d ∧ a' = a.
Proof.
  intros Hk Heq. pose proof (directory_exists _ Hk) as H.
  assert (d' = d) as ->; [|by eauto using graph_one_name].
  pose proof (graph_entry _ _ _ _ G d a H). pose proof (graph_entry _ _ _ _ G d' a') as H'.
  rewrite Heq in H'. lia.
Qed.

Lemma trail_unique n above other :
  K n = DIRECTORY → Trail E n above → Trail E n other → above = other.
Proof.
  intros Hk T. revert other Hk. induction T as [|d a n above T IH Hn Hz]; intros other Hk T'.
  - inversion T' as [|d a ? ? _ Hn]; [done|]. pose proof (graph_entry _ _ _ _ G d a). lia.
  - subst n. pose proof (graph_entry _ _ _ _ G d a Hz).
    inversion T' as [|d' a' ? ? T'' Hn]; [lia|].
    destruct (one_place d a d' a' Hk Hn) as [-> ->]. f_equal. apply IH; tauto.
Qed.

Lemma trail_member n above m : Trail E n above → m ∈ above →
  ∃ rest, Trail E m rest ∧ (length rest ≤ length above)%nat ∧ m ≠ ROOT ∧ K m ≠ GONE ∧
    (m = n ∨ K m = DIRECTORY).
Proof.
  induction 1 as [|d a n above T IH Hn Hz]; [by intros ?%elem_of_nil|].
  subst n. pose proof (graph_entry _ _ _ _ G d a Hz).
  intros [->|(rest & ? & ? & ? & ? & ?)%IH]%elem_of_cons.
  - eexists. split; [by econstructor|]. lia.
  - exists rest. split; [done|]. cbn [length]. intuition (subst; lia).
Qed.

(** No directory lies above itself. *)
Lemma trail_child d a above : Trail E d above → E d a ∉ above.
Proof.
  intros T Hin. destruct (trail_member _ _ _ T Hin) as (rest & T' & Hlen & _ & Hgone & Hk).
  assert (Hz : E d a ≠ 0) by (pose proof (graph_nothing _ _ _ _ G); congruence).
  assert (Hdir : K (E d a) = DIRECTORY) by (destruct Hk as [->|]; [by apply G in Hz; tauto|done]).
  rewrite (trail_unique _ _ _ Hdir T' (trail_step _ _ _ _ _ T eq_refl Hz)) in Hlen.
  cbn [length] in Hlen. lia.
Qed.

Lemma trail_NoDup n above : Trail E n above → NoDup (ROOT :: above).
Proof.
  intros T. constructor.
  - intros Hin. by destruct (trail_member _ _ _ T Hin) as (_ & _ & _ & ? & _).
  - induction T; constructor; [subst; by apply trail_child|done].
Qed.

Lemma not_own_child d a : E d a ≠ 0 → E d a ≠ d.
Proof.
  intros Hz Heq. pose proof (graph_entry _ _ _ _ G d a Hz) as (_ & Hk & Hl & Hr & _).
  destruct (graph_reached _ _ _ _ G d Hk Hl) as [above T]. apply (trail_child d a _ T).
  rewrite Heq in *. destruct T; [done|left].
Qed.

Lemma parent_exists n : K n = DIRECTORY → L n ≠ 0 → K (P n) = DIRECTORY.
Proof.
  intros Hk Hl. destruct (graph_reached _ _ _ _ G n Hk Hl) as [above T].
  destruct T as [|d a m ? _ <- Hz].
  - by destruct (graph_root _ _ _ _ G) as (? & -> & _).
  - apply G in Hz as (_ & ? & _ & _ & _ & H). by destruct (H Hk) as [_ ->].
Qed.
End Facts.

(** A trail survives any change to entries that it does not pass through. *)
Lemma trail_kept E E' n above :
  Trail E n above → (∀ d a, E d a ∈ above → E' d a = E d a) → Trail E' n above.
Proof.
  induction 1 as [|d a n above T IH Hn Hz]; intros H; [constructor|]. subst n.
  apply (trail_step _ d a); [|apply H; left|done]. apply IH. intros. apply H. by right.
Qed.

(** Only the values of the four functions matter, and only the parents of live directories. *)
Lemma graph_ext K L P E K' L' P' E' :
  Graph K L P E → (∀ n, K' n = K n) → (∀ n, L' n = L n) →
  (∀ n, K n = DIRECTORY → L n ≠ 0 → P' n = P n) → (∀ d a, E' d a = E d a) → Graph K' L' P' E'.
Proof.
  intros G HK HL HP HE. split.
  - rewrite HK. apply G.
  - rewrite HK, HL, HP by apply G. apply G.
  - intros d a. rewrite HE, !HK, !HL. intros H%G. pose proof (HP (E d a)). intuition congruence.
  - intros d a b. rewrite !HE, HK. apply G.
  - intros n. rewrite HK, HL. intros ??.
    destruct (graph_reached _ _ _ _ G n) as [above ?]; [done..|].
    exists above. by eapply trail_kept.
  - intros n. rewrite HK, HL. intros.
    eapply counts_ext; [by apply (graph_links _ _ _ _ G n)| |done].
    intros. by rewrite HE.
  - intros n. rewrite HK, HL. intros.
    eapply counts_ext; [by apply (graph_directory_links _ _ _ _ G n)| |done].
    intros. by rewrite HE, HK.
Qed.
