"""The case studies that need no unpacked server, at their smallest size."""

import pytest

from evaluation.studies import trial
from evaluation.studies.__main__ import table
from evaluation.studies.catalogue import MOUNT, PLAIN, RUN, STUDIES, Study
from evaluation.studies.search import new_marker
from evaluation.studies.trial import Outcome, Setting, StudyFailed, build_tools, run_round


@pytest.fixture(scope="module")
def setting(tmp_path_factory):
    tools = tmp_path_factory.mktemp("tools")
    build_tools(tools)
    return Setting(new_marker(), tools, size=1)


@pytest.mark.parametrize("study", [s for s in STUDIES if not s.is_server], ids=lambda s: s.name)
def test_study(study, setting):
    outcomes = run_round(study, setting)
    assert tuple(outcomes) == study.ways
    assert len({outcome.output for outcome in outcomes.values()}) == 1


@pytest.mark.parametrize(
    ("work", "complaint"),
    [
        ('echo "$MARKER" | tee file "$HOME/leak"', "left the marker on the host"),
        ('echo "$MARKER" >file; stat -f -c %t .', "where plain printed"),
        ("echo unmarked | tee file", "misses the marker"),
    ],
)
def test_a_study_can_fail(setting, tmp_path, monkeypatch, work, complaint):
    (tmp_path / "workloads").mkdir()
    (tmp_path / "workloads" / "faulty.sh").write_text(f"work() {{ {work}; }}")
    (tmp_path / "phase.sh").symlink_to(trial.HERE / "phase.sh")
    monkeypatch.setattr(trial, "HERE", tmp_path)
    with pytest.raises(StudyFailed, match=complaint):
        run_round(Study("faulty", "", ways=(PLAIN, RUN)), setting)


def test_the_table_gives_the_median_ratio_within_a_round():
    rounds = [
        {PLAIN: Outcome("", plain, 0.0), RUN: Outcome("", run, 0.5), MOUNT: Outcome("", plain, 1.0)}
        for plain, run in ((1.0, 1.5), (2.0, 2.5), (4.0, 40.0))
    ]
    text = table({Study("name", "Title", "±1%"): rounds})
    assert "| Title | 2.00 s | +50% | +0% | ±1% |" in text
    assert "0.50 s under `run` and 1.00 s on the mount" in text
