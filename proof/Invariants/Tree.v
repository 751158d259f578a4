(** The names form a rooted tree of directories, and link counts are right. *)
From BesFS Require Export Generated.Types.

(** Exactly [n] things satisfy [P]. *)
Definition counts {A} (P : A → Prop) (n : Z) : Prop :=
  ∃ things, NoDup things ∧ (∀ x, x ∈ things ↔ P x) ∧ len things = n.

Definition plain_name (name : bytes) : Prop := name ≠ [] ∧ name ≠ [46] ∧ name ≠ [46; 46].

Definition node_ok (value : Node) : Prop :=
  node_kind value ≠ GONE ∧ 0 ≤ node_size value ∧
  (node_kind value = SYMLINK → node_target value ≠ []).

Definition entry (entries : gmap Z (gmap bytes Z)) (directory : Z) (name : bytes) : option Z :=
  entries !! directory ≫= (.!! name).

Section Tree.
Context (nodes : gmap Z Node) (entries : gmap Z (gmap bytes Z)) (next_node : Z).
Notation entry := (entry entries).

Definition is_directory (node : Z) : Prop := node_kind <$> nodes !! node = Some DIRECTORY.

(** Some path leads from the root to the node. *)
Inductive Rooted : Z → Prop :=
| rooted_root : Rooted ROOT
| rooted_child directory name node :
    Rooted directory → entry directory name = Some node → Rooted node.

(** A directory with no links has been removed, and lives on only while something holds it. *)
Record Tree : Prop := {
  tree_root : ∃ root, nodes !! ROOT = Some root ∧ node_kind root = DIRECTORY ∧
    node_parent root = ROOT ∧ node_nlink root ≠ 0;
  tree_nodes node value : nodes !! node = Some value → 0 < node < next_node ∧ node_ok value;
  tree_directories node : is_Some (entries !! node) ↔ is_directory node;
  tree_entries directory name node : entry directory name = Some node →
    plain_name name ∧ node ≠ ROOT ∧
    (∃ above, nodes !! directory = Some above ∧ node_nlink above ≠ 0) ∧
    (∃ value, nodes !! node = Some value ∧ node_nlink value ≠ 0 ∧
       (node_kind value = DIRECTORY → node_parent value = directory));
  tree_one_name directory name other node :
    entry directory name = Some node → entry directory other = Some node →
    is_directory node → name = other;
  tree_rooted node value :
    nodes !! node = Some value → node_kind value = DIRECTORY → node_nlink value ≠ 0 → Rooted node;
  tree_links node value : nodes !! node = Some value → node_kind value ≠ DIRECTORY →
    counts (λ link, entry link.1 link.2 = Some node) (node_nlink value);
  tree_directory_links node value :
    nodes !! node = Some value → node_kind value = DIRECTORY → node_nlink value ≠ 0 →
    counts (λ name, ∃ child, entry node name = Some child ∧ is_directory child)
      (node_nlink value - 2);
}.
End Tree.

Notation tree_of s := (Tree (s_nodes s) (s_entries s) (s_next_node s)).
