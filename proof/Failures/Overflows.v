(** Only a call that moves the anchor can meet a value that the format cannot hold, and it then
    has nothing new to anchor. This holds from any state at all. *)
From BesFS Require Export Logic.Raises Journal.Snapshots.

Definition no_overflow (exception : Exception) : Prop :=
  match exception with Overflow => False | _ => True end.

Section Overflows.
Context {platform : Platform}.
Notation fits := (raises_only anything no_overflow).

Lemma seal_each_fits segment offset pages : fits (seal_each segment offset pages).
Proof. revert offset. induction pages; intros; cbn [seal_each]; repeat raises_step. Qed.

Lemma unseal_each_fits segment offset pages : fits (unseal_each segment offset pages).
Proof. revert offset. induction pages; intros; cbn [unseal_each]; repeat raises_step. Qed.
#[local] Hint Resolve seal_each_fits unseal_each_fits : keeps.

Lemma store_fits runs : fits (store runs).
Proof. repeat raises_step. Qed.
Lemma read_bytes_fits node offset size : fits (read_bytes node offset size).
Proof. repeat raises_step. Qed.
Lemma collect_fits node : fits (collect node).
Proof. repeat raises_step. Qed.
Lemma walk_fits directory path follow slashed : fits (walk directory path follow slashed).
Proof. repeat raises_step. Qed.
Lemma settle_fits : fits settle.
Proof. repeat raises_step. Qed.
#[local] Hint Resolve store_fits read_bytes_fits collect_fits walk_fits settle_fits : keeps.

Lemma resize_file_fits node size now : fits (resize_file node size now).
Proof. repeat raises_step. Qed.
#[local] Hint Resolve resize_file_fits : keeps.

Notation anchors_nothing action s t := (wp_if anything action (λ _ _ _, True)
  (λ exception s' _, exception = Overflow → s_root s' = s_root s ∧ s_wanted s' = s_wanted s) s t).

(** Ends a proof, at a point from which no encoder is called. *)
Ltac encodes_no_more :=
  lazymatch goal with |- wp_if _ ?rest _ _ _ _ =>
    let Hfits := fresh in
    assert (Hfits : fits rest) by (repeat raises_step);
    eapply wp_mono; [apply Hfits|by intros ? ? ? ? ->|intros; by wp_go]
  end.

(** Passes what leaves the root and the wanted value alone. *)
Ltac until_the_anchor_is_set := repeat lazymatch goal with
  | |- wp_if _ (let! _ := modify (set_s_root _) in _) _ _ _ _ => encodes_no_more
  | |- wp_if _ (let! _ := modify (set_s_wanted _) in _) _ _ _ _ => encodes_no_more
  | |- wp_if _ _ _ _ _ _ => first [wp_step|wp_skip; intros ? _]
  end.

Lemma write_commit_overflows whole header version now s t :
  anchors_nothing (write_commit whole header version now) s t.
Proof. wp_enter. until_the_anchor_is_set; intros _; by split. Qed.

Lemma take_over_overflows epoch listed drop_strays s t :
  anchors_nothing (take_over epoch listed drop_strays) s t.
Proof. wp_enter. until_the_anchor_is_set; intros _; by split. Qed.

Lemma call_overflows call s t :
  is_start call = false →
  wp_if anything (perform call) (λ _ _ _, True)
    (λ exception s' _, exception = Overflow →
       (is_commit call = true ∨ ∃ epoch listed drop, call = Call_take_over epoch listed drop) ∧
       s_root s' = s_root s ∧ s_wanted s' = s_wanted s) s t.
Proof.
  destruct (is_commit call) eqn:Hcommit; intros Hrunning.
  - destruct call; try discriminate Hcommit; unfold perform; wp_step; wp_enter; wp_go.
    all: try (lazymatch goal with |- wp_if _ has_changes _ _ _ _ => wp_enter end; wp_go).
    all: first [wp_apply write_commit_overflows; [auto|intros; by wp_go]|encodes_no_more].
  - destruct call; try discriminate; cbv beta iota delta [perform].
    all: lazymatch goal with
      | |- context [take_over] =>
          wp_step; wp_apply take_over_overflows; [eauto 7|intros; by wp_go]
      | _ => encodes_no_more
      end.
Qed.

Theorem overflow_anchors_nothing call s t s' t' :
  is_start call = false → run (perform call) s t = (Raise Overflow, s', t') →
  (is_commit call = true ∨ ∃ epoch listed drop, call = Call_take_over epoch listed drop) ∧
  s_root s' = s_root s ∧ s_wanted s' = s_wanted s.
Proof.
  intros Hrunning Hrun.
  exact (proj1 (wp_run _ _ _ _ _ _) (call_overflows _ s t Hrunning) _ _ _ Hrun I eq_refl).
Qed.
End Overflows.
