"""Careful forms of the OS calls that the directory host and the file anchor share."""

import errno
import os

from ._errors import advised


def write_all(fd: int, data: bytes, offset: int) -> None:
    done = os.pwrite(fd, data, offset)
    while done < len(data):
        count = os.pwrite(fd, memoryview(data)[done:], offset + done)
        if count <= 0:
            raise OSError(errno.EIO, "a write made no progress")
        done += count


def open_or_explain(path: str, flags: int, directory: int | None = None) -> int:
    """The usual cause of a denial is a command run under sudo, whose files stay root's."""
    try:
        return os.open(path, flags, dir_fd=directory)
    except PermissionError as error:
        try:
            found = os.stat(path, dir_fd=directory)
        except OSError:
            raise error from None
        if error.errno != errno.EACCES or found.st_uid == os.geteuid():
            raise
        owner = f"user {found.st_uid}" if found.st_uid else "root"
        reason = (
            f"permission denied: {path} belongs to {owner} and has mode {found.st_mode & 0o777:o}. "
            "If a command run under sudo made it, give it back with chown"
        )
        raise advised(PermissionError(errno.EACCES, reason)) from None


def absolute(path: str) -> str:
    """Unlike `os.path.abspath`, this keeps `..`, whose meaning depends on links."""
    return path if os.path.isabs(path) else os.path.join(os.getcwd(), path)


def sync_names(directory: int) -> None:
    try:
        os.fsync(directory)
    except OSError as error:
        if error.errno != errno.EINVAL:  # This file system has no such call, as some SMB mounts.
            raise


def sync_directory(path: str) -> None:
    fd = os.open(path, os.O_RDONLY | os.O_DIRECTORY)
    try:
        sync_names(fd)
    finally:
        os.close(fd)


def make_directories(path: str) -> None:
    """Makes a private directory and its missing parents, so that they survive a crash."""
    path = absolute(path).rstrip("/") or "/"
    if os.path.isdir(path):
        return
    parent = os.path.dirname(path)
    if not os.path.lexists(parent):
        make_directories(parent)
    try:
        os.mkdir(path, 0o700)
    except FileExistsError:
        if not os.path.isdir(path):
            raise NotADirectoryError(errno.ENOTDIR, os.strerror(errno.ENOTDIR), path) from None
    sync_directory(parent)
