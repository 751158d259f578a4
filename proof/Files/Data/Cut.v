(** Making holes of a range of a file's pages. *)
From BesFS Require Export Data.Tables Data.Contracts.

Lemma elem_of_snoc (x last : Z) items : x ∈ items ++ [last] ↔ x ∈ items ∨ x = last.
Proof. by rewrite elem_of_app, elem_of_list_singleton. Qed.

Section Cut.
Context {platform : Platform} {losses : Losses}.
Notation never := (λ _ _ _, False).

Lemma put_unless_holes node chunk pointers s t :
  Packed (s_maps s) → is_Some (s_maps s !! node) → 0 ≤ chunk → packable pointers →
  let new := packed pointers in
  wp (put_chunk node chunk (if bool_decide (new = pad [] (len new)) then [] else new))
    (λ _ s' _, Packed (s_maps s') ∧ same_files (s_maps s') (s_maps s) ∧
       ∀ n p, pointer_at (s_maps s') n p =
         if decide (n = node ∧ chunk * CHUNK ≤ p < (chunk + 1) * CHUNK)
         then byte_at pointers (p - chunk * CHUNK) else pointer_at (s_maps s) n p) never s t.
Proof.
  intros ? ? ? Hfits. cbv zeta. case_bool_decide as Hholes; cycle 1.
  { wp_apply put_chunk_spec; [done..|]. cbv beta. tauto. }
  rewrite len_packed, (pad_packed []) in Hholes. apply (f_equal words) in Hholes.
  rewrite !words_packed in Hholes by (apply Hfits || by apply word_sized_pad).
  wp_apply (put_chunk_spec _ _ []); [done..|]. intros _ s' _ (? & ? & _ & Hpointers).
  split_and!; [done..|]. intros. by rewrite Hpointers, Hholes, byte_at_pad.
Qed.

Lemma cut_chunk_spec node chunk start stop s t :
  Packed (s_maps s) → is_Some (s_maps s !! node) → 0 ≤ chunk → 0 ≤ start →
  wp (cut_chunk node chunk start stop)
    (λ _ s' _, Packed (s_maps s') ∧ same_files (s_maps s') (s_maps s) ∧
       ∀ n p, pointer_at (s_maps s') n p =
         if decide (n = node ∧ start ≤ p - chunk * CHUNK < Z.min stop CHUNK)
         then 0 else pointer_at (s_maps s) n p) never s t.
Proof.
  intros Hpacked [chunks Hchunks] ? ?. wp_enter. wp_step. wp_enter. do 5 wp_step.
  destruct (chunk_pointers _ _ _ chunk Hpacked Hchunks) as (old & [? ?] & -> & Hold).
  cbv zeta. rewrite len_packed, slice_to_nonneg, take_packed by lia. wp_go.
  - rewrite slice_from_nonneg, drop_packed, pad_packed, <-packed_app by lia.
    wp_call put_unless_holes; [done|done|done|split; [lengths; lia|word_sized]|done|].
    intros _ (? & ? & Hpointers). wp_go. wp_call count_out_total; [done|]. intros _ _.
    wp_go. fields. split_and!; [assumption..|].
    intros n p. rewrite Hpointers. case_decide as Hinside; [|by cases].
    destruct Hinside as [-> ?]. rewrite Hold by done. itemwise; same_item.
  - wp_call put_unless_holes; [done|done|done|split; [lengths; lia|word_sized]|done|].
    intros _ (? & ? & Hpointers). wp_go. wp_call count_out_total; [done|]. intros _ _.
    wp_go. fields. split_and!; [assumption..|].
    intros n p. rewrite Hpointers. case_decide as Hinside; [|by cases].
    destruct Hinside as [-> ?]. rewrite Hold by done. itemwise; same_item.
  - split_and!; [done..|]. intros n p. case_decide as Hinside; [|done].
    destruct Hinside as [-> ?]. rewrite Hold by lia. apply byte_at_outside. lia.
Qed.

Notation spans first stop page :=
  (first ≤ page ∧ (stop%Z = ALL ∨ page < stop)) (only parsing).

Lemma cut_dirty_spec node first stop s t :
  Tidy (s_dirty s) →
  wp (cut_dirty node first stop)
    (λ _ s' _, Tidy (s_dirty s') ∧ ∀ n p, dirty_at (s_dirty s') n p =
       if decide (n = node ∧ spans first stop p) then None else dirty_at (s_dirty s) n p) never s t.
Proof.
  intros Htidy. wp_enter. destruct (s_dirty s !! node) as [pages|] eqn:Hpages; wp_go; same_lookups;
    cycle 1.
  { split; [assumption|]. intros n p.
    destruct (decide (n = node ∧ _)) as [[-> _]|]; [by apply dirty_at_no_file|done]. }
  apply (wp_loop _ (λ seen _ s' _, Tidy (s_dirty s') ∧
    (∀ n p, ¬ (n = node ∧ spans first stop p) →
       dirty_at (s_dirty s') n p = dirty_at (s_dirty s) n p) ∧
    (∀ p, spans first stop p → p ∈ seen ∨ pages !! p = None →
       dirty_at (s_dirty s') node p = None))).
  - split_and!; [done..|]. intros p _ [?%elem_of_nil|]; [done|by erewrite dirty_at_file].
  - intros seen page ? _ s' ? _ (? & Hkept & Hcut). wp_go.
    + wp_call forget_dirty_spec; [done..|]. intros _ [? Hafter]. wp_go. fields.
      split_and!; [assumption|intros; rewrite Hafter, decide_False by lia; by apply Hkept|].
      intros p ?. rewrite Hafter, elem_of_snoc.
      destruct (decide (node = node ∧ _)); [done|]. intros. apply Hcut; tauto.
    + split_and!; try assumption. intros p ? [[|]%elem_of_snoc|]; [auto|lia|auto].
  - intros _ s' ? (? & Hkept & Hcut). wp_go. split; [assumption|].
    intros n p. destruct (decide (n = node ∧ _)) as [[-> ?]|]; [|by apply Hkept].
    apply Hcut; [done|]. rewrite elem_of_sorted_keys. destruct (pages !! p); eauto.
Qed.

Lemma cut_pages_spec node first stop s t :
  Packed (s_maps s) → Tidy (s_dirty s) → is_Some (s_maps s !! node) →
  wp (cut_pages node first stop)
    (λ _ s' _, Packed (s_maps s') ∧ same_files (s_maps s') (s_maps s) ∧ Tidy (s_dirty s') ∧
       (∀ n p, pointer_at (s_maps s') n p =
          if decide (n = node ∧ spans first stop p) then 0 else pointer_at (s_maps s) n p) ∧
       (∀ n p, dirty_at (s_dirty s') n p =
          if decide (n = node ∧ spans first stop p) then None else dirty_at (s_dirty s) n p))
    never s t.
Proof.
  intros Hpacked Htidy [chunks Hchunks]. wp_enter. wp_go.
  wp_call chunks_within_spec; [exact Hchunks|done|]. intros found Hfound. wp_go.
  apply (wp_loop _ (λ seen _ s' _, s_dirty s' = s_dirty s ∧
    Packed (s_maps s') ∧ same_files (s_maps s') (s_maps s) ∧
    (∀ n p, ¬ (n = node ∧ spans first stop p) →
       pointer_at (s_maps s') n p = pointer_at (s_maps s) n p) ∧
    (∀ p, spans first stop p → p / CHUNK ∈ seen ∨ chunks !! (p / CHUNK) = None →
       pointer_at (s_maps s') node p = 0))).
  { split_and!; [done..|]. intros p _ [?%elem_of_nil|]; [done|].
    apply pointer_at_hole. by erewrite chunk_at_file. }
  - intros seen chunk ? _ s' t' -> (? & ? & Hfiles & Hkept & Hcut).
    destruct (proj1 (Hfound chunk)) as [_ [old Hold]]; [apply elem_of_app; right; left|].
    clear Hfound.
    rewrite <-(chunk_at_file _ _ _ _ Hchunks) in Hold. apply Hpacked in Hold as [? _]. wp_go.
    wp_call cut_chunk_spec; [done|by apply Hfiles|done|lia|done|].
    intros _ (? & ? & Hpointers). wp_go. fields.
    split_and!; [assumption|assumption|by eapply same_files_trans|..].
    + intros n p ?. rewrite Hpointers, <-Hkept by done. clear Hpointers.
      destruct (decide (n = node ∧ _)); [case_bool_decide; lia|done].
    + intros p ? Hseen. rewrite Hpointers.
      destruct (decide (node = node ∧ _)); [done|].
      destruct Hseen as [[|]%elem_of_snoc|]; [auto| |auto].
      exfalso. clear Hpointers. case_bool_decide; arith.
  - intros _ s' t' (Edirty & ? & ? & Hkept & Hcut).
    assert (Hpointers : ∀ n p, pointer_at (s_maps s') n p =
      if decide (n = node ∧ spans first stop p) then 0 else pointer_at (s_maps s) n p).
    { intros n p. destruct (decide (n = node ∧ _)) as [[-> ?]|]; [|by apply Hkept].
      apply Hcut; [done|]. destruct (chunks !! (p / CHUNK)) eqn:E; [left|by right].
      apply Hfound. clear Hfound. split; [case_bool_decide; arith|done]. }
    clear Hfound Hkept Hcut. rewrite <-Edirty in *. wp_go. wp_call cut_dirty_spec; [done..|].
    intros _ [? ?]. wp_go. fields. by split_and!.
Qed.

(** The file's pointers do not matter, since they go with its map. *)
Lemma data_without contents node limits recalled maps maps' dirty dirty' segments tail t :
  Data contents limits recalled maps dirty segments tail t →
  Packed maps' → same_files maps' maps → Tidy dirty' →
  (∀ n p, n ≠ node → pointer_at maps' n p = pointer_at maps n p) →
  (∀ n p, dirty_at dirty' n p =
     if decide (n = node ∧ spans 0 ALL p) then None else dirty_at dirty n p) →
  Data (delete node contents) limits recalled (delete node maps') dirty' segments tail t.
Proof.
  intros Hdata Hpacked Hfiles ? Hpointers Hcached. pose proof (data_paged Hdata) as Hpaged.
  eapply (paged_data (λ _ _, False)); [exact Hdata| |tauto].
  eapply (paged_cut (λ n _, n = node)); [exact Hpaged| | |assumption|..].
  - intros n. by rewrite !lookup_delete_is_Some, (Hfiles n), (paged_files Hpaged n).
  - intros n chunk data. rewrite chunk_at_delete.
    destruct (decide (n = node)); [done|apply Hpacked].
  - intros n p. specialize (Hpointers n p). unfold pointer_at in *. rewrite chunk_at_delete.
    destruct (decide (n = node)); [apply byte_at_nil|by apply Hpointers].
  - intros n p. rewrite Hcached. destruct (decide (n = node)) as [->|]; cycle 1.
    { apply decide_False. tauto. }
    destruct (decide (node = node ∧ _)); [done|]. apply eq_None_not_Some.
    intros [? (_ & ? & _)%(paged_dirty Hpaged)]. lia.
  - intros. by apply lookup_delete_is_Some.
  - clear Hpointers Hcached. intros. unfold file_byte.
    case_decide; [subst|by rewrite lookup_delete_ne]. rewrite lookup_delete. apply byte_at_nil.
Qed.

Lemma cut_file contents node s t :
  data_of contents s t → is_Some (contents !! node) →
  wp (cut_pages node 0 ALL) (removable contents node) never s t.
Proof.
  intros Hdata Hnode. pose proof (data_paged Hdata) as Hpaged. apply Hpaged in Hnode.
  wp_call cut_pages_spec; [apply Hpaged|apply Hpaged|done..|].
  intros _ (? & Hfiles & ? & Hpointers & ?). split; [by apply Hfiles|].
  eapply data_without; [exact Hdata|try assumption..]. intros. rewrite Hpointers.
  apply decide_False. tauto.
Qed.

Lemma cut_large_file contents node s t :
  data_of contents s t → is_Some (contents !! node) →
  wp (cut_dirty node 0 ALL) (removable contents node) never s t.
Proof.
  intros Hdata Hnode. pose proof (data_paged Hdata) as Hpaged. apply Hpaged in Hnode.
  wp_call cut_dirty_spec; [apply Hpaged|done|]. intros _ [? ?]. split; [assumption|].
  eapply data_without; [exact Hdata|apply Hpaged|done..].
Qed.
End Cut.
