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
  encode_numbers := emit;
  decode_numbers := parse_first;
  encode_sizes := emit;
  decode_sizes := parse_first;
  encode_lives := emit;
  decode_lives := parse_first;
  encode_changes := emit;
  decode_changes := parse_first;
  encode_buckets := emit;
  decode_buckets := parse_first;
  encode_base := emit;
  decode_base := parse_first;
  encode_node := emit;
  decode_node := parse_first;
  encode_link := emit;
  decode_link := parse_first;
  encode_rows := emit;
  decode_rows := parse_first;
|}.

Lemma toy_laws host random : Laws (toy_platform host random).
Proof.
  split; unfold toy_platform; cbv beta iota delta [
    encrypt encode_root encode_anchor anchored_root encode_record decode_record encode_segments
    decode_segments encode_numbers decode_numbers encode_sizes decode_sizes encode_lives
    decode_lives encode_changes decode_changes encode_buckets decode_buckets encode_base decode_base
    encode_node decode_node encode_link decode_link encode_rows decode_rows];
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
  real encode_segments ∧ real encode_numbers ∧ real encode_sizes ∧ real encode_lives ∧
  real encode_changes ∧ real encode_buckets ∧ real encode_base ∧ real encode_node ∧
  real encode_link ∧ real encode_rows.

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

(** The limits that the volume derives from a host's preferred segment size and the cache's. *)
Definition volume_limits (preferred cache : Z) (append_after_sync : bool) : Limits :=
  let segment := Z.max PAGE (Z.min preferred OFFSETS) in
  let batch := Z.max PAGE (Z.min (segment / 4) 1048576) in
  mkLimits segment batch (Z.min batch 32768) (batch / PAGE) append_after_sync
    (Z.min PAGE (cache / 32)) (cache / 24 - cache / 2048) (cache / 2048) (cache / 12).

Lemma volume_limits_ok preferred cache append_after_sync :
  limits_ok (volume_limits preferred cache append_after_sync).
Proof.
  unfold limits_ok, volume_limits. cbn [limits_segment limits_batch].
  generalize (Z.max PAGE (Z.min preferred OFFSETS) / 4). lia.
Qed.
