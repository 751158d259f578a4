(** The checks on one node, and path walking. *)
From BesFS Require Export Refinement.Lockstep.
From BesFS Require Import Refinement.Splitting.

Section Paths.
Context {platform : Platform} {losses : Losses} (c : Contents) (s : State) (t : Trace).
Context (consistent : Consistent c s t).
Notation fs := (view s c).

Lemma stat_refines node : answers (stat node) (Spec.stat fs node) s t.
Proof. refines. Qed.

Lemma require_permission_refines node bits :
  answers (require_permission node bits) (Spec.permit fs node bits) s t.
Proof. refines. Qed.

Lemma require_writable_refines : answers require_writable (Spec.may_change fs) s t.
Proof. refines. Qed.

Lemma require_room_refines : answers require_room (Spec.may_grow fs) s t.
Proof. refines. Qed.

Lemma require_path_refines path : answers (require_path path) (Spec.check_path path) s t.
Proof. refines. Qed.

Lemma child_of_refines directory name :
  answers (child_of directory name) (Spec.find fs directory name) s t.
Proof. refines. Qed.

Hint Resolve stat_refines require_permission_refines require_path_refines child_of_refines :
  refines.

Lemma target_not_empty node : Spec.kind fs node = SYMLINK → node_target (Spec.inode fs node) ≠ [].
Proof.
  unfold Spec.inode. cbn. destruct (s_nodes s !! node) eqn:E; [|done].
  by apply (tree_nodes _ _ _ (consistent_tree _ _ _ consistent)) in E as (_ & _ & _ & ?).
Qed.

Lemma walk_refines directory path follow follow_slashed :
  answers (walk directory path follow follow_slashed)
    (Spec.walk fs directory path follow follow_slashed) s t.
Proof.
  refines. repeat spec_step. apply (proj1 (rest_done _ _)) in rest.
  set (descend := Spec.descend fs follow follow_slashed) in *.
  pose (hop hops := Nat.iter (Z.to_nat (MAX_HOPS + 1 - hops)) descend
    (λ _ _ _, Raise (Refusal ELOOP))).
  apply (wp_search_range _ (λ hops '(directory, path) s' t', s' = s ∧ t' = t ∧
    r = hop hops (Spec.origin directory path) (split_path path) (endswith path [47]))); cycle 2.
  { intros [??] ? ? (_ & _ & ->). wp_go. by right. }
  { split_and!; [reflexivity..|exact rest]. }
  clear dependent path. clear directory. intros hops [directory path] ? ? ? (-> & -> & rest).
  assert (Hhop : hop hops = descend (hop (hops + 1))).
  { unfold hop. by replace (Z.to_nat _) with (S (Z.to_nat (MAX_HOPS + 1 - (hops + 1)))) by lia. }
  rewrite Hhop in rest. clear Hhop. clearbody hop. subst descend. wp_step.
  eapply (wp_mono _ _ (λ origin s' t', origin = Spec.origin directory path ∧ s' = s ∧ t' = t)
    _ (λ _ _ _, False)); [|done|].
  { unfold Spec.origin. destruct (startswith path _); by wp_go. }
  intros origin ? ? (E & -> & ->). rewrite <-E in rest. clear E directory. cbv zeta.
  pose proof (split_path_components path) as Hnames.
  revert rest Hnames. generalize (split_path path) as names, (endswith path [47]) as slashed.
  intros names slashed rest Hnames. wp_go; [by subst|].
  apply (wp_search_range _ (λ position '(_, directory) s' t', s' = s ∧ t' = t ∧
    position < len names ∧
    r = Spec.descend fs follow follow_slashed (hop (hops + 1)) directory
          (drop (Z.to_nat position) names) slashed)); cycle 2.
  { intros [??] ? ? (_ & _ & ? & _). lia. }
  { by destruct names. }
  clear rest. intros position [? directory] ? ? ? (-> & -> & _ & rest).
  wp_step. apply wp_must; [by left|]. intros name Hname. rewrite item_nonneg in Hname by lia.
  rewrite (drop_S _ _ _ Hname) in rest. rewrite slice_from_nonneg by lia.
  replace (S (Z.to_nat position)) with (Z.to_nat (position + 1)) in rest by lia.
  assert (Hlast : drop (Z.to_nat (position + 1)) names = [] ↔ position + 1 = len names).
  { rewrite <-len_zero. unfold len in *. rewrite drop_length. lia. }
  apply (Forall_drop _ (Z.to_nat (position + 1))) in Hnames.
  cbn [Spec.descend] in rest. apply (proj2 (rest_done _ _)) in rest.
  pose proof (kind_nothing c s ltac:(done)).
  lockstep; split_and!; try reflexivity; try lia; spec_finish; try reflexivity.
  all: match goal with |- _ = _ (Spec.origin _ ?path) _ _ =>
    edestruct (λ target rest, relinked_path target rest slashed path) as (Hstart & -> & ->);
    [by eapply target_not_empty|exact Hnames|by subst slashed|]
  end.
  all: unfold Spec.origin; by rewrite Hstart.
Qed.

Lemma find_entry_refines entry :
  answers (child_of (entry_directory entry) (entry_name entry)) (Spec.find_entry fs entry) s t.
Proof. apply child_of_refines. Qed.

Hint Resolve walk_refines : refines.
Hint Resolve find_entry_refines | 0 : refines.

Lemma taken_refines entry : answers (taken entry) (Spec.existing fs entry) s t.
Proof. refines. Qed.

Lemma resolve_refines directory path follow :
  answers (resolve directory path follow) (Spec.resolve fs directory path follow) s t.
Proof. start. unfold Spec.existing in rest. lockstep. Qed.

Lemma has_names_refines node :
  gives (bool_decide (Spec.listing fs node ≠ ∅)) (has_names node) s t.
Proof.
  wp_apply has_names_spec; [apply consistent|tauto|].
  by intros found _ _ (names & ->%(listing_view c) & ->).
Qed.

Lemma all_names_refines node :
  gives (sorted_keys (Spec.listing fs node)) (names_after node [] ALL) s t.
Proof.
  wp_apply first_names; [apply consistent|by left|tauto|].
  by intros found _ _ (names & ->%(listing_view c) & ->).
Qed.

Lemma creation_mode_refines directory mode :
  gives (Spec.masked fs directory mode) (creation_mode directory mode) s t.
Proof.
  start. repeat advance. rewrite acl_mode_is, default_acl_is. unfold Spec.masked. cbv zeta.
  by destruct (Spec.default_acl _).
Qed.

Lemma contains_refines node directory :
  gives (bool_decide (node ∈ Spec.ancestors fs directory)) (contains node directory) s t.
Proof.
  start. wp_go. set (above := node ∈ _).
  apply (wp_search_range _ (λ steps directory s' t', s' = s ∧ t' = t ∧
    (above ↔ node ∈ Spec.climb fs (Z.to_nat (s_next_node s - steps)) directory))).
  - by rewrite Z.sub_0_r.
  - intros steps current ? ? ? (-> & -> & Habove).
    replace (Z.to_nat _) with (S (Z.to_nat (s_next_node s - (steps + 1)))) in Habove by lia.
    cbn [Spec.climb] in Habove. rewrite elem_of_cons in Habove.
    assert (node = current ↔ current = node) by done.
    repeat advance; case_decide; rewrite ?elem_of_nil in Habove; try case_bool_decide;
      intuition congruence.
  - intros. by wp_go.
Qed.
End Paths.

#[export] Hint Resolve stat_refines require_permission_refines require_writable_refines
  require_room_refines require_path_refines walk_refines taken_refines resolve_refines
  contains_refines has_names_refines all_names_refines creation_mode_refines : refines.
#[export] Hint Resolve find_entry_refines | 0 : refines.
