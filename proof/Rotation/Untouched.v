(** Definitions only: what it means to do without the segments that there were at some time. *)
From BesFS Require Export Vocabulary Refinement.Program.

(** The event neither reads nor seals anything in a segment that was drawn in [past]. *)
Definition spares (past : Trace) (event : Event) : Prop :=
  match event with
  | Sealed segment _ _ _ | Asked (Read segment _ _) _ => Drawn segment ∉ past
  | _ => True
  end.

Definition spared (past t t' : Trace) : Prop :=
  ∃ events, t' = events ++ t ∧ Forall (spares past) events.

(** Whatever calls the process goes on to make, they spare those segments. *)
Definition DoesWithout {platform : Platform} (past : Trace) (s : State) (t : Trace) : Prop :=
  ∀ calls results s' t', Forall (λ call, is_start call = false) calls →
    run_calls calls s t = (results, s', t') → unbroken t' → spared past t t'.
