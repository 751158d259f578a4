(** When a state stands for a file system, also in the middle of a call. *)
From BesFS Require Export Refinement.View Tree.Contracts.

Definition Sizes (contents : Contents) (nodes : gmap Z Node) : Prop :=
  Sized contents nodes ∧ nodes !! NOTHING = None.

(** [opened] lists exactly the nodes that some open file refers to. *)
Definition Indexed (files : gmap Z OpenFile) (opened : gmap Z (gmap Z bool)) : Prop :=
  ∀ node, opened !! node = None ↔ map_Forall (λ _ file, open_file_node file ≠ node) files.

Lemma sizes_put contents nodes node old new :
  Sizes contents nodes → nodes !! node = Some old →
  node_kind new = node_kind old → node_size new = node_size old →
  Sizes contents (<[node := new]> nodes).
Proof.
  intros [Hsized Hnothing] Hold Hkind Hsize. split; [|rewrite lookup_insert_ne; congruence].
  intros other. rewrite Hsized. destruct (decide (other = node)) as [->|].
  - rewrite lookup_insert, Hold. cbn. by rewrite Hkind, Hsize.
  - by rewrite lookup_insert_ne.
Qed.

Lemma sizes_file contents nodes node new content :
  Sizes contents nodes → node ≠ NOTHING → node_kind new = FILE → node_size new = len content →
  Sizes (<[node := content]> contents) (<[node := new]> nodes).
Proof.
  intros [Hsized Hnothing] ? Hkind Hsize. split; [|by rewrite lookup_insert_ne].
  intros other. destruct (decide (other = node)) as [->|].
  - rewrite !lookup_insert. cbn. by rewrite Hkind, Hsize.
  - by rewrite !lookup_insert_ne.
Qed.

Lemma sizes_missing contents nodes node :
  Sizes contents nodes → nodes !! node = None → contents !! node = None.
Proof.
  intros [Hsized _] E. specialize (Hsized node). rewrite E in Hsized. by apply fmap_None in Hsized.
Qed.

Lemma sizes_other contents nodes node new :
  Sizes contents nodes → node ≠ NOTHING → nodes !! node = None → node_kind new ≠ FILE →
  Sizes contents (<[node := new]> nodes).
Proof.
  intros Hsizes ? E ?. pose proof (sizes_missing _ _ _ Hsizes E) as Hnone.
  destruct Hsizes as [Hsized ?]. split; [|by rewrite lookup_insert_ne].
  intros other. destruct (decide (other = node)) as [->|]; [|by rewrite lookup_insert_ne].
  rewrite lookup_insert, Hnone. cbn. by rewrite decide_False.
Qed.

Lemma sizes_delete contents nodes node :
  Sizes contents nodes → Sizes (delete node contents) (delete node nodes).
Proof.
  intros [Hsized ?]. split; [|apply lookup_delete_None; by right].
  intros other. destruct (decide (other = node)) as [->|].
  - by rewrite !lookup_delete.
  - by rewrite !lookup_delete_ne.
Qed.

Lemma inode_view contents s node value :
  s_nodes s !! node = Some value → value = Spec.inode (view s contents) node.
Proof. unfold Spec.inode. cbn. by intros ->. Qed.

Lemma listing_view contents s node names :
  s_entries s !! node = Some names → names = Spec.listing (view s contents) node.
Proof. unfold Spec.listing. cbn. by intros ->. Qed.

Lemma key_view contents s fd key :
  s_descriptors s !! fd = Some key → key = Spec.key (view s contents) fd.
Proof. unfold Spec.key. cbn. by intros ->. Qed.

Lemma kind_nothing contents s :
  Sizes contents (s_nodes s) → Spec.kind (view s contents) NOTHING = GONE.
Proof. unfold Spec.inode. cbn. by intros [_ ->]. Qed.

Lemma regular_file contents s node :
  let fs := view s contents in
  Sizes contents (s_nodes s) → Spec.kind fs node = FILE →
  node ≠ NOTHING ∧ s_nodes s !! node = Some (Spec.inode fs node) ∧
  contents !! node = Some (Spec.content fs node) ∧
  node_size (Spec.inode fs node) = len (Spec.content fs node).
Proof.
  unfold Spec.inode, Spec.content. cbn. intros [Hsized ?] Hkind. specialize (Hsized node).
  destruct (s_nodes s !! node) as [value|] eqn:E; [|done]. cbn in *.
  rewrite decide_True in Hsized by done.
  destruct (contents !! node); [|done]. injection Hsized as <-. split; [congruence|done].
Qed.

Lemma indexed_by_keys files opened :
  (∀ node key, is_Some (opened !! node ≫= (.!! key)) ↔ open_file_node <$> files !! key = Some node)
    →
  (∀ node, opened !! node ≠ Some ∅) → Indexed files opened.
Proof.
  intros Hkeys Hfull node. specialize (Hkeys node). split.
  - intros E key file Hfile <-. specialize (Hkeys key). rewrite E, Hfile in Hkeys.
    by destruct (proj2 Hkeys).
  - intros Hall. specialize (Hfull node). destruct (opened !! node) as [keys|]; [|done].
    destruct (map_choose keys) as (key & ? & ?); [congruence|].
    assert (E : open_file_node <$> files !! key = Some node) by (apply Hkeys; cbn; eauto).
    apply fmap_Some in E as (file & Hfile & ->). by destruct (Hall _ _ Hfile).
Qed.

Section Stands.
Context {platform : Platform} {losses : Losses}.

Definition Stands (s : State) (t : Trace) (fs : FileSystem) : Prop :=
  ∃ contents, fs = view s contents ∧ data_of contents s t ∧ Sizes contents (s_nodes s).

Lemma stands_view contents s t fs :
  fs = view s contents → data_of contents s t → Sizes contents (s_nodes s) → Stands s t fs.
Proof. by exists contents. Qed.

Lemma stands_equal s t fs fs' : Stands s t fs → fs' = fs → Stands s t fs'.
Proof. by intros ? ->. Qed.

Lemma consistent_sizes contents s t : Consistent contents s t → Sizes contents (s_nodes s).
Proof.
  intros [Htree _ _ ?]. split; [done|]. destruct (s_nodes s !! 0) eqn:E; [|done].
  apply (tree_nodes _ _ _ Htree) in E. lia.
Qed.

Lemma consistent_stands contents s t : Consistent contents s t → Stands s t (view s contents).
Proof. intros H. apply (stands_view contents); [done|apply H|by eapply consistent_sizes]. Qed.

Lemma consistent_indexed contents s t : Consistent contents s t → Indexed (s_files s) (s_opened s).
Proof. intros [_ [[] _ _ _] _ _]. by apply indexed_by_keys. Qed.

Lemma subdirectories_nothing s t fs : Stands s t fs → Spec.subdirectories fs NOTHING = 0.
Proof. intros (? & -> & _ & ?). unfold Spec.subdirectories. by rewrite kind_nothing. Qed.
End Stands.
