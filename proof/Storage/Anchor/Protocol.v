(** The rules by which a process swaps the anchor, and what they give, whatever the host does. *)
From BesFS Require Export Anchor.Use Store.Durability Data.Growth.

Definition ordinary (event : Event) : bool :=
  match event with Asked (SwapAnchor _ _) _ | Restart => false | _ => true end.

Lemma ordinary_no_swap event :
  ordinary event = true → ∀ old new answer, event ≠ Asked (SwapAnchor old new) answer.
Proof. by intros ? ??? ->. Qed.

Lemma this_process_cons event t :
  event ≠ Restart → this_process (event :: t) = event :: this_process t.
Proof. by destruct event. Qed.

Lemma this_process_part t : this_process t ⊆ t.
Proof. induction t as [|[] t]; set_solver. Qed.

Lemma is_writer_cons event t :
  event ≠ Restart → is_writer (event :: t) ↔ is_Some (swapped_in event) ∨ is_writer t.
Proof.
  intros ?. unfold is_writer, is_Some. rewrite this_process_cons by done.
  setoid_rewrite elem_of_cons. naive_solver.
Qed.

Lemma is_writer_ordinary event t : ordinary event = true → is_writer (event :: t) ↔ is_writer t.
Proof.
  intros ?. rewrite is_writer_cons by by intros ->.
  split; [intros [[]|]|]; auto. by destruct event as [| | |[]|].
Qed.

Lemma swapped_in_offered event value t :
  event ∈ t → swapped_in event = Some value → offered t value.
Proof.
  destruct event as [| | |[] [answer|]|]; try done. cbn. case_match; [|done].
  intros ? [= <-]. by eexists _, _.
Qed.

Lemma offered_ordinary event t value :
  ordinary event = true → offered (event :: t) value ↔ offered t value.
Proof. rewrite offered_cons. naive_solver. Qed.

Lemma never_in_place t value answer : swaps_are_new t → Asked (SwapAnchor value value) answer ∉ t.
Proof. intros Hnew (? & ? & ->)%elem_of_list_split. by apply throughout_at in Hnew as []. Qed.

Section Protocol.
Context {platform : Platform}.

(** The value names a record that has been sealed. So a value that names a new one is new. *)
Definition backed (t : Trace) (value : bytes) : Prop :=
  ∃ root text, anchored_root value = Some root ∧ Sealed (place_segment (root_record root))
    RECORD_MESSAGE (place_offset (root_record root) + RECORD_START) text ∈ t.

Definition seen (t : Trace) (value : bytes) : Prop := anchored_root value = None ∨ offered t value.

Lemma backed_grow t t' value : backed t value → t ⊆ t' → backed t' value.
Proof. intros (root & text & ? & ?) ?. exists root, text. auto. Qed.

Lemma seen_cons event t value : seen t value → seen (event :: t) value.
Proof. unfold seen. rewrite offered_cons. tauto. Qed.

Lemma may_hold_seen t value : anchor_may_hold t value → seen t value.
Proof.
  induction 1; [by left|right|by apply seen_cons|right; by eexists _, _].
  eapply swapped_in_offered; [left|done].
Qed.

Lemma unseen t value : backed t value → ¬ offered t value → ¬ seen t value.
Proof. intros (? & ? & ? & _) ? [|]; [congruence|done]. Qed.

(** What outlives a process. *)
Record Past (t : Trace) : Prop := {
  past_new : swaps_are_new t;
  past_spent value : spent t value → seen t value;
  past_backed value : offered t value → backed t value;
}.

Lemma past_nothing : Past [].
Proof. split; [done|by intros ? (? & ? & ?%elem_of_nil)..]. Qed.

Lemma past_cons event t :
  Past t → (∀ old new answer, event = Asked (SwapAnchor old new) answer →
    old ≠ new ∧ ¬ spent t new ∧ seen t old ∧ backed t new) → Past (event :: t).
Proof.
  intros [] Hswap. split.
  - split; [|done]. destruct event as [| | |[]|]; try done. by edestruct Hswap as (? & ? & _).
  - intros value [(? & ? & ?%Hswap)|]%spent_cons; apply seen_cons; [tauto|auto].
  - intros value [(? & ? & ?%Hswap)|]%offered_cons; apply (backed_grow t); extends || naive_solver.
Qed.

(** Once the anchor can hold only [value], it can later hold only that or a later offer. *)
Lemma may_hold_later events t value other :
  swaps_are_new (events ++ t) → (∀ held, anchor_may_hold t held → held = value) →
  anchor_may_hold (events ++ t) other → other = value ∨ offered events other.
Proof.
  intros Hnew Hsole. induction events as [|event events IH]; [auto|].
  destruct Hnew as [Hlast Hnew]. cbn [app]. rewrite offered_cons.
  destruct (swap_or_not event) as [(? & ? & ? & ->)|Hidle].
  - intros [->|[_ ?%(IH Hnew)]]%may_hold_swap; [eauto|tauto|apply Hlast..].
  - intros ?%(may_hold_idle _ _ _ Hidle)%(IH Hnew). tauto.
Qed.

(** A process began after [past], with [opened] as the anchor's value. It now believes that the
    anchor holds one value, and wants it to hold another or the same. *)
Inductive Follows (past : Trace) (opened : bytes) : bytes → bytes → Trace → Prop :=
| follows_start :
    Past past → this_process past = [] → seen past opened → Follows past opened opened opened past
| follows_event anchored wanted event t :
    Follows past opened anchored wanted t → ordinary event = true →
    Follows past opened anchored wanted (event :: t)
| follows_swap anchored wanted answer t :
    Follows past opened anchored wanted t → wanted ≠ anchored →
    Follows past opened (if from_option answer_flag false answer then wanted else anchored) wanted
      (Asked (SwapAnchor anchored wanted) answer :: t)
| follows_want anchored wanted new t :
    Follows past opened anchored wanted t →
    wanted = anchored ∨ (∀ value, ¬ offered (this_process t) value) →
    backed t new → ¬ offered t new → Follows past opened anchored new t.

Record Steady (anchored wanted : bytes) (t : Trace) : Prop := {
  steady_past : Past t;
  steady_seen : seen t anchored;
  steady_wanted : wanted ≠ anchored → ¬ spent t wanted ∧ backed t wanted;
  steady_repeats new answer :
    let swap := Asked (SwapAnchor anchored new) answer in
    swap ∈ this_process t ∨ is_writer t ∧ swap ∈ t → new = wanted;
  steady_sole value : is_writer t → wanted = anchored → anchor_may_hold t value → value = anchored;
}.

Lemma steady_event anchored wanted event t :
  Steady anchored wanted t → ordinary event = true → Steady anchored wanted (event :: t).
Proof.
  intros [? ? Hwanted Hrepeats Hsole] Hevent. pose proof (ordinary_no_swap _ Hevent) as Hidle.
  split; [apply past_cons; [done|by intros ??? ?%Hidle]|by apply seen_cons|..].
  - intros [? ?]%Hwanted.
    split; [rewrite spent_cons; naive_solver|eapply backed_grow; [done|extends]].
  - intros new answer. cbv zeta.
    rewrite is_writer_ordinary, this_process_cons by (done || by intros ->).
    rewrite !elem_of_cons. specialize (Hrepeats new answer). naive_solver.
  - intros value ?%is_writer_ordinary ? ?%may_hold_idle; auto.
Qed.

Lemma steady_swap anchored wanted answer t :
  Steady anchored wanted t → wanted ≠ anchored →
  Steady (if from_option answer_flag false answer then wanted else anchored) wanted
    (Asked (SwapAnchor anchored wanted) answer :: t).
Proof.
  intros [? ? Hwanted Hrepeats _] Hother. destruct (Hwanted Hother) as [Hunspent ?].
  set (swap := Asked _ answer).
  assert (Past (swap :: t)) by (apply past_cons; [done|by intros ??? [= <- <- _]]).
  assert (Hstill : ¬ spent (swap :: t) wanted) by (rewrite spent_cons; naive_solver).
  assert (Hswapped :
    swapped_in swap = if from_option answer_flag false answer then Some wanted else None).
  { by destruct answer. }
  destruct (from_option _ _ _); split; try done.
  - right. apply offered_cons. left. by eexists _, _.
  - cbv zeta. intros new other [?%this_process_part|[_ ?]]; destruct Hstill; by exists new, other.
  - intros value _ _ [|[? _]]%may_hold_swap; [done|subst swap; congruence|done..].
  - by apply seen_cons.
  - split; [done|eapply backed_grow; [done|extends]].
  - intros new other. cbv zeta. rewrite is_writer_cons, this_process_cons, Hswapped by done.
    rewrite !elem_of_cons. specialize (Hrepeats new other). unfold is_Some. naive_solver.
Qed.

Lemma steady_want anchored wanted new t :
  Steady anchored wanted t → wanted = anchored ∨ (∀ value, ¬ offered (this_process t) value) →
  backed t new → ¬ offered t new → Steady anchored new t.
Proof.
  intros [Hpast ? _ Hrepeats _] Hsettled Hbacked Hnew. pose proof (unseen _ _ Hbacked Hnew).
  split; [done|done|by split; [intros ?%Hpast|]| |by intros ? _ ->].
  intros other answer swap Hswap. exfalso. destruct Hsettled as [->|Hnone].
  - pose proof (Hrepeats _ _ Hswap) as ->. apply (never_in_place t anchored answer); [apply Hpast|].
    by destruct Hswap as [?%this_process_part|[]].
  - destruct Hswap as [|[(? & ? & ? & ?) _]]; eapply Hnone;
      [by eexists _, _|by eapply swapped_in_offered].
Qed.

Lemma follows_steady {past opened anchored wanted t} :
  Follows past opened anchored wanted t → Steady anchored wanted t.
Proof.
  induction 1 as [? Hnew ?| | |]; eauto using steady_event, steady_swap, steady_want.
  assert (¬ is_writer past) by (unfold is_writer; rewrite Hnew; set_solver).
  split; try done. rewrite Hnew. set_solver.
Qed.

(** The anchor holds what the process believes, or what it has asked for. *)
Definition Expected (anchored wanted now : bytes) (t : Trace) : Prop :=
  now = anchored ∨ now = wanted ∧ ∃ value, offered (this_process t) value.

Lemma expected_cons held anchored wanted event t :
  Steady anchored wanted (event :: t) → event ≠ Restart → swapped_in event = None →
  honest_anchor held (event :: t) → no_stragglers held (event :: t) →
  Expected anchored wanted (held t) t → Expected anchored wanted (held (event :: t)) (event :: t).
Proof.
  intros Hsteady ? ? [[_ Hmoves] _] [Hprompt _] Hbefore. unfold prompt_event in Hprompt.
  destruct (decide (held (event :: t) = held t)) as [->|].
  { unfold Expected in *. rewrite this_process_cons by done. setoid_rewrite offered_cons.
    naive_solver. }
  destruct Hmoves as [|[|Hlanded]]; [congruence..|].
  destruct (decide (held t = anchored)) as [<-|]; [right; split|].
  - eapply (steady_repeats _ _ _ Hsteady _ None). tauto.
  - destruct Hprompt as [|[(? & ? & ? & ?)|[|]]]; try done; eexists;
      [by eapply swapped_in_offered|by eexists _, _].
  - destruct Hbefore as [|[<- _]]; [done|].
    destruct (steady_wanted _ _ _ Hsteady) as [[] _]; [done|by eexists _, _].
Qed.

Lemma follows_expected held past anchored wanted t :
  Follows past (held past) anchored wanted t → honest_anchor held t → no_stragglers held t →
  Expected anchored wanted (held t) t.
Proof.
  induction 1 as [|?? event ? Hfollows IH|?? answer ? Hfollows IH|???? _ IH Hsettled];
    intros Hhonest Hprompt.
  - by left.
  - apply expected_cons; [|by intros ->|by destruct event as [| | |[]|]|done|done|].
    + by apply steady_event; [eapply follows_steady|].
    + apply IH; [apply Hhonest|apply Hprompt].
  - pose proof (steady_swap _ _ answer _ (follows_steady Hfollows) ltac:(done)).
    destruct answer as [[? ? []]|]; [left; apply Hhonest|..].
    all: apply expected_cons; [done..|apply IH; [apply Hhonest|apply Hprompt]].
  - left. destruct IH as [|[? []]]; naive_solver.
Qed.
End Protocol.
