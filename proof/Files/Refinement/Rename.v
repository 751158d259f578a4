(** Moving and exchanging names. *)
From BesFS Require Export Refinement.Changes.

Section Rename.
Context {platform : Platform} {losses : Losses} {contracts : DataContracts platform losses}.
Context (c : Contents) (s : State) (t : Trace) (consistent : Consistent c s t).
Notation fs := (view s c).

Lemma check_move_refines old new moved other exchange :
  answers (check_move old new moved other exchange)
    (Spec.may_move fs (entry_directory old) (entry_directory new) moved other exchange) s t.
Proof.
  pose proof (kind_nothing c s (consistent_sizes _ _ _ consistent)).
  assert (other = NOTHING → Spec.kind fs other ≠ DIRECTORY) by (intros ->; congruence).
  refines.
Qed.

Hint Resolve check_move_refines : refines.

Lemma rename_refines directory path new_directory new_path flags now :
  performs False fs (rename directory path new_directory new_path flags now)
    (Spec.rename fs directory path new_directory new_path flags now) s t.
Proof.
  refines.
  all: match goal with Hold : Spec.existing _ _ = _, Hnew : Spec.find_entry _ _ = _ |- _ =>
    apply existing_ok, find_occupant in Hold; [|right; left; quickly];
    apply find_occupant in Hnew; [|right; left; quickly]
  end.
  all: step_by put_entry_refines; lockstep.
  all: step_by put_entry_refines; [intros _; rewrite occupant_set_name; congruence|lockstep..].
Qed.
End Rename.

#[export] Hint Resolve rename_refines : refines.
