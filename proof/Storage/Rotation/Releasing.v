(** A strict checkpoint that returns names no victim, and releases those that no snapshot keeps. *)
From BesFS Require Import Rows.Rising.
From BesFS Require Export Rotation.Apart Store.Honest.

Notation unconcerned := (λ _ _ _, True).

Section Releasing.
Context {platform : Platform}.

Lemma choose_victims_ends victims s t :
  (tail_number (s_tail s) ≠ 0 → tail_segment (s_tail s) ∈ victims) →
  (tail_number (s_other_tail s) ≠ 0 → tail_segment (s_other_tail s) ∈ victims) →
  wp (choose_victims victims)
    (λ _ s' _, tail_number (s_tail s') = 0 ∧ tail_number (s_other_tail s') = 0 ∧
       ∀ segment, segment ∈ victims → is_Some (s_victims s' !! segment)) unconcerned s t.
Proof.
  intros Htail Hother. wp_enter. wp_go.
  apply (wp_loop _ (λ seen _ s' _, s_tail s' = s_tail s ∧ s_other_tail s' = s_other_tail s ∧
    ∀ segment, segment ∈ seen → is_Some (s_victims s' !! segment))).
  { split_and!; [reflexivity..|by intros ? ?%elem_of_nil]. }
  { intros seen segment _ _ s' t' _ (? & ? & ?). wp_go. fields. split_and!; [assumption..|].
    intros other [?| ->%elem_of_list_singleton]%elem_of_app; apply lookup_insert_is_Some'; auto. }
  intros _ s1 t1 (Etail & Eother & Hvictims). rewrite <-Etail in Htail. rewrite <-Eother in Hother.
  assert (∀ tail, (tail_number tail ≠ 0 → tail_segment tail ∈ victims) →
    s_victims s1 !! tail_segment tail = None → tail_number tail = 0).
  { intros tail Hin E. apply dec_stable. intros [? ?]%Hin%Hvictims. congruence. }
  change (range 0 2) with [0; 1]. cbn [loop]. unfold end_segment, switch_tails.
  wp_go; try exact I; fields; auto.
Qed.

Lemma choose_kept_strictly s t :
  wp (choose_kept true)
    (λ _ s' _,
       (∀ number segment, s_kept s' !! number = Some segment →
          s_segments s !! number = Some segment ∧ s_victims s !! segment = None) ∧
       ∀ number segment, s_segments s !! number = Some segment → is_Some (s_victims s !! segment) →
         is_Some (s_leaving s' !! segment)) unconcerned s t.
Proof.
  wp_enter. wp_go.
  apply (wp_loop _ (λ seen _ s' _, s_segments s' = s_segments s ∧ s_victims s' = s_victims s ∧
    (∀ number segment, s_kept s' !! number = Some segment →
       s_segments s !! number = Some segment ∧ s_victims s !! segment = None) ∧
    ∀ number segment, number ∈ seen → s_segments s !! number = Some segment →
      is_Some (s_victims s !! segment) → is_Some (s_leaving s' !! segment))).
  - fields. split_and!; [reflexivity..|by intros ?? ?%lookup_empty_Some|by intros ?? ?%elem_of_nil].
  - intros seen number _ _ s' t' _ (<- & <- & Hkept & Hleaving). cbn [andb].
    wp_go; try (wp_skip; [done|]; intros ? _; wp_go); try exact I; fields;
      (split_and!; [reflexivity..| |]); try assumption; intros other found.
    all: rewrite ?lookup_insert_is_Some', ?lookup_insert_Some, ?elem_of_app,
      ?elem_of_list_singleton.
    all: first [intros [[<- <-]|[_ ?]]; by auto|intros [?| ->] ? [??]; [by eauto|]].
    all: first [congruence|left; congruence].
  - intros _ s' t' (_ & _ & ? & Hleaving). wp_go. split; [assumption|]. intros number ??.
    apply (Hleaving number); [by apply elem_of_sorted_keys|assumption].
Qed.

Lemma checkpoint_record_leaves home s t :
  wp (checkpoint_record home)
    (λ _ s' _, ∃ place, s_segments s !! home = Some place ∧
    s_kept s' = <[home := place]> (s_kept s) ∧
       ∀ segment, is_Some (s_leaving s !! segment) → s_lives s !! segment = None →
         (∀ number, s_kept s' !! number ≠ Some segment) → is_Some (s_leaving s' !! segment))
    unconcerned s t.
Proof.
  wp_enter. wp_go. rename value into place.
  pose (Leaves s' (_ : Trace) := s_kept s' = <[home := place]> (s_kept s) ∧ s_lives s' = s_lives s ∧
    ∀ segment, is_Some (s_leaving s !! segment) → s_lives s' !! segment = None →
      (∀ number, s_kept s' !! number ≠ Some segment) → is_Some (s_leaving s' !! segment)).
  apply (wp_loop _ (λ _ _, Leaves)); [by split_and!|..].
  { intros _ number _ _ s' t' _ (? & ? & ?).
    wp_go; unfold Leaves; fields; (split_and!; [assumption..|]); [|assumption].
    intros segment ?? Hother. apply lookup_delete_is_Some.
    split; [intros <-; by eapply Hother|auto]. }
  intros _ s1 t1 ?. wp_go. apply (wp_loop _ (λ _ _, Leaves)); [assumption|..].
  { intros _ other _ _ s' t' _ (? & ? & ?).
    wp_go; unfold Leaves; fields; (split_and!; [assumption..|]); try assumption.
    all: intros segment ???; apply lookup_delete_is_Some; split; [congruence|auto]. }
  intros _ s' t' (? & Elives & Hleaves). rewrite Elives in Hleaves. wp_go; try exact I.
  by exists place.
Qed.

Lemma release_unkept_dooms s t :
  wp release_unkept
    (λ _ s' _,
       (∀ number segment, s_segments s' !! number = Some segment →
          s_segments s !! number = Some segment ∧ is_Some (s_kept s !! number)) ∧
       ∀ segment, is_Some (s_leaving s !! segment) →
       is_Some (s_doomed s' !! segment)) unconcerned s t.
Proof.
  wp_enter. wp_go.
  apply (wp_loop _ (λ seen _ s' _, s_kept s' = s_kept s ∧ s_leaving s' = s_leaving s ∧
    ∀ number segment, s_segments s' !! number = Some segment →
      s_segments s !! number = Some segment ∧ (number ∈ seen → is_Some (s_kept s !! number)))).
  { split_and!; [reflexivity..|]. intros. by split; [|intros ?%elem_of_nil]. }
  { intros seen number _ _ s' t' _ (<- & ? & Hleft).
    wp_go; fields; (split_and!; [reflexivity|assumption|]).
    all: intros other found; rewrite ?lookup_delete_Some, elem_of_app, elem_of_list_singleton.
    all: specialize (Hleft other found); clear t t'; naive_solver. }
  intros _ s1 t1 (_ & Eleaving & Hleft). wp_go. rewrite Eleaving.
  apply (wp_loop _ (λ seen _ s' _, s_segments s' = s_segments s1 ∧
    ∀ segment, segment ∈ seen → is_Some (s_doomed s' !! segment))).
  - by split; [|intros ? ?%elem_of_nil].
  - intros seen segment _ _ s' t' _ [??]. wp_go. fields. split; [assumption|].
    intros other [?| ->%elem_of_list_singleton]%elem_of_app; apply lookup_insert_is_Some'; auto.
  - intros _ s' t' [E Hdoomed]. wp_go. fields. rewrite E. split.
    + intros number segment [? Hkept]%Hleft. split; [assumption|].
      by apply Hkept, elem_of_sorted_keys.
    + intros. by apply Hdoomed, elem_of_sorted_keys.
Qed.

Lemma settle_removes s t :
  wp settle (λ _ _ t', ∀ segment, is_Some (s_doomed s !! segment) → removed t' segment)
    unconcerned s t.
Proof.
  wp_enter. do 2 (wp_step; wp_skip; [done|]; intros _ _). wp_go; try done.
  all: apply (wp_loop _ (λ seen _ _ t', ∀ segment, segment ∈ seen → removed t' segment));
    [by intros ? ?%elem_of_nil|
    |intros ??? Hall; wp_go; intros; by apply Hall, elem_of_sorted_keys].
  all: intros seen segment _ _ s1 t1 _ Hseen; wp_go; try done.
  all: intros other [[? ?]%Hseen| ->%elem_of_list_singleton]%elem_of_app; eexists; by constructor.
Qed.

Context (past start : Trace) (old : gmap Z bytes).
Notation apart := (apart past start old False).

Definition Away (kept : gmap Z bytes) : Prop :=
  ∀ number segment, kept !! number = Some segment → old !! number = None ∧ Drawn segment ∉ past.

Notation released version s := (λ _ s' t',
  root_depth (s_root s') = 1 ∧ root_version (s_root s') = version ∧
  Drawn (place_segment (root_record (s_root s'))) ∉ past ∧
  (∀ number segment, s_segments s' !! number = Some segment → Drawn segment ∉ past) ∧
  ∀ number segment, old !! number = Some segment → Drawn segment ∈ past →
    s_lives s !! segment = None → removed t' segment).

Lemma checkpoint_releases header version now s t :
  apart s t → (∀ number segment, old !! number = Some segment → is_Some (s_victims s !! segment)) →
  wp (write_commit true true header version now)
    (released version s) unconcerned s t.
Proof.
  intros Hapart Hvictims. assert (Hchoose : keeps sound apart (choose_kept true)).
  { assert (∀ link kind both, keeps sound apart (read_message link kind both))
      by (intros; by apply read_message_apart). inline. }
  wp_enter. wp_step. wp_enter. wp_step. wp_skip; [done|]. intros _ _. wp_step.
  wp_call settle_apart; [exact Hapart|done|]. clear Hapart. intros _ Hapart. wp_step.
  wp_call flush_apart; [exact Hapart|done|]. clear Hapart. intros _ Hapart. wp_step.
  wp_skip; [done|]. intros _ _. wp_go.
  pose proof (apart_table _ _ _ _ _ _ _ _ Hapart) as [Hold Hnew].
  wp_call_with ltac:(apply wp_and; [apply Hchoose; exact Hapart|apply choose_kept_strictly]);
    [done|].
  clear Hapart Hchoose. intros _ (Hapart & Hkept & Hleaving). wp_straight.
  wp_through (λ _ s' t', apart s' t' ∧ s_lives s' = s_lives s ∧ Away (s_kept s') ∧
    ∀ number segment, old !! number = Some segment → is_Some (s_leaving s' !! segment)).
  { lazymatch type of Hkept with ∀ _ _, ?kept !! _ = _ → _ => assert (Away kept) end.
    { intros number segment [Hin Hspared]%Hkept. enough (old !! number = None) by eauto.
      destruct (old !! number) eqn:E; [|reflexivity]. destruct (Hvictims _ _ E).
      eapply lookup_weaken in E; [|exact Hold]. congruence. }
    wp_go; [wp_call switch_tails_apart; [exact Hapart|done|]; intros _ ?; wp_go|]; fields;
      (split_and!; [assumption|reflexivity|assumption|]); eauto using lookup_weaken. }
  clear Hapart Hkept Hleaving Hold Hnew. intros _ s1 t1 (Hapart & <- & Hkept & Hleaving). wp_step.
  wp_call take_tail_apart; [exact Hapart|done|]. intros tail ([_ _ _ [_ Hnew] _ _] & Hhome & Htail).
  wp_go.
  wp_call checkpoint_record_leaves; [done|]. intros record (place & Eplace & Ekept & Hleaves).
  assert (Haway : Away (<[tail_number tail := place]> (s_kept s1))).
  { intros number segment [[<- <-]|[_ ?]]%lookup_insert_Some; eauto. }
  rewrite <-Ekept in Haway.
  repeat lazymatch goal with
  | |- wp release_unkept _ _ _ _ => fail
  | |- True => exact I
  | |- _ => first [wp_step|wp_skip; [done|]; intros ? _]
  end.
  all: wp_call release_unkept_dooms; [done|]; intros _ [Hleft Hdoomed]; wp_go.
  all: wp_call settle_removes; [done|]; intros _ Hremoved; wp_go; fields.
  all: split_and!; [reflexivity|reflexivity|exact Htail|..]; intros number segment.
  all: first
    [ intros [? [? [? _]%Haway]]%Hleft; by eauto
    | intros ???; apply Hremoved, Hdoomed, Hleaves; [by eauto|assumption|by intros ? [_ ?]%Haway] ].
Qed.

Lemma strict_checkpoint_releases header now s t :
  apart s t → (∀ number segment, old !! number = Some segment → is_Some (s_victims s !! segment)) →
  wp (paged_perform (Call_checkpoint header true now))
    (released (root_version (s_root s) + 1) s) unconcerned s t.
Proof.
  intros Hapart Hvictims. cbv beta iota delta [paged_perform]. wp_step. wp_enter. wp_go.
  all: wp_apply checkpoint_releases; [exact Hapart|exact Hvictims|done|].
  all: intros ??? Hreleased; wp_go; exact Hreleased.
Qed.
End Releasing.
