(** Ranging over the names of a directory and the chunks of a file, with only some cached. *)
From BesFS Require Export Paging.Needs.

Lemma sorted_numbers {V} (table : gmap Z V) : StronglySorted Z.lt (sorted_keys table).
Proof.
  pose proof (sorted_keys_NoDup table) as N.
  assert (H : StronglySorted (λ x y : Z, Is_true (at_most x y)) (sorted_keys table)).
  { apply StronglySorted_merge_sort; unfold at_most, Z_ordered.
    - intros ???. rewrite !Is_true_true. lia.
    - intros ??. rewrite !Is_true_true. lia. }
  induction H as [|x xs _ IH Hall]; [constructor|]. apply NoDup_cons in N as [Hx N].
  constructor; [auto|]. rewrite Forall_forall in *. intros y Hy.
  pose proof (Hall y Hy) as ?%Is_true_true%Z.leb_le. assert (x ≠ y) by congruence. lia.
Qed.

Section Rising.
Context {A} (R : relation A) `{!StrictOrder R}.

Lemma elem_of_kept (test : A → bool) xs x : x ∈ List.filter test xs ↔ x ∈ xs ∧ test x = true.
Proof. rewrite !elem_of_list_In. apply filter_In. Qed.

Lemma rising_kept test xs : StronglySorted R xs → StronglySorted R (List.filter test xs).
Proof.
  induction 1 as [|x xs _ IH Hall]; cbn; [constructor|]. destruct (test x); [|done].
  constructor; [done|]. rewrite Forall_forall in *. intros ? []%elem_of_kept. auto.
Qed.

Lemma rising_head x xs y : StronglySorted R (x :: xs) → y ∈ x :: xs → y = x ∨ R x y.
Proof.
  intros [_ H]%StronglySorted_inv [|]%elem_of_cons; [auto|]. rewrite Forall_forall in H. auto.
Qed.

(** Two rising lists begin alike, as far as they have the same elements. *)
Lemma rising_take (within : A → Prop) count xs ys :
  StronglySorted R xs → StronglySorted R ys →
  (∀ x y, R x y → within y → within x) → (∀ x, within x → x ∈ xs ↔ x ∈ ys) →
  Forall within (take count xs) → (count ≤ length xs)%nat ∨ Forall within ys →
  take count xs = take count ys.
Proof.
  intros Hxs Hys Hdown. revert xs ys Hxs Hys.
  induction count as [|count IH]; intros xs ys Hxs Hys Hsame Hwithin Hlong; [done|].
  destruct xs as [|x xs].
  { destruct ys as [|y ys]; [done|]. destruct Hlong as [|[Hy _]%Forall_cons]; [cbn in *; lia|].
    apply Hsame in Hy. by destruct (not_elem_of_nil y); apply Hy; left. }
  apply Forall_cons in Hwithin as [Hx Hwithin]. assert (Hin : x ∈ ys) by (apply Hsame; [done|left]).
  destruct ys as [|y ys]; [by apply elem_of_nil in Hin|].
  assert (y = x) as ->.
  { destruct (rising_head _ _ _ Hys Hin) as [|Hyx]; [done|].
    destruct (rising_head _ _ y Hxs) as [|Hxy]; [apply Hsame; [eauto|left]|done|].
    destruct (irreflexivity R x). by trans y. }
  apply StronglySorted_inv in Hxs as [? Hx1], Hys as [? Hx2]. rewrite Forall_forall in Hx1, Hx2.
  cbn [take]. f_equal. apply IH; [done..| |done|].
  - intros z Hz%Hsame. rewrite !elem_of_cons in Hz. pose proof (irreflexivity R x).
    split; intros Hm; [destruct (proj1 Hz) as [->|]|destruct (proj2 Hz) as [->|]]; auto;
      exfalso; auto.
  - destruct Hlong as [|[]%Forall_cons]; [left; cbn in *; lia|by right].
Qed.

Lemma rising_unique xs ys :
  StronglySorted R xs → StronglySorted R ys → (∀ x, x ∈ xs ↔ x ∈ ys) → xs = ys.
Proof.
  intros. set (count := (length xs + length ys)%nat).
  enough (E : take count xs = take count ys) by (rewrite !take_ge in E by lia; exact E).
  apply (rising_take any); auto using Forall_true.
Qed.

Lemma rising_before xs position last x :
  StronglySorted R xs → xs !! position = Some last → x ∈ take (S position) xs → x = last ∨ R x last.
Proof.
  intros Hxs E. rewrite (take_S_r _ _ _ E), elem_of_app, elem_of_list_singleton.
  intros [|]; [right|by left]. rewrite <-(take_drop_middle _ _ _ E) in Hxs.
  eapply elem_of_StronglySorted_app; [exact Hxs|done|left].
Qed.
End Rising.

Lemma kept_keys_agree `{Countable K, Ordered K} {V} known test (row row' : gmap K V) key :
  Same known row row' → (test key = true → known key) →
  key ∈ List.filter test (sorted_keys row) ↔ key ∈ List.filter test (sorted_keys row').
Proof.
  intros Hrow Hkey. rewrite !elem_of_kept, !elem_of_sorted_keys.
  split; intros [? Htest]; pose proof (agree_value _ _ _ _ Hrow (Hkey Htest)); split; congruence.
Qed.

(** What the loop of [next_stored] finds. *)
Definition first_from (first stop : Z) (chunks : list Z) : Z :=
  from_option (Z.min stop) stop (head (List.filter (λ chunk, bool_decide (first ≤ chunk)) chunks)).

Lemma first_from_least {V} first stop (row : gmap Z V) :
  let found := first_from first stop (sorted_keys row) in
  found ≤ stop ∧ (found = stop ∨ first ≤ found ∧ is_Some (row !! found)) ∧
  ∀ chunk, first ≤ chunk → is_Some (row !! chunk) → found ≤ chunk.
Proof.
  unfold first_from. set (test := λ chunk, bool_decide (first ≤ chunk)).
  pose proof (rising_kept Z.lt test _ (sorted_numbers row)) as Hrising.
  assert (Hin : ∀ chunk, chunk ∈ List.filter test (sorted_keys row) ↔
    is_Some (row !! chunk) ∧ first ≤ chunk).
  { intros. unfold test. by rewrite elem_of_kept, elem_of_sorted_keys, bool_decide_eq_true. }
  destruct (List.filter _ _) as [|least rest]; cbn.
  { split_and!; [done|by left|]. intros chunk ??. destruct (not_elem_of_nil chunk). by apply Hin. }
  destruct (proj1 (Hin least)); [left|]. split_and!; [lia| |].
  - destruct (Z.min_spec stop least) as [[_ ->]|[_ ->]]; auto.
  - intros chunk ??. destruct (rising_head _ _ _ chunk Hrising); [by apply Hin|lia..].
Qed.

Lemma search_first first stop chunks s t :
  run (search (R := Z) chunks stop (λ chunk stop,
    if bool_decide (first ≤ chunk) then ret (Break (Z.min stop chunk)) else ret (Next stop))) s t =
  (Ok (inl (first_from first stop chunks)), s, t).
Proof.
  induction chunks as [|chunk chunks IH]; [reflexivity|]. unfold first_from.
  cbn [search List.filter]. rewrite run_bind. case_bool_decide; [reflexivity|exact IH].
Qed.

Section Ranges.
Context {origin : Origin}.

Lemma sim_values {A B} (first first' : M A) value value' (rest rest' : A → M B) Q c S t :
  (∀ s t, run first s t = (Ok value, s, t)) → (∀ s t, run first' s t = (Ok value', s, t)) →
  sim (rest value) (rest' value') Q c S t → sim (bind first rest) (bind first' rest') Q c S t.
Proof. intros E E' [H]. constructor. by rewrite !run_bind, E, E'. Qed.

Lemma sim_same {A} (value value' : A) (Q : A → _ → _ → _ → Prop) c S t :
  value = value' → Q value c S t → sim (ret value) (ret value') Q c S t.
Proof. intros <-. apply sim_ret. Qed.

#[global] Instance chunks_within_reads node first stop :
  knows_node node → knows_span node first stop →
  Reads (chunks_within node first stop) (Forall (knows_chunk node)).
Proof.
  intros ? Hspan. lockstep. rewrite !list_fmap_id. apply sim_same.
  - apply (rising_unique Z.lt); [apply rising_kept, sorted_numbers..|]. intros.
    eapply kept_keys_agree; [eassumption|]. cbv beta. intros. booleans. by apply Hspan.
  - constructor. apply Forall_forall. intros ? []%elem_of_kept. booleans. by apply Hspan.
Qed.

#[global] Instance chunk_count_asks node :
  knows_node node → Asks (paged_chunk_count node) (chunk_count node) any.
Proof. lockstep. Qed.

#[global] Instance next_stored_asks node first stop :
  knows_node node → Asks (paged_next_stored node first stop) (next_stored node first stop) any.
Proof.
  sim_start. do 2 sim_step. simple eapply sim_must_row; [eassumption|known|steady|].
  intros row row' _ _ Hrow. eapply sim_values; [apply search_first..|]. cbv beta iota.
  sim_step. rename select (knows_span _ _ _) into Hspan. apply sim_same; [|by constructor].
  destruct (first_from_least first stop row) as (? & Hfound & Hleast).
  destruct (first_from_least first stop row') as (? & Hfound' & Hleast').
  apply Z.le_antisymm.
  - destruct Hfound' as [|[? Hsome]]; [lia|]. apply Z.nlt_ge. intros ?.
    rewrite <-(agree_value _ _ _ _ Hrow) in Hsome by (apply Hspan; lia).
    apply Hleast in Hsome; lia.
  - destruct Hfound as [|[? Hsome]]; [lia|]. apply Hleast'; [done|].
    rewrite <-(agree_value _ _ _ _ Hrow); [done|by apply Hrow].
Qed.

#[global] Instance names_after_asks directory after count :
  knows_node directory →
  Asks (paged_names_after directory after count) (names_after directory after count)
    (λ names, ∀ name, name ∈ names → is_Some (entry (s_entries real) directory name)).
Proof.
  sim_start. do 2 sim_step. simple eapply sim_must_row; [eassumption|known|steady|].
  intros row row' E _ Hrow. cbv beta. rewrite !list_fmap_id.
  set (test := λ name, negb (at_most name after)).
  assert (Htest : ∀ name, test name = true ↔ after ≺ name) by (intros; apply negb_true_iff).
  pose proof (rising_kept precedes test _ (sorted_keys_rising row)) as Hrising.
  pose proof (rising_kept precedes test _ (sorted_keys_rising row')) as Hrising'.
  eapply sim_need; [by apply need_names_knows|]. intros Hknown. apply sim_same.
  - destruct Hknown as [Hknown|(last & Hlast & Hknown)].
    { erewrite (rising_unique precedes _ _ Hrising Hrising'); [done|]. intros.
      eapply kept_keys_agree; [exact Hrow|]. rewrite Htest. apply Hknown. }
    pose proof (item_range _ _ _ Hlast) as Hcount. unfold len in Hcount.
    rewrite item_nonneg in Hlast by lia. rewrite bool_decide_false, !slice_to_nonneg by lia.
    apply (rising_take precedes (λ name, name ≼ last)); [done..|order| | |left; lia].
    + intros. eapply kept_keys_agree; [exact Hrow|]. rewrite Htest. auto.
    + apply Forall_forall. intros name.
      replace (Z.to_nat count) with (S (Z.to_nat (count - 1))) by lia.
      intros [->|]%(rising_before _ _ _ _ _ Hrising Hlast); order.
  - constructor. intros name Hname. unfold entry. rewrite E.
    apply (elem_of_sorted_keys row), (elem_of_kept test). case_bool_decide; [done|].
    by eapply elem_of_submseteq, submseteq_take.
Qed.
End Ranges.
