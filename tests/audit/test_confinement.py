"""The audit stays in its folder and removes it, whatever the file system answers."""

import errno
import os
from contextlib import suppress

import pytest

from besfs._audit.caller import Caller
from besfs._audit.calls import Failed, Handle, call
from besfs._audit.confined import Confined
from besfs._audit.memory import SystemMemory
from besfs._audit.suite import cases


@pytest.fixture
def outside(tmp_path):
    """A tree with the names that the audit uses, which must end as it began."""
    top = tmp_path / "outside"
    (top / "e").mkdir(parents=True)
    for name in ("a", "b", "z", "e/a"):
        (top / name).write_text("precious")

    def state():
        return {
            path: (path.lstat().st_ctime_ns, path.lstat().st_mode, path.lstat().st_size)
            for path in [top, *top.rglob("*")]
        }

    before = state()
    yield top
    assert state() == before
    assert (top / "a").read_text() == "precious"


@pytest.fixture
def caller(folder):
    fd = os.open(folder, os.O_DIRECTORY)
    made = Caller(Confined(fd), SystemMemory())
    yield made
    made.release()
    os.close(fd)


@pytest.mark.parametrize("target", [".", "a", "new"])
def test_no_call_of_the_suite_follows_a_link(caller, folder, outside, target):
    steps = {step for case in cases() for step in case.calls if set(step.paths) - {"."}}
    assert len(steps) > 200
    for step in steps:
        for name in {path.split("/")[0] for path in step.paths} - {""}:
            with suppress(OSError):
                (folder / name).unlink(missing_ok=True)
            with suppress(OSError):
                (folder / name).symlink_to(outside / target)
        outcome = caller.outcome(step)
        assert not (step.name == "open" and outcome is None), step
        assert not (step.name == "listdir" and isinstance(outcome, list)), step


@pytest.mark.parametrize("path", ["..", "../outside/a", "a/../../outside/a", "/a"])
def test_a_path_that_could_lead_out_is_refused(caller, path):
    with pytest.raises(ValueError, match="could lead out"):
        caller.outcome(call("lstat", path))


def test_a_pipe_in_a_files_place_is_not_waited_for(caller, folder):
    os.mkfifo(folder / "a")
    assert caller.outcome(call("open", "a", os.O_RDONLY, gives=Handle("f"))) == Failed(errno.ENODEV)


def test_directories_that_turn_out_to_be_links(audit, monkeypatch, folder, outside):
    real = os.mkdir

    def link_instead(name, mode=0o777, *, dir_fd=None):
        if len(name) > 1:
            return real(name, mode, dir_fd=dir_fd)
        os.symlink(outside, name, dir_fd=dir_fd)

    monkeypatch.setattr(os, "mkdir", link_instead)
    assert audit("TP5", "TP9", calls=100).exit_code == 3
    assert os.listdir(folder) == []


def test_listings_that_hide_every_name_and_point_outside(audit, monkeypatch, folder, outside):
    with monkeypatch.context() as patch:
        patch.setattr(os, "listdir", lambda fd: ["..", str(outside / "a"), "../../../outside/b"])
        assert audit("TP8 readdir: a nested file").exit_code == 3
    assert os.listdir(folder) == []


def test_what_was_in_the_directory_stays(audit, folder):
    (folder / "a").write_text("mine")
    assert audit("TP5").exit_code == 0
    assert [path.read_text() for path in folder.iterdir()] == ["mine"]


def test_an_interrupt_removes_the_folder(audit, monkeypatch, folder):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr(os, "ftruncate", interrupt)
    assert audit("TP13").exit_code == 130
    assert os.listdir(folder) == []


def test_a_folder_that_will_not_go_is_named(audit, monkeypatch, folder):
    with monkeypatch.context() as patch:
        patch.setattr(os, "rmdir", lambda name, dir_fd: None)
        result = audit("TP7 stat: an open file")
    [left] = folder.iterdir()
    assert result.exit_code == 1 and str(left) in result.stderr
