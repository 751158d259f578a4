(** Once the tails have left the earlier segments, nothing more is sealed in them. Once the table
    has none of them, no page is read from them. *)
From BesFS Require Export Store.Everywhere Logic.Phases Data.Growth Rotation.Untouched.

Section Apart.
Context {platform : Platform} (past start : Trace) (old : gmap Z bytes).
Notation new segment := (Drawn segment ∉ past).

(** [old] has the earlier segments that are still in use. Reads count only if they are [watched]. *)
Context (watched : Prop).

Definition Table (segments : gmap Z bytes) : Prop :=
  old ⊆ segments ∧
  ∀ number segment, segments !! number = Some segment → old !! number = None → new segment.

Definition Elsewhere (tail : Tail) : Prop :=
  tail_number tail ≠ 0 → old !! tail_number tail = None ∧ new (tail_segment tail).

Definition permitted (event : Event) : Prop :=
  match event with Asked (Read _ _ _) _ => watched → spares past event | _ => spares past event end.

Definition Permitted (t : Trace) : Prop := ∃ events, t = events ++ start ∧ Forall permitted events.

Record Apart segments (tail other : Tail) t : Prop := {
  apart_past : past ⊆ start;
  apart_watched : watched → old = ∅;
  apart_events : Permitted t;
  apart_table : Table segments;
  apart_tail : Elsewhere tail;
  apart_other : Elsewhere other;
}.
Notation apart := (λ s t, Apart (s_segments s) (s_tail s) (s_other_tail s) t).
Notation kept action := (keeps sound apart action).

Lemma permitted_cons event t : Permitted t → permitted event → Permitted (event :: t).
Proof. intros (events & -> & ?) ?. exists (event :: events). auto. Qed.

Lemma apart_cons segments tail other event t :
  Apart segments tail other t → permitted event → Apart segments tail other (event :: t).
Proof. intros [] ?. split; auto using permitted_cons. Qed.

Lemma set_tail_apart tail : Elsewhere tail → kept (modify (set_s_tail tail)).
Proof. intros ? s t []. wp_go. split; assumption. Qed.

Lemma set_other_apart tail : Elsewhere tail → kept (modify (set_s_other_tail tail)).
Proof. intros ? s t []. wp_go. split; assumption. Qed.

Lemma switch_tails_apart : kept switch_tails.
Proof. intros s t []. wp_enter. wp_go. split; assumption. Qed.

Lemma forget_apart number segments :
  watched → Table segments → kept (modify (set_s_segments (delete number segments))).
Proof.
  intros ? [_ ?] s t [? Hnone]. wp_go. fields. split; try assumption.
  split; [rewrite Hnone by assumption; apply map_empty_subseteq|].
  intros ?? [_ ?]%lookup_delete_Some. eauto.
Qed.

Definition Readable (segments : gmap Z bytes) : Prop :=
  ∀ number segment, segments !! number = Some segment → watched → new segment.

Lemma apart_readable segments tail other t : Apart segments tail other t → Readable segments.
Proof. intros [_ Hnone _ [_ Hnew] _ _] number segment ? E%Hnone. by eapply Hnew; [|rewrite E]. Qed.

Lemma table_apart {A} (rest : gmap Z bytes → M A) :
  (∀ segments, Table segments → Readable segments → kept (rest segments)) →
  kept (bind (gets s_segments) rest).
Proof.
  intros Hrest s t Hapart. wp_step. wp_step.
  apply Hrest; [apply Hapart|by eapply apart_readable|exact Hapart].
Qed.

Lemma must_apart {A B} (found : option A) (rest : A → M B) :
  (∀ value, found = Some value → kept (rest value)) → kept (bind (must found) rest).
Proof. intros Hrest s t ?. wp_step. wp_step. by apply Hrest. Qed.

Lemma take_tail_apart size s t :
  apart s t →
  wp (take_tail size)
    (λ tail s' t', apart s' t' ∧ old !! tail_number tail = None ∧ new (tail_segment tail))
    (λ _, apart) s t.
Proof.
  intros Hapart. wp_enter. wp_go. { destruct Hapart. split; [by split|auto]. }
  apply (wp_kept _ apart); [|exact Hapart|done|clear Hapart; intros _ s1 t1 Hapart; wp_go].
  { intros ?? []. wp_enter. wp_go; split; try assumption; by try apply permitted_cons. }
  apply (wp_search _ (λ _ _ s' t', s' = s1 ∧ t' = t1)); [done| |intros [] ? ? [-> ->]; by wp_go].
  intros _ number _ [] ? ? _ [-> ->]. wp_go; [|done]. fields.
  destruct Hapart as [Hstart ? Hevents [Hold ?] ? ?].
  assert (new segment).
  { intros ?%Hstart. eapply sound_drawn; [done|]. destruct Hevents as (? & -> & _).
    by apply extends_app. }
  split; [split; try assumption; [by apply permitted_cons|]|by split; [eapply lookup_weaken_None|]].
  split; [etrans; [exact Hold|by apply insert_subseteq]|].
  intros ?? [[_ <-]|[_ ?]]%lookup_insert_Some; eauto.
Qed.

Lemma tail_apart {A} size (rest : Tail → M A) :
  (∀ tail, old !! tail_number tail = None → new (tail_segment tail) → kept (rest tail)) →
  kept (bind (take_tail size) rest).
Proof.
  intros Hrest s t ?. wp_step. wp_apply take_tail_apart; [done..|]. intros ??? (? & ? & ?).
  by apply Hrest.
Qed.
End Apart.

Ltac one_event :=
  intros ? ? ?; wp_go; apply apart_cons; [assumption|];
  first [exact I|assumption|match goal with H : Readable _ _ _ |- _ => refine (H _ _ _);
  eassumption end].

(** Goes through an action and all that it calls. *)
Ltac inline := repeat lazymatch goal with
  | |- keeps _ _ (bind (take_tail _) _) => apply tail_apart; intros ? ? ?
  | |- keeps _ _ (bind (gets s_segments) _) => apply table_apart; intros ? ? ?
  | |- keeps _ _ (bind (must _) _) => apply must_apart; intros ? ?
  | |- keeps _ _ switch_tails => apply switch_tails_apart
  | |- keeps _ _ (modify (set_s_tail _)) => by apply set_tail_apart
  | |- keeps _ _ (modify (set_s_other_tail _)) => by apply set_other_apart
  | |- keeps _ _ (modify (set_s_segments _)) => by apply forget_apart
  | |- keeps _ _ (ask _) => one_event
  | |- keeps _ _ (note _) => one_event
  | _ => keeps_step || keeps_enter
  end.

Notation apart past start old watched :=
  (λ s t, Apart past start old watched (s_segments s) (s_tail s) (s_other_tail s) t).

Section Pages.
Context {platform : Platform} (past start : Trace) (old : gmap Z bytes) (watched : Prop).
Notation kept action := (keeps sound (apart past start old watched) action).

Lemma seal_each_apart segment offset pages :
  Drawn segment ∉ past → kept (seal_each segment offset pages).
Proof. intros ?. revert offset. induction pages; intros; cbn [seal_each]; inline. Qed.

Lemma unseal_each_apart segment offset pages : kept (unseal_each segment offset pages).
Proof. revert offset. induction pages; intros; cbn [unseal_each]; inline. Qed.
Hint Resolve seal_each_apart unseal_each_apart : keeps.

Lemma append_batch_apart texts size : kept (append_batch texts size).
Proof. inline. Qed.

Lemma append_blocks_apart texts : kept (append_blocks texts).
Proof. inline. Qed.

Lemma try_fetch_apart first last : kept (try_fetch first last).
Proof. inline. Qed.

Lemma settle_apart : kept settle.
Proof. inline. Qed.

Lemma read_message_apart link kind both :
  (watched → Drawn (link_segment link) ∉ past) → kept (read_message link kind both).
Proof. intros. inline. Qed.

Definition stored_apart (storage : Storage) : Trace → Prop :=
  Apart past start old watched (storage_segments storage) (storage_tail storage)
    (storage_other_tail storage).

Lemma store_apart runs : kept (store runs).
Proof. exact (store_shaped _ (kept_shaped sound stored_apart) append_batch_apart runs). Qed.

Lemma flush_apart : kept flush.
Proof. exact (flush_shaped _ (kept_shaped sound stored_apart) append_batch_apart). Qed.

Lemma file_call_apart call : is_file_call call = true → kept (paged_perform call).
Proof.
  intros Hfile. destruct (is_memory_call call) eqn:Hmemory.
  { destruct call; try discriminate Hmemory; cbv beta iota delta [paged_perform]; inline. }
  apply (file_call_shaped _ (kept_shaped sound stored_apart));
    [|exact try_fetch_apart|intros|exact append_batch_apart|assumption..];
    lazymatch goal with |- keeps _ _ ?action => change (kept action) end; inline.
Qed.

Lemma touches_apart : ¬ watched → Touches sound stored_apart.
Proof.
  intros Hunwatched.
  split; intros; lazymatch goal with |- keeps _ _ ?action => change (kept action) end;
    first [apply append_batch_apart|apply append_blocks_apart|apply try_fetch_apart
      |by apply read_message_apart|inline].
Qed.

(** Opening a checkpoint reads only where the checkpoint lies. *)
Lemma open_permitted anchor root :
  anchored_root anchor = Some root → root_depth root = 1 →
  Drawn (place_segment (root_record root)) ∉ past →
  keeps sound (λ _, Permitted past start watched) (open_volume anchor).
Proof.
  intros Hroot Hdepth ?.
  assert (∀ kind first size,
    keeps sound (λ _, Permitted past start watched)
    (read_framed (root_record root) kind first size)).
  { intros. repeat lazymatch goal with
    | |- keeps _ _ (ask _) => intros ? ? ?; wp_go; apply permitted_cons; by cbn
    | |- keeps _ _ (note _) => intros ? ? ?; wp_go; by apply permitted_cons
    | _ => keeps_step || keeps_enter
    end. }
  assert (keeps sound (λ _, Permitted past start watched) (read_records root)).
  { keeps_enter. rewrite Hdepth. change (range 0 1) with [0]. cbn [loop]. unfold read_record.
    repeat keeps_step. }
  intros s t Hpermitted. wp_enter. rewrite Hroot. wp_until ltac:(fun action =>
    lazymatch action with require_sealed _ => idtac end).
  apply (wp_kept _ (λ _, Permitted past start watched)); [|done..]. unfold require_sealed, load.
  repeat keeps_step.
Qed.
End Pages.

#[global] Hint Resolve seal_each_apart unseal_each_apart append_blocks_apart try_fetch_apart
  settle_apart store_apart flush_apart : keeps.

Lemma permitted_spared past start t : Permitted past start True t → spared past start t.
Proof.
  intros (events & ? & Hevents). exists events. split; [done|]. apply (Forall_impl _ _ _ Hevents).
  intros [| | |[]|]; cbn; auto.
Qed.
