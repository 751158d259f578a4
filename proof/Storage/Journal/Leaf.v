(** Reading a leaf ahead changes no row. *)
From BesFS Require Export Rows.Contracts.
From BesFS Require Import Rows.Descent.

Lemma leaf_at_serves `{!Laws platform} {losses : Losses} allowed rows key s t :
  rows_of allowed rows s t →
  wp (leaf_at key) (λ _ s' t', rows_of allowed rows s' t') (fails_serving allowed rows) s t.
Proof.
  intros Hserves. pose proof Hserves as (top & leaves & links & ? & ? & _)%serves_planted.
  wp_call leaf_at_spec; [eassumption..|by intros ? [??]; split; [eapply serves_reading|]|].
  intros ? [Hread _]. exact (serves_reading _ _ _ _ _ _ _ _ _ _ Hserves Hread).
Qed.
