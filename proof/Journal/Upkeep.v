(** Every call of a running process keeps the journal right, and upkeep changes no file. *)
From BesFS Require Export Journal.Commit Journal.History.

Lemma consistent_history {platform : Platform} {losses : Losses} contents history s t :
  Consistent contents s t → Consistent contents (set_s_history history s) t.
Proof. intros []. by split. Qed.

Section Upkeep.
Context `{!Laws platform}.

(** The root is of a commit of [saved], and the noted changes lead from there to the present. *)
Definition Journaled (saved : Snapshot) t root (anchor : bytes) changes tables : Prop :=
  anchored_root anchor = Some root ∧
  ∃ before old, Saved t root before old ∧ Logged old changes tables ∧
    saved = snapshot_of old before.

Notation journaled saved s t :=
  (Journaled saved t (s_root s) (s_wanted s) (changes_of s) (tables_of s)).

Lemma journaled_of_committed t root anchor contents tables changes :
  Committed t root anchor contents tables changes →
  Journaled (snapshot_of tables contents) t root anchor changes tables.
Proof.
  intros (? & Hsaved & ->). split; [done|]. exists contents, tables.
  split_and!; [done|eapply logged_start, Hsaved|done].
Qed.

Lemma journaled_grow saved t t' root anchor changes tables :
  Journaled saved t root anchor changes tables → t ⊆ t' →
  Journaled saved t' root anchor changes tables.
Proof.
  intros (? & before & old & ? & ?) ?. split; [done|]. exists before, old. eauto using saved_grow.
Qed.

Lemma journaled_anchor (wanted : Snapshot → Prop) saved t root anchor changes tables :
  Journaled saved t root anchor changes tables → wanted saved → saved_anchor wanted t anchor.
Proof.
  intros (? & before & old & ? & _ & ->) ?. exists root. split; [done|]. by exists before, old.
Qed.

Notation journal_kept saved t := (λ _ s' t', Vouched (eq saved) t t' ∧ journaled saved s' t').

(** An action that notes its changes, and leaves the root and the anchor alone. *)
Lemma bystander_journaled {A} (action : M A) after silent saved s t :
  Frame action after silent →
  (∀ u, s_root (after s u) = s_root s ∧ s_wanted (after s u) = s_wanted s) →
  (∀ old, keeps sound (λ s _, logged old s) action) →
  keeps sound (λ _ t', Vouched (eq saved) t t') action → journaled saved s t →
  wp action (journal_kept saved t) (journal_kept saved t) s t.
Proof.
  intros Hframe Hsame Hlogs Hquiet (? & before & old & ? & ? & ?).
  eapply wp_framed; [exact Hframe|apply wp_and; [by apply Hlogs|apply Hquiet, vouched_start]|..].
  all: intros ? u events _ [? ?]; destruct (Hsame u) as [-> ->]; do 2 (split; [done|]).
  all: exists before, old; split; [eapply saved_grow; [done|extends]|done].
Qed.

Lemma file_call_journaled saved call s t :
  journaled saved s t → is_file_call call = true →
  wp (perform call) (journal_kept saved t) (journal_kept saved t) s t.
Proof.
  intros Hjournaled Hfile.
  assert (Hsame :
    keeps sound (λ s' _, s_root s' = s_root s ∧ s_wanted s' = s_wanted s) (perform call)).
  { destruct call; try discriminate Hfile; unfold perform; repeat keeps_step.
    all: eapply keeps_framed; [typeclasses eauto|]; intros ? ? ? ? _ Hsame; fields; exact Hsame. }
  destruct Hjournaled as (? & before & old & ? & Hlogged & ?). eapply wp_mono.
  { apply wp_and; [by apply Hsame|]. apply wp_and; [by apply file_call_logs|].
    apply (file_call_quiet (eq saved) _ t), vouched_start. done. }
  all: intros ? s' t' ([-> ->] & ? & ?); do 2 (split; [done|]).
  all: exists before, old; eauto using saved_grow, vouched_extends.
Qed.

Context {losses : Losses} {data : DataContracts platform losses}.

Lemma write_commit_consistent wanted start contents old whole header version now s t :
  Consistent contents s t → logged old s →
  (whole = false → ∃ before, Saved t (s_root s) before old) →
  Vouched wanted start t → s_wanted s = s_anchored s ∨ saved_anchor wanted t (s_wanted s) →
  wanted (snapshot s contents) →
  wp (write_commit whole header version now)
    (λ _ s' t', Consistent contents s' t' ∧ snapshot s' contents = snapshot s contents ∧
       Written wanted start contents s' t')
    (λ exception s' t', Consistent contents s' t' ∧ snapshot s' contents = snapshot s contents ∧
       Interrupted wanted start contents old (s_root s) (s_wanted s) exception s' t') s t.
Proof.
  intros [] ? ? ? ? ?. wp_call (write_commit_spec wanted start contents old); try assumption.
  all: intros ? Hafter; split_and!; [|reflexivity|exact Hafter]; split; try assumption;
    apply Hafter.
Qed.

(** What any upkeep call leaves, whatever its outcome. [saved] is the last commit before it. *)
Definition Maintained (commits : bool) saved contents s t s' t' : Prop :=
  Consistent contents s' t' ∧ snapshot s' contents = snapshot s contents ∧
  Vouched (λ state, state = saved ∨ commits = true ∧ state = snapshot s contents) t t' ∧
  if commits then
    Committed t' (s_root s') (s_wanted s') contents (tables_of s') (changes_of s') ∨
    s_wanted s' = s_wanted s ∧ journaled saved s' t'
  else journaled saved s' t'.

Notation not_maintained commits saved contents s t := (λ exception s' t',
  Maintained commits saved contents s t s' t' ∧ upkeep_failure (s_segments s') t' exception).

Notation now_anchored saved contents s t := (λ _ s' t',
  Maintained true saved contents s t s' t' ∧ s_anchored s' = s_wanted s' ∧
  (s_writable s = true → journaled (snapshot s contents) s' t')).

Lemma write_commit_maintains saved contents whole header version now s t :
  Consistent contents s t → journaled saved s t →
  wp (write_commit whole header version now)
    (now_anchored saved contents s t) (not_maintained true saved contents s t) s t.
Proof.
  intros ? Hjournaled. pose proof Hjournaled as (? & before & old & ? & ? & ?).
  wp_apply (write_commit_consistent
    (λ state, state = saved ∨ true = true ∧ state = snapshot s contents) t contents old);
    [done|done|by exists before|apply vouched_start
    |right; eapply journaled_anchor; eauto|by right|..].
  - intros exception s' t' (? & ? & _ & ? & ? & Hroot). split; [|done]. split_and!; try done.
    destruct Hroot as [|(-> & -> & ?)]; [by left|right]. do 2 (split; [done|]).
    exists before, old. eauto using saved_grow, vouched_extends.
  - intros _ s' t' (? & Hsame & _ & ? & Hcommitted & ?). split; [split_and!; auto|].
    split; [done|]. intros _. rewrite <-Hsame.
    exact (journaled_of_committed _ _ _ _ _ _ Hcommitted).
Qed.

Lemma settle_maintains commits saved contents s t :
  Consistent contents s t → journaled saved s t →
  wp settle
    (λ _ s' t', Maintained commits saved contents s t s' t' ∧ s_anchored s' = s_wanted s' ∧
       journaled saved s' t')
    (not_maintained commits saved contents s t) s t.
Proof.
  intros [] Hjournaled.
  wp_call (settle_spec (λ state, state = saved ∨ commits = true ∧ state = snapshot s contents) t);
    [apply vouched_start|right; eapply journaled_anchor; eauto|..].
  all: intros ? [? ?]; apply (journaled_grow _ _ (events ++ t)) in Hjournaled; [|extends].
  all: split; [|by auto using halted_upkeep_failure].
  all: split_and!; [split; try assumption; data_again|done|done|destruct commits; auto].
Qed.

Lemma unchanged_journaled saved contents s t :
  sound t → Consistent contents s t → journaled saved s t →
  s_changed_nodes s = ∅ ∧ s_changed_entries s = ∅ ∧ s_changed_chunks s = ∅ ∧ s_dirty s = ∅ →
  saved = snapshot s contents.
Proof.
  intros ? [? _ Hdata ?] (_ & before & old & [? _] & Hlogged & ->) (En & Ee & Ec & Hclean).
  rewrite En, Ee, Ec in Hlogged. rewrite Hclean in Hdata.
  eapply (nothing_logged _ _ _ _ (tables_of s)); [done..|].
  eapply whole_of_data; [done..|apply retains_all].
Qed.

Lemma commit_call_spec saved contents call s t :
  Consistent contents s t → journaled saved s t → is_commit call = true →
  wp (perform call) (now_anchored saved contents s t) (not_maintained true saved contents s t) s t.
Proof.
  intros Hconsistent Hjournaled ?. apply wp_assume. intros Hsound.
  destruct call; try discriminate; unfold perform; wp_step; wp_enter; wp_go.
  all: try (wp_call has_changes_spec; [done|]; intros changed Hunchanged; wp_go).
  all: try (wp_apply (write_commit_maintains saved contents);
    [by try apply consistent_history|exact Hjournaled|by intros|intros; by wp_go]).
  all: wp_apply (settle_maintains true); [eassumption..|auto|]; intros _ s' t' (? & ? & ?); wp_go.
  all: split_and!; [done..|]; intros ?; try congruence.
  by rewrite <-(unchanged_journaled saved contents s t) by auto.
Qed.

Lemma take_over_maintains saved contents epoch listed drop_strays s t :
  Consistent contents s t → journaled saved s t →
  wp (take_over epoch listed drop_strays) (λ _, Maintained false saved contents s t)
    (not_maintained false saved contents s t) s t.
Proof.
  intros Hconsistent Hjournaled. wp_enter. wp_step. wp_enter. wp_go.
  { split; [|by left]. split_and!; [done|done|apply vouched_start|done]. }
  { split; [|by right]. split_and!; [done|done|apply vouched_start|done]. }
  pose (ready := λ s' (t' : Trace), t' = t ∧ Consistent contents s' t ∧ journaled saved s' t ∧
    snapshot s' contents = snapshot s contents).
  assert (Hdoom : ∀ doomed s' t', ready s' t' → ready (set_s_doomed doomed s') t').
  { intros ? s' t' (? & [] & Hrest). split; [done|]. split; [by split|exact Hrest]. }
  apply (wp_loop _ (λ _ _, ready)).
  - split_and!; [done|destruct Hconsistent; by split| |done].
    split; [by apply anchor_codec|apply Hjournaled].
  - intros. wp_go; [by apply Hdoom|]. wp_call is_own_segment_total; [done|]. intros own _.
    wp_go; auto.
  - intros _ s1 t1 Hready. wp_go.
    apply (wp_loop_table _ (λ _ s' t', ready s' t' ∧ s_segments s' = s_segments s1)); [done|..].
    + intros _ number segment s2 t2 _ _ Hnumber [? E]. rewrite <-E in Hnumber.
      wp_go; (split; [|exact E]); auto.
    + intros s2 t2 [(-> & ? & ? & Hsame) _]. wp_step.
      wp_apply (settle_maintains false); [eassumption..| |intros _ ? ? [Hafter _]; wp_go].
      all: unfold Maintained in *; by rewrite <-Hsame.
Qed.

(** Closes a case in which only the tail or the halt has changed, after one request at most. *)
Ltac tables_untouched :=
  try (split; [|by right]); split_and!;
  [ split; try assumption; try data_again
  | reflexivity
  | repeat (apply vouched_cons; [|exact I]); apply vouched_start
  | eapply journaled_grow; [eassumption|extends] ].

Lemma upkeep_maintains saved contents call s t :
  Consistent contents s t → journaled saved s t → is_upkeep call = true →
  wp (perform call) (λ _, Maintained (is_commit call) saved contents s t)
    (not_maintained (is_commit call) saved contents s t) s t.
Proof.
  intros Hconsistent Hjournaled Hupkeep. destruct (is_commit call) eqn:Hcommit.
  { wp_apply commit_call_spec; [eassumption..|auto|tauto]. }
  pose proof Hconsistent as [? ? Hdata ?].
  destruct call; try discriminate; unfold perform; wp_step.
  - wp_enter. wp_go; tables_untouched. eapply data_no_tail. data_again.
  - wp_call_with ltac:(apply wp_and; [by apply evacuate_contract|];
      eapply bystander_journaled;
      [typeclasses eauto|by split
      |intros; apply evacuate_logs|apply evacuate_quiet|exact Hjournaled]).
    + intros ? ([] & ? & ?). split; [|by right].
      split_and!; [by split|done|eapply vouched_weaken; eauto|done].
    + intros ? (? & ? & ?). wp_go. split_and!; [by split|done|eapply vouched_weaken; eauto|done].
  - wp_call has_changes_spec; [done|]. intros ? _. wp_go.
    split_and!; [done|done|apply vouched_start|done].
  - wp_enter. wp_go; tables_untouched.
  - wp_call survey_contract; [exact Hdata|done|]. intros ? _. wp_go.
    split_and!; [by split|done|apply vouched_start|done].
  - wp_apply take_over_maintains; [eassumption..|auto|intros; by wp_go].
Qed.
End Upkeep.

Notation journaled saved s t :=
  (Journaled saved t (s_root s) (s_wanted s) (changes_of s) (tables_of s)).
Notation committed contents s t :=
  (Committed t (s_root s) (s_wanted s) contents (tables_of s) (changes_of s)).
