import re

import pytest

from proof.tools.workspace import Workspace

HEADER = """
From BesFS Require Import Generated.PagedCalls Instances.Platform.
From Coq Require Import Uint63.
Open Scope Z_scope.
Set Printing Depth 1000000.
"""


@pytest.fixture(scope="session")
def workspace(tmp_path_factory):
    """The present monitor, translated and compiled."""
    workspace = Workspace(tmp_path_factory.mktemp("coq") / "proof")
    translated = workspace.translate()
    assert translated.returncode == 0, translated.stdout
    built = workspace.make("Generated/PagedCalls.vo", "Instances/Platform.vo")
    assert built.returncode == 0, built.stdout
    return workspace


@pytest.fixture(scope="session")
def coq(workspace, tmp_path_factory):
    """Evaluates terms in one run of Coq, and gives the numbers in the value of each."""

    def evaluate(definitions, terms):
        file = tmp_path_factory.mktemp("terms") / "Terms.v"
        commands = [f"Eval vm_compute in {term}." for term in terms]
        file.write_text("\n".join([HEADER, definitions, *commands, ""]))
        checked = workspace.check(file)
        assert checked.returncode == 0, checked.stdout
        values = re.findall(r"^ +=(.*?)^ +:", checked.stdout, re.DOTALL | re.MULTILINE)
        assert len(values) == len(terms)
        return [list(map(int, re.findall(r"(?<!\w)-?\d+", value))) for value in values]

    return evaluate
