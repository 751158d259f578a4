(** The other proofs assume a [sound] trace. By the nonce theorem, two of its three parts
    suffice. *)
From BesFS Require Export Store.Nonces Vocabulary.

Lemma unbroken_earlier events t : unbroken (events ++ t) → unbroken t.
Proof. intros []. split; by eapply throughout_earlier. Qed.

Lemma unbroken_before {A} {action : M A} {s t result s' t'} :
  run action s t = (result, s', t') → unbroken t' → unbroken t.
Proof. intros [events ->]%run_extends. apply unbroken_earlier. Qed.

Lemma sound_unbroken t : sound t ↔ unbroken t ∧ nonces_distinct t.
Proof. rewrite sound_iff. unfold unbroken. tauto. Qed.

Section Runs.
Context {platform : Platform}.

Lemma run_weaken (allowed more : State → Trace → Call → Prop) process t :
  Run allowed process t → (∀ s t call, allowed s t call → more s t call) → Run more process t.
Proof.
  intros Hrun ?. induction Hrun; [constructor|by econstructor|eapply run_start|eapply run_call
    |by apply run_switch|by apply run_flag]; eauto.
Qed.

Lemma run_reachable {allowed process t} : Run allowed process t → Reachable process t.
Proof. intros. by eapply run_weaken. Qed.

Lemma next_run {allowed call s t result s' t'} :
  MayCall allowed s t call → run (paged_perform call) s t = (result, s', t') →
  ∃ process, Run allowed process t'.
Proof.
  intros [[[]|(? & ? & ?)] ?] ?; eexists; [by eapply (run_call _ s)|by eapply (run_start _ s)].
Qed.

Lemma may_start_starts t call : may_start t call → is_start call = true.
Proof. by destruct call. Qed.

Lemma start_unpaged call : is_start call = true → paged_perform call = perform call.
Proof. intros. apply commits_unpaged. by destruct call. Qed.

Lemma commit_may_commit call : is_commit call = true → may_commit call = true.
Proof. by destruct call. Qed.

Lemma commit_is_no_start call : may_commit call = true → is_start call = false.
Proof. by destruct call. Qed.

Lemma run_calls_extends calls s t results s' t' :
  run_calls calls s t = (results, s', t') → ∃ events, t' = events ++ t.
Proof.
  revert s t results. induction calls as [|call calls IH]; intros s t results; cbn [run_calls].
  - intros [= _ _ <-]. by exists [].
  - destruct (run _ s t) as [[result s1] t1] eqn:Hrun, (run_calls _ s1 t1) as [[??] ?] eqn:Hlater.
    intros [= _ -> ->]. apply run_extends in Hrun as [? ->]. apply IH in Hlater as [? ->].
    rewrite app_assoc. by eexists.
Qed.

Lemma calls_reachable {calls s t results s' t'} :
  Reachable (Some s) t → Forall (λ call, is_start call = false) calls →
  run_calls calls s t = (results, s', t') → Reachable (Some s') t'.
Proof.
  intros R Hcalls. revert s t results R. induction Hcalls as [|call calls ? _ IH]; intros s t ? R.
  - by intros [= _ <- <-].
  - cbn [run_calls]. destruct (run _ s t) as [[? s1] t1] eqn:Hrun.
    destruct (run_calls calls s1 t1) as [[??] ?] eqn:Hrest. intros [= _ -> ->].
    eapply IH; [by eapply (run_call _ s)|done].
Qed.
End Runs.

Section Sound.
Context `{!Laws platform}.

Lemma run_unspent allowed process t :
  Run allowed process t → ids_distinct t →
  Unrepeated t ∧ ∀ s, process = Some s → unspent_of s t.
Proof.
  induction 1 as [|process t _ IH|s t call result s' t' _ IH Hblank _ _ Hrun
    |s t call result s' t' _ IH _ _ Hrun|s t ??? _ IH|s t ? _ IH]; intros Hids.
  - split; [apply unrepeated_nothing|done].
  - split; [|done]. apply unrepeated_idle; [done|apply IH, Hids].
  - assert (U : unspent_of s' t').
    { eapply paged_call_unspent; [exact Hrun|exact Hids|]. intros [? _]%IH. destruct Hblank.
      by apply unspent_none. }
    split; [apply U|]. destruct result; [by intros ? [= <-]|done].
  - assert (U : unspent_of s' t').
    { eapply paged_call_unspent; [exact Hrun|exact Hids|]. intros [_ U]%IH. by apply U. }
    split; [apply U|by intros ? [= <-]].
  - destruct (IH Hids) as [? U]. split; [done|]. intros ? [= <-]. exact (U s eq_refl).
  - destruct (IH Hids) as [? U]. split; [done|]. intros ? [= <-]. exact (U s eq_refl).
Qed.

Lemma run_unrepeated {allowed process t} : Run allowed process t → ids_distinct t → Unrepeated t.
Proof. intros R ?. by apply (run_unspent _ _ _ R). Qed.

Lemma run_unbroken {allowed process t} : Run allowed process t → unbroken t → sound t.
Proof.
  intros R Hunbroken. apply sound_unbroken. split; [done|apply (run_unrepeated R), Hunbroken].
Qed.

Lemma call_sound {call s t result s' t'} :
  Reachable (Some s) t → Ends call s t result s' t' → is_start call = false → sound t'.
Proof. intros R [Hrun ?] ?. eapply run_unbroken; [by eapply (run_call _ s)|done]. Qed.

Lemma start_sound {call s t result s' t'} :
  Reachable None t → Blank s → may_start t call → Ends call s t result s' t' → sound t'.
Proof. intros R ?? [Hrun ?]. eapply run_unbroken; [by eapply (run_start _ s)|done]. Qed.
End Sound.
