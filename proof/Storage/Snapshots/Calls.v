(** What one call does to the snapshots: those of the state, and those of its last commit. *)
From BesFS Require Export Anchor.Later Snapshots.Life.

Lemma find_bookmark_app name bookmarks more :
  find_bookmark name (bookmarks ++ more) =
  from_option Some (find_bookmark name more) (find_bookmark name bookmarks).
Proof. induction bookmarks; cbn; [done|by case_bool_decide]. Qed.

Lemma find_after name call root bookmarks :
  ¬ adds_or_removes name call →
  find_bookmark name (bookmarks_after call root bookmarks) = find_bookmark name bookmarks.
Proof.
  destruct call; try reflexivity; cbn [adds_or_removes bookmarks_after]; intros Hother.
  - rewrite find_bookmark_app. cbn. rewrite bool_decide_false by done.
    by destruct (find_bookmark name bookmarks).
  - induction bookmarks as [|one bookmarks IH]; [done|]. rewrite filter_cons.
    case_decide; cbn; case_bool_decide; done || congruence.
Qed.

Section Calls.
Context `{!Layers platform}.
#[local] Existing Instance no_losses.
Notation unconcerned := (λ _ _ _, True).

Lemma add_bookmark_names name now s t :
  wp_if anything (add_bookmark name now)
    (λ _ s' _, snapshot_named name s' = Some (mkBookmark name (s_root s) now)) unconcerned s t.
Proof.
  wp_enter. wp_step. wp_skip; [done|]. intros _ _. wp_go; try done.
  apply (wp_loop _ (λ seen _ s' t', s' = s ∧ t' = t ∧ find_bookmark name seen = None)); [done|..].
  { intros seen one _ _ ?? _ (-> & -> & Hnone). wp_go; [done|]. rewrite find_bookmark_app, Hnone.
    cbn. by rewrite bool_decide_false. }
  intros _ ?? (-> & -> & Hnone). wp_step. wp_skip; [done|]. intros _ _. wp_go.
  apply (wp_kept _ (λ s' _, (s_bookmarks s', s_root s') = (s_bookmarks s, s_root s)));
    [repeat keeps_step|done..|].
  intros _ s1 t1 [= E1 E2]. wp_go. wp_skip; [done|]. intros _ _. wp_go. unfold snapshot_named.
  fields.
  fold (find_bookmark name). rewrite E1, E2, find_bookmark_app, Hnone. cbn.
  by rewrite bool_decide_true.
Qed.

Lemma write_commit_clears_due whole strict header version now s t :
  (whole = false → s_checkpoint_due s = false) →
  wp (write_commit whole strict header version now) (λ _ s' _, s_checkpoint_due s' = false)
    unconcerned s t.
Proof.
  intros Hdue. wp_enter. wp_step.
  apply (wp_mono _ _ (λ _ s' _, s_checkpoint_due s' = false) _ unconcerned);
    [|done|intros; wp_step; wp_skip; [done|]; intros _ _; by wp_go].
  wp_enter. destruct whole; cbv beta iota.
  - repeat (cbv zeta; lazymatch goal with
      | |- wp (bind (bind release_unkept _) _) _ _ _ _ => fail
      | _ => apply wp_bind; eapply wp_mono; [apply wp_trivial|done|intros ??? _]
      end).
    wp_go. wp_skip; [done|]. intros _ _. by wp_go.
  - apply (wp_kept _ (λ s' _, s_checkpoint_due s' = false)); [|by apply Hdue|done..].
    repeat first [keeps_step|eapply keeps_framed; [typeclasses eauto|intros ???? _ E; exact E]].
Qed.

Lemma has_changes_if_due s t :
  wp has_changes (λ changes s' _, s' = s ∧ (changes = false → s_checkpoint_due s = false))
    unconcerned s t.
Proof. wp_enter. wp_go; [done|]. wp_skip; [done|]. intros ? _. by wp_go. Qed.

Lemma commit_clears_due call s t :
  is_commit call = true → s_writable s = true →
  wp (paged_perform call) (λ _ s' _, s_checkpoint_due s' = false) unconcerned s t.
Proof.
  destruct call; intros [=] Hwritable; cbv beta iota delta [paged_perform]; wp_step; wp_enter;
    wp_go.
  all: try (wp_apply write_commit_clears_due; [done..|intros; by wp_go]).
  wp_apply has_changes_if_due; [done|]. intros changes ?? (-> & Hdue). wp_go.
  - wp_apply write_commit_clears_due; [done..|intros; by wp_go].
  - wp_skip; [done|]. intros _ _. wp_go. by apply Hdue.
Qed.

Lemma call_keeps_root call root :
  is_start call = false → may_commit call = false →
  keeps sound (λ s _, s_root s = root) (paged_perform call).
Proof.
  destruct call; intros [=] [=]; cbv beta iota delta [paged_perform].
  all: apply keeps_bind; [|intro; apply keeps_ret].
  all: eapply keeps_framed; [typeclasses eauto|intros ???? _ E; exact E].
Qed.

Lemma call_changes_bookmarks {saved contents call s S t result s' t'} :
  Behind saved contents s S t → is_start call = false →
  run (paged_perform call) s t = (result, s', t') → sound t' →
  s_bookmarks s' = if result then bookmarks_after call (s_root s) (s_bookmarks s) else s_bookmarks
    s.
Proof.
  intros B Hrunning Hrun Hsound.
  destruct (call_lifts B Hrunning Hrun Hsound) as [(? & -> & _)|(? & S' & Herased & Hcaches')];
    [by destruct result|]. destruct B as [Hcaches _ _].
  uncache Hcaches' s_bookmarks. uncache Hcaches s_bookmarks. uncache Hcaches s_root.
  eapply (wp_run sound) in Herased; [|by apply call_bookmarks|done].
  destruct result; [done|]. by destruct Herased as [->|].
Qed.

(** After a call the last commit is the same, or it has the snapshots of the state. *)
Lemma call_saves_bookmarks {saved contents call s S t result s' t'} :
  Behind saved contents s S t → is_start call = false →
  run (paged_perform call) s t = (result, s', t') → sound t' →
  s_root s' = s_root s ∨
  ∃ after tables, Saved t' (s_root s') after tables ∧ saved_bookmarks tables = s_bookmarks s'.
Proof.
  intros B Hrunning Hrun Hsound. destruct (may_commit call) eqn:Hcommit; cycle 1.
  { left. exact (keeps_run _ _ _ _ _ _ _ _ (call_keeps_root _ _ Hrunning Hcommit) Hrun Hsound
      eq_refl). }
  destruct (call_lifts B Hrunning Hrun Hsound) as [(_ & -> & _)|(_ & S' & Herased & Hcaches')];
    [by left|]. destruct B as [Hcaches C Hjournaled].
  uncache Hcaches' s_bookmarks. uncache Hcaches' s_root. uncache Hcaches s_root.
  eapply wp_run in Herased; [|exact (commit_call_spec _ _ _ _ _ C Hjournaled Hcommit)|done].
  assert (Maintained true saved contents S t S' t') as (_ & _ & _ & [[_ ?]%committed_saved|[? _]])
    by (destruct result; apply Herased); [right; by eexists _, (tables_of S')|by left].
Qed.

Lemma commit_saves_bookmarks {fs s t} :
  JustCommitted fs s t → unbroken t →
  ∃ contents tables, anchored_root (s_wanted s) = Some (s_root s) ∧
    Saved t (s_root s) contents tables ∧ lasting fs = snapshot_of tables contents ∧
    saved_bookmarks tables = s_bookmarks s.
Proof.
  intros Hcommitted Hunbroken.
  destruct (just_committed Hcommitted Hunbroken) as (R & (contents & S & B) & _).
  destruct Hcommitted as (call & s0 & t0 & value & _ & (S0 & ? & (_ & Hcaches0 & _) & Hview) &
    Hwritable
    & Hcommit & Hrun & _).
  eapply wp_run in Hrun; [|apply (commit_clears_due _ _ _ Hcommit)|by eapply run_unbroken]; cycle 1.
  { uncache Hcaches0 s_writable. by rewrite <-Hview in Hwritable. }
  destruct (behind_saved B) as [? _], B as [Hcaches _ (before & old & ? & Hsince)].
  exists before, old. split; [done|]. revert Hrun. cbv beta iota.
  uncache Hcaches s_checkpoint_due. uncache Hcaches s_root. uncache Hcaches s_bookmarks.
  intros Hdue.
  split_and!; [by eapply since_saved|done|]. symmetry. by apply Hsince.
Qed.

(** The state has been committed with the files of a snapshot of [root]'s commit. *)
Definition Restored name root (t : Trace) (s' : State) (t' : Trace) : Prop :=
  ∃ contents tables bookmark before old, Saved t root contents tables ∧
    s_bookmarks s' = saved_bookmarks tables ∧ snapshot_named name s' = Some bookmark ∧
    Saved t (bookmark_root bookmark) before old ∧ Renewed before old s' t'.

Lemma restore_ends {anchor root epoch name now s t result s' t'} :
  Genuine t → Blank s → anchored_root anchor = Some root →
  run (paged_perform (Call_restore_bookmark anchor epoch name now)) s t = (result, s', t') →
  sound t' →
  if result then Restored name root t s' t' ∧ s_anchored s' = s_wanted s' ∧ no_marks s'
  else Restored name root t s' t' ∨ s_wanted s' = anchor.
Proof.
  intros Hgenuine Hblank Hroot Hrun Hsound. rewrite start_unpaged in Hrun by done.
  pose proof (start_leaves_no_marks sound (Call_restore_bookmark anchor epoch name now) s t Hblank
    eq_refl) as Hmarks. eapply wp_run in Hmarks; [|eassumption..].
  apply run_inner in Hrun as (inner & Hrun & ->).
  pose (P tables before old := ∃ contents bookmark, Saved t root contents tables ∧
    find_bookmark name (saved_bookmarks tables) = Some bookmark ∧
    Saved t (bookmark_root bookmark) before old).
  assert (Hrestored : (∃ tables before old, P tables before old ∧ Renewed before old s' t' ∧
    s_bookmarks s' = saved_bookmarks tables ∧ s_lives s' = saved_lives tables) →
    Restored name root t s' t').
  { intros (tables & before & old & (contents & bookmark & ? & ? & ?) & ? & E & _).
    exists contents, tables, bookmark, before, old. unfold snapshot_named. by rewrite E. }
  eapply wp_run in Hrun; [|apply (restore_bookmark_spec (λ _, True) P _ root)|exact Hsound].
  - destruct inner; destruct Hrun as (_ & ? & ?); tauto.
  - exact Hblank.
  - apply no_losses_drawn.
  - exact Hroot.
  - intros [? (contents & tables & Hsaved & _)%(sealed_root_wanted _ _ _ _ _ Hgenuine)].
    exists contents, tables. split; [done|]. intros bookmark Hfound.
    pose proof Hsaved as (? & ? & [_ _ _ Hall]).
    destruct (bookmark_saved _ _ _ _ Hgenuine Hall (find_bookmark_in _ _ _ Hfound))
      as (before & old & ? & _). exists before, old. split; [by exists contents, bookmark|done].
Qed.

Lemma snapped_saved {fs bookmark s t} :
  Snapped fs bookmark s t → unbroken t →
  snapshot_named (bookmark_name bookmark) s = Some bookmark ∧
  ∃ contents tables, Saved t (bookmark_root bookmark) contents tables ∧
    lasting fs = snapshot_of tables contents.
Proof.
  intros (name & now & s0 & t0 & value & Hcommitted & Hrun & ->) Hunbroken. split.
  - apply run_inner in Hrun as ([|] & Hrun & [= _]).
    exact (proj1 (wp_run _ _ _ _ _ _) (add_bookmark_names _ _ _ _) _ _ _ Hrun I).
  - destruct (commit_saves_bookmarks Hcommitted (unbroken_before Hrun Hunbroken))
      as (contents & tables & _ & ? & ? & _). exists contents, tables. split; [|done].
    apply run_extends in Hrun as [? ->]. eapply saved_grow; [done|extends].
Qed.

Lemma snapshot_opens_exactly fs bookmark s t :
  Snapped fs bookmark s t → unbroken t →
  snapshot_named (bookmark_name bookmark) s = Some bookmark ∧
  ∀ anchor, anchored_root anchor = Some (bookmark_root bookmark) → OpensTo t anchor (lasting fs).
Proof.
  intros Hsnapped (? & ? & ? & ? & ->)%(snapped_saved Hsnapped). eauto using saved_opens.
Qed.

Lemma restored_exactly fs bookmark s t later blank anchor epoch name now value s' t' :
  Snapped fs bookmark s t → Reachable None (later ++ t) → Blank blank →
  is_Some (anchored_root anchor) →
  Ends (Call_restore_bookmark anchor epoch name now) blank (later ++ t) (Ok value) s' t' →
  is_Some (snapshot_named name s') ∧
  (snapshot_named name s' = Some bookmark →
   ∃ restored, Shows s' t' restored ∧ lasting restored = survivors (lasting fs) ∧
     Durable (lasting restored) s' t').
Proof.
  intros Hsnapped R Hblank [root Hroot] E.
  pose proof (start_sound (call := Call_restore_bookmark _ _ _ _) R Hblank (ex_intro _ _ Hroot) E)
    as Hsound. destruct E as [Hrun Hunbroken].
  pose proof (run_sound _ _ _ _ _ _ Hrun Hsound) as Hbefore.
  destruct (restore_ends (run_genuine R Hbefore) Hblank Hroot Hrun Hsound)
    as ((_ & _ & found & before & old & _ & _ & -> & Hold & Hrenewed) & Hanchored & Hmarks).
  split; [done|]. intros [= ->].
  destruct (snapped_saved Hsnapped) as (_ & contents & tables & Hsaved & ->);
    [by eapply unbroken_earlier, unbroken_before|].
  apply (saved_grow _ (later ++ t)) in Hsaved; [|extends].
  destruct (saved_unique _ _ _ _ _ _ _ _ Hbefore Hsaved Hold) as [-> ->].
  pose proof (renewed_begun _ _ _ _ Hrenewed Hanchored Hmarks) as Hbegun. eexists.
  split_and!; [exact (behind_shows (begun_behind Hbegun))|reflexivity
    |exact (begun_is_durable Hbegun)].
Qed.
End Calls.
