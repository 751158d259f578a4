(** The layer of files gives the journal's proofs what they need. *)
From BesFS Require Export Journal.Needs.
From BesFS Require Import Data.Instance Data.Placements Tree.Instance Refinement.Step.

#[global] Instance file_layer `{!Laws platform} losses : FileLayer platform losses.
Proof.
  constructor.
  - exact root_alone.
  - intros contents call s t Hconsistent Hcall.
    wp_apply file_call_consistent; [eassumption..| |done].
    intros [] ? ? [? Hfailure]; (split; [assumption|]); first [exact I|exact Hfailure].
  - exact flush_contract.
  - exact evacuate_contract.
  - intros before contents call s t [_ _ ? _] ? ?.
    eapply notes_placed; [by apply file_call_notes|eassumption..].
  - intros. eapply notes_placed; [apply flush_notes|eassumption..].
  - intros. eapply notes_placed; [apply evacuate_notes|eassumption..].
Qed.
