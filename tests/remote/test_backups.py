"""Backups between a directory and S3, in both directions."""

import besfs
from tests.support.trees import noise, read, write


def test_there_and_back(site, s3, place, tmp_path):
    key = {"key_file": site.key_file}
    there = {"destination_anchor": tmp_path / "there", "anchor": site.anchor, **key}
    with site.create() as fs:
        write(fs, "/large", noise(1, 3 << 20))
        fs.snapshots.create("one")
        besfs.backup(site.store, place.url, **there)
        write(fs, "/small", b"more")
        fs.sync()
        sent = []
        digest = besfs.backup(site.store, place.url, progress=sent.append, **there).digest
    assert 0 < sum(sent) < 32 << 10
    back = tmp_path / "back"
    besfs.backup(place.url, back, destination_anchor=tmp_path / "back.anchor", expect=digest, **key)
    for store, anchor in (place.url, "there"), (back, "back.anchor"):
        with besfs.open(store, anchor=tmp_path / anchor, **key) as fs:
            assert (read(fs, "/large"), read(fs, "/small")) == (noise(1, 3 << 20), b"more")
            assert [one.name for one in fs.snapshots.list()] == ["one"]
            assert fs.verify().ok
