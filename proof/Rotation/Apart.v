(** Once the tail has left the earlier segments, nothing more is sealed in them. Once the table
    has none of them, none is read. *)
From BesFS Require Export Rotation.Untouched Store.Everywhere Logic.Phases Data.Growth.

Section Apart.
Context {platform : Platform} (past start : Trace) (old : gmap Z bytes) (Hstart : past ⊆ start).
Notation new segment := (Drawn segment ∉ past).

(** [old] has the earlier segments that may still be read. *)
Definition Table (segments : gmap Z bytes) : Prop :=
  ∀ number segment, segments !! number = Some segment → old !! number = Some segment ∨ new segment.

Definition permitted (event : Event) : Prop :=
  match event with Asked (Read _ _ _) _ => old = ∅ → spares past event | _ => spares past event end.

Definition Permitted (t : Trace) : Prop := ∃ events, t = events ++ start ∧ Forall permitted events.

Record Apart segments (tail : Tail) t : Prop := {
  apart_events : Permitted t;
  apart_table : Table segments;
  apart_tail : tail_number tail ≠ 0 → new (tail_segment tail);
}.
Notation apart := (λ s t, Apart (s_segments s) (s_tail s) t).
Notation kept action := (keeps sound apart action).

Lemma permitted_cons event t : Permitted t → permitted event → Permitted (event :: t).
Proof. intros (events & -> & ?) ?. exists (event :: events). auto. Qed.

Lemma apart_cons segments tail event t :
  Apart segments tail t → permitted event → Apart segments tail (event :: t).
Proof. intros [] ?. split; auto using permitted_cons. Qed.

Lemma set_tail_apart tail :
  (tail_number tail ≠ 0 → new (tail_segment tail)) → kept (modify (set_s_tail tail)).
Proof. intros ? s t []. wp_go. by split. Qed.

Lemma forget_apart number segments :
  Table segments → kept (modify (set_s_segments (delete number segments))).
Proof.
  intros ? s t []. wp_go. fields. split; [done| |done]. intros ?? [_ ?]%lookup_delete_Some. auto.
Qed.

Lemma table_apart {A} (rest : gmap Z bytes → M A) :
  (∀ segments, Table segments → kept (rest segments)) → kept (bind (gets s_segments) rest).
Proof. intros Hrest s t Hapart. do 2 wp_step. apply Hrest; apply Hapart. Qed.

Lemma must_apart {A B} (found : option A) (rest : A → M B) :
  (∀ value, found = Some value → kept (rest value)) → kept (bind (must found) rest).
Proof. intros Hrest s t ?. do 2 wp_step; try done. by apply Hrest. Qed.

Lemma table_new segments number segment :
  Table segments → segments !! number = Some segment → old = ∅ → new segment.
Proof.
  intros Htable Hin Hnone. destruct (Htable _ _ Hin) as [Hold|]; [|done].
  by rewrite Hnone, lookup_empty in Hold.
Qed.

Lemma take_tail_apart size s t :
  apart s t →
  wp (take_tail size) (λ tail s' t', apart s' t' ∧ new (tail_segment tail)) (λ _, apart) s t.
Proof using Hstart.
  intros Hapart. wp_enter. wp_go. { destruct Hapart. by split; [split|auto]. }
  apply (wp_kept _ apart); [|exact Hapart|done|clear Hapart; intros _ s1 t1 Hapart; wp_go].
  { intros ?? []. wp_enter. wp_go; split; auto using permitted_cons; by apply permitted_cons. }
  apply (wp_search _ (λ _ _ s' t', s' = s1 ∧ t' = t1)); [done| |intros [] ? ? [-> ->]; by wp_go].
  intros _ number _ [] ? ? _ [-> ->]. wp_go; [|done]. fields. destruct Hapart as [Hevents ? ?].
  assert (new segment).
  { intros ?%Hstart. eapply sound_drawn; [done|]. destruct Hevents as (? & -> & _).
    by apply extends_app. }
  split; [split; [by apply permitted_cons| |done]|done].
  intros ?? [[_ <-]|[_ ?]]%lookup_insert_Some; auto.
Qed.

Lemma tail_apart {A} size (rest : Tail → M A) :
  (∀ tail, new (tail_segment tail) → kept (rest tail)) → kept (bind (take_tail size) rest).
Proof using Hstart.
  intros Hrest s t ?. wp_step. wp_apply take_tail_apart; [done..|]. intros ??? []. by apply Hrest.
Qed.

Ltac one_event := intros ? ? ?; wp_go; apply apart_cons; [assumption|];
  first [exact I|assumption|unfold permitted, spares; eapply table_new; eassumption].

Ltac inline := repeat lazymatch goal with
  | |- keeps _ _ (bind (take_tail _) _) => apply tail_apart; intros ? ?
  | |- keeps _ _ (bind (gets s_segments) _) => apply table_apart; intros ? ?
  | |- keeps _ _ (bind (must _) _) => apply must_apart; intros ? ?
  | |- keeps _ _ (modify (set_s_tail _)) => by apply set_tail_apart
  | |- keeps _ _ (modify (set_s_segments _)) => by apply forget_apart
  | |- keeps _ _ (ask _) => one_event
  | |- keeps _ _ (note _) => one_event
  | _ => keeps_step || keeps_enter
  end.

Lemma seal_each_apart segment offset pages : new segment → kept (seal_each segment offset pages).
Proof. intros ?. revert offset. induction pages; intros; cbn [seal_each]; inline. Qed.

Lemma unseal_each_apart segment offset pages : kept (unseal_each segment offset pages).
Proof. revert offset. induction pages; intros; cbn [unseal_each]; inline. Qed.
Hint Resolve seal_each_apart unseal_each_apart : keeps.

Lemma touches_apart :
  Touches sound (λ storage, Apart (storage_segments storage) (storage_tail storage)).
Proof using Hstart. split; intros; cbn [storage_segments storage_tail]; inline. Qed.

Lemma store_apart runs : kept (store runs).
Proof using Hstart. exact (store_kept _ _ touches_apart runs). Qed.
Lemma flush_apart : kept flush.
Proof using Hstart. exact (flush_kept _ _ touches_apart). Qed.
Lemma fetch_chunk_apart node chunk strict : kept (fetch_chunk node chunk strict).
Proof. inline. Qed.
Lemma settle_apart : kept settle.
Proof. inline. Qed.
Hint Resolve flush_apart settle_apart : keeps.

Lemma write_commit_apart whole header version now : kept (write_commit whole header version now).
Proof using Hstart. inline. Qed.
Hint Resolve write_commit_apart : keeps.

Lemma call_apart call : is_start call = false → kept (perform call).
Proof using Hstart.
  destruct (commits call) eqn:Hcommits; [|intros _; exact (call_kept _ _ touches_apart _ Hcommits)].
  destruct call; try discriminate; intros _; unfold perform; inline.
Qed.

(** Opening a checkpoint reads only where the checkpoint lies. *)
Lemma open_permitted anchor root :
  anchored_root anchor = Some root → root_depth root = 1 → new (place_segment (root_record root)) →
  keeps sound (λ _, Permitted) (open_volume anchor).
Proof.
  intros Hroot Hdepth ?.
  assert (∀ kind first size,
    keeps sound (λ _, Permitted) (read_message (root_record root) kind first size)).
  { intros. repeat lazymatch goal with
    | |- keeps _ _ (ask _) => intros ? ? ?; wp_go; apply permitted_cons; by cbn
    | |- keeps _ _ (note _) => intros ? ? ?; wp_go; by apply permitted_cons
    | _ => keeps_step || keeps_enter
    end. }
  assert (keeps sound (λ _, Permitted) (load root)).
  { keeps_enter. rewrite Hdepth. change (range 0 1) with [0]. cbn [loop]. unfold read_record.
    repeat keeps_step. }
  intros s t Hpermitted. wp_enter. rewrite Hroot. do 6 wp_step.
  apply (wp_kept _ (λ _, Permitted)); [|done..]. unfold require_sealed. repeat keeps_step.
Qed.
End Apart.

Lemma permitted_spared past start t : Permitted past start ∅ t → spared past start t.
Proof.
  intros (events & ? & Hevents). exists events. split; [done|]. apply (Forall_impl _ _ _ Hevents).
  intros [| | |[]|]; cbn; auto.
Qed.

(** Until a checkpoint, the table of segments only grows. *)
Section Growing.
Context {platform : Platform} (old : gmap Z bytes).
Notation grows action := (keeps sound (λ s _, old ⊆ s_segments s) action).

Ltac untouched := eapply keeps_framed; [typeclasses eauto|]; intros ? ? ? ? _ ?; fields; assumption.

Lemma take_tail_grows size : grows (take_tail size).
Proof.
  keeps_enter.
  repeat first [simple apply keeps_search; intros number ?; shelve|keeps_step|untouched].
  Unshelve. intros s t ?. wp_go; [|done]. etrans; [done|by apply insert_subseteq].
Qed.
Hint Resolve take_tail_grows : keeps.

Lemma store_grows runs : grows (store runs).
Proof. repeat first [keeps_step|untouched|keeps_enter]. Qed.
Hint Resolve store_grows : keeps.

Lemma flush_grows : grows flush.
Proof. keeps_go. Qed.
End Growing.
