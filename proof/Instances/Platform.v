(** A platform that meets every assumption, whatever its host and its random ids.

    Its cipher hides nothing and is easy to forge: the laws ask for neither. *)
From BesFS Require Export Instances.Codecs Invariants.Data.

Definition checksum (data : bytes) : Z := foldl Z.add 0 data.

Definition toy_tag segment kind offset text : bytes :=
  [checksum segment; kind; offset; checksum text] ++ zeros 12.

Definition toy_encrypt segment kind offset text : bytes := text ++ toy_tag segment kind offset text.

Definition toy_decrypt segment kind offset (sealed : bytes) : option bytes :=
  let size := (length sealed - 16)%nat in
  let text := take size sealed in
  if bool_decide (drop size sealed = toy_tag segment kind offset text) then Some text else None.

(** A root that is too long for 112 elements goes into the first, as one large number. *)
Definition fixed_root (root : Root) : bytes :=
  if decide (len (emit root) ≤ 111) then 0 :: pad (emit root) 111
  else Z.pos (encode (emit root)) :: zeros 111.

Definition parse_fixed_root (data : bytes) : option Root :=
  match data with
  | Z.pos number :: _ => decode number ≫= parse_first
  | _ => parse_first (tail data)
  end.

Lemma parse_fixed_root_undoes root : parse_fixed_root (fixed_root root) = Some root.
Proof.
  unfold fixed_root, parse_fixed_root. case_decide.
  - apply parse_first_padded.
  - rewrite decode_encode. apply parse_first_emit.
Qed.

Lemma fixed_root_injective : Inj (=) (=) fixed_root.
Proof.
  intros root other same. apply (inj Some). by rewrite <- !parse_fixed_root_undoes, same.
Qed.

Lemma fixed_root_length root : len (fixed_root root) = 112.
Proof.
  unfold fixed_root. case_decide as short; [|done]. revert short. generalize (emit root).
  intros data. unfold pad, zeros, len. rewrite cons_length, app_length, replicate_length. lia.
Qed.

Definition toy_platform (host : Trace → Request → option Answer) (random : Trace → bytes) := {|
  host := host;
  random := random;
  encrypt := toy_encrypt;
  decrypt := toy_decrypt;
  encode_root := fixed_root;
  encode_anchor epoch root := emit (epoch, root);
  anchored_root anchor := snd <$> parse_first (A := bytes * Root) anchor;
  encode_record := emit;
  decode_record := parse_first;
  encode_segments := emit;
  decode_segments := parse_first;
  encode_nodes := emit;
  decode_nodes := parse_first;
  encode_entries := emit;
  decode_entries := parse_first;
  encode_maps := emit;
  decode_maps := parse_first;
  encode_entry_changes := emit;
  decode_entry_changes := parse_first;
  encode_chunk_changes := emit;
  decode_chunk_changes := parse_first;
|}.

Lemma toy_laws host random : Laws (toy_platform host random).
Proof.
  split; unfold toy_platform; cbv beta iota delta [
    encrypt encode_root encode_anchor anchored_root encode_record decode_record encode_segments
    decode_segments encode_nodes decode_nodes encode_entries decode_entries encode_maps decode_maps
    encode_entry_changes decode_entry_changes encode_chunk_changes decode_chunk_changes];
    try apply parse_first_emit; auto using fixed_root_length, fixed_root_injective.
  - intros. unfold toy_encrypt, len. by rewrite app_length, Nat2Z.inj_add.
  - intros. by rewrite parse_first_emit.
Qed.

Lemma toy_cipher_correct host random : cipher_correct (platform := toy_platform host random).
Proof.
  intros segment kind offset text.
  change (toy_decrypt segment kind offset (toy_encrypt segment kind offset text) = Some text).
  unfold toy_decrypt, toy_encrypt. rewrite app_length.
  change (length (toy_tag _ _ _ _)) with 16%nat.
  by rewrite Nat.add_sub, take_app, drop_app, bool_decide_true.
Qed.

(** The limits that the volume derives from a host's preferred segment size. *)
Definition volume_limits (preferred : Z) (append_after_sync : bool) : Limits :=
  let segment := Z.max PAGE (Z.min preferred OFFSETS) in
  let batch := Z.max PAGE (Z.min (segment / 4) 1048576) in
  mkLimits segment batch (Z.min batch 32768) (batch / PAGE) append_after_sync.

Lemma volume_limits_ok preferred append_after_sync :
  limits_ok (volume_limits preferred append_after_sync).
Proof.
  unfold limits_ok, volume_limits. cbn [limits_segment limits_batch].
  generalize (Z.max PAGE (Z.min preferred OFFSETS) / 4). lia.
Qed.
