(** Definitions only: the words in which the theorems speak of calls and states. *)
From BesFS Require Export Paging.Contracts Journal.Standing Journal.Snapshots Refinement.View.
From BesFS Require Export Model.Processes.

(** In this run nothing was forged and no random id came up twice. *)
Definition unbroken (t : Trace) : Prop := unforged t ∧ ids_distinct t.

(** What a commit keeps of a file system: every node's attributes, every name, every byte. *)
Definition lasting (fs : FileSystem) : Snapshot :=
  mkSnapshot (Spec.nodes fs) (Spec.entries fs) (Spec.contents fs).

(** The calls that [count], with their results, but for those that missed the cache. *)
Fixpoint answered (count : Call → bool) (calls : list Call) (results : list (Result Value)) :
    list Call * list (Result Value) :=
  match calls, results with
  | call :: calls, result :: results =>
      let later := answered count calls results in
      match result with
      | Raise (Miss _ _ _ _) => later
      | _ => if count call then (call :: later.1, result :: later.2) else later
      end
  | _, _ => ([], [])
  end.

Section Vocabulary.
Context {platform : Platform}.
#[local] Existing Instance no_losses.

(** From state [s] after trace [t], the call ends like this, in a run that is unbroken. *)
Definition Ends call s t result s' t' : Prop :=
  run (paged_perform call) s t = (result, s', t') ∧ unbroken t'.

(** The run can go on with this call: of the running process, or as the start of a new one. *)
Definition MayCall allowed s t call : Prop :=
  (Run allowed (Some s) t ∧ is_start call = false ∨
   Run allowed None t ∧ Blank s ∧ may_start t call) ∧ allowed s t call.

(** [whole] is [s] with every node, name and chunk in memory. It is consistent, [s] caches part
    of it, and the rows of [s], in sealed blocks and under the changes noted since, hold it all. *)
Definition StandsFor s t (whole : State) (contents : Contents) : Prop :=
  Consistent contents whole t ∧ Caches s whole ∧ ∃ base, tracked base (tables_of whole) s t.

(** The cache and the rows stand for this file system. *)
Definition Shows s t (fs : FileSystem) : Prop :=
  ∃ whole contents, StandsFor s t whole contents ∧ view whole contents = fs.

(** A process has just made a volume, in [s] and [t], and [fs] is an empty one. *)
Definition Created s t (fs : FileSystem) : Prop :=
  ∃ blank past anchor epoch now value, Reachable None past ∧ Blank blank ∧
    run (paged_perform (Call_create_volume anchor epoch now)) blank past = (Ok value, s, t) ∧
    fs = empty_volume (Spec.settings (view blank ∅)) now.

(** Whatever happens after [t], crashes and the host's doings included, a new process that
    opens the anchor's value gets exactly the survivors of [saved], or gets no volume. *)
Definition OpensTo (t : Trace) (anchor : bytes) (saved : Snapshot) : Prop :=
  ∀ later s result s' t',
    Blank s → Ends (Call_open_volume anchor) s (later ++ t) result s' t' → nonces_distinct t' →
    match result with
    | Ok _ => ∃ fs, Shows s' t' fs ∧ lasting fs = survivors saved
    | Raise exception => open_failure exception
    end.

(** The process goes on from [s] and [t], with calls of any outcome. [commits] lists the states
    in which it tried to commit. A crash is a request that fails, after which nothing follows. *)
Inductive Continues (s : State) (t : Trace) : list Snapshot → State → Trace → Prop :=
| continues_not : Continues s t [] s t
| continues_call commits fs call result s1 t1 s2 t2 :
    Continues s t commits s1 t1 → Shows s1 t1 fs →
    is_start call = false → run (paged_perform call) s1 t1 = (result, s2, t2) →
    Continues s t (if may_commit call then lasting fs :: commits else commits) s2 t2
| continues_switch commits enforcing salvaging full s1 t1 :
    Continues s t commits s1 t1 → Continues s t commits (switched enforcing salvaging full s1) t1
| continues_flag commits stop s1 t1 :
    Continues s t commits s1 t1 → Continues s t commits (flagged stop s1) t1.

(** The anchor's value opens to [saved]. Every value that the process goes on to offer, whether
    or not the swap lands, opens to [saved] or to the state at one of its later commits: never to
    an older state, and never to a mixture. *)
Definition Durable (saved : Snapshot) (s : State) (t : Trace) : Prop :=
  OpensTo t (s_anchored s) saved ∧
  ∀ commits s' events anchor,
    Continues s t commits s' (events ++ t) → offered events anchor →
    unbroken (events ++ t) → nonces_distinct (events ++ t) →
    ∃ state, state ∈ saved :: commits ∧ OpensTo (events ++ t) anchor state.

(** In the course of [t], a process made a volume with this state, or called for a commit in it.
    The call may have failed after it sealed its root. Adopting and restoring bring no new state. *)
Inductive Made (t : Trace) : Snapshot → Prop :=
| made_by_creating anchor epoch now s past result s' t' :
    Reachable None past → Blank s →
    run (paged_perform (Call_create_volume anchor epoch now)) s past = (result, s', t') →
    t' `suffix_of` t → Made t (empty_snapshot (s_uid s) (s_gid s) now)
| made_by_committing call fs s past result s' t' :
    Reachable (Some s) past → Shows s past fs →
    may_commit call = true → run (paged_perform call) s past = (result, s', t') →
    t' `suffix_of` t → Made t (lasting fs).
End Vocabulary.
