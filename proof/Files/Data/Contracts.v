(** What the layers above know of pages: each function's effect on the files' contents. *)
From BesFS Require Export Logic.Tactics Invariants.Data Generated.Cleaning.

Definition overwritten (content : bytes) (offset : Z) (data : bytes) : bytes :=
  pad (take (Z.to_nat offset) content) offset ++ data ++
  drop (Z.to_nat (offset + len data)) content.

Definition cleared (content : bytes) (offset stop size : Z) : bytes :=
  pad (pad (take (Z.to_nat offset) content) (Z.min stop (len content)) ++
       drop (Z.to_nat stop) content) size.

Definition resized (content : bytes) (size : Z) : bytes := pad (take (Z.to_nat size) content) size.

(** What [mark_modified] makes of a node. *)
Definition modified (enforcing : bool) (old : Node) (size now : Z) : Node :=
  let mode := if enforcing then without_privileges (node_mode old) else node_mode old in
  set_node_ctime now (set_node_mtime now (set_node_mode mode (set_node_size size old))).

Definition cursor_within (size : Z) (handle : CoreHandle) : CoreHandle :=
  set_core_handle_cursor (Z.min (core_handle_cursor handle) size) handle.

Notation fails_keeping contents :=
  (λ exception s' t', data_of contents s' t' ∧ storage_failure (s_segments s') t' exception).

Notation removable contents node :=
  (λ _ s' t', is_Some (s_maps s' !! node) ∧
     Data (delete node contents) (s_limits s') (recalled_of s') (delete node (s_maps s'))
       (s_dirty s') (s_segments s') (s_tail s') t').

Class DataContracts (platform : Platform) (losses : Losses) : Prop := {
  data_later contents limits recalled maps dirty segments tail events t :
    Data contents limits recalled maps dirty segments tail t →
    Data contents limits recalled maps dirty segments tail (events ++ t);

  data_new_file contents limits recalled maps dirty segments tail t node :
    Data contents limits recalled maps dirty segments tail t → contents !! node = None →
    Data (<[node := []]> contents) limits recalled (<[node := ∅]> maps) dirty segments tail t;

  (** [collect] removes a file by one of these two and [del s.maps[node]]. *)
  cut_all_pages contents node s t :
    data_of contents s t → is_Some (contents !! node) →
    wp (cut_pages node 0 ALL) (removable contents node) (λ _ _ _, False) s t;

  cut_all_dirty contents node s t :
    data_of contents s t → is_Some (contents !! node) →
    wp (cut_dirty node 0 ALL) (removable contents node) (λ _ _ _, False) s t;

  read_bytes_contract contents node content offset size s t :
    data_of contents s t → contents !! node = Some content →
    0 ≤ offset → size ≤ 0 ∨ offset + size ≤ len content →
    wp (read_bytes node offset size)
      (λ data s' t', data_of contents s' t' ∧
         data = take (Z.to_nat size) (drop (Z.to_nat offset) content))
      (fails_keeping contents) s t;

  (** Writing nothing returns at once, so that case needs no contract. *)
  write_bytes_contract contents node content old offset data now s t :
    data_of contents s t → contents !! node = Some content →
    s_nodes s !! node = Some old → node_size old = len content → 0 ≤ offset → data ≠ [] →
    wp (write_bytes node offset data now)
      (λ _ s' t', offset + len data ≤ MAX_SIZE ∧ s_full s = false ∧
         data_of (<[node := overwritten content offset data]> contents) s' t' ∧
         s_nodes s' = <[node := modified (s_enforcing s) old
           (Z.max (node_size old) (offset + len data)) now]> (s_nodes s))
      (λ exception s' t', data_of contents s' t' ∧ s_nodes s' = s_nodes s ∧
         if decide (MAX_SIZE < offset + len data) then exception = Refusal EFBIG
         else storage_failure (s_segments s') t' exception) s t;

  resize_file_contract contents node content old size now s t :
    data_of contents s t → contents !! node = Some content →
    s_nodes s !! node = Some old → node_size old = len content → 0 ≤ size →
    wp (resize_file node size now)
      (λ _ s' t', size ≤ MAX_SIZE ∧ data_of (<[node := resized content size]> contents) s' t' ∧
         s_nodes s' = <[node := modified (s_enforcing s) old size now]> (s_nodes s) ∧
         s_core_handles s' = alter (cursor_within size) node (s_core_handles s))
      (λ exception s' t', data_of contents s' t' ∧ s_nodes s' = s_nodes s ∧
         s_core_handles s' = s_core_handles s ∧
         if decide (MAX_SIZE < size) then exception = Refusal EFBIG
         else storage_failure (s_segments s') t' exception) s t;

  clear_file_contract contents node content old offset stop size now s t :
    data_of contents s t → contents !! node = Some content →
    s_nodes s !! node = Some old → node_size old = len content → 0 ≤ offset ≤ stop →
    wp (clear_file node offset stop size now)
      (λ _ s' t', data_of (<[node := cleared content offset stop size]> contents) s' t' ∧
         s_nodes s' =
           <[node := modified (s_enforcing s) old (Z.max (node_size old) size) now]> (s_nodes s))
      (λ exception s' t', data_of contents s' t' ∧ s_nodes s' = s_nodes s ∧
         storage_failure (s_segments s') t' exception) s t;

  next_occupied_contract contents node chunk stop s t :
    data_of contents s t →
    wp (next_occupied node chunk stop)
      (λ found _ _, ∀ content position, contents !! node = Some content →
         chunk ≤ position / (CHUNK * PAGE) < found → byte_at content position = 0)
      (λ _ _ _, False) s t;

  flush_contract contents s t :
    data_of contents s t →
    wp flush (λ _ s' t', data_of contents s' t' ∧ s_dirty s' = ∅) (fails_keeping contents) s t;

  evacuate_contract contents number spots strict s t :
    data_of contents s t →
    wp (evacuate number spots strict) (λ _ s' t', data_of contents s' t')
      (λ exception s' t', data_of contents s' t' ∧
         (exception = Refusal EROFS ∨ storage_failure (s_segments s') t' exception)) s t;
}.
