(** Nodes, paths and names, with part of the tree cached. *)
From BesFS Require Export Paging.Pages.

(** A directory has no chunks, so all of them are known. That tells it from a file in part. *)
Notation knows_entry entry :=
  (knows_name (entry_directory entry) (entry_name entry) ∧
   knows_span (entry_directory entry) 0 ALL).

Section Names.
Context {platform : Platform} {origin : Origin} {is_typed : Typed}.

#[global] Instance stat_asks node : Asks (paged_stat node) (stat node) (λ _, knows_node node).
Proof.
  sim_start. do 2 sim_step. destruct (s_nodes real !! node) eqn:E; cbn [has negb].
  - rewrite <-(proj1 (cached_node _ _ E)), E. cbn [has negb].
    pose proof (cached_node _ _ E). sim_go.
  - sim_step. select (knows_node node) (fun H => rewrite <-(proj1 H), E). cbn [has negb]. sim_go.
Qed.

#[global] Instance require_permission_reads node bits :
  knows_node node → Reads (require_permission node bits) any.
Proof. lockstep. Qed.

#[global] Instance subdirectories_reads node : knows_node node → Reads (subdirectories node) any.
Proof. lockstep. Qed.

#[global] Instance creation_mode_reads directory mode :
  knows_node directory → Reads (creation_mode directory mode) any.
Proof. lockstep. Qed.

#[global] Instance has_names_asks directory :
  knows_node directory → Asks (paged_has_names directory) (has_names directory) any.
Proof. lockstep. Qed.

#[global] Instance child_of_asks directory name :
  knows_node directory →
  Asks (paged_child_of directory name) (child_of directory name)
    (λ child, knows_node child ∧ knows_name directory name ∧ knows_span directory 0 ALL).
Proof.
  sim_start. do 2 sim_step. simple eapply sim_must_row; [eassumption|known|steady|].
  intros row row' E E' Hrow. assert (knows_span directory 0 ALL).
  { intros ???. apply rowless_chunk; [done|]. destruct (s_maps whole !! directory) eqn:Em; [|done].
    destruct (typed directory); [by rewrite Em|congruence]. }
  destruct (row !! name) eqn:Ename; cbn [has].
  - assert (Hname : knows_name directory name) by (apply Hrow; by rewrite Ename).
    rewrite <-(agree_value _ _ _ _ Hrow Hname), Ename. cbn [has]. sim_go.
    rename select Z into child. sim_guard (knows_node child). sim_go.
  - sim_step. sim_guard (knows_name directory name);
      [by eapply need_name_knows|by apply unmarked_name|].
    rewrite <-(agree_value _ _ _ _ Hrow), Ename by done. cbn [has]. sim_go.
    rename select Node into above. destruct (decide (name = [46; 46])).
    + sim_guard (knows_node (node_parent above)); [contradiction|sim_go].
    + rewrite (bool_decide_false (name = _)) by done.
      apply (sim_need True); [by apply wp_ret|intros _]. cbn [andb]. sim_go.
Qed.

#[global] Instance walk_asks directory path follow slashed :
  Asks (paged_walk directory path follow slashed) (walk directory path follow slashed)
    (λ entry, knows_node (entry_directory entry)).
Proof.
  sim_start. sim_paths. search_with (λ entry, knows_node (entry_directory entry)); [|sim_go..].
  sim_step. apply sim_bind, (sim_stay any); [sim_go|intros ? _]. sim_paths.
  search_with (λ entry, knows_node (entry_directory entry)); sim_go.
Qed.

#[global] Instance resolve_asks directory path follow :
  Asks (paged_resolve directory path follow) (resolve directory path follow) knows_node.
Proof. lockstep. Qed.

#[global] Instance free_entry_asks directory path for_directory :
  Asks (paged_free_entry directory path for_directory) (free_entry directory path for_directory)
    (λ entry, knows_entry entry).
Proof. sim_start. sim_paths. Qed.

#[global] Instance taken_asks entry :
  knows_node (entry_directory entry) →
  Asks (paged_taken entry) (taken entry) (λ node, knows_node node ∧ knows_entry entry).
Proof. lockstep. Qed.

Lemma collect_late node c S t :
  Steady c S → knows_node node → Collectable 0 node (s_nodes S) →
  sim (collect node) (collect node) (late any) c S t.
Proof.
  open_steady. intros ? [|(value & E & _ & ?)]; sim_enter; sim_go.
  exfalso. simplify_eq. intuition lia.
Qed.

Lemma drop_link_late node now c S t :
  Steady c S → knows_node node → Collectable 1 node (s_nodes S) →
  sim (drop_link node now) (drop_link node now) (late any) c S t.
Proof.
  open_steady. intros ? Hnode. sim_enter. unfold put_node. sim_go.
  eapply sim_late; [apply collect_late; [steady|known|fields]|after_late; sim_go].
  destruct Hnode as [|(old & ? & Hkind & ?)]; [by left|right]. rewrite lookup_insert.
  eexists. split; [reflexivity|]. fields. simplify_eq. rewrite bool_decide_false; lia.
Qed.

(** The action changes one node at most. *)
Definition Puts (node : Z) (action : M unit) : Prop :=
  ∀ S t, wp_if anything action
    (λ _ S' _, ∃ value, s_nodes S' = <[node := value]> (s_nodes S)) (λ _ _ _, True) S t.

Lemma sim_puts changed node action (Q : unit → _ → _ → _ → Prop) c S t :
  Collectable 1 node (s_nodes S) → Puts changed action → Writes action any → Steady c S →
  knows_span changed 0 ALL ∨ changed ≠ node →
  (∀ value c' S' t', Steady c' S' → Collectable 1 node (s_nodes S') → Q value c' S' t') →
  sim action action Q c S t.
Proof.
  intros Hnode Hputs Hwrites Hsteady Hother HQ.
  destruct (Hwrites c S t Hsteady) as [H], (Hputs S t) as [W].
  constructor. destruct (run action (over c S) t) as [[result ?] ?].
  destruct H as [H|(? & c' & S' & E & ? & Hlate)]; [left; exact H|right]. split; [assumption|].
  exists c', S'. do 2 (split; [assumption|]). rewrite E in W. destruct result; [|assumption].
  apply HQ; [apply Hlate|]. destruct (W I) as [? ->].
  destruct (decide (changed = node)) as [->|]; [left; tauto|].
  unfold Collectable. by rewrite lookup_insert_ne.
Qed.

Lemma put_entry_puts entry node links now :
  Puts (entry_directory entry) (put_entry entry node links now).
Proof. intros S t. unfold put_entry, put_node. wp_go; fields; eauto. Qed.

Lemma mark_moved_puts node directory now : Puts node (mark_moved node directory now).
Proof. intros S t. unfold mark_moved, put_node. wp_go. fields. eauto. Qed.

Lemma put_entry_writes entry node links now :
  knows_name (entry_directory entry) (entry_name entry) →
  Writes (put_entry entry node links now) any.
Proof. lockstep. Qed.

Lemma mark_moved_writes node directory now :
  knows_node node → Writes (mark_moved node directory now) any.
Proof. lockstep. Qed.

(** Carries [Collectable] past the changes that come before [drop_link]. *)
Ltac sim_spare :=
  lazymatch goal with H : Collectable _ _ (s_nodes ?S) |- sim ?action _ _ _ ?S _ =>
    lazymatch action with
    | put_entry _ _ _ _ =>
        eapply (sim_puts _ _ _ _ _ _ _ H);
        [apply put_entry_puts|apply put_entry_writes; known|steady|by left|after_late]
    | mark_moved _ _ _ =>
        eapply (sim_puts _ _ _ _ _ _ _ H);
        [apply mark_moved_puts|apply mark_moved_writes; known|steady|by right|after_late]
    | drop_link _ _ => eapply sim_late; [apply drop_link_late; [steady|known|exact H]|after_late]
    end
  end; sim_go.

#[global] Instance remove_entry_begins entry node now :
  knows_entry entry → knows_node node →
  Begins (paged_remove_entry entry node now) (remove_entry entry node now) any.
Proof.
  intros []. lockstep. sim_guard (Collectable 1 node (s_nodes whole)).
  - eapply needs_mono; [apply need_collectable_knows|tauto].
  - by apply unmarked_collectable.
  - sim_go. repeat sim_spare.
Qed.

#[global] Instance contains_asks node directory :
  Asks (paged_contains node directory) (contains node directory) any.
Proof. lockstep. Qed.

#[global] Instance check_move_asks old new moved other exchange :
  knows_node (entry_directory old) → knows_node (entry_directory new) →
  knows_node moved → knows_node other →
  Asks (paged_check_move old new moved other exchange) (check_move old new moved other exchange)
    any.
Proof. lockstep. Qed.

#[global] Instance rename_begins directory path new_directory new_path flags now :
  Begins (paged_rename directory path new_directory new_path flags now)
    (rename directory path new_directory new_path flags now) any.
Proof.
  lockstep. repeat sim_spare.
  eapply sim_late; [apply mark_moved_writes; [known|steady]|after_late; sim_go].
Qed.

#[global] Existing Instance put_entry_writes.

#[global] Instance add_node_writes entry kind mode rdev target now :
  knows_name (entry_directory entry) (entry_name entry) →
  Writes (add_node entry kind mode rdev target now) any.
Proof. lockstep. Qed.

#[global] Instance add_unnamed_writes directory mode linkable now :
  knows_node directory → Writes (add_unnamed directory mode linkable now) any.
Proof. lockstep. Qed.

#[global] Instance core_entry_asks path :
  Asks (paged_core_entry path) (core_entry path) (λ entry, knows_node (entry_directory entry)).
Proof.
  sim_start. sim_paths.
  apply (sim_stay (λ entry, knows_node (entry_directory entry))); [|after_stay; sim_go].
  apply loop_stays; [known|]. intros. sim_go.
Qed.
End Names.
