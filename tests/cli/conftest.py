import subprocess
import sys

import pytest


@pytest.fixture
def run(site, tmp_path, monkeypatch):
    """Runs a subcommand on the site's store, and checks its exit code and its manners."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("BESFS_KEY_FILE", str(site.key_file))
    monkeypatch.setenv("BESFS_ANCHOR", str(site.anchor))

    def run(command, *arguments, code=0, input=b"", store=site.store):
        words = [*command.split(), *([store] if store else []), *arguments]
        done = subprocess.run(
            [sys.executable, "-W", "error", "-m", "besfs", *words], input=input, capture_output=True
        )
        done.said = done.stderr.decode()
        assert done.returncode == code, done.said
        assert "Traceback" not in done.said
        assert code == 0 or done.said
        return done

    site.create().close()
    return run
