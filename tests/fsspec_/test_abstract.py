"""The tests that fsspec ships for every file system."""

import pytest
from fsspec.tests import abstract

import besfs
from besfs.anchors import MemoryAnchor
from besfs.fsspec import BesFSFileSystem
from besfs.hosts import MemoryHost


class Fixtures(abstract.AbstractFixtures):
    @pytest.fixture
    def fs(self):
        with besfs.create(MemoryHost(), anchor=MemoryAnchor(), key=besfs.generate_key()) as volume:
            yield BesFSFileSystem(volume)

    @pytest.fixture
    def fs_path(self, fs):
        fs.mkdir("/base")
        return "/base"


class TestCopy(abstract.AbstractCopyTests, Fixtures):
    pass


class TestGet(abstract.AbstractGetTests, Fixtures):
    pass


class TestPut(abstract.AbstractPutTests, Fixtures):
    pass


class TestOpen(abstract.AbstractOpenTests, Fixtures):
    pass


class TestPipe(abstract.AbstractPipeTests, Fixtures):
    pass
