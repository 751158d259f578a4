(** Which fields an action can write, and whether it can add events.

    The translator states one [Frame] for each function, and [prove_frame] proves it. *)
From BesFS Require Export Model.Env Generated.Fields.

Class Frame {A} (action : M A) (after : State → State → State) (silent : bool) : Prop :=
  framed s t : (action s t).1.2 = after s (action s t).1.2 ∧ (silent = true → (action s t).2 = []).
#[global] Hint Mode Frame + ! - - : typeclass_instances.

Record Mask (after : State → State → State) : Prop := {
  mask_same s : s = after s s;
  mask_twice s u v : after (after s u) v = after s v;
}.

Section Rules.
Context after (mask : Mask after) (silent : bool).
Notation Framed action := (Frame action after silent).

Lemma frame_ret {A} (value : A) : Framed (ret value).
Proof. split; [apply mask|done]. Qed.

Lemma frame_raise {A} exception : Framed (@raise A exception).
Proof. split; [apply mask|done]. Qed.

Lemma frame_gets {A} (field : State → A) : Framed (gets field).
Proof. split; [apply mask|done]. Qed.

Lemma frame_must {A} (found : option A) : Framed (must found).
Proof. destruct found; [apply frame_ret|apply frame_raise]. Qed.

Lemma frame_modify change : (∀ s, change s = after s (change s)) → Framed (modify change).
Proof. intros H s t. split; [apply H|done]. Qed.

Lemma frame_bind {A B} (first : M A) (rest : A → M B) :
  Framed first → (∀ value, Framed (rest value)) → Framed (bind first rest).
Proof.
  intros Hfirst Hrest s t. unfold bind. specialize (Hfirst s t).
  destruct (first s t) as [[[value|] s1] events]; [|done].
  specialize (Hrest value s1 (events ++ t)). destruct (rest _ _ _) as [[result s2] more].
  cbn in *. destruct Hfirst as [E1 Q1], Hrest as [E2 Q2]. split.
  - rewrite E2 at 1. rewrite E1. apply mask.
  - intros ?. by rewrite Q1, Q2.
Qed.

Lemma frame_loop {X C} items (carried : C) (body : X → C → M C) :
  (∀ x c, Framed (body x c)) → Framed (loop items carried body).
Proof.
  intros ?. revert carried. induction items; intros; [apply frame_ret|by apply frame_bind].
Qed.

Lemma frame_search {X C R} items carried (body : X → C → M (Jump C R)) :
  (∀ x c, Framed (body x c)) → Framed (search items carried body).
Proof.
  intros ?. revert carried. induction items; intros; [apply frame_ret|].
  apply frame_bind; [done|]. intros []; [done|apply frame_ret..].
Qed.

Lemma frame_call {A} (action : M A) inner quiet :
  Frame action inner quiet → implb silent quiet = true →
  (∀ s u, inner s u = after s (inner s u)) → Framed action.
Proof.
  intros F Hquiet Hinner s t. destruct (F s t) as [E Q]. split.
  - rewrite E. apply Hinner.
  - intros ->. by apply Q.
Qed.
End Rules.

Ltac frame_step mask :=
  lazymatch goal with
  | |- Frame (bind _ _) _ _ => simple apply (frame_bind _ mask); [|intro]
  | |- Frame (ret _) _ _ => simple apply (frame_ret _ mask)
  | |- Frame (raise _) _ _ => simple apply (frame_raise _ mask)
  | |- Frame (gets _) _ _ => simple apply (frame_gets _ mask)
  | |- Frame (must _) _ _ => simple apply (frame_must _ mask)
  | |- Frame (modify _) _ _ => simple apply frame_modify; intro; exact eq_refl
  | |- Frame (loop _ _ _) _ _ => simple apply (frame_loop _ mask); intros ? ?
  | |- Frame (search _ _ _) _ _ => simple apply (frame_search _ mask); intros ? ?
  | |- Frame (match ?x with _ => _ end) _ _ => case x; intros
  | |- Frame ?action ?after ?silent =>
      let F := constr:(_ : Frame action _ _) in
      apply (frame_call after silent action _ _ F eq_refl); intros ? ?;
      lazymatch goal with
      | |- unchanged _ _ = _ => exact (mask_same _ mask _)
      | _ => exact eq_refl
      end
  end; cbv beta.

Ltac prove_frame :=
  cbv zeta;
  lazymatch goal with |- Frame _ ?after _ =>
    let mask := fresh "mask" in
    assert (mask : Mask after) by (split; [intros []|intros]; exact eq_refl);
    repeat frame_step mask
  end.

#[global] Typeclasses Opaque bind ret raise gets modify must encoded note ask demand env_fresh_id
  env_seal env_unseal env_seal_pages env_unseal_pages env_append env_read env_try_read env_finish
  env_deliver env_sync env_delete env_read_anchor env_swap_anchor env_map_memory env_unmap_memory.

#[global] Instance encoded_frame data : Frame (encoded data) unchanged true.
Proof. unfold encoded. prove_frame. Qed.

Section Env.
Context {platform : Platform}.
Notation Stateless action := (Frame action unchanged false).

#[global] Instance note_frame event : Stateless (note event).
Proof. by split. Qed.
#[global] Instance ask_frame request : Stateless (ask request).
Proof. by split. Qed.
#[global] Instance env_fresh_id_frame : Stateless env_fresh_id.
Proof. by split. Qed.
#[global] Instance demand_frame request : Stateless (demand request).
Proof. unfold demand. prove_frame. Qed.
#[global] Instance env_seal_frame segment kind offset text :
  Stateless (env_seal segment kind offset text).
Proof. unfold env_seal. prove_frame. Qed.
#[global] Instance env_unseal_frame segment kind offset sealed :
  Stateless (env_unseal segment kind offset sealed).
Proof. unfold env_unseal. prove_frame. Qed.
#[global] Instance seal_each_frame segment offset pages :
  Stateless (seal_each segment offset pages).
Proof. revert offset. induction pages; intros; cbn [seal_each]; prove_frame. Qed.
#[global] Instance unseal_each_frame segment offset pages :
  Stateless (unseal_each segment offset pages).
Proof. revert offset. induction pages; intros; cbn [unseal_each]; prove_frame. Qed.
#[global] Instance env_seal_pages_frame segment offset texts :
  Stateless (env_seal_pages segment offset texts).
Proof. apply seal_each_frame. Qed.
#[global] Instance env_unseal_pages_frame segment offset sealed :
  Stateless (env_unseal_pages segment offset sealed).
Proof. unfold env_unseal_pages. prove_frame. Qed.
#[global] Instance env_append_frame segment offset data :
  Stateless (env_append segment offset data).
Proof. unfold env_append. prove_frame. Qed.
#[global] Instance env_read_frame segment offset size : Stateless (env_read segment offset size).
Proof. unfold env_read. prove_frame. Qed.
#[global] Instance env_try_read_frame segment offset size :
  Stateless (env_try_read segment offset size).
Proof. unfold env_try_read. prove_frame. Qed.
#[global] Instance env_finish_frame segment : Stateless (env_finish segment).
Proof. unfold env_finish. prove_frame. Qed.
#[global] Instance env_deliver_frame segment : Stateless (env_deliver segment).
Proof. unfold env_deliver. prove_frame. Qed.
#[global] Instance env_sync_frame segment : Stateless (env_sync segment).
Proof. unfold env_sync. prove_frame. Qed.
#[global] Instance env_delete_frame segment : Stateless (env_delete segment).
Proof. unfold env_delete. prove_frame. Qed.
#[global] Instance env_read_anchor_frame : Stateless env_read_anchor.
Proof. unfold env_read_anchor. prove_frame. Qed.
#[global] Instance env_swap_anchor_frame expected new : Stateless (env_swap_anchor expected new).
Proof. unfold env_swap_anchor. prove_frame. Qed.
#[global] Instance env_map_memory_frame length : Stateless (env_map_memory length).
Proof. unfold env_map_memory. prove_frame. Qed.
#[global] Instance env_unmap_memory_frame address length :
  Stateless (env_unmap_memory address length).
Proof. unfold env_unmap_memory. prove_frame. Qed.
End Env.
