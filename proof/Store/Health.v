(** With an honest host each call leaves the store healthy, and raises no alarm. *)
From BesFS Require Export Store.Known.
From BesFS Require Import Data.Instance Tree.Instance Refinement.Step Model.Runs.

(* Otherwise the kernel starts to run a call in order to compare it with itself. *)
#[local] Strategy expand [perform].
#[local] Strategy 100 [run bind].

Lemma run_wrapped {A B} (action : M A) (wrap : A → B) s t result s' t' :
  run (let! value := action in ret (wrap value)) s t = (result, s', t') →
  ∃ inner, run action s t = (inner, s', t') ∧
    result = match inner with Ok value => Ok (wrap value) | Raise exception => Raise exception end.
Proof. unfold run, bind. destruct (action s t) as [[[] ?] ?]; intros [= <- <- <-]; eauto. Qed.

Lemma pointer_of_named nodes maps node page :
  pointer_at (named nodes maps) node page ≠ 0 →
  pointer_at (named nodes maps) node page = pointer_at maps node page.
Proof.
  pose proof (named_lookup nodes maps node) as E. case_decide.
  - by rewrite pointer_of_no_file.
  - unfold pointer_at, chunk_at. by rewrite E.
Qed.

Section Health.
Context `{!Laws platform} (Hcipher : cipher_correct).

Definition Healthy (s : State) (t : Trace) : Prop :=
  ∃ (losses : Losses) contents, Consistent contents s t ∧ order_of (Known t) True s t.

Definition calm_result (result : Result Value) : Prop :=
  ∀ subject segment, result ≠ Raise (Alarm subject segment).

Lemma outcome_of {A} G (action : M A) Q X s t result s' t' :
  run action s t = (result, s', t') → wp_if G action Q X s t → assumed G t' →
  match result with Ok value => Q value s' t' | Raise exception => X exception s' t' end.
Proof. intros Hrun W. by eapply wp_run. Qed.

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
    (∀ root table, known root table → records_of t table root) →
  let outcome s' t' := order_of known True s' t' ∨ Durably known (s_wanted s) s' t' in
  wp_if orderly (perform call) (λ _, outcome) (λ exception s' t', exception = Bug ∨
    outcome s' t') s t.
Proof.
  intros O ? ? outcome. unfold outcome. destruct call; try discriminate; unfold perform; wp_step;
    wp_enter; wp_go.
  all: try (lazymatch goal with |- wp_if _ has_changes _ _ _ _ => wp_enter end; wp_go).
  all: (wp_apply (write_commit_in_order known True) || wp_apply (settle_in_order known True));
    try eassumption; intros; wp_go; tauto.
Qed.

Lemma call_healthy call s t result s' t' :
  Run intended (Some s) t → Healthy s t → is_start call = false → intended s t call →
  run (perform call) s t = (result, s', t') → orderly t' → honest t' →
    Healthy s' t' ∧ calm_result result.
Proof using All.
  intros R (losses & contents & C & O) Hrunning Hintended Hrun G Hhonest.
  pose proof (proj1 (orderly_iff _) G) as [Hsound A].
  destruct (run_extends _ _ _ _ _ _ Hrun) as [events ->].
  assert (Hgrow : order_of (Known t) True s' (events ++ t) →
    order_of (Known (events ++ t)) True s' (events ++ t)).
  { apply order_more. intros ??. by apply known_later. }
  assert (Hplain : commits call = false → order_of (Known t) True s' (events ++ t)).
  { intros Hno. pose proof (outcome_of _ _ _ _ _ _ _ _ _ Hrun (call_in_order _ _ _ Hno s t O) G).
    by destruct result. }
  destruct (is_upkeep call) eqn:Hupkeep; cycle 1.
  { assert (Hfile : is_file_call call = true) by (unfold is_file_call;
      by rewrite Hrunning, Hupkeep).
    assert (O' := Hplain ltac:(by destruct call)).
    pose proof (outcome_of _ _ _ _ _ _ _ _ _ Hrun (file_call_consistent _ _ _ _ C Hfile) Hsound)
      as Hend.
    destruct result; [destruct Hend as [after ?]; split; [exists losses, after; auto|done]|].
    destruct Hend as [C' Hfailure]. split; [exists losses, contents; auto|]. intros ?? [= ->].
    destruct Hfailure as [Hmisread|Hmemory]; [by eapply honest_never_misreads; eauto|].
    destruct (file_call_calm anything call Hfile) as [[length ->]|Hcalm].
    - by eapply (mmap_honest _ _ _ _ _ _ (order_mapped _ _ _ _ _ _ _ _ _ _ _ _ O) Hrun).
    - subst. exact (outcome_of _ _ _ _ _ _ _ _ _ Hrun (Hcalm s t) I). }
  destruct (reachable_journaled _ _ _ R (assumed_earlier _ _ _ Hsound)) as (_ & saved & _ & J).
  pose proof (outcome_of _ _ _ _ _ _ _ _ _ Hrun (upkeep_maintains _ _ _ _ _ C J Hupkeep) Hsound)
    as Hend.
  assert (Maintained (is_commit call) saved contents s t s' (events ++ t)) as (C' & _ & _ & Hlast)
    by (destruct result; [done|apply Hend]).
  assert (O' : order_of (Known (events ++ t)) True s' (events ++ t)).
  { destruct (is_commit call) eqn:Hcommit.
    - pose proof (outcome_of _ _ _ _ _ _ _ _ _ Hrun
        (commit_in_order _ _ _ _ O Hcommit (λ _ _ K, proj1 K)) G) as Hmine.
      assert (order_of (Known t) True s' (events ++ t) ∨
        Durably (Known t) (s_wanted s) s' (events ++ t)) as [|D].
      { destruct result; [done|]. destruct Hmine as [->|]; [|done]. by destruct Hend as [_ [|]]. }
      { auto. }
      destruct Hlast as [(_ & ? & _)|[? _]]; [|by destruct D as (_ & ? & _)].
      eapply durably_known; [done..|]. eapply pages_synced; [apply C'|apply D..].
    - apply Hgrow. destruct call; try discriminate; try by apply Hplain.
      enough (W : wp_if orderly (perform (Call_take_over epoch' listed' drop_strays'))
        (λ _ s' t', order_of (Known t) True s' t') (λ _ s' t', order_of (Known t) True s' t') s t).
      { pose proof (outcome_of _ _ _ _ _ _ _ _ _ Hrun W G). by destruct result. }
      unfold perform. wp_step. wp_apply take_over_in_order; [done..|]. intros. by wp_go. }
  split; [by exists losses, contents|]. intros ?? ->. destruct Hend as [_ [|Hmisread]]; [done|].
  by eapply honest_never_misreads; eauto.
Qed.

Lemma blank_order {losses : Losses} known s t :
  Blank s → Segments ∅ ∅ t → Syncs ∅ RUNNING t → AnchorHistory known t →
  ∀ anchor, anchored_root anchor = None →
  order_of known False (set_s_wanted anchor (set_s_anchored anchor s)) t.
Proof.
  intros [] ?????. unfold switched, blank_state. fields.
  split; [done|apply no_tail_in_table|done|by intros ??|split; auto; done].
Qed.

(** What holds when no process runs. *)
Definition Resting (t : Trace) : Prop :=
  AnchorHistory (Known t) t ∧ ∀ segment, removed t segment → Drawn segment ∈ t.

Lemma order_resting {losses : Losses} made s t : order_of (Known t) made s t → Resting t.
Proof. intros O. split; apply O. Qed.

Lemma resting_cons event t :
  is_swap event = false → is_removal event = false → append_only (event :: t) → Resting t →
    Resting (event :: t).
Proof.
  intros ?? A [H ?]. split.
  - eapply history_more; [intros ??; apply (known_later [event]), A|by apply history_idle].
  - intros segment ?%removed_idle; [right; auto|done].
Qed.

Lemma new_process_durable (t : Trace) : t = [] ∨ head t = Some Restart → all_durable t.
Proof. destruct t as [|event t]; [done|]. intros [|[= ->]]; [done|apply restart_durable]. Qed.

Lemma create_in_order anchor epoch now s t (losses := losses_at t) :
  Resting t → Unrepeated t → Blank s → all_durable t → anchored_root anchor = None →
  wp_if orderly (create_volume anchor epoch now)
    (λ _ s' t', Durably (Known t) anchor s' t')
    (λ exception s' t', exception = Bug ∨ order_of (Known t) False s' t' ∧ s_wanted s' = anchor ∨
       Durably (Known t) anchor s' t') s t.
Proof.
  intros [] ????. assert (O :
    order_of (Known t) False (set_s_wanted anchor (set_s_anchored anchor s)) t).
  { apply blank_order; [done| |by apply syncs_at_start|done..].
    split; [by split|by intros ??|by intros ? []|done]. }
  wp_enter. wp_go. wp_enter. wp_go. fields_in O.
  wp_apply (write_commit_in_order (Known t) False); fields; [exact O|done|by intros ?? []|done|].
  intros. by wp_go.
Qed.

Lemma create_healthy anchor epoch now s t result s' t' :
  Resting t → Unrepeated t → Blank s → intended s t (Call_create_volume anchor epoch now) →
  run (perform (Call_create_volume anchor epoch now)) s t = (result, s', t') → orderly t' →
  if result then Healthy s' t' else Resting t'.
Proof.
  intros [H Hremoved] F B [D%new_process_durable Hvacant] Hrun G. pose (losses := losses_at t).
  pose proof (proj1 (orderly_iff _) G) as [Hsound A].
  destruct (run_extends _ _ _ _ _ _ Hrun) as [events ->].
  pose proof (create_in_order anchor epoch now s t (conj H Hremoved) F B D Hvacant) as W.
  pose proof (create_volume_spec (losses := losses) anchor epoch now s t B (λ _ _ L, proj1 L))
    as W'.
  apply (wp_assume_more _ orderly) in W'; [|by intros ? []].
  destruct (run_wrapped _ _ _ _ _ _ _ Hrun) as (inner & Hinner & Hsame).
  pose proof (outcome_of _ _ _ _ _ _ _ _ _ Hinner (wp_and _ _ _ _ _ _ _ _ W W') G) as Hend.
  assert (Hknown : Durably (Known t) anchor s' (events ++ t) → committed ∅ s' (events ++ t) →
    order_of (Known (events ++ t)) True s' (events ++ t)).
  { intros ? (_ & Hsaved & _). eapply durably_known; [done..|]. intros node page ??. cbv zeta.
    intros []. exact (saved_without_pointers _ _ _ node page Hsaved). }
  destruct inner; rewrite Hsame.
  - destruct Hend as (? & ? & _ & _ & ? & _). exists losses, ∅. auto.
  - destruct Hend as ([->|[[O _]|Hdurably]] & _ & Hfailure & Hcommitted); [by destruct Hfailure|..].
    + eapply order_resting, order_more; [|exact O]. intros ??. by apply known_later.
    + destruct Hcommitted; [by destruct Hdurably as (_ & ? & _)|]. eapply order_resting. auto.
Qed.

Lemma open_healthy anchor s t result s' t' :
  Resting t → Unrepeated t' → Blank s → offered t anchor → intended s t (Call_open_volume anchor) →
  run (perform (Call_open_volume anchor)) s t = (result, s', t') → orderly t' → honest t' →
  match result with Ok _ => Healthy s' t' | Raise exception => Resting t' ∧
    exception = HostFailure end.
Proof using All.
  intros Hresting F B Hoffered [D%new_process_durable Hheld] Hrun G Hhonest.
  pose proof (proj1 (orderly_iff _) G) as [Hsound A].
  destruct (history_offered _ _ (proj1 Hresting) _ Hoffered) as (root & _ & Hroot & _).
  destruct (history_held _ _ (proj1 Hresting) _ _ Hheld Hroot) as (table & K & U).
  destruct (run_wrapped _ _ _ _ _ _ _ Hrun) as (inner & Hinner & ->). clear Hrun.
  assert (Hreads : wp_if anything (open_volume anchor)
    (λ _ s' t', idle_since t t' ∧ s_doomed s' = ∅ ∧ s_regions s' = ∅) (λ _ _ t',
      idle_since t t') s t).
  { wp_call open_only_reads; [by exists []|done|]. intros _ ?. by destruct B. }
  pose proof (outcome_of _ _ _ _ _ _ _ _ _ Hinner Hreads I) as Hend.
  assert (Hidle : idle_since t t') by (destruct inner; tauto). clear Hreads.
  assert (Hnow : append_only t' → Resting t' ∧ all_durable t' ∧ unremoved table t' ∧
    offered t' anchor).
  { pattern t'. apply (idle_since_ind _ _ _ Hidle); [done|].
    intros event t1 (? & ? & ? & _)%is_idle_parts IH A1.
    destruct (IH (proj2 A1)) as (? & D1 & ? & ?).
    split_and!; [by apply resting_cons| |by apply unremoved_idle|by apply offered_idle].
    intros ??. rewrite owed_idle by done. apply D1. }
  destruct (Hnow A) as (Hresting' & D' & U' & Hoffered'). clear Hnow.
  pose proof K as (Hrecords & _ & contents & tables & Hsaved & <- & Hsynced).
  pose proof (open_honest _ Hcipher _ _ s _ Hroot Hrecords) as Hload.
  pose proof (outcome_of _ _ _ _ _ _ _ _ _ Hinner Hload (conj Hsound (conj A (conj Hhonest U'))))
    as Hfails.
  pose proof (outcome_of _ _ _ _ _ _ _ _ _ Hinner
    (open_volume_spec (λ _, True) _ _ _ _ _ _ B Hroot Hsaved) Hsound) as Hloaded.
  destruct inner as [|exception]; [|destruct Hloaded; by destruct exception].
  destruct Hend as (_ & Edoomed & Eregions), Hidle as (events & -> & _).
  destruct Hloaded as (([?? Hdata ?] & _ & Eroot & _ & _ & _ & Emaps & Esegments) & _ & Eanchored &
    Ewanted & Etail).
  apply (known_later events) in K as K'; [|done].
  exists (losses_at (events ++ t)). eexists. split.
  - split; [done..| |done]. destruct Hdata as [Hpages ??? _].
    split; [|done..|by rewrite Etail|by intros ?? []]. apply pages_not_lost; [done|].
    rewrite Emaps, Esegments. intros node page segment i. cbv zeta. intros Hz.
    pose proof (pointer_of_named _ _ _ _ Hz) as Esame. revert Hz Esame.
    generalize (pointer_at (named (saved_nodes tables) (saved_maps tables)) node page).
    intros ? Hz -> ?? [_ Hlost].
    destruct (Hsynced node page segment i) as [byte Howed]; [done..|].
    apply (durable_stays events) in Howed; [congruence|done].
  - rewrite Edoomed, Eregions, Eroot, Esegments, Eanchored, Ewanted, Etail.
    split; [split; [apply K'|done|by intros ? []|apply Hresting']|apply no_tail_in_table|
      by apply syncs_at_start|by intros ??|].
    split; [apply Hresting'|eauto|done|auto|auto].
Qed.
End Health.
