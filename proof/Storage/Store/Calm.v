(** Only [fs_mmap] raises an alarm about memory, and a commit with no victims raises none. *)
From BesFS Require Export Logic.Raises Store.Shapes.

Definition no_alarm (exception : Exception) : Prop :=
  match exception with Alarm _ _ => False | _ => True end.

Definition no_memory_alarm (exception : Exception) : Prop :=
  match exception with Alarm BAD_MEMORY _ => False | _ => True end.

Section Calls.
Context {platform : Platform} (G : Assumption).

Section Allowed.
Context (allowed : Exception → Prop).
Context (Hplain : ∀ exception, is_plain exception = true → allowed exception).
Notation only := (raises_only G allowed).

Lemma raises_shaped : Shaped (λ A (action : M A), only action).
Proof using Hplain.
  split; intros; [apply raises_ret|apply raises_raise; auto|apply raises_gets|apply raises_modify|].
  by apply raises_bind.
Qed.

Lemma seal_each_only segment offset pages : only (seal_each segment offset pages).
Proof using. revert offset. induction pages; intros; cbn [seal_each]; repeat raises_step. Qed.

Lemma unseal_each_only segment offset pages : only (unseal_each segment offset pages).
Proof using. revert offset. induction pages; intros; cbn [unseal_each]; repeat raises_step. Qed.
End Allowed.
#[local] Hint Resolve seal_each_only unseal_each_only : keeps.

Lemma file_call_calm call :
  is_file_call call = true →
  (∃ length, call = Call_fs_mmap length) ∨ raises_only G no_memory_alarm (perform call).
Proof.
  intros Hfile. destruct (is_memory_call call) eqn:Hmemory.
  - destruct call; try discriminate Hmemory; [left; by eexists|right].
    cbv beta iota delta [perform]. repeat raises_step.
  - right. apply (file_call_shaped (λ A (action : M A), raises_only G no_memory_alarm action));
      [apply raises_shaped; by intros []|intros; repeat raises_step..|done|done].
Qed.

Notation calmly action s t :=
  (wp_if G action (λ _ _ _, True) (λ exception _ _, no_alarm exception) s t).

Lemma choose_kept_calm strict s t : s_victims s = ∅ → calmly (choose_kept strict) s t.
Proof.
  intros Hnone. wp_enter. wp_go.
  apply (wp_loop _ (λ _ _ s' _, s_victims s' = ∅)); [exact Hnone| |intros; by wp_go].
  intros _ number _ [] s1 t1 _ E. repeat (rewrite ?E, ?lookup_empty; wp_step); try done.
Qed.

Lemma append_commit_calm whole strict header version now s t :
  s_victims s = ∅ → calmly (append_commit whole strict header version now) s t.
Proof.
  intros Hnone. wp_enter.
  do 4 (wp_step; lazymatch goal with |- wp_if _ ?action _ _ _ _ =>
    wp_call (ltac:(repeat raises_step) : raises_only G no_alarm action); [done|intros _ _]
  end).
  wp_step. eapply (wp_mono _ _ (λ _ _ _, True)); [|intros ??? Hcalm; exact Hcalm|].
  - wp_go; [|done]. wp_apply choose_kept_calm; [exact Hnone|done|intros; by wp_go].
  - intros _ s1 t1 _. revert s1 t1.
    lazymatch goal with |- ∀ s t, wp_if _ ?rest _ _ s t => change (raises_only G no_alarm rest) end.
    repeat raises_step.
Qed.

Lemma write_commit_calm whole strict header version now s t :
  s_victims s = ∅ → calmly (write_commit whole strict header version now) s t.
Proof.
  intros Hnone. wp_enter. wp_step. wp_apply append_commit_calm; [done..|]. intros _ s1 t1 _.
  revert s1 t1. change (raises_only G no_alarm (let! _ := settle in ret tt)). repeat raises_step.
Qed.

Lemma create_volume_calm anchor epoch now s t :
  Blank s → calmly (perform (Call_create_volume anchor epoch now)) s t.
Proof.
  intros Hblank. assert (Hnone : s_victims s = ∅) by by destruct Hblank.
  cbv beta iota delta [perform]. wp_step. wp_enter. wp_go. wp_enter. wp_go.
  wp_apply write_commit_calm; [exact Hnone|done|intros; by wp_go].
Qed.
End Calls.
