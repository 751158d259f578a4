(** What is true of pages stays true as the trace and the table of segments grow. *)
From BesFS Require Export Logic.Tactics Invariants.Data.

Lemma extends_app (events t : Trace) : t ⊆ events ++ t.
Proof. intros event ?. apply elem_of_app. by right. Qed.

Lemma extends_cons event (t t' : Trace) : t ⊆ t' → t ⊆ event :: t'.
Proof. intros Ht other ?. right. by apply Ht. Qed.

Lemma extends_more (events t t' : Trace) : t ⊆ t' → t ⊆ events ++ t'.
Proof. intros Ht. etrans; [exact Ht|apply extends_app]. Qed.

(** Proves that one trace is part of another that is written in terms of it. *)
Ltac extends :=
  solve [repeat first
    [assumption | reflexivity | simple apply extends_cons | simple apply extends_more]].

Section Growth.
Context {platform : Platform} {losses : Losses}.
Implicit Types (t : Trace) (segments : gmap Z bytes).

Lemma stored_grow t t' segment offset data :
  stored t segment offset data → t ⊆ t' → stored t' segment offset data.
Proof.
  intros Hstored Ht i byte [(start & all & answer & ? & ?) ?]%Hstored.
  split; [|done]. exists start, all, answer. auto.
Qed.

Lemma names_grow segments segments' t t' pointer text :
  Names segments t pointer text → segments ⊆ segments' → t ⊆ t' → Names segments' t' pointer text.
Proof.
  intros (segment & ? & ? & ? & ?) ? Ht. exists segment.
  split; [by eapply lookup_weaken|]. split; [by apply Ht|]. split; [by eapply stored_grow|done].
Qed.

Lemma names_segment segments segments' t pointer text :
  Names segments t pointer text → segments ⊆ segments' →
  segments' !! pointer_number pointer = segments !! pointer_number pointer.
Proof. intros (segment & E & _) ?. rewrite E. by eapply lookup_weaken. Qed.

Lemma pages_grow contents maps dirty segments segments' t t' :
  Pages contents maps dirty segments t → segments ⊆ segments' → t ⊆ t' →
  Pages contents maps dirty segments' t'.
Proof.
  intros [? ? Hnamed Hunshared ? ? Hcontent] Hsegments Ht. constructor; try assumption.
  - intros node page [text ?]%Hnamed. exists text. by eapply names_grow.
  - intros node page node' page'. cbv zeta. intros Hone Hother.
    destruct (Hnamed _ _ Hone) as [? N], (Hnamed _ _ Hother) as [? N'].
    rewrite (names_segment _ _ _ _ _ N Hsegments), (names_segment _ _ _ _ _ N' Hsegments).
    by apply Hunshared.
  - intros node content page Hnode Hpage.
    destruct (Hcontent _ _ _ Hnode Hpage) as (text & Htext & ?). exists text. split; [|done].
    unfold page_text in *. destruct (dirty_at _ _ _); [done|].
    case_decide; [done|by eapply names_grow].
Qed.

Lemma sealed_run_grow t t' segment offset text sealed :
  SealedRun t segment offset text sealed → t ⊆ t' → SealedRun t' segment offset text sealed.
Proof. intros Hrun Ht. induction Hrun; constructor; auto. Qed.

Lemma recalls_grow t t' recalled :
  Forall (Recalls t) recalled → t ⊆ t' → Forall (Recalls t') recalled.
Proof.
  intros Hall Ht. apply (Forall_impl _ _ _ Hall). intros runs Hruns place text [sealed Hrun]%Hruns.
  exists sealed. by eapply sealed_run_grow.
Qed.

Lemma data_recalling contents limits old new maps dirty segments tail t :
  Data contents limits old maps dirty segments tail t → Forall (Recalls t) new →
  Data contents limits new maps dirty segments tail t.
Proof. intros [] ?. by constructor. Qed.

Context {contents : Contents} {limits : Limits} {recalled : list (gmap (Z * bytes) bytes)}.
Context {maps dirty : gmap Z (gmap Z bytes)}.
Notation Data := (Data contents limits recalled maps dirty).

Lemma data_grow segments tail t t' : Data segments tail t → t ⊆ t' → Data segments tail t'.
Proof.
  intros [? ? ? ? Hlost ?] Ht.
  constructor; try assumption; [by eapply pages_grow| |by eapply recalls_grow].
  intros ?? ?%Hlost. by apply Ht.
Qed.

Lemma data_set_tail segments tail tail' t :
  Data segments tail t → (tail_number tail' ≠ 0 → usable_tail segments tail') →
  Data segments tail' t.
Proof. intros [] ?. by constructor. Qed.

Lemma data_no_tail segments tail t : Data segments tail t → Data segments NO_TAIL t.
Proof. intros ?. by eapply data_set_tail. Qed.

Lemma data_new_segment segments tail t number segment :
  Data segments tail t → segments !! number = None → 0 < number < NUMBERS →
  Data (<[number := segment]> segments) tail t.
Proof.
  intros [? ? Hnumbers Htail ? ?] Hfree ?.
  pose proof (insert_subseteq _ _ segment Hfree). constructor; try assumption.
  - by eapply pages_grow.
  - intros other [<-|[_ ?]]%lookup_insert_is_Some; auto.
  - intros [? ?]%Htail. split; [by eapply lookup_weaken|done].
Qed.

Lemma data_set_pages contents' maps' dirty' segments tail t :
  Data segments tail t → Pages contents' maps' dirty' segments t →
  Invariants.Data.Data contents' limits recalled maps' dirty' segments tail t.
Proof. intros [] ?. by constructor. Qed.
End Growth.

(** Proves [Data] from the same fact about an earlier trace. *)
Ltac data_again :=
  fields;
  match goal with
  | H : Data _ _ _ _ _ _ _ _ |- _ => eapply data_grow; [exact H|extends]
  end.
