"""The experiment's results, as Markdown."""

from besfs._audit.judging import CLASSES

from .lies import Lie
from .runs import Ending
from .trial import DELIVERED, WAYS, Tally

_BY_CLASS = sorted(Lie, key=lambda lie: lie.attack)
_HEADINGS = (
    "Class", "Lie", "(b) lies", "(b) runs", "(b) misled",
    "(c) lies", "(c) runs", "(c) right", "(c) host error", "(c) alarm", "(c) misled",
)  # fmt: skip


def _figures(tally: Tally, lie: Lie) -> list[int]:
    figures = []
    for way, shown in zip(WAYS, ([Ending.MISLED], list(Ending)), strict=True):
        endings = {ending: tally.counts[way, lie.name, ending.value] for ending in Ending}
        figures += [tally.counts[way, lie.name, DELIVERED], sum(endings.values())]
        figures += [endings[ending] for ending in shown]
    return figures


def table(tally: Tally) -> str:
    figures = [_figures(tally, lie) for lie in _BY_CLASS]
    rows = [
        [lie.attack, lie.description, *map(str, row)]
        for lie, row in zip(_BY_CLASS, figures, strict=True)
    ]
    rows.append(["all", "", *(str(sum(column)) for column in zip(*figures, strict=True))])
    return _markdown(list(_HEADINGS), rows, words=2)


def class_table(tally: Tally) -> str:
    rows = []
    for attack, title in CLASSES.items():
        lies = [lie.name for lie in Lie if lie.attack == attack]
        figures = [
            sum(tally.counts[way, lie, figure] for lie in lies)
            for way in WAYS
            for figure in (DELIVERED, Ending.MISLED.value)
        ]
        rows.append([attack, title, *map(str, figures)])
    headings = ["Class", "About", "(b) lies", "(b) misled", "(c) lies", "(c) misled"]
    return _markdown(headings, rows, words=2)


def audit_table(tally: Tally) -> str:
    rows = [
        [lie.attack, lie.description, ", ".join(tally.flagged[lie.name]) or "nothing"]
        for lie in _BY_CLASS
    ]
    return _markdown(["Class", "Lie", "The audit reports"], rows, words=3)


def _markdown(headings: list[str], rows: list[list[str]], words: int) -> str:
    """The first `words` columns hold words, and the others numbers."""
    widths = [max(map(len, column)) for column in zip(headings, *rows, strict=True)]
    rule = ["-" * (w - 1) + ("-" if index < words else ":") for index, w in enumerate(widths)]

    def line(cells: list[str]) -> str:
        padded = (
            cell.rjust(widths[index]) if index >= words else cell.ljust(widths[index])
            for index, cell in enumerate(cells)
        )
        return f"| {' | '.join(padded)} |"

    return "\n".join(map(line, [headings, rule, *rows]))
