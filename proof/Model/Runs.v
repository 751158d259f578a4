(** Trusted: the kinds of call, how a process begins, and what the volume does to its state. *)
From BesFS Require Export Generated.Calls Invariants.Data.

(** The calls with which a process begins. *)
Definition is_start (call : Call) : bool :=
  match call with
  | Call_create_volume _ _ _ | Call_open_volume _ | Call_adopt_commit _ _ _ _ _
  | Call_restore_bookmark _ _ _ _ => true
  | _ => false
  end.

(** The calls that look after the store. No caller can see their effect. *)
Definition is_upkeep (call : Call) : bool :=
  match call with
  | Call_commit _ | Call_checkpoint _ _ _ | Call_take_over _ _ _ | Call_has_changes
  | Call_begin_commit _ | Call_settle | Call_end_segment | Call_require_not_overtaken
  | Call_choose_victims _ | Call_evacuate _ _ _ | Call_reclaim _ _ _
  | Call_catch_up | Call_rows_from _ _ _ | Call_skip_journal | Call_spill _ _ | Call_inspect_twig _
  | Call_add_bookmark _ _ | Call_remove_bookmark _
  | Call_load_node _ | Call_load_name _ _ | Call_load_names _ _ _ | Call_load_chunk _ _
  | Call_load_chunks _ _ _ _ | Call_load_leaf _ | Call_evict _ => true
  | _ => false
  end.

Definition is_file_call (call : Call) : bool := negb (is_start call || is_upkeep call).

(** The three switches that the volume sets directly. *)
Definition switched (enforcing salvaging full : bool) (s : State) : State :=
  set_s_enforcing enforcing (set_s_salvaging salvaging (set_s_full full s)).

(** The volume can also halt itself. *)
Definition flagged (stop : bool) (s : State) : State :=
  set_s_halt (if stop then SYNC_FAILED else s_halt s) s.

Inductive Blank : State → Prop :=
| blank limits root writable enforcing salvaging full uid gid umask :
    limits_ok limits →
    Blank (switched enforcing salvaging full
      (set_s_uid uid (set_s_gid gid (set_s_umask umask (blank_state limits root writable))))).

(** Some process tried to put this value into the anchor. *)
Definition offered (t : Trace) (anchor : bytes) : Prop :=
  ∃ expected answer, Asked (SwapAnchor expected anchor) answer ∈ t.

Section Runs.
Context {platform : Platform}.

(** The anchor may hold any value that decodes. [adopt] is given an authentic root. *)
Definition may_start (t : Trace) (call : Call) : Prop :=
  match call with
  | Call_create_volume _ _ _ => True
  | Call_open_volume anchor | Call_restore_bookmark anchor _ _ _ => is_Some (anchored_root anchor)
  | Call_adopt_commit _ root _ _ _ =>
      ∃ segment offset, Sealed segment ROOT_MESSAGE offset (encode_root root) ∈ t
  | _ => False
  end.
End Runs.
