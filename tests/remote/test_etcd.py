"""Reaching etcd: settings, TLS, logins, and what a volume makes of the key."""

import os
import subprocess
import sys
import threading
from base64 import b64encode
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

import besfs
from besfs.anchors._etcd_settings import parse_url
from besfs.anchors._protocol import LeaseDenied
from besfs.anchors.etcd import EtcdAnchor
from besfs.hosts import MemoryHost
from tests.remote.certificates import Authority
from tests.remote.etcd_cluster import EtcdCluster
from tests.support.trees import read, write

KEY = besfs.generate_key()


def at(url):
    return closing(EtcdAnchor.from_url(url))


def encoded(key):
    return b64encode(key.encode()).decode()


def swaps(etcd, name):
    """etcd's own count."""
    return int(etcd.call("kv/range", {"key": encoded(f"/{name}")})["kvs"][0]["version"])


@pytest.mark.parametrize(
    ("url", "complaint"),
    [
        ("etcd://127.0.0.1:2379", "host:port/name"),
        ("etcd://127.0.0.1:2379/", "host:port/name"),
        ("etcd://127.0.0.1/a", "BESFS_ETCD_CA"),
        ("etcd://127.0.0.1/a?ca=/no/such/file", "cannot load the etcd CA"),
        ("etcd://127.0.0.1/a?ca=x&key=y", "needs its certificate"),
        ("etcd://me:secret@127.0.0.1/a", "no user or password"),
        ("etcd://127.0.0.1/a?password=secret", "password_file"),
        ("etcd+insecure:///a", "member"),
        ("etcd+insecure://127.0.0.1,/a", "member"),
        ("etcd+insecure://127.0.0.1:70000/a", "member"),
        ("etcd+insecure://127.0.0.1/a?ca=x", "uses no certificates"),
        ("etcd+insecure://127.0.0.1/a?timeout=0", "time-out"),
        ("etcd+insecure://127.0.0.1/a?timeout=1&timeout=2", "at most once"),
        ("etcd+insecure://127.0.0.1/a?user=me", "both a user and"),
    ],
)
def test_a_bad_url(url, complaint):
    with pytest.raises(ValueError, match=complaint) as caught:
        EtcdAnchor.from_url(url)
    assert "secret" not in str(caught.value)


def test_variables_stand_in_for_the_query_and_yield_to_it(etcd, monkeypatch, tmp_path):
    files = {"CA": etcd.authority.path, "CERT": etcd.certificate, "KEY": etcd.key}
    for name, path in files.items():
        monkeypatch.setenv(f"BESFS_ETCD_{name}", str(path))
    with at(etcd.url("variables", ca=None, cert=None, key=None)) as anchor:
        assert anchor.swap(None, b"one")
    monkeypatch.setenv("BESFS_ETCD_CA", str(Authority(tmp_path).path))
    with at(etcd.url("variables")) as anchor:
        assert anchor.read() == b"one"


def test_a_server_of_another_ca_is_refused_whatever_the_system_trusts(etcd, tmp_path, monkeypatch):
    monkeypatch.setenv("SSL_CERT_FILE", str(etcd.authority.path))
    with pytest.raises(besfs.HostError, match="certificate is not trusted"):
        besfs.create(MemoryHost(), key=KEY, anchor=etcd.url(ca=Authority(tmp_path).path))


def test_a_server_of_another_name_is_refused(etcd):
    url = etcd.url(ports=etcd.ports[:1]).replace("127.0.0.1", "localhost")
    with at(url) as anchor, pytest.raises(OSError, match="not trusted: Hostname mismatch"):
        anchor.read()


def test_a_client_needs_a_certificate_of_the_clusters_ca(etcd, tmp_path):
    for cert, key in [(None, None), Authority(tmp_path).issue("stranger")]:
        with pytest.raises(besfs.HostError, match="TLS: "):
            besfs.create(MemoryHost(), key=KEY, anchor=etcd.url(cert=cert, key=key, timeout=5))


def test_tls_never_falls_back(etcd, plain_etcd):
    with at(etcd.url(ports=plain_etcd.ports, timeout=0.5)) as anchor, pytest.raises(OSError):
        anchor.read()


def test_a_dead_member_is_passed_over(etcd, dead_port):
    with at(etcd.url(ports=[dead_port, etcd.ports[1]])) as anchor:
        assert anchor.swap(None, b"one")
    with pytest.raises(besfs.HostError, match=f"127.0.0.1:{dead_port}: Connection refused"):
        besfs.open(MemoryHost(), key=KEY, anchor=etcd.url(ports=[dead_port], timeout=0.3))


def test_another_service_is_not_taken_for_a_missing_key(s3, plain_etcd):
    for body in ("{}", "[]", "<html>"):
        s3.inject("POST", 200, body)
        with pytest.raises(besfs.HostError):
            besfs.create(MemoryHost(), key=KEY, anchor=plain_etcd.url(ports=[s3.port]))


def test_a_login_is_checked_and_renewed(tmp_path):
    (tmp_path / "right").write_text("sesame\n")
    (tmp_path / "wrong").write_text("barley\n")
    with EtcdCluster(tmp_path / "etcd", size=1) as etcd:
        permission = {"permType": "READWRITE", "key": encoded("/mine")}
        etcd.call("auth/role/add", {"name": "root"})
        etcd.call("auth/role/add", {"name": "me"})
        etcd.call("auth/role/grant", {"name": "me", "perm": permission})
        permission["key"] = encoded("/leased.lease")
        etcd.call("auth/role/grant", {"name": "me", "perm": permission})
        for user in ("root", "me"):
            etcd.call("auth/user/add", {"name": user, "password": "sesame"})
            etcd.call("auth/user/grant", {"user": user, "role": user})
        etcd.call("auth/enable", {})
        for name, file, complaint in [
            ("mine", "wrong", "authentication failed"),
            ("theirs", "right", "permission denied"),
        ]:
            url = etcd.url(name, user="me", password_file=tmp_path / file)
            with at(url) as anchor, pytest.raises(OSError, match=complaint):
                anchor.read()
        with at(etcd.url("mine", user="me", password_file=tmp_path / "right")) as anchor:
            assert anchor.swap(None, b"one")
            with closing(anchor.writer_lease()) as lease, pytest.raises(LeaseDenied, match="mine"):
                lease.take()
            anchor._gateway._token = "expired.1"
            assert anchor.swap(b"one", b"two")
            assert anchor.read() == b"two"
        with at(etcd.url("leased", user="me", password_file=tmp_path / "right")) as anchor:
            with closing(anchor.writer_lease()) as one, closing(anchor.writer_lease()) as two:
                assert one.take() is None
                assert str(os.getpid()) in two.take()
        with at(etcd.url("mine", user="me", password_file=tmp_path / "wrong")) as anchor:
            (tmp_path / "wrong").write_text("sesame\r\n", "utf-16")
            assert anchor.read() == b"two"


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_its_files_mean_the_same_however_they_were_saved(etcd, tmp_path, encoding, ending):
    def saved(name, text):
        (tmp_path / name).write_text(text, encoding, newline=ending)
        return tmp_path / name

    files = {"ca": etcd.authority.path, "cert": etcd.certificate, "key": etcd.key}
    files = {name: saved(name, path.read_text()) for name, path in files.items()}
    with at(etcd.url(**files)) as anchor:
        assert anchor.swap(None, b"one")
    url = etcd.url(user="me", password_file=saved("password", " sésame \n"))
    assert parse_url(url).login.password == " sésame "


def test_a_refused_certificate_is_read_afresh(etcd, tmp_path):
    certificate, key = Authority(tmp_path).issue("stranger")
    with at(etcd.url(cert=certificate, key=key)) as anchor:
        with pytest.raises(OSError, match="TLS"):
            anchor.read()
        certificate.write_bytes(etcd.certificate.read_bytes())
        key.write_bytes(etcd.key.read_bytes())
        assert anchor.swap(None, b"one")


def test_a_missing_key_is_never_a_new_volume(etcd):
    host, options = MemoryHost(), {"key": KEY, "anchor": etcd.url("lost")}
    fs = besfs.create(host, commit_interval=None, **options)
    write(fs, "/a", b"kept")
    fs.sync()
    etcd.call("kv/deleterange", {"key": encoded("/lost")})
    write(fs, "/b", b"late")
    with pytest.raises(besfs.BusyError):
        fs.close()
    with pytest.raises(besfs.NoVolumeError, match="anchor is missing"):
        besfs.open(host, **options)
    with pytest.raises(besfs.VolumeExistsError):
        besfs.create(host, **options)
    assert "kvs" not in etcd.call("kv/range", {"key": encoded("/lost")})
    besfs.adopt(host, confirm=lambda commit: True, **options)
    with besfs.open(host, **options) as fs:
        assert read(fs, "/a") == b"kept"


@pytest.mark.parametrize(("in_step", "most_swaps"), [(True, 20), (False, 80)])
def test_threads_that_fsync_together_share_a_commit(etcd, in_step, most_swaps):
    name, host, barrier = f"shared-{in_step}", MemoryHost(), threading.Barrier(8, timeout=60)
    wait = barrier.wait if in_step else lambda: None
    with besfs.create(host, key=KEY, anchor=etcd.url(name), commit_interval=None) as fs:

        def work(number):
            fd = fs.os.open(f"/{number}", os.O_WRONLY | os.O_CREAT)
            for _ in range(20):
                fs.os.write(fd, b"x")
                wait()
                fs.os.fsync(fd)
                wait()

        before = swaps(etcd, name)
        with ThreadPoolExecutor(8) as pool:
            list(pool.map(work, range(8)))
        assert 20 <= swaps(etcd, name) - before <= most_swaps
        with besfs.open(host, key=KEY, anchor=etcd.url(name), read_only=True) as reader:
            assert [read(reader, f"/{number}") for number in range(8)] == [b"x" * 20] * 8


def test_a_forked_child_leaves_its_parents_connection_alone(etcd):
    script = """if True:
        import os, sys
        from besfs.anchors.etcd import EtcdAnchor
        anchor = EtcdAnchor(sys.argv[1])
        anchor.swap(None, b"one")
        port = anchor._gateway._idle[0][2].sock.getsockname()
        if os.fork() == 0:
            os._exit(not anchor.swap(b"one", b"two"))
        assert os.wait()[1] == 0 and anchor.read() == b"two"
        assert anchor._gateway._idle[0][2].sock.getsockname() == port
    """
    subprocess.run([sys.executable, "-c", script, etcd.url()], check=True, timeout=60)
