"""The lying library in `liar/`: building it, loading it, and giving it a plan.

It is for tests and is not installed. Once armed, it lies only to that thread, about one scratch
folder and about the anonymous mappings that `liar/memory.c` takes for the test's own.
"""

import ctypes
import hashlib
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from enum import Enum
from pathlib import Path
from typing import NamedTuple

_SOURCES = Path(__file__).resolve().parent / "liar"
_BUILD = _SOURCES.parents[2] / "build" / "experiment"
_FLAGS = "-std=gnu11 -O2 -Wall -Wextra -Werror -shared -fPIC -fvisibility=hidden -U_FORTIFY_SOURCE"
_COUNT_ONLY = -1


class Lie(Enum):
    """Each with its attack class, in the order of `enum lie` in plan.h."""

    FALSE_ERRNO = "A4", "a false errno"
    FALSE_SUCCESS = "A4", "a false success"
    WRONG_COUNT = "A3", "a wrong count"
    WRONG_SIZE = "A3", "a wrong file size"
    OTHER_DESCRIPTOR = "A2b", "another file's descriptor"
    WRONG_OFFSET = "A1", "a wrong offset"
    CHANGED_BYTES = "A1", "changed bytes"
    STALE_BYTES = "A1", "stale bytes"
    DROPPED_WRITE = "A1", "a dropped write"
    NAME_ADDED = "A2a", "a name added to a listing"
    NAME_MISSING = "A2a", "a name missing from a listing"
    DIRTY_MEMORY = "memory", "memory that is not zero"
    OVERLAPPING_MEMORY = "memory", "memory that overlaps"

    def __init__(self, attack: str, description: str) -> None:
        self.attack = attack
        self.description = description


class Plan(NamedTuple):
    """A lie at chance number `first`, and after that at one chance in `one_in`, if not 0.

    `value` fixes the false errno, or the first word of dirty memory.
    """

    lie: Lie
    seed: int = 0
    first: int = 0
    one_in: int = 0
    value: int = 0


def build() -> Path:
    digest = hashlib.sha256(_FLAGS.encode())
    for source in sorted(_SOURCES.glob("*.[ch]")):
        digest.update(source.read_bytes())
    library = _BUILD / f"liar-{digest.hexdigest()[:12]}.so"
    if not library.exists():
        _BUILD.mkdir(parents=True, exist_ok=True)
        partial = library.with_suffix(f".{os.getpid()}")
        sources = map(str, sorted(_SOURCES.glob("*.c")))
        compiler = os.environ.get("CC", "cc")
        subprocess.run([compiler, *_FLAGS.split(), "-o", partial, *sources, "-ldl"], check=True)
        partial.replace(library)
    return library


class Liar:
    """Making one starts this program again, unless the library is already preloaded."""

    def __init__(self) -> None:
        self._library = ctypes.CDLL(None)
        if not hasattr(self._library, "liar_arm"):
            _restart_with(build())
        number = ctypes.c_uint64
        arguments = ctypes.c_char_p, ctypes.c_int, number, number, number, ctypes.c_int64
        self._library.liar_arm.argtypes = arguments
        self._library.liar_delivered.restype = self._library.liar_chances.restype = number

    @contextmanager
    def lying(self, folder: str | Path, plan: Plan | None) -> Iterator[None]:
        """Lies to this thread about what is in `folder`. With no plan it only counts chances."""
        numbers = (list(Lie).index(plan.lie), *plan[1:]) if plan else (_COUNT_ONLY, 0, 0, 0, 0)
        if self._library.liar_arm(os.fsencode(folder), *numbers):
            raise ValueError(f"{folder} cannot be a scratch folder")
        try:
            yield
        finally:
            self._library.liar_disarm()

    @property
    def delivered(self) -> int:
        """How many answers differed from the truth during the latest `lying`."""
        return int(self._library.liar_delivered())

    @property
    def chances(self) -> dict[Lie, int]:
        return {lie: self._library.liar_chances(index) for index, lie in enumerate(Lie)}


def _restart_with(library: Path) -> None:
    if os.environ.get("LD_PRELOAD") == library.name:
        raise RuntimeError(f"{library} could not be preloaded")
    # LD_PRELOAD cannot hold a path with a space in it, and the search path can.
    search = os.pathsep.join(filter(None, [str(library.parent), os.environ.get("LD_LIBRARY_PATH")]))
    environment = {**os.environ, "LD_PRELOAD": library.name, "LD_LIBRARY_PATH": search}
    sys.stdout.flush()
    os.execve(sys.executable, [sys.executable, *sys.orig_argv[1:]], environment)
