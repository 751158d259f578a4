(** The contracts of the rows hold. *)
From BesFS Require Export Rows.Contracts.

#[global] Instance rows_contracts `{!Laws platform} {losses : Losses} :
  RowsContracts platform losses.
Proof. Admitted.
