(** Few functions touch the store, halt the volume or raise more than a refusal. So a property
    of actions that sequencing keeps holds of a whole call once it holds of those few. *)
From BesFS Require Export Logic.Tactics Model.Runs Generated.PagedCalls.

Record Storage := mkStorage {
  storage_segments : gmap Z bytes;
  storage_tail : Tail;
  storage_other_tail : Tail;
  storage_unsynced : gmap bytes bool;
  storage_leaving : gmap bytes bool;
  storage_doomed : gmap bytes bool;
  storage_bookmarks : list Bookmark;
  storage_lives : gmap bytes Life;
  storage_root : Root;
  storage_anchored : bytes;
  storage_wanted : bytes;
  storage_halt : Z;
  storage_regions : gmap Z Z;
  storage_full : bool;
}.
Notation storage s := (mkStorage (s_segments s) (s_tail s) (s_other_tail s) (s_unsynced s)
  (s_leaving s) (s_doomed s) (s_bookmarks s) (s_lives s) (s_root s) (s_anchored s) (s_wanted s)
  (s_halt s) (s_regions s) (s_full s)).

(** The calls that write a commit, move the anchor or change the snapshots. *)
Definition commits (call : Call) : bool :=
  match call with
  | Call_commit _ | Call_checkpoint _ _ _ | Call_take_over _ _ _ | Call_begin_commit _
  | Call_settle | Call_add_bookmark _ _ | Call_remove_bookmark _ => true
  | _ => is_start call
  end.

Definition is_memory_call (call : Call) : bool :=
  match call with Call_fs_mmap _ | Call_fs_unmmap _ => true | _ => false end.

Definition is_plain (exception : Exception) : bool :=
  match exception with Refusal _ | Bug | Miss _ _ _ _ => true | _ => false end.

Record Shaped (P : ∀ A, M A → Prop) : Prop := {
  shaped_ret A (value : A) : P A (ret value);
  shaped_raise A exception : is_plain exception = true → P A (raise exception);
  shaped_gets A (field : State → A) : P A (gets field);
  shaped_modify change : (∀ s, storage (change s) = storage s) → P unit (modify change);
  shaped_bind A B (first : M A) (rest : A → M B) :
    P A first → (∀ value, P B (rest value)) → P B (bind first rest);
}.

Section Rules.
Context P (shaped : Shaped P).

Lemma shaped_must A (found : option A) : P A (must found).
Proof. destruct found; [apply (shaped_ret _ shaped)|by apply (shaped_raise _ shaped)]. Qed.

Lemma shaped_loop Y C items (carried : C) (body : Y → C → M C) :
  (∀ x c, P C (body x c)) → P C (loop items carried body).
Proof.
  intros ?. revert carried.
  induction items; intros; [apply (shaped_ret _ shaped)|by apply (shaped_bind _ shaped)].
Qed.

Lemma shaped_search Y C R items carried (body : Y → C → M (Jump C R)) :
  (∀ x c, P _ (body x c)) → P _ (search items carried body).
Proof.
  intros ?. revert carried. induction items; intros; [apply (shaped_ret _ shaped)|].
  apply (shaped_bind _ shaped); [done|]. intros []; [done|apply (shaped_ret _ shaped)..].
Qed.
End Rules.

Create HintDb shapes discriminated.
#[global] Hint Constants Opaque : shapes.

(** Goes through an action and all that it calls, but for what a hint or a hypothesis settles. *)
Ltac shape_step S :=
  lazymatch goal with |- ?P ?A ?action =>
    lazymatch action with
    | bind _ _ => simple apply (shaped_bind _ S); [|intro]
    | ret _ => simple apply (shaped_ret _ S)
    | raise Overflow => solve [auto with shapes nocore]
    | raise _ => simple apply (shaped_raise _ S); exact eq_refl
    | gets _ => simple apply (shaped_gets _ S)
    | must _ => simple apply (shaped_must _ S)
    | modify _ => simple apply (shaped_modify _ S); intro; exact eq_refl
    | loop _ _ _ => simple apply (shaped_loop _ S); intros ? ?
    | search _ _ _ => simple apply (shaped_search _ S); intros ? ?
    | let _ := _ in _ => cbv zeta
    | match ?x with _ => _ end => case x; intros
    | _ =>
        first
          [ solve [auto with shapes nocore]
          | let f := head_of action in
            let body := eval cbv beta delta [f] in action in change (P A body) ]
    end
  end.

Section Calls.
Context {platform : Platform} P (shaped : Shaped P).
Notation holds action := (P _ action).
Ltac shape := repeat shape_step shaped.

(** * What touches nothing. Functions with many callers are gone through once. *)

Lemma walk_shaped directory path follow slashed :
  holds (walk directory path follow slashed) ∧ holds (paged_walk directory path follow slashed).
Proof using shaped. split; shape. Qed.

Lemma core_entry_shaped path : holds (core_entry path) ∧ holds (paged_core_entry path).
Proof using shaped. split; shape. Qed.

Lemma cut_pages_shaped node first stop : holds (cut_pages node first stop).
Proof using shaped. shape. Qed.

Lemma collect_shaped node : holds (collect node).
Proof using shaped. pose proof cut_pages_shaped. shape. Qed.

#[local] Hint Extern 0 (P _ (walk _ _ _ _)) => exact (proj1 (walk_shaped _ _ _ _)) : shapes.
#[local] Hint Extern 0 (P _ (paged_walk _ _ _ _)) => exact (proj2 (walk_shaped _ _ _ _)) : shapes.
#[local] Hint Extern 0 (P _ (core_entry _)) => exact (proj1 (core_entry_shaped _)) : shapes.
#[local] Hint Extern 0 (P _ (paged_core_entry _)) => exact (proj2 (core_entry_shaped _)) : shapes.
#[local] Hint Resolve cut_pages_shaped collect_shaped : shapes.

(** * File calls *)

Context (Hroom : holds require_room).

Lemma add_node_shaped entry kind mode rdev target now :
  holds (add_node entry kind mode rdev target now).
Proof using shaped Hroom. shape. Qed.

Context (Hfetch : ∀ first last, holds (try_fetch first last)).
Context (Halarm : ∀ segment, holds (raise_alarm BAD_PAGE segment)).

Lemma read_piece_shaped node offset size : holds (read_piece node offset size).
Proof using shaped Hfetch Halarm. shape. Qed.

Context (Happend : ∀ texts size, holds (append_batch texts size)).

Lemma store_shaped runs : holds (store runs).
Proof using shaped Happend. shape. Qed.
#[local] Hint Resolve add_node_shaped read_piece_shaped store_shaped : shapes.

Lemma flush_shaped : holds flush.
Proof using shaped Happend. shape. Qed.
#[local] Hint Resolve flush_shaped : shapes.

Lemma write_bytes_shaped node offset data now : holds (write_bytes node offset data now).
Proof using All. shape. Qed.

Lemma paged_write_bytes_shaped node offset data now :
  holds (paged_write_bytes node offset data now).
Proof using All. shape. Qed.

Lemma resize_file_shaped node size now : holds (resize_file node size now).
Proof using All. shape. Qed.

Lemma paged_resize_file_shaped node size now : holds (paged_resize_file node size now).
Proof using All. shape. Qed.
#[local] Hint Resolve write_bytes_shaped paged_write_bytes_shaped resize_file_shaped
  paged_resize_file_shaped : shapes.

Lemma file_call_shaped call :
  is_file_call call = true → is_memory_call call = false →
  holds (perform call) ∧ holds (paged_perform call).
Proof using All.
  destruct call; try discriminate; intros _ _; cbv beta iota delta [perform paged_perform];
    split; shape.
Qed.
End Calls.

(** * The rows, and cleaning *)

Section Upkeep.
Context {platform : Platform} P (shaped : Shaped P).
Notation holds action := (P _ action).
Ltac shape := repeat shape_step shaped.
Context (Hoverflow : ∀ A, P A (raise Overflow)).

Lemma stage_shaped : holds stage.
Proof using All. shape. Qed.

Context (Hmessage : ∀ link kind both, holds (read_message link kind both)).

Lemma descend_shaped key depth : holds (descend key depth).
Proof using All. shape. Qed.
#[local] Hint Resolve stage_shaped descend_shaped : shapes.

Lemma scan_rows_shaped start stop leaves : holds (scan_rows start stop leaves).
Proof using All. shape. Qed.
#[local] Hint Resolve scan_rows_shaped : shapes.

Context (Hfetch : ∀ first last, holds (try_fetch first last)).
Context (Halarm : ∀ segment, holds (raise_alarm BAD_PAGE segment)).
Context (Happend : ∀ texts size, holds (append_batch texts size)).
Context (Hblocks : ∀ texts, holds (append_blocks texts)).
Context (Hend : holds end_segment) (Hswitch : holds switch_tails).
Context (Hovertaken : holds require_not_overtaken).

Lemma upkeep_shaped call :
  is_upkeep call = true → commits call = false →
  holds (perform call) ∧ holds (paged_perform call).
Proof using All.
  pose proof (store_shaped _ shaped Happend).
  assert (∀ rows size, holds (cut_into_blocks rows size)) by (intros; shape).
  assert (∀ twig rows made dropped, holds (regrow twig rows made dropped)) by (intros; shape).
  assert (∀ start buckets, holds (spill start buckets)) by (intros; shape).
  destruct call; try discriminate; intros _ _; cbv beta iota delta [perform paged_perform];
    split; shape.
Qed.
End Upkeep.
