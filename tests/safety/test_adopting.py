"""`adopt` takes what was acknowledged, says what else it saw, and deletes nothing."""

from contextlib import suppress
from dataclasses import replace

import pytest

import besfs
from tests.support.habits import ReadOnly, as_a
from tests.support.machine import Machine
from tests.support.sessions import adopt, crash_before_swap, digest, names, put
from tests.support.tampering import KEY
from tests.support.trees import noise, write
from tests.support.workloads import SECOND_KEY


def adopt_afresh(machine, **options):
    files, machine.anchor.value = dict(machine.files), None
    said = adopt(machine, **options)
    machine.open()._volume.abandon()  # Closing might clean.
    assert files.items() <= machine.files.items()
    return said


def damage(machine, name, offset):
    data = bytearray(machine.files[name].data)
    data[offset] ^= 1
    machine.files[name] = replace(machine.files[name], data=bytes(data))


def test_a_plain_backup_is_adopted_without_a_word(machine):
    with machine.open() as fs:
        fs.keys.add(key=SECOND_KEY)
        fs.compact()
    put(machine, "later")
    assert adopt_afresh(machine) == ""
    assert adopt(machine) == ""


@pytest.mark.parametrize("size", [10, 300_000])
@pytest.mark.parametrize("anchor_is_lost", [False, True])
@pytest.mark.parametrize("idle_openings", [0, 2])
def test_the_winner_is_preferred_to_a_refused_commit(machine, size, anchor_is_lost, idle_openings):
    loser = machine.open()
    write(loser, "/early", b"")
    loser.sync()
    for _ in range(idle_openings):
        machine.open().close()
    put(machine, "winner")
    write(loser, "/loser", noise(0, size))
    with suppress(besfs.OvertakenError):
        loser.close()
    said = (adopt_afresh if anchor_is_lost else adopt)(machine)
    assert "rival commit, which is never acknowledged" in said
    assert names(machine) == ["early", "start", "winner"]


def test_the_anchor_shows_that_a_commit_was_refused(machine):
    loser = machine.open()
    write(loser, "/early", b"")
    loser.sync()
    machine.open().close()
    write(loser, "/loser", b"")
    with suppress(besfs.OvertakenError):
        loser.close()
    assert "newer commit, which is never acknowledged" in adopt(machine)
    assert names(machine) == ["early", "start"]


@pytest.mark.parametrize("checkpoint", [False, True])
def test_a_torn_page_anywhere_puts_the_commit_before_first(machine, checkpoint, tally):
    def work(fs):
        write(fs, "/torn", noise(0, 150_000))
        if checkpoint:
            fs._volume.call(lambda state: fs._volume.upkeep.checkpoint())

    def check(name, offset):
        torn = crashed.copy()
        damage(torn, name, offset)
        said = adopt_afresh(torn)
        held = names(torn)
        assert "torn" in held or "newer commit, which is incomplete" in said
        outcomes.add(tuple(held))

    crashed, outcomes = crash_before_swap(machine, work), set()
    for name in set(crashed.files) - set(machine.files):
        for offset in range(0, len(crashed.files[name].data), 4_000):
            tally.attempt("evidence: torn commits", (name, offset), check, name, offset)
    assert outcomes == {("start",), ("start", "torn")}


def test_old_damage_does_not_cost_later_commits(machine):
    damage(machine, sorted(machine.files)[-2], 100)
    put(machine, "later")
    adopt_afresh(machine)
    with machine.open() as fs:
        assert fs.verify().damaged == ("/start",) and fs.path("later").exists()


def test_damage_in_the_only_commit_is_adopted_and_mentioned(machine):
    with machine.open() as fs:
        fs.compact()
    del machine.files[max(machine.files, key=lambda name: len(machine.files[name].data))]
    assert "incomplete" in adopt_afresh(machine)


def test_a_segment_that_arrives_after_adopting_is_kept(machine, tally):
    def check(late):
        half = machine.copy()
        del half.files[late]
        assert "incomplete" in adopt_afresh(half)
        half.files[late] = machine.files[late]
        put(half, "new")
        assert names(half) == ["big", "new", "small", "start"]

    before = set(machine.files)
    put(machine, "big", 300_000)
    late_ones = set(machine.files) - before
    with machine.open() as fs:
        for size in range(100):
            write(fs, "small", bytes(size))
            fs.sync()
    for late in late_ones & set(machine.files):
        tally.attempt("evidence: late segments", late, check, late)


def test_a_digest_selects_an_older_commit_and_the_choice_can_be_undone(machine):
    old = digest(machine)
    put(machine, "second")
    put(machine, "third")
    new = digest(machine)
    assert f"newer commit: version 4, digest {new}" in adopt(machine, expect=old.upper())
    put(machine, "fourth")
    assert names(machine) == ["fourth", "start"]
    adopt(machine, expect=new)
    assert names(machine) == ["second", "start", "third"]
    anchor = machine.anchor.value
    with pytest.raises(besfs.IntegrityError, match="no commit with the expected digest"):
        adopt(machine, expect="0" * 64)
    with pytest.raises(ValueError, match="64 hex digits"):
        adopt(machine, expect="")
    assert machine.anchor.value == anchor


def test_read_only_media_are_adopted_and_read(machine, caplog):
    crashed = crash_before_swap(machine, lambda fs: write(fs, "/past", noise(0, 200_000)))
    wanted, commit_segment = digest(machine), max(crashed.files)
    del crashed.files[commit_segment]
    media = as_a(ReadOnly, crashed)
    assert adopt_afresh(media) == ""
    assert digest(media) == wanted and names(media) == ["start"]
    writable = as_a(Machine, media)
    put(writable, "more")
    assert set(crashed.files) <= set(writable.files)
    caplog.clear()


def test_a_digest_opens_a_backup_with_no_anchor_and_writes_nothing(machine):
    old = digest(machine)
    put(machine, "later")
    backup = as_a(ReadOnly, machine)
    with besfs.open(backup, key=KEY, expect=old) as fs:
        assert fs.read_only and fs.verify().ok and fs.os.listdir("/") == ["start"]
    with pytest.raises(besfs.WrongKeyError):
        besfs.open(backup, key=SECOND_KEY, expect=old)
    with pytest.raises(besfs.IntegrityError):
        besfs.open(backup, key=KEY, expect="f" * 64)
    with pytest.raises(besfs.NoVolumeError):
        besfs.open(Machine(), key=KEY, expect=old)


@pytest.mark.parametrize("newer_files_stay", [False, True])
@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda keys: keys.remove(keys.list()[1].id), "key slot that was removed"),
        (lambda keys: keys.rotate(drop_others=True), "before a rotation"),
    ],
)
def test_bringing_back_a_revoked_key_is_said(machine, change, words, newer_files_stay):
    with machine.open() as fs:
        slot = fs.keys.add(key=SECOND_KEY)
    backup, wanted = dict(machine.files), digest(machine)
    with machine.open() as fs:
        change(fs.keys)
    if newer_files_stay:
        machine.files = machine.files | backup
        said = adopt_afresh(machine, expect=wanted)
        assert words in said
    else:
        machine.files = backup
        said = adopt(machine)
        assert "the keys have changed since" in said
    assert slot.id in said
