(** The monitor swaps the anchor only by the rules of [Storage/Anchor/Protocol.v]. *)
From BesFS Require Export Anchor.Protocol Store.Everywhere Logic.Phases.

(** Only [settle] swaps, and only the calls that commit or begin change what is wanted. *)
Section Bystanders.
Context {platform : Platform} (G : Assumption) (J : bytes → bytes → Trace → Prop).
Context (Hordinary : ∀ anchored wanted event t,
  J anchored wanted t → ordinary event = true → J anchored wanted (event :: t)).
Notation kept action := (keeps G (λ s t, J (s_anchored s) (s_wanted s) t) action).

Ltac bystander := repeat lazymatch goal with
  | |- keeps _ _ (ask _) => intros ? ? ?; wp_go; by apply Hordinary
  | |- keeps _ _ (note _) => intros ? ? ?; wp_go; by apply Hordinary
  | |- keeps _ _ env_fresh_id => intros ? ? ?; wp_go; by apply Hordinary
  | _ => keeps_step || keeps_enter
  end.

Lemma seal_each_aside segment offset pages : kept (seal_each segment offset pages).
Proof. revert offset. induction pages; intros; cbn [seal_each]; bystander. Qed.

Lemma unseal_each_aside segment offset pages : kept (unseal_each segment offset pages).
Proof. revert offset. induction pages; intros; cbn [unseal_each]; bystander. Qed.
Hint Resolve seal_each_aside unseal_each_aside : keeps.

Lemma read_message_aside link kind both : kept (read_message link kind both).
Proof. bystander. Qed.
Lemma take_tail_aside size : kept (take_tail size).
Proof. bystander. Qed.
Hint Resolve read_message_aside take_tail_aside : keeps.

Lemma touches_aside : Touches G (λ storage, J (storage_anchored storage) (storage_wanted storage)).
Proof. split; intros; cbn [storage_anchored storage_wanted]; bystander. Qed.

Lemma call_aside call : commits call = false → kept (paged_perform call).
Proof. exact (paged_call_kept _ _ touches_aside call). Qed.
Lemma flush_aside : kept flush.
Proof. exact (flush_kept _ _ touches_aside). Qed.
Lemma choose_kept_aside strict : kept (choose_kept strict).
Proof. bystander. Qed.
Lemma frame_aside root offset text : kept (frame root offset text).
Proof. bystander. Qed.
Lemma append_at_aside tail sealed : kept (append_at tail sealed).
Proof. bystander. Qed.
Lemma sync_segments_aside : kept sync_segments.
Proof. bystander. Qed.
Lemma delete_aside segment : kept (env_delete segment).
Proof. bystander. Qed.
Lemma require_sealed_aside root : kept (require_sealed root).
Proof. bystander. Qed.
Lemma read_records_aside root : kept (read_records root).
Proof. bystander. Qed.
Lemma load_aside root : kept (load root).
Proof. bystander. Qed.
End Bystanders.

(** Proves that an action keeps [J], which ordinary events keep by [Hordinary]. *)
Ltac aside J Hordinary := solve [repeat lazymatch goal with
  | |- keeps _ _ flush => exact (flush_aside _ J Hordinary)
  | |- keeps _ _ (take_tail _) => exact (take_tail_aside _ J Hordinary _)
  | |- keeps _ _ (frame _ _ _) => exact (frame_aside _ J Hordinary _ _ _)
  | |- keeps _ _ (append_at _ _) => exact (append_at_aside _ J Hordinary _ _)
  | |- keeps _ _ sync_segments => exact (sync_segments_aside _ J Hordinary)
  | |- keeps _ _ (env_delete _) => exact (delete_aside _ J Hordinary _)
  | |- keeps _ _ (require_sealed _) => exact (require_sealed_aside _ J Hordinary _)
  | |- keeps _ _ (choose_kept _) => exact (choose_kept_aside _ J Hordinary _)
  | |- keeps _ _ (read_records _) => exact (read_records_aside _ J Hordinary _)
  | |- keeps _ _ (load _) => exact (load_aside _ J Hordinary _)
  | _ => keeps_step
  end].

Definition settles (call : Call) : bool :=
  match call with Call_settle => true | _ => is_commit call end.

(** A commit returns only with no swap in doubt. Unless it may be idle, it has swapped. *)
Definition Done (call : Call) (s : State) (t : Trace) : Prop :=
  (settles call = true → s_wanted s = s_anchored s) ∧
  (begins_writing call = true ∨ (∃ header strict now, call = Call_checkpoint header strict now) →
   is_writer t).

Section Following.
Context `{!Laws platform} (past : Trace) (opened : bytes).
Notation Follows := (Follows past opened).
Notation holds J := (λ s t, J (s_anchored s) (s_wanted s) t).
Notation follows s t := (Follows (s_anchored s) (s_wanted s) t).
Notation still_follows := (λ _ s t, follows s t).

(** The process follows the rules, and more is known of it. *)
Definition Also (more : bytes → bytes → Trace → Prop) anchored wanted t : Prop :=
  Follows anchored wanted t ∧ more anchored wanted t.

(** No swap is in doubt, and the process is the writer if [writes]. *)
Definition Settled (writes : Prop) := Also (λ anchored wanted t,
  wanted = anchored ∧ (writes → is_writer t)).
Notation settled writes := (λ _ s t, Settled writes (s_anchored s) (s_wanted s) t).

(** The value [new] is ready to be wanted. *)
Definition Ready (new : bytes) := Also (λ anchored wanted t,
  wanted = anchored ∧ backed t new ∧ ¬ offered t new).

(** A swap is due. *)
Definition Due := Also (λ anchored wanted _, wanted ≠ anchored).

Lemma settled_event writes anchored wanted event t :
  Settled writes anchored wanted t → ordinary event = true →
  Settled writes anchored wanted (event :: t).
Proof. intros (? & ? & ?) ?. split; [by constructor|by rewrite is_writer_ordinary]. Qed.

Lemma ready_event new anchored wanted event t :
  Ready new anchored wanted t → ordinary event = true → Ready new anchored wanted (event :: t).
Proof.
  intros (? & ? & ? & ?) ?. split; [by constructor|]. rewrite offered_ordinary by done.
  split_and!; [done|eapply backed_grow; [done|extends]|done].
Qed.

Lemma due_event anchored wanted event t :
  Due anchored wanted t → ordinary event = true → Due anchored wanted (event :: t).
Proof. intros [] ?. by split; [constructor|]. Qed.

Lemma want_due anchored wanted new t :
  Follows anchored wanted t → wanted = anchored ∨ (∀ value, ¬ offered (this_process t) value) →
  backed t new → ¬ offered t new → Due anchored new t.
Proof.
  intros Hfollows ???. split; [by eapply follows_want|]. intros ->.
  by eapply (unseen t anchored), steady_seen, follows_steady.
Qed.

Ltac weaken := let H := fresh in intros ? ? ? H; first [exact H|exact (proj1 H)].

(** Passes all that keeps [J], of which [H] speaks before and after, until an anchor is encoded. *)
Ltac pass J Hordinary H := repeat (cbv zeta;
  lazymatch goal with
  | |- wp (let! _ := encoded (encode_anchor _ _) in _) _ _ _ _ => fail
  | _ => apply (wp_pass _ (holds J))
  end;
  [aside J Hordinary|exact H|weaken|clear H; intros ? ? ? H]).

Ltac pass_all H := pass (Protocol.Follows past opened) (follows_event past opened) H.

Lemma settle_follows (writes : Prop) s t :
  follows s t → (writes → s_wanted s ≠ s_anchored s) → wp settle (settled writes) still_follows s t.
Proof.
  intros Hfollows Hwrites. wp_enter. wp_step. wp_enter. do 4 (wp_step; try solve [by wp_go]).
  wp_step. wp_call (sync_segments_aside _ _ (follows_event past opened)); [exact Hfollows|done|].
  clear Hfollows. intros _ Hfollows.
  repeat lazymatch goal with |- wp (if _ then _ else _) _ _ _ _ => fail | _ => wp_step end.
  apply (wp_mono _ _ (settled writes) _ still_follows); [|done|].
  - pose proof (λ answer, follows_swap _ _ _ _ answer _ Hfollows) as Hswap.
    wp_go; fields; [..|by apply (Hswap None)|by split; [|split; tauto]].
    all: specialize (Hswap (Some a) ltac:(done)); cbn [from_option] in Hswap.
    all: destruct (answer_flag a) eqn:Haccepted; try done.
    do 2 (split; [done|]). intros _. apply is_writer_cons; [done|]. left. cbn. by rewrite Haccepted.
  - intros _ s1 t1 Hsettled. pass (Settled writes) (settled_event writes) Hsettled. by wp_go.
Qed.

Lemma settle_due s t :
  holds Due s t → wp (let! _ := settle in ret tt) (settled True) still_follows s t.
Proof. intros []. wp_step. wp_apply (settle_follows True); [done..|]. intros. by wp_go. Qed.

(** The record is sealed under a new nonce, so no value offered before can name it. *)
Lemma frame_ready new root text s t :
  Settled False (s_anchored s) (s_wanted s) t → anchored_root new = Some root →
  wp (frame root (place_offset (root_record root)) text) (λ _, holds (Ready new)) still_follows s t.
Proof.
  intros (Hfollows & ? & _) Hroot. wp_enter. wp_go; [done|].
  split; [by do 2 (apply follows_event; [|done])|]. split_and!; [done|eexists root, _|].
  { split; [done|left]. }
  rewrite !offered_ordinary by done.
  intros (other & old & ? & ?)%(follows_steady Hfollows).
  replace other with root in * by congruence.
  eapply (sound_new_nonce _ _ _ _ _ old); [eassumption|by right].
Qed.

Lemma append_commit_follows whole strict header version now s t :
  follows s t →
  wp (append_commit whole strict header version now) (λ _, holds Due) still_follows s t.
Proof.
  intros H. wp_enter. pass_all H.
  wp_step. wp_apply (settle_follows False); [done..|]. clear dependent s0. intros _ s1 t1 H.
  pass (Settled False) (settled_event False) H. wp_go; [apply H|].
  lazymatch goal with _ : ?value ≠ [] |- _ => set (new := value) in * end.
  wp_apply (frame_ready new); [exact H|by apply anchor_codec|done|]. clear H. intros ? ? ? H.
  pass (Ready new) (ready_event new) H. do 2 wp_step. destruct H as (H & ? & ? & ?).
  eapply (want_due _ _ new) in H; [|by auto..]. pass Due due_event H. wp_go. exact H.
Qed.

Lemma write_commit_follows whole strict header version now s t :
  follows s t → wp (write_commit whole strict header version now) (settled True) still_follows s t.
Proof.
  intros H. wp_enter. wp_step. wp_apply append_commit_follows; [done..|].
  intros _. apply settle_due.
Qed.

Lemma take_over_follows epoch listed drop s t value :
  follows s t → backed t value → anchored_root value = Some (s_root s) →
  careful_use s t (Call_take_over epoch listed drop) →
  wp (take_over epoch listed drop) (settled True) still_follows s t.
Proof.
  intros H (root & text & ? & ?) ? []. same_lookups. wp_enter. wp_step. wp_skip; [done|].
  intros _ _.
  wp_until ltac:(fun action => lazymatch action with modify (set_s_epoch _) => idtac end); [done|].
  eapply (want_due _ _ (encode_anchor epoch (s_root s))) in H; [|by right| |done].
  - pass Due due_event H. by apply settle_due.
  - exists (s_root s), text. by rewrite anchor_codec.
Qed.

Notation followed call := (λ _ s t, follows s t ∧ Done call s t).

Lemma call_follows call value s t :
  follows s t → backed t value → anchored_root value = Some (s_root s) → is_start call = false →
  careful_use s t call → wp (paged_perform call) (followed call) still_follows s t.
Proof.
  intros H ????. unfold Done. destruct (commits call) eqn:Hcommits; cycle 1.
  { wp_apply (call_aside _ _ (follows_event past opened)); [done..|]. intros.
    split_and!; [done|by destruct call|by intros [|(? & ? & ? & ->)]; [destruct call|]]. }
  destruct call; try discriminate; cbv beta iota delta [paged_perform]; wp_step.
  - wp_skip; [done|]. intros ? _. wp_go. by split_and!; [| |intros [|(? & ? & ? & ?)]].
  - wp_enter. pass_all H. wp_go; [wp_apply append_commit_follows; [done..|]; intros ??? []; wp_go|].
    all: by split_and!; [| |intros [|(? & ? & ? & ?)]].
  - wp_enter. pass_all H. wp_go.
    wp_apply write_commit_follows; [done..|]. intros ??? (? & ? & ?). wp_go. auto.
  - wp_enter. pass_all H. wp_go.
    all: (wp_apply write_commit_follows || wp_apply (settle_follows False)); [done..|].
    all: intros ??? (? & ? & ?); wp_go; naive_solver.
  - wp_skip; [done|]. intros ? _. wp_go. by split_and!; [| |intros [|(? & ? & ? & ?)]].
  - wp_apply (settle_follows False); [done..|]. intros ??? (? & ? & _). wp_go.
    by split_and!; [| |intros [|(? & ? & ? & ?)]].
  - wp_apply take_over_follows; [done..|]. intros ??? (? & ? & ?). wp_go. auto.
Qed.

Definition given (call : Call) : option bytes :=
  match call with
  | Call_create_volume anchor _ _ | Call_open_volume anchor | Call_adopt_commit anchor _ _ _ _
  | Call_restore_bookmark anchor _ _ _ => Some anchor
  | _ => None
  end.

Lemma start_follows call s t :
  Follows opened opened t → given call = Some opened →
  wp (paged_perform call) (followed call) still_follows s t.
Proof.
  intros H Hgiven. destruct call; try discriminate; injection Hgiven as ->.
  all: cbv beta iota delta [paged_perform Done].
  all: wp_step; wp_enter; do 4 wp_step; pass_all H; wp_go.
  all: try (wp_apply write_commit_follows; [done..|]; intros ??? (? & ? & ?); wp_go); naive_solver.
Qed.
End Following.
