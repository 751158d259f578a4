(** The volume's rows are the newer ones, over those in the leaves of a tree of sealed blocks. *)
From BesFS Require Export Rows.Order Logic.Wp Invariants.Data.

(** * Tables of rows *)

Definition row_at (rows : gmap bytes bytes) (key : bytes) : bytes := default [] (rows !! key).

(** An empty value removes the row. *)
Definition with_row (key value : bytes) (rows : gmap bytes bytes) : gmap bytes bytes :=
  if decide (value = []) then delete key rows else <[key := value]> rows.

Lemma lookup_with_row key value rows other :
  with_row key value rows !! other =
  if decide (other = key) then (if decide (value = []) then None else Some value)
  else rows !! other.
Proof. unfold with_row. repeat case_decide; by simplify_map_eq. Qed.

Lemma row_at_with_row key value rows other :
  row_at (with_row key value rows) other =
  if decide (other = key) then value else row_at rows other.
Proof. unfold row_at. rewrite lookup_with_row. by repeat case_decide. Qed.

Definition bucket_of (key : bytes) : bytes := take 9 key.

Notation Buckets := (gmap bytes (gmap bytes bytes)) (only parsing).

Definition with_newer (key value : bytes) (newer : Buckets) : Buckets :=
  <[bucket_of key := <[key := value]> (default ∅ (newer !! bucket_of key))]> newer.

Definition newer_in (newer : Buckets) (bucket key : bytes) : option bytes :=
  newer !! bucket ≫= (.!! key).

(** * Lists of rows *)

Notation Row := (bytes * bytes)%type (only parsing).

Definition as_rows (rows : list Row) : Rows := mkRows rows.*1 rows.*2.

Definition Rising : list Row → Prop := StronglySorted (λ x y, x.1 ≺ y.1).

(** The rows that lie [height] levels of blocks beneath some rows, and the links on the way.
    Above the leaves, a row has a link, and the first key of that link's block. *)
Inductive Beneath (block : bytes → list Row → Prop) :
    nat → list Row → list Row → list bytes → Prop :=
| beneath_leaves rows : Beneath block 0 rows rows []
| beneath_nothing height : Beneath block (S height) [] [] []
| beneath_link height key link value others rows leaves links more_leaves more_links :
    block link ((key, value) :: others) →
    Beneath block height ((key, value) :: others) leaves links →
    Beneath block (S height) rows more_leaves more_links →
    Beneath block (S height) ((key, link) :: rows) (leaves ++ more_leaves)
      (link :: links ++ more_links).

Section Holds.
Context {platform : Platform}.
Implicit Types (t : Trace) (segments : gmap Z bytes).

(** Both copies of the text were sealed for this place. *)
Record Twice t (place : Link) (kind : Z) (text : bytes) : Prop := {
  twice_first : Sealed (link_segment place) kind (link_offset place) text ∈ t;
  twice_spare : Sealed (link_segment place) kind (link_spare place) text ∈ t;
  twice_length : link_length place = len text;
  twice_some : text ≠ [];
}.

(** What the cache of blocks may say of a link, even if its segment has gone. *)
Definition Cached t (link : bytes) (rows : Rows) : Prop :=
  ∃ place text, decode_link link = Some place ∧ Twice t place BLOCK_MESSAGE text ∧
    decode_rows text = Some rows.

(** What the blocks take of a segment. *)
Definition room (segment : bytes) : list bytes → Z :=
  foldr (λ link, Z.add
    match decode_link link with
    | Some place =>
        if decide (link_segment place = segment) then 2 * (link_length place + TAG) else 0
    | None => 0
    end) 0.

Context {losses : Losses}.

(** The host took the first copy, in a segment that is in use. *)
Definition Kept segments t (place : Link) (kind : Z) (text : bytes) : Prop :=
  (∃ number, segments !! number = Some (link_segment place)) ∧
  stored t (link_segment place) (link_offset place)
    (encrypt (link_segment place) kind (link_offset place) text).

Definition Block segments t (link : bytes) (rows : list Row) : Prop :=
  ∃ place text, decode_link link = Some place ∧ Twice t place BLOCK_MESSAGE text ∧
    decode_rows text = Some (as_rows rows) ∧ Kept segments t place BLOCK_MESSAGE text.

Definition Indexed (leaves : list Row) (index : Index) (block_bytes : gmap bytes Z) segments t :=
  ∃ height top links, index = mkIndex (Z.of_nat height) (as_rows top) ∧ (top = [] → height = O) ∧
    Beneath (Block segments t) height top leaves links ∧
    ∀ segment, default 0 (block_bytes !! segment) = room segment links.

(** Every key that is anywhere, even that of a removed row, is [allowed]. *)
Record Overlaid (allowed : bytes → Prop) (rows : gmap bytes bytes) newer leaves : Prop := {
  overlaid_rising : Rising leaves;
  overlaid_leaves key value : (key, value) ∈ leaves → allowed key ∧ value ≠ [];
  overlaid_newer bucket key value :
    newer_in newer bucket key = Some value → allowed key ∧ bucket = bucket_of key;
  overlaid_rows key value : rows !! key = Some value ↔
    match newer_in newer (bucket_of key) key with
    | Some new => value = new ∧ new ≠ []
    | None => (key, value) ∈ leaves
    end;
}.

(** This is all that a commit saves. *)
Definition Holds allowed rows index block_bytes newer segments t : Prop :=
  ∃ leaves, Overlaid allowed rows newer leaves ∧ Indexed leaves index block_bytes segments t.

Definition Remembers (blocks : gmap bytes Rows) t : Prop := map_Forall (Cached t) blocks.

Record Serves allowed rows index blocks block_bytes newer segments t : Prop := {
  serves_holds : Holds allowed rows index block_bytes newer segments t;
  serves_remembers : Remembers blocks t;
}.
End Holds.

Notation rows_of allowed rows s t :=
  (Serves allowed rows (s_index s) (s_blocks s) (s_block_bytes s) (s_newer s) (s_segments s) t).
