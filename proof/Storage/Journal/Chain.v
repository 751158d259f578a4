(** The records that a root leads to, and what they rebuild. *)
From BesFS Require Export Journal.Standing Generated.Journal.

(** All that a commit's records say, apart from figures and the history. *)
Record Image := mkImage {
  image_rows : gmap bytes bytes;
  image_nameless : gmap Z Z;
  image_segments : gmap Z bytes;
  image_next_node : Z;
  image_bookmarks : list Bookmark;
  image_lives : gmap bytes Life;
}.

Ltac images :=
  cbn [image_rows image_nameless image_segments image_next_node image_bookmarks image_lives] in *.

(** Where the records lie, newest first, if the newest is at [place]. *)
Fixpoint places_of (place : Place) (records : list Record) : list Place :=
  match records with
  | [] => []
  | record :: older => place :: places_of (record_previous record) older
  end.

Section Records.
Context {platform : Platform}.
Implicit Type t : Trace.

(** What both kinds of record say. *)
Record Says (record : Record) (segments : gmap Z bytes) (nameless : gmap Z Z) : Prop := {
  says_segments : decode_segments (record_segments record) = Some segments;
  says_usage : is_Some (decode_numbers (record_usage record));
  says_nameless : decode_numbers (record_nameless record) = Some nameless;
}.

Record Checkpoint (record : Record) (base : Base) sizes lives newer : Prop := {
  checkpoint_base : decode_base (record_base record) = Some base;
  checkpoint_sizes : decode_sizes (base_block_bytes base) = Some sizes;
  checkpoint_lives : decode_lives (base_lives base) = Some lives;
  checkpoint_newer : decode_buckets (record_rows record) = Some newer;
}.

(** The records, newest first, are changes on top of one checkpoint. *)
Inductive Rebuilds {losses : Losses} t : list Record → Image → Prop :=
| rebuilds_checkpoint record segments nameless base sizes lives newer rows :
    Says record segments nameless → Checkpoint record base sizes lives newer →
    Holds key_ok rows (base_index base) sizes newer segments t →
    Rebuilds t [record]
      (mkImage rows nameless segments (record_next_node record) (base_bookmarks base) lives)
| rebuilds_changes record added nameless changes older old :
    Rebuilds t older old → Says record added nameless →
    decode_changes (record_rows record) = Some changes → map_Forall (λ key _, key_ok key) changes →
    image_segments old ⊆ added ∪ image_segments old →
    Rebuilds t (record :: older)
      (mkImage (patched changes (image_rows old)) nameless (added ∪ image_segments old)
         (record_next_node record) (image_bookmarks old) (image_lives old)).

(** Both copies of the record were sealed for this place. *)
Record Recorded t (place : Place) (record : Record) : Prop := {
  recorded_first : Sealed (place_segment place) RECORD_MESSAGE
    (place_offset place + RECORD_START) (encode_record record) ∈ t;
  recorded_spare : Sealed (place_segment place) RECORD_MESSAGE
    (spare_offset place + RECORD_START) (encode_record record) ∈ t;
  recorded_length : place_length place = len (encode_record record);
  recorded_whole : encode_record record ≠ [];
}.

Fixpoint Linked t (place : Place) (records : list Record) : Prop :=
  match records with
  | [] => True
  | record :: older => Recorded t place record ∧ Linked t (record_previous record) older
  end.

(** From [root], records at [places] lead back to a checkpoint, and rebuild [image]. *)
Definition Chain {losses : Losses} t (root : Root) (places : list Place) (image : Image) : Prop :=
  ∃ records, Linked t (root_record root) records ∧ Rebuilds t records image ∧
    root_depth root = len records ∧ places = places_of (root_record root) records.

(** The root was sealed in the segment that it names. Only a holder of the key can do that. *)
Definition root_sealed t (root : Root) : Prop :=
  ∃ offset, Sealed (place_segment (root_record root)) ROOT_MESSAGE offset (encode_root root) ∈ t.

Lemma root_sealed_grow t t' root : root_sealed t root → t ⊆ t' → root_sealed t' root.
Proof. intros [offset ?] Ht. exists offset. by apply Ht. Qed.

Lemma recorded_grow t t' place record : Recorded t place record → t ⊆ t' → Recorded t' place record.
Proof. intros [] Ht. split; [by apply Ht..|done|done]. Qed.

Lemma linked_grow t t' place records : Linked t place records → t ⊆ t' → Linked t' place records.
Proof.
  intros Hlinked Ht. revert place Hlinked. induction records; [done|].
  intros place []. split; eauto using recorded_grow.
Qed.

(** Whatever [losses] spared of what the host took in these segments, [losses'] spare too. *)
Definition Spares (losses losses' : Losses) (segments : gmap Z bytes) t : Prop :=
  ∀ number segment position byte, segments !! number = Some segment →
    wrote t segment position byte → ¬ losses segment position → ¬ losses' segment position.

Lemma spares_same losses segments t : Spares losses losses segments t.
Proof. unfold Spares. auto. Qed.

Lemma spares_none losses segments t : Spares losses no_losses segments t.
Proof. intros ??????? []. Qed.

Lemma rebuilds_change (losses losses' : Losses) t t' records image :
  Rebuilds (losses := losses) t records image → Spares losses losses' (image_segments image) t →
  t ⊆ t' → Rebuilds (losses := losses') t' records image.
Proof.
  intros Hrebuilds Hspares Ht. induction Hrebuilds as [|?????? ? IH]; images.
  - econstructor; [done..|]. eapply holds_grow; [|reflexivity|exact Ht].
    by eapply (holds_losses losses).
  - constructor; [|done..]. apply IH. intros number ??? ?. by eapply Hspares, lookup_weaken.
Qed.

Lemma chain_change (losses losses' : Losses) t t' root places image :
  Chain (losses := losses) t root places image → Spares losses losses' (image_segments image) t →
  t ⊆ t' → Chain (losses := losses') t' root places image.
Proof.
  intros (records & ? & ? & ?) ??. exists records.
  split; [by eapply linked_grow|]. split; [by eapply (rebuilds_change losses)|done].
Qed.

Lemma chain_unique `{!Laws platform} (losses losses' : Losses) t root places places' image image' :
  sound t → Chain (losses := losses) t root places image →
  Chain (losses := losses') t root places' image' → image = image'.
Proof.
  intros Hsound (records & Hlinked & Hone & Hdepth & _) (others & Hlinked' & Htwo & Hdepth' & _).
  assert (others = records) as ->.
  { assert (Hlength : length others = length records) by (unfold len in *; lia).
    clear Hone Htwo Hdepth Hdepth'. revert others Hlinked Hlinked' Hlength.
    generalize (root_record root).
    induction records as [|record ? IH]; intros place [|other ?]; try done.
    intros [[Hone _ _ E] ?] [[Htwo _ _ E'] ?] [= ?].
    assert (other = record) as ->; [|f_equal; by eapply IH].
    apply record_codec in E, E'. rewrite (sound_one_text _ _ _ _ _ _ Hsound Hone Htwo) in E.
    congruence. }
  clear -Hsound Hone Htwo. revert image' Htwo.
  induction Hone as [???????? [] [] Hholds|?????? Holder IH []]; intros image' Htwo.
  - inversion Htwo as [???????? [] [] Hholds'|?????? Hnone]; subst; [|inversion Hnone].
    simplify_eq. f_equal. by eapply (holds_unique losses losses').
  - inversion Htwo as [|?????? Holder' []]; subst; [inversion Holder|].
    rewrite (IH _ Holder'). by simplify_eq.
Qed.
End Records.
