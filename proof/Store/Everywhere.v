(** An invariant about the store that seven functions keep is kept by every file call, and by
    cleaning, since nothing else there touches the store. *)
From BesFS Require Export Logic.Tactics Model.Runs.

Record Storage := mkStorage {
  storage_segments : gmap Z bytes;
  storage_tail : Tail;
  storage_unsynced : gmap bytes bool;
  storage_doomed : gmap bytes bool;
  storage_root : Root;
  storage_anchored : bytes;
  storage_wanted : bytes;
  storage_halt : Z;
  storage_regions : gmap Z Z;
}.
Notation storage s := (mkStorage (s_segments s) (s_tail s) (s_unsynced s) (s_doomed s) (s_root s)
  (s_anchored s) (s_wanted s) (s_halt s) (s_regions s)).

(** The calls that write a commit or move the anchor. *)
Definition commits (call : Call) : bool :=
  match call with
  | Call_commit _ | Call_checkpoint _ _ | Call_take_over _ _ _ => true
  | _ => is_start call
  end.

Section Everywhere.
Context {platform : Platform} (G : Assumption) (J : Storage → Trace → Prop).
Notation kept action := (keeps G (λ s t, J (storage s) t) action).

Record Touches : Prop := {
  touch_append texts size : kept (append_batch texts size);
  touch_end : kept end_segment;
  touch_overtaken : kept require_not_overtaken;
  touch_fetch first last : kept (try_fetch first last);
  touch_alarm subject segment : kept (raise_alarm subject segment);
  touch_map length : kept (fs_mmap length);
  touch_unmap address : kept (fs_unmmap address);
}.
Context (touches : Touches).
Let append_kept := touch_append touches.
Let end_kept := touch_end touches.
Let overtaken_kept := touch_overtaken touches.
Let fetch_kept := touch_fetch touches.
Let alarm_kept := touch_alarm touches.
Let map_kept := touch_map touches.
Let unmap_kept := touch_unmap touches.
Ltac inline := repeat (keeps_step || keeps_enter).

Lemma store_kept runs : kept (store runs).
Proof using touches. inline. Qed.
#[local] Hint Resolve store_kept : keeps.

Lemma flush_kept : kept flush.
Proof using touches. inline. Qed.

Lemma read_bytes_kept node offset size : kept (read_bytes node offset size).
Proof using touches. inline. Qed.
#[local] Hint Resolve flush_kept read_bytes_kept : keeps.

Lemma write_bytes_kept node offset data now : kept (write_bytes node offset data now).
Proof using touches. inline. Qed.

Lemma resize_file_kept node size now : kept (resize_file node size now).
Proof using touches. inline. Qed.
#[local] Hint Resolve write_bytes_kept resize_file_kept : keeps.

Lemma call_kept call : commits call = false → kept (perform call).
Proof using touches.
  destruct call; try discriminate; intros _; cbv beta iota delta [perform]; inline.
Qed.
End Everywhere.
