(** The runs of [Instances/Witness.v], in the words of [Vocabulary.v]. *)
From BesFS Require Import Instances.Witness Model.Runs Vocabulary.

Lemma honest_example : ∃ platform, Laws platform ∧ cipher_correct ∧
  ∃ s t s' t', Run intended (Some s) t ∧ honest t' ∧
    Ends (Call_fs_read 2 2) s t (Ok (Value_bytes greeting)) s' t'.
Proof.
  destruct honest_run_exists as (laws & ? & s & t & s' & t' & ? & ? & (? & ? & _)%sound_iff & ?).
  eexists. split; [exact laws|]. split; [assumption|]. exists s, t, s', t'. unfold Ends, unbroken.
  auto.
Qed.

Lemma lying_example : ∃ platform, Laws platform ∧
  ∃ s t subject segment s' t', Run intended (Some s) t ∧
    Ends (Call_fs_read 2 2) s t (Raise (Alarm subject segment)) s' t'.
Proof.
  destruct lying_run_exists as (laws & s & t & subject & segment & s' & t' & ? & ? &
    (? & ? & _)%sound_iff).
  eexists. split; [exact laws|]. exists s, t, subject, segment, s', t'. unfold Ends, unbroken. auto.
Qed.
