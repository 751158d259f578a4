(** The steps of a commit, one by one. *)
From BesFS Require Export Journal.Vouched Journal.Logging Data.Contracts Data.Tail.

Section Steps.
Context `{!Laws platform} {losses : Losses} {data : DataContracts platform losses}.
Notation never := (λ _ _ _, False).
Notation overflows := (λ exception _ _, exception = Overflow).

Definition halted_or_failed (exception : Exception) : Prop :=
  match exception with Halted _ | HostFailure => True | _ => False end.

Lemma settle_spec wanted start s t :
  Vouched wanted start t → s_wanted s = s_anchored s ∨ saved_anchor wanted t (s_wanted s) →
  wp settle (λ _ s' t', Vouched wanted start t' ∧ s_anchored s' = s_wanted s)
    (λ exception _ t', Vouched wanted start t' ∧ halted_or_failed exception) s t.
Proof.
  intros Hvouched Hwanted. wp_enter. wp_step. wp_enter. wp_go; [done|..].
  all: try (split; [|done]; apply vouched_cons; [done|by destruct Hwanted]).
  all: lazymatch goal with |- wp (loop (sorted_keys ?doomed) _ _) _ _ _ _ =>
    apply (wp_loop_table _ (λ part s' t', Vouched wanted start t' ∧ s_anchored s' = s_wanted s ∧
      ∀ segment, part !! segment = None → s_doomed s' !! segment = doomed !! segment))
    end.
  1: split_and!; [apply vouched_cons; [done|by destruct Hwanted]|done..].
  3: by split_and!.
  2,4: intros ? ? (? & ? & _); by wp_go.
  all: intros part segment flag s1 t1 _ Hnew Hflag (? & ? & Hleft);
    rewrite <-Hleft in Hflag by done.
  all: wp_go; fields; split_and!; try done; try by apply vouched_cons.
  all: intros other []%lookup_insert_None; rewrite ?lookup_delete_ne by done; auto.
Qed.

Lemma checkpoint_record_spec contents home s t :
  data_of contents s t →
  wp (checkpoint_record home)
    (λ record s' _, Retains (s_maps s) (s_segments s) (s_kept s') ∧
       s_kept s' !! home = s_segments s !! home ∧
       Encoded record ∧ ∃ live history, record = whole_record live history
         (mkTables (s_nodes s) (s_entries s) (s_maps s) (s_kept s') (s_next_node s))) overflows s t.
Proof.
  intros Hdata. wp_enter. wp_step. wp_call survey_contract; [exact Hdata|done|]. intros _ Hused.
  wp_go.
  pose (needed number := number = home ∨ is_Some (s_usage u !! number)).
  apply (wp_loop _ (λ seen _ s' _, tables_of s' = tables_of s ∧ s_usage s' = s_usage u ∧
    ∀ number, s_kept s' !! number =
      if decide (number ∈ seen ∧ needed number) then s_segments s !! number else None)).
  - fields. split_and!; [done..|]. intros number.
    by rewrite decide_False by (by intros [?%elem_of_nil]).
  - intros seen number rest released s1 t1 [[segment Hnumber] _]%sorted_keys_split
      (Htables & Husage & Hkept).
    assert (s_segments s1 !! number = Some segment) by congruence.
    wp_go; fields; (split_and!; [done..|]); intros other; rewrite Husage in *.
    + destruct (decide (other = number)) as [->|].
      * rewrite lookup_insert, decide_True; [done|]. split; [set_solver|done].
      * rewrite lookup_insert_ne, Hkept by done. apply decide_ext. set_solver.
    + assert (¬ needed number) by (intros [|[]]; congruence).
      rewrite Hkept. apply decide_ext. set_solver.
  - intros released s1 t1 ([= <- <- Hmaps Hsegments <-] & _ & Hkept). wp_go; try reflexivity.
    assert (Hneeded : ∀ number, needed number → s_kept s1 !! number = s_segments s !! number).
    { intros number ?. rewrite Hkept. case_decide as Hout; [done|]. symmetry.
      apply eq_None_not_Some. rewrite <-elem_of_sorted_keys. tauto. }
    split_and!; [split|apply Hneeded; by left|done|rewrite Hmaps; by eexists _, _].
    + apply map_subseteq_spec. intros number segment. rewrite Hkept. by case_decide.
    + intros. apply Hneeded. right. eauto.
Qed.

Lemma changes_record_spec s t :
  wp changes_record
    (λ record _ _, Encoded record ∧ ∃ history, record =
       partial_record (root_record (s_root s)) (s_next_node s) (s_live s) history (changes_of s))
    overflows s t.
Proof. wp_enter. wp_go; try reflexivity; (split; [done|by eexists]). Qed.

(** The segments that the commit being written names. *)
Notation named_segments whole s := (if whole : bool then s_kept s else s_segments s).

Lemma record_spec (whole : bool) contents home old s t :
  tree_of s → Sized contents (s_nodes s) → data_of contents s t → s_dirty s = ∅ → logged old s →
  (whole = false → ∃ before, Saved t (s_root s) before old) →
  wp (if whole
      then let! record := checkpoint_record home in
           let! text := encoded (encode_record record) in ret text
      else let! record := changes_record in let! text := encoded (encode_record record) in ret text)
    (λ text s' t', ∃ u record kept,
       s' = after_checkpoint_record s u ∧ t' = t ∧ text = encode_record record ∧
       (text ≠ [] ∧ Encoded record) ∧
       kept = named_segments whole s' ∧ Retains (s_maps s) (s_segments s) kept ∧
       kept !! home = s_segments s !! home ∧
       ∀ t' root, t ⊆ t' → Recorded t' (root_record root) record →
         root_depth root = (if whole then 1 else root_depth (s_root s) + 1) →
         Saved t' root contents
           (mkTables (s_nodes s) (s_entries s) (s_maps s) kept (s_next_node s)))
    (λ exception s' t', exception = Overflow ∧ t' = t ∧ ∃ u, s' = after_checkpoint_record s u) s t.
Proof.
  intros Htree Hsized Hdata Hclean Hlogged Hbefore.
  assert (Hwhole : ∀ kept t', Retains (s_maps s) (s_segments s) kept → t ⊆ t' →
    Whole contents (mkTables (s_nodes s) (s_entries s) (s_maps s) kept (s_next_node s)) t').
  { intros. rewrite Hclean in Hdata. eapply whole_grow; [by eapply whole_of_data|done]. }
  destruct whole; wp_step.
  - wp_call checkpoint_record_spec; [exact Hdata|eauto|].
    intros record (? & ? & ? & live & history & ->). wp_go; [eauto|].
    eexists u, _, _. do 7 (split; [first [reflexivity|assumption|by split]|]).
    intros t' root ? ? ?. split; [by apply Hwhole|]. eexists. by eapply chain_checkpoint.
  - destruct Hbefore as (before & Hold & places & Hchain); [done|].
    pose proof (retains_all (s_maps s) (s_segments s)).
    assert (Hsame : s = after_checkpoint_record s s) by by destruct s.
    wp_call changes_record_spec; [eauto|]. intros record (? & history & ->). wp_go; [eauto|].
    eexists s, _, (s_segments s). do 7 (split; [first [assumption|reflexivity|by split]|]).
    intros t' root ? Hrecord ?. split; [by apply Hwhole|]. eexists.
    eapply (chain_changes _ _ _ _ _ _ _ (changes_of s));
      [by eapply chain_grow| |exact Hrecord|done].
    eapply logged_replays; [exact Hlogged|exact Hold|by apply (Hwhole _ t)].
Qed.

Lemma frame_effect root offset text s t :
  encode_root root ≠ [] →
  wp (frame root offset text)
    (λ _ s' t', s' = s ∧
       t' = Sealed (place_segment (root_record root)) RECORD_MESSAGE (offset + RECORD_START) text ::
         Sealed (place_segment (root_record root)) ROOT_MESSAGE (offset + ROOT_START)
           (encode_root root) :: t)
    never s t.
Proof. intros ?. wp_enter. wp_go. by split. Qed.

Lemma append_at_tail tail sealed s t :
  wp (append_at tail sealed) (λ _ s' _, tail_number (s_tail s') = tail_number tail) (λ _ _ _, True)
    s t.
Proof. wp_enter. by wp_go. Qed.

Lemma sync_segments_tail s t :
  let kept_or_ended s' := s_tail s' = s_tail s ∨ s_tail s' = NO_TAIL in
  wp sync_segments (λ _ s' _, kept_or_ended s')
    (λ exception s' _, kept_or_ended s' ∧ exception = HostFailure) s t.
Proof.
  intros kept_or_ended. wp_enter.
  repeat lazymatch goal with
  | |- wp (loop _ _ _) _ _ _ _ =>
      apply (wp_loop _ (λ _ _ s' _, kept_or_ended s')); [|intros..]
  | |- _ => wp_step
  end; first [assumption|by left|by right|by split].
Qed.

Lemma has_changes_spec s t :
  wp has_changes
    (λ changed _ _, changed = false →
       s_changed_nodes s = ∅ ∧ s_changed_entries s = ∅ ∧ s_changed_chunks s = ∅ ∧ s_dirty s = ∅)
    never s t.
Proof.
  wp_enter. wp_go. rewrite bool_decide_eq_false, <-!key_count_zero. unfold key_count. lia.
Qed.
End Steps.
