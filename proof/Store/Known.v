(** The commits that an honest host can give back, and what follows for alarms. *)
From BesFS Require Export Store.Opening Store.Frontier Journal.Saved.

Definition synced (t : Trace) segment position : Prop :=
  ∃ byte, owed t segment position = Some (byte, Synced).

(** All that a crash after [t] may cost. *)
Definition unsynced_at (t : Trace) : Losses := λ segment position, ¬ synced t segment position.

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

(** Each of the segments lives at this version. *)
Definition Spans (lives : gmap bytes Life) (version : Z) (segments : bytes → Prop) : Prop :=
  ∀ segment, segments segment →
    ∃ life, lives !! segment = Some life ∧ life_first life ≤ version ≤ life_last life.

Section Known.
Context `{!Laws platform}.
Implicit Types (t : Trace) (table : gmap Z bytes) (lives : gmap bytes Life).

(** Every record, block and page of the commit is synced, in the commit's own segments. *)
Definition Openable t (root : Root) (tables : Tables) : Prop :=
  records_of t (saved_segments tables) root ∧
  ∃ contents, Saved (losses := unsynced_at t) t root contents tables.

(** The lives keep the segments of every snapshot. *)
Definition Covered t (bookmarks : list Bookmark) lives : Prop :=
  ∀ bookmark, bookmark ∈ bookmarks → ∃ tables, Openable t (bookmark_root bookmark) tables ∧
    Spans lives (root_version (bookmark_root bookmark)) (tabled (saved_segments tables)).

Definition Known t : Commits := λ root table lives,
  ∃ tables, Openable t root tables ∧ saved_segments tables = table ∧
    saved_lives tables = lives ∧ Covered t (saved_bookmarks tables) lives.

Lemma openable_later events t root tables :
  append_only (events ++ t) → Openable t root tables → Openable (events ++ t) root tables.
Proof.
  intros A (? & contents & ?). split; [by eapply records_of_later|]. exists contents.
  eapply (saved_grow (losses := unsynced_at (events ++ t))); [|apply extends_app].
  eapply (saved_losses (unsynced_at t)); [done|]. intros _ segment position _ _ _ Hkept Hlost.
  apply Hkept. intros [byte ?]. apply Hlost. exists byte. by apply durable_stays.
Qed.

Lemma covered_later events t bookmarks lives :
  append_only (events ++ t) → Covered t bookmarks lives → Covered (events ++ t) bookmarks lives.
Proof. intros ? Hcovered ? (? & ? & ?)%Hcovered. eauto using openable_later. Qed.

Lemma known_later events t root table lives :
  append_only (events ++ t) → Known t root table lives → Known (events ++ t) root table lives.
Proof.
  intros ? (tables & ? & ? & ? & ?). exists tables. auto using openable_later, covered_later.
Qed.

Lemma known_records t root table lives : Known t root table lives → records_of t table root.
Proof. by intros (tables & [] & <- & _). Qed.

Lemma saved_at_start t root tables :
  Openable t root tables → ∃ contents, Saved (losses := losses_at t) t root contents tables.
Proof.
  intros (_ & contents & ?). exists contents. eapply (saved_losses (unsynced_at t)); [done|].
  intros _ segment position _ _ _ Hkept [_ ?]. apply Hkept. intros []. congruence.
Qed.

Context {losses : Losses}.

Lemma durably_known contents wanted events t s tables :
  append_only (events ++ t) → Durably (Known t) wanted s (events ++ t) →
  Saved (events ++ t) (s_root s) contents tables → saved_segments tables = s_segments s →
  saved_lives tables = s_lives s → Covered (events ++ t) (saved_bookmarks tables) (s_lives s) →
  order_of (Known (events ++ t)) True s (events ++ t).
Proof.
  intros ? (O & _ & ? & D) ? Esegments ??. eapply order_more; [|exact O].
  intros root table lives [|(-> & -> & ->)]; [by apply known_later|]. exists tables.
  split; [|done]. split; [by rewrite Esegments|]. exists contents.
  eapply (saved_losses losses); [done|]. intros _ segment position byte _ Hwrote Hkept [].
  destruct O as [_ _ _ [Howed _] _ _]. destruct (Howed _ _ _ Hwrote Hkept) as [[found state] E].
  exists found. by rewrite <-(D _ _ _ _ E).
Qed.

Lemma honest_never_misreads {known made segments tail other unsynced leaving doomed lives root
    anchored wanted halt regions t} :
  honest t → append_only t →
  Order known made segments tail other unsynced leaving doomed lives root anchored wanted halt
    regions t → ¬ misread segments t.
Proof.
  intros H A O
    (number & segment & offset & data & answer & earlier & Hin & [later ->] & Hstored & []).
  apply (throughout_at _ _ _ _ H); [done|]. rewrite cons_middle, app_assoc in A, O. split.
  - intros R. apply (order_present O segment); [left; by exists number|by apply removed_later].
  - intros i byte [??]%Hstored. eapply owed_earlier; [done..|].
    destruct O as [_ _ _ [Howed _] _ _]. eapply Howed; [by apply wrote_later|done].
Qed.
End Known.
