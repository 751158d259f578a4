(** An invariant about the store that ten functions keep is kept by every call that neither
    commits nor changes the snapshots, in both translations. *)
From BesFS Require Export Store.Shapes.

Section Everywhere.
Context {platform : Platform} (G : Assumption) (J : Storage → Trace → Prop).
Notation kept action := (keeps G (λ s t, J (storage s) t) action).

Lemma kept_shaped : Shaped (λ A (action : M A), kept action).
Proof.
  split; [intros; apply keeps_ret|intros; apply keeps_raise|intros; apply keeps_gets|..].
  - intros change Hsame. apply keeps_modify. intros s t. rewrite Hsame. exact id.
  - intros *. apply keeps_bind.
Qed.

Record Touches : Prop := {
  touch_append texts size : kept (append_batch texts size);
  touch_blocks texts : kept (append_blocks texts);
  touch_end : kept end_segment;
  touch_switch : kept switch_tails;
  touch_overtaken : kept require_not_overtaken;
  touch_fetch first last : kept (try_fetch first last);
  touch_message link kind both : kept (read_message link kind both);
  touch_alarm subject segment : kept (raise_alarm subject segment);
  touch_map length : kept (fs_mmap length);
  touch_unmap address : kept (fs_unmmap address);
}.
Context (touches : Touches).

Lemma flush_kept : kept flush.
Proof using touches. apply (flush_shaped _ kept_shaped), touches. Qed.

Lemma scan_rows_kept start stop leaves : kept (scan_rows start stop leaves).
Proof using touches.
  apply (scan_rows_shaped _ kept_shaped); [intros; apply keeps_raise|apply touches].
Qed.

Lemma calls_kept call : commits call = false → kept (perform call) ∧ kept (paged_perform call).
Proof using touches.
  intros Hcommits. destruct touches. destruct (is_memory_call call) eqn:Hmemory.
  { destruct call; try discriminate Hmemory; cbv beta iota delta [perform paged_perform];
      split; repeat keeps_step. }
  destruct (is_upkeep call) eqn:Hupkeep.
  - apply (upkeep_shaped _ kept_shaped); auto using keeps_raise with nocore.
  - apply (file_call_shaped _ kept_shaped); auto with nocore; [keeps_go|].
    unfold is_file_call. rewrite Hupkeep. by destruct call.
Qed.

Lemma call_kept call : commits call = false → kept (perform call).
Proof using touches. apply calls_kept. Qed.

Lemma paged_call_kept call : commits call = false → kept (paged_perform call).
Proof using touches. apply calls_kept. Qed.
End Everywhere.

(** These calls need nothing of the cache, so they have one translation. *)
Lemma commits_unpaged {platform : Platform} call :
  commits call = true → paged_perform call = perform call.
Proof.
  destruct call; intros Hcommits; try discriminate Hcommits;
    cbv beta iota delta [perform paged_perform]; exact eq_refl.
Qed.
