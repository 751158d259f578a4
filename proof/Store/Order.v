(** The order that the monitor keeps in the store, whatever the host answers: what is unsynced
    is known, and nothing is removed that a value of the anchor still needs. *)
From BesFS Require Export Store.Durability Store.Everywhere.

(** Which table of segments goes with which commit. *)
Notation Commits := (Root → gmap Z bytes → Prop).

Record Live (segments : gmap Z bytes) (t : Trace) : Prop := {
  live_drawn number segment : segments !! number = Some segment → Drawn segment ∈ t;
  live_once number other segment :
    segments !! number = Some segment → segments !! other = Some segment → number = other;
}.

Definition unremoved (segments : gmap Z bytes) (t : Trace) : Prop :=
  ∀ number segment, segments !! number = Some segment → ¬ removed t segment.

Record Segments (segments : gmap Z bytes) (doomed : gmap bytes bool) (t : Trace) : Prop := {
  segments_live : Live segments t;
  segments_unremoved : unremoved segments t;
  segments_doomed segment :
    is_Some (doomed !! segment) → Drawn segment ∈ t ∧ ∀ number, segments !! number ≠ Some segment;
  segments_removed segment : removed t segment → Drawn segment ∈ t;
}.

Definition in_table (segments : gmap Z bytes) (tail : Tail) : Prop :=
  tail_number tail ≠ 0 → segments !! tail_number tail = Some (tail_segment tail).

Record Syncs {losses : Losses} (unsynced : gmap bytes bool) (halt : Z) (t : Trace) : Prop := {
  syncs_kept segment position byte :
    wrote t segment position byte → ¬ lost segment position → is_Some (owed t segment position);
  syncs_known segment position byte state :
    halt = RUNNING → owed t segment position = Some (byte, state) →
    state = Synced ∨ state = Pending ∧ is_Some (unsynced !! segment);
}.

Definition Mapped (regions : gmap Z Z) (t : Trace) : Prop :=
  ∀ address length, regions !! address = Some length → mapped t address length.

Definition is_swap event := match event with Asked (SwapAnchor _ _) _ => true | _ => false end.
Definition is_removal event := match event with Asked (Remove _) _ => true | _ => false end.
Definition is_write event :=
  match event with Asked (Append _ _ _) (Some _) | Asked
    (Sync _) _ | Restart => true | _ => false end.
Definition is_unmap event :=
  match event with Asked (UnmapMemory _ _) (Some _) | Restart => true | _ => false end.
Definition is_idle event :=
  negb (is_swap event || is_removal event || is_write event || is_unmap event).

Section Order.
Context {platform : Platform}.

(** The part that outlives a process. *)
Record AnchorHistory (known : Commits) (t : Trace) : Prop := {
  history_swaps : swaps_are_new t;
  history_held value root : anchor_may_hold t value → anchored_root value = Some root →
    ∃ table, known root table ∧ unremoved table t;
  history_spent value : spent t value → anchored_root value = None ∨ offered t value;
  history_offered value : offered t value → ∃ root table, anchored_root value = Some root ∧
    known root table;
}.

(** [made] is false only while the volume is being created. *)
Record Anchor (known : Commits) (made : Prop) (segments : gmap Z bytes) (doomed : gmap bytes bool)
    root anchored wanted t : Prop := {
  anchor_history : AnchorHistory known t;
  anchor_wanted :
    anchored_root wanted = Some root ∧ (∃ table, known root table ∧ table ⊆ segments) ∨
    anchored_root wanted = None ∧ ¬ made ∧ wanted = anchored ∧ doomed = ∅;
  anchor_unspent : wanted ≠ anchored → ¬ spent t wanted;
  anchor_sole : wanted = anchored → doomed = ∅ ∨ ∀ value, anchor_may_hold t value →
    value = anchored;
  anchor_known : anchored_root anchored = None ∨ offered t anchored;
}.

Lemma removed_idle event t segment : is_removal event = false → removed (event :: t) segment ↔
  removed t segment.
Proof. rewrite removed_cons. naive_solver. Qed.

Lemma spent_idle event t value : is_swap event = false → spent (event :: t) value ↔ spent t value.
Proof. rewrite spent_cons. naive_solver. Qed.

Lemma offered_idle event t value : is_swap event = false → offered (event :: t) value ↔
  offered t value.
Proof. rewrite offered_cons. naive_solver. Qed.

Lemma held_idle event t value :
  is_swap event = false → anchor_may_hold (event :: t) value → anchor_may_hold t value.
Proof. intros ?. apply may_hold_idle. by intros ??? ->. Qed.

Lemma unremoved_idle event table t : is_removal event = false → unremoved table t →
  unremoved table (event :: t).
Proof. intros ? U ???. rewrite removed_idle by done. by eapply U. Qed.

Lemma live_later events table t : Live table t → Live table (events ++ t).
Proof. intros []. split; [|done]. intros. apply elem_of_app. eauto. Qed.

Lemma segments_idle event segments doomed t :
  is_removal event = false → Segments segments doomed t → Segments segments doomed (event :: t).
Proof.
  intros ? [?? Hdoomed ?]. split; [by apply (live_later [_])|by apply unremoved_idle|..].
  - intros ? [??]%Hdoomed. split; [by right|done].
  - intros ? ?%removed_idle; [right; auto|done].
Qed.

Lemma history_idle event known t :
  is_swap event = false → is_removal event = false →
  AnchorHistory known t → AnchorHistory known (event :: t).
Proof.
  intros ?? [? Hheld ??]. split; [split; [by destruct event as [| | |[]|]|done]|..].
  all: intros value; rewrite ?spent_idle, ?offered_idle by done; auto.
  intros root ?%held_idle ?; [|done]. destruct (Hheld value root) as (table & ? & ?);
    eauto using unremoved_idle.
Qed.

Lemma anchor_idle event known made segments doomed root anchored wanted t :
  is_swap event = false → is_removal event = false →
  Anchor known made segments doomed root anchored wanted t →
  Anchor known made segments doomed root anchored wanted (event :: t).
Proof.
  intros ?? [??? Hsole ?]. split; rewrite ?spent_idle, ?offered_idle by done;
    auto using history_idle.
  intros [|]%Hsole; eauto using held_idle.
Qed.

Lemma history_more (known more : Commits) t :
  (∀ root table, known root table → more root table) → AnchorHistory known t → AnchorHistory more t.
Proof. intros ? [? Hheld ? Hoffered]. split; [done| |done|intros ? ?%Hoffered; naive_solver].
  intros value root ??. destruct (Hheld value root); naive_solver. Qed.

Lemma mapped_idle event regions t : is_unmap event = false → Mapped regions t →
  Mapped regions (event :: t).
Proof. intros ? M ?? ?%M. destruct event as [| | |[] []|]; cbn; auto; done. Qed.

Lemma owed_idle event t segment position :
  is_write event = false → owed (event :: t) segment position = owed t segment position.
Proof. by destruct event as [| | |[] []|]. Qed.

Context {losses : Losses}.

Lemma syncs_idle event unsynced halt t :
  is_write event = false → Syncs unsynced halt t → Syncs unsynced halt (event :: t).
Proof.
  intros Hidle []. split; intros *; rewrite owed_idle by done; [|eauto].
  intros [(? & ? & ? & -> & _)|?]%wrote_cons; [done|eauto].
Qed.

Lemma syncs_halted unsynced halt why t : why ≠ RUNNING → Syncs unsynced halt t →
  Syncs unsynced why t.
Proof. by intros ? []. Qed.

Lemma syncs_append unsynced halt segment start data answer t :
  Syncs unsynced halt t →
  Syncs (<[segment := true]> unsynced) halt (Asked (Append segment start data) (Some answer) :: t).
Proof.
  intros [Hkept Hknown]. set (event := Asked _ _). split; intros other position byte.
  - intros [W|?]%wrote_cons ?; [by rewrite (owed_written _ _ _ _ _ W)|].
    destruct (owed_cases event t other position) as [[? W]|[->|[(? & ? & ? & [=] & _)|[[=] _]]]];
      [by rewrite (owed_written _ _ _ _ _ W)|eauto].
  - intros state ?. rewrite lookup_insert_is_Some'.
    destruct (owed_cases event t other position) as [[? W]|[->|[(? & ? & ? & [=] & _)|[[=] _]]]].
    + rewrite (owed_written _ _ _ _ _ W). destruct W as (? & ? & ? & [= <-] & _). intros [= _ <-].
      auto.
    + intros ?%Hknown; tauto.
Qed.

Record Order known made segments tail unsynced doomed root anchored wanted halt regions t : Prop :=
  {
  order_segments : Segments segments doomed t;
  order_tail : in_table segments tail;
  order_syncs : Syncs unsynced halt t;
  order_mapped : Mapped regions t;
  order_anchor : Anchor known made segments doomed root anchored wanted t;
}.

Lemma order_idle event known made segments tail unsynced doomed root anchored wanted halt regions t
  :
  is_idle event = true →
  Order known made segments tail unsynced doomed root anchored wanted halt regions t →
  Order known made segments tail unsynced doomed root anchored wanted halt regions (event :: t).
Proof.
  intros [[[??]%orb_false_iff ?]%orb_false_iff ?]%negb_true_iff%orb_false_iff [].
  split; auto using segments_idle, syncs_idle, mapped_idle, anchor_idle.
Qed.

Lemma order_more (known more :
  Commits) made segments tail unsynced doomed root anchored wanted halt regions t :
  (∀ root table, known root table → more root table) →
  Order known made segments tail unsynced doomed root anchored wanted halt regions t →
  Order more made segments tail unsynced doomed root anchored wanted halt regions t.
Proof.
  intros ? [???? [? Hwanted ???]]. split; [done..|]. split; [by eapply history_more| |done..].
  destruct Hwanted as [(? & ? & ? & ?)|]; eauto 6.
Qed.
End Order.

Notation order_of known made s t := (Order known made (s_segments s) (s_tail s) (s_unsynced s)
  (s_doomed s) (s_root s) (s_anchored s) (s_wanted s) (s_halt s) (s_regions s) t).
