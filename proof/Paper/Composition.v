(** The paper's Theorem 2, of the monitor: any sequence of its calls is safe. *)
From BesFS Require Export Paper.Safety Refinement.Program.
From BesFS Require Import Data.Instance Tree.Instance Journal.Recovery.
From BesFS Require Import Refinement.Sequences Refinement.Upkeep.

Section Composition.
Context `{!Laws platform}.
#[local] Existing Instance no_losses.

Theorem sequential_composition_from contents calls s t results s' t' :
  Consistent contents s t → SP (picture (view s contents)) →
  Forall (λ call, is_core_call call = true) calls →
  run_calls calls s t = (results, s', t') → sound t' →
  ∃ contents', Consistent contents' s' t' ∧
    Safely (view s contents) calls results (view s' contents').
Proof.
  intros Hconsistent Hsafe Hcalls. revert contents s t results Hconsistent Hsafe.
  induction Hcalls as [|call calls Hcall _ IH]; intros contents s t results Hconsistent Hsafe;
    cbn [run_calls].
  - intros [= <- <- <-] _. exists contents. split; [|constructor]; assumption.
  - destruct (run _ s t) as [[result s1] t1] eqn:Hrun, (run_calls _ s1 t1) as [[??] ?] eqn:Hlater.
    intros [= <- -> ->] Hsound. unfold is_core_call in Hcall.
    destruct (TP call) as [property|] eqn:Hproperty; [|discriminate].
    destruct (state_transition_safety _ _ Hproperty _ _ _ _ _ _ Hconsistent Hsafe Hrun)
      as (between & Hbetween & Hstill & ?); [by eapply run_calls_sound|].
    destruct (IH _ _ _ _ Hbetween Hstill Hlater Hsound) as (contents' & ? & ?).
    exists contents'. split; [|econstructor]; eassumption.
Qed.

(** From a new volume, nothing needs to be assumed of the state. *)
Theorem sequential_composition anchor epoch now blank past value s t calls results s' t' :
  Blank blank → run (perform (Call_create_volume anchor epoch now)) blank past = (Ok value, s, t) →
  Forall (λ call, is_core_call call = true) calls →
  run_calls calls s t = (results, s', t') → sound t' →
  ∃ contents', Consistent contents' s' t' ∧
    Safely (empty_volume (Spec.settings (view blank ∅)) now) calls results (view s' contents').
Proof.
  intros Hblank Hcreate Hcalls Hrun Hsound.
  pose proof (run_calls_sound _ _ _ _ _ _ Hrun Hsound) as Hearlier.
  destruct (created_empty _ _ _ _ _ _ _ _ Hblank Hcreate Hearlier) as [Hconsistent _].
  pose proof (create_volume_empty anchor epoch now _ past Hblank) as Hempty.
  eapply wp_run in Hempty; [|exact Hcreate|exact Hearlier]. cbv beta iota in Hempty.
  rewrite <-Hempty. eapply sequential_composition_from; [exact Hconsistent| |eassumption..].
  apply (empty_volume_SP _ _ _ Hconsistent).
  - exact (f_equal Spec.entries Hempty).
  - exact (f_equal Spec.handles Hempty).
Qed.
End Composition.
