(** A checkpoint drops only segments that no pointer and no block leads into. *)
From BesFS Require Export Journal.Staging Journal.Saved.

(** [kept] is part of [segments]. In the others lies no page and no block. *)
Definition Suffices (maps : gmap Z (gmap Z bytes)) (sizes : gmap bytes Z)
    (segments kept : gmap Z bytes) : Prop :=
  kept ⊆ segments ∧ ∀ number segment, segments !! number = Some segment →
    kept !! number = Some segment ∨
    default 0 (sizes !! segment) = 0 ∧ ∀ node chunk, ¬ leads maps number node chunk.

Lemma suffices_all maps sizes segments : Suffices maps sizes segments segments.
Proof. split; auto. Qed.

Lemma suffices_home maps sizes segments kept number segment :
  Suffices maps sizes segments kept →
  Suffices maps sizes (<[number := segment]> segments) (<[number := segment]> kept).
Proof.
  intros [? Hothers]. split; [by apply insert_mono|].
  intros other ? [[<- <-]|[? ?]]%lookup_insert_Some; [left; apply lookup_insert|].
  rewrite lookup_insert_ne by done. auto.
Qed.

Lemma suffices_retains maps sizes segments kept :
  Suffices maps sizes segments kept → Retains maps segments kept.
Proof.
  intros [Hpart Hothers]. split; [done|]. intros node page ?.
  destruct (segments !! _) as [segment|] eqn:E; [|by eapply lookup_weaken_None].
  destruct (Hothers _ _ E) as [|[_ Hnone]]; [done|]. destruct (Hnone node (page / CHUNK)).
  by exists page.
Qed.

Lemma bucket_of_prefix first number rest :
  bucket_of ((first :: number_bytes number) ++ rest) = first :: number_bytes number.
Proof. apply take_app_alt. cbn [length]. by rewrite number_bytes_length. Qed.

Section Choosing.
Context `{!Laws platform} {losses : Losses} {rows : RowsContracts platform losses}.
Context (base : gmap bytes bytes) (tables : Tables).

Lemma is_empty_spec number segment s t :
  tracked base tables s t → changes_of s = no_changes → s_segments s = saved_segments tables →
  s_segments s !! number = Some segment →
  wp (is_empty number)
    (λ empty s' t', tracked base tables s' t' ∧ (empty = true →
       default 0 (s_block_bytes s !! segment) = 0 ∧
       ∀ node chunk, ¬ leads (saved_maps tables) number node chunk))
    (λ exception s' t', tracked base tables s' t' ∧
       storage_failure (saved_segments tables) t' exception) s t.
Proof using rows.
  intros Htracked Hstaged E ?. wp_enter. wp_go; [done|].
  wp_call placements_key_spec; [by intros ? ->|]. intros ? ->. wp_step. wp_step.
  wp_call scan_rows_spec; [exact Htracked|exact Hstaged|exact E|done|].
  intros stretch (? & found & Hstands & _ & _ & listed & Hlisted & _ & Hbetween). wp_go.
  split; [assumption|]. intros Hempty. booleans. split; [done|].
  intros node chunk Hrow%(Hstands (PlacementKey number node chunk)).
  unfold row_at in Hrow. destruct (found !! _) as [value|] eqn:Hfound; [|done].
  rewrite Hlisted in Hempty. apply len_zero, fmap_nil_inv in Hempty as ->.
  eapply not_elem_of_nil, Hbetween; [done|unfold segment_prefix; by rewrite !bucket_of_prefix|].
  split; [exact Hfound|]. replace (stretch_end stretch) with (segment_prefix number ++ PAST_CHUNKS).
  cbn [key_bytes]. rewrite not_after_app, precedes_app. by split.
Qed.

Notation steady s := (changes_of s, s_segments s, s_block_bytes s, s_tail s, s_other_tail s).

Lemma choose_kept_spec strict s t :
  tracked base tables s t → changes_of s = no_changes → s_segments s = saved_segments tables →
  wp (choose_kept strict)
    (λ _ s' t', tracked base tables s' t' ∧
       Suffices (saved_maps tables) (s_block_bytes s) (s_segments s) (s_kept s') ∧
       ∀ number, number = tail_number (s_tail s) ∨ number = tail_number (s_other_tail s) →
         s_kept s' !! number = s_segments s !! number)
    (λ exception s' t', tracked base tables s' t' ∧
       (exception = Refusal EBUSY ∨ storage_failure (saved_segments tables) t' exception)) s t.
Proof using rows.
  intros Htracked Hstaged E. wp_enter. wp_go.
  apply (wp_loop_table _ (λ part s' t', steady s' = steady s ∧ tracked base tables s' t' ∧
    Suffices (saved_maps tables) (s_block_bytes s) part (s_kept s') ∧
    ∀ number, number = tail_number (s_tail s) ∨ number = tail_number (s_other_tail s) →
      s_kept s' !! number = part !! number)); [| |intros ?? [_ ?]; by wp_go].
  { fields. split_and!; [reflexivity|exact Htracked|apply suffices_all|done]. }
  clear Htracked. intros part number segment s1 t1 _ Hnew Hsegment
    (Hsame & Htracked & Hkept & Htails).
  pose proof Hsame as [[[[Echanges Esegments]%pair_equal_spec Esizes]%pair_equal_spec
    Etail]%pair_equal_spec Espare]%pair_equal_spec.
  rewrite <-Esegments in Hsegment, E. rewrite <-Echanges in Hstaged.
  assert (Hkeep : Suffices (saved_maps tables) (s_block_bytes s) (<[number := segment]> part)
      (<[number := segment]> (s_kept s1)) ∧
    ∀ other, other = tail_number (s_tail s) ∨ other = tail_number (s_other_tail s) →
      <[number := segment]> (s_kept s1) !! other = <[number := segment]> part !! other).
  { split; [by apply suffices_home|]. intros other ?.
    destruct (decide (number = other)) as [<-|]; [by rewrite !lookup_insert|].
    rewrite !lookup_insert_ne by done. auto. }
  wp_go; [|by auto..].
  wp_call is_empty_spec; [exact Htracked|exact Hstaged|exact E|exact Hsegment|intros ? []; auto|].
  intros empty [? Hempty]. wp_go; fields; [|by auto..]. destruct Hkept as [? Hothers].
  split_and!; [exact Hsame|assumption
    |split; [by apply insert_subseteq_r; [eapply lookup_weaken_None|]|]|].
  - intros other ? [[<- <-]|[_ ?]]%lookup_insert_Some; [|auto]. rewrite <-Esizes. auto.
  - intros other Hother. rewrite lookup_insert_ne; [auto|]. rewrite <-Etail, <-Espare in Hother.
    lia.
Qed.
End Choosing.
