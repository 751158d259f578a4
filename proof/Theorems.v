(** What is proved of the monitor. [perform] runs one of its calls, as translated from the Python.

    The host is any function of everything so far, except in the section on an honest host. The
    specification is [Specification.v], and runs are defined in [Model/Runs.v]. *)
From BesFS Require Import Data.Instance Tree.Instance Refinement.Step Refinement.Sequences.
From BesFS Require Import Paper.Composition Paper.Attacks Failures.Explained Journal.Recovery.
From BesFS Require Import Store.Sound Store.NoFalseAlarm Instances.Witness.
From BesFS Require Import Model.Runs Invariants.Consistent Specification Refinement.Program.
From BesFS Require Import Paper.Properties Failures.Causes Journal.Snapshots Store.Honest.

Section Theorems.
Context `{!Laws platform}.
#[local] Existing Instance no_losses.

(** In this run nothing was forged and no random id came up twice. *)
Definition unbroken (t : Trace) : Prop := unforged t ∧ ids_distinct t.

(** From state [s] after trace [t], the call ends like this, in a run that is unbroken. *)
Definition Ends call s t result s' t' : Prop :=
  run (perform call) s t = (result, s', t') ∧ unbroken t'.

(** The state is consistent, and stands for this file system. *)
Definition Shows s t (fs : FileSystem) : Prop :=
  ∃ contents, Consistent contents s t ∧ view s contents = fs.

(** A process has just made a volume, in [s] and [t], and [fs] is an empty one. *)
Definition Created s t (fs : FileSystem) : Prop :=
  ∃ blank past anchor epoch now value, Reachable None past ∧ Blank blank ∧
    run (perform (Call_create_volume anchor epoch now)) blank past = (Ok value, s, t) ∧
    fs = empty_volume (Spec.settings (view blank ∅)) now.

Lemma created_reachable {s t fs} : Created s t fs → Reachable (Some s) t.
Proof.
  intros (? & ? & ? & ? & ? & ? & R & B & Hrun & _).
  exact (run_start _ _ _ (Call_create_volume _ _ _) _ _ _ R B I I Hrun).
Qed.

(** * State transition safety *)

(** Each of the paper's fifteen calls keeps SP1 to SP5 and meets its transition property.
    [Paper/Safety.v] has one lemma for each, from [fs_close_meets_TP1] on. *)
Theorem each_call_is_safe call property fs s t result s' t' :
  Reachable (Some s) t → Shows s t fs → SP (picture fs) → TP call = Some property →
  Ends call s t result s' t' →
  ∃ fs', Shows s' t' fs' ∧ SP (picture fs') ∧ Meets property call fs result fs'.
Proof.
  intros R (contents & C & <-) ? Hproperty E.
  assert (Hrunning : is_start call = false) by by destruct call.
  pose proof (call_sound R E Hrunning).
  destruct (state_transition_safety _ _ Hproperty contents s t result s' t') as (after & ? & ?);
    [done|done|apply E|done|].
  eexists. split; [by exists after|done].
Qed.

(** After any calls, failures and restarts, the directories form a rooted tree, link counts are
    right, whatever is open exists, and no page is shared: all that is part of [Consistent].
    The state stands for exactly one file system. *)
Theorem every_state_is_consistent s t :
  Reachable (Some s) t → unbroken t → exists! fs, Shows s t fs.
Proof.
  intros R Hsound%(run_unbroken R). destruct (reachable_consistent _ _ _ R Hsound) as [contents C].
  exists (view s contents). split; [by exists contents|]. intros ? (other & C' & <-). f_equal.
  eapply contents_unique; [done|apply C|apply C'|apply C|apply C'].
Qed.

(** * Sequential composition *)

(** From the empty volume, in any sequence of the fifteen calls, every call is safe. *)
Theorem every_sequence_is_safe fs s t calls results s' t' :
  Created s t fs → Forall (λ call, is_core_call call = true) calls →
  run_calls calls s t = (results, s', t') → unbroken t' →
  ∃ fs', Shows s' t' fs' ∧ Safely fs calls results fs'.
Proof.
  intros Hcreated Hcalls Hrun ?. assert (sound t').
  { eapply calls_sound; [by eapply created_reachable| |done..].
    eapply Forall_impl; [exact Hcalls|]. by intros []. }
  destruct Hcreated as (? & ? & ? & ? & ? & ? & _ & B & Hcreate & ->).
  destruct (sequential_composition _ _ _ _ _ _ _ _ _ _ _ _ B Hcreate Hcalls Hrun)
    as (after & ? & ?); [done|].
  eexists. split; [by exists after|done].
Qed.

(** * Refinement *)

(** A call gives the specification's result and state. Or, if it needs the host, it may end in a
    host error or an alarm, and change nothing. *)
Theorem each_call_refines call fs s t result s' t' :
  Reachable (Some s) t → Shows s t fs → is_start call = false → Ends call s t result s' t' →
  ∃ fs', Shows s' t' fs' ∧ allows_or_fails fs call result fs'.
Proof.
  intros R (contents & C & <-) Hrunning E.
  destruct (any_call_refines _ _ _ _ _ _ _ R C Hrunning (proj1 E) (call_sound R E Hrunning))
    as (after & ? & ?).
  eexists. split; [by exists after|done].
Qed.

(** So does any sequence of calls, from a new volume or from any later state. *)
Theorem every_sequence_refines fs s t calls results s' t' :
  Created s t fs ∨ Reachable (Some s) t ∧ Shows s t fs →
  Forall (λ call, is_start call = false) calls →
  run_calls calls s t = (results, s', t') → unbroken t' →
  ∃ fs', Shows s' t' fs' ∧ allows_all fs calls results fs'.
Proof.
  intros [Hcreated|(R & contents & C & <-)] Hcalls Hrun Hunbroken.
  - pose proof (calls_sound (created_reachable Hcreated) Hcalls Hrun Hunbroken) as Hsound.
    destruct Hcreated as (? & ? & ? & ? & ? & ? & R & B & Hcreate & ->).
    destruct (calls_refine_from_empty _ _ _ _ _ _ _ _ _ _ _ _ R B Hcreate Hcalls Hrun Hsound)
      as (after & ? & ?).
    eexists. split; [by exists after|done].
  - destruct (calls_refine_from _ _ _ _ _ _ _ R C Hcalls Hrun (calls_sound R Hcalls Hrun Hunbroken))
      as (after & _ & ? & ?).
    eexists. split; [by exists after|done].
Qed.

(** * Atomicity and totality *)

(** A call that fails, in whatever way, changes nothing that a caller can see. *)
Theorem failure_changes_nothing call fs s t exception s' t' :
  Reachable (Some s) t → Shows s t fs → is_start call = false →
  Ends call s t (Raise exception) s' t' → Shows s' t' fs.
Proof.
  intros R S Hrunning E.
  by destruct (each_call_refines _ _ _ _ _ _ _ R S Hrunning E) as (? & ? & [[_ <-]|[<- _]]).
Qed.

(** No call, opening included, reaches a missing key, a bad index or a loop's bound. *)
Theorem no_call_meets_a_bug call s t result s' t' :
  Reachable (Some s) t ∧ is_start call = false ∨ Reachable None t ∧ Blank s ∧ may_start t call →
  Ends call s t result s' t' → result ≠ Raise Bug.
Proof.
  intros [[R Hrunning]|(R & B & Hmay)] E.
  - exact (call_meets_no_bug _ _ _ _ _ _ _ R Hrunning (proj1 E) (call_sound R E Hrunning)).
  - exact (start_meets_no_bug _ _ _ _ _ _ _ R B Hmay (proj1 E) (start_sound R B Hmay E)).
Qed.

(** * The paper's attacks, as corollaries. [Paper/Attacks.v] has more under each name. *)

(** A1: reading where a write went gives what was written. *)
Theorem A1_content_cannot_be_changed fd data offset now stop fs s t s1 t1 value s2 t2 :
  Reachable (Some s) t → Shows s t fs →
  Ends (Call_pwrite fd data offset now) s t (Ok (Value_Z stop)) s1 t1 →
  Ends (Call_pread fd (len data) (stop - len data)) s1 t1 (Ok value) s2 t2 →
  value = Value_bytes data.
Proof.
  intros R (contents & C & _) E1 E2.
  assert (R1 : Reachable (Some s1) t1) by (eapply (run_call _ s); [done| |done|apply E1]; done).
  eapply (A1_read_after_write _ _ _ C); (split; [apply E1 || apply E2|]).
  - exact (call_sound R E1 eq_refl).
  - exact (call_sound R1 E2 eq_refl).
Qed.

(** A2a: opening a path gives the file that the path's names lead to. *)
Theorem A2a_paths_cannot_be_swapped path fs s t value s' t' :
  Reachable (Some s) t → Shows s t fs → Ends (Call_fs_open path) s t (Ok value) s' t' →
  ∃ node, value = Value_Z node ∧ node_at fs (split_path path) = Some node.
Proof.
  intros R (contents & C & <-) E.
  exact (A2a_open_follows_path _ _ _ C _ _ _ _ (conj (proj1 E) (call_sound R E eq_refl))).
Qed.

(** A2b: a read gives bytes of the file that its descriptor is open on. *)
Theorem A2b_descriptors_cannot_be_swapped fd count offset fs s t value s' t' :
  Reachable (Some s) t → Shows s t fs → Ends (Call_pread fd count offset) s t (Ok value) s' t' →
  ∃ node, refers fs fd node ∧
    value = Value_bytes (take (Z.to_nat count)
      (drop (Z.to_nat offset) (FileSystem.Spec.content fs node))).
Proof.
  intros R (contents & C & <-) E.
  exact (A1_read_gives_content _ _ _ C _ _ _ _ _ _ (conj (proj1 E) (call_sound R E eq_refl))).
Qed.

(** A3: a read is short only at the end of the file. *)
Theorem A3_sizes_cannot_be_changed fd count offset fs s t data s' t' :
  Reachable (Some s) t → Shows s t fs →
  Ends (Call_pread fd count offset) s t (Ok (Value_bytes data)) s' t' →
  ∃ node, refers fs fd node ∧ len data = Z.min count (Z.max (size_of fs node - offset) 0).
Proof.
  intros R (contents & C & <-) E.
  exact (A3_read_size _ _ _ C _ _ _ _ _ _ (conj (proj1 E) (call_sound R E eq_refl))).
Qed.

(** A4: an errno is the specification's, whatever the host said. *)
Theorem A4_errors_cannot_be_changed call fs s t errno s' t' :
  Reachable (Some s) t → Shows s t fs → is_start call = false →
  Ends call s t (Raise (Refusal errno)) s' t' → allows fs call (Raise (Refusal errno)) fs.
Proof.
  intros R S Hrunning E.
  by destruct (each_call_refines _ _ _ _ _ _ _ R S Hrunning E)
    as (? & _ & [[? _]|(_ & _ & ? & [= <-] & [])]).
Qed.

(** * Nonces *)

(** Across all failures and restarts no nonce is used twice under one key, and no position of a
    segment is written twice, unless a random id came up twice. Forgery makes no difference. *)
Theorem no_nonce_is_used_twice process t :
  Reachable process t → ids_distinct t → nonces_distinct t ∧ append_only t.
Proof. intros R H. by destruct (run_unrepeated _ _ _ R H). Qed.

(** * Crash and rollback safety, whatever the host does *)

(** Once a commit or a checkpoint has returned, the anchor's value opens to exactly the state at
    that call, or to no volume. Each value that the anchor is offered later opens to that state or
    to the state at a later commit. *)
Theorem a_commit_is_durable call contents s t value s' t' :
  Reachable (Some s) t → Consistent contents s t → s_writable s = true → is_commit call = true →
  Ends call s t (Ok value) s' t' → Durable (snapshot s contents) s' t'.
Proof.
  intros R C Hwritable Hcommit E. eapply commit_is_durable; [done..|apply E|].
  refine (call_sound R E _). by destruct call.
Qed.

(** The same holds of the state with which a process begins. *)
Theorem an_opened_state_is_durable call s t value s' t' :
  Reachable None t → Blank s → may_start t call → Ends call s t (Ok value) s' t' →
  ∃ contents, Consistent contents s' t' ∧ Durable (snapshot s' contents) s' t'.
Proof.
  intros R B Hmay E. exact (start_is_durable _ _ _ _ _ _ R B Hmay (proj1 E)
    (start_sound R B Hmay E)).
Qed.

(** Every value that the anchor was ever offered, by a creation that crashed too, names one
    state. *)
Theorem an_anchor_names_one_state process t anchor :
  Reachable process t → unbroken t → offered t anchor → ∃ saved, OpensTo t anchor saved.
Proof. intros R H. exact (offered_opens _ _ _ R (run_unbroken R H)). Qed.

(** Commits, checkpoints, cleaning and taking over change nothing that a caller can see. *)
Theorem upkeep_changes_nothing call fs s t result s' t' :
  Reachable (Some s) t → Shows s t fs → is_upkeep call = true → Ends call s t result s' t' →
  Shows s' t' fs.
Proof.
  intros R S Hupkeep E. assert (Hrunning : is_start call = false) by by destruct call.
  destruct (each_call_refines _ _ _ _ _ _ _ R S Hrunning E) as (fs' & ? & [A|[<- _]]);
    [|done].
  enough (fs' = fs) by congruence. destruct result; [|apply A].
  destruct call; try discriminate Hupkeep; cbn [allows Specification.Spec.outcomes] in A; unpack A.
  all: apply eq_sym, bind_Ok in A as (? & _ & A); congruence.
Qed.

(** * An honest host

    It may fail any request, and a crash may lose whatever was not synced. It owes nothing of a
    segment that it was asked to remove, so these also say that nothing needed is ever removed. *)

(** No call of a running volume raises an alarm. *)
Theorem no_false_alarm call s t subject segment s' t' :
  cipher_correct → Run intended (Some s) t → is_start call = false → intended s t call →
  honest t' → ¬ Ends call s t (Raise (Alarm subject segment)) s' t'.
Proof. intros ????? (? & ? & ?). by eapply call_raises_no_alarm. Qed.

(** Nor does making one, with any host. *)
Theorem no_alarm_at_creation anchor epoch now s t subject segment s' t' :
  run (perform (Call_create_volume anchor epoch now)) s t ≠ (Raise (Alarm subject segment), s', t').
Proof.
  intros Hrun. exact (outcome_of _ _ _ _ _ _ _ _ _ Hrun (create_volume_calm anything _ _ _ s t) I).
Qed.

(** After a crash anywhere, opening gives the state of whichever commit the anchor then names,
    unless the host fails a request. *)
Theorem a_crash_loses_no_commit anchor saved s t result s' t' :
  cipher_correct → Run intended None t → Blank s → offered t anchor →
  intended s t (Call_open_volume anchor) → OpensTo t anchor saved →
  honest t' → Ends (Call_open_volume anchor) s t result s' t' →
  match result with
  | Ok _ => ∃ contents, Consistent contents s' t' ∧ snapshot s' contents = survivors saved
  | Raise exception => exception = HostFailure
  end.
Proof.
  intros ? R B Hoffered Hintended Hopens ? (Hrun & ? & Hids).
  destruct result; [|by eapply open_fails_only_with_host].
  apply (Hopens [] _ _ _ _ B Hrun); [done..|].
  destruct (run_extends _ _ _ _ _ _ Hrun) as [events ->].
  assert (Hsound : sound t) by (eapply run_is_sound; [done|by eapply throughout_earlier..]).
  apply (run_unrepeated _ _ _ (run_start _ _ _ _ _ _ _ R B
    (offered_may_start _ _ _ _ R Hsound Hoffered) Hintended Hrun) Hids).
Qed.

(** Once a swap has succeeded, the anchor holds that value or one offered later. No earlier swap
    whose outcome was unknown can land late and bring an older commit back. *)
Theorem the_anchor_never_goes_back process later event earlier new value :
  let t := later ++ event :: earlier in
  cipher_correct → Run intended process t → honest t → unbroken t → swapped_in event = Some new →
  anchor_may_hold t value → value = new ∨ offered later value.
Proof. intros t ??? []. by eapply anchor_moves_forward. Qed.

(** Failing in some other way is no escape either. With any host, from any state, a host error is
    a request that failed, [NoRoom] a full volume, and a halt has one of its three causes. *)
Theorem every_failure_has_a_cause call s t result s' t' :
  run (perform call) s t = (result, s', t') →
  (∀ exception, result = Raise exception → justified s t s' t' exception) ∧
  halts_with_cause s t s' t' result ∧ s_full s' = s_full s.
Proof. apply call_has_causes. Qed.
End Theorems.

(** * The hypotheses can all hold at once *)

(** On some platform with an honest host, a second process reads what a first one committed. *)
Theorem an_honest_run_exists : ∃ platform, Laws platform ∧ cipher_correct ∧
  ∃ s t s' t', Run intended (Some s) t ∧ honest t' ∧
    Ends (Call_fs_read 2 2) s t (Ok (Value_bytes greeting)) s' t'.
Proof.
  destruct honest_run_exists as (laws & ? & s & t & s' & t' & ? & ? & (? & ? & _)%sound_iff & ?).
  eexists. split; [exact laws|]. split; [assumption|]. exists s, t, s', t'. unfold Ends, unbroken.
  auto.
Qed.

(** A host can lie without forging anything, and then the same read is an alarm. *)
Theorem a_lying_run_exists : ∃ platform, Laws platform ∧
  ∃ s t subject segment s' t', Run intended (Some s) t ∧
    Ends (Call_fs_read 2 2) s t (Raise (Alarm subject segment)) s' t'.
Proof.
  destruct lying_run_exists as (laws & s & t & subject & segment & s' & t' & ? & ? &
    (? & ? & _)%sound_iff).
  eexists. split; [exact laws|]. exists s, t, subject, segment, s', t'. unfold Ends, unbroken. auto.
Qed.
