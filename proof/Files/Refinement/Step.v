(** One file call: it keeps the invariant, and does what the specification allows. *)
From BesFS Require Export Refinement.Contracts Refinement.View.
From BesFS Require Import Data.Instance Tree.Instance Refinement.FileCalls.

Section Step.
Context `{!Laws platform} {losses : Losses}.

Lemma file_call_step contents call s t :
  Consistent contents s t → is_file_call call = true →
  wp (perform call)
    (λ value s' t', ∃ contents', Consistent contents' s' t' ∧
       allows (view s contents) call (Ok value) (view s' contents'))
    (λ exception s' t', Consistent contents s' t' ∧ view s' contents = view s contents ∧
       call_failure (s_segments s') t' exception ∧
       (allows (view s contents) call (Raise exception) (view s contents) ∨
        meets_host call = true ∧ from_host exception)) s t.
Proof.
  intros Hconsistent Hcall.
  wp_apply (wp_and _ _ _ _ _ _ _ _ (file_call_shape _ _ _ _ Hconsistent Hcall)
    (file_call_refines _ _ _ Hconsistent _ Hcall)).
  - intros exception s' t' [(? & ? & Hfailure) [->|(? & Hview & ?)]]; [destruct Hfailure|].
    split_and!; [|assumption..]. constructor; [assumption..|].
    replace (s_nodes s') with (s_nodes s); [apply Hconsistent|].
    exact (f_equal Spec.nodes (eq_sym Hview)).
  - intros value s' t' ([? ?] & contents' & ? & ? & ?). exists contents'.
    split; [constructor|]; assumption.
Qed.

#[global] Instance file_contracts : FileContracts platform losses.
Proof.
  constructor. intros contents call s t Hconsistent Hcall.
  wp_apply (file_call_step _ _ _ _ Hconsistent Hcall).
  - intros ? ? ? (? & _ & ? & _). by split.
  - intros ? ? ? (contents' & ? & _). by exists contents'.
Qed.

Theorem call_refines contents call s t result s' t' :
  Consistent contents s t → is_file_call call = true →
  run (perform call) s t = (result, s', t') → sound t' →
  ∃ contents', Consistent contents' s' t' ∧
    (allows (view s contents) call result (view s' contents') ∨
     view s' contents' = view s contents ∧ meets_host call = true ∧
     ∃ exception, result = Raise exception ∧ from_host exception).
Proof.
  intros Hconsistent Hcall Hrun Hsound.
  pose proof (proj1 (wp_run _ _ _ _ _ _) (file_call_step _ _ _ _ Hconsistent Hcall)
    _ _ _ Hrun Hsound) as Hend.
  destruct result as [value|exception].
  - destruct Hend as (contents' & ? & ?). exists contents'. split; [|left]; assumption.
  - destruct Hend as (? & Hview & _ & Houtcome). exists contents. split; [assumption|].
    rewrite Hview. destruct Houtcome as [|[? ?]]; [left; assumption|right; eauto].
Qed.
End Step.
