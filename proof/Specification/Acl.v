(** POSIX ACLs, in the bytes of Linux's two attributes: a version, then grants of eight bytes. *)
From BesFS Require Export Model.Primitives.

Module Spec.
Implicit Types (acl grant : bytes) (mode : Z).

Definition grants acl : list bytes :=
  (λ i, slice acl (4 + i * 8) (12 + i * 8)) <$> range 0 ((len acl - 4) / 8).
Notation tag grant := (take 2 grant).
Definition rights grant : Z := number_of (drop 2 (take 4 grant)).
Notation grantee grant := (drop 4 grant).

Definition tagged acl (wanted : bytes) := filter (λ grant, tag grant = wanted) (grants acl).
Definition tags (some : list bytes) : bytes := join [] ((λ grant, tag grant) <$> some).

(** Whether it has a mask. If not, a valid ACL says no more than a mode. *)
Definition extended acl : bool := bool_decide (tagged acl ACL_MASK ≠ []).

Definition valid_acl acl : bool :=
  let users := tagged acl ACL_USER in
  let groups := tagged acl ACL_GROUP in
  let mask := if decide (extended acl ∨ users ++ groups ≠ []) then ACL_MASK else [] in
  bool_decide (len acl mod 8 = 4 ∧
    tags (grants acl) =
      ACL_OWNER ++ tags users ++ ACL_OWNING_GROUP ++ tags groups ++ mask ++ ACL_OTHER ∧
    Forall (λ grant, rights grant ≤ 7) (grants acl) ∧
    Forall (λ grant, grantee grant ≠ ACL_NO_ID) (users ++ groups)).

(** A mode's three digits are the rights of the owner, of this class and of the others. *)
Definition group_class acl := if extended acl then ACL_MASK else ACL_OWNING_GROUP.

Definition acl_mode acl : Z :=
  let digit class := rights (join [] (tagged acl class)) in
  digit ACL_OWNER * 64 + digit (group_class acl) * 8 + digit ACL_OTHER.

(** The ACL with the rights of [mode]. Only named users and groups keep an id. *)
Definition acl_under acl mode : bytes :=
  let granting class digit := class ++ [digit mod 8; 0] ++ ACL_NO_ID in
  let under grant :=
    if decide (tag grant = ACL_OWNER) then granting ACL_OWNER (mode / 64)
    else if decide (tag grant = group_class acl) then granting (group_class acl) (mode / 8)
    else if decide (tag grant = ACL_OTHER) then granting ACL_OTHER mode
    else if decide (tag grant = ACL_OWNING_GROUP) then take 4 grant ++ ACL_NO_ID else grant in
  ACL_VERSION ++ join [] (under <$> grants acl).

(** Nothing, if the directory has none. *)
Definition default_acl (directory : Node) : bytes :=
  join [] (attribute_value <$>
    filter (λ found, attribute_name found = DEFAULT_ACL) (node_attributes directory)).

(** The attributes with which a node of this type is born in the directory. *)
Definition inherited_acls (directory : Node) (type : Z) : list Attribute :=
  let acl := default_acl directory in
  if decide (acl = [] ∨ type = SYMLINK) then [] else
  (if decide (type = DIRECTORY) then [mkAttribute DEFAULT_ACL acl] else []) ++
  (if extended acl then [mkAttribute ACCESS_ACL acl] else []).
End Spec.
