(** A commit is durable before the anchor is asked to name it. *)
From BesFS Require Export Store.Releasing Data.Growth.

Section Records.
Context {platform : Platform}.

(** The message was sealed [start] bytes into both frames, and its first copy is durable. *)
Record Lasting (t : Trace) (table : gmap Z bytes) (place : Place) kind start text : Prop := {
  lasting_segment : ∃ number, table !! number = Some (place_segment place);
  lasting_first : Sealed (place_segment place) kind (place_offset place + start) text ∈ t;
  lasting_spare : Sealed (place_segment place) kind (spare_offset place + start) text ∈ t;
  lasting_durable : durable t (place_segment place) (place_offset place + start)
    (encrypt (place_segment place) kind (place_offset place + start) text);
  lasting_text : text ≠ [];
}.

(** [depth] records, from [place] back, last in these segments. *)
Inductive Records (t : Trace) (table : gmap Z bytes) : Place → Z → Prop :=
| records_at place depth record :
    Lasting t table place RECORD_MESSAGE RECORD_START (encode_record record) →
    place_length place = len (encode_record record) →
    (1 < depth → Records t table (record_previous record) (depth - 1)) →
    Records t table place depth.

(** All the messages that opening this commit reads. *)
Definition records_of t table (root : Root) : Prop :=
  Records t table (root_record root) (root_depth root) ∧
  Lasting t table (root_record root) ROOT_MESSAGE ROOT_START (encode_root root).

Lemma lasting_later events t table more place kind start text :
  append_only (events ++ t) → table ⊆ more → Lasting t table place kind start text →
  Lasting (events ++ t) more place kind start text.
Proof.
  intros ?? [[number ?] ????].
  split; [exists number; by eapply lookup_weaken|apply elem_of_app; by right..|
    by apply durable_later|done].
Qed.

Lemma records_later events t table more place depth :
  append_only (events ++ t) → table ⊆ more → Records t table place depth →
  Records (events ++ t) more place depth.
Proof. intros ??. induction 1. econstructor; [by eapply lasting_later|done..]. Qed.

Lemma records_of_later events t table more root :
  append_only (events ++ t) → table ⊆ more → records_of t table root →
  records_of (events ++ t) more root.
Proof. intros ?? []. split; [by eapply records_later|by eapply lasting_later]. Qed.
End Records.

Definition with_commit (known : Commits) (root : Root) (table : gmap Z bytes)
    (lives : gmap bytes Life) : Commits :=
  λ other segments spans, known other segments spans ∨ other = root ∧ segments = table ∧
    spans = lives.

Lemma durable_app t segment offset first second :
  durable t segment offset (first ++ second) →
  durable t segment offset first ∧ durable t segment (offset + len first) second.
Proof.
  intros D. split; intros i byte H; pose proof (item_range _ _ _ H); unfold len in *;
    rewrite <-?Z.add_assoc; apply D; rewrite item_nonneg in H |- * by lia.
  - by apply lookup_app_l_Some.
  - rewrite lookup_app_r, <-H by lia. f_equal. lia.
Qed.

Lemma segments_release (segments kept : gmap Z bytes) (lives : gmap bytes Life)
    (leaving doomed doomed' : gmap bytes bool) t :
  Segments (guarded segments lives leaving) doomed t → kept ⊆ segments →
  (∀ segment, is_Some (leaving !! segment) → ¬ needs kept lives segment) →
  (∀ segment, is_Some (doomed' !! segment) →
     is_Some (doomed !! segment) ∨ is_Some (leaving !! segment)) →
  Segments (guarded kept lives ∅) doomed' t.
Proof.
  intros [Hpresent Hdoomed ?] Hsub Hleaving Hnew.
  assert (Hneeds : ∀ segment, guarded kept lives ∅ segment → needs kept lives segment).
  { by intros segment [|[? ?%lookup_empty_Some]]. }
  assert (Hheld : ∀ segment, guarded kept lives ∅ segment → guarded segments lives leaving segment).
  { intros segment ?%Hneeds. eapply guarded_grow; [done|by left]. }
  split; [intros ??; auto| |done]. intros segment [[]%Hdoomed|Hin]%Hnew; [auto|].
  split; [apply Hpresent; by right|]. intros ?%Hneeds. by apply Hleaving in Hin.
Qed.

(** The part of [append_commit] that follows its settling. *)
Definition commit_settled {platform : Platform} whole strict header version now : M unit :=
  ltac:(
    lazymatch eval cbv beta delta [append_commit] in
      (append_commit whole strict header version now) with
    | bind require_writable (λ _, bind settle (λ _, ?rest)) => exact rest
    end).

Section Commits.
Context `{!Laws platform} {losses : Losses} (known : Commits).
Notation wp := (wp_if orderly).

(** The anchor is about to be asked for a commit that it has never heard of. *)
Lemma anchor_commit made segments held doomed root anchored wanted t epoch new table lives leaving
    doomed' :
  encode_anchor epoch new ≠ [] → (∀ table lives, ¬ known new table lives) →
  Anchor known made segments held doomed root anchored wanted t →
  encode_anchor epoch new ≠ wanted ∧
  Anchor (with_commit known new table lives) True table (guarded table lives leaving) doomed' new
    anchored (encode_anchor epoch new) t.
Proof.
  intros Hcodec%anchor_codec Hnew [Hhistory Hwanted _ _ Hknown].
  assert (Hunheard : ¬ (anchored_root (encode_anchor epoch new) = None ∨
    offered t (encode_anchor epoch new))).
  { intros [|(? & other & spans & ? & ?)%Hhistory]; [congruence|].
    apply (Hnew other spans). congruence. }
  split; [|split].
  - intros <-. destruct Hwanted as [(? & other & spans & ? & _)|[? _]]; [|congruence].
    apply (Hnew other spans). congruence.
  - eapply history_more; [|done]. by left.
  - left. split; [done|]. exists table, lives. split_and!; [by right|by left|done].
  - by intros _ ?%Hhistory.
  - by intros <-.
  - done.
Qed.

Lemma frame_in_order made root offset text s t :
  let segment := place_segment (root_record root) in
  encode_root root ≠ [] → order_of known made s t →
  wp (frame root offset text)
    (λ data s' t', order_of known made s' t' ∧
       Sealed segment ROOT_MESSAGE (offset + ROOT_START) (encode_root root) ∈ t' ∧
       Sealed segment RECORD_MESSAGE (offset + RECORD_START) text ∈ t' ∧
       (∀ other, Sealed segment RECORD_MESSAGE (offset + RECORD_START) other ∉ t) ∧
       data = (MARK ++ encrypt segment ROOT_MESSAGE (offset + ROOT_START) (encode_root root)) ++
         encrypt segment RECORD_MESSAGE (offset + RECORD_START) text) (λ _ _ _, False) s t.
Proof.
  intros ?? O. wp_enter. wp_go.
  split_and!; [by apply order_idle, order_idle|right; left|left| |done].
  intros other ?. match goal with H : assumed orderly _ |- _ => destruct H as [S _] end.
  apply (sound_new_nonce _ _ _ _ _ other S). by right.
Qed.

Definition Durably (wanted : bytes) (s : State) (t : Trace) : Prop :=
  order_of (with_commit known (s_root s) (s_segments s) (s_lives s)) True s t ∧
  s_wanted s ≠ wanted ∧ records_of t (s_segments s) (s_root s) ∧ all_durable t.

(** The anchor has not heard of the commit, which will be durable once [s_syncing] is. *)
Definition Appended (wanted : bytes) (s : State) (t : Trace) : Prop :=
  order_of (with_commit known (s_root s) (s_segments s) (s_lives s)) True s t ∧
  s_wanted s ≠ wanted ∧ Rests known t ∧ queued (s_syncing s) t ∧
  ∀ events, append_only (events ++ t) → saves (s_syncing s) t (events ++ t) →
    records_of (events ++ t) (s_segments s) (s_root s).

Lemma settle_appended wanted s t :
  Appended wanted s t →
  wp settle (λ _, Durably wanted) (λ _ s' t', Appended wanted s' t' ∨ Durably wanted s' t') s t.
Proof.
  intros (O & ? & ? & Hqueued & Hrecords).
  assert (Hdurable : ∀ t', saves (s_syncing s) t t' → (∀ segment position,
    is_Some (owed t' segment position) → is_Some (owed t segment position)) → all_durable t').
  { intros t' Hsaves Hold segment position byte state E.
    destruct (Hold segment position) as [[??] Eold]; [by eexists|].
    rewrite (Hsaves _ _ _ _ Eold (Hqueued _ _ _ _ Eold)) in E. congruence. }
  wp_call (wp_and _ _ _ _ _ _ _ _ (settle_in_order _ _ _ _ O)
    (settle_appends_nothing t s t (λ _ _, id))); unfold Appended, Durably; fields.
  all: match goal with H : assumed orderly _ |- _ => apply orderly_iff in H as [_ A] end; cycle 1.
  { intros _ [(? & _ & ?) ?]. auto 6. }
  intros _ [[? [[-> Hroutine]|?]] Hold]; [left|right; auto 6].
  split_and!; [done|done|by eapply rests_routine|..].
  - intros segment position byte state E.
    destruct (Hold segment position) as [[??] Eold]; [by eexists|].
    destruct (Hqueued _ _ _ _ Eold) as [->|]; [left|by right].
    rewrite (durable_stays _ _ _ _ _ A Eold) in E. congruence.
  - intros later ? ?%(saves_earlier _ _ _ _ A Hroutine). rewrite app_assoc in *. auto.
Qed.

Lemma switch_in_order made (P : Tail → Prop) (apart : bool) (Q : unit → _ → _ → Prop) X s t :
  order_of known made s t → P (s_tail s) → P (s_other_tail s) →
  (∀ tail other, let s' := set_s_other_tail other (set_s_tail tail s) in
     order_of known made s' t → P tail → P other → Q tt s' t) →
  wp (if apart then let! _ := switch_tails in ret tt else ret tt) Q X s t.
Proof.
  intros O ?? HQ. wp_go.
  - wp_enter. wp_go. apply HQ; [|done..]. destruct O. by split.
  - replace s with (set_s_other_tail (s_other_tail s) (set_s_tail (s_tail s) s)) by by destruct s.
    by apply HQ.
Qed.

Lemma commit_settled_in_order (made : Prop) whole strict header version now s t :
  order_of known made s t → s_halt s = RUNNING → (whole = false → made) →
  (∀ root table lives, known root table lives → records_of t table root) →
  wp (commit_settled whole strict header version now) (λ _, Appended (s_wanted s))
    (λ exception s' t', exception = Bug ∨ order_of known made s' t' ∧ s_wanted s' = s_wanted s) s t.
Proof.
  intros O Hrunning Hmade Hrecords. wp_enter. wp_step.
  wp_call flush_in_order; [exact O|auto|]. clear O. intros _ O. wp_step.
  wp_skip; [auto|]. intros _ _. wp_step.
  pose (going s' t' := order_of known made s' t' ∧ s_halt s' = RUNNING ∧ s_wanted s' = s_wanted s ∧
    t `suffix_of` t').
  pose (failed (_ : Exception) s' t' := order_of known made s' t' ∧ s_wanted s' = s_wanted s).
  pose (stays (kept : gmap Z bytes) tail :=
    whole = true → tail_number tail ≠ 0 → is_Some (kept !! tail_number tail)).
  apply (wp_mono _ _ (λ _ s' t', going s' t' ∧ (whole = true → s_kept s' ⊆ s_segments s') ∧
    stays (s_kept s') (s_tail s') ∧ stays (s_kept s') (s_other_tail s')) _ failed); [|auto|].
  { unfold going, failed, stays. wp_go; subst whole.
    - wp_call choose_kept_in_order; [exact O|done|]. intros _ (O' & ? & ? & Hone & Htwo). wp_go.
      fields. split_and!; [exact O'|congruence|done|rewrite !app_assoc; by eexists|done|..].
      + intros _ ?%Hone. by eexists.
      + intros _ ?%Htwo. by eexists.
    - fields. split_and!; [exact O|done|done|by eexists|done..]. }
  clear -Hrecords Hmade Laws0 failed.
  intros _ s0 t0 ((O & Hrunning & Hwanted & [before ->]) & Hsub & Hone & Htwo).
  repeat lazymatch goal with
  | |- wp_if _ (if _ then _ else _) _ _ _ _ => fail
  | _ => wp_step
  end. generalize (bool_decide ((if whole then key_count (s_newer s0)
    else key_count (s_uncommitted s0)) > FEW_ROWS)). intros apart.
  apply (switch_in_order made (stays (s_kept s0))); [done..|]. clear O Hone Htwo.
  intros current other ? O _ Hother. subst s'. wp_step.
  wp_call take_tail_in_order; [exact O|auto|]. clear O. intros tail (O & Htail & Hgrown). wp_step.
  match goal with |- wp_if _ _ _ _ _ ?trace => set (t1 := trace) in * end.
  assert (Hrecords1 : ∀ root table lives, known root table lives → records_of t1 table root).
  { intros. match goal with H : assumed orderly t1 |- _ => apply orderly_iff in H as [_ A] end.
    unfold t1 in *. rewrite !app_assoc in *. eapply records_of_later; eauto. }
  apply (wp_mono _ _ (λ text s' t', t' = t1 ∧ order_of known made s' t' ∧ s_halt s' = RUNNING ∧
      s_wanted s' = s_wanted s ∧ s_segments s' !! tail_number tail = Some (tail_segment tail) ∧
      stays (s_kept s') (s_other_tail s') ∧ ∃ record, text = encode_record record ∧ text ≠ [] ∧
        if whole then s_kept s' !! tail_number tail = Some (tail_segment tail) ∧
          s_kept s' ⊆ s_segments s' ∧
          ∀ segment, is_Some (s_leaving s' !! segment) → ¬ needs (s_kept s') (s_lives s') segment
        else record_previous record = root_record (s_root s')) _ failed); [|auto|].
  { unfold failed. wp_go; subst whole.
    - assert (s_kept s0 ⊆ s_segments u) by (etrans; [by apply Hsub|done]).
      wp_call checkpoint_record_in_order; [exact O|done|exact Htail|done|].
      intros record (O' & Ekept & ?). wp_go; [done|]. fields. do 5 (split; [done|]).
      split; [intros _ ?; rewrite Ekept, lookup_insert_is_Some'; auto|]. exists record.
      split_and!; [done|done|by rewrite Ekept, lookup_insert| |done].
      rewrite Ekept. by apply insert_subseteq_l.
    - wp_enter. wp_go; fields; try done. all: do 6 (split; [done|]); by eexists. }
  clearbody t1. clear -Hrecords1 Hmade Laws0.
  intros ? s1 ? (-> & O & Hrunning & <- & Htail & Hother & record & -> & Htext & Hrecord). clear s.
  wp_go; [auto|]. lazymatch goal with E : encode_anchor _ ?new ≠ [] |- _ =>
    rename E into Hanchor; set (root := new) in *
  end.
  pose proof (anchored_root_fits _ _ (anchor_codec _ _ Hanchor)) as Hfits.
  wp_call frame_in_order; [exact Hfits|exact O|done|]. clear O.
  intros first (O & Hroot & Hsealed & Hunsealed & ->). wp_step.
  wp_call frame_in_order; [exact Hfits|exact O|done|]. clear O.
  intros second (O & Hspare_root & Hspare & _). wp_step.
  wp_call append_at_in_order; [exact O|exact Htail|auto|]. clear O. intros _ (O & Hnumber & Howed).
  wp_step. apply (switch_in_order made (stays (s_kept s1))); [exact O| |exact Hother|].
  { fields. intros -> _. rewrite Hnumber. eexists. apply Hrecord. }
  clear O Hother. intros one two ? O Hone Htwo. subst s'. wp_step.
  wp_call queue_syncs_in_order; [exact O|exact Hrunning|done|]. clear O.
  intros _ (O & Hqueued & Hsame_one & Hsame_two). pose proof (order_rests O) as Hrests.
  match goal with |- wp_if _ _ _ _ _ ?trace => set (t2 := trace) in * end.
  lazymatch type of Hqueued with queued ?segments _ => set (syncing := segments) in * end.
  assert (Hnew : ∀ table lives, ¬ known root table lives).
  { intros table ? [R _]%Hrecords1. inversion R as [??? [_ Hold]]. exact (Hunsealed _ Hold). }
  destruct O as [S Hin_one Hin_two Y M A].
  assert (Hchain : ∀ table, table !! tail_number tail = Some (tail_segment tail) →
    (whole = false → s_segments s1 ⊆ table) → ∀ later, append_only (later ++ t2) →
    saves syncing t2 (later ++ t2) → records_of (later ++ t2) table root).
  { intros table Hhome Hsub later Honly Hsaves.
    lazymatch type of Howed with ∀ i byte, item ?data i = _ → _ =>
      assert (Hframes : durable (later ++ t2) (tail_segment tail) (tail_offset tail) data)
    end.
    { intros i byte ([? state] & E & ->)%Howed%fmap_Some.
      exact (Hsaves _ _ _ _ E (Hqueued _ _ _ _ E)). }
    apply durable_app in Hframes
      as [[[[_ Hroot_lasts]%durable_app Hlasts]%durable_app _]%durable_app _].
    rewrite len_app, encrypt_length, (root_length _ Hfits) in Hlasts.
    split; [apply (records_at _ _ _ _ record); [|done|]|].
    - split; [by eexists|do 3 apply extends_app; exact Hsealed|do 2 apply extends_app; exact Hspare
        |exact Hlasts|exact Htext].
    - unfold root. fields. destruct whole; [lia|]. intros _. rewrite Hrecord, Z.add_simpl_r.
      destruct A as [_ [(_ & old & ? & [? _]%Hrecords1 & _ & ?)|] _ _ _]; [|tauto].
      unfold t2 in *. rewrite !app_assoc in Honly |- *.
      apply (records_later _ _ old); [done|trans (s_segments s1); auto|done].
    - split; [by eexists|do 3 apply extends_app; exact Hroot
        |do 2 apply extends_app; exact Hspare_root|exact Hroot_lasts|exact Hfits]. }
  clearbody t2 root. pose proof (λ table leaving doomed, anchor_commit _ _ _ _ _ _ _ _ (s_epoch s1)
    root table (s_lives s1) leaving doomed Hanchor Hnew A) as Hcommit.
  wp_go; subst whole.
  - destruct Hrecord as (Hhome & Hsub & Hleaving).
    assert (Hstays : ∀ last old, in_table (s_segments s1) last → stays (s_kept s1) old →
      (tail_number last ≠ 0 → last = old) → in_table (s_kept s1) last).
    { intros last old Hin Hold Hsame Hopen. rewrite <-(Hsame Hopen) in Hold.
      destruct (Hold eq_refl Hopen) as [? E]. by rewrite <-Hin, (lookup_weaken _ _ _ _ E Hsub). }
    wp_call release_unkept_dooms; [exact Hsub|auto|]. intros _ (Esegments & Eleaving & Hdoomed).
    wp_go. unfold Appended. fields. rewrite Esegments, Eleaving.
    split_and!; [|by apply (Hcommit ∅ ∅ ∅)|done|done|by apply Hchain].
    split; [by eapply segments_release|by eapply Hstays|by eapply (Hstays _ two)|done|done|].
    apply Hcommit.
  - unfold Appended. fields.
    split_and!; [|by apply (Hcommit ∅ ∅ ∅)|done|done|by apply Hchain].
    split; [done..|apply Hcommit].
Qed.

(** The records of what is [known] need be durable only once the commit before has been synced. *)
Definition Awaited (syncing : list bytes) (t : Trace) : Prop :=
  ∀ events root table lives, append_only (events ++ t) → saves syncing t (events ++ t) →
    known root table lives → records_of (events ++ t) table root.

(** How a call that may commit can leave the store. *)
Definition Outcome (made : Prop) (s : State) (t : Trace) (s' : State) (t' : Trace) : Prop :=
  order_of known made s' t' ∧ Progress (s_syncing s) t (s_syncing s') t' ∨
  saves (s_syncing s) t t' ∧ (Appended (s_wanted s) s' t' ∨ Durably (s_wanted s) s' t').

Lemma append_commit_in_order (made : Prop) whole strict header version now s t :
  order_of known made s t → (whole = false → made) → Awaited (s_syncing s) t →
  wp (append_commit whole strict header version now)
    (λ _ s' t', saves (s_syncing s) t t' ∧ Appended (s_wanted s) s' t')
    (λ exception s' t', exception = Bug ∨ Outcome made s t s' t') s t.
Proof.
  intros O Hmade Hrecords. unfold Outcome.
  change (append_commit whole strict header version now) with (let! _ := require_writable in
    let! _ := settle in commit_settled whole strict header version now).
  wp_step. wp_enter. wp_go; [auto using no_progress|].
  wp_call settle_in_order; [exact O|auto|]. clear O. intros _ (O & Hrunning & Hsaves).
  match goal with H : assumed orderly _ |- _ => apply orderly_iff in H as [_ A] end.
  apply (wp_saves _ _ _ _ _ _ _ Hsaves).
  wp_apply (commit_settled_in_order made);
    [exact O|exact Hrunning|exact Hmade|intros ???; by apply Hrecords|unfold Progress; tauto|done].
Qed.

Lemma write_commit_in_order (made : Prop) whole strict header version now s t :
  order_of known made s t → (whole = false → made) → Awaited (s_syncing s) t →
  wp (write_commit whole strict header version now)
    (λ _ s' t', saves (s_syncing s) t t' ∧ Durably (s_wanted s) s' t')
    (λ exception s' t', exception = Bug ∨ Outcome made s t s' t') s t.
Proof.
  intros. wp_enter. wp_step. wp_apply (append_commit_in_order made); [assumption..|done|].
  intros _ s1 t1 [Hsaves Happended]. apply (wp_saves _ _ _ _ _ _ _ Hsaves). wp_step.
  wp_apply settle_appended; [exact Happended|unfold Outcome; tauto|intros; by wp_go].
Qed.
End Commits.
