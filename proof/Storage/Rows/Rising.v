(** Cutting, counting and merging lists of rows whose keys rise. *)
From BesFS Require Export Rows.Holds Logic.Tactics.

(** Runs until a call, a loop or a branch. *)
Ltac wp_straight :=
  repeat lazymatch goal with |- wp_if _ (if _ then _ else _) _ _ _ _ => fail | _ => wp_step end.

(** Proves [post] of the action that is next, so that what follows it is gone through only once. *)
Tactic Notation "wp_through" uconstr(post) :=
  eapply (wp_mono _ _ post); [|intros ???; exact id|].

Ltac comparisons :=
  repeat match goal with
  | H : at_most ?x ?y = true |- _ => change (x ≼ y) in H
  | H : at_most ?x ?y = false |- _ => change (y ≺ x) in H
  end.

Definition Before (xs ys : list Row) : Prop := ∀ x y, x ∈ xs → y ∈ ys → x.1 ≺ y.1.
Definition Under (key : bytes) (rows : list Row) : Prop := ∀ x, x ∈ rows → x.1 ≺ key.
Definition From (key : bytes) (rows : list Row) : Prop := ∀ x, x ∈ rows → key ≼ x.1.
Definition Over (key : bytes) (rows : list Row) : Prop := ∀ x, x ∈ rows → key ≺ x.1.

Lemma each_app {A} (P : A → Prop) (xs ys : list A) :
  (∀ x, x ∈ xs ++ ys → P x) ↔ (∀ x, x ∈ xs → P x) ∧ (∀ x, x ∈ ys → P x).
Proof. rewrite <-!Forall_forall. apply Forall_app. Qed.

Ltac each_part :=
  let x := fresh "x" in let H := fresh in intros x [H|H]%elem_of_app; revert x H.

Lemma before_app_l xs ys zs : Before (xs ++ ys) zs ↔ Before xs zs ∧ Before ys zs.
Proof. unfold Before. setoid_rewrite elem_of_app. naive_solver. Qed.

Lemma before_app_r xs ys zs : Before xs (ys ++ zs) ↔ Before xs ys ∧ Before xs zs.
Proof. unfold Before. setoid_rewrite elem_of_app. naive_solver. Qed.

Lemma before_nil_l rows : Before [] rows.
Proof. by intros ?? ?%elem_of_nil. Qed.

Lemma before_nil_r rows : Before rows [].
Proof. by intros ??? ?%elem_of_nil. Qed.

Lemma before_through key xs ys : Under key xs → From key ys → Before xs ys.
Proof. intros Hxs Hys x y ?%Hxs ?%Hys. order. Qed.

Lemma rising_nil : Rising [].
Proof. constructor. Qed.

Lemma rising_one x : Rising [x].
Proof. repeat constructor. Qed.

Lemma rising_cons x rows : Rising (x :: rows) ↔ Rising rows ∧ Over x.1 rows.
Proof.
  unfold Over. rewrite <-Forall_forall. split; [apply StronglySorted_inv|intros []; by constructor].
Qed.

Lemma rising_app xs ys : Rising (xs ++ ys) ↔ Rising xs ∧ Rising ys ∧ Before xs ys.
Proof.
  induction xs as [|x xs IH]; cbn [app].
  { pose proof rising_nil. pose proof (before_nil_l ys). tauto. }
  rewrite !rising_cons, IH. unfold Over, Before. rewrite each_app. setoid_rewrite elem_of_cons.
  naive_solver.
Qed.

Lemma rising_from x rows : Rising (x :: rows) → From x.1 (x :: rows).
Proof. intros [_ Hover]%rising_cons y [->|?%Hover]%elem_of_cons; order. Qed.

Lemma rising_once rows key value other :
  Rising rows → (key, value) ∈ rows → (key, other) ∈ rows → value = other.
Proof.
  induction rows as [|x rows IH]; [by intros _ ?%elem_of_nil|]. intros [? Hover]%rising_cons.
  intros [<-|Hone]%elem_of_cons [E|Hother]%elem_of_cons; [congruence| |subst x|auto].
  - apply Hover in Hother. cbn in Hother. exfalso. order.
  - apply Hover in Hone. cbn in Hone. exfalso. order.
Qed.

Lemma rising_cut key rows :
  Rising rows → ∃ low high, rows = low ++ high ∧ Under key low ∧ From key high.
Proof.
  induction rows as [|x rows IH]; intros Hrising.
  { exists [], []. split_and!; [done|by intros ? ?%elem_of_nil..]. }
  destruct (decide (x.1 ≺ key)).
  - destruct IH as (low & high & -> & Hlow & ?); [by apply rising_cons in Hrising as []|].
    exists (x :: low), high. split_and!; [done| |done]. by intros y [->|?%Hlow]%elem_of_cons.
  - exists [], (x :: rows). split_and!; [done|by intros ? ?%elem_of_nil|].
    intros y ?%(rising_from _ _ Hrising). order.
Qed.

(** Of rising rows from [key] on, only the first can have that key. *)
Lemma rising_past key x rows : Rising (x :: rows) → From key (x :: rows) →
  Over key rows ∧ (x.1 ≠ key → Over key (x :: rows)).
Proof.
  intros [_ Hover]%rising_cons Hfrom. specialize (Hfrom x ltac:(left)).
  split; [intros y ?%Hover; order|]. intros ? y [->|?%Hover]%elem_of_cons; order.
Qed.

Lemma count_keys_cut (counts : bytes → bool) (low high : list Row) :
  Rising (low ++ high) → (∀ x, x ∈ low → counts x.1 = true) → (∀ x, x ∈ high → counts x.1 = false) →
  count_keys counts (low ++ high).*1 = Some (len low).
Proof.
  intros Hrising Hlow%Forall_forall Hhigh%Forall_forall. unfold count_keys.
  rewrite bool_decide_true.
  - f_equal. clear Hrising. induction Hlow as [|x low E _ IH]; cbn.
    + induction Hhigh as [|x high E]; cbn; [done|by rewrite E].
    + rewrite E, !len_cons. f_equal. exact IH.
  - apply StronglySorted_Sorted. eapply StronglySorted_fmap; [|exact Hrising].
    intros x y ?. apply Is_true_true. change (x.1 ≼ y.1). cbv beta in *. order.
Qed.

Lemma count_below_cut rows low high key :
  Rising rows → rows = low ++ high → Under key low → From key high →
  count_below rows.*1 key = Some (len low).
Proof.
  intros ? -> Hlow Hhigh. apply count_keys_cut; [done|by intros x ->%Hlow|by intros x ->%Hhigh].
Qed.

(** The row whose link leads to where [key] belongs. *)
Lemma rising_choice key rows : Rising rows → rows ≠ [] →
  ∃ left x right count, rows = left ++ x :: right ∧ count_up_to rows.*1 key = Some count ∧
    Z.max (count - 1) 0 = len left ∧ (left = [] ∨ x.1 ≼ key) ∧ Over key right.
Proof.
  intros Hrising Hsome.
  assert (∃ low high, rows = low ++ high ∧ (∀ x, x ∈ low → x.1 ≼ key) ∧ Over key high)
    as (low & high & -> & Hlow & Hhigh).
  { destruct (rising_cut key rows Hrising) as (low & high & -> & Hlow & Hhigh).
    assert (∀ x, x ∈ low → x.1 ≼ key) by (intros x ?%Hlow; order).
    destruct high as [|x high]; [exists low, []; split_and!; [done..|by intros ? ?%elem_of_nil]|].
    apply rising_app in Hrising as (_ & Hrising & _). destruct (rising_past _ _ _ Hrising Hhigh).
    destruct (decide (x.1 = key)); [|by eauto 6]. exists (low ++ [x]), high.
    rewrite <-app_assoc, each_app. split_and!; [done|done| |done].
    intros y ->%elem_of_list_singleton. order. }
  unfold count_up_to. rewrite (count_keys_cut _ _ _ Hrising Hlow Hhigh).
  destruct low as [|x low _] using rev_ind.
  - destruct high as [|x high]; [done|]. exists [], x, high, 0. split_and!; [done..|by left|].
    intros y ?. apply Hhigh. by right.
  - eexists low, x, high, _. rewrite <-app_assoc, len_snoc. pose proof (len_nonneg low).
    split_and!; [done|done|lia|right|done]. apply Hlow, elem_of_app. right. left.
Qed.

(** * Positions *)

Section Positions.
Context {A B : Type} (f : A → B).

Lemma item_middle (items left : list A) x right index :
  items = left ++ x :: right → index = len left → item (f <$> items) index = Some (f x).
Proof.
  intros -> ->. rewrite item_nonneg by apply len_nonneg.
  rewrite list_lookup_fmap, list_lookup_middle; [done|unfold len; lia].
Qed.

Lemma slice_front (items left right : list A) stop :
  items = left ++ right → stop = len left → slice_to (f <$> items) stop = f <$> left.
Proof.
  intros -> ->. rewrite slice_to_nonneg, <-fmap_take, take_app_alt; [done|unfold len; lia..].
Qed.

Lemma slice_back (items left right : list A) start :
  items = left ++ right → start = len left → slice_from (f <$> items) start = f <$> right.
Proof.
  intros -> ->. rewrite slice_from_nonneg, <-fmap_drop, drop_app_alt; [done|unfold len; lia..].
Qed.

Lemma slice_middle (items left middle right : list A) start stop :
  items = left ++ middle ++ right → start = len left → stop = len (left ++ middle) →
  slice (f <$> items) start stop = f <$> middle.
Proof.
  intros -> -> ->. rewrite slice_nonneg, <-fmap_take, app_assoc, take_app_alt, <-fmap_drop,
    drop_app_alt; [done|unfold len; lia..].
Qed.
End Positions.

(** A loop over the positions of a list. [I seen rest] holds between rounds. *)
Lemma wp_loop_positions {A C} G (I : list A → list A → C → State → Trace → Prop) items start stop
    carried body (Q : C → _ → _ → Prop) X s t :
  stop = len items + start → I [] items carried s t →
  (∀ seen x rest c s t, items = seen ++ x :: rest → I seen (x :: rest) c s t →
     wp_if G (body (len seen + start) c) (I (seen ++ [x]) rest) X s t) →
  (∀ c s t, I items [] c s t → Q c s t) → wp_if G (loop (range start stop) carried body) Q X s t.
Proof.
  intros -> Hstart Hstep Hend. pose proof (len_nonneg items).
  apply (wp_loop_range _ (λ i c s t,
    ∃ seen rest, items = seen ++ rest ∧ i = len seen + start ∧ I seen rest c s t)).
  - by exists [], items.
  - intros i c s' t' Hi (seen & [|x rest] & -> & -> & ?); [rewrite app_nil_r in Hi; lia|].
    eapply wp_mono; [by apply Hstep|done|]. intros. exists (seen ++ [x]), rest.
    rewrite <-app_assoc, len_snoc. split_and!; [done|lia|done].
  - intros c s' t' (seen & rest & -> & E & ?). rewrite len_app in *.
    assert (rest = []) as -> by (apply len_zero; lia). apply Hend. by rewrite app_nil_r.
Qed.

(** * Merging *)

(** A change with an empty value removes its row. *)
Record Merged (rows changes result : list Row) : Prop := {
  merged_rising : Rising result;
  merged_elem (x : Row) :
    x ∈ result ↔ x ∈ changes ∧ x.2 ≠ [] ∨ x ∈ rows ∧ ∀ y : Row, y ∈ changes → y.1 ≠ x.1;
}.

Lemma merged_nothing rows : Rising rows → Merged rows [] rows.
Proof. split; [done|]. setoid_rewrite elem_of_nil. naive_solver. Qed.

Lemma merged_one same (x : Row) :
  (∀ y : Row, y ∈ same → y.1 = x.1) → Merged same [x] (if decide (x.2 = []) then [] else [x]).
Proof.
  intros Hsame. split; [case_decide; repeat constructor|]. intros y.
  case_decide; rewrite ?elem_of_nil; setoid_rewrite elem_of_list_singleton.
  - split; [done|]. intros [[-> ?]|[?%Hsame Hother]]; [done|by destruct (Hother x)].
  - split; [intros ->; by left|]. intros [[-> ?]|[?%Hsame Hother]]; [done|by destruct (Hother x)].
Qed.

Lemma merged_app rows changes result rows' changes' result' :
  Merged rows changes result → Merged rows' changes' result' →
  Before (rows ++ changes) (rows' ++ changes') →
  Merged (rows ++ rows') (changes ++ changes') (result ++ result').
Proof.
  intros [? Helem] [? Helem'] Hbefore. unfold Before in Hbefore.
  setoid_rewrite elem_of_app in Hbefore. split.
  - apply rising_app. split_and!; [done..|]. intros x y ?%Helem ?%Helem'. apply Hbefore; tauto.
  - intros x. rewrite !elem_of_app, Helem, Helem', each_app.
    assert (x ∈ rows → ∀ y : Row, y ∈ changes' → y.1 ≠ x.1).
    { intros ? y ?. assert (x.1 ≺ y.1) by auto. order. }
    assert (x ∈ rows' → ∀ y : Row, y ∈ changes → y.1 ≠ x.1).
    { intros ? y ?. assert (y.1 ≺ x.1) by auto. order. }
    tauto.
Qed.
