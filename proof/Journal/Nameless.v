(** Removing a node that nothing names or holds. *)
From BesFS Require Export Journal.Snapshots Tree.Contracts.

Section Named.
Context {V : Type} (nodes : gmap Z Node) (table : gmap Z V).

Lemma named_lookup node :
  named nodes table !! node =
    if decide (node_nlink <$> nodes !! node = Some 0) then None else table !! node.
Proof.
  apply option_eq. intros value. unfold named. rewrite map_filter_lookup_Some. cbn [fst].
  case_decide; naive_solver.
Qed.
End Named.

Lemma named_empty {V} (table : gmap Z V) : named ∅ table = table.
Proof. apply map_eq. intros node. by rewrite named_lookup, lookup_empty. Qed.

Lemma named_insert {V} nodes (table : gmap Z V) node value :
  nodes !! node = None →
  named (<[node := value]> nodes) table =
  if decide (node_nlink value = 0) then delete node (named nodes table) else named nodes table.
Proof.
  intros Hnew. apply map_eq. intros other. rewrite named_lookup.
  destruct (decide (node = other)) as [<-|].
  - rewrite lookup_insert. cbn [fmap option_fmap option_map].
    destruct (decide (node_nlink value = 0)).
    + by rewrite decide_True, lookup_delete by congruence.
    + by rewrite decide_False, named_lookup, Hnew by congruence.
  - rewrite lookup_insert_ne, <-named_lookup by done. case_decide; by rewrite ?lookup_delete_ne.
Qed.

Notation unheld s := (s_opened s = ∅ ∧ s_pinned s = ∅ ∧ s_core_handles s = ∅).

Section Nameless.
Context {platform : Platform} {losses : Losses}.
Context {data : DataContracts platform losses} {tree : TreeContracts platform losses}.

Lemma cut_pages_local node first stop others :
  keeps sound (λ s _, delete node (s_maps s) = others) (cut_pages node first stop).
Proof.
  assert (∀ chunk packed,
    keeps sound (λ s _, delete node (s_maps s) = others) (put_chunk node chunk packed)).
  { intros chunk packed s t <-. wp_enter. wp_go; fields; by rewrite ?delete_insert_delete. }
  repeat (keeps_step || keeps_enter).
Qed.

Lemma collect_effect contents node value s t :
  data_of contents s t → s_nodes s !! node = Some value → node_nlink value = 0 → unheld s →
  wp (collect node)
    (λ _ s' t', data_of (delete node contents) s' t' ∧ s_nodes s' = delete node (s_nodes s) ∧
       s_entries s' = delete node (s_entries s) ∧ s_maps s' = delete node (s_maps s))
    (λ _ _ _, False) s t.
Proof.
  intros Hdata ? Hlinks (Hopened & Hpinned & Hhandles).
  pose proof (pages_files _ _ _ _ _ (data_pages _ _ _ _ _ _ _ Hdata) node) as Hfile.
  wp_enter. do 10 wp_step. rewrite Hopened, Hpinned, Hhandles, Hlinks, !lookup_empty.
  change (_ || _) with false. wp_go.
  1: wp_call_with ltac:(apply wp_and;
       [apply (cut_all_pages contents), Hfile; done|by apply cut_pages_local]); [by intros ? []|].
  1: intros _ [[[] ?] ?]; wp_go.
  all: fields; split_and!; try done; try (symmetry; by apply delete_notin).
  all: rewrite delete_notin; [done|]; apply eq_None_not_Some; rewrite <-Hfile;
    by apply eq_None_not_Some.
Qed.

Lemma collect_nameless contents node value s t :
  Consistent contents s t → s_nodes s !! node = Some value → node_nlink value = 0 → unheld s →
  wp (collect node)
    (λ _ s' t', Consistent (delete node contents) s' t' ∧ s_nodes s' = delete node (s_nodes s) ∧
       s_entries s' = delete node (s_entries s) ∧ s_maps s' = delete node (s_maps s))
    (λ _ _ _, False) s t.
Proof.
  intros [? ? ? Hsized] ? ? ?. eapply wp_mono.
  { apply wp_and; [by apply collect_shape|by eapply collect_effect]. }
  { by intros ??? []. }
  intros _ s' t' ([] & ? & Hnodes & ?). split; [|done]. split; try assumption.
  rewrite Hnodes. intros other. destruct (decide (node = other)) as [<-|].
  - by rewrite !lookup_delete.
  - rewrite !lookup_delete_ne by done. apply Hsized.
Qed.
End Nameless.
