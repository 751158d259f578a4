(** The invariant that every call keeps. *)
From BesFS Require Export Invariants.Tree Invariants.Handles Invariants.Data.

(** Exactly the regular files have content, and as much as their size says. *)
Definition Sized (contents : Contents) (nodes : gmap Z Node) : Prop :=
  ∀ node, len <$> contents !! node =
    value ← nodes !! node; if decide (node_kind value = FILE) then Some (node_size value) else None.

Record Consistent {platform : Platform} {losses : Losses} contents s t : Prop := {
  consistent_tree : tree_of s;
  consistent_handles : handles_of s;
  consistent_data : data_of contents s t;
  consistent_sized : Sized contents (s_nodes s);
}.
