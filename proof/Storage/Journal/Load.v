(** Loading a saved root gives its state without the nameless nodes, or no volume. *)
From BesFS Require Export Journal.Reading Journal.Replaying Journal.Quiet.

Lemma nothing_open nodes next : Handles nodes ∅ ∅ ∅ next ∅ ∅ ∅.
Proof.
  split; [split|..]; unfold Pins, CoreHandles, Regions; intros *; rewrite ?lookup_empty; try done.
  - split; [done|by intros (? & ? & _)].
  - split; [by intros []|done].
  - by intros [].
Qed.

(** What is true of a blank state, and stays so while it is loaded. *)
Notation unused s := (uncached s ∧ s_blocks s = ∅ ∧ s_checkpoint_due s = false ∧
  limits_ok (s_limits s) ∧ s_tail s = NO_TAIL ∧ s_other_tail s = NO_TAIL ∧
  changes_of s = no_changes ∧ recalled_of s = [∅; ∅] ∧
  ∀ nodes, Handles nodes (s_descriptors s) (s_files s) (s_opened s) (s_next_descriptor s)
    (s_pinned s) (s_core_handles s) (s_regions s)).

Lemma blank_unused s : Blank s → unused s.
Proof. intros []. split_and!; try done. intros. apply nothing_open. Qed.

Section Load.
Context `{!Laws platform} {losses : Losses} {rows : RowsContracts platform losses}.

(** The rows are those of the survivors of [tables], over the saved rows [found]. *)
Definition Taken found tables t (added segments : gmap Z bytes) (nameless : gmap Z Z) next ledger :=
  segments = saved_segments tables ∧ added = ∅ ∧ nameless = ∅ ∧ saved_next_node tables ≤ next ∧
  Stocked (Right ∅ (named (saved_nodes tables) (saved_nodes tables))
      (named (saved_nodes tables) (saved_entries tables))
      (named (saved_nodes tables) (saved_maps tables)) next) t found ledger (saved_segments tables).

Notation taken found tables s t :=
  (Taken found tables t (s_new_segments s) (s_segments s) (s_nameless s) (s_next_node s)
    (ledger_of s)).

Lemma taken_whole contents found tables s t :
  taken found tables s t → Whole contents tables t → losses_drawn t → unused s →
  Consistent (named (saved_nodes tables) contents) (completed tables s) t ∧
  working found (saved_segments tables) (tables_of (completed tables s)) s t.
Proof using.
  intros (Esegments & Eadded & Enameless & ? & Hstocked) Hwhole ?
    ((_ & _ & _ & Edirty) & _ & _ & ? & Etail & Espare & Echanges & Erecalled & Hhandles).
  destruct (whole_below _ _ _ Hwhole) as [Hentries Hmaps], Hwhole. unfold completed.
  split; [split|].
  all: fields; rewrite ?Esegments, ?Eadded, ?Enameless, ?Edirty, ?Etail, ?Espare, ?Echanges.
  - by eapply tree_named.
  - apply Hhandles.
  - split; [by apply pages_named_only|done..|].
    rewrite Erecalled. repeat constructor; apply map_Forall_empty.
  - by apply sized_named.
  - split; [split_and!|split; [symmetry; apply (left_id ∅ (∪))|done]|done]; tables.
    + intros node [? Hnode%named_some]. specialize (Hentries node ltac:(eauto)). lia.
    + intros node [? Hnode%named_some]. specialize (Hmaps node ltac:(eauto)). lia.
    + eapply stocked_weaken; [exact Hstocked|]. intros ??. apply agrees_no_changes.
Qed.

Lemma read_saved wanted start root contents tables found nameless s t :
  SavedRows t root contents tables found nameless → Vouched wanted start t →
  wp (read_records root)
    (λ records _ t', Rebuilds t' records (image_of found nameless tables) ∧ Vouched wanted start t')
    (λ exception _ t', open_failure exception ∧ Vouched wanted start t') s t.
Proof using All.
  intros [_ (? & records & ? & ? & ? & _) _ _] Hvouched.
  wp_call_with ltac:(apply wp_and; [by apply read_records_spec|apply read_records_quiet, Hvouched]);
    [done|].
  intros ? [-> ?]. split; [|done].
  eapply (rebuilds_change losses); [done|apply spares_same|extends].
Qed.

Lemma take_saved records root contents tables found nameless s t :
  SavedRows t root contents tables found nameless →
  Rebuilds t records (image_of found nameless tables) → s_blocks s = ∅ →
  wp (take_files records) (λ _ s' _, taken found tables s' t) (λ _ _ _, False) s t.
Proof using All.
  intros [] ??. wp_apply take_files_spec; [eassumption..|done|].
  intros _ ?? (? & ? & ? & ? & ?). split_and!; [done..|lia|done].
Qed.

Lemma load_spec wanted start root contents tables found nameless s t :
  SavedRows t root contents tables found nameless → s_blocks s = ∅ → Vouched wanted start t →
  wp (load root)
    (λ _ s' t', taken found tables s' t' ∧ Vouched wanted start t' ∧ s_root s' = root ∧
       s_bookmarks s' = saved_bookmarks tables ∧ s_lives s' = saved_lives tables)
    (λ exception _ t', open_failure exception ∧ Vouched wanted start t') s t.
Proof using All.
  intros Hsaved Hblocks Hvouched. wp_enter. wp_go.
  wp_call read_saved; [exact Hsaved|exact Hvouched|done|]. intros records [Hrebuilds Hquiet]. wp_go.
  wp_call take_saved;
    [eapply saved_rows_grow; [exact Hsaved|extends]|exact Hrebuilds|exact Hblocks|done|].
  intros _ Htaken. apply rebuilds_stages in Hrebuilds
    as (stage & _ & _ & (oldest & ? & base & ? & ? & ? & _ & [? _ ? _] & Emarks & _) & _). wp_go.
  lazymatch goal with |- wp (loop _ _ _) _ _ _ ?trace =>
    apply (wp_loop _ (λ _ _ s' t', t' = trace ∧ taken found tables s' trace ∧ s_root s' = root ∧
      s_bookmarks s' = saved_bookmarks tables ∧ s_lives s' = saved_lives tables))
  end.
  - fields. by split_and!.
  - intros _ record _ _ ?? _ Hloaded. wp_go; exact Hloaded.
  - intros _ ?? (-> & ? & ?). by wp_go.
Qed.
End Load.

Notation taken found tables s t :=
  (Taken found tables t (s_new_segments s) (s_segments s) (s_nameless s) (s_next_node s)
    (ledger_of s)).
