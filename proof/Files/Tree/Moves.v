(** Four moves that keep a tree a tree. Every call is made of them. *)
From BesFS Require Export Tree.Graph.

Section Moves.
Context {K L P E} (G : Graph K L P E).
Ltac basics := pose proof (graph_nothing _ _ _ _ G); destruct (graph_root _ _ _ _ G) as (? & ? & ?).
Notation entry := (graph_entry _ _ _ _ G).

(** A node without links is born, or dies. *)
Lemma graph_rekind n kind : n ≠ 0 → L n = 0 → Graph (with_value K n kind) L P E.
Proof.
  basics. intros Hn Hl.
  assert (Hunnamed : ∀ d a, E d a ≠ n).
  { intros d a <-. pose proof (named_links G d a Hn). lia. }
  assert (HK : ∀ d a, with_value K n kind (E d a) = K (E d a)).
  { intros. unfold with_value. by rewrite decide_False. }
  split.
  - cases.
  - cases; arith.
  - intros d a. rewrite HK. intros ?%entry. cases; arith.
  - intros d a b. rewrite HK. apply G.
  - intros m. cases. apply G.
  - intros m. cases; [|apply G]. intros _ _. rewrite Hl. by apply counts_none.
  - intros m Hk Hm. eapply counts_ext; [apply (graph_directory_links _ _ _ _ G m)| |done].
    + revert Hk. cases.
    + done.
    + intros. by rewrite HK.
Qed.

(** A free name is given to a node. A directory can have only one. *)
Lemma graph_attach d a n :
  K d = DIRECTORY → L d ≠ 0 → plain_name a → E d a = 0 → K n ≠ GONE → (K n = DIRECTORY → L n = 0) →
  Graph K (with_more (with_more L n (1 + subdirectory K n)) d (subdirectory K n))
    (with_value P n d) (with_entry E d a n).
Proof.
  basics. intros Hd Hld Ha Hfree Hn Hdir. pose proof (directory_links_bound G d Hd Hld).
  assert (n ≠ 0) by congruence. assert (n ≠ d) by (intros ->; lia).
  assert (n ≠ ROOT) by (intros ->; lia).
  assert (Hgrow : ∀ m, reached E m → reached (with_entry E d a n) m).
  { apply reached_ind; [apply reached_root|]. intros d' a' _ ??.
    apply (reached_step _ d' a'); [done|cases|done]. }
  split.
  - done.
  - cases; arith.
  - intros d' a'. unfold with_entry. destruct (decide (d' = d ∧ a' = a)) as [[-> ->]|_].
    + intros _. split; [done|]. cases; arith.
    + intros [? Hentry]%entry. split; [done|]. revert Hentry. generalize (E d' a'). intros child ?.
      cases; arith.
  - intros d' a' b. pose proof (entry d' a'). pose proof (entry d' b).
    cases; [intros Hk Heq; rewrite Heq in *; lia|intros Hk Heq; rewrite <-Heq in *; lia|apply G].
  - intros m Hk Hl. destruct (decide (m = n)) as [->|].
    + apply (reached_step _ d a); [by apply Hgrow, G|cases; tauto|done].
    + apply Hgrow, G; [done|]. revert Hl. cases; arith.
  - intros m Hm Hk. eapply counts_ext; [by apply links_with_entry, (graph_links _ _ _ _ G m)|done|].
    cases; arith.
  - intros m Hk Hl. destruct (decide (m = n)) as [->|].
    + eapply counts_ext;
        [apply (counts_none (λ b, K (with_entry E d a n n b) = DIRECTORY))|done|cases; arith].
      intros b. pose proof (entry n b). cases. destruct (decide (E n b = 0)) as [->|]; lia.
    + eapply counts_ext;
        [apply subdirectories_with_entry, (graph_directory_links _ _ _ _ G m)|done|].
      * done.
      * revert Hl. cases; arith.
      * rewrite Hfree. cases; arith.
Qed.

(** A name is taken from a node that has no entries. *)
Lemma graph_detach d a n :
  E d a = n → n ≠ 0 → (∀ b, E n b = 0) →
  Graph K (with_value (with_more L d (- subdirectory K n)) n
             (if decide (K n = DIRECTORY) then 0 else L n - 1)) P (with_entry E d a 0).
Proof.
  basics. intros Hn Hz Hempty.
  pose proof (entry d a) as Hentry. pose proof (directory_links_child G d a) as Hbound.
  pose proof (not_own_child G d a) as Hown. pose proof (one_place G d a) as Hone.
  rewrite Hn in *. destruct (Hentry Hz) as (_ & Hfacts). specialize (Hbound Hz).
  specialize (Hown Hz).
  clear Hentry. unfold one_if in Hbound. split.
  - done.
  - cases; arith.
  - intros d' a'. unfold with_entry. destruct (decide (d' = d ∧ a' = a)) as [|Hother]; [done|].
    intros Hz'. destruct (entry _ _ Hz') as [? ?]. split; [done|].
    assert (d' ≠ n) by (intros ->; by rewrite Hempty in Hz').
    assert (K n = DIRECTORY → E d' a' ≠ n) by (intros ??; by apply Hother, Hone).
    clear Hn Hother. generalize dependent (E d' a'). intros child. intros. revert Hbound.
    cases; arith.
  - intros d' a' b. cases. apply G.
  - assert (Hkept : ∀ m, reached E m → m ≠ n → reached (with_entry E d a 0) m).
    { apply (reached_ind E (λ m, m ≠ n → reached (with_entry E d a 0) m));
        [intros _; apply reached_root|].
      intros d' a' _ IH ??.
      apply (reached_step _ d' a'); [|clear IH; cases|done]. apply IH. intros ->.
      by rewrite Hempty in *. }
    intros m Hk Hl. apply Hkept; [apply G; [done|]|]; revert Hl; clear Hn; cases; arith.
  - intros m Hm Hk. eapply counts_ext; [by apply links_with_entry, (graph_links _ _ _ _ G m)|done|].
    rewrite Hn. clear Hn. cases; arith.
  - intros m Hk Hl.
    eapply counts_ext; [apply subdirectories_with_entry, (graph_directory_links _ _ _ _ G m)|done|].
    + done.
    + revert Hl. clear Hn. cases; arith.
    + revert Hl. rewrite Hn. clear Hn. cases; arith.
Qed.

(** Two names trade their nodes, of which the second may be nothing. *)
Section Swap.
Context (d : Z) (a : bytes) (d' : Z) (a' : bytes) (x y : Z) (above above' : list Z).
Context (Hx : E d a = x) (Hy : E d' a' = y) (Hxz : x ≠ 0) (Hxy : x ≠ y).
Context (Hd' : K d' = DIRECTORY) (Hl' : L d' ≠ 0) (Ha' : plain_name a').
Context (T : Trail E d above) (T' : Trail E d' above') (Hx' : x ∉ above') (Hy' : y ∉ above).
Let swapped := with_entry (with_entry E d a y) d' a' x.
Let shift := subdirectory K x - subdirectory K y.
Let links := with_more (with_more L d (- shift)) d' shift.

Lemma swapped_cases e b :
  e = d' ∧ b = a' ∧ swapped e b = x ∨ e = d ∧ b = a ∧ swapped e b = y ∨
  ¬ (e = d' ∧ b = a') ∧ ¬ (e = d ∧ b = a) ∧ swapped e b = E e b.
Proof. unfold swapped, with_entry. repeat case_decide; tauto. Qed.

Lemma swapped_old : swapped d a = y.
Proof. destruct (swapped_cases d a) as [(?&?&?)|[|]]; [congruence|tauto..]. Qed.

Lemma swapped_new : swapped d' a' = x.
Proof. unfold swapped, with_entry. by rewrite decide_True. Qed.

Lemma swapped_reached n : reached E n → reached swapped n.
Proof.
  basics. assert (Hkept : ∀ m trail, Trail E m trail → x ∉ trail → y ∉ trail → reached swapped m).
  { intros m trail Tm ??. exists trail. apply (trail_kept _ _ _ _ Tm). intros e b.
    destruct (swapped_cases e b) as [(->&->&_)|[(->&->&_)|(_&_&?)]]; congruence. }
  pose proof (trail_child G d a _ T) as Hxa. pose proof (trail_child G d' a' _ T') as Hya.
  rewrite Hx in Hxa. rewrite Hy in Hya.
  revert n. apply reached_ind; [apply reached_root|]. intros e b _ ? Hz.
  destruct (swapped_cases e b) as [(->&->&_)|[(->&->&_)|(_&_&?)]].
  - apply (reached_step _ d a); [by eapply Hkept|by rewrite swapped_old|done].
  - apply (reached_step _ d' a'); [by eapply Hkept|by rewrite swapped_new|done].
  - by apply (reached_step _ e b).
Qed.

Lemma swapped_alive n : links n ≠ 0 ↔ L n ≠ 0.
Proof.
  basics. pose proof (directory_links_child G d a) as B.
  pose proof (directory_links_child G d' a') as B'.
  pose proof (directory_links_bound G d' Hd' Hl'). rewrite Hx in B. rewrite Hy in B'.
  specialize (B Hxz). assert (B'' : 2 + subdirectory K y ≤ L d').
  { destruct (decide (y = 0)) as [->|]; [|auto]. unfold one_if.
    by rewrite decide_False by congruence. }
  assert (0 ≤ subdirectory K x ∧ 0 ≤ subdirectory K y) as Hsigns
    by (unfold one_if; by repeat case_decide).
  unfold links, shift, with_more. clear -B B'' Hsigns.
  destruct (decide (n = d)), (decide (n = d')); subst; lia.
Qed.

Lemma graph_swap : Graph K links (with_value (with_value P x d') y d) swapped.
Proof.
  basics. pose proof (entry d a) as Ex. pose proof (entry d' a') as Ey. rewrite Hx in Ex.
  rewrite Hy in Ey.
  specialize (Ex Hxz). pose proof (one_place G d a) as Ox. pose proof (one_place G d' a') as Oy.
  rewrite Hx in Ox. rewrite Hy in Oy. split.
  - done.
  - rewrite swapped_alive. unfold with_value. repeat case_decide; arith.
  - intros e b. rewrite !swapped_alive. unfold with_value.
    destruct (swapped_cases e b) as [(->&->&->)|[(->&->&->)|(N' & N & ->)]].
    + intros _. split; [done|]. repeat case_decide; arith.
    + intros [? ?]%Ey. split; [apply Ex|]. repeat case_decide; arith.
    + intros (? & ? & ? & ? & ? & Hp)%entry. split_and!; [done..|]. intros Hk.
      rewrite !decide_False; [by apply Hp|intros Heq..]; rewrite Heq in Hk; auto.
  - intros e b c.
    destruct (swapped_cases e b) as [(->&->&->)|[(->&->&->)|(N' & N & ->)]];
      match goal with |- context [swapped ?e c] =>
        destruct (swapped_cases e c) as [(?&->&->)|[(?&->&->)|(? & ? & ->)]] end;
      try congruence; intros Hk Heq; try by eapply G.
    all: exfalso; first [pose proof (Ox _ _ Hk Heq)|pose proof (Oy _ _ Hk Heq)
      |rewrite <-Heq in Hk; symmetry in Heq;
        first [pose proof (Ox _ _ Hk Heq)|pose proof (Oy _ _ Hk Heq)]];
      subst; tauto.
  - intros n Hk Hl%swapped_alive. by apply swapped_reached, G.
  - intros n Hn Hk.
    eapply counts_ext;
      [by apply links_with_entry, links_with_entry, (graph_links _ _ _ _ G n)|done|].
    assert (with_entry E d a y d' a' = y) as -> by (unfold with_entry; by case_decide).
    rewrite Hx. unfold links, with_more. rewrite !decide_False by intuition congruence. ring.
  - intros n Hk Hl%swapped_alive. eapply counts_ext;
      [by apply subdirectories_with_entry, subdirectories_with_entry,
        (graph_directory_links _ _ _ _ G n)|done|].
    assert (with_entry E d a y d' a' = y) as -> by (unfold with_entry; by case_decide).
    rewrite Hx. unfold links, shift, with_more. repeat case_decide; arith.
Qed.
End Swap.
End Moves.
