(** Merging rows with changes, and cutting them into the texts of blocks. *)
From BesFS Require Export Rows.Rising Generated.Blocks.

Notation never := (λ _ _ _, False).

Section Merging.
Context `{!Laws platform}.

Lemma some_rows_middle rows left middle right start stop :
  rows = left ++ middle ++ right → start = len left → stop = len (left ++ middle) →
  some_rows (as_rows rows) start stop = as_rows middle.
Proof. intros. unfold some_rows, as_rows. cbn. by erewrite !slice_middle. Qed.

(** How the code asks whether the row behind [low] has this key. *)
Lemma wp_has_key (rows low high : list Row) key (Q : bool → _ → _ → Prop) X s t :
  rows = low ++ high → Rising rows → From key high →
  (Over key high → Q false s t) →
  (∀ value rest, high = (key, value) :: rest → Over key rest → Q true s t) →
  wp (if bool_decide (len low < len rows.*1)
      then let! found := must (item rows.*1 (len low)) in ret (bool_decide (found = key))
      else ret false) Q X s t.
Proof.
  intros -> (_ & Hrising & _)%rising_app Hfrom Hno Hyes. rewrite len_fmap, len_app.
  destruct high as [|[first value] rest].
  { rewrite bool_decide_false by (rewrite len_nil; lia). wp_go.
    by apply Hno; intros ? ?%elem_of_nil. }
  pose proof (len_nonneg rest). rewrite len_cons, bool_decide_true by lia.
  erewrite item_middle by done. wp_go. destruct (rising_past _ _ _ Hrising Hfrom).
  cbn [fst] in *. case_bool_decide; subst; eauto.
Qed.

Lemma merged_step passed seen result low same higher (x : Row) coming :
  Merged passed seen result → Before (passed ++ seen) ((low ++ same ++ higher) ++ x :: coming) →
  Rising low → Under x.1 low → (∀ y : Row, y ∈ same → y.1 = x.1) → Over x.1 higher →
  Over x.1 coming →
  Merged (passed ++ low ++ same) (seen ++ [x])
  (result ++ low ++ if decide (x.2 = []) then [] else [x]) ∧
  Before ((passed ++ low ++ same) ++ seen ++ [x]) (higher ++ coming).
Proof.
  intros ? Hbefore ? Hlow Hsame Hhigher Hcoming.
  change (x :: coming) with ([x] ++ coming) in Hbefore.
  assert (Hlast : ∀ y, y ∈ same ++ [x] → y.1 = x.1).
  { by each_part; [|intros ? ->%elem_of_list_singleton]. }
  assert (Before (low ++ same ++ [x]) (higher ++ coming)) as Hrest.
  { intros y z Hy Hz. assert (x.1 ≺ z.1) by (apply elem_of_app in Hz as []; auto).
    apply elem_of_app in Hy as [?%Hlow|?%Hlast]; order. }
  rewrite !before_app_r, !before_app_l in Hbefore. rewrite !before_app_r, !before_app_l in Hrest.
  split; [apply merged_app; [done| |]|]; [|rewrite !before_app_r, !before_app_l; tauto..].
  apply (merged_app _ []); [by apply merged_nothing|by apply merged_one|].
  rewrite app_nil_r. intros y z ?%Hlow ?%Hlast. order.
Qed.

Lemma merged_rows_spec rows changes s t :
  Rising rows → Rising changes →
  wp (merged_rows (as_rows rows) (as_rows changes))
    (λ merged _ _, ∃ result, merged = as_rows result ∧ Merged rows changes result) never s t.
Proof.
  intros Hrows Hchanges. wp_enter. cbn [as_rows rows_keys rows_values]. wp_go.
  apply (wp_loop_positions _ (λ seen coming carried _ _, ∃ (passed rest result : list Row),
    rows = passed ++ rest ∧ carried = (result.*1, result.*2, len passed) ∧
    Merged passed seen result ∧ Before (passed ++ seen) (rest ++ coming)) changes).
  - rewrite len_fmap. lia.
  - exists [], rows, [].
    split_and!; [done|done|apply merged_nothing, rising_nil|apply before_nil_l].
  - intros seen x coming ? s' t' Echanges (passed & rest & result & Erows & -> & Hmerged & Hbefore).
    rewrite Z.add_0_r. erewrite !(item_middle _ changes) by done.
    rewrite Echanges in Hchanges. apply rising_app in Hchanges as (_ & [_ Hcoming]%rising_cons & _).
    pose proof Hrows as Hparts. rewrite Erows in Hparts.
    apply rising_app in Hparts as (_ & Hrest & _).
    destruct (rising_cut x.1 _ Hrest) as (low & high & -> & Hlow & Hhigh).
    apply rising_app in Hrest as (? & _ & _).
    assert (count_below rows.*1 x.1 = Some (len (passed ++ low))).
    { apply (count_below_cut _ _ high); [done|by rewrite <-app_assoc| |done]. each_part; [|done].
      intros y ?. apply Hbefore; rewrite elem_of_app; [by left|right; left]. }
    wp_straight. erewrite !(slice_middle _ rows) by done.
    wp_through (λ (found : bool) _ _, ∃ same higher, high = same ++ higher ∧
      len same = (if found then 1 else 0) ∧ (∀ y : Row, y ∈ same → y.1 = x.1) ∧ Over x.1 higher).
    { apply (wp_has_key _ _ high); [by rewrite <-app_assoc|done|done|..].
      - exists [], high. split_and!; [done|done|by intros ? ?%elem_of_nil|done].
      - intros value higher -> ?. exists [(x.1, value)], higher.
        split_and!; [done|done|by intros ? ->%elem_of_list_singleton|done]. }
    intros found ?? (same & higher & -> & Hcount & Hsame & Hhigher).
    destruct (merged_step _ _ _ _ _ _ _ _ Hmerged Hbefore) as [Hnext ?]; [done..|].
    replace (if found then _ else _) with (len (passed ++ low ++ same))
      by (rewrite !len_app; destruct found; lia).
    pose proof (len_nonneg x.2).
    wp_go; eexists _, higher, _; (split_and!; [|..|exact Hnext|done]); rewrite <-?app_assoc;
      [done| |done|].
    + rewrite decide_False by (rewrite <-len_zero; lia). by rewrite !fmap_app.
    + rewrite decide_True by (apply len_zero; lia). by rewrite app_nil_r, !fmap_app.
  - intros ? s' t' (passed & rest & result & Erows & -> & Hmerged & Hbefore). wp_go.
    erewrite !slice_back by done. exists (result ++ rest). unfold as_rows. rewrite !fmap_app.
    split; [done|]. rewrite Erows in Hrows |- *. rewrite <-(app_nil_r changes).
    apply merged_app; [done| |done]. apply merged_nothing.
    by apply rising_app in Hrows as (_ & ? & _).
Qed.

(** Blocks, new or old, that hold these rows between them. The last list has the old ones' links. *)
Inductive Pieces (block : bytes → list Row → Prop) : list Piece → list Row → list bytes → Prop :=
| pieces_none : Pieces block [] [] []
| pieces_new key value others text pieces rows old :
    text ≠ [] → decode_rows text = Some (as_rows ((key, value) :: others)) →
    Pieces block pieces rows old →
    Pieces block (mkPiece key text true :: pieces) (((key, value) :: others) ++ rows) old
| pieces_old key value others link pieces rows old :
    block link ((key, value) :: others) → Pieces block pieces rows old →
    Pieces block (mkPiece key link false :: pieces) (((key, value) :: others) ++ rows)
    (link :: old).

Lemma pieces_append block pieces rows old pieces' rows' old' :
  Pieces block pieces rows old → Pieces block pieces' rows' old' →
  Pieces block (pieces ++ pieces') (rows ++ rows') (old ++ old').
Proof.
  intros Hfirst ?. induction Hfirst; [done|..]; rewrite <-app_assoc.
  - by apply pieces_new.
  - by apply pieces_old.
Qed.

Lemma pieces_encoded block (x : Row) rows :
  encode_rows (as_rows (x :: rows)) ≠ [] →
  Pieces block [mkPiece x.1 (encode_rows (as_rows (x :: rows))) true] (x :: rows) [].
Proof.
  intros. rewrite <-(app_nil_r (x :: rows)) at 2. destruct x.
  apply pieces_new; [done|by apply rows_codec|constructor].
Qed.

Lemma cut_into_blocks_spec block rows size s t :
  wp (cut_into_blocks (as_rows rows) size) (λ pieces _ _, Pieces block pieces rows [])
    (λ exception _ _, exception = Overflow) s t.
Proof.
  wp_enter. cbn [as_rows rows_keys rows_values]. rewrite len_fmap. wp_step.
  { assert (rows = []) as -> by by apply len_zero. wp_go. constructor. }
  wp_straight. wp_step; [by wp_go|]. wp_straight. wp_step.
  { destruct rows as [|x rows]; [done|]. rewrite (item_middle _ _ [] x rows) by done. wp_go.
    by apply pieces_encoded. }
  wp_go.
  apply (wp_loop_positions _ (λ seen rest '(_, pieces, _, start) _ _, ∃ (cut waiting : list Row),
    seen = cut ++ waiting ∧ start = len cut ∧ Pieces block pieces cut [] ∧
    (rest = [] → waiting = []))
    rows).
  - done.
  - exists [], []. by repeat constructor.
  - intros ? x rest [[[taken pieces] left] ?] s' t' Erows (cut & waiting & -> & -> & Hpieces & _).
    erewrite !(item_middle _ rows _ x rest (_ - 1)) by (done || lia).
    assert (∃ first others, waiting ++ [x] = first :: others) as (first & others & Epart)
      by (destruct waiting; by eexists _, _).
    assert (Eparts : rows = cut ++ (first :: others) ++ rest) by
      by rewrite <-Epart, Erows, <-!app_assoc.
    rewrite (item_middle _ rows cut first (others ++ rest)) by done.
    rewrite (some_rows_middle rows cut (first :: others) rest)
      by (done || by rewrite <-Epart, app_assoc, len_snoc).
    wp_go; [done|..].
    + exists ((cut ++ waiting) ++ [x]), []. rewrite app_nil_r, len_snoc, <-app_assoc, Epart.
      split_and!; [done|done| |done]. by apply (pieces_append _ _ _ [] _ _ []), pieces_encoded.
    + exists cut, (waiting ++ [x]). rewrite <-app_assoc. split_and!; [done..|]. intros ->.
      pose proof (f_equal len Erows) as Hlen. by rewrite len_snoc in Hlen; exfalso; lia.
  - intros [[[taken pieces] left] ?] s' t' (cut & waiting & -> & _ & ? & ->); [|done].
    wp_go. by rewrite app_nil_r.
Qed.
End Merging.
