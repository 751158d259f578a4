(** What opening learns from the records that it reads. *)
From BesFS Require Export Deletion.Invariant.

Lemma passed_in_process t t' event : passed t t' → event ∈ this_process t → event ∈ this_process t'.
Proof. induction 1; [done|]. intros. rewrite this_process_step by by intros ->. right. auto. Qed.

Section Opening.
Context `{!Laws platform} (whole : Trace).
Notation wp := (wp_if (on_course whole)).
Notation Never := (λ _ _ _, False).
Notation Anyhow := (λ _ _ _, True).

(** * Histories *)

Lemma among_spec items wanted s t :
  wp (among items wanted) (λ found _ _, found = bool_decide (wanted ∈ items)) Never s t.
Proof.
  wp_enter. wp_go. apply (wp_search _ (λ seen _ _ _, wanted ∉ seen)); [apply not_elem_of_nil|..].
  - intros ?????? -> ?. wp_go; [symmetry; apply bool_decide_true|]; set_solver.
  - intros. wp_go. by rewrite bool_decide_false.
Qed.

Lemma is_own_segment_spec history segment s t :
  wp (is_own_segment history segment) (λ own _ _, own = true → covers history segment) Never s t.
Proof.
  wp_enter. wp_go. wp_call among_spec; [done|]. intros ? ->. wp_go; [by left|].
  wp_enter. wp_go. wp_call among_spec; [done|]. intros ? ->. wp_go.
  intros ?%bool_decide_eq_true. by right.
Qed.

Lemma inherited_spec history root anchor s t :
  wp (inherited history root anchor) (λ result _ _,
    (written_by root ∉ marks anchor → root_version root < history_horizon result) ∧
    ∀ segment, covers result segment →
      mark_of segment ∈ marks anchor ∨ written_by root ∈ marks anchor ∧ covers history segment)
    Anyhow s t.
Proof.
  assert (Hmarks : ∀ mark, mark ∈ marks_in anchor ↔ mark ∈ marks anchor).
  { intros. unfold marks_in, marks, writer. rewrite !elem_of_cons. tauto. }
  wp_enter. wp_go. wp_call among_spec; [done|]. intros ? ->. wp_step.
  apply (wp_mono _ _ (λ kept _ _,
    (written_by root ∉ marks anchor → root_version root < history_horizon kept) ∧
    ∀ segment, covers kept segment → written_by root ∈ marks anchor ∧ covers history segment)
    _ Anyhow); [|done|].
  { change (writer_of _) with (written_by root). specialize (Hmarks (written_by root)).
    wp_go; [|naive_solver]. split; [cbn; lia|]. by intros ? ?%covers_nothing. }
  intros kept ?? [Hhorizon Hkept]. wp_go.
  apply (wp_loop _ (λ _ writers _ _, ∀ one, one ∈ writers →
    one ∈ history_writers kept ∨ writer_mark one ∈ marks anchor)); [by auto|..].
  { intros ? mark ???? E ?. wp_go. wp_skip; [done|]. intros. wp_go; [|done].
    intros ? [?| ->%elem_of_list_singleton]%elem_of_app; [auto|right].
    apply Hmarks. rewrite E. apply elem_of_app. right. left. }
  intros writers ?? Hwriters. wp_go.
  apply (wp_loop _ (λ _ horizon _ _, history_horizon kept ≤ horizon)); [done|intros; wp_go; lia|].
  intros. wp_go. split; [intros ?%Hhorizon; cbn; lia|].
  intros segment [?|(one & E & Hone)%elem_of_list_fmap]; [right; apply Hkept; by left|].
  apply elem_of_list_lookup in Hone as [? Hone]. cbn in Hone. unfold slice_from in Hone.
  rewrite lookup_drop in Hone.
  apply elem_of_list_lookup_2, Hwriters in Hone as [|]; [|left; by rewrite E].
  right. apply Hkept. right. apply elem_of_list_fmap. eauto.
Qed.

(** * Messages *)

Section Message.
Context (place : Place) (kind start : Z) (first : Trace).

Definition accepted (text : bytes) (t : Trace) : Prop :=
  ∃ frame, (frame = place_offset place ∨ frame = spare_offset place) ∧
    Accepted (place_segment place) kind (frame + start) text ∈ this_process t.

Definition Reading (texts : list bytes) (t : Trace) : Prop :=
  Lawful t ∧ passed first t ∧ ∀ text, text ∈ texts → len text ≠ 0 → accepted text t.

Lemma read_copy_spec texts frame size strict s t :
  Reading texts t → frame = place_offset place ∨ frame = spare_offset place →
  wp (read_copy (place_segment place) kind (frame + start) size strict)
    (λ text _ t, Reading (text :: texts) t) (λ _ _ t, Lawful t) s t.
Proof.
  intros (? & ? & Htexts) ?.
  assert (Hsofar : ∀ t' text, Lawful t' → passed t t' → (len text ≠ 0 → accepted text t') →
    Reading (text :: texts) t').
  { intros. split_and!; eauto using passed_trans. intros ? [->|Hin]%elem_of_cons; [done|].
    intros (? & ? & ?)%(Htexts _ Hin). eexists. eauto using passed_in_process. }
  wp_enter. wp_go; try apply Hsofar; repeat apply lawful_step; repeat apply passed_more;
    try done; try apply passed_none.
  all: exists frame; by split; [|left].
Qed.
End Message.

Lemma read_message_spec place kind start size s t :
  Lawful t →
  wp (read_message place kind start size)
    (λ text _ t', Lawful t' ∧ passed t t' ∧ accepted place kind start text t')
    (λ _ _ t', Lawful t') s t.
Proof.
  intros. assert (R : Reading place kind start t [] t).
  { split_and!; [done|constructor|by intros ? ?%elem_of_nil]. }
  wp_enter. wp_go.
  repeat (wp_apply read_copy_spec; [exact R|tauto|done|]; clear R; intros ??? R; wp_go).
  all: destruct R as (? & ? & R);
    try (split_and!; [done..|]; apply R; [by repeat constructor|done]).
  all: wp_enter; wp_go; try (by apply lawful_step); wp_enter; wp_go; by apply lawful_step.
Qed.

Lemma read_record_spec place record older s t :
  Lawful t → twice t place (record :: older) →
  wp (read_record place) (λ read _ t', Lawful t' ∧ passed t t' ∧ read = record)
    (λ _ _ t', Lawful t') s t.
Proof.
  intros ? [(text & ? & Hsealed) _]. wp_enter. wp_go. wp_apply read_message_spec; [done..|].
  intros read ? t' (? & P & frame & ?%Hsealed & ?%in_this_process). apply wp_assume.
  intros [Hsound _].
  assert (read = text) as ->; [|by wp_go].
  eapply (sound_one_text _ _ _ _ _ _ Hsound); eauto using sound_accepted, in_suffix, passed_suffix.
Qed.

(** * Loading *)

Lemma replay_spec record s t :
  wp (replay record) (λ _ s' _, s_new_segments s' = ∅ ∧ ∃ part,
    decode_segments (record_segments record) = Some part ∧ s_segments s' = part ∪ s_segments s)
    Anyhow s t.
Proof.
  wp_enter. do 4 wp_step. rename value into part. wp_go.
  apply (wp_loop _ (λ seen _ s' _, s_new_segments s' = part ∧ ∀ number,
    s_segments s' !! number =
      if decide (number ∈ seen) then part !! number else s_segments s !! number));
    [done|..].
  { intros seen number ???? _ [<- IH]. wp_go. fields. split; [done|]. intros other.
    destruct (decide (other = number)) as [->|].
    - by rewrite lookup_insert, decide_True by set_solver.
    - rewrite lookup_insert_ne, IH by done. apply decide_ext. set_solver. }
  intros _ s' ? [_ Hmerged]. assert (E : s_segments s' = part ∪ s_segments s).
  { apply map_eq. intros number. rewrite Hmerged.
    case_decide as Hin; rewrite elem_of_sorted_keys in Hin; symmetry.
    - destruct Hin as [? Hin]. by rewrite Hin, (lookup_union_Some_l _ _ _ _ Hin).
    - by apply lookup_union_r, eq_None_not_Some. }
  clear Hmerged.
  do 3 (wp_go; apply (wp_kept (λ s' _, s_segments s' = part ∪ s_segments s));
    [by repeat keeps_step|exact E|done|]; clear E; intros ??? E).
  wp_go. eauto.
Qed.

(** The table that [load] has built from some of the records. *)
Definition Merged records (table : gmap Z bytes) (from : Z) (segments : gmap Z bytes) : Prop :=
  segments ⊆ table ∧ (∀ segment, among_values segments segment → lists records segment) ∧
  ∀ index record part, from ≤ index → item records index = Some record →
    decode_segments (record_segments record) = Some part → part ⊆ segments.

Lemma merged_more records table index segments record part :
  within records table → item records index = Some record →
  decode_segments (record_segments record) = Some part →
  Merged records table (index + 1) segments → Merged records table index (part ∪ segments).
Proof.
  intros Hwithin Hitem ? (? & Hlisted & Hparts). pose proof (item_elem _ _ _ Hitem).
  assert (part ⊆ table) by by eapply Hwithin. split_and!.
  - by apply map_union_least.
  - intros ? [number [|[]]%lookup_union_Some_raw]; [by exists record, part, number|].
    apply Hlisted. by exists number.
  - intros other ?????. destruct (decide (other = index)) as [->|].
    { simplify_eq. apply map_union_subseteq_l. }
    trans segments; [eapply (Hparts other); [lia|done..]|]. apply map_subseteq_spec.
    intros number ? Hold. apply lookup_union_Some_raw.
    destruct (part !! number) eqn:Hnew; [left|by right].
    apply (lookup_weaken _ table) in Hold, Hnew; [congruence|done..].
Qed.

Definition Loaded root records table (b : Books) : Prop :=
  last_root b = root ∧ newly_named b = ∅ ∧ named b ⊆ table ∧ within records (named b) ∧
  (∀ segment, among_values (named b) segment → lists records segment) ∧
  ∀ segment, covers (history b) segment → recalls records segment.

Lemma load_spec root records table s t :
  Lawful t → stored t root records → within records table →
  s_history s = NO_HISTORY → s_new_segments s = ∅ →
  wp (load root) (λ _ s' t', Lawful t' ∧ passed t t' ∧ Loaded root records table (books s'))
    (λ _ _ t', Lawful t') s t.
Proof.
  intros L (Hdepth & _ & ?) Hwithin Hblank ?. wp_enter. wp_go. rewrite <-Hdepth.
  apply (wp_loop_range _ (λ count '(read, place) s' t',
    Lawful t' ∧ passed t t' ∧ s_root s' = root ∧ s_new_segments s' = ∅ ∧ len read = count ∧
    ∃ rest, records = read ++ rest ∧ twice t place rest ∧ ∀ segment,
      covers (s_history s') segment ∨ history_horizon (s_history s') = 0 ∧ recalls rest segment →
      recalls records segment)).
  { split_and!; [done|constructor|done..|]. exists records. split_and!; [done..|]. fields.
    rewrite Hblank. by intros ? [?%covers_nothing|[]]. }
  { intros count [read place] s' t' Hcount (? & P & ? & ? & <- & rest & -> & Htwice & Hrecalls).
    destruct rest as [|record rest]; [rewrite app_nil_r in Hcount; lia|]. wp_go.
    wp_call read_record_spec; [done|by eapply twice_grows; [apply passed_suffix|]|done|].
    intros ? (? & ? & ->). destruct Htwice as [_ ?].
    wp_go; fields; (split_and!; eauto using passed_trans, len_snoc); exists rest;
      (split_and!; [by rewrite <-app_assoc|done|]); intros segment ?; apply Hrecalls; cbn [recalls];
        tauto. }
  clear L. intros [read place] s1 t1 (L & P & Hroot & Hnew & Hall & rest & E & _ & Hrecalls).
  assert (read = records) as ->.
  { destruct rest; [by rewrite E, app_nil_r|]. rewrite E, len_app, len_cons in Hall.
    pose proof (len_nonneg rest). lia. }
  clear E Hall. wp_go.
  apply (wp_loop_range _ (λ age _ s' t', t' = t1 ∧ s_root s' = root ∧ s_history s' = s_history s1 ∧
    s_new_segments s' = ∅ ∧ Merged records table (len records - age + 1) (s_segments s'))).
  { split_and!; [done..|]. fields. rewrite <-(right_id ∅ (∪) value0).
    replace (_ - 2 + 1) with (len records - 1) by lia. eapply merged_more; [done..|].
    split_and!; [apply map_empty_subseteq|by intros ? [? ?%lookup_empty_Some]|].
    intros ???? ?%item_range. lia. }
  { intros age _ s' ? _ (-> & ? & ? & ? & ?). wp_go. wp_call replay_spec; [done|].
    intros _ (? & part & ? & E). wp_go. fields. split_and!; [done..|]. rewrite E.
    replace (_ - (age + 1) + 1) with (len records - age) by lia. by eapply merged_more. }
  intros _ s2 ? (-> & ? & Hhistory & ? & ? & ? & Hparts). wp_go.
  apply (wp_kept (λ s' t', t' = t1 ∧ books s' = books s2));
    [by repeat keeps_step|done|by intros ??? [-> _]|].
  intros _ s3 ? [-> E]. wp_go. rewrite E. split; [done|]. split; [done|].
  split_and!; [done..| |done|].
  - intros record part [index Hindex]%elem_of_list_lookup. apply (Hparts (Z.of_nat index)); [lia|].
    by rewrite item_nonneg, Nat2Z.id by lia.
  - cbn [history]. rewrite Hhistory. auto.
Qed.
End Opening.
