(** Writing a commit changes no file, and a root is sealed only for the present state. *)
From BesFS Require Export Journal.Steps.

Section Commit.
Context `{!Laws platform} {losses : Losses} {data : DataContracts platform losses}.

(** The state's root, and the value that it wants anchored, are of its present tables. *)
Definition Committed t root (anchor : bytes) contents tables changes : Prop :=
  anchored_root anchor = Some root ∧ Saved t root contents tables ∧ changes = no_changes.

Notation committed contents s t :=
  (Committed t (s_root s) (s_wanted s) contents (tables_of s) (changes_of s)).

Lemma committed_grow t t' root anchor contents tables changes :
  Committed t root anchor contents tables changes → t ⊆ t' →
  Committed t' root anchor contents tables changes.
Proof. intros (? & ? & ?) ?. split_and!; eauto using saved_grow. Qed.

Definition upkeep_failure segments t (exception : Exception) : Prop :=
  exception = Refusal EROFS ∨ storage_failure segments t exception.

Lemma halted_upkeep_failure segments t exception :
  halted_or_failed exception → upkeep_failure segments t exception.
Proof. right. by destruct exception. Qed.

Section Write.
Context (wanted : Snapshot → Prop) (start : Trace) (contents : Contents) (old : Tables).

Definition Written (s : State) (t : Trace) : Prop :=
  data_of contents s t ∧ Vouched wanted start t ∧ committed contents s t ∧
  s_anchored s = s_wanted s.

Definition Interrupted root anchor (exception : Exception) (s : State) (t : Trace) : Prop :=
  data_of contents s t ∧ Vouched wanted start t ∧ upkeep_failure (s_segments s) t exception ∧
  (committed contents s t ∨ s_root s = root ∧ s_wanted s = anchor ∧ logged old s).

Lemma anchoring root anchor s t :
  data_of contents s t → Vouched wanted start t → committed contents s t →
  wanted (snapshot s contents) →
  wp (let! _ := settle in ret tt) (λ _, Written) (Interrupted root anchor) s t.
Proof.
  intros Hdata Hvouched Hcommitted ?. wp_step. wp_call settle_spec; [exact Hvouched|..].
  - right. destruct Hcommitted as (? & ? & _). eexists. split; [done|].
    by exists contents, (tables_of s).
  - intros ? []. unfold Interrupted. fields.
    split_and!; [data_again|done|by apply halted_upkeep_failure|].
    left. eapply committed_grow; [done|extends].
  - intros _ []. wp_go. unfold Written. fields.
    split_and!; [data_again|done| |done]. eapply committed_grow; [done|extends].
Qed.

(** Closes the case that a step before the sync has failed. *)
Ltac interrupted :=
  unfold Interrupted; fields; split_and!;
  [first [assumption|data_again]|assumption| |right; split_and!; [reflexivity..|assumption]].

Ltac to_settle :=
  repeat lazymatch goal with |- wp (let! _ := settle in _) _ _ _ _ => fail | _ => wp_step end.

Lemma write_commit_spec whole header version now s t :
  tree_of s → Sized contents (s_nodes s) → data_of contents s t → logged old s →
  (whole = false → ∃ before, Saved t (s_root s) before old) →
  Vouched wanted start t → s_wanted s = s_anchored s ∨ saved_anchor wanted t (s_wanted s) →
  wanted (snapshot s contents) →
  wp (write_commit whole header version now) (λ _, Written) (Interrupted (s_root s) (s_wanted s))
    s t.
Proof.
  intros Htree Hsized Hdata Hlogged Hbefore Hvouched Hanchor Hwanted.
  wp_enter. wp_step. wp_enter. wp_go.
  { interrupted. by left. }
  wp_call settle_spec; [exact Hvouched|exact Hanchor|..]; clear Hvouched Hanchor.
  { intros ? []. interrupted. by apply halted_upkeep_failure. }
  intros _ [Hvouched _]. wp_step.

  wp_call_with ltac:(apply wp_and; [apply (flush_contract contents); data_again|];
    apply wp_and; [apply (flush_logs _ old), Hlogged|apply flush_quiet, Hvouched]).
  { intros ? ([] & ? & ?). interrupted. by right. }
  clear Hdata Hlogged Hvouched. intros _ ([Hdata Hclean] & Hlogged & Hvouched). wp_step.

  wp_call_with ltac:(apply wp_and; [apply take_tail_data, Hdata|];
    apply wp_and; [apply (take_tail_logs _ old), Hlogged|apply take_tail_quiet, Hvouched]).
  { intros ? ((? & _ & Hfailure) & ? & ?). interrupted. right. by destruct Hfailure as [-> | ->]. }
  clear Hdata Hlogged Hvouched. intros tail ((Hdata & _ & Htail & _) & Hlogged & Hvouched).
  cbv zeta. wp_step.

  wp_apply (record_spec whole contents (tail_number tail) old);
    [exact Htree|exact Hsized|exact Hdata|exact Hclean|exact Hlogged|..].
  { intros [before ?]%Hbefore. exists before. eapply saved_grow; [done|extends]. }
  { intros ? ? ? (-> & -> & ? & ->). interrupted. by right. }
  intros ? ? ?
    (surveyed & record & kept & -> & -> & -> & Hfits & Hkept & Hretains & Hhome & Hsaves).
  fields_everywhere. wp_go.
  { interrupted. by right. }
  lazymatch goal with Hanchor : encode_anchor _ ?new ≠ [] |- _ =>
    apply anchor_codec in Hanchor as Hcodec; clear Hanchor; set (root := new) in *
  end.
  pose proof (anchored_root_fits _ _ Hcodec) as Hroot.
  wp_apply frame_effect; [exact Hroot|done|]. intros first ? ? [-> ->]. wp_step.
  wp_apply frame_effect; [exact Hroot|done|]. intros second ? ? [-> ->]. wp_step.

  (* Both frames are sealed before the host is asked anything, so the root is never orphaned. *)
  lazymatch goal with |- wp _ _ _ _ ?trace =>
    assert (Hrecorded : Recorded trace (root_record root) record)
      by (split; [do 2 right; left|left|reflexivity|exact Hfits]);
    pose proof (Hsaves trace root ltac:(extends) Hrecorded eq_refl) as Hsaved;
    clear Hsaves Hrecorded; assert (Hsealed : Vouched wanted start trace)
  end.
  { apply (vouched_app _ _ [_; _; _; _]); [exact Hvouched|].
    repeat apply Forall_cons_2; try done; intros _; exists root.
    all: split_and!; [done..|]; eexists contents, _; split; [exact Hsaved|exact Hwanted]. }
  clear Hvouched.

  wp_call_with ltac:(apply wp_and; [apply (append_at_data contents); [data_again|exact Htail]|];
    apply wp_and; [apply append_at_tail|apply append_at_quiet, Hsealed]).
  { intros ? ([? ->] & _ & ?). interrupted. by right. }
  clear Hdata Hsealed. intros _ ([Hdata _] & Hnumber & Hvouched). wp_step.

  wp_call_with ltac:(apply wp_and; [apply sync_segments_tail|apply sync_segments_quiet, Hvouched]).
  { intros ? ([Hsame ->] & ?). unfold Interrupted. fields.
    split_and!; [|assumption|by right|by right].
    destruct Hsame as [-> | ->]; [|eapply data_no_tail]; data_again. }
  clear Hvouched. intros _ [Hsynced Hvouched].
  lazymatch goal with |- wp _ _ _ ?state ?trace =>
    assert (Hfinal : data_of contents (set_s_segments kept state) trace);
    [|apply (saved_grow _ trace) in Hsaved; [|extends]]
  end.
  { fields. destruct Hsynced as [-> | ->]; (eapply data_retained; [|exact Hretains|]).
    - data_again.
    - right. by rewrite Hnumber.
    - eapply data_no_tail. data_again.
    - by left. }
  clearbody root. fields_in Hfinal.

  to_settle; cycle 1.
  { subst whole kept. apply anchoring; fields; [exact Hfinal|exact Hvouched| |exact Hwanted].
    split_and!; [exact Hcodec|exact Hsaved|done]. }
  subst whole. lazymatch goal with |- wp (loop (sorted_keys ?segments) _ _) _ _ _ ?trace =>
    apply (wp_loop_table _ (λ part s' t',
      (∀ number, s_segments s' !! number =
         if part !! number then kept !! number else segments !! number) ∧
      s_kept s' = kept ∧ t' = trace ∧ data_of contents (set_s_segments kept s') trace ∧
      committed contents (set_s_segments kept s') trace ∧ wanted (snapshot s' contents)))
  end; fields.
  - split_and!; [intros; by rewrite lookup_empty|by symmetry|done|exact Hfinal| |exact Hwanted].
    split_and!; [exact Hcodec|exact Hsaved|done].
  - intros part number segment s1 t1 _ Hnew Hsegment (Hleft & Hsame & Hrest).
    assert (s_segments s1 !! number = Some segment) by by rewrite Hleft, Hnew.
    wp_go; fields; (split; [|by split]); intros other; destruct (decide (number = other)) as [<-|].
    + rewrite lookup_delete, lookup_insert. congruence.
    + by rewrite lookup_delete_ne, lookup_insert_ne.
    + rewrite lookup_insert, <-Hsame. destruct Hretains as [Hpart _]. rewrite <-Hsame in Hpart.
      lazymatch goal with E : s_kept s1 !! number = Some _ |- _ =>
        pose proof (lookup_weaken _ _ _ _ E Hpart) end. congruence.
    + by rewrite lookup_insert_ne.
  - intros s1 t1 (Hleft & _ & -> & Hrest). replace kept with (s_segments s1) in Hrest.
    { destruct Hrest as (? & ? & ?). to_settle. by apply anchoring. }
    apply map_eq. intros number. rewrite Hleft. case_match eqn:E; [done|]. symmetry.
    eapply lookup_weaken_None; [exact E|apply Hretains].
Qed.
End Write.
End Commit.
