(** Whatever is open refers to something that exists. *)
From BesFS Require Export Generated.Types.

Record Descriptors (nodes : gmap Z Node) (descriptors : gmap Z Z) (files : gmap Z OpenFile)
    (opened : gmap Z (gmap Z bool)) (next_descriptor : Z) : Prop := {
  descriptors_file fd key : descriptors !! fd = Some key ↔
    ∃ file, files !! key = Some file ∧ fd ∈ open_file_descriptors file;
  descriptors_old fd key : descriptors !! fd = Some key → fd < next_descriptor;
  files_ok key file : files !! key = Some file →
    key < next_descriptor ∧ 0 ≤ open_file_cursor file ∧
    NoDup (open_file_descriptors file) ∧ open_file_descriptors file ≠ [] ∧
    ∃ value, nodes !! open_file_node file = Some value ∧
      (flags_write (open_file_flags file) = true → node_kind value = FILE);
  opened_files node key : is_Some (opened !! node ≫= (.!! key)) ↔
    open_file_node <$> files !! key = Some node;
  opened_not_empty node : opened !! node ≠ Some ∅;
}.

Definition Pins (nodes : gmap Z Node) (pinned : gmap Z Z) : Prop :=
  ∀ node, is_Some (pinned !! node) → is_Some (nodes !! node).

Definition CoreHandles (nodes : gmap Z Node) (handles : gmap Z CoreHandle) : Prop :=
  ∀ node handle, handles !! node = Some handle →
    ∃ value, nodes !! node = Some value ∧ (node_kind value = FILE ∨ node_kind value = DIRECTORY) ∧
      0 ≤ core_handle_cursor handle ≤ node_size value.

(** Mapped regions, as address and length, do not overlap. *)
Definition Regions (regions : gmap Z Z) : Prop :=
  ∀ address length, regions !! address = Some length →
    0 < address ∧ 0 < length ∧
    ∀ other size, regions !! other = Some size → other ≠ address →
      other + size ≤ address ∨ address + length ≤ other.

Record Handles nodes descriptors files opened next_descriptor pinned core_handles regions
    : Prop := {
  handles_descriptors : Descriptors nodes descriptors files opened next_descriptor;
  handles_pins : Pins nodes pinned;
  handles_core : CoreHandles nodes core_handles;
  handles_regions : Regions regions;
}.

Notation handles_of s := (Handles (s_nodes s) (s_descriptors s) (s_files s) (s_opened s)
  (s_next_descriptor s) (s_pinned s) (s_core_handles s) (s_regions s)).
