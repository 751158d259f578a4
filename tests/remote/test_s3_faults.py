"""A service that fails is a host error, and one that lies is an alarm."""

import errno
import os
import subprocess
import sys
from functools import partial

import pytest

import besfs
from besfs.anchors import MemoryAnchor
from besfs.hosts.s3 import S3Host
from tests.remote.certificates import Authority
from tests.remote.proxy import Proxy
from tests.remote.s3_server import S3Server, environment_for
from tests.support.tampering import ALARM, RIGHT, Tampering, judge, make_scene, tamperings
from tests.support.trees import noise, read, write

DATA = noise("data", 100_000)
SLOW_DOWN = (503, "<Error><Code>SlowDown</Code></Error>")
DENIED = (403, "<Error><Code>AccessDenied</Code></Error>")


@pytest.fixture
def reopen(place):
    options = {"key": besfs.generate_key(), "anchor": MemoryAnchor(), "commit_interval": None}
    with besfs.create(place.url, **options) as fs:
        write(fs, "/a", DATA)
    return partial(besfs.open, place.url, **options)


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setenv("BESFS_S3_TIMEOUT", "3")


def assert_host_error(reopen, text):
    for read_only in (False, True):
        with pytest.raises(besfs.HostError, match=text) as caught:
            reopen(read_only=read_only)
        assert caught.value.errno == errno.EIO
        assert "\n" not in str(caught.value)


def test_a_missing_bucket(s3, place, reopen):
    with reopen() as fs:
        place.restore({})
        s3.request("DELETE", f"/{place.bucket}")
        with pytest.raises(besfs.HostError, match="the bucket does not exist"):
            read(fs, "/a")
    assert_host_error(reopen, f"{place.url}: the bucket does not exist")


def test_bad_credentials(s3, reopen):
    s3.check_credentials(True)
    try:
        assert_host_error(reopen, "InvalidAccessKeyId.*check the AWS credentials")
    finally:
        s3.check_credentials(False)


@pytest.mark.parametrize("metadata_switch", ["true", ""])
def test_missing_credentials_cause_no_request(s3, reopen, monkeypatch, metadata_switch):
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", metadata_switch)
    assert os.environ["AWS_METADATA_ENDPOINT"] == s3.endpoint  # so that a lapse stays here
    s3.take_log()
    assert_host_error(reopen, "set AWS_ACCESS_KEY_ID")
    assert s3.take_log() == []


def test_half_the_credentials(reopen, monkeypatch):
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    assert_host_error(reopen, "AWS_SECRET_ACCESS_KEY")


def test_an_unreachable_service(reopen, impatient, dead_port, monkeypatch):
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{dead_port}")
    assert_host_error(reopen, f"no answer from http://127.0.0.1:{dead_port}: Connection refused")


def test_a_stalled_service(s3, place):
    s3.inject("GET", delay=1.5)
    with pytest.raises(OSError, match="no answer from .*TimedOut"):
        S3Host(place.bucket, timeout=0.2).read("a", 0, 1)


@pytest.mark.parametrize("fault", [(404, "<h1>Not here</h1>"), DENIED, SLOW_DOWN])
def test_a_refused_read_is_no_alarm(s3, reopen, impatient, fault):
    with reopen() as fs:
        s3.inject("GET", *fault)
        with pytest.raises(besfs.HostError, match=f"answered {fault[0]}"):
            read(fs, "/a")
        s3.heal()
        assert read(fs, "/a") == DATA


def test_a_download_that_breaks_off_is_no_alarm(s3, reopen, impatient, monkeypatch):
    with Proxy(s3.port) as proxy:
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{proxy.port}")
        with reopen() as fs:
            proxy.reply_limit = 10_000
            with pytest.raises(besfs.HostError):
                read(fs, "/a")
            proxy.reply_limit = None
            assert read(fs, "/a") == DATA


def test_retries_back_off_and_get_through(s3, reopen):
    with reopen() as fs:
        s3.inject("GET", *SLOW_DOWN, count=2)
        assert read(fs, "/a") == DATA
        write(fs, "/b", b"new")
        s3.take_log()
        s3.inject("PUT", *SLOW_DOWN, count=3)
        fs.sync()
        times = [entry["time"] for entry in s3.take_log()]
    assert len(times) == 4
    assert min(later - earlier for earlier, later in zip(times, times[1:], strict=False)) >= 0.1
    with reopen() as fs:
        assert read(fs, "/b") == b"new"


def test_failed_uploads_are_kept_and_hold_the_writer_back(s3, place):
    host = S3Host.from_url(place.url)
    s3.inject("PUT", *DENIED)
    for name in "abcd":
        host.append(name, 0, name.encode())
        host.finish(name)
    with pytest.raises(OSError, match="AccessDenied"):
        host.append("e", 0, b"e")
    assert host.read("a", 0, 1) == b"a"
    s3.heal()
    for name in "abcd":
        host.sync(name)
    assert place.files() == {name: name.encode() for name in "abcd"}


def test_a_failed_sync_leaves_the_last_commit(s3, reopen):
    fs = reopen()
    write(fs, "/a", b"lost")
    s3.inject("PUT", *DENIED)
    with pytest.raises(besfs.HostError, match="AccessDenied"):
        fs.close()
    s3.heal()
    with reopen() as fs:
        assert read(fs, "/a") == DATA


def test_every_tampering_gives_the_right_data_or_an_alarm(place):
    scene = make_scene(S3Host.profile._replace(segment_size=128 << 10))
    held, verdicts = {}, {}
    for tampering in tamperings(scene):
        tampering.apply(held, place.put, place.delete)
        held = tampering.files
        verdicts[tampering.name] = judge(scene, lambda: scene.open(place.url, read_only=True))
    assert set(verdicts.values()) == {RIGHT, ALARM}
    assert verdicts["delete every segment"] == verdicts["delete everything"] == ALARM


def test_tampering_with_an_open_volume(place):
    scene = make_scene(S3Host.profile._replace(segment_size=128 << 10))
    place.restore(scene.files)
    verdicts = set()
    for tampering in list(tamperings(scene))[::3]:
        fs = scene.open(place.url)
        tampering.apply(scene.files, place.put, place.delete)
        verdicts.add(judge(scene, lambda fs=fs: fs))
        Tampering("undo", scene.files).apply(tampering.files, place.put, place.delete)
    assert verdicts == {RIGHT, ALARM}


def test_verify_reads_the_bucket_and_not_what_was_read_ahead(place, reopen):
    with reopen() as fs:
        assert read(fs, "/a") == DATA
        assert fs.verify().ok
        name, data = max(place.files().items(), key=lambda item: len(item[1]))
        place.put(name, bytes(100) + data[100:])
        assert fs.verify().damaged == ("/a",)


def test_a_prefix_is_a_store_of_its_own(place, reopen):
    options = {"key": besfs.generate_key()}
    for url in (place.url + "/", f"s3://{place.bucket}/some", f"s3://{place.bucket}"):
        with pytest.raises(besfs.VolumeExistsError):
            besfs.create(url, **options)
    for suffix in ("2", " é%20#?+&"):
        with besfs.create(place.url + suffix, **options) as fs:
            write(fs, "/a", suffix.encode())
        with besfs.open(place.url + suffix, **options) as fs:
            assert read(fs, "/a") == suffix.encode()
    with reopen() as fs:
        assert read(fs, "/a") == DATA


def test_a_folder_marker_is_not_content(place):
    place.put("", b"")
    assert S3Host.from_url(place.url).list() == {}


def test_https_needs_the_services_ca(s3, tmp_path, monkeypatch, impatient):
    authority = Authority(tmp_path)
    with S3Server(tmp_path, authority.issue("server")) as server:
        for name, value in environment_for(server.endpoint).items():
            monkeypatch.setenv(name, value)
        with pytest.raises(OSError, match="InvalidCertificate"):
            S3Host("absent").list()
        monkeypatch.setenv("AWS_CA_BUNDLE", str(authority.path))
        with pytest.raises(OSError, match="the bucket does not exist"):
            S3Host("absent").list()


@pytest.mark.parametrize(
    "url", ["s3://", "s3:///a", "s3://id:secret@bucket/a", "s3://b/a//c", "s3://b/..", "s3://b/\n"]
)
def test_a_bad_url(s3, url):
    with pytest.raises(ValueError, match="S3") as caught:
        besfs.create(url, key=besfs.generate_key())
    assert "secret" not in str(caught.value)


@pytest.mark.parametrize(
    ("variable", "value"),
    [
        ("AWS_ENDPOINT_URL", "127.0.0.1"),
        ("AWS_ENDPOINT_URL", "http://127.0.0.1:99999"),
        ("AWS_ACCESS_KEY_ID", "dummy\r"),
        ("AWS_REGION", "us east"),
        ("BESFS_S3_TIMEOUT", "soon"),
        ("BESFS_S3_TIMEOUT", "nan"),
    ],
)
def test_a_bad_variable_is_named(s3, monkeypatch, variable, value):
    monkeypatch.setenv(variable, value)
    with pytest.raises(ValueError, match=variable):
        S3Host("bucket")


def run(script, *arguments):
    command = [sys.executable, "-W", "ignore::DeprecationWarning", "-c", script, *arguments]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


def test_a_missing_extra_is_named(place):
    script = """if True:
        import sys, besfs
        sys.modules["obstore"] = None
        try:
            besfs.create(sys.argv[1], key=besfs.generate_key())
        except ModuleNotFoundError as error:
            print(error)
    """
    assert "besfs[s3]" in run(script, place.url)


def test_a_forked_child_is_refused_and_the_parent_commits_at_exit(place, tmp_path):
    script = """if True:
        import os, signal, sys, besfs
        fs = besfs.create(sys.argv[1], key_file=sys.argv[2])
        if os.fork() == 0:
            signal.alarm(30)
            try:
                besfs.open(sys.argv[1], key_file=sys.argv[2], read_only=True)
            except besfs.HostError as error:
                sys.exit(print(error))
        assert os.wait()[1] == 0
        fs.path("/a").write_bytes(bytes(20 << 20))
    """
    (tmp_path / "key").write_bytes(besfs.generate_key())
    assert "forked" in run(script, place.url, tmp_path / "key")
    with besfs.open(place.url, key_file=tmp_path / "key") as fs:
        assert read(fs, "/a") == bytes(20 << 20)
