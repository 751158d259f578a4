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

Lemma sorted_filter (P : Z → Prop) `{∀ x, Decision (P x)} numbers :
  StronglySorted Z.le numbers → StronglySorted Z.le (filter P numbers).
Proof.
  induction 1 as [|x numbers _ ? Hall]; [constructor|]. rewrite filter_cons.
  case_decide; [constructor|]; [done| |done]. rewrite Forall_forall in Hall |- *.
  by intros y [_ ?%Hall]%elem_of_list_filter.
Qed.

Lemma left_out numbers : StronglySorted Z.le numbers → NoDup numbers →
  ∀ first count x, (∀ y, y ∈ numbers → first ≤ y) → x ∈ numbers →
  x ∈ take count numbers ∨
  first + Z.of_nat count ≤ x ∧ (count ≠ O → ∃ y, y ∈ take count numbers ∧ y ≤ x).
Proof.
  induction 1 as [|y numbers _ IH Hall]; [by intros _ ???? ?%elem_of_nil|].
  rewrite Forall_forall in Hall. intros [Hnew ?]%NoDup_cons first [|count] x Hfirst Hx.
  { right. apply Hfirst in Hx. split; [lia|done]. }
  apply elem_of_cons in Hx as [->|Hx]; [left; left|].
  destruct (IH ltac:(done) (y + 1) count x) as [|[? _]]; [|done|left; by right|right].
  - intros z Hz. assert (z ≠ y) by congruence. apply Hall in Hz. lia.
  - specialize (Hfirst y ltac:(left)). split; [lia|]. exists y. split; [left|lia].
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

(** A stored chunk that is left out lies at least [count] further on, and behind one that is not. *)
Lemma chunks_from_spec node (chunks : gmap Z bytes) first count s t :
  s_maps s !! node = Some chunks → count = ALL ∨ 0 ≤ count →
  wp (chunks_from node first count)
    (λ found _ _, (∀ chunk, chunk ∈ found → is_Some (chunks !! chunk)) ∧
       ∀ chunk, is_Some (chunks !! chunk) → first ≤ chunk → chunk ∈ found ∨
         count ≠ ALL ∧ first + count ≤ chunk ∧ (0 < count → ∃ other, other ∈ found ∧ other ≤ chunk))
    (λ _ _ _, False) s t.
Proof.
  intros. wp_enter. wp_go.
  rewrite (filtered _ (Z.le first)) by (intros; rewrite bool_decide_spec; lia).
  set (later := filter _ _).
  assert (Hlater : ∀ chunk, chunk ∈ later ↔ first ≤ chunk ∧ is_Some (chunks !! chunk)).
  { intros. unfold later. by rewrite elem_of_list_filter, elem_of_sorted_keys. }
  case_bool_decide; [split; [by intros ? []%Hlater|left; by apply Hlater]|].
  rewrite slice_to_nonneg by lia. split.
  - intros chunk (i & Hi & _)%elem_of_take. by apply elem_of_list_lookup_2, Hlater in Hi as [].
  - intros chunk ? ?. destruct (left_out later) with first (Z.to_nat count) chunk as [|[? Hsome]].
    + apply sorted_filter, sorted_numbers.
    + apply NoDup_filter, sorted_keys_NoDup.
    + by intros ? []%Hlater.
    + by apply Hlater.
    + by left.
    + right. split_and!; [done|lia|]. intros. apply Hsome. lia.
Qed.

Lemma chunk_count_spec node s t :
  is_Some (s_maps s !! node) → wp (chunk_count node) (λ count _ _, 0 ≤ count) (λ _ _ _, False) s t.
Proof. intros [? ?]. wp_enter. wp_go. apply key_count_nonneg. Qed.
