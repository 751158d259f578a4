(** One run that meets, all at once, the hypotheses on commits, the anchor and rotation.

    One process makes a volume. A second takes over, writes a file, and commits. The swap times
    out, so it commits again, with nothing to write. It then rotates, and a third process opens. *)
From BesFS Require Export Instances.AllAtOnce Instances.Witness.
From BesFS Require Import Anchor.Protocol Lifting.Runs Lifting.Sound Model.Processes.

Definition last_value (t : Trace) : bytes := default [] (last_swapped t).

Lemma last_value_prompt t : no_stragglers last_value t.
Proof.
  induction t as [|event t]; [done|]. split; [|done]. unfold prompt_event, last_value, last_swapped.
  cbn. destruct (swapped_in event) eqn:Hswapped; [|auto]. right. left.
  apply is_writer_cons; [by intros ->|by left].
Qed.

(** In this run the anchor is never read, and refuses nothing. *)
Definition obliging (event : Event) (_ : Trace) : bool :=
  match event with
  | Asked ReadAnchor _ => false
  | Asked (SwapAnchor _ _) (Some answer) => answer_flag answer
  | _ => true
  end.

Lemma last_value_honest t : all_events obliging t = true → honest_anchor last_value t.
Proof.
  intros Hall. apply (all_events_throughout _ _ _ Hall).
  unfold anchor_event, last_value, last_swapped.
  intros [| | |[] [[? ? []]|]|] earlier; cbn; auto; done.
Qed.

Definition offers (t : Trace) : list bytes := omap offer_of t.

Lemma swapped_writer t : omap swapped_in (this_process t) ≠ [] → is_writer t.
Proof.
  destruct (omap swapped_in (this_process t)) as [|value] eqn:Hsome; [done|].
  destruct (proj1 (elem_of_list_omap swapped_in (this_process t) value)) as [event ?];
    [rewrite Hsome; left|by exists event, value].
Qed.

Section Checked.
Context (host : Trace → Request → option Answer).
Let platform := counting_platform host.
#[local] Existing Instance platform.
Let laws : Laws platform := toy_laws _ _.
#[local] Existing Instance laws.
Context (layers : Layers platform).

Lemma last_value_held t : anchor_may_hold t (last_value t).
Proof.
  unfold last_value, last_swapped. induction t as [|event t]; [by constructor|]. cbn.
  destruct (swapped_in event) eqn:?; [by apply anchor_swapped|by apply anchor_stays].
Qed.

(** Implies each of the three kinds of good use. *)
Definition proper (s : State) (t : Trace) (call : Call) : bool :=
  match call with
  | Call_create_volume anchor _ _ | Call_open_volume anchor =>
      bool_decide (head t = Some Restart ∧ anchor = last_value t) && may_begin t call
  | Call_take_over epoch _ _ =>
      bool_decide (offers (this_process t) = [] ∧
        Forall (λ value, value ≠ [] ∧ ¬ anchor_magic ++ epoch `prefix_of` value) (offers t)) &&
      may_follow s t call
  | _ => may_follow s t call
  end.
Notation Proper := (Run (λ s t call, proper s t call = true)).

Lemma proper_careful (holds : Trace → bytes → Prop) s t call :
  (∀ t, holds t (last_value t)) → proper s t call = true → careful holds s t call.
Proof.
  intros ?. destruct call; try done; intros [Hchecked%bool_decide_eq_true_1 _]%andb_prop.
  all: try (destruct Hchecked as [Hnew ->], t; simplify_eq/=; by auto).
  destruct Hchecked as [Hnone Hnew]. split; intros ?; rewrite offered_iff.
  - fold (offers (this_process t)). rewrite Hnone. apply not_elem_of_nil.
  - rewrite Forall_forall in Hnew. intros [Hsome Hother]%Hnew. revert Hsome Hother.
    change encode_anchor with anchor_layout. unfold anchor_layout.
    case_bool_decide; [|done]. intros _ []. by eexists.
Qed.

Lemma proper_run process t : Proper process t → Run careful_use process t.
Proof. intros. eapply run_weaken; [done|]. intros ???. apply proper_careful, last_value_held. Qed.

Lemma proper_intended s t call :
  proper s t call = true → intended s t call ∧ (is_start call = true → may_start t call).
Proof.
  destruct call; try done; intros [Hchecked%bool_decide_eq_true_1 Hrest]%andb_prop;
    [..|by apply may_follow_intended in Hrest as []].
  all: destruct Hchecked as [Hnew _], t as [|event t]; [done|]; injection Hnew as ->.
  all: by apply (may_begin_intended s) in Hrest as [].
Qed.

(** Makes a call that is proper, and succeeds or fails as [expected]. *)
Definition step (expected : bool) (call : Call) (now : State * Trace) : option (State * Trace) :=
  let '(result, s', t') := run (paged_perform call) now.1 now.2 in
  if proper now.1 now.2 call && eqb expected (if result then true else false)
  then Some (s', t') else None.

Lemma step_ran call s t s' t' :
  step true call (s, t) = Some (s', t') →
  proper s t call = true ∧ ∃ value, run (paged_perform call) s t = (Ok value, s', t').
Proof.
  unfold step. cbn [fst snd]. destruct (run _ s t) as [[[] ?] ?], (proper s t call); try done.
  intros [= <- <-]. eauto.
Qed.

Lemma step_runs expected call s t s' t' :
  step expected call (s, t) = Some (s', t') → is_start call = false → Proper (Some s) t →
  Proper (Some s') t'.
Proof.
  unfold step. cbn [fst snd]. destruct (run _ s t) as [[??] ?] eqn:Hrun.
  destruct (proper s t call) eqn:?, (eqb _ _); try done. intros [= <- <-] ??.
  by eapply (run_call _ s).
Qed.

Lemma step_starts call process t s' t' :
  step true call (new_state, Restart :: t) = Some (s', t') → is_start call = true →
  Proper process t → Proper (Some s') t'.
Proof.
  intros (Hproper & value & Hrun)%step_ran ? R%run_restart.
  refine (run_start _ _ _ _ _ _ _ R new_state_blank _ Hproper Hrun). by eapply proper_intended.
Qed.

Definition reopen (now : State * Trace) : option (State * Trace) :=
  step true (Call_open_volume (last_value now.2)) (new_state, Restart :: now.2).

Definition lifetime : option unit :=
  made ← step true (Call_create_volume [] (epoch_of 1) 0) (new_state, [Restart]);
  opened ← reopen made;
  taken ← step true (Call_take_over (epoch_of 2) [] false) opened;
  loaded ← step true (Call_load_node ROOT) taken;
  searched ← step true (Call_load_names ROOT [] 1) loaded;
  created ← step true (Call_fs_create path 420 1) searched;
  handled ← step true (Call_fs_open path) created;
  written ← step true (Call_fs_write 2 0 greeting 2) handled;
  doubtful ← step false (Call_commit 3) written;
  committed ← step true (Call_commit 4) doubtful;
  chosen ← step true (Call_choose_victims (map_to_list (s_segments committed.1)).*2) committed;
  emptied ← step true (Call_evacuate 2 [mkSpot 2 0] true) chosen;
  rotated ← step true (Call_checkpoint (zeros 32) true 5) emptied;
  last ← reopen rotated;
  guard (s_writable doubtful.1 = true ∧ omap swapped_in (this_process committed.2) ≠ [] ∧
    all_events sound_event last.2 = true ∧ all_events faithful_event last.2 = true ∧
    all_events obliging last.2 = true);
  Some tt.

Lemma proper_shows {s t} :
  Proper (Some s) t → sound t →
  ∃ fs, Shows s t fs ∧ Spec.writable (Spec.settings fs) = s_writable s.
Proof using layers.
  intros R Hsound. destruct (run_behind R Hsound) as (? & ? & S & Hbehind). eexists.
  split; [exact (behind_shows Hbehind)|]. destruct Hbehind as [[E] _ _].
  symmetry. exact (f_equal s_writable E).
Qed.

Lemma lifetime_meets_all : lifetime = Some tt → AllAtOnce last_value.
Proof.
  unfold lifetime, reopen.
  intros ([s0 t0] & E0 & Hrest)%bind_Some. apply (step_starts _ None) in E0; [|done|constructor].
  apply bind_Some in Hrest as ([s t] & R & Hrest). apply (step_starts _ (Some s0)) in R; [|done..].
  do 7 (apply bind_Some in Hrest as ([?state ?trace] & E & Hrest);
    apply step_runs in E; [|done|exact R]; clear R; rename E into R).
  apply bind_Some in Hrest as ([s1 t1] & Hcommit & Hrest).
  apply bind_Some in Hrest as ([s1' t1'] & Hchoose & Hrest).
  apply bind_Some in Hrest as ([s2 t2] & Hevacuate & Hrest).
  apply bind_Some in Hrest as ([s3 t3] & Hcheckpoint & Hrest).
  apply bind_Some in Hrest as ([s4 t4] & Hopen & Hrest).
  cbn [fst snd] in *. case_option_guard as Hchecked; [clear Hrest|done].
  destruct Hchecked as (Hwritable & Hwriter & Hsound4%checked_sound & ?%checked_honest & Hanchor).
  pose proof (step_runs _ _ _ _ _ _ Hcommit eq_refl R) as R1.
  pose proof (step_runs _ _ _ _ _ _ Hchoose eq_refl R1) as R1'.
  pose proof (step_runs _ _ _ _ _ _ Hevacuate eq_refl R1') as R2.
  pose proof (step_runs _ _ _ _ _ _ Hcheckpoint eq_refl R2) as R3.
  apply step_ran in Hcommit as (_ & ? & Hcommit), Hchoose as (_ & ? & Hchoose),
    Hevacuate as (_ & ? & Hevacuate),
    Hcheckpoint as (_ & ? & Hcheckpoint), Hopen as (Hproper & ? & Hopen).
  pose proof (assumed_earlier _ [Restart] _ (run_sound _ _ _ _ _ _ Hopen Hsound4)) as Hsound3.
  pose proof (run_sound _ _ _ _ _ _ Hcheckpoint Hsound3) as Hsound2.
  pose proof (run_sound _ _ _ _ _ _ Hevacuate Hsound2) as Hsound1'.
  pose proof (run_sound _ _ _ _ _ _ Hchoose Hsound1') as Hsound1.
  pose proof (run_sound _ _ _ _ _ _ Hcommit Hsound1) as Hsound.
  destruct (proper_shows R Hsound) as (fs & Hshows & Hsetting),
    (proper_shows R1 Hsound1) as (? & Hshows1 & _),
    (proper_shows R1' Hsound1') as (? & Hshows1' & _),
    (proper_shows R2 Hsound2) as (? & Hshows2 & _).
  apply sound_iff in Hsound3 as (? & ? & _), Hsound4 as (? & ? & _).
  eexists fs, s1, t1, s2, t2, _, s3, t3, _, new_state, _, s4, t4.
  eexists (map_to_list (s_segments s1)).*2, [Call_evacuate 2 [mkSpot 2 0] true], _, _, _, _, _.
  split_and!.
  - eexists (Call_commit 4), _, _, _.
    split_and!; [apply proper_run, R|exact Hshows|congruence|done|exact Hcommit|].
    by apply swapped_writer.
  - pose proof (λ commits fs s t call result s' t' later shows ran running careful,
      later_call s1 t1 commits fs s t call result s' t' later shows running careful ran) as next.
    pose proof (next _ _ _ _ _ _ _ _ (later_now _ _) Hshows1 Hchoose eq_refl I) as Hlater.
    pose proof (next _ _ _ _ _ _ _ _ Hlater Hshows1' Hevacuate eq_refl I) as Hlater'.
    exact (next _ _ _ _ _ _ _ _ Hlater' Hshows2 Hcheckpoint eq_refl I).
  - apply last_value_held.
  - apply new_state_blank.
  - by split; [exact Hopen|].
  - done.
  - apply toy_cipher_correct.
  - eapply run_weaken; [exact R3|]. apply proper_intended.
  - split; [right; split_and!; [|apply new_state_blank|by eapply proper_intended]|done].
    eapply run_restart, run_weaken; [exact R3|]. intros ???. by apply proper_careful.
  - done.
  - by apply last_value_honest.
  - apply last_value_prompt.
  - by apply proper_run.
  - intros number segment E%elem_of_map_to_list. exact (elem_of_list_fmap_1 snd _ _ E).
  - by apply Forall_singleton.
  - cbn [run_calls]. rewrite Hchoose, Hevacuate. reflexivity.
  - by split; [exact Hcheckpoint|].
Qed.
End Checked.

(** Faithful, except that its third swap times out. It also fails to read a commit's second copy,
    which is slow to compute. *)
Definition slow_host (t : Trace) (request : Request) : option Answer :=
  match request, offers t with
  | SwapAnchor _ _, [_; _] => None
  | Read _ offset _, _ => if offset <? GAP then faithful_host t request else None
  | _, _ => faithful_host t request
  end.

Lemma lifetime_exists :
  (∀ platform, Laws platform → Layers platform) → ∃ platform held, Laws platform ∧ AllAtOnce held.
Proof.
  intros layers. exists (counting_platform slow_host), last_value. split; [apply toy_laws|].
  apply lifetime_meets_all; [apply layers, toy_laws|]. vm_compute. reflexivity.
Qed.
