(** Putting a row, finding one, and listing those of a bucket. *)
From BesFS Require Export Rows.Descent Rows.Merging.

Lemma sorted_filter {A} (R : relation A) test items :
  StronglySorted R items → StronglySorted R (List.filter test items).
Proof.
  induction 1 as [|x ? _ ? Hall]; cbn; [constructor|]. destruct (test x); [|done].
  constructor; [done|]. rewrite List.Forall_forall in *. by intros ? [?%Hall _]%filter_In.
Qed.

Section Overlay.
Context `{!Laws platform} {losses : Losses}.

Lemma put_newer_spec G key value s t :
  wp_if G (put_newer key value) (λ _ s' _, s_newer s' = with_newer key value (s_newer s)) never s t.
Proof using.
  wp_enter. change (slice_to key BUCKET) with (bucket_of key). unfold with_newer.
  destruct (s_newer s !! bucket_of key) eqn:E; wp_go; fields; simplify_map_eq; [reflexivity|].
  apply insert_insert.
Qed.

Lemma put_row_spec G key value s t :
  wp_if G (put_row key value)
    (λ _ s' _, s_newer s' = with_newer key value (s_newer s) ∧
       s_uncommitted s' =
         if s_checkpoint_due s then s_uncommitted s else <[key := value]> (s_uncommitted s))
    never s t.
Proof using.
  wp_enter. wp_go. wp_call put_newer_spec; [intros _ []|]. intros _ ?.
  wp_go; fields; (split; [assumption|]); by destruct (s_checkpoint_due s).
Qed.

Lemma found_leaf block top leaves links key descent rows before mine after :
  Found block top leaves links key O descent rows before mine after → mine = rows.
Proof. by intros [_ _ _ _ _ _ (? & ? & ? & _ & [? _]%beneath_leaves_inv & _)]. Qed.

Lemma find_row_spec allowed rows key s t :
  rows_of allowed rows s t →
  wp (find_row key) (λ value s' t', rows_of allowed rows s' t' ∧ value = row_at rows key)
    (fails_serving allowed rows) s t.
Proof.
  intros Hserves. pose proof Hserves as (top & leaves & links & ? & ? & Hover & _)%serves_planted.
  assert (Hrow : ∀ value, (∀ other, rows !! key = Some other ↔ other = value ∧ value ≠ []) →
    value = row_at rows key).
  { intros value Hiff. unfold row_at. destruct (rows !! key); [symmetry; by apply Hiff|].
    destruct value; [done|]. by discriminate (proj2 (Hiff _) ltac:(done)). }
  pose proof (overlaid_rows _ _ _ _ Hover key) as Hrows.
  wp_enter. change (slice_to key BUCKET) with (bucket_of key). wp_straight.
  wp_through (λ found s' t', found = has (newer_in (s_newer s) (bucket_of key) key) ∧
    s' = s ∧ t' = t).
  { unfold newer_in. destruct (s_newer s !! bucket_of key) eqn:E; cbn [has]; by wp_go. }
  intros ??? (-> & -> & ->). destruct (newer_in _ _ _) as [new|] eqn:E; cbn [has].
  { apply bind_Some in E as (? & ? & ?). wp_go. auto. }
  wp_go. wp_call leaf_at_spec; [eassumption..|by intros ? [??]; split; [eapply serves_reading|]|].
  intros leaf (Hread & found & before & mine & after & Hfound).
  apply (serves_reading _ _ _ _ _ _ _ _ _ _ Hserves) in Hread.
  pose proof (found_rising _ _ _ _ _ _ _ _ _ _ _ Hfound (overlaid_rising _ _ _ _ Hover)) as Hrising.
  rewrite (found_leaf _ _ _ _ _ _ _ _ _ _ Hfound) in Hfound.
  destruct Hfound as [-> _ Eleaves Hbefore Hafter _ _].
  destruct (rising_cut key found Hrising) as (low & high & Efound & Hlow & Hhigh).
  pose proof (count_below_cut _ _ _ _ Hrising Efound Hlow Hhigh).
  cbn [as_rows rows_keys rows_values].
  wp_straight. apply (wp_has_key _ _ high _ _ _ _ _ Efound Hrising Hhigh).
  - intros Hhigher. wp_go. fields. split; [assumption|]. apply Hrow. intros other.
    rewrite Hrows, Eleaves, Efound, !elem_of_app. split; [|tauto].
    intros [?%Hbefore|[[?%Hlow|?%Hhigher]|?%Hafter]]; cbn [fst] in *; exfalso; order.
  - intros value rest -> _. erewrite item_middle by (exact Efound || reflexivity). wp_go. fields.
    split; [assumption|]. apply Hrow. intros other. rewrite Hrows. cbn [snd].
    assert (Hin : (key, value) ∈ leaves)
      by (rewrite Eleaves, Efound, !elem_of_app, elem_of_cons; tauto).
    split; [|by intros [-> _]]. intros ?.
    split; [eapply rising_once; [apply Hover|eassumption..]|by eapply Hover].
Qed.

Lemma newer_rows_spec bucket start stop s t :
  wp (newer_rows bucket start stop)
    (λ result _ _, ∃ found, result = as_rows found ∧ Rising found ∧ ∀ x, x ∈ found ↔
       newer_in (s_newer s) bucket x.1 = Some x.2 ∧ start ≼ x.1 ∧
       (stop = [] ∨ x.1 ≺ stop)) never s t.
Proof using.
  wp_enter. unfold newer_in.
  destruct (s_newer s !! bucket) as [table|] eqn:E; wp_go; same_lookups; cycle 1.
  { exists []. split_and!; [done|apply rising_nil|]. intros x. rewrite elem_of_nil. naive_solver. }
  cbn [mbind option_bind]. rewrite list_fmap_id. set (keys := List.filter _ _).
  assert (Hsorted : StronglySorted precedes keys) by apply sorted_filter, sorted_keys_rising.
  assert (Hkeys : ∀ key, key ∈ keys ↔
    is_Some (table !! key) ∧ start ≼ key ∧ (stop = [] ∨ key ≺ stop)).
  { intros key. unfold keys, precedes, not_after.
    by rewrite elem_of_list_In, filter_In, <-elem_of_list_In, elem_of_sorted_keys, andb_true_iff,
      orb_true_iff, negb_involutive, negb_true_iff, bool_decide_eq_true, len_zero. }
  clearbody keys. pose (row key := (key, default [] (table !! key)) : Row).
  apply (wp_loop _ (λ seen values s' _, s' = s ∧ values = (row <$> seen).*2)); [done| |].
  - intros seen key rest ? ? t' -> [-> ->].
    destruct (proj1 (Hkeys key)) as [[value Hvalue] _]; [apply elem_of_app; right; left|].
    wp_go. rewrite !fmap_app. cbn. by rewrite Hvalue.
  - intros ? ? ? [_ ->]. wp_go. exists (row <$> keys). split_and!.
    + unfold as_rows. f_equal. rewrite <-list_fmap_compose. symmetry. apply list_fmap_id.
    + by apply (StronglySorted_fmap row precedes).
    + intros [key value]. rewrite elem_of_list_fmap. setoid_rewrite Hkeys. unfold row. split.
      * intros (? & [= -> ->] & [? Hvalue] & ?). cbn. by rewrite Hvalue.
      * cbn. intros [Hvalue ?]. exists key. by rewrite Hvalue.
Qed.
End Overlay.
