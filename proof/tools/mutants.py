"""Plants bugs in the monitor, one at a time, and reports the proof that rejects each.

A survivor means that a theorem is too weak. A rejection shows less: the proof as
written fails, which a harmless edit can also bring about. For some of the bugs,
tests/proof/test_promises.py has a run that contradicts a theorem's statement.
"""

import argparse
import ast
import re
import shutil
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from .bugs import BUGS, Bug
from .workspace import MONITOR, TIMED_OUT, Workspace

_ERROR = re.compile(r'File "\./(\S+\.v)", line (\d+), characters \S+\nError')
_STATEMENT = re.compile(r"\b(?:Lemma|Theorem|Corollary|Instance|Example|Definition) (\w+)")


class Verdict(NamedTuple):
    rejected: bool
    detail: str


def file_of(bug: Bug, monitor: Path) -> Path:
    return next(monitor.rglob(f"{bug.function.partition('.')[0]}.py"))


def plant(bug: Bug, monitor: Path) -> None:
    function, path = bug.function.partition(".")[2], file_of(bug, monitor)
    source = path.read_text()
    for node in ast.parse(source).body:
        if isinstance(node, ast.FunctionDef) and node.name == function:
            text = ast.get_source_segment(source, node) or ""
            if text.count(bug.right) == 1:
                path.write_text(source.replace(text, text.replace(bug.right, bug.wrong)))
                return
    raise LookupError(f"{bug.name}: {bug.function} does not have `{bug.right}` exactly once")


def likely_first(bug: Bug, proofs: Path) -> list[str]:
    """The files of the bug's layer, from those that say most about its function."""
    function = bug.function.partition(".")[2]
    files = sorted(proofs.glob(f"**/{bug.layer}/*.v"))
    files.sort(key=lambda file: -len(re.findall(rf"\b{function}", file.read_text())))
    return [f"{file.relative_to(proofs)}o" for file in files]


def blame(output: str, proofs: Path) -> Verdict:
    """Only Coq's refusal of a written proof counts, and no other reason for make to fail."""
    error = _ERROR.search(output)
    if not error or error[1].startswith("Generated/"):
        return Verdict(False, f"UNDECIDED, since no proof was reached:\n{output}")
    lines = (proofs / error[1]).read_text().splitlines()[: int(error[2])]
    names = _STATEMENT.findall("\n".join(lines))
    return Verdict(True, f"rejected by {names[-1] if names else 'the file'} in {error[1]}")


def judge(bug: Bug, baseline: Workspace, seconds: float) -> Verdict:
    with tempfile.TemporaryDirectory(prefix="besfs-mutant-") as temporary:
        monitor = Path(temporary, "monitor")
        shutil.copytree(MONITOR, monitor, ignore=shutil.ignore_patterns("__pycache__"))
        plant(bug, monitor)
        workspace = Workspace(Path(temporary, "proof"), baseline.directory)
        step = workspace.translate(monitor)
        if step.returncode == 0:
            step = workspace.make(*likely_first(bug, workspace.directory), "all", seconds=seconds)
        if step.returncode == TIMED_OUT:
            return Verdict(False, f"UNDECIDED after {seconds:g} seconds")
        if step.returncode == 0:
            return Verdict(False, "SURVIVED")
        return blame(step.stdout, workspace.directory)


def main() -> int:
    by_name = {bug.name: bug for bug in BUGS}
    parser = argparse.ArgumentParser(prog="python -m proof.tools.mutants", description=__doc__)
    parser.add_argument("names", nargs="*", help="bugs from proof/tools/bugs.py (default: all)")
    parser.add_argument(
        "--seconds", type=float, default=1200, help="the limit for each bug (default: %(default)s)"
    )
    arguments = parser.parse_args()
    names = arguments.names or list(by_name)
    if unknown := [name for name in names if name not in by_name]:
        parser.error(f"no such bug: {', '.join(unknown)}")
    with tempfile.TemporaryDirectory(prefix="besfs-proofs-") as temporary:
        baseline = Workspace(Path(temporary, "proof"))
        step = baseline.translate()
        if step.returncode == 0:
            step = baseline.make("all")
        if step.returncode != 0:
            sys.exit(f"{step.stdout}\nThe proofs fail even with no bug planted.")
        rejected = 0
        for name in names:
            verdict = judge(by_name[name], baseline, arguments.seconds)
            rejected += verdict.rejected
            print(f"{name:40}{verdict.detail}", flush=True)
    print(f"{rejected} of {len(names)} rejected")
    return 0 if rejected == len(names) else 1


if __name__ == "__main__":
    sys.exit(main())
