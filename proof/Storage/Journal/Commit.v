(** Writing a commit changes no file, and a root is sealed only for the present state.

    This is about what follows the flush, which does not look at the cache. So the three tables
    here need not be those of the state. *)
From BesFS Require Export Journal.Steps Journal.Choosing Journal.Noting Journal.Contracts.

Definition commit_flushed {platform : Platform} whole strict header version now : M unit :=
  ltac:(
    lazymatch eval cbv beta delta [append_commit] in
      (append_commit whole strict header version now) with
    | bind require_writable (λ _, bind settle (λ _, bind flush (λ _, ?rest))) => exact rest
    end).

Lemma append_commit_parts {platform : Platform} whole strict header version now :
  append_commit whole strict header version now =
  let! _ := require_writable in let! _ := settle in let! _ := flush in
  commit_flushed whole strict header version now.
Proof. reflexivity. Qed.

Section Commit.
Context `{!Laws platform} {losses : Losses} {rows : RowsContracts platform losses}.
Context (wanted : Snapshot → Prop) (start : Trace) (contents : Contents).
Context (base : gmap bytes bytes) (old : gmap Z bytes) (root : Root) (anchor : bytes) (due : bool).
Context (nodes : gmap Z Node) (entries : gmap Z (gmap bytes Z))
  (maps cached : gmap Z (gmap Z bytes)).
Context (next : Z) (bookmarks : list Bookmark) (lives : gmap bytes Life).

Notation within segments := (mkTables nodes entries maps segments next bookmarks lives).
Notation constants s := (s_next_node s, s_bookmarks s, s_lives s, s_maps s, s_dirty s).
Notation unchanged_tables s := (constants s = (next, bookmarks, lives, cached, ∅)).
Notation unmoved s := ((s_root s, s_wanted s, s_checkpoint_due s) = (root, anchor, due)).

(** What holds until the commit has been appended. *)
Record Ready limits recalled segments tail spare added ledger nameless changes t : Prop := {
  ready_data : Data contents limits recalled maps ∅ segments tail t;
  ready_working : Working t base old spare added ledger nameless changes (within segments);
  ready_vouched : Vouched wanted start t;
}.

Notation ready s t := (Ready (s_limits s) (recalled_of s) (s_segments s) (s_tail s) (s_other_tail s)
  (s_new_segments s) (ledger_of s) (s_nameless s) (changes_of s) t).

Definition Uncommitted (s : State) (t : Trace) : Prop := ready s t ∧ unchanged_tables s ∧ unmoved s.

Definition Written (s : State) (t : Trace) : Prop :=
  Data contents (s_limits s) (recalled_of s) maps ∅ (s_segments s) (s_tail s) t ∧
    Vouched wanted start t ∧
  Committed t (s_root s) (s_wanted s) contents (s_other_tail s) (s_new_segments s) (ledger_of s)
    (s_nameless s) (changes_of s) (within (s_segments s)) ∧ unchanged_tables s.

Notation interrupted :=
  (λ exception s t, upkeep_failure (s_segments s) t exception ∧ Uncommitted s t).

Context (Htree : Tree nodes entries next) (Hsized : Sized contents nodes).

(** Only the segments in [kept] need stay, and the tail is in one of them. *)
Definition holds_tail (kept segments : gmap Z bytes) (tail : Tail) : Prop :=
  tail_number tail ≠ 0 → kept !! tail_number tail = segments !! tail_number tail.

Definition Prepared (whole : bool) (s : State) (t : Trace) : Prop :=
  Uncommitted s t ∧ changes_of s = no_changes ∧
  (whole = true → Suffices maps (s_block_bytes s) (s_segments s) (s_kept s) ∧
     holds_tail (s_kept s) (s_segments s) (s_tail s) ∧
     holds_tail (s_kept s) (s_segments s) (s_other_tail s)).

Lemma ready_again limits recalled segments tail tail' spare spare' added ledger ledger' nameless
    nameless' changes changes' t t' :
  Ready limits recalled segments tail spare added ledger nameless changes t → t ⊆ t' →
  Vouched wanted start t' → spare_tail segments tail' → spare_tail segments spare' →
  Tracked t' base ledger' nameless' changes' (within segments) →
  Ready limits recalled segments tail' spare' added ledger' nameless' changes' t'.
Proof using.
  intros [? [_ ? _] _] ?????. split; [|by split|done].
  eapply data_set_tail; [by eapply data_grow|done].
Qed.

Lemma ready_parts limits recalled segments tail spare added ledger nameless changes t :
  Ready limits recalled segments tail spare added ledger nameless changes t →
  Tracked t base ledger nameless changes (within segments) ∧ Vouched wanted start t ∧
  spare_tail segments tail ∧ spare_tail segments spare.
Proof using.
  intros [Hdata [] ?]. split_and!; [done|done|exact (data_tail _ _ _ _ _ _ _ _ Hdata)|done].
Qed.

Lemma stage_ready s t :
  Uncommitted s t → wp stage (λ _, Prepared false) interrupted s t.
Proof using Htree Laws0 rows.
  intros [Hready ?]. destruct (ready_parts _ _ _ _ _ _ _ _ _ _ Hready) as (Htracked & ? & ? & ?).
  wp_call (stage_spec base (within (s_segments s)) Htree); [exact Htracked|..].
  - intros ? [? ->]. split; [done|]. split; [fields; by eapply ready_again|assumption].
  - intros _ [? ?]. split; [|done]. split; [fields; by eapply ready_again|assumption].
Qed.

Lemma choose_ready whole strict s t :
  Prepared false s t →
  wp (perhaps whole (choose_kept strict)) (λ _, Prepared whole) interrupted s t.
Proof using rows Laws0.
  intros Hprepared. destruct whole; wp_go; [|done].
  destruct Hprepared as ([Hready ?] & Hstaged & _).
  destruct (ready_parts _ _ _ _ _ _ _ _ _ _ Hready) as (Htracked & Hvouched & ? & ?).
  wp_call_with ltac:(apply wp_and;
    [by apply (choose_kept_spec base (within (s_segments s)))|apply choose_kept_quiet, Hvouched]).
  - intros ? [[? Hfailure] ?]. split.
    + destruct Hfailure as [->|]; [right; left|by apply upkeep_storage].
    + split; [fields; eapply ready_again; [exact Hready|extends|assumption..]|assumption].
  - intros _ [(? & ? & Htails) ?]. wp_go.
    split; [split; [fields; eapply ready_again; [exact Hready|extends|assumption..]|assumption]|].
    split; [exact Hstaged|]. intros _. fields. split_and!; [assumption|intros _; auto..].
Qed.

Lemma switch_ready whole b s t :
  Prepared whole s t → wp (perhaps b switch_tails) (λ _, Prepared whole) interrupted s t.
Proof using.
  intros ([Hready ?] & Hstaged & Hchosen).
  destruct (ready_parts _ _ _ _ _ _ _ _ _ _ Hready) as (? & ? & ? & ?).
  wp_apply switch_tails_effect; [done|]. intros _ ?? (-> & tail & spare & -> & Htails).
  unfold Prepared, Uncommitted. fields.
  destruct Htails as [[-> ->]|[-> ->]]; (split; [split; [by eapply ready_again|assumption]|tauto]).
Qed.

(** With [home] added, [s_kept] is what a checkpoint will name. *)
Definition Housed (whole : bool) (home : Tail) (s : State) (t : Trace) : Prop :=
  Uncommitted s t ∧ changes_of s = no_changes ∧ tail_number (s_tail s) = 0 ∧
  let kept :=
    if whole then <[tail_number home := tail_segment home]> (s_kept s) else s_segments s in
  Suffices maps (s_block_bytes s) (s_segments s) kept ∧ usable_tail kept home ∧
  spare_tail kept (s_other_tail s).

Lemma take_tail_ready whole size s t :
  Prepared whole s t → wp (take_tail size) (Housed whole) interrupted s t.
Proof using.
  intros ([Hready ?] & Hstaged & Hchosen).
  destruct (ready_parts _ _ _ _ _ _ _ _ _ _ Hready) as (Htracked & Hvouched & Htail & Hspare).
  wp_call_with ltac:(apply wp_and;
    [apply take_tail_effect; [apply Hready|exact Htail]|apply take_tail_quiet, Hvouched]).
  { intros ? [(? & Esegments & Eadded & Hfailure) ?]. split; [by destruct Hfailure as [-> | ->]|].
    split; [|assumption]. fields. rewrite Esegments, Eadded.
    eapply ready_again; [exact Hready|extends|assumption..|]. eapply tracked_grow; [done|extends]. }
  intros home [(Hended & Hhome & Hcases) Hafter]. unfold Housed, Uncommitted. fields.
  assert (Hgrown : s_segments s ⊆ s_segments u ∧
    s_segments u = <[tail_number home := tail_segment home]> (s_segments s)).
  { destruct Hhome as [Hhome _], Hcases as [[E _]|(? & _ & -> & _)].
    - rewrite E in *. by rewrite insert_id.
    - split; [by apply insert_subseteq|done]. }
  destruct Hgrown as [Hmore Esegments]. pose proof (spare_tail_grow _ _ _ Hspare Hmore) as Hspare'.
  split; [split; [|assumption]|do 2 (split; [assumption|])].
  - destruct Hready as [Hdata [(? & ? & ?) [Eadded Hold] _] _]. tables.
    split; [|split|exact Hafter].
    + eapply data_set_tail; [eapply (data_grow _ _ t); [|extends]|done].
      destruct Hcases as [[-> _]|(? & ? & -> & _)]; [exact Hdata|by apply data_new_segment].
    + split_and!; [done..|]. eapply stocked_grow; [eassumption|exact Hmore|extends].
    + split; [|by etrans]. tables. destruct Hcases as [[-> ->]|(_ & _ & -> & ->)]; [done|].
      rewrite <-insert_union_l. by f_equal.
    + exact Hspare'.
  - destruct whole; [|by auto using suffices_all]. destruct Hchosen as (? & _ & Hkept); [done|].
    split_and!; [rewrite Esegments; by apply suffices_home
      |split; [apply lookup_insert|apply Hhome]|].
    intros Hopen. destruct (Hspare' Hopen) as [Hthere ?]. split; [|done].
    rewrite <-Hthere, Esegments. destruct (decide (tail_number home = tail_number (s_other_tail s)))
      as [->|]; [by rewrite !lookup_insert|]. rewrite !lookup_insert_ne by done. auto.
Qed.

Context (whole : bool) (Hbookmarks : Bookmarked start bookmarks).
Context (Hlast : whole = false → due = false ∧ ∃ before last unnamed,
  SavedRows start root before last base unnamed ∧ saved_segments last = old ∧
  saved_bookmarks last = bookmarks ∧ saved_lives last = lives).

(** Once this record has been sealed for a root, the state is that root's. *)
Definition Describes (record : Record) (kept : gmap Z bytes) (ledger : Ledger) nameless t : Prop :=
  ∃ found, Stands found nameless (within kept) ∧
    Serves key_ok found (ledger_index ledger) (ledger_blocks ledger) (ledger_sizes ledger)
      (ledger_newer ledger) kept t ∧
    ∀ t' new, t ⊆ t' → Recorded t' (root_record new) record →
      root_depth new = (if whole then 1 else root_depth root + 1) →
      ∃ places, Chain t' new places (image_of found nameless (within kept)).

Lemma record_ready home s t :
  Housed whole home s t →
  wp (if whole
      then let! record := checkpoint_record (tail_number home) in
           let! text := encoded (encode_record record) in ret text
      else let! record := changes_record in let! text := encoded (encode_record record) in ret text)
    (λ text s' t', Uncommitted s' t' ∧ changes_of s' = no_changes ∧ tail_number (s_tail s') = 0 ∧
       ∃ record kept, text = encode_record record ∧ text ≠ [] ∧
         kept = (if whole then s_kept s' else s_segments s') ∧ Retains maps (s_segments s') kept ∧
         usable_tail kept home ∧ spare_tail kept (s_other_tail s') ∧
         Describes record kept (ledger_of s') (s_nameless s') t') interrupted s t.
Proof using Hlast Laws0.
  intros (Huncommitted & Hstaged & Hended & Hsuffices & Hhome & Hspare).
  pose proof Huncommitted as (Hready & [= Enext Ebookmarks Elives _ _] & [= Eroot _ Edue]).
  destruct (ready_parts _ _ _ _ _ _ _ _ _ _ Hready) as (Htracked & Hvouched & ? & ?).
  pose proof (suffices_retains _ _ _ _ Hsuffices) as Hretains.
  pose proof Htracked as Hrows. rewrite Hstaged in Hrows.
  apply tracked_stands in Hrows as (found & [[Hholds Hremembers] Hkeys Hjournal] & Hstands).
  unfold Describes. tables. destruct whole; wp_step.
  - assert (Hrecounted : ∀ u,
      (∀ other, default 0 (s_block_bytes u !! other) = default 0 (s_block_bytes s !! other)) →
      Uncommitted (after_checkpoint_record s u) t).
    { intros u ?. split; [|apply Huncommitted]. fields. eapply ready_again; [exact Hready|done..|].
      split_and!; [apply Htracked..|]. exists found. rewrite Hstaged.
      split; [|intros key; apply <-agrees_no_changes; apply Hstands].
      split; [split; [|done]|done..]. eapply holds_drop; [exact Hholds|done|auto]. }
    wp_call (checkpoint_record_spec _ (tail_segment home));
      [eapply lookup_weaken; [apply Hhome|apply Hsuffices]|intros ? [?%Hrecounted ->]; by split|].
    intros record (Hcounts & Ekept & Hsays & Hnext & checkpoint & Hcheckpoint & Eindex & Emarks).
    specialize (Hrecounted _ Hcounts). rewrite <-Ekept in *. wp_go; [by split|].
    do 3 (split; [assumption|]). exists record, (s_kept u). do 6 (split; [done|]). fields.
    assert (Hkept : Holds key_ok found (s_index s) (s_block_bytes u) (s_newer s) (s_kept u) t).
    { eapply holds_drop; [exact Hholds|done|]. intros ?? [|[]]%Hsuffices; auto. }
    exists found. split_and!; [exact Hstands|by split|]. intros t' new ???.
    eexists _, [record]. split_and!; [done| |done|reflexivity]. unfold image_of. tables.
    rewrite <-Enext, <-Hnext, <-Ebookmarks, <-Emarks, <-Elives. econstructor; [eassumption..|].
    rewrite Eindex. by eapply holds_grow.
  - destruct Hlast as (-> & before & last & unnamed & Hsaved & Eold & Emarks & Elast); [done|].
    wp_call changes_record_spec; [intros ? ->; by split|].
    intros record (Hsays & Hnext & Hprevious & Hchanges). wp_go; [by split|].
    do 3 (split; [assumption|]). exists record, (s_segments s). do 6 (split; [done|]).
    exists found. split_and!; [exact Hstands|by split|]. intros t' new ???.
    apply (saved_rows_grow _ t') in Hsaved as [_ (? & records & ? & Hrebuilds & ? & _) _ _];
      [|by etrans; [eapply vouched_extends|]].
    eexists _, (record :: records).
    split_and!; [split; [done|by rewrite Hprevious, Eroot]| |rewrite len_cons; lia|reflexivity].
    destruct Hready as [_ [_ [Esegments Hold] _] _]. tables.
    eapply (rebuilds_changes _ record) in Hrebuilds;
      [|eassumption..|unfold image_of; images; by rewrite Eold, <-Esegments].
    unfold image_of in *. images. tables.
    by rewrite Esegments, (Hjournal Edue), <-Enext, <-Hnext, <-Eold, <-Emarks, <-Elast.
Qed.

Context (Hwanted : wanted (mkSnapshot nodes entries contents)).

Lemma commit_flushed_spec strict header version now s t :
  Uncommitted s t →
  wp (commit_flushed whole strict header version now) (λ _, Written) interrupted s t.
Proof using All.
  intros Hstart. wp_enter.
  wp_step. wp_apply stage_ready; [exact Hstart|tauto|]. clear s t Hstart. intros _ s t Hstart.
  wp_step. wp_apply choose_ready; [exact Hstart|tauto|]. clear s t Hstart. intros _ s t Hstart.
  do 5 wp_step. generalize (bool_decide ((if whole then key_count (s_newer s)
    else key_count (s_uncommitted s)) > FEW_ROWS)). intros apart.
  wp_step. wp_apply switch_ready; [exact Hstart|tauto|]. clear s t Hstart. intros _ s t Hstart.
  wp_step. wp_apply take_tail_ready; [exact Hstart|tauto|]. clear s t Hstart.
  intros home s t Hstart.
  wp_step. wp_apply record_ready; [exact Hstart|tauto|]. clear s t Hstart.
  intros ? s t (Hstart & Hstaged & Hended & record & kept & -> & Hfits & Ekept & Hretains & Hhome &
    Hspare & found & Hstands & Hserves & Hchain).
  wp_go; [by split|]. destruct Hstart as (Hready & Hconstants & Hunmoved).
  destruct (ready_parts _ _ _ _ _ _ _ _ _ _ Hready) as (Htracked & Hvouched & _).
  lazymatch goal with Hanchor : encode_anchor _ ?sealed ≠ [] |- _ =>
    apply anchor_codec in Hanchor as Hcodec; clear Hanchor; set (new := sealed) in *
  end.
  pose proof (anchored_root_fits _ _ Hcodec) as Hroot.
  wp_apply frame_effect; [exact Hroot|done|]. intros first ? ? [-> ->]. wp_step.
  wp_apply frame_effect; [exact Hroot|done|]. intros second ? ? [-> ->]. wp_step.
  assert (Hdata : Data contents (s_limits s) (recalled_of s) maps ∅ kept NO_TAIL t).
  { eapply data_retained; [eapply data_no_tail, Hready|exact Hretains|by left]. }

  (* Both frames are sealed before the host is asked anything, so the root is never orphaned. *)
  lazymatch goal with |- wp _ _ _ _ ?trace => set (sealing := trace) in * end.
  assert (Hlater : t ⊆ sealing) by (unfold sealing; extends).
  assert (Hmarked : Bookmarked sealing bookmarks).
  { eapply bookmarked_grow; [exact Hbookmarks|by etrans; [eapply vouched_extends|]]. }
  assert (Hsealed : root_sealed sealing new) by (eexists; right; left).
  assert (Hsaved : SavedRows sealing new contents (within kept) found (s_nameless s)).
  { split; [eapply whole_of_data; [done..|by eapply data_grow]| |done..].
    apply Hchain; [done|split; [do 2 right; left|left|reflexivity|exact Hfits]|].
    injection Hunmoved as <- _ _. reflexivity. }
  assert (Hquiet : Vouched wanted start sealing).
  { apply (vouched_app _ _ [_; _; _; _]); [exact Hvouched|].
    repeat apply Forall_cons_2; try done; intros _; exists new.
    all: split_and!; [done..|]; exists contents, (within kept); split; [|exact Hwanted].
    all: apply (saved_anyhow (losses := losses)); by eexists _, _. }
  clear Hchain Hvouched. clearbody sealing new.
  assert (Hinterrupted : ∀ tail spare t', sealing ⊆ t' → Vouched wanted start t' →
    spare_tail kept tail → spare_tail kept spare →
    Ready (s_limits s) (recalled_of s) (s_segments s) tail spare (s_new_segments s) (ledger_of s)
      (s_nameless s) (changes_of s) t').
  { intros. assert (t ⊆ t') by by etrans. destruct Hretains.
    eapply ready_again; eauto using spare_tail_grow, tracked_grow. }

  wp_call_with ltac:(apply wp_and; [by apply (append_at_tail kept)|apply append_at_quiet, Hquiet]).
  { intros ? [[? ->] ?]. split; [done|]. split; [|by split]. fields.
    apply Hinterrupted; [extends|assumption..]. }
  clear Hquiet. intros _ [Htail Hquiet]. wp_step.
  wp_apply switch_tails_effect; [done|]. intros _ ?? (-> & tail & spare & -> & Htails).
  assert (Hboth : spare_tail kept tail ∧ spare_tail kept spare)
    by (destruct Htails as [[-> ->]|[-> ->]]; by split).
  clear Htails Htail Hspare. wp_step.
  wp_call (queue_syncs_tails kept); [exact Hboth|done|].
  clear Hboth Hinterrupted. intros _ [Htail Hspare].
  lazymatch goal with |- wp _ _ _ _ ?trace =>
    assert (Hgrown : sealing ⊆ trace) by extends; set (appended := trace) in *; clearbody appended
  end.
  assert (t ⊆ appended) by by etrans.
  lazymatch type of Htail with spare_tail _ ?tail =>
  lazymatch type of Hspare with spare_tail _ ?spare =>
    assert (Hfinal : Data contents (s_limits s) (recalled_of s) maps ∅ kept tail appended)
      by (eapply data_set_tail; [by eapply data_grow|done]);
    assert (Hcommitted : Committed appended new (encode_anchor (s_epoch s) new) contents spare ∅
      (mkLedger (s_index s) (s_blocks s) (s_block_bytes s) (s_newer s) ∅ false) (s_nameless s)
      (changes_of s) (within kept))
  end end.
  { split; [|exact Hstaged].
    split; [exact Hcodec|by eapply root_sealed_grow| |by eapply bookmarked_grow|done].
    exists found, (s_nameless s). split; [by eapply saved_rows_grow|].
    split; [|split; [symmetry; apply (left_id ∅ (∪))|done]|exact Hspare].
    split_and!; [apply Htracked..|]. exists found. rewrite Hstaged.
    split; [|intros key; apply <-agrees_no_changes; apply Hstands].
    split; [by eapply serves_grow|apply map_Forall_empty
      |intros _; symmetry; apply patched_nothing]. }

  wp_go.
  - subst whole kept. wp_call release_unkept_spec; [apply Hretains|done|]. intros _ Ereleased.
    wp_go. unfold Written. fields. rewrite Ereleased. by split_and!.
  - destruct Hlast as [Edue _]; [done|]. subst whole kept. unfold Written. fields.
    replace (s_checkpoint_due s) with false by congruence. by split_and!.
Qed.
End Commit.
