(** The steps of a commit that touch neither rows nor pages. *)
From BesFS Require Export Journal.Quiet Journal.Journaled.

Definition halted_or_failed (exception : Exception) : Prop :=
  match exception with Halted _ | HostFailure => True | _ => False end.

(** Runs [action] if [b], as the generated code does. *)
Notation perhaps b action := (if b : bool then let! _ := action in ret tt else ret tt).

Section Steps.
Context `{!Laws platform} {losses : Losses}.
Notation never := (λ _ _ _, False).
Notation overflows := (λ exception _ _, exception = Overflow).

Lemma sync_segments_fails s t :
  wp sync_segments (λ _ _ _, True) (λ exception _ _, exception = HostFailure) s t.
Proof using.
  wp_enter. repeat lazymatch goal with
  | |- wp (loop _ _ _) _ _ _ _ => apply (wp_loop _ (λ _ _ _ _, True)); [|intros..]
  | |- _ => wp_step
  end; first [exact I|reflexivity].
Qed.

Lemma settle_spec wanted start s t :
  Vouched wanted start t → s_wanted s = s_anchored s ∨ saved_anchor wanted t (s_wanted s) →
  wp settle (λ _ s' t', Vouched wanted start t' ∧ s_anchored s' = s_wanted s)
    (λ exception _ t', Vouched wanted start t' ∧ halted_or_failed exception) s t.
Proof using.
  intros Hvouched Hwanted. wp_enter. wp_step. wp_enter. wp_go; [done|].
  wp_call_with ltac:(apply wp_and; [apply sync_segments_quiet, Hvouched|apply sync_segments_fails]).
  { by intros ? [? ->]. }
  assert (Hstill : s_wanted s = s_anchored s ∨ saved_anchor wanted (events ++ t) (s_wanted s)).
  { destruct Hwanted; [by left|right]. eapply saved_anchor_grow; [done|extends]. }
  clear Hvouched Hwanted. rename Hstill into Hwanted. intros _ [Hvouched _]. wp_go.
  all: try (split; [|done]; apply vouched_cons; [done|by destruct Hwanted]).
  all: lazymatch goal with |- wp (loop (sorted_keys ?doomed) _ _) _ _ _ _ =>
    apply (wp_loop_table _ (λ part s' t', Vouched wanted start t' ∧ s_anchored s' = s_wanted s ∧
      ∀ segment, part !! segment = None → s_doomed s' !! segment = doomed !! segment))
    end.
  { split_and!; [apply vouched_cons; [done|by destruct Hwanted]|done..]. }
  all: try lazymatch goal with |- _ ∧ _ => by split_and! end.
  all: try (intros ? ? (? & ? & _); by wp_go).
  all: intros part segment flag s1 t1 _ Hnew Hflag (? & ? & Hleft);
    rewrite <-Hleft in Hflag by done.
  all: wp_go; fields; split_and!; try done; try by apply vouched_cons.
  all: intros other []%lookup_insert_None; rewrite ?lookup_delete_ne by done; auto.
Qed.

Lemma take_tail_effect size s t :
  (∀ segment position, lost segment position → Drawn segment ∈ t) →
  spare_tail (s_segments s) (s_tail s) →
  wp (take_tail size)
    (λ tail s' _, tail_number (s_tail s') = 0 ∧ usable_tail (s_segments s') tail ∧
       (s_segments s' = s_segments s ∧ s_new_segments s' = s_new_segments s ∨
        s_segments s !! tail_number tail = None ∧ 0 < tail_number tail < NUMBERS ∧
        s_segments s' = <[tail_number tail := tail_segment tail]> (s_segments s) ∧
        s_new_segments s' = <[tail_number tail := tail_segment tail]> (s_new_segments s)))
    (λ exception s' _, spare_tail (s_segments s) (s_tail s') ∧ s_segments s' = s_segments s ∧
       s_new_segments s' = s_new_segments s ∧ (exception = NoRoom ∨ exception = HostFailure)) s t.
Proof using.
  intros Hlost Htail. wp_enter. wp_go.
  { fields. split_and!; [done|by apply Htail|by left]. }
  wp_enter. wp_go; [|by auto|].
  all: lazymatch goal with |- wp _ _ _ ?s1 ?t1 =>
    apply (wp_search_range _ (λ _ _ s' t', s' = s1 ∧ t' = t1));
      [by split| |intros _ ? ? [-> ->]; wp_go; fields; split_and!; by auto]
  end.
  all: intros number _ ? ? Hnumber [-> ->]; wp_go; [|by split]; fields.
  all: split_and!; [done| |right; split_and!; [done|lia|lia|done..]].
  all: split_and!; [apply lookup_insert|done|]; intros position ?%Hlost.
  all: eapply sound_drawn; [eassumption|]; by try right.
Qed.

Lemma switch_tails_effect b s t :
  wp (perhaps b switch_tails)
    (λ _ s' t', t' = t ∧ ∃ tail spare, s' = set_s_tail tail (set_s_other_tail spare s) ∧
       (tail = s_tail s ∧ spare = s_other_tail s ∨ tail = s_other_tail s ∧ spare = s_tail s))
    never s t.
Proof using.
  destruct b; wp_go; [wp_enter; wp_go|]; (split; [done|]).
  - exists (s_other_tail s), (s_tail s). split; [reflexivity|by right].
  - exists (s_tail s), (s_other_tail s). split; [by destruct s|by left].
Qed.

Lemma frame_effect root offset text s t :
  encode_root root ≠ [] →
  wp (frame root offset text)
    (λ _ s' t', s' = s ∧
       t' = Sealed (place_segment (root_record root)) RECORD_MESSAGE (offset + RECORD_START) text ::
         Sealed (place_segment (root_record root)) ROOT_MESSAGE (offset + ROOT_START)
           (encode_root root) :: t)
    never s t.
Proof using. intros ?. wp_enter. wp_go. by split. Qed.

Lemma append_at_tail kept tail sealed s t :
  usable_tail kept tail → spare_tail kept (s_tail s) →
  wp (append_at tail sealed) (λ _ s' _, spare_tail kept (s_tail s'))
    (λ exception s' _, spare_tail kept (s_tail s') ∧ exception = HostFailure) s t.
Proof using.
  intros (? & ? & ?) ?. wp_enter. wp_go; [|done]. intros _. fields.
  split_and!; [done| |done]. pose proof (len_nonneg sealed). fields. lia.
Qed.

Lemma queue_syncs_tails kept s t :
  let within s' := spare_tail kept (s_tail s') ∧ spare_tail kept (s_other_tail s') in
  within s → wp queue_syncs (λ _ s' _, within s') never s t.
Proof using. intros within ?. wp_enter. wp_go; first [assumption|by split]. Qed.

Lemma release_unkept_spec s t :
  s_kept s ⊆ s_segments s → wp release_unkept (λ _ s' _, s_segments s' = s_kept s) never s t.
Proof using.
  intros Hpart. wp_enter. wp_go.
  apply (wp_loop_table _ (λ part s' _, s_kept s' = s_kept s ∧ ∀ number,
    s_segments s' !! number =
      if part !! number then s_kept s !! number else s_segments s !! number)).
  - split; [done|]. intros. by rewrite lookup_empty.
  - intros part number segment s1 t1 _ Hnew Hsegment [Hsame Hleft].
    assert (s_segments s1 !! number = Some segment) by by rewrite Hleft, Hnew.
    do 2 wp_step. rewrite Hsame. wp_go; fields; (split; [done|]); intros other.
    all: destruct (decide (number = other)) as [<-|];
      [rewrite lookup_insert, ?lookup_delete|by rewrite ?lookup_delete_ne, lookup_insert_ne].
    all: try done. lazymatch goal with E : s_kept s !! number = Some _ |- _ =>
      pose proof (lookup_weaken _ _ _ _ E Hpart) end. congruence.
  - intros s1 t1 [_ Hleft]. wp_go.
    apply (wp_loop _ (λ _ _ s' _, s_segments s' = s_kept s)); [|intros; by wp_go..].
    apply map_eq. intros number. rewrite Hleft. destruct (s_segments s !! number) eqn:E; [done|].
    symmetry. by eapply lookup_weaken_None.
Qed.

Lemma checkpoint_record_spec home segment s t :
  s_segments s !! home = Some segment →
  let recounted s' :=
    ∀ other, default 0 (s_block_bytes s' !! other) = default 0 (s_block_bytes s !! other) in
  wp (checkpoint_record home)
    (λ record s' _, recounted s' ∧ s_kept s' = <[home := segment]> (s_kept s) ∧
       Says record (s_kept s') (s_nameless s) ∧ record_next_node record = s_next_node s ∧
       ∃ base, Checkpoint record base (s_block_bytes s') (s_lives s) (s_newer s) ∧
         base_index base = s_index s ∧ base_bookmarks base = s_bookmarks s)
    (λ exception s' _, recounted s' ∧ exception = Overflow) s t.
Proof using All.
  intros ? recounted. wp_enter. wp_go. set (kept := <[home := segment]> (s_kept s)).
  pose (steady s' := (s_nameless s', s_next_node s', s_lives s', s_newer s', s_index s',
    s_bookmarks s', s_kept s')).
  set (first := set_s_kept kept s).
  apply (wp_loop _ (λ _ _ s' _, steady s' = steady first ∧ recounted s')); [by split|..].
  { intros seen number rest _ s1 t1 [[? Hnumber] _]%sorted_keys_split [Hsame ?].
    replace kept with (s_kept s1) in Hnumber by exact (f_equal snd Hsame). by wp_go. }
  intros _ s1 t1 Hfirst. wp_go.
  apply (wp_loop_table _ (λ part s' _, (steady s' = steady first ∧ recounted s') ∧
    ∀ other, part !! other = None → s_leaving s' !! other = s_leaving s1 !! other)); [done|..].
  { intros part leaving flag s2 t2 _ Hnew Hflag [[Hsame Hcounts] Hleft].
    rewrite <-Hleft in Hflag by done.
    assert (default 1 (s_block_bytes s2 !! leaving) = 0 →
      is_Some (s_block_bytes s2 !! leaving) ∧ ∀ other,
      default 0 (delete leaving (s_block_bytes s2) !! other) = default 0 (s_block_bytes s !! other))
      as Hzero.
    { intros Hzero. split; [by destruct (s_block_bytes s2 !! leaving)|]. intros other.
      rewrite <-Hcounts. destruct (decide (leaving = other)) as [<-|];
        [|by rewrite lookup_delete_ne].
      rewrite lookup_delete. by destruct (s_block_bytes s2 !! leaving). }
    wp_go; try (exfalso; destruct Hzero as [[] _]; congruence); fields.
    all: split; [split; [exact Hsame|first [exact Hcounts|by refine (proj2 (Hzero _))]]|].
    all: intros other []%lookup_insert_None; rewrite ?lookup_delete_ne by done; auto. }
  intros s2 t2 [[[= <- <- <- <- <- <- Hkept] ?] _]. wp_go; try done.
  split_and!; [done|done|split; fields; eauto using segments_codec, numbers_codec|done|].
  eexists. split; [split; fields; [by apply base_codec|..]|done].
  - by apply sizes_codec.
  - by apply lives_codec.
  - by apply buckets_codec.
Qed.

Lemma changes_record_spec s t :
  wp changes_record
    (λ record _ _, Says record (s_new_segments s) (s_nameless s) ∧
       record_next_node record = s_next_node s ∧ record_previous record = root_record (s_root s) ∧
       decode_changes (record_rows record) = Some (s_uncommitted s)) overflows s t.
Proof using All.
  wp_enter. wp_go; try reflexivity.
  all: split_and!; [split|..]; fields; eauto using segments_codec, numbers_codec, changes_codec.
Qed.
End Steps.
