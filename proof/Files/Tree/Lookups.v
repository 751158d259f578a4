(** The functions that only look: they find what they look for, or refuse. *)
From BesFS Require Export Tree.Description Tree.Contracts Tree.Rows.

Notation kind_in s := (kind_of (s_nodes s)).
Notation links_in s := (links_of (s_nodes s)).
Notation child s := (child_in (s_entries s)).

Definition is_refusal (exception : Exception) : Prop :=
  match exception with Refusal _ => True | _ => False end.
Notation refuses := (λ exception _ _, is_refusal exception).

Lemma is_dots_false name : is_dots name = false ↔ plain_name name.
Proof. unfold is_dots, plain_name. rewrite !orb_false_iff, !bool_decide_eq_false. tauto. Qed.

Lemma wp_must_exists {A} G (found : option A) Q X s t :
  is_Some found → (∀ value, found = Some value → Q value s t : Prop) → wp_if G (must found) Q X s t.
Proof. intros [value H] ?. eapply wp_must_some; eauto. Qed.

Lemma node_exists nodes n : kind_of nodes n ≠ GONE → nodes !! n ≠ None.
Proof. intros [? ?]%field_exists. congruence. Qed.

Lemma table_exists nodes entries next d :
  Tree nodes entries next → kind_of nodes d = DIRECTORY → entries !! d ≠ None.
Proof. intros T%tree_typed [? ?]%T. congruence. Qed.

Lemma kind_exists nodes entries next n value :
  Tree nodes entries next → nodes !! n = Some value → kind_of nodes n ≠ GONE.
Proof. intros T%tree_typed H. by eapply typed_kind. Qed.

(** Closes the case of a missing node or table, given its kind. *)
Ltac missing :=
  match goal with
  | H : ?nodes !! ?n = None |- _ => exfalso; apply (node_exists nodes n); [congruence|exact H]
  | H : ?entries !! ?n = None, T : Tree ?nodes ?entries _ |- _ =>
      exfalso; apply (table_exists _ _ _ n T); [|exact H];
      first [congruence|erewrite field_at by eassumption; congruence]
  end.
Ltac wp_missing ::= try solve [exact I|congruence|missing].

(** The functions that are short enough to be entered wherever they are called. *)
Ltac enter_small :=
  lazymatch goal with |- wp_if _ ?action _ _ _ _ =>
    lazymatch head_of action with
    | stat => idtac | require_writable => idtac | require_room => idtac | require_path => idtac
    | put_node => idtac | core_handle => idtac | core_file => idtac | require_within => idtac
    | creation_mode => idtac | seekable_node => idtac
    | require_parent_writable => idtac | file_of => idtac | usable_file => idtac
    end
  end; wp_enter.
Ltac go := repeat (wp_step || enter_small); try exact I.

Section Lookups.
Context (s : State) (t : Trace) (T : tree_of s).

Lemma require_permission_looks node bits :
  kind_in s node ≠ GONE → wp (require_permission node bits) (λ _ _ _, True) refuses s t.
Proof. intros. wp_enter. go. Qed.

Lemma child_of_looks d name :
  kind_in s d = DIRECTORY →
  wp (child_of d name)
    (λ n _ _, (n ≠ NOTHING → kind_in s n ≠ GONE) ∧ (n = NOTHING → plain_name name) ∧
       (name = [] → n = d) ∧ (plain_name name → n = child s d name ∧ links_in s d ≠ 0))
    refuses s t.
Proof using T.
  intros Hd. pose proof (tree_graph _ _ _ T) as G. pose proof (directory_exists G d Hd).
  destruct (s_entries s !! d) as [table|] eqn:Htable; [|missing].
  destruct (s_nodes s !! d) as [above|] eqn:Habove; [|missing].
  pose proof (entry_at _ _ _ name Htable) as Hentry. wp_enter. go.
  - assert (x ≠ 0)
      by (intros ->; apply (typed_entries _ _ _ (tree_typed _ _ _ T) d name); congruence).
    assert (child s d name = x) as <- by (apply child_in_entry; congruence).
    destruct (graph_entry _ _ _ _ G d name) as ([? ?] & ? & ? & ? & ? & _); done.
  - unfold plain_name. split_and!; try congruence. tauto.
  - match goal with H : _ !! node_parent _ = _ |- _ =>
      apply (typed_kind _ _ _ _ _ (tree_typed _ _ _ T)) in H end.
    unfold plain_name. tauto.
  - assert (Hl : links_in s d ≠ 0) by by rewrite (field_at _ _ _ _ Habove).
    pose proof (parent_exists G d Hd Hl) as Hp. rewrite (field_at _ _ _ _ Habove) in Hp.
    assert (s_nodes s !! node_parent above ≠ None) by (apply node_exists; congruence).
    unfold child_in, plain_name. replace (entry _ d name) with (@None Z) by congruence. tauto.
Qed.

Lemma walk_looks directory path follow follow_slashed :
  wp (walk directory path follow follow_slashed)
    (λ entry _ _, kind_in s (entry_directory entry) = DIRECTORY) refuses s t.
Proof using T.
  pose proof (graph_root _ _ _ _ (tree_graph _ _ _ T)) as [Hroot _]. wp_enter. go.
  apply (wp_search _ (λ _ _ s' t', s' = s ∧ t' = t)); [done| |intros [] ? ? _; go].
  intros _ hop _ [start rest] ? ? _ [-> ->].
  apply wp_bind. apply (wp_mono _ _ (λ _ s' t', s' = s ∧ t' = t) _ refuses); [by go|done|].
  intros first ? ? [-> ->]. go; [done|].
  apply (wp_search_range _ (λ _ _ s' t', s' = s ∧ t' = t)); [done| |intros [] ? ? [-> ->]; by go].
  intros position [path' d] ? ? Hposition [-> ->].
  destruct (item_exists _ _ Hposition) as [name Hname]. go.
  assert (kind_in s d = DIRECTORY) by (by erewrite field_at).
  wp_call require_permission_looks; [congruence|done|]. intros _ _. go; [done|].
  wp_call child_of_looks; [done..|]. intros n [Hn _].
  destruct (decide (n = NOTHING)) as [|Hz]; [|specialize (Hn Hz)]; by go.
Qed.

Lemma resolve_looks directory path follow :
  wp (resolve directory path follow) (λ n _ _, kind_in s n ≠ GONE) refuses s t.
Proof using T.
  wp_enter. go. wp_call walk_looks; [done|]. intros entry ?. go.
  wp_call child_of_looks; [done..|]. intros n [Hn _].
  destruct (decide (n = NOTHING)) as [|Hz]; [|specialize (Hn Hz)]; by go.
Qed.

Lemma taken_looks entry :
  kind_in s (entry_directory entry) = DIRECTORY →
  wp (taken entry)
    (λ n _ _, n ≠ NOTHING ∧ kind_in s n ≠ GONE ∧
      (entry_name entry = [] → n = entry_directory entry) ∧
       (plain_name (entry_name entry) → child s (entry_directory entry) (entry_name entry) = n))
    refuses s t.
Proof using T.
  intros. wp_enter. go. wp_call child_of_looks; [done..|]. intros n ?. go. intuition congruence.
Qed.

Definition free (nodes : gmap Z Node) entries (entry : Entry) : Prop :=
  kind_of nodes (entry_directory entry) = DIRECTORY ∧ links_of nodes (entry_directory entry) ≠ 0 ∧
  plain_name (entry_name entry) ∧ child_in entries (entry_directory entry) (entry_name entry) = 0.

Lemma free_entry_looks directory path for_directory :
  wp (free_entry directory path for_directory)
    (λ entry _ _, free (s_nodes s) (s_entries s) entry) refuses s t.
Proof using T.
  wp_enter. go. wp_call walk_looks; [done|]. intros entry ?. go.
  wp_call child_of_looks; [done..|]. intros n (_ & Hplain & _ & Hchild). go.
  wp_call require_permission_looks; [congruence|done|]. intros _ _. go.
  unfold free. intuition congruence.
Qed.

Lemma core_entry_looks path :
  wp (core_entry path)
    (λ entry _ _, kind_in s (entry_directory entry) = DIRECTORY ∧
       (plain_name (entry_name entry) ∨ entry_directory entry = ROOT ∧ entry_name entry = []))
    refuses s t.
Proof using T.
  pose proof (graph_root _ _ _ _ (tree_graph _ _ _ T)) as [Hroot _]. wp_enter. go.
  apply (wp_loop _
    (λ _ entry s' t', s' = s ∧ t' = t ∧ kind_in s (entry_directory entry) = DIRECTORY ∧
    (plain_name (entry_name entry) ∨ entry_directory entry = ROOT ∧ entry_name entry = []))).
  - fields. tauto.
  - intros _ name _ entry ? ? _ (-> & -> & ? & _). go.
    wp_call child_of_looks; [done..|]. intros n [Hn _].
    destruct (decide (n = NOTHING)) as [|Hz]; [|specialize (Hn Hz)]; go. fields.
    split_and!; [done..|by erewrite field_at|left; by apply is_dots_false].
  - intros entry ? ? (_ & _ & ?). by go.
Qed.

Lemma trail_short d above :
  kind_in s d = DIRECTORY → Trail (child s) d above → len above < s_next_node s.
Proof using T.
  intros Hd Htrail. pose proof (tree_graph _ _ _ T) as G.
  assert (H : ROOT :: above ⊆+ range 0 (s_next_node s)).
  { apply NoDup_submseteq; [by eapply trail_NoDup|]. intros n Hn. apply elem_of_range.
    enough (∃ value, s_nodes s !! n = Some value) as [? [? _]%(tree_nodes _ _ _ T)] by lia.
    apply (field_exists node_kind). apply elem_of_cons in Hn as [->|Hn].
    - by destruct (graph_root _ _ _ _ G) as [-> _].
    - by destruct (trail_member G _ _ _ Htrail Hn) as (_ & _ & _ & _ & ? & _). }
  apply submseteq_length in H. unfold range in H. rewrite seqZ_length in H.
  unfold len. cbn [length] in H. lia.
Qed.

(** The loop's bound is never reached, since no directory is twice on a trail. *)
Lemma contains_looks node d above :
  kind_in s d = DIRECTORY → Trail (child s) d above →
  wp (contains node d) (λ found _ _, found = false → node ∉ above) (λ _ _ _, False) s t.
Proof using T.
  intros Hd Htrail. pose proof (tree_graph _ _ _ T) as G. pose proof (trail_short _ _ Hd Htrail).
  wp_enter. go.
  apply (wp_search_range _ (λ i here s' t', s' = s ∧ kind_in s here = DIRECTORY ∧ ∃ rest,
    Trail (child s) here rest ∧ len rest + i = len above ∧ (node ∈ above → node ∈ rest))).
  - split_and!; [done..|]. exists above. split_and!; [done|lia|done].
  - intros i here ? t' _ (-> & Hk & rest & Hrest & Hlen & Hin). go; [done|..].
    + intros _ Habove%Hin. destruct Hrest as [|e a n ? _ Hn Hz]; [by apply elem_of_nil in Habove|].
      subst n. apply G in Hz. tauto.
    + destruct Hrest as [|e a n rest Hrest <- Hz]; [done|].
      apply G in Hz as (_ & ? & _ & _ & _ & Hp). destruct (Hp Hk) as [_ Hparent].
      erewrite field_at in Hparent by done. rewrite Hparent. split_and!; [done..|]. exists rest.
      rewrite len_cons in Hlen. split_and!; [done|lia|]. intros [|]%Hin%elem_of_cons; congruence.
  - intros here ? ? (_ & _ & rest & _ & ? & _). pose proof (len_nonneg rest). lia.
Qed.

Lemma has_names_looks n :
  kind_in s n = DIRECTORY →
  wp (has_names n) (λ found _ _, found = false → ∀ a, child s n a = 0) (λ _ _ _, False) s t.
Proof using T.
  intros Hn. wp_apply has_names_spec; [exact T|intros ? _ _ [_ ?]; missing|].
  intros found _ _ (names & H & ->) ->%bool_decide_eq_false%dec_stable a.
  unfold child_in. by rewrite (entry_at _ _ _ _ H).
Qed.

Lemma leaf_childless n : kind_in s n ≠ DIRECTORY → ∀ a, child s n a = 0.
Proof using T.
  intros ? a. apply dec_stable. intros ?%(graph_entry _ _ _ _ (tree_graph _ _ _ T)). tauto.
Qed.
End Lookups.
