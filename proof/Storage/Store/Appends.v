(** File calls and cleaning keep the store's order. *)
From BesFS Require Export Store.Order.

Definition orderly : Assumption := both sound (each_event (λ event earlier,
  match event with
  | Asked (Append segment offset _) _ =>
      ∀ start data answer, Asked (Append segment start data) answer ∈ earlier →
        start + len data ≤ offset
  | _ => True
  end)).

Lemma orderly_iff t : orderly t ↔ sound t ∧ append_only t.
Proof. reflexivity. Qed.

Lemma no_tail_in_table segments : in_table segments NO_TAIL.
Proof. by intros []. Qed.

Lemma segments_new segments lives leaving doomed number segment t :
  Drawn segment ∉ t → Segments (guarded segments lives leaving) doomed t →
  Segments (guarded (<[number := segment]> segments) lives leaving) doomed (Drawn segment :: t).
Proof.
  intros Hnew S. apply (segments_fewer (λ other, other = segment ∨
    guarded segments lives leaving other)).
  { unfold guarded, needs, tabled.
    intros other [[[? [[_ <-]|[_ ?]]%lookup_insert_Some]|]|]; eauto 6. }
  pose proof (segments_idle (Drawn segment) _ _ _ eq_refl S) as [? Hdoomed ?].
  destruct S as [_ Hdoomed' Hremoved]. split; [..|done].
  - intros ? [->|?]; [|auto]. rewrite removed_idle by done. split; [left|auto].
  - intros other Hother. split; [by apply Hdoomed|]. apply Hdoomed' in Hother as [].
    by intros [->|].
Qed.

Lemma guarded_grow segments more lives leaving segment :
  segments ⊆ more → guarded segments lives leaving segment → guarded more lives leaving segment.
Proof. unfold guarded, needs, tabled. intros ? [[[??]|]|]; eauto using lookup_weaken. Qed.

Section Appends.
Context `{!Laws platform} {losses : Losses} {known : Commits} {made : Prop}.

(** None of these is touched here, so they need not be the state's own. *)
Context {leaving doomed : gmap bytes bool} {lives : gmap bytes Life} {root : Root}.
Context {anchored wanted : bytes}.
Notation wp := (wp_if orderly).
Notation in_order := (λ s t, Order known made (s_segments s) (s_tail s) (s_other_tail s)
  (s_unsynced s) leaving doomed lives root anchored wanted (s_halt s) (s_regions s) t).
Notation kept action := (keeps orderly in_order action).

Lemma ask_in_order request : (∀ answer, is_idle (Asked request answer) = true) → kept (ask request).
Proof. intros ? s t ?. wp_go. by apply order_idle. Qed.

Lemma note_in_order event : is_idle event = true → kept (note event).
Proof. intros ? s t ?. wp_go. by apply order_idle. Qed.

Lemma drop_tail_in_order : kept (modify (set_s_tail NO_TAIL)).
Proof. intros s t []. wp_go. split; auto using no_tail_in_table. Qed.

Lemma switch_tails_in_order : kept switch_tails.
Proof. intros s t []. wp_enter. wp_go. by split. Qed.

Lemma halt_in_order why : why ≠ RUNNING → kept (modify (set_s_halt why)).
Proof. intros ? s t []. wp_go. fields. split; eauto using syncs_halted. Qed.

Ltac step :=
  lazymatch goal with
  | |- keeps _ _ (ask _) => apply ask_in_order; intros []; exact eq_refl
  | |- keeps _ _ (note _) => apply note_in_order; exact eq_refl
  | |- keeps _ _ (modify (set_s_tail _)) => exact drop_tail_in_order
  | |- keeps _ _ switch_tails => exact switch_tails_in_order
  | |- keeps _ _ (modify (set_s_halt _)) => apply halt_in_order; discriminate
  | _ => keeps_step || keeps_enter
  end.

Lemma seal_each_in_order segment offset pages : kept (seal_each segment offset pages).
Proof. revert offset. induction pages; intros; cbn [seal_each]; repeat step. Qed.

Lemma unseal_each_in_order segment offset pages : kept (unseal_each segment offset pages).
Proof. revert offset. induction pages; intros; cbn [unseal_each]; repeat step. Qed.
#[local] Hint Resolve unseal_each_in_order : keeps.

Lemma end_segment_in_order : kept end_segment.
Proof. repeat step. Qed.

Lemma take_tail_in_order size s t :
  in_order s t →
  wp (take_tail size)
    (λ tail s' t', in_order s' t' ∧ s_segments s' !! tail_number tail = Some (tail_segment tail) ∧
       s_segments s ⊆ s_segments s')
    (λ _, in_order) s t.
Proof.
  intros O. wp_enter. wp_go.
  { fields. destruct O. split_and!; [split| |done]; auto using no_tail_in_table. }
  apply (wp_mono _ _ (λ _ s' t', in_order s' t' ∧ s_segments s' = s_segments s) _ (λ _, in_order));
    [by wp_call end_segment_in_order|done|].
  clear O. intros _ s1 t1 [O <-]. wp_go.
  apply (wp_search _ (λ _ _ s' t', s' = s1 ∧ t' = t1)); [done| |intros [] ? ? [-> ->]; by wp_go].
  intros _ number _ [] ? ? _ [-> ->]. wp_go; [|done]. fields. rewrite lookup_insert.
  assert (s_segments s1 ⊆ <[number := segment]> (s_segments s1)) by by apply insert_subseteq.
  split; [|done].
  match goal with H : assumed orderly _ |- _ => destruct H as [?%sound_drawn _] end.
  destruct (order_idle (Drawn segment) eq_refl O) as [_ Htail Hother ???].
  split; [by apply segments_new, O|intros ?; by eapply lookup_weaken; [apply Htail|]
    |intros ?; by eapply lookup_weaken; [apply Hother|]|done|done|].
  eapply (anchor_more known); [done|eassumption|intros ?; by apply guarded_grow|done].
Qed.

Lemma append_at_in_order tail data s t :
  in_order s t → s_segments s !! tail_number tail = Some (tail_segment tail) →
  wp (append_at tail data)
    (λ _ s' t', in_order s' t' ∧ tail_number (s_tail s') = tail_number tail ∧
       ∀ i byte, item data i = Some byte →
         fst <$> owed t' (tail_segment tail) (tail_offset tail + i) = Some byte)
    (λ _, in_order) s t.
Proof.
  intros O ?. wp_enter. wp_go; [fields|by apply order_idle]. split_and!; [|done|].
  - destruct O. split; [by apply segments_idle|by intros _|done|by apply syncs_append|done
      |by apply anchor_idle].
  - intros i byte ?. rewrite (owed_written _ _ _ _ byte); [done|]. do 3 eexists.
    by rewrite Z.add_simpl_l.
Qed.

Lemma append_batch_in_order texts size : kept (append_batch texts size).
Proof.
  intros s t ?. wp_enter. wp_step. wp_apply take_tail_in_order; [done..|].
  intros tail s1 t1 (? & ? & _). wp_go. wp_enter. wp_call seal_each_in_order; [done..|].
  intros data ?. wp_step.
  wp_apply append_at_in_order; [done..|]. intros _ s2 t2 [O _]. revert s2 t2 O.
  match goal with |- ∀ s t, _ → wp_if _ ?rest _ _ s t => change (kept rest) end. repeat step.
Qed.

Lemma append_blocks_in_order texts : kept (append_blocks texts).
Proof.
  keeps_enter. keeps_step; [keeps_step|]. cbv zeta.
  do 2 (apply keeps_bind; [repeat step|intro]).
  intros s t ?. wp_step. wp_apply take_tail_in_order; [done..|].
  intros tail s1 t1 (O & Htail & _). wp_go. pose (I s' t' := in_order s' t' ∧ s' = s1).
  apply (wp_loop _ (λ _ _, I)); [done|..].
  - intros _ text _ [[[??] ?] ?] ? t2 _ [? ->]. wp_go; [done|].
    split; [by do 2 (apply order_idle; [done|])|done].
  - intros [[[??] ?] ?] ? t2 [? ->]. wp_step. wp_apply append_at_in_order; [done..|].
    intros _ s3 t3 [? _]. wp_step. wp_apply switch_tails_in_order; [done..|]. intros. by wp_go.
Qed.

Lemma read_message_in_order link kind both : kept (read_message link kind both).
Proof.
  assert (∀ offset strict, kept (read_copy link kind offset strict)) by (intros; repeat step).
  repeat step.
Qed.

Lemma raise_alarm_in_order subject segment s t :
  in_order s t → wp (raise_alarm subject segment) (λ _ _ _, False) (λ _, in_order) s t.
Proof. intros []. wp_enter. wp_go; fields; split; eauto using (syncs_halted _ _ ALARMED). Qed.

Lemma fs_mmap_in_order length : kept (fs_mmap length).
Proof.
  intros s t O. wp_enter. wp_go; try done; try by apply order_idle.
  { wp_apply raise_alarm_in_order; [by apply order_idle|done..]. }
  match goal with |- wp_if _ _ _ _ _ ?trace => set (t1 := trace) end.
  assert (O1 : in_order s t1) by by apply order_idle.
  apply (wp_loop _ (λ _ _ s' t', s' = s ∧ t' = t1)); [done|..].
  - intros _ address _ [] ? ? _ [-> ->]. wp_go; try done. by wp_apply raise_alarm_in_order.
  - intros [] ? ? [-> ->]. wp_go. fields. destruct O1 as [???? M ?]. split; [done..| |done].
    intros ?? [[<- <-]|[_ ?]]%lookup_insert_Some; [by left|by apply M].
Qed.

Lemma fs_unmmap_in_order address : kept (fs_unmmap address).
Proof.
  intros s t O. wp_enter. wp_go; try done; try by apply order_idle.
  fields. destruct O as [???? M ?].
  split; [by apply segments_idle|done|done|by apply syncs_idle| |by apply anchor_idle].
  intros ?? [??]%lookup_delete_Some. split; [done|by apply M].
Qed.

Definition storage_order (state : Storage) : Trace → Prop :=
  Order known made (storage_segments state) (storage_tail state) (storage_other_tail state)
    (storage_unsynced state) leaving doomed lives root anchored wanted (storage_halt state)
    (storage_regions state).

Lemma order_touches : Touches orderly storage_order.
Proof.
  split; intros; lazymatch goal with |- keeps _ _ ?action => change (kept action) end.
  all: auto using append_batch_in_order, append_blocks_in_order, read_message_in_order,
    fs_mmap_in_order, fs_unmmap_in_order with nocore; repeat step.
Qed.

Lemma scan_rows_in_order start stop leaves : kept (scan_rows start stop leaves).
Proof. exact (scan_rows_kept _ _ order_touches _ _ _). Qed.

Lemma is_empty_ordered number : kept (is_empty number).
Proof. pose proof scan_rows_in_order. repeat step. Qed.

Lemma flush_in_order : kept flush.
Proof. exact (flush_kept _ _ order_touches). Qed.

Lemma call_in_order call : commits call = false → kept (perform call).
Proof. exact (call_kept _ _ order_touches call). Qed.
End Appends.
