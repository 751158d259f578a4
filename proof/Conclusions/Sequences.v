(** Any sequence of real calls gives what the specification allows, and the paper's are safe. *)
From BesFS Require Import Refinement.Upkeep Paper.Step Paper.Safety Conclusions.Calls.
From BesFS Require Import Lifting.Recovery Specification Paper.Properties Vocabulary.

Section Sequences.
Context `{!Layers platform}.
#[local] Existing Instance no_losses.

Lemma created_reachable {s t fs} : Created s t fs → Reachable (Some s) t.
Proof.
  intros (? & ? & ? & ? & ? & ? & R & B & Hrun & _).
  exact (run_start _ _ _ (Call_create_volume _ _ _) _ _ _ R B I I Hrun).
Qed.

Lemma creation_begins anchor epoch now s t :
  Blank s →
  wp (perform (Call_create_volume anchor epoch now))
    (λ _ s' t', ∃ saved, Behind saved ∅ s' s' t') (λ _ _ _, True) s t.
Proof.
  intros Hblank. cbv beta iota delta [perform]. wp_step.
  wp_apply create_volume_spec; [exact Hblank|apply no_losses_drawn|done|].
  intros ??? (C & Hsame & _ & Hcommitted & Hanchored & _). wp_go. eexists.
  exact (begun_behind (created_begun _ _ _ _ _ C Hsame Hcommitted Hanchored)).
Qed.

Lemma created_shows {s t fs} : Created s t fs → unbroken t → Shows s t fs ∧ SP (picture fs).
Proof.
  intros Hcreated Hsound%(run_unbroken (created_reachable Hcreated)).
  destruct Hcreated as (blank & past & anchor & epoch & now & value & _ & Hblank & Hrun & ->).
  rewrite start_unpaged in Hrun by done.
  destruct (proj1 (wp_run _ _ _ _ _ _) (wp_and _ _ _ _ _ _ _ _
    (create_volume_empty anchor epoch now _ past Hblank)
      (creation_begins anchor epoch now _ past Hblank))
    _ _ _ Hrun Hsound) as (Hempty & saved & B).
  rewrite <-Hempty. split.
  - exact (behind_shows B).
  - apply (empty_volume_SP _ _ _ (behind_consistent _ _ _ _ _ B)).
    + exact (f_equal Spec.entries Hempty).
    + exact (f_equal Spec.handles Hempty).
Qed.

Lemma calls_unbroken {calls s t results s' t'} :
  run_calls calls s t = (results, s', t') → unbroken t' → unbroken t.
Proof. intros [? ->]%run_calls_extends. apply unbroken_earlier. Qed.

Lemma first_call {call calls s t results s' t'} :
  Reachable (Some s) t → is_start call = false →
  run_calls (call :: calls) s t = (results, s', t') → unbroken t' →
  ∃ result later s1 t1, results = result :: later ∧ Ends call s t result s1 t1 ∧
    Reachable (Some s1) t1 ∧ run_calls calls s1 t1 = (later, s', t').
Proof.
  intros R Hrunning. cbn [run_calls].
  destruct (run _ s t) as [[result s1] t1] eqn:Hrun, (run_calls _ s1 t1)
    as [[later ?] ?] eqn:Hlater.
  intros [= <- -> ->] ?%(calls_unbroken Hlater). exists result, later, s1, t1.
  split_and!; [done|by split|exact (run_call _ _ _ _ _ _ _ R Hrunning I Hrun)|done].
Qed.

Lemma sequence_is_allowed fs s t calls results s' t' :
  Created s t fs ∨ Reachable (Some s) t ∧ Shows s t fs →
  Forall (λ call, is_start call = false) calls →
  run_calls calls s t = (results, s', t') → unbroken t' →
  ∃ fs', Shows s' t' fs' ∧ uncurry (allows_all fs) (answered (λ _, true) calls results) fs'.
Proof.
  intros Hstart Hcalls Hrun Hunbroken.
  assert (Reachable (Some s) t ∧ Shows s t fs) as [R Hshows].
  { destruct Hstart as [Hcreated|]; [|done]. split; [by eapply created_reachable|].
    by apply (created_shows Hcreated), (calls_unbroken Hrun). }
  clear Hstart. revert fs s t results R Hshows Hrun.
  induction Hcalls as [|call calls Hrunning _ IH]; intros fs s t results R Hshows Hrun.
  { injection Hrun as <- <- <-. exists fs. split; [done|constructor]. }
  destruct (first_call R Hrunning Hrun Hunbroken)
    as (result & later & s1 & t1 & -> & E & R1 & Hlater).
  destruct (decide (is_miss result)) as [Hmiss|Hanswered].
  { rewrite answered_miss by done.
    destruct (miss_changes_nothing _ _ _ _ _ _ R Hrunning E Hmiss) as (-> & -> & _). by eapply IH. }
  destruct (call_is_allowed _ _ _ _ _ _ _ R Hshows Hrunning E) as (fs1 & Hshows1 & [|[]]); [|done].
  destruct (IH _ _ _ _ R1 Hshows1 Hlater) as (fs' & ? & ?). exists fs'. split; [done|].
  rewrite answered_next by done. destruct (answered _ calls later). by econstructor.
Qed.

Lemma sequence_is_safe fs s t calls results s' t' :
  Created s t fs → Forall (λ call, is_core_call call = true ∨ is_upkeep call = true) calls →
  run_calls calls s t = (results, s', t') → unbroken t' →
  ∃ fs', Shows s' t' fs' ∧ uncurry (Safely fs) (answered is_core_call calls results) fs'.
Proof.
  intros Hcreated Hcalls Hrun Hunbroken. pose proof (created_reachable Hcreated) as R.
  destruct (created_shows Hcreated (calls_unbroken Hrun Hunbroken)) as [Hshows Hsafe].
  clear Hcreated. revert fs s t results R Hshows Hsafe Hrun.
  induction Hcalls as [|call calls Hcall _ IH]; intros fs s t results R Hshows Hsafe Hrun.
  { injection Hrun as <- <- <-. exists fs. split; [done|by constructor]. }
  assert (Hrunning : is_start call = false) by by destruct Hcall, call.
  destruct (first_call R Hrunning Hrun Hunbroken)
    as (result & later & s1 & t1 & -> & E & R1 & Hlater).
  destruct (decide (is_miss result)) as [Hmiss|Hanswered].
  { rewrite answered_miss by done.
    destruct (miss_changes_nothing _ _ _ _ _ _ R Hrunning E Hmiss) as (-> & -> & _). by eapply IH. }
  rewrite answered_next by done. unfold is_core_call at 2. unfold is_core_call in Hcall.
  destruct (TP call) as [property|] eqn:Hproperty; cycle 1.
  { destruct Hcall as [|Hupkeep]; [done|].
    destruct (upkeep_is_allowed _ _ _ _ _ _ _ R Hshows Hupkeep E) as [Hshows1 _].
    exact (IH _ _ _ _ R1 Hshows1 Hsafe Hlater). }
  destruct (call_is_safe _ _ _ _ _ _ _ _ R Hshows Hsafe Hproperty E)
    as (fs1 & Hshows1 & Hsafe1 & [|[]]); [|done].
  destruct (IH _ _ _ _ R1 Hshows1 Hsafe1 Hlater) as (fs' & ? & ?). exists fs'. split; [done|].
  destruct (answered _ calls later). by econstructor.
Qed.
End Sequences.
