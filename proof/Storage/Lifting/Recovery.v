(** Crash and rollback safety of the real code, for any host. *)
From BesFS Require Export Lifting.Runs.

Lemma run_inner {A B} (action : M A) (wrap : A → B) s t result s' t' :
  run (let! value := action in ret (wrap value)) s t = (result, s', t') →
  ∃ inner, run action s t = (inner, s', t') ∧
    result = match inner with Ok value => Ok (wrap value) | Raise exception => Raise exception end.
Proof. unfold run, bind. destruct (action s t) as [[[] ?] ?]; intros [= <- <- <-]; eauto. Qed.

Section Recovery.
Context `{!Layers platform}.
#[local] Existing Instance no_losses.

(** The process has just opened a commit of these contents and tables. *)
Record Opened anchor root contents tables (s : State) (t : Trace) : Prop := {
  opened_behind : Behind (snapshot_of tables contents) (named (saved_nodes tables) contents) s
    (completed tables s) t;
  opened_loaded : Loaded root contents tables s t;
  opened_anchor : s_anchored s = anchor ∧ s_wanted s = anchor;
}.

Lemma opened_shows {anchor root contents tables s t} :
  Opened anchor root contents tables s t →
  ∃ fs, Shows s t fs ∧ lasting fs = survivors (snapshot_of tables contents).
Proof. intros [B _ _]. eexists. split; [exact (behind_shows B)|reflexivity]. Qed.

Lemma open_sealed wanted (P : Contents → Tables → Prop) {anchor root s t result s' t'} :
  Blank s → anchored_root anchor = Some root →
  run (paged_perform (Call_open_volume anchor)) s t = (result, s', t') → sound t' →
  (root_sealed t root → ∃ contents tables, P contents tables ∧ Saved t root contents tables) →
  Vouched wanted t t' ∧
  match result with
  | Ok _ => root_sealed t root ∧
      ∃ contents tables, P contents tables ∧ Opened anchor root contents tables s' t'
  | Raise exception => open_failure exception
  end.
Proof.
  intros Hblank Hroot Hrun Hsound Hsaved. rewrite start_unpaged in Hrun by done.
  pose proof (start_leaves_no_marks sound (Call_open_volume anchor) s t Hblank eq_refl) as Hmarks.
  eapply wp_run in Hmarks; [|eassumption..].
  apply run_inner in Hrun as (inner & Hrun & ->).
  eapply wp_run in Hrun; [|by apply (open_sealed_spec wanted P), Hsaved;
    [|apply no_losses_drawn|]|done].
  destruct inner; [|by destruct Hrun].
  destruct Hrun as (? & contents & tables & ? & Hloaded & ? & ? & ? & _).
  split; [done|]. split; [done|]. exists contents, tables. split; [done|]. split; [split|done..].
  - eapply caches_nothing; [apply Hloaded..|exact Hmarks].
  - apply Hloaded.
  - exists contents, tables. split; [done|apply Hloaded].
Qed.

Lemma open_saved wanted {anchor root contents tables s t result s' t'} :
  Blank s → anchored_root anchor = Some root → Saved t root contents tables →
  run (paged_perform (Call_open_volume anchor)) s t = (result, s', t') → sound t' →
  Vouched wanted t t' ∧
  match result with
  | Ok _ => Opened anchor root contents tables s' t'
  | Raise exception => open_failure exception
  end.
Proof.
  intros Hblank Hroot ? Hrun Hsound.
  destruct (open_sealed wanted (λ one other, one = contents ∧
    other = tables) Hblank Hroot Hrun Hsound)
    as [? Hend]; [by exists contents, tables|]. split; [done|].
  destruct result; [|done]. by destruct Hend as (_ & ? & ? & [-> ->] & ?).
Qed.

Lemma saved_opens t anchor root contents tables :
  anchored_root anchor = Some root → Saved t root contents tables →
  OpensTo t anchor (snapshot_of tables contents).
Proof.
  intros Hroot Hsaved later s result s' t' Hblank [Hrun Hunbroken] Hnonces.
  apply (saved_grow _ (later ++ t)) in Hsaved; [|extends].
  destruct (open_saved (λ _, True) Hblank Hroot Hsaved Hrun) as [_ Hend];
    [by apply sound_unbroken|].
  destruct result; [exact (opened_shows Hend)|done].
Qed.

Lemma saved_anchor_opens wanted t anchor :
  saved_anchor wanted t anchor → ∃ saved, wanted saved ∧ OpensTo t anchor saved.
Proof. intros (root & ? & contents & tables & ? & ?). eauto using saved_opens. Qed.

Lemma opens_to_same t anchor saved other :
  OpensTo t anchor saved → survivors saved = survivors other → OpensTo t anchor other.
Proof. unfold OpensTo. by intros ? <-. Qed.

Lemma continues_behind saved contents s S t commits s' t' :
  Behind saved contents s S t → Continues s t commits s' t' → sound t' →
  Vouched (.∈ saved :: commits) t t' ∧
  ∃ state contents' S', state ∈ saved :: commits ∧ Behind state contents' s' S' t'.
Proof.
  intros ?. induction 1 as [|commits fs call result s1 t1 s2 t2 _ IH Hshows Hrunning Hrun
    |?????? _ IH|???? _ IH]; intros Hsound.
  - split; [apply vouched_start|]. exists saved, contents, S. by split; [left|].
  - pose proof (run_sound _ _ _ _ _ _ Hrun Hsound) as Hbefore.
    destruct (IH Hbefore) as (Hearlier & last & contents1 & S1 & Hlast & B).
    rewrite (behind_shown B Hshows Hbefore).
    destruct (call_behind B Hrunning Hrun Hsound) as (Hlater & state & contents2 & S2 & Hstate & ?).
    set (all := saved :: if may_commit call then _ else _).
    assert (Hold : ∀ state, state ∈ saved :: commits → state ∈ all).
    { intros ?. subst all. destruct (may_commit call); rewrite !elem_of_cons; tauto. }
    assert (Hnew :
      ∀ state, state = last ∨ may_commit call = true ∧ state = snapshot S1 contents1 → state ∈ all).
    { intros ? [->|[E ->]]; [auto|]. subst all. rewrite E. right. left. }
    split; [|by eauto 6]. eapply vouched_trans; by eapply vouched_weaken.
  - destruct (IH Hsound) as (? & ? & ? & ? & ? & ?). eauto 7 using behind_switched.
  - destruct (IH Hsound) as (? & ? & ? & ? & ? & ?). eauto 7 using behind_flagged.
Qed.

Lemma behind_durable saved other contents s S t :
  Behind saved contents s S t → s_anchored s = s_wanted s → survivors saved = survivors other →
  Durable other s t.
Proof.
  intros B Hanchored Hsame. split.
  { rewrite Hanchored. destruct (behind_saved B) as (? & ? & ? & ? & ->).
    eapply opens_to_same; [by eapply saved_opens|done]. }
  intros commits s' events anchor Hcontinues (expected & answer & Hoffered) ??.
  eapply continues_behind in Hcontinues as [(? & <-%(inj (.++ t)) & Hevents) _];
    [|exact B|by apply sound_unbroken].
  rewrite Forall_forall in Hevents.
  apply Hevents, saved_anchor_opens in Hoffered as (state & [->|]%elem_of_cons & ?).
  - exists other. split; [left|by eapply opens_to_same].
  - exists state. by split; [right|].
Qed.

Lemma commit_is_durable call fs s t value s' t' :
  Reachable (Some s) t → Shows s t fs → s_writable s = true → is_commit call = true →
  Ends call s t (Ok value) s' t' → Durable (lasting fs) s' t'.
Proof.
  intros R Hshows Hwritable Hcommit E. pose proof (commit_may_commit _ Hcommit) as Hmay.
  pose proof (call_sound R E (commit_is_no_start _ Hmay)) as Hsound.
  destruct E as [Hrun _], (shown_behind R Hshows) as (saved & contents & S & B & ->);
    [by eapply run_sound|].
  destruct (commit_behind B Hmay Hwritable Hrun Hsound) as (Hsettled & ? & B').
  specialize (Hsettled Hcommit).
  by apply (behind_durable _ _ _ _ _ _ B').
Qed.

Lemma begun_is_durable {contents saved s S t} :
  Begun contents saved s S t → Durable (snapshot S contents) s t.
Proof.
  intros Hbegun. apply (behind_durable _ _ _ _ _ _ (begun_behind Hbegun));
    destruct Hbegun as [_ Hcaches _ _ ? Hsame].
  - uncache Hcaches s_anchored. by uncache Hcaches s_wanted.
  - by rewrite <-Hsame, survivors_again.
Qed.

Lemma start_is_durable call s t value s' t' :
  Reachable None t → Blank s → may_start t call → Ends call s t (Ok value) s' t' →
  ∃ fs, Shows s' t' fs ∧ Durable (lasting fs) s' t'.
Proof.
  intros R Hblank Hmay E.
  destruct (start_begun R Hblank Hmay (proj1 E) (start_sound R Hblank Hmay E))
    as (? & ? & ? & Hbegun).
  eexists. split; [exact (behind_shows (begun_behind Hbegun))|exact (begun_is_durable Hbegun)].
Qed.

Lemma offered_opens process t anchor :
  Reachable process t → unbroken t → offered t anchor → ∃ saved, OpensTo t anchor saved.
Proof.
  intros R Hgenuine%(run_unbroken R)%(run_genuine R) Hoffered.
  apply offered_saved in Hoffered as (? & ? & ? & ? & ?); eauto using saved_opens.
Qed.
End Recovery.
