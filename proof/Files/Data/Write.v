(** Writing replaces the bytes that it should, and a failed write changes none. *)
From BesFS Require Export Data.Read Data.Store.

Lemma byte_at_overwritten content offset data i :
  0 ≤ offset →
  byte_at (overwritten content offset data) i =
  if decide (offset ≤ i < offset + len data) then byte_at data (i - offset) else byte_at content i.
Proof. intros. pose proof (len_nonneg data). unfold overwritten. itemwise; same_item. Qed.

Section Write.
Context `{!Laws platform} {losses : Losses}.
Notation never := (λ _ _ _, False).

Lemma mark_modified_spec node old size now s t :
  s_nodes s !! node = Some old →
  wp (mark_modified node size now)
    (λ _ s' _, s_nodes s' =
      <[node := modified (s_enforcing s) old size now]> (s_nodes s)) never s t.
Proof. intros. wp_enter. wp_go. wp_enter. wp_go. reflexivity. Qed.

Lemma joined_slice_spec before data after start stop s t :
  0 ≤ start ≤ stop →
  wp (joined_slice before data after start stop)
    (λ text _ _, text = drop (Z.to_nat start) (take (Z.to_nat stop) ((before ++ data) ++ after)))
    never s t.
Proof.
  intros. wp_enter. wp_go. rewrite !slice_nonneg by lia.
  assert (Happ : ∀ (xs ys : bytes), drop (Z.to_nat start) (take (Z.to_nat stop) (xs ++ ys)) =
    drop (Z.to_nat start) (take (Z.to_nat stop) xs) ++
    drop (Z.to_nat (Z.max (start - len xs) 0)) (take (Z.to_nat (Z.max (stop - len xs) 0)) ys)).
  { intros. rewrite firstn_app, skipn_app, take_length. unfold len. f_equal.
    destruct (decide (stop ≤ Z.of_nat (length xs))); [|f_equal; [lia|f_equal; lia]].
    rewrite !drop_ge by (rewrite take_length; lia). done. }
  by rewrite !Happ, len_app.
Qed.

(** The pages of [data] that lie in one chunk. *)
Definition run_in (node first : Z) (data : bytes) (chunk : Z) : Run :=
  let start := Z.max first (chunk * CHUNK) in
  mkRun node start (drop (Z.to_nat ((start - first) * PAGE))
    (take (Z.to_nat (((chunk + 1) * CHUNK - first) * PAGE)) data)).

Lemma run_in_faithful contents node first data chunk :
  let count := page_count (len data) in
  let run := run_in node first data chunk in
  is_Some (contents !! node) → 0 ≤ first → 0 < len data → spells contents node first count data →
  first / CHUNK ≤ chunk < (first + count - 1) / CHUNK + 1 →
  Faithful contents run ∧
  run_first run + page_count (len (run_data run)) = Z.min ((chunk + 1) * CHUNK) (first + count).
Proof.
  intros count run ? ? ? Hspells Hchunk. unfold run, run_in. cbn [run_first run_data]. clear run.
  assert ((count - 1) * PAGE < len data ≤ count * PAGE) by (unfold count; arith). clearbody count.
  assert (first < (chunk + 1) * CHUNK ∧ chunk * CHUNK < first + count) by arith. clear Hchunk.
  set (start := Z.max first _). set (part := drop _ _).
  assert (Hpart : page_count (len part) = Z.min ((chunk + 1) * CHUNK) (first + count) - start)
    by (unfold part; lengths; arith).
  split; [|lia].
  constructor; cbn [run_node run_first run_data]; [done|lia|arith|rewrite Hpart; arith|].
  rewrite Hpart. intros i ?. unfold part. itemwise. rewrite Hspells by lia. same_item.
Qed.

Lemma store_joined_spec contents contents' node first before data after s t :
  let whole := (before ++ data) ++ after in
  data_of contents s t → is_Some (contents' !! node) → 0 ≤ first → 0 < len whole →
  spells contents' node first (page_count (len whole)) whole →
  differ_in (λ n p, n = node ∧ first ≤ p < first + page_count (len whole)) contents contents' →
  wp (store_joined node first before data after)
    (λ _ s' t', data_of contents' s' t') (fails_keeping contents) s t.
Proof.
  intros whole Hdata Hfile Hfirst Hwhole Hspells Hsame. wp_enter. rewrite <-!len_app. fold whole.
  pose proof (λ chunk, run_in_faithful _ _ _ _ chunk Hfile Hfirst Hwhole Hspells) as Hrun.
  cbv zeta in Hrun |- *. set (stop := _ / CHUNK + 1) in *.
  assert (Hstop : first / CHUNK < stop) by (unfold stop; arith).
  pose (upto chunk := run_in node first whole <$> range (first / CHUNK) chunk).
  pose (bare run := mkRun (run_node run) (run_first run) []).
  replace (_ <$> range _ stop) with (bare <$> upto stop)
    by (unfold upto; by rewrite <-list_fmap_compose).
  assert (Hruns : ∀ chunk, chunk ≤ stop → Forall (Faithful contents') (upto chunk)).
  { intros. apply Forall_fmap, Forall_forall. intros ? ?%elem_of_range. apply Hrun. lia. }
  assert (Hdiffer : differ_in (covered (upto stop)) contents contents').
  { destruct Hsame as [? Hsame]. split; [done|]. intros other page position ? Hfree.
    apply Hsame; [done|]. intros [-> ?]. apply Hfree.
    exists (run_in node first whole (page / CHUNK)).
    assert (Hchunk : first / CHUNK ≤ page / CHUNK < stop) by (unfold stop; arith).
    split; [by apply elem_of_list_fmap_1, elem_of_range|]. rewrite (proj2 (Hrun _ Hchunk)).
    split; [done|]. cbn [run_in run_first]. arith. }
  clear Hrun Hsame Hspells. clearbody stop. wp_go.
  apply (wp_loop_range _ (λ chunk '(texts, _, packs) s' t', ∃ placed,
    run_data <$> upto chunk = placed ++ texts ∧ (chunk = stop → texts = []) ∧
    data_of contents s' t' ∧ s_segments s ⊆ s_segments s' ∧ s_maps s' = s_maps s ∧
    Placed (s_segments s') t' t t' placed packs)).
  - exists []. unfold upto, range. rewrite Z.sub_diag. split_and!; [done..|by constructor].
  - intros chunk [[texts size] packs] s' t' ? (placed & Hseen & _ & Hdata' & ? & ? & Hplaced).
    wp_go.
    wp_call joined_slice_spec; [arith|done|]. intros text Htext.
    assert (Hnext : run_data <$> upto (chunk + 1) = placed ++ texts ++ [text]).
    { unfold upto in *. by rewrite range_snoc, !fmap_app, Hseen, Htext, app_assoc by lia. }
    clear Htext. wp_go; [|exists placed; split_and!; (assumption || lia)].
    pose proof (faithful_storable _ _ (Hruns (chunk + 1) ltac:(lia))) as Hbatch.
    rewrite Hnext in Hbatch. apply Forall_app in Hbatch as [_ Hbatch].
    wp_call append_texts_spec; [exact Hdata'|exact Hbatch|..].
    { intros ? [? ?]. split; [assumption|by apply write_failure_storage]. }
    intros more (? & ? & Hmore). wp_go.
    match goal with |- wp _ _ _ ?after ?now =>
      apply (wp_loop _ (λ seen all s'' t'', all = packs ++ seen ∧ s'' = after ∧ t'' = now))
    end.
    + by rewrite app_nil_r.
    + intros ? ? ? ? ? ? _ (-> & -> & ->). wp_go. by rewrite app_assoc.
    + intros ? ? ? (-> & -> & ->). wp_go. fields. exists (placed ++ texts ++ [text]).
      split_and!; [by rewrite app_nil_r|done|done|by etrans|done|].
      eapply placed_app; [|exact Hmore]. eapply placed_grow; [exact Hplaced|assumption|extends..].
  - rewrite Z.max_r by lia.
    intros [[texts size] packs] s' t' (placed & Hseen & Hall & Hdata' & ? & Emaps & Hplaced).
    rewrite Hall, app_nil_r in Hseen by done. subst placed. wp_go.
    wp_apply (publish_all_spec bare); [reflexivity|exact Hdata'|by apply Hruns|exact Hdiffer
      |rewrite Emaps; by eapply data_used|exact Hplaced|done|].
    intros _ ? ? [? _]. by wp_go.
Qed.

(** With what lies before and after it in its first and last page, the data fills whole pages. *)
Lemma whole_pages contents node content offset data before after :
  contents !! node = Some content → 0 ≤ offset → 0 < len data →
  let first := offset / PAGE in
  let stop := offset + len data in
  let behind := Z.min (Z.max (len content) stop) (page_count stop * PAGE) - stop in
  len before = Z.max (offset mod PAGE) 0 → len after = Z.max behind 0 →
  (∀ i, 0 ≤ i < offset mod PAGE → byte_at before i = byte_at content (first * PAGE + i)) →
  (∀ i, 0 ≤ i < behind → byte_at after i = byte_at content (stop + i)) →
  let whole := (before ++ data) ++ after in
  let contents' := <[node := overwritten content offset data]> contents in
  0 ≤ first ∧ 0 < len whole ∧ spells contents' node first (page_count (len whole)) whole ∧
  differ_in (λ n p, n = node ∧ first ≤ p < first + page_count (len whole)) contents contents'.
Proof.
  cbv zeta. intros Hcontent ? ?.
  set (first := offset / PAGE). set (skipped := offset mod PAGE).
  set (last := page_count (offset + _)).
  assert (offset = first * PAGE + skipped ∧ 0 ≤ skipped < PAGE ∧
    (last - 1) * PAGE < offset + len data ≤ last * PAGE) by (unfold first, skipped, last; arith).
  clearbody first skipped last. intros ? ? Hbefore Hafter.
  replace (page_count _) with (last - first) by (lengths; arith).
  split_and!; [lia|lengths; lia| |split; [by eapply same_files_insert|]].
  - intros i ?. rewrite file_byte_insert, decide_True, byte_at_overwritten by done. itemwise.
    + apply Hbefore. lia.
    + same_item.
    + destruct (decide (first * PAGE + i < len content)); [rewrite Hafter by lia|]; same_item.
  - intros n p position ? ? ?. rewrite file_byte_insert. case_decide; [subst n|done].
    rewrite byte_at_overwritten, (file_byte_at _ _ _ _ Hcontent) by done. cases.
Qed.

(** Of the page's old text, only what lies outside the data matters. *)
Lemma patched_page contents node content offset data first skip old :
  contents !! node = Some content → offset = first * PAGE + skip → 0 ≤ first → 0 ≤ skip →
  0 < len data → skip + len data ≤ PAGE → len old ≤ PAGE →
  (∀ i, 0 ≤ i < skip ∨ skip + len data ≤ i < PAGE →
     byte_at old i = byte_at content (first * PAGE + i)) →
  let text := (pad (slice_to old skip) skip ++ data) ++ slice_from old (skip + len data) in
  let contents' := <[node := overwritten content offset data]> contents in
  0 < len text ≤ PAGE ∧ spells contents' node first 1 text ∧
  differ_in (λ n p, n = node ∧ p = first) contents contents'.
Proof.
  cbv zeta. intros Hcontent ? ? ? ? ? ? Hold. rewrite slice_to_nonneg, slice_from_nonneg by lia.
  pose proof (len_nonneg old).
  split; [lengths; lia|]. split; [|split; [by eapply same_files_insert|]].
  - intros i ?. rewrite file_byte_insert, decide_True, byte_at_overwritten by (done || lia).
    itemwise; rewrite ?Hold by lia; same_item.
  - intros n p position ? ? ?. rewrite file_byte_insert. case_decide; [subst n|done].
    rewrite byte_at_overwritten, (file_byte_at _ _ _ _ Hcontent) by lia. cases.
Qed.

Lemma write_within_page_spec contents node content offset data size s t :
  data_of contents s t → contents !! node = Some content → 0 ≤ offset → 0 < len data →
  offset mod PAGE + len data ≤ PAGE → len content ≤ size →
  wp (write_within_page node offset data size)
    (λ _ s' t', data_of (<[node := overwritten content offset data]> contents) s' t')
    (fails_keeping contents) s t.
Proof.
  intros Hdata Hcontent ? ? Hfits ?. wp_enter. cbv zeta.
  assert (Hplace : offset = offset / PAGE * PAGE + offset mod PAGE ∧ 0 ≤ offset / PAGE ∧
    0 ≤ offset mod PAGE) by arith.
  revert Hplace Hfits. generalize (offset / PAGE) (offset mod PAGE).
  intros first skip (? & ? & ?) ?. wp_step.
  apply (wp_mono _ _ (λ old s' t', data_of contents s' t' ∧ len old ≤ PAGE ∧
    ∀ i, 0 ≤ i < skip ∨ skip + len data ≤ i < PAGE →
      byte_at old i = byte_at content (first * PAGE + i)) _ _ _ _ _) with (2 := λ _ _ _, id).
  - wp_go.
    + wp_call read_page_spec; [exact Hdata|by eexists|lia|by intros|].
      intros old (? & ? & Hspells).
      wp_go. split_and!; [data_again|assumption|]. intros i ?.
      by rewrite Hspells, (file_byte_at _ _ _ _ Hcontent) by lia.
    + split_and!; [assumption|lengths; lia|]. intros i ?.
      by rewrite byte_at_nil, byte_at_outside by lia.
  - clear Hdata. intros old s' t' (Hdata & ? & Hold).
    destruct (patched_page contents node content offset data first skip old)
      as (? & Hspells & Hdiffer); [assumption..|].
    wp_go. wp_apply bound_dirty_spec; [exact Hdata|done|]. clear Hdata. intros _ s2 t2 Hdata. wp_go.
    wp_call (put_dirty_spec _ (λ _ _, False));
      [exact (paged_towards _ _ _ _ _ _ _ (data_paged Hdata) Hdiffer)|by rewrite lookup_insert
      |assumption..|by right|done|].
    intros _ Hpaged. wp_go. fields. eapply paged_data; [exact Hdata|exact Hpaged|by intros ?? []].
Qed.

Lemma write_bytes_spec contents node content old offset data now s t :
  data_of contents s t → contents !! node = Some content →
  s_nodes s !! node = Some old → node_size old = len content → 0 ≤ offset → data ≠ [] →
  wp (write_bytes node offset data now)
    (λ _ s' t', offset + len data ≤ MAX_SIZE ∧ s_full s = false ∧
       data_of (<[node := overwritten content offset data]> contents) s' t' ∧
       s_nodes s' = <[node := modified (s_enforcing s) old
         (Z.max (node_size old) (offset + len data)) now]> (s_nodes s))
    (λ exception s' t', data_of contents s' t' ∧ s_nodes s' = s_nodes s ∧
       if decide (MAX_SIZE < offset + len data) then exception = Refusal EFBIG
       else storage_failure (s_segments s') t' exception) s t.
Proof.
  intros Hdata Hcontent Hold Hsize Hoffset Hlen%len_positive. wp_enter.
  destruct (decide (MAX_SIZE < _)); wp_go; try (exfalso; lia); [by split_and!|].
  wp_enter. wp_go; [by split_and!|rewrite Hsize..].
  { wp_call write_within_page_spec; [exact Hdata|exact Hcontent|lia..|by intros ? []|].
    intros _ ?. wp_go. wp_call mark_modified_spec; [exact Hold|done|].
    intros _ ?. wp_go. fields. split_and!; [lia|assumption..]. }
  wp_call read_piece_spec; [exact Hdata|exact Hcontent|arith|by intros ? []|].
  clear Hdata. intros before (Hdata & Hbefore_len & Hbefore). wp_go.
  wp_call read_piece_spec; [exact Hdata|exact Hcontent|lia|by intros ? []|].
  clear Hdata. intros after (Hdata & Hafter_len & Hafter). cbv zeta.
  destruct (whole_pages _ _ _ _ _ _ _ Hcontent Hoffset Hlen Hbefore_len Hafter_len Hbefore Hafter)
    as (Hfirst & Hwhole & Hspells & Hdiffer).
  clear Hbefore_len Hafter_len Hbefore Hafter. revert Hfirst Hwhole Hspells Hdiffer.
  generalize (offset / PAGE). intros first ? ? Hspells Hdiffer.
  set (contents' := <[node := _]> contents) in *.
  assert (Hfile : is_Some (contents' !! node)) by (unfold contents'; by rewrite lookup_insert).
  clearbody contents'. do 3 wp_step.
  apply (wp_mono _ _ (λ _ s' t', data_of contents' s' t' ∧ s_nodes s' = s_nodes s ∧
    s_enforcing s' = s_enforcing s) _ _ _ _ _) with (2 := λ _ _ _, id); cycle 1.
  { intros _ s' t' (? & Enodes & Eenforcing). wp_go.
    wp_call mark_modified_spec; [rewrite Enodes; exact Hold|done|].
    rewrite Enodes, Eenforcing. intros _ ?. wp_go. fields. split_and!; [lia|assumption..]. }
  wp_go.
  - wp_call (store_joined_spec contents contents'); [eassumption..|by intros ? []|].
    intros _ ?. wp_go. fields. by split_and!.
  - set (whole := (before ++ data) ++ after) in *. clearbody whole.
    wp_call bound_dirty_spec; [exact Hdata|by intros ? []|]. clear Hdata. intros _ Hdata. wp_go.
    match type of Hdata with Data _ ?limits ?recalled ?maps _ ?segments ?tail ?now =>
      apply (wp_loop_range _ (λ page _ s' t', t' = now ∧
        (s_limits s', s_maps s', s_segments s', s_tail s') = (limits, maps, segments, tail) ∧
        recalled_of s' = recalled ∧ s_nodes s' = s_nodes s ∧ s_enforcing s' = s_enforcing s ∧
        Paged (λ n p, n = node ∧ first + page ≤ p < first + page_count (len whole))
          contents' maps (s_dirty s') segments now))
    end.
    + fields. split_and!; try reflexivity. rewrite Z.add_0_r.
      exact (paged_towards _ _ _ _ _ _ _ (data_paged Hdata) Hdiffer).
    + intros page _ s' ? Hpage (-> & ? & ? & ? & ? & Hpaged). wp_go.
      rewrite slice_nonneg by lia. fold (page_of whole page).
      wp_call (put_dirty_spec _
        (λ n p, n = node ∧ first + (page + 1) ≤ p < first + page_count (len whole)));
        [exact Hpaged|done|lia|rewrite len_page_of by done; arith|by eapply spells_page|cbv beta;
          lia|done|].
      intros _ ?. wp_go. fields. by split_and!.
    + intros _ s' ? (-> & [= Elimits Emaps Esegments Etail] & Erecalled & ? & ? & Hpaged). wp_go.
      rewrite Elimits, Erecalled, Emaps, Esegments, Etail. split_and!; [|assumption..].
      eapply paged_data; [exact Hdata|exact Hpaged|cbv beta; lia].
Qed.
End Write.
