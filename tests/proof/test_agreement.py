"""CPython and Coq make the same of the monitor: results, states, and calls on the host."""

import re
import sys

import pytest

from besfs import _monitor
from besfs._monitor.outcomes import BAD_ANCHOR, CHUNKS, NAME, NAMES, NODES
from besfs._monitor.storage import history, journal
from besfs._monitor.values import History, Limits, Writer
from tests.proof import toy
from tests.proof.terms import SHOW, applied, digest, term
from tests.proof.traces import BLANK_ROOT, Trace

FEWEST_TRACES, MOST_TRACES = 6, 16
LENGTH = 250
PARTS = ["result", "state", "events"]

# std++ makes a range in quadratic time, and `find_hole` has a long one. It gets this one instead.
QUICK_RANGE = """
Fixpoint upwards count from := match count with O => [] | S n => from :: upwards n (from + 1) end.
Definition range start stop := upwards (Z.to_nat (stop - start)) start.
"""

# The host gives the answers that CPython got, in turn, whatever it is asked.
REPLAY = """
Definition asked (event : Event) := match event with Asked _ _ => true | _ => false end.
Definition drawn (event : Event) := match event with Drawn _ => true | _ => false end.
Definition scripted (answers : list (option Answer)) (ids : list bytes) : Platform :=
  toy_platform (λ t _, nth (length (List.filter asked t)) answers None)
    (λ t, nth (length (List.filter drawn t)) ids []).
Fixpoint observe (platform : Platform) (steps : list ((State → State) * Call)) s t : list int :=
  match steps with
  | [] => []
  | (prepare, call) :: rest =>
      let '(result, s', events) := paged_perform call (prepare s) t in
      digest (show result) :: digest (show s') :: digest (reverse events ≫= show) ::
      observe platform rest s' (events ++ t)
  end.
Definition no_state :=
  blank_state (mkLimits 0 0 0 0 true 0 0 0 0) (mkRoot [] [] 0 0 0 NO_PLACE) true.
"""


@pytest.fixture(scope="module")
def toy_codecs():
    modules = [module for name, module in sys.modules.items() if name.startswith(_monitor.__name__)]
    with pytest.MonkeyPatch.context() as patch:
        for name, codec in toy.codecs().items():
            for module in modules:
                if hasattr(module, name):
                    patch.setattr(module, name, codec)
        yield


@pytest.fixture(scope="module")
def traces(toy_codecs):
    made = []
    for seed in range(MOST_TRACES):
        made.append(Trace(seed, LENGTH, made))
        if len(made) >= FEWEST_TRACES and made[-1].succeeded == set(_monitor.__all__):
            break
    return made


@pytest.fixture(scope="module")
def first_difference(coq, workspace):
    def generated(name):
        return (workspace.directory / "Generated" / f"{name}.v").read_text()

    calls, code = generated("Calls"), generated("PagedHandles") + generated("PagedCalls")
    again = re.findall(r"(?s)Definition paged_(?:find_hole|perform) .*?\.\n", code)
    quick = "\n".join([QUICK_RANGE, "Section Code. Context `{Platform}.", *again, "End Code."])
    cases = " ".join(f"| {name} v => show v" for name in re.findall(r"\| (Value_\w+)", calls))
    values = f"#[local] Instance show_value : Show Value := λ value, match value with {cases} end."

    def compare(*traces):
        terms = []
        for trace in traces:
            platform = f"(scripted {term(trace.env.answers)} {term(trace.env.ids)})"
            steps = "; ".join(f"(λ s : State, {step.prepare}, {step.call})" for step in trace.steps)
            terms.append(f"observe {platform} [{steps}] no_state []")
        observed = coq(SHOW + values + quick + REPLAY, terms)
        for number, (trace, digests) in enumerate(zip(traces, observed, strict=True)):
            assert len(digests) == len(PARTS) * len(trace.steps)
            in_coq = iter(digests)
            for position, step in enumerate(trace.steps):
                for part, in_python in zip(PARTS, step.digests, strict=True):
                    if in_python != next(in_coq):
                        return f"trace {number}, step {position}: the {part} after {step.call}"
        return None

    return compare


def test_cpython_and_coq_agree(traces, first_difference):
    assert first_difference(*traces) is None


def test_the_traces_reach_every_call_and_every_ending_but_a_bug(traces):
    steps = [step for trace in traces for step in trace.steps]
    assert {step.name for step in steps if step.ending == "Ok"} == set(_monitor.__all__)
    assert {step.ending for step in steps} == {"Ok", *toy.EXCEPTIONS} - {"Bug"}


def test_the_traces_miss_everything_and_load_from_a_deep_tree(traces):
    steps = [step for trace in traces for step in trace.steps]
    missed = {step.result[2] for step in steps if step.ending == "Miss"}
    assert missed == {NODES, NAME, NAMES, CHUNKS}
    deep = {step.name for step in steps if step.height > 1 and step.requests}
    assert deep >= {"load_node", "spill"}


def test_the_traces_deliver_and_meet_a_changed_anchor(traces):
    steps = [step for trace in traces for step in trace.steps]
    delivering = [step for step in steps if "Deliver" in [name for name, *_ in step.requests]]
    assert any(step.ending == "Ok" for step in delivering)
    assert any(step.requests[-1][0] == "Deliver" for step in delivering)
    assert any(step.ending == "Alarm" and step.result[2] == BAD_ANCHOR for step in steps)


def test_the_traces_go_on_between_the_two_calls_of_a_commit(traces):
    """So some call other than the one that appended a commit has to sync it."""
    steps = [step for trace in traces for step in trace.steps]
    openings = {step.requests[0][0] for step in steps if step.name == "settle" and step.requests}
    assert openings & {"Deliver", "Sync"}


def test_the_traces_take_over_segments_of_every_kind(traces):
    """Whether it was released, its writer is known, strays are dropped, and it was removed."""
    seen = {
        (
            segment in step.history.released,
            history.knows(step.history, history.writer_of(segment)),
            step.arguments[2],
            ("Remove", segment) in step.requests,
        )
        for trace in traces
        for step in trace.steps
        if step.name == "take_over" and step.ending == "Ok"
        for segment in step.arguments[1]
    }
    assert seen >= {
        (False, False, False, False),
        (False, False, True, True),
        (False, True, False, True),
        (False, True, False, False),
    }
    assert any(released for released, *_ in seen)


def test_both_forget_the_oldest_writers_alike(coq):
    """No trace is long enough to have so many."""
    writers = tuple(Writer(n.to_bytes(4), n * 7 % 5) for n in range(history.MOST_WRITERS))
    arguments = (History(1, writers, (), b""), BLANK_ROOT, bytes(range(16, 44)))
    action = applied("inherited", *arguments)
    state = applied("blank_state", Limits(0, 0, 0, 0, True, 0, 0, 0, 0), BLANK_ROOT, True)
    [[in_coq]] = coq(SHOW, [f"digest (show ({action} {state} []).1.1)"])
    assert history.inherited(*arguments).writers[0] != writers[0]
    assert in_coq == digest(toy.outcome(history.inherited, *arguments)[1])


def test_a_difference_is_noticed(toy_codecs, first_difference, monkeypatch):
    monkeypatch.setattr(journal, "MARK", journal.MARK[::-1])
    assert first_difference(Trace(0, 1)).startswith("trace 0, step 0: the events")
