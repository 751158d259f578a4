(** Paths in a well-formed file system, and how the paper's calls look them up. *)
From BesFS Require Export Paper.Properties Invariants.Consistent Logic.Sequences.
Import FileSystem.Spec Posix.Spec Core.Spec.

Record Formed fs : Prop := {
  formed_tree : Tree (nodes fs) (entries fs) (next_node fs);
  formed_handles : CoreHandles (nodes fs) (handles fs);
  formed_regions : Regions (regions fs);
  formed_sized : Sized (contents fs) (nodes fs);
}.

Lemma node_at_snoc fs p name :
  node_at fs (p ++ [name]) = directory ← node_at fs p; listing fs directory !! name.
Proof. unfold node_at. by rewrite foldl_app. Qed.

Lemma name_of_snoc p name : name_of (p ++ [name]) = name.
Proof. unfold name_of. by rewrite last_snoc. Qed.

Lemma listing_entry fs directory name :
  listing fs directory !! name = entry (entries fs) directory name.
Proof. unfold listing, entry. by destruct (entries fs !! directory). Qed.

Lemma inode_at fs node value : nodes fs !! node = Some value → inode fs node = value.
Proof. unfold inode. by intros ->. Qed.

Lemma directory_kind fs node : is_directory (nodes fs) node ↔ kind fs node = DIRECTORY.
Proof.
  unfold is_directory, inode. destruct (nodes fs !! node); cbn; split; (done || congruence).
Qed.

Lemma at_path_Some fs p f :
  at_path (picture fs) p = Some f ↔ ∃ node, node_at fs p = Some node ∧ f = file fs node.
Proof. apply fmap_Some. Qed.

Lemma at_path_node fs p node :
  node_at fs p = Some node → at_path (picture fs) p = Some (file fs node).
Proof. cbn. by intros ->. Qed.

Lemma at_path_None fs p : at_path (picture fs) p = None ↔ node_at fs p = None.
Proof. apply fmap_None. Qed.

(** * Outcomes of the specification's functions *)

(** A result satisfies [Q], and a refusal implies [R]. *)
Definition ends {A} fs (outcome : Result A) (Q : A → Prop) (R : Prop) : Prop :=
  match outcome with
  | Ok value => Q value
  | Raise (Refusal _) => R
  | Raise exception => exception = NoRoom ∧ full (settings fs)
  end.

Lemma ends_then {A B} fs (first : Result A) (rest : A → Result B) Q R Q' (R' : Prop) :
  ends fs first Q R → (R → R') → (∀ value, Q value → ends fs (rest value) Q' R') →
  ends fs (first ≫= rest) Q' R'.
Proof. destruct first as [|[]]; cbn; auto. Qed.

Lemma ends_mono {A} fs (outcome : Result A) (Q Q' : A → Prop) (R R' : Prop) :
  ends fs outcome Q R → (R → R') → (∀ value, Q value → Q' value) → ends fs outcome Q' R'.
Proof. destruct outcome as [|[]]; cbn; auto. Qed.

Lemma ends_refuse {A} fs errno P `{Decision P} (rest : Result A) Q (R : Prop) :
  (P → R) → (¬ P → ends fs rest Q R) → ends fs (refuse errno P;; rest) Q R.
Proof. case_decide; cbn; auto. Qed.

Lemma ends_may_change {A} fs (rest : Result A) Q (R : Prop) :
  (¬ writable (settings fs) → R) → (writable (settings fs) → ends fs rest Q R) →
  ends fs (may_change fs;; rest) Q R.
Proof. intros ? Hrest. apply ends_refuse; [done|]. by intros ?%dec_stable%Hrest. Qed.

Lemma ends_may_grow {A} fs (rest : Result A) Q R :
  ends fs rest Q R → ends fs (may_grow fs;; rest) Q R.
Proof. unfold may_grow. by case_decide. Qed.

Section Paths.
Context fs (Hformed : Formed fs).
Let Htree := formed_tree fs Hformed.

Lemma listed directory name node :
  listing fs directory !! name = Some node →
  kind fs directory = DIRECTORY ∧ plain_name name ∧ node ≠ ROOT.
Proof.
  rewrite listing_entry. intros E. destruct (tree_entries _ _ _ Htree _ _ _ E) as (? & ? & _).
  split; [|done]. apply directory_kind, Htree. by apply bind_Some in E as (? & ? & _).
Qed.

Lemma no_children node name : kind fs node ≠ DIRECTORY → listing fs node !! name = None.
Proof. intros ?. apply eq_None_not_Some. by intros [? [? _]%listed]. Qed.

Lemma root_directory : kind fs ROOT = DIRECTORY.
Proof. by destruct (tree_root _ _ _ Htree) as (? & ->%inode_at & ? & _). Qed.

Lemma reached_node p node :
  node_at fs p = Some node →
  nodes fs !! node = Some (inode fs node) ∧ 0 < node < next_node fs ∧
  0 < node_nlink (inode fs node).
Proof.
  intros E. assert (∃ value, nodes fs !! node = Some value ∧ node_nlink value ≠ 0)
    as (value & Hnode & Hlinks).
  { destruct p as [|name p _] using rev_ind.
    - injection E as <-. destruct (tree_root _ _ _ Htree) as (? & ? & _ & _ & ?). eauto.
    - rewrite node_at_snoc in E. apply bind_Some in E as (? & _ & E). rewrite listing_entry in E.
      destruct (tree_entries _ _ _ Htree _ _ _ E) as (_ & _ & _ & ? & ? & ? & _). eauto. }
  rewrite (inode_at _ _ _ Hnode). split; [done|]. split; [by eapply (tree_nodes _ _ _ Htree)|].
  destruct (decide (node_kind value = DIRECTORY)) as [Hkind|Hkind].
  - destruct (tree_directory_links _ _ _ Htree _ _ Hnode Hkind Hlinks) as (? & _ & _ & ?).
    unfold len in *. lia.
  - destruct (tree_links _ _ _ Htree _ _ Hnode Hkind) as (? & _ & _ & ?). unfold len in *. lia.
Qed.

Lemma content_size node : kind fs node = FILE → len (content fs node) = node_size (inode fs node).
Proof.
  generalize (formed_sized _ Hformed node). unfold inode, content.
  destruct (nodes fs !! node); [|done]. cbn. intros E ?. rewrite decide_True in E by done.
  destruct (contents fs !! node); [by injection E|done].
Qed.

(** [entry] is the last step of the path, whether or not that name is taken. *)
Inductive Located : Path → Entry → Prop :=
| located_root : Located [] (mkEntry ROOT [] false)
| located_child parent directory name :
    node_at fs parent = Some directory → kind fs directory = DIRECTORY → plain_name name →
    Located (parent ++ [name]) (mkEntry directory name false).

Lemma located_name p entry : Located p entry → entry_name entry = name_of p.
Proof. intros []; [done|by rewrite name_of_snoc]. Qed.

Lemma located_snoc parent name entry :
  Located (parent ++ [name]) entry → ∃ directory, entry = mkEntry directory name false ∧
    node_at fs parent = Some directory ∧ kind fs directory = DIRECTORY ∧ plain_name name.
Proof.
  remember (parent ++ [name]) as p eqn:E. intros Hlocated. destruct Hlocated; [by destruct parent|].
  apply app_inj_tail in E as [-> ->]. eauto.
Qed.

Lemma reached_located p node : node_at fs p = Some node → ∃ entry, Located p entry.
Proof.
  destruct p as [|name p _] using rev_ind; [eexists; constructor|].
  rewrite node_at_snoc. intros (? & ? & (? & ? & _)%listed)%bind_Some. eexists. by constructor.
Qed.

Lemma located_prefix p rest entry : Located (p ++ rest) entry → ∃ above, Located p above.
Proof.
  revert entry. induction rest as [|name rest IH] using rev_ind; [rewrite app_nil_r; eauto|].
  rewrite app_assoc. intros entry (? & _ & [? ?]%reached_located & _)%located_snoc. eauto.
Qed.

Lemma find_entry_spec p entry :
  Located p entry →
  ends fs (find_entry fs entry)
    (λ node, if decide (node = NOTHING) then node_at fs p = None ∧ len (name_of p) ≤ NAME_MAX
             else node_at fs p = Some node)
    (node_at fs p = None ∧ NAME_MAX < len (name_of p)).
Proof.
  unfold find_entry, find. intros [|parent directory name Hparent ? (? & ? & ?)];
    cbn [entry_directory entry_name].
  - destruct (listing fs ROOT !! []) eqn:E; [|done]. by apply listed in E as (_ & [? _] & _).
  - pose proof (reached_node (parent ++ [name])) as Hchild. apply reached_node in Hparent as Hlinks.
    rewrite name_of_snoc. rewrite node_at_snoc, Hparent in *. cbn [mbind option_bind] in *.
    destruct (listing fs directory !! name) as [node|].
    { destruct (Hchild node eq_refl) as (_ & ? & _). cbn. by rewrite decide_False by lia. }
    rewrite !(decide_False (Ok _)) by tauto.
    apply ends_refuse; [lia|]. intros _. apply ends_refuse; (split; [done|lia]).
Qed.

Lemma existing_spec p entry :
  Located p entry →
  ends fs (existing fs entry) (λ node, node_at fs p = Some node) (node_at fs p = None).
Proof.
  intros Hlocated. eapply ends_then; [by apply find_entry_spec|tauto|]. cbv beta. intros node Hnode.
  apply ends_refuse; intros; [rewrite decide_True in Hnode; tauto|by rewrite decide_False in Hnode].
Qed.

Lemma core_descend_spec names p entry :
  Located p entry →
  ends fs (core_descend fs entry names) (Located (p ++ names))
    (∀ last, ¬ Located (p ++ names) last).
Proof.
  revert p entry. induction names as [|name names IH]; intros p entry Hlocated.
  { by rewrite app_nil_r. }
  cbn [core_descend]. rewrite cons_middle, app_assoc.
  assert (Hneeded : ∀ last, Located ((p ++ [name]) ++ names) last →
    ∃ directory, node_at fs p = Some directory ∧ kind fs directory = DIRECTORY ∧ plain_name name).
  { intros last [? (? & _ & ?)%located_snoc]%located_prefix. eauto. }
  unfold plain_name in Hneeded. apply ends_refuse; [intros ? ? (? & ?)%Hneeded; tauto|]. intros ?.
  eapply ends_then; [by apply existing_spec|intros ? ? (? & ? & _)%Hneeded; congruence|].
  cbv beta. intros directory ?.
  apply ends_refuse; [intros ? ? (? & ? & ? & _)%Hneeded; congruence|].
  intros ?%dec_stable. apply IH. constructor; [done..|]. unfold plain_name. tauto.
Qed.

Lemma core_entry_spec path :
  ends fs (core_entry fs path) (λ entry, absolute path ∧ Located (split_path path) entry)
    (absolute path → ∀ entry, ¬ Located (split_path path) entry).
Proof.
  unfold core_entry, absolute.
  apply (ends_then _ _ _ (λ _, len path < PATH_MAX) (path = [] ∨ PATH_MAX ≤ len path)).
  { apply ends_refuse; [by left|]. intros _. case_decide; cbn; [by right|lia]. }
  { intros [->|] [? ?]; [done|lia]. }
  intros _ ?. apply ends_refuse; [tauto|]. intros ?%dec_stable.
  eapply ends_mono; [apply (core_descend_spec _ []); constructor|done..].
Qed.

(** Most calls begin by looking up a path that must exist. *)
Lemma ends_lookup {A} path (rest : Entry → Z → Result A) Q (R : Prop) :
  ((∀ f, ¬ leads_to (picture fs) path f) → R) →
  (∀ entry node, Located (split_path path) entry → node_at fs (split_path path) = Some node →
     leads_to (picture fs) path (file fs node) →
     (∀ f, leads_to (picture fs) path f → f = file fs node) → ends fs (rest entry node) Q R) →
  ends fs (entry ← core_entry fs path; node ← existing fs entry; rest entry node) Q R.
Proof.
  intros Hmissing Hrest. eapply ends_then; [apply core_entry_spec|..].
  { intros Hnone. apply Hmissing. intros f [? (? & [? ?]%reached_located & _)%at_path_Some].
    by eapply Hnone. }
  intros entry [? ?]. eapply ends_then; [by apply existing_spec|..].
  { intros ?%at_path_None. apply Hmissing. intros f [_ ?]. congruence. }
  cbv beta. intros node E. apply at_path_node in E as ?. apply Hrest; [done..|].
  intros f [_ ?]. congruence.
Qed.

Lemma parent_writable_spec parent name entry :
  Located (parent ++ [name]) entry →
  let allowed := in_writable_directory (picture fs) (parent ++ [name]) in
  ends fs (parent_writable fs entry) (λ _, allowed) (¬ allowed).
Proof.
  intros (directory & -> & Hparent%at_path_node & ? & _)%located_snoc. apply ends_may_change.
  { by intros ? (? & ? & ? & _ & _ & _ & _ & ?). }
  intros ?. case_decide; [|by exists parent, name, (file fs directory)].
  intros (? & ? & f & [<- <-]%app_inj_tail & Hf & _ & ? & _). rewrite Hparent in Hf.
  by injection Hf as <-.
Qed.
End Paths.
