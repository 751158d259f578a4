(** Reading, writing and resizing a file, from what the pages promise. *)
From BesFS Require Export Refinement.Changes.

Lemma len_resized content size : 0 ≤ size → len (resized content size) = size.
Proof. unfold resized, pad, zeros, len. rewrite app_length, replicate_length, take_length. lia. Qed.

Lemma len_overwritten content offset data :
  0 ≤ offset → len (overwritten content offset data) = Z.max (len content) (offset + len data).
Proof.
  intros. unfold overwritten. rewrite !len_app. fold (resized content offset).
  rewrite len_resized by done. unfold len. rewrite drop_length. lia.
Qed.

Lemma len_cleared content offset stop size :
  0 ≤ offset ≤ stop → len (cleared content offset stop size) = Z.max (len content) size.
Proof.
  unfold cleared, pad, zeros, len.
  rewrite !app_length, !replicate_length, take_length, drop_length. lia.
Qed.

Lemma without_privileges_unprivileged mode : without_privileges mode = Spec.unprivileged mode.
Proof. unfold without_privileges, Spec.unprivileged. by case_bool_decide; case_decide. Qed.

Lemma read_at_end fs node offset count :
  0 ≤ offset →
  Spec.read_at fs node offset (Z.min count (len (Spec.content fs node) - offset)) =
  Spec.read_at fs node offset count.
Proof.
  intros. unfold Spec.read_at, len. apply Z.min_case_strong; [done|].
  intros. rewrite !take_ge; rewrite ?drop_length; done || lia.
Qed.

Section Content.
Context {platform : Platform} {losses : Losses} {contracts : DataContracts platform losses}.
Context (c : Contents) (s : State) (t : Trace) (consistent : Consistent c s t).
Notation fs := (view s c).

Lemma failure_from_host segments t' exception :
  storage_failure segments t' exception → from_host exception.
Proof. by destruct exception. Qed.

Lemma read_bytes_refines node offset count :
  Spec.kind fs node = FILE → 0 ≤ offset →
  count ≤ 0 ∨ offset + count ≤ node_size (Spec.inode fs node) →
  wp (read_bytes node offset count)
    (λ data s' t', data = Spec.read_at fs node offset count ∧ Stands s' t' fs)
    (λ exception s' t', Stands s' t' fs ∧ from_host exception) s t.
Proof.
  intros Hfile ??. open_state. apply regular_file in Hfile as (_ & _ & Hcontent & ?); [|done].
  wp_call (read_bytes_contract c); [assumption|exact Hcontent|lia..| |].
  - intros ? [? ?%failure_from_host]. split; [by apply (stands_view c)|done].
  - intros ? [? ->]. split; [done|by apply (stands_view c)].
Qed.

(** What [write_bytes] and [resize_file] leave. *)
Lemma stands_modified node new now F s' t' :
  Spec.kind fs node = FILE → data_of (<[node := new]> c) s' t' →
  s_nodes s' = <[node := modified (s_enforcing s) (Spec.inode fs node) (len new) now]> (s_nodes s) →
  Spec.on_nodes (λ _, s_nodes s) (view s' c) = Spec.on_handles F fs →
  Stands s' t' (Spec.set_content node new now (Spec.on_handles F fs)).
Proof.
  intros Hfile ? Hnodes Hsame. open_state. apply (stands_view (<[node := new]> c)); [|assumption|].
  - unfold modified in Hnodes. rewrite without_privileges_unprivileged in Hnodes.
    transitivity (Spec.set_content node new now (Spec.on_nodes (λ _, s_nodes s) (view s' c)));
      [by rewrite Hsame|].
    unfold view at 2. rewrite Hnodes.
    by replace (s_enforcing s) with (s_enforcing s') by (by injection Hsame).
  - rewrite Hnodes. apply sizes_file; [assumption|by eapply regular_file|exact Hfile|reflexivity].
Qed.

Lemma write_bytes_refines node offset data now :
  Spec.kind fs node = FILE → 0 ≤ offset →
  performs True fs (write_bytes node offset data now) (Spec.write_at fs node offset data now) s t.
Proof.
  intros Hfile ?. destruct (decide (data = [])); [refines|]. open_state.
  follow (Spec.write_at fs node offset data now). unfold Spec.may_grow in rest. viewed_in rest.
  destruct (regular_file c s node) as (_ & Hnode & Hcontent & Hsize); [done..|].
  wp_call (write_bytes_contract c); [eassumption..| |].
  - intros exception (? & Hnodes & Hfailure). right. split.
    + apply (stands_view c); unfold view; fields; by rewrite ?Hnodes.
    + case_decide; [left; subst; by spec_finish|right; eauto using failure_from_host].
  - intros [] (? & ? & ? & Hnodes). spec_finish. apply changed_as; [done|].
    apply (stands_modified node (overwritten _ offset data) now id); [assumption..| |reflexivity].
    by rewrite len_overwritten, <-Hsize.
Qed.

Lemma resize_file_refines node count now :
  Spec.kind fs node = FILE → 0 ≤ count →
  performs True fs (resize_file node count now) (Spec.resize fs node count now) s t.
Proof.
  intros Hfile ?. open_state. follow (Spec.resize fs node count now).
  destruct (regular_file c s node) as (_ & Hnode & Hcontent & Hsize); [done..|].
  wp_call (resize_file_contract c); [eassumption..| |].
  - intros exception (? & Hnodes & Hhandles & Hfailure). right. split.
    + apply (stands_view c); unfold view; fields; by rewrite ?Hnodes, ?Hhandles.
    + case_decide; [left; subst; by spec_finish|right; eauto using failure_from_host].
  - intros [] (? & ? & Hnodes & Hhandles). spec_finish. apply changed_as; [done|].
    apply (stands_modified node (resized _ count)); [assumption..|by rewrite len_resized|].
    unfold view at 1. fields. by rewrite Hhandles.
Qed.

Lemma clear_file_refines node offset stop count now :
  Spec.kind fs node = FILE → 0 ≤ offset ≤ stop →
  performs True fs (clear_file node offset stop count now)
    (Spec.clear fs node offset stop count now) s t.
Proof.
  intros Hfile ?. open_state.
  destruct (regular_file c s node) as (_ & Hnode & Hcontent & Hsize); [done..|].
  wp_call (clear_file_contract c); [eassumption..| |].
  - intros exception (? & Hnodes & Hfailure). right. split.
    + apply (stands_view c); unfold view; fields; by rewrite ?Hnodes.
    + right. eauto using failure_from_host.
  - intros [] (? & Hnodes). apply changed_as; [done|].
    apply (stands_modified node (cleared _ offset stop count) now id); [assumption..| |reflexivity].
    by rewrite len_cleared, <-Hsize.
Qed.
End Content.

#[export] Hint Extern 2 (_ ≤ _ ∨ _) => lia : refines.
#[export] Hint Resolve read_bytes_refines write_bytes_refines resize_file_refines : refines.
