(** Simple codecs in place of msgpack, to show that the laws of a platform can be met. *)
From BesFS Require Export Instances.Layout.

(** [parse] takes one value off the front. *)
Class Codec (A : Type) := {
  emit : A → bytes;
  parse : bytes → option (A * bytes);
  parse_emit value rest : parse (emit value ++ rest) = Some (value, rest);
  emit_real value : real_bytes (emit value);
}.

Definition parse_first `{Codec A} (data : bytes) : option A := fst <$> parse data.

Lemma parse_first_emit `{Codec A} (value : A) : parse_first (emit value) = Some value.
Proof. unfold parse_first. by rewrite <-(app_nil_r (emit value)), parse_emit. Qed.

(** A byte for each binary digit, lowest first. The leading one is written as 2. *)
Fixpoint emit_digits (number : positive) : bytes :=
  match number with
  | xH => [2] | xO high => 0 :: emit_digits high | xI high => 1 :: emit_digits high
  end.

Fixpoint parse_digits (data : bytes) : option (positive * bytes) :=
  match data with
  | [] => None
  | 2 :: rest => Some (xH, rest)
  | digit :: rest => prod_map (if digit =? 0 then xO else xI) id <$> parse_digits rest
  end.

Lemma parse_emit_digits number rest :
  parse_digits (emit_digits number ++ rest) = Some (number, rest).
Proof. induction number as [? IH|? IH|]; cbn; by rewrite ?IH. Qed.

Lemma emit_digits_real number : real_bytes (emit_digits number).
Proof. induction number; by repeat constructor. Qed.

(** A small number is one byte. Any other has a sign, 254 or 255, and then its digits. *)
#[global] Program Instance number_codec : Codec Z := {|
  emit number :=
    if (0 <=? number) && (number <? 254) then [number]
    else (if number <? 0 then 255 else 254) :: emit_digits (Z.to_pos (Z.abs number));
  parse data :=
    match data with
    | [] => None
    | first :: rest =>
        if first <? 254 then Some (first, rest)
        else prod_map (if first =? 254 then Z.pos else Z.neg) id <$> parse_digits rest
    end;
|}.
Next Obligation.
  intros number rest. cbv beta. destruct (_ && _) eqn:Hsmall.
  - apply andb_prop in Hsmall as [_ Hsmall]. cbn [app]. by rewrite Hsmall.
  - destruct number; [done|..]; cbn; by rewrite parse_emit_digits.
Qed.
Next Obligation.
  intros number. cbv beta. destruct (_ && _) eqn:Hsmall.
  - apply andb_prop in Hsmall as [?%Z.leb_le ?%Z.ltb_lt]. apply Forall_singleton. lia.
  - constructor; [by destruct (number <? 0)|apply emit_digits_real].
Qed.

#[global] Arguments emit : simpl never.
#[global] Arguments parse : simpl never.

#[global] Program Instance pair_codec `{Codec A, Codec B} : Codec (A * B) := {|
  emit pair := emit pair.1 ++ emit pair.2;
  parse data := left ← parse data; right ← parse left.2; Some (left.1, right.1, right.2);
|}.
Next Obligation.
  intros A ? B ? [a b] rest. cbn. rewrite <- app_assoc, parse_emit. cbn. by rewrite parse_emit.
Qed.
Next Obligation. intros. apply Forall_app_2; apply emit_real. Qed.

Fixpoint parse_many `{Codec A} (count : nat) (data : bytes) : option (list A * bytes) :=
  match count with
  | O => Some ([], data)
  | S count =>
      '(value, rest) ← parse data; '(values, rest) ← parse_many count rest;
      Some (value :: values, rest)
  end.

#[global] Program Instance list_codec `{Codec A} : Codec (list A) := {|
  emit values := emit (len values) ++ values ≫= emit;
  parse data := '(count, rest) ← parse data; parse_many (Z.to_nat count) rest;
|}.
Next Obligation.
  intros A ? values rest. cbv beta. rewrite <-app_assoc, parse_emit. cbn. unfold len.
  rewrite Nat2Z.id. induction values as [|value values IH]; [done|].
  cbn. rewrite <- app_assoc, parse_emit. cbn. by rewrite IH.
Qed.
Next Obligation.
  intros A ? values. apply Forall_app_2; [apply emit_real|].
  apply Forall_bind, Forall_true, emit_real.
Qed.

Program Definition codec_via {A} `{Codec B} (to : A → B) (from : B → A)
    (undoes : ∀ value, from (to value) = value) : Codec A := {|
  emit value := emit (to value);
  parse data := prod_map from id <$> parse data;
|}.
Next Obligation.
  intros A B ? to from undoes value rest. cbn. rewrite parse_emit. unfold prod_map. cbn.
  by rewrite undoes.
Qed.
Next Obligation. intros. apply emit_real. Qed.

(** In Python's order of keys, so that Python can write the same bytes. *)
Definition sorted_items `{Countable K, Ordered K} {V} (table : gmap K V) : list (K * V) :=
  merge_sort (λ x y, Is_true (at_most x.1 y.1)) (map_to_list table).

Lemma sorted_items_complete `{Countable K, Ordered K} {V} (table : gmap K V) :
  list_to_map (sorted_items table) = table.
Proof. symmetry. apply list_to_map_flip. symmetry. apply merge_sort_Permutation. Qed.

#[global] Instance table_codec `{Countable K, Ordered K, Codec K, Codec V} : Codec (gmap K V) :=
  codec_via sorted_items list_to_map sorted_items_complete.

#[global] Instance attribute_codec : Codec Attribute.
Proof.
  refine (codec_via (λ '(mkAttribute name value), (name, value)) (uncurry mkAttribute) _).
  abstract by intros [].
Defined.

#[global] Instance file_node_codec : Codec Node.
Proof.
  refine (codec_via
    (λ '(mkNode a b c d e f g h i j k l m), (a, b, c, d, e, f, g, h, i, j, k, l, m))
    (λ '(a, b, c, d, e, f, g, h, i, j, k, l, m), mkNode a b c d e f g h i j k l m) _).
  abstract by intros [].
Defined.

#[global] Instance place_codec : Codec Place.
Proof.
  refine (codec_via (λ '(mkPlace a b c), (a, b, c)) (uncurry3 mkPlace) _). abstract by intros [].
Defined.

#[global] Instance writer_codec : Codec Writer.
Proof.
  refine (codec_via (λ '(mkWriter a b), (a, b)) (uncurry mkWriter) _). abstract by intros [].
Defined.

#[global] Instance history_codec : Codec History.
Proof.
  refine (codec_via (λ '(mkHistory a b c d), (a, b, c, d)) (uncurry4 mkHistory) _).
  abstract by intros [].
Defined.

#[global] Instance figures_codec : Codec Figures.
Proof.
  refine (codec_via (λ '(mkFigures a b c), (a, b, c)) (uncurry3 mkFigures) _).
  abstract by intros [].
Defined.

#[global] Instance journal_record_codec : Codec Record.
Proof.
  refine (codec_via (λ '(mkRecord a b c d e f g h i), (a, b, c, d, e, f, g, h, i))
    (λ '(a, b, c, d, e, f, g, h, i), mkRecord a b c d e f g h i) _).
  abstract by intros [].
Defined.

#[global] Instance block_link_codec : Codec Link.
Proof.
  refine (codec_via (λ '(mkLink a b c d), (a, b, c, d)) (uncurry4 mkLink) _).
  abstract by intros [].
Defined.

#[global] Instance block_codec : Codec Rows.
Proof.
  refine (codec_via (λ '(mkRows a b), (a, b)) (uncurry mkRows) _).
  abstract by intros [].
Defined.

#[global] Instance index_codec : Codec Index.
Proof.
  refine (codec_via (λ '(mkIndex a b), (a, b)) (uncurry mkIndex) _).
  abstract by intros [].
Defined.

#[global] Instance root_codec : Codec Root.
Proof.
  refine (codec_via (λ '(mkRoot a b c d e f), (a, b, c, d, e, f))
    (λ '(a, b, c, d, e, f), mkRoot a b c d e f) _).
  abstract by intros [].
Defined.

#[global] Instance bookmark_codec : Codec Bookmark.
Proof.
  refine (codec_via (λ '(mkBookmark a b c), (a, b, c)) (uncurry3 mkBookmark) _).
  abstract by intros [].
Defined.

#[global] Instance life_codec : Codec Life.
Proof.
  refine (codec_via (λ '(mkLife a b), (a, b)) (uncurry mkLife) _).
  abstract by intros [].
Defined.

#[global] Instance checkpoint_codec : Codec Base.
Proof.
  refine (codec_via (λ '(mkBase a b c d), (a, b, c, d)) (uncurry4 mkBase) _).
  abstract by intros [].
Defined.
