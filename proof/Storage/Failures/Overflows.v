(** No file call can meet a value that the format cannot hold, and an upkeep call that does has
    nothing new to anchor. This holds from any state at all. *)
From BesFS Require Export Store.Calm Store.Everywhere.

Definition no_overflow (exception : Exception) : Prop :=
  match exception with Overflow => False | _ => True end.

Section Overflows.
Context {platform : Platform}.
Notation fits := (raises_only anything no_overflow).
#[local] Hint Resolve seal_each_only unseal_each_only : keeps.

Lemma file_call_fits call : is_file_call call = true → fits (paged_perform call).
Proof.
  intros Hfile. destruct (is_memory_call call) eqn:Hmemory.
  - destruct call; try discriminate Hmemory; cbv beta iota delta [paged_perform];
      repeat raises_step.
  - apply (file_call_shaped (λ A (action : M A), fits action));
      [apply raises_shaped; by intros []|intros; repeat raises_step..|done|done].
Qed.

Notation anchors_nothing action s t := (wp_if anything action (λ _ _ _, True)
  (λ exception s' _, exception = Overflow → s_root s' = s_root s ∧ s_wanted s' = s_wanted s) s t).

(** Ends a proof, at a point from which no encoder is called. *)
Ltac encodes_no_more :=
  lazymatch goal with |- wp_if _ ?rest _ _ _ _ =>
    let Hfits := fresh in
    assert (Hfits : fits rest) by (repeat raises_step);
    eapply wp_mono; [apply Hfits|by intros ? ? ? ? ->|intros; by wp_go]
  end.

Lemma append_commit_overflows whole strict header version now s t :
  anchors_nothing (append_commit whole strict header version now) s t.
Proof.
  pose (same s' (_ : Trace) := s_root s' = s_root s ∧ s_wanted s' = s_wanted s).
  assert (Hsame : same s t) by by split. revert Hsame. generalize s at 1 4 as s1. intros s1 Hsame.
  wp_enter. repeat (cbv zeta; lazymatch goal with
  | |- wp_if _ (let! _ := modify (set_s_root _) in _) _ _ _ _ => encodes_no_more
  | |- wp_if _ (bind ?first _) _ _ _ _ =>
      apply wp_bind; eapply wp_mono;
      [ refine ((_ : keeps anything same first) _ _ Hsame); repeat first
          [keeps_step|eapply keeps_framed; [typeclasses eauto|intros ???? _ H; exact H]]
      | intros ??? H _; exact H
      | clear Hsame; intros ??? Hsame ]
  end).
Qed.

Lemma write_commit_overflows whole strict header version now s t :
  anchors_nothing (write_commit whole strict header version now) s t.
Proof. wp_enter. wp_step. wp_apply append_commit_overflows; [done|]. intros. encodes_no_more. Qed.

Lemma take_over_overflows epoch listed drop_strays s t :
  anchors_nothing (take_over epoch listed drop_strays) s t.
Proof.
  wp_enter. repeat lazymatch goal with
  | |- wp_if _ (let! _ := modify (set_s_wanted _) in _) _ _ _ _ => encodes_no_more
  | |- wp_if _ _ _ _ _ _ => first [wp_step|wp_skip; intros ? _]
  end; intros _; by split.
Qed.

Lemma upkeep_overflows call s t : is_upkeep call = true → anchors_nothing (paged_perform call) s t.
Proof.
  destruct call; intros Hupkeep; try discriminate Hupkeep; cbv beta iota delta [paged_perform].
  all: wp_step; lazymatch goal with
    | |- wp_if _ (take_over _ _ _) _ _ _ _ => wp_apply take_over_overflows; [done|intros; by wp_go]
    | |- wp_if _ (begin_commit _) _ _ _ _ => wp_enter; wp_go
    | |- wp_if _ (commit _) _ _ _ _ => wp_enter; wp_go
    | |- wp_if _ (checkpoint _ _ _) _ _ _ _ => wp_enter; wp_go
    | _ => wp_skip; [intros; by split|intros; by wp_go]
    end.
  all: try (lazymatch goal with |- wp_if _ has_changes _ _ _ _ => idtac end;
    wp_skip; [intros; by split|intros ? _; wp_go]).
  all: lazymatch goal with
    | |- True => exact I
    | |- wp_if _ settle _ _ _ _ => encodes_no_more
    | |- wp_if _ (write_commit _ _ _ _ _) _ _ _ _ =>
        wp_apply write_commit_overflows; [done|intros; by wp_go]
    | _ => wp_apply append_commit_overflows; [done|intros; by wp_go]
    end.
Qed.

Theorem overflow_anchors_nothing call s t s' t' :
  is_start call = false → run (paged_perform call) s t = (Raise Overflow, s', t') →
  is_upkeep call = true ∧ s_root s' = s_root s ∧ s_wanted s' = s_wanted s.
Proof.
  intros Hrunning Hrun. destruct (is_upkeep call) eqn:Hupkeep.
  - exact (conj eq_refl
      (proj1 (wp_run _ _ _ _ _ _) (upkeep_overflows _ s t Hupkeep) _ _ _ Hrun I eq_refl)).
  - assert (Hfile : is_file_call call = true)
      by (unfold is_file_call; by rewrite Hrunning, Hupkeep).
    destruct (proj1 (wp_run _ _ _ _ _ _) (file_call_fits _ Hfile s t) _ _ _ Hrun I).
Qed.
End Overflows.
