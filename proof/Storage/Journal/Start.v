(** The calls with which a process begins. *)
From BesFS Require Export Journal.Writing Journal.Load Journal.Bookmarks Journal.History.

#[local] Hint Extern 0 (unflawed _) => exact I : core.

Section Start.
Context `{!Laws platform} {losses : Losses} {rows : RowsContracts platform losses}.

Lemma open_loads wanted (P : Contents → Tables → Prop) anchor root s t :
  Blank s → losses_drawn t → anchored_root anchor = Some root →
  (root_sealed t root → ∃ contents tables, P contents tables ∧ Saved t root contents tables) →
  wp (open_volume anchor)
    (λ _ s' t', root_sealed t root ∧ ∃ contents tables, P contents tables ∧
       Loaded root contents tables s' t' ∧ Vouched wanted t t' ∧
       s_anchored s' = anchor ∧ s_wanted s' = anchor ∧ s_tail s' = NO_TAIL)
    (λ exception _ t', open_failure exception ∧ Vouched wanted t t') s t.
Proof using All.
  intros Hunused%blank_unused Hdrawn Hroot Hsaved. wp_enter. wp_go.
  wp_call_with ltac:(apply wp_and; [by eapply require_sealed_spec, anchored_root_fits|];
    apply (require_sealed_quiet wanted), vouched_start); [done|].
  intros _ [Hsealed Hchecked].
  destruct (Hsaved Hsealed) as (contents & tables & ? & found & nameless & Hrows). wp_step.
  wp_call load_spec;
    [eapply saved_rows_grow; [exact Hrows|extends]|apply Hunused|exact Hchecked|done|].
  intros _ (Htaken & Hvouched & Eroot & Ebookmarks & Elives). wp_go.
  wp_call inherited_total; [done|]. intros history _. wp_go.
  split; [done|]. exists contents, tables.
  split_and!; [done| |exact Hvouched|reflexivity|reflexivity|apply Hunused].
  pose proof (vouched_extends _ _ _ Hvouched) as Hlater.
  eapply saved_rows_grow in Hrows; [|exact Hlater].
  lazymatch goal with |- Loaded _ _ _ ?state _ =>
    destruct (taken_whole contents _ _ state _ Htaken) as [Hconsistent Hworking];
      [apply Hrows|intros ?? ?%Hdrawn; auto|exact Hunused|]
  end.
  split; [exact Hconsistent| |apply Hunused|exact Eroot|apply Htaken|by split].
  unfold completed in Hworking |- *. fields_in Hworking. fields. rewrite Eroot.
  split; tables; [done|by eapply root_sealed_grow|by exists found, nameless| |done].
  rewrite Ebookmarks. apply Hrows.
Qed.

Lemma adopt_renews anchor root epoch version now contents tables s t :
  Blank s → losses_drawn t → Saved t root contents tables →
  let adopted := survivors (snapshot_of tables contents) in
  wp (adopt_commit anchor root epoch version now)
    (λ _ s' t', Vouched (eq adopted) t t' ∧ Renewed contents tables s' t' ∧
       s_anchored s' = s_wanted s' ∧ s_bookmarks s' = saved_bookmarks tables)
    (λ exception _ t', Vouched (eq adopted) t t' ∧ unflawed exception) s t.
Proof using All.
  intros Hunused%blank_unused Hdrawn (found & nameless & Hrows) adopted. wp_enter. wp_go.
  wp_call (load_spec (eq adopted) t);
    [exact Hrows|apply Hunused|apply vouched_start|by intros [] []|].
  intros _ (Htaken & Hvouched & Eroot & Ebookmarks & Elives). wp_go.
  lazymatch goal with |- wp _ _ _ ?state _ =>
    destruct (taken_whole contents _ _ state _ Htaken) as [Hconsistent Hworking];
      [eapply saved_rows_grow; [exact Hrows|extends]|intros ?? ?%Hdrawn; by apply extends_app
      |exact Hunused|]
  end.
  wp_call (write_commit_renews (eq adopted) t found (saved_segments tables) contents tables);
    [apply Hunused|exact Hconsistent|exact Hworking|..|exact Hvouched|reflexivity|reflexivity
    |tauto|].
  - fields. rewrite Ebookmarks. apply Hrows.
  - intros _. fields. rewrite Eroot. split; [apply Hunused|]. by exists contents, tables, nameless.
  - intros _ (? & ? & ?). wp_go. by split_and!.
Qed.

Lemma restore_renews (wanted : Snapshot → Prop) (P : Tables → Contents → Tables → Prop)
    anchor root epoch name now s t :
  Blank s → losses_drawn t → anchored_root anchor = Some root →
  (root_sealed t root → ∃ contents tables, Saved t root contents tables ∧
     ∀ bookmark, find_bookmark name (saved_bookmarks tables) = Some bookmark →
       ∃ before old, P tables before old ∧ Saved t (bookmark_root bookmark) before old ∧
         wanted (survivors (snapshot_of old before))) →
  let restored s' t' := ∃ tables before old, P tables before old ∧ Renewed before old s' t' ∧
    s_bookmarks s' = saved_bookmarks tables ∧ s_lives s' = saved_lives tables in
  wp (restore_bookmark anchor epoch name now)
    (λ _ s' t', Vouched wanted t t' ∧ restored s' t' ∧ s_anchored s' = s_wanted s')
    (λ exception s' t', Vouched wanted t t' ∧ unflawed exception ∧
       (s_wanted s' = anchor ∨ restored s' t')) s t.
Proof using All.
  intros Hunused%blank_unused Hdrawn Hroot Hsaved restored. wp_enter. wp_go.
  wp_call_with ltac:(apply wp_and; [by eapply require_sealed_spec, anchored_root_fits|];
    apply (require_sealed_quiet wanted), vouched_start); [intros [] []; by auto|].
  intros _ [Hsealed Hvouched].
  destruct (Hsaved Hsealed) as (contents & tables & (? & ? & Hrows) & Hnamed). clear Hsaved.
  wp_step.
  wp_call load_spec;
    [eapply saved_rows_grow; [exact Hrows|extends]|apply Hunused|exact Hvouched
    |intros [] []; by auto|].
  clear Hvouched. intros _ (_ & Hvouched & _ & Ebookmarks & Elives). wp_step.
  wp_call bookmark_named_spec; [intros ? ->; by auto|]. fields. rewrite Ebookmarks.
  intros bookmark (before & old & ? & (found & nameless & Hold) & Hwanted)%Hnamed. wp_step.
  wp_call read_saved;
    [eapply saved_rows_grow; [exact Hold|extends]|exact Hvouched|intros [] []; by auto|].
  clear Hvouched. intros records [Hrebuilds Hvouched]. wp_go.
  pose proof (vouched_extends _ _ _ Hvouched) as Hlater.
  eapply saved_rows_grow in Hold; [|exact Hlater].
  lazymatch goal with |- wp (loop (sorted_keys ?segments) _ _) _ _ _ ?trace =>
    set (read := trace) in *; clearbody read;
    apply (wp_loop_table _ (λ _ s' t', s_segments s' = segments ∧ t' = read ∧ unused s' ∧
      s_wanted s' = anchor ∧ s_anchored s' = anchor ∧ s_bookmarks s' = saved_bookmarks tables ∧
      s_lives s' = saved_lives tables))
  end.
  { fields. by do 6 (split; [first [reflexivity|assumption]|]). }
  { intros _ number segment s1 t1 _ _ Hnumber Hsame. rewrite <-(proj1 Hsame) in Hnumber.
    wp_go. exact Hsame. }
  clear Hunused Ebookmarks Elives.
  intros s1 ? (_ & -> & Hunused & Ewanted & Eanchored & Ebookmarks & Elives). wp_go.
  wp_call take_saved; [exact Hold|exact Hrebuilds|apply Hunused|done|]. intros _ Htaken. wp_step.
  lazymatch goal with |- wp _ _ _ ?state _ =>
    destruct (taken_whole before _ _ state _ Htaken) as [Hconsistent Hworking];
      [apply Hold|intros ?? ?%Hdrawn; auto|exact Hunused|]
  end.
  wp_call (write_commit_renews wanted t found (saved_segments old) before old);
    [apply Hunused|exact Hconsistent|exact Hworking| |done|exact Hvouched|fields; congruence
    |exact Hwanted|..].
  - fields. rewrite Ebookmarks. apply Hrows.
  - intros ? (? & ? & [|]); (split_and!; [assumption..|]); [left; congruence|right].
    by exists tables, before, old.
  - intros _ (? & ? & ?). wp_go. split_and!; [assumption|by exists tables, before, old|assumption].
Qed.

Context {files : FileLayer platform losses}.

Lemma no_pages segments t : Pages ∅ ∅ ∅ segments t.
Proof using.
  split; unfold no_page_shared, chunk_at, dirty_at; intros *; cbv zeta.
  all: rewrite ?pointer_of_no_file, ?lookup_empty by done; try done. split; by intros [].
Qed.

Lemma root_is_tracked value t :
  Tracked t ∅ (mkLedger NO_INDEX ∅ ∅ ∅ ∅ false) ∅ (mkChanges {[ROOT := value]} ∅ ∅ ∅)
    (mkTables {[ROOT := value]} {[ROOT := ∅]} ∅ ∅ 2 [] ∅).
Proof using.
  split_and!; tables; [by intros node [? [<- _]%lookup_singleton_Some]|by intros ? []|]. exists ∅.
  split.
  { split; [split; [apply holds_nothing|apply remembers_nothing]|apply map_Forall_empty|].
    by rewrite patched_nothing. }
  intros key. unfold row_at. rewrite lookup_empty.
  destruct key as [node| |directory name| |number node chunk|]; cbn [Agrees]; tables; try done.
  - destruct (_ !! node); [by left|done].
  - intros _. unfold singletonM, map_singleton. rewrite cell_insert. by case_decide.
  - intros (page & _ & [] & _). by apply pointer_of_no_file.
Qed.

Lemma create_commits anchor epoch now s t :
  Blank s → losses_drawn t →
  let empty := empty_snapshot (s_uid s) (s_gid s) now in
  wp (create_volume anchor epoch now)
    (λ _ s' t', Consistent ∅ s' t' ∧ snapshot s' ∅ = empty ∧ Vouched (eq empty) t t' ∧
       committed ∅ s' t' ∧ s_anchored s' = s_wanted s' ∧ s_dirty s' = ∅)
    (λ exception s' t', Vouched (eq empty) t t' ∧ upkeep_failure (s_segments s') t' exception ∧
       (s_wanted s' = anchor ∨ committed ∅ s' t')) s t.
Proof using All.
  intros [limits root writable enforcing salvaging full uid gid umask ?] ? empty.
  unfold switched, blank_state in *. wp_enter. wp_go. wp_enter. wp_go.
  wp_apply (write_commit_spec (eq empty) t ∅ ∅ ∅);
    [| |constructor|done|apply vouched_start|by left|reflexivity|..].
  - split; fields; [apply root_alone_is_tree|apply nothing_open|..].
    + split; try done; [apply no_pages| |repeat constructor; apply map_Forall_empty].
      intros number [? E]. by rewrite lookup_empty in E.
    + intros node. rewrite lookup_empty. destruct (decide (node = ROOT)) as [->|].
      * by rewrite lookup_insert.
      * by rewrite lookup_insert_ne, lookup_empty.
  - fields. split; [apply root_is_tracked|split; [symmetry; apply (left_id ∅ (∪))|done]|done].
  - intros exception s' t' ((_ & _ & ?) & ? & [|[Hsame _]]); [by auto|].
    fields_in Hsame. injection Hsame. auto.
  - intros _ s' t' ((? & ? & ?) & ?). by wp_go.
Qed.
End Start.
