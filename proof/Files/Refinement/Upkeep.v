(** Upkeep touches nothing that the specification knows, and refuses only as it says. *)
From BesFS Require Export Refinement.View Journal.Needs Logic.Raises Logic.Phases.

Definition refuses (errnos : list Z) (exception : Exception) : Prop :=
  match exception with Refusal errno => bool_decide (errno ∈ errnos) | _ => True end.

Definition hostless (exception : Exception) : Prop :=
  match exception with Refusal _ | Bug => True | _ => False end.

Section Upkeep.
Context {platform : Platform}.
Notation only errnos action := (raises_only sound (refuses errnos) action).

Lemma seal_each_raises errnos segment offset pages : only errnos (seal_each segment offset pages).
Proof. revert offset. induction pages; intros; cbn [seal_each]; repeat raises_step. Qed.

Lemma unseal_each_raises errnos segment offset pages :
  only errnos (unseal_each segment offset pages).
Proof. revert offset. induction pages; intros; cbn [unseal_each]; repeat raises_step. Qed.
Hint Resolve seal_each_raises unseal_each_raises : keeps.

Lemma store_raises errnos runs : only errnos (store runs).
Proof. repeat raises_step. Qed.

Lemma settle_raises errnos : only errnos settle.
Proof. repeat raises_step. Qed.

Lemma stage_raises errnos : only errnos stage.
Proof. repeat raises_step. Qed.

Lemma read_message_raises errnos link kind both : only errnos (read_message link kind both).
Proof. repeat raises_step. Qed.

Lemma store_pieces_raises errnos pieces : only errnos (store_pieces pieces).
Proof. repeat raises_step. Qed.
Hint Resolve store_raises settle_raises stage_raises read_message_raises store_pieces_raises :
  keeps.

Lemma scan_rows_raises errnos start stop leaves : only errnos (scan_rows start stop leaves).
Proof. repeat raises_step. Qed.
Hint Resolve scan_rows_raises : keeps.

Lemma choose_kept_raises (strict : bool) :
  only (if strict then [EBUSY] else []) (choose_kept strict).
Proof. unfold choose_kept. destruct strict; cbn [andb]; repeat raises_step. Qed.
Hint Resolve choose_kept_raises : keeps.

(** The action is refused on a read-only volume if it [writes], and else only with [errnos]. *)
Definition Guarded {A} (writes : bool) errnos (action : M A) : Prop := ∀ s t,
  let passes := implb writes (s_writable s) in
  wp action (λ _ _ _, passes = true)
    (λ exception _ _, if passes then refuses errnos exception else exception = Refusal EROFS) s t.

Lemma unguarded {A} errnos (action : M A) : only errnos action → Guarded false errnos action.
Proof. intros Haction s t. by wp_apply Haction. Qed.

Lemma guarded {A} errnos (rest : M A) :
  only errnos rest → Guarded true errnos (let! _ := require_writable in rest).
Proof.
  intros Hrest s t. cbn [implb]. wp_step. wp_enter. do 2 wp_step.
  destruct (s_writable s); cbn [negb]; wp_go; [by wp_apply Hrest|done].
Qed.

Lemma append_commit_guarded whole (strict : bool) header version now :
  Guarded true (if strict then [EBUSY] else []) (append_commit whole strict header version now).
Proof. apply guarded. repeat raises_step. Qed.

Lemma write_commit_guarded whole (strict : bool) header version now :
  Guarded true (if strict then [EBUSY] else []) (write_commit whole strict header version now).
Proof.
  intros s t. cbv zeta. wp_enter. wp_step. wp_apply append_commit_guarded; [intros ???; exact id|].
  intros ??? ->. wp_step. wp_apply settle_raises; [intros ???; exact id|intros; by wp_go].
Qed.

Lemma begin_commit_guarded now : Guarded false [] (begin_commit now).
Proof.
  apply unguarded. intros s t. wp_enter. do 3 wp_step. destruct (s_writable s) eqn:Hwritable.
  - wp_step. wp_call (ltac:(repeat raises_step) : only [] has_changes); [done|]. intros ? _.
    wp_go; [|done]. wp_apply append_commit_guarded; [by rewrite Hwritable|intros; by wp_go].
  - by wp_go.
Qed.

Lemma checkpoint_guarded header (strict : bool) now :
  Guarded true (if strict then [EBUSY] else []) (checkpoint header strict now).
Proof.
  intros s t. cbv zeta. wp_enter.
  wp_go; (wp_apply write_commit_guarded; [intros ???; exact id|]); intros; by wp_go.
Qed.

Lemma commit_guarded now : Guarded false [] (commit now).
Proof.
  apply unguarded. intros s t. wp_enter. do 3 wp_step. destruct (s_writable s) eqn:Hwritable.
  - wp_step. wp_call (ltac:(repeat raises_step) : only [] has_changes); [done|]. intros ? _. wp_go.
    + wp_apply write_commit_guarded; [by rewrite Hwritable|intros; by wp_go].
    + wp_apply settle_raises; [eauto|intros; by wp_go].
  - wp_go. wp_apply settle_raises; [eauto|intros; by wp_go].
Qed.

(** [skip_journal] asks again whether the volume is writable, and gets the same answer. *)
Definition Writing errnos (action : M unit) : Prop := ∀ s t,
  s_writable s = true → wp action (λ _ _ _, True) (λ exception _ _, refuses errnos exception) s t.

Lemma writing_bind {A} errnos (first : M A) rest :
  only errnos first → keeps sound (λ s _, s_writable s = true) first →
  (∀ value, Writing errnos (rest value)) → Writing errnos (bind first rest).
Proof.
  intros Hfirst Hkeeps Hrest s t Hwritable. wp_step.
  wp_apply (wp_and _ _ _ _ _ _ _ _ (Hfirst s t) (Hkeeps s t Hwritable)); [tauto|].
  intros ??? []. by apply Hrest.
Qed.

Lemma writing_skip errnos : Writing errnos (let! _ := skip_journal in ret tt).
Proof. intros s t Hwritable. wp_step. wp_enter. wp_step. wp_enter. by wp_go. Qed.

Lemma writing_guarded errnos rest :
  Writing errnos rest → Guarded true errnos (let! _ := require_writable in rest).
Proof.
  intros Hrest s t. cbn [implb]. wp_step. wp_enter. do 2 wp_step.
  destruct (s_writable s) eqn:?; cbn [negb]; wp_go; [by wp_apply Hrest|done].
Qed.

Ltac writing := apply writing_guarded; repeat (cbv zeta; lazymatch goal with
  | |- Writing _ (bind skip_journal _) => apply writing_skip
  | |- Writing _ (bind _ _) => apply writing_bind; [repeat raises_step|repeat keeps_step|intro]
  | |- Writing _ (raise _) => intros ???; by wp_go
  | |- Writing _ (match ?x with _ => _ end) => case x; intros
  end).

Lemma add_bookmark_guarded name now :
  Guarded true [EBUSY; EINVAL; ENAMETOOLONG; EEXIST] (add_bookmark name now).
Proof. writing. Qed.

Lemma remove_bookmark_guarded name : Guarded true [ENOENT] (remove_bookmark name).
Proof. writing. Qed.

Lemma upkeep_hostless call :
  is_upkeep call = true → meets_host call = false → raises_only sound hostless (perform call).
Proof.
  destruct call; intros [=] [=]; cbv beta iota delta [perform]; repeat raises_step.
Qed.

Notation check writes fs := (if writes then Spec.may_change fs else Ok tt).

Lemma guarded_tends `{!Inhabited A} contents (wrap : A → Value) (writes : bool) errnos (action :
  M A) s t :
  Guarded writes errnos action →
  let tends := Specification.Spec.tends (view s contents) wrap (check writes (view s contents))
    errnos in
  wp (let! value := action in ret (wrap value)) (λ value _ _, tends (Ok (value, view s contents)))
    (λ exception _ _, ∀ errno, exception = Refusal errno → tends (Raise exception)) s t.
Proof.
  intros Haction. cbv zeta.
  replace (check writes (view s contents))
    with (if implb writes (s_writable s) then Ok tt else Raise (Refusal EROFS)); cycle 1.
  { unfold Spec.may_change. cbn [view Spec.settings Spec.writable].
    by destruct writes, (s_writable s). }
  wp_step. wp_apply Haction.
  - intros ? _ _ Hrefused errno ->. destruct (implb _ _).
    + exists (Raise (Refusal errno)). split; [done|]. intros ? [= <-].
      by eapply elem_of_list_fmap_1, bool_decide_unpack.
    + rewrite Hrefused. by exists (Ok inhabitant).
  - intros value ?? ->. wp_go. by exists (Ok value).
Qed.

#[local] Instance stretch_inhabited : Inhabited Stretch := populate (mkStretch (mkRows [] []) []).

Lemma upkeep_allowed contents call s t :
  is_upkeep call = true →
  wp (perform call) (λ value _ _, allows (view s contents) call (Ok value) (view s contents))
    (λ exception _ _, ∀ errno, exception = Refusal errno →
       Specification.Spec.outcomes (view s contents) call (Raise exception)) s t.
Proof.
  destruct call; intros [=]; cbv beta iota delta [perform allows Specification.Spec.outcomes].
  all: lazymatch goal with
    | |- context [Spec.may_change] => apply (guarded_tends _ _ true)
    | _ => apply (guarded_tends _ _ false)
    end.
  all: lazymatch goal with
    | |- Guarded _ _ (checkpoint _ _ _) => apply checkpoint_guarded
    | |- Guarded _ _ (begin_commit _) => apply begin_commit_guarded
    | |- Guarded _ _ (commit _) => apply commit_guarded
    | |- Guarded _ _ (add_bookmark _ _) => apply add_bookmark_guarded
    | |- Guarded _ _ (remove_bookmark _) => apply remove_bookmark_guarded
    | |- Guarded true _ _ => apply guarded; repeat raises_step
    | |- Guarded false _ _ => apply unguarded; repeat raises_step
    end.
Qed.

Lemma upkeep_keeps_view contents call s t :
  is_upkeep call = true →
  wp (perform call) (λ _ s' _, view s' contents = view s contents)
    (λ _ s' _, view s' contents = view s contents) s t.
Proof.
  destruct call; intros [=]; cbv beta iota delta [perform]; wp_step.
  all: wp_skip; intros; wp_go; unfold view; fields; exact eq_refl.
Qed.

Lemma upkeep_refines contents call s t result s' t' :
  is_upkeep call = true → run (perform call) s t = (result, s', t') → sound t' →
  (∀ exception, result = Raise exception → unflawed exception) →
  view s' contents = view s contents ∧
  allows_or_fails (view s contents) call result (view s contents).
Proof.
  intros Hupkeep Hrun Hsound Hunflawed.
  pose proof (upkeep_keeps_view contents call s t Hupkeep) as Hview.
  pose proof (upkeep_allowed contents call s t Hupkeep) as Hallowed.
  eapply wp_run in Hview, Hallowed; [|eassumption..].
  destruct result as [|exception]; (split; [exact Hview|]); [by left|].
  specialize (Hunflawed _ eq_refl).
  assert ((∃ errno, exception = Refusal errno) ∨ from_host exception ∧ ¬ hostless exception)
    as [[errno E]|[? Hhost]] by (destruct exception; try done; eauto).
  { left. split; [by eapply Hallowed|done]. }
  right. split_and!; [done| |by eauto]. apply not_false_is_true. intros Hmemory. apply Hhost.
  exact (proj1 (wp_run _ _ _ _ _ _) (upkeep_hostless _ Hupkeep Hmemory s t) _ _ _ Hrun Hsound).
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
