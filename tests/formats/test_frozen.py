"""A volume of every format opens, whole."""

import os
import shutil
from pathlib import Path

import pytest

import besfs
from besfs._sealing.header import FORMAT
from tests.formats.freeze import FAR, KEY, MANY, ODD_NAME, PAGES, PASSPHRASE, SNAPSHOT, TIMES

HERE = Path(__file__).parent


def check(fs):
    assert fs.os.listdir("/") == ["device", "dir", "link", "sparse"]
    assert fs.info().files == 4
    expected = PAGES[:4096] + b"changed" + PAGES[4103:]
    assert fs.path("/link").read_bytes() == fs.path(ODD_NAME).read_bytes() == expected
    found = fs.os.stat("/dir/pages")
    assert (found.st_mode, found.st_nlink, found.st_uid, found.st_gid) == (0o104640, 2, 1000, 100)
    assert (found.st_atime_ns, found.st_mtime_ns) == TIMES
    assert fs.os.getxattr("/dir/pages", "user.note") == b"\0value"
    assert fs.os.pread(fs.os.open("/sparse", os.O_RDONLY), 9, FAR - 1) == b"\0far"
    assert fs.os.stat("/device").st_rdev == os.makedev(1, 3)
    assert fs.verify().ok


@pytest.mark.parametrize("number", range(1, FORMAT + 1))
def test_a_frozen_volume_opens_and_can_be_written(tmp_path, number):
    folder = shutil.copytree(HERE / f"format-{number}", tmp_path / "volume")
    where = {"store": folder / "store", "anchor": folder / "anchor"}
    with besfs.open(**where, passphrase=PASSPHRASE, read_only=True) as fs:
        check(fs)
    with besfs.open(**where, key=KEY) as fs:
        fs.compact()
    with besfs.open(**where, key=KEY) as fs:
        check(fs)


def test_a_frozen_snapshot_opens():
    where = {"store": HERE / "format-2/store", "anchor": HERE / "format-2/anchor", "key": KEY}
    with besfs.open(**where, snapshot=SNAPSHOT) as fs:
        assert fs.path("/dir/pages").read_bytes() == PAGES
        assert all(fs.path(name).exists() for name in MANY) and fs.verify().ok


def test_the_default_anchor_stays_where_it_was(monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", "/state")
    assert (
        besfs.default_anchor("/data/my store/")
        == "/state/besfs/my_store-821a0c92a7a48c5ebbb7872c4a7c4e91.anchor"
    )
