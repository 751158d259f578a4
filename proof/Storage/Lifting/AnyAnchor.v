(** Whoever controls the anchor, but has no key, can only choose among real commits. *)
From BesFS Require Export Lifting.Recovery.

Section AnyAnchor.
Context `{!Layers platform}.
#[local] Existing Instance no_losses.

Definition as_made (t : Trace) (state : Snapshot) : Prop :=
  ∃ made, Made t made ∧ survivors state = survivors made.

Lemma as_made_later t t' state : as_made t state → t `suffix_of` t' → as_made t' state.
Proof.
  intros (made & Hmade & ?) ?. exists made. split; [|done].
  destruct Hmade; [eapply made_by_creating|eapply made_by_committing]; try eassumption; by etrans.
Qed.

Lemma run_made process t :
  Reachable process t → sound t →
  Vouched (as_made t) [] t ∧
  ∀ s, process = Some s → ∃ saved contents S, as_made t saved ∧ Behind saved contents s S t.
Proof.
  assert (Hlater : ∀ t t', t `suffix_of` t' → Vouched (as_made t) [] t → Vouched (as_made t') [] t).
  { intros. eapply vouched_weaken; eauto using as_made_later. }
  induction 1 as [|process t _ IH|s t call result s' t' R IH Hblank Hmay _ Hrun
    |s t call result s' t' R IH Hrunning _ Hrun|s t ??? _ IH|s t ? _ IH]; intros Hsound.
  - split; [apply vouched_start|done].
  - destruct IH; [by apply (assumed_earlier sound [Restart])|]. split; [|done].
    apply vouched_cons; [|done]. apply Hlater; [by apply suffix_cons_r|done].
  - destruct IH as [Hvouched _]; [by eapply run_sound|].
    apply (Hlater _ t' (run_extends _ _ _ _ _ _ Hrun)) in Hvouched.
    pose proof Hrun as Herased. rewrite start_unpaged in Herased by by eapply may_start_starts.
    eapply (wp_run sound) in Hsound as Hend;
      [|apply (start_brings_nothing_new (as_made t')); [eassumption..| |]|exact Herased].
    + destruct result; (split; [eapply vouched_trans; [done|apply Hend]|]); [|done].
      intros ? [= <-]. destruct Hend as (_ & ? & ? & ? & ? & ?%begun_behind). eauto.
    + intros state (made & ? & ?). exists made. by rewrite survivors_again.
    + intros ??? ->. eexists. split; [|reflexivity].
      exact (made_by_creating _ _ _ _ _ _ _ _ _ R Hblank Hrun (reflexivity _)).
  - pose proof (run_extends _ _ _ _ _ _ Hrun) as Hsuffix.
    destruct IH as [Hvouched Hlast]; [by eapply run_sound|].
    destruct (Hlast _ eq_refl) as (saved & contents & S & ? & B).
    destruct (call_behind B Hrunning Hrun Hsound) as (? & state & ? & ? & ? & ?).
    assert (∀ state, state = saved ∨ may_commit call = true ∧ state = snapshot S contents →
      as_made t' state).
    { intros ? [->|[? ->]]; [by eapply as_made_later|]. exists (lasting (view S contents)).
      split; [|reflexivity]. eapply made_by_committing;
        [exact R|exact (behind_shows B)|eassumption..|reflexivity]. }
    split; [eapply vouched_trans; [by apply Hlater|by eapply vouched_weaken]|].
    intros ? [= <-]. eauto 6.
  - destruct (IH Hsound) as [? Hlast]. split; [done|]. intros ? [= <-].
    destruct (Hlast _ eq_refl) as (? & ? & ? & ? & ?). eauto 6 using behind_switched.
  - destruct (IH Hsound) as [? Hlast]. split; [done|]. intros ? [= <-].
    destruct (Hlast _ eq_refl) as (? & ? & ? & ? & ?). eauto 6 using behind_flagged.
Qed.

Lemma any_anchor_opens_a_commit anchor root s t result s' t' :
  Reachable None t → Blank s → anchored_root anchor = Some root →
  Ends (Call_open_volume anchor) s t result s' t' →
  match result with
  | Ok _ =>
      s_root s' = root ∧
      (∃ offset, Sealed (place_segment (root_record root)) ROOT_MESSAGE offset
        (encode_root root) ∈ t) ∧
      ∃ made fs, Made t made ∧ Shows s' t' fs ∧ lasting fs = survivors made ∧
        ∀ other, anchored_root other = Some root → OpensTo t other made
  | Raise exception => open_failure exception
  end.
Proof.
  intros R Hblank Hroot E.
  pose proof (start_sound (call := Call_open_volume _) R Hblank (ex_intro _ _ Hroot) E) as Hsound.
  destruct E as [Hrun _], (run_made _ _ R (run_sound _ _ _ _ _ _ Hrun Hsound)) as [Hvouched _].
  destruct (open_sealed (λ _, True)
    (λ contents tables, Saved t root contents tables ∧ as_made t (snapshot_of tables contents))
    Hblank Hroot Hrun Hsound) as [_ Hend].
  { intros [? (contents & tables & ? & ?)%(sealed_root_wanted _ _ _ _ _ Hvouched)].
    by exists contents, tables. }
  destruct result; [|done]. destruct Hend
    as (? & contents & tables & (? & made & ? & Hsame) & Hopened).
  split_and!; [apply Hopened|done|]. destruct (opened_shows Hopened) as (fs & ? & ?).
  exists made, fs. split_and!; [done|done|congruence|].
  intros other ?. eapply opens_to_same; [by eapply saved_opens|done].
Qed.
End AnyAnchor.
