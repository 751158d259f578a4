(** Closing a descriptor. The monitor finds a node's other open files by an index. *)
From BesFS Require Export Refinement.Descriptors.

Lemma others_empty (fds : list Z) fd :
  NoDup fds → fd ∈ fds → filter (.≠ fd) fds = [] ↔ ¬ len fds > 1.
Proof.
  intros Hdistinct Hin. destruct fds as [|first [|second fds]].
  - done.
  - apply elem_of_list_singleton in Hin as ->. by rewrite filter_cons_False by auto.
  - apply NoDup_cons in Hdistinct as [[? _]%not_elem_of_cons _].
    rewrite !filter_cons, !len_cons. pose proof (len_nonneg fds). split; [|lia].
    repeat case_decide; done || lia.
Qed.

Lemma indexed_close nodes descriptors files opened next key file keys opened' :
  let node := open_file_node file in
  Descriptors nodes descriptors files opened next → files !! key = Some file →
  opened !! node = Some keys →
  opened' !! node = (if decide (delete key keys = ∅) then None else Some (delete key keys)) →
  (∀ other, other ≠ node → opened' !! other = opened !! other) → Indexed (delete key files) opened'.
Proof.
  intros node [_ _ _ Hkeys Hfull] Hfile Hnode Hnew Hothers. apply indexed_by_keys.
  - intros other key'. specialize (Hkeys other key'). destruct (decide (other = node)) as [->|].
    + assert (opened' !! node ≫= (.!! key') = delete key keys !! key') as ->.
      { rewrite Hnew. case_decide as E; [by rewrite E|done]. }
      rewrite Hnode in Hkeys.
      destruct (decide (key = key')) as [->|]; [|by rewrite !lookup_delete_ne].
      rewrite !lookup_delete. split; [by intros []|done].
    + rewrite Hothers, Hkeys by done.
      destruct (decide (key = key')) as [<-|]; [|by rewrite lookup_delete_ne].
      rewrite lookup_delete, Hfile. split; [by intros [= <-]|done].
  - intros other. destruct (decide (other = node)) as [->|]; [|by rewrite Hothers].
    rewrite Hnew. case_decide; congruence.
Qed.

Section Closing.
Context {platform : Platform} {losses : Losses} {contracts : DataContracts platform losses}.
Context (c : Contents) (s : State) (t : Trace) (consistent : Consistent c s t).
Notation fs := (view s c).

Lemma close_refines fd : performs False fs (close fd) (Spec.close fs fd) s t.
Proof.
  pose proof consistent as [_ [Hdescriptors _ _ _] _ _].
  start. wp_step. advance; try conclude. rename value into file.
  destruct (file_of_ok c s fd file) as [Hkey Hfile]; [assumption|].
  pose proof (others_empty (open_file_descriptors file) fd) as Hlast.
  destruct (files_ok _ _ _ _ _ Hdescriptors _ _ Hfile) as (_ & _ & Hdistinct & _).
  destruct (proj1 (descriptors_file _ _ _ _ _ Hdescriptors _ _) Hkey) as (? & ? & Hin).
  same_lookups. specialize (Hlast Hdistinct Hin).
  lockstep.
  { rewrite (comprehension (.= fd)). stands. }
  all: match goal with H : <[_ := _]> _ !! _ = Some _, H' : context [key_count] |- _ =>
    rewrite lookup_insert in H; injection H as <-; rewrite key_count_zero in H'
  end.
  - set (closed := Spec.on_files (delete (Spec.key fs fd)) (Spec.on_descriptors (delete fd) fs)).
    step_by (collect_refines closed); lockstep. fields. eapply indexed_close; [eassumption..| |].
    + by rewrite lookup_delete, decide_True.
    + intros. by rewrite lookup_delete_ne, lookup_insert_ne.
  - unfold Spec.collect. rewrite decide_False; [stands|]. intros (_ & _ & _ & Hunused).
    eapply (indexed_close _ _ _ _ _ _ _ _ (<[open_file_node file := _]> (s_opened s))) in Hunused;
      [|eassumption..| |].
    + by rewrite lookup_insert in Hunused.
    + by rewrite lookup_insert, decide_False.
    + intros. by rewrite lookup_insert_ne.
Qed.
End Closing.

#[export] Hint Resolve close_refines : refines.
