(** The specification takes its constants from the monitor. Their values are fixed here, so that
    a change to one in the monitor cannot move the specification with it. *)
From stdpp Require Import strings.
From Coq Require Import String.
From BesFS Require Import Generated.Types.

Example error_numbers :
  [EPERM; ENOENT; ENXIO; E2BIG; EBADF; EACCES; EBUSY; EEXIST; ENOTDIR; EISDIR; EINVAL; EFBIG] =
  [1; 2; 6; 7; 9; 13; 16; 17; 20; 21; 22; 27] ∧
  [ENOSPC; EROFS; ERANGE; ENAMETOOLONG; ENOTEMPTY; ELOOP; ENODATA; EOPNOTSUPP; ESTALE] =
  [28; 30; 34; 36; 39; 40; 61; 95; 116].
Proof. done. Qed.

Example kinds :
  [FIFO; CHARACTER_DEVICE; DIRECTORY; BLOCK_DEVICE; FILE; SYMLINK; SOCKET] =
  [0x1000; 0x2000; 0x4000; 0x6000; 0x8000; 0xa000; 0xc000].
Proof. done. Qed.

Example mode_bits :
  [SETUID; SETGID; MAY_READ; MAY_WRITE; MAY_SEARCH; GROUP_EXECUTE] =
  [0x800; 0x400; 0x100; 0x80; 0x40; 0x8].
Proof. done. Qed.

Example flags :
  [SEEK_SET; SEEK_CUR; SEEK_END] = [0; 1; 2] ∧ [RENAME_NOREPLACE; RENAME_EXCHANGE] = [1; 2] ∧
  [XATTR_CREATE; XATTR_REPLACE] = [1; 2] ∧
  [FALLOC_KEEP_SIZE; FALLOC_PUNCH_HOLE; FALLOC_ZERO_RANGE] = [1; 2; 16].
Proof. done. Qed.

Example acls :
  let spelt text := (λ letter, Z.of_N (Ascii.N_of_ascii letter)) <$> list_ascii_of_string text in
  [ACCESS_ACL; DEFAULT_ACL] = spelt <$> ["system.posix_acl_access"; "system.posix_acl_default"] ∧
  [ACL_OWNER; ACL_USER; ACL_OWNING_GROUP; ACL_GROUP; ACL_MASK; ACL_OTHER] =
  [[1; 0]; [2; 0]; [4; 0]; [8; 0]; [16; 0]; [32; 0]] ∧
  ACL_VERSION = [2; 0; 0; 0] ∧ ACL_NO_ID = [255; 255; 255; 255].
Proof. done. Qed.

Example limits :
  [NAME_MAX; PATH_MAX; MAX_HOPS; XATTR_SIZE_MAX; XATTR_COUNT_MAX; MAX_SIZE; MAX_TIME] =
  [255; 4096; 40; 65536; 256; 2 ^ 63 - 1; 2 ^ 63 - 1].
Proof. done. Qed.

Example ids : [NOTHING; ROOT] = [0; 1] ∧ NO_NODE = mkNode 0 0 0 0 0 0 0 0 0 0 0 [] [].
Proof. done. Qed.
