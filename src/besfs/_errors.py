"""The errors that BesFS adds to Python's own.

A caller's mistake is the `OSError` that Linux would give and is not listed here. An
alarm is no `OSError`, so that ordinary recovery code cannot swallow it.
"""

import errno

_OTHERWISE = "Check that it is reachable and retry"
_ADVICE = {
    errno.EACCES: "Check its owner and mode, and those of the directories above it",
    errno.EPERM: "Check its owner and mode, and that it is not immutable",
    errno.EROFS: "Mount it for writing, or only read",
    errno.ENOTDIR: "Check the path",
    errno.EISDIR: "Check the path",
    errno.ELOOP: "Check the path",
    errno.ENAMETOOLONG: "Check the path",
    errno.EMFILE: "Close some files, or raise `ulimit -n`",
}


class BesfsError(Exception):
    """The base of every error here."""


class HostError(BesfsError, OSError):
    """The storage or the anchor refused or is unreachable. `errno` is ENOSPC or EIO."""


class IntegrityError(BesfsError):
    """The alarm: the storage lied or lost data."""


class RollbackError(IntegrityError):
    """The storage holds an older commit than the anchor names."""

    def __init__(self, anchored_version: int, stored_version: int) -> None:
        super().__init__(anchored_version, stored_version)
        self.anchored_version = anchored_version
        self.stored_version = stored_version

    def __str__(self) -> str:
        return (
            f"the store has been rolled back: it holds version {self.stored_version}, but the "
            f"anchor says version {self.anchored_version}. A network share or a synced folder "
            "may only lag, so wait and try again. Otherwise put the current store back or, if you "
            "restored this backup on purpose, run `besfs adopt`"
        )


class WrongKeyError(BesfsError):
    """The key or passphrase opens none of the volume's key slots."""


class BusyError(BesfsError, OSError):
    """Another writer has the volume."""


class OvertakenError(BusyError):
    """Another writer has moved on since this volume was opened. Reopen it."""


class FormatError(BesfsError):
    """The volume is of a newer format, or the anchor is not an anchor."""


class NoVolumeError(BesfsError, FileNotFoundError):
    """There is no anchor, and so no volume to open."""


class VolumeExistsError(BesfsError, FileExistsError):
    """A new volume would overwrite a store or an anchor."""


class UnusableError(BesfsError, RuntimeError):
    """This open volume cannot serve the call: it was forked, interrupted or re-entered."""


def advised(error: OSError) -> OSError:
    """Marks an error whose text names the next step, so that `host_error` adds none."""
    error.is_advised = True  # type: ignore[attr-defined]
    return error


def host_error(action: str, cause: OSError) -> HostError:
    """The host chooses its errno, so only two get through: no caller acts on the others."""
    if isinstance(cause, HostError) and cause.errno in (errno.ENOSPC, errno.EIO):
        return cause
    if cause.errno in (errno.ENOSPC, errno.EDQUOT):
        return HostError(errno.ENOSPC, f"cannot {action}: no space is left. Free some and retry")
    reason = cause.strerror or str(cause) or type(cause).__name__
    if isinstance(cause.filename, str) and cause.filename.strip("."):
        reason = f"{cause.filename}: {reason}"
    if not hasattr(cause, "is_advised"):
        reason += f". {_ADVICE.get(cause.errno or 0, _OTHERWISE)}"
    return HostError(errno.EIO, f"cannot {action}: {reason}")
