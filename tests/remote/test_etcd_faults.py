"""Members die, and requests and replies are lost or late: no loss, and no false alarm."""

import shutil
import threading
from contextlib import closing

import pytest

import besfs
from besfs.anchors.etcd import EtcdAnchor
from besfs.hosts import MemoryHost
from tests.remote.etcd_cluster import EtcdCluster
from tests.remote.proxy import Proxy
from tests.support.trees import read, write

KEY = besfs.generate_key()


class Trial:
    """A volume whose file /a holds `first`, and which reaches etcd at these ports."""

    def __init__(self, etcd, ports, timeout=30):
        self.host = MemoryHost()
        self.url = etcd.url()
        self.name = self.url.split("/")[3].split("?")[0]
        with besfs.create(self.host, key=KEY, anchor=self.url) as fs:
            write(fs, "/a", b"earlier")
        url = etcd.url(self.name, ports, timeout=timeout)
        self.fs = besfs.open(self.host, key=KEY, anchor=url, commit_interval=None)
        self.commit(b"first")  # A writer's first commit starts with a read, which faults would hit.

    def commit(self, data):
        write(self.fs, "/a", data)
        self.fs.sync()

    def committed(self):
        with besfs.open(self.host, key=KEY, anchor=self.url, read_only=True) as fs:
            assert fs.verify().ok
            return read(fs, "/a")


class Held:
    """Holds back one request until `land`, and loses everything else meanwhile."""

    def __init__(self, proxy):
        self._proxy = proxy
        self._caught, self._released, self._answered = (threading.Event() for _ in range(3))
        self._carrier = None
        proxy.on_request = self._hold

    def _hold(self):
        self._carrier = self._carrier or threading.current_thread()
        self._caught.set()
        return self._carrier is threading.current_thread() and self._released.wait(60)

    def land(self):
        assert self._caught.is_set()
        self._proxy.on_reply = self._answered.set
        self._released.set()
        assert self._answered.wait(30)
        self._proxy.heal()


def cut():
    raise OSError


@pytest.fixture
def proxy(etcd):
    with Proxy(etcd.ports[0]) as proxy:
        yield proxy


@pytest.mark.parametrize("moment", ["on_request", "on_reply"])
def test_the_leader_is_killed_in_mid_commit(etcd, moment):
    leader = etcd.leader()
    killed = threading.Event()

    def kill():
        if not killed.is_set():
            etcd.kill(leader)
            killed.set()
        cut()

    with Proxy(etcd.ports[leader]) as proxy:
        trial = Trial(etcd, [proxy.port, *etcd.ports])
        with trial.fs:
            setattr(proxy, moment, kill)
            trial.commit(b"second")
            assert killed.is_set()
            assert trial.committed() == b"second"
            trial.commit(b"third")
    assert trial.committed() == b"third"


@pytest.mark.parametrize("fault", [cut, lambda: False], ids=["cut", "dropped"])
def test_a_lost_reply_is_settled_by_another_member(etcd, proxy, fault):
    trial = Trial(etcd, [proxy.port, etcd.ports[1]], timeout=8)
    faults = []
    with trial.fs:
        proxy.on_reply = lambda: faults.append(1) or fault()
        trial.commit(b"second")
        assert faults
        assert trial.committed() == b"second"


def test_a_swap_that_landed_unseen_is_an_error_and_then_settled(etcd, proxy):
    trial = Trial(etcd, [proxy.port], timeout=2)
    with trial.fs:
        proxy.on_reply = lambda: False
        with pytest.raises(besfs.HostError, match="timed out"):
            trial.commit(b"second")
        assert trial.committed() == b"second"
        proxy.heal()
        trial.commit(b"third")
    assert trial.committed() == b"third"


def test_a_late_reply_is_not_taken_for_a_later_requests(etcd, proxy):
    released = threading.Event()
    with closing(EtcdAnchor(etcd.url("late", [proxy.port], timeout=2))) as anchor:
        assert anchor.swap(None, b"one")
        proxy.on_reply = lambda: released.wait(60)
        with pytest.raises(OSError, match="timed out"):
            anchor.swap(b"one", b"two")
        released.set()
        assert not anchor.swap(b"other", b"three")
        assert anchor.read() == b"two"


def test_a_transaction_can_land_after_a_read_showed_the_old_value(etcd, proxy):
    trial = Trial(etcd, [proxy.port], timeout=2)
    with trial.fs:
        write(trial.fs, "/a", b"second")
        held = Held(proxy)
        with pytest.raises(besfs.HostError):
            trial.fs.compact()  # whose commit makes the old state garbage
        assert trial.committed() == b"first"
        held.land()
        assert trial.committed() == b"second"
        trial.commit(b"third")
    assert trial.committed() == b"third"


def test_a_late_transaction_cannot_undo_later_commits(etcd, proxy):
    trial = Trial(etcd, [proxy.port, etcd.ports[1]], timeout=8)
    with trial.fs:
        held = Held(proxy)
        trial.commit(b"second")
        trial.commit(b"third")
        held.land()
        assert trial.committed() == b"third"
        trial.commit(b"fourth")
    assert trial.committed() == b"fourth"


def test_a_late_transaction_cannot_land_after_the_next_writer_has_decided(etcd, proxy):
    trial = Trial(etcd, [proxy.port], timeout=2)
    write(trial.fs, "/a", b"second")
    held = Held(proxy)
    with pytest.raises(besfs.HostError):
        trial.fs.close()
    with besfs.open(trial.host, key=KEY, anchor=trial.url) as successor:
        held.land()
        assert read(successor, "/a") == trial.committed() == b"first"
        write(successor, "/a", b"third")
    assert trial.committed() == b"third"


def test_quorum_is_lost_and_comes_back(etcd):
    trial = Trial(etcd, etcd.ports, timeout=2)
    with trial.fs:
        etcd.kill(1)
        etcd.kill(2)
        with pytest.raises(besfs.HostError, match="no etcd member served"):
            trial.commit(b"second")
        assert read(trial.fs, "/a") == b"second"
        # The survivor still has a value, but cannot know that it is the latest.
        with pytest.raises(besfs.HostError):
            besfs.open(trial.host, key=KEY, anchor=etcd.url(trial.name, timeout=1), read_only=True)
        etcd.heal()
        trial.fs.sync()
        assert trial.committed() == b"second"
        trial.commit(b"third")
    assert trial.committed() == b"third"


def test_failover_never_leads_into_another_cluster(plain_etcd, tmp_path):
    with EtcdCluster(tmp_path, size=1, tls=False) as first:
        url = first.url(ports=[*first.ports, *plain_etcd.ports], timeout=2)
        with closing(EtcdAnchor(url)) as anchor:
            assert anchor.swap(None, b"one")
            first.kill(0)
            with pytest.raises(OSError, match="another cluster"):
                anchor.read()


def test_a_cluster_put_back_to_an_older_state_is_refused(tmp_path):
    data, copy = tmp_path / "0.etcd", tmp_path / "copy"
    with EtcdCluster(tmp_path, size=1, tls=False) as etcd:
        with closing(EtcdAnchor(etcd.url())) as anchor:
            assert anchor.swap(None, b"one")
            etcd.kill(0)
            shutil.copytree(data, copy)
            etcd.heal()
            assert anchor.swap(b"one", b"two")
            etcd.kill(0)
            shutil.rmtree(data)
            copy.rename(data)
            etcd.heal()
            with pytest.raises(OSError, match="gone back"):
                anchor.read()
