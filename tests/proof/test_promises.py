"""Planted bugs make the statements in proof/Theorems.v false, and not only their proofs.

Each run is built to meet one theorem's hypotheses, and says whether its conclusion holds. It
must hold of the real monitor, and fail of the monitor with the bug.
"""

import copy
import importlib
import shutil
import sys

import pytest

from besfs import _monitor
from besfs._monitor.values import ROOT
from proof.tools.bugs import BUGS
from proof.tools.mutants import plant
from proof.tools.workspace import MONITOR, PROOF
from tests.proof.world import World

TEXT = b"what was written"
FILE = ROOT + 1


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


def has_the_file(world):
    return list(world.do("fs_readdir", b"/")) == [b"file"] and read_file(world) == TEXT


def opens_with_the_file(world):
    """The conclusion of `a_commit_is_never_lost`, if the host is honest and no commit follows."""
    world.restart()
    if outcome := world.call("open_volume", world.anchor):
        return outcome == "HostFailure"
    return has_the_file(world)


def host_changes_a_page(world):
    commit_file(world)
    world.written = {id_: data.replace(TEXT, TEXT.upper()) for id_, data in world.written.items()}
    return read_file(world) in (TEXT, "Alarm", "HostFailure")


def crash_follows_a_commit(world):
    commit_file(world)
    return opens_with_the_file(world)


def crash_follows_a_commit_in_two_calls(world):
    write_file(world)
    world.do("begin_commit", 2)
    world.do("fs_create", b"/later", 0o644, 3)
    world.do("settle")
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


def evacuate_file(world):
    """Gives the number of the segment that it was in."""
    (number,) = world.state.segments
    assert world.do("evacuate", number, (world.monitor.values.Spot(FILE, 0),), True) == 1
    return number


def file_is_evacuated(world):
    commit_file(world)
    world.do("end_segment")
    number = evacuate_file(world)
    (pointer,) = world.monitor.primitives.unpack(world.state.maps[FILE][0])
    return world.monitor.files.segments.segment_number(pointer) != number


def key_is_rotated(world):
    commit_file(world)
    earlier, start = world.segments("Drawn"), len(world.trace)
    world.do("choose_victims", tuple(earlier))
    if world.call("checkpoint", b"h" * 32, True, 3) == "Refusal":
        evacuate_file(world)
        world.do("checkpoint", b"h" * 32, True, 3)
    removed, end = world.segments("Remove", since=start), len(world.trace)
    assert opens_with_the_file(world)
    return earlier <= removed and not earlier & world.segments("Read", "Sealed", since=end)


def name_is_not_cached(world):
    commit_file(world)
    world.take_over()
    return world.call("fs_open", b"/file") == FILE


def directory_is_loaded(world):
    commit_file(world)
    world.take_over()
    world.do("load_node", ROOT)
    return has_the_file(world)


def evicted_node_is_unpinned(world):
    commit_file(world)
    world.do("pin", FILE)
    world.do("evict", (FILE,))
    before = copy.deepcopy(world.state, {id(world): world}), len(world.trace)
    with pytest.raises(world.monitor.outcomes.Miss):
        world.monitor.unpin(world.state, FILE, 1)
    return (world.state, len(world.trace)) == before


def snapshot_file(world):
    """Gives a value that opens the snapshot."""
    commit_file(world)
    world.do("add_bookmark", b"kept", 2)
    world.do("commit", 2)
    return world.monitor.primitives.encode_anchor(bytes(16), world.state.bookmarks[-1].root)


def snapshot_has_the_file(world, anchor):
    world.restart(writable=False)
    return world.call("open_volume", anchor) is None and has_the_file(world)


def second_snapshot_is_opened(world):
    world.do("add_bookmark", b"empty", 1)
    return snapshot_has_the_file(world, snapshot_file(world))


def next_writer_lists_snapshots(world):
    snapshot_file(world)
    before = world.state.bookmarks
    world.take_over()
    return world.state.bookmarks == before


def snapshot_is_read_after_cleaning(world):
    anchor = snapshot_file(world)
    world.do("fs_remove", b"/file", 3)
    world.do("choose_victims", tuple(world.segments("Drawn")))
    evacuate_file(world)
    world.do("checkpoint", b"h" * 32, True, 3)
    return snapshot_has_the_file(world, anchor)


def snapshot_is_restored(world):
    snapshot_file(world)
    world.do("fs_remove", b"/file", 3)
    world.do("commit", 3)
    world.restart()
    world.do("restore_bookmark", world.anchor, world.mark * 4, b"kept", 4)
    return has_the_file(world)


RUNS = {
    "damaged-page-reads-as-zeros": host_changes_a_page,
    "replay-skips-newest-record": crash_follows_a_commit,
    "segment-never-synced": crash_follows_a_commit,
    "begun-commit-never-synced": crash_follows_a_commit_in_two_calls,
    "refused-swap-ignored-unless-deleting": anchor_refuses_a_commit,
    "idle-commit-leaves-swap-in-doubt": idle_commit_follows_a_lost_swap,
    "new-writer-deletes-live-segments": next_writer_reads,
    "own-swap-taken-for-a-rival": own_swap_lands_unheard,
    "anchor-believed-unchecked": anchor_names_a_commit_never_made,
    "strays-deleted": writer_lists_a_fork,
    "adoption-keeps-old-writers": writer_lists_a_leftover_from_before_an_adoption,
    "evacuation-empties-other-segments": file_is_evacuated,
    "strict-checkpoint-keeps-a-victim": key_is_rotated,
    "uncached-name-taken-for-absent": name_is_not_cached,
    "loaded-directory-taken-for-empty": directory_is_loaded,
    "miss-comes-after-a-change": evicted_node_is_unpinned,
    "snapshot-names-an-earlier-commit": second_snapshot_is_opened,
    "snapshot-never-recorded": next_writer_lists_snapshots,
    "segments-of-a-snapshot-deleted": snapshot_is_read_after_cleaning,
    "restoring-keeps-the-present-files": snapshot_is_restored,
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
