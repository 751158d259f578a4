(** Going through the real code and the erased code in lockstep. *)
From BesFS Require Export Paging.Lockstep Generated.PagedCalls.

(** [known] shows that something is cached, and [sim] tries it on the premises of a function's
    lemma. Those lemmas are instances. *)
Create HintDb known discriminated.
Create HintDb sim discriminated.
#[global] Hint Constants Opaque : known sim.

#[global] Hint Resolve conj I : known.
#[global] Hint Extern 0 (knows_node ?node) =>
  match goal with
  | H : knows_name node _ |- _ => exact (proj1 H)
  | H : knows_chunk node _ |- _ => exact (proj1 H)
  | H : s_nodes real !! node = Some _ |- _ => exact (cached_node _ _ H)
  end : known.
#[global] Hint Extern 1 (knows_node (if ?b then _ else _)) => destruct b : known.
#[global] Hint Extern 3 (knows_node _) => apply unused_node; lia : known.
#[global] Hint Extern 3 (_ ≤ _) => lia : known.

Ltac known := cbv beta; solve [assumption | fields; auto with known nocore].

#[global] Hint Extern 1 =>
  lazymatch goal with
  | |- Needs _ _ => fail | |- Asks _ _ _ => fail | |- Begins _ _ _ => fail
  | |- Reads _ _ => fail | |- Writes _ _ => fail | |- _ => known
  end : sim.

Ltac steady :=
  lazymatch goal with
  | H : Steady ?c ?S |- Steady ?c ?S => exact H
  | |- Steady _ _ =>
      split; fields; lazymatch goal with H : ?P |- ?P => exact H | |- _ => reflexivity end
  end.

Ltac open_steady :=
  let H := fresh "Hsteady" in intro H;
  pose proof (steady_nodes _ _ H); pose proof (steady_entries _ _ H);
  pose proof (steady_maps _ _ H); pose proof (steady_marks _ _ H);
  pose proof (steady_dirty _ _ H); pose proof (steady_next _ _ H).

Ltac learn := cbv beta; let H := fresh in intro H; fields_in H; unpack H.

(** Makes one lookup in the cache, within [term], a lookup in the whole table. *)
Ltac align term :=
  match term with
  | context [has (?part !! ?key)] =>
      match goal with H : Agree _ _ part _ |- _ => rewrite (agree_has _ _ _ _ key H) by known end
  | context [?part !! ?key] =>
      match goal with H : Same _ part _ |- _ => rewrite (agree_value _ _ _ key H) by known end
  end.

Ltac agrees :=
  cbv beta;
  lazymatch goal with
  | |- Agree _ _ ∅ _ => apply agree_empty
  | |- Agree _ _ (delete _ _) _ => apply agree_delete; agrees
  | |- Agree _ _ (insert _ _ _) _ => apply agree_insert; [agrees|known|agrees]
  | |- Agree _ _ _ _ => assumption
  | |- _ = _ => reflexivity
  end.

Ltac flushable :=
  cbv beta;
  lazymatch goal with
  | |- Flushable _ => unfold Flushable; flushable
  | |- map_Forall _ ∅ => apply map_Forall_empty
  | |- map_Forall _ (delete _ _) => apply map_Forall_delete; flushable
  | |- map_Forall _ (insert _ _ _) => apply map_Forall_insert_2; flushable
  | |- map_Forall _ ?table =>
      match goal with
      | H : Flushable table |- _ => exact H
      | H : Flushable ?dirty, E : ?dirty !! _ = Some table |- _ => exact (H _ _ E)
      end
  | |- _ => known
  end.

Ltac sim_modify update update' c :=
  lazymatch constr:((update, update')) with
  | (set_s_nodes ?part, set_s_nodes ?all) => assert (Same knows_node part all) by agrees
  | (set_s_entries ?part, set_s_entries ?all) =>
      assert (Agree knows_node (λ node, Same (knows_name node)) part all) by agrees
  | (set_s_maps ?part, set_s_maps ?all) =>
      assert (Agree knows_node (λ node, Same (knows_chunk node)) part all) by agrees
  | (set_s_dirty ?dirty, _) => assert (Flushable dirty) by flushable
  | (set_s_next_node ?next, _) => assert (s_next_node whole ≤ next) by lia
  | _ => idtac
  end;
  let c' :=
    lazymatch update with
    | set_s_nodes _ => constr:(update c) | set_s_entries _ => constr:(update c)
    | set_s_maps _ => constr:(update c) | _ => c
    end in
  simple apply (sim_modify c'); [exact eq_refl|].

Ltac by_hint := solve [eauto 3 with sim typeclass_instances nocore].
Ltac after_stay := intro; learn.
Ltac after_late := intros ? ? ? ?; open_steady; learn.

Ltac sim_blind action :=
  let F := constr:(_ : Frame action _ _) in
  simple apply (sim_blind action _ _ _ _ _ _ F); [prove_blind|intro; steady|];
  lazymatch type of F with
  | Frame _ _ true =>
      let E := fresh in let t := fresh in intros ? ? t E; rewrite (E eq_refl); clear t E
  | _ => intros ? ? ? _
  end; unfold unchanged.

Ltac sim_enter :=
  lazymatch goal with |- sim ?paged ?erased ?Q ?c ?S ?t =>
    let f := head_of paged in let g := head_of erased in
    let paged := eval cbv beta zeta delta [f] in paged in
    let erased := eval cbv beta zeta delta [g] in erased in
    change (sim paged erased Q c S t)
  end.

(** A function with no lemma must not touch the cache, or else is entered. *)
Ltac sim_call :=
  lazymatch goal with |- sim ?paged ?erased _ ?c ?S ?t =>
    let H := fresh in
    tryif constr_eq paged erased then first
      [ eassert (H : Reads paged _) by by_hint;
        eapply sim_stay; [apply H; steady|clear H; after_stay]
      | eassert (H : Writes paged _) by by_hint;
        eapply sim_late; [apply H; steady|clear H; after_late]
      | sim_blind paged
      | fail 1 "no lemma applies" ]
    else (constr_eq (c, S, t) (real, whole, start); first
      [ eassert (H : Asks paged erased _) by by_hint;
        eapply sim_stay; [exact H|clear H; after_stay]
      | eassert (H : Begins paged erased _) by by_hint;
        eapply sim_late; [exact H|clear H; after_late] ])
  end.

Ltac is_need action :=
  lazymatch action with
  | need_node _ => idtac | need_nodes _ => idtac | need_name _ _ => idtac
  | need_names _ _ _ _ => idtac | need_children _ _ => idtac | need_chunk _ _ => idtac
  | need_bytes _ _ _ => idtac | need_span _ _ _ => idtac | need_collectable _ _ => idtac
  end.

(** Whether the erased code has nothing in place of this statement. *)
Ltac is_erased action :=
  lazymatch action with
  | if _ then ?yes else ret tt => is_erased yes
  | bind (gets _) (λ _, _) => fail
  | bind ?need (λ _, ret tt) => is_need need
  | _ => is_need action
  end.

(** [loop_with P] and [search_with P] take an invariant of what a loop carries or returns. *)
Ltac loop_with P :=
  eapply (sim_late P); [apply loop_late; [steady|try known|]|after_late];
  [..|intros ? ? ? ? ? ?; open_steady; learn|].
Ltac search_with P := apply (search_stays P); [intros ? ? ?|intro|after_stay].

Ltac sim_step :=
  lazymatch goal with
  | |- sim (bind (gets ?field) _) _ _ ?c ?S _ =>
      let value := eval fields in (field (over c S)) in
      refine (sim_gets_left field value _ _ _ c S _ eq_refl _)
  | |- sim _ (bind (gets ?field) _) _ _ ?S _ =>
      let value := eval fields in (field S) in
      refine (sim_gets_right field value _ _ _ _ S _ eq_refl _)
  | |- sim (bind (must (?part !! ?key)) _) _ _ _ _ _ =>
      lazymatch goal with
      | H : Agree _ (λ _, Agree _ _) part _ |- _ =>
          simple apply (sim_must_row _ _ _ _ _ _ _ _ _ _ _ H); [known|steady|intros ? ? ? ? ?]
      | |- _ => simple apply sim_bind
      end
  | |- sim (bind ?first _) _ _ _ _ _ =>
      tryif is_erased first then (simple eapply sim_need; [by_hint|learn])
      else simple apply sim_bind
  | |- sim (if ?b then ?yes else ?no) (if ?b then ?yes' else ?no') _ _ _ _ =>
      lazymatch b with
      | true => idtac | false => idtac
      | _ =>
          let H := fresh in
          refine (sim_branch b _ _ yes no yes' no' _ _ _ _ _ _ _); intro H; unpack H
      end
  | |- sim (if ?b then _ else _) _ _ _ _ _ => align b
  | |- sim (match ?x with _ => _ end) _ _ _ _ _ => destruct x
  | |- sim (ret ?value) (ret ?value) _ _ _ _ => simple apply sim_ret
  | |- sim (raise ?exception) (raise ?exception) _ _ _ _ =>
      simple apply sim_raise; [exact (λ absurd, absurd)|steady]
  | |- sim (must ?found) (must ?found) _ _ _ _ => simple apply sim_must; [steady|intros ? ?]
  | |- sim (modify ?update) (modify ?update') _ ?c _ _ =>
      first [sim_modify update update' c|align update]
  | |- sim (loop _ _ _) _ _ _ _ _ => fail
  | |- sim (search _ _ _) _ _ _ _ _ => fail
  | |- sim ?action _ _ _ _ _ => first [align action|sim_call]
  | |- stay ?c ?S ?t _ _ ?c ?S ?t => constructor; cbv beta iota delta [returned]; try known
  | |- late _ _ _ _ _ => constructor; [steady|try known]
  end; cbv beta iota.

(** Goes along every path, and stops at loops. *)
Ltac sim_paths := repeat sim_step.

(** Also goes through loops that need no invariant, and joins the branches of an [if] if they
    change nothing, or if something has changed before. That forgets which one was taken. *)
Ltac sim_go :=
  repeat lazymatch goal with
  | |- sim (bind (if ?b then ?yes else ?no) _) (bind (if ?b then _ else _) _) _ _ ?S _ =>
      simple apply sim_bind;
      first
        [ apply (sim_stay any); [solve [sim_go]|intros ? _]
        | lazymatch S with whole => fail | _ => idtac end;
          apply (sim_late any); [solve [sim_go]|after_late]
        | idtac ]; cbv beta iota
  | |- sim (bind (if ?b then _ else _) _) _ _ _ _ _ => first [align b|sim_step]
  | |- sim (@loop _ ?C ?items _ _) (loop ?items _ _) _ _ _ _ =>
      first
        [ apply (sim_stay any); [apply loop_stays; [exact I|intros ? ? ? _; solve [sim_go]]|];
          intros ? _
        | loop_with (λ _ : C, True); [solve [sim_go]|] ]; cbv beta iota
  | |- sim (search ?items _ _) (search ?items _ _) _ _ _ _ =>
      apply (search_stays any); [intros ? ? ?; solve [sim_go]|intro|intros ? _]; cbv beta iota
  | |- _ => sim_step
  end.

(** Begins the proof of a lemma about one function. *)
Ltac sim_start :=
  intros;
  lazymatch goal with
  | |- Asks _ _ _ => unfold Asks; generalize steady_origin
  | |- Begins _ _ _ => unfold Begins; generalize steady_origin
  | |- _ => intros ? ? ?
  end; open_steady; sim_enter.

Ltac lockstep := sim_start; sim_go.
