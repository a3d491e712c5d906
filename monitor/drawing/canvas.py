"""A drawing in SVG's units: axes, paths and labels that keep clear of each other. `figure.html` writes it out."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from stormdepth.core.kernel.jit import Floats
from stormdepth.core.times import to_datetime

Range = tuple[float, float]

Ticks = Sequence[tuple[float, str]]

# Text is laid out at the largest size that it is shown at, which is on a phone. So it overlaps at no width.
_LETTERS_ACROSS, _LETTER, _LINE = 26, 0.62, 1.25  # a figure's width, then a letter's and a line's, in font sizes
_MARKERS = {
    "normal": "m-5,0a5,5 0 1 0 10,0a5,5 0 1 0 -10,0",
    "unusual": "m0,-8l7,8l-7,8l-7,-8z",
    "outlier": "m0,-8l8,14h-16z",
    "analog": "m-3,0a3,3 0 1 0 6,0a3,3 0 1 0 -6,0",
}


class Shape(NamedTuple):
    """One SVG path."""

    path: str
    style: str
    link: str | None = None
    title: str | None = None


class Text(NamedTuple):
    """One SVG text."""

    x: float
    y: float
    text: str
    style: str
    link: str | None = None


def round_numbers(low: float, high: float, count: int = 5) -> list[float]:
    rough = (high - low) / count
    power = 10.0 ** math.floor(math.log10(rough))
    step = power * next(size for size in (1, 2, 5, 10) if size * power >= rough * 0.999)
    return [step * k for k in range(math.ceil(low / step), math.floor(high / step) + 1)]


def padded(values: Iterable[float], share: float = 0.06) -> Range:
    numbers = list(values) or [0.0]
    low, high = min(numbers), max(numbers)
    room = max((high - low) * share, 1e-9 * max(abs(low), abs(high)), 1e-200) if high > low else max(abs(low), 1) * 0.05
    return low - room, high + room


@dataclass
class Canvas:
    """One figure. It takes points in the data's units, within the ranges `x` and `y`."""

    title: str  # what a screen reader says
    width: float
    height: float
    x: Range
    y: Range
    left: float = 0  # margins, for the axes' labels
    bottom: float = 0
    style: str = ""
    shapes: list[Shape] = field(default_factory=list)
    texts: list[Text] = field(default_factory=list)
    key: list[tuple[str, str]] = field(default_factory=list)  # a style of line, and what it stands for
    _taken: list[tuple[float, float, float]] = field(default_factory=list)

    @property
    def font(self) -> float:
        return self.width / _LETTERS_ACROSS

    def project(self, points: Floats) -> Floats:
        origin, size = np.array([self.x[0], self.y[0]]), np.array([self.x[1] - self.x[0], self.y[1] - self.y[0]])
        room = np.array([self.width - self.left, self.bottom - self.height])
        return np.asarray((np.asarray(points, float) - origin) / size * room + [self.left, self.height - self.bottom])

    def path(self, points: Floats) -> str:
        return (
            "M" + ("%.1f,%.1f " * len(points))[:-1] % tuple(self.project(points).ravel().tolist())
            if len(points)
            else ""
        )

    def lines(self, lines: Iterable[Floats], style: str, link: str | None = None, title: str | None = None) -> None:
        if path := "".join(map(self.path, lines)):
            self.shapes.append(Shape(path, style, link, title))

    def rule(self, style: str, x: float | None = None, y: float | None = None) -> None:
        ends = [[x, self.y[0]], [x, self.y[1]]] if y is None else [[self.x[0], y], [self.x[1], y]]
        self.lines([np.array(ends, float)], style)

    def dots(self, points: Floats, style: str) -> None:
        if len(points):
            self.shapes.append(
                Shape("".join(f"M{x:.1f},{y:.1f}h0" for x, y in self.project(points).tolist()), f"dots {style}")
            )

    def marker(self, point: Floats, style: str, link: str | None = None, title: str | None = None) -> None:
        """Its shape tells the status, so that colour need not."""
        outline = _MARKERS.get(style, _MARKERS["normal"])
        x, y = self.project(point).tolist()
        self.shapes.append(Shape(f"M{x:.1f},{y:.1f}{outline}", f"marker {style}", link, title))

    def _write(self, x: float, y: float, text: str, anchor: str, style: str, link: str | None = None) -> bool:
        """Write with the middle of the line at `y`, unless that would leave the figure or touch other text."""
        size, line = _LETTER * self.font * len(text), _LINE * self.font
        start = x - size * {"start": 0, "middle": 0.5, "end": 1}[anchor]
        if not (start >= -1 and start + size <= self.width + 1 and 0.4 * line <= min(y, self.height - y)):
            return False
        gap = 0.3 * self.font
        if any(
            abs(y - row) < line - 0.1 and start < end + gap and begin < start + size + gap
            for begin, end, row in self._taken
        ):
            return False
        self._taken.append((start, start + size, y))
        self.texts.append(Text(round(x, 1), round(y, 1), text, f"{anchor} {style}", link))
        return True

    def label(self, point: Floats, text: str, style: str, link: str | None = None, leftward: bool = False) -> None:
        """Write beside a point, in the first free spot. With none, the marker's tooltip has to do."""
        text = text if len(text) <= 18 else text[:17] + "…"
        x, y = self.project(point).tolist()
        for down in (0, -1, 1, -2, 2):
            for side, anchor in ((1, "start"), (-1, "end"))[:: -1 if leftward else 1]:
                at = y + down * _LINE * self.font
                if at < self.height - self.bottom and self._write(
                    x + 13 * side, at, text, anchor, f"label {style}", link
                ):
                    if down:
                        self.shapes.append(Shape(f"M{x:.1f},{y:.1f}L{x + 11 * side:.1f},{at:.1f}", f"leader {style}"))
                    return

    def heading(self, y: float, text: str, style: str) -> None:
        """Write at the left, just under a height."""
        at = float(self.project(np.array([self.x[0], y]))[1]) + _LINE * self.font / 2
        self._write(self.left + 4, at, text[: int(_LETTERS_ACROSS / _LETTER)], "start", style)

    def grid(self, xs: Ticks, ys: Ticks) -> None:
        """Lines with their labels, in the margins if there are any. A label with no room is left out."""
        line = _LINE * self.font
        for value, text in xs:
            self.rule("grid", x=value)
            at = float(self.project(np.array([value, self.y[0]]))[0])
            self._write(at, self.height - (self.bottom or line * 0.92) + line / 2, text, "middle", "tick")
        for value, text in ys:
            self.rule("grid", y=value)
            at = float(self.project(np.array([self.x[0], value]))[1])
            self._write(self.left - 6 if self.left else 6, at, text, "end" if self.left else "start", "tick")

    def axes(self, xs: Ticks, ys: Ticks, x_title: str = "", y_title: str = "") -> None:
        """Make margins that fit, and a grid. It comes before any drawing."""
        line = _LINE * self.font
        self.left = max((_LETTER * self.font * len(text) + 7 for _, text in ys), default=0)
        self.bottom = line * (1 + bool(x_title))
        if x_title:
            self._write((self.left + self.width) / 2, self.height - line / 2, x_title[:32], "middle", "tick")
        self.grid(xs, ys)
        if y_title:
            self._write(self.left + 6, line / 2, y_title[:32], "start", "tick")


def numbered(span: Range, count: int = 5) -> list[tuple[float, str]]:
    return [(value, f"{value:.6g}") for value in round_numbers(*span, count)]


def timed(span: Range, dated: bool) -> list[tuple[float, str]]:
    """Ticks for times, which for dates are whole days, or hours if the span is short."""
    if not dated:
        return numbered(span, 3)
    unit = 86400 if span[1] - span[0] > 2 * 86400 else 21600
    ticks = [unit * at for at in round_numbers(span[0] / unit, span[1] / unit, 4) if abs(unit * at) < 6e10]
    return [
        (at, f"{day.day} {day:%b}" if at % 86400 == 0 else f"{day:%H:%M}") for at in ticks for day in [to_datetime(at)]
    ]
