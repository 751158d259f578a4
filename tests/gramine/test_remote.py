"""S3 and etcd on loopback, and the example as it is shipped."""

import shutil

import pytest

from evaluation.bench.enclave import Enclave
from tests.remote.etcd_cluster import EtcdCluster
from tests.remote.s3_server import environment_for


@pytest.fixture(scope="module")
def member(tmp_path_factory):
    with EtcdCluster(tmp_path_factory.mktemp("etcd"), size=1) as cluster:
        yield cluster


def anchored(enclave, member):
    shutil.copy(member.authority.path, enclave.etc / "ca.pem")
    shutil.copy(member.certificate, enclave.etc / "client.pem")
    enclave.variables["BESFS_ANCHOR"] = member.url(ca=None, cert=None, key=None)
    enclave.provision(client=member.key.read_bytes())
    return enclave


def test_the_example_counts_its_visits_and_notices_a_rollback(tmp_path, member):
    enclave = anchored(Enclave(tmp_path / "enclave", hashed=True), member)
    init, run = (enclave.example(action)["loader"]["argv"][1:] for action in ("init", "run"))
    enclave.output(*init)
    assert enclave.output(*run) == "1\n"
    shutil.copytree(enclave.store, tmp_path / "older")
    assert enclave.output(*run) == "2\n"
    shutil.rmtree(enclave.store)
    shutil.copytree(tmp_path / "older", enclave.store)
    assert enclave.run(*run).returncode == 4


def test_s3_with_no_system_cas(tmp_path, member, s3, place):
    enclave = anchored(Enclave(tmp_path / "enclave"), member)
    enclave.install("obstore", "typing_extensions")
    enclave.variables.update(environment_for(s3.endpoint))
    (enclave.host / "file").write_text("first")
    enclave.besfs("init", place.url)
    older = place.files()
    enclave.besfs("put", place.url, "/host/file", "/file")
    assert enclave.besfs("cat", place.url, "/file") == "first"
    place.restore(older)
    assert enclave.run("-m", "besfs", "cat", place.url, "/file").returncode == 4
