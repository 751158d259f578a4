(** The runs of [Instances/Witness.v], in the words of [Vocabulary.v]. *)
From BesFS Require Import Instances.Witness Vocabulary.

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

Lemma paging_example : ∃ platform, Laws platform ∧
  ∃ s t missed s1 t1 loaded s2 t2 found s3 t3, Run intended (Some s) t ∧ s_newer s = ∅ ∧
    Ends (Call_stat 2) s t (Raise (Miss NODES missed 0 [])) s1 t1 ∧
    Ends (Call_load_node 2) s1 t1 (Ok loaded) s2 t2 ∧ len t1 < len t2 ∧
    Ends (Call_stat 2) s2 t2 (Ok found) s3 t3 ∧ honest t3.
Proof.
  destruct paging_run_exists as (laws & s & t & missed & s1 & t1 & loaded & s2 & t2 & found & s3 &
    t3 & ? & ? & ? & ? & ? & ? & (? & ? & _)%sound_iff & (? & ? & _)%sound_iff &
    (? & ? & _)%sound_iff & ?).
  eexists. split; [exact laws|]. exists s, t, missed, s1, t1, loaded, s2, t2, found, s3, t3.
  unfold Ends, unbroken. split_and!; assumption.
Qed.
