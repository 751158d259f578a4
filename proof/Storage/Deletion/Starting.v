(** Creating, adopting, opening and restoring establish the invariant. *)
From BesFS Require Export Deletion.Committing Deletion.Opening.

Section Starting.
Context `{!Laws platform} (outside : list bytes) (whole : Trace).
Notation wp := (wp_if (on_course whole)).
Notation Writing := (Writing outside whole).
Notation Between := (Between outside whole).
Notation prudent := (prudent outside whole).
Notation Alive := (λ _ s t, Between True (books s) t).
Notation Lawful_still := (λ _ s t, Between False (books s) t).

Lemma first_commit_alive checkpoint strict header version now records s t :
  Lawful t → s_wanted s = s_anchored s → s_doomed s = ∅ →
  Writing checkpoint (s_victims s) version records (books s) t →
  wp (write_commit checkpoint strict header version now) Alive Lawful_still s t.
Proof.
  intros ?? Hdoomed ?. assert (Between False (books s) t) by by split.
  eapply write_commit_spec; [done|]. wp_enter. wp_go. wp_skip; [done|]. intros _ _. wp_step.
  wp_call (sync_segments_quiet _ _ (ready_stable outside whole False checkpoint (s_victims s)
    version records ∅)); [split_and!; [done..|apply map_empty_subseteq]|by intros ? []|].
  intros _ (? & ? & _). wp_go. rewrite Hdoomed. by apply wp_ret, wp_ret.
Qed.

Lemma blank_books s :
  Blank s → s_doomed s = ∅ ∧ s_history s = NO_HISTORY ∧ s_leaving s = ∅ ∧ s_victims s = ∅ ∧
  s_epoch s = [] ∧ s_segments s = ∅ ∧ s_new_segments s = ∅ ∧ s_lives s = ∅.
Proof. by intros []. Qed.

Lemma backed_start b t :
  newly_numbered b = ∅ → doomed b = ∅ → seen outside t (anchored b) →
  (∀ segment, held b segment → Drawn segment ∈ t) →
  (∀ segment, covers (history b) segment → owned t (anchored b) segment) → Backed outside whole b t.
Proof.
  intros Hnew Hdoomed ???. split; [done|rewrite Hnew; apply map_empty_subseteq|done..|].
  rewrite Hdoomed. by intros ? ?%lookup_empty_is_Some.
Qed.

Lemma create_volume_alive anchor epoch now s t :
  Blank s → prudent s t (Call_create_volume anchor epoch now) → Lawful t →
  wp (create_volume anchor epoch now) Alive Lawful_still s t.
Proof.
  intros (? & _ & Hleaving & _ & _ & Hsegments & ? & Hlives)%blank_books (Hseen & Hepoch & _) ?.
  wp_enter. wp_go. wp_skip; [by split|]. intros _ _. wp_go.
  wp_apply (first_commit_alive _ _ _ _ _ []); fields; [done..| |done|intros; by wp_go].
  rewrite Hsegments, Hleaving, Hlives. split; [apply backed_start|..];
    unfold held, Releasable; project; try done.
  - by intros ? [[? ?%lookup_empty_Some]|[?%lookup_empty_is_Some|?%lookup_empty_is_Some]].
  - by intros ? ?%covers_nothing.
  - intros root _ Hfits <-. by apply (Hepoch root).
  - by intros ? [?%lookup_empty_is_Some|[[? ?%lookup_empty_Some] _]].
Qed.

Lemma sealed_root t segment offset root :
  Lawful t → Sealed segment ROOT_MESSAGE offset (encode_root root) ∈ t →
  ∃ records table, stored t root records ∧ within records table ∧
    ∀ segment, lists records segment → Drawn segment ∈ t.
Proof.
  intros L (other & records & table & E & ? & ?)%(lawful_roots _ L).
  apply root_injective in E as ->; eauto.
Qed.

Lemma adopt_commit_alive anchor root epoch version now s t :
  let call := Call_adopt_commit anchor root epoch version now in
  Blank s → may_start t call → prudent s t call → Lawful t →
  wp (adopt_commit anchor root epoch version now) Alive Lawful_still s t.
Proof.
  intros ? (? & ? & ? & _)%blank_books (? & ? & Hsealed) (Hseen & [Hepoch Hmark] & ?) ?.
  apply sealed_root in Hsealed as (records & table & ? & ? & ?); [|done].
  wp_enter. wp_go. wp_call load_spec; [done..|by split|].
  intros _ (? & ?%passed_suffix & Hroot & ? & ? & Hheld & _). project. wp_go.
  wp_apply (first_commit_alive _ _ _ _ _ records); fields; [done..| |done|intros; by wp_go].
  rewrite Hroot. split; [apply backed_start| |split; [split|..]]; project; try done.
  - by eapply seen_grows.
  - intros ? ?%Hheld. eauto using in_suffix.
  - by intros ? ?%covers_nothing.
  - intros other _ Hfits <-. by apply (Hepoch other).
  - intros ??. apply Hheld. by right.
  - intros ? ?%Hheld. by right.
  - by eapply stored_grows.
  - right. split; cbn; [by eapply stored_mark|lia].
Qed.

Lemma opened_value anchor t root records :
  stored t root records → sound t → Lawful t → anchored_root anchor = Some root →
  offered t anchor ∨ (∃ root, as_it_stood anchor root) →
  (∀ segment, recalls records segment → belongs t anchor segment) ∨ as_it_stood anchor root.
Proof.
  intros ?? L ? [Hoffered|[other Hstood]].
  - apply (lawful_offers _ L) in Hoffered as (? & others & ? & (? & _ & ?%twice_journal) & ?).
    simplify_eq. by assert (records = others) as -> by by eapply stored_unique.
  - pose proof (proj1 Hstood). simplify_eq. by right.
Qed.

(** The process has checked the anchor's root, and loaded it. *)
Record Anchored anchor root records (b : Books) (t : Trace) : Prop := {
  anchored_lawful : Lawful t;
  anchored_builds : builds_on t anchor;
  anchored_stored : stored t root records;
  anchored_drawn segment : lists records segment → Drawn segment ∈ t;
  anchored_recalled : Recalled root records b;
  anchored_recalls :
    (∀ segment, recalls records segment → belongs t anchor segment) ∨ as_it_stood anchor root;
}.

Lemma require_sealed_spec root s t :
  Lawful t →
  wp (require_sealed root) (λ _ _ t', Lawful t' ∧ passed t t' ∧ ∃ segment offset,
    Accepted segment ROOT_MESSAGE offset (encode_root root) ∈ this_process t')
    (λ _ _ t', Lawful t') s t.
Proof.
  intros. wp_enter. wp_go. wp_apply read_framed_spec; [done..|].
  intros text ?? (? & ? & ? & _ & ?). wp_go; [done|wp_enter; by wp_go|]. subst text. eauto.
Qed.

Lemma load_anchored anchor root segment offset s t :
  Lawful t → anchored_root anchor = Some root →
  Accepted segment ROOT_MESSAGE offset (encode_root root) ∈ this_process t →
  offered t anchor ∨ (∃ root, as_it_stood anchor root) →
  s_history s = NO_HISTORY → s_leaving s = ∅ →
  wp (load root) (λ _ s' t', passed t t' ∧ ∃ records, Anchored anchor root records (books s') t')
    (λ _ _ t', Lawful t') s t.
Proof.
  intros L ? Haccepted ???. apply wp_assume. intros [Hsound _].
  pose proof (sound_accepted _ _ _ _ _ Hsound (in_this_process _ _ Haccepted)) as Hsealed.
  destruct (sealed_root _ _ _ _ L Hsealed) as (records & table & Hstored & ? & ?).
  wp_apply load_spec; [done..|]. intros _ ?? (? & P & ?). pose proof (passed_suffix _ _ P).
  split; [done|]. exists records. split; eauto using stored_grows, in_suffix.
  - apply (passed_builds_on _ _ _ P). eexists. split; [exact Haccepted|]. eauto 6.
  - destruct (opened_value anchor _ _ _ Hstored); eauto using belongs_grows.
Qed.

Lemma open_volume_alive anchor s t :
  Blank s → prudent s t (Call_open_volume anchor) → Lawful t →
  wp (open_volume anchor) Alive Lawful_still s t.
Proof.
  intros (Hdoomed & ? & ? & _ & Hepoch & _)%blank_books Hprudent L. cbn in Hprudent.
  wp_enter. wp_go; [by split|]. rename value into root.
  wp_call require_sealed_spec; [done|by split|]. intros _ (? & S1%passed_suffix & ? & ? & ?).
  wp_go. wp_call (load_anchored anchor); [done..| |done|done|by split|].
  { destruct Hprudent as [|[]]; eauto using offered_grows. }
  intros _ (S2%passed_suffix & records & [???? (Hroot & ? & ? & Hheld & Hloaded) Hrecalls]).
  project. wp_go. wp_call inherited_spec; [by split|]. intros kept [Hhorizon Hkept]. wp_go.
  split; [done|]. exists records. fields. rewrite Hroot, Hdoomed, Hepoch.
  split; [apply backed_start|split|..]; project; try done.
  - apply (seen_grows _ _ _ _ S2), (seen_grows _ _ _ _ S1). unfold seen. tauto.
  - intros ? ?%Hheld. auto.
  - intros segment Hcovers. left. split; [done|].
    destruct (Hkept _ Hcovers) as [|[]]; [exists anchor; auto using leads_nowhere|].
    destruct Hrecalls as [|(_ & ? & _)]; [auto|done].
  - intros ??. apply Hheld. by right.
  - intros ? ?%Hheld. by right.
  - destruct Hrecalls as [|Hcut]; [left; left; auto|right]. split; [|done].
    destruct Hcut as (_ & ?%Hhorizon & ? & ?). split; cbn; [done|lia].
  - split; [done|]. by intros ? ?%lookup_empty_is_Some.
Qed.

Lemma leave_all numbers (Q : unit → _ → _ → Prop) (X : Exception → _ → _ → Prop) s t :
  (∀ s', X Bug s' t) →
  (∀ table, (∀ segment, is_Some (table !! segment) →
     among_values (s_segments s) segment ∨ is_Some (s_leaving s !! segment)) →
   Q tt (set_s_leaving table s) t) →
  wp (loop numbers tt (λ number _,
    let! table := gets s_leaving in
    let! segments := gets s_segments in
    let! segment := must (segments !! number) in
    let! _ := modify (set_s_leaving (<[segment := true]> table)) in ret tt)) Q X s t.
Proof.
  intros HX HQ. apply (wp_loop _ (λ _ _ s' t', t' = t ∧ ∃ table, s' = set_s_leaving table s ∧
    ∀ segment, is_Some (table !! segment) →
      among_values (s_segments s) segment ∨ is_Some (s_leaving s !! segment))).
  - split; [done|]. exists (s_leaving s). split; [by destruct s|auto].
  - intros ? number ? _ ?? _ (-> & table & -> & Htable). wp_go; [apply HX|]. split; [done|].
    eexists. split; [reflexivity|]. intros ? [<-|]%lookup_insert_is_Some'; [|by apply Htable].
    left. by exists number.
  - intros [] ?? (-> & table & -> & ?). by apply HQ.
Qed.

(** The snapshot's segments need no evidence yet: with no victims, the checkpoint keeps them all. *)
Lemma restore_bookmark_alive anchor epoch name now s t :
  Blank s → prudent s t (Call_restore_bookmark anchor epoch name now) → Lawful t →
  wp (restore_bookmark anchor epoch name now) Alive Lawful_still s t.
Proof.
  intros (? & ? & ? & Hvictims & _)%blank_books [Hoffered Hmarked] L.
  wp_enter. wp_go; [by split|]. rename value into root.
  wp_call require_sealed_spec; [done|by split|]. intros _ (? & S1%passed_suffix & ? & ? & ?).
  wp_go. wp_call (load_anchored anchor); [done..|eauto using offered_grows|done|done|by split|].
  intros _ (S2%passed_suffix & records & [??? Hdrawn (_ & _ & _ & Hheld & Hloaded) Hrecalls]).
  project. destruct Hrecalls as [Hrecalls|(_ & [] & _)]; [|by auto].
  wp_go. wp_skip; [by split|]. intros bookmark _. wp_go.
  wp_call read_records_spec; [done|by split|]. intros older (L3 & P & Hfound & _).
  pose proof (passed_suffix _ _ P) as S3. wp_go.
  apply leave_all; [by split|]. intros table Htable. wp_go.
  wp_call take_files_spec; [by split|]. intros _ (? & Htabled & _). wp_go.
  assert (Hleaving : ∀ segment, is_Some (table !! segment) → lists records segment).
  { intros ? Hin%Htable. apply Hheld. fields_in Hin. unfold held. project. tauto. }
  clear Htable.
  wp_apply (first_commit_alive _ _ _ _ _ []); fields; [done..| |done|intros; by wp_go].
  rewrite Hvictims. split; [apply backed_start|..]; unfold Releasable; project; try done.
  - left. eauto using offered_grows.
  - intros ? [?%Htabled|[|]]; [by eapply found_drawn| |by eauto using in_suffix].
    eapply in_suffix; [done|]. apply Hdrawn, Hheld. right. by left.
  - intros ??. apply (passed_owned _ _ _ _ P). left. auto.
  - intros other ? Hcodec%anchor_codec Hsame. rewrite Hsame in Hcodec. simplify_eq. lia.
  - intros ? [?%Hleaving|[_ []%lookup_empty_is_Some]]. apply (passed_owned _ _ _ _ P). left.
    eauto using stored_belongs.
Qed.
End Starting.
