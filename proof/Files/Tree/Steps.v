(** The functions through which nodes and names change. *)
From BesFS Require Export Tree.Lookups Tree.Moves Tree.Holding.

Notation shape_of s := (tree_of s ∧ handles_of s).
Notation described K L P E s :=
  (Described K L P E (s_nodes s) (s_entries s) (s_next_node s) ∧ handles_of s).
Notation never := (λ _ _ _, False).

(** A change to a node that neither the tree nor a handle minds. *)
Lemma tree_put_node nodes entries next n old new :
  Tree nodes entries next → nodes !! n = Some old → node_kind new = node_kind old →
  node_nlink new = node_nlink old → node_parent new = node_parent old →
  node_target new = node_target old → (0 ≤ node_size old → 0 ≤ node_size new) →
  Tree (<[n := new]> nodes) entries next.
Proof.
  intros T H Hk Hl Hp Ht Hs. eapply described_tree; [|by eapply tree_graph].
  eapply described_ext;
    [apply (described_put_node (tree_described _ _ _ T) n old new H Hk)|done|..|done].
  - apply T in H as [_ ?]. unfold node_ok in *. rewrite Hk, Ht. tauto.
  - intros m. rewrite Hl, <-(field_at node_nlink _ _ _ H). cases.
  - intros m _. rewrite Hp, <-(field_at node_parent _ _ _ H). cases.
Qed.

Section Steps.
Context (K L P : Z → Z) (E : Z → bytes → Z).

Lemma subdirectories_step n s t :
  described K L P E s → K 0 = GONE → (n ≠ 0 → K n ≠ GONE) →
  wp (subdirectories n) (λ count _ _, count = subdirectory K n) never s t.
Proof.
  intros [D _] H0 Hn. wp_enter. destruct (decide (n = 0)) as [|Hz].
  - go. unfold one_if. by rewrite decide_False by congruence.
  - destruct (described_node D n) as (value & H & _); [auto|]. go.
    destruct (described_at D _ _ H) as [-> _]. symmetry. apply decide_bool_decide.
Qed.

Lemma put_entry_step entry n links now s t :
  described K L P E s → K (entry_directory entry) = DIRECTORY →
  (n = 0 → E (entry_directory entry) (entry_name entry) ≠ 0) →
  wp (put_entry entry n links now)
    (λ _ s' _, described K (with_more L (entry_directory entry) links) P
       (with_entry E (entry_directory entry) (entry_name entry) n) s') never s t.
Proof.
  destruct entry as [d a slashed]. fields. intros [D H] Hd Hn.
  destruct (described_table D d Hd) as [table Htable].
  destruct (described_node D d) as (old & Hold & Hok); [congruence|].
  destruct (described_at D _ _ Hold) as (_ & Hl & Hp).
  pose proof (described_put_entry D d a n table Htable) as D'.
  assert (Hfound : n = 0 → table !! a ≠ None).
  { intros Hz%Hn Hnone. apply Hz. rewrite <-(described_child _ _ _ _ _ _ _ D). unfold child_in.
    by rewrite (entry_at _ _ _ _ Htable), Hnone. }
  wp_enter. fields. case_decide; go; try tauto; fields.
  all: split; [|by apply (handles_put_node H d old)].
  all: eapply described_ext; [by apply (described_put_node D' d old)|done|..|done].
  all: intros m; fields; cases; (ring || intros; symmetry; auto).
Qed.

Lemma mark_moved_step n d now s t :
  described K L P E s → K n ≠ GONE →
  wp (mark_moved n d now) (λ _ s' _, described K L (with_value P n d) E s') never s t.
Proof.
  intros [D H] Hn. destruct (described_node D n Hn) as (old & Hold & Hok).
  destruct (described_at D _ _ Hold) as (Hk & Hl & _). wp_enter. go. fields.
  split; [|by apply (handles_put_node H n old)].
  eapply described_ext; [by apply (described_put_node D n old)|done|..|done]; intros m; fields;
    cases.
  intros. by rewrite bool_decide_true by congruence.
Qed.
End Steps.

Lemma forget_dirty_total node page s t :
  wp (forget_dirty node page) (λ _ _ _, True) never s t.
Proof.
  wp_enter. go.
  match goal with H : <[_ := _]> _ !! _ = None |- _ => by rewrite lookup_insert in H end.
Qed.

Lemma count_out_ends data s t : wp (count_out data) (λ _ _ _, True) never s t.
Proof.
  wp_enter. go. apply (wp_loop _ (λ _ _ _ _, True)); [done|intros ? ? ? [] ? ? _ _|intros [] ? ? _].
  all: go; wp_enter; go.
Qed.

Lemma put_chunk_total node chunk data s t :
  is_Some (s_maps s !! node) →
  wp (put_chunk node chunk data) (λ _ s' _, is_Some (s_maps s' !! node)) never s t.
Proof. intros [chunks H]. wp_enter. go; fields; by rewrite ?lookup_insert. Qed.

Lemma cut_chunk_total node chunk start stop s t :
  is_Some (s_maps s !! node) →
  wp (cut_chunk node chunk start stop) (λ _ s' _, is_Some (s_maps s' !! node)) never s t.
Proof.
  intros [chunks H]. wp_enter. go. wp_enter. go; try done.
  all: wp_call put_chunk_total; [done..|]; intros _ ?; go.
  all: wp_call count_out_ends; [done|]; intros _ _; by go.
Qed.

Lemma cut_dirty_total node first stop s t :
  wp (cut_dirty node first stop) (λ _ _ _, True) never s t.
Proof.
  wp_enter. go. apply (wp_loop _ (λ _ _ _ _, True)); [done| |intros; go].
  intros. go. wp_apply forget_dirty_total; [done|]. intros. go.
Qed.

Lemma cut_pages_total node first stop chunks s t :
  s_maps s !! node = Some chunks →
  wp (cut_pages node first stop) (λ _ s' _, is_Some (s_maps s' !! node)) never s t.
Proof.
  intros H. wp_enter. go. wp_call chunks_within_spec; [exact H|done|].
  intros found _. go. apply (wp_loop _ (λ _ _ s' _, is_Some (s_maps s' !! node))); [done|..].
  - intros _ chunk _ [] s1 t1 _ ?. go. wp_apply cut_chunk_total; [done..|]. intros. by go.
  - intros [] s1 t1 ?. go. wp_call cut_dirty_total; [done|]. intros. by go.
Qed.

(** A node goes only if nothing names or holds it, so nothing is left pointing at it. *)
Lemma collect_step node s t :
  tree_of s → handles_of s → is_Some (s_nodes s !! node) →
  wp (collect node) (λ _ s' _, shape_of s') never s t.
Proof.
  intros T H [value Hv]. wp_enter. do 4 wp_step.
  assert (Hgone : ¬ node_nlink value > 0 → s_opened s !! node = None → s_pinned s !! node = None →
    s_core_handles s !! node = None →
    Tree (delete node (s_nodes s)) (delete node (s_entries s)) (s_next_node s) ∧
    Handles (delete node (s_nodes s)) (s_descriptors s) (s_files s) (s_opened s)
      (s_next_descriptor s) (s_pinned s) (s_core_handles s) (s_regions s)).
  { intros Hl ???. pose proof (tree_graph _ _ _ T) as G.
    rewrite <-(field_at node_nlink _ _ _ Hv) in Hl.
    destruct (typed_kind _ _ _ _ _ (tree_typed _ _ _ T) Hv) as [Hz _].
    assert (links_in s node = 0).
    { destruct (decide (kind_in s node = DIRECTORY)) as [Hk|Hk].
      - pose proof (directory_links_bound G _ Hk). lia.
      - pose proof (counts_nonneg _ _ (graph_links _ _ _ _ G _ Hz Hk)). lia. }
    split.
    - eapply described_tree;
        [apply (described_forget (tree_described _ _ _ T)); [done|]|by apply graph_rekind].
      intros a. apply dec_stable. intros ?%G. tauto.
    - apply (handles_others H). intros n ? ? Hheld. rewrite lookup_delete_ne; [done|].
      intros <-. destruct Hheld as [[]|[[]|[]]]; congruence. }
  go; [done|wp_call cut_dirty_total; [done|]; intros _ _; go
    |wp_call cut_pages_total; [done..|]; intros _ [? ?]; go|..]; fields; auto.
  all: rewrite <-(delete_notin (s_entries s) node) by done; auto.
Qed.

Lemma drop_link_step K L P E n now s t :
  described K L P E s → K n ≠ GONE →
  Graph K (with_value L n (if decide (K n = DIRECTORY) then 0 else L n - 1)) P E →
  wp (drop_link n now) (λ _ s' _, shape_of s') never s t.
Proof.
  intros [D H] Hn G. destruct (described_node D n Hn) as (old & Hold & Hok).
  destruct (described_at D _ _ Hold) as (Hk & Hl & Hp). wp_enter. go.
  wp_apply collect_step; fields; [..|done|intros; by go].
  - eapply described_tree; [|exact G].
    eapply described_ext; [by apply (described_put_node D n old)|done|..|done]; intros m; fields.
    + by rewrite Hk, Hl, decide_bool_decide.
    + cases. intros. symmetry. auto.
  - by apply (handles_put_node H n old).
  - by rewrite lookup_insert.
Qed.

Lemma remove_entry_step entry n now s t :
  tree_of s → handles_of s → child s (entry_directory entry) (entry_name entry) = n → n ≠ 0 →
  (∀ a, child s n a = 0) → wp (remove_entry entry n now) (λ _ s' _, shape_of s') never s t.
Proof.
  intros T H Hn Hz Hempty. pose proof (tree_graph _ _ _ T) as G.
  pose proof (conj (tree_described _ _ _ T) H) as D.
  pose proof (graph_entry _ _ _ _ G (entry_directory entry) (entry_name entry)) as Hentry.
  pose proof (not_own_child G (entry_directory entry) (entry_name entry)) as Hown.
  rewrite Hn in Hentry, Hown. destruct (Hentry Hz) as (_ & ? & _ & _ & ? & _). specialize (Hown Hz).
  wp_enter. go. wp_call subdirectories_step; [exact D|apply G|done..|]. intros ? ->. go.
  wp_apply put_entry_step; [exact D|done|congruence|done|]. intros _ s1 t1 D1. go.
  wp_apply drop_link_step; [exact D1|done| |done|intros; by go].
  eapply graph_ext; [apply (graph_detach G _ _ _ Hn Hz Hempty)|done| |done..].
  intros m. clear Hn. cases. ring.
Qed.

(** A node is born without links, and then attached under the free name. *)
Lemma add_node_step entry kind mode rdev target now s t :
  tree_of s → handles_of s → free (s_nodes s) (s_entries s) entry →
  kind ≠ GONE → (kind = SYMLINK → target ≠ []) →
  wp (add_node entry kind mode rdev target now)
    (λ n s' _, shape_of s' ∧ kind_in s' n = kind)
    (λ exception s' _, shape_of s' ∧ exception = NoRoom) s t.
Proof.
  intros T H (Hd & Hl & Ha & Hfree) Hkind Htarget. pose proof (tree_graph _ _ _ T) as G.
  pose proof (tree_described _ _ _ T) as D.
  destruct (described_unused D) as (Hk0 & Hl0 & _ & Hunused).
  pose proof (typed_next _ _ _ (tree_typed _ _ _ T)). set (n := s_next_node s) in *.
  assert (entry_directory entry ≠ n) by congruence.
  assert (Hlink : ∀ new s1, node_kind new = kind → node_ok new →
    node_nlink new = (if decide (kind = DIRECTORY) then 2 else 1) →
    (kind = DIRECTORY → node_parent new = entry_directory entry) →
    s_nodes s1 = <[n := new]> (s_nodes s) → s_next_node s1 = n + 1 →
    s_entries s1 = (if decide (kind = DIRECTORY) then <[n := ∅]> (s_entries s) else s_entries s) →
    handles_of s1 →
    wp (put_entry entry n (if bool_decide (kind = DIRECTORY) then 1 else 0) now)
      (λ _ s' _, shape_of s' ∧ kind_in s' n = kind) never s1 t).
  { intros new s1 Hk Hok Hlinks Hparent E1 E2 E3 Hheld. pose proof (described_new D new Hok) as D1.
    rewrite Hk, <-E1, <-E2, <-E3 in D1. clearbody n.
    wp_apply put_entry_step; [exact (conj D1 Hheld)|cases|lia|done|]. intros _ s2 _ [D2 ?].
    split; [split; [|done]|rewrite (described_kind _ _ _ _ _ _ _ D2); cases].
    eapply described_tree; [|apply (graph_attach (graph_rekind G n kind ltac:(lia) Hl0)
      (entry_directory entry) (entry_name entry) n); try done; cases].
    eapply described_ext; [exact D2|done|..|done]; intros m.
    - rewrite Hlinks, <-decide_bool_decide. clear Hk. cases; rewrite ?Hl0; ring.
    - clear Hk. cases. auto. }
  assert (Hhandles : ∀ new, Handles (<[n := new]> (s_nodes s)) (s_descriptors s) (s_files s)
    (s_opened s) (s_next_descriptor s) (s_pinned s) (s_core_handles s) (s_regions s)).
  { intros new. apply (handles_others H). intros m ? ? _.
    by rewrite lookup_insert_ne by congruence. }
  pose proof (len_nonneg target). wp_enter. go; [done|..].
  all: eapply wp_mono;
    [eapply Hlink; fields; try exact eq_refl; try apply Hhandles|done|intros; by go].
  all: unfold node_ok; fields; try done; try (by case_decide); split_and!; (done || congruence).
Qed.

Lemma add_unnamed_step directory mode linkable now s t :
  tree_of s → handles_of s → kind_in s directory = DIRECTORY →
  wp (add_unnamed directory mode linkable now)
    (λ n s' _, shape_of s' ∧ kind_in s' n = FILE)
    (λ exception s' _, shape_of s' ∧ exception = NoRoom) s t.
Proof.
  intros T H Hd. pose proof (tree_graph _ _ _ T) as G. pose proof (tree_described _ _ _ T) as D.
  destruct (described_unused D) as (_ & Hl0 & _ & Hunused).
  pose proof (typed_next _ _ _ (tree_typed _ _ _ T)).
  wp_enter. go; [done|]. fields. split_and!.
  - match goal with |- context [<[_ := ?new]> _] =>
      pose proof (described_new D new ltac:(done)) as D1
    end. fields_in D1. rewrite decide_False in D1 by done.
    eapply described_tree; [|apply (graph_rekind G (s_next_node s) FILE); [lia|done]].
    eapply described_ext; [exact D1|done|..|done]; intros m; cases.
  - apply (handles_others H). intros m ? ? _. by rewrite lookup_insert_ne by congruence.
  - unfold field_of. by rewrite lookup_insert.
Qed.
