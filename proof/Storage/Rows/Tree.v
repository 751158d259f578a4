(** Taking a tree apart along a path from its top, and putting it together again. *)
From BesFS Require Export Rows.Rising Rows.Facts.

(** The empty key stands for "past every key". *)
Definition first_key (rows : list Row) : bytes := from_option fst [] (head rows).

Section Tree.
Context {platform : Platform} (block : bytes → list Row → Prop).
Notation Beneath := (Beneath block).

Lemma beneath_empty_inv height leaves links : Beneath height [] leaves links →
  leaves = [] ∧ links = [].
Proof. by inversion 1. Qed.

Lemma beneath_leaves_inv rows leaves links : Beneath 0 rows leaves links →
  leaves = rows ∧ links = [].
Proof. by inversion 1. Qed.

Lemma beneath_link_inv height key link rows leaves links :
  Beneath (S height) ((key, link) :: rows) leaves links →
  ∃ value others mine below more_leaves more_links,
    leaves = mine ++ more_leaves ∧ links = link :: below ++ more_links ∧
    block link ((key, value) :: others) ∧ Beneath height ((key, value) :: others) mine below ∧
    Beneath (S height) rows more_leaves more_links.
Proof. inversion 1. subst. by eexists _, _, _, _, _, _. Qed.

Lemma beneath_app height rows leaves links rows' leaves' links' :
  Beneath height rows leaves links → Beneath height rows' leaves' links' →
  Beneath height (rows ++ rows') (leaves ++ leaves') (links ++ links').
Proof.
  induction 1; [intros [-> ->]%beneath_leaves_inv; constructor|done|]. intros.
  cbn [app]. rewrite <-!app_assoc. econstructor; eauto.
Qed.

Lemma beneath_split height rows rows' leaves links :
  Beneath height (rows ++ rows') leaves links →
  ∃ first rest first_links rest_links, leaves = first ++ rest ∧ links = first_links ++ rest_links ∧
    Beneath height rows first first_links ∧ Beneath height rows' rest rest_links.
Proof.
  destruct height as [|height].
  { intros [-> ->]%beneath_leaves_inv. exists rows, rows', [], []. by repeat constructor. }
  revert leaves links. induction rows as [|[key link] rows IH]; intros leaves links.
  { exists [], leaves, [], links. by repeat constructor. }
  intros (? & ? & mine & below & ? & ? & -> & -> & ? & ? & Hrest)%beneath_link_inv.
  apply IH in Hrest as (first & rest & first_links & rest_links & -> & -> & ? & ?).
  exists (mine ++ first), rest, (link :: below ++ first_links), rest_links.
  rewrite !app_assoc. split_and!; [done|done|by econstructor|done].
Qed.

Lemma beneath_first height x rows leaves links :
  Beneath height (x :: rows) leaves links → ∃ value rest, leaves = (x.1, value) :: rest.
Proof.
  revert x rows leaves links. induction height as [|height IH]; intros [key link] rows leaves links.
  { intros [-> _]%beneath_leaves_inv. by eexists _, _. }
  intros (? & ? & ? & ? & ? & ? & -> & _ & _ & (? & ? & ->)%IH & _)%beneath_link_inv.
  by eexists _, _.
Qed.

Lemma beneath_key height rows leaves links x :
  Beneath height rows leaves links → x ∈ rows → ∃ value, (x.1, value) ∈ leaves.
Proof.
  intros Htree (left & right & ->)%elem_of_list_split.
  apply beneath_split in Htree as (? & ? & ? & ? & -> & _ & _ & (value & ? & ->)%beneath_first).
  exists value. apply elem_of_app. right. left.
Qed.

Lemma beneath_rising height rows leaves links :
  Beneath height rows leaves links → Rising leaves → Rising rows.
Proof.
  induction 1 as [| |?????????? _ Hmine _ Hrest IH]; [done..|]. intros (_ & ? & Hbefore)%rising_app.
  apply rising_cons. split; [auto|]. intros x [? Hx]%(beneath_key _ _ _ _ _ Hrest).
  apply beneath_first in Hmine as (? & ? & ->). exact (Hbefore _ _ (elem_of_list_here _ _) Hx).
Qed.

Lemma beneath_links height rows leaves links :
  Beneath (S height) rows leaves links → Forall (λ link, ∃ rows, block link rows) rows.*2.
Proof.
  revert leaves links. induction rows as [|[key link] rows IH]; [constructor|].
  intros ?? (? & ? & ? & ? & ? & ? & _ & _ & ? & _ & ?)%beneath_link_inv. constructor; eauto.
Qed.

(** One more level of blocks, on top of some rows. *)
Lemma beneath_stack height rows lower leaves links below :
  Beneath 1 rows lower links → Beneath height lower leaves below →
  ∃ all, Beneath (S height) rows leaves all ∧
    ∀ segment, room segment all = room segment links + room segment below.
Proof.
  revert lower leaves links below. induction rows as [|[key link] rows IH]; intros ????.
  { intros [-> ->]%beneath_empty_inv [-> ->]%beneath_empty_inv. exists []. by repeat constructor. }
  intros (? & ? & ? & ? & ? & ? & -> & -> & ? & [-> ->]%beneath_leaves_inv & Hrest)%beneath_link_inv
    (? & ? & ? & ? & -> & -> & ? & Hlower)%beneath_split.
  destruct (IH _ _ _ _ Hrest Hlower) as (all & ? & Hroom). eexists. split; [by econstructor|].
  intros segment. rewrite !(room_cons _ link (_ ++ _)), !room_app, Hroom. cbn [room foldr]. lia.
Qed.

(** A tree with a hole, at the end of a path from its top. [before] and [after] are the leaves on
    either side of the hole, [above] the links of the path, and [others] those off it. *)
Inductive Path (top : nat) : list Level → nat → list Row → list Row → list bytes → list bytes →
  Prop :=
| path_top : Path top [] top [] [] [] []
| path_down levels height before after above others left key link right low low_links high
high_links :
    Path top levels (S height) before after above others →
    Beneath (S height) left low low_links → Beneath (S height) right high high_links →
    (∃ rows, block link rows) →
    Path top (levels ++ [mkLevel (as_rows (left ++ (key, link) :: right)) (len left)]) height
      (before ++ low) (high ++ after) (above ++ [link]) (others ++ low_links ++ high_links).

Lemma path_blocks top levels height before after above others :
  Path top levels height before after above others → Forall (λ link, ∃ rows, block link rows) above.
Proof. induction 1; [constructor|]. apply Forall_app. split; [done|by apply Forall_singleton]. Qed.

Lemma path_links top levels height before after above others :
  Path top levels height before after above others →
  Forall2 (λ level link, item (rows_values (level_rows level)) (level_at level) = Some link)
    levels above.
Proof.
  induction 1; [constructor|]. apply Forall2_app; [done|]. repeat constructor.
  by eapply (item_middle snd _ _ (_, _)).
Qed.

(** The [rows] at the end of the path are where [key] belongs, and [mine] lies beneath them. *)
Record Found (top : nat) (leaves : list Row) (links : list bytes) (key : bytes) (height : nat)
    (descent : Descent) (rows before mine after : list Row) : Prop := {
  found_rows : descent_rows descent = as_rows rows;
  found_end : descent_end descent = first_key after;
  found_leaves : leaves = before ++ mine ++ after;
  found_before : Under key before;
  found_after : Over key after;
  found_some : rows = [] → top = O;
  found_path : ∃ above others below,
    Path top (descent_above descent) height before after above others ∧
    Beneath height rows mine below ∧
    ∀ segment, room segment links = room segment above + room segment others + room segment below;
}.

Lemma found_top top rows leaves links key :
  Beneath top rows leaves links → (rows = [] → top = O) →
  Found top leaves links key top (mkDescent [] (as_rows rows) []) rows [] leaves [].
Proof.
  intros. split; [done|done|by rewrite app_nil_r|by intros ? ?%elem_of_nil..|done|].
  exists [], [], links. by repeat constructor.
Qed.

Lemma found_rising top leaves links key height descent rows before mine after :
  Found top leaves links key height descent rows before mine after → Rising leaves → Rising rows.
Proof.
  intros [_ _ -> _ _ _ (? & ? & ? & _ & ? & _)] (_ & (? & _)%rising_app & _)%rising_app.
  by eapply beneath_rising.
Qed.

Lemma found_step top leaves links key height descent left x right before mine after :
  let rows := left ++ x :: right in
  Found top leaves links key (S height) descent rows before mine after → Rising leaves →
  left = [] ∨ x.1 ≼ key → Over key right →
  ∃ rows' before' mine' after', block x.2 rows' ∧
    Found top leaves links key height
      (mkDescent (descent_above descent ++ [mkLevel (as_rows rows) (len left)]) (as_rows rows')
        (from_option fst (descent_end descent) (head right))) rows' before' mine' after'.
Proof.
  destruct x as [first link].
  intros rows [_ Hend -> Hbefore Hafter _ (above & others & below & Hpath & Htree & Hroom)]
    (_ & (Hrising & _)%rising_app & _)%rising_app Hleft Hright.
  apply beneath_split in Htree as (low & ? & low_links & ? & -> & -> & Hlow & Htree).
  apply beneath_link_inv in Htree
    as (value & rest & mine & below & high & high_links & -> & -> & Hblock & Hmine & Hhigh).
  apply rising_app in Hrising as (_ & (_ & Hrising & _)%rising_app & Hbelow).
  exists ((first, value) :: rest), (before ++ low), mine, (high ++ after). split; [done|].
  split; cbn [descent_rows descent_end descent_above]; [done| |by rewrite <-!app_assoc| | |done|].
  - destruct right; [by apply beneath_empty_inv in Hhigh as [-> _]|].
    by apply beneath_first in Hhigh as (? & ? & ->).
  - each_part; [done|]. intros y Hy. destruct Hleft as [->|Hleft].
    + apply beneath_empty_inv in Hlow as [-> _]. by apply elem_of_nil in Hy.
    + apply beneath_first in Hmine as (? & ? & ->).
      specialize (Hbelow _ _ Hy (elem_of_list_here _ _)). cbn [fst] in *. order.
  - each_part; [|done]. intros y Hy. destruct right as [|next right].
    + apply beneath_empty_inv in Hhigh as [-> _]. by apply elem_of_nil in Hy.
    + apply beneath_first in Hhigh as (? & ? & ->). apply (rising_from _ _ Hrising) in Hy.
      specialize (Hright next ltac:(left)). cbn [fst] in *. order.
  - eexists _, _, below. split_and!; [eapply path_down; eauto|done|].
    intros segment. rewrite Hroom, !room_app, (room_cons _ link (_ ++ _)), !room_app. lia.
Qed.

(** Whatever is not in the hole lies before the key, or from the descent's end on. *)
Lemma found_beyond top leaves links key height descent rows before mine after :
  Found top leaves links key height descent rows before mine after → Rising leaves →
  after = [] ∧ descent_end descent = [] ∨
  key ≺ descent_end descent ∧ From (descent_end descent) after ∧ Under (descent_end descent) mine ∧
  ∃ value, (descent_end descent, value) ∈ leaves.
Proof.
  intros [_ -> -> _ Hafter _ _] (_ & (_ & ? & Hbefore)%rising_app & _)%rising_app.
  destruct after as [|[next value] after]; [by left|right]. split_and!.
  - apply (Hafter _ (elem_of_list_here _ _)).
  - by apply (rising_from (next, value)).
  - intros x Hx. apply (Hbefore _ _ Hx (elem_of_list_here _ _)).
  - exists value. rewrite !elem_of_app. do 2 right. left.
Qed.
End Tree.
