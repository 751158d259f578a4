(** What stays true through one call, of the real state and the whole one.

    A call loads nothing. So it works within what was right in the cache when it began, and
    since both sides write the same values there, that part stays right. *)
From BesFS Require Export Paging.Caches Logic.Sequences.

(** Two tables agree on the known keys, and the first has no others. *)
Record Agree `{Countable K} {V} (known : K → Prop) (alike : K → V → V → Prop)
    (part all : gmap K V) : Prop := {
  agree_known key : is_Some (part !! key) → known key;
  agree_at key : known key → option_Forall2 (alike key) (part !! key) (all !! key);
}.
Notation Same known := (Agree known (λ _, eq)).

Section Agree.
Context `{Countable K} {V : Type} (known : K → Prop).
Implicit Types (part all : gmap K V) (alike : K → V → V → Prop).

Lemma agree_has alike part all key :
  Agree known alike part all → known key → has (part !! key) = has (all !! key).
Proof. intros [_ Hat] Hkey. by destruct (Hat key Hkey). Qed.

Lemma agree_value part all key : Same known part all → known key → part !! key = all !! key.
Proof. intros [_ Hat] Hkey. destruct (Hat key Hkey); congruence. Qed.

Lemma agree_empty alike : Agree known alike ∅ ∅.
Proof. split; intros key; rewrite lookup_empty; [by intros []|constructor]. Qed.

Lemma agree_insert alike part all key value value' :
  Agree known alike part all → known key → alike key value value' →
  Agree known alike (<[key := value]> part) (<[key := value']> all).
Proof.
  intros [??] ??. split; intros other; destruct (decide (key = other)) as [<-|];
    rewrite ?lookup_insert, ?lookup_insert_ne by done; auto using Some_Forall2.
Qed.

Lemma agree_delete alike part all key :
  Agree known alike part all → Agree known alike (delete key part) (delete key all).
Proof.
  intros [??]. split; intros other; destruct (decide (key = other)) as [<-|];
    rewrite ?lookup_delete, ?lookup_delete_ne by done; auto using None_Forall2. by intros [].
Qed.
End Agree.

(** The states and the trace with which the call began. *)
Class Origin := { real : State; whole : State; start : Trace; origin_caches : Caches real whole }.

Notation marks_of s :=
  (s_gone s, s_known_names s, s_known_chunks s, s_name_span s, s_chunk_span s).

Section Steady.
Context {origin : Origin}.

Definition knows_node node := same_node real whole node.
Definition knows_name directory name := knows_node directory ∧ same_name real whole directory name.
Definition knows_chunk node chunk := knows_node node ∧ same_chunk real whole node chunk.

Definition Flushable : gmap Z (gmap Z bytes) → Prop :=
  map_Forall (λ node, map_Forall (λ page _, knows_chunk node (page / CHUNK))).

Record Steady (c S : State) : Prop := {
  steady_nodes : Same knows_node (s_nodes c) (s_nodes S);
  steady_entries : Agree knows_node (λ node, Same (knows_name node)) (s_entries c) (s_entries S);
  steady_maps : Agree knows_node (λ node, Same (knows_chunk node)) (s_maps c) (s_maps S);
  steady_marks : marks_of c = marks_of real;
  steady_dirty : Flushable (s_dirty S);
  steady_next : s_next_node whole ≤ s_next_node S;
}.

Lemma real_next_node : s_next_node real = s_next_node whole.
Proof. exact (f_equal s_next_node (caches_rest _ _ origin_caches)). Qed.

Lemma claimed_node node : claims_node real node → knows_node node.
Proof. apply origin_caches. Qed.

Lemma cached_node node value : s_nodes real !! node = Some value → knows_node node.
Proof. intros. apply claimed_node. left. eauto. Qed.

Lemma unused_node node : ¬ 0 < node < s_next_node whole → knows_node node.
Proof. intros. apply claimed_node. unfold claims_node. rewrite real_next_node. tauto. Qed.

Lemma claimed_name directory name :
  knows_node directory → claims_name real directory name → knows_name directory name.
Proof. split; [done|]. by apply origin_caches. Qed.

Lemma claimed_chunk node chunk :
  knows_node node → claims_chunk real node chunk → knows_chunk node chunk.
Proof. split; [done|]. by apply origin_caches. Qed.

Lemma rowless_chunk node chunk :
  knows_node node → has (s_maps whole !! node) = false → knows_chunk node chunk.
Proof.
  intros Hnode E. split; [done|]. destruct Hnode as (_ & _ & Hrow). unfold same_chunk, chunk_at.
  by destruct (s_maps real !! node), (s_maps whole !! node).
Qed.

Lemma unmarked_chunk node chunk :
  knows_node node → s_known_chunks real !! node = None → knows_chunk node chunk.
Proof.
  intros Hnode ?. pose proof Hnode as (_ & _ & Hrow). destruct (s_maps real !! node) eqn:E.
  - apply claimed_chunk; [done|]. right. left. eauto.
  - by apply rowless_chunk.
Qed.

Lemma unmarked_name directory name :
  knows_node directory → s_known_names real !! directory = None → knows_name directory name.
Proof.
  intros Hnode ?. destruct (s_entries real !! directory) eqn:E.
  - apply claimed_name; [done|]. right. left. eauto.
  - split; [done|]. destruct Hnode as (_ & Hrow & _). unfold same_name, entry. rewrite E in *.
    by destruct (s_entries whole !! directory).
Qed.

Lemma agree_rows `{Countable K} {V} (known : Z → K → Prop) (part all : gmap Z (gmap K V)) :
  (∀ node, is_Some (part !! node) → knows_node node) →
  (∀ node, knows_node node → has (part !! node) = has (all !! node)) →
  (∀ node key, knows_node node → is_Some (part !! node ≫= (.!! key)) → known node key) →
  (∀ node key, known node key → part !! node ≫= (.!! key) = all !! node ≫= (.!! key)) →
  Agree knows_node (λ node, Same (known node)) part all.
Proof.
  intros ? Hhas Hknown Hsame. split; [done|]. intros node Hnode.
  specialize (Hhas node Hnode). specialize (Hknown node). specialize (Hsame node).
  destruct (part !! node) as [row|], (all !! node) as [row'|]; try discriminate; constructor.
  split; [auto|]. intros key E%Hsame. cbn in E. rewrite E. reflexivity.
Qed.

Lemma steady_origin : Steady real whole.
Proof.
  split; [| | |reflexivity| |reflexivity].
  - split; [intros ? []; by eapply cached_node|]. intros node (-> & _). reflexivity.
  - apply agree_rows; [|by intros ? (_ & ? & _)| |by intros ?? []].
    + intros. apply claimed_node. unfold claims_node. tauto.
    + intros. apply claimed_name; [done|by left].
  - apply agree_rows; [|by intros ? (_ & _ & ?)| |by intros ?? []].
    + intros. apply claimed_node. unfold claims_node. tauto.
    + intros. apply claimed_chunk; [done|by left].
  - intros node pages E page data ?. apply (caches_dirty _ _ origin_caches).
    unfold dirty_at. rewrite E. by exists data.
Qed.

Lemma rows_cell `{Countable K} {V} (known : Z → K → Prop) (part all : gmap Z (gmap K V)) node key :
  Agree knows_node (λ node, Same (known node)) part all →
  is_Some (part !! node ≫= (.!! key)) ∨ knows_node node ∧ known node key →
  part !! node ≫= (.!! key) = all !! node ≫= (.!! key).
Proof.
  intros [Hknown Hat] Hcell. assert (Hnode : knows_node node).
  { destruct Hcell as [[? (? & ? & _)%bind_Some]|[]]; eauto. }
  destruct (Hat node Hnode) as [row row' Hrow|]; [|done].
  apply (agree_value _ _ _ _ Hrow). destruct Hcell as [|[]]; [by apply Hrow|done].
Qed.

(** The marks are as they were, so they claim only what was known. *)
Lemma steady_caches c S : Steady c S → Caches (over c S) S.
Proof.
  intros [Hnodes Hentries Hmaps [= Egone Enames Echunks Enamed Espan] Hdirty Hnext].
  assert (Hnode : ∀ node, knows_node node → same_node (over c S) S node).
  { intros. unfold same_node. fields.
    split_and!; [eapply agree_value|eapply agree_has..]; eassumption. }
  split; [reflexivity|..].
  - intros node Hclaim. apply Hnode. unfold claims_node in Hclaim. fields_in Hclaim.
    destruct Hclaim as [|[|[|[Hgone|]]]]; [by apply Hnodes|by apply Hentries|by apply Hmaps|..].
    + apply claimed_node. unfold is_marked in Hgone. fields_in Hgone.
      rewrite Egone, Enames, Echunks, Enamed, Espan in Hgone. do 3 right. by left.
    + apply unused_node. lia.
  - intros node name Hclaim. apply (rows_cell _ _ _ _ _ Hentries). unfold claims_name in Hclaim.
    fields_in Hclaim. rewrite Enames, Enamed in Hclaim. destruct Hclaim as [|Hclaim]; [by left|].
    right. enough (knows_name node name) as H by exact (conj (proj1 H) H).
    destruct Hclaim as [[]|Hclaim]; [apply unmarked_name; [by apply Hentries|done]|].
    apply claimed_name; [|by do 2 right]. apply claimed_node. do 3 right. left.
    destruct Hclaim as [[? (? & ? & _)%bind_Some]|[]]; unfold is_marked, is_Some; eauto 7.
  - intros node chunk Hclaim. apply (rows_cell _ _ _ _ _ Hmaps). unfold claims_chunk in Hclaim.
    fields_in Hclaim. rewrite Echunks, Espan in Hclaim. destruct Hclaim as [|Hclaim]; [by left|].
    right. enough (knows_chunk node chunk) as H by exact (conj (proj1 H) H).
    destruct Hclaim as [[]|Hclaim]; [apply unmarked_chunk; [by apply Hmaps|done]|].
    apply claimed_chunk; [|by do 2 right]. apply claimed_node. do 3 right. left.
    destruct Hclaim as [[? (? & ? & _)%bind_Some]|[]]; unfold is_marked, is_Some; eauto 7.
  - intros node page [data (pages & E & Hpage)%bind_Some].
    pose proof (Hdirty node pages E page data Hpage) as Hchunk. split; [apply Hnode, Hchunk|].
    apply (rows_cell _ _ _ _ _ Hmaps). right. split; [apply Hchunk|done].
Qed.
End Steady.
