(** What the layers above know of the real code's calls, other than loading and starting. *)
From BesFS Require Export Paging.Caches Invariants.Consistent Model.Runs Generated.PagedCalls.

Definition is_loading (call : Call) : bool :=
  match call with
  | Call_load_node _ | Call_load_name _ _ | Call_load_names _ _ _ | Call_load_chunk _ _
  | Call_load_chunks _ _ _ _ | Call_load_leaf _ | Call_evict _ => true
  | _ => false
  end.

Class PagingContracts (platform : Platform) (losses : Losses) : Prop := {
  call_simulates contents call s S t :
    Consistent contents S t → Caches s S → is_start call = false → is_loading call = false →
    Simulates (paged_perform call) (perform call) s S t;

  (** The start calls end with a commit, which never misses. *)
  commit_simulates whole strict header version now s S t :
    Caches s S →
    let '(result, s', t') := run (write_commit whole strict header version now) s t in
    ∃ S', run (write_commit whole strict header version now) S t = (result, S', t') ∧ Caches s' S';
}.
