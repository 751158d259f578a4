(** The paper's attacks, in the words of [Vocabulary.v]. *)
From BesFS Require Import Paper.Attacks Conclusions.Calls Lifting.Runs.
From BesFS Require Import Specification Paper.Properties Vocabulary.

Section Attacks.
Context `{!Layers platform}.
#[local] Existing Instance no_losses.

Lemma returned_as_erased {call fs s t value s' t'} :
  Reachable (Some s) t → Shows s t fs → Ends call s t (Ok value) s' t' → is_start call = false →
  ∃ contents S S', Consistent contents S t ∧ fs = view S contents ∧ Gives call S t (Ok value) S' t'.
Proof.
  intros R Hshows E Hrunning.
  destruct (call_as_erased R Hshows Hrunning E)
    as [[[] _]|(_ & ? & contents & S & S' & [_ ? _] & ? & ? & ? & _)]. by exists contents, S, S'.
Qed.

Lemma read_gives_written fd data offset now stop fs s t s1 t1 value s2 t2 :
  Reachable (Some s) t → Shows s t fs →
  Ends (Call_pwrite fd data offset now) s t (Ok (Value_Z stop)) s1 t1 →
  Ends (Call_pread fd (len data) (stop - len data)) s1 t1 (Ok value) s2 t2 →
  value = Value_bytes data.
Proof.
  intros R _ E1 E2. pose proof (call_sound R E1 eq_refl) as Hsound1. destruct E1 as [Hwrite _].
  assert (R1 : Reachable (Some s1) t1)
    by exact (run_call _ _ _ (Call_pwrite _ _ _ _) _ _ _ R eq_refl I Hwrite).
  pose proof (call_sound R1 E2 eq_refl) as Hsound2. destruct E2 as [Hread _].
  destruct (run_behind R (run_sound _ _ _ _ _ _ Hwrite Hsound1)) as (saved & contents & S & B).
  destruct (returned_call_lifts (call := Call_pwrite _ _ _ _) B eq_refl Hwrite Hsound1)
    as (S1 & Hwritten & Hcaches), B as [_ C Hjournaled].
  destruct (call_journaled _ _ (Call_pwrite _ _ _ _) _ _ _ _ _ C Hjournaled eq_refl Hwritten
    Hsound1)
    as ([? C1] & _ & (? & _ & Hjournaled1) & _).
  destruct (returned_call_lifts (call := Call_pread _ _ _)
    (Build_Behind _ _ _ _ _ Hcaches C1 Hjournaled1) eq_refl Hread Hsound2) as (S2 & Hfound & _).
  eapply (A1_read_after_write _ _ _ C); split; eassumption.
Qed.

Lemma path_leads_to_opened path fs s t value s' t' :
  Reachable (Some s) t → Shows s t fs → Ends (Call_fs_open path) s t (Ok value) s' t' →
  ∃ node, value = Value_Z node ∧ node_at fs (split_path path) = Some node.
Proof.
  intros R Hshows E. destruct (returned_as_erased R Hshows E eq_refl) as (? & ? & ? & C & -> & G).
  exact (A2a_open_follows_path _ _ _ C _ _ _ _ G).
Qed.

Lemma read_gives_own_file fd count offset fs s t value s' t' :
  Reachable (Some s) t → Shows s t fs → Ends (Call_pread fd count offset) s t (Ok value) s' t' →
  ∃ node, refers fs fd node ∧
    value = Value_bytes (take (Z.to_nat count)
      (drop (Z.to_nat offset) (FileSystem.Spec.content fs node))).
Proof.
  intros R Hshows E. destruct (returned_as_erased R Hshows E eq_refl) as (? & ? & ? & C & -> & G).
  exact (A1_read_gives_content _ _ _ C _ _ _ _ _ _ G).
Qed.

Lemma read_is_whole fd count offset fs s t data s' t' :
  Reachable (Some s) t → Shows s t fs →
  Ends (Call_pread fd count offset) s t (Ok (Value_bytes data)) s' t' →
  ∃ node, refers fs fd node ∧ len data = Z.min count (Z.max (size_of fs node - offset) 0).
Proof.
  intros R Hshows E. destruct (returned_as_erased R Hshows E eq_refl) as (? & ? & ? & C & -> & G).
  exact (A3_read_size _ _ _ C _ _ _ _ _ _ G).
Qed.

Lemma errno_is_allowed call fs s t errno s' t' :
  Reachable (Some s) t → Shows s t fs → is_start call = false →
  Ends call s t (Raise (Refusal errno)) s' t' → allows fs call (Raise (Refusal errno)) fs.
Proof.
  intros R Hshows Hrunning E.
  by destruct (call_is_allowed _ _ _ _ _ _ _ R Hshows Hrunning E)
    as (? & _ & [[[? _]|(_ & _ & ? & [= <-] & [])]|[[] _]]).
Qed.
End Attacks.
