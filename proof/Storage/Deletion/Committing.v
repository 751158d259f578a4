(** Committing keeps the invariant. *)
From BesFS Require Export Deletion.Settling Deletion.Releasing.

Section Committing.
Context `{!Laws platform} (outside : list bytes) (whole : Trace).
Notation wp := (wp_if (on_course whole)).
Notation Backed := (Backed outside whole).
Notation Running := (Running outside whole).
Notation Writing := (Writing outside whole).
Notation Between := (Between outside whole).
Notation Ready := (Ready outside whole).

(** * The record *)

(** The record names only what is held, and remembers only what the process may hand on. *)
Record Describes (checkpoint : bool) record older kept (b : Books) t : Prop := {
  describes_previous : twice t (record_previous record) older;
  describes_depth : (if checkpoint then 1 else root_depth (last_root b) + 1) = 1 + len older;
  describes_within : within (record :: older) (numbered b);
  describes_lists segment : lists (record :: older) segment → held b segment;
  describes_recalls segment : recalls (record :: older) segment → owned t (anchored b) segment;
  describes_rest :
    if checkpoint then older = [] ∧ Checkpoints record kept b ∧
      ∀ segment, is_Some (leaving b !! segment) → owned t (anchored b) segment
    else Tracks (record :: older) b t;
}.

Lemma tracks_more record part records b t :
  decode_segments (record_segments record) = Some part → part ⊆ numbered b → records ≠ [] →
  Tracks records b t → Tracks (record :: records) b t.
Proof.
  intros ??? [Hwithin Hretained Hheld]. destruct records as [|next records]; [done|]. split.
  - intros ?? [->|]%elem_of_cons ?; [by simplify_eq|by eapply Hwithin].
  - exact Hretained.
  - intros ? [|[(older & table & number & ? & ?)|]]%Hheld; [by left|right; left|by right; right].
    exists older, table, number. by split; [right|].
Qed.

Lemma changes_record_spec victims version records kept s t :
  Writing false victims version records (books s) t →
  wp changes_record (λ record _ _, Describes false record records kept (books s) t)
    (λ _ _ _, True) s t.
Proof.
  intros [[_ ? _ Hhistory Hdoomed] _ [T (Hdepth & ? & ?) Hrecalls]]. project. wp_enter.
  wp_go; try exact I; set (record := mkRecord _ _ _ _ _ _ _ _ _).
  all: apply (tracks_more record (s_new_segments s)) in T; [|by apply segments_codec|done..].
  all: split; [done|project; lia|apply T|intros ?; by eapply tracks_lists| |done].
  - intros segment [[?%elem_of_sorted_keys|?]|[]]; [by apply Hdoomed|by apply Hhistory; right|].
    destruct Hrecalls as [|[]]; [auto|done].
  - intros segment [[]%covers_nothing|[]]. destruct Hrecalls as [|[]]; [auto|done].
Qed.

Lemma checkpoint_describes record kept b t :
  Backed b t → Checkpoints record kept b →
  (∀ segment, is_Some (leaving b !! segment) → owned t (anchored b) segment) →
  Describes true record [] kept b t.
Proof.
  intros [_ _ _ Hhistory Hdoomed] C ?. pose proof C as [?? Hlives _ E].
  assert (within [record] (numbered b)) by (intros ?? ->%elem_of_list_singleton ?; by simplify_eq).
  split; [done..| | |done].
  - intros ? [|?%Hlives]; [left; by eapply tabled_within|right; by left].
  - intros segment. cbn [recalls]. rewrite E.
    intros [[[?%elem_of_sorted_keys|?%elem_of_sorted_keys]%elem_of_app|]|[_ []]];
      [by apply Hdoomed|auto|]. apply Hhistory. by right.
Qed.

Lemma record_spec alive (checkpoint : bool) victims version records home s t :
  Ready alive checkpoint victims version records (if checkpoint then s_kept s else ∅) (books s) t →
  wp (if checkpoint then
        let! record := checkpoint_record home in
        let! text := encoded (encode_record record) in ret text
      else let! record := changes_record in let! text := encoded (encode_record record) in ret text)
    (λ text s' t', Between alive (books s') t' ∧ Backed (books s') t' ∧
       s_epoch s' = s_epoch s ∧ s_anchored s' = s_anchored s ∧ text ≠ [] ∧ ∃ record,
       text = encode_record record ∧
       Describes checkpoint record (if checkpoint then [] else records) (s_kept s') (books s') t')
    (λ _ s' t', Between alive (books s') t') s t.
Proof.
  intros (B & W & ?). destruct checkpoint; wp_go.
  - assert (Htrim : ∀ less, Trimmed (books s) less →
      Between alive (with_reasons (s_lives s) less (books s)) t).
    { intros ? []. by apply between_reasonless. }
    wp_call checkpoint_record_spec; [done|intros _; apply Htrim|]. intros record [T C].
    wp_go; [exact (Htrim _ T)|]. fields.
    pose proof (backed_reasonless _ _ _ _ _ _ (proj2 T) (writing_backed _ _ _ _ _ _ _ _ W)).
    split_and!; [exact (Htrim _ T)|done..|]. exists record. split; [done|].
    apply checkpoint_describes; [done..|]. intros ??.
    apply (writing_older _ _ _ _ _ _ _ _ W). left.
    eapply lookup_weaken_is_Some; [done|apply T].
  - wp_call (changes_record_spec _ _ _ (s_kept s)); [done..|]. intros record ?. wp_go; [done|].
    split_and!; [done|apply W|done..|]. by exists record.
Qed.

(** * The commit *)

Definition frames (root : Root) (text : bytes) : list Event :=
  let place := root_record root in
  start ← [spare_offset place; place_offset place];
  [Sealed (place_segment place) RECORD_MESSAGE (start + RECORD_START) text;
   Sealed (place_segment place) ROOT_MESSAGE (start + ROOT_START) (encode_root root)].

Lemma frames_sealed root record records table t :
  let t' := frames root (encode_record record) ++ t in
  encode_record record ≠ [] → encode_root root ≠ [] → root_depth root = 1 + len records →
  twice t (record_previous record) records → within (record :: records) table →
  (∀ segment, lists (record :: records) segment → Drawn segment ∈ t) →
  Lawful t → Lawful t' ∧ passed t t' ∧ stored t' root (record :: records).
Proof.
  intros t' ????? Hdrawn L. assert (t `suffix_of` t') by by eexists.
  assert (stored t' root (record :: records)).
  { split; [by rewrite len_cons|]. split; [done|]. split; [|by eapply twice_grows].
    exists (encode_record record). split; [by apply record_codec|].
    intros ? [->| ->]; repeat constructor. }
  assert (sound_root t' (encode_root root)).
  { exists root, (record :: records), table. split_and!; eauto using in_suffix. }
  assert (sound_record t' (encode_record record)).
  { intros ? segment. rewrite record_codec by done.
    intros [= <-] (? & part & number & ->%elem_of_list_singleton & ?).
    eapply in_suffix, Hdrawn; [done|]. left. exists record, part, number. by split; [left|]. }
  split_and!; [|by repeat constructor|done].
  apply lawful_app; [|repeat (split; [done|]); apply L|done].
  do 4 (apply List.Forall_cons; [by split|]). constructor.
Qed.

Lemma running_extended records record kept b t t' root new :
  passed t t' → Backed b t → Describes false record records kept b t →
  stored t' root (record :: records) → anchored_root new = Some root → new ≠ anchored b →
  Running (record :: records) (mkBooks (numbered b) ∅ (lives b) (leaving b) (doomed b) (history b)
    root (own_epoch b) (anchored b) new) t'.
Proof.
  intros P B [_ _ _ _ ? T] ???. destruct (backed_passed _ _ _ _ _ P B), (tracks_passed _ _ _ _ P T).
  split; [split|split|..]; project; eauto using passed_owned; [|done].
  apply map_empty_subseteq.
Qed.

Lemma running_released records record kept b t t' root new more :
  passed t t' → Backed b t → Describes true record records kept b t →
  stored t' root (record :: records) → anchored_root new = Some root → new ≠ anchored b →
  (∀ segment, is_Some (more !! segment) →
     is_Some (doomed b !! segment) ∨ is_Some (leaving b !! segment)) →
  Running (record :: records)
    (mkBooks kept ∅ (lives b) ∅ more (history b) root (own_epoch b) (anchored b) new) t'.
Proof.
  intros P B [_ _ _ Hlists ? (-> & [?? Hlives Hleaving _] & ?)] ??? Hmore.
  destruct (backed_passed _ _ _ _ _ P B) as [Hdrawn _ ?? Hdoomed].
  set (b' := mkBooks _ _ _ _ _ _ _ _ _ _).
  assert (Hheld : ∀ segment, held b' segment → lists [record] segment).
  { subst b'. unfold held. project.
    intros ? [[number ?]|[?%Hlives|[]%lookup_empty_is_Some]]; [left|by right].
    exists record, kept, number. by split; [left|]. }
  split; [split|split|..]; subst b'; project; eauto using passed_owned; [..|done].
  - apply map_empty_subseteq.
  - intros segment [(? & ? & ?)%Hdoomed|Hin]%Hmore; [by auto 7|]. split_and!.
    + eauto using passed_owned.
    + intros _. apply Hdrawn. by right; right.
    + destruct (Hleaving _ Hin). unfold held. project.
      intros [|[[]|[]%lookup_empty_is_Some]]; [done|congruence].
  - intros ?? ->%elem_of_list_singleton ?. by simplify_eq.
  - intros ? ?%Hlives. right. by left.
Qed.

Lemma settle_between (alive : Prop) records s t :
  Lawful t → Running records (books s) t →
  wp settle (λ _ s t, Between True (books s) t) (λ _ s t, Between alive (books s) t) s t.
Proof.
  intros. wp_apply settle_spec; [done..|intros ??? []|intros ??? (? & ? & _)]; split; eauto.
Qed.

Lemma switch_if_apart (apart : bool) Q X s t :
  (∀ one other, Q tt (set_s_other_tail other (set_s_tail one s)) t : Prop) →
  wp (if apart then let! _ := switch_tails in ret tt else ret tt) Q X s t.
Proof.
  intros HQ. destruct apart; wp_go; [wp_enter; wp_go; apply HQ|].
  specialize (HQ (s_tail s) (s_other_tail s)). by destruct s.
Qed.

Lemma append_commit_spec alive checkpoint strict header version now records s t :
  Between alive (books s) t →
  wp settle
    (λ _ s' t, Between alive (books s') t ∧
       Writing checkpoint (s_victims s) version records (books s') t)
    (λ _ s t, Between alive (books s) t) s t →
  wp (append_commit checkpoint strict header version now) (λ _ s t, Between True (books s) t)
    (λ _ s t, Between alive (books s) t) s t.
Proof.
  intros ? Hsettle. wp_enter. wp_go. wp_skip; [done|]. intros _ _.
  pose proof (ready_stable outside whole alive checkpoint (s_victims s) version records) as S.
  wp_go. wp_call Hsettle; [done|]. intros _ [??].
  wp_go. wp_call (flush_quiet _ _ (S ∅)); [|by intros ? []|intros _ R].
  { split_and!; [assumption..|apply map_empty_subseteq]. }
  wp_go. wp_skip; [intros; apply R|]. intros _ _. wp_step.
  eapply (wp_mono _ _ (λ _ s' t', Ready alive checkpoint (s_victims s) version records
    (if checkpoint then s_kept s' else ∅) (books s') t')); [|intros ??? Hfail; exact Hfail|].
  { destruct checkpoint; wp_go; [|exact R].
    wp_apply choose_kept_spec; [exact R|done|done|intros; by wp_go]. }
  revert S. generalize (s_victims s). clear - Laws0. intros victims S _ s t R. do 5 wp_step.
  generalize (bool_decide
    ((if checkpoint then key_count (s_newer s) else key_count (s_uncommitted s)) > FEW_ROWS)).
  intros apart. apply switch_if_apart. intros ??. wp_go.
  wp_call (take_tail_quiet _ _ (S _)); [exact R|by intros ? []|]. clear R S. intros tail R.
  pose proof (writing_new _ _ _ _ _ _ _ _ (proj1 (proj2 R))) as Hnew. project. wp_step.
  wp_apply record_spec; [exact R|done|]. fields.
  intros ? s1 t1 (B & Hbacked & Hepoch & Hanchored & ? & record & -> & D).
  rewrite <-Hepoch, <-Hanchored in Hnew. revert D. generalize (if checkpoint then [] else records).
  clear dependent s. clear dependent t. clear records. rename s1 into s, t1 into t.
  intros records D. wp_go; [done|]. set (root := set_root_record _ _) in *.
  assert (Hwanted : anchored_root (encode_anchor (s_epoch s) root) = Some root)
    by by apply anchor_codec.
  pose proof (anchored_root_fits _ _ Hwanted).
  specialize (Hnew root eq_refl ltac:(assumption)).
  destruct (frames_sealed root record records (s_segments s) t) as (L1 & P1 & Hstored);
    [done|done|apply D..|intros; by apply Hbacked, D|apply B|].
  wp_enter. wp_go. wp_enter. wp_go.
  pose proof (passed_stable whole (frames root (encode_record record) ++ t)) as S.
  assert (∀ t', Lawful t' ∧ passed (frames root (encode_record record) ++ t) t' →
    Between alive (books s) t') as Hfail.
  { intros ? []. eapply between_passed; [done..|]. by eapply between_passed. }
  wp_call (append_at_quiet _ _ S); [by split; [|constructor]|intros ?; apply Hfail|].
  intros _ [L P2].
  wp_step. apply switch_if_apart. intros ??.
  wp_go. wp_skip; [intros; by apply Hfail|].
  intros _ _. pose proof (passed_trans _ _ _ P1 P2) as P.
  apply (stored_grows _ _ _ _ (passed_suffix _ _ P2)) in Hstored. destruct checkpoint; wp_go.
  - wp_call release_unkept_spec; [apply D|done|]. intros _ (Hsegments & Hleaving & Hdoomed). wp_go.
    split; [exact L|]. intros _. eexists. fields. rewrite Hsegments, Hleaving.
    exact (running_released _ _ _ _ _ _ _ _ _ P Hbacked D Hstored Hwanted Hnew Hdoomed).
  - split; [exact L|]. intros _. eexists.
    exact (running_extended _ _ _ _ _ _ _ _ P Hbacked D Hstored Hwanted Hnew).
Qed.

Lemma write_commit_spec alive checkpoint strict header version now records s t :
  Between alive (books s) t →
  wp settle
    (λ _ s' t, Between alive (books s') t ∧
       Writing checkpoint (s_victims s) version records (books s') t)
    (λ _ s t, Between alive (books s) t) s t →
  wp (write_commit checkpoint strict header version now) (λ _ s t, Between True (books s) t)
    (λ _ s t, Between alive (books s) t) s t.
Proof.
  intros ? Hsettle. wp_enter. wp_step. wp_apply append_commit_spec; [done|exact Hsettle|done|].
  intros _ s1 t1 [L R]. destruct (R I) as [? R1]. wp_step.
  wp_apply (settle_between alive); [exact L|exact R1|done|intros; by wp_go].
Qed.
End Committing.
