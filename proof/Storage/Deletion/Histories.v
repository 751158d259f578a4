(** Evidence, once there, stays. A swap hands it on to the new value. *)
From BesFS Require Export Deletion.Evidence Logic.Tactics.

Lemma in_suffix {A} (x : A) short long : short `suffix_of` long → x ∈ short → x ∈ long.
Proof. intros [? ->] ?. apply elem_of_app. by right. Qed.

Lemma suffix_step {A} (x : A) items : items `suffix_of` x :: items.
Proof. by exists [x]. Qed.

Lemma offered_grows t t' value : t `suffix_of` t' → offered t value → offered t' value.
Proof. intros ? (old & answer & ?). exists old, answer. by eapply in_suffix. Qed.

Lemma offered_step event t value :
  offered (event :: t) value →
  offered t value ∨ ∃ old answer, event = Asked (SwapAnchor old value) answer.
Proof. intros (old & answer & [<-|?]%elem_of_cons); [eauto|left; by exists old, answer]. Qed.

Lemma this_process_step event t :
  event ≠ Restart → this_process (event :: t) = event :: this_process t.
Proof. by destruct event. Qed.

Lemma in_this_process event t : event ∈ this_process t → event ∈ t.
Proof.
  induction t as [|[] t IH]; cbn; rewrite ?elem_of_cons, ?elem_of_nil; tauto.
Qed.

Lemma swap_in_grows t t' before old new :
  t `suffix_of` t' → swap_in t before old new → swap_in t' before old new.
Proof. intros ? [answer ?]. exists answer. by etrans. Qed.

Lemma swap_in_last old new answer t : swap_in (Asked (SwapAnchor old new) answer :: t) t old new.
Proof. by exists answer. Qed.

Section Histories.
Context {platform : Platform}.

Lemma builds_on_step event t value :
  event ≠ Restart → builds_on t value → builds_on (event :: t) value.
Proof.
  intros ? (found & ? & ?). exists found. rewrite this_process_step by done. by split; [right|].
Qed.

Lemma leads_to_grows t t' first last :
  t `suffix_of` t' → leads_to t first last → leads_to t' first last.
Proof. intros ?. induction 1; econstructor; eauto using swap_in_grows. Qed.

Lemma journal_grows t t' place records :
  t `suffix_of` t' → journal t place records → journal t' place records.
Proof.
  intros ?. revert place. induction records; cbn; [done|].
  intros ? [(? & ? & ?) ?]. eauto 6 using in_suffix.
Qed.

Lemma journal_unique t place records others :
  sound t → length records = length others → journal t place records → journal t place others →
  records = others.
Proof.
  intros Hsound. revert place others.
  induction records as [|record older IH]; intros place [|other others] [=]; [done|].
  intros [(text & ? & Hone) ?] [(text' & ? & Htwo) ?].
  destruct (sound_one_text _ _ _ _ _ _ Hsound Hone Htwo). simplify_eq. f_equal. eauto.
Qed.

Lemma belongs_grows t t' anchored segment :
  t `suffix_of` t' → belongs t anchored segment → belongs t' anchored segment.
Proof.
  intros ? (value & ? & Hwhy). exists value. split; [by eapply leads_to_grows|].
  destruct Hwhy as [(root & records & ? & ? & ? & ?)|[(before & old & ? & ?)|?]]; [| |by auto].
  - left. exists root, records. eauto using journal_grows.
  - right. left. exists before, old. eauto using swap_in_grows.
Qed.

(** The segment will belong to whichever value the running process offers in place of this one. *)
Definition owned (t : Trace) (anchored segment : bytes) : Prop :=
  builds_on t anchored ∧ belongs t anchored segment ∨ Drawn segment ∈ this_process t.

Lemma owned_step event t anchored segment :
  event ≠ Restart → owned t anchored segment → owned (event :: t) anchored segment.
Proof.
  intros ? [[]|].
  - left. eauto using builds_on_step, belongs_grows, suffix_step.
  - right. rewrite this_process_step by done. by right.
Qed.

Lemma owned_offered t old new answer segment :
  owned t old segment → belongs (Asked (SwapAnchor old new) answer :: t) new segment.
Proof.
  intros [[? Hbelongs]|?].
  - eapply belongs_grows in Hbelongs as (value & ? & ?); [|apply suffix_step].
    exists value. split; [|done]. econstructor; [done|apply swap_in_last|done].
  - exists new. split; [constructor|]. right. left. exists t, old. auto using swap_in_last.
Qed.

Lemma still_as_it_stood old new answer root t :
  no_mark_returns (Asked (SwapAnchor old new) answer :: t) →
  anchored_root new = Some root → as_it_stood old root → as_it_stood new root.
Proof. intros [Hmarks _] ? (? & ? & ?). split; [done|]. split; [eauto|done]. Qed.

(** * Whose the marks are *)

Definition traced (t : Trace) (value : bytes) : Prop :=
  ∀ mark, mark ∈ marks value → ∃ first, leads_to t first value ∧ writer first = mark.

Lemma traced_grows t t' value : t `suffix_of` t' → traced t value → traced t' value.
Proof. intros ? H mark (? & ? & ?)%H. eauto using leads_to_grows. Qed.

Lemma traced_alone t value : (∀ mark, mark ∈ marks value → mark = writer value) → traced t value.
Proof. intros H ? ->%H. eauto using leads_nowhere. Qed.

Lemma offered_traced t value : marks_handed_down t → offered t value → traced t value.
Proof.
  revert value. induction t as [|event t IH]; intros value.
  { by intros _ (? & ? & ?%elem_of_nil). }
  intros [Hevent Hearlier] [?|(old & answer & ->)]%offered_step.
  { eauto using traced_grows, suffix_step. }
  destruct Hevent as [Hold Hnew]. intros mark [->|[Hbuilds Hmark]]%Hnew.
  { eauto using leads_nowhere. }
  assert (traced t old) as Htraced by (destruct (Hold Hbuilds); auto using traced_alone).
  destruct (Htraced _ Hmark) as (first & ? & ?). exists first. split; [|done].
  econstructor; [|apply swap_in_last|done]. eauto using leads_to_grows, suffix_step.
Qed.

Theorem marks_are_writers t value anchored mark :
  marks_handed_down t → offered t anchored → leads_to t value anchored → mark ∈ marks value →
  ∃ first, leads_to t first anchored ∧ writer first = mark.
Proof.
  intros Hhanded Htraced%offered_traced Hleads Hmark; [|done].
  induction Hleads as [|before old new _ IH Hswap Hbuilds]; [by apply Htraced|].
  destruct IH as (first & ? & ?); [|by eauto using leads_on].
  destruct Hswap as [answer [later ->]].
  destruct (proj1 (throughout_at _ _ _ _ Hhanded) Hbuilds); [|by apply traced_alone].
  apply offered_traced; [done|]. eapply offered_grows; [|done]. apply suffix_app_r, suffix_step.
Qed.
End Histories.
