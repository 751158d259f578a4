(** [stage] turns the noted changes into rows. Then the rows alone stand for the tables. *)
From BesFS Require Export Journal.Standing Rows.Contracts Invariants.Tree Generated.Staging.

Section Rows.
Context {platform : Platform} {losses : Losses} {rows : RowsContracts platform losses}.

Lemma put_row_stocked (fits fits' : Key → bytes → Prop) base segments key value s t :
  Stocked fits t base (ledger_of s) segments → key_ok key →
  (∀ other row, fits other row →
    fits' other (if decide (key_bytes other = key) then value else row)) →
  wp (put_row key value) (λ _ s' t', Stocked fits' t' base (ledger_of s') segments)
    (λ _ _ _, False) s t.
Proof.
  intros (before & [Hserves Hkeys Hjournal] & Hfits) ? Hput. tables.
  wp_call put_row_contract; [done|]. intros _ [-> ->]. exists (with_row key value before).
  split; [|intros other; rewrite row_at_with_row; auto]. split; tables.
  - by apply serves_put.
  - case_match; [done|by apply map_Forall_insert_2].
  - intros Hdue. by rewrite Hdue, patched_insert, <-Hjournal.
Qed.

(** For an action that only reads rows, and so may change the cache of blocks. *)
Lemma stocked_reread fits base segments index blocks blocks' sizes newer uncommitted due found
    t t' :
  Booked t base found (mkLedger index blocks sizes newer uncommitted due) segments →
  Each fits found → Serves key_ok found index blocks' sizes newer segments t' →
  Stocked fits t' base (mkLedger index blocks' sizes newer uncommitted due) segments.
Proof. intros [] ??. by exists found. Qed.
End Rows.

Section Stage.
Context `{!Laws platform} {losses : Losses} {rows : RowsContracts platform losses}.
Context (base : gmap bytes bytes) (tables : Tables) (changes : Changes).
Context (Htree : Tree (saved_nodes tables) (saved_entries tables) (saved_next_node tables)).

Notation right nameless := (Right nameless (saved_nodes tables) (saved_entries tables)
  (saved_maps tables) (saved_next_node tables)).
Notation agrees nameless := (Agrees nameless (saved_nodes tables) (saved_entries tables)
  (saved_maps tables) (saved_next_node tables) changes).

(** The changes are still noted, and the rows of those that are [written] are right. *)
Definition Staging (written : Key → Prop) t ledger nameless noted : Prop :=
  noted = changes ∧
  Stocked (λ key row, agrees nameless key row ∧ (written key → right nameless key row))
    t base ledger (saved_segments tables).

Notation staging written s t := (Staging written t (ledger_of s) (s_nameless s) (changes_of s)).
Notation overflowed := (λ exception s t, exception = Overflow ∧ staging (λ _, False) s t).

Lemma staging_fewer (written fewer : Key → Prop) t ledger nameless noted :
  Staging written t ledger nameless noted → (∀ key, fewer key → written key) →
  Staging fewer t ledger nameless noted.
Proof.
  intros [? Hstocked] ?. split; [done|]. eapply stocked_weaken; [exact Hstocked|naive_solver].
Qed.

Lemma staging_agrees key written t ledger nameless noted :
  Staging written t ledger nameless noted → noted = changes ∧ ∃ row, agrees nameless key row.
Proof. intros (? & ? & _ & Hfits). split; [done|]. eexists. apply Hfits. Qed.

Lemma staging_put written nameless key value s t :
  staging written s t → right nameless key value →
  (∀ node, NodeKey node ≠ key → nameless !! node = s_nameless s !! node) →
  wp (put_row (key_bytes key) value)
    (λ _ s' t',
       Staging (λ other, other = key ∨ written other) t' (ledger_of s') nameless (changes_of s))
    (λ _ _ _, False) s t.
Proof.
  intros [? Hstocked] Hright Hsame.
  wp_apply put_row_stocked; [exact Hstocked|apply key_bytes_ok| |done
    |intros ??? Hafter; split; [assumption|exact Hafter]].
  intros other row [Hagrees Hwritten]. case_decide as E.
  - apply (inj _) in E as ->. split; [|done].
    destruct key as [node| | | | |];
      try (refine (agrees_right _ _ _ _ _ _ _ row _ _ Hright); exact Hagrees).
    cbn [Agrees] in *. by destruct (changed_nodes changes !! _).
  - assert (other ≠ key) by congruence. enough (agrees nameless other row ∧
      (written other → right nameless other row)) by tauto.
    destruct other; try done. cbn [Agrees Right] in *. unfold NodeRow in *. by rewrite Hsame.
Qed.

Lemma staging_loop {Y} (covers : Y → Key → Prop) (items : list Y) body written s t :
  staging written s t →
  (∀ x written s t, x ∈ items → staging written s t →
     wp (body x tt) (λ _ s' t', staging (λ key, covers x key ∨ written key) s' t') overflowed s t) →
  wp (loop items tt body)
    (λ _ s' t', staging (λ key, (∃ x, x ∈ items ∧ covers x key) ∨ written key) s' t')
    overflowed s t.
Proof.
  intros Hstart Hstep.
  apply (wp_loop _ (λ seen _ s t,
    staging (λ key, (∃ x, x ∈ seen ∧ covers x key) ∨ written key) s t));
    [| |done].
  - eapply staging_fewer; [exact Hstart|]. by intros key [(? & ?%elem_of_nil & _)|].
  - intros seen x rest [] s1 t1 -> Hseen.
    wp_apply Hstep; [apply elem_of_app; right; left|exact Hseen|done|].
    intros _ ?? Hafter. eapply staging_fewer; [exact Hafter|].
    intros key [(other & [| ->%elem_of_list_singleton]%elem_of_app & ?)|]; eauto.
Qed.

(** Runs up to the next row that is put, closing each case in which an encoder refuses. *)
Ltac to_row :=
  repeat first
    [ wp_step
    | wp_call node_key_spec; [intros ? [-> _]|intros ? [-> ?]]
    | wp_call chunk_key_spec; [intros ? ->|intros ? [-> _]]
    | wp_call placement_key_spec; [intros ? ->|intros ? ->]
    | split; [reflexivity|eapply staging_fewer; [eassumption|done]] ].

(** Puts the row of a key that is no node's. It remains to show that it is right. *)
Ltac put key :=
  lazymatch goal with |- wp (put_row _ ?value) ?Q ?X ?s ?t =>
    change (wp (put_row (key_bytes key) value) Q X s t);
    wp_call (staging_put _ (s_nameless s) key); [eassumption| |done|done|intros _ ?]
  end.

Lemma stage_node_spec written node value s t :
  staging written s t → changed_nodes changes !! node = Some value →
  wp (stage_node node value) (λ _ s' t', staging (λ key, key = NodeKey node ∨ written key) s' t')
    overflowed s t.
Proof.
  intros Hstaging Hnoted.
  destruct (staging_agrees (NodeKey node) _ _ _ _ _ Hstaging) as (_ & ? & Hvalue).
  cbn [Agrees] in Hvalue. rewrite Hnoted in Hvalue.
  assert (Hfound : saved_nodes tables !! node =
    if decide (node_kind value = GONE) then None else Some value).
  { destruct Hvalue as [E|[-> ->]]; [|done]. rewrite E. symmetry. apply decide_False.
    by apply (tree_nodes _ _ _ Htree) in E as (_ & ? & _). }
  pose (nameless :=
    if decide (node_kind value ≠ GONE ∧ node_nlink value = 0)
    then <[node := if bool_decide (node_kind value = DIRECTORY) then 1 else 0]> (s_nameless s)
    else delete node (s_nameless s)).
  assert (Hothers : ∀ other, NodeKey other ≠ NodeKey node →
    nameless !! other = s_nameless s !! other).
  { intros. unfold nameless.
    destruct (decide (_ ∧ _)); [apply lookup_insert_ne|apply lookup_delete_ne]; congruence. }
  wp_enter. to_row.
  all: wp_call (staging_put written nameless (NodeKey node));
    [exact Hstaging| |exact Hothers|done|].
  all: clear Hothers Hstaging; subst nameless; cbn [Right]; rewrite ?Hfound.
  - rewrite decide_False, decide_True by tauto. split; [done|apply lookup_delete].
  - rewrite decide_False by tauto. intros _ Hafter. wp_go; [exact Hafter|].
    rewrite delete_notin in Hafter by done. exact Hafter.
  - rewrite (decide_False None) by done. split_and!; [done|by apply node_codec|done|].
    destruct (decide (_ ∧ _)); rewrite ?lookup_insert, ?lookup_delete, is_Some_alt; tauto.
  - intros _ Hafter. wp_step. wp_step.
    + rewrite decide_True in Hafter by done. wp_go. exact Hafter.
    + rewrite decide_False in Hafter by tauto. wp_go; [exact Hafter|].
      rewrite delete_notin in Hafter by done. exact Hafter.
Qed.

Lemma stage_staging s t :
  staging (λ _, False) s t →
  wp stage
    (λ _ s' t', changes_of s' = no_changes ∧
       Stocked (right (s_nameless s')) t' base (ledger_of s') (saved_segments tables))
    overflowed s t.
Proof.
  assert (Hnotes : ∀ written s t, staging written s t →
    s_changed_nodes s = changed_nodes changes ∧ s_changed_entries s = changed_entries changes ∧
    s_changed_chunks s = changed_chunks changes ∧ s_placed s = changed_places changes).
  { by intros ??? [<- _]. }
  intros Hstaging. wp_enter. wp_go. destruct (Hnotes _ _ _ Hstaging) as (-> & _).
  wp_apply (staging_loop (λ node key, key = NodeKey node)); [exact Hstaging| |done|];
    clear s t Hstaging.
  { intros node written s t [value Hnoted]%elem_of_sorted_keys Hstaging. do 2 wp_step.
    destruct (Hnotes _ _ _ Hstaging) as (-> & _). wp_go.
    wp_apply stage_node_spec; [eassumption..|done|]. intros. by wp_go. }

  intros _ s t Hstaging. wp_go. destruct (Hnotes _ _ _ Hstaging) as (_ & -> & _).
  wp_apply (staging_loop (λ x key, key = NameKey x.1 x.2)); [exact Hstaging| |done|];
    clear s t Hstaging.
  { intros [directory name] written s t [child Hnoted]%elem_of_sorted_keys Hstaging. do 2 wp_step.
    destruct (Hnotes _ _ _ Hstaging) as (_ & -> & _).
    destruct (staging_agrees (NameKey directory name) _ _ _ _ _ Hstaging) as (_ & ? & Hvalue).
    cbn [Agrees] in Hvalue. rewrite Hnoted in Hvalue.
    to_row; rewrite <-app_assoc; put (NameKey directory name); try (wp_go; assumption).
    - subst child. exact Hvalue.
    - intros ->%Hvalue. unfold from_option, entry_meaning, name_meaning.
      by rewrite !decide_False, encode_number_bytes, decode_number_bytes by done. }

  intros _ s t Hstaging. wp_go. destruct (Hnotes _ _ _ Hstaging) as (_ & _ & -> & _).
  wp_apply (staging_loop (λ x key, key = ChunkKey x.1 x.2)); [exact Hstaging| |done|];
    clear s t Hstaging.
  { intros [file chunk] written s t [data Hnoted]%elem_of_sorted_keys Hstaging.
    destruct (Hnotes _ _ _ Hstaging) as (_ & _ & E & _).
    destruct (staging_agrees (ChunkKey file chunk) _ _ _ _ _ Hstaging) as (_ & ? & Hvalue).
    cbn [Agrees] in Hvalue. rewrite Hnoted in Hvalue. rewrite <-E in Hnoted.
    to_row. put (ChunkKey file chunk); [exact Hvalue|]. clear Hstaging. to_row; [..|assumption].
    all: put (CountKey file); [exact I|]; wp_go.
    all: eapply staging_fewer; [eassumption|cbn [fst snd]; tauto]. }

  intros _ s t Hstaging. wp_go. destruct (Hnotes _ _ _ Hstaging) as (_ & _ & _ & ->).
  wp_apply (staging_loop (λ number key, ∃ node chunk, key = PlacementKey number node chunk ∧
    is_Some (cell (changed_places changes) number (node, chunk)))); [exact Hstaging| |done|];
    clear s t Hstaging.
  { intros number written s t [places Hplaces]%elem_of_sorted_keys Hstaging. do 2 wp_step.
    destruct (Hnotes _ _ _ Hstaging) as (_ & _ & _ & ->). wp_go.
    wp_apply (staging_loop (λ x key, key = PlacementKey number x.1 x.2)); [exact Hstaging| |done|];
      clear s t Hstaging.
    - intros [node chunk] so_far s t [there Hnoted]%elem_of_sorted_keys Hstaging. do 2 wp_step.
      destruct (Hnotes _ _ _ Hstaging) as (_ & _ & _ & ->).
      destruct (staging_agrees (PlacementKey number node chunk) _ _ _ _ _ Hstaging)
        as (_ & ? & Hvalue).
      cbn [Agrees] in Hvalue. rewrite (cell_row _ _ _ _ Hplaces), Hnoted in Hvalue.
      to_row. put (PlacementKey number node chunk); [by intros ->%Hvalue|]. wp_go. assumption.
    - intros _ s t Hstaging. wp_go. eapply staging_fewer; [exact Hstaging|].
      intros key [(node & chunk & -> & Hnoted)|]; [left|by right]. exists (node, chunk).
      by rewrite elem_of_sorted_keys, <-(cell_row _ _ _ _ Hplaces). }

  intros _ s t Hstaging. wp_go. generalize (sorted_keys (s_dead s)). intros dead.
  wp_apply (staging_loop (λ node key, key = DeadKey node)); [exact Hstaging| |done|];
    clear s t Hstaging.
  { intros node written s t _ Hstaging. to_row. rewrite encode_number_bytes by done.
    put (DeadKey node); [exact I|]. wp_go. assumption. }

  intros _ s t [_ Hstocked]. wp_go. fields. split; [reflexivity|].
  eapply stocked_weaken; [exact Hstocked|]. clear. cbv beta.
  intros key row [[Hnoted|]%agrees_cases Hwritten]; [|done]. apply Hwritten. right.
  destruct key as [node| |directory name|node chunk|number node chunk|]; try done.
  - do 3 right. left. exists node. by rewrite elem_of_sorted_keys.
  - do 2 right. left. exists (directory, name). by rewrite elem_of_sorted_keys.
  - right. left. exists (node, chunk). by rewrite elem_of_sorted_keys.
  - left. exists number. split; [|eauto]. apply elem_of_sorted_keys. revert Hnoted.
    cbn [noted]. unfold cell. by destruct (changed_places changes !! number); [|intros []].
Qed.
End Stage.

Section CatchingUp.
Context `{!Laws platform} {losses : Losses} {rows : RowsContracts platform losses}.
Context (base : gmap bytes bytes) (tables : Tables).
Context (Htree : Tree (saved_nodes tables) (saved_entries tables) (saved_next_node tables)).

Notation staged := (λ _ s' t', tracked base tables s' t' ∧ changes_of s' = no_changes).
Notation overflowed := (λ exception s' t', tracked base tables s' t' ∧ exception = Overflow).
Notation unread :=
  (λ exception s' t', tracked base tables s' t' ∧
    storage_failure (saved_segments tables) t' exception).

Lemma stage_spec s t : tracked base tables s t → wp stage staged overflowed s t.
Proof using All.
  intros (? & ? & Hstocked). wp_apply (stage_staging base tables (changes_of s) Htree).
  - split; [done|]. eapply stocked_weaken; [exact Hstocked|done].
  - intros ??? (? & <- & Hafter). split; [|done]. split_and!; [done..|].
    eapply stocked_weaken; [exact Hafter|by intros ?? []].
  - intros _ ?? [-> Hafter]. split; [|done]. split_and!; [done..|].
    eapply stocked_weaken; [exact Hafter|]. intros ??. apply agrees_no_changes.
Qed.

Lemma is_staged_spec s t :
  wp is_staged (λ answer _ _, answer = true → changes_of s = no_changes) (λ _ _ _, False) s t.
Proof using.
  wp_enter. wp_go. intros Hsum%bool_decide_eq_true.
  f_equal; apply key_count_zero; unfold key_count in *; lia.
Qed.

Lemma catch_up_spec s t : tracked base tables s t → wp catch_up staged overflowed s t.
Proof using All.
  intros Htracked. wp_enter. wp_step. wp_call is_staged_spec; [done|]. intros [] Hstaged.
  all: cbn [negb]; wp_go; try by auto.
  wp_apply stage_spec; [done..|]. intros. by wp_go.
Qed.

Lemma find_row_spec key s t :
  tracked base tables s t → changes_of s = no_changes → s_segments s = saved_segments tables →
  wp (find_row (key_bytes key))
    (λ row s' t', tracked base tables s' t' ∧
       Right (s_nameless s) (saved_nodes tables) (saved_entries tables) (saved_maps tables)
         (saved_next_node tables) key row) unread s t.
Proof using rows.
  intros (? & ? & found & Hbooked & Hagrees) Hstaged E. rewrite <-E in Hbooked.
  wp_call (find_row_contract key_ok found); [apply Hbooked|..]; rewrite E in *; intros ? [? Hend].
  all: split; [split_and!; [done..|by eapply stocked_reread]|].
  - exact Hend.
  - rewrite Hend. apply ->agrees_no_changes. rewrite <-Hstaged. apply Hagrees.
Qed.

Lemma scan_rows_spec start stop leaves s t :
  tracked base tables s t → changes_of s = no_changes → s_segments s = saved_segments tables →
  wp (scan_rows start stop leaves)
    (λ stretch s' t', tracked base tables s' t' ∧ ∃ found, Stands found (s_nameless s) tables ∧
       (∀ key value, found !! key = Some value → key_ok key ∧ value ≠ []) ∧
       Scanned key_ok found start stop leaves stretch) unread s t.
Proof using rows.
  intros (? & ? & found & Hbooked & Hagrees) Hstaged E. rewrite <-E in Hbooked.
  wp_call (scan_rows_contract key_ok found); [apply Hbooked|..]; rewrite E in *; intros ? [? Hend].
  all: split; [split_and!; [done..|by eapply stocked_reread]|].
  - exact Hend.
  - exists found. split_and!; [|intros ??; eapply holds_row, Hbooked|done].
    intros key. apply ->agrees_no_changes. rewrite <-Hstaged. apply Hagrees.
Qed.

Lemma rows_from_spec start stop leaves s t :
  tracked base tables s t → s_segments s = saved_segments tables →
  wp (rows_from start stop leaves)
    (λ stretch s' t', tracked base tables s' t' ∧ changes_of s' = no_changes ∧
       ∃ found, Stands found (s_nameless s') tables ∧
         (∀ key value, found !! key = Some value → key_ok key ∧ value ≠ []) ∧
         Scanned key_ok found start stop leaves stretch) unread s t.
Proof using All.
  intros Htracked E. wp_enter. wp_step. wp_call catch_up_spec; [exact Htracked|by intros ? [? ->]|].
  intros _ [Hcaught Hstaged]. wp_step.
  wp_call scan_rows_spec; [exact Hcaught|exact Hstaged|exact E|done|].
  intros stretch [? ?]. wp_go. by fields.
Qed.
End CatchingUp.
