(** The root and the anchor's value, byte for byte as [primitives.py] lays them out. *)
From BesFS Require Export Model.Primitives.

Definition real_bytes (data : bytes) : Prop := Forall (λ byte, 0 ≤ byte < 256) data.

Definition is_id (size : nat) (data : bytes) : Prop := length data = size ∧ real_bytes data.

Definition fits_layout (root : Root) : Prop :=
  let '(mkRoot volume header version time depth (mkPlace segment offset size)) := root in
  is_id 16 volume ∧ is_id 32 header ∧ is_id 24 segment ∧
  Forall (λ number, 0 ≤ number < 2 ^ 64) [version; time + 2 ^ 63; depth; offset; size].

#[global] Instance fits_layout_decision root : Decision (fits_layout root).
Proof. destruct root as [????? []]. unfold fits_layout, is_id, real_bytes. apply _. Defined.

Definition root_layout (root : Root) : bytes :=
  let '(mkRoot volume header version time depth (mkPlace segment offset size)) := root in
  if bool_decide (fits_layout root)
  then volume ++ header ++ little_endian 8 version ++ little_endian 8 time ++
    little_endian 8 depth ++ segment ++ little_endian 8 offset ++ little_endian 8 size
  else [].

(** "BesFS-anchor", and the format's number. *)
Definition anchor_magic : bytes :=
  [66; 101; 115; 70; 83; 45; 97; 110; 99; 104; 111; 114; 2; 0; 0; 0].

Definition anchor_layout (epoch : bytes) (root : Root) : bytes :=
  if bool_decide (is_id 16 epoch ∧ fits_layout root)
  then (anchor_magic ++ epoch) ++ root_layout root else [].

Definition signed (number : Z) : Z := (number + 2 ^ 63) mod 2 ^ 64 - 2 ^ 63.

Definition read_root (data : bytes) : option Root :=
  match reshape [16; 32; 8; 8; 8; 24; 8; 8]%nat data with
  | [volume; header; version; time; depth; segment; offset; size] =>
      Some (mkRoot volume header (number_of version) (signed (number_of time)) (number_of depth)
        (mkPlace segment (number_of offset) (number_of size)))
  | _ => None
  end.

(** The last check fails only on a list that is not bytes. *)
Definition read_anchor (anchor : bytes) : option Root :=
  root ← read_root (drop (length anchor - 112) anchor);
  if bool_decide (112 ≤ len anchor ∧ fits_layout root) then Some root else None.

Lemma little_endian_width width number : length (little_endian width number) = width.
Proof. revert number. induction width; intros; cbn; auto. Qed.

Lemma little_endian_real width number : real_bytes (little_endian width number).
Proof.
  revert number. induction width as [|width IH]; constructor; [by apply Z.mod_pos_bound|apply IH].
Qed.

Lemma little_endian_wraps width number :
  number_of (little_endian width number) = number mod 256 ^ Z.of_nat width.
Proof.
  revert number. induction width as [|width IH]; intros number; [by rewrite Z.mod_1_r|].
  rewrite Nat2Z.inj_succ, Z.pow_succ_r, Z.rem_mul_r, <-IH by lia. done.
Qed.

Lemma root_layout_length root : fits_layout root → length (root_layout root) = 112%nat.
Proof.
  destruct root as [????? []]. intros Hfits. unfold root_layout. rewrite bool_decide_true by done.
  destruct Hfits as ([Hvolume _] & [Hheader _] & [Hsegment _] & _).
  by rewrite !app_length, !little_endian_width, Hvolume, Hheader, Hsegment.
Qed.

Lemma root_layout_accepts root : root_layout root ≠ [] ↔ fits_layout root.
Proof.
  split; [|by intros Hlength%root_layout_length E; rewrite E in Hlength].
  destruct root as [????? []]. unfold root_layout. by case_bool_decide.
Qed.

Lemma root_layout_real root : real_bytes (root_layout root).
Proof.
  destruct root as [????? []]. unfold root_layout. case_bool_decide as Hfits; [|constructor].
  destruct Hfits as ([] & [] & [] & _).
  repeat first [assumption|apply little_endian_real|apply Forall_app_2].
Qed.

Lemma read_root_layout root : fits_layout root → read_root (root_layout root) = Some root.
Proof.
  destruct root as [????? []]. intros Hfits. unfold root_layout. rewrite bool_decide_true by done.
  destruct Hfits as ([? _] & [? _] & [? _] & Hnumbers). rewrite !Forall_cons in Hnumbers.
  unfold read_root. cbn [reshape].
  rewrite !drop_app_alt, !take_app_alt, take_ge by (by rewrite ?little_endian_width).
  rewrite !little_endian_wraps. change (256 ^ Z.of_nat 8) with (2 ^ 64). unfold signed.
  by rewrite Zplus_mod_idemp_l, !Z.mod_small, Z.add_simpl_r by tauto.
Qed.

Lemma read_anchor_layout epoch root :
  anchor_layout epoch root ≠ [] → read_anchor (anchor_layout epoch root) = Some root.
Proof.
  unfold anchor_layout. case_bool_decide as Hfits; [intros _|done]. destruct Hfits as [_ Hfits].
  generalize (anchor_magic ++ epoch). intros before. unfold read_anchor, len.
  rewrite app_length, root_layout_length, Nat.add_sub, drop_app, read_root_layout by done.
  cbn [mbind option_bind]. rewrite bool_decide_true; [done|]. split; [lia|done].
Qed.

Lemma read_anchor_fits anchor root : read_anchor anchor = Some root → fits_layout root.
Proof. intros (found & _ & E)%bind_Some. case_bool_decide; naive_solver. Qed.

Lemma anchor_layout_real epoch root : real_bytes (anchor_layout epoch root).
Proof.
  unfold anchor_layout. case_bool_decide as Hfits; [|constructor].
  apply Forall_app_2; [apply Forall_app_2; [|apply Hfits]|apply root_layout_real].
  by apply (bool_decide_unpack _).
Qed.
