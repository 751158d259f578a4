"""The zeros that a directory host writes ahead of small commits."""

import tempfile

import pytest

from besfs.hosts import DirectoryHost, _directory
from besfs.hosts._linux import Medium


@pytest.fixture(autouse=True)
def roomy(monkeypatch):
    monkeypatch.setattr(_directory, "_ROOMY", 0)


def commit_often(host):
    """All that was written, and the sizes that the file had."""
    written, sizes = b"", []
    for number, size in enumerate([5000] * 60 + [400_000] + [5000] * 5, 1):
        host.append("file", len(written), bytes([number]) * size)
        written += bytes([number]) * size
        host.sync("file")
        assert host.read("file", 0, len(written)) == written
        sizes.append((len(written), host.list()["file"]))
    return written, sizes


@pytest.mark.parametrize("ending", ["finish", "close"])
def test_they_hide_no_data_and_do_not_stay(tmp_path, monkeypatch, ending):
    monkeypatch.setattr(_directory, "medium_of", lambda fd: Medium.LOCAL_DISK)
    host = DirectoryHost(tmp_path)
    written, sizes = commit_often(host)
    assert len({stored for _, stored in sizes}) <= 5
    host.finish("file") if ending == "finish" else host.close()
    assert (tmp_path / "file").read_bytes() == written
    host.close()


def test_a_file_system_that_is_not_a_known_local_disk_gets_none():
    with tempfile.TemporaryDirectory(dir="/dev/shm") as directory:
        host = DirectoryHost(directory)
        assert all(written == stored for written, stored in commit_often(host)[1])
        host.close()
