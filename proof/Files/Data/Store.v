(** Storing runs of pages, and flushing the dirty ones. *)
From BesFS Require Export Data.Append Data.Tables Data.Contracts.

Notation covers run node page :=
  (node = run_node run ∧
   run_first run ≤ page < run_first run + page_count (len (run_data run))) (only parsing).

Definition covered (runs : list Run) (node page : Z) : Prop :=
  ∃ run, run ∈ runs ∧ covers run node page.

Lemma covered_nil node page : ¬ covered [] node page.
Proof. by intros (? & ?%elem_of_nil & _). Qed.

Lemma covered_cons run runs node page :
  covered (run :: runs) node page ↔ covers run node page ∨ covered runs node page.
Proof. unfold covered. rewrite <-!Exists_exists. apply Exists_cons. Qed.

Lemma covered_snoc run runs node page :
  covered (runs ++ [run]) node page ↔ covered runs node page ∨ covers run node page.
Proof. unfold covered. rewrite <-!Exists_exists, Exists_app, Exists_cons, Exists_nil. tauto. Qed.

(** The run lies within one chunk of a file, and has the bytes that the file has there. *)
Record Faithful (contents : Contents) (run : Run) : Prop := {
  faithful_file : is_Some (contents !! run_node run);
  faithful_first : 0 ≤ run_first run;
  faithful_data : 0 < len (run_data run);
  faithful_chunk : run_first run mod CHUNK + page_count (len (run_data run)) ≤ CHUNK;
  faithful_bytes :
    spells contents (run_node run) (run_first run) (page_count (len (run_data run))) (run_data run);
}.

Section Store.
Context `{!Laws platform} {losses : Losses}.
Notation never := (λ _ _ _, False).

Definition Published run pointers (maps dirty maps' dirty' : gmap Z (gmap Z bytes)) : Prop :=
  Packed maps' ∧ same_files maps' maps ∧ Tidy dirty' ∧
  (∀ n p, pointer_at maps' n p =
     if decide (covers run n p) then byte_at pointers
       (p - run_first run) else pointer_at maps n p) ∧
  (∀ n p, dirty_at dirty' n p = if decide (covers run n p) then None else dirty_at dirty n p).

Lemma publish_spec contents run pointers s t :
  Packed (s_maps s) → Tidy (s_dirty s) → same_files (s_maps s) contents → Faithful contents run →
  packable pointers → len pointers = page_count (len (run_data run)) →
  wp (publish run (packed pointers))
    (λ _ s' _, Published run pointers (s_maps s) (s_dirty s) (s_maps s') (s_dirty s')) never s t.
Proof.
  intros Hpacked Htidy Hfiles [[chunks Hchunks]%Hfiles ? _ Hwithin _] [_ ?] Hcount.
  unfold Published. wp_enter. rewrite <-Hcount in *. clear Hcount. cbv zeta.
  rewrite len_packed, Z.div_mul by done.
  pose proof (Z.div_mod (run_first run) CHUNK ltac:(done)).
  pose proof (Z.mod_pos_bound (run_first run) CHUNK eq_refl). pose proof (len_nonneg pointers).
  set (chunk := run_first run / CHUNK) in *. set (start := run_first run mod CHUNK) in *.
  clearbody chunk start. wp_go.
  destruct (chunk_pointers _ _ _ chunk Hpacked Hchunks) as (old & [? ?] & -> & Hold).
  rewrite <-Z.mul_add_distr_r, slice_to_nonneg, slice_from_nonneg by lia.
  rewrite take_packed, drop_packed, pad_packed, <-!packed_app.
  wp_call put_chunk_spec; [done|done|lia|split; [lengths; lia|word_sized]|done|].
  intros _ (? & ? & _ & Hchunk).
  assert (Hpointers : ∀ n p, pointer_at (s_maps u) n p =
    if decide (n = run_node run ∧ run_first run ≤ p < run_first run + len pointers)
    then byte_at pointers (p - run_first run) else pointer_at (s_maps s) n p).
  { intros n p. rewrite Hchunk. case_decide as Hinside; [|by cases].
    destruct Hinside as [-> ?]. rewrite Hold by done. itemwise; same_item. }
  clear Hchunk Hold. wp_step.
  pose (Same (_ : unit) s' (_ : Trace) := s_maps s' = s_maps u ∧ s_dirty s' = s_dirty s).
  apply (wp_loop _ (λ _, Same)); [by split| |intros [] s1 t1 ?; wp_step].
  { intros. wp_go. wp_call note_placement_effect; [done|]. intros _ _. wp_go.
    wp_call count_usage_total; [done|]. intros _ _. by wp_go. }
  apply (wp_mono _ _ Same _ _ _ _ _) with (2 := λ _ _ _, id).
  { wp_go; [|done]. wp_call count_out_total; [done|]. intros _ _. by wp_go. }
  intros [] s2 t2 [Emaps Edirty]. wp_go; cycle 1.
  { rewrite Emaps. rewrite Edirty in *. split_and!; try assumption. intros n p. cases.
    replace n with (run_node run) by lia. by apply dirty_at_no_file. }
  apply (wp_loop_range _ (λ page _ s' _, s_maps s' = s_maps u ∧ Tidy (s_dirty s') ∧ ∀ n p,
    dirty_at (s_dirty s') n p =
    if decide (n = run_node run ∧ run_first run ≤ p < page) then None else dirty_at
      (s_dirty s) n p)).
  - rewrite Edirty. split_and!; [assumption..|]. intros. cases.
  - intros page _ s' t' ? (? & ? & Hbefore). wp_go. wp_call forget_dirty_spec; [done..|].
    intros _ [? Hafter]. wp_go. fields. split_and!; [assumption..|].
    intros n p. rewrite Hafter, Hbefore. cases.
  - rewrite Z.max_r by lia. intros _ s' t' (E & ? & ?). wp_go. by rewrite E.
Qed.

Definition all_used segments t maps : Prop :=
  ∀ node page, pointer_at maps node page ≠ 0 → used segments t (pointer_at maps node page).

Lemma paged_publish contents run runs pointers maps dirty maps' dirty' segments t before after :
  Paged (covered (run :: runs)) contents maps dirty segments t → Faithful contents run →
  all_used segments before maps → before ⊆ after →
  Points segments t before after (run_data run) pointers →
  Published run pointers maps dirty maps' dirty' →
  Paged (covered runs) contents maps' dirty' segments t ∧ all_used segments after maps'.
Proof.
  intros [? _ _ Hnamed Hunshared Hdirty Hcontent] [_ _ _ _ Hbytes] Hused ?
    [_ Hcount Hpages Hapart] (? & ? & ? & Hpointers & Hcached).
  rewrite Hcount in *. cbv zeta in Hpages.
  assert (Hnew : ∀ n p n' p', covers run n p → pointer_at maps n' p' ≠ 0 →
    let new := byte_at pointers (p - run_first run) in
    segments !! pointer_number new = segments !! pointer_number (pointer_at maps n' p') →
    pointer_offset new ≠ pointer_offset (pointer_at maps n' p')).
  { intros n p n' p' ? Hold%Hused new Esegment Eoffset. apply (Hpages (p - run_first run)); [lia|].
    unfold used. fold new. by rewrite Esegment, Eoffset. }
  split; [constructor; try assumption|].
  - by eapply same_files_trans.
  - intros n p. rewrite Hpointers. case_decide; [|apply Hnamed].
    intros _. eexists. apply Hpages. lia.
  - intros n p n' p'. cbv zeta. rewrite !Hpointers.
    destruct (decide (covers run n p)) as [Hone|], (decide (covers run n' p')) as [Hother|].
    + intros _ _ _ ?%Hapart; lia.
    + intros _ Hold ? ?. by destruct (Hnew _ _ _ _ Hone Hold).
    + intros Hold _ ? ?. by destruct (Hnew _ _ _ _ Hother Hold).
    + apply Hunshared.
  - intros n p data. rewrite Hcached. case_decide; [done|apply Hdirty].
  - intros n p ? ?. rewrite Hpointers, Hcached. case_decide as Hinside; cycle 1.
    { apply Hcontent; [done|]. by intros [|]%covered_cons. }
    destruct Hinside as [-> ?], (Hpages (p - run_first run)) as (? & ? & _); [lia|].
    exists (page_of (run_data run) (p - run_first run)). split.
    + unfold reads. by rewrite decide_False.
    + rewrite <-(Zplus_minus (run_first run) p) at 1. eapply spells_page; [exact Hbytes|lia].
  - intros n p. rewrite Hpointers. case_decide; [intros _; apply Hpages; lia|].
    intros ?%Hused. by eapply used_grow.
Qed.

Lemma write_failure_storage segments t exception :
  write_failure exception → storage_failure segments t exception.
Proof. by intros [-> | ->]. Qed.

Lemma faithful_storable contents runs :
  Forall (Faithful contents) runs → Forall storable (run_data <$> runs).
Proof.
  intros Hruns. apply Forall_fmap, (Forall_impl _ _ _ Hruns). intros run [_ _ ? ? _].
  unfold compose, storable. arith.
Qed.

Lemma data_used contents segments s t :
  data_of contents s t → s_segments s ⊆ segments → all_used segments t (s_maps s).
Proof.
  intros Hdata ? n p [text ?%names_used]%(paged_named (data_paged Hdata)). by eapply used_grow.
Qed.

(** Publishing needs only where each run lies, so the monitor may have let its bytes go. *)
Lemma publish_all_spec (shown : Run → Run) contents contents' runs packs start s t :
  (∀ run pointers, publish (shown run) pointers = publish run pointers) →
  data_of contents s t → Forall (Faithful contents') runs →
  differ_in (covered runs) contents contents' → all_used (s_segments s) start (s_maps s) →
  Placed (s_segments s) t start t (run_data <$> runs) packs →
  wp (publish_all (shown <$> runs) packs)
    (λ _ s' t', data_of contents' s' t' ∧ ∀ node page, is_Some (dirty_at (s_dirty s') node page) →
       is_Some (dirty_at (s_dirty s) node page) ∧ ¬ covered runs node page) never s t.
Proof.
  intros Hshown Hdata Hruns Hdiffer Hused Hplaced. wp_enter. rewrite len_fmap. wp_go.
  apply (wp_loop_range _ (λ i _ s' t', t' = t ∧
    s_limits s' = s_limits s ∧ recalled_of s' = recalled_of s ∧
    s_segments s' = s_segments s ∧ s_tail s' = s_tail s ∧
    let rest := drop (Z.to_nat i) runs in
    Paged (covered rest) contents' (s_maps s') (s_dirty s') (s_segments s) t ∧
    (∃ before, all_used (s_segments s) before (s_maps s') ∧
       Placed (s_segments s) t before t (run_data <$> rest) (drop (Z.to_nat i) packs)) ∧
    ∀ n p, is_Some (dirty_at (s_dirty s') n p) →
      is_Some (dirty_at (s_dirty s) n p) ∧ (covered runs n p → covered rest n p))); cbv zeta.
  - split_and!; try reflexivity; [|by exists start|done].
    exact (paged_towards _ _ _ _ _ _ _ (data_paged Hdata) Hdiffer).
  - clear Hplaced Hused.
    intros i _ s' ? Hi (-> & ? & ? & ? & ? & Hpaged & (before & Hused & Hplaced) & Hdirty).
    destruct (item_exists _ _ Hi) as [run Hrun]. rewrite (item_drop _ _ _ Hrun) in *.
    assert (Hfaithful : Faithful contents' run) by (by eapply Forall_forall, item_elem).
    inversion Hplaced
      as [|? between ? ? pointers ? more Hbetween Hpoints Hmore Ebefore Eafter Etexts Epacks].
    assert (Hitem : item packs i = Some (packed pointers)).
    { rewrite item_nonneg, <-(Nat.add_0_r (Z.to_nat i)), <-lookup_drop, <-Epacks by lia.
      reflexivity. }
    rewrite (item_drop _ _ _ Hitem) in Epacks. apply (f_equal tail) in Epacks. cbn [tail] in Epacks.
    subst more.
    assert (item (shown <$> runs) i = Some (shown run)).
    { rewrite item_nonneg in Hrun |- * by lia. by rewrite list_lookup_fmap, Hrun. }
    wp_go. rewrite Hshown.
    wp_call publish_spec; [apply Hpaged..|exact Hfaithful|apply Hpoints|apply Hpoints|done|].
    intros _ Hpublished. wp_go. fields.
    destruct (paged_publish _ _ _ _ _ _ _ _ _ _ _ _
      Hpaged Hfaithful Hused Hbetween Hpoints Hpublished).
    split_and!; try assumption; [reflexivity|by exists between|].
    intros n p. destruct Hpublished as (_ & _ & _ & _ & ->). case_decide; [by intros []|].
    intros [? Hleft]%Hdirty. split; [done|]. by intros [|]%Hleft%covered_cons.
  - rewrite drop_ge by (unfold len; lia).
    intros _ s' ? (-> & Elimits & Erecalled & Esegments & Etail & Hpaged & _ & Hdirty). wp_go.
    rewrite Elimits, Erecalled, Esegments, Etail. split.
    + exact (paged_data _ _ _ _ _ _ _ _ _ _ _ _ Hdata Hpaged covered_nil).
    + intros n p [? Hleft]%Hdirty. split; [done|]. by intros ?%Hleft%covered_nil.
Qed.

Lemma store_spec contents contents' runs s t :
  data_of contents s t → Forall (Faithful contents') runs →
  differ_in (covered runs) contents contents' →
  wp (store runs)
    (λ _ s' t', data_of contents' s' t' ∧ ∀ node page, is_Some (dirty_at (s_dirty s') node page) →
       is_Some (dirty_at (s_dirty s) node page) ∧ ¬ covered runs node page)
    (fails_keeping contents) s t.
Proof.
  intros Hdata Hruns Hdiffer. wp_enter. wp_go.
  wp_call append_texts_spec; [exact Hdata|by eapply faithful_storable|..].
  { intros ? [? ?]. split; [assumption|by apply write_failure_storage]. }
  intros packs (Happended & Hsegments & Hplaced). wp_go. rewrite <-(list_fmap_id runs) at 1.
  wp_apply (publish_all_spec id); fields;
    [done|exact Happended|exact Hruns|exact Hdiffer|by eapply data_used|exact Hplaced|done|].
  intros. by wp_go.
Qed.

Lemma clean_pages contents s t :
  data_of contents s t → (∀ node page, ¬ is_Some (dirty_at (s_dirty s) node page)) → s_dirty s = ∅.
Proof.
  intros Htidy%data_paged%paged_tidy Hclean. apply map_empty. intros node. apply eq_None_not_Some.
  intros (page & data & ?)%(tidy_page _ _ Htidy). by apply (Hclean node page).
Qed.

Lemma dirty_faithful contents s t node page data :
  data_of contents s t → dirty_at (s_dirty s) node page = Some data →
  page_count (len data) = 1 ∧ Faithful contents (mkRun node page data).
Proof.
  intros Hpaged%data_paged E. destruct (paged_dirty Hpaged _ _ _ E) as (? & Hpage & ?).
  destruct (paged_content Hpaged node page Hpage id) as (text & Htext & ?).
  rewrite E in Htext. cbn in Htext. subst text.
  assert (Hcount : page_count (len data) = 1) by arith. split; [done|].
  constructor; cbn [run_node run_first run_data]; rewrite ?Hcount; [done|done|lia|arith|done].
Qed.

Lemma faithful_more contents node first page data more :
  Faithful contents (mkRun node first data) → Faithful contents (mkRun node page more) →
  first * PAGE + len data = page * PAGE → page mod CHUNK ≠ 0 → len more ≤ PAGE →
  Faithful contents (mkRun node first (data ++ more)).
Proof.
  intros [? ? ? Hchunk Hdata] [_ _ ? _ Hmore] ? ? ?. cbn [run_node run_first run_data] in *.
  assert (E : page_count (len data) = page - first) by arith. rewrite E in *.
  assert (Esum : page_count (len data + len more) = page - first + page_count (len more)) by arith.
  constructor; cbn [run_node run_first run_data]; rewrite ?len_app, ?Esum; [done|done|lia|arith|].
  apply spells_app; [lia|done|]. by rewrite Zplus_minus.
Qed.

Lemma dirty_runs_spec contents node s t :
  data_of contents s t → is_Some (s_dirty s !! node) →
  wp (dirty_runs node)
    (λ runs _ _, Forall (Faithful contents) runs ∧
       ∀ page, is_Some (dirty_at (s_dirty s) node page) → covered runs node page) never s t.
Proof.
  intros Hdata [pages Hpages]. wp_enter. wp_go.
  pose (Listed (seen : list Z) runs :=
    Forall (Faithful contents) runs ∧ ∀ page, page ∈ seen → covered runs node page).
  pose (Gathered (seen : list Z) runs first stop texts :=
    if decide (len texts = 0) then Listed seen runs
    else stop = first * PAGE + len (join [] texts) ∧
      Listed seen (runs ++ [mkRun node first (join [] texts)])).
  apply (wp_loop _ (λ seen '(runs, texts, first, stop) s' t',
    s' = s ∧ t' = t ∧ Gathered seen runs first stop texts)).
  - split_and!; [done..|]. split; [done|]. by intros ? ?%elem_of_nil.
  - intros seen page ? [[[runs texts] first] stop] ? ? [[data Hpage] _]%sorted_keys_split
      (-> & -> & Hsofar).
    assert (Hdirty : dirty_at (s_dirty s) node page = Some data) by by erewrite dirty_at_file.
    destruct (dirty_faithful _ _ _ _ _ _ Hdata Hdirty) as [Hcount Hfaithful].
    assert (Hnew : ∀ earlier, Listed seen earlier →
      Gathered (seen ++ [page]) earlier page (page * PAGE + len data) [data]).
    { intros earlier [? Hcovered]. split_and!; [done|].
      split; [by apply Forall_app_2, Forall_singleton|].
      intros p. rewrite covered_snoc, elem_of_app, elem_of_list_singleton.
      cbn [run_node run_first run_data join]. intros [| ->]; [auto|right; lia]. }
    pose proof (len_nonneg texts). unfold Gathered in Hsofar.
    case_decide; wp_go; try (exfalso; lia); (split_and!; [done..|]); try (apply Hnew, Hsofar).
    destruct Hsofar as (-> & [? [Hlast _]%Forall_cons]%Forall_app & Hcovered).
    unfold Gathered. rewrite decide_False, join_snoc, len_app by (rewrite len_snoc; lia).
    split; [lia|]. split.
    + apply Forall_app_2, Forall_singleton; [done|].
      apply (faithful_more _ _ _ _ _ _ Hlast Hfaithful); arith.
    + intros p. specialize (Hcovered p). pose proof (faithful_data _ _ Hlast) as Hsome.
      rewrite covered_snoc in Hcovered |- *. rewrite elem_of_app, elem_of_list_singleton.
      cbn [run_node run_first run_data] in *. rewrite len_app.
      intros [[|[_ ?]]%Hcovered| ->]; [by left|right; split; [done|arith]..].
  - intros [[[runs texts] first] stop] ? ? (-> & -> & Hsofar). pose proof (len_nonneg texts).
    unfold Gathered, Listed in Hsofar. case_decide; wp_go; try (exfalso; lia).
    all: split; [apply Hsofar|]; intros page Hpage; apply Hsofar, elem_of_sorted_keys.
    all: by rewrite <-(dirty_at_file _ _ _ _ Hpages).
Qed.

Lemma flush_spec contents s t :
  data_of contents s t →
  wp flush (λ _ s' t', data_of contents s' t' ∧ s_dirty s' = ∅) (fails_keeping contents) s t.
Proof.
  intros Hdata. wp_enter. wp_go.
  apply (wp_loop _ (λ nodes runs s' t', s' = s ∧ t' = t ∧ Forall (Faithful contents) runs ∧
    ∀ n p, n ∈ nodes → is_Some (dirty_at (s_dirty s) n p) → covered runs n p)).
  - split_and!; [done..|]. by intros ?? ?%elem_of_nil.
  - intros nodes node ? runs ? ? [? _]%sorted_keys_split (-> & -> & Hruns & Hcovered). wp_go.
    wp_call dirty_runs_spec; [exact Hdata|done..|]. intros more [? Hmore]. wp_go.
    split_and!; [done|done|by apply Forall_app_2|]. intros n p Hn Hdirty.
    unfold covered in *. setoid_rewrite elem_of_app.
    apply elem_of_app in Hn as [Hn| ->%elem_of_list_singleton].
    + destruct (Hcovered _ _ Hn Hdirty) as (? & ? & ?). eauto.
    + destruct (Hmore _ Hdirty) as (? & ? & ?). eauto.
  - intros runs ? ? (-> & -> & Hruns & Hcovered). wp_go.
    wp_apply store_spec; [exact Hdata|exact Hruns|apply differ_in_refl|done|].
    intros _ s' t' [Hstored Hleft]. wp_go. split; [done|]. apply (clean_pages _ _ _ Hstored).
    intros n p [Hdirty []]%Hleft. apply Hcovered; [|done]. apply elem_of_sorted_keys.
    by destruct Hdirty as [? (? & ? & _)%bind_Some].
Qed.

Lemma bound_dirty_spec contents s t :
  data_of contents s t →
  wp bound_dirty (λ _ s' t', data_of contents s' t') (fails_keeping contents) s t.
Proof.
  intros Hdata. wp_enter. wp_go; [|done]. wp_apply flush_spec; [exact Hdata|done|].
  intros _ s' t' [? _]. by wp_go.
Qed.
End Store.
