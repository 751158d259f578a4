(** What holds of calls in any unbroken run, in the words of [Vocabulary.v]. *)
From BesFS Require Import Data.Instance Tree.Instance Refinement.Step Refinement.Sequences.
From BesFS Require Import Paper.Composition Paper.Attacks Journal.Recovery Store.Sound.
From BesFS Require Import Model.Runs Specification Paper.Properties Vocabulary.

Section Calls.
Context `{!Laws platform}.
#[local] Existing Instance no_losses.

Lemma created_reachable {s t fs} : Created s t fs → Reachable (Some s) t.
Proof.
  intros (? & ? & ? & ? & ? & ? & R & B & Hrun & _).
  exact (run_start _ _ _ (Call_create_volume _ _ _) _ _ _ R B I I Hrun).
Qed.

Lemma call_is_safe call property fs s t result s' t' :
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

Lemma state_is_consistent s t :
  Reachable (Some s) t → unbroken t → exists! fs, Shows s t fs.
Proof.
  intros R Hsound%(run_unbroken R). destruct (reachable_consistent _ _ _ R Hsound) as [contents C].
  exists (view s contents). split; [by exists contents|]. intros ? (other & C' & <-). f_equal.
  eapply contents_unique; [done|apply C|apply C'|apply C|apply C'].
Qed.

Lemma sequence_is_safe fs s t calls results s' t' :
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

Lemma call_is_allowed call fs s t result s' t' :
  Reachable (Some s) t → Shows s t fs → is_start call = false → Ends call s t result s' t' →
  ∃ fs', Shows s' t' fs' ∧ allows_or_fails fs call result fs'.
Proof.
  intros R (contents & C & <-) Hrunning E.
  destruct (any_call_refines _ _ _ _ _ _ _ R C Hrunning (proj1 E) (call_sound R E Hrunning))
    as (after & ? & ?).
  eexists. split; [by exists after|done].
Qed.

Lemma sequence_is_allowed fs s t calls results s' t' :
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

Lemma failed_call_shows_same call fs s t exception s' t' :
  Reachable (Some s) t → Shows s t fs → is_start call = false →
  Ends call s t (Raise exception) s' t' → Shows s' t' fs.
Proof.
  intros R S Hrunning E.
  by destruct (call_is_allowed _ _ _ _ _ _ _ R S Hrunning E) as (? & ? & [[_ <-]|[<- _]]).
Qed.

Lemma never_a_bug call s t result s' t' :
  Reachable (Some s) t ∧ is_start call = false ∨ Reachable None t ∧ Blank s ∧ may_start t call →
  Ends call s t result s' t' → result ≠ Raise Bug.
Proof.
  intros [[R Hrunning]|(R & B & Hmay)] E.
  - exact (call_meets_no_bug _ _ _ _ _ _ _ R Hrunning (proj1 E) (call_sound R E Hrunning)).
  - exact (start_meets_no_bug _ _ _ _ _ _ _ R B Hmay (proj1 E) (start_sound R B Hmay E)).
Qed.

Lemma upkeep_shows_same call fs s t result s' t' :
  Reachable (Some s) t → Shows s t fs → is_upkeep call = true → Ends call s t result s' t' →
  Shows s' t' fs.
Proof.
  intros R S Hupkeep E. assert (Hrunning : is_start call = false) by by destruct call.
  destruct (call_is_allowed _ _ _ _ _ _ _ R S Hrunning E) as (fs' & ? & [A|[<- _]]);
    [|done].
  enough (fs' = fs) by congruence. destruct result; [|apply A].
  destruct call; try discriminate Hupkeep; cbn [allows Specification.Spec.outcomes] in A; unpack A.
  all: apply eq_sym, bind_Ok in A as (? & _ & A); congruence.
Qed.
End Calls.
