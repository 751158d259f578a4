(** Whatever the host answers, a record that is read is the one that was sealed there. *)
From BesFS Require Export Journal.Saved Rows.Contracts Generated.Recovery.

Section Reading.
Context `{!Laws platform} {losses : Losses} {rows : RowsContracts platform losses}.
Notation unopened := (λ exception _ _, open_failure exception).

Lemma read_framed_spec place kind start size s t :
  wp (read_framed place kind start size)
    (λ found _ _, Sealed (place_segment place) kind (place_offset place + start) found ∈ t ∨
       Sealed (place_segment place) kind (spare_offset place + start) found ∈ t) unopened s t.
Proof using rows.
  wp_enter. wp_go. wp_apply read_message_contract; [by intros ??? [->|[->|[-> _]]]|].
  intros ??? []. by wp_go.
Qed.

Lemma read_record_spec place record s t :
  Recorded t place record → wp (read_record place) (λ found _ _, found = record) unopened s t.
Proof using All.
  intros [Hfirst Hspare _ ?]. apply wp_assume. intros Hsound. wp_enter. wp_step.
  wp_apply read_framed_spec; [done|]. intros text s' t' Htext.
  assert (text = encode_record record) as -> by (destruct Htext; by eapply sound_one_text).
  rewrite record_codec by done. by wp_go.
Qed.

Lemma require_sealed_spec root s t :
  encode_root root ≠ [] → wp (require_sealed root) (λ _ _ _, root_sealed t root) unopened s t.
Proof using rows.
  intros ?. wp_enter. wp_step. wp_apply read_framed_spec; [done|]. intros text s' t' Htext.
  wp_go; [wp_enter; by wp_go|]. subst text. destruct Htext; by eexists.
Qed.

Lemma read_records_spec root records s t :
  Linked t (root_record root) records → root_depth root = len records →
  wp (read_records root) (λ found _ _, found = records) unopened s t.
Proof using All.
  intros Hlinked Hdepth. wp_enter. rewrite Hdepth. wp_go. pose proof (len_nonneg records).
  apply (wp_loop_range _ (λ count '(found, place) _ t',
    ∃ rest, records = found ++ rest ∧ len found = count ∧ Linked t' place rest)).
  - by exists records.
  - intros count [found place] s1 t1 ? ([|record rest] & -> & <- & Hrest).
    { rewrite app_nil_r in *. lia. }
    destruct Hrest. wp_step. wp_call (read_record_spec place record); [done..|].
    intros ? ->. wp_go. exists rest. rewrite <-app_assoc, len_snoc.
    split_and!; [done..|eapply linked_grow; [done|extends]].
  - intros [found place] s1 t1 (rest & -> & Hcount & _). wp_go. rewrite len_app in *.
    replace rest with (@nil Record); [by rewrite app_nil_r|].
    symmetry. apply len_zero. pose proof (len_nonneg rest). lia.
Qed.
End Reading.
