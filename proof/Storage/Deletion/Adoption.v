(** Adopting removes nothing, and begins a history. *)
From BesFS Require Export Deletion.Histories Deletion.Quiet.

Section Adoption.
Context {platform : Platform} (start : Trace).
Notation wp := (wp_if anything).

(** Neither a removal nor a swap, and no root is checked. *)
Definition harmless (event : Event) : Prop :=
  quiet event ∨ ∃ segment kind offset text, event = Sealed segment kind offset text.

Definition harmless_since (t : Trace) : Prop :=
  ∃ events, t = events ++ start ∧ Forall harmless events.

(** At most one swap has followed. *)
Definition Adopted (t : Trace) : Prop :=
  harmless_since t ∨
  ∃ old new answer before, t = Asked (SwapAnchor old new) answer :: before ∧ harmless_since before.

Definition Adopting (b : Books) (t : Trace) : Prop := doomed b = ∅ ∧ harmless_since t.
Notation adopting := (λ s t, Adopting (books s) t).

Lemma harmless_step event t : harmless event → harmless_since t → harmless_since (event :: t).
Proof. intros ? (events & -> & ?). exists (event :: events). by split; [|constructor]. Qed.

Lemma adopting_stable : Stable anything Adopting.
Proof.
  split; unfold Adopting; intros; destruct_and!; (split; [done|]);
    (apply harmless_step; [by left|done]).
Qed.

Lemma load_adopting root : keeps anything adopting (load root).
Proof.
  pose proof (read_records_quiet _ _ adopting_stable). keeps_enter. repeat keeps_step.
Qed.

Lemma frame_adopting root offset text : keeps anything adopting (frame root offset text).
Proof.
  intros s t []. wp_enter. wp_go; [done|]. split; [done|].
  do 2 (apply harmless_step; [right; eauto|]). done.
Qed.

Lemma settle_adopting s t :
  adopting s t →
  wp settle (λ _ s' t', Adopted t' ∧ (s_wanted s = s_anchored s → adopting s' t'))
    (λ _ _, Adopted) s t.
Proof.
  intros A. wp_enter. wp_go. wp_skip; [left; apply A|]. intros _ _. wp_step.
  wp_call (sync_segments_quiet _ _ adopting_stable); [exact A|intros ? []; by left|].
  clear A. intros _ [Hdoomed ?]. project.
  wp_go; try rewrite Hdoomed; try apply wp_ret, wp_ret; unfold Adopted; eauto 8.
  all: split; [eauto 8|done].
Qed.

Lemma adopt_commit_spec anchor root epoch version now s :
  s_doomed s = ∅ →
  wp (adopt_commit anchor root epoch version now) (λ _ _, Adopted) (λ _ _, Adopted) s start.
Proof.
  intros ?. pose proof adopting_stable as S.
  assert (Hfail : ∀ (_ : Exception) s t, adopting s t → Adopted t) by (intros ??? []; by left).
  wp_enter. wp_go. wp_call load_adopting; [split; [done|by exists []]|intros ? []; by left|].
  intros _ A. wp_go. wp_enter. wp_step. wp_enter. wp_go.
  wp_skip; [left; apply A|]. intros _ _. wp_go.
  wp_apply settle_adopting; [exact A|done|]. clear A. intros _ ?? [_ A]. specialize (A eq_refl).
  pose proof (flush_quiet _ _ S). pose proof (take_tail_quiet _ _ S). pose proof frame_adopting.
  pose proof (append_at_quiet _ _ S).
  repeat (eapply (wp_pass _ adopting); [by repeat keeps_step|exact A|exact Hfail|];
    clear A; intros ??? A; cbv zeta).
  wp_go. wp_apply settle_adopting; [exact A|done|]. intros ??? []. by wp_go.
Qed.
End Adoption.

Section Theorems.
Context {platform : Platform}.

Lemma adoption_events anchor root epoch version now s t result s' t' :
  Blank s →
  run (paged_perform (Call_adopt_commit anchor root epoch version now)) s t = (result, s', t') →
  Adopted t t'.
Proof.
  intros B Hrun. eapply (wp_run anything _ (λ _ _, Adopted t) (λ _ _, Adopted t)) in Hrun;
    [by destruct result| |done].
  cbv beta iota delta [paged_perform]. wp_go. wp_apply adopt_commit_spec; [by destruct B|done|].
  intros. by wp_go.
Qed.

Theorem adoption_asks_no_removal anchor root epoch version now s t result s' t' segment :
  Blank s →
  run (paged_perform (Call_adopt_commit anchor root epoch version now)) s t = (result, s', t') →
  removed t' segment → removed t segment.
Proof.
  intros B Hrun [answer Hin]. exists answer.
  assert (∀ t', harmless_since t t' → Asked (Remove segment) answer ∈ t' →
    Asked (Remove segment) answer ∈ t).
  { intros ? (events & -> & Hall) [Hnew|]%elem_of_app; [|done].
    rewrite Forall_forall in Hall. by destruct (Hall _ Hnew) as [[]|(? & ? & ? & ? & ?)]. }
  destruct (adoption_events _ _ _ _ _ _ _ _ _ _ B Hrun) as [|(? & ? & ? & ? & -> & ?)]; [by eauto|].
  apply elem_of_cons in Hin as [|]; [done|eauto].
Qed.

Lemma harmless_builds_nothing t t' value : harmless_since (Restart :: t) t' → ¬ builds_on t' value.
Proof.
  intros (events & -> & Hall) (event & Hin & Hbuilds).
  induction Hall as [|first events Hfirst _ IH].
  { by apply elem_of_nil in Hin. }
  cbn [app] in Hin.
  rewrite this_process_step in Hin by (intros ->; by destruct Hfirst as [|(? & ? & ? & ? & ?)]).
  apply elem_of_cons in Hin as [<-|]; [|auto].
  destruct Hfirst as [|(? & ? & ? & ? & ->)], Hbuilds as [|(? & ? & ? & _ & ?)];
    simplify_eq; [|done].
  by destruct event as [| | |[]|].
Qed.

Theorem adoption_begins_history anchor root epoch version now s t result s' t' adopted value :
  Blank s →
  run (paged_perform (Call_adopt_commit anchor root epoch version now)) s (Restart :: t) =
    (result, s', t') →
  ¬ offered t adopted → leads_to t' value adopted → value = adopted.
Proof.
  intros B Hrun Hnew Hleads. destruct Hleads as [|before old new _ [answer Hswap] Hbuilds]; [done|].
  exfalso.
  assert (Hnone : ∀ t', harmless_since (Restart :: t) t' →
    ¬ Asked (SwapAnchor old new) answer :: before `suffix_of` t').
  { intros ? (events & -> & Hall) Hsuffix. rewrite Forall_forall in Hall.
    eapply in_suffix in Hsuffix; [|left].
    apply elem_of_app in Hsuffix as [[[]|(? & ? & ? & ? & ?)]%Hall|[|]%elem_of_cons]; [done..|].
    apply Hnew. by exists old, answer. }
  destruct (adoption_events _ _ _ _ _ _ _ _ _ _ B Hrun) as [|(? & ? & ? & ? & -> & ?)].
  { by eapply Hnone. }
  destruct Hswap as [[|? later] [=]]; subst; [by eapply harmless_builds_nothing|].
  eapply Hnone; [done|by exists later].
Qed.
End Theorems.
