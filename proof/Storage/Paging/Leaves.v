(** A node's rows lie together, so a leaf shows all the chunks of a small file. *)
From BesFS Require Import Rows.Overlay.
From BesFS Require Export Paging.Keeping Journal.Standing.

Lemma only_two_begin_so front (x y z : Row) back rest value :
  Rising (front ++ x :: y :: z :: back) → startswith z.1 x.1 = false →
  (x.1 ++ rest, value) ∈ front ++ x :: y :: z :: back → rest ≠ [] → y = (x.1 ++ rest, value).
Proof.
  intros (_ & [[Hback _]%rising_cons Hover]%rising_cons &
    Hfront)%rising_app Hz%bool_decide_eq_false Hin ?.
  assert (x.1 ≺ x.1 ++ rest)
    by (rewrite <-(app_nil_r x.1) at 1; by apply precedes_app, nil_precedes).
  apply elem_of_app in Hin as [Hin|[E|[?|Hin]%elem_of_cons]%elem_of_cons]; [exfalso..|done|exfalso].
  - specialize (Hfront _ _ Hin (elem_of_list_here _ _)). cbn [fst] in Hfront. order.
  - apply (f_equal fst) in E. cbn [fst] in E. order.
  - apply Hz, (between_prefix x.1 [] z.1 rest); [|exact (rising_from _ _ Hback _ Hin)].
    rewrite app_nil_r. specialize (Hover z ltac:(right; left)). order.
Qed.

Lemma node_key_ok key : key_ok key → len key = BUCKET → startswith key [110] = true →
  key = node_prefix (decode_number (slice_from key 1)).
Proof.
  intros [known ->] Hlength [rest Hfirst]%bool_decide_eq_true.
  destruct known; try discriminate Hfirst; cbn [key_bytes] in *.
  { change (slice_from (node_prefix ?node) 1) with (number_bytes node).
    by rewrite decode_number_bytes. }
  all: unfold len in Hlength; rewrite !app_length in Hlength; cbn in Hlength.
  all: rewrite !number_bytes_length in Hlength; lia.
Qed.

Section Leaves.
Context `{!Laws platform} {losses : Losses} {contents : Contents} {S : State} {past : Trace}.
Context (Hwhole : Consistent contents S past).

Lemma files_found rows nameless newer before leaf after :
  Overlaid key_ok rows newer (before ++ leaf ++ after) → Stands rows nameless (tables_of S) →
  FilesFound (S := S) newer leaf.
Proof using Hwhole.
  intros Hover Hstands left x y z right -> Hlength Hfirst Hnewer node.
  rewrite <-app_assoc, app_assoc in Hover. cbn [app] in Hover.
  destruct Hover as [Hrising Hleaves _ Hrows]. set (leaves := _ ++ x :: _) in *.
  assert (Hx : (x.1, x.2) ∈ leaves) by (destruct x; apply elem_of_app; right; left).
  assert (Hy : y ∈ leaves) by (apply elem_of_app; right; right; left).
  destruct (Hleaves _ _ Hx) as [Hok ?].
  assert (Ekey : x.1 = node_prefix node) by by apply node_key_ok.
  assert (Hrow : ∀ rest value, rows !! (x.1 ++ rest) = Some value ↔ (x.1 ++ rest, value) ∈ leaves).
  { intros. rewrite Hrows. unfold bucket_of, newer_in.
    by rewrite take_app_alt, Hnewer by (unfold len in Hlength; lia). }
  pose proof (Hstands (NodeKey node)) as Hnode. cbn [Right key_bytes saved_nodes] in Hnode.
  unfold row_at in Hnode. rewrite <-Ekey, <-(app_nil_r x.1), (proj2 (Hrow [] x.2)) in Hnode
    by by rewrite app_nil_r.
  pose proof (whole_maps Hwhole node) as Hmaps.
  destruct (s_nodes S !! node) as [value|]; [|by destruct Hnode].
  exists value. split_and!; [done|apply Hnode|]. intros Hz Hfile chunk data.
  cbn [has_kind from_option] in Hmaps. rewrite bool_decide_true in Hmaps by done.
  change (chunk_at (s_maps S) node chunk) with (cell (saved_maps (tables_of S)) node chunk).
  rewrite (Hstands (ChunkKey node chunk)) by (left; tables; by destruct (s_maps S !! node)).
  cbn [key_bytes]. rewrite <-Ekey. unfold chunk_meaning, row_at. split.
  - destruct (rows !! _) as [found|] eqn:E; [|done]. case_decide; [done|]. intros [= <-].
    apply Hrow in E. by eapply only_two_begin_so.
  - intros ->. rewrite (proj2 (Hrow _ _) Hy). apply decide_False. by apply Hleaves in Hy as [].
Qed.

Lemma leaf_at_files rows nameless segments key s t :
  Serves key_ok rows (s_index s) (s_blocks s) (s_block_bytes s) (s_newer s) segments t →
  Stands rows nameless (tables_of S) →
  wp (leaf_at key)
    (λ leaf _ _, ∃ found, descent_rows leaf = as_rows found ∧ FilesFound (S := S) (s_newer s) found)
    (λ exception _ t', storage_failure segments t' exception) s t.
Proof using All.
  intros (top & leaves & links & ? & ? & Hover & _)%serves_planted ?.
  wp_apply leaf_at_spec; [eassumption..|by intros ??? []|].
  intros leaf _ _ (_ & found & before & mine & after & Hfound).
  rewrite (found_leaf _ _ _ _ _ _ _ _ _ _ Hfound) in Hfound. destruct Hfound as [? _ -> _ _ _ _].
  exists found. split; [assumption|by eapply files_found].
Qed.
End Leaves.
