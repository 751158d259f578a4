(** A platform that meets every assumption, whatever its host and its random ids. Its roots and
    anchor values are the real ones, and it encodes into real bytes.

    Its cipher hides nothing and is easy to forge: the laws ask for neither. *)
From BesFS Require Export Instances.Codecs Invariants.Data.

Definition checksum (data : bytes) : Z := foldl Z.add 0 data.

Definition toy_tag segment kind offset text : bytes :=
  [checksum segment; kind; offset; checksum text] ≫= little_endian 4.

Definition toy_encrypt segment kind offset text : bytes := text ++ toy_tag segment kind offset text.

Definition toy_decrypt segment kind offset (sealed : bytes) : option bytes :=
  let size := (length sealed - 16)%nat in
  let text := take size sealed in
  if bool_decide (drop size sealed = toy_tag segment kind offset text) then Some text else None.

Definition toy_platform (host : Trace → Request → option Answer) (random : Trace → bytes) := {|
  host := host;
  random := random;
  encrypt := toy_encrypt;
  decrypt := toy_decrypt;
  encode_root := root_layout;
  encode_anchor := anchor_layout;
  anchored_root := read_anchor;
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
    try (intros; apply parse_first_emit).
  - intros. unfold toy_encrypt, len. by rewrite app_length, Nat2Z.inj_add.
  - intros root ?%root_layout_accepts. unfold len. by rewrite root_layout_length.
  - intros root other Hroot Hsame. pose proof Hroot as Hother. rewrite Hsame in Hother.
    apply (inj Some). by rewrite <-!read_root_layout, Hsame by (by apply root_layout_accepts).
  - intros anchor root ?%read_anchor_fits. by apply root_layout_accepts.
  - apply read_anchor_layout.
Qed.

(** Every encoding consists of numbers from 0 to 255. *)
Definition encodes_into_bytes (platform : Platform) : Prop :=
  let real {A} (encode : A → bytes) := ∀ value, real_bytes (encode value) in
  real encode_root ∧ (∀ epoch, real (encode_anchor epoch)) ∧ real encode_record ∧
  real encode_segments ∧ real encode_nodes ∧ real encode_entries ∧ real encode_maps ∧
  real encode_entry_changes ∧ real encode_chunk_changes.

Lemma toy_encodes_into_bytes host random : encodes_into_bytes (toy_platform host random).
Proof.
  split; [exact root_layout_real|]. split; [exact anchor_layout_real|].
  split_and!; intros value; exact (emit_real value).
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
