(** Evacuating changes no file. *)
From BesFS Require Export Data.Read Data.Store.

Section Cleaning.
Context `{!Laws platform} {losses : Losses}.

Lemma fetch_chunk_spec contents node chunk number strict s t :
  data_of contents s t → s_dirty s = ∅ → is_Some (contents !! node) → 0 ≤ chunk →
  wp (fetch_chunk node chunk number strict)
    (λ runs s' t', data_of contents s' t' ∧ Forall (Faithful contents) runs)
    (fails_keeping contents) s t.
Proof.
  intros Hdata Hclean Hfile ?. pose proof (data_paged Hdata) as Hpaged.
  destruct (proj2 (paged_files Hpaged node) Hfile) as [chunks Hchunks].
  destruct (chunk_pointers _ _ _ chunk (paged_packed Hpaged) Hchunks)
    as (pointers & Hfits & E & Hall).
  pose proof (unpack_packed _ Hfits) as Hunpack. rewrite <-E in Hunpack. destruct Hfits as [? _].
  assert (Hitems : ∀ i, 0 ≤ i < len pointers →
    byte_at pointers i = pointer_at (s_maps s) node (chunk * CHUNK + i)).
  { intros. rewrite Hall by lia. same_item. }
  clear Hall E Hpaged. wp_enter. wp_go. wp_enter. wp_go.
  apply (wp_loop_range _ (λ _ '(_, runs) s' t', data_of contents s' t' ∧
    s_maps s' = s_maps s ∧ s_dirty s' = ∅ ∧ Forall (Faithful contents) runs)); cycle 2.
  { intros [? runs] ? ? (? & _ & _ & ?). by wp_go. }
  { by split_and!. }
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
    intros data [? ?%Hmore]. wp_go; fields; (split_and!; [data_again|assumption..]).
  - wp_call try_fetch_spec; [exact Hdata|exact Hfetchable|reflexivity|f_equal; lia|..].
    { intros ? [? Hwhy]. split; [data_again|by destruct Hwhy as [-> | ->]]. }
    intros data (? & _ & [?%Hmore|[?%len_zero _]]); wp_go; try (exfalso; lia);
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

Lemma leads_into_total spot number s t :
  Packed (s_maps s) → wp (leads_into spot number) (λ _ _ _, True) (λ _ _ _, False) s t.
Proof.
  intros Hpacked. wp_enter. do 2 wp_step.
  destruct (s_maps s !! spot_node spot) as [chunks|] eqn:Hchunks; cbn [has]; wp_go; [|done].
  wp_enter. do 5 wp_step.
  destruct (chunk_pointers _ _ chunks (spot_chunk spot) Hpacked Hchunks)
    as (pointers & ?%unpack_packed & -> & _).
  wp_go. apply (wp_search _ (λ _ _ _ _, True)); intros; by wp_go.
Qed.

Lemma evacuate_spec contents number spots strict s t :
  data_of contents s t →
  wp (evacuate number spots strict) (λ _ s' t', data_of contents s' t')
    (λ exception s' t', data_of contents s' t' ∧
       (exception = Refusal EROFS ∨ storage_failure (s_segments s') t' exception)) s t.
Proof.
  intros Hdata. wp_enter. wp_go. wp_enter. wp_go; [by split; [|left]|].
  wp_apply flush_spec; [exact Hdata|tauto|]. clear dependent s. intros _ s t' [Hdata ?]. wp_go.
  pose (Gathered (runs : list Run) s' t' :=
    data_of contents s' t' ∧ s_dirty s' = ∅ ∧ Forall (Faithful contents) runs).
  apply (wp_loop _ (λ _ '(_, runs, _), Gathered runs)); [by split_and!; [..|constructor]|..].
  - intros _ spot _ [[count runs] size] s1 t1 _ Hgathered. wp_go; try exact Hgathered.
    destruct Hgathered as (Hnow & ? & ?).
    wp_call fetch_chunk_spec; [exact Hnow|assumption|by apply (data_paged Hnow)|lia|tauto|].
    intros more [? Hmore]. wp_go.
    apply (wp_loop _ (λ _ '(runs, _), Gathered runs)); [| |intros [] ? ? ?; by wp_go].
    + split_and!; [data_again|assumption..].
    + intros ? run ? [] ? ? -> (? & ? & ?). apply Forall_app in Hmore as [_ [? _]%Forall_cons].
      wp_go. split_and!; [assumption..|]. by apply Forall_app_2, Forall_singleton.
  - intros [[count runs] size] s1 t1 (? & ? & ?). wp_go.
    wp_apply store_again; [eassumption..|tauto|]. intros _ s2 t2 [? _]. wp_go.
    apply (wp_loop _ (λ _ _ s' t', data_of contents s' t')); [assumption| |intros; by wp_go].
    intros _ spot _ _ s3 t3 _ Hnow. wp_go.
    wp_call leads_into_total; [apply (data_paged Hnow)|done|]. intros found _. wp_go; [|assumption].
    wp_call note_placement_effect; [done|]. intros _ _. by wp_go.
Qed.
End Cleaning.
