(** In every run, the running process is consistent and its journal is right. *)
From BesFS Require Export Journal.Start Refinement.Contracts.

Section Reachable.
Context `{!Laws platform}.
#[local] Existing Instance no_losses.
Context {data : DataContracts platform no_losses} {tree : TreeContracts platform no_losses}.
Context {files : FileContracts platform no_losses}.

Notation Genuine t := (Vouched (λ _, True) [] t).

Lemma genuine_event t event : Genuine t → event ∈ t → vouched (λ _, True) t event.
Proof. intros (events & E & Hevents). rewrite app_nil_r in E. subst. by apply Forall_forall. Qed.

Lemma genuine_later wanted t t' : Genuine t → Vouched wanted t t' → Genuine t'.
Proof. intros. eapply vouched_trans; [done|by eapply vouched_weaken]. Qed.

Lemma offered_saved t anchor :
  Genuine t → offered t anchor →
  ∃ root contents tables, anchored_root anchor = Some root ∧ Saved t root contents tables.
Proof.
  intros Hgenuine (? & ? & (root & ? & contents & tables & ? & _)%(genuine_event _ _ Hgenuine)).
  eauto.
Qed.

Lemma sealed_root_saved t segment offset root :
  Genuine t → Sealed segment ROOT_MESSAGE offset (encode_root root) ∈ t →
  ∃ contents tables, Saved t root contents tables.
Proof.
  intros Hgenuine Hsealed%(genuine_event _ _ Hgenuine).
  destruct Hsealed as (other & Hsame & ? & contents & tables & ? & _); [done|].
  apply root_injective in Hsame as <-; eauto.
Qed.

(** The process has begun, and the anchor holds a commit of its state. *)
Definition Begun (s : State) (t : Trace) : Prop :=
  ∃ contents saved, Consistent contents s t ∧ journaled saved s t ∧ s_anchored s = s_wanted s ∧
    (saved = snapshot s contents ∨ survivors saved = snapshot s contents).

Lemma committed_begun contents s t :
  Consistent contents s t → committed contents s t → s_anchored s = s_wanted s → Begun s t.
Proof. intros ? ?%journaled_of_committed ?. eexists _, _. split_and!; [done..|by left]. Qed.

Lemma start_spec call s t :
  Genuine t → Blank s → may_start t call →
  wp (perform call) (λ _ s' t', Genuine t' ∧ Begun s' t')
    (λ exception _ t', Genuine t' ∧ adopt_failure exception) s t.
Proof.
  intros Hgenuine Hblank Hmay. destruct call; try contradiction; unfold perform; wp_step.
  - destruct Hmay as (? & ? & (contents & tables & ?)%sealed_root_saved); [|done].
    wp_apply adopt_commit_spec; [eassumption..| |].
    + intros ? ? ? []. eauto using genuine_later.
    + intros ? ? ? (? & ? & _ & ? & ? & ?). wp_go. eauto using genuine_later, committed_begun.
  - wp_apply create_volume_spec; [done|done|..].
    + intros ? ? ? (? & ? & _). eauto using genuine_later, upkeep_adopt_failure.
    + intros ? ? ? (? & _ & ? & ? & ?). wp_go. eauto using genuine_later, committed_begun.
  - destruct Hmay as [root ?].
    wp_apply (open_sealed_spec (λ _, True) (Saved t root)); [eassumption..| | |].
    + intros [? (? & ? & ?)%sealed_root_saved]; eauto.
    + intros ? ? ? []. split; [by eapply genuine_later|by left].
    + intros ? s' t' (_ & contents & tables & ? & Hloaded & ? & ? & ? & _). wp_go.
      split; [by eapply genuine_later|].
      pose proof (loaded_snapshot _ _ _ _ _ Hloaded). destruct Hloaded as (? & ? & <- & _).
      eexists _, (snapshot_of tables contents). split_and!; [done| |congruence|by right].
      split; [congruence|]. exists contents, tables. eauto using saved_grow, vouched_extends.
Qed.

(** After a call in a state whose last commit is [saved], the last commit is that or this one. *)
Lemma call_journaled saved contents call s t result s' t' :
  Consistent contents s t → journaled saved s t → is_start call = false →
  run (perform call) s t = (result, s', t') → sound t' →
  let wanted := λ state, state = saved ∨ is_commit call = true ∧ state = snapshot s contents in
  (∃ contents', Consistent contents' s' t') ∧ Vouched wanted t t' ∧
  (∃ state, wanted state ∧ journaled state s' t') ∧ result ≠ Raise Bug.
Proof.
  intros Hconsistent Hjournaled Hrunning Hrun Hsound wanted. destruct (is_upkeep call) eqn:Hupkeep.
  - pose proof (upkeep_maintains _ _ _ _ _ Hconsistent Hjournaled Hupkeep) as Hspec.
    eapply wp_run in Hspec; [|done..].
    assert (Maintained (is_commit call) saved contents s t s' t' ∧ result ≠ Raise Bug)
      as [(? & Hsame & ? & Hlast) ?].
    { destruct result; [done|]. destruct Hspec as [? Hfailure]. split; [done|].
      intros [= ->]. by destruct Hfailure. }
    split_and!; [by eexists|done| |done]. subst wanted. cbv beta.
    destruct (is_commit call); [|by eauto]. destruct Hlast as [?%journaled_of_committed|[]]; eauto.
  - assert (Hfile : is_file_call call = true).
    { unfold is_file_call. by rewrite Hrunning, Hupkeep. }
    pose proof (wp_and _ _ _ _ _ _ _ _ (file_call_consistent _ _ _ _ Hconsistent Hfile)
      (file_call_journaled _ _ _ _ Hjournaled Hfile)) as Hspec.
    eapply wp_run in Hspec; [|done..]. subst wanted. cbv beta.
    destruct result; destruct Hspec as (Hafter & ? & ?).
    + split_and!; eauto using vouched_weaken.
    + destruct Hafter. split_and!; eauto using vouched_weaken. by intros [= ->].
Qed.

Lemma run_sound {A} (action : M A) s t result s' t' :
  run action s t = (result, s', t') → sound t' → sound t.
Proof. intros [events ->]%run_extends. apply assumed_earlier. Qed.

Theorem run_journaled allowed process t :
  Run allowed process t → sound t →
  Genuine t ∧
  ∀ s, process = Some s → ∃ contents saved, Consistent contents s t ∧ journaled saved s t.
Proof.
  induction 1 as [|process t _ IH|s t call result s' t' _ IH Hblank Hmay _ Hrun
    |s t call result s' t' _ IH Hrunning _ Hrun|s t enforcing salvaging full _ IH
    |s t damaged stop _ IH]; intros Hsound.
  - split; [apply vouched_start|done].
  - destruct IH; [by apply (assumed_earlier sound [Restart])|]. split; [by apply vouched_cons|done].
  - destruct IH as [Hgenuine _]; [by eapply run_sound|].
    pose proof (start_spec _ _ _ Hgenuine Hblank Hmay) as Hspec. eapply wp_run in Hspec; [|done..].
    destruct result; [|by destruct Hspec]. destruct Hspec as (? & ? & ? & ? & ? & _).
    split; [done|]. intros ? [= <-]. eauto.
  - destruct IH as [Hgenuine IH]; [by eapply run_sound|].
    destruct (IH s) as (contents & saved & ? & ?); [done|].
    eapply call_journaled in Hrun as ([] & ? & (? & _ & ?) & _); [|done..].
    split; [by eapply genuine_later|]. intros ? [= <-]. eauto.
  - destruct IH as [? IH]; [done|]. destruct (IH s) as (contents & saved & [] & ?); [done|].
    split; [done|]. intros ? [= <-]. exists contents, saved. by split; [split|].
  - destruct IH as [? IH]; [done|]. destruct (IH s) as (contents & saved & [] & ?); [done|].
    split; [done|]. intros ? [= <-]. exists contents, saved. by split; [split|].
Qed.

Corollary offered_may_start allowed process t anchor :
  Run allowed process t → sound t → offered t anchor → may_start t (Call_open_volume anchor).
Proof.
  intros Hrun [Hgenuine _]%(run_journaled _ _ _ Hrun) (root & _ & _ & ? & _)%offered_saved; [|done].
  by exists root.
Qed.

Corollary reachable_journaled allowed s t :
  Run allowed (Some s) t → sound t →
  ∃ contents saved, Consistent contents s t ∧ journaled saved s t.
Proof. intros. by eapply run_journaled. Qed.

Corollary reachable_consistent allowed s t :
  Run allowed (Some s) t → sound t → ∃ contents, Consistent contents s t.
Proof. intros Hrun (contents & ? & ? & _)%(reachable_journaled _ _ _ Hrun). eauto. Qed.

Corollary start_meets_no_bug allowed call s t result s' t' :
  Run allowed None t → Blank s → may_start t call → run (perform call) s t = (result, s', t') →
  sound t' → result ≠ Raise Bug.
Proof.
  intros Hreachable Hblank Hmay Hrun Hsound ->.
  apply run_journaled in Hreachable as [Hgenuine _]; [|by eapply run_sound].
  pose proof (start_spec _ _ _ Hgenuine Hblank Hmay) as Hspec. eapply wp_run in Hspec; [|done..].
  by destruct Hspec as [_ [|[|[|]]]].
Qed.

Corollary call_meets_no_bug allowed call s t result s' t' :
  Run allowed (Some s) t → is_start call = false → run (perform call) s t = (result, s', t') →
  sound t' → result ≠ Raise Bug.
Proof.
  intros Hreachable ? ? ?.
  apply reachable_journaled in Hreachable as (? & ? & ? & ?); [|by eapply run_sound].
  by eapply call_journaled.
Qed.

(** Commits, checkpoints, cleaning and taking over keep every node, name and byte. *)
Corollary upkeep_consistent (losses : Losses) allowed contents call s t :
  DataContracts platform losses →
  Run allowed (Some s) t → Consistent (losses := losses) contents s t → is_upkeep call = true →
  wp (perform call)
    (λ _ s' t', Consistent (losses := losses) contents s' t' ∧
       snapshot s' contents = snapshot s contents)
    (λ exception s' t', Consistent (losses := losses) contents s' t' ∧
       snapshot s' contents = snapshot s contents ∧
       upkeep_failure (losses := losses) (s_segments s') t' exception) s t.
Proof.
  intros ? Hreachable ? ?. apply wp_assume.
  intros (_ & saved & _ & ?)%(reachable_journaled _ _ _ Hreachable).
  wp_apply (upkeep_maintains (losses := losses)); [eassumption..| |]; unfold Maintained; tauto.
Qed.
End Reachable.
