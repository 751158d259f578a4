(** The calls that add and remove names keep the tree. *)
From BesFS Require Export Tree.Content.

Section Namespace.
Context {platform : Platform} {losses : Losses}.
Context (s : State) (t : Trace) (T : tree_of s) (H : handles_of s).

Lemma mkdir_shape directory path mode now : keeps_shape (mkdir directory path mode now) s t.
Proof using All.
  wp_enter. run. use free_entry_looks. intros entry Hfree. pose proof Hfree as [? _]. run.
  use add_node_step. intros. run.
Qed.

Lemma mknod_shape directory path kind mode rdev now :
  keeps_shape (mknod directory path kind mode rdev now) s t.
Proof using All.
  wp_enter. run. use free_entry_looks. intros entry Hfree. pose proof Hfree as [? _]. run.
  use add_node_step; [intuition congruence..|]. intros. run.
Qed.

Lemma symlink_shape target directory path now : keeps_shape (symlink target directory path now) s t.
Proof using All.
  wp_enter. run. use free_entry_looks. intros entry ?. run.
  use add_node_step; [by intros _ ->|]. intros. run.
Qed.

Lemma link_shape node directory path now : keeps_shape (link node directory path now) s t.
Proof using All.
  pose proof (tree_graph _ _ _ T) as G. pose proof (tree_described _ _ _ T) as D.
  destruct (s_nodes s !! node) as [old|] eqn:Hold; wp_enter; run.
  use free_entry_looks. intros entry (Hd & Hl & Ha & Hfree). run.
  destruct (described_at D _ _ Hold) as (Hk & Hlinks & _).
  destruct (typed_kind _ _ _ _ _ (tree_typed _ _ _ T) Hold).
  wp_apply put_entry_step; fields.
  - split; [|by apply (handles_put_node H node old)].
    apply (described_put_node D node old); [done..|apply (tree_nodes _ _ _ T _ _ Hold)].
  - done.
  - done.
  - done.
  - intros _ s' t' [D' H']. fields_in D'. go. split; [|done].
    eapply described_tree; [|apply (graph_attach G _ _ node Hd Hl Ha Hfree); [done|congruence]].
    eapply described_ext; [exact D'|done|..|done]; intros m; rewrite <-?Hlinks; clear Hlinks; cases;
      ring.
Qed.

Lemma unlink_shape directory path now : keeps_shape (unlink directory path now) s t.
Proof using All.
  wp_enter. run. use walk_looks. intros entry ?. run. use taken_looks.
  intros n (? & ? & _ & Hchild). run. use require_permission_looks. intros _ _. run.
  use remove_entry_step; [by apply Hchild, is_dots_false| |intros; run].
  apply leaf_childless; [done|]. by erewrite field_at.
Qed.

Lemma rmdir_shape directory path now : keeps_shape (rmdir directory path now) s t.
Proof using All.
  wp_enter. run. use walk_looks. intros entry ?. run. use taken_looks.
  intros n (? & ? & _ & Hchild). run. use require_permission_looks. intros _ _. run.
  use has_names_looks; [by erewrite field_at|]. intros [] Hempty; run.
  use remove_entry_step; [by apply Hchild, is_dots_false|by apply Hempty|intros; run].
Qed.
End Namespace.
