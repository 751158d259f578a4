(** Symbolic execution of the generated code. *)
From BesFS Require Export Logic.Sequences Logic.Wp.

(** * Conditions as propositions *)

Class Means (b : bool) (yes no : Prop) : Prop := means : if b then yes else no.
#[global] Hint Mode Means + - - : typeclass_instances.

Lemma means_decide P `{Decision P} : Means (bool_decide P) P (¬ P).
Proof. unfold Means. by case_bool_decide. Qed.
Lemma means_has {A} (found : option A) : Means (has found) (∃ x, found = Some x) (found = None).
Proof. destruct found; cbn; eauto. Qed.
Lemma means_not b Y N : Means b Y N → Means (negb b) N Y.
Proof. by destruct b. Qed.
Lemma means_and a b Y1 N1 Y2 N2 :
  Means a Y1 N1 → Means b Y2 N2 → Means (a && b) (Y1 ∧ Y2) (N1 ∨ N2).
Proof. destruct a, b; cbn; tauto. Qed.
Lemma means_or a b Y1 N1 Y2 N2 :
  Means a Y1 N1 → Means b Y2 N2 → Means (a || b) (Y1 ∨ Y2) (N1 ∧ N2).
Proof. destruct a, b; cbn; tauto. Qed.
Lemma means_itself b : Means b (b = true) (b = false).
Proof. by destruct b. Qed.

#[global] Hint Extern 0 (Means ?b _ _) =>
  lazymatch b with
  | bool_decide _ => apply means_decide
  | has _ => apply means_has
  | negb _ => eapply means_not
  | _ && _ => eapply means_and
  | _ || _ => eapply means_or
  | _ => apply means_itself
  end : typeclass_instances.

(** Splits conjunctions and existentials in [H]. *)
Ltac unpack H :=
  lazymatch type of H with
  | _ ∧ _ => let H' := fresh in destruct H as [H H']; unpack H; unpack H'
  | ∃ _, _ => destruct H as [? H]; unpack H
  | _ => idtac
  end.

(** Cases on a boolean, everywhere in the goal, with its meaning as hypotheses. *)
Ltac decide_on b :=
  let H := fresh in
  pose proof (_ : Means b _ _) as H; unfold Means in H;
  revert H; (tryif is_var b then destruct b else case_eq b; intros _);
  intro H; try discriminate H; unpack H.

(** Turns each hypothesis [b = true] or [b = false] into what it means. *)
Ltac booleans :=
  repeat match goal with
  | H : ?b = ?value |- _ =>
      lazymatch value with true => idtac | false => idtac end;
      lazymatch b with
      | bool_decide _ => idtac | has _ => idtac | negb _ => idtac
      | _ && _ => idtac | _ || _ => idtac
      end;
      let M := fresh in
      pose proof (_ : Means b _ _) as M; unfold Means in M; rewrite H in M;
      clear H; rename M into H; unpack H
  end.

Lemma wp_branch {A} G b Y N (yes no : M A) Q X s t :
  Means b Y N → (Y → wp_if G yes Q X s t) → (N → wp_if G no Q X s t) →
  wp_if G (if b then yes else no) Q X s t.
Proof. destruct b; auto. Qed.

(** * Steps *)

(** Closes the case that a key is missing, if it is absurd or if [X] allows [Bug]. *)
Ltac wp_missing := try solve [exact I | left; reflexivity | congruence].

(** Identifies the results of looking up one key twice. *)
Ltac same_lookups :=
  repeat match goal with
  | H : ?found = Some ?x, H' : ?found = Some ?y |- _ =>
      is_var y; assert (y = x) as -> by congruence; clear H'
  end.

Ltac wp_step :=
  lazymatch goal with
  | |- wp_if _ ?action _ _ ?s _ =>
      lazymatch action with
      | bind _ _ => simple apply wp_bind
      | ret _ => simple apply wp_ret
      | raise _ => simple apply wp_raise
      | gets ?field =>
          let value := eval fields in (field s) in
          refine (wp_gets _ field value _ _ s _ eq_refl _)
      | modify _ => simple apply wp_modify
      | must (Some ?value) => refine (wp_must_some _ _ value _ _ _ _ eq_refl _)
      | must ?found =>
          lazymatch goal with
          | H : found = Some _ |- _ => refine (wp_must_some _ _ _ _ _ _ _ H _)
          | _ => simple apply wp_must; [intro; cbv beta iota; wp_missing|intros ? ?]
          end
      | let _ := _ in _ => cbv zeta
      | if true then _ else _ => idtac
      | if false then _ else _ => idtac
      | if ?b then ?yes else ?no =>
          let H := fresh in
          refine (wp_branch _ b _ _ yes no _ _ _ _ _ _ _); intro H; unpack H;
          try congruence; same_lookups
      | match ?x with _ => _ end => tryif is_var x then destruct x else destruct x eqn:?
      | encoded _ => unfold encoded at 1
      | note _ => simple apply wp_note; intro
      | ask _ => simple apply wp_ask; intros ? ?
      | env_fresh_id => simple apply wp_fresh_id; intros ? ?
      | demand _ => unfold demand at 1
      | env_seal _ _ _ _ => unfold env_seal at 1
      | env_unseal _ _ _ _ => unfold env_unseal at 1
      | env_append _ _ _ => unfold env_append at 1
      | env_read _ _ _ => unfold env_read at 1
      | env_try_read _ _ _ => unfold env_try_read at 1
      | env_finish _ => unfold env_finish at 1
      | env_deliver _ => unfold env_deliver at 1
      | env_sync _ => unfold env_sync at 1
      | env_delete _ => unfold env_delete at 1
      | env_read_anchor => unfold env_read_anchor at 1
      | env_swap_anchor _ _ => unfold env_swap_anchor at 1
      | env_map_memory _ => unfold env_map_memory at 1
      | env_unmap_memory _ _ => unfold env_unmap_memory at 1
      end
  | |- on_jump _ _ _ _ _ => unfold on_jump at 1
  end; cbv beta iota.

(** Runs until a call, a loop or a postcondition. *)
Ltac wp_go := repeat wp_step.

Ltac head_of term := lazymatch term with ?f _ => head_of f | _ => term end.

(** Enters the call that is next. *)
Ltac wp_enter :=
  lazymatch goal with |- wp_if ?G ?action ?Q ?X ?s ?t =>
    let f := head_of action in
    lazymatch f with @loop => fail | @search => fail | _ => idtac end;
    let body := eval cbv beta delta [f] in action in
    change (wp_if G body Q X s t)
  end.

(** Uses [lemma] for the call that is next. After the lemma's premises come two goals, for an
    exception and for a result, each with the lemma's postcondition left to introduce. *)
Tactic Notation "wp_apply" uconstr(lemma) :=
  eapply wp_mono; [eapply lemma|cbv beta..].

(** The same, but the state after the call is written so that [fields] reduces every field
    that the callee cannot write, and the new trace is [events ++ t], or [t] if it adds none.
    The two goals start with the exception or the result, then the postcondition. *)
Ltac wp_call_with prove :=
  lazymatch goal with |- wp_if ?G ?action _ _ _ _ =>
    let F := constr:(_ : Frame action _ _) in
    let value := fresh "result" in
    let u := fresh "u" in
    let events := fresh "events" in
    lazymatch type of F with
    | Frame _ unchanged true => eapply (wp_reader G action _ _ _ _ _ _ F); [prove|cbv beta..]
    | Frame _ _ true =>
        eapply (wp_silent G action _ _ _ _ _ _ _ F);
        [prove|intros value u; revert value; cbv beta; fields..]
    | _ =>
        eapply (wp_framed G action _ _ _ _ _ _ _ _ F);
        [prove|intros value u events ?; revert value; cbv beta; unfold unchanged; fields..]
    end
  end.

Tactic Notation "wp_call" uconstr(lemma) := wp_call_with ltac:(idtac; eapply lemma).

(** Passes over the call that is next, learning only its frame. *)
Ltac wp_skip := wp_call_with ltac:(idtac; apply wp_trivial).

(** * Invariants that hold at every step

    [keeps G I action] is proved by the shape of [action] alone, whatever its outcome. *)

Definition keeps {A} G (I : State → Trace → Prop) (action : M A) : Prop :=
  ∀ s t, I s t → wp_if G action (λ _, I) (λ _, I) s t.

Section Keeps.
Context (G : Assumption) (I : State → Trace → Prop).

Lemma keeps_bind {A B} (first : M A) (rest : A → M B) :
  keeps G I first → (∀ value, keeps G I (rest value)) → keeps G I (bind first rest).
Proof. intros Hfirst Hrest s t ?. apply wp_bind. wp_apply Hfirst; [done..|]. apply Hrest. Qed.

Lemma keeps_ret {A} (value : A) : keeps G I (ret value).
Proof. intros ???. by wp_go. Qed.

Lemma keeps_raise {A} exception : keeps G I (@raise A exception).
Proof. intros ???. by wp_go. Qed.

Lemma keeps_gets {A} (field : State → A) : keeps G I (gets field).
Proof. intros ???. by wp_go. Qed.

Lemma keeps_must {A} (found : option A) : keeps G I (must found).
Proof. intros ???. by wp_go. Qed.

Lemma keeps_modify change : (∀ s t, I s t → I (change s) t) → keeps G I (modify change).
Proof. intros ????. wp_go. auto. Qed.

Lemma keeps_loop {Y C} items (carried : C) (body : Y → C → M C) :
  (∀ x c, keeps G I (body x c)) → keeps G I (loop items carried body).
Proof.
  intros ?. revert carried. induction items; intros; [apply keeps_ret|by apply keeps_bind].
Qed.

Lemma keeps_search {Y C R} items carried (body : Y → C → M (Jump C R)) :
  (∀ x c, keeps G I (body x c)) → keeps G I (search items carried body).
Proof.
  intros ?. revert carried. induction items; intros; [apply keeps_ret|].
  apply keeps_bind; [done|]. intros []; [done|apply keeps_ret..].
Qed.

Lemma keeps_silent {A} (action : M A) after :
  Frame action after true → (∀ s u t, I s t → I (after s u) t) → keeps G I action.
Proof. intros F ? s t ?. eapply wp_silent; [exact F|apply wp_trivial|eauto..]. Qed.

Lemma keeps_framed {A} (action : M A) after silent :
  Frame action after silent →
  (∀ s u events t, G (events ++ t) → I s t → I (after s u) (events ++ t)) → keeps G I action.
Proof. intros F ? s t ?. eapply wp_framed; [exact F|apply wp_trivial|eauto..]. Qed.
End Keeps.

Create HintDb keeps discriminated.
#[global] Hint Constants Opaque : keeps.

(** Goes through an action, leaving what it cannot settle. A write to a field that [I] does not
    read is settled by computation, so [I] should be a predicate applied to fields. A call is
    settled by a hint in [keeps], or by its frame. *)
Ltac keeps_step :=
  lazymatch goal with |- keeps ?G ?I ?action =>
    lazymatch action with
    | bind _ _ => simple apply keeps_bind; [|intro]
    | ret _ => simple apply keeps_ret
    | raise _ => simple apply keeps_raise
    | gets _ => simple apply keeps_gets
    | must _ => simple apply keeps_must
    | modify _ =>
        simple apply keeps_modify; let H := fresh in intros ? ? H; fields_in H; fields; exact H
    | loop _ _ _ => simple apply keeps_loop; intros ? ?
    | search _ _ _ => simple apply keeps_search; intros ? ?
    | let _ := _ in _ => cbv zeta
    | match ?x with _ => _ end => case x; intros
    | _ =>
        first
          [ solve [auto with keeps nocore]
          | let F := constr:(_ : Frame action _ true) in
            apply (keeps_silent G I action _ F);
            let H := fresh in intros ? ? ? H; fields_in H; fields; exact H ]
    end
  end; cbv beta.

Ltac keeps_enter :=
  lazymatch goal with |- keeps ?G ?I ?action =>
    let f := head_of action in
    let body := eval cbv beta delta [f] in action in
    change (keeps G I body)
  end.

(** For a goal about one function: enters it, and goes through it. *)
Ltac keeps_go := keeps_enter; repeat keeps_step.
