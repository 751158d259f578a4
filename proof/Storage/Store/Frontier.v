(** How far each of the two tails' segments has been sealed and written. *)
From BesFS Require Export Logic.Tactics Store.Honest.

Definition distinct_ids : Assumption := each_event (λ event earlier,
  match event with Drawn segment => Drawn segment ∉ earlier | _ => True end).

Definition uses (event : Event) : option bytes :=
  match event with
  | Sealed segment _ _ _ | Asked (Append segment _ _) _ => Some segment
  | _ => None
  end.

(** The segment is known, sealed only where [sealed] holds and written only below [written]. *)
Record Frontier (t : Trace) (segment : bytes) (written : Z) (sealed : Z → Prop) : Prop := {
  frontier_drawn : Drawn segment ∈ t;
  frontier_sealed kind offset text : Sealed segment kind offset text ∈ t → sealed offset;
  frontier_written start data answer :
    Asked (Append segment start data) answer ∈ t → start + len data ≤ written;
}.

Record Unrepeated (t : Trace) : Prop := {
  unrepeated_nonces : nonces_distinct t;
  unrepeated_appends : append_only t;
  unrepeated_drawn event segment : event ∈ t → uses event = Some segment → Drawn segment ∈ t;
}.

Notation below bound := (λ offset, offset < bound).

Definition Fresh (tail : Tail) (t : Trace) : Prop :=
  tail_number tail ≠ 0 →
  Frontier t (tail_segment tail) (tail_offset tail) (below (tail_offset tail)).

Record Unspent (tail other : Tail) (t : Trace) : Prop := {
  unspent_unrepeated : Unrepeated t;
  unspent_tail : Fresh tail t;
  unspent_other : Fresh other t;
  unspent_apart :
    tail_number tail ≠ 0 → tail_number other ≠ 0 → tail_segment tail ≠ tail_segment other;
}.

(** One tail has been taken out of the state, and is being sealed at. *)
Record Taken (other : Tail) (t : Trace) segment written sealed : Prop := {
  taken_unrepeated : Unrepeated t;
  taken_frontier : Frontier t segment written sealed;
  taken_other : Fresh other t;
  taken_apart : tail_number other ≠ 0 → segment ≠ tail_segment other;
}.

Lemma unrepeated_nothing : Unrepeated [].
Proof. split; [done..|by intros ?? ?%elem_of_nil]. Qed.

Lemma unrepeated_idle event t : uses event = None → Unrepeated t → Unrepeated (event :: t).
Proof.
  intros Hidle [?? Hdrawn]. split.
  - split; [by destruct event|done].
  - split; [by destruct event as [| | |[]|]|done].
  - intros other segment [->|?]%elem_of_cons ?; [congruence|right; eauto].
Qed.

Lemma fresh_elsewhere event tail t :
  (tail_number tail ≠ 0 → uses event ≠ Some (tail_segment tail)) →
  Fresh tail t → Fresh tail (event :: t).
Proof.
  intros Hother Hfresh Hopen. specialize (Hother Hopen). destruct (Hfresh Hopen).
  split; [by right|intros ??? [<-|?]%elem_of_cons; [done|eauto]..].
Qed.

Lemma unspent_idle event tail other t :
  uses event = None → Unspent tail other t → Unspent tail other (event :: t).
Proof.
  intros Hidle []. split; [by apply unrepeated_idle|apply fresh_elsewhere;
    by rewrite ?Hidle..|done].
Qed.

Lemma unspent_none t : Unrepeated t → Unspent NO_TAIL NO_TAIL t.
Proof. by split. Qed.

Lemma unspent_drop tail other t : Unspent tail other t → Unspent NO_TAIL other t.
Proof. intros []. by split. Qed.

Lemma unspent_switch tail other t : Unspent tail other t → Unspent other tail t.
Proof. intros [??? Hapart]. split; [done..|]. intros ???. by apply Hapart. Qed.

Lemma taken_old tail other t :
  Unspent tail other t → tail_number tail ≠ 0 →
  Taken other t (tail_segment tail) (tail_offset tail) (below (tail_offset tail)).
Proof. intros [] ?. split; auto. Qed.

Lemma taken_new tail other t segment :
  Unspent tail other t → Drawn segment ∉ t → Taken other (Drawn segment :: t) segment 0 (below 0).
Proof.
  intros [F _ Hother _] Hnew. split; [by apply unrepeated_idle| |by apply fresh_elsewhere|].
  - split; [left|..]; intros ??? [|H]%elem_of_cons; try done;
      destruct Hnew; by apply (unrepeated_drawn _ F _ _ H).
  - by intros [? _ _]%Hother ->.
Qed.

Lemma taken_burnt tail other t segment written sealed :
  Taken other t segment written sealed → tail_number tail = 0 → Unspent tail other t.
Proof. intros [] ?. by split. Qed.

Lemma taken_seal (next sealed : Z → Prop) other t segment written kind offset text :
  Taken other t segment written sealed → ¬ sealed offset →
  (∀ position, position = offset ∨ sealed position → next position) →
  Taken other (Sealed segment kind offset text :: t) segment written next.
Proof.
  intros [[?? Hdrawn] [? Hsealed ?] ? Hapart] ??. split; [split|split| |done].
  - split; [|done]. by intros ? ?%Hsealed.
  - done.
  - intros event ? [->|?]%elem_of_cons Huses; right; [by injection Huses as <-|eauto].
  - by right.
  - intros ??? [[= _ -> _]|?%Hsealed]%elem_of_cons; auto.
  - intros ??? [|]%elem_of_cons; [done|eauto].
  - apply fresh_elsewhere; [|done]. by intros ?%Hapart [=].
Qed.

Lemma taken_append other t segment start (sealed : Z → Prop) data answer number :
  Taken other t segment start sealed → (∀ offset, sealed offset → offset < start + len data) →
  Unspent (mkTail number segment (start + len data)) other
    (Asked (Append segment start data) answer :: t).
Proof.
  intros [[?? Hdrawn] [? Hsealed Hwritten] ? Hapart] ?. pose proof (len_nonneg data).
  split; [split|intros _; cbn; split| |done].
  - done.
  - by split.
  - intros event ? [->|?]%elem_of_cons Huses; right; [by injection Huses as <-|eauto].
  - by right.
  - intros ??? [|?%Hsealed]%elem_of_cons; [done|auto].
  - intros ??? [[= -> -> _]|?%Hwritten]%elem_of_cons; lia.
  - apply fresh_elsewhere; [|done]. by intros ?%Hapart [=].
Qed.
