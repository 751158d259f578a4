"""The monitor: every decision on names, bytes, errors, commits and recovery.

It does no I/O of its own, and it is written in the subset of Python that the proofs
are translated from. A call must run alone and to its end, with arguments of exactly
the annotated types; the volume sees to both. The names below are all of its calls.
"""

from .files.attributes import (
    access,
    chmod,
    chown,
    getxattr,
    listxattr,
    readlink,
    removexattr,
    setxattr,
    truncate,
    truncate_node,
    utime,
)
from .files.content import allocated
from .files.core import (
    fs_chmod,
    fs_close,
    fs_create,
    fs_mkdir,
    fs_mmap,
    fs_open,
    fs_read,
    fs_readdir,
    fs_remove,
    fs_rmdir,
    fs_seek,
    fs_stat,
    fs_truncate,
    fs_unmmap,
    fs_write,
)
from .files.handles import (
    children,
    close,
    dup,
    fallocate,
    file_of,
    find_data,
    find_hole,
    ftruncate,
    lseek,
    open_node,
    open_path,
    open_unnamed,
    pread,
    pwrite,
    read,
    set_append,
    usable_file,
    write,
)
from .files.namespace import link, mkdir, mknod, rename, rmdir, symlink, unlink
from .files.nodes import act_as, pin, stat, unpin
from .files.paths import resolve
from .files.segments import end_segment, require_not_overtaken
from .storage.bookmarks import add_bookmark, remove_bookmark
from .storage.cleaning import choose_victims, evacuate, reclaim
from .storage.index import inspect_twig
from .storage.journal import begin_commit, checkpoint, commit, has_changes, settle
from .storage.loading import (
    evict,
    load_chunk,
    load_chunks,
    load_leaf,
    load_name,
    load_names,
    load_node,
)
from .storage.overlay import spill
from .storage.recovery import adopt_commit, create_volume, open_volume, restore_bookmark, take_over
from .storage.staging import catch_up, rows_from, skip_journal

__all__ = [
    "access", "act_as", "add_bookmark", "adopt_commit", "allocated", "begin_commit", "catch_up",
    "checkpoint", "children", "chmod", "choose_victims", "chown", "close", "commit",
    "create_volume", "dup", "end_segment", "evacuate", "evict", "fallocate", "file_of", "find_data",
    "find_hole", "fs_chmod", "fs_close", "fs_create", "fs_mkdir", "fs_mmap", "fs_open", "fs_read",
    "fs_readdir", "fs_remove", "fs_rmdir", "fs_seek", "fs_stat", "fs_truncate", "fs_unmmap",
    "fs_write", "ftruncate", "getxattr", "has_changes", "inspect_twig", "link", "listxattr",
    "load_chunk", "load_chunks", "load_leaf", "load_name", "load_names", "load_node", "lseek",
    "mkdir", "mknod", "open_node", "open_path", "open_unnamed", "open_volume", "pin", "pread",
    "pwrite", "read", "readlink", "reclaim", "remove_bookmark", "removexattr", "rename",
    "require_not_overtaken", "resolve", "restore_bookmark", "rmdir", "rows_from", "set_append",
    "settle", "setxattr", "skip_journal", "spill", "stat", "symlink", "take_over", "truncate",
    "truncate_node", "unlink", "unpin", "usable_file", "utime", "write",
]  # fmt: skip
