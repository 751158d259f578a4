(** Surveying finds every segment in use, and evacuating changes no file. *)
From BesFS Require Export Data.Read Data.Store.

Section Cleaning.
Context `{!Laws platform} {losses : Losses}.

Lemma survey_spec contents s t :
  data_of contents s t →
  wp survey
    (λ _ s' _, ∀ node page, pointer_at (s_maps s) node page ≠ 0 →
       is_Some (s_usage s' !! pointer_number (pointer_at (s_maps s) node page)))
    (λ _ _ _, False) s t.
Proof.
  intros Hpacked%data_paged%paged_packed. wp_enter. wp_go.
  pose (Counted (done : Z → Z → Prop) (_ : unit) s' (_ : Trace) := s_maps s' = s_maps s ∧
    ∀ n p, pointer_at (s_maps s) n p ≠ 0 → done n p →
      is_Some (s_usage s' !! pointer_number (pointer_at (s_maps s) n p))).
  assert (Hchunk : ∀ n p, pointer_at (s_maps s) n p ≠ 0 →
    ∃ chunks, s_maps s !! n = Some chunks ∧ is_Some (chunks !! (p / CHUNK))).
  { intros n p Hpointer. destruct (chunk_at (s_maps s) n (p / CHUNK)) eqn:E.
    - apply bind_Some in E as (? & ? & ?). eauto.
    - by apply pointer_at_hole in E. }
  apply (wp_loop _ (λ nodes, Counted (λ n _, n ∈ nodes))).
  { split; [reflexivity|]. by intros ??? ?%elem_of_nil. }
  2:{ intros _ s' ? [_ Hall]. wp_go. intros n p Hpointer. apply Hall, elem_of_sorted_keys; [done|].
      by destruct (Hchunk _ _ Hpointer) as (? & ? & _). }
  intros nodes node ? ? s1 t1 [[chunks Hchunks] _]%sorted_keys_split [E Hnodes].
  pose proof Hchunks as Hnow. rewrite <-E in Hnow. wp_go.
  apply (wp_loop _ (λ seen, Counted (λ n p, n ∈ nodes ∨ n = node ∧ p / CHUNK ∈ seen))).
  { split; [done|]. intros n p ? [|[_ ?%elem_of_nil]]; [auto|done]. }
  2:{ intros _ s' ? [? Hall]. wp_go. split; [done|].
      intros n p Hpointer [| ->%elem_of_list_singleton]%elem_of_app; apply Hall; auto. right.
      destruct (Hchunk _ _ Hpointer) as (other & ? & ?). rewrite elem_of_sorted_keys.
      by replace chunks with other by congruence. }
  clear s1 t1 E Hnodes Hnow.
  intros seen chunk ? ? s1 t1 [[data Hdata] _]%sorted_keys_split [E Hseen].
  destruct (chunk_pointers _ _ _ chunk Hpacked Hchunks)
    as (pointers & Hfits%unpack_packed & Edata & Hitems).
  rewrite Hdata in Edata. change (data = packed pointers) in Edata. subst data.
  rewrite <-E in Hchunks. wp_go.
  apply (wp_loop _ (λ found, Counted (λ n p,
    (n ∈ nodes ∨ n = node ∧ p / CHUNK ∈ seen) ∨ pointer_at (s_maps s) n p ∈ found))).
  - split; [done|]. intros n p ? [|?%elem_of_nil]; [auto|done].
  - intros found pointer ? ? s' ? _ [? Hall].
    wp_go; (split; [assumption|]); intros n p ?; rewrite elem_of_app, elem_of_list_singleton;
      fields.
    + rewrite lookup_insert_is_Some'. intros [|[|<-]]; [right; auto..|by left].
    + intros [|[|]]; [auto..|congruence].
  - intros _ s' ? [? Hall]. wp_go. split; [done|]. intros n p Hpointer.
    rewrite elem_of_app, elem_of_list_singleton. intros [|[-> [|]]]; apply Hall; auto. right.
    rewrite Hitems in * by arith. unfold byte_at in *.
    destruct (item pointers _) eqn:Hitem; [by eapply item_elem|done].
Qed.

Lemma fetch_chunk_spec contents node chunk strict s t :
  data_of contents s t → s_dirty s = ∅ → is_Some (contents !! node) → 0 ≤ chunk →
  wp (fetch_chunk node chunk strict)
    (λ runs _ _, Forall (Faithful contents) runs) (fails_keeping contents) s t.
Proof.
  intros Hdata Hclean Hfile ?. pose proof (data_paged Hdata) as Hpaged.
  destruct (proj2 (paged_files Hpaged node) Hfile) as [chunks Hchunks].
  destruct (chunk_pointers _ _ _ chunk (paged_packed Hpaged) Hchunks)
    as (pointers & Hfits & E & Hall).
  pose proof (unpack_packed _ Hfits) as Hunpack. rewrite <-E in Hunpack. destruct Hfits as [? _].
  assert (Hitems : ∀ i, 0 ≤ i < len pointers →
    byte_at pointers i = pointer_at (s_maps s) node (chunk * CHUNK + i)).
  { intros. rewrite Hall by lia. same_item. }
  clear Hall E Hpaged. wp_enter. wp_go.
  apply (wp_loop_range _ (λ _ '(_, runs) s' t', data_of contents s' t' ∧
    s_maps s' = s_maps s ∧ s_dirty s' = ∅ ∧ Forall (Faithful contents) runs)).
  { by split_and!. }
  2:{ intros [? runs] ? ? (_ & _ & _ & ?). by wp_go. }
  clear Hdata Hclean. intros start [done runs] s' t' Hstart (Hdata & Emaps & Hclean & Hruns).
  rewrite <-Emaps in Hitems. rewrite (item_byte_at _ _ Hstart).
  wp_go; try (split_and!; assumption).
  wp_call run_end_spec; [exact Hitems|lia|done|done|by rewrite Hclean|done|].
  intros stop [? Hfetchable]. cbv zeta. rewrite item_byte_at, !Hitems by lia.
  assert (Hmore : ∀ data, Fetched contents node (chunk * CHUNK + start) (stop - start) data →
    Forall (Faithful contents) (runs ++ [mkRun node (chunk * CHUNK + start) data])).
  { intros data [? ?]. apply Forall_app_2, Forall_singleton; [done|].
    assert (Hcount : page_count (len data) = stop - start) by arith.
    constructor; cbn [run_node run_first run_data]; rewrite ?Hcount; [done|lia|lia|arith|done]. }
  wp_go.
  - wp_call fetch_spec; [exact Hdata|exact Hfetchable|reflexivity|f_equal; lia|by intros|].
    intros data ?%Hmore. wp_go; fields; (split_and!; [data_again|assumption..]).
  - wp_call try_fetch_spec; [exact Hdata|exact Hfetchable|reflexivity|f_equal; lia|..].
    { intros ? Hwhy. split; [data_again|by destruct Hwhy as [-> | ->]]. }
    intros data [_ [?%Hmore|[?%len_zero _]]]; wp_go; try (exfalso; lia);
      fields; (split_and!; [data_again|assumption..]).
Qed.

Lemma store_again contents runs s t :
  data_of contents s t → s_dirty s = ∅ → Forall (Faithful contents) runs →
  wp (store runs) (λ _ s' t', data_of contents s' t' ∧ s_dirty s' = ∅) (fails_keeping contents) s t.
Proof.
  intros Hdata Hclean Hruns.
  wp_apply store_spec; [exact Hdata|exact Hruns|apply differ_in_refl|done|].
  intros _ s' t' [Hstored Hleft]. split; [done|]. apply (clean_pages _ _ _ Hstored).
  intros n p [[? Hdirty] _]%Hleft. by rewrite Hclean in Hdirty.
Qed.

Lemma evacuate_spec contents victims strict s t :
  data_of contents s t →
  wp (evacuate victims strict) (λ _ s' t', data_of contents s' t') (fails_keeping contents) s t.
Proof.
  intros Hdata. wp_enter. wp_go.
  apply (wp_loop _ (λ _ _ s' t', data_of contents s' t')); [exact Hdata|intros; wp_go; assumption|].
  clear s t Hdata. intros _ s t Hdata. do 5 wp_step.
  apply (wp_mono _ _ (λ _ s' t', data_of contents s' t') _ _ _ _ _) with (2 := λ _ _ _, id).
  { wp_go; [|done]. wp_apply end_segment_data; [exact Hdata|by intros ??? [? ->]|].
    intros _ ? ? [? _]. by wp_go. }
  clear s t Hdata. intros _ s t Hdata. wp_go. wp_apply flush_spec; [exact Hdata|done|].
  clear s t Hdata. intros _ s t [Hdata ?]. wp_go.
  pose (Gathered (carried : list Run * Z) s' t' :=
    data_of contents s' t' ∧ s_dirty s' = ∅ ∧ Forall (Faithful contents) carried.1).
  apply (wp_loop _ (λ _, Gathered)); [by split_and!; [..|constructor]|..].
  2:{ intros [runs size] s' t' (Hnow & ? & ?). wp_go. wp_apply store_again; [eassumption..|done|].
      intros _ ? ? [? _]. by wp_go. }
  intros ? node ? [runs size] s1 t1 [Hfile%(data_paged Hdata) _]%sorted_keys_split Hgathered.
  pose proof (data_paged (proj1 Hgathered)) as Hpaged.
  destruct (proj2 (paged_files Hpaged node) Hfile) as [chunks Hchunks]. wp_go.
  apply (wp_loop _ (λ _, Gathered)); [exact Hgathered| |intros [] ? ? ?; by wp_go].
  clear runs size Hgathered.
  intros ? chunk ? [runs size] s' t' [[data Hchunk] _]%sorted_keys_split (Hnow & Hclean & Hruns).
  rewrite <-(chunk_at_file _ _ _ _ Hchunks) in Hchunk.
  apply (paged_packed Hpaged) in Hchunk as [? _].
  wp_go. wp_call fetch_chunk_spec; [exact Hnow|assumption..|by intros|]. intros more Hmore. wp_go.
  apply (wp_loop _ (λ _, Gathered)).
  - split_and!; [data_again|assumption..].
  - intros ? run ? [] ? ? -> (? & ? & ?). apply Forall_app in Hmore as [_ [? _]%Forall_cons].
    wp_go. split_and!; [assumption..|]. by apply Forall_app_2, Forall_singleton.
  - intros [] ? ? (? & ? & ?). wp_go; [|by split_and!]. wp_apply store_again; [eassumption..|done|].
    intros _ ? ? [? ?]. wp_go. split_and!; [assumption..|constructor].
Qed.
End Cleaning.
