(** The tables that a commit saves, and what it means to replay changes on them. *)
From BesFS Require Export Logic.Tactics.

Record Tables := mkTables {
  saved_nodes : gmap Z Node;
  saved_entries : gmap Z (gmap bytes Z);
  saved_maps : gmap Z (gmap Z bytes);
  saved_segments : gmap Z bytes;
  saved_next_node : Z;
}.

Record Changes := mkChanges {
  changed_nodes : gmap Z Node;
  changed_entries : gmap (Z * bytes) Z;
  changed_chunks : gmap (Z * Z) bytes;
  new_segments : gmap Z bytes;
}.

Notation tables_of s :=
  (mkTables (s_nodes s) (s_entries s) (s_maps s) (s_segments s) (s_next_node s)).
Notation changes_of s :=
  (mkChanges (s_changed_nodes s) (s_changed_entries s) (s_changed_chunks s) (s_new_segments s)).
Notation no_changes := (mkChanges ∅ ∅ ∅ ∅).

Ltac tables :=
  cbn [saved_nodes saved_entries saved_maps saved_segments saved_next_node
       changed_nodes changed_entries changed_chunks new_segments] in *.

(** What a noted value stands for. [None] is a removal. *)
Definition node_meaning (value : Node) :=
  if decide (node_kind value = GONE) then None else Some value.
Definition entry_meaning (node : Z) := if decide (node = NOTHING) then None else Some node.
Definition chunk_meaning (data : bytes) := if decide (len data > 0) then Some data else None.

Definition NodesFollow (changes old new : gmap Z Node) : Prop :=
  ∀ node, new !! node = from_option node_meaning (old !! node) (changes !! node).

(** [entries] and [maps] both have a row for each node of one kind. *)
Section Rows.
Context `{Countable K} {V : Type}.
Implicit Types (old new table : gmap Z (gmap K V)) (changes : gmap (Z * K) V).

Definition cell table (node : Z) (key : K) : option V := table !! node ≫= (.!! key).

Definition patched (meaning : V → option V) changes old node key : option V :=
  from_option meaning (cell old node key) (changes !! (node, key)).

Definition has_row (kind : Z) (nodes : gmap Z Node) old node : Prop :=
  match nodes !! node with
  | Some value => node_kind value ≠ GONE ∧ (node_kind value = kind ∨ is_Some (old !! node))
  | None => is_Some (old !! node)
  end.

Record RowsFollow kind meaning nodes changes old new : Prop := {
  rows_present node : is_Some (new !! node) ↔ has_row kind nodes old node;
  rows_cells node key :
    is_Some (new !! node) → cell new node key = patched meaning changes old node key;
}.

Lemma cell_row table node row key : table !! node = Some row → cell table node key = row !! key.
Proof. unfold cell. by intros ->. Qed.

Lemma cell_no_row table node key : table !! node = None → cell table node key = None.
Proof. unfold cell. by intros ->. Qed.

Lemma cell_insert table node row other key :
  cell (<[node := row]> table) other key =
  if decide (other = node) then row !! key else cell table other key.
Proof. unfold cell. case_decide; [subst; by rewrite lookup_insert|by rewrite lookup_insert_ne]. Qed.

Lemma cell_delete_ne table node other key :
  node ≠ other → cell (delete node table) other key = cell table other key.
Proof. unfold cell. intros. by rewrite lookup_delete_ne. Qed.

(** Writing or removing one cell, and noting that, keep the two in step. *)
Lemma cell_patched meaning changes old table node row key value other other_key :
  table !! node = Some row →
  cell table other other_key = patched meaning changes old other other_key →
  cell (<[node := partial_alter (λ _, meaning value) key row]> table) other other_key =
  patched meaning (<[(node, key) := value]> changes) old other other_key.
Proof.
  unfold patched. intros Hrow E. rewrite cell_insert.
  destruct (decide ((other, other_key) = (node, key))) as [[= -> ->]|].
  - by rewrite decide_True, lookup_insert, lookup_partial_alter.
  - rewrite lookup_insert_ne, <-E by done. case_decide; [subst|done].
    rewrite lookup_partial_alter_ne by congruence. by erewrite cell_row.
Qed.

Lemma rows_unique kind meaning nodes changes old new new' :
  RowsFollow kind meaning nodes changes old new → RowsFollow kind meaning nodes changes old new' →
  new = new'.
Proof.
  intros [Hrows Hcells] [Hrows' Hcells']. apply map_eq. intros node.
  specialize (Hrows node). rewrite <-Hrows' in Hrows.
  destruct (new !! node) as [row|] eqn:E, (new' !! node) as [row'|] eqn:E'; [| | |done].
  - f_equal. apply map_eq. intros key.
    by rewrite <-(cell_row _ _ _ _ E), <-(cell_row _ _ _ _ E'), Hcells, Hcells'.
  - by destruct (proj1 Hrows).
  - by destruct (proj2 Hrows).
Qed.

Lemma rows_unchanged kind meaning old : RowsFollow kind meaning ∅ ∅ old old.
Proof. split; intros; unfold has_row, patched; by rewrite lookup_empty. Qed.
End Rows.

(** Of [next_node] this says nothing: each record states it anew. *)
Record Replays (changes : Changes) (old new : Tables) : Prop := {
  replays_nodes : NodesFollow (changed_nodes changes) (saved_nodes old) (saved_nodes new);
  replays_entries : RowsFollow DIRECTORY entry_meaning (changed_nodes changes)
    (changed_entries changes) (saved_entries old) (saved_entries new);
  replays_maps : RowsFollow FILE chunk_meaning (changed_nodes changes)
    (changed_chunks changes) (saved_maps old) (saved_maps new);
  replays_segments : saved_segments new = new_segments changes ∪ saved_segments old;
}.

Lemma nodes_unique changes old new new' :
  NodesFollow changes old new → NodesFollow changes old new' → new = new'.
Proof. intros E E'. apply map_eq. intros node. by rewrite E, E'. Qed.

(** A loop over [sorted(table)], where [I done] holds once the part [done] has been seen. *)
Lemma wp_loop_table `{Countable K, Ordered K} {V} G (I : gmap K V → State → Trace → Prop)
    (table : gmap K V) body (Q : unit → _ → _ → Prop) X s t :
  I ∅ s t →
  (∀ done key value s t, done ⊆ table → done !! key = None → table !! key = Some value →
     I done s t → wp_if G (body key tt) (λ _, I (<[key := value]> done)) X s t) →
  (∀ s t, I table s t → Q tt s t) → wp_if G (loop (sorted_keys table) tt body) Q X s t.
Proof.
  intros Hstart Hstep Hend.
  apply (wp_loop _ (λ seen _ s t, ∃ done, I done s t ∧ done ⊆ table ∧
    ∀ key, is_Some (done !! key) ↔ key ∈ seen)).
  - exists ∅. split_and!; [done|apply map_empty_subseteq|]. intros key.
    rewrite lookup_empty, elem_of_nil. split; [by intros []|done].
  - intros seen key rest [] s' t' [[value ?] Hnew]%sorted_keys_split (part & ? & ? & Hseen).
    rewrite <-Hseen, <-eq_None_not_Some in Hnew. eapply wp_mono; [by eapply Hstep|done|].
    intros ? ? ? HI. eexists. split_and!; [exact HI|by apply insert_subseteq_l|]. intros other.
    rewrite lookup_insert_is_Some', elem_of_app, elem_of_list_singleton, Hseen. naive_solver.
  - intros [] s' t' (part & HI & Hpart & Hseen). apply Hend. replace table with part; [done|].
    apply (anti_symm (⊆)); [done|]. apply map_subseteq_spec. intros key value E.
    destruct (proj2 (Hseen key)) as [other E']; [by apply elem_of_sorted_keys|].
    pose proof (lookup_weaken _ _ _ _ E' Hpart). congruence.
Qed.
