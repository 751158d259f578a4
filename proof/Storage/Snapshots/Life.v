(** Definitions only: the life of a snapshot. The monitor calls one a bookmark. *)
From BesFS Require Export Anchor.Use.

Definition snapshot_named (name : bytes) (s : State) : option Bookmark :=
  List.find (λ bookmark, bool_decide (bookmark_name bookmark = name)) (s_bookmarks s).

Definition adds_or_removes (name : bytes) (call : Call) : Prop :=
  match call with
  | Call_add_bookmark other _ | Call_remove_bookmark other => other = name
  | _ => False
  end.

Definition opens_or_restores (call : Call) : bool :=
  match call with Call_open_volume _ | Call_restore_bookmark _ _ _ _ => true | _ => false end.

Section Life.
Context {platform : Platform}.

(** The writer has committed [fs], and has just made this snapshot. *)
Definition Snapped (fs : FileSystem) (bookmark : Bookmark) (s' : State) (t' : Trace) : Prop :=
  ∃ name now s t value, JustCommitted fs s t ∧
    run (paged_perform (Call_add_bookmark name now)) s t = (Ok value, s', t') ∧
    bookmark = mkBookmark name (s_root s) now.

(** What may come after [s0] and [t0]: calls of any outcome, crashes, and processes that open the
    volume or restore any snapshot. But nobody succeeds in adding or removing one of this name. *)
Inductive LeftAlone (name : bytes) (s0 : State) (t0 : Trace) : option State → Trace → Prop :=
| alone_now : LeftAlone name s0 t0 (Some s0) t0
| alone_restart process t : LeftAlone name s0 t0 process t →
  LeftAlone name s0 t0 None (Restart :: t)
| alone_start s t call result s' t' :
    LeftAlone name s0 t0 None t → Blank s → opens_or_restores call = true → careful_use s t call →
    run (paged_perform call) s t = (result, s', t') →
    LeftAlone name s0 t0 (if result then Some s' else None) t'
| alone_call s t call result s' t' :
    LeftAlone name s0 t0 (Some s) t → is_start call = false → careful_use s t call →
    run (paged_perform call) s t = (result, s', t') →
    (if result then ¬ adds_or_removes name call else True) → LeftAlone name s0 t0 (Some s') t'
| alone_switch s t enforcing salvaging full :
    LeftAlone name s0 t0 (Some s) t →
    LeftAlone name s0 t0 (Some (switched enforcing salvaging full s)) t
| alone_flag s t stop :
    LeftAlone name s0 t0 (Some s) t → LeftAlone name s0 t0 (Some (flagged stop s)) t.

(** While the host stays honest, no call that the process goes on to make raises an alarm. *)
Definition NeverAlarmed (s0 : State) (t0 : Trace) : Prop :=
  ∀ commits s t call subject segment s' t',
    Continues s0 t0 commits s t → is_start call = false → honest t' →
    ¬ Ends call s t (Raise (Alarm subject segment)) s' t'.
End Life.
