(** The state and transition properties of Shinde et al. (USENIX Security 2020), corrected.

    Throughout, a position may equal the size, where the paper has [<]: otherwise an empty file
    could not be opened, nor a file's last byte read, nor anything appended. *)
From BesFS Require Export Specification Invariants.Tree.
Import FileSystem.Spec.

(** * The paper's state *)

Notation Path := (list bytes).

Record File := mkFile {
  file_id : Z; file_type : Z; file_permissions : Z; file_size : Z; file_content : bytes;
}.

Record Picture := mkPicture {
  at_path : Path → option File;  (* the paper's paths, node map and memory *)
  open_handles : gmap Z CoreHandle;  (* by id *)
  mappings : gmap Z Z;  (* address: length *)
  switches : Settings;
}.

(** The node that the names lead to from the root. *)
Definition node_at fs (p : Path) : option Z :=
  foldl (λ above name, directory ← above; listing fs directory !! name) (Some ROOT) p.

Definition file fs node : File :=
  mkFile node (kind fs node) (node_mode (inode fs node)) (node_size (inode fs node))
    (content fs node).

(** What the paper sees of a file system. It knows no times, owners or descriptors. *)
Definition picture fs : Picture :=
  mkPicture (λ p, file fs <$> node_at fs p) (handles fs) (regions fs) (settings fs).

Implicit Types (S : Picture) (p : Path) (path data : bytes) (f : File) (handle mode : Z).

Definition name_of p : bytes := default [] (last p).

(** * State properties *)

(** Different paths have different ids. *)
Definition SP1 S : Prop := ∀ p p' f f',
  at_path S p = Some f → at_path S p' = Some f' → file_id f = file_id f' → p = p'.

(** Every handle belongs to a path, and knows its name. *)
Definition SP2 S : Prop := ∀ handle o, open_handles S !! handle = Some o →
  ∃ p f, at_path S p = Some f ∧ file_id f = handle ∧ core_handle_name o = name_of p.

(** A file has one handle at most. A table by id cannot hold two; what remains to be shown is
    that a second opening is refused, which is part of [TP2]. *)
Definition SP3 S : Prop := ∀ handle o o',
  open_handles S !! handle = Some o → open_handles S !! handle = Some o' → o = o'.

(** A cursor lies within its file. *)
Definition SP4 S : Prop := ∀ p f o,
  at_path S p = Some f → open_handles S !! file_id f = Some o →
  0 ≤ core_handle_cursor o ≤ file_size f.

(** A regular file has every byte below its size, and no other. *)
Definition SP5 S : Prop := ∀ p f,
  at_path S p = Some f → file_type f = FILE → len (file_content f) = file_size f.

(** Mapped regions do not overlap. *)
Definition mappings_disjoint S : Prop := ∀ address length other extent,
  mappings S !! address = Some length → mappings S !! other = Some extent → other ≠ address →
  other + extent ≤ address ∨ address + length ≤ other.

(** The fifteen calls keep all of these. POSIX calls may give up [SP1] by a hard link, and [SP2]
    by unlinking or renaming a file that has a handle. *)
Definition SP S : Prop := SP1 S ∧ SP2 S ∧ SP3 S ∧ SP4 S ∧ SP5 S ∧ mappings_disjoint S.

(** * Words for transitions *)

(** The two agree in everything. *)
Definition alike S S' : Prop :=
  (∀ p, at_path S p = at_path S' p) ∧ open_handles S = open_handles S' ∧
  mappings S = mappings S' ∧ switches S = switches S'.
Infix "≈" := alike (at level 70).

Definition with_path p (new : option File) S := mkPicture
  (λ p', if decide (p' = p) then new else at_path S p') (open_handles S) (mappings S) (switches S).
Definition with_file (new : File) S := mkPicture
  (λ p, (λ f, if decide (file_id f = file_id new) then new else f) <$> at_path S p)
  (open_handles S) (mappings S) (switches S).
Definition with_handles F S := mkPicture (at_path S) (F (open_handles S)) (mappings S) (switches S).
Definition with_mappings F S :=
  mkPicture (at_path S) (open_handles S) (F (mappings S)) (switches S).
Definition with_cursor handle o cursor :=
  with_handles <[handle := set_core_handle_cursor cursor o]>.

(** A file with new content. Where modes are checked, it loses its set-id bits, as on Linux. *)
Definition rewritten S f (new : bytes) : File :=
  let mode := file_permissions f in
  mkFile (file_id f) (file_type f) (if enforcing (switches S) then unprivileged mode else mode)
    (len new) new.

Definition absolute path : Prop := startswith path [47] ∧ len path < PATH_MAX.

(** The argument [path] leads to [f]. *)
Definition leads_to S path f : Prop := absolute path ∧ at_path S (split_path path) = Some f.

(** The handle is open, in state [o], on [f]. *)
Definition opened S handle o f : Prop :=
  open_handles S !! handle = Some o ∧ ∃ p, at_path S p = Some f ∧ file_id f = handle.

(** The path has a parent directory that may be written. *)
Definition in_writable_directory S p : Prop := ∃ parent name f,
  p = parent ++ [name] ∧ at_path S parent = Some f ∧ file_type f = DIRECTORY ∧
  Z.land (file_permissions f) MAY_WRITE ≠ 0 ∧ writable (switches S).

(** A precondition, and what the call then returns and leaves. Both may speak of the same file or
    handle, which is the [Subject]. *)
Record Transition := transition {
  Subject : Type;
  requires : Subject → Prop;
  ensures : Subject → Value → Picture → Prop;
}.
Arguments transition {Subject}.

Notation leaves S := (λ value S', value = Value_unit tt ∧ S' ≈ S).

(** A call succeeds only under its precondition, and then makes its transition. It is refused only
    without its precondition. It may also fail for want of room or, if [call] needs the host, by the
    host's doing. Unless it succeeds it changes nothing. *)
Definition Meets (property : Picture → Transition) call fs (result : Result Value) fs' : Prop :=
  let T := property (picture fs) in
  match result with
  | Ok value => ∃ subject, requires T subject ∧ ensures T subject value (picture fs')
  | Raise (Refusal _) => fs' = fs ∧ ∀ subject, ¬ requires T subject
  | Raise exception => fs' = fs ∧
      (exception = NoRoom ∧ full (settings fs) ∨ meets_host call = true ∧ from_host exception)
  end.

(** * Transition properties *)

(** [fs_close] removes an open handle. *)
Definition TP1 handle S := transition
  (λ o, open_handles S !! handle = Some o)
  (λ _, leaves (with_handles (delete handle) S)).

(** [fs_open] gives a file or directory that is not open a handle: its id, with the cursor at 0. *)
Definition TP2 path S := transition
  (λ f, leads_to S path f ∧ (file_type f = FILE ∨ file_type f = DIRECTORY) ∧
     open_handles S !! file_id f = None)
  (λ f value S', value = Value_Z (file_id f) ∧
     S' ≈ with_handles <[file_id f := mkCoreHandle (name_of (split_path path)) 0]> S).

Definition adds type path mode S := let p := split_path path in transition
  (λ _ : unit, absolute path ∧ at_path S p = None ∧ in_writable_directory S p ∧
     plain_name (name_of p) ∧ len (name_of p) ≤ NAME_MAX)
  (λ _ value S', ∃ id, (∀ other f, at_path S other = Some f → file_id f ≠ id) ∧
     leaves (with_path p (Some (mkFile id type mode 0 [])) S) value S').

(** [fs_mkdir] adds an empty directory with a new id. It inherits its parent's set-group-ID bit. *)
Definition TP3 path mode S :=
  let parent := at_path S (removelast (split_path path)) in
  let inherited := Z.land (from_option file_permissions 0 parent) SETGID in
  adds DIRECTORY path (Z.lor (Z.land mode 0xfff) inherited) S.

(** [fs_create] adds an empty file with a new id. *)
Definition TP4 path mode := adds FILE path (Z.land mode 0xfff).

Definition removes (removable : File → Prop) path S := transition
  (λ f, leads_to S path f ∧ removable f ∧ in_writable_directory S (split_path path) ∧
     open_handles S !! file_id f = None)
  (λ _, leaves (with_path (split_path path) None S)).

(** [fs_remove] removes a file. It must not be open, or [SP2] would break. *)
Definition TP5 := removes (λ f, file_type f ≠ DIRECTORY).

(** [fs_rmdir] removes an empty directory that is not open. *)
Definition TP6 path S := removes
  (λ f, file_type f = DIRECTORY ∧ ∀ name, at_path S (split_path path ++ [name]) = None) path S.

(** [fs_stat] gives an open file's permissions, name and size. *)
Definition TP7 handle S := transition
  (λ '(p, f), at_path S p = Some f ∧ file_id f = handle ∧ file_type f = FILE ∧
     is_Some (open_handles S !! handle))
  (λ '(p, f) value S', S' ≈ S ∧
     value = Value_CoreStat (mkCoreStat (file_permissions f) (name_of p) (file_size f))).

(** [fs_readdir] gives exactly the children of a directory, each once. *)
Definition TP8 path S := transition
  (λ f, leads_to S path f ∧ file_type f = DIRECTORY)
  (λ _ value S', S' ≈ S ∧ ∃ names, value = Value_list_bytes names ∧ NoDup names ∧
     ∀ name, name ∈ names ↔ is_Some (at_path S (split_path path ++ [name]))).

(** [fs_chmod] sets the permissions. *)
Definition TP9 path mode S := transition
  (λ f, leads_to S path f ∧ file_type f ≠ SYMLINK ∧ writable (switches S))
  (λ f, leaves (with_file
     (mkFile (file_id f) (file_type f) (Z.land mode 0xfff) (file_size f) (file_content f)) S)).

(** [fs_seek] sets the cursor to a position within the file. *)
Definition TP10 handle position S := transition
  (λ '(o, f), opened S handle o f ∧ 0 ≤ position ≤ file_size f)
  (λ '(o, _), leaves (with_cursor handle o position S)).

(** [fs_read] gives exactly [count] bytes from the cursor on, and moves the cursor past them. *)
Definition TP11 handle count S := transition
  (λ '(o, f), opened S handle o f ∧ file_type f = FILE ∧
     0 ≤ count ∧ core_handle_cursor o + count ≤ file_size f)
  (λ '(o, f) value S', let cursor := core_handle_cursor o in
     let data := take (Z.to_nat count) (drop (Z.to_nat cursor) (file_content f)) in
     value = Value_bytes data ∧ len data = count ∧ S' ≈ with_cursor handle o (cursor + count) S).

(** [fs_write] puts the data at a position within the file, which grows if it must, and the cursor
    after the data. *)
Definition TP12 handle position data S := transition
  (λ '(o, f), opened S handle o f ∧ file_type f = FILE ∧ 0 ≤ position ≤ file_size f ∧
     writable (switches S) ∧ (data = [] ∨ position + len data ≤ MAX_SIZE))
  (λ '(o, f), let old := file_content f in let stop := position + len data in
     let new := take (Z.to_nat position) old ++ data ++ drop (Z.to_nat stop) old in
     leaves (with_cursor handle o stop
       (if decide (data = []) then S else with_file (rewritten S f new) S))).

(** [fs_truncate] shortens the file. The cursor comes along, or [SP4] would break. *)
Definition TP13 handle count S := transition
  (λ '(o, f), opened S handle o f ∧ file_type f = FILE ∧ 0 ≤ count ≤ file_size f ∧
     writable (switches S) ∧ count ≤ MAX_SIZE)
  (λ '(o, f), leaves (with_cursor handle o (Z.min (core_handle_cursor o) count)
     (with_file (rewritten S f (take (Z.to_nat count) (file_content f))) S))).

(** [fs_mmap] gives zeroed memory that overlaps no other region. *)
Definition TP14 count S := transition
  (λ _ : unit, 0 < count)
  (λ _ value S', ∃ address, value = Value_Region (mkRegion address (zeros count)) ∧ 0 < address ∧
     (∀ other extent, mappings S !! other = Some extent →
        other + extent ≤ address ∨ address + count ≤ other) ∧
     S' ≈ with_mappings <[address := count]> S).

(** [fs_unmmap] removes the region that starts at the address. *)
Definition TP15 address S := transition
  (λ length, mappings S !! address = Some length)
  (λ _, leaves (with_mappings (delete address) S)).

(** The transition property of each of the fifteen calls. *)
Definition TP (call : Call) : option (Picture → Transition) :=
  match call with
  | Call_fs_close handle => Some (TP1 handle)
  | Call_fs_open path => Some (TP2 path)
  | Call_fs_mkdir path mode _ => Some (TP3 path mode)
  | Call_fs_create path mode _ => Some (TP4 path mode)
  | Call_fs_remove path _ => Some (TP5 path)
  | Call_fs_rmdir path _ => Some (TP6 path)
  | Call_fs_stat handle => Some (TP7 handle)
  | Call_fs_readdir path => Some (TP8 path)
  | Call_fs_chmod path mode _ => Some (TP9 path mode)
  | Call_fs_seek handle position => Some (TP10 handle position)
  | Call_fs_read handle count => Some (TP11 handle count)
  | Call_fs_write handle position data _ => Some (TP12 handle position data)
  | Call_fs_truncate handle count _ => Some (TP13 handle count)
  | Call_fs_mmap count => Some (TP14 count)
  | Call_fs_unmmap address => Some (TP15 address)
  | _ => None
  end.

Definition is_core_call (call : Call) : bool := has (TP call).

(** A sequence of the fifteen calls in which each meets its transition property, and the state
    properties hold before and after each. *)
Inductive Safely : FileSystem → list Call → list (Result Value) → FileSystem → Prop :=
| safely_none fs : SP (picture fs) → Safely fs [] [] fs
| safely_next fs call property result between calls results fs' :
    SP (picture fs) → TP call = Some property → Meets property call fs result between →
    Safely between calls results fs' → Safely fs (call :: calls) (result :: results) fs'.
