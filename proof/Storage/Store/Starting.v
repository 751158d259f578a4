(** With an honest host, making and opening a volume raise no alarm and leave it healthy. *)
From BesFS Require Export Store.Health Journal.Begun.

(* Otherwise the kernel starts to run a call in order to compare it with itself. *)
#[local] Strategy expand [perform].
#[local] Strategy 100 [run bind].

Definition faithful : Assumption := both orderly (each_event honest_event).

Lemma faithful_sound t : faithful t → sound t.
Proof. by intros [[] _]. Qed.

Lemma faithful_orderly t : faithful t → orderly t.
Proof. by intros []. Qed.

Lemma idle_since_refl t : idle_since t t.
Proof. by exists []. Qed.

(** What opening leaves as it was. *)
Notation unopened s :=
  (s_tail s, s_other_tail s, s_unsynced s, s_leaving s, s_doomed s, s_regions s, s_writable s,
   s_syncing s).

Section Starting.
Context `{!Laws platform}.
Implicit Types (t : Trace) (table segments : gmap Z bytes) (lives : gmap bytes Life).
Implicit Types (s : State) (root : Root) (halt : Z) (segment anchor : bytes).

Lemma rests_since known t t' : idle_since t t' → Rests known t → Rests known t'.
Proof.
  intros Hidle ?. apply (idle_since_ind _ _ _ Hidle); [done|].
  intros ?? (? & ? & _)%is_idle_parts. by apply rests_idle.
Qed.

Lemma unremoved_since table t t' : idle_since t t' → unremoved table t → unremoved table t'.
Proof.
  intros Hidle ?. apply (idle_since_ind _ _ _ Hidle); [done|].
  intros ?? (_ & ? & _)%is_idle_parts U ???. rewrite removed_idle by done. by eapply U.
Qed.

Lemma reads_honestly {A} (action : M A) table start s t :
  idle_since start t → unremoved table start → keeps anything (λ _, idle_since start) action →
  (append_only t →
     wp_if (intact table) action (λ _ _ _, True)
       (λ exception _ _, host_failure_or_bug exception) s t) →
  wp_if faithful action (λ _ _ t', idle_since start t')
    (λ exception _ t', idle_since start t' ∧ host_failure_or_bug exception) s t.
Proof.
  intros Hidle U Hreads Hhonest. apply wp_assume. intros [[_ A0] _].
  apply wp_run. intros result s' t' Hrun [[??] ?].
  pose proof (outcome_of _ _ _ _ _ _ _ _ _ Hrun (Hreads s t Hidle) I) as Hnow.
  destruct result; [exact Hnow|]. split; [exact Hnow|].
  apply (outcome_of _ _ _ _ _ _ _ _ _ Hrun (Hhonest A0)).
  do 3 (split; [assumption|]). by eapply unremoved_since.
Qed.

(** A new process that guards just what the anchor's commit needs is in order. *)
Lemma order_at_start (made : Prop) s t t' anchor root table lives segments
    (leaving : gmap bytes bool) halt :
  Resting t → Unrepeated t → all_durable t → Blank s → idle_since t t' →
  anchor_may_hold t anchor → anchored_root anchor = Some root → Known t root table lives →
  Present (needs table lives) t →
  (∀ segment, guarded segments lives leaving segment ↔ needs table lives segment) →
  (made → table ⊆ segments) →
  Order (losses := losses_at t) (Known t) made segments (s_tail s) (s_other_tail s) (s_unsynced s)
    leaving (s_doomed s) lives root anchor anchor halt (s_regions s) t'.
Proof.
  intros [] ?? Hblank Hidle ?%may_hold_offered ?? Hpresent Hsame ?.
  apply (idle_since_ind _ _ _ Hidle); [|intros ??; apply order_idle].
  destruct Hblank. unfold switched, blank_state. fields.
  split; [split|apply no_tail_in_table..|by apply syncs_at_start|by intros ??|split; auto;
    try done].
  - by intros ? ?%Hsame%Hpresent.
  - by intros ? [].
  - done.
  - left. split; [done|]. exists table, lives. split_and!; [done|apply Hsame|done].
Qed.

(** A checkpoint has been written, on top of no journal, and its snapshots are kept. *)
Definition Founded t (anchor : bytes) s' t' : Prop :=
  Durably (losses := losses_at t) (Known t) anchor s' t' ∧ Covered t (s_bookmarks s') (s_lives s').

Definition Unfounded t anchor exception s' t' : Prop :=
  no_alarm exception ∧ (exception = Bug ∨ Rests (Known t) t' ∨ Founded t anchor s' t').

Lemma write_commit_founds strict header version now start s t (losses := losses_at start) :
  idle_since start t → order_of (Known start) False s t → s_victims s = ∅ →
  Covered start (s_bookmarks s) (s_lives s) →
  wp_if orderly (write_commit true strict header version now) (λ _, Founded start (s_wanted s))
    (Unfounded start (s_wanted s)) s t.
Proof.
  intros (events & -> & _) O Hnone ?.
  wp_call_with ltac:(apply wp_and; [apply write_commit_calm, Hnone|];
    apply (write_commit_in_order (Known start) False); [exact O|done|]).
  - intros later ??? Honly _ ?%known_records. rewrite app_assoc in Honly |- *.
    by eapply records_of_later.
  - intros ? [? [|[[?%order_rests _]|[_ [(_ & _ & ? & _)|]]]]]; (split; [done|]);
      [by left|right; by left..|].
    do 2 right. by split.
  - intros _ (_ & _ & ?). by split.
Qed.

Lemma founded_healthy anchor contents tables events t s :
  append_only (events ++ t) → Founded t anchor s (events ++ t) →
  Saved (losses := losses_at t) (events ++ t) (s_root s) contents tables →
  (saved_segments tables, saved_bookmarks tables, saved_lives tables) =
    (s_segments s, s_bookmarks s, s_lives s) →
  let losses := losses_at t in
  shelved s (events ++ t).
Proof.
  intros A [D ?%(covered_later events)] Hsaved [= ? Ebookmarks ?] losses; [|done].
  split; [|done]. apply known_secure.
  refine (durably_known _ _ _ _ _ _ Hsaved _ _ _ _ D);
    [intros ???; by apply known_later|done..|by rewrite Ebookmarks].
Qed.

Lemma losses_at_drawn t : losses_drawn (losses := losses_at t) t.
Proof. by intros ?? []. Qed.

Context {journal : ∀ losses, JournalContracts platform losses}.

Lemma create_founds anchor epoch now s t :
  Resting t → Unrepeated t → Blank s → all_durable t → anchored_root anchor = None →
  wp_if orderly (create_volume anchor epoch now) (λ _, Founded t anchor) (Unfounded t anchor) s t.
Proof using Laws0.
  intros [] ? [] ??. unfold switched, blank_state. wp_enter. wp_go. wp_enter. wp_go.
  wp_apply (write_commit_founds _ _ _ _ t); fields;
    [apply idle_since_refl| |done|by intros ? ?%elem_of_nil|done|intros; by wp_go].
  split; [split|apply no_tail_in_table..|by apply syncs_at_start|by intros ??|split; auto; done].
  - by intros ? [[[? ?%lookup_empty_Some]|[]]|[]].
  - by intros ? [].
  - done.
Qed.

Lemma create_healthy anchor epoch now s t result s' t' :
  Resting t → Unrepeated t → Blank s → intended s t (Call_create_volume anchor epoch now) →
  run (perform (Call_create_volume anchor epoch now)) s t = (result, s', t') → orderly t' →
  if result then Healthy s' t' ∧ Completes t' s' s' else Resting t'.
Proof using Laws0 journal.
  intros Hresting F B [D%new_process_durable Hvacant] Hrun G. pose (losses := losses_at t).
  pose proof (proj1 (orderly_iff _) G) as [Hsound A].
  destruct (run_extends _ _ _ _ _ _ Hrun) as [events ->].
  destruct (run_wrapped _ _ _ _ _ _ _ Hrun) as (inner & Hinner & ->). clear Hrun.
  pose proof (outcome_of _ _ _ _ _ _ _ _ _ Hinner
    (create_founds anchor epoch now s t Hresting F B D Hvacant) G) as Hmine.
  pose proof (outcome_of _ _ _ _ _ _ _ _ _ Hinner
    (create_volume_spec (losses := losses) anchor epoch now s t B (losses_at_drawn t)) Hsound)
      as Hend.
  assert (Hknown : Founded t anchor s' (events ++ t) → committed ∅ s' (events ++ t) →
    shelved s' (events ++ t)).
  { intros Hfounded [_ Hsaved]%committed_saved.
    exact (founded_healthy _ _ _ _ _ _ A Hfounded Hsaved eq_refl). }
  destruct inner as [|exception].
  - destruct Hend as (C & _ & _ & Hcommitted & _). split.
    + eexists losses, ∅, _. split_and!; [exact C|exact (journaled_of_committed _ Hcommitted)|..];
        by apply Hknown.
    + destruct (outcome_of _ _ _ _ _ _ _ _ _ Hinner (create_volume_spec (losses := no_losses)
        anchor epoch now s t B (no_losses_drawn t)) Hsound)
          as (C' & Hempty & _ & Hplain & Hsettled & _).
      apply (created_begun _ _ _ _ _ C' Hempty Hplain Hsettled).
  - destruct Hend as (_ & Hfailure & Hcommitted).
    destruct Hmine as [_ [->|[|Hfounded]]]; [done|by apply rests_later|].
    destruct Hcommitted as [|Hcommitted]; [by destruct Hfounded as [(_ & ? & _) _]|].
    exact (proj2 (proj1 (Hknown Hfounded Hcommitted))).
Qed.

(** This serves the anchor's commit and a snapshot alike. *)
Lemma open_openable anchor root tables s t result s' t' (losses := losses_at t) :
  cipher_correct → Blank s → anchored_root anchor = Some root → Openable t root tables →
  unremoved (saved_segments tables) t →
  run (perform (Call_open_volume anchor)) s t = (result, s', t') → faithful t' →
  idle_since t t' ∧
  match result with
  | Ok _ => (∃ contents, Loaded root contents tables s' t') ∧ s_anchored s' = anchor ∧
      s_wanted s' = anchor ∧ unopened s' = unopened s
  | Raise exception => exception = HostFailure
  end.
Proof using Laws0 journal.
  intros Hcipher B Hroot Hopenable U Hrun G.
  destruct (run_wrapped _ _ _ _ _ _ _ Hrun) as (inner & Hinner & ->). clear Hrun.
  destruct (saved_at_start _ _ _ Hopenable) as [contents Hsaved].
  assert (Hreads : wp_if faithful (open_volume anchor)
    (λ _ s' t', idle_since t t' ∧ unopened s' = unopened s)
    (λ exception _ t', idle_since t t' ∧ host_failure_or_bug exception) s t).
  { wp_call (reads_honestly _ (saved_segments tables) t);
      [apply idle_since_refl|done|apply open_only_reads| |done..].
    intros _. eapply open_honest; [done..|apply Hopenable]. }
  pose proof (outcome_of _ _ _ _ _ _ _ _ _ Hinner Hreads G) as Hmine.
  pose proof (outcome_of _ _ _ _ _ _ _ _ _ Hinner
    (open_sealed_spec (λ _, True) (λ _ other, other = tables) _ _ _ _ B (losses_at_drawn t) Hroot
      (λ _, ex_intro _ contents (ex_intro _ tables (conj eq_refl Hsaved))))
    (faithful_sound _ G)) as Hend.
  destruct inner as [|exception]; destruct Hmine; (split; [assumption|]).
  - destruct Hend as (_ & found & ? & -> & ? & _ & ? & ? & _). split; [by exists found|done].
  - destruct Hend. by destruct exception.
Qed.

Lemma loaded_complete {losses : Losses} root contents tables s S t :
  sound t → Loaded root contents tables s t → Completes t s S → S = completed tables s.
Proof using Laws0.
  intros Hsound [_ Hone%since_saved _ _ _ _] (? & ? & Htwo & ->).
  by destruct (saved_unique _ _ _ _ _ _ _ _ Hsound Hone Htwo) as [_ ->].
Qed.

Lemma present_unremoved table lives t : Present (needs table lives) t → unremoved table t.
Proof using. intros P number segment ?. apply P. left. by exists number. Qed.

Lemma open_healthy anchor s t result s' t' :
  cipher_correct → Resting t → Unrepeated t → Blank s → is_Some (anchored_root anchor) →
  intended s t (Call_open_volume anchor) →
  run (perform (Call_open_volume anchor)) s t = (result, s', t') → faithful t' →
  match result with
  | Ok _ => ∀ S, Completes t' s' S → Healthy S t'
  | Raise exception => Resting t' ∧ exception = HostFailure
  end.
Proof using Laws0 journal.
  intros Hcipher Hresting F B [root Hroot] [D%new_process_durable Hheld] Hrun G.
  pose proof G as [[Hsound A] _].
  destruct (history_held _ _ (proj1 Hresting) _ _ Hheld Hroot) as (table & lives & K & P).
  pose proof K as (tables & Hopenable & <- & <- & Hcovered).
  destruct (open_openable _ _ _ _ _ _ _ _ Hcipher B Hroot Hopenable (present_unremoved _ _ _ P)
    Hrun G) as [Hidle Hend].
  pose proof Hidle as (events & -> & _).
  destruct result; [|split; [by eapply rests_later, rests_since|done]].
  destruct Hend as ([contents Hloaded] & Eanchored & Ewanted & [= E1 E2 E3 E4 E5 E6 _ _]).
  intros S ->%(loaded_complete _ _ _ _ _ _ Hsound Hloaded).
  destruct Hloaded as [C Hsince _ Eroot Esegments [Ebookmarks Elives]].
  eexists (losses_at t), _, _. split; [exact C|]. split; [by exists contents, tables|].
  unfold completed. fields.
  split; [apply known_secure|rewrite Ebookmarks, Elives; by apply covered_later].
  rewrite E1, E2, E3, E4, E5, E6, Eroot, Esegments, Elives, Eanchored, Ewanted.
  apply (order_more (Known t)); [intros ???; by apply known_later|].
  eapply order_at_start; try eassumption; [|done].
  intros segment. unfold guarded. destruct B. split; [by intros [|[]]|auto].
Qed.
End Starting.
