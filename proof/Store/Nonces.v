(** No nonce is used twice, and no position is appended at twice, whatever the host does and
    whether or not the cipher holds. *)
From BesFS Require Export Store.Everywhere Store.Honest.

Definition distinct_ids : Assumption := each_event (λ event earlier,
  match event with Drawn segment => Drawn segment ∉ earlier | _ => True end).

Definition uses (event : Event) : option bytes :=
  match event with
  | Sealed segment _ _ _ | Asked (Append segment _ _) _ => Some segment
  | _ => None
  end.

(** The segment is known, sealed only below [sealed] and written only below [written]. *)
Record Frontier (t : Trace) (segment : bytes) (written sealed : Z) : Prop := {
  frontier_drawn : Drawn segment ∈ t;
  frontier_sealed kind offset text : Sealed segment kind offset text ∈ t → offset < sealed;
  frontier_written start data answer :
    Asked (Append segment start data) answer ∈ t → start + len data ≤ written;
}.

Record Unrepeated (t : Trace) : Prop := {
  unrepeated_nonces : nonces_distinct t;
  unrepeated_appends : append_only t;
  unrepeated_drawn event segment : event ∈ t → uses event = Some segment → Drawn segment ∈ t;
}.

Definition Unspent (tail : Tail) (t : Trace) : Prop :=
  Unrepeated t ∧
  (tail_number tail ≠ 0 → Frontier t (tail_segment tail) (tail_offset tail) (tail_offset tail)).

Lemma unrepeated_idle event t : uses event = None → Unrepeated t → Unrepeated (event :: t).
Proof.
  intros Hidle [?? Hdrawn]. split.
  - split; [by destruct event|done].
  - split; [by destruct event as [| | |[]|]|done].
  - intros other segment [->|?]%elem_of_cons ?; [congruence|right; eauto].
Qed.

Lemma frontier_idle event t segment written sealed :
  uses event = None → Frontier t segment written sealed →
    Frontier (event :: t) segment written sealed.
Proof.
  intros Hidle []. split; [by right|intros ??? [<-|?]%elem_of_cons; [done|eauto]..].
Qed.

Lemma unspent_idle event tail t : uses event = None → Unspent tail t → Unspent tail (event :: t).
Proof. intros ? []. split; auto using unrepeated_idle, frontier_idle. Qed.

Lemma unspent_none t : Unrepeated t → Unspent NO_TAIL t.
Proof. by split. Qed.

Lemma frontier_new t segment : Unrepeated t → Drawn segment ∉ t →
  Frontier (Drawn segment :: t) segment 0 0.
Proof.
  intros F Hnew. split; [left|..]; intros ??? [|H]%elem_of_cons; try done;
    destruct Hnew; by apply (unrepeated_drawn _ F _ _ H).
Qed.

Lemma frontier_seal t segment written sealed kind offset text next :
  Unrepeated t → Frontier t segment written sealed → sealed ≤ offset < next →
  Unrepeated (Sealed segment kind offset text :: t) ∧
  Frontier (Sealed segment kind offset text :: t) segment written next.
Proof.
  intros [?? Hdrawn] [? Hsealed ?] ?. split; split.
  - split; [|done]. intros ? ?%Hsealed. lia.
  - done.
  - intros event other [->|?]%elem_of_cons Huses; right; [by injection Huses as <-|eauto].
  - by right.
  - intros ??? [[= _ -> _]|?%Hsealed]%elem_of_cons; lia.
  - intros ??? [|]%elem_of_cons; [done|eauto].
Qed.

Lemma frontier_append t segment start sealed data answer :
  Unrepeated t → Frontier t segment start sealed → sealed ≤ start + len data →
  Unrepeated (Asked (Append segment start data) answer :: t) ∧
  Frontier (Asked (Append segment start data) answer :: t) segment (start + len data)
    (start + len data).
Proof.
  intros [?? Hdrawn] [? Hsealed Hwritten] ?. pose proof (len_nonneg data). split; split.
  - done.
  - by split.
  - intros event other [->|?]%elem_of_cons Huses; right; [by injection Huses as <-|eauto].
  - by right.
  - intros ??? [|?%Hsealed]%elem_of_cons; [done|lia].
  - intros ??? [[= -> -> _]|?%Hwritten]%elem_of_cons; lia.
Qed.

Section Nonces.
Context `{!Laws platform}.
Notation wp := (wp_if distinct_ids).
Notation kept action := (keeps distinct_ids (λ s t, Unspent (s_tail s) t) action).
Notation unspent := (λ _ s t, Unspent (s_tail s) t).

Lemma ask_kept request : uses (Asked request None) = None → kept (ask request).
Proof. intros ? s t ?. wp_go. by apply unspent_idle. Qed.

Lemma accepted_kept segment kind offset text : kept (note (Accepted segment kind offset text)).
Proof. intros s t ?. wp_go. by apply unspent_idle. Qed.

Lemma drop_tail_kept : kept (modify (set_s_tail NO_TAIL)).
Proof. intros s t []. wp_go. by apply unspent_none. Qed.

#[local] Hint Extern 1 (keeps _ _ (ask _)) => apply ask_kept; exact eq_refl : keeps.
#[local] Hint Resolve accepted_kept : keeps.
Ltac inline := repeat (keeps_step || exact drop_tail_kept || keeps_enter).

Lemma unseal_each_kept segment offset pages : kept (unseal_each segment offset pages).
Proof. revert offset. induction pages; intros; cbn [unseal_each]; repeat keeps_step. Qed.
#[local] Hint Resolve unseal_each_kept : keeps.

(** The tail is out of the state while it is used, so a failure burns it. *)
Lemma take_tail_fresh size s t :
  Unspent (s_tail s) t →
  wp (take_tail size)
    (λ tail s' t', tail_number (s_tail s') = 0 ∧ Unrepeated t' ∧
       Frontier t' (tail_segment tail) (tail_offset tail) (tail_offset tail)) unspent s t.
Proof.
  intros U. wp_enter. wp_go; [fields; destruct U; auto|].
  apply (wp_mono _ _ (λ _ s' t', tail_number (s_tail s') = 0 ∧ Unrepeated t') _ unspent); [|done|].
  { wp_enter. wp_go; fields; try by apply unspent_idle.
    - split; [done|]. apply unrepeated_idle; [done|apply U].
    - split; [done|apply U]. }
  intros _ s1 t1 [Hnone F]. wp_go.
  apply (wp_search _ (λ _ _ s' t', s' = s1 ∧ t' = t1)); [done| |intros [] ? ? [-> ->]; by wp_go].
  intros _ number _ [] ? ? _ [-> ->]. wp_go; [|done]. fields.
  match goal with H : assumed distinct_ids _ |- _ => destruct H end.
  auto using unrepeated_idle, frontier_new.
Qed.

Lemma append_at_fresh tail data sealed s t :
  tail_number (s_tail s) = 0 → Unrepeated t →
    Frontier t (tail_segment tail) (tail_offset tail) sealed →
  sealed ≤ tail_offset tail + len data → wp (append_at tail data) unspent unspent s t.
Proof.
  intros ? F B Hsealed. pose proof (λ answer, frontier_append _ _ _ _ data answer F B Hsealed)
    as Hnew.
  wp_enter. wp_go; fields; (split; [apply Hnew|]); [intros _; apply Hnew|done].
Qed.

Lemma seal_each_fresh segment written offset pages s t :
  Unrepeated t → Frontier t segment written offset →
  wp (seal_each segment offset pages)
    (λ data _ t', Unrepeated t' ∧ Frontier t' segment written (offset + len data)) (λ _ _ _,
      False) s t.
Proof.
  revert offset s t. induction pages as [|page pages IH]; intros offset s t F B; cbn [seal_each];
    wp_go.
  - by rewrite len_nil, Z.add_0_r.
  - pose proof (len_nonneg page).
    destruct (frontier_seal _ _ _ _ PAGE_MESSAGE offset page (offset + len page + TAG) F B); [lia|].
    wp_apply IH; [done..|]. intros more s' t' ?. wp_go.
    by rewrite len_app, encrypt_length, !Z.add_assoc.
Qed.

Lemma append_batch_kept texts size : kept (append_batch texts size).
Proof.
  intros s t ?. wp_enter. wp_step. wp_apply take_tail_fresh; [done..|].
  intros tail s1 t1 (Hnone & F & B). wp_go. wp_enter. wp_call seal_each_fresh; [done..|].
  intros data [F' B']. wp_step. wp_apply append_at_fresh; [exact Hnone|done..|].
  intros _ s2 t2. revert s2 t2.
  match goal with |- ∀ s t, _ → wp_if _ ?rest _ _ s t => change (kept rest) end. inline.
Qed.

Lemma nonce_touches : Touches distinct_ids (Unspent ∘ storage_tail).
Proof. split; intros; cbn [compose storage_tail]; [apply append_batch_kept|inline..]. Qed.

Lemma frame_fresh root offset text written sealed s t :
  encode_root root ≠ [] →
  Unrepeated t → Frontier t (place_segment (root_record root)) written sealed → sealed ≤ offset →
  wp (frame root offset text)
    (λ data _ t', len data = RECORD_START + len text + TAG ∧ Unrepeated t' ∧
       Frontier t' (place_segment (root_record root)) written (offset + len data)) (λ _ _ _,
         False) s t.
Proof.
  intros ? F B ?. pose proof (len_nonneg text). wp_enter. wp_go.
  rewrite !len_app, !encrypt_length, root_length by done. change (len MARK) with 16. split; [lia|].
  destruct (frontier_seal _ _ _ _ ROOT_MESSAGE (offset + ROOT_START) (encode_root root)
    (offset + RECORD_START) F B); [lia|].
  eapply frontier_seal; [done..|lia].
Qed.

Lemma settle_kept : kept settle.
Proof. inline. Qed.
#[local] Hint Resolve settle_kept : keeps.

Lemma write_commit_kept whole header version now : kept (write_commit whole header version now).
Proof.
  keeps_enter. do 2 (apply keeps_bind; [inline|intros _]).
  apply keeps_bind; [apply (flush_kept _ _ nonce_touches)|]. intros _ s t ?.
  wp_step. wp_apply take_tail_fresh; [done..|]. intros tail s1 t1 (Hnone & F & B). do 2 wp_step.
  apply (wp_mono _ _ (λ _ s' t', tail_number (s_tail s') = 0 ∧ t' = t1) _ unspent); [|done|].
  { wp_go; wp_skip; intros; by wp_go. }
  intros text s2 ? [Hnone' ->]. pose proof (len_nonneg text). wp_go; [done|].
  match goal with E : encode_anchor _ _ ≠ [] |- _ =>
    apply anchor_codec, anchored_root_fits in E as Hfits
  end.
  wp_call frame_fresh; [exact Hfits|exact F|exact B|done|done|]. intros first (Hfirst & F1 & B1).
  wp_go.
  wp_call frame_fresh; [exact Hfits|exact F1|exact B1|unfold spare_offset; fields; lia|done|].
  intros second (_ & F2 & B2). wp_step.
  wp_apply append_at_fresh; [exact Hnone'|exact F2|exact B2| |done|].
  { unfold spare_offset, pad, zeros. fields. rewrite !len_app, len_nil. unfold len at 4.
    rewrite replicate_length. lia. }
  intros _ s3 t3. revert s3 t3.
  match goal with |- ∀ s t, _ → wp_if _ ?rest _ _ s t => change (kept rest) end. inline.
Qed.
#[local] Hint Resolve write_commit_kept : keeps.

Lemma read_copy_kept segment kind offset size strict :
  kept (read_copy segment kind offset size strict).
Proof. inline. Qed.
#[local] Hint Resolve read_copy_kept : keeps.

Lemma perform_kept call : kept (perform call).
Proof.
  destruct (commits call) eqn:Hcommits; [|by apply (call_kept _ _ nonce_touches)].
  destruct call; try discriminate Hcommits; cbv beta iota delta [perform]; inline.
Qed.

Lemma run_unspent allowed process t :
  Run allowed process t → ids_distinct t → Unspent (from_option s_tail NO_TAIL process) t.
Proof.
  assert (Hcall : ∀ call s t result s' t', run (perform call) s t = (result, s', t') →
    ids_distinct t' → (ids_distinct t → Unspent (s_tail s) t) → Unspent (s_tail s') t').
  { intros call s t0 result s' t' Hrun Hids U.
    destruct (run_extends _ _ _ _ _ _ Hrun) as [events ->].
    pose proof (perform_kept call s t0 (U (throughout_earlier _ _ _ Hids))) as W.
    eapply wp_run in W; [|exact Hrun|exact Hids]. by destruct result. }
  induction 1 as [|process t _ IH|s t call result s' t' _ IH [] _ _ Hrun
    |s t call result s' t' _ IH _ _ Hrun| |];
    intros Hids.
  - apply unspent_none. split; [done..|by intros ?? ?%elem_of_nil].
  - apply unspent_none, unrepeated_idle, IH, Hids. done.
  - specialize (Hcall _ _ _ _ _ _ Hrun Hids IH).
    destruct result; [exact Hcall|apply unspent_none, Hcall].
  - exact (Hcall _ _ _ _ _ _ Hrun Hids IH).
  - auto.
  - auto.
Qed.

Lemma run_unrepeated allowed process t : Run allowed process t → ids_distinct t → Unrepeated t.
Proof. intros R H. apply (run_unspent _ _ _ R H). Qed.

Lemma run_is_sound allowed process t : Run allowed process t → ids_distinct t → unforged t →
  sound t.
Proof. intros R H ?. apply sound_iff. split_and!; [done..|apply (run_unrepeated _ _ _ R H)]. Qed.
End Nonces.
