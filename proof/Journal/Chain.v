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

Definition whole_record (live : Z) (tables : Tables) : Record :=
  mkRecord NO_PLACE (saved_next_node tables) live (encode_segments (saved_segments tables))
    (encode_nodes (saved_nodes tables)) (encode_entries (saved_entries tables))
    (encode_maps (saved_maps tables)).

Definition partial_record (previous : Place) (next_node live : Z) (changes : Changes) : Record :=
  mkRecord previous next_node live (encode_segments (new_segments changes))
    (encode_nodes (changed_nodes changes)) (encode_entry_changes (changed_entries changes))
    (encode_chunk_changes (changed_chunks changes)).

(** The records, newest first, are changes on top of one checkpoint. *)
Inductive Rebuilds : list Record → Tables → Prop :=
| rebuilds_checkpoint live tables : Rebuilds [whole_record live tables] tables
| rebuilds_changes previous live changes older old new :
    Rebuilds older old → Replays changes old new →
    Rebuilds (partial_record previous (saved_next_node new) live changes :: older) new.

(** Both copies of the record were sealed for this place. *)
Record Recorded t (place : Place) (record : Record) : Prop := {
  recorded_first : Sealed (place_segment place) RECORD_MESSAGE
    (place_offset place + RECORD_START) (encode_record record) ∈ t;
  recorded_spare : Sealed (place_segment place) RECORD_MESSAGE
    (spare_offset place + RECORD_START) (encode_record record) ∈ t;
  recorded_length : place_length place = len (encode_record record);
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
Proof. intros [] Ht. split; [by apply Ht..|done]. Qed.

Lemma linked_grow t t' place records : Linked t place records → t ⊆ t' → Linked t' place records.
Proof.
  intros Hlinked Ht. revert place Hlinked. induction records; [done|].
  intros place []. split; eauto using recorded_grow.
Qed.

Lemma chain_grow t t' root places tables :
  Chain t root places tables → t ⊆ t' → Chain t' root places tables.
Proof. intros (records & ? & ?) ?. exists records. eauto using linked_grow. Qed.

Lemma chain_checkpoint t root live tables :
  Recorded t (root_record root) (whole_record live tables) → root_depth root = 1 →
  Chain t root [root_record root] tables.
Proof. intros. exists [whole_record live tables]. by split_and!; [|constructor|..]. Qed.

Lemma chain_changes t before places old root live changes new :
  Chain t before places old → Replays changes old new →
  Recorded t (root_record root)
    (partial_record (root_record before) (saved_next_node new) live changes) →
  root_depth root = root_depth before + 1 → Chain t root (root_record root :: places) new.
Proof.
  intros (records & ? & ? & ? & ->) ? Hrecord ?. eexists (_ :: records).
  split_and!; [split; [exact Hrecord|done]|by econstructor|rewrite len_cons; lia|done].
Qed.
End Chain.
