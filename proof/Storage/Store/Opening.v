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

(** The journal's proofs exclude the other two. *)
Definition host_failure_or_bug (exception : Exception) : Prop :=
  match exception with HostFailure | Bug | Overflow => True | _ => False end.

Definition unremoved (table : gmap Z bytes) (t : Trace) : Prop :=
  ∀ number segment, table !! number = Some segment → ¬ removed t segment.

Section Opening.
Context `{!Laws platform}.

Section Idle.
Context (G : Assumption) (start : Trace).
Notation only_reads := (keeps G (λ _, idle_since start)).

Lemma read_message_only_reads link kind both : only_reads (read_message link kind both).
Proof.
  repeat first
    [ lazymatch goal with |- keeps _ _ (ask _) => idtac | |- keeps _ _ (note _) => idtac end;
      intros ? ? (events & -> & ?); wp_go; eexists (_ :: events); split; [done|by constructor]
    | keeps_step | keeps_enter ].
Qed.
#[local] Hint Resolve read_message_only_reads : keeps.

Lemma require_sealed_only_reads root : only_reads (require_sealed root).
Proof. repeat (keeps_step || keeps_enter). Qed.

Lemma read_records_only_reads root : only_reads (read_records root).
Proof. repeat (keeps_step || keeps_enter). Qed.

Lemma load_only_reads root : only_reads (load root).
Proof. repeat (keeps_step || keeps_enter). Qed.

Lemma open_only_reads anchor : only_reads (open_volume anchor).
Proof. repeat (keeps_step || keeps_enter). Qed.
End Idle.

Context (table : gmap Z bytes) (Hcipher : cipher_correct).

Program Definition intact : Assumption :=
  {| assumed t := sound t ∧ append_only t ∧ honest t ∧ unremoved table t |}.
Next Obligation.
  intros events t (?%assumed_earlier & ?%throughout_earlier & ?%throughout_earlier & U).
  split_and!; [done..|]. intros ??? ?%(removed_later events). by eapply U.
Qed.
Notation wp := (wp_if intact).
Notation host_fails := (λ exception _ _, host_failure_or_bug exception).

Lemma read_copy_honest segment first spare kind offset strict text number s t :
  Sealed segment kind offset text ∈ t → table !! number = Some segment →
  wp (read_copy (mkLink segment first spare (len text)) kind offset strict)
    (λ found _ _, found = text ∨ found = [] ∧
       ¬ (strict = true ∧ durable t segment offset (encrypt segment kind offset text)))
    host_fails s t.
Proof using All.
  intros Hsealed Hnumber. wp_enter. fields. wp_go; try exact I.
  all: try match goal with H : assumed intact (Accepted _ _ _ _ :: _) |- _ =>
    destruct H as [S _]; left; eapply (sound_one_text _ _ _ _ _ _ S);
      [apply (sound_accepted _ _ _ _ _ S); left|by repeat apply elem_of_list_further] end.
  all: right; (split; [done|]); intros [? D]; try congruence.
  match goal with H : assumed intact _, E : decrypt _ _ _ _ = None |- _ =>
    destruct H as (_ & _ & [Hread _] & U); erewrite Hread, Hcipher in E; [done|..] end.
  - by rewrite encrypt_length.
  - split; [|intros i byte E%D; by rewrite E].
    intros R. apply (U _ _ Hnumber), removed_cons. by right.
Qed.

Lemma read_framed_honest place kind start text s t :
  Lasting t table place kind start text →
  wp (read_framed place kind start (len text)) (λ found _ _, found = text) host_fails s t.
Proof using All.
  intros [[number Hnumber] Hfirst Hspare Hdurable Hsome]. rewrite <-len_zero in Hsome.
  wp_enter. wp_go. wp_enter. fields. cbn [orb]. wp_step.
  wp_call read_copy_honest; [done..|]. intros first Hone. wp_go.
  wp_call read_copy_honest; [by apply extends_app|done..|]. intros spare Htwo.
  assert (Hfirst' : first = text ∨ len first = 0) by (rewrite len_zero; tauto).
  assert (Hspare' : spare = text ∨ len spare = 0) by (rewrite len_zero; tauto).
  clear Hone Htwo. wp_go; try tauto.
  all: wp_call read_copy_honest; [by do 2 apply extends_app|done..|].
  all: intros found [->|[_ []]]; [by wp_go|].
  all: split; [done|]; rewrite app_assoc; apply durable_later; [|done]; rewrite <-app_assoc.
  all: match goal with H : assumed intact _ |- _ => apply H end.
Qed.

Lemma read_record_honest place depth s t :
  Records t table place depth →
  wp (read_record place)
    (λ record _ _, 1 < depth → Records t table (record_previous record) (depth - 1)) host_fails s t.
Proof using All.
  intros [? ? record Hlasting Hlength Hprevious]. wp_enter. rewrite Hlength. wp_step.
  wp_apply read_framed_honest; [done..|]. intros ? ? ? ->.
  rewrite record_codec by apply Hlasting. by wp_go.
Qed.

Lemma require_sealed_honest root s t :
  records_of t table root → wp (require_sealed root) (λ _ _ _, True) host_fails s t.
Proof using All.
  intros [_ Hlasting]. pose proof (lasting_text _ _ _ _ _ _ Hlasting) as Hfits.
  wp_enter. rewrite <-(root_length _ Hfits). wp_step.
  wp_apply read_framed_honest; [done..|]. intros ? ? ? ->. by wp_go.
Qed.

Lemma read_records_honest root s t :
  records_of t table root → wp (read_records root) (λ _ _ _, True) host_fails s t.
Proof using All.
  intros [R _]. wp_enter. wp_go.
  apply (wp_loop_range _ (λ i carried _ t', i < root_depth root →
    Records t' table carried.2 (root_depth root - i))).
  - intros _. by rewrite Z.sub_0_r.
  - intros i [records place] s1 t1 ? R1. wp_go.
    wp_call read_record_honest; [apply R1; lia|done|]. intros record Hprevious. wp_go.
    intros ?. rewrite Z.sub_add_distr. eapply records_later; [|done|apply Hprevious; lia].
    match goal with H : assumed intact _ |- _ => apply H end.
  - intros. by wp_go.
Qed.

Lemma load_honest root s t :
  records_of t table root → wp (load root) (λ _ _ _, True) host_fails s t.
Proof using All.
  intros ?. wp_enter. wp_go. wp_apply read_records_honest; [done..|].
  intros records s1 t1 _. revert s1 t1.
  match goal with |- ∀ s t, wp_if _ ?rest _ _ s t =>
    change (raises_only intact host_failure_or_bug rest)
  end. repeat raises_step.
Qed.

Lemma open_honest anchor root s t :
  anchored_root anchor = Some root → records_of t table root →
  wp (open_volume anchor) (λ _ _ _, True) host_fails s t.
Proof using All.
  intros ? R. wp_enter. wp_go. wp_call require_sealed_honest; [done..|]. intros _ _. wp_step.
  wp_apply load_honest; [|done|].
  - eapply records_of_later; [|done..]. match goal with H : assumed intact _ |- _ => apply H end.
  - intros. wp_go. wp_apply inherited_total; [done|]. intros. by wp_go.
Qed.
End Opening.
