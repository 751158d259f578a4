(** The four calls whose result the specification leaves open within bounds. *)
From BesFS Require Export Refinement.Descriptors.
Local Ltac Zify.zify_post_hook ::= Z.div_mod_to_equations.

Lemma sorted_split (seen later : list Z) x :
  StronglySorted Z.le (seen ++ x :: later) → Forall (λ y, y ≤ x) seen ∧ Forall (Z.le x) later.
Proof.
  intros H. split.
  - apply Forall_forall. intros y ?. eapply (elem_of_StronglySorted_app _ _ _ _ _ H); [done|left].
  - by apply StronglySorted_app_inv_r, StronglySorted_inv in H as [_ ?].
Qed.

Section Choices.
Context {platform : Platform} {losses : Losses} {contracts : DataContracts platform losses}.
Context (c : Contents) (s : State) (t : Trace) (consistent : Consistent c s t).
Notation fs := (view s c).

(** A call that only reads has an outcome that the specification allows. *)
Notation chooses action wrap call :=
  (wp action (λ value _ _, Spec.outcomes fs call (Ok (wrap value, fs)))
     (λ exception _ _, exception = Bug ∨ Spec.outcomes fs call (Raise exception)) s t).

Lemma size_nonneg node : 0 ≤ node_size (Spec.inode fs node).
Proof.
  unfold Spec.inode. cbn. destruct (s_nodes s !! node) eqn:E; [|done].
  by apply (tree_nodes _ _ _ (consistent_tree _ _ _ consistent)) in E as (_ & _ & ? & _).
Qed.

Lemma zero_past_end node position :
  node_size (Spec.inode fs node) ≤ position → Spec.zero_at fs node position.
Proof.
  pose proof (consistent_sized _ _ _ consistent node) as Hsized. revert Hsized.
  unfold Spec.zero_at, Spec.content, Spec.inode. viewed.
  destruct (item _ _) eqn:E; [apply item_range in E|done].
  destruct (c !! node); [|change (len _) with 0 in E; lia].
  destruct (s_nodes s !! node); cbn in *; [case_decide|]; intros [=]. lia.
Qed.

Lemma occupied_chunks_refines node :
  wp (occupied_chunks node)
    (λ chunks _ _, StronglySorted Z.le chunks ∧
       ∀ position, position / (CHUNK * PAGE) ∉ chunks → Spec.zero_at fs node position)
    (λ _ _ _, False) s t.
Proof.
  wp_apply (occupied_chunks_contract c); [apply consistent|done|]. intros chunks _ _ [? Hzero].
  split; [done|]. intros position ?. unfold Spec.zero_at, Spec.content. viewed.
  destruct (c !! node); [by apply Hzero|]. cbn. unfold item. by case_bool_decide.
Qed.

Hint Resolve occupied_chunks_refines : refines.

Lemma allocated_refines node : chooses (allocated node) Value_Z (Call_allocated node).
Proof.
  pose proof (size_nonneg node). cbn [Spec.outcomes]. unfold Spec.asks. open_state. wp_enter.
  wp_step.
  wp_call (stat_refines c); [assumption|intros ? [->|E]; [by left|right]|intros ? E].
  { exists 0. by rewrite E. }
  rewrite E. apply stat_ok in E. name_lookups. wp_go; eexists; (split; [reflexivity|]).
  all: unfold key_count; lia.
Qed.

Lemma seekable_is fd offset file :
  Spec.usable_file fs fd = Ok file →
  Spec.seekable fs fd offset =
    if decide (0 ≤ offset < node_size (Spec.inode fs (open_file_node file)))
    then Ok (open_file_node file) else Raise (Refusal ENXIO).
Proof. unfold Spec.seekable. intros ->. cbn. repeat case_decide; done || lia. Qed.

Lemma find_data_refines fd offset :
  chooses (find_data fd offset) Value_Z (Call_find_data fd offset).
Proof.
  cbn [Spec.outcomes]. unfold Spec.asks. open_state. wp_enter. wp_step.
  wp_call (usable_file_refines c); [assumption|intros ? [->|E]; [by left|right]|intros file E].
  { exists None. unfold Spec.seekable. by rewrite E. }
  rewrite (seekable_is _ _ _ E). set (node := open_file_node file).
  repeat advance; [rewrite decide_True by lia|rewrite decide_False by lia; right; by exists None..].
  rename value into chunks.
  match goal with H : StronglySorted _ _, H' : ∀ _, _ → _ |- _ =>
    rename H into Hsorted, H' into Hzero end.
  apply (wp_search _ (λ seen _ _ _, Forall (λ chunk, (chunk + 1) * CHUNK * PAGE ≤ offset) seen));
    [done|..].
  - intros seen chunk later _ ? ? -> Hseen.
    wp_go; [|apply Forall_app; repeat constructor; done || lia].
    eexists (Some _). split; [reflexivity|]. intros ? [= <-]. split; [cbn; lia|].
    cbn [default from_option id].
    intros position ?. apply Hzero. apply sorted_split in Hsorted as [_ Hlater].
    rewrite Forall_forall in Hseen, Hlater.
    intros [?%Hseen|[?|?%Hlater]%elem_of_cons]%elem_of_app; lia.
  - intros _ ? ? Hseen. wp_go. right. exists None. split; [reflexivity|]. intros ? [= <-].
    split; [done|]. intros position [? _]. apply Hzero. rewrite Forall_forall in Hseen.
    intros ?%Hseen. lia.
Qed.

Lemma find_hole_refines fd offset :
  chooses (find_hole fd offset) Value_Z (Call_find_hole fd offset).
Proof.
  cbn [Spec.outcomes]. unfold Spec.asks. open_state. wp_enter. wp_step.
  wp_call (usable_file_refines c); [assumption|intros ? [->|E]; [by left|right]|intros file E].
  { exists 0. unfold Spec.seekable. by rewrite E. }
  rewrite (seekable_is _ _ _ E). set (node := open_file_node file).
  repeat advance; [rewrite decide_False by lia; right; by exists 0..|rewrite decide_True by lia].
  rename value into chunks.
  match goal with H : StronglySorted _ _, H' : ∀ _, _ → _ |- _ =>
    rename H into Hsorted, H' into Hzero end.
  apply (wp_loop _ (λ seen found s' _, s' = s ∧ offset ≤ found ∧ found / (CHUNK * PAGE) ∉ seen)).
  - split_and!; [done..|apply not_elem_of_nil].
  - intros seen chunk later found ? ? -> (-> & ? & ?). apply sorted_split in Hsorted as [Hseen _].
    rewrite Forall_forall in Hseen. wp_go; (split_and!; [done|lia|]).
    + intros [?%Hseen|?%elem_of_list_singleton]%elem_of_app; lia.
    + by intros [?|?%elem_of_list_singleton]%elem_of_app.
  - intros found ? ? (-> & ? & ?). wp_go. eexists. split; [reflexivity|]. intros ? [= <-].
    split; [lia|]. apply Z.min_case; [by apply Hzero|by apply zero_past_end].
Qed.

Lemma raise_alarm_fails subject segment s' t' :
  wp (raise_alarm subject segment) (λ _ _ _, False) (λ exception _ _, from_host exception) s' t'.
Proof. wp_enter. by wp_go. Qed.

Lemma fs_mmap_refines count :
  wp (fs_mmap count)
    (λ region s' t', ∃ fs', Spec.outcomes fs (Call_fs_mmap count) (Ok (Value_Region region, fs')) ∧
       Stands s' t' fs')
    (λ exception s' t', exception = Bug ∨ Stands s' t' fs ∧
       (Spec.outcomes fs (Call_fs_mmap count) (Raise exception) ∨ from_host exception)) s t.
Proof.
  cbn [Spec.outcomes]. unfold Spec.does, Spec.fs_mmap. open_state.
  assert (Hlater : ∀ event, data_of c s (event :: t))
    by (intros event; by apply (data_later _ _ _ _ _ _ [event])).
  wp_enter. wp_go.
  - right. split; [assumption|left]. exists 0. rewrite decide_True by done. split; [done|lia].
  - wp_call raise_alarm_fails; [|done]. right. split; [by apply (stands_view c)|by right].
  - fields_everywhere. rename a into answer.
    match goal with |- wp _ _ _ _ ?trace =>
      apply (wp_loop _ (λ seen _ s' t', s' = s ∧ t' = trace ∧ ∀ other size, other ∈ seen →
        s_regions s !! other = Some size →
        other + size ≤ answer_number answer ∨ answer_number answer + count ≤ other))
    end.
    + split_and!; [done..|]. by intros ? ? ?%elem_of_nil.
    + intros seen other later _ ? ? _ (-> & -> & Hseen). wp_go.
      1: wp_call raise_alarm_fails; [|done]; right; split; [by apply (stands_view c)|by right].
      all: split_and!; [done..|]; intros ? ? [?| ->%elem_of_list_singleton]%elem_of_app ?; auto.
      all: same_lookups; lia.
    + intros _ ? ? (-> & -> & Hseen). wp_go. eexists. split.
      * exists (answer_number answer). rewrite decide_False by done.
        replace (answer_data answer) with (zeros count) by (etrans;
          [|by symmetry]; unfold pad; by rewrite Z.sub_0_r).
        split; [reflexivity|]. split; [lia|]. intros other size ?. apply Hseen; [|done].
        by apply elem_of_sorted_keys.
      * by apply (stands_view c).
  - right. split; [by apply (stands_view c)|by right].
Qed.
End Choices.
