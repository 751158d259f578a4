"""Kills, a full disk, and enclaves that compete for an anchor."""

import subprocess

import pytest

from tests.safety.test_cleaning import small_disk  # noqa: F401

START = """
import besfs, errno, itertools, os, random
def content(number): return random.Random(number).randbytes(number * 7919 % 300_000)
fs = besfs.open("/store", key_file=os.environ["BESFS_KEY_FILE"], anchor="/host/anchor")
numbers = sorted(map(int, fs.os.listdir("/")))
"""
WRITE = """
for number in itertools.count(len(numbers)):
    fs.path("/-1").write_bytes(content(number))
    fs.os.rename("/-1", f"/{number}")
    fs.sync()
    print(number, flush=True)
"""
CHECK = """
assert all(fs.path(f"/{n}").read_bytes() == content(n) for n in numbers if n >= 0)
assert fs.verify().ok
print(sum(n >= 0 for n in numbers))
fs.close()
"""
FILL = """
try:
    for number in itertools.count(max(numbers, default=0) + 1):
        fs.path("/-1").write_bytes(content(number))
        fs.os.rename("/-1", f"/{number}")
        if number % 8 == 0:
            fs.sync()
except besfs.HostError as error:
    assert error.errno == errno.ENOSPC, error
fs.close()
"""
COUNT = """
from besfs.anchors import FileAnchor
anchor, wins = FileAnchor("/host/count"), 0
while wins < 100:
    seen = anchor.read()
    wins += anchor.swap(seen, b"%d %s" % (int((seen or b"0").split()[0]) + 1, os.urandom(8)))
"""


def test_a_kill_loses_nothing_that_was_synced(enclave):
    for commits in 1, 7, 30:
        command = enclave.command("-c", START + WRITE)
        with subprocess.Popen(command, stdout=subprocess.PIPE) as writer:
            synced = [int(writer.stdout.readline()) for _ in range(commits)]
            writer.kill()
            synced += map(int, writer.stdout)
        assert int(enclave.python(START + CHECK)) > synced[-1]


@pytest.mark.parametrize("small_disk", [48], indirect=True)
def test_a_full_disk_can_be_emptied(bare, small_disk):  # noqa: F811
    bare.store.rmdir()
    bare.store.symlink_to(small_disk)
    bare.besfs("init", "/store")
    bare.python(START + FILL)
    first = int(bare.python(START + CHECK))
    assert first * 150_000 > 24 << 20
    bare.python(START + "for n in numbers[::2]: fs.os.unlink(f'/{n}')\nfs.close()")
    bare.python(START + FILL)
    assert int(bare.python(START + CHECK)) > 0.8 * first


def test_a_second_writer_stops_the_first(enclave):
    script = "print(flush=True); input(); fs.path('/1').write_bytes(content(1)); fs.sync()"
    pipes = dict.fromkeys(("stdin", "stdout"), subprocess.PIPE)
    with subprocess.Popen(enclave.command("-c", START + script), text=True, **pipes) as first:
        first.stdout.readline()
        enclave.python(START + "fs.path('/2').write_bytes(content(2)); fs.close()")
        assert "another writer" in first.communicate("\n")[0]
    assert enclave.python(START + CHECK) == "1\n"


def test_every_win_of_the_file_anchor_is_counted(bare):
    rivals = [subprocess.Popen(bare.command("-c", "import os" + COUNT)) for _ in range(3)]
    assert [rival.wait() for rival in rivals] == [0, 0, 0]
    assert b"300 " in (bare.host / "count").read_bytes()
