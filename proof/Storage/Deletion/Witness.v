(** A run with a fork, both kinds of adoption, and a snapshot. The deletion theorem's hypotheses
    hold of it, segments are removed in it, and the rule forbids removing its strays. *)
From BesFS Require Export Deletion.Deciding Instances.Witness.

(** Each process has its number as its mark. *)
Definition mark (number : Z) : bytes := little_endian 4 number.
Definition epoch (numbers : list Z) : bytes := numbers ≫= mark.
Definition marked (number serial : Z) : bytes := little_endian 8 serial ++ mark number ++ zeros 12.

Definition marking_platform : Platform :=
  toy_platform faithful_host (λ t, marked (len (filter (.= Restart) t)) (len t)).
#[local] Existing Instance marking_platform.

Lemma epoch_stands epoch root :
  encode_anchor epoch root ≠ [] → slice (encode_anchor epoch root) 16 32 = epoch.
Proof.
  change (encode_anchor epoch root) with (anchor_layout epoch root). unfold anchor_layout.
  case_bool_decide as Hfits; [intros _|done]. destruct Hfits as [[Hlength _] _].
  rewrite slice_nonneg, take_app_alt by (rewrite ?app_length, ?Hlength; done). done.
Qed.

(** The values offered to the anchor, by their place in time. *)
Definition offer (index : nat) (t : Trace) : bytes := default [] (reverse (offers t) !! index).
Definition commit_of index t : Root := default (s_root new_state) (anchored_root (offer index t)).

Definition home_of index t : bytes := place_segment (root_record (commit_of index t)).
Definition forked : Trace → bytes := home_of 3.
Definition planted : bytes := marked 99 0.
Definition left_by (number : Z) : bytes := marked number 0.
Definition stood (t : Trace) : bytes := encode_anchor (epoch [77; 77; 77; 77]) (commit_of 5 t).

Definition steps : list (Trace → Call) := [
  (* Process 1 offers values 0 and 1. *)
  λ _, Call_create_volume [] (epoch [1; 1; 1; 1]) 0;
  λ _, Call_fs_create path 420 1;
  λ _, Call_commit 2;
  (* Process 2 goes on from 1, through a copy of the anchor, to 2 and 3. *)
  λ t, Call_open_volume (offer 1 t);
  λ _, Call_take_over (epoch [2; 1; 1; 1]) [] false;
  λ _, Call_load_node ROOT;
  λ _, Call_load_names ROOT [] 1;
  λ _, Call_load_node 2;
  λ _, Call_fs_chmod path 384 3;
  λ _, Call_commit 4;
  (* Process 3 goes on from 1 as well, to 4 and 5. *)
  λ t, Call_open_volume (offer 1 t);
  λ t, Call_take_over (epoch [3; 1; 1; 1]) [forked t; planted; left_by 1] false;
  λ t, Call_choose_victims [home_of 0 t];
  λ _, Call_checkpoint (zeros 32) true 5;
  (* Process 4 adopts that commit, as 6. Process 5 takes over, with 7. *)
  λ t, Call_adopt_commit (offer 5 t) (commit_of 5 t) (epoch [4; 4; 4; 4]) 9 6;
  λ t, Call_open_volume (offer 6 t);
  λ _, Call_take_over (epoch [5; 4; 4; 4]) [left_by 1; left_by 4] false;
  (* The same commit is adopted as it stood. Process 6 takes over, with 8. *)
  λ t, Call_open_volume (stood t);
  λ _, Call_take_over (epoch [6; 77; 77; 77]) [left_by 1] false;
  (* It takes a snapshot of that commit, in 9. Process 7 restores it, as 10. *)
  λ _, Call_add_bookmark greeting 7;
  λ _, Call_commit 8;
  λ t, Call_restore_bookmark (offer 9 t) (epoch [6; 77; 77; 77]) greeting 9;
  (* From 11 on only the snapshot keeps its segment, which goes with it, in 12. *)
  λ t, Call_choose_victims [home_of 5 t];
  λ _, Call_checkpoint (zeros 32) true 10;
  λ _, Call_remove_bookmark greeting;
  λ _, Call_commit 11].

Definition outside (t : Trace) : list bytes := [[]; stood t].

(** [prudent] speaks of the whole trace, so a first pass finds it. *)
Definition trace_of (steps : list (Trace → Call)) : Trace :=
  snd $ foldl (λ '(s, t) step,
    let call := step t in
    let '(_, s', t') := if is_start call then run (paged_perform call) new_state (Restart :: t)
                        else run (paged_perform call) s t in (s', t')) (new_state, []) steps.

Definition story steps (check : Trace → bool) : bool :=
  let t := trace_of steps in
  bool_decide (play (outside t) t new_state steps None [] = Some t) &&
  (all_swaps marks_fit t && (all_events sound_event t && check t)).

Lemma story_runs steps check :
  story steps check = true → ∃ process t, Run (prudent (outside t) t) process t ∧
    marks_handed_down t ∧ no_mark_returns t ∧ sound t ∧ check t = true.
Proof.
  unfold story. generalize (trace_of steps). intros t. cbv zeta. rewrite !andb_true_iff.
  intros (Hplay%bool_decide_eq_true_1 & []%checked_marks & ?%checked_sound & ?).
  eapply play_runs in Hplay as [process ?];
    [by exists process, t|exact epoch_stands|exact new_state_blank|constructor].
Qed.

Definition removal (event : Event) : option bytes :=
  match event with Asked (Remove segment) _ => Some segment | _ => None end.

(** A leftover of each history goes, and what the checkpoint, the restoring and the removal of the
    snapshot released. *)
Definition removals t : list bytes := [left_by 1; home_of 0 t; left_by 4; home_of 9 t; home_of 5 t].

Theorem deleting_run_exists :
  ∃ process t, Run (prudent (outside t) t) process t ∧
    marks_handed_down t ∧ no_mark_returns t ∧ sound t ∧
    reverse (omap removal t) = removals t ∧
    ¬ belongs t (offer 5 t) (forked t) ∧ ¬ belongs t (offer 5 t) planted ∧
    ¬ belongs t (offer 7 t) (left_by 1) ∧ ¬ belongs t (offer 8 t) (left_by 1).
Proof.
  destruct (story_runs steps (λ t,
    bool_decide (reverse (omap removal t) = removals t) &&
    (is_stray t [offer 5 t; offer 4 t; offer 1 t; offer 0 t] (forked t) &&
    (is_stray t [offer 5 t; offer 4 t; offer 1 t; offer 0 t] planted &&
    (is_stray t [offer 7 t; offer 6 t] (left_by 1) &&
     is_stray t [offer 8 t; stood t] (left_by 1))))))
    as (process & t & ? & ? & ? & ? & Hchecked); [vm_compute; reflexivity|].
  exists process, t. rewrite !andb_true_iff, bool_decide_eq_true in Hchecked. destruct_and!.
  split_and!; [assumption..| | | |]; by eapply checked_stray.
Qed.

Corollary some_run_deletes : ∃ platform, Laws platform ∧ ∃ outside process t segment,
  Run (prudent outside t) process t ∧ no_mark_returns t ∧ marks_handed_down t ∧
  (unforged t ∧ ids_distinct t) ∧ removed t segment.
Proof.
  destruct deleting_run_exists as (process & t & R & ? & ? & (? & ? & _)%sound_iff & Hremoved & _).
  exists marking_platform. split; [apply toy_laws|]. exists (outside t), process, t, (left_by 1).
  split_and!; [assumption..|].
  assert (Hin : left_by 1 ∈ reverse (omap removal t)) by (rewrite Hremoved; left).
  apply elem_of_reverse, elem_of_list_omap in Hin as ([| | |[]|] & ? & E); try discriminate E.
  apply (inj Some) in E as <-. by eexists.
Qed.
