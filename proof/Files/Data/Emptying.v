(** Strict evacuation leaves no pointer into the segment in the chunks that it counts. *)
From BesFS Require Export Data.Cleaning Data.Packs.

Lemma covered_app runs more node page :
  covered (runs ++ more) node page ↔ covered runs node page ∨ covered more node page.
Proof. unfold covered. by rewrite <-!Exists_exists, Exists_app. Qed.

Section Emptying.
Context `{!Laws platform} {losses : Losses} (contents : Contents) (closed : Z → Prop).
Notation unconcerned := (λ _ _ _, True).

(** Whatever leads into a closed segment did so before, and is none of the [moved] pages. *)
Definition Receded (moved : Z → Z → Prop) maps maps' : Prop :=
  ∀ node page, closed (pointer_number (pointer_at maps' node page)) →
    pointer_at maps' node page = pointer_at maps node page ∧ ¬ moved node page.

Lemma placed_open segments t before after texts packs :
  Placed segments t before after texts packs → Forall (one_segment closed) packs →
  Forall2 (λ text pack, ∃ pointers, pack = packed pointers ∧ packable pointers ∧
    len pointers = page_count (len text) ∧
    ∀ page, 0 ≤ page < len pointers → ¬ closed (pointer_number (byte_at pointers page)))
    texts packs.
Proof.
  induction 1 as [|???? pointers ??? [[? ?] ? _ _] _ IH]; [constructor|].
  intros [(same & number & E%(f_equal words) & ? & ? & Hall) ?]%Forall_cons.
  rewrite !words_packed in E by done. subst same. constructor; [|auto].
  exists pointers. split_and!; [done..|]. intros page ?%item_byte_at%item_elem.
  rewrite Forall_forall in Hall. by rewrite Hall.
Qed.

Lemma store_recedes runs s t :
  data_of contents s t → appendable closed s → Forall (Faithful contents) runs →
  wp (store runs) (λ _ s' _, appendable closed s' ∧ Receded (covered runs) (s_maps s) (s_maps s'))
    unconcerned s t.
Proof.
  intros Hdata Hopen Hruns. pose proof (faithful_storable _ _ Hruns) as Htexts. wp_enter. wp_go.
  wp_call_with ltac:(apply wp_and; [by eapply append_texts_spec|apply (append_texts_packs closed)]);
    [assumption|apply (Forall_impl _ _ _ Htexts); by intros ? [? _] ? _|done|].
  intros packs ((_ & _ & Hplaced) & Hnow & Hpacks). apply placed_open in Hplaced; [|done].
  apply data_paged in Hdata. wp_go.
  wp_call_with ltac:(apply (wp_mono _ _ (λ _ s' _, Receded (covered runs) (s_maps s) (s_maps s')) _
    unconcerned unconcerned) with (2 := λ _ _ _, id) (3 := λ _ _ _, id));
    [|done|intros; wp_go; fields; by split].
  wp_enter. wp_go.
  apply (wp_loop_range _ (λ i _ s' _,
    Packed (s_maps s') ∧ Tidy (s_dirty s') ∧ same_files (s_maps s') contents ∧
    Receded (covered (take (Z.to_nat i) runs)) (s_maps s) (s_maps s'))).
  - fields. split_and!; [apply Hdata..|]. split; [done|apply covered_nil].
  - intros i _ s' ? Hi (? & ? & ? & Hbefore). destruct (item_exists _ _ Hi) as [run Hrun].
    destruct (Forall2_lookup_l _ _ _ (Z.to_nat i) (run_data run) Hplaced)
      as (? & Hpack & pointers & -> & ? & Hcount & Hnew).
    { by rewrite list_lookup_fmap, <-item_nonneg, Hrun by lia. }
    rewrite <-item_nonneg in Hpack by lia. wp_go.
    wp_call (publish_spec contents); [done..|by eapply Forall_forall, item_elem|done|done|done|].
    intros _ (? & ? & ? & Hpointers & _). wp_go. fields.
    split_and!; [done..|by eapply same_files_trans|]. intros n p.
    rewrite Hpointers, (item_take _ _ _ Hrun), covered_snoc.
    case_decide; [intros []%Hnew; lia|]. intros ?%Hbefore. tauto.
  - rewrite take_ge by (unfold len; lia). intros _ s' ? (_ & _ & _ & ?). by wp_go.
Qed.

Lemma flush_recedes s t :
  data_of contents s t → appendable closed s →
  wp flush (λ _ s' _, appendable closed s' ∧ Receded (λ _ _, False) (s_maps s) (s_maps s'))
    unconcerned s t.
Proof.
  intros Hdata Hopen. wp_enter. wp_go.
  pose (Listed (_ : list Z) runs s' t' := s' = s ∧ t' = t ∧ Forall (Faithful contents) runs).
  apply (wp_loop _ Listed); [by split_and!|..].
  - intros ? node ? ? ? ? [? _]%sorted_keys_split (-> & -> & ?). wp_go.
    wp_call dirty_runs_spec; [exact Hdata|done..|]. intros ? [? _]. wp_go.
    split_and!; [done..|by apply Forall_app_2].
  - intros runs ? ? (-> & -> & ?). wp_go. wp_apply store_recedes; [eassumption..|done|].
    intros _ ? ? [? Hreceded]. wp_go. split; [assumption|]. intros n p ?%Hreceded. tauto.
Qed.

Definition lies_in maps (number node page : Z) : Prop :=
  pointer_at maps node page ≠ 0 ∧ pointer_number (pointer_at maps node page) = number.

(** A strict fetch leaves out no page that lies in the segment. *)
Lemma fetch_chunk_covers node chunk number s t :
  data_of contents s t → s_dirty s = ∅ → is_Some (contents !! node) → 0 ≤ chunk →
  wp (fetch_chunk node chunk number true)
    (λ runs _ _, ∀ page,
       page / CHUNK = chunk → lies_in (s_maps s) number node page → covered runs node page)
    unconcerned s t.
Proof.
  intros Hdata Hclean Hfile ?. pose proof (data_paged Hdata) as Hpaged.
  destruct (proj2 (paged_files Hpaged node) Hfile) as [chunks Hchunks].
  destruct (chunk_pointers _ _ _ chunk (paged_packed Hpaged) Hchunks)
    as (pointers & Hfits & E & Hall).
  pose proof (unpack_packed _ Hfits) as Hunpack. rewrite <-E in Hunpack. destruct Hfits as [? _].
  assert (Hitems : ∀ i, 0 ≤ i < len pointers →
    byte_at pointers i = pointer_at (s_maps s) node (chunk * CHUNK + i)).
  { intros. rewrite Hall by lia. same_item. }
  clear E Hpaged. wp_enter. wp_go. wp_enter. wp_go.
  apply (wp_loop_range _ (λ next '(stop, runs) s' t', data_of contents s' t' ∧
    s_maps s' = s_maps s ∧ s_dirty s' = ∅ ∧
    ∀ i, 0 ≤ i < Z.max next stop → byte_at pointers i ≠ 0 →
      pointer_number (byte_at pointers i) = number → covered runs node (chunk * CHUNK + i))).
  - split_and!; [done..|lia].
  - clear Hdata Hclean. intros start [stop runs] s' t' Hstart (Hdata & Emaps & Hclean & Hcovered).
    rewrite <-Emaps in Hitems. rewrite (item_byte_at _ _ Hstart).
    change segment_number with pointer_number.
    wp_go; try (split_and!; [done..|]; intros i ???; apply Hcovered; [|done..];
      destruct (decide (i = start)) as [->|]; lia).
    wp_call run_end_spec; [exact Hitems|lia|done|done|by rewrite Hclean|done|].
    intros next [? Hfetchable]. cbv zeta. rewrite item_byte_at, !Hitems by lia. wp_go.
    wp_call fetch_spec; [exact Hdata|exact Hfetchable|reflexivity|f_equal; lia|done|].
    intros data (? & ? & _). wp_go; [|lia]. fields. split_and!; [data_again|done..|].
    intros i ???. rewrite covered_snoc.
    destruct (decide (i < start)); [left; apply Hcovered; auto with lia|].
    right. cbn [run_node run_first run_data]. arith.
  - intros [stop runs] ? ? (_ & _ & _ & Hcovered). wp_go. intros page ?. unfold lies_in.
    rewrite Hall by arith. intros [Hpointer ?]. rewrite <-(Zplus_minus (chunk * CHUNK) page).
    apply Hcovered; [|done..]. destruct (decide (0 ≤ page - chunk * CHUNK < len pointers)); [lia|].
    by rewrite byte_at_outside in Hpointer by lia.
Qed.

Lemma lies_somewhere maps number node page :
  Packed maps → lies_in maps number node page → is_Some (maps !! node) ∧ 0 ≤ page / CHUNK.
Proof.
  intros Hpacked [Hpointer _]. destruct (chunk_at maps node (page / CHUNK)) eqn:E.
  - split; [by apply bind_Some in E as (? & ? & _)|by eapply Hpacked].
  - by apply pointer_at_hole in E.
Qed.

Definition within (spots : list Spot) (node page : Z) : Prop := mkSpot node (page / CHUNK) ∈ spots.

Theorem evacuate_empties number spots s t :
  data_of contents s t → appendable closed s → closed number →
  wp (evacuate number spots true)
    (λ count s' _, appendable closed s' ∧ Receded (λ _ _, False) (s_maps s) (s_maps s') ∧
       0 ≤ count ≤ len spots ∧
       ∀ node page, within (take (Z.to_nat count) spots) node page →
         ¬ lies_in (s_maps s') number node page) unconcerned s t.
Proof.
  intros Hdata Hopen Hclosed. wp_enter. wp_go. wp_enter. wp_go; [done|].
  eapply wp_mono; [apply wp_and; [by eapply flush_spec|by apply flush_recedes]|done|].
  clear Hdata Hopen. intros _ s1 t1 ([Hdata Hclean] & Hopen & Hflushed). wp_go.
  pose (Still s' t' := data_of contents s' t' ∧ appendable closed s' ∧ s_dirty s' = ∅ ∧
    s_maps s' = s_maps s1 ∧ s_limits s' = s_limits s1).
  apply (wp_loop _ (λ seen '(count, runs, size) s' t', Still s' t' ∧
    Forall (Faithful contents) runs ∧ ∃ counted passed, seen = counted ++ passed ∧
      count = len counted ∧ (size < limits_batch (s_limits s1) → passed = []) ∧
      ∀ n p, within counted n p → lies_in (s_maps s1) number n p → covered runs n p)).
  - split_and!; [by split_and!|constructor|]. exists [], []. split_and!; [done..|].
    by intros ? ? ?%elem_of_nil.
  - clear Hdata Hopen Hclean. intros ? spot _ [[? runs] size] s2 t2 _
      (Hstill & ? & counted & passed & -> & -> & Hpassed & Hcovered).
    destruct (Hstill) as (Hdata & ? & ? & Emaps & Elimits). rewrite <-Elimits in Hpassed |- *.
    wp_go; cycle 2.
    { do 2 (split; [assumption|]). exists counted, (passed ++ [spot]).
      split_and!; [by rewrite app_assoc|done|lia|done]. }
    all: rewrite Hpassed, app_nil_r by done; cycle 1.
    { do 2 (split; [assumption|]). exists (counted ++ [spot]), []. rewrite app_nil_r, len_snoc.
      split_and!; [done..|].
      intros n p [|<-%elem_of_list_singleton]%elem_of_app; [by apply Hcovered|].
      rewrite <-Emaps. intros [[? ?] ?]%lies_somewhere; [|apply (data_paged Hdata)].
      cbn [spot_node spot_chunk] in *. exfalso. intuition (congruence || lia). }
    assert (is_Some (contents !! spot_node spot)) by by apply (data_paged Hdata).
    wp_call_with ltac:(apply wp_and;
      [apply (fetch_chunk_spec contents)|apply fetch_chunk_covers]); try (assumption || lia).
    intros more [[? ?] Hmore]. wp_go.
    apply (wp_loop _ (λ added '(all, _) s' t', Still s' t' ∧ all = runs ++ added)).
    + split; [|by rewrite app_nil_r]. split_and!; [data_again|assumption..].
    + intros ? ? _ [] ? ? _ [? ->]. wp_go. by rewrite app_assoc.
    + intros [] ? ? [? ->]. wp_go. split_and!; [assumption|by apply Forall_app|].
      exists (counted ++ [spot]), []. rewrite app_nil_r, len_snoc. split_and!; [done..|].
      intros n p [|<-%elem_of_list_singleton]%elem_of_app ?; apply covered_app; [auto|right].
      apply Hmore; [done|by rewrite Emaps].
  - intros [[? runs] size] s2 t2
      ((? & ? & _ & Emaps & _) & ? & counted & passed & -> & -> & _ & Hcovered).
    wp_go. wp_apply store_recedes; [eassumption..|done|]. rewrite Emaps.
    intros _ s3 t3 [? Hstored]. wp_go.
    apply (wp_loop _ (λ _ _ s' _, appendable closed s' ∧ s_maps s' = s_maps s3)); [by split|..].
    { intros. wp_go. wp_skip; [done|]. intros ? _. wp_go; [|assumption].
      wp_skip; [done|]. intros _ _. by wp_go. }
    intros _ s4 ? [? E]. wp_go. rewrite E, len_app, take_app_alt by (unfold len; lia).
    split_and!; [assumption| |apply len_nonneg|pose proof (len_nonneg passed); lia|].
    + intros n p Hin. destruct (Hstored _ _ Hin) as [Esame _]. rewrite Esame in *. auto.
    + intros n p ? [? Hnumber]. destruct (Hstored n p) as [Esame []]; [by rewrite Hnumber|].
      apply Hcovered; [done|]. unfold lies_in. by rewrite <-Esame.
Qed.
End Emptying.
