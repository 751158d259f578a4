"""A commit is left between two of its steps, and faults and other calls come in between.

One thread takes every step, so each order can be repeated.
"""

import errno
import os
from collections import deque
from contextlib import suppress
from functools import partial
from random import Random

import pytest

import besfs
from besfs._volume.sharing import Ticket
from tests.support.machine import SMALL, Machine
from tests.support.trees import noise, read, write

SIZES = {"/small": 100, "/paged": 6_000, "/direct": 40_000}
ROOMY = SMALL._replace(segment_size=512 << 10)  # so that no cleaning commits unasked
PROFILES = {"growing": ROOMY, "uploaded": ROOMY._replace(append_after_sync=False)}
SEEDS = 40


class Remote(Machine):
    """It can refuse a delivery, and notes a sync that follows a failed one."""

    concurrent = True

    def __init__(self, profile=SMALL):
        super().__init__(profile)
        self.has_failed_a_sync = self.has_synced_since = False

    def deliver(self, name):
        if error := self.before("deliver"):
            raise error

    def sync(self, name):
        self.has_synced_since |= self.has_failed_a_sync
        try:
            super().sync(name)
        except OSError:
            self.has_failed_a_sync |= name.startswith("segment")  # A header is only given up.
            raise

    def refuse(self, *calls):
        """The next call of the first kind, then the next of the second, and so on."""
        left = deque(calls)

        def before(call):
            return OSError(errno.EIO, left.popleft()) if left and call == left[0] else None

        self.before = before


def steps_of_a_sync(fs, asker=0):
    for errand in fs._volume.committing(asker):
        yield
        fs._volume.see_to(errand)
        yield


def steps_of_the_timer(fs):
    """Whoever calls next takes each step for it."""
    volume, ticket = fs._volume, Ticket(None)
    while True:
        taken = []
        volume.defer(volume._timed_step, ticket, taken)
        while not taken:
            yield
        if taken[0] is None:
            return
        volume.see_to(taken[0])
        yield


def take(steps, count):
    for _ in range(count):
        next(steps)
    return steps


def contents(fs):
    return {path: read(fs, path) for path in SIZES}


class Story:
    """Every state that the calls went through, and the earliest that a power cut may leave."""

    def __init__(self, profile, **options):
        self.machine = Remote(profile)
        self.states = [{path: noise(0, size) for path, size in SIZES.items()}]
        self.promised = 0
        self.may_be_restored = False
        with self.machine.create() as fs:
            for path, data in self.states[0].items():
                write(fs, path, data)
            fs.snapshots.create("first")
        self.fs = self.machine.open(**options)
        self.deletions = self.fs._volume.env.backing.deletions
        self.deletions._threads.append("the test's")
        self.deletions._add_a_thread = lambda: None

    def write(self, path="/direct"):
        data, fd = noise(len(self.states), SIZES[path]), self.fs.os.open(path, os.O_WRONLY)
        try:
            assert self.fs.os.write(fd, data) == len(data)
            self.states.append(self.states[-1] | {path: data})
        finally:
            self.fs.os.close(fd)

    def read(self):
        assert contents(self.fs) == self.states[-1]

    def sync(self, asker=0):
        state = len(self.states) - 1
        yield from steps_of_a_sync(self.fs, asker)
        self.promise(state)

    def promise(self, state):
        self.promised = max(self.promised, state)
        self.cut_the_power()

    def cut_the_power(self, fate="drop"):
        with self.machine.after_power_cut(fate).open(read_only=True) as survivor:
            assert (
                contents(survivor)
                in self.states[self.promised :] + self.states[: self.may_be_restored]
            )
            assert survivor.verify().ok

    def committed(self, call):
        call()
        self.promise(len(self.states) - 1)

    def snapshot(self):
        self.committed(partial(self.fs.snapshots.create, os.urandom(4).hex()))

    def restore(self):
        try:
            self.fs.snapshots.restore("first")
        except besfs.HostError:
            self.may_be_restored = bool(self.fs._volume.state.halt)
            raise
        self.states.append(self.states[0])
        self.promise(len(self.states) - 1)

    def add_a_key(self):
        self.committed(partial(self.fs.keys.add, key=besfs.generate_key()))

    def compact(self):
        self.committed(self.fs.compact)

    def upkeep(self):
        self.fs._volume.upkeep.needs_checkpoint = True
        self.fs._volume.tick()

    def info(self):
        assert self.fs.info().files == len(SIZES)

    def verify(self):
        assert not self.fs.verify().damaged

    def close(self):
        self.committed(self.fs.close)

    def end(self):
        """With the faults over, only a volume that has stopped may fail to close."""
        self.machine.refuse()
        try:
            if not self.fs.closed:
                self.close()
        except besfs.HostError:
            assert self.machine.has_failed_a_sync or self.fs._volume.state.halt
        assert not self.machine.has_synced_since
        self.cut_the_power()


TAKERS = [
    Story.write, Story.read, Story.snapshot, Story.restore, Story.add_a_key, Story.compact,
    Story.upkeep, Story.info, Story.verify, Story.close,
]  # fmt: skip
FAULTS = {
    "growing": [("sync", "append"), ("append", "sync"), ("swap", "swap"), ("swap", "sync")],
    "uploaded": [("deliver", "deliver"), ("deliver", "swap"), ("swap", "append"), ("sync",)],
}


def take_over(profile, faults, half_done, steps, taker):
    story = Story(PROFILES[profile])
    story.write()
    waiter = take(story.sync(), 1)
    story.machine.refuse(*faults)
    story.machine.half_done = half_done
    for action in [partial(take, waiter, steps), story.write, partial(taker, story)]:
        with suppress(besfs.HostError):
            action()
    with suppress(ValueError if story.fs.closed else besfs.HostError):
        list(waiter)
    story.end()


@pytest.mark.parametrize("profile", PROFILES)
def test_any_call_may_take_over_a_commit_that_meets_two_faults(profile, tally):
    for faults in FAULTS[profile]:
        for half_done in [False, True] if "swap" in faults else [False]:
            for steps in range(4):
                for taker in TAKERS:
                    case = profile, faults, half_done, steps, taker
                    tally.attempt("Commits taken over, with two faults", case, take_over, *case)


def tell(seed):
    chance = Random(seed)
    profile = chance.choice([SMALL, ROOMY])._replace(append_after_sync=chance.random() < 0.5)
    story = Story(profile, cache_size=chance.choice([4 << 10, 1 << 20]))
    machine, odds = story.machine, chance.choice([0, 0.03, 0.15])
    waiters, timer = [], [iter(())]

    def before(call):
        machine.half_done = chance.random() < 0.5
        if chance.random() < (odds / 10 if call in ("sync", "read") else odds):
            return OSError(chance.choice([errno.EIO, errno.ENOSPC]), "refused")

    def begin_a_sync():
        waiters.append(story.sync(chance.randrange(3)))

    def go_on():
        if waiters and next(waiter := chance.choice(waiters), waiters) is waiters:
            waiters.remove(waiter)

    def keep_time():
        if next(timer[0], timer) is timer:
            timer[0] = steps_of_the_timer(story.fs)

    def delete():
        if story.deletions._queue:
            story.deletions._queue.popleft().run()

    often = [begin_a_sync, keep_time, delete, *[go_on] * 5]
    often += [partial(story.write, path) for path in SIZES]
    seldom = [partial(taker, story) for taker in TAKERS[:-1]]
    seldom.append(partial(story.cut_the_power, chance))
    machine.before = before
    for _ in range(120):
        with suppress(besfs.HostError):
            chance.choice(often if chance.random() < 0.9 else seldom)()
    story.end()


def test_every_sync_that_returns_survives_a_power_cut_in_any_order(tally, caplog):
    for seed in range(SEEDS):
        tally.attempt("Random orders of commits' steps, with faults", seed, tell, seed)
    caplog.clear()  # It may have said that deletions are refused.


@pytest.mark.parametrize(("call", "argument"), [("pread", 10), ("pwrite", b"part of a page")])
def test_bytes_that_a_failed_sync_has_dropped_are_no_alarm(call, argument):
    story = Story(ROOMY)
    story.write()
    meet = partial(getattr(story.fs.os, call), story.fs.os.open("/direct", os.O_RDWR), argument, 9)
    story.machine.refuse("sync")
    waiter = take(story.sync(), 2)
    for attempt in meet, partial(list, waiter), story.fs.close:
        with pytest.raises(besfs.HostError):
            attempt()


@pytest.mark.parametrize("call", ["swap", "deliver"])
def test_a_close_does_not_fail_for_the_refusal_of_an_earlier_try(call):
    story = Story(PROFILES["uploaded"])
    story.write()
    story.machine.refuse(call)
    take(story.sync(), 4 if call == "swap" else 2)
    story.write()
    story.close()


def test_a_restore_follows_a_commit_that_upkeep_has_left_unsettled():
    story, swaps = Story(ROOMY), []

    def before(call):
        swaps.extend([call] * (call == "swap"))
        if call == "swap" and len(swaps) == 1:
            story.fs._volume.defer(lambda state: story.upkeep())
        return OSError(errno.EIO, "no answer") if call == "swap" and len(swaps) == 2 else None

    story.machine.before, story.machine.half_done = before, True
    story.restore()
    story.end()


def test_a_rotation_deletes_what_was_waiting_for_that_before_a_restore(caplog):
    story = Story(SMALL)
    story.machine.before = lambda call: OSError(errno.EIO, "") if call == "delete" else None
    for action in story.write, story.write, story.compact, story.restore:
        action()
    story.machine.refuse()
    story.fs.snapshots.remove("first")
    under_the_old_key = set(story.machine.files)
    story.fs.keys.rotate()
    assert under_the_old_key.isdisjoint(story.machine.files)
    story.end()
    caplog.clear()  # It has said that deletions are refused.
