(** Definitions only: how processes follow one another at the anchor. The host may be any. *)
From BesFS Require Export Store.Honest Vocabulary.

(** The events since the last restart. *)
Fixpoint this_process (t : Trace) : Trace :=
  match t with [] | Restart :: _ => [] | event :: earlier => event :: this_process earlier end.

(** The anchor has accepted a swap of this process, which makes it the writer. *)
Definition is_writer (t : Trace) : Prop :=
  ∃ event value, event ∈ this_process t ∧ swapped_in event = Some value.

Definition begins_writing (call : Call) : bool :=
  match call with
  | Call_create_volume _ _ _ | Call_adopt_commit _ _ _ _ _ | Call_restore_bookmark _ _ _ _
  | Call_take_over _ _ _ => true
  | _ => false
  end.

(** The last thing that happened is that the anchor showed another value than this. *)
Definition anchor_moved (value : bytes) (t : Trace) : Prop :=
  ∃ answer, head t = Some (Asked ReadAnchor (Some answer)) ∧ answer_data answer ≠ value.

(** [held t] is the anchor's value after [t]. The anchor answers truly, and changes only by a swap
    in the trace, so there is no other writer. A swap that failed may land at any later time. *)
Definition anchor_event (held : Trace → bytes) (event : Event) (earlier : Trace) : Prop :=
  let before := held earlier in
  let now := held (event :: earlier) in
  match event with
  | Asked ReadAnchor (Some answer) => answer_data answer = now
  | Asked (SwapAnchor expected new) (Some answer) =>
      if answer_flag answer then now = new else now ≠ expected ∧ now ≠ new
  | _ => True
  end ∧
  (now = before ∨ swapped_in event = Some now ∨
   Asked (SwapAnchor before now) None ∈ event :: earlier).

Definition honest_anchor held : Trace → Prop := throughout (anchor_event held).

(** No dead process's swap lands after the next process has read the anchor and before that one is
    the writer. Such a swap is another writer's, for all that anyone can tell. *)
Definition prompt_event (held : Trace → bytes) (event : Event) (earlier : Trace) : Prop :=
  let t := event :: earlier in
  event = Restart ∨ is_writer t ∨ held t = held earlier ∨
  Asked (SwapAnchor (held earlier) (held t)) None ∈ this_process t.

Definition no_stragglers held : Trace → Prop := throughout (prompt_event held).

Section Use.
Context {platform : Platform}.

(** A process is new, and begins with a value that the anchor [holds]. It takes over before any
    other swap, and with an epoch that the anchor has not seen. *)
Definition careful (holds : Trace → bytes → Prop) (_ : State) (t : Trace) (call : Call) : Prop :=
  match call with
  | Call_create_volume anchor _ _ | Call_open_volume anchor | Call_adopt_commit anchor _ _ _ _
  | Call_restore_bookmark anchor _ _ _ => this_process t = [] ∧ holds t anchor
  | Call_take_over epoch _ _ =>
      (∀ value, ¬ offered (this_process t) value) ∧ ∀ root, ¬ offered t (encode_anchor epoch root)
  | _ => True
  end.

Notation careful_use := (careful anchor_may_hold).

(** The writer has called a commit or a checkpoint on [fs], which has just returned. It may have
    had nothing to write, or only have repeated a swap whose outcome was unknown. *)
Definition JustCommitted (fs : FileSystem) (s' : State) (t' : Trace) : Prop :=
  ∃ call s t value, Run careful_use (Some s) t ∧ Shows s t fs ∧
    Spec.writable (Spec.settings fs) = true ∧ is_commit call = true ∧
    run (paged_perform call) s t = (Ok value, s', t') ∧ is_writer t'.

(** The writer began a commit, went on with any calls, and a [settle] has just returned. [states]
    has the state in which it began, and those in which it has called for a commit since. *)
Definition JustSettled (states : list Snapshot) (s' : State) (t' : Trace) : Prop :=
  ∃ fs now s t begun s1 t1 between s2 t2 value, Reachable (Some s) t ∧ Shows s t fs ∧
    Spec.writable (Spec.settings fs) = true ∧
    run (paged_perform (Call_begin_commit now)) s t = (Ok begun, s1, t1) ∧
    Continues s1 t1 between s2 t2 ∧ Run careful_use (Some s2) t2 ∧
    run (paged_perform Call_settle) s2 t2 = (Ok value, s', t') ∧ is_writer t' ∧
    states = lasting fs :: between.

(** What may come after [s0] and [t0]: calls of any outcome, crashes, and processes that open the
    volume. [commits] lists the file systems on which a commit was called, returned or not. Nobody
    adopts another commit, restores a snapshot, or makes a new volume in this one's place. *)
Inductive Later (s0 : State) (t0 : Trace) : list FileSystem → option State → Trace → Prop :=
| later_now : Later s0 t0 [] (Some s0) t0
| later_restart commits process t :
    Later s0 t0 commits process t → Later s0 t0 commits None (Restart :: t)
| later_open commits s t anchor result s' t' :
    Later s0 t0 commits None t → Blank s → careful_use s t (Call_open_volume anchor) →
    run (paged_perform (Call_open_volume anchor)) s t = (result, s', t') →
    Later s0 t0 commits (if result then Some s' else None) t'
| later_call commits fs s t call result s' t' :
    Later s0 t0 commits (Some s) t → Shows s t fs → is_start call = false → careful_use s t call →
    run (paged_perform call) s t = (result, s', t') →
    Later s0 t0 (if may_commit call then fs :: commits else commits) (Some s') t'
| later_switch commits s t enforcing salvaging full :
    Later s0 t0 commits (Some s) t →
    Later s0 t0 commits (Some (switched enforcing salvaging full s)) t
| later_flag commits s t stop :
    Later s0 t0 commits (Some s) t → Later s0 t0 commits (Some (flagged stop s)) t.
End Use.

Notation careful_use := (careful anchor_may_hold).
