(** What a checkpoint lets go of: it is no longer in the table, and no snapshot keeps it. *)
From BesFS Require Export Deletion.Running.

Section Releasing.
Context `{!Laws platform} (outside : list bytes) (whole : Trace).
Notation wp := (wp_if (on_course whole)).
Notation Between := (Between outside whole).
Notation Ready := (Ready outside whole).

Lemma ready_victim alive victims version records kept b t segment :
  among_values (numbered b) segment → is_Some (victims !! segment) →
  Ready alive true victims version records kept b t →
  Ready alive true victims version records kept
    (with_reasons (lives b) (<[segment := true]> (leaving b)) b) t.
Proof.
  intros ?? (? & [?? Hreleasable] & ?).
  assert (∀ other,
    held (with_reasons (lives b) (<[segment := true]> (leaving b)) b) other ↔ held b other).
  { intros. unfold held. project. rewrite lookup_insert_is_Some'.
    split; [intros [|[|[<-|]]]|]; tauto. }
  split_and!; [by apply between_reasonless|split; [by apply backed_reasonless|done|]|done].
  intros other Hother. apply Hreleasable. project.
  destruct Hother as [[<-|]%lookup_insert_is_Some'|]; auto.
Qed.

Lemma choose_kept_spec alive victims version records strict s t :
  Ready alive true victims version records ∅ (books s) t → s_victims s = victims →
  wp (choose_kept strict) (λ _ s t, Ready alive true victims version records (s_kept s) (books s) t)
    (λ _ s t, Between alive (books s) t) s t.
Proof.
  intros ??. wp_enter. wp_go.
  apply (wp_loop _ (λ _ _ s t,
    Ready alive true victims version records (s_kept s) (books s) t ∧ s_victims s = victims));
    [done| |intros ??? []; by wp_go].
  generalize (sorted_keys (s_segments s)). clear. intros ? ? number ? _ s t _ [R <-].
  assert (Hkeep : ∀ segment t, s_segments s !! number = Some segment →
    Ready alive true (s_victims s) version records (s_kept s) (books s) t →
    Ready alive true (s_victims s) version records (<[number := segment]> (s_kept s)) (books s) t).
  { intros ??? (? & ? & ?). split_and!; [done..|by apply insert_subseteq_l]. }
  wp_go; try apply R; [|by split; [apply Hkeep|]..].
  wp_call (is_empty_quiet _ _ (ready_stable _ _ _ _ _ _ _ (s_kept s))); [exact R|by intros ? []|].
  clear R. intros ? R. wp_go; try apply R; (split; [|done]); fields; [|by apply Hkeep..].
  by apply (ready_victim _ _ _ _ _ (books s)); [eexists|eexists|].
Qed.

(** Some segments are leaving no more, since they are held for another reason. *)
Definition Trimmed (b : Books) (less : gmap bytes bool) : Prop :=
  less ⊆ leaving b ∧ ∀ segment, held (with_reasons (lives b) less b) segment ↔ held b segment.

Lemma trimmed_delete b less segment :
  among_values (numbered b) segment ∨ is_Some (lives b !! segment) →
  Trimmed b less → Trimmed b (delete segment less).
Proof.
  intros ? [? E]. split; [etrans; [apply delete_subseteq|done]|]. intros other. rewrite <-E.
  unfold held. project. rewrite lookup_delete_is_Some.
  destruct (decide (segment = other)) as [<-|]; tauto.
Qed.

Record Checkpoints record (kept : gmap Z bytes) (b : Books) : Prop := {
  checkpoints_table : decode_segments (record_segments record) = Some kept;
  checkpoints_kept : kept ⊆ numbered b;
  checkpoints_lives segment : retained [record] segment ↔ is_Some (lives b !! segment);
  checkpoints_leaving segment :
    is_Some (leaving b !! segment) → ¬ among_values kept segment ∧ lives b !! segment = None;
  checkpoints_history : record_history record =
    set_history_released (sorted_keys (doomed b) ++ sorted_keys (leaving b)) (history b);
}.

Lemma checkpoint_record_spec home s t :
  s_kept s ⊆ s_segments s →
  wp (checkpoint_record home)
    (λ record s' _, Trimmed (books s) (s_leaving s') ∧ Checkpoints record (s_kept s') (books s'))
    (λ _ s' _, Trimmed (books s) (s_leaving s')) s t.
Proof.
  intros ?. wp_enter. wp_go; [done|]. set (kept := <[home := _]> _).
  assert (Hkept : kept ⊆ s_segments s) by by apply insert_subseteq_l. clearbody kept.
  apply (wp_loop _ (λ seen _ s' _, ∃ less, s' = set_s_leaving less (set_s_kept kept s) ∧
    Trimmed (books s) less ∧
    ∀ number segment, number ∈ seen → kept !! number = Some segment → less !! segment = None)).
  { exists (s_leaving s). split_and!; [done..|]. by intros ?? ?%elem_of_nil. }
  { intros seen number ? _ ?? _ (less & -> & ? & Hseen).
    wp_go; try assumption; eexists; (split; [reflexivity|]); split.
    - apply trimmed_delete; [left; eexists; by eapply lookup_weaken|done].
    - intros ?? [?| ->%elem_of_list_singleton]%elem_of_app ?; apply lookup_delete_None;
        [eauto|left; congruence].
    - done.
    - intros ?? [?| ->%elem_of_list_singleton]%elem_of_app ?; [eauto|congruence]. }
  intros _ ?? (first & -> & ? & Hfirst). wp_go.
  apply (wp_loop _ (λ seen _ s' _, ∃ less sizes,
    s' = set_s_leaving less (set_s_block_bytes sizes (set_s_kept kept s)) ∧
    Trimmed (books s) less ∧ less ⊆ first ∧
    ∀ segment, segment ∈ seen → is_Some (less !! segment) → s_lives s !! segment = None)).
  { exists first, (s_block_bytes s). split_and!; [done..|]. by intros ? ?%elem_of_nil. }
  { intros seen segment ? _ ?? _ (less & sizes & -> & ? & ? & Hseen).
    wp_go; try assumption; do 2 eexists; (split; [reflexivity|]); split_and!; try assumption.
    all: try (apply trimmed_delete; [right; by eexists|done]).
    all: try (etrans; [apply delete_subseteq|done]).
    all: intros ? [?| ->%elem_of_list_singleton]%elem_of_app; rewrite ?lookup_delete_is_Some;
      naive_solver. }
  intros _ ?? (less & sizes & -> & ? & ? & Hless). wp_go; try assumption.
  split; [assumption|]. fields. split; project; [by apply segments_codec|done|..|done].
  - intros segment. split.
    + intros (? & ? & ? & [= <-] & Hbase & Hlives & ?). cbn [record_base] in Hbase.
      rewrite base_codec in Hbase by done. injection Hbase as <-. cbn [base_lives] in Hlives.
      rewrite lives_codec in Hlives by done. by injection Hlives as <-.
    + intros ?. do 3 eexists. split_and!; [done|by apply base_codec|by apply lives_codec|done].
  - intros segment Hin.
    assert (Hwas : is_Some (first !! segment)) by by eapply lookup_weaken_is_Some.
    split; [|apply Hless; [by apply elem_of_sorted_keys|done]]. intros [number ?].
    rewrite (Hfirst number) in Hwas; [by destruct Hwas|by apply elem_of_sorted_keys|done].
Qed.

Lemma release_unkept_spec s t :
  s_kept s ⊆ s_segments s →
  wp release_unkept (λ _ s' _, s_segments s' = s_kept s ∧ s_leaving s' = ∅ ∧ ∀ segment,
    is_Some (s_doomed s' !! segment) →
    is_Some (s_doomed s !! segment) ∨ is_Some (s_leaving s !! segment)) (λ _ _ _, False) s t.
Proof.
  intros Hkept. wp_enter. wp_go.
  apply (wp_loop _ (λ seen _ s' _, s_kept s' = s_kept s ∧ s_leaving s' = s_leaving s ∧
    s_doomed s' = s_doomed s ∧ ∀ number, s_segments s' !! number =
      if decide (number ∈ seen) then s_kept s !! number else s_segments s !! number)); [done|..].
  { intros seen number ? _ s' ? [[segment Hat] ?]%sorted_keys_split (E & ? & ? & IH).
    assert (s_segments s' !! number = Some segment) by by rewrite IH, decide_False.
    wp_go; fields; (split_and!; [done..|]); intros other; rewrite E in *;
      (destruct (decide (other = number)) as [->|]; [rewrite decide_True by set_solver|
         rewrite ?lookup_delete_ne, IH by done; apply decide_ext; set_solver]);
      rewrite ?lookup_delete; try done.
    assert (s_segments s !! number = Some x) by by eapply lookup_weaken. congruence. }
  intros _ s1 ? (_ & Hleaving & Hdoomed & Hsegments). wp_go. rewrite Hleaving.
  apply (wp_loop _ (λ _ _ s' _, s_segments s' = s_kept s ∧ ∀ segment,
    is_Some (s_doomed s' !! segment) →
    is_Some (s_doomed s !! segment) ∨ is_Some (s_leaving s !! segment))).
  - split; [|rewrite Hdoomed; auto]. apply map_eq. intros number. rewrite Hsegments.
    case_decide as Hin; [done|]. rewrite elem_of_sorted_keys, <-eq_None_not_Some in Hin.
    by rewrite Hin, (lookup_weaken_None _ _ _ Hin Hkept).
  - intros ? segment ? _ s' ? [? _]%sorted_keys_split []. wp_go. fields. split; [done|].
    intros ? [<-|]%lookup_insert_is_Some'; auto.
  - intros _ ?? []. by wp_go.
Qed.
End Releasing.
