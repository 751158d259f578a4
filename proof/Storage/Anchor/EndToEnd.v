(** From a commit that returned to the process that opens the volume, however much later. *)
From BesFS Require Import Failures.Explained Conclusions.Honesty.
From BesFS Require Export Anchor.Later.

Section EndToEnd.
Context `{!Layers platform}.
#[local] Existing Instance no_losses.

(** Opening halts only on seeing that the anchor has moved. *)
Lemma opening_halts anchor s t why s' t' :
  Blank s → run (paged_perform (Call_open_volume anchor)) s t = (Raise (Halted why), s', t') →
  anchor_moved anchor t'.
Proof.
  intros Hblank Hrun. rewrite start_unpaged in Hrun by done.
  pose (J := λ anchored wanted (t' : Trace), anchored = anchor ∧ wanted = anchor ∧
    ∀ old new answer, head t' = Some (Asked (SwapAnchor old new) answer) → t' = t).
  assert (Hordinary : ∀ anchored wanted event t',
    J anchored wanted t' → ordinary event = true → J anchored wanted (event :: t')).
  { intros ???? (? & ? & _) ?. split_and!; [done..|]. by intros ??? [= ->]. }
  assert (J (s_anchored s') (s_wanted s') t') as (Hanchored & Hwanted & Hlast).
  { apply run_inner in Hrun as (inner & Hrun & _).
    eapply (wp_run anything _ (λ _ s t, J (s_anchored s) (s_wanted s) t)
      (λ _ s t, J (s_anchored s) (s_wanted s) t)) in Hrun; [by destruct inner| |done].
    wp_enter. do 4 wp_step.
    apply (wp_kept _ (λ s t, J (s_anchored s) (s_wanted s) t)); [aside J Hordinary|done..]. }
  apply no_failure_without_cause in Hrun as [[-> []]|[_ (answer & [[[events ->] _]|Hread])]].
  - by destruct Hblank.
  - specialize (Hlast _ _ _ eq_refl). apply (f_equal length) in Hlast. cbn in Hlast.
    rewrite app_length in Hlast. lia.
  - destruct Hread as ([events ->] & ? & _). exists answer. split; [done|congruence].
Qed.

Lemma landed_opens fs s1 t1 commits process t2 anchor blank result s3 t3 :
  Landed fs s1 t1 → Later s1 t1 commits process t2 →
  anchor_may_hold t2 anchor → Blank blank →
  Ends (Call_open_volume anchor) blank (Restart :: t2) result s3 t3 →
  match result with
  | Ok _ => ∃ committed opened, committed ∈ fs :: commits ∧ Shows s3 t3 opened ∧
      lasting opened = survivors (lasting committed)
  | Raise exception =>
      exception = HostFailure ∨
      ¬ (honest t3 ∧ cipher_correct ∧ Run intended process t2) ∧
      match exception with Alarm _ _ => True | Halted _ => anchor_moved anchor t3 | _ => False end
  end.
Proof.
  intros (R1 & (contents & S & B) & Hsole) Hlater Hheld Hblank E. pose proof E as [Hopen Hunbroken].
  pose proof (unbroken_earlier [Restart] _ (unbroken_before Hopen Hunbroken)) as Hunbroken2.
  destruct (later_saved _ _ _ _ _ R1 B Hsole _ _ _ Hlater) as (R2 & Hvouched & _); [done|].
  pose proof (careful_past _ _ R2 (run_unbroken R2 Hunbroken2)) as Hpast.
  pose proof (held_saved _ _ _ _ _ B Hsole _ _ _ Hvouched Hpast Hheld) as Hsaved.
  assert (Hmay : is_Some (anchored_root anchor)) by by destruct Hsaved as (? & ? & _).
  assert (sound t3) as [_ Hnonces]%sound_unbroken.
  { eapply (start_sound (call := Call_open_volume anchor));
      [eapply run_restart, run_reachable, R2|done..]. }
  apply saved_anchor_opens in Hsaved as (? & (committed & ? & ->) & Hopens).
  specialize (Hopens [Restart] _ _ _ _ Hblank E Hnonces).
  destruct result as [|exception].
  { destruct Hopens as (opened & ? & ?). by exists committed, opened. }
  assert (Hhonest : honest t3 ∧ cipher_correct ∧ Run intended process t2 →
    exception = HostFailure).
  { intros (? & ? & ?%run_restart). eapply honest_opening_fails; try done.
    - apply offered_cons. right. destruct Hmay, (may_hold_seen _ _ Hheld); [congruence|done].
    - split; [by right|by apply anchor_stays]. }
  destruct exception; try done; [right; split; [by intros ?%Hhonest|]..|by left];
    eauto using opening_halts.
Qed.

Lemma unbroken_at_first {s1 t1 commits process t2 call blank result s3 t3} :
  Later s1 t1 commits process t2 → Ends call blank (Restart :: t2) result s3 t3 → unbroken t1.
Proof.
  intros [events ->]%later_extends [Hopen Hunbroken].
  exact (unbroken_earlier (Restart :: events) _ (unbroken_before Hopen Hunbroken)).
Qed.

Lemma end_to_end fs s1 t1 commits process t2 anchor blank result s3 t3 :
  JustCommitted fs s1 t1 → Later s1 t1 commits process t2 →
  anchor_may_hold t2 anchor → Blank blank →
  Ends (Call_open_volume anchor) blank (Restart :: t2) result s3 t3 →
  match result with
  | Ok _ => ∃ committed opened, committed ∈ fs :: commits ∧ Shows s3 t3 opened ∧
      lasting opened = survivors (lasting committed)
  | Raise exception =>
      exception = HostFailure ∨
      ¬ (honest t3 ∧ cipher_correct ∧ Run intended process t2) ∧
      match exception with Alarm _ _ => True | Halted _ => anchor_moved anchor t3 | _ => False end
  end.
Proof.
  intros Hcommitted Hlater Hheld Hblank E.
  exact (landed_opens _ _ _ _ _ _ _ _ _ _ _ (just_committed Hcommitted (unbroken_at_first Hlater E))
    Hlater Hheld Hblank E).
Qed.

Lemma begun_end_to_end states s1 t1 commits process t2 anchor blank result s3 t3 :
  JustSettled states s1 t1 → Later s1 t1 commits process t2 →
  anchor_may_hold t2 anchor → Blank blank →
  Ends (Call_open_volume anchor) blank (Restart :: t2) result s3 t3 →
  match result with
  | Ok _ => ∃ committed opened, committed ∈ states ++ (lasting <$> commits) ∧ Shows s3 t3 opened ∧
      lasting opened = survivors committed
  | Raise exception =>
      exception = HostFailure ∨
      ¬ (honest t3 ∧ cipher_correct ∧ Run intended process t2) ∧
      match exception with Alarm _ _ => True | Halted _ => anchor_moved anchor t3 | _ => False end
  end.
Proof.
  intros Hsettled Hlater Hheld Hblank E.
  destruct (just_settled Hsettled (unbroken_at_first Hlater E)) as (fs & ? & Hlanded).
  pose proof (landed_opens _ _ _ _ _ _ _ _ _ _ _ Hlanded Hlater Hheld Hblank E) as Hend.
  destruct result; [|exact Hend]. destruct Hend as (committed & opened & Hin & Hopened).
  exists (lasting committed), opened. split; [apply elem_of_app|exact Hopened].
  apply elem_of_cons in Hin as [->|]; [by left|right; by apply elem_of_list_fmap_1].
Qed.
End EndToEnd.
