(** The paper's attacks, in the words of [Vocabulary.v]. *)
From BesFS Require Import Data.Instance Tree.Instance Paper.Attacks Store.Sound Conclusions.Calls.
From BesFS Require Import Model.Runs Specification Paper.Properties Vocabulary.

Section Attacks.
Context `{!Laws platform}.
#[local] Existing Instance no_losses.

Lemma read_gives_written fd data offset now stop fs s t s1 t1 value s2 t2 :
  Reachable (Some s) t → Shows s t fs →
  Ends (Call_pwrite fd data offset now) s t (Ok (Value_Z stop)) s1 t1 →
  Ends (Call_pread fd (len data) (stop - len data)) s1 t1 (Ok value) s2 t2 →
  value = Value_bytes data.
Proof.
  intros R (contents & C & _) E1 E2.
  assert (R1 : Reachable (Some s1) t1) by (eapply (run_call _ s); [done| |done|apply E1]; done).
  eapply (A1_read_after_write _ _ _ C); (split; [apply E1 || apply E2|]).
  - exact (call_sound R E1 eq_refl).
  - exact (call_sound R1 E2 eq_refl).
Qed.

Lemma path_leads_to_opened path fs s t value s' t' :
  Reachable (Some s) t → Shows s t fs → Ends (Call_fs_open path) s t (Ok value) s' t' →
  ∃ node, value = Value_Z node ∧ node_at fs (split_path path) = Some node.
Proof.
  intros R (contents & C & <-) E.
  exact (A2a_open_follows_path _ _ _ C _ _ _ _ (conj (proj1 E) (call_sound R E eq_refl))).
Qed.

Lemma read_gives_own_file fd count offset fs s t value s' t' :
  Reachable (Some s) t → Shows s t fs → Ends (Call_pread fd count offset) s t (Ok value) s' t' →
  ∃ node, refers fs fd node ∧
    value = Value_bytes (take (Z.to_nat count)
      (drop (Z.to_nat offset) (FileSystem.Spec.content fs node))).
Proof.
  intros R (contents & C & <-) E.
  exact (A1_read_gives_content _ _ _ C _ _ _ _ _ _ (conj (proj1 E) (call_sound R E eq_refl))).
Qed.

Lemma read_is_whole fd count offset fs s t data s' t' :
  Reachable (Some s) t → Shows s t fs →
  Ends (Call_pread fd count offset) s t (Ok (Value_bytes data)) s' t' →
  ∃ node, refers fs fd node ∧ len data = Z.min count (Z.max (size_of fs node - offset) 0).
Proof.
  intros R (contents & C & <-) E.
  exact (A3_read_size _ _ _ C _ _ _ _ _ _ (conj (proj1 E) (call_sound R E eq_refl))).
Qed.

Lemma errno_is_allowed call fs s t errno s' t' :
  Reachable (Some s) t → Shows s t fs → is_start call = false →
  Ends call s t (Raise (Refusal errno)) s' t' → allows fs call (Raise (Refusal errno)) fs.
Proof.
  intros R S Hrunning E.
  by destruct (call_is_allowed _ _ _ _ _ _ _ R S Hrunning E)
    as (? & _ & [[? _]|(_ & _ & ? & [= <-] & [])]).
Qed.
End Attacks.
