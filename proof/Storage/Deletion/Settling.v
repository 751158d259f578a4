(** Settling keeps the invariant, and has evidence for what it removes. *)
From BesFS Require Export Deletion.Running.

Section Settling.
Context `{!Laws platform} (outside : list bytes) (whole : Trace).
Notation wp := (wp_if (on_course whole)).
Notation Running := (Running outside whole).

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
  intros t' (_ & _ & ?) ? Hcurrent [[???? Hdoomed] [?? Hheld] ?? Hrecalls ?].
  fields. project.
  assert (t `suffix_of` t') by apply suffix_step.
  assert (Hbuilds : settled t' = Some current → builds_on t' current).
  { eexists. split; [left|by left]. }
  assert (∀ segment, owned t (s_anchored s) segment → owned t' current segment).
  { intros. destruct Hcurrent as [->|[-> ?]]; [by apply owned_step|left].
    split; [auto|by apply owned_offered]. }
  split; [split|split|..]; project; eauto using in_suffix, stored_grows.
  - destruct Hcurrent as [->|[-> ?]]; [by eapply seen_grows|]. left. do 2 eexists. left.
  - intros ? (? & ? & ?)%Hdoomed. unfold spent in *. split_and!; eauto using in_suffix.
  - intros ? [|]%Hheld; auto.
  - destruct Hrecalls as [|[]]; [by auto|right].
    destruct Hcurrent as [->|[-> _]]; eauto using still_as_it_stood.
  - destruct Hcurrent as [->|[-> ?]]; [done|]. split; [auto|].
    intros ? [? _]%Hdoomed. split; [done|by apply owned_offered].
Qed.

Lemma running_may_delete records b t segment :
  sound t → Running records b t → wanted b = anchored b → is_Some (doomed b !! segment) →
  may_delete t segment.
Proof.
  intros ? [B T ? Hwanted _ Hsettled] E Hdoomed. exists (anchored b).
  destruct (proj2 (Hsettled E) _ Hdoomed). split_and!; [done..|].
  intros (root & others & ? & ? & ? & ?).
  assert (root = last_root b) as -> by congruence.
  assert (records = others) as -> by by eapply stored_unique.
  apply (backed_doomed _ _ _ _ B _ Hdoomed). by eapply tracks_lists.
Qed.

Lemma running_less_doomed records s t less :
  less ⊆ s_doomed s → Running records (books s) t → Running records (books (set_s_doomed less s)) t.
Proof.
  intros ? [[] [] ??? Hsettled]. fields. project.
  split; [split|split|..]; unfold held in *; project; eauto using lookup_weaken_is_Some.
  intros []%Hsettled. eauto using lookup_weaken_is_Some.
Qed.

Lemma running_stable records : Stable (on_course whole) (λ b t, Lawful t ∧ Running records b t).
Proof.
  split; intros; destruct_and!; (split; [by apply lawful_quiet|]).
  - eapply running_passed; [by apply passed_quiet, passed_none|done].
  - by apply running_draw.
Qed.

Lemma settle_spec records s t :
  Lawful t → Running records (books s) t →
  wp settle (λ _ s t, Lawful t ∧ Running records (books s) t ∧ s_wanted s = s_anchored s)
    (λ _ s t, Lawful t ∧ Running records (books s) t) s t.
Proof.
  intros L R. wp_enter. wp_go. wp_skip; [done|]. intros _ _. wp_step.
  wp_apply (sync_segments_quiet _ _ (running_stable records)); [done..|].
  clear - Laws0. intros _ s t [L R]. do 5 wp_step.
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
End Settling.
