"""Positions in a listing, once the table of names has let them go."""

import errno

import pytest

from besfs._door import Door
from besfs._mount import listings
from besfs._mount.protocol import ROOT


def list_all(listed):
    positions, position = {}, 0
    while more := list(listed.names(ROOT, position, 2)):
        positions.update(more)
        position = more[-1][1]
    return positions


def test_a_forgotten_position_is_found_again_or_refused(rig, monkeypatch):
    monkeypatch.setattr(listings, "_REMEMBERED", 2)
    monkeypatch.setattr(listings, "_BATCH", 3)
    with rig.open() as fs:
        for name in "abcdefghijklmnop":
            fs.path(name).touch()
        listed = listings.Listings(Door(fs))
        positions = list_all(listed)
        assert b"".join(positions) == b"...abcdefghijklmnop"
        assert next(listed.names(ROOT, positions[b"e"], 2))[0] == b"f"
        fs.path("k").unlink()
        list_all(listed)
        with pytest.raises(OSError) as caught:
            list(listed.names(ROOT, positions[b"k"], 2))
        assert caught.value.errno == errno.ESTALE
