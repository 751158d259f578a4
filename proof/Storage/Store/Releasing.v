(** What a checkpoint keeps and what it releases. Nothing that it or a snapshot needs is doomed. *)
From BesFS Require Export Store.Settling.

Lemma guarded_leaving (segments : gmap Z bytes) (lives : gmap bytes Life)
    (leaving : gmap bytes bool) (segment other : bytes) :
  needs segments lives segment →
  (guarded segments lives (<[segment := true]> leaving) other ↔
    guarded segments lives leaving other) ∧
  (guarded segments lives (delete segment leaving) other ↔ guarded segments lives leaving other).
Proof.
  intros ?. unfold guarded. rewrite lookup_insert_is_Some', lookup_delete_is_Some.
  destruct (decide (segment = other)) as [<-|]; tauto.
Qed.

Lemma snoc_cases {A} (P : A → Prop) seen last :
  (∀ x, x ∈ seen → P x) → P last → ∀ x, x ∈ seen ++ [last] → P x.
Proof. intros ?? x [| ->%elem_of_list_singleton]%elem_of_app; auto. Qed.

Ltac seen_or_last := refine (snoc_cases _ _ _ _ _).

Section Halting.
Context {platform : Platform} (G : Assumption).

Definition leaves_halt {A} (action : M A) : Prop :=
  ∀ s t, wp_if G action (λ _ s' _, s_halt s' = s_halt s) (λ _ _ _, True) s t.

Lemma halt_shaped : Shaped (@leaves_halt).
Proof.
  split; try (intros ** ??; by wp_go).
  - intros change Hsame s t. wp_go. exact (f_equal storage_halt (Hsame s)).
  - intros ???? Hfirst Hrest s t. wp_step. wp_apply Hfirst; [done|]. intros ??? <-. apply Hrest.
Qed.

Lemma is_empty_leaves_halt number : leaves_halt (is_empty number).
Proof.
  assert (∀ A, @leaves_halt A (raise Overflow)) by (intros ???; by wp_go).
  assert (leaves_halt require_not_overtaken) by (intros ??; wp_enter; by wp_go).
  assert (∀ subject segment, leaves_halt (raise_alarm subject segment))
    by (intros ????; wp_enter; by wp_go).
  assert (∀ link kind offset strict, leaves_halt (read_copy link kind offset strict))
    by (intros ??????; by wp_skip).
  repeat shape_step halt_shaped.
Qed.
End Halting.

Section Releasing.
Context `{!Laws platform} {losses : Losses} (known : Commits) (made : Prop).
Notation wp := (wp_if orderly).
Notation in_order := (λ s t, order_of known made s t).

Lemma is_empty_in_order number s t :
  in_order s t →
  wp (is_empty number) (λ _ s' t', in_order s' t' ∧ s_halt s' = s_halt s) (λ _, in_order) s t.
Proof.
  intros O. wp_call (wp_and _ _ _ _ _ _ _ _ (is_empty_ordered number s t O)
    (is_empty_leaves_halt _ number s t)); [by intros ? []|done].
Qed.

Lemma choose_kept_in_order strict s t :
  in_order s t →
  wp (choose_kept strict)
    (λ _ s' t', in_order s' t' ∧ s_halt s' = s_halt s ∧ s_kept s' ⊆ s_segments s ∧
       in_table (s_kept s') (s_tail s) ∧ in_table (s_kept s') (s_other_tail s))
    (λ _, in_order) s t.
Proof.
  intros O. wp_enter. wp_go.
  pose (grows number := number = tail_number (s_tail s) ∨ number = tail_number (s_other_tail s)).
  apply (wp_loop _ (λ seen _ s' t', in_order s' t' ∧ s_halt s' = s_halt s ∧
    (s_segments s' = s_segments s ∧ s_tail s' = s_tail s ∧ s_other_tail s' = s_other_tail s) ∧
    s_kept s' ⊆ s_segments s ∧
    ∀ number, number ∈ seen → grows number → s_kept s' !! number = s_segments s !! number)).
  - fields. split_and!; [exact O|done..|apply map_empty_subseteq|by intros ? ?%elem_of_nil].
  - clear O. intros seen number rest [] s1 t1 [[segment Hsegment] Hnew]%sorted_keys_split
      (O & Hhalt & (Esegments & Etail & Eother) & Hsub & Hgrows).
    assert (Hsegment1 : s_segments s1 !! number = Some segment) by by rewrite Esegments.
    assert (Hkeep : <[number := segment]> (s_kept s1) ⊆ s_segments s ∧
      ∀ other, other ∈ seen ++ [number] → grows other →
        <[number := segment]> (s_kept s1) !! other = s_segments s !! other).
    { split; [by apply insert_subseteq_l|]. seen_or_last; [|by rewrite lookup_insert].
      intros other ??. rewrite lookup_insert_ne by (by intros ->). auto. }
    wp_go; [|exact O|fields; split_and!; [exact O|done..|apply Hkeep|apply Hkeep]].
    wp_call is_empty_in_order; [exact O|done|]. clear O. intros empty [O Hsame].
    wp_go; [|exact O|]; fields.
    + split_and!; [|congruence|done..|].
      * apply (order_regroup O). intros other. apply guarded_leaving. left. by exists number.
      * seen_or_last; [done|]. intros []; congruence.
    + split_and!; [exact O|congruence|done..|apply Hkeep|apply Hkeep].
  - intros [] s1 t1 (O1 & ? & _ & ? & Hgrows). wp_go. destruct O as [_ Htail Hother _ _ _].
    split_and!; [done..| |]; intros Hopen.
    + specialize (Htail Hopen). rewrite Hgrows; [done|by apply elem_of_sorted_keys|by left].
    + specialize (Hother Hopen). rewrite Hgrows; [done|by apply elem_of_sorted_keys|by right].
Qed.

Lemma checkpoint_record_in_order home segment s t :
  in_order s t → s_kept s ⊆ s_segments s → s_segments s !! home = Some segment →
  wp (checkpoint_record home)
    (λ _ s' t', in_order s' t' ∧ s_kept s' = <[home := segment]> (s_kept s) ∧
       ∀ other, is_Some (s_leaving s' !! other) → ¬ needs (s_kept s') (s_lives s) other)
    (λ _, in_order) s t.
Proof.
  intros O Hsub Hhome. wp_enter. wp_go. set (kept := <[home := segment]> (s_kept s)).
  assert (Hkept : kept ⊆ s_segments s) by by apply insert_subseteq_l.
  pose (same s' := s_kept s' = kept ∧ s_segments s' = s_segments s ∧ s_lives s' = s_lives s).
  apply (wp_loop _ (λ seen _ s' t', in_order s' t' ∧ same s' ∧ ∀ number, number ∈ seen →
    ∀ other, kept !! number = Some other → s_leaving s' !! other = None)).
  { split_and!; [exact O|by repeat split|by intros ? ?%elem_of_nil]. }
  { clear O. intros seen number rest [] s1 t1 [[other Hother] _]%sorted_keys_split
      (O & Hsame & Hgone).
    pose proof Hsame as (Ekept & Esegments & _).
    assert (s_kept s1 !! number = Some other) by by rewrite Ekept.
    wp_go; fields; (split_and!; [|exact Hsame|seen_or_last]); try assumption.
    - apply (order_regroup O). intros ?. apply guarded_leaving. left. exists number.
      rewrite Esegments. exact (lookup_weaken _ _ _ _ Hother Hkept).
    - intros ????. apply lookup_delete_None. eauto.
    - intros ??. apply lookup_delete_None. left. congruence.
    - congruence. }
  clear O. intros [] s1 t1 (O & Hsame & Hgone). wp_go.
  apply (wp_loop _ (λ seen _ s' t', in_order s' t' ∧ same s' ∧ s_leaving s' ⊆ s_leaving s1 ∧
    (∀ other, other ∉ seen → s_leaving s' !! other = s_leaving s1 !! other) ∧
    ∀ other, other ∈ seen → is_Some (s_lives s !! other) → s_leaving s' !! other = None)).
  { split_and!; [exact O|exact Hsame|done|done|by intros ? ?%elem_of_nil]. }
  { clear O Hsame. intros seen other rest [] s2 t2 [[flag Hother] Hnew]%sorted_keys_split
      (O & Hsame & ? & Hunseen & Hseen).
    pose proof Hsame as (_ & _ & Elives). rewrite <-Hunseen in Hother by done.
    wp_go; try exact O; fields; (split_and!; [|exact Hsame|..]); try assumption.
    all: try (apply (order_regroup O); intros ?; apply guarded_leaving; by right).
    all: try (etrans; [apply delete_subseteq|done]).
    all: try (intros ? [? [? _]%not_elem_of_cons]%not_elem_of_app;
      rewrite ?lookup_delete_ne by done; auto).
    all: seen_or_last; intros *; rewrite ?lookup_delete_None; auto.
    all: intros []; congruence. }
  clear O Hsame. intros [] s2 t2 (O & (Ekept & _) & Hfewer & _ & Hlives).
  wp_go; try exact O. split_and!; [exact O|exact Ekept|]. rewrite Ekept.
  intros other [? Hleaving]. pose proof (lookup_weaken _ _ _ _ Hleaving Hfewer) as Hwas.
  intros [[number Hnumber]|?].
  - rewrite (Hgone number) in Hwas; [done|by apply elem_of_sorted_keys|done].
  - rewrite Hlives in Hleaving; [done|by apply elem_of_sorted_keys|done].
Qed.
End Releasing.

Lemma release_unkept_dooms {platform : Platform} G s t :
  s_kept s ⊆ s_segments s →
  wp_if G release_unkept
    (λ _ s' _, s_segments s' = s_kept s ∧ s_leaving s' = ∅ ∧ ∀ segment,
       is_Some (s_doomed s' !! segment) →
       is_Some (s_doomed s !! segment) ∨ is_Some (s_leaving s !! segment))
    (λ exception _ _, exception = Bug) s t.
Proof.
  intros Hsub. wp_enter. wp_go.
  apply (wp_loop _ (λ seen _ s' _,
    (s_kept s' = s_kept s ∧ s_leaving s' = s_leaving s ∧ s_doomed s' = s_doomed s) ∧
    s_kept s ⊆ s_segments s' ∧ s_segments s' ⊆ s_segments s ∧
    ∀ number, number ∈ seen → s_kept s !! number = None → s_segments s' !! number = None)).
  { split_and!; [done..|by intros ? ?%elem_of_nil]. }
  { intros seen number rest [] s1 t1 _ (Hsame & Hlower & Hupper & Hgone).
    pose proof Hsame as [Ekept _]. wp_go; try done; fields; (split; [exact Hsame|]).
    all: split_and!; try assumption; try (etrans; [apply delete_subseteq|done]).
    all: try (seen_or_last; intros *; rewrite ?lookup_delete_None; auto; congruence).
    all: rewrite <-(delete_notin (s_kept s) number) by congruence; by apply delete_mono. }
  intros [] s1 t1 ((_ & Eleaving & Edoomed) & Hlower & Hupper & Hgone).
  assert (Esegments : s_segments s1 = s_kept s).
  { apply (anti_symm (⊆)); [|done]. apply map_subseteq_spec. intros number segment Hin.
    destruct (s_kept s !! number) eqn:E; [by rewrite <-Hin, (lookup_weaken _ _ _ _ E Hlower)|].
    rewrite Hgone in Hin; [done| |done]. apply elem_of_sorted_keys. eexists.
    by eapply lookup_weaken. }
  wp_go. apply (wp_loop _ (λ _ _ s' _, s_segments s' = s_kept s ∧ ∀ segment,
    is_Some (s_doomed s' !! segment) →
    is_Some (s_doomed s !! segment) ∨ is_Some (s_leaving s !! segment))).
  - rewrite Edoomed. auto.
  - intros seen segment rest [] s2 t2 [Hsegment _]%sorted_keys_split []. wp_go. fields.
    rewrite Eleaving in Hsegment. split; [done|]. intros ? [<-|]%lookup_insert_is_Some'; auto.
  - intros [] s2 t2 []. wp_go. by fields.
Qed.
