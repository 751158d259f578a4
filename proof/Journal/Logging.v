(** Every change that a file call or cleaning makes is noted for the journal. *)
From BesFS Require Export Journal.Logged Model.Runs.

Section Logging.
Context {platform : Platform} (G : Assumption) (old : Tables).
Notation logs action := (keeps G (λ s _, logged old s) action).
Notation logs_from action s t :=
  (wp_if G action (λ _ s' _, logged old s') (λ _ s' _, logged old s') s t).

(** Splits [Logged] in the goal, leaving the parts that have changed. *)
Ltac parts Hlogged :=
  fields; try exact Hlogged; destruct Hlogged as [Hnodes Hentries Hmaps Hsegments Hgrowth];
  split; tables; try assumption.

Lemma put_node_logs node value s t :
  logged old s → is_Some (s_nodes s !! node) → logs_from (put_node node value) s t.
Proof.
  intros Hlogged ?. wp_enter. wp_go. parts Hlogged.
  - by apply nodes_logged_insert.
  - by apply rows_logged_node.
  - by apply rows_logged_node.
Qed.

Lemma put_entry_logs entry node links now : logs (put_entry entry node links now).
Proof.
  intros s t Hlogged. wp_enter. wp_go; try exact Hlogged.
  all: wp_apply put_node_logs; [|by eexists|auto|intros; by wp_go]; parts Hlogged.
  - apply rows_logged_erase; [done..|by apply decide_True].
  - apply rows_logged_write; [done..|by apply decide_False].
Qed.

Lemma put_chunk_logs node chunk data : logs (put_chunk node chunk data).
Proof.
  intros s t Hlogged. wp_enter. wp_go; parts Hlogged.
  - apply rows_logged_write; [done..|by apply decide_True].
  - apply rows_logged_erase; [done..|by apply decide_False].
  - erewrite <-(insert_id (s_maps s) node (delete chunk _)) by (by erewrite delete_notin).
    apply rows_logged_erase; [done..|by apply decide_False].
Qed.

Hint Resolve put_entry_logs put_chunk_logs : keeps.

(** Passes a call that cannot write the tables, and enters any other. *)
Ltac untouched :=
  lazymatch goal with |- keeps _ _ ?action =>
    apply (keeps_framed G _ action _ _ (_ : Frame action _ _));
    let Hlogged := fresh in intros ? ? ? ? _ Hlogged; fields; exact Hlogged
  end.
Ltac logging := repeat first [keeps_step | untouched | keeps_enter].

Lemma take_tail_logs size : logs (take_tail size).
Proof.
  keeps_enter.
  repeat first [simple apply keeps_search; intros number ?; shelve|keeps_step|untouched].
  Unshelve. intros s t Hlogged. wp_go; parts Hlogged.
  - rewrite <-insert_union_l. by f_equal.
  - etrans; [exact Hgrowth|by apply insert_subseteq].
Qed.

Lemma cut_pages_logs node first stop : logs (cut_pages node first stop).
Proof. logging. Qed.

Lemma collect_logs node : logs (collect node).
Proof.
  intros s t Hlogged. wp_enter. wp_go; try exact Hlogged.
  1: wp_call cut_pages_logs; [exact Hlogged|auto|]; clear Hlogged; intros _ Hlogged; wp_go.
  all: parts Hlogged; try by apply nodes_logged_delete.
  all: first [by apply rows_logged_died|apply rows_logged_delete; [done|by eexists]].
Qed.

Lemma add_node_logs entry kind mode rdev target now :
  logs (add_node entry kind mode rdev target now).
Proof.
  intros s t Hlogged. wp_enter. wp_step. wp_skip; [auto|]. intros _ _.
  wp_go; wp_enter; wp_go.
  all: wp_apply put_entry_logs; [|auto|intros; by wp_go]; parts Hlogged.
  all: first [by apply nodes_logged_insert|by apply rows_logged_born|by apply rows_logged_new_row].
Qed.

Lemma add_unnamed_logs directory mode linkable now : logs (add_unnamed directory mode linkable now).
Proof.
  intros s t Hlogged. wp_enter. wp_step. wp_skip; [auto|]. intros _ _.
  wp_go. wp_enter. wp_go. parts Hlogged.
  all: first [by apply nodes_logged_insert|by apply rows_logged_born|by apply rows_logged_new_row].
Qed.

Hint Resolve take_tail_logs cut_pages_logs collect_logs add_node_logs add_unnamed_logs : keeps.

(** For a function that puts back a node that it has looked up, with only checks in between. *)
Ltac rewrites_node :=
  intros ? ? ?; wp_enter;
  repeat first
    [ assumption
    | wp_step
    | lazymatch goal with
      | |- wp_if _ (stat _) _ _ _ _ => wp_enter
      | |- wp_if _ (set_acl _ _ _ _) _ _ _ _ => wp_enter
      | |- wp_if _ (put_node _ _) _ _ _ _ =>
          wp_apply put_node_logs; [assumption|eexists; eassumption|intros..]
      | |- wp_if _ (put_entry _ _ _ _) _ _ _ _ => wp_apply put_entry_logs; [assumption|intros..]
      | |- wp_if _ (collect _) _ _ _ _ => wp_apply collect_logs; [assumption|intros..]
      | |- wp_if _ _ _ _ _ _ => wp_skip; intros ? _
      end ].

Lemma mark_modified_logs node size now : logs (mark_modified node size now).
Proof. rewrites_node. Qed.
Lemma mark_moved_logs node directory now : logs (mark_moved node directory now).
Proof. rewrites_node. Qed.
Lemma drop_link_logs node now : logs (drop_link node now).
Proof. rewrites_node. Qed.
Lemma link_logs node directory path now : logs (link node directory path now).
Proof. rewrites_node. Qed.
Lemma chmod_logs node mode now : logs (chmod node mode now).
Proof. rewrites_node. Qed.
Lemma chown_logs node uid gid now : logs (chown node uid gid now).
Proof. rewrites_node. Qed.
Lemma utime_logs node atime mtime now : logs (utime node atime mtime now).
Proof. rewrites_node. Qed.
Lemma setxattr_logs node name value flags now : logs (setxattr node name value flags now).
Proof. rewrites_node. Qed.
Lemma removexattr_logs node name now : logs (removexattr node name now).
Proof. rewrites_node. Qed.

Hint Resolve mark_modified_logs mark_moved_logs drop_link_logs link_logs chmod_logs chown_logs
  utime_logs setxattr_logs removexattr_logs : keeps.

Lemma store_logs runs : logs (store runs).
Proof. logging. Qed.
Hint Resolve store_logs : keeps.

Lemma flush_logs : logs flush.
Proof. logging. Qed.
Hint Resolve flush_logs : keeps.

Lemma write_bytes_logs node offset data now : logs (write_bytes node offset data now).
Proof. logging. Qed.
Lemma resize_file_logs node size now : logs (resize_file node size now).
Proof. logging. Qed.
Hint Resolve write_bytes_logs resize_file_logs : keeps.

Lemma evacuate_logs victims strict : logs (evacuate victims strict).
Proof. logging. Qed.

Lemma file_call_logs call : is_file_call call = true → logs (perform call).
Proof. destruct call; try discriminate; intros _; unfold perform; logging. Qed.
End Logging.
