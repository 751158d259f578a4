(** Ways to establish by computation what the theorems assume of a run. *)
From BesFS Require Export Logic.Wp Store.Honest Model.Processes.

#[global] Instance request_eq : EqDecision Request.
Proof. solve_decision. Defined.
#[global] Instance answer_eq : EqDecision Answer.
Proof. solve_decision. Defined.
#[global] Instance event_eq : EqDecision Event.
Proof. solve_decision. Defined.

Fixpoint all_events (check : Event → Trace → bool) (t : Trace) : bool :=
  match t with [] => true | event :: earlier => check event earlier && all_events check earlier end.

Lemma all_events_throughout check (holds : Event → Trace → Prop) t :
  all_events check t = true → (∀ event earlier, check event earlier = true → holds event earlier) →
  throughout holds t.
Proof.
  intros checked implies. induction t as [|event t IH]; [done|].
  apply andb_prop in checked as [? ?]. split; auto.
Qed.

Definition nonce_of (event : Event) : option (bytes * Z * Z) :=
  match event with Sealed segment kind offset _ => Some (segment, kind, offset) | _ => None end.

Definition sound_event (event : Event) (earlier : Trace) : bool :=
  match event with
  | Accepted segment kind offset text => bool_decide (Sealed segment kind offset text ∈ earlier)
  | Drawn segment => bool_decide (Drawn segment ∉ earlier)
  | Sealed segment kind offset _ => bool_decide ((segment, kind, offset) ∉ omap nonce_of earlier)
  | _ => true
  end.

Lemma checked_sound t : all_events sound_event t = true → sound t.
Proof.
  intros checked. split; [|split]; apply (all_events_throughout _ _ _ checked);
    intros [] earlier passed; try exact I; apply bool_decide_eq_true_1 in passed; [done..|].
  intros other sealed. apply passed, elem_of_list_omap. by eexists (Sealed _ _ _ other).
Qed.

Definition offer_of (event : Event) : option bytes :=
  match event with Asked (SwapAnchor _ new) _ => Some new | _ => None end.

Lemma offered_iff t anchor : offered t anchor ↔ anchor ∈ omap offer_of t.
Proof.
  rewrite elem_of_list_omap. split.
  - intros (expected & answer & asked). eauto.
  - intros ([| | |[]|] & asked & [= ->]). by eexists _, _.
Qed.

Definition last_swapped (t : Trace) : option bytes := head (omap swapped_in t).

Section Runs.
Context {platform : Platform}.

Lemma last_swapped_may_hold t anchor : last_swapped t = Some anchor → anchor_may_hold t anchor.
Proof.
  unfold last_swapped. induction t as [|event t IH]; [done|]. cbn.
  destruct (swapped_in event) eqn:swapped.
  - intros [= ->]. by apply anchor_swapped.
  - intros found. apply anchor_stays; auto.
Qed.

Definition may_begin (t : Trace) (call : Call) : bool :=
  match call with
  | Call_create_volume anchor _ _ => negb (has (anchored_root anchor))
  | Call_open_volume anchor =>
      bool_decide (last_swapped t = Some anchor ∧ is_Some (anchored_root anchor))
  | _ => false
  end.

Definition may_follow (s : State) (t : Trace) (call : Call) : bool :=
  match call with
  | Call_take_over epoch listed _ =>
      bool_decide (encode_anchor epoch (s_root s) ∉ omap offer_of t ∧
                   Forall (λ segment, Drawn segment ∈ t) listed)
  | _ => negb (is_start call)
  end.

Lemma may_begin_intended s t call :
  may_begin (Restart :: t) call = true →
  may_start (Restart :: t) call ∧ intended s (Restart :: t) call.
Proof.
  destruct call; try discriminate; unfold may_begin, may_start, intended.
  - destruct (anchored_root _); [done|auto].
  - intros [? ?]%bool_decide_eq_true_1. auto using last_swapped_may_hold.
Qed.

Lemma may_follow_intended s t call :
  may_follow s t call = true → is_start call = false ∧ intended s t call.
Proof.
  destruct call; try discriminate; try (split; [reflexivity|exact I]).
  intros [fresh listed]%bool_decide_eq_true_1. split; [done|].
  split; [by rewrite offered_iff|by apply Forall_forall].
Qed.

(** Makes the calls in turn. It gives up at one that is not intended, or that raises. *)
Fixpoint follow (calls : list Call) (s : State) (t : Trace) : option (State * Trace) :=
  match calls with
  | [] => Some (s, t)
  | call :: rest =>
      let '(result, s', t') := run (paged_perform call) s t in
      if may_follow s t call && (if result then true else false) then follow rest s' t' else None
  end.

(** The life of one more process, which starts from the state [blank]. *)
Definition process (blank : State) (start : Call) calls (t : Trace) : option (State * Trace) :=
  let '(result, s', t') := run (paged_perform start) blank (Restart :: t) in
  if may_begin (Restart :: t) start && (if result then true else false)
  then follow calls s' t' else None.

Lemma follow_runs calls s t s' t' :
  Run intended (Some s) t → follow calls s t = Some (s', t') → Run intended (Some s') t'.
Proof.
  revert s t. induction calls as [|call calls IH]; intros s t so_far; cbn [follow].
  - by intros [= <- <-].
  - destruct (run _ s t) as [[result s1] t1] eqn:ran.
    destruct (may_follow s t call) eqn:allowed; [|discriminate]. destruct result; [|discriminate].
    apply may_follow_intended in allowed as [? ?]. apply IH. eapply run_call; eassumption.
Qed.

Lemma process_runs blank start calls before t s' t' :
  Blank blank → Run intended before t → process blank start calls t = Some (s', t') →
  Run intended (Some s') t'.
Proof.
  intros is_blank so_far%run_restart. unfold process.
  destruct (run _ blank _) as [[result s1] t1] eqn:ran.
  destruct (may_begin _ start) eqn:allowed; [|discriminate]. destruct result; [|discriminate].
  apply (may_begin_intended blank) in allowed as [may meant].
  apply follow_runs, (run_start _ _ _ _ _ _ _ so_far is_blank may meant ran).
Qed.

(** The second process opens what the first anchored. [check] judges where it has got to. *)
Definition two_processes blank create earlier later (check : State → Trace → bool) :=
  default false (
    '(_, t) ← process blank create earlier [];
    '(s, t) ← process blank (Call_open_volume (default [] (last_swapped t))) later t;
    Some (check s t)).

Lemma two_processes_run blank create earlier later check :
  two_processes blank create earlier later check = true → Blank blank →
  ∃ s t, Run intended (Some s) t ∧ check s t = true.
Proof.
  unfold two_processes. intros computed is_blank. revert computed.
  destruct (process blank create earlier []) as [[s0 t0]|] eqn:first; [|discriminate].
  cbn [mbind option_bind]. generalize (Call_open_volume (default [] (last_swapped t0))).
  intros start. destruct (process blank start later t0) as [[s t]|] eqn:second; [|discriminate].
  apply (process_runs _ _ _ _ _ _ _ is_blank (run_nothing _)) in first.
  apply (process_runs _ _ _ _ _ _ _ is_blank first) in second. intros ?. by exists s, t.
Qed.

(** [check] judges the outcome of one more call. *)
Definition judge (call : Call) (check : Result Value → State → Trace → bool) s t : bool :=
  let '(result, s', t') := run (paged_perform call) s t in check result s' t'.

Lemma judge_ran call check s t :
  judge call check s t = true →
  ∃ result s' t', run (paged_perform call) s t = (result, s', t') ∧ check result s' t' = true.
Proof. unfold judge. destruct (run _ s t) as [[result s'] t']. by exists result, s', t'. Qed.
End Runs.
