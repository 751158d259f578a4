(** All that the journal's proofs need of the layer of files. *)
From BesFS Require Export Journal.Placed Invariants.Consistent Model.Runs.

Notation stays_placed before action s t :=
  (wp action (λ _ s' _, placed_of before s') (λ _ s' _, placed_of before s') s t).

Definition unflawed (exception : Exception) : Prop :=
  match exception with Bug | Miss _ _ _ _ => False | _ => True end.

Class FileLayer (platform : Platform) (losses : Losses) : Prop := {
  root_alone_is_tree mode uid gid now :
    Tree {[ROOT := mkNode DIRECTORY mode uid gid 2 0 now now now ROOT 0 [] []]} {[ROOT := ∅]} 2;

  file_call_sound contents call s t :
    Consistent contents s t → is_file_call call = true →
    wp (perform call) (λ _ s' t', ∃ contents', Consistent contents' s' t')
      (λ exception s' t', Consistent contents s' t' ∧ unflawed exception) s t;

  flush_sound contents s t :
    data_of contents s t →
    wp flush (λ _ s' t', data_of contents s' t' ∧ s_dirty s' = ∅)
      (λ exception s' t', data_of contents s' t' ∧ storage_failure (s_segments s') t' exception)
      s t;

  evacuate_sound contents number spots strict s t :
    data_of contents s t →
    wp (evacuate number spots strict) (λ _ s' t', data_of contents s' t')
      (λ exception s' t', data_of contents s' t' ∧
         (exception = Refusal EROFS ∨ storage_failure (s_segments s') t' exception)) s t;

  file_call_placed before contents call s t :
    Consistent contents s t → placed_of before s → is_file_call call = true →
    stays_placed before (perform call) s t;

  flush_placed before contents s t :
    data_of contents s t → placed_of before s → stays_placed before flush s t;

  evacuate_placed before contents number spots strict s t :
    data_of contents s t → placed_of before s →
    stays_placed before (evacuate number spots strict) s t;
}.
