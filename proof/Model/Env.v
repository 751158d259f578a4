(** Trusted: the cipher, the host and the anchor, as the monitor's [Env] protocol reaches them. *)
From BesFS Require Export Model.Actions.

(** Every theorem is about any platform at all. The host sees the whole trace, plaintext
    included, and answers for the anchor too. Where Python's raises, a decoder gives [None] and
    an encoder [[]]. *)
Class Platform := {
  host : Trace → Request → option Answer;
  random : Trace → bytes;
  encrypt : bytes → Z → Z → bytes → bytes;  (* segment, kind, offset, text *)
  decrypt : bytes → Z → Z → bytes → option bytes;

  encode_root : Root → bytes;
  encode_anchor : bytes → Root → bytes;
  anchored_root : bytes → option Root;
  encode_record : Record → bytes;
  decode_record : bytes → option Record;
  encode_segments : gmap Z bytes → bytes;
  decode_segments : bytes → option (gmap Z bytes);
  encode_numbers : gmap Z Z → bytes;
  decode_numbers : bytes → option (gmap Z Z);
  encode_sizes : gmap bytes Z → bytes;
  decode_sizes : bytes → option (gmap bytes Z);
  encode_lives : gmap bytes Life → bytes;
  decode_lives : bytes → option (gmap bytes Life);
  encode_changes : gmap bytes bytes → bytes;
  decode_changes : bytes → option (gmap bytes bytes);
  encode_buckets : gmap bytes (gmap bytes bytes) → bytes;
  decode_buckets : bytes → option (gmap bytes (gmap bytes bytes));
  encode_base : Base → bytes;
  decode_base : bytes → option Base;
  encode_node : Node → bytes;
  decode_node : bytes → option Node;
  encode_link : Link → bytes;
  decode_link : bytes → option Link;
  encode_rows : Rows → bytes;
  decode_rows : bytes → option Rows;
}.

(** An encoder may refuse a value. What it accepts comes back. *)
Notation lossless encode decode :=
  (∀ value, encode value ≠ [] → decode (encode value) = Some value).

(** All that is assumed of a platform: two facts on lengths, and that encoding loses nothing.
    Nothing is assumed of the host, or of what [decrypt] accepts. *)
Class Laws (platform : Platform) : Prop := {
  encrypt_length segment kind offset text : len (encrypt segment kind offset text) = len text + TAG;
  root_length root : encode_root root ≠ [] → len (encode_root root) = 112;
  root_injective root other :
    encode_root root ≠ [] → encode_root root = encode_root other → root = other;
  anchored_root_fits anchor root : anchored_root anchor = Some root → encode_root root ≠ [];
  anchor_codec epoch : lossless (encode_anchor epoch) anchored_root;
  record_codec : lossless encode_record decode_record;
  segments_codec : lossless encode_segments decode_segments;
  numbers_codec : lossless encode_numbers decode_numbers;
  sizes_codec : lossless encode_sizes decode_sizes;
  lives_codec : lossless encode_lives decode_lives;
  changes_codec : lossless encode_changes decode_changes;
  buckets_codec : lossless encode_buckets decode_buckets;
  base_codec : lossless encode_base decode_base;
  node_codec : lossless encode_node decode_node;
  link_codec : lossless encode_link decode_link;
  rows_codec : lossless encode_rows decode_rows;
}.

(** [data] in pieces of [size] bytes. Only the last may be short, and none is empty. *)
Definition pieces (size : Z) (data : bytes) : list bytes :=
  (λ i, slice data (i * size) ((i + 1) * size)) <$> range 0 ((len data + size - 1) / size).

Section Env.
Context {platform : Platform}.

Definition note (event : Event) : M unit := λ s _, (Ok tt, s, [event]).

Definition ask (request : Request) : M (option Answer) := λ s t,
  let answer := host t request in (Ok answer, s, [Asked request answer]).

(** The monitor catches nothing, so a failed request is the last event of its call. A crash
    at a request is therefore its failure, followed by [Restart]. For that reason even the
    requests that Python's [Env] never fails can fail here. *)
Definition demand (request : Request) : M Answer :=
  let! answer := ask request in
  match answer with Some answer => ret answer | None => raise HostFailure end.

Definition env_fresh_id : M bytes := λ s t, (Ok (random t), s, [Drawn (random t)]).

Definition env_seal segment kind offset text : M bytes :=
  let! _ := note (Sealed segment kind offset text) in ret (encrypt segment kind offset text).

Definition env_unseal segment kind offset sealed : M bytes :=
  match decrypt segment kind offset sealed with
  | Some text => let! _ := note (Accepted segment kind offset text) in ret text
  | None => ret []
  end.

Fixpoint seal_each segment offset (pages : list bytes) : M bytes :=
  match pages with
  | [] => ret []
  | page :: rest =>
      let! sealed := env_seal segment PAGE_MESSAGE offset page in
      let! more := seal_each segment (offset + len page + TAG) rest in
      ret (sealed ++ more)
  end.

Definition env_seal_pages segment offset (texts : list bytes) : M bytes :=
  seal_each segment offset (texts ≫= pieces PAGE).

Fixpoint unseal_each segment offset (pages : list bytes) : M (option bytes) :=
  match pages with
  | [] => ret (Some [])
  | sealed :: rest =>
      match decrypt segment PAGE_MESSAGE offset sealed with
      | None => ret None
      | Some text =>
          let! _ := note (Accepted segment PAGE_MESSAGE offset text) in
          let! more := unseal_each segment (offset + SEALED_PAGE) rest in
          ret (app text <$> more)
      end
  end.

Definition env_unseal_pages segment offset sealed : M bytes :=
  let! text := unseal_each segment offset (pieces SEALED_PAGE sealed) in ret (default [] text).

Definition env_append segment offset data : M unit :=
  let! _ := demand (Append segment offset data) in ret tt.

Definition env_read segment offset size : M bytes :=
  let! answer := demand (Read segment offset size) in ret (answer_data answer).

(** A read that fails gives nothing, or ends the call, as when the volume puts a slow one off. *)
Definition env_try_read segment offset size : M bytes :=
  let! answer := ask (Read segment offset size) in
  match answer with
  | Some answer => ret (answer_data answer)
  | None => let! _ := demand GoOn in ret []
  end.

Definition env_finish segment : M unit := let! _ := demand (Finish segment) in ret tt.

Definition env_deliver segment : M unit := let! _ := demand (Deliver segment) in ret tt.

Definition env_sync segment : M unit := let! _ := demand (Sync segment) in ret tt.

Definition env_delete segment : M bool :=
  let! answer := demand (Remove segment) in ret (answer_flag answer).

Definition env_read_anchor : M bytes :=
  let! answer := demand ReadAnchor in ret (answer_data answer).

Definition env_swap_anchor expected new : M bool :=
  let! answer := demand (SwapAnchor expected new) in ret (answer_flag answer).

Definition env_map_memory length : M Region :=
  let! answer := demand (MapMemory length) in
  ret (mkRegion (answer_number answer) (answer_data answer)).

Definition env_unmap_memory address length : M unit :=
  let! _ := demand (UnmapMemory address length) in ret tt.

End Env.

(** * What can go wrong beneath the monitor

    These are facts about one run, not assumptions about the cipher. *)

(** [holds] of every event, and of the trace before it. *)
Fixpoint throughout (holds : Event → Trace → Prop) (t : Trace) : Prop :=
  match t with [] => True | event :: earlier => holds event earlier ∧ throughout holds earlier end.

(** Unsealing accepted only what had been sealed, under the same key and nonce. *)
Definition unforged : Trace → Prop := throughout (λ event earlier,
  match event with
  | Accepted segment kind offset text => Sealed segment kind offset text ∈ earlier
  | _ => True
  end).

(** No random id came up twice. *)
Definition ids_distinct : Trace → Prop := throughout (λ event earlier,
  match event with Drawn segment => Drawn segment ∉ earlier | _ => True end).

(** Nothing was sealed under a key (the segment's) and a nonce (kind, offset) used before. *)
Definition nonces_distinct : Trace → Prop := throughout (λ event earlier,
  match event with
  | Sealed segment kind offset _ => ∀ text, Sealed segment kind offset text ∉ earlier
  | _ => True
  end).
