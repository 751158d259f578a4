(** A process begins as the cache of a whole state, which was saved before or is empty. *)
From BesFS Require Import Paging.Caches.
From BesFS Require Export Journal.WholeRuns Journal.Named.

Notation no_marks s := (s_gone s = ∅ ∧ s_known_names s = ∅ ∧ s_known_chunks s = ∅ ∧
  s_name_span s = NO_NAME_SPAN ∧ s_chunk_span s = NO_CHUNK_SPAN).

Lemma caches_itself s : Caches s s.
Proof. split; [by destruct s|by repeat split..]. Qed.

Lemma completed_again tables s : completed (tables_of (completed tables s)) s = completed tables s.
Proof. unfold completed. fields. tables. by rewrite !named_again. Qed.

Lemma find_bookmark_in name bookmarks bookmark :
  find_bookmark name bookmarks = Some bookmark → bookmark ∈ bookmarks.
Proof. intros [? _]%find_some. by apply elem_of_list_In. Qed.

Section Caching.
Context {platform : Platform} {losses : Losses}.

Lemma caches_nothing contents tables s t :
  Consistent contents (completed tables s) t → uncached s → no_marks s →
  Caches s (completed tables s).
Proof.
  intros [Htree _ Hdata Hsized] (En & Ee & Em & Ed) (Eg & Ekn & Ekc & Ens & Ecs).
  assert (Erest : s = over s (completed tables s)) by by destruct s.
  assert (Enext : s_next_node (completed tables s) = s_next_node s) by reflexivity.
  change (s_dirty s) with (s_dirty (completed tables s)) in Ed.
  revert Htree Hdata Hsized Erest Enext Ed. generalize (completed tables s). intros S **.
  rewrite Ed in Hdata. pose proof (whole_of_data _ _ _ _ _ _ _ _ _ [] ∅ _ Htree Hsized Hdata)
    as Hwhole.
  assert (Hnone : ∀ node, ¬ 0 < node < s_next_node s →
    s_nodes S !! node = None ∧ s_entries S !! node = None ∧ s_maps S !! node = None).
  { intros node Hout. assert (E : s_nodes S !! node = None).
    { apply eq_None_not_Some. intros [? [? _]%(tree_nodes _ _ _ Htree)]. lia. }
    split_and!; [done|apply eq_None_not_Some..].
    - rewrite (tree_directories _ _ _ Htree). unfold is_directory. by rewrite E.
    - intros Hfile%(whole_files _ _ _ _ Hwhole). tables. by rewrite E in Hfile. }
  clear Htree Hdata Hsized Hwhole. split; [exact Erest|clear Erest..].
  - intros node. unfold claims_node, is_marked, same_node.
    rewrite En, Ee, Em, Eg, Ekn, Ekc, Ens, Ecs, !lookup_empty, !is_Some_alt. intros Hclaim.
    destruct (Hnone node) as (-> & -> & ->); [|done]. cbn in Hclaim. lia.
  - intros directory name. unfold claims_name, same_name, entry.
    rewrite Ee, Ekn, Ens, !lookup_empty.
    intros [[]|[[[] _]|[[]|[<- _]]]]; try done. destruct (Hnone 0) as (_ & E & _); [lia|].
    change (None = s_entries S !! 0 ≫= (.!! name)). by rewrite E.
  - intros node chunk. unfold claims_chunk, spans_chunk, chunk_at.
    rewrite Em, Ekc, Ecs, !lookup_empty.
    intros [[]|[[[] _]|[[]|Hspan]]]; try done. cbn in Hspan. lia.
  - intros node page. unfold dirty_at. rewrite Ed, lookup_empty. by intros [].
Qed.

Lemma start_leaves_no_marks G call s t :
  Blank s → is_start call = true →
  wp_if G (perform call) (λ _ s' _, no_marks s') (λ _ _ _, True) s t.
Proof.
  intros Hblank Hstart. assert (no_marks s) by (destruct Hblank; by repeat split).
  destruct call; try discriminate Hstart; unfold perform; wp_step.
  all: wp_skip; [done|]; intros ? _; wp_go; assumption.
Qed.
End Caching.

Section Begun.
Context `{!Laws platform}.
#[local] Existing Instance no_losses.
Context {journal : JournalContracts platform no_losses}.

(** The anchor holds a commit of [saved], whose survivors are the whole state. *)
Record Begun (contents : Contents) (saved : Snapshot) (s S : State) (t : Trace) : Prop := {
  begun_completes : Completes t s S;
  begun_caches : Caches s S;
  begun_consistent : Consistent contents S t;
  begun_journaled : journaled saved S t;
  begun_anchored : s_anchored S = s_wanted S;
  begun_survivors : survivors saved = snapshot S contents;
}.

Lemma completes_unique t s S S' : sound t → Completes t s S → Completes t s S' → S = S'.
Proof.
  intros Hsound (? & ? & Hone & ->) (? & ? & Htwo & ->).
  by destruct (saved_unique _ _ _ _ _ _ _ _ Hsound Hone Htwo) as [_ ->].
Qed.

Lemma loaded_completes root contents tables s t :
  Loaded root contents tables s t → Completes t s (completed tables s).
Proof. intros [_ Hsince%since_saved _ _ _ _]. by exists contents, tables. Qed.

Lemma renewed_begun contents tables s t :
  Renewed contents tables s t → s_anchored s = s_wanted s → no_marks s →
  Begun (named (saved_nodes tables) contents) (survivors (snapshot_of tables contents)) s
    (completed tables s) t.
Proof.
  intros [Hconsistent Hcommitted ?] Hanchored ?. split.
  - eexists _, _. split; [exact (proj2 (committed_saved _ Hcommitted))|].
    symmetry. apply completed_again.
  - by eapply caches_nothing.
  - exact Hconsistent.
  - exact (journaled_of_committed _ Hcommitted).
  - exact Hanchored.
  - apply survivors_again.
Qed.

Lemma created_begun uid gid now s t :
  Consistent ∅ s t → snapshot s ∅ = empty_snapshot uid gid now → committed ∅ s t →
  s_anchored s = s_wanted s → Begun ∅ (empty_snapshot uid gid now) s s t.
Proof.
  intros ? Hempty Hcommitted ?.
  assert (Hnamed : ∀ V (table : gmap Z V), named (s_nodes s) table = table).
  { intros. injection Hempty as -> _. by apply named_alone. }
  rewrite <-Hempty.
  split; [|apply caches_itself|done|exact (journaled_of_committed _ Hcommitted)|done|].
  - eexists _, _. split; [exact (proj2 (committed_saved _ Hcommitted))|].
    unfold completed. tables. rewrite !Hnamed. clear. by destruct s.
  - unfold survivors. by rewrite !Hnamed.
Qed.

Lemma no_losses_drawn t : losses_drawn t.
Proof. by intros ??. Qed.

Lemma open_any_spec wanted anchor root s t :
  Vouched wanted [] t → Blank s → anchored_root anchor = Some root →
  wp (open_volume anchor)
    (λ _ s' t', root_sealed t root ∧ ∃ contents tables,
       (Saved t root contents tables ∧ wanted (snapshot_of tables contents)) ∧
       Loaded root contents tables s' t' ∧ Vouched wanted t t' ∧
       s_anchored s' = anchor ∧ s_wanted s' = anchor ∧ s_tail s' = NO_TAIL)
    (λ exception _ t', open_failure exception ∧ Vouched wanted t t') s t.
Proof.
  intros Hvouched ??. apply open_sealed_spec; [done|apply no_losses_drawn|done|].
  intros [? (contents & tables & ? & ?)%(sealed_root_wanted _ _ _ _ _ Hvouched)].
  by exists contents, tables.
Qed.

Lemma start_brings_nothing_new (wanted : Snapshot → Prop) call s t :
  Vouched wanted [] t → Blank s → may_start t call →
  (∀ state, wanted state → wanted (survivors state)) →
  (∀ anchor epoch now, call = Call_create_volume anchor epoch now →
     wanted (empty_snapshot (s_uid s) (s_gid s) now)) →
  wp (perform call)
    (λ _ s' t', Vouched wanted t t' ∧
       ∃ S contents saved, wanted saved ∧ Begun contents saved s' S t')
    (λ exception _ t', Vouched wanted t t' ∧ unflawed exception) s t.
Proof.
  intros Hvouched Hblank Hmay Hsurvivors Hempty. pose proof (no_losses_drawn t) as Hdrawn.
  assert (Hone : ∀ state t', wanted state → Vouched (eq state) t t' → Vouched wanted t t').
  { intros. eapply vouched_weaken; [done|by intros ? <-]. }
  eapply wp_mono; [apply wp_and; [apply start_leaves_no_marks; [done|by destruct call]|]| |];
    [|intros ??? [_ Hfailure]; exact Hfailure
    |intros ? s' t' [Hmarks Hend]; revert Hmarks; exact Hend].
  destruct call; try contradiction; unfold perform; wp_step.
  - destruct Hmay as (? & ? & Hsealed).
    destruct (sealed_root_wanted _ _ _ _ _ Hvouched Hsealed)
      as (contents & tables & ? & ?%Hsurvivors).
    wp_apply adopt_commit_spec; [eassumption..|intros ? ? ? []; eauto|].
    intros ? ? ? (? & ? & ? & _). wp_go. intros ?. split; [eauto|].
    eexists _, _, _. split; [eassumption|by apply renewed_begun].
  - specialize (Hempty _ _ _ eq_refl). wp_apply create_volume_spec; [done|done|..].
    + intros ? ? ? (? & ?%upkeep_unflawed & _). eauto.
    + intros ? ? ? (? & ? & ? & ? & ? & _). wp_go. intros _. split; [eauto|].
      eexists _, _, _. split; [eassumption|by apply created_begun].
  - destruct Hmay as [root ?]. wp_apply open_any_spec; [eassumption..|by intros [] ?? []|].
    intros ? s' t' (_ & contents & tables & [] & Hloaded & ? & Hanchored & Hwanted & _). wp_go.
    intros ?. split; [done|]. eexists (completed tables s'), _, _. split; [eassumption|].
    split; [by eapply loaded_completes|eapply caches_nothing; [apply Hloaded..|done]
      |apply Hloaded|..].
    + exists contents, tables. split; [done|apply Hloaded].
    + exact (eq_trans Hanchored (eq_sym Hwanted)).
    + reflexivity.
  - destruct Hmay as [root ?].
    wp_apply (restore_bookmark_spec wanted
      (λ _ before old, wanted (survivors (snapshot_of old before)))); [eassumption..| |tauto|].
    + intros [? (contents & tables & Hsaved & _)%(sealed_root_wanted _ _ _ _ _ Hvouched)].
      exists contents, tables. split; [done|]. intros bookmark Hin%find_bookmark_in.
      destruct Hsaved as (? & ? & [_ _ _ Hall]).
      destruct (bookmark_saved _ _ _ _ Hvouched Hall Hin) as (before & old & ? & ?%Hsurvivors).
      by exists before, old.
    + intros ? ? ? (? & (? & ? & ? & ? & ? & _) & ?). wp_go. intros ?. split; [done|].
      eexists _, _, _. split; [eassumption|by apply renewed_begun].
Qed.

Corollary start_spec call s t :
  Genuine t → Blank s → may_start t call →
  wp (perform call) (λ _ s' t', Genuine t' ∧ ∃ S contents saved, Begun contents saved s' S t')
    (λ exception _ t', Genuine t' ∧ unflawed exception) s t.
Proof.
  intros. wp_apply (start_brings_nothing_new (λ _, True)); [done..| |].
  - intros ??? []. eauto using genuine_later.
  - intros ??? (? & ? & ? & ? & _ & ?). eauto 6 using genuine_later.
Qed.
End Begun.
