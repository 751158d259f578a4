(** The paper's fifteen calls keep the tree and the handles. *)
From BesFS Require Export Tree.Attributes.

Lemma handles_move {nodes descriptors files opened next pinned core regions} n value handle :
  Handles nodes descriptors files opened next pinned core regions →
  nodes !! n = Some value → node_kind value = FILE ∨ node_kind value = DIRECTORY →
  0 ≤ core_handle_cursor handle ≤ node_size value →
  Handles nodes descriptors files opened next pinned (<[n := handle]> core) regions.
Proof.
  intros [? ? C ?] ???. split; try done. intros m other [[<- <-]|[_ ?]]%lookup_insert_Some; eauto.
Qed.

Section Core.
Context {platform : Platform} {losses : Losses} {data : DataContracts platform losses}.
Context (contents : Contents) (s : State) (t : Trace) (C : Consistent contents s t).
Let T := consistent_tree _ _ _ C.
Let H := consistent_handles _ _ _ C.

Ltac with_handle handle :=
  destruct (s_core_handles s !! handle) as [found|] eqn:Hfound; [|wp_enter; solve [run]];
  destruct (handles_core _ _ _ _ _ _ _ _ H _ _ Hfound) as (value & Hvalue & Hkind & Hcursor).

Ltac find_node :=
  wp_enter; run; use core_entry_looks; intros entry [Hdirectory Hname]; run;
  use taken_looks; intros n (Hz & Hexists & Hroot & Hchild); run.

Lemma fs_close_shape handle : keeps_shape (fs_close handle) s t.
Proof using C.
  with_handle handle. wp_enter. run. wp_apply collect_step; fields; [done| |done..|intros; run].
  split; try apply H. intros n ? [_ ?]%lookup_delete_Some. by apply H.
Qed.

Lemma fs_open_shape path : keeps_shape (fs_open path) s t.
Proof using C.
  find_node; fields; (split; [done|]); (eapply handles_move; [done..|tauto|]); fields.
  all: split; [done|]; by eapply T.
Qed.

Lemma core_add_shape path kind mode now :
  kind = FILE ∨ kind = DIRECTORY → keeps_shape (core_add path kind mode now) s t.
Proof using C.
  intros Hkind. wp_enter. run. use core_entry_looks. intros entry [? _]. run.
  use child_of_looks. intros n (_ & ? & _ & ?). run.
  use add_node_step; [unfold free; intuition congruence|lia..|]. intros. run.
Qed.

Lemma fs_mkdir_shape path mode now : keeps_shape (fs_mkdir path mode now) s t.
Proof using C. wp_enter. run. use core_add_shape; [auto|]. intros. run. Qed.

Lemma fs_create_shape path mode now : keeps_shape (fs_create path mode now) s t.
Proof using C. wp_enter. run. use core_add_shape; [auto|]. intros. run. Qed.

Lemma fs_remove_shape path now : keeps_shape (fs_remove path now) s t.
Proof using C.
  find_node. wp_enter. run. use remove_entry_step; [intuition congruence| |intros; run].
  apply leaf_childless; [done|]. by erewrite field_at.
Qed.

Lemma fs_rmdir_shape path now : keeps_shape (fs_rmdir path now) s t.
Proof using C.
  find_node. use has_names_looks; [by erewrite field_at|]. intros [] Hempty; run. wp_enter. run.
  use remove_entry_step; [intuition congruence|by apply Hempty|intros; run].
Qed.

Lemma fs_stat_shape handle : keeps_shape (fs_stat handle) s t.
Proof using C. with_handle handle. wp_enter. run. Qed.

Lemma fs_readdir_shape path : keeps_shape (fs_readdir path) s t.
Proof using C.
  find_node. use names_after_spec; [by left|intros ? [_ ?]; missing|intros; run].
Qed.

Lemma fs_chmod_shape path mode now : keeps_shape (fs_chmod path mode now) s t.
Proof using C. find_node. use chmod_shape. intros. run. Qed.

Lemma fs_seek_shape handle position : keeps_shape (fs_seek handle position) s t.
Proof using C.
  with_handle handle. wp_enter. run. fields. split; [done|].
  eapply handles_move; [done..|fields; lia].
Qed.

Lemma fs_read_shape handle count : keeps_shape (fs_read handle count) s t.
Proof using C data.
  with_handle handle. wp_enter. run. use read_bytes_shape; [lia..|]. intros text _. run.
  fields. split; [done|]. eapply handles_move; [done..|fields; lia].
Qed.

Lemma fs_write_shape handle position text now : keeps_shape (fs_write handle position text now) s t.
Proof using C data.
  with_handle handle. pose proof (len_nonneg text). wp_enter. run. use write_bytes_shape; [lia|].
  intros _ ([? H'] & new & Hnew & ?). run. fields. split; [done|].
  destruct (handles_core _ _ _ _ _ _ _ _ H' _ _ Hfound) as (? & ? & ? & _). same_lookups.
  eapply handles_move; [done..|fields; lia].
Qed.

Lemma fs_truncate_shape handle count now : keeps_shape (fs_truncate handle count now) s t.
Proof using C data.
  with_handle handle. wp_enter. run. use resize_file_shape; [lia|]. intros. run.
Qed.

Lemma fs_mmap_shape length : keeps_shape (fs_mmap length) s t.
Proof using C.
  assert (Halarm : ∀ (Q : unit → _) t', wp (raise_alarm BAD_MEMORY []) Q fails s t').
  { intros. wp_enter. go; fields; split_and!; (done || by right). }
  assert (Hzeros : pad [] length = zeros length) by (unfold pad; by rewrite len_nil, Z.sub_0_r).
  wp_enter. rewrite Hzeros. run; fields_everywhere.
  { apply Halarm. }
  match goal with |- wp_if _ _ _ _ _ (Asked _ (Some ?given) :: _) => rename given into answer end.
  apply (wp_loop _ (λ seen _ s' t', s' = s ∧ t' = Asked (MapMemory length) (Some answer) :: t ∧
    ∀ other size, other ∈ seen → s_regions s !! other = Some size →
      other + size ≤ answer_number answer ∨ answer_number answer + length ≤ other)).
  - split_and!; [done..|]. by intros ?? ?%elem_of_nil.
  - intros seen address rest [] ? ? [[size Hsize] _]%sorted_keys_split (-> & -> & Hseen). fields.
    go.
    { apply Halarm. }
    all: split_and!; [done..|]; intros other extent [?| ->%elem_of_list_singleton]%elem_of_app ?;
      [by auto|].
    all: same_lookups; lia.
  - intros [] ? ? (-> & _ & Hapart). go. fields. split; [done|]. split; try apply H.
    pose proof (handles_regions _ _ _ _ _ _ _ _ H) as R.
    assert (Hfree := λ other size found, Hapart other size
      (proj2 (elem_of_sorted_keys _ _) (ex_intro _ size found)) found).
    intros address size [[<- <-]|[? Hold]]%lookup_insert_Some.
    + split_and!; [lia..|]. intros other extent [[<- <-]|[_ ?]]%lookup_insert_Some ?; [done|auto].
    + destruct (R _ _ Hold) as (? & ? & ?). split_and!; [done..|].
      intros other extent [[<- <-]|[_ ?]]%lookup_insert_Some ?; [|auto]. apply Hfree in Hold. lia.
Qed.

Lemma fs_unmmap_shape address : keeps_shape (fs_unmmap address) s t.
Proof using C.
  wp_enter. run. fields. split; [done|]. split; try apply H.
  intros start size [_ (? & ? & ?)%(handles_regions _ _ _ _ _ _ _ _ H)]%lookup_delete_Some.
  split_and!; [done..|]. intros other extent [_ ?]%lookup_delete_Some. auto.
Qed.
End Core.
