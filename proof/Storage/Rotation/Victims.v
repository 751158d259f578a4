(** Whichever segments are victims, a strict checkpoint that returns has none in its table. *)
From BesFS Require Import Rows.Rising.
From BesFS Require Export Rotation.Releasing.

Section Victims.
Context {platform : Platform}.

Lemma strict_tails_are_no_victims s t :
  wp (choose_kept true)
    (λ _ _ _, ∀ number segment, s_segments s !! number = Some segment →
       number = tail_number (s_tail s) ∨ number = tail_number (s_other_tail s) →
       s_victims s !! segment = None) unconcerned s t.
Proof.
  wp_enter. wp_go.
  apply (wp_loop _ (λ seen _ s' _, s_segments s' = s_segments s ∧ s_victims s' = s_victims s ∧
    s_tail s' = s_tail s ∧ s_other_tail s' = s_other_tail s ∧
    ∀ number segment, number ∈ seen → s_segments s !! number = Some segment →
      number = tail_number (s_tail s) ∨ number = tail_number (s_other_tail s) →
      s_victims s !! segment = None)).
  - fields. split_and!; [reflexivity..|by intros ?? ?%elem_of_nil].
  - intros seen number _ _ s' t' _ (<- & <- & <- & <- & Hseen). cbn [andb].
    wp_go; try (wp_skip; [done|]; intros ? _; wp_go); try exact I; fields;
      (split_and!; [reflexivity..|]).
    all: intros other found [?| ->%elem_of_list_singleton]%elem_of_app ??; [by eauto|].
    all: tauto || congruence.
  - intros _ s' t' (_ & _ & _ & _ & Hseen). wp_go. intros number ??.
    apply (Hseen number); [by apply elem_of_sorted_keys|assumption].
Qed.

Lemma take_tail_old_or_new size s t :
  wp (take_tail size)
    (λ tail s' _, s_segments s ⊆ s_segments s' ∧
       ∀ segment, s_segments s' !! tail_number tail = Some segment →
       s_segments s !! tail_number (s_tail s) = Some segment ∨ Drawn segment ∉ t) unconcerned s t.
Proof.
  wp_enter. wp_go; [split; [reflexivity|by left]|]. wp_skip; [done|]. intros _ _. wp_go.
  lazymatch goal with |- wp _ _ _ ?s1 ?t1 =>
    apply (wp_search _ (λ _ _ s' t', s' = s1 ∧ t' = t1)); [done| |intros [] ? ? [-> ->]; by wp_go]
  end.
  intros _ number _ [] ? ? _ [-> ->]. wp_go; [|done]. fields. rewrite lookup_insert.
  split; [by apply insert_subseteq|].
  intros ? [= <-]. right. intros ?. eapply sound_drawn; [eassumption|]. apply elem_of_app. by right.
Qed.

Context (past : Trace) (victims : gmap bytes bool).
Notation unchosen segment := (Drawn segment%list ∈ past → victims !! segment%list = None).
Notation rid_of_victims := (λ _ s' _, root_depth (s_root s') = 1 ∧
  ∀ number segment, s_segments s' !! number = Some segment → unchosen segment).

Lemma strict_commit_drops_victims header version now s t :
  past ⊆ t → s_victims s = victims →
  wp (write_commit true true header version now) rid_of_victims unconcerned s t.
Proof.
  intros Hpast Hvictims. wp_enter. wp_step. wp_enter.
  do 4 (wp_step; wp_skip; [done|]; intros _ _). wp_go.
  wp_call_with ltac:(apply wp_and; [apply strict_tails_are_no_victims|apply choose_kept_strictly]);
    [done|].
  rewrite Hvictims. intros _ (Htails & Hkept & _). wp_straight.
  wp_through (λ _ s' t', past ⊆ t' ∧
    (∀ segment, s_segments s' !! tail_number (s_tail s') = Some segment → unchosen segment) ∧
    ∀ number segment, s_kept s' !! number = Some segment →
      s_segments s' !! number = Some segment ∧ victims !! segment = None).
  { unfold switch_tails. wp_go; fields;
      (split_and!; [by repeat apply extends_more|eauto|assumption]). }
  clear. intros _ s t (Hpast & Htail & Hkept). wp_step.
  wp_call take_tail_old_or_new; [done|]. intros tail [Hgrown Hhome]. wp_go.
  wp_call checkpoint_record_leaves; [done|]. intros record (place & Eplace & Ekept & _).
  repeat lazymatch goal with
  | |- wp release_unkept _ _ _ _ => fail
  | |- True => exact I
  | |- _ => first [wp_step|wp_skip; [done|]; intros ? _]
  end.
  all: wp_call release_unkept_dooms; [done|]; intros _ [Hleft _]; wp_go.
  all: wp_skip; [done|]; intros _ _; wp_go; fields; split; [reflexivity|].
  all: intros number segment [Hin [? Hone]]%Hleft ?; rewrite Ekept in Hone.
  all: apply lookup_insert_Some in Hone as [[<- _]|[_ [Hold ?]%Hkept]];
    [destruct (Hhome _ Hin) as [|[]]; auto|eapply lookup_weaken in Hold; [|exact Hgrown];
      congruence].
Qed.
End Victims.

Lemma strict_checkpoint_drops_victims {platform : Platform} header now s t :
  wp (paged_perform (Call_checkpoint header true now))
    (λ _ s' _, root_depth (s_root s') = 1 ∧
      ∀ number segment, s_segments s' !! number = Some segment →
       Drawn segment ∈ t → s_victims s !! segment = None) unconcerned s t.
Proof.
  cbv beta iota delta [paged_perform]. wp_step. wp_enter. wp_go.
  all: wp_apply (strict_commit_drops_victims t (s_victims s)); [reflexivity..|done|].
  all: intros ??? Hrid; wp_go; exact Hrid.
Qed.
