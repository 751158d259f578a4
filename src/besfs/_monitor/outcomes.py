"""The ways a monitor call ends without a result. The volume turns them into public errors."""

from typing import Final

# What an alarm is about.
BAD_PAGE: Final = 1
BAD_RECORD: Final = 2
BAD_MEMORY: Final = 3
BAD_ANCHOR: Final = 4

# What a miss is about.
NODES: Final = 1
NAME: Final = 2
NAMES: Final = 3
CHUNKS: Final = 4


class Miss(Exception):
    """Something must be loaded first. The arguments are what, its nodes, a chunk and a name."""


class Refusal(Exception):
    """The caller's mistake. The argument is the errno."""


class NoRoom(Exception):
    """The volume may not grow."""


class Alarm(Exception):
    """The host lied or lost data. The arguments are the subject and the segment's id."""


class Halted(Exception):
    """The volume has stopped. The argument says why."""
