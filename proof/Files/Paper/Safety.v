(** The paper's Theorem 1, of the monitor: each of its calls keeps the state properties and meets
    its transition property, whatever the host does. *)
From BesFS Require Export Paper.Properties Paper.Step.
From BesFS Require Import Paper.States Paper.Transitions.

Section Safety.
Context `{!Laws platform} {losses : Losses}.

Definition Safe (property : Picture → Transition) (call : Call) : Prop :=
  ∀ contents s t result s' t',
    Consistent contents s t → SP (picture (view s contents)) →
    run (perform call) s t = (result, s', t') → sound t' →
    ∃ contents', Consistent contents' s' t' ∧ SP (picture (view s' contents')) ∧
      Meets property call (view s contents) result (view s' contents').

Lemma core_call_is_file_call call : is_core_call call = true → is_file_call call = true.
Proof. by destruct call. Qed.

Theorem state_transition_safety call property : TP call = Some property → Safe property call.
Proof.
  intros E contents s t result s' t' Hconsistent (Hunique & Hnamed & _) Hrun Hsound.
  assert (Hcall : is_file_call call = true).
  { apply core_call_is_file_call. unfold is_core_call. by rewrite E. }
  destruct (call_refines _ _ _ _ _ _ _ Hconsistent Hcall Hrun Hsound) as (contents' & ? & Hstep).
  assert (Meets property call (view s contents) result (view s' contents')).
  { destruct Hstep as [|(-> & ? & exception & -> & ?)].
    - eapply specification_meets; [by eapply consistent_formed|assumption..].
    - destruct exception; try contradiction; (split; [reflexivity|by right]). }
  exists contents'. split_and!; [assumption| |assumption].
  apply formed_SP; [by eapply consistent_formed|]. eapply meets_strict; [eassumption..|by split].
Qed.

(** A new volume has the state properties. *)
Theorem empty_volume_SP contents s t :
  Consistent contents s t → s_entries s = {[ROOT := ∅]} → s_core_handles s = ∅ →
  SP (picture (view s contents)).
Proof.
  intros ? Hentries ?. apply formed_SP; [by eapply consistent_formed|].
  apply empty_strict; [|assumption]. unfold FileSystem.Spec.listing. cbn. by rewrite Hentries.
Qed.

(** The switches that the volume sets have no bearing on the state properties. *)
Lemma switched_SP enforcing salvaging full contents s :
  SP (picture (view s contents)) →
  SP (picture (view (switched enforcing salvaging full s) contents)).
Proof. exact id. Qed.

Corollary fs_close_meets_TP1 handle :
  Safe (TP1 handle) (Call_fs_close handle).
Proof. by apply state_transition_safety. Qed.

Corollary fs_open_meets_TP2 path :
  Safe (TP2 path) (Call_fs_open path).
Proof. by apply state_transition_safety. Qed.

Corollary fs_mkdir_meets_TP3 path mode now :
  Safe (TP3 path mode) (Call_fs_mkdir path mode now).
Proof. by apply state_transition_safety. Qed.

Corollary fs_create_meets_TP4 path mode now :
  Safe (TP4 path mode) (Call_fs_create path mode now).
Proof. by apply state_transition_safety. Qed.

Corollary fs_remove_meets_TP5 path now :
  Safe (TP5 path) (Call_fs_remove path now).
Proof. by apply state_transition_safety. Qed.

Corollary fs_rmdir_meets_TP6 path now :
  Safe (TP6 path) (Call_fs_rmdir path now).
Proof. by apply state_transition_safety. Qed.

Corollary fs_stat_meets_TP7 handle :
  Safe (TP7 handle) (Call_fs_stat handle).
Proof. by apply state_transition_safety. Qed.

Corollary fs_readdir_meets_TP8 path :
  Safe (TP8 path) (Call_fs_readdir path).
Proof. by apply state_transition_safety. Qed.

Corollary fs_chmod_meets_TP9 path mode now :
  Safe (TP9 path mode) (Call_fs_chmod path mode now).
Proof. by apply state_transition_safety. Qed.

Corollary fs_seek_meets_TP10 handle position :
  Safe (TP10 handle position) (Call_fs_seek handle position).
Proof. by apply state_transition_safety. Qed.

Corollary fs_read_meets_TP11 handle count :
  Safe (TP11 handle count) (Call_fs_read handle count).
Proof. by apply state_transition_safety. Qed.

Corollary fs_write_meets_TP12 handle position data now :
  Safe (TP12 handle position data) (Call_fs_write handle position data now).
Proof. by apply state_transition_safety. Qed.

Corollary fs_truncate_meets_TP13 handle count now :
  Safe (TP13 handle count) (Call_fs_truncate handle count now).
Proof. by apply state_transition_safety. Qed.

Corollary fs_mmap_meets_TP14 count :
  Safe (TP14 count) (Call_fs_mmap count).
Proof. by apply state_transition_safety. Qed.

Corollary fs_unmmap_meets_TP15 address :
  Safe (TP15 address) (Call_fs_unmmap address).
Proof. by apply state_transition_safety. Qed.
End Safety.
