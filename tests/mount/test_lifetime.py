"""Starting, stopping, committing and failing."""

import errno
import mmap
import os
import shutil
import signal
import subprocess

import pytest

import besfs


def launcher(prelude):
    return "-c", f"{prelude}\nfrom besfs.cli import main\nmain()"


SLOW_TO_CLOSE = launcher("""
import time
from besfs._volume.volume import Volume
commit = Volume._last_commit
Volume._last_commit = lambda *arguments: (time.sleep(1.5), commit(*arguments))
Volume._tick = lambda *arguments: None
""")
NO_TIMER = launcher("""
from besfs._volume.volume import Volume
Volume._tick = lambda *arguments: None
""")


def committed(rig, name):
    with rig.open(read_only=True) as fs:
        return fs.path(name).read_bytes() if fs.path(name).exists() else None


def damage_a_file(rig):
    with rig.open() as fs:
        fs.path("/big").write_bytes(os.urandom(1 << 20))
        fs.path("/other").write_bytes(b"fine")
    with open(max(rig.store.glob("segment-*"), key=os.path.getsize), "r+b") as segment:
        segment.seek(500_000)
        segment.write(bytes(32))


def test_the_mount_is_ready_on_return_and_commits_on_unmount(rig):
    path = rig.mount()
    (path / "marker-name").write_bytes(b"marker-data" * 1000)
    os.chown(path / "marker-name", 7, 8)
    rig.unmount()
    rig.settle()
    with rig.open() as fs:
        assert fs.path("/marker-name").read_bytes() == b"marker-data" * 1000
        assert fs.os.stat("/marker-name")[4:6] == (7, 8)
        assert fs.verify().ok
    assert not any(b"marker" in file.read_bytes() for file in rig.store.iterdir())


def test_a_new_mount_waits_for_the_last_commit_of_the_old(rig):
    rig.foreground(launcher=SLOW_TO_CLOSE)
    (rig.path / "f").write_bytes(b"data")
    rig.unmount()
    assert (rig.mount() / "f").read_bytes() == b"data"


def test_so_does_a_reader(rig):
    rig.foreground(launcher=SLOW_TO_CLOSE)
    (rig.path / "f").write_bytes(b"data")
    subprocess.run(["umount", rig.path], check=True)
    assert committed(rig, "/f") == b"data"


def test_a_signal_after_a_lazy_unmount_leaves_the_next_mount_alone(rig):
    process = rig.foreground("--read-only")
    held = os.open(rig.path, os.O_RDONLY)
    rig.unmount("-z")
    rig.mount()
    process.terminate()
    assert process.wait(timeout=60) == 0
    os.close(held)
    assert rig.is_mounted()


def test_relative_paths_and_a_key_from_a_pipe(rig):
    script = 'exec "$0" -m besfs mount store "mount point" --anchor anchor --key-file <(cat key)'
    done = subprocess.run(["bash", "-c", script + " <&- >&-", rig.command()[0]], cwd=rig.base)
    assert done.returncode == 0
    (rig.path / "f").write_bytes(b"data")
    rig.unmount()
    rig.settle()
    assert committed(rig, "/f") == b"data"


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_commits_and_unmounts_with_files_open_and_mapped(rig, number):
    default = launcher("import signal; signal.signal(signal.SIGINT, signal.default_int_handler)")
    process = rig.foreground(launcher=default)
    fd = os.open(rig.path / "f", os.O_RDWR | os.O_CREAT)
    os.write(fd, b"written ......")
    mapping = mmap.mmap(fd, 0)
    mapping[8:] = b"mapped"
    process.send_signal(number)
    assert (process.communicate(timeout=60)[1], process.returncode) == ("", 0)
    assert not rig.is_mounted()
    assert committed(rig, "/f") == b"written mapped"
    mapping.close()
    os.closerange(fd, fd + 1)


def test_what_commits_and_what_a_crash_leaves(rig):
    process = rig.foreground(launcher=NO_TIMER)
    with open(rig.path / "fsync", "wb", 0) as file:
        file.write(b"1")
        assert committed(rig, "/fsync") is None
        os.fsync(file)
        assert committed(rig, "/fsync") == b"1"
    with open(rig.path / "fsync", "r+b") as file, mmap.mmap(file.fileno(), 0) as mapping:
        mapping[:] = b"m"
        mapping.flush()
        assert committed(rig, "/fsync") == b"m"
    fd = os.open(rig.path / "o_sync", os.O_WRONLY | os.O_CREAT | os.O_SYNC)
    os.write(fd, b"2")
    os.close(fd)
    assert committed(rig, "/o_sync") == b"2"
    (rig.path / "fsync").rename(rig.path / "moved")
    subprocess.run(["sync", rig.path], check=True)
    (rig.path / "lost").touch()
    process.kill()
    process.wait()
    stale = rig.attempt()
    assert stale.returncode == 1 and "fusermount3 -u" in stale.stderr
    rig.unmount()
    assert sorted(os.listdir(rig.mount())) == ["moved", "o_sync"]


def test_an_idle_mount_commits_by_itself_and_frees_deleted_files(rig):
    path = rig.mount()
    (path / "gone").write_bytes(bytes(1 << 20))
    os.listdir(path)
    (path / "gone").unlink()
    (path / "f").write_bytes(b"data")
    rig.until(lambda: committed(rig, "/f") == b"data")
    with rig.open(read_only=True) as fs:
        assert fs.info().files == 1


def test_read_only(rig):
    with rig.open() as fs:
        fs.path("/f").write_bytes(b"data")
    before = rig.anchor.read_bytes()
    path = rig.mount("--read-only")
    assert (path / "f").read_bytes() == b"data"
    with pytest.raises(OSError) as caught:
        (path / "g").touch()
    assert caught.value.errno == errno.EROFS
    assert rig.anchor.read_bytes() == before


def test_an_alarm_gives_eio_one_log_line_and_status_3(rig):
    damage_a_file(rig)
    process = rig.foreground()
    before = rig.anchor.read_bytes()
    for call in ("big", "read_bytes"), ("other", "read_bytes"), ("new", "mkdir"):
        with pytest.raises(OSError) as caught:
            getattr(rig.path / call[0], call[1])()
        assert caught.value.errno == errno.EIO
    rig.unmount()
    [line] = process.communicate(timeout=60)[1].splitlines()
    assert "ALARM" in line and "not authentic" in line
    assert (process.returncode, rig.anchor.read_bytes()) == (3, before)


def test_in_the_background_an_alarm_goes_to_syslog_and_a_redirected_stderr(rig):
    damage_a_file(rig)
    to_stderr = launcher(
        "import os, syslog; syslog.syslog = lambda _, text: os.write(2, f'log: {text}\\n'.encode())"
    )
    with open(rig.base / "log", "w") as log:
        subprocess.run(rig.command(launcher=to_stderr), stderr=log, check=True)
    with pytest.raises(OSError):
        (rig.path / "big").read_bytes()
    lines = (rig.base / "log").read_text().splitlines()
    assert [line.partition(": the store")[0] for line in lines] == [
        f"{speaker}: {rig.path}: ALARM" for speaker in ("log", "besfs")
    ]


def test_a_full_store_gives_enospc_and_the_mount_goes_on(rig):
    full_while_flagged = launcher(f"""
import os
from besfs.hosts import DirectoryHost
append = DirectoryHost.append
def refusing(*arguments):
    if os.path.exists({str(rig.base / "full")!r}):
        raise OSError({errno.ENOSPC}, "full")
    append(*arguments)
DirectoryHost.append = refusing
""")
    process = rig.foreground(launcher=full_while_flagged)
    (rig.base / "full").touch()
    with pytest.raises(OSError) as caught:
        (rig.path / "f").write_bytes(bytes(1 << 20))
    assert caught.value.errno == errno.ENOSPC
    (rig.base / "full").unlink()
    (rig.path / "f").write_bytes(b"data")
    rig.unmount()
    assert "no space" in process.communicate(timeout=60)[1]
    assert (process.returncode, committed(rig, "/f")) == (0, b"data")


def refused(rig, status, words, **options):
    done = rig.attempt(**options)
    assert (done.returncode, words in done.stderr) == (status, True), done.stderr
    assert "Traceback" not in done.stderr and not rig.is_mounted()


def test_a_wrong_key_is_refused(rig):
    rig.key_file.write_bytes(besfs.generate_key())
    refused(rig, 5, "key")


def test_a_rolled_back_store_is_refused(rig):
    shutil.copytree(rig.store, rig.base / "old")
    with rig.open() as fs:
        fs.path("/f").touch()
    shutil.rmtree(rig.store)
    (rig.base / "old").rename(rig.store)
    refused(rig, 4, "rolled back")


def test_a_second_writer_is_refused(rig):
    with rig.open():
        refused(rig, 1, "busy")


def test_bad_mount_points_are_refused(rig):
    refused(rig, 1, "No such file", at=rig.base / "missing")
    refused(rig, 1, "Not a directory", at=rig.key_file)
    refused(rig, 1, "hide the store", at=rig.base)
    (rig.store / "inner").mkdir()
    refused(rig, 1, "inside the store", at=rig.store / "inner")
    rig.anchor = rig.anchor.rename(rig.path / "anchor")
    refused(rig, 1, "hide the anchor")


def test_without_pyfuse3_the_extra_is_named(rig):
    refused(rig, 1, "besfs[mount]", launcher=launcher("import sys; sys.modules['pyfuse3'] = None"))
