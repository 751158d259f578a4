(** Definitions only: the commits that were really made in a run. *)
From BesFS Require Export Journal.Snapshots.

(** In the course of [t], a process made a volume with this state, or called for a commit in it.
    The call may have failed after it sealed its root. Adopting brings no new state. *)
Inductive Made {platform : Platform} (t : Trace) : Snapshot → Prop :=
| made_by_creating anchor epoch now s past result s' t' :
    Reachable None past → Blank s →
    run (perform (Call_create_volume anchor epoch now)) s past = (result, s', t') →
    t' `suffix_of` t → Made t (empty_snapshot (s_uid s) (s_gid s) now)
| made_by_committing call contents s past result s' t' :
    Reachable (Some s) past → Consistent (losses := no_losses) contents s past →
    is_commit call = true → run (perform call) s past = (result, s', t') →
    t' `suffix_of` t → Made t (snapshot s contents).
