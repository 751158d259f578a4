import fsspec
import pytest


@pytest.fixture
def options(site):
    """The storage options of a new volume, which is closed afterwards."""
    site.create().close()
    found = {"store": str(site.store), "anchor": str(site.anchor), "key_file": str(site.key_file)}
    yield found
    fsspec.filesystem("besfs", **found).close()


@pytest.fixture
def fs(options):
    return fsspec.filesystem("besfs", **options)
