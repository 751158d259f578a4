import fsspec
import pytest


@pytest.fixture
def fs(options):
    return fsspec.filesystem("besfs", **options)
