(** Definitions only: what it means to do without the segments that there were at some time. *)
From BesFS Require Export Vocabulary.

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

(** The calls that may come between the choice of victims and the checkpoint that drops them:
    any but another choice, a commit, a takeover and a change to the snapshots. *)
Definition is_emptying (call : Call) : bool :=
  match call with
  | Call_choose_victims _ | Call_commit _ | Call_checkpoint _ _ _ | Call_take_over _ _ _
  | Call_begin_commit _ | Call_add_bookmark _ _ | Call_remove_bookmark _ => false
  | _ => negb (is_start call)
  end.
