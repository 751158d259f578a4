(** A call offers the anchor only the value that it began by wanting, and the one it ends with. *)
From BesFS Require Export Anchor.Following.

Section Offers.
Context {platform : Platform} (start : Trace) (first : bytes).

Definition Offers (unchanged : Prop) (_ wanted : bytes) (t : Trace) : Prop :=
  (unchanged → wanted = first) ∧
  ∃ events, t = events ++ start ∧ ∀ value, offered events value → value = first ∨ value = wanted.
Notation offers unchanged := (λ s t, Offers unchanged (s_anchored s) (s_wanted s) t).
Notation ends_offering action s t := (wp action (λ _, offers False) (λ _, offers False) s t).

Lemma offers_start anchored : Offers True anchored first start.
Proof. split; [done|]. exists []. split; [done|]. by intros ? (? & ? & ?%elem_of_nil). Qed.

Lemma offers_cons unchanged anchored other wanted event t :
  Offers unchanged anchored wanted t →
  (∀ old new answer, event = Asked (SwapAnchor old new) answer → new = wanted) →
  Offers unchanged other wanted (event :: t).
Proof.
  intros (? & events & -> & ?) Hevent. split; [done|]. exists (event :: events). split; [done|].
  intros value [(? & ? & ?%Hevent)|]%offered_cons; auto.
Qed.

Lemma offers_event unchanged anchored wanted event t :
  Offers unchanged anchored wanted t → ordinary event = true →
  Offers unchanged anchored wanted (event :: t).
Proof. intros ??. eapply offers_cons; [done|by intros ??? ->]. Qed.

Lemma offers_want anchored wanted new t :
  Offers True anchored wanted t → Offers False anchored new t.
Proof.
  intros (Hsame & events & ? & Hall). rewrite (Hsame I) in Hall. split; [done|]. exists events.
  split; [done|]. intros ? [|]%Hall; by left.
Qed.

Lemma settle_offers unchanged : keeps sound (offers unchanged) settle.
Proof.
  intros s t H. wp_enter. wp_step. wp_enter. do 4 (wp_step; try solve [by wp_go]).
  apply (wp_pass _ (offers unchanged)); [aside (Offers unchanged) (offers_event unchanged)|done..|].
  clear dependent s. intros _ s t0 H.
  repeat lazymatch goal with |- wp (if _ then _ else _) _ _ _ _ => fail | _ => wp_step end.
  apply (wp_mono _ _ (λ _, offers unchanged) _ (λ _, offers unchanged)); [|done|].
  - wp_go; fields; try exact H; (eapply offers_cons; [exact H|by intros ??? [= _ <- _]]).
  - intros _ s1 t1 H1. apply (wp_kept _ (offers unchanged)); [|done..].
    aside (Offers unchanged) (offers_event unchanged).
Qed.

Ltac pass unchanged H := repeat (cbv zeta;
  lazymatch goal with
  | |- wp (let! _ := modify (set_s_wanted _) in _) _ _ _ _ => fail
  | |- wp (let! _ := settle in _) _ _ _ _ => apply (wp_pass _ (offers unchanged));
    [apply settle_offers|..]
  | _ => apply (wp_pass _ (offers unchanged));
    [aside (Offers unchanged) (offers_event unchanged)|..]
  end;
  [exact H|intros ???; first [exact id|apply offers_want]|clear H; intros ? ? ? H]).

Ltac want_once H :=
  pass True H; do 2 wp_step; eapply offers_want in H; pass False H; wp_go; exact H.

Lemma append_commit_offers whole strict header version now s t :
  offers True s t → ends_offering (append_commit whole strict header version now) s t.
Proof. intros H. wp_enter. want_once H. Qed.

Lemma write_commit_offers whole strict header version now s t :
  offers True s t → ends_offering (write_commit whole strict header version now) s t.
Proof.
  intros H. wp_enter. wp_step. wp_apply append_commit_offers; [done..|]. clear H. intros _ ?? H.
  pass False H. wp_go. exact H.
Qed.

Lemma take_over_offers epoch listed drop s t :
  offers True s t → ends_offering (take_over epoch listed drop) s t.
Proof. intros H. wp_enter. want_once H. Qed.

Lemma call_offers call s t :
  start = t → first = default (s_wanted s) (given call) → ends_offering (paged_perform call) s t.
Proof.
  intros <- Hfirst. pose proof (offers_start (s_anchored s)) as H. rewrite Hfirst in H at 1.
  destruct (commits call) eqn:Hcommits; cycle 1.
  { apply (wp_kept _ (offers True)); [by apply (call_aside _ _ (offers_event True))|by destruct call
      |intros ???; apply offers_want..]. }
  clear Hfirst. destruct call; try discriminate Hcommits; cbv beta iota delta [paged_perform];
    wp_step.
  all: cbn [given default from_option id] in H; lazymatch goal with
    | |- wp (take_over _ _ _) _ _ _ _ => wp_apply take_over_offers; [done..|intros; by wp_go]
    | |- wp (add_bookmark _ _) _ _ _ _ => wp_skip; intros; wp_go; by eapply offers_want
    | |- wp (remove_bookmark _) _ _ _ _ => wp_skip; intros; wp_go; by eapply offers_want
    | |- wp (commit _) _ _ _ _ => wp_enter
    | |- wp (begin_commit _) _ _ _ _ => wp_enter
    | |- wp settle _ _ _ _ =>
        wp_apply (settle_offers False); [eapply offers_want; exact H|done|intros; by wp_go]
    | |- wp (checkpoint _ _ _) _ _ _ _ => wp_enter
    | _ => wp_enter; do 4 wp_step
    end.
  all: pass True H; wp_go; try (eapply offers_want; exact H).
  all: lazymatch goal with
    | |- wp settle _ _ _ _ => wp_apply (settle_offers False); [eapply offers_want; exact H|..]
    | |- wp (write_commit _ _ _ _ _) _ _ _ _ => wp_apply write_commit_offers; [exact H|..]
    | _ => wp_apply append_commit_offers; [exact H|..]
    end; [done|intros; by wp_go].
Qed.
End Offers.

Lemma offers_of_call {platform : Platform} {call s t result s' t'} :
  run (paged_perform call) s t = (result, s', t') → sound t' →
  ∃ events, t' = events ++ t ∧
    ∀ value, offered events value → value = default (s_wanted s) (given call) ∨ value = s_wanted s'.
Proof.
  intros Hrun Hsound. eapply wp_run in Hrun; [|by apply call_offers|done].
  destruct result; apply Hrun.
Qed.
