(** Any sequence of calls gives what the specification allows, whatever the host does. *)
From BesFS Require Export Refinement.Program Refinement.View Tree.Contracts.
From BesFS Require Import Data.Instance Tree.Instance Journal.Reachable.
From BesFS Require Import Refinement.Step Refinement.Upkeep.

Section Sequences.
Context `{!Laws platform}.
#[local] Existing Instance no_losses.

Lemma run_calls_sound calls s t results s' t' :
  run_calls calls s t = (results, s', t') → sound t' → sound t.
Proof.
  revert s t results. induction calls as [|call calls IH]; intros s t results; cbn [run_calls].
  - by intros [= _ _ <-].
  - destruct (run _ s t) as [[result s1] t1] eqn:Hrun, (run_calls _ s1 t1) as [[??] ?] eqn:Hlater.
    intros [= _ -> ->] ?. eapply run_sound; [exact Hrun|by eapply IH].
Qed.

Theorem any_call_refines contents call s t result s' t' :
  Reachable (Some s) t → Consistent contents s t → is_start call = false →
  run (perform call) s t = (result, s', t') → sound t' →
  ∃ contents', Consistent contents' s' t' ∧
    allows_or_fails (view s contents) call result (view s' contents').
Proof.
  intros Hreachable Hconsistent Hrunning Hrun Hsound. destruct (is_upkeep call) eqn:Hupkeep.
  - pose proof (wp_and _ _ _ _ _ _ _ _ (upkeep_refines contents call s t Hupkeep)
      (upkeep_consistent _ _ _ _ _ _ _ Hreachable Hconsistent Hupkeep)) as Hspec.
    eapply wp_run in Hspec; [|eassumption..]. exists contents.
    destruct result; [tauto|]. destruct Hspec as ([->|?] & ? & _ & Hfailure); [|by split].
    by destruct Hfailure.
  - eapply call_refines; [eassumption| |eassumption..].
    unfold is_file_call. by rewrite Hrunning, Hupkeep.
Qed.

Theorem calls_refine_from contents calls s t results s' t' :
  Reachable (Some s) t → Consistent contents s t → Forall (λ call, is_start call = false) calls →
  run_calls calls s t = (results, s', t') → sound t' →
  ∃ contents', Reachable (Some s') t' ∧ Consistent contents' s' t' ∧
    allows_all (view s contents) calls results (view s' contents').
Proof.
  intros Hreachable Hconsistent Hcalls. revert contents s t results Hreachable Hconsistent.
  induction Hcalls as [|call calls Hcall _ IH]; intros contents s t results ? ?; cbn [run_calls].
  - intros [= <- <- <-] _. exists contents. split_and!; [assumption..|constructor].
  - destruct (run _ s t) as [[result s1] t1] eqn:Hrun, (run_calls _ s1 t1) as [[??] ?] eqn:Hlater.
    intros [= <- -> ->] Hsound. pose proof (run_calls_sound _ _ _ _ _ _ Hlater Hsound).
    destruct (any_call_refines contents call s t result s1 t1) as (between & ? & ?);
      [assumption..|].
    eapply (IH between) in Hlater as (contents' & ? & ? & ?); [|by eapply run_call|assumption..].
    exists contents'. split_and!; [assumption..|]. econstructor; eassumption.
Qed.

Theorem calls_refine calls s t results s' t' :
  Reachable (Some s) t → Forall (λ call, is_start call = false) calls →
  run_calls calls s t = (results, s', t') → sound t' →
  ∃ contents contents', Consistent contents s t ∧ Consistent contents' s' t' ∧
    allows_all (view s contents) calls results (view s' contents').
Proof.
  intros Hreachable ? Hrun Hsound.
  destruct (reachable_consistent _ _ _ Hreachable) as [contents ?]; [by eapply run_calls_sound|].
  eapply calls_refine_from in Hrun as (contents' & _ & ? & ?); [|eassumption..].
  by exists contents, contents'.
Qed.

Lemma only_root_is_empty contents settings now :
  Sized contents (Spec.nodes (empty_volume settings now)) → contents = ∅.
Proof.
  intros Hsized. apply map_empty. intros node. apply (fmap_None len). rewrite Hsized.
  cbn [empty_volume Spec.nodes]. destruct (decide (node = ROOT)) as [->|].
  - by rewrite lookup_singleton.
  - by rewrite lookup_singleton_ne.
Qed.

(** From a new volume the statement needs no invariant: it relates results to the specification. *)
Theorem calls_refine_from_empty anchor epoch now blank past value s t calls results s' t' :
  Reachable None past → Blank blank →
  run (perform (Call_create_volume anchor epoch now)) blank past = (Ok value, s, t) →
  Forall (λ call, is_start call = false) calls → run_calls calls s t = (results, s', t') →
  sound t' →
  ∃ contents', Consistent contents' s' t' ∧
    allows_all (empty_volume (Spec.settings (view blank ∅)) now) calls results (view s' contents').
Proof.
  intros Hpast Hblank Hcreate Hcalls Hrun Hsound.
  assert (Hreachable : Reachable (Some s) t).
  { exact (run_start _ _ _ (Call_create_volume anchor epoch now) _ _ _ Hpast Hblank I I Hcreate). }
  pose proof (create_volume_empty anchor epoch now _ past Hblank) as Hempty.
  eapply wp_run in Hempty; [|exact Hcreate|by eapply run_calls_sound]. cbv beta iota in Hempty.
  destruct (calls_refine _ _ _ _ _ _ Hreachable Hcalls Hrun Hsound)
    as (contents & contents' & [_ _ _ Hsized] & ? & Hallowed).
  change (s_nodes s) with (Spec.nodes (view s ∅)) in Hsized. rewrite Hempty in Hsized.
  apply only_root_is_empty in Hsized as ->. rewrite Hempty in Hallowed. by exists contents'.
Qed.
End Sequences.
