"""Owners, groups and mode bits, as other users meet them."""

import os
import socket
import stat
import struct
from contextlib import suppress

import pytest

ONE, OTHER, TEAM = 1001, 1002, 2000
ACCESS, DEFAULT = "system.posix_acl_access", "system.posix_acl_default"


def owner(path):
    return path.lstat().st_uid, path.lstat().st_gid


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


def bind(path):
    with socket.socket(socket.AF_UNIX) as server:
        server.bind(str(path))


def append(path):
    with open(path, "ab") as file:
        file.write(b"more")


def preallocate(path):
    with open(path, "ab") as file:
        os.posix_fallocate(file.fileno(), 0, 100)


def acl(user, bits):
    """Full rights for the owner, `bits` for `user`, and none for anyone else."""
    entries = [(1, 7, -1), (2, bits, user), (4, 0, -1), (16, bits, -1), (32, 0, -1)]
    return struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)


def test_only_the_mounting_user_gets_in_by_default(rig, as_user):
    with pytest.raises(PermissionError):
        as_user(ONE, os.listdir, rig.mount())


@pytest.mark.parametrize(
    "make", [append, os.mkdir, os.mkfifo, os.mknod, bind, lambda path: path.symlink_to("x")]
)
def test_a_new_node_is_its_makers(here, as_user, make):
    as_user(ONE, make, here / "own")
    assert owner(here / "own") == (ONE, ONE)
    os.chown(here, 0, TEAM)
    here.chmod(0o2777)
    as_user(ONE, make, here / "shared")
    assert owner(here / "shared") == (ONE, TEAM)
    assert bool((here / "shared").lstat().st_mode & stat.S_ISGID) == (make is os.mkdir)


def test_the_callers_umask_applies(here):
    for mask in (0, 0o027):
        os.umask(mask)
        (here / f"f{mask}").touch()
        (here / f"d{mask}").mkdir()
        assert (mode(here / f"f{mask}"), mode(here / f"d{mask}")) == (0o666 & ~mask, 0o777 & ~mask)


def test_owner_group_and_others(here, as_user):
    path = here / "f"
    path.write_bytes(b"data")
    os.chown(path, ONE, TEAM)
    path.chmod(0o640)
    as_user(ONE, append, path)
    assert as_user(OTHER, path.read_bytes, groups=[TEAM]) == b"datamore"
    with pytest.raises(PermissionError):
        as_user(OTHER, append, path, groups=[TEAM])
    with pytest.raises(PermissionError):
        as_user(OTHER, path.read_bytes)
    path.chmod(0)
    assert path.read_bytes() == b"datamore"


def test_a_cached_name_is_no_way_past_a_closed_directory(here, as_user):
    (here / "f").touch()
    as_user(ONE, (here / "f").stat)
    here.chmod(0o700)
    with pytest.raises(PermissionError):
        as_user(ONE, (here / "f").stat)


def test_a_file_made_read_only_can_be_written_by_its_open(here, as_user):
    def make():
        fd = os.open(here / "f", os.O_CREAT | os.O_WRONLY, 0o400)
        os.write(fd, b"data")
        os.ftruncate(fd, 3)

    as_user(ONE, make)
    assert (here / "f").read_bytes() == b"dat"


def test_who_may_change_attributes(here, as_user):
    path = here / "f"
    as_user(ONE, path.touch)
    for uid, *call in [
        (OTHER, os.chmod, path, 0o777),
        (OTHER, os.utime, path),
        (OTHER, os.truncate, path, 0),
        (OTHER, os.setxattr, path, "user.a", b""),
        (ONE, os.chown, path, OTHER, -1),
        (ONE, os.chown, path, -1, TEAM),
        (ONE, os.mknod, here / "device", stat.S_IFCHR, os.makedev(4000, 1)),
    ]:
        with pytest.raises(PermissionError):
            as_user(uid, *call)
    as_user(ONE, os.chown, path, -1, TEAM, groups=[TEAM])
    assert owner(path) == (ONE, TEAM)


def test_the_sticky_bit(here, as_user):
    here.chmod(0o1777)
    as_user(ONE, (here / "f").touch)
    with pytest.raises(PermissionError):
        as_user(OTHER, (here / "f").unlink)
    with pytest.raises(PermissionError):
        as_user(OTHER, (here / "f").rename, here / "g")
    as_user(ONE, (here / "f").unlink)
    assert os.listdir(here) == []


@pytest.mark.parametrize(
    "change",
    [
        append,
        preallocate,
        lambda path: os.truncate(path, 1),
        lambda path: os.close(os.open(path, os.O_TRUNC)),
    ],
)
def test_a_users_write_clears_setuid_and_roots_does_not(here, as_user, change):
    path = here / "f"
    path.write_bytes(b"data")
    path.chmod(0o6777)
    change(path)
    assert mode(path) == 0o6777
    as_user(ONE, change, path)
    assert mode(path) == 0o777


@pytest.mark.parametrize(
    "change", [append, lambda path: os.truncate(path, 1), lambda path: os.chown(path, ONE, ONE)]
)
def test_a_change_clears_capabilities(here, change):
    path = here / "f"
    append(path)  # after which the kernel remembers that there are none
    os.setxattr(path, "security.capability", struct.pack("<5I", 0x2000001, 1 << 13, 0, 0, 0))
    change(path)
    assert os.listxattr(path) == []


def test_an_empty_chown_clears_setuid_for_the_owner_alone(here, as_user):
    as_user(ONE, (here / "f").touch)
    (here / "f").chmod(0o6755)
    for uid, after in (OTHER, 0o6755), (ONE, 0o755):
        with suppress(PermissionError):
            as_user(uid, os.chown, here / "f", -1, -1)
        assert mode(here / "f") == after


def test_chown_clears_setuid_on_files_alone(here):
    (here / "f").touch()
    for path, after in ((here / "f", 0o755), (here, 0o6755)):
        path.chmod(0o6755)
        os.chown(path, ONE, ONE)
        assert mode(path) == after


def test_setgid_needs_membership_of_the_group(here, as_user):
    (here / "f").touch()
    os.chown(here / "f", ONE, TEAM)
    as_user(ONE, os.chmod, here / "f", 0o2755)
    assert mode(here / "f") == 0o755


def test_trusted_attributes_are_roots(here, as_user):
    os.setxattr(here, "trusted.a", b"1")
    os.setxattr(here, "user.a", b"1")
    assert sorted(os.listxattr(here)) == ["trusted.a", "user.a"]
    assert as_user(ONE, os.listxattr, here) == ["user.a"]


def test_an_acl_lets_a_user_in_as_far_as_its_mask(here, as_user):
    path = here / "f"
    path.touch()
    os.setxattr(path, ACCESS, acl(ONE, 6))
    assert (mode(path), os.getxattr(path, ACCESS)) == (0o760, acl(ONE, 6))
    as_user(ONE, append, path)
    path.chmod(0o640)
    assert as_user(ONE, path.read_bytes) == b"more"
    for uid, call in (ONE, append), (OTHER, open):
        with pytest.raises(PermissionError):
            as_user(uid, call, path)
    os.removexattr(path, ACCESS)
    with pytest.raises(PermissionError):
        as_user(ONE, path.read_bytes)


def test_a_default_acl_is_inherited_in_place_of_the_umask(here, as_user):
    os.setxattr(here, DEFAULT, acl(ONE, 7))
    (here / "d").mkdir()
    (here / "d/f").touch()
    assert (mode(here / "d"), mode(here / "d/f")) == (0o770, 0o660)
    as_user(ONE, append, here / "d/f")


def test_an_acl_set_from_outside_the_group_clears_setgid(here, as_user):
    os.chown(here, ONE, TEAM)
    here.chmod(0o2777)
    for name, groups, after in (DEFAULT, [], 0o2777), (ACCESS, [TEAM], 0o2750), (ACCESS, [], 0o750):
        as_user(ONE, os.setxattr, here, name, acl(OTHER, 5), groups=groups)
        assert mode(here) == after
