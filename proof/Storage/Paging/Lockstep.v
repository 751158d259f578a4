(** A logic for running the real code and the erased code side by side. *)
From BesFS Require Export Paging.Steady Paging.Blind.

Section Rules.
Context {origin : Origin}.
Notation Post A := (A → State → State → Trace → Prop).

(** The real code runs on [over c S], and the erased code on [S]. A miss is allowed only while
    everything is as the call found it. *)
Record sim {A} (paged erased : M A) (Q : Post A) (c S : State) (t : Trace) : Prop := {
  sim_outcome :
    let '(result, s', t') := run paged (over c S) t in
    is_miss result ∧ s' = real ∧ t' = start ∨
    ¬ is_miss result ∧ ∃ c' S', run erased S t = (result, S', t') ∧ s' = over c' S' ∧
      match result with Ok value => Q value c' S' t' | Raise _ => Steady c' S' end
}.

Inductive stay {A} (c S : State) (t : Trace) (P : A → Prop) (value : A) : _ → _ → _ → Prop :=
| stays : P value → stay c S t P value c S t.

Inductive late {A} (P : A → Prop) (value : A) (c S : State) (t : Trace) : Prop :=
| is_late : Steady c S → P value → late P value c S t.

(** Code of the real side only, which misses or establishes [P]. *)
Definition Needs (need : M unit) (P : Prop) : Prop :=
  wp_if anything need (λ _ s t, s = real ∧ t = start ∧ P)
    (λ exception s t, is_miss (@Raise unit exception) ∧ s = real ∧ t = start) real start.

(** Code that may miss, and that changes nothing. *)
Definition Asks {A} (paged erased : M A) (P : A → Prop) : Prop :=
  sim paged erased (stay real whole start P) real whole start.

(** Code that may miss, and then goes on to change things. *)
Definition Begins {A} (paged erased : M A) (P : A → Prop) : Prop :=
  sim paged erased (late P) real whole start.

(** Code with no needs, which can run at any time. *)
Definition Reads {A} (action : M A) (P : A → Prop) : Prop :=
  ∀ c S t, Steady c S → sim action action (stay c S t P) c S t.

Definition Writes {A} (action : M A) (P : A → Prop) : Prop :=
  ∀ c S t, Steady c S → sim action action (late P) c S t.

Lemma sim_ret {A} (value : A) (Q : Post A) c S t :
  Q value c S t → sim (ret value) (ret value) Q c S t.
Proof. constructor. right. split; [intros []|]. by exists c, S. Qed.

Lemma sim_raise {A} exception (Q : Post A) c S t :
  ¬ is_miss (@Raise A exception) → Steady c S → sim (raise exception) (raise exception) Q c S t.
Proof. constructor. right. split; [assumption|]. by exists c, S. Qed.

Lemma run_bind {A B} (first : M A) (rest : A → M B) s t :
  run (bind first rest) s t =
  match run first s t with
  | (Ok value, s', t') => run (rest value) s' t'
  | (Raise exception, s', t') => (Raise exception, s', t')
  end.
Proof.
  unfold run, bind. destruct (first s t) as [[[value|] ?] ?]; [|reflexivity].
  destruct (rest _ _ _) as [[??] ?]. by rewrite app_assoc.
Qed.

Lemma sim_bind {A B} (first first' : M A) (rest rest' : A → M B) Q c S t :
  sim first first' (λ value, sim (rest value) (rest' value) Q) c S t →
  sim (bind first rest) (bind first' rest') Q c S t.
Proof.
  intros [H]. constructor. rewrite !run_bind. destruct (run first _ t) as [[[value|] ?] ?].
  - destruct H as [[[] _]|(_ & c' & S' & -> & -> & [H])]. exact H.
  - destruct H as [H|(? & c' & S' & -> & -> & ?)]; [left; exact H|right].
    split; [assumption|]. by exists c', S'.
Qed.

Lemma sim_mono {A} (paged erased : M A) (Q Q' : Post A) c S t :
  sim paged erased Q c S t → (∀ value c' S' t', Q value c' S' t' → Q' value c' S' t') →
  sim paged erased Q' c S t.
Proof.
  intros [H] HQ. constructor. destruct (run paged _ t) as [[result ?] ?].
  destruct H as [H|(? & c' & S' & ? & ? & ?)]; [left; exact H|right].
  split; [assumption|]. exists c', S'. destruct result; auto.
Qed.

Lemma sim_stay {A} (P : A → Prop) paged erased (Q : Post A) c S t :
  sim paged erased (stay c S t P) c S t → (∀ value, P value → Q value c S t) →
  sim paged erased Q c S t.
Proof. intros H ?. apply (sim_mono _ _ _ _ _ _ _ H). intros ???? []. auto. Qed.

Lemma sim_late {A} (P : A → Prop) paged erased (Q : Post A) c S t :
  sim paged erased (late P) c S t →
  (∀ value c' S' t', Steady c' S' → P value → Q value c' S' t') → sim paged erased Q c S t.
Proof. intros H ?. apply (sim_mono _ _ _ _ _ _ _ H). intros ???? []. auto. Qed.

Lemma sim_gets_left {A B} (field : State → A) value (rest : A → M B) erased Q c S t :
  field (over c S) = value → sim (rest value) erased Q c S t →
  sim (bind (gets field) rest) erased Q c S t.
Proof. intros <- [H]. constructor. rewrite run_bind. exact H. Qed.

Lemma sim_gets_right {A B} (field : State → A) value (rest : A → M B) paged Q c S t :
  field S = value → sim paged (rest value) Q c S t → sim paged (bind (gets field) rest) Q c S t.
Proof. intros <- [H]. constructor. rewrite run_bind. exact H. Qed.

Lemma sim_modify c' change change' (Q : Post unit) c S t :
  change (over c S) = over c' (change' S) → Q tt c' (change' S) t →
  sim (modify change) (modify change') Q c S t.
Proof. constructor. right. split; [intros []|]. by exists c', (change' S). Qed.

Lemma sim_must {A} (found : option A) (Q : Post A) c S t :
  Steady c S → (∀ value, found = Some value → Q value c S t) →
  sim (must found) (must found) Q c S t.
Proof. destruct found; intros; [apply sim_ret; auto|apply sim_raise; [intros []|assumption]]. Qed.

Lemma sim_must_row `{Countable K} {V B} known alike (part all : gmap K V) key
    (rest rest' : V → M B) Q c S t :
  Agree known alike part all → known key → Steady c S →
  (∀ row row', part !! key = Some row → all !! key = Some row' → alike key row row' →
     sim (rest row) (rest' row') Q c S t) →
  sim (bind (must (part !! key)) rest) (bind (must (all !! key)) rest') Q c S t.
Proof.
  intros [_ Hat] Hkey ? Hrest. destruct (Hat key Hkey) as [row row' Hrow|].
  - constructor. rewrite !run_bind. by apply (Hrest row row').
  - apply sim_bind, sim_raise; [intros []|assumption].
Qed.

Lemma sim_branch {A} b Y N (yes no yes' no' : M A) Q c S t :
  Means b Y N → (Y → sim yes yes' Q c S t) → (N → sim no no' Q c S t) →
  sim (if b then yes else no) (if b then yes' else no') Q c S t.
Proof. destruct b; auto. Qed.

Lemma sim_need {A} P need (rest : unit → M A) erased Q :
  Needs need P → (P → sim (rest tt) erased Q real whole start) →
  sim (bind need rest) erased Q real whole start.
Proof.
  intros [Hneed] Hrest. constructor. rewrite run_bind, <-(caches_rest _ _ origin_caches).
  destruct (run need real start) as [[[[]|] ?] ?]; [|left; exact (Hneed I)].
  destruct (Hneed I) as (-> & -> & [H]%Hrest). by rewrite <-(caches_rest _ _ origin_caches) in H.
Qed.

Lemma sim_blind {A} (action : M A) after silent (Q : Post A) c S t :
  Frame action after silent → Blind action → (∀ u, Steady c (after S u)) →
  (∀ value u t', (silent = true → t' = t) → Q value c (after S u) t') →
  sim action action Q c S t.
Proof.
  intros F B Hsteady HQ. constructor. unfold run. specialize (B c S t). destruct (F S t) as [E N].
  destruct (action S t) as [[result S'] events], B as [-> ?]. right. split; [assumption|].
  exists c, S'. do 2 (split; [reflexivity|]). cbn [fst snd] in E, N. rewrite E.
  destruct result; [|apply Hsteady]. apply HQ. by intros ->%N.
Qed.

Lemma sim_loop {X C} (I : Post C) (items : list X) carried body body' c S t :
  I carried c S t →
  (∀ x carried c S t, x ∈ items → I carried c S t →
     sim (body x carried) (body' x carried) I c S t) →
  sim (loop items carried body) (loop items carried body') I c S t.
Proof.
  revert carried c S t. induction items as [|x items IH]; intros carried c S t Hstart Hstep.
  { by apply sim_ret. }
  apply sim_bind. eapply sim_mono; [apply Hstep; [left|done]|]. intros. apply IH; [done|].
  intros. apply Hstep; [by right|done].
Qed.

Lemma loop_stays {X C} (P : C → Prop) (items : list X) carried body body' c S t :
  P carried →
  (∀ x carried, x ∈ items → P carried →
     sim (body x carried) (body' x carried) (stay c S t P) c S t) →
  sim (loop items carried body) (loop items carried body') (stay c S t P) c S t.
Proof. intros ? Hstep. apply sim_loop; [by constructor|]. intros ?????? []. by apply Hstep. Qed.

Lemma loop_late {X C} (P : C → Prop) (items : list X) carried body body' c S t :
  Steady c S → P carried →
  (∀ x carried c S t, x ∈ items → Steady c S → P carried →
     sim (body x carried) (body' x carried) (late P) c S t) →
  sim (loop items carried body) (loop items carried body') (late P) c S t.
Proof. intros ?? Hstep. apply sim_loop; [by constructor|]. intros ?????? []. by apply Hstep. Qed.

Definition returned {C R} (P : R → Prop) (jump : Jump C R) : Prop :=
  match jump with Return result => P result | _ => True end.

Lemma search_stays {X C R} (P : R → Prop) (items : list X) (carried : C) body body'
    (Q : Post (C + R)) c S t :
  (∀ x carried, x ∈ items →
     sim (body x carried) (body' x carried) (stay c S t (returned P)) c S t) →
  (∀ carried, Q (inl carried) c S t) → (∀ result, P result → Q (inr result) c S t) →
  sim (search items carried body) (search items carried body') Q c S t.
Proof.
  intros Hstep ??. revert carried. induction items as [|x items IH]; intros; [by apply sim_ret|].
  apply sim_bind. eapply sim_stay; [apply Hstep; left|]. intros [] ?; [|apply sim_ret; auto..].
  apply IH. intros. apply Hstep. by right.
Qed.

Lemma begins_simulates {A} (paged erased : M A) P :
  Begins paged erased P → Simulates paged erased real whole start.
Proof.
  intros [H]. unfold Simulates. rewrite <-(caches_rest _ _ origin_caches) in H.
  destruct (run paged real start) as [[result ?] ?].
  destruct H as [H|(? & c & S & ? & -> & HQ)]; [left; exact H|right]. split; [assumption|].
  exists S. split; [assumption|]. apply steady_caches. destruct result; [apply HQ|exact HQ].
Qed.
End Rules.

Existing Class Needs.
Existing Class Asks.
Existing Class Begins.
Existing Class Reads.
Existing Class Writes.
#[global] Typeclasses Opaque Needs Asks Begins Reads Writes.

Notation any := (λ _, True).
