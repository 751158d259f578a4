(** Every block of the tree lies in a segment of the table. So once the table has no earlier
    segment, no call reads one. *)
From BesFS Require Import Rows.Descent.
From BesFS Require Export Rotation.Apart.

Section Blocks.
Context `{!Laws platform} {losses : Losses} (past start : Trace).
Notation apart := (apart past start ∅ True).
Notation kept action := (keeps sound apart action).

(** The tree and the table with which a call begins. Only the end of [spill] changes that tree. *)
Section Planted.
Context (segments : gmap Z bytes) (before : Trace) (top : nat) (leaves : list Row).
Context (links : list bytes) (Hreadable : Readable past True segments).
Notation Block := (Block segments before).

Definition Rooted (index : Index) blocks t : Prop :=
  Planted segments before top leaves links index ∧ Reading before blocks t.

Notation rooted := (λ s t, apart s t ∧ Rooted (s_index s) (s_blocks s) t).
Notation held action := (keeps sound rooted action).

Lemma kept_held {A} (action : M A) after silent :
  Frame action after silent →
  (∀ s u, (s_index (after s u), s_blocks (after s u)) = (s_index s, s_blocks s)) →
  kept action → held action.
Proof using.
  intros F Hsame Hkept s t [Hapart [??]]. eapply wp_framed; [exact F|exact (Hkept _ _ Hapart)|..].
  all: intros ? u events _ ?; split; [assumption|]; injection (Hsame s u) as -> ->.
  all: split; [assumption|by apply reading_later].
Qed.

Lemma block_message link rows place both :
  Block link rows → decode_link link = Some place → kept (read_message place BLOCK_MESSAGE both).
Proof using Hreadable.
  intros (? & _ & ? & _ & _ & [number Hnumber] & _) ?. simplify_eq.
  exact (read_message_apart _ _ _ _ _ _ _ (Hreadable _ _ Hnumber)).
Qed.

Lemma read_block_rooted link is_leaf rows s t :
  Block link rows → rooted s t →
  wp (read_block link is_leaf)
    (λ found s' t', rooted s' t' ∧ found = as_rows rows) (λ _, rooted) s t.
Proof using All.
  intros Hblock [Hapart [? Hread]]. assert (Hkept : kept (read_block link is_leaf)).
  { pose proof (λ place both, block_message _ _ place both Hblock). inline. }
  wp_call_with ltac:(apply wp_and;
    [exact (Hkept _ _ Hapart)|exact (read_block_spec _ _ _ _ _ _ _ Hblock Hread)]);
    unfold Rooted; tauto.
Qed.

Lemma linked_block height rows mine below position link :
  Beneath Block (S height) rows mine below → item rows.*2 position = Some link →
  ∃ lower mine' below', Block link lower ∧ Beneath Block height lower mine' below'.
Proof using.
  intros Htree ([key ?] & -> & (left & right & ->)%elem_of_list_split)%item_elem%elem_of_list_fmap.
  apply beneath_split in Htree as (_ & ? & _ & ? & _ & _ & _ & Htree).
  apply beneath_link_inv in Htree as (? & ? & ? & ? & _ & _ & _ & _ & ? & ? & _).
  by eexists _, _, _.
Qed.

Lemma descend_rooted key depth s t :
  rooted s t → depth ≤ Z.of_nat top → wp (descend key depth) (λ _, rooted) (λ _, rooted) s t.
Proof using All.
  intros Hrooted ?. pose proof Hrooted as (_ & (first & Eindex & _ & Htree & _) & _).
  wp_enter. wp_go. rewrite Eindex.
  apply (wp_loop_range _ (λ i carried s' t', rooted s' t' ∧ ∃ rows mine below,
    carried.2 = as_rows rows ∧ Beneath Block (Z.to_nat (Z.of_nat top - i)) rows mine below)).
  - split; [assumption|]. rewrite Z.sub_0_r, Nat2Z.id. by exists first, leaves, links.
  - intros i [[stop above] ?] s' t' Hi (Hnow & rows & mine & below & E & Hrows). cbn [snd] in E.
    subst. replace (Z.to_nat (_ - i)) with (S (Z.to_nat (Z.of_nat top - (i + 1)))) in Hrows by lia.
    wp_go; try exact Hnow.
    all: edestruct (linked_block _ _ _ _ _ _ Hrows ltac:(eassumption)) as (lower & ? & ? & ? & ?).
    all: wp_apply read_block_rooted; [eassumption..|auto|]; intros ??? [? ->]; wp_go.
    all: split; [assumption|]; by eexists lower, _, _.
  - intros [[??] ?] ?? [? _]. by wp_go.
Qed.

Lemma height_rooted s t : rooted s t → index_height (s_index s) = Z.of_nat top.
Proof using. by intros (_ & (? & -> & _) & _). Qed.

Lemma leaf_at_held key : held (leaf_at key).
Proof using All.
  intros s t Hrooted. wp_enter. wp_go. rewrite (height_rooted _ _ Hrooted).
  wp_apply descend_rooted; [exact Hrooted|lia|auto|]. intros. by wp_go.
Qed.

Lemma twig_at_rooted key s t :
  rooted s t →
  wp (twig_at key)
    (λ twig s' t', rooted s' t' ∧ (top ≠ O → ∃ above,
       Forall (λ link, ∃ rows, Block link rows) (above ++ rows_values (descent_rows twig)) ∧
       ∀ s t, wp (links_above twig) (λ links _ _, links = above) (λ _ _ _, False) s t))
    (λ _, rooted) s t.
Proof using All.
  intros Hrooted. assert (Hheld : wp (twig_at key) (λ _, rooted) (λ _, rooted) s t).
  { wp_enter. wp_go. rewrite (height_rooted _ _ Hrooted).
    wp_apply descend_rooted; [exact Hrooted|lia|auto|]. intros. by wp_go. }
  destruct Hrooted as (_ & Hplanted & Hread).
  eapply wp_mono; [exact
    (wp_and _ _ _ _ _ _ _ _ Hheld (twig_at_spec _ _ _ _ _ key _ _ Hplanted Hread))
    |by intros ??? []|].
  intros twig s' t' (? & _ & rows & ? & ? & ? & [-> _ _ _ _ _ (above & ? & ? & Hpath & Htree & _)]).
  split; [assumption|]. intros ?. exists above. split; [|intros; by eapply links_above_spec].
  apply Forall_app. split; [by eapply path_blocks|].
  replace (Nat.min 1 top) with 1%nat in Htree by lia. by eapply beneath_links.
Qed.

(** Goes through an action until what is left leaves the tree and its cache alone. *)
Ltac hold := repeat lazymatch goal with |- keeps _ _ ?action =>
  lazymatch action with
  | leaf_at _ => apply leaf_at_held
  | _ =>
      first
        [ keeps_step
        | let F := constr:(_ : Frame action _ _) in
          apply (kept_held action _ _ F); [intros; exact eq_refl|solve [inline]]
        | keeps_enter ]
  end end.

Lemma scan_rows_held first stop count : held (scan_rows first stop count).
Proof using All. hold. Qed.
Hint Resolve scan_rows_held : keeps.

Definition spares_from_rooted {A} (action : M A) : Prop :=
  ∀ s t, rooted s t → wp action (λ _, apart) (λ _, apart) s t.

Lemma spares_kept {A} (action : M A) : kept action → spares_from_rooted action.
Proof using. intros Hkept s t [? _]. by apply Hkept. Qed.

Lemma spares_held {A} (action : M A) : held action → spares_from_rooted action.
Proof using. intros Hheld s t ?. wp_apply Hheld; [assumption|by intros ??? []..]. Qed.

Lemma spares_after {A B} (first : M A) (rest : A → M B) :
  held first → (∀ value, spares_from_rooted (rest value)) → spares_from_rooted (bind first rest).
Proof using.
  intros Hfirst Hrest s t ?. apply (wp_pass _ rooted); [assumption..|by intros ??? []|].
  intros. by apply Hrest.
Qed.

Lemma spares_before {A B} (first : M A) (rest : A → M B) :
  spares_from_rooted first → (∀ value, kept (rest value)) → spares_from_rooted (bind first rest).
Proof using. intros Hfirst Hrest s t ?. wp_step. wp_apply Hfirst; [assumption|auto|]. intros.
by apply Hrest. Qed.

Lemma append_commit_spares whole strict header version now :
  spares_from_rooted (append_commit whole strict header version now).
Proof using All.
  unfold append_commit. do 5 (apply spares_after; [hold|intros _]). apply spares_kept. inline.
Qed.

Lemma inspect_twig_spares key : spares_from_rooted (inspect_twig key).
Proof using All.
  intros s t Hrooted. wp_enter. wp_step. wp_apply twig_at_rooted; [exact Hrooted|by intros ??? []|].
  intros twig s' t' [Hnow Hlinks]. pose proof (height_rooted _ _ Hnow). destruct Hnow as [Hapart _].
  wp_go; [|exact Hapart]. destruct Hlinks as (above & Hall & Habove); [lia|].
  wp_call Habove; [intros _ []|]. intros ? ->. wp_go.
  apply (wp_loop _ (λ _ _, apart)); [exact Hapart| |intros; by wp_go].
  intros seen link rest _ ?? E ?. rewrite E, Forall_app, Forall_cons in Hall.
  destruct Hall as (_ & [rows Hblock] & _).
  pose proof (λ place both, block_message _ _ place both Hblock).
  apply (wp_kept _ apart); [inline|auto..].
Qed.

Lemma regrow_apart twig rows made dropped : kept (regrow twig rows made dropped).
Proof using. inline. Qed.
Hint Resolve regrow_apart : keeps.

Lemma change_twig_spares twig changes :
  (top ≠ O → Forall (λ link, ∃ rows, Block link rows) (rows_values (descent_rows twig))) →
  spares_from_rooted (change_twig twig changes).
Proof using All.
  intros Hlinks s t Hrooted. wp_enter. wp_step. wp_step. rewrite (height_rooted _ _ Hrooted).
  wp_step; (apply (wp_kept _ apart); [|apply Hrooted|auto..]); [inline|].
  assert (∀ position link, item (rows_values (descent_rows twig)) position = Some link →
    kept (read_block link true)).
  { intros position link Hin%item_elem. rewrite Forall_forall in Hlinks.
    destruct (Hlinks ltac:(lia) _ Hin) as [rows Hblock].
    pose proof (λ place both, block_message _ _ place both Hblock). inline. }
  cbv zeta. apply keeps_bind; [|intro; inline]. apply keeps_loop. intros position [[??] ?].
  apply must_apart. intros link ?. assert (kept (read_block link true)) by eauto. inline.
Qed.

Lemma spill_spares key buckets : spares_from_rooted (spill key buckets).
Proof using All.
  unfold spill. apply spares_after; [hold|intros _]. intros s t Hrooted. wp_step.
  wp_apply twig_at_rooted; [exact Hrooted|by intros ??? []|]. intros twig s' t' [Hnow Hlinks].
  cbv zeta. clear s t Hrooted. revert s' t' Hnow. apply spares_after; [hold|].
  intros [[[??] ?]|?]; [|apply spares_kept; inline]. apply spares_before; [|intro; inline].
  apply change_twig_spares. by intros (? & [_ ?]%Forall_app & _)%Hlinks.
Qed.

Lemma upkeep_spares call : is_upkeep call = true → spares_from_rooted (paged_perform call).
Proof using All.
  destruct call; try discriminate; intros _; cbv beta iota delta [paged_perform].
  all: apply spares_before; [|intro; apply keeps_ret].
  all: lazymatch goal with
    | |- spares_from_rooted (spill _ _) => apply spill_spares
    | |- spares_from_rooted (inspect_twig _) => apply inspect_twig_spares
    | |- spares_from_rooted (checkpoint _ _ _) => unfold checkpoint, write_commit
    | |- spares_from_rooted (commit _) => unfold commit, write_commit
    | |- spares_from_rooted (begin_commit _) => unfold begin_commit
    | |- _ => apply spares_held; hold
    end.
  all: repeat lazymatch goal with
    | |- spares_from_rooted (bind (append_commit _ _ _ _ _) _) =>
        apply spares_before; [apply append_commit_spares|intro; inline]
    | |- spares_from_rooted (bind ?first (λ _, ret tt)) => apply spares_before; [|intro; inline]
    | |- spares_from_rooted (bind _ _) => apply spares_after; [hold|intro]
    | |- spares_from_rooted (if ?b then _ else _) => case b
    | |- _ => apply spares_kept; inline
    end.
Qed.
End Planted.

Lemma call_apart allowed rows call s t :
  is_start call = false → rows_of allowed rows s t → apart s t →
  wp (paged_perform call) (λ _, apart) (λ _, apart) s t.
Proof.
  intros Hrunning (top & leaves & links & ? & ? & _)%serves_planted Hapart.
  destruct (is_upkeep call) eqn:Hupkeep.
  - eapply upkeep_spares; [by eapply apart_readable|assumption|].
    split; [exact Hapart|split; eassumption].
  - apply file_call_apart; [|exact Hapart]. unfold is_file_call. by rewrite Hrunning, Hupkeep.
Qed.
End Blocks.
