(** Every call that neither loads nor starts misses, or does what the erased call does. *)
From BesFS Require Export Paging.Contracts.
From BesFS Require Import Paging.Handles Paging.Upkeep.

Section Calls.
Context {platform : Platform} {losses : Losses}.

Lemma call_begins {origin : Origin} {is_typed : Typed} call :
  is_start call = false → is_loading call = false →
  Begins (paged_perform call) (perform call) any.
Proof.
  unfold Begins. generalize steady_origin. open_steady.
  destruct call; intros [=] [=]; cbv beta iota delta [paged_perform perform]; apply sim_bind;
    first [sim_call|sim_enter]; sim_go.
Qed.

Lemma consistent_typed {origin : Origin} contents t : Consistent contents whole t → Typed.
Proof.
  intros [Htree _ Hdata Hsized] node Hmaps. apply Hdata in Hmaps as [content E].
  specialize (Hsized node). rewrite E in Hsized. apply and_comm.
  rewrite eq_None_not_Some, (tree_directories _ _ _ Htree). unfold is_directory.
  destruct (s_nodes whole !! node); [cbn in *|done]. case_decide as Hkind; [by rewrite Hkind|done].
Qed.

#[global] Instance paging_contracts : PagingContracts platform losses.
Proof.
  split.
  - intros contents call s S t Hconsistent Hcaches ??. set (origin := Build_Origin s S t Hcaches).
    pose proof (@consistent_typed origin _ _ Hconsistent).
    by apply (@begins_simulates origin _ _ _ any), call_begins.
  - intros whole strict header version now s S t Hcaches.
    (* A miss would end with the origin's trace, and a commit does not care which that is. *)
    pose proof (λ t0, @write_commit_writes _ (Build_Origin s S t0 Hcaches)
      whole strict header version now s S t (@steady_origin (Build_Origin s S t0 Hcaches))) as H.
    destruct (H []) as [Hone], (H [Restart]) as [Hother].
    rewrite <-(caches_rest _ _ Hcaches) in Hone, Hother. destruct (run _ s t) as [[result ?] ?].
    destruct Hone as [(? & _ & ->)|(_ & c & S' & ? & -> & Hend)].
    + by destruct Hother as [(_ & _ & [=])|[]].
    + exists S'. split; [assumption|]. eapply steady_caches. destruct result; apply Hend.
Qed.
End Calls.
