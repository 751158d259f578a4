(** Weakest preconditions, under an assumption about the run.

    [wp_if G action Q X s t] says: if the trace after [action] satisfies [G], then a result
    satisfies [Q] and an exception satisfies [X]. So a proof never carries "or the cipher was
    forged". To prove that no [Bug] happens, let [X Bug] be false; to ignore it, true. *)
From BesFS Require Export Model.Primitives Logic.Frame.

(** A property of traces that, once lost, is never regained. *)
Record Assumption := {
  assumed :> Trace → Prop;
  assumed_earlier events t : assumed (events ++ t) → assumed t;
}.

Lemma throughout_earlier holds events t : throughout holds (events ++ t) → throughout holds t.
Proof. induction events; cbn; tauto. Qed.

Lemma throughout_at holds later event earlier :
  throughout holds (later ++ event :: earlier) → holds event earlier.
Proof. by intros [? _]%throughout_earlier. Qed.

Program Definition anything : Assumption := {| assumed _ := True |}.
Next Obligation. done. Qed.

Definition each_event holds : Assumption := Build_Assumption _ (throughout_earlier holds).

Program Definition both (G H : Assumption) : Assumption := {| assumed t := G t ∧ H t |}.
Next Obligation. intros G H events t []. eauto using assumed_earlier. Qed.

(** The usual assumption. Its last part follows from its second, by the nonce theorem. *)
Program Definition sound : Assumption :=
  {| assumed t := unforged t ∧ ids_distinct t ∧ nonces_distinct t |}.
Next Obligation. intros events t (? & ? & ?). split_and!; by eapply throughout_earlier. Qed.

Lemma sound_accepted t segment kind offset text :
  sound t → Accepted segment kind offset text ∈ t → Sealed segment kind offset text ∈ t.
Proof.
  intros [H _] (later & earlier & ->)%elem_of_list_split. apply throughout_at in H.
  apply elem_of_app. right. by right.
Qed.

Lemma sound_drawn t segment : sound (Drawn segment :: t) → Drawn segment ∉ t.
Proof. by intros (_ & [? _] & _). Qed.

Lemma sound_new_nonce t segment kind offset text other :
  sound (Sealed segment kind offset text :: t) → Sealed segment kind offset other ∉ t.
Proof. by intros (_ & _ & [? _]). Qed.

(** A nonce names one text for ever. *)
Lemma sound_one_text t segment kind offset text other :
  sound t → Sealed segment kind offset text ∈ t → Sealed segment kind offset other ∈ t →
  text = other.
Proof.
  intros (_ & _ & H). induction t as [|event t IH]; [by intros ?%elem_of_nil|].
  destruct H as [Hnew H]. intros [<-|H1]%elem_of_cons [E|H2]%elem_of_cons.
  - congruence.
  - by destruct (Hnew other).
  - subst event. by destruct (Hnew text).
  - auto.
Qed.

(** A record, so that unification never starts to run the monitor. *)
Record wp_if {A} (G : Assumption) (action : M A)
    (Q : A → State → Trace → Prop) (X : Exception → State → Trace → Prop) s t : Prop := {
  wp_outcome :
    let '(result, s', t') := run action s t in
    G t' → match result with Ok value => Q value s' t' | Raise exception => X exception s' t' end
}.
Notation wp := (wp_if sound).

Lemma wp_unfold {A} G (action : M A) Q X s t :
  wp_if G action Q X s t ↔
  let '(result, s', t') := run action s t in
  G t' → match result with Ok value => Q value s' t' | Raise exception => X exception s' t' end.
Proof. split; [by intros []|by constructor]. Qed.

Section Rules.
Context (G : Assumption).
Notation wp := (wp_if G).
Implicit Type X : Exception → State → Trace → Prop.

Lemma wp_run {A} (action : M A) Q X s t :
  wp action Q X s t ↔
  ∀ result s' t', run action s t = (result, s', t') → G t' →
    match result with Ok value => Q value s' t' | Raise exception => X exception s' t' end.
Proof.
  rewrite !wp_unfold. destruct (run action s t) as [[??] ?].
  split; [by intros ? ??? [= <- <- <-]|]. intros H. by apply H.
Qed.

Lemma wp_ret {A} (value : A) (Q : A → _ → _ → Prop) X s t : Q value s t → wp (ret value) Q X s t.
Proof. intros H. constructor. cbn. auto. Qed.

Lemma wp_raise {A} exception (Q : A → _ → _ → Prop) X s t :
  X exception s t → wp (raise exception) Q X s t.
Proof. intros H. constructor. cbn. auto. Qed.

Lemma wp_gets {A} (field : State → A) value (Q : A → _ → _ → Prop) X s t :
  field s = value → Q value s t → wp (gets field) Q X s t.
Proof. intros <- ?. constructor. cbn. auto. Qed.

Lemma wp_modify change (Q : unit → _ → _ → Prop) X s t :
  Q tt (change s) t → wp (modify change) Q X s t.
Proof. intros H. constructor. cbn. auto. Qed.

Lemma wp_must {A} (found : option A) (Q : A → _ → _ → Prop) X s t :
  (found = None → X Bug s t) → (∀ value, found = Some value → Q value s t) →
  wp (must found) Q X s t.
Proof. destruct found; constructor; cbn; auto. Qed.

Lemma wp_must_some {A} (found : option A) value (Q : A → _ → _ → Prop) X s t :
  found = Some value → Q value s t → wp (must found) Q X s t.
Proof. intros ->. apply wp_ret. Qed.

Lemma wp_bind {A B} (first : M A) (rest : A → M B) Q X s t :
  wp first (λ value, wp (rest value) Q X) X s t → wp (bind first rest) Q X s t.
Proof.
  rewrite !wp_unfold. unfold run at 1 2, bind.
  destruct (first s t) as [[[value|] s1] events]; [|done]. rewrite wp_unfold. unfold run.
  destruct (rest _ _ _) as [[??] more]. rewrite <-app_assoc. intros H HG.
  apply H; eauto using assumed_earlier.
Qed.

Lemma wp_assume {A} (action : M A) Q X s t : (G t → wp action Q X s t) → wp action Q X s t.
Proof.
  rewrite !wp_unfold. unfold run. destruct (action s t) as [[??] ?]. intros H ?.
  apply H; eauto using assumed_earlier.
Qed.

Lemma wp_mono {A} (action : M A) (Q Q' : A → _ → _ → Prop) X X' s t :
  wp action Q X s t →
  (∀ exception s' t', X exception s' t' → X' exception s' t') →
  (∀ value s' t', Q value s' t' → Q' value s' t') → wp action Q' X' s t.
Proof. rewrite !wp_unfold. destruct (run action s t) as [[[] ?] ?]; auto. Qed.

Lemma wp_and {A} (action : M A) (Q Q' : A → _ → _ → Prop) X X' s t :
  wp action Q X s t → wp action Q' X' s t →
  wp action (λ value s t, Q value s t ∧ Q' value s t) (λ e s t, X e s t ∧ X' e s t) s t.
Proof. rewrite !wp_unfold. destruct (run action s t) as [[[] ?] ?]; auto. Qed.

Lemma wp_trivial {A} (action : M A) s t : wp action (λ _ _ _, True) (λ _ _ _, True) s t.
Proof. rewrite !wp_unfold. by destruct (run action s t) as [[[] ?] ?]. Qed.

(** As [wp_mono], also learning that the trace only grew and that other fields stayed. *)
Lemma wp_framed {A} (action : M A) after silent (Q Q' : A → _ → _ → Prop) X X' s t :
  Frame action after silent → wp action Q X s t →
  (∀ exception u events, G (events ++ t) →
     X exception (after s u) (events ++ t) → X' exception (after s u) (events ++ t)) →
  (∀ value u events, G (events ++ t) →
     Q value (after s u) (events ++ t) → Q' value (after s u) (events ++ t)) →
  wp action Q' X' s t.
Proof.
  intros F. destruct (F s t) as [E _]. rewrite !wp_unfold. unfold run.
  destruct (action s t) as [[[] s'] ?]; cbn in E; rewrite E; auto.
Qed.

Lemma wp_silent {A} (action : M A) after (Q Q' : A → _ → _ → Prop) X X' s t :
  Frame action after true → wp action Q X s t →
  (∀ exception u, X exception (after s u) t → X' exception (after s u) t) →
  (∀ value u, Q value (after s u) t → Q' value (after s u) t) →
  wp action Q' X' s t.
Proof.
  intros F. destruct (F s t) as [E N]. rewrite !wp_unfold. unfold run.
  destruct (action s t) as [[[] s'] ?]; cbn in E, N; rewrite E, N by done; cbn; auto.
Qed.

Lemma wp_reader {A} (action : M A) (Q Q' : A → _ → _ → Prop) X X' s t :
  Frame action unchanged true → wp action Q X s t →
  (∀ exception, X exception s t → X' exception s t) →
  (∀ value, Q value s t → Q' value s t) → wp action Q' X' s t.
Proof. intros F H ??. eapply wp_silent; [exact F|exact H|..]; unfold unchanged; auto. Qed.

(** [I seen carried] holds between rounds, where [seen] is the items done so far. *)
Lemma wp_loop {Y C} (I : list Y → C → State → Trace → Prop) items carried body
    (Q : C → _ → _ → Prop) X s t :
  I [] carried s t →
  (∀ seen x rest c s t, items = seen ++ x :: rest → I seen c s t →
     wp (body x c) (I (seen ++ [x])) X s t) →
  (∀ c s t, I items c s t → Q c s t) → wp (loop items carried body) Q X s t.
Proof.
  intros Hstart Hstep Hend.
  enough (∀ rest seen c s t, items = seen ++ rest → I seen c s t →
    wp (loop rest c body) Q X s t) as H by by apply (H items []).
  clear Hstart. induction rest as [|x rest IH]; intros seen c s' t' E HI.
  - rewrite app_nil_r in E. subst. by apply wp_ret, Hend.
  - apply wp_bind. eapply wp_mono; [by eapply Hstep|done|].
    intros ???. apply IH. by rewrite <-app_assoc.
Qed.

Definition on_jump {C R} (next : C → State → Trace → Prop) (Q : C + R → State → Trace → Prop)
    (jump : Jump C R) : State → Trace → Prop :=
  match jump with Next c => next c | Break c => Q (inl c) | Return r => Q (inr r) end.

Lemma wp_search {Y C R} (I : list Y → C → State → Trace → Prop) items carried body
    (Q : C + R → _ → _ → Prop) X s t :
  I [] carried s t →
  (∀ seen x rest c s t, items = seen ++ x :: rest → I seen c s t →
     wp (body x c) (on_jump (I (seen ++ [x])) Q) X s t) →
  (∀ c s t, I items c s t → Q (inl c) s t) → wp (search items carried body) Q X s t.
Proof.
  intros Hstart Hstep Hend.
  enough (∀ rest seen c s t, items = seen ++ rest → I seen c s t →
    wp (search rest c body) Q X s t) as H by by apply (H items []).
  clear Hstart. induction rest as [|x rest IH]; intros seen c s' t' E HI.
  - rewrite app_nil_r in E. subst. by apply wp_ret, Hend.
  - apply wp_bind. eapply wp_mono; [by eapply Hstep|done|].
    intros [] ??; cbn [on_jump]; [|apply wp_ret..]. apply IH. by rewrite <-app_assoc.
Qed.

Lemma range_split start stop seen x rest :
  range start stop = seen ++ x :: rest → x = start + len seen ∧ x < stop.
Proof.
  intros E. assert (H : range start stop !! length seen = Some x).
  { rewrite E. by apply list_lookup_middle. }
  apply lookup_seqZ in H. unfold len. lia.
Qed.

Lemma len_range start stop : len (range start stop) = Z.max 0 (stop - start).
Proof. unfold len, range. rewrite seqZ_length. lia. Qed.

Lemma len_snoc {A} (items : list A) x : len (items ++ [x]) = len items + 1.
Proof. unfold len. rewrite app_length. cbn. lia. Qed.

(** For a loop over a range, [I i carried] holds before round [i]. *)
Lemma wp_loop_range {C} (I : Z → C → State → Trace → Prop) start stop carried body
    (Q : C → _ → _ → Prop) X s t :
  I start carried s t →
  (∀ i c s t, start ≤ i < stop → I i c s t → wp (body i c) (I (i + 1)) X s t) →
  (∀ c s t, I (Z.max start stop) c s t → Q c s t) →
  wp (loop (range start stop) carried body) Q X s t.
Proof.
  intros ? Hstep Hend. apply (wp_loop (λ seen, I (start + len seen))).
  - change (len []) with 0. by rewrite Z.add_0_r.
  - intros seen x rest c s' t' [-> ?]%range_split ?. rewrite len_snoc, Z.add_assoc.
    apply Hstep; [unfold len in *; lia|done].
  - rewrite len_range. by replace (start + _) with (Z.max start stop) by lia.
Qed.

Lemma wp_search_range {C R} (I : Z → C → State → Trace → Prop) start stop carried body
    (Q : C + R → _ → _ → Prop) X s t :
  I start carried s t →
  (∀ i c s t, start ≤ i < stop → I i c s t → wp (body i c) (on_jump (I (i + 1)) Q) X s t) →
  (∀ c s t, I (Z.max start stop) c s t → Q (inl c) s t) →
  wp (search (range start stop) carried body) Q X s t.
Proof.
  intros ? Hstep Hend. apply (wp_search (λ seen, I (start + len seen))).
  - change (len []) with 0. by rewrite Z.add_0_r.
  - intros seen x rest c s' t' [-> ?]%range_split ?. rewrite len_snoc, Z.add_assoc.
    apply Hstep; [unfold len in *; lia|done].
  - rewrite len_range. by replace (start + _) with (Z.max start stop) by lia.
Qed.

Context {platform : Platform}.

Lemma wp_note event (Q : unit → _ → _ → Prop) X s t :
  (G (event :: t) → Q tt s (event :: t)) → wp (note event) Q X s t.
Proof. intros H. constructor. cbn. auto. Qed.

Lemma wp_ask request (Q : _ → _ → _ → Prop) X s t :
  (∀ answer, G (Asked request answer :: t) → Q answer s (Asked request answer :: t)) →
  wp (ask request) Q X s t.
Proof. intros H. constructor. exact (H _). Qed.

Lemma wp_fresh_id (Q : _ → _ → _ → Prop) X s t :
  (∀ segment, G (Drawn segment :: t) → Q segment s (Drawn segment :: t)) → wp env_fresh_id Q X s t.
Proof. intros H. constructor. exact (H _). Qed.
End Rules.

Lemma wp_assume_more {A} (G H : Assumption) (action : M A) Q X s t :
  (∀ t, H t → G t) → wp_if G action Q X s t → wp_if H action Q X s t.
Proof. rewrite !wp_unfold. destruct (run action s t) as [[??] ?]. intros ? W ?. apply W. auto. Qed.

Lemma run_extends {A} (action : M A) s t result s' t' :
  run action s t = (result, s', t') → ∃ events, t' = events ++ t.
Proof. unfold run. destruct (action s t) as [[??] ?]. intros [= _ _ <-]. eauto. Qed.

Lemma sound_iff t : sound t ↔ unforged t ∧ ids_distinct t ∧ nonces_distinct t.
Proof. reflexivity. Qed.

#[global] Opaque sound.
