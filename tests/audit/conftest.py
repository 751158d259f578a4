import json
import os
import tempfile
from pathlib import Path

import pytest
from click.testing import CliRunner

from besfs._audit import suite
from besfs.cli import besfs


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "audited").mkdir()
    return tmp_path / "audited"


@pytest.fixture
def public_folder():
    """Unlike `tmp_path`, one that another user can reach."""
    with tempfile.TemporaryDirectory() as name:
        os.chmod(name, 0o755)
        yield Path(name)


@pytest.fixture
def audit(folder, monkeypatch):
    """Runs the command in this process, on the cases with one of these words in their names."""
    everything = suite.cases()

    def run(*words, calls=0, seed=0, as_json=True, directory=folder):
        chosen = [case for case in everything if any(word in case.name for word in words)]
        assert chosen or not words
        monkeypatch.setattr(suite, "cases", lambda: chosen)
        options = ["--calls", str(calls), "--seed", str(seed), *["--json"] * as_json]
        result = CliRunner().invoke(
            besfs, ["audit", str(directory), *options], catch_exceptions=False
        )
        result.report = json.loads(result.stdout) if as_json and result.stdout else None
        return result

    return run
