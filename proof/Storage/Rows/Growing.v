(** Changing a twig gives a tree of the changed rows, or fails and leaves the old one. *)
From BesFS Require Export Rows.Storing Rows.Descent.

Section Growing.
Context `{!Laws platform} {losses : Losses} (contents : Contents) (start : State) (past : Trace).
Notation Old := (Block (s_segments start) past).
Notation Stays := (Stays contents start past).
Notation fails := (fails_staying contents start past).
Notation grown leaves := (λ _ s' t', Ready contents start s' t' ∧
  Indexed leaves (s_index s') (s_block_bytes s') (s_segments s') t').

Lemma path_snoc_inv block top levels level height before after above others :
  Path block top (levels ++ [level]) height before after above others →
  ∃ before' after' above' others' left x right low low_links high high_links,
    Path block top levels (S height) before' after' above' others' ∧
    Beneath block (S height) left low low_links ∧ Beneath block (S height) right high high_links ∧
    level = mkLevel (as_rows (left ++ x :: right)) (len left) ∧ before = before' ++ low ∧
    after = high ++ after' ∧ others = others' ++ low_links ++ high_links.
Proof.
  remember (levels ++ [level]) as all eqn:E.
  destruct 1; [by destruct levels|]. apply app_inj_tail in E as [-> <-].
  by exists before, after, above, others, left, (key, link), right, low, low_links, high,
    high_links.
Qed.

Lemma path_nil_inv block top height before after above others :
  Path block top [] height before after above others →
  height = top ∧ before = [] ∧ after = [] ∧ others = [].
Proof. remember [] as all eqn:E. destruct 1 as [|levels]; [done|by destruct levels]. Qed.

Lemma regrow_spec top twig height before after above others rows mine below made dropped s t :
  Stays s t → index_height (s_index start) = Z.of_nat top →
  Path Old top (descent_above twig) height before after above others →
  Beneath (Block (s_segments s) t) height rows mine below →
  Forall decodes made → Forall decodes dropped →
  (∀ segment, default 0 (s_block_bytes start !! segment) + room segment made =
     room segment dropped + room segment above + room segment others + room segment below) →
  wp (regrow twig (as_rows rows) made dropped) (grown (before ++ mine ++ after)) fails s t.
Proof.
  intros Hstays Htop Hpath Htree Hmade Hdropped Hroom. set (leaves := before ++ mine ++ after).
  pose (balanced made links := Forall decodes made ∧ ∀ segment,
    default 0 (s_block_bytes start !! segment) + room segment made =
    room segment dropped + room segment above + room segment links).
  wp_enter. wp_go. apply (wp_loop_range _ (λ i carried s' t', Stays s' t' ∧
    ∃ levels passed height before after above' others made rows mine below,
      descent_above twig = levels ++ passed ∧ i = len passed ∧ carried = (made, as_rows rows) ∧
      Path Old top levels height before after above' others ∧
      Beneath (Block (s_segments s') t') height rows mine below ∧
      leaves = before ++ mine ++ after ∧ balanced made (others ++ below))).
  { split; [assumption|].
    exists (descent_above twig), [], height, before, after, above, others, made, rows, mine, below.
    rewrite app_nil_r. split_and!; [assumption || reflexivity..|]. split; [assumption|].
    intros segment. rewrite Hroom, room_app. lia. }
  all: clearbody leaves; clear Hstays Htree Hmade Hroom made rows mine below s t.
  { intros i ? s t Hi (Hstays & levels & passed & ? & ? & ? & ? & ? & made & rows & mine & below &
      E & -> & -> & Hlevels & Htree & Eleaves & Hmade & Hroom). rewrite E, len_app in Hi |- *.
    destruct levels as [|level levels _] using rev_ind; [change (len []) with 0 in Hi; lia|].
    rewrite <-(list_fmap_id (_ ++ passed)), (item_middle id _ levels level passed), list_fmap_id
      by (rewrite ?len_snoc, <-?app_assoc; reflexivity || lia).
    apply path_snoc_inv in Hlevels
      as (before' & after' & above' & others' & left & row & right & low &
      low_links & high & high_links & Hlevels & Hlow & Hhigh & Elevel & -> & -> & ->).
    wp_go. wp_call (cut_into_blocks_spec Old); [intros ? ->; split; [assumption|exact I]|].
    intros pieces Hpieces. wp_go. wp_apply store_pieces_spec; [eassumption..|auto|].
    intros ? s' t' (Hstays' & new & more & links & -> & ? & Hnew & Hlinks). wp_go.
    split; [assumption|]. exists levels, (level :: passed).
    eexists _, before', after', above', others',
      (made ++ more), (left ++ new ++ right), (low ++ mine ++ high),
      (low_links ++ links ++ high_links).
    split_and!; [by rewrite <-app_assoc|rewrite len_cons; lia| |exact Hlevels|..].
    - rewrite Elevel.
      cbn [id level_rows level_at stored_rows stored_made as_rows rows_keys rows_values].
      rewrite !(slice_front _ _ left (row :: right)), !(slice_back _ _ (left ++ [row]) right)
        by by rewrite ?len_snoc, <-?app_assoc.
      unfold as_rows. by rewrite !fmap_app, <-!app_assoc.
    - apply beneath_app; [|apply beneath_app; [assumption|]]; eapply beneath_stays; eassumption.
    - by rewrite Eleaves, <-!app_assoc.
    - split; [by apply Forall_app|]. intros segment. generalize (Hroom segment), (Hlinks segment).
      rewrite !room_app. change (room segment []) with 0. lia. }
  intros ? s t (Hstays & levels & passed & ? & ? & ? & ? & ? & made & rows & mine & below &
    E & Hcount & -> & Hlevels & Htree & Eleaves & Hbalanced). rewrite E, len_app in Hcount.
  assert (levels = []) as -> by (apply len_zero; pose proof (len_nonneg levels); lia).
  apply path_nil_inv in Hlevels as (-> & -> & -> & ->). rewrite app_nil_r in Eleaves.
  cbn [app] in Eleaves, Hbalanced. subst mine. wp_straight.
  rewrite (stays_index _ _ _ _ _ Hstays), Htop.
  wp_through (λ carried s' t', Stays s' t' ∧ ∃ made rows height links,
    carried = (made, as_rows rows, Z.of_nat height) ∧ balanced made links ∧
    Beneath (Block (s_segments s') t') height rows leaves links).
  { wp_go; [|split; [assumption|]; by exists made, rows, top, below].
    wp_call (cut_into_blocks_spec Old); [intros ? ->; split; [assumption|exact I]|].
    intros pieces Hpieces. wp_go. wp_apply store_pieces_spec; [eassumption..|auto|].
    intros ? s' t' (Hstays' & new & more & links & -> & ? & Hnew & Hlinks). wp_go.
    split; [assumption|]. exists (made ++ more), new, (S top), links.
    destruct Hbalanced as [? Hroom].
    split_and!; [f_equal; lia| |assumption]. split; [by apply Forall_app|]. intros segment.
    generalize (Hroom segment), (Hlinks segment). rewrite room_app. change (room segment []) with 0.
    lia. }
  clear Hstays Htree Hbalanced made rows below s t.
  intros ? s t ([[???] _ _ Ebytes] & made & rows & final & links & -> & [Hmade Hroom] & Htree).
  wp_go. wp_call count_blocks_spec; [exact Hmade|intros _ []|]. intros _ Hadded. wp_go.
  wp_call links_above_spec; [exact Hpath|intros _ []|]. intros ? ->. wp_go.
  wp_call count_blocks_spec; [|intros _ []|].
  { apply Forall_app. split; [assumption|]. eapply Forall_impl; [by eapply path_blocks|].
    intros link [? ?]. by eapply block_decodes. }
  intros _ Hremoved. wp_go. split; [split; fields; assumption|]. fields.
  exists (if rows then O else final), rows, links. split_and!.
  - destruct rows; reflexivity.
  - by intros ->.
  - destruct rows; [|assumption]. apply beneath_empty_inv in Htree as [-> ->]. constructor.
  - intros segment. rewrite Hremoved, Hadded, Ebytes, room_app. specialize (Hroom segment). lia.
Qed.
End Growing.
