(** A commit is durable before the anchor is asked to name it. *)
From BesFS Require Export Store.Settling.

Definition record_start (place : Place) : Z := place_offset place + RECORD_START.

Section Records.
Context {platform : Platform}.

(** The first copies of [depth] records, from [place] back, are durable in these segments. *)
Inductive Records (t : Trace) (table : gmap Z bytes) : Place → Z → Prop :=
| records_at place depth number record :
    table !! number = Some (place_segment place) →
    Sealed (place_segment place) RECORD_MESSAGE (record_start place) (encode_record record) ∈ t →
    Sealed (place_segment place) RECORD_MESSAGE (spare_offset place + RECORD_START)
      (encode_record record) ∈ t →
    place_length place = len (encode_record record) →
    durable t (place_segment place) (record_start place)
      (encrypt (place_segment place) RECORD_MESSAGE (record_start place) (encode_record record)) →
    (1 < depth → Records t table (record_previous record) (depth - 1)) →
    Records t table place depth.

Lemma records_later events t table more place depth :
  append_only (events ++ t) → table ⊆ more → Records t table place depth →
  Records (events ++ t) more place depth.
Proof.
  intros ??. induction 1.
  econstructor; [by eapply lookup_weaken|apply elem_of_app; by right..|done|by apply durable_later
    |done].
Qed.
End Records.

Notation records_of t table root := (Records t table (root_record root) (root_depth root)).

Definition with_commit (known : Commits) (root : Root) (table : gmap Z bytes) : Commits :=
  λ other segments, known other segments ∨ other = root ∧ segments = table.

Lemma item_middle {A} (before data after : list A) i x :
  item data i = Some x → item (before ++ data ++ after) (len before + i) = Some x.
Proof.
  intros H. pose proof (item_range _ _ _ H). unfold len in *. rewrite item_nonneg in H by lia.
  rewrite item_nonneg, lookup_app_r by lia. apply lookup_app_l_Some. rewrite <-H. f_equal. lia.
Qed.

Lemma segments_doom segments doomed number segment t :
  segments !! number = Some segment → Segments segments doomed t →
  Segments (delete number segments) (<[segment := true]> doomed) t.
Proof.
  intros Hin [[??] U Hdoomed ?]. split; [split|..|done].
  - intros ?? [_ ?]%lookup_delete_Some. eauto.
  - intros ??? [_ ?]%lookup_delete_Some [_ ?]%lookup_delete_Some. eauto.
  - intros ?? [_ ?]%lookup_delete_Some. by eapply U.
  - intros other [<-|[? Hout]%Hdoomed]%lookup_insert_is_Some'; (split; [eauto|]);
      intros ? [? Hother]%lookup_delete_Some; [eauto|by apply Hout in Hother].
Qed.

Lemma checkpoint_keeps_home {platform : Platform} G home s t :
  is_Some (s_segments s !! home) →
  wp_if G (checkpoint_record home) (λ _ s' _, is_Some (s_kept s' !! home))
    (λ exception _ _, True) s t.
Proof.
  intros Hhome. wp_enter. wp_go. wp_skip; [done|]. intros _ _. wp_go.
  apply (wp_loop _ (λ seen _ s' _, home ∈ seen → is_Some (s_kept s' !! home))).
  - by intros ?%elem_of_nil.
  - intros seen number _ [] s1 t1 _ Hkept. wp_go; fields; rewrite ?lookup_insert_is_Some';
      intros [|]%elem_of_app; auto; rewrite elem_of_list_singleton in *; auto; congruence.
  - intros [] s1 t1 Hkept. wp_go. by apply Hkept, elem_of_sorted_keys.
Qed.

Section Commits.
Context `{!Laws platform} {losses : Losses} (known : Commits).
Notation wp := (wp_if orderly).

(** The anchor is about to be asked for a commit that it has never heard of. *)
Lemma anchor_commit made segments doomed root anchored wanted t epoch new table doomed' :
  (∀ table, ¬ known new table) → Anchor known made segments doomed root anchored wanted t →
  encode_anchor epoch new ≠ wanted ∧
  Anchor (with_commit known new table) True table doomed' new anchored (encode_anchor epoch new) t.
Proof.
  intros Hnew [History Hwanted _ _ Hknown]. pose proof (anchor_codec epoch new) as Hcodec.
  assert (Hunheard : ¬ (anchored_root (encode_anchor epoch new) = None ∨
    offered t (encode_anchor epoch new))).
  { intros [|(? & other & ? & ?)%History]; [congruence|]. apply (Hnew other). congruence. }
  split; [|split].
  - intros <-. destruct Hwanted as [(? & other & ? & _)|[? _]]; [|congruence]. apply (Hnew other).
    congruence.
  - eapply history_more; [|done]. by left.
  - left. split; [done|]. exists table. split; [by right|done].
  - by intros _ ?%History.
  - by intros <-.
  - done.
Qed.

Lemma frame_in_order made root offset text s t :
  let segment := place_segment (root_record root) in
  order_of known made s t →
  wp (frame root offset text)
    (λ data s' t', order_of known made s' t' ∧
      Sealed segment RECORD_MESSAGE (offset + RECORD_START) text ∈ t' ∧
       (∀ other, Sealed segment RECORD_MESSAGE (offset + RECORD_START) other ∉ t) ∧
       ∃ before, data = before ++ encrypt segment RECORD_MESSAGE (offset + RECORD_START) text ∧
         len before = RECORD_START) (λ _ _ _, False) s t.
Proof.
  intros ? O. wp_enter. wp_go. split_and!; [by apply order_idle, order_idle|left|..].
  - intros other ?. match goal with H : assumed orderly _ |- _ => destruct H as [S _] end.
    apply (sound_new_nonce _ _ _ _ _ other S). by right.
  - eexists. split; [done|]. by rewrite len_app, encrypt_length, root_length.
Qed.

Definition Durably (wanted : bytes) (s : State) (t : Trace) : Prop :=
  order_of (with_commit known (s_root s) (s_segments s)) True s t ∧ s_wanted s ≠ wanted ∧
  records_of t (s_segments s) (s_root s) ∧ all_durable t.

Lemma settle_durably wanted s t :
  Durably wanted s t → wp settle (λ _, Durably wanted) (λ _, Durably wanted) s t.
Proof.
  intros (O & ? & ? & D).
  wp_call (wp_and _ _ _ _ _ _ _ _ (settle_in_order _ _ _ _ O) (settle_durable s t D));
    intros _ ?; unfold Durably; fields.
  all: match goal with H : assumed orderly _ |- _ => apply orderly_iff in H as [_ ?] end.
  all: split_and!; [tauto|done|by eapply records_later|tauto].
Qed.

Notation others s := (s_tail s, s_unsynced s, s_halt s, s_regions s, s_root s, s_anchored s,
  s_wanted s, s_kept s).

Lemma write_commit_in_order (made : Prop) whole header version now s t :
  order_of known made s t → (whole = false → made) →
  (∀ root table, known root table → records_of t table root) →
  wp (write_commit whole header version now) (λ _, Durably (s_wanted s))
    (λ exception s' t', exception = Bug ∨ order_of known made s' t' ∧ s_wanted s' = s_wanted s ∨
       Durably (s_wanted s) s' t') s t.
Proof.
  intros O Hmade Hrecords. wp_enter. wp_step. wp_enter. wp_go; [auto|].
  wp_call settle_in_order; [done|auto|]. clear O. intros _ [O Hrunning]. wp_step.
  wp_call flush_in_order; [exact O|auto|]. clear O. intros _ O. wp_step.
  wp_call take_tail_in_order; [exact O|auto|]. clear O. intros tail [O Htail].
  wp_step.
  match goal with |- wp_if _ _ _ _ _ ?trace => set (t1 := trace) in * end.
  assert (Hrecords1 : ∀ root table, known root table → records_of t1 table root).
  { intros. match goal with H : assumed orderly t1 |- _ => apply orderly_iff in H as [_ A] end.
    unfold t1 in *. rewrite !app_assoc in *. eapply records_later; eauto. }
  apply (wp_mono _ _ (λ text s' t', t' = t1 ∧ order_of known made s' t' ∧ s_halt s' = RUNNING ∧
      s_wanted s' = s_wanted s ∧ s_segments s' !! tail_number tail = Some (tail_segment tail) ∧
      ∃ record, text = encode_record record ∧
        if whole then is_Some (s_kept s' !! tail_number tail)
        else record_previous record = root_record (s_root s'))
    _ (λ _ s' t', order_of known made s' t' ∧ s_wanted s' = s_wanted s)); [|auto|].
  { wp_go; subst whole; [|wp_enter; wp_go; fields; eauto 8].
    wp_call checkpoint_keeps_home; [done..|]. intros record ?. wp_go. fields. eauto 8. }
  clearbody t1. clear -Hrecords1 Hmade Laws0.
  intros ? s1 ? (-> & O & Hrunning & <- & Htail & record & -> & Hrecord). clear s.
  wp_go. set (root := set_root_record _ _).
  wp_call frame_in_order; [exact O|done|]. clear O.
  intros first (O & Hsealed & Hunsealed & before & -> & Hbefore).
  wp_step. wp_call frame_in_order; [exact O|done|]. clear O. intros second (O & Hspare & _).
  wp_step.
  wp_call append_at_in_order; [exact O|exact Htail|auto|]. clear O. intros _ (O & Hnumber & Howed).
  wp_step.
  wp_call sync_segments_in_order; [exact O|exact Hrunning|auto|]. clear O.
  intros _ (O & Hdurable & Hsame_tail & Hbytes).
  match goal with |- wp_if _ _ _ _ _ ?trace => set (t2 := trace) in * end.
  assert (Hnew : ∀ table, ¬ known root table).
  { intros table R%Hrecords1. inversion R as [???? _ Hold]. exact (Hunsealed _ Hold). }
  assert (Hchain : ∀ table, table !! tail_number tail = Some (tail_segment tail) →
    (whole = false → s_segments s1 ⊆ table) → records_of t2 table root).
  { intros table Hhome Hsub. apply (records_at _ _ _ _ (tail_number tail) record);
      [done| | |done|..].
    - unfold t2. do 3 (apply elem_of_app; right). exact Hsealed.
    - unfold t2. do 2 (apply elem_of_app; right). exact Hspare.
    - intros i byte Hitem. apply (item_middle before _ (pad [] GAP ++ second)) in Hitem.
      rewrite <-!app_assoc in Howed. apply Howed in Hitem.
      rewrite <-Hbytes, Hbefore, Z.add_assoc in Hitem.
      apply fmap_Some in Hitem as ([? state] & E & ->). by rewrite <-(Hdurable _ _ _ _ E).
    - unfold root. fields. destruct whole; [lia|]. intros _. rewrite Hrecord, Z.add_simpl_r.
      destruct (anchor_wanted _ _ _ _ _ _ _ _ (order_anchor _ _ _ _ _ _ _ _ _ _ _ _ O))
        as [(_ & old & ?%Hrecords1 & ?)|]; [|tauto].
      match goal with H : assumed orderly t2 |- _ => apply orderly_iff in H as [_ A] end.
      unfold t2 in *. rewrite !app_assoc in A |- *. eapply records_later; [done|etrans; eauto|done].
      }
  clearbody t2 root. destruct O as [S Hin Y M A].
  match type of Hin with in_table _ ?last => match type of Y with Syncs ?unsynced ?halt _ =>
    pose (expected := (last, unsynced, halt, s_regions s1, root, s_anchored s1,
      encode_anchor (s_epoch s1) root, s_kept s1))
  end end.
  pose (ready s' := others s' = expected ∧ Segments (s_segments s') (s_doomed s') t2 ∧
    s_segments s' !! tail_number tail = Some (tail_segment tail) ∧
    (whole = false → s_segments s1 ⊆ s_segments s')).
  assert (Hfinal : ∀ s', ready s' → Durably (s_wanted s1) s' t2).
  { intros s' ([= Etail Eunsynced Ehalt Eregions Eroot Eanchored Ewanted _] & ? & Hhome & ?).
    unfold Durably. rewrite Etail, Eunsynced, Ehalt, Eregions, Eroot, Eanchored, Ewanted.
    destruct (anchor_commit _ _ _ _ _ _ _ (s_epoch s1) root (s_segments s') (s_doomed s') Hnew A).
    split_and!; [split; try assumption|done|auto|done]. intros Hz. specialize (Hin Hz).
    rewrite (Hsame_tail Hz), Hnumber in *. congruence. }
  wp_go.
  - apply (wp_loop _ (λ _ _ s' t', t' = t2 ∧ ready s')).
    + unfold ready. by fields.
    + intros _ number _ [] s2 ? _ (-> & Hothers & ? & ? & _). unfold ready.
      wp_go; try (by left); fields; split_and!; try assumption; try congruence;
        [by apply segments_doom|].
      subst whole. destruct Hrecord. injection Hothers. intros.
      by rewrite lookup_delete_ne by congruence.
    + intros [] s2 ? [-> Hready]. wp_go.
      wp_apply settle_durably; [apply Hfinal; unfold ready; fields; exact Hready|auto|intros;
        by wp_go].
  - wp_apply settle_durably; [apply Hfinal; unfold ready; by fields|auto|intros; by wp_go].
Qed.
End Commits.
