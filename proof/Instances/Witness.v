(** Concrete runs, which show that the theorems' hypotheses can all hold at once.

    One process writes a file and commits. A second opens the volume and reads the file. *)
From BesFS Require Export Instances.Platform Instances.Deciding.

(** An address above all memory given out so far. *)
Fixpoint frontier (t : Trace) : Z :=
  match t with
  | [] => PAGE
  | Asked (MapMemory size) (Some answer) :: earlier =>
      Z.max (answer_number answer + size) (frontier earlier)
  | _ :: earlier => frontier earlier
  end.

Lemma frontier_positive t : 0 < frontier t.
Proof. induction t as [|[| | |[] []|] t IH]; cbn; lia. Qed.

Lemma mapped_below_frontier t address size : mapped t address size → address + size ≤ frontier t.
Proof. induction t as [|[| | |[] []|] t IH]; cbn; intuition lia. Qed.

Definition owed_bytes t segment offset (size : nat) : bytes :=
  (λ i, from_option fst 0 (owed t segment (offset + Z.of_nat i))) <$> seq 0 size.

Lemma owed_bytes_owed t segment offset data :
  owes t segment offset data → owed_bytes t segment offset (length data) = data.
Proof.
  intros [_ each]. unfold owed_bytes.
  apply (list_eq_same_length _ _ (length data)); [done|by rewrite fmap_length, seq_length|].
  intros i given byte within. rewrite list_lookup_fmap, lookup_seq_lt by done. intros [= <-] found.
  specialize (each (Z.of_nat i) byte). unfold item in each.
  rewrite bool_decide_false, Nat2Z.id in each by lia. specialize (each found).
  destruct (owed _ _ _); [by injection each|done].
Qed.

Definition faithful_host (t : Trace) (request : Request) : option Answer :=
  Some match request with
  | Read segment offset size => mkAnswer (owed_bytes t segment offset (Z.to_nat size)) 0 true
  | MapMemory length => mkAnswer (zeros length) (frontier t) true
  | ReadAnchor => mkAnswer (default [] (last_swapped t)) 0 true
  | _ => mkAnswer [] 0 true
  end.

Definition faithful_event (event : Event) (earlier : Trace) : bool :=
  match event with
  | Asked request (Some answer) => bool_decide (Some answer = faithful_host earlier request)
  | _ => true
  end.

Lemma checked_honest t : all_events faithful_event t = true → honest t.
Proof.
  intros checked. apply (all_events_throughout _ _ _ checked).
  intros [| | |request [answer|]|] earlier; try done; [|by destruct request].
  intros [= ->]%bool_decide_eq_true_1.
  destruct request; try exact I; cbn [honest_event faithful_host answer_data answer_number].
  - intros data <-. unfold len. rewrite Nat2Z.id. apply owed_bytes_owed.
  - auto using frontier_positive, mapped_below_frontier.
Qed.

(** Faithful, except that it changes the first byte of the file's page. *)
Definition lying_host (t : Trace) (request : Request) : option Answer :=
  answer ← faithful_host t request;
  Some match request with
  | Read _ _ 18 => mkAnswer (<[0%nat := 0]> (answer_data answer)) 0 true
  | _ => answer
  end.

Definition counting_platform host : Platform := toy_platform host (λ t, little_endian 24 (len t)).

Definition epoch_of (number : Z) : bytes := little_endian 16 number.

Definition new_state : State :=
  switched true false false (set_s_uid 0 (set_s_gid 0 (set_s_umask 0
    (blank_state (volume_limits OFFSETS (2 ^ 27) true)
      (mkRoot (zeros 16) (zeros 32) 0 0 0 NO_PLACE) true)))).

Lemma new_state_blank : Blank new_state.
Proof. apply blank, volume_limits_ok. Qed.

Definition path : bytes := [47; 97].  (* "/a", which becomes node 2 *)
Definition greeting : bytes := [104; 105].

#[local] Notation story := (two_processes new_state (Call_create_volume [] (epoch_of 1) 0)
  [Call_fs_create path 420 1; Call_fs_open path; Call_fs_write 2 0 greeting 2; Call_commit 3]
  [Call_take_over (epoch_of 2) [] false; Call_checkpoint (zeros 32) false 4; Call_fs_mmap 8;
   Call_load_node ROOT; Call_load_names ROOT [] 1; Call_load_node 2; Call_load_chunks 2 0 1 1;
   Call_fs_open path]) (only parsing).

(** With an honest host, the second process reads what the first wrote. *)
Theorem honest_run_exists :
  let platform := counting_platform faithful_host in
  Laws platform ∧ cipher_correct ∧
  ∃ s t s' t', Run intended (Some s) t ∧
    run (paged_perform (Call_fs_read 2 2)) s t = (Ok (Value_bytes greeting), s', t') ∧
    sound t' ∧ honest t'.
Proof.
  intros platform. split; [apply toy_laws|]. split; [apply toy_cipher_correct|].
  assert (story (judge (Call_fs_read 2 2) (λ result _ t,
    match result with
    | Ok (Value_bytes data) =>
        bool_decide (data = greeting) && (all_events sound_event t && all_events faithful_event t)
    | _ => false
    end)) = true) as computed by (vm_compute; reflexivity).
  apply two_processes_run in computed as (s & t & so_far & judged); [|exact new_state_blank].
  apply judge_ran in judged as (result & s' & t' & ran & checked).
  destruct result as [[]|]; try discriminate checked.
  apply andb_prop in checked as [->%bool_decide_eq_true_1 [? ?]%andb_prop].
  exists s, t, s', t'. auto using checked_sound, checked_honest.
Qed.

(** A host can lie without forging anything, and then the read is an alarm. *)
Theorem lying_run_exists :
  let platform := counting_platform lying_host in
  Laws platform ∧
  ∃ s t subject segment s' t', Run intended (Some s) t ∧
    run (paged_perform (Call_fs_read 2 2)) s t = (Raise (Alarm subject segment), s', t') ∧ sound t'.
Proof.
  intros platform. split; [apply toy_laws|].
  assert (story (judge (Call_fs_read 2 2) (λ result _ t,
    match result with Raise (Alarm _ _) => all_events sound_event t | _ => false end)) = true)
    as computed by (vm_compute; reflexivity).
  apply two_processes_run in computed as (s & t & so_far & judged); [|exact new_state_blank].
  apply judge_ran in judged as (result & s' & t' & ran & checked).
  destruct result as [|[| |subject segment| | | | |]]; try discriminate checked.
  exists s, t, subject, segment, s', t'. auto using checked_sound.
Qed.

(** Nine directories have too many rows for the top of the tree, so they spill into a block. *)
Definition spilling : list Call :=
  ((λ letter, Call_fs_mkdir [47; letter] 493 1) <$> range 97 106) ++
  [Call_catch_up; Call_spill [] ((λ node, 110 :: encode_number node) <$> range 1 11);
   Call_checkpoint (zeros 32) false 2].

(** The second process misses a node, loads it from the host, and then finds it. *)
Theorem paging_run_exists :
  let platform := counting_platform faithful_host in
  Laws platform ∧
  ∃ s t missed s1 t1 loaded s2 t2 found s3 t3, Run intended (Some s) t ∧ s_newer s = ∅ ∧
    run (paged_perform (Call_stat 2)) s t = (Raise (Miss NODES missed 0 []), s1, t1) ∧
    run (paged_perform (Call_load_node 2)) s1 t1 = (Ok loaded, s2, t2) ∧ len t1 < len t2 ∧
    run (paged_perform (Call_stat 2)) s2 t2 = (Ok found, s3, t3) ∧
    sound t1 ∧ sound t2 ∧ sound t3 ∧ honest t3.
Proof.
  intros platform. split; [apply toy_laws|].
  assert (two_processes new_state (Call_create_volume [] (epoch_of 1) 0) spilling [] (λ s t,
    bool_decide (s_newer s = ∅) &&
    judge (Call_stat 2) (λ missed s1 t1, judge (Call_load_node 2) (λ loaded s2 t2,
    judge (Call_stat 2) (λ found _ t3,
      match missed, loaded, found with
      | Raise (Miss NODES _ 0 []), Ok _, Ok _ =>
          (len t1 <? len t2) && (all_events sound_event t3 && all_events faithful_event t3)
      | _, _, _ => false
      end) s2 t2) s1 t1) s t) = true) as computed by (vm_compute; reflexivity).
  apply two_processes_run in computed as (s & t & so_far & judged); [|exact new_state_blank].
  apply andb_prop in judged as [empty%bool_decide_eq_true_1 judged].
  apply judge_ran in judged as (missed & s1 & t1 & first & judged).
  apply judge_ran in judged as (loaded & s2 & t2 & second & judged).
  apply judge_ran in judged as (found & s3 & t3 & third & checked).
  destruct missed as [|[| | | | | | |[|[]|] ? [] []]]; try discriminate checked.
  destruct loaded, found; try discriminate checked.
  apply andb_prop in checked as [?%Z.ltb_lt [last%checked_sound ?%checked_honest]%andb_prop].
  assert (middle : sound t2).
  { apply run_extends in third as [? ->]. exact (assumed_earlier _ _ _ last). }
  eexists s, t, _, s1, t1, _, s2, t2, _, s3, t3. split_and!; try eassumption.
  apply run_extends in second as [? ->]. exact (assumed_earlier _ _ _ middle).
Qed.
