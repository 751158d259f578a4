(** Only [fs_mmap] raises an alarm about memory, and making a volume raises none at all. *)
From BesFS Require Export Logic.Raises Model.Runs.

Definition no_alarm (exception : Exception) : Prop :=
  match exception with Alarm _ _ => False | _ => True end.

Definition no_memory_alarm (exception : Exception) : Prop :=
  match exception with Alarm BAD_MEMORY _ => False | _ => True end.

Section Calls.
Context {platform : Platform} (G : Assumption).
Notation calm := (raises_only G no_memory_alarm).

Lemma seal_each_calm segment offset pages : calm (seal_each segment offset pages).
Proof. revert offset. induction pages; intros; cbn [seal_each]; repeat raises_step. Qed.

Lemma unseal_each_calm segment offset pages : calm (unseal_each segment offset pages).
Proof. revert offset. induction pages; intros; cbn [unseal_each]; repeat raises_step. Qed.
#[local] Hint Resolve seal_each_calm unseal_each_calm : keeps.

Lemma store_calm runs : calm (store runs).
Proof. repeat raises_step. Qed.
Lemma read_bytes_calm node offset size : calm (read_bytes node offset size).
Proof. repeat raises_step. Qed.
Lemma collect_calm node : calm (collect node).
Proof. repeat raises_step. Qed.
Lemma walk_calm directory path follow slashed : calm (walk directory path follow slashed).
Proof. repeat raises_step. Qed.
Lemma core_entry_calm path : calm (core_entry path).
Proof. repeat raises_step. Qed.
Lemma add_node_calm entry kind mode rdev target now :
  calm (add_node entry kind mode rdev target now).
Proof. repeat raises_step. Qed.
#[local] Hint Resolve store_calm read_bytes_calm collect_calm walk_calm core_entry_calm
  add_node_calm
  : keeps.

Lemma write_bytes_calm node offset data now : calm (write_bytes node offset data now).
Proof. repeat raises_step. Qed.
Lemma resize_file_calm node size now : calm (resize_file node size now).
Proof. repeat raises_step. Qed.
#[local] Hint Resolve write_bytes_calm resize_file_calm : keeps.

Lemma file_call_calm call :
  is_file_call call = true → (∃ length, call = Call_fs_mmap length) ∨ calm (perform call).
Proof.
  destruct call; try discriminate; intros _; try (left; eexists; exact eq_refl).
  all: right; cbv beta iota delta [perform]; repeat raises_step.
Qed.
End Calls.

Lemma create_volume_calm {platform : Platform} G anchor epoch now :
  raises_only G no_alarm (perform (Call_create_volume anchor epoch now)).
Proof.
  assert (∀ segment pages offset, raises_only G no_alarm (seal_each segment offset pages)).
  { induction pages; intros; cbn [seal_each]; repeat raises_step. }
  cbv beta iota delta [perform]. repeat raises_step.
Qed.
