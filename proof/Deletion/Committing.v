(** Settling and committing keep the invariant. *)
From BesFS Require Export Deletion.Invariant.

Ltac project := cbn [named newly_named doomed history last_root own_epoch anchored wanted] in *.

Section Committing.
Context `{!Laws platform} (outside : list bytes) (whole : Trace).
Notation wp := (wp_if (on_course whole)).
Notation Base := (Base outside whole).
Notation Running := (Running outside whole).
Notation Writing := (Writing outside whole).
Notation Between := (Between outside whole).

(** * Settling *)

Lemma running_offer records b t answer :
  let t' := Asked (SwapAnchor (anchored b) (wanted b)) answer :: t in
  Running records b t → on_course whole t' → sound_offer t' (wanted b).
Proof.
  intros t' [???? Hrecalls] (_ & _ & ?). exists (last_root b), records.
  split_and!; [done|by eapply stored_grows; [apply suffix_step|]|].
  destruct Hrecalls as [|[]]; [left|right; by eapply still_as_it_stood].
  intros. apply owned_offered. auto.
Qed.

(** After a swap the process knows the anchor as [current]: the new value, or still the old. *)
Lemma running_swap records s t answer current :
  let t' := Asked (SwapAnchor (s_anchored s) (s_wanted s)) answer :: t in
  on_course whole t' → s_wanted s ≠ s_anchored s →
  current = s_anchored s ∨ current = s_wanted s ∧ settled t' = Some current →
  Running records (books s) t → Running records (books (set_s_anchored current s)) t'.
Proof.
  intros t' (_ & _ & ?) ? Hcurrent [[???? Hdoomed] [? Hnamed] ?? Hrecalls ?].
  fields. project.
  assert (t `suffix_of` t') by apply suffix_step.
  assert (Hbuilds : settled t' = Some current → builds_on t' current).
  { eexists. split; [left|by left]. }
  assert (∀ segment, owned t (s_anchored s) segment → owned t' current segment).
  { intros. destruct Hcurrent as [->|[-> ?]]; [by apply owned_step|left].
    split; [auto|by apply owned_offered]. }
  split; [split|split|..]; project; eauto using once_weaken, stored_grows.
  - destruct Hcurrent as [->|[-> ?]]; [by eapply seen_grows|]. left. do 2 eexists. left.
  - intros ? (? & ? & ?)%Hdoomed. unfold spent in *. split_and!; eauto using in_suffix.
  - intros ? [|]%Hnamed; auto.
  - destruct Hrecalls as [|[]]; [by auto|right].
    destruct Hcurrent as [->|[-> _]]; eauto using still_as_it_stood.
  - destruct Hcurrent as [->|[-> ?]]; [done|]. split; [auto|].
    intros ? [? _]%Hdoomed. split; [done|by apply owned_offered].
Qed.

Lemma running_may_delete records b t segment :
  sound t → Running records b t → wanted b = anchored b → is_Some (doomed b !! segment) →
  may_delete t segment.
Proof.
  intros ? [B [Hwithin _] ? Hwanted _ Hsettled] E Hdoomed. exists (anchored b).
  destruct (proj2 (Hsettled E) _ Hdoomed). split_and!; [done..|].
  intros (root & others & ? & ? & ? & record & part & number & ? & ? & ?).
  assert (root = last_root b) as -> by congruence.
  assert (records = others) as -> by by eapply stored_unique.
  apply (base_doomed _ _ _ _ B _ Hdoomed). exists number. eapply lookup_weaken; eauto.
Qed.

Lemma running_less_doomed records s t less :
  less ⊆ s_doomed s → Running records (books s) t → Running records (books (set_s_doomed less s)) t.
Proof.
  intros ? [[] [] ??? Hsettled]. fields. project.
  split; [split|split|..]; project; eauto using lookup_weaken_is_Some.
  intros []%Hsettled. eauto using lookup_weaken_is_Some.
Qed.

Lemma settle_spec records s t :
  Lawful t → Running records (books s) t →
  wp settle (λ _ s t, Lawful t ∧ Running records (books s) t ∧ s_wanted s = s_anchored s)
    (λ _ s t, Lawful t ∧ Running records (books s) t) s t.
Proof.
  intros L R. wp_enter. wp_go. wp_skip; [done|]. intros _ _. do 5 wp_step.
  eapply (wp_mono _ _ (λ _ s t,
    Lawful t ∧ Running records (books s) t ∧ s_wanted s = s_anchored s)); [|intros ??? H; exact H|].
  { wp_go; [..|done]; (split; [apply lawful_step; [by apply (running_offer _ _ _ _ R)|done]|]).
    - apply (running_swap _ s _ _ (s_anchored s)); auto.
    - split; [|done]. apply (running_swap _ s); [done|done| |done]. right. cbn. by case_match.
    - apply (running_swap _ s _ _ (s_anchored s)); auto. }
  clear. intros _ s t (L & R & E). wp_go.
  apply (wp_loop _ (λ _ _ s' t, Lawful t ∧ Running records (books s) t ∧
    ∃ less, less ⊆ s_doomed s ∧ s' = set_s_doomed less s)).
  - split_and!; [done..|]. exists (s_doomed s). by destruct s.
  - clear t L R. intros ? segment ? _ ? t [? _]%sorted_keys_split (L & R & less & ? & ->).
    apply wp_assume. intros [? _].
    assert (∀ answer, let t' := Asked (Remove segment) answer :: t in
      Lawful t' ∧ Running records (books s) t') as Hafter.
    { split; [apply lawful_step; [by eapply running_may_delete|done]|].
      eapply running_passed, R. by repeat constructor. }
    wp_go; (split; [apply Hafter|]); try (apply running_less_doomed, Hafter; done).
    + split; [apply Hafter|]. exists (delete segment less). split; [|done].
      etrans; [apply delete_subseteq|done].
    + split; [apply Hafter|eauto].
  - intros _ ?? (? & ? & less & ? & ->). wp_go.
    split_and!; [done|by apply running_less_doomed|done].
Qed.

(** * The record *)

(** The record's table is [part], and it remembers only what the process may hand on. *)
Definition Describes record part older (b : Books) t : Prop :=
  decode_segments (record_segments record) = Some part ∧ part ⊆ named b ∧
  ∀ segment, recalls (record :: older) segment → owned t (anchored b) segment.

Lemma changes_record_spec version records s t :
  Writing false version records (books s) t →
  wp changes_record (λ record _ _, record_previous record = root_record (s_root s) ∧
    Describes record (s_new_segments s) records (books s) t) (λ _ _ _, True) s t.
Proof.
  intros [[_ ? _ Hhistory Hdoomed] _ _ _ Hrecalls]. project. wp_enter.
  wp_go; try exact I; (split; [done|]); (split; [by apply segments_codec|]); (split; [done|]).
  - intros segment [[?%elem_of_sorted_keys|?]|[]]; [by apply Hdoomed|by apply Hhistory; right|].
    destruct Hrecalls as [|[]]; [auto|done].
  - intros segment [[]%covers_nothing|[]]. destruct Hrecalls as [|[]]; [auto|done].
Qed.

Lemma tracks_nothing b t segment :
  Tracks [] b t → among_values (named b) segment → owned t (anchored b) segment.
Proof. by intros [_ Hnamed] [|(? & ? & ? & ?%elem_of_nil & _)]%Hnamed. Qed.

Lemma checkpoint_record_spec version home s t :
  Writing true version [] (books s) t →
  wp (checkpoint_record home) (λ record s' _, Describes record (s_kept s') [] (books s) t)
    (λ _ _ _, True) s t.
Proof.
  intros [[_ _ _ Hhistory Hdoomed] T _ _ _]. project. wp_enter. wp_go. wp_skip; [done|].
  intros _ _. wp_go.
  apply (wp_loop _ (λ _ released s' _,
    s_segments s' = s_segments s ∧ s_history s' = s_history s ∧ s_kept s' ⊆ s_segments s ∧
    ∀ segment, segment ∈ released → owned t (s_anchored s) segment)).
  - split_and!; [done|done|apply map_empty_subseteq|]. intros ? ?%elem_of_sorted_keys.
    by apply Hdoomed.
  - intros ? number ? released s' ? _ (E & ? & ? & ?). wp_go; fields; split_and!; try done.
    + apply insert_subseteq_l; [congruence|done].
    + intros ? [?| ->%elem_of_list_singleton]%elem_of_app; [auto|].
      apply (tracks_nothing _ _ _ T). exists number. project. congruence.
  - intros released s' ? (_ & E & ? & ?). wp_go; try exact I. rewrite E.
    split_and!; [by apply segments_codec|done|].
    intros segment [[|]|[_ []]]; [auto|]. apply Hhistory. by right.
Qed.

(** * The commit *)

Lemma tracks_more record part records b t :
  Describes record part records b t → Tracks records b t → Tracks (record :: records) b t.
Proof.
  intros (? & ? & _) [Hwithin Hnamed]. split.
  - intros ?? [->|]%elem_of_cons ?; [by simplify_eq|by eapply Hwithin].
  - intros ? [|(older & table & number & ? & ?)]%Hnamed; [by left|right].
    exists older, table, number. by split; [right|].
Qed.

Definition frames (root : Root) (text : bytes) : list Event :=
  let place := root_record root in
  start ← [spare_offset place; place_offset place];
  [Sealed (place_segment place) RECORD_MESSAGE (start + RECORD_START) text;
   Sealed (place_segment place) ROOT_MESSAGE (start + ROOT_START) (encode_root root)].

Lemma frames_sealed root record records table t :
  let t' := frames root (encode_record record) ++ t in
  encode_record record ≠ [] → encode_root root ≠ [] → root_depth root = 1 + len records →
  twice t (record_previous record) records → within (record :: records) table →
  Drawn_once t table → Lawful t → Lawful t' ∧ passed t t' ∧ stored t' root (record :: records).
Proof.
  intros t' ?????? L. assert (t `suffix_of` t') by by eexists.
  assert (stored t' root (record :: records)).
  { split; [by rewrite len_cons|]. split; [done|]. split; [|by eapply twice_grows].
    exists (encode_record record). split; [by apply record_codec|].
    intros ? [->| ->]; repeat constructor. }
  assert (sound_root t' (encode_root root)).
  { exists root, (record :: records), table. split_and!; eauto using once_weaken. }
  split_and!; [|by repeat constructor|done].
  apply lawful_app; [by repeat constructor| |done]. repeat (split; [done|]). apply L.
Qed.

Lemma running_install checkpoint version records record part b t t' root new :
  passed t t' → Writing checkpoint version records b t → Describes record part records b t →
  stored t' root (record :: records) → anchored_root new = Some root → new ≠ anchored b →
  Running (record :: records)
    (mkBooks (named b) ∅ (doomed b) (history b) root (own_epoch b) (anchored b) new) t'.
Proof.
  intros P [B T _ _ _] D ???. destruct (base_passed _ _ _ _ _ P B).
  destruct (tracks_passed _ _ _ _ P (tracks_more _ _ _ _ _ D T)), D as (_ & _ & ?).
  split; [split|split|..]; project; eauto using passed_owned; [|done].
  apply map_empty_subseteq.
Qed.

Lemma running_release record kept s t number segment :
  decode_segments (record_segments record) = Some kept → kept !! number = None →
  s_segments s !! number = Some segment → s_new_segments s = ∅ → s_wanted s ≠ s_anchored s →
  owned t (s_anchored s) segment → Running [record] (books s) t →
  Running [record] (books (set_s_segments (delete number (s_segments s))
    (set_s_doomed (<[segment := true]> (s_doomed s)) s))) t.
Proof.
  intros ??? Hnew ?? [[Honce ??? Hdoomed] [Hwithin ?] ????]. fields. project.
  pose proof (delete_subseteq (s_segments s) number).
  split; [split|split|..]; project; eauto using once_weaken, among_values_subset; [..|done].
  - rewrite Hnew. apply map_empty_subseteq.
  - intros other [<-|[_ (? & ? & ?)%Hdoomed]]%lookup_insert_is_Some;
      [|eauto 6 using among_values_subset].
    split_and!; [done|intros _; apply Honce; by eexists|].
    intros [? [Hother ?]%lookup_delete_Some]. by eapply Hother, Honce.
  - intros ? part ->%elem_of_list_singleton ?. assert (part = kept) as -> by congruence.
    rewrite <-(delete_notin kept number) by done. eapply delete_mono, Hwithin; [left|done].
Qed.

Lemma write_commit_spec alive checkpoint header version now records s t :
  Between alive (books s) t →
  wp settle (λ _ s t, Between alive (books s) t ∧ Writing checkpoint version records (books s) t)
    (λ _ s t, Between alive (books s) t) s t →
  wp (write_commit checkpoint header version now) (λ _ s t, Between True (books s) t)
    (λ _ s t, Between alive (books s) t) s t.
Proof.
  intros ? Hsettle. wp_enter. wp_go. wp_skip; [done|]. intros _ _.
  pose proof (writing_stable outside whole alive checkpoint version records) as S.
  wp_go. wp_apply Hsettle; [done|]. intros _ ???.
  wp_go. wp_apply (flush_kept _ _ S); [done|by intros ??? []|]. intros _ ???.
  wp_go. wp_apply (take_tail_kept _ _ S); [done|by intros ??? []|]. clear - Laws0.
  intros tail s t [B W]. do 2 wp_step.
  eapply (wp_mono _ _ (λ text s' t', t' = t ∧ books s' = books s ∧ ∃ record,
    text = encode_record record ∧ text ≠ [] ∧ twice t (record_previous record) records ∧
    Describes record (if checkpoint then s_kept s' else s_new_segments s) records (books s) t));
    [|intros ??? H; exact H|].
  { pose proof (writing_older _ _ _ _ _ _ _ W) as Holder. destruct checkpoint; wp_go.
    - subst records. wp_call checkpoint_record_spec; [done..|]. intros. wp_go; eauto 8 using I.
      split_and!; [done..|]. by eexists.
    - wp_call changes_record_spec; [done..|]. intros record [E ?]. wp_go; [done|].
      split_and!; [done..|]. exists record. rewrite E. by destruct Holder as (_ & _ & ?). }
  intros ? s1 ? (-> & E & record & -> & ? & ? & D). rewrite <-E in B, W, D.
  revert D. generalize (s_new_segments s) as added. clear s E. rename s1 into s. intros added D.
  pose proof (tracks_more _ _ _ _ _ D (writing_tracks _ _ _ _ _ _ _ W)) as T.
  wp_go; [done|]. set (root := set_root_record _ _) in *.
  assert (Hwanted : anchored_root (encode_anchor (s_epoch s) root) = Some root)
    by by apply anchor_codec.
  pose proof (anchored_root_fits _ _ Hwanted).
  assert (Hnew : encode_anchor (s_epoch s) root ≠ s_anchored s)
    by by apply (writing_new _ _ _ _ _ _ _ W).
  destruct (frames_sealed root record records (s_segments s) t) as (L1 & P1 & Hstored);
    [done|done| |done|apply T|apply W|apply B|].
  { pose proof (writing_older _ _ _ _ _ _ _ W) as Holder.
    destruct checkpoint; [by subst|]. destruct Holder as [-> _]. cbn. lia. }
  wp_enter. wp_go. wp_enter. wp_go.
  pose proof (passed_stable whole (frames root (encode_record record) ++ t)) as S.
  assert (∀ t', Lawful t' ∧ passed (frames root (encode_record record) ++ t) t' →
    Between alive (books s) t') as Hfail.
  { intros ? []. eapply between_passed; [done..|]. by eapply between_passed. }
  wp_call (append_at_kept _ _ S); [by split; [|constructor]|intros ?; apply Hfail|]. intros _ ?.
  wp_go. wp_call (sync_segments_kept _ _ S); [done|intros ?; apply Hfail|].
  intros _ [L P2]. pose proof (passed_trans _ _ _ P1 P2) as P.
  apply (stored_grows _ _ _ _ (passed_suffix _ _ P2)) in Hstored.
  pose proof (running_install _ _ _ _ _ _ _ _ _ _ P W D Hstored Hwanted Hnew) as R.
  assert (Hsettles : ∀ records s t, Lawful t → Running records (books s) t →
    wp settle (λ _ s t, wp (ret tt) (λ _ s t, Between True (books s) t)
      (λ _ s t, Between alive (books s) t) s t) (λ _ s t, Between alive (books s) t) s t).
  { clear - Laws0. intros. wp_apply settle_spec; [done..| |].
    - intros ??? []. split; eauto.
    - intros ??? (? & ? & _). wp_go. split; eauto. }
  destruct checkpoint; wp_go; [|by eapply Hsettles].
  pose proof (writing_older _ _ _ _ _ _ _ W) as ->.
  apply (wp_loop _ (λ _ _ s' t', Lawful t' ∧ Running [record] (books s') t' ∧
    s_kept s' = s_kept s ∧ s_new_segments s' = ∅ ∧ s_wanted s' ≠ s_anchored s' ∧
    ∀ segment, among_values (s_segments s') segment → owned t' (s_anchored s') segment)).
  - split_and!; [done..|]. intros.
    eapply passed_owned, (tracks_nothing (books s)); [done|apply W|done].
  - destruct D as [D _]. clear - D.
    intros ? number ? _ s' ? _ (? & ? & E & ? & ? & Howned). wp_go; [split; eauto| |done].
    fields. split_and!; [done| |done..|].
    + rewrite <-E in D. eapply running_release; [done..| |done]. apply Howned. by eexists.
    + intros ??. eapply Howned, among_values_subset; [apply delete_subseteq|done].
  - intros _ ?? (? & ? & _). wp_go. by eapply Hsettles.
Qed.
End Committing.
