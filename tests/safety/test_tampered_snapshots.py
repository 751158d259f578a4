"""Snapshots and backups under every tampering."""

from collections import Counter
from dataclasses import replace
from functools import partial

import pytest

import besfs
from besfs.anchors import MemoryAnchor
from besfs.hosts import MemoryHost
from tests.support.tampering import (
    ALARM,
    KEY,
    RIGHT,
    files_of,
    host_with,
    judge,
    make_scene,
    tamperings,
)
from tests.support.trees import write


@pytest.fixture(scope="module")
def scene():
    """Its tree is now only a snapshot's."""
    before = make_scene()
    host, anchor = host_with(before.files), MemoryAnchor(before.anchor)
    with besfs.open(host, key=KEY, anchor=anchor) as fs:
        fs.snapshots.create("one")
        fs.os.unlink("/dir/large")
        write(fs, "/balance", b"ours: 400")
        fs.compact()
    return replace(before, files=files_of(host), anchor=anchor.value, older=before.files)


def verdicts(scene, open_snapshot):
    stores = (host_with(tampering.files) for tampering in tamperings(scene))
    return Counter(judge(scene, partial(open_snapshot, store)) for store in stores)


def test_a_snapshot_is_right_or_an_alarm(scene):
    assert set(verdicts(scene, partial(scene.open, snapshot="one"))) == {RIGHT, ALARM}


def test_a_backup_is_whole_or_not_made(scene):
    def through_a_backup(store):
        copy, anchor = MemoryHost(), MemoryAnchor()
        source = MemoryAnchor(scene.anchor)
        besfs.backup(store, copy, key=KEY, anchor=source, destination_anchor=anchor)
        with besfs.open(copy, key=KEY, anchor=anchor, read_only=True) as fs:
            report = fs.verify()
        assert not (report.damaged or report.damaged_snapshots)
        return besfs.open(copy, key=KEY, anchor=anchor, snapshot="one")

    assert set(verdicts(scene, through_a_backup)) == {RIGHT, ALARM}
