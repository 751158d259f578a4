(** Only commits, opening and taking over touch what deletion depends on. Every other call can
    draw a new id, or change the reason why a segment is held, and no more. *)
From BesFS Require Export Logic.Phases Model.Runs Generated.PagedCalls.

Record Books := mkBooks {
  numbered : gmap Z bytes;
  newly_numbered : gmap Z bytes;
  lives : gmap bytes Life;
  leaving : gmap bytes bool;
  doomed : gmap bytes bool;
  history : History;
  last_root : Root;
  own_epoch : bytes;
  anchored : bytes;
  wanted : bytes;
}.
Notation books s := (mkBooks (s_segments s) (s_new_segments s) (s_lives s) (s_leaving s)
  (s_doomed s) (s_history s) (s_root s) (s_epoch s) (s_anchored s) (s_wanted s)).

Definition with_segment number segment (b : Books) : Books :=
  mkBooks (<[number := segment]> (numbered b)) (<[number := segment]> (newly_numbered b)) (lives b)
    (leaving b) (doomed b) (history b) (last_root b) (own_epoch b) (anchored b) (wanted b).

Definition with_reasons lives leaving (b : Books) : Books :=
  mkBooks (numbered b) (newly_numbered b) lives leaving (doomed b) (history b) (last_root b)
    (own_epoch b) (anchored b) (wanted b).

Definition among_values (table : gmap Z bytes) (segment : bytes) : Prop :=
  ∃ number, table !! number = Some segment.

(** In the table, kept for a snapshot, or waiting for a checkpoint to release it. *)
Definition held (b : Books) (segment : bytes) : Prop :=
  among_values (numbered b) segment ∨ is_Some (lives b !! segment) ∨ is_Some (leaving b !! segment).

Ltac project := cbn [with_segment with_reasons numbered newly_numbered lives leaving doomed history
  last_root own_epoch anchored wanted] in *.

Definition quiet (event : Event) : Prop :=
  match event with
  | Sealed _ kind _ _ => kind ≠ ROOT_MESSAGE ∧ kind ≠ RECORD_MESSAGE
  | Accepted _ kind _ _ => kind ≠ ROOT_MESSAGE
  | Asked (Remove _ | SwapAnchor _ _) _ | Restart => False
  | _ => True
  end.

Definition is_quiet (call : Call) : bool :=
  match call with
  | Call_commit _ | Call_checkpoint _ _ _ | Call_take_over _ _ _ | Call_begin_commit _
  | Call_settle => false
  | _ => negb (is_start call)
  end.

Record Stable (G : Assumption) (J : Books → Trace → Prop) : Prop := {
  stable_event b t event : quiet event → J b t → J b (event :: t);
  stable_draw b t number segment :
    G (Drawn segment :: t) → numbered b !! number = None → J b t →
    J (with_segment number segment b) (Drawn segment :: t);
}.

Definition Reasonless (J : Books → Trace → Prop) : Prop :=
  ∀ b lives leaving t, (∀ segment, held (with_reasons lives leaving b) segment ↔ held b segment) →
    J b t → J (with_reasons lives leaving b) t.

Section Quiet.
Context {platform : Platform} (G : Assumption) (J : Books → Trace → Prop) (stable : Stable G J).
Notation kept action := (keeps G (λ s t, J (books s) t) action).
Set Default Proof Using "stable".
Ltac inline := repeat (keeps_step || keeps_enter).

Lemma note_quiet event : quiet event → kept (note event).
Proof. intros ????. wp_go. by apply stable. Qed.

Lemma ask_quiet request : quiet (Asked request None) → kept (ask request).
Proof. intros ????. wp_go. by apply stable. Qed.
#[local] Hint Extern 0 (keeps _ _ (note _)) => by apply note_quiet : keeps.
#[local] Hint Extern 0 (keeps _ _ (ask _)) => by apply ask_quiet : keeps.

Lemma seal_each_quiet segment offset pages : kept (seal_each segment offset pages).
Proof. revert offset. induction pages; intros; cbn [seal_each]; inline. Qed.

Lemma unseal_each_quiet segment offset pages : kept (unseal_each segment offset pages).
Proof. revert offset. induction pages; intros; cbn [unseal_each]; inline. Qed.

Lemma end_segment_quiet : kept end_segment.
Proof. inline. Qed.

Lemma take_tail_quiet size : kept (take_tail size).
Proof.
  intros s t ?. wp_enter. wp_go; [done|]. wp_apply end_segment_quiet; [done..|]. intros. wp_go.
  apply (wp_search _ (λ _ _ s t, J (books s) t)); [done| |intros; by wp_go].
  intros ? number ? ? s1 ? _ ?. wp_go; [|done]. by apply (stable_draw _ _ stable (books s1)).
Qed.
#[local] Hint Resolve seal_each_quiet unseal_each_quiet take_tail_quiet : keeps.

Lemma append_at_quiet tail sealed : kept (append_at tail sealed).
Proof. inline. Qed.

Lemma sync_segments_quiet : kept sync_segments.
Proof. inline. Qed.

Lemma read_message_quiet link kind both : kind ≠ ROOT_MESSAGE → kept (read_message link kind both).
Proof. intros ?. inline. Qed.
#[local] Hint Extern 0 (keeps _ _ (read_message _ _ _)) => by apply read_message_quiet : keeps.

Lemma read_records_quiet root : kept (read_records root).
Proof. inline. Qed.

Lemma store_quiet runs : kept (store runs).
Proof. inline. Qed.

Lemma try_fetch_quiet first last : kept (try_fetch first last).
Proof. inline. Qed.

Lemma descend_quiet key depth : kept (descend key depth).
Proof. inline. Qed.

Lemma append_blocks_quiet texts : kept (append_blocks texts).
Proof. inline. Qed.
#[local] Hint Resolve store_quiet try_fetch_quiet descend_quiet append_blocks_quiet : keeps.

Lemma flush_quiet : kept flush.
Proof. inline. Qed.

Lemma scan_rows_quiet start stop leaves : kept (scan_rows start stop leaves).
Proof. inline. Qed.

Lemma read_bytes_quiet node offset size : kept (paged_read_bytes node offset size).
Proof. inline. Qed.
#[local] Hint Resolve flush_quiet scan_rows_quiet read_bytes_quiet : keeps.

Lemma is_empty_quiet number : kept (is_empty number).
Proof. inline. Qed.

Lemma write_bytes_quiet node offset data now : kept (paged_write_bytes node offset data now).
Proof. inline. Qed.

Lemma resize_file_quiet node size now : kept (paged_resize_file node size now).
Proof. inline. Qed.
#[local] Hint Resolve write_bytes_quiet resize_file_quiet : keeps.

Context (reasonless : Reasonless J).
Set Default Proof Using "stable reasonless".

Lemma add_bookmark_quiet name now : kept (add_bookmark name now).
Proof.
  keeps_enter.
  repeat lazymatch goal with |- keeps _ _ (loop (sorted_keys _) _ _) => fail | _ => keeps_step end.
  apply keeps_loop. intros number _ s t Hs. wp_go; try exact Hs.
  refine (reasonless (books s) _ _ _ _ Hs). intros segment. unfold held. project. fields.
  rewrite lookup_insert_is_Some'. split; [|tauto]. intros [|[[<-|]|]]; auto. left. by exists number.
Qed.

Lemma remove_bookmark_quiet name : kept (remove_bookmark name).
Proof.
  keeps_enter.
  repeat lazymatch goal with |- keeps _ _ (loop (sorted_keys _) _ _) => fail | _ => keeps_step end.
  apply keeps_loop. intros segment _ s t Hs. wp_go; try exact Hs.
  refine (reasonless (books s) _ _ _ _ Hs). intros other. unfold held. project. fields.
  rewrite lookup_insert_is_Some', lookup_delete_is_Some.
  destruct (decide (segment = other)) as [<-|]; [|tauto]. split; eauto.
Qed.
#[local] Hint Resolve add_bookmark_quiet remove_bookmark_quiet : keeps.

Lemma quiet_call_kept call : is_quiet call = true → kept (paged_perform call).
Proof. destruct call; try discriminate; intros _; cbv beta iota delta [paged_perform]; inline. Qed.
End Quiet.
