(** A consistent state of the monitor stands for a well-formed file system. *)
From BesFS Require Export Paper.Paths Refinement.Step.

Lemma consistent_formed {platform : Platform} {losses : Losses} contents s t :
  Consistent contents s t → Formed (view s contents).
Proof. intros [? [] _ ?]. by constructor. Qed.
