(** With an honest host, restoring a snapshot raises no alarm and leaves the volume healthy. *)
From BesFS Require Export Store.Starting.
From BesFS Require Import Journal.Load Journal.Bookmarks.

(* Otherwise the kernel starts to run a call in order to compare it with itself. *)
#[local] Strategy expand [perform].
#[local] Strategy 100 [run bind].

Section Restoring.
Context `{!Laws platform} (Hcipher : cipher_correct).
Context {rows : ∀ losses, RowsContracts platform losses}.

Lemma restore_founds anchor epoch name now root s t :
  Resting t → Unrepeated t → Blank s → all_durable t → anchor_may_hold t anchor →
  anchored_root anchor = Some root →
  wp_if faithful (restore_bookmark anchor epoch name now) (λ _, Founded t anchor)
    (Unfounded t anchor) s t.
Proof using All.
  intros Hresting F B D Hheld Hroot. pose (losses := losses_at t).
  destruct (history_held _ _ (proj1 Hresting) _ _ Hheld Hroot) as (table & lives & K & P).
  pose proof K as (tables & Hopenable & <- & <- & Hcovered).
  destruct (saved_at_start _ _ _ Hopenable) as (contents & ? & ? & Hsaved).
  pose proof (present_unremoved _ _ _ P) as U.
  assert (Hblank : s_blocks s = ∅ ∧ s_victims s = ∅ ∧ s_leaving s = ∅) by by destruct B.
  destruct Hblank as (Eblocks & Evictims & Eleaving).
  assert (Hstops : ∀ exception s' t', idle_since t t' ∧ host_failure_or_bug exception →
    Unfounded t anchor exception s' t').
  { intros exception ?? []. split; [by destruct exception|]. right. left. by eapply rests_since. }
  assert (Hrecords : ∀ root tables t', idle_since t t' → append_only t' → Openable t root tables →
    records_of t' (saved_segments tables) root).
  { intros ??? (? & -> & _) ? []. by eapply records_of_later. }
  wp_enter. wp_go.
  wp_call (reads_honestly _ (saved_segments tables) t);
    [apply idle_since_refl|exact U|apply require_sealed_only_reads|..].
  { intros _. apply require_sealed_honest, Hopenable. done. }
  { intros ?. apply Hstops. }
  intros _ Hidle. wp_step.
  wp_call_with ltac:(apply wp_and; [apply (reads_honestly _ (saved_segments tables) t)|
    eapply (wp_assume_more _ _ _ _ _ _ _ faithful_sound), (load_spec (λ _, True))]);
    [exact Hidle|exact U|apply load_only_reads|intros ?; apply load_honest; auto
    |eapply saved_rows_grow; [exact Hsaved|extends]|exact Eblocks|apply vouched_start|..].
  { intros ? [? _]. by apply Hstops. }
  clear Hidle. intros _ (Hidle & [Esegments _] & _ & Eroot & Ebookmarks & Elives). wp_step.
  wp_call (wp_assume_more _ _ _ _ _ _ _ faithful_sound (bookmark_named_spec _ _ _ _)).
  { intros ? ->. split; [done|]. right. left. by eapply rests_since. }
  fields. rewrite Ebookmarks. intros bookmark (old & Hold & Hspans)%find_bookmark_in%Hcovered.
  destruct (saved_at_start _ _ _ Hold) as (before & found & nameless & Hsaved').
  assert (Hlives : ∀ segment, tabled (saved_segments old) segment →
    is_Some (saved_lives tables !! segment)).
  { intros ? (? & ? & _)%Hspans. by eexists. }
  wp_step.
  wp_call_with ltac:(apply wp_and; [apply (reads_honestly _ (saved_segments old) t)|
    eapply (wp_assume_more _ _ _ _ _ _ _ faithful_sound), (read_saved (λ _, True))]);
    [exact Hidle|intros number ??; apply P; right; apply Hlives; by exists number
    |apply read_records_only_reads|intros ?; apply read_records_honest; auto
    |eapply saved_rows_grow; [exact Hsaved'|extends]|apply vouched_start|..].
  { intros ? [? _]. by apply Hstops. }
  clear Hidle. intros records (Hidle & Hrebuilds & _). wp_go. rewrite Esegments.
  lazymatch goal with |- wp_if _ _ _ _ ?state ?trace =>
    set (read := trace) in *; clearbody read; set (s1 := state)
  end.
  apply (wp_loop _ (λ seen _ s' t', t' = read ∧ ∃ leaving : gmap bytes bool,
    s' = set_s_leaving leaving s1 ∧ ∀ segment, is_Some (leaving !! segment) ↔
      ∃ number, number ∈ seen ∧ saved_segments tables !! number = Some segment)).
  { split; [done|]. exists (s_leaving s1). split; [generalize s1; by intros []|].
    unfold s1. fields. rewrite Eleaving.
    split; [by intros []|by intros (? & ?%elem_of_nil & _)]. }
  { intros seen number rest [] ?? [[segment Hsegment] _]%sorted_keys_split
      (-> & leaving & -> & Hleaving).
    assert (s_segments s1 !! number = Some segment) by (unfold s1; fields; by rewrite Esegments).
    clearbody s1. wp_go.
    split; [done|]. eexists. split; [exact eq_refl|]. intros other.
    rewrite lookup_insert_is_Some', Hleaving. setoid_rewrite elem_of_app.
    setoid_rewrite elem_of_list_singleton. clear -Hsegment. naive_solver. }
  intros [] ?? (-> & leaving & -> & Hleaving). unfold s1. wp_go.
  wp_call_with ltac:(eapply (wp_assume_more _ _ _ _ _ _ _ faithful_sound), take_saved);
    [eapply saved_rows_grow; [exact Hsaved'|]|exact Hrebuilds|exact Eblocks|done|].
  { destruct Hidle as (? & -> & _). apply extends_app. }
  intros _ [Eold _]. wp_step. apply (wp_assume_more _ _ _ _ _ _ _ faithful_orderly).
  wp_apply (write_commit_founds _ _ _ _ t); fields;
    [exact Hidle| |exact Evictims|by rewrite Ebookmarks, Elives|done|intros; by wp_go].
  rewrite Eold, Elives, Eroot. eapply order_at_start; try eassumption; [|done].
  intros segment. specialize (Hlives segment).
  assert (is_Some (leaving !! segment) ↔ tabled (saved_segments tables) segment).
  { rewrite Hleaving. setoid_rewrite elem_of_sorted_keys. unfold tabled. clear. naive_solver. }
  unfold guarded, needs. tauto.
Qed.

Context {journal : ∀ losses, JournalContracts platform losses}.

Lemma restore_healthy anchor epoch name now s t result s' t' :
  Resting t → Unrepeated t → Blank s → is_Some (anchored_root anchor) →
  intended s t (Call_restore_bookmark anchor epoch name now) →
  run (perform (Call_restore_bookmark anchor epoch name now)) s t = (result, s', t') → faithful t' →
  match result with
  | Ok _ => ∀ S, Completes t' s' S → Healthy S t'
  | Raise exception => Resting t' ∧ no_alarm exception
  end.
Proof using All.
  intros Hresting F B [root Hroot] [D%new_process_durable Hheld] Hrun G.
  pose (losses := losses_at t).
  pose proof G as [[Hsound A] _]. destruct (run_extends _ _ _ _ _ _ Hrun) as [events ->].
  destruct (run_wrapped _ _ _ _ _ _ _ Hrun) as (inner & Hinner & ->). clear Hrun.
  pose proof (outcome_of _ _ _ _ _ _ _ _ _ Hinner
    (restore_founds _ epoch name now _ _ _ Hresting F B D Hheld Hroot) G) as Hmine.
  eapply outcome_of in Hinner;
    [|apply (restore_bookmark_spec (losses := losses) (λ _, True) (λ _ _ _, True) _ root);
    [done|apply losses_at_drawn|done|]|done]; cycle 1.
  { intros _. destruct (history_held _ _ (proj1 Hresting) _ _ Hheld Hroot)
      as (? & ? & (tables & [contents ?]%saved_at_start & _ & _ & Hcovered) & _).
    exists contents, tables. split; [done|].
    intros bookmark (old & [before ?]%saved_at_start & _)%find_bookmark_in%Hcovered.
    by exists before, old. }
  assert (Hhealthy : ∀ before old, Founded t anchor s' (events ++ t) →
    Renewed before old s' (events ++ t) → Healthy (completed old s') (events ++ t)).
  { intros before old Hfounded [C Hcommitted _].
    destruct (committed_saved _ Hcommitted) as [_ Hsaved].
    destruct (founded_healthy _ _ _ _ _ _ A Hfounded Hsaved eq_refl) as [[O ?] ?].
    eexists losses, _, _.
    by split_and!; [exact C|exact (journaled_of_committed _ Hcommitted)|exact O|..]. }
  destruct inner as [|exception].
  - destruct Hinner as (_ & (? & before & old & _ & Hrenewed & _) & _).
    intros S (? & ? & Htwo & ->). pose proof Hrenewed as [_ [_ Hone]%committed_saved _].
    destruct (saved_unique _ _ _ _ _ _ _ _ Hsound Hone Htwo) as [_ <-].
    rewrite completed_again. by eapply Hhealthy.
  - destruct Hinner as (_ & ? & Hlast), Hmine as [? [->|[|Hfounded]]]; [done|..]; (split; [|done]).
    + by apply rests_later.
    + destruct Hlast as [|(? & before & old & _ & ? & _)];
        [by destruct Hfounded as [(_ & ? & _) _]|].
      by eapply healthy_resting, Hhealthy.
Qed.
End Restoring.
