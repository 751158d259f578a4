"""What every test gets: its own anchors, seeded Hypothesis, and no logged warning."""

import logging
import os
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import besfs

collect_ignore = ["gramine"]  # They need Gramine, and `make gramine` runs them.

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def own_environment(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path_factory.mktemp("state")))
    for name in [name for name in os.environ if name.startswith("BESFS_")]:
        monkeypatch.delenv(name)


@pytest.fixture(autouse=True)
def no_logged_warning(caplog):
    """A test that expects one calls `caplog.clear()` once it has looked."""
    yield
    assert not [
        record.getMessage()
        for record in caplog.get_records("call")
        if record.name.startswith("besfs") and record.levelno >= logging.WARNING
    ]


@dataclass
class Site:
    """The places and the key of a volume on a real directory."""

    store: Path
    anchor: Path
    key_file: Path

    def create(self, **options):
        return besfs.create(self.store, anchor=self.anchor, key_file=self.key_file, **options)

    def open(self, **options):
        return besfs.open(self.store, anchor=self.anchor, key_file=self.key_file, **options)

    @property
    def options(self):
        """The flags that every subcommand takes."""
        return ["--anchor", str(self.anchor), "--key-file", str(self.key_file)]


@pytest.fixture
def site(tmp_path):
    (tmp_path / "key").write_bytes(besfs.generate_key())
    return Site(tmp_path / "store", tmp_path / "anchor", tmp_path / "key")


@pytest.fixture
def fs(site):
    with site.create() as volume:
        yield volume


@pytest.fixture
def options(site):
    """The storage options for fsspec of a new volume, which is closed afterwards."""
    import fsspec

    site.create().close()
    found = {"store": str(site.store), "anchor": str(site.anchor), "key_file": str(site.key_file)}
    yield found
    fsspec.filesystem("besfs", **found).close()
