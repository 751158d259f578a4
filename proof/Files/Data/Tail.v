(** Taking a position in a segment, and appending there. *)
From BesFS Require Export Data.Growth Generated.Segments.

Section Tail.
Context {platform : Platform} {losses : Losses}.

Lemma end_segment_data contents s t :
  data_of contents s t →
  wp end_segment
    (λ _ s' t', data_of contents s' t' ∧ tail_number (s_tail s') = 0)
    (λ exception s' t', data_of contents s' t' ∧ exception = HostFailure) s t.
Proof.
  intros Hdata. wp_enter. wp_go; fields; (split; [|easy]).
  - eapply data_no_tail. data_again.
  - data_again.
  - assumption.
Qed.

Lemma take_tail_data contents size s t :
  data_of contents s t →
  wp (take_tail size)
    (λ tail s' t', data_of contents s' t' ∧ s_segments s ⊆ s_segments s' ∧
       usable_tail (s_segments s') tail ∧ tail_number (s_tail s') = 0 ∧
       (tail_offset tail = 0 ∨ tail_offset tail + size ≤ limits_segment (s_limits s)))
    (λ exception s' t', data_of contents s' t' ∧ s_segments s' = s_segments s ∧
       (exception = NoRoom ∨ exception = HostFailure)) s t.
Proof.
  intros Hdata. wp_enter. wp_go.
  { fields. split_and!; [by eapply data_no_tail|reflexivity|by apply Hdata|reflexivity|by right]. }
  wp_call end_segment_data; [exact Hdata|intros ? [? ?]; auto|].
  intros _ [Hended Htail]. wp_go.
  match goal with |- wp _ _ _ ?s1 ?t1 =>
    apply (wp_search_range _ (λ _ _ s' t', s' = s1 ∧ t' = t1)); [by split|..]
  end.
  - intros number _ ? ? Hnumber [-> ->]. wp_go; [|by split]. fields.
    split_and!; [|by apply insert_subseteq| |assumption|by left].
    + apply data_new_segment; [data_again|assumption|lia].
    + split_and!; [apply lookup_insert|done|].
      intros position Hlost%(data_lost _ _ _ _ _ _ _ _ Hended). by eapply sound_drawn.
  - intros _ ? ? [-> ->]. wp_go. fields. auto.
Qed.

Lemma append_at_data contents tail sealed s t :
  data_of contents s t → usable_tail (s_segments s) tail →
  wp (append_at tail sealed)
    (λ _ s' t', data_of contents s' t' ∧ stored t' (tail_segment tail) (tail_offset tail) sealed)
    (λ exception s' t', data_of contents s' t' ∧ exception = HostFailure) s t.
Proof.
  intros Hdata (Hnumber & Hoffset & Hkept). wp_enter. wp_go; fields; split.
  - eapply data_set_tail; [data_again|]. intros _.
    split_and!; [exact Hnumber| |exact Hkept]. pose proof (len_nonneg sealed). fields. lia.
  - intros i byte ?. split; [|apply Hkept]. eexists _, _, _. split; [left|].
    by rewrite Z.add_simpl_l.
  - data_again.
  - reflexivity.
Qed.
End Tail.
