(** The calls with which a process begins. *)
From BesFS Require Export Journal.Upkeep Journal.Load.

Section Create.
Context `{!Laws platform} {losses : Losses}.
Context {data : DataContracts platform losses} {tree : TreeContracts platform losses}.

Lemma pointer_of_no_file maps node page : maps !! node = None → pointer_at maps node page = 0.
Proof. unfold pointer_at, chunk_at, item. intros ->. by case_bool_decide. Qed.

Lemma no_pages segments t : Pages ∅ ∅ ∅ segments t.
Proof.
  split; unfold no_page_shared, chunk_at, dirty_at; intros *; cbv zeta.
  all: rewrite ?pointer_of_no_file, ?lookup_empty by done; try done. split; by intros [].
Qed.

Lemma saved_without_pointers t root tables node page :
  Saved t root ∅ tables → pointer_at (saved_maps tables) node page = 0.
Proof.
  intros [[_ _ Hpages _] _]. apply pointer_of_no_file, eq_None_not_Some.
  rewrite (pages_files _ _ _ _ _ Hpages), lookup_empty. by intros [].
Qed.

Lemma create_volume_spec anchor epoch now s t :
  Blank s → (∀ segment position, lost segment position → Drawn segment ∈ t) →
  let empty := empty_snapshot (s_uid s) (s_gid s) now in
  wp (create_volume anchor epoch now)
    (λ _ s' t', Consistent ∅ s' t' ∧ snapshot s' ∅ = empty ∧ Vouched (eq empty) t t' ∧
       committed ∅ s' t' ∧ s_anchored s' = s_wanted s')
    (λ exception s' t', Vouched (eq empty) t t' ∧ upkeep_failure (s_segments s') t' exception ∧
       (s_wanted s' = anchor ∨ committed ∅ s' t')) s t.
Proof.
  intros [limits root writable enforcing salvaging full uid gid umask ?] ? empty.
  unfold switched, blank_state in *. wp_enter. wp_go. wp_enter. wp_go.
  wp_apply (write_commit_consistent (eq empty) t ∅ (mkTables ∅ {[ROOT := ∅]} ∅ ∅ 2));
    [| |done|apply vouched_start|by left|reflexivity|..].
  - split; fields; [apply empty_tree|apply nothing_open|..].
    + split; try done; [apply no_pages|]. intros number [? E]. by rewrite lookup_empty in E.
    + intros node. rewrite lookup_empty. destruct (decide (node = ROOT)) as [->|].
      * by rewrite lookup_insert.
      * by rewrite lookup_insert_ne, lookup_empty.
  - split; fields; tables; [| | |by rewrite (left_id ∅ (∪))|done].
    + apply nodes_logged_insert. intros node. by rewrite lookup_empty.
    + apply rows_logged_start. by intros node [? [<- _]%lookup_singleton_Some].
    + apply rows_logged_start. intros node [? E]. by rewrite lookup_empty in E.
  - intros exception s' t' (_ & _ & _ & ? & ? & [|(_ & ? & _)]); auto.
  - intros _ s' t' (? & ? & _ & ?). by wp_go.
Qed.
End Create.

Section Open.
Context `{!Laws platform}.
#[local] Existing Instance no_losses.
Context {data : DataContracts platform no_losses} {tree : TreeContracts platform no_losses}.

Lemma load_vouched wanted root contents tables s t :
  Saved t root contents tables → unused s → changes_of s = no_changes →
  wp (load root)
    (λ _ s' t', Loaded (saved_nodes tables) root contents tables s' t' ∧ Vouched wanted t t')
    (λ exception _ t', open_failure exception ∧ Vouched wanted t t') s t.
Proof. intros. apply wp_and; [by apply load_spec|apply load_quiet, vouched_start]. Qed.

Lemma loaded_snapshot root contents tables s t :
  Loaded (saved_nodes tables) root contents tables s t →
  snapshot s (named (saved_nodes tables) contents) = survivors (snapshot_of tables contents).
Proof. by intros (_ & _ & _ & _ & -> & -> & _). Qed.

(** The root need only be saved if it was sealed, since otherwise opening stops there. *)
Lemma open_sealed_spec wanted (P : Contents → Tables → Prop) anchor root s t :
  Blank s → anchored_root anchor = Some root →
  (root_sealed t root → ∃ contents tables, P contents tables ∧ Saved t root contents tables) →
  wp (open_volume anchor)
    (λ _ s' t', root_sealed t root ∧ ∃ contents tables, P contents tables ∧
       Loaded (saved_nodes tables) root contents tables s' t' ∧ Vouched wanted t t' ∧
       s_anchored s' = anchor ∧ s_wanted s' = anchor ∧ s_tail s' = NO_TAIL)
    (λ exception _ t', open_failure exception ∧ Vouched wanted t t') s t.
Proof.
  intros [Hunused Hchanges]%blank_unused Hroot Hsaved. wp_enter. wp_go.
  wp_call_with ltac:(apply wp_and; [by eapply require_sealed_spec, anchored_root_fits|];
    apply (require_sealed_quiet wanted), vouched_start); [done|].
  intros _ [Hsealed Hchecked]. destruct (Hsaved Hsealed) as (contents & tables & ? & ?). wp_step.
  wp_call (load_vouched wanted root contents tables);
    [eapply saved_grow; [done|extends]|exact Hunused|exact Hchanges|..].
  { intros ? []. eauto using vouched_trans. }
  intros _ [[? Hloaded] ?]. wp_go. wp_call inherited_total; [done|]. intros history _. wp_go.
  split; [done|]. exists contents, tables.
  split_and!; [done| |by eapply vouched_trans|reflexivity|reflexivity|apply Hunused].
  split; [by apply consistent_history|exact Hloaded].
Qed.

Lemma open_volume_spec wanted anchor root contents tables s t :
  Blank s → anchored_root anchor = Some root → Saved t root contents tables →
  wp (open_volume anchor)
    (λ _ s' t', Loaded (saved_nodes tables) root contents tables s' t' ∧ Vouched wanted t t' ∧
       s_anchored s' = anchor ∧ s_wanted s' = anchor ∧ s_tail s' = NO_TAIL)
    (λ exception _ t', open_failure exception ∧ Vouched wanted t t') s t.
Proof.
  intros. wp_apply (open_sealed_spec wanted (λ one other, one = contents ∧ other = tables));
    [eassumption..|eauto|done|].
  by intros _ s' t' (_ & ? & ? & [-> ->] & ?).
Qed.

Definition adopt_failure (exception : Exception) : Prop :=
  open_failure exception ∨ exception = NoRoom ∨ exception = Overflow ∨ exception = Refusal EROFS.

Lemma upkeep_adopt_failure segments t exception :
  upkeep_failure segments t exception → adopt_failure exception.
Proof. unfold adopt_failure. intros [|]; [auto|]. destruct exception; cbn in *; tauto. Qed.

Lemma adopt_commit_spec anchor root epoch version now contents tables s t :
  Blank s → Saved t root contents tables →
  let adopted := survivors (snapshot_of tables contents) in
  wp (adopt_commit anchor root epoch version now)
    (λ _ s' t', ∃ left, Consistent left s' t' ∧ snapshot s' left = adopted ∧
       Vouched (eq adopted) t t' ∧ committed left s' t' ∧ s_anchored s' = s_wanted s')
    (λ exception _ t', adopt_failure exception ∧ Vouched (eq adopted) t t') s t.
Proof.
  intros [Hunused Hchanges]%blank_unused ? adopted. wp_enter. wp_go.
  wp_call (load_vouched (eq adopted)); [eassumption|exact Hunused|exact Hchanges|..].
  { intros ? []. split; [by left|done]. }
  intros _ [Hloaded Hvouched]. pose proof (loaded_snapshot _ _ _ _ _ Hloaded) as Hsnapshot.
  destruct Hloaded as (Hconsistent & Hlogged & Hroot & _). wp_go.
  wp_apply (write_commit_consistent (eq adopted) t);
    [apply consistent_history, Hconsistent|exact Hlogged| |exact Hvouched|by left|by symmetry|..].
  - intros _. exists contents. fields_in Hroot. fields. rewrite Hroot.
    eapply saved_grow; [done|extends].
  - intros exception s' t' (_ & _ & _ & ? & ? & _). eauto using upkeep_adopt_failure.
  - intros _ s' t' (? & Hsame & _ & ?). wp_go. eexists. split; [eassumption|].
    split; [by rewrite Hsame|done].
Qed.
End Open.
