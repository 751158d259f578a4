"""What counts as a deviation and how it is reported, with faults planted in `os`."""

import errno
import os
import subprocess
import sys
import threading

import pytest

from besfs._audit import relay, suite, watchdog
from besfs._audit.calls import PREAMBLE, Failed
from besfs._audit.reference import Reference
from besfs._audit.sequences import random_calls
from besfs.cli import audit as command_module


def refuse(monkeypatch, name, code, when=lambda *arguments: True):
    real = getattr(os, name)

    def refusing(*arguments, **options):
        if when(*arguments):
            raise OSError(code, os.strerror(code))
        return real(*arguments, **options)

    monkeypatch.setattr(os, name, refusing)


def swap_errno(monkeypatch, name, truth, lie):
    real = getattr(os, name)

    def swapping(*arguments, **options):
        try:
            return real(*arguments, **options)
        except OSError as error:
            raise OSError(lie if error.errno == truth else error.errno, "swapped") from None

    monkeypatch.setattr(os, name, swapping)


def test_a_wrong_errno_is_reported_once_with_the_calls_that_matter(audit, monkeypatch, folder):
    swap_errno(monkeypatch, "mkdir", errno.EEXIST, errno.EINVAL)
    result = audit("TP3 mkdir: a file", "TP3 mkdir: an open file")
    assert result.exit_code == 3
    [found] = result.report["deviations"]
    assert (found["class"], found["expected"], found["actual"]) == ("A4", "EEXIST", "EINVAL")
    assert found["count"] > 1 and found["reproduced"]
    assert found["calls"] == [
        "g = os.open('a', os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o644)",
        "os.mkdir('a', 0o770)",
    ]
    text = audit("TP3 mkdir: a file", as_json=False).stdout
    assert "A4 error code: expected EEXIST, got EINVAL" in text and found["calls"][1] in text
    assert os.listdir(folder) == []


def test_a_fault_in_a_long_random_sequence_shrinks_to_a_few_calls(audit, monkeypatch):
    real = os.ftruncate

    def grows_with_rubbish(fd, size):
        before = os.fstat(fd).st_size
        real(fd, size)
        if size > before:
            real(fd, size - 1)
            os.pwrite(fd, b"!", size - 1)

    monkeypatch.setattr(os, "ftruncate", grows_with_rubbish)
    found = audit(calls=600).report["deviations"]
    assert found
    for deviation in found:
        assert deviation["class"] == "A1"
        assert len(deviation["calls"]) <= 7
        assert any("ftruncate" in line for line in deviation["calls"])


def test_another_files_bytes_are_a_descriptor_deviation(audit, monkeypatch, folder):
    real = os.read

    def from_the_other(fd, size):
        path = os.readlink(f"/proc/self/fd/{fd}")
        other = os.path.join(os.path.dirname(path), "other")
        if not path.startswith(str(folder)) or not os.path.exists(other):
            return real(fd, size)
        with open(other, "rb") as file:
            return file.read(size)

    monkeypatch.setattr(os, "read", from_the_other)
    found = audit("TP11 read: an open file").report["deviations"]
    assert [deviation["class"] for deviation in found] == ["A2b"]


@pytest.mark.parametrize(
    ("name", "linux", "other", "cases"),
    [
        ("rmdir", errno.ENOTEMPTY, errno.EEXIST, "TP6"),
        ("unlink", errno.EISDIR, errno.EPERM, "TP5"),
        ("ftruncate", errno.EINVAL, errno.EBADF, "TP13 truncate: a file open to read"),
    ],
)
def test_another_errno_that_posix_allows_is_clean(audit, monkeypatch, name, linux, other, cases):
    swap_errno(monkeypatch, name, linux, other)
    assert audit(cases).exit_code == 0
    swap_errno(monkeypatch, name, other, errno.EXDEV)
    assert audit(cases).exit_code == 3


def test_a_call_that_is_wrong_twice_may_report_either_fault(audit, monkeypatch):
    monkeypatch.setattr(relay, "is_privileged", lambda: False)
    case = "TP6 rmdir: a file in a read-only directory"
    refuse(monkeypatch, "rmdir", errno.ENOTDIR, lambda name: name == "a")
    assert audit(case).exit_code == 0
    refuse(monkeypatch, "rmdir", errno.ENOENT, lambda name: name == "a")
    assert audit(case).exit_code == 3


def test_a_feature_that_is_always_refused_is_unsupported(audit, monkeypatch):
    refuse(monkeypatch, "link", errno.EPERM)
    refuse(monkeypatch, "setxattr", errno.EOPNOTSUPP)
    result = audit("two names", "xattr", calls=200)
    assert result.exit_code == 0
    assert result.report["unsupported"] == ["extended attributes", "hard links"]


def test_a_feature_that_has_worked_cannot_be_unsupported(audit, monkeypatch):
    refuse(monkeypatch, "link", errno.EOPNOTSUPP, lambda old, new: new == "z")
    result = audit("link from: a file with two names")
    assert (result.exit_code, result.report["unsupported"]) == (3, [])


@pytest.mark.parametrize("room", [0, 50])
def test_a_full_disk_stops_the_audit_and_is_no_deviation(audit, monkeypatch, folder, room):
    real = os.write
    monkeypatch.setattr(os, "write", lambda fd, data: real(fd, data[:room]))
    refuse(monkeypatch, "write", errno.ENOSPC, lambda fd, _: os.fstat(fd).st_size >= room)
    result = audit("TP12")
    assert (result.exit_code, result.report["deviations"]) == (1, [])
    assert "No space left" in result.stderr
    assert os.listdir(folder) == []


def test_a_call_that_does_not_return_is_named(audit, monkeypatch):
    told = threading.Event()
    complain = command_module.complain

    def listen(message):
        complain(message)
        if message.endswith("os.fsync(f)"):
            told.set()

    monkeypatch.setattr(watchdog, "PATIENCE", 0.05)
    monkeypatch.setattr(command_module, "complain", listen)
    monkeypatch.setattr(os, "fsync", lambda fd: None if told.wait(60) else 1 / 0)
    assert "stopped answering" in audit("fsync: an open file").stderr


def test_the_umask_and_a_setgid_parent_make_no_difference(audit, folder):
    folder.chmod(0o2777)
    before = os.umask(0o277)
    try:
        assert audit("TP3", "TP4").exit_code == 0
    finally:
        assert os.umask(before) == 0o277


@pytest.mark.parametrize("name", ["missing", "file"])
def test_it_refuses_what_is_no_directory(audit, tmp_path, name):
    (tmp_path / "file").touch()
    result = audit(directory=tmp_path / name)
    assert result.exit_code == 1 and name in result.stderr


def sequence(seed):
    with Reference() as reference:
        steps = (step for step in random_calls(seed, 300, reference) if reference.admits(step))
        return [(step, reference.outcome(step)) for step in steps]


def test_a_seed_fixes_the_calls_and_most_of_them_succeed():
    made = sequence("1")
    assert made == sequence("1") != sequence("2")
    assert 0.1 < sum(isinstance(outcome, Failed) for _, outcome in made) / len(made) < 0.5


def test_printed_calls_run_as_python_and_fail_as_the_monitor_says(folder):
    made = [pair for pair in sequence("3") if pair[1] != Failed(errno.EACCES)]
    lines = [PREAMBLE, "os.umask(0o22)"]
    for step, outcome in made:
        expected = outcome.errno if isinstance(outcome, Failed) else 0
        lines += ["got = 0", f"try: {step}", "except OSError as error: got = error.errno"]
        lines.append(f"assert got == {expected}, {str(step)!r}")
    subprocess.run([sys.executable, "-"], input="\n".join(lines), text=True, cwd=folder, check=True)


@pytest.mark.parametrize("number", range(1, 16))
def test_the_suite_meets_and_breaks_each_precondition(number):
    names = "close open mkdir open unlink rmdir fstat listdir chmod lseek read write ftruncate"
    name = [*names.split(), "mmap", "munmap"][number - 1]
    failed = set()
    for case in suite.cases():
        if case.name.startswith(f"TP{number} "):
            with Reference() as reference:
                made = [(c, reference.outcome(c)) for c in case.calls if reference.admits(c)]
            failed |= {isinstance(outcome, Failed) for step, outcome in made if step.name == name}
    assert failed == {True, False}
