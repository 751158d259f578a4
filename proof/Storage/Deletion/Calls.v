(** Every call keeps the invariant, so every removal has its evidence. *)
From BesFS Require Export Deletion.Starting.
From BesFS Require Export Model.Processes.

Section Calls.
Context `{!Laws platform} (outside : list bytes) (whole : Trace).
Notation wp := (wp_if (on_course whole)).
Notation Running := (Running outside whole).
Notation Writing := (Writing outside whole).
Notation Between := (Between outside whole).
Notation prudent := (prudent outside whole).
Notation Alive := (λ _ s t, Between True (books s) t).
Notation Lawful_still := (λ _ s t, Between False (books s) t).

(** * A running process *)

Lemma settle_alive s t : Between True (books s) t → wp settle Alive Alive s t.
Proof.
  intros [? R]. destruct (R I). wp_apply settle_spec; [done..| |]; intros ??? (? & ?); split;
    naive_solver.
Qed.

Lemma running_writing checkpoint victims records b t :
  Running records b t → wanted b = anchored b →
  Writing checkpoint victims (root_version (last_root b) + 1) records b t.
Proof.
  intros [B T ? Hwanted Hrecalls Hsettled] E. destruct (Hsettled E). rewrite E in Hwanted. split.
  - done.
  - intros root ? Hcodec%anchor_codec Hsame. rewrite Hsame, Hwanted in Hcodec. simplify_eq. lia.
  - destruct checkpoint; [|split; tauto]. intros segment ?.
    destruct (tracks_held _ _ _ T segment); [unfold held; tauto|done|].
    left. eauto using stored_belongs.
Qed.

Lemma append_commit_alive checkpoint strict header version now s t :
  Between True (books s) t → version = root_version (s_root s) + 1 →
  wp (append_commit checkpoint strict header version now) Alive Alive s t.
Proof.
  intros B ->. destruct (proj2 B I) as [records R].
  eapply (append_commit_spec _ _ _ _ _ _ _ _ records); [done|].
  wp_call settle_spec; [apply B|done|..].
  - intros ? []. split; eauto.
  - intros _ (? & R' & ?). split; [split; eauto|]. by apply (running_writing _ _ _ _ _ R').
Qed.

Lemma next_commit_alive checkpoint strict header version now s t :
  Between True (books s) t → version = root_version (s_root s) + 1 →
  wp (write_commit checkpoint strict header version now) Alive Alive s t.
Proof.
  intros. wp_enter. wp_step. wp_apply append_commit_alive; [done..|]. intros. wp_step.
  wp_apply settle_alive; [done..|]. intros. by wp_go.
Qed.

Lemma begin_commit_alive now s t : Between True (books s) t → wp (begin_commit now) Alive Alive s t.
Proof.
  intros. wp_enter. wp_go; [wp_skip; [done|]; intros ? _; wp_go|done]; [|done].
  wp_apply append_commit_alive; [done..|]. intros. by wp_go.
Qed.

Lemma commit_alive now s t : Between True (books s) t → wp (commit now) Alive Alive s t.
Proof.
  intros. wp_enter. wp_go; [wp_skip; [done|]; intros ? _; wp_go|..].
  all: first [wp_apply next_commit_alive|wp_apply settle_alive]; [done..|]; intros; by wp_go.
Qed.

Lemma checkpoint_alive header strict now s t :
  Between True (books s) t → wp (checkpoint header strict now) Alive Alive s t.
Proof.
  intros B. wp_enter. wp_go; (wp_apply next_commit_alive; [|done|done|intros; by wp_go]); [|done].
  destruct B as [? R], (R I) as [records [[] [] ????]]. split; [done|]. by exists records.
Qed.

Lemma take_over_alive epoch listed drop_strays s t :
  prudent s t (Call_take_over epoch listed drop_strays) → Between True (books s) t →
  wp (take_over epoch listed drop_strays) Alive Alive s t.
Proof.
  intros (-> & [Hepoch Hmark] & Hlisted) B. wp_enter. wp_go. wp_skip; [done|]. intros _ _.
  wp_go; [done|]. set (s1 := set_s_epoch _ _). destruct B as [L R].
  destruct (R I) as [records [[???? Hdoomed] [] ?? Hrecalls _]]. clear R. project.
  pose (Doomable (table : gmap bytes bool) := ∀ segment, is_Some (table !! segment) →
    owned t (s_anchored s) segment ∧ spent whole t segment ∧
    ¬ is_Some (s_lives s !! segment) ∧ ¬ is_Some (s_leaving s !! segment)).
  apply (wp_loop _ (λ _ _ s' t', t' = t ∧ ∃ table, s' = set_s_doomed table s1 ∧ Doomable table)).
  { split; [done|]. exists (s_doomed s). split; [done|]. intros ? ?%Hdoomed.
    unfold held in *. tauto. }
  { intros ? segment ? _ ?? E (-> & table & -> & Htable). wp_go; [|by eauto].
    wp_call is_own_segment_spec; [done|]. intros own Hown.
    wp_go; (split; [done|]); eexists; (split; [done|]); [|done].
    intros ? [<-|[]]%lookup_insert_is_Some; [|by apply Htable].
    split_and!; [auto| |by apply eq_None_not_Some..].
    unfold spent. apply Hlisted. rewrite E. apply elem_of_app. right. left. }
  intros _ ?? (-> & table & -> & Htable). wp_go.
  apply (wp_loop _ (λ passed _ s' t', t' = t ∧ ∃ table,
    s' = set_s_doomed table s1 ∧ Doomable table ∧ ∀ number segment,
    number ∈ passed → s_segments s !! number = Some segment → table !! segment = None)).
  { split; [done|]. exists table. split_and!; [done..|]. by intros ?? ?%elem_of_nil. }
  { clear table Htable.
    intros ? number ? _ ?? [[segment Hat] _]%sorted_keys_split (-> & table & -> & Htable & Hspared).
    subst s1. fields_in Hat. wp_go; (split; [done|]); eexists; (split; [done|]); split.
    - intros ? [_ ?]%lookup_delete_is_Some. by apply Htable.
    - intros ?? [?| ->%elem_of_list_singleton]%elem_of_app ?; apply lookup_delete_None;
        [eauto|left; congruence].
    - done.
    - intros ?? [?| ->%elem_of_list_singleton]%elem_of_app ?; [eauto|congruence]. }
  clear table Htable. intros _ ?? (-> & table & -> & Htable & Hspared). wp_go.
  wp_apply settle_alive; [|done|intros; by wp_go]. split; [done|]. exists records. subst s1. fields.
  split; [split|split|..]; project; try done.
  - intros segment Hin. destruct (Htable _ Hin) as (? & ? & ? & ?). split_and!; [done..|].
    intros [[number Hat]|[|]]; [|done..].
    rewrite (Hspared number) in Hin; [by destruct Hin|by apply elem_of_sorted_keys|done].
  - by apply anchor_codec.
  - destruct Hrecalls as [|[[_ ?] ?]]; [by left|right]. split; [|done].
    split; [by eapply stored_mark|done].
  - intros E. destruct (Hepoch (s_root s)); [done|]. by rewrite E.
Qed.

(** * Runs *)

Lemma call_alive call s t :
  is_start call = false → prudent s t call → Between True (books s) t →
  wp (paged_perform call) Alive Alive s t.
Proof.
  intros ???. destruct (is_quiet call) eqn:Hquiet.
  { by apply (quiet_call_kept _ _ (between_stable outside whole True) (between_reasonless _ _ _)). }
  destruct call; try discriminate; cbv beta iota delta [paged_perform]; wp_go.
  all: lazymatch goal with |- wp ?action _ _ _ _ => lazymatch head_of action with
    | @begin_commit => wp_apply begin_commit_alive
    | @checkpoint => wp_apply checkpoint_alive
    | @commit => wp_apply commit_alive
    | @settle => wp_apply settle_alive
    | @take_over => wp_apply take_over_alive
    end end; [done..|intros; by wp_go].
Qed.

Lemma start_alive call s t :
  Blank s → may_start t call → prudent s t call → Lawful t →
  wp (paged_perform call) Alive Lawful_still s t.
Proof.
  intros ? Hmay ??.
  destruct call; try destruct (Hmay : False); cbv beta iota delta [paged_perform]; wp_go.
  - wp_apply adopt_commit_alive; [done..|intros; by wp_go].
  - wp_apply create_volume_alive; [done..|intros; by wp_go].
  - wp_apply open_volume_alive; [done..|intros; by wp_go].
  - wp_apply restore_bookmark_alive; [done..|intros; by wp_go].
Qed.

Lemma run_between process t :
  Run prudent process t → on_course whole t →
  Lawful t ∧ ∀ s, process = Some s → Between True (books s) t.
Proof.
  induction 1 as [|?? _ IH|s t call result s' t' _ IH ??? Hrun|s t call result s' t' _ IH ?? Hrun
    |????? _ IH|??? _ IH]; intros Hcourse.
  - split; [|done]. split; [by intros ??? ?%elem_of_nil..|by intros ? (? & ? & ?%elem_of_nil)|done].
  - split; [|done]. by apply lawful_step, IH, (assumed_earlier _ [Restart]).
  - destruct (run_extends _ _ _ _ _ _ Hrun) as [? E].
    destruct IH as [L _]; [eapply assumed_earlier; by rewrite <-E|].
    eapply wp_run in Hrun; [|by apply start_alive|done].
    destruct result; (split; [apply Hrun|]); [by intros ? [= <-]|done].
  - destruct (run_extends _ _ _ _ _ _ Hrun) as [? E].
    destruct IH as [_ B]; [eapply assumed_earlier; by rewrite <-E|].
    eapply wp_run in Hrun; [|apply call_alive; auto|done].
    destruct result; (split; [apply Hrun|by intros ? [= <-]]).
  - destruct (IH Hcourse) as [? B]. split; [done|]. intros ? [= <-]. exact (B _ eq_refl).
  - destruct (IH Hcourse) as [? B]. split; [done|]. intros ? [= <-]. exact (B _ eq_refl).
Qed.
End Calls.

Theorem run_deletes_on_evidence `{!Laws platform} outside process t :
  Run (prudent outside t) process t → no_mark_returns t → sound t → deletes_on_evidence t.
Proof. intros R ??. by apply (run_between _ _ _ _ R). Qed.
