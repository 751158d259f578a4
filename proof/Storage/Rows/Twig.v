(** The changes that belong under a twig go each into its leaf. *)
From BesFS Require Export Rows.Growing.

Section Twig.
Context `{!Laws platform} {losses : Losses} (contents : Contents) (start : State) (past : Trace).
Notation Old := (Block (s_segments start) past).
Notation Stays := (Stays contents start past).
Notation fails := (fails_staying contents start past).

Lemma stays_reading s t : Stays s t → Reading past (s_blocks s) t.
Proof. intros [[_ _ ?] ? _ _]. by split. Qed.

Lemma read_block_stays link is_leaf rows s t :
  Stays s t → Old link rows →
  wp (read_block link is_leaf) (λ found s' t', Stays s' t' ∧ found = as_rows rows) fails s t.
Proof.
  intros Hstays Hblock. pose proof (stays_reading _ _ Hstays). destruct Hstays as [[[??] ??] ???].
  eapply block_grow in Hblock; [|eassumption|reflexivity].
  eapply (wp_framed _ _ _ _ _ _ _ _ _ _ _); [eapply read_block_spec; eassumption|..]; cbv beta;
    fields.
  - intros ???? [[??] ?]. split; [|assumption].
    split; [split; [split; [data_again|]|..]|..]; fields; assumption.
  - intros ???? [? [??]]. split; [|assumption].
    split; [split; [split; [data_again|]|..]|..]; fields; assumption.
Qed.

Lemma is_leaving_spec link s t : decodes link → wp (is_leaving link) (λ _ _ _, True) never s t.
Proof. intros [? ?]. wp_enter. by wp_go. Qed.

(** The changes up to the next leaf's first key belong to this leaf. *)
Lemma changes_for block next (leaf later links : list _) (passed coming : list Row) :
  Beneath block 1 next later links → Rising (leaf ++ later) → Rising (passed ++ coming) →
  Before passed later →
  ∃ own rest, coming = own ++ rest ∧ Before (leaf ++ own) (later ++ rest) ∧
    match next with
    | [] => rest = []
    | x :: _ => count_below (passed ++ coming).*1 x.1 = Some (len (passed ++ own))
    end.
Proof.
  intros Htree (_ & Hlater & Hleaf)%rising_app Hchanges Hpassed. destruct next as [|x next].
  { apply beneath_empty_inv in Htree as [-> _]. exists coming, [].
    split_and!; [by rewrite app_nil_r|apply before_nil_r|done]. }
  apply beneath_first in Htree as (value & more & ->).
  destruct (rising_cut x.1 coming) as (own & rest & -> & Hown & Hrest).
  { by apply rising_app in Hchanges as (_ & ? & _). }
  exists own, rest. split_and!; [done|apply (before_through x.1)|apply (count_below_cut _ _ rest)].
  - each_part; [|done]. intros y Hy. exact (Hleaf _ _ Hy (elem_of_list_here _ _)).
  - each_part; [|done]. exact (rising_from _ _ Hlater).
  - done.
  - apply app_assoc.
  - each_part; [|done]. intros y Hy. exact (Hpassed _ _ Hy (elem_of_list_here _ _)).
  - done.
Qed.

Lemma change_twig_spec top leaves links key twig rows before mine after changes s t :
  Stays s t → Planted (s_segments start) past top leaves links (s_index start) →
  (∀ segment, default 0 (s_block_bytes start !! segment) = room segment links) →
  Found Old top leaves links key (Nat.min 1 top) twig rows before mine after → Rising changes →
  wp (change_twig twig (as_rows changes))
    (λ _ s' t', ∃ result, Merged mine changes result ∧ Ready contents start s' t' ∧
       Indexed (before ++ result ++ after) (s_index s') (s_block_bytes s') (s_segments s') t')
    fails s t.
Proof.
  intros Hstays (first & Eindex & Hfirst & Hwhole & Hleaves) Hbytes
    [Erows _ Eleaves _ _ Hsome (above & others & below & Hpath & Htree & Hroom)] Hchanges.
  assert (Htop : index_height (s_index start) = Z.of_nat top) by by rewrite Eindex.
  assert (Hmine : Rising mine).
  { rewrite Eleaves in Hleaves. by apply rising_app in Hleaves as (_ & (? & _)%rising_app & _). }
  wp_enter. wp_straight. rewrite Erows, (stays_index _ _ _ _ _ Hstays), Htop. wp_step.
  { assert (top = O) as -> by lia. apply beneath_leaves_inv in Htree as [<- ->]. wp_go.
    wp_call merged_rows_spec; [assumption..|intros _ []|]. intros ? (result & -> & ?). wp_go.
    wp_apply regrow_spec; [eassumption..|apply beneath_leaves|constructor|constructor| |auto|].
    - intros segment. rewrite Hbytes, Hroom. change (room segment []) with 0. lia.
    - intros. wp_go. by exists result. }
  replace (Nat.min 1 top) with 1%nat in * by lia. cbn [as_rows rows_keys rows_values]. wp_go.
  apply (wp_loop_positions _ (λ _ next '(pieces, dropped, count) s' t', Stays s' t' ∧
    ∃ (earlier later passed coming result : list Row) old later_links,
      mine = earlier ++ later ∧ changes = passed ++ coming ∧ count = len passed ∧
      Beneath Old 1 next later later_links ∧ Merged earlier passed result ∧
      Before (earlier ++ passed) (later ++ coming) ∧ Pieces Old pieces result old ∧
      Forall decodes dropped ∧ (dropped = [] → passed = []) ∧ (next = [] → coming = []) ∧
      ∀ segment, room segment below = room segment old + room segment dropped + room segment
      later_links)
    rows).
  - rewrite len_fmap. lia.
  - split; [assumption|]. exists [], mine, [], changes, [], [], below.
    split_and!; try (assumption || reflexivity);
      [apply merged_nothing, rising_nil|apply before_nil_l|constructor..|intros ?%Hsome; lia].
  - clear Hstays s t.
    intros seen [least link] next [[pieces dropped] ?] s t E (Hstays & earlier & ? & passed & ? &
      result & old & ? & Emine & Echanges & -> & Hnext & Hmerged & Hbefore & Hpieces & Hdropped &
      Hidle & _ & Hbelow).
    apply beneath_link_inv in Hnext
      as (value & more & leaf & ? & later & later_links & -> & -> & Hblock &
      [Eleaf ->]%beneath_leaves_inv & Hnext).
    rewrite Emine in Hmine. apply rising_app in Hmine as (_ & Hmine & _).
    pose proof Hchanges as Hparts. rewrite Echanges in Hparts.
    destruct (changes_for _ _ _ _ _ _ _ Hnext Hmine Hparts) as (own & coming & -> & Hown & Hstop).
    { rewrite !before_app_r, !before_app_l in Hbefore. tauto. }
    apply rising_app in Hmine as (Hleaf & _).
    apply rising_app in Hparts as (_ & (? & _)%rising_app & _).
    rewrite Z.add_0_r, !(item_middle _ rows seen (least, link) next (len seen)) by done.
    wp_straight. wp_through (λ stop s' t', stop = len (passed ++ own) ∧ s' = s ∧ t' = t).
    { rewrite <-Echanges in Hstop. rewrite !len_fmap, E, len_app, len_cons.
      destruct next as [|x next].
      - rewrite len_nil, bool_decide_false, Echanges, Hstop, app_nil_r by lia. by wp_go.
      - pose proof (len_nonneg next). rewrite len_cons, bool_decide_true by lia.
        rewrite (item_middle _ _ (seen ++ [(least, link)]) x next) by
          by rewrite ?len_snoc, <-?app_assoc.
        by wp_go. }
    intros ??? (-> & -> & ->). wp_step.
    wp_through (λ due s' t', (due = false → own = []) ∧ s' = s ∧ t' = t).
    { rewrite len_app. wp_go; [by split|].
      wp_call is_leaving_spec; [by eapply block_decodes|intros _ []|]. intros ? _. wp_go.
      split; [|by split]. intros _. apply len_zero. pose proof (len_nonneg own). lia. }
    intros due ?? (Hdue & -> & ->).
    assert (Before (earlier ++ passed) (leaf ++ own) ∧
      Before ((earlier ++ leaf) ++ passed ++ own) (later ++ coming)) as [Hhere ?].
    { revert Hbefore Hown. rewrite !before_app_r, !before_app_l. tauto. }
    assert (next = [] → coming = []) by by intros ->.
    destruct due; wp_go.
    + wp_apply read_block_stays; [eassumption..|auto|]. intros ? s' t' [Hstays' ->]. wp_go.
      rewrite <-Eleaf, (some_rows_middle changes passed own coming) by done.
      wp_call merged_rows_spec; [assumption..|intros _ []|]. intros ? (new & -> & ?). wp_go.
      wp_call (cut_into_blocks_spec Old); [intros ? ->; split; [assumption|exact I]|]. intros.
      wp_go.
      split; [assumption|].
      exists (earlier ++ leaf), later, (passed ++ own), coming, (result ++ new),
        (old ++ []), later_links.
      split_and!; try (assumption || reflexivity); [by rewrite <-app_assoc..|by apply merged_app
        |by apply pieces_append| |by destruct dropped|].
      * apply Forall_app. split; [assumption|]. by eapply Forall_singleton, block_decodes.
      * intros segment. rewrite Hbelow, app_nil_r, room_app, (room_cons _ _ (_ ++ _)).
        cbn [app snd]. lia.
    + rewrite Hdue in * by reflexivity. split; [assumption|].
      exists (earlier ++ leaf), later, (passed ++ []), coming, (result ++ leaf), (old ++ [link]),
        later_links.
      split_and!; try (assumption || reflexivity);
        [by rewrite <-app_assoc..| | |by intros ->%Hidle|].
      * apply merged_app; [assumption|by apply merged_nothing|assumption].
      * apply pieces_append; [assumption|]. rewrite <-(app_nil_r leaf), Eleaf.
        apply pieces_old; [assumption|constructor].
      * intros segment. rewrite Hbelow, room_app, (room_cons _ _ (_ ++ _)). cbn [app snd]. lia.
  - clear Hstays s t.
    intros [[pieces dropped] ?] s t (Hstays & earlier & ? & passed & ? & result & old & ? &
      Emine & Echanges & _ & [-> ->]%beneath_empty_inv & Hmerged & _ & Hpieces & Hdropped & Hidle &
      Hall & Hbelow).
    rewrite Hall, app_nil_r in Echanges by reflexivity. rewrite app_nil_r in Emine.
    subst earlier passed.
    wp_go. wp_call links_above_spec; [exact Hpath|intros _ []|]. intros ? ->. wp_go.
    apply (wp_loop _ (λ _ due s' t', (due = false → dropped = []) ∧ s' = s ∧ t' = t)).
    { split; [|by split]. by destruct dropped. }
    { intros seen link rest due ?? E (? & -> & ->). destruct due; wp_go; [by split|].
      apply path_blocks in Hpath. rewrite E in Hpath.
      apply Forall_app in Hpath as [_ [[? ?] _]%Forall_cons].
      wp_call is_leaving_spec; [by eapply block_decodes|intros _ []|]. intros. wp_go. auto. }
    intros due ?? (Hdue & -> & ->). destruct due; wp_go.
    + wp_apply store_pieces_spec; [eassumption..|apply beneath_leaves|auto|].
      intros ? s' t' (? & new & made & new_links & -> & ? & ? & Hnew). wp_go.
      cbn [stored_rows stored_made]. wp_apply regrow_spec; [eassumption..| |auto|].
      * intros segment. rewrite Hbytes, Hroom, Hbelow, Hnew. change (room segment []) with 0. lia.
      * intros. wp_go. by exists result.
    + exists mine. rewrite Hidle, <-Eleaves by auto.
      split_and!; [by apply merged_nothing|apply Hstays|].
      rewrite (stays_index _ _ _ _ _ Hstays), (stays_bytes _ _ _ _ _ Hstays).
      exists top, first, links. split_and!; [assumption..|by eapply beneath_stays|assumption].
Qed.
End Twig.
