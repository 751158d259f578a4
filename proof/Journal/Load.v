(** Loading a saved root gives its state without the nameless nodes, or no volume. *)
From BesFS Require Export Journal.Reading Journal.Replaying Journal.Nameless Journal.Logging.

Lemma nothing_open nodes next : Handles nodes ∅ ∅ ∅ next ∅ ∅ ∅.
Proof.
  split; [split|..]; unfold Pins, CoreHandles, Regions; intros *; rewrite ?lookup_empty; try done.
  - split; [done|by intros (? & ? & _)].
  - split; [by intros []|done].
  - by intros [].
Qed.

(** What [load] needs of a state that is still empty. *)
Notation unused s := (limits_ok (s_limits s) ∧ s_dirty s = ∅ ∧ s_tail s = NO_TAIL ∧ unheld s ∧
  ∀ nodes, Handles nodes (s_descriptors s) (s_files s) (s_opened s) (s_next_descriptor s)
    (s_pinned s) (s_core_handles s) (s_regions s)).

Lemma blank_unused s : Blank s → unused s ∧ changes_of s = no_changes.
Proof. intros []. split_and!; try done. intros. apply nothing_open. Qed.

Section Load.
Context `{!Laws platform}.
#[local] Existing Instance no_losses.
Context {data : DataContracts platform no_losses} {tree : TreeContracts platform no_losses}.

Lemma consistent_of_whole contents s t :
  Whole contents (tables_of s) t → unused s → Consistent contents s t.
Proof.
  intros [] (? & Hdirty & Htail & _ & ?). split; try done. rewrite Hdirty, Htail. by split.
Qed.

(** The nodes of [part] that have no name have been removed. *)
Definition Loaded (part : gmap Z Node) root contents tables (s : State) (t : Trace) : Prop :=
  Consistent (named part contents) s t ∧ logged tables s ∧ s_root s = root ∧ unheld s ∧
  s_nodes s = named part (saved_nodes tables) ∧ s_entries s = named part (saved_entries tables) ∧
  s_maps s = named part (saved_maps tables) ∧ s_segments s = saved_segments tables.

Lemma load_spec root contents tables s t :
  Saved t root contents tables → unused s → changes_of s = no_changes →
  wp (load root) (λ _, Loaded (saved_nodes tables) root contents tables)
    (λ exception _ _, open_failure exception) s t.
Proof.
  intros (Hwhole & _ & records & Hlinked & Hrebuilds & Hdepth & _) Hunused Hchanges.
  apply rebuilds_stages in Hrebuilds
    as (stage & <- & (newest & Hnewest & Hnext) & (live & history & Holdest) & Hsteps).
  pose proof (item_range _ _ _ Hnewest). wp_enter. rewrite Hdepth. wp_go.
  pose (idle := λ s' (t' : Trace), changes_of s' = no_changes ∧ t ⊆ t' ∧ s_root s' = root ∧
    unused s').

  apply (wp_loop_range _ (λ count '(found, place) s' t', idle s' t' ∧
    ∃ rest, records = found ++ rest ∧ len found = count ∧ Linked t place rest)).
  { split; [by do 3 (split; [done|])|by exists records]. }
  { intros count [found place] s1 t1 ? ((? & ? & Hidle) & [|record rest] & -> & <- & Hrest).
    { rewrite app_nil_r in *. lia. }
    destruct Hrest. wp_step.
    wp_call (read_record_spec place record); [by eapply recorded_grow|done|].
    intros ? ->. wp_go; (split; [split; [assumption|split; [extends|exact Hidle]]|]).
    all: exists rest; by rewrite <-app_assoc, len_snoc. }
  clear dependent s. intros [found place] s t1 (Hidle & rest & E & Hcount & _).
  assert (found = records) as ->.
  { rewrite E, len_app in *. replace rest with (@nil Record); [by rewrite app_nil_r|].
    symmetry. apply len_zero. pose proof (len_nonneg rest). lia. }
  clear E Hcount. rewrite Holdest. do 8 wp_step. unfold whole_record. fields.
  rewrite segments_codec, nodes_codec, entries_codec, maps_codec
    by apply (linked_encoded _ _ _ _ _ Hlinked Holdest).
  wp_go.

  apply (wp_loop_range _ (λ age _ s' t', idle s' t' ∧ restored (stage (len records - age + 1)) s')).
  { split; [exact Hidle|]. by replace (len records - 2 + 1) with (len records - 1) by lia. }
  { intros age _ s2 t2 ? [[_ Hrest] Hrestored].
    destruct (Hsteps (len records - age)) as (? & ? & ? & ? & changes & Hrecord & Hreplays); [lia|].
    wp_go. wp_call replay_spec; [by eapply linked_encoded|exact Hreplays|exact Hrestored|done|].
    intros _ [? ?]. wp_go.
    split; [split; assumption|].
    by replace (len records - (age + 1) + 1) with (len records - age) by lia. }
  clear dependent s. replace (len records - _ + 1) with 0 by lia.
  intros _ s t2 ((Hchanges & Ht & Hroot & Hunused) & Hnodes & Hentries & Hmaps & Hsegments). wp_go.
  assert (Htables : stage 0 = mkTables (s_nodes s) (s_entries s) (s_maps s) (s_segments s)
    (record_next_node newest)).
  { rewrite Hnodes, Hentries, Hmaps, Hsegments, Hnext. by destruct (stage 0). }

  rewrite Hnodes. apply (wp_loop_table _ (λ part, Loaded part root contents (stage 0))).
  - unfold Loaded. rewrite !named_empty. split; [|split; [|fields; tauto]].
    + apply consistent_of_whole; [|exact Hunused]. fields. rewrite <-Htables. by eapply whole_grow.
    + fields. rewrite <-Htables, Hchanges. by eapply logged_start.
  - clear dependent s.
    intros part node value s t3 _ Hnew Hvalue
      (Hconsistent & Hlogged & ? & Hunheld & Hnodes & ? & ? & ?).
    assert (s_nodes s !! node = Some value) by by rewrite Hnodes, named_lookup, Hnew.
    wp_go; [|unfold Loaded; rewrite !named_insert, !decide_False by done; tauto].
    wp_call_with ltac:(apply wp_and; [by eapply collect_nameless|apply collect_logs, Hlogged]).
    { by intros ? []. }
    intros _ [(? & ? & ? & ?) ?]. wp_go. unfold Loaded. rewrite !named_insert, !decide_True by done.
    fields. do 4 (split; [assumption|]). split_and!; congruence.
  - intros. by wp_go.
Qed.
End Load.
