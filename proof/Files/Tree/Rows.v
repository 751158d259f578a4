(** The small functions that look at a row. *)
From BesFS Require Export Data.Rows Invariants.Tree Generated.Content.

Lemma held_pages_total node s t :
  wp (held_pages node) (λ count _ _, 0 ≤ count) (λ _ _ _, False) s t.
Proof.
  wp_enter. wp_go; [done|]. wp_call chunk_count_spec; [done..|]. intros count ?.
  wp_go; unfold key_count; lia.
Qed.

(** No name is empty, so all of them come after the empty one. *)
Lemma first_names directory count s t :
  tree_of s → count = ALL ∨ 0 ≤ count →
  wp (names_after directory [] count)
    (λ found _ _, ∃ names, s_entries s !! directory = Some names ∧
       found = if decide (count = ALL) then sorted_keys names
               else take (Z.to_nat count) (sorted_keys names))
    (λ exception _ _, exception = Bug ∧ s_entries s !! directory = None) s t.
Proof.
  intros T ?. wp_apply names_after_spec; [done..|]. intros found _ _ (names & Hnames & ->).
  exists names. split; [done|].
  assert (Hall : Forall (λ name, ¬ at_most name []) (sorted_keys names)).
  { apply Forall_forall. intros name [node ?]%elem_of_sorted_keys.
    destruct (tree_entries _ _ _ T directory name node) as [[? _] _].
    - unfold entry. by rewrite Hnames.
    - destruct name; [done|by intros []]. }
  replace (filter _ _) with (sorted_keys names); [done|].
  induction Hall; [done|]. rewrite filter_cons_True by done. by f_equal.
Qed.

Lemma has_names_spec directory s t :
  tree_of s →
  wp (has_names directory)
    (λ found _ _, ∃ names, s_entries s !! directory = Some names ∧ found = bool_decide (names ≠ ∅))
    (λ exception _ _, exception = Bug ∧ s_entries s !! directory = None) s t.
Proof.
  intros. wp_enter. wp_go. wp_call first_names; [done|lia|done|]. intros found (names & ? & ->).
  wp_go. exists names. split; [done|]. apply bool_decide_ext. rewrite decide_False by done.
  pose proof (elem_of_sorted_keys names) as Hkeys. destruct (sorted_keys names) as [|name ?].
  - split; [done|]. by intros (name & ? & ?%mk_is_Some%Hkeys%elem_of_nil)%map_choose.
  - split; [|done]. intros _ ->. by destruct (proj1 (Hkeys name) ltac:(left)).
Qed.
