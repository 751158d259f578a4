(** With an honest host no alarm is raised, and every value that the anchor can have opens. *)
From BesFS Require Export Store.Restoring Store.Snapshots Store.Nonces.

(** The nonce theorem holds of the erased code too. *)
Section Unspent.
Context `{!Laws platform}.

Lemma call_unspent call s t result s' t' :
  run (perform call) s t = (result, s', t') → ids_distinct t' →
  (ids_distinct t → unspent_of s t) → unspent_of s' t'.
Proof.
  intros Hrun Hids U. destruct (run_extends _ _ _ _ _ _ Hrun) as [events ->].
  pose proof (outcome_of _ _ _ _ _ _ _ _ _ Hrun
    (proj1 (calls_unspent call) s t (U (throughout_earlier _ _ _ Hids))) Hids). by destruct result.
Qed.

Lemma whole_unspent allowed process t :
  WholeRun allowed process t → ids_distinct t →
  Unspent (from_option s_tail NO_TAIL process) (from_option s_other_tail NO_TAIL process) t.
Proof.
  induction 1 as [|process t _ IH|s t call result s' S t' _ IH [] _ _ Hrun Hcompletes
    |s t call result s' t' _ IH _ _ Hrun|????? _ IH|??? _ IH]; intros Hids.
  - apply unspent_none, unrepeated_nothing.
  - apply unspent_none, unrepeated_idle, IH, Hids. done.
  - pose proof (call_unspent _ _ _ _ _ _ Hrun Hids IH) as U.
    destruct result; [|apply unspent_none, U]. destruct Hcompletes as (? & ? & _ & ->). exact U.
  - exact (call_unspent _ _ _ _ _ _ Hrun Hids IH).
  - exact (IH Hids).
  - exact (IH Hids).
Qed.

Lemma whole_unrepeated allowed process t : WholeRun allowed process t → sound t → Unrepeated t.
Proof. intros R (_ & Hids & _)%sound_iff. apply (whole_unspent _ _ _ R Hids). Qed.
End Unspent.

Section NoFalseAlarm.
Context `{!Laws platform} {rows : ∀ losses, RowsContracts platform losses}.
Context {files : ∀ losses, FileContracts platform losses}.
Context {journal : ∀ losses, JournalContracts platform losses} (Hcipher : cipher_correct).

Lemma resting_nothing : Resting [].
Proof using.
  split; [split; [done|..]|by intros ? [? ?%elem_of_nil]].
  - intros value root Hheld. assert (anchored_root value = None); [|congruence].
    remember [] as none. destruct Hheld as [| | |???? Hin]; try done. subst.
    by apply elem_of_nil in Hin.
  - by intros ? (? & ? & ?%elem_of_nil).
  - by intros ? (? & ? & ?%elem_of_nil).
Qed.

Lemma honest_run process t :
  WholeRun intended process t → faithful t →
  match process with Some s => Healthy s t | None => Resting t end.
Proof using All.
  assert (Hearlier : ∀ call s t result s' t',
    run (perform call) s t = (result, s', t') → faithful t' → faithful t).
  { intros * [events ->]%run_extends. apply assumed_earlier. }
  induction 1 as [|process t _ IH|s t call result s' S t' R IH B Hmay Hintended Hrun Hcompletes
    |s t call result s' t' _ IH Hrunning Hintended Hrun|s t ??? _ IH|s t stop _ IH]; intros G.
  - apply resting_nothing.
  - specialize (IH (assumed_earlier _ [_] _ G)). apply (rests_later [_]); [apply G|].
    apply rests_idle; [done..|]. destruct process; [by eapply healthy_resting|done].
  - pose proof (Hearlier _ _ _ _ _ _ Hrun G) as G0. specialize (IH G0).
    pose proof (whole_unrepeated _ _ _ R (faithful_sound _ G0)) as F.
    destruct call; try contradiction.
    + eapply create_healthy in Hrun; [|done..|apply G]. destruct result; [|done].
      destruct Hrun as [? Hsame]. by rewrite
        (completes_unique _ _ _ _ (faithful_sound _ G) Hcompletes Hsame).
    + eapply open_healthy in Hrun; [|done..]. destruct result; [by apply Hrun|apply Hrun].
    + eapply (restore_healthy Hcipher) in Hrun; [|done..].
      destruct result; [by apply Hrun|apply Hrun].
  - eapply call_healthy; [done|exact (IH (Hearlier _ _ _ _ _ _ Hrun G))|done..|apply G|apply G].
  - destruct (IH G) as (losses & contents & saved & [] & Hrest). exists losses, contents, saved.
    split; [by split|exact Hrest].
  - destruct (IH G) as (losses & contents & saved & [] & J & [O Hresting] & Hcovered).
    exists losses, contents, saved. split_and!; [by split|exact J| |exact Hresting|exact Hcovered].
    destruct stop; [|exact O]. destruct O. split; try assumption. by eapply syncs_halted.
Qed.

Lemma honest_resting process t : WholeRun intended process t → faithful t → Resting t.
Proof using All.
  intros R G. pose proof (honest_run _ _ R G). destruct process; [by eapply healthy_resting|done].
Qed.

(** By the nonce theorem, a run that is sound also only appends. *)
Lemma run_faithful allowed process t : WholeRun allowed process t → sound t → honest t → faithful t.
Proof using Laws0. intros R ??. split; [split|]; [done|by eapply whole_unrepeated|done]. Qed.

Lemma call_faithful {allowed process call s t result s' t'} :
  WholeRun allowed process t → process = Some s ∨ Blank s →
  run (perform call) s t = (result, s', t') → sound t' → honest t' → faithful t' ∧ faithful t.
Proof using Laws0.
  intros R Hs Hrun Hsound ?. pose proof Hsound as (_ & Hids & _)%sound_iff.
  assert (G : faithful t').
  { split; [split|]; [done| |done]. eapply (call_unspent _ _ _ _ _ _ Hrun Hids).
    intros U%(whole_unspent _ _ _ R). destruct Hs as [->|[]]; [exact U|apply unspent_none].
    destruct process; apply U. }
  split; [done|]. destruct (run_extends _ _ _ _ _ _ Hrun) as [? ->]. by eapply assumed_earlier.
Qed.

Theorem call_raises_no_alarm call s t subject segment s' t' :
  WholeRun intended (Some s) t → is_start call = false → intended s t call →
  run (perform call) s t = (Raise (Alarm subject segment), s', t') → honest t' → sound t' → False.
Proof using All.
  intros R ?? Hrun ??. destruct (call_faithful R (or_introl eq_refl) Hrun) as [G G0]; [done..|].
  eapply call_healthy in Hrun as [_ Hcalm]; [by eapply Hcalm|done|exact (honest_run _ _ R G0)|done..
    |apply G|done].
Qed.

Theorem open_fails_only_with_host anchor s t exception s' t' :
  WholeRun intended None t → Blank s → offered t anchor → intended s t (Call_open_volume anchor) →
  run (perform (Call_open_volume anchor)) s t = (Raise exception, s', t') →
  honest t' → sound t' → exception = HostFailure.
Proof using All.
  intros R B Hoffered ? Hrun ??. destruct (call_faithful R (or_intror B) Hrun) as [G G0]; [done..|].
  pose proof (honest_run _ _ R G0) as Hresting.
  destruct (history_offered _ _ (proj1 Hresting) _ Hoffered) as (root & _ & _ & ? & _).
  eapply open_healthy in Hrun as [_ ?]; try assumption; [|by eexists].
  by eapply whole_unrepeated, faithful_sound.
Qed.

Theorem restore_raises_no_alarm anchor epoch name now s t subject segment s' t' :
  let call := Call_restore_bookmark anchor epoch name now in
  WholeRun intended None t → Blank s → may_start t call → intended s t call →
  run (perform call) s t = (Raise (Alarm subject segment), s', t') → honest t' → sound t' → False.
Proof using All.
  intros call R B ?? Hrun ??. destruct (call_faithful R (or_intror B) Hrun) as [G G0]; [done..|].
  eapply (restore_healthy Hcipher) in Hrun as [_ []];
    [exact (honest_run _ _ R G0)|by eapply whole_unrepeated, faithful_sound|done..].
Qed.

Theorem anchor_moves_forward process later event earlier new value :
  let t := later ++ event :: earlier in
  WholeRun intended process t → honest t → sound t → swapped_in event = Some new →
  anchor_may_hold t value → value = new ∨ offered later value.
Proof using All.
  intros t R ??. apply may_hold_since, (history_swaps (Known t)).
  by eapply honest_resting, run_faithful.
Qed.

(** The reader then goes on by [reading_call]. *)
Theorem snapshot_fails_only_with_host held root contents tables bookmark anchor s t result s' t' :
  WholeRun intended None t → head t = Some Restart →
  anchor_may_hold t held → anchored_root held = Some root →
  Saved (losses := no_losses) t root contents tables → bookmark ∈ saved_bookmarks tables →
  anchored_root anchor = Some (bookmark_root bookmark) → Blank s → s_writable s = false →
  run (perform (Call_open_volume anchor)) s t = (result, s', t') → honest t' → sound t' →
  match result with
  | Ok _ => ∀ S, Completes t' s' S → Reading S t'
  | Raise exception => exception = HostFailure
  end.
Proof using All.
  intros R ?????? B ? Hrun ??. destruct (call_faithful R (or_intror B) Hrun) as [G G0]; [done..|].
  eapply (snapshot_opens Hcipher held root contents tables bookmark anchor s t); try eassumption;
    [exact (honest_run _ _ R G0)|by eapply whole_unrepeated, faithful_sound].
Qed.
End NoFalseAlarm.
