(** What cache.py puts into the cache is right, if the rows that it is given are. *)
From BesFS Require Export Paging.Fits Rows.Rising Generated.Cache Keys.Keys.
From BesFS Require Import Data.Bytes.

(** A field of the state, and its setter. *)
Record Lens {A} (field : State → A) (set : A → State → State) : Prop := {
  lens_same s : set (field s) s = s;
  lens_get value s : field (set value s) = value;
  lens_twice value other s : set value (set other s) = set value s;
}.

Ltac lens := split; [intros []|intros..]; exact eq_refl.

Lemma wp_forget {V A} (field : State → gmap Z V) set node (rest : unit → M A) Q X s t :
  Lens field set → wp (rest tt) Q X (set (delete node (field s)) s) t →
  wp (let! table := gets field in
      bind (if has (table !! node)
            then let! table := gets field in let! _ := must (table !! node) in
              let! _ := modify (set (delete node table)) in ret tt
            else ret tt) rest) Q X s t.
Proof.
  intros [Hsame _ _] Hrest. wp_go; [exact Hrest|]. by rewrite delete_notin, Hsame in Hrest.
Qed.

Lemma wp_fill `{Countable K} {V} (field : State → gmap Z (gmap K V)) set (all : K → option V)
    (key_of : bytes → K) (value_of : bytes → V) node row (found : list Row)
    (Q : unit → _ → _ → Prop) X s t :
  Lens field set → field s !! node = Some row →
  (∀ x, x ∈ found → all (key_of x.1) = Some (value_of x.2)) →
  (∀ row', Fuller all row row' → (∀ x, x ∈ found → is_Some (row' !! key_of x.1)) →
     Q tt (set (<[node := row']> (field s)) s) t) →
  wp (loop (range 0 (len found.*1)) tt (λ position _,
        let! value := must (item found.*2 position) in let! table := gets field in
        let! row := must (table !! node) in let! key := must (item found.*1 position) in
        let! _ := modify (set (<[node := <[key_of key := value_of value]> row]> table)) in ret tt))
    Q X s t.
Proof.
  intros [Hsame Hget Htwice] Erow Hright HQ.
  apply (wp_loop_positions _ (λ seen _ _ s' t', t' = t ∧ ∃ row',
    s' = set (<[node := row']> (field s)) s ∧ Fuller all row row' ∧
    ∀ x : Row, x ∈ seen → is_Some (row' !! key_of x.1)) found).
  - rewrite len_fmap. lia.
  - split; [done|]. exists row. rewrite insert_id, Hsame by done.
    split_and!; [done|apply fuller_same|by intros ? ?%elem_of_nil].
  - intros seen x rest _ ?? E (-> & row' & -> & ? & Hseen). rewrite Z.add_0_r.
    erewrite !item_middle by done. do 4 wp_step. rewrite Hget, lookup_insert. wp_go.
    split; [done|]. eexists. rewrite Htwice, insert_insert. split_and!; [done|..].
    + apply fuller_insert; [done|]. apply Hright. rewrite E. apply elem_of_app. right. left.
    + intros y [?| ->%elem_of_list_singleton]%elem_of_app; apply lookup_insert_is_Some'; auto.
  - intros [] ?? (-> & row' & -> & ? & ?). by apply HQ.
Qed.

Section Keeping.
Context {platform : Platform} {losses : Losses} {contents : Contents} {S : State} {past : Trace}.
Context (Hwhole : Consistent contents S past).
Notation fitting action s t := (wp action (λ _ s' _, fits S s') (λ _ _ _, False) s t).

(** Leaves the slot of the one node that has changed. *)
Ltac change_only node Hfits :=
  fields; apply (fits_change Hwhole node _ _ _ _ _ _ _ _ _ _ _ _ _ _ _ _ Hfits);
  [intros ? ?; by rewrite ?lookup_delete_ne, ?lookup_insert_ne by assumption|by auto..|];
  rewrite ?lookup_insert, ?lookup_delete.

(** The cache says nothing of a node that exists and is not in it. *)
Lemma lacked_slot node value s :
  fits S s → s_nodes s !! node = None → s_nodes S !! node = Some value →
  s_entries s !! node = None ∧ s_maps s !! node = None ∧ s_known_names s !! node = None ∧
  s_known_chunks s !! node = None ∧ (∀ name, ¬ spans_name (s_name_span s) node name) ∧
  ∀ chunk, ¬ spans_or_dirty S (s_chunk_span s) node chunk.
Proof using.
  intros Hfits Elacks Enode. destruct (Hfits node) as [Hnode _ _]. rewrite Elacks in Hnode.
  assert (Hunclaimed : ¬ Alike S node None (s_entries s !! node) (s_maps s !! node)).
  { intros [E _]. congruence. }
  rewrite !eq_None_not_Some. clear -Hnode Hunclaimed. do 4 (split; [tauto|]).
  split; [intros ? [? _]|intros ? [[? _]|(page & ? & _)]]; apply Hunclaimed, Hnode; [tauto..|eauto].
Qed.

Lemma keep_node_spec node row s t :
  fits S s → s_next_node s = s_next_node S →
  match s_nodes S !! node with Some value => row ≠ [] ∧
  decode_node row = Some value | None => row = [] end →
  fitting (keep_node node row) s t.
Proof using Hwhole.
  intros Hfits Enext Hrow. wp_enter. wp_step. wp_enter. wp_straight. wp_step; [by wp_go|].
  destruct (Hfits node) as [Hnode Hnames Hchunks].
  pose proof (whole_entries Hwhole node) as Hentries. pose proof (whole_maps Hwhole node) as Hmaps.
  match goal with E : s_nodes s !! node = None |- _ => rewrite E in Hnode; rename E into Elacks end.
  destruct (s_nodes S !! node) as [value|] eqn:Enode; cbn [has_kind from_option] in Hentries, Hmaps;
    cycle 1.
  { subst row. rewrite bool_decide_true by reflexivity. wp_go. change_only node Hfits.
    rewrite Elacks. split; [intros _|assumption..].
    destruct (s_entries s !! node), (s_maps s !! node); try (apply Hnode; by eauto).
    unfold Alike. by rewrite Enode, Hentries, Hmaps. }
  destruct (lacked_slot _ _ _ Hfits Elacks Enode)
    as (Eentries & Emaps & Enames & Echunks & Hspan & Hother).
  destruct Hrow as [Hsome Hdecodes]. rewrite <-len_zero in Hsome. clear Hnode Hnames Hchunks.
  wp_go; change_only node Hfits; rewrite ?Eentries, ?Emaps, ?Enames, ?Echunks.
  all: split; [intros _|apply part_empty; [tauto|by intros ? ?%Hspan]|apply part_empty;
    [tauto|by intros ? ?%Hother]].
  all: unfold Alike; rewrite Enode, Hentries, Hmaps; by repeat case_bool_decide.
Qed.

Lemma slot_with_names node value row row' chunks gone known known' known_chunks span span'
  chunk_span :
  Slot S node value (Some row) chunks gone known known_chunks span chunk_span →
  Fuller (entry (s_entries S) node) row row' →
  (∀ name, claimed known' (spans_name span' node) name →
     claimed known (spans_name span node) name ∨ covers (entry (s_entries S) node) row' name) →
  Slot S node value (Some row') chunks gone known' known_chunks span' chunk_span.
Proof using.
  intros [Hnode ??] ??. split; [intros _; apply Hnode; by eauto|by eapply part_fuller|done].
Qed.

Lemma slot_with_chunks node value names row row' gone known_names known known' name_span span span'
  :
  Slot S node value names (Some row) gone known_names known name_span span →
  Fuller (chunk_at (s_maps S) node) row row' →
  (∀ chunk, claimed known' (spans_or_dirty S span' node) chunk →
     claimed known (spans_or_dirty S span node) chunk ∨ covers (chunk_at (s_maps S) node) row'
     chunk) →
  Slot S node value names (Some row') gone known_names known' name_span span'.
Proof using.
  intros [Hnode ??] ??. split; [intros _; apply Hnode; by eauto|done|by eapply part_fuller].
Qed.

Lemma cached_whole s node :
  fits S s → (is_Some (s_entries s !! node) → is_Some (s_entries S !! node)) ∧
    (is_Some (s_maps s !! node) → is_Some (s_maps S !! node)).
Proof using.
  intros Hfits. destruct (Hfits node) as [Hnode _ _]. split; intros Hsome.
  - destruct Hnode as (_ & E & _); [tauto|]. destruct Hsome as [? Esome]. rewrite Esome in E.
    by destruct (s_entries S !! node).
  - destruct Hnode as (_ & _ & E); [tauto|]. destruct Hsome as [? Esome]. rewrite Esome in E.
    by destruct (s_maps S !! node).
Qed.

Lemma keep_name_spec directory name row s t :
  fits S s →
  (is_Some (s_entries S !! directory) →
     entry (s_entries S) directory name = if decide (row = []) then None else Some
     (decode_number row)) →
  fitting (keep_name directory name row) s t.
Proof using Hwhole.
  intros Hfits Hrow. pose proof (Hfits directory) as Hslot.
  destruct (cached_whole _ directory Hfits) as [Hhas _].
  wp_enter. destruct (s_known_names s !! directory) as [known|] eqn:Eknown,
    (s_entries s !! directory) as [names|] eqn:Enames; wp_straight; rewrite Eknown, ?Enames;
    cbn [has andb];
    [|by wp_go..].
  specialize (Hrow (Hhas ltac:(done))).
  wp_go; change_only directory Hfits; rewrite ?Eknown, ?Enames.
  - rewrite decide_True in Hrow by by apply len_zero.
    apply (slot_with_names _ _ _ _ _ _ _ _ _ _ _ _ Hslot); [apply fuller_same|].
    unfold claimed, covers.
    cbn [mbind option_bind].
    intros other [?|[[<-|?]%lookup_insert_is_Some'|?]];
      [done|right; by rewrite Hrow; intros []|auto..].
  - rewrite decide_False in Hrow by by rewrite <-len_zero.
    apply (slot_with_names _ _ _ _ _ _ _ _ _ _ _ _ Hslot); [|by left].
    by apply fuller_insert; [apply fuller_same|].
Qed.

(** [found] is right, and has every name from [start] to the stretch's end. *)
Definition NamesFound directory start (stretch : Stretch) (is_last : bool) : Prop :=
  ∃ found : list Row, stretch_rows stretch = as_rows found ∧
    (∀ x, x ∈ found → entry (s_entries S) directory (slice_from x.1 SUFFIX) = Some
    (decode_number x.2)) ∧
    ∀ name, is_Some (entry (s_entries S) directory name) → start ≼ name →
      is_last = true ∨ name ≺ slice_from (stretch_end stretch) SUFFIX →
      ∃ x, x ∈ found ∧ slice_from x.1 SUFFIX = name.

Lemma keep_names_spec directory start stretch is_last s t :
  fits S s → (is_Some (s_entries S !! directory) → NamesFound directory start stretch is_last) →
  fitting (keep_names directory start stretch is_last) s t.
Proof using Hwhole.
  intros Hfits Hfound. pose proof (Hfits directory) as Hslot.
  destruct (cached_whole _ directory Hfits) as [Hhas _].
  wp_enter. destruct (s_known_names s !! directory) as [known|] eqn:Eknown,
    (s_entries s !! directory) as [names|] eqn:Enames; wp_straight; rewrite Eknown, ?Enames;
    cbn [has negb orb];
    [|by wp_go..].
  destruct (Hfound (Hhas ltac:(done))) as (found & -> & Hright & Hall). wp_step.
  apply (wp_fill s_entries set_s_entries (entry (s_entries S) directory) (λ key,
    slice_from key SUFFIX)
    decode_number directory names found); [lens|assumption..|]. intros names' Hfuller Hfilled.
  wp_straight.
  match goal with |- wp _ _ _ ?s1 _ =>
    wp_through (λ first s' t', s' = s1 ∧ t' = t ∧
      ∀ name, first ≼ name → start ≼ name ∨ spans_name (s_name_span s) directory name)
  end.
  { wp_go; (do 2 (split; [reflexivity|])); [|by left]. intros name ?.
    destruct (decide (start ≼ name)); [by left|right]. split_and!; [assumption..|right; order]. }
  intros first ?? (-> & -> & Hfirst).
  assert (Hcovers : ∀ name, first ≼ name →
    is_last = true ∨ name ≺ slice_from (stretch_end stretch) SUFFIX →
    claimed (Some known) (spans_name (s_name_span s) directory) name ∨
    covers (entry (s_entries S) directory) names' name).
  { intros name [?|?]%Hfirst ?; [right|left; by do 2 right]. intros ?.
    destruct (Hall name) as (x & ? & <-); auto. }
  wp_go; change_only directory Hfits; rewrite ?Eknown;
    apply (slot_with_names _ _ _ _ _ _ _ _ _ _ _ _ Hslot Hfuller); intros name.
  - intros _. apply Hcovers; [|by left].
    by replace first with (@nil Z) by (symmetry; by apply len_zero).
  - intros [?|[?|(_ & ? & _)]]; [done|left; right; by left|auto].
  - intros [?|[?|(_ & ? & [E|?])]]; [done|left; right; by left| |auto].
    apply (f_equal len) in E. cbn [name_span_end] in E. rewrite slice_from_nonneg in E by lia.
    unfold len in *. rewrite drop_length in E. cbn [length] in E. lia.
  - by left.
Qed.

Lemma keep_chunk_spec node chunk row s t :
  fits S s →
  (is_Some (s_maps S !! node) →
     chunk_at (s_maps S) node chunk = if decide (row = []) then None else Some row) →
  fitting (keep_chunk node chunk row) s t.
Proof using Hwhole.
  intros Hfits Hrow. pose proof (Hfits node) as Hslot.
  destruct (cached_whole _ node Hfits) as [_ Hhas].
  wp_enter. destruct (s_known_chunks s !! node) as [known|] eqn:Eknown,
    (s_maps s !! node) as [chunks|] eqn:Echunks; wp_straight; rewrite Eknown, ?Echunks;
    cbn [has andb]; [|by wp_go..].
  specialize (Hrow (Hhas ltac:(done))). pose proof (len_nonneg row).
  wp_go; change_only node Hfits; rewrite ?Eknown, ?Echunks;
    (case_decide as E; rewrite <-len_zero in E; try lia);
    apply (slot_with_chunks _ _ _ _ _ _ _ _ _ _ _ _ Hslot);
    [by apply fuller_insert; [apply fuller_same|]| |apply fuller_same|].
  all: unfold claimed, covers; cbn [mbind option_bind].
  all: intros other [?|[[<-|?]%lookup_insert_is_Some'|?]]; [done|right|auto..].
  - by rewrite lookup_insert.
  - by rewrite Hrow; intros [].
Qed.

(** [found] is right, and has every chunk from [first] to [stop]. *)
Definition ChunksFound node first (stretch : Stretch) (is_last : bool) : Prop :=
  let chunk_of key := decode_number (slice_from key SUFFIX) in
  ∃ found : list Row, stretch_rows stretch = as_rows found ∧
    (is_last = false → first < chunk_of (stretch_end stretch)) ∧
    (∀ x, x ∈ found → chunk_at (s_maps S) node (chunk_of x.1) = Some x.2) ∧
    ∀ chunk, is_Some (chunk_at (s_maps S) node chunk) → first ≤ chunk →
      is_last = true ∨ chunk < chunk_of (stretch_end stretch) →
      ∃ x, x ∈ found ∧ chunk_of x.1 = chunk.

Lemma keep_chunks_spec node first stretch is_last ahead s t :
  fits S s → 0 ≤ first → (is_Some (s_maps S !! node) → ChunksFound node first stretch is_last) →
  fitting (keep_chunks node first stretch is_last ahead) s t.
Proof using Hwhole.
  intros Hfits ? Hfound. pose proof (Hfits node) as Hslot.
  destruct (cached_whole _ node Hfits) as [_ Hhas].
  wp_enter. destruct (s_known_chunks s !! node) as [known|] eqn:Eknown,
    (s_maps s !! node) as [chunks|] eqn:Echunks; wp_straight; rewrite Eknown, ?Echunks;
    cbn [has negb orb];
    [|by wp_go..].
  destruct (Hfound (Hhas ltac:(done))) as (found & -> & Hend & Hright & Hall). wp_step.
  apply (wp_fill s_maps set_s_maps (chunk_at (s_maps S) node) (λ key,
    decode_number (slice_from key SUFFIX))
    (λ data, data) node chunks found); [lens|assumption..|]. intros chunks' Hfuller Hfilled.
  wp_straight. set (stop := decode_number _) in *.
  pose (fine chunk := claimed (Some known) (spans_or_dirty S (s_chunk_span s) node) chunk ∨
    covers (chunk_at (s_maps S) node) chunks' chunk).
  assert (Hnew : ∀ chunk, first ≤ chunk → is_last = true ∨ chunk < stop → fine chunk).
  { intros chunk ??. right. intros ?. destruct (Hall chunk) as (x & ? & <-); auto. }
  match goal with |- wp _ _ _ ?s1 _ =>
    apply (wp_loop_range _ (λ _ _ s' t', ∃ known',
      s' = set_s_known_chunks (<[node := known']> (s_known_chunks s)) s1 ∧
      ∀ chunk, is_Some (known' !! chunk) → fine chunk))
  end.
  { exists known. rewrite (insert_id _ _ known) by assumption. split; [reflexivity|]. left. right.
    by left. }
  { intros chunk _ ? t' Hchunk (known' & -> & Hknown).
    wp_straight; [by rewrite lookup_insert in *|].
    simplify_map_eq. eexists. rewrite insert_insert. split; [reflexivity|].
    intros other [<-|?]%lookup_insert_is_Some'; [|auto]. apply Hnew; [lia|].
    destruct is_last; [by left|right; lia]. }
  intros _ ? t' (known' & -> & Hknown). wp_straight.
  match goal with |- wp _ _ _ ?s1 _ =>
    wp_through (λ start s' _, s' = s1 ∧ ∀ chunk, start ≤ chunk → is_last = true ∨ chunk < stop →
    fine chunk)
  end.
  { wp_go; (split; [reflexivity|]); [|exact Hnew]. intros chunk ??.
    destruct (decide (first ≤ chunk)); [auto|]. left. do 2 right. left.
    split_and!; [assumption..|lia]. }
  intros start ?? [-> Hcovers]. pose proof (lookup_insert (s_known_chunks s) node known').
  wp_go; change_only node Hfits; apply (slot_with_chunks _ _ _ _ _ _ _ _ _ _ _ _ Hslot Hfuller);
    intros chunk.
  - intros _. destruct (decide (0 ≤ chunk)); [apply Hcovers; [lia|by left]|right].
    by intros ?%(whole_chunks Hwhole).
  - intros [?|[?|[(_ & ? & Hstop)|?]]]; [done|by apply Hknown| |left; by do 3 right].
    apply Hcovers; [assumption|]. cbn [chunk_span_end] in Hstop. destruct is_last; [by left|right].
    specialize (Hend eq_refl). lia.
Qed.

(** A node's row in the leaf is right, and the two rows behind it show whether it has chunks. *)
Definition FilesFound (newer : Buckets) (leaf : list Row) : Prop :=
  ∀ left x y z right, leaf = left ++ x :: y :: z :: right →
    len x.1 = BUCKET → startswith x.1 [110] = true → newer !! x.1 = None →
    let node := decode_number (slice_from x.1 1) in
    ∃ value, s_nodes S !! node = Some value ∧ decode_node x.2 = Some value ∧
      (startswith z.1 x.1 = false → node_kind value = FILE → ∀ chunk data,
         chunk_at (s_maps S) node chunk = Some data ↔
         y = (x.1 ++ CHUNK_MARK ++ number_bytes chunk, data)).

Lemma keep_small_files_spec leaf s t :
  fits S s → FilesFound (s_newer s) leaf → fitting (keep_small_files (as_rows leaf)) s t.
Proof using Hwhole.
  intros Hstart Hfound. wp_enter. cbn [as_rows rows_keys rows_values]. wp_go.
  apply (wp_loop_range _ (λ _ _ s' _, fits S s' ∧ s_newer s' = s_newer s));
    [by split| |intros ??? [??]; by wp_go].
  clear Hstart. intros position _ s' t' Hposition [Hfits Enewer]. rewrite len_fmap in Hposition.
  destruct (split_at leaf position) as (left & rest & E & <-); [lia|].
  rewrite E, len_app in Hposition.
  destruct rest as [|x [|y [|z right]]];
    [unfold len in Hposition; cbn [length] in Hposition; lia..|].
  rewrite !(item_middle _ leaf left x (y :: z :: right) (len left)),
    !(item_middle _ leaf (left ++ [x]) y (z :: right) (len left + 1)),
    !(item_middle _ leaf ((left ++ [x]) ++ [y]) z right (len left + 2))
    by (rewrite ?len_snoc, <-?app_assoc; done || lia).
  wp_straight. wp_step; [|by wp_go].
  destruct (Hfound _ _ _ _ _ E) as (value & Enode & Evalue & Hchunks); [congruence..|].
  set (node := decode_number _) in *. unfold lacks_node.
  pose proof (whole_entries Hwhole node) as Hentries. pose proof (whole_maps Hwhole node) as Hmaps.
  rewrite Enode in Hentries, Hmaps. cbn [has_kind from_option] in Hentries, Hmaps.
  pose proof (lookup_insert (s_maps s') node ∅). wp_go; try (split; assumption).
  all: split; [|exact Enewer]; fields; rewrite ?insert_insert.
  all: destruct (lacked_slot node _ _ Hfits ltac:(assumption) Enode)
    as (Eentries & _ & Enames & Echunks & Hspan & _).
  all: change_only node Hfits; rewrite Eentries, Enames, Echunks.
  all: split; [intros _; unfold Alike; rewrite Enode, Hentries, Hmaps; repeat case_bool_decide;
    done || lia
    |apply part_empty; [by left|by intros ? ?%Hspan]|intros chunk _; apply option_eq; intros data].
  all: rewrite Hchunks by assumption; cbn [mbind option_bind]; destruct y as [next row];
    cbn [fst snd] in *.
  - subst next. rewrite insert_empty, lookup_singleton_Some.
    change FIRST_CHUNK with (CHUNK_MARK ++ encode_number 0). rewrite encode_number_bytes by done.
    split; [by intros [-> ->]|].
    by intros [?%(inj (app _))%(inj (app _))%(inj _) ?]%pair_equal_spec.
  - split; [done|]. intros [= -> _].
    match goal with H : startswith (_ ++ _) _ = false |- _ => apply bool_decide_eq_false in H;
      destruct H end.
    by eexists.
Qed.

Lemma drop_cached_spec node s t :
  fits S s → s_dirty S !! node = None → fitting (drop_cached node) s t.
Proof using Hwhole.
  intros Hfits Hclean. wp_enter.
  assert (Hpages : ∀ page, ¬ is_Some (dirty_at (s_dirty S) node page)).
  { intros page. unfold dirty_at. rewrite Hclean. by intros []. }
  assert (Hslot : ∀ name_span chunk_span,
    (name_span_node name_span = node → node = 0) → (chunk_span_node chunk_span = node → node = 0) →
    Slot S node None None None None None None name_span chunk_span).
  { intros name_span chunk_span Hname Hchunk. pose proof (alike_unused Hwhole node) as Halike.
    split.
    - rewrite !is_Some_alt. intros [?|[? ?%Hpages]]; [apply Halike; lia|done].
    - apply part_empty; [by left|]. intros name [? _]. apply alike_nothing, Halike. lia.
    - apply part_empty; [by left|]. intros chunk [[? _]|(? & ?%Hpages & _)]; [|done].
      apply alike_nothing, Halike. lia. }
  repeat (simple apply wp_forget; [lens|]). wp_go; change_only node Hfits; by apply Hslot.
Qed.
End Keeping.
