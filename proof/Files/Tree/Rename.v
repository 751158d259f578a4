(** [rename] keeps the tree: it is a swap of two names, perhaps after a removal. *)
From BesFS Require Export Tree.Content.

Section Graphs.
Context {K L P E} (G : Graph K L P E) (d : Z) (a : bytes) (d' : Z) (a' : bytes) (x y : Z).
Context (above above' : list Z) (Hx : E d a = x) (Hy : E d' a' = y) (Hxz : x ≠ 0) (Hxy : x ≠ y).
Context (Hd' : K d' = DIRECTORY) (Hl' : L d' ≠ 0) (Ha' : plain_name a').
Context (T : Trail E d above) (T' : Trail E d' above') (Hx' : x ∉ above') (Hy' : y ∉ above).
Notation links left :=
  (with_more (with_more L d (subdirectory K left - subdirectory K x)) d'
    (subdirectory K x - subdirectory K y)).
Notation entries left := (with_entry (with_entry E d a left) d' a' x).

Lemma graph_exchange : Graph K (links y) (with_value (with_value P x d') y d) (entries y).
Proof using All.
  eapply graph_ext; [by apply (graph_swap G d a d' a' x y above above')|done| |done..].
  intros n. unfold with_more. repeat case_decide; ring.
Qed.

Lemma graph_move : y = 0 → Graph K (links y) (with_value P x d') (entries y).
Proof using All.
  intros Hz. eapply graph_ext; [apply graph_exchange|done..| |done].
  intros n ?%(directory_exists G) _. unfold with_value at 2. by rewrite decide_False by congruence.
Qed.
End Graphs.

(** Renaming over a name: its old node is detached, and the other then moves there. *)
Lemma graph_replace {K L P E} (G : Graph K L P E) d a d' a' x y above above' :
  E d a = x → E d' a' = y → x ≠ 0 → y ≠ 0 → x ≠ y → Trail E d above → Trail E d' above' →
  x ∉ above' → y ∉ above → (∀ b, E y b = 0) →
  let links := with_more (with_more L d (subdirectory K 0 - subdirectory K x))
    d' (subdirectory K x - subdirectory K y) in
  Graph K (with_value links y (if decide (K y = DIRECTORY) then 0 else links y - 1))
    (with_value P x d') (with_entry (with_entry E d a 0) d' a' x).
Proof.
  intros Hx Hy Hxz Hyz Hxy T T' Hx' Hy' Hempty links.
  pose proof (graph_entry _ _ _ _ G d' a') as Hentry.
  pose proof (directory_links_child G d' a') as Hbound.
  pose proof (not_own_child G d' a') as Hown. pose proof (trail_child G d' a' _ T') as Hbelow.
  rewrite Hy in *. destruct (Hentry Hyz) as (? & ? & _). specialize (Hown Hyz).
  specialize (Hbound Hyz).
  assert (y ≠ d) by (intros ->; by rewrite Hempty in Hx).
  assert (Hkept : ∀ n trail, Trail E n trail → y ∉ trail → Trail (with_entry E d' a' 0) n trail).
  { intros n trail Tn ?. apply (trail_kept _ _ _ _ Tn). intros e b ?. unfold with_entry.
    destruct (decide (e = d' ∧ b = a')) as [Hsame|]; [|done]. destruct Hsame as [-> ->].
    by rewrite Hy in *. }
  eapply graph_ext;
    [apply (graph_move (graph_detach G d' a' y Hy Hyz Hempty) d a d' a' x 0 above above')|..];
    try done; auto.
  - unfold with_entry. rewrite decide_False; [done|]. intros [-> ->]. congruence.
  - unfold with_entry. by rewrite decide_True.
  - unfold with_value, with_more. rewrite decide_False, decide_True by done. clear -Hbound. lia.
  - intros Hin. destruct (trail_member G _ _ _ T Hin) as (_ & _ & _ & _ & Hk & _). apply Hk, G.
  - intros n. assert (subdirectory K 0 = 0) as Hzero.
    { unfold one_if. by rewrite (graph_nothing _ _ _ _ G). }
    unfold links. rewrite Hzero. generalize (subdirectory K x) (subdirectory K y).
    clear Hx Hy Hzero links.
    intros. cases; ring.
  - intros e b. unfold with_entry. by destruct (decide (e = d' ∧ b = a')).
Qed.

Section Rename.
Context {platform : Platform} {losses : Losses}.
Context (s : State) (t : Trace) (T : tree_of s) (H : handles_of s).

Lemma subdirectories_looks n :
  (n ≠ 0 → kind_in s n ≠ GONE) →
  wp (subdirectories n) (λ count _ _, count = subdirectory (kind_in s) n) never s t.
Proof using T H.
  eapply subdirectories_step; [split; [by apply tree_described|done]|apply (tree_graph _ _ _ T)].
Qed.

(** Passes a step that only looks, without a case for each of its branches. *)
Ltac aside :=
  try simple apply wp_bind;
  apply (wp_mono _ _ (λ _ s' t', s' = s ∧ t' = t) _ (λ e s' t', s' = s ∧ t' = t ∧ is_refusal e));
  [|solve [finish]|intros ? ? ? [-> ->]].

Lemma check_move_looks old new moved other exchange :
  kind_in s (entry_directory old) = DIRECTORY → kind_in s (entry_directory new) = DIRECTORY →
  kind_in s moved ≠ GONE → (other ≠ 0 → kind_in s other ≠ GONE) →
  wp (check_move old new moved other exchange)
    (λ _ _ _, exchange = false → ∀ b, child s other b = 0) refuses s t.
Proof using T H.
  intros. wp_enter. go. use subdirectories_looks. intros moves _. go.
  use subdirectories_looks. intros ? ->. go.
  use require_permission_looks. intros _ _. go. use require_permission_looks. intros _ _.
  assert (Hmeets : subdirectory (kind_in s) other = 1 ↔ kind_in s other = DIRECTORY).
  { unfold one_if. by case_decide. }
  wp_step; [go|].
  do 2 (aside; [go; try done; use require_permission_looks; try (intros; by go);
    intuition congruence|]).
  go; rewrite ?Hmeets in *.
  - use has_names_looks. intros [] Hempty; go. auto.
  - intros. apply leaf_childless; [done|intuition congruence].
Qed.

(** Past its checks, a rename is an exchange, a move or a replacement. *)
Lemma rename_shape directory path new_directory new_path flags now :
  keeps_shape (rename directory path new_directory new_path flags now) s t.
Proof using All.
  pose proof (tree_graph _ _ _ T) as G. pose proof (graph_nothing _ _ _ _ G) as Hnothing.
  wp_enter. wp_step; [run|]. wp_step. generalize (bool_decide (flags = RENAME_EXCHANGE)).
  intros exchange.
  run. use walk_looks. intros old Hd. run. use walk_looks. intros new Hd'. run.
  assert (Ha : plain_name (entry_name old)) by by apply is_dots_false.
  assert (Ha' : plain_name (entry_name new)) by by apply is_dots_false.
  use taken_looks. intros x (Hxz & Hxk & _ & Hx). specialize (Hx Ha). run.
  use child_of_looks. intros y (Hyk & _ & _ & Hy). destruct (Hy Ha') as [Hy'%symmetry Hl'].
  clear Hy.
  assert (Hl : links_in s (entry_directory old) ≠ 0)
    by (rewrite <-Hx in Hxz; apply G in Hxz; tauto).
  destruct (graph_reached _ _ _ _ G _ Hd Hl) as [above Tr].
  destruct (graph_reached _ _ _ _ G _ Hd' Hl') as [above' Tr'].
  do 3 (wp_step; try solve [run]).
  do 2 (aside; [go; [|done]; wp_call subdirectories_looks; [by destruct exchange|done|intros; by go]
    |wp_step; [solve [run]|]]).
  go. use (contains_looks s t T x _ above'). intros [] Hbelow; run. specialize (Hbelow eq_refl).
  use (contains_looks s t T y _ above). intros [] Hbelow'; run. specialize (Hbelow' eq_refl).
  use check_move_looks. intros _ Hempty. go.
  set (left := if exchange then y else NOTHING).
  assert (left ≠ 0 → kind_in s left ≠ GONE) by (unfold left; by destruct exchange).
  use subdirectories_looks. intros ? ->. go. use subdirectories_looks. intros ? ->. go.
  wp_apply put_entry_step; [split; [by apply tree_described|done]|done|congruence|done|].
  intros _ s1 t1 D1. go.
  do 2 (wp_call subdirectories_step; [exact D1|done..|]; intros ? ->; go).
  wp_apply put_entry_step; [exact D1|done..|]. intros _ s2 t2 D2. go.
  wp_apply mark_moved_step; [exact D2|done..|]. intros _ s3 t3 D3. clear D1 D2.
  destruct exchange; subst left; go.
  - wp_apply mark_moved_step; [exact D3|intuition congruence|done|]. intros _ s4 t4 [D4 ?]. go.
    split; [|done]. eapply described_tree; [exact D4|].
    by apply (graph_exchange G _ _ _ _ x y above above').
  - wp_apply drop_link_step; [exact D3|auto| |done|intros; by go].
    apply (graph_replace G _ _ _ _ x y above above'); auto.
  - destruct D3 as [D3 ?]. split; [|done]. eapply described_tree; [exact D3|].
    clear D3. generalize dependent y. intros y. intros. replace y with 0 in * by congruence.
    by apply (graph_move G _ _ _ _ x 0 above above').
Qed.
End Rename.
