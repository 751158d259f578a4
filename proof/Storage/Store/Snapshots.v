(** While the anchor's commit has a snapshot, a process that only reads can open it, and with an
    honest host no call of that process raises an alarm. *)
From BesFS Require Export Store.Starting.

Lemma table_as_set (table : gmap Z bytes) :
  ∃ segments : gmap bytes bool, ∀ segment, is_Some (segments !! segment) ↔ tabled table segment.
Proof.
  exists (list_to_map ((λ row, (row.2, true)) <$> map_to_list table)). intros segment.
  rewrite <-not_eq_None_Some, <-not_elem_of_list_to_map, <-list_fmap_compose. split.
  - intros ([number ?] & -> & ?%elem_of_map_to_list)%dec_stable%elem_of_list_fmap. by exists number.
  - intros [number ?%elem_of_map_to_list] []. apply elem_of_list_fmap. by exists (number, segment).
Qed.

Section Snapshots.
Context `{!Laws platform}.

(** The reader's segments are guarded on the anchor's behalf, whatever its own tables say. *)
Definition Reading (s : State) (t : Trace) : Prop :=
  ∃ (losses : Losses) contents saved known leaving doomed lives root anchor,
    Consistent contents s t ∧ journaled saved s t ∧
    Order known False (s_segments s) (s_tail s) (s_other_tail s) (s_unsynced s) leaving doomed lives
      root anchor anchor (s_halt s) (s_regions s) t ∧
    s_writable s = false ∧ s_doomed s = ∅ ∧ s_wanted s = s_anchored s ∧ s_syncing s = [].

Lemma reading_switched enforcing salvaging full s t :
  Reading s t → Reading (switched enforcing salvaging full s) t.
Proof.
  intros (losses & contents & saved & known & leaving & doomed & lives & root & anchor & [] &
    Hrest).
  exists losses, contents, saved, known, leaving, doomed, lives, root, anchor.
  split; [by split|exact Hrest].
Qed.

Lemma reading_flagged stop s t : Reading s t → Reading (flagged stop s) t.
Proof.
  intros (losses & contents & saved & known & leaving & doomed & lives & root & anchor & [] & J & O
    & Hrest).
  exists losses, contents, saved, known, leaving, doomed, lives, root, anchor.
  split; [by split|]. split; [exact J|]. split; [|exact Hrest].
  destruct stop; [|exact O]. destruct O. split; try assumption. by eapply syncs_halted.
Qed.

Lemma reader_commits_nothing call s t :
  commits call = true → is_start call = false →
  s_writable s = false → s_doomed s = ∅ → s_wanted s = s_anchored s → s_syncing s = [] →
  let same s' t' := t' = t ∧ storage s' = storage s ∧ s_writable s' = false ∧ s_syncing s' = [] in
  wp_if anything (perform call) (λ _, same) (λ _, same) s t.
Proof.
  intros Hcommits Hrunning Hreads Hdoomed Hsettled Hidle same. unfold same.
  destruct call; try discriminate; cbv beta iota delta [perform].
  all: repeat lazymatch goal with
    | |- wp_if _ (loop ?items _ _) _ _ _ _ =>
        replace items with (@nil bytes) by (by rewrite ?Hdoomed); cbn [loop]
    | |- wp_if _ _ _ _ _ _ => first [wp_step|wp_enter]
    end; fields; split_and!; congruence.
Qed.

Context {files : ∀ losses, FileContracts platform losses}.
Context {journal : ∀ losses, JournalContracts platform losses} (Hcipher : cipher_correct).

Theorem snapshot_opens held root contents tables bookmark anchor s t result s' t' :
  Resting t → Unrepeated t → head t = Some Restart →
  anchor_may_hold t held → anchored_root held = Some root →
  Saved (losses := no_losses) t root contents tables → bookmark ∈ saved_bookmarks tables →
  anchored_root anchor = Some (bookmark_root bookmark) → Blank s → s_writable s = false →
  run (perform (Call_open_volume anchor)) s t = (result, s', t') → faithful t' →
  match result with
  | Ok _ => ∀ S, Completes t' s' S → Reading S t'
  | Raise exception => exception = HostFailure
  end.
Proof using Laws0 journal Hcipher.
  intros Hresting F Hnew Hheld Hroot Hsaved Hin Hanchor B Hreads Hrun G.
  pose proof (faithful_sound _ G) as Hsound.
  destruct (history_held _ _ (proj1 Hresting) _ _ Hheld Hroot) as (table & lives & K & P).
  pose proof K as (others & (_ & ? & Hsame) & <- & <- & Hcovered).
  assert (Hbefore : sound t).
  { destruct (run_extends _ _ _ _ _ _ Hrun) as [? ->]. by eapply assumed_earlier. }
  destruct (saved_unique _ _ _ _ _ _ _ _ Hbefore Hsaved Hsame) as [_ <-].
  destruct (Hcovered _ Hin) as (old & Hold & Hspans).
  assert (Hlives : ∀ segment,
    tabled (saved_segments old) segment → is_Some (saved_lives tables !! segment)).
  { intros ? (? & ? & _)%Hspans. by eexists. }
  eapply (open_openable _ _ old) in Hrun as [Hidle Hend]; [|done..| |done]; cycle 1.
  { intros number ??. apply P. right. apply Hlives. by exists number. }
  destruct result; [|done].
  destruct Hend as ([before Hloaded] & Eanchored & Ewanted & [= E1 E2 E3 _ E5 E6 E7 E8]).
  intros S ->%(loaded_complete _ _ _ _ _ _ Hsound Hloaded).
  destruct Hloaded as [C Hsince _ _ Esegments _].
  destruct (table_as_set (saved_segments tables)) as [leaving Hleaving].
  eexists (losses_at t), _, _, (Known t), leaving, (s_doomed s), (saved_lives tables), root, held.
  split_and!; [exact C|by exists before, old|unfold completed; fields..];
    [|congruence|rewrite E5; by destruct B|congruence|rewrite E8; by destruct B].
  rewrite E1, E2, E3, E6, Esegments.
  eapply order_at_start; try eassumption; [apply new_process_durable; by right| |done].
  intros segment. specialize (Hlives segment). specialize (Hleaving segment).
  unfold guarded, needs. tauto.
Qed.

Theorem reading_call call s t result s' t' :
  Reading s t → is_start call = false → run (perform call) s t = (result, s', t') → faithful t' →
  Reading s' t' ∧ calm_result result.
Proof using All.
  intros (losses & contents & saved & known & leaving & doomed & lives & root & anchor & C & J & O &
    Hreads & Hdoomed & Hsettled & Hidle) Hrunning Hrun [G Hhonest].
  pose proof G as [Hsound A].
  destruct (call_shows_lie _ _ _ _ _ _ _ _ Hcipher C J ltac:(apply O) Hrunning Hrun Hsound Hhonest)
    as ((after & last & C' & J') & _ & Hcalm).
  assert (Order known False (s_segments s') (s_tail s') (s_other_tail s') (s_unsynced s') leaving
    doomed lives root anchor anchor (s_halt s') (s_regions s') t' ∧
    s_writable s' = false ∧ s_doomed s' = ∅ ∧ s_wanted s' = s_anchored s' ∧ s_syncing s' = [])
    as Hnow.
  { destruct (commits call) eqn:Hcommits.
    - pose proof (outcome_of _ _ _ _ _ _ _ _ _ Hrun
        (reader_commits_nothing _ _ t Hcommits Hrunning Hreads Hdoomed Hsettled Hidle) I) as Hend.
      assert (t' = t ∧ storage s' = storage s ∧ s_writable s' = false ∧ s_syncing s' = [])
        as (-> & Hsame & ? & ?) by (destruct result; exact Hend).
      injection Hsame as E1 E2 E3 E4 _ E5 _ _ _ E6 E7 E8 E9 _.
      by rewrite E1, E2, E3, E4, E5, E6, E7, E8, E9.
    - pose proof (outcome_of _ _ _ _ _ _ _ _ _ Hrun (wp_and _ _ _ _ _ _ _ _
        (call_in_order _ Hcommits s t O) (call_leaves_standing _ _ s t Hcommits)) G) as Hend.
      destruct result; destruct Hend as [? [= _ E1 _ _ _ E2 E3 E4 E5]];
        by rewrite E1, E2, E3, E4, E5. }
  split; [by exists losses, after, last, known, leaving, doomed, lives, root, anchor|].
  exact (Hcalm (honest_never_misreads Hhonest A (proj1 Hnow))).
Qed.
End Snapshots.
