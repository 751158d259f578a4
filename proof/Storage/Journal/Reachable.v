(** In every run, the whole state is consistent and its journal is right. *)
From BesFS Require Export Journal.Begun.

Lemma run_sound {A} (action : M A) s t result s' t' :
  run action s t = (result, s', t') → sound t' → sound t.
Proof. intros [events ->]%run_extends. apply assumed_earlier. Qed.

Definition unflawed_result {A} (result : Result A) : Prop :=
  match result with Ok _ => True | Raise exception => unflawed exception end.

Section Calls.
Context {platform : Platform} {losses : Losses}.
Context {files : FileLayer platform losses} {journal : JournalContracts platform losses}.

(** After a call in a state whose last commit is [saved], the last commit is that or this one. *)
Lemma call_journaled saved contents call s t result s' t' :
  Consistent contents s t → journaled saved s t → is_start call = false →
  run (perform call) s t = (result, s', t') → sound t' →
  let wanted := λ state, state = saved ∨ may_commit call = true ∧ state = snapshot s contents in
  (∃ contents', Consistent contents' s' t') ∧ Vouched wanted t t' ∧
  (∃ state, wanted state ∧ journaled state s' t') ∧ unflawed_result result.
Proof.
  intros Hconsistent Hjournaled Hrunning Hrun Hsound wanted. destruct (is_upkeep call) eqn:Hupkeep.
  - pose proof (upkeep_maintains _ _ _ _ _ Hconsistent Hjournaled Hupkeep) as Hspec.
    eapply wp_run in Hspec; [|done..].
    assert (Maintained (may_commit call) saved contents s t s' t' ∧ unflawed_result result)
      as [(? & Hsame & ? & Hlast) ?].
    { destruct result; [done|]. by destruct Hspec as [? ?%upkeep_unflawed]. }
    split_and!; [by eexists|done| |done]. subst wanted. cbv beta.
    destruct (may_commit call); [|by eauto].
    destruct Hlast as [?%journaled_of_committed|(_ & _ & ?)]; eauto.
  - assert (Hfile : is_file_call call = true).
    { unfold is_file_call. by rewrite Hrunning, Hupkeep. }
    pose proof (wp_and _ _ _ _ _ _ _ _ (file_call_sound _ _ _ _ Hconsistent Hfile)
      (file_call_journaled _ _ _ _ _ Hconsistent Hjournaled Hfile)) as Hspec.
    eapply wp_run in Hspec; [|done..]. subst wanted. cbv beta.
    destruct result; destruct Hspec as (Hafter & ? & ?).
    + split_and!; [eauto using vouched_weaken..|done].
    + destruct Hafter. split_and!; eauto using vouched_weaken.
Qed.
End Calls.

Section Reachable.
Context `{!Laws platform}.
#[local] Existing Instance no_losses.
Context {files : FileLayer platform no_losses} {journal : JournalContracts platform no_losses}.

Theorem run_journaled allowed process t :
  WholeRun allowed process t → sound t →
  Genuine t ∧
  ∀ S, process = Some S → ∃ contents saved, Consistent contents S t ∧ journaled saved S t.
Proof.
  induction 1 as [|process t _ IH|s t call result s' S t' _ IH Hblank Hmay _ Hrun Hcompletes
    |s t call result s' t' _ IH Hrunning _ Hrun|s t enforcing salvaging full _ IH
    |s t stop _ IH]; intros Hsound.
  - split; [apply vouched_start|done].
  - destruct IH; [by apply (assumed_earlier sound [Restart])|]. split; [by apply vouched_cons|done].
  - destruct IH as [Hgenuine _]; [by eapply run_sound|].
    pose proof (start_spec _ _ _ Hgenuine Hblank Hmay) as Hspec. eapply wp_run in Hspec; [|done..].
    destruct result; [|by destruct Hspec]. destruct Hspec as (? & ? & ? & ? & [Hsame]).
    split; [done|]. intros ? [= <-]. rewrite (completes_unique _ _ _ _ Hsound Hcompletes Hsame).
    eauto.
  - destruct IH as [Hgenuine IH]; [by eapply run_sound|].
    destruct (IH s) as (contents & saved & ? & ?); [done|].
    eapply call_journaled in Hrun as ([] & ? & (? & _ & ?) & _); [|done..].
    split; [by eapply genuine_later|]. intros ? [= <-]. eauto.
  - destruct IH as [? IH]; [done|]. destruct (IH s) as (contents & saved & [] & ?); [done|].
    split; [done|]. intros ? [= <-]. exists contents, saved. by split; [split|].
  - destruct IH as [? IH]; [done|]. destruct (IH s) as (contents & saved & [] & ?); [done|].
    split; [done|]. intros ? [= <-]. exists contents, saved. by split; [split|].
Qed.

Corollary reachable_journaled allowed S t :
  WholeRun allowed (Some S) t → sound t →
  ∃ contents saved, Consistent contents S t ∧ journaled saved S t.
Proof. intros. by eapply run_journaled. Qed.

(** A start call meets no bug and never misses. If it returns, the run goes on with [S]. *)
Corollary start_begins allowed call s t result s' t' :
  WholeRun allowed None t → Blank s → may_start t call →
  run (perform call) s t = (result, s', t') → sound t' →
  match result with
  | Ok _ => ∃ S contents saved, Begun contents saved s' S t'
  | Raise exception => unflawed exception
  end.
Proof.
  intros Hreachable Hblank Hmay Hrun Hsound.
  apply run_journaled in Hreachable as [Hgenuine _]; [|by eapply run_sound].
  pose proof (start_spec _ _ _ Hgenuine Hblank Hmay) as Hspec. eapply wp_run in Hspec; [|done..].
  destruct result; apply Hspec.
Qed.
End Reachable.
