(** Zeroing a range, which is also how a file is cut off. A failed attempt changes nothing. *)
From BesFS Require Export Data.Cut Data.Write.

Lemma byte_at_resized content size i :
  byte_at (resized content size) i = if decide (i < size) then byte_at content i else 0.
Proof. unfold resized. by rewrite byte_at_pad, byte_at_take. Qed.

Lemma byte_at_cleared content offset stop size i :
  0 ≤ offset ≤ stop →
  byte_at (cleared content offset stop size) i =
  if decide (offset ≤ i < stop) then 0 else byte_at content i.
Proof.
  intros. pose proof (len_nonneg content). unfold cleared.
  destruct (decide (stop ≤ len content)); itemwise; same_item.
Qed.

Section Resize.
Context `{!Laws platform} {losses : Losses}.

Lemma data_same_bytes contents node content new s t :
  data_of contents s t → contents !! node = Some content →
  (∀ i, byte_at new i = byte_at content i) → data_of (<[node := new]> contents) s t.
Proof.
  intros Hdata Hcontent Hnew. eapply (paged_data (λ _ _, False)); [exact Hdata| |tauto].
  apply (paged_towards _ _ _ _ _ _ _ (data_paged Hdata)). split; [by eapply same_files_insert|].
  intros n p position _ _ _. rewrite file_byte_insert. case_decide; [subst|done].
  by rewrite (file_byte_at _ _ _ _ Hcontent).
Qed.

(** After the cut, only the pages that are not to be all zeros are still to be set. *)
Lemma cut_towards (pending : Z → Prop) contents node content new first stop s t :
  data_of contents s t → contents !! node = Some content → 0 ≤ stop →
  (∀ p position, ¬ pending p → p * PAGE ≤ position < (p + 1) * PAGE →
     byte_at new position = if decide (first ≤ p < stop) then 0 else byte_at content position) →
  wp (cut_pages node first stop)
    (λ _ s' _, Paged (λ n p, n = node ∧ pending p)
       (<[node := new]> contents) (s_maps s') (s_dirty s') (s_segments s) t)
    (λ _ _ _, False) s t.
Proof.
  intros Hpaged%data_paged Hcontent ? Hnew.
  wp_call cut_pages_spec; [apply Hpaged|apply Hpaged|by apply Hpaged|done|].
  intros _ (? & Hfiles & ? & Hpointers & Hcached).
  eapply (paged_cut (λ n p, n = node ∧ first ≤ p ∧ (stop = ALL ∨ p < stop)));
    [exact Hpaged| |assumption|assumption|exact Hpointers|exact Hcached|..].
  - intros n. by rewrite (Hfiles n), (paged_files Hpaged n), (same_files_insert _ _ _ _ Hcontent n).
  - intros. apply lookup_insert_is_Some'. by right.
  - clear Hpointers Hcached. intros n p position ? Hready ?. rewrite file_byte_insert.
    destruct (decide (n = node)) as [->|]; [|by cases].
    rewrite (file_byte_at _ _ _ _ Hcontent), (Hnew p) by tauto. clear Hready Hnew. cases.
Qed.

Lemma zero_bytes_spec new contents node content old offset stop s t :
  data_of contents s t → contents !! node = Some content →
  s_nodes s !! node = Some old → node_size old = len content → 0 ≤ offset →
  (∀ i, byte_at new i = if decide (offset ≤ i < stop) then 0 else byte_at content i) →
  wp (zero_bytes node offset stop)
    (λ _ s' t', data_of (<[node := new]> contents) s' t') (fails_keeping contents) s t.
Proof.
  intros Hdata Hcontent Hold Hsize ? Hzeroed. wp_enter. do 5 wp_step. rewrite Hsize.
  assert (Hnew : ∀ i, byte_at new i =
    if decide (offset ≤ i < Z.min stop (len content)) then 0 else byte_at content i).
  { intros. rewrite Hzeroed. cases. same_item. }
  clear Hzeroed Hsize Hold. revert Hnew. generalize (Z.min stop (len content)). clear stop.
  intros stop Hnew. wp_step.
  { wp_go. eapply data_same_bytes; [done..|]. intros. rewrite Hnew. cases. }
  set (first := offset / PAGE). set (skipped := offset mod PAGE).
  set (last := stop / PAGE). set (gap := stop mod PAGE). set (bound := page_count stop).
  assert (offset = first * PAGE + skipped ∧ 0 ≤ skipped < PAGE ∧ stop = last * PAGE + gap ∧
    0 ≤ gap < PAGE ∧ stop ≤ bound * PAGE < stop + PAGE)
    by (unfold first, skipped, last, gap, bound; arith).
  clearbody first skipped last gap bound. wp_step.
  wp_call read_piece_spec; [exact Hdata|exact Hcontent|lia|done|].
  clear Hdata. intros before (Hdata & ? & Hbefore). wp_step.
  wp_call read_piece_spec; [exact Hdata|exact Hcontent|lia|done|].
  clear Hdata. intros after (Hdata & Hlen & Hafter).
  assert (Hbytes : ∀ i, first * PAGE ≤ i < bound * PAGE → byte_at new i =
    if decide (i < stop) then byte_at before (i - first * PAGE) else byte_at after (i - stop)).
  { intros i ?. rewrite Hnew. cases; [same_item|rewrite Hbefore by lia; same_item|].
    destruct (decide (i < len content)); [rewrite Hafter by lia|]; same_item. }
  assert (0 ≤ len after ≤ bound * PAGE - stop) by lia. clear Hbefore Hafter Hlen. wp_step.
  apply (wp_mono _ _ (λ _ s' t', data_of contents s' t') _ _ _ _ _) with (2 := λ _ _ _, id).
  { wp_go; [|exact Hdata]. wp_apply bound_dirty_spec; [exact Hdata|done|]. intros. by wp_go. }
  clear Hdata. intros _ s' t' Hdata. wp_step.
  wp_call (cut_towards (λ p, p = first ∧ 0 < len before ∨ p = last ∧ 0 < len after) _ _ _ new);
    [exact Hdata|exact Hcontent|lia| |done|].
  { intros p position ? ?. case_decide; [rewrite Hbytes by lia|rewrite Hnew]; cases; same_item. }
  clear Hnew. intros _ Hpaged. set (contents' := <[node := new]> contents) in *.
  assert (Hfile : is_Some (contents' !! node)) by (unfold contents'; by rewrite lookup_insert).
  assert (Hspells : ∀ page text,
    (∀ i, 0 ≤ i < PAGE → byte_at text i = byte_at new (page * PAGE + i))
    → spells contents' node page 1 text).
  { intros page text Htext i ?. unfold contents'.
    rewrite file_byte_insert, decide_True by done. apply Htext. lia. }
  clearbody contents'. wp_step.
  pose (pending n p := n = node ∧ p = first ∧ 0 < len before ∧ (last ≠ first ∨ len after = 0)).
  apply (wp_mono _ _ (λ _ s'' t'', t'' = t' ∧
    (s_limits s'', s_segments s'', s_tail s'') = (s_limits s', s_segments s', s_tail s') ∧
    recalled_of s'' = recalled_of s' ∧
    Paged pending contents' (s_maps s'') (s_dirty s'') (s_segments s') t') _ _ _ _ _)
    with (2 := λ _ _ _, id).
  - wp_go; cycle 1.
    { split_and!; [done..|]. apply (paged_weaken _ _ _ _ _ _ _ Hpaged). unfold pending. lia. }
    wp_call (put_dirty_spec _ pending); [exact Hpaged|done|lia|..|unfold pending; lia|done|].
    + case_bool_decide; lengths; lia.
    + apply Hspells. intros i ?. rewrite Hbytes by lia. case_bool_decide; itemwise; same_item.
    + intros _ ?. wp_go. fields. by split_and!.
  - clear Hpaged. intros _ s'' ? (-> & [= Elimits Esegments Etail] & Erecalled & Hpaged). wp_go.
    + wp_call (put_dirty_spec _ (λ _ _, False));
        [exact Hpaged|done|lia|lia| |unfold pending; tauto|done|].
      { apply Hspells. intros i ?. rewrite Hbytes by lia. cases; same_item. }
      intros _ Hdone. wp_go. fields. rewrite Elimits, Erecalled, Esegments, Etail.
      eapply paged_data; [exact Hdata|exact Hdone|tauto].
    + rewrite Elimits, Erecalled, Esegments, Etail.
      eapply paged_data; [exact Hdata|exact Hpaged|unfold pending; lia].
Qed.

Lemma clear_file_spec contents node content old offset stop size now s t :
  data_of contents s t → contents !! node = Some content →
  s_nodes s !! node = Some old → node_size old = len content → 0 ≤ offset ≤ stop →
  wp (clear_file node offset stop size now)
    (λ _ s' t', data_of (<[node := cleared content offset stop size]> contents) s' t' ∧
       s_nodes s' =
         <[node := modified (s_enforcing s) old (Z.max (node_size old) size) now]> (s_nodes s))
    (λ exception s' t', data_of contents s' t' ∧ s_nodes s' = s_nodes s ∧
       storage_failure (s_segments s') t' exception) s t.
Proof.
  intros Hdata Hcontent Hold ? ?. wp_enter. wp_go.
  wp_call (zero_bytes_spec (cleared content offset stop size));
    [eassumption..|lia|intros; by apply byte_at_cleared|by intros ? []|].
  intros _ ?. wp_go. wp_call mark_modified_spec; [exact Hold|done|]. intros _ ?. wp_go. by fields.
Qed.

Lemma resize_file_spec contents node content old size now s t :
  data_of contents s t → contents !! node = Some content →
  s_nodes s !! node = Some old → node_size old = len content → 0 ≤ size →
  wp (resize_file node size now)
    (λ _ s' t', size ≤ MAX_SIZE ∧ data_of (<[node := resized content size]> contents) s' t' ∧
       s_nodes s' = <[node := modified (s_enforcing s) old size now]> (s_nodes s) ∧
       s_core_handles s' = alter (cursor_within size) node (s_core_handles s))
    (λ exception s' t', data_of contents s' t' ∧ s_nodes s' = s_nodes s ∧
       s_core_handles s' = s_core_handles s ∧
       if decide (MAX_SIZE < size) then exception = Refusal EFBIG
       else storage_failure (s_segments s') t' exception) s t.
Proof.
  intros Hdata Hcontent Hold Hsize ?. wp_enter.
  destruct (decide (MAX_SIZE < _)); wp_step; try (exfalso; lia); [wp_go; by split_and!|].
  wp_go. wp_call (zero_bytes_spec (resized content size)); [eassumption..| |by intros ? []|].
  { intros. rewrite byte_at_resized. cases; same_item. }
  intros _ ?. wp_go; (wp_call mark_modified_spec; [exact Hold|done|]); intros _ ?; wp_go; fields;
    (split_and!; [lia|assumption..|]); apply map_eq; intros other;
    destruct (decide (node = other)) as [<-|];
    rewrite ?lookup_alter, ?lookup_alter_ne, ?lookup_insert, ?lookup_insert_ne by done;
    try reflexivity;
    match goal with E : s_core_handles s !! node = _ |- _ => by rewrite E end.
Qed.
End Resize.
