(** From the monitor's tables to the graph, and back. *)
From BesFS Require Export Tree.Graph Invariants.Handles.

Definition field_of (field : Node → Z) (nodes : gmap Z Node) n : Z :=
  from_option field 0 (nodes !! n).
Notation kind_of := (field_of node_kind).
Notation links_of := (field_of node_nlink).
Notation parent_of := (field_of node_parent).
Definition child_in entries d a : Z := default 0 (entry entries d a).
Notation graph_of nodes entries :=
  (Graph (kind_of nodes) (links_of nodes) (parent_of nodes) (child_in entries)).

Lemma field_at field nodes n value : nodes !! n = Some value → field_of field nodes n = field value.
Proof. unfold field_of. by intros ->. Qed.

Lemma field_exists field nodes n : field_of field nodes n ≠ 0 → ∃ value, nodes !! n = Some value.
Proof. unfold field_of. destruct (nodes !! n); [eauto|done]. Qed.

Lemma field_insert field nodes n value m :
  field_of field (<[n := value]> nodes) m = with_value (field_of field nodes) n (field value) m.
Proof.
  unfold field_of, with_value.
  case_decide; [subst; by rewrite lookup_insert|by rewrite lookup_insert_ne].
Qed.

Lemma field_delete field nodes n m :
  field_of field (delete n nodes) m = with_value (field_of field nodes) n 0 m.
Proof.
  unfold field_of, with_value.
  case_decide; [subst; by rewrite lookup_delete|by rewrite lookup_delete_ne].
Qed.

Lemma is_directory_kind nodes n : is_directory nodes n ↔ kind_of nodes n = DIRECTORY.
Proof. unfold is_directory, field_of. destruct (nodes !! n); cbn; split; congruence. Qed.

Lemma child_in_entry entries d a n : n ≠ 0 → child_in entries d a = n ↔ entry entries d a = Some n.
Proof. unfold child_in. destruct (entry entries d a); cbn; split; congruence. Qed.

Lemma entry_insert entries d table d' a :
  entry (<[d := table]> entries) d' a = if decide (d' = d) then table !! a else entry entries d' a.
Proof.
  unfold entry. case_decide; [subst; by rewrite lookup_insert|by rewrite lookup_insert_ne].
Qed.

Lemma entry_delete entries d d' a :
  entry (delete d entries) d' a = if decide (d' = d) then None else entry entries d' a.
Proof.
  unfold entry. case_decide; [subst; by rewrite lookup_delete|by rewrite lookup_delete_ne].
Qed.

Lemma entry_at entries d table a : entries !! d = Some table → entry entries d a = table !! a.
Proof. unfold entry. by intros ->. Qed.

(** The part of [Tree] that holds even in the middle of a call. *)
Record Typed (nodes : gmap Z Node) entries (next_node : Z) : Prop := {
  typed_next : 0 < next_node;
  typed_nodes n value : nodes !! n = Some value → 0 < n < next_node ∧ node_ok value;
  typed_directories n : is_Some (entries !! n) ↔ kind_of nodes n = DIRECTORY;
  typed_entries d a : entry entries d a ≠ Some 0;
}.

Lemma typed_kind nodes entries next n value :
  Typed nodes entries next → nodes !! n = Some value → n ≠ 0 ∧ kind_of nodes n ≠ GONE.
Proof. intros T H. rewrite (field_at _ _ _ _ H). apply T in H as [? [? _]]. lia. Qed.

Section Both.
Context (nodes : gmap Z Node) (entries : gmap Z (gmap bytes Z)) (next : Z).

Lemma tree_typed : Tree nodes entries next → Typed nodes entries next.
Proof.
  intros T. split.
  - destruct (tree_root _ _ _ T) as (? & [? _]%T & _). lia.
  - apply T.
  - intros n. rewrite <-is_directory_kind. apply T.
  - intros d a (_ & _ & _ & ? & [? _]%T & _)%T. lia.
Qed.

(** The invariant on tables, read as one on total functions. [graph_tree] goes back. *)
Lemma tree_graph : Tree nodes entries next → graph_of nodes entries.
Proof.
  intros T. pose proof (tree_typed T) as Ty.
  assert (Hzero : nodes !! 0 = None).
  { destruct (nodes !! 0) eqn:H; [|done]. apply T in H. lia. }
  assert (Hnothing : kind_of nodes 0 = GONE) by (unfold field_of; by rewrite Hzero).
  assert (Hentry : ∀ d a, child_in entries d a ≠ 0 →
    entry entries d a = Some (child_in entries d a)).
  { intros. by apply child_in_entry. }
  split.
  - done.
  - destruct (tree_root _ _ _ T) as (? & H & ?). by rewrite !(field_at _ _ _ _ H).
  - intros d a H%Hentry. assert (kind_of nodes d = DIRECTORY).
    { apply Ty. unfold entry in H. by destruct (entries !! d). }
    apply T in H as (? & ? & (? & Hd & ?) & ? & Hn & ? & ?).
    rewrite !(field_at _ _ _ _ Hn), (field_at node_nlink _ _ _ Hd).
    apply T in Hn as [_ [? _]]. tauto.
  - intros d a b Hk Heq. assert (child_in entries d a ≠ 0) by congruence.
    eapply (tree_one_name _ _ _ T d);
      [by apply child_in_entry|by apply Hentry|by apply is_directory_kind].
  - intros n Hk Hl. destruct (field_exists _ _ _ Hl) as [value H].
    rewrite (field_at _ _ _ _ H) in Hk. rewrite (field_at _ _ _ _ H) in Hl.
    pose proof (tree_rooted _ _ _ T _ _ H Hk Hl) as R. clear -R Ty.
    induction R as [|d a n _ IH H]; [apply reached_root|].
    assert (n ≠ 0) by (intros ->; by apply Ty in H).
    apply (reached_step _ d a); [done|by apply child_in_entry|done].
  - intros n Hn. unfold field_of. destruct (nodes !! n) as [value|] eqn:H; cbn.
    + intros Hk. eapply counts_ext; [by eapply (tree_links _ _ _ T)| |done].
      intros. by rewrite child_in_entry.
    + intros _. apply counts_none. intros link (_ & _ & _ & ? & ? & _)%child_in_entry%T; congruence.
  - intros n Hk Hl. destruct (field_exists _ _ _ Hl) as [value H].
    rewrite (field_at _ _ _ _ H) in Hk. rewrite (field_at _ _ _ _ H) in Hl.
    eapply counts_ext; [by eapply (tree_directory_links _ _ _ T)| |by rewrite (field_at _ _ _ _ H)].
    intros a. cbv beta. setoid_rewrite is_directory_kind. unfold child_in.
    destruct (entry entries n a); cbn; [naive_solver|]. rewrite Hnothing. naive_solver.
Qed.

Lemma graph_tree : Typed nodes entries next → graph_of nodes entries → Tree nodes entries next.
Proof.
  intros Ty G.
  assert (Hentry : ∀ d a n, entry entries d a = Some n → n ≠ 0 ∧ child_in entries d a = n).
  { intros d a n H. unfold child_in. rewrite H. split; [|done]. intros ->. by apply Ty in H. }
  split.
  - pose proof (graph_root _ _ _ _ G) as R.
    destruct (field_exists node_nlink nodes ROOT) as [root H]; [apply R|].
    rewrite !(field_at _ _ _ _ H) in R. eauto.
  - apply Ty.
  - intros n. rewrite is_directory_kind. apply Ty.
  - intros d a n [Hz <-]%Hentry. pose proof (named_links G d a Hz) as Hl.
    apply G in Hz as (? & _ & Hd & ? & Hn & Hp). split_and!; [done..| |].
    + destruct (field_exists _ _ _ Hd) as [above Ha]. rewrite (field_at _ _ _ _ Ha) in Hd. eauto.
    + destruct (field_exists _ _ _ Hn) as [value Hv]. rewrite !(field_at _ _ _ _ Hv) in Hp.
      rewrite (field_at _ _ _ _ Hv) in Hl. exists value. split_and!; [done|lia|tauto].
  - intros d a b n [_ Ha]%Hentry [_ <-]%Hentry ?%is_directory_kind. by eapply G.
  - intros n value H. rewrite <-(field_at node_kind _ _ _ H), <-(field_at node_nlink _ _ _ H).
    intros Hk Hl.
    generalize (graph_reached _ _ _ _ G n Hk Hl). apply reached_ind; [constructor|].
    intros d a _ ??. econstructor; [done|by apply child_in_entry].
  - intros n value H. rewrite <-(field_at node_kind _ _ _ H), <-(field_at node_nlink _ _ _ H).
    intros Hk.
    destruct (typed_kind _ _ _ _ _ Ty H) as [Hn _].
    eapply counts_ext; [by apply (graph_links _ _ _ _ G n)| |done]. intros. by apply child_in_entry.
  - intros n value H. rewrite <-(field_at node_kind _ _ _ H), <-(field_at node_nlink _ _ _ H).
    intros Hk Hl.
    eapply counts_ext; [by apply (graph_directory_links _ _ _ _ G n)| |done].
    intros a. cbv beta. setoid_rewrite is_directory_kind. unfold child_in.
    destruct (entry entries n a); cbn; [naive_solver|]. rewrite (graph_nothing _ _ _ _ G).
    naive_solver.
Qed.
End Both.

(** Tables that these functions describe, whether or not they make a tree just now. *)
Record Described K L P E nodes entries next : Prop := {
  described_typed : Typed nodes entries next;
  described_kind n : kind_of nodes n = K n;
  described_links n : links_of nodes n = L n;
  described_parent n : K n = DIRECTORY → parent_of nodes n = P n;
  described_child d a : child_in entries d a = E d a;
}.

Lemma tree_described nodes entries next : Tree nodes entries next →
  Described (kind_of nodes) (links_of nodes) (parent_of nodes)
    (child_in entries) nodes entries next.
Proof. intros ?%tree_typed. by split. Qed.

Lemma described_tree K L P E nodes entries next :
  Described K L P E nodes entries next → Graph K L P E → Tree nodes entries next.
Proof. intros [] G. apply graph_tree; [done|]. eapply graph_ext; eauto. Qed.

Lemma described_ext K L P E K' L' P' E' nodes entries next :
  Described K L P E nodes entries next → (∀ n, K n = K' n) → (∀ n, L n = L' n) →
  (∀ n, K' n = DIRECTORY → P n = P' n) → (∀ d a, E d a = E' d a) →
  Described K' L' P' E' nodes entries next.
Proof.
  intros [? ? ? Hp ?] ?? HP ?. split; [done|congruence..| |congruence].
  intros n ?. rewrite <-HP by done. apply Hp. congruence.
Qed.

Section Changes.
Context {K L P E nodes entries next} (D : Described K L P E nodes entries next).

Lemma described_at n value : nodes !! n = Some value →
  K n = node_kind value ∧ L n = node_nlink value ∧ (K n = DIRECTORY → P n = node_parent value).
Proof.
  intros H. destruct D as [_ HK HL HP _]. specialize (HP n). rewrite <-HK, <-HL in *.
  rewrite !(field_at _ _ _ _ H) in HP. rewrite !(field_at _ _ _ _ H). intuition congruence.
Qed.

Lemma described_node n : K n ≠ GONE → ∃ value, nodes !! n = Some value ∧ node_ok value.
Proof.
  rewrite <-(described_kind _ _ _ _ _ _ _ D). intros [value H]%field_exists.
  exists value. split; [done|]. by eapply D.
Qed.

Lemma described_table d : K d = DIRECTORY → ∃ table, entries !! d = Some table.
Proof. rewrite <-(described_kind _ _ _ _ _ _ _ D). apply D. Qed.

Lemma described_put_node n old new :
  nodes !! n = Some old → node_kind new = node_kind old → node_ok new →
  Described K (with_value L n (node_nlink new)) (with_value P n (node_parent new)) E
    (<[n := new]> nodes) entries next.
Proof.
  intros H Hk Hok. destruct D as [Ty HK HL HP HE].
  assert (Hsame : ∀ m, kind_of (<[n := new]> nodes) m = kind_of nodes m).
  { intros m. rewrite field_insert, Hk, <-(field_at node_kind _ _ _ H). cases. }
  split; [split; [apply Ty| | |apply Ty]|..].
  - intros m value [[<- <-]|[_ ?]]%lookup_insert_Some; [|by apply Ty]. split; [by eapply Ty|done].
  - intros m. rewrite Hsame. apply Ty.
  - congruence.
  - intros m. rewrite field_insert. cases.
  - intros m ?%HP. rewrite field_insert. cases.
  - done.
Qed.

Lemma described_put_entry d a n table :
  entries !! d = Some table →
  Described K L P (with_entry E d a n) nodes
    (<[d := if decide (n = 0) then delete a table else <[a := n]> table]> entries) next.
Proof.
  intros H. destruct D as [Ty HK HL HP HE]. set (changed := <[d := _]> entries).
  assert (Hentry : ∀ d' a', entry changed d' a' =
    if decide (d' = d ∧ a' = a) then
      (if decide (n = 0) then None else Some n) else entry entries d' a').
  { intros d' a'. unfold changed. rewrite entry_insert. cases; try tauto;
      rewrite ?lookup_delete, ?lookup_insert, ?lookup_delete_ne, ?lookup_insert_ne by naive_solver;
      by rewrite ?(entry_at _ _ _ _ H). }
  split; [split; [apply Ty..| |]|done..|].
  - intros m. rewrite <-(typed_directories _ _ _ Ty). unfold changed.
    rewrite lookup_insert_is_Some'. naive_solver.
  - intros d' a'. rewrite Hentry. cases. apply Ty.
  - intros d' a'. unfold child_in. rewrite Hentry. cases; [done..|apply HE].
Qed.

Lemma described_unused : K next = GONE ∧ L next = 0 ∧ entries !! next = None ∧ nodes !! next = None.
Proof.
  destruct D as [Ty HK HL _ _]. rewrite <-HK, <-HL.
  pose proof (typed_directories _ _ _ Ty next) as Hd. unfold field_of in *.
  destruct (nodes !! next) eqn:H; [apply Ty in H; lia|]. split_and!; try done.
  apply eq_None_not_Some. by rewrite Hd.
Qed.

Lemma described_new new :
  node_ok new →
  Described (with_value K next (node_kind new)) (with_value L next (node_nlink new))
    (with_value P next (node_parent new)) E (<[next := new]> nodes)
    (if decide (node_kind new = DIRECTORY) then <[next := ∅]> entries else entries) (next + 1).
Proof.
  intros Hok. destruct described_unused as (_ & _ & Hfree & _). destruct D as [Ty HK HL HP HE].
  pose proof (typed_next _ _ _ Ty). set (changed := if decide _ then _ else entries).
  assert (Hentry : ∀ d a, entry changed d a = entry entries d a).
  { intros d a. unfold changed. case_decide; [|done]. rewrite entry_insert.
    case_decide; [subst|done]. unfold entry. by rewrite Hfree. }
  split; [split|..].
  - lia.
  - intros m value [[<- <-]|[_ [? ?]%Ty]]%lookup_insert_Some; (split; [lia|done]).
  - intros m. rewrite field_insert. unfold changed, with_value.
    destruct (decide (m = next)) as [->|].
    + case_decide; rewrite ?lookup_insert, ?Hfree; split; (done || by intros []).
    + case_decide; rewrite ?lookup_insert_ne by done; apply Ty.
  - intros d a. rewrite Hentry. apply Ty.
  - intros m. rewrite field_insert. cases.
  - intros m. rewrite field_insert. cases.
  - intros m. rewrite field_insert. cases. apply HP.
  - intros d a. unfold child_in. rewrite Hentry. apply HE.
Qed.

Lemma described_forget n :
  L n = 0 → (∀ a, E n a = 0) →
  Described (with_value K n GONE) L P E (delete n nodes) (delete n entries) next.
Proof.
  intros Hl Hempty. destruct D as [Ty HK HL HP HE]. split; [split|..].
  - apply Ty.
  - intros m value [_ ?]%lookup_delete_Some. by apply Ty.
  - intros m. rewrite field_delete, lookup_delete_is_Some, (typed_directories _ _ _ Ty).
    cases; naive_solver.
  - intros d a. rewrite entry_delete. case_decide; [done|apply Ty].
  - intros m. rewrite field_delete. cases.
  - intros m. rewrite field_delete. cases.
  - intros m. rewrite field_delete. cases. apply HP.
  - intros d a. unfold child_in. rewrite entry_delete. case_decide; [by subst|apply HE].
Qed.
End Changes.
