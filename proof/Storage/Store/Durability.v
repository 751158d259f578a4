(** What an honest host owes, and what the anchor may hold, as a trace grows. *)
From BesFS Require Export Store.Honest Logic.Tactics.

Definition durable (t : Trace) (segment : bytes) (offset : Z) (data : bytes) : Prop :=
  ∀ i byte, item data i = Some byte → owed t segment (offset + i) = Some (byte, Synced).

Definition all_durable (t : Trace) : Prop :=
  ∀ segment position byte state, owed t segment position = Some (byte, state) → state = Synced.

Definition writes (event : Event) (segment : bytes) (position byte : Z) : Prop :=
  ∃ start data answer,
    event = Asked (Append segment start data) (Some answer) ∧
      item data (position - start) = Some byte.

Lemma wrote_cons event t segment position byte :
  wrote (event :: t) segment position byte ↔
  writes event segment position byte ∨ wrote t segment position byte.
Proof. unfold wrote, writes. setoid_rewrite elem_of_cons. naive_solver. Qed.

Lemma owed_written event t segment position byte :
  writes event segment position byte → owed (event :: t) segment position = Some (byte, Pending).
Proof. intros (start & data & ? & -> & H). cbn. by rewrite option_guard_True, H. Qed.

(** An event writes a position, or leaves its byte as it was, or is a restart that drops it. *)
Lemma owed_cases event t segment position :
  (∃ byte, writes event segment position byte) ∨
  owed (event :: t) segment position = owed t segment position ∨
  (∃ byte state answer, event = Asked (Sync segment) answer ∧
    owed t segment position = Some (byte, Pending) ∧
     owed (event :: t) segment position = Some (byte, state)) ∨
  event = Restart ∧ owed (event :: t) segment position = None ∧
    snd <$> owed t segment position ≠ Some Synced.
Proof.
  destruct event as [| | |[target start data| | |target| | | | | | |] answer|]; cbn; auto.
  - destruct answer; [|auto]. case_option_guard; [subst|auto].
    destruct (item data _) eqn:?; [left; unfold writes; eauto 6|auto].
  - destruct (owed t segment position) as [[? []]|]; auto. case_decide; [subst; eauto 9|auto].
  - destruct (owed t segment position) as [[? []]|]; auto; by do 3 right.
Qed.

Lemma owed_wrote t segment position byte :
  fst <$> owed t segment position = Some byte → wrote t segment position byte.
Proof.
  induction t as [|event t IH]; [done|]. rewrite wrote_cons.
  destruct (owed_cases event t segment position) as [[? W]
    |[->|[(? & ? & ? & _ & E & ->)|(_ & -> & _)]]].
  - rewrite (owed_written _ _ _ _ _ W). intros [= <-]. by left.
  - auto.
  - rewrite E in IH. auto.
  - done.
Qed.

Lemma written_once event t segment position byte other :
  append_only (event :: t) → writes event segment position byte → ¬ wrote t segment position other.
Proof.
  intros [H _] (start & data & ? & -> & ?%item_range) (? & ? & ? & ?%H & ?%item_range). lia.
Qed.

Lemma durable_stays events t segment position byte :
  append_only (events ++ t) → owed t segment position = Some (byte, Synced) →
  owed (events ++ t) segment position = Some (byte, Synced).
Proof.
  intros A H. induction events as [|event events IH]; [done|]. specialize (IH (proj2 A)).
  rewrite <-app_comm_cons.
  destruct (owed_cases event (events ++ t) segment position)
    as [[? W]|[->|[(? & ? & ? & _ & ? & _)|(_ & _ & N)]]]; [|done|congruence|by rewrite IH in N].
  destruct (written_once _ _ _ _ _ byte A W). apply owed_wrote. exact (f_equal (fmap fst) IH).
Qed.

Lemma durable_later events t segment offset data :
  append_only (events ++ t) → durable t segment offset data →
    durable (events ++ t) segment offset data.
Proof. intros ? H ???. by apply durable_stays, H. Qed.

Lemma wrote_later events t segment position byte :
  wrote t segment position byte → wrote (events ++ t) segment position byte.
Proof. induction events; [done|]. rewrite <-app_comm_cons, wrote_cons. auto. Qed.

(** A byte that is dropped never comes back. *)
Lemma owed_earlier events t segment position byte :
  append_only (events ++ t) → wrote t segment position byte →
  is_Some (owed (events ++ t) segment position) → fst <$> owed t segment position = Some byte.
Proof.
  induction events as [|event events IH]; cbn [app].
  - induction t as [|event t IH]; [by intros _ _ []|]. intros A [W|W]%wrote_cons.
    { by rewrite (owed_written _ _ _ _ _ W). }
    specialize (IH (proj2 A) W).
    destruct (owed_cases event t segment position) as [[? W']
      |[->|[(? & ? & ? & _ & E & ->)|(_ & -> & _)]]].
    + by destruct (written_once _ _ _ _ _ byte A W').
    + done.
    + rewrite E in IH. intros _. by apply IH.
    + by intros [].
  - intros A W. specialize (IH (proj2 A) W).
    destruct (owed_cases event (events ++ t) segment position)
      as [[? W']|[->|[(? & ? & ? & _ & E & _)|(_ & -> & _)]]].
    + destruct (written_once _ _ _ _ _ byte A W'). by apply wrote_later.
    + done.
    + rewrite E in IH. auto.
    + by intros [].
Qed.

Lemma restart_durable t : all_durable (Restart :: t).
Proof.
  intros segment position ??. cbn. destruct (owed t segment position) as [[? []]|]; congruence.
Qed.

Lemma removed_cons event t segment :
  removed (event :: t) segment ↔ (∃ answer, event = Asked (Remove segment) answer) ∨
    removed t segment.
Proof. unfold removed. setoid_rewrite elem_of_cons. naive_solver. Qed.

Lemma removed_later events t segment : removed t segment → removed (events ++ t) segment.
Proof. intros [answer ?]. exists answer. apply elem_of_app. by right. Qed.

(** Some swap expected this value. *)
Definition spent (t : Trace) (value : bytes) : Prop :=
  ∃ new answer, Asked (SwapAnchor value new) answer ∈ t.

Lemma spent_cons event t value :
  spent (event :: t) value ↔ (∃ new answer, event = Asked (SwapAnchor value new) answer) ∨
    spent t value.
Proof. unfold spent. setoid_rewrite elem_of_cons. naive_solver. Qed.

Lemma offered_cons event t value :
  offered (event :: t) value ↔ (∃ old answer, event = Asked (SwapAnchor old value) answer) ∨
    offered t value.
Proof. unfold offered. setoid_rewrite elem_of_cons. naive_solver. Qed.

(** No swap brings back a value that an earlier one expected. *)
Definition swaps_are_new : Trace → Prop := throughout (λ event earlier,
  match event with
  | Asked (SwapAnchor old new) _ => old ≠ new ∧ ¬ spent earlier new
  | _ => True
  end).

Lemma swap_or_not event :
  (∃ old new answer, event = Asked (SwapAnchor old new) answer) ∨
  ∀ old new answer, event ≠ Asked (SwapAnchor old new) answer.
Proof. destruct event as [| | |[]|]; eauto. Qed.

Section Anchor.
Context {platform : Platform}.

Lemma may_hold_offered t value :
  anchor_may_hold t value → anchored_root value = None ∨ offered t value.
Proof.
  induction 1 as [|event ?? Hswap|????? IH|???? _ ?]; rewrite ?offered_cons; [by left| |tauto|].
  - destruct event as [| | |[]|]; try done. cbn in Hswap. repeat case_match; simplify_eq. eauto 6.
  - right. by eexists _, _.
Qed.

Lemma may_hold_idle event t value :
  (∀ old new answer, event ≠ Asked (SwapAnchor old new) answer) →
  anchor_may_hold (event :: t) value → anchor_may_hold t value.
Proof.
  intros Hidle H. remember (event :: t) as later eqn:E.
  induction H as [|? ? ? Hswap| |? ? ? _ IH Hin]; simplify_eq; [|done|].
  - destruct event as [| | |[]|]; try done. by edestruct Hidle.
  - apply elem_of_cons in Hin as [<-|?]; [by edestruct Hidle|eauto using anchor_lands].
Qed.

(** No earlier swap expects a new value, so none can land on top of it. *)
Lemma may_hold_swap old new answer t value :
  old ≠ new → ¬ spent t new → anchor_may_hold (Asked (SwapAnchor old new) answer :: t) value →
  value = new ∨ swapped_in (Asked (SwapAnchor old new) answer) = None ∧ anchor_may_hold t value.
Proof.
  intros ? Hnew Hholds. remember (_ :: t) as later eqn:E.
  induction Hholds as [|? ? ? Hswap| |? ? ? _ IH Hin]; simplify_eq; [|auto|].
  - left. cbn in Hswap. repeat case_match; congruence.
  - apply elem_of_cons in Hin as [[= -> -> _]|?]; [by left|].
    destruct (IH eq_refl) as [->|[]]; [destruct Hnew; unfold spent|]; eauto using anchor_lands.
Qed.

Lemma may_hold_since later event earlier new value :
  swaps_are_new (later ++ event :: earlier) → swapped_in event = Some new →
  anchor_may_hold (later ++ event :: earlier) value → value = new ∨ offered later value.
Proof.
  intros N Hnew. induction later as [|last later IH]; destruct N as [Hlast N]; cbn [app].
  - destruct event as [| | |[]|]; try done.
    intros [->|[? _]]%may_hold_swap; [left|congruence|apply Hlast..].
    cbn in Hnew. repeat case_match; congruence.
  - rewrite offered_cons. destruct (swap_or_not last) as [(? & ? & ? & ->)|Hidle].
    + intros [->|[_ ?%(IH N)]]%may_hold_swap; [eauto|tauto|apply Hlast..].
    + intros ?%(may_hold_idle _ _ _ Hidle)%(IH N). tauto.
Qed.
End Anchor.
