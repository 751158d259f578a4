(** Cleaning and commits, with part of the volume cached. *)
From BesFS Require Export Paging.Pages.

Lemma unpack_short data pointers : unpack data = Some pointers → len pointers ≤ CHUNK.
Proof.
  unfold unpack. case_bool_decide; [intros [= <-]|done]. unfold words, pieces.
  rewrite !len_fmap, len_range. divide.
Qed.

Section Upkeep.
Context {platform : Platform} {origin : Origin}.

Definition knows_spot (spot : Spot) : Prop := knows_chunk (spot_node spot) (spot_chunk spot).

#[global] Instance fetch_chunk_writes node chunk number strict :
  knows_chunk node chunk → Writes (fetch_chunk node chunk number strict) (Forall knows_run).
Proof.
  sim_start. sim_paths. select (unpack _ = _) (fun E => apply unpack_short in E).
  loop_with (λ carried : Z * list Run, Forall knows_run carried.2); [constructor|sim_paths|sim_go].
  all: apply Forall_app_2, Forall_singleton; [assumption|unfold knows_run; known].
Qed.

#[global] Instance leads_into_reads spot number :
  knows_spot spot → Reads (leads_into spot number) any.
Proof. unfold knows_spot. lockstep. Qed.

#[global] Instance evacuate_begins number spots strict :
  Begins (paged_evacuate number spots strict) (evacuate number spots strict) any.
Proof.
  sim_start. do 3 sim_step. rename select (Forall _ _) into Hnodes.
  rewrite Forall_fmap, Forall_forall in Hnodes.
  apply (sim_need (Forall knows_spot spots)); [|rewrite Forall_forall; intros Hspots].
  { apply (wp_loop _ (λ seen _ s t, s = real ∧ t = start ∧ Forall knows_spot seen)); [done| |done].
    intros seen spot rest _ ?? -> (-> & -> & ?).
    assert (Hspot : knows_node (spot_node spot)) by (apply Hnodes, elem_of_app; right; left).
    assert (Hnext : knows_spot spot →
      real = real ∧ start = start ∧ Forall knows_spot (seen ++ [spot]))
      by auto using Forall_app_2.
    wp_go; [eapply needs_call; [by apply need_chunk_knows|]; intro; wp_go; auto|].
    apply Hnext, rowless_chunk; [done|]. rewrite <-(proj2 (proj2 Hspot)).
    by select (_ = None) (fun E => rewrite E). }
  sim_paths. loop_with (λ carried : Z * list Run * Z, Forall knows_run carried.1.2).
  - constructor.
  - rename select Spot into spot. assert (Hspot : knows_spot spot) by auto. red in Hspot. sim_paths.
    loop_with (λ carried : list Run * Z, Forall knows_run carried.1); sim_paths.
    apply Forall_app_2, Forall_singleton; [assumption|]. eapply Forall_forall; [|eassumption]. done.
  - sim_paths. loop_with (any : unit → Prop); [|sim_go]. rename select Spot into spot.
    assert (knows_spot spot); [|sim_go].
    by eapply Hspots, elem_of_submseteq, submseteq_take.
Qed.

#[global] Instance append_commit_writes whole' strict header version now :
  Writes (append_commit whole' strict header version now) any.
Proof. lockstep. Qed.

#[global] Instance write_commit_writes whole' strict header version now :
  Writes (write_commit whole' strict header version now) any.
Proof. lockstep. Qed.
End Upkeep.
