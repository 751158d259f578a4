(** What the specification's changes do to the paper's picture. *)
From BesFS Require Export Paper.Paths.
Import FileSystem.Spec.

Lemma alike_refl S : S ≈ S.
Proof. done. Qed.

(** The parts of the picture that are not about paths. *)
Definition tables fs := (handles fs, regions fs, settings fs).

Lemma node_at_same fs fs' p : entries fs' = entries fs → node_at fs' p = node_at fs p.
Proof. unfold node_at, listing. by intros ->. Qed.

Lemma picture_on_handles F fs : picture (on_handles F fs) = with_handles F (picture fs).
Proof. by destruct fs. Qed.

Lemma picture_on_regions F fs : picture (on_regions F fs) = with_mappings F (picture fs).
Proof. by destruct fs. Qed.

Lemma alike_handles F S S' : S ≈ S' → with_handles F S ≈ with_handles F S'.
Proof. intros (? & E & ? & ?). split_and!; [done|cbn; by rewrite E|done..]. Qed.

Lemma picture_with_file fs fs' new :
  entries fs' = entries fs → tables fs' = tables fs →
  (∀ node, file fs' node = if decide (node = file_id new) then new else file fs node) →
  picture fs' ≈ with_file new (picture fs).
Proof.
  intros Hentries [= ? ? ?] Hfiles. split; [|done]. intros p. cbn [at_path picture with_file].
  rewrite (node_at_same _ _ _ Hentries). destruct (node_at fs p); [|done].
  cbn [fmap option_fmap option_map]. by rewrite Hfiles.
Qed.

Lemma file_change fs node F now other :
  file (change node F now fs) other =
  if decide (other = node) then
    let new := F (inode fs node) in
    mkFile node (node_kind new) (node_mode new) (node_size new) (content fs node)
  else file fs other.
Proof.
  destruct fs. unfold file, inode, content, change. cbn [on_nodes nodes contents].
  case_decide; [subst; by rewrite lookup_insert|by rewrite lookup_insert_ne].
Qed.

Lemma picture_set_content fs node new now :
  picture (set_content node new now fs) ≈ with_file (rewritten (picture fs) (file fs node) new)
    (picture fs).
Proof.
  apply picture_with_file; [by destruct fs..|]. intros other. unfold set_content.
  rewrite file_change. cbn [file_id rewritten file]. destruct fs. unfold file, content.
  cbn [on_contents contents]. case_decide; [by rewrite lookup_insert|by rewrite lookup_insert_ne].
Qed.

Lemma file_set_name fs entry node now other :
  file (set_name entry node now fs) other = file fs other.
Proof. unfold set_name. rewrite file_change. case_decide; subst; by destruct fs. Qed.

Lemma listing_set_name fs entry node now directory name :
  listing (set_name entry node now fs) directory !! name =
  if decide (directory = entry_directory entry ∧ name = entry_name entry)
  then if decide (node = NOTHING) then None else Some node else listing fs directory !! name.
Proof.
  destruct fs. unfold set_name, change, listing. cbn [on_nodes on_entries Spec.entries].
  destruct (decide (directory = entry_directory entry)) as [->|]; cycle 1.
  { rewrite lookup_insert_ne by done. symmetry. apply decide_False. tauto. }
  rewrite lookup_insert. cbn [from_option id]. destruct (decide (_ ∧ _)) as [[_ ->]|].
  - case_decide; [apply lookup_delete|apply lookup_insert].
  - case_decide; [apply lookup_delete_ne|apply lookup_insert_ne]; intros <-; tauto.
Qed.

Lemma collect_effect fs node :
  (∀ name, listing fs node !! name = None) →
  tables (collect node fs) = tables fs ∧
  (∀ directory name, listing (collect node fs) directory !! name = listing fs directory !! name) ∧
  ∀ other, other ≠ node → file (collect node fs) other = file fs other.
Proof.
  intros Hempty. unfold collect. case_decide as Hfree; [clear Hfree|done]. destruct fs.
  split_and!; [done|..].
  - intros directory name. destruct (decide (directory = node)) as [->|]; [rewrite Hempty|];
      unfold listing; cbn [on_nodes on_entries on_contents Spec.entries];
      by rewrite ?lookup_delete, ?lookup_delete_ne.
  - intros other ?. unfold file, inode, content.
    cbn [on_nodes on_entries on_contents Spec.nodes Spec.contents]. by rewrite !lookup_delete_ne.
Qed.

Section Names.
Context fs (Hformed : Formed fs) (Hunique : SP1 (picture fs)).

Lemma one_path p p' node : node_at fs p = Some node → node_at fs p' = Some node → p = p'.
Proof. intros ?%at_path_node ?%at_path_node. by eapply Hunique. Qed.

(** Changing one name changes one path, if neither its old nor its new node has children. *)
Lemma node_at_renamed fs' parent directory name (new : option Z) :
  node_at fs parent = Some directory →
  (∀ d a, listing fs' d !! a =
    if decide (d = directory ∧ a = name) then new else listing fs d !! a) →
  (∀ node a, new = Some node → listing fs' node !! a = None) →
  (∀ node a, node_at fs (parent ++ [name]) = Some node → listing fs node !! a = None) →
  ∀ p, node_at fs' p = if decide (p = parent ++ [name]) then new else node_at fs p.
Proof.
  intros Hparent Hlisting Hnew Hold p. induction p as [|a p IH] using rev_ind.
  { rewrite decide_False; [done|by destruct parent]. }
  rewrite !node_at_snoc, IH. destruct (decide (p = _)) as [->|].
  - rewrite decide_False
      by (intros E%(f_equal length); rewrite (app_length _ [a]) in E; cbn in E; lia).
    transitivity (@None Z); [destruct new; [by apply Hnew|done]|].
    destruct (node_at fs (parent ++ [name])); [symmetry; by apply Hold|done].
  - destruct (decide (p ++ [a] = _)) as [[-> ->]%app_inj_tail|Hother].
    { rewrite Hparent. cbn. by rewrite Hlisting, decide_True. }
    destruct (node_at fs p) as [d|] eqn:E; [|done]. cbn. rewrite Hlisting, decide_False; [done|].
    intros [-> ->]. by rewrite (one_path _ _ _ E Hparent) in Hother.
Qed.

Lemma picture_remove parent directory name node now :
  node_at fs parent = Some directory → node_at fs (parent ++ [name]) = Some node →
  (∀ a, listing fs node !! a = None) →
  picture (remove (mkEntry directory name false) node now fs) ≈
  with_path (parent ++ [name]) None (picture fs).
Proof.
  intros Hparent Hnode Hempty. unfold remove, drop_link. set (unlinked := change _ _ _ _).
  assert (Hlisting : ∀ d a, listing unlinked d !! a =
    if decide (d = directory ∧ a = name) then None else listing fs d !! a).
  { intros d a. etrans; [|apply (listing_set_name fs (mkEntry directory name false) NOTHING now)].
    unfold unlinked. by destruct (set_name _ _ _ _). }
  destruct (collect_effect unlinked node) as (Htables & Hsame & Hfiles).
  { intros a. rewrite Hlisting. by case_decide. }
  replace (tables unlinked) with (tables fs) in Htables by (unfold unlinked; by destruct fs).
  injection Htables as ? ? ?. split; [|done]. intros p. cbn [at_path picture with_path].
  rewrite (node_at_renamed _ _ _ name None Hparent); [|intros; by rewrite Hsame|done|]; cycle 1.
  { intros other a ?. by replace other with node by congruence. }
  case_decide as Hother; [done|]. destruct (node_at fs p) as [other|] eqn:E; [|done].
  assert (other ≠ node) by (intros ->; by eapply Hother, one_path).
  cbn [fmap option_fmap option_map]. rewrite Hfiles by done. unfold unlinked.
  by rewrite file_change, decide_False, file_set_name.
Qed.

Lemma picture_create parent directory name type mode now :
  node_at fs parent = Some directory → node_at fs (parent ++ [name]) = None →
  let permissions := if decide (type = DIRECTORY)
    then Z.lor mode (Z.land (node_mode (inode fs directory)) SETGID) else mode in
  picture (create (mkEntry directory name false) type mode 0 [] now fs) ≈
  with_path (parent ++ [name]) (Some (mkFile (next_node fs) type permissions 0 [])) (picture fs).
Proof.
  intros Hparent Hfree permissions. destruct (reached_node _ Hformed _ _ Hparent) as (_ & ? & _).
  assert (Hnode : nodes fs !! next_node fs = None).
  { apply eq_None_not_Some. intros [? [? _]%(tree_nodes _ _ _ (formed_tree _ Hformed))]. lia. }
  assert (Hempty : ∀ a, listing fs (next_node fs) !! a = None).
  { intros a. apply (no_children _ Hformed). unfold inode. by rewrite Hnode. }
  assert (Hcontent : contents fs !! next_node fs = None).
  { apply (fmap_None len). by rewrite (formed_sized _ Hformed (next_node fs)), Hnode. }
  unfold create. cbv zeta. cbn [entry_directory]. set (added := take_node _).
  assert (Hlisting : ∀ d a, listing added d !! a = listing fs d !! a).
  { intros d a. specialize (Hempty a). revert Hempty. unfold added, listing. clear.
    destruct fs as [? ? ? fresh].
    cbn [take_node on_nodes on_entries on_contents Spec.entries Spec.next_node]. intros Hempty.
    case_decide; [|done].
    destruct (decide (d = fresh)) as [->|]; [by rewrite lookup_insert|by rewrite lookup_insert_ne].
    }
  assert (Hfiles : ∀ node, file added node =
    if decide (node = next_node fs) then mkFile node type permissions 0 [] else file fs node).
  { intros node. revert Hcontent. unfold added, permissions, file, inode, content. clear.
    destruct fs as [? ? ? fresh].
    cbn [take_node on_nodes on_entries on_contents Spec.nodes Spec.contents Spec.next_node].
    intros Hcontent. destruct (decide (node = fresh)) as [->|], (decide (type = FILE));
      unfold id; rewrite ?lookup_insert, ?lookup_insert_ne, ?Hcontent by done;
        by case_decide || done. }
  split; [|unfold added; by destruct fs]. intros p. cbn [at_path picture with_path].
  assert (Hnamed : ∀ d a,
    listing (set_name (mkEntry directory name false) (next_node fs) now added) d !! a =
    if decide (d = directory ∧ a = name) then Some (next_node fs) else listing fs d !! a).
  { intros. by rewrite listing_set_name, Hlisting, (decide_False None) by lia. }
  rewrite (node_at_renamed _ _ _ _ _ Hparent Hnamed); [| |congruence]; cycle 1.
  { intros ? a [= <-]. by rewrite Hnamed, decide_False by lia. }
  destruct (decide (p = _)); [|destruct (node_at fs p) eqn:E; [|done]];
    cbn [fmap option_fmap option_map]; rewrite file_set_name, Hfiles.
  - by rewrite decide_True.
  - apply (reached_node _ Hformed) in E. by rewrite decide_False by lia.
Qed.
End Names.
