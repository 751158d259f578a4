(** A checkpoint keeps only the segments that pointers lead into, and its own. *)
From BesFS Require Export Rotation.Evacuating Store.Honest.

Section Releasing.
Context `{!Laws platform} {losses : Losses} (contents : Contents) (past : Trace).
Context (old : gmap Z bytes).
Notation unconcerned := (λ _ _ _, True).
Notation vacated := (vacated past old).
Notation all_moved s := (∀ node page, moved past old (s_maps s) node page).
Notation all_vacated table := (∀ number, is_Some (table !! number) → vacated number).

Lemma survey_vacated s t :
  Packed (s_maps s) → all_moved s → wp survey (λ _ s' _, all_vacated (s_usage s')) unconcerned s t.
Proof.
  intros Hpacked Hmoved. wp_enter. wp_go.
  pose (Counted s' (_ : Trace) :=
    s_maps s' = s_maps s ∧ all_vacated (s_usage s')).
  apply (wp_loop _ (λ _ _, Counted)); [by split; [|intros ? []]| |intros ??? []; by wp_go].
  intros _ node _ _ s1 t1 _ ?. wp_go. apply (wp_loop _ (λ _ _, Counted)); [done| |intros; by wp_go].
  intros _ chunk _ _ s2 t2 _ [Emaps ?]. do 4 wp_step. rewrite Emaps in *.
  lazymatch goal with Hchunks : s_maps s !! node = Some ?chunks |- _ =>
    destruct (chunk_pointers _ _ _ chunk Hpacked Hchunks) as (pointers & Hfits & E & Hitems)
  end.
  do 2 wp_step. lazymatch goal with Hdata : _ !! chunk = Some _ |- _ => rewrite Hdata in E end.
  cbn [default from_option id] in E. rewrite E, unpack_packed by done. wp_go.
  apply (wp_loop _ (λ _ _, Counted)); [done| |intros; by wp_go].
  intros found pointer rest _ s3 t3 Hsplit [? Husage]. wp_go; [|done]. split; [done|]. fields.
  intros number [<-|]%lookup_insert_is_Some'; [|auto].
  assert (Hitem : item pointers (len found) = Some pointer).
  { rewrite item_nonneg, Hsplit by apply len_nonneg. apply list_lookup_middle. unfold len. lia. }
  pose proof (item_range _ _ _ Hitem). destruct Hfits as [? _].
  specialize (Hmoved node (chunk * CHUNK + len found)). unfold moved in Hmoved.
  rewrite Hitems, Z.add_simpl_l in Hmoved by lia. unfold byte_at in Hmoved. rewrite Hitem in Hmoved.
  by apply Hmoved.
Qed.

Lemma checkpoint_record_vacated home s t :
  Packed (s_maps s) → all_moved s → vacated home →
  wp (checkpoint_record home) (λ _ s' _, all_vacated (s_kept s')) unconcerned s t.
Proof.
  intros. wp_enter. wp_step. wp_apply survey_vacated; [done..|]. intros _ s1 t1 ?.
  pose (I := λ s' (_ : Trace), all_vacated (s_usage s') ∧ all_vacated (s_kept s')). wp_go.
  apply (wp_loop _ (λ _ _, I)); [by split; [|intros ? []]| |intros ??? []; by wp_go].
  intros _ number _ released s2 t2 _ []. wp_go; try done. split; [done|]. fields.
  intros other [<-|]%lookup_insert_is_Some'; naive_solver.
Qed.

Lemma settle_removes s t :
  wp settle (λ _ _ t', ∀ segment, is_Some (s_doomed s !! segment) → removed t' segment)
    unconcerned s t.
Proof.
  wp_enter. wp_step. wp_enter. wp_go; try done.
  all: apply (wp_loop _ (λ seen _ _ t', ∀ segment, segment ∈ seen → removed t' segment));
    [by intros ? ?%elem_of_nil|
    |intros ??? Hall; wp_go; intros; by apply Hall, elem_of_sorted_keys].
  all: intros seen segment _ _ s1 t1 _ Hseen; wp_go; try done.
  all: intros other [[? ?]%Hseen| ->%elem_of_list_singleton]%elem_of_app; eexists; by constructor.
Qed.

Lemma flush_clean s t : s_dirty s = ∅ → wp flush (λ _ s' t', s' = s ∧ t' = t) unconcerned s t.
Proof.
  intros Hclean. wp_enter. wp_go. rewrite Hclean. unfold sorted_keys at 1.
  rewrite map_to_list_empty. apply wp_unfold. by intros _.
Qed.

Lemma checkpoint_releases header version now s t :
  Evacuating contents past old (s_limits s) (s_maps s) (s_dirty s) (s_segments s) (s_tail s) t →
  all_moved s →
  wp (write_commit true header version now)
    (λ _ s' t', root_depth (s_root s') = 1 ∧
       Drawn (place_segment (root_record (s_root s'))) ∉ past ∧ all_vacated (s_segments s') ∧
       ∀ number segment, old !! number = Some segment → Drawn segment ∈ past → removed t' segment)
    unconcerned s t.
Proof.
  intros [Hdata Hclean Hapart Hgrown] Hmoved. wp_enter. wp_step. wp_skip; [done|]. intros _ _.
  wp_step. wp_call (settle_apart past past old); [exact Hapart|done|]. clear Hapart.
  intros _ Hapart. wp_step. wp_apply flush_clean; [done..|]. intros _ ?? [-> ->]. wp_step.
  wp_call_with ltac:(apply wp_and; [apply (take_tail_data contents); data_again|];
    by apply (take_tail_apart past past old)); [done|].
  intros tail ((_ & Hmore & [Hhome _] & _) & _ & Hnew). cbv zeta. do 2 wp_step.
  wp_call checkpoint_record_vacated; [apply (data_paged Hdata)|exact Hmoved| |done|].
  { intros segment Hold. eapply lookup_weaken in Hold; [|by etrans]. congruence. }
  intros record Hkept. wp_go; try done. do 4 (wp_skip; [done|]; intros ? _; wp_go).
  lazymatch goal with |- wp (loop (sorted_keys ?segments) _ _) _ _ ?first _ =>
    apply (wp_loop _ (λ seen _ s' _, s_root s' = s_root first ∧ s_kept s' = s_kept first ∧
      (∀ number, is_Some (s_segments s' !! number) →
         vacated number ∨ number ∈ sorted_keys segments ∧ number ∉ seen) ∧
      ∀ number segment, old !! number = Some segment →
        s_segments s' !! number = Some segment ∨ is_Some (s_doomed s' !! segment)))
  end; fields.
  - split_and!; [done..| |left; eapply lookup_weaken; [done|by etrans]].
    right. split; [by apply elem_of_sorted_keys|apply not_elem_of_nil].
  - intros seen number _ _ s1 t1 _ (? & Hsame & Hleft & Hdoomed). rewrite <-Hsame in Hkept.
    wp_go; fields; (split_and!; [done..| |]); intros other.
    all: rewrite ?not_elem_of_app, ?elem_of_list_singleton, ?lookup_delete_is_Some.
    + intros [?%not_eq_sym ?%Hleft]. tauto.
    + intros segment. rewrite lookup_delete_Some, lookup_insert_is_Some'.
      intros [|]%Hdoomed; [|auto].
      destruct (decide (number = other)); [right; left; congruence|auto].
    + intros ?%Hleft. destruct (decide (other = number)) as [->|]; [left; by apply Hkept|tauto].
    + auto.
  - intros _ s1 t1 (Hroot & _ & Hleft & Hdoomed). wp_go. wp_call settle_removes; [done|].
    intros _ Hremoved. wp_go. fields. rewrite Hroot.
    assert (Hvacated : all_vacated (s_segments s1)) by (intros ? ?%Hleft; tauto).
    split_and!; [done..|]. intros number segment Hold ?.
    destruct (Hdoomed _ _ Hold); [by destruct (Hvacated number ltac:(eauto) _ Hold)|auto].
Qed.
End Releasing.
