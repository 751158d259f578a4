(** A commit's tables are those of a consistent state, and its pages hold that state's bytes. *)
From BesFS Require Export Journal.Chain Journal.Snapshots.
From BesFS Require Import Data.Bytes.

(** [kept] is part of [segments], with every segment that a pointer leads into. *)
Definition Retains maps (segments kept : gmap Z bytes) : Prop :=
  kept ⊆ segments ∧ ∀ node page, pointer_at maps node page ≠ 0 →
    kept !! pointer_number (pointer_at maps node page) =
    segments !! pointer_number (pointer_at maps node page).

Lemma retains_all maps segments : Retains maps segments segments.
Proof. by split. Qed.

Definition snapshot_of (tables : Tables) (contents : Contents) : Snapshot :=
  mkSnapshot (saved_nodes tables) (saved_entries tables) contents.

Definition image_of rows nameless (tables : Tables) : Image :=
  mkImage rows nameless (saved_segments tables) (saved_next_node tables) (saved_bookmarks tables)
    (saved_lives tables).

Section Saved.
Context {platform : Platform}.
Implicit Type t : Trace.

Lemma pages_retained (losses losses' : Losses) contents maps dirty segments kept t :
  Pages (losses := losses) contents maps dirty segments t → Retains maps segments kept →
  Spares losses losses' segments t → Pages (losses := losses') contents maps dirty kept t.
Proof.
  intros [? ? Hnamed Hunshared ? ? Hcontent] [_ Hkept] Hspares.
  assert (Hnames : ∀ node page text, pointer_at maps node page ≠ 0 →
    Names (losses := losses) segments t (pointer_at maps node page) text →
    Names (losses := losses') kept t (pointer_at maps node page) text).
  { intros node page text ? (segment & ? & ? & Hstored & ?). exists segment. rewrite Hkept by done.
    do 2 (split; [done|]). split; [|done]. intros i byte [? Hlost]%Hstored.
    split; [done|]. by eapply Hspares. }
  constructor; try assumption.
  - intros node page Hpointer. destruct (Hnamed _ _ Hpointer). eauto.
  - intros node page node' page'. cbv zeta. intros ? ?. rewrite !Hkept by done. by apply Hunshared.
  - intros node content page Hnode Hpage.
    destruct (Hcontent _ _ _ Hnode Hpage) as (text & Htext & ?). exists text. split; [|done].
    unfold page_text in *. destruct (dirty_at _ _ _); [done|]. case_decide; auto.
Qed.

Lemma data_retained {losses : Losses} contents limits recalled maps dirty segments kept tail t :
  Data contents limits recalled maps dirty segments tail t → Retains maps segments kept →
  tail_number tail = 0 ∨ kept !! tail_number tail = segments !! tail_number tail →
  Data contents limits recalled maps dirty kept tail t.
Proof.
  intros [? ? Hnumbers Htail ? ?] Hretains Hhome. constructor; try assumption.
  - eapply pages_retained; [done..|apply spares_same].
  - intros number ?. eapply Hnumbers, lookup_weaken_is_Some; [done|apply Hretains].
  - intros Hopen. destruct Hhome as [|E]; [done|]. unfold usable_tail. rewrite E. by apply Htail.
Qed.

(** Pages stand for one content only. *)
Lemma contents_unique {losses : Losses} contents other nodes maps dirty segments t :
  sound t → Pages contents maps dirty segments t → Pages other maps dirty segments t →
  Sized contents nodes → Sized other nodes → contents = other.
Proof.
  intros Hsound Hpages Hpages' Hsized Hsized'. apply map_eq. intros node.
  specialize (Hsized node). rewrite <-Hsized' in Hsized.
  destruct (contents !! node) as [one|] eqn:E, (other !! node) as [two|] eqn:E'; try done.
  f_equal. apply bytes_eq; [by injection Hsized|]. intros i ?.
  assert (Hpage : 0 ≤ i / PAGE) by (apply Z.div_pos; lia).
  destruct (pages_content _ _ _ _ _ Hpages _ _ _ E Hpage) as (text & Htext & Hone).
  destruct (pages_content _ _ _ _ _ Hpages' _ _ _ E' Hpage) as (text' & Htext' & Htwo).
  rewrite (Z.div_mod i PAGE), Z.mul_comm, <-Hone, <-Htwo by (done || by apply Z.mod_pos_bound).
  f_equal. unfold page_text in *. destruct (dirty_at _ _ _); [congruence|].
  case_decide; [congruence|]. destruct Htext as (? & ? & ? & _), Htext' as (? & ? & ? & _).
  simplify_eq. by eapply sound_one_text.
Qed.

Record Whole {losses : Losses} (contents : Contents) (tables : Tables) t : Prop := {
  whole_tree : Tree (saved_nodes tables) (saved_entries tables) (saved_next_node tables);
  whole_sized : Sized contents (saved_nodes tables);
  whole_pages : Pages contents (saved_maps tables) ∅ (saved_segments tables) t;
  whole_numbers number : is_Some (saved_segments tables !! number) → 0 < number < NUMBERS;
}.

(** A root is only ever sealed if it is saved, so these bookmarks name saved roots. *)
Definition Bookmarked t (bookmarks : list Bookmark) : Prop :=
  Forall (λ bookmark, root_sealed t (bookmark_root bookmark)) bookmarks.

(** The root's records rebuild [rows], which stand for the tables. Every page and every block
    of theirs lies in one of the saved segments, where the host took it and has not lost it. *)
Record SavedRows {losses : Losses} t root contents tables rows nameless : Prop := {
  saved_whole : Whole contents tables t;
  saved_chain : ∃ places, Chain t root places (image_of rows nameless tables);
  saved_stands : Stands rows nameless tables;
  saved_bookmarked : Bookmarked t (saved_bookmarks tables);
}.

Definition Saved {losses : Losses} t (root : Root) (contents : Contents) (tables : Tables) : Prop :=
  ∃ rows nameless, SavedRows t root contents tables rows nameless.

Lemma bookmarked_grow t t' bookmarks : Bookmarked t bookmarks → t ⊆ t' → Bookmarked t' bookmarks.
Proof.
  intros Hall ?. eapply Forall_impl; [exact Hall|]. intros ? Hone. by apply (root_sealed_grow t).
Qed.

Lemma whole_change (losses losses' : Losses) contents tables t t' :
  Whole (losses := losses) contents tables t → Spares losses losses' (saved_segments tables) t →
  t ⊆ t' → Whole (losses := losses') contents tables t'.
Proof.
  intros [] ??. split; try assumption.
  eapply (pages_grow (losses := losses')); [|reflexivity|eassumption].
  eapply (pages_retained losses); [eassumption|apply retains_all|assumption].
Qed.

Lemma saved_rows_change (losses losses' : Losses) t t' root contents tables rows nameless :
  SavedRows (losses := losses) t root contents tables rows nameless →
  Spares losses losses' (saved_segments tables) t → t ⊆ t' →
  SavedRows (losses := losses') t' root contents tables rows nameless.
Proof.
  intros [? [places ?] ? ?] ??.
  split; [by eapply (whole_change losses)|exists places; by eapply (chain_change losses)|done|].
  by eapply bookmarked_grow.
Qed.

Lemma saved_losses (losses losses' : Losses) t root contents tables :
  Saved (losses := losses) t root contents tables →
  Spares losses losses' (saved_segments tables) t →
  Saved (losses := losses') t root contents tables.
Proof.
  intros (rows & nameless & ?) ?. exists rows, nameless. by eapply (saved_rows_change losses).
Qed.

Section Same.
Context {losses : Losses}.

Lemma saved_anyhow t root contents tables :
  Saved t root contents tables → Saved (losses := no_losses) t root contents tables.
Proof. intros. eapply (saved_losses losses); [done|apply spares_none]. Qed.

Lemma saved_rows_grow t t' root contents tables rows nameless :
  SavedRows t root contents tables rows nameless → t ⊆ t' →
  SavedRows t' root contents tables rows nameless.
Proof. intros. eapply saved_rows_change; [done|apply spares_same|done]. Qed.

Lemma saved_grow t t' root contents tables :
  Saved t root contents tables → t ⊆ t' → Saved t' root contents tables.
Proof. intros (rows & nameless & ?) ?. exists rows, nameless. by eapply saved_rows_grow. Qed.

Lemma whole_of_data contents nodes entries next limits recalled maps segments tail bookmarks lives
    t :
  Tree nodes entries next → Sized contents nodes →
  Data contents limits recalled maps ∅ segments tail t →
  Whole contents (mkTables nodes entries maps segments next bookmarks lives) t.
Proof. intros ? ? []. by split. Qed.

Lemma whole_files contents tables t node :
  Whole contents tables t →
  is_Some (saved_maps tables !! node) ↔ node_kind <$> saved_nodes tables !! node = Some FILE.
Proof.
  intros [_ Hsized Hpages _].
  rewrite (pages_files _ _ _ _ _ Hpages), <-(fmap_is_Some len), (Hsized node).
  destruct (saved_nodes tables !! node) as [value|]; cbn; [|by split; [intros []|]].
  case_decide; [by split; [congruence|]|]. split; [by intros []|congruence].
Qed.

Lemma whole_below contents tables t :
  Whole contents tables t →
  Below (saved_next_node tables) (saved_entries tables) ∧
  Below (saved_next_node tables) (saved_maps tables).
Proof.
  intros Hwhole. pose proof (whole_tree _ _ _ Hwhole) as Htree. split; intros node.
  all: rewrite (tree_directories _ _ _ Htree) || rewrite (whole_files _ _ _ _ Hwhole).
  all: intros (value & E & _)%fmap_Some; by apply (tree_nodes _ _ _ Htree) in E as [[] _].
Qed.

(** Rows stand for one state only. *)
Lemma stands_unique rows nameless nameless' before old contents new t :
  sound t → Stands rows nameless old → Stands rows nameless' new →
  Whole before old t → Whole contents new t → saved_segments old ⊆ saved_segments new →
  saved_nodes old = saved_nodes new ∧ saved_entries old = saved_entries new ∧
  saved_maps old = saved_maps new ∧ before = contents.
Proof.
  intros ? Hone Htwo Hold Hnew ?. assert (saved_nodes old = saved_nodes new) as Hnodes.
  { apply map_eq. intros node. specialize (Hone (NodeKey node)). specialize (Htwo (NodeKey node)).
    cbn [Right] in *. destruct (saved_nodes old !! node), (saved_nodes new !! node);
      cbn [NodeRow] in *; intuition congruence. }
  assert (Hdirectories : ∀ node,
    is_Some (saved_entries old !! node) ↔ is_Some (saved_entries new !! node)).
  { intros. rewrite (tree_directories _ _ _ (whole_tree _ _ _ Hold)), Hnodes.
    symmetry. eapply tree_directories, Hnew. }
  assert (Hfiles : ∀ node, is_Some (saved_maps old !! node) ↔ is_Some (saved_maps new !! node)).
  { intros. by rewrite (whole_files _ _ _ _ Hold), (whole_files _ _ _ _ Hnew), Hnodes. }
  assert (saved_maps old = saved_maps new) as Hmaps.
  { apply cells_eq; [done|]. intros node chunk ?.
    rewrite (Hone (ChunkKey _ _)), (Htwo (ChunkKey _ _)); [done|left; by apply Hfiles|by left]. }
  split_and!; [done| |done|].
  - apply cells_eq; [done|]. intros node name ?. rewrite (Hone (NameKey _ _)), (Htwo (NameKey _ _));
      [done|left; by apply Hdirectories|by left].
  - eapply contents_unique; [done| |apply Hnew| |apply Hnew].
    + rewrite <-Hmaps. eapply pages_grow; [apply Hold|done..].
    + rewrite <-Hnodes. apply Hold.
Qed.
End Same.

(** A root names one state for ever. *)
Lemma saved_unique `{!Laws platform} (losses losses' : Losses) t root contents tables other others :
  sound t → Saved (losses := losses) t root contents tables →
  Saved (losses := losses') t root other others → contents = other ∧ tables = others.
Proof.
  intros Hsound (rows & ? & [Hone [? Hchain] Hstands _])%saved_anyhow
    (? & ? & [Htwo [? Hchain'] Hstands' _])%saved_anyhow.
  injection (chain_unique _ _ _ _ _ _ _ _ Hsound Hchain Hchain') as <- _ Hsegments ???.
  edestruct (stands_unique (losses := no_losses) _ _ _ _ _ _ _ _ Hsound Hstands Hstands' Hone Htwo)
    as (? & ? & ? & ?); [by rewrite Hsegments|].
  split; [done|]. destruct tables, others. tables. congruence.
Qed.
End Saved.
