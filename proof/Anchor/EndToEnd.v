(** From a commit that returned to the process that opens the volume, however much later. *)
From BesFS Require Export Anchor.Runs.
From BesFS Require Import Data.Instance Tree.Instance Refinement.Step Failures.Explained.
From BesFS Require Import Store.Sound Store.NoFalseAlarm Model.Runs.

Section EndToEnd.
Context `{!Laws platform}.
#[local] Existing Instance no_losses.

Lemma careful_past process t : Run careful_use process t → sound t → Past t.
Proof.
  intros R ?. by apply (run_follows anything _ (λ t value _, may_hold_seen t value) _ _ R).
Qed.

(** When a writer's commit returns, no swap that failed can land any more. *)
Lemma commit_lands call s t value s' t' :
  Run careful_use (Some s) t → is_commit call = true →
  run (perform call) s t = (Ok value, s', t') → sound t' →
  is_writer t' ∨ (∃ header now, call = Call_checkpoint header now) →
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
Context (R0 : Run careful_use (Some s0) t0) (Hjournaled : journaled (lasting fs) s0 t0).
Context (Hsole : ∀ held, anchor_may_hold t0 held → held = s_wanted s0).

Lemma held_saved commits t anchor :
  Vouched (among (fs :: commits)) t0 t → Past t → anchor_may_hold t anchor →
  saved_anchor (among (fs :: commits)) t anchor.
Proof using Hjournaled Hsole.
  intros (events & -> & Hevents) Hpast [->|(? & ? & Hoffer)]%(may_hold_later _ _ (s_wanted s0));
    [| |apply Hpast|done].
  - eapply saved_anchor_grow; [|apply extends_app]. eapply journaled_anchor; [done|].
    exists fs. by split; [left|].
  - rewrite Forall_forall in Hevents. exact (Hevents _ Hoffer).
Qed.

(** Every value offered since, and the running process's last commit, is one of the states. *)
Lemma later_saved commits process t :
  Later s0 t0 commits process t → unbroken t →
  Run careful_use process t ∧ Vouched (among (fs :: commits)) t0 t ∧
  ∀ s, process = Some s → ∃ saved, among (fs :: commits) saved ∧ journaled saved s t.
Proof using All.
  induction 1 as [|commits process t _ IH|commits s t anchor result s' t' _ IH ? Hcareful Hrun
    |commits shown s t call result s' t' _ IH (contents & ? & <-) ? ? Hrun|commits s t ??? _ IH
    |commits s t ?? _ IH]; intros Hunbroken.
  - split_and!; [done|apply vouched_start|]. intros ? [= <-]. eexists. split; [|done].
    exists fs. by split; [left|].
  - destruct IH as (? & ? & _); [by apply (unbroken_earlier [Restart])|].
    split_and!; [by econstructor|by apply vouched_cons|done].
  - destruct (run_extends _ _ _ _ _ _ Hrun) as [events ->].
    apply unbroken_earlier in Hunbroken as Hbefore. destruct (IH Hbefore) as (R & Hvouched & _).
    destruct (held_saved commits t anchor) as (root & Hroot & contents & tables & ? & ?);
      [done|by eapply careful_past, run_unbroken|apply Hcareful|].
    assert (R' : Run careful_use (if result then Some s' else None) (events ++ t)).
    { by apply (run_start _ s _ (Call_open_volume anchor) _ _ _ R); [|exists root|..]. }
    split; [done|]. apply run_wrapped in Hrun as (inner & Hrun & ->).
    eapply wp_run in Hrun;
      [|by eapply (open_volume_spec (among (fs :: commits)))|by eapply run_unbroken].
    destruct inner; [|split; [eapply vouched_trans; [done|apply Hrun]|done]].
    destruct Hrun as ((_ & ? & <- & _) & ? & _ & Hwanted & _).
    split; [by eapply vouched_trans|]. intros ? [= <-]. eexists. split; [done|].
    split; [congruence|]. exists contents, tables. eauto using saved_grow, extends_app.
  - destruct (run_extends _ _ _ _ _ _ Hrun) as [events ->].
    destruct IH as (R & Hvouched & Hlast); [by eapply unbroken_earlier|].
    destruct (Hlast s eq_refl) as (last & ? & ?).
    assert (R' : Run careful_use (Some s') (events ++ t)) by by eapply (run_call _ s).
    eapply call_journaled in Hrun as (_ & ? & (state & ? & ?) & _);
      [|done..|by eapply run_unbroken].
    set (all := fs :: if is_commit call then _ else _).
    assert (Hold : ∀ state, among (fs :: commits) state → among all state).
    { intros ? (other & ? & ?). exists other. subst all. destruct (is_commit call); set_solver. }
    assert (Hnew : ∀ state,
      state = last ∨ is_commit call = true ∧ state = snapshot s contents → among all state).
    { intros ? [->|[E ->]]; [auto|]. exists (view s contents). subst all. rewrite E.
      split; [right; left|done]. }
    split_and!; [done|eapply vouched_trans; by eapply vouched_weaken|]. intros ? [= <-]. eauto.
  - destruct IH as (? & ? & IH); [done|]. split_and!; [by apply run_switch|done|].
    intros ? [= <-]. exact (IH s eq_refl).
  - destruct IH as (? & ? & IH); [done|]. split_and!; [by apply run_flag|done|].
    intros ? [= <-]. exact (IH s eq_refl).
Qed.
End After.

(** Opening halts only on seeing that the anchor has moved. *)
Lemma opening_halts anchor s t why s' t' :
  Blank s → run (perform (Call_open_volume anchor)) s t = (Raise (Halted why), s', t') →
  anchor_moved anchor t'.
Proof.
  intros Hblank Hrun.
  pose (J := λ anchored wanted (t' : Trace), anchored = anchor ∧ wanted = anchor ∧
    ∀ old new answer, head t' = Some (Asked (SwapAnchor old new) answer) → t' = t).
  assert (Hordinary : ∀ anchored wanted event t',
    J anchored wanted t' → ordinary event = true → J anchored wanted (event :: t')).
  { intros ???? (? & ? & _) ?. split_and!; [done..|]. by intros ??? [= ->]. }
  assert (J (s_anchored s') (s_wanted s') t') as (Hanchored & Hwanted & Hlast).
  { apply run_wrapped in Hrun as (inner & Hrun & _).
    eapply (wp_run anything _ (λ _ s t, J (s_anchored s) (s_wanted s) t)
      (λ _ s t, J (s_anchored s) (s_wanted s) t)) in Hrun; [by destruct inner| |done].
    wp_enter. do 4 wp_step.
    apply (wp_kept _ (λ s t, J (s_anchored s) (s_wanted s) t)); [aside J Hordinary|done..]. }
  apply no_failure_without_cause in Hrun as [[-> []]|[_ (answer & [[[events ->] _]|Hread])]].
  - by destruct Hblank.
  - specialize (Hlast _ _ _ eq_refl). apply (f_equal length) in Hlast. cbn in Hlast.
    rewrite app_length in Hlast. lia.
  - destruct Hread as ([events ->] & ? & _). exists answer. split; [done|congruence].
Qed.

Lemma end_to_end fs s1 t1 commits process t2 anchor blank result s3 t3 :
  JustCommitted fs s1 t1 → Later s1 t1 commits process t2 →
  anchor_may_hold t2 anchor → Blank blank →
  Ends (Call_open_volume anchor) blank (Restart :: t2) result s3 t3 →
  match result with
  | Ok _ => ∃ committed opened, committed ∈ fs :: commits ∧ Shows s3 t3 opened ∧
      lasting opened = survivors (lasting committed)
  | Raise exception =>
      exception = HostFailure ∨
      ¬ (honest t3 ∧ cipher_correct ∧ Run intended process t2) ∧
      match exception with Alarm _ _ => True | Halted _ => anchor_moved anchor t3 | _ => False end
  end.
Proof.
  intros (call & s & t & value & R & (contents & C & <-) & Hwritable & Hcommit & Hcall & ?)
    Hlater Hheld Hblank [Hopen Hunbroken].
  destruct (run_extends _ _ _ _ _ _ Hopen) as [opening ->].
  pose proof (unbroken_earlier [Restart] _ (unbroken_earlier _ _ Hunbroken)) as Hunbroken2.
  assert (R1 : Run careful_use (Some s1) t1).
  { eapply (run_call _ s); [done| | |done]; by destruct call. }
  assert (Hsound1 : sound t1).
  { destruct (later_extends _ _ _ _ _ Hlater) as [? ->]. by eapply run_unbroken, unbroken_earlier. }
  pose proof (commit_lands _ _ _ _ _ _ R Hcommit Hcall Hsound1 ltac:(auto)) as Hsole.
  assert (Hjournaled : journaled (lasting (view s contents)) s1 t1).
  { apply reachable_journaled in R as (_ & saved & _ & ?); [|by eapply run_sound].
    eapply wp_run in Hcall; [|by eapply commit_call_spec|done]. by apply Hcall. }
  destruct (later_saved _ _ _ R1 Hjournaled Hsole _ _ _ Hlater) as (R2 & Hvouched & _); [done|].
  pose proof (careful_past _ _ R2 (run_unbroken R2 Hunbroken2)) as Hpast.
  pose proof (held_saved _ _ _ Hjournaled Hsole _ _ _ Hvouched Hpast Hheld) as Hsaved.
  assert (Hmay : is_Some (anchored_root anchor)) by by destruct Hsaved as (? & ? & _).
  assert (Hsound : sound (opening ++ Restart :: t2)).
  { eapply (start_sound (call := Call_open_volume anchor));
      [eapply run_restart, run_reachable, R2|done..]. }
  apply saved_anchor_opens in Hsaved as (? & (committed & ? & ->) & Hopens).
  pose proof Hsound as (? & ? & ?)%sound_iff.
  specialize (Hopens [Restart] _ _ _ _ Hblank Hopen ltac:(done) ltac:(done) ltac:(done)).
  destruct result as [|exception].
  { destruct Hopens as (left & ? & ?). exists committed, (view s3 left).
    split_and!; [done|by exists left|done]. }
  assert (Hhonest : honest (opening ++ Restart :: t2) ∧ cipher_correct ∧ Run intended process t2 →
    exception = HostFailure).
  { intros (? & ? & ?%run_restart). eapply open_fails_only_with_host; try done.
    - apply offered_cons. right. destruct Hmay, (may_hold_seen _ _ Hheld); [congruence|done].
    - split; [by right|by apply anchor_stays]. }
  destruct exception; try done; [right; split; [by intros ?%Hhonest|]..|by left];
    eauto using opening_halts.
Qed.
End EndToEnd.
