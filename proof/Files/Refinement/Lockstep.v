(** Runs a function of the monitor and its specification side by side.

    The goal is a [wp] whose postconditions speak of the specification's result [r], and a
    hypothesis [Rest r next stack] says how far the specification has got. It follows the monitor,
    deciding each of its conditions from those that the monitor has passed. *)
From BesFS Require Export Refinement.Stands Refinement.Acl Tree.Rows.

(** A function that only reads gives what [query] gives. *)
Notation answers action query s t :=
  (wp action (λ value _ _, query = Ok value)
     (λ exception _ _, exception = Bug ∨ query = Raise exception) s t).

(** A function does what [change] does to [fs]. If [host] holds, it may fail instead. *)
Notation performs host fs action change s t :=
  (wp action (λ value s' t', ∃ fs', change = Ok (value, fs') ∧ Stands s' t' fs')
     (λ exception s' t', exception = Bug ∨
        Stands s' t' fs ∧ (change = Raise exception ∨ host ∧ from_host exception)) s t).

(** A function that cannot fail leaves [fs]. *)
Notation leaves fs action s t :=
  (wp action (λ _ s' t', Stands s' t' fs) (λ exception _ _, exception = Bug) s t).

Notation gives result action s t :=
  (wp action (λ value _ _, value = result) (λ exception _ _, exception = Bug) s t).

(** * Conditions, in the specification's words *)

Lemma means_dots name : Means (is_dots name) (Spec.dots name)
  (name ≠ [] ∧ name ≠ Spec.dot ∧ name ≠ Spec.dotdot).
Proof. unfold Means, is_dots. repeat case_bool_decide; cbn; tauto. Qed.
Lemma means_present {A} (found : option A) : Means (has found) (found ≠ None) (found = None).
Proof. by destruct found. Qed.
Lemma means_empty {A} (items : list A) :
  Means (bool_decide (len items = 0)) (items = []) (items ≠ []).
Proof. by destruct items. Qed.
Lemma means_filled {A} (items : list A) :
  Means (bool_decide (len items > 0)) (items ≠ []) (items = []).
Proof. by destruct items. Qed.
Lemma means_directory fs node :
  Means (bool_decide (Spec.subdirectories fs node = 1))
    (Spec.kind fs node = DIRECTORY) (Spec.kind fs node ≠ DIRECTORY).
Proof. unfold Spec.subdirectories. by case_decide. Qed.
Lemma means_no_directory fs node :
  Means (bool_decide (Spec.subdirectories fs node = 0))
    (Spec.kind fs node ≠ DIRECTORY) (Spec.kind fs node = DIRECTORY).
Proof. unfold Spec.subdirectories. by case_decide. Qed.
Lemma means_alike (a b : bool) Y1 N1 Y2 N2 : Means a Y1 N1 → Means b Y2 N2 →
  Means (bool_decide (a = b)) (Y1 ∧ Y2 ∨ N1 ∧ N2) (Y1 ∧ N2 ∨ N1 ∧ Y2).
Proof. unfold Means. destruct a, b; case_bool_decide; intuition congruence. Qed.

#[export] Hint Extern 0 (Means ?b _ _) =>
  lazymatch b with
  | is_dots _ => apply means_dots
  | has _ => apply means_present
  | bool_decide (len _ = 0) => apply means_empty
  | bool_decide (len _ > 0) => apply means_filled
  | bool_decide (Spec.subdirectories _ _ = 1) => apply means_directory
  | bool_decide (Spec.subdirectories _ _ = 0) => apply means_no_directory
  | bool_decide (@eq bool _ _) => eapply means_alike
  end : typeclass_instances.

(** * The specification's steps *)

Record Rest {A B} (r : Result B) (next : Result A) (stack : A → Result B) : Prop :=
  { rest_equation : r = next ≫= stack }.

Definition push {A B C} (first : A → Result B) (stack : B → Result C) value := first value ≫= stack.

Section Rest.
Context {A B : Type} (r : Result B) (stack : A → Result B).

Lemma rest_bind {C} (next : Result C) first :
  Rest r (next ≫= first) stack → Rest r next (push first stack).
Proof. intros [->]. constructor. by destruct next. Qed.
Lemma rest_pop {C} (value : C) first :
  Rest r (Ok value) (push first stack) → Rest r (first value) stack.
Proof. by intros [->]. Qed.
Lemma rest_raise exception : Rest r (Raise exception) stack → r = Raise exception.
Proof. by intros [->]. Qed.
Lemma rest_equal next other : Rest r next stack → next = other → Rest r other stack.
Proof. by intros ? <-. Qed.
Lemma rest_yes P `{Decision P} yes no :
  P → Rest r (if decide P then yes else no) stack → Rest r yes stack.
Proof. by case_decide. Qed.
Lemma rest_no P `{Decision P} yes no :
  ¬ P → Rest r (if decide P then yes else no) stack → Rest r no stack.
Proof. by case_decide. Qed.
Lemma rest_true (b : bool) yes no : b → Rest r (if b then yes else no) stack → Rest r yes stack.
Proof. by destruct b. Qed.
Lemma rest_false (b : bool) yes no : ¬ b → Rest r (if b then yes else no) stack → Rest r no stack.
Proof. destruct b; cbn; tauto. Qed.
End Rest.

Lemma rest_done {A} (r next : Result A) : Rest r next Ok ↔ r = next.
Proof. split; [intros [->]|intros ->; constructor]; by destruct next. Qed.

Ltac viewed_in H := cbn [view Spec.nodes Spec.entries Spec.contents Spec.next_node Spec.descriptors
  Spec.files Spec.next_descriptor Spec.pins Spec.handles Spec.regions Spec.settings Spec.uid
  Spec.gid Spec.umask Spec.enforcing Spec.writable Spec.full] in H.
Ltac viewed := cbn [view Spec.nodes Spec.entries Spec.contents Spec.next_node Spec.descriptors
  Spec.files Spec.next_descriptor Spec.pins Spec.handles Spec.regions Spec.settings Spec.uid
  Spec.gid Spec.umask Spec.enforcing Spec.writable Spec.full].

(** Cases on every condition in the goal. *)
Ltac on_boolean b :=
  lazymatch b with true => fail | false => fail | _ => idtac end;
  (tryif is_var b then destruct b else destruct b eqn:?); try discriminate;
  booleans; cbv iota in *.

Ltac by_conditions :=
  repeat match goal with
  | |- context [if decide ?P then _ else _] => case (decide P)
  | |- context [Is_true ?b] => on_boolean b
  | |- context [if ?b then _ else _] => lazymatch type of b with bool => on_boolean b end
  end.

Ltac flatten H :=
  lazymatch type of H with
  | _ ∧ _ => let H' := fresh in destruct H as [H H']; flatten H; flatten H'
  | _ ∨ _ => destruct H as [H|H]; flatten H
  | False => destruct H
  | _ => idtac
  end.

Ltac directly :=
  lazymatch goal with
  | |- _ ∧ _ => split; directly
  | |- _ ∨ _ => first [left; directly | right; directly]
  | |- ¬ _ => let H := fresh in intro H; flatten H; directly
  | |- _ → _ => let H := fresh in intro H; flatten H; directly
  | _ => first [assumption | exact I | exact eq_refl | contradiction | congruence]
  end.

Ltac plainly solver :=
  repeat match goal with H : Rest _ _ _ |- _ => clear H end;
  repeat match goal with |- context [is_Some ?x] => rewrite <-(not_eq_None_Some x) end;
  by_conditions; cbn [Is_true]; solve [solver].

(** One disjunction at a time is nearly always enough, and [intuition] splits them all. *)
Ltac quickly :=
  plainly ltac:(idtac;
    first [directly | match goal with H : _ ∨ _ |- _ => flatten H; directly end]).
Ltac thoroughly := plainly ltac:(idtac; first [lia | intuition (congruence || lia)]).

(** Proves a condition, or that two values are equal, from the conditions passed so far. *)
Ltac settle := first [assumption | quickly | thoroughly].

Ltac same := first [reflexivity | settle].

Ltac spec_enter H :=
  lazymatch type of H with Rest ?r ?next ?stack =>
    let f := head_of next in
    let body := eval cbv beta zeta delta [f] in next in
    change (Rest r body stack) in H; viewed_in H
  end.

Ltac spec_step :=
  lazymatch goal with H : Rest _ ?next ?stack |- _ =>
    lazymatch next with
    | _ ≫= _ => simple apply rest_bind in H
    | Ok _ => lazymatch stack with push _ _ => simple apply rest_pop in H; cbv beta iota in H end
    | if decide _ then _ else _ =>
        first
          [ simple apply rest_no in H; [|quickly] | simple apply rest_yes in H; [|quickly]
          | simple apply rest_no in H; [|thoroughly] | simple apply rest_yes in H; [|thoroughly] ]
    | match ?b with true => _ | false => _ end =>
        first [simple apply rest_false in H; [|quickly] | simple apply rest_true in H; [|quickly]]
    | match ?x with _ => _ end =>
        lazymatch goal with E : x = _ |- _ => rewrite E in H; cbv beta iota in H end
    end
  end.

(** Goes on to the function whose result [E] gives, and past it. *)
Ltac spec_reach E :=
  repeat spec_step;
  lazymatch goal with H : Rest ?r ?next ?stack |- _ =>
    lazymatch type of E with ?query = ?result =>
      let f := head_of next in let g := head_of query in constr_eq f g;
      let H' := fresh in
      assert (H' : Rest r result stack) by (apply (rest_equal _ _ _ _ H); rewrite <-E; same);
      clear H; rename H' into H
    end
  end.

(** Goes on to the end, and puts the result into the goal. *)
Ltac spec_finish :=
  repeat spec_step;
  lazymatch goal with
  | H : Rest _ (Raise _) _ |- _ => apply rest_raise in H; rewrite H; clear H
  | H : Rest _ _ Ok |- _ => apply (proj1 (rest_done _ _)) in H; rewrite H; clear H
  end.

(** * The monitor's steps *)

(** Writes whatever was looked up as the specification would. *)
Ltac name_lookups :=
  repeat match goal with
  | _ : Sizes ?c (s_nodes ?s), H : ?table ?s !! _ = Some ?value |- _ =>
      is_var value;
      lazymatch table with
      | s_nodes => pose proof (inode_view c s _ _ H) as ->
      | s_entries => pose proof (listing_view c s _ _ H) as ->
      | s_descriptors => pose proof (key_view c s _ _ H) as ->
      end
  end.

Lemma stat_ok contents s node value :
  Spec.stat (view s contents) node = Ok value → s_nodes s !! node = Some value.
Proof.
  unfold Spec.stat, Spec.inode. case_decide; [done|]. intros [= <-]. cbn in *.
  by destruct (s_nodes s !! node).
Qed.

(** Takes apart what a lemma says of a call that has ended. *)
Ltac absorb H :=
  lazymatch type of H with
  | _ ∨ _ => destruct H as [H|H]; absorb H
  | _ ∧ _ => let H' := fresh in destruct H as [H H']; absorb H; absorb H'
  | ∃ _, _ => destruct H as [? H]; absorb H
  | False => destruct H
  | @eq (Result _) _ _ => try spec_reach H; try (apply stat_ok in H; name_lookups)
  | ?x = _ => tryif is_var x then subst x else idtac
  | _ => idtac
  end.

Create HintDb refines discriminated.
#[export] Hint Constants Opaque : refines.
#[export] Hint Extern 2 (_ ≤ _) => lia : refines.
#[export] Hint Extern 2 (@eq Z _ _) => fields; same : refines.
#[export] Hint Extern 1 (Indexed _ _) => fields; assumption : refines.

Ltac after_call := let H := fresh in intros ? H; absorb H.

(** Passes the next call by [lemma]. Its premises are left as goals, unless they are at hand. *)
Tactic Notation "step_by" uconstr(lemma) :=
  wp_call lemma; [try solve [eauto 2 with refines nocore]..|after_call|after_call].

Ltac stands :=
  first
    [ eassumption
    | lazymatch goal with H : Stands ?s ?t _ |- Stands ?s ?t _ =>
        apply (stands_equal _ _ _ _ H); same
      end
    | try lazymatch goal with H : Stands _ _ ?fs |- _ =>
        is_var fs; let D := fresh in destruct H as (? & -> & D & ?); fields_in D
      end;
      lazymatch goal with D : Data ?c _ _ _ _ _ _ _ |- _ =>
        apply (stands_view c); [same|fields; assumption|fields; assumption]
      end ].

Lemma changed_as {A} (value value' : A) fs (P : FileSystem → Prop) :
  value = value' → P fs → ∃ fs', Ok (value, fs) = Ok (value', fs') ∧ P fs'.
Proof. intros ->. eauto. Qed.

Ltac same_result := repeat match goal with u : unit |- _ => destruct u end; same.

(** At a postcondition. What is left, if anything, is an equation or a [Stands]. *)
Ltac conclude :=
  lazymatch goal with
  | |- Bug = Bug => reflexivity
  | |- Refusal (if ?b then _ else _) = Bug ∨ _ => decide_on b; conclude
  | |- Bug = Bug ∨ _ => left; reflexivity
  | _ : from_host ?e |- ?e = Bug ∨ _ ∧ _ => right; split; [stands|right; split; settle]
  | |- _ = Bug ∨ _ ∧ _ => right; split; [stands|left; spec_finish; same]
  | |- _ = Bug ∨ _ => right; spec_finish; same
  | _ : Rest _ _ _ |- _ = Ok _ => spec_finish; try same_result
  | |- ∃ _, _ = Ok _ ∧ _ => spec_finish; apply changed_as; [try same_result|try stands]
  | |- Stands _ _ _ => solve [stands]
  end.

Ltac advance :=
  lazymatch goal with
  | |- wp_if _ _ _ _ _ _ =>
      first
        [ wp_step; name_lookups
        | wp_call_with ltac:(idtac; solve [eauto 3 with refines nocore]); after_call ]
  | |- on_jump _ _ _ _ _ => wp_step
  end.

(** Goes as far as it can: to a loop, a call without a hint, or a goal that needs an argument. *)
Ltac lockstep := repeat advance; try first [conclude | exfalso; quickly].

(** Starts on a goal about one function, from a [Consistent] or a [Stands]. *)
Ltac follow spec :=
  let r := fresh "r" in let H := fresh "rest" in
  pose proof (proj2 (rest_done spec spec) eq_refl) as H; revert H;
  generalize spec at 1; intros r H; rewrite <-(proj1 (rest_done _ _) H); spec_enter H.

Ltac open_state :=
  lazymatch goal with
  | H : Consistent _ _ _ |- _ =>
      pose proof (consistent_indexed _ _ _ H); pose proof (consistent_sizes _ _ _ H);
      pose proof (consistent_data _ _ _ H); pose proof (consistent_stands _ _ _ H)
  | H : Stands _ _ _ |- _ => pose proof H as (c & -> & ? & ?)
  | _ => idtac
  end.

Ltac start :=
  intros; open_state;
  lazymatch goal with
  | |- wp_if _ _ (λ value _ _, ?spec = Ok value) _ _ _ => follow spec
  | |- wp_if _ _ (λ value _ _, ∃ fs, ?spec = Ok (value, fs) ∧ _) _ _ _ => follow spec
  | _ => idtac
  end;
  wp_enter.

Ltac refines := start; lockstep.

(** * What a result says of the steps that led to it *)

Lemma bind_ok {A B} (first : Result A) (rest : A → Result B) result :
  first ≫= rest = Ok result → ∃ value, first = Ok value ∧ rest value = Ok result.
Proof. destruct first; [eauto|done]. Qed.

Lemma refuse_ok P `{Decision P} errno value : Spec.refuse errno P = Ok value → ¬ P.
Proof. by case_decide. Qed.

(** Learns from [H : _ = Ok _] that every step of a specification succeeded. *)
Ltac succeeded H :=
  lazymatch type of H with
  | _ ≫= _ = Ok _ =>
      let E := fresh in apply bind_ok in H as (? & E & H); cbv beta in H; succeeded E; succeeded H
  | Spec.refuse _ _ = Ok _ => apply refuse_ok in H
  | Ok _ = Ok _ => injection H; clear H; intros; subst
  | _ => idtac
  end.
