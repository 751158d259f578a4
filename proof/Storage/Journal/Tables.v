(** The tables that a commit saves, and the changes that are noted for them. *)
From BesFS Require Export Logic.Tactics Rows.Holds.

Record Tables := mkTables {
  saved_nodes : gmap Z Node;
  saved_entries : gmap Z (gmap bytes Z);
  saved_maps : gmap Z (gmap Z bytes);
  saved_segments : gmap Z bytes;
  saved_next_node : Z;
  saved_bookmarks : list Bookmark;
  saved_lives : gmap bytes Life;
}.

(** What the file calls have noted since the last [stage]. *)
Record Changes := mkChanges {
  changed_nodes : gmap Z Node;
  changed_entries : gmap (Z * bytes) Z;
  changed_chunks : gmap (Z * Z) bytes;
  changed_places : gmap Z (gmap (Z * Z) bool);
}.

(** Where the rows are kept, and which of them the next journal record will hold. *)
Record Ledger := mkLedger {
  ledger_index : Index;
  ledger_blocks : gmap bytes Rows;
  ledger_sizes : gmap bytes Z;
  ledger_newer : gmap bytes (gmap bytes bytes);
  ledger_uncommitted : gmap bytes bytes;
  ledger_due : bool;
}.

Notation tables_of s := (mkTables (s_nodes s) (s_entries s) (s_maps s) (s_segments s)
  (s_next_node s) (s_bookmarks s) (s_lives s)).
Notation changes_of s :=
  (mkChanges (s_changed_nodes s) (s_changed_entries s) (s_changed_chunks s) (s_placed s)).
Notation ledger_of s := (mkLedger (s_index s) (s_blocks s) (s_block_bytes s) (s_newer s)
  (s_uncommitted s) (s_checkpoint_due s)).
Notation no_changes := (mkChanges ∅ ∅ ∅ ∅).

Ltac tables :=
  cbn [saved_nodes saved_entries saved_maps saved_segments saved_next_node saved_bookmarks
       saved_lives changed_nodes changed_entries changed_chunks changed_places ledger_index
       ledger_blocks ledger_sizes ledger_newer ledger_uncommitted ledger_due] in *.

Section Cells.
Context `{Countable K} {V : Type}.
Implicit Types table : gmap Z (gmap K V).

Definition cell table (node : Z) (key : K) : option V := table !! node ≫= (.!! key).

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

Lemma cells_eq table other :
  (∀ node, is_Some (table !! node) ↔ is_Some (other !! node)) →
  (∀ node key, is_Some (table !! node) → cell table node key = cell other node key) → table = other.
Proof.
  intros Hrows Hcells. apply map_eq. intros node. specialize (Hrows node).
  destruct (table !! node) as [row|] eqn:E, (other !! node) as [row'|] eqn:E'; [| | |done].
  - f_equal. apply map_eq. intros key.
    by rewrite <-(cell_row _ _ _ _ E), <-(cell_row _ _ _ _ E'), Hcells.
  - by destruct (proj1 Hrows).
  - by destruct (proj2 Hrows).
Qed.
End Cells.

(** The rows after some changes. An empty value removes its row. *)
Definition patched (changes rows : gmap bytes bytes) : gmap bytes bytes :=
  merge (from_option (λ value _, if decide (value = []) then None else Some value) id) changes rows.

Lemma patched_nothing rows : patched ∅ rows = rows.
Proof.
  apply map_eq. intros key. unfold patched. rewrite lookup_merge, lookup_empty.
  by destruct (rows !! key).
Qed.

Lemma patched_insert key value changes rows :
  patched (<[key := value]> changes) rows = with_row key value (patched changes rows).
Proof.
  apply map_eq. intros other. unfold patched. rewrite lookup_with_row, !lookup_merge.
  case_decide; [subst; by rewrite lookup_insert|by rewrite lookup_insert_ne].
Qed.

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
