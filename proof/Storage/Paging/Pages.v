(** Pages and content, with part of a file's map cached. *)
From BesFS Require Export Paging.Ranges.

Definition knows_pages {origin : Origin} node first stop : Prop :=
  ∀ chunk, first / CHUNK ≤ chunk ≤ (stop - 1) / CHUNK → knows_chunk node chunk.

Definition knows_run {origin : Origin} (run : Run) : Prop :=
  knows_chunk (run_node run) (run_first run / CHUNK).

Ltac divide :=
  repeat match goal with H : _ ∈ range _ _ |- _ => apply elem_of_range in H end;
  unfold page_count in *; rewrite ?len_app in *; Z.div_mod_to_equations; lia.

#[global] Hint Extern 2 (knows_chunk ?node ?chunk) =>
  match goal with
  | H : knows_chunk node ?other |- _ => replace chunk with other by divide; exact H
  | H : knows_pages node _ _ |- _ => apply H; divide
  | H : knows_bytes node _ _ |- _ => apply H; divide
  | H : knows_span node _ _ |- _ => apply H; divide
  end : known.
#[global] Hint Extern 1 (knows_pages _ _ _) => intros ? ? : known.
#[global] Hint Extern 1 (knows_bytes _ _ _) => intros ? ? : known.
#[global] Hint Extern 1 (knows_span _ _ _) => intros ? ? ? : known.

Section Pages.
Context {platform : Platform} {origin : Origin}.

#[global] Instance chunk_of_reads node chunk :
  knows_chunk node chunk → Reads (chunk_of node chunk) any.
Proof. lockstep. Qed.

#[global] Instance pointer_of_reads node page :
  knows_chunk node (page / CHUNK) → Reads (pointer_of node page) any.
Proof. lockstep. Qed.

#[global] Instance pointers_of_reads node first stop :
  knows_node node → knows_pages node first stop → Reads (pointers_of node first stop) any.
Proof. lockstep. Qed.

#[global] Instance put_chunk_writes node chunk packed :
  knows_chunk node chunk → Writes (put_chunk node chunk packed) any.
Proof. lockstep. Qed.

#[global] Instance put_dirty_writes node page data :
  knows_chunk node (page / CHUNK) → Writes (put_dirty node page data) any.
Proof. lockstep. Qed.

#[global] Instance forget_dirty_writes node page : Writes (forget_dirty node page) any.
Proof. lockstep. Qed.

#[global] Instance publish_writes run pointers : knows_run run → Writes (publish run pointers) any.
Proof. unfold knows_run. lockstep. Qed.

#[global] Instance publish_all_writes runs pointers :
  Forall knows_run runs → Writes (publish_all runs pointers) any.
Proof.
  rewrite Forall_forall. intros Hruns. lockstep. loop_with (any : unit → Prop); sim_go.
  assert (knows_run value) by eauto using item_elem. sim_go.
Qed.

#[global] Instance store_writes runs : Forall knows_run runs → Writes (store runs) any.
Proof. lockstep. Qed.

#[global] Instance store_joined_writes node first before data after :
  knows_pages node first (first + page_count (len before + len data + len after)) →
  Writes (store_joined node first before data after) any.
Proof.
  sim_start. set (runs := _ <$> range _ _). assert (Forall knows_run runs); [|sim_go].
  apply Forall_fmap, Forall_forall. intros. unfold knows_run, compose. known.
Qed.

#[global] Instance dirty_runs_reads node : Reads (dirty_runs node) (Forall knows_run).
Proof.
  sim_start. sim_paths.
  apply (sim_stay (λ carried : list Run * list bytes * Z * Z, Forall knows_run carried.1.1.1 ∧
    (len carried.1.1.2 ≠ 0 → knows_chunk node (carried.1.2 / CHUNK)))).
  - apply loop_stays; [split; [constructor|done]|].
    intros page [[[runs texts] first] stop] _ [? Hfirst].
    cbn [fst snd] in *. pose proof (len_nonneg texts). sim_paths; cbn [fst snd].
    all: split; [try (apply Forall_app_2, Forall_singleton; [|apply Hfirst; lia]); done|intros _].
    all: first [apply Hfirst; lia|by eapply (steady_dirty _ _ Hsteady)].
  - intros [[[runs texts] first] stop] [? Hfirst]. cbn [fst snd] in *. sim_paths.
    apply Forall_app_2, Forall_singleton; [done|apply Hfirst; lia].
Qed.

#[global] Instance flush_writes : Writes flush any.
Proof.
  sim_start. sim_paths. apply (sim_stay (Forall knows_run)); [|after_stay; sim_go].
  apply loop_stays; [constructor|]. intros node runs _ ?. sim_paths. by apply Forall_app_2.
Qed.

#[global] Instance bound_dirty_writes : Writes bound_dirty any.
Proof. lockstep. Qed.

#[global] Instance cut_chunk_writes node chunk first stop :
  knows_chunk node chunk → Writes (cut_chunk node chunk first stop) any.
Proof. lockstep. Qed.

#[global] Instance cut_dirty_writes node first stop : Writes (cut_dirty node first stop) any.
Proof. lockstep. Qed.

Lemma cut_pages_writes node first stop :
  knows_node node →
  knows_span node (first / CHUNK)
    (if bool_decide (stop = ALL) then ALL else (stop - 1) / CHUNK + 1) →
  Writes (cut_pages node first stop) any.
Proof.
  lockstep. rewrite Forall_forall in *. loop_with (any : unit → Prop); [|sim_go].
  assert (knows_chunk node x) by auto. sim_go.
Qed.

#[global] Instance cut_all_writes node :
  knows_node node → knows_span node 0 ALL → Writes (cut_pages node 0 ALL) any.
Proof. apply (cut_pages_writes node 0 ALL). Qed.

#[global] Instance read_page_writes node page :
  knows_chunk node (page / CHUNK) → Writes (read_page node page) any.
Proof. lockstep. Qed.

#[global] Instance write_within_page_writes node offset data size :
  knows_chunk node (offset / PAGE / CHUNK) →
  Writes (write_within_page node offset data size) any.
Proof. lockstep. Qed.

#[global] Instance read_piece_writes node offset size :
  knows_node node → (0 < size → knows_bytes node offset (offset + size)) →
  Writes (read_piece node offset size) (λ data, len data ≤ Z.max 0 size).
Proof.
  intros ? Hbytes. sim_start. sim_step; [sim_go; rewrite len_nil; lia|].
  specialize (Hbytes ltac:(lia)). pose proof (Z.mod_pos_bound offset PAGE eq_refl).
  sim_go; rewrite slice_nonneg by lia; unfold pad, zeros, len;
    rewrite ?app_length, ?replicate_length, drop_length, take_length; lia.
Qed.

#[global] Instance read_bytes_begins node offset size :
  knows_node node → Begins (paged_read_bytes node offset size) (read_bytes node offset size) any.
Proof.
  sim_start. sim_step. sim_guard (0 < size → knows_bytes node offset (offset + size)).
  - eapply needs_mono; [by apply need_bytes_knows|done].
  - intros ???. apply unmarked_chunk; [done|]. intuition lia.
  - destruct (decide (0 < size)) as [Hsize|]; [|sim_step; [sim_go|lia]].
    select (_ → _) (fun H => specialize (H Hsize)). sim_go.
Qed.

#[global] Instance put_node_writes node value : knows_node node → Writes (put_node node value) any.
Proof. lockstep. Qed.

#[global] Instance mark_modified_writes node size now :
  knows_node node → Writes (mark_modified node size now) any.
Proof. lockstep. Qed.

#[global] Instance write_bytes_begins node offset data now :
  knows_node node →
  Begins (paged_write_bytes node offset data now) (write_bytes node offset data now) any.
Proof.
  pose proof (len_nonneg data). lockstep. sim_guard (knows_bytes node offset (offset + len data)).
  - intros ??. by apply unmarked_chunk.
  - sim_go.
Qed.

#[global] Instance zero_bytes_begins node offset stop :
  knows_node node → 0 ≤ offset →
  Begins (paged_zero_bytes node offset stop) (zero_bytes node offset stop) any.
Proof.
  lockstep. eapply sim_late; [apply cut_pages_writes; [known| |steady]|after_late; sim_go].
  rewrite bool_decide_false by divide. known.
Qed.

#[global] Instance resize_file_begins node size now :
  knows_node node → 0 ≤ size →
  Begins (paged_resize_file node size now) (resize_file node size now) any.
Proof. lockstep. Qed.

#[global] Instance clear_file_begins node offset stop size now :
  knows_node node → 0 ≤ offset →
  Begins (paged_clear_file node offset stop size now) (clear_file node offset stop size now) any.
Proof. lockstep. Qed.

#[global] Instance next_occupied_asks node chunk stop :
  knows_node node → Asks (paged_next_occupied node chunk stop) (next_occupied node chunk stop) any.
Proof. lockstep. Qed.

#[global] Instance is_hole_asks node chunk :
  knows_node node → Asks (paged_is_hole node chunk) (is_hole node chunk) any.
Proof. lockstep. Qed.

#[global] Instance held_pages_asks node :
  knows_node node → Asks (paged_held_pages node) (held_pages node) any.
Proof. lockstep. Qed.
End Pages.
