(** Every call keeps the invariant, so every removal has its evidence. *)
From BesFS Require Export Deletion.Committing Deletion.Opening.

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

Lemma running_writing checkpoint records b t :
  Running records b t → wanted b = anchored b →
  Writing checkpoint (root_version (last_root b) + 1) (if checkpoint then [] else records) b t.
Proof.
  intros [B T ? Hwanted Hrecalls Hsettled] E. destruct (Hsettled E). rewrite E in Hwanted. split.
  - done.
  - destruct checkpoint; [|done]. split; [by intros ?? ?%elem_of_nil|].
    intros ? [|]%T; left; [done|]. left. eauto using stored_belongs.
  - intros root ? Hcodec%anchor_codec Hsame. rewrite Hsame, Hwanted in Hcodec. simplify_eq. lia.
  - by destruct checkpoint.
  - destruct checkpoint; [by left|tauto].
Qed.

Lemma next_commit_alive checkpoint header version now s t :
  Between True (books s) t → version = root_version (s_root s) + 1 →
  wp (write_commit checkpoint header version now) Alive Alive s t.
Proof.
  intros B ->. destruct (proj2 B I) as [records R].
  eapply (write_commit_spec _ _ _ _ _ _ _ (if checkpoint then [] else records)); [done|].
  wp_call settle_spec; [apply B|done|..].
  - intros ? []. split; eauto.
  - intros _ (? & R' & ?). split; [split; eauto|]. by apply (running_writing _ _ _ _ R').
Qed.

Lemma commit_alive now s t : Between True (books s) t → wp (commit now) Alive Alive s t.
Proof.
  intros. wp_enter. wp_go; [wp_enter; wp_go|..].
  all: first [wp_apply next_commit_alive|wp_apply settle_alive]; [done..|]; intros; by wp_go.
Qed.

Lemma checkpoint_alive header now s t :
  Between True (books s) t → wp (checkpoint header now) Alive Alive s t.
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
    owned t (s_anchored s) segment ∧ spent whole t segment).
  apply (wp_loop _ (λ _ _ s' t', t' = t ∧ ∃ table, s' = set_s_doomed table s1 ∧ Doomable table)).
  { split; [done|]. exists (s_doomed s). split; [done|]. intros ? ?%Hdoomed. tauto. }
  { intros ? segment ? _ ?? E (-> & table & -> & Htable). wp_go.
    wp_call is_own_segment_spec; [done|]. intros own Hown.
    wp_go; (split; [done|]); eexists; (split; [done|]); [|done].
    intros ? [<-|[]]%lookup_insert_is_Some; [|by apply Htable]. split; [auto|].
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
  - intros segment Hin. destruct (Htable _ Hin). split_and!; [done..|]. intros [number Hat].
    rewrite (Hspared number) in Hin; [by destruct Hin|by apply elem_of_sorted_keys|done].
  - by apply anchor_codec.
  - destruct Hrecalls as [|[[_ ?] ?]]; [by left|right]. split; [|done].
    split; [by eapply stored_mark|done].
  - intros E. destruct (Hepoch (s_root s)); [done|]. by rewrite E.
Qed.

(** * Starting *)

Lemma first_commit_alive checkpoint header version now records s t :
  Lawful t → s_wanted s = s_anchored s → s_doomed s = ∅ →
  Writing checkpoint version records (books s) t →
  wp (write_commit checkpoint header version now) Alive Lawful_still s t.
Proof.
  intros ?? Hdoomed ?. assert (Between False (books s) t) by by split.
  eapply write_commit_spec; [done|]. wp_enter. wp_go. wp_skip; [done|]. intros _ _. wp_go.
  rewrite Hdoomed. by apply wp_ret, wp_ret.
Qed.

Lemma blank_books s :
  Blank s →
  s_segments s = ∅ ∧ s_new_segments s = ∅ ∧ s_doomed s = ∅ ∧ s_history s = NO_HISTORY ∧
  s_epoch s = [].
Proof. by intros []. Qed.

Lemma base_start named root epoch anchor horizon t :
  Drawn_once t named → seen outside t anchor →
  Base outside whole (mkBooks named ∅ ∅ (mkHistory horizon [] [] []) root epoch anchor anchor) t.
Proof.
  intros. split; project; [done|apply map_empty_subseteq|done|..].
  - by intros ? ?%covers_nothing.
  - by intros ? ?%lookup_empty_is_Some.
Qed.

Lemma create_volume_alive anchor epoch now s t :
  Blank s → prudent s t (Call_create_volume anchor epoch now) → Lawful t →
  wp (create_volume anchor epoch now) Alive Lawful_still s t.
Proof.
  intros (Hnamed & Hnew & Hdoomed & _)%blank_books (Hseen & Hepoch & _) ?.
  wp_enter. wp_go. wp_skip; [by split|]. intros _ _. wp_go.
  wp_apply (first_commit_alive _ _ _ _ []); fields; [done..| |done|intros; by wp_go].
  rewrite Hnamed, Hnew, Hdoomed. split; [|split|..|done|by left]; project.
  - apply base_start; [|done].
    split; [intros ? [? ?%lookup_empty_Some]|intros ??? ?%lookup_empty_Some]; done.
  - by intros ?? ?%elem_of_nil.
  - by intros ? [? ?%lookup_empty_Some].
  - intros root _ Hfits <-. by apply (Hepoch root).
Qed.

Lemma sealed_root t segment offset root :
  Lawful t → Sealed segment ROOT_MESSAGE offset (encode_root root) ∈ t →
  ∃ records table, stored t root records ∧ within records table ∧ Drawn_once t table.
Proof.
  intros L (other & records & table & E & ? & ?)%L. apply root_injective in E as ->; eauto.
Qed.

Lemma adopt_commit_alive anchor root epoch version now s t :
  let call := Call_adopt_commit anchor root epoch version now in
  Blank s → may_start t call → prudent s t call → Lawful t →
  wp (adopt_commit anchor root epoch version now) Alive Lawful_still s t.
Proof.
  intros ? (_ & ? & Hdoomed & ? & _)%blank_books (? & ? & Hsealed) (Hseen & [Hepoch Hmark] & ?) ?.
  apply sealed_root in Hsealed as (records & table & ? & ? & ?); [|done].
  wp_enter. wp_go. wp_call load_spec; [done..|by split|].
  intros _ (? & ?%passed_suffix & Hroot & Hnew & ? & ? & ? & _). project. wp_go.
  wp_apply (first_commit_alive _ _ _ _ records); fields; [done..| |done|intros; by wp_go].
  rewrite Hroot, Hnew, Hdoomed. split; project; [|split; auto|..].
  - apply base_start; eauto using once_weaken, seen_grows.
  - intros other _ Hfits <-. by apply (Hepoch other).
  - by eapply stored_grows.
  - right. split; cbn; [by eapply stored_mark|lia].
Qed.

Lemma opened_value anchor t root records :
  stored t root records → sound t → Lawful t → anchored_root anchor = Some root →
  offered t anchor ∨ (∃ root, as_it_stood anchor root) →
  (∀ segment, recalls records segment → belongs t anchor segment) ∨ as_it_stood anchor root.
Proof.
  intros ?? L ? [Hoffered|[other Hstood]].
  - apply L in Hoffered as (? & others & ? & (? & _ & ?%twice_journal) & ?). simplify_eq.
    by assert (records = others) as -> by by eapply stored_unique.
  - pose proof (proj1 Hstood). simplify_eq. by right.
Qed.

Lemma open_volume_alive anchor s t :
  Blank s → prudent s t (Call_open_volume anchor) → Lawful t →
  wp (open_volume anchor) Alive Lawful_still s t.
Proof.
  intros (_ & ? & Hdoomed & ? & Hepoch)%blank_books Hcareful L. cbn in Hcareful.
  wp_enter. wp_go; [by split|]. rename value into root.
  wp_enter. wp_go. wp_call read_message_spec; [done|by split|].
  intros text (L1 & P1 & ? & _ & Haccepted). wp_go; [by split|wp_enter; wp_go; by split|].
  subst text. apply wp_assume. intros [Hsound _].
  pose proof (sound_accepted _ _ _ _ _ Hsound (in_this_process _ _ Haccepted)) as Hsealed.
  destruct (sealed_root _ _ _ _ L1 Hsealed) as (records & table & Hstored & ? & ?).
  wp_call load_spec; [done..|by split|].
  intros _ (? & P2 & Hroot & Hnew & ? & ? & ? & Hloaded). project. apply wp_assume. intros Hcourse.
  wp_go.
  wp_call inherited_spec; [by split|]. intros kept [Hhorizon Hkept]. wp_go.
  pose proof (passed_suffix _ _ P2) as S2.
  pose proof (passed_suffix _ _ (passed_trans _ _ _ P1 P2)) as S.
  eapply stored_grows in Hstored; [|exact S2].
  pose proof (opened_value anchor _ _ _ Hstored) as Hrecalls.
  feed specialize Hrecalls; [apply Hcourse|done..| |].
  { destruct Hcareful as [|[]]; eauto using offered_grows. }
  eassert (Hbuilds : builds_on _ anchor).
  { eapply (passed_builds_on _ _ _ P2). eexists. split; [exact Haccepted|]. eauto 6. }
  split; [done|]. exists records. fields. rewrite Hroot, Hnew, Hdoomed, Hepoch.
  split; [split|split|..]; project; eauto using once_weaken.
  - apply map_empty_subseteq.
  - eapply seen_grows; [exact S|]. unfold seen. tauto.
  - intros segment Hcovers. left. split; [done|].
    destruct (Hkept _ Hcovers) as [|[]]; [exists anchor; auto using leads_nowhere|].
    destruct Hrecalls as [|(_ & ? & _)]; [auto|done].
  - by intros ? ?%lookup_empty_is_Some.
  - destruct Hrecalls as [|Hcut]; [left; left; auto|right]. split; [|done].
    destruct Hcut as (_ & ?%Hhorizon & ? & ?). split; cbn; [done|lia].
  - split; [done|]. by intros ? ?%lookup_empty_is_Some.
Qed.

(** * Runs *)

Lemma call_alive call s t :
  is_start call = false → prudent s t call → Between True (books s) t →
  wp (perform call) Alive Alive s t.
Proof.
  intros ???. destruct (is_quiet call) eqn:Hquiet.
  { by apply (quiet_call_kept _ _ (between_stable outside whole True)). }
  destruct call; try discriminate; cbv beta iota delta [perform]; wp_go.
  all: first [wp_apply commit_alive|wp_apply checkpoint_alive|wp_apply take_over_alive];
    [done..|intros; by wp_go].
Qed.

Lemma start_alive call s t :
  Blank s → may_start t call → prudent s t call → Lawful t →
  wp (perform call) Alive Lawful_still s t.
Proof.
  intros ? Hmay ??.
  destruct call; try destruct (Hmay : False); cbv beta iota delta [perform]; wp_go.
  all: first [wp_apply create_volume_alive|wp_apply adopt_commit_alive|wp_apply open_volume_alive];
    [done..|intros; by wp_go].
Qed.

Lemma run_between process t :
  Run prudent process t → on_course whole t →
  Lawful t ∧ ∀ s, process = Some s → Between True (books s) t.
Proof.
  induction 1 as [|?? _ IH|s t call result s' t' _ IH ??? Hrun|s t call result s' t' _ IH ?? Hrun
    |????? _ IH|???? _ IH]; intros Hcourse.
  - split; [|done]. split; [by intros ??? ?%elem_of_nil|by intros ? (? & ? & ?%elem_of_nil)|done].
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
