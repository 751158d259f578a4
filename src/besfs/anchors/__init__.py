"""Anchors: the few trusted bytes that say which commit is the latest."""

from ._file import FileAnchor
from ._memory import MemoryAnchor
from ._protocol import Anchor

__all__ = ["Anchor", "FileAnchor", "MemoryAnchor"]
