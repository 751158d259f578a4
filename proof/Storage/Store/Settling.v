(** Moving the anchor and removing keep the store's order. *)
From BesFS Require Export Store.Syncing Journal.History.

Section Settling.
Context `{!Laws platform} {losses : Losses} (known : Commits) (made : Prop).
Notation wp := (wp_if orderly).
Notation in_order := (λ s t, order_of known made s t).
Notation progressed s t :=
  (λ _ s' t', order_of known made s' t' ∧ Progress (s_syncing s) t (s_syncing s') t').

Lemma anchor_swap segments held doomed root anchored wanted answer t :
  let t' := Asked (SwapAnchor anchored wanted) answer :: t in
  wanted ≠ anchored → Present held t →
  Anchor known made segments held doomed root anchored wanted t →
  Anchor known made segments held doomed root anchored wanted t' ∧
  (from_option answer_flag false answer = true →
    Anchor known made segments held doomed root wanted wanted t').
Proof.
  intros t' Hnew U [[? Hheld Hspent Hoffered] Hwanted Hunspent _ Hknown].
  specialize (Hunspent Hnew). destruct Hwanted as [[Hroot Hrooted]|]; [|tauto].
  pose proof Hrooted as (table & lives & ? & Hsub & _).
  assert (Hholds := λ value, may_hold_swap anchored wanted answer t value
    (not_eq_sym Hnew) Hunspent).
  assert (AnchorHistory known t').
  { split; [by split|..].
    - intros value r [->|[_ ?]]%Hholds ?.
      + exists table, lives. split; [congruence|]. apply present_idle; [done|].
        intros ??. by apply U, Hsub.
      + destruct (Hheld value r) as (? & ? & ? & ?); [done..|]. eexists _, _.
        split; [done|by apply present_idle].
    - intros value. unfold t'. rewrite spent_cons, offered_cons.
      intros [(? & ? & [= <-])|?%Hspent]; tauto.
    - intros value [(? & ? & [= _ <-])|?]%offered_cons; eauto. }
  split; [|intros Hflag]; (split; [done|eauto 6|..]); try done.
  - intros _ [(? & ? & ?)|]%spent_cons; [congruence|done].
  - unfold t'. rewrite offered_cons. tauto.
  - intros _. right. intros value [|[Hnot _]]%Hholds; [done|].
    destruct answer; [|done]. cbn in *. by rewrite Hflag in Hnot.
  - right. apply offered_cons. eauto.
Qed.

(** Only the anchor's one possible value can still be opened, and it needs nothing doomed. *)
Lemma order_remove s t segment answer :
  in_order s t → s_wanted s = s_anchored s → is_Some (s_doomed s !! segment) →
  in_order s (Asked (Remove segment) answer :: t).
Proof.
  intros [[U Hdoomed ?] ???? [[? ? ? ?] Hwanted ? Hsole ?]] Hsettled Hsegment.
  assert (Hsome : s_doomed s ≠ ∅) by (intros E; rewrite E in Hsegment; by destruct Hsegment).
  destruct (Hsole Hsettled) as [|Honly]; [done|]. destruct (Hdoomed _ Hsegment) as [? Hout].
  assert (U' : Present (guarded (s_segments s) (s_lives s) (s_leaving s))
    (Asked (Remove segment) answer :: t)).
  { intros other Hin. destruct (U _ Hin). split; [by right|].
    by intros [[? [= <-]]|?]%removed_cons. }
  split; [split; [done|..]|done|done|by apply syncs_idle|done|].
  - intros ? [??]%Hdoomed. split; [by right|done].
  - intros other [[? [= <-]]|?]%removed_cons; right; auto.
  - split; [split|done|..]; rewrite ?spent_idle, ?offered_idle by done; try done.
    + intros value root ->%held_idle%Honly ?; [|done].
      destruct Hwanted as [(? & table & lives & ? & Hsub & _)|]; [|tauto]. exists table, lives.
      split; [congruence|]. intros ??. by apply U', Hsub.
    + intros value. rewrite spent_idle, offered_idle by done. auto.
    + intros value. rewrite offered_idle by done. auto.
    + intros _. right. intros value ?%held_idle; auto.
Qed.

Lemma order_forget s t segment :
  in_order s t → in_order (set_s_doomed (delete segment (s_doomed s)) s) t.
Proof.
  intros [[? Hdoomed ?] ???? [? Hwanted ? Hsole ?]]. fields.
  assert (s_doomed s = ∅ → delete segment (s_doomed s) = ∅) by (intros ->; apply delete_empty).
  split; [split; [done..| |done]|done..|split; [done|tauto|done|tauto|done]].
  intros other [_ ?]%lookup_delete_is_Some. auto.
Qed.

Lemma settle_in_order s t :
  in_order s t →
  wp settle (λ _ s' t', in_order s' t' ∧ s_halt s' = RUNNING ∧ saves (s_syncing s) t t')
    (progressed s t) s t.
Proof.
  intros O. pose proof (no_progress (s_syncing s) t).
  wp_enter. wp_step. wp_enter. do 4 (wp_step; try solve [by wp_go]). wp_step.
  eapply wp_mono; [apply wp_and;
    [by apply (sync_segments_in_order known made)|apply sync_segments_routine, routine_none]|..].
  { intros ??? [[] ?]. split; [done|by left]. }
  generalize (s_syncing s). intros syncing. clear dependent s.
  intros _ s t' [(O & ? & Hsaves) _]. apply (wp_saves _ _ _ _ _ _ _ Hsaves).
  apply (wp_mono _ _ (λ _ s' t', in_order s' t' ∧ s_halt s' = RUNNING) _ (λ _, in_order));
    [|unfold Progress; tauto..].
  repeat lazymatch goal with |- wp_if _ (if _ then _ else _) _ _ _ _ => fail | _ => wp_step end.
  apply (wp_mono _ _ (λ _ s' t', in_order s' t' ∧ s_halt s' = RUNNING ∧
    s_wanted s' = s_anchored s') _ (λ _, in_order));
    [|done|].
  { wp_go; [..|done]; fields; destruct O as [S ???? A]; split_and?; try done.
    all: split; [by apply segments_idle|done|done|apply syncs_idle;
      eauto using (syncs_halted _ _ OVERTAKEN)|done|].
    all: eapply anchor_swap in A; [apply A|done|apply S]; done. }
  intros _ s1 t1 ?. wp_go.
  apply (wp_loop _ (λ seen _ s' t',
    (in_order s' t' ∧ s_halt s' = RUNNING ∧ s_wanted s' = s_anchored s') ∧
    ∀ segment, segment ∉ seen → s_doomed s' !! segment = s_doomed s1 !! segment));
    [done| |intros [] ?? [? _]; wp_go; tauto].
  intros seen segment rest [] s2 t2 [Hsegment Hnew]%sorted_keys_split [(O2 & ? & Hsettled) Hsame].
  rewrite <-Hsame in Hsegment by done.
  pose proof (λ answer, order_remove _ _ _ answer O2 Hsettled Hsegment).
  wp_go; auto; fields; (split; [split; [|done]; auto; by apply order_forget|]).
  all: intros other [? [? _]%not_elem_of_cons]%not_elem_of_app; rewrite ?lookup_delete_ne by done;
    auto.
Qed.

Lemma settle_appends_nothing start :
  keeps orderly (λ _ t, ∀ segment position,
    is_Some (owed t segment position) → is_Some (owed start segment position)) settle.
Proof.
  repeat lazymatch goal with
  | |- keeps _ _ (ask (Sync _)) => intros s t H; wp_go; intros ??; rewrite owed_sync, fmap_is_Some;
      apply H
  | |- keeps _ _ (ask _) => intros s t H; wp_go; exact H
  | _ => keeps_step || keeps_enter
  end.
Qed.

Lemma take_over_in_order epoch listed drop_strays s t :
  in_order s t → made → intended s t (Call_take_over epoch listed drop_strays) →
  wp (take_over epoch listed drop_strays) (progressed s t) (progressed s t) s t.
Proof.
  intros O Hmade [Hnew Hlisted]. pose proof (no_progress (s_syncing s) t).
  wp_enter. wp_step. wp_enter. wp_go; [done..|].
  set (s1 := set_s_epoch _ _).
  pose (spare segment :=
    Drawn segment ∈ t ∧ s_lives s !! segment = None ∧ s_leaving s !! segment = None).
  apply (wp_loop _ (λ _ _ s' t', t' = t ∧ ∃ doomed, s' = set_s_doomed doomed s1 ∧
    ∀ segment, is_Some (doomed !! segment) → spare segment)).
  { split; [done|]. exists (s_doomed s). split; [done|]. intros segment [? Hout]%O.
    unfold spare, guarded, needs in *. rewrite !eq_None_not_Some. tauto. }
  { intros seen segment rest [] ?? E (-> & doomed & -> & ?).
    assert (Drawn segment ∈ t) by (apply Hlisted; rewrite E; apply elem_of_app; right; left).
    unfold s1. wp_go; try (wp_call is_own_segment_total; [done|]; intros own _; wp_go).
    all: split; [done|]; eexists; (split; [exact eq_refl|]); try done.
    all: intros other [<-|?]%lookup_insert_is_Some'; [by split|auto]. }
  intros [] ?? (-> & listed' & -> & Hdrawn). unfold s1. wp_go. fold s1.
  apply (wp_loop _ (λ seen _ s' t', t' = t ∧ ∃ doomed, s' = set_s_doomed doomed s1 ∧
    ∀ segment, is_Some (doomed !! segment) →
      spare segment ∧ ∀ number, number ∈ seen → s_segments s !! number ≠ Some segment)).
  { split; [done|]. exists listed'. split; [done|]. split; [auto|by intros ? ?%elem_of_nil]. }
  { intros seen number rest [] ?? [[segment Hsegment] _]%sorted_keys_split
      (-> & doomed & -> & Hdoomed).
    unfold s1. wp_go; (split; [done|]); eexists; (split; [exact eq_refl|]); intros other Hother.
    all: try apply lookup_delete_is_Some in Hother as [? Hother].
    all: destruct (Hdoomed _ Hother); destruct Hother; (split; [done|]).
    all: intros ? [?| ->%elem_of_list_singleton]%elem_of_app; [auto|congruence]. }
  intros [] ?? (-> & doomed & -> & Hdoomed). wp_go.
  wp_apply settle_in_order; [|done|intros ??? (? & _ & ?); wp_go; by split; [|right]].
  unfold s1. fields.
  destruct O as [[???] ???? [Hhistory Hwanted _ _ Hknown]].
  assert (anchored_root (encode_anchor epoch (s_root s)) = Some (s_root s))
    by by apply anchor_codec.
  split; [split; [done| |done]|done..|split; [done|tauto|..|done]].
  - intros segment [(? & Elives & Eleaving) Hout]%Hdoomed. split; [done|].
    intros [[[number ?]|[]]|[]]; [|congruence..]. eapply Hout; [|done].
    by apply elem_of_sorted_keys.
  - intros _ [|]%Hhistory; congruence || done.
  - intros E. rewrite <-E in Hknown. destruct Hknown; congruence || done.
Qed.
End Settling.
