(** The pointers of one appended text all lead into one segment, whatever the texts are. *)
From BesFS Require Export Data.Append.

Section Packs.
Context {platform : Platform} (closed : Z → Prop).

(** Nothing more goes into the segments whose numbers are [closed]. *)
Definition Appendable limits (segments : gmap Z bytes) tail : Prop :=
  limits_ok limits ∧ (∀ number, closed number → is_Some (segments !! number)) ∧
  (tail_number tail ≠ 0 → 0 ≤ tail_offset tail ∧ ¬ closed (tail_number tail)).
Notation appendable s := (Appendable (s_limits s) (s_segments s) (s_tail s)).

Definition one_segment (pack : bytes) : Prop :=
  ∃ pointers number, pack = packed pointers ∧ word_sized pointers ∧ ¬ closed number ∧
    Forall (λ pointer, pointer_number pointer = number) pointers.

(** An empty text has a pointer that means nothing. *)
Definition filled (text : bytes) : Prop := ∀ number, closed number → 0 < len text.

Lemma pointers_to_one number offset text s t :
  filled text → ¬ closed number → 0 ≤ offset →
  offset + Z.min (sealed_size (len text)) (CHUNK * SEALED_PAGE) ≤ OFFSETS →
  wp (pointers_to number offset (len text)) (λ pack _ _, one_segment pack) (λ _ _ _, True) s t.
Proof.
  intros Hfilled Hopen ? ?. pose proof (len_nonneg text). wp_enter. cbv zeta.
  set (full := (len text - 1) / PAGE).
  assert (full * PAGE < len text ≤ (full + 1) * PAGE) by (unfold full; arith).
  assert (sealed_size (len text) = len text + (full + 1) * TAG) by (unfold full; arith).
  clearbody full. set (last := _ + TAG).
  enough (∀ pointers pack, Primitives.pack pointers = Some pack →
    pointers = ((λ page, (number * OFFSETS + offset) * LENGTHS + page * (SEALED_PAGE * LENGTHS)
      + SEALED_PAGE) <$> range 0 full) ++ [last] → one_segment pack) as Hall.
  { wp_go; (eapply Hall; [eassumption|]); [by subst full|reflexivity]. }
  unfold pack. intros pointers ?. case_bool_decide as Hfits; [|done]. intros [= <-] E.
  destruct Hfits as [Hcount ?]. rewrite E, len_snoc, len_fmap, len_range in Hcount.
  assert (0 < len text → pointer_number last = number) as Hlast.
  { intros. symmetry. apply Z.div_unique_pos with (last - OFFSETS * LENGTHS * number); lia. }
  exists pointers, (pointer_number last). split_and!; [done|done| |].
  - intros Hclosed. apply Hopen. rewrite <-Hlast; [done|by eapply Hfilled].
  - rewrite E. apply Forall_app_2; [|by apply Forall_singleton].
    apply Forall_fmap, Forall_forall. intros page ?%elem_of_range. rewrite Hlast by lia. symmetry.
    apply Z.div_unique_pos with ((offset + page * SEALED_PAGE) * LENGTHS + SEALED_PAGE); lia.
Qed.

Lemma take_tail_open size s t :
  appendable s →
  wp (take_tail size)
    (λ tail s' _, appendable s' ∧ 0 ≤ tail_offset tail ∧ ¬ closed (tail_number tail) ∧
       (tail_offset tail = 0 ∨ tail_offset tail + size ≤ OFFSETS))
    (λ _ s' _, appendable s') s t.
Proof.
  intros Hnow. wp_enter. wp_go.
  { destruct Hnow as (Hlimits & ? & [? ?]); [assumption|]. fields.
    split_and!; [by split_and!|assumption..|destruct Hlimits; lia]. }
  apply (wp_mono _ _ (λ _ s' _, appendable s') _ _ _ _ _) with (2 := λ _ _ _, id).
  { wp_enter. wp_go; try assumption. destruct Hnow as (? & ? & _). fields. by split_and!. }
  intros _ s1 t1 ?. wp_go.
  apply (wp_search_range _ (λ _ _ s' _, appendable s')); [assumption| |intros; by wp_go].
  intros number _ s' t' _ Hopen. wp_go; [|assumption]. fields.
  destruct Hopen as (? & Hclosed & ?).
  split_and!; [split_and!; [assumption| |assumption]|done| |auto].
  - intros. apply lookup_insert_is_Some'. auto.
  - intros [? ?]%Hclosed. congruence.
Qed.

Notation packs_well action s t :=
  (wp action (λ packs s' _, appendable s' ∧ Forall one_segment packs)
     (λ _ s' _, appendable s') s t).

Lemma append_batch_packs waiting last s t :
  appendable s → Forall filled (waiting ++ [last]) →
  total_size waiting + CHUNK * SEALED_PAGE ≤ OFFSETS →
  packs_well (append_batch (waiting ++ [last]) (total_size (waiting ++ [last]))) s t.
Proof.
  intros Hnow Hfilled Hroom. wp_enter. wp_go. wp_apply take_tail_open; [done..|].
  clear s t Hnow. intros tail s t (Hnow & ? & ? & Hfits). wp_go. wp_skip; [done|].
  intros sealed _. wp_go.
  apply (wp_mono _ _ (λ _ s' _, appendable s') _ _ _ _ _) with (2 := λ _ _ _, id).
  { wp_enter. wp_go; [|assumption]. destruct Hnow as (? & ? & _). fields.
    split_and!; [assumption..|]. fields. pose proof (len_nonneg sealed). split; [lia|done]. }
  intros _ s1 t1 ?. wp_go.
  apply (wp_loop _ (λ seen '(packs, offset) s' _,
    s' = s1 ∧ Forall one_segment packs ∧ offset = tail_offset tail + total_size seen)).
  - by rewrite Z.add_0_r.
  - intros seen text rest [packs ?] ? ? E (-> & ? & ->). wp_go. rewrite E in Hfits, Hfilled.
    assert (total_size seen ≤ total_size waiting).
    { destruct rest as [|? rest _] using rev_ind; [by apply app_inj_tail in E as [-> _]|].
      rewrite app_comm_cons, app_assoc in E. apply app_inj_tail in E as [-> _].
      rewrite total_size_app. pose proof (total_size_nonneg (text :: rest)). lia. }
    rewrite total_size_app, total_size_cons in Hfits.
    pose proof (total_size_nonneg seen). pose proof (total_size_nonneg rest).
    apply Forall_app in Hfilled as [_ [? _]%Forall_cons].
    wp_call pointers_to_one; [done|done|lia|lia|done|]. intros pack ?. wp_go.
    rewrite total_size_snoc. split_and!; [done|by apply Forall_app_2, Forall_singleton|lia].
  - intros [packs ?] ? ? (-> & ? & _). by wp_go.
Qed.

Lemma append_texts_packs texts s t :
  appendable s → Forall filled texts → packs_well (append_texts texts) s t.
Proof.
  intros Hnow Hfilled. wp_enter. wp_go.
  apply (wp_loop_range _ (λ position '(size, packs, start) s' _, ∃ placed waiting,
    take (Z.to_nat position) texts = placed ++ waiting ∧ start = len placed ∧
    size = total_size waiting ∧ size + CHUNK * SEALED_PAGE ≤ OFFSETS ∧
    appendable s' ∧ Forall one_segment packs)).
  - by exists [], [].
  - intros position [[size packs] start] s' t' Hposition
      (placed & waiting & Hseen & -> & -> & ? & Hopen & ?).
    destruct (item_exists _ _ Hposition) as [text Htext].
    pose proof (item_take _ _ _ Htext) as Hnext. rewrite Hseen, <-app_assoc in Hnext.
    wp_go; rewrite <-total_size_snoc in *; cycle 1.
    { exists placed, (waiting ++ [text]). split_and!; try done. destruct Hopen as [[] _]. lia. }
    pose proof (len_nonneg placed). rewrite slice_nonneg, Hnext, drop_app_alt by (unfold len; lia).
    apply (Forall_take _ (Z.to_nat (position + 1))) in Hfilled.
    rewrite Hnext in Hfilled. apply Forall_app in Hfilled as [_ Hbatch].
    wp_apply append_batch_packs; [done..|]. intros more ? ? [? ?]. wp_go.
    exists (placed ++ waiting ++ [text]), []. rewrite app_nil_r, <-Hnext, len_take.
    split_and!; [done|lia|done..|by apply Forall_app].
  - intros [[size packs] start] s' t' (_ & _ & _ & _ & _ & _ & ?). by wp_go.
Qed.
End Packs.

Notation appendable closed s := (Appendable closed (s_limits s) (s_segments s) (s_tail s)).

Lemma data_appendable {platform : Platform} {losses : Losses} (closed : Z → Prop) contents s t :
  data_of contents s t →
  (∀ number, closed number → is_Some (s_segments s !! number) ∧ tail_number (s_tail s) ≠ number) →
  appendable closed s.
Proof.
  intros [_ ? _ Htail _] Hclosed. split_and!; [done|apply Hclosed|].
  intros (_ & ? & _)%Htail. split; [done|]. by intros [_ ?]%Hclosed.
Qed.
