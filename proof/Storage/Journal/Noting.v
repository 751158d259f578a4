(** An action that notes its changes and leaves the rows alone keeps the journal right. *)
From BesFS Require Export Journal.Logging Journal.Needs.

Lemma wp_extends {A} G (action : M A) s t :
  wp_if G action (λ _ _ t', t ⊆ t') (λ _ _ t', t ⊆ t') s t.
Proof. apply wp_run. intros [] ?? [? ->]%run_extends _; extends. Qed.

(** Joins two facts that each hold whatever the outcome. *)
Lemma wp_both {A} G (action : M A) (P Q R : State → Trace → Prop) s t :
  wp_if G action (λ _, P) (λ _, P) s t → wp_if G action (λ _, Q) (λ _, Q) s t →
  (∀ s' t', P s' t' → Q s' t' → R s' t') → wp_if G action (λ _, R) (λ _, R) s t.
Proof.
  intros HP HQ ?. eapply wp_mono; [apply wp_and; [exact HP|exact HQ]|..]; intros ??? []; auto.
Qed.

Section Noting.
Context {platform : Platform} {losses : Losses}.

Lemma spare_tail_grow segments more tail :
  spare_tail segments tail → segments ⊆ more → spare_tail more tail.
Proof. intros Hspare ? [??]%Hspare. split; [by eapply lookup_weaken|done]. Qed.

Notation aside s := (ledger_of s, s_nameless s, s_other_tail s).

Lemma noting_works {A} (action : M A) base old s t :
  (∀ rows nameless, keeps sound (λ s _, logged rows nameless s) action) →
  (∀ floor, keeps sound (λ s _, Growing old floor (s_new_segments s) (s_segments s)) action) →
  (∀ before, placed_of before s → stays_placed before action s t) →
  keeps sound (λ s' _, aside s' = aside s) action →
  working base old (tables_of s) s t →
  wp action (λ _ s' t', working base old (tables_of s') s' t')
    (λ _ s' t', working base old (tables_of s') s' t') s t.
Proof.
  intros Hlogs Hgrows Hplaces Haside [(? & ? & rows & Hbooked & Hagrees) [Hadded Hold] Hspare].
  tables.
  pose (before number node chunk := row_at rows (key_bytes (PlacementKey number node chunk)) ≠ []).
  eapply wp_mono.
  { apply wp_and; [apply (Hlogs rows (s_nameless s))|].
    { split; [intros node; apply (Hagrees (NodeKey node))|split; [done|]..].
      - intros directory name. apply (Hagrees (NameKey directory name)).
      - intros node chunk. apply (Hagrees (ChunkKey node chunk)). }
    apply wp_and; [by apply (Hgrows (s_segments s))|].
    apply wp_and; [apply (Hplaces before); intros ???; apply (Hagrees (PlacementKey _ _ _))|].
    apply wp_and; [by apply Haside|apply wp_extends]. }
  all: intros ? s' t' ([Hnodes [? Hentries] [? Hmaps]] & [] & Hplaced & Hsame & ?).
  all: apply pair_equal_spec in Hsame as [[-> ->]%pair_equal_spec ->].
  all: split; tables; [|split; [done|by etrans]|by eapply spare_tail_grow].
  all: split_and!; tables; [done..|]; exists rows; split; [by eapply booked_grow|].
  all: intros []; [apply Hnodes|done|exact (Hentries _ _)|exact (Hmaps _ _)|exact (Hplaced _ _ _)
    |done].
Qed.

Context {files : FileLayer platform losses}.
Notation works base old := (λ _ s' t', working base old (tables_of s') s' t').

Lemma flush_works contents base old s t :
  data_of contents s t → working base old (tables_of s) s t →
  wp flush (works base old) (works base old) s t.
Proof.
  intros ?. apply noting_works; intros;
    [apply flush_logs|apply flush_grows|by eapply flush_placed|untouched].
Qed.

Lemma evacuate_works contents base old number spots strict s t :
  data_of contents s t → working base old (tables_of s) s t →
  wp (evacuate number spots strict) (works base old) (works base old) s t.
Proof.
  intros ?. apply noting_works; intros;
    [apply evacuate_logs|apply evacuate_grows|by eapply evacuate_placed|untouched].
Qed.

Notation basis s := (s_root s, s_wanted s, s_bookmarks s, s_lives s, s_checkpoint_due s).

(** Between commits, only [working] need be kept. *)
Lemma journaled_working saved s t :
  journaled saved s t →
  ∃ base old, working base old (tables_of s) s t ∧
    ∀ s' t', t ⊆ t' → basis s' = basis s → working base old (tables_of s') s' t' →
      journaled saved s' t'.
Proof using.
  intros (before & old & -> & [? ? (base & unnamed & ? & Hworking) ? ?]).
  exists base, (saved_segments old). split; [exact Hworking|].
  intros s' t' ? [= Eroot Ewanted Ebookmarks Elives Edue] Hafter. exists before, old.
  split; [done|].
  split; tables; [congruence|rewrite Eroot; by eapply root_sealed_grow| |..].
  - exists base, unnamed. split; [rewrite Eroot; by eapply saved_rows_grow|exact Hafter].
  - rewrite Ebookmarks. by eapply bookmarked_grow.
  - by rewrite Edue, Ebookmarks, Elives.
Qed.

Lemma file_call_leaves_rows G call fixed :
  is_file_call call = true → keeps G (λ s _, (aside s, basis s) = fixed) (perform call).
Proof using.
  destruct call; try discriminate; intros _; unfold perform.
  all: simple apply keeps_bind; [untouched|intros; apply keeps_ret].
Qed.

Lemma file_call_keeps_journal saved contents call s t :
  Consistent contents s t → journaled saved s t → is_file_call call = true →
  wp (perform call) (λ _ s' t', journaled saved s' t') (λ _ s' t', journaled saved s' t') s t.
Proof.
  intros ? (base & old & Hworking & Hback)%journaled_working Hfile.
  pose proof (file_call_leaves_rows sound call) as Hsame.
  apply (wp_both _ _ (λ s' t', working base old (tables_of s') s' t')
    (λ s' t', t ⊆ t' ∧ basis s' = basis s)); [| |intros ??? []; by apply Hback].
  - apply noting_works; [..|exact Hworking]; intros;
      [by apply file_call_logs|by apply file_call_grows|by eapply file_call_placed|].
    intros s1 t1 <-. wp_apply Hsame; [done|reflexivity|..]; by intros ??? [? _]%pair_equal_spec.
  - eapply wp_both; [apply wp_extends|by apply (Hsame _ Hfile s t eq_refl)|].
    by intros ??? [_ ?]%pair_equal_spec.
Qed.
End Noting.
