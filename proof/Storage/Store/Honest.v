(** What it means for a host to be honest, and for a volume to be used as intended.

    An honest host may still fail any request, and crash at any time. *)
From BesFS Require Export Model.Runs.

(** Each append starts at or after the end of every earlier one to that segment. *)
Definition append_only : Trace → Prop := throughout (λ event earlier,
  match event with
  | Asked (Append segment offset _) _ =>
      ∀ start data answer, Asked (Append segment start data) answer ∈ earlier →
        start + len data ≤ offset
  | _ => True
  end).

(** After a failed sync a byte is doubtful: no later sync can be trusted to have saved it. *)
Inductive Durability := Pending | Doubtful | Synced.

(** The byte that the host owes at a position. A restart forgives all that is not durable. *)
Fixpoint owed (t : Trace) (segment : bytes) (position : Z) : option (Z * Durability) :=
  match t with
  | [] => None
  | event :: earlier =>
      let before := owed earlier segment position in
      match event, before with
      | Asked (Append target offset data) (Some _), _ =>
          match guard (target = segment); item data (position - offset) with
          | Some byte => Some (byte, Pending)
          | None => before
          end
      | Asked (Sync target) answer, Some (byte, Pending) =>
          if decide (target = segment) then Some (byte, if answer then Synced else Doubtful)
          else before
      | Restart, Some (_, (Pending | Doubtful)) => None
      | _, _ => before
      end
  end.

(** Even a removal that failed may have happened. *)
Definition removed (t : Trace) (segment : bytes) : Prop :=
  ∃ answer, Asked (Remove segment) answer ∈ t.

Definition owes (t : Trace) (segment : bytes) (offset : Z) (data : bytes) : Prop :=
  ¬ removed t segment ∧
  ∀ i byte, item data i = Some byte → fst <$> owed t segment (offset + i) = Some byte.

(** The host gave this region to the running process, and has not had it back. *)
Fixpoint mapped (t : Trace) (address length : Z) : Prop :=
  match t with
  | [] | Restart :: _ => False
  | Asked (MapMemory size) (Some answer) :: earlier =>
      answer_number answer = address ∧ size = length ∨ mapped earlier address length
  | Asked (UnmapMemory start _) (Some _) :: earlier => start ≠ address ∧
    mapped earlier address length
  | _ :: earlier => mapped earlier address length
  end.

(** A read of bytes that are owed gives them, and new memory is zeroed and apart from the old. *)
Definition honest_event (event : Event) (earlier : Trace) : Prop :=
  match event with
  | Asked (Read segment offset size) (Some answer) =>
      ∀ data, len data = size → owes earlier segment offset data → answer_data answer = data
  | Asked (MapMemory length) (Some answer) =>
      0 < answer_number answer ∧ answer_data answer = zeros length ∧
      ∀ address size, mapped earlier address size →
        address + size ≤ answer_number answer ∨ answer_number answer + length ≤ address
  | _ => True
  end.

Definition honest : Trace → Prop := throughout honest_event.

Definition swapped_in (event : Event) : option bytes :=
  match event with
  | Asked (SwapAnchor _ new) (Some answer) => if answer_flag answer then Some new else None
  | _ => None
  end.

Section Use.
Context {platform : Platform}.

(** The values that the anchor can have. At first it names no commit. A swap that failed can
    land at any later time at which the anchor holds what it expected. *)
Inductive anchor_may_hold : Trace → bytes → Prop :=
| anchor_vacant value : anchored_root value = None → anchor_may_hold [] value
| anchor_swapped event t value : swapped_in event = Some value → anchor_may_hold (event :: t) value
| anchor_stays event t value :
    swapped_in event = None → anchor_may_hold t value → anchor_may_hold (event :: t) value
| anchor_lands t expected new :
    anchor_may_hold t expected → Asked (SwapAnchor expected new) None ∈ t → anchor_may_hold t new.

(** A volume is made on a vacant anchor and opened or restored from the anchor's value, by a new
    process. A writer's epoch is new, and the segments that it lists are ones that were once made.
    Adopting a commit is for damaged stores, so it is no part of honest use. *)
Definition intended (s : State) (t : Trace) (call : Call) : Prop :=
  let new_process := t = [] ∨ head t = Some Restart in
  match call with
  | Call_create_volume anchor _ _ => new_process ∧ anchored_root anchor = None
  | Call_open_volume anchor | Call_restore_bookmark anchor _ _ _ =>
      new_process ∧ anchor_may_hold t anchor
  | Call_take_over epoch listed _ =>
      ¬ offered t (encode_anchor epoch (s_root s)) ∧ ∀ segment, segment ∈ listed → Drawn segment ∈ t
  | Call_adopt_commit _ _ _ _ _ => False
  | _ => True
  end.
End Use.
