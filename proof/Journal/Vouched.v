(** Every root that is sealed, and every value offered to the anchor, is of a saved state. *)
From BesFS Require Export Journal.Saved.

Section Vouched.
Context {platform : Platform} (wanted : Snapshot → Prop).
Implicit Type t : Trace.

Definition saved_root t (root : Root) : Prop :=
  ∃ contents tables, Saved t root contents tables ∧ wanted (snapshot_of tables contents).

Definition saved_anchor t (anchor : bytes) : Prop :=
  ∃ root, anchored_root anchor = Some root ∧ saved_root t root.

Definition vouched t (event : Event) : Prop :=
  match event with
  | Sealed _ kind _ text =>
    kind = ROOT_MESSAGE → ∃ root, text = encode_root root ∧ text ≠ [] ∧ saved_root t root
  | Asked (SwapAnchor _ anchor) _ => saved_anchor t anchor
  | _ => True
  end.

(** Each event since [start] is vouched for. *)
Definition Vouched (start t : Trace) : Prop :=
  ∃ events, t = events ++ start ∧ Forall (vouched t) events.

Lemma saved_root_grow t t' root : saved_root t root → t ⊆ t' → saved_root t' root.
Proof. intros (contents & tables & ? & ?) ?. exists contents, tables. eauto using saved_grow. Qed.

Lemma saved_anchor_grow t t' anchor : saved_anchor t anchor → t ⊆ t' → saved_anchor t' anchor.
Proof. intros (root & ? & ?) ?. exists root. eauto using saved_root_grow. Qed.

Lemma vouched_grow t t' event : vouched t event → t ⊆ t' → vouched t' event.
Proof.
  destruct event as [| | |[]|]; try done; [|apply saved_anchor_grow].
  intros Hroot ? (root & ? & ? & ?)%Hroot. eauto using saved_root_grow.
Qed.

Lemma vouched_start t : Vouched t t.
Proof. by exists []. Qed.

Lemma vouched_extends start t : Vouched start t → start ⊆ t.
Proof. intros (events & -> & _). extends. Qed.

Lemma vouched_app start events t :
  Vouched start t → Forall (vouched (events ++ t)) events → Vouched start (events ++ t).
Proof.
  intros (earlier & E & Hearlier) ?. exists (events ++ earlier). split; [by rewrite E, app_assoc|].
  apply Forall_app_2; [done|]. eapply Forall_impl; [exact Hearlier|].
  intros. eapply vouched_grow; [done|extends].
Qed.

Lemma vouched_cons start event t : Vouched start t → vouched t event → Vouched start (event :: t).
Proof.
  intros ? ?. apply (vouched_app _ [event]), Forall_singleton; [done|].
  eapply vouched_grow; [done|extends].
Qed.

(** Nothing but [write_commit] seals a root, and nothing but [settle] swaps the anchor. *)
Context (G : Assumption) (start : Trace).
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
Lemma sync_segments_quiet : quiet sync_segments.
Proof. quietly. Qed.
Lemma store_quiet runs : quiet (store runs).
Proof. quietly. Qed.
Lemma read_bytes_quiet node offset size : quiet (read_bytes node offset size).
Proof. quietly. Qed.
Hint Resolve store_quiet read_bytes_quiet : keeps.

Lemma flush_quiet : quiet flush.
Proof. quietly. Qed.
Lemma write_bytes_quiet node offset data now : quiet (write_bytes node offset data now).
Proof. quietly. Qed.
Lemma resize_file_quiet node size now : quiet (resize_file node size now).
Proof. quietly. Qed.
Hint Resolve write_bytes_quiet resize_file_quiet : keeps.

Lemma evacuate_quiet victims strict : quiet (evacuate victims strict).
Proof. quietly. Qed.
Lemma require_sealed_quiet root : quiet (require_sealed root).
Proof. quietly. Qed.
Lemma load_quiet root : quiet (load root).
Proof. quietly. Qed.

Lemma file_call_quiet call : is_file_call call = true → quiet (perform call).
Proof. destruct call; try discriminate; intros _; unfold perform; quietly. Qed.
End Vouched.

Lemma vouched_weaken {platform : Platform} (wanted more : Snapshot → Prop) start t :
  Vouched wanted start t → (∀ saved, wanted saved → more saved) → Vouched more start t.
Proof.
  intros (events & ? & Hevents) ?. exists events. split; [done|].
  assert (∀ root, saved_root wanted t root → saved_root more t root).
  { intros root (contents & tables & ? & ?). exists contents, tables. auto. }
  eapply Forall_impl; [exact Hevents|]. intros [| | |[]|]; try done.
  - intros Hroot (root & ? & ? & ?)%Hroot. eauto.
  - intros (root & ? & ?). exists root. auto.
Qed.

Lemma vouched_trans {platform : Platform} wanted start middle t :
  Vouched wanted start middle → Vouched wanted middle t → Vouched wanted start t.
Proof. intros ? (events & -> & ?). by apply vouched_app. Qed.
