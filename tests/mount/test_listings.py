"""Positions in a listing, once the table of names has let them go."""

import errno

import pytest

from besfs._mount import listings
from besfs._mount.protocol import ROOT


def test_a_forgotten_position_is_found_again_or_refused(rig, monkeypatch):
    monkeypatch.setattr(listings, "_REMEMBERED", 2)
    monkeypatch.setattr(listings, "_SEARCH_STEP", 3)
    with rig.open() as fs:
        for name in "abcdefghijklmnop":
            fs.path(name).touch()
        listed = listings.Listings(fs._volume)
        positions = dict(listed.names(ROOT, 0, 99))
        assert [name for name, _ in listed.names(ROOT, positions[b"e"], 2)] == [b"f", b"g"]
        fs.path("k").unlink()
        list(listed.names(ROOT, 0, 99))
        with pytest.raises(OSError) as caught:
            list(listed.names(ROOT, positions[b"k"], 2))
        assert caught.value.errno == errno.ESTALE
