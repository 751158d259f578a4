(** The commits that an honest host can give back, and what follows for alarms. *)
From BesFS Require Export Store.Opening Store.Nonces Journal.Reachable.

(** Every page that a pointer names satisfies [P] at each of its positions. *)
Definition each_position (maps : gmap Z (gmap Z bytes)) (table : gmap Z bytes) (P :
  bytes → Z → Prop) :=
  ∀ node page segment i, let pointer := pointer_at maps node page in
    pointer ≠ 0 → table !! pointer_number pointer = Some segment → 0 ≤ i < pointer mod LENGTHS →
    P segment (pointer_offset pointer + i).

Definition synced (t : Trace) segment position : Prop :=
  ∃ byte, owed t segment position = Some (byte, Synced).

(** What a process that begins after [t] cannot count on. *)
Definition losses_at (t : Trace) : Losses :=
  λ segment position, Drawn segment ∈ t ∧ owed t segment position = None.

Lemma syncs_at_start unsynced halt t :
  Unrepeated t → all_durable t → Syncs (losses := losses_at t) unsynced halt t.
Proof.
  intros F D. split; [|intros * _ ?%D; by left].
  intros segment position byte (? & ? & ? & Hin & _) Hkept. apply not_eq_None_Some. intros ?.
  apply Hkept. split; [by apply (unrepeated_drawn _ F _ _ Hin)|done].
Qed.

Section Known.
Context `{!Laws platform}.

Definition Known (t : Trace) : Commits := λ root table,
  records_of t table root ∧ Live table t ∧
  ∃ contents tables, Saved t root contents tables ∧ saved_segments tables = table ∧
    each_position (saved_maps tables) table (synced t).

Lemma known_later events t root table :
  append_only (events ++ t) → Known t root table → Known (events ++ t) root table.
Proof.
  intros A (? & ? & contents & tables & ? & ? & Hpages).
  split_and!; [by eapply records_of_later|by apply live_later|]. exists contents, tables.
  split_and!; [eapply saved_grow; [done|extends]|done|].
  intros node page segment i pointer ???. destruct (Hpages node page segment i) as [byte ?];
    [done..|].
  exists byte. by apply durable_stays.
Qed.

Lemma pages_synced {losses : Losses} contents maps dirty segments unsynced halt t :
  Pages contents maps dirty segments t → Syncs unsynced halt t → all_durable t →
  each_position maps segments (synced t).
Proof.
  intros P Y D node page segment i pointer Hz Hsegment Hi.
  destruct (pages_named _ _ _ _ _ P _ _ Hz) as (text & other & E & _ & Hstored & Hlength & _).
  fold pointer in E, Hstored, Hlength. assert (other = segment) as -> by congruence.
  rewrite Hlength, <-(encrypt_length segment PAGE_MESSAGE (pointer_offset pointer)) in Hi.
  apply item_exists in Hi as [byte [Hwrote Hkept]%Hstored].
  destruct (syncs_kept _ _ _ Y _ _ _ Hwrote Hkept) as [[found state] Howed].
  exists found. by rewrite <-(D _ _ _ _ Howed).
Qed.

Lemma pages_not_lost (losses : Losses) contents maps dirty segments t :
  Pages (losses := no_losses) contents maps dirty segments t →
  each_position maps segments (λ segment position, ¬ losses segment position) →
  Pages (losses := losses) contents maps dirty segments t.
Proof.
  intros [?? Hnamed ??? Hcontent] Hkept.
  assert (Hnames : ∀ node page text, pointer_at maps node page ≠ 0 →
    Names (losses := no_losses) segments t (pointer_at maps node page) text →
    Names (losses := losses) segments t (pointer_at maps node page) text).
  { intros node page text Hz (segment & E & ? & Hstored & Hlength & ?). exists segment.
    do 2 (split; [done|]). split; [|done]. intros i byte Hitem. split; [by apply Hstored|].
    apply item_range in Hitem. rewrite encrypt_length, <-Hlength in Hitem. by apply Hkept. }
  constructor; try assumption.
  - intros node page Hz. destruct (Hnamed _ _ Hz). eauto.
  - intros node content page Hnode Hpage. destruct (Hcontent _ _ _ Hnode Hpage) as (text & ? & ?).
    exists text. split; [|done]. unfold page_text in *. destruct (dirty_at _ _ _); [done|].
    case_decide; auto.
Qed.

Lemma durably_known {losses : Losses} contents wanted events t s :
  append_only (events ++ t) → Durably (Known t) wanted s (events ++ t) →
  Saved (events ++ t) (s_root s) contents (tables_of s) →
  each_position (s_maps s) (s_segments s) (synced (events ++ t)) →
  order_of (Known (events ++ t)) True s (events ++ t).
Proof.
  intros ? (O & _ & ? & _) ??. eapply order_more; [|exact O].
  intros root table [|[-> ->]]; [by apply known_later|]. split_and!; [done|apply O|].
  by exists contents, (tables_of s).
Qed.

Context {losses : Losses}.

Lemma honest_never_misreads known made s t :
  honest t → append_only t → order_of known made s t → ¬ misread (s_segments s) t.
Proof.
  intros H A O (number & segment & offset & data & answer & earlier & Hin & [later ->] & Hstored &
    []).
  apply (throughout_at _ _ _ _ H); [done|]. rewrite cons_middle, app_assoc in A, O. split.
  - intros R. eapply (segments_unremoved _ _ _ (order_segments _ _ _ _ _ _ _ _ _ _ _ _ O)); [done|].
    by apply removed_later.
  - intros i byte [??]%Hstored. eapply owed_earlier; [done..|].
    eapply (syncs_kept _ _ _ (order_syncs _ _ _ _ _ _ _ _ _ _ _ _ O)); [by apply wrote_later|done].
Qed.
End Known.
