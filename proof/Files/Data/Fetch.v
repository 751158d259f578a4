(** Fetching adjacent pages gives the text that was sealed there, or shows that the host lied. *)
From BesFS Require Export Data.Sealing Data.Paged Data.Contracts.

(** The [count] pages from [first] on are not dirty, and lie one behind the other. *)
Record Fetchable maps dirty (node first count : Z) : Prop := {
  fetchable_first : 0 ≤ first;
  fetchable_count : 0 < count;
  fetchable_pointer : pointer_at maps node first ≠ 0;
  fetchable_clean page : first ≤ page < first + count → dirty_at dirty node page = None;
  fetchable_adjacent page : first < page < first + count →
    adjacent (pointer_at maps node (page - 1)) (pointer_at maps node page) = true;
}.

Lemma adjacent_parts pointer following :
  adjacent pointer following = true →
  pointer mod LENGTHS = SEALED_PAGE ∧ following / LENGTHS = pointer / LENGTHS + SEALED_PAGE ∧
  pointer_number following = pointer_number pointer ∧
  pointer_offset following = pointer_offset pointer + SEALED_PAGE.
Proof.
  unfold adjacent. rewrite !andb_true_iff, !bool_decide_eq_true. intros [[? Hplace] Hnumber].
  split_and!; [done..|]. unfold segment_number, pointer_offset in *.
  change PER_SEGMENT with (OFFSETS * LENGTHS) in Hnumber.
  rewrite (Z.mul_comm OFFSETS), <-!Z.div_div in Hnumber by done.
  rewrite !(Z.mod_eq _ OFFSETS) by done. lia.
Qed.

Section Fetch.
Context `{!Laws platform} {losses : Losses}.
Implicit Type t : Trace.

Lemma accepted_text t segment kind offset text other :
  sound (Accepted segment kind offset other :: t) → Sealed segment kind offset text ∈ t →
  other = text.
Proof.
  intros Hsound ?. eapply sound_one_text; [exact Hsound| |by right].
  apply (sound_accepted _ _ _ _ _ Hsound). left.
Qed.

Lemma unseal_each_spec earlier segment offset text sealed :
  SealedRun earlier segment offset text sealed →
  ∀ answer s t, earlier ⊆ t → len answer = len sealed →
  wp (unseal_each segment offset (pieces SEALED_PAGE answer))
    (λ found s' t', s' = s ∧ t `suffix_of` t' ∧
       (found = Some text ∨ found = None ∧ (cipher_correct → answer ≠ sealed)))
    (λ _ _ _, False) s t.
Proof.
  induction 1 as [offset page Hsealed ?|offset page text sealed Hsealed ? _ IH];
    intros answer s t Ht; apply Ht in Hsealed; rewrite ?len_app, encrypt_length; intros Hlen.
  - rewrite pieces_one by lia. cbn [unseal_each].
    destruct (decrypt _ _ _ answer) as [found|] eqn:Hfound; wp_go.
    + split_and!; [done|by apply suffix_cons_r|left]. cbn. rewrite app_nil_r.
      f_equal. by eapply accepted_text.
    + split_and!; [done..|right]. split; [done|]. intros Hcorrect ->. by rewrite Hcorrect in Hfound.
  - pose proof (len_nonneg sealed).
    destruct (split_at answer SEALED_PAGE) as (first & rest & -> & Hfirst); [lia|].
    rewrite len_app in Hlen. rewrite pieces_app by done. cbn [unseal_each].
    assert (Hsame : first ++ rest = encrypt segment PAGE_MESSAGE offset page ++ sealed →
      first = encrypt segment PAGE_MESSAGE offset page ∧ rest = sealed).
    { apply app_inj_2. unfold len in *. lia. }
    destruct (decrypt _ _ _ first) as [found|] eqn:Hfound; wp_go.
    + assert (found = page) as -> by by eapply accepted_text.
      wp_apply IH; [extends|lia|done|]. intros more s' t' (-> & ?%suffix_cons_l & Hmore). wp_go.
      split_and!; [done..|]. destruct Hmore as [->|[-> Hlie]]; [by left|right].
      split; [done|]. intros Hcorrect [_ ?]%Hsame. by apply Hlie.
    + split_and!; [done..|right]. split; [done|]. intros Hcorrect [-> _]%Hsame.
      by rewrite Hcorrect in Hfound.
Qed.

Lemma unseal_pages_spec earlier segment offset text sealed :
  SealedRun earlier segment offset text sealed →
  ∀ answer s t, earlier ⊆ t → len answer = len sealed →
  wp (env_unseal_pages segment offset answer)
    (λ found _ _, found = text ∨ found = [] ∧ (cipher_correct → answer ≠ sealed))
    (λ _ _ _, False) s t.
Proof.
  intros Hrun **. wp_enter. wp_go.
  wp_apply (unseal_each_spec _ _ _ _ _ Hrun); [assumption..|done|].
  intros found s' t' (_ & _ & [->|[-> ?]]); wp_go; [by left|by right].
Qed.

Lemma sealed_run_length t segment offset text sealed :
  SealedRun t segment offset text sealed →
  0 < len text ∧ len text = len sealed - (len sealed + SEALED_PAGE - 1) / SEALED_PAGE * TAG.
Proof. induction 1; rewrite ?len_app, encrypt_length; arith. Qed.

(** A place names one text for ever, so the cache is never stale. *)
Lemma sealed_run_unique t segment offset text sealed :
  sound t → SealedRun t segment offset text sealed → ∀ other more,
  SealedRun t segment offset other more → len other = len text → other = text.
Proof.
  intros Hsound.
  induction 1 as [offset page Hpage ?|offset page text sealed Hpage ? Hrest IH]; intros other more;
    inversion_clear 1 as [? ? Hother ?|? ? ? ? Hother ? Hmore];
    rewrite (sound_one_text _ _ _ _ _ _ Hsound Hother Hpage), ?len_app; intros.
  - done.
  - apply sealed_run_length in Hmore. lia.
  - apply sealed_run_length in Hrest. lia.
  - f_equal. apply (IH _ _ Hmore). lia.
Qed.

Notation recalls s t := (Forall (Recalls t) (recalled_of s)).

Ltac recalling :=
  fields; repeat apply Forall_cons_2; try apply Forall_nil_2;
  repeat (apply map_Forall_insert_2; [by eauto|]); assumption || apply map_Forall_empty.

Lemma recall_run_spec segment offset length pointer s t :
  recalls s t → 0 < length →
  wp (recall_run segment offset length pointer)
    (λ text s' _, recalls s' t ∧
       (len text = length → ∃ sealed, SealedRun t segment offset text sealed))
    (λ _ _ _, False) s t.
Proof.
  intros (? & ? & _)%Forall_cons%(and_iff_compat_l _ (Forall_cons _ _ _)) ?.
  assert (∀ runs (text := default [] (runs !! (offset, segment))),
    Recalls t runs → len text = length → ∃ sealed, SealedRun t segment offset text sealed).
  { intros runs text Hruns. subst text. destruct (runs !! _) eqn:E; cbn [default id].
    - intros _. exact (Hruns _ _ E).
    - rewrite len_nil. lia. }
  repeat (wp_step || wp_enter); (split; [recalling|]); auto. rewrite len_nil. lia.
Qed.

Lemma keep_run_spec segment offset text sealed s t :
  recalls s t → SealedRun t segment offset text sealed →
  wp (keep_run segment offset text) (λ _ s' _, recalls s' t) (λ _ _ _, False) s t.
Proof.
  intros (? & ? & _)%Forall_cons%(and_iff_compat_l _ (Forall_cons _ _ _)) ?.
  wp_enter. wp_go; recalling.
Qed.

Lemma fetch_from_host_spec (segments : gmap Z bytes) number segment offset text sealed s t :
  SealedRun t segment offset text sealed → stored t segment offset sealed →
  segments !! number = Some segment → recalls s t →
  wp (fetch_from_host segment offset (len sealed))
    (λ found s' t', recalls s' t' ∧
       (found = text ∨ found = [] ∧ (cipher_correct → misread segments t')))
    (λ exception s' t', recalls s' t' ∧ (exception = HostFailure ∨ exception = Halted OVERTAKEN))
    s t.
Proof.
  intros Hrun Hstored Hsegment Hrecalls.
  assert (Hlie : ∀ answer t',
    Asked (Read segment offset (len sealed)) (Some answer) :: t `suffix_of` t' →
    answer_data answer ≠ sealed → misread segments t').
  { intros answer t' ? ?. by exists number, segment, offset, sealed, answer, t. }
  pose proof (λ t', recalls_grow t t' _ Hrecalls) as Hlater.
  wp_enter. wp_go; [..|split; [apply Hlater; extends|by left]].
  - wp_enter. wp_go; (split; [apply Hlater; extends|]); [by right| |by left].
    right. split; [done|]. intros _. eapply Hlie; [by apply suffix_cons_r|congruence].
  - wp_call (unseal_pages_spec _ _ _ _ _ Hrun); [extends|done|done|].
    intros found [->|[-> Hother]].
    + wp_go; [|split; [apply Hlater; extends|by left]].
      wp_call keep_run_spec; [apply Hlater; extends|eapply sealed_run_grow; [done|extends]|done|].
      intros _ ?. wp_go. split; [assumption|by left].
    + rewrite bool_decide_false by done. wp_go. split; [apply Hlater; extends|right].
      split; [done|]. intros ?%Hother. eapply Hlie; [by apply suffix_app_r|assumption].
Qed.

Lemma fetchable_run contents limits recalled maps dirty segments tail t node count :
  Data contents limits recalled maps dirty segments tail t →
  ∀ first, Fetchable maps dirty node first count →
  let pointer := pointer_at maps node first in
  let last := pointer_at maps node (first + count - 1) in
  ∃ segment text sealed, segments !! pointer_number pointer = Some segment ∧
    SealedRun t segment (pointer_offset pointer) text sealed ∧
    stored t segment (pointer_offset pointer) sealed ∧
    len sealed = last / LENGTHS - pointer / LENGTHS + last mod LENGTHS ∧
    (count - 1) * PAGE < len text ≤ count * PAGE ∧ spells contents node first count text.
Proof.
  intros Hdata. induction count as [count IH] using (well_founded_ind (Z.lt_wf 0)).
  intros first [Hfirst ? Hpointer Hclean Hadjacent]. cbv zeta.
  destruct (paged_content (data_paged Hdata) node first Hfirst id) as (page & Hpage & Hspells).
  unfold reads in Hpage. rewrite Hclean, decide_False in Hpage by lia.
  destruct Hpage as (segment & Hsegment & ? & ? & Hsize & ?).
  destruct (decide (count = 1)) as [->|].
  { eexists segment, page, _. split_and!; [done|by constructor|done| |lia|lia|done].
    rewrite Z.add_simpl_r, encrypt_length. lia. }
  destruct (adjacent_parts _ _ (Hadjacent (first + 1) ltac:(lia)))
    as (Hfull & Hplace & Hnumber & Hoffset).
  rewrite Z.add_simpl_r in *.
  destruct (IH (count - 1) ltac:(lia) (first + 1)) as (other & text & sealed & Hother & Hrest).
  { constructor; [lia|lia| |intros; apply Hclean; lia|intros; apply Hadjacent; lia].
    intros E. rewrite <-Hnumber, E in Hsegment.
    by destruct (data_numbers _ _ _ _ _ _ _ _ Hdata 0 (mk_is_Some _ _ Hsegment)). }
  assert (other = segment) as -> by congruence. rewrite Hoffset, Hplace in Hrest.
  replace (first + 1 + (count - 1) - 1) with (first + count - 1) in Hrest by lia.
  destruct Hrest as (? & ? & ? & ? & ?). assert (Hpage : len page = PAGE) by lia.
  eexists segment, (page ++ text), _. split; [done|]. split; [by apply sealed_run_more|].
  rewrite stored_app, !len_app, encrypt_length, Hpage. split_and!; [done|done|lia..|].
  replace count with (1 + (count - 1)) by lia. by apply spells_app.
Qed.

Definition Fetched contents node first count (text : bytes) : Prop :=
  (count - 1) * PAGE < len text ≤ count * PAGE ∧ spells contents node first count text.

Lemma try_fetch_spec contents node first count pointer last s t :
  data_of contents s t → Fetchable (s_maps s) (s_dirty s) node first count →
  pointer = pointer_at (s_maps s) node first →
  last = pointer_at (s_maps s) node (first + count - 1) →
  wp (try_fetch pointer last)
    (λ text s' t', data_of contents s' t' ∧ is_Some (s_segments s !! segment_number pointer) ∧
       (Fetched contents node first count text ∨
        text = [] ∧ (cipher_correct → misread (s_segments s) t')))
    (λ exception s' t', data_of contents s' t' ∧
       (exception = HostFailure ∨ exception = Halted OVERTAKEN)) s t.
Proof.
  intros Hdata Hfetchable Epointer Elast.
  destruct (fetchable_run _ _ _ _ _ _ _ _ _ _ Hdata _ Hfetchable)
    as (segment & text & sealed & Hsegment & Hrun & Hstored & Hlen & Htext).
  rewrite <-Epointer, <-?Elast in *. clear Epointer Elast.
  change pointer_number with segment_number in Hsegment.
  destruct (sealed_run_length _ _ _ _ _ Hrun) as [? Hlength].
  apply wp_assume. intros Hsound.
  wp_enter. cbv zeta. rewrite <-Hlen, <-Hlength.
  fold (pointer_offset pointer) (segment_number pointer). wp_go.
  wp_call recall_run_spec; [apply Hdata|done..|]. intros found [Hrecalls Hfound]. wp_go.
  - destruct Hfound as [more Hfound]; [done|].
    rewrite (sealed_run_unique _ _ _ _ _ Hsound Hrun _ _ Hfound) by done.
    fields. split_and!; [by eapply data_recalling|done|by left].
  - wp_call (fetch_from_host_spec _ _ _ _ _ _ _ _ Hrun Hstored Hsegment); [exact Hrecalls|..].
    + intros ? [? ?]. split; [eapply data_recalling; [data_again|]|]; assumption.
    + intros ? [? Hwhich]. wp_go. fields.
      split_and!; [eapply data_recalling; [data_again|assumption]|done|].
      destruct Hwhich as [->|?]; [by left|by right].
Qed.

Lemma fetch_spec contents node first count pointer last s t :
  data_of contents s t → Fetchable (s_maps s) (s_dirty s) node first count →
  pointer = pointer_at (s_maps s) node first →
  last = pointer_at (s_maps s) node (first + count - 1) →
  wp (fetch pointer last)
    (λ text s' t', data_of contents s' t' ∧ Fetched contents node first count text)
    (fails_keeping contents) s t.
Proof.
  intros Hdata Hfetchable ? ?. wp_enter. wp_go. wp_call try_fetch_spec; [eassumption..| |].
  { intros ? [? Hwhy]. split; [assumption|by destruct Hwhy as [-> | ->]]. }
  pose proof (fetchable_count _ _ _ _ _ Hfetchable).
  intros text (? & [segment ?] & [Htext|[?%len_zero ?]]); wp_go; [destruct Htext; lia|by split|].
  wp_enter. wp_go; split; assumption.
Qed.
End Fetch.
