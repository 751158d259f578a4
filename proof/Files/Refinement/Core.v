(** The paper's calls, but for [fs_mmap]. *)
From BesFS Require Export Refinement.Attributes.

Section Core.
Context {platform : Platform} {losses : Losses} {contracts : DataContracts platform losses}.
Context (c : Contents) (s : State) (t : Trace) (consistent : Consistent c s t).
Notation fs := (view s c).

Lemma core_entry_refines path : answers (core_entry path) (Spec.core_entry fs path) s t.
Proof.
  refines. repeat spec_step. apply (proj1 (rest_done _ _)) in rest.
  apply (wp_loop _ (λ seen entry s' t', s' = s ∧ t' = t ∧
    r = Spec.core_descend fs entry (drop (length seen) (split_path path)))); [done|..].
  - clear rest. intros seen name later entry ? ? -> (-> & -> & rest).
    rewrite drop_app in rest. cbn [Spec.core_descend] in rest. unfold Spec.existing in rest.
    apply (proj2 (rest_done _ _)) in rest. lockstep. spec_finish.
    by rewrite (cons_middle name seen later), app_assoc, drop_app.
  - intros entry ? ? (_ & _ & ->). rewrite drop_all. by wp_go.
Qed.

Lemma require_parent_writable_refines entry :
  answers (require_parent_writable entry) (Spec.parent_writable fs entry) s t.
Proof. refines. Qed.

Lemma core_handle_refines handle : answers (core_handle handle) (Spec.core_handle fs handle) s t.
Proof. start. unfold from_option in rest. lockstep. Qed.

Lemma require_within_refines handle position :
  answers (require_within handle position) (Spec.within fs handle position) s t.
Proof. refines. Qed.

Hint Resolve core_entry_refines require_parent_writable_refines core_handle_refines
  require_within_refines : refines.

Lemma core_file_refines handle : answers (core_file handle) (Spec.core_file fs handle) s t.
Proof. refines. Qed.

Lemma core_add_refines path kind mode now :
  performs False fs (core_add path kind mode now) (Spec.core_add fs path kind mode now) s t.
Proof. refines. Qed.

Lemma core_remove_refines entry node now :
  Spec.existing fs entry = Ok node →
  performs False fs (core_remove entry node now) (Spec.core_remove fs entry node now) s t.
Proof. refines. Qed.

Lemma core_file_regular handle found :
  Spec.core_file fs handle = Ok found → Spec.kind fs handle = FILE.
Proof. unfold Spec.core_file. intros H. succeeded H. lia. Qed.

Lemma core_file_cursor handle found :
  Spec.core_file fs handle = Ok found → 0 ≤ core_handle_cursor found.
Proof.
  unfold Spec.core_file, Spec.core_handle. viewed.
  destruct (s_core_handles s !! handle) eqn:E; [|done]. cbn [from_option]. intros H. succeeded H.
  destruct consistent as [_ [_ _ Hcore _] _ _]. by apply Hcore in E as (? & _ & _ & ? & _).
Qed.

Lemma within_start handle position u : Spec.within fs handle position = Ok u → 0 ≤ position.
Proof. intros ?%refuse_ok. lia. Qed.

Lemma within_end handle position count u :
  Spec.within fs handle position = Ok u → count ≤ 0 ∨ position ≤ node_size (Spec.inode fs handle).
Proof. intros ?%refuse_ok. lia. Qed.

Hint Resolve core_file_refines core_add_refines core_remove_refines : refines.
Hint Extern 0 (node_kind _ = FILE) => eapply core_file_regular; eassumption : refines.
Hint Extern 0 (0 ≤ _) =>
  first [eapply core_file_cursor; eassumption|eapply within_start; eassumption] : refines.
Hint Extern 0 (_ ∨ _) => eapply within_end; eassumption : refines.

Lemma fs_close_refines handle : performs False fs (fs_close handle) (Spec.fs_close fs handle) s t.
Proof. refines. step_by (collect_refines (Spec.on_handles (delete handle) fs)); lockstep. Qed.

Lemma fs_open_refines path : performs False fs (fs_open path) (Spec.fs_open fs path) s t.
Proof. refines. Qed.

Lemma fs_mkdir_refines path mode now :
  performs False fs (fs_mkdir path mode now) (Spec.fs_mkdir fs path mode now) s t.
Proof. refines. Qed.

Lemma fs_create_refines path mode now :
  performs False fs (fs_create path mode now) (Spec.fs_create fs path mode now) s t.
Proof. refines. Qed.

Lemma fs_remove_refines path now :
  performs False fs (fs_remove path now) (Spec.fs_remove fs path now) s t.
Proof. refines. Qed.

Lemma fs_rmdir_refines path now :
  performs False fs (fs_rmdir path now) (Spec.fs_rmdir fs path now) s t.
Proof. refines. Qed.

Lemma fs_stat_refines handle : answers (fs_stat handle) (Spec.fs_stat fs handle) s t.
Proof. refines. Qed.

Lemma fs_readdir_refines path : answers (fs_readdir path) (Spec.fs_readdir fs path) s t.
Proof. refines. Qed.

Lemma fs_chmod_refines path mode now :
  performs False fs (fs_chmod path mode now) (Spec.fs_chmod fs path mode now) s t.
Proof. refines. Qed.

Lemma fs_seek_refines handle position :
  performs False fs (fs_seek handle position) (Spec.fs_seek fs handle position) s t.
Proof. refines. Qed.

Lemma fs_read_refines handle count :
  performs True fs (fs_read handle count) (Spec.fs_read fs handle count) s t.
Proof.
  refines. match goal with H : Stands _ (_ ++ _) _ |- _ => destruct H as (c' & E & ? & _) end.
  assert (c = c') as <- by exact (f_equal Spec.contents E). stands.
Qed.

Lemma fs_write_refines handle position data now :
  performs True fs (fs_write handle position data now)
    (Spec.fs_write fs handle position data now) s t.
Proof. refines. Qed.

Lemma fs_truncate_refines handle count now :
  performs True fs (fs_truncate handle count now) (Spec.fs_truncate fs handle count now) s t.
Proof. refines. Qed.

Lemma fs_unmmap_refines address :
  performs True fs (fs_unmmap address) (Spec.fs_unmmap fs address) s t.
Proof.
  refines.
  - apply (stands_view c); [reflexivity|by apply (data_later _ _ _ _ _ _ _ [_])|assumption].
  - right. split; [|by right].
    apply (stands_view c); [reflexivity|by apply (data_later _ _ _ _ _ _ _ [_])|assumption].
Qed.
End Core.

#[export] Hint Resolve fs_close_refines fs_open_refines fs_mkdir_refines fs_create_refines
  fs_remove_refines fs_rmdir_refines fs_stat_refines fs_readdir_refines fs_chmod_refines
  fs_seek_refines fs_read_refines fs_write_refines fs_truncate_refines fs_unmmap_refines : refines.
