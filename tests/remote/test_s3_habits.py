"""An honest service that is slow or odd, and a client that is set up oddly."""

import subprocess
import sys
from contextlib import suppress
from urllib.parse import parse_qsl, urlencode, urlsplit

import pytest
from botocore.auth import S3SigV4QueryAuth
from botocore.awsrequest import AWSRequest
from botocore.credentials import Credentials

import besfs
from besfs.anchors import MemoryAnchor
from besfs.hosts.s3 import S3Host
from tests.remote.certificates import Authority
from tests.remote.proxy import Proxy
from tests.remote.s3_server import S3Server, environment_for
from tests.support.trees import noise, read, write


def error(status, code):
    return {"status": status, "body": f"<Error><Code>{code}</Code></Error>"}


HICCUPS = {
    "RequestTimeout": error(400, "RequestTimeout"),
    "BadDigest": error(400, "BadDigest"),
    "ExpiredToken": error(400, "ExpiredToken"),
    "skew": error(403, "RequestTimeTooSkewed"),
    "OperationAborted": error(409, "OperationAborted"),
    "429": error(429, "TooManyRequests"),
    "502": {"status": 502, "body": "<h1>Bad gateway</h1>"},
    "a slow 500": error(500, "InternalError") | {"delay": 0.6},
    "a stall": error(503, "SlowDown") | {"delay": 2.2},
}


def host_at(place, timeout=0.5):
    return S3Host(place.bucket, "some/prefix", timeout=timeout)


def store(host, name, data):
    host.append(name, 0, data)
    host.deliver(name)
    host.sync(name)


@pytest.mark.parametrize("hiccup", HICCUPS)
def test_every_kind_of_request_outlasts_a_hiccup(s3, place, hiccup):
    host = host_at(place)
    s3.inject("*", count=1, **HICCUPS[hiccup])
    store(host, "a", b"data")
    host.refresh()
    s3.inject("*", count=1, **HICCUPS[hiccup])
    assert host.read("a", 0, 9) == b"data"
    s3.inject("*", count=1, **HICCUPS[hiccup])
    assert host.list() == {"a": 4}
    s3.inject("*", count=1, **HICCUPS[hiccup])
    host.delete("a")
    assert place.names() == []


def test_a_download_that_breaks_off_once_is_repeated(s3, place, monkeypatch):
    place.put("a", noise("a", 100_000))
    pieces = iter(range(10**6))

    def cut_once():
        if next(pieces) == 5:
            raise OSError("cut")
        return True

    with Proxy(s3.port) as proxy:
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{proxy.port}")
        proxy.on_reply = cut_once
        assert host_at(place).read("a", 0, 100_000) == noise("a", 100_000)


def test_a_refusal_that_will_not_pass_is_not_repeated(s3, place):
    s3.inject("PUT", **error(403, "AccessDenied"))
    s3.take_log()
    with pytest.raises(OSError, match="AccessDenied"):
        store(host_at(place), "a", b"data")
    assert len(s3.take_log()) == 1


@pytest.mark.parametrize("refusal", [error(400, "ExpiredToken"), error(403, "InvalidAccessKeyId")])
@pytest.mark.parametrize("elsewhere", [False, True])
def test_new_credentials_are_taken_unless_meant_for_another_service(
    s3, place, monkeypatch, dead_port, refusal, elsewhere
):
    host = host_at(place)
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "renewed")
    if elsewhere:
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{dead_port}")
    s3.inject("PUT", count=1, **refusal)
    s3.take_log()
    host.append("a", 0, b"data")
    host.finish("a")
    host.deliver("a")
    assert ["renewed" in entry["signed"] for entry in s3.take_log()] == [False, not elsewhere]


def test_an_outage_takes_bounded_memory_and_loses_nothing(s3, place):
    host, accepted = host_at(place), []
    s3.inject("*", **error(503, "ServiceUnavailable"))
    for name in "abcdefghij":
        with pytest.raises(OSError, match="503"):
            host.append(name, 0, name.encode())
            accepted.append(name)
            host.deliver(name)
    assert [host.read(name, 0, 9) for name in accepted] == [b"a", b"b", b"c", b"d"]
    s3.heal()
    for name in accepted:
        host.deliver(name)
    s3.inject("*", **error(503, "ServiceUnavailable"))
    for name in accepted:
        host.sync(name)
    s3.heal()
    store(host, "e", b"e")
    assert place.files() == {name: name.encode() for name in "abcde"}


def test_a_name_is_not_used_again_while_a_delete_may_land(s3, place):
    host = host_at(place)
    store(host, "a", b"data")
    s3.inject("DELETE", count=1, delay=1)
    host.delete("a")
    with pytest.raises(OSError, match="timed out"):
        host.append("a", 0, b"data")
    s3.wait_until_idle()


def test_an_upload_that_lands_after_its_delete_replaces_nothing_else(s3, place):
    host = host_at(place)
    s3.inject("PUT", count=1, delay=3)
    host.append("a", 0, b"data")
    host.finish("a")
    host.delete("a")
    with pytest.raises(OSError, match="timed out"):
        host.append("a", 0, b"other")
    s3.wait_until_idle()
    assert host.list() == {"a": 4}
    host.delete("a")
    assert place.names() == []
    store(host, "a", b"data")


@pytest.mark.parametrize("stray", ["/x", "./x", "../x", "..", "a\t", "zz\x7f"])
def test_a_key_that_cannot_be_spelt_locks_nobody_out(place, stray):
    options = {"key": besfs.generate_key(), "anchor": MemoryAnchor()}
    with besfs.create(place.url, **options) as fs:
        write(fs, "/a", b"data")
    place.put("a+b &c/deeper", b"1")
    before = host_at(place, 30).list()
    place.put(stray, b"stray")
    assert host_at(place, 30).list() == before
    with besfs.open(place.url, **options) as fs:
        assert read(fs, "/a") == b"data"


def test_the_listing_past_such_a_key_is_paged_and_rightly_signed(s3, place, monkeypatch):
    monkeypatch.setenv("AWS_ENDPOINT_URL_S3", s3.endpoint)
    names = [f"object {number:04}" for number in range(1002)]
    for name in [*names, "/x"]:
        place.put(name, b"x")
    assert host_at(place, 30).list() == dict.fromkeys(names, 1)

    url = urlsplit(s3.take_log()[-1]["url"])
    query = dict(parse_qsl(url.query))
    signature = query.pop("X-Amz-Signature")
    assert "continuation-token" in query
    unsigned = url._replace(query=urlencode(query).replace("+", "%20"))
    request = AWSRequest("GET", unsigned.geturl())
    request.context["timestamp"] = query["X-Amz-Date"]
    auth = S3SigV4QueryAuth(Credentials("dummy", "dummy"), "s3", "us-east-1")
    text = auth.string_to_sign(request, auth.canonical_request(request))
    assert auth.signature(text, request) == signature


def test_the_proxy_variables_are_followed(s3, place, monkeypatch, dead_port):
    place.put("/x", b"takes the other way of listing")
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{dead_port}")
    monkeypatch.setenv("AWS_PROXY_URL", s3.endpoint)
    host = host_at(place, 30)
    store(host, "a", b"data")
    assert host.list() == {"a": 4}
    monkeypatch.setenv("AWS_ENDPOINT_URL", s3.endpoint)
    monkeypatch.setenv("AWS_PROXY_URL", f"http://127.0.0.1:{dead_port}")
    monkeypatch.setenv("AWS_PROXY_EXCLUDES", "127.0.0.1")
    assert host_at(place, 30).list() == {"a": 4}
    monkeypatch.setenv("AWS_PROXY_URL", "http://me:secret@[")
    with pytest.raises(ValueError, match="AWS_PROXY_URL") as caught:
        host_at(place)
    assert "secret" not in str(caught.value)


def test_a_system_with_no_authorities(place, tmp_path, monkeypatch):
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "absent"))
    monkeypatch.setenv("SSL_CERT_DIR", str(tmp_path / "absent"))
    assert host_at(place, 30).list() == {}
    authority = Authority(tmp_path)
    with S3Server(tmp_path, authority.issue("server")) as server:
        for name, value in environment_for(server.endpoint).items():
            monkeypatch.setenv(name, value)
        with pytest.raises(OSError, match="no CA certificates.*AWS_CA_BUNDLE"):
            S3Host("absent")
        monkeypatch.setenv("AWS_CA_BUNDLE", str(authority.path))
        with pytest.raises(OSError, match="the bucket does not exist"):
            S3Host("absent").list()


def test_a_child_forked_with_no_hooks_changes_nothing(place):
    script = """if True:
        import ctypes, os, signal, sys
        from besfs.hosts.s3 import S3Host
        host = S3Host.from_url(sys.argv[1])
        host.append("a", 0, b"data")
        if ctypes.PyDLL(None).fork() == 0:
            signal.alarm(30)
            host.finish("a")
            for call in (host.deliver, host.sync, host.delete):
                try:
                    call("a")
                except OSError:
                    continue
                os._exit(1)
            host.close()
            os._exit(0)
        sys.exit(os.wait()[1] != 0)
    """
    place.put("a", b"earlier")
    subprocess.run([sys.executable, "-c", script, place.url], check=True, timeout=60)
    assert place.files() == {"a": b"earlier"}


@pytest.mark.parametrize("outage", [error(503, "ServiceUnavailable"), error(400, "ExpiredToken")])
def test_a_volume_carries_on_after_an_outage(s3, place, outage):
    host = host_at(place)
    host.profile = host.profile._replace(segment_size=128 << 10)
    options = {"key": besfs.generate_key(), "anchor": MemoryAnchor(), "commit_interval": None}
    accepted = {"/before": b"committed"}
    with besfs.create(host, **options) as fs:
        write(fs, "/before", b"committed")
        fs.sync()
        s3.inject("*", **outage)
        for number in range(12):
            with suppress(besfs.HostError):
                write(fs, f"/{number}", noise(number, 40_000))
                accepted[f"/{number}"] = noise(number, 40_000)
            with pytest.raises(besfs.HostError, match=str(outage["status"])):
                fs.sync()
        # Only four segments may wait in memory: that of the refused commit, and three full ones.
        assert 1 < len(accepted) <= 2 + 3 * 3
        assert read(fs, "/0") == accepted["/0"]
        s3.heal()
        fs.sync()
        with besfs.open(place.url, read_only=True, **options) as reader:
            assert {path: read(reader, path) for path in accepted} == accepted
        write(fs, "/after", b"carried on")
    with besfs.open(place.url, **options) as fs:
        assert read(fs, "/after") == b"carried on"
        assert fs.verify().ok


def test_deletes_that_land_late_cost_a_volume_nothing(s3, place):
    options = {"key": besfs.generate_key(), "anchor": MemoryAnchor(), "commit_interval": None}
    with besfs.create(host_at(place), **options) as fs:
        write(fs, "/a", b"data")
        s3.inject("DELETE", count=2, delay=2)
        fs.keys.remove(fs.keys.add(key=besfs.generate_key()).id)
    s3.wait_until_idle()
    with besfs.open(place.url, **options) as fs:
        assert read(fs, "/a") == b"data"
        assert fs.verify().ok
