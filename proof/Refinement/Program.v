(** A program's calls, one after another. It goes on after an exception. *)
From BesFS Require Export Generated.Calls.

Fixpoint run_calls {platform : Platform} (calls : list Call) (s : State) (t : Trace) :
    list (Result Value) * State * Trace :=
  match calls with
  | [] => ([], s, t)
  | call :: later =>
      let '(result, s1, t1) := run (perform call) s t in
      let '(results, s', t') := run_calls later s1 t1 in (result :: results, s', t')
  end.
