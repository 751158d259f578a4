(** Every transition keeps the state properties. *)
From BesFS Require Export Paper.Paths.
Import FileSystem.Spec.

(** The two state properties that POSIX calls do not keep. *)
Definition Strict S : Prop := SP1 S ∧ SP2 S.

Lemma formed_SP fs : Formed fs → Strict (picture fs) → SP (picture fs).
Proof.
  intros Hformed [? ?]. split_and!; [done|done|..].
  - intros handle o o' ? ?. congruence.
  - intros p f o (node & _ & ->)%at_path_Some
      (value & E%inode_at & _ & ?)%(formed_handles _ Hformed).
    cbn in *. by rewrite E.
  - intros p f (node & _ & ->)%at_path_Some. by apply content_size.
  - intros address length other extent (_ & _ & Hapart)%(formed_regions _ Hformed). apply Hapart.
Qed.

Lemma strict_alike S S' : S' ≈ S → Strict S → Strict S'.
Proof.
  intros (Hpaths & Hhandles & _) [Hunique Hnamed]. split.
  - intros p p' f f'. rewrite !Hpaths. apply Hunique.
  - intros handle o. rewrite Hhandles. intros (p & f & ?)%Hnamed. exists p, f. by rewrite Hpaths.
Qed.

Lemma strict_with_file new S : Strict S → Strict (with_file new S).
Proof.
  assert (Hid : ∀ f, file_id (if decide (file_id f = file_id new) then new else f) = file_id f)
    by (intros; by case_decide).
  intros [Hunique Hnamed]. split.
  - intros p p' ? ? (f & ? & ->)%fmap_Some (f' & ? & ->)%fmap_Some. rewrite !Hid. by apply Hunique.
  - intros handle o (p & f & E & ?)%Hnamed. eexists p, _. cbn [at_path with_file]. rewrite E.
    split; [reflexivity|]. by rewrite Hid.
Qed.

Lemma strict_with_cursor handle o cursor S :
  open_handles S !! handle = Some o → Strict S → Strict (with_cursor handle o cursor S).
Proof.
  intros E [Hunique Hnamed]. split; [exact Hunique|].
  intros other ?. cbn.
  intros [[<- <-]|[_ ?]]%lookup_insert_Some; [exact (Hnamed _ _ E)|by apply Hnamed].
Qed.

Lemma strict_adds type path mode S subject value S' :
  let T := adds type path mode S in
  requires T subject → ensures T subject value S' → Strict S → Strict S'.
Proof.
  intros T (_ & Hfree & _) (id & Hnew & _ & Halike) [Hunique Hnamed].
  apply (strict_alike _ _ Halike). split.
  - intros p p' f f'. cbn [at_path with_path]. do 2 case_decide; [congruence|..|apply Hunique].
    + by intros [= <-] ?%Hnew ?%eq_sym.
    + by intros ?%Hnew [= <-].
  - intros handle o (p & f & ? & ?)%Hnamed. exists p, f. cbn [at_path with_path].
    by rewrite decide_False by congruence.
Qed.

Lemma strict_removes removable path S subject value S' :
  let T := removes removable path S in
  requires T subject → ensures T subject value S' → Strict S → Strict S'.
Proof.
  intros T ([_ ?] & _ & _ & ?) [_ Halike] [Hunique Hnamed]. apply (strict_alike _ _ Halike). split.
  - intros p p' f f'. cbn [at_path with_path]. do 2 case_decide; [done..|apply Hunique].
  - intros handle o E. destruct (Hnamed _ _ E) as (p & f & ? & ? & ?). exists p, f.
    cbn in *. by rewrite decide_False by congruence.
Qed.

Lemma transition_strict call property S subject value S' :
  TP call = Some property →
  requires (property S) subject → ensures (property S) subject value S' → Strict S → Strict S'.
Proof.
  intros E. revert subject. destruct call; try discriminate E; injection E as <-; intros subject.
  - intros _ [_ Halike] ?. by apply (strict_alike _ _ Halike), strict_with_file.
  - intros _ [_ Halike] [Hunique Hnamed]. apply (strict_alike _ _ Halike). split; [exact Hunique|].
    intros ? ?. cbn. by intros [_ ?%Hnamed]%lookup_delete_Some.
  - apply strict_adds.
  - apply strict_adds.
  - intros _ (? & _ & _ & _ & Halike) Hstrict. exact (strict_alike _ _ Halike Hstrict).
  - intros [[_ ?] _] [_ Halike] [Hunique Hnamed]. apply (strict_alike _ _ Halike).
    split; [exact Hunique|]. intros ? ?. cbn.
    intros [[<- <-]|[_ ?%Hnamed]]%lookup_insert_Some; [|done].
    by eexists _, subject.
  - destruct subject. intros [[? _] _] (_ & _ & Halike) ?.
    by apply (strict_alike _ _ Halike), strict_with_cursor.
  - intros _ [Halike _]. exact (strict_alike _ _ Halike).
  - apply strict_removes.
  - apply strict_removes.
  - destruct subject. intros [[? _] _] [_ Halike] ?.
    by apply (strict_alike _ _ Halike), strict_with_cursor.
  - destruct subject. intros _ [Halike _]. exact (strict_alike _ _ Halike).
  - destruct subject. intros [[? _] _] [_ Halike] ?.
    by apply (strict_alike _ _ Halike), strict_with_cursor, strict_with_file.
  - intros _ [_ Halike] Hstrict. exact (strict_alike _ _ Halike Hstrict).
  - destruct subject. intros [[? _] _] [_ Halike] ?. apply (strict_alike _ _ Halike).
    case_decide; apply strict_with_cursor; auto using strict_with_file.
Qed.

Lemma meets_strict call property fs result fs' :
  TP call = Some property → Meets property call fs result fs' →
  Strict (picture fs) → Strict (picture fs').
Proof.
  intros E. destruct result as [value|[]]; [|by intros [-> _]..].
  intros (subject & ? & ?). by eapply transition_strict.
Qed.

(** A volume with no names and no handles, as a new one is. *)
Lemma empty_strict fs : listing fs ROOT = ∅ → handles fs = ∅ → Strict (picture fs).
Proof.
  intros Hnames Hhandles.
  assert (Hroot : ∀ p node, node_at fs p = Some node → p = []).
  { intros p. induction p as [|name p IH] using rev_ind; [done|]. intros node. rewrite node_at_snoc.
    intros (directory & E & Hname)%bind_Some. rewrite (IH _ E) in E. injection E as <-.
    by rewrite Hnames in Hname. }
  split.
  - by intros p p' f f' (? & ->%Hroot & _)%at_path_Some (? & ->%Hroot & _)%at_path_Some.
  - intros handle o. cbn. by rewrite Hhandles.
Qed.
