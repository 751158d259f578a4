"""Planted bugs make the statements in proof/Theorems.v false, and not only their proofs.

Each run is built to meet one theorem's hypotheses, and says whether its conclusion holds. It
must hold of the real monitor, and fail of the monitor with the bug.
"""

import importlib
import shutil
import sys

import pytest

from besfs import _monitor
from proof.tools.bugs import BUGS
from proof.tools.mutants import plant
from proof.tools.workspace import MONITOR, PROOF
from tests.proof.world import World

TEXT = b"what was written"


def write_file(world):
    world.do("fs_create", b"/file", 0o644, 1)
    handle = world.do("fs_open", b"/file")
    world.do("fs_write", handle, 0, TEXT, 1)
    world.do("fs_close", handle)


def read_file(world):
    return world.call("fs_read", world.do("fs_open", b"/file"), len(TEXT))


def commit_file(world):
    write_file(world)
    world.do("commit", 2)


def opens_with_the_file(world):
    """The conclusion of `a_commit_is_never_lost`, if the host is honest and no commit follows."""
    world.restart()
    if outcome := world.call("open_volume", world.anchor):
        return outcome == "HostFailure"
    return list(world.do("fs_readdir", b"/")) == [b"file"] and read_file(world) == TEXT


def host_changes_a_page(world):
    commit_file(world)
    world.written = {id_: data.replace(TEXT, TEXT.upper()) for id_, data in world.written.items()}
    return read_file(world) in (TEXT, "Alarm", "HostFailure")


def crash_follows_a_commit(world):
    commit_file(world)
    return opens_with_the_file(world)


def anchor_refuses_a_commit(world):
    write_file(world)
    world.next_swap = "is refused"
    # A commit that does not return promises nothing.
    return world.call("commit", 2) == "Halted" or opens_with_the_file(world)


def idle_commit_follows_a_lost_swap(world):
    write_file(world)
    world.next_swap = "is lost"
    assert world.call("commit", 2) == "HostFailure"
    world.do("commit", 3)
    return opens_with_the_file(world)


def next_writer_reads(world):
    commit_file(world)
    world.take_over()
    return read_file(world) != "Alarm"


def own_swap_lands_unheard(world):
    write_file(world)
    world.next_swap = "lands unheard"
    assert world.call("commit", 2) == "HostFailure"
    return world.call("require_not_overtaken") != "Halted"


def anchor_names_a_commit_never_made(world):
    commit_file(world)
    forged = world.anchor[:80] + (99).to_bytes(8, "little") + world.anchor[88:]  # the version
    sealed = [event[-1] for event in world.trace if event[0] == "Sealed"]
    world.restart()
    return world.call("open_volume", forged) == "Alarm" or forged[-112:] in sealed


def writer_lists_a_fork(world):
    copied, start = world.anchor, len(world.trace)
    world.take_over()
    commit_file(world)
    forked = world.segments("Drawn", since=start)
    world.anchor = copied
    world.take_over()
    return not forked & world.segments("Remove")


def writer_lists_a_leftover_from_before_an_adoption(world):
    leftover = bytes(8) + world.mark + b"left behind."
    world.take_over()
    commit_file(world)
    world.synced[leftover] = b""
    root = world.state.root
    world.restart()
    world.do("adopt_commit", world.anchor, root, world.mark * 4, 9, 1)
    world.take_over()
    return leftover not in world.segments("Remove")


def key_is_rotated(world):
    commit_file(world)
    earlier, start = world.segments("Drawn"), len(world.trace)
    world.do("evacuate", tuple(world.state.segments), True)
    world.do("checkpoint", b"h" * 32, 3)
    removed, end = world.segments("Remove", since=start), len(world.trace)
    assert opens_with_the_file(world)
    return earlier <= removed and not earlier & world.segments("Read", "Sealed", since=end)


RUNS = {
    "damaged-page-reads-as-zeros": host_changes_a_page,
    "replay-skips-newest-record": crash_follows_a_commit,
    "segment-never-synced": crash_follows_a_commit,
    "refused-swap-ignored-unless-deleting": anchor_refuses_a_commit,
    "idle-commit-leaves-swap-in-doubt": idle_commit_follows_a_lost_swap,
    "new-writer-deletes-live-segments": next_writer_reads,
    "own-swap-taken-for-a-rival": own_swap_lands_unheard,
    "anchor-believed-unchecked": anchor_names_a_commit_never_made,
    "strays-deleted": writer_lists_a_fork,
    "adoption-keeps-old-writers": writer_lists_a_leftover_from_before_an_adoption,
    "evacuation-empties-other-segments": key_is_rotated,
}


@pytest.fixture(params=[bug for bug in BUGS if bug.refutes], ids=lambda bug: bug.name)
def bug(request):
    return request.param


@pytest.fixture
def mutant(bug, tmp_path, monkeypatch):
    ignore = shutil.ignore_patterns("__pycache__")
    plant(bug, shutil.copytree(MONITOR, tmp_path / "mutant", ignore=ignore))
    monkeypatch.syspath_prepend(tmp_path)
    yield importlib.import_module("mutant")
    for name in [name for name in sys.modules if name.partition(".")[0] == "mutant"]:
        del sys.modules[name]


def conclusion_holds(bug, monitor):
    world = World(monitor)
    world.create()
    return RUNS[bug.name](world)


def test_the_bug_makes_the_conclusion_false(bug, mutant):
    assert conclusion_holds(bug, _monitor)
    assert not conclusion_holds(bug, mutant)


def test_the_theorem_exists_and_the_docs_name_it(bug):
    assert f"\nTheorem {bug.refutes} " in (PROOF / "Theorems.v").read_text()
    assert f"| `{bug.name}` | `{bug.refutes}` |" in (PROOF.parent / "docs/proofs.md").read_text()
