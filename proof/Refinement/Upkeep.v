(** Upkeep touches nothing that the specification knows, and refuses only a read-only volume. *)
From BesFS Require Export Refinement.View Model.Runs Logic.Tactics.

Section Raises.
Context {platform : Platform} (allowed : Exception → Prop).

Definition raises_only {A} (action : M A) : Prop :=
  ∀ s t, wp action (λ _ _ _, True) (λ exception _ _, allowed exception) s t.

Lemma raises_bind {A B} (first : M A) (rest : A → M B) :
  raises_only first → (∀ value, raises_only (rest value)) → raises_only (bind first rest).
Proof. intros Hfirst Hrest s t. apply wp_bind. wp_apply Hfirst; [done|]. intros. apply Hrest. Qed.

Lemma raises_loop {Y C} items (carried : C) (body : Y → C → M C) :
  (∀ x c, raises_only (body x c)) → raises_only (loop items carried body).
Proof.
  intros Hbody s t. apply (wp_loop _ (λ _ _ _ _, True)); [done| |done]. intros. apply Hbody.
Qed.

Lemma raises_search {Y C R} items carried (body : Y → C → M (Jump C R)) :
  (∀ x c, raises_only (body x c)) → raises_only (search items carried body).
Proof.
  intros Hbody s t. apply (wp_search _ (λ _ _ _ _, True)); [done| |done].
  intros. wp_apply Hbody; [done|]. by intros [].
Qed.

Lemma raises_ret {A} (value : A) : raises_only (ret value).
Proof. intros ??. by wp_go. Qed.
Lemma raises_raise {A} exception : allowed exception → raises_only (@raise A exception).
Proof. intros ???. by wp_go. Qed.
Lemma raises_must {A} (found : option A) : allowed Bug → raises_only (must found).
Proof. intros ???. by wp_go. Qed.
Lemma raises_gets {A} (field : State → A) : raises_only (gets field).
Proof. intros ??. by wp_go. Qed.
Lemma raises_modify change : raises_only (modify change).
Proof. intros ??. by wp_go. Qed.
Lemma raises_note event : raises_only (note event).
Proof. intros ??. by wp_go. Qed.
Lemma raises_ask request : raises_only (ask request).
Proof. intros ??. by wp_go. Qed.
Lemma raises_fresh_id : raises_only env_fresh_id.
Proof. intros ??. by wp_go. Qed.
End Raises.

Create HintDb raises discriminated.
#[local] Hint Constants Opaque : raises.
#[local] Hint Resolve raises_ret raises_gets raises_modify raises_note raises_ask raises_fresh_id
  : raises.

Local Ltac raises_step :=
  lazymatch goal with |- raises_only ?allowed ?action =>
    lazymatch action with
    | bind _ _ => simple apply raises_bind; [|intro]
    | loop _ _ _ => simple apply raises_loop; intros ? ?
    | search _ _ _ => simple apply raises_search; intros ? ?
    | raise _ => simple apply raises_raise; done
    | must _ => simple apply raises_must; done
    | let _ := _ in _ => cbv zeta
    | match ?x with _ => _ end => case x; intros
    | _ =>
        first
          [ solve [auto with raises nocore]
          | let f := head_of action in
            let body := eval cbv beta delta [f] in action in change (raises_only allowed body) ]
    end
  end; cbv beta.

Definition no_refusal (exception : Exception) : Prop :=
  match exception with Refusal _ => False | _ => True end.

Section Upkeep.
Context {platform : Platform}.
Notation never_refuses action := (raises_only no_refusal action).

Lemma seal_each_raises segment offset pages : never_refuses (seal_each segment offset pages).
Proof. revert offset. induction pages; intros; cbn [seal_each]; repeat raises_step. Qed.

Lemma unseal_each_raises segment offset pages : never_refuses (unseal_each segment offset pages).
Proof. revert offset. induction pages; intros; cbn [unseal_each]; repeat raises_step. Qed.
Hint Resolve seal_each_raises unseal_each_raises : raises.

Lemma store_raises runs : never_refuses (store runs).
Proof. repeat raises_step. Qed.

Lemma settle_raises : never_refuses settle.
Proof. repeat raises_step. Qed.
Hint Resolve store_raises settle_raises : raises.

Notation refuses_read_only action s t :=
  (wp action (λ _ _ _, s_writable s = true)
     (λ exception _ _, no_refusal exception ∨ exception = Refusal EROFS ∧ s_writable s = false) s t).

Lemma after_require_writable (rest : M unit) s t :
  never_refuses rest → refuses_read_only (let! _ := require_writable in rest) s t.
Proof. intros Hrest. wp_step. wp_enter. wp_go; [by right|]. wp_apply Hrest; auto. Qed.

Lemma write_commit_raises whole header version now s t :
  refuses_read_only (write_commit whole header version now) s t.
Proof. wp_enter. apply after_require_writable. repeat raises_step. Qed.

Lemma take_over_raises epoch listed s t : refuses_read_only (take_over epoch listed) s t.
Proof. wp_enter. apply after_require_writable. repeat raises_step. Qed.

Lemma checkpoint_raises header now s t : refuses_read_only (checkpoint header now) s t.
Proof. wp_enter. wp_go. wp_apply write_commit_raises; [done|]. intros. by wp_go. Qed.

Lemma commit_raises now : never_refuses (commit now).
Proof.
  intros s t. wp_enter. wp_go; [wp_enter; wp_go|..].
  1: wp_apply write_commit_raises; [intuition congruence|intros; by wp_go].
  all: wp_apply settle_raises; [done|intros; by wp_go].
Qed.

Lemma evacuate_raises victims strict : never_refuses (evacuate victims strict).
Proof. repeat raises_step. Qed.

Lemma survey_raises : raises_only (.= Bug) survey.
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
  { intros [] ? ? ?; try done; [right; right; by eauto 6 using I..|by left]. }
  destruct call; try discriminate; intros _; unfold perform; wp_step.
  1: wp_call checkpoint_raises. 3: wp_call commit_raises. 5: wp_call evacuate_raises.
  8: wp_call survey_raises; [by left|]. 9: wp_call take_over_raises.
  7: { wp_enter. wp_go. left. by eexists. }
  all: try (intros exception ?; by apply (Hhost _ (view s contents))).
  all: try (intros [] _; wp_go; by left).
  1,3: intros exception [?|[-> Hwritable]]; [by apply (Hhost _ (view s contents))|right; left].
  1,2: split; [|reflexivity].
  3,4: intros [] Hwritable; wp_go; left.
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
