(** The steps that change nodes and names, after all checks have passed. *)
From BesFS Require Export Refinement.Paths.

Lemma subdirectories_change node F now fs other :
  (∀ old, node_kind (F old) = node_kind old) →
  Spec.subdirectories (Spec.change node F now fs) other = Spec.subdirectories fs other.
Proof.
  intros HF. unfold Spec.subdirectories.
  replace (Spec.kind _ other) with (Spec.kind fs other); [done|].
  destruct fs. unfold Spec.change, Spec.inode. cbn. destruct (decide (node = other)) as [->|].
  - rewrite lookup_insert. cbn. by rewrite HF.
  - by rewrite lookup_insert_ne.
Qed.

Lemma subdirectories_set_name entry node now fs other :
  Spec.subdirectories (Spec.set_name entry node now fs) other = Spec.subdirectories fs other.
Proof. unfold Spec.set_name. rewrite subdirectories_change by done. by destruct fs. Qed.

Lemma occupant_set_name entry node now fs other :
  Spec.occupant fs other ≠ Spec.occupant fs entry →
  Spec.occupant (Spec.set_name entry node now fs) other = Spec.occupant fs other.
Proof.
  destruct fs, entry as [directory name ?], other as [directory' name' ?].
  unfold Spec.occupant, Spec.listing. cbn. intros Hother.
  destruct (decide (directory = directory')) as [->|]; [|by rewrite lookup_insert_ne].
  rewrite lookup_insert. cbn. assert (name ≠ name') by congruence.
  case_decide; [by rewrite lookup_delete_ne|by rewrite lookup_insert_ne].
Qed.

Lemma find_occupant fs entry node :
  Spec.find_entry fs entry = Ok node →
  node = NOTHING ∨ ¬ Spec.dots (entry_name entry) ∨
    is_Some (Spec.listing fs (entry_directory entry) !! entry_name entry) →
  Spec.occupant fs entry = node.
Proof.
  unfold Spec.find_entry, Spec.find, Spec.occupant.
  destruct (_ !! entry_name entry); [by intros [= ->]|].
  repeat case_decide; intros [= <-] [?|[?|[??]]]; cbn; intuition congruence.
Qed.

Lemma existing_ok fs entry node :
  Spec.existing fs entry = Ok node → Spec.find_entry fs entry = Ok node.
Proof. unfold Spec.existing. intros H. by succeeded H. Qed.

Lemma still_free (entries : gmap Z (gmap bytes Z)) directory name node P `{Decision P} :
  default NOTHING (default ∅ (entries !! directory) !! name) = NOTHING →
  let entries' := (if decide P then <[node := ∅]> else id) entries in
  default NOTHING (default ∅ (entries' !! directory) !! name) = NOTHING.
Proof.
  case_decide; [cbn|done]. destruct (decide (node = directory)) as [->|].
  - by rewrite lookup_insert.
  - by rewrite lookup_insert_ne.
Qed.

Section Changes.
Context {platform : Platform} {losses : Losses} {data : DataContracts platform losses}.

Lemma subdirectories_refines fs node s t :
  Stands s t fs → gives (Spec.subdirectories fs node) (subdirectories node) s t.
Proof.
  start. pose proof (kind_nothing c s ltac:(done)).
  repeat advance; unfold Spec.subdirectories; settle.
Qed.

Lemma subdirectories_at s t fs node value :
  Stands s t fs → s_nodes s !! node = Some value →
  Spec.subdirectories fs node = if decide (node_kind value = DIRECTORY) then 1 else 0.
Proof. by intros (c & -> & _) ->%(inode_view c). Qed.

Lemma put_node_refines fs node value s t :
  Stands s t fs → is_Some (s_nodes s !! node) →
  node_kind value = Spec.kind fs node → node_size value = node_size (Spec.inode fs node) →
  leaves (Spec.on_nodes <[node := value]> fs) (put_node node value) s t.
Proof.
  intros ? [old ?]. start. name_lookups. wp_go.
  apply (stands_view c); [reflexivity|assumption|]. fields. by eapply sizes_put.
Qed.

Lemma put_entry_refines fs entry node links now s t :
  Stands s t fs →
  ((node = NOTHING → is_Some (Spec.listing fs (entry_directory entry) !! entry_name entry)) →
   links = Spec.subdirectories fs node - Spec.subdirectories fs (Spec.occupant fs entry)) →
  leaves (Spec.set_name entry node now fs) (put_entry entry node links now) s t.
Proof.
  intros ? Hlinks. start. unfold put_node, Spec.set_name. repeat advance.
  all: rewrite <-Hlinks by (by eauto || done).
  all: apply (stands_view c); [same|assumption|]; fields; by eapply sizes_put.
Qed.

Lemma collect_refines fs node s t :
  Stands s t fs → Indexed (s_files s) (s_opened s) →
  leaves (Spec.collect node fs) (collect node) s t.
Proof.
  intros ? Hindexed. specialize (Hindexed node). start. unfold Spec.collect. viewed.
  assert (Hfile : s_maps s !! node = None ↔ c !! node = None).
  { rewrite !eq_None_not_Some. by erewrite pages_files by by eapply data_pages. }
  repeat advance; [rewrite decide_False by settle; assumption|..]; rewrite decide_True by settle.
  wp_call (cut_all_dirty c);
    [assumption|apply not_eq_None_Some; tauto|done|intros _ [_ ?]; wp_go].
  all: try (wp_call (cut_all_pages c);
    [assumption|apply not_eq_None_Some; tauto|done|intros _ [_ ?]; wp_go]).
  all: apply (stands_view (delete node c)); fields; [|try assumption|by apply sizes_delete].
  all: try reflexivity; try by rewrite delete_notin by tauto.
  all: unfold view; fields; cbn [Spec.on_nodes Spec.on_entries Spec.on_contents].
  all: by rewrite (delete_notin (s_entries s)).
Qed.

Hint Extern 1 (is_Some _) => eexists; eassumption : refines.
Hint Resolve subdirectories_refines put_node_refines collect_refines : refines.

Lemma drop_link_refines fs node now s t :
  Stands s t fs → Indexed (s_files s) (s_opened s) →
  leaves (Spec.drop_link node now fs) (drop_link node now) s t.
Proof. unfold Spec.drop_link. refines. Qed.

Lemma mark_moved_refines fs node directory now s t :
  Stands s t fs → leaves (Spec.reparent node directory now fs) (mark_moved node directory now) s t.
Proof. unfold Spec.reparent. refines. Qed.

Hint Resolve drop_link_refines : refines.

Lemma remove_entry_refines fs entry node now s t :
  Stands s t fs → Indexed (s_files s) (s_opened s) → Spec.existing fs entry = Ok node →
  leaves (Spec.remove entry node now fs) (remove_entry entry node now) s t.
Proof.
  intros ? ? Hfound%existing_ok. refines. step_by put_entry_refines; lockstep.
  intros ?. erewrite subdirectories_nothing, (find_occupant _ _ node) by eauto. lia.
Qed.

Lemma next_node_unused c s t :
  Consistent c s t → s_next_node s ≠ NOTHING ∧ s_nodes s !! s_next_node s = None.
Proof.
  intros [Htree _ _ _]. split.
  - destruct (tree_root _ _ _ Htree) as (? & Hroot%(tree_nodes _ _ _ Htree) & _). lia.
  - destruct (_ !! _) eqn:E; [|done]. apply (tree_nodes _ _ _ Htree) in E. lia.
Qed.

Lemma add_unnamed_refines c directory mode linkable now s t :
  Consistent c s t →
  performs False (view s c) (add_unnamed directory mode linkable now)
    (Spec.make_unnamed (view s c) directory mode linkable now) s t.
Proof.
  intros Hconsistent. destruct (next_node_unused _ _ _ Hconsistent) as [? Hnew].
  start. unfold put_node. lockstep. rewrite inherited_acls_is. unfold Spec.create_unnamed. viewed.
  apply (stands_view (<[s_next_node s := []]> c)); [same|..]; fields.
  - apply data_new_file; [assumption|by eapply sizes_missing].
  - by apply sizes_file.
Qed.

Lemma add_node_refines c entry kind mode rdev target now s t :
  Consistent c s t → Spec.find_entry (view s c) entry = Ok NOTHING → (kind = FILE → target = []) →
  performs False (view s c) (add_node entry kind mode rdev target now)
    (Spec.make (view s c) entry kind mode rdev target now) s t.
Proof.
  intros Hconsistent Hfree%find_occupant Htarget; [|by left].
  destruct (next_node_unused _ _ _ Hconsistent) as [? Hnew].
  start. unfold put_node. lockstep.
  all: rewrite inherited_acls_is; spec_finish; unfold Spec.create; viewed.
  all: match goal with |- context [Spec.set_name _ _ _ ?fs] => set (born := fs) end.
  all: match goal with |- wp _ _ _ ?s' _ => assert (Hborn : Stands s' t born) by first
    [ apply (stands_view c); [subst born; same|assumption|];
      solve [apply sizes_other; fields; congruence || done|by apply sizes_other]
    | apply (stands_view (<[s_next_node s := []]> c)); [subst born; same|..]; fields;
      [ apply data_new_file; [assumption|by eapply sizes_missing]
      | rewrite Htarget by done; by apply sizes_file ] ]
    end.
  all: wp_call (put_entry_refines born); [exact Hborn|intros _|by left|intros _ ?; wp_go; eauto].
  all: assert (Spec.occupant born entry = NOTHING) as ->
    by (revert Hfree; unfold born, Spec.occupant, Spec.listing; apply still_free).
  all: rewrite (subdirectories_nothing _ _ _ Hborn).
  all: erewrite (subdirectories_at _ _ _ _ _ Hborn) by apply lookup_insert; fields; settle.
Qed.

Lemma add_descriptor_refines fs node flags s t :
  Stands s t fs →
  wp (add_descriptor node flags)
    (λ fd s' t', fd = s_next_descriptor s ∧ Stands s' t' (Spec.open node flags fs))
    (λ exception _ _, exception = Bug) s t.
Proof. start. wp_go; (split; [reflexivity|]); by apply (stands_view c). Qed.
End Changes.

#[export] Hint Extern 1 (is_Some _) => eexists; eassumption : refines.
#[export] Hint Extern 1 (Spec.find_entry _ _ = _) => congruence : refines.
#[export] Hint Extern 1 (_ = _ → _ = _) => settle : refines.
#[export] Hint Resolve subdirectories_refines put_node_refines collect_refines drop_link_refines
  mark_moved_refines remove_entry_refines add_node_refines add_descriptor_refines
  add_unnamed_refines : refines.
