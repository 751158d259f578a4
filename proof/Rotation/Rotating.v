(** After strict evacuation of every segment and a checkpoint, no earlier segment is needed. *)
From BesFS Require Export Rotation.Releasing Anchor.EndToEnd.
From BesFS Require Import Data.Instance Tree.Instance Refinement.Step Refinement.Sequences.
From BesFS Require Import Store.Sound Store.Health Model.Runs.

Section Rotating.
Context `{!Laws platform}.
#[local] Existing Instance no_losses.

Lemma does_without past s t :
  Reachable (Some s) t → past ⊆ t → Table past ∅ (s_segments s) →
  (tail_number (s_tail s) ≠ 0 → Drawn (tail_segment (s_tail s)) ∉ past) → DoesWithout past s t.
Proof.
  intros R Hpast ?? calls results s' t' Hcalls Hrun Hsound%(calls_sound R Hcalls Hrun).
  apply permitted_spared.
  assert (Hapart : Apart past t ∅ (s_segments s) (s_tail s) t) by by split; [exists []|..].
  revert Hrun Hapart. generalize t at 1 3. clear - Hcalls Hsound Hpast Laws0. revert s results.
  induction Hcalls as [|call calls ? _ IH]; intros s results now; cbn [run_calls].
  - by intros [= _ _ <-] [].
  - destruct (run _ s now) as [[? s1] t1] eqn:Hrun, (run_calls _ s1 t1) as [[??] ?] eqn:Hlater.
    intros [= _ -> ->] Hapart. apply (IH _ _ _ Hlater).
    eapply (keeps_run sound (λ s now, Apart past t ∅ (s_segments s) (s_tail s) now));
      [by apply (call_apart past t ∅ Hpast call)|done|by eapply run_calls_sound|done].
Qed.

(** The state names a checkpoint, and neither that nor its table nor its tail is earlier. *)
Definition Rotated (past : Trace) (s : State) (t : Trace) : Prop :=
  (∃ contents, committed contents s t) ∧ root_depth (s_root s) = 1 ∧
  Drawn (place_segment (root_record (s_root s))) ∉ past ∧ Table past ∅ (s_segments s) ∧
  (tail_number (s_tail s) ≠ 0 → Drawn (tail_segment (s_tail s)) ∉ past).

Lemma checkpoint_rotates contents saved past old header now s t :
  Consistent contents s t → journaled saved s t →
  Evacuating contents past old (s_limits s) (s_maps s) (s_dirty s) (s_segments s) (s_tail s) t →
  (∀ node page, moved past old (s_maps s) node page) →
  wp (perform (Call_checkpoint header now))
    (λ _ s' t', Rotated past s' t' ∧
       ∀ number segment, old !! number = Some segment → Drawn segment ∈ past → removed t' segment)
    (λ _ _ _, True) s t.
Proof.
  intros Hconsistent Hjournaled Hnow Hmoved. pose proof Hjournaled as (_ & ? & last & _ & ? & _).
  unfold perform. wp_step. wp_enter. wp_go.
  all: eapply wp_mono; [apply wp_and; [by apply (checkpoint_releases contents past old)|];
    apply wp_and; [by apply (write_commit_apart past past old), Hnow|];
    apply (write_commit_consistent (λ _, True) t contents last);
      [by try apply consistent_history|done|done|apply vouched_start
      |right; by eapply journaled_anchor|done]|done|].
  all: intros _ s' t' ((? & ? & Hvacated & ?) & [_ Htable ?] & _ & _ & _ & _ & ? & _); wp_go.
  all: split; [|done]; split_and!; [by exists contents|done|done| |done].
  all: intros number segment Hin; right; destruct (Htable _ _ Hin); [by eapply Hvacated|done].
Qed.

Lemma rotated_opens past s t blank t1 result s2 t2 :
  Rotated past s t → past ⊆ t → Reachable None t1 → t ⊆ t1 → Blank blank →
  Ends (Call_open_volume (s_wanted s)) blank t1 result s2 t2 →
  spared past t1 t2 ∧ if result then DoesWithout past s2 t2 else True.
Proof.
  intros ([contents (Hroot & Hsaved & _)] & ? & ? & ? & _) ? R ? Hblank E.
  assert (Hmay : may_start t1 (Call_open_volume (s_wanted s))) by by eexists.
  pose proof (start_sound R Hblank Hmay E) as Hsound. destruct E as [Hrun _].
  pose proof (run_start _ _ _ _ _ _ _ R Hblank Hmay I Hrun) as R'.
  destruct (run_extends _ _ _ _ _ _ Hrun) as [events ->].
  apply run_wrapped in Hrun as (inner & Hrun & ->). split.
  { apply permitted_spared. eapply (keeps_run sound (λ _, Permitted past t1 ∅));
      [by eapply open_permitted|done|done|by exists []]. }
  destruct inner; [|done]. apply (saved_grow _ t1) in Hsaved; [|done].
  eapply wp_run in Hrun; [|by eapply (open_volume_spec (λ _, True))|done].
  destruct Hrun as ((_ & _ & _ & _ & _ & _ & _ & Hsegments) & _ & _ & _ & Htail).
  apply does_without; [done|apply extends_more; by etrans|by rewrite Hsegments|by rewrite Htail].
Qed.

Lemma rotation numbers header now s t value s1 t1 other s2 t2 :
  Run careful_use (Some s) t → (∀ number, is_Some (s_segments s !! number) → number ∈ numbers) →
  run (perform (Call_evacuate numbers true)) s t = (Ok value, s1, t1) →
  Ends (Call_checkpoint header now) s1 t1 (Ok other) s2 t2 →
  (∀ number segment, s_segments s !! number = Some segment → Drawn segment ∈ t →
     removed t2 segment) ∧
  DoesWithout t s2 t2 ∧
  ∀ anchor blank later result s3 t3,
    anchor_may_hold t2 anchor → Reachable None (later ++ t2) → Blank blank →
    Ends (Call_open_volume anchor) blank (later ++ t2) result s3 t3 →
    spared t (later ++ t2) t3 ∧ if result then DoesWithout t s3 t3 else True.
Proof.
  intros R Hnumbers Hevacuate [Hcheckpoint Hunbroken].
  assert (R1 : Run careful_use (Some s1) t1) by (eapply (run_call _ s); [done| | |done]; done).
  assert (R2 : Run careful_use (Some s2) t2) by (eapply (run_call _ s1); [done| | |done]; done).
  pose proof (run_unbroken R2 Hunbroken) as Hsound2.
  pose proof (run_sound _ _ _ _ _ _ Hcheckpoint Hsound2) as Hsound1.
  destruct (reachable_consistent _ _ _ R) as [contents C]; [by eapply run_sound|].
  destruct (reachable_journaled _ _ _ R1) as (_ & saved & _ & Hjournaled); [done|].
  assert (Hpast : t ⊆ t2).
  { apply run_extends in Hevacuate as [? ->], Hcheckpoint as [? ->]. extends. }
  assert (C1 : Consistent contents s1 t1).
  { eapply wp_run in Hevacuate; [|by eapply (upkeep_consistent no_losses _ _ _ _ _ _ R)|done].
    apply Hevacuate. }
  apply run_wrapped in Hevacuate as ([|] & Hevacuate & [= _]).
  eapply wp_run in Hevacuate; [|by eapply evacuate_moves; [apply C|reflexivity|]|done].
  destruct Hevacuate as [Hnow Hmoved].
  pose proof (commit_lands (Call_checkpoint header now) _ _ _ _ _ R1 eq_refl Hcheckpoint Hsound2
    ltac:(eauto)) as Hsole.
  eapply wp_run in Hcheckpoint; [|by eapply checkpoint_rotates|done].
  destruct Hcheckpoint as [Hrotated ?]. split_and!; [done|..].
  - apply does_without; [by eapply run_reachable|done|apply Hrotated..].
  - intros anchor blank later result s3 t3 ->%Hsole ???.
    eapply rotated_opens; [done..|apply extends_app|done|done].
Qed.
End Rotating.
