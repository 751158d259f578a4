(** The calls on descriptors keep the tree and the handles. *)
From BesFS Require Export Tree.Content.

Lemma add_descriptor_step node flags s t :
  handles_of s → kind_in s node ≠ GONE → (flags_write flags = true → kind_in s node = FILE) →
  wp (add_descriptor node flags) (λ _ s' _, handles_of s') never s t.
Proof.
  intros H [value Hv]%field_exists Hw. rewrite (field_at _ _ _ _ Hv) in Hw.
  pose proof (descriptors_add (handles_descriptors _ _ _ _ _ _ _ _ H) node value flags Hv Hw) as D.
  wp_enter. destruct (s_opened s !! node) eqn:Hopened.
  - go. split; [exact D|apply H..].
  - repeat (wp_step; rewrite ?lookup_insert). fields. rewrite insert_insert.
    split; [exact D|apply H..].
Qed.

Section Descriptors.
Context {platform : Platform} {losses : Losses} {data : DataContracts platform losses}.
Context (contents : Contents) (s : State) (t : Trace) (C : Consistent contents s t).
Let T := consistent_tree _ _ _ C.
Let H := consistent_handles _ _ _ C.
Let D := handles_descriptors _ _ _ _ _ _ _ _ H.

(** Cases on whether [fd] is open, with all that follows if it is. *)
Ltac with_file fd :=
  let key := fresh "key" in
  destruct (s_descriptors s !! fd) as [key|] eqn:Hfd; [|wp_enter; solve [run]];
  destruct (proj1 (descriptors_file _ _ _ _ _ D _ _) Hfd) as (file & Hfile & _);
  destruct (files_ok _ _ _ _ _ D _ _ Hfile) as (_ & Hcursor & _ & _ & value & Hvalue & Hwrite).

Lemma open_node_shape node flags now : keeps_shape (open_node node flags now) s t.
Proof using C data.
  assert (Hadd : ∀ flags' s' t', shape_of s' → kind_in s' node ≠ GONE →
    (flags_write flags' = true → kind_in s' node = FILE) →
    wp (add_descriptor node flags') (λ fd, wp (ret fd) (λ _ s' _, shape_of s') fails) fails s' t').
  { intros ? ? ? [] ??. use add_descriptor_step. intros. run. }
  destruct (s_nodes s !! node) as [value|] eqn:Hvalue; wp_enter; [|run].
  pose proof (kind_exists _ _ _ _ _ T Hvalue) as Hexists.
  pose proof (field_at node_kind _ _ _ Hvalue).
  run; [by apply Hadd|..]; use require_permission_looks; intros _ _; run.
  all: try (apply Hadd; [done..|intuition congruence]).
  all: use resize_file_shape; [intuition congruence|lia|]; intros _ [? ?]; run.
  all: apply Hadd; fields; done || congruence.
Qed.

Lemma open_path_shape directory path flags mode now :
  keeps_shape (open_path directory path flags mode now) s t.
Proof using C data.
  wp_enter. run.
  { use resolve_looks. intros node _. run. use open_node_shape. intros. run. }
  use walk_looks. intros entry ?. run. use child_of_looks. intros node (_ & ? & _ & ?). run.
  - use require_permission_looks. intros _ _. run.
    use add_node_step; [unfold free; intuition congruence|]. intros n [[] ?]. run.
    use add_descriptor_step. intros. run.
  - use open_node_shape. intros. run.
Qed.

Lemma open_unnamed_shape directory path flags mode now :
  keeps_shape (open_unnamed directory path flags mode now) s t.
Proof using C.
  wp_enter. run. use resolve_looks. intros above ?. run. use require_permission_looks. intros _ _.
  run. use add_unnamed_step; [by erewrite field_at|]. intros n [[] ?]. run.
  use add_descriptor_step. intros. run.
Qed.

Lemma file_of_shape fd : keeps_shape (file_of fd) s t.
Proof using C. with_file fd. run. Qed.

Lemma usable_file_shape fd : keeps_shape (usable_file fd) s t.
Proof using C. with_file fd. run. Qed.

Lemma dup_shape fd : keeps_shape (dup fd) s t.
Proof using C.
  with_file fd.
  assert (s_next_descriptor s ≠ fd) by (apply (descriptors_old _ _ _ _ _ D) in Hfd; lia).
  wp_enter. repeat ((wp_step || enter_small); rewrite ?lookup_insert_ne by done).
  fields. split; [done|]. split; [by apply descriptors_dup|apply H..].
Qed.

Lemma close_shape fd : keeps_shape (close fd) s t.
Proof using C.
  with_file fd.
  destruct (proj2 (opened_files _ _ _ _ _ D (open_file_node file) key)) as [? Hkey];
    [by rewrite Hfile|].
  apply bind_Some in Hkey as (keys & Hkeys & Hkey).
  pose proof (λ small, descriptors_close_last D fd key file keys Hfd Hfile small Hkeys) as Hlast.
  wp_enter. repeat ((wp_step || enter_small); rewrite ?lookup_insert).
  - fields. split; [done|]. split; [apply descriptors_close_one; done || lia|apply H..].
  - rewrite decide_True in Hlast by by apply key_count_zero.
    wp_apply collect_step; fields; [done| |done..|intros; run].
    rewrite delete_insert_delete. split; [apply Hlast; lia|apply H..].
  - rewrite decide_False in Hlast by by rewrite <-key_count_zero.
    fields. split; [done|]. split; [apply Hlast; lia|apply H..].
Qed.

Lemma handles_update nodes core key old new :
  Handles nodes (s_descriptors s) (s_files s) (s_opened s) (s_next_descriptor s) (s_pinned s) core
    (s_regions s) →
  s_files s !! key = Some old → open_file_node new = open_file_node old →
  flags_write (open_file_flags new) = flags_write (open_file_flags old) →
  open_file_descriptors new = open_file_descriptors old → 0 ≤ open_file_cursor new →
  Handles nodes (s_descriptors s) (<[key := new]> (s_files s)) (s_opened s) (s_next_descriptor s)
    (s_pinned s) core (s_regions s).
Proof using. intros [] ?????. split; [by eapply descriptors_update|done..]. Qed.

Ltac file_changes := fields; split; [done|]; eapply handles_update; [done..|fields; lia].

Lemma set_append_shape fd append : keeps_shape (set_append fd append) s t.
Proof using C. with_file fd. wp_enter. run. file_changes. Qed.

Lemma lseek_shape fd offset whence : keeps_shape (lseek fd offset whence) s t.
Proof using C. with_file fd. wp_enter. run; file_changes. Qed.

Lemma pread_shape fd size offset : keeps_shape (pread fd size offset) s t.
Proof using C data. with_file fd. wp_enter. run. use read_bytes_shape; [lia..|]. intros. run. Qed.

Lemma read_shape fd size : keeps_shape (read fd size) s t.
Proof using C data.
  with_file fd. wp_enter. run. use pread_shape. intros text _. pose proof (len_nonneg text).
  run. file_changes.
Qed.

Lemma pwrite_step fd text offset now :
  wp (pwrite fd text offset now) (λ stop s' _, shape_of s' ∧ 0 ≤ stop) fails s t.
Proof using C data.
  with_file fd. pose proof (len_nonneg text).
  destruct (tree_nodes _ _ _ T _ _ Hvalue) as (_ & _ & ? & _).
  wp_enter. run; (use write_bytes_shape; [auto with lia..|]); intros _ [? _]; go;
    (split; [done|lia]).
Qed.

Lemma pwrite_shape fd text offset now : keeps_shape (pwrite fd text offset now) s t.
Proof using C data. use pwrite_step. Qed.

Lemma write_shape fd text now : keeps_shape (write fd text now) s t.
Proof using C data.
  with_file fd. wp_enter. run. use pwrite_step. intros stop [[] ?]. run. file_changes.
Qed.

Lemma ftruncate_shape fd size now : keeps_shape (ftruncate fd size now) s t.
Proof using C data.
  with_file fd. wp_enter. run. use resize_file_shape; [auto with lia..|]. intros. run.
Qed.

Lemma fallocate_shape fd mode offset count now :
  keeps_shape (fallocate fd mode offset count now) s t.
Proof using C data.
  with_file fd. wp_enter. run.
  all: use clear_file_shape; [by auto|destruct (negb _); lia|intros; run].
Qed.

Lemma find_data_shape fd offset : keeps_shape (find_data fd offset) s t.
Proof using C data.
  with_file fd. wp_enter. run. use next_occupied_contract; [apply C|]. intros found _. run.
Qed.

Lemma find_hole_shape fd offset : keeps_shape (find_hole fd offset) s t.
Proof using C data.
  with_file fd. wp_enter. run.
  apply (wp_search _ (λ _ _ s' t', s' = s ∧ t' = t)); [done| |intros ? ? ? [-> ->]; run].
  intros _ chunk _ _ ? ? _ [-> ->]. run. wp_enter. run.
  all: use next_occupied_contract; [apply C|]; intros found _; run.
Qed.

Lemma children_shape fd after count : keeps_shape (children fd after count) s t.
Proof using C.
  with_file fd. wp_enter. run. use names_after_spec; [lia|intros ? [_ ?]; missing|].
  intros names (table & Htable & Hnames). cbv zeta in Hnames.
  rewrite decide_False in Hnames by lia. go.
  apply (wp_loop _ (λ _ _ s' _, s' = s)); [done| |intros; subst; run].
  intros seen name rest found ? t' -> ->.
  assert (Hin : name ∈ seen ++ name :: rest) by (apply elem_of_app; right; left).
  rewrite Hnames in Hin. apply elem_of_take in Hin as (? & Hin%elem_of_list_lookup_2 & _).
  apply elem_of_list_filter in Hin as [_ [n Hn]%elem_of_sorted_keys].
  destruct (tree_entries _ _ _ T (open_file_node file) name n) as (_ & _ & _ & ? & ? & _).
  { by rewrite (entry_at _ _ _ _ Htable). }
  run.
Qed.
End Descriptors.
