(** The POSIX calls of an honest file system.

    A query gives a [Result A], and any other call a [Change A]. Refusals are listed in the order
    that decides between them, and carry no new state, so a refused call changes nothing. *)
From BesFS Require Export Specification.FileSystem.

Module Spec.
Import Acl.Spec FileSystem.Spec.

#[global] Instance result_bind : MBind Result := λ A B rest first,
  match first with Ok value => rest value | Raise exception => Raise exception end.
Notation Change A := (Result (A * FileSystem)).
Notation becomes fs := (Ok (tt, fs)).
Notation when condition check := (if decide condition then check else Ok tt).
Notation refuse errno condition := (when condition (Raise (Refusal errno))).

Notation slash := [47].
Notation dot := [46].
Notation dotdot := [46; 46].
Notation dots name := (name = [] ∨ name = dot ∨ name = dotdot).

Section Calls.
Context (fs : FileSystem).
Implicit Types (node directory fd handle mode offset now : Z) (path name data : bytes).
Notation size node := (node_size (inode fs node)).
Notation is_directory node := (kind fs node = DIRECTORY).

Definition stat node : Result Node := refuse ESTALE (nodes fs !! node = None);; Ok (inode fs node).
Definition permit node bits :=
  refuse EACCES (enforcing (settings fs) ∧ Z.land (node_mode (inode fs node)) bits ≠ bits).
Definition may_change := refuse EROFS (¬ writable (settings fs)).
Definition may_grow := when (full (settings fs)) (Raise NoRoom).

(** The mode of a node made in a directory, whose default ACL takes the place of the umask. *)
Definition masked directory mode :=
  let acl := default_acl (inode fs directory) in
  Z.land mode (if decide (acl = []) then Z.lnot (umask (settings fs)) else 0xe00 + acl_mode acl).

(** * Paths *)

(** The node that an entry means, or [NOTHING] if the name is free to take. *)
Definition find directory name : Result Z :=
  let parent := node_parent (inode fs directory) in
  match listing fs directory !! name with Some node => Ok node | None =>
  if decide (name = [] ∨ name = dot) then Ok directory
  else if decide (name = dotdot ∧ is_Some (nodes fs !! parent)) then Ok parent else
  refuse ENOENT (node_nlink (inode fs directory) = 0);;
  refuse ENAMETOOLONG (len name > NAME_MAX);; Ok NOTHING end.
Definition find_entry entry := find (entry_directory entry) (entry_name entry).

Definition existing entry := node ← find_entry entry; refuse ENOENT (node = NOTHING);; Ok node.
Definition check_path path :=
  refuse ENOENT (path = []);; refuse ENAMETOOLONG (PATH_MAX ≤ len path).
Definition origin directory path := if startswith path slash then ROOT else directory.

(** Goes down to the last name. A symbolic link's target replaces its name, and [jump] goes on
    from there. A link in last place is followed if [follow], or before a slash [follow_slashed]. *)
Fixpoint descend (follow follow_slashed : bool) jump directory names (slashed : bool) :=
  match names with
  | [] => Ok (mkEntry ROOT [] slashed)
  | name :: rest =>
      stat directory;; refuse ENOTDIR (¬ is_directory directory);; permit directory MAY_SEARCH;;
      let here := mkEntry directory name slashed in
      let follows := if slashed then follow_slashed else follow in
      if decide (rest = [] ∧ ¬ follows) then Ok here else
      child ← find directory name;
      if decide (kind fs child = SYMLINK) then
        let target := node_target (inode fs child) in
        jump (origin directory target) (split_path target ++ rest)
          (slashed || bool_decide (rest = []) && endswith target slash)
      else if decide (rest = []) then Ok here
      else refuse ENOENT (child = NOTHING);; descend follow follow_slashed jump child rest slashed
  end.

Definition walk directory path (follow follow_slashed : bool) : Result Entry :=
  check_path path;;
  Nat.iter (Z.to_nat (MAX_HOPS + 1)) (descend follow follow_slashed)
    (λ _ _ _, Raise (Refusal ELOOP))
    (origin directory path) (split_path path) (endswith path slash).

Definition resolve directory path follow : Result Z :=
  entry ← walk directory path follow true; node ← existing entry;
  refuse ENOTDIR (entry_slashed entry ∧ ¬ is_directory node);; Ok node.

(** * Names *)

Definition free_entry directory path (for_directory : bool) : Result Entry :=
  entry ← walk directory path false false; refuse EEXIST (dots (entry_name entry));;
  node ← find_entry entry; refuse EEXIST (node ≠ NOTHING);;
  refuse ENOENT (entry_slashed entry ∧ ¬ for_directory);;
  may_change;; permit (entry_directory entry) MAY_WRITE;; Ok entry.

Definition make entry type mode rdev target now : Change Z :=
  may_grow;; Ok (next_node fs, create entry type mode rdev target now fs).

Definition mkdir directory path mode now :=
  entry ← free_entry directory path true;
  make entry DIRECTORY (masked (entry_directory entry) (Z.land mode 0x3ff)) 0 [] now.

Definition mknod directory path type mode rdev now :=
  let device := type = CHARACTER_DEVICE ∨ type = BLOCK_DEVICE in
  refuse EPERM (type = DIRECTORY);;
  refuse EINVAL (¬ (device ∨ type = FILE ∨ type = FIFO ∨ type = SOCKET));;
  entry ← free_entry directory path false;
  make entry type (masked (entry_directory entry) (Z.land mode 0xfff))
    (if decide device then rdev else 0) [] now.

Definition symlink target directory path now :=
  check_path target;; entry ← free_entry directory path false;
  make entry SYMLINK 0x1ff 0 target now.

Definition link node directory path now : Change unit :=
  stat node;; entry ← free_entry directory path false;
  refuse EPERM (is_directory node);;
  refuse ENOENT (node_nlink (inode fs node) = 0 ∧ node_parent (inode fs node) = NOTHING);;
  may_grow;;
  becomes (set_name entry node now (change node (set_node_parent NOTHING ∘ add_links 1) now fs)).

Definition unlink directory path now : Change unit :=
  entry ← walk directory path false false; refuse EISDIR (dots (entry_name entry));;
  may_change;; node ← existing entry;
  refuse EISDIR (entry_slashed entry ∧ is_directory node);; refuse ENOTDIR (entry_slashed entry);;
  permit (entry_directory entry) MAY_WRITE;; refuse EISDIR (is_directory node);;
  becomes (remove entry node now fs).

Definition rmdir directory path now : Change unit :=
  entry ← walk directory path false false; refuse ENOTEMPTY (entry_name entry = dotdot);;
  refuse EINVAL (entry_name entry = dot);; refuse EBUSY (entry_name entry = []);;
  may_change;; node ← existing entry; permit (entry_directory entry) MAY_WRITE;;
  refuse ENOTDIR (¬ is_directory node);; refuse ENOTEMPTY (listing fs node ≠ ∅);;
  becomes (remove entry node now fs).

(** A directory and those above it. No chain is longer than the number of ids given out. *)
Fixpoint climb (steps : nat) directory : list Z :=
  match steps with
  | O => []
  | S steps => directory ::
      if decide (directory = ROOT) then [] else climb steps (node_parent (inode fs directory))
  end.
Definition ancestors := climb (Z.to_nat (next_node fs)).

Definition may_move (from to moved other : Z) (exchange : bool) : Result unit :=
  permit from MAY_WRITE;; permit to MAY_WRITE;;
  refuse ENOTDIR (¬ exchange ∧ other ≠ NOTHING ∧ is_directory moved ∧ ¬ is_directory other);;
  refuse EISDIR (¬ exchange ∧ ¬ is_directory moved ∧ is_directory other);;
  when (from ≠ to ∧ is_directory moved) (permit moved MAY_WRITE);;
  when (from ≠ to ∧ is_directory other ∧ exchange) (permit other MAY_WRITE);;
  refuse ENOTEMPTY (¬ exchange ∧ is_directory other ∧ listing fs other ≠ ∅).

Definition rename directory path new_directory new_path flags now : Change unit :=
  let exchange := bool_decide (flags = RENAME_EXCHANGE) in
  refuse EINVAL (flags ≠ 0 ∧ flags ≠ RENAME_NOREPLACE ∧ flags ≠ RENAME_EXCHANGE);;
  old ← walk directory path false false; new ← walk new_directory new_path false false;
  let from := entry_directory old in let to := entry_directory new in
  refuse EBUSY (dots (entry_name old));;
  refuse (if decide (flags = RENAME_NOREPLACE) then EEXIST else EBUSY) (dots (entry_name new));;
  may_change;; moved ← existing old; other ← find_entry new;
  refuse EEXIST (flags = RENAME_NOREPLACE ∧ other ≠ NOTHING);;
  refuse ENOENT (exchange ∧ other = NOTHING);;
  refuse ENOTDIR (entry_slashed new ∧ ¬ is_directory (if exchange then other else moved));;
  refuse ENOTDIR (entry_slashed old ∧ ¬ is_directory moved);;
  refuse EINVAL (moved ∈ ancestors to);;
  refuse (if exchange then EINVAL else ENOTEMPTY) (other ∈ ancestors from);;
  if decide (moved = other) then becomes fs else
  may_move from to moved other exchange;;
  let moved_fs := reparent moved to now
    (set_name new moved now (set_name old (if exchange then other else NOTHING) now fs)) in
  becomes (if exchange then reparent other from now moved_fs
           else if decide (other = NOTHING) then moved_fs else drop_link other now moved_fs).

(** * Content *)

Definition read_at node offset count : bytes :=
  take (Z.to_nat count) (drop (Z.to_nat offset) (content fs node)).

(** A gap between the old end and [offset] is filled with zeros. *)
Definition write_at node offset data now : Change unit :=
  let old := content fs node in
  let stop := offset + len data in
  let new := pad (take (Z.to_nat offset) old) offset ++ data ++ drop (Z.to_nat stop) old in
  if decide (data = []) then becomes fs else
  refuse EFBIG (stop > MAX_SIZE);; may_grow;; becomes (set_content node new now fs).

Definition resize node count now : Change unit :=
  let within old := set_core_handle_cursor (Z.min (core_handle_cursor old) count) old in
  refuse EFBIG (count > MAX_SIZE);;
  becomes (set_content node (pad (take (Z.to_nat count) (content fs node)) count) now
    (on_handles (alter within node) fs)).

(** Zeroes what lies from [offset] to [stop], and grows the file to [count] if it is shorter. *)
Definition clear node offset stop count now : Change unit :=
  let old := content fs node in
  let new := pad (take (Z.to_nat offset) old) (Z.min stop (len old)) ++ drop (Z.to_nat stop) old in
  becomes (set_content node (pad new count) now fs).

Definition truncate_node node count now :=
  stat node;; refuse EISDIR (is_directory node);; refuse EINVAL (kind fs node ≠ FILE ∨ count < 0);;
  may_change;; permit node MAY_WRITE;; resize node count now.

Definition truncate directory path count now :=
  refuse EINVAL (count < 0);; node ← resolve directory path true; truncate_node node count now.

(** * Attributes *)

Definition readlink node :=
  stat node;; refuse EINVAL (kind fs node ≠ SYMLINK);; Ok (node_target (inode fs node)).

Definition access node mask :=
  stat node;; refuse EINVAL (mask < 0 ∨ mask > 7);;
  when (Z.land mask 2 ≠ 0) may_change;; permit node (mask * 64).

Definition chmod node mode now : Change unit :=
  stat node;; may_change;; refuse EOPNOTSUPP (kind fs node = SYMLINK);;
  becomes (change node (set_node_mode (Z.land mode 0xfff)) now fs).

Definition chown node owner group now : Change unit :=
  old ← stat node; may_change;;
  let mode := if decide (enforcing (settings fs) ∧ ¬ is_directory node)
    then unprivileged (node_mode old) else node_mode old in
  let owner := if decide (owner < 0) then node_uid old else owner in
  let group := if decide (group < 0) then node_gid old else group in
  becomes (change node (set_node_gid group ∘ set_node_uid owner ∘ set_node_mode mode) now fs).

Definition utime node atime mtime now : Change unit :=
  let clamp time := Z.max (- MAX_TIME) (Z.min time MAX_TIME) in
  stat node;; may_change;;
  becomes (change node (set_node_mtime (clamp mtime) ∘ set_node_atime (clamp atime)) now fs).

Notation user := [117; 115; 101; 114; 46].  (* "user." *)
Notation trusted := [116; 114; 117; 115; 116; 101; 100; 46].  (* "trusted." *)
Notation security := [115; 101; 99; 117; 114; 105; 116; 121; 46].  (* "security." *)
Notation is_acl name := (name = ACCESS_ACL ∨ name = DEFAULT_ACL).
Notation attributes node := (node_attributes (inode fs node)).

(** A node's extended attributes but [name], if the caller may use that one as [bits] says. *)
Definition other_attributes node name bits : Result (list Attribute) :=
  stat node;; refuse ERANGE (name = [] ∨ len name > NAME_MAX);; when (bits = MAY_WRITE) may_change;;
  (if startswith name user then
     refuse (if decide (bits = MAY_WRITE) then EPERM else ENODATA)
       (kind fs node ≠ FILE ∧ ¬ is_directory node);; permit node bits
   else if decide (is_acl name) then refuse EOPNOTSUPP (kind fs node = SYMLINK)
   else refuse EOPNOTSUPP (¬ startswith name trusted ∧ ¬ startswith name security));;
  refuse EINVAL (name = user ∨ name = trusted ∨ name = security);;
  Ok (filter (λ other, attribute_name other ≠ name) (attributes node)).

Definition listxattr node := stat node;; Ok (attribute_name <$> attributes node).

(** An access ACL is read under the node's mode, so whatever changes the mode changes its mask. *)
Definition getxattr node name : Result bytes :=
  other_attributes node name MAY_READ;;
  match filter (λ other, attribute_name other = name) (attributes node) with
  | [] => Raise (Refusal ENODATA)
  | found :: _ =>
      let value := attribute_value found in
      Ok (if decide (name = ACCESS_ACL) then acl_under value (node_mode (inode fs node)) else value)
  end.

(** An ACL with no grants removes the old one. An access ACL sets the mode, and is stored only if
    it says more. *)
Definition set_acl node name acl now : Change unit :=
  others ← other_attributes node name MAY_WRITE;
  if decide (acl = [] ∨ acl = ACL_VERSION)
  then becomes (change node (set_node_attributes others) now fs) else
  refuse EOPNOTSUPP (4 ≤ len acl ∧ ¬ startswith acl ACL_VERSION);;
  refuse EACCES (name = DEFAULT_ACL ∧ ¬ is_directory node);; refuse EINVAL (¬ valid_acl acl);;
  all ← (if decide (name = DEFAULT_ACL ∨ extended acl) then
           refuse ENOSPC (XATTR_COUNT_MAX ≤ len others);; may_grow;;
           Ok (others ++ [mkAttribute name (acl_under acl (acl_mode acl))])
         else Ok others);
  let old := node_mode (inode fs node) in
  let mode := if decide (name = DEFAULT_ACL) then old else Z.land old 0xe00 + acl_mode acl in
  becomes (change node (set_node_attributes all ∘ set_node_mode mode) now fs).

Definition setxattr node name data flags now : Change unit :=
  let present := name ∈ attribute_name <$> attributes node in
  refuse EINVAL (flags < 0 ∨ flags > 3);; refuse E2BIG (len data > XATTR_SIZE_MAX);;
  if decide (is_acl name) then set_acl node name data now else
  others ← other_attributes node name MAY_WRITE;
  refuse EEXIST (present ∧ Z.land flags XATTR_CREATE ≠ 0);;
  refuse ENODATA (¬ present ∧ Z.land flags XATTR_REPLACE ≠ 0);;
  refuse ENOSPC (XATTR_COUNT_MAX ≤ len others);; may_grow;;
  becomes (change node (set_node_attributes (others ++ [mkAttribute name data])) now fs).

Definition removexattr node name now : Change unit :=
  others ← other_attributes node name MAY_WRITE;
  refuse ENODATA (name ∉ attribute_name <$> attributes node ∧ ¬ is_acl name);;
  becomes (change node (set_node_attributes others) now fs).

Definition act_as owner group mask : Change unit :=
  becomes (on_settings (λ old,
    mkSettings owner group (Z.land mask 0x1ff) (enforcing old) (writable old) (full old)) fs).

Definition pin node : Change unit :=
  stat node;; becomes (on_pins <[node := default 0 (pins fs !! node) + 1]> fs).

Definition unpin node count : Change unit :=
  match pins fs !! node with
  | None => becomes fs
  | Some held => if decide (count < held) then becomes (on_pins <[node := held - count]> fs)
                 else becomes (collect node (on_pins (delete node) fs))
  end.

(** * Descriptors *)

Definition open_node node flags now : Change Z :=
  let changes := flags_write flags || flags_truncate flags in
  let fd := next_descriptor fs in
  stat node;; refuse ENOTDIR (flags_directory flags ∧ ¬ is_directory node);;
  if flags_locate flags then
    Ok (fd, open node (set_flags_write false (set_flags_read false flags)) fs) else
  refuse ELOOP (kind fs node = SYMLINK);;
  refuse EISDIR (is_directory node ∧ (changes ∨ flags_create flags));; when changes may_change;;
  permit node ((if flags_read flags then MAY_READ else 0) + (if changes then MAY_WRITE else 0));;
  refuse ENXIO (kind fs node ≠ FILE ∧ ¬ is_directory node);;
  '(_, new) ← (if flags_truncate flags then resize node 0 now else becomes fs);
  Ok (fd, open node flags new).

Definition open_path directory path flags mode now : Change Z :=
  if decide (flags_locate flags ∨ ¬ flags_create flags) then
    node ← resolve directory path (negb (flags_nofollow flags)); open_node node flags now else
  refuse EINVAL (flags_directory flags);;
  entry ← walk directory path (negb (flags_nofollow flags || flags_exclusive flags)) false;
  refuse EISDIR (entry_slashed entry ∧ ¬ dots (entry_name entry));; node ← find_entry entry;
  if decide (node ≠ NOTHING) then
    refuse EEXIST (flags_exclusive flags);; open_node node flags now else
  may_change;; permit (entry_directory entry) MAY_WRITE;;
  '(node, new) ← make entry FILE (masked (entry_directory entry) (Z.land mode 0xfff)) 0 [] now;
  Ok (next_descriptor fs, open node flags new).

Definition make_unnamed directory mode linkable now : Change Z :=
  may_grow;; Ok (next_node fs, create_unnamed directory mode linkable now fs).

(** O_TMPFILE. *)
Definition open_unnamed directory path flags mode now : Change Z :=
  refuse EINVAL (flags_create flags ∨ ¬ flags_write flags);;
  above ← resolve directory path (negb (flags_nofollow flags));
  refuse ENOTDIR (¬ is_directory above);; may_change;; permit above (MAY_WRITE + MAY_SEARCH);;
  '(node, new) ←
    make_unnamed above (masked above (Z.land mode 0xfff)) (negb (flags_exclusive flags)) now;
  Ok (next_descriptor fs, open node flags new).

Definition key fd : Z := default 0 (descriptors fs !! fd).
Notation set_file fd file := (on_files <[key fd := file]>).

Definition file_of fd : Result OpenFile :=
  from_option Ok (Raise (Refusal EBADF)) (descriptors fs !! fd ≫= (files fs !!.)).

Definition usable_file fd :=
  file ← file_of fd; refuse EBADF (flags_locate (open_file_flags file));; Ok file.

Definition dup fd : Change Z :=
  file ← file_of fd; let copy := next_descriptor fs in
  let shared := set_open_file_descriptors (open_file_descriptors file ++ [copy]) file in
  Ok (copy, take_descriptor (on_descriptors <[copy := key fd]> (set_file fd shared fs))).

Definition close fd : Change unit :=
  file ← file_of fd; let others := filter (.≠ fd) (open_file_descriptors file) in
  let new := on_descriptors (delete fd) fs in
  if decide (others = [])
  then becomes (collect (open_file_node file) (on_files (delete (key fd)) new))
  else becomes (set_file fd (set_open_file_descriptors others file) new).

Definition set_append fd append : Change unit :=
  file ← usable_file fd;
  let flags := set_flags_append append (open_file_flags file) in
  becomes (set_file fd (set_open_file_flags flags file) fs).

Definition pread fd count offset : Change bytes :=
  refuse EINVAL (count < 0 ∨ offset < 0);; file ← file_of fd;
  refuse EBADF (¬ flags_read (open_file_flags file));;
  refuse EISDIR (kind fs (open_file_node file) ≠ FILE);;
  Ok (read_at (open_file_node file) offset count, fs).

Definition read fd count : Change bytes :=
  refuse EINVAL (count < 0);; file ← file_of fd;
  '(data, new) ← pread fd count (open_file_cursor file);
  Ok (data, set_file fd (set_open_file_cursor (open_file_cursor file + len data) file) new).

(** Gives the position where the write ended. *)
Definition pwrite fd data offset now : Change Z :=
  refuse EINVAL (offset < 0);; file ← file_of fd;
  refuse EBADF (¬ flags_write (open_file_flags file));;
  let node := open_file_node file in
  offset ← (if decide (flags_append (open_file_flags file) ∧ data ≠ [])
            then Ok (size node) else Ok offset);
  '(_, new) ← write_at node offset data now; Ok (offset + len data, new).

Definition write fd data now : Change unit :=
  file ← file_of fd; '(cursor, new) ← pwrite fd data (open_file_cursor file) now;
  becomes (set_file fd (set_open_file_cursor cursor file) new).

Definition lseek fd offset whence : Change Z :=
  file ← usable_file fd;
  cursor ← (if decide (whence = SEEK_CUR) then Ok (offset + open_file_cursor file)
            else if decide (whence = SEEK_END) then Ok (offset + size (open_file_node file))
            else refuse EINVAL (whence ≠ SEEK_SET);; Ok offset);
  refuse EINVAL (cursor < 0 ∨ cursor > MAX_SIZE);;
  Ok (cursor, set_file fd (set_open_file_cursor cursor file) fs).

Definition ftruncate fd count now :=
  refuse EINVAL (count < 0);; file ← usable_file fd;
  refuse EINVAL (¬ flags_write (open_file_flags file));; resize (open_file_node file) count now.

Definition fallocate fd mode offset count now : Change unit :=
  let punch := mode = FALLOC_PUNCH_HOLE + FALLOC_KEEP_SIZE in
  let stop := offset + count in
  file ← usable_file fd; refuse EINVAL (offset < 0 ∨ count ≤ 0);;
  refuse EOPNOTSUPP (Z.land mode (Z.lnot (FALLOC_KEEP_SIZE + FALLOC_ZERO_RANGE)) ≠ 0 ∧ ¬ punch);;
  refuse EBADF (¬ flags_write (open_file_flags file));; refuse EFBIG (stop > MAX_SIZE);;
  when (¬ punch) may_grow;;
  clear (open_file_node file) offset
    (if decide (Z.land mode (FALLOC_PUNCH_HOLE + FALLOC_ZERO_RANGE) = 0) then offset else stop)
    (if decide (Z.land mode FALLOC_KEEP_SIZE = 0) then stop else 0) now.

Definition children fd (after : bytes) count : Result (list Child) :=
  file ← usable_file fd; let directory := open_file_node file in
  refuse ENOTDIR (¬ is_directory directory);; refuse EINVAL (count < 0);;
  let later := filter (λ name, ¬ at_most name after) (sorted_keys (listing fs directory)) in
  Ok ((λ name, let node := occupant fs (mkEntry directory name false) in
       mkChild name node (kind fs node)) <$> take (Z.to_nat count) later).

(** For [find_data] and [find_hole]: the node, if [offset] lies within it. *)
Definition seekable fd offset : Result Z :=
  file ← usable_file fd; let node := open_file_node file in
  refuse ENXIO (offset < 0 ∨ size node ≤ offset);; Ok node.

Definition zero_at node position : Prop := default 0 (item (content fs node) position) = 0.
End Calls.
End Spec.
