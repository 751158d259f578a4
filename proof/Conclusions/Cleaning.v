(** Evacuation and rotation, in the words of [Vocabulary.v]. *)
From BesFS Require Import Data.Emptying Rotation.Rotating Rotation.Victims.
From BesFS Require Export Anchor.Later Rotation.Untouched.

Section Cleaning.
Context `{!Layers platform}.
#[local] Existing Instance no_losses.

Lemma evacuation_empties number spots s t count s' t' :
  Reachable (Some s) t → is_Some (s_segments s !! number) → tail_number (s_tail s) ≠ number →
  Ends (Call_evacuate number spots true) s t (Ok (Value_Z count)) s' t' →
  ∃ whole contents, StandsFor s' t' whole contents ∧
    ∀ node chunk, mkSpot node chunk ∈ take (Z.to_nat count) spots →
      ¬ leads (s_maps whole) number node chunk.
Proof.
  intros R Hnumber Htail E. pose proof (call_sound R E eq_refl) as Hsound. destruct E as [Hrun _].
  destruct (run_behind R (run_sound _ _ _ _ _ _ Hrun Hsound)) as (saved & contents & S & B).
  destruct (returned_call_lifts (call := Call_evacuate _ _ _) B eq_refl Hrun Hsound)
    as (S' & Herased & Hcaches'), B as [Hcaches C Hjournaled].
  destruct (call_journaled _ _ (Call_evacuate _ _ _) _ _ _ _ _ C Hjournaled eq_refl Herased Hsound)
    as ([after C'] & _ & (? & _ & Hjournaled') & _).
  exists S', after. split; [exact (behind_stands (Build_Behind _ _ _ _ _ Hcaches' C' Hjournaled'))
    |].
  apply run_inner in Herased as ([|] & Herased & [= <-]). revert Hnumber Htail.
  uncache Hcaches s_segments. uncache Hcaches s_tail. intros Hnumber Htail.
  eapply wp_run in Herased; [|apply (evacuate_empties contents (eq number)); [apply C| |done]|done].
  - destruct Herased as (_ & _ & _ & Hempty). intros node ? Hin (page & <- & ?).
    by apply (Hempty node page Hin).
  - eapply data_appendable; [apply C|by intros ? <-].
Qed.

Lemma strict_checkpoint_has_no_victim header now s t value s' t' :
  Reachable (Some s) t → Ends (Call_checkpoint header true now) s t (Ok value) s' t' →
  root_depth (s_root s') = 1 ∧
  ∀ number segment, s_segments s' !! number = Some segment → Drawn segment ∈ t →
    s_victims s !! segment = None.
Proof.
  intros R E. exact (proj1 (wp_run _ _ _ _ _ _) (strict_checkpoint_drops_victims header now s t)
    _ _ _ (proj1 E) (call_sound R E eq_refl)).
Qed.

Lemma calls_run allowed calls s t results s' t' :
  Run allowed (Some s) t → Forall (λ call, is_start call = false ∧ ∀ s t, allowed s t call) calls →
  run_calls calls s t = (results, s', t') → Run allowed (Some s') t'.
Proof.
  intros R Hcalls. revert s t results R. induction Hcalls as [|call calls [] _ IH]; intros s t ? R.
  - by intros [= _ <- <-].
  - cbn [run_calls]. destruct (run _ s t) as [[? s1] t1] eqn:Hrun.
    destruct (run_calls calls s1 t1) as [[??] ?] eqn:Hrest. intros [= _ -> ->].
    eapply IH; [by eapply (run_call _ s)|done].
Qed.

Lemma rotation_is_complete victims calls header now s t chosen results s1 t1 value s2 t2 :
  Run careful_use (Some s) t →
  (∀ number segment, s_segments s !! number = Some segment → segment ∈ victims) →
  Forall (λ call, is_emptying call = true) calls →
  run_calls (Call_choose_victims victims :: calls) s t = (Ok chosen :: results, s1, t1) →
  Ends (Call_checkpoint header true now) s1 t1 (Ok value) s2 t2 →
  (∀ number segment, s_segments s !! number = Some segment → Drawn segment ∈ t →
     s_lives s !! segment = None → removed t2 segment) ∧
  DoesWithout t s2 t2 ∧
  ∀ anchor blank later result s3 t3,
    anchor_may_hold t2 anchor → Reachable None (later ++ t2) → Blank blank →
    Ends (Call_open_volume anchor) blank (later ++ t2) result s3 t3 →
    spared t (later ++ t2) t3 ∧ if result then DoesWithout t s3 t3 else True.
Proof.
  intros R Hvictims Hcalls Hall E.
  destruct (rotation _ _ _ _ _ _ _ _ _ _ _ _ _ (run_reachable R) Hvictims Hcalls Hall E)
    as (? & ? & Hopens). split_and!; [assumption..|].
  assert (R1 : Run careful_use (Some s1) t1).
  { eapply calls_run; [exact R| |exact Hall]. constructor; [done|].
    apply (Forall_impl _ _ _ Hcalls). by intros []. }
  intros anchor blank later result s3 t3 Hheld.
  rewrite (commit_lands (Call_checkpoint header true now) _ _ _ _ _ R1 eq_refl (proj1 E)
    (call_sound (run_reachable R1) E eq_refl) ltac:(eauto) _ Hheld). apply Hopens.
Qed.
End Cleaning.
