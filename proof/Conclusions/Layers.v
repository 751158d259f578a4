(** The layers' contracts all hold, on any platform that meets the laws. *)
From BesFS Require Export Rows.Instance Refinement.Step Refinement.FileLayer Journal.Instance.
From BesFS Require Import Paging.Instance Paging.Loading.
From BesFS Require Export Lifting.Calls.

(** Not an instance, since the laws are also part of the layers. *)
Lemma all_layers `{laws : !Laws platform} : Layers platform.
Proof.
  split; [exact laws|apply _..|]. intros saved contents.
  apply (loading_simulates (losses := no_losses)).
Qed.
