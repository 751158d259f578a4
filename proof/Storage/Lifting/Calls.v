(** A real call misses, or is the erased call on the whole state that the real one caches. *)
From BesFS Require Export Lifting.Sound Lifting.Unique Journal.Reachable.
From BesFS Require Export Model.Processes.

(** What the layers beneath have proved. *)
Class Layers (platform : Platform) : Prop := {
  layers_laws :> Laws platform;
  layers_files :> FileLayer platform no_losses;
  layers_journal :> JournalContracts platform no_losses;
  layers_paging :> PagingContracts platform no_losses;
  loader_simulates saved contents call s S t result s' t' :
    Consistent (losses := no_losses) contents S t →
    Journaled (losses := no_losses) saved t (s_root S) (s_wanted S) (s_other_tail S)
      (s_new_segments S) (ledger_of S) (s_nameless S) (changes_of S) (tables_of S) →
    Caches s S → is_loading call = true → run (paged_perform call) s t = (result, s', t') →
    sound t' → ∃ S', run (perform call) S t = (result, S', t') ∧ Caches s' S';
}.

Lemma caches_switched enforcing salvaging full s S :
  Caches s S → Caches (switched enforcing salvaging full s) (switched enforcing salvaging full S).
Proof.
  intros Hcaches. rewrite (caches_rest _ _ Hcaches) at 1.
  exact (caches_change _ _ (switched enforcing salvaging full S) Hcaches eq_refl).
Qed.

Lemma caches_flagged stop s S : Caches s S → Caches (flagged stop s) (flagged stop S).
Proof.
  intros Hcaches. rewrite (caches_rest _ _ Hcaches) at 1.
  exact (caches_change _ _ (flagged stop S) Hcaches eq_refl).
Qed.

Section Calls.
Context `{!Layers platform}.
#[local] Existing Instance no_losses.

(** [S] is the whole state behind the real [s], and [saved] its last commit. *)
Record Behind (saved : Snapshot) (contents : Contents) (s S : State) (t : Trace) : Prop := {
  behind_caches : Caches s S;
  behind_consistent : Consistent contents S t;
  behind_journaled : journaled saved S t;
}.

Lemma behind_stands {saved contents s S t} : Behind saved contents s S t → StandsFor s t S contents.
Proof.
  intros [Hcaches ? Htracked%journaled_tracked].
  split_and!; [assumption..|]. rewrite (caches_rest _ _ Hcaches). exact Htracked.
Qed.

Lemma behind_shows {saved contents s S t} :
  Behind saved contents s S t → Shows s t (view S contents).
Proof. intros ?%behind_stands. by exists S, contents. Qed.

Lemma behind_shown {saved contents s S t fs} :
  Behind saved contents s S t → Shows s t fs → sound t → fs = view S contents.
Proof. intros ?%behind_shows ??. by eapply shows_unique. Qed.

Lemma begun_behind {contents saved s S t} :
  Begun contents saved s S t → Behind saved contents s S t.
Proof. intros []. by split. Qed.

Lemma behind_switched {saved contents s S t} enforcing salvaging full :
  Behind saved contents s S t →
  Behind saved contents (switched enforcing salvaging full s) (switched enforcing salvaging full S)
    t.
Proof. intros [? [] Hjournaled]. split; [by apply caches_switched|by split|exact Hjournaled]. Qed.

Lemma behind_flagged {saved contents s S t} stop :
  Behind saved contents s S t → Behind saved contents (flagged stop s) (flagged stop S) t.
Proof. intros [? [] Hjournaled]. split; [by apply caches_flagged|by split|exact Hjournaled]. Qed.

Lemma behind_saved {saved contents s S t} :
  Behind saved contents s S t →
  anchored_root (s_wanted s) = Some (s_root s) ∧
  ∃ before old, Saved t (s_root s) before old ∧ saved = snapshot_of old before.
Proof.
  intros [Hcaches _ Hsaved%journaled_saved]. uncache Hcaches s_wanted. by uncache Hcaches s_root.
Qed.

Lemma behind_anchor (wanted : Snapshot → Prop) {saved contents s S t} :
  Behind saved contents s S t → wanted saved → saved_anchor wanted t (s_wanted s).
Proof. intros [Hcaches _ ?] ?. uncache Hcaches s_wanted. by eapply journaled_anchor. Qed.

Lemma call_lifts {saved contents call s S t result s' t'} :
  Behind saved contents s S t → is_start call = false →
  run (paged_perform call) s t = (result, s', t') → sound t' →
  is_miss result ∧ s' = s ∧ t' = t ∧ is_loading call = false ∨
  unflawed_result result ∧ ∃ S', run (perform call) S t = (result, S', t') ∧ Caches s' S'.
Proof.
  intros [Hcaches C Hjournaled] Hrunning Hrun Hsound.
  enough (is_miss result ∧ s' = s ∧ t' = t ∧ is_loading call = false ∨
    ∃ S', run (perform call) S t = (result, S', t') ∧ Caches s' S')
    as [|(S' & Herased & ?)]; [by left|right; split; [|by eauto]|].
  { by apply (call_journaled _ _ _ _ _ _ _ _ C Hjournaled Hrunning Herased). }
  destruct (is_loading call) eqn:Hloading; [right; by eapply loader_simulates|].
  pose proof (call_simulates _ _ _ _ _ C Hcaches Hrunning Hloading) as Hsame.
  unfold Simulates in Hsame. rewrite Hrun in Hsame. tauto.
Qed.

Corollary returned_call_lifts {saved contents call s S t value s' t'} :
  Behind saved contents s S t → is_start call = false →
  run (paged_perform call) s t = (Ok value, s', t') → sound t' →
  ∃ S', run (perform call) S t = (Ok value, S', t') ∧ Caches s' S'.
Proof. intros B Hrunning Hrun ?. by destruct (call_lifts B Hrunning Hrun) as [[[] _]|[_ ?]]. Qed.

Lemma erased_call_behind {saved contents call s S t result s' S' t' contents'} :
  Behind saved contents s S t → is_start call = false →
  run (perform call) S t = (result, S', t') → sound t' → Caches s' S' →
  Consistent contents' S' t' → ∃ saved', Behind saved' contents' s' S' t'.
Proof.
  intros [_ C Hjournaled] Hrunning Hrun Hsound ??.
  destruct (call_journaled _ _ _ _ _ _ _ _ C Hjournaled Hrunning Hrun Hsound)
    as (_ & _ & (saved' & _ & ?) & _). by exists saved'.
Qed.

(** After a call in a state whose last commit is [saved], the last commit is that or this one. *)
Lemma call_behind {saved contents call s S t result s' t'} :
  Behind saved contents s S t → is_start call = false →
  run (paged_perform call) s t = (result, s', t') → sound t' →
  let wanted := λ state, state = saved ∨ may_commit call = true ∧ state = snapshot S contents in
  Vouched wanted t t' ∧ ∃ state contents' S', wanted state ∧ Behind state contents' s' S' t'.
Proof.
  intros B Hrunning Hrun Hsound wanted.
  destruct (call_lifts B Hrunning Hrun Hsound) as [(_ & -> & -> & _)|(_ & S' & Herased & ?)].
  { split; [apply vouched_start|]. exists saved, contents, S. by split; [left|]. }
  destruct B as [_ C Hjournaled].
  destruct (call_journaled _ _ _ _ _ _ _ _ C Hjournaled Hrunning Herased Hsound)
    as ([contents' ?] & ? & (state & ? & ?) & _).
  split; [assumption|]. by exists state, contents', S'.
Qed.

(** When a commit returns, the state in which it was called is the last commit. *)
Lemma commit_behind {saved contents call s S t value s' t'} :
  Behind saved contents s S t → may_commit call = true → s_writable s = true →
  run (paged_perform call) s t = (Ok value, s', t') → sound t' →
  (is_commit call = true → s_anchored s' = s_wanted s') ∧
  ∃ S', Behind (snapshot S contents) contents s' S' t'.
Proof.
  intros B Hcommit Hwritable Hrun Hsound.
  destruct (returned_call_lifts B (commit_is_no_start _ Hcommit) Hrun Hsound)
    as (S' & Herased & Hcaches'). destruct B as [Hcaches C Hjournaled].
  pose proof (commit_call_spec _ _ _ _ _ C Hjournaled Hcommit) as Hspec.
  eapply wp_run in Hspec; [|eassumption..]. destruct Hspec as ([? _] & ? & Hlast).
  uncache Hcaches' s_anchored. uncache Hcaches' s_wanted. split; [assumption|].
  exists S'. split; [assumption..|]. apply Hlast. revert Hwritable. by uncache Hcaches s_writable.
Qed.
End Calls.
