(** Sequences of numbers, compared by their lengths and item by item. *)
From BesFS Require Export Logic.Sequences Invariants.Data Generated.Segments.

(** Linear arithmetic with division by constants. *)
Ltac arith := unfold sealed_size, page_count in *; Z.div_mod_to_equations; lia.

Lemma len_take {A} (items : list A) n :
  len (take (Z.to_nat n) items) = Z.min (Z.max n 0) (len items).
Proof. unfold len. rewrite take_length. lia. Qed.

Lemma len_drop {A} (items : list A) n :
  len (drop (Z.to_nat n) items) = Z.max (len items - Z.max n 0) 0.
Proof. unfold len. rewrite drop_length. lia. Qed.

Lemma len_zeros n : len (zeros n) = Z.max n 0.
Proof. unfold len, zeros. rewrite replicate_length. lia. Qed.

Lemma len_pad data n : len (pad data n) = Z.max n (len data).
Proof. unfold pad. rewrite len_app, len_zeros. lia. Qed.

Lemma len_positive {A} (items : list A) : items ≠ [] ↔ 0 < len items.
Proof. rewrite <-len_zero. pose proof (len_nonneg items). lia. Qed.

Lemma byte_at_nonneg data i : 0 ≤ i → byte_at data i = default 0 (data !! Z.to_nat i).
Proof. intros. unfold byte_at. by rewrite item_nonneg. Qed.

Lemma byte_at_outside data i : i < 0 ∨ len data ≤ i → byte_at data i = 0.
Proof. unfold byte_at. destruct (item data i) eqn:E; [|done]. apply item_range in E. lia. Qed.

Lemma item_byte_at data i : 0 ≤ i < len data → item data i = Some (byte_at data i).
Proof. intros [x E]%item_exists. unfold byte_at. by rewrite E. Qed.

Lemma byte_at_nil i : byte_at [] i = 0.
Proof. apply byte_at_outside. change (len []) with 0. lia. Qed.

Lemma byte_at_app xs ys i :
  byte_at (xs ++ ys) i = if decide (i < len xs) then byte_at xs i else byte_at ys (i - len xs).
Proof.
  pose proof (len_nonneg xs). destruct (decide (i < 0)).
  { rewrite !byte_at_outside by lia. by case_decide. }
  case_decide; rewrite !byte_at_nonneg by lia; unfold len in *.
  - by rewrite lookup_app_l by lia.
  - rewrite lookup_app_r by lia. do 2 f_equal. lia.
Qed.

Lemma byte_at_take data n i :
  byte_at (take (Z.to_nat n) data) i = if decide (i < n) then byte_at data i else 0.
Proof.
  destruct (decide (i < 0)). { rewrite !byte_at_outside by lia. by case_decide. }
  rewrite !byte_at_nonneg by lia.
  case_decide; [by rewrite lookup_take by lia|by rewrite lookup_take_ge by lia].
Qed.

Lemma byte_at_drop data n i :
  byte_at (drop (Z.to_nat n) data) i = if decide (i < 0) then 0 else byte_at data (Z.max n 0 + i).
Proof.
  case_decide; [apply byte_at_outside; lia|].
  rewrite !byte_at_nonneg, lookup_drop by lia. do 2 f_equal. lia.
Qed.

Lemma byte_at_zeros n i : byte_at (zeros n) i = 0.
Proof.
  unfold byte_at. destruct (item _ _) eqn:E; [|done].
  by apply item_elem, elem_of_replicate_inv in E.
Qed.

Lemma byte_at_pad data n i : byte_at (pad data n) i = byte_at data i.
Proof.
  unfold pad. rewrite byte_at_app, byte_at_zeros. case_decide; [done|].
  by rewrite byte_at_outside by lia.
Qed.

Lemma bytes_eq xs ys :
  len xs = len ys → (∀ i, 0 ≤ i < len ys → byte_at xs i = byte_at ys i) → xs = ys.
Proof.
  unfold len. intros Hlen Hsame. apply (list_eq_same_length _ _ (length ys)); [done|lia|].
  intros i x y ? Hx Hy. specialize (Hsame (Z.of_nat i)).
  rewrite !byte_at_nonneg, Nat2Z.id, Hx, Hy in Hsame by lia. apply Hsame. lia.
Qed.

Lemma item_of_range {A} (f : Z → A) n i : 0 ≤ i < n → item (f <$> range 0 n) i = Some (f i).
Proof.
  intros. unfold range. rewrite item_nonneg, list_lookup_fmap, lookup_seqZ_lt by lia.
  cbn. do 2 f_equal. lia.
Qed.

Lemma range_snoc start stop : start ≤ stop → range start (stop + 1) = range start stop ++ [stop].
Proof.
  intros. unfold range. replace (stop + 1 - start) with (stop - start + 1) by lia.
  rewrite seqZ_app by lia. by rewrite Zplus_minus.
Qed.

Lemma item_drop {A} (items : list A) i x :
  item items i = Some x → drop (Z.to_nat i) items = x :: drop (Z.to_nat (i + 1)) items.
Proof.
  intros E. pose proof (item_range _ _ _ E). rewrite item_nonneg in E by lia.
  rewrite (drop_S _ _ _ E). do 2 f_equal. lia.
Qed.

Lemma item_take {A} (items : list A) i x :
  item items i = Some x → take (Z.to_nat (i + 1)) items = take (Z.to_nat i) items ++ [x].
Proof.
  intros E. pose proof (item_range _ _ _ E). rewrite item_nonneg in E by lia.
  rewrite <-(take_S_r _ _ _ E). f_equal. lia.
Qed.

Lemma join_snoc parts part : join [] (parts ++ [part]) = join [] parts ++ part.
Proof.
  assert (E : ∀ parts, join [] parts = concat parts).
  { intros all. induction all as [|first [|] IH]; [done|symmetry; apply app_nil_r|].
    cbn [concat] in *. by rewrite <-IH. }
  rewrite !E, concat_app. cbn. by rewrite app_nil_r.
Qed.

(** Rewrites lengths of compound sequences in the goal. *)
Ltac lengths :=
  repeat match goal with
  | |- context [len (pad ?data ?n)] => rewrite (len_pad data n)
  | |- context [len (?xs ++ ?ys)] => rewrite (len_app xs ys)
  | |- context [len (take (Z.to_nat ?n) ?xs)] => rewrite (len_take xs n)
  | |- context [len (drop (Z.to_nat ?n) ?xs)] => rewrite (len_drop xs n)
  | |- context [@len ?A []] => change (@len A []) with 0
  end.

(** Reduces items of compound sequences to items of their parts, case by case. *)
Ltac itemwise :=
  repeat match goal with
  | |- context [byte_at (pad ?data ?n) ?i] => rewrite (byte_at_pad data n i)
  | |- context [byte_at [] ?i] => rewrite (byte_at_nil i)
  | |- context [byte_at (?xs ++ ?ys) ?i] => rewrite (byte_at_app xs ys i); lengths
  | |- context [byte_at (take (Z.to_nat ?n) ?xs) ?i] => rewrite (byte_at_take xs n i)
  | |- context [byte_at (drop (Z.to_nat ?n) ?xs) ?i] => rewrite (byte_at_drop xs n i)
  | |- context [decide ?P] => destruct (decide P); try (exfalso; lia)
  end.

Ltac same_item :=
  first [reflexivity | f_equal; lia | rewrite !byte_at_outside by lia; reflexivity].

(** * Pieces *)

Lemma pieces_nil size : 0 < size → pieces size [] = [].
Proof. intros. unfold pieces. change (len []) with 0. by rewrite Z.div_small by lia. Qed.

Lemma pieces_step size data :
  0 < size → 0 < len data →
  pieces size data = take (Z.to_nat size) data :: pieces size (drop (Z.to_nat size) data).
Proof.
  intros Hsize Hdata. unfold pieces, range. rewrite !Z.sub_0_r.
  set (count := (len (drop _ _) + size - 1) / size).
  assert (0 ≤ count) by (apply Z.div_pos; lengths; lia).
  replace ((len data + size - 1) / size) with (count + 1); cycle 1.
  { unfold count. replace (len data + size - 1) with (len data - 1 + 1 * size) by lia.
    rewrite Z.div_add, len_drop by lia. f_equal.
    destruct (decide (len data ≤ size)); [by rewrite !Z.div_small by lia|f_equal; lia]. }
  rewrite seqZ_cons, fmap_cons by lia. f_equal.
  { rewrite slice_nonneg by lia. by rewrite Z.mul_1_l. }
  replace (Z.pred (count + 1)) with count by lia.
  change (Z.succ 0) with (1 + 0). rewrite <-fmap_add_seqZ, <-list_fmap_compose.
  apply Forall_fmap_ext, Forall_forall. intros i Hi%elem_of_seqZ. unfold compose.
  assert (0 ≤ i * size) by (apply Z.mul_nonneg_nonneg; lia).
  rewrite !slice_nonneg, take_drop_commute, drop_drop by lia. f_equal; [lia|f_equal; lia].
Qed.

Lemma pieces_app size first rest :
  0 < size → len first = size → pieces size (first ++ rest) = first :: pieces size rest.
Proof.
  intros ? Hlen. pose proof (len_nonneg rest). rewrite pieces_step by (lengths; lia).
  unfold len in Hlen. by rewrite take_app_alt, drop_app_alt by lia.
Qed.

Lemma pieces_one size data : 0 < len data ≤ size → pieces size data = [data].
Proof.
  intros Hlen. rewrite pieces_step by lia. unfold len in Hlen.
  by rewrite take_ge, drop_ge, pieces_nil by lia.
Qed.

Lemma split_at {A} (data : list A) n :
  0 ≤ n ≤ len data → ∃ first rest, data = first ++ rest ∧ len first = n.
Proof.
  intros. exists (take (Z.to_nat n) data), (drop (Z.to_nat n) data).
  rewrite take_drop, len_take. split; [done|lia].
Qed.

(** Induction over a text, a page at a time. *)
Lemma text_induction (P : bytes → Prop) :
  (∀ page, 0 < len page ≤ PAGE → P page) →
  (∀ page rest, len page = PAGE → 0 < len rest → P rest → P (page ++ rest)) →
  ∀ text, 0 < len text → P text.
Proof.
  intros Hlast Hmore text. induction text as [text IH] using (induction_ltof1 _ length). intros ?.
  destruct (decide (len text ≤ PAGE)) as [|Hlong]; [by apply Hlast|].
  destruct (split_at text PAGE) as (page & rest & -> & ?); [lia|]. rewrite len_app in Hlong.
  apply Hmore, IH; try lia. unfold ltof, len in *. rewrite app_length. lia.
Qed.

Definition page_of (text : bytes) (page : Z) : bytes :=
  drop (Z.to_nat (page * PAGE)) (take (Z.to_nat ((page + 1) * PAGE)) text).

Lemma len_page_of text page :
  0 ≤ page < page_count (len text) → len (page_of text page) = Z.min PAGE (len text - page * PAGE).
Proof. intros. unfold page_of. lengths. arith. Qed.

Lemma byte_at_page_of text page i :
  0 ≤ page → 0 ≤ i < PAGE → byte_at (page_of text page) i = byte_at text (page * PAGE + i).
Proof. intros. unfold page_of. itemwise. same_item. Qed.
