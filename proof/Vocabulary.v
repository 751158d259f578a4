(** Definitions only: the words in which the theorems speak of calls and states. *)
From BesFS Require Export Model.Runs Invariants.Consistent Refinement.View Journal.Snapshots.

(** In this run nothing was forged and no random id came up twice. *)
Definition unbroken (t : Trace) : Prop := unforged t ∧ ids_distinct t.

(** What a commit keeps of a file system: every node's attributes, every name, every byte. *)
Definition lasting (fs : FileSystem) : Snapshot :=
  mkSnapshot (Spec.nodes fs) (Spec.entries fs) (Spec.contents fs).

Section Vocabulary.
Context {platform : Platform}.

(** From state [s] after trace [t], the call ends like this, in a run that is unbroken. *)
Definition Ends call s t result s' t' : Prop :=
  run (perform call) s t = (result, s', t') ∧ unbroken t'.

(** The run can go on with this call: of the running process, or as the start of a new one. *)
Definition MayCall allowed s t call : Prop :=
  (Run allowed (Some s) t ∧ is_start call = false ∨
   Run allowed None t ∧ Blank s ∧ may_start t call) ∧ allowed s t call.

(** The state is consistent, and stands for this file system. *)
Definition Shows s t (fs : FileSystem) : Prop :=
  ∃ contents, Consistent (losses := no_losses) contents s t ∧ view s contents = fs.

(** A process has just made a volume, in [s] and [t], and [fs] is an empty one. *)
Definition Created s t (fs : FileSystem) : Prop :=
  ∃ blank past anchor epoch now value, Reachable None past ∧ Blank blank ∧
    run (perform (Call_create_volume anchor epoch now)) blank past = (Ok value, s, t) ∧
    fs = empty_volume (Spec.settings (view blank ∅)) now.
End Vocabulary.
