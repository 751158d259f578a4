(** Whatever the host answers, a record that is read is the one that was sealed there. *)
From BesFS Require Export Journal.Saved Generated.Recovery.

Lemma later_event (event : Event) events t : event ∈ t → event ∈ events ++ t.
Proof. apply extends_app. Qed.

Section Reading.
Context `{!Laws platform}.
Notation unopened := (λ exception _ _, open_failure exception).

Lemma read_frame_spec place offset strict text s t :
  Sealed (place_segment place) RECORD_MESSAGE (offset + RECORD_START) text ∈ t →
  wp (read_frame place offset strict) (λ found _ _, len found ≠ 0 → found = text) unopened s t.
Proof.
  intros Hsealed. wp_enter. wp_go; try done; intros _.
  all: eapply sound_one_text; [eassumption|eapply sound_accepted; [eassumption|left]|by do 2 right].
Qed.

Lemma read_record_spec place record s t :
  Recorded t place record → wp (read_record place) (λ found _ _, found = record) unopened s t.
Proof.
  intros [Hfirst Hspare _]. wp_enter.
  assert (Hdecoded : ∀ text, (len text ≠ 0 → text = encode_record record) → len text ≠ 0 →
    decode_record text = Some record).
  { intros text Htext ->%Htext. apply record_codec. }
  repeat lazymatch goal with
  | |- wp (read_frame _ _ _) _ _ _ _ =>
      wp_call (read_frame_spec _ _ _ (encode_record record));
      [repeat apply later_event; assumption|done|intros ? ?]
  | |- wp (must (decode_record _)) _ _ _ _ =>
    apply (wp_must_some _ _ record); [apply Hdecoded; tauto|]
  | |- wp require_not_overtaken _ _ _ _ => wp_enter
  | |- wp (raise_alarm _ _) _ _ _ _ => wp_enter
  | |- _ => wp_step
  end; done.
Qed.

(** [stage i] is the tables as of the record that is [i] commits old. *)
Lemma rebuilds_stages records tables :
  Rebuilds records tables → ∃ stage : Z → Tables, stage 0 = tables ∧
    (∃ newest, item records 0 = Some newest ∧ record_next_node newest = saved_next_node tables) ∧
    (∃ live, item records (len records - 1) = Some (whole_record live (stage (len records - 1)))) ∧
    ∀ i, 0 ≤ i < len records - 1 → ∃ previous next live changes,
      item records i = Some (partial_record previous next live changes) ∧
      Replays changes (stage (i + 1)) (stage i).
Proof.
  assert (Hshift :
    ∀ (newest : Record) older i, 0 < i → item (newest :: older) i = item older (i - 1)).
  { intros. rewrite !item_nonneg, lookup_cons_ne_0 by lia. f_equal. lia. }
  induction 1 as [live tables|previous live changes older old new _ IH Hreplays].
  { exists (λ _, tables). split_and!; [done|by eexists|by exists live|]. change (len [_]) with 1.
    lia. }
  destruct IH as (stage & <- & (? & ?%item_range & _) & Holdest & Hsteps).
  exists (λ i, if decide (i = 0) then new else stage (i - 1)).
  rewrite len_cons, Z.add_simpl_l. split_and!; [done|by eexists|..].
  - by rewrite decide_False, Hshift by lia.
  - intros i ?. rewrite (decide_False (P := i + 1 = 0)), Z.add_simpl_r by lia. case_decide.
    + subst i. by eexists _, _, _, _.
    + rewrite Hshift by lia. specialize (Hsteps (i - 1)). rewrite Z.sub_add in Hsteps. apply Hsteps.
      lia.
Qed.
End Reading.
