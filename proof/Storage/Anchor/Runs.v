(** In a careful run, every process follows the rules of the anchor. *)
From BesFS Require Export Anchor.Following Lifting.Recovery.

Section Runs.
Context `{!Layers platform}.
#[local] Existing Instance no_losses.

Lemma saved_backed t value root contents tables :
  anchored_root value = Some root → Saved t root contents tables → backed t value.
Proof.
  intros ? (? & ? & [_ (? & records & Hlinked & Hrebuilds & _) _ _]).
  destruct Hrebuilds; destruct Hlinked as [[] _]; by eexists root, _.
Qed.

Lemma running_follows {allowed holds past opened call s t result s' t'} :
  Run allowed (Some s) t → Follows past opened (s_anchored s) (s_wanted s) t →
  is_start call = false → careful holds s t call →
  run (paged_perform call) s t = (result, s', t') → sound t' →
  Follows past opened (s_anchored s') (s_wanted s') t' ∧
  ∀ value, result = Ok value → Done call s' t'.
Proof.
  intros R ??? Hrun ?.
  destruct (run_behind R) as (? & ? & ? & (? & ? & ? & ? & _)%behind_saved); [by eapply run_sound|].
  eapply wp_run in Hrun; [|eapply (call_follows past opened call (s_wanted s))|done];
    [by destruct result; naive_solver|eauto using saved_backed..|by destruct call].
Qed.

Context (G : Assumption) (holds : Trace → bytes → Prop).
Context (Hholds : ∀ t value, G t → holds t value → seen t value).

Definition Following (s : State) (t : Trace) : Prop :=
  ∃ past opened, holds past opened ∧ Follows past opened (s_anchored s) (s_wanted s) t.

Lemma starting_follows call s t result s' t' :
  Past t → is_start call = true → careful holds s t call →
  run (paged_perform call) s t = (result, s', t') → sound t' → G t' →
  Following s' t' ∧ ∀ value, result = Ok value → Done call s' t'.
Proof using All.
  intros ? ? ? Hrun ? HG. destruct (run_extends _ _ _ _ _ _ Hrun) as [events ->].
  apply assumed_earlier in HG.
  assert (∃ opened, given call = Some opened ∧ this_process t = [] ∧ holds t opened)
    as (opened & ? & ? & ?) by (destruct call; try discriminate; by eexists).
  eapply wp_run in Hrun; [|apply (start_follows t opened); [constructor; auto|done]|done].
  unfold Following. destruct result; naive_solver.
Qed.

Lemma following_past s t : Following s t → Past t.
Proof. intros (? & ? & _ & Hfollows). apply (follows_steady Hfollows). Qed.

Lemma run_follows process t :
  Run (careful holds) process t → sound t → G t → Past t ∧ ∀ s, process = Some s → Following s t.
Proof using All.
  induction 1 as [|process t _ IH|s t call result s' t' _ IH _ Hmay ? Hrun
    |s t call result s' t' R IH ? ? Hrun|s t ??? _ IH|s t ? _ IH]; intros Hsound HG.
  - by split; [apply past_nothing|].
  - split; [|done]. apply past_cons; [|done]. by apply IH; apply (assumed_earlier _ [Restart]).
  - destruct (run_extends _ _ _ _ _ _ Hrun) as [events ->].
    destruct IH as [? _]; [by eapply assumed_earlier..|].
    apply starting_follows in Hrun as [? _]; [|done|by destruct call|done..].
    split; [by eapply following_past|]. destruct result; congruence.
  - destruct (run_extends _ _ _ _ _ _ Hrun) as [events ->].
    destruct IH as [_ IH]; [by eapply assumed_earlier..|].
    destruct (IH s eq_refl) as (past & opened & ? & Hfollows).
    eapply (running_follows R Hfollows) in Hrun as [Hnow _]; [|done..].
    split; [apply (follows_steady Hnow)|]. intros ? [= <-]. by exists past, opened.
  - destruct IH as [? IH]; [done..|]. split; [done|]. intros ? [= <-]. exact (IH s eq_refl).
  - destruct IH as [? IH]; [done..|]. split; [done|]. intros ? [= <-]. exact (IH s eq_refl).
Qed.

(** One more call, whether it begins a process or not. *)
Lemma next_follows call s t result s' t' :
  MayCall (careful holds) s t call → run (paged_perform call) s t = (result, s', t') →
  sound t' → G t' →
  Following s' t' ∧ ∀ value, result = Ok value → Done call s' t'.
Proof using All.
  intros [Hnext ?] Hrun ??. destruct (run_extends _ _ _ _ _ _ Hrun) as [events ->].
  destruct Hnext as [[R ?]|(R & _ & ?)].
  all: destruct (run_follows _ _ R) as [? Hfollowing]; [by eapply assumed_earlier..|].
  - destruct (Hfollowing s eq_refl) as (past & opened & ? & Hfollows).
    eapply (running_follows R Hfollows) in Hrun as []; [|done..].
    by split; [exists past, opened|].
  - eapply starting_follows; [done|by destruct call|done..].
Qed.
End Runs.
