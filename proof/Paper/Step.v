(** What the paper's theorems need of the monitor. *)
From BesFS Require Export Paper.Paths Refinement.View Model.Runs Logic.Wp.

Class CallsRefine (platform : Platform) (losses : Losses) : Prop :=
  call_refines : ∀ contents call s t result s' t',
    Consistent contents s t → is_file_call call = true →
    run (perform call) s t = (result, s', t') → sound t' →
    ∃ contents', Consistent contents' s' t' ∧
      (allows (view s contents) call result (view s' contents') ∨
       view s' contents' = view s contents ∧ meets_host call = true ∧
       ∃ exception, result = Raise exception ∧ from_host exception).

Lemma consistent_formed {platform : Platform} {losses : Losses} contents s t :
  Consistent contents s t → Formed (view s contents).
Proof. intros [? [] _ ?]. by constructor. Qed.
