(** Every file call does what the specification allows, or fails by the host and changes nothing. *)
From BesFS Require Export Refinement.View Tree.Contracts.
From BesFS Require Import Refinement.Names Refinement.Rename Refinement.Closing Refinement.Core
  Refinement.Choices.

Section FileCalls.
Context {platform : Platform} {losses : Losses} {contracts : DataContracts platform losses}.
Context (c : Contents) (s : State) (t : Trace) (consistent : Consistent c s t).
Notation fs := (view s c).

Notation refined action call :=
  (wp action
    (λ value s' t', ∃ c', data_of c' s' t' ∧ Sized c' (s_nodes s') ∧
       allows fs call (Ok value) (view s' c'))
    (λ exception s' t', exception = Bug ∨
       data_of c s' t' ∧ view s' c = fs ∧
       (allows fs call (Raise exception) fs ∨ meets_host call = true ∧ from_host exception)) s t).

Lemma refined_by_outcomes {A} (action : M A) wrap call :
  wp action (λ value s' t', ∃ fs', Spec.outcomes fs call (Ok (wrap value, fs')) ∧ Stands s' t' fs')
    (λ exception s' t', exception = Bug ∨ Stands s' t' fs ∧
       (Spec.outcomes fs call (Raise exception) ∨ meets_host call = true ∧
         from_host exception)) s t →
  refined (let! value := action in ret (wrap value)) call.
Proof.
  intros H. wp_step. wp_apply H.
  - intros exception s' t' [?|[(c' & E & ? & _) Houtcome]]; [by left|right].
    assert (c = c') as <- by exact (f_equal Spec.contents E).
    split_and!; [assumption|by symmetry|]. destruct Houtcome; [by left|by right].
  - intros value s' t' (? & ? & c' & -> & ? & ? & _). wp_step. by exists c'.
Qed.

Lemma refined_choice {A} (action : M A) wrap call :
  Frame action unchanged true →
  wp action (λ value _ _, Spec.outcomes fs call (Ok (wrap value, fs)))
    (λ exception _ _, exception = Bug ∨ Spec.outcomes fs call (Raise exception)) s t →
  refined (let! value := action in ret (wrap value)) call.
Proof.
  intros ? H. pose proof (consistent_stands _ _ _ consistent). apply refined_by_outcomes.
  wp_call H; [tauto|eauto].
Qed.

Lemma refined_query {A} (action : M A) wrap query call :
  Spec.outcomes fs call = Spec.asks fs wrap query → Frame action unchanged true →
  answers action query s t → refined (let! value := action in ret (wrap value)) call.
Proof.
  intros E ? H. apply refined_choice; [assumption|]. rewrite E.
  wp_apply H; [intros ? _ _ [?| ->]; [by left|by right]|by intros ? _ _ ->].
Qed.

Lemma refined_change {A} (action : M A) wrap change (host : Prop) call :
  Spec.outcomes fs call = Spec.does wrap change → performs host fs action change s t →
  (host → meets_host call = true) → refined (let! value := action in ret (wrap value)) call.
Proof.
  intros E H ?. apply refined_by_outcomes. rewrite E. wp_apply H.
  - intros ? ? ? [?|[? Hfailure]]; [by left|right]. split; [assumption|].
    destruct Hfailure as [->|?]; [by left|tauto].
  - intros ? ? ? (fs' & -> & ?). by exists fs'.
Qed.

Theorem file_call_refines call : is_file_call call = true → refined (perform call) call.
Proof.
  destruct call; intros Hcall; try discriminate Hcall; cbv beta iota delta [perform].
  all: lazymatch goal with |- context [allows _ ?call] =>
    lazymatch eval cbv beta iota delta [Spec.outcomes] in (Spec.outcomes fs call) with
    | Spec.asks _ _ ?query =>
        apply (refined_query _ _ query); [exact eq_refl|apply _|eauto with refines nocore]
    | Spec.does _ ?change =>
        eapply (refined_change _ _ change); [exact eq_refl|eauto with refines nocore|cbn; tauto]
    | _ => idtac
    end
  end.
  - apply refined_choice; [apply _|by apply allocated_refines].
  - apply refined_choice; [apply _|by apply find_data_refines].
  - apply refined_choice; [apply _|by apply find_hole_refines].
  - apply refined_by_outcomes. wp_apply (fs_mmap_refines c); [assumption| |done].
    cbn [meets_host]. tauto.
Qed.
End FileCalls.
