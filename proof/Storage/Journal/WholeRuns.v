(** Definitions only: runs of the erased code on whole states. *)
From BesFS Require Export Journal.Contracts.

Section WholeRuns.
Context {platform : Platform}.
#[local] Existing Instance no_losses.

(** [S] is the new process [s], with all that survives of its root's commit in its tables. *)
Definition Completes (t : Trace) (s S : State) : Prop :=
  ∃ contents tables, Saved t (s_root s) contents tables ∧ S = completed tables s.

Inductive WholeRun (allowed : State → Trace → Call → Prop) : option State → Trace → Prop :=
| whole_nothing : WholeRun allowed None []
| whole_restart process t : WholeRun allowed process t → WholeRun allowed None (Restart :: t)
| whole_start s t call result s' S t' :
    WholeRun allowed None t → Blank s → may_start t call → allowed s t call →
    run (perform call) s t = (result, s', t') → (if result then Completes t' s' S else True) →
    WholeRun allowed (if result then Some S else None) t'
| whole_call S t call result S' t' :
    WholeRun allowed (Some S) t → is_start call = false → allowed S t call →
    run (perform call) S t = (result, S', t') → WholeRun allowed (Some S') t'
| whole_switch S t enforcing salvaging full :
    WholeRun allowed (Some S) t → WholeRun allowed (Some (switched enforcing salvaging full S)) t
| whole_flag S t stop : WholeRun allowed (Some S) t → WholeRun allowed (Some (flagged stop S)) t.
End WholeRuns.
