"""The file systems under comparison, each with its default settings."""

import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import besfs

_QUIET_CRYFS = {"CRYFS_FRONTEND": "noninteractive", "CRYFS_NO_UPDATE_CHECK": "true"}


class Opened(NamedTuple):
    os: Any  # the `os` module, or `fs.os`
    top: str


class Plain:
    name = "plain"

    def __init__(self, folder: Path, *options: str) -> None:
        self.folder = folder
        self.options = options  # for mounting
        self.store = folder / "store"
        self.store.mkdir(parents=True)
        self.create()

    def create(self) -> None:
        """A directory needs nothing more."""

    @contextmanager
    def opened(self) -> Iterator[Opened]:
        yield Opened(os, str(self.store))


class Library(Plain):
    name = "BesFS library"

    def create(self) -> None:
        self.key_file = self.folder / "key"
        self.key_file.write_bytes(besfs.generate_key())
        self.anchor = self.folder / "anchor"
        besfs.create(self.store, key_file=self.key_file, anchor=self.anchor).close()

    def open(self) -> besfs.FileSystem:
        return besfs.open(self.store, key_file=self.key_file, anchor=self.anchor)

    @contextmanager
    def opened(self) -> Iterator[Opened]:
        with self.open() as fs:
            yield Opened(fs.os, "")


@contextmanager
def _mounted(folder: Path, *command: str | Path) -> Iterator[Opened]:
    """Runs a file system in the foreground, so that its end can be waited for."""
    point = folder / "mount"
    point.mkdir(exist_ok=True)
    environment = os.environ | _QUIET_CRYFS | {"CRYFS_LOCAL_STATE_DIR": str(folder / "state")}
    (folder / "answers").write_text("benchmark\n")
    with open(folder / "answers") as answers, open(folder / "log", "w") as log:
        process = subprocess.Popen(
            [*command, point], stdin=answers, stdout=log, stderr=log, env=environment
        )
    try:
        while not point.is_mount():
            if process.poll() is not None:
                raise RuntimeError(f"{command[0]} did not mount: {(folder / 'log').read_text()}")
            time.sleep(0.02)
        yield Opened(os, str(point))
    finally:
        if subprocess.run(["fusermount3", "-uz", point]).returncode:
            process.kill()
        process.wait()


class Mount(Library):
    name = "BesFS mount"

    def opened(self) -> Any:
        command = [sys.executable, "-m", "besfs", "mount", "--foreground", *self.options]
        where = ["--key-file", str(self.key_file), "--anchor", str(self.anchor), str(self.store)]
        return _mounted(self.folder, *command, *where)


# The password hashes are made cheap below. They run before the timing starts.


class Gocryptfs(Plain):
    name = "gocryptfs"

    def create(self) -> None:
        command = ["gocryptfs", "-q", "-init", "-scryptn", "10", str(self.store)]
        subprocess.run(command, input=b"benchmark\n", capture_output=True, check=True)

    def opened(self) -> Any:
        command = "gocryptfs", "-fg", "-q", "-nosyslog", *self.options
        return _mounted(self.folder, *command, self.store)


class Securefs(Plain):
    name = "securefs"

    def create(self) -> None:
        command = ["securefs", "create", "--pass", "benchmark", "-r", "1", str(self.store)]
        subprocess.run(command, capture_output=True, check=True)

    def opened(self) -> Any:
        return _mounted(self.folder, "securefs", "mount", "--pass", "benchmark", self.store)


class Cryfs(Plain):
    name = "CryFS"

    def opened(self) -> Any:
        return _mounted(self.folder, "cryfs", "-f", self.store)


ALL: tuple[type[Plain], ...] = (Library, Mount, Gocryptfs, Securefs, Cryfs, Plain)
