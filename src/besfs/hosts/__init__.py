"""Hosts: the untrusted storage beneath a volume."""

from ._directory import DirectoryHost
from ._memory import MemoryHost
from ._protocol import Host, Profile, Space

__all__ = ["DirectoryHost", "Host", "MemoryHost", "Profile", "Space"]
