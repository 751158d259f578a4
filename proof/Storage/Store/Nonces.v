(** No nonce is used twice, and no position is appended at twice, whatever the host does and
    whether or not the cipher holds. *)
From BesFS Require Export Store.Everywhere Store.Frontier.

Notation unspent_of s t := (Unspent (s_tail s) (s_other_tail s) t).

(** What texts take once each is sealed. *)
Definition sealed_length : list bytes → Z := foldr (λ text, Z.add (len text + TAG)) 0.

Lemma sealed_length_app texts more :
  sealed_length (texts ++ more) = sealed_length texts + sealed_length more.
Proof. unfold sealed_length. induction texts; cbn [foldr app]; lia. Qed.

Lemma sealed_length_cons text texts :
  sealed_length (text :: texts) = len text + TAG + sealed_length texts.
Proof. reflexivity. Qed.

Lemma sealed_length_nonneg texts : 0 ≤ sealed_length texts.
Proof.
  induction texts as [|text texts]; [done|]. rewrite sealed_length_cons.
  pose proof (len_nonneg text). lia.
Qed.

Lemma len_join_snoc parts (part : bytes) :
  len (join [] (parts ++ [part])) = len (join [] parts) + len part.
Proof.
  induction parts as [|first [|second parts] IH]; [done|apply len_app|].
  change (len (first ++ join [] ((second :: parts) ++ [part])) =
    len (first ++ join [] (second :: parts)) + len part). rewrite !len_app. lia.
Qed.

Lemma len_gap : len (pad [] GAP) = GAP.
Proof. unfold pad, zeros, len. rewrite app_length, replicate_length. cbn [length]. lia. Qed.

Section Nonces.
Context `{!Laws platform}.
Notation wp := (wp_if distinct_ids).
Notation kept action := (keeps distinct_ids (λ s t, unspent_of s t) action).
Notation unspent := (λ _ s t, unspent_of s t).
Notation taken s t segment := (Taken (s_other_tail s) t segment).

Lemma ask_kept request : uses (Asked request None) = None → kept (ask request).
Proof. intros ? s t ?. wp_go. by apply unspent_idle. Qed.

Lemma accepted_kept segment kind offset text : kept (note (Accepted segment kind offset text)).
Proof. intros s t ?. wp_go. by apply unspent_idle. Qed.

Lemma drop_tail_kept : kept (modify (set_s_tail NO_TAIL)).
Proof. intros s t U. wp_go. exact (unspent_drop _ _ _ U). Qed.

Lemma drop_other_kept : kept (modify (set_s_other_tail NO_TAIL)).
Proof. intros s t U%unspent_switch%unspent_drop%unspent_switch. wp_go. exact U. Qed.

Lemma switch_tails_kept : kept switch_tails.
Proof. intros s t U%unspent_switch. wp_enter. wp_go. exact U. Qed.

#[local] Hint Extern 1 (keeps _ _ (ask _)) => apply ask_kept; exact eq_refl : keeps.
#[local] Hint Resolve accepted_kept switch_tails_kept : keeps.
Ltac inline := repeat lazymatch goal with
  | |- keeps _ _ (modify (set_s_tail _)) => exact drop_tail_kept
  | |- keeps _ _ (modify (set_s_other_tail _)) => exact drop_other_kept
  | _ => keeps_step || keeps_enter
  end.

(** The rest of the action keeps the invariant by its shape. *)
Ltac all_the_rest := let s := fresh "s" in let t := fresh "t" in
  intros ? s t; revert s t;
  lazymatch goal with |- ∀ s t, _ → wp_if _ ?rest _ _ s t => change (kept rest) end; inline.

Lemma unseal_each_kept segment offset pages : kept (unseal_each segment offset pages).
Proof. revert offset. induction pages; intros; cbn [unseal_each]; repeat keeps_step. Qed.
#[local] Hint Resolve unseal_each_kept : keeps.

(** The tail is out of the state while it is used, so a failure burns it. *)
Lemma take_tail_fresh size s t :
  unspent_of s t →
  wp (take_tail size)
    (λ tail s' t', tail_number (s_tail s') = 0 ∧
       taken s' t' (tail_segment tail) (tail_offset tail) (below (tail_offset tail))) unspent s t.
Proof.
  intros U. wp_enter. wp_go; [fields; split; [done|by apply taken_old]|].
  apply (wp_mono _ _ (λ _ s' t', tail_number (s_tail s') = 0 ∧ unspent_of s' t') _ unspent);
    [|done|].
  { wp_enter. wp_go; fields; try by apply unspent_idle.
    - split; [done|]. eapply unspent_drop, unspent_idle, U. done.
    - done. }
  clear. intros _ s1 t1 [Hnone U]. wp_go.
  apply (wp_search _ (λ _ _ s' t', s' = s1 ∧ t' = t1)); [done| |intros [] ? ? [-> ->]; by wp_go].
  intros _ number _ [] ? ? _ [-> ->]. wp_go; [|done]. fields. split; [done|].
  match goal with H : assumed distinct_ids _ |- _ => destruct H end. by eapply taken_new.
Qed.

Lemma append_at_fresh tail data (sealed : Z → Prop) s t :
  tail_number (s_tail s) = 0 → taken s t (tail_segment tail) (tail_offset tail) sealed →
  (∀ offset, sealed offset → offset < tail_offset tail + len data) →
  wp (append_at tail data) unspent unspent s t.
Proof.
  intros ? T Hsealed. wp_enter. wp_go; fields; [by eapply taken_append|].
  destruct (taken_append _ _ _ _ _ data None 0 T Hsealed). by split.
Qed.

Lemma seal_each_fresh other segment written offset pages s t :
  Taken other t segment written (below offset) →
  wp (seal_each segment offset pages)
    (λ data _ t', Taken other t' segment written (below (offset + len data)))
    (λ _ _ _, False) s t.
Proof.
  revert offset s t. induction pages as [|page pages IH]; intros offset s t T; cbn [seal_each];
    wp_go.
  - by rewrite len_nil, Z.add_0_r.
  - pose proof (len_nonneg page).
    wp_apply IH; [eapply taken_seal; [exact T|cbv beta; lia..]|done|]. intros more s' t' ?. wp_go.
    by rewrite len_app, encrypt_length, !Z.add_assoc.
Qed.

Lemma append_batch_kept texts size : kept (append_batch texts size).
Proof.
  intros s t ?. wp_enter. wp_step. wp_apply take_tail_fresh; [done..|].
  intros tail s1 t1 [Hnone T]. wp_go. wp_enter. wp_call seal_each_fresh; [exact T|done|].
  intros data T'. wp_step. wp_apply append_at_fresh; [exact Hnone|exact T'|done|done|].
  all_the_rest.
Qed.

(** The first copies and the spares are sealed in turn, in two ranges that never meet. *)
Lemma append_blocks_kept texts : kept (append_blocks texts).
Proof.
  intros s t U. wp_enter. wp_go; [done|].
  apply (wp_loop _ (λ seen size s' t', size = sealed_length seen ∧ s' = s ∧ t' = t)); [done|..].
  { intros seen text _ ??? _ (-> & -> & ->). wp_go. split; [|done].
    rewrite sealed_length_app, sealed_length_cons. change (sealed_length []) with 0. lia. }
  intros ??? (-> & -> & ->). wp_step. wp_apply switch_tails_kept; [done..|]. clear dependent s.
  intros _ s0 t0 U. wp_step. wp_apply take_tail_fresh; [done..|]. clear U.
  intros tail s1 t1 [Hnone T]. wp_go. pose (spares := tail_offset tail + sealed_length texts + GAP).
  apply (wp_loop _ (λ seen '(_, firsts, seconds, offset) s' t', s' = s1 ∧
    offset = tail_offset tail + sealed_length seen ∧
    len (join [] firsts) = sealed_length seen ∧ len (join [] seconds) = sealed_length seen ∧
    taken s1 t' (tail_segment tail) (tail_offset tail)
      (λ position, position < offset ∨ spares ≤ position < spares + sealed_length seen))).
  - change (sealed_length []) with 0. split_and!; [done|lia|done|done|].
    destruct T as [? [? Hsealed ?] ??]. split; [done|split; [done| |done]|done..].
    intros ??? ?%Hsealed. by left.
  - intros seen text rest [[[links firsts] seconds] ?] ? t2 E (-> & -> & ? & ? & T2).
    apply (f_equal sealed_length) in E. rewrite sealed_length_app, sealed_length_cons in E.
    pose proof (len_nonneg text). pose proof (sealed_length_nonneg seen).
    pose proof (sealed_length_nonneg rest). wp_go; [exact (taken_burnt _ _ _ _ _ _ T2 Hnone)|].
    rewrite !len_join_snoc, !encrypt_length, sealed_length_app, sealed_length_cons.
    change (sealed_length []) with 0. split_and!; [done|lia..|].
    eapply taken_seal; [eapply (taken_seal (λ position,
      position ≤ tail_offset tail + sealed_length seen ∨
      spares ≤ position < spares + sealed_length seen)); [exact T2|..]|..]; cbv beta; lia.
  - intros [[[links firsts] seconds] ?] ? t2 (-> & -> & ? & ? & T2). wp_step.
    wp_apply append_at_fresh; [exact Hnone|exact T2| |done|all_the_rest].
    pose proof (sealed_length_nonneg texts). rewrite !len_app, len_gap. cbv beta. lia.
Qed.

Lemma read_message_kept link kind both : kept (read_message link kind both).
Proof.
  assert (∀ offset strict, kept (read_copy link kind offset strict)) by (intros; inline). inline.
Qed.

Definition storage_unspent storage := Unspent (storage_tail storage) (storage_other_tail storage).

Lemma nonce_touches : Touches distinct_ids storage_unspent.
Proof.
  split; intros; cbn [storage_unspent storage_tail storage_other_tail];
    unfold storage_unspent; cbn [storage_tail storage_other_tail];
    auto using append_batch_kept, append_blocks_kept, read_message_kept with nocore; inline.
Qed.

Lemma frame_fresh other root offset text written sealed s t :
  encode_root root ≠ [] →
  Taken other t (place_segment (root_record root)) written (below sealed) → sealed ≤ offset →
  wp (frame root offset text)
    (λ data _ t', len data = RECORD_START + len text + TAG ∧
       Taken other t' (place_segment (root_record root)) written (below (offset + len data)))
    (λ _ _ _, False) s t.
Proof.
  intros ? T ?. pose proof (len_nonneg text). wp_enter. wp_go.
  rewrite !len_app, !encrypt_length, root_length by done. change (len MARK) with 16. split; [lia|].
  eapply taken_seal; [eapply (taken_seal (below (offset + RECORD_START))); [exact T|..]|..];
    cbv beta; lia.
Qed.

Lemma settle_kept : kept settle.
Proof. inline. Qed.

Lemma flush_unspent : kept flush.
Proof. exact (flush_kept _ _ nonce_touches). Qed.

Lemma scan_rows_unspent start stop leaves : kept (scan_rows start stop leaves).
Proof. exact (scan_rows_kept _ _ nonce_touches _ _ _). Qed.
#[local] Hint Resolve settle_kept flush_unspent scan_rows_unspent read_message_kept : keeps.

Lemma append_commit_kept whole strict header version now :
  kept (append_commit whole strict header version now).
Proof.
  keeps_enter. repeat (cbv zeta; lazymatch goal with
    | |- keeps _ _ (bind (take_tail _) _) => fail
    | _ => apply keeps_bind; [inline|intro]
    end).
  intros s t ?. wp_step. wp_apply take_tail_fresh; [done..|]. intros tail s1 t1 [Hnone T].
  wp_step. pose proof (taken_burnt _ _ _ _ _ _ T Hnone) as U.
  apply (wp_mono _ _ (λ _ s' t', s_tail s' = s_tail s1 ∧ s_other_tail s' = s_other_tail s1 ∧
    t' = t1)
    _ unspent); [|done|].
  { wp_go; wp_skip; intros; wp_go; exact U || by split_and!. }
  intros text s2 ? (Etail & Eother & ->). rewrite <-Etail in Hnone, U. rewrite <-Eother in T, U.
  pose proof (len_nonneg text). wp_go; [exact U|].
  match goal with E : encode_anchor _ _ ≠ [] |- _ =>
    apply anchor_codec, anchored_root_fits in E as Hfits
  end.
  wp_call frame_fresh; [exact Hfits|exact T|done|done|]. intros first (Hfirst & T1). wp_go.
  wp_call frame_fresh; [exact Hfits|exact T1|unfold spare_offset; fields; lia|done|].
  intros second (_ & T2). wp_step.
  wp_apply append_at_fresh; [exact Hnone|exact T2| |done|all_the_rest].
  unfold spare_offset. fields. rewrite !len_app, len_gap. lia.
Qed.
#[local] Hint Resolve append_commit_kept : keeps.

Lemma calls_unspent call : kept (perform call) ∧ kept (paged_perform call).
Proof.
  destruct (commits call) eqn:Hcommits; [|by apply (calls_kept _ _ nonce_touches)].
  rewrite commits_unpaged by done. enough (kept (perform call)) by by split.
  destruct call; try discriminate Hcommits; cbv beta iota delta [perform]; inline.
Qed.

Lemma paged_call_unspent call s t result s' t' :
  run (paged_perform call) s t = (result, s', t') → ids_distinct t' →
  (ids_distinct t → unspent_of s t) → unspent_of s' t'.
Proof.
  intros Hrun Hids U. destruct (run_extends _ _ _ _ _ _ Hrun) as [events ->].
  pose proof (proj2 (calls_unspent call) s t (U (throughout_earlier _ _ _ Hids))) as W.
  eapply wp_run in W; [|exact Hrun|exact Hids]. by destruct result.
Qed.
End Nonces.
