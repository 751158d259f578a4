(** The monitor's [replay] does what [Replays] says. *)
From BesFS Require Export Journal.Chain Generated.Recovery.

Section Rows.
Context `{Countable K} {V : Type} (kind : Z) (meaning : V → option V) (old : gmap Z (gmap K V)).
Implicit Type table : gmap Z (gmap K V).
Notation Follows nodes changes := (RowsFollow kind meaning nodes changes old).

Definition with_node (node : Z) (value : Node) table :=
  if decide (node_kind value = GONE) then delete node table
  else if decide (node_kind value = kind ∧ table !! node = None) then <[node := ∅]> table
  else table.

Lemma rows_follow_node nodes table node value :
  Follows nodes ∅ table → nodes !! node = None →
  Follows (<[node := value]> nodes) ∅ (with_node node value table).
Proof.
  intros [Hrows Hcells] Hnew. pose proof (Hrows node) as Hrow. unfold has_row in Hrow.
  rewrite Hnew in Hrow. unfold with_node. split.
  - intros other. unfold has_row. destruct (decide (node = other)) as [<-|].
    + rewrite lookup_insert, <-Hrow. case_decide; [|case_decide as Hborn].
      * rewrite lookup_delete. split; [by intros []|tauto].
      * rewrite lookup_insert. split; [tauto|by eexists].
      * destruct (table !! node); [split; [tauto|by eexists]|tauto].
    + rewrite (lookup_insert_ne nodes) by done.
      repeat case_decide; rewrite ?lookup_delete_ne, ?lookup_insert_ne by done; apply Hrows.
  - intros other key. case_decide; [|case_decide as Hborn; [|apply Hcells]].
    + intros []%lookup_delete_is_Some. rewrite cell_delete_ne; auto.
    + rewrite cell_insert. case_decide; [subst other|rewrite lookup_insert_ne by done; auto].
      intros _. unfold patched. rewrite !lookup_empty. symmetry. apply cell_no_row.
      rewrite eq_None_not_Some in *. tauto.
Qed.

Lemma rows_follow_cell nodes changes table node row key value row' :
  Follows nodes changes table → table !! node = Some row →
  row' = partial_alter (λ _, meaning value) key row →
  Follows nodes (<[(node, key) := value]> changes) (<[node := row']> table).
Proof.
  intros [Hrows Hcells] ? ->. split.
  - intros other. rewrite <-Hrows, lookup_insert_is_Some'. split; [intros [<-|]|]; eauto.
  - intros other ? Hother. apply cell_patched, Hcells; [done|].
    apply lookup_insert_is_Some' in Hother as [<-|]; eauto.
Qed.

Lemma rows_follow_absent nodes changes table node row key value :
  Follows nodes changes table → table !! node = Some row → row !! key = None →
  meaning value = None →
  Follows nodes (<[(node, key) := value]> changes) table.
Proof.
  intros ? Hrow ? E. rewrite <-(insert_id _ _ _ Hrow). eapply rows_follow_cell; [done..|].
  rewrite E. symmetry. by refine (delete_notin row key _).
Qed.

Lemma rows_follow_no_row nodes changes table node key value :
  Follows nodes changes table → table !! node = None →
  Follows nodes (<[(node, key) := value]> changes) table.
Proof.
  intros [Hrows Hcells] ?. split; [done|]. intros other ? [? E]. rewrite Hcells by done.
  unfold patched. by rewrite lookup_insert_ne by congruence.
Qed.
End Rows.

(** The state has these tables, [next_node] apart. *)
Notation restored tables s := (s_nodes s = saved_nodes tables ∧ s_entries s = saved_entries tables ∧
  s_maps s = saved_maps tables ∧ s_segments s = saved_segments tables).

Section Replaying.
Context `{!Laws platform}.
Notation never := (λ _ _ _, False).

Lemma replay_node_effect node value s t :
  wp (replay_node node value)
    (λ _ s' _, s_nodes s' = partial_alter (λ _, node_meaning value) node (s_nodes s) ∧
       s_entries s' = with_node DIRECTORY node value (s_entries s) ∧
       s_maps s' = with_node FILE node value (s_maps s)) never s t.
Proof.
  wp_enter. unfold with_node, node_meaning. case_decide.
  - change (partial_alter _ node (s_nodes s)) with (delete node (s_nodes s)).
    wp_go; fields; split_and!; first [reflexivity|symmetry; by apply delete_notin].
  - wp_go; fields; split_and!; try reflexivity; case_decide; naive_solver.
Qed.

Lemma replay_spec previous next live history changes old new s t :
  let record := partial_record previous next live history changes in
  Encoded record → Replays changes old new → restored old s →
  wp (replay record)
    (λ _ s' _, restored new s' ∧ changes_of s' = no_changes) never s t.
Proof.
  destruct changes as [nodes entries chunks segments]. cbv zeta.
  intros (Hfit1 & Hfit2 & Hfit3 & Hfit4) Hnew (En & Ee & Em & Es).
  wp_enter. unfold partial_record. tables. fields.
  rewrite segments_codec, nodes_codec, entry_changes_codec, chunk_changes_codec by assumption.
  clear Hfit1 Hfit2 Hfit3 Hfit4. wp_go.
  pose (I := λ part s (_ : Trace),
    changes_of s = mkChanges nodes entries chunks segments ∧ Replays part old (tables_of s)).

  apply (wp_loop_table _ (λ part, I (mkChanges ∅ ∅ ∅ part))).
  { split; fields; [done|]. rewrite En, Ee, Em, Es. split; tables; try apply rows_unchanged.
    - intros node. by rewrite lookup_empty.
    - by rewrite (left_id ∅ (∪)). }
  { intros part number segment s1 t1 _ _ ? [[= <- <- <- <-] []]. wp_go.
    split; fields; [done|]. split; tables; try assumption. rewrite <-insert_union_l. congruence. }
  clear dependent s. intros s ? HI. wp_go.

  replace (s_changed_nodes s) with nodes by (destruct HI; congruence).
  apply (wp_loop_table _ (λ part, I (mkChanges part ∅ ∅ segments))); [exact HI|..]; clear s HI.
  { intros part node value s ? _ ? ? [[= <- <- <- <-] [Hnodes ? ? ?]]. tables. wp_go.
    wp_call replay_node_effect; [done|]. intros _ (En & Ee & Em). wp_go.
    split; fields; [done|]. rewrite En, Ee, Em. split; tables; try by try apply rows_follow_node.
    intros other. destruct (decide (node = other)) as [<-|].
    - by rewrite lookup_partial_alter, lookup_insert.
    - by rewrite lookup_partial_alter_ne, lookup_insert_ne. }
  intros s ? HI. wp_go.

  replace (s_changed_entries s) with entries by (destruct HI; congruence).
  apply (wp_loop_table _ (λ part, I (mkChanges nodes part ∅ segments))); [exact HI|..]; clear s HI.
  { intros part [directory name] node s ? _ _ ? [[= <- <- <- <-] []]. tables.
    wp_go; (split; fields; [done|]); split; tables; try assumption.
    - eapply rows_follow_cell; [done..|]. unfold entry_meaning. by rewrite decide_False.
    - eapply rows_follow_cell; [done..|]. unfold entry_meaning. by rewrite decide_True.
    - eapply rows_follow_absent; [done..|]. by apply decide_True.
    - by apply rows_follow_no_row. }
  intros s ? HI. wp_go.

  replace (s_changed_chunks s) with chunks by (destruct HI; congruence).
  apply (wp_loop_table _ (λ part, I (mkChanges nodes entries part segments))); [exact HI|..];
    clear s HI.
  { intros part [node chunk] data s ? _ _ ? [[= <- <- <- <-] []]. tables.
    wp_go; (split; fields; [done|]); split; tables; try assumption.
    - eapply rows_follow_cell; [done..|]. unfold chunk_meaning. by rewrite decide_True.
    - eapply rows_follow_cell; [done..|]. unfold chunk_meaning. by rewrite decide_False.
    - eapply rows_follow_absent; [done..|]. by apply decide_False.
    - by apply rows_follow_no_row. }

  intros s ? [_ []]. wp_go. fields. destruct Hnew. tables.
  split_and!; [by eapply nodes_unique|by eapply rows_unique..|congruence|done].
Qed.
End Replaying.
