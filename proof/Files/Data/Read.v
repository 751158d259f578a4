(** Reading gives the file's bytes. *)
From BesFS Require Export Data.Fetch Data.Tables.

Lemma next_page_adjacent pointer (following := pointer + NEXT_PAGE) :
  pointer mod LENGTHS = SEALED_PAGE →
  following < (segment_number pointer + 1) * OFFSETS * LENGTHS →
  adjacent pointer following = true ∧ following mod LENGTHS = SEALED_PAGE ∧
  segment_number following = segment_number pointer.
Proof.
  intros ? ?. unfold adjacent. rewrite !andb_true_iff, !bool_decide_eq_true.
  unfold following, segment_number in *. split_and!; arith.
Qed.

Lemma fetchable_more maps dirty node first count :
  Fetchable maps dirty node first count → ∀ more, more = count + 1 →
  dirty_at dirty node (first + count) = None →
  adjacent (pointer_at maps node (first + count - 1)) (pointer_at maps node (first + count))
    = true →
  Fetchable maps dirty node first more.
Proof.
  intros [? ? ? Hclean Hadjacent] ? -> ? ?.
  constructor; [lia|lia|done|..]; intros page ?; destruct (decide (page = first + count)) as [->|].
  - done.
  - apply Hclean. lia.
  - done.
  - apply Hadjacent. lia.
Qed.

Section Read.
Context `{!Laws platform} {losses : Losses}.

Lemma run_end_spec node first pointers start s t :
  (∀ i, 0 ≤ i < len pointers → byte_at pointers i = pointer_at (s_maps s) node (first + i)) →
  0 ≤ first → 0 ≤ start < len pointers → byte_at pointers start ≠ 0 →
  dirty_at (s_dirty s) node (first + start) = None →
  wp (run_end node first pointers start)
    (λ stop _ _, start < stop ≤ len pointers ∧
       Fetchable (s_maps s) (s_dirty s) node (first + start) (stop - start)) (λ _ _ _, False) s t.
Proof.
  intros Hitems ? ? Hpointer ?. rewrite Hitems in Hpointer by done.
  set (at_page := pointer_at (s_maps s) node) in *.
  assert (Hone : Fetchable (s_maps s) (s_dirty s) node (first + start) (start + 1 - start)).
  { constructor; [lia|lia|done| |lia]. intros page ?. by replace page with (first + start) by lia. }
  wp_enter. rewrite item_byte_at, Hitems by lia. wp_go; [split; [lia|done]|].
  set (number := segment_number (at_page (first + start))).
  apply (wp_search_range _ (λ stop expected s' _, s' = s ∧
    Fetchable (s_maps s) (s_dirty s) node (first + start) (stop - start) ∧
    expected = at_page (first + (stop - 1)) ∧ expected mod LENGTHS = SEALED_PAGE ∧
    segment_number expected = number)).
  - rewrite Z.add_simpl_r. split_and!; [done..|lia|done].
  - intros stop expected ? t' ? (-> & Hsofar & Eexpected & Hfull & Hnumber).
    rewrite !item_byte_at, !Hitems, <-Eexpected by lia. cbv zeta. wp_step.
    apply (wp_mono _ _ (λ ends s' _, s' = s ∧ (ends = false →
      expected + NEXT_PAGE < (number + 1) * OFFSETS * LENGTHS ∧
      dirty_at (s_dirty s) node (first + stop) = None)) _ _ _ _ _) with (2 := λ _ _ _, id).
    { wp_go; [done| |split; [done|]; split; [lia|by apply dirty_at_no_file]].
      wp_call is_dirty_spec; [done|]. intros ? ->. wp_go. split; [done|].
      destruct (dirty_at _ _ (first + stop)); [done|]. split; [lia|done]. }
    intros [] ? ? [-> Hopen]; [wp_go; split; [lia|done]|]. destruct (Hopen eq_refl) as [Hinside ?].
    assert (Hmore : adjacent expected (at_page (first + stop)) = true →
      Fetchable (s_maps s) (s_dirty s) node (first + start) (stop + 1 - start)).
    { intros Hnext. rewrite Eexpected in Hnext. apply (fetchable_more _ _ _ _ _ Hsofar);
        [lia|by replace (_ + (stop - start)) with (first + stop) by lia|].
      by replace (_ + (stop - start)) with (first + stop) by lia; rewrite <-Z.add_sub_assoc. }
    wp_go.
    { destruct (adjacent _ _); (split; [lia|auto]). }
    rewrite Z.add_simpl_r.
    destruct (next_page_adjacent expected) as (? & ? & ?); [done|by rewrite Hnumber|].
    replace (at_page (first + stop)) with (expected + NEXT_PAGE) in * by lia.
    split_and!; [done|by apply Hmore|done|done|congruence].
  - rewrite Z.max_r by lia. intros ? ? ? (-> & ? & _). wp_go. split; [lia|done].
Qed.

Lemma spells_piece contents node first start stop pieces piece :
  len (join [] pieces) = start * PAGE → spells contents node first start (join [] pieces) →
  len piece ≤ (stop - start) * PAGE → spells contents node (first + start) (stop - start) piece →
  let more := join [] (pieces ++ [pad piece ((stop - start) * PAGE)]) in
  len more = stop * PAGE ∧ spells contents node first stop more.
Proof.
  intros ? ? ? Hpiece. cbv zeta. rewrite join_snoc. split; [lengths; lia|].
  rewrite <-(Zplus_minus start stop) at 1. apply spells_app; [done..|].
  intros i ?. rewrite byte_at_pad. by apply Hpiece.
Qed.

Lemma read_page_spec contents node page s t :
  data_of contents s t → is_Some (contents !! node) → 0 ≤ page →
  wp (read_page node page)
    (λ text s' t', data_of contents s' t' ∧ len text ≤ PAGE ∧ spells contents node page 1 text)
    (fails_keeping contents) s t.
Proof.
  intros Hdata Hfile Hpage. pose proof (data_paged Hdata) as Hpaged.
  destruct (paged_content Hpaged node page Hpage id) as (text & Htext & Hspells).
  wp_enter. simple apply wp_if_dirty.
  destruct (dirty_at (s_dirty s) node page) as [data|] eqn:Hcached; cbn [has reads] in Htext |- *.
  { subst text. destruct (paged_dirty Hpaged _ _ _ Hcached) as (_ & _ & ?).
    apply bind_Some in Hcached as (pages & ? & ?). wp_go. split_and!; [assumption|lia|assumption]. }
  wp_go. wp_call pointer_of_spec; [apply Hpaged|by apply Hpaged|done|]. intros ? ->. wp_go.
  { rewrite decide_True in Htext by done. subst text.
    split_and!; [assumption|lengths; lia|assumption]. }
  wp_call (fetch_spec contents node page 1); [exact Hdata| |reflexivity|f_equal; lia|by intros|].
  - constructor; [lia|lia|assumption| |lia]. intros other ?. by replace other with page by lia.
  - intros piece (? & ? & ?). wp_go. split_and!; [assumption|lia|assumption].
Qed.

(** Past the end of the file, this reads zeros. *)
Lemma read_piece_spec contents node content offset size s t :
  data_of contents s t → contents !! node = Some content → 0 ≤ offset →
  wp (read_piece node offset size)
    (λ data s' t', data_of contents s' t' ∧ len data = Z.max size 0 ∧
       ∀ i, 0 ≤ i < size → byte_at data i = byte_at content (offset + i))
    (fails_keeping contents) s t.
Proof.
  intros Hdata Hcontent ?. wp_enter. wp_step.
  { wp_go. lengths. split_and!; [done|lia..]. }
  cbv zeta. set (first := offset / PAGE). set (skipped := offset mod PAGE).
  set (stop := page_count (offset + size)).
  assert (offset = first * PAGE + skipped ∧ 0 ≤ skipped ∧ 0 ≤ first < stop ∧
    offset + size ≤ stop * PAGE) by (unfold first, skipped, stop; arith).
  clearbody first skipped stop. wp_go.
  { wp_call read_page_spec; [exact Hdata|by eexists|lia|by intros|].
    intros text (? & ? & Hspells).
    wp_go. rewrite slice_nonneg by lia. split_and!; [data_again|lengths; lia|]. intros i ?.
    itemwise. rewrite Hspells, (file_byte_at _ _ _ _ Hcontent) by lia. same_item. }
  wp_call pointers_of_spec; [apply (data_paged Hdata)|by apply (data_paged Hdata)|lia|done|].
  intros pointers [Hcount Hitems]. wp_go.
  apply (wp_loop_range _ (λ start '(done, pieces) s' t', data_of contents s' t' ∧
    s_maps s' = s_maps s ∧ start ≤ done ≤ len pointers ∧
    len (join [] pieces) = done * PAGE ∧ spells contents node first done (join [] pieces))).
  - split_and!; [done|done|lia|lia|done|]. intros i ?. lia.
  - clear Hdata. intros start [done pieces] s' t' Hstart (Hdata & Emaps & ? & Hlen & Hspells).
    rewrite <-Emaps in Hitems. wp_go; [subst done|split_and!; try assumption; lia].
    pose proof (λ stop piece, spells_piece _ _ _ _ stop _ piece Hlen Hspells) as Hmore.
    destruct (paged_content (data_paged Hdata) node (first + start)) as (text & Htext & Hpage);
      [lia|tauto|].
    replace 1 with (start + 1 - start) in Hpage by lia. rewrite <-Hitems in Htext by done.
    wp_call is_dirty_spec; [done|]. intros ? ->. rewrite (item_byte_at _ _ Hstart).
    destruct (dirty_at (s_dirty s') node (first + start)) as [data|] eqn:Hcached;
      cbn [has reads] in Htext |- *.
    + subst text. destruct (paged_dirty (data_paged Hdata) _ _ _ Hcached) as (_ & _ & ?).
      apply bind_Some in Hcached as (pages & ? & ?). wp_go.
      do 2 (split; [assumption|]). split; [lia|]. apply Hmore; [lia|done].
    + wp_go; cycle 1.
      { rewrite decide_True in Htext by done. subst text.
        do 2 (split; [assumption|]). split; [lia|]. apply Hmore; [lengths; lia|done]. }
      wp_call run_end_spec; [exact Hitems|lia|done..|]. intros done [? Hfetchable].
      cbv zeta. rewrite item_byte_at, !Hitems by lia. wp_go.
      wp_call fetch_spec; [exact Hdata|exact Hfetchable|reflexivity|f_equal; lia|by intros|].
      intros piece (? & ? & ?). wp_go. fields.
      split; [data_again|]. split; [assumption|]. split; [lia|]. apply Hmore; [lia|done].
  - intros [done pieces] s' t' (? & _ & ? & ? & Hspells). wp_go. rewrite slice_nonneg by lia.
    split_and!; [assumption|lengths; lia|]. intros i ?. itemwise.
    rewrite Hspells, (file_byte_at _ _ _ _ Hcontent) by lia. same_item.
Qed.

Lemma read_bytes_spec contents node content offset size s t :
  data_of contents s t → contents !! node = Some content → 0 ≤ offset →
  wp (read_bytes node offset size)
    (λ data s' t', data_of contents s' t' ∧ len data = Z.max size 0 ∧
       ∀ i, 0 ≤ i < size → byte_at data i = byte_at content (offset + i))
    (fails_keeping contents) s t.
Proof.
  intros Hdata Hcontent ?. wp_enter. wp_go.
  { wp_apply read_piece_spec; [eassumption..|done|]. intros. by wp_go. }
  apply (wp_loop_range _ (λ number pieces s' t', data_of contents s' t' ∧
    len (join [] pieces) = Z.min size (number * READ_PIECE) ∧
    ∀ i, 0 ≤ i < len (join [] pieces) → byte_at (join [] pieces) i = byte_at content (offset + i))).
  - cbn [join]. lengths. split_and!; [done|lia..].
  - intros number pieces s' t' ? (Hdata' & Hlen & Hitems). wp_go.
    assert (number * READ_PIECE < size) by arith.
    wp_apply read_piece_spec; [exact Hdata'|exact Hcontent|lia|done|].
    intros piece s'' t'' (? & ? & Hpiece). wp_go. rewrite join_snoc. lengths.
    split_and!; [done|lia|]. intros i ?. itemwise; [apply Hitems; lia|].
    rewrite Hpiece by lia. same_item.
  - intros pieces s' t' (? & ? & Hitems). wp_go.
    split_and!; [done|arith|]. intros. apply Hitems. arith.
Qed.

Lemma read_within contents node content offset size s t :
  data_of contents s t → contents !! node = Some content →
  0 ≤ offset → size ≤ 0 ∨ offset + size ≤ len content →
  wp (read_bytes node offset size)
    (λ data s' t', data_of contents s' t' ∧
       data = take (Z.to_nat size) (drop (Z.to_nat offset) content))
    (fails_keeping contents) s t.
Proof.
  intros. wp_apply read_bytes_spec; [eassumption..|done|]. intros data s' t' (? & ? & Hitems).
  split; [done|]. apply bytes_eq; lengths; [lia|]. intros i ?. rewrite Hitems by lia. itemwise.
  same_item.
Qed.

Lemma next_occupied_bounds node chunk stop s t :
  wp (next_occupied node chunk stop)
    (λ found _ _,
       (∀ other, is_Some (chunk_at (s_maps s) node other) → chunk ≤ other → found ≤ other) ∧
       ∀ page, is_Some (dirty_at (s_dirty s) node page) → chunk ≤ page / CHUNK →
         found ≤ page / CHUNK) (λ _ _ _, False) s t.
Proof.
  wp_enter. do 3 wp_step.
  apply (wp_mono _ _ (λ found s' _, s' = s ∧ ∀ other, is_Some (chunk_at (s_maps s) node other) →
    chunk ≤ other → found ≤ other) _ _ _ _ _) with (2 := λ _ _ _, id).
  - destruct (s_maps s !! node) as [chunks|] eqn:Hchunks; cbn [has]; wp_go; cycle 1.
    { split; [done|]. unfold chunk_at. rewrite Hchunks. by intros ? []. }
    wp_call next_stored_spec; [exact Hchunks|done|]. intros found Hstored. wp_go. split; [done|].
    intros other. rewrite (chunk_at_file _ _ _ _ Hchunks). apply Hstored.
  - intros limit ? t' [-> Hstored]. do 3 wp_step.
    destruct (s_dirty s !! node) as [pages|] eqn:Hpages; cbn [has]; wp_go; cycle 1.
    { split; [done|]. intros page. rewrite dirty_at_no_file by done. by intros []. }
    apply (wp_loop _ (λ seen found _ _, found ≤ limit ∧
      ∀ page, page ∈ seen → chunk ≤ page / CHUNK → found ≤ page / CHUNK)).
    + split; [done|]. by intros ? ?%elem_of_nil.
    + intros seen last ? found ? ? _ [? Hseen]. wp_go; (split; [lia|]).
      all: intros page [Hin| ->%elem_of_list_singleton]%elem_of_app; [pose proof (Hseen _ Hin)|].
      all: lia.
    + intros found ? ? [? Hseen]. wp_go. split.
      * intros other Hother ?%(Hstored _ Hother). lia.
      * intros page. rewrite (dirty_at_file _ _ _ _ Hpages), <-elem_of_sorted_keys. apply Hseen.
Qed.

Lemma next_occupied_spec contents node chunk stop s t :
  data_of contents s t →
  wp (next_occupied node chunk stop)
    (λ found _ _, ∀ content position, contents !! node = Some content →
       chunk ≤ position / (CHUNK * PAGE) < found → byte_at content position = 0)
    (λ _ _ _, False) s t.
Proof.
  intros Hpaged%data_paged. wp_apply next_occupied_bounds; [done|].
  intros found _ _ [Hstored Hdirty] content position Hcontent.
  rewrite Z.mul_comm, <-Z.div_div by done. intros [Hfrom Hbelow].
  destruct (decide (position < 0)); [apply byte_at_outside; lia|].
  destruct (paged_content Hpaged node (position / PAGE)) as (text & Htext & Hspells);
    [arith|tauto|].
  rewrite pointer_at_hole, (proj2 (eq_None_not_Some (dirty_at _ _ _))) in Htext.
  - change (text = []) in Htext. subst text. specialize (Hspells (position mod PAGE) ltac:(arith)).
    rewrite byte_at_nil, (file_byte_at _ _ _ _ Hcontent) in Hspells. rewrite Hspells. f_equal.
    arith.
  - intros Hsome. specialize (Hdirty _ Hsome Hfrom). lia.
  - apply eq_None_not_Some. intros Hsome. specialize (Hstored _ Hsome Hfrom). lia.
Qed.
End Read.
