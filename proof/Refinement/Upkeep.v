(** Upkeep touches nothing that the specification knows, and refuses only a read-only volume. *)
From BesFS Require Export Refinement.View Model.Runs Logic.Raises.

Definition no_refusal (exception : Exception) : Prop :=
  match exception with Refusal _ => False | _ => True end.

Section Upkeep.
Context {platform : Platform}.
Notation never_refuses action := (raises_only sound no_refusal action).

Lemma seal_each_raises segment offset pages : never_refuses (seal_each segment offset pages).
Proof. revert offset. induction pages; intros; cbn [seal_each]; repeat raises_step. Qed.

Lemma unseal_each_raises segment offset pages : never_refuses (unseal_each segment offset pages).
Proof. revert offset. induction pages; intros; cbn [unseal_each]; repeat raises_step. Qed.
Hint Resolve seal_each_raises unseal_each_raises : keeps.

Lemma store_raises runs : never_refuses (store runs).
Proof. repeat raises_step. Qed.

Lemma settle_raises : never_refuses settle.
Proof. repeat raises_step. Qed.
Hint Resolve store_raises settle_raises : keeps.

Notation refuses_read_only action s t :=
  (wp action (λ _ _ _, s_writable s = true)
     (λ exception _ _, no_refusal exception ∨ exception = Refusal EROFS ∧ s_writable s = false)
     s t).

Lemma after_require_writable (rest : M unit) s t :
  never_refuses rest → refuses_read_only (let! _ := require_writable in rest) s t.
Proof. intros Hrest. wp_step. wp_enter. wp_go; [by right|]. wp_apply Hrest; auto. Qed.

Lemma write_commit_raises whole header version now s t :
  refuses_read_only (write_commit whole header version now) s t.
Proof. wp_enter. apply after_require_writable. repeat raises_step. Qed.

Lemma take_over_raises epoch listed drop_strays s t :
  refuses_read_only (take_over epoch listed drop_strays) s t.
Proof. wp_enter. apply after_require_writable. repeat raises_step. Qed.

Lemma checkpoint_raises header now s t : refuses_read_only (checkpoint header now) s t.
Proof. wp_enter. wp_go; (wp_apply write_commit_raises; [done|]); intros; by wp_go. Qed.

Lemma commit_raises now : never_refuses (commit now).
Proof.
  intros s t. wp_enter. wp_go; [wp_enter; wp_go|..].
  { wp_apply write_commit_raises; [intuition congruence|intros; by wp_go]. }
  all: wp_apply settle_raises; [done|intros; by wp_go].
Qed.

Lemma evacuate_raises victims strict : never_refuses (evacuate victims strict).
Proof. repeat raises_step. Qed.

Lemma end_segment_raises : never_refuses end_segment.
Proof. repeat raises_step. Qed.

Lemma require_not_overtaken_raises : never_refuses require_not_overtaken.
Proof. repeat raises_step. Qed.

Definition is_bug (exception : Exception) : Prop :=
  match exception with Bug => True | _ => False end.

Lemma survey_raises : raises_only sound is_bug survey.
Proof. repeat raises_step. Qed.

Lemma upkeep_refines contents call s t :
  is_upkeep call = true →
  wp (perform call)
    (λ value s' _, allows_or_fails (view s contents) call (Ok value) (view s' contents))
    (λ exception s' _, exception = Bug ∨
       allows_or_fails (view s contents) call (Raise exception) (view s' contents)) s t.
Proof.
  assert (Hhost : ∀ exception fs, no_refusal exception → meets_host call = true →
    exception = Bug ∨ allows_or_fails fs call (Raise exception) fs).
  { intros [] ? ? ?; try done; first [by left|right; right; by eauto 6 using I]. }
  destruct call; try discriminate; intros _; unfold perform; wp_step.
  all: lazymatch goal with
    | |- wp (checkpoint _ _) _ _ _ _ => wp_call checkpoint_raises
    | |- wp (commit _) _ _ _ _ => wp_call commit_raises
    | |- wp end_segment _ _ _ _ => wp_call end_segment_raises
    | |- wp (evacuate _ _) _ _ _ _ => wp_call evacuate_raises
    | |- wp has_changes _ _ _ _ => wp_enter; wp_go; left; by eexists
    | |- wp require_not_overtaken _ _ _ _ => wp_call require_not_overtaken_raises
    | |- wp survey _ _ _ _ => wp_call survey_raises; [intros [] ?; (done || by left)|]
    | |- wp (take_over _ _ _) _ _ _ _ => wp_call take_over_raises
    end.
  all: try (intros exception ?; by apply (Hhost _ (view s contents))).
  all: try (intros [] _; wp_go; by left).
  all: first
    [ intros exception [?|[-> Hwritable]];
        [by apply (Hhost _ (view s contents))|right; left; split; [|reflexivity]]
    | intros [] Hwritable; wp_go; left ].
  all: cbn [allows Spec.outcomes]; unfold Spec.may_change; cbn [view Spec.settings Spec.writable].
  all: by rewrite Hwritable.
Qed.

Lemma create_volume_empty anchor epoch now s t :
  Blank s →
  wp (perform (Call_create_volume anchor epoch now))
    (λ _ s' _, view s' ∅ = empty_volume (Spec.settings (view s ∅)) now) (λ _ _ _, True) s t.
Proof.
  intros Hblank. unfold perform. wp_step. wp_enter. wp_go. wp_enter. wp_go.
  wp_skip; [done|]. intros ? _. wp_go. unfold empty_volume, view. fields.
  cbn [Spec.settings Spec.uid Spec.gid]. destruct Hblank. unfold switched, blank_state. fields.
  by rewrite !insert_empty.
Qed.
End Upkeep.
