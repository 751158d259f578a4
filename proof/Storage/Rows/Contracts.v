(** What the layers above know of the rows. Each contract holds for any arguments and any host. *)
From BesFS Require Export Rows.Facts Generated.Overlay.

Section Contracts.
Context {platform : Platform} {losses : Losses}.

(** How reading a message fails. Any text that the host took for its first copy shows a lie. *)
Definition unread (place : Link) (kind : Z) (t t' : Trace) (exception : Exception) : Prop :=
  exception = HostFailure ∨ exception = Halted OVERTAKEN ∨
  exception = Alarm BAD_RECORD (link_segment place) ∧
  ∀ segments text, cipher_correct → text ≠ [] → link_length place = len text →
    Kept segments t place kind text → misread segments t'.

(** A scan stops at [stop], or at a key before it that was once put. It stays where it starts
    only if it has nothing to do. *)
Definition Reaches (allowed : bytes → Prop) (start stop : bytes) (leaves : Z) (reached : bytes) :=
  reached = start ∧ (leaves ≤ 0 ∨ stop ≼ start) ∨
  start ≺ reached ∧ (reached = stop ∨ reached ≺ stop ∧ allowed reached).

(** Exactly the rows from [start] up to [reached]. *)
Definition Between (rows : gmap bytes bytes) (start reached : bytes) (found : list Row) : Prop :=
  ∀ key value, (key, value) ∈ found ↔ rows !! key = Some value ∧ start ≼ key ∧ key ≺ reached.

Definition Scanned allowed rows start stop leaves (stretch : Stretch) : Prop :=
  Reaches allowed start stop leaves (stretch_end stretch) ∧
  ∃ found, stretch_rows stretch = as_rows found ∧ Rising found ∧
    (start ≠ [] → bucket_of start = bucket_of stop →
       Between rows start (stretch_end stretch) found).

Definition spare_tail (segments : gmap Z bytes) (tail : Tail) : Prop :=
  tail_number tail ≠ 0 → usable_tail segments tail.
End Contracts.

(** Both tails can be appended at, so they may be switched. *)
Notation tails_of contents s t :=
  (data_of contents s t ∧ spare_tail (s_segments s) (s_other_tail s)).

Notation fails_serving allowed rows :=
  (λ exception s' t', rows_of allowed rows s' t' ∧ storage_failure (s_segments s') t' exception).

Class RowsContracts (platform : Platform) (losses : Losses) : Prop := {
  read_message_contract place kind both s t :
    wp (read_message place kind both)
      (λ text _ _, text ≠ [] ∧
         (Sealed (link_segment place) kind (link_offset place) text ∈ t ∨
          Sealed (link_segment place) kind (link_spare place) text ∈ t))
      (λ exception _ t', unread place kind t t' exception) s t;

  (** With [serves_put] or [holds_put], these two keep the invariant. *)
  put_newer_contract G key value s t :
    wp_if G (put_newer key value)
      (λ _ s' _, s_newer s' = with_newer key value (s_newer s)) (λ _ _ _, False) s t;

  put_row_contract G key value s t :
    wp_if G (put_row key value)
      (λ _ s' _, s_newer s' = with_newer key value (s_newer s) ∧
         s_uncommitted s' =
           if s_checkpoint_due s then s_uncommitted s else <[key := value]> (s_uncommitted s))
      (λ _ _ _, False) s t;

  find_row_contract allowed rows key s t :
    rows_of allowed rows s t →
    wp (find_row key) (λ value s' t', rows_of allowed rows s' t' ∧ value = row_at rows key)
      (fails_serving allowed rows) s t;

  scan_rows_contract allowed rows start stop leaves s t :
    rows_of allowed rows s t →
    wp (scan_rows start stop leaves)
      (λ stretch s' t', rows_of allowed rows s' t' ∧ Scanned allowed rows start stop leaves stretch)
      (fails_serving allowed rows) s t;

  inspect_twig_contract allowed rows start s t :
    rows_of allowed rows s t →
    wp (inspect_twig start) (λ _ s' t', rows_of allowed rows s' t')
      (fails_serving allowed rows) s t;

  spill_contract contents allowed rows start buckets s t :
    tails_of contents s t → rows_of allowed rows s t →
    wp (spill start buckets)
      (λ _ s' t', tails_of contents s' t' ∧ rows_of allowed rows s' t' ∧
         s_segments s ⊆ s_segments s')
      (λ exception s' t', tails_of contents s' t' ∧ rows_of allowed rows s' t' ∧
         s_segments s ⊆ s_segments s' ∧
         (exception = Refusal EROFS ∨ storage_failure (s_segments s') t' exception)) s t;
}.
