(** Simple codecs, to show that the laws of a platform can be met. Nothing ships with them. *)
From BesFS Require Export Model.Primitives.

(** [parse] takes one value off the front. An element of a list can be any integer. *)
Class Codec (A : Type) := {
  emit : A → bytes;
  parse : bytes → option (A * bytes);
  parse_emit value rest : parse (emit value ++ rest) = Some (value, rest);
}.

Definition parse_first `{Codec A} (data : bytes) : option A := fst <$> parse data.

Lemma parse_first_padded `{Codec A} (value : A) rest :
  parse_first (emit value ++ rest) = Some value.
Proof. unfold parse_first. by rewrite parse_emit. Qed.

Lemma parse_first_emit `{Codec A} (value : A) : parse_first (emit value) = Some value.
Proof. rewrite <- (app_nil_r (emit value)). apply parse_first_padded. Qed.

#[global] Program Instance number_codec : Codec Z := {|
  emit number := [number];
  parse data := match data with number :: rest => Some (number, rest) | [] => None end;
|}.
Next Obligation. done. Qed.

#[global] Program Instance pair_codec `{Codec A, Codec B} : Codec (A * B) := {|
  emit pair := emit pair.1 ++ emit pair.2;
  parse data := left ← parse data; right ← parse left.2; Some (left.1, right.1, right.2);
|}.
Next Obligation.
  intros A ? B ? [a b] rest. cbn. rewrite <- app_assoc, parse_emit. cbn. by rewrite parse_emit.
Qed.

Fixpoint parse_many `{Codec A} (count : nat) (data : bytes) : option (list A * bytes) :=
  match count with
  | O => Some ([], data)
  | S count =>
      '(value, rest) ← parse data; '(values, rest) ← parse_many count rest;
      Some (value :: values, rest)
  end.

#[global] Program Instance list_codec `{Codec A} : Codec (list A) := {|
  emit values := len values :: values ≫= emit;
  parse data := match data with count :: rest => parse_many (Z.to_nat count) rest | [] => None end;
|}.
Next Obligation.
  intros A ? values rest. cbn. unfold len. rewrite Nat2Z.id.
  induction values as [|value values IH]; [done|].
  cbn. rewrite <- app_assoc, parse_emit. cbn. by rewrite IH.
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

#[global] Instance node_codec : Codec Node.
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

#[global] Instance journal_record_codec : Codec Record.
Proof.
  refine (codec_via (λ '(mkRecord a b c d e f g), (a, b, c, d, e, f, g))
    (λ '(a, b, c, d, e, f, g), mkRecord a b c d e f g) _).
  abstract by intros [].
Defined.

#[global] Instance root_codec : Codec Root.
Proof.
  refine (codec_via (λ '(mkRoot a b c d e f), (a, b, c, d, e, f))
    (λ '(a, b, c, d, e, f), mkRoot a b c d e f) _).
  abstract by intros [].
Defined.
