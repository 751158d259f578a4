(** The journal's invariant of a whole state. With [Consistent], it is all that holds of one. *)
From BesFS Require Export Journal.Vouched Rows.Contracts.

(** The segments are those of the last commit, and the ones added since. *)
Definition Grown (old added segments : gmap Z bytes) : Prop :=
  segments = added ∪ old ∧ old ⊆ segments.

Section Journaled.
Context {platform : Platform} {losses : Losses}.

(** What upkeep keeps between two commits. The last had the rows [base] and the segments [old]. *)
Record Working t base old spare added ledger nameless changes tables
    : Prop := {
  working_tracked : Tracked t base ledger nameless changes tables;
  working_grown : Grown old added (saved_segments tables);
  working_spare : spare_tail (saved_segments tables) spare;
}.

(** The root is of a commit of [before] and [old], from which the journal leads to the present. *)
Record Since before old t root (anchor : bytes) spare added ledger nameless changes tables
    : Prop := {
  since_anchor : anchored_root anchor = Some root;
  since_sealed : root_sealed t root;
  since_working : ∃ base unnamed, SavedRows t root before old base unnamed ∧
    Working t base (saved_segments old) spare added ledger nameless changes tables;
  since_bookmarked : Bookmarked t (saved_bookmarks tables);
  since_bookmarks : ledger_due ledger = false →
    saved_bookmarks tables = saved_bookmarks old ∧ saved_lives tables = saved_lives old;
}.

Definition Journaled (saved : Snapshot) t root anchor spare added ledger nameless changes tables :=
  ∃ before old, saved = snapshot_of old before ∧
    Since before old t root anchor spare added ledger nameless changes tables.

(** The state's root, and the value that it wants anchored, are of its present tables. *)
Definition Committed t root anchor contents spare added ledger nameless changes tables : Prop :=
  Since contents tables t root anchor spare added ledger nameless changes tables ∧
  changes = no_changes.

Section Facts.
Context {t : Trace} {root : Root} {anchor : bytes} {spare : Tail} {added : gmap Z bytes}.
Context {ledger : Ledger} {nameless : gmap Z Z} {changes : Changes} {tables : Tables}.
Notation Since before old t :=
  (Since before old t root anchor spare added ledger nameless changes tables).
Notation Journaled saved t :=
  (Journaled saved t root anchor spare added ledger nameless changes tables).
Notation Committed contents t :=
  (Committed t root anchor contents spare added ledger nameless changes tables).

Lemma working_grow t' base old :
  Working t base old spare added ledger nameless changes tables → t ⊆ t' →
  Working t' base old spare added ledger nameless changes tables.
Proof. intros [] ?. split; [by eapply tracked_grow|done..]. Qed.

Lemma since_grow before old t' : Since before old t → t ⊆ t' → Since before old t'.
Proof.
  intros [? ? (base & unnamed & ? & ?) ? ?] ?.
  split; eauto 7 using root_sealed_grow, saved_rows_grow, working_grow, bookmarked_grow.
Qed.

Lemma since_saved before old : Since before old t → Saved t root before old.
Proof. intros [_ _ (base & unnamed & ? & _) _ _]. by exists base, unnamed. Qed.

Lemma journaled_grow saved t' : Journaled saved t → t ⊆ t' → Journaled saved t'.
Proof. intros (before & old & ? & ?) ?. exists before, old. eauto using since_grow. Qed.

Lemma committed_grow contents t' : Committed contents t → t ⊆ t' → Committed contents t'.
Proof. intros [] ?. split; eauto using since_grow. Qed.

Lemma committed_saved contents :
  Committed contents t → anchored_root anchor = Some root ∧ Saved t root contents tables.
Proof. intros [Hsince _]. split; [apply Hsince|by apply since_saved]. Qed.

Lemma journaled_of_committed contents :
  Committed contents t → Journaled (snapshot_of tables contents) t.
Proof. intros []. by exists contents, tables. Qed.

Lemma journaled_saved saved :
  Journaled saved t → anchored_root anchor = Some root ∧
  ∃ before old, Saved t root before old ∧ saved = snapshot_of old before.
Proof. intros (before & old & ? & Hsince). split; [apply Hsince|eauto using since_saved]. Qed.

Lemma journaled_tracked saved :
  Journaled saved t → ∃ base, Tracked t base ledger nameless changes tables.
Proof. intros (? & ? & _ & [_ _ (base & _ & _ & []) _ _]). eauto. Qed.

Lemma journaled_spare saved : Journaled saved t → spare_tail (saved_segments tables) spare.
Proof. by intros (? & ? & _ & [_ _ (base & _ & _ & []) _ _]). Qed.

Lemma journaled_anchor (wanted : Snapshot → Prop) saved :
  Journaled saved t → wanted saved → saved_anchor wanted t anchor.
Proof.
  intros (? & before & old & ?%saved_anyhow & ->)%journaled_saved ?. exists root. split; [done|].
  by exists before, old.
Qed.
End Facts.
End Journaled.

Notation working base old tables s t := (Working t base old (s_other_tail s) (s_new_segments s)
  (ledger_of s) (s_nameless s) (changes_of s) tables).
Notation since before old s t := (Since before old t (s_root s) (s_wanted s) (s_other_tail s)
  (s_new_segments s) (ledger_of s) (s_nameless s) (changes_of s) (tables_of s)).
Notation journaled saved s t := (Journaled saved t (s_root s) (s_wanted s) (s_other_tail s)
  (s_new_segments s) (ledger_of s) (s_nameless s) (changes_of s) (tables_of s)).
Notation committed contents s t := (Committed t (s_root s) (s_wanted s) contents (s_other_tail s)
  (s_new_segments s) (ledger_of s) (s_nameless s) (changes_of s) (tables_of s)).
