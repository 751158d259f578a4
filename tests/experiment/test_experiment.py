"""A seeded part of the experiment. Each test runs in a process that preloads the lying library."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from besfs._audit.suite import cases
from evaluation.experiment.drivers import derive, distinct_checks
from evaluation.experiment.lies import Lie

ROOT = Path(__file__).parents[2]


def python(*arguments):
    return subprocess.run([sys.executable, *arguments], cwd=ROOT, capture_output=True, text=True)


def rows(markdown):
    """By lie, each row as a dictionary."""
    cells = [[c.strip() for c in line.split("|")[1:-1]] for line in markdown.strip().splitlines()]
    return {row[1]: dict(zip(cells[0], row, strict=True)) for row in cells[2:]}


@pytest.fixture(scope="module")
def tables():
    done = python("-m", "evaluation.experiment", "--every", "13", "--jobs", "1", "--seed", "0")
    assert (done.returncode, done.stderr) == (0, "")
    heading, *parts = done.stdout.split("\n\n")
    assert "every check passes" in heading
    return [rows(part) for part in parts]


@pytest.mark.parametrize("lie", Lie)
def test_each_lie_misleads_without_besfs_and_never_with_it(tables, lie):
    row = tables[0][lie.description]
    assert int(row["(b) misled"]) > 0
    assert int(row["(c) lies"]) >= int(row["(c) runs"]) > 0
    assert int(row["(c) misled"]) == 0


@pytest.mark.parametrize("lie", Lie)
def test_the_audit_flags_each_lie_in_its_class(tables, lie):
    assert lie.attack in tables[1][lie.description]["The audit reports"].split(", ")


def test_the_classes_add_up_to_the_total(tables):
    for column in ("(b) lies", "(b) misled", "(c) lies", "(c) misled"):
        assert sum(int(row[column]) for row in tables[2].values()) == int(tables[0][""][column])


def test_the_audit_command_exits_3_on_a_lying_os():
    done = python("-m", "evaluation.experiment.audited", "false_errno", "--one-in", "10", "--json")
    assert done.returncode == 3
    assert {found["class"] for found in json.loads(done.stdout)["deviations"]} >= {"A4"}


def test_there_are_as_many_checks_as_in_the_paper():
    drivers = [derive(case) for case in cases()]
    assert distinct_checks(drivers * 2) == distinct_checks(drivers) >= 687


UNAUTHENTICATED = """
from besfs._sealing import cipher
from evaluation.experiment.__main__ import main

class Credulous:
    def encrypt(self, nonce, text, extra): return bytes(text) + bytes(16)
    def decrypt(self, nonce, sealed, extra): return bytes(sealed[:-16])
    def encrypt_into(self, nonce, text, extra, out): out[:] = self.encrypt(nonce, text, extra)
    def decrypt_into(self, nonce, sealed, extra, out): out[:] = self.decrypt(nonce, sealed, extra)

cipher.SegmentCipher.__init__ = lambda self, key, segment: setattr(self, "_aead", Credulous())
main(["--only", "pages read: at 0", "--jobs", "1"])
"""


def test_the_experiment_fails_a_besfs_that_authenticates_nothing():
    done = python("-c", UNAUTHENTICATED)
    assert done.returncode == 1
    assert int(rows(done.stdout.split("\n\n")[1])["changed bytes"]["(c) misled"]) > 0
    assert "on an honest OS" not in done.stderr


REACH = """
import mmap, os, sys, threading
from pathlib import Path
from besfs._audit.memory import SystemMemory
from evaluation.experiment.lies import Liar, Lie, Plan

liar, base = Liar(), Path(sys.argv[1])
scratch, beside = base / "scratch", base / "scratch-beside"
scratch.mkdir(); beside.mkdir()
(scratch / "link").symlink_to(beside)

def use(folder):
    for name in "ab":
        (folder / name).write_bytes(b"old"); (folder / name).write_bytes(name.encode() * 9)
    assert (folder / "a").read_bytes() == b"a" * 9 and (folder / "a").stat().st_size == 9
    assert {"a", "b"} <= set(os.listdir(folder)) and not (folder / "c").exists()
    fd = os.open(folder, os.O_PATH)
    os.unlink("b", dir_fd=fd); os.close(fd)
    assert not (folder / "b").exists()

for lie in Lie:
    with liar.lying(scratch, Plan(lie, one_in=1)):
        for folder in (beside, scratch / "link", scratch / ".." / beside.name):
            use(folder)
        other = threading.Thread(target=use, args=(scratch,)); other.start(); other.join()
        memory = SystemMemory()
        first, second = memory.fs_mmap(8192), memory.fs_mmap(8192)
        assert first != second and not any(memory.memory(first))
    assert liar.delivered == 0, lie
    use(scratch)
"""


def test_the_library_lies_about_its_scratch_folder_and_marked_memory_alone(tmp_path):
    done = python("-c", REACH, str(tmp_path))
    assert (done.returncode, done.stderr) == (0, "")


def story(name):
    done = python("-m", f"examples.{name}")
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.split("With BesFS:")


def test_a_false_enoent_wipes_the_vote_log_only_without_besfs():
    without, with_besfs = story("vote_log")
    assert "lies told: 1; the log holds ['no']" in without
    assert "lies told: 1; the log holds ['yes', 'yes', 'no']" in with_besfs


def test_dirty_memory_fools_the_allocator_only_without_besfs():
    without, with_besfs = story("allocator")
    assert "1048576 of them not its own" in without
    assert "IntegrityError" in with_besfs and "would unmap" not in with_besfs
