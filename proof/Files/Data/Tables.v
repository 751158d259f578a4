(** What the small functions on maps and dirty pages do, page by page. *)
From BesFS Require Export Data.Paged Data.Rows Generated.Pages.

Lemma dirty_at_file dirty node (pages : gmap Z bytes) page :
  dirty !! node = Some pages → dirty_at dirty node page = pages !! page.
Proof. unfold dirty_at. by intros ->. Qed.

Lemma dirty_at_no_file dirty node page : dirty !! node = None → dirty_at dirty node page = None.
Proof. unfold dirty_at. by intros ->. Qed.

Lemma dirty_at_insert dirty node (pages : gmap Z bytes) other page :
  dirty_at (<[node := pages]> dirty) other page =
  if decide (other = node) then pages !! page else dirty_at dirty other page.
Proof.
  unfold dirty_at. case_decide; [subst; by rewrite lookup_insert|by rewrite lookup_insert_ne].
Qed.

Lemma dirty_at_delete dirty node other page :
  dirty_at (delete node dirty) other page =
  if decide (other = node) then None else dirty_at dirty other page.
Proof.
  unfold dirty_at. case_decide; [subst; by rewrite lookup_delete|by rewrite lookup_delete_ne].
Qed.

Lemma chunk_at_insert maps node (chunks : gmap Z bytes) other chunk :
  chunk_at (<[node := chunks]> maps) other chunk =
  if decide (other = node) then chunks !! chunk else chunk_at maps other chunk.
Proof. apply dirty_at_insert. Qed.

Lemma chunk_at_delete maps node other chunk :
  chunk_at (delete node maps) other chunk =
  if decide (other = node) then None else chunk_at maps other chunk.
Proof. apply dirty_at_delete. Qed.

Lemma tidy_insert dirty node pages : Tidy dirty → pages ≠ ∅ → Tidy (<[node := pages]> dirty).
Proof. intros Htidy ? other [[_ ?]|[_ ?%Htidy]]%lookup_insert_Some; done. Qed.

Lemma tidy_delete dirty node : Tidy dirty → Tidy (delete node dirty).
Proof. by intros Htidy other [_ ?%Htidy]%lookup_delete_Some. Qed.

(** Splits on every [decide] in the goal, and closes the cases that are absurd or plain. *)
Ltac cases := repeat case_decide; try reflexivity; try (exfalso; lia).

Section Tables.
Context {platform : Platform} {losses : Losses}.
Notation never := (λ _ _ _, False).

Lemma is_dirty_spec node page s t :
  wp (is_dirty node page) (λ found _ _, found = has (dirty_at (s_dirty s) node page)) never s t.
Proof. wp_enter. wp_go; [by erewrite dirty_at_file|by rewrite dirty_at_no_file]. Qed.

(** For the two places that are too busy to call [is_dirty]. *)
Lemma wp_if_dirty {A} node page (rest : bool → M A) Q X s t :
  wp (rest (has (dirty_at (s_dirty s) node page))) Q X s t →
  wp (let! dirty := gets s_dirty in
      bind (if has (dirty !! node)
            then let! dirty := gets s_dirty in let! pages := must (dirty !! node) in
              ret (has (pages !! page))
            else ret false) rest) Q X s t.
Proof. unfold dirty_at. destruct (s_dirty s !! node) eqn:E; intros; by wp_go. Qed.

Lemma forget_dirty_spec node page s t :
  Tidy (s_dirty s) →
  wp (forget_dirty node page)
    (λ _ s' _, Tidy (s_dirty s') ∧ ∀ n p, dirty_at (s_dirty s') n p =
       if decide (n = node ∧ p = page) then None else dirty_at (s_dirty s) n p) never s t.
Proof.
  intros Htidy. wp_enter. simple apply wp_if_dirty.
  destruct (dirty_at (s_dirty s) node page) as [data|] eqn:E; cbn [has]; cycle 1.
  { wp_go. split; [done|]. intros n p. case_decide as Hsame; [by destruct Hsame as [-> ->]|done].
    }
  apply bind_Some in E as (pages & Hpages & Hpage).
  assert (Hleft : ∀ n p,
    (if decide (n = node) then delete page pages !! p else dirty_at (s_dirty s) n p) =
    if decide (n = node ∧ p = page) then None else dirty_at (s_dirty s) n p).
  { intros n p. cases; subst n.
    - replace p with page by lia. apply lookup_delete.
    - rewrite lookup_delete_ne by lia. by erewrite dirty_at_file. }
  pose proof (lookup_insert (s_dirty s) node (delete page pages)). wp_go; fields.
  - rewrite delete_insert_delete. split; [by apply tidy_delete|]. intros n p.
    rewrite dirty_at_delete, <-Hleft. by replace (delete page pages) with (∅ : gmap Z bytes)
      by (symmetry; by apply key_count_zero).
  - split; [apply tidy_insert; [done|by rewrite <-key_count_zero]|].
    intros n p. by rewrite dirty_at_insert.
Qed.

Lemma put_dirty_effect node page data s t :
  wp (put_dirty node page data)
    (λ _ s' _, s_dirty s' =
      <[node := <[page := data]> (default ∅ (s_dirty s !! node))]> (s_dirty s))
    never s t.
Proof.
  wp_enter. generalize (∅ : gmap Z bytes). intros none.
  pose proof (lookup_insert (s_dirty s) node none).
  destruct (s_dirty s !! node) eqn:E; wp_go; fields; by rewrite ?insert_insert.
Qed.

Lemma put_dirty_spec (pending pending' : Z → Z → Prop) contents maps segments node page data s t :
  Paged pending contents maps (s_dirty s) segments t →
  is_Some (contents !! node) → 0 ≤ page → 0 < len data ≤ PAGE → spells contents node page 1 data →
  (∀ n p, pending n p → pending' n p ∨ n = node ∧ p = page) →
  wp (put_dirty node page data)
    (λ _ s' _, Paged pending' contents maps (s_dirty s') segments t) never s t.
Proof.
  intros [? ? ? ? ? Hdirty Hcontent] ? ? ? ? Hpending. wp_apply put_dirty_effect; [done|].
  intros _ s' _ E.
  assert (Hcached : ∀ n p, dirty_at (s_dirty s') n p =
    if decide (n = node ∧ p = page) then Some data else dirty_at (s_dirty s) n p).
  { intros n p. rewrite E, dirty_at_insert. cases; subst n.
    - replace p with page by lia. apply lookup_insert.
    - rewrite lookup_insert_ne by lia. unfold dirty_at. by destruct (s_dirty s !! node). }
  constructor; try assumption.
  - rewrite E. apply tidy_insert; [done|apply insert_non_empty].
  - intros n p ?. rewrite Hcached. case_decide as Hsame; [|apply Hdirty].
    destruct Hsame as [-> ->]. by intros [= <-].
  - intros n p ? ?. rewrite Hcached. case_decide as Hsame.
    + destruct Hsame as [-> ->]. by exists data.
    + apply Hcontent; [done|]. by intros [|]%Hpending.
Qed.

Lemma count_usage_total number size s t : wp (count_usage number size) (λ _ _ _, True) never s t.
Proof. wp_enter. by wp_go. Qed.

Lemma count_out_total data s t : wp (count_out data) (λ _ _ _, True) never s t.
Proof.
  wp_enter. wp_go.
  apply (wp_loop _ (λ _ _ _ _, True)); [done|intros ? ? ? [] ? ? _ _|intros [] ? ? _].
  all: wp_go; try done; (wp_apply count_usage_total; [done|]); intros; by wp_go.
Qed.

Lemma note_placement_effect number node chunk there s t :
  wp (note_placement number node chunk there)
    (λ _ s' _, s_placed s' =
      <[number := <[(node, chunk) := there]> (default ∅ (s_placed s !! number))]> (s_placed s))
    never s t.
Proof.
  wp_enter. generalize (∅ : gmap (Z * Z) bool). intros none.
  pose proof (lookup_insert (s_placed s) number none).
  destruct (s_placed s !! number) eqn:E; wp_go; fields; by rewrite ?insert_insert.
Qed.

Lemma put_chunk_effect node chunk data s t :
  is_Some (s_maps s !! node) →
  wp (put_chunk node chunk data)
    (λ _ s' _, same_files (s_maps s') (s_maps s) ∧ ∀ n c, chunk_at (s_maps s') n c =
       if decide (n = node ∧ c = chunk) then if decide (0 < len data) then Some data else None
       else chunk_at (s_maps s) n c) never s t.
Proof.
  intros [chunks Hchunks]. wp_enter. wp_step.
  apply (wp_mono _ _ (λ _ s' _, s_maps s' = s_maps s) _ _ _ _ _) with (2 := λ _ _ _, id);
    [by wp_go|].
  intros _ s1 t1 E. rewrite <-E in Hchunks |- *. clear E. wp_go; fields.
  - split; [by eapply same_files_insert|]. intros n c. rewrite chunk_at_insert. cases; subst n.
    + replace c with chunk by lia. apply lookup_insert.
    + rewrite lookup_insert_ne by lia. by erewrite chunk_at_file.
  - split; [by eapply same_files_insert|]. intros n c. rewrite chunk_at_insert. cases; subst n.
    + replace c with chunk by lia. apply lookup_delete.
    + rewrite lookup_delete_ne by lia. by erewrite chunk_at_file.
  - split; [done|]. intros n c. cases.
    assert (n = node ∧ c = chunk) as [-> ->] by done. by erewrite chunk_at_file.
Qed.

Lemma put_chunk_spec node chunk pointers s t :
  Packed (s_maps s) → is_Some (s_maps s !! node) → 0 ≤ chunk → packable pointers →
  wp (put_chunk node chunk (packed pointers))
    (λ _ s' _, Packed (s_maps s') ∧ same_files (s_maps s') (s_maps s) ∧
       (∀ c, c ≠ chunk → chunk_at (s_maps s') node c = chunk_at (s_maps s) node c) ∧
       ∀ n p, pointer_at (s_maps s') n p =
         if decide (n = node ∧ chunk * CHUNK ≤ p < (chunk + 1) * CHUNK)
         then byte_at pointers (p - chunk * CHUNK) else pointer_at (s_maps s) n p) never s t.
Proof.
  intros Hpacked ? ? Hfits. wp_apply put_chunk_effect; [done..|]. intros _ s' _ [? Hchunks].
  split_and!; [|done|..].
  - intros n c data. rewrite Hchunks. destruct (decide (n = node ∧ _)); [|apply Hpacked].
    case_decide; [|done]. intros [= <-]. split; [lia|eauto].
  - intros c ?. rewrite Hchunks. cases.
  - intros n p. destruct (decide (n = node ∧ _)).
    + assert (chunk = p / CHUNK) as -> by arith. apply pointer_at_packed; [|apply Hfits].
      rewrite Hchunks. cases. symmetry. apply len_zero.
      pose proof (len_nonneg (packed pointers)). lia.
    + unfold pointer_at. by rewrite Hchunks, decide_False by arith.
Qed.

Lemma pointer_of_spec node page s t :
  Packed (s_maps s) → is_Some (s_maps s !! node) →
  wp (pointer_of node page) (λ pointer _ _, pointer = pointer_at (s_maps s) node page) never s t.
Proof.
  intros Hpacked [chunks Hchunks]. wp_enter. cbv zeta.
  destruct (chunk_pointers _ _ _ (page / CHUNK) Hpacked Hchunks) as (all & [? ?] & E & Hall).
  rewrite Hall by arith. replace (page - _) with (page mod CHUNK) by arith. clear Hall.
  assert (Hplace : 0 ≤ page mod CHUNK) by arith. revert Hplace. generalize (page mod CHUNK).
  intros place ?. set (one := drop (Z.to_nat place) (take (Z.to_nat (place + 1)) all)).
  assert (len one = Z.max (Z.min (place + 1) (len all) - place) 0) by (unfold one; lengths; lia).
  assert (unpack (slice (default [] (chunks !! (page / CHUNK))) (place * POINTER)
    (place * POINTER + POINTER)) = Some one).
  { rewrite <-unpack_packed by (split; [lia|unfold one; word_sized]). unfold one.
    rewrite E, <-drop_packed, <-take_packed, slice_nonneg by lia. by rewrite Z.mul_add_distr_r. }
  pose proof (item_byte_at one 0) as Hitem.
  wp_go; [by rewrite Hitem in * by lia| |by rewrite byte_at_outside by lia].
  replace value with (byte_at one 0) by (specialize (Hitem ltac:(lia)); congruence).
  unfold one. itemwise. same_item.
Qed.

Lemma pointers_of_spec node first stop s t :
  Packed (s_maps s) → is_Some (s_maps s !! node) → first < stop →
  wp (pointers_of node first stop)
    (λ pointers _ _, len pointers = stop - first ∧
       ∀ i, 0 ≤ i < len pointers → byte_at pointers i = pointer_at (s_maps s) node (first + i))
    never s t.
Proof.
  intros Hpacked [chunks Hchunks] ?. wp_enter. wp_go.
  apply (wp_loop_range _ (λ chunk pointers s' _, s' = s ∧
    len pointers = Z.max (Z.min stop (chunk * CHUNK) - first) 0 ∧
    ∀ i, 0 ≤ i < len pointers → byte_at pointers i = pointer_at (s_maps s) node (first + i))).
  - lengths. split_and!; [done|arith|lia].
  - intros chunk pointers ? ? Hchunk (-> & Hlen & Hitems).
    assert (first < (chunk + 1) * CHUNK ∧ chunk * CHUNK < stop) by arith. clear Hchunk.
    destruct (chunk_pointers _ _ _ chunk Hpacked Hchunks) as (all & [? ?] & E & Hall). cbv zeta.
    set (from := Z.max (first - _) 0). set (upto := Z.min (stop - _) CHUNK).
    assert (unpack (pad (slice (default [] (chunks !! chunk)) (from * POINTER) (upto * POINTER))
      (upto * POINTER - from * POINTER)) =
      Some (pad (drop (Z.to_nat from) (take (Z.to_nat upto) all)) (upto - from))).
    { rewrite E, slice_nonneg, take_packed, drop_packed, <-Z.mul_sub_distr_r, pad_packed by lia.
      apply unpack_packed. split; [lengths; lia|word_sized]. }
    wp_go. lengths. split_and!; [done|lia|]. intros i ?.
    itemwise; [apply Hitems; lia|]. rewrite Hall by lia. same_item.
  - intros pointers ? ? (_ & ? & ?). wp_go. split; [arith|done].
Qed.
End Tables.
