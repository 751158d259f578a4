(** Opening a commit whose records are durable raises no alarm, and only reads. *)
From BesFS Require Export Store.Commits Store.Calm.

Definition idle_since (start t : Trace) : Prop :=
  ∃ events, t = events ++ start ∧ Forall (λ event, is_idle event = true) events.

Lemma idle_since_ind (P : Trace → Prop) start t :
  idle_since start t → P start → (∀ event t, is_idle event = true → P t → P (event :: t)) → P t.
Proof. intros (events & -> & H) ??. induction H; cbn; auto. Qed.

Lemma is_idle_parts event : is_idle event = true →
  is_swap event = false ∧ is_removal event = false ∧ is_write event = false ∧
    is_unmap event = false.
Proof. unfold is_idle. rewrite negb_true_iff, !orb_false_iff. tauto. Qed.

Definition host_failure_or_bug (exception : Exception) : Prop :=
  match exception with HostFailure | Bug => True | _ => False end.

Section Opening.
Context `{!Laws platform}.

Lemma load_only_reads G root start s :
  wp_if G (load root) (λ _ s' t', idle_since start t' ∧ s_root s' = root)
    (λ _ s' t', idle_since start t' ∧ s_root s' = root) s start.
Proof.
  wp_enter. do 2 wp_step.
  match goal with |- wp_if _ ?rest _ _ _ _ =>
    enough (K : keeps G (λ s t, idle_since start t ∧ s_root s = root) rest) end.
  { apply K. split; [by exists []|done]. }
  repeat lazymatch goal with
  | |- keeps _ _ (ask _) => shelve
  | |- keeps _ _ (note _) => shelve
  | _ => keeps_step || keeps_enter
  end.
  Unshelve. all: intros ? ? [(events & -> & ?) ?]; wp_go; (split; [|done]).
  all: eexists (_ :: events); split; [done|by constructor].
Qed.

Context (table : gmap Z bytes) (Hcipher : cipher_correct).

Program Definition intact : Assumption :=
  {| assumed t := sound t ∧ append_only t ∧ honest t ∧ unremoved table t |}.
Next Obligation.
  intros events t (?%assumed_earlier & ?%throughout_earlier & ?%throughout_earlier & U).
  split_and!; [done..|]. intros ??? ?%(removed_later events). by eapply U.
Qed.
Notation wp := (wp_if intact).
Notation host_fails := (λ exception _ _, host_failure_or_bug exception).

Lemma read_frame_honest place offset strict text number s t :
  let segment := place_segment place in
  Sealed segment RECORD_MESSAGE (offset + RECORD_START) text ∈ t →
  place_length place = len text → table !! number = Some segment →
  wp (read_frame place offset strict)
    (λ found _ _, found = text ∨ found = [] ∧ ¬ (strict = true ∧
       durable t segment (offset + RECORD_START)
         (encrypt segment RECORD_MESSAGE (offset + RECORD_START) text)))
    host_fails s t.
Proof using All.
  intros segment Hsealed Hlength Hnumber. wp_enter. wp_go; try exact I.
  all: try match goal with H : assumed intact (Accepted _ _ _ _ :: _) |- _ =>
    destruct H as [S _]; left; eapply (sound_one_text _ _ _ _ _ _ S);
      [apply (sound_accepted _ _ _ _ _ S); left|by do 2 right] end.
  all: right; (split; [done|]); intros [? D]; try congruence.
  match goal with H : assumed intact _, E : decrypt _ _ _ _ = None |- _ =>
    destruct H as (_ & _ & [Hread _] & U); erewrite Hread, Hcipher in E; [done|..] end.
  - by rewrite encrypt_length, Hlength.
  - split; [|intros i byte E%D; fold segment; by rewrite E].
    intros R. apply (U _ _ Hnumber), removed_cons. by right.
Qed.

Lemma read_record_honest place depth s t :
  Records t table place depth →
  wp (read_record place) (λ record _ _, 1 < depth →
    Records t table (record_previous record) (depth - 1))
    host_fails s t.
Proof using All.
  intros [? ? number record Hnumber Hfirst Hspare Hlength Hdurable Hprevious].
  assert (Hsome : len (encode_record record) ≠ 0) by (rewrite len_zero; apply record_not_empty).
  wp_enter. wp_step. wp_call read_frame_honest; [done..|]. intros first Hone. wp_go.
  wp_call read_frame_honest; [apply elem_of_app; by right|done..|]. intros spare Htwo.
  assert (Hfound : ∀ text : bytes, text = encode_record record ∨ len text = 0 → len text ≠ 0 →
    decode_record text = Some record) by (intros ? [->|] ?; [apply record_codec|done]).
  assert (Hfirst' : first = encode_record record ∨ len first = 0) by (rewrite len_zero; tauto).
  assert (Hspare' : spare = encode_record record ∨ len spare = 0) by (rewrite len_zero; tauto).
  clear Hone Htwo. pose proof (Hfound _ Hfirst') as Hdecode.
  pose proof (Hfound _ Hspare') as Hdecode'. clear Hfirst' Hspare'.
  wp_go; try exact I; try (intuition congruence).
  wp_call read_frame_honest; [rewrite !elem_of_app; eauto|done..|]. intros text [E|[_ []]].
  - pose proof (record_codec record) as Hcodec. rewrite <-E in Hcodec, Hsome. by wp_go.
  - split; [done|]. rewrite app_assoc. apply durable_later; [|done]. rewrite <-app_assoc.
    match goal with H : assumed intact (_ ++ _ ++ t) |- _ => apply H end.
Qed.

Lemma load_honest root s t :
  records_of t table root → wp (load root) (λ _ _ _, True) host_fails s t.
Proof using All.
  intros R. wp_enter. wp_go.
  apply (wp_loop_range _ (λ i carried _ t', i < root_depth root →
    Records t' table carried.2 (root_depth root - i))).
  - intros _. by rewrite Z.sub_0_r.
  - intros i [records place] s1 t1 ? R1. wp_go.
    wp_call read_record_honest; [apply R1; lia|done|]. intros record Hprevious. wp_go. intros ?.
    rewrite Z.sub_add_distr. eapply records_later; [|done|apply Hprevious; lia].
    match goal with H : assumed intact _ |- _ => apply H end.
  - intros [records place] s1 t1 _. revert s1 t1.
    match goal with |- ∀ s t,
      wp_if _ ?rest _ _ s t => change (raises_only intact host_failure_or_bug rest) end.
    repeat raises_step.
Qed.
End Opening.
