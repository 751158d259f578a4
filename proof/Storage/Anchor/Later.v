(** After a commit has returned, the anchor only ever holds it or a later one. *)
From BesFS Require Export Anchor.Runs.

Section Later.
Context `{!Layers platform}.
#[local] Existing Instance no_losses.

Lemma careful_past process t : Run careful_use process t → sound t → Past t.
Proof.
  intros R ?. by apply (run_follows anything _ (λ t value _, may_hold_seen t value) _ _ R).
Qed.

(** When a writer's commit returns, no swap that failed can land any more. *)
Lemma commit_lands call s t value s' t' :
  Run careful_use (Some s) t → settles call = true →
  run (paged_perform call) s t = (Ok value, s', t') → sound t' →
  is_writer t' ∨ (∃ header strict now, call = Call_checkpoint header strict now) →
  ∀ held, anchor_may_hold t' held → held = s_wanted s'.
Proof.
  intros R Hcommit Hrun ??.
  eapply (next_follows anything anchor_may_hold) in Hrun as [(? & ? & _ & Hfollows) Hdone];
    [|eauto using may_hold_seen|split; [left|]; by destruct call|done..].
  destruct (Hdone _ eq_refl) as [Hsettled ?]. specialize (Hsettled Hcommit).
  apply follows_steady in Hfollows. rewrite Hsettled in *.
  intros held. eapply steady_sole; [done|tauto|done].
Qed.

Lemma later_extends s0 t0 commits process t :
  Later s0 t0 commits process t → ∃ events, t = events ++ t0.
Proof.
  induction 1 as [|??? _ [events ->]|??????? _ [? ->] _ _ [? ->]%run_extends
    |???????? _ [? ->] _ _ _ [? ->]%run_extends| |]; rewrite ?app_assoc; eauto.
  - by exists [].
  - by exists (Restart :: events).
Qed.

Definition among (states : list FileSystem) (saved : Snapshot) : Prop :=
  ∃ fs, fs ∈ states ∧ saved = lasting fs.

Section After.
Context (fs : FileSystem) (s0 : State) (t0 : Trace).
Context (contents0 : Contents) (S0 : State) (R0 : Run careful_use (Some s0) t0).
Context (Hbehind : Behind (lasting fs) contents0 s0 S0 t0).
Context (Hsole : ∀ held, anchor_may_hold t0 held → held = s_wanted s0).

Lemma held_saved commits t anchor :
  Vouched (among (fs :: commits)) t0 t → Past t → anchor_may_hold t anchor →
  saved_anchor (among (fs :: commits)) t anchor.
Proof using Hbehind Hsole.
  intros (events & -> & Hevents) Hpast [->|(? & ? & Hoffer)]%(may_hold_later _ _ (s_wanted s0));
    [| |apply Hpast|done].
  - eapply saved_anchor_grow; [|apply extends_app]. apply (behind_anchor _ Hbehind).
    exists fs. by split; [left|].
  - rewrite Forall_forall in Hevents. exact (Hevents _ Hoffer).
Qed.

(** Every value offered since, and the running process's last commit, is one of the states. *)
Lemma later_saved commits process t :
  Later s0 t0 commits process t → unbroken t →
  Run careful_use process t ∧ Vouched (among (fs :: commits)) t0 t ∧
  ∀ s, process = Some s →
    ∃ saved contents S, among (fs :: commits) saved ∧ Behind saved contents s S t.
Proof using All.
  induction 1 as [|commits process t _ IH|commits s t anchor result s' t' _ IH Hblank Hcareful Hrun
    |commits shown s t call result s' t' _ IH Hshows Hrunning ? Hrun|commits s t ??? _ IH
    |commits s t ? _ IH]; intros Hunbroken.
  - split_and!; [done|apply vouched_start|]. intros ? [= <-]. eexists _, _, _. split; [|done].
    exists fs. by split; [left|].
  - destruct IH as (? & ? & _); [by apply (unbroken_earlier [Restart])|].
    split_and!; [by econstructor|by apply vouched_cons|done].
  - destruct (run_extends _ _ _ _ _ _ Hrun) as [events ->].
    apply unbroken_earlier in Hunbroken as Hbefore. destruct (IH Hbefore) as (R & Hvouched & _).
    destruct (held_saved commits t anchor) as (root & Hroot & contents & tables & Hsaved & ?);
      [done|by eapply careful_past, run_unbroken|apply Hcareful|].
    assert (R' : Run careful_use (if result then Some s' else None) (events ++ t)).
    { by apply (run_start _ s _ (Call_open_volume anchor) _ _ _ R); [|exists root|..]. }
    destruct (open_saved (among (fs :: commits)) Hblank Hroot Hsaved Hrun) as [? Hopened];
      [by eapply run_unbroken|].
    split_and!; [done|by eapply vouched_trans|]. destruct result; [|done]. intros ? [= <-].
    destruct Hopened. eauto.
  - destruct IH as (R & Hvouched & Hlast); [by eapply unbroken_before|].
    destruct (Hlast s eq_refl) as (last & contents & S & ? & B).
    assert (R' : Run careful_use (Some s') t') by by eapply (run_call _ s).
    pose proof (run_unbroken R' Hunbroken) as Hsound.
    rewrite (behind_shown B Hshows) by by eapply run_sound.
    destruct (call_behind B Hrunning Hrun Hsound) as (? & state & ? & ? & ? & ?).
    set (all := fs :: if may_commit call then _ else _).
    assert (Hold : ∀ state, among (fs :: commits) state → among all state).
    { intros ? (other & ? & ?). exists other. subst all. destruct (may_commit call); set_solver. }
    assert (Hnew : ∀ state,
      state = last ∨ may_commit call = true ∧ state = snapshot S contents → among all state).
    { intros ? [->|[E ->]]; [auto|]. exists (view S contents). subst all. rewrite E.
      split; [right; left|done]. }
    split_and!; [done|eapply vouched_trans; by eapply vouched_weaken|]. intros ? [= <-]. eauto 6.
  - destruct IH as (? & ? & IH); [done|]. split_and!; [by apply run_switch|done|].
    intros ? [= <-]. destruct (IH s eq_refl) as (? & ? & ? & ? & ?). eauto 6 using behind_switched.
  - destruct IH as (? & ? & IH); [done|]. split_and!; [by apply run_flag|done|].
    intros ? [= <-]. destruct (IH s eq_refl) as (? & ? & ? & ? & ?). eauto 6 using behind_flagged.
Qed.
End After.

(** The commit is the process's last, and no swap is in doubt. *)
Definition Landed (fs : FileSystem) s t : Prop :=
  Run careful_use (Some s) t ∧ (∃ contents S, Behind (lasting fs) contents s S t) ∧
  ∀ held, anchor_may_hold t held → held = s_wanted s.

Lemma just_committed {fs s t} : JustCommitted fs s t → unbroken t → Landed fs s t.
Proof.
  intros (call & s0 & t0 & value & R & Hshows & Hwritable & Hcommit & Hrun & ?) Hunbroken.
  assert (R1 : Run careful_use (Some s) t).
  { eapply (run_call _ s0); [exact R| | |exact Hrun]; by destruct call. }
  pose proof (run_unbroken R1 Hunbroken) as Hsound. split_and!; [done| |].
  - destruct (shown_behind R Hshows) as (saved & contents & S & B & ->); [by eapply run_sound|].
    assert (Hwrites : s_writable s0 = true) by by uncache (behind_caches _ _ _ _ _ B) s_writable.
    destruct (commit_behind B (commit_may_commit _ Hcommit) Hwrites Hrun Hsound) as (_ & S' & ?).
    by exists contents, S'.
  - eapply commit_lands; [exact R| |exact Hrun|exact Hsound|by left]. by destruct call.
Qed.

Lemma continues_extends s t commits s' t' : Continues s t commits s' t' → t `suffix_of` t'.
Proof. induction 1 as [|???????? _ IH _ _ [? ->]%run_extends| |]; auto using suffix_app_r. Qed.

Lemma just_settled {states s t} :
  JustSettled states s t → unbroken t → ∃ fs, lasting fs ∈ states ∧ Landed fs s t.
Proof.
  intros (fs & now & s0 & t0 & begun & s1 & t1 & between & s2 & t2 & value & R & Hshows & Hwritable
    & Hbegin & Hbetween & R2 & Hsettle & ? & ->) Hunbroken.
  pose proof (run_call _ _ _ Call_settle _ _ _ R2 eq_refl I Hsettle) as R3.
  pose proof (run_unbroken R3 Hunbroken) as Hsound.
  pose proof (run_sound _ _ _ _ _ _ Hsettle Hsound) as Hsound2.
  assert (Hsound1 : sound t1).
  { destruct (continues_extends _ _ _ _ _ Hbetween) as [? ->]. by eapply assumed_earlier. }
  destruct (shown_behind R Hshows (run_sound _ _ _ _ _ _ Hbegin Hsound1))
    as (saved & contents & S & B & ->).
  assert (Hwrites : s_writable s0 = true) by by uncache (behind_caches _ _ _ _ _ B) s_writable.
  destruct (commit_behind (call := Call_begin_commit now) B eq_refl Hwrites Hbegin Hsound1)
    as (_ & S1 & B1).
  destruct (continues_behind _ _ _ _ _ _ _ _ B1 Hbetween Hsound2)
    as (_ & last & ? & ? & Hlast & B2).
  destruct (call_behind (call := Call_settle) B2 eq_refl Hsettle Hsound)
    as (_ & ? & contents3 & S3 & [->|[[=] _]] & B3).
  destruct last as [nodes entries files].
  exists (Spec.mkFS nodes entries files 0 ∅ ∅ 0 ∅ ∅ ∅ (Spec.settings (view S contents))).
  split; [exact Hlast|]. split_and!; [exact R3|by exists contents3, S3|].
  apply (commit_lands Call_settle _ _ _ _ _ R2 eq_refl Hsettle Hsound). by left.
Qed.
End Later.
