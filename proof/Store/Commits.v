(** A commit is durable before the anchor is asked to name it. *)
From BesFS Require Export Store.Settling Data.Growth.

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

Definition with_commit (known : Commits) (root : Root) (table : gmap Z bytes) : Commits :=
  λ other segments, known other segments ∨ other = root ∧ segments = table.

Lemma durable_app t segment offset first second :
  durable t segment offset (first ++ second) →
  durable t segment offset first ∧ durable t segment (offset + len first) second.
Proof.
  intros D. split; intros i byte H; pose proof (item_range _ _ _ H); unfold len in *;
    rewrite <-?Z.add_assoc; apply D; rewrite item_nonneg in H |- * by lia.
  - by apply lookup_app_l_Some.
  - rewrite lookup_app_r, <-H by lia. f_equal. lia.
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
  - intros seen number _ released s1 t1 _ Hkept. wp_go; fields; rewrite ?lookup_insert_is_Some';
      intros [|]%elem_of_app; auto; rewrite elem_of_list_singleton in *; auto; congruence.
  - intros released s1 t1 Hkept. wp_go; try done. by apply Hkept, elem_of_sorted_keys.
Qed.

Section Commits.
Context `{!Laws platform} {losses : Losses} (known : Commits).
Notation wp := (wp_if orderly).

(** The anchor is about to be asked for a commit that it has never heard of. *)
Lemma anchor_commit made segments doomed root anchored wanted t epoch new table doomed' :
  encode_anchor epoch new ≠ [] → (∀ table, ¬ known new table) →
  Anchor known made segments doomed root anchored wanted t →
  encode_anchor epoch new ≠ wanted ∧
  Anchor (with_commit known new table) True table doomed' new anchored (encode_anchor epoch new) t.
Proof.
  intros Hcodec%anchor_codec Hnew [Hhistory Hwanted _ _ Hknown].
  assert (Hunheard : ¬ (anchored_root (encode_anchor epoch new) = None ∨
    offered t (encode_anchor epoch new))).
  { intros [|(? & other & ? & ?)%Hhistory]; [congruence|]. apply (Hnew other). congruence. }
  split; [|split].
  - intros <-. destruct Hwanted as [(? & other & ? & _)|[? _]]; [|congruence]. apply (Hnew other).
    congruence.
  - eapply history_more; [|done]. by left.
  - left. split; [done|]. exists table. split; [by right|done].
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
  order_of (with_commit known (s_root s) (s_segments s)) True s t ∧ s_wanted s ≠ wanted ∧
  records_of t (s_segments s) (s_root s) ∧ all_durable t.

Lemma settle_durably wanted s t :
  Durably wanted s t → wp settle (λ _, Durably wanted) (λ _, Durably wanted) s t.
Proof.
  intros (O & ? & ? & D).
  wp_call (wp_and _ _ _ _ _ _ _ _ (settle_in_order _ _ _ _ O) (settle_durable s t D));
    intros _ ?; unfold Durably; fields.
  all: match goal with H : assumed orderly _ |- _ => apply orderly_iff in H as [_ ?] end.
  all: split_and!; [tauto|done|by eapply records_of_later|tauto].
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
    unfold t1 in *. rewrite !app_assoc in *. eapply records_of_later; eauto. }
  apply (wp_mono _ _ (λ text s' t', t' = t1 ∧ order_of known made s' t' ∧ s_halt s' = RUNNING ∧
      s_wanted s' = s_wanted s ∧ s_segments s' !! tail_number tail = Some (tail_segment tail) ∧
      ∃ record, text = encode_record record ∧ text ≠ [] ∧
        if whole then is_Some (s_kept s' !! tail_number tail)
        else record_previous record = root_record (s_root s'))
    _ (λ _ s' t', order_of known made s' t' ∧ s_wanted s' = s_wanted s)); [|auto|].
  { wp_go; subst whole; [|wp_enter; wp_go; fields; eauto 9].
    wp_call checkpoint_keeps_home; [done..|]. intros record ?. wp_go; fields; eauto 9. }
  clearbody t1. clear -Hrecords1 Hmade Laws0.
  intros ? s1 ? (-> & O & Hrunning & <- & Htail & record & -> & Htext & Hrecord). clear s.
  wp_go; [auto|]. lazymatch goal with E : encode_anchor _ ?new ≠ [] |- _ =>
    rename E into Hanchor; set (root := new) in *
  end.
  pose proof (anchored_root_fits _ _ (anchor_codec _ _ Hanchor)) as Hfits.
  wp_call frame_in_order; [exact Hfits|exact O|done|]. clear O.
  intros first (O & Hroot & Hsealed & Hunsealed & ->). wp_step.
  wp_call frame_in_order; [exact Hfits|exact O|done|]. clear O.
  intros second (O & Hspare_root & Hspare & _). wp_step.
  wp_call append_at_in_order; [exact O|exact Htail|auto|]. clear O. intros _ (O & Hnumber & Howed).
  wp_step.
  wp_call sync_segments_in_order; [exact O|exact Hrunning|auto|]. clear O.
  intros _ (O & Hdurable & Hsame_tail & Hbytes).
  match goal with |- wp_if _ _ _ _ _ ?trace => set (t2 := trace) in * end.
  assert (Hnew : ∀ table, ¬ known root table).
  { intros table [R _]%Hrecords1. inversion R as [??? [_ Hold]]. exact (Hunsealed _ Hold). }
  lazymatch type of Howed with ∀ i byte, item ?data i = _ → _ =>
    assert (Hframes : durable t2 (tail_segment tail) (tail_offset tail) data)
  end.
  { intros i byte Hitem%Howed. rewrite <-Hbytes in Hitem.
    apply fmap_Some in Hitem as ([? state] & E & ->). by rewrite <-(Hdurable _ _ _ _ E). }
  apply durable_app in Hframes
    as [[[[_ Hroot_lasts]%durable_app Hlasts]%durable_app _]%durable_app _].
  rewrite len_app, encrypt_length, (root_length _ Hfits) in Hlasts.
  assert (Hchain : ∀ table, table !! tail_number tail = Some (tail_segment tail) →
    (whole = false → s_segments s1 ⊆ table) → records_of t2 table root).
  { intros table Hhome Hsub. split; [apply (records_at _ _ _ _ record); [|done|]|].
    - split; [by eexists|do 3 apply extends_app; exact Hsealed|do 2 apply extends_app; exact Hspare
        |exact Hlasts|exact Htext].
    - unfold root. fields. destruct whole; [lia|]. intros _. rewrite Hrecord, Z.add_simpl_r.
      destruct (anchor_wanted _ _ _ _ _ _ _ _ (order_anchor _ _ _ _ _ _ _ _ _ _ _ _ O))
        as [(_ & old & [? _]%Hrecords1 & ?)|]; [|tauto].
      match goal with H : assumed orderly t2 |- _ => apply orderly_iff in H as [_ A] end.
      unfold t2 in *. rewrite !app_assoc in A |- *. eapply records_later; [done|etrans; eauto|done].
    - split; [by eexists|do 3 apply extends_app; exact Hroot
        |do 2 apply extends_app; exact Hspare_root|exact Hroot_lasts|exact Hfits]. }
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
    destruct (anchor_commit _ _ _ _ _ _ _ (s_epoch s1) root (s_segments s') (s_doomed s')
      Hanchor Hnew A).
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
