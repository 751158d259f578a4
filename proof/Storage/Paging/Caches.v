(** How the real state [s] stands to the ghost state [S], whose three tables are whole. *)
From BesFS Require Export Generated.Fields Invariants.Tree Invariants.Data Rows.Order.

(** [S] with the cache of [s]: the three tables, and the five fields that say what is known. *)
Notation over s S := (after_drop_cached S s).

Definition same_node (s S : State) (node : Z) : Prop :=
  s_nodes s !! node = s_nodes S !! node ∧
  has (s_entries s !! node) = has (s_entries S !! node) ∧
  has (s_maps s !! node) = has (s_maps S !! node).

Definition same_name (s S : State) (directory : Z) (name : bytes) : Prop :=
  entry (s_entries s) directory name = entry (s_entries S) directory name.

Definition same_chunk (s S : State) (node chunk : Z) : Prop :=
  chunk_at (s_maps s) node chunk = chunk_at (s_maps S) node chunk.

Definition spans_name (span : NameSpan) (directory : Z) (name : bytes) : Prop :=
  name_span_node span = directory ∧ name_span_start span ≼ name ∧
  (name_span_end span = [] ∨ name ≺ name_span_end span).

Definition spans_chunk (span : ChunkSpan) (node chunk : Z) : Prop :=
  chunk_span_node span = node ∧ chunk_span_start span ≤ chunk ∧
  (chunk_span_end span = ALL ∨ chunk < chunk_span_end span).

(** What the cache holds, or says that the volume does not hold. *)
Definition is_marked (s : State) (node : Z) : Prop :=
  is_Some (s_gone s !! node) ∨
  is_Some (s_known_names s !! node) ∨ name_span_node (s_name_span s) = node ∨
  is_Some (s_known_chunks s !! node) ∨ chunk_span_node (s_chunk_span s) = node.

Definition claims_node (s : State) (node : Z) : Prop :=
  is_Some (s_nodes s !! node) ∨ is_Some (s_entries s !! node) ∨ is_Some (s_maps s !! node) ∨
  is_marked s node ∨ ¬ 0 < node < s_next_node s.

Definition claims_name (s : State) (directory : Z) (name : bytes) : Prop :=
  is_Some (entry (s_entries s) directory name) ∨
  is_Some (s_entries s !! directory) ∧ s_known_names s !! directory = None ∨
  is_Some (s_known_names s !! directory ≫= (.!! name)) ∨
  spans_name (s_name_span s) directory name.

Definition claims_chunk (s : State) (node chunk : Z) : Prop :=
  is_Some (chunk_at (s_maps s) node chunk) ∨
  is_Some (s_maps s !! node) ∧ s_known_chunks s !! node = None ∨
  is_Some (s_known_chunks s !! node ≫= (.!! chunk)) ∨
  spans_chunk (s_chunk_span s) node chunk.

(** A flush asks for nothing, so the chunk of a dirty page must be there already. *)
Record Caches (s S : State) : Prop := {
  caches_rest : s = over s S;
  caches_nodes node : claims_node s node → same_node s S node;
  caches_names directory name : claims_name s directory name → same_name s S directory name;
  caches_chunks node chunk : claims_chunk s node chunk → same_chunk s S node chunk;
  caches_dirty node page : is_Some (dirty_at (s_dirty S) node page) →
    same_node s S node ∧ same_chunk s S node (page / CHUNK);
}.

Definition is_miss {A} (result : Result A) : Prop :=
  match result with Raise (Miss _ _ _ _) => True | _ => False end.

(** The real action misses and changes nothing, or else does just what the erased one does. *)
Definition Simulates {A} (paged erased : M A) (s S : State) (t : Trace) : Prop :=
  let '(result, s', t') := run paged s t in
  is_miss result ∧ s' = s ∧ t' = t ∨
  ¬ is_miss result ∧ ∃ S', run erased S t = (result, S', t') ∧ Caches s' S'.

(** The fields of [S] that [Caches] looks at. *)
#[local] Notation cached_of S := (s_nodes S, s_entries S, s_maps S, s_dirty S, s_next_node S).

Lemma caches_change s S S' : Caches s S → cached_of S' = cached_of S → Caches (over s S') S'.
Proof.
  intros [Erest Hnodes Hnames Hchunks Hdirty] [= En Ee Em Ed Enext].
  apply (f_equal s_next_node) in Erest. fields_in Erest.
  split; [reflexivity|..]; unfold claims_node, same_node, same_name, same_chunk; fields;
    rewrite ?En, ?Ee, ?Em, ?Ed, ?Enext, <-?Erest; assumption.
Qed.
