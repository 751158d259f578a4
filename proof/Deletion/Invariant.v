(** What the monitor and its records remember is backed by the trace. *)
From BesFS Require Export Deletion.Histories Deletion.Quiet.

(** Events went by, but no swap and no restart. *)
Inductive passed (t : Trace) : Trace → Prop :=
| passed_none : passed t t
| passed_more event t' :
    match event with Asked (SwapAnchor _ _) _ | Restart => False | _ => True end →
    passed t t' → passed t (event :: t').

Lemma passed_quiet event t t' : quiet event → passed t t' → passed t (event :: t').
Proof. intros ??. constructor; [|done]. by destruct event as [| | |[]|]. Qed.

Lemma passed_trans t t' t'' : passed t t' → passed t' t'' → passed t t''.
Proof. intros ?. induction 1; [done|by constructor]. Qed.

Lemma passed_suffix t t' : passed t t' → t `suffix_of` t'.
Proof. induction 1; [done|by apply suffix_cons_r]. Qed.

Lemma passed_settled t t' : passed t t' → settled t' = settled t.
Proof. induction 1 as [|[| | |[]|]]; done. Qed.

Definition among_values (table : gmap Z bytes) (segment : bytes) : Prop :=
  ∃ number, table !! number = Some segment.

Record Drawn_once (t : Trace) (table : gmap Z bytes) : Prop := {
  once_drawn segment : among_values table segment → Drawn segment ∈ t;
  once_numbered number other segment :
    table !! number = Some segment → table !! other = Some segment → number = other;
}.

Lemma among_values_subset table more segment :
  table ⊆ more → among_values table segment → among_values more segment.
Proof. intros ? [number ?]. exists number. by eapply lookup_weaken. Qed.

Lemma once_weaken t t' table less :
  t `suffix_of` t' → less ⊆ table → Drawn_once t table → Drawn_once t' less.
Proof. intros ?? []. split; eauto using in_suffix, among_values_subset, lookup_weaken. Qed.

Definition covers (history : History) (segment : bytes) : Prop :=
  segment ∈ history_released history ∨ mark_of segment ∈ writer_mark <$> history_writers history.

(** [load] looks no further back than the first history with a horizon. *)
Fixpoint recalls (records : list Record) (segment : bytes) : Prop :=
  match records with
  | [] => False
  | record :: older =>
      covers (record_history record) segment ∨
      history_horizon (record_history record) = 0 ∧ recalls older segment
  end.

Lemma covers_nothing horizon header segment : ¬ covers (mkHistory horizon [] [] header) segment.
Proof. by intros [?%elem_of_nil|?%elem_of_nil]. Qed.

Section Invariant.
Context {platform : Platform} (outside : list bytes) (whole : Trace).

Program Definition on_course : Assumption :=
  {| assumed t := sound t ∧ t `suffix_of` whole ∧ no_mark_returns t |}.
Next Obligation.
  intros events t (? & ? & ?).
  split_and!; [by eapply assumed_earlier|by eapply suffix_app_l|by eapply throughout_earlier].
Qed.

Definition seen t value : Prop := offered t value ∨ value ∈ outside.

Lemma passed_builds_on t t' value : passed t t' → builds_on t value → builds_on t' value.
Proof. induction 1; [done|]. intros. apply builds_on_step; [by intros ->|auto]. Qed.

Lemma passed_owned t t' value segment :
  passed t t' → owned t value segment → owned t' value segment.
Proof. induction 1; [done|]. intros. apply owned_step; [by intros ->|auto]. Qed.

(** As [journal], in both frames. *)
Fixpoint twice (t : Trace) (place : Place) (records : list Record) : Prop :=
  match records with
  | [] => True
  | record :: older =>
      (∃ text, decode_record text = Some record ∧
         ∀ start, start = place_offset place ∨ start = spare_offset place →
           Sealed (place_segment place) RECORD_MESSAGE (start + RECORD_START) text ∈ t) ∧
      twice t (record_previous record) older
  end.

Definition stored t root records : Prop :=
  len records = root_depth root ∧ records ≠ [] ∧ twice t (root_record root) records.

Definition within (records : list Record) (table : gmap Z bytes) : Prop :=
  ∀ record part, record ∈ records → decode_segments (record_segments record) = Some part →
    part ⊆ table.

Lemma twice_journal t place records : twice t place records → journal t place records.
Proof. revert place. induction records; cbn; [done|]. intros ? [(? & ? & ?) ?]. eauto 9. Qed.

Lemma twice_grows t t' place records :
  t `suffix_of` t' → twice t place records → twice t' place records.
Proof.
  intros ?. revert place. induction records; cbn; [done|].
  intros ? [(? & ? & ?) ?]. eauto 7 using in_suffix.
Qed.

Lemma stored_grows t t' root records :
  t `suffix_of` t' → stored t root records → stored t' root records.
Proof. intros ? (? & ? & ?). split; eauto using twice_grows. Qed.

Lemma stored_mark t root records mark :
  stored t root records →
  (∀ segment kind offset text, Sealed segment kind offset text ∈ t → mark_of segment ≠ mark) →
  written_by root ≠ mark.
Proof.
  intros (_ & ? & Htwice) Hnew. destruct records; [done|]. destruct Htwice as [(? & _ & Hsealed) _].
  eapply Hnew, Hsealed. by left.
Qed.

Lemma stored_unique t root records others :
  sound t → stored t root records → len others = root_depth root →
  journal t (root_record root) others → records = others.
Proof.
  intros ? (? & _ & ?) ??.
  eapply journal_unique; [done|unfold len in *; lia|by apply twice_journal|done].
Qed.

Lemma stored_belongs t value root records segment :
  anchored_root value = Some root → stored t root records → lists records segment →
  belongs t value segment.
Proof.
  intros ? (? & _ & ?) ?. exists value. split; [constructor|]. left. exists root, records.
  auto using twice_journal.
Qed.

(** * The trace *)

Definition sound_root t (text : bytes) : Prop :=
  ∃ root records table, text = encode_root root ∧ text ≠ [] ∧
    stored t root records ∧ within records table ∧ Drawn_once t table.

Definition sound_offer t value : Prop :=
  ∃ root records, anchored_root value = Some root ∧ stored t root records ∧
    ((∀ segment, recalls records segment → belongs t value segment) ∨ as_it_stood value root).

Record Lawful (t : Trace) : Prop := {
  lawful_roots segment offset text :
    Sealed segment ROOT_MESSAGE offset text ∈ t → sound_root t text;
  lawful_offers value : offered t value → sound_offer t value;
  lawful_removals : deletes_on_evidence t;
}.

Lemma sound_root_grows t t' text : t `suffix_of` t' → sound_root t text → sound_root t' text.
Proof.
  intros ? (root & records & table & ? & ? & ? & ? & ?). exists root, records, table.
  split_and!; eauto using stored_grows, once_weaken.
Qed.

Lemma sound_offer_grows t t' value : t `suffix_of` t' → sound_offer t value → sound_offer t' value.
Proof.
  intros ? (root & records & ? & ? & Hrecalls). exists root, records.
  destruct Hrecalls; split_and!; eauto using stored_grows, belongs_grows.
Qed.

(** A root is sealed before its record, so several events are taken at once. *)
Lemma lawful_app events t :
  Forall (λ event, match event with
    | Sealed _ kind _ text => kind = ROOT_MESSAGE → sound_root (events ++ t) text
    | Asked (SwapAnchor _ new) _ => sound_offer (events ++ t) new
    | _ => True
    end) events →
  deletes_on_evidence (events ++ t) → Lawful t → Lawful (events ++ t).
Proof.
  rewrite Forall_forall. intros Hnew ? [Hroots Hoffers _].
  assert (t `suffix_of` events ++ t) by by eexists. split; [| |done].
  - intros ??? [?%Hnew|?]%elem_of_app; eauto using sound_root_grows.
  - intros ? (old & answer & [?%Hnew|?]%elem_of_app); [done|].
    eapply sound_offer_grows, Hoffers; [done|]. by exists old, answer.
Qed.

Lemma lawful_step event t :
  match event with
  | Sealed _ kind _ _ => kind ≠ ROOT_MESSAGE
  | Asked (SwapAnchor _ new) _ => sound_offer (event :: t) new
  | Asked (Remove segment) _ => may_delete t segment
  | _ => True
  end → Lawful t → Lawful (event :: t).
Proof.
  intros ? L. apply (lawful_app [event]); [apply Forall_singleton|split; [|apply L]|done].
  all: by destruct event as [| | |[]|].
Qed.

Lemma lawful_quiet event t : quiet event → Lawful t → Lawful (event :: t).
Proof. intros ?. apply lawful_step. by destruct event as [| | |[]|]. Qed.

(** * The state *)

Definition spent (t : Trace) segment : Prop := Drawn segment ∈ whole → Drawn segment ∈ t.

Record Base (b : Books) (t : Trace) : Prop := {
  base_named : Drawn_once t (named b);
  base_new : newly_named b ⊆ named b;
  base_seen : seen t (anchored b);
  base_history segment : covers (history b) segment → owned t (anchored b) segment;
  base_doomed segment : is_Some (doomed b !! segment) →
    owned t (anchored b) segment ∧ spent t segment ∧ ¬ among_values (named b) segment;
}.

(** Until the anchor has accepted an adoption, its segments are known only from its records. *)
Record Tracks (records : list Record) (b : Books) (t : Trace) : Prop := {
  tracks_within : within records (named b);
  tracks_named segment :
    among_values (named b) segment → owned t (anchored b) segment ∨ lists records segment;
}.

(** The next record will carry a history, behind which [load] does not look. *)
Definition starts_afresh (b : Books) : Prop :=
  written_by (last_root b) ≠ slice_to (own_epoch b) 4 ∧ history_horizon (history b) ≠ 0.

Record Running (records : list Record) (b : Books) (t : Trace) : Prop := {
  running_base : Base b t;
  running_tracks : Tracks records b t;
  running_stored : stored t (last_root b) records;
  running_wanted : anchored_root (wanted b) = Some (last_root b);
  running_recalls :
    (∀ segment, recalls records segment → owned t (anchored b) segment) ∨
    starts_afresh b ∧ as_it_stood (anchored b) (last_root b);
  running_settled : wanted b = anchored b →
    builds_on t (anchored b) ∧
    ∀ segment, is_Some (doomed b !! segment) →
      settled t = Some (anchored b) ∧ belongs t (anchored b) segment;
}.

(** A commit of this version is about to be written on top of [records], or as a checkpoint. *)
Record Writing (checkpoint : bool) (version : Z) records (b : Books) (t : Trace) : Prop := {
  writing_base : Base b t;
  writing_tracks : Tracks records b t;
  writing_new root : root_version root = version →
    encode_anchor (own_epoch b) root ≠ [] → encode_anchor (own_epoch b) root ≠ anchored b;
  writing_older : if checkpoint then records = [] else stored t (last_root b) records;
  writing_recalls :
    (∀ segment, recalls records segment → owned t (anchored b) segment) ∨ starts_afresh b;
}.

Lemma seen_grows t t' value : t `suffix_of` t' → seen t value → seen t' value.
Proof. unfold seen. intros ? []; eauto using offered_grows. Qed.

Lemma base_passed b t t' : passed t t' → Base b t → Base b t'.
Proof.
  intros P [???? Hdoomed]. pose proof (passed_suffix _ _ P).
  split; eauto using once_weaken, seen_grows, passed_owned.
  intros ? (? & ? & ?)%Hdoomed. unfold spent in *. split_and!; eauto using passed_owned, in_suffix.
Qed.

Lemma tracks_passed records b t t' : passed t t' → Tracks records b t → Tracks records b t'.
Proof. intros ? [? Hnamed]. split; [done|]. intros ? [|]%Hnamed; eauto using passed_owned. Qed.

Lemma running_passed records b t t' : passed t t' → Running records b t → Running records b t'.
Proof.
  intros P [???? Hrecalls Hsettled]. pose proof (passed_suffix _ _ P).
  split; eauto using base_passed, tracks_passed, stored_grows.
  { destruct Hrecalls; eauto using passed_owned. }
  intros [? Hdoomed]%Hsettled. rewrite (passed_settled _ _ P).
  split; [by eapply passed_builds_on|]. intros ? []%Hdoomed. eauto using belongs_grows.
Qed.

Lemma writing_passed checkpoint version records b t t' :
  passed t t' → Writing checkpoint version records b t → Writing checkpoint version records b t'.
Proof.
  intros P [???? Hrecalls]. split; eauto using base_passed, tracks_passed.
  - destruct checkpoint; eauto using stored_grows, passed_suffix.
  - destruct Hrecalls; eauto using passed_owned.
Qed.

Section Draw.
Context (b : Books) (t : Trace) (number : Z) (segment : bytes).
Context (Hcourse : on_course (Drawn segment :: t)) (Hfree : named b !! number = None).
Notation b' := (with_segment number segment b).
Notation t' := (Drawn segment :: t).

Let drawing : passed t t' := passed_more _ (Drawn segment) _ I (passed_none t).

Lemma drawn_or_named other :
  among_values (named b') other → other = segment ∨ among_values (named b) other.
Proof. intros [? [[]|[]]%(lookup_insert_Some (named b))]; [by left|right; by eexists]. Qed.

Lemma base_draw : Base b t → Base b' t'.
Proof using All.
  intros B. destruct Hcourse as (Hnew%sound_drawn & Hwhole & _).
  destruct (base_passed _ _ _ drawing B) as [[Hdrawn Hnumbered] ??? Hdoomed].
  split; [split| |done..|].
  - intros ? [->|]%drawn_or_named; [left|auto].
  - assert (∀ other, named b !! other ≠ Some segment).
    { intros other ?. apply Hnew, B. by exists other. }
    cbn. intros ??? [[]|[]]%lookup_insert_Some [[]|[]]%lookup_insert_Some; naive_solver.
  - cbn. by apply insert_mono.
  - intros other Hother. destruct (Hdoomed _ Hother) as (? & ? & ?). split_and!; [done..|].
    intros [->|]%drawn_or_named; [|done]. apply Hnew, (base_doomed _ _ B _ Hother).
    eapply in_suffix; [done|left].
Qed.

Lemma tracks_draw records : Tracks records b t → Tracks records b' t'.
Proof using All.
  intros [Hwithin Hnamed]%(tracks_passed _ _ _ _ drawing). split.
  - intros ????. cbn. etrans; [by eapply Hwithin|by apply insert_subseteq].
  - intros ? [->|]%drawn_or_named; [left; right; left|by apply Hnamed].
Qed.

Lemma running_draw records : Running records b t → Running records b' t'.
Proof using All.
  intros R. destruct (running_passed _ _ _ _ drawing R).
  split; [apply base_draw, R|apply tracks_draw, R|done..].
Qed.

Lemma writing_draw checkpoint version records :
  Writing checkpoint version records b t → Writing checkpoint version records b' t'.
Proof using All.
  intros W. destruct (writing_passed _ _ _ _ _ _ drawing W).
  split; [apply base_draw, W|apply tracks_draw, W|done..].
Qed.
End Draw.

(** What holds after a call. A process that fails to start is not [alive]. *)
Definition Between (alive : Prop) (b : Books) (t : Trace) : Prop :=
  Lawful t ∧ (alive → ∃ records, Running records b t).

Lemma between_passed alive b t t' :
  passed t t' → Lawful t' → Between alive b t → Between alive b t'.
Proof. intros ?? [_ R]. split; [done|]. intros [??]%R. eauto using running_passed. Qed.

Lemma between_stable alive : Stable on_course (Between alive).
Proof.
  split.
  - intros ???? B. eapply between_passed, B; [by apply passed_quiet, passed_none|].
    by apply lawful_quiet, B.
  - intros ?????? [? R]. split; [by apply lawful_quiet|]. intros [??]%R. eauto using running_draw.
Qed.

Lemma writing_stable alive checkpoint version records :
  Stable on_course (λ b t, Between alive b t ∧ Writing checkpoint version records b t).
Proof.
  split.
  - intros ???? []. split; [by apply (stable_event _ _ (between_stable _))|].
    eauto using writing_passed, passed_quiet, passed_none.
  - intros ?????? []. split; [by apply (stable_draw _ _ (between_stable _))|by apply writing_draw].
Qed.

Lemma passed_stable start : Stable on_course (λ _ t, Lawful t ∧ passed start t).
Proof. split; intros; destruct_and!; split; by (apply lawful_quiet || apply passed_quiet). Qed.
End Invariant.
