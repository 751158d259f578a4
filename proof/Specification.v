(** What each call may do on an honest file system. The calls themselves are in [Specification/]:
    read [Acl], [FileSystem], [Posix] and [Core], in that order. Of the monitor this file uses only
    the types [Call] and [Value]. *)
From BesFS Require Export Generated.Calls Specification.Core.

Module Spec.
Import FileSystem.Spec Posix.Spec Core.Spec.

Section Calls.
Context (fs : FileSystem).
Notation size node := (node_size (inode fs node)).

Definition asks {A} (wrap : A → Value) (query : Result A) (outcome : Change Value) : Prop :=
  outcome = value ← query; Ok (wrap value, fs).
Definition does {A} (wrap : A → Value) (call : Change A) (outcome : Change Value) : Prop :=
  outcome = '(value, new) ← call; Ok (wrap value, new).

(** Upkeep changes nothing. If [check] lets it, it gives news of the store, or one of [errnos]. *)
Definition tends {A} (wrap : A → Value) (check : Result unit) (errnos : list Z) outcome : Prop :=
  ∃ news, asks wrap (check;; news) outcome ∧
    ∀ exception, news = Raise exception → exception ∈ Refusal <$> errnos.

(** One outcome for each call, but for upkeep, which is about the store, and for the last four,
    where POSIX too leaves a choice. The calls that start a process have none. *)
Definition outcomes (call : Call) : Change Value → Prop :=
  match call with
  | Call_access node mask => asks Value_unit (access fs node mask)
  | Call_act_as owner group mask => does Value_unit (act_as fs owner group mask)
  | Call_children fd after count => asks Value_list_Child (children fs fd after count)
  | Call_chmod node mode now => does Value_unit (chmod fs node mode now)
  | Call_chown node owner group now => does Value_unit (chown fs node owner group now)
  | Call_close fd => does Value_unit (close fs fd)
  | Call_dup fd => does Value_Z (dup fs fd)
  | Call_fallocate fd mode offset count now =>
      does Value_unit (fallocate fs fd mode offset count now)
  | Call_file_of fd => asks Value_OpenFile (file_of fs fd)
  | Call_fs_chmod path mode now => does Value_unit (fs_chmod fs path mode now)
  | Call_fs_close handle => does Value_unit (fs_close fs handle)
  | Call_fs_create path mode now => does Value_unit (fs_create fs path mode now)
  | Call_fs_mkdir path mode now => does Value_unit (fs_mkdir fs path mode now)
  | Call_fs_open path => does Value_Z (fs_open fs path)
  | Call_fs_read handle count => does Value_bytes (fs_read fs handle count)
  | Call_fs_readdir path => asks Value_list_bytes (fs_readdir fs path)
  | Call_fs_remove path now => does Value_unit (fs_remove fs path now)
  | Call_fs_rmdir path now => does Value_unit (fs_rmdir fs path now)
  | Call_fs_seek handle position => does Value_unit (fs_seek fs handle position)
  | Call_fs_stat handle => asks Value_CoreStat (fs_stat fs handle)
  | Call_fs_truncate handle count now => does Value_unit (fs_truncate fs handle count now)
  | Call_fs_unmmap address => does Value_unit (fs_unmmap fs address)
  | Call_fs_write handle position data now => does Value_unit (fs_write fs handle position data now)
  | Call_ftruncate fd count now => does Value_unit (ftruncate fs fd count now)
  | Call_getxattr node name => asks Value_bytes (getxattr fs node name)
  | Call_link node directory path now => does Value_unit (link fs node directory path now)
  | Call_listxattr node => asks Value_list_bytes (listxattr fs node)
  | Call_lseek fd offset whence => does Value_Z (lseek fs fd offset whence)
  | Call_mkdir directory path mode now => does Value_Z (mkdir fs directory path mode now)
  | Call_mknod directory path type mode rdev now =>
      does Value_Z (mknod fs directory path type mode rdev now)
  | Call_open_node node flags now => does Value_Z (open_node fs node flags now)
  | Call_open_path directory path flags mode now =>
      does Value_Z (open_path fs directory path flags mode now)
  | Call_open_unnamed directory path flags mode now =>
      does Value_Z (open_unnamed fs directory path flags mode now)
  | Call_pin node => does Value_unit (pin fs node)
  | Call_pread fd count offset => does Value_bytes (pread fs fd count offset)
  | Call_pwrite fd data offset now => does Value_Z (pwrite fs fd data offset now)
  | Call_read fd count => does Value_bytes (read fs fd count)
  | Call_readlink node => asks Value_bytes (readlink fs node)
  | Call_removexattr node name now => does Value_unit (removexattr fs node name now)
  | Call_rename from old to new flags now => does Value_unit (rename fs from old to new flags now)
  | Call_resolve directory path follow => asks Value_Z (resolve fs directory path follow)
  | Call_rmdir directory path now => does Value_unit (rmdir fs directory path now)
  | Call_set_append fd append => does Value_unit (set_append fs fd append)
  | Call_setxattr node name data flags now => does Value_unit (setxattr fs node name data flags now)
  | Call_stat node => asks Value_Node (stat fs node)
  | Call_symlink target directory path now => does Value_Z (symlink fs target directory path now)
  | Call_truncate directory path count now => does Value_unit (truncate fs directory path count now)
  | Call_truncate_node node count now => does Value_unit (truncate_node fs node count now)
  | Call_unlink directory path now => does Value_unit (unlink fs directory path now)
  | Call_unpin node count => does Value_unit (unpin fs node count)
  | Call_usable_file fd => asks Value_OpenFile (usable_file fs fd)
  | Call_utime node atime mtime now => does Value_unit (utime fs node atime mtime now)
  | Call_write fd data now => does Value_unit (write fs fd data now)
  | Call_commit _ | Call_end_segment | Call_require_not_overtaken | Call_choose_victims _
  | Call_begin_commit _ | Call_settle
  | Call_catch_up | Call_load_name _ _ | Call_load_chunk _ _ | Call_evict _ =>
      tends Value_unit (Ok tt) []
  | Call_load_node _ | Call_load_names _ _ _ | Call_load_chunks _ _ _ _ => tends Value_Z (Ok tt) []
  | Call_has_changes => tends Value_bool (Ok tt) []
  | Call_rows_from _ _ _ => tends Value_Stretch (Ok tt) []
  | Call_inspect_twig _ | Call_load_leaf _ => tends Value_bytes (Ok tt) []
  | Call_take_over _ _ _ | Call_skip_journal => tends Value_unit (may_change fs) []
  | Call_checkpoint _ strict _ => tends Value_unit (may_change fs) (if strict then [EBUSY] else [])
  | Call_evacuate _ _ _ => tends Value_Z (may_change fs) []
  | Call_reclaim _ _ _ | Call_spill _ _ => tends Value_bytes (may_change fs) []
  | Call_add_bookmark _ _ => tends Value_unit (may_change fs) [EBUSY; EINVAL; ENAMETOOLONG; EEXIST]
  | Call_remove_bookmark _ => tends Value_unit (may_change fs) [ENOENT]
  | Call_create_volume _ _ _ | Call_open_volume _ | Call_adopt_commit _ _ _ _ _
  | Call_restore_bookmark _ _ _ _ => λ _, False
  | Call_allocated node => λ outcome, ∃ count,
      asks Value_Z (stat fs node;; Ok count) outcome ∧ 0 ≤ count ≤ size node
  | Call_find_data fd offset => λ outcome, ∃ found : option Z,
      asks Value_Z (seekable fs fd offset;; from_option Ok (Raise (Refusal ENXIO)) found) outcome ∧
      ∀ node, seekable fs fd offset = Ok node → offset ≤ default offset found ∧
        ∀ position, offset ≤ position < default (size node) found → zero_at fs node position
  | Call_find_hole fd offset => λ outcome, ∃ found,
      asks Value_Z (seekable fs fd offset;; Ok found) outcome ∧
      ∀ node, seekable fs fd offset = Ok node → offset ≤ found ≤ size node ∧ zero_at fs node found
  | Call_fs_mmap count => λ outcome, ∃ address,
      does Value_Region (fs_mmap fs count address) outcome ∧ (0 < count → unmapped fs address count)
  end.
End Calls.
End Spec.

(** From [fs], [call] may end with [result] and leave [fs']. *)
Definition allows (fs : FileSystem) (call : Call) (result : Result Value) fs' : Prop :=
  match result with
  | Ok value => Spec.outcomes fs call (Ok (value, fs'))
  | Raise exception => Spec.outcomes fs call (Raise exception) ∧ fs' = fs
  end.

(** The calls that the host, or a limit of the store, can make fail. The others are answered from
    memory. *)
Definition meets_host (call : Call) : bool :=
  match call with
  | Call_open_node _ flags _ | Call_open_path _ _ flags _ _ => flags_truncate flags
  | Call_read _ _ | Call_pread _ _ _ | Call_write _ _ _ | Call_pwrite _ _ _ _
  | Call_truncate _ _ _ _ | Call_truncate_node _ _ _ | Call_ftruncate _ _ _
  | Call_fallocate _ _ _ _ _
  | Call_fs_read _ _ | Call_fs_write _ _ _ _ | Call_fs_truncate _ _ _
  | Call_fs_mmap _ | Call_fs_unmmap _
  | Call_load_node _ | Call_load_name _ _ | Call_load_names _ _ _ | Call_load_chunk _ _
  | Call_load_chunks _ _ _ _ | Call_load_leaf _ | Call_evict _
  | Call_catch_up | Call_rows_from _ _ _ | Call_spill _ _ | Call_inspect_twig _
  | Call_choose_victims _ | Call_evacuate _ _ _ | Call_reclaim _ _ _ | Call_add_bookmark _ _
  | Call_commit _ | Call_checkpoint _ _ _ | Call_take_over _ _ _ | Call_begin_commit _
  | Call_settle | Call_end_segment | Call_require_not_overtaken => true
  | _ => false
  end.

(** A failure that is the host's doing, or the format's. It never passes for an errno of the file
    system's. *)
Definition from_host (exception : Exception) : Prop :=
  match exception with Refusal _ | Bug | Miss _ _ _ _ => False | _ => True end.

(** One call, as a program sees it: an honest result, or a failure that changed nothing. *)
Definition allows_or_fails (fs : FileSystem) call result (fs' : FileSystem) : Prop :=
  allows fs call result fs' ∨
  fs' = fs ∧ meets_host call = true ∧ ∃ exception, result = Raise exception ∧ from_host exception.

Inductive allows_all : FileSystem → list Call → list (Result Value) → FileSystem → Prop :=
| allows_none fs : allows_all fs [] [] fs
| allows_next fs call result between calls results fs' :
    allows_or_fails fs call result between → allows_all between calls results fs' →
    allows_all fs (call :: calls) (result :: results) fs'.

(** A new volume: a root directory of mode 755, and nothing else. *)
Definition empty_volume (settings : Spec.Settings) (now : Z) : FileSystem :=
  let root :=
    mkNode DIRECTORY 0x1ed (Spec.uid settings) (Spec.gid settings) 2 0 now now now ROOT 0 [] [] in
  Spec.mkFS {[ROOT := root]} {[ROOT := ∅]} ∅ (ROOT + 1) ∅ ∅ (2 ^ 24) ∅ ∅ ∅ settings.
