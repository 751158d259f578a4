(** Descriptors, the paper's handles and attributes, with part of the volume cached. *)
From BesFS Require Export Paging.Names.

Ltac sim_collect :=
  eapply sim_late; [apply collect_late; [steady|known|fields; assumption]|after_late; sim_go].

Section Handles.
Context {platform : Platform} {origin : Origin} {is_typed : Typed}.
Notation knows_file := (λ file, knows_node (open_file_node file)).

#[global] Instance file_of_asks fd : Asks (paged_file_of fd) (file_of fd) knows_file.
Proof.
  lockstep. rename select OpenFile into file. sim_guard (knows_node (open_file_node file)). sim_go.
Qed.

#[global] Instance usable_file_asks fd : Asks (paged_usable_file fd) (usable_file fd) knows_file.
Proof. lockstep. Qed.

#[global] Instance open_node_begins node flags now :
  Begins (paged_open_node node flags now) (open_node node flags now) any.
Proof. lockstep. Qed.

#[global] Instance close_begins fd : Begins (paged_close fd) (close fd) any.
Proof.
  lockstep. rename select OpenFile into file.
  sim_guard (Collectable 0 (open_file_node file) (s_nodes whole)).
  - eapply needs_mono; [apply need_collectable_knows|tauto].
  - by apply unmarked_collectable.
  - sim_go. sim_collect.
Qed.

#[global] Instance unpin_begins node count : Begins (paged_unpin node count) (unpin node count) any.
Proof. lockstep. sim_collect. Qed.

#[global] Instance pread_begins fd size offset :
  Begins (paged_pread fd size offset) (pread fd size offset) any.
Proof. lockstep. Qed.

#[global] Instance pwrite_begins fd data offset now :
  Begins (paged_pwrite fd data offset now) (pwrite fd data offset now) any.
Proof. lockstep. Qed.

#[global] Instance seekable_node_asks fd offset :
  Asks (paged_seekable_node fd offset) (seekable_node fd offset) knows_node.
Proof. lockstep. Qed.

#[global] Instance ftruncate_begins fd size now :
  Begins (paged_ftruncate fd size now) (ftruncate fd size now) any.
Proof. sim_start. sim_paths. Qed.

#[global] Instance children_asks fd after count :
  Asks (paged_children fd after count) (children fd after count) any.
Proof.
  sim_start. sim_paths. rename select (∀ name : bytes, _) into Hnames.
  eapply sim_need; [by apply need_children_knows|]. intros Hchildren.
  sim_step. apply (sim_stay any); [|after_stay; sim_go]. apply loop_stays; [done|].
  intros name ? Hname _. do 2 sim_step. simple eapply sim_must_row; [eassumption|known|steady|].
  intros row row' E _ Hrow. destruct (Hnames name Hname) as [child Echild].
  specialize (Hchildren name child Hname Echild). unfold entry in Echild. rewrite E in Echild.
  cbn in Echild. rewrite <-(agree_value _ _ _ _ Hrow), Echild by (apply Hrow; by rewrite Echild).
  apply sim_bind, sim_ret. sim_go.
Qed.

#[global] Instance core_handle_asks handle :
  Asks (paged_core_handle handle) (core_handle handle) (λ _, knows_node handle).
Proof. lockstep. Qed.

#[global] Instance core_file_asks handle :
  Asks (paged_core_file handle) (core_file handle) (λ _, knows_node handle).
Proof. lockstep. Qed.

#[global] Instance require_within_reads handle position :
  knows_node handle → Reads (require_within handle position) (λ _, 0 ≤ position).
Proof. sim_start. sim_paths. Qed.

#[global] Instance require_parent_writable_reads entry :
  knows_node (entry_directory entry) → Reads (require_parent_writable entry) any.
Proof. lockstep. Qed.

#[global] Instance core_add_begins path kind permissions now :
  Begins (paged_core_add path kind permissions now) (core_add path kind permissions now) any.
Proof. lockstep. Qed.

#[global] Instance core_remove_begins entry node now :
  knows_entry entry → knows_node node →
  Begins (paged_core_remove entry node now) (core_remove entry node now) any.
Proof. intros []. lockstep. Qed.

#[global] Instance fs_close_begins handle : Begins (paged_fs_close handle) (fs_close handle) any.
Proof. lockstep. sim_collect. Qed.

#[global] Instance chmod_begins node mode now :
  Begins (paged_chmod node mode now) (chmod node mode now) any.
Proof. lockstep. Qed.

#[global] Instance truncate_node_begins node size now :
  Begins (paged_truncate_node node size now) (truncate_node node size now) any.
Proof. lockstep. Qed.

#[global] Instance other_attributes_asks node name bits :
  Asks (paged_other_attributes node name bits) (other_attributes node name bits)
    (λ _, knows_node node).
Proof. lockstep. Qed.

#[global] Instance set_acl_begins node name acl now :
  Begins (paged_set_acl node name acl now) (set_acl node name acl now) any.
Proof. lockstep. Qed.
End Handles.
