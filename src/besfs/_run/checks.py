"""What must hold before a program is started."""

import errno
import os
import posixpath
import shutil
import struct
from pathlib import Path

LIBRARY = Path(__file__).with_name("libbesfs_run.so")
_PT_INTERP = 3


def require_library() -> None:
    if not LIBRARY.is_file():
        raise FileNotFoundError(
            errno.ENOENT,
            "the library that `besfs run` preloads was not built when besfs was installed. It "
            "needs a C compiler and the headers of glibc 2.34 or later, on 64-bit Linux (Debian: "
            "`apt install gcc libc6-dev`). Install them, then install besfs again with "
            "`pip install --force-reinstall --no-cache-dir --verbose`, which shows the build",
        )


def normal_prefix(prefix: str) -> str:
    if not prefix.startswith("/"):
        raise ValueError("it must be an absolute path, such as /secure")
    if ".." in prefix.split("/"):
        raise ValueError("it cannot contain `..`")
    normal = posixpath.normpath("/" + prefix.lstrip("/"))
    if len(os.fsencode(normal)) > 1024:
        raise ValueError("it is too long")
    return normal


def require_absent(prefix: str) -> None:
    """That nothing is there is what makes a call fail if it gets past the library."""
    if os.path.lexists(prefix):
        raise FileExistsError(
            errno.EEXIST,
            "it exists on the host, where a call that is not intercepted could leave plaintext. "
            "Give --at a path that does not exist",
            prefix,
        )


def require_still_absent(prefix: str) -> None:
    if os.path.lexists(prefix):
        raise FileExistsError(
            errno.EEXIST,
            "it has been made on the host while the program ran, perhaps by a static binary or a "
            "raw system call. Look there for plaintext, and remove it",
            prefix,
        )


def why_not_loadable(command: str) -> str | None:
    """Why the library would not get into this program, if its file shows that."""
    path = shutil.which(command)
    if path is None:
        return None
    try:
        status = os.stat(path)
        with open(path, "rb") as file:
            start = file.read(1 << 16)
    except OSError:
        return None
    if not start.startswith(b"\x7fELF"):
        return None
    if start[4:5] != b"\x02":
        return "it is not a 64-bit program"
    if status.st_mode & 0o4000 and status.st_uid != os.geteuid():
        return "it is set-user-ID"
    try:
        table, size, count = struct.unpack_from("=32xQ14xHH", start)
        kinds = [struct.unpack_from("=I", start, table + size * n)[0] for n in range(count)]
    except (struct.error, OverflowError):
        return None
    return None if _PT_INTERP in kinds else "it is statically linked"
