(** Which exceptions a function's text can raise at all. *)
From BesFS Require Export Logic.Tactics.

Definition raises_only {A} G (allowed : Exception → Prop) (action : M A) : Prop :=
  ∀ s t, wp_if G action (λ _ _ _, True) (λ exception _ _, allowed exception) s t.

Section Rules.
Context (G : Assumption) (allowed : Exception → Prop).
Notation only := (raises_only G allowed).

Lemma raises_ret {A} (value : A) : only (ret value).
Proof. intros ??. by wp_go. Qed.

Lemma raises_raise {A} exception : allowed exception → only (@raise A exception).
Proof. intros ???. by wp_go. Qed.

Lemma raises_gets {A} (field : State → A) : only (gets field).
Proof. intros ??. by wp_go. Qed.

Lemma raises_modify change : only (modify change).
Proof. intros ??. by wp_go. Qed.

Lemma raises_must {A} (found : option A) : allowed Bug → only (must found).
Proof. intros ???. by wp_go. Qed.

Lemma raises_bind {A B} (first : M A) (rest : A → M B) :
  only first → (∀ value, only (rest value)) → only (bind first rest).
Proof. intros Hfirst Hrest s t. apply wp_bind. wp_apply Hfirst; [done|]. intros. apply Hrest. Qed.

Lemma raises_loop {Y C} items (carried : C) (body : Y → C → M C) :
  (∀ x c, only (body x c)) → only (loop items carried body).
Proof. intros H s t. apply (wp_loop _ (λ _ _ _ _, True)); [done|intros; apply H|done]. Qed.

Lemma raises_search {Y C R} items carried (body : Y → C → M (Jump C R)) :
  (∀ x c, only (body x c)) → only (search items carried body).
Proof.
  intros H s t. apply (wp_search _ (λ _ _ _ _, True)); [done| |done].
  intros. wp_apply H; [done|]. by intros [].
Qed.
End Rules.

(** [allowed] should compute to [True] on what is allowed. Lemmas go into the hints [keeps]. *)
Ltac raises_step :=
  lazymatch goal with |- raises_only ?G ?allowed ?action =>
    lazymatch action with
    | bind _ _ => simple apply raises_bind; [|intro]
    | loop _ _ _ => simple apply raises_loop; intros ? ?
    | search _ _ _ => simple apply raises_search; intros ? ?
    | let _ := _ in _ => cbv zeta
    | match ?x with _ => _ end => case x; intros
    | raise _ => simple apply raises_raise; exact I
    | ret _ => apply raises_ret
    | gets _ => apply raises_gets
    | modify _ => apply raises_modify
    | must _ => simple apply raises_must; exact I
    | _ =>
        first
          [ solve [intros ? ?; wp_step; wp_go; exact I]
          | solve [auto with keeps nocore]
          | let f := head_of action in
            let body := eval cbv beta delta [f] in action in change (raises_only G allowed body) ]
    end
  end; cbv beta.
