(** Strict evacuation of every segment leaves no pointer into an earlier one. *)
From BesFS Require Export Rotation.Apart Data.Cleaning.

Section Resealing.
Context `{!Laws platform} {losses : Losses}.
Notation unconcerned := (λ _ _ _, True).

Definition resealed segments (t t' : Trace) (pointer : Z) : Prop :=
  used segments t' pointer ∧ ¬ used segments t pointer.

Lemma placed_resealed segments t final before after texts packs :
  Placed segments final before after texts packs → t ⊆ before →
  Forall2 (λ text pack, ∃ pointers, pack = packed pointers ∧ packable pointers ∧
    len pointers = page_count (len text) ∧
    ∀ page, 0 ≤ page < len pointers →
      resealed segments t final (byte_at pointers page)) texts packs.
Proof.
  induction 1 as [|???? pointers ??? [?? Hpages _] _ IH]; intros ?; constructor.
  - exists pointers. split_and!; [done..|]. intros page (_ & ?%names_used & _ & Hnew)%Hpages.
    split; [done|]. intros ?. by eapply Hnew, used_grow.
  - apply IH. by etrans.
Qed.

(** Storing gives new pointers to the pages of its runs, and leaves the others. *)
Lemma store_reseals contents runs s t :
  data_of contents s t → Forall (Faithful contents) runs →
  wp (store runs) (λ _ s' t', ∀ node page, let pointer := pointer_at (s_maps s') node page in
    resealed (s_segments s') t t' pointer ∨
    pointer = pointer_at (s_maps s) node page ∧ ¬ covered runs node page) unconcerned s t.
Proof.
  intros Hdata Hruns. wp_enter. wp_go. wp_skip; [done|]. intros _ _. wp_go.
  wp_call append_texts_spec; [exact Hdata|by eapply faithful_storable|done|].
  intros packs (_ & _ & Hplaced%(placed_resealed _ t)); [|done]. apply data_paged in Hdata. wp_go.
  wp_enter. wp_go.
  apply (wp_loop_range _ (λ i _ s' t', t' = events ++ t ∧ s_segments s' = s_segments u ∧
    Packed (s_maps s') ∧ Tidy (s_dirty s') ∧ same_files (s_maps s') contents ∧
    ∀ n p, resealed (s_segments u) t t' (pointer_at (s_maps s') n p) ∨
      pointer_at (s_maps s') n p = pointer_at (s_maps s) n p ∧
        ¬ covered (take (Z.to_nat i) runs) n p)).
  - fields. split_and!; [done|done|apply Hdata..|]. right. split; [done|apply covered_nil].
  - intros i _ s' ? Hi (-> & ? & ? & ? & ? & Hbefore). destruct (item_exists _ _ Hi) as [run Hrun].
    destruct (Forall2_lookup_l _ _ _ (Z.to_nat i) (run_data run) Hplaced)
      as (? & Hpack & pointers & -> & ? & Hcount & Hnew).
    { by rewrite list_lookup_fmap, <-item_nonneg, Hrun by lia. }
    rewrite <-item_nonneg in Hpack by lia. wp_go.
    wp_call (publish_spec contents); [done..|by eapply Forall_forall, item_elem|done|done|done|].
    intros _ (? & ? & ? & Hpointers & _). wp_go. fields.
    split_and!; [done..|by eapply same_files_trans|]. intros n p.
    rewrite Hpointers, (item_take _ _ _ Hrun), covered_snoc.
    case_decide; [left; apply Hnew; lia|]. destruct (Hbefore n p); tauto.
  - rewrite take_ge by (unfold len; lia). intros _ s' ? (-> & <- & _ & _ & _ & ?). by wp_go.
Qed.

(** A strict fetch leaves out no page of a victim. *)
Lemma fetch_chunk_covers contents node chunk s t :
  data_of contents s t → s_dirty s = ∅ → is_Some (contents !! node) → 0 ≤ chunk →
  wp (fetch_chunk node chunk true)
    (λ runs _ _, ∀ page, let pointer := pointer_at (s_maps s) node page in
       page / CHUNK = chunk → pointer ≠ 0 → is_Some (s_victims s !! pointer_number pointer) →
       covered runs node page) unconcerned s t.
Proof.
  intros Hdata Hclean Hfile ?. pose proof (data_paged Hdata) as Hpaged.
  destruct (proj2 (paged_files Hpaged node) Hfile) as [chunks Hchunks].
  destruct (chunk_pointers _ _ _ chunk (paged_packed Hpaged) Hchunks)
    as (pointers & Hfits & E & Hall).
  pose proof (unpack_packed _ Hfits) as Hunpack. rewrite <-E in Hunpack. destruct Hfits as [? _].
  assert (Hitems : ∀ i, 0 ≤ i < len pointers →
    byte_at pointers i = pointer_at (s_maps s) node (chunk * CHUNK + i)).
  { intros. rewrite Hall by lia. same_item. }
  clear E Hpaged. wp_enter. wp_go.
  apply (wp_loop_range _ (λ next '(stop, runs) s' t', data_of contents s' t' ∧
    s_maps s' = s_maps s ∧ s_dirty s' = ∅ ∧ s_victims s' = s_victims s ∧
    ∀ i, 0 ≤ i < Z.max next stop → byte_at pointers i ≠ 0 →
      is_Some (s_victims s !! pointer_number (byte_at pointers i)) →
      covered runs node (chunk * CHUNK + i))).
  - split_and!; [done..|lia].
  - clear Hdata Hclean.
    intros start [stop runs] s' t' Hstart (Hdata & Emaps & Hclean & <- & Hcovered).
    rewrite <-Emaps in Hitems. rewrite (item_byte_at _ _ Hstart).
    change segment_number with pointer_number.
    wp_go; try (split_and!; [done..|]; intros i ?? Hvictim; apply Hcovered; [|done..];
      destruct (decide (i = start)) as [->|]; [|lia]; destruct Hvictim; lia || congruence).
    wp_call run_end_spec; [exact Hitems|lia|done|done|by rewrite Hclean|done|].
    intros next [? Hfetchable]. cbv zeta. rewrite item_byte_at, !Hitems by lia. wp_go.
    wp_call fetch_spec; [exact Hdata|exact Hfetchable|reflexivity|f_equal; lia|done|].
    intros data [? _]. wp_go; [|lia]. fields. split_and!; [data_again|done..|].
    intros i ???. rewrite covered_snoc.
    destruct (decide (i < start)); [left; apply Hcovered; auto with lia|].
    right. cbn [run_node run_first run_data]. arith.
  - intros [stop runs] ? ? (_ & _ & _ & _ & Hcovered). wp_go. intros page. cbv zeta. intros ?.
    rewrite Hall by arith. intros Hpointer ?. rewrite <-(Zplus_minus (chunk * CHUNK) page).
    apply Hcovered; [|done..]. destruct (decide (0 ≤ page - chunk * CHUNK < len pointers)); [lia|].
    by rewrite byte_at_outside in Hpointer by lia.
Qed.
End Resealing.

Section Evacuating.
Context `{!Laws platform} {losses : Losses} (contents : Contents) (past : Trace).
Context (old : gmap Z bytes).
Notation unconcerned := (λ _ _ _, True).

(** The number is not that of an earlier segment. *)
Definition vacated (number : Z) : Prop :=
  ∀ segment, old !! number = Some segment → Drawn segment ∉ past.

Definition moved maps (node page : Z) : Prop :=
  pointer_at maps node page ≠ 0 → vacated (pointer_number (pointer_at maps node page)).

Record Evacuating limits maps dirty segments tail t : Prop := {
  evacuating_data : Data contents limits maps dirty segments tail t;
  evacuating_clean : dirty = ∅;
  evacuating_apart : Apart past past old segments tail t;
  evacuating_grown : old ⊆ segments;
}.
Notation evacuating s t :=
  (Evacuating (s_limits s) (s_maps s) (s_dirty s) (s_segments s) (s_tail s) t).

Lemma store_moves runs s t :
  evacuating s t → Forall (Faithful contents) runs →
  wp (store runs)
    (λ _ s' t', evacuating s' t' ∧ ∀ node page,
       moved (s_maps s) node page ∨ covered runs node page → moved (s_maps s') node page)
    unconcerned s t.
Proof.
  intros [Hdata Hclean Hapart Hgrown] Hruns. eapply wp_mono; [|done|].
  { apply wp_and; [by eapply store_again|]. apply wp_and; [by eapply store_reseals|].
    apply wp_and; [by apply (store_apart past past old)|by apply (store_grows old)]. }
  intros _ s' t' ([] & Hpointers & Hnow & Hmore). split; [by split|]. intros node page.
  unfold moved.
  destruct (Hpointers node page) as [[(segment & text & Hnumber & Hsealed) Hunused]|[-> ?]];
    [|tauto].
  intros _ _ other Hother. apply (lookup_weaken _ (s_segments s')) in Hother; [|done].
  replace other with segment by congruence.
  destruct Hnow as [(events & -> & Hevents) _ _], Hapart as [(? & -> & _) _ _].
  apply elem_of_app in Hsealed as [Hsealed|].
  - rewrite Forall_forall in Hevents. exact (Hevents _ Hsealed).
  - destruct Hunused. exists segment, text. by split; [|apply extends_app].
Qed.

Lemma fetch_chunk_moves node chunk s t :
  evacuating s t → is_Some (contents !! node) → 0 ≤ chunk →
  (∀ number, is_Some (old !! number) → is_Some (s_victims s !! number)) →
  wp (fetch_chunk node chunk true)
    (λ runs s' t', evacuating s' t' ∧ Forall (Faithful contents) runs ∧
       ∀ page, page / CHUNK = chunk → moved (s_maps s) node page ∨ covered runs node page)
    unconcerned s t.
Proof.
  intros [Hdata Hclean Hapart Hgrown] ?? Hvictims.
  wp_call_with ltac:(apply wp_and; [by eapply fetch_chunk_spec|];
    apply wp_and; [by eapply fetch_chunk_covers|by apply (fetch_chunk_apart past past old)]);
      [done|].
  intros runs (? & Hcovers & ?). split_and!; [split; [data_again|done..]|done|]. intros page ?.
  unfold moved, vacated. destruct (decide (pointer_at (s_maps s) node page = 0)); [by left|].
  destruct (old !! _) eqn:Hold; [right; eauto|by left].
Qed.

Lemma covered_app runs more node page :
  covered (runs ++ more) node page ↔ covered runs node page ∨ covered more node page.
Proof. unfold covered. by rewrite <-!Exists_exists, Exists_app. Qed.

Lemma evacuate_moves numbers s :
  data_of contents s past → s_segments s = old →
  (∀ number, is_Some (old !! number) → number ∈ numbers) →
  wp (evacuate numbers true)
    (λ _ s' t', evacuating s' t' ∧ ∀ node page, moved (s_maps s') node page) unconcerned s past.
Proof.
  intros Hdata Hold Hnumbers. wp_enter. wp_go.
  apply (wp_loop _ (λ seen _ s' t', t' = past ∧ data_of contents s' past ∧ s_segments s' = old ∧
    ∀ number, number ∈ seen → is_Some (s_victims s' !! number))).
  { split_and!; [done..|]. by intros ? ?%elem_of_nil. }
  { intros seen number _ [] s' ? _ (-> & ? & ? & ?). wp_go. fields. split_and!; [done..|].
    intros other. rewrite elem_of_app, elem_of_list_singleton, lookup_insert_is_Some'.
    naive_solver. }
  clear s Hdata Hold. intros _ s ? (-> & Hdata & Hold & Hvictims). do 5 wp_step.
  assert (Hall : ∀ number, is_Some (old !! number) → is_Some (s_victims s !! number)) by auto.

  (* The tail's segment is a victim, so it is ended. *)
  apply (wp_mono _ _ (λ _ s' t', data_of contents s' t' ∧ s_victims s' = s_victims s ∧
    Apart past past old (s_segments s') (s_tail s') t' ∧ old ⊆ s_segments s') _ unconcerned);
      [|done|].
  { assert (Permitted past past old past) by by exists [].
    assert (Table past old (s_segments s)) by (rewrite Hold; by left).
    wp_go; [wp_enter; wp_go; try done|]; fields.
    all: split_and!; [|done|split; try done|by rewrite Hold].
    - eapply data_no_tail. data_again.
    - by apply permitted_cons.
    - done.
    - done.
    - intros [Hin _]%(data_tail _ _ _ _ _ _ _ Hdata). rewrite Hold in Hin.
      destruct (Hall _ (mk_is_Some _ _ Hin)). congruence. }
  clear Hdata Hold Hvictims. intros _ s1 t1 (Hdata & Hvictims & Hapart & Hgrown).
  rewrite <-Hvictims in Hall.
  wp_go. wp_call_with ltac:(apply wp_and; [by eapply flush_spec|];
    apply wp_and; [by apply (flush_apart past past old)|by apply (flush_grows old)]); [done|].
  clear Hdata Hapart Hgrown. intros _ ([Hdata ?] & ? & ?). wp_go.

  (* Each page that is [done] has been moved, or waits in the runs. *)
  pose (Gathered (done : Z → Z → Prop) (carried : list Run * Z) s' t' :=
    evacuating s' t' ∧ s_victims s' = s_victims s1 ∧ Forall (Faithful contents) carried.1 ∧
    ∀ n p, done n p → moved (s_maps s') n p ∨ covered carried.1 n p).
  pose (nodes_done (seen : list Z) n := n ∈ seen ∨ s_maps u !! n = None).
  apply (wp_loop _ (λ seen, Gathered (λ n _, nodes_done seen n))).
  - split_and!; [by split|done|constructor|]. intros n p [?%elem_of_nil|]; [done|]. left.
    unfold moved. fields. by rewrite pointer_at_no_file.
  - intros seen node ? [runs size] s2 t2 [Hfile%(data_paged Hdata) _]%sorted_keys_split
      (Hnow & ? & ? & Hdone).
    pose proof (data_paged (evacuating_data _ _ _ _ _ _ Hnow)) as Hpaged.
    destruct (proj2 (paged_files Hpaged node) Hfile) as [chunks Hchunks]. wp_go.
    apply (wp_loop _ (λ found, Gathered (λ n p,
      nodes_done seen n ∨ n = node ∧ (p / CHUNK ∈ found ∨ chunks !! (p / CHUNK) = None)))).
    + split_and!; [done..|]. intros n p [|[-> [?%elem_of_nil|]]]; [auto|done|]. left. unfold moved.
      by rewrite pointer_at_hole by by erewrite chunk_at_file.
    + clear dependent runs. clear size Hnow.
      intros found chunk ? [runs size] s3 t3 [[data Hchunk] _]%sorted_keys_split
        (Hnow & Hsame & Hruns & Hdone).
      rewrite <-(chunk_at_file _ _ _ _ Hchunks) in Hchunk.
      apply (paged_packed Hpaged) in Hchunk as [? _].
      wp_go. wp_call fetch_chunk_moves; [done..|by rewrite Hsame|done|].
      clear Hnow. intros more (Hnow & Hmore & Hcovers). wp_go.
      lazymatch goal with |- wp _ _ _ ?s4 ?t4 =>
        apply (wp_loop _ (λ added carried s' t', s' = s4 ∧ t' = t4 ∧ carried.1 = runs ++ added))
      end.
      { by rewrite app_nil_r. }
      { intros added run _ [] ?? _ (-> & -> & E). cbn in E. wp_go. by rewrite E, app_assoc. }
      intros [all ?] ?? (-> & -> & E). cbn in E. subst all.
      assert (Forall (Faithful contents) (runs ++ more)) by by apply Forall_app.
      assert (Hnext : ∀ n p, nodes_done seen n ∨
        n = node ∧ (p / CHUNK ∈ found ++ [chunk] ∨ chunks !! (p / CHUNK) = None) →
        moved (s_maps s3) n p ∨ covered (runs ++ more) n p).
      { intros n p. rewrite covered_app, elem_of_app, elem_of_list_singleton.
        specialize (Hdone n p). specialize (Hcovers p). cbn in Hdone. intros [|[-> ?]]; tauto. }
      wp_go; [|by split_and!]. wp_call store_moves; [exact Hnow|done..|]. intros _ [? ?]. wp_go.
      split_and!; [done|done|constructor|]. intros. left. fields. auto.
    + clear Hdone. intros [] ?? (? & ? & ? & Hdone). wp_go. split_and!; [done..|]. intros n p Hn.
      apply Hdone. unfold nodes_done in *.
      rewrite elem_of_app, elem_of_list_singleton in Hn. rewrite elem_of_sorted_keys.
      destruct (chunks !! (p / CHUNK)); naive_solver.
  - intros [runs size] s' t' (? & _ & ? & Hdone). wp_go. wp_apply store_moves; [done..|].
    intros _ ? ? [? Hmoved]. wp_go. split; [done|]. intros n p. apply Hmoved, Hdone.
    unfold nodes_done. rewrite elem_of_sorted_keys. destruct (s_maps u !! n); eauto.
Qed.
End Evacuating.
