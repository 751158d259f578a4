(** [Caches], node by node, and how filling or dropping one node's part of the cache keeps it. *)
From BesFS Require Export Paging.Caches Invariants.Consistent Logic.Tactics.

Section Part.
Context `{Countable K} {V : Type} (all : K → option V).
Implicit Types (row : gmap K V) (known : option (gmap K bool)) (also : K → Prop).

(** One directory's names, or one file's chunks, as far as they are cached or said to be. *)
Definition Part (row : option (gmap K V)) known also : Prop :=
  ∀ key, is_Some (row ≫= (.!! key)) ∨ is_Some row ∧ known = None ∨ is_Some (known ≫= (.!! key)) ∨
    also key → row ≫= (.!! key) = all key.

Definition covers row (key : K) : Prop := is_Some (all key) → is_Some (row !! key).

Definition claimed known also (key : K) : Prop :=
  known = None ∨ is_Some (known ≫= (.!! key)) ∨ also key.

Lemma part_some row known also :
  Part (Some row) known also ↔
  map_Forall (λ key value, all key = Some value) row ∧ ∀ key, claimed known also key →
  covers row key.
Proof.
  unfold Part, claimed, covers. cbn [mbind option_bind]. assert (is_Some (Some row)) by done. split.
  - intros Hpart. split; [intros key value E; rewrite <-Hpart; eauto|]. intros key ?.
    rewrite Hpart; tauto.
  - intros [Hright Hcovers] key Hclaim. specialize (Hcovers key).
    destruct (row !! key) eqn:E; [symmetry; by apply Hright|].
    destruct (all key); [|done]. by destruct Hcovers; [destruct Hclaim as [[]|]; done || tauto|..].
Qed.

(** [row'] has more than [row], and all of it is right. *)
Definition Fuller row row' : Prop :=
  (∀ key, is_Some (row !! key) → is_Some (row' !! key)) ∧
  ∀ key value, row' !! key = Some value → row !! key = Some value ∨ all key = Some value.

Lemma fuller_same row : Fuller row row.
Proof. split; auto. Qed.

Lemma fuller_insert row row' key value :
  Fuller row row' → all key = Some value → Fuller row (<[key := value]> row').
Proof.
  intros [] ?. split; [intros; apply lookup_insert_is_Some'; auto|].
  intros other found [[<- <-]|[_ ?]]%lookup_insert_Some; auto.
Qed.

Lemma part_fuller row row' known known' also also' :
  Part (Some row) known also → Fuller row row' →
  (∀ key, claimed known' also' key → claimed known also key ∨ covers row' key) →
  Part (Some row') known' also'.
Proof.
  intros [Hright Hcovers]%part_some [? Hnew] Hclaims. apply part_some. split.
  - intros key value [?%Hright|?]%Hnew; done.
  - intros key [?%Hcovers|?]%Hclaims; [|done]. unfold covers in *. auto.
Qed.

Lemma part_empty (row : option (gmap K V)) known also :
  row = None ∧ known = None ∨ row = Some ∅ ∧ known = Some ∅ → (∀ key, also key → all key = None) →
  Part row known also.
Proof.
  intros [[-> ->]|[-> ->]] Hnone key; cbn; rewrite ?lookup_empty;
    intros [[]|[[[] ?]|[[]|?%Hnone]]]; done.
Qed.
End Part.

Section Fits.
Context (S : State).

Definition spans_or_dirty (span : ChunkSpan) (node chunk : Z) : Prop :=
  spans_chunk span node chunk ∨ ∃ page, is_Some (dirty_at (s_dirty S) node page) ∧
  chunk = page / CHUNK.

Definition Alike (node : Z) (value : option Node) (names : option (gmap bytes Z))
    (chunks : option (gmap Z bytes)) : Prop :=
  value = s_nodes S !! node ∧ has names = has (s_entries S !! node) ∧
  has chunks = has (s_maps S !! node).

Record Slot node value names chunks (gone : option bool) known_names known_chunks name_span
    chunk_span : Prop := {
  slot_node :
    (is_Some value ∨ is_Some names ∨ is_Some chunks ∨
       (is_Some gone ∨ is_Some known_names ∨ name_span_node name_span = node ∨
        is_Some known_chunks ∨ chunk_span_node chunk_span = node) ∨ ¬ 0 < node < s_next_node S) ∨
    (∃ page, is_Some (dirty_at (s_dirty S) node page)) → Alike node value names chunks;
  slot_names : Part (entry (s_entries S) node) names known_names (spans_name name_span node);
  slot_chunks : Part (chunk_at (s_maps S) node) chunks known_chunks
  (spans_or_dirty chunk_span node);
}.

Definition Fits (nodes : gmap Z Node) (entries : gmap Z (gmap bytes Z)) (maps :
  gmap Z (gmap Z bytes))
    (gone : gmap Z bool) (known_names : gmap Z (gmap bytes bool))
    (known_chunks : gmap Z (gmap Z bool)) name_span chunk_span : Prop :=
  ∀ node, Slot node (nodes !! node) (entries !! node) (maps !! node) (gone !! node)
    (known_names !! node) (known_chunks !! node) name_span chunk_span.
End Fits.

Notation fits S s := (Fits S (s_nodes s) (s_entries s) (s_maps s) (s_gone s) (s_known_names s)
  (s_known_chunks s) (s_name_span s) (s_chunk_span s)).

Lemma caches_fits s S : Caches s S → fits S s.
Proof.
  intros [Enext%(f_equal s_next_node) Hnodes Hnames Hchunks Hdirty] node. fields_in Enext. split.
  - rewrite <-Enext. intros [?|[page ?]]; [by apply Hnodes|by eapply Hdirty].
  - exact (Hnames node).
  - intros chunk [?|[?|[?|[?|(page & ? & ->)]]]]; [apply Hchunks; unfold claims_chunk; tauto..|].
    by apply Hdirty.
Qed.

Lemma fits_caches s S : fits S s → Caches (over s S) S.
Proof.
  intros Hfits.
  split; [reflexivity|..]; intros node; destruct (Hfits node) as [Hnode Hnames Hchunks].
  - intros Hclaim. apply Hnode. left. exact Hclaim.
  - exact Hnames.
  - intros chunk Hclaim. apply Hchunks. unfold claims_chunk in Hclaim. fields_in Hclaim.
    unfold spans_or_dirty. tauto.
  - intros page ?. split; [apply Hnode; eauto|]. apply Hchunks. do 4 right. eauto.
Qed.

Section Whole.
Context {platform : Platform} {losses : Losses} {contents : Contents} {S : State} {t : Trace}.
Context (Hwhole : Consistent contents S t).

Definition has_kind (kind : Z) (found : option Node) : bool :=
  from_option (λ value, bool_decide (node_kind value = kind)) false found.

Lemma whole_entries node : has (s_entries S !! node) = has_kind DIRECTORY (s_nodes S !! node).
Proof using Hwhole.
  generalize (tree_directories _ _ _ (consistent_tree _ _ _ Hwhole) node). unfold is_directory.
  rewrite is_Some_alt. destruct (s_entries S !! node), (s_nodes S !! node); cbn;
    try case_bool_decide; naive_solver congruence.
Qed.

Lemma whole_maps node : has (s_maps S !! node) = has_kind FILE (s_nodes S !! node).
Proof using Hwhole.
  destruct Hwhole as [_ _ [[Hfiles] _ _ _ _] Hsized]. generalize (Hfiles node), (Hsized node).
  clear. rewrite !is_Some_alt.
  destruct (s_maps S !! node), (contents !! node), (s_nodes S !! node); cbn;
    try case_bool_decide; try case_decide; naive_solver.
Qed.

Lemma whole_chunks node chunk : is_Some (chunk_at (s_maps S) node chunk) → 0 ≤ chunk.
Proof using Hwhole. intros [data E]. by eapply Hwhole in E as [? _]. Qed.

Lemma alike_unused node : ¬ 0 < node < s_next_node S → Alike S node None None None.
Proof using Hwhole.
  intros ?. unfold Alike. rewrite whole_entries, whole_maps.
  destruct (s_nodes S !! node) eqn:E; [|done].
  by apply (tree_nodes _ _ _ (consistent_tree _ _ _ Hwhole)) in E as [? _].
Qed.

Lemma alike_nothing node :
  Alike S node None None None →
  (∀ name, entry (s_entries S) node name = None) ∧ ∀ chunk, chunk_at (s_maps S) node chunk = None.
Proof using.
  intros (_ & ? & ?). unfold entry, chunk_at. by destruct (s_entries S !! node), (s_maps S !! node).
Qed.

(** A span may move to the node that changes, or to none. *)
Lemma fits_change node nodes entries maps gone known_names known_chunks name_span chunk_span
    nodes' entries' maps' gone' known_names' known_chunks' name_span' chunk_span' :
  Fits S nodes entries maps gone known_names known_chunks name_span chunk_span →
  (∀ other, node ≠ other →
     (nodes' !! other, entries' !! other, maps' !! other, gone' !! other, known_names' !! other,
        known_chunks' !! other) =
     (nodes !! other, entries !! other, maps !! other, gone !! other, known_names !! other,
        known_chunks !! other)) →
  name_span' = name_span ∨ name_span_node name_span' = node ∨ name_span_node name_span' = 0 →
  chunk_span' = chunk_span ∨ chunk_span_node chunk_span' = node ∨ chunk_span_node chunk_span' = 0 →
  Slot S node (nodes' !! node) (entries' !! node) (maps' !! node) (gone' !! node)
    (known_names' !! node) (known_chunks' !! node) name_span' chunk_span' →
  Fits S nodes' entries' maps' gone' known_names' known_chunks' name_span' chunk_span'.
Proof using Hwhole.
  intros Hfits Hothers Hname Hchunk Hslot other.
  destruct (decide (node = other)) as [<-|Hother]; [done|].
  clear Hslot. injection (Hothers _ Hother) as -> -> -> -> -> ->. clear Hothers.
  destruct (Hfits other) as [Hnode Hnames Hchunks]. clear Hfits.
  destruct (decide (other = 0)) as [->|].
  { assert (Halike := Hnode ltac:(left; do 4 right; lia)). split; [done|..].
    all: destruct (alike_unused 0) as (_ & ? & ?), Halike as (_ & ? & ?); [lia|]; intros ? _.
    - unfold entry. by destruct (entries !! 0), (s_entries S !! 0).
    - unfold chunk_at. by destruct (maps !! 0), (s_maps S !! 0). }
  assert (Hnamed : name_span_node name_span' = other → name_span' = name_span)
    by intuition congruence.
  assert (Hchunked : chunk_span_node chunk_span' = other → chunk_span' = chunk_span)
    by intuition congruence.
  clear Hname Hchunk. split.
  - intros Hclaim. apply Hnode. clear -Hclaim Hnamed Hchunked. intuition (subst; tauto).
  - intros name [?|[?|[?|Hspan]]]; apply Hnames; [tauto..|]. rewrite <-Hnamed by apply Hspan. tauto.
  - intros chunk [?|[?|[?|[Hspan|?]]]]; apply Hchunks; unfold spans_or_dirty; [tauto..| |tauto].
    rewrite <-Hchunked by apply Hspan. tauto.
Qed.
End Whole.
