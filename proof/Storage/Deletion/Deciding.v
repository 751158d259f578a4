(** Ways to establish by computation what the deletion theorem assumes, and what it forbids. *)
From BesFS Require Export Deletion.Histories Instances.Deciding.

Definition offers (t : Trace) : list bytes := omap offer_of t.

(** Of every swap: what it expects, what it offers, and the trace before it. *)
Definition all_swaps (check : bytes → bytes → Trace → bool) : Trace → bool :=
  all_events (λ event earlier,
    match event with Asked (SwapAnchor old new) _ => check old new earlier | _ => true end).

Lemma all_swaps_at check t before old new :
  all_swaps check t = true → swap_in t before old new → check old new before = true.
Proof.
  intros Hall [answer [later ->]].
  exact (throughout_at _ _ _ _ (all_events_throughout _ (λ _ _, _ = true) _ Hall (λ _ _ H, H))).
Qed.

Section Deciding.
Context {platform : Platform}.

Definition gives (value : bytes) (event : Event) : Prop :=
  match event with
  | Accepted _ kind _ text => kind = ROOT_MESSAGE ∧ encode_root <$> anchored_root value = Some text
  | _ => swapped_in event = Some value
  end.

#[global] Instance gives_decision value event : Decision (gives value event).
Proof. destruct event; cbn [gives]; apply _. Defined.

Lemma builds_on_iff t value : builds_on t value ↔ Exists (gives value) (this_process t).
Proof.
  rewrite Exists_exists. split; intros (event & ? & Hgives); exists event; (split; [done|]).
  - destruct Hgives as [|(? & ? & ? & E & ->)]; [by destruct event|]. cbn. by rewrite E.
  - destruct event; try by left. destruct Hgives as [-> (? & ? & ->)%fmap_Some]. eauto 6.
Qed.

(** * The assumptions *)

Definition marks_fit (old new : bytes) (before : Trace) : bool :=
  let builds := Exists (gives old) (this_process before) in
  bool_decide (
    (builds → old ∈ offers before ∨ Forall (.= writer old) (marks old)) ∧
    Forall (λ mark, mark = writer new ∨ builds ∧ mark ∈ marks old) (marks new) ∧
    Forall (λ mark, written_by <$> anchored_root new = Some mark ∧
      written_by <$> anchored_root old = Some mark → mark ∈ marks old) (marks new)).

Lemma checked_marks t : all_swaps marks_fit t = true → marks_handed_down t ∧ no_mark_returns t.
Proof.
  intros Hall. split; apply (all_events_throughout _ _ _ Hall); intros [| | |[] ?|] ?; try done;
    intros (Hold & Hnew & Hreturns)%bool_decide_eq_true_1; rewrite !Forall_forall in *.
  - setoid_rewrite builds_on_iff. by rewrite offered_iff.
  - intros root E1 E2 ?. apply Hreturns; [done|]. by rewrite E1, E2.
Qed.

Context (outside : list bytes) (whole : Trace).
Context (epoch_stands : ∀ epoch root,
  encode_anchor epoch root ≠ [] → slice (encode_anchor epoch root) 16 32 = epoch).

Definition sealed_in (event : Event) : option bytes :=
  match event with Sealed segment _ _ _ => Some segment | _ => None end.

Definition root_text (event : Event) : option bytes :=
  match event with Sealed _ kind _ text => guard (kind = ROOT_MESSAGE); Some text | _ => None end.

Definition is_prudent (t : Trace) (call : Call) : bool :=
  let seen := offers t ++ outside in
  let is_new epoch := Forall (λ value, slice value 16 32 ≠ epoch) seen ∧
    Forall (λ segment, mark_of segment ≠ slice_to epoch 4) (omap sealed_in t) in
  match call with
  | Call_take_over epoch listed drop_strays => bool_decide (drop_strays = false ∧ is_new epoch ∧
      Forall (λ segment, Drawn segment ∈ whole → Drawn segment ∈ t) listed)
  | Call_create_volume anchor epoch _ => bool_decide (anchor ∈ seen ∧ is_new epoch)
  | Call_adopt_commit anchor root epoch version _ =>
      bool_decide (anchor ∈ seen ∧ is_new epoch ∧ version ≠ 1 ∧ encode_root root ∈ omap root_text t)
  | Call_open_volume anchor =>
      match anchored_root anchor with
      | Some root => bool_decide (anchor ∈ offers t ∨ anchor ∈ outside ∧
          written_by root ∉ marks anchor ∧ written_by root ≠ [] ∧ 0 ≤ root_version root)
      | None => false
      end
  | Call_restore_bookmark anchor _ _ _ =>
      from_option (λ root, bool_decide (anchor ∈ offers t ∧ written_by root ∈ marks anchor)) false
        (anchored_root anchor)
  | _ => true
  end.

Lemma checked_prudent s t call :
  is_prudent t call = true →
  prudent outside whole s t call ∧ (is_start call = true → may_start t call).
Proof using epoch_stands.
  assert (Hseen : ∀ value, value ∈ offers t ++ outside ↔ offered t value ∨ value ∈ outside).
  { intros. by rewrite elem_of_app, offered_iff. }
  assert (Hnew : ∀ epoch, Forall (λ value, slice value 16 32 ≠ epoch) (offers t ++ outside) ∧
    Forall (λ segment, mark_of segment ≠ slice_to epoch 4) (omap sealed_in t) →
    (∀ root, encode_anchor epoch root ≠ [] →
       ¬ (offered t (encode_anchor epoch root) ∨ encode_anchor epoch root ∈ outside)) ∧
    ∀ segment kind offset text, Sealed segment kind offset text ∈ t →
      mark_of segment ≠ slice_to epoch 4).
  { intros epoch. rewrite !Forall_forall. intros [Hvalues Hsegments]. split.
    - intros ?? Hother%Hseen%Hvalues. by apply Hother, epoch_stands.
    - intros. apply Hsegments, elem_of_list_omap. by eexists (Sealed _ _ _ _). }
  destruct call; try (split; [exact I|discriminate]); unfold is_prudent, prudent, may_start.
  - intros (?%Hseen & ?%Hnew & ? & Hsealed)%bool_decide_eq_true_1. split; [done|]. intros _.
    apply elem_of_list_omap in Hsealed as ([] & ? & E); simplify_option_eq. eauto.
  - by intros [?%Hseen ?%Hnew]%bool_decide_eq_true_1.
  - destruct (anchored_root _) as [root|] eqn:?; [|done].
    intros [?%offered_iff|[]]%bool_decide_eq_true_1; (split; [|done]); [by left|right].
    split; [done|]. by exists root.
  - destruct (anchored_root _) as [root|]; [|done]. intros [?%offered_iff ?]%bool_decide_eq_true_1.
    split; [|done]. split; [done|by intros ? [= <-]].
  - intros (? & ?%Hnew & Hlisted)%bool_decide_eq_true_1. by rewrite Forall_forall in Hlisted.
Qed.

(** Makes the calls in turn, each start in a new process. It gives up at one that raises. *)
Fixpoint play (blank : State) (steps : list (Trace → Call)) (process : option State) (t : Trace)
    : option Trace :=
  match steps with
  | [] => Some t
  | step :: rest =>
      let call := step t in
      let t := if is_start call then Restart :: t else t in
      match (if is_start call then Some blank else process), is_prudent t call with
      | Some s, true =>
          match run (paged_perform call) s t with
          | (Ok _, s', t') => play blank rest (Some s') t'
          | _ => None
          end
      | _, _ => None
      end
  end.

Lemma play_runs blank steps process t t' :
  Blank blank → Run (prudent outside whole) process t → play blank steps process t = Some t' →
  ∃ process', Run (prudent outside whole) process' t'.
Proof using epoch_stands.
  intros B. revert process t. induction steps as [|step steps IH]; intros process t R; cbn [play].
  { intros [= <-]. eauto. }
  destruct (is_start (step t)) eqn:Hstart; [set (s := blank)|destruct process as [s|]; [|done]].
  all: destruct (is_prudent _ _) eqn:Hcareful; [|done];
    apply (checked_prudent s) in Hcareful as [Hcall Hmay].
  all: destruct (run _ _ _) as [[[value|] s'] ?] eqn:Hrun; [apply IH|done].
  - exact (run_start _ _ _ _ _ _ _ (run_restart _ _ _ R) B (Hmay Hstart) Hcall Hrun).
  - by eapply run_call.
Qed.

(** * Strays *)

Definition mentions (record : Record) (segment : bytes) : bool :=
  let table := default ∅ (decode_segments (record_segments record)) in
  let base := decode_base (record_base record) in
  let lives := default ∅ (base ≫= decode_lives ∘ base_lives) in
  bool_decide (segment ∈ (map_to_list table).*2 ∨ is_Some (lives !! segment)).

Lemma lists_mentions records segment :
  lists records segment → ∃ record, record ∈ records ∧ mentions record segment = true.
Proof.
  intros [(record & ? & number & ? & Htable & ?)
    |(record & ? & ? & ?%last_Some_elem_of & Hbase & E & ?)];
    exists record; (split; [done|]); apply bool_decide_eq_true_2; [left|right].
  - rewrite Htable. apply elem_of_list_fmap. exists (number, segment).
    by rewrite elem_of_map_to_list.
  - rewrite Hbase. cbn. by rewrite E.
Qed.

Fixpoint may_list (t : Trace) (place : Place) (depth : nat) (segment : bytes) : bool :=
  match depth with
  | O => false
  | S depth => existsb (λ event,
      match event with
      | Sealed home kind offset text =>
          if decide (home = place_segment place ∧ kind = RECORD_MESSAGE ∧
                     offset = place_offset place + RECORD_START) then
            from_option (λ record,
              mentions record segment || may_list t (record_previous record) depth segment)
              false (decode_record text)
          else false
      | _ => false
      end) t
  end.

Lemma lists_may_list t place records segment :
  journal t place records → lists records segment →
  may_list t place (length records) segment = true.
Proof.
  intros Hjournal (record & Hin & ?)%lists_mentions. revert place Hjournal.
  induction Hin as [record|record newer older _ IH]; intros place [(text & E & Hsealed) ?];
    apply existsb_exists; eexists; (split; [apply elem_of_list_In, Hsealed|]);
    cbv beta iota zeta; rewrite decide_True, E by done;
    apply orb_true_intro; [by left|right; by apply IH].
Qed.

(** Nothing leads into these values from any other, and none of them is evidence. *)
Definition is_stray (t : Trace) (values : list bytes) (segment : bytes) : bool :=
  all_swaps (λ old new before, bool_decide (new ∈ values →
    (Exists (gives old) (this_process before) → old ∈ values) ∧
    Drawn segment ∉ this_process before)) t &&
  bool_decide (Forall (λ value, mark_of segment ∉ marks value ∧
    from_option (λ root, may_list t (root_record root) (Z.to_nat (root_depth root)) segment) false
      (anchored_root value) = false) values).

Lemma checked_stray t anchored older segment :
  is_stray t (anchored :: older) segment = true → ¬ belongs t anchored segment.
Proof.
  intros [Hswaps Hvalues%bool_decide_eq_true_1]%andb_prop (value & Hleads & Hwhy).
  assert (Hin : anchored ∈ anchored :: older) by left. revert Hswaps Hvalues Hin.
  generalize (anchored :: older). intros values Hswaps Hvalues Hin.
  pose proof (λ before old new H,
    bool_decide_eq_true_1 _ (all_swaps_at _ _ before old new Hswaps H)) as Hswap.
  assert (Hvalue : value ∈ values).
  { induction Hleads as [|??? _ IH ? ?%builds_on_iff]; [done|]. by eapply IH, Hswap. }
  rewrite Forall_forall in Hvalues. destruct (Hvalues _ Hvalue) as [? Hunnamed].
  destruct Hwhy as [(root & records & E & Hdepth & ? & ?)|[(? & ? & ? & ?)|]];
    [|by eapply Hswap|done].
  rewrite E in Hunnamed. cbn in Hunnamed. unfold len in Hdepth.
  by rewrite <-Hdepth, Nat2Z.id, lists_may_list in Hunnamed.
Qed.
End Deciding.
