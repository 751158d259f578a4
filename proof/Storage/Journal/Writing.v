(** A whole commit, on a whole state and on one whose cache is empty. *)
From BesFS Require Export Journal.Commit.

#[global] Typeclasses Opaque commit_flushed.
#[local] Instance commit_flushed_frame {platform : Platform} whole strict header version now :
  Frame (commit_flushed whole strict header version now) after_append_commit false.
Proof. unfold commit_flushed. prove_frame. Qed.

Notation basis s := (s_root s, s_wanted s, s_bookmarks s, s_lives s, s_checkpoint_due s).

#[local] Hint Extern 0 (unflawed _) => exact I : core.

Section Writing.
Context `{!Laws platform} {losses : Losses} {rows : RowsContracts platform losses}.
Context (wanted : Snapshot → Prop) (start : Trace) (base : gmap bytes bytes) (old : gmap Z bytes).

(** A record of changes needs the commit before it. *)
Definition Continuing (root : Root) (due : bool) bookmarks lives : Prop :=
  due = false ∧ ∃ before last unnamed,
    SavedRows start root before last base unnamed ∧ saved_segments last = old ∧
    saved_bookmarks last = bookmarks ∧ saved_lives last = lives.

Notation continuing s := (Continuing (s_root s) (s_checkpoint_due s) (s_bookmarks s) (s_lives s)).

Lemma flush_clean s t : s_dirty s = ∅ → wp flush (λ _ s' t', s' = s ∧ t' = t) (λ _ _ _, False) s t.
Proof using.
  intros Hclean. wp_enter. wp_go. rewrite Hclean. unfold sorted_keys at 1.
  rewrite map_to_list_empty. apply wp_unfold. by intros _.
Qed.

Lemma append_commit_renews contents tables whole strict header version now s t :
  uncached s → Consistent (named (saved_nodes tables) contents) (completed tables s) t →
  working base old (tables_of (completed tables s)) s t → Bookmarked start (s_bookmarks s) →
  (whole = false → continuing s) → Vouched wanted start t → s_wanted s = s_anchored s →
  wanted (survivors (snapshot_of tables contents)) →
  wp (append_commit whole strict header version now)
    (λ _ s' t', Vouched wanted start t' ∧ Renewed contents tables s' t')
    (λ exception s' t', Vouched wanted start t' ∧ unflawed exception ∧ s_wanted s' = s_wanted s)
    s t.
Proof using All.
  intros (Enodes & Eentries & Emaps & Hclean) [Htree Hhandles Hdata Hsized] Hworking Hmarks Hlast
    Hvouched Hanchor Hwanted. unfold completed in *. fields_everywhere. rewrite Hclean in Hdata.
  rewrite append_commit_parts. wp_step. wp_enter. wp_go; [by auto|].
  wp_call settle_spec; [exact Hvouched|by left|intros [] []; by auto|]. clear Hvouched.
  intros _ [Hvouched _]. wp_step. wp_apply flush_clean; [exact Hclean|done|]. intros _ ?? [-> ->].
  wp_call (commit_flushed_spec wanted start _ base old (s_root s) (s_wanted s) _ _ _ _ ∅ _ _ _ Htree
    Hsized whole Hmarks Hlast Hwanted).
  { split; [|fields; by rewrite Emaps, Hclean].
    split; fields; [data_again|eapply working_grow; [exact Hworking|extends]|exact Hvouched]. }
  all: clear Hdata Hworking Hvouched Hlast; unfold Written, Uncommitted; fields.
  - intros exception [?%upkeep_unflawed ([] & _ & [=])]. by split_and!.
  - intros _ (Hdata & ? & Hcommitted & [= Emaps' Edirty]). split; [assumption|].
    split; unfold completed; fields; [split; fields; rewrite ?Edirty|..]; done.
Qed.

Lemma write_commit_renews contents tables whole strict header version now s t :
  uncached s → Consistent (named (saved_nodes tables) contents) (completed tables s) t →
  working base old (tables_of (completed tables s)) s t → Bookmarked start (s_bookmarks s) →
  (whole = false → continuing s) → Vouched wanted start t → s_wanted s = s_anchored s →
  wanted (survivors (snapshot_of tables contents)) →
  wp (write_commit whole strict header version now)
    (λ _ s' t', Vouched wanted start t' ∧ Renewed contents tables s' t' ∧
      s_anchored s' = s_wanted s')
    (λ exception s' t', Vouched wanted start t' ∧ unflawed exception ∧
       (s_wanted s' = s_wanted s ∨ Renewed contents tables s' t')) s t.
Proof using All.
  intros ??????? Hwanted. wp_enter. wp_step.
  wp_apply (append_commit_renews contents tables); [assumption..|tauto|].
  intros _ s1 t1 [Hvouched [[] Hcommitted ?]]. wp_step.
  assert (Hlater : ∀ u events, Renewed contents tables (after_settle s1 u) (events ++ t1)).
  { unfold completed in *. fields_everywhere. intros. split; unfold completed; fields;
      [split; try assumption; data_again|eapply committed_grow; [done|extends]|assumption]. }
  wp_call settle_spec; [exact Hvouched|..].
  - right. eapply journaled_anchor; [exact (journaled_of_committed _ Hcommitted)|exact Hwanted].
  - intros exception []. split_and!; [assumption|by destruct exception|right; apply Hlater].
  - intros _ []. wp_go. split_and!; [assumption|apply Hlater|assumption].
Qed.

Lemma settle_committed contents s t :
  Consistent contents s t → committed contents s t → Vouched wanted start t →
  wanted (snapshot s contents) →
  let kept s' t' := Consistent contents s' t' ∧ committed contents s' t' ∧
    Vouched wanted start t' in
  wp settle (λ _ s' t', kept s' t' ∧ s_anchored s' = s_wanted s')
    (λ exception s' t', kept s' t' ∧ upkeep_failure (s_segments s') t' exception) s t.
Proof using.
  intros [] Hcommitted Hvouched Hwanted kept. wp_call settle_spec; [exact Hvouched|..].
  { right. eapply journaled_anchor; [exact (journaled_of_committed _ Hcommitted)|exact Hwanted]. }
  all: intros outcome []; (split; [|by destruct outcome]); unfold kept; fields.
  all: split_and!; [split; try assumption; data_again|eapply committed_grow; [done|extends]|done].
Qed.

Context {files : FileLayer platform losses}.

Lemma append_commit_spec contents whole strict header version now s t :
  Consistent contents s t → working base old (tables_of s) s t → Bookmarked start (s_bookmarks s) →
  (whole = false → continuing s) → Vouched wanted start t →
  s_wanted s = s_anchored s ∨ saved_anchor wanted t (s_wanted s) → wanted (snapshot s contents) →
  let kept s' t' := Consistent contents s' t' ∧ snapshot s' contents = snapshot s contents ∧
    Vouched wanted start t' in
  wp (append_commit whole strict header version now)
    (λ _ s' t', kept s' t' ∧ committed contents s' t' ∧ s_dirty s' = ∅)
    (λ exception s' t', kept s' t' ∧ upkeep_failure (s_segments s') t' exception ∧
       basis s' = basis s ∧ working base old (tables_of s') s' t') s t.
Proof using All.
  intros [Htree Hhandles Hdata Hsized] Hworking Hmarks Hlast Hvouched Hanchor Hwanted kept.
  rewrite append_commit_parts. wp_step. wp_enter. wp_go.
  { split_and!; [split_and!; [by split|done..]|apply upkeep_read_only|done..]. }
  wp_call settle_spec; [exact Hvouched|exact Hanchor|..]; clear Hvouched Hanchor.
  all: apply (working_grow (events ++ t)) in Hworking; [|extends].
  all: apply (data_grow _ _ _ (events ++ t)) in Hdata; [|extends].
  { intros exception [].
    split_and!; [split_and!; [by split|done..]|by destruct exception|done..]. }
  intros _ [Hvouched _]. wp_step.
  wp_call_with ltac:(apply wp_and; [apply (flush_sound contents), Hdata|];
    apply wp_and; [apply (flush_works contents base old); [exact Hdata|exact Hworking]|];
    apply flush_quiet, Hvouched); clear Hdata Hworking Hvouched.
  { intros ? ([? ?%upkeep_storage] & ? & ?).
    split_and!; [split_and!; [by split|done..]|done..]. }
  intros _ ([Hdata Hclean] & Hworking & Hvouched). rewrite Hclean in Hdata.
  wp_call (commit_flushed_spec wanted start _ base old (s_root s) (s_wanted s) _ _ _ (s_maps u0)
    (s_maps u0) _ _ _ Htree Hsized whole Hmarks Hlast Hwanted).
  { split; [|fields; by rewrite Hclean]. by split. }
  all: clear Hdata Hworking Hvouched Hlast; unfold Written, Uncommitted, kept; fields.
  - intros exception [? ([] & [= Emaps Edirty] & Hunmoved)]. rewrite Emaps.
    split_and!; [split; fields; rewrite ?Emaps, ?Edirty; done|done..|congruence|done].
  - intros _ (? & ? & ? & [= Emaps Edirty]). rewrite Emaps.
    split_and!; [split; fields; rewrite ?Emaps, ?Edirty|..]; done.
Qed.

Lemma write_commit_spec contents whole strict header version now s t :
  Consistent contents s t → working base old (tables_of s) s t → Bookmarked start (s_bookmarks s) →
  (whole = false → continuing s) → Vouched wanted start t →
  s_wanted s = s_anchored s ∨ saved_anchor wanted t (s_wanted s) → wanted (snapshot s contents) →
  let kept s' t' := Consistent contents s' t' ∧ snapshot s' contents = snapshot s contents ∧
    Vouched wanted start t' in
  wp (write_commit whole strict header version now)
    (λ _ s' t', kept s' t' ∧ committed contents s' t' ∧ s_anchored s' = s_wanted s' ∧
      s_dirty s' = ∅)
    (λ exception s' t', kept s' t' ∧ upkeep_failure (s_segments s') t' exception ∧
       (committed contents s' t' ∨ basis s' = basis s ∧ working base old (tables_of s') s' t')) s t.
Proof using All.
  intros ?????? Hwanted kept. unfold kept. wp_enter. wp_step.
  wp_apply (append_commit_spec contents); [assumption..|cbv beta zeta; tauto|].
  intros _ s1 t1 ((? & Hsame & ?) & ? & ?). rewrite <-Hsame in Hwanted. wp_step.
  wp_call (settle_committed contents); [assumption..|cbv beta zeta; fields; tauto|].
  cbv beta zeta. intros _ ?. wp_go. fields_everywhere. tauto.
Qed.
End Writing.
