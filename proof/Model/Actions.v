(** Trusted: what it means to run a statement of the Python subset. *)
From BesFS Require Export Generated.Types.

(** What the monitor can ask of the host and of the anchor. *)
Inductive Request :=
| Append (segment : bytes) (offset : Z) (data : bytes)
| Read (segment : bytes) (offset size : Z)
| Finish (segment : bytes)
| Sync (segment : bytes)
| Remove (segment : bytes)
| ReadAnchor
| SwapAnchor (expected new : bytes)
| MapMemory (length : Z)
| UnmapMemory (address length : Z)
| Deliver (segment : bytes)
| GoOn.  (* past a read that failed *)

(** Each request looks at the parts of the answer that it has a use for. *)
Record Answer := mkAnswer { answer_data : bytes; answer_number : Z; answer_flag : bool }.

Inductive Event :=
| Drawn (segment : bytes)  (* a random id *)
| Sealed (segment : bytes) (kind offset : Z) (text : bytes)
| Accepted (segment : bytes) (kind offset : Z) (text : bytes)  (* unsealing gave this text *)
| Asked (request : Request) (answer : option Answer)  (* [None]: the request failed *)
| Restart.  (* the process ended, by a crash or otherwise, and another began *)

(** Everything that has happened, newest first. The monitor cannot read it. *)
Notation Trace := (list Event).

Inductive Exception :=
| Refusal (errno : Z)
| NoRoom
| Alarm (subject : Z) (segment : bytes)
| Halted (why : Z)
| HostFailure
| Bug  (* a missing key, a bad index, a failed assertion, or a primitive misused *)
| Overflow  (* an encoder was given a value that the format cannot hold *)
| Miss (what : Z) (nodes : list Z) (chunk : Z) (name : bytes).  (* something is not cached *)

Inductive Result (A : Type) := Ok (value : A) | Raise (exception : Exception).
Arguments Ok {A}.
Arguments Raise {A}.

(** An action gives its result, the new state, and the events that it added. *)
Definition M (A : Type) := State → Trace → Result A * State * list Event.

Definition ret {A} (value : A) : M A := λ s _, (Ok value, s, []).

(** As in Python, raising undoes nothing. *)
Definition raise {A} (exception : Exception) : M A := λ s _, (Raise exception, s, []).

Definition bind {A B} (first : M A) (rest : A → M B) : M B := λ s t,
  match first s t with
  | (Ok value, s1, events) =>
      let '(result, s2, more) := rest value s1 (events ++ t) in (result, s2, more ++ events)
  | (Raise exception, s1, events) => (Raise exception, s1, events)
  end.

Notation "'let!' x ':=' first 'in' rest" := (bind first (λ x, rest))
  (at level 200, x pattern, first at level 200, rest at level 200, right associativity,
   format "'[v' 'let!'  x  ':='  first  'in' '/' rest ']'").

Definition gets {A} (field : State → A) : M A := λ s _, (Ok (field s), s, []).
Definition modify (change : State → State) : M unit := λ s _, (Ok tt, change s, []).
Definition must {A} (found : option A) : M A :=
  match found with Some value => ret value | None => raise Bug end.

(** No encoding is empty, so an encoder gives nothing where Python's raises. *)
Definition encoded (data : bytes) : M bytes :=
  if bool_decide (data = []) then raise Overflow else ret data.

(** A [for] loop. [carried] holds the variables that its body assigns to. *)
Fixpoint loop {X C} (items : list X) (carried : C) (body : X → C → M C) : M C :=
  match items with
  | [] => ret carried
  | x :: rest => let! next := body x carried in loop rest next body
  end.

Inductive Jump (C R : Type) := Next (carried : C) | Break (carried : C) | Return (result : R).
Arguments Next {C R}.
Arguments Break {C R}.
Arguments Return {C R}.

(** A [for] loop whose body can break or return. It gives [inr] for a return. *)
Fixpoint search {X C R} (items : list X) (carried : C) (body : X → C → M (Jump C R)) : M (C + R) :=
  match items with
  | [] => ret (inl carried)
  | x :: rest =>
      let! jump := body x carried in
      match jump with
      | Next next => search rest next body
      | Break next => ret (inl next)
      | Return result => ret (inr result)
      end
  end.

(** The result, the state and the whole trace after an action. *)
Definition run {A} (action : M A) (s : State) (t : Trace) : Result A * State * Trace :=
  let '(result, s', events) := action s t in (result, s', events ++ t).
