(** One run that meets, all at once, the hypotheses on snapshots.

    A process commits a file, makes a snapshot, and commits the file's removal. Then a reader opens
    the snapshot, or else a writer restores it. *)
From BesFS Require Export Instances.Lifetime.
From BesFS Require Import Lifting.Runs Lifting.Sound Model.Processes.

#[global] Instance place_eq : EqDecision Place.
Proof. solve_decision. Defined.
#[global] Instance root_eq : EqDecision Root.
Proof. solve_decision. Defined.
#[global] Instance bookmark_eq : EqDecision Bookmark.
Proof. solve_decision. Defined.

Definition reader_state : State := set_s_writable false new_state.

Lemma reader_state_blank : Blank reader_state.
Proof. exact (blank _ _ false true false false 0 0 0 (volume_limits_ok _ _ _)). Qed.

Section Checked.
Context (host : Trace → Request → option Answer).
Let platform := counting_platform host.
#[local] Existing Instance platform.
Context (layers : Layers platform).
Notation step := (step host true).
Notation Proper := (Run (λ s t call, proper host s t call = true)).

Definition begun (call : Call) (s : State) (t : Trace) : option (State * Trace) :=
  let '(result, s', t') := run (paged_perform call) s (Restart :: t) in
  if result then if all_events sound_event t' then Some (s', t') else None else None.

Lemma begun_ends call s t s' t' :
  begun call s t = Some (s', t') → sound t ∧ ∃ value, Ends call s (Restart :: t) (Ok value) s' t'.
Proof.
  unfold begun, Ends. destruct (run _ s _) as [[[value|] s1] t1] eqn:Hrun; [|discriminate].
  destruct (all_events _ t1) eqn:Hsound; [intros [= <- <-]|discriminate].
  apply checked_sound in Hsound. split.
  - exact (assumed_earlier _ [Restart] _ (run_sound _ _ _ _ _ _ Hrun Hsound)).
  - exists value. split; [reflexivity|]. by apply sound_unbroken.
Qed.

Lemma step_commits now s t s' t' :
  step (Call_commit now) (s, t) = Some (s', t') → Proper (Some s) t → sound t →
  s_writable s = true → omap swapped_in (this_process t') ≠ [] → ∃ fs, JustCommitted fs s' t'.
Proof using layers.
  intros (_ & value & Hrun)%step_ran R Hsound Hwritable Hwriter.
  destruct (proper_shows host layers R Hsound) as (fs & Hshows & Hsetting).
  exists fs, (Call_commit now), s, t, value. split_and!;
    [by apply (proper_run host)|exact Hshows|congruence|done|exact Hrun|by apply swapped_writer].
Qed.

Definition restoring : option unit :=
  let name := greeting in
  made ← step (Call_create_volume [] (epoch_of 1) 0) (new_state, [Restart]);
  created ← step (Call_fs_create path 420 1) made;
  committed ← step (Call_commit 2) created;
  snapped ← step (Call_add_bookmark name 3) committed;
  kept ← step (Call_commit 4) snapped;
  removed ← step (Call_fs_remove path 5) kept;
  later ← step (Call_commit 6) removed;
  let bookmark := mkBookmark name (s_root committed.1) 3 in
  let anchor := last_value committed.2 in
  opened ← begun (Call_open_volume anchor) reader_state later.2;
  restored ←
    begun (Call_restore_bookmark (last_value later.2) (epoch_of 2) name 7) new_state later.2;
  guard (s_writable created.1 = true ∧ s_writable snapped.1 = true ∧
    omap swapped_in (this_process committed.2) ≠ [] ∧ omap swapped_in (this_process kept.2) ≠ [] ∧
    snapshot_named name kept.1 = Some bookmark ∧ snapshot_named name restored.1 = Some bookmark ∧
    anchored_root anchor = Some (s_root committed.1) ∧
    is_Some (anchored_root (last_value later.2)) ∧ all_events faithful_event opened.2 = true);
  Some tt.

Lemma restoring_meets_all : restoring = Some tt → SnapshotsAtOnce.
Proof using layers.
  unfold restoring. cbv zeta.
  intros ([s0 t0] & R0 & Hrest)%bind_Some. apply (step_starts _ _ None) in R0; [|done|constructor].
  apply bind_Some in Hrest as ([s1 t1] & R1 & Hrest). apply step_runs in R1; [|done|exact R0].
  apply bind_Some in Hrest as ([s2 t2] & Hcommit & Hrest).
  apply bind_Some in Hrest as ([s3 t3] & Hsnap & Hrest).
  apply bind_Some in Hrest as ([s4 t4] & Hkeep & Hrest).
  apply bind_Some in Hrest as ([s5 t5] & Hremove & Hrest).
  apply bind_Some in Hrest as ([s6 t6] & Hlater & Hrest).
  apply bind_Some in Hrest as ([s7 t7] & (Hsound & opened & Hopen)%begun_ends & Hrest).
  apply bind_Some in Hrest as ([s8 t8] & (_ & restored & Hrestore)%begun_ends & Hrest).
  cbn [fst snd] in *. case_option_guard as Hchecked; [clear Hrest|done].
  destruct Hchecked as (W1 & W3 & O2 & O4 & Hkept & Hstill & Hanchor & Hcurrent & ?%checked_honest).
  pose proof (step_runs _ _ _ _ _ _ _ Hcommit eq_refl R1) as R2.
  pose proof (step_runs _ _ _ _ _ _ _ Hsnap eq_refl R2) as R3.
  pose proof (step_runs _ _ _ _ _ _ _ Hkeep eq_refl R3) as R4.
  pose proof (step_runs _ _ _ _ _ _ _ Hremove eq_refl R4) as R5.
  pose proof (step_runs _ _ _ _ _ _ _ Hlater eq_refl R5) as R6.
  assert (Hgrows : ∀ call s t s' t', step call (s, t) = Some (s', t') → t `suffix_of` t').
  { by intros ????? (_ & _ & Hgrown%run_extends)%step_ran. }
  assert (Hsince : t3 `suffix_of` t6) by (trans t4; [|trans t5]; eapply Hgrows; eassumption).
  assert (Hbefore : t1 `suffix_of` t3) by (trans t2; eapply Hgrows; eassumption).
  assert (Hsound3 : sound t3) by (destruct Hsince as [? ->]; exact (assumed_earlier _ _ _ Hsound)).
  assert (Hsound1 : sound t1) by (destruct Hbefore as [? ->]; by eapply assumed_earlier).
  destruct (step_commits _ _ _ _ _ Hcommit R1 Hsound1 W1 O2) as [fs Hfirst].
  destruct (step_commits _ _ _ _ _ Hkeep R3 Hsound3 W3 O4) as [fs' Hsecond].
  apply step_ran in Hsnap as (_ & value & Hsnap), Hremove as (_ & ? & Hremove),
    Hlater as (_ & ? & Hlater).
  exists fs, (mkBookmark greeting (s_root s2) 3), s3, t3, fs', s4, t4, s6, t6, (last_value t2).
  exists reader_state, opened, s7, t7.
  exists new_state, (last_value t6), (epoch_of 2), 7, restored, s8, t8.
  cbv beta iota zeta delta [bookmark_name bookmark_root]. split_and!.
  - exists greeting, 3, s2, t2, value. exact (conj Hfirst (conj Hsnap eq_refl)).
  - exact Hsecond.
  - exact Hkept.
  - refine (alone_call _ _ _ _ _ _ _ _ _ (alone_call _ _ _ _ _ _ _ _ _ (alone_now _ _ _)
      _ _ Hremove _) _ _ Hlater _); first [reflexivity|exact I|intros []].
  - eapply run_weaken; [exact R6|]. apply proper_intended.
  - exact Hsince.
  - exact Hanchor.
  - exact reader_state_blank.
  - reflexivity.
  - assumption.
  - apply toy_cipher_correct.
  - exact Hopen.
  - exact new_state_blank.
  - exact Hcurrent.
  - exact Hrestore.
  - exact Hstill.
Qed.
End Checked.

Lemma restoring_exists :
  (∀ platform, Laws platform → Layers platform) → ∃ platform, Laws platform ∧ SnapshotsAtOnce.
Proof.
  intros layers. exists (counting_platform faithful_host). split; [apply toy_laws|].
  apply restoring_meets_all; [apply layers, toy_laws|]. vm_compute. reflexivity.
Qed.
