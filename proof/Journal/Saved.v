(** A commit's tables are those of a consistent state, and its pages hold that state's bytes. *)
From BesFS Require Export Journal.Chain Journal.Logged Journal.Snapshots.
From BesFS Require Import Data.Bytes.

(** [kept] is part of [segments], with every segment that a pointer leads into. *)
Definition Retains maps (segments kept : gmap Z bytes) : Prop :=
  kept ⊆ segments ∧ ∀ node page, pointer_at maps node page ≠ 0 →
    kept !! pointer_number (pointer_at maps node page) =
    segments !! pointer_number (pointer_at maps node page).

Lemma retains_all maps segments : Retains maps segments segments.
Proof. by split. Qed.

Section Saved.
Context {platform : Platform}.
Implicit Type t : Trace.

Lemma pages_retained (losses fewer : Losses) contents maps dirty segments kept t :
  Pages (losses := losses) contents maps dirty segments t → Retains maps segments kept →
  (∀ segment position, fewer segment position → losses segment position) →
  Pages (losses := fewer) contents maps dirty kept t.
Proof.
  intros [? ? Hnamed Hunshared ? ? Hcontent] [_ Hkept] Hfewer.
  assert (Hnames : ∀ node page text, pointer_at maps node page ≠ 0 →
    Names (losses := losses) segments t (pointer_at maps node page) text →
    Names (losses := fewer) kept t (pointer_at maps node page) text).
  { intros node page text ? (segment & ? & ? & Hstored & ?). exists segment. rewrite Hkept by done.
    do 2 (split; [done|]). split; [|done]. intros i byte [? Hlost]%Hstored.
    split; [done|]. intros ?. by apply Hlost, Hfewer. }
  constructor; try assumption.
  - intros node page Hpointer. destruct (Hnamed _ _ Hpointer). eauto.
  - intros node page node' page'. cbv zeta. intros ? ?. rewrite !Hkept by done. by apply Hunshared.
  - intros node content page Hnode Hpage.
    destruct (Hcontent _ _ _ Hnode Hpage) as (text & Htext & ?). exists text. split; [|done].
    unfold page_text in *. destruct (dirty_at _ _ _); [done|]. case_decide; auto.
Qed.

Lemma data_retained {losses : Losses} contents limits maps dirty segments kept tail t :
  Data contents limits maps dirty segments tail t → Retains maps segments kept →
  tail_number tail = 0 ∨ kept !! tail_number tail = segments !! tail_number tail →
  Data contents limits maps dirty kept tail t.
Proof.
  intros [? ? Hnumbers Htail ?] Hretains Hhome. constructor; try assumption.
  - by eapply pages_retained.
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

Record Whole (contents : Contents) (tables : Tables) t : Prop := {
  whole_tree : Tree (saved_nodes tables) (saved_entries tables) (saved_next_node tables);
  whole_sized : Sized contents (saved_nodes tables);
  whole_pages :
    Pages (losses := no_losses) contents (saved_maps tables) ∅ (saved_segments tables) t;
  whole_numbers number : is_Some (saved_segments tables !! number) → 0 < number < NUMBERS;
}.

Definition Saved t (root : Root) (contents : Contents) (tables : Tables) : Prop :=
  Whole contents tables t ∧ ∃ places, Chain t root places tables.

Definition snapshot_of (tables : Tables) (contents : Contents) : Snapshot :=
  mkSnapshot (saved_nodes tables) (saved_entries tables) contents.

Lemma whole_grow contents tables t t' : Whole contents tables t → t ⊆ t' → Whole contents tables t'.
Proof. intros [] ?. split; try assumption. by eapply pages_grow. Qed.

Lemma saved_grow t t' root contents tables :
  Saved t root contents tables → t ⊆ t' → Saved t' root contents tables.
Proof. intros (? & places & ?) ?. split; eauto using whole_grow, chain_grow. Qed.

Lemma whole_of_data {losses : Losses} contents nodes entries next limits maps segments kept tail t :
  Tree nodes entries next → Sized contents nodes → Data contents limits maps ∅ segments tail t →
  Retains maps segments kept → Whole contents (mkTables nodes entries maps kept next) t.
Proof.
  intros ? ? [? ? Hnumbers ? ?] Hretains. split; tables; try assumption.
  - by eapply pages_retained.
  - intros number ?. eapply Hnumbers, lookup_weaken_is_Some; [done|apply Hretains].
Qed.

Lemma whole_files contents tables t :
  Whole contents tables t → rows_match FILE (saved_nodes tables) (saved_maps tables).
Proof.
  intros [_ Hsized Hpages _] node.
  rewrite (pages_files _ _ _ _ _ Hpages), <-(fmap_is_Some len), (Hsized node).
  destruct (saved_nodes tables !! node) as [value|]; cbn; [|by split; [intros []|]].
  case_decide; [by split; [congruence|]|]. split; [by intros []|congruence].
Qed.

Lemma logged_start contents tables t : Whole contents tables t → Logged tables no_changes tables.
Proof.
  intros Hwhole. pose proof (whole_tree _ _ _ Hwhole) as Htree.
  assert (Hbelow : ∀ node kind, node_kind <$> saved_nodes tables !! node = Some kind →
    node < saved_next_node tables).
  { intros node kind (value & E & _)%fmap_Some. by apply (tree_nodes _ _ _ Htree) in E as [[] _]. }
  split; tables.
  - intros node. by rewrite lookup_empty.
  - apply rows_logged_start. intros node ?%(tree_directories _ _ _ Htree). eauto.
  - apply rows_logged_start. intros node ?%(whole_files _ _ _ Hwhole). eauto.
  - by rewrite (left_id ∅ (∪)).
  - done.
Qed.

Lemma logged_replays before old changes contents new t t' :
  Logged old changes new → Whole before old t → Whole contents new t' → Replays changes old new.
Proof.
  intros [Hnodes ? ? ? _] Hold Hnew.
  assert (Hkinds : ∀ node value, saved_nodes new !! node = Some value → node_kind value ≠ GONE).
  { intros node value E. by apply (tree_nodes _ _ _ (whole_tree _ _ _ Hnew)) in E as (_ & ? & _). }
  split; [| | |done].
  - intros node. specialize (Hnodes node). destruct (changed_nodes changes !! node); [|done].
    destruct Hnodes as [E|[-> ->]]; [|done]. rewrite E. symmetry. apply decide_False. eauto.
  - eapply rows_logged_follow; try done; intros node; eapply tree_directories; by eapply whole_tree.
  - eapply rows_logged_follow; try done; by eapply whole_files.
Qed.

(** With no change noted, the last commit is of the present state. *)
Lemma nothing_logged before old segments contents new t :
  sound t → Logged old (mkChanges ∅ ∅ ∅ segments) new → Whole before old t → Whole contents new t →
  snapshot_of old before = snapshot_of new contents.
Proof.
  intros ? Hlogged Hold Hnew.
  destruct (logged_replays _ _ _ _ _ _ _ Hlogged Hold Hnew) as [Hnodes Hentries Hmaps _].
  tables. assert (saved_nodes old = saved_nodes new) as Hsame.
  { apply map_eq. intros node. by rewrite Hnodes, lookup_empty. }
  apply (rows_unique _ _ _ _ _ _ _ (rows_unchanged _ _ _)) in Hentries, Hmaps.
  unfold snapshot_of. f_equal; [done..|].
  eapply (contents_unique (losses := no_losses)); [done| |apply Hnew| |apply Hnew].
  - rewrite <-Hmaps. eapply pages_grow; [apply Hold|apply Hlogged|done].
  - rewrite <-Hsame. apply Hold.
Qed.
End Saved.
