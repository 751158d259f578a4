"""The servers as fixtures. Each starts once, and is put right after every test."""

import os
import socket

import pytest

from .etcd_cluster import EtcdCluster
from .s3_server import S3Server, environment_for, is_foreign

__all__ = ["dead_port", "etcd", "etcd_cluster", "place", "plain_etcd", "s3", "s3_server"]


@pytest.fixture(scope="session")
def s3_server(tmp_path_factory):
    with S3Server(tmp_path_factory.mktemp("moto")) as server:
        yield server


@pytest.fixture
def s3(s3_server, monkeypatch):
    for name in list(filter(is_foreign, os.environ)):
        monkeypatch.delenv(name)
    for name, value in environment_for(s3_server.endpoint).items():
        monkeypatch.setenv(name, value)
    s3_server.take_log()
    yield s3_server
    s3_server.heal()


@pytest.fixture
def place(s3):
    return s3.new_bucket()


@pytest.fixture(scope="module")
def etcd_cluster(tmp_path_factory):
    with EtcdCluster(tmp_path_factory.mktemp("etcd")) as cluster:
        yield cluster


@pytest.fixture
def etcd(etcd_cluster):
    etcd_cluster.heal()
    return etcd_cluster


@pytest.fixture(scope="module")
def plain_etcd(tmp_path_factory):
    with EtcdCluster(tmp_path_factory.mktemp("etcd"), size=1, tls=False) as cluster:
        yield cluster


@pytest.fixture
def dead_port():
    """A port that is ours, and refuses connections."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield held.getsockname()[1]
