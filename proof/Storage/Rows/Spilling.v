(** Moving newer rows into the tree changes no row. *)
From BesFS Require Export Rows.Twig Rows.Overlay.

(** [newer'] is [newer] without these keys. *)
Definition Without (keys : list bytes) (newer newer' : Buckets) : Prop :=
  ∀ bucket key value, newer_in newer' bucket key = Some value ↔
    newer_in newer bucket key = Some value ∧ ¬ (bucket = bucket_of key ∧ key ∈ keys).

Lemma without_one keys newer newer' key table :
  Without keys newer newer' → newer' !! bucket_of key = Some table →
  let less := <[bucket_of key := delete key table]> newer' in
  Without (keys ++ [key]) newer less ∧
  (delete key table = ∅ → Without (keys ++ [key]) newer (delete (bucket_of key) less)).
Proof.
  intros Hwithout Etable less. assert (Hless : Without (keys ++ [key]) newer less).
  { intros bucket other value. specialize (Hwithout bucket other value).
    rewrite elem_of_app, elem_of_list_singleton. unfold newer_in at 1 in Hwithout.
    unfold newer_in at 1, less.
    destruct (decide (bucket = bucket_of key)) as [->|];
      [|rewrite lookup_insert_ne by done; naive_solver].
    rewrite Etable in Hwithout. rewrite lookup_insert. cbn in *. rewrite lookup_delete_Some.
    naive_solver. }
  split; [done|]. intros Eempty bucket other value. rewrite <-(Hless bucket other value).
  unfold newer_in.
  destruct (decide (bucket = bucket_of key)) as [->|]; [|by rewrite lookup_delete_ne].
  unfold less. by rewrite lookup_delete, lookup_insert, Eempty.
Qed.

Lemma overlaid_spilled allowed rows newer newer' leaves leaves' (changes : list Row) :
  Overlaid allowed rows newer leaves → Merged leaves changes leaves' →
  Without changes.*1 newer newer' →
  (∀ x, x ∈ changes → newer_in newer (bucket_of x.1) x.1 = Some x.2) →
  Overlaid allowed rows newer' leaves'.
Proof.
  intros [_ Hleaves Hnewer Hrows] [? Hmerged] Hwithout Hchanges. split; [done|..].
  - intros key value [[[? _]%Hchanges%Hnewer ?]|[? _]]%Hmerged; auto.
  - intros bucket key value [? _]%Hwithout. eauto.
  - intros key value. rewrite Hrows. specialize (Hwithout (bucket_of key) key).
    destruct (decide (key ∈ changes.*1)) as [Hin|Hout].
    + destruct (newer_in newer' _ _) as [new|]; [destruct (proj1 (Hwithout new)); tauto|].
      apply elem_of_list_fmap in Hin as ([? new] & -> & Hin). pose proof (Hchanges _ Hin) as E.
      cbn [fst snd] in *. rewrite E, Hmerged. split; [intros [-> ?]; by left|].
      intros [[Hother%Hchanges ?]|[_ Hother]]; [|by destruct (Hother _ Hin)].
      cbn [fst snd] in *. split; congruence.
    + replace (newer_in newer' _ _) with (newer_in newer (bucket_of key) key)
        by (apply option_eq; intros new; rewrite Hwithout; tauto).
      destruct (newer_in newer _ _); [done|]. rewrite Hmerged. rewrite elem_of_list_fmap in Hout.
      split; [right; split; [done|]; intros y ??; apply Hout; by exists y|].
      intros [[? _]|[? _]]; [|done]. destruct Hout. by exists (key, value).
Qed.

Lemma merged_within before mine after changes result :
  Rising (before ++ mine ++ after) → Merged mine changes result → Before before changes →
  Before changes after → Merged (before ++ mine ++ after) changes (before ++ result ++ after).
Proof.
  intros (? & (_ & ? & ?)%rising_app & ?)%rising_app ???. rewrite <-(app_nil_r changes).
  apply (merged_app _ [] _ _ (changes ++ [])); [by apply merged_nothing|..].
  - apply merged_app; [done|by apply merged_nothing|]. rewrite app_nil_r. by apply before_app_l.
  - rewrite !app_nil_r. by apply before_app_r.
Qed.

Section Spilling.
Context `{!Laws platform} {losses : Losses}.

Lemma spill_spec contents allowed rows start buckets s t :
  tails_of contents s t → rows_of allowed rows s t →
  wp (spill start buckets)
    (λ _ s' t', tails_of contents s' t' ∧ rows_of allowed rows s' t' ∧ s_segments s ⊆ s_segments s')
    (λ exception s' t', tails_of contents s' t' ∧ rows_of allowed rows s' t' ∧
       s_segments s ⊆ s_segments s' ∧
       (exception = Refusal EROFS ∨ storage_failure (s_segments s') t' exception)) s t.
Proof.
  intros Htails Hserves.
  pose proof Hserves as (top & leaves & links & Hplanted & ? & Hover & Hbytes)%serves_planted.
  wp_enter. wp_step. wp_enter. wp_go; [by auto 6|].
  wp_call twig_at_spec; [eassumption..| |].
  { intros ? [??]. destruct Htails. split_and!; [eapply data_grow; [eassumption|extends]|assumption
      |eapply serves_reading; eassumption|reflexivity|by right]. }
  intros twig ([??] & here & before & mine & after & Hfound). wp_go.
  match goal with |- wp _ _ _ ?state ?trace =>
    assert (Stays contents s t state trace ∧ s_newer state = s_newer s) as [Hstays Enewer];
      [|revert Hstays Enewer; generalize state, trace; intros s1 t1 Hstays Enewer]
  end.
  { destruct Htails. split; [|reflexivity]. split; [split; [split|..]|..]; fields;
      [eapply data_grow; eassumption|assumption || reflexivity..]. }
  pose (gathered (carried : bytes * list bytes * list bytes) s' t' := s' = s1 ∧ t' = t1 ∧
    ∃ last (changes : list Row), carried = (last, changes.*1, changes.*2) ∧ Rising changes ∧
      ∀ x, x ∈ changes → newer_in (s_newer s) (bucket_of x.1) x.1 = Some x.2 ∧
      bucket_of x.1 ≼ last ∧
        start ≼ x.1 ∧ (descent_end twig = [] ∨ x.1 ≺ descent_end twig)).
  wp_through (λ exit s' t', ∃ carried, exit = inl carried ∧ gathered carried s' t');
    [apply (wp_search _ (λ _, gathered)); [..|eauto]|]; unfold gathered.
  { do 2 (split; [reflexivity|]). exists [], [].
    split_and!; [done|apply rising_nil|by intros ? ?%elem_of_nil]. }
  { intros _ bucket _ ??? _ (-> & -> & last & changes & -> & ? & Hchanges).
    wp_go; [by eauto 10| |by eauto 10]. comparisons.
    wp_call newer_rows_spec; [intros _ []|]. rewrite Enewer. intros ? (found & -> & ? & Hnew).
    wp_go. do 2 (split; [reflexivity|]). exists bucket, (changes ++ found). rewrite !fmap_app.
    assert (Hbucket : ∀ x, x ∈ found → bucket = bucket_of x.1).
    { intros x [? _]%Hnew. by eapply Hover. }
    split_and!; [reflexivity|apply rising_app; split_and!; [assumption..|]|each_part].
    - intros x y (_ & ? & _)%Hchanges ?%Hbucket. apply (precedes_take 9). unfold bucket_of in *.
      order.
    - intros x (? & ? & ?)%Hchanges. split; [assumption|]. split; [order|assumption].
    - intros x Hx. rewrite <-(Hbucket _ Hx). apply Hnew in Hx as [??]. by split; [|split]. }
  intros ??? (? & -> & -> & -> & last & changes & -> & Hrising & Hchanges). clear gathered. wp_go.
  wp_call (change_twig_spec contents s t); [eassumption..| |].
  { intros ? [[[Hfinal Hsegments Hblocks] Ht Eindex Ebytes] ?].
    fields_in Hfinal; fields_in Hsegments; fields_in Hblocks; fields_in Eindex; fields_in Ebytes.
    rewrite Eindex, Ebytes, Enewer. split; [assumption|]. split_and!; [|assumption|by right].
    split; [eapply holds_grow; [apply Hserves|assumption..]|assumption]. }
  intros _ (result & Hmerged & [Hfinal Hsegments Hblocks] & Hindexed).
  fields_in Hfinal; fields_in Hsegments; fields_in Hblocks.
  assert (Hleaves : Merged leaves changes (before ++ result ++ after)).
  { pose proof (overlaid_rising _ _ _ _ Hover) as Hall.
    pose proof (found_beyond _ _ _ _ _ _ _ _ _ _ _ Hfound Hall) as Hbeyond.
    destruct Hfound as [_ _ -> Hbefore _ _ _]. apply merged_within; [assumption..| |].
    - apply (before_through start); [assumption|]. by intros x (_ & _ & ? & _)%Hchanges.
    - destruct Hbeyond as [[-> _]|(Hend & ? & _)]; [apply before_nil_r|].
      eapply before_through; [|eassumption]. intros x (_ & _ & _ & [E|])%Hchanges; [|assumption].
      by rewrite E in Hend. }
  wp_go. apply (wp_loop _ (λ seen _ s' t', (tails_of contents s' t' ∧ s_segments s ⊆ s_segments s' ∧
    Remembers (s_blocks s') t' ∧
    Indexed (before ++ result ++ after) (s_index s') (s_block_bytes s') (s_segments s') t') ∧
    Without seen (s_newer s) (s_newer s'))).
  - fields. split; [by auto|]. rewrite Enewer. intros ???. rewrite elem_of_nil. tauto.
  - intros seen key rest _ s' t' E [Hkept Hwithout].
    change (slice_to key BUCKET) with (bucket_of key).
    apply fmap_app_inv in E
      as (earlier & later & -> & (x & ? & -> & _ & ->)%eq_sym%fmap_cons_inv & ->).
    assert (newer_in (s_newer s') (bucket_of x.1) x.1 = Some x.2) as (table & Etable & ?)%bind_Some.
    { apply Hwithout. split; [apply Hchanges, elem_of_app; right; left|].
      intros [_ (y & ? & Hy)%elem_of_list_fmap]. apply rising_app in Hrising as (_ & _ & Hbefore).
      specialize (Hbefore _ _ Hy (elem_of_list_here _ _)). order. }
    destruct (without_one _ _ _ _ _ Hwithout Etable) as [? Hemptied].
    pose proof (lookup_insert (s_newer s') (bucket_of x.1) (delete x.1 table)).
    wp_go; fields; (split; [exact Hkept|]); [|assumption]. by apply Hemptied, key_count_zero.
  - intros _ s' t' [(? & ? & ? & ?) ?]. wp_go. split; [assumption|]. split; [|assumption].
    split; [|assumption]. eexists. split; [|eassumption].
    eapply overlaid_spilled; [eassumption..|]. intros x Hx. apply (Hchanges _ Hx).
Qed.
End Spilling.
