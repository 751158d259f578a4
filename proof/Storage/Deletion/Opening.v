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
Context (link : Link) (kind : Z) (first : Trace).

Definition accepted (text : bytes) (t : Trace) : Prop :=
  ∃ offset, (offset = link_offset link ∨ offset = link_spare link) ∧
    Accepted (link_segment link) kind offset text ∈ this_process t.

Definition Reading (texts : list bytes) (t : Trace) : Prop :=
  Lawful t ∧ passed first t ∧ ∀ text, text ∈ texts → len text ≠ 0 → accepted text t.

Lemma read_copy_spec texts offset strict s t :
  Reading texts t → offset = link_offset link ∨ offset = link_spare link →
  wp (read_copy link kind offset strict)
    (λ text _ t, Reading (text :: texts) t) (λ _ _ t, Lawful t) s t.
Proof.
  intros (? & ? & Htexts) ?.
  assert (Hsofar : ∀ t' text, Lawful t' → passed t t' → (len text ≠ 0 → accepted text t') →
    Reading (text :: texts) t').
  { intros. split_and!; eauto using passed_trans. intros ? [->|Hin]%elem_of_cons; [done|].
    intros (? & ? & ?)%(Htexts _ Hin). eexists. eauto using passed_in_process. }
  wp_enter. wp_go; try apply Hsofar; repeat apply lawful_step; repeat apply passed_more;
    try done; try apply passed_none.
  all: exists offset; by split; [|left].
Qed.
End Message.

Lemma read_framed_spec place kind start size s t :
  Lawful t →
  wp (read_framed place kind start size)
    (λ text _ t', Lawful t' ∧ passed t t' ∧
       ∃ frame, (frame = place_offset place ∨ frame = spare_offset place) ∧
         Accepted (place_segment place) kind (frame + start) text ∈ this_process t')
    (λ _ _ t', Lawful t') s t.
Proof.
  intros. wp_enter. wp_go. set (link := mkLink _ _ _ _).
  apply (wp_mono _ _ (λ text _ t', Lawful t' ∧ passed t t' ∧ accepted link kind text t')
    _ (λ _ _ t', Lawful t')); [|done|intros ??? (? & ? & ? & [->| ->] & ?); wp_go; eauto 7].
  clearbody link. assert (R : Reading link kind t [] t).
  { split_and!; [done|constructor|by intros ? ?%elem_of_nil]. }
  wp_enter. cbn [orb]. wp_go.
  repeat (wp_apply read_copy_spec; [exact R|tauto|done|]; clear R; intros ??? R; wp_go).
  all: destruct R as (? & ? & R);
    try (split_and!; [done..|]; apply R; [by repeat constructor|done]).
  all: wp_enter; wp_go; try (by apply lawful_step); wp_enter; wp_go; by apply lawful_step.
Qed.

(** * Records *)

(** As [twice], in either frame. *)
Fixpoint found (t : Trace) (place : Place) (records : list Record) : Prop :=
  match records with
  | [] => True
  | record :: older =>
      (∃ text start, decode_record text = Some record ∧
         (start = place_offset place ∨ start = spare_offset place) ∧
         Sealed (place_segment place) RECORD_MESSAGE (start + RECORD_START) text ∈ t) ∧
      found t (record_previous record) older
  end.

Lemma found_stored t root records others :
  sound t → stored t root records → found t (root_record root) others →
  len others = Z.max 0 (root_depth root) → others = records.
Proof.
  intros Hsound (<- & _ & Htwice) Hfound ?.
  assert (Hlength : length others = length records) by (unfold len in *; lia).
  revert Htwice Hfound Hlength. generalize (root_record root). clear - Hsound. revert others.
  induction records as [|record older IH]; intros [|other others] place; try done.
  intros [(text & ? & Hone) ?] [(text' & start & ? & Hstart%Hone & Htwo) ?] [=].
  destruct (sound_one_text _ _ _ _ _ _ Hsound Hstart Htwo). simplify_eq. f_equal. eauto.
Qed.

Lemma found_drawn t place records segment :
  Lawful t → found t place records → tabled records segment → Drawn segment ∈ t.
Proof.
  intros L Hfound (record & table & number & Hin & ?). revert place Hfound.
  induction Hin as [record|]; intros place [(text & ? & ? & _ & Hsealed) ?]; [|by eauto].
  eapply (lawful_records _ L); [done..|]. exists record, table, number. by split; [left|].
Qed.

Lemma read_records_spec root s t :
  Lawful t →
  wp (read_records root) (λ records _ t', Lawful t' ∧ passed t t' ∧
    found t' (root_record root) records ∧ len records = Z.max 0 (root_depth root))
    (λ _ _ t', Lawful t') s t.
Proof.
  intros. wp_enter. wp_go.
  apply (wp_loop_range _ (λ count '(read, place) _ t', Lawful t' ∧ passed t t' ∧ len read = count ∧
    ∀ later rest, t' `suffix_of` later → found later place rest →
      found later (root_record root) (read ++ rest))).
  - split_and!; [done|constructor|done..].
  - intros count [read place] s1 t1 _ (? & ? & <- & Hread). wp_go. wp_enter. wp_go.
    wp_apply read_framed_spec; [done..|].
    intros text ? t2 (? & P & frame & ? & Haccepted%in_this_process). apply wp_assume.
    intros [Hsound _]. apply (sound_accepted _ _ _ _ _ Hsound) in Haccepted.
    wp_go. split_and!; eauto using passed_trans, len_snoc. intros later rest ??.
    rewrite <-app_assoc. apply Hread; [etrans; [by apply passed_suffix|done]|].
    split; [|done]. exists text, frame. eauto using in_suffix.
  - intros [read place] ?? (? & ? & ? & Hread). wp_go. split_and!; [done..| |done].
    rewrite <-(app_nil_r read). by apply Hread.
Qed.

(** * Loading *)

Lemma replay_spec record s t :
  wp (replay record) (λ _ s' _, ∃ part,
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
  apply (wp_kept _ (λ s' _, s_segments s' = part ∪ s_segments s));
    [by repeat keeps_step|exact E|done|eauto].
Qed.

(** The table that [take_files] has built from some of the records. *)
Definition Merged records (from : Z) (segments : gmap Z bytes) : Prop :=
  (∀ segment, among_values segments segment → tabled records segment) ∧
  ∀ table, within records table → segments ⊆ table ∧
    ∀ index record part, from ≤ index → item records index = Some record →
      decode_segments (record_segments record) = Some part → part ⊆ segments.

Lemma merged_more records index segments record part :
  item records index = Some record → decode_segments (record_segments record) = Some part →
  Merged records (index + 1) segments → Merged records index (part ∪ segments).
Proof.
  intros Hitem ? [Hlisted Hparts]. pose proof (item_elem _ _ _ Hitem). split.
  { intros ? [number [|[]]%lookup_union_Some_raw]; [by exists record, part, number|].
    apply Hlisted. by exists number. }
  intros table Hwithin. destruct (Hparts _ Hwithin) as [? Hlater].
  assert (part ⊆ table) by by eapply Hwithin. split; [by apply map_union_least|].
  intros other ?????. destruct (decide (other = index)) as [->|].
  { simplify_eq. apply map_union_subseteq_l. }
  trans segments; [eapply (Hlater other); [lia|done..]|]. apply map_subseteq_spec.
  intros number ? Hold. apply lookup_union_Some_raw.
  destruct (part !! number) eqn:Hnew; [left|by right].
  apply (lookup_weaken _ table) in Hold, Hnew; [congruence|done..].
Qed.

Lemma take_files_spec records s t :
  wp (take_files records) (λ _ s' _, s_new_segments s' = ∅ ∧
    (∀ segment, among_values (s_segments s') segment → tabled records segment) ∧
    ∀ table, within records table → within records (s_segments s')) Anyhow s t.
Proof.
  wp_enter. wp_go.
  apply (wp_loop_range _ (λ age _ s' _, Merged records (len records - age + 1) (s_segments s'))).
  { fields. rewrite <-(right_id ∅ (∪) value2).
    replace (_ - 2 + 1) with (len records - 1) by lia. eapply merged_more; [done..|].
    split; [by intros ? [? ?%lookup_empty_Some]|]. split; [apply map_empty_subseteq|].
    intros ???? ?%item_range. lia. }
  { intros age _ s' ? _ ?. wp_go. wp_call replay_spec; [done|]. intros _ (part & ? & E).
    wp_go. fields. rewrite E.
    replace (_ - (age + 1) + 1) with (len records - age) by lia. by eapply merged_more. }
  intros _ s1 ? [? Hparts]. do 2 wp_step.
  apply (wp_kept _ (λ s' _, s_new_segments s' = ∅ ∧ s_segments s' = s_segments s1));
    [by repeat keeps_step|done|done|].
  intros _ ?? [? ->]. split_and!; [done..|].
  intros table [_ Hall]%Hparts record part [index Hindex]%elem_of_list_lookup.
  apply (Hall (Z.of_nat index)); [lia|]. by rewrite item_nonneg, Nat2Z.id by lia.
Qed.

Lemma item_last {A} (items : list A) x : item items (len items - 1) = Some x → last items = Some x.
Proof.
  intros Hitem. pose proof (item_range _ _ _ Hitem). rewrite item_nonneg in Hitem by lia.
  rewrite last_lookup, <-Hitem. f_equal. unfold len. lia.
Qed.

Definition Recalled root records (b : Books) : Prop :=
  last_root b = root ∧ newly_numbered b = ∅ ∧ within records (numbered b) ∧
  (∀ segment, held b segment ↔ lists records segment) ∧
  ∀ segment, covers (history b) segment → recalls records segment.

Lemma load_spec root records table s t :
  Lawful t → stored t root records → within records table →
  s_history s = NO_HISTORY → s_leaving s = ∅ →
  wp (load root) (λ _ s' t', Lawful t' ∧ passed t t' ∧ Recalled root records (books s'))
    (λ _ _ t', Lawful t') s t.
Proof.
  intros L Hstored Hwithin Hblank Hleaving. wp_enter. wp_go.
  wp_call read_records_spec; [done..|]. intros read (? & P & Hfound & Hlength). apply wp_assume.
  intros [Hsound _]. apply (stored_grows _ _ _ _ (passed_suffix _ _ P)) in Hstored.
  pose proof (found_stored _ _ _ _ Hsound Hstored Hfound Hlength) as ->.
  wp_go. wp_call take_files_spec; [done|]. intros _ (Hnew & Htabled & Hparts).
  apply Hparts in Hwithin. wp_go; [done..|]. set (s1 := set_s_lives _ _).
  apply (wp_loop _ (λ seen _ s' t', t' = events ++ t ∧ ∃ history, s' = set_s_history history s1 ∧
    ∀ rest segment, covers history segment ∨ history_horizon history = 0 ∧ recalls rest segment →
      recalls (seen ++ rest) segment)).
  { split; [done|]. exists (s_history s). split; [done|]. rewrite Hblank.
    by intros ?? [?%covers_nothing|[]]. }
  { clearbody s1. intros seen record ? _ ?? _ (-> & history & -> & Hrecalls).
    wp_go; (split; [done|]); eexists; (split; [done|]); intros rest' segment ?;
      rewrite <-app_assoc; apply Hrecalls; cbn [recalls app]; tauto. }
  intros _ ?? (-> & history & -> & Hrecalls). wp_go. do 2 (split; [done|]). subst s1. fields.
  unfold Recalled, held. project. split_and!; [done..| |].
  - intros segment. rewrite Hleaving. assert (last records = Some value) by by apply item_last.
    split.
    + intros [|[|?%lookup_empty_is_Some]]; [left; auto|right; by exists value, value0, value1|done].
    + intros [|(? & ? & ? & ? & ? & ? & ?)]; [left; by eapply tabled_within|simplify_eq; auto].
  - intros. rewrite <-(app_nil_r records). auto.
Qed.
End Opening.
