(** When a segment may be deleted. All of it is read off the trace. *)
From BesFS Require Export Anchor.Use.

(** * Marks *)

(** An id carries the mark of the writer that drew it. *)
Definition mark_of (segment : bytes) : bytes := slice segment 8 12.
Definition written_by (root : Root) : bytes := mark_of (place_segment (root_record root)).

(** The epoch in an anchor's value is its writer's mark, and then three earlier marks. *)
Definition writer (value : bytes) : bytes := slice value 16 20.
Definition marks (value : bytes) : list bytes :=
  [writer value; slice value 20 24; slice value 24 28; slice value 28 32].

(** * The running process *)

(** What its latest swap put into the anchor. Nothing, if that swap failed or was refused. *)
Fixpoint settled (t : Trace) : option bytes :=
  match t with
  | [] | Restart :: _ => None
  | Asked (SwapAnchor _ _) _ as event :: _ => swapped_in event
  | _ :: earlier => settled earlier
  end.

Section Evidence.
Context {platform : Platform}.

(** * Histories *)

(** The running process opened this value, which checks its sealed root, or put it there itself. *)
Definition builds_on (t : Trace) (value : bytes) : Prop :=
  ∃ event, event ∈ this_process t ∧
    (swapped_in event = Some value ∨
     ∃ root segment offset, anchored_root value = Some root ∧
       event = Accepted segment ROOT_MESSAGE offset (encode_root root)).

(** After the events [before], some process asked the anchor to go from [old] to [new]. *)
Definition swap_in (t before : Trace) (old new : bytes) : Prop :=
  ∃ answer, Asked (SwapAnchor old new) answer :: before `suffix_of` t.

(** A value's history is the values that lead to it, swap by swap. Two swaps from one value make
    a fork, and neither branch leads to the other. Creating and adopting replace a value that
    they do not build on, so nothing leads across them. Restoring a snapshot continues a history. *)
Inductive leads_to (t : Trace) (first : bytes) : bytes → Prop :=
| leads_nowhere : leads_to t first first
| leads_on before old new :
    leads_to t first old → swap_in t before old new → builds_on before old → leads_to t first new.

(** * What a commit names *)

(** The records that were sealed from this place back, newest first. *)
Fixpoint journal (t : Trace) (place : Place) (records : list Record) : Prop :=
  match records with
  | [] => True
  | record :: older =>
      (∃ text, decode_record text = Some record ∧
         Sealed (place_segment place) RECORD_MESSAGE (place_offset place + RECORD_START) text ∈ t) ∧
      journal t (record_previous record) older
  end.

Definition tabled (records : list Record) (segment : bytes) : Prop :=
  ∃ record table number, record ∈ records ∧
    decode_segments (record_segments record) = Some table ∧ table !! number = Some segment.

(** The oldest record is a checkpoint, and says which segments are kept for snapshots. *)
Definition retained (records : list Record) (segment : bytes) : Prop :=
  ∃ record base lives, last records = Some record ∧ decode_base (record_base record) = Some base ∧
    decode_lives (base_lives base) = Some lives ∧ is_Some (lives !! segment).

Definition lists records segment : Prop := tabled records segment ∨ retained records segment.

(** This value's commit keeps the segment for a snapshot, or has it in its table, through which
    every pointer goes. *)
Definition names (t : Trace) (value segment : bytes) : Prop :=
  ∃ root records, anchored_root value = Some root ∧ len records = root_depth root ∧
    journal t (root_record root) records ∧ lists records segment.

(** * The rule *)

(** The process that offered this value had drawn the segment's id by then. *)
Definition drew (t : Trace) (value segment : bytes) : Prop :=
  ∃ before old, swap_in t before old value ∧ Drawn segment ∈ this_process before.

(** A commit of this history had the segment, or one of its writers drew it, or its mark stood in
    the anchor along the way. *)
Definition belongs (t : Trace) (anchored segment : bytes) : Prop :=
  ∃ value, leads_to t value anchored ∧
    (names t value segment ∨ drew t value segment ∨ mark_of segment ∈ marks value).

(** The anchor has accepted the process's latest swap. The segment belongs to the history of
    that value, and its commit is done with it. *)
Definition may_delete (t : Trace) (segment : bytes) : Prop :=
  ∃ anchored, settled t = Some anchored ∧ belongs t anchored segment ∧ ¬ names t anchored segment.

Definition deletes_on_evidence : Trace → Prop := throughout (λ event earlier,
  match event with Asked (Remove segment) _ => may_delete earlier segment | _ => True end).

(** * What the volume sees to *)

(** The volume can adopt a commit as it stands, by putting it into the anchor without the mark of
    its writer. The rest is true of every real root. *)
Definition as_it_stood (value : bytes) (root : Root) : Prop :=
  anchored_root value = Some root ∧ written_by root ∉ marks value ∧
  written_by root ≠ [] ∧ 0 ≤ root_version root.

(** In a run whose trace will be [whole], the call is made after [t]. [outside] has the values
    that the anchor got without the monitor: vacant, damaged, or a commit as it stood.

    Nobody asks to drop strays. Anything at all may be listed, but for an id that is yet to be
    drawn. Each epoch and each mark is new, and version 1 is only creation's. A snapshot is
    restored on top of a commit whose writer's mark is in the anchor, as the volume's own is. *)
Definition prudent (outside : list bytes) (whole : Trace) (_ : State) t (call : Call) : Prop :=
  let seen value := offered t value ∨ value ∈ outside in
  let is_new epoch :=
    (∀ root, encode_anchor epoch root ≠ [] → ¬ seen (encode_anchor epoch root)) ∧
    ∀ segment kind offset text,
      Sealed segment kind offset text ∈ t → mark_of segment ≠ slice_to epoch 4 in
  match call with
  | Call_take_over epoch listed drop_strays =>
      drop_strays = false ∧ is_new epoch ∧
      ∀ segment, segment ∈ listed → Drawn segment ∈ whole → Drawn segment ∈ t
  | Call_create_volume anchor epoch _ => seen anchor ∧ is_new epoch
  | Call_adopt_commit anchor _ epoch version _ => seen anchor ∧ is_new epoch ∧ version ≠ 1
  | Call_open_volume anchor => offered t anchor ∨ anchor ∈ outside ∧ ∃ root, as_it_stood anchor root
  | Call_restore_bookmark anchor _ _ _ =>
      offered t anchor ∧ ∀ root, anchored_root anchor = Some root → written_by root ∈ marks anchor
  | _ => True
  end.

(** Taking a commit over never brings back the mark of its writer, once the anchor has lost it. *)
Definition no_mark_returns : Trace → Prop := throughout (λ event _,
  match event with
  | Asked (SwapAnchor old new) _ =>
      ∀ root, anchored_root old = Some root → anchored_root new = Some root →
        written_by root ∈ marks new → written_by root ∈ marks old
  | _ => True
  end).

(** An epoch's earlier marks come from the value that its process builds on, as in [next_epoch].
    The epoch that begins a history has its writer's mark and no other. *)
Definition marks_handed_down : Trace → Prop := throughout (λ event earlier,
  match event with
  | Asked (SwapAnchor old new) _ =>
      (builds_on earlier old → offered earlier old ∨ ∀ mark, mark ∈ marks old → mark = writer old) ∧
      ∀ mark, mark ∈ marks new → mark = writer new ∨ builds_on earlier old ∧ mark ∈ marks old
  | _ => True
  end).
End Evidence.
