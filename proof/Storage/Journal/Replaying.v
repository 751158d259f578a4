(** [take_files] makes the rows those of the records, without the nodes that have no name. *)
From BesFS Require Export Journal.Staging Journal.Named Journal.Contracts Generated.Recovery.

Section Replaying.
Context `{!Laws platform} {losses : Losses} {rows : RowsContracts platform losses}.
Notation never := (λ _ _ _, False).

Definition Replays (record : Record) (old new : Image) : Prop :=
  ∃ added nameless changes, Says record added nameless ∧
    decode_changes (record_rows record) = Some changes ∧ map_Forall (λ key _, key_ok key) changes ∧
    image_segments old ⊆ image_segments new ∧ image_segments new = added ∪ image_segments old ∧
    image_rows new = patched changes (image_rows old).

(** [stage i] is the image as of the record that is [i] commits old. *)
Lemma rebuilds_stages t records image :
  Rebuilds t records image → ∃ stage : Z → Image, stage 0 = image ∧
    (∃ newest, item records 0 = Some newest ∧ record_next_node newest = image_next_node image ∧
       decode_numbers (record_nameless newest) = Some (image_nameless image)) ∧
    (∃ oldest nameless base sizes newer, let first := stage (len records - 1) in
       item records (len records - 1) = Some oldest ∧ Says oldest (image_segments first) nameless ∧
       Checkpoint oldest base sizes (image_lives image) newer ∧
       base_bookmarks base = image_bookmarks image ∧
       Holds key_ok (image_rows first) (base_index base) sizes newer (image_segments first) t) ∧
    ∀ i, 0 ≤ i < len records - 1 →
      ∃ record, item records i = Some record ∧ Replays record (stage (i + 1)) (stage i).
Proof using.
  assert (Hshift :
    ∀ (newest : Record) older i, 0 < i → item (newest :: older) i = item older (i - 1)).
  { intros. rewrite !item_nonneg, lookup_cons_ne_0 by lia. f_equal. lia. }
  induction 1 as [record ? nameless base sizes ? newer ? Hsays|record ??? older ? _ IH Hsays].
  { eexists (λ _, _). split_and!; [reflexivity|exists record; by destruct Hsays|..].
    - by exists record, nameless, base, sizes, newer.
    - change (len [_]) with 1. lia. }
  destruct IH as (stage & <- & (? & ?%item_range & _) & Holdest & Hsteps).
  lazymatch goal with |- ∃ _, _ = ?new ∧ _ =>
    exists (λ i, if decide (i = 0) then new else stage (i - 1))
  end.
  rewrite len_cons, Z.add_simpl_l. split_and!; [done|exists record; by destruct Hsays|..].
  - by rewrite decide_False, Hshift by lia.
  - intros i ?. rewrite (decide_False (P := i + 1 = 0)), Z.add_simpl_r by lia. case_decide.
    + subst i. exists record. split; [done|]. by eexists _, _, _.
    + rewrite Hshift by lia. specialize (Hsteps (i - 1)). rewrite Z.sub_add in Hsteps. apply Hsteps.
      lia.
Qed.

Notation restored image s t := (s_segments s = image_segments image ∧
  Holds key_ok (image_rows image) (s_index s) (s_block_bytes s) (s_newer s)
    (image_segments image) t).

Lemma replay_spec record old new s t :
  Replays record old new → restored old s t →
  wp (replay record) (λ _ s' _, restored new s' t) never s t.
Proof using rows.
  intros (added & nameless & changes & [? [usage ?] _] & ? & Hkeys & Hmore & Esegments & ->)
    [E Hholds].
  eapply holds_grow in Hholds; [|exact Hmore|reflexivity]. wp_enter. wp_go.
  pose (I part written s' := s_new_segments s' = added ∧ s_changed_usage s' = usage ∧
    s_uncommitted s' = changes ∧ s_segments s' = part ∪ image_segments old ∧
    Holds key_ok (patched written (image_rows old)) (s_index s') (s_block_bytes s') (s_newer s')
      (image_segments new) t).
  apply (wp_loop_table _ (λ part s' _, I part ∅ s')).
  { unfold I. fields. by rewrite patched_nothing, (left_id ∅ (∪)). }
  { intros part number segment s1 t1 _ _ ? (<- & ? & ? & Epart & ?). wp_go. unfold I. fields.
    rewrite <-insert_union_l, Epart. done. }
  clear dependent s. intros s ? HI. wp_go. rewrite (proj1 (proj2 HI)).
  apply (wp_loop_table _ (λ _ s' _, I added ∅ s')); [exact HI|..]; clear s HI.
  { intros _ used size s ? _ _ Hsize HI. rewrite <-(proj1 (proj2 HI)) in Hsize. wp_go. exact HI. }
  intros s ? HI. wp_go. rewrite (proj1 (proj2 (proj2 HI))).
  apply (wp_loop_table _ (λ written s' _, I added written s')); [exact HI|..]; clear s HI.
  { intros written key value s ? _ _ Hvalue (? & ? & <- & ? & ?). wp_go.
    wp_call put_newer_contract; [done|]. intros _ Enewer. wp_go. unfold I. fields.
    rewrite Enewer, patched_insert. split_and!; [done..|].
    apply holds_put; [done|by eapply Hkeys]. }
  intros s ? (_ & _ & _ & ? & ?). wp_go. split; [congruence|done].
Qed.

Lemma right_of_survivors nameless nodes entries maps next later key row :
  Right nameless nodes entries maps next key row → next ≤ later →
  Below next entries → Below next maps →
  (∀ node, key = NodeKey node → nameless !! node = None) →
  Right ∅ (named nodes nodes) (named nodes entries) (named nodes maps) later key row.
Proof using.
  assert (Hcells : ∀ `(Countable K) V (table : gmap Z (gmap K V)) node part found,
    next ≤ later → Below next table → (matters next table node → cell table node part = found) →
    matters later (named nodes table) node → cell (named nodes table) node part = found).
  { intros * ? Hbelow. unfold matters, cell. specialize (Hbelow node). rewrite named_lookup.
    case_decide; [|intros Hcell [|]; apply Hcell; [by left|right; lia]].
    intros Hcell [[? [=]]|]. rewrite <-Hcell by (right; lia).
    destruct (table !! node); [|done]. enough (node < next) by lia. eauto. }
  intros Hright ??? Hnamed. destruct key as [node| | | |number node chunk|]; cbn [Right] in *; auto.
  - specialize (Hnamed _ eq_refl). rewrite named_lookup. unfold NodeRow in *.
    rewrite Hnamed in Hright. rewrite lookup_empty. destruct (nodes !! node) as [value|]; [|done].
    rewrite decide_False; [done|]. intros [= Hlinks]. by apply Hright in Hlinks as [].
  - intros (page & ? & Hpointer & ?). apply Hright. exists page.
    by rewrite <-(pointer_of_named _ _ _ _ Hpointer).
Qed.

Lemma take_files_spec records contents tables found nameless s t :
  Rebuilds t records (image_of found nameless tables) → Stands found nameless tables →
  Whole contents tables t → s_blocks s = ∅ →
  wp (take_files records)
    (λ _ s' _, s_segments s' = saved_segments tables ∧ s_new_segments s' = ∅ ∧ s_nameless s' = ∅ ∧
       s_next_node s' = Z.max (s_next_node s) (saved_next_node tables) ∧
       Stocked (Right ∅ (named (saved_nodes tables) (saved_nodes tables))
           (named (saved_nodes tables) (saved_entries tables))
           (named (saved_nodes tables) (saved_maps tables)) (s_next_node s'))
         t found (ledger_of s') (saved_segments tables)) never s t.
Proof using rows.
  intros (stage & Elast & (newest & Hnewest & Enext & Hnameless) &
    (oldest & ? & base & sizes & newer & Holdest & [? [? ?] _] & [? ? _ ?] & _ & Hholds) & Hsteps)
    %rebuilds_stages Hstands []%whole_below Hblocks.
  pose proof (item_range _ _ _ Hnewest). wp_enter. wp_go.
  apply (wp_loop_range _ (λ age _ s' t',
    (t' = t ∧ s_blocks s' = ∅ ∧ s_next_node s' = s_next_node s) ∧
    restored (stage (len records - age + 1)) s' t)).
  { replace (len records - 2 + 1) with (len records - 1) by lia. by split. }
  { intros age _ s1 t1 ? [[-> ?] Hrestored].
    destruct (Hsteps (len records - age)) as (record & ? & Hreplays); [lia|].
    wp_go. wp_call replay_spec; [exact Hreplays|exact Hrestored|done|]. intros _ ?. wp_go.
    split; [by split|]. by replace (len records - (age + 1) + 1) with (len records - age) by lia. }
  replace (len records - _ + 1) with 0 by lia. rewrite Elast. clear Hholds Hsteps Hblocks.
  unfold image_of in *. images. intros _ s1 ? ((-> & Hblocks & <-) & Esegments & Hholds). wp_go.
  rewrite Enext. set (later := Z.max _ _).
  set (right := Right ∅ (named (saved_nodes tables) (saved_nodes tables))
    (named (saved_nodes tables) (saved_entries tables))
    (named (saved_nodes tables) (saved_maps tables))).
  apply (wp_loop_table _ (λ part s' t',
    (t' = t ∧ s_segments s' = saved_segments tables ∧ s_new_segments s' = ∅ ∧
      s_next_node s' = later ∧
     s_nameless s' = nameless) ∧
    Stocked (λ key row, (∀ node, key = NodeKey node → part !! node = nameless !! node) →
      right later key row) t found (ledger_of s') (saved_segments tables))).
  - fields. split; [done|]. exists found. split.
    + split; tables;
        [split; [done|rewrite Hblocks; apply remembers_nothing]|apply map_Forall_empty|].
      by rewrite patched_nothing.
    + intros key Hnamed. eapply right_of_survivors; [apply Hstands|lia|done..|].
      by intros node <-%Hnamed.
  - intros part node flag s2 ? _ _ Hflag [(-> & ? & ? & ? & Eflags) Hstocked].
    pose proof (Hstands (NodeKey node)) as Hnode. cbn [Right] in Hnode. unfold NodeRow in Hnode.
    destruct (saved_nodes tables !! node) as [value|] eqn:Evalue; [|destruct Hnode; congruence].
    destruct Hnode as (_ & _ & Hfits & [Hlinks _]). specialize (Hlinks ltac:(eauto)).
    wp_step. wp_call node_key_spec; [tauto|]. intros ? [-> _]. wp_step.
    wp_call (put_row_stocked _ (λ key row,
      (∀ other, key = NodeKey other → <[node := flag]> part !! other = nameless !! other) →
      right later key row)); [exact Hstocked|apply (key_bytes_ok (NodeKey node))| |done|].
    { intros key row Hright Hseen. case_decide as E.
      - apply (inj key_bytes _ (NodeKey node)) in E as ->. cbn [right Right].
        by rewrite named_lookup, Evalue, decide_True by (cbn; congruence).
      - apply Hright. intros other ->.
        rewrite <-Hseen, lookup_insert_ne; [done|by intros ->|done]. }
    clear Hstocked. intros _ Hstocked. wp_go. rewrite encode_number_bytes by done.
    wp_call put_row_stocked; [exact Hstocked|apply (key_bytes_ok (DeadKey node))| |done|];
      cycle 1.
    { intros _ Hafter. rewrite <-Eflags in Hflag. wp_go. split; [done|exact Hafter]. }
    intros key row Hright. case_decide as E; [|exact Hright].
    by apply (inj key_bytes _ (DeadKey node)) in E as ->.
  - intros s2 ? [(_ & ? & ? & Elater & _) Hstocked]. wp_go. fields. rewrite Elater.
    split_and!; [done..|]. eapply stocked_weaken; [exact Hstocked|]. intros ?? Hright.
    by apply Hright.
Qed.
End Replaying.
