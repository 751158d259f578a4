(** Appending texts gives pointers that name their pages, at places that nothing used before. *)
From BesFS Require Export Data.Sealing Data.Tail.

Definition total_size (texts : list bytes) : Z :=
  foldr (λ text size, sealed_size (len text) + size) 0 texts.

Lemma total_size_app xs ys : total_size (xs ++ ys) = total_size xs + total_size ys.
Proof. unfold total_size. induction xs; cbn [foldr app]; lia. Qed.

Lemma total_size_cons text texts :
  total_size (text :: texts) = sealed_size (len text) + total_size texts.
Proof. reflexivity. Qed.

Lemma total_size_snoc texts text :
  total_size (texts ++ [text]) = total_size texts + sealed_size (len text).
Proof. rewrite total_size_app, total_size_cons. change (total_size []) with 0. lia. Qed.

Lemma sealed_size_nonneg (text : bytes) : 0 ≤ sealed_size (len text).
Proof. pose proof (len_nonneg text). arith. Qed.

Lemma total_size_nonneg texts : 0 ≤ total_size texts.
Proof.
  induction texts as [|text]; [done|]. rewrite total_size_cons.
  pose proof (sealed_size_nonneg text). lia.
Qed.

Fixpoint packs_for (number offset : Z) (texts : list bytes) : list bytes :=
  match texts with
  | [] => []
  | text :: rest =>
      packed (pointers_for number offset text) :: packs_for number
        (offset + sealed_size (len text)) rest
  end.

Lemma packs_for_snoc number offset texts text :
  packs_for number offset (texts ++ [text]) =
  packs_for number offset texts ++ [packed (pointers_for number (offset + total_size texts) text)].
Proof.
  revert offset. induction texts as [|first texts IH]; intros; cbn [packs_for app].
  - by rewrite Z.add_0_r.
  - by rewrite IH, total_size_cons, Z.add_assoc.
Qed.

(** Something was sealed in [t] for the place that the pointer gives. *)
Definition used (segments : gmap Z bytes) (t : Trace) (pointer : Z) : Prop :=
  ∃ segment text, segments !! pointer_number pointer = Some segment ∧
    Sealed segment PAGE_MESSAGE (pointer_offset pointer) text ∈ t.

Lemma used_grow segments segments' t t' pointer :
  used segments t pointer → segments ⊆ segments' → t ⊆ t' → used segments' t' pointer.
Proof.
  intros (segment & text & ? & ?) ? Ht. exists segment, text.
  split; [by eapply lookup_weaken|by apply Ht].
Qed.

Section Append.
Context `{!Laws platform} {losses : Losses}.
Implicit Types (t : Trace) (segments : gmap Z bytes).

Lemma names_used segments t pointer text : Names segments t pointer text → used segments t pointer.
Proof. intros (segment & ? & ? & _). by exists segment, text. Qed.

(** The pointers name the text's pages, which were sealed between [before] and [after]. *)
Record Points segments t (before after : Trace) (text : bytes) (pointers : list Z) : Prop := {
  points_packable : packable pointers;
  points_count : len pointers = page_count (len text);
  points_pages page : 0 ≤ page < len pointers →
    let pointer := byte_at pointers page in
    pointer ≠ 0 ∧ Names segments t pointer (page_of text page) ∧
    used segments after pointer ∧ ¬ used segments before pointer;
  points_apart page other : 0 ≤ page < len pointers → 0 ≤ other < len pointers →
    pointer_offset (byte_at pointers page) = pointer_offset (byte_at pointers other) → page = other;
}.

(** The texts were sealed one after the other, between two moments of the run. *)
Inductive Placed segments t : Trace → Trace → list bytes → list bytes → Prop :=
| placed_nothing before after : before ⊆ after → Placed segments t before after [] []
| placed_text before between after text pointers texts packs :
    before ⊆ between → Points segments t before between text pointers →
    Placed segments t between after texts packs →
    Placed segments t before after (text :: texts) (packed pointers :: packs).

Lemma points_grow segments segments' t t' before before' after text pointers :
  Points segments t before after text pointers → segments ⊆ segments' → t ⊆ t' → before' ⊆ before →
  Points segments' t' before' after text pointers.
Proof.
  intros [? ? Hpages ?] Hsegments ? Hbefore. constructor; try assumption.
  intros page (? & Hnames & ? & Hnew)%Hpages.
  split_and!; [done|by eapply names_grow|by eapply used_grow|].
  intros (segment & other & E & ?%Hbefore). apply Hnew. exists segment, other.
  by rewrite <-(names_segment _ _ _ _ _ Hnames Hsegments).
Qed.

Lemma placed_grow segments segments' t t' before before' after after' texts packs :
  Placed segments t before after texts packs →
  segments ⊆ segments' → t ⊆ t' → before' ⊆ before → after ⊆ after' →
  Placed segments' t' before' after' texts packs.
Proof.
  intros Hplaced ? ?. revert before'.
  induction Hplaced as [|? between ? ? ? ? ? ? ? ? IH]; intros before' ? ?.
  - constructor. etrans; [done|]. by etrans.
  - apply (placed_text _ _ _ between); [by etrans|by eapply points_grow|by apply IH].
Qed.

Lemma placed_app segments t before between after texts packs texts' packs' :
  Placed segments t before between texts packs → Placed segments t between after texts' packs' →
  Placed segments t before after (texts ++ texts') (packs ++ packs').
Proof.
  induction 1; intros; cbn [app]; [by eapply placed_grow|]. eapply placed_text; eauto.
Qed.

Lemma sealing_points segments final number segment offset text t :
  segments !! number = Some segment → 0 < number < NUMBERS → storable text →
  0 ≤ offset → offset + sealed_size (len text) ≤ OFFSETS →
  let after := sealing segment offset (pieces PAGE text) t in
  sound after → after ⊆ final →
  stored final segment offset (ciphertext segment offset (pieces PAGE text)) →
  Points segments final t after text (pointers_for number offset text).
Proof.
  intros Hsegment Hnumber Htext Hoffset Hroom after Hsound Hfinal Hstored.
  assert (Hitem : ∀ page, 0 ≤ page < page_count (len text) →
    let pointer := byte_at (pointers_for number offset text) page in
    0 < pointer < 2 ^ 64 ∧ pointer_number pointer = number ∧
    pointer_offset pointer = offset + page * SEALED_PAGE ∧
    pointer mod LENGTHS = len (page_of text page) + TAG).
  { intros page Hpage. unfold byte_at, pointers_for. rewrite item_of_range by done.
    destruct (page_fits _ _ _ Hoffset Hroom Hpage). by apply pointer_to_parts. }
  constructor; rewrite ?len_pointers_for; [by apply pointers_for_packable|done|..].
  - intros page Hpage. destruct (Hitem _ Hpage) as (? & Enumber & Eoffset & ?).
    destruct (page_fits _ _ _ Hoffset Hroom Hpage) as [_ ?].
    destruct (sealing_page _ _ _ (proj1 Htext) _ _ _ Hpage Hsound Hstored) as (Hsealed & Hnew & ?).
    unfold Names, used. cbv zeta. rewrite Enumber, Eoffset, Hsegment. split_and!; [lia|..].
    + exists segment. by apply Hfinal in Hsealed.
    + by eexists _, _.
    + by intros (? & ? & [= <-] & ?%Hnew).
  - intros page other (_ & _ & -> & _)%Hitem (_ & _ & -> & _)%Hitem. lia.
Qed.

Lemma sealing_placed segments final number segment texts :
  segments !! number = Some segment → 0 < number < NUMBERS → Forall storable texts →
  ∀ offset t, 0 ≤ offset → offset + total_size texts ≤ OFFSETS →
  let after := sealing segment offset (texts ≫= pieces PAGE) t in
  sound after → after ⊆ final →
  stored final segment offset (ciphertext segment offset (texts ≫= pieces PAGE)) →
  Placed segments final t after texts (packs_for number offset texts).
Proof.
  intros Hsegment Hnumber. cbv zeta.
  induction 1 as [|text texts Htext _ IH]; intros offset t ?; [by constructor|].
  rewrite bind_cons, total_size_cons.
  destruct (sealing_text segment offset text (texts ≫= pieces PAGE) t (proj1 Htext))
    as (Hlen & -> & ->).
  rewrite stored_app, Hlen. intros ? Hsound Hfinal [? ?].
  pose proof (total_size_nonneg texts). pose proof (sealed_size_nonneg text).
  eapply placed_text; [..|apply IH; [lia|lia|eassumption..]]; [apply sealing_extends|].
  apply sealing_points; try assumption; [lia|by eapply sealing_sound|].
  etrans; [apply sealing_extends|exact Hfinal].
Qed.

(** Appending raises no alarm. *)
Definition write_failure (exception : Exception) : Prop :=
  exception = NoRoom ∨ exception = HostFailure.

Lemma append_batch_spec contents texts size s t :
  data_of contents s t → Forall storable texts → size = total_size texts → size ≤ OFFSETS →
  wp (append_batch texts size)
    (λ packs s' t', data_of contents s' t' ∧ s_segments s ⊆ s_segments s' ∧
       Placed (s_segments s') t' t t' texts packs)
    (λ exception s' t', data_of contents s' t' ∧ write_failure exception) s t.
Proof.
  intros Hdata Htexts -> Hsize. wp_enter. wp_go.
  wp_call take_tail_data; [exact Hdata|by intros ? (? & _ & ?)|].
  intros tail (Htaken & Hsegments & Husable & _ & Hroom). wp_go.
  assert (Hfits : tail_offset tail + total_size texts ≤ OFFSETS).
  { destruct (data_limits _ _ _ _ _ _ _ _ Hdata). lia. }
  assert (Hnumber : 0 < tail_number tail < NUMBERS).
  { apply (data_numbers _ _ _ _ _ _ _ _ Htaken). by destruct Husable as [-> _]. }
  clear Hroom. apply seal_each_spec. apply wp_assume. intros Hsound. wp_go.
  wp_call append_at_data;
    [fields; eapply data_grow; [exact Htaken|apply sealing_extends]|exact Husable| |].
  { intros ? [? ?]. split; [assumption|by right]. }
  intros _ [Hfinal Hstored]. destruct Husable as (Hsegment & Hoffset & _). wp_go.
  match goal with |- wp _ _ _ ?s1 ?t1 =>
    apply (wp_loop _ (λ seen carried s' t', s' = s1 ∧ t' = t1 ∧ carried =
      (packs_for (tail_number tail) (tail_offset tail) seen, tail_offset tail + total_size seen)))
  end.
  - by rewrite Z.add_0_r.
  - intros seen text rest ? ? ? -> (-> & -> & ->). wp_go.
    apply Forall_app in Htexts as [_ [Htext _]%Forall_cons].
    rewrite total_size_app, total_size_cons in Hfits.
    pose proof (total_size_nonneg seen). pose proof (total_size_nonneg rest).
    wp_call pointers_to_spec;
      [apply pointers_for_packable; [done|lia|lia|done]|apply Htext|intros _ []|].
    intros ? ->. wp_go. by rewrite packs_for_snoc, total_size_snoc, Z.add_assoc.
  - intros ? ? ? (-> & -> & ->). wp_go. fields. split_and!; [assumption..|].
    eapply placed_grow; [eapply sealing_placed; try eassumption; extends|reflexivity|extends..].
Qed.

Lemma append_texts_spec contents texts s t :
  data_of contents s t → Forall storable texts →
  wp (append_texts texts)
    (λ packs s' t', data_of contents s' t' ∧ s_segments s ⊆ s_segments s' ∧
       Placed (s_segments s') t' t t' texts packs)
    (λ exception s' t', data_of contents s' t' ∧ write_failure exception) s t.
Proof.
  intros Hdata Htexts. wp_enter. wp_go.
  apply (wp_loop_range _ (λ position '(size, packs, start) s' t', ∃ placed waiting,
    take (Z.to_nat position) texts = placed ++ waiting ∧ start = len placed ∧
    size = total_size waiting ∧ (size = 0 ∨ size < limits_batch (s_limits s')) ∧
    (position = len texts → waiting = []) ∧
    data_of contents s' t' ∧ s_segments s ⊆ s_segments s' ∧
    Placed (s_segments s') t' t t' placed packs)).
  - exists [], []. split_and!; try easy; [by left|by constructor].
  - intros position [[size packs] start] s' t' Hposition
      (placed & waiting & Hseen & -> & -> & Hsmall & _ & Hdata' & Hsegments & Hplaced).
    destruct (item_exists _ _ Hposition) as [text Htext].
    pose proof (item_take _ _ _ Htext) as Hnext. rewrite Hseen, <-app_assoc in Hnext.
    wp_go; rewrite <-total_size_snoc in *; cycle 1.
    { exists placed, (waiting ++ [text]). split_and!; try assumption; [done|done|lia|lia]. }
    pose proof (len_nonneg placed). rewrite slice_nonneg, Hnext, drop_app_alt by (unfold len; lia).
    apply (Forall_take _ (Z.to_nat (position + 1))) in Htexts.
    rewrite Hnext in Htexts. apply Forall_app in Htexts as [_ Hbatch].
    wp_call append_batch_spec; [exact Hdata'|exact Hbatch|reflexivity| |by intros|].
    { apply Forall_app in Hbatch as [_ [[? ?] _]%Forall_cons]. rewrite total_size_snoc.
      destruct (data_limits _ _ _ _ _ _ _ _ Hdata'). arith. }
    intros more (? & ? & Hmore). wp_go. fields. exists (placed ++ waiting ++ [text]), [].
    split_and!; [by rewrite app_nil_r|rewrite <-Hnext, len_take;
      lia|done|by left|done|done|by etrans|].
    eapply placed_app; [|exact Hmore]. eapply placed_grow; [exact Hplaced|assumption|extends..].
  - pose proof (len_nonneg texts). rewrite Z.max_r by done.
    intros [[size packs] start] s' t' (placed & waiting & Hseen & _ & _ & _ & Hall & ?).
    rewrite Hall, app_nil_r, take_ge in Hseen by (unfold len; lia). subst placed. by wp_go.
Qed.
End Append.
