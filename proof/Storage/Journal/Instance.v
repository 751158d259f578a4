(** Commits, upkeep and opening keep their contracts. *)
From BesFS Require Export Journal.Contracts.
From BesFS Require Import Journal.Start Journal.Upkeep.

#[global] Instance journal_contracts `{!Laws platform} losses :
  RowsContracts platform losses → FileLayer platform losses → JournalContracts platform losses.
Proof.
  intros rows files. constructor.
  - intros saved contents call s t ?? Hfile. apply wp_and; [|by eapply file_call_keeps_journal].
    apply call_quiet, vouched_start. by destruct call.
  - exact upkeep_call_maintains.
  - exact commit_maintains.
  - intros. wp_apply bookmarks_of_call; auto.
  - exact create_commits.
  - exact open_loads.
  - exact adopt_renews.
  - exact restore_renews.
Qed.
