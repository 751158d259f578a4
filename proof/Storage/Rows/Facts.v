(** How [Holds] survives a longer trace, other segments, other losses and a new row. *)
From BesFS Require Export Rows.Holds Data.Growth.

Lemma beneath_change (block block' : bytes → list Row → Prop) height rows leaves links :
  Beneath block height rows leaves links →
  (∀ link rows, link ∈ links → block link rows → block' link rows) →
  Beneath block' height rows leaves links.
Proof.
  induction 1 as [| |?????????? ? _ IH _ IH']; intros Hchange; [constructor..|].
  setoid_rewrite elem_of_cons in Hchange. setoid_rewrite elem_of_app in Hchange.
  econstructor; [by apply Hchange; [left|]|apply IH; auto|apply IH'; auto].
Qed.

Lemma beneath_blocks block height rows leaves links :
  Beneath block height rows leaves links → Forall (λ link, ∃ rows, block link rows) links.
Proof. induction 1; constructor; [eauto|by apply Forall_app]. Qed.

Lemma beneath_unique (block block' : bytes → list Row → Prop) height rows leaves links :
  (∀ link rows rows', block link rows → block' link rows' → rows = rows') →
  Beneath block height rows leaves links →
  ∀ leaves' links', Beneath block' height rows leaves' links' → leaves = leaves'.
Proof.
  intros Hsame. induction 1 as [| |?????????? Hblock _ IH _ IH']; inversion 1; subst; [done..|].
  f_equal; [|by eapply IH']. eapply IH. by erewrite (Hsame _ _ _ Hblock).
Qed.

Lemma as_rows_inj rows rows' : as_rows rows = as_rows rows' → rows = rows'.
Proof. intros [= Hkeys Hvalues]. by rewrite <-(zip_fst_snd rows), Hkeys, Hvalues, zip_fst_snd. Qed.

Lemma newer_in_with_newer key value newer bucket other :
  newer_in (with_newer key value newer) bucket other =
  if decide (bucket = bucket_of key ∧ other = key) then Some value else newer_in newer bucket other.
Proof.
  unfold newer_in, with_newer. case_decide as Hsame.
  { destruct Hsame as [-> ->]. rewrite lookup_insert. apply lookup_insert. }
  destruct (decide (bucket = bucket_of key)) as [->|]; [|by rewrite lookup_insert_ne].
  rewrite lookup_insert. cbn. rewrite lookup_insert_ne by naive_solver. by destruct (newer !! _).
Qed.

Section Sealed.
Context {platform : Platform}.
Implicit Types (t : Trace).

Lemma twice_grow t t' place kind text : Twice t place kind text → t ⊆ t' → Twice t' place kind text.
Proof. intros [] Ht. split; [by apply Ht..|done|done]. Qed.

Lemma remembers_grow blocks t t' : Remembers blocks t → t ⊆ t' → Remembers blocks t'.
Proof.
  intros Hall ? link rows (place & text & ? & ? & ?)%Hall. exists place, text.
  eauto using twice_grow.
Qed.

Lemma remembers_nothing t : Remembers ∅ t.
Proof. apply map_Forall_empty. Qed.

Lemma cached_unique t link rows rows' :
  sound t → Cached t link rows → Cached t link rows' → rows = rows'.
Proof.
  intros ? (place & text & ? & [] & ?) (place' & text' & ? & [] & ?). simplify_eq.
  assert (text = text') by by eapply sound_one_text. congruence.
Qed.

Lemma room_cons segment link links :
  room segment (link :: links) = room segment [link] + room segment links.
Proof. cbn. lia. Qed.

Lemma room_app segment links more :
  room segment (links ++ more) = room segment links + room segment more.
Proof. unfold room. induction links; cbn [foldr app]; lia. Qed.

Context {losses : Losses}.

Lemma block_cached segments t link rows : Block segments t link rows → Cached t link (as_rows rows).
Proof. intros (place & text & ? & ? & ? & _). by exists place, text. Qed.

Lemma room_positive segments t links segment :
  Forall (λ link, ∃ rows, Block segments t link rows) links →
  0 ≤ room segment links ∧ ∀ link place, link ∈ links → decode_link link = Some place →
    link_segment place = segment → 0 < room segment links.
Proof.
  induction 1 as [|first links (? & place & text & E & [_ _ Hlength _] & _) _ [? IH]].
  { split; [done|]. by intros ?? ?%elem_of_nil. }
  pose proof (len_nonneg text). unfold room in *. cbn [foldr]. rewrite E.
  split; [case_decide; lia|]. intros link other [->|Hin]%elem_of_cons Hother ?.
  - rewrite decide_True by congruence. lia.
  - specialize (IH _ _ Hin Hother). case_decide; intuition lia.
Qed.
End Sealed.

Section Facts.
Context {platform : Platform}.
Implicit Types (t : Trace) (segments : gmap Z bytes) (allowed : bytes → Prop).

(** The general form. A segment with no block may go, and losses matter only where it has bytes. *)
Lemma holds_change (losses losses' : Losses) allowed rows index block_bytes block_bytes' newer
    segments segments' t t' :
  Holds (losses := losses) allowed rows index block_bytes newer segments t → t ⊆ t' →
  (∀ segment, default 0 (block_bytes' !! segment) = default 0 (block_bytes !! segment)) →
  (∀ number segment, segments !! number = Some segment → default 0 (block_bytes !! segment) ≠ 0 →
     (∃ number', segments' !! number' = Some segment) ∧
     ∀ position byte, wrote t segment position byte → ¬ losses segment position →
       ¬ losses' segment position) →
  Holds (losses := losses') allowed rows index block_bytes' newer segments' t'.
Proof.
  intros (leaves & ? & height & top & links & ? & ? & Htree & Hroom) Ht Hbytes Hkept.
  exists leaves. split; [done|]. exists height, top, links.
  split_and!; [done|done| |intros; by rewrite Hbytes].
  eapply beneath_change; [exact Htree|].
  intros link block Hin (place & text & E & ? & ? & [number Hnumber] & Hstored).
  destruct (Hkept _ _ Hnumber) as [? Hlosses].
  { destruct (room_positive (losses := losses) segments t links (link_segment place)) as [_ Hsome];
      [by eapply beneath_blocks|]. specialize (Hsome _ _ Hin E eq_refl). rewrite Hroom. lia. }
  exists place, text. split_and!; [done|by eapply twice_grow|done|]. split; [done|].
  eapply (stored_grow (losses := losses')); [|exact Ht].
  intros i byte [??]%Hstored. split; [done|by eapply Hlosses].
Qed.

Lemma holds_losses (losses losses' : Losses) allowed rows index block_bytes newer segments t :
  Holds (losses := losses) allowed rows index block_bytes newer segments t →
  (∀ number segment position byte, segments !! number = Some segment →
     wrote t segment position byte → ¬ losses segment position → ¬ losses' segment position) →
  Holds (losses := losses') allowed rows index block_bytes newer segments t.
Proof. intros Hholds ?. eapply (holds_change losses); [exact Hholds|done|done|eauto]. Qed.

Lemma holds_unique (losses losses' : Losses) allowed allowed' rows rows' index block_bytes
    block_bytes' newer segments segments' t :
  sound t → Holds (losses := losses) allowed rows index block_bytes newer segments t →
  Holds (losses := losses') allowed' rows' index block_bytes' newer segments' t → rows = rows'.
Proof.
  intros ? (leaves & [_ _ _ Hrows] & height & top & ? & -> & _ & Htree & _)
    (leaves' & [_ _ _ Hrows'] & height' & top' & ? & E & _ & Htree' & _).
  assert (height' = height) as -> by (injection E; lia).
  assert (top = top') as <- by (apply as_rows_inj; congruence).
  assert (leaves = leaves') as <-.
  { eapply beneath_unique; [|exact Htree|exact Htree'].
    intros ??? ?%block_cached ?%block_cached. by eapply as_rows_inj, cached_unique. }
  apply map_eq. intros key. apply option_eq. intros value. by rewrite Hrows, Hrows'.
Qed.

Context {losses : Losses}.

Lemma holds_nothing allowed segments t : Holds allowed ∅ NO_INDEX ∅ ∅ segments t.
Proof.
  exists []. split; [|exists O, [], []; split_and!; [done|done|constructor|done]].
  split; [constructor|by intros ?? ?%elem_of_nil|done|].
  intros key value. split; [done|by intros ?%elem_of_nil].
Qed.

Context {allowed : bytes → Prop} {rows : gmap bytes bytes} {index : Index}.
Context {block_bytes : gmap bytes Z} {newer : Buckets}.

Lemma holds_grow segments segments' t t' :
  Holds allowed rows index block_bytes newer segments t → segments ⊆ segments' → t ⊆ t' →
  Holds allowed rows index block_bytes newer segments' t'.
Proof.
  intros Hholds ??. eapply holds_change; [exact Hholds|done|done|eauto using lookup_weaken].
Qed.

(** A checkpoint keeps only some segments, and forgets some counts that are zero. *)
Lemma holds_drop block_bytes' segments segments' t :
  Holds allowed rows index block_bytes newer segments t →
  (∀ segment, default 0 (block_bytes' !! segment) = default 0 (block_bytes !! segment)) →
  (∀ number segment, segments !! number = Some segment →
     segments' !! number = Some segment ∨ default 0 (block_bytes !! segment) = 0) →
  Holds allowed rows index block_bytes' newer segments' t.
Proof.
  intros Hholds ? Hkept. eapply holds_change; [exact Hholds|done|done|].
  intros number segment [?|?]%Hkept ?; [eauto|done].
Qed.

Lemma holds_row segments t key value :
  Holds allowed rows index block_bytes newer segments t → rows !! key = Some value →
  allowed key ∧ value ≠ [].
Proof.
  intros (leaves & [_ Hleaves Hnewer Hrows] & _) Hrow%Hrows.
  destruct (newer_in _ _ _) eqn:E; [|auto]. apply Hnewer in E. naive_solver.
Qed.

Lemma holds_put key value segments t :
  Holds allowed rows index block_bytes newer segments t → allowed key →
  Holds allowed (with_row key value rows) index block_bytes (with_newer key value newer) segments t.
Proof.
  intros (leaves & [? ? Hnewer Hrows] & ?) ?. exists leaves. split; [|done]. split; [done|done|..].
  - intros bucket other found. rewrite newer_in_with_newer.
    case_decide as Hsame; [by destruct Hsame as [-> ->]|apply Hnewer].
  - intros other found. rewrite newer_in_with_newer, lookup_with_row.
    destruct (decide (other = key)) as [->|]; [|by rewrite decide_False by tauto].
    rewrite (decide_True (P := _ ∧ _)) by done. case_decide; naive_solver.
Qed.

Lemma serves_grow blocks segments segments' t t' :
  Serves allowed rows index blocks block_bytes newer segments t → segments ⊆ segments' → t ⊆ t' →
  Serves allowed rows index blocks block_bytes newer segments' t'.
Proof. intros [] ??. split; [by eapply holds_grow|by eapply remembers_grow]. Qed.

Lemma serves_put key value blocks segments t :
  Serves allowed rows index blocks block_bytes newer segments t → allowed key →
  Serves allowed (with_row key value rows) index blocks block_bytes (with_newer key value newer)
    segments t.
Proof. intros [] ?. split; [by apply holds_put|done]. Qed.
End Facts.

(** Proves [Serves] from the same fact about an earlier trace, and no more segments. *)
Ltac rows_again :=
  fields;
  match goal with
  | H : Serves _ _ _ _ _ _ _ _ |- _ =>
      eapply serves_grow; [exact H|assumption || reflexivity|extends]
  end.
