"""From format 1 to the present one, in one commit. No file data is copied.

Until the anchor names that commit, the volume is the old one, and the old release opens it.
"""

import time

from msgspec.structs import replace

from .. import _monitor as monitor
from .._errors import HostError
from .._monitor.state import State
from .._sealing.header import Header, make_header
from . import steps
from .env import VolumeEnv
from .headers import write_header
from .reserve import Reserve


def upgrade(
    state: State, env: VolumeEnv, old: Header, listing: dict[str, int], keep_header: bool = False
) -> None:
    """`state` is of format 1, and has the writer's epoch."""
    if not keep_header:
        Reserve(env.backing, listing).release()  # The next writer sets it aside again.
    header = make_header(old.volume, old.slots, env.mark)
    try:
        if sum(map(len, state.newer.values())) > steps.FEW_ROWS:
            for _ in steps.sweep(state):
                pass
        write_header(env.backing, header)
        if keep_header:
            state.root = replace(state.root, header=header.digest)
        monitor.checkpoint(state, header.digest, False, time.time_ns())
    except HostError as error:
        error.add_note("The volume is of format 1, and needs upgrading before it is written to.")
        raise
