(** What holds of real runs with an honest host, in the words of [Vocabulary.v]. *)
From BesFS Require Import Conclusions.Layers Store.NoFalseAlarm.
From BesFS Require Export Snapshots.Lasting.

Lemma creation_is_calm {platform : Platform} anchor epoch now s t subject segment s' t' :
  Blank s → run (paged_perform (Call_create_volume anchor epoch now)) s t ≠
    (Raise (Alarm subject segment), s', t').
Proof.
  intros Hblank Hrun. rewrite start_unpaged in Hrun by done.
  exact (proj1 (wp_run _ _ _ _ _ _) (create_volume_calm anything _ _ _ s t Hblank) _ _ _ Hrun I).
Qed.

Section Honesty.
Context `{!Layers platform} (Hcipher : cipher_correct).
#[local] Existing Instance no_losses.

Lemma intended_cacheless : Cacheless intended.
Proof. intros c S t call. destruct call; exact id. Qed.

Lemma intended_lifts {process t} : Run intended process t → unbroken t → Lifted intended process t.
Proof using Layers0. intros R ?. by apply (run_lifts R intended_cacheless), (run_unbroken R). Qed.

Lemma running_call_is_calm call s t subject segment s' t' :
  Run intended (Some s) t → is_start call = false → intended s t call → honest t' →
  ¬ Ends call s t (Raise (Alarm subject segment)) s' t'.
Proof using All.
  intros R Hrunning Hintended ? E. pose proof (call_sound (run_reachable R) E Hrunning) as Hsound.
  destruct E as [Hrun Hunbroken], (intended_lifts R (unbroken_before Hrun Hunbroken))
    as (S & W & Hcaches).
  destruct (whole_behind W Hcaches (run_sound _ _ _ _ _ _ Hrun Hsound)) as (? & ? & B).
  destruct (call_lifts B Hrunning Hrun Hsound) as [[[] _]|(_ & S' & Herased & _)].
  rewrite (caches_rest _ _ Hcaches) in Hintended. apply intended_cacheless in Hintended.
  by eapply (call_raises_no_alarm Hcipher);
    [exact W|exact Hrunning|exact Hintended|exact Herased|..].
Qed.

Lemma honest_opening_fails anchor s t exception s' t' :
  Run intended None t → Blank s → offered t anchor → intended s t (Call_open_volume anchor) →
  honest t' → Ends (Call_open_volume anchor) s t (Raise exception) s' t' → exception = HostFailure.
Proof using All.
  intros R Hblank Hoffered ?? E. pose proof E as [Hrun Hbefore%(unbroken_before Hrun)].
  pose proof (start_sound (call := Call_open_volume _) (run_reachable R) Hblank
    (offered_names_root R (run_unbroken R Hbefore) Hoffered) E).
  rewrite start_unpaged in Hrun by done.
  by eapply (open_fails_only_with_host Hcipher); [exact (intended_lifts R Hbefore)|exact Hblank|..].
Qed.

Lemma call_is_calm call s t subject segment s' t' :
  MayCall intended s t call → honest t' → ¬ Ends call s t (Raise (Alarm subject segment)) s' t'.
Proof using All.
  intros [[[R ?]|(R & Hblank & Hmay)] Hintended] Hhonest E; [by eapply running_call_is_calm|].
  pose proof (start_sound (run_reachable R) Hblank Hmay E) as Hsound.
  pose proof E as [Hrun Hbefore%(unbroken_before Hrun)].
  rewrite start_unpaged in Hrun by by eapply may_start_starts. destruct call; try contradiction.
  - exact (creation_is_calm _ _ _ _ _ _ _ _ _ Hblank (proj1 E)).
  - apply honest_opening_fails in E; [done|done|done| |done..].
    destruct Hmay, (may_hold_offered _ _ (proj2 Hintended)); [congruence|done].
  - exact (restore_raises_no_alarm Hcipher _ _ _ _ _ _ _ _ _ _ (intended_lifts R Hbefore) Hblank
      Hmay
      Hintended Hrun Hhonest Hsound).
Qed.

Lemma honest_host_opens anchor saved s t result s' t' :
  Run intended None t → Blank s → offered t anchor →
  intended s t (Call_open_volume anchor) → OpensTo t anchor saved →
  honest t' → Ends (Call_open_volume anchor) s t result s' t' →
  match result with
  | Ok _ => ∃ fs, Shows s' t' fs ∧ lasting fs = survivors saved
  | Raise exception => exception = HostFailure
  end.
Proof using All.
  intros R Hblank Hoffered Hintended Hopens ? E. destruct result; [|by eapply honest_opening_fails].
  apply (Hopens [] _ _ _ _ Hblank E). pose proof E as [Hrun Hbefore%(unbroken_before Hrun)].
  refine (proj2 (proj1 (sound_unbroken t') _)).
  exact (start_sound (call := Call_open_volume _) (run_reachable R) Hblank
    (offered_names_root R (run_unbroken R Hbefore) Hoffered) E).
Qed.

Lemma anchor_only_advances process later event earlier new value :
  let t := later ++ event :: earlier in
  Run intended process t → honest t → unbroken t → swapped_in event = Some new →
  anchor_may_hold t value → value = new ∨ offered later value.
Proof using All.
  intros t R Hhonest Hunbroken. pose proof (intended_lifts R Hunbroken) as W.
  destruct process; [destruct W as (? & W & _)|];
    exact (anchor_moves_forward Hcipher _ _ _ _ _ _ W Hhonest (run_unbroken R Hunbroken)).
Qed.

(** * The reader of a snapshot *)

Lemma real_run_faithful {process t} : Reachable process t → unbroken t → honest t → faithful t.
Proof using Layers0.
  intros R Hunbroken ?. split; [split|done]; [by eapply run_unbroken|].
  apply (run_unrepeated R), Hunbroken.
Qed.

Definition Reads (s : State) (t : Trace) : Prop :=
  Reachable (Some s) t ∧ ∃ saved contents S, Behind saved contents s S t ∧ Reading S t.

Lemma reads_call {call s t result s' t'} :
  Reads s t → is_start call = false → Ends call s t result s' t' → honest t' →
  Reads s' t' ∧ calm_result result.
Proof using All.
  intros (R & saved & contents & S & B & Hreading) Hrunning [Hrun Hunbroken] Hhonest.
  pose proof (run_call _ _ _ _ _ _ _ R Hrunning I Hrun) as R'.
  pose proof (run_unbroken R' Hunbroken) as Hsound.
  destruct (call_lifts B Hrunning Hrun Hsound) as [(? & -> & -> & _)|(_ & S' & Herased & ?)].
  { split; [split; eauto|by intros ?? ->]. }
  destruct (reading_call Hcipher _ _ _ _ _ _ Hreading Hrunning Herased
    (real_run_faithful R' Hunbroken Hhonest)), B as [_ C Hjournaled].
  destruct (call_journaled _ _ _ _ _ _ _ _ C Hjournaled Hrunning Herased Hsound)
    as ([contents' ?] & _ & (saved' & _ & ?) & _).
  split; [split; [exact R'|]|assumption]. by exists saved', contents', S'.
Qed.

Lemma reads_calmly s0 t0 : Reads s0 t0 → NeverAlarmed s0 t0.
Proof using All.
  intros Hreads. assert (Hearlier : ∀ call s t result s' t',
    Ends call s t result s' t' → honest t' → unbroken t ∧ honest t).
  { intros * [[? ->]%run_extends ?%unbroken_earlier] ?%throughout_earlier. done. }
  assert (Hlater : ∀ commits s t, Continues s0 t0 commits s t → unbroken t ∧ honest t → Reads s t).
  { induction 1 as [|???????? _ IH _ Hrunning Hrun|?????? _ IH|???? _ IH];
      intros [Hunbroken Hhonest].
    - done.
    - pose proof (conj Hrun Hunbroken) as E.
      apply (reads_call (IH (Hearlier _ _ _ _ _ _ E Hhonest)) Hrunning E Hhonest).
    - destruct IH as (? & ? & ? & ? & B & ?); [done|]. split; [by apply run_switch|].
      eexists _, _, _. split; [exact (behind_switched _ _ _ B)|by apply reading_switched].
    - destruct IH as (? & ? & ? & ? & B & ?); [done|]. split; [by apply run_flag|].
      eexists _, _, _. split; [exact (behind_flagged _ B)|by apply reading_flagged]. }
  intros commits s t call subject segment s' t' Hcontinues Hrunning Hhonest E.
  by eapply (reads_call (Hlater _ _ _ Hcontinues (Hearlier _ _ _ _ _ _ E Hhonest)) Hrunning E).
Qed.

Lemma anchor_holds_something t :
  (∃ event, event ∈ t ∧ is_Some (swapped_in event)) → ∃ value, anchor_may_hold t value.
Proof using.
  induction t as [|event t IH]; intros (swap & Hin & [new Hswapped]);
    [by apply elem_of_nil in Hin|].
  destruct (swapped_in event) as [value|] eqn:E; [exists value; by apply anchor_swapped|].
  apply elem_of_cons in Hin as [->|]; [congruence|].
  destruct IH as [value ?]; [by eauto|]. exists value. by apply anchor_stays.
Qed.

Lemma snapshot_is_calm name bookmark fs s1 t1 process t2 anchor reader result s3 t3 :
  JustCommitted fs s1 t1 → snapshot_named name s1 = Some bookmark →
  LeftAlone name s1 t1 process t2 → Run intended process t2 →
  anchored_root anchor = Some (bookmark_root bookmark) → Blank reader → s_writable reader = false →
  honest t3 → Ends (Call_open_volume anchor) reader (Restart :: t2) result s3 t3 →
  match result with Ok _ => NeverAlarmed s3 t3 | Raise exception => exception = HostFailure end.
Proof using All.
  intros Hcommitted Hnamed Halone R%run_restart Hanchor Hblank Hreads Hhonest E.
  assert (Hmay : may_start (Restart :: t2) (Call_open_volume anchor)) by by eexists.
  pose proof (start_sound (run_reachable R) Hblank Hmay E) as Hsound.
  destruct E as [Hrun Hbefore%(unbroken_before Hrun)].
  destruct (left_alone_has _ _ _ _ Hcommitted (alone_restart _ _ _ _ _ Halone) Hbefore)
    as (Rc & Hall & _).
  destruct (anchor_holds_something (Restart :: t2)) as [held Hheld].
  { destruct Hall as (events & -> & _).
    destruct Hcommitted as (_ & _ & _ & _ & _ & _ & _ & _ & _ & event & ? & ?%this_process_part &
      ?).
    exists event. split; [apply elem_of_app; by right|done]. }
  destruct (held_has _ _ _ _ Hcommitted Rc Hall Hbefore Hheld)
    as (root & contents & tables & Hroot & Hsaved & Hfound).
  rewrite Hnamed in Hfound. apply find_bookmark_in in Hfound.
  pose proof (start_begun R Hblank Hmay Hrun Hsound) as Hbegun.
  pose proof (run_start _ _ _ _ _ _ _ (run_reachable R) Hblank Hmay I Hrun) as R3.
  rewrite start_unpaged in Hrun by done.
  pose proof (snapshot_fails_only_with_host Hcipher _ _ _ _ _ _ _ _ _ _ _ (intended_lifts R Hbefore)
    eq_refl Hheld Hroot Hsaved Hfound Hanchor Hblank Hreads Hrun Hhonest Hsound) as Hend.
  destruct result; [|exact Hend]. destruct Hbegun as (S & opened & saved & Hbegun).
  apply reads_calmly. split; [exact R3|]. exists saved, opened, S.
  split; [exact (begun_behind Hbegun)|apply Hend, Hbegun].
Qed.
End Honesty.
