(** The loaders and [evict] do what their erased twins do, and keep the cache right. *)
From BesFS Require Export Paging.Contracts.
From BesFS Require Import Paging.Leaves Paging.Blind Logic.Raises Journal.Staging.
From BesFS Require Export Journal.Journaled.

(** * But for the cache, the real code is the erased code *)

Definition Shadows {A} (paged erased : M A) : Prop :=
  ∀ c S t, let '(result, s', events) := paged (over c S) t in
    result = Raise Bug ∨ ∃ c' S', erased S t = (result, S', events) ∧ s' = over c' S'.

Lemma shadows_blind {A} (action : M A) : Blind action → Shadows action action.
Proof.
  intros Hblind c S t. specialize (Hblind c S t).
  destruct (action S t) as [[? S'] ?], Hblind as [-> _]. right. by exists c, S'.
Qed.

Lemma shadows_bind {A B} (first first' : M A) (rest rest' : A → M B) :
  Shadows first first' → (∀ value, Shadows (rest value) (rest' value)) →
  Shadows (bind first rest) (bind first' rest').
Proof.
  intros Hfirst Hrest c S t. unfold bind. specialize (Hfirst c S t).
  destruct (first _ t) as [[[value|] ?] events], Hfirst as [[= ->]|(c1 & S1 & -> & ->)];
    [|by left|right; by exists c1, S1].
  specialize (Hrest value c1 S1 (events ++ t)).
  destruct (rest _ _ _) as [[??] ?], Hrest as [?|(c2 & S2 & -> & ->)];
    [by left|right; by exists c2, S2].
Qed.

Lemma shadows_loop {X C} items (carried : C) (body body' : X → C → M C) :
  (∀ x c, Shadows (body x c) (body' x c)) →
  Shadows (loop items carried body) (loop items carried body').
Proof.
  intros ?. revert carried.
  induction items; intros; [apply shadows_blind, blind_ret|by apply shadows_bind].
Qed.

Definition is_bug (exception : Exception) :
  Prop := match exception with Bug => True | _ => False end.

Lemma shadows_erased {A} (keep : M unit) after (rest erased : M A) :
  Frame keep after true → (∀ c S u, after (over c S) u = over (after (over c S) u) S) →
  raises_only anything is_bug keep → Shadows rest erased → Shadows (let! _ := keep in rest) erased.
Proof.
  intros F Hafter Hraises Hrest c S t. unfold bind.
  destruct (F (over c S) t) as [E N], (Hraises (over c S) t) as [Hbug].
  unfold run in Hbug. destruct (keep _ t) as [[result s1] events]. cbn [fst snd] in E, N.
  rewrite N, E, Hafter by reflexivity.
  destruct result as [|[]]; try (by destruct (Hbug I)); [|by left].
  specialize (Hrest (after (over c S) s1) S t). cbn [app]. destruct (rest _ t) as [[??] ?].
  by rewrite app_nil_r.
Qed.

Ltac shadows_step :=
  lazymatch goal with
  | |- Shadows ?action ?action => apply shadows_blind; prove_blind
  | |- Shadows (bind ?keep _) (ret _) =>
      eapply (shadows_erased keep); [typeclasses eauto|intros; exact eq_refl|repeat raises_step|]
  | |- Shadows (bind _ _) (bind _ _) => simple apply shadows_bind; [|intro]
  | |- Shadows (loop _ _ _) _ => simple apply shadows_loop; intros ? ?
  | |- Shadows (if ?b then _ else _) _ => case b
  | |- Shadows ?paged ?erased =>
      let f := head_of paged in let g := head_of erased in cbv beta zeta delta [f g]
  end; cbv beta.

Lemma loading_shadows {platform : Platform} call :
  is_loading call = true → Shadows (paged_perform call) (perform call).
Proof.
  destruct call; try discriminate; intros _; cbv beta iota delta [paged_perform perform];
    repeat shadows_step.
Qed.

(** * What a scan beneath one of a node's marks finds *)

Lemma suffix_of_key node mark rest : slice_from (node_prefix node ++ mark :: rest) SUFFIX = rest.
Proof.
  rewrite slice_from_nonneg, cons_middle, app_assoc by lia. apply drop_app_alt.
  rewrite app_length. cbn [node_prefix length]. by rewrite number_bytes_length.
Qed.

Lemma chunk_key_ok node rest :
  key_ok (node_prefix node ++ CHUNK_MARK ++ rest) → ∃ chunk, rest = number_bytes chunk.
Proof. intros [key E%eq_sym%key_beneath]. destruct key; cbn in E; simplify_eq. eauto. Qed.

Lemma between_marks prefix mark start key :
  prefix ++ mark :: start ≼ key → key ≺ prefix ++ [mark + 1] → ∃ rest, key = prefix ++ mark :: rest.
Proof.
  intros Hlow Hhigh.
  destruct (between_prefix prefix (mark :: start) key [mark + 1]) as [[|first rest] ->];
    [done|order|by apply not_after_app in Hlow|].
  apply not_after_app, not_after_cons in Hlow. apply precedes_app, precedes_cons in Hhigh.
  pose proof (precedes_nil rest). exists rest. do 2 f_equal. intuition lia.
Qed.

Lemma scanned_mark rows node mark start leaves stretch :
  let key rest := node_prefix node ++ mark :: rest in
  let stop := node_prefix node ++ [mark + 1] in
  Scanned key_ok rows (key start) stop (Z.max leaves 1) stretch →
  ∃ found, stretch_rows stretch = as_rows found ∧
    (stretch_end stretch = stop ∨ ∃ rest, stretch_end stretch = key rest ∧ start ≺ rest ∧
    key_ok (key rest)) ∧
    (∀ x, x ∈ found → ∃ rest, x.1 = key rest ∧ rows !! key rest = Some x.2) ∧
    ∀ rest value, rows !! key rest = Some value → start ≼ rest →
      stretch_end stretch = stop ∨ rest ≺ slice_from (stretch_end stretch) SUFFIX →
      (key rest, value) ∈ found.
Proof.
  intros key stop (Hreaches & found & ? & _ & Hfound). exists found. split; [done|].
  assert (Hstop : ∀ rest, key rest ≺ stop) by (intros; apply precedes_app, precedes_cons; lia).
  assert (Hkeys : ∀ x y, key x ≺ key y ↔ x ≺ y).
  { intros. unfold key. rewrite precedes_app, precedes_cons. intuition lia. }
  assert (Between rows (key start) (stretch_end stretch) found) as Hbetween.
  { apply Hfound; [done|]. unfold bucket_of, key, stop.
    rewrite !take_app_alt; [done|cbn [node_prefix length]; by rewrite number_bytes_length..]. }
  assert (Hend : stretch_end stretch = stop ∨
    ∃ rest, stretch_end stretch = key rest ∧ start ≺ rest ∧ key_ok (key rest)).
  { specialize (Hstop start).
    destruct Hreaches as [[_ [?|?]]|[Hstart [?|[Hbelow Hok]]]]; [lia|exfalso; order|by left|right].
    destruct (between_marks (node_prefix node) mark start (stretch_end stretch)) as [rest E];
      [fold (key start); order|done|]. exists rest. rewrite E in Hstart, Hok. by rewrite <-Hkeys. }
  split_and!; [done|..].
  - intros [other value] (? & Hlow & ?)%Hbetween.
    destruct (between_marks _ _ _ _ Hlow) as [rest ->]; [|by exists rest]. fold stop.
    destruct Hend as [<-|(rest & ? & _)]; [done|]. specialize (Hstop rest). order.
  - intros rest value ?? Hbelow. apply Hbetween.
    split_and!; [done|by rewrite not_after_iff, Hkeys, <-not_after_iff|].
    destruct Hbelow as [->|Hbelow]; [done|]. destruct Hend as [->|(last & E & _)]; [done|].
    rewrite E in Hbelow |- *. unfold key in Hbelow. rewrite suffix_of_key in Hbelow. by apply Hkeys.
Qed.

Section Loading.
Context `{!Laws platform} {losses : Losses} {contracts : RowsContracts platform losses}.

Section Whole.
Context (contents : Contents) (S : State) (past : Trace) (Hwhole : Consistent contents S past).

Lemma names_found rows nameless directory start leaves stretch :
  Stands rows nameless (tables_of S) →
  (∀ key value, rows !! key = Some value → key_ok key ∧ value ≠ []) →
  Scanned key_ok rows (node_prefix directory ++ NAME_MARK ++ start)
  (node_prefix directory ++ PAST_NAMES)
    (Z.max leaves 1) stretch →
  is_Some (s_entries S !! directory) →
  NamesFound (S := S) directory start stretch
    (bool_decide (stretch_end stretch = node_prefix directory ++ PAST_NAMES)).
Proof using.
  intros Hstands Hrows (found & ? & _ & Hright & Hall)%(scanned_mark _ _ 101) ?.
  assert (Hname : ∀ name, entry (s_entries S) directory name =
    name_meaning (row_at rows (node_prefix directory ++ 101 :: name))).
  { intros name. apply (Hstands (NameKey directory name)). by left. }
  exists found. split_and!; [done|..].
  - intros x (name & -> & E)%Hright. rewrite suffix_of_key, Hname. unfold row_at. rewrite E.
    apply decide_False. by apply Hrows in E as [].
  - intros name Hsome ? Hbelow. rewrite bool_decide_eq_true in Hbelow. rewrite Hname in Hsome.
    unfold row_at in Hsome. destruct (rows !! _) as [value|] eqn:E; [|by destruct Hsome].
    eexists. split; [by apply (Hall name value)|apply suffix_of_key].
Qed.

Lemma chunks_found rows nameless node first leaves stretch :
  Stands rows nameless (tables_of S) →
  (∀ key value, rows !! key = Some value → key_ok key ∧ value ≠ []) →
  Scanned key_ok rows (key_bytes (ChunkKey node first)) (node_prefix node ++ PAST_CHUNKS)
    (Z.max leaves 1) stretch →
  is_Some (s_maps S !! node) →
  ChunksFound (S := S) node first stretch
  (bool_decide (stretch_end stretch = node_prefix node ++ PAST_CHUNKS)).
Proof using.
  intros Hstands Hrows (found & ? & Hend & Hright & Hall)%(scanned_mark _ _ 99) ?.
  assert (Hchunk : ∀ chunk, chunk_at (s_maps S) node chunk =
    chunk_meaning (row_at rows (node_prefix node ++ 99 :: number_bytes chunk))).
  { intros chunk. apply (Hstands (ChunkKey node chunk)). by left. }
  assert (Hstop : stretch_end stretch = node_prefix node ++ PAST_CHUNKS ∨
    ∃ stop, slice_from (stretch_end stretch) SUFFIX = number_bytes stop ∧ first < stop).
  { destruct Hend as [?|(rest & -> & ? & Hok)]; [by left|right].
    destruct (chunk_key_ok _ _ Hok) as [stop ->].
    exists stop. by rewrite suffix_of_key, <-number_bytes_precedes. }
  exists found. split_and!; [done|..].
  - intros ?%bool_decide_eq_false. destruct Hstop as [?|(stop & -> & ?)]; [done|].
    by rewrite decode_number_bytes.
  - intros x (rest & -> & E)%Hright.
    destruct (Hrows _ _ E) as [Hok ?], (chunk_key_ok _ _ Hok) as [chunk ->].
    rewrite suffix_of_key, decode_number_bytes, Hchunk. unfold row_at. rewrite E.
    by apply decide_False.
  - intros chunk Hsome ? Hbelow. rewrite bool_decide_eq_true in Hbelow. rewrite Hchunk in Hsome.
    unfold row_at in Hsome. destruct (rows !! _) as [value|] eqn:E; [|by destruct Hsome].
    eexists. split; [apply (Hall _ _ E)|cbn [fst]; by rewrite suffix_of_key, decode_number_bytes].
    + rewrite not_after_iff, number_bytes_precedes. lia.
    + destruct Hstop as [?|(stop & Estop & _)]; [by left|]. rewrite Estop in Hbelow |- *.
      by rewrite number_bytes_precedes; rewrite decode_number_bytes in Hbelow.
Qed.

(** A failure to read leaves the cache alone. *)
Ltac failed Hfits :=
  let Hwhy := fresh in
  intros ? Hwhy; split; [|exact Hfits]; intros ->; clear -Hwhy; cbn [storage_failure] in Hwhy;
  intuition discriminate.

Lemma loading_fits base call s t :
  is_loading call = true → tracked base (tables_of S) s t → fits S s →
  s_segments s = s_segments S → s_next_node s = s_next_node S → s_dirty s = s_dirty S →
  wp (paged_perform call) (λ _ s' _, fits S s') (λ exception s' _, exception ≠ Bug ∧ fits S s') s t.
Proof using All.
  intros Hloading Htracked Hfits Esegments Enext Edirty.
  pose proof (consistent_tree _ _ _ Hwhole) as Htree.
  destruct call; try discriminate Hloading; cbv beta iota delta [paged_perform]; wp_step; wp_enter;
    wp_step.
  all: try (wp_call (catch_up_spec base (tables_of S) Htree); [exact Htracked|failed Hfits|];
    intros _ [Hcaught Hstaged]; wp_go).
  all: try (wp_call node_key_spec; [failed Hfits|]; intros ? [-> _]; wp_go).
  - apply (wp_loop _ (λ _ _ s' _, fits S s' ∧ s_dirty s' = s_dirty S));
      [by split| |intros ??? [??]; by wp_go].
    intros _ node _ _ s' t' _ [Hfits' Edirty']. do 4 wp_step; [|by wp_go].
    simple apply wp_forget; [lens|]. wp_step.
    wp_call (drop_cached_spec Hwhole); [exact Hfits'|by rewrite <-Edirty'|intros _ []|]. intros _ ?.
    wp_go. by split.
  - wp_call chunk_key_spec; [failed Hfits|]. intros ? [-> _]. wp_go.
    wp_call (find_row_spec base (tables_of S) (ChunkKey _ _));
      [exact Hcaught|exact Hstaged|exact Esegments|failed Hfits|].
    intros row [_ Hright]. wp_go.
    wp_apply (keep_chunk_spec Hwhole); [exact Hfits|intros ?; apply Hright; by left|intros ??? []|].
    intros. by wp_go.
  - wp_call chunk_key_spec; [failed Hfits|]. intros ? [-> ?]. wp_go.
    wp_call (rows_from_spec base (tables_of S) Htree);
      [exact Htracked|exact Esegments|failed Hfits|].
    intros stretch (_ & _ & rows & ? & ? & ?). wp_go.
    wp_apply (keep_chunks_spec Hwhole);
      [exact Hfits|assumption|eapply chunks_found; eassumption|intros ??? []|].
    intros. by wp_go.
  - destruct Hcaught as (_ & _ & rows & [Hserves _ _] & Hagrees). rewrite Hstaged in Hagrees.
    wp_call (leaf_at_files Hwhole);
      [exact Hserves|intros ?; apply agrees_no_changes, Hagrees|failed Hfits|].
    intros leaf (found & -> & Hfound). wp_go.
    wp_apply (keep_small_files_spec Hwhole); [exact Hfits|exact Hfound|intros ??? []|].
    intros. by wp_go.
  - rewrite <-app_assoc.
    wp_call (find_row_spec base (tables_of S) (NameKey _ _));
      [exact Hcaught|exact Hstaged|exact Esegments|failed Hfits|].
    intros row [_ Hright]. wp_go.
    wp_apply (keep_name_spec Hwhole); [exact Hfits|intros ?; apply Hright; by left|intros ??? []|].
    intros. by wp_go.
  - rewrite <-app_assoc.
    wp_call (rows_from_spec base (tables_of S) Htree);
      [exact Htracked|exact Esegments|failed Hfits|].
    intros stretch (_ & _ & rows & ? & ? & ?). wp_go.
    wp_apply (keep_names_spec Hwhole); [exact Hfits|eapply names_found; eassumption|intros ??? []|].
    intros. by wp_go.
  - wp_call (find_row_spec base (tables_of S) (NodeKey _));
      [exact Hcaught|exact Hstaged|exact Esegments|failed Hfits|].
    intros row [Hread Hright]. cbn [Right saved_nodes] in Hright.
    lazymatch type of Hright with NodeRow _ ?node _ ?found =>
      assert (Hrow : match found with Some value => row ≠ [] ∧
      decode_node row = Some value | None => row = [] end)
        by (clear -Hright; destruct found; cbn in Hright; tauto);
      assert (len row > 0 → decode_node row ≠ None)
      by (clear -Hrow; destruct found; [destruct Hrow; congruence|by subst])
    end.
    wp_go; [tauto|..].
    all: try (wp_call (find_row_spec base (tables_of S) (CountKey _));
      [exact Hread|exact Hstaged|exact Esegments|failed Hfits|]; intros ? _; wp_go).
    all: wp_apply (keep_node_spec Hwhole); [exact Hfits|exact Enext|exact Hrow|intros ??? []|];
      intros; by wp_go.
Qed.
End Whole.

Lemma loading_keeps_tables call S t :
  is_loading call = true →
  let looked_at S := (s_nodes S, s_entries S, s_maps S, s_dirty S, s_next_node S) in
  looked_at (perform call S t).1.2 = looked_at S.
Proof using.
  intros Hloading looked_at.
  enough (Hkeeps : keeps anything (λ S' _, looked_at S' = looked_at S) (perform call)).
  { destruct (Hkeeps S t eq_refl) as [Hrun]. unfold run in Hrun.
    destruct (perform call S t) as [[[] ?] ?]; exact (Hrun I). }
  destruct call; try discriminate Hloading; cbv beta iota delta [perform].
  all: apply keeps_bind; [|intro; apply keeps_ret].
  all: eapply keeps_framed; [typeclasses eauto|intros ???? _ E; exact E].
Qed.

Theorem loading_simulates contents saved call s S t result s' t' :
  Consistent contents S t → journaled saved S t → Caches s S → is_loading call = true →
  run (paged_perform call) s t = (result, s', t') → sound t' →
  ∃ S', run (perform call) S t = (result, S', t') ∧ Caches s' S'.
Proof using All.
  intros Hwhole [base Htracked]%journaled_tracked Hcaches Hloading Hrun Hsound.
  rewrite (caches_rest _ _ Hcaches) in Hrun.
  assert (result ≠ Raise Bug ∧ fits S s') as [Hbug Hfits].
  { pose proof (loading_fits _ _ _ Hwhole base call (over s S) t Hloading Htracked
      (caches_fits _ _ Hcaches)
      eq_refl eq_refl eq_refl) as Hwp.
    apply (proj1 (wp_run _ _ _ _ _ _) Hwp) in Hrun; [|exact Hsound].
    destruct result; [by split|]. destruct Hrun. split; [congruence|assumption]. }
  pose proof (loading_shadows call Hloading s S t) as Hshadows.
  pose proof (loading_keeps_tables call S t Hloading) as Htables. unfold run in Hrun |- *.
  destruct (paged_perform call _ t) as [[??] ?]. injection Hrun as -> -> <-.
  destruct Hshadows as [?|(c & S' & E & ->)]; [contradiction|]. rewrite E in Htables |- *.
  exists S'. split; [reflexivity|]. exact (caches_change _ _ _ (fits_caches c S Hfits) Htables).
Qed.
End Loading.
