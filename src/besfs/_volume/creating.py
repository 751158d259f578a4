"""Making a volume, and never on top of another."""

import errno
import os
import time

from .. import _monitor as monitor
from .._errors import VolumeExistsError
from .._monitor.outcomes import Halted
from .._monitor.values import OVERTAKEN
from .._sealing.header import make_header, make_slot
from .._sealing.secrets import Secret, generate_key
from .backing import Backing
from .env import VolumeEnv, empty_state
from .headers import write_header
from .keys import Keyring
from .locations import PENDING, require_unused
from .names import header_volume, is_clutter, is_reserve, segment_id, serial_of
from .opening import act_as_this_process
from .outcomes import public_errors
from .volume import Volume

_FIRST_COMMIT_SIZE = 8192  # and then some


def _leftovers(backing: Backing, anchor: bytes) -> list[str]:
    """The files of an unfinished `create` through this anchor. Any other file is a refusal."""
    listing = backing.list()
    names = [name for name in listing if not is_clutter(name)]
    headers = [name for name in names if header_volume(name) == anchor[len(PENDING) :][:16]]
    # A volume that has been used, through another anchor, has a later or a larger segment.
    segments = [
        name
        for name in names
        if serial_of(segment_id(name) or b"") == 1 and listing[name] <= _FIRST_COMMIT_SIZE
    ]
    leftovers = segments + headers if anchor else []
    if len(leftovers) == len(names):
        return leftovers
    ours = any(header_volume(name) or segment_id(name) or is_reserve(name) for name in names)
    others = sorted({*names} - {*leftovers})
    more = f" and {len(others) - 1} more" if others[1:] else ""
    reason = "already holds a volume" if ours else f"is not empty: it holds {others[0]!r}{more}"
    raise VolumeExistsError(
        errno.EEXIST, f"cannot make a volume: the store {reason}. Choose a new or empty one"
    )


def create_volume(backing: Backing, secret: Secret, cache_size: int) -> Volume:
    backing.lock()
    anchor = backing.read_anchor()
    require_unused(backing.anchor, anchor)
    leftovers = _leftovers(backing, anchor)
    volume_id = anchor[len(PENDING) :][:16] if leftovers else os.urandom(16)
    key = generate_key()
    slot = make_slot(secret, volume_id, key, time.time_ns())
    env = VolumeEnv(backing, key)
    header = make_header(volume_id, (slot,), env.mark)
    with public_errors():
        # The claim comes first, so that a crash leaves files which the anchor accounts for.
        claim = PENDING + volume_id + os.urandom(16)
        if not backing.swap_anchor(anchor, claim):
            raise Halted(OVERTAKEN)
        for name in leftovers:
            backing.delete(name)
        write_header(backing, header)
        state = empty_state(env, header, True, cache_size)
        act_as_this_process(state)
        monitor.create_volume(state, claim, env.first_epoch(), time.time_ns())
    return Volume(state, env, Keyring(env, header, secret, slot), {}, cache_size)
