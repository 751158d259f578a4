(** Pages keep their contracts. *)
From BesFS Require Export Data.Contracts.
From BesFS Require Import Data.Cleaning Data.Resize.

#[global] Instance data_contracts `{!Laws platform} losses : DataContracts platform losses.
Proof.
  constructor.
  - intros. by eapply data_grow, extends_app.
  - exact data_add_file.
  - exact cut_file.
  - exact cut_large_file.
  - exact read_within.
  - exact write_bytes_spec.
  - exact resize_file_spec.
  - exact clear_file_spec.
  - exact next_occupied_spec.
  - exact flush_spec.
  - exact evacuate_spec.
Qed.
