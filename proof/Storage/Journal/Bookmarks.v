(** Only two calls change the bookmarks, and each of them makes a checkpoint due. *)
From BesFS Require Export Journal.Contracts Journal.Logging.

Section Bookmarks.
Context {platform : Platform} (G : Assumption).
Notation wp := (wp_if G).

Notation skipping s := (s_checkpoint_due s = true ∧ s_uncommitted s = ∅).
Notation refused s := (λ exception s' _, s' = s ∧
  ∀ (losses : Losses) segments t, upkeep_failure segments t exception).

Ltac refusal := split; [reflexivity|intros; cbn [upkeep_failure]; rewrite ?elem_of_cons; by auto 7].

Lemma skip_journal_spec s t :
  wp skip_journal (λ _ s' _, skipping s')
    (λ exception s' _, s' = s ∧ exception = Refusal EROFS ∧ s_writable s = false) s t.
Proof. wp_enter. wp_step. wp_enter. by wp_go. Qed.

Lemma bookmark_named_spec name s t :
  wp (bookmark_named name) (λ bookmark _ _, find_bookmark name (s_bookmarks s) = Some bookmark)
    (λ exception _ _, exception = Refusal ENOENT) s t.
Proof.
  wp_enter. wp_go.
  apply (wp_search _ (λ seen _ _ _,
    ∀ rest, find_bookmark name (seen ++ rest) = find_bookmark name rest));
    [done| |intros; by wp_go].
  intros seen bookmark rest _ ?? -> Hseen. wp_go.
  - rewrite Hseen. cbn. by rewrite bool_decide_true.
  - intros others. rewrite <-app_assoc, Hseen. cbn. by rewrite bool_decide_false.
Qed.

Lemma add_bookmark_spec name now s t :
  wp (add_bookmark name now)
    (λ _ s' _, skipping s' ∧ s_bookmarks s' = s_bookmarks s ++ [mkBookmark name (s_root s) now])
    (refused s) s t.
Proof.
  wp_enter. wp_step. wp_enter. wp_go; try refusal.
  apply (wp_loop _ (λ _ _ s' _, s' = s)); [done|intros; wp_go; subst; [refusal|done]|].
  intros _ ? t1 ->. wp_step. wp_enter. wp_go; [refusal|].
  apply (wp_loop_table _ (λ _ s' _, s_segments s' = s_segments s ∧ s_writable s' = true ∧
    s_bookmarks s' = s_bookmarks s ∧ s_root s' = s_root s)); [done|..].
  - intros _ number segment s2 t2 _ _ Hnumber Hsame. rewrite <-(proj1 Hsame) in Hnumber. by wp_go.
  - intros s2 t2 (_ & ? & <- & <-). wp_go.
    wp_call skip_journal_spec; [intros ? (_ & _ & ?); congruence|]. intros _ ?. by wp_go.
Qed.

Lemma remove_bookmark_spec name s t :
  wp (remove_bookmark name)
    (λ _ s' _, skipping s' ∧
       s_bookmarks s' = filter (λ other, bookmark_name other ≠ name) (s_bookmarks s))
    (refused s) s t.
Proof.
  wp_enter. wp_step. wp_enter. wp_go; [refusal|].
  wp_call bookmark_named_spec; [intros ? ->; refusal|]. intros removed _. wp_go.
  pose (I s' := s_writable s' = true ∧
    s_bookmarks s' = filter (λ other, bookmark_name other ≠ name) (s_bookmarks s)).
  apply (wp_loop _ (λ _ _ s' _, I s')).
  { split; [done|]. fields. rewrite list_fmap_id. clear.
    induction (s_bookmarks s) as [|? ? IH]; [done|].
    rewrite filter_cons, <-IH. cbn [List.filter]. by case_bool_decide; case_decide. }
  { intros _ ? _ [] ?? _ ?. by wp_go. }
  intros [before after] s1 t1 HI. wp_go.
  apply (wp_loop_table _ (λ part s' _, I s' ∧
    ∀ segment, part !! segment = None → s_lives s' !! segment = s_lives s1 !! segment)); [done|..].
  - intros part segment life s2 t2 _ Hnew Hlife [? Hleft]. rewrite <-Hleft in Hlife by done.
    wp_go; (split; [assumption|]); fields; intros other []%lookup_insert_None.
    all: rewrite ?lookup_delete_ne by done; auto.
  - intros s2 t2 [[] _]. wp_go.
    wp_call skip_journal_spec; [intros ? (_ & _ & ?); congruence|]. intros _ ?. by wp_go.
Qed.

Lemma bookmarks_of_call call s t :
  is_start call = false →
  wp (perform call) (λ _ s' _, s_bookmarks s' = bookmarks_after call (s_root s) (s_bookmarks s))
    (λ exception s' _, s_bookmarks s' = s_bookmarks s) s t.
Proof.
  assert (Hleft : ∀ A (action : M A) (wrap : A → Value) fixed,
    keeps G (λ s _, s_bookmarks s = fixed) action →
    keeps G (λ s _, s_bookmarks s = fixed) (let! value := action in ret (wrap value))).
  { intros. apply keeps_bind; [done|intros; apply keeps_ret]. }
  destruct call; try discriminate; intros _; cbv beta iota delta [perform bookmarks_after].
  all: lazymatch goal with
    | |- context [add_bookmark] => wp_step; wp_apply add_bookmark_spec
    | |- context [remove_bookmark] => wp_step; wp_apply remove_bookmark_spec
    | |- _ => refine (Hleft _ _ _ (s_bookmarks s) _ s t eq_refl); untouched
    end.
  all: intros ??? [? ?]; wp_go; congruence.
Qed.
End Bookmarks.

Lemma journaled_skipping {platform : Platform} {losses : Losses} saved t root anchor spare added
    index blocks sizes newer uncommitted due nameless changes nodes entries maps segments next
    bookmarks lives bookmarks' lives' :
  Journaled saved t root anchor spare added (mkLedger index blocks sizes newer uncommitted due)
    nameless changes (mkTables nodes entries maps segments next bookmarks lives) →
  (root_sealed t root → Bookmarked t bookmarks → Bookmarked t bookmarks') →
  Journaled saved t root anchor spare added (mkLedger index blocks sizes newer ∅ true) nameless
    changes (mkTables nodes entries maps segments next bookmarks' lives').
Proof.
  intros (before & old & ? & [?? (base & unnamed & ? & [(? & ? & rows & [? _ _] & ?) ??]) ? _]) ?.
  exists before, old. split; [done|]. split; [done|done| |by auto|done].
  exists base, unnamed. split; [done|]. split; [|done..]. split_and!; [done..|]. exists rows.
  split; [|done]. split; [done|apply map_Forall_empty|done].
Qed.
