(** What sealing a text page by page produces, and the pointers that name its pages. *)
From BesFS Require Export Data.Growth Data.Packing.

Definition pointer_to (number offset size : Z) : Z :=
  (number * OFFSETS + offset) * LENGTHS + size + TAG.

Lemma pointer_to_parts number offset size (pointer := pointer_to number offset size) :
  0 < number < NUMBERS → 0 ≤ offset < OFFSETS → 0 < size ≤ PAGE →
  0 < pointer < 2 ^ 64 ∧ pointer_number pointer = number ∧ pointer_offset pointer = offset ∧
  pointer mod LENGTHS = size + TAG.
Proof.
  intros. unfold pointer_number, pointer_offset.
  assert (pointer / LENGTHS = number * OFFSETS + offset) as ->
    by (unfold pointer, pointer_to; arith).
  unfold pointer, pointer_to. split_and!; [lia|lia|arith..].
Qed.

Definition pointers_for (number offset : Z) (text : bytes) : list Z :=
  (λ page, pointer_to number (offset + page * SEALED_PAGE) (len (page_of text page)))
    <$> range 0 (page_count (len text)).

Definition storable (text : bytes) : Prop := 0 < len text ≤ CHUNK * PAGE.

Lemma len_pointers_for number offset text :
  len (pointers_for number offset text) = page_count (len text).
Proof. unfold pointers_for. rewrite len_fmap, len_range. pose proof (len_nonneg text). arith. Qed.

Lemma page_fits offset text page :
  0 ≤ offset → offset + sealed_size (len text) ≤ OFFSETS → 0 ≤ page < page_count (len text) →
  0 ≤ offset + page * SEALED_PAGE < OFFSETS ∧ 0 < len (page_of text page) ≤ PAGE.
Proof. intros. rewrite len_page_of by done. arith. Qed.

Lemma pointers_for_packable number offset text :
  0 < number < NUMBERS → 0 ≤ offset → offset + sealed_size (len text) ≤ OFFSETS → storable text →
  packable (pointers_for number offset text).
Proof.
  unfold storable. intros Hnumber Hoffset Hroom ?. split; [rewrite len_pointers_for; arith|].
  apply Forall_fmap, Forall_forall. intros page Hpage%elem_of_range.
  destruct (page_fits _ _ _ Hoffset Hroom Hpage) as [Hplace Hsize].
  destruct (pointer_to_parts _ _ _ Hnumber Hplace Hsize) as [? _]. unfold compose. lia.
Qed.

Lemma pointers_to_spec G number offset text s t :
  packable (pointers_for number offset text) → 0 < len text →
  wp_if G (pointers_to number offset (len text))
    (λ pointers _ _, pointers = packed (pointers_for number offset text)) (λ _ _ _, False) s t.
Proof.
  intros Hpackable ?. wp_enter. cbv zeta.
  set (full := (len text - 1) / PAGE).
  assert (Hcount : page_count (len text) = full + 1 ∧ 0 ≤ full) by (unfold full; arith).
  assert (full * PAGE < len text ≤ (full + 1) * PAGE) by (unfold full; arith). clearbody full.
  match goal with |- context [pack (?most ++ ?last)] =>
    assert (E : most ++ last = pointers_for number offset text)
  end.
  { unfold pointers_for. rewrite (proj1 Hcount), range_snoc, fmap_app by lia. f_equal.
    - apply Forall_fmap_ext, Forall_forall. intros page ?%elem_of_range.
      rewrite len_page_of by lia. unfold pointer_to. lia.
    - rewrite fmap_cons, fmap_nil, len_page_of by lia. unfold pointer_to. f_equal. lia. }
  assert (Hpack : pack (pointers_for number offset text) =
    Some (packed (pointers_for number offset text))).
  { unfold pack. by rewrite bool_decide_true. }
  rewrite <-E in Hpack at 1. wp_step; [|by wp_go].
  subst full. change (?f <$> range 0 0) with (@nil Z) in Hpack. rewrite app_nil_l in Hpack.
  by wp_go.
Qed.

Section Sealing.
Context `{!Laws platform} {losses : Losses}.
Implicit Type t : Trace.

Fixpoint ciphertext segment offset (pages : list bytes) : bytes :=
  match pages with
  | [] => []
  | page :: rest =>
      encrypt segment PAGE_MESSAGE offset page ++ ciphertext segment (offset + len page + TAG) rest
  end.

(** The trace after sealing the pages. *)
Fixpoint sealing segment offset (pages : list bytes) t : Trace :=
  match pages with
  | [] => t
  | page :: rest =>
      sealing segment (offset + len page + TAG) rest (Sealed segment PAGE_MESSAGE offset page :: t)
  end.

Lemma seal_each_spec G segment offset pages (Q : bytes → _ → _ → Prop) X s t :
  Q (ciphertext segment offset pages) s (sealing segment offset pages t) →
  wp_if G (seal_each segment offset pages) Q X s t.
Proof.
  revert offset Q t. induction pages as [|page pages IH]; intros; cbn [seal_each]; wp_go; [done|].
  apply IH. by wp_go.
Qed.

Lemma sealing_events segment offset pages t :
  ∃ events, sealing segment offset pages t = events ++ t.
Proof.
  revert offset t. induction pages as [|page pages IH]; intros; [by exists []|]. cbn [sealing].
  edestruct IH as [events ->]. eexists (events ++ [_]). by rewrite <-app_assoc.
Qed.

Lemma sealing_extends segment offset pages t : t ⊆ sealing segment offset pages t.
Proof. destruct (sealing_events segment offset pages t) as [? ->]. extends. Qed.

Lemma sealing_sound segment offset pages t : sound (sealing segment offset pages t) → sound t.
Proof. destruct (sealing_events segment offset pages t) as [? ->]. apply assumed_earlier. Qed.

Lemma sealing_text segment offset text rest t :
  0 < len text →
  let pages := pieces PAGE text in
  let next := offset + sealed_size (len text) in
  len (ciphertext segment offset pages) = sealed_size (len text) ∧
  ciphertext segment offset (pages ++ rest) =
    ciphertext segment offset pages ++ ciphertext segment next rest ∧
  sealing segment offset (pages ++ rest) t =
    sealing segment next rest (sealing segment offset pages t).
Proof.
  intros Htext. cbv zeta. revert offset t. pattern text. revert text Htext. apply text_induction.
  - intros page ? offset t. rewrite pieces_one by done. cbn [ciphertext sealing app].
    replace (sealed_size (len page)) with (len page + TAG) by arith.
    by rewrite app_nil_r, encrypt_length, Z.add_assoc.
  - intros page more ? ? IH offset t. rewrite pieces_app by done. cbn [ciphertext sealing app].
    rewrite !len_app, encrypt_length, <-app_assoc.
    replace (sealed_size (len page + _)) with (len page + TAG + sealed_size (len more)) by arith.
    edestruct (IH (offset + len page + TAG)) as (-> & -> & ->). by rewrite !Z.add_assoc.
Qed.

Lemma stored_app t segment offset first rest :
  stored t segment offset (first ++ rest) ↔
  stored t segment offset first ∧ stored t segment (offset + len first) rest.
Proof.
  assert (E : ∀ offset data, stored t segment offset data ↔ ∀ i, 0 ≤ i < len data →
    wrote t segment (offset + i) (byte_at data i) ∧ ¬ lost segment (offset + i)).
  { intros start data. split; intros Hall i; [by intros ?%item_byte_at%Hall|].
    intros byte Hitem. specialize (Hall i (item_range _ _ _ Hitem)).
    unfold byte_at in Hall. by rewrite Hitem in Hall. }
  rewrite !E, len_app. pose proof (len_nonneg first). pose proof (len_nonneg rest). split.
  - intros Hall. split; intros i ?.
    + generalize (Hall i ltac:(lia)). by itemwise.
    + generalize (Hall (len first + i) ltac:(lia)). itemwise. by rewrite Z.add_simpl_l, Z.add_assoc.
  - intros [Hfirst Hrest] i ?. itemwise; [apply Hfirst; lia|].
    replace (offset + i) with (offset + len first + (i - len first)) by lia. apply Hrest. lia.
Qed.

(** Each page is sealed under a new nonce, and lies at that offset. *)
Lemma sealing_page segment final text :
  0 < len text → ∀ offset t page,
  0 ≤ page < page_count (len text) →
  sound (sealing segment offset (pieces PAGE text) t) →
  stored final segment offset (ciphertext segment offset (pieces PAGE text)) →
  let place := offset + page * SEALED_PAGE in
  Sealed segment PAGE_MESSAGE place (page_of text page) ∈ sealing segment offset
    (pieces PAGE text) t ∧
  (∀ other, Sealed segment PAGE_MESSAGE place other ∉ t) ∧
  stored final segment place (encrypt segment PAGE_MESSAGE place (page_of text page)).
Proof.
  cbv zeta. revert text. refine (text_induction _ _ _).
  - intros text ? offset t page ?. assert (page = 0) as -> by arith.
    rewrite pieces_one, Z.add_0_r by done. cbn [ciphertext sealing]. rewrite app_nil_r.
    replace (page_of text 0) with text
      by (unfold page_of; apply bytes_eq; lengths; [lia|intros; itemwise; same_item]).
    intros ? ?. split_and!; [left|intros; by eapply sound_new_nonce|done].
  - intros first rest Hfirst ? IH offset t page Hpage. rewrite len_app in Hpage.
    rewrite pieces_app by done. cbn [ciphertext sealing]. intros Hsound [? Hrest]%stored_app.
    destruct (decide (page = 0)) as [->|].
    + replace (page_of _ 0) with first
        by (unfold page_of; apply bytes_eq; lengths; [lia|intros; itemwise; same_item]).
      rewrite Z.add_0_r. split_and!; [apply sealing_extends; left| |done].
      intros. by eapply sound_new_nonce, sealing_sound.
    + rewrite encrypt_length, Z.add_assoc in Hrest.
      destruct (IH _ _ (page - 1) ltac:(arith) Hsound Hrest) as (? & Hnew & ?).
      replace (offset + page * _) with (offset + len first + TAG + (page - 1) * SEALED_PAGE) by lia.
      replace (page_of _ page) with (page_of rest (page - 1)).
      { split_and!; [done| |done]. intros other ?. apply (Hnew other). by right. }
      clear -Hfirst Hpage n. destruct Hpage as [? _]. unfold page_of.
      apply bytes_eq; lengths; [lia|intros i [? _]; itemwise; same_item].
Qed.
End Sealing.
