(** Whatever the host answers, a record that is read is the one that was sealed there. *)
From BesFS Require Export Journal.Saved Generated.Recovery.

(** The root was sealed in the segment that it names. Only a holder of the key can do that. *)
Definition root_sealed {platform : Platform} (t : Trace) (root : Root) : Prop :=
  ∃ offset, Sealed (place_segment (root_record root)) ROOT_MESSAGE offset (encode_root root) ∈ t.

Section Reading.
Context `{!Laws platform}.
Notation unopened := (λ exception _ _, open_failure exception).

Definition no_seal_since (past t : Trace) : Prop :=
  ∀ segment kind offset text,
    Sealed segment kind offset text ∈ t → Sealed segment kind offset text ∈ past.

Lemma read_copy_spec past segment kind offset size strict s t :
  no_seal_since past t →
  wp (read_copy segment kind offset size strict)
    (λ found _ t', no_seal_since past t' ∧
       (len found ≠ 0 → Sealed segment kind offset found ∈ past)) unopened s t.
Proof.
  intros Hpast. wp_enter. wp_go; try done.
  all: lazymatch goal with |- no_seal_since _ ?later ∧ _ =>
    assert (Hlater : no_seal_since past later)
      by (intros ????; rewrite !elem_of_cons; intuition (discriminate || auto))
  end.
  all: split; [done|]; try done.
  all: intros _; apply Hlater, sound_accepted; [assumption|left].
Qed.

Lemma read_message_spec place kind start size s t :
  wp (read_message place kind start size)
    (λ found _ _, Sealed (place_segment place) kind (place_offset place + start) found ∈ t ∨
       Sealed (place_segment place) kind (spare_offset place + start) found ∈ t) unopened s t.
Proof.
  assert (no_seal_since t t) by by intros ?????. wp_enter.
  repeat lazymatch goal with
  | |- wp (read_copy _ _ _ _ _) _ _ _ _ =>
      wp_apply (read_copy_spec t); [assumption|done|intros ? ? ? []]
  | |- wp require_not_overtaken _ _ _ _ => wp_enter
  | |- wp (raise_alarm _ _) _ _ _ _ => wp_enter
  | |- _ => wp_step
  end; first [exact I|tauto].
Qed.

Lemma read_record_spec place record s t :
  Recorded t place record → wp (read_record place) (λ found _ _, found = record) unopened s t.
Proof.
  intros [Hfirst Hspare _ [? _]]. apply wp_assume. intros Hsound. wp_enter. wp_step.
  wp_apply read_message_spec; [done|]. intros text s' t' Htext.
  assert (text = encode_record record) as -> by (destruct Htext; by eapply sound_one_text).
  rewrite record_codec by done. by wp_go.
Qed.

Lemma require_sealed_spec root s t :
  encode_root root ≠ [] → wp (require_sealed root) (λ _ _ _, root_sealed t root) unopened s t.
Proof.
  intros ?. wp_enter. wp_step. wp_apply read_message_spec; [done|]. intros text s' t' Htext.
  wp_go; [wp_enter; by wp_go|]. subst text. destruct Htext; by eexists.
Qed.

(** [stage i] is the tables as of the record that is [i] commits old. *)
Lemma rebuilds_stages records tables :
  Rebuilds records tables → ∃ stage : Z → Tables, stage 0 = tables ∧
    (∃ newest, item records 0 = Some newest ∧ record_next_node newest = saved_next_node tables) ∧
    (∃ live history,
      item records (len records - 1) = Some (whole_record live history (stage (len records - 1)))) ∧
    ∀ i, 0 ≤ i < len records - 1 → ∃ previous next live history changes,
      item records i = Some (partial_record previous next live history changes) ∧
      Replays changes (stage (i + 1)) (stage i).
Proof.
  assert (Hshift :
    ∀ (newest : Record) older i, 0 < i → item (newest :: older) i = item older (i - 1)).
  { intros. rewrite !item_nonneg, lookup_cons_ne_0 by lia. f_equal. lia. }
  induction 1 as [live history tables|previous live history changes older old new _ IH Hreplays].
  { exists (λ _, tables). split_and!; [done|by eexists|by exists live, history|].
    change (len [_]) with 1. lia. }
  destruct IH as (stage & <- & (? & ?%item_range & _) & Holdest & Hsteps).
  exists (λ i, if decide (i = 0) then new else stage (i - 1)).
  rewrite len_cons, Z.add_simpl_l. split_and!; [done|by eexists|..].
  - by rewrite decide_False, Hshift by lia.
  - intros i ?. rewrite (decide_False (P := i + 1 = 0)), Z.add_simpl_r by lia. case_decide.
    + subst i. by eexists _, _, _, _, _.
    + rewrite Hshift by lia. specialize (Hsteps (i - 1)). rewrite Z.sub_add in Hsteps. apply Hsteps.
      lia.
Qed.
End Reading.
