(** The order that the monitor keeps in the store, whatever the host answers: what is unsynced
    is known, and nothing is removed that a value of the anchor still needs. *)
From BesFS Require Export Store.Durability Store.Everywhere.

(** Which table of segments, and which lives, go with which commit. *)
Notation Commits := (Root → gmap Z bytes → gmap bytes Life → Prop).

Definition tabled (table : gmap Z bytes) (segment : bytes) : Prop :=
  ∃ number, table !! number = Some segment.

(** A commit needs its own segments, and those of its snapshots. *)
Definition needs (table : gmap Z bytes) (lives : gmap bytes Life) (segment : bytes) : Prop :=
  tabled table segment ∨ is_Some (lives !! segment).

(** What is leaving stays until a checkpoint has done without it. *)
Definition guarded (table : gmap Z bytes) (lives : gmap bytes Life) (leaving : gmap bytes bool)
    (segment : bytes) : Prop :=
  needs table lives segment ∨ is_Some (leaving !! segment).

Definition Present (segments : bytes → Prop) (t : Trace) : Prop :=
  ∀ segment, segments segment → Drawn segment ∈ t ∧ ¬ removed t segment.

Record Segments (held : bytes → Prop) (doomed : gmap bytes bool) (t : Trace) : Prop := {
  segments_present : Present held t;
  segments_doomed segment : is_Some (doomed !! segment) → Drawn segment ∈ t ∧ ¬ held segment;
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
Implicit Types (known : Commits) (made : Prop) (held : bytes → Prop) (t : Trace).

(** The part that outlives a process. *)
Record AnchorHistory (known : Commits) (t : Trace) : Prop := {
  history_swaps : swaps_are_new t;
  history_held value root : anchor_may_hold t value → anchored_root value = Some root →
    ∃ table lives, known root table lives ∧ Present (needs table lives) t;
  history_spent value : spent t value → anchored_root value = None ∨ offered t value;
  history_offered value : offered t value →
    ∃ root table lives, anchored_root value = Some root ∧ known root table lives;
}.

(** [made] is false only while the volume is being created, or a snapshot restored. *)
Definition Rooted (known : Commits) (made : Prop) (segments : gmap Z bytes) (held : bytes → Prop)
    (root : Root) : Prop :=
  ∃ table lives, known root table lives ∧ (∀ segment, needs table lives segment → held segment) ∧
    (made → table ⊆ segments).

Record Anchor (known : Commits) (made : Prop) (segments : gmap Z bytes) (held : bytes → Prop)
    (doomed : gmap bytes bool) (root : Root) (anchored wanted : bytes) (t : Trace) : Prop := {
  anchor_history : AnchorHistory known t;
  anchor_wanted :
    anchored_root wanted = Some root ∧ Rooted known made segments held root ∨
    anchored_root wanted = None ∧ ¬ made ∧ wanted = anchored ∧ doomed = ∅;
  anchor_unspent : wanted ≠ anchored → ¬ spent t wanted;
  anchor_sole :
    wanted = anchored → doomed = ∅ ∨ ∀ value, anchor_may_hold t value → value = anchored;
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

Lemma present_idle event held t :
  is_removal event = false → Present held t → Present held (event :: t).
Proof. intros ? P ? []%P. rewrite removed_idle by done. by split; [right|]. Qed.

Lemma segments_idle event held doomed t :
  is_removal event = false → Segments held doomed t → Segments held doomed (event :: t).
Proof.
  intros ? [? Hdoomed ?]. split; [by apply present_idle|..].
  - intros ? [??]%Hdoomed. split; [by right|done].
  - intros ? ?%removed_idle; [right; auto|done].
Qed.

Lemma segments_fewer (held fewer : bytes → Prop) doomed t :
  (∀ segment, fewer segment → held segment) → Segments held doomed t → Segments fewer doomed t.
Proof.
  intros ? [P Hdoomed ?]. split; [intros ??; apply P; auto|intros ? []%Hdoomed; auto|done].
Qed.

Lemma history_idle event known t :
  is_swap event = false → is_removal event = false →
  AnchorHistory known t → AnchorHistory known (event :: t).
Proof.
  intros ?? [? Hheld ??]. split; [split; [by destruct event as [| | |[]|]|done]|..].
  all: intros value; rewrite ?spent_idle, ?offered_idle by done; auto.
  intros root ?%held_idle ?; [|done].
  destruct (Hheld value root) as (table & lives & ? & ?); eauto using present_idle.
Qed.

Lemma anchor_idle event known made segments held doomed root anchored wanted t :
  is_swap event = false → is_removal event = false →
  Anchor known made segments held doomed root anchored wanted t →
  Anchor known made segments held doomed root anchored wanted (event :: t).
Proof.
  intros ?? [??? Hsole ?]. split; rewrite ?spent_idle, ?offered_idle by done;
    auto using history_idle.
  intros [|]%Hsole; eauto using held_idle.
Qed.

Lemma history_more (known more : Commits) t :
  (∀ root table lives, known root table lives → more root table lives) →
  AnchorHistory known t → AnchorHistory more t.
Proof.
  intros ? [? Hheld ? Hoffered]. split; [done| |done|intros ? (? & ? & ? & ? & ?)%Hoffered;
    eauto 6].
  intros value root ??. destruct (Hheld value root) as (? & ? & ? & ?); eauto.
Qed.

Lemma anchor_more (known more : Commits) (made : Prop) segments segments' (held held' : bytes →
    Prop)
    doomed root anchored wanted t :
  (∀ root table lives, known root table lives → more root table lives) →
  segments ⊆ segments' → (∀ segment, held segment → held' segment) →
  Anchor known made segments held doomed root anchored wanted t →
  Anchor more made segments' held' doomed root anchored wanted t.
Proof.
  intros ??? [? Hwanted ???]. split; [by eapply history_more| |done..].
  destruct Hwanted as [(? & table & lives & ? & ? & ?)|]; [left|by right]. split; [done|].
  exists table, lives. split_and!; [auto..|]. intros. trans segments; auto.
Qed.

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

Record Order known made segments tail other unsynced leaving doomed lives root anchored wanted halt
    regions t : Prop := {
  order_segments : Segments (guarded segments lives leaving) doomed t;
  order_tail : in_table segments tail;
  order_other : in_table segments other;
  order_syncs : Syncs unsynced halt t;
  order_mapped : Mapped regions t;
  order_anchor :
    Anchor known made segments (guarded segments lives leaving) doomed root anchored wanted t;
}.

Context {made : Prop} {segments : gmap Z bytes} {tail other : Tail}.
Context {unsynced doomed : gmap bytes bool} {root : Root} {anchored wanted : bytes} {halt : Z}.
Context {regions : gmap Z Z}.
Notation ordered known leaving lives :=
  (Order known made segments tail other unsynced leaving doomed lives root anchored wanted halt
    regions).

Lemma order_idle event {known leaving lives t} :
  is_idle event = true → ordered known leaving lives t → ordered known leaving lives (event :: t).
Proof.
  intros [[[??]%orb_false_iff ?]%orb_false_iff ?]%negb_true_iff%orb_false_iff [].
  split; auto using segments_idle, syncs_idle, mapped_idle, anchor_idle.
Qed.

Lemma order_more (known more : Commits) {leaving lives t} :
  (∀ root table lives, known root table lives → more root table lives) →
  ordered known leaving lives t → ordered more leaving lives t.
Proof. intros ? []. split; [done..|]. by eapply anchor_more. Qed.

(** Segments may move between the lives and what is leaving. *)
Lemma order_regroup {known leaving leaving' lives lives' t} :
  ordered known leaving lives t →
  (∀ segment, guarded segments lives' leaving' segment ↔ guarded segments lives leaving segment) →
  ordered known leaving' lives' t.
Proof.
  intros [] Hsame. split; [eapply segments_fewer; [apply Hsame|done]|done..|].
  eapply (anchor_more known); [done|reflexivity|apply Hsame|done].
Qed.

Lemma order_present {known leaving lives t} :
  ordered known leaving lives t → Present (needs segments lives) t.
Proof. intros O segment ?. apply O. by left. Qed.
End Order.

Notation order_of known made s t := (Order known made (s_segments s) (s_tail s) (s_other_tail s)
  (s_unsynced s) (s_leaving s) (s_doomed s) (s_lives s) (s_root s) (s_anchored s) (s_wanted s)
  (s_halt s) (s_regions s) t).
