"""The mutants stay in step with the monitor, and the tools report what they should."""

import ast
import shutil
import subprocess

import pytest

from proof.tools import lines, mutants
from proof.tools.bugs import BUGS
from proof.tools.workspace import MONITOR, Workspace


@pytest.fixture
def monitor(tmp_path):
    return shutil.copytree(MONITOR, tmp_path / "m", ignore=shutil.ignore_patterns("__pycache__"))


@pytest.mark.parametrize("bug", BUGS, ids=lambda bug: bug.name)
def test_a_bug_can_be_planted(bug, monitor):
    file = mutants.file_of(bug, monitor)
    before = ast.dump(ast.parse(file.read_text()))
    mutants.plant(bug, monitor)
    assert ast.dump(ast.parse(file.read_text())) != before


def test_a_bug_that_no_longer_fits_is_an_error(monitor):
    with pytest.raises(LookupError, match="exactly once"):
        mutants.plant(BUGS[0]._replace(right="no such text"), monitor)


def test_only_a_failed_proof_rejects_a_bug(tmp_path):
    (tmp_path / "A.v").write_text("Lemma one : True.\nLemma two : False.\ndone.\nLemma three.\n")
    error = 'File "./{}.v", line 3, characters 0-4:\n{}: no.\n'
    assert mutants.blame(error.format("A", "Error"), tmp_path) == (True, "rejected by two in A.v")
    for output in [error.format("Generated/A", "Error"), error.format("A", "Warning"), "Killed"]:
        assert not mutants.blame(output, tmp_path).rejected


def test_a_proof_that_never_ends_decides_nothing(tmp_path, monkeypatch):
    (tmp_path / "endless").mkdir()
    (tmp_path / "endless" / "Makefile").write_text("all:\n\ttail -f /dev/null\n")
    monkeypatch.setattr(Workspace, "translate", lambda *_: subprocess.CompletedProcess([], 0))
    baseline = Workspace(tmp_path / "baseline", tmp_path / "endless")
    assert mutants.judge(BUGS[0], baseline, 0.1) == (False, "UNDECIDED after 0.1 seconds")


def test_blanks_and_comments_are_not_counted():
    assert lines.python_lines('"""One\ntwo."""\n\n# three\ndef f():\n    "f"\n    g()  # h\n') == 2
    assert lines.coq_lines("(** one (* two *)\nthree *)\n\nLemma a. (* b\n*) Qed.\n") == 2
