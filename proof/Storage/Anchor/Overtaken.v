(** With an honest anchor and no other writer, nothing is called overtaken. *)
From BesFS Require Import Failures.Explained.
From BesFS Require Export Anchor.Runs.

Section Overtaken.
Context `{!Layers platform}.

Lemma writer_after call s t value s' t' :
  MayCall careful_use s t call → begins_writing call = true → Ends call s t (Ok value) s' t' →
  is_writer t'.
Proof.
  intros Hmay ? [Hrun Hunbroken]. destruct (next_run Hmay Hrun) as [? R].
  eapply (next_follows anything anchor_may_hold) in Hrun as [_ Hdone];
    [|eauto using may_hold_seen|done|by eapply run_unbroken|done].
  eapply Hdone; auto.
Qed.

Context (held : Trace → bytes) (Hvacant : anchored_root (held []) = None).
Notation exact_use := (careful (λ t value, value = held t)).
Notation truthful := (both (each_event (anchor_event held)) (each_event (prompt_event held))).

Lemma held_seen t : honest_anchor held t → seen t (held t).
Proof using Hvacant.
  induction t as [|event t IH]; [by left|]. intros [[_ [->|[|]]] ?].
  - by apply seen_cons, IH.
  - right. eapply swapped_in_offered; [left|done].
  - right. by eexists _, _.
Qed.

Lemma next_not_overtaken call s t result s' t' :
  MayCall exact_use s t call → s_halt s ≠ OVERTAKEN → Ends call s t result s' t' → truthful t' →
  result ≠ Raise (Halted OVERTAKEN) ∧ s_halt s' ≠ OVERTAKEN.
Proof using All.
  intros Hmay ? [Hrun Hunbroken] Htruthful. destruct (next_run Hmay Hrun) as [? R].
  destruct (paged_call_has_causes _ _ _ _ _ _ Hrun) as (Hcause & Hhalt & _).
  eapply (next_follows truthful (λ t value, value = held t))
    in Hrun as [(past & ? & Hopened & Hfollows) _];
    [| |exact Hmay|by eapply run_unbroken|done]; cycle 1.
  { intros ?? [? _] ->. by apply held_seen. }
  cbv beta in Hopened. subst. destruct Htruthful as [Hhonest Hprompt].
  apply follows_expected in Hfollows; [|done..].
  assert (¬ overtaken t s' t').
  { intros (answer & [[[events ->] Hrefused]|([events ->] & ? & ?)]);
      destruct Hhonest as [[Htrue _] _].
    - rewrite Hrefused in Htrue. destruct Hfollows; naive_solver.
    - destruct Hfollows as [|[]]; congruence. }
  split.
  - intros ->. destruct (Hcause _ eq_refl); naive_solver.
  - destruct Hhalt as [->|[->|Hhalt]]; [done..|].
    destruct result as [|[]]; try done; [by rewrite Hhalt|tauto|by destruct Hhalt as [-> _]].
Qed.

Lemma run_not_overtaken process t :
  Run exact_use process t → unbroken t → truthful t → ∀ s, process = Some s → s_halt s ≠ OVERTAKEN.
Proof using All.
  induction 1 as [| |s t call result s' t' R _ Hblank ? ? Hrun
    |s t call result s' t' R IH ? ? Hrun|s t ??? _ IH|s t stop _ IH];
    intros Hunbroken Htruthful last Hlast; try discriminate.
  - destruct result; [injection Hlast as <-|done].
    eapply (next_not_overtaken call s t); [split; auto|by destruct Hblank|by split|done].
  - injection Hlast as <-. destruct (run_extends _ _ _ _ _ _ Hrun) as [events ->].
    eapply (next_not_overtaken call s t); [split; auto| |by split|done].
    apply IH; [by eapply unbroken_earlier|by eapply assumed_earlier|done].
  - injection Hlast as <-. exact (IH Hunbroken Htruthful s eq_refl).
  - injection Hlast as <-. destruct stop; [done|]. exact (IH Hunbroken Htruthful s eq_refl).
Qed.

Lemma never_overtaken call s t s' t' :
  MayCall exact_use s t call → honest_anchor held t' → no_stragglers held t' →
  ¬ Ends call s t (Raise (Halted OVERTAKEN)) s' t'.
Proof using All.
  intros Hmay ?? E. assert (Htruthful : truthful t') by by split.
  eapply (next_not_overtaken _ _ _ _ _ _ Hmay) in E as Hnot; [tauto| |done].
  destruct E as [[events ->]%run_extends ?], Hmay as [[[R _]|(_ & [] & _)] _]; [|done].
  eapply run_not_overtaken; [done|by eapply unbroken_earlier|by eapply assumed_earlier|done].
Qed.
End Overtaken.
