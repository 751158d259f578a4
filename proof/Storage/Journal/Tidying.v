(** The upkeep calls that make no commit: each keeps the pages and the rows right. *)
From BesFS Require Export Journal.Choosing Journal.Noting Journal.Contracts Journal.Leaf
  Logic.Raises.

Section Rows.
Context `{!Laws platform} {losses : Losses} {rows : RowsContracts platform losses}.
Context (base : gmap bytes bytes) (tables : Tables).
Context (Htree : Tree (saved_nodes tables) (saved_entries tables) (saved_next_node tables)).

Notation failed := (λ exception s' t',
  tracked base tables s' t' ∧ upkeep_failure (saved_segments tables) t' exception).
Notation tracks action := (∀ s t, tracked base tables s t → s_segments s = saved_segments tables →
  wp action (λ _ s' t', tracked base tables s' t') failed s t).

(** Closes the case that reading has failed, or that an encoder has refused. *)
Ltac failure :=
  intros ? Hfailure; split; [first [apply Hfailure|assumption]|];
  first [apply upkeep_storage, Hfailure|by rewrite (proj2 Hfailure)|by rewrite (proj1 Hfailure)
        |by rewrite Hfailure].

Lemma catch_up_tracks : tracks catch_up.
Proof using All. intros s t ??. wp_call catch_up_spec; [eassumption..|failure|by intros ? []]. Qed.

Lemma rows_from_tracks start stop leaves : tracks (rows_from start stop leaves).
Proof using All. intros s t ??. wp_call rows_from_spec; [eassumption..|failure|by intros ? []]. Qed.

Lemma inspect_twig_tracks start : tracks (inspect_twig start).
Proof using rows.
  intros s t (? & ? & found & Hbooked & ?) E. rewrite <-E in Hbooked.
  wp_call (inspect_twig_contract key_ok found); [apply Hbooked|..]; rewrite E in *.
  - intros ? [? ?%upkeep_storage]. split; [|done]. split_and!; [done..|by eapply stocked_reread].
  - intros _ ?. split_and!; [done..|by eapply stocked_reread].
Qed.

Lemma load_node_tracks node : tracks (load_node node).
Proof using All.
  intros s t Htracked E. wp_enter. wp_step. wp_call catch_up_spec; [eassumption..|failure|].
  clear Htracked. intros _ [Htracked Hstaged]. wp_step. wp_call node_key_spec; [failure|].
  intros ? [-> _]. wp_go.
  wp_call (find_row_spec base tables (NodeKey node));
    [exact Htracked|exact Hstaged|exact E|failure|].
  clear Htracked. intros row [Htracked Hrow].
  assert (len row > 0 → is_Some (decode_node row)) as Hdecodes.
  { cbn [Right] in Hrow. destruct (_ !! node);
      [by destruct Hrow as (_ & -> & _)|by destruct Hrow as [-> _]]. }
  wp_go; try exact Htracked; [destruct Hdecodes; congruence|].
  wp_call (find_row_spec base tables (CountKey node));
    [exact Htracked|exact Hstaged|exact E|failure|].
  intros ? [Hafter _]. wp_go. exact Hafter.
Qed.

Lemma load_name_tracks directory name : tracks (load_name directory name).
Proof using All.
  intros s t Htracked E. wp_enter. wp_step. wp_call catch_up_spec; [eassumption..|failure|].
  clear Htracked. intros _ [Htracked Hstaged]. wp_step. wp_call node_key_spec; [failure|].
  intros ? [-> _]. wp_go. rewrite <-app_assoc.
  wp_call (find_row_spec base tables (NameKey directory name));
    [exact Htracked|exact Hstaged|exact E|failure|].
  intros ? [Hafter _]. wp_go. exact Hafter.
Qed.

Lemma load_names_tracks directory start leaves : tracks (load_names directory start leaves).
Proof using All.
  intros s t ??. wp_enter. wp_step. wp_call node_key_spec; [failure|]. intros ? _. wp_go.
  wp_apply rows_from_tracks; [done..|]. intros. by wp_go.
Qed.

Lemma load_chunk_tracks node chunk : tracks (load_chunk node chunk).
Proof using All.
  intros s t Htracked E. wp_enter. wp_step. wp_call catch_up_spec; [eassumption..|failure|].
  clear Htracked. intros _ [Htracked Hstaged]. wp_step. wp_call chunk_key_spec; [failure|].
  intros ? [-> _]. wp_go.
  wp_call (find_row_spec base tables (ChunkKey node chunk));
    [exact Htracked|exact Hstaged|exact E|failure|].
  intros ? [Hafter _]. wp_go. exact Hafter.
Qed.

Lemma load_chunks_tracks node first leaves ahead : tracks (load_chunks node first leaves ahead).
Proof using All.
  intros s t ??. wp_enter. wp_step. wp_call node_key_spec; [failure|]. intros ? _. wp_go.
  wp_call chunk_key_spec; [failure|]. intros ? _. wp_go.
  wp_apply rows_from_tracks; [done..|]. intros. by wp_go.
Qed.

Lemma load_leaf_tracks key : tracks (load_leaf key).
Proof using All.
  intros s t Htracked E. wp_enter. wp_step. wp_call catch_up_spec; [eassumption..|failure|].
  intros _ [(? & ? & found & Hbooked & ?) _]. rewrite <-E in Hbooked. wp_step.
  wp_call (leaf_at_serves key_ok found); [apply Hbooked|..]; rewrite E in *.
  - intros ? [? ?%upkeep_storage]. split; [|done]. split_and!; [done..|by eapply stocked_reread].
  - intros ? ?. wp_go. split_and!; [done..|by eapply stocked_reread].
Qed.

Lemma evict_tracks nodes : tracks (evict nodes).
Proof using All.
  intros s t ??. wp_enter. wp_step. wp_apply catch_up_tracks; [done..|]. intros _ s1 t1 ?. wp_step.
  apply (wp_loop _ (λ _ _ s' t', tracked base tables s' t')); [done|intros; wp_go; assumption..].
Qed.

(** Nothing looks at the rows of an id that has died. *)
Lemma put_garbage key value s t :
  tracked base tables s t → key_ok key →
  (∀ other row, key_bytes other = key →
     Agrees (s_nameless s) (saved_nodes tables) (saved_entries tables) (saved_maps tables)
       (saved_next_node tables) (changes_of s) other row →
     Agrees (s_nameless s) (saved_nodes tables) (saved_entries tables) (saved_maps tables)
       (saved_next_node tables) (changes_of s) other value) →
  wp (put_row key value) (λ _ s' t', tracked base tables s' t') (λ _ _ _, False) s t.
Proof using rows.
  intros (? & ? & Hstocked) ? Hgarbage.
  wp_call put_row_stocked; [exact Hstocked|done| |done
    |intros _ Hafter; split_and!; [done..|exact Hafter]].
  intros other row ?. case_decide; eauto.
Qed.

Lemma count_out_total G packed s t :
  wp_if G (count_out packed) (λ _ _ _, True) (λ _ _ _, False) s t.
Proof using.
  revert s t. change (raises_only G (λ _, False) (count_out packed)). repeat raises_step.
Qed.

Lemma reclaim_tracks node start leaves s t :
  tracked base tables s t → s_segments s = saved_segments tables →
  s_nodes s = saved_nodes tables → s_next_node s = saved_next_node tables →
  (is_Some (saved_maps tables !! node) → is_Some (saved_nodes tables !! node)) →
  wp (reclaim node start leaves) (λ _ s' t', tracked base tables s' t') failed s t.
Proof using All.
  intros Htracked E Enodes Enext Hfile. wp_enter. wp_step. wp_enter.
  wp_go; [split; [done|left]|done|]. rewrite Enodes, Enext in *.
  assert (saved_nodes tables !! node = None) as Hgone by done.
  assert (¬ matters (saved_next_node tables) (saved_entries tables) node).
  { intros [Hrow%(tree_directories _ _ _ Htree)|]; [|lia]. unfold is_directory in Hrow.
    by rewrite Hgone in Hrow. }
  assert (¬ matters (saved_next_node tables) (saved_maps tables) node).
  { intros [[]%Hfile|]; [congruence|lia]. }
  wp_call node_key_spec; [failure|]. intros ? [-> Hfits]. wp_go.
  wp_apply rows_from_spec; [eassumption..|by intros ??? [? ?%upkeep_storage]|].
  clear dependent s.
  intros stretch s t1 (Htracked & _ & found & _ & Hkeys & Hreaches & listed & Elisted & _ &
    Hbetween).
  wp_go. rewrite Elisted. cbn [as_rows rows_keys rows_values]. rewrite len_fmap.
  apply (wp_loop_range _ (λ _ _ s' t', tracked base tables s' t')); [exact Htracked|..];
    clear s t1 Htracked.
  - intros i _ s t1 [[key value] Hitem]%item_exists Htracked.
    assert (item listed.*1 i = Some key ∧ item listed.*2 i = Some value) as [??].
    { pose proof (item_range _ _ _ Hitem). rewrite !item_nonneg in * by lia.
      by rewrite !list_lookup_fmap, Hitem. }
    apply item_elem, Hbetween in Hitem as ([? _]%Hkeys & Hlow & Hhigh);
      [|done|unfold node_prefix; by rewrite !bucket_of_prefix].
    destruct (between_prefix (node_prefix node) start key PAST_NAMES) as [rest ->]; [done|..].
    { destruct Hreaches as [[Eend _]|[_ [Eend|[? _]]]]; [rewrite Eend in Hhigh..|]; order. }
    wp_go. wp_apply put_garbage; [exact Htracked|done| |done|].
    + intros other row Hother%key_beneath. destruct other; simplify_eq/=; try done.
      destruct (s_changed_nodes s !! _); [done|]. rewrite Hgone. by intros [_ ?].
    + intros _ s2 t2 Hafter. wp_go; [|exact Hafter]. wp_call count_out_total; [done|].
      intros _ _. wp_go. exact Hafter.
  - intros _ s t1 Htracked. wp_go; [done|]. rewrite encode_number_bytes by done.
    wp_apply put_garbage;
      [exact Htracked|apply (key_bytes_ok (DeadKey node))| |done|intros; by wp_go].
    by intros other row ->%(inj key_bytes _ (DeadKey node)).
Qed.
End Rows.

Section Tidying.
Context `{!Laws platform} {losses : Losses} {rows : RowsContracts platform losses}.
Context (contents : Contents) (base : gmap bytes bytes) (old : gmap Z bytes).

Definition Tidy (s : State) (t : Trace) : Prop :=
  data_of contents s t ∧ working base old (tables_of s) s t.

Notation untidy := (λ exception s' t', Tidy s' t' ∧ upkeep_failure (s_segments s') t' exception).

Lemma spill_tidy start buckets s t : Tidy s t → wp (spill start buckets) (λ _, Tidy) untidy s t.
Proof using rows.
  intros [Hdata [(? & ? & found & [Hserves ? ?] & ?) ? ?]]. tables.
  wp_call_with ltac:(apply wp_and;
    [apply (spill_contract contents key_ok found); [by split|exact Hserves]
    |by apply (spill_grows _ old old)]).
  - intros ? [([] & ? & _ & Hfailure) ?].
    split; [|destruct Hfailure as [->|]; [left|by apply upkeep_storage]].
    split; [done|]. split; [|done..]. split_and!; [done..|]. by exists found.
  - intros _ [([] & ? & _) ?]. split; [done|]. split; [|done..]. split_and!; [done..|].
    by exists found.
Qed.

Lemma end_segment_tidy s t : Tidy s t → wp end_segment (λ _, Tidy) untidy s t.
Proof using.
  intros [Hdata Hworking]. wp_enter. wp_go; [|split; [|done]|done].
  all: split; fields; [|eapply working_grow; [exact Hworking|extends]].
  - eapply data_no_tail. data_again.
  - data_again.
Qed.

Lemma choose_victims_tidy segments s t :
  Tidy s t → wp (choose_victims segments) (λ _, Tidy) untidy s t.
Proof using.
  assert (Hswitch : ∀ s t, Tidy s t → wp switch_tails (λ _, Tidy) untidy s t).
  { intros s1 t1 [Hdata [? ? Hspare]]. wp_enter. wp_go. split; fields; [by eapply data_set_tail|].
    split; [done..|exact (data_tail _ _ _ _ _ _ _ _ Hdata)]. }
  intros Htidy. wp_enter. wp_go. apply (wp_loop _ (λ _ _, Tidy)); [exact Htidy|intros; by wp_go|].
  clear s t Htidy. intros _ s t ?. wp_go.
  apply (wp_loop _ (λ _ _, Tidy)); [done| |intros; by wp_go].
  intros. wp_go; [wp_apply end_segment_tidy; [done..|intros; wp_go]|].
  all: wp_apply Hswitch; [done..|intros; by wp_go].
Qed.

Lemma require_not_overtaken_tidy s t : Tidy s t → wp require_not_overtaken (λ _, Tidy) untidy s t.
Proof using.
  intros [Hdata Hworking]. wp_enter. wp_go; try (split; [|exact I]).
  all: split; fields; [data_again|eapply working_grow; [exact Hworking|extends]].
Qed.

Lemma has_changes_spec s t :
  wp has_changes
    (λ changed _ _, changed = false →
       s_dirty s = ∅ ∧ s_uncommitted s = ∅ ∧ s_checkpoint_due s = false ∧ changes_of s = no_changes)
    (λ _ _ _, False) s t.
Proof using.
  wp_enter. wp_go; [done|]. wp_call is_staged_spec; [done|]. intros staged Hstaged. wp_go.
  intros ?%negb_false_iff%Hstaged. rewrite <-!key_count_zero. unfold key_count in *.
  split_and!; [lia|lia|done..].
Qed.

(** The upkeep calls that leave the root, the anchor and the bookmarks alone. *)
Definition is_tidying (call : Call) : bool :=
  match call with
  | Call_take_over _ _ _ | Call_settle | Call_skip_journal
  | Call_add_bookmark _ _ | Call_remove_bookmark _ => false
  | _ => is_upkeep call && negb (may_commit call)
  end.

Context {files : FileLayer platform losses}.

Lemma evacuate_tidy number spots strict s t :
  Tidy s t → wp (evacuate number spots strict) (λ _, Tidy) untidy s t.
Proof using files.
  intros [Hdata Hworking]. eapply wp_mono.
  { apply wp_and; [by apply evacuate_sound|by eapply evacuate_works]. }
  - intros ??? [[? [->|?%upkeep_storage]] ?]; [split; [done|left]|done].
  - by intros ??? [].
Qed.

Lemma call_tidy call s t :
  Consistent contents s t → working base old (tables_of s) s t → is_tidying call = true →
  wp (perform call) (λ _, Tidy) untidy s t.
Proof using All.
  intros [Htree _ Hdata Hsized] Hworking Htidying. assert (Htidy : Tidy s t) by by split.
  destruct Hworking as [Htracked Hgrown Hspare].
  assert (Hfile : ∀ node, is_Some (s_maps s !! node) → is_Some (s_nodes s !! node)).
  { intros node. rewrite (pages_files _ _ _ _ _ (data_pages _ _ _ _ _ _ _ _ Hdata)).
    rewrite <-(fmap_is_Some len), (Hsized node). by destruct (s_nodes s !! node); [|intros []]. }
  destruct call; try discriminate Htidying; cbv beta iota delta [perform]; wp_step.
  all: lazymatch goal with |- wp ?action _ _ _ _ => lazymatch head_of action with
    | @choose_victims => wp_apply choose_victims_tidy
    | @end_segment => wp_apply end_segment_tidy
    | @evacuate => wp_apply evacuate_tidy
    | @require_not_overtaken => wp_apply require_not_overtaken_tidy
    | @spill => wp_apply spill_tidy
    | has_changes => wp_call has_changes_spec
    | @catch_up => wp_call (catch_up_tracks base (tables_of s) Htree)
    | @evict => wp_call (evict_tracks base (tables_of s) Htree)
    | @inspect_twig => wp_call (inspect_twig_tracks base (tables_of s))
    | @load_chunk => wp_call (load_chunk_tracks base (tables_of s) Htree)
    | @load_chunks => wp_call (load_chunks_tracks base (tables_of s) Htree)
    | @load_leaf => wp_call (load_leaf_tracks base (tables_of s) Htree)
    | @load_name => wp_call (load_name_tracks base (tables_of s) Htree)
    | @load_names => wp_call (load_names_tracks base (tables_of s) Htree)
    | @load_node => wp_call (load_node_tracks base (tables_of s) Htree)
    | @reclaim => wp_call (reclaim_tracks base (tables_of s) Htree)
    | @rows_from => wp_call (rows_from_tracks base (tables_of s) Htree)
    end end.
  all: first [assumption|reflexivity|apply Hfile
    |intros; wp_go; first [assumption|contradiction]|idtac].
  all: intros ? Hafter; wp_go; try (split; [|apply Hafter]).
  all: split; fields; [data_again|split; [apply Hafter|exact Hgrown|exact Hspare]].
Qed.
End Tidying.
