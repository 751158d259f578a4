(** Packed pointers behave as the lists that they pack. *)
From BesFS Require Export Data.Bytes.

Notation word_sized := (Forall (λ pointer, 0 ≤ pointer < 2 ^ 64)).

Lemma number_of_little_endian width number :
  0 ≤ number < 256 ^ Z.of_nat width → number_of (little_endian width number) = number.
Proof.
  revert number. induction width as [|width IH]; intros number; [cbn; lia|].
  rewrite Nat2Z.inj_succ, Z.pow_succ_r by lia. intros.
  change (number mod 256 + 256 * number_of (little_endian width (number / 256)) = number).
  rewrite IH; arith.
Qed.

Lemma packed_cons pointer pointers :
  packed (pointer :: pointers) = little_endian 8 pointer ++ packed pointers.
Proof. reflexivity. Qed.

Lemma packed_app xs ys : packed (xs ++ ys) = packed xs ++ packed ys.
Proof. apply bind_app. Qed.

Lemma len_packed pointers : len (packed pointers) = len pointers * POINTER.
Proof.
  induction pointers as [|pointer ? IH]; [done|]. rewrite packed_cons, len_app, len_cons, IH.
  change (len (little_endian 8 pointer)) with 8. lia.
Qed.

Lemma words_packed pointers : word_sized pointers → words (packed pointers) = pointers.
Proof.
  unfold words. induction 1 as [|pointer ? ? _ IH]; [done|].
  rewrite packed_cons, pieces_app, fmap_cons, IH by done. by rewrite number_of_little_endian.
Qed.

Lemma unpack_packed pointers : packable pointers → unpack (packed pointers) = Some pointers.
Proof.
  intros [? ?]. unfold unpack. rewrite words_packed, bool_decide_true; [done| |done].
  rewrite len_packed. arith.
Qed.

Lemma packed_split pointers n :
  take (Z.to_nat (n * POINTER)) (packed pointers) = packed (take (Z.to_nat n) pointers) ∧
  drop (Z.to_nat (n * POINTER)) (packed pointers) = packed (drop (Z.to_nat n) pointers).
Proof.
  apply app_inj_1.
  - apply Nat2Z.inj. change (Z.of_nat (length ?items)) with (len items).
    rewrite len_take, !len_packed, len_take. lia.
  - by rewrite <-packed_app, !take_drop.
Qed.

Lemma take_packed pointers n :
  take (Z.to_nat (n * POINTER)) (packed pointers) = packed (take (Z.to_nat n) pointers).
Proof. apply packed_split. Qed.

Lemma drop_packed pointers n :
  drop (Z.to_nat (n * POINTER)) (packed pointers) = packed (drop (Z.to_nat n) pointers).
Proof. apply packed_split. Qed.

Lemma pad_packed pointers n : pad (packed pointers) (n * POINTER) = packed (pad pointers n).
Proof.
  unfold pad, zeros. rewrite packed_app, len_packed. f_equal.
  replace (Z.to_nat (n * 8 - _)) with (Z.to_nat (n - len pointers) * 8)%nat by lia.
  induction (Z.to_nat _) as [|count IH]; [done|].
  rewrite (replicate_S count), packed_cons, <-IH. reflexivity.
Qed.

Lemma word_sized_pad pointers n : word_sized pointers → word_sized (pad pointers n).
Proof. intros. apply Forall_app. split; [done|]. by apply Forall_replicate. Qed.

Ltac word_sized :=
  repeat first
    [assumption | apply word_sized_pad | apply Forall_app_2
    | apply Forall_take | apply Forall_drop].

(** * The chunks of the files' maps *)

Definition Packed (maps : gmap Z (gmap Z bytes)) : Prop :=
  ∀ node chunk data, chunk_at maps node chunk = Some data →
    0 ≤ chunk ∧ ∃ pointers, packable pointers ∧ data = packed pointers.

Lemma chunk_at_file maps node (chunks : gmap Z bytes) chunk :
  maps !! node = Some chunks → chunk_at maps node chunk = chunks !! chunk.
Proof. unfold chunk_at. by intros ->. Qed.

Lemma pointer_at_packed maps node page pointers :
  default [] (chunk_at maps node (page / CHUNK)) = packed pointers → word_sized pointers →
  pointer_at maps node page = byte_at pointers (page - page / CHUNK * CHUNK).
Proof.
  intros E ?. unfold pointer_at, byte_at. rewrite E, words_packed by done. do 2 f_equal. arith.
Qed.

Lemma pointer_at_hole maps node page :
  chunk_at maps node (page / CHUNK) = None → pointer_at maps node page = 0.
Proof. intros E. rewrite (pointer_at_packed _ _ _ []); [apply byte_at_nil|by rewrite E|done]. Qed.

Lemma pointer_at_no_file maps node page : maps !! node = None → pointer_at maps node page = 0.
Proof. intros E. apply pointer_at_hole. unfold chunk_at. by rewrite E. Qed.

Lemma chunk_pointers maps node (chunks : gmap Z bytes) chunk :
  Packed maps → maps !! node = Some chunks →
  ∃ pointers, packable pointers ∧ default [] (chunks !! chunk) = packed pointers ∧
    ∀ page, chunk * CHUNK ≤ page < (chunk + 1) * CHUNK →
      pointer_at maps node page = byte_at pointers (page - chunk * CHUNK).
Proof.
  intros Hpacked Hnode. rewrite <-(chunk_at_file _ _ _ _ Hnode).
  assert (∃ pointers, packable pointers ∧ default [] (chunk_at maps node chunk) = packed pointers)
    as (pointers & Hfits & E).
  { destruct (chunk_at _ _ _) eqn:E; [by eapply Hpacked|by exists []]. }
  exists pointers. split_and!; [done..|]. intros page ?.
  assert (chunk = page / CHUNK) as -> by arith. apply pointer_at_packed; [done|apply Hfits].
Qed.
