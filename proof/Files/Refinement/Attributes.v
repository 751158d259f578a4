(** The calls on one node's mode, owner, times, size, extended attributes and pins. *)
From BesFS Require Export Refinement.Content.

Lemma comprehension {A} (P : A → Prop) `{∀ x, Decision (P x)} (items : list A) :
  (λ x, x) <$> List.filter (λ x, negb (bool_decide (P x))) items = filter (λ x, ¬ P x) items.
Proof.
  induction items as [|x items IH]; [done|]. rewrite filter_cons, <-IH. cbn.
  case_bool_decide; by case_decide.
Qed.

Lemma len_others name attributes :
  let others := filter (λ other, attribute_name other ≠ name) attributes in
  if decide (name ∈ attribute_name <$> attributes) then len others < len attributes
  else len others = len attributes.
Proof.
  induction attributes as [|first attributes IH]; [done|]. cbv zeta in *.
  rewrite filter_cons. revert IH.
  case (decide (name ∈ _ <$> _ :: _)); rewrite fmap_cons, elem_of_cons;
    repeat case_decide; rewrite !len_cons; intuition (congruence || lia).
Qed.

(** The monitor tells whether an attribute is present by counting the others. *)
Lemma other_attributes_ok fs node name bits others :
  Spec.other_attributes fs node name bits = Ok others →
  let attributes := node_attributes (Spec.inode fs node) in
  if decide (name ∈ attribute_name <$> attributes) then len others < len attributes
  else len others = len attributes.
Proof. unfold Spec.other_attributes. intros H. succeeded H. apply len_others. Qed.

Section Attributes.
Context {platform : Platform} {losses : Losses} {contracts : DataContracts platform losses}.
Context (c : Contents) (s : State) (t : Trace) (consistent : Consistent c s t).
Notation fs := (view s c).

Lemma readlink_refines node : answers (readlink node) (Spec.readlink fs node) s t.
Proof. refines. Qed.

Lemma access_refines node mask : answers (access node mask) (Spec.access fs node mask) s t.
Proof. refines. Qed.

Lemma chmod_refines node mode now :
  performs False fs (chmod node mode now) (Spec.chmod fs node mode now) s t.
Proof. refines. Qed.

Lemma chown_refines node uid gid now :
  performs False fs (chown node uid gid now) (Spec.chown fs node uid gid now) s t.
Proof.
  start. do 7 (advance; try conclude). cbv zeta. rewrite without_privileges_unprivileged. lockstep.
Qed.

Lemma utime_refines node atime mtime now :
  performs False fs (utime node atime mtime now) (Spec.utime fs node atime mtime now) s t.
Proof. refines. Qed.

Lemma truncate_node_refines node size now :
  performs True fs (truncate_node node size now) (Spec.truncate_node fs node size now) s t.
Proof. refines. Qed.

Hint Resolve truncate_node_refines : refines.

Lemma truncate_refines directory path size now :
  performs True fs (truncate directory path size now)
    (Spec.truncate fs directory path size now) s t.
Proof. refines. Qed.

Lemma other_attributes_refines node name bits :
  answers (other_attributes node name bits) (Spec.other_attributes fs node name bits) s t.
Proof.
  start. change (λ other, attribute_name other ≠ name) with (λ other, ¬ attribute_name other = name)
    in rest.
  rewrite <-comprehension in rest. lockstep.
Qed.

Hint Resolve other_attributes_refines : refines.

Lemma listxattr_refines node : answers (listxattr node) (Spec.listxattr fs node) s t.
Proof. refines. Qed.

Lemma getxattr_refines node name : answers (getxattr node name) (Spec.getxattr fs node name) s t.
Proof.
  refines. revert rest. generalize (node_attributes (Spec.inode fs node)). intros attributes rest.
  apply (wp_search _ (λ seen _ _ _, filter (λ other, attribute_name other = name) seen = []));
    [done|..].
  - intros seen found later [] ? ? -> Hseen. wp_go; rewrite filter_app, Hseen in *.
    + rewrite filter_cons_True in rest by done. cbn [app] in rest. rewrite acl_under_is. lockstep.
    + by rewrite filter_cons_False.
  - intros. lockstep.
Qed.

Lemma set_acl_refines node name acl now :
  performs False fs (set_acl node name acl now) (Spec.set_acl fs node name acl now) s t.
Proof. start. rewrite is_valid_acl_is, has_mask_is, acl_under_is, acl_mode_is. lockstep. Qed.

Lemma setxattr_refines node name data flags now :
  performs False fs (setxattr node name data flags now)
    (Spec.setxattr fs node name data flags now) s t.
Proof.
  start. repeat (wp_step; try conclude); [step_by set_acl_refines; lockstep|].
  advance; try conclude.
  pose proof (other_attributes_ok fs node name MAY_WRITE _ ltac:(eassumption)) as Hcount.
  do 5 advance. cbv zeta in Hcount |- *. destruct (decide (name ∈ _)) in Hcount.
  - rewrite (bool_decide_true (_ < _)) by lia. lockstep.
  - rewrite (bool_decide_false (_ < _)) by lia. lockstep.
Qed.

Lemma removexattr_refines node name now :
  performs False fs (removexattr node name now) (Spec.removexattr fs node name now) s t.
Proof.
  start. wp_step. advance; try conclude.
  pose proof (other_attributes_ok fs node name MAY_WRITE _ ltac:(eassumption)) as Hcount.
  cbv zeta in Hcount. destruct (decide (name ∈ _)) in Hcount; lockstep; lia.
Qed.

Lemma act_as_refines uid gid umask :
  performs False fs (act_as uid gid umask) (Spec.act_as fs uid gid umask) s t.
Proof. refines. Qed.

Lemma pin_refines node : performs False fs (pin node) (Spec.pin fs node) s t.
Proof. refines. Qed.

Lemma unpin_refines node count :
  performs False fs (unpin node count) (Spec.unpin fs node count) s t.
Proof. refines. step_by (collect_refines (Spec.on_pins (delete node) fs)); lockstep. Qed.
End Attributes.

#[export] Hint Resolve readlink_refines access_refines chmod_refines chown_refines utime_refines
  truncate_node_refines truncate_refines listxattr_refines getxattr_refines setxattr_refines
  removexattr_refines act_as_refines pin_refines unpin_refines : refines.
