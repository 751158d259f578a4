(** Going down the tree finds the block where a key belongs. *)
From BesFS Require Export Rows.Messages Rows.Tree.

Section Descent.
Context `{!Laws platform} {losses : Losses}.

Lemma links_above_spec block top twig height before after above others s t :
  Path block top (descent_above twig) height before after above others →
  wp (links_above twig) (λ links _ _, links = above) (λ _ _ _, False) s t.
Proof.
  intros Hlinks%path_links. wp_enter. wp_go.
  apply (wp_loop _ (λ seen links _ _, links = take (length seen) above)); [done|..].
  - intros seen level rest ? s' t' E ->.
    destruct (Forall2_lookup_l _ _ _ (length seen) level Hlinks) as (link & ? & ?).
    { rewrite E. by apply list_lookup_middle. }
    wp_go. rewrite app_length, Nat.add_1_r. symmetry. by apply take_S_r.
  - intros ? s' t' ->. wp_go. by rewrite (Forall2_length _ _ _ Hlinks), firstn_all.
Qed.

Context (segments : gmap Z bytes) (past : Trace) (top : nat) (leaves : list Row).
Context (links : list bytes).
Notation Found := (Found (Block segments past) top leaves links).

Definition Planted (index : Index) : Prop :=
  ∃ rows, index = mkIndex (Z.of_nat top) (as_rows rows) ∧ (rows = [] → top = O) ∧
    Beneath (Block segments past) top rows leaves links ∧ Rising leaves.

Notation finds key height := (λ descent s' t', Reading past (s_blocks s') t' ∧
  ∃ rows before mine after, Found key height descent rows before mine after).
Notation fails :=
  (λ exception s' t', Reading past (s_blocks s') t' ∧ storage_failure segments t' exception).

Lemma descend_spec key depth height s t :
  Planted (s_index s) → Reading past (s_blocks s) t →
  Z.of_nat top = Z.of_nat height + Z.max 0 depth →
  wp (descend key depth) (finds key height) fails s t.
Proof.
  intros (first & Eindex & Hsome & Htree & Hrising) Hread Hdepth. wp_enter. wp_go. rewrite Eindex.
  apply (wp_loop_range _ (λ i '(stop, above, rows),
    finds key (Z.to_nat (Z.of_nat top - i)) (mkDescent above rows stop))).
  - split; [done|]. rewrite Z.sub_0_r, Nat2Z.id. eexists _, _, _, _. by apply found_top.
  - intros i [[stop above] ?] s' t' Hi (Hread' & rows & before & mine & after & Hfound).
    replace (Z.to_nat (_ - i)) with (S (Z.to_nat (Z.of_nat top - (i + 1)))) in Hfound by lia.
    pose proof (found_rows _ _ _ _ _ _ _ _ _ _ _ Hfound) as Erows. cbn [descent_rows] in Erows.
    destruct (rising_choice key rows) as (left & x & right & count & -> & ? & Eat & ? & ?).
    { by eapply found_rising. }
    { intros ?%(found_some _ _ _ _ _ _ _ _ _ _ _ Hfound). lia. }
    destruct (found_step _ _ _ _ _ _ _ _ _ _ _ _ _ Hfound) as (rows & ? & ? & ? & ? & Hnext);
      [done..|].
    cbn [descent_above descent_end] in Hnext. subst. cbn [as_rows rows_keys rows_values].
    wp_straight. rewrite Eat, (item_middle snd _ left x right) by done.
    wp_through (λ next s'' t'', next = from_option fst stop (head right) ∧ s'' = s' ∧ t'' = t').
    { rewrite len_fmap, len_app, len_cons. destruct right as [|y right].
      - rewrite len_nil, bool_decide_false by lia. by wp_go.
      - pose proof (len_nonneg right). rewrite len_cons, bool_decide_true by lia.
        rewrite (item_middle _ _ (left ++ [x]) y right) by (by rewrite ?len_snoc, <-?app_assoc).
        by wp_go. }
    intros ??? (-> & -> & ->). wp_go. wp_apply read_block_spec; [eassumption..|done|].
    intros ??? [-> ?]. wp_go. split; [done|]. eexists _, _, _, _. exact Hnext.
  - intros [[stop above] rows] s' t'. replace (Z.to_nat _) with height by lia. intros. by wp_go.
Qed.

Lemma leaf_at_spec key s t :
  Planted (s_index s) → Reading past (s_blocks s) t → wp (leaf_at key) (finds key O) fails s t.
Proof.
  intros Hplanted ?. wp_enter. wp_go. wp_apply (descend_spec _ _ O); [done|done| |done|].
  - destruct Hplanted as (? & -> & _). cbn [index_height]. lia.
  - intros. by wp_go.
Qed.

Lemma twig_at_spec key s t :
  Planted (s_index s) → Reading past (s_blocks s) t →
  wp (twig_at key) (finds key (Nat.min 1 top)) fails s t.
Proof.
  intros Hplanted ?. wp_enter. wp_go.
  wp_apply (descend_spec _ _ (Nat.min 1 top)); [done|done| |done|].
  - destruct Hplanted as (? & -> & _). cbn [index_height]. lia.
  - intros. by wp_go.
Qed.

Lemma inspect_twig_spec start s t :
  Planted (s_index s) → Reading past (s_blocks s) t →
  wp (inspect_twig start) (λ _ s' t', Reading past (s_blocks s') t') fails s t.
Proof.
  intros Hplanted ?. wp_enter. wp_step. wp_call twig_at_spec; [done..|].
  intros twig (? & rows & ? & ? & ? & [Erows _ _ _ _ _ (above & ? & ? & Hpath & Htree & _)]).
  destruct Hplanted as (? & Eindex & _). wp_go; [|done]. rewrite Erows.
  destruct top; [rewrite Eindex in *; cbn [index_height] in *; lia|].
  wp_call links_above_spec; [exact Hpath|done|]. intros ? ->. wp_go.
  apply (wp_loop _ (λ _ _ s' t', Reading past (s_blocks s') t')); [done| |intros; by wp_go].
  intros seen link rest _ s' t' E Hread.
  assert (∃ rows, Block segments past link rows) as [? Hblock].
  { apply path_blocks in Hpath. apply beneath_links in Htree.
    pose proof (Forall_app_2 _ _ _ Hpath Htree) as Hall. cbn [as_rows rows_values] in E.
    rewrite E, Forall_app, Forall_cons in Hall. apply Hall. }
  eapply block_grow in Hblock as (place & text & ? & ? & _ & ?); [|reflexivity|apply Hread].
  wp_go. wp_call read_twice_spec; [eassumption..|by split; [apply reading_later|]|].
  intros. wp_go. by apply reading_later.
Qed.
End Descent.

Section Opening.
Context {platform : Platform} {losses : Losses}.

Lemma serves_planted allowed rows index blocks block_bytes newer segments t :
  Serves allowed rows index blocks block_bytes newer segments t →
  ∃ top leaves links, Planted segments t top leaves links index ∧ Reading t blocks t ∧
    Overlaid allowed rows newer leaves ∧
    ∀ segment, default 0 (block_bytes !! segment) = room segment links.
Proof.
  intros [(leaves & Hover & top & first & links & ? & ? & ? & ?) ?]. exists top, leaves, links.
  split; [|done]. exists first. split_and!; [done..|apply Hover].
Qed.

Lemma serves_reading allowed rows index blocks blocks' block_bytes newer segments t t' :
  Serves allowed rows index blocks block_bytes newer segments t → Reading t blocks' t' →
  Serves allowed rows index blocks' block_bytes newer segments t'.
Proof. intros [] []. split; [by eapply holds_grow|done]. Qed.
End Opening.
