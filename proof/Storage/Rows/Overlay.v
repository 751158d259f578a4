(** Putting a row, finding one, and listing those of a bucket. *)
From BesFS Require Export Rows.Descent Rows.Merging.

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
  cbn [mbind option_bind].
  apply (wp_loop _ (λ seen carried s' _, s' = s ∧ ∃ found :
    list Row, carried = (found.*1, found.*2) ∧
    Rising found ∧ ∀ x, x ∈ found ↔
      x.1 ∈ seen ∧ table !! x.1 = Some x.2 ∧ start ≼ x.1 ∧ (stop = [] ∨ x.1 ≺ stop))).
  - split; [reflexivity|]. exists []. split_and!; [done|apply rising_nil|]. intros.
    rewrite !elem_of_nil. tauto.
  - intros seen key rest ? ? t' Ekeys (-> & found & -> & ? & Hfound).
    destruct (sorted_keys_split _ _ _ _ Ekeys) as [[value Hvalue] _].
    wp_go; comparisons; (split; [reflexivity|]); setoid_rewrite elem_of_app;
      setoid_rewrite elem_of_list_singleton.
    + exists (found ++ [(key, value)]). rewrite !fmap_app. split_and!; [done|..].
      * apply rising_app. split_and!; [done|apply rising_one|].
        intros x y [? _]%Hfound ->%elem_of_list_singleton.
        pose proof (sorted_keys_rising table) as Hsorted. rewrite Ekeys in Hsorted.
        eapply (elem_of_StronglySorted_app _ _ _ _ _ Hsorted); [done|left].
      * intros [other its]. rewrite elem_of_app, elem_of_list_singleton, Hfound.
        rewrite len_zero in *.
        cbn [fst snd]. clear Hfound Ekeys E. unfold precedes in *. naive_solver.
    + exists found. split_and!; [done..|]. intros x. rewrite Hfound. split; [tauto|].
      intros ([?| Ekey] & ? & Hstart & Hstop); [tauto|]. rewrite Ekey in *. rewrite len_zero in *.
      exfalso. unfold precedes, not_after in *. intuition congruence.
  - intros ? ? ? (_ & found & -> & ? & Hfound). wp_go. exists found. split_and!; [done..|].
    intros x. rewrite Hfound, elem_of_sorted_keys. split; [tauto|]. intros [? ?]. eauto.
Qed.
End Overlay.
