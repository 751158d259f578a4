(** Opening files, and the calls made through descriptors. *)
From BesFS Require Export Refinement.Attributes.

Lemma file_of_ok c s fd file :
  Spec.file_of (view s c) fd = Ok file →
  let key := Spec.key (view s c) fd in s_descriptors s !! fd = Some key ∧
    s_files s !! key = Some file.
Proof.
  unfold Spec.file_of, Spec.key. cbn. destruct (s_descriptors s !! fd) as [key|]; [cbn|done].
  destruct (s_files s !! key); [|done]. by intros [= ->].
Qed.

Lemma usable_file_ok fs fd file : Spec.usable_file fs fd = Ok file → Spec.file_of fs fd = Ok file.
Proof. unfold Spec.usable_file. intros H. by succeeded H. Qed.

Section Descriptors.
Context {platform : Platform} {losses : Losses} {contracts : DataContracts platform losses}.
Context (c : Contents) (s : State) (t : Trace) (consistent : Consistent c s t).
Notation fs := (view s c).

Lemma open_node_refines node flags now :
  performs (flags_truncate flags = true) fs (open_node node flags now)
    (Spec.open_node fs node flags now) s t.
Proof. refines. (* Truncating to nothing is never refused. *) discriminate. Qed.

Hint Resolve open_node_refines : refines.

Lemma open_path_refines directory path flags mode now :
  performs (flags_truncate flags = true) fs (open_path directory path flags mode now)
    (Spec.open_path fs directory path flags mode now) s t.
Proof. refines. Qed.

Lemma open_unnamed_refines directory path flags mode now :
  performs False fs (open_unnamed directory path flags mode now)
    (Spec.open_unnamed fs directory path flags mode now) s t.
Proof. refines. Qed.

Lemma file_of_refines fd : answers (file_of fd) (Spec.file_of fs fd) s t.
Proof.
  intros. wp_enter. unfold Spec.file_of. viewed.
  destruct (s_descriptors s !! fd) as [key|] eqn:E; wp_go; [|by right].
  same_lookups. cbn. by match goal with H : s_files s !! _ = _ |- _ => rewrite H end.
Qed.

Hint Resolve file_of_refines : refines.

Lemma usable_file_refines fd : answers (usable_file fd) (Spec.usable_file fs fd) s t.
Proof. refines. Qed.

Hint Resolve usable_file_refines : refines.

Lemma written_file_regular fd file :
  Spec.file_of fs fd = Ok file → flags_write (open_file_flags file) = true →
  Spec.kind fs (open_file_node file) = FILE.
Proof.
  intros [_ Hfile]%file_of_ok. destruct consistent as [_ [Hdescriptors _ _ _] _ _].
  apply (files_ok _ _ _ _ _ Hdescriptors) in Hfile as (_ & _ & _ & _ & ? & ->%(inode_view c) & ?).
  done.
Qed.

Lemma dup_refines fd : performs False fs (dup fd) (Spec.dup fs fd) s t.
Proof.
  refines. match goal with H : <[_ := _]> _ !! _ = Some ?key |- _ =>
    assert (key = Spec.key fs fd) as -> by (apply lookup_insert_Some in H as [[]|[]]; congruence)
  end. stands.
Qed.

Lemma set_append_refines fd append :
  performs False fs (set_append fd append) (Spec.set_append fs fd append) s t.
Proof. refines. Qed.

Lemma pread_refines fd count offset :
  performs True fs (pread fd count offset) (Spec.pread fs fd count offset) s t.
Proof.
  refines. edestruct (regular_file c s) as (_ & _ & _ & ->); [eassumption..|].
  symmetry. apply read_at_end. lia.
Qed.

Lemma pwrite_refines fd data offset now :
  performs True fs (pwrite fd data offset now) (Spec.pwrite fs fd data offset now) s t.
Proof.
  refines; assert (Hfile : Spec.kind fs (open_file_node value) = FILE) by eauto using
    written_file_regular.
  all: step_by write_bytes_refines; lockstep.
  apply regular_file in Hfile as (_ & _ & _ & ->); [apply len_nonneg|done].
Qed.

Hint Resolve pread_refines pwrite_refines : refines.

Lemma read_refines fd count : performs True fs (read fd count) (Spec.read fs fd count) s t.
Proof. refines. Qed.

Lemma write_refines fd data now :
  performs True fs (write fd data now) (Spec.write fs fd data now) s t.
Proof. refines. Qed.

Lemma lseek_refines fd offset whence :
  performs False fs (lseek fd offset whence) (Spec.lseek fs fd offset whence) s t.
Proof. refines. Qed.

Lemma ftruncate_refines fd count now :
  performs True fs (ftruncate fd count now) (Spec.ftruncate fs fd count now) s t.
Proof.
  refines.
  all: match goal with H : Spec.usable_file _ _ = Ok _ |- _ => apply usable_file_ok in H end.
  { congruence. }
  match goal with H : _ = Ok ?file, H' : _ = Ok ?again |- wp (resize_file (_ ?again) _ _) _ _ _ _ =>
    assert (again = file) as -> by congruence
  end.
  step_by resize_file_refines; [eauto using written_file_regular|lockstep..].
Qed.

Lemma fallocate_refines fd mode offset count now :
  performs True fs (fallocate fd mode offset count now)
    (Spec.fallocate fs fd mode offset count now) s t.
Proof.
  refines.
  all: step_by clear_file_refines;
    [eauto using written_file_regular, usable_file_ok|destruct (negb _); lia|lockstep..].
Qed.

Lemma children_refines fd after count :
  answers (children fd after count) (Spec.children fs fd after count) s t.
Proof.
  refines. wp_call names_after_spec; [lia|tauto|]. intros names (? & ? & ->). name_lookups.
  rewrite decide_False by lia. wp_go. spec_finish.
  match goal with |- context [?child <$> _] =>
    apply (wp_loop _ (λ seen found s' _, s' = s ∧ found = child <$> seen))
  end; [done| |].
  - intros seen name later ? ? ? _ [-> ->]. repeat advance. split; [done|]. rewrite fmap_app.
    unfold Spec.occupant. fields. cbn [fmap list_fmap].
    by match goal with H : _ !! name = Some _ |- _ => rewrite H end.
  - intros ? ? ? [_ ->]. by wp_go.
Qed.
End Descriptors.

#[export] Hint Resolve open_node_refines open_path_refines file_of_refines usable_file_refines
  dup_refines set_append_refines pread_refines pwrite_refines read_refines write_refines
  lseek_refines ftruncate_refines children_refines fallocate_refines open_unnamed_refines : refines.
