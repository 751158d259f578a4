(** The file system that a state of the monitor stands for. *)
From BesFS Require Export Specification.

Definition view (s : State) (contents : gmap Z bytes) : FileSystem := {|
  Spec.nodes := s_nodes s;
  Spec.entries := s_entries s;
  Spec.contents := contents;
  Spec.next_node := s_next_node s;
  Spec.descriptors := s_descriptors s;
  Spec.files := s_files s;
  Spec.next_descriptor := s_next_descriptor s;
  Spec.pins := s_pinned s;
  Spec.handles := s_core_handles s;
  Spec.regions := s_regions s;
  Spec.settings :=
    Spec.mkSettings (s_uid s) (s_gid s) (s_umask s) (s_enforcing s) (s_writable s) (s_full s);
|}.
