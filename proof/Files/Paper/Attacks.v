(** The paper's attacks A1 to A4 fail, in any mix of POSIX calls and the paper's own.

    The host is arbitrary, and appears in no conclusion: each result is a function of the file
    system that the monitor's state stands for. *)
From BesFS Require Export Paper.Step.
Import FileSystem.Spec Posix.Spec Core.Spec BesFS.Specification.Spec.

Lemma bind_Ok {A B} (first : Result A) (rest : A → Result B) value :
  first ≫= rest = Ok value → ∃ x, first = Ok x ∧ rest x = Ok value.
Proof. destruct first; [eauto|done]. Qed.

Lemma does_Ok {A} (wrap : A → Value) call value fs' :
  does wrap call (Ok (value, fs')) → ∃ x, value = wrap x ∧ call = Ok (x, fs').
Proof. unfold does. destruct call as [[]|]; [|done]. intros [= -> ->]. eauto. Qed.

Lemma asks_Ok {A} fs (wrap : A → Value) query value fs' :
  asks fs wrap query (Ok (value, fs')) → ∃ x, value = wrap x ∧ query = Ok x.
Proof. unfold asks. destruct query; [|done]. intros [= -> ->]. eauto. Qed.

Lemma refuse_Ok {A} errno P `{Decision P} (rest : Result A) value :
  (refuse errno P;; rest) = Ok value → ¬ P ∧ rest = Ok value.
Proof. by case_decide. Qed.

(** Goes through the steps of a function of the specification that has succeeded. *)
Ltac succeeded H :=
  repeat (cbv zeta in H; lazymatch type of H with
    | (refuse _ _;; _) = Ok _ => apply refuse_Ok in H as [? H]
    | _ ≫= _ = Ok _ => apply bind_Ok in H as (? & ? & H)
    end).

Notation size_of fs node := (node_size (inode fs node)).

(** The node that a descriptor is open on. *)
Definition refers fs (fd node : Z) : Prop :=
  ∃ file, file_of fs fd = Ok file ∧ open_file_node file = node.

Lemma refers_once fs fd node other : refers fs fd node → refers fs fd other → other = node.
Proof. intros (? & ? & <-) (? & ? & <-). congruence. Qed.

Lemma pread_Ok fs fd count offset data fs' :
  pread fs fd count offset = Ok (data, fs') →
  ∃ node, refers fs fd node ∧ kind fs node = FILE ∧ 0 ≤ count ∧ 0 ≤ offset ∧
    data = take (Z.to_nat count) (drop (Z.to_nat offset) (content fs node)).
Proof.
  unfold pread. intros E. succeeded E. injection E as <- _.
  eexists. split; [by eexists|]. split_and!; [lia..|done].
Qed.

Lemma pwrite_Ok fs fd data offset now stop fs' :
  pwrite fs fd data offset now = Ok (stop, fs') → data ≠ [] →
  ∃ node start, refers fs fd node ∧ stop = start + len data ∧
    (start = offset ∧ 0 ≤ offset ∨ start = size_of fs node) ∧
    let old := content fs node in
    fs' = set_content node
      (pad (take (Z.to_nat start) old) start ++ data ++ drop (Z.to_nat stop) old) now fs.
Proof.
  unfold pwrite. intros E ?. apply refuse_Ok in E as [? (file & ? & [_ E]%refuse_Ok)%bind_Ok].
  apply bind_Ok in E as (start & Hstart & ([] & Hwrite & [= <- <-])%bind_Ok).
  unfold write_at in Hwrite. rewrite decide_False in Hwrite by done. succeeded Hwrite.
  injection Hwrite as _ <-. exists (open_file_node file), start.
  split_and!; [by eexists|done| |done]. destruct (decide (_ ∧ _)); injection Hstart; lia.
Qed.

Lemma set_content_effect fs node new now (fs' := set_content node new now fs) :
  contents fs' = <[node := new]> (contents fs) ∧ size_of fs' node = len new ∧
  descriptors fs' = descriptors fs ∧ files fs' = files fs ∧ entries fs' = entries fs.
Proof. destruct fs. split_and!; try reflexivity. unfold inode. cbn. by rewrite lookup_insert. Qed.

Section Attacks.
Context `{!Laws platform} {losses : Losses}.

(** A call ran to this result, and the cipher was not broken. *)
Definition Gives (call : Call) s t (result : Result Value) s' t' : Prop :=
  run (perform call) s t = (result, s', t') ∧ sound t'.

Lemma success_allowed {contents call s t value s' t'} :
  Consistent contents s t → Gives call s t (Ok value) s' t' →
  if is_file_call call then
    ∃ contents', Consistent contents' s' t' ∧
      outcomes (view s contents) call (Ok (value, view s' contents'))
  else True.
Proof.
  intros Hconsistent [Hrun Hsound]. destruct (is_file_call call) eqn:Hcall; [|done].
  destruct (call_refines _ _ _ _ _ _ _ Hconsistent Hcall Hrun Hsound)
    as (contents' & ? & [|(_ & _ & ? & [=] & _)]). by exists contents'.
Qed.

Lemma size_nonneg fs node : Formed fs → 0 ≤ size_of fs node.
Proof.
  intros Htree%formed_tree. unfold inode. destruct (nodes fs !! node) eqn:E; [|done].
  by apply (tree_nodes _ _ _ Htree) in E as (_ & _ & ? & _).
Qed.

Context contents s t (Hconsistent : Consistent contents s t).
Notation fs := (view s contents).

(** * A1: content *)

(** A read gives the bytes that the descriptor's file has at that offset. *)
Theorem A1_read_gives_content fd count offset value s' t' :
  Gives (Call_pread fd count offset) s t (Ok value) s' t' →
  ∃ node, refers fs fd node ∧
    value = Value_bytes (take (Z.to_nat count) (drop (Z.to_nat offset) (content fs node))).
Proof.
  intros (? & _ & (data & -> & E)%does_Ok)%(success_allowed Hconsistent).
  apply pread_Ok in E as (node & ? & _ & _ & _ & ->). by exists node.
Qed.

(** Reading where a write went gives what was written. *)
Theorem A1_read_after_write fd data offset now stop s1 t1 value s2 t2 :
  Gives (Call_pwrite fd data offset now) s t (Ok (Value_Z stop)) s1 t1 →
  Gives (Call_pread fd (len data) (stop - len data)) s1 t1 (Ok value) s2 t2 →
  value = Value_bytes data.
Proof.
  intros (written & Hwritten & (? & [= <-] & Hwrite)%does_Ok)%(success_allowed Hconsistent).
  intros (? & _ & (found & -> & Hread)%does_Ok)%(success_allowed Hwritten).
  apply pread_Ok in Hread as (other & Hother & _ & _ & Hstart & ->).
  destruct (decide (data = [])) as [->|]; [done|].
  apply pwrite_Ok in Hwrite as (node & start & Hnode & -> & _ & E); [|done]. cbv zeta in E.
  rewrite E in *. rewrite Z.add_simpl_r in *. rewrite (refers_once fs _ _ other Hnode Hother).
  unfold content at 1. rewrite (proj1 (set_content_effect _ _ _ _)), lookup_insert.
  cbn [from_option id]. rewrite drop_app_alt, take_app_alt; [done|unfold len; lia|].
  unfold pad, zeros, len. rewrite app_length, replicate_length, take_length. lia.
Qed.

(** Mapped memory is zeroed, and overlaps no region in use. *)
Theorem A1_memory_zeroed_and_disjoint count value s' t' :
  Gives (Call_fs_mmap count) s t (Ok value) s' t' →
  ∃ address, value = Value_Region (mkRegion address (zeros count)) ∧ 0 < address ∧
    ∀ other extent, s_regions s !! other = Some extent →
      other + extent ≤ address ∨ address + count ≤ other.
Proof.
  intros (? & _ & address & (? & -> & [? [= <- _]]%refuse_Ok)%does_Ok & Hfree)
    %(success_allowed Hconsistent).
  exists address. split; [done|]. apply Hfree. lia.
Qed.

(** * A2a: paths *)

(** A POSIX path resolves as the specification resolves it. *)
Theorem A2a_resolve_follows_path directory path follow value s' t' :
  Gives (Call_resolve directory path follow) s t (Ok value) s' t' →
  ∃ node, value = Value_Z node ∧ resolve fs directory path follow = Ok node.
Proof. by intros (? & _ & ?%asks_Ok)%(success_allowed Hconsistent). Qed.

(** [fs_open] gives the file that the path's names lead to. *)
Theorem A2a_open_follows_path path value s' t' :
  Gives (Call_fs_open path) s t (Ok value) s' t' →
  ∃ node, value = Value_Z node ∧ node_at fs (split_path path) = Some node.
Proof.
  intros (? & _ & (node & -> & E)%does_Ok)%(success_allowed Hconsistent).
  exists node. split; [done|].
  enough (Hends : ends fs (fs_open fs path)
    (λ made, node_at fs (split_path path) = Some made.1) True)
    by by rewrite E in Hends.
  apply ends_lookup; [by eapply consistent_formed|done|]. intros.
  by do 2 (apply ends_refuse; [done|]; intros _).
Qed.

(** * A2b: descriptors *)

(** Opening an existing path gives a descriptor that was not in use, on the node that it names. *)
Theorem A2b_open_gives_new_descriptor directory path flags mode now value s' t' :
  flags_create flags = false →
  Gives (Call_open_path directory path flags mode now) s t (Ok value) s' t' →
  ∃ fd node contents', value = Value_Z fd ∧ s_descriptors s !! fd = None ∧
    resolve fs directory path (negb (flags_nofollow flags)) = Ok node ∧
    refers (view s' contents') fd node.
Proof.
  intros Hflags (contents' & _ & (fd & -> & E)%does_Ok)%(success_allowed Hconsistent).
  unfold open_path in E. rewrite decide_True in E by (right; rewrite Hflags; auto).
  apply bind_Ok in E as (node & ? & E). exists fd, node, contents'.
  assert (∃ kept new, fd = s_next_descriptor s ∧ next_descriptor new = fd ∧
    view s' contents' = open node kept new) as (kept & new & Hfd & Hnext & ->).
  { revert E. generalize (view s' contents'). intros fs' E. unfold open_node in E. succeeded E.
    destruct (flags_locate flags); [injection E as <- <-; by eexists _, fs|].
    do 2 apply refuse_Ok, proj2 in E. do 2 apply bind_Ok in E as (? & _ & E).
    apply refuse_Ok in E as [_ ([? new] & Hnew & [= <- <-])%bind_Ok]. exists flags, new.
    split_and!; [done| |done]. destruct (flags_truncate flags); [|by injection Hnew as _ <-].
    unfold resize in Hnew. succeeded Hnew. by injection Hnew as _ <-. }
  split_and!; [done| |done|].
  - apply eq_None_not_Some. destruct Hconsistent as [_ [Hdescriptors _ _ _] _ _].
    intros [? ?%(descriptors_old _ _ _ _ _ Hdescriptors)]. lia.
  - rewrite <-Hnext. destruct new. unfold refers, file_of. cbn. rewrite lookup_insert. cbn.
    rewrite lookup_insert. by eexists.
Qed.

(** A write changes the content of its descriptor's file alone, and no descriptor or name. *)
Theorem A2b_write_reaches_its_file fd data offset now value s' t' :
  Gives (Call_pwrite fd data offset now) s t (Ok value) s' t' → data ≠ [] →
  ∃ node new, refers fs fd node ∧ Consistent (<[node := new]> contents) s' t' ∧
    s_descriptors s' = s_descriptors s ∧ s_files s' = s_files s ∧ s_entries s' = s_entries s.
Proof.
  intros (written & ? & (stop & _ & E)%does_Ok)%(success_allowed Hconsistent) ?.
  apply pwrite_Ok in E as (node & start & ? & _ & _ & E); [|done]. cbv zeta in E.
  set (new := pad _ _ ++ _) in E. pose proof (set_content_effect fs node new now) as Heffect.
  cbv zeta in Heffect. rewrite <-E in Heffect. destruct Heffect as (Hcontents & _ & ?).
  change (written = <[node := new]> contents) in Hcontents. subst written. by exists node, new.
Qed.

(** * A3: sizes *)

(** A read is short only at the end of the file. *)
Theorem A3_read_size fd count offset data s' t' :
  Gives (Call_pread fd count offset) s t (Ok (Value_bytes data)) s' t' →
  ∃ node, refers fs fd node ∧ len data = Z.min count (Z.max (size_of fs node - offset) 0).
Proof.
  intros (? & _ & (? & [= <-] & E)%does_Ok)%(success_allowed Hconsistent).
  apply pread_Ok in E as (node & ? & ? & ? & ? & ->). exists node. split; [done|].
  rewrite <-content_size by (done || by eapply consistent_formed).
  unfold len. rewrite take_length, drop_length. lia.
Qed.

(** A write is never short: it ends [len data] after the offset or, appending, after the old end,
    and the file grows just as far as it must. *)
Theorem A3_write_size fd data offset now value s' t' :
  Gives (Call_pwrite fd data offset now) s t (Ok value) s' t' → data ≠ [] →
  ∃ node stop, refers fs fd node ∧ value = Value_Z stop ∧
    (stop = offset + len data ∨ stop = size_of fs node + len data) ∧
    node_size (default NO_NODE (s_nodes s' !! node)) = Z.max (len (content fs node)) stop.
Proof.
  intros (written & _ & (stop & -> & E)%does_Ok)%(success_allowed Hconsistent) ?.
  apply pwrite_Ok in E as (node & start & ? & -> & ? & E); [|done]. cbv zeta in E.
  exists node, (start + len data). split_and!; [done|done|lia|].
  change (default NO_NODE _) with (inode (view s' written) node).
  rewrite E, (proj1 (proj2 (set_content_effect _ _ _ _))).
  pose proof (size_nonneg _ node (consistent_formed _ _ _ Hconsistent)).
  unfold pad, zeros, len. rewrite !app_length, replicate_length, take_length, drop_length. lia.
Qed.

(** The size that [stat] gives is the length of the content. *)
Theorem A3_stat_size node value s' t' :
  Gives (Call_stat node) s t (Ok (Value_Node value)) s' t' → node_kind value = FILE →
  node_size value = len (content fs node).
Proof.
  intros (? & _ & (? & [= <-] & [_ [= <-]]%refuse_Ok)%asks_Ok)%(success_allowed Hconsistent) ?.
  symmetry. apply content_size; [by eapply consistent_formed|done].
Qed.

(** * A4: error codes *)

(** An errno is the one that the specification gives, and comes with no change. *)
Theorem A4_errno_is_specified call errno s' t' :
  is_file_call call = true → Gives call s t (Raise (Refusal errno)) s' t' →
  outcomes fs call (Raise (Refusal errno)) ∧
  ∃ contents', Consistent contents' s' t' ∧ view s' contents' = fs.
Proof.
  intros Hcall [Hrun Hsound].
  destruct (call_refines _ _ _ _ _ _ _ Hconsistent Hcall Hrun Hsound)
    as (contents' & ? & [[? ?]|(_ & _ & ? & [= <-] & [])]). eauto.
Qed.

(** Nor can the host turn a refusal into a success. *)
Theorem A4_success_is_specified call value s' t' :
  is_file_call call = true → Gives call s t (Ok value) s' t' →
  ∃ contents', Consistent contents' s' t' ∧ outcomes fs call (Ok (value, view s' contents')).
Proof. intros Hcall Hgives%(success_allowed Hconsistent). by rewrite Hcall in Hgives. Qed.
End Attacks.
