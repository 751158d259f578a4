(** Without its nameless nodes, a whole state is still whole. *)
From BesFS Require Export Journal.Saved.

Lemma named_lookup {V} nodes (table : gmap Z V) node :
  named nodes table !! node =
    if decide (node_nlink <$> nodes !! node = Some 0) then None else table !! node.
Proof.
  apply option_eq. intros value. unfold named. rewrite map_filter_lookup_Some. cbn [fst].
  case_decide; naive_solver.
Qed.

Lemma named_again {V} nodes (table : gmap Z V) :
  named (named nodes nodes) (named nodes table) = named nodes table.
Proof.
  apply map_eq. intros node. rewrite !named_lookup.
  destruct (decide (node_nlink <$> nodes !! node = Some 0)); by case_decide.
Qed.

Lemma survivors_again saved : survivors (survivors saved) = survivors saved.
Proof. destruct saved. unfold survivors. by rewrite !named_again. Qed.

Lemma named_alone {V} node value (table : gmap Z V) :
  node_nlink value ≠ 0 → named {[node := value]} table = table.
Proof.
  intros ?. apply map_eq. intros other. rewrite named_lookup. apply decide_False.
  by intros (? & [_ <-]%lookup_singleton_Some & ?)%fmap_Some.
Qed.

Lemma named_some {V} nodes (table : gmap Z V) node value :
  named nodes table !! node = Some value → table !! node = Some value.
Proof. rewrite named_lookup. by case_decide. Qed.

Lemma named_linked nodes node value :
  nodes !! node = Some value → node_nlink value ≠ 0 → named nodes nodes !! node = Some value.
Proof. intros E ?. rewrite named_lookup, E. apply decide_False. cbn. congruence. Qed.

Lemma pointer_of_no_file maps node page : maps !! node = None → pointer_at maps node page = 0.
Proof. unfold pointer_at, chunk_at, item. intros ->. by case_bool_decide. Qed.

Lemma pointer_of_named nodes maps node page :
  pointer_at (named nodes maps) node page ≠ 0 →
  pointer_at (named nodes maps) node page = pointer_at maps node page.
Proof.
  pose proof (named_lookup nodes maps node) as E. case_decide.
  - by rewrite pointer_of_no_file.
  - unfold pointer_at, chunk_at. by rewrite E.
Qed.

Lemma tree_named nodes entries next later :
  Tree nodes entries next → next ≤ later → Tree (named nodes nodes) (named nodes entries) later.
Proof.
  intros [(root & ? & ? & ? & ?) Hnodes Hdirectories Hentries Hone Hrooted Hlinks Hbeneath] ?.
  assert (Hsame : ∀ directory name,
    entry (named nodes entries) directory name = entry entries directory name).
  { intros. destruct (entry entries directory name) eqn:E; unfold entry; rewrite named_lookup.
    - destruct (Hentries _ _ _ E) as (_ & _ & (? & -> & ?) & _).
      by rewrite decide_False by (cbn; congruence).
    - by case_decide. }
  assert (Hchild : ∀ directory name node, entry entries directory name = Some node →
    is_directory (named nodes nodes) node ↔ is_directory nodes node).
  { intros ??? (_ & _ & _ & ? & E & ? & _)%Hentries. unfold is_directory.
    by rewrite (named_linked _ _ _ E), E. }
  assert (Hcounts : ∀ A (P Q : A → Prop) n, counts P n → (∀ x, P x ↔ Q x) → counts Q n).
  { intros A P Q n (things & ? & Hin & ?) Hiff. exists things. by setoid_rewrite <-Hiff. }
  split.
  - exists root. auto using named_linked.
  - intros node value [??]%named_some%Hnodes. split; [lia|done].
  - intros node. unfold is_directory. rewrite !named_lookup.
    case_decide; [split; [by intros []|done]|apply Hdirectories].
  - intros directory name node. rewrite Hsame.
    intros (? & ? & (above & ? & ?) & value & ? & ? & ?)%Hentries.
    split_and!; [done..|exists above|exists value]; auto using named_linked.
  - intros directory name other node. rewrite !Hsame. intros E ?. rewrite (Hchild _ _ _ E). eauto.
  - intros node value E%named_some Hkind Hlinked. specialize (Hrooted _ _ E Hkind Hlinked).
    clear E. induction Hrooted; econstructor; [done|]. by erewrite Hsame.
  - intros node value ?%named_some ?. eapply Hcounts; [by eapply Hlinks|].
    intros. cbv beta. by rewrite Hsame.
  - intros node value ?%named_some ??. eapply Hcounts; [by eapply Hbeneath|].
    intros name. cbv beta. rewrite Hsame.
    split; intros (child & E & ?); exists child; (split; [done|]); by apply (Hchild _ _ _ E).
Qed.

Lemma sized_named contents nodes :
  Sized contents nodes → Sized (named nodes contents) (named nodes nodes).
Proof. intros Hsized node. rewrite !named_lookup. case_decide; [done|apply Hsized]. Qed.

Lemma pages_named_only {platform : Platform} {losses : Losses} nodes contents maps segments t :
  Pages contents maps ∅ segments t → Pages (named nodes contents) (named nodes maps) ∅ segments t.
Proof.
  intros [Hfiles Hpacked Hnamed Hunshared _ ? Hcontent]. split; [| | | | |done|].
  - intros node. rewrite !named_lookup. case_decide; [by split; intros []|apply Hfiles].
  - intros node chunk data. unfold chunk_at. rewrite named_lookup.
    case_decide; [done|apply Hpacked].
  - intros node page Hpointer. pose proof (pointer_of_named _ _ _ _ Hpointer) as E.
    rewrite E in *. auto.
  - intros node page node' page'. cbv zeta. intros Hone Htwo.
    pose proof (pointer_of_named _ _ _ _ Hone) as E.
    pose proof (pointer_of_named _ _ _ _ Htwo) as E'.
    rewrite E, E' in *. by apply Hunshared.
  - intros node pages. by rewrite lookup_empty.
  - intros node content page. unfold page_text, pointer_at, chunk_at. rewrite !named_lookup.
    destruct (decide (node_nlink <$> nodes !! node = Some 0)); [done|apply Hcontent].
Qed.
