"""Real mounts, made by the real command."""

import os
import pickle
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from contextlib import contextmanager
from pathlib import Path

import pytest

import besfs
from besfs._volume.handover import wait_for_unmount


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


class Rig:
    """A volume and a mount point, on a path that other users can reach."""

    def __init__(self, base):
        self.store, self.anchor, self.key_file = base / "store", base / "anchor", base / "key"
        self.base, self.path = base, base / "mount point"
        self.path.mkdir()
        self.key_file.write_bytes(besfs.generate_key())
        besfs.create(self.store, anchor=self.anchor, key_file=self.key_file).close()
        self.processes = []

    def open(self, **options):
        return besfs.open(self.store, anchor=self.anchor, key_file=self.key_file, **options)

    def command(self, *flags, at=None, launcher=("-m", "besfs")):
        places = [self.store, at or self.path, "--anchor", self.anchor, "--key-file", self.key_file]
        return [sys.executable, *launcher, "mount", *map(str, places), *flags]

    def attempt(self, *flags, **options):
        command = self.command(*flags, **options)
        return subprocess.run(command, capture_output=True, text=True, timeout=60)

    def mount(self, *flags):
        done = self.attempt(*flags)
        assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
        return self.path

    def foreground(self, *flags, **options):
        command = self.command("--foreground", *flags, **options)
        process = subprocess.Popen(command, stderr=subprocess.PIPE, text=True)
        self.processes.append(process)
        wait_until(lambda: self.is_mounted() or process.poll() is not None)
        assert self.is_mounted(), process.communicate()
        return process

    def is_mounted(self):
        return f" {self.base}/mount\\040point " in Path("/proc/self/mounts").read_text()

    def unmount(self, *flags):
        subprocess.run(["fusermount3", "-u", *flags, self.path], check=True)

    def besfs_unmount(self):
        command = [sys.executable, "-m", "besfs", "unmount", self.path]
        done = subprocess.run(command, capture_output=True, text=True, timeout=60)
        return done.returncode, done.stderr

    def settle(self):
        wait_for_unmount(str(self.store))

    def until(self, condition):
        wait_until(condition)


@contextmanager
def new_rig():
    base = Path(tempfile.mkdtemp(prefix="besfs-mount-")).resolve()
    base.chmod(0o755)
    rig = Rig(base)
    try:
        yield rig
    finally:
        while rig.is_mounted():
            rig.unmount("-z")
        for process in rig.processes:
            process.kill()
            process.communicate()
        rig.settle()
        shutil.rmtree(base)


@pytest.fixture
def rig():
    with new_rig() as made:
        yield made


@pytest.fixture(scope="module")
def shared_mount():
    with new_rig() as made:
        process = made.foreground("--allow-other")
        yield made.path
        made.unmount()
        assert (process.communicate(timeout=60)[1], process.returncode) == ("", 0)


@pytest.fixture
def here(shared_mount):
    """An empty directory on a mount, open to all."""
    umask = os.umask(0o022)
    directory = Path(tempfile.mkdtemp(dir=shared_mount))
    directory.chmod(0o777)
    yield directory
    os.umask(umask)
    shutil.rmtree(directory)


@pytest.fixture
def as_user():
    """Calls a function in a child whose user and group are `uid`, and passes on its outcome."""

    def call(uid, function, *arguments, groups=()):
        readable, writable = os.pipe()
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            child = os.fork()
        if child == 0:
            try:
                os.setgroups(groups)
                os.setgid(uid)
                os.setuid(uid)
                try:
                    outcome = function(*arguments)
                except Exception as error:
                    outcome = error
                os.write(writable, pickle.dumps(outcome))
            finally:
                os._exit(0)
        os.close(writable)
        with open(readable, "rb") as pipe:
            outcome = pickle.load(pipe)
        os.waitpid(child, 0)
        if isinstance(outcome, Exception):
            raise outcome
        return outcome

    return call
