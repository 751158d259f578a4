(** The changes that keep [Handles]. *)
From BesFS Require Export Invariants.Handles Generated.Fields.

Lemma inner_insert {V} (outer : gmap Z (gmap Z V)) n inner m key :
  <[n := inner]> outer !! m ≫= (.!! key) =
    if decide (m = n) then inner !! key else outer !! m ≫= (.!! key).
Proof. case_decide; [subst; by rewrite lookup_insert|by rewrite lookup_insert_ne]. Qed.

Lemma insert_cases {V} (table : gmap Z V) key value other :
  <[key := value]> table !! other = if decide (other = key) then Some value else table !! other.
Proof. case_decide; [subst; by rewrite lookup_insert|by rewrite lookup_insert_ne]. Qed.

Lemma delete_cases {V} (table : gmap Z V) key other :
  delete key table !! other = if decide (other = key) then None else table !! other.
Proof. case_decide; [subst; by rewrite lookup_delete|by rewrite lookup_delete_ne]. Qed.

Section Descriptors.
Context {nodes descriptors files opened next} (D : Descriptors nodes descriptors files opened next).

Lemma descriptors_nodes nodes' :
  (∀ n value, nodes !! n = Some value → is_Some (opened !! n) →
     ∃ new, nodes' !! n = Some new ∧ node_kind new = node_kind value) →
  Descriptors nodes' descriptors files opened next.
Proof.
  intros Hnodes. split; try apply D. intros key file H.
  destruct (files_ok _ _ _ _ _ D _ _ H) as (? & ? & ? & ? & value & Hv & ?). split_and!; [done..|].
  destruct (Hnodes _ _ Hv) as (new & ? & Hk); [|exists new; by rewrite Hk].
  destruct (proj2 (opened_files _ _ _ _ _ D (open_file_node file) key)) as [? Ho]; [by rewrite H|].
  by destruct (opened !! _).
Qed.

(** An open file changes, and perhaps which descriptors lead to it. *)
Lemma descriptors_change key old new descriptors' next' :
  files !! key = Some old → open_file_node new = open_file_node old →
  flags_write (open_file_flags new) = flags_write (open_file_flags old) → 0 ≤ open_file_cursor new →
  NoDup (open_file_descriptors new) → open_file_descriptors new ≠ [] → next ≤ next' →
  (∀ fd, fd ∈ open_file_descriptors new → fd < next') →
  (∀ fd other, descriptors' !! fd = Some other ↔
     if decide (other = key) then fd ∈ open_file_descriptors new else descriptors !! fd =
       Some other) →
  Descriptors nodes descriptors' (<[key := new]> files) opened next'.
Proof.
  intros Hold Hnode Hwrite ???? Hbelow Hd. split; [..|apply D].
  - intros fd other. rewrite Hd, insert_cases. case_decide; [naive_solver|apply D].
  - intros fd other. rewrite Hd. case_decide; [apply Hbelow|].
    intros ?%(descriptors_old _ _ _ _ _ D). lia.
  - intros other file [[<- <-]|[_ Hf]]%lookup_insert_Some.
    + rewrite Hnode, Hwrite. apply D in Hold as (? & _ & _ & _ & ?). split_and!; done || lia.
    + apply D in Hf as [? ?]. split; [lia|done].
  - intros n other. rewrite (opened_files _ _ _ _ _ D), insert_cases. case_decide; [subst|done].
    rewrite Hold. cbn. by rewrite Hnode.
Qed.

Lemma descriptors_of key file fd :
  files !! key = Some file → fd ∈ open_file_descriptors file ↔ descriptors !! fd = Some key.
Proof. intros H. rewrite (descriptors_file _ _ _ _ _ D), H. naive_solver. Qed.

Lemma descriptors_unused : descriptors !! next = None ∧ files !! next = None.
Proof.
  split; apply eq_None_not_Some; intros [? H];
    [apply (descriptors_old _ _ _ _ _ D) in H|apply D in H as [? _]]; lia.
Qed.

Lemma descriptors_update key old new :
  files !! key = Some old → open_file_node new = open_file_node old →
  flags_write (open_file_flags new) = flags_write (open_file_flags old) → 0 ≤ open_file_cursor new →
  open_file_descriptors new = open_file_descriptors old →
  Descriptors nodes descriptors (<[key := new]> files) opened next.
Proof.
  intros Hold ??? Hsame. destruct (files_ok _ _ _ _ _ D _ _ Hold) as (_ & _ & ? & ? & _).
  apply (descriptors_change key old); rewrite ?Hsame; try done.
  - intros fd ?%(descriptors_of _ _ _ Hold). by eapply (descriptors_old _ _ _ _ _ D).
  - intros fd other. case_decide; [subst|done]. by rewrite (descriptors_of _ _ _ Hold).
Qed.

Lemma descriptors_dup key old :
  files !! key = Some old →
  Descriptors nodes (<[next := key]> descriptors)
    (<[key := set_open_file_descriptors (open_file_descriptors old ++ [next]) old]> files)
    opened (next + 1).
Proof.
  intros Hold. destruct (files_ok _ _ _ _ _ D _ _ Hold) as (_ & ? & ? & _).
  destruct descriptors_unused as [Hfree _].
  apply (descriptors_change key old); fields; try done.
  - apply NoDup_app. split_and!; [done| |apply NoDup_singleton].
    intros fd ?%(descriptors_of _ _ _ Hold) ->%elem_of_list_singleton. congruence.
  - by destruct (open_file_descriptors old).
  - lia.
  - intros fd [?%(descriptors_of _ _ _ Hold)%(descriptors_old _ _ _ _ _ D)
              |?%elem_of_list_singleton]%elem_of_app; lia.
  - intros fd other. rewrite insert_cases. destruct (decide (other = key)) as [->|].
    + rewrite elem_of_app, elem_of_list_singleton, (descriptors_of _ _ _ Hold). case_decide; tauto.
    + case_decide; split; congruence.
Qed.

(** The open file stays, for its other descriptors. *)
Lemma descriptors_close_one fd key old :
  descriptors !! fd = Some key → files !! key = Some old → 1 < len (open_file_descriptors old) →
  Descriptors nodes (delete fd descriptors)
    (<[key := set_open_file_descriptors
        ((λ x, x) <$> List.filter (λ x, negb (bool_decide (x = fd)))
          (open_file_descriptors old)) old]> files)
    opened next.
Proof.
  intros Hfd Hold Hlen. destruct (files_ok _ _ _ _ _ D _ _ Hold) as (_ & ? & N & _).
  rewrite list_fmap_id. set (others := List.filter _ _).
  assert (Hin : ∀ x, x ∈ others ↔ x ∈ open_file_descriptors old ∧ x ≠ fd).
  { intros x. unfold others.
    by rewrite !elem_of_list_In, filter_In, negb_true_iff, bool_decide_eq_false. }
  apply (descriptors_change key old); fields; try done.
  - by apply NoDup_ListNoDup, List.NoDup_filter, NoDup_ListNoDup.
  - intros E. rewrite E in Hin. clear E others.
    destruct (open_file_descriptors old) as [|x [|y ?]]; [done..|]. apply NoDup_cons in N as [N _].
    pose proof (Hin x) as Hx. pose proof (Hin y) as Hy. rewrite elem_of_nil, !elem_of_cons in *.
    lia.
  - intros x [?%(descriptors_of _ _ _ Hold) _]%Hin. by eapply (descriptors_old _ _ _ _ _ D).
  - intros x other. rewrite lookup_delete_Some. case_decide.
    + subst. rewrite Hin, (descriptors_of _ _ _ Hold). naive_solver.
    + split; [tauto|]. split; congruence.
Qed.

(** The open file goes with its last descriptor. *)
Lemma descriptors_close_last fd key old keys :
  descriptors !! fd = Some key → files !! key = Some old → len (open_file_descriptors old) ≤ 1 →
  opened !! open_file_node old = Some keys →
  Descriptors nodes (delete fd descriptors) (delete key files)
    (if decide (delete key keys = ∅) then delete (open_file_node old) opened
     else <[open_file_node old := delete key keys]> opened) next.
Proof.
  intros Hfd Hold Hlen Hkeys.
  assert (Honly : ∀ x, descriptors !! x = Some key → x = fd).
  { intros x Hx. apply (descriptors_of _ _ _ Hold) in Hx, Hfd. unfold len in Hlen.
    destruct (open_file_descriptors old) as [|? [|]];
      [by apply elem_of_nil in Hx| |cbn [length] in Hlen; lia].
    apply elem_of_list_singleton in Hx, Hfd. congruence. }
  split.
  - intros x other. rewrite lookup_delete_Some, delete_cases. case_decide; [naive_solver|].
    rewrite <-(descriptors_file _ _ _ _ _ D). split; [tauto|]. split; congruence.
  - intros x other [_ ?]%lookup_delete_Some. by eapply (descriptors_old _ _ _ _ _ D).
  - intros other file [_ ?]%lookup_delete_Some. by apply D.
  - intros n other. set (new := if decide _ then _ else _).
    assert (new !! n ≫= (.!! other) =
      <[open_file_node old := delete key keys]> opened !! n ≫= (.!! other)) as ->.
    { unfold new. case_decide as E; [|done]. rewrite E, insert_cases, delete_cases.
      by case_decide. }
    pose proof (opened_files _ _ _ _ _ D n other) as Ho. rewrite inner_insert, !delete_cases.
    destruct (decide (n = _)) as [->|]; destruct (decide (other = key)) as [->|]; try done.
    + split; [by intros []|done].
    + by rewrite Hkeys in Ho.
    + rewrite Ho, Hold. cbn. split; congruence.
  - intros n. case_decide; rewrite ?insert_cases, ?delete_cases; case_decide;
      (congruence || apply D).
Qed.

Lemma descriptors_add node value flags :
  nodes !! node = Some value → (flags_write flags = true → node_kind value = FILE) →
  Descriptors nodes (<[next := next]> descriptors)
    (<[next := mkOpenFile node flags 0 [next]]> files)
    (<[node := <[next := true]> (default ∅ (opened !! node))]> opened) (next + 1).
Proof.
  intros Hv Hw. destruct descriptors_unused as [Hd Hf]. split.
  - intros fd key. pose proof (descriptors_file _ _ _ _ _ D fd key) as Hold. rewrite !insert_cases.
    destruct (decide (key = next)) as [->|].
    + rewrite Hf in Hold. case_decide; [subst; split; [eexists; split; [done|left]|done]|].
      rewrite Hold. split; [naive_solver|]. by intros (? & [= <-] & ?%elem_of_list_singleton).
    + rewrite <-Hold. case_decide; [split; congruence|done].
  - intros fd key [[<- _]|[_ ?%(descriptors_old _ _ _ _ _ D)]]%lookup_insert_Some; lia.
  - intros key file [[<- <-]|[_ [? ?]%D]]%lookup_insert_Some; (split; [lia|]); [|done].
    fields. split_and!; eauto using NoDup_singleton. done.
  - intros n key. pose proof (opened_files _ _ _ _ _ D n key) as Ho.
    rewrite inner_insert, !insert_cases.
    destruct (decide (n = node)) as [->|]; destruct (decide (key = next)) as [->|]; try done.
    + rewrite <-Ho. by destruct (opened !! node).
    + rewrite Ho, Hf. cbn. split; congruence.
  - intros n. rewrite insert_cases. case_decide; [|apply D]. intros E%(inj Some).
    by apply insert_non_empty in E.
Qed.
End Descriptors.

Section Handles.
Context {nodes descriptors files opened next pinned core regions}
  (H : Handles nodes descriptors files opened next pinned core regions).

Lemma handles_resize n old new core' :
  nodes !! n = Some old → node_kind new = node_kind old →
  (∀ m, m ≠ n → core' !! m = core !! m) →
  (∀ handle, core' !! n = Some handle →
     is_Some (core !! n) ∧ 0 ≤ core_handle_cursor handle ≤ node_size new) →
  Handles (<[n := new]> nodes) descriptors files opened next pinned core' regions.
Proof.
  intros Hold Hk Hothers Hown. destruct H as [D Pn C R]. split; [| | |done].
  - apply (descriptors_nodes D). intros m value Hm _. rewrite insert_cases.
    case_decide; [exists new; split; congruence|eauto].
  - intros m ?%Pn. apply lookup_insert_is_Some'. auto.
  - intros m handle. rewrite insert_cases. case_decide; [subst|rewrite Hothers by done; apply C].
    intros [[? (? & ? & ? & _)%C] ?]%Hown. exists new. rewrite Hk.
    split_and!; (done || lia || idtac).
    by replace old with x0 by congruence.
Qed.

Lemma handles_put_node n old new :
  nodes !! n = Some old → node_kind new = node_kind old → node_size old ≤ node_size new →
  Handles (<[n := new]> nodes) descriptors files opened next pinned core regions.
Proof.
  intros Hold ??. apply (handles_resize n old); [done..|]. intros handle Hh. split; [done|].
  apply H in Hh as (value & ? & _ & ?). assert (value = old) as -> by congruence. lia.
Qed.

Lemma handles_others nodes' :
  (∀ n value, nodes !! n = Some value →
     is_Some (opened !! n) ∨ is_Some (pinned !! n) ∨ is_Some (core !! n) →
     nodes' !! n = Some value) →
  Handles nodes' descriptors files opened next pinned core regions.
Proof.
  intros Hnodes. destruct H as [D Pn C R]. split; [| | |done].
  - apply (descriptors_nodes D). eauto.
  - intros m Hm. destruct (Pn m Hm). eauto.
  - intros m handle Hm. destruct (C m handle Hm) as (value & ? & ?). exists value. eauto 6.
Qed.
End Handles.
