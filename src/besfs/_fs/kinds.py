"""What a path leads to, if anything. A volume that has failed never looks like an empty one."""

import errno
import stat
from typing import Any

from .._errors import BesfsError

_ABSENT = (errno.ENOENT, errno.ENOTDIR, errno.ELOOP)


def kind_at(calls: Any, path: object, *, follow: bool = True, strict: bool = False) -> int:
    """The `stat.S_IF*` of a path, or 0 if there is nothing. `calls` is `os` or `fs.os`.

    A path that cannot be looked at gives 0, as in `os.path`. If `strict` it raises, as in
    `pathlib`.
    """
    try:
        return stat.S_IFMT(calls.stat(path, follow_symlinks=follow).st_mode)
    except OSError as error:
        if isinstance(error, BesfsError) or (strict and error.errno not in _ABSENT):
            raise
        return 0
