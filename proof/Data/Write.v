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

Lemma runs_of_spec contents node first data s t :
  is_Some (contents !! node) → 0 ≤ first → 0 < len data →
  spells contents node first (page_count (len data)) data →
  wp (runs_of node first data)
    (λ runs _ _, Forall (Faithful contents) runs ∧
       ∀ page, first ≤ page < first + page_count (len data) → covered runs node page) never s t.
Proof.
  intros ? ? ? Hspells. wp_enter. set (count := page_count (len data)) in *.
  assert ((count - 1) * PAGE < len data ≤ count * PAGE) by (unfold count; arith). clearbody count.
  wp_go. apply (wp_loop_range _ (λ chunk runs _ _, Forall (Faithful contents) runs ∧
    ∀ page, first ≤ page < first + count → page < chunk * CHUNK → covered runs node page)).
  - split; [done|]. intros. arith.
  - intros chunk runs ? ? Hchunk [? Hcovered]. wp_go.
    assert (first < (chunk + 1) * CHUNK ∧ chunk * CHUNK < first + count) by arith. clear Hchunk.
    set (start := Z.max first _). rewrite slice_nonneg by lia. set (part := drop _ _).
    assert (Hpart : page_count (len part) = Z.min ((chunk + 1) * CHUNK) (first + count) - start)
      by (unfold part; lengths; arith).
    split.
    + apply Forall_app_2, Forall_singleton; [done|].
      constructor; cbn [run_node run_first run_data]; [done|lia|arith|rewrite Hpart; arith|].
      rewrite Hpart. intros i ?. unfold part. itemwise. rewrite Hspells by lia. same_item.
    + intros page ? ?. apply covered_snoc. cbn [run_node run_first run_data].
      destruct (decide (page < chunk * CHUNK)); [left; auto|right; lia].
  - intros runs ? ? [? Hcovered]. wp_go. split; [done|]. intros. apply Hcovered; [done|arith].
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
  wp_enter. wp_go; [by split_and!|]. rewrite Hsize.
  wp_call read_bytes_spec; [exact Hdata|exact Hcontent|arith|by intros ? []|].
  clear Hdata. intros before (Hdata & Hbefore_len & Hbefore). wp_go.
  wp_call read_bytes_spec; [exact Hdata|exact Hcontent|lia|by intros ? []|].
  clear Hdata. intros after (Hdata & Hafter_len & Hafter). cbv zeta.
  destruct (whole_pages _ _ _ _ _ _ _ Hcontent Hoffset Hlen Hbefore_len Hafter_len Hbefore Hafter)
    as (Hfirst & Hwhole & Hspells & Hdiffer).
  clear Hbefore_len Hafter_len Hbefore Hafter. revert Hfirst Hwhole Hspells Hdiffer.
  generalize ((before ++ data) ++ after) (offset / PAGE). intros whole first ? ? Hspells Hdiffer.
  set (contents' := <[node := _]> contents) in *.
  assert (Hfile : is_Some (contents' !! node)) by (unfold contents'; by rewrite lookup_insert).
  clearbody contents'. do 3 wp_step.
  apply (wp_mono _ _ (λ _ s' t', data_of contents' s' t' ∧ s_nodes s' = s_nodes s ∧
    s_enforcing s' = s_enforcing s) _ _ _ _ _) with (2 := λ _ _ _, id).
  2:{ intros _ s' t' (? & Enodes & Eenforcing). wp_go.
      wp_call mark_modified_spec; [rewrite Enodes; exact Hold|done|].
      rewrite Enodes, Eenforcing. intros _ ?. wp_go. fields. split_and!; [lia|assumption..]. }
  wp_go.
  - wp_call runs_of_spec; [eassumption..|done|]. intros runs [Hruns Hcovered]. wp_go.
    wp_call store_spec; [exact Hdata|exact Hruns| |by intros ? []|].
    { destruct Hdiffer as [? Hsame]. split; [done|]. intros other page position ? Hfree.
      apply Hsame; [done|]. intros [-> ?]. auto. }
    intros _ [? _]. wp_go. fields. by split_and!.
  - wp_call bound_dirty_spec; [exact Hdata|by intros ? []|]. clear Hdata. intros _ Hdata. wp_go.
    match type of Hdata with Data _ ?limits ?maps _ ?segments ?tail ?now =>
      apply (wp_loop_range _ (λ page _ s' t', t' = now ∧
        (s_limits s', s_maps s', s_segments s', s_tail s') = (limits, maps, segments, tail) ∧
        s_nodes s' = s_nodes s ∧ s_enforcing s' = s_enforcing s ∧
        Paged (λ n p, n = node ∧ first + page ≤ p < first + page_count (len whole))
          contents' maps (s_dirty s') segments now))
    end.
    + fields. split_and!; try reflexivity. rewrite Z.add_0_r.
      exact (paged_towards _ _ _ _ _ _ _ (data_paged Hdata) Hdiffer).
    + intros page _ s' ? Hpage (-> & ? & ? & ? & Hpaged). wp_go.
      rewrite slice_nonneg by lia. fold (page_of whole page).
      wp_call (put_dirty_spec _
        (λ n p, n = node ∧ first + (page + 1) ≤ p < first + page_count (len whole)));
        [exact Hpaged|done|lia|rewrite len_page_of by done; arith|by eapply spells_page|cbv beta;
          lia|done|].
      intros _ ?. wp_go. fields. by split_and!.
    + intros _ s' ? (-> & [= Elimits Emaps Esegments Etail] & ? & ? & Hpaged). wp_go.
      rewrite Elimits, Emaps, Esegments, Etail. split_and!; [|assumption..].
      eapply paged_data; [exact Hdata|exact Hpaged|cbv beta; lia].
Qed.
End Write.
