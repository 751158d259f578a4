(** Between the two halves of a commit the host forgets nothing, and the second half makes durable
    all that the first left to it. *)
From BesFS Require Export Store.Appends.

(** Events went by, but no swap, no removal and no restart. *)
Inductive routine_since (start : Trace) : Trace → Prop :=
| routine_none : routine_since start start
| routine_more event t :
    match event with Asked (SwapAnchor _ _ | Remove _) _ | Restart => False | _ => True end →
    routine_since start t → routine_since start (event :: t).

(** Whatever the host owes is durable, or in one of these segments. *)
Definition queued (syncing : list bytes) (t : Trace) : Prop :=
  ∀ segment position byte state, owed t segment position = Some (byte, state) →
    state = Synced ∨ segment ∈ syncing.

(** By [t'], what was owed of these segments at [t] is durable, and so is all that was already. *)
Definition saves (syncing : list bytes) (t t' : Trace) : Prop :=
  ∀ segment position byte state, owed t segment position = Some (byte, state) →
    state = Synced ∨ segment ∈ syncing → owed t' segment position = Some (byte, Synced).

(** The segments that were waiting have been synced, or still wait, with the anchor untouched. *)
Definition Progress (syncing : list bytes) t (syncing' : list bytes) t' : Prop :=
  syncing' = syncing ∧ routine_since t t' ∨ saves syncing t t'.

Lemma no_progress syncing t : Progress syncing t syncing t.
Proof. left. split; [done|constructor]. Qed.

Lemma routine_extends t t' : routine_since t t' → ∃ events, t' = events ++ t.
Proof. induction 1 as [|event ? _ _ [events ->]]; [by exists []|by exists (event :: events)]. Qed.

Lemma routine_owed t t' segment position byte state :
  append_only t' → routine_since t t' → owed t segment position = Some (byte, state) →
  ∃ now, owed t' segment position = Some (byte, now) ∧ (state = Synced → now = Synced).
Proof.
  intros A Hroutine E. induction Hroutine as [|event t' Hevent _ IH]; [by exists state|].
  destruct (IH (proj2 A)) as (now & Enow & Hstays).
  destruct (owed_cases event t' segment position)
    as [[? W]|[->|[(? & ? & ? & _ & Epending & ->)|[-> _]]]]; [|by exists now| |done].
  - destruct (written_once _ _ _ _ _ byte A W). apply owed_wrote. by rewrite Enow.
  - rewrite Enow in Epending. injection Epending as <- ->. eexists. by split; [|intros ?%Hstays].
Qed.

Lemma saves_nothing t : saves [] t t.
Proof. by intros ???? ? [->|?%elem_of_nil]. Qed.

Lemma saves_later syncing t events t' :
  append_only (events ++ t') → saves syncing t t' → saves syncing t (events ++ t').
Proof. intros ? Hsaves ??????. eapply durable_stays, Hsaves; done. Qed.

Lemma saves_earlier syncing t t1 t' :
  append_only t1 → routine_since t t1 → saves syncing t1 t' → saves syncing t t'.
Proof.
  intros A Hroutine Hsaves ???? (now & E & ?)%(routine_owed _ _ _ _ _ _ A Hroutine) ?.
  apply (Hsaves _ _ _ _ E). tauto.
Qed.

Lemma wp_saves {A} syncing start (action : M A) (Q : A → _ → _ → Prop) (X : _ → _ → _ → Prop) s t :
  saves syncing start t →
  wp_if orderly action (λ value s' t', saves syncing start t' → Q value s' t')
    (λ exception s' t', saves syncing start t' → X exception s' t') s t →
  wp_if orderly action Q X s t.
Proof.
  rewrite !wp_run. intros Hsaves Hspec result s' t' Hrun G. specialize (Hspec _ _ _ Hrun G).
  apply run_extends in Hrun as [events ->].
  apply (saves_later _ _ events) in Hsaves; [|apply G]. destruct result; auto.
Qed.

Lemma owed_sync segment answer t other position :
  owed (Asked (Sync segment) answer :: t) other position =
  (λ '(byte, state), (byte,
     match state with
     | Pending => if decide (segment = other) then if answer then Synced else Doubtful else Pending
     | _ => state
     end)) <$> owed t other position.
Proof. cbn. destruct (owed t other position) as [[? []]|]; cbn; by repeat case_decide. Qed.

Section Routine.
Context {platform : Platform} (G : Assumption) (start : Trace).
Notation kept action := (keeps G (λ _, routine_since start) action).

Ltac routine := repeat lazymatch goal with
  | |- keeps _ _ (ask _) => intros ? ? ?; wp_go; by constructor
  | |- keeps _ _ (note _) => intros ? ? ?; wp_go; by constructor
  | |- keeps _ _ env_fresh_id => intros ? ? ?; wp_go; by constructor
  | _ => keeps_step || keeps_enter
  end.

Lemma seal_each_routine segment offset pages : kept (seal_each segment offset pages).
Proof. revert offset. induction pages; intros; cbn [seal_each]; routine. Qed.

Lemma unseal_each_routine segment offset pages : kept (unseal_each segment offset pages).
Proof. revert offset. induction pages; intros; cbn [unseal_each]; routine. Qed.
Hint Resolve seal_each_routine unseal_each_routine : keeps.

Lemma call_routine call : commits call = false → kept (perform call).
Proof. apply (call_kept G (λ _, routine_since start)). split; intros; routine. Qed.

Lemma sync_segments_routine : kept sync_segments.
Proof. routine. Qed.
End Routine.

Section Rests.
Context {platform : Platform}.

(** What holds when no process runs. *)
Definition Rests (known : Commits) (t : Trace) : Prop :=
  AnchorHistory known t ∧ ∀ segment, removed t segment → Drawn segment ∈ t.

Lemma order_rests {losses : Losses} {known made segments tail other unsynced leaving doomed lives
    root anchored wanted halt regions t} :
  Order known made segments tail other unsynced leaving doomed lives root anchored wanted halt
    regions t → Rests known t.
Proof. intros O. split; apply O. Qed.

Lemma rests_idle known event t :
  is_swap event = false → is_removal event = false → Rests known t → Rests known (event :: t).
Proof.
  intros ?? [??]. split; [by apply history_idle|].
  intros segment ?%removed_idle; [right; auto|done].
Qed.

Lemma rests_routine known t t' : routine_since t t' → Rests known t → Rests known t'.
Proof.
  intros Hroutine ?. induction Hroutine as [|event ??? IH]; [done|].
  apply rests_idle; [by destruct event as [| | |[]|]..|done].
Qed.

Lemma rests_more (known more : Commits) t :
  (∀ root table lives, known root table lives → more root table lives) →
  Rests known t → Rests more t.
Proof. intros ? []. split; [by eapply history_more|done]. Qed.
End Rests.

Notation tails_stay s s' := ((tail_number (s_tail s') ≠ 0 → s_tail s' = s_tail s) ∧
  (tail_number (s_other_tail s') ≠ 0 → s_other_tail s' = s_other_tail s)).

Section Syncing.
Context {platform : Platform} {losses : Losses} (known : Commits) (made : Prop).
Notation wp := (wp_if orderly).
Notation in_order := (λ s t, order_of known made s t).

Lemma queue_syncs_in_order s t :
  in_order s t → s_halt s = RUNNING →
  wp queue_syncs (λ _ s' _, in_order s' t ∧ queued (s_syncing s') t ∧ tails_stay s s')
    (λ _ _ _, False) s t.
Proof.
  intros O Hrunning. assert (queued (sorted_keys (s_unsynced s)) t).
  { intros ???? [|[_ ?]]%(syncs_known _ _ _ (order_syncs _ _ _ _ _ _ _ _ _ _ _ _ _ _ _ O));
      [by left|right; by apply elem_of_sorted_keys|done]. }
  wp_enter. wp_go; fields; [|done]. destruct O.
  split_and!; [split; auto using no_tail_in_table|done..].
Qed.

Lemma order_sync s t segment answer unsynced :
  s_halt s = SYNC_FAILED → in_order s t →
  in_order (set_s_unsynced unsynced s) (Asked (Sync segment) answer :: t).
Proof.
  intros Hhalted [??? [Hkept _] ??]. fields.
  split; [by apply segments_idle|done|done|split; [|by rewrite Hhalted]|done|by apply anchor_idle].
  intros other position byte [(? & ? & ? & [=] & _)|?]%wrote_cons ?.
  rewrite owed_sync, fmap_is_Some. eauto.
Qed.

Lemma sync_segments_in_order s t :
  in_order s t → s_halt s = RUNNING →
  wp sync_segments (λ _ s' t', in_order s' t' ∧ s_halt s' = RUNNING ∧ saves (s_syncing s) t t')
    (λ _ s' t', in_order s' t' ∧ s_syncing s' = s_syncing s) s t.
Proof.
  intros O Hrunning. pose proof O as [_ _ _ [_ Hknown] _ _]. wp_enter. do 3 wp_step.
  pose (delivered s' t' := s' = s ∧ in_order s t' ∧
    ∀ segment position, owed t' segment position = owed t segment position).
  eapply (wp_mono _ _ (λ _, delivered)); [|intros ??? Hfailed; exact Hfailed|].
  { wp_go; [|done]. apply (wp_loop _ (λ _ _, delivered)); [done| |intros; by wp_go].
    intros _ segment _ [] ? t1 _ (-> & O1 & Hsame).
    wp_go; [split_and!; [done| |exact Hsame]|split; [|done]]; by apply order_idle. }
  clear O. intros _ ? t1 (-> & O & Hsame). wp_go.
  apply (wp_loop _ (λ seen _ s' t', in_order s' t' ∧
    (s_halt s' = SYNC_FAILED ∧ s_syncing s' = s_syncing s) ∧
    (∀ segment, segment ∉ seen → s_unsynced s' !! segment = s_unsynced s !! segment) ∧
    ∀ segment position, owed t' segment position =
      (λ '(byte, state), (byte, if decide (segment ∈ seen) then Synced else state)) <$>
        owed t segment position)).
  - fields. destruct O as [??? Y ??]. split_and!; [split; try done; by eapply syncs_halted|done..|].
    intros segment position. rewrite Hsame. by destruct (owed t segment position) as [[]|].
  - intros seen segment _ [] s2 t2 _ (O2 & [Hhalted ?] & Hleft & Howed).
    pose proof (λ answer unsynced, order_sync _ _ segment answer unsynced Hhalted O2) as Hafter.
    wp_go; (split; [exact (Hafter _ _)|]); [..|assumption]; fields; (split; [done|split]).
    all: intros other; try (intros [? [? _]%not_elem_of_cons]%not_elem_of_app;
      rewrite ?lookup_delete_ne by done; by auto).
    all: intros position; rewrite owed_sync, Howed.
    all: destruct (owed t other position) as [[byte state]|] eqn:E; [|done].
    all: apply (Hknown _ _ _ _ Hrunning) in E as [->|[-> _]]; clear; cbn.
    all: repeat case_decide; set_solver.
  - intros [] s2 t2 ([??? [? _] ??] & _ & Hleft & Howed). wp_go. fields. split_and!; [|done|].
    + split; [done..|split; [done|]|done|done]. intros segment position byte state _. rewrite Howed.
      destruct (owed t segment position) as [[? old]|] eqn:E; [|done]. intros [= _ <-].
      case_decide; [by left|]. rewrite Hleft by done. by eapply Hknown.
    + intros segment position byte state E Hqueued. rewrite Howed, E. cbn.
      case_decide; [done|]. by destruct Hqueued as [->|].
Qed.
End Syncing.
