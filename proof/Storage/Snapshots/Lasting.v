(** Only a call that adds or removes a snapshot changes what the anchor's commit says of it. *)
From BesFS Require Import Snapshots.Offers.
From BesFS Require Export Snapshots.Calls.

Section Lasting.
Context `{!Layers platform} (name : bytes) (found : option Bookmark).
#[local] Existing Instance no_losses.

(** The value names a commit, which has [found] under the name. *)
Definition Has (t : Trace) (value : bytes) : Prop :=
  ∃ root contents tables, anchored_root value = Some root ∧ Saved t root contents tables ∧
    find_bookmark name (saved_bookmarks tables) = found.

Lemma has_later events t value : Has t value → Has (events ++ t) value.
Proof.
  intros (root & contents & tables & ? & ? & ?). exists root, contents, tables.
  split_and!; [done|eapply saved_grow; [done|extends]|done].
Qed.

Definition AllHave (t0 t : Trace) : Prop :=
  ∃ events, t = events ++ t0 ∧ ∀ value, offered events value → Has t value.

Lemma all_have_call t0 call s t result s' t' :
  AllHave t0 t → run (paged_perform call) s t = (result, s', t') → sound t' →
  Has t (default (s_wanted s) (given call)) → Has t' (s_wanted s') → AllHave t0 t'.
Proof.
  intros (earlier & -> & Hearlier) Hrun (events & -> & Hevents)%(offers_of_call Hrun) ??.
  exists (events ++ earlier). split; [apply app_assoc|].
  intros value (old & answer & [Hin|Hin]%elem_of_app).
  - destruct (Hevents value) as [->| ->]; [by exists old, answer|by apply has_later|done].
  - apply has_later, Hearlier. by exists old, answer.
Qed.

Lemma call_has allowed call s t result s' t' :
  Run allowed (Some s) t → is_start call = false →
  run (paged_perform call) s t = (result, s', t') → sound t' →
  (if result then ¬ adds_or_removes name call else True) →
  snapshot_named name s = found → Has t (s_wanted s) →
  snapshot_named name s' = found ∧ Has t' (s_wanted s').
Proof.
  intros R Hrunning Hrun Hsound ? Hnamed Hhas.
  destruct (run_behind R (run_sound _ _ _ _ _ _ Hrun Hsound)) as (saved & contents & S & B).
  assert (Hstill : find_bookmark name (s_bookmarks s') = found).
  { rewrite (call_changes_bookmarks B Hrunning Hrun Hsound).
    destruct result; [by rewrite find_after|done]. }
  split; [exact Hstill|]. destruct (behind_saved B) as [Hroot _].
  destruct (call_behind B Hrunning Hrun Hsound) as (_ & ? & ? & ? & _ & [Hroot' _]%behind_saved).
  destruct (call_saves_bookmarks B Hrunning Hrun Hsound) as [Hsame|(after & tables & ? & E)].
  - apply run_extends in Hrun as [events ->]. apply has_later. unfold Has in *.
    by rewrite Hroot', Hsame, <-Hroot.
  - exists (s_root s'), after, tables. by rewrite E.
Qed.

Lemma start_has call anchor s t result s' t' :
  Genuine t → Blank s → opens_or_restores call = true → given call = Some anchor → Has t anchor →
  run (paged_perform call) s t = (result, s', t') → sound t' →
  Has t' (s_wanted s') ∧ if result then snapshot_named name s' = found else True.
Proof.
  intros Hgenuine Hblank Hcall Hgiven Hhas Hrun Hsound.
  pose proof (run_sound _ _ _ _ _ _ Hrun Hsound) as Hbefore.
  assert (Hanchor : Has t' anchor) by (apply run_extends in Hrun as [? ->]; by apply has_later).
  destruct Hhas as (root & contents & tables & Hroot & Hsaved & Hfound).
  destruct call; try discriminate Hcall; injection Hgiven as ->.
  - split.
    { apply run_inner in Hrun as (inner & Hrun & _). enough (s_wanted s' = anchor) as -> by done.
      eapply (wp_run sound _ (λ _ s _, s_wanted s = anchor) (λ _ s _, s_wanted s = anchor)) in Hrun;
        [by destruct inner| |done].
      wp_enter. do 4 wp_step. apply (wp_kept _ (λ s _, s_wanted s = anchor)); [|done..].
      repeat first [keeps_step|eapply keeps_framed; [typeclasses eauto|intros ???? _ E; exact E]]. }
    destruct (open_saved (λ _, True) Hblank Hroot Hsaved Hrun Hsound) as [_ Hopened].
    destruct result; [|done]. destruct Hopened as [_ [_ _ _ _ _ [E _]] _].
    unfold snapshot_named. by rewrite E.
  - assert (Hrestored : Restored name' root t s' t' →
      Has t' (s_wanted s') ∧ snapshot_named name s' = found).
    { intros (? & ? & _ & before & old & Hsame & E & _ & _ & [_ [? ?]%committed_saved _]).
      destruct (saved_unique _ _ _ _ _ _ _ _ Hbefore Hsaved Hsame) as [_ <-]. rewrite <-E in Hfound.
      split; [|exact Hfound]. eexists _, _, _. split_and!; [eassumption..|exact Hfound]. }
    pose proof (restore_ends Hgenuine Hblank Hroot Hrun Hsound) as Hend.
    destruct result; [tauto|]. destruct Hend as [| ->]; tauto.
Qed.
End Lasting.

Section LeftAlone.
Context `{!Layers platform} (name : bytes) (fs : FileSystem) (s0 : State) (t0 : Trace).
Context (Hcommitted : JustCommitted fs s0 t0).
Notation Has := (Has name (snapshot_named name s0)).
Notation AllHave := (AllHave name (snapshot_named name s0) t0).

Lemma committed_has : unbroken t0 → Has t0 (s_wanted s0).
Proof using All.
  intros (contents & tables & ? & ? & _ & E)%(commit_saves_bookmarks Hcommitted).
  exists (s_root s0), contents, tables. by rewrite E.
Qed.

Lemma held_has {process t anchor} :
  Run careful_use process t → AllHave t → unbroken t → anchor_may_hold t anchor → Has t anchor.
Proof using All.
  intros R (events & -> & Hevents) Hunbroken.
  pose proof (unbroken_earlier _ _ Hunbroken) as Hbefore.
  intros [->|]%(may_hold_later _ _ (s_wanted s0)); [by apply has_later, committed_has|by auto|..].
  - apply (careful_past _ _ R (run_unbroken R Hunbroken)).
  - apply (just_committed Hcommitted Hbefore).
Qed.

Lemma left_alone_has {process t} :
  LeftAlone name s0 t0 process t → unbroken t →
  Run careful_use process t ∧ AllHave t ∧
  ∀ s, process = Some s → snapshot_named name s = snapshot_named name s0 ∧ Has t (s_wanted s).
Proof using All.
  induction 1 as [|process t _ IH|s t call result s' t' _ IH Hblank Hcall Hcareful Hrun
    |s t call result s' t' _ IH Hrunning ? Hrun Halone|s t ??? _ IH|s t ? _ IH]; intros Hunbroken.
  - split_and!; [by apply (just_committed Hcommitted)| |intros ? [= <-]; auto using committed_has].
    exists []. split; [done|]. by intros ? (? & ? & ?%elem_of_nil).
  - destruct IH as (? & (events & -> & Hevents) & _); [by apply (unbroken_earlier [Restart])|].
    split_and!; [by econstructor| |done]. exists (Restart :: events). split; [done|].
    intros value [(? & ? & [=])|?%Hevents]%offered_cons. by apply (has_later _ _ [Restart]).
  - pose proof (unbroken_before Hrun Hunbroken) as Hbefore. destruct (IH Hbefore) as (R & Hall & _).
    assert (∃ anchor, given call = Some anchor ∧ anchor_may_hold t anchor)
      as (anchor & Hgiven & Hheld).
    { destruct call; try discriminate Hcall; eexists; (split; [reflexivity|apply Hcareful]). }
    apply (held_has R Hall Hbefore) in Hheld.
    assert (R' : Run careful_use (if result then Some s' else None) t').
    { refine (run_start _ _ _ _ _ _ _ R Hblank _ Hcareful Hrun).
      destruct Hheld as (root & _ & _ & ? & _).
      destruct call; try discriminate Hcall; injection Hgiven as ->; by exists root. }
    pose proof (run_unbroken R' Hunbroken) as Hsound.
    destruct (start_has _ _ _ _ _ _ _ _ _ (run_genuine R (run_unbroken R Hbefore)) Hblank Hcall
      Hgiven
      Hheld Hrun Hsound).
    split_and!; [done|eapply all_have_call; [done..|by rewrite Hgiven|done]|].
    destruct result; [by intros ? [= <-]|done].
  - destruct (IH (unbroken_before Hrun Hunbroken)) as (R & Hall & Hlast).
    destruct (Hlast _ eq_refl) as [Hnamed Hhas].
    assert (R' : Run careful_use (Some s') t') by by eapply (run_call _ s).
    pose proof (run_unbroken R' Hunbroken) as Hsound.
    destruct (call_has _ _ _ _ _ _ _ _ _ R Hrunning Hrun Hsound Halone Hnamed Hhas).
    split_and!; [done| |by intros ? [= <-]]. eapply all_have_call; [done..| |done].
    by replace (given call) with (@None bytes) by by destruct call.
  - destruct (IH Hunbroken) as (? & ? & Hlast). split_and!; [by apply run_switch|done|].
    intros ? [= <-]. exact (Hlast s eq_refl).
  - destruct (IH Hunbroken) as (? & ? & Hlast). split_and!; [by apply run_flag|done|].
    intros ? [= <-]. exact (Hlast s eq_refl).
Qed.

Lemma snapshot_lasts s t :
  LeftAlone name s0 t0 (Some s) t → unbroken t → snapshot_named name s = snapshot_named name s0.
Proof using All. intros Halone (_ & _ & Hlast)%(left_alone_has Halone). by apply Hlast. Qed.
End LeftAlone.
