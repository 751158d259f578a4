(** Whatever gives a chunk a pointer notes its placement. *)
From BesFS Require Export Data.Packs Data.Tables Model.Runs Journal.Placed.

Section Placements.
Context {platform : Platform} (before : Z → Z → Z → Prop).
Implicit Types (placed : gmap Z (gmap (Z * Z) bool)) (maps : gmap Z (gmap Z bytes)).

Definition is_placed placed (number node chunk : Z) : Prop :=
  from_option (λ there, there = true) (before number node chunk) (cell placed number (node, chunk)).

Definition all_placed placed (node chunk : Z) (data : bytes) : Prop :=
  ∃ pointers, data = packed pointers ∧ word_sized pointers ∧
    Forall (λ pointer, pointer ≠ 0 → is_placed placed (pointer_number pointer) node chunk) pointers.

(** [Placed], chunk by chunk. In this form it holds at every step, with no word of contents. *)
Definition Noted placed maps : Prop :=
  ∀ node chunk, all_placed placed node chunk (default [] (chunk_at maps node chunk)).

Lemma all_placed_nil placed node chunk : all_placed placed node chunk [].
Proof. by exists []. Qed.

Lemma noted_placed placed maps : Noted placed maps → Placed before placed maps.
Proof.
  intros Hnoted number node ? (page & <- & Hpointer & <-).
  destruct (Hnoted node (page / CHUNK)) as (pointers & E & ? & Hall). rewrite Forall_forall in Hall.
  apply Hall; [|done]. rewrite (pointer_at_packed _ _ _ _ E) in * by done. unfold byte_at in *.
  destruct (item pointers _) eqn:Hitem; [by eapply item_elem|done].
Qed.

Lemma placed_noted placed maps : Packed maps → Placed before placed maps → Noted placed maps.
Proof.
  intros Hpacked Hplaced node chunk.
  destruct (chunk_at maps node chunk) as [data|] eqn:E; [|apply all_placed_nil].
  destruct (Hpacked _ _ _ E) as (_ & pointers & [? ?] & ->). exists pointers.
  split_and!; [done..|]. apply Forall_lookup. intros i pointer Hitem ?. apply Hplaced.
  pose proof (lookup_lt_Some _ _ _ Hitem). exists (chunk * CHUNK + Z.of_nat i).
  assert (Hchunk : (chunk * CHUNK + Z.of_nat i) / CHUNK = chunk) by (unfold len in *; arith).
  rewrite (pointer_at_packed _ _ _ pointers), Hchunk by (by rewrite ?Hchunk, ?E).
  by rewrite Z.add_simpl_l, byte_at_nonneg, Nat2Z.id, Hitem by lia.
Qed.

Lemma note_placement_spec number node chunk there s t :
  wp (note_placement number node chunk there)
    (λ _ s' _, ∀ k n c, is_placed (s_placed s') k n c ↔
       if decide ((k, n, c) = (number, node, chunk)) then there = true
       else is_placed (s_placed s) k n c) (λ _ _ _, False) s t.
Proof.
  wp_apply note_placement_effect; [done|]. intros _ s' _ -> k n c. unfold is_placed.
  rewrite cell_insert. destruct (decide ((k, n, c) = _)) as [[= -> -> ->]|].
  { by rewrite decide_True, lookup_insert. }
  case_decide; [subst k|done]. rewrite lookup_insert_ne by congruence.
  unfold cell. by destruct (s_placed s !! number).
Qed.

Lemma put_chunk_data node chunk data s t :
  is_Some (s_maps s !! node) →
  wp (put_chunk node chunk data)
    (λ _ s' _, ∀ n c, default [] (chunk_at (s_maps s') n c) =
       if decide (n = node ∧ c = chunk) then data else default [] (chunk_at (s_maps s) n c))
    (λ _ _ _, False) s t.
Proof.
  intros. wp_apply put_chunk_effect; [done..|].
  intros _ s' _ [_ Hchunks] n c. rewrite Hchunks. destruct (decide (n = node ∧ _)); [|done].
  by destruct data.
Qed.

Definition Noting limits segments tail placed maps : Prop :=
  Appendable (λ _, False) limits segments tail ∧ Noted placed maps.
Notation noting s := (Noting (s_limits s) (s_segments s) (s_tail s) (s_placed s) (s_maps s)).
Notation notes action := (keeps sound (λ s _, noting s) action).
Notation one_segment := (one_segment (λ _, False)).

Ltac untouched :=
  lazymatch goal with |- keeps ?G _ ?action =>
    apply (keeps_framed G _ action _ _ (_ : Frame action _ _));
    let Hkept := fresh in intros ? ? ? ? _ Hkept; fields; exact Hkept
  end.
Ltac noting := repeat first [keeps_step | untouched | keeps_enter].

(** Finishes a function whose remaining steps keep the invariant. *)
Ltac the_rest :=
  lazymatch goal with |- wp ?action _ _ ?now ?t =>
    let Hrest := fresh in assert (Hrest : notes action) by noting; apply (Hrest now t); fields
  end.

Lemma Forall_pad (P : Z → Prop) pointers n : P 0 → Forall P pointers → Forall P (pad pointers n).
Proof. intros. by apply Forall_app_2, Forall_replicate. Qed.

Ltac all_parts :=
  repeat first [assumption | apply Forall_pad; [done|] | apply Forall_app_2
    | apply Forall_take | apply Forall_drop].

Lemma cut_chunk_notes node chunk start stop : notes (cut_chunk node chunk (Z.max start 0) stop).
Proof.
  intros s t Hnow. pose proof (Z.le_max_r start 0). revert dependent start. intros ?.
  generalize (Z.max start 0). clear start. intros start ?.
  wp_enter. wp_step. wp_enter. do 5 wp_step; try exact Hnow. cbv zeta.
  destruct (Hnow) as [? Hnoted].
  destruct (Hnoted node chunk) as (old & E & ? & ?). erewrite chunk_at_file in E by eassumption.
  rewrite E, slice_to_nonneg, take_packed by lia. wp_go; [..|exact Hnow].
  rewrite slice_from_nonneg, drop_packed, pad_packed, <-packed_app by lia.
  all: wp_call put_chunk_data; [done..|]; intros _ Hchunks; wp_go.
  all: wp_call count_out_total; [done|]; intros _ _; wp_go; fields; split; [assumption|].
  all: intros n c; rewrite Hchunks; destruct (decide (n = node ∧ _)) as [[-> ->]|]; [|apply Hnoted].
  all: case_bool_decide; [apply all_placed_nil|]; eexists; split_and!; [reflexivity|all_parts..].
Qed.

Lemma noted_more placed placed' node chunk data :
  all_placed placed node chunk data →
  (∀ number, is_placed placed number node chunk → is_placed placed' number node chunk) →
  all_placed placed' node chunk data.
Proof.
  intros (pointers & ? & ? & Hall) ?. exists pointers. split_and!; [done..|].
  apply (Forall_impl _ _ _ Hall). auto.
Qed.

Lemma publish_notes run pack : one_segment pack → notes (publish run pack).
Proof.
  intros (pointers & number & -> & Hsized & _ & Hsame) s t Hnow. wp_enter. cbv zeta.
  pose proof (Z.mod_pos_bound (run_first run) CHUNK eq_refl). pose proof (len_nonneg pointers).
  set (chunk := run_first run / CHUNK). set (start := run_first run mod CHUNK) in *.
  clearbody chunk start. do 4 wp_step; try exact Hnow. destruct Hnow as [? Hnoted].
  destruct (Hnoted (run_node run) chunk) as (old & E & ? & Hold).
  erewrite chunk_at_file in E by eassumption.
  rewrite E, len_packed, <-Z.mul_add_distr_r, !slice_to_nonneg, slice_from_nonneg by lia.
  rewrite take_packed, drop_packed, pad_packed, <-!packed_app.
  wp_step. wp_call put_chunk_data; [done..|]. intros _ Hchunks. wp_step.
  assert (Hdone : ∀ placed, (∀ k n c, is_placed (s_placed s) k n c → is_placed placed k n c) →
    (pointers ≠ [] → is_placed placed number (run_node run) chunk) → Noted placed (s_maps u)).
  { intros placed Hmore Hnew n c. rewrite Hchunks.
    destruct (decide (n = _ ∧ _)) as [[-> ->]|]; [|eapply noted_more; [apply Hnoted|auto]].
    eexists. split_and!; [reflexivity|all_parts..].
    all: try by (apply (Forall_impl _ _ _ Hold); auto).
    destruct pointers; [constructor|]. apply (Forall_impl _ _ _ Hsame). intros ? ->. auto. }
  clear Hchunks. rewrite (take_packed _ 1). destruct pointers as [|first pointers].
  { change (words_of _) with (@nil Z). apply wp_ret. the_rest. split; [assumption|by apply Hdone]. }
  change (take _ (first :: _)) with [first]. apply Forall_cons in Hsized as [? _].
  replace (words_of (packed [first])) with [first]
    by (symmetry; apply (words_packed [first]); by apply Forall_singleton).
  apply Forall_cons in Hsame as [<- _]. cbn [loop]. wp_go.
  wp_call note_placement_spec; [done|]. intros _ Hplaced. wp_go.
  wp_call count_usage_total; [done|]. intros _ _. do 2 wp_step. the_rest.
  split; [assumption|]. apply Hdone; intros; apply Hplaced.
  - by destruct (decide (_ = _)).
  - rewrite decide_True; reflexivity.
Qed.

Lemma publish_all_notes runs packs : Forall one_segment packs → notes (publish_all runs packs).
Proof.
  intros Hpacks. keeps_enter. apply keeps_bind; [|intros; noting]. apply keeps_loop. intros i _.
  apply keeps_bind; [noting|intros run].
  destruct (item packs i) eqn:E; intros s t ?; wp_go; [|done].
  wp_apply publish_notes; [by eapply Forall_forall, item_elem|done|done|intros; by wp_go].
Qed.

Lemma append_texts_notes texts s t :
  noting s →
  wp (append_texts texts) (λ packs s' _, noting s' ∧ Forall one_segment packs)
    (λ _ s' _, noting s') s t.
Proof.
  intros [? ?].
  wp_call (append_texts_packs (λ _, False)); [done|apply Forall_true; by intros ? ?|..].
  - by split.
  - intros ? [? ?]. split; [split|]; assumption.
Qed.

Lemma store_notes runs : notes (store runs).
Proof.
  intros s t ?. wp_enter. wp_go. wp_apply append_texts_notes; [done..|]. intros packs ? ? [? ?].
  wp_go. wp_apply publish_all_notes; [done..|]. intros. by wp_go.
Qed.

Lemma store_joined_notes node first prefix data suffix :
  notes (store_joined node first prefix data suffix).
Proof.
  intros s t ?. wp_enter. wp_go.
  apply (wp_loop _ (λ _ '(_, packs) s' _, noting s' ∧ Forall one_segment packs)); [by split|..].
  - intros _ chunk _ [[texts size] packs] s' t' _ [? ?]. wp_go. wp_skip; [done|]. intros text _.
    wp_go; [|by split]. wp_apply append_texts_notes; [done..|]. intros more s1 t1 [? Hmore]. wp_go.
    apply (wp_loop _ (λ _ packs s' _, noting s' ∧ Forall one_segment packs));
      [by split| |intros; by wp_go].
    intros ? pack ? ? ? ? -> [? ?]. apply Forall_app in Hmore as [_ [? _]%Forall_cons]. wp_go.
    split; [done|by apply Forall_app_2, Forall_singleton].
  - intros [[texts size] packs] s' t' [? ?]. wp_go. wp_apply publish_all_notes; [done..|].
    intros. by wp_go.
Qed.

Lemma noting_new limits segments tail placed maps node :
  Noting limits segments tail placed maps → Noting limits segments tail placed (<[node := ∅]> maps).
Proof.
  intros [? Hnoted]. split; [done|]. intros n c. rewrite chunk_at_insert.
  case_decide; [apply all_placed_nil|apply Hnoted].
Qed.

Lemma noting_delete limits segments tail placed maps node :
  Noting limits segments tail placed maps → Noting limits segments tail placed (delete node maps).
Proof.
  intros [? Hnoted]. split; [done|]. intros n c. rewrite chunk_at_delete.
  case_decide; [apply all_placed_nil|apply Hnoted].
Qed.

Hint Resolve cut_chunk_notes store_notes store_joined_notes : keeps.

Lemma cut_pages_notes node first stop : notes (cut_pages node first stop).
Proof. noting. Qed.
Lemma flush_notes : notes flush.
Proof. noting. Qed.
Hint Resolve cut_pages_notes flush_notes : keeps.

Lemma new_map_notes {A} node (rest : M A) :
  notes rest →
  notes (let! maps := gets s_maps in let! _ := modify (set_s_maps (<[node := ∅]> maps)) in rest).
Proof. intros Hrest s t ?. do 4 wp_step. apply Hrest. by apply noting_new. Qed.

Lemma no_map_notes node :
  notes (let! maps := gets s_maps in let! _ := must (maps !! node) in
    let! _ := modify (set_s_maps (delete node maps)) in ret tt).
Proof. intros s t ?. wp_go. by apply noting_delete. Qed.

Ltac noting_maps :=
  repeat first
    [simple apply new_map_notes | simple apply no_map_notes | keeps_step | untouched | keeps_enter].

Lemma collect_notes node : notes (collect node).
Proof. noting_maps. Qed.
Lemma add_node_notes entry kind mode rdev target now :
  notes (add_node entry kind mode rdev target now).
Proof. noting_maps. Qed.
Lemma add_unnamed_notes directory mode linkable now :
  notes (add_unnamed directory mode linkable now).
Proof. noting_maps. Qed.
Lemma write_bytes_notes node offset data now : notes (write_bytes node offset data now).
Proof. noting. Qed.
Lemma zero_bytes_notes node offset stop : notes (zero_bytes node offset stop).
Proof. noting. Qed.
Hint Resolve collect_notes add_node_notes add_unnamed_notes write_bytes_notes zero_bytes_notes
  : keeps.

Lemma file_call_notes call : is_file_call call = true → notes (perform call).
Proof. destruct call; try discriminate; intros _; cbv beta iota delta [perform]; noting. Qed.

(** A placement is withdrawn only after a look at the chunk. *)
Lemma withdraw_notes spot number :
  notes (let! found := leads_into spot number in
    let! _ := if negb found
      then let! _ := note_placement number (spot_node spot) (spot_chunk spot) false in ret tt
      else ret tt in
    ret tt).
Proof.
  intros s t Hnow. destruct (Hnow) as [? Hnoted]. wp_step.
  destruct (Hnoted (spot_node spot) (spot_chunk spot)) as (pointers & E & ? & Hall).
  apply (wp_reader _ _ (λ found _ _, found = false →
    Forall (λ pointer, pointer ≠ 0 → pointer_number pointer ≠ number) pointers) _
    (λ _ _ _, True)); [apply _| |done|].
  - wp_enter. wp_go; cycle 1.
    { unfold chunk_at in E. destruct (s_maps s !! _); [done|]. by destruct pointers. }
    wp_enter. do 5 wp_step. erewrite chunk_at_file in E by eassumption. rewrite E. unfold unpack.
    rewrite words_packed by done. case_bool_decide; [wp_go|by apply wp_bind, wp_raise].
    apply (wp_search _ (λ seen _ _ _,
      Forall (λ pointer, pointer ≠ 0 → pointer_number pointer ≠ number) seen));
      [constructor| |intros; by wp_go].
    intros. wp_go; [done|]. apply Forall_app_2, Forall_singleton; [done|].
    change pointer_number with segment_number. tauto.
  - intros [] Hnone; cbn [negb]; wp_go; [done|]. wp_call note_placement_spec; [done|].
    intros _ Hplaced. wp_go. fields. split; [assumption|]. intros n c.
    destruct (decide (n = spot_node spot ∧ c = spot_chunk spot)) as [[-> ->]|].
    + exists pointers. split_and!; [done..|]. specialize (Hnone eq_refl).
      rewrite Forall_forall in Hall, Hnone |- *. intros pointer Hin Hpointer. apply Hplaced.
      specialize (Hnone _ Hin Hpointer). rewrite decide_False by congruence. auto.
    + eapply noted_more; [apply Hnoted|]. intros. apply Hplaced.
      rewrite decide_False; [done|]. intros [=]. tauto.
Qed.

Lemma evacuate_notes number spots strict : notes (evacuate number spots strict).
Proof. repeat first [simple apply withdraw_notes | keeps_step | untouched | keeps_enter]. Qed.

Lemma notes_placed {losses : Losses} {A} (action : M A) contents s t :
  notes action → data_of contents s t → placed_of before s →
  wp action (λ _ s' _, placed_of before s') (λ _ s' _, placed_of before s') s t.
Proof.
  intros Hnotes Hdata ?. wp_apply Hnotes; [split|intros ? ? ? [_ ?]; by apply noted_placed..].
  - by eapply data_appendable.
  - apply placed_noted; [apply (data_paged Hdata)|done].
Qed.
End Placements.
