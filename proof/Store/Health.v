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

Section Health.
Context `{!Laws platform}.

Definition Healthy (s : State) (t : Trace) : Prop :=
  ∃ (losses : Losses) contents saved, Consistent contents s t ∧ journaled saved s t ∧
    order_of (Known t) True s t ∧ Covered t (s_bookmarks s) (s_lives s).

(** What holds when no process runs. *)
Definition Rests (known : Commits) (t : Trace) : Prop :=
  AnchorHistory known t ∧ ∀ segment, removed t segment → Drawn segment ∈ t.
Definition Resting (t : Trace) : Prop := Rests (Known t) t.

Lemma order_rests {losses : Losses} {known made segments tail other unsynced leaving doomed lives
    root anchored wanted halt regions t} :
  Order known made segments tail other unsynced leaving doomed lives root anchored wanted halt
    regions t → Rests known t.
Proof. intros O. split; apply O. Qed.

Lemma healthy_resting s t : Healthy s t → Resting t.
Proof. intros (? & _ & _ & _ & _ & O & _). exact (order_rests O). Qed.

Lemma rests_idle known event t :
  is_swap event = false → is_removal event = false → Rests known t → Rests known (event :: t).
Proof.
  intros ?? [??]. split; [by apply history_idle|].
  intros segment ?%removed_idle; [right; auto|done].
Qed.

Lemma rests_later events t :
  append_only (events ++ t) → Rests (Known t) (events ++ t) → Resting (events ++ t).
Proof.
  intros ? []. split; [|done]. eapply history_more; [|done]. intros ???. by apply known_later.
Qed.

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
  order_of known True s t → is_commit call = true →
  (∀ root table lives, known root table lives → records_of t table root) →
  let outcome s' t' := order_of known True s' t' ∨ Durably known (s_wanted s) s' t' in
  wp_if orderly (perform call) (λ _, outcome)
    (λ exception s' t', exception = Bug ∨ outcome s' t') s t.
Proof.
  intros O Hcommit ? outcome. unfold outcome.
  destruct call; try discriminate Hcommit; cbv beta iota delta [perform]; wp_step; wp_enter; wp_go.
  all: try (lazymatch goal with |- wp_if _ has_changes _ _ _ _ => idtac end;
    wp_skip; [auto|intros ? _; wp_go]).
  all: (wp_apply (write_commit_in_order known True) || wp_apply (settle_in_order known True));
    try eassumption; intros; wp_go; tauto.
Qed.

Notation shelved s t := (order_of (Known t) True s t ∧ Covered t (s_bookmarks s) (s_lives s)).

Lemma shelved_later {losses : Losses} events s s' t :
  append_only (events ++ t) → Covered t (s_bookmarks s) (s_lives s) →
  (s_bookmarks s', s_lives s') = (s_bookmarks s, s_lives s) →
  order_of (Known t) True s' (events ++ t) → shelved s' (events ++ t).
Proof.
  intros ?? [= Ebookmarks Elives] O. split; [|rewrite Ebookmarks, Elives; by apply covered_later].
  eapply order_more; [|exact O]. intros ???. by apply known_later.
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
    assert (Maintained (is_commit call) saved contents s t s' t') as (C' & _ & _ & Hlast)
      by (destruct result; [exact Hend|apply Hend]).
    split_and!; [|intros ->; by destruct Hend|intros Hno ?? ->; by apply Hno, Hend].
    destruct (is_commit call); [destruct Hlast as [?%journaled_of_committed|(_ & _ & ?)]|]; eauto.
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
  Consistent contents s t → journaled saved s t → shelved s t → is_commit call = true →
  run (perform call) s t = (result, s', events ++ t) → orderly (events ++ t) →
  result ≠ Raise Bug → shelved s' (events ++ t).
Proof using Laws0 journal.
  intros C J [O Hcovered] Hcommit Hrun G Hbug. pose proof (proj1 (orderly_iff _) G) as [Hsound A].
  assert (Hsame : (s_bookmarks s', s_lives s') = (s_bookmarks s, s_lives s)).
  { pose (same s' (_ : Trace) := (s_bookmarks s', s_lives s') = (s_bookmarks s, s_lives s)).
    enough (W : wp_if anything (perform call) (λ _, same) (λ _, same) s t).
    { pose proof (outcome_of _ _ _ _ _ _ _ _ _ Hrun W I). by destruct result. }
    destruct call; try discriminate Hcommit; cbv beta iota delta [perform]; wp_step.
    all: wp_skip; intros; wp_go; exact eq_refl. }
  pose proof (outcome_of _ _ _ _ _ _ _ _ _ Hrun
    (commit_in_order _ _ _ _ O Hcommit (known_records t)) G)
    as Hmine.
  assert (order_of (Known t) True s' (events ++ t) ∨
    Durably (Known t) (s_wanted s) s' (events ++ t))
    as [|D]; [|by eapply shelved_later|].
  { destruct result; [exact Hmine|]. destruct Hmine as [->|Hmine]; [done|exact Hmine]. }
  pose proof (outcome_of _ _ _ _ _ _ _ _ _ Hrun (commit_call_spec _ _ _ _ _ C J Hcommit) Hsound)
    as Hend.
  assert (Maintained true saved contents s t s' (events ++ t)) as (_ & _ & _ & Hlast)
    by (destruct result; apply Hend).
  destruct Hlast as [[_ Hsaved]%committed_saved|(_ & ? & _)]; [|by destruct D as (_ & ? & _)].
  assert (Covered (events ++ t) (s_bookmarks s') (s_lives s')).
  { injection Hsame as -> ->. by apply covered_later. }
  split; [|done]. by apply (durably_known _ _ _ _ _ _ A D Hsaved).
Qed.

Lemma other_call_shelved {losses : Losses} call s t :
  shelved s t → is_start call = false → is_commit call = false → intended s t call →
  wp_if orderly (perform call) (λ _ s' t', shelved s' t')
    (λ exception s' t', exception = Bug ∨ shelved s' t') s t.
Proof.
  intros [O Hcovered] Hrunning Hcommit Hintended. destruct (commits call) eqn:Hcommits.
  - destruct call; try discriminate; cbv beta iota delta [perform]; wp_step.
    + wp_call add_bookmark_shelved; [by split|done|]. intros. by wp_go.
    + wp_call remove_bookmark_shelved; [by split|done|]. intros. by wp_go.
    + wp_call take_over_in_order; [exact O|done|exact Hintended|..]; intros ? O'; wp_go; try right.
      all: match goal with G : assumed orderly _ |- _ => apply orderly_iff in G as [_ A] end.
      all: split; [|by apply covered_later].
      all: eapply order_more; [|exact O']; intros ???; by apply known_later.
  - apply wp_run. intros result s' t' Hrun G.
    destruct (run_extends _ _ _ _ _ _ Hrun) as [events ->].
    pose proof (outcome_of _ _ _ _ _ _ _ _ _ Hrun (wp_and _ _ _ _ _ _ _ _
      (call_in_order _ Hcommits s t O) (call_leaves_standing _ _ s t Hcommits)) G) as Hend.
    enough (shelved s' (events ++ t)) by (destruct result; auto).
    apply (shelved_later _ s); [apply G|done|..]; destruct result; destruct Hend as [O' Hsame].
    all: injection Hsame as E1 E2 E3 E4 E5 E6 E7 _; by rewrite ?E1, ?E2, ?E3, ?E4, ?E5, ?E6, ?E7.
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
  { destruct (is_commit call) eqn:Hcommit.
    - destruct (run_extends _ _ _ _ _ _ Hrun) as [events ->].
      exact (commit_shelved _ _ _ _ _ _ _ _ C J Hshelved Hcommit Hrun G Hbug).
    - pose proof (outcome_of _ _ _ _ _ _ _ _ _ Hrun
        (other_call_shelved _ _ _ Hshelved Hrunning Hcommit Hintended) G) as Hend.
      destruct result; [exact Hend|]. destruct Hend as [->|Hend]; [done|exact Hend]. }
  split; [by exists losses, after, last|].
  exact (Hcalm (honest_never_misreads Hhonest A (proj1 Hnow))).
Qed.
End Health.
