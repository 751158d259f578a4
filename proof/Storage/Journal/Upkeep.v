(** Every upkeep call of a running process keeps the journal right, and changes no file. *)
From BesFS Require Export Journal.Writing Journal.Tidying Journal.Bookmarks Journal.History.

Section Upkeep.
Context `{!Laws platform} {losses : Losses} {rows : RowsContracts platform losses}.
Context {files : FileLayer platform losses}.

Lemma append_commit_maintains saved contents whole strict header version now s t :
  Consistent contents s t → journaled saved s t → (whole = false → s_checkpoint_due s = false) →
  wp (append_commit whole strict header version now)
    (λ _ s' t', Maintained true saved contents s t s' t' ∧ committed contents s' t')
    (not_maintained true saved contents s t) s t.
Proof using All.
  intros ? Hjournaled Hdue.
  pose proof Hjournaled as (before & old & Esaved & [? ? (base & unnamed & ? & Hworking) ? Hmarks]).
  wp_call_with ltac:(apply (append_commit_spec
    (λ state, state = saved ∨ true = true ∧ state = snapshot s contents) t base (saved_segments old)
    contents));
    [done|exact Hworking|done| |apply vouched_start|right; eapply journaled_anchor; eauto
    |by right|..].
  - intros ?%Hdue. split; [done|]. destruct Hmarks; [done|]. by exists before, old, unnamed.
  - intros exception ((? & ? & ?) & ? & Hroot). split; [|done]. do 3 (split; [assumption|]).
    destruct Hroot as [[= Eroot Ewanted Edue] Hafter]. right. do 2 (split; [done|]).
    exists before, old. split; [done|]. fields. rewrite Eroot, Ewanted.
    assert (t ⊆ events ++ t) by extends.
    split; [done|by eapply root_sealed_grow| |by eapply bookmarked_grow|by rewrite Edue].
    exists base, unnamed. split; [by eapply saved_rows_grow|exact Hafter].
  - intros _ ((? & ? & ?) & ? & _). split; [do 3 (split; [assumption|]); by left|assumption].
Qed.

Lemma committed_journaled saved contents s t s' t' :
  Maintained true saved contents s t s' t' → committed contents s' t' →
  journaled (snapshot s contents) s' t'.
Proof using. intros (_ & <- & _) Hcommitted. exact (journaled_of_committed _ Hcommitted). Qed.

Lemma write_commit_maintains saved contents whole strict header version now s t :
  Consistent contents s t → journaled saved s t → (whole = false → s_checkpoint_due s = false) →
  wp (write_commit whole strict header version now)
    (now_committed true saved contents s t) (not_maintained true saved contents s t) s t.
Proof using All.
  intros. wp_enter. wp_step.
  wp_apply (append_commit_maintains saved contents); [assumption..|auto|].
  intros _ s1 t1 [(? & Hsame & Hvouched & _) ?]. wp_step.
  wp_call (settle_committed _ t contents); [assumption|assumption|exact Hvouched|by right|..].
  all: intros outcome [(? & Hcommitted & ?) ?].
  all: assert (Hafter : Maintained true saved contents s t (after_settle s1 u) (events ++ t1))
    by (do 3 (split; [assumption|]); by left).
  - by split.
  - wp_go. split_and!; [assumption|by intros _|intros _].
    exact (committed_journaled _ _ _ _ _ _ Hafter Hcommitted).
Qed.

Lemma settle_maintains commits saved contents s t :
  Consistent contents s t → journaled saved s t →
  wp settle
    (λ _ s' t', Maintained commits saved contents s t s' t' ∧ s_anchored s' = s_wanted s' ∧
       journaled saved s' t')
    (not_maintained commits saved contents s t) s t.
Proof using.
  intros [] Hjournaled.
  wp_call (settle_spec (λ state, state = saved ∨ commits = true ∧ state = snapshot s contents) t);
    [apply vouched_start|right; eapply journaled_anchor; eauto|..].
  all: intros outcome [? ?]; apply (journaled_grow _ (events ++ t)) in Hjournaled; [|extends].
  all: split; [|by destruct outcome].
  all: split_and!; [split; try assumption; data_again|done|done|destruct commits; auto].
Qed.

Lemma idle_maintains commits saved contents s t :
  Consistent contents s t → journaled saved s t → Maintained commits saved contents s t s t.
Proof using. intros. split_and!; [done|done|apply vouched_start|destruct commits; auto]. Qed.

(** With nothing to record, the last commit is of the present state. *)
Lemma unchanged_journaled saved contents s t :
  sound t → Consistent contents s t → journaled saved s t →
  s_dirty s = ∅ ∧ s_uncommitted s = ∅ ∧ s_checkpoint_due s = false ∧ changes_of s = no_changes →
  saved = snapshot s contents.
Proof using.
  intros Hsound [Htree _ Hdata Hsized]
    (before & old & -> & [_ _ (base & ? & [Hold _ Hstands _] & [Htracked [_ Hmore] _]) _ _])
    (Hclean & Hnone & Hdue & Hstaged).
  rewrite Hstaged in Htracked. rewrite Hclean in Hdata.
  apply tracked_stands in Htracked as (found & [_ _ Hsame] & Hnow). tables.
  rewrite (Hsame Hdue), Hnone, patched_nothing in Hnow. unfold snapshot_of.
  edestruct stands_unique as (-> & -> & _ & ->);
    [exact Hsound|exact Hstands|exact Hnow|exact Hold|by eapply whole_of_data|exact Hmore|done].
Qed.

Lemma commit_maintains saved contents call s t :
  Consistent contents s t → journaled saved s t → may_commit call = true →
  wp (perform call) (now_committed (is_commit call) saved contents s t)
    (not_maintained true saved contents s t) s t.
Proof using All.
  intros Hconsistent Hjournaled ?. apply wp_assume. intros Hsound.
  destruct call; try discriminate; cbv beta iota delta [perform]; wp_step; wp_enter; wp_go.
  all: try (wp_call has_changes_spec; [done|]; intros changed Hunchanged; wp_go).
  all: try (lazymatch goal with |- wp (append_commit _ _ _ _ _) _ _ _ _ => idtac end;
    wp_apply (append_commit_maintains saved contents); [assumption..|done|by intros|];
    intros ??? []; wp_go; split_and!; [assumption|done|intros _; by eapply committed_journaled]).
  all: try (wp_apply (write_commit_maintains saved contents);
    [destruct Hconsistent; by split|exact Hjournaled|done|by intros|intros; by wp_go]).
  all: try (wp_apply (settle_maintains true); [eassumption..|auto|];
    intros _ s' t' (? & ? & ?); wp_go).
  all: split_and!; [first [assumption|by apply idle_maintains]|done|]; intros ?; try congruence.
  all: by rewrite <-(unchanged_journaled saved contents s t) by auto.
Qed.

Lemma take_over_maintains saved contents epoch listed drop_strays s t :
  Consistent contents s t → journaled saved s t →
  wp (take_over epoch listed drop_strays) (λ _, Maintained false saved contents s t)
    (not_maintained false saved contents s t) s t.
Proof using Laws0.
  intros Hconsistent Hjournaled. wp_enter. wp_step. wp_enter. wp_go.
  { split; [by apply idle_maintains|left]. }
  { split; [by apply idle_maintains|done]. }
  pose (ready := λ s' (t' : Trace), t' = t ∧ Consistent contents s' t ∧ journaled saved s' t ∧
    snapshot s' contents = snapshot s contents).
  assert (Hdoom : ∀ doomed s' t', ready s' t' → ready (set_s_doomed doomed s') t').
  { intros ? s' t' (? & [] & Hrest). split; [done|]. split; [by split|exact Hrest]. }
  apply (wp_loop _ (λ _ _, ready)).
  - split_and!; [done|destruct Hconsistent; by split| |done].
    destruct Hjournaled as (before & old & ? & []). exists before, old. split; [done|].
    split; [by apply anchor_codec|assumption..].
  - intros. wp_go; try by auto. wp_call is_own_segment_total; [done|]. intros own _. wp_go; auto.
  - intros _ s1 t1 Hready. wp_go.
    apply (wp_loop_table _ (λ _ s' t', ready s' t' ∧ s_segments s' = s_segments s1)); [done|..].
    + intros _ number segment s2 t2 _ _ Hnumber [? E]. rewrite <-E in Hnumber.
      wp_go; (split; [|exact E]); auto.
    + intros s2 t2 [(-> & ? & ? & Hsame) _]. wp_step.
      wp_apply (settle_maintains false); [eassumption..| |intros _ ? ? [Hafter _]; wp_go].
      all: unfold Maintained in *; by rewrite <-Hsame.
Qed.

Notation held s := (s_nodes s, s_entries s, s_next_node s, s_descriptors s, s_files s, s_opened s,
  s_next_descriptor s, s_pinned s, s_core_handles s, s_regions s).

Lemma tidying_leaves_files G call fixed :
  is_tidying call = true → keeps G (λ s _, (held s, basis s) = fixed) (perform call).
Proof using.
  destruct call; try discriminate; intros _; cbv beta iota delta [perform].
  all: simple apply keeps_bind; [untouched|intros; apply keeps_ret].
Qed.

Lemma tidying_maintains saved contents call s t :
  Consistent contents s t → journaled saved s t → is_tidying call = true →
  wp (perform call) (λ _, Maintained false saved contents s t)
    (not_maintained false saved contents s t) s t.
Proof using All.
  intros Hconsistent (base & old & Hworking & Hback)%journaled_working Htidying.
  assert (Hmaintained : ∀ s' t', Tidy contents base old s' t' →
    (held s', basis s') = (held s, basis s) →
    Vouched (λ state, state = saved ∨ false = true ∧ state = snapshot s contents) t t' →
    Maintained false saved contents s t s' t').
  { intros s' t' [] [[=] ?]%pair_equal_spec Hvouched. destruct Hconsistent.
    split_and!; [split; congruence|congruence|done|].
    apply Hback; [by eapply vouched_extends|done..]. }
  eapply wp_mono.
  { apply wp_and; [by apply call_tidy|].
    apply wp_and; [exact (tidying_leaves_files _ _ _ Htidying s t eq_refl)|].
    eapply call_quiet; [by destruct call|apply vouched_start]. }
  - intros ??? ([] & ? & Hvouched). split; [|done]. apply Hmaintained; [done..|exact Hvouched].
  - intros ??? (? & ? & ?). by apply Hmaintained.
Qed.

Lemma upkeep_call_maintains saved contents call s t :
  Consistent contents s t → journaled saved s t → is_upkeep call = true →
  wp (perform call) (λ _, Maintained (may_commit call) saved contents s t)
    (not_maintained (may_commit call) saved contents s t) s t.
Proof using All.
  intros Hconsistent Hjournaled Hupkeep. destruct (may_commit call) eqn:Hcommit.
  { wp_apply commit_maintains; [eassumption..|auto|tauto]. }
  destruct (is_tidying call) eqn:Htidying; [by apply tidying_maintains|].
  pose proof (idle_maintains false _ _ _ _ Hconsistent Hjournaled) as Hidle.
  destruct call; try discriminate; cbv beta iota delta [perform]; wp_step.
  all: lazymatch goal with |- wp ?action _ _ _ _ => lazymatch head_of action with
    | @take_over => wp_apply take_over_maintains; [eassumption..|auto|intros; by wp_go]
    | @settle => wp_apply (settle_maintains false); [eassumption..|auto|intros ??? []; by wp_go]
    | add_bookmark => wp_call add_bookmark_spec;
      [intros ? [-> ?]; by auto|intros ? [[Edue Enone] E]]
    | remove_bookmark =>
        wp_call remove_bookmark_spec; [intros ? [-> ?]; by auto|intros ? [[Edue Enone] E]]
    | skip_journal =>
        wp_call skip_journal_spec;
          [intros ? (-> & -> & _); split; [done|left]|intros ? [Edue Enone]]
    end end.
  all: wp_go; split_and!; [destruct Hconsistent; by split|reflexivity|apply vouched_start|].
  all: fields; rewrite Edue, Enone, ?E; (eapply journaled_skipping; [exact Hjournaled|]).
  - intros. apply Forall_app_2; [done|by apply Forall_singleton].
  - unfold Bookmarked. rewrite !Forall_forall. by intros _ Hall ? [_ ?%Hall]%elem_of_list_filter.
  - done.
Qed.
End Upkeep.
