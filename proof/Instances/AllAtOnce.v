(** Definitions only: the hypotheses of several theorems, all of one run. *)
From BesFS Require Export Anchor.Use Rotation.Untouched Snapshots.Life.

Definition AllAtOnce {platform : Platform} (held : Trace → bytes) : Prop :=
  ∃ fs s1 t1 s2 t2 commits s3 t3 anchor blank opened s4 t4
      victims calls chosen results header now done,
    (* A commit is never lost. *)
    JustCommitted fs s1 t1 ∧ Later s1 t1 commits (Some s3) t3 ∧
    anchor_may_hold t3 anchor ∧ Blank blank ∧
    Ends (Call_open_volume anchor) blank (Restart :: t3) (Ok opened) s4 t4 ∧
    honest t4 ∧ cipher_correct ∧ Run intended (Some s3) t3 ∧
    (* Nothing is called overtaken. *)
    MayCall (careful (λ t value, value = held t)) blank (Restart :: t3) (Call_open_volume anchor) ∧
    anchored_root (held []) = None ∧ honest_anchor held t4 ∧ no_stragglers held t4 ∧
    (* Rotation. *)
    Run careful_use (Some s1) t1 ∧
    (∀ number segment, s_segments s1 !! number = Some segment → segment ∈ victims) ∧
    Forall (λ call, is_emptying call = true) calls ∧
    run_calls (Call_choose_victims victims :: calls) s1 t1 = (Ok chosen :: results, s2, t2) ∧
    Ends (Call_checkpoint header true now) s2 t2 (Ok done) s3 t3.

Definition SnapshotsAtOnce {platform : Platform} : Prop :=
  ∃ fs bookmark s t fs1 s1 t1 s2 t2 anchor reader opened s3 t3 blank current epoch now done s4 t4,
    let name := bookmark_name bookmark in
    (* A snapshot is made and committed, and the volume goes on. *)
    Snapped fs bookmark s t ∧ JustCommitted fs1 s1 t1 ∧ snapshot_named name s1 = Some bookmark ∧
    LeftAlone name s1 t1 (Some s2) t2 ∧ Run intended (Some s2) t2 ∧ t `suffix_of` t2 ∧
    (* A reader opens it. *)
    anchored_root anchor = Some (bookmark_root bookmark) ∧ Blank reader ∧
    s_writable reader = false ∧ honest t3 ∧ cipher_correct ∧
    Ends (Call_open_volume anchor) reader (Restart :: t2) (Ok opened) s3 t3 ∧
    (* Or it is restored. *)
    Blank blank ∧ is_Some (anchored_root current) ∧
    Ends (Call_restore_bookmark current epoch name now) blank (Restart :: t2) (Ok done) s4 t4 ∧
    snapshot_named name s4 = Some bookmark.
