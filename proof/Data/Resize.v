(** Resizing cuts a file off or extends it with zeros, and a failed attempt changes nothing. *)
From BesFS Require Export Data.Cut Data.Write.

Lemma byte_at_resized content size i :
  byte_at (resized content size) i = if decide (i < size) then byte_at content i else 0.
Proof. unfold resized. by rewrite byte_at_pad, byte_at_take. Qed.

Section Resize.
Context `{!Laws platform} {losses : Losses}.

Lemma data_extended contents node content size s t :
  data_of contents s t → contents !! node = Some content → len content ≤ size →
  data_of (<[node := resized content size]> contents) s t.
Proof.
  intros Hdata Hcontent ?. eapply (paged_data (λ _ _, False)); [exact Hdata| |tauto].
  apply (paged_towards _ _ _ _ _ _ _ (data_paged Hdata)). split; [by eapply same_files_insert|].
  intros n p position _ _ _. rewrite file_byte_insert. case_decide; [subst|done].
  rewrite byte_at_resized, (file_byte_at _ _ _ _ Hcontent). case_decide; same_item.
Qed.

(** After the cut, only the page in which the file now ends is still to be set. *)
Lemma cut_to_size contents node content size s t :
  data_of contents s t → contents !! node = Some content →
  wp (cut_pages node (size / PAGE))
    (λ _ s' _, Paged (λ n p, n = node ∧ p = size / PAGE ∧ 0 < size mod PAGE)
       (<[node := resized content size]> contents) (s_maps s') (s_dirty s') (s_segments s) t)
    (λ _ _ _, False) s t.
Proof.
  intros Hpaged%data_paged Hcontent.
  wp_call cut_pages_spec; [apply Hpaged|apply Hpaged|by apply Hpaged|done|].
  intros _ (? & Hfiles & ? & Hpointers & Hcached).
  eapply (paged_cut (λ n p, n = node ∧ size / PAGE ≤ p));
    [exact Hpaged| |assumption|assumption|exact Hpointers|exact Hcached|..].
  - intros n. by rewrite (Hfiles n), (paged_files Hpaged n), (same_files_insert _ _ _ _ Hcontent n).
  - intros. apply lookup_insert_is_Some'. by right.
  - clear -Hcontent. intros n p position ? ? ?. rewrite file_byte_insert, byte_at_resized.
    destruct (decide (n = node)) as [->|]; [|by cases].
    rewrite (file_byte_at _ _ _ _ Hcontent). cases; arith.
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
  do 5 wp_step. set (contents' := <[node := _]> contents).
  apply (wp_mono _ _ (λ _ s' t', data_of contents' s' t' ∧ s_nodes s' = s_nodes s ∧
    s_enforcing s' = s_enforcing s ∧ s_core_handles s' = s_core_handles s) _ _ _ _ _)
    with (2 := λ _ _ _, id).
  2:{ intros _ s' t' (? & Enodes & <- & <-). rewrite <-Enodes in *.
      wp_go; (wp_call mark_modified_spec; [exact Hold|done|]); intros _ ?; wp_go; fields;
        (split_and!; [lia|assumption..|]); apply map_eq; intros other;
        destruct (decide (node = other)) as [<-|];
        rewrite ?lookup_alter, ?lookup_alter_ne, ?lookup_insert, ?lookup_insert_ne by done;
        try reflexivity;
        match goal with E : s_core_handles s' !! node = _ |- _ => by rewrite E end. }
  wp_go.
  2:{ split_and!; [|reflexivity..]. apply data_extended; [done|done|lia]. }
  wp_call read_bytes_spec; [exact Hdata|exact Hcontent|arith|by intros ? []|].
  clear Hdata. intros last (Hdata & Hlen & Hlast). wp_go.
  - wp_call bound_dirty_spec; [exact Hdata|by intros ? []|]. clear Hdata. intros _ Hdata. wp_go.
    wp_call cut_to_size; [exact Hdata|exact Hcontent|done|]. intros _ Hpaged. wp_go.
    wp_call (put_dirty_spec _ (λ _ _, False));
      [exact Hpaged|by rewrite lookup_insert|arith|arith| |cbv beta; tauto|done|].
    { intros i ?. rewrite file_byte_insert, decide_True, byte_at_resized by done.
      case_decide; [apply Hlast|apply byte_at_outside]; arith. }
    intros _ Hdone. wp_go. fields. split_and!; [|reflexivity..].
    eapply paged_data; [exact Hdata|exact Hdone|tauto].
  - wp_call cut_to_size; [exact Hdata|exact Hcontent|done|]. intros _ Hpaged. wp_go.
    fields. split_and!; [|reflexivity..].
    eapply paged_data; [exact Hdata|exact Hpaged|cbv beta; lia].
Qed.
End Resize.
