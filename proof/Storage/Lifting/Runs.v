(** Every real run has a run of the erased code behind it, with the same trace. *)
From BesFS Require Export Lifting.Calls.

Section Runs.
Context `{!Layers platform}.
#[local] Existing Instance no_losses.

(** What a run is allowed does not depend on what is cached. *)
Definition Cacheless (allowed : State → Trace → Call → Prop) : Prop :=
  ∀ c S t call, allowed (over c S) t call → allowed S t call.

Definition Lifted allowed (process : option State) (t : Trace) : Prop :=
  match process with
  | Some s => ∃ S, WholeRun allowed (Some S) t ∧ Caches s S
  | None => WholeRun allowed None t
  end.

Lemma whole_behind {allowed s S t} :
  WholeRun allowed (Some S) t → Caches s S → sound t →
    ∃ saved contents, Behind saved contents s S t.
Proof.
  intros W ? (contents & saved & ? & ?)%(reachable_journaled _ _ _ W). by exists saved, contents.
Qed.

Lemma run_lifts {allowed process t} :
  Run allowed process t → Cacheless allowed → sound t → Lifted allowed process t.
Proof.
  intros R Hcacheless. induction R as [|process t _ IH|s t call result s' t' _ IH Hblank Hmay ? Hrun
    |s t call result s' t' _ IH Hrunning Hallowed Hrun|s t ??? _ IH|s t ? _ IH]; intros Hsound.
  - constructor.
  - specialize (IH (assumed_earlier sound [Restart] _ Hsound)).
    destruct process; [destruct IH as (? & ? & _)|]; by eapply whole_restart.
  - specialize (IH (run_sound _ _ _ _ _ _ Hrun Hsound)).
    rewrite start_unpaged in Hrun by by eapply may_start_starts.
    pose proof (start_begins _ _ _ _ _ _ _ IH Hblank Hmay Hrun Hsound) as Hbegun.
    pose proof (λ S, whole_start _ _ _ _ _ _ S _ IH Hblank Hmay ltac:(assumption) Hrun) as Hwhole.
    destruct result; [|exact (Hwhole s I)]. destruct Hbegun as (S & ? & ? & []). exists S. auto.
  - pose proof (run_sound _ _ _ _ _ _ Hrun Hsound) as Hbefore.
    destruct (IH Hbefore) as (S & W & Hcaches), (whole_behind W Hcaches Hbefore) as (? & ? & B).
    destruct (call_lifts B Hrunning Hrun Hsound) as [(_ & -> & -> & _)|(_ & S' & Herased & ?)];
      [by exists S|exists S'; split; [|assumption]].
    rewrite (caches_rest _ _ Hcaches) in Hallowed.
    exact (whole_call _ _ _ _ _ _ _ W Hrunning (Hcacheless _ _ _ _ Hallowed) Herased).
  - destruct (IH Hsound) as (S & ? & ?). eexists. split; [|by apply caches_switched].
    by apply whole_switch.
  - destruct (IH Hsound) as (S & ? & ?). eexists. split; [|by apply caches_flagged].
    by apply whole_flag.
Qed.

Lemma reachable_lifts {allowed process t} :
  Run allowed process t → sound t → Lifted (λ _ _ _, True) process t.
Proof. intros R%run_reachable. by apply run_lifts. Qed.

Lemma run_genuine {allowed process t} : Run allowed process t → sound t → Genuine t.
Proof.
  intros R Hsound. pose proof (reachable_lifts R Hsound) as W.
  destruct process; [destruct W as (? & W & _)|]; apply (run_journaled _ _ _ W Hsound).
Qed.

Lemma run_behind {allowed s t} :
  Run allowed (Some s) t → sound t → ∃ saved contents S, Behind saved contents s S t.
Proof.
  intros R Hsound. destruct (reachable_lifts R Hsound) as (S & W & Hcaches).
  destruct (whole_behind W Hcaches Hsound) as (? & ? & ?). eauto.
Qed.

Lemma shown_behind {allowed s t fs} :
  Run allowed (Some s) t → Shows s t fs → sound t →
  ∃ saved contents S, Behind saved contents s S t ∧ fs = view S contents.
Proof.
  intros R ? Hsound. destruct (run_behind R Hsound) as (saved & contents & S & ?).
  exists saved, contents, S. eauto using behind_shown.
Qed.

Lemma start_begun {allowed call s t result s' t'} :
  Run allowed None t → Blank s → may_start t call →
  run (paged_perform call) s t = (result, s', t') → sound t' →
  match result with
  | Ok _ => ∃ S contents saved, Begun contents saved s' S t'
  | Raise exception => unflawed exception
  end.
Proof.
  intros R Hblank Hmay Hrun Hsound. rewrite start_unpaged in Hrun by by eapply may_start_starts.
  exact (start_begins _ _ _ _ _ _ _ (reachable_lifts R (run_sound _ _ _ _ _ _ Hrun Hsound))
    Hblank Hmay Hrun Hsound).
Qed.

Lemma offered_names_root {allowed process t anchor} :
  Run allowed process t → sound t → offered t anchor → is_Some (anchored_root anchor).
Proof. by intros R Hgenuine%(run_genuine R) (root & _ & _ & -> & _)%offered_saved. Qed.
End Runs.
