"""The eight workloads. They run in this order, and later ones use the files of earlier ones."""

import os
import random
from collections.abc import Callable
from typing import Any, NamedTuple

MIB = 1 << 20
LARGE = 256 * MIB
_BLOCK = random.Random(0).randbytes(MIB)
_PAGE = _BLOCK[:4096]
_OFFSETS = [page * 4096 for page in random.Random(1).choices(range(LARGE // 4096), k=4000)]
_NAMES = [f"/small/file-{number}" for number in range(2000)]
_NEW = os.O_WRONLY | os.O_CREAT | os.O_EXCL


def expect(condition: bool) -> None:
    if not condition:
        raise RuntimeError("a file system under test gave a wrong result")


def finish(system: Any, fd: int) -> None:
    system.fsync(fd)
    system.close(fd)


def write_large(system: Any, top: str) -> None:
    fd = system.open(top + "/large", _NEW, 0o644)
    for _ in range(LARGE // MIB):
        system.write(fd, _BLOCK)
    finish(system, fd)


def read_large(system: Any, top: str) -> None:
    fd = system.open(top + "/large", os.O_RDONLY)
    expect(sum(len(system.read(fd, MIB)) for _ in range(LARGE // MIB)) == LARGE)
    system.close(fd)


def read_randomly(system: Any, top: str) -> None:
    fd = system.open(top + "/large", os.O_RDONLY)
    for offset in _OFFSETS:
        page = system.pread(fd, 4096, offset)
    expect(page == _BLOCK[offset % MIB :][:4096])
    system.close(fd)


def write_randomly(system: Any, top: str) -> None:
    fd = system.open(top + "/large", os.O_WRONLY)
    for offset in _OFFSETS:
        system.pwrite(fd, _PAGE, offset)
    finish(system, fd)


def create_small(system: Any, top: str) -> None:
    """One fsync, of the last file. In BesFS that makes all 2,000 durable; elsewhere, one."""
    system.mkdir(top + "/small")
    data = _BLOCK[:1024]
    for name in _NAMES:
        fd = system.open(top + name, _NEW, 0o644)
        system.write(fd, data)
        if name is _NAMES[-1]:
            system.fsync(fd)
        system.close(fd)


def read_small(system: Any, top: str) -> None:
    for name in _NAMES:
        fd = system.open(top + name, os.O_RDONLY)
        data = system.read(fd, 1024)
        system.close(fd)
    expect(data == _BLOCK[:1024])


def stat_small(system: Any, top: str) -> None:
    for name in _NAMES:
        found = system.stat(top + name)
    expect(found.st_size == 1024)


def append_durably(system: Any, top: str) -> None:
    fd = system.open(top + "/log", _NEW | os.O_APPEND, 0o644)
    for _ in range(200):
        system.write(fd, _BLOCK[:100])
        system.fsync(fd)
    system.close(fd)


class Workload(NamedTuple):
    name: str
    run: Callable[[Any, str], None]
    goal: float  # the library's speed over gocryptfs's


WORKLOADS = (
    Workload("Write 256 MiB in 1 MiB calls", write_large, 2.5),
    Workload("Read it back", read_large, 2),
    Workload("4,000 random 4 KiB reads", read_randomly, 3.5),
    Workload("4,000 random 4 KiB writes", write_randomly, 5),
    Workload("Create 2,000 files of 1 KiB", create_small, 10),
    Workload("Open, read and close each", read_small, 10),
    Workload("stat each", stat_small, 7),
    Workload("Append 100 bytes and fsync, 200 times", append_durably, 0.7),
)
