(** The fifteen calls of the BesFS paper. Paths are absolute and plain, a handle is its node's id,
    and a cursor stays within its file. *)
From BesFS Require Export Specification.Posix.

Module Spec.
Import FileSystem.Spec Posix.Spec.

Section Calls.
Context (fs : FileSystem).
Implicit Types (node directory fd handle mode offset now : Z) (path name data : bytes).
Notation size node := (node_size (inode fs node)).
Notation is_directory node := (kind fs node = DIRECTORY).

Fixpoint core_descend entry names : Result Entry :=
  match names with
  | [] => Ok entry
  | name :: rest =>
      refuse EINVAL (dots name);; directory ← existing fs entry;
      refuse ENOTDIR (¬ is_directory directory);; core_descend (mkEntry directory name false) rest
  end.

Definition core_entry path :=
  check_path path;; refuse EINVAL (¬ startswith path slash);;
  core_descend (mkEntry ROOT [] false) (split_path path).

Definition parent_writable entry :=
  may_change fs;;
  refuse EACCES (Z.land (node_mode (inode fs (entry_directory entry))) MAY_WRITE = 0).

Definition core_add path type mode now : Change unit :=
  entry ← core_entry path; node ← find_entry fs entry; refuse EEXIST (node ≠ NOTHING);;
  parent_writable entry;; '(_, new) ← make fs entry type (Z.land mode 0xfff) 0 [] now; becomes new.

Definition core_remove entry node now : Change unit :=
  parent_writable entry;; refuse EBUSY (node = ROOT ∨ is_Some (handles fs !! node));;
  becomes (remove entry node now fs).

Definition core_handle handle := from_option Ok (Raise (Refusal EBADF)) (handles fs !! handle).
Definition core_file handle :=
  found ← core_handle handle; refuse EISDIR (kind fs handle ≠ FILE);; Ok found.
Definition within handle position := refuse EINVAL (position < 0 ∨ position > size handle).
Notation move handle found cursor := (on_handles <[handle := set_core_handle_cursor cursor found]>).

Definition fs_close handle : Change unit :=
  core_handle handle;; becomes (collect handle (on_handles (delete handle) fs)).

Definition fs_open path : Change Z :=
  entry ← core_entry path; node ← existing fs entry;
  refuse EINVAL (kind fs node ≠ FILE ∧ ¬ is_directory node);;
  refuse EBUSY (is_Some (handles fs !! node));;
  Ok (node, on_handles <[node := mkCoreHandle (entry_name entry) 0]> fs).

Definition fs_mkdir path mode now := core_add path DIRECTORY mode now.
Definition fs_create path mode now := core_add path FILE mode now.

Definition fs_remove path now :=
  entry ← core_entry path; node ← existing fs entry;
  refuse EISDIR (is_directory node);; core_remove entry node now.

Definition fs_rmdir path now :=
  entry ← core_entry path; node ← existing fs entry; refuse ENOTDIR (¬ is_directory node);;
  refuse ENOTEMPTY (listing fs node ≠ ∅);; core_remove entry node now.

Definition fs_stat handle :=
  found ← core_file handle;
  Ok (mkCoreStat (node_mode (inode fs handle)) (core_handle_name found) (size handle)).

Definition fs_readdir path :=
  entry ← core_entry path; node ← existing fs entry;
  refuse ENOTDIR (¬ is_directory node);; Ok (sorted_keys (listing fs node)).

Definition fs_chmod path mode now :=
  entry ← core_entry path; node ← existing fs entry; chmod fs node mode now.

Definition fs_seek handle position : Change unit :=
  found ← core_handle handle; within handle position;; becomes (move handle found position fs).

Definition fs_read handle count : Change bytes :=
  found ← core_file handle; let cursor := core_handle_cursor found in
  refuse EINVAL (count < 0);; within handle (cursor + count);;
  Ok (read_at fs handle cursor count, move handle found (cursor + count) fs).

Definition fs_write handle position data now : Change unit :=
  found ← core_file handle; within handle position;; may_change fs;;
  '(_, new) ← write_at fs handle position data now;
  becomes (move handle found (position + len data) new).

Definition fs_truncate handle count now :=
  core_file handle;; within handle count;; may_change fs;; resize fs handle count now.

Definition unmapped address count : Prop :=
  0 < address ∧ ∀ other extent, regions fs !! other = Some extent →
    other + extent ≤ address ∨ address + count ≤ other.

Definition fs_mmap count address : Change Region :=
  refuse EINVAL (count ≤ 0);;
  Ok (mkRegion address (zeros count), on_regions <[address := count]> fs).

Definition fs_unmmap address : Change unit :=
  refuse EINVAL (regions fs !! address = None);; becomes (on_regions (delete address) fs).
End Calls.
End Spec.
