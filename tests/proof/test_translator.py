"""What the translator accepts means in Coq what it means in CPython."""

import re
import shutil
from itertools import product
from pathlib import Path

import pytest

from besfs._monitor.state import State
from besfs._monitor.values import NO_PLACE, Limits, Root
from proof.tools.workspace import MONITOR
from proof.translator import translate
from tests.proof.terms import SHOW, applied, digest, term
from tests.proof.toy import emit, outcome

TRICKY = Path(__file__).with_name("tricky.py")
NUMBERS = [-5, -1, 0, 1, 2, 5]
BLANK = (Limits(0, 0, 0, 0, True, 0, 0, 0, 0), Root(b"", b"", 0, 0, 0, NO_PLACE), True)

OBSERVE = f"""
#[local] Instance nowhere : Platform := toy_platform (λ _ _, None) (λ _, []).
Definition observe `{{Show A}} (case : Z → Z → M A) : list int :=
  a ← {term(NUMBERS)}; b ← {term(NUMBERS)};
  let '(result, s, _) := case a b {applied("blank_state", *BLANK)} [] in
  [digest (show result ++ show s)].
"""


def load_cases():
    names = {"__package__": "besfs._monitor", "__name__": "besfs._monitor.tricky"}
    exec(compile(TRICKY.read_text(), TRICKY, "exec"), names)
    return {name: value for name, value in names.items() if name.startswith("case_")}


CASES = load_cases()


@pytest.fixture(scope="module")
def in_coq(coq, tmp_path_factory):
    monitor = shutil.copytree(MONITOR, tmp_path_factory.mktemp("tricky") / "monitor")
    shutil.copy(TRICKY, monitor)
    # The lemmas about fields would need this monitor's other files, and say nothing of meaning.
    code = re.sub(r"(?s)#\[global\] Instance .*?Qed\.", "", translate(monitor)["Tricky.v"])
    observed = coq(code + SHOW + OBSERVE, [f"observe {name}" for name in CASES])
    return dict(zip(CASES, observed, strict=True))


@pytest.mark.parametrize("name", CASES)
def test_a_tricky_program_means_the_same(in_coq, name):
    for (a, b), observed in zip(product(NUMBERS, repeat=2), in_coq[name], strict=True):
        state = State(None, *BLANK)
        _, result = outcome(CASES[name], state, a, b)
        assert digest(result + emit(state)) == observed, (a, b)
