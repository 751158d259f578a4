"""Starting, stopping, committing and failing."""

import ctypes
import errno
import mmap
import os
import re
import shutil
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path

import pytest

import besfs
from besfs._mount import control
from besfs._mount.mountpoint import Mountpoint


def launcher(prelude):
    return "-c", f"{prelude}\nfrom besfs.cli import main\nmain()"


SLOW_TO_CLOSE = launcher("""
import time
from besfs._volume.volume import Volume
commit = Volume._last_commit
Volume._last_commit = lambda *arguments: (time.sleep(1.5), commit(*arguments))
Volume._keep_time = lambda *arguments: None
""")
NO_TIMER = launcher("""
from besfs._volume.volume import Volume
Volume._keep_time = lambda *arguments: None
""")
EAGER_TIMER = """
from besfs._volume.volume import Volume
tick = Volume._keep_time
Volume._keep_time = lambda volume, interval: tick(volume, 0.01)
"""
LIBC = ctypes.CDLL(None, use_errno=True)


def failing_while_flagged(rig, method, code, prelude=""):
    return launcher(f"""{prelude}
import os
from besfs.hosts import DirectoryHost
working = DirectoryHost.{method}
def refusing(*arguments):
    if os.path.exists({str(rig.base / "failing")!r}):
        raise OSError({code}, os.strerror({code}))
    working(*arguments)
DirectoryHost.{method} = refusing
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
    process = rig.foreground(launcher=failing_while_flagged(rig, "append", errno.ENOSPC))
    (rig.base / "failing").touch()
    with pytest.raises(OSError) as caught:
        (rig.path / "f").write_bytes(bytes(1 << 20))
    assert caught.value.errno == errno.ENOSPC
    (rig.base / "failing").unlink()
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


def test_without_fusermount3_the_package_is_named(rig):
    refused(rig, 1, "Debian: fuse3", launcher=launcher("import os; os.environ['PATH'] = '/none'"))


def test_mounting_over_files_warns(rig):
    (rig.path / "plain").touch()
    done = rig.attempt()
    assert (done.returncode, "not empty" in done.stderr) == (0, True)
    assert os.listdir(rig.path) == []


def as_from_fstab(rig, options):
    options += f",key_file={rig.key_file},anchor={rig.anchor}"
    path = f"{os.path.dirname(sys.executable)}:{os.environ['PATH']}:/usr/sbin:/sbin"
    command = ["mount.fuse3", rig.store, rig.path, "-t", "besfs", "-o", options]
    return subprocess.run(command, env=os.environ | {"PATH": path}, capture_output=True, text=True)


def test_an_fstab_line(rig):
    done = as_from_fstab(rig, "rw,noexce")
    assert (done.returncode, "no such mount option: noexce" in done.stderr) == (2, True)
    assert as_from_fstab(rig, "ro,nofail,_netdev,x-systemd.automount,noexec").returncode == 0
    wanted = os.ST_RDONLY | os.ST_NOEXEC | os.ST_NOSUID | os.ST_NODEV
    assert os.statvfs(rig.path).f_flag & wanted == wanted


def test_a_failed_timer_commit_is_logged_once_and_at_once(rig):
    process = rig.foreground(launcher=failing_while_flagged(rig, "append", errno.EIO, EAGER_TIMER))
    (rig.base / "failing").touch()
    (rig.path / "f").write_bytes(b"data")
    assert process.stderr.readline().startswith("besfs: recent changes are not saved")
    (rig.base / "failing").unlink()
    rig.until(lambda: committed(rig, "/f") == b"data")
    assert rig.besfs_unmount() == (0, "")
    assert process.communicate(timeout=60)[1] == ""


def test_unmount_returns_once_the_store_is_free(rig):
    rig.foreground(launcher=SLOW_TO_CLOSE)
    (rig.path / "f").write_bytes(b"data")
    before = rig.anchor.read_bytes()
    assert rig.besfs_unmount() == (0, "")
    assert rig.anchor.read_bytes() != before and not rig.is_mounted()
    assert committed(rig, "/f") == b"data"
    status, said = rig.besfs_unmount()
    assert (status, "no volume is mounted" in said) == (1, True)


def test_unmount_leaves_a_busy_mount_serving(rig):
    with open(rig.mount() / "f", "wb", 0) as file:
        status, said = rig.besfs_unmount()
        assert (status, "still mounted" in said) == (1, True)
        file.write(b"data")
    assert rig.besfs_unmount() == (0, "")
    assert committed(rig, "/f") == b"data"


def test_unmount_says_when_the_last_commit_failed(rig):
    rig.foreground(launcher=failing_while_flagged(rig, "sync", errno.EIO))
    (rig.base / "failing").touch()
    (rig.path / "f").write_bytes(b"data")
    status, said = rig.besfs_unmount()
    assert (status, "may be lost" in said, rig.is_mounted()) == (1, True, False)


def test_unmount_says_when_mapped_pages_were_lost(rig):
    rig.foreground(launcher=failing_while_flagged(rig, "append", errno.EIO))
    fd = os.open(rig.path / "f", os.O_RDWR | os.O_CREAT)
    os.ftruncate(fd, 1 << 20)
    (rig.base / "failing").touch()
    with suppress(OSError), mmap.mmap(fd, 0) as mapping:
        mapping[:] = b"x" * (1 << 20)
        mapping.flush()
    os.closerange(fd, fd + 1)
    (rig.base / "failing").unlink()
    assert rig.besfs_unmount()[0] == 1


def test_unmount_passes_on_an_alarm(rig):
    damage_a_file(rig)
    with pytest.raises(OSError):
        (rig.mount() / "big").read_bytes()
    status, said = rig.besfs_unmount()
    assert (status, "not authentic" in said, rig.is_mounted()) == (3, True, False)


def test_unmount_clears_a_dead_mount_and_says_so(rig):
    process = rig.foreground()
    process.kill()
    process.wait()
    status, said = rig.besfs_unmount()
    assert (status, "had died" in said, rig.is_mounted()) == (1, True, False)


def test_unmount_does_not_wait_for_a_bind_mount(rig):
    (rig.base / "bound").mkdir()
    subprocess.run(["mount", "--bind", rig.mount(), rig.base / "bound"], check=True)
    try:
        (rig.path / "f").write_bytes(b"data")
        status, said = rig.besfs_unmount()
        assert (status, "still has the volume" in said) == (1, True)
        assert committed(rig, "/f") == b"data"
    finally:
        subprocess.run(["umount", rig.base / "bound"], check=True)


def test_the_control_socket_is_for_the_mounts_user(rig, as_user):
    mounted = Mountpoint(str(rig.mount("--allow-other"))).mounted()
    assert as_user(1001, lambda: control.connect(mounted) is None)
    assert control.connect(mounted._replace(user=1001)) is None
    for request, answer in ("nonsense", None), ("commit", {"status": 0}):
        client = control.connect(mounted)
        with client.line:
            assert client.ask(request) == answer


def test_fsyncs_that_wait_together_share_a_commit(rig):
    process = rig.foreground(launcher=NO_TIMER)
    files = [os.open(rig.path / str(n), os.O_WRONLY | os.O_CREAT) for n in range(4)]
    for fd in files:
        os.write(fd, b"data")
    late = os.open(rig.path / "late", os.O_WRONLY | os.O_CREAT)
    os.write(late, b"early, ")
    with rig.open(read_only=True) as fs:
        before = fs.info().commit.version

    process.send_signal(signal.SIGSTOP)
    os.waitpid(process.pid, os.WUNTRACED)
    threads = [threading.Thread(target=os.fsync, args=(fd,)) for fd in files]
    threads.append(threading.Thread(target=os.write, args=(late, b"and queued last")))
    for thread in threads:
        thread.start()
        asleep_in = Path(f"/proc/self/task/{thread.native_id}/wchan")
        rig.until(lambda place=asleep_in: re.search("fuse|request_wait", place.read_text()))
    process.send_signal(signal.SIGCONT)
    for thread, fd in zip(threads, [*files, late], strict=True):
        thread.join()
        os.close(fd)
    with rig.open(read_only=True) as fs:
        assert fs.info().commit.version == before + 1
        assert fs.path("/late").read_bytes() == b"early, and queued last"


def handle_of(path):
    handle = ctypes.create_string_buffer((128).to_bytes(4, sys.byteorder), 136)
    assert LIBC.name_to_handle_at(-100, bytes(path), handle, ctypes.byref(ctypes.c_int()), 0) == 0
    return handle


def opened_by(rig, handle):
    """A file's bytes, a directory's path, or an errno."""
    root = os.open(rig.path, os.O_RDONLY)
    fd = LIBC.open_by_handle_at(root, handle, os.O_RDONLY)
    code = ctypes.get_errno()
    os.close(root)
    if fd < 0:
        return code
    try:
        return os.readlink(f"/proc/self/fd/{fd}") if os.path.isdir(fd) else os.read(fd, 99)
    finally:
        os.close(fd)


def test_handles_survive_remounts(rig):
    with rig.open() as fs:
        fs.path("/old").write_bytes(b"old")
    handles = [handle_of(rig.mount() / "old")]
    for name in ("d", "d/e"):
        (rig.path / name).mkdir()
        (rig.path / name / "f").write_bytes(name.encode())
        handles += handle_of(rig.path / name), handle_of(rig.path / name / "f")
        assert rig.besfs_unmount() == (0, "")
        rig.mount()
    (rig.path / "d/f").unlink()
    assert os.listxattr(rig.path) == []
    rig.unmount()
    rig.mount("--read-only")
    found = [opened_by(rig, handle) for handle in reversed(handles)]
    assert found == [b"d/e", f"{rig.path}/d/e", errno.ESTALE, f"{rig.path}/d", b"old"]


@pytest.mark.parametrize("by_library", [False, True])
def test_a_handle_never_reaches_the_next_file_with_its_id(rig, by_library):
    process = rig.foreground(launcher=NO_TIMER)
    (rig.path / "kept").write_bytes(b"kept")
    subprocess.run(["sync", rig.path], check=True)
    (rig.path / "lost").write_bytes(b"lost")
    kept, lost = handle_of(rig.path / "kept"), handle_of(rig.path / "lost")
    inode = (rig.path / "lost").stat().st_ino
    process.kill()
    process.wait()
    rig.unmount()
    if by_library:
        with rig.open() as fs:
            fs.path("/new").touch()
    (rig.mount() / "new").write_bytes(b"secret")
    assert (rig.path / "new").stat().st_ino == inode
    for _ in range(2):
        assert (opened_by(rig, kept), opened_by(rig, lost)) == (b"kept", errno.ESTALE)
        rig.unmount()
        rig.mount()
