(** The pages hold the files' contents, and no page is shared. *)
From BesFS Require Export Model.Primitives.

(** Each file's bytes. The monitor does not store this: it is what its pages stand for. *)
Notation Contents := (gmap Z bytes) (only parsing).

(** The positions in segments that earlier crashes may have cost. Only the proof that an honest
    host raises no alarm cares which; the others hold for any, and use [no_losses]. *)
Class Losses := lost : bytes → Z → Prop.
Definition no_losses : Losses := λ _ _, False.

Definition pointer_number (pointer : Z) : Z := pointer / (OFFSETS * LENGTHS).
Definition pointer_offset (pointer : Z) : Z := pointer / LENGTHS mod OFFSETS.

Definition chunk_at (maps : gmap Z (gmap Z bytes)) (node chunk : Z) : option bytes :=
  maps !! node ≫= (.!! chunk).

(** The pointer of a file's page, or 0 for a hole. *)
Definition pointer_at (maps : gmap Z (gmap Z bytes)) (node page : Z) : Z :=
  default 0 (item (words (default [] (chunk_at maps node (page / CHUNK)))) (page mod CHUNK)).

Definition dirty_at (dirty : gmap Z (gmap Z bytes)) (node page : Z) : option bytes :=
  dirty !! node ≫= (.!! page).

(** Past its end, a page or a file reads as zeros. *)
Definition byte_at (data : bytes) (position : Z) : Z := default 0 (item data position).

(** Every offset must fit into a pointer. *)
Definition limits_ok (limits : Limits) : Prop :=
  limits_segment limits ≤ OFFSETS ∧ limits_batch limits + CHUNK * SEALED_PAGE ≤ OFFSETS.

(** The host said that it had appended this byte at this position. *)
Definition wrote (t : Trace) (segment : bytes) (position byte : Z) : Prop :=
  ∃ start data answer,
    Asked (Append segment start data) (Some answer) ∈ t ∧ item data (position - start) = Some byte.

Section Data.
Context {platform : Platform} {losses : Losses}.

Definition stored (t : Trace) (segment : bytes) (offset : Z) (data : bytes) : Prop :=
  ∀ i byte, item data i = Some byte →
    wrote t segment (offset + i) byte ∧ ¬ lost segment (offset + i).

(** The text was sealed for the place that the pointer gives, and the host took it. *)
Definition Names (segments : gmap Z bytes) (t : Trace) (pointer : Z) (text : bytes) : Prop :=
  ∃ segment, segments !! pointer_number pointer = Some segment ∧
    Sealed segment PAGE_MESSAGE (pointer_offset pointer) text ∈ t ∧
    stored t segment (pointer_offset pointer)
      (encrypt segment PAGE_MESSAGE (pointer_offset pointer) text) ∧
    pointer mod LENGTHS = len text + TAG ∧ 0 < len text ≤ PAGE.

Definition page_text maps dirty segments t (node page : Z) (text : bytes) : Prop :=
  match dirty_at dirty node page with
  | Some data => text = data
  | None =>
      if decide (pointer_at maps node page = 0) then text = []
      else Names segments t (pointer_at maps node page) text
  end.

Definition no_page_shared maps (segments : gmap Z bytes) : Prop :=
  ∀ node page node' page',
    let pointer := pointer_at maps node page in
    let pointer' := pointer_at maps node' page' in
    pointer ≠ 0 → pointer' ≠ 0 →
    segments !! pointer_number pointer = segments !! pointer_number pointer' →
    pointer_offset pointer = pointer_offset pointer' → node = node' ∧ page = page'.

Record Pages (contents : Contents) (maps dirty : gmap Z (gmap Z bytes)) segments t : Prop := {
  pages_files node : is_Some (maps !! node) ↔ is_Some (contents !! node);
  pages_packed node chunk data : chunk_at maps node chunk = Some data →
    0 ≤ chunk ∧ ∃ pointers, packable pointers ∧ data = packed pointers;
  pages_named node page : pointer_at maps node page ≠ 0 →
    ∃ text, Names segments t (pointer_at maps node page) text;
  pages_unshared : no_page_shared maps segments;
  pages_dirty_files (node : Z) (pages : gmap Z bytes) :
    dirty !! node = Some pages → pages ≠ ∅ ∧ is_Some (maps !! node);
  pages_dirty node page data :
    dirty_at dirty node page = Some data → 0 ≤ page ∧ 0 < len data ≤ PAGE;
  pages_content node content page : contents !! node = Some content → 0 ≤ page →
    ∃ text, page_text maps dirty segments t node page text ∧
      ∀ i, 0 ≤ i < PAGE → byte_at text i = byte_at content (page * PAGE + i);
}.

(** A position that can be appended at. *)
Definition usable_tail (segments : gmap Z bytes) (tail : Tail) : Prop :=
  segments !! tail_number tail = Some (tail_segment tail) ∧ 0 ≤ tail_offset tail ∧
  ∀ position, ¬ lost (tail_segment tail) position.

(** A text whose pages were sealed one behind the other, and what they were sealed to. *)
Inductive SealedRun (t : Trace) (segment : bytes) : Z → bytes → bytes → Prop :=
| sealed_run_last offset page :
    Sealed segment PAGE_MESSAGE offset page ∈ t → 0 < len page ≤ PAGE →
    SealedRun t segment offset page (encrypt segment PAGE_MESSAGE offset page)
| sealed_run_more offset page text sealed :
    Sealed segment PAGE_MESSAGE offset page ∈ t → len page = PAGE →
    SealedRun t segment (offset + SEALED_PAGE) text sealed →
    SealedRun t segment offset (page ++ text) (encrypt segment PAGE_MESSAGE offset page ++ sealed).

(** Each run in the cache is the text that was sealed at its place. *)
Definition Recalls (t : Trace) : gmap (Z * bytes) bytes → Prop :=
  map_Forall (λ place text, ∃ sealed, SealedRun t place.2 place.1 text sealed).

Record Data contents limits recalled maps dirty (segments : gmap Z bytes) tail (t : Trace) :
    Prop := {
  data_pages : Pages contents maps dirty segments t;
  data_limits : limits_ok limits;
  data_numbers number : is_Some (segments !! number) → 0 < number < NUMBERS;
  data_tail : tail_number tail ≠ 0 → usable_tail segments tail;
  data_lost segment position : lost segment position → Drawn segment ∈ t;
  data_recalled : Forall (Recalls t) recalled;
}.

Definition cipher_correct : Prop :=
  ∀ segment kind offset text,
    decrypt segment kind offset (encrypt segment kind offset text) = Some text.

(** A read from a segment in use was answered with other bytes than those stored there. *)
Definition misread (segments : gmap Z bytes) (t : Trace) : Prop :=
  ∃ number segment offset data answer earlier,
    segments !! number = Some segment ∧
    (Asked (Read segment offset (len data)) (Some answer) :: earlier) `suffix_of` t ∧
    stored earlier segment offset data ∧ answer_data answer ≠ data.

(** The ways in which reading or writing pages can fail. An alarm comes with its evidence. *)
Definition storage_failure (segments : gmap Z bytes) (t : Trace) (exception : Exception) : Prop :=
  match exception with
  | Refusal _ | Bug | Miss _ _ _ _ => False
  | Alarm _ _ => cipher_correct → misread segments t
  | NoRoom | Halted _ | HostFailure | Overflow => True
  end.
End Data.

Notation recalled_of s := [s_probation s; s_protected s].
Notation data_of contents s t :=
  (Data contents (s_limits s) (recalled_of s) (s_maps s) (s_dirty s) (s_segments s) (s_tail s) t).
