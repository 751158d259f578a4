(** What it means for rows to stand for the tables. *)
From BesFS Require Export Journal.Placed Keys.Keys Rows.Facts.

(** What a noted value, or a row, stands for. [None] is a removal. *)
Definition entry_meaning (node : Z) := if decide (node = NOTHING) then None else Some node.
Definition name_meaning (row : bytes) :=
  if decide (row = []) then None else Some (decode_number row).
Definition chunk_meaning (row : bytes) := if decide (row = []) then None else Some row.

(** The rows of an id that has died are garbage. Those of an id not yet given out are empty. *)
Definition matters {V} (next : Z) (table : gmap Z V) (node : Z) : Prop :=
  is_Some (table !! node) ∨ next ≤ node.

Definition Below {V} (next : Z) (table : gmap Z V) : Prop :=
  ∀ node, is_Some (table !! node) → node < next.

Section Standing.
Context {platform : Platform}.

Definition NodeRow (nameless : gmap Z Z) (node : Z) (row : bytes) (found : option Node) : Prop :=
  match found with
  | Some value => row ≠ [] ∧ decode_node row = Some value ∧ encode_number node ≠ [] ∧
      (is_Some (nameless !! node) ↔ node_nlink value = 0)
  | None => row = [] ∧ nameless !! node = None
  end.

Section Files.
Context (nameless : gmap Z Z) (nodes : gmap Z Node) (entries : gmap Z (gmap bytes Z)).
Context (maps : gmap Z (gmap Z bytes)) (next : Z).

(** The row under this key is right. An empty row is one that is not there. *)
Definition Right (key : Key) (row : bytes) : Prop :=
  match key with
  | NodeKey node => NodeRow nameless node row (nodes !! node)
  | NameKey directory name =>
      matters next entries directory → cell entries directory name = name_meaning row
  | ChunkKey node chunk => matters next maps node → cell maps node chunk = chunk_meaning row
  | PlacementKey number node chunk => leads maps number node chunk → row ≠ []
  | CountKey _ | DeadKey _ => True
  end.

(** The change that is noted for this key is right, or else its row is. *)
Definition Agrees (changes : Changes) (key : Key) (row : bytes) : Prop :=
  match key with
  | NodeKey node =>
      match changed_nodes changes !! node with
      | Some value => nodes !! node = Some value ∨ nodes !! node = None ∧ value = NO_NODE
      | None => NodeRow nameless node row (nodes !! node)
      end
  | NameKey directory name => matters next entries directory →
      cell entries directory name =
      from_option entry_meaning (name_meaning row) (changed_entries changes !! (directory, name))
  | ChunkKey node chunk => matters next maps node →
      cell maps node chunk =
      from_option chunk_meaning (chunk_meaning row) (changed_chunks changes !! (node, chunk))
  | PlacementKey number node chunk => leads maps number node chunk →
      from_option (λ there, there = true) (row ≠ [])
        (cell (changed_places changes) number (node, chunk))
  | CountKey _ | DeadKey _ => True
  end.

Definition noted (changes : Changes) (key : Key) : Prop :=
  match key with
  | NodeKey node => is_Some (changed_nodes changes !! node)
  | NameKey directory name => is_Some (changed_entries changes !! (directory, name))
  | ChunkKey node chunk => is_Some (changed_chunks changes !! (node, chunk))
  | PlacementKey number node chunk => is_Some (cell (changed_places changes) number (node, chunk))
  | CountKey _ | DeadKey _ => False
  end.

Lemma agrees_no_changes key row : Agrees no_changes key row ↔ Right key row.
Proof. destruct key; cbn [Agrees Right]; tables; done. Qed.

Lemma agrees_cases changes key row : Agrees changes key row → noted changes key ∨ Right key row.
Proof.
  destruct key; cbn [Agrees Right noted]; [|auto| | | |auto].
  - destruct (changed_nodes changes !! _); eauto.
  - destruct (changed_entries changes !! _); eauto.
  - destruct (changed_chunks changes !! _); eauto.
  - destruct (cell (changed_places changes) _ _); eauto.
Qed.

Lemma agrees_right changes key row new :
  Agrees changes key row → Right key new → Agrees changes key new.
Proof.
  destruct key; cbn [Agrees Right]; [|done| | | |done].
  - by destruct (changed_nodes changes !! _).
  - by destruct (changed_entries changes !! _).
  - by destruct (changed_chunks changes !! _).
  - by destruct (cell (changed_places changes) _ _).
Qed.
End Files.

Definition Each (fits : Key → bytes → Prop) (rows : gmap bytes bytes) : Prop :=
  ∀ key, fits key (row_at rows (key_bytes key)).

Definition Stands (rows : gmap bytes bytes) nameless (tables : Tables) : Prop :=
  Each (Right nameless (saved_nodes tables) (saved_entries tables) (saved_maps tables)
    (saved_next_node tables)) rows.

Context {losses : Losses}.

(** The ledger holds [rows]. Unless a checkpoint is due, they are the uncommitted ones over those
    of the last commit, which are [base]. *)
Record Booked (t : Trace) (base rows : gmap bytes bytes) (ledger : Ledger) segments : Prop := {
  booked_serves : Serves key_ok rows (ledger_index ledger) (ledger_blocks ledger)
    (ledger_sizes ledger) (ledger_newer ledger) segments t;
  booked_keys : map_Forall (λ key _, key_ok key) (ledger_uncommitted ledger);
  booked_journal : ledger_due ledger = false → rows = patched (ledger_uncommitted ledger) base;
}.

Definition Stocked (fits : Key → bytes → Prop) t base ledger segments : Prop :=
  ∃ rows, Booked t base rows ledger segments ∧ Each fits rows.

(** The ledger's rows, under the noted changes, stand for the tables. *)
Definition Tracked t base ledger nameless changes (tables : Tables) : Prop :=
  Below (saved_next_node tables) (saved_entries tables) ∧
  Below (saved_next_node tables) (saved_maps tables) ∧
  Stocked (Agrees nameless (saved_nodes tables) (saved_entries tables) (saved_maps tables)
    (saved_next_node tables) changes) t base ledger (saved_segments tables).

Lemma booked_grow t t' base rows ledger segments segments' :
  Booked t base rows ledger segments → segments ⊆ segments' → t ⊆ t' →
  Booked t' base rows ledger segments'.
Proof. intros [] ??. split; [by eapply serves_grow|done..]. Qed.

Lemma stocked_grow fits t t' base ledger segments segments' :
  Stocked fits t base ledger segments → segments ⊆ segments' → t ⊆ t' →
  Stocked fits t' base ledger segments'.
Proof. intros (rows & ? & ?) ??. exists rows. eauto using booked_grow. Qed.

Lemma stocked_weaken (fits looser : Key → bytes → Prop) t base ledger segments :
  Stocked fits t base ledger segments → (∀ key row, fits key row → looser key row) →
  Stocked looser t base ledger segments.
Proof. intros (rows & ? & ?) ?. exists rows. split; [done|]. intros key. auto. Qed.

Lemma tracked_grow t t' base ledger nameless changes tables :
  Tracked t base ledger nameless changes tables → t ⊆ t' →
  Tracked t' base ledger nameless changes tables.
Proof. intros (? & ? & ?) ?. split_and!; [done..|by eapply stocked_grow]. Qed.

Lemma tracked_stands t base ledger nameless tables :
  Tracked t base ledger nameless no_changes tables →
  ∃ rows, Booked t base rows ledger (saved_segments tables) ∧ Stands rows nameless tables.
Proof.
  intros (_ & _ & rows & ? & Hagrees). exists rows. split; [done|]. intros key.
  apply agrees_no_changes, Hagrees.
Qed.
End Standing.

(** [tables] need not be those of [s], which may only cache them. *)
Notation tracked base tables s t :=
  (Tracked t base (ledger_of s) (s_nameless s) (changes_of s) tables).
