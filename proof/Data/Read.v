(** Reading gives the file's bytes. *)
From BesFS Require Export Data.Fetch Data.Tables.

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
  intros Hitems ? ? Hpointer ?. rewrite Hitems in Hpointer by done. wp_enter. wp_go.
  apply (wp_search_range _ (λ stop _ s' _, s' = s ∧
    Fetchable (s_maps s) (s_dirty s) node (first + start) (stop - start))).
  - split; [done|]. constructor; [lia|lia|done| |lia].
    intros page ?. by replace page with (first + start) by lia.
  - intros stop _ ? t' ? [-> Hsofar]. rewrite !item_byte_at, !Hitems by lia.
    wp_go; [split; [lia|done]|]. wp_call is_dirty_spec; [done|]. intros ? ->.
    wp_go; [split; [lia|done]|]. split; [done|]. destruct Hsofar as [_ _ _ Hclean Hadjacent].
    constructor; [lia|lia|done|..]; intros page ?; destruct (decide (page = first + stop)) as [->|].
    + done.
    + apply Hclean. lia.
    + by rewrite <-Z.add_sub_assoc.
    + apply Hadjacent. lia.
  - rewrite Z.max_r by lia. intros _ ? ? [-> ?]. wp_go. split; [lia|done].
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

(** Past the end of the file, this reads zeros. *)
Lemma read_bytes_spec contents node content offset size s t :
  data_of contents s t → contents !! node = Some content → 0 ≤ offset →
  wp (read_bytes node offset size)
    (λ data s' t', data_of contents s' t' ∧ len data = Z.max size 0 ∧
       ∀ i, 0 ≤ i < size → byte_at data i = byte_at content (offset + i))
    (fails_keeping contents) s t.
Proof.
  intros Hdata Hcontent ?. wp_enter. wp_step.
  { wp_go. lengths. split_and!; [done|lia..]. }
  cbv zeta. set (first := offset / PAGE). set (skipped := offset mod PAGE).
  set (stop := page_count (offset + size)).
  assert (offset = first * PAGE + skipped ∧ 0 ≤ skipped ∧ 0 ≤ first < stop ∧
  offset + size ≤ stop * PAGE)
    by (unfold first, skipped, stop; arith).
  clearbody first skipped stop. wp_go.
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
    + wp_go.
      2:{ rewrite decide_True in Htext by done. subst text.
          do 2 (split; [assumption|]). split; [lia|]. apply Hmore; [lengths; lia|done]. }
      wp_call run_end_spec; [exact Hitems|lia|done..|]. intros done [? Hfetchable].
      cbv zeta. rewrite item_byte_at, !Hitems by lia. wp_go.
      wp_call fetch_spec; [exact Hdata|exact Hfetchable|reflexivity|f_equal; lia|by intros|].
      intros piece [? ?]. wp_go. fields.
      split; [data_again|]. split; [assumption|]. split; [lia|]. apply Hmore; [lia|done].
  - intros [done pieces] s' t' (? & _ & ? & ? & Hspells). wp_go. rewrite slice_nonneg by lia.
    split_and!; [assumption|lengths; lia|]. intros i ?. itemwise.
    rewrite Hspells, (file_byte_at _ _ _ _ Hcontent) by lia. same_item.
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

Lemma sorted_numbers (numbers : list Z) : StronglySorted Z.le (sorted numbers).
Proof.
  apply Sorted_StronglySorted; [intros ???; lia|]. rewrite <-(list_fmap_id (sorted numbers)).
  eapply Sorted_fmap, Sorted_merge_sort.
  - intros x y. unfold at_most, Z_ordered. rewrite Is_true_true. cbn. lia.
  - intros x y. unfold at_most, Z_ordered. rewrite !Is_true_true. lia.
Qed.

Lemma occupied_chunks_spec contents node s t :
  data_of contents s t →
  wp (occupied_chunks node)
    (λ chunks _ _, StronglySorted Z.le chunks ∧
       ∀ content position, contents !! node = Some content →
         position / (CHUNK * PAGE) ∉ chunks → byte_at content position = 0)
    (λ _ _ _, False) s t.
Proof.
  intros Hpaged%data_paged.
  assert (Hzero : ∀ chunks : list Z, (∀ page,
      is_Some (chunk_at (s_maps s) node (page / CHUNK)) ∨ is_Some (dirty_at (s_dirty s) node page) →
      page / CHUNK ∈ chunks) →
    ∀ content position, contents !! node = Some content →
      position / (CHUNK * PAGE) ∉ chunks → byte_at content position = 0).
  { intros chunks Hall content position Hcontent. rewrite Z.mul_comm, <-Z.div_div by done.
    intros Hfree. destruct (decide (position < 0)); [apply byte_at_outside; lia|].
    destruct (paged_content Hpaged node (position / PAGE)) as (text & Htext & Hspells);
      [arith|tauto|].
    specialize (Hall (position / PAGE)).
    rewrite pointer_at_hole, (proj2 (eq_None_not_Some (dirty_at _ _ _))) in Htext
      by (rewrite ?eq_None_not_Some; tauto).
    change (text = []) in Htext. subst text. specialize (Hspells (position mod PAGE) ltac:(arith)).
    rewrite byte_at_nil, (file_byte_at _ _ _ _ Hcontent) in Hspells. rewrite Hspells. f_equal.
    arith. }
  wp_enter. wp_go.
  - split; [constructor|]. intros content position [? ?]%mk_is_Some%Hpaged. congruence.
  - split; [apply sorted_numbers|]. apply Hzero. intros page.
    erewrite chunk_at_file, dirty_at_file by eassumption.
    rewrite sorted_permutation, elem_of_app, <-!elem_of_sorted_keys.
    intros [|]; [by left|right]. by apply (elem_of_list_fmap_1 (λ page, page / CHUNK)).
  - split; [apply sorted_numbers|]. apply Hzero. intros page.
    erewrite chunk_at_file, dirty_at_no_file by eassumption.
    rewrite sorted_permutation, elem_of_sorted_keys. by intros [|[]].
Qed.
End Read.
