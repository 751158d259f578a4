(** What the functions that range over a row give. No other proof looks inside them. *)
From BesFS Require Export Logic.Tactics Generated.Rows.

Lemma filtered {A} (test : A → bool) (P : A → Prop) `{∀ x, Decision (P x)} (items : list A) :
  (∀ x, test x ↔ P x) → (λ x, x) <$> List.filter test items = filter P items.
Proof.
  intros Htest. induction items as [|x items IH]; [done|]. rewrite filter_cons, <-IH. cbn.
  specialize (Htest x). destruct (test x); case_decide; cbn in *; done || tauto.
Qed.

Lemma sorted_numbers (numbers : list Z) : StronglySorted Z.le (sorted numbers).
Proof.
  apply Sorted_StronglySorted; [intros ???; lia|]. rewrite <-(list_fmap_id (sorted numbers)).
  eapply Sorted_fmap, Sorted_merge_sort.
  - intros x y. unfold at_most, Z_ordered. rewrite Is_true_true. cbn. lia.
  - intros x y. unfold at_most, Z_ordered. rewrite !Is_true_true. lia.
Qed.

Lemma names_after_spec directory after count s t :
  count = ALL ∨ 0 ≤ count →
  wp (names_after directory after count)
    (λ found _ _, ∃ names, s_entries s !! directory = Some names ∧
       let later := filter (λ name, ¬ at_most name after) (sorted_keys names) in
       found = if decide (count = ALL) then later else take (Z.to_nat count) later)
    (λ exception _ _, exception = Bug ∧ s_entries s !! directory = None) s t.
Proof.
  intros. wp_enter. wp_go; [done|]. eexists. split; [done|].
  rewrite (filtered _ (λ name, ¬ at_most name after)) by (intros; apply negb_True).
  case_bool_decide; case_decide; try done. apply slice_to_nonneg. lia.
Qed.

Lemma chunks_within_spec node (chunks : gmap Z bytes) first stop s t :
  s_maps s !! node = Some chunks →
  wp (chunks_within node first stop)
    (λ found _ _, ∀ chunk,
       chunk ∈ found ↔ (first ≤ chunk ∧ (stop = ALL ∨ chunk < stop)) ∧ is_Some (chunks !! chunk))
    (λ _ _ _, False) s t.
Proof.
  intros. wp_enter. wp_go. intros chunk.
  rewrite (filtered _ (λ chunk, first ≤ chunk ∧ (stop = ALL ∨ chunk < stop))).
  - by rewrite elem_of_list_filter, elem_of_sorted_keys.
  - intros. by rewrite andb_True, orb_True, !bool_decide_spec.
Qed.

Lemma next_stored_spec node (chunks : gmap Z bytes) first stop s t :
  s_maps s !! node = Some chunks →
  wp (next_stored node first stop)
    (λ found _ _, ∀ chunk, is_Some (chunks !! chunk) → first ≤ chunk → found ≤ chunk)
    (λ _ _ _, False) s t.
Proof.
  intros. apply (wp_mono _ _
    (λ found _ _, ∀ chunk, chunk ∈ sorted_keys chunks → first ≤ chunk → found ≤ chunk) _ _ _ _ _)
    with (2 := λ _ _ _, id); [|intros ? _ _ Hall ? ?; by apply Hall, elem_of_sorted_keys].
  wp_enter. wp_go.
  assert (Hsorted : StronglySorted Z.le (sorted_keys chunks)) by apply sorted_numbers.
  revert Hsorted. generalize (sorted_keys chunks). intros all Hsorted.
  apply (wp_search _ (λ seen _ _ _, ∀ chunk, chunk ∈ seen → chunk < first)).
  - by intros ? ?%elem_of_nil.
  - intros seen next rest ? ? ? -> Hseen. wp_go.
    + apply StronglySorted_app_inv_r, StronglySorted_inv in Hsorted as [_ Hrest].
      rewrite Forall_forall in Hrest.
      intros chunk [?%Hseen|[|?%Hrest]%elem_of_cons]%elem_of_app; lia.
    + intros chunk [?%Hseen|?%elem_of_list_singleton]%elem_of_app; lia.
  - intros ? ? ? Hseen. wp_go. intros ? ?%Hseen. lia.
Qed.

Lemma chunk_count_spec node s t :
  is_Some (s_maps s !! node) → wp (chunk_count node) (λ count _ _, 0 ≤ count) (λ _ _ _, False) s t.
Proof. intros [? ?]. wp_enter. wp_go. destruct (has _); lia. Qed.
