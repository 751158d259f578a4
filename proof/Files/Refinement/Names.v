(** The calls that add, remove and move names. *)
From BesFS Require Export Refinement.Changes.

Lemma free_entry_ok fs directory path for_directory entry :
  Spec.free_entry fs directory path for_directory = Ok entry →
  Spec.find_entry fs entry = Ok NOTHING.
Proof.
  unfold Spec.free_entry. intros H. succeeded H.
  match goal with E : Spec.find_entry _ _ = _ |- _ => rewrite E end. f_equal. lia.
Qed.

#[local] Hint Resolve free_entry_ok : refines.

Section Names.
Context {platform : Platform} {losses : Losses} {contracts : DataContracts platform losses}.
Context (c : Contents) (s : State) (t : Trace) (consistent : Consistent c s t).
Notation fs := (view s c).

Lemma free_entry_refines directory path for_directory :
  answers (free_entry directory path for_directory)
    (Spec.free_entry fs directory path for_directory) s t.
Proof. refines. Qed.

Hint Resolve free_entry_refines : refines.

Lemma mkdir_refines directory path mode now :
  performs False fs (mkdir directory path mode now) (Spec.mkdir fs directory path mode now) s t.
Proof. refines. Qed.

Lemma mknod_refines directory path kind mode rdev now :
  performs False fs (mknod directory path kind mode rdev now)
    (Spec.mknod fs directory path kind mode rdev now) s t.
Proof. refines. Qed.

Lemma symlink_refines target directory path now :
  performs False fs (symlink target directory path now)
    (Spec.symlink fs target directory path now) s t.
Proof. refines. Qed.

Lemma link_refines node directory path now :
  performs False fs (link node directory path now) (Spec.link fs node directory path now) s t.
Proof.
  refines. step_by put_entry_refines; lockstep. intros _.
  change (Spec.on_nodes _ fs) with
    (Spec.change node (set_node_parent NOTHING ∘ Spec.add_links 1) now fs).
  rewrite !subdirectories_change by done.
  change (Spec.occupant _ ?entry) with (Spec.occupant fs entry).
  erewrite (find_occupant _ _ NOTHING), subdirectories_nothing by eauto using free_entry_ok.
  unfold Spec.subdirectories. settle.
Qed.

Lemma unlink_refines directory path now :
  performs False fs (unlink directory path now) (Spec.unlink fs directory path now) s t.
Proof. refines. Qed.

Lemma rmdir_refines directory path now :
  performs False fs (rmdir directory path now) (Spec.rmdir fs directory path now) s t.
Proof. refines. Qed.
End Names.

#[export] Hint Resolve mkdir_refines mknod_refines symlink_refines link_refines unlink_refines
  rmdir_refines : refines.
