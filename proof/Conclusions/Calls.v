(** What holds of real calls in any unbroken run, in the words of [Vocabulary.v]. *)
From BesFS Require Import Refinement.Step Refinement.Upkeep Paper.Safety.
From BesFS Require Import Lifting.Recovery Specification Paper.Properties Vocabulary.

#[global] Instance is_miss_dec {A} (result : Result A) : Decision (is_miss result).
Proof. destruct result as [|[]]; apply _. Defined.

Lemma answered_miss count call calls (result : Result Value) results :
  is_miss result → answered count (call :: calls) (result :: results) =
    answered count calls results.
Proof. by destruct result as [|[]]. Qed.

Lemma answered_next count call calls (result : Result Value) results :
  ¬ is_miss result →
  answered count (call :: calls) (result :: results) =
  let later := answered count calls results in
  if count call then (call :: later.1, result :: later.2) else later.
Proof. by destruct result as [|[]]. Qed.

Lemma unflawed_no_miss {A} (result : Result A) : unflawed_result result → ¬ is_miss result.
Proof. by destruct result as [|[]]; auto. Qed.

Definition roomless (exception : Exception) : Prop :=
  match exception with NoRoom => False | _ => True end.

Section Calls.
Context `{!Layers platform}.
#[local] Existing Instance no_losses.

(** The real call missed, or it is the erased call on a whole state that shows [fs]. *)
Lemma call_as_erased {call fs s t result s' t'} :
  Reachable (Some s) t → Shows s t fs → is_start call = false → Ends call s t result s' t' →
  is_miss result ∧ s' = s ∧ t' = t ∧ is_loading call = false ∨
  unflawed_result result ∧ ∃ saved contents S S',
    Behind saved contents s S t ∧ fs = view S contents ∧ sound t' ∧
    run (perform call) S t = (result, S', t') ∧
    ∀ contents', Consistent contents' S' t' → Shows s' t' (view S' contents').
Proof.
  intros R Hshows Hrunning E. pose proof (call_sound R E Hrunning) as Hsound.
  destruct E as [Hrun _], (shown_behind R Hshows) as (saved & contents & S & B & ->);
    [by eapply run_sound|].
  destruct (call_lifts B Hrunning Hrun Hsound) as [|(? & S' & Herased & Hcaches)]; [by left|right].
  split; [done|]. exists saved, contents, S, S'. split_and!; [assumption|reflexivity|assumption..|].
  intros contents' C. destruct (erased_call_behind B Hrunning Herased Hsound Hcaches C) as [? B'].
  exact (behind_shows B').
Qed.

Lemma state_is_consistent s t : Reachable (Some s) t → unbroken t → exists! fs, Shows s t fs.
Proof.
  intros R Hsound%(run_unbroken R). destruct (run_behind R Hsound) as (? & ? & ? & ?%behind_shows).
  eexists. split; [eassumption|]. intros. by eapply shows_unique.
Qed.

Lemma ends_shown {call s t result s' t'} :
  Reachable (Some s) t → Ends call s t result s' t' → ∃ fs, Shows s t fs.
Proof.
  intros R [Hrun ?%(unbroken_before Hrun)].
  destruct (state_is_consistent _ _ R) as (? & ? & _); eauto.
Qed.

Lemma miss_changes_nothing call s t result s' t' :
  Reachable (Some s) t → is_start call = false → Ends call s t result s' t' → is_miss result →
  s' = s ∧ t' = t ∧ is_loading call = false.
Proof.
  intros R Hrunning E ?. destruct (ends_shown R E) as [fs Hshows].
  destruct (call_as_erased R Hshows Hrunning E) as [[_ ?]|[?%unflawed_no_miss _]]; tauto.
Qed.

Lemma upkeep_is_allowed call fs s t result s' t' :
  Reachable (Some s) t → Shows s t fs → is_upkeep call = true → Ends call s t result s' t' →
  Shows s' t' fs ∧ (allows_or_fails fs call result fs ∨ is_miss result).
Proof.
  intros R Hshows Hupkeep E. assert (Hrunning : is_start call = false) by by destruct call.
  destruct (call_as_erased R Hshows Hrunning E) as [(? & -> & -> & _)
    |(Hunflawed & saved & contents & S & S' & [_ C Hjournaled] & -> & Hsound & Hrun & Hafter)];
    [by auto|].
  destruct (upkeep_refines contents _ _ _ _ _ _ Hupkeep Hrun Hsound) as [Hsame ?];
    [by intros ? ->|].
  split; [|by left]. rewrite <-Hsame. apply Hafter.
  pose proof (upkeep_maintains _ _ _ _ _ C Hjournaled Hupkeep) as Hspec.
  eapply wp_run in Hspec; [|eassumption..]. destruct result; apply Hspec.
Qed.

Lemma call_is_allowed call fs s t result s' t' :
  Reachable (Some s) t → Shows s t fs → is_start call = false → Ends call s t result s' t' →
  ∃ fs', Shows s' t' fs' ∧ (allows_or_fails fs call result fs' ∨ is_miss result ∧ fs' = fs).
Proof.
  intros R Hshows Hrunning E. destruct (is_upkeep call) eqn:Hupkeep.
  { exists fs. pose proof (upkeep_is_allowed _ _ _ _ _ _ _ R Hshows Hupkeep E). tauto. }
  destruct (call_as_erased R Hshows Hrunning E) as [(? & -> & -> & _)
    |(_ & saved & contents & S & S' & [_ C _] & -> & Hsound & Hrun & Hafter)]; [by eauto|].
  eapply call_refines in Hrun as (contents' & ?%Hafter & ?); [by eauto|exact C| |exact Hsound].
  unfold is_file_call. by rewrite Hrunning, Hupkeep.
Qed.

Lemma call_is_safe call property fs s t result s' t' :
  Reachable (Some s) t → Shows s t fs → SP (picture fs) → TP call = Some property →
  Ends call s t result s' t' →
  ∃ fs', Shows s' t' fs' ∧ SP (picture fs') ∧
    (Meets property call fs result fs' ∨ is_miss result ∧ fs' = fs).
Proof.
  intros R Hshows Hsafe Hproperty E. assert (Hrunning : is_start call = false) by by destruct call.
  destruct (call_as_erased R Hshows Hrunning E) as [(? & -> & -> & _)
    |(_ & saved & contents & S & S' & [_ C _] & -> & Hsound & Hrun & Hafter)]; [by eauto 6|].
  destruct (state_transition_safety _ _ Hproperty _ _ _ _ _ _ C Hsafe Hrun Hsound)
    as (after & ?%Hafter & ? & ?). eauto.
Qed.

Lemma failed_call_shows_same call fs s t exception s' t' :
  Reachable (Some s) t → Shows s t fs → is_start call = false →
  Ends call s t (Raise exception) s' t' → Shows s' t' fs.
Proof.
  intros R Hshows Hrunning E.
  by destruct (call_is_allowed _ _ _ _ _ _ _ R Hshows Hrunning E)
    as (? & ? & [[[_ <-]|[<- _]]|[_ <-]]).
Qed.

Lemma never_a_bug call s t result s' t' :
  Reachable (Some s) t ∧ is_start call = false ∨ Reachable None t ∧ Blank s ∧ may_start t call →
  Ends call s t result s' t' → result ≠ Raise Bug.
Proof.
  intros [[R Hrunning]|(R & B & Hmay)] E ->.
  - destruct (ends_shown R E) as [fs Hshows].
    by destruct (call_as_erased R Hshows Hrunning E) as [[[] _]|[[] _]].
  - exact (start_begun R B Hmay (proj1 E) (start_sound R B Hmay E)).
Qed.

Lemma miss_is_harmless call s t what nodes chunk name s' t' :
  MayCall (λ _ _ _, True) s t call → Ends call s t (Raise (Miss what nodes chunk name)) s' t' →
  s' = s ∧ t' = t ∧ is_start call = false ∧ is_loading call = false.
Proof.
  intros [[[R Hrunning]|(R & B & Hmay)] _] E.
  - pose proof (miss_changes_nothing _ _ _ _ _ _ R Hrunning E I). tauto.
  - destruct (start_begun R B Hmay (proj1 E) (start_sound R B Hmay E)).
Qed.

Lemma loader_needs_no_room call :
  is_loading call = true →
  raises_only anything roomless (paged_perform call).
Proof.
  assert (∀ link kind both, raises_only anything
    roomless (read_message link kind both)).
  { intros. repeat raises_step. }
  destruct call; intros [=]; cbv beta iota delta [paged_perform]; repeat raises_step.
Qed.

Lemma load_shows_same call fs s t result s' t' :
  Reachable (Some s) t → Shows s t fs → is_loading call = true → Ends call s t result s' t' →
  Shows s' t' fs ∧ ∀ exception, result = Raise exception →
    open_failure exception ∨ exception = Overflow.
Proof.
  intros R Hshows Hloading E. assert (Hupkeep : is_upkeep call = true) by by destruct call.
  assert (Hrunning : is_start call = false) by by destruct call.
  destruct (upkeep_is_allowed _ _ _ _ _ _ _ R Hshows Hupkeep E) as [? Hallowed]. split; [done|].
  intros exception ->. destruct Hallowed as [[[Hallowed _]|(_ & _ & ? & [= <-] & ?)]|Hmiss].
  - destruct call; try discriminate Hloading; destruct Hallowed as ([|] & [=] & Hnone);
      by eapply elem_of_nil in Hnone.
  - pose proof (proj1 (wp_run _ _ _ _ _ _) (loader_needs_no_room _ Hloading s t) _ _ _ (proj1 E) I).
    destruct exception; try done; (by left) || by right.
  - apply (miss_changes_nothing _ _ _ _ _ _ R Hrunning E) in Hmiss as (_ & _ & ?). congruence.
Qed.
End Calls.
