(** Definitions only: what a commit saves, and what opening it must give. *)
From BesFS Require Export Invariants.Consistent Model.Runs.

(** What outlasts a process: every node's attributes, every name, every file's bytes. *)
Record Snapshot := mkSnapshot {
  snapshot_nodes : gmap Z Node;
  snapshot_entries : gmap Z (gmap bytes Z);
  snapshot_contents : Contents;
}.

Notation snapshot s contents := (mkSnapshot (s_nodes s) (s_entries s) contents).

(** The table without the nodes that have lost their last name. *)
Definition named {V} (nodes : gmap Z Node) (table : gmap Z V) : gmap Z V :=
  filter (λ row, node_nlink <$> nodes !! row.1 ≠ Some 0) table.

(** A file that was removed while open does not survive the process that held it. *)
Definition survivors (saved : Snapshot) : Snapshot :=
  let '(mkSnapshot nodes entries contents) := saved in
  mkSnapshot (named nodes nodes) (named nodes entries) (named nodes contents).

Definition empty_snapshot (uid gid now : Z) : Snapshot :=
  mkSnapshot {[ROOT := mkNode DIRECTORY 493 uid gid 2 0 now now now ROOT 0 [] []]} {[ROOT := ∅]} ∅.

Definition is_commit (call : Call) : bool :=
  match call with Call_commit _ | Call_checkpoint _ _ => true | _ => false end.

(** An alarm, a halt because another writer moved the anchor, or a request that failed. *)
Definition open_failure (exception : Exception) : Prop :=
  match exception with Alarm _ _ | Halted _ | HostFailure => True | _ => False end.

(** Whatever happens after [t], crashes and the host's doings included, a new process that
    opens the anchor's value gets exactly the survivors of [saved], or gets no volume. *)
Definition OpensTo {platform : Platform} (t : Trace) (anchor : bytes) (saved : Snapshot) : Prop :=
  ∀ later s result s' t',
    Blank s → run (perform (Call_open_volume anchor)) s (later ++ t) = (result, s', t') →
    unforged t' → ids_distinct t' → nonces_distinct t' →
    match result with
    | Ok _ => ∃ contents, Consistent (losses := no_losses) contents s' t' ∧
        snapshot s' contents = survivors saved
    | Raise exception => open_failure exception
    end.

(** The process goes on from [s] and [t], with calls of any outcome. [commits] lists the states
    in which it tried to commit. A crash is a request that fails, after which nothing follows. *)
Inductive Continues {platform : Platform} (s : State) (t : Trace)
    : list Snapshot → State → Trace → Prop :=
| continues_not : Continues s t [] s t
| continues_call commits contents call result s1 t1 s2 t2 :
    Continues s t commits s1 t1 → Consistent (losses := no_losses) contents s1 t1 →
    is_start call = false → run (perform call) s1 t1 = (result, s2, t2) →
    Continues s t (if is_commit call then snapshot s1 contents :: commits else commits) s2 t2
| continues_switch commits enforcing salvaging full s1 t1 :
    Continues s t commits s1 t1 → Continues s t commits (switched enforcing salvaging full s1) t1
| continues_flag commits damaged stop s1 t1 :
    Continues s t commits s1 t1 → Continues s t commits (flagged damaged stop s1) t1.

(** The anchor's value opens to [saved]. Every value that the process goes on to offer, whether
    or not the swap lands, opens to [saved] or to the state at one of its later commits: never to
    an older state, and never to a mixture. *)
Definition Durable {platform : Platform} (saved : Snapshot) (s : State) (t : Trace) : Prop :=
  OpensTo t (s_anchored s) saved ∧
  ∀ commits s' events anchor,
    Continues s t commits s' (events ++ t) → offered events anchor →
    unforged (events ++ t) ∧ ids_distinct (events ++ t) ∧ nonces_distinct (events ++ t) →
    ∃ state, state ∈ saved :: commits ∧ OpensTo (events ++ t) anchor state.
