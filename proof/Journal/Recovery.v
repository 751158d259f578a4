(** Crash and rollback safety, for any host. *)
From BesFS Require Export Journal.Reachable.

Lemma named_again {V} nodes (table : gmap Z V) :
  named (named nodes nodes) (named nodes table) = named nodes table.
Proof.
  apply map_eq. intros node. rewrite !named_lookup.
  destruct (decide (node_nlink <$> nodes !! node = Some 0)); by case_decide.
Qed.

Lemma survivors_again saved : survivors (survivors saved) = survivors saved.
Proof. destruct saved. unfold survivors. by rewrite !named_again. Qed.

Section Recovery.
Context `{!Laws platform}.
#[local] Existing Instance no_losses.
Context {data : DataContracts platform no_losses} {tree : TreeContracts platform no_losses}.
Context {files : FileContracts platform no_losses}.

Lemma saved_opens t anchor root contents tables :
  anchored_root anchor = Some root → Saved t root contents tables →
  OpensTo t anchor (snapshot_of tables contents).
Proof.
  intros ? ? later s result s' t' ? Hrun ? ? ?.
  enough (Hspec : wp (perform (Call_open_volume anchor))
    (λ _ s' t', ∃ left, Consistent left s' t' ∧
      snapshot s' left = survivors (snapshot_of tables contents))
    (λ exception _ _, open_failure exception) s (later ++ t)).
  { eapply wp_run in Hspec; [exact Hspec|done|by apply sound_iff]. }
  unfold perform. wp_step.
  wp_apply (open_volume_spec (λ _, True)); [done|done|eapply saved_grow; [done|extends]|tauto|].
  intros ? ? ? [Hloaded _]. wp_go. eexists. split; [apply Hloaded|by eapply loaded_snapshot].
Qed.

Lemma saved_anchor_opens wanted t anchor :
  saved_anchor wanted t anchor → ∃ saved, wanted saved ∧ OpensTo t anchor saved.
Proof. intros (root & ? & contents & tables & ? & ?). eauto using saved_opens. Qed.

Lemma opens_to_same t anchor saved other :
  OpensTo t anchor saved → survivors saved = survivors other → OpensTo t anchor other.
Proof. unfold OpensTo. by intros ? <-. Qed.

Lemma continues_journaled saved s t commits s' t' :
  journaled saved s t → Continues s t commits s' t' → sound t' →
  Vouched (.∈ saved :: commits) t t' ∧ ∃ state, state ∈ saved :: commits ∧ journaled state s' t'.
Proof.
  intros ?. induction 1 as [|commits contents call result s1 t1 s2 t2 _ IH ? ? Hrun| |]; intros ?.
  - split; [apply vouched_start|]. exists saved. by split; [left|].
  - destruct IH as (Hearlier & last & Hlast & ?); [by eapply run_sound|].
    eapply call_journaled in Hrun as (_ & Hlater & (state & Hstate & ?) & _); [|done..].
    set (all := saved :: if is_commit call then _ else _).
    assert (Hold : ∀ state, state ∈ saved :: commits → state ∈ all).
    { intros ?. subst all. destruct (is_commit call); rewrite !elem_of_cons; tauto. }
    assert (Hnew :
      ∀ state, state = last ∨ is_commit call = true ∧ state = snapshot s1 contents → state ∈ all).
    { intros ? [->|[E ->]]; [auto|]. subst all. rewrite E. right. left. }
    split; [|by eauto]. eapply vouched_trans; by eapply vouched_weaken.
  - auto.
  - auto.
Qed.

Lemma journaled_durable saved other s t :
  journaled saved s t → s_anchored s = s_wanted s → survivors saved = survivors other →
  Durable other s t.
Proof.
  intros Hjournaled Hanchored Hsame. split.
  { rewrite Hanchored. destruct Hjournaled as (? & ? & ? & ? & _ & ->).
    eapply opens_to_same; [by eapply saved_opens|done]. }
  intros commits s' events anchor Hcontinues (expected & answer & Hoffered) Hsound.
  eapply continues_journaled in Hcontinues as [(? & <-%(inj (.++ t)) & Hevents) _];
    [|done|by apply sound_iff].
  rewrite Forall_forall in Hevents.
  apply Hevents, saved_anchor_opens in Hoffered as (state & [->|]%elem_of_cons & ?).
  - exists other. split; [left|by eapply opens_to_same].
  - exists state. by split; [right|].
Qed.

(** When a commit or a checkpoint returns, the state in which it was called is durable. *)
Theorem commit_is_durable contents call s t value s' t' :
  Reachable (Some s) t → Consistent contents s t → s_writable s = true → is_commit call = true →
  run (perform call) s t = (Ok value, s', t') → sound t' → Durable (snapshot s contents) s' t'.
Proof.
  intros Hreachable Hconsistent ? Hcommit Hrun ?.
  apply reachable_journaled in Hreachable as (_ & saved & _ & Hjournaled); [|by eapply run_sound].
  pose proof (commit_call_spec _ _ _ _ _ Hconsistent Hjournaled Hcommit) as Hspec.
  eapply wp_run in Hspec; [|done..]. destruct Hspec as (_ & ? & ?).
  eapply journaled_durable; [by auto|done..].
Qed.

(** So is the state with which a process begins. *)
Theorem start_is_durable call s t value s' t' :
  Reachable None t → Blank s → may_start t call → run (perform call) s t = (Ok value, s', t') →
  sound t' → ∃ contents, Consistent contents s' t' ∧ Durable (snapshot s' contents) s' t'.
Proof.
  intros Hreachable Hblank Hmay Hrun Hsound.
  apply run_journaled in Hreachable as [Hgenuine _]; [|by eapply run_sound].
  pose proof (start_spec _ _ _ Hgenuine Hblank Hmay) as Hspec. eapply wp_run in Hspec; [|done..].
  destruct Hspec as (_ & contents & saved & ? & ? & ? & Hsame). exists contents. split; [done|].
  eapply journaled_durable; [done..|]. destruct Hsame as [<-| <-]; by rewrite ?survivors_again.
Qed.

(** Every value ever offered to the anchor opens to one state, whatever the host does later. *)
Theorem offered_opens process t anchor :
  Reachable process t → sound t → offered t anchor → ∃ saved, OpensTo t anchor saved.
Proof.
  intros Hreachable [Hgenuine _]%(run_journaled _ _ _ Hreachable) Hoffered.
  apply offered_saved in Hoffered as (? & ? & ? & ? & ?); eauto using saved_opens.
Qed.

(** A new volume is an empty root directory. *)
Theorem created_empty anchor epoch now s t value s' t' :
  Blank s → run (perform (Call_create_volume anchor epoch now)) s t = (Ok value, s', t') →
  sound t' →
  Consistent ∅ s' t' ∧ snapshot s' ∅ = empty_snapshot (s_uid s) (s_gid s) now.
Proof.
  intros ? Hrun ?.
  enough (Hspec : wp (perform (Call_create_volume anchor epoch now))
    (λ _ s' t', Consistent ∅ s' t' ∧ snapshot s' ∅ = empty_snapshot (s_uid s) (s_gid s) now)
    (λ _ _ _, True) s t) by (eapply wp_run in Hspec; [|done..]; exact Hspec).
  unfold perform. wp_step. wp_apply create_volume_spec; [done..|]. intros. wp_go. tauto.
Qed.
End Recovery.
