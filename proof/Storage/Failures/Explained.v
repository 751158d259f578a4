(** No call fails, or halts the volume, without a cause. This holds from any state at all. *)
From BesFS Require Export Failures.Causes Generated.PagedCalls.
From BesFS Require Import Store.Everywhere.

Lemma numbers_taken (segments : gmap Z bytes) stop :
  (∀ number, 0 < number < stop → is_Some (segments !! number)) → stop ≤ key_count segments + 1.
Proof.
  intros Htaken. assert (Hkeys : seqZ 1 (stop - 1) ⊆+ (map_to_list segments).*1).
  { apply NoDup_submseteq; [apply NoDup_seqZ|]. intros number ?%elem_of_seqZ.
    destruct (Htaken number) as [segment ?%elem_of_map_to_list]; [lia|].
    apply elem_of_list_fmap. by exists (number, segment). }
  apply submseteq_length in Hkeys. rewrite seqZ_length, fmap_length in Hkeys.
  unfold key_count, size, map_size. lia.
Qed.

Section Explained.
Context {platform : Platform} (start : State) (past : Trace).

(** What holds at every step of a call that began in [start] after [past], until it raises. *)
Record Calm (full : bool) (halt : Z) (t : Trace) : Prop := {
  calm_full : full = s_full start;
  calm_halt : halt = s_halt start ∨ halt = RUNNING;
  calm_trace : past `suffix_of` t;
}.
Notation calm s t := (Calm (s_full s) (s_halt s) t).

Definition Caused (exception : Exception) s t : Prop :=
  s_full s = s_full start ∧ justified start past s t exception ∧
  halts_with_cause start past s t (@Raise unit exception).

Definition explained {A} (action : M A) : Prop :=
  ∀ s t, calm s t → wp_if anything action (λ _ s' t', calm s' t') Caused s t.

Lemma calm_event full halt event t : Calm full halt t → Calm full halt (event :: t).
Proof. intros []. constructor; [done..|by apply suffix_cons_r]. Qed.

Lemma calm_ended full halt request answer t :
  Calm full halt t → ended_with past (Asked request answer :: t) request answer.
Proof. intros [_ _ [events ->]]. by exists events. Qed.

Lemma calm_caused exception s t :
  calm s t → justified start past s t exception → Caused exception s t.
Proof. intros [] ?. unfold Caused, halts_with_cause. tauto. Qed.

Lemma failed_request request s t : calm s t → Caused HostFailure s (Asked request None :: t).
Proof. intros ?. apply calm_caused; [by apply calm_event|]. eexists. by eapply calm_ended. Qed.

Lemma overtaken_caused s t :
  s_full s = s_full start → s_halt s = OVERTAKEN → overtaken past s t →
  Caused (Halted OVERTAKEN) s t.
Proof. unfold Caused, halts_with_cause, justified. tauto. Qed.

(** * Actions, by their shape *)

Lemma explained_modify change :
  (∀ s, (s_full (change s), s_halt (change s)) = (s_full s, s_halt s)) → explained (modify change).
Proof. intros Hsame s t ?. wp_go. by injection (Hsame s) as -> ->. Qed.

Lemma explained_shaped : Shaped (@explained).
Proof.
  split.
  - intros ?????. by wp_go.
  - intros ? exception ????. wp_go. apply calm_caused; [done|by destruct exception].
  - intros ?????. by wp_go.
  - intros change Hsame. apply explained_modify. intros s.
    exact (f_equal (λ storage, (storage_full storage, storage_halt storage)) (Hsame s)).
  - intros ???? Hfirst Hrest s t ?. apply wp_bind. wp_apply Hfirst; [done..|]. apply Hrest.
Qed.

Lemma explained_overflow A : explained (@raise A Overflow).
Proof. intros ???. wp_go. by apply calm_caused. Qed.
#[local] Hint Resolve explained_overflow : shapes.

Notation explained_bind := (shaped_bind _ explained_shaped).

(** Goes through an action and all that it calls, but for the functions that have a hint. *)
Ltac explain := repeat lazymatch goal with
  | |- explained (modify _) => simple apply explained_modify; intro; exact eq_refl
  | _ => shape_step explained_shaped
  end.

(** * The environment *)

Lemma explained_note event : explained (note event).
Proof. intros ???. wp_go. by apply calm_event. Qed.

Lemma explained_ask request : explained (ask request).
Proof. intros ???. wp_go. by apply calm_event. Qed.

Lemma explained_demand request : explained (demand request).
Proof. intros ???. wp_go; [by apply calm_event|by apply failed_request]. Qed.

#[local] Hint Resolve explained_note explained_ask explained_demand : shapes.

Lemma explained_seal_each segment offset pages : explained (seal_each segment offset pages).
Proof. revert offset. induction pages; intros; cbn [seal_each]; explain. Qed.

Lemma explained_unseal_each segment offset pages : explained (unseal_each segment offset pages).
Proof. revert offset. induction pages; intros; cbn [unseal_each]; explain. Qed.

(** * The functions that raise more than refusals, or halt the volume *)

Lemma explained_require_room : explained require_room.
Proof.
  intros s t Hcalm. wp_enter. wp_go; [|done]. apply calm_caused; [done|]. left.
  by rewrite <-(calm_full _ _ _ Hcalm).
Qed.

Lemma explained_require_running : explained require_running.
Proof.
  intros s t Hcalm. wp_enter. wp_go; [|done]. apply calm_caused; [done|]. left.
  by destruct (calm_halt _ _ _ Hcalm).
Qed.

Lemma explained_raise_alarm subject segment : explained (raise_alarm subject segment).
Proof.
  intros s t Hcalm. wp_enter. wp_go; [|by apply calm_caused].
  split_and!; [apply Hcalm|done|by do 2 right].
Qed.

Lemma explained_require_not_overtaken : explained require_not_overtaken.
Proof.
  intros s t Hcalm. wp_enter. wp_go; [|by apply calm_event|by apply failed_request].
  apply overtaken_caused; [apply Hcalm|reflexivity|]. eexists. right.
  split; [by eapply calm_ended|by split].
Qed.

Lemma explained_end_segment : explained end_segment.
Proof. explain. Qed.

Lemma explained_take_tail size : explained (take_tail size).
Proof.
  intros s t Hcalm. wp_enter. wp_go; [exact Hcalm|].
  wp_apply explained_end_segment; [done..|]. intros _ s1 t1 Hended. wp_go.
  apply (wp_search_range _ (λ next _ s' t', s' = s1 ∧ t' = t1 ∧
    ∀ number, 0 < number < next → is_Some (s_segments s1 !! number))).
  - split_and!; [done..|lia].
  - intros next _ ? ? _ (-> & -> & Htaken). wp_go; [exact (calm_event _ _ _ _ Hended)|].
    split_and!; [done..|]. intros number ?.
    destruct (decide (number = next)) as [->|]; [done|apply Htaken; lia].
  - intros _ ? ? (-> & -> & Htaken). wp_go. apply calm_caused; [done|]. right.
    pose proof (numbers_taken _ _ Htaken). intros. apply Htaken. lia.
Qed.

Lemma explained_sync_segments : explained sync_segments.
Proof.
  unfold sync_segments. do 2 (apply explained_bind; [explain|intro]).
  intros s t [Hfull _ ?]. wp_go.
  apply (wp_loop _ (λ _ _ s' t', Calm (s_full s') RUNNING t' ∧ s_halt s' = SYNC_FAILED)).
  - split; [constructor; [exact Hfull|by right|done]|reflexivity].
  - intros ? segment ? ? s' t' _ [Hcalm ?]. wp_go; [split; [by apply calm_event|done]..|].
    pose proof (calm_ended _ _ (Sync segment) None _ Hcalm).
    split_and!; [apply Hcalm|by eexists|do 2 right; eauto].
  - intros _ s' t' [Hcalm _]. wp_go; exact Hcalm.
Qed.

#[local] Hint Resolve explained_seal_each explained_unseal_each explained_require_room
  explained_require_running explained_raise_alarm explained_require_not_overtaken
  explained_take_tail explained_sync_segments : shapes.

Lemma explained_settle : explained settle.
Proof.
  unfold settle. do 2 (apply explained_bind; [explain|intros _]). intros s t Hcalm. do 5 wp_step.
  apply (wp_mono _ _ (λ _ s' t', calm s' t') _ _ _ _ _) with (2 := λ _ _ _, id).
  - wp_go; [|exact (calm_event _ _ _ _ Hcalm)|by apply failed_request|done].
    apply overtaken_caused; [apply Hcalm|reflexivity|]. eexists. left.
    split; [by eapply calm_ended|done].
  - intros _. lazymatch goal with
    | |- ∀ s t, _ → wp_if _ ?action _ _ _ _ => change (explained action)
    end. explain.
Qed.

#[local] Hint Resolve explained_settle : shapes.

(** * All the rest. Large functions with many callers are gone through once. *)

Lemma explained_append_batch texts size : explained (append_batch texts size).
Proof. explain. Qed.

Lemma explained_read_message link kind both : explained (read_message link kind both).
Proof. explain. Qed.
#[local] Hint Resolve explained_append_batch explained_read_message : shapes.

Lemma explained_append_commit whole strict header version now :
  explained (append_commit whole strict header version now).
Proof.
  pose proof (flush_shaped _ explained_shaped explained_append_batch).
  pose proof (stage_shaped _ explained_shaped explained_overflow).
  pose proof (scan_rows_shaped _ explained_shaped explained_overflow explained_read_message).
  explain.
Qed.

Lemma explained_load root : explained (load root).
Proof. explain. Qed.
#[local] Hint Resolve explained_append_commit explained_load : shapes.

Lemma explained_calls call : explained (perform call) ∧ explained (paged_perform call).
Proof.
  destruct (commits call) eqn:Hcommits.
  { rewrite commits_unpaged by done. enough (explained (perform call)) by by split.
    destruct call; try discriminate Hcommits; cbv beta iota delta [perform]; explain. }
  destruct (is_memory_call call) eqn:Hmemory.
  { destruct call; try discriminate Hmemory; cbv beta iota delta [perform paged_perform];
      split; explain. }
  destruct (is_upkeep call) eqn:Hupkeep.
  - apply (upkeep_shaped _ explained_shaped); try assumption; intros; explain.
  - apply (file_call_shaped _ explained_shaped); [intros; explain..| |assumption].
    unfold is_file_call. rewrite Hupkeep. by destruct call.
Qed.
End Explained.

Section Causes.
Context {platform : Platform}.

Definition has_causes {A} (action : M A) : Prop := ∀ s t result s' t',
  run action s t = (result, s', t') →
  (∀ exception, result = Raise exception → justified s t s' t' exception) ∧
  halts_with_cause s t s' t' result ∧ s_full s' = s_full s.

Lemma explained_causes {A} (action : M A) : (∀ s t, explained s t action) → has_causes action.
Proof.
  intros Hexplained s t result s' t' Hrun.
  assert (Hcalm : Calm s t (s_full s) (s_halt s) t) by (constructor; auto).
  pose proof (proj1 (wp_run _ _ _ _ _ _) (Hexplained s t s t Hcalm) _ _ _ Hrun I) as Hend.
  destruct result as [value|exception].
  - destruct Hend. split_and!; [done|unfold halts_with_cause; tauto|done].
  - destruct Hend as (? & ? & ?). split_and!; [by intros ? [= <-]|done..].
Qed.

(** Every failure has its cause, so has every halt, and no call marks the volume as full. *)
Theorem paged_call_has_causes call : has_causes (paged_perform call).
Proof. apply explained_causes. intros. apply explained_calls. Qed.

Theorem call_has_causes call : has_causes (perform call).
Proof. apply explained_causes. intros. apply explained_calls. Qed.

Corollary no_failure_without_cause call s t exception s' t' :
  run (perform call) s t = (Raise exception, s', t') → justified s t s' t' exception.
Proof. intros [Hcause _]%call_has_causes. by apply Hcause. Qed.
End Causes.
