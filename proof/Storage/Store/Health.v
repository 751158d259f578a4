(** With an honest host each running call leaves the store healthy, and raises no alarm. *)
From BesFS Require Export Store.Bookmarks Journal.Contracts Refinement.Contracts.

(* Otherwise the kernel starts to run a call in order to compare it with itself. *)
#[local] Strategy expand [perform].
#[local] Strategy 100 [run bind].

Lemma run_wrapped {A B} (action : M A) (wrap : A → B) s t result s' t' :
  run (let! value := action in ret (wrap value)) s t = (result, s', t') →
  ∃ inner, run action s t = (inner, s', t') ∧
    result = match inner with Ok value => Ok (wrap value) | Raise exception => Raise exception end.
Proof. unfold run, bind. destruct (action s t) as [[[] ?] ?]; intros [= <- <- <-]; eauto. Qed.

Lemma outcome_of {A} G (action : M A) Q X s t result s' t' :
  run action s t = (result, s', t') → wp_if G action Q X s t → assumed G t' →
  match result with Ok value => Q value s' t' | Raise exception => X exception s' t' end.
Proof. intros Hrun W. by eapply wp_run. Qed.

Definition calm_result (result : Result Value) : Prop :=
  ∀ subject segment, result ≠ Raise (Alarm subject segment).

Definition Resting {platform : Platform} (t : Trace) : Prop := Rests (Known t) t.

(** The last commit may still wait for its sync, but no commit that the anchor has heard of. *)
Notation secure s t := (order_of (Promised (s_syncing s) t) True s t ∧ Resting t).
Notation shelved s t := (secure s t ∧ Covered t (s_bookmarks s) (s_lives s)).

Section Health.
Context `{!Laws platform}.

Definition Healthy (s : State) (t : Trace) : Prop :=
  ∃ (losses : Losses) contents saved, Consistent contents s t ∧ journaled saved s t ∧ shelved s t.

Lemma healthy_resting s t : Healthy s t → Resting t.
Proof. by intros (? & _ & _ & _ & _ & [_ ?] & _). Qed.

Lemma rests_later events t :
  append_only (events ++ t) → Rests (Known t) (events ++ t) → Resting (events ++ t).
Proof. intros ?. apply rests_more. intros ???. by apply known_later. Qed.

Lemma known_secure {losses : Losses} {segments tail other unsynced leaving doomed lives root
    anchored wanted halt regions} syncing t
    (ordered := λ known, Order known True segments tail other unsynced leaving doomed lives root
       anchored wanted halt regions t) :
  ordered (Known t) → ordered (Promised syncing t) ∧ Resting t.
Proof. intros O. split; [exact (order_more _ _ (known_promised _ _) O)|exact (order_rests O)]. Qed.

Lemma new_process_durable (t : Trace) : t = [] ∨ head t = Some Restart → all_durable t.
Proof. destruct t as [|event t]; [done|]. intros [|[= ->]]; [done|apply restart_durable]. Qed.

Lemma mmap_honest length s t result s' t' :
  Mapped (s_regions s) t → run (perform (Call_fs_mmap length)) s t = (result, s', t') → honest t' →
  calm_result result.
Proof using.
  intros M Hrun Hhonest.
  enough (W : wp_if (each_event honest_event) (perform (Call_fs_mmap length))
    (λ _ _ _, True) (λ exception _ _, no_alarm exception) s t).
  { intros ?? ->. exact (outcome_of _ _ _ _ _ _ _ _ _ Hrun W Hhonest). }
  unfold perform. wp_step. wp_enter.
  replace (pad [] length) with (zeros length) by (unfold pad, len; cbn; by rewrite Z.sub_0_r).
  wp_go; try exact I.
  all: match goal with H : assumed _ _ |- _ => destruct H as [(? & ? & Hapart) _] end;
    fields_everywhere.
  { exfalso. intuition lia. }
  apply (wp_loop _ (λ _ _ s' _, s' = s)); [done| |intros; by wp_go].
  intros seen address rest [] ?? [[size Hsize] _]%sorted_keys_split ->.
  pose proof (Hapart _ _ (M _ _ Hsize)). wp_go; done || lia.
Qed.

Lemma commit_in_order {losses : Losses} known call s t :
  order_of known True s t → may_commit call = true → Awaited known (s_syncing s) t →
  wp_if orderly (perform call) (λ _, Outcome known True s t)
    (λ exception s' t', exception = Bug ∨ Outcome known True s t s' t') s t.
Proof.
  intros O Hcommit ?. pose proof (no_progress (s_syncing s) t).
  destruct call; try discriminate Hcommit; cbv beta iota delta [perform]; wp_step; wp_enter; wp_go.
  all: try (lazymatch goal with |- wp_if _ has_changes _ _ _ _ => idtac end;
    wp_skip; [intros; right; by left|intros ? _; wp_go]).
  all: lazymatch goal with
    | |- wp_if _ settle _ _ _ _ => wp_apply (settle_in_order known True)
    | |- wp_if _ (append_commit _ _ _ _ _) _ _ _ _ => wp_apply (append_commit_in_order known True)
    | |- wp_if _ (write_commit _ _ _ _ _) _ _ _ _ => wp_apply (write_commit_in_order known True)
    | _ => by left
    end.
  all: try eassumption; unfold Outcome, Progress; fields; intros; wp_go; tauto.
Qed.

Lemma shelved_later {losses : Losses} events s s' t :
  append_only (events ++ t) → shelved s t →
  Covered t (s_bookmarks s') (s_lives s') →
  order_of (Promised (s_syncing s) t) True s' (events ++ t) →
  Progress (s_syncing s) t (s_syncing s') (events ++ t) → shelved s' (events ++ t).
Proof.
  intros A [[_ Hresting] _] ? O Hprogress. split; [|by apply covered_later].
  destruct Hprogress as [[-> Hroutine]|Hsaves].
  - split; [|by eapply rests_later, rests_routine].
    eapply order_more; [|exact O]. intros ???. by apply promised_later.
  - apply known_secure. eapply order_more; [|exact O]. intros ??? Hpromised. by apply Hpromised.
Qed.

Context {files : ∀ losses, FileContracts platform losses}.
Context {journal : ∀ losses, JournalContracts platform losses}.

(** A call keeps the whole state's invariant, and any alarm of it shows that the host lied. *)
Lemma call_shows_lie {losses : Losses} contents saved call s t result s' t' :
  cipher_correct → Consistent contents s t → journaled saved s t → Mapped (s_regions s) t →
  is_start call = false → run (perform call) s t = (result, s', t') → sound t' → honest t' →
  (∃ contents' saved', Consistent contents' s' t' ∧ journaled saved' s' t') ∧
  result ≠ Raise Bug ∧ (¬ misread (s_segments s') t' → calm_result result).
Proof using Laws0 files journal.
  intros Hcipher C J M Hrunning Hrun Hsound Hhonest. destruct (is_upkeep call) eqn:Hupkeep.
  - pose proof (outcome_of _ _ _ _ _ _ _ _ _ Hrun (upkeep_maintains _ _ _ _ _ C J Hupkeep) Hsound)
      as Hend.
    assert (Maintained (may_commit call) saved contents s t s' t') as (C' & _ & _ & Hlast)
      by (destruct result; [exact Hend|apply Hend]).
    split_and!; [|intros ->; by destruct Hend|intros Hno ?? ->; by apply Hno, Hend].
    destruct (may_commit call); [destruct Hlast as [?%journaled_of_committed|(_ & _ & ?)]|]; eauto.
  - assert (Hfile : is_file_call call = true)
      by (unfold is_file_call; by rewrite Hrunning, Hupkeep).
    pose proof (outcome_of _ _ _ _ _ _ _ _ _ Hrun (wp_and _ _ _ _ _ _ _ _
      (file_call_consistent _ _ _ _ C Hfile) (file_call_journaled _ _ _ _ _ C J Hfile)) Hsound)
        as Hend.
    destruct result; [destruct Hend as ([] & _ & ?); split_and!; [eauto|done..]|].
    destruct Hend as ([C' Hfailure] & _ & J'). split_and!; [eauto|by intros [= ->]|].
    intros Hno ?? [= ->]. destruct Hfailure as [Hmisread| ->]; [by apply Hno, Hmisread|].
    destruct (file_call_calm anything call Hfile) as [[length ->]|Hcalm].
    + by eapply (mmap_honest _ _ _ _ _ _ M Hrun).
    + exact (outcome_of _ _ _ _ _ _ _ _ _ Hrun (Hcalm s t) I).
Qed.

Lemma commit_shelved {losses : Losses} contents saved call s t result s' events :
  Consistent contents s t → journaled saved s t → shelved s t → may_commit call = true →
  run (perform call) s t = (result, s', events ++ t) → orderly (events ++ t) →
  result ≠ Raise Bug → shelved s' (events ++ t).
Proof using Laws0 journal.
  intros C J Hshelved Hcommit Hrun G Hbug. pose proof Hshelved as [[O _] Hcovered].
  pose proof (proj1 (orderly_iff _) G) as [Hsound A].
  assert (Hsame : (s_bookmarks s', s_lives s') = (s_bookmarks s, s_lives s)).
  { pose (same s' (_ : Trace) := (s_bookmarks s', s_lives s') = (s_bookmarks s, s_lives s)).
    enough (W : wp_if anything (perform call) (λ _, same) (λ _, same) s t).
    { pose proof (outcome_of _ _ _ _ _ _ _ _ _ Hrun W I). by destruct result. }
    destruct call; try discriminate Hcommit; cbv beta iota delta [perform]; wp_step.
    all: wp_skip; intros; wp_go; exact eq_refl. }
  injection Hsame as Ebookmarks Elives. rewrite <-Ebookmarks, <-Elives in Hcovered.
  assert (Hawaited : Awaited (Promised (s_syncing s) t) (s_syncing s) t).
  { intros ?????? Hpromised. by eapply known_records, Hpromised. }
  pose proof (outcome_of _ _ _ _ _ _ _ _ _ Hrun (commit_in_order _ _ _ _ O Hcommit Hawaited) G)
    as Hmine.
  assert (Outcome (Promised (s_syncing s) t) True s t s' (events ++ t)) as [[O' ?]|[Hsaves Hnew]].
  { destruct result; [exact Hmine|]. destruct Hmine as [->|Hmine]; [done|exact Hmine]. }
  { by apply (shelved_later _ s). }
  pose proof (outcome_of _ _ _ _ _ _ _ _ _ Hrun (commit_call_spec _ _ _ _ _ C J Hcommit) Hsound)
    as Hend.
  assert (Maintained true saved contents s t s' (events ++ t)) as (_ & _ & _ & Hlast)
    by (destruct result; apply Hend).
  destruct Hlast as [[_ Hsaved]%committed_saved|(_ & ? & _)];
    [|by destruct Hnew as [(_ & ? & _)|(_ & ? & _)]].
  apply (covered_later events) in Hcovered; [|exact A]. split; [|exact Hcovered].
  pose proof (λ root table lives (Hpromised : Promised (s_syncing s) t root table lives),
    Hpromised events A Hsaves) as Hknown.
  destruct Hnew as [Hnew|Hnew].
  - exact (appended_promised _ _ _ _ _ Hknown Hsaved eq_refl eq_refl Hcovered _ Hnew).
  - exact (known_secure _ _
      (durably_known _ _ _ _ _ Hknown Hsaved eq_refl eq_refl Hcovered _ Hnew)).
Qed.

Lemma other_call_shelved {losses : Losses} call s t :
  shelved s t → is_start call = false → may_commit call = false → intended s t call →
  wp_if orderly (perform call) (λ _ s' t', shelved s' t')
    (λ exception s' t', exception = Bug ∨ shelved s' t') s t.
Proof.
  intros Hshelved Hrunning Hcommit Hintended. pose proof Hshelved as [[O Hresting] Hcovered].
  apply wp_assume. intros [_ A0]. destruct (commits call) eqn:Hcommits.
  - destruct call; try discriminate; cbv beta iota delta [perform]; wp_step.
    + wp_call (add_bookmark_shelved (Promised (s_syncing s) t));
        [|by split|tauto|intros; wp_go; fields; tauto].
      intros -> ??? Hpromised. exact (Hpromised [] A0 (saves_nothing t)).
    + wp_call (remove_bookmark_shelved (Promised (s_syncing s) t));
        [by split|tauto|intros; wp_go; fields; tauto].
    + wp_call settle_in_order; [exact O|intros ? []; right|intros ? (? & _ & ?); wp_go].
      all: match goal with G : assumed orderly _ |- _ => apply orderly_iff in G as [_ A] end.
      all: apply (shelved_later _ s (after_settle s u)); first [assumption|by right].
    + wp_call take_over_in_order; [exact O|done|exact Hintended|..]; intros ? []; wp_go; try right.
      all: match goal with G : assumed orderly _ |- _ => apply orderly_iff in G as [_ A] end.
      all: by apply (shelved_later _ s (after_take_over s u)).
  - apply wp_run. intros result s' t' Hrun G.
    destruct (run_extends _ _ _ _ _ _ Hrun) as [events ->].
    pose proof (outcome_of _ _ _ _ _ _ _ _ _ Hrun (wp_and _ _ _ _ _ _ _ _
      (call_in_order _ Hcommits s t O) (wp_and _ _ _ _ _ _ _ _
        (call_routine _ t _ Hcommits s t (routine_none t))
        (call_leaves_standing _ _ s t Hcommits))) G) as Hend.
    enough (shelved s' (events ++ t)) by (destruct result; auto).
    apply (shelved_later _ s); [apply G|done|..]; destruct result;
      destruct Hend as (O' & ? & Hsame); injection Hsame as E1 E2 E3 E4 E5 E6 E7 _ E8.
    all: rewrite ?E1, ?E2, ?E3, ?E4, ?E5, ?E6, ?E7, ?E8; first [assumption|by left].
Qed.

Lemma call_healthy call s t result s' t' :
  cipher_correct → Healthy s t → is_start call = false → intended s t call →
  run (perform call) s t = (result, s', t') → orderly t' → honest t' →
  Healthy s' t' ∧ calm_result result.
Proof using Laws0 files journal.
  intros Hcipher (losses & contents & saved & C & J & Hshelved) Hrunning Hintended Hrun G Hhonest.
  pose proof (proj1 (orderly_iff _) G) as [Hsound A].
  destruct (call_shows_lie _ _ _ _ _ _ _ _ Hcipher C J ltac:(apply Hshelved) Hrunning Hrun Hsound
    Hhonest)
    as ((after & last & C' & J') & Hbug & Hcalm).
  assert (Hnow : shelved s' t').
  { destruct (may_commit call) eqn:Hcommit.
    - destruct (run_extends _ _ _ _ _ _ Hrun) as [events ->].
      exact (commit_shelved _ _ _ _ _ _ _ _ C J Hshelved Hcommit Hrun G Hbug).
    - pose proof (outcome_of _ _ _ _ _ _ _ _ _ Hrun
        (other_call_shelved _ _ _ Hshelved Hrunning Hcommit Hintended) G) as Hend.
      destruct result; [exact Hend|]. destruct Hend as [->|Hend]; [done|exact Hend]. }
  split; [by exists losses, after, last|].
  exact (Hcalm (honest_never_misreads Hhonest A (proj1 (proj1 Hnow)))).
Qed.
End Health.
