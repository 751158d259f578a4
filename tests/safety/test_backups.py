"""Backups, moves and lost anchors: an alarm or an error first, and `adopt` as the one way on."""

import os
import shutil

import pytest

import besfs
from besfs._sealing.header import sha256
from besfs._volume.names import header_names
from besfs.anchors import FileAnchor
from tests.support.machine import File, Machine
from tests.support.tampering import KEY
from tests.support.trees import noise, read, write


def put(site, data):
    with site.open() as fs:
        write(fs, "/file", data)
    return commit_of(site)


def commit_of(site):
    with site.open(read_only=True) as fs:
        return fs.info().commit


def content(site):
    with site.open() as fs:
        return read(fs, "/file")


def adopt(site, confirm=lambda commit: True):
    return besfs.adopt(site.store, anchor=site.anchor, key_file=site.key_file, confirm=confirm)


def snapshot(directory):
    return {path: path.read_bytes() for path in directory.rglob("*") if path.is_file()}


def restore(site, backup):
    shutil.rmtree(site.store)
    shutil.copytree(backup, site.store)


@pytest.fixture
def versions(site, tmp_path):
    """The commits of the copies "old" and "new". The store is the new one."""
    site.create().close()
    old = put(site, b"old")
    shutil.copytree(site.store, tmp_path / "old")
    put(site, b"between")
    new = put(site, b"new")
    shutil.copytree(site.store, tmp_path / "new")
    return old, new


def test_a_current_backup_needs_no_adopting(site, tmp_path, versions):
    site.open().close()
    restore(site, tmp_path / "new")
    assert content(site) == b"new"


def test_an_old_backup_names_both_versions_and_is_adopted_as_a_new_one(site, tmp_path, versions):
    old, new = versions
    restore(site, tmp_path / "old")
    before, shown = snapshot(tmp_path), []
    for options in ({}, {"read_only": True}, {"salvage": True}):
        with pytest.raises(besfs.RollbackError, match="besfs adopt") as raised:
            site.open(**options)
        found = raised.value.stored_version, raised.value.anchored_version
        assert found == (old.version, new.version)
    assert adopt(site, shown.append) is None
    assert shown == [old] and snapshot(tmp_path) == before
    assert adopt(site).version > new.version
    assert content(site) == b"old"
    restore(site, tmp_path / "new")
    with pytest.raises(besfs.RollbackError):
        site.open()


def test_a_backup_from_before_a_rotation_is_a_rollback_too(site, tmp_path, versions):
    with site.open() as fs:
        fs.keys.rotate()
    restore(site, tmp_path / "old")
    with pytest.raises(besfs.RollbackError):
        site.open()
    adopt(site)
    assert content(site) == b"old"


def test_a_backup_with_another_secret_points_to_adopt(site, tmp_path, versions):
    with site.open() as fs:
        fs.keys.add(key=KEY)
    restore(site, tmp_path / "old")
    with pytest.raises(besfs.IntegrityError, match="besfs adopt"):
        besfs.open(site.store, anchor=site.anchor, key=KEY)


def test_a_lost_anchor_is_an_error_and_never_a_new_volume(site, versions):
    site.anchor.unlink()
    with pytest.raises(besfs.NoVolumeError, match="besfs adopt"):
        site.open()
    with pytest.raises(besfs.VolumeExistsError):
        site.create()
    assert not site.anchor.exists()
    with pytest.raises(besfs.WrongKeyError):
        besfs.adopt(site.store, anchor=site.anchor, key=KEY, confirm=lambda commit: True)
    adopt(site)
    assert content(site) == b"new"


def test_a_lost_store_is_never_a_new_volume(site, versions):
    shutil.rmtree(site.store)
    with pytest.raises(besfs.HostError):
        site.open()
    with pytest.raises(besfs.VolumeExistsError):
        site.create()
    site.store.mkdir()
    for call in (site.open, lambda: adopt(site)):
        with pytest.raises(besfs.IntegrityError):
            call()


def test_an_old_copy_of_the_anchor_deletes_no_later_work(site, tmp_path, versions):
    stale = site.anchor.read_bytes()
    put(site, b"later")
    put(site, b"latest")
    site.anchor.write_bytes(stale)
    with pytest.raises(besfs.IntegrityError, match="anchor is an old copy"):
        site.open()
    adopt(site)
    assert content(site) == b"latest"


def test_a_moved_volume_is_adopted_under_its_new_default_anchor(tmp_path):
    with besfs.create(tmp_path / "here", key=KEY) as fs:
        write(fs, "/file", b"data")
    (tmp_path / "here").rename(tmp_path / "there")
    with pytest.raises(besfs.NoVolumeError, match="moved"):
        besfs.open(tmp_path / "there", key=KEY)
    besfs.adopt(tmp_path / "there", key=KEY, confirm=lambda commit: True)
    with besfs.open(tmp_path / "there", key=KEY) as fs:
        assert read(fs, "/file") == b"data"


def test_a_link_to_another_volume_does_not_bring_its_anchor(tmp_path):
    for name in ("ours", "theirs"):
        besfs.create(tmp_path / name, key=KEY).close()
    shutil.rmtree(tmp_path / "ours")
    (tmp_path / "ours").symlink_to("theirs")
    with pytest.raises(besfs.IntegrityError):
        besfs.open(tmp_path / "ours", key=KEY)
    with pytest.raises(besfs.IntegrityError, match="another volume"):
        besfs.adopt(tmp_path / "ours", key=KEY, confirm=lambda commit: True)


def adopt_afresh(machine):
    machine.anchor.value = None
    besfs.adopt(machine, key=KEY, anchor=machine.anchor, confirm=lambda commit: True)


def test_adopt_prefers_the_newest_commit_to_one_that_a_crash_abandoned():
    machine = Machine()
    machine.create().close()
    crashed = machine.copy()
    with crashed.open() as fs:
        for count in range(5):  # Its commit lands in a segment with a high serial.
            write(fs, f"/{count}", noise(count, 60_000))
    for data in (b"later", b"latest"):
        with machine.open() as fs:
            write(fs, "/file", data)
    machine.files = crashed.files | machine.files  # as a backup that never deletes has it
    adopt_afresh(machine)
    with machine.open() as fs:
        assert read(fs, "/file") == b"latest"


def test_adopt_survives_a_planted_segment_name():
    machine = Machine()
    machine.create().close()
    machine.files[f"segment-{'f' * 16}-{'0' * 32}"] = File(b"planted")
    adopt_afresh(machine)
    with machine.open() as fs:
        write(fs, "/file", noise(0, 200_000))


@pytest.mark.parametrize(
    "anchor",
    [
        "store/anchor",
        "store/deep/anchor",
        "alias/anchor",
        "store/out/anchor",
        "store/out/../anchor",
        "elsewhere/../store/anchor",
        "into",
    ],
)
def test_an_anchor_inside_the_store_is_refused(anchor, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    os.mkdir("store")
    os.mkdir("elsewhere")
    os.symlink("store", "alias")
    os.symlink("../elsewhere", "store/out")
    os.symlink("store/anchor", "into")
    for start in (besfs.create, besfs.open):
        for given in (anchor, FileAnchor(anchor)):
            with pytest.raises(ValueError, match="inside the store"):
                start("store", key=KEY, anchor=given)
    assert not snapshot(tmp_path)


@pytest.mark.parametrize("anchor", ["store.anchor", "store/../anchor"])
def test_an_anchor_beside_the_store_is_not(anchor, tmp_path):
    (tmp_path / "store").mkdir()
    besfs.create(tmp_path / "store", key=KEY, anchor=f"{tmp_path}/{anchor}").close()
    assert (tmp_path / os.path.basename(anchor)).is_file()


def test_a_default_anchor_inside_the_store_is_refused():
    with pytest.raises(ValueError, match="inside the store"):
        besfs.create(os.environ["XDG_STATE_HOME"], key=KEY)


def test_absolute_paths_need_no_working_directory(site, tmp_path, monkeypatch):
    (tmp_path / "gone").mkdir()
    monkeypatch.chdir(tmp_path / "gone")
    (tmp_path / "gone").rmdir()
    site.create().close()
    assert put(site, b"data").version == 2


def test_a_newer_format_in_the_anchor_is_refused_by_name():
    machine = Machine()
    machine.create().close()
    machine.anchor.value = b"BesFS-anchor\3\0\0\0" + b"of another length"
    files = dict(machine.files)
    with pytest.raises(besfs.FormatError, match="format 3.*Upgrade"):
        machine.open()
    with pytest.raises(besfs.FormatError, match="format 3"):
        besfs.adopt(machine, key=KEY, anchor=machine.anchor, confirm=lambda commit: True)
    assert machine.files == files


def test_a_newer_format_in_the_store_is_refused_by_name():
    machine, volume = Machine(), noise(0, 16)
    header = b"BesFS-header\3\0\0\0" + volume + noise(1, 100)
    machine.files[header_names(volume, sha256(header))[0]] = File(header)
    with pytest.raises(besfs.FormatError, match="format 3"):
        adopt_afresh(machine)


def test_a_format_number_that_the_store_made_up_is_an_alarm():
    machine = Machine()
    machine.create().close()
    for name, file in machine.files.items():
        if name.startswith("header"):
            machine.files[name] = File(file.data[:12] + b"\3" + file.data[13:])
    with pytest.raises(besfs.IntegrityError):
        machine.open()
