(** What holds of commits and of opening, in the words of [Vocabulary.v]. *)
From BesFS Require Import Data.Instance Tree.Instance Refinement.Step Journal.Recovery.
From BesFS Require Import Journal.AnyAnchor Store.Sound Store.NoFalseAlarm Model.Runs Vocabulary.

Section Crashes.
Context `{!Laws platform}.
#[local] Existing Instance no_losses.

Lemma returned_commit_durable call contents s t value s' t' :
  Reachable (Some s) t → Consistent contents s t → s_writable s = true → is_commit call = true →
  Ends call s t (Ok value) s' t' → Durable (snapshot s contents) s' t'.
Proof.
  intros R C Hwritable Hcommit E. eapply commit_is_durable; [done..|apply E|].
  refine (call_sound R E _). by destruct call.
Qed.

Lemma opened_state_durable call s t value s' t' :
  Reachable None t → Blank s → may_start t call → Ends call s t (Ok value) s' t' →
  ∃ contents, Consistent contents s' t' ∧ Durable (snapshot s' contents) s' t'.
Proof.
  intros R B Hmay E. exact (start_is_durable _ _ _ _ _ _ R B Hmay (proj1 E)
    (start_sound R B Hmay E)).
Qed.

Lemma creation_is_calm anchor epoch now s t subject segment s' t' :
  run (perform (Call_create_volume anchor epoch now)) s t ≠ (Raise (Alarm subject segment), s', t').
Proof.
  intros Hrun. exact (outcome_of _ _ _ _ _ _ _ _ _ Hrun (create_volume_calm anything _ _ _ s t) I).
Qed.

Lemma honest_host_opens anchor saved s t result s' t' :
  cipher_correct → Run intended None t → Blank s → offered t anchor →
  intended s t (Call_open_volume anchor) → OpensTo t anchor saved →
  honest t' → Ends (Call_open_volume anchor) s t result s' t' →
  match result with
  | Ok _ => ∃ contents, Consistent contents s' t' ∧ snapshot s' contents = survivors saved
  | Raise exception => exception = HostFailure
  end.
Proof.
  intros ? R B Hoffered Hintended Hopens ? (Hrun & ? & Hids).
  destruct result; [|by eapply open_fails_only_with_host].
  apply (Hopens [] _ _ _ _ B Hrun); [done..|].
  destruct (run_extends _ _ _ _ _ _ Hrun) as [events ->].
  assert (Hsound : sound t) by (eapply run_is_sound; [done|by eapply throughout_earlier..]).
  apply (run_unrepeated _ _ _ (run_start _ _ _ _ _ _ _ R B
    (offered_may_start _ _ _ _ R Hsound Hoffered) Hintended Hrun) Hids).
Qed.

Lemma opened_commit_was_made anchor root s t result s' t' :
  Reachable None t → Blank s → anchored_root anchor = Some root →
  Ends (Call_open_volume anchor) s t result s' t' →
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
  intros R B Hroot E. exact (any_anchor_opens_a_commit _ _ _ _ _ _ _ R B Hroot (proj1 E)
    (start_sound (call := Call_open_volume _) R B (ex_intro _ _ Hroot) E)).
Qed.
End Crashes.
