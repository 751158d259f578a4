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

(** The commits that will be known as soon as these segments have been synced. *)
Definition Promised (syncing : list bytes) t : Commits := λ root table lives,
  ∀ events, append_only (events ++ t) → saves syncing t (events ++ t) →
    Known (events ++ t) root table lives.

Lemma known_promised syncing t root table lives :
  Known t root table lives → Promised syncing t root table lives.
Proof. intros ????. by apply known_later. Qed.

Lemma promised_later syncing t t' root table lives :
  append_only t' → routine_since t t' →
  Promised syncing t root table lives → Promised syncing t' root table lives.
Proof.
  intros A Hroutine Hpromised later ? ?%(saves_earlier _ _ _ _ A Hroutine).
  apply routine_extends in Hroutine as [events ->]. rewrite app_assoc in *. by apply Hpromised.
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

Lemma saved_once_synced syncing unsynced halt events t root contents tables :
  Syncs unsynced halt t → queued syncing t → saves syncing t (events ++ t) →
  Saved t root contents tables →
  Saved (losses := unsynced_at (events ++ t)) (events ++ t) root contents tables.
Proof.
  intros [Howed _] Hqueued Hsaves ?.
  eapply (saved_grow (losses := unsynced_at (events ++ t))); [|apply extends_app].
  eapply (saved_losses losses); [done|]. intros _ segment position byte _ Hwrote Hkept [].
  destruct (Howed _ _ _ Hwrote Hkept) as [[found state] E]. exists found.
  exact (Hsaves _ _ _ _ E (Hqueued _ _ _ _ E)).
Qed.

Section Saved.
Context (known : Commits) (contents : Contents) (tables : Tables) (s : State) (t : Trace).
Context (Hknown : ∀ root table lives, known root table lives → Known t root table lives).
Context (Hsaved : Saved t (s_root s) contents tables).
Context (Esegments : saved_segments tables = s_segments s).
Context (Elives : saved_lives tables = s_lives s).
Context (Hcovered : Covered t (saved_bookmarks tables) (s_lives s)).

Lemma durably_known wanted : Durably known wanted s t → order_of (Known t) True s t.
Proof using All.
  intros (O & _ & ? & D). eapply order_more; [|exact O].
  intros root table lives [|(-> & -> & ->)]; [by apply Hknown|]. exists tables.
  split; [|done]. split; [by rewrite Esegments|]. exists contents.
  eapply (saved_once_synced [] _ _ []); [apply O|intros ???? ?%D; by left|apply saves_nothing|done].
Qed.

Lemma appended_promised wanted :
  Appended known wanted s t → order_of (Promised (s_syncing s) t) True s t ∧ Rests (Known t) t.
Proof using All.
  intros (O & _ & Hrests & Hqueued & Hrecords). split; [|exact (rests_more _ _ _ Hknown Hrests)].
  eapply order_more; [|exact O].
  intros root table lives [|(-> & -> & ->)]; [by apply known_promised, Hknown|].
  intros events A Hsaves. exists tables. split_and!; [|done|done|by apply covered_later].
  split; [rewrite Esegments; by apply Hrecords|]. exists contents.
  eapply saved_once_synced; [apply O|done..].
Qed.
End Saved.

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
