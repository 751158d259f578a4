(** With an honest host no alarm is raised, and every value that the anchor can have opens. *)
From BesFS Require Export Store.Health.
From BesFS Require Import Data.Instance Tree.Instance Refinement.Step Model.Runs.

Section NoFalseAlarm.
Context `{!Laws platform} (Hcipher : cipher_correct).

Lemma honest_run process t :
  Run intended process t → orderly t → honest t →
  match process with Some s => Healthy s t | None => Resting t end.
Proof using All.
  assert (Hearlier : ∀ call s t result s' t', run (perform call) s t = (result, s', t') →
    orderly t' → honest t' → orderly t ∧ honest t).
  { intros * [events ->]%run_extends ?%assumed_earlier ?%throughout_earlier. done. }
  intros R. induction R as [|process t _ IH|s t call result s' t' R IH B Hmay Hintended Hrun
    |s t call result s' t' R IH Hrunning Hintended Hrun|s t ??? _ IH|s t ? stop _ IH]; intros G H.
  - split; [split; [done|..]|by intros ? [? ?%elem_of_nil]].
    + intros value root Hheld. assert (anchored_root value = None); [|congruence].
      remember [] as none. destruct Hheld as [| | |???? Hin]; try done. subst.
      by apply elem_of_nil in Hin.
    + by intros ? (? & ? & ?%elem_of_nil).
    + by intros ? (? & ? & ?%elem_of_nil).
  - specialize (IH (assumed_earlier _ [_] _ G) (proj2 H)). apply resting_cons; [done..|apply G|].
    destruct process; [|done]. destruct IH as (? & ? & _ & O). by eapply order_resting.
  - destruct (Hearlier _ _ _ _ _ _ Hrun G H) as [G0 H0]. specialize (IH G0 H0).
    destruct call; try contradiction.
    + eapply create_healthy in Hrun; [by destruct result|done| |done..].
      eapply run_unrepeated; [done|]. apply sound_iff, G0.
    + assert (offered t anchor').
      { destruct Hmay, (may_hold_offered _ _ (proj2 Hintended)); [congruence|done]. }
      eapply (open_healthy Hcipher) in Hrun as Hend;
        [destruct result; [done|apply Hend]|done| |done..].
      eapply run_unrepeated; [by eapply run_start|]. apply sound_iff, G.
  - destruct (Hearlier _ _ _ _ _ _ Hrun G H). eapply (call_healthy Hcipher); eauto.
  - destruct (IH G H) as (losses & contents & [] & ?). exists losses, contents. by split; [split|].
  - destruct (IH G H) as (losses & contents & [] & O). exists losses, contents. split; [by split|].
    destruct stop; [|exact O]. destruct O. split; try assumption. by eapply syncs_halted.
Qed.

Lemma run_orderly allowed process t : Run allowed process t → ids_distinct t → unforged t →
  orderly t.
Proof. intros R ??. split; [by eapply run_is_sound|by eapply run_unrepeated]. Qed.

Theorem call_raises_no_alarm call s t subject segment s' t' :
  Run intended (Some s) t → is_start call = false → intended s t call →
  run (perform call) s t = (Raise (Alarm subject segment), s', t') →
  honest t' → ids_distinct t' → unforged t' → False.
Proof using All.
  intros R ?? Hrun H ??. assert (G : orderly t') by (eapply run_orderly;
    [by eapply run_call|done..]).
  destruct (run_extends _ _ _ _ _ _ Hrun) as [events ->].
  pose proof (honest_run _ _ R (assumed_earlier _ _ _ G) (throughout_earlier _ _ _ H)).
  by eapply (call_healthy Hcipher) in Hrun as [_ []].
Qed.

Theorem open_fails_only_with_host anchor s t exception s' t' :
  Run intended None t → Blank s → offered t anchor → intended s t (Call_open_volume anchor) →
  run (perform (Call_open_volume anchor)) s t = (Raise exception, s', t') →
  honest t' → ids_distinct t' → unforged t' → exception = HostFailure.
Proof using All.
  intros R B Hoffered Hintended Hrun H ??. destruct (run_extends _ _ _ _ _ _ Hrun) as [events ->].
  assert (Hsound : sound t) by (eapply run_is_sound; [done|by eapply throughout_earlier..]).
  pose proof (run_start _ _ _ _ _ _ _ R B (offered_may_start _ _ _ _ R Hsound Hoffered) Hintended
    Hrun) as R'.
  assert (G : orderly (events ++ t)) by by eapply run_orderly.
  pose proof (honest_run _ _ R (assumed_earlier _ _ _ G) (throughout_earlier _ _ _ H)).
  eapply (open_healthy Hcipher) in Hrun as [_ ?]; [done|done|by eapply run_unrepeated|done..].
Qed.

Theorem anchor_moves_forward process later event earlier new value :
  let t := later ++ event :: earlier in
  Run intended process t → honest t → ids_distinct t → unforged t → swapped_in event = Some new →
  anchor_may_hold t value → value = new ∨ offered later value.
Proof using All.
  intros t R H ??. apply may_hold_since, (history_swaps (Known t)).
  pose proof (honest_run _ _ R ltac:(by eapply run_orderly) H) as Hrun.
  destruct process; [destruct Hrun as (? & ? & _ & O); apply O|apply Hrun].
Qed.
End NoFalseAlarm.
