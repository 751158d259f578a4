(** Appending blocks gives links to them, and leaves both tails usable. *)
From BesFS Require Export Rows.Messages Rows.Tree Rows.Merging.
From BesFS Require Import Data.Tail Data.Sealing.

Section Storing.
Context `{!Laws platform} {losses : Losses} (contents : Contents).
Implicit Types (t : Trace) (segments : gmap Z bytes).

Lemma spare_tail_grow segments segments' tail :
  spare_tail segments tail → segments ⊆ segments' → spare_tail segments' tail.
Proof. intros Htail ? [? ?]%Htail. split; [by eapply lookup_weaken|done]. Qed.

Lemma switch_tails_spec s t :
  tails_of contents s t → wp switch_tails (λ _ s' t', tails_of contents s' t') never s t.
Proof.
  intros [Hdata ?]. wp_enter. wp_go. fields.
  split; [by eapply data_set_tail|exact (data_tail _ _ _ _ _ _ _ _ Hdata)].
Qed.

Definition Leads segments t (text link : bytes) : Prop :=
  ∃ place, decode_link link = Some place ∧ Twice t place BLOCK_MESSAGE text ∧
    Kept segments t place BLOCK_MESSAGE text.

(** The block will be in place once [firsts] has been appended at the tail. *)
Definition Awaits (tail : Tail) (firsts : bytes) t (text link : bytes) : Prop :=
  ∃ place, decode_link link = Some place ∧ Twice t place BLOCK_MESSAGE text ∧
    link_segment place = tail_segment tail ∧
    ∀ final, stored final (tail_segment tail) (tail_offset tail) firsts →
      stored final (link_segment place) (link_offset place)
        (encrypt (link_segment place) BLOCK_MESSAGE (link_offset place) text).

Lemma append_blocks_spec texts s t :
  tails_of contents s t → Forall (.≠ []) texts →
  wp (append_blocks texts)
    (λ links s' t', tails_of contents s' t' ∧ s_segments s ⊆ s_segments s' ∧
       Forall2 (Leads (s_segments s') t') texts links)
    (λ exception s' t', tails_of contents s' t' ∧ s_segments s ⊆ s_segments s' ∧
       storage_failure (s_segments s') t' exception) s t.
Proof.
  intros Htails Htexts. wp_enter. wp_go.
  { assert (texts = []) as -> by by apply len_zero. split; [assumption|]. by split. }
  apply (wp_loop _ (λ _ _ s' t', s' = s ∧ t' = t)); [by split|intros; by wp_go|].
  intros size ?? [-> ->]. wp_go. wp_call switch_tails_spec; [exact Htails|intros _ []|].
  intros _ [Hswitched Hother]. wp_go. wp_call take_tail_data; [fields; exact Hswitched|..].
  { intros ? (? & E & Hwhy). rewrite E in *. split_and!; [assumption..|reflexivity|].
    by destruct Hwhy as [-> | ->]. }
  intros tail (Htaken & Hsegments & Husable & _). wp_go.
  apply (spare_tail_grow _ _ _) with (2 := Hsegments) in Hother.
  match goal with |- wp _ _ _ ?s1 ?t1 =>
    apply (wp_loop _ (λ seen '(links, firsts, _, offset) s' t', s' = s1 ∧ t1 ⊆ t' ∧
      offset = tail_offset tail + len (join [] firsts) ∧
      Forall2 (Awaits tail (join [] firsts) t') seen links))
  end.
  - split_and!; [reflexivity..|symmetry; apply Z.add_0_r|constructor].
  - intros seen text rest [[[links firsts] spares] ?] ? t' -> (-> & Ht & -> & Hseen).
    apply Forall_app in Htexts as [_ [Htext _]%Forall_cons].
    wp_go; [fields; split_and!; [data_again|assumption..|exact I]|].
    rewrite join_snoc, len_app, encrypt_length. split_and!; [reflexivity|extends|lia|].
    apply Forall2_app; [eapply Forall2_impl; [exact Hseen|]|repeat constructor].
    + intros ?? (place & ? & ? & ? & Hstored). exists place.
      split_and!; [assumption|eapply twice_grow; [eassumption|extends]|assumption|].
      by intros final [?%Hstored _]%stored_app.
    + eexists. split; [by apply link_codec|].
      split_and!; [|reflexivity|by intros ? [_ ?]%stored_app].
      split; [right; left|left|reflexivity|exact Htext].
  - intros [[[links firsts] spares] offset] ? t' (-> & Ht & _ & Hlinks). wp_go.
    wp_call append_at_data; [data_again|exact Husable| |].
    { intros ? [? ->]. split_and!; [assumption..|exact I]. }
    intros _ [Hfinal [[Hstored _]%stored_app _]%stored_app]. wp_go.
    wp_call switch_tails_spec; [fields; split; assumption|intros _ []|]. intros _ ?. wp_go. fields.
    split; [assumption|]. split; [assumption|]. eapply Forall2_impl; [exact Hlinks|].
    intros text link (place & ? & ? & Esegment & Hawaits). exists place.
    split_and!; [assumption|eapply twice_grow; [eassumption|extends]|].
    split; [rewrite Esegment; eexists; apply Husable|by apply Hawaits].
Qed.

(** What holds while new blocks are stored, and until the index changes. *)
Record Ready (start s : State) t : Prop := {
  ready_tails : tails_of contents s t;
  ready_segments : s_segments start ⊆ s_segments s;
  ready_blocks : Remembers (s_blocks s) t;
}.

Record Stays (start : State) (past : Trace) (s : State) t : Prop := {
  stays_ready : Ready start s t;
  stays_trace : past ⊆ t;
  stays_index : s_index s = s_index start;
  stays_bytes : s_block_bytes s = s_block_bytes start;
}.

Lemma beneath_grow segments segments' t t' height rows leaves links :
  Beneath (Block segments t) height rows leaves links → segments ⊆ segments' → t ⊆ t' →
  Beneath (Block segments' t') height rows leaves links.
Proof. intros Htree ??. eapply beneath_change; [exact Htree|]. intros. by eapply block_grow. Qed.

Lemma beneath_stays start past s t height rows leaves links :
  Stays start past s t → Beneath (Block (s_segments start) past) height rows leaves links →
  Beneath (Block (s_segments s) t) height rows leaves links.
Proof. intros [[_ ? _] ? _ _] ?. eapply beneath_grow; eassumption. Qed.

Definition new_texts (pieces : list Piece) : list bytes :=
  piece_value <$> List.filter piece_is_new pieces.

(** A row for each piece, which takes the links of the new ones from [made]. *)
Fixpoint linked (pieces : list Piece) (made : list bytes) : list Row :=
  match pieces with
  | [] => []
  | mkPiece key _ true :: rest => (key, hd [] made) :: linked rest (tail made)
  | mkPiece key link false :: rest => (key, link) :: linked rest made
  end.

Lemma linked_keys pieces made : piece_key <$> pieces = (linked pieces made).*1.
Proof.
  revert made. induction pieces as [|[?? []] ? IH]; intros; [done|..]; cbn; f_equal; apply IH.
Qed.

Lemma pieces_texts block pieces rows old : Pieces block pieces rows old →
  Forall (.≠ []) (new_texts pieces).
Proof. induction 1; [constructor|by constructor|done]. Qed.

Lemma pieces_linked (block : bytes → list Row → Prop) segments t pieces rows old :
  (∀ link rows, block link rows → Block segments t link rows) → Pieces block pieces rows old →
  ∀ made, Forall2 (Leads segments t) (new_texts pieces) made →
  ∃ links, Beneath (Block segments t) 1 (linked pieces made) rows links ∧
    ∀ segment, room segment links = room segment made + room segment old.
Proof.
  intros Hold. induction 1 as [|??? text ????? _ IH|??? link ???? _ IH]; intros made.
  - intros ->%Forall2_nil_inv_l. exists []. by repeat constructor.
  - intros (link & rest & (place & ? & ? & ?) & (links & ? & Hroom)%IH & ->)%Forall2_cons_inv_l.
    exists (link :: [] ++ links).
    split; [econstructor; [|constructor|done]; by exists place, text|].
    intros segment. rewrite (room_cons _ _ rest), (room_cons _ _ (_ ++ _)). cbn [app].
    rewrite Hroom. lia.
  - intros (links & ? & Hroom)%IH.
    exists (link :: [] ++ links). split; [econstructor; [by apply Hold|constructor|done]|].
    intros segment. rewrite (room_cons _ _ old), (room_cons _ _ (_ ++ _)). cbn [app].
    rewrite Hroom. lia.
Qed.

Lemma linking_loop pieces (made : list bytes) (Q : _ → _ → _ → Prop) X s t :
  length made = length (new_texts pieces) → (∀ used, Q ((linked pieces made).*2, used) s t) →
  wp (loop pieces ([], 0) (λ one '(links, used),
        let! (links, used) :=
          if piece_is_new one then let! link := must (item made used) in ret (links ++ [link],
          used + 1)
          else ret (links ++ [piece_value one], used) in
        ret (links, used))) Q X s t.
Proof.
  intros Hlength HQ. apply (wp_loop _ (λ seen '(links, used) s' t', s' = s ∧ t' = t ∧
    ∃ rest taken left, pieces = seen ++ rest ∧ made = taken ++ left ∧ used = len taken ∧
      length left = length (new_texts rest) ∧
      (linked pieces made).*2 = links ++ (linked rest left).*2)).
  - split_and!; [reflexivity..|]. by exists pieces, [], made.
  - intros seen [key value new] rest [links ?] ?? E (-> & -> & ? & taken & left & E' & Emade & -> &
      Hleft & ->).
    rewrite E in E'. apply app_inv_head in E' as <-. destruct new; cbn [piece_is_new piece_value].
    + destruct left as [|link left]; [discriminate Hleft|]. injection Hleft as Hleft.
      rewrite <-(list_fmap_id made), (item_middle id made taken link left) by done. wp_go.
      split_and!; [reflexivity..|]. exists rest, (taken ++ [link]), left.
      by rewrite list_fmap_id, len_snoc, <-!app_assoc.
    + wp_go. split_and!; [reflexivity..|]. exists rest, taken, left. by rewrite <-!app_assoc.
  - intros [links used] ?? (-> & -> & rest & _ & left & E & _ & _ & _ & Elinks).
    rewrite <-(app_nil_r pieces) in E at 1. apply app_inv_head in E as <-.
    rewrite Elinks, app_nil_r in HQ. apply HQ.
Qed.

Definition decodes (link : bytes) : Prop := is_Some (decode_link link).

Lemma block_decodes segments t link rows : Block segments t link rows → decodes link.
Proof. intros (place & _ & ? & _). by exists place. Qed.

Lemma store_pieces_spec start past pieces lower old height leaves below s t :
  Stays start past s t → Pieces (Block (s_segments start) past) pieces lower old →
  Beneath (Block (s_segments s) t) height lower leaves below →
  wp (store_pieces pieces)
    (λ result s' t', Stays start past s' t' ∧ ∃ rows made links,
       result = mkStored (as_rows rows) made ∧ Forall decodes made ∧
       Beneath (Block (s_segments s') t') (S height) rows leaves links ∧
       ∀ segment, room segment links = room segment made + room segment old + room segment below)
    (λ exception s' t', Stays start past s' t' ∧ storage_failure (s_segments s') t' exception) s t.
Proof.
  intros [[Htails Hsegments Hblocks] Hpast ??] Hpieces Hlower. wp_enter. wp_go.
  wp_call append_blocks_spec; [exact Htails|exact (pieces_texts _ _ _ _ Hpieces)|..];
    intros made (? & Hmore & Hmade); pose proof (transitivity Hsegments Hmore) as Hall;
    pose proof (remembers_grow _ _ _ Hblocks (extends_app events t)).
  { split; [|assumption]. split; [split|..]; fields; assumption || extends. }
  wp_go. apply linking_loop; [symmetry; exact (Forall2_length _ _ _ Hmade)|]. intros used. wp_go.
  split; [split; [split|..]; fields; assumption || extends|]. fields.
  pose proof (extends_more events _ _ Hpast) as Hlater.
  destruct (pieces_linked _ _ _ _ _ _ (λ _ _ Hold,
    block_grow _ _ _ _ _ _ Hold Hall Hlater) Hpieces _
    Hmade) as (links & Htop & Hroom).
  eapply beneath_grow in Hlower; [|exact Hmore|apply (extends_app events)].
  destruct (beneath_stack _ _ _ _ _ _ _ Htop Hlower) as (all & ? & Hsum).
  exists (linked pieces made), made, all.
  split_and!; [| |assumption|intros; by rewrite Hsum, Hroom].
  - unfold as_rows. by rewrite <-linked_keys.
  - eapply Forall2_Forall_r; [exact Hmade|]. apply Forall_true. intros ?? (place & ? & _).
    by exists place.
Qed.

Lemma count_blocks_spec links sign s t :
  Forall decodes links →
  wp (count_blocks links sign)
    (λ _ s' _, ∀ segment, default 0 (s_block_bytes s' !! segment) =
       default 0 (s_block_bytes s !! segment) + sign * room segment links) never s t.
Proof.
  intros Hlinks. wp_enter. wp_go.
  apply (wp_loop _ (λ seen _ s' _, ∀ segment, default 0 (s_block_bytes s' !! segment) =
    default 0 (s_block_bytes s !! segment) + sign * room segment seen)).
  - intros. cbn [room foldr]. lia.
  - intros seen link rest _ s' t' -> Hseen.
    apply Forall_app in Hlinks as [_ [[place E] _]%Forall_cons]. wp_go. fields. intros segment.
    rewrite room_app. unfold room at 2. cbn [foldr]. rewrite E. case_decide.
    + subst segment. rewrite lookup_insert, Hseen. cbn [default from_option id]. lia.
    + rewrite lookup_insert_ne, Hseen by assumption. lia.
  - intros. by wp_go.
Qed.
End Storing.

Notation fails_staying contents start past :=
  (λ exception s' t', Stays contents start past s' t' ∧
  storage_failure (s_segments s') t' exception).
