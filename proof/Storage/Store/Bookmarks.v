(** Making and removing snapshots keeps the segments of all the others. *)
From BesFS Require Export Store.Known.

(** What only the calls that commit or change the snapshots can write. *)
Notation standing s := (s_leaving s, s_doomed s, s_bookmarks s, s_lives s, s_root s, s_anchored s,
  s_wanted s, s_writable s, s_syncing s).

Lemma call_leaves_standing {platform : Platform} G call s t :
  commits call = false →
  wp_if G (perform call) (λ _ s' _, standing s' = standing s) (λ _ s' _, standing s' = standing s)
    s t.
Proof.
  destruct call; intros Hcommits; try discriminate Hcommits; cbv beta iota delta [perform].
  all: wp_step; wp_skip; intros; wp_go; exact eq_refl.
Qed.

Section Bookmarks.
Context `{!Laws platform} {losses : Losses} (known : Commits).

Notation shelved s t := (order_of known True s t ∧ Covered t (s_bookmarks s) (s_lives s)).

Lemma add_bookmark_shelved G name now s t :
  (s_syncing s = [] → ∀ root table lives, known root table lives → Known t root table lives) →
  shelved s t →
  wp_if G (add_bookmark name now) (λ _ s' _, shelved s' t)
    (λ exception s' _, exception = Bug ∨ shelved s' t) s t.
Proof.
  intros Hknown [O Hcovered]. wp_enter. wp_step. wp_enter. wp_go; try by right.
  assert (Hidle : s_syncing s = []) by (apply nil_length_inv; unfold len in *; lia).
  specialize (Hknown Hidle).
  apply (wp_loop _ (λ _ _ s' _, s' = s)); [done|intros ?????? _ ->; wp_go; by (right + idtac)|].
  intros [] ? t1 ->. wp_step. wp_skip; [intros; by right|]. intros _ _. wp_go.
  pose (version := root_version (s_root s)).
  apply (wp_loop _ (λ seen _ s' _, ∃ lives : gmap bytes Life, s' = set_s_lives lives s ∧
    (∀ segment, is_Some (lives !! segment) → needs (s_segments s) (s_lives s) segment) ∧
    (∀ segment old, s_lives s !! segment = Some old → ∃ life, lives !! segment = Some life ∧
       life_first life ≤ life_first old ∧ life_last old ≤ life_last life) ∧
    Spans lives version (λ segment, ∃ number, number ∈ seen ∧
      s_segments s !! number = Some segment))).
  { exists (s_lives s). split_and!; [by destruct s|by right|intros ? old ?; by exists old|].
    by intros ? (? & ?%elem_of_nil & _). }
  { intros seen number rest [] ? t2 [[segment Hsegment] _]%sorted_keys_split
      (lives & -> & Hneeded & Hwider & Hspans).
    wp_go. eexists. split; [exact eq_refl|]. fold version. split_and!.
    - intros ? [<-|]%lookup_insert_is_Some'; [left; by exists number|auto].
    - intros other old (life & E & ?)%Hwider. destruct (decide (segment = other)) as [->|].
      + rewrite lookup_insert, E. eexists. split; [done|]. cbn. lia.
      + rewrite lookup_insert_ne by done. eauto.
    - intros other (found & Hfound & E). destruct (decide (segment = other)) as [->|].
      + rewrite lookup_insert. eexists. split; [done|]. cbn. lia.
      + rewrite lookup_insert_ne by done. apply Hspans. exists found. split; [|done].
        apply elem_of_app in Hfound as [| ->%elem_of_list_singleton]; congruence. }
  intros [] ? t2 (lives & -> & Hneeded & Hwider & Hspans). wp_go.
  assert (Hnow : order_of known True (set_s_lives lives s) t ∧
    Covered t (s_bookmarks s ++ [mkBookmark name (s_root s) now]) lives).
  { fields. split.
    - apply (order_regroup O). intros segment. specialize (Hneeded segment).
      assert (is_Some (s_lives s !! segment) → is_Some (lives !! segment))
        by (intros [? (? & ? & _)%Hwider]; by eexists).
      unfold guarded, needs in *. tauto.
    - unfold Covered. seen_or_last.
      + intros bookmark (tables & ? & Hold)%Hcovered. exists tables. split; [done|].
        intros segment (old & (life & ? & ?)%Hwider & ?)%Hold. exists life. split; [done|lia].
      + destruct O as [_ _ _ _ _ [_ Hwanted _ _ _]].
        destruct Hwanted as [(_ & ? & ? & (tables & ? & <- & _)%Hknown & _ & Hsub)|]; [|tauto].
        exists tables. split; [done|]. intros segment [number E]. apply Hspans. exists number.
        apply (lookup_weaken _ _ _ _ E) in Hsub; [|done].
        split; [by apply elem_of_sorted_keys|done]. }
  fields_in Hnow. wp_skip; [intros; by right|]. intros. by wp_go.
Qed.

(** A life that lies strictly between the nearest other snapshots spans none of them. *)
Lemma remove_bookmark_shelved G name s t :
  shelved s t →
  wp_if G (remove_bookmark name) (λ _ s' _, shelved s' t)
    (λ exception s' _, exception = Bug ∨ shelved s' t) s t.
Proof.
  intros [O Hcovered]. wp_enter. do 2 (wp_step; wp_skip; [intros; by right|]; intros ? _). wp_go.
  set (others := _ <$> List.filter _ _).
  assert (Hothers : Covered t others (s_lives s)).
  { intros ? (? & -> & [?%elem_of_list_In _]%elem_of_list_In%filter_In)%elem_of_list_fmap. auto. }
  clearbody others. clear Hcovered. set (s1 := set_s_bookmarks others s).
  pose (outside before after bookmark := root_version (bookmark_root bookmark) ≤ before ∨
    after ≤ root_version (bookmark_root bookmark)).
  apply (wp_loop _ (λ seen '(before, after) s' _,
    s' = s1 ∧ ∀ bookmark, bookmark ∈ seen → outside before after bookmark)).
  { split; [done|by intros ? ?%elem_of_nil]. }
  { intros seen bookmark _ [before after] ? t1 _ [-> Houtside]. unfold outside in *.
    wp_go; (split; [done|]); (seen_or_last; [intros ? ?%Houtside|]); lia. }
  intros [before after] ? t1 [-> Houtside]. unfold s1. wp_go.
  apply (wp_loop _ (λ _ _ s' _, s_bookmarks s' = others ∧ shelved s' t)); [by fields|..].
  - intros _ segment _ [] s2 t2 _ (E & O2 & Hcovered). wp_go; try done; try by left.
    booleans. fields. split_and!; [done|..].
    + apply (order_regroup O2). intros other. unfold guarded, needs.
      rewrite lookup_insert_is_Some', lookup_delete_is_Some.
      assert (is_Some (s_lives s2 !! segment)) by by eexists.
      destruct (decide (segment = other)) as [<-|]; tauto.
    + intros bookmark Hin. destruct (Hcovered _ Hin) as (tables & ? & Hspans). exists tables.
      split; [done|]. intros other (life & ? & ?)%Hspans. exists life. split; [|done].
      rewrite lookup_delete_ne; [done|]. intros <-. rewrite E in Hin. apply Houtside in Hin.
      same_lookups. unfold outside in Hin. lia.
  - intros [] s2 t2 [_ ?]. wp_step. wp_skip; [intros; by right|]. intros. by wp_go.
Qed.
End Bookmarks.
