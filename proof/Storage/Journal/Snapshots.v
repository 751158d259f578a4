(** Definitions only: what a commit saves, and what survives of it. *)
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
  match call with Call_commit _ | Call_checkpoint _ _ _ => true | _ => false end.

(** The calls that can make a commit of the present state. *)
Definition may_commit (call : Call) : bool :=
  match call with
  | Call_commit _ | Call_checkpoint _ _ _ | Call_begin_commit _ => true
  | _ => false
  end.

(** An alarm, a halt because another writer moved the anchor, or a request that failed. *)
Definition open_failure (exception : Exception) : Prop :=
  match exception with Alarm _ _ | Halted _ | HostFailure => True | _ => False end.
