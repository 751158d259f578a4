(** Every file call keeps the tree and the handles, and never meets a [Bug]. *)
From BesFS Require Export Tree.Namespace Tree.Rename Tree.Descriptors Tree.Core.

Create HintDb shapes discriminated.
#[local] Hint Constants Opaque : shapes.
#[local] Hint Resolve access_shape act_as_shape allocated_shape children_shape chmod_shape
  chown_shape close_shape dup_shape file_of_shape find_data_shape find_hole_shape fs_chmod_shape
  fs_close_shape fs_create_shape fs_mkdir_shape fs_mmap_shape fs_open_shape fs_read_shape
  fs_readdir_shape fs_remove_shape fs_rmdir_shape fs_seek_shape fs_stat_shape fs_truncate_shape
  fs_unmmap_shape fs_write_shape ftruncate_shape getxattr_shape link_shape listxattr_shape
  lseek_shape mkdir_shape mknod_shape open_node_shape open_path_shape pin_shape pread_shape
  pwrite_shape read_shape readlink_shape removexattr_shape rename_shape resolve_shape rmdir_shape
  set_append_shape setxattr_shape stat_shape symlink_shape truncate_shape truncate_node_shape
  unlink_shape unpin_shape usable_file_shape utime_shape write_shape fallocate_shape
  open_unnamed_shape : shapes.

Lemma root_alone mode uid gid now :
  Tree {[ROOT := mkNode DIRECTORY mode uid gid 2 0 now now now ROOT 0 [] []]} {[ROOT := ∅]} 2.
Proof.
  assert (Hnone : ∀ d a, entry {[ROOT := ∅]} d a = None).
  { intros d a. unfold singletonM, map_singleton. rewrite entry_insert. by case_decide. }
  split; try (intros *; by rewrite Hnone).
  - eexists. by rewrite lookup_singleton.
  - by intros n value [<- <-]%lookup_singleton_Some.
  - intros n. unfold is_directory. destruct (decide (n = ROOT)) as [->|].
    + by rewrite !lookup_singleton.
    + rewrite !lookup_singleton_ne by done. split; [by intros []|done].
  - intros n value [<- _]%lookup_singleton_Some _ _. constructor.
  - by intros n value [<- <-]%lookup_singleton_Some.
  - intros n value [<- <-]%lookup_singleton_Some _ _. apply counts_none.
    intros a (? & H & _). by rewrite Hnone in H.
Qed.

#[global] Instance tree_contracts platform losses :
  DataContracts platform losses → TreeContracts platform losses.
Proof.
  intros data. split; [|apply collect_step|apply root_alone].
  intros contents call s t C Hfile.
  pose proof (consistent_tree _ _ _ C). pose proof (consistent_handles _ _ _ C).
  destruct call; try discriminate Hfile; cbv beta iota delta [perform]; apply wp_bind.
  all: apply (wp_mono _ _ (λ _ s' _, shape_of s') _ fails); [|done|intros; by apply wp_ret].
  all: solve [eauto 2 with shapes nocore].
Qed.
