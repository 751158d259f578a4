(** Only commits, opening and taking over touch what deletion depends on. Every other call can
    draw a new id and no more. *)
From BesFS Require Export Logic.Tactics Model.Runs.

Record Books := mkBooks {
  named : gmap Z bytes;
  newly_named : gmap Z bytes;
  doomed : gmap bytes bool;
  history : History;
  last_root : Root;
  own_epoch : bytes;
  anchored : bytes;
  wanted : bytes;
}.
Notation books s := (mkBooks (s_segments s) (s_new_segments s) (s_doomed s) (s_history s)
  (s_root s) (s_epoch s) (s_anchored s) (s_wanted s)).

Definition with_segment number segment (b : Books) : Books :=
  mkBooks (<[number := segment]> (named b)) (<[number := segment]> (newly_named b)) (doomed b)
    (history b) (last_root b) (own_epoch b) (anchored b) (wanted b).

Definition quiet (event : Event) : Prop :=
  match event with
  | Sealed _ kind _ _ | Accepted _ kind _ _ => kind ≠ ROOT_MESSAGE
  | Asked (Remove _ | SwapAnchor _ _) _ | Restart => False
  | _ => True
  end.

Definition is_quiet (call : Call) : bool :=
  match call with
  | Call_commit _ | Call_checkpoint _ _ | Call_take_over _ _ _ => false
  | _ => negb (is_start call)
  end.

Lemma wp_kept {A G} I {action : M A} {Q X s t} :
  keeps G I action → I s t → (∀ exception s t, I s t → X exception s t : Prop) →
  (∀ value s t, I s t → Q value s t : Prop) → wp_if G action Q X s t.
Proof. intros H ?. by apply wp_mono, H. Qed.

Record Stable (G : Assumption) (J : Books → Trace → Prop) : Prop := {
  stable_event b t event : quiet event → J b t → J b (event :: t);
  stable_draw b t number segment :
    G (Drawn segment :: t) → named b !! number = None → J b t →
    J (with_segment number segment b) (Drawn segment :: t);
}.

Section Quiet.
Context {platform : Platform} (G : Assumption) (J : Books → Trace → Prop) (stable : Stable G J).
Notation kept action := (keeps G (λ s t, J (books s) t) action).
Set Default Proof Using "stable".
Ltac inline := repeat (keeps_step || keeps_enter).

Lemma note_kept event : quiet event → kept (note event).
Proof. intros ????. wp_go. by apply stable. Qed.

Lemma ask_kept request : quiet (Asked request None) → kept (ask request).
Proof. intros ????. wp_go. by apply stable. Qed.
#[local] Hint Extern 0 (keeps _ _ (note _)) => by apply note_kept : keeps.
#[local] Hint Extern 0 (keeps _ _ (ask _)) => by apply ask_kept : keeps.

Lemma seal_each_kept segment offset pages : kept (seal_each segment offset pages).
Proof. revert offset. induction pages; intros; cbn [seal_each]; inline. Qed.

Lemma unseal_each_kept segment offset pages : kept (unseal_each segment offset pages).
Proof. revert offset. induction pages; intros; cbn [unseal_each]; inline. Qed.

Lemma end_segment_kept : kept end_segment.
Proof. inline. Qed.

Lemma take_tail_kept size : kept (take_tail size).
Proof.
  intros s t ?. wp_enter. wp_go; [done|]. wp_apply end_segment_kept; [done..|]. intros. wp_go.
  apply (wp_search _ (λ _ _ s t, J (books s) t)); [done| |intros; by wp_go].
  intros ? number ? ? s1 ? _ ?. wp_go; [|done]. by apply (stable_draw _ _ stable (books s1)).
Qed.
#[local] Hint Resolve seal_each_kept unseal_each_kept take_tail_kept : keeps.

Lemma append_at_kept tail sealed : kept (append_at tail sealed).
Proof. inline. Qed.

Lemma sync_segments_kept : kept sync_segments.
Proof. inline. Qed.

Lemma read_record_kept place : kept (read_record place).
Proof. inline. Qed.

Lemma store_kept runs : kept (store runs).
Proof. inline. Qed.
#[local] Hint Resolve store_kept : keeps.

Lemma flush_kept : kept flush.
Proof. inline. Qed.

Lemma read_bytes_kept node offset size : kept (read_bytes node offset size).
Proof. inline. Qed.
#[local] Hint Resolve flush_kept read_bytes_kept : keeps.

Lemma write_bytes_kept node offset data now : kept (write_bytes node offset data now).
Proof. inline. Qed.

Lemma resize_file_kept node size now : kept (resize_file node size now).
Proof. inline. Qed.
#[local] Hint Resolve write_bytes_kept resize_file_kept : keeps.

Lemma quiet_call_kept call : is_quiet call = true → kept (perform call).
Proof. destruct call; try discriminate; intros _; cbv beta iota delta [perform]; inline. Qed.
End Quiet.
