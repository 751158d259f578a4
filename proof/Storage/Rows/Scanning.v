(** A scan gives exactly the rows that it has passed. *)
From BesFS Require Export Rows.Overlay.

Definition Within (rows : list Row) (start stop : bytes) (part : list Row) : Prop :=
  Rising part ∧ ∀ x, x ∈ part ↔ x ∈ rows ∧ start ≼ x.1 ∧ x.1 ≺ stop.

Lemma within_app rows start middle stop first second :
  start ≼ middle → middle ≼ stop → Within rows start middle first → Within rows middle stop second →
  Within rows start stop (first ++ second).
Proof.
  intros ?? [? Hfirst] [? Hsecond]. split.
  - apply rising_app. split_and!; [done..|]. intros x y (_ & _ & ?)%Hfirst (_ & ? & _)%Hsecond.
    order.
  - intros x. rewrite elem_of_app, Hfirst, Hsecond. split.
    + intros [(? & ? & ?)|(? & ? & ?)]; split_and!; (done || order).
    + intros (? & ? & ?).
      destruct (decide (x.1 ≺ middle)); [left|right]; split_and!; (done || order).
Qed.

Section Scanning.
Context `{!Laws platform} {losses : Losses}.

Lemma rising_within rows start stop :
  Rising rows → start ≼ stop →
  ∃ first last part, count_below rows.*1 start = Some first ∧ count_below rows.*1 stop = Some last ∧
    some_rows (as_rows rows) first last = as_rows part ∧ Within rows start stop part.
Proof.
  intros Hrising ?. destruct (rising_cut stop rows Hrising) as (front & high & E & Hfront & Hhigh).
  pose proof (count_below_cut _ _ _ _ Hrising E Hfront Hhigh).
  pose proof Hrising as Hparts. rewrite E in Hparts. apply rising_app in Hparts as [Hparts _].
  destruct (rising_cut start front Hparts) as (low & part & -> & Hlow & Hpart).
  rewrite <-app_assoc in E.
  exists (len low), (len (low ++ part)), part. split_and!; [|done|by eapply some_rows_middle|split].
  - apply (count_below_cut _ _ _ _ Hrising E Hlow). each_part; [done|]. intros x ?%Hhigh. order.
  - by apply rising_app in Hparts as (_ & ? & _).
  - intros x. specialize (Hfront x). rewrite elem_of_app in Hfront. rewrite E, !elem_of_app.
    split; [by auto 6|]. intros ([?%Hlow|[?|?%Hhigh]] & ? & ?); (done || order).
Qed.

Lemma leaf_within allowed table newer block top leaves links start stop leaf rows before after part
  :
  Overlaid allowed table newer leaves →
  Found block top leaves links start O leaf rows before rows after →
  start ≺ stop → Within rows start stop part →
  let next := if bool_decide (len (descent_end leaf) > 0) && negb (at_most stop (descent_end leaf))
    then descent_end leaf else stop in
  Within leaves start next part ∧ start ≺ next ∧ (next = stop ∨ next ≺ stop ∧ allowed next).
Proof.
  intros [Hrising Hallowed _ _] Hfound ? [? Hpart] next.
  enough (start ≺ next ∧ (next = stop ∨ next ≺ stop ∧ allowed next) ∧ From next after ∧
    ∀ x, x ∈ rows → x.1 ≺ stop → x.1 ≺ next) as (? & Hnext & Hafter & Hrows).
  { split; [|done]. split; [done|]. destruct Hfound as [_ _ -> Hbefore _ _ _]. intros x.
    rewrite Hpart, !elem_of_app. split; [intros (? & ? & ?); by auto 6|].
    intros ([?%Hbefore|[?|?%Hafter]] & ? & ?); [order| |order]. split_and!; [done..|].
    destruct Hnext as [|[]]; order. }
  subst next. destruct (found_beyond _ _ _ _ _ _ _ _ _ _ _ Hfound Hrising)
    as [[-> ->]|(Hend & Hafter & Hrows & value & [? _]%Hallowed)].
  { split_and!; [done|by left|by intros ? ?%elem_of_nil|done]. }
  rewrite bool_decide_true by (destruct (descent_end leaf); [done|unfold len; cbn [length]; lia]).
  destruct (at_most stop _) eqn:?; comparisons; cbn [andb negb]; split_and!; auto.
  intros x ?%Hafter. order.
Qed.

Lemma scan_rows_spec allowed rows start stop count s t :
  rows_of allowed rows s t →
  wp (scan_rows start stop count)
    (λ stretch s' t', rows_of allowed rows s' t' ∧ Scanned allowed rows start stop count stretch)
    (fails_serving allowed rows) s t.
Proof.
  intros Hserves. pose proof Hserves as (top & leaves & links & ? & ? & Hover & _)%serves_planted.
  pose (scanned count (carried : list bytes * list bytes * bytes) s' t' :=
    s_index s' = s_index s ∧ s_newer s' = s_newer s ∧ s_block_bytes s' = s_block_bytes s ∧
    s_segments s' = s_segments s ∧ Reading t (s_blocks s') t' ∧
    ∃ found reached, carried = (found.*1, found.*2, reached) ∧ Within leaves start reached found ∧
      Reaches allowed start stop count reached).
  wp_enter. wp_go.
  wp_through (λ exit s' t', ∃ carried, exit = inl carried ∧ scanned count carried s' t');
    [apply (wp_search_range _ scanned)|]; unfold scanned.
  - do 5 (split; [reflexivity || assumption|]). exists [], start.
    split_and!; [done| |left; split; [done|by left]]. split; [apply rising_nil|].
    intros x. rewrite elem_of_nil. split; [done|]. intros (_ & ? & ?). order.
  - intros i ? s' t' Hi (Eindex & ? & Ebytes & Esegments & Hread & found & reached & -> & Hwithin &
      Hreaches).
    wp_go; comparisons.
    { eexists. split; [reflexivity|]. do 5 (split; [assumption|]). exists found, reached.
      split_and!; [done..|]. destruct Hreaches as [[-> _]|]; [left; auto|by right]. }
    wp_call leaf_at_spec; [rewrite Eindex; eassumption|eassumption| |].
    { intros ? [??]. replace (s_newer s') with (s_newer s). rewrite Eindex, Ebytes, Esegments.
      split; [eapply serves_reading|]; eassumption. }
    intros leaf (? & here & before & mine & after & Hfound).
    rewrite (found_leaf _ _ _ _ _ _ _ _ _ _ Hfound) in Hfound.
    destruct (rising_within here reached stop) as (first & last & part & ? & ? & Epart & Hpart);
      [eapply found_rising; [exact Hfound|apply Hover]|order|].
    destruct (leaf_within _ _ _ _ _ _ _ _ _ _ _ _ _ _ Hover Hfound ltac:(eassumption) Hpart)
      as (? & ? & ?).
    cbv zeta. rewrite (found_rows _ _ _ _ _ _ _ _ _ _ _ Hfound). cbn [as_rows rows_keys].
    wp_go. fields. rewrite Epart. do 5 (split; [assumption|]).
    assert (start ≼ reached) by (destruct Hreaches as [[? _]|[? _]]; order).
    eexists (found ++ part), _. rewrite !fmap_app.
    split_and!; [reflexivity| |right; split; [order|assumption]].
    apply (within_app _ _ reached); [assumption|order|assumption..].
  - intros carried s' t' (? & ? & ? & ? & ? & found & reached & ? & ? & Hreaches). exists carried.
    split; [reflexivity|]. do 5 (split; [assumption|]). exists found, reached.
    split_and!; [assumption..|].
    destruct Hreaches as [[? [|]]|]; [left; split; [done|left; lia]|left; auto|by right].
  - intros ? s' t' (? & -> & Eindex & Enewer & Ebytes & Esegments & ? & found & reached & -> &
      [? Hfound] & Hreaches).
    wp_go. wp_call newer_rows_spec; [intros _ []|]. rewrite Enewer.
    intros ? (newer & -> & ? & Hnewer).
    wp_go. wp_call (merged_rows_spec found); [assumption..|intros _ []|].
    intros ? (result & -> & [? Hresult]). wp_go. rewrite Eindex, Enewer, Ebytes, Esegments.
    split; [eapply serves_reading; eassumption|]. split; [exact Hreaches|]. exists result.
    split_and!; [done..|]. cbn [stretch_end]. intros Hstart Hbucket key value.
    change (slice_to start BUCKET) with (bucket_of start) in Hnewer.
    assert (reached ≠ []) by (intros ->; by destruct Hreaches as [[? _]|[? _]]).
    assert (Hsame : start ≼ key → key ≺ reached → bucket_of key = bucket_of start).
    { intros. apply (between_take _ _ _ stop); [done| |done].
      destruct Hreaches as [[? _]|[_ [|[? _]]]]; order. }
    rewrite Hresult, Hfound, Hnewer, (overlaid_rows _ _ _ _ Hover). cbn [fst snd]. split.
    + intros [[(Enew & ? & [|]) ?]|[(? & ? & ?) Hother]]; [done|by rewrite Hsame, Enew|].
      rewrite Hsame by assumption. destruct (newer_in _ _ key) as [new|] eqn:Enew; [|done].
      destruct (Hother (key, new)); [apply Hnewer; auto|reflexivity].
    + intros (Hrow & ? & ?). rewrite Hsame in Hrow by assumption.
      destruct (newer_in _ _ key) as [new|] eqn:Enew; [destruct Hrow as [-> ?]; left; auto|right].
      split; [done|]. intros y [? _]%Hnewer ?. congruence.
Qed.
End Scanning.
