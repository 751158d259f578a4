(** The state of an honest file system, and the changes that calls are made of.

    A file is a sequence of bytes; there are no pages, no journal and no host. The monitor lends
    only its record types and constants. *)
From BesFS Require Export Specification.Acl.

Module Spec.
Import Acl.Spec.

Record Settings := mkSettings {
  uid : Z; gid : Z; umask : Z;  (* for the nodes that are made next *)
  enforcing : bool;  (* whether modes are checked; the caller counts as every node's owner *)
  writable : bool;
  full : bool;
}.

Record FileSystem := mkFS {
  nodes : gmap Z Node;
  entries : gmap Z (gmap bytes Z);  (* directory, name: node *)
  contents : gmap Z bytes;  (* of regular files *)
  next_node : Z;
  descriptors : gmap Z Z;  (* descriptor: key in [files] *)
  files : gmap Z OpenFile;
  next_descriptor : Z;
  pins : gmap Z Z;  (* node: count *)
  handles : gmap Z CoreHandle;  (* of the paper's calls, by node *)
  regions : gmap Z Z;  (* address: length *)
  settings : Settings;
}.

Definition on_nodes F '(mkFS a b c d e f g h i j k) := mkFS (F a) b c d e f g h i j k.
Definition on_entries F '(mkFS a b c d e f g h i j k) := mkFS a (F b) c d e f g h i j k.
Definition on_contents F '(mkFS a b c d e f g h i j k) := mkFS a b (F c) d e f g h i j k.
Definition take_node '(mkFS a b c d e f g h i j k) := mkFS a b c (d + 1) e f g h i j k.
Definition on_descriptors F '(mkFS a b c d e f g h i j k) := mkFS a b c d (F e) f g h i j k.
Definition on_files F '(mkFS a b c d e f g h i j k) := mkFS a b c d e (F f) g h i j k.
Definition take_descriptor '(mkFS a b c d e f g h i j k) := mkFS a b c d e f (g + 1) h i j k.
Definition on_pins F '(mkFS a b c d e f g h i j k) := mkFS a b c d e f g (F h) i j k.
Definition on_handles F '(mkFS a b c d e f g h i j k) := mkFS a b c d e f g h (F i) j k.
Definition on_regions F '(mkFS a b c d e f g h i j k) := mkFS a b c d e f g h i (F j) k.
Definition on_settings F '(mkFS a b c d e f g h i j k) := mkFS a b c d e f g h i j (F k).

Implicit Types (fs : FileSystem) (node directory now : Z).

Definition inode fs node : Node := default NO_NODE (nodes fs !! node).
Notation kind fs node := (node_kind (inode fs node)).
Definition content fs node : bytes := default [] (contents fs !! node).
Definition listing fs directory : gmap bytes Z := default ∅ (entries fs !! directory).
Definition occupant fs entry : Z :=
  default NOTHING (listing fs (entry_directory entry) !! entry_name entry).

(** * Changes, which cannot fail. Each ends with the file system that it applies to. *)

Definition change node (F : Node → Node) now fs :=
  on_nodes <[node := set_node_ctime now (F (inode fs node))]> fs.

Definition add_links count old := set_node_nlink (node_nlink old + count) old.
Definition subdirectories fs node : Z := if decide (kind fs node = DIRECTORY) then 1 else 0.

(** Points a name at a node, or at [NOTHING]. A directory counts its subdirectories as links. *)
Definition set_name entry node now fs :=
  let directory := entry_directory entry in
  let name := entry_name entry in
  let old := listing fs directory in
  let new := if decide (node = NOTHING) then delete name old else <[name := node]> old in
  let gain := subdirectories fs node - subdirectories fs (occupant fs entry) in
  change directory (set_node_mtime now ∘ add_links gain) now (on_entries <[directory := new]> fs).

(** A node goes when nothing names or holds it. *)
Definition collect node fs :=
  if decide (node_nlink (inode fs node) ≤ 0 ∧ pins fs !! node = None ∧ handles fs !! node = None ∧
             map_Forall (λ _ file, open_file_node file ≠ node) (files fs))
  then on_nodes (delete node) (on_entries (delete node) (on_contents (delete node) fs)) else fs.

Definition drop_link node now fs :=
  let links := if decide (kind fs node = DIRECTORY) then 0 else node_nlink (inode fs node) - 1 in
  collect node (change node (set_node_nlink links) now fs).

Definition remove entry node now fs := drop_link node now (set_name entry NOTHING now fs).

Definition reparent node directory now fs :=
  let parent := if decide (kind fs node = DIRECTORY) then directory else NOTHING in
  change node (set_node_parent parent) now fs.

(** Makes node [next_node fs]. A set-group-ID directory passes on its group, and that bit. *)
Definition create entry type mode rdev target now fs :=
  let node := next_node fs in
  let parent := entry_directory entry in
  let above := inode fs parent in
  let inherited := Z.land (node_mode above) SETGID in
  let owner := uid (settings fs) in
  let group := if decide (inherited = 0) then gid (settings fs) else node_gid above in
  let acls := inherited_acls above type in
  let value := if decide (type = DIRECTORY)
    then mkNode type (Z.lor mode inherited) owner group 2 0 now now now parent 0 [] acls
    else mkNode type mode owner group 1 (len target) now now now NOTHING rdev target acls in
  set_name entry node now (take_node (on_nodes <[node := value]>
    (on_entries (if decide (type = DIRECTORY) then <[node := ∅]> else id)
    (on_contents (if decide (type = FILE) then <[node := []]> else id) fs)))).

(** The same for a file with no name. It has a parent for as long as it may be given its first. *)
Definition create_unnamed directory mode (linkable : bool) now fs :=
  let node := next_node fs in
  let above := inode fs directory in
  let inherited := Z.land (node_mode above) SETGID in
  let group := if decide (inherited = 0) then gid (settings fs) else node_gid above in
  let value := mkNode FILE mode (uid (settings fs)) group 0 0 now now now
    (if linkable then directory else NOTHING) 0 [] (inherited_acls above FILE) in
  take_node (on_nodes <[node := value]> (on_contents <[node := []]> fs)).

(** A mode less set-user-ID, and less set-group-ID if the group may execute. *)
Definition unprivileged mode :=
  Z.land mode (Z.lnot (if decide (Z.land mode GROUP_EXECUTE = 0) then SETUID else SETUID + SETGID)).

Definition set_content node (new : bytes) now fs :=
  let mode := node_mode (inode fs node) in
  let mode := if enforcing (settings fs) then unprivileged mode else mode in
  change node (set_node_mtime now ∘ set_node_mode mode ∘ set_node_size (len new)) now
    (on_contents <[node := new]> fs).

(** Gives out descriptor [next_descriptor fs]. *)
Definition open node flags fs :=
  let fd := next_descriptor fs in
  let file := mkOpenFile node flags 0 [fd] in
  take_descriptor (on_descriptors <[fd := fd]> (on_files <[fd := file]> fs)).

End Spec.

Notation FileSystem := Spec.FileSystem.
