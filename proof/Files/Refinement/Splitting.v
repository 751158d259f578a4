(** The path that the monitor builds at a symbolic link has the names that one would expect. *)
From BesFS Require Export Model.Primitives.

Definition component (name : bytes) : Prop := name ≠ [] ∧ 47 ∉ name.

Lemma split_at_slashes_app front back :
  split_at_slashes (front ++ 47 :: back) =
  ((split_at_slashes front).1,
   (split_at_slashes front).2 ++ (split_at_slashes back).1 :: (split_at_slashes back).2).
Proof.
  induction front as [|byte front IH]; cbn; [by destruct (split_at_slashes back)|].
  rewrite IH. destruct (split_at_slashes front). cbn. by destruct (byte =? 47).
Qed.

Lemma split_path_app front back :
  split_path (front ++ 47 :: back) = split_path front ++ split_path back.
Proof.
  unfold split_path. rewrite split_at_slashes_app.
  destruct (split_at_slashes front), (split_at_slashes back). by rewrite <-filter_app.
Qed.

Lemma split_path_component name : component name → split_path name = [name].
Proof.
  intros [? Hplain]. unfold split_path.
  assert (split_at_slashes name = (name, [])) as ->; [|by rewrite filter_cons_True].
  clear -Hplain. induction name as [|byte name IH]; [done|].
  apply not_elem_of_cons in Hplain as [??].
  cbn. rewrite IH by done. by destruct (Z.eqb_spec byte 47).
Qed.

Lemma split_path_components path : Forall component (split_path path).
Proof.
  assert (H : Forall (λ name, 47 ∉ name) ((split_at_slashes path).1 :: (split_at_slashes path).2)).
  { induction path as [|byte path IH]; cbn; [repeat constructor; apply not_elem_of_nil|].
    destruct (split_at_slashes path). destruct (Z.eqb_spec byte 47); cbn in *.
    - constructor; [apply not_elem_of_nil|done].
    - apply Forall_cons in IH as [??]. constructor; [by apply not_elem_of_cons|done]. }
  unfold split_path. destruct (split_at_slashes path). rewrite Forall_forall in *.
  intros name [??]%elem_of_list_filter. split; auto.
Qed.

Lemma split_path_join rest target :
  Forall component rest → split_path (join [47] (target :: rest)) = split_path target ++ rest.
Proof.
  intros H. revert target. induction H as [|name rest ? _ IH]; intros; [by rewrite app_nil_r|].
  change (join _ _) with (target ++ 47 :: join [47] (name :: rest)).
  by rewrite split_path_app, IH, (split_path_component name).
Qed.

Lemma startswith_app front back :
  front ≠ [] → startswith (front ++ back) [47] = startswith front [47].
Proof.
  destruct front; [done|]. intros _. apply bool_decide_ext.
  split; intros <-%prefix_cons_inv_1; apply prefix_cons, prefix_nil.
Qed.

Lemma endswith_snoc front byte : endswith (front ++ [byte]) [47] = bool_decide (byte = 47).
Proof.
  apply bool_decide_ext. split; [|intros ->; by exists front].
  by intros [? [_ ?]%app_inj_tail].
Qed.

Lemma endswith_join rest target front :
  Forall component rest → rest ≠ [] → endswith (front ++ join [47] (target :: rest)) [47] = false.
Proof.
  intros H. revert target front. induction H as [|name rest [? Hplain] _ IH]; intros ???; [done|].
  change (join _ _) with (target ++ [47] ++ join [47] (name :: rest)). rewrite !app_assoc.
  destruct rest; [|by apply IH]. destruct name as [|byte name _] using rev_ind; [done|].
  cbn [join]. rewrite app_assoc, endswith_snoc. apply bool_decide_false.
  intros ->. apply Hplain, elem_of_app. right. left.
Qed.

Lemma relinked_path target rest (slashed : bool) path :
  target ≠ [] → Forall component rest →
  path = (if slashed then join [47] (target :: rest) ++ [47] else join [47] (target :: rest)) →
  startswith path [47] = startswith target [47] ∧ split_path path = split_path target ++ rest ∧
  endswith path [47] = slashed || bool_decide (rest = []) && endswith target [47].
Proof.
  intros ? Hrest ->. destruct slashed; split_and!.
  - destruct rest; cbn [join]; rewrite <-?app_assoc; by apply startswith_app.
  - by rewrite split_path_app, split_path_join, app_nil_r.
  - by rewrite endswith_snoc.
  - destruct rest; [done|]. by apply startswith_app.
  - by apply split_path_join.
  - destruct rest as [|name rest]; [done|]. by apply (endswith_join (name :: rest) target []).
Qed.
