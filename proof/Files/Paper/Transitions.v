(** The specification of each of the paper's calls meets its transition property. *)
From BesFS Require Export Paper.Changes.
Import FileSystem.Spec Posix.Spec Core.Spec BesFS.Specification.Spec.

Definition Makes (T : Transition) (value : Value) fs' : Prop :=
  ∃ subject, requires T subject ∧ ensures T subject value (picture fs').

Definition Impossible (T : Transition) : Prop := ∀ subject, ¬ requires T subject.

Lemma meets_does {A} property call fs (wrap : A → Value) (outcome : Change A) result fs' :
  match result with
  | Ok value => does wrap outcome (Ok (value, fs'))
  | Raise exception => does wrap outcome (Raise exception) ∧ fs' = fs
  end →
  ends fs outcome (λ '(value, new), Makes (property (picture fs)) (wrap value) new)
    (Impossible (property (picture fs))) →
  Meets property call fs result fs'.
Proof.
  unfold does, Meets. destruct result, outcome as [[]|exception']; cbn; try easy.
  - by intros [= -> ->].
  - intros [[= ->] ->]. destruct exception'; auto.
Qed.

Lemma meets_asks {A} property call fs (wrap : A → Value) (query : Result A) result fs' :
  match result with
  | Ok value => asks fs wrap query (Ok (value, fs'))
  | Raise exception => asks fs wrap query (Raise exception) ∧ fs' = fs
  end →
  ends fs query (λ value, Makes (property (picture fs)) (wrap value) fs)
    (Impossible (property (picture fs))) →
  Meets property call fs result fs'.
Proof.
  intros Hallowed ?. apply (meets_does _ _ _ wrap (value ← query; Ok (value, fs))).
  - by destruct query.
  - by destruct query as [|[]].
Qed.

Lemma pad_within (data : bytes) size :
  size ≤ len data → pad (take (Z.to_nat size) data) size = take (Z.to_nat size) data.
Proof.
  unfold pad, zeros, len. intros. rewrite take_length.
  replace (Z.to_nat (size - _)) with O by lia. apply app_nil_r.
Qed.

Lemma empty_listing (names : gmap bytes Z) : names = ∅ ↔ ∀ name, names !! name = None.
Proof. split; [by intros ->|apply map_empty]. Qed.

Lemma result_assoc {A B C} (first : Result A) (second : A → Result B) (third : B → Result C) :
  (first ≫= second) ≫= third = value ← first; second value ≫= third.
Proof. by destruct first. Qed.

Ltac by_specification :=
  let H := fresh in
  intros H; unfold allows in H; cbn [outcomes] in H;
  first [apply (meets_does _ _ _ _ _ _ _ H) | apply (meets_asks _ _ _ _ _ _ _ H)]; clear H.

Ltac file_parts := cbn [file file_id file_type file_permissions file_size file_content] in *.

Section Transitions.
Context fs (Hformed : Formed fs) (Hunique : SP1 (picture fs)) (Hnamed : SP2 (picture fs)).
Notation meets property call :=
  (∀ result fs', allows fs call result fs' → Meets property call fs result fs').

Lemma handle_path handle o :
  handles fs !! handle = Some o → ∃ p, node_at fs p = Some handle ∧ core_handle_name o = name_of p.
Proof. intros (p & f & (node & ? & ->)%at_path_Some & <- & ?)%Hnamed. eauto. Qed.

Lemma opened_iff handle o f :
  opened (picture fs) handle o f ↔ handles fs !! handle = Some o ∧ f = file fs handle.
Proof.
  split; [by intros (? & p & (node & _ & ->)%at_path_Some & <-)|]. intros [E ->]. split; [done|].
  destruct (handle_path _ _ E) as (p & ?%at_path_node & _). by exists p.
Qed.

Lemma ends_handle {A} handle (rest : CoreHandle → Result A) Q (R : Prop) :
  (handles fs !! handle = None → R) → (∀ o, handles fs !! handle = Some o → ends fs (rest o) Q R) →
  ends fs (core_handle fs handle ≫= rest) Q R.
Proof. unfold core_handle. destruct (handles fs !! handle); cbn; auto. Qed.

Lemma ends_file {A} handle (rest : CoreHandle → Result A) Q (R : Prop) :
  (handles fs !! handle = None ∨ kind fs handle ≠ FILE → R) →
  (∀ o, handles fs !! handle = Some o → kind fs handle = FILE → ends fs (rest o) Q R) →
  ends fs (core_file fs handle ≫= rest) Q R.
Proof.
  unfold core_file, core_handle. destruct (handles fs !! handle); [|cbn; auto].
  case_decide; cbn; auto.
Qed.

(** Shows that a precondition on an open file is false, from the reason for a refusal. *)
Ltac not_opened :=
  intros; intros [other ?] [[? ->]%opened_iff ?]; file_parts;
  try match goal with
  | H : handles fs !! _ = Some ?o, H' : handles fs !! _ = Some other |- _ =>
      assert (other = o) as -> by congruence
  end;
  first [lia | intuition congruence].

Lemma close_transition handle : meets (TP1 handle) (Call_fs_close handle).
Proof.
  intros ? ?. by_specification. apply ends_handle; [intros ? ? ?; cbn in *; congruence|].
  intros o E. exists o. split; [done|]. split; [done|].
  destruct (handle_path _ _ E) as (p & (_ & _ & ?)%(reached_node _ Hformed) & _).
  unfold collect. rewrite decide_False; [by rewrite picture_on_handles|].
  replace (inode _ handle) with (inode fs handle) by by destruct fs. lia.
Qed.

Lemma open_transition path : meets (TP2 path) (Call_fs_open path).
Proof.
  intros ? ?. by_specification. apply (ends_lookup _ Hformed); [by intros Hnone f [?%Hnone _]|].
  intros entry node Hlocated _ ? Hsame.
  apply ends_refuse; [intros ? f (->%Hsame & ? & _); file_parts; lia|]. intros ?.
  apply ends_refuse; [intros [? ?] f (->%Hsame & _ & ?); cbn in *; congruence|].
  intros ?%eq_None_not_Some. exists (file fs node).
  split; [split_and!; [done|file_parts; lia|done]|].
  split; [done|]. by rewrite picture_on_handles, (located_name _ _ _ Hlocated).
Qed.

Lemma add_transition path type mode permissions now :
  (∀ parent name directory, split_path path = parent ++ [name] →
  node_at fs parent = Some directory →
     permissions = if decide (type = DIRECTORY)
       then Z.lor (Z.land mode 0xfff) (Z.land (node_mode (inode fs directory)) SETGID)
       else Z.land mode 0xfff) →
  let T := adds type path permissions (picture fs) in
  ends fs (core_add fs path type mode now) (λ '(value, new), Makes T (Value_unit value) new)
    (Impossible T).
Proof.
  intros Hpermissions. unfold adds, core_add. cbv zeta.
  eapply ends_then; [apply (core_entry_spec _ Hformed)|..].
  { intros Hnone _
      (? & _ & (parent & name & f & E & (? & ? & ->)%at_path_Some & ? & _) & Hplain & _).
    rewrite E in *. rewrite name_of_snoc in Hplain. eapply Hnone; [done|]. by constructor. }
  intros entry [? Hlocated]. eapply ends_then; [by apply (find_entry_spec _ Hformed)|..].
  { intros [_ ?] _ (_ & _ & _ & _ & ?). lia. }
  cbv beta. intros node Hnode. apply ends_refuse.
  { intros ? _ (_ & ?%at_path_None & _). rewrite decide_False in Hnode; congruence. }
  intros ?%dec_stable. rewrite decide_True in Hnode by done. destruct Hnode as [Hfree ?].
  destruct (split_path path) as [|name parent _] using rev_ind; [done|].
  eapply ends_then; [by apply parent_writable_spec|by intros ? _ (_ & _ & ? & _)|]. intros [] ?.
  apply located_snoc in Hlocated as (directory & -> & Hparent & _ & ?).
  unfold make. rewrite result_assoc. apply ends_may_grow. exists tt. split.
  { split_and!; [done|by apply at_path_None|done|by rewrite name_of_snoc|done]. }
  exists (next_node fs). split; [|split; [done|]].
  - intros other f (? & ?%(reached_node _ Hformed) & ->)%at_path_Some. file_parts. lia.
  - rewrite (Hpermissions _ _ _ eq_refl Hparent). by apply picture_create.
Qed.

Lemma mkdir_transition path mode now : meets (TP3 path mode) (Call_fs_mkdir path mode now).
Proof.
  intros ? ?. by_specification. apply add_transition. intros parent name directory -> Hparent.
  by rewrite removelast_last, (at_path_node _ _ _ Hparent).
Qed.

Lemma create_transition path mode now : meets (TP4 path mode) (Call_fs_create path mode now).
Proof. intros ? ?. by_specification. by apply add_transition. Qed.

Lemma removal_transition (removable : File → Prop) path entry node now :
  Located fs (split_path path) entry → node_at fs (split_path path) = Some node →
  leads_to (picture fs) path (file fs node) →
  (∀ f, leads_to (picture fs) path f → f = file fs node) →
  removable (file fs node) → (∀ name, listing fs node !! name = None) →
  let T := removes removable path (picture fs) in
  ends fs (core_remove fs entry node now) (λ '(value, new), Makes T (Value_unit value) new)
    (Impossible T).
Proof.
  intros Hlocated Hnode ? Hsame ? ?. unfold removes, core_remove. cbv zeta.
  destruct (split_path path) as [|name parent _] using rev_ind.
  - injection Hnode as <-. rewrite (decide_True (Raise _)) by by left.
    apply (ends_mono _ _ (λ _, False) _ True);
      [|by intros _ ? (_ & _ & ([] & ? & ? & ? & _) & _)|done].
    apply (ends_then _ _ _ (λ _, True) True); [|done..]. apply ends_may_change; [done|].
    by case_decide.
  - eapply ends_then; [by apply parent_writable_spec|by intros ? ? (_ & _ & ? & _)|]. intros [] ?.
    apply located_snoc in Hlocated as (directory & -> & Hparent & _). apply ends_refuse.
    { rewrite node_at_snoc, Hparent in Hnode. apply (listed _ Hformed) in Hnode as (_ & _ & ?).
      intros [|[]] f (->%Hsame & _ & _ & ?); cbn in *; congruence. }
    intros ?. exists (file fs node). split; [|split; [done|by apply picture_remove]].
    split_and!; [done..|]. apply eq_None_not_Some. tauto.
Qed.

Lemma remove_transition path now : meets (TP5 path) (Call_fs_remove path now).
Proof.
  intros ? ?. by_specification. apply (ends_lookup _ Hformed); [by intros Hnone f [?%Hnone _]|].
  intros entry node ? ? ? Hsame. apply ends_refuse; [by intros ? f (->%Hsame & ? & _)|]. intros ?.
  apply removal_transition; [done..|]. intros. by apply no_children.
Qed.

Lemma rmdir_transition path now : meets (TP6 path) (Call_fs_rmdir path now).
Proof.
  intros ? ?. by_specification. apply (ends_lookup _ Hformed); [by intros Hnone f [?%Hnone _]|].
  intros entry node ? Hnode ? Hsame.
  assert (Hempty : (∀ name, at_path (picture fs) (split_path path ++ [name]) = None) ↔
  listing fs node = ∅).
  { rewrite empty_listing. apply forall_proper. intros name.
    by rewrite at_path_None, node_at_snoc, Hnode. }
  apply ends_refuse; [by intros ? f (->%Hsame & [? _] & _)|]. intros ?%dec_stable.
  apply ends_refuse; [by intros ? f (_ & [_ ?%Hempty] & _)|]. intros E%dec_stable.
  apply removal_transition; [done..|split; [done|by apply Hempty]|]. intros. by rewrite E.
Qed.

Lemma stat_transition handle : meets (TP7 handle) (Call_fs_stat handle).
Proof.
  intros ? ?. by_specification. apply ends_file.
  { intros Hwhy [p f] ((node & _ & ->)%at_path_Some & <- & ? & [? ?]). cbn in *.
    destruct Hwhy; congruence. }
  intros o E ?. destruct (handle_path _ _ E) as (p & ?%at_path_node & ->).
  by exists (p, file fs handle).
Qed.

Lemma readdir_transition path : meets (TP8 path) (Call_fs_readdir path).
Proof.
  intros ? ?. by_specification. apply (ends_lookup _ Hformed); [by intros Hnone f [?%Hnone _]|].
  intros entry node _ Hnode ? Hsame. apply ends_refuse; [by intros ? f [->%Hsame ?]|].
  intros ?%dec_stable. exists (file fs node). split; [done|]. split; [done|]. eexists.
  split_and!; [reflexivity|apply sorted_keys_NoDup|]. intros name. cbn [at_path picture].
  by rewrite elem_of_sorted_keys, fmap_is_Some, node_at_snoc, Hnode.
Qed.

Lemma chmod_transition path mode now : meets (TP9 path mode) (Call_fs_chmod path mode now).
Proof.
  intros ? ?. by_specification. apply (ends_lookup _ Hformed); [by intros Hnone f [?%Hnone _]|].
  intros entry node _ [Hnode _]%(reached_node _ Hformed) ? Hsame.
  apply (ends_then _ _ _ (λ _, True) False); [apply ends_refuse; [congruence|done]|done|].
  intros _ _.
  apply ends_may_change; [by intros ? f (_ & _ & ?)|]. intros ?.
  apply ends_refuse; [by intros ? f (->%Hsame & ? & _)|]. intros ?.
  exists (file fs node). split; [done|]. split; [done|].
  apply picture_with_file; [by destruct fs..|]. intros other. apply file_change.
Qed.

Lemma seek_transition handle position : meets (TP10 handle position) (Call_fs_seek handle position).
Proof.
  intros ? ?. by_specification. apply ends_handle; [not_opened|]. intros o ?.
  apply ends_refuse; [not_opened|]. intros ?. exists (o, file fs handle).
  split; [split; [by apply opened_iff|file_parts; lia]|]. split; [done|].
  by rewrite picture_on_handles.
Qed.

Lemma read_transition handle count : meets (TP11 handle count) (Call_fs_read handle count).
Proof.
  intros ? ?. by_specification. apply ends_file; [not_opened|]. intros o E Hkind.
  destruct (formed_handles _ Hformed _ _ E) as (_ & _ & _ & ? & _).
  do 2 (apply ends_refuse; [not_opened|]; intros ?). exists (o, file fs handle).
  split; [split; [by apply opened_iff|file_parts; lia]|].
  split; [done|]. split; [|by rewrite picture_on_handles].
  apply (content_size _ Hformed) in Hkind. unfold len in *. rewrite take_length, drop_length.
  file_parts. lia.
Qed.

Lemma write_transition handle position data now :
  meets (TP12 handle position data) (Call_fs_write handle position data now).
Proof.
  intros ? ?. by_specification. apply ends_file; [not_opened|]. intros o E Hkind.
  apply ends_refuse; [not_opened|]. intros ?. apply ends_may_change; [not_opened|]. intros ?.
  unfold write_at, TP12. cbv zeta. rewrite pad_within by (rewrite (content_size _ Hformed); lia).
  destruct (decide (data = [])).
  { exists (o, file fs handle). split; [|split; [done|by rewrite picture_on_handles]].
    split_and!; [by apply opened_iff|done|lia|file_parts; lia|done|by left]. }
  rewrite result_assoc. apply ends_refuse; [intros ? [? ?] (_ & _ & _ & _ & [|]); [done|lia]|].
  intros ?. rewrite result_assoc. apply ends_may_grow. exists (o, file fs handle). split.
  - split_and!; [by apply opened_iff|done|lia|file_parts; lia|done|by right].
  - split; [done|]. rewrite picture_on_handles. apply alike_handles, picture_set_content.
Qed.

Lemma truncate_transition handle count now :
  meets (TP13 handle count) (Call_fs_truncate handle count now).
Proof.
  intros ? ?. by_specification. apply ends_file; [not_opened|]. intros o E Hkind.
  apply ends_refuse; [not_opened|]. intros ?. apply ends_may_change; [not_opened|]. intros ?.
  apply ends_refuse; [not_opened|]. intros ?. exists (o, file fs handle). split.
  { split_and!; [by apply opened_iff|done|lia|file_parts; lia|done|lia]. }
  split; [done|]. rewrite pad_within by (rewrite (content_size _ Hformed); lia).
  replace (set_content _ _ _ _) with
    (on_handles <[handle := set_core_handle_cursor (Z.min (core_handle_cursor o) count) o]>
      (set_content handle (take (Z.to_nat count) (content fs handle)) now fs)).
  { rewrite picture_on_handles. apply alike_handles, picture_set_content. }
  clear -E. destruct fs. unfold set_content, change. cbn in E |- *. f_equal.
  apply partial_alter_ext. intros ? <-. by rewrite E.
Qed.

Lemma mmap_transition count : meets (TP14 count) (Call_fs_mmap count).
Proof.
  intros result fs' Hallowed.
  assert (∃ address, (0 < count → unmapped fs address count) ∧ match result with
    | Ok value => does Value_Region (fs_mmap fs count address) (Ok (value, fs'))
    | Raise e => does Value_Region (fs_mmap fs count address) (Raise e) ∧ fs' = fs
    end) as (address & Hfree & Hdoes).
  { destruct result; [destruct Hallowed as (? & ? & ?)|destruct Hallowed as [(? & ? & ?) ?]]; eauto.
    }
  apply (meets_does _ _ _ _ _ _ _ Hdoes). apply ends_refuse; [intros ? ? ?; cbn in *; lia|].
  intros ?. destruct Hfree; [lia|]. exists tt. split; [cbn; lia|]. exists address.
  by rewrite picture_on_regions.
Qed.

Lemma unmmap_transition address : meets (TP15 address) (Call_fs_unmmap address).
Proof.
  intros ? ?. by_specification. apply ends_refuse; [intros ? ? ?; cbn in *; congruence|].
  intros [length ?]%not_eq_None_Some. exists length. split; [done|]. split; [done|].
  by rewrite picture_on_regions.
Qed.

Lemma specification_meets call property : TP call = Some property → meets property call.
Proof.
  destruct call; intros [= <-];
    auto using close_transition, open_transition, mkdir_transition, create_transition,
      remove_transition, rmdir_transition, stat_transition, readdir_transition, chmod_transition,
      seek_transition, read_transition, write_transition, truncate_transition, mmap_transition,
      unmmap_transition.
Qed.
End Transitions.
