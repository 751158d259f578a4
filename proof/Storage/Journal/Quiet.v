(** Nothing but [append_commit] seals a root, and nothing but [settle] swaps the anchor. *)
From BesFS Require Export Journal.Vouched.

Section Quiet.
Context {platform : Platform} (wanted : Snapshot → Prop) (G : Assumption) (start : Trace).
Notation vouched := (vouched wanted).
Notation Vouched := (Vouched wanted).
Notation quiet action := (keeps G (λ _ t, Vouched start t) action).

Lemma note_quiet event : (∀ t, vouched t event) → quiet (note event).
Proof. intros ? s t ?. wp_go. by apply vouched_cons. Qed.

Lemma ask_quiet request : (∀ t answer, vouched t (Asked request answer)) → quiet (ask request).
Proof. intros ? s t ?. wp_go. by apply vouched_cons. Qed.

Lemma fresh_id_quiet : quiet env_fresh_id.
Proof. intros s t ?. wp_go. by apply vouched_cons. Qed.

Ltac quietly := repeat first
  [ keeps_step
  | simple apply note_quiet; intros; done
  | simple apply ask_quiet; intros; exact I
  | keeps_enter ].

Lemma seal_each_quiet segment offset pages : quiet (seal_each segment offset pages).
Proof. revert offset. induction pages; intros; cbn [seal_each]; quietly. Qed.

Lemma unseal_each_quiet segment offset pages : quiet (unseal_each segment offset pages).
Proof. revert offset. induction pages; intros; cbn [unseal_each]; quietly. Qed.
Hint Resolve fresh_id_quiet seal_each_quiet unseal_each_quiet : keeps.

Lemma take_tail_quiet size : quiet (take_tail size).
Proof. quietly. Qed.
Lemma append_at_quiet tail sealed : quiet (append_at tail sealed).
Proof. quietly. Qed.
Lemma read_message_quiet link kind both : quiet (read_message link kind both).
Proof. quietly. Qed.
Lemma fetch_quiet first last : quiet (fetch first last).
Proof. quietly. Qed.
Hint Resolve take_tail_quiet append_at_quiet read_message_quiet fetch_quiet : keeps.

Lemma append_texts_quiet texts : quiet (append_texts texts).
Proof. quietly. Qed.
Lemma append_blocks_quiet texts : quiet (append_blocks texts).
Proof. quietly. Qed.
Lemma read_piece_quiet node offset size : quiet (read_piece node offset size).
Proof. quietly. Qed.
Lemma read_block_quiet link is_leaf : quiet (read_block link is_leaf).
Proof. quietly. Qed.
Hint Resolve append_texts_quiet append_blocks_quiet read_piece_quiet read_block_quiet : keeps.

Lemma flush_quiet : quiet flush.
Proof. quietly. Qed.
Lemma scan_rows_quiet first stop leaves : quiet (scan_rows first stop leaves).
Proof. quietly. Qed.
Hint Resolve flush_quiet scan_rows_quiet : keeps.

Lemma write_bytes_quiet node offset data now : quiet (write_bytes node offset data now).
Proof. quietly. Qed.
Lemma resize_file_quiet node size now : quiet (resize_file node size now).
Proof. quietly. Qed.
Hint Resolve write_bytes_quiet resize_file_quiet : keeps.

Lemma sync_segments_quiet : quiet sync_segments.
Proof. quietly. Qed.
Lemma choose_kept_quiet strict : quiet (choose_kept strict).
Proof. quietly. Qed.
Lemma require_sealed_quiet root : quiet (require_sealed root).
Proof. quietly. Qed.
Lemma read_records_quiet root : quiet (read_records root).
Proof. quietly. Qed.

(** Whether a call neither seals a root nor settles. *)
Definition is_quiet (call : Call) : bool :=
  match call with
  | Call_take_over _ _ _ | Call_settle => false
  | _ => negb (is_start call || may_commit call)
  end.

Lemma call_quiet call : is_quiet call = true → quiet (perform call).
Proof. destruct call; try discriminate; intros _; unfold perform; quietly. Qed.
End Quiet.
