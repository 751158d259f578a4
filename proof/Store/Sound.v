(** The other proofs assume a [sound] trace. By the nonce theorem, two of its three parts
    suffice. *)
From BesFS Require Export Store.Nonces Refinement.Program.
From BesFS Require Import Model.Runs.

Section Sound.
Context `{!Laws platform}.
Notation unbroken t := (unforged t ∧ ids_distinct t).
Notation Ends call s t result s' t' :=
  (run (perform call) s t = (result, s', t'%list) ∧ unbroken t').

Lemma run_unbroken {allowed process t} : Run allowed process t → unbroken t → sound t.
Proof. intros ? []. by eapply run_is_sound. Qed.

Lemma call_sound {call s t result s' t'} :
  Reachable (Some s) t → Ends call s t result s' t' → is_start call = false → sound t'.
Proof. intros R [Hrun ?] ?. eapply run_unbroken; [by eapply (run_call _ s)|done]. Qed.

Lemma start_sound {call s t result s' t'} :
  Reachable None t → Blank s → may_start t call → Ends call s t result s' t' → sound t'.
Proof. intros R ?? [Hrun ?]. eapply run_unbroken; [by eapply (run_start _ s)|done]. Qed.

Lemma calls_sound {calls s t results s' t'} :
  Reachable (Some s) t → Forall (λ call, is_start call = false) calls →
  run_calls calls s t = (results, s', t') → unbroken t' → sound t'.
Proof.
  intros R Hcalls. revert s t results R. induction Hcalls as [|call calls ? _ IH]; intros s t ? R.
  - intros [= _ <- <-]. by eapply run_unbroken.
  - cbn [run_calls]. destruct (run _ s t) as [[? s1] t1] eqn:Hrun.
    destruct (run_calls calls s1 t1) as [[??] ?] eqn:Hrest. intros [= _ -> ->].
    eapply IH; [by eapply (run_call _ s)|done].
Qed.
End Sound.
