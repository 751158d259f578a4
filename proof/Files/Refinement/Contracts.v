(** What the journal's proofs know of the file calls. *)
From BesFS Require Export Tree.Contracts.

Class FileContracts (platform : Platform) (losses : Losses) : Prop := {
  file_call_consistent contents call s t :
    Consistent contents s t → is_file_call call = true →
    wp (perform call)
      (λ _ s' t', ∃ contents', Consistent contents' s' t')
      (λ exception s' t', Consistent contents s' t' ∧
         call_failure (s_segments s') t' exception) s t;
}.
