"""Cuts a deviation down to a few calls that show the same symptom."""

from collections.abc import Callable, Sequence

from .calls import Call, Data
from .judging import Deviation

_REPLAYS = 300
_PATIENCE = 3  # replays for a deviation to show itself again

Replay = Callable[[Sequence[Call]], Deviation | None]


def shrink(deviation: Deviation, replay: Replay) -> Deviation | None:
    """None if the same calls no longer deviate. What it gives was seen, never inferred."""
    best = deviation
    budget = _REPLAYS

    def improves(calls: Sequence[Call]) -> bool:
        nonlocal best, budget
        budget -= 1
        found = replay(calls) if budget >= 0 else None
        if found is None or found.symptom != deviation.symptom:
            return False
        best = found
        return True

    if not any(improves(best.calls) for _ in range(_PATIENCE)):
        return None
    width = max(1, len(best.calls) // 2)
    while True:
        before = len(best.calls)
        # From the end, so that the calls on a file go before the call that made it.
        for stop in range(before - 1, 0, -width):
            if stop < len(best.calls):
                improves(best.calls[: max(0, stop - width)] + best.calls[stop:])
        if width == 1 and len(best.calls) == before:
            break
        width = max(1, width // 2)
    for index in reversed(range(len(best.calls))):
        if index < len(best.calls) and (simpler := _with_one_byte(best.calls[index])):
            improves((*best.calls[:index], simpler, *best.calls[index + 1 :]))
    return best


def _with_one_byte(step: Call) -> Call | None:
    arguments = tuple(
        Data(a.seed, min(a.length, 1)) if isinstance(a, Data) else a for a in step.arguments
    )
    return step._replace(arguments=arguments) if arguments != step.arguments else None
