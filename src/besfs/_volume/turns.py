"""One call at a time for a host or an anchor that has not said that it takes more."""

import threading
from collections.abc import Mapping
from typing import Any, TypeVar, cast

Part = TypeVar("Part")


def is_concurrent(part: object) -> bool:
    """Only its own class can say so: a subclass or a wrapper may have added what is not."""
    return vars(type(part)).get("concurrent") is True


def taking_turns(part: Part, turn: "threading.RLock") -> Part:
    return part if is_concurrent(part) else cast(Part, _OneAtATime(part, turn))


class _OneAtATime:
    concurrent = True

    def __init__(self, part: object, turn: "threading.RLock") -> None:
        self._part = part
        self._turn = turn

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._part, name)
        if not callable(found):
            return found

        def in_turn(*arguments: object) -> object:
            with self._turn:
                return _detached(found(*arguments))

        return in_turn


def _detached(answer: object) -> object:
    """It is looked at after its turn, when the next call may be changing what it is a view of."""
    if isinstance(answer, bytearray | memoryview):
        return bytes(answer)
    return dict(answer) if isinstance(answer, Mapping) else answer
