(** Every change that a file call or cleaning makes is noted, and so is every new segment. *)
From BesFS Require Export Journal.Journaled Model.Runs.

Section Cells.
Context `{Countable K} {V : Type} (meaning : V → option V) (before : Z → K → option V).
Implicit Type table : gmap Z (gmap K V).

(** Nothing is there for an id not yet given out, so a new node starts empty in the rows too. *)
Record CellsLogged (next : Z) (changes : gmap (Z * K) V) table : Prop := {
  logged_below : Below next table;
  logged_cells node key : matters next table node →
    cell table node key = from_option meaning (before node key) (changes !! (node, key));
}.

Lemma cells_logged_put next changes table node row key value row' :
  CellsLogged next changes table → table !! node = Some row →
  row' = partial_alter (λ _, meaning value) key row →
  CellsLogged next (<[(node, key) := value]> changes) (<[node := row']> table).
Proof.
  intros [Hbelow Hcells] Hrow ->. split.
  { intros other [<-|]%lookup_insert_is_Some'; eauto. }
  intros other other_key Hother. rewrite cell_insert.
  destruct (decide ((other, other_key) = (node, key))) as [[= -> ->]|].
  { by rewrite decide_True, lookup_insert, lookup_partial_alter. }
  rewrite lookup_insert_ne, <-Hcells by
    (done || (destruct Hother as [[<-|]%lookup_insert_is_Some'|]; unfold matters; eauto)).
  case_decide; [subst|done]. rewrite lookup_partial_alter_ne by congruence. by erewrite cell_row.
Qed.

Lemma cells_logged_next next changes table :
  CellsLogged next changes table → CellsLogged (next + 1) changes table.
Proof.
  intros [Hbelow Hcells]. split; [intros ? ?%Hbelow; lia|].
  intros node key [|]; apply Hcells; [by left|right; lia].
Qed.

Lemma cells_logged_born next changes table :
  CellsLogged next changes table → CellsLogged (next + 1) changes (<[next := ∅]> table).
Proof.
  intros Hlogged. destruct (cells_logged_next _ _ _ Hlogged) as [Hbelow Hcells]. split.
  { intros node [<-|]%lookup_insert_is_Some'; [lia|auto]. }
  intros node key Hnode. rewrite cell_insert. case_decide; [subst node|].
  - erewrite <-logged_cells by (done || by right). rewrite lookup_empty, cell_no_row; [done|].
    apply eq_None_not_Some. intros ?%(logged_below _ _ _ Hlogged). lia.
  - apply Hcells. unfold matters in *. by rewrite lookup_insert_ne in Hnode.
Qed.

Lemma cells_logged_died next changes table node :
  CellsLogged next changes table → is_Some (table !! node) →
  CellsLogged next changes (delete node table).
Proof.
  intros [Hbelow Hcells] ?. assert (node < next) by auto. split.
  - intros other []%lookup_delete_is_Some; auto.
  - intros other key [[]%lookup_delete_is_Some|]; rewrite cell_delete_ne by lia;
      apply Hcells; [by left|by right].
Qed.
End Cells.

(** Passes a call that cannot write what the invariant reads, and enters any other. *)
Ltac untouched :=
  lazymatch goal with |- keeps ?G _ ?action =>
    apply (keeps_framed G _ action _ _ (_ : Frame action _ _));
    let Hkept := fresh in intros ? ? ? ? _ Hkept; fields; exact Hkept
  end.
Ltac logging := repeat first [keeps_step | untouched | keeps_enter].

Section Logging.
Context {platform : Platform} (G : Assumption) (rows : gmap bytes bytes) (nameless : gmap Z Z).
Notation row key := (row_at rows (key_bytes key)).

(** Unlike [Agrees], this is in parts, so that a step need only look at those that it changes. *)
Record Logged changed_nodes changed_entries changed_chunks
    (nodes : gmap Z Node) entries maps next := {
  logged_nodes node :
    match (changed_nodes : gmap Z Node) !! node with
    | Some value => nodes !! node = Some value ∨ nodes !! node = None ∧ value = NO_NODE
    | None => NodeRow nameless node (row (NodeKey node)) (nodes !! node)
    end;
  logged_entries : CellsLogged entry_meaning (λ directory name,
    name_meaning (row (NameKey directory name))) next changed_entries entries;
  logged_maps : CellsLogged chunk_meaning (λ node chunk,
    chunk_meaning (row (ChunkKey node chunk))) next changed_chunks maps;
}.

Notation logged s := (Logged (s_changed_nodes s) (s_changed_entries s) (s_changed_chunks s)
  (s_nodes s) (s_entries s) (s_maps s) (s_next_node s)).
Notation logs action := (keeps G (λ s _, logged s) action).

(** Splits [Logged] in the goal, leaving the parts that have changed. *)
Ltac parts Hlogged :=
  fields; try exact Hlogged; destruct Hlogged as [Hnodes Hentries Hmaps]; split; try assumption.

Lemma put_node_logs node value : logs (put_node node value).
Proof.
  intros s t Hlogged. wp_enter. wp_go. parts Hlogged. intros other.
  destruct (decide (node = other)) as [<-|].
  - rewrite !lookup_insert. by left.
  - rewrite !lookup_insert_ne by done. apply Hnodes.
Qed.

Lemma put_entry_logs entry node links now : logs (put_entry entry node links now).
Proof.
  intros s t Hlogged. wp_enter. wp_go; try exact Hlogged.
  all: wp_apply put_node_logs; [|auto|intros; by wp_go]; parts Hlogged.
  all: eapply cells_logged_put; [eassumption..|]; unfold entry_meaning; by case_decide.
Qed.

Lemma put_chunk_logs node chunk data : logs (put_chunk node chunk data).
Proof.
  assert (Hmeaning : chunk_meaning data = if decide (len data > 0) then Some data else None)
    by by destruct data.
  intros s t Hlogged. wp_enter. wp_go; parts Hlogged.
  all: lazymatch goal with
    | |- CellsLogged _ _ _ _ (<[_ := _]> _) => idtac
    | Hrow : s_maps _ !! _ = Some _ |- _ => rewrite <-(insert_id _ _ _ Hrow)
    end.
  all: eapply cells_logged_put; [eassumption..|]; rewrite Hmeaning; case_decide; try done.
  all: lazymatch goal with Hnone : _ !! _ = None |- _ =>
    exact (eq_sym (delete_notin _ _ Hnone)) end.
Qed.

Hint Resolve put_node_logs put_entry_logs put_chunk_logs : keeps.

Lemma cut_pages_logs node first stop : logs (cut_pages node first stop).
Proof. logging. Qed.

Lemma collect_logs node : logs (collect node).
Proof.
  intros s t Hlogged. wp_enter.
  repeat lazymatch goal with
  | |- wp_if _ (cut_pages _ _ _) _ _ _ _ =>
      wp_call cut_pages_logs; [exact Hlogged|auto|clear Hlogged; intros _ Hlogged]
  | |- wp_if _ (cut_dirty _ _ _) _ _ _ _ => wp_skip; intros _ _
  | |- _ => wp_step
  end.
  all: parts Hlogged; try (apply cells_logged_died; [assumption|eexists; eassumption]).
  all: intros other; destruct (decide (node = other)) as [<-|];
    [rewrite lookup_insert, lookup_delete; by right
    |rewrite lookup_insert_ne, lookup_delete_ne by done; apply Hnodes].
Qed.

Lemma add_node_logs entry kind mode rdev target now :
  logs (add_node entry kind mode rdev target now).
Proof.
  intros s t Hlogged. wp_enter. wp_step. wp_skip; [auto|]. intros _ _. wp_go.
  all: wp_apply put_node_logs;
    [parts Hlogged; first [by apply cells_logged_born|by apply cells_logged_next]|auto|].
  all: intros; wp_go; wp_apply put_entry_logs; [assumption|auto|intros; by wp_go].
Qed.

Lemma add_unnamed_logs directory mode linkable now : logs (add_unnamed directory mode linkable now).
Proof.
  intros s t Hlogged. wp_enter. wp_step. wp_skip; [auto|]. intros _ _. wp_go.
  wp_apply put_node_logs; [parts Hlogged|auto|intros; by wp_go].
  - by apply cells_logged_next.
  - by apply cells_logged_born.
Qed.

Lemma publish_all_logs runs pointers : logs (publish_all runs pointers).
Proof. logging. Qed.
Hint Resolve cut_pages_logs collect_logs add_node_logs add_unnamed_logs publish_all_logs : keeps.

Lemma flush_logs : logs flush.
Proof. logging. Qed.
Hint Resolve flush_logs : keeps.

Lemma write_bytes_logs node offset data now : logs (write_bytes node offset data now).
Proof. logging. Qed.
Lemma resize_file_logs node size now : logs (resize_file node size now).
Proof. logging. Qed.
Hint Resolve write_bytes_logs resize_file_logs : keeps.

Lemma evacuate_logs number spots strict : logs (evacuate number spots strict).
Proof. logging. Qed.

Lemma file_call_logs call : is_file_call call = true → logs (perform call).
Proof. destruct call; try discriminate; intros _; unfold perform; logging. Qed.
End Logging.

Notation logged rows nameless s := (Logged rows nameless (s_changed_nodes s) (s_changed_entries s)
  (s_changed_chunks s) (s_nodes s) (s_entries s) (s_maps s) (s_next_node s)).

Section Growing.
Context {platform : Platform} (G : Assumption) (old floor : gmap Z bytes).

Definition Growing (added segments : gmap Z bytes) : Prop :=
  segments = added ∪ old ∧ floor ⊆ segments.

Notation grows action := (keeps G (λ s _, Growing (s_new_segments s) (s_segments s)) action).

Lemma take_tail_grows size : grows (take_tail size).
Proof.
  keeps_enter.
  repeat first [simple apply keeps_search; intros number ?; shelve|keeps_step|untouched].
  Unshelve. intros s t [Hadded Hfloor]. wp_go; fields; [|done]. split.
  - rewrite <-insert_union_l. by f_equal.
  - etrans; [exact Hfloor|by apply insert_subseteq].
Qed.
Hint Resolve take_tail_grows : keeps.

Lemma append_texts_grows texts : grows (append_texts texts).
Proof. logging. Qed.
Lemma append_blocks_grows texts : grows (append_blocks texts).
Proof. logging. Qed.
Hint Resolve append_texts_grows append_blocks_grows : keeps.

Lemma flush_grows : grows flush.
Proof. logging. Qed.
Hint Resolve flush_grows : keeps.

Lemma write_bytes_grows node offset data now : grows (write_bytes node offset data now).
Proof. logging. Qed.
Lemma resize_file_grows node size now : grows (resize_file node size now).
Proof. logging. Qed.
Hint Resolve write_bytes_grows resize_file_grows : keeps.

Lemma evacuate_grows number spots strict : grows (evacuate number spots strict).
Proof. logging. Qed.

Lemma spill_grows start buckets : grows (spill start buckets).
Proof. logging. Qed.

Lemma file_call_grows call : is_file_call call = true → grows (perform call).
Proof. destruct call; try discriminate; intros _; unfold perform; logging. Qed.
End Growing.
