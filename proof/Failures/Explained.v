(** No call fails, or halts the volume, without a cause. This holds from any state at all. *)
From BesFS Require Export Failures.Causes Generated.Calls.
From BesFS Require Import Logic.Tactics.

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

Lemma explained_bind {A B} (first : M A) (rest : A → M B) :
  explained first → (∀ value, explained (rest value)) → explained (bind first rest).
Proof. intros Hfirst Hrest s t ?. apply wp_bind. wp_apply Hfirst; [done..|]. apply Hrest. Qed.

Lemma explained_ret {A} (value : A) : explained (ret value).
Proof. intros ???. by wp_go. Qed.

Lemma explained_refusal {A} errno : explained (@raise A (Refusal errno)).
Proof. intros ???. wp_go. by apply calm_caused. Qed.

Lemma explained_bug {A} : explained (@raise A Bug).
Proof. intros ???. wp_go. by apply calm_caused. Qed.

Lemma explained_overflow {A} : explained (@raise A Overflow).
Proof. intros ???. wp_go. by apply calm_caused. Qed.

Lemma explained_gets {A} (field : State → A) : explained (gets field).
Proof. intros ???. by wp_go. Qed.

Lemma explained_must {A} (found : option A) : explained (must found).
Proof. destruct found; [apply explained_ret|apply explained_bug]. Qed.

Lemma explained_modify change :
  (∀ s, (s_full (change s), s_halt (change s)) = (s_full s, s_halt s)) → explained (modify change).
Proof. intros Hsame s t ?. wp_go. by injection (Hsame s) as -> ->. Qed.

Lemma explained_loop {Y C} items (carried : C) (body : Y → C → M C) :
  (∀ x c, explained (body x c)) → explained (loop items carried body).
Proof.
  intros ?. revert carried. induction items; intros; [apply explained_ret|by apply explained_bind].
Qed.

Lemma explained_search {Y C R} items carried (body : Y → C → M (Jump C R)) :
  (∀ x c, explained (body x c)) → explained (search items carried body).
Proof.
  intros ?. revert carried. induction items; intros; [apply explained_ret|].
  apply explained_bind; [done|]. intros []; [done|apply explained_ret..].
Qed.

Create HintDb explained discriminated.
#[local] Hint Constants Opaque : explained.

Ltac explain_step :=
  lazymatch goal with |- explained ?action =>
    lazymatch action with
    | bind _ _ => simple apply explained_bind; [|intro]
    | ret _ => simple apply explained_ret
    | raise (Refusal _) => simple apply explained_refusal
    | raise Bug => simple apply explained_bug
    | raise Overflow => simple apply explained_overflow
    | gets _ => simple apply explained_gets
    | must _ => simple apply explained_must
    | modify _ => simple apply explained_modify; intro; exact eq_refl
    | loop _ _ _ => simple apply explained_loop; intros ? ?
    | search _ _ _ => simple apply explained_search; intros ? ?
    | let _ := _ in _ => cbv zeta
    | match ?x with _ => _ end => case x; intros
    | raise _ => fail
    | _ =>
        first
          [ solve [auto with explained nocore]
          | let f := head_of action in
            let body := eval cbv beta delta [f] in action in
            change (explained body) ]
    end
  end; cbv beta.

(** Goes through an action and all that it calls, but for the functions that have a hint. *)
Ltac explain := repeat explain_step.

(** * The environment *)

Lemma explained_note event : explained (note event).
Proof. intros ???. wp_go. by apply calm_event. Qed.

Lemma explained_ask request : explained (ask request).
Proof. intros ???. wp_go. by apply calm_event. Qed.

Lemma explained_demand request : explained (demand request).
Proof. intros ???. wp_go; [by apply calm_event|by apply failed_request]. Qed.

#[local] Hint Resolve explained_note explained_ask explained_demand : explained.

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
  - intros ? segment ? ? s' t' _ [Hcalm ?]. wp_go; [split; [by apply calm_event|done]|].
    pose proof (calm_ended _ _ (Sync segment) None _ Hcalm).
    split_and!; [apply Hcalm|by eexists|do 2 right; eauto].
  - intros _ s' t' [Hcalm _]. wp_go; exact Hcalm.
Qed.

#[local] Hint Resolve explained_seal_each explained_unseal_each explained_require_room
  explained_require_running explained_raise_alarm explained_require_not_overtaken
  explained_take_tail explained_sync_segments : explained.

Lemma explained_settle : explained settle.
Proof.
  unfold settle. apply explained_bind; [explain|]. intros _ s t Hcalm. do 5 wp_step.
  apply (wp_mono _ _ (λ _ s' t', calm s' t') _ _ _ _ _) with (2 := λ _ _ _, id).
  - wp_go; [|exact (calm_event _ _ _ _ Hcalm)|by apply failed_request|done].
    apply overtaken_caused; [apply Hcalm|reflexivity|]. eexists. left.
    split; [by eapply calm_ended|done].
  - intros _. lazymatch goal with
    | |- ∀ s t, _ → wp_if _ ?action _ _ _ _ => change (explained action)
    end. explain.
Qed.

#[local] Hint Resolve explained_settle : explained.

(** * All the rest. Large functions with many callers are gone through once. *)

Lemma explained_store runs : explained (store runs).
Proof. explain. Qed.

Lemma explained_read_bytes node offset size : explained (read_bytes node offset size).
Proof. explain. Qed.

Lemma explained_collect node : explained (collect node).
Proof. explain. Qed.

Lemma explained_walk directory path follow slashed : explained (walk directory path follow slashed).
Proof. explain. Qed.

#[local] Hint Resolve explained_store explained_read_bytes explained_collect explained_walk :
  explained.

Lemma explained_resize_file node size now : explained (resize_file node size now).
Proof. explain. Qed.

Lemma explained_write_commit whole header version now :
  explained (write_commit whole header version now).
Proof. explain. Qed.

#[local] Hint Resolve explained_resize_file explained_write_commit : explained.

Lemma explained_call call : explained (perform call).
Proof. destruct call; cbv beta iota delta [perform]; explain. Qed.
End Explained.

(** Every failure has its cause, so has every halt, and no call marks the volume as full. *)
Theorem call_has_causes {platform : Platform} call s t result s' t' :
  run (perform call) s t = (result, s', t') →
  (∀ exception, result = Raise exception → justified s t s' t' exception) ∧
  halts_with_cause s t s' t' result ∧ s_full s' = s_full s.
Proof.
  intros Hrun. assert (Hcalm : Calm s t (s_full s) (s_halt s) t) by (constructor; auto).
  pose proof (proj1 (wp_run _ _ _ _ _ _) (explained_call s t call s t Hcalm) _ _ _ Hrun I) as Hend.
  destruct result as [value|exception].
  - destruct Hend. split_and!; [done|unfold halts_with_cause; tauto|done].
  - destruct Hend as (? & ? & ?). split_and!; [by intros ? [= <-]|done..].
Qed.

Corollary no_failure_without_cause {platform : Platform} call s t exception s' t' :
  run (perform call) s t = (Raise exception, s', t') → justified s t s' t' exception.
Proof. intros [Hcause _]%call_has_causes. by apply Hcause. Qed.
