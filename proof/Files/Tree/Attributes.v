(** The calls on one node keep the tree and the handles. *)
From BesFS Require Export Tree.Content.

Section Attributes.
Context {platform : Platform} {losses : Losses} {data : DataContracts platform losses}.
Context (contents : Contents) (s : State) (t : Trace) (C : Consistent contents s t).
Let T := consistent_tree _ _ _ C.
Let H := consistent_handles _ _ _ C.

Ltac harmless_change :=
  fields; split; [by eapply tree_put_node|by eapply handles_put_node].

Lemma stat_shape node : keeps_shape (stat node) s t.
Proof using C. run. Qed.

Lemma act_as_shape uid gid umask : keeps_shape (act_as uid gid umask) s t.
Proof using C. wp_enter. run. Qed.

Lemma resolve_shape directory path follow : keeps_shape (resolve directory path follow) s t.
Proof using C. use resolve_looks. Qed.

Lemma readlink_shape node : keeps_shape (readlink node) s t.
Proof using C. wp_enter. run. Qed.

Lemma allocated_shape node : keeps_shape (allocated node) s t.
Proof using C. wp_enter. run. use held_pages_total. intros. run. Qed.

Lemma access_shape node mask : keeps_shape (access node mask) s t.
Proof using C.
  wp_enter. run; (use require_permission_looks; [by eapply kind_exists|intros; run]).
Qed.

Lemma chmod_shape node mode now : keeps_shape (chmod node mode now) s t.
Proof using C. wp_enter. run. harmless_change. Qed.

Lemma chown_shape node uid gid now : keeps_shape (chown node uid gid now) s t.
Proof using C. wp_enter. run. harmless_change. Qed.

Lemma utime_shape node atime mtime now : keeps_shape (utime node atime mtime now) s t.
Proof using C. wp_enter. run. harmless_change. Qed.

Lemma truncate_node_shape node size now : keeps_shape (truncate_node node size now) s t.
Proof using C data.
  wp_enter. run. use require_permission_looks; [by eapply kind_exists|]. intros _ _. run.
  use resize_file_shape; [lia|]. intros. run.
Qed.

Lemma truncate_shape directory path size now : keeps_shape (truncate directory path size now) s t.
Proof using C data.
  wp_enter. run. use resolve_looks. intros node _. run. use truncate_node_shape. intros. run.
Qed.

Lemma other_attributes_looks node name bits :
  wp (other_attributes node name bits) (λ _ _ _, kind_in s node ≠ GONE) refuses s t.
Proof using C.
  wp_enter. go; try (use require_permission_looks; [|intros _ _; go]); by eapply kind_exists.
Qed.

Lemma listxattr_shape node : keeps_shape (listxattr node) s t.
Proof using C. wp_enter. run. Qed.

Lemma getxattr_shape node name : keeps_shape (getxattr node name) s t.
Proof using C.
  wp_enter. run. use other_attributes_looks. intros _ ?. run.
  apply (wp_search _ (λ _ _ s' _, s' = s)); [done|intros; subst; run..].
Qed.

Lemma set_acl_shape node name acl now : keeps_shape (set_acl node name acl now) s t.
Proof using C.
  wp_enter. run. use other_attributes_looks. intros others ?. run; harmless_change.
Qed.

Lemma setxattr_shape node name value flags now :
  keeps_shape (setxattr node name value flags now) s t.
Proof using C.
  wp_enter. run; [use set_acl_shape; intros; run|].
  use other_attributes_looks. intros others ?. run. harmless_change.
Qed.

Lemma removexattr_shape node name now : keeps_shape (removexattr node name now) s t.
Proof using C.
  wp_enter. run. use other_attributes_looks. intros others ?. run. harmless_change.
Qed.

Lemma pin_shape node : keeps_shape (pin node) s t.
Proof using C.
  wp_enter. run. fields. split; [done|]. split; try apply H.
  intros n [<-|?]%lookup_insert_is_Some'; [done|by apply H].
Qed.

Lemma unpin_shape node count : keeps_shape (unpin node count) s t.
Proof using C.
  wp_enter. run.
  - fields. split; [done|]. split; try apply H. intros n [<-|?]%lookup_insert_is_Some'; by apply H.
  - wp_apply collect_step; fields; [done| |by apply H|done|intros; run].
    split; try apply H. intros n [_ ?]%lookup_delete_is_Some. by apply H.
Qed.
End Attributes.
