(** What is proved of the monitor. [paged_perform] runs one of its calls, as translated from the
    Python. A call may raise [Miss]: the volume then loads what it lacks, and makes it again.

    The host is any function of everything so far, unless a theorem says [honest]. The second group
    of imports has the definitions; begin with [Model/Processes.v], [Vocabulary.v] and
    [Storage/Anchor/Use.v]. *)
From BesFS Require Import Failures.Explained Failures.Overflows Store.Calm Lifting.AnyAnchor.
From BesFS Require Import Anchor.EndToEnd Anchor.Overtaken Snapshots.Lasting Instances.Lifetime.
From BesFS Require Import Conclusions.Layers Conclusions.Calls Conclusions.Sequences.
From BesFS Require Import Conclusions.Attacks Conclusions.Honesty Conclusions.Cleaning.
From BesFS Require Import Conclusions.Examples Instances.Restoring.
From BesFS Require Deletion.Calls Deletion.Adoption Deletion.Witness.

From BesFS Require Import Specification Paper.Properties Paper.Attacks Failures.Causes.
From BesFS Require Import Store.Honest Anchor.Use Deletion.Evidence Snapshots.Life.
From BesFS Require Import Rotation.Untouched Instances.Platform Instances.AllAtOnce.
From BesFS Require Import Vocabulary Model.Processes.

Section Theorems.
Context `{!Laws platform}.
#[local] Existing Instance no_losses.
#[local] Instance layers : Layers platform := all_layers.

(** * End to end *)

(** A commit returns. After any calls, crashes and later processes, opening what the anchor holds
    gives that file system or one that a later commit was called on, less the nodes that were only
    held open. Or a request fails. Only a lying host can bring about anything else: an alarm, or a
    halt if the anchor also moves during the opening. *)
Theorem a_commit_is_never_lost fs s1 t1 commits process t2 anchor blank result s3 t3 :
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
Proof. apply end_to_end. Qed.

(** The same holds once [settle] has returned after [begin_commit], whatever calls came between. *)
Theorem a_begun_commit_is_never_lost states s1 t1 commits process t2 anchor blank result s3 t3 :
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
Proof. apply begun_end_to_end. Qed.

(** A process that has made a volume, adopted a commit, restored or taken over is the writer. *)
Theorem taking_over_makes_the_writer call s t value s' t' :
  MayCall careful_use s t call → begins_writing call = true → Ends call s t (Ok value) s' t' →
  is_writer t'.
Proof. apply writer_after. Qed.

(** With an honest anchor, no other writer and no straggling swap, nothing is called overtaken. *)
Theorem nothing_is_called_overtaken held call s t s' t' :
  anchored_root (held []) = None → MayCall (careful (λ t value, value = held t)) s t call →
  honest_anchor held t' → no_stragglers held t' → ¬ Ends call s t (Raise (Halted OVERTAKEN)) s' t'.
Proof. intros ?. by apply never_overtaken. Qed.

(** Every segment becomes a victim, and after any emptying a strict checkpoint returns. Then the
    host has been asked to remove each one that is not kept for a snapshot. Nothing is read from any
    earlier segment, or sealed in one, by the calls that follow, or by a process that opens this
    commit and makes any calls. *)
Theorem rotation_leaves_no_earlier_segment victims calls header now s t chosen results s1 t1 value
    s2 t2 :
  Run careful_use (Some s) t →
  (∀ number segment, s_segments s !! number = Some segment → segment ∈ victims) →
  Forall (λ call, is_emptying call = true) calls →
  run_calls (Call_choose_victims victims :: calls) s t = (Ok chosen :: results, s1, t1) →
  Ends (Call_checkpoint header true now) s1 t1 (Ok value) s2 t2 →
  (∀ number segment, s_segments s !! number = Some segment → Drawn segment ∈ t →
     s_lives s !! segment = None → removed t2 segment) ∧
  DoesWithout t s2 t2 ∧
  ∀ anchor blank later result s3 t3,
    anchor_may_hold t2 anchor → Reachable None (later ++ t2) → Blank blank →
    Ends (Call_open_volume anchor) blank (later ++ t2) result s3 t3 →
    spared t (later ++ t2) t3 ∧ if result then DoesWithout t s3 t3 else True.
Proof. apply rotation_is_complete. Qed.

(** With any victims, a strict checkpoint that returns needs no earlier record, and has no victim
    in its table, where every page and block of the volume lies. *)
Theorem a_strict_checkpoint_needs_no_victim header now s t value s' t' :
  Reachable (Some s) t → Ends (Call_checkpoint header true now) s t (Ok value) s' t' →
  root_depth (s_root s') = 1 ∧
  ∀ number segment, s_segments s' !! number = Some segment → Drawn segment ∈ t →
    s_victims s !! segment = None.
Proof. apply strict_checkpoint_has_no_victim. Qed.

(** The chunks that a strict evacuation counts as done have no page left in the segment. *)
Theorem evacuation_empties_what_it_counts number spots s t count s' t' :
  Reachable (Some s) t → is_Some (s_segments s !! number) → tail_number (s_tail s) ≠ number →
  Ends (Call_evacuate number spots true) s t (Ok (Value_Z count)) s' t' →
  ∃ whole contents, StandsFor s' t' whole contents ∧
    ∀ node chunk, mkSpot node chunk ∈ take (Z.to_nat count) spots →
      ¬ leads (s_maps whole) number node chunk.
Proof. apply evacuation_empties. Qed.

(** * Snapshots *)

(** A new snapshot is there under its name. Whatever happens later, its root opens to exactly the
    state at its making, or to no volume. *)
Theorem a_snapshot_opens_to_its_state fs bookmark s t :
  Snapped fs bookmark s t → unbroken t →
  snapshot_named (bookmark_name bookmark) s = Some bookmark ∧
  ∀ anchor, anchored_root anchor = Some (bookmark_root bookmark) → OpensTo t anchor (lasting fs).
Proof. apply snapshot_opens_exactly. Qed.

(** Once a commit has returned, every later process has the same snapshot under a name, or likewise
    none, until a call adds or removes it. The storage can neither drop one nor bring one back. *)
Theorem snapshots_last_until_removed name fs s1 t1 s2 t2 :
  JustCommitted fs s1 t1 → LeftAlone name s1 t1 (Some s2) t2 → unbroken t2 →
  snapshot_named name s2 = snapshot_named name s1.
Proof. intros Hcommitted. exact (snapshot_lasts _ _ _ _ Hcommitted _ _). Qed.

(** Until then, with an honest host, a reader can open it unless a request fails, and no call of
    that reader raises an alarm. So no cleaning ever removes what a snapshot needs. *)
Theorem a_snapshot_raises_no_alarm name bookmark fs s1 t1 process t2 anchor reader result s3 t3 :
  cipher_correct → JustCommitted fs s1 t1 → snapshot_named name s1 = Some bookmark →
  LeftAlone name s1 t1 process t2 → Run intended process t2 →
  anchored_root anchor = Some (bookmark_root bookmark) → Blank reader → s_writable reader = false →
  honest t3 → Ends (Call_open_volume anchor) reader (Restart :: t2) result s3 t3 →
  match result with Ok _ => NeverAlarmed s3 t3 | Raise exception => exception = HostFailure end.
Proof. intros Hcipher. apply (snapshot_is_calm Hcipher). Qed.

(** A restore that returns has committed exactly the state of the snapshot with that name. *)
Theorem restoring_commits_the_snapshot fs bookmark s t later blank anchor epoch name now value
    s' t' :
  Snapped fs bookmark s t → Reachable None (later ++ t) → Blank blank →
  is_Some (anchored_root anchor) →
  Ends (Call_restore_bookmark anchor epoch name now) blank (later ++ t) (Ok value) s' t' →
  is_Some (snapshot_named name s') ∧
  (snapshot_named name s' = Some bookmark →
   ∃ restored, Shows s' t' restored ∧ lasting restored = survivors (lasting fs) ∧
     Durable (lasting restored) s' t').
Proof. apply restored_exactly. Qed.

(** * The cache *)

(** A miss changes neither the state nor the trace. Starting and loading never miss. *)
Theorem a_miss_changes_nothing call s t what nodes chunk name s' t' :
  MayCall (λ _ _ _, True) s t call → Ends call s t (Raise (Miss what nodes chunk name)) s' t' →
  s' = s ∧ t' = t ∧ is_start call = false ∧ is_loading call = false.
Proof. apply miss_is_harmless. Qed.

(** Loading and evicting change nothing that a caller can see. They fail only as opening can, or
    on a value that the format cannot hold. *)
Theorem a_load_changes_nothing call fs s t result s' t' :
  Reachable (Some s) t → Shows s t fs → is_loading call = true → Ends call s t result s' t' →
  Shows s' t' fs ∧
  ∀ exception, result = Raise exception → open_failure exception ∨ exception = Overflow.
Proof. apply load_shows_same. Qed.

(** * State transition safety *)

(** Each of the paper's fifteen calls keeps SP1 to SP5 and meets its transition property, or
    misses. [Files/Paper/Safety.v] has one lemma for each, from [fs_close_meets_TP1] on. *)
Theorem each_call_is_safe call property fs s t result s' t' :
  Reachable (Some s) t → Shows s t fs → SP (picture fs) → TP call = Some property →
  Ends call s t result s' t' →
  ∃ fs', Shows s' t' fs' ∧ SP (picture fs') ∧
    (Meets property call fs result fs' ∨ is_miss result ∧ fs' = fs).
Proof. apply call_is_safe. Qed.

(** After any calls, failures and restarts, the directories form a rooted tree, link counts are
    right, whatever is open exists, and no page is shared: all that is part of [Consistent].
    The cache and the rows stand for exactly one file system. *)
Theorem every_state_is_consistent s t :
  Reachable (Some s) t → unbroken t → exists! fs, Shows s t fs.
Proof. apply state_is_consistent. Qed.

(** * Sequential composition *)

(** From the empty volume, in any sequence of the fifteen calls, with any loading and other upkeep
    between them, every call is safe. *)
Theorem every_sequence_is_safe fs s t calls results s' t' :
  Created s t fs → Forall (λ call, is_core_call call = true ∨ is_upkeep call = true) calls →
  run_calls calls s t = (results, s', t') → unbroken t' →
  ∃ fs', Shows s' t' fs' ∧ uncurry (Safely fs) (answered is_core_call calls results) fs'.
Proof. apply sequence_is_safe. Qed.

(** * Refinement *)

(** A call gives the specification's result and state. Or, if it needs the host, it may end in a
    host error, an alarm or an overflow, and change nothing. Or it misses. *)
Theorem each_call_refines call fs s t result s' t' :
  Reachable (Some s) t → Shows s t fs → is_start call = false → Ends call s t result s' t' →
  ∃ fs', Shows s' t' fs' ∧ (allows_or_fails fs call result fs' ∨ is_miss result ∧ fs' = fs).
Proof. apply call_is_allowed. Qed.

(** So does any sequence of calls, from a new volume or from any later state. *)
Theorem every_sequence_refines fs s t calls results s' t' :
  Created s t fs ∨ Reachable (Some s) t ∧ Shows s t fs →
  Forall (λ call, is_start call = false) calls →
  run_calls calls s t = (results, s', t') → unbroken t' →
  ∃ fs', Shows s' t' fs' ∧ uncurry (allows_all fs) (answered (λ _, true) calls results) fs'.
Proof. apply sequence_is_allowed. Qed.

(** * Atomicity and totality *)

(** A call that fails, in whatever way, changes nothing that a caller can see. *)
Theorem failure_changes_nothing call fs s t exception s' t' :
  Reachable (Some s) t → Shows s t fs → is_start call = false →
  Ends call s t (Raise exception) s' t' → Shows s' t' fs.
Proof. apply failed_call_shows_same. Qed.

(** No call, opening included, reaches a missing key, a bad index or a loop's bound. *)
Theorem no_call_meets_a_bug call s t result s' t' :
  Reachable (Some s) t ∧ is_start call = false ∨ Reachable None t ∧ Blank s ∧ may_start t call →
  Ends call s t result s' t' → result ≠ Raise Bug.
Proof. apply never_a_bug. Qed.

(** * The paper's attacks, as corollaries. [Files/Paper/Attacks.v] has more under each name. *)

(** A1: reading where a write went gives what was written. *)
Theorem A1_content_cannot_be_changed fd data offset now stop fs s t s1 t1 value s2 t2 :
  Reachable (Some s) t → Shows s t fs →
  Ends (Call_pwrite fd data offset now) s t (Ok (Value_Z stop)) s1 t1 →
  Ends (Call_pread fd (len data) (stop - len data)) s1 t1 (Ok value) s2 t2 →
  value = Value_bytes data.
Proof. apply read_gives_written. Qed.

(** A2a: opening a path gives the file that the path's names lead to. *)
Theorem A2a_paths_cannot_be_swapped path fs s t value s' t' :
  Reachable (Some s) t → Shows s t fs → Ends (Call_fs_open path) s t (Ok value) s' t' →
  ∃ node, value = Value_Z node ∧ node_at fs (split_path path) = Some node.
Proof. apply path_leads_to_opened. Qed.

(** A2b: a read gives bytes of the file that its descriptor is open on. *)
Theorem A2b_descriptors_cannot_be_swapped fd count offset fs s t value s' t' :
  Reachable (Some s) t → Shows s t fs → Ends (Call_pread fd count offset) s t (Ok value) s' t' →
  ∃ node, refers fs fd node ∧
    value = Value_bytes (take (Z.to_nat count)
      (drop (Z.to_nat offset) (FileSystem.Spec.content fs node))).
Proof. apply read_gives_own_file. Qed.

(** A3: a read is short only at the end of the file. *)
Theorem A3_sizes_cannot_be_changed fd count offset fs s t data s' t' :
  Reachable (Some s) t → Shows s t fs →
  Ends (Call_pread fd count offset) s t (Ok (Value_bytes data)) s' t' →
  ∃ node, refers fs fd node ∧ len data = Z.min count (Z.max (size_of fs node - offset) 0).
Proof. apply read_is_whole. Qed.

(** A4: an errno is the specification's, whatever the host said. *)
Theorem A4_errors_cannot_be_changed call fs s t errno s' t' :
  Reachable (Some s) t → Shows s t fs → is_start call = false →
  Ends call s t (Raise (Refusal errno)) s' t' → allows fs call (Raise (Refusal errno)) fs.
Proof. apply errno_is_allowed. Qed.

(** * Nonces *)

(** Across all failures and restarts no nonce is used twice under one key, and no position of a
    segment is written twice, unless a random id came up twice. Forgery makes no difference. *)
Theorem no_nonce_is_used_twice process t :
  Reachable process t → ids_distinct t → nonces_distinct t ∧ append_only t.
Proof. intros R H. by destruct (run_unrepeated R H). Qed.

(** * Crash and rollback safety, whatever the host does *)

(** Once a commit or a checkpoint has returned, the anchor's value opens to exactly the state at
    that call, or to no volume. Each value that the anchor is offered later opens to that state or
    to the state at a later commit. *)
Theorem a_commit_is_durable call fs s t value s' t' :
  Reachable (Some s) t → Shows s t fs → s_writable s = true → is_commit call = true →
  Ends call s t (Ok value) s' t' → Durable (lasting fs) s' t'.
Proof. apply commit_is_durable. Qed.

(** The same holds of the state with which a process begins. *)
Theorem an_opened_state_is_durable call s t value s' t' :
  Reachable None t → Blank s → may_start t call → Ends call s t (Ok value) s' t' →
  ∃ fs, Shows s' t' fs ∧ Durable (lasting fs) s' t'.
Proof. apply start_is_durable. Qed.

(** Every value that the anchor was ever offered, by a creation that crashed too, names one
    state. *)
Theorem an_anchor_names_one_state process t anchor :
  Reachable process t → unbroken t → offered t anchor → ∃ saved, OpensTo t anchor saved.
Proof. apply offered_opens. Qed.

(** Whatever bytes the anchor holds, opening gives a commit that was really made, with exactly the
    root that they name, or no volume. The rest of the value makes no difference to the state. *)
Theorem any_anchor_gives_a_real_commit anchor root s t result s' t' :
  Reachable None t → Blank s → anchored_root anchor = Some root →
  Ends (Call_open_volume anchor) s t result s' t' →
  match result with
  | Ok _ =>
      s_root s' = root ∧
      (∃ offset, Sealed (place_segment (root_record root)) ROOT_MESSAGE offset
        (encode_root root) ∈ t) ∧
      ∃ made fs, Made t made ∧ Shows s' t' fs ∧ lasting fs = survivors made ∧
        ∀ other, anchored_root other = Some root → OpensTo t other made
  | Raise exception => open_failure exception
  end.
Proof. apply any_anchor_opens_a_commit. Qed.

(** Only upkeep, never a file call, can meet a value that the format cannot hold. The last commit
    then stays the last, and the anchor has nothing new coming. *)
Theorem an_overflow_anchors_nothing call s t s' t' :
  is_start call = false → run (paged_perform call) s t = (Raise Overflow, s', t') →
  is_upkeep call = true ∧ s_root s' = s_root s ∧ s_wanted s' = s_wanted s.
Proof. apply overflow_anchors_nothing. Qed.

(** Commits, cleaning, taking over, loading and snapshots change nothing that a caller can see. *)
Theorem upkeep_changes_nothing call fs s t result s' t' :
  Reachable (Some s) t → Shows s t fs → is_upkeep call = true → Ends call s t result s' t' →
  Shows s' t' fs.
Proof. intros R Hshows Hupkeep E. apply (upkeep_is_allowed _ _ _ _ _ _ _ R Hshows Hupkeep E). Qed.

(** * Deletion, whatever the host does and lists *)

(** Unless told to drop strays, a process asks to remove a segment only when the anchor has accepted
    its latest swap, the segment belongs to the history of that value, and that commit does not
    name it. No history takes in a fork, or reaches back past an adoption. *)
Theorem deletion_needs_evidence outside process t :
  Run (prudent outside t) process t → no_mark_returns t → unbroken t → deletes_on_evidence t.
Proof. eauto using Deletion.Calls.run_deletes_on_evidence, run_unbroken. Qed.

(** Each mark that counts as evidence is that of a writer whose own epoch is in the history. *)
Theorem every_mark_is_a_writers t value anchored mark :
  marks_handed_down t → offered t anchored → leads_to t value anchored → mark ∈ marks value →
  ∃ first, leads_to t first anchored ∧ writer first = mark.
Proof. apply Deletion.Histories.marks_are_writers. Qed.

(** Adopting asks for no removal, however it ends. *)
Theorem adopting_removes_nothing anchor root epoch version now s t result s' t' segment :
  Blank s →
  run (paged_perform (Call_adopt_commit anchor root epoch version now)) s t = (result, s', t') →
  removed t' segment → removed t segment.
Proof. apply Deletion.Adoption.adoption_asks_no_removal. Qed.

(** Nothing leads to the value that it offers, so earlier writers' marks are no longer evidence. *)
Theorem adopting_begins_a_history anchor root epoch version now s t result s' t' adopted value :
  Blank s →
  run (paged_perform (Call_adopt_commit anchor root epoch version now)) s (Restart :: t) =
    (result, s', t') →
  ¬ offered t adopted → leads_to t' value adopted → value = adopted.
Proof. apply Deletion.Adoption.adoption_begins_history. Qed.

(** * An honest host

    It may fail any request, and a crash may lose whatever was not synced. It owes nothing of a
    segment that it was asked to remove, so these also say that nothing needed is ever removed. *)

(** No call raises an alarm, opening and restoring included. *)
Theorem no_false_alarm call s t subject segment s' t' :
  cipher_correct → MayCall intended s t call → honest t' →
  ¬ Ends call s t (Raise (Alarm subject segment)) s' t'.
Proof. intros Hcipher. apply (call_is_calm Hcipher). Qed.

(** Nor does making one, with any host. *)
Theorem no_alarm_at_creation anchor epoch now s t subject segment s' t' :
  Blank s → run (paged_perform (Call_create_volume anchor epoch now)) s t ≠
    (Raise (Alarm subject segment), s', t').
Proof. apply creation_is_calm. Qed.

(** After a crash anywhere, opening gives the state of whichever commit the anchor then names,
    unless the host fails a request. *)
Theorem a_crash_loses_no_commit anchor saved s t result s' t' :
  cipher_correct → Run intended None t → Blank s → offered t anchor →
  intended s t (Call_open_volume anchor) → OpensTo t anchor saved →
  honest t' → Ends (Call_open_volume anchor) s t result s' t' →
  match result with
  | Ok _ => ∃ fs, Shows s' t' fs ∧ lasting fs = survivors saved
  | Raise exception => exception = HostFailure
  end.
Proof. intros Hcipher. apply (honest_host_opens Hcipher). Qed.

(** Once a swap has succeeded, the anchor holds that value or one offered later. No earlier swap
    whose outcome was unknown can land late and bring an older commit back. *)
Theorem the_anchor_never_goes_back process later event earlier new value :
  let t := later ++ event :: earlier in
  cipher_correct → Run intended process t → honest t → unbroken t → swapped_in event = Some new →
  anchor_may_hold t value → value = new ∨ offered later value.
Proof. intros t Hcipher. apply (anchor_only_advances Hcipher). Qed.

(** Failing in some other way is no escape either. With any host, from any state, a host error is
    a request that failed, [NoRoom] a full volume, and a halt has one of its three causes. *)
Theorem every_failure_has_a_cause call s t result s' t' :
  run (paged_perform call) s t = (result, s', t') →
  (∀ exception, result = Raise exception → justified s t s' t' exception) ∧
  halts_with_cause s t s' t' result ∧ s_full s' = s_full s.
Proof. apply paged_call_has_causes. Qed.
End Theorems.

(** * The hypotheses can all hold at once *)

(** Codecs over real bytes meet the laws, with the root and the anchor's value laid out as on
    disk. The runs below are on this platform. *)
Theorem the_laws_hold_over_real_bytes host random :
  let platform := toy_platform host random in
  Laws platform ∧ encodes_into_bytes platform ∧
  encode_root = root_layout ∧ encode_anchor = anchor_layout ∧ anchored_root = read_anchor.
Proof. split_and!; [apply toy_laws|apply toy_encodes_into_bytes|reflexivity..]. Qed.

(** On some platform with an honest host, a second process reads what a first one committed. *)
Theorem an_honest_run_exists : ∃ platform, Laws platform ∧ cipher_correct ∧
  ∃ s t s' t', Run intended (Some s) t ∧ honest t' ∧
    Ends (Call_fs_read 2 2) s t (Ok (Value_bytes greeting)) s' t'.
Proof. exact honest_example. Qed.

(** A host can lie without forging anything, and then the same read is an alarm. *)
Theorem a_lying_run_exists : ∃ platform, Laws platform ∧
  ∃ s t subject segment s' t', Run intended (Some s) t ∧
    Ends (Call_fs_read 2 2) s t (Raise (Alarm subject segment)) s' t'.
Proof. exact lying_example. Qed.

(** One run, with a swap that times out, meets the hypotheses of the theorems under "End to end". *)
Theorem a_whole_lifetime_exists : ∃ platform held, Laws platform ∧ AllAtOnce held.
Proof. exact (lifetime_exists (@all_layers)). Qed.

(** A call misses, a load reads the tree's blocks from the host, and then the call is answered. *)
Theorem a_paging_run_exists : ∃ platform, Laws platform ∧
  ∃ s t missed s1 t1 loaded s2 t2 found s3 t3, Run intended (Some s) t ∧ s_newer s = ∅ ∧
    Ends (Call_stat 2) s t (Raise (Miss NODES missed 0 [])) s1 t1 ∧
    Ends (Call_load_node 2) s1 t1 (Ok loaded) s2 t2 ∧ len t1 < len t2 ∧
    Ends (Call_stat 2) s2 t2 (Ok found) s3 t3 ∧ honest t3.
Proof. exact paging_example. Qed.

(** One run meets the hypotheses of the theorems under "Snapshots". *)
Theorem a_snapshot_run_exists : ∃ platform, Laws platform ∧ SnapshotsAtOnce.
Proof. exact (restoring_exists (@all_layers)). Qed.

(** The hypotheses on deletion hold of a run that removes segments. It has a fork and both kinds
    of adoption, and [Witness.v] shows that the rule forbids removing its strays. *)
Theorem a_deleting_run_exists : ∃ platform, Laws platform ∧ ∃ outside process t segment,
  Run (prudent outside t) process t ∧ no_mark_returns t ∧ marks_handed_down t ∧ unbroken t ∧
  removed t segment.
Proof. exact Deletion.Witness.some_run_deletes. Qed.
