(** What roots and records remember is backed by the trace. *)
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

Lemma among_values_subset table more segment :
  table ⊆ more → among_values table segment → among_values more segment.
Proof. intros ? [number ?]. exists number. by eapply lookup_weaken. Qed.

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

Lemma tabled_within records table segment :
  within records table → tabled records segment → among_values table segment.
Proof. intros ? (? & ? & number & ? & ? & ?). exists number. eapply lookup_weaken; eauto. Qed.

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
  ∃ root records table, text = encode_root root ∧ text ≠ [] ∧ stored t root records ∧
    within records table ∧ ∀ segment, lists records segment → Drawn segment ∈ t.

Definition sound_record (t : Trace) (text : bytes) : Prop :=
  ∀ record segment, decode_record text = Some record → tabled [record] segment → Drawn segment ∈ t.

Definition sound_offer t value : Prop :=
  ∃ root records, anchored_root value = Some root ∧ stored t root records ∧
    ((∀ segment, recalls records segment → belongs t value segment) ∨ as_it_stood value root).

Record Lawful (t : Trace) : Prop := {
  lawful_roots segment offset text :
    Sealed segment ROOT_MESSAGE offset text ∈ t → sound_root t text;
  lawful_records segment offset text :
    Sealed segment RECORD_MESSAGE offset text ∈ t → sound_record t text;
  lawful_offers value : offered t value → sound_offer t value;
  lawful_removals : deletes_on_evidence t;
}.

Lemma sound_root_grows t t' text : t `suffix_of` t' → sound_root t text → sound_root t' text.
Proof.
  intros ? (root & records & table & ? & ? & ? & ? & ?). exists root, records, table.
  split_and!; eauto using stored_grows, in_suffix.
Qed.

Lemma sound_record_grows t t' text : t `suffix_of` t' → sound_record t text → sound_record t' text.
Proof. unfold sound_record. eauto using in_suffix. Qed.

Lemma sound_offer_grows t t' value : t `suffix_of` t' → sound_offer t value → sound_offer t' value.
Proof.
  intros ? (root & records & ? & ? & Hrecalls). exists root, records.
  destruct Hrecalls; split_and!; eauto using stored_grows, belongs_grows.
Qed.

(** A root is sealed before its record, so several events are taken at once. *)
Lemma lawful_app events t :
  Forall (λ event, match event with
    | Sealed _ kind _ text =>
        (kind = ROOT_MESSAGE → sound_root (events ++ t) text) ∧
        (kind = RECORD_MESSAGE → sound_record (events ++ t) text)
    | Asked (SwapAnchor _ new) _ => sound_offer (events ++ t) new
    | _ => True
    end) events →
  deletes_on_evidence (events ++ t) → Lawful t → Lawful (events ++ t).
Proof.
  rewrite Forall_forall. intros Hnew ? [Hroots Hrecords Hoffers _].
  assert (t `suffix_of` events ++ t) by by eexists. split; [..|done].
  - intros ??? [[]%Hnew|?]%elem_of_app; eauto using sound_root_grows.
  - intros ??? [[]%Hnew|?]%elem_of_app; eauto using sound_record_grows.
  - intros ? (old & answer & [?%Hnew|?]%elem_of_app); [done|].
    eapply sound_offer_grows, Hoffers; [done|]. by exists old, answer.
Qed.

Lemma lawful_step event t :
  match event with
  | Sealed _ kind _ _ => kind ≠ ROOT_MESSAGE ∧ kind ≠ RECORD_MESSAGE
  | Asked (SwapAnchor _ new) _ => sound_offer (event :: t) new
  | Asked (Remove segment) _ => may_delete t segment
  | _ => True
  end → Lawful t → Lawful (event :: t).
Proof.
  intros ? L. apply (lawful_app [event]); [apply Forall_singleton|split; [|apply L]|done].
  all: destruct event as [| | |[]|]; tauto.
Qed.

Lemma lawful_quiet event t : quiet event → Lawful t → Lawful (event :: t).
Proof. intros ?. apply lawful_step. by destruct event as [| | |[]|]. Qed.

End Invariant.
