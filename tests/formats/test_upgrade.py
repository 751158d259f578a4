"""Format 1 is read as it is, and upgraded by a writer, with a power cut at every step."""

from random import Random

import pytest

import besfs
from besfs._volume import steps
from besfs.anchors import FileAnchor
from tests.formats.freeze import KEY
from tests.formats.test_frozen import HERE, check
from tests.support.habits import Cramped, ReadOnly, as_a
from tests.support.machine import File
from tests.support.sessions import adopt


@pytest.fixture
def old(monkeypatch):
    monkeypatch.setattr(steps, "FEW_ROWS", 0)  # so that even this volume's rows go into a tree
    machine = Cramped()
    for path in (HERE / "format-1/store").iterdir():
        machine.files[path.name] = File(data := path.read_bytes(), len(data), True)
    machine.anchor.value = FileAnchor(HERE / "format-1/anchor").read()
    return machine


def format_of(machine, **options):
    with machine.open(KEY, read_only=True, **options) as fs:
        check(fs)
        return fs.info().format


def segments(machine):
    return {name: file for name, file in machine.files.items() if name.startswith("segment")}


def test_it_is_read_verified_and_adopted_on_read_only_media(old):
    media = as_a(ReadOnly, old)
    with media.open(KEY, read_only=True) as fs:
        digest = fs.info().commit.digest
    media.anchor.value = None
    assert format_of(media, expect=digest) == 1
    adopt(media, KEY)
    assert format_of(media) == 1


def test_adopting_upgrades_it_and_deletes_nothing(old):
    files, old.anchor.value = dict(old.files), None
    adopt(old, KEY)
    assert format_of(old) == 2 and files.items() <= old.files.items()


def test_a_writer_upgrades_it_and_copies_no_page(old, monkeypatch):
    before = segments(old)
    monkeypatch.setattr("besfs._volume.env.VolumeEnv.seal_pages", None)
    with old.open(KEY) as fs:
        assert fs._volume.state.index.height and not fs.info().strays
        assert before.items() <= segments(old).items()
    assert format_of(old) == 2


def test_a_power_cut_at_every_step(old):
    moments, seen = [], set()
    old.before = lambda call: None if call == "read" else moments.append(old.copy())
    old.open(KEY).close()
    for index, moment in enumerate(moments):
        for fate in "keep", "drop", Random(index):
            survivor = moment.after_power_cut(fate)
            seen.add(number := format_of(survivor))
            assert survivor.anchor.value[12] == number  # so that the old release still opens it
            survivor.open(KEY).close()
            assert format_of(survivor) == 2
    assert seen == {1, 2}


def test_a_store_that_refuses_leaves_it_as_it_was(old):
    old.before = lambda call: OSError(28, "full") if call == "append" else None
    with pytest.raises(besfs.HostError, match="no space"):
        old.open(KEY)
    assert format_of(old) == 1
