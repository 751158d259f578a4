"""Speeds against gocryptfs as an SVG of bars on a logarithmic axis."""

import math
from html import escape

_COLOURS = ("#0b5cad", "#6db1f2", "#8c8c8c", "#c9c9c9")
_WIDTH, _LEFT, _RIGHT, _TOP, _BAR, _GAP = 860, 310, 60, 64, 11, 12


def _text(x: float, y: float, words: str, anchor: str = "start", size: int = 13) -> str:
    place = f'x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}" font-size="{size}"'
    return f"<text {place}>{escape(words)}</text>"


def _box(x: float, y: float, width: float, height: float, colour: str) -> str:
    return f'<rect x="{x:.1f}" y="{y}" width="{width:.1f}" height="{height}" fill="{colour}"/>'


def draw(workloads: list[str], speeds: dict[str, list[float]]) -> str:
    values = [1.0, *(value for row in speeds.values() for value in row)]
    low, high = math.log(min(values) / 2), math.log(max(values))
    group = _BAR * len(speeds) + _GAP
    height = _TOP + group * len(workloads) + 24

    def x_of(speed: float) -> float:
        return _LEFT + (math.log(speed) - low) / (high - low) * (_WIDTH - _LEFT - _RIGHT)

    title = "Speed against gocryptfs (logarithmic; right of the line is faster)"
    parts = [_box(0, 0, _WIDTH, height, "white"), _text(16, 24, title, size=15)]
    for series, (name, row) in enumerate(speeds.items()):
        colour = _COLOURS[series]
        parts += [_box(16 + 140 * series, 36, 12, 12, colour), _text(34 + 140 * series, 47, name)]
        for at, speed in enumerate(row):
            y = _TOP + at * group + series * _BAR
            start, end = sorted((x_of(1), x_of(speed)))
            parts.append(_box(start, y, end - start, _BAR - 1, colour))
            label = f"{speed:.1f}x" if speed >= 1 else f"{speed:.2f}x"
            x, anchor = (end + 4, "start") if speed >= 1 else (start - 4, "end")
            parts.append(_text(x, y + 9, label, anchor, size=10))
    for at, name in enumerate(workloads):
        parts.append(_text(16, _TOP + at * group + (group - _GAP) / 2 + 4, name))
    parts.append(_box(x_of(1) - 0.5, _TOP - 6, 1, group * len(workloads), "black"))
    parts.append(_text(x_of(1), height - 14, "gocryptfs", "middle"))
    size = f'width="{_WIDTH}" height="{height}" viewBox="0 0 {_WIDTH} {height}"'
    head = f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="sans-serif">'
    return "\n".join([head, *parts, "</svg>", ""])
