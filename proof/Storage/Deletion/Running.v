(** What the monitor remembers is backed by the trace. *)
From BesFS Require Export Deletion.Invariant.

Section Running.
Context {platform : Platform} (outside : list bytes) (whole : Trace).
Notation seen := (seen outside).
Notation on_course := (on_course whole).

Definition spent (t : Trace) segment : Prop := Drawn segment ∈ whole → Drawn segment ∈ t.

Record Backed (b : Books) (t : Trace) : Prop := {
  backed_held segment : held b segment → Drawn segment ∈ t;
  backed_new : newly_numbered b ⊆ numbered b;
  backed_seen : seen t (anchored b);
  backed_history segment : covers (history b) segment → owned t (anchored b) segment;
  backed_doomed segment : is_Some (doomed b !! segment) →
    owned t (anchored b) segment ∧ spent t segment ∧ ¬ held b segment;
}.

(** Until the anchor has accepted an adoption, its segments are known only from its records. *)
Record Tracks (records : list Record) (b : Books) (t : Trace) : Prop := {
  tracks_within : within records (numbered b);
  tracks_retained segment : retained records segment → held b segment;
  tracks_held segment : held b segment → owned t (anchored b) segment ∨ lists records segment;
}.

(** The next record will carry a history, behind which [load] does not look. *)
Definition starts_afresh (b : Books) : Prop :=
  written_by (last_root b) ≠ slice_to (own_epoch b) 4 ∧ history_horizon (history b) ≠ 0.

Record Running (records : list Record) (b : Books) (t : Trace) : Prop := {
  running_backed : Backed b t;
  running_tracks : Tracks records b t;
  running_stored : stored t (last_root b) records;
  running_wanted : anchored_root (wanted b) = Some (last_root b);
  running_recalls :
    (∀ segment, recalls records segment → owned t (anchored b) segment) ∨
    starts_afresh b ∧ as_it_stood (anchored b) (last_root b);
  running_settled : wanted b = anchored b →
    builds_on t (anchored b) ∧
    ∀ segment, is_Some (doomed b !! segment) →
      settled t = Some (anchored b) ∧ belongs t (anchored b) segment;
}.

(** A record is about to be written on top of these. *)
Record Extending records (b : Books) (t : Trace) : Prop := {
  extending_tracks : Tracks records b t;
  extending_stored : stored t (last_root b) records;
  extending_recalls :
    (∀ segment, recalls records segment → owned t (anchored b) segment) ∨ starts_afresh b;
}.

(** Whatever a checkpoint with these victims might release is the process's to release. *)
Definition Releasable (victims : gmap bytes bool) (b : Books) (t : Trace) : Prop :=
  ∀ segment, is_Some (leaving b !! segment) ∨
    among_values (numbered b) segment ∧ is_Some (victims !! segment) → owned t (anchored b) segment.

(** A commit of this version is about to be written on top of [records], or as a checkpoint. *)
Record Writing (checkpoint : bool) victims (version : Z) records (b : Books) t : Prop := {
  writing_backed : Backed b t;
  writing_new root : root_version root = version →
    encode_anchor (own_epoch b) root ≠ [] → encode_anchor (own_epoch b) root ≠ anchored b;
  writing_older : if checkpoint then Releasable victims b t else Extending records b t;
}.

Lemma tracks_lists records b t segment :
  Tracks records b t → lists records segment → held b segment.
Proof. intros [? Hretained _] [|]; [left; by eapply tabled_within|auto]. Qed.

(** * Events that pass *)

Lemma seen_grows t t' value : t `suffix_of` t' → seen t value → seen t' value.
Proof. unfold Invariant.seen. intros ? []; eauto using offered_grows. Qed.

Lemma backed_passed b t t' : passed t t' → Backed b t → Backed b t'.
Proof.
  intros P [???? Hdoomed]. pose proof (passed_suffix _ _ P).
  split; eauto using in_suffix, seen_grows, passed_owned.
  intros ? (? & ? & ?)%Hdoomed. unfold spent in *. split_and!; eauto using passed_owned, in_suffix.
Qed.

Lemma tracks_passed records b t t' : passed t t' → Tracks records b t → Tracks records b t'.
Proof. intros ? [?? Hheld]. split; [done..|]. intros ? [|]%Hheld; eauto using passed_owned. Qed.

Lemma running_passed records b t t' : passed t t' → Running records b t → Running records b t'.
Proof.
  intros P [???? Hrecalls Hsettled]. pose proof (passed_suffix _ _ P).
  split; eauto using backed_passed, tracks_passed, stored_grows.
  { destruct Hrecalls; eauto using passed_owned. }
  intros [? Hdoomed]%Hsettled. rewrite (passed_settled _ _ P).
  split; [by eapply passed_builds_on|]. intros ? []%Hdoomed. eauto using belongs_grows.
Qed.

Lemma writing_passed checkpoint victims version records b t t' :
  passed t t' → Writing checkpoint victims version records b t →
  Writing checkpoint victims version records b t'.
Proof.
  intros P [?? Holder]. split; [by eapply backed_passed|done|]. destruct checkpoint.
  - intros ? ?%Holder. by eapply passed_owned.
  - destruct Holder as [?? []]; split;
      eauto using tracks_passed, stored_grows, passed_suffix, passed_owned.
Qed.

(** * A new id *)

Section Draw.
Context (b : Books) (t : Trace) (number : Z) (segment : bytes).
Context (Hcourse : on_course (Drawn segment :: t)) (Hfree : numbered b !! number = None).
Notation b' := (with_segment number segment b).
Notation t' := (Drawn segment :: t).

Let drawing : passed t t' := passed_more _ (Drawn segment) _ I (passed_none t).

Lemma drawn_or_numbered other :
  among_values (numbered b') other → other = segment ∨ among_values (numbered b) other.
Proof. intros [? [[]|[]]%(lookup_insert_Some (numbered b))]; [by left|right; by eexists]. Qed.

Lemma drawn_or_held other : held b' other → other = segment ∨ held b other.
Proof. intros [[|]%drawn_or_numbered|]; [by left|right; by left|right; by right]. Qed.

Lemma backed_draw : Backed b t → Backed b' t'.
Proof using All.
  intros B. destruct Hcourse as (Hnew%sound_drawn & Hwhole & _).
  destruct (backed_passed _ _ _ drawing B) as [???? Hdoomed]. split; [| |done..|].
  - intros ? [->|]%drawn_or_held; [left|auto].
  - cbn. by apply insert_mono.
  - intros other Hother. destruct (Hdoomed _ Hother) as (? & ? & ?). split_and!; [done..|].
    intros [->|]%drawn_or_held; [|done]. apply Hnew, (backed_doomed _ _ B _ Hother).
    eapply in_suffix; [done|left].
Qed.

Lemma tracks_draw records : Tracks records b t → Tracks records b' t'.
Proof using All.
  intros [Hwithin Hretained Hheld]%(tracks_passed _ _ _ _ drawing).
  assert (numbered b ⊆ numbered b') by by apply insert_subseteq. split.
  - intros ????. etrans; [by eapply Hwithin|done].
  - intros ? [|]%Hretained; [left; by eapply among_values_subset|by right].
  - intros ? [->|]%drawn_or_held; [left; right; left|by apply Hheld].
Qed.

Lemma running_draw records : Running records b t → Running records b' t'.
Proof using All.
  intros R. destruct (running_passed _ _ _ _ drawing R).
  split; [apply backed_draw, R|apply tracks_draw, R|done..].
Qed.

Lemma writing_draw checkpoint victims version records :
  Writing checkpoint victims version records b t → Writing checkpoint victims version records b' t'.
Proof using All.
  intros W. destruct (writing_passed _ _ _ _ _ _ _ drawing W) as [_ ? Holder].
  split; [apply backed_draw, W|done|]. destruct checkpoint.
  - intros ? [|[[->|]%drawn_or_numbered ?]]; [|right; left|]; apply Holder; auto.
  - destruct Holder. split; [apply tracks_draw, W|done..].
Qed.
End Draw.

(** What holds after a call. A process that fails to start is not [alive]. *)
Definition Between (alive : Prop) (b : Books) (t : Trace) : Prop :=
  Lawful t ∧ (alive → ∃ records, Running records b t).

Lemma between_passed alive b t t' :
  passed t t' → Lawful t' → Between alive b t → Between alive b t'.
Proof. intros ?? [_ R]. split; [done|]. intros [??]%R. eauto using running_passed. Qed.

Lemma backed_reasonless : Reasonless Backed.
Proof. intros b ??? E []. split; try done; intros segment; rewrite E; auto. Qed.

Lemma between_reasonless alive : Reasonless (Between alive).
Proof.
  intros b ??? E [? R]. split; [done|]. intros [records [? []]]%R. exists records.
  split; [by apply backed_reasonless|split|done..]; try done; intros segment; rewrite E; auto.
Qed.

Lemma between_stable alive : Stable on_course (Between alive).
Proof.
  split.
  - intros ???? B. eapply between_passed, B; [by apply passed_quiet, passed_none|].
    by apply lawful_quiet, B.
  - intros ?????? [? R]. split; [by apply lawful_quiet|]. intros [??]%R. eauto using running_draw.
Qed.

(** [kept] is the part of the table that a checkpoint has chosen. *)
Definition Ready alive checkpoint victims version records kept b t : Prop :=
  Between alive b t ∧ Writing checkpoint victims version records b t ∧ kept ⊆ numbered b.

Lemma ready_stable alive checkpoint victims version records kept :
  Stable on_course (Ready alive checkpoint victims version records kept).
Proof.
  split.
  - intros ???? (? & ? & ?). split; [by apply (stable_event _ _ (between_stable _))|].
    eauto using writing_passed, passed_quiet, passed_none.
  - intros ?????? (? & ? & ?). split; [by apply (stable_draw _ _ (between_stable _))|].
    split; [by apply writing_draw|]. etrans; [done|by apply insert_subseteq].
Qed.

Lemma passed_stable start : Stable on_course (λ _ t, Lawful t ∧ passed start t).
Proof. split; intros; destruct_and!; split; by (apply lawful_quiet || apply passed_quiet). Qed.
End Running.
