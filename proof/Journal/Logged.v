(** The noted changes turn the last commit's tables into the present ones.

    This is stated so that it holds in the middle of a call too. Between calls, when kinds and
    rows agree, it gives [Replays]. *)
From BesFS Require Export Journal.Replay.

Definition NodesLogged (changes old nodes : gmap Z Node) : Prop :=
  ∀ node, match changes !! node with
    | Some value => nodes !! node = Some value ∨ nodes !! node = None ∧ value = NO_NODE
    | None => nodes !! node = old !! node
    end.

Lemma nodes_logged_insert changes old nodes node value :
  NodesLogged changes old nodes →
  NodesLogged (<[node := value]> changes) old (<[node := value]> nodes).
Proof.
  intros Hlogged other. destruct (decide (node = other)) as [<-|].
  - rewrite !lookup_insert. by left.
  - rewrite !lookup_insert_ne by done. apply Hlogged.
Qed.

Lemma nodes_logged_delete changes old nodes node :
  NodesLogged changes old nodes → NodesLogged (<[node := NO_NODE]> changes) old (delete node nodes).
Proof.
  intros Hlogged other. destruct (decide (node = other)) as [<-|].
  - rewrite lookup_insert, lookup_delete. by right.
  - rewrite lookup_insert_ne, lookup_delete_ne by done. apply Hlogged.
Qed.

Section Rows.
Context `{Countable K} {V : Type} (meaning : V → option V) (old : gmap Z (gmap K V)).
Implicit Types (nodes : gmap Z Node) (table : gmap Z (gmap K V)).

(** Nothing is noted of an id not yet given out, so a new row starts empty on replay too. *)
Record RowsLogged nodes (next : Z) changes table : Prop := {
  logged_below node : is_Some (table !! node) ∨ is_Some (old !! node) → node < next;
  logged_cells node key : is_Some (table !! node) ∨ next ≤ node →
    cell table node key = patched meaning changes old node key;
  logged_rows node : is_Some (old !! node) → is_Some (nodes !! node) → is_Some (table !! node);
}.

Lemma rows_logged_start nodes next :
  (∀ node, is_Some (old !! node) → node < next) → RowsLogged nodes next ∅ old.
Proof. split; [by intros ? []; auto| |done]. intros. unfold patched. by rewrite lookup_empty. Qed.

Lemma rows_logged_node nodes next changes table node value :
  RowsLogged nodes next changes table → is_Some (nodes !! node) →
  RowsLogged (<[node := value]> nodes) next changes table.
Proof. intros [] ?. split; [done..|]. intros other ? [<-|]%lookup_insert_is_Some'; auto. Qed.

Lemma rows_logged_cell nodes next changes table node row key value :
  RowsLogged nodes next changes table → table !! node = Some row →
  RowsLogged nodes next (<[(node, key) := value]> changes)
    (<[node := partial_alter (λ _, meaning value) key row]> table).
Proof.
  intros [Hbelow Hcells Hrows] Hrow. split.
  - intros other [[<-|]%lookup_insert_is_Some'|]; eauto.
  - intros other other_key Hother. apply cell_patched, Hcells; [done|].
    destruct Hother as [[<-|]%lookup_insert_is_Some'|]; eauto.
  - intros. apply lookup_insert_is_Some'. auto.
Qed.

Lemma rows_logged_write nodes next changes table node row key value :
  RowsLogged nodes next changes table → table !! node = Some row → meaning value = Some value →
  RowsLogged nodes next (<[(node, key) := value]> changes) (<[node := <[key := value]> row]> table).
Proof.
  intros Hlogged Hrow E. eapply rows_logged_cell in Hlogged; [|done]. by erewrite E in Hlogged.
Qed.

Lemma rows_logged_erase nodes next changes table node row key value :
  RowsLogged nodes next changes table → table !! node = Some row → meaning value = None →
  RowsLogged nodes next (<[(node, key) := value]> changes) (<[node := delete key row]> table).
Proof.
  intros Hlogged Hrow E. eapply rows_logged_cell in Hlogged; [|done]. by erewrite E in Hlogged.
Qed.

Lemma rows_logged_next nodes next changes table :
  RowsLogged nodes next changes table → RowsLogged nodes (next + 1) changes table.
Proof.
  intros [Hbelow Hcells ?]. split; [intros ? ?%Hbelow; lia| |done].
  intros node key [|]; apply Hcells; [by left|right; lia].
Qed.

Lemma rows_logged_born nodes next changes table value :
  RowsLogged nodes next changes table →
  RowsLogged (<[next := value]> nodes) (next + 1) changes table.
Proof.
  intros Hlogged. destruct (rows_logged_next _ _ _ _ Hlogged). split; [done..|].
  intros node ? [<-|]%lookup_insert_is_Some'; [|auto].
  enough (next < next) by lia. apply Hlogged. by right.
Qed.

Lemma rows_logged_new_row nodes next changes table value :
  RowsLogged nodes next changes table →
  RowsLogged (<[next := value]> nodes) (next + 1) changes (<[next := ∅]> table).
Proof.
  intros Hlogged. destruct (rows_logged_born _ _ _ _ value Hlogged) as [Hbelow Hcells ?]. split.
  - intros node [[<-|]%lookup_insert_is_Some'|]; [lia|auto..].
  - intros node key Hnode. rewrite cell_insert. case_decide; [subst node|].
    + erewrite <-logged_cells by (done || by right). rewrite lookup_empty, cell_no_row; [done|].
      apply eq_None_not_Some. intros ?. enough (next < next) by lia. apply Hlogged. by left.
    + apply Hcells. by rewrite lookup_insert_ne in Hnode.
  - intros. apply lookup_insert_is_Some'. auto.
Qed.

Lemma rows_logged_died nodes next changes table node :
  RowsLogged nodes next changes table → RowsLogged (delete node nodes) next changes table.
Proof. intros []. split; [done..|]. intros ? ? []%lookup_delete_is_Some. auto. Qed.

Lemma rows_logged_delete nodes next changes table node :
  RowsLogged nodes next changes table → is_Some (table !! node) →
  RowsLogged (delete node nodes) next changes (delete node table).
Proof.
  intros [Hbelow Hcells ?] ?. assert (node < next) by auto. split.
  - intros other [[]%lookup_delete_is_Some|]; auto.
  - intros other key [[]%lookup_delete_is_Some|]; rewrite cell_delete_ne by lia; auto.
  - intros other ? []%lookup_delete_is_Some. apply lookup_delete_is_Some. auto.
Qed.

Definition rows_match (kind : Z) nodes table : Prop :=
  ∀ node, is_Some (table !! node) ↔ node_kind <$> nodes !! node = Some kind.

Lemma rows_logged_follow kind noted old_nodes nodes next changes table :
  RowsLogged nodes next changes table → NodesLogged noted old_nodes nodes →
  rows_match kind old_nodes old → rows_match kind nodes table → kind ≠ GONE →
  (∀ node value, nodes !! node = Some value → node_kind value ≠ GONE) →
  RowsFollow kind meaning noted changes old table.
Proof.
  intros [_ ? Hrows] Hnodes Hold Hnew ? Hkinds. split; [|auto]. intros node. unfold has_row.
  specialize (Hnodes node). specialize (Hrows node). rewrite (Hnew node) in *.
  destruct (noted !! node) as [value|]; [|by rewrite (Hold node), Hnodes].
  destruct Hnodes as [E|[E ->]]; rewrite E in *; [|by split; [|intros []]]. split.
  - intros [= ?]. eauto.
  - intros [_ [<-|]]; auto.
Qed.
End Rows.

Record Logged (old : Tables) (changes : Changes) (new : Tables) : Prop := {
  logged_nodes : NodesLogged (changed_nodes changes) (saved_nodes old) (saved_nodes new);
  logged_entries : RowsLogged entry_meaning (saved_entries old) (saved_nodes new)
    (saved_next_node new) (changed_entries changes) (saved_entries new);
  logged_maps : RowsLogged chunk_meaning (saved_maps old) (saved_nodes new)
    (saved_next_node new) (changed_chunks changes) (saved_maps new);
  logged_segments : saved_segments new = new_segments changes ∪ saved_segments old;
  logged_growth : saved_segments old ⊆ saved_segments new;
}.

Notation logged old s := (Logged old (changes_of s) (tables_of s)).
