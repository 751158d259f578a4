(** For an action that keeps one invariant for a while, and then another. *)
From BesFS Require Export Logic.Tactics.

Section Phases.
Context (G : Assumption) (I : State → Trace → Prop).
Implicit Type X : Exception → State → Trace → Prop.

Lemma wp_kept {A} (action : M A) (Q : A → State → Trace → Prop) X s t :
  keeps G I action → I s t → (∀ exception s t, I s t → X exception s t) →
  (∀ value s t, I s t → Q value s t) → wp_if G action Q X s t.
Proof. intros Hkeeps ???. by wp_apply Hkeeps. Qed.

Lemma wp_pass {A B} (first : M A) (rest : A → M B) Q X s t :
  keeps G I first → I s t → (∀ exception s t, I s t → X exception s t) →
  (∀ value s t, I s t → wp_if G (rest value) Q X s t) → wp_if G (bind first rest) Q X s t.
Proof. intros. by apply wp_bind, wp_kept. Qed.

Lemma keeps_run {A} (action : M A) s t result s' t' :
  keeps G I action → run action s t = (result, s', t') → G t' → I s t → I s' t'.
Proof.
  intros Hkeeps Hrun ? Hspec%Hkeeps. eapply wp_run in Hspec; [|done..]. by destruct result.
Qed.
End Phases.

(** Steps until [found] succeeds on the action that is next, with its sequel still attached. *)
Ltac wp_until found :=
  repeat lazymatch goal with
  | |- wp_if _ (bind ?action _) _ _ _ _ => tryif found action then fail else wp_step
  | _ => wp_step
  end.
