(** Questions about a history always have an answer. What they mean matters only for deletion. *)
From BesFS Require Export Logic.Raises Generated.History.

Lemma is_own_segment_total G history segment :
  raises_only G (λ _, False) (is_own_segment history segment).
Proof. repeat raises_step. Qed.

Lemma inherited_total G history root anchor :
  raises_only G (λ _, False) (inherited history root anchor).
Proof. repeat raises_step. Qed.
