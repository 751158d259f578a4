(** Code that neither reads nor writes the cache does the same whatever is cached. *)
From BesFS Require Export Paging.Caches Logic.Tactics Generated.Calls.

Class Blind {A} (action : M A) : Prop :=
  blind c S t :
    let '(result, S', events) := action S t in
    action (over c S) t = (result, over c S', events) ∧ ¬ is_miss result.
#[global] Hint Mode Blind + ! : typeclass_instances.

Lemma blind_ret {A} (value : A) : Blind (ret value).
Proof. split; [reflexivity|intros []]. Qed.

Lemma blind_raise {A} exception : ¬ is_miss (@Raise A exception) → Blind (@raise A exception).
Proof. split; [reflexivity|assumption]. Qed.

Lemma blind_must {A} (found : option A) : Blind (must found).
Proof. destruct found; [apply blind_ret|apply blind_raise; intros []]. Qed.

Lemma blind_gets {A} (field : State → A) : (∀ c S, field (over c S) = field S) → Blind (gets field).
Proof. intros H c S t. unfold gets. rewrite H. split; [reflexivity|intros []]. Qed.

Lemma blind_modify change : (∀ c S, change (over c S) = over c (change S)) → Blind (modify change).
Proof. intros H c S t. unfold modify. rewrite H. split; [reflexivity|intros []]. Qed.

Lemma blind_bind {A B} (first : M A) (rest : A → M B) :
  Blind first → (∀ value, Blind (rest value)) → Blind (bind first rest).
Proof.
  intros Hfirst Hrest c S t. unfold bind. specialize (Hfirst c S t).
  destruct (first S t) as [[[value|] S1] events], Hfirst as [-> ?]; [|by split].
  specialize (Hrest value c S1 (events ++ t)).
  destruct (rest value S1 _) as [[??] ?], Hrest as [-> ?]. by split.
Qed.

Lemma blind_loop {X C} items (carried : C) (body : X → C → M C) :
  (∀ x c, Blind (body x c)) → Blind (loop items carried body).
Proof.
  intros ?. revert carried. induction items; intros; [apply blind_ret|by apply blind_bind].
Qed.

Lemma blind_search {X C R} items carried (body : X → C → M (Jump C R)) :
  (∀ x c, Blind (body x c)) → Blind (search items carried body).
Proof.
  intros ?. revert carried. induction items; intros; [apply blind_ret|].
  apply blind_bind; [done|]. intros []; [done|apply blind_ret..].
Qed.

(** A callee with no instance is entered. *)
Ltac blind_step :=
  lazymatch goal with |- Blind ?action =>
    lazymatch action with
    | bind _ _ => simple apply blind_bind; [|intro]
    | ret _ => simple apply blind_ret
    | raise _ => simple apply blind_raise; exact (λ absurd, absurd)
    | must _ => simple apply blind_must
    | gets _ => simple apply blind_gets; intros ? ?; exact eq_refl
    | modify _ => simple apply blind_modify; intros ? ?; exact eq_refl
    | loop _ _ _ => simple apply blind_loop; intros ? ?
    | search _ _ _ => simple apply blind_search; intros ? ?
    | let _ := _ in _ => cbv zeta
    | match ?x with _ => _ end => case x; intros
    | _ =>
        first
          [ assumption
          | typeclasses eauto
          | let f := head_of action in
            let body := eval cbv beta delta [f] in action in change (Blind body) ]
    end
  end; cbv beta.

Ltac prove_blind := solve [repeat blind_step].

Section Instances.
Context {platform : Platform}.

#[global] Instance note_blind event : Blind (note event).
Proof. split; [reflexivity|intros []]. Qed.
#[global] Instance ask_blind request : Blind (ask request).
Proof. split; [reflexivity|intros []]. Qed.
#[global] Instance fresh_id_blind : Blind env_fresh_id.
Proof. split; [reflexivity|intros []]. Qed.

#[global] Instance seal_each_blind segment offset pages : Blind (seal_each segment offset pages).
Proof. revert offset. induction pages; intros; cbn [seal_each]; prove_blind. Qed.
#[global] Instance unseal_each_blind segment offset pages :
  Blind (unseal_each segment offset pages).
Proof. revert offset. induction pages; intros; cbn [unseal_each]; prove_blind. Qed.

#[global] Instance switch_tails_blind : Blind switch_tails.
Proof. prove_blind. Qed.
#[global] Instance take_tail_blind size : Blind (take_tail size).
Proof. prove_blind. Qed.
#[global] Instance append_texts_blind texts : Blind (append_texts texts).
Proof. prove_blind. Qed.
#[global] Instance fetch_blind first last : Blind (fetch first last).
Proof. prove_blind. Qed.
#[global] Instance count_out_blind packed : Blind (count_out packed).
Proof. prove_blind. Qed.
#[global] Instance read_message_blind link kind both : Blind (read_message link kind both).
Proof. prove_blind. Qed.
#[global] Instance read_block_blind link is_leaf : Blind (read_block link is_leaf).
Proof. prove_blind. Qed.
#[global] Instance store_pieces_blind pieces : Blind (store_pieces pieces).
Proof. prove_blind. Qed.
#[global] Instance regrow_blind twig rows made dropped : Blind (regrow twig rows made dropped).
Proof. prove_blind. Qed.
#[global] Instance put_row_blind key value : Blind (put_row key value).
Proof. prove_blind. Qed.
#[global] Instance find_row_blind key : Blind (find_row key).
Proof. prove_blind. Qed.
#[global] Instance scan_rows_blind start end' leaves : Blind (scan_rows start end' leaves).
Proof. prove_blind. Qed.
#[global] Instance stage_blind : Blind stage.
Proof. prove_blind. Qed.
#[global] Instance catch_up_blind : Blind catch_up.
Proof. prove_blind. Qed.
#[global] Instance rows_from_blind start end' leaves : Blind (rows_from start end' leaves).
Proof. prove_blind. Qed.
#[global] Instance settle_blind : Blind settle.
Proof. prove_blind. Qed.
End Instances.
