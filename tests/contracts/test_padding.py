"""The zeros that a directory host writes ahead of small commits."""

import pytest

from besfs.hosts import DirectoryHost, _directory


@pytest.mark.parametrize("ending", ["finish", "close"])
def test_they_hide_no_data_and_do_not_stay(tmp_path, monkeypatch, ending):
    monkeypatch.setattr(_directory, "_ROOMY", 0)
    host = DirectoryHost(tmp_path)
    written, sizes = b"", set()
    for number, size in enumerate([5000] * 60 + [400_000] + [5000] * 5, 1):
        host.append("file", len(written), bytes([number]) * size)
        written += bytes([number]) * size
        host.sync("file")
        assert host.read("file", 0, len(written)) == written
        sizes.add(host.list()["file"])
    assert len(sizes) <= 5
    host.finish("file") if ending == "finish" else host.close()
    assert (tmp_path / "file").read_bytes() == written
    host.close()
