(** What is known once a need has not missed. *)
From BesFS Require Export Paging.Tactics.

(** Only files have chunks. *)
Class Typed {origin : Origin} : Prop :=
  typed node : is_Some (s_maps whole !! node) →
    node_kind <$> s_nodes whole !! node = Some FILE ∧ s_entries whole !! node = None.

Section Needs.
Context {origin : Origin}.

Definition knows_span node first stop : Prop :=
  ∀ chunk, first ≤ chunk → stop = ALL ∨ chunk < stop → knows_chunk node chunk.

Definition knows_bytes node offset stop : Prop :=
  ∀ chunk, offset / (CHUNK * PAGE) ≤ chunk ≤ (stop - 1) / (CHUNK * PAGE) → knows_chunk node chunk.

(** [collect] will find all the chunks that it looks at, after the node has lost so many links. *)
Definition Collectable (links node : Z) (nodes : gmap Z Node) : Prop :=
  knows_span node 0 ALL ∨
  ∃ value, nodes !! node = Some value ∧ node_kind value = FILE ∧
    (links < node_nlink value ∨ LARGE_FILE < node_size value).

Lemma needs_mono need (P Q : Prop) : Needs need P → (P → Q) → Needs need Q.
Proof. intros H ?. eapply wp_mono; [exact H|done|]. cbv beta. tauto. Qed.

Lemma needs_call need P (Q : unit → State → Trace → Prop) :
  Needs need P → (P → Q tt real start) →
  wp_if anything need Q (λ e s t, is_miss (@Raise unit e) ∧ s = real ∧ t = start) real start.
Proof. intros H ?. eapply wp_mono; [exact H|done|]. intros [] ?? (-> & -> & ?). auto. Qed.

(** A need that the real code skips where it has nothing to ask. *)
Lemma needs_if b Y N need (P : Prop) :
  Means b Y N → (Y → Needs need P) → (N → P) →
  Needs (if b then let! _ := need in ret tt else ret tt) P.
Proof.
  intros Hb ??. destruct b; [|apply wp_ret; auto].
  apply wp_bind. eapply needs_call; [eauto|]. intro. by apply wp_ret.
Qed.

Ltac missed := exact (conj I (conj eq_refl eq_refl)).
Ltac passed := refine (conj eq_refl (conj eq_refl _)).
Ltac need_go := unfold Needs; wp_enter; wp_go; try missed; try passed.

Lemma lacks_node_spec node (Q : bool → State → Trace → Prop) X :
  Q true real start → (knows_node node → Q false real start) →
  wp_if anything (lacks_node node) Q X real start.
Proof.
  intros ? Hknown. wp_enter. wp_go. destruct (_ && _) eqn:E; [done|]. booleans.
  apply Hknown, claimed_node. unfold claims_node, is_marked, is_Some. intuition lia.
Qed.

#[global] Instance need_node_knows node : Needs (need_node node) (knows_node node).
Proof. need_go. apply lacks_node_spec; intros; wp_go; [missed|by passed]. Qed.

#[global] Instance need_nodes_knows nodes : Needs (need_nodes nodes) (Forall knows_node nodes).
Proof.
  need_go.
  apply (wp_loop _ (λ seen lacking s t,
    s = real ∧ t = start ∧ (len lacking ≤ 0 → Forall knows_node seen))).
  - by passed.
  - intros seen node _ lacking ?? _ (-> & -> & IH). wp_go.
    apply lacks_node_spec; intros; wp_go; passed.
    + rewrite len_snoc. pose proof (len_nonneg lacking). lia.
    + rewrite Forall_app, Forall_singleton. auto.
  - intros lacking ?? (-> & -> & IH). wp_go; [missed|passed]. apply IH. lia.
Qed.

Lemma need_name_knows directory name row :
  knows_node directory → s_entries real !! directory = Some row →
  Needs (need_name directory name) (knows_name directory name).
Proof.
  intros ? E. need_go; [| |by apply unmarked_name]; (apply claimed_name; [done|]).
  - left. unfold entry. rewrite E. cbn. eauto.
  - do 2 right. left. select (s_known_names _ !! _ = _) (fun E => rewrite E). cbn. by booleans.
Qed.

Lemma need_names_knows directory after count names :
  knows_node directory →
  Needs (need_names directory after count names)
    ((∀ name, after ≺ name → knows_name directory name) ∨
     ∃ last, item names (count - 1) = Some last ∧
       ∀ name, after ≺ name → name ≼ last → knows_name directory name).
Proof.
  intros. need_go; [left; intros; by apply unmarked_name|..].
  - destruct (item_exists names (count - 1)); [lia|congruence].
  - right. eexists. split; [eassumption|]. intros. apply claimed_name; [done|]. do 3 right.
    assert (name_span_start (s_name_span real) ≼ after) by assumption.
    assert (value ≺ name_span_end (s_name_span real)) by assumption.
    split_and!; [done|order|right; order].
  - left. intros. apply claimed_name; [done|]. do 3 right.
    assert (name_span_start (s_name_span real) ≼ after) by assumption.
    split_and!; [done|order|left]. apply len_zero. unfold len in *. lia.
Qed.

Lemma need_children_knows directory names :
  (∀ name, name ∈ names → is_Some (entry (s_entries real) directory name)) →
  Needs (need_children directory names)
    (∀ name child, name ∈ names → entry (s_entries real) directory name = Some child →
       knows_node child).
Proof.
  intros Hnames. need_go.
  apply (wp_loop _ (λ seen children s t, s = real ∧ t = start ∧ ∀ name child,
    name ∈ seen → entry (s_entries real) directory name = Some child → child ∈ children)).
  - passed. by intros ?? ?%elem_of_nil.
  - intros seen name rest children ?? -> (-> & -> & IH).
    destruct (Hnames name) as [child E]; [apply elem_of_app; right; left|].
    pose proof E as (? & ? & ?)%bind_Some. wp_go. passed. intros ??.
    rewrite !elem_of_app, !elem_of_list_singleton. intros [| ->] ?; [eauto|right; congruence].
  - intros children ?? (-> & -> & IH). wp_go. eapply needs_call; [apply need_nodes_knows|].
    rewrite Forall_forall. intros. wp_go. passed. eauto.
Qed.

#[global] Instance need_chunk_knows node chunk :
  knows_node node → Needs (need_chunk node chunk) (knows_chunk node chunk).
Proof.
  intros. need_go; [|by apply unmarked_chunk]. apply claimed_chunk; [done|].
  do 2 right. left. select (s_known_chunks _ !! _ = _) (fun E => rewrite E). cbn. by booleans.
Qed.

#[global] Instance need_bytes_knows node offset stop :
  knows_node node → Needs (need_bytes node offset stop) (knows_bytes node offset stop).
Proof.
  intros. need_go; [|intros ??; by apply unmarked_chunk].
  apply (wp_loop_range _ (λ next _ s t, s = real ∧ t = start ∧
    ∀ chunk, offset / (CHUNK * PAGE) ≤ chunk < next → knows_chunk node chunk)).
  - passed. lia.
  - intros next _ ?? _ (-> & -> & IH). wp_go. eapply needs_call; [by apply need_chunk_knows|].
    intro. wp_go. passed. intros chunk ?. destruct (decide (chunk = next)) as [->|]; [done|].
    apply IH. lia.
  - intros _ ?? (-> & -> & IH). wp_go. passed. intros ??. apply IH. lia.
Qed.

#[global] Instance need_span_knows node first stop :
  knows_node node → Needs (need_span node first stop) (knows_span node first stop).
Proof.
  intros. need_go; intros ???; [by apply unmarked_chunk|]. apply claimed_chunk; [done|].
  do 3 right. unfold spans_chunk. lia.
Qed.

Lemma unmarked_collectable links node nodes :
  knows_node node → s_known_chunks real !! node = None → Collectable links node nodes.
Proof. left. intros ???. by apply unmarked_chunk. Qed.

#[global] Instance need_collectable_knows `{!Typed} node links :
  Needs (need_collectable node links) (knows_node node ∧ Collectable links node (s_nodes whole)).
Proof.
  need_go. eapply needs_call; [apply need_node_knows|]. intros Hnode.
  assert (Hfile : node_kind <$> s_nodes real !! node ≠ Some FILE → knows_span node 0 ALL).
  { intros Hkind ???. apply rowless_chunk; [done|]. rewrite (proj1 Hnode) in Hkind.
    destruct (s_maps whole !! node) eqn:E; [|done]. destruct Hkind. apply typed. by rewrite E. }
  unfold Collectable. rewrite <-(proj1 Hnode). wp_go.
  - eapply needs_call; [by apply need_span_knows|]. intro. wp_go. passed. auto.
  - passed. split; [done|]. select (s_nodes real !! _ = Some _) (fun E => rewrite E in * ).
    rename select Node into value. destruct (decide (node_kind value = FILE)).
    + right. exists value. split_and!; [done..|lia].
    + left. apply Hfile. cbn. congruence.
  - passed. split; [done|]. left. apply Hfile.
    by select (s_nodes real !! _ = None) (fun E => rewrite E).
Qed.
End Needs.

(** Passes a need under an [if], from which the code learns [P]. *)
Ltac sim_guard P :=
  apply (sim_need P); [eapply needs_if; [typeclasses eauto|learn; try by_hint..]|learn].
