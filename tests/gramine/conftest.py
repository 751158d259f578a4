import pytest

from bench.enclave import Enclave
from tests.remote.fixtures import *  # noqa: F403


@pytest.fixture
def bare(tmp_path):
    """With a key, and no volume yet."""
    made = Enclave(tmp_path / "enclave")
    made.provision()
    return made


@pytest.fixture
def enclave(bare):
    bare.besfs("init", "/store")
    return bare
