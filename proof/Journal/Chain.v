(** The records that a root leads to, and the tables that they rebuild. *)
From BesFS Require Export Journal.Replay Data.Growth Generated.Journal.

(** Where the records lie, newest first, if the newest is at [place]. *)
Fixpoint places_of (place : Place) (records : list Record) : list Place :=
  match records with
  | [] => []
  | record :: older => place :: places_of (record_previous record) older
  end.

Section Chain.
Context {platform : Platform}.
Implicit Type t : Trace.

Definition whole_record (live : Z) (history : History) (tables : Tables) : Record :=
  mkRecord NO_PLACE (saved_next_node tables) live (encode_segments (saved_segments tables))
    (encode_nodes (saved_nodes tables)) (encode_entries (saved_entries tables))
    (encode_maps (saved_maps tables)) history.

Definition partial_record (previous : Place) (next_node live : Z) (history : History)
    (changes : Changes) : Record :=
  mkRecord previous next_node live (encode_segments (new_segments changes))
    (encode_nodes (changed_nodes changes)) (encode_entry_changes (changed_entries changes))
    (encode_chunk_changes (changed_chunks changes)) history.

(** No encoder refused a table of the record. *)
Definition Encoded (record : Record) : Prop :=
  record_segments record ≠ [] ∧ record_nodes record ≠ [] ∧ record_entries record ≠ [] ∧
  record_chunks record ≠ [].

(** The records, newest first, are changes on top of one checkpoint. *)
Inductive Rebuilds : list Record → Tables → Prop :=
| rebuilds_checkpoint live history tables : Rebuilds [whole_record live history tables] tables
| rebuilds_changes previous live history changes older old new :
    Rebuilds older old → Replays changes old new →
    Rebuilds (partial_record previous (saved_next_node new) live history changes :: older) new.

(** Both copies of the record were sealed for this place. *)
Record Recorded t (place : Place) (record : Record) : Prop := {
  recorded_first : Sealed (place_segment place) RECORD_MESSAGE
    (place_offset place + RECORD_START) (encode_record record) ∈ t;
  recorded_spare : Sealed (place_segment place) RECORD_MESSAGE
    (spare_offset place + RECORD_START) (encode_record record) ∈ t;
  recorded_length : place_length place = len (encode_record record);
  recorded_whole : encode_record record ≠ [] ∧ Encoded record;
}.

Fixpoint Linked t (place : Place) (records : list Record) : Prop :=
  match records with
  | [] => True
  | record :: older => Recorded t place record ∧ Linked t (record_previous record) older
  end.

(** From [root], records at [places] lead back to a checkpoint, and rebuild [tables]. *)
Definition Chain t (root : Root) (places : list Place) (tables : Tables) : Prop :=
  ∃ records, Linked t (root_record root) records ∧ Rebuilds records tables ∧
    root_depth root = len records ∧ places = places_of (root_record root) records.

Lemma recorded_grow t t' place record : Recorded t place record → t ⊆ t' → Recorded t' place record.
Proof. intros [] Ht. split; [by apply Ht..|done|done]. Qed.

Lemma linked_grow t t' place records : Linked t place records → t ⊆ t' → Linked t' place records.
Proof.
  intros Hlinked Ht. revert place Hlinked. induction records; [done|].
  intros place []. split; eauto using recorded_grow.
Qed.

Lemma linked_encoded t place records i record :
  Linked t place records → item records i = Some record → Encoded record.
Proof.
  unfold item. case_bool_decide; [done|]. intros Hlinked Hin%elem_of_list_lookup_2.
  revert place Hlinked. induction Hin; intros place [Hrecorded ?]; [apply Hrecorded|eauto].
Qed.

Lemma chain_grow t t' root places tables :
  Chain t root places tables → t ⊆ t' → Chain t' root places tables.
Proof. intros (records & ? & ?) ?. exists records. eauto using linked_grow. Qed.

Lemma chain_checkpoint t root live history tables :
  Recorded t (root_record root) (whole_record live history tables) → root_depth root = 1 →
  Chain t root [root_record root] tables.
Proof. intros. exists [whole_record live history tables]. by split_and!; [|constructor|..]. Qed.

Lemma chain_changes t before places old root live history changes new :
  Chain t before places old → Replays changes old new →
  Recorded t (root_record root)
    (partial_record (root_record before) (saved_next_node new) live history changes) →
  root_depth root = root_depth before + 1 → Chain t root (root_record root :: places) new.
Proof.
  intros (records & ? & ? & ? & ->) ? Hrecord ?. eexists (_ :: records).
  split_and!; [split; [exact Hrecord|done]|by econstructor|rewrite len_cons; lia|done].
Qed.
End Chain.
