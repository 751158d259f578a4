(** The monitor reads and rewrites ACLs as the specification does. *)
From BesFS Require Export Specification.Acl Generated.Acls Data.Rows.

Lemma filled {A} (items : list A) : bool_decide (len items > 0) = bool_decide (items ≠ []).
Proof. by destruct items. Qed.

Lemma none_such {A} (P : A → Prop) `{∀ x, Decision (P x)} (Q : A → Prop) items :
  (∀ x, ¬ P x ↔ Q x) →
  len ((λ x, x) <$> List.filter (λ x, bool_decide (P x)) items) = 0 ↔ Forall Q items.
Proof.
  intros HQ. induction items as [|x items IH]; [done|]. rewrite Forall_cons, <-IH, <-HQ.
  cbn [List.filter]. case_bool_decide; [split; [done|]|]; tauto.
Qed.

Lemma acl_bits_is grant : acl_bits grant = Spec.rights grant.
Proof. destruct grant as [|? [|? [|? [|? ?]]]]; try reflexivity; apply Z.add_0_r. Qed.

Lemma acl_tagged_is acl tag : acl_tagged acl tag = Spec.tagged acl tag.
Proof. apply filtered. intros. apply bool_decide_spec. Qed.

Lemma has_mask_is acl : has_mask acl = Spec.extended acl.
Proof. unfold has_mask. by rewrite acl_tagged_is, filled. Qed.

Lemma is_valid_acl_is acl : is_valid_acl acl = Spec.valid_acl acl.
Proof.
  unfold is_valid_acl, Spec.valid_acl, tags_in_order, acl_named. cbv zeta.
  rewrite has_mask_is, filled, !acl_tagged_is, <-!app_assoc, <-!andb_assoc, !bool_decide_and.
  do 2 (f_equal; try reflexivity); [|f_equal]; apply bool_decide_ext.
  - destruct (Spec.extended acl); case_bool_decide; case_decide; cbn [orb Is_true] in *;
      reflexivity || tauto.
  - apply (none_such (λ grant, acl_bits grant > 7)). intros. rewrite acl_bits_is. lia.
  - by apply (none_such (λ grant, slice_from grant 4 = ACL_NO_ID)).
Qed.

Lemma group_class_is acl : group_class acl = Spec.group_class acl.
Proof. unfold group_class. by rewrite has_mask_is. Qed.

Lemma acl_mode_is acl : acl_mode acl = Spec.acl_mode acl.
Proof. unfold acl_mode. by rewrite !acl_bits_is, !acl_tagged_is, group_class_is. Qed.

Lemma mode_entry_is tag digit : mode_entry tag digit = tag ++ [digit mod 8; 0] ++ ACL_NO_ID.
Proof.
  unfold mode_entry. rewrite <-!app_assoc. f_equal.
  assert (Hdigit : digit mod 8 ∈ range 0 8) by (by apply elem_of_range, Z.mod_pos_bound).
  revert Hdigit. generalize (digit mod 8). apply Forall_forall. repeat constructor.
Qed.

Lemma acl_under_is acl mode : acl_under acl mode = Spec.acl_under acl mode.
Proof.
  unfold acl_under, entries_under, Spec.acl_under. cbv zeta. do 2 f_equal.
  apply list_fmap_ext. intros _ grant _. unfold entry_under.
  by rewrite group_class_is, !mode_entry_is, <-!decide_bool_decide.
Qed.

Lemma default_acl_is directory : default_acl directory = Spec.default_acl directory.
Proof.
  unfold default_acl, Spec.default_acl. case_bool_decide as E; [by apply len_zero in E as ->|].
  do 2 f_equal. rewrite <-(list_fmap_id (List.filter _ _)).
  apply filtered. intros. apply bool_decide_spec.
Qed.

Lemma inherited_acls_is directory kind :
  inherited_acls (default_acl directory) kind = Spec.inherited_acls directory kind.
Proof.
  unfold inherited_acls, Spec.inherited_acls. cbv zeta. rewrite default_acl_is, has_mask_is.
  generalize (Spec.default_acl directory). intros acl. pose proof (len_zero acl).
  destruct (Spec.extended acl); repeat case_bool_decide; repeat case_decide;
    reflexivity || exfalso; intuition congruence.
Qed.
