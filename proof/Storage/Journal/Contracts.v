(** What the other layers know of commits, upkeep and opening.

    A running call is made on a whole state. A start call is made on the real one, and leaves its
    cache empty: [completed] gives the whole state that goes with it. *)
From BesFS Require Export Journal.Journaled Journal.Needs.

(** The state, with the saved nodes that have a name in its three tables. *)
Definition completed (tables : Tables) (s : State) : State :=
  set_s_nodes (named (saved_nodes tables) (saved_nodes tables))
    (set_s_entries (named (saved_nodes tables) (saved_entries tables))
      (set_s_maps (named (saved_nodes tables) (saved_maps tables)) s)).

Notation uncached s := (s_nodes s = ∅ ∧ s_entries s = ∅ ∧ s_maps s = ∅ ∧ s_dirty s = ∅).

Definition find_bookmark (name : bytes) : list Bookmark → option Bookmark :=
  List.find (λ bookmark, bool_decide (bookmark_name bookmark = name)).

(** The bookmarks after a call that returns. One that raises leaves them as they were. *)
Definition bookmarks_after (call : Call) (root : Root) (bookmarks : list Bookmark) :=
  match call with
  | Call_add_bookmark name now => bookmarks ++ [mkBookmark name root now]
  | Call_remove_bookmark name => filter (λ other, bookmark_name other ≠ name) bookmarks
  | _ => bookmarks
  end.

Section Outcomes.
Context {platform : Platform} {losses : Losses}.

Definition upkeep_failure segments t (exception : Exception) : Prop :=
  match exception with
  | Refusal errno => errno ∈ [EROFS; EBUSY; EINVAL; ENAMETOOLONG; EEXIST; ENOENT]
  | _ => storage_failure segments t exception
  end.

Lemma upkeep_storage segments t exception :
  storage_failure segments t exception → upkeep_failure segments t exception.
Proof. by destruct exception. Qed.

Lemma upkeep_read_only segments t : upkeep_failure segments t (Refusal EROFS).
Proof. left. Qed.

Lemma upkeep_unflawed segments t exception :
  upkeep_failure segments t exception → unflawed exception.
Proof. by destruct exception. Qed.

(** What any upkeep call leaves, whatever its outcome. [saved] is the last commit before it. *)
Definition Maintained (commits : bool) saved contents s t s' t' : Prop :=
  Consistent contents s' t' ∧ snapshot s' contents = snapshot s contents ∧
  Vouched (λ state, state = saved ∨ commits = true ∧ state = snapshot s contents) t t' ∧
  if commits then
    committed contents s' t' ∨ s_root s' = s_root s ∧ s_wanted s' = s_wanted s ∧
      journaled saved s' t'
  else journaled saved s' t'.

(** The commit has been opened. *)
Record Loaded root contents tables (s : State) (t : Trace) : Prop := {
  loaded_consistent : Consistent (named (saved_nodes tables) contents) (completed tables s) t;
  loaded_since : since contents tables (completed tables s) t;
  loaded_uncached : uncached s;
  loaded_root : s_root s = root;
  loaded_segments : s_segments s = saved_segments tables;
  loaded_bookmarks : s_bookmarks s = saved_bookmarks tables ∧ s_lives s = saved_lives tables;
}.

(** The survivors of an earlier commit have been committed anew. *)
Record Renewed contents tables (s : State) (t : Trace) : Prop := {
  renewed_consistent : Consistent (named (saved_nodes tables) contents) (completed tables s) t;
  renewed_committed : committed (named (saved_nodes tables) contents) (completed tables s) t;
  renewed_uncached : uncached s;
}.

Definition losses_drawn (t : Trace) : Prop :=
  ∀ segment position, lost segment position → Drawn segment ∈ t.
End Outcomes.

Notation not_maintained commits saved contents s t := (λ exception s' t',
  Maintained commits saved contents s t s' t' ∧ upkeep_failure (s_segments s') t' exception).

Notation now_committed settles saved contents s t := (λ _ s' t',
  Maintained true saved contents s t s' t' ∧ (settles = true → s_anchored s' = s_wanted s') ∧
  (s_writable s = true → journaled (snapshot s contents) s' t')).

Notation journal_kept saved t := (λ _ s' t', Vouched (eq saved) t t' ∧ journaled saved s' t').

Class JournalContracts (platform : Platform) (losses : Losses) : Prop := {
  file_call_journaled saved contents call s t :
    Consistent contents s t → journaled saved s t → is_file_call call = true →
    wp (perform call) (journal_kept saved t) (journal_kept saved t) s t;

  upkeep_maintains saved contents call s t :
    Consistent contents s t → journaled saved s t → is_upkeep call = true →
    wp (perform call) (λ _, Maintained (may_commit call) saved contents s t)
      (not_maintained (may_commit call) saved contents s t) s t;

  commit_call_spec saved contents call s t :
    Consistent contents s t → journaled saved s t → may_commit call = true →
    wp (perform call) (now_committed (is_commit call) saved contents s t)
      (not_maintained true saved contents s t) s t;

  call_bookmarks G call s t :
    is_start call = false →
    wp_if G (perform call)
      (λ _ s' _, s_bookmarks s' = bookmarks_after call (s_root s) (s_bookmarks s))
      (λ exception s' _, exception = Bug ∨ s_bookmarks s' = s_bookmarks s) s t;

  create_volume_spec anchor epoch now s t :
    Blank s → losses_drawn t →
    let empty := empty_snapshot (s_uid s) (s_gid s) now in
    wp (create_volume anchor epoch now)
      (λ _ s' t', Consistent ∅ s' t' ∧ snapshot s' ∅ = empty ∧ Vouched (eq empty) t t' ∧
         committed ∅ s' t' ∧ s_anchored s' = s_wanted s' ∧ s_dirty s' = ∅)
      (λ exception s' t', Vouched (eq empty) t t' ∧ upkeep_failure (s_segments s') t' exception ∧
         (s_wanted s' = anchor ∨ committed ∅ s' t')) s t;

  (** The root need only be saved if it was sealed, since otherwise opening stops there. *)
  open_sealed_spec wanted (P : Contents → Tables → Prop) anchor root s t :
    Blank s → losses_drawn t → anchored_root anchor = Some root →
    (root_sealed t root → ∃ contents tables, P contents tables ∧ Saved t root contents tables) →
    wp (open_volume anchor)
      (λ _ s' t', root_sealed t root ∧ ∃ contents tables, P contents tables ∧
         Loaded root contents tables s' t' ∧ Vouched wanted t t' ∧
         s_anchored s' = anchor ∧ s_wanted s' = anchor ∧ s_tail s' = NO_TAIL)
      (λ exception _ t', open_failure exception ∧ Vouched wanted t t') s t;

  adopt_commit_spec anchor root epoch version now contents tables s t :
    Blank s → losses_drawn t → Saved t root contents tables →
    let adopted := survivors (snapshot_of tables contents) in
    wp (adopt_commit anchor root epoch version now)
      (λ _ s' t', Vouched (eq adopted) t t' ∧ Renewed contents tables s' t' ∧
         s_anchored s' = s_wanted s' ∧ s_bookmarks s' = saved_bookmarks tables)
      (λ exception _ t', Vouched (eq adopted) t t' ∧ unflawed exception) s t;

  (** [P] is of the anchor's tables, and of the contents and tables that the bookmark names. *)
  restore_bookmark_spec (wanted : Snapshot → Prop) (P : Tables → Contents → Tables → Prop)
      anchor root epoch name now s t :
    Blank s → losses_drawn t → anchored_root anchor = Some root →
    (root_sealed t root → ∃ contents tables, Saved t root contents tables ∧
       ∀ bookmark, find_bookmark name (saved_bookmarks tables) = Some bookmark →
         ∃ before old, P tables before old ∧ Saved t (bookmark_root bookmark) before old ∧
           wanted (survivors (snapshot_of old before))) →
    let restored s' t' := ∃ tables before old, P tables before old ∧ Renewed before old s' t' ∧
      s_bookmarks s' = saved_bookmarks tables ∧ s_lives s' = saved_lives tables in
    wp (restore_bookmark anchor epoch name now)
      (λ _ s' t', Vouched wanted t t' ∧ restored s' t' ∧ s_anchored s' = s_wanted s')
      (λ exception s' t', Vouched wanted t t' ∧ unflawed exception ∧
         (s_wanted s' = anchor ∨ restored s' t')) s t;
}.
