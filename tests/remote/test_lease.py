"""On S3, a live writer keeps the volume, and a dead one bars nobody."""

import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial

import pytest

import besfs
from besfs.anchors import FileAnchor, _etcd_lease
from besfs.anchors._etcd_gateway import encode
from besfs.hosts import MemoryHost
from tests.support.gates import until
from tests.support.trees import read, write

KEY = besfs.generate_key()

# Holds the volume, leaves a child behind, and commits once it is told to.
HOLDER = """if True:
    import os, sys, warnings, besfs, besfs.anchors._etcd_lease as lease
    warnings.simplefilter("ignore")
    lease.LIFE = 5
    fs = besfs.open(sys.argv[1], anchor=sys.argv[2], key=bytes.fromhex(sys.argv[3]))
    if os.fork() == 0:
        os.read(int(sys.argv[4]), 1)
        os._exit(0)
    print("open", flush=True)
    sys.stdin.readline()
    try:
        fs.path("/long").write_text("work")
        fs.close()
        print("saved", flush=True)
    except besfs.OvertakenError:
        print("fenced", flush=True)
"""


class Leased(MemoryHost):
    needs_lease = True


@pytest.fixture(params=["file", "etcd"])
def anchor(request, tmp_path):
    if request.param == "file":
        return str(tmp_path / "anchor")
    return request.getfixturevalue("plain_etcd").url()


@contextmanager
def holder(place, anchor):
    besfs.create(place.url, anchor=anchor, key=KEY).close()
    lifeline, held = os.pipe()
    command = [sys.executable, "-c", HOLDER, place.url, anchor, KEY.hex(), str(lifeline)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "pass_fds": [lifeline]}
    with subprocess.Popen(command, text=True, **pipes) as process:
        try:
            assert process.stdout.readline() == "open\n"
            yield process
        finally:
            process.kill()
            os.close(lifeline)
            os.close(held)


def finish(process):
    print(file=process.stdin, flush=True)
    return process.stdout.readline().strip()


def test_a_live_writer_keeps_the_volume_and_the_next_queues(place, anchor):
    reopen = partial(besfs.open, place.url, anchor=anchor, key=KEY)
    with holder(place, anchor) as process, ThreadPoolExecutor(1) as pool:
        queued = pool.submit(reopen, wait=120)
        with pytest.raises(besfs.BusyError, match=f"process {process.pid} on ") as refusal:
            reopen()
        assert KEY.hex() not in str(refusal.value)
        with pytest.raises(besfs.BusyError):
            besfs.adopt(place.url, anchor=anchor, key=KEY, confirm=lambda commit: True)
        reopen(read_only=True).close()
        assert finish(process) == "saved"
        with queued.result() as fs:
            assert read(fs, "/long") == b"work"


def test_a_dead_writer_bars_nobody_though_its_child_lives(place, anchor, tmp_path):
    with holder(place, anchor) as process:
        process.kill()
        process.wait()
        with besfs.open(place.url, anchor=anchor, key=KEY) as fs:
            write(fs, "/next", b"mine")
    assert not list(tmp_path.glob("*.lease"))


def test_a_writer_whose_lease_ran_out_is_fenced(place, plain_etcd):
    anchor = plain_etcd.url()
    with holder(place, anchor) as process:
        process.send_signal(signal.SIGSTOP)
        os.waitid(os.P_PID, process.pid, os.WSTOPPED)
        with besfs.open(place.url, anchor=anchor, key=KEY) as fs:
            write(fs, "/next", b"mine")
        process.send_signal(signal.SIGCONT)
        assert finish(process) == "fenced"
    with besfs.open(place.url, anchor=anchor, key=KEY) as fs:
        assert fs.os.listdir("/") == ["next"]


def test_a_writer_whose_lease_file_was_deleted_is_fenced(tmp_path):
    options = {"store": Leased(), "anchor": tmp_path / "anchor", "key": KEY}
    first = besfs.create(**options, commit_interval=None)
    (tmp_path / "anchor.lease").unlink()
    with besfs.open(**options):
        write(first, "/late", b"lost")
        with pytest.raises(besfs.OvertakenError):
            first.close()
        with pytest.raises(besfs.BusyError, match="has it open"):
            besfs.open(**options)


def test_a_lost_lease_is_taken_again_unless_the_writer_was_overtaken(plain_etcd, monkeypatch):
    def lease():
        pairs = plain_etcd.call("kv/range", {"key": encode("/again.lease")}).get("kvs")
        return pairs and pairs[0]["lease"]

    monkeypatch.setattr(_etcd_lease, "_BEAT", 0.02)
    host, options = Leased(), {"anchor": plain_etcd.url("again"), "key": KEY}
    with besfs.create(host, **options):
        plain_etcd.call("lease/revoke", {"ID": lease()})
        until(lease)
        host.needs_lease = False
        besfs.open(host, **options).close()
        plain_etcd.call("lease/revoke", {"ID": lease()})
        time.sleep(0.5)
        assert not lease()


def test_a_lease_outlives_a_members_death_and_adds_no_revision(etcd):
    def revision():
        return etcd.call("kv/range", {"key": "AA=="}, survivor)["header"]["revision"]

    leader = etcd.leader()
    survivor = (leader + 1) % 3
    ports = [etcd.ports[leader], etcd.ports[survivor]]
    options = {"store": Leased(), "anchor": etcd.url(ports=ports), "key": KEY}
    with besfs.create(**options):
        before = revision()
        etcd.kill(leader)
        with pytest.raises(besfs.BusyError):
            besfs.open(**options, wait=_etcd_lease.LIFE + 2)
        assert revision() == before


def test_an_anchor_class_with_no_lease_only_fences(place, tmp_path):
    class Own:
        inner = FileAnchor(tmp_path / "anchor")
        read, swap = inner.read, inner.swap

    first = besfs.create(place.url, anchor=Own(), key=KEY, commit_interval=None)
    besfs.open(place.url, anchor=Own(), key=KEY).close()
    write(first, "/late", b"lost")
    with pytest.raises(besfs.OvertakenError):
        first.close()


def test_where_no_lease_can_be_had_the_writer_is_told_and_goes_on(plain_etcd, caplog):
    plain_etcd.call("kv/put", {"key": encode("/taken.lease"), "value": encode("another's")})
    with besfs.create(Leased(), anchor=plain_etcd.url("taken"), key=KEY) as fs:
        write(fs, "/a", b"data")
    assert "no lease" in caplog.text and "/taken.lease" in caplog.text
    caplog.clear()
