(** What the other layers know of the tree and of handles. *)
From BesFS Require Export Invariants.Consistent Data.Contracts Model.Runs.

(** How a file call can fail: never by a [Bug], and by an alarm on a page only with evidence. *)
Definition call_failure {platform : Platform} {losses : Losses} segments t exception : Prop :=
  match exception with
  | Refusal _ => True
  | Alarm subject _ => storage_failure segments t exception ∨ subject = BAD_MEMORY
  | _ => storage_failure segments t exception
  end.

Class TreeContracts (platform : Platform) (losses : Losses) : Prop := {
  file_call_shape contents call s t :
    Consistent contents s t → is_file_call call = true →
    wp (perform call)
      (λ _ s' _, tree_of s' ∧ handles_of s')
      (λ exception s' t', tree_of s' ∧ handles_of s' ∧
         call_failure (s_segments s') t' exception) s t;

  collect_shape node s t :
    tree_of s → handles_of s → is_Some (s_nodes s !! node) →
    wp (collect node) (λ _ s' _, tree_of s' ∧ handles_of s') (λ _ _ _, False) s t;

  empty_tree mode uid gid now :
    Tree {[ROOT := mkNode DIRECTORY mode uid gid 2 0 now now now ROOT 0 [] []]} {[ROOT := ∅]} 2;
}.
