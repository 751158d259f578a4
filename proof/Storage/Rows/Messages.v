(** Whatever the host answers, a message or a block that is read is the one that was sealed. *)
From BesFS Require Export Rows.Contracts Rows.Rising.

Section Messages.
Context `{!Laws platform} {losses : Losses}.
Implicit Types (t : Trace) (segments : gmap Z bytes).

Definition unsealed_since (past t : Trace) : Prop :=
  past `suffix_of` t ∧ ∀ segment kind offset text,
    Sealed segment kind offset text ∈ t → Sealed segment kind offset text ∈ past.

Lemma unsealed_cons past event t :
  unsealed_since past t → match event with Sealed _ _ _ _ => False | _ => True end →
  unsealed_since past (event :: t).
Proof.
  intros [? Hseals] ?. split; [by apply suffix_cons_r|].
  intros ???? [<-|?]%elem_of_cons; [done|auto].
Qed.

(** The host's answer to a read of the first copy was not what it had taken. *)
Definition belied (place : Link) (kind : Z) (past t : Trace) : Prop :=
  ∀ segments text, cipher_correct → text ≠ [] → link_length place = len text →
    Kept segments past place kind text → misread segments t.

Lemma belied_later place kind past t t' :
  belied place kind past t → t `suffix_of` t' → belied place kind past t'.
Proof.
  intros Hlie ? segments text ????.
  destruct (Hlie segments text)
    as (number & segment & offset & data & answer & earlier & ? & ? & ?);
    [done..|]. exists number, segment, offset, data, answer, earlier. by split; [|split; [etrans|]].
Qed.

Lemma read_copy_spec past place kind offset strict s t :
  unsealed_since past t →
  wp (read_copy place kind offset strict)
    (λ found _ t', unsealed_since past t' ∧
       (len found ≠ 0 → Sealed (link_segment place) kind offset found ∈ past) ∧
       (len found = 0 → strict = true → offset = link_offset place → belied place kind past t'))
    (λ exception _ _, exception = HostFailure) s t.
Proof.
  intros Hpast.
  assert (Hlie : ∀ answer,
    default [] (decrypt (link_segment place) kind (link_offset place) (answer_data answer)) = [] →
    belied place kind past
      (Asked (Read (link_segment place) (link_offset place) (link_length place + TAG)) (Some answer)
         :: t)).
  { intros answer Hnothing segments text Hcipher ? -> [[number ?] Hstored].
    eexists number, _, _, _, answer, t. split_and!; [done| |eapply stored_grow; [exact Hstored|]|].
    - by rewrite encrypt_length.
    - destruct Hpast as [[? ->] _]. extends.
    - intros E. by rewrite E, Hcipher in Hnothing. }
  wp_enter. wp_go; try done.
  all: lazymatch goal with |- unsealed_since _ ?later ∧ _ =>
    assert (Hlater : unsealed_since past later) by by repeat apply unsealed_cons
  end.
  all: split; [done|]; split;
    [done || (intros _; apply Hlater, sound_accepted; [assumption|left])|].
  all: intros Hnothing%len_zero ? ->; try congruence.
  all: eapply belied_later; [apply (Hlie a); by rewrite Heqo|reflexivity || by apply suffix_cons_r].
Qed.

Lemma read_message_spec place kind both s t :
  wp (read_message place kind both)
    (λ text _ _, text ≠ [] ∧
       (Sealed (link_segment place) kind (link_offset place) text ∈ t ∨
        Sealed (link_segment place) kind (link_spare place) text ∈ t))
    (λ exception _ t', unread place kind t t' exception) s t.
Proof.
  set (good text := len text ≠ 0 →
    Sealed (link_segment place) kind (link_offset place) text ∈ t ∨
    Sealed (link_segment place) kind (link_spare place) text ∈ t).
  assert (Hfails : ∀ exception (s' : State) t',
    exception = HostFailure → unread place kind t t' exception) by (intros; by left).
  wp_enter. wp_step. wp_apply (read_copy_spec t); [done|exact Hfails|].
  intros first s1 t1 (? & ? & _).
  wp_straight. wp_through (λ text _ t', unsealed_since t t' ∧ good text).
  { wp_go; [|unfold good; tauto]. wp_apply (read_copy_spec t); [done|exact Hfails|].
    intros spare ?? (? & ? & _). wp_go; unfold good; tauto. }
  intros text s2 t2 [? Hgood]. unfold good in Hgood. wp_go; try (rewrite <-len_zero; tauto).
  wp_apply (read_copy_spec t); [done|exact Hfails|]. intros again s3 t3 (? & ? & Hlie).
  wp_go; try (rewrite <-len_zero; tauto).
  wp_call (read_copy_spec t); [done|intros; by left|]. intros last (? & ? & _).
  wp_go; try (rewrite <-len_zero; tauto).
  wp_enter. wp_go; [right; by left| |by left]. wp_enter.
  wp_go; do 2 right; (split; [done|]); eapply belied_later; eauto using suffix_cons_r, suffix_app_r.
Qed.

Lemma read_twice_spec segments place kind text both s t :
  Twice t place kind text → Kept segments t place kind text →
  wp (read_message place kind both) (λ found _ _, found = text)
    (λ exception _ t', storage_failure segments t' exception) s t.
Proof.
  intros [] ?. apply wp_assume. intros. wp_apply read_message_spec.
  - intros exception _ t' [->|[->|[-> Hlie]]]; [done..|]. intros ?. by eapply Hlie.
  - intros found _ _ [_ [?|?]]; by eapply sound_one_text.
Qed.

Lemma block_grow segments segments' t t' link rows :
  Block segments t link rows → segments ⊆ segments' → t ⊆ t' → Block segments' t' link rows.
Proof.
  intros (place & text & ? & ? & ? & [number ?] & ?) ??. exists place, text.
  split_and!; [done|by eapply twice_grow|done|].
  split; [eauto using lookup_weaken|by eapply stored_grow].
Qed.

(** What reading the tree keeps, whether it fails or not. *)
Definition Reading (before : Trace) (blocks : gmap bytes Rows) t : Prop :=
  before ⊆ t ∧ Remembers blocks t.

Lemma reading_later before blocks events t :
  Reading before blocks t → Reading before blocks (events ++ t).
Proof. intros []. split; [extends|]. eapply remembers_grow; [done|extends]. Qed.

Lemma make_room_for_spec link size is_leaf s t :
  Remembers (s_blocks s) t →
  wp (make_room_for link size is_leaf) (λ _ s' _, Remembers (s_blocks s') t) (λ _ _ _, False) s t.
Proof.
  intros ?. wp_enter. wp_go; try assumption; [|apply remembers_nothing]. wp_enter. wp_go.
  apply (wp_loop _ (λ _ _ s' _, Remembers (s_blocks s') t)); [done|intros; wp_go..]; try assumption.
  by apply map_Forall_delete.
Qed.

Lemma read_block_spec segments before link is_leaf rows s t :
  Block segments before link rows → Reading before (s_blocks s) t →
  wp (read_block link is_leaf)
    (λ found s' t', found = as_rows rows ∧ Reading before (s_blocks s') t')
    (λ exception s' t', Reading before (s_blocks s') t' ∧
    storage_failure segments t' exception) s t.
Proof.
  intros Hblock Hread. eapply block_grow in Hblock; [|reflexivity|apply Hread].
  pose proof (block_cached _ _ _ _ Hblock) as Hcached.
  destruct Hblock as (place & text & ? & ? & ? & ?). apply wp_assume. intros. wp_enter. wp_go.
  { split; [|exact Hread]. eapply cached_unique; [done|by apply Hread|done]. }
  wp_call read_twice_spec; [eassumption..|by split; [apply reading_later|]|]. intros ? ->.
  apply (reading_later _ _ events) in Hread as [? ?]. wp_go.
  wp_call make_room_for_spec; [assumption|done|]. intros _ ?. wp_go. fields.
  split; [done|]. split; [done|]. apply map_Forall_insert_2; [|assumption].
  apply (remembers_grow {[link := as_rows rows]} t) with (i := link);
    [by apply map_Forall_singleton|extends|apply lookup_singleton].
Qed.
End Messages.
