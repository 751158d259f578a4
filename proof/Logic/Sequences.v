(** Facts about the operations of [Model/Python.v]. *)
From BesFS Require Export Model.Python.

Lemma len_nonneg {A} (items : list A) : 0 ≤ len items.
Proof. unfold len. lia. Qed.

Lemma len_nil {A} : len (@nil A) = 0.
Proof. done. Qed.

Lemma len_cons {A} (x : A) items : len (x :: items) = 1 + len items.
Proof. unfold len. cbn [length]. lia. Qed.

Lemma len_app {A} (xs ys : list A) : len (xs ++ ys) = len xs + len ys.
Proof. unfold len. rewrite app_length. lia. Qed.

Lemma len_fmap {A B} (f : A → B) items : len (f <$> items) = len items.
Proof. unfold len. by rewrite fmap_length. Qed.

Lemma len_zero {A} (items : list A) : len items = 0 ↔ items = [].
Proof. by destruct items. Qed.

Lemma item_nonneg {A} (items : list A) index :
  0 ≤ index → item items index = items !! Z.to_nat index.
Proof. intros. unfold item. by rewrite bool_decide_false by lia. Qed.

Lemma item_range {A} (items : list A) index x : item items index = Some x → 0 ≤ index < len items.
Proof. unfold item, len. case_bool_decide; [done|]. intros ?%lookup_lt_Some. lia. Qed.

Lemma item_exists {A} (items : list A) index :
  0 ≤ index < len items → ∃ x, item items index = Some x.
Proof. unfold len. intros. rewrite item_nonneg by lia. apply lookup_lt_is_Some. lia. Qed.

Lemma item_elem {A} (items : list A) index x : item items index = Some x → x ∈ items.
Proof. unfold item. case_bool_decide; [done|]. apply elem_of_list_lookup_2. Qed.

Lemma slice_to_nonneg {A} (items : list A) stop :
  0 ≤ stop → slice_to items stop = take (Z.to_nat stop) items.
Proof. intros. unfold slice_to, bound. by rewrite bool_decide_false by lia. Qed.

Lemma slice_from_nonneg {A} (items : list A) start :
  0 ≤ start → slice_from items start = drop (Z.to_nat start) items.
Proof. intros. unfold slice_from, bound. by rewrite bool_decide_false by lia. Qed.

Lemma slice_nonneg {A} (items : list A) start stop :
  0 ≤ start → 0 ≤ stop →
  slice items start stop = drop (Z.to_nat start) (take (Z.to_nat stop) items).
Proof. intros. unfold slice, slice_to, bound. by rewrite !bool_decide_false by lia. Qed.

Lemma elem_of_range start stop x : x ∈ range start stop ↔ start ≤ x < stop.
Proof. unfold range. rewrite elem_of_seqZ. lia. Qed.

Lemma sorted_permutation `{Ordered K} (items : list K) : sorted items ≡ₚ items.
Proof. apply merge_sort_Permutation. Qed.

Section Tables.
Context `{Countable K} {V : Type}.
Implicit Type table : gmap K V.

Lemma key_count_zero table : key_count table = 0 ↔ table = ∅.
Proof. rewrite <-map_size_empty_iff. unfold key_count. lia. Qed.

Lemma key_count_nonneg table : 0 ≤ key_count table.
Proof. unfold key_count. lia. Qed.

Context `{Ordered K}.

Lemma elem_of_sorted_keys table key : key ∈ sorted_keys table ↔ is_Some (table !! key).
Proof.
  unfold sorted_keys. rewrite sorted_permutation, elem_of_list_fmap. split.
  - intros ([??] & -> & ?%elem_of_map_to_list). eauto.
  - intros [value ?%elem_of_map_to_list]. by exists (key, value).
Qed.

Lemma sorted_keys_NoDup table : NoDup (sorted_keys table).
Proof. unfold sorted_keys. rewrite sorted_permutation. apply NoDup_fst_map_to_list. Qed.

(** What a round of a loop over [sorted(table)] knows of its key. *)
Lemma sorted_keys_split table seen key rest :
  sorted_keys table = seen ++ key :: rest → is_Some (table !! key) ∧ key ∉ seen.
Proof.
  intros E. split.
  - apply elem_of_sorted_keys. rewrite E. apply elem_of_app. right. left.
  - pose proof (sorted_keys_NoDup table) as N. rewrite E in N.
    apply NoDup_app in N as (_ & N & _). intros ?%N. eauto using elem_of_list_here.
Qed.
End Tables.
