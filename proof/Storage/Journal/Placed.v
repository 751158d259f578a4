(** Definitions only: every pointer has a placement, so that cleaning can find its page. *)
From BesFS Require Export Journal.Tables.

(** The chunk has a pointer into the segment with this number. *)
Definition leads (maps : gmap Z (gmap Z bytes)) (number node chunk : Z) : Prop :=
  ∃ page, page / CHUNK = chunk ∧ pointer_at maps node page ≠ 0 ∧
    pointer_number (pointer_at maps node page) = number.

(** A placement is noted in [placed], or else it was there [before]. *)
Definition Placed (before : Z → Z → Z → Prop) (placed : gmap Z (gmap (Z * Z) bool)) maps : Prop :=
  ∀ number node chunk, leads maps number node chunk →
    from_option (λ there, there = true) (before number node chunk)
      (cell placed number (node, chunk)).

Notation placed_of before s := (Placed before (s_placed s) (s_maps s)).
