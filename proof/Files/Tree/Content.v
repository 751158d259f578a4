(** Reading, writing and resizing a file leave the tree and the handles in order. *)
From BesFS Require Export Tree.Steps.

Notation fails := (λ exception s' t',
  tree_of s' ∧ handles_of s' ∧ call_failure (s_segments s') t' exception).
Notation keeps_shape action s t := (wp action (λ _ s' _, shape_of s') fails s t).

Lemma refusal_failure `{Platform, Losses} segments t exception :
  is_refusal exception → call_failure segments t exception.
Proof. by destruct exception. Qed.

Lemma storage_call_failure `{Platform, Losses} segments t exception :
  storage_failure segments t exception → call_failure segments t exception.
Proof. destruct exception; cbn; auto. Qed.

(** Closes a goal that the invariants, already at hand, hold at the end of a call. *)
Ltac finish :=
  intros; fields;
  repeat match goal with H : _ ∧ _ |- _ => destruct H end; try subst;
  lazymatch goal with
  | |- wp_if _ _ _ _ _ _ => fail
  | _ => split_and?;
      solve [assumption|contradiction|exact I|congruence
            |by apply refusal_failure|by apply storage_call_failure]
  end.
Ltac run := go; try finish.

(** Uses a lemma for the next call. What follows the call is left to do. *)
Tactic Notation "use" uconstr(lemma) := wp_call lemma; try eassumption; try finish.

Lemma file_content contents nodes n value :
  Sized contents nodes → nodes !! n = Some value → node_kind value = FILE →
  ∃ content, contents !! n = Some content ∧ node_size value = len content.
Proof.
  intros S H Hk. specialize (S n). rewrite H in S. cbn in S. rewrite decide_True in S by done.
  destruct (contents !! n); [injection S; eauto|done].
Qed.

Section Content.
Context {platform : Platform} {losses : Losses} {data : DataContracts platform losses}.
Context (contents : Contents) (s : State) (t : Trace) (C : Consistent contents s t).
Context (n : Z) (value : Node) (Hvalue : s_nodes s !! n = Some value)
  (Hfile : node_kind value = FILE).

Lemma read_bytes_shape offset size :
  0 ≤ offset → size ≤ 0 ∨ offset + size ≤ node_size value →
  wp (read_bytes n offset size) (λ _ _ _, True) fails s t.
Proof using All.
  destruct C as [T H D S]. destruct (file_content _ _ _ _ S Hvalue Hfile) as (content & ? & ->).
  intros. use read_bytes_contract.
Qed.

Lemma write_bytes_shape offset text now :
  0 ≤ offset →
  wp (write_bytes n offset text now)
    (λ _ s' _, shape_of s' ∧ ∃ new, s_nodes s' !! n = Some new ∧
       (offset ≤ node_size value → offset + len text ≤ node_size new)) fails s t.
Proof using All.
  destruct C as [T H D S]. destruct (file_content _ _ _ _ S Hvalue Hfile) as (content & ? & ?).
  intros. destruct (decide (text = [])) as [?%len_zero|].
  { wp_enter. go. split; [done|]. exists value. split; [done|lia]. }
  use write_bytes_contract.
  - intros exception (_ & -> & Hfailure). case_decide; finish.
  - intros _ (_ & _ & _ & ->). unfold modified. split_and!.
    + apply (tree_put_node _ _ _ _ value); fields; done || lia.
    + apply (handles_put_node H n value); fields; done || lia.
    + eexists. rewrite lookup_insert. split; [done|]. fields. lia.
Qed.

Lemma clear_file_shape offset stop size now :
  0 ≤ offset ≤ stop → keeps_shape (clear_file n offset stop size now) s t.
Proof using All.
  destruct C as [T H D S]. destruct (file_content _ _ _ _ S Hvalue Hfile) as (content & ? & ?).
  intros. use clear_file_contract. intros _ (_ & ->). unfold modified. split.
  - apply (tree_put_node _ _ _ _ value); fields; done || lia.
  - apply (handles_put_node H n value); fields; done || lia.
Qed.

Lemma resize_file_shape size now :
  0 ≤ size → wp (resize_file n size now) (λ _ s' _, shape_of s' ∧ kind_in s' n = FILE) fails s t.
Proof using All.
  destruct C as [T H D S]. destruct (file_content _ _ _ _ S Hvalue Hfile) as (content & ? & ?).
  intros. use resize_file_contract.
  - intros exception (_ & -> & -> & Hfailure). case_decide; finish.
  - intros _ (_ & _ & -> & ->). unfold modified. split_and!.
    + by apply (tree_put_node _ _ _ _ value).
    + apply (handles_resize H n value); [done..|intros; by rewrite lookup_alter_ne|].
      intros handle. rewrite lookup_alter. destruct (s_core_handles s !! n) eqn:Hh; [|done].
      intros [= <-]. apply H in Hh as (? & _ & _ & ? & _).
      split; [done|]. unfold cursor_within. fields. lia.
    + unfold field_of. by rewrite lookup_insert.
Qed.
End Content.
