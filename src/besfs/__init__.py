"""A POSIX file system for programs that cannot trust the OS or the storage beneath them.

A program sees what an honest file system would show, or an alarm.

    key = besfs.generate_key()
    with besfs.create("store", key=key) as fs:
        fs.path("/hello.txt").write_text("hello")
"""

from ._api import adopt, backup, create, open
from ._errors import (
    BesfsError,
    BusyError,
    FormatError,
    HostError,
    IntegrityError,
    NoVolumeError,
    OvertakenError,
    RollbackError,
    UnusableError,
    VolumeExistsError,
    WrongKeyError,
)
from ._fs.filesystem import FileSystem
from ._reports import Commit, KeySlot, Snapshot, VerifyReport, VolumeInfo
from ._sealing.secrets import generate_key
from ._volume.locations import default_anchor

__version__ = "0.1.0"

__all__ = [
    "BesfsError",
    "BusyError",
    "Commit",
    "FileSystem",
    "FormatError",
    "HostError",
    "IntegrityError",
    "KeySlot",
    "NoVolumeError",
    "OvertakenError",
    "RollbackError",
    "Snapshot",
    "UnusableError",
    "VerifyReport",
    "VolumeExistsError",
    "VolumeInfo",
    "WrongKeyError",
    "adopt",
    "backup",
    "create",
    "default_anchor",
    "generate_key",
    "open",
]
