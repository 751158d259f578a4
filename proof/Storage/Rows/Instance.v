(** The contracts of the rows hold. *)
From BesFS Require Export Rows.Contracts.
From BesFS Require Import Rows.Scanning Rows.Spilling.

#[global] Instance rows_contracts `{!Laws platform} {losses : Losses} :
  RowsContracts platform losses.
Proof.
  split; [exact read_message_spec|exact put_newer_spec|exact put_row_spec|exact find_row_spec
    |exact scan_rows_spec| |exact spill_spec].
  intros allowed rows start s t Hserves.
  pose proof Hserves as (top & leaves & links & ? & ? & _)%serves_planted.
  wp_call inspect_twig_spec; [eassumption..|intros ? [??]; split; [|assumption]|intros];
    eapply serves_reading; eassumption.
Qed.
