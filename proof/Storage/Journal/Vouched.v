(** Every root that is sealed, and every value offered to the anchor, is of a saved state. *)
From BesFS Require Export Journal.Saved.

Section Vouched.
Context {platform : Platform} (wanted : Snapshot → Prop).
#[local] Existing Instance no_losses.
Implicit Type t : Trace.

Definition saved_root t (root : Root) : Prop :=
  ∃ contents tables, Saved t root contents tables ∧ wanted (snapshot_of tables contents).

Definition saved_anchor t (anchor : bytes) : Prop :=
  ∃ root, anchored_root anchor = Some root ∧ saved_root t root.

Definition vouched t (event : Event) : Prop :=
  match event with
  | Sealed _ kind _ text =>
    kind = ROOT_MESSAGE → ∃ root, text = encode_root root ∧ text ≠ [] ∧ saved_root t root
  | Asked (SwapAnchor _ anchor) _ => saved_anchor t anchor
  | _ => True
  end.

(** Each event since [start] is vouched for. *)
Definition Vouched (start t : Trace) : Prop :=
  ∃ events, t = events ++ start ∧ Forall (vouched t) events.

Lemma saved_root_grow t t' root : saved_root t root → t ⊆ t' → saved_root t' root.
Proof. intros (contents & tables & ? & ?) ?. exists contents, tables. eauto using saved_grow. Qed.

Lemma saved_anchor_grow t t' anchor : saved_anchor t anchor → t ⊆ t' → saved_anchor t' anchor.
Proof. intros (root & ? & ?) ?. exists root. eauto using saved_root_grow. Qed.

Lemma vouched_grow t t' event : vouched t event → t ⊆ t' → vouched t' event.
Proof.
  destruct event as [| | |[]|]; try done; [|apply saved_anchor_grow].
  intros Hroot ? (root & ? & ? & ?)%Hroot. eauto using saved_root_grow.
Qed.

Lemma vouched_start t : Vouched t t.
Proof. by exists []. Qed.

Lemma vouched_extends start t : Vouched start t → start ⊆ t.
Proof. intros (events & -> & _). extends. Qed.

Lemma vouched_app start events t :
  Vouched start t → Forall (vouched (events ++ t)) events → Vouched start (events ++ t).
Proof.
  intros (earlier & E & Hearlier) ?. exists (events ++ earlier). split; [by rewrite E, app_assoc|].
  apply Forall_app_2; [done|]. eapply Forall_impl; [exact Hearlier|].
  intros. eapply vouched_grow; [done|extends].
Qed.

Lemma vouched_cons start event t : Vouched start t → vouched t event → Vouched start (event :: t).
Proof.
  intros ? ?. apply (vouched_app _ [event]), Forall_singleton; [done|].
  eapply vouched_grow; [done|extends].
Qed.
End Vouched.

Lemma vouched_weaken {platform : Platform} (wanted more : Snapshot → Prop) start t :
  Vouched wanted start t → (∀ saved, wanted saved → more saved) → Vouched more start t.
Proof.
  intros (events & ? & Hevents) ?. exists events. split; [done|].
  assert (∀ root, saved_root wanted t root → saved_root more t root).
  { intros root (contents & tables & ? & ?). exists contents, tables. auto. }
  eapply Forall_impl; [exact Hevents|]. intros [| | |[]|]; try done.
  - intros Hroot (root & ? & ? & ?)%Hroot. eauto.
  - intros (root & ? & ?). exists root. auto.
Qed.

Lemma vouched_trans {platform : Platform} wanted start middle t :
  Vouched wanted start middle → Vouched wanted middle t → Vouched wanted start t.
Proof. intros ? (events & -> & ?). by apply vouched_app. Qed.

(** Every root that was ever sealed, and every value ever offered, is of a saved state. *)
Notation Genuine t := (Vouched (λ _, True) [] t).

Section Genuine.
Context `{!Laws platform}.

Lemma vouched_event wanted t event : Vouched wanted [] t → event ∈ t → vouched wanted t event.
Proof. intros (events & E & Hevents). rewrite app_nil_r in E. subst. by apply Forall_forall. Qed.

Lemma genuine_later wanted t t' : Genuine t → Vouched wanted t t' → Genuine t'.
Proof. intros. eapply vouched_trans; [done|by eapply vouched_weaken]. Qed.

Lemma offered_saved t anchor :
  Genuine t → offered t anchor → ∃ root contents tables,
    anchored_root anchor = Some root ∧ Saved (losses := no_losses) t root contents tables.
Proof.
  intros Hgenuine (? & ? & (root & ? & contents & tables & ? & _)%(vouched_event _ _ _ Hgenuine)).
  eauto.
Qed.

Lemma sealed_root_wanted wanted t segment offset root :
  Vouched wanted [] t → Sealed segment ROOT_MESSAGE offset (encode_root root) ∈ t →
  saved_root wanted t root.
Proof.
  intros Hvouched Hsealed%(vouched_event _ _ _ Hvouched).
  destruct (Hsealed eq_refl) as (? & Hsame & ? & ?). by apply root_injective in Hsame as <-.
Qed.

Lemma bookmark_saved wanted t bookmarks bookmark :
  Vouched wanted [] t → Bookmarked t bookmarks → bookmark ∈ bookmarks →
  saved_root wanted t (bookmark_root bookmark).
Proof.
  intros ? Hall Hin. eapply Forall_forall in Hall as [??]; [|exact Hin].
  by eapply sealed_root_wanted.
Qed.
End Genuine.
