(** After every segment has become a victim, and a strict checkpoint, none of them is needed. *)
From BesFS Require Import Rotation.Blocks Rotation.Releasing.
From BesFS Require Export Lifting.Runs Rotation.Untouched.

Section Rotating.
Context `{!Layers platform}.
#[local] Existing Instance no_losses.

Lemma run_serves {allowed s t} :
  Run allowed (Some s) t → sound t →
  (∃ rows, rows_of key_ok rows s t) ∧
  spare_tail (s_segments s) (s_tail s) ∧ spare_tail (s_segments s) (s_other_tail s).
Proof.
  intros R (saved & contents & S & [Hcaches [_ _ Hdata _] Hjournaled])%(run_behind R).
  rewrite (caches_rest _ _ Hcaches).
  split_and!; [|exact (data_tail _ _ _ _ _ _ _ _ Hdata)|exact (journaled_spare _ Hjournaled)].
  apply journaled_tracked in Hjournaled as (base & _ & _ & rows & [Hserves _ _] & _).
  exists rows. exact Hserves.
Qed.

Lemma calls_keep (I : State → Trace → Prop) (P : Call → Prop) calls s t results s' t' :
  (∀ call s t, P call → Reachable (Some s) t → I s t →
  wp (paged_perform call) (λ _, I) (λ _, I) s t) →
  Forall (λ call, is_start call = false ∧ P call) calls → Reachable (Some s) t →
  run_calls calls s t = (results, s', t') → sound t' → I s t → I s' t'.
Proof.
  intros Hstep Hcalls. revert s t results.
  induction Hcalls as [|call calls [??] _ IH]; intros s t results R; cbn [run_calls].
  { by intros [= _ <- <-]. }
  destruct (run _ s t) as [[result s1] t1] eqn:Hrun, (run_calls _ s1 t1) as [[??] ?] eqn:Hlater.
  intros [= _ -> ->] Hsound HI. eapply IH; [by eapply (run_call _ s)|exact Hlater|exact Hsound|].
  apply run_calls_extends in Hlater as [events ->]. apply assumed_earlier in Hsound.
  eapply wp_run in Hrun; [|by eapply Hstep|exact Hsound]. by destruct result.
Qed.

Definition all_new (past : Trace) (segments : gmap Z bytes) : Prop :=
  ∀ number segment, segments !! number = Some segment → Drawn segment ∉ past.

Lemma does_without past s t :
  Reachable (Some s) t → past ⊆ t → all_new past (s_segments s) → DoesWithout past s t.
Proof.
  intros R Hpast Hnew calls results s' t' Hcalls Hrun Hunbroken.
  pose proof (run_unbroken (calls_reachable R Hcalls Hrun) Hunbroken) as Hsound.
  apply permitted_spared. eapply apart_events.
  refine (calls_keep (apart past t ∅ True) (λ call,
    is_start call = false) _ _ _ _ _ _ _ _ R Hrun Hsound _).
  - intros call s1 t1 ? R1 ?. apply wp_assume. intros [[rows ?] _]%(run_serves R1).
    by eapply call_apart.
  - by eapply Forall_impl.
  - apply run_calls_extends in Hrun as [events ->]. apply assumed_earlier in Hsound.
    destruct (run_serves R Hsound) as (_ & Htail & Hother).
    split; [assumption|reflexivity|by exists []|split; [apply map_empty_subseteq|eauto]|..].
    + intros [? _]%Htail. eauto using lookup_empty.
    + intros [? _]%Hother. eauto using lookup_empty.
Qed.

Lemma emptying_keeps_victims call victims lives :
  is_emptying call = true →
  keeps sound (λ s _, (s_victims s, s_lives s) = (victims, lives)) (paged_perform call).
Proof.
  destruct call; try discriminate; intros _; cbv beta iota delta [paged_perform].
  all: apply keeps_bind; [|intro; apply keeps_ret].
  all: eapply keeps_framed; [typeclasses eauto|intros ???? _ E; exact E].
Qed.

(** The root is of a checkpoint, and neither that nor its table has an earlier segment. *)
Definition Rotated (past : Trace) (anchor : bytes) (t : Trace) : Prop :=
  ∃ root contents tables, anchored_root anchor = Some root ∧ Saved t root contents tables ∧
    root_depth root = 1 ∧ Drawn (place_segment (root_record root)) ∉ past ∧
    all_new past (saved_segments tables).

Lemma checkpoint_rotates past start old header now s t value s' t' :
  Reachable (Some s) t → apart past start old False s t →
  (∀ number segment, old !! number = Some segment → is_Some (s_victims s !! segment)) →
  run (paged_perform (Call_checkpoint header true now)) s t = (Ok value, s', t') → sound t' →
  Rotated past (s_wanted s') t' ∧ all_new past (s_segments s') ∧
  ∀ number segment, old !! number = Some segment → Drawn segment ∈ past →
    s_lives s !! segment = None → removed t' segment.
Proof.
  intros R Hapart Hvictims Hrun Hsound.
  destruct (run_behind R (run_sound _ _ _ _ _ _ Hrun Hsound)) as (saved & contents & S & B).
  destruct (returned_call_lifts (call := Call_checkpoint _ _ _) B eq_refl Hrun Hsound)
    as (S' & Herased & Hcaches').
  destruct B as [Hcaches C Hjournaled].
  eapply wp_run in Herased;
    [|exact (commit_call_spec _ _ (Call_checkpoint _ _ _) _ _ C Hjournaled eq_refl)|exact Hsound].
  destruct Herased as ((_ & _ & _ & Hlast) & _).
  eapply wp_run in Hrun;
    [|exact (strict_checkpoint_releases _ _ _ _ _ _ _ Hapart Hvictims)|exact Hsound].
  destruct Hrun as (Hdepth & Hversion & Hplace & Hnew & ?). split; [|by split].
  rewrite (caches_rest _ _ Hcaches) in Hversion.
  rewrite (caches_rest _ _ Hcaches') in Hdepth, Hversion, Hplace, Hnew |- *.
  fields_in Hversion. destruct Hlast as [[??]%committed_saved|[E _]]; [|rewrite E in Hversion; lia].
  exists (s_root S'), contents, (tables_of S'). split_and!; assumption.
Qed.

Lemma rotated_opens past anchor t blank t1 result s2 t2 :
  Rotated past anchor t → past ⊆ t → Reachable None t1 → t ⊆ t1 → Blank blank →
  Ends (Call_open_volume anchor) blank t1 result s2 t2 →
  spared past t1 t2 ∧ if result then DoesWithout past s2 t2 else True.
Proof.
  intros (root & contents & tables & Hroot & Hsaved & ? & ? & Hnew) ? R ? Hblank E.
  assert (Hmay : may_start t1 (Call_open_volume anchor)) by by eexists.
  pose proof (start_sound R Hblank Hmay E) as Hsound. destruct E as [Hrun _].
  pose proof (run_start _ _ _ _ _ _ _ R Hblank Hmay I Hrun) as R'.
  destruct (run_extends _ _ _ _ _ _ Hrun) as [events ->].
  apply (saved_grow _ t1) in Hsaved; [|assumption].
  assert (Hopens : wp (paged_perform (Call_open_volume anchor))
    (λ _ s' t', Permitted past t1 True t' ∧ all_new past (s_segments s'))
    (λ _ _ t', Permitted past t1 True t') blank t1).
  { cbv beta iota delta [paged_perform]. wp_step. eapply wp_mono; [apply wp_and|..].
    - apply (open_permitted past t1 True anchor root); [assumption..|by exists []].
    - apply (open_sealed_spec (λ _, True) (λ _, eq tables) anchor root);
        [assumption|by intros ?? []|eauto..].
    - by intros ??? [].
    - intros ??? (? & _ & ? & ? & <- & [_ _ _ _ Esegments _] & _). wp_go. by rewrite Esegments. }
  eapply wp_run in Hrun; [|exact Hopens|exact Hsound].
  destruct result; [destruct Hrun|]; (split; [by apply permitted_spared|]); [|exact I].
  apply does_without; [assumption|apply extends_more; by etrans|assumption].
Qed.

(** Between the choice of victims and the checkpoint come the calls that empty them, and any others.
*)
Theorem rotation victims calls header now s t chosen results s1 t1 value s2 t2 :
  Reachable (Some s) t →
  (∀ number segment, s_segments s !! number = Some segment → segment ∈ victims) →
  Forall (λ call, is_emptying call = true) calls →
  run_calls (Call_choose_victims victims :: calls) s t = (Ok chosen :: results, s1, t1) →
  Ends (Call_checkpoint header true now) s1 t1 (Ok value) s2 t2 →
  (∀ number segment, s_segments s !! number = Some segment → Drawn segment ∈ t →
     s_lives s !! segment = None → removed t2 segment) ∧
  DoesWithout t s2 t2 ∧
  ∀ blank later result s3 t3,
    Reachable None (later ++ t2) → Blank blank →
    Ends (Call_open_volume (s_wanted s2)) blank (later ++ t2) result s3 t3 →
    spared t (later ++ t2) t3 ∧ if result then DoesWithout t s3 t3 else True.
Proof.
  intros R Hvictims Hcalls Hall E. cbn [run_calls] in Hall.
  destruct (run _ s t) as [[? s0] t0] eqn:Hchoose, (run_calls _ s0 t0) as [[??] ?] eqn:Hrun.
  injection Hall as -> _ -> ->.
  assert (Hemptying : Forall (λ call, is_start call = false ∧ is_emptying call = true) calls).
  { apply (Forall_impl _ _ _ Hcalls). intros call ?. by destruct call. }
  pose proof (run_call _ _ _ (Call_choose_victims victims) _ _ _ R eq_refl I Hchoose) as R0.
  pose proof (calls_reachable R0 (Forall_impl _ _ _ Hemptying (λ _, @proj1 _ _)) Hrun) as R1.
  pose proof (call_sound R1 E eq_refl) as Hsound2. destruct E as [Hcheckpoint _].
  pose proof (run_call _ _ _ (Call_checkpoint header true now) _ _ _ R1 eq_refl I Hcheckpoint)
    as R2.
  pose proof (run_sound _ _ _ _ _ _ Hcheckpoint Hsound2) as Hsound1.
  assert (sound t0 ∧ t ⊆ t0 ∧ t ⊆ t2) as (Hsound0 & ? & ?).
  { apply run_extends in Hchoose as [? ->], Hcheckpoint as [? ->].
    apply run_calls_extends in Hrun as [? ->]. split_and!; [by eapply assumed_earlier|extends..]. }
  destruct (run_serves R (run_sound _ _ _ _ _ _ Hchoose Hsound0)) as (_ & Htail & Hother).
  assert (Hchosen : wp (paged_perform (Call_choose_victims victims))
    (λ _ s' _, s_segments s' = s_segments s ∧ s_lives s' = s_lives s ∧ tail_number (s_tail s') = 0 ∧
       tail_number (s_other_tail s') = 0 ∧ ∀ segment, segment ∈ victims →
       is_Some (s_victims s' !! segment))
    unconcerned s t).
  { cbv beta iota delta [paged_perform]. wp_step.
    wp_call choose_victims_ends; [intros [? _]%Htail; eauto|intros [? _]%Hother; eauto|done|].
    intros ??. wp_go. fields. auto. }
  eapply wp_run in Hchoose; [|exact Hchosen|exact Hsound0].
  destruct Hchoose as (Esegments & Elives & ? & ? & Hmarked).
  assert (Hapart : apart t t0 (s_segments s) False s1 t1).
  { refine (calls_keep (apart t t0 (s_segments s) False) _ _ _ _ _ _ _ _ Hemptying R0 Hrun Hsound1
      _).
    - intros call ?? ? _. destruct (commits call) eqn:Hcommits.
      + assert (call = Call_settle) as -> by (destruct call; first [discriminate|reflexivity]).
        refine ((_ : keeps sound (apart t t0 (s_segments s) False) _) _ _).
        cbv beta iota delta [paged_perform]. repeat keeps_step.
      + by apply (paged_call_kept _ _ (touches_apart t t0 (s_segments s) False id)).
    - rewrite Esegments.
      split; [assumption|intros []|by exists []|split; [reflexivity|congruence]|by intros ?..]. }
  assert ((s_victims s1, s_lives s1) = (s_victims s0, s_lives s0)) as [= Evictims Elives1].
  { refine (calls_keep (λ s _,
      (s_victims s, s_lives s) = _) _ _ _ _ _ _ _ _ Hemptying R0 Hrun Hsound1 eq_refl).
    intros call ?? ? _. by apply emptying_keeps_victims. }
  eapply checkpoint_rotates in Hcheckpoint as (Hrotated & ? & Hremoved);
    [|exact R1|exact Hapart|rewrite Evictims; eauto|exact Hsound2].
  rewrite Elives1, Elives in Hremoved. split_and!; [assumption|by apply does_without|].
  intros blank later **. apply (rotated_opens _ _ _ blank _ _ _ _ Hrotated); assumption || extends.
Qed.
End Rotating.
