(** Cutting off the pages of a file from some page on. *)
From BesFS Require Export Data.Tables.

Lemma elem_of_snoc (x last : Z) items : x ∈ items ++ [last] ↔ x ∈ items ∨ x = last.
Proof. by rewrite elem_of_app, elem_of_list_singleton. Qed.

Section Cut.
Context {platform : Platform} {losses : Losses}.
Notation never := (λ _ _ _, False).

Lemma cut_pages_spec node keep s t :
  Packed (s_maps s) → Tidy (s_dirty s) → is_Some (s_maps s !! node) →
  wp (cut_pages node keep)
    (λ _ s' _, Packed (s_maps s') ∧ same_files (s_maps s') (s_maps s) ∧ Tidy (s_dirty s') ∧
       (∀ n p, pointer_at (s_maps s') n p =
          if decide (n = node ∧ keep ≤ p) then 0 else pointer_at (s_maps s) n p) ∧
       (∀ n p, dirty_at (s_dirty s') n p =
          if decide (n = node ∧ keep ≤ p) then None else dirty_at (s_dirty s) n p)) never s t.
Proof.
  intros Hpacked Htidy [chunks Hchunks]. wp_enter. wp_go.
  apply (wp_loop _ (λ seen _ s' _, s_dirty s' = s_dirty s ∧
    Packed (s_maps s') ∧ same_files (s_maps s') (s_maps s) ∧
    (∀ chunk, chunk ∉ seen → chunk_at (s_maps s') node chunk = chunks !! chunk) ∧
    (∀ n p, ¬ (n = node ∧ keep ≤ p) → pointer_at (s_maps s') n p = pointer_at (s_maps s) n p) ∧
    (∀ p, keep ≤ p → p / CHUNK ∈ seen → pointer_at (s_maps s') node p = 0))).
  { split_and!; [done..| |done|by intros ?? ?%elem_of_nil]. intros. by apply chunk_at_file. }
  - clear Hpacked. intros seen chunk ? _ s' t' [[old Hold] Hnew]%sorted_keys_split
      (? & Hpacked & Hfiles & Hunseen & Hkept & Hcut).
    destruct (proj2 (Hfiles node) (mk_is_Some _ _ Hchunks)) as [current Hcurrent].
    rewrite <-Hunseen in Hold by done. destruct (Hpacked _ _ _ Hold) as [? _].
    rewrite (chunk_at_file _ _ _ _ Hcurrent) in Hold.
    destruct (chunk_pointers _ _ _ chunk Hpacked Hcurrent) as (pointers & [? ?] & E & Hitems).
    rewrite Hold in E. change (old = packed pointers) in E. subst old.
    wp_go.
    + rewrite slice_to_nonneg, take_packed by lia.
      wp_call put_chunk_spec; [done|done|done|split; [lengths; lia|word_sized]|done|].
      intros _ (? & ? & Hothers & Hpointers). wp_go. fields.
      split_and!; [assumption|assumption|by eapply same_files_trans|..].
      * intros other. rewrite elem_of_snoc. intros. rewrite Hothers, Hunseen; tauto.
      * intros n p ?. rewrite Hpointers, <-Hkept by done. case_decide as Hinside; [|done].
        destruct Hinside as [-> ?]. rewrite Hitems by done. by itemwise.
      * intros p ? Hseen%elem_of_snoc. rewrite Hpointers. case_decide; [by itemwise|].
        destruct Hseen; [by apply Hcut|arith].
    + rewrite len_packed in *. split_and!; try assumption.
      { intros other. rewrite elem_of_snoc. intros. apply Hunseen. tauto. }
      intros p ? [|]%elem_of_snoc; [by apply Hcut|]. rewrite Hitems by arith. apply byte_at_outside.
      arith.
  - intros _ s' t' (Edirty & ? & ? & Hunseen & Hkept & Hcut).
    assert (Hpointers : ∀ n p, pointer_at (s_maps s') n p =
      if decide (n = node ∧ keep ≤ p) then 0 else pointer_at (s_maps s) n p).
    { intros n p. case_decide as Hinside; [|by apply Hkept]. destruct Hinside as [-> ?].
      destruct (decide (p / CHUNK ∈ sorted_keys chunks)) as [|Hfree]; [by apply Hcut|].
      apply pointer_at_hole. rewrite Hunseen by done.
      by rewrite eq_None_not_Some, <-elem_of_sorted_keys. }
    clear Hunseen Hkept Hcut. rewrite <-Edirty in *. clear Edirty.
    destruct (s_dirty s' !! node) as [pages|] eqn:Hpages; wp_go; same_lookups.
    2:{ split_and!; try assumption. intros n p. cases.
        replace n with node by lia. by apply dirty_at_no_file. }
    apply (wp_loop _ (λ seen _ s'' _, s_maps s'' = s_maps s' ∧ Tidy (s_dirty s'') ∧
      (∀ n p, ¬ (n = node ∧ keep ≤ p) → dirty_at (s_dirty s'') n p = dirty_at (s_dirty s') n p) ∧
      (∀ p, keep ≤ p → p ∈ seen ∨ pages !! p = None → dirty_at (s_dirty s'') node p = None))).
    + split_and!; [done..|]. intros p _ [?%elem_of_nil|]; [done|by erewrite dirty_at_file].
    + intros seen page ? _ s'' ? _ (? & ? & Hkept & Hcut).
      wp_go.
      * wp_call forget_dirty_spec; [done..|]. intros _ [? Hafter]. wp_go. fields.
        split_and!; [assumption..|intros; rewrite Hafter; cases; by apply Hkept|].
        intros p ?. rewrite Hafter, elem_of_snoc. case_decide; [done|]. intros. apply Hcut; tauto.
      * split_and!; try assumption. intros p ? [[|]%elem_of_snoc|]; [auto|lia|auto].
    + intros _ s'' ? (Emaps & ? & Hkept & Hcut). wp_go. rewrite Emaps. split_and!; try assumption.
      intros n p. case_decide as Hinside; [|by apply Hkept]. destruct Hinside as [-> ?].
      apply Hcut; [done|]. rewrite elem_of_sorted_keys. destruct (pages !! p); eauto.
Qed.

Lemma cut_file contents node s t :
  data_of contents s t → is_Some (contents !! node) →
  wp (cut_pages node 0)
    (λ _ s' t', is_Some (s_maps s' !! node) ∧
       Data (delete node contents) (s_limits s') (delete node (s_maps s')) (s_dirty s')
         (s_segments s') (s_tail s') t') never s t.
Proof.
  intros Hdata Hnode. pose proof (data_paged Hdata) as Hpaged. apply Hpaged in Hnode.
  wp_call cut_pages_spec; [apply Hpaged|apply Hpaged|done..|].
  intros _ (Hpacked & Hfiles & ? & Hpointers & Hcached). split; [by apply Hfiles|].
  eapply (paged_data (λ _ _, False)); [exact Hdata| |tauto].
  eapply (paged_cut (λ n _, n = node)); [exact Hpaged| | |assumption|..].
  - intros n. by rewrite !lookup_delete_is_Some, (Hfiles n), (paged_files Hpaged n).
  - intros n chunk data. rewrite chunk_at_delete. case_decide; [done|apply Hpacked].
  - intros n p. specialize (Hpointers n p). unfold pointer_at in *. rewrite chunk_at_delete.
    destruct (decide (n = node)); [apply byte_at_nil|]. by rewrite decide_False in Hpointers by lia.
  - intros n p. rewrite Hcached. cases. apply eq_None_not_Some.
    intros [? (_ & ? & _)%(paged_dirty Hpaged)]. lia.
  - intros. by apply lookup_delete_is_Some.
  - intros. unfold file_byte. case_decide; [subst|by rewrite lookup_delete_ne].
    rewrite lookup_delete. apply byte_at_nil.
Qed.
End Cut.
