(** Whoever controls the anchor, but has no key, can only choose among real commits. *)
From BesFS Require Export Journal.Made Journal.Recovery.

Section AnyAnchor.
Context `{!Laws platform}.
#[local] Existing Instance no_losses.
Context {data : DataContracts platform no_losses} {tree : TreeContracts platform no_losses}.
Context {files : FileContracts platform no_losses}.

Definition as_made (t : Trace) (state : Snapshot) : Prop :=
  ∃ made, Made t made ∧ survivors state = survivors made.

Lemma as_made_later t t' state : as_made t state → t `suffix_of` t' → as_made t' state.
Proof.
  intros (made & Hmade & ?) ?. exists made. split; [|done].
  destruct Hmade; [eapply made_by_creating|eapply made_by_committing]; try eassumption; by etrans.
Qed.

Lemma sealed_root_wanted wanted t segment offset root :
  Vouched wanted [] t → Sealed segment ROOT_MESSAGE offset (encode_root root) ∈ t →
  saved_root wanted t root.
Proof.
  intros (events & E & Hevents) Hsealed. rewrite app_nil_r in E. subst events.
  rewrite Forall_forall in Hevents. destruct (Hevents _ Hsealed eq_refl) as (? & Hsame & ? & ?).
  by apply root_injective in Hsame as <-.
Qed.

Lemma open_any_spec wanted anchor root s t :
  Vouched wanted [] t → Blank s → anchored_root anchor = Some root →
  wp (open_volume anchor)
    (λ _ s' t', root_sealed t root ∧ ∃ contents tables,
       (Saved t root contents tables ∧ wanted (snapshot_of tables contents)) ∧
       Loaded (saved_nodes tables) root contents tables s' t' ∧ Vouched wanted t t' ∧
       s_anchored s' = anchor ∧ s_wanted s' = anchor ∧ s_tail s' = NO_TAIL)
    (λ exception _ t', open_failure exception ∧ Vouched wanted t t') s t.
Proof.
  intros Hvouched ??. apply open_sealed_spec; [done..|].
  intros [? (contents & tables & ? & ?)%(sealed_root_wanted _ _ _ _ _ Hvouched)].
  by exists contents, tables.
Qed.

(** A process begins with a state that was there before, or with an empty one. *)
Lemma start_brings_nothing_new (wanted : Snapshot → Prop) call s t :
  Vouched wanted [] t → Blank s → may_start t call →
  (∀ state, wanted state → wanted (survivors state)) →
  (∀ anchor epoch now, call = Call_create_volume anchor epoch now →
     wanted (empty_snapshot (s_uid s) (s_gid s) now)) →
  wp (perform call) (λ _ s' t', Vouched wanted t t' ∧ ∃ saved, wanted saved ∧ journaled saved s' t')
    (λ _ _ t', Vouched wanted t t') s t.
Proof.
  intros Hvouched Hblank Hmay Hsurvivors Hempty.
  assert (Hone : ∀ state t', wanted state → Vouched (eq state) t t' → Vouched wanted t t').
  { intros. eapply vouched_weaken; [done|by intros ? <-]. }
  destruct call; try contradiction; unfold perform; wp_step.
  - destruct Hmay as (? & ? & Hsealed).
    destruct (sealed_root_wanted _ _ _ _ _ Hvouched Hsealed)
      as (contents & tables & ? & ?%Hsurvivors).
    wp_apply adopt_commit_spec; [eassumption..|intros ? ? ? []; eauto|].
    intros ? ? ? (? & _ & Hsame & ? & ?%journaled_of_committed & _). wp_go. split; [eauto|].
    eexists. split; [|eassumption]. unfold snapshot_of. tables. by rewrite Hsame.
  - specialize (Hempty _ _ _ eq_refl).
    wp_apply create_volume_spec; [done|done|intros ? ? ? []; eauto|].
    intros ? ? ? (_ & Hsame & ? & ?%journaled_of_committed & _). wp_go. split; [eauto|].
    eexists. split; [|eassumption]. unfold snapshot_of. tables. by rewrite Hsame.
  - destruct Hmay as [root ?]. wp_apply open_any_spec; [eassumption..|tauto|].
    intros ? s' t' (_ & contents & tables & [] & (_ & ? & <- & _) & ? & _ & ? & _). wp_go.
    split; [done|]. eexists. split; [eassumption|]. split; [congruence|]. exists contents, tables.
    eauto using saved_grow, vouched_extends.
Qed.

Lemma run_made process t :
  Reachable process t → sound t →
  Vouched (as_made t) [] t ∧ ∀ s, process = Some s → ∃ saved, as_made t saved ∧ journaled saved s t.
Proof.
  assert (Hlater : ∀ t t', t `suffix_of` t' → Vouched (as_made t) [] t → Vouched (as_made t') [] t).
  { intros. eapply vouched_weaken; eauto using as_made_later. }
  induction 1 as [|process t _ IH|s t call result s' t' R IH Hblank Hmay _ Hrun
    |s t call result s' t' R IH Hrunning _ Hrun|s t ??? _ IH|s t ?? _ IH]; intros Hsound.
  - split; [apply vouched_start|done].
  - destruct IH; [by apply (assumed_earlier sound [Restart])|]. split; [|done].
    apply vouched_cons; [|done]. apply Hlater; [by apply suffix_cons_r|done].
  - destruct IH as [Hvouched _]; [by eapply run_sound|].
    apply (Hlater _ t' (run_extends _ _ _ _ _ _ Hrun)) in Hvouched.
    eapply (wp_run sound) in Hsound as Hend;
      [|apply (start_brings_nothing_new (as_made t')); [eassumption..| |]|exact Hrun].
    + destruct result; (split; [eapply vouched_trans; [done|apply Hend]|]); [|done].
      intros ? [= <-]. apply Hend.
    + intros state (made & ? & ?). exists made. by rewrite survivors_again.
    + intros ??? ->. eexists. split; [by eapply made_by_creating|done].
  - pose proof (run_sound _ _ _ _ _ _ Hrun Hsound) as Hbefore.
    pose proof (run_extends _ _ _ _ _ _ Hrun) as Hsuffix.
    destruct (IH Hbefore) as [Hvouched Hlast], (Hlast _ eq_refl) as (saved & ? & Hjournaled).
    destruct (reachable_consistent _ _ _ R Hbefore) as [contents C].
    destruct (call_journaled _ _ _ _ _ _ _ _ C Hjournaled Hrunning Hrun Hsound)
      as (_ & ? & (state & ? & ?) & _).
    assert (∀ state, state = saved ∨ is_commit call = true ∧ state = snapshot s contents →
      as_made t' state).
    { intros ? [->|[? ->]]; [by eapply as_made_later|].
      eexists. split; [by eapply made_by_committing|done]. }
    split; [eapply vouched_trans; [by apply Hlater|by eapply vouched_weaken]|].
    intros ? [= <-]. eauto.
  - destruct (IH Hsound) as [? Hlast]. split; [done|]. intros ? [= <-]. exact (Hlast _ eq_refl).
  - destruct (IH Hsound) as [? Hlast]. split; [done|]. intros ? [= <-]. exact (Hlast _ eq_refl).
Qed.

Theorem any_anchor_opens_a_commit anchor root s t result s' t' :
  Reachable None t → Blank s → anchored_root anchor = Some root →
  run (perform (Call_open_volume anchor)) s t = (result, s', t') → sound t' →
  match result with
  | Ok _ =>
      s_root s' = root ∧
      (∃ offset, Sealed (place_segment (root_record root)) ROOT_MESSAGE offset
        (encode_root root) ∈ t) ∧
      ∃ made contents, Made t made ∧ Consistent contents s' t' ∧
        snapshot s' contents = survivors made ∧
        ∀ other, anchored_root other = Some root → OpensTo t other made
  | Raise exception => open_failure exception
  end.
Proof.
  intros R Hblank Hroot Hrun Hsound.
  destruct (run_made _ _ R (run_sound _ _ _ _ _ _ Hrun Hsound)) as [Hvouched _].
  revert result s' t' Hrun Hsound. apply wp_run. unfold perform. wp_step.
  wp_apply open_any_spec; [eassumption..|tauto|].
  intros ? s' t' (? & contents & tables & (? & made & ? & Hsame) & Hloaded & _). wp_go.
  split_and!; [apply Hloaded|done|]. eexists made, _. split_and!; [done|apply Hloaded|..].
  - rewrite <-Hsame. by eapply loaded_snapshot.
  - intros other ?. eapply opens_to_same; [by eapply saved_opens|done].
Qed.
End AnyAnchor.
