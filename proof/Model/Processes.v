(** Trusted: how a volume uses the monitor. One process at a time, one call at a time. *)
From BesFS Require Export Model.Runs Generated.PagedCalls.

Section Processes.
Context {platform : Platform}.

(** The state of the running process, if there is one, and the trace of all processes so far.
    A run goes on after any exception, an alarm included. [allowed] can restrict the calls. *)
Inductive Run (allowed : State → Trace → Call → Prop) : option State → Trace → Prop :=
| run_nothing : Run allowed None []
| run_restart process t : Run allowed process t → Run allowed None (Restart :: t)
| run_start s t call result s' t' :
    Run allowed None t → Blank s → may_start t call → allowed s t call →
    run (paged_perform call) s t = (result, s', t') →
    Run allowed (if result then Some s' else None) t'
| run_call s t call result s' t' :
    Run allowed (Some s) t → is_start call = false → allowed s t call →
    run (paged_perform call) s t = (result, s', t') → Run allowed (Some s') t'
| run_switch s t enforcing salvaging full :
    Run allowed (Some s) t → Run allowed (Some (switched enforcing salvaging full s)) t
| run_flag s t stop :
    Run allowed (Some s) t → Run allowed (Some (flagged stop s)) t.

Definition Reachable : option State → Trace → Prop := Run (λ _ _ _, True).

(** A program's calls, one after another. It goes on after an exception. *)
Fixpoint run_calls (calls : list Call) (s : State) (t : Trace) :
    list (Result Value) * State * Trace :=
  match calls with
  | [] => ([], s, t)
  | call :: later =>
      let '(result, s1, t1) := run (paged_perform call) s t in
      let '(results, s', t') := run_calls later s1 t1 in (result :: results, s', t')
  end.
End Processes.
