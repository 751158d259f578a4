(** What must have happened for a call to fail, other than by a refusal, a miss or an alarm. *)
From BesFS Require Export Model.Actions.

Section Causes.
(** The state and the trace before a call, and after it. *)
Context (s : State) (t : Trace) (s' : State) (t' : Trace).

(** The call made this request, and did nothing after it. *)
Definition ended_with (request : Request) (answer : option Answer) : Prop :=
  ∃ events, t' = Asked request answer :: events ++ t.

(** The anchor refused a swap, or showed a value that this process neither read nor offered last. *)
Definition overtaken : Prop := ∃ answer,
  ended_with (SwapAnchor (s_anchored s') (s_wanted s')) (Some answer) ∧ answer_flag answer = false ∨
  ended_with ReadAnchor (Some answer) ∧
    answer_data answer ≠ s_anchored s' ∧ answer_data answer ≠ s_wanted s'.

(** A host error is a request that failed. There is no room only on a volume marked as full, or
    when every segment number is taken. A call is halted only if the volume was, or is overtaken. *)
Definition justified (exception : Exception) : Prop :=
  match exception with
  | HostFailure => ∃ request, ended_with request None
  | NoRoom => s_full s = true ∨ ∀ number, 0 < number < NUMBERS → is_Some (s_segments s' !! number)
  | Halted why => why = s_halt s ∧ why ≠ RUNNING ∨ why = OVERTAKEN ∧ overtaken
  | Refusal _ | Alarm _ _ | Bug | Overflow | Miss _ _ _ _ => True
  end.

(** Only an alarm, another writer or a failed sync halts the volume. *)
Definition halts_with_cause {A} (result : Result A) : Prop :=
  s_halt s' = s_halt s ∨ s_halt s' = RUNNING ∨
  match result with
  | Raise (Alarm _ _) => s_halt s' = ALARMED
  | Raise (Halted _) => s_halt s' = OVERTAKEN ∧ overtaken
  | Raise HostFailure => s_halt s' = SYNC_FAILED ∧ ∃ segment, ended_with (Sync segment) None
  | _ => False
  end.
End Causes.
