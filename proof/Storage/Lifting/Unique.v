(** A state's cache and rows stand for one file system only. *)
From BesFS Require Export Journal.Saved Vocabulary.

(** A field outside the cache is the same in the whole state. *)
Lemma caches_field {A} (field : State → A) s S :
  Caches s S → (∀ c, field (over c S) = field S) → field s = field S.
Proof. intros [E _ _ _ _] Hblind. rewrite E. apply Hblind. Qed.

Ltac uncache Hcaches field := rewrite (caches_field field _ _ Hcaches (λ _, eq_refl)).

Section Unique.
Context {platform : Platform} {losses : Losses}.

Lemma consistent_files contents S t node :
  Consistent contents S t →
  is_Some (s_maps S !! node) ↔ node_kind <$> s_nodes S !! node = Some FILE.
Proof.
  intros [_ _ [Hpages] Hsized].
  rewrite (pages_files _ _ _ _ _ Hpages), <-(fmap_is_Some len), (Hsized node).
  destruct (s_nodes S !! node) as [value|]; cbn; [|by split; [intros []|]].
  case_decide; [by split; [congruence|]|]. split; [by intros []|congruence].
Qed.

Lemma tracked_unique ledger nameless changes base base' contents contents' S S' t :
  sound t → Consistent contents S t → Consistent contents' S' t →
  Tracked t base ledger nameless changes (tables_of S) →
  Tracked t base' ledger nameless changes (tables_of S') →
  s_nodes S = s_nodes S' ∧ s_entries S = s_entries S' ∧ s_maps S = s_maps S'.
Proof.
  intros Hsound C C' (_ & _ & rows & [[Hholds _] _ _] & Hone)
    (_ & _ & ? & [[Hholds' _] _ _] & Htwo).
  pose proof (holds_unique _ _ _ _ _ _ _ _ _ _ _ _ _ Hsound Hholds Hholds') as <-.
  clear Hholds Hholds'. tables.
  pose proof (consistent_tree _ _ _ C) as Htree. pose proof (consistent_tree _ _ _ C') as Htree'.
  assert (Hnodes : s_nodes S = s_nodes S').
  { apply map_eq. intros node. specialize (Hone (NodeKey node)). specialize (Htwo (NodeKey node)).
    cbn [Agrees] in Hone, Htwo. destruct (changed_nodes changes !! node).
    - destruct Hone as [E|[E Hnone]], Htwo as [E'|[E' Hnone']]; [congruence| | |congruence]; subst.
      + by apply (tree_nodes _ _ _ Htree) in E as [_ [[] _]].
      + by apply (tree_nodes _ _ _ Htree') in E' as [_ [[] _]].
    - clear -Hone Htwo. destruct (s_nodes S !! node), (s_nodes S' !! node); cbn [NodeRow] in *;
        intuition congruence. }
  assert (Hdirectories : ∀ node, is_Some (s_entries S !! node) ↔ is_Some (s_entries S' !! node)).
  { intros. by rewrite (tree_directories _ _ _ Htree), (tree_directories _ _ _ Htree'), Hnodes. }
  assert (Hfiles : ∀ node, is_Some (s_maps S !! node) ↔ is_Some (s_maps S' !! node)).
  { intros. by rewrite (consistent_files _ _ _ _ C), (consistent_files _ _ _ _ C'), Hnodes. }
  split_and!; [exact Hnodes|..]; (apply cells_eq; [assumption|]); intros node key ?.
  - rewrite (Hone (NameKey _ _)), (Htwo (NameKey _ _)); [done|left; by apply Hdirectories|by left].
  - rewrite (Hone (ChunkKey _ _)), (Htwo (ChunkKey _ _)); [done|left; by apply Hfiles|by left].
Qed.
End Unique.

Lemma shows_unique {platform : Platform} s t fs other :
  sound t → Shows s t fs → Shows s t other → fs = other.
Proof.
  intros Hsound (S & contents & (C & Hcaches & base & Hone) & <-)
    (S' & contents' & (C' & Hcaches' & base' & Htwo) & <-).
  destruct (tracked_unique _ _ _ _ _ _ _ _ _ _ Hsound C C' Hone Htwo)
    as (Enodes & Eentries & Emaps).
  assert (Hrest : ∀ A (field : State → A), (∀ c S, field (over c S) = field S) →
    field S = field S').
  { intros A field Hblind. by rewrite <-(caches_field field s S), <-(caches_field field s S'). }
  assert (contents = contents') as <-.
  { destruct C as [_ _ [Hpages] Hsized], C' as [_ _ [Hpages'] Hsized'].
    rewrite Emaps, (Hrest _ s_dirty), (Hrest _ s_segments) in Hpages by reflexivity.
    rewrite Enodes in Hsized. by eapply contents_unique. }
  unfold view. f_equal; [exact Enodes|exact Eentries|..]; try (apply Hrest; reflexivity).
  f_equal; apply Hrest; reflexivity.
Qed.
