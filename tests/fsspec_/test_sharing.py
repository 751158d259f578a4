"""Secrets, and one volume behind many instances."""

import base64
import errno
import gc
import os
import pickle
import subprocess
import sys

import fsspec
import pytest

import besfs

READER = "import pickle, sys; print(pickle.load(sys.stdin.buffer).cat('/f').decode())"


def elsewhere(fs, **environment):
    command = [sys.executable, "-c", READER]
    options = {"input": pickle.dumps(fs), "env": os.environ | environment}
    return subprocess.run(command, capture_output=True, **options)


@pytest.mark.parametrize("kind", ["key", "key_file", "passphrase"])
def test_a_secret_shows_nowhere(tmp_path, kind):
    secret = b"a secret of thirty-two bytes...."
    (tmp_path / "key").write_bytes(secret)
    given = {kind: tmp_path / "key" if kind == "key_file" else secret}
    besfs.create(tmp_path / "store", **given).close()
    lazy = fsspec.open("besfs://f", "wb", store=tmp_path / "store", **given)
    with lazy.fs as fs, lazy as file:
        texts = [fs, vars(fs), fs.storage_options, fs.to_json(), lazy, lazy.full_name, file]
        shown = repr(texts).encode() + pickle.dumps([fs, lazy, fs.get_mapper("/")])
        for form in (secret, secret.hex().encode(), base64.b64encode(secret)[:40]):
            assert form not in shown
        for copy in (pickle.loads(pickle.dumps(fs)), fs.from_json(fs.to_json())):
            assert copy == fs and copy.volume is fs.volume


def test_another_process_needs_a_file_to_find_the_key_in(fs, options, site):
    fs.pipe("/f", b"data")
    fs.sync()
    assert elsewhere(fsspec.filesystem("besfs", read_only=True, **options)).stdout == b"data\n"
    in_memory = options | {"key_file": None, "key": site.key_file.read_bytes()}
    with fsspec.filesystem("besfs", read_only=True, **in_memory) as reader:
        assert b"never pickled" in elsewhere(reader).stderr
        assert elsewhere(reader, BESFS_KEY_FILE=str(site.key_file)).stdout == b"data\n"


def test_an_open_volume_lets_no_wrong_key_in(fs, options):
    with pytest.raises(besfs.WrongKeyError):
        fsspec.filesystem("besfs", **options | {"key_file": None, "key": besfs.generate_key()})


def test_the_environment_gives_key_and_anchor(fs, site, monkeypatch):
    monkeypatch.setenv("BESFS_KEY_FILE", str(site.key_file))
    monkeypatch.setenv("BESFS_ANCHOR", str(site.anchor))
    monkeypatch.chdir(site.store.parent)
    assert fsspec.filesystem("besfs", store="store").volume is fs.volume


@pytest.mark.parametrize(("store", "cause"), [("~/v", "no shell"), ("s3:b/v", "looks remote")])
def test_a_misspelt_store_is_explained(options, store, cause):
    with pytest.raises(besfs.NoVolumeError, match=cause):
        fsspec.filesystem("besfs", **options | {"store": store})


def test_close_lets_another_writer_in_and_the_next_call_reopens(fs, site):
    with pytest.raises(besfs.BusyError):
        site.open()
    fs.close()
    with site.open() as volume:
        volume.path("/f").write_bytes(b"data")
    assert fs.cat("/f") == b"data"


def test_wait_queues_behind_another_writer(fs, site, options):
    fs.close()
    with site.open(), pytest.raises(besfs.BusyError, match="after 0.1 seconds"):
        fsspec.filesystem("besfs", **options, wait=0.1)


def test_a_volume_given_open_stays_its_owners(site):
    with site.create(commit_interval=None) as volume:
        with fsspec.filesystem("besfs", store=volume) as fs:
            fs.pipe("/f", b"data")
        with site.open(read_only=True) as reader:
            assert reader.path("/f").read_bytes() == b"data"
        assert not volume.closed
        with pytest.raises(TypeError, match="holds keys"):
            pickle.dumps(fs)


def test_a_new_reader_sees_the_latest_commit_and_an_old_one_keeps_its_own(fs, options):
    old = fsspec.filesystem("besfs", read_only=True, **options)
    assert fsspec.filesystem("besfs", read_only=True, **options).volume is old.volume
    fs.pipe("/f", b"data")
    fs.sync()
    with fsspec.filesystem("besfs", read_only=True, **options) as new:
        assert (old.exists("/f"), new.exists("/f")) == (False, True)
        with pytest.raises(OSError) as caught:
            new.touch("/g")
        assert caught.value.errno == errno.EROFS
    inner = old.volume._volume
    del old
    gc.collect()
    assert inner.closed


def test_expect_reads_one_commit_with_no_anchor(fs, options, site):
    fs.pipe("/f", b"data")
    fs.close()
    with site.open(read_only=True) as volume:
        digest = volume.info().commit.digest
    site.anchor.rename(aside := site.anchor.with_name("aside"))
    with fsspec.filesystem("besfs", expect=digest, **options | {"anchor": None}) as reader:
        assert reader.cat("/f") == b"data" and elsewhere(reader).stdout == b"data\n"
        with pytest.raises(OSError) as caught:
            reader.touch("/g")
        assert caught.value.errno == errno.EROFS
        with pytest.raises(besfs.BesfsError):
            fsspec.filesystem("besfs", expect="0" * 64, **options | {"anchor": None})
    aside.rename(site.anchor)


def test_a_snapshot_is_read_beside_the_writer(site):
    with site.create() as volume:
        volume.path("/file").write_bytes(b"then")
        volume.snapshots.create("one")
        volume.path("/file").write_bytes(b"now")
        volume.sync()
        where = {"store": site.store, "anchor": site.anchor, "key_file": site.key_file}
        old = fsspec.filesystem("besfs", snapshot="one", cache_size=1 << 20, **where)
        assert old.cat_file("/file") == b"then"
        with pytest.raises(OSError, match="Read-only"):
            old.pipe_file("/file", b"x")
        old.close()
