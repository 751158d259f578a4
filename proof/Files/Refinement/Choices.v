(** The four calls whose result the specification leaves open within bounds. *)
From BesFS Require Export Refinement.Descriptors.
Local Ltac Zify.zify_post_hook ::= Z.div_mod_to_equations.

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

Lemma next_occupied_refines node chunk stop :
  wp (next_occupied node chunk stop)
    (λ found _ _, ∀ position,
       chunk ≤ position / (CHUNK * PAGE) < found → Spec.zero_at fs node position)
    (λ _ _ _, False) s t.
Proof.
  wp_apply (next_occupied_contract c); [apply consistent|done|]. intros found _ _ Hzero position ?.
  unfold Spec.zero_at, Spec.content. viewed.
  destruct (c !! node); [by apply Hzero|]. cbn. unfold item. by case_bool_decide.
Qed.

Lemma is_hole_refines node chunk :
  wp (is_hole node chunk)
    (λ found _ _, found = true →
       ∀ position, position / (CHUNK * PAGE) = chunk → Spec.zero_at fs node position)
    (λ _ _ _, False) s t.
Proof.
  wp_enter. wp_go; try done.
  all: wp_call next_occupied_refines; [done|]; intros found Hzero; wp_go.
  all: intros ?%bool_decide_eq_true position ?; apply Hzero; lia.
Qed.

Lemma seekable_node_refines fd offset :
  answers (seekable_node fd offset) (Spec.seekable fs fd offset) s t.
Proof. refines. Qed.

Lemma seekable_ok fd offset node :
  Spec.seekable fs fd offset = Ok node → 0 ≤ offset < node_size (Spec.inode fs node).
Proof. unfold Spec.seekable. intros H. succeeded H. lia. Qed.

Lemma allocated_refines node : chooses (allocated node) Value_Z (Call_allocated node).
Proof.
  pose proof (size_nonneg node). cbn [Spec.outcomes]. unfold Spec.asks. open_state. wp_enter.
  wp_step.
  wp_call (stat_refines c); [assumption|intros ? [->|E]; [by left|right]|intros ? E].
  { exists 0. by rewrite E. }
  rewrite E. apply stat_ok in E. name_lookups. wp_go.
  wp_call held_pages_total; [done|]. intros pages ?. wp_go. eexists. split; [reflexivity|lia].
Qed.

Lemma find_data_refines fd offset :
  chooses (find_data fd offset) Value_Z (Call_find_data fd offset).
Proof.
  cbn [Spec.outcomes]. unfold Spec.asks. open_state. wp_enter. wp_step.
  wp_call seekable_node_refines; [intros ? [->|E]; [by left|right]|intros node E]; rewrite E.
  { by exists None. }
  apply seekable_ok in E. repeat advance. wp_call next_occupied_refines; [done|].
  intros chunk Hzero. wp_go; [right; exists None|eexists (Some _)].
  all: split; [reflexivity|]; intros ? [= <-]; cbn [default from_option id].
  all: split; [lia|]; intros position ?; apply Hzero; lia.
Qed.

Lemma find_hole_refines fd offset :
  chooses (find_hole fd offset) Value_Z (Call_find_hole fd offset).
Proof.
  cbn [Spec.outcomes]. unfold Spec.asks. open_state. wp_enter. wp_step.
  wp_call seekable_node_refines; [intros ? [->|E]; [by left|right]|intros node E]; rewrite E.
  { by exists 0. }
  apply seekable_ok in E. repeat advance.
  apply (wp_search_range _ (λ _ _ s' t', s' = s ∧ t' = t)); [done|..].
  - intros chunk _ ? ? ? [-> ->]. wp_go. wp_call is_hole_refines; [done|].
    intros [] Hzero; wp_go; [|done]. eexists. split; [reflexivity|]. intros ? [= <-].
    split; [lia|]. apply Z.min_case; [apply Hzero; [done|lia]|by apply zero_past_end].
  - intros _ ? ? _. wp_go. eexists. split; [reflexivity|]. intros ? [= <-].
    split; [lia|by apply zero_past_end].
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
    by (intros event; by apply (data_later _ _ _ _ _ _ _ [event])).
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
      { wp_call raise_alarm_fails; [|done]. right. split; [by apply (stands_view c)|by right]. }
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
