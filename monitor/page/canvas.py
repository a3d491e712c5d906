"""A drawing in SVG's units: axes, paths and labels that keep clear of each other. `figure.html` writes it out."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from stormdepth.core.jit import Floats

Range = tuple[float, float]

_LETTER, _LINE = 8.5, 19.0  # the room that a label takes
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
    _taken: list[tuple[float, float, float]] = field(default_factory=list)

    def project(self, points: Floats) -> Floats:
        origin, size = np.array([self.x[0], self.y[0]]), np.array([self.x[1] - self.x[0], self.y[1] - self.y[0]])
        room = np.array([self.width - self.left, self.bottom - self.height])
        return np.asarray((np.asarray(points, float) - origin) / size * room + [self.left, self.height - self.bottom])

    def path(self, points: Floats) -> str:
        return "M" + " ".join(f"{x:.1f},{y:.1f}" for x, y in self.project(points).tolist()) if len(points) else ""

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

    def label(self, point: Floats, text: str, style: str, link: str | None = None) -> None:
        """Write beside a point, in the first free spot. With none, the marker's tooltip has to do."""
        text = text if len(text) <= 24 else text[:23] + "…"
        (x, y), size = self.project(point).tolist(), _LETTER * len(text)
        for down in (0, -1, 1, -2, 2):
            for start, anchor in ((x + 11, "start"), (x - 11 - size, "end")):
                at = y + 5 + down * _LINE
                inside = (
                    start >= self.left
                    and start + size * 1.3 <= self.width
                    and _LINE <= at <= self.height - self.bottom - 4
                )
                if inside and all(
                    abs(at - row) >= _LINE or start > end or start + size < begin for begin, end, row in self._taken
                ):
                    self._taken.append((start, start + size, at))
                    self.texts.append(
                        Text(
                            round(start + size * (anchor == "end"), 1),
                            round(at, 1),
                            text,
                            f"label {anchor} {style}",
                            link,
                        )
                    )
                    return

    def axes(self, xs: Iterable[tuple[float, str]], ys: Iterable[tuple[float, str]]) -> None:
        """Grid lines with their labels, in the margins if there are any."""
        for value, text in xs:
            self.rule("grid", x=value)
            at = float(self.project(np.array([value, self.y[0]]))[0])
            if 28 < at < self.width - 28:
                self.texts.append(Text(round(at, 1), self.height - max(self.bottom - 16, 6), text, "tick middle"))
        for value, text in ys:
            self.rule("grid", y=value)
            at = float(self.project(np.array([self.x[0], value]))[1])
            if 10 < at < self.height - (self.bottom or 30) + 1:
                self.texts.append(
                    Text(self.left - 6 if self.left else 6, round(at + 4, 1), text, "tick end" if self.left else "tick")
                )

    def caption(self, x: str, y: str = "") -> None:
        self.texts.append(Text((self.left + self.width) / 2, self.height - 4, x, "tick middle"))
        if y:
            self.texts.append(Text(self.left + 6, 14, y, "tick"))


def numbered(span: Range, count: int = 5) -> list[tuple[float, str]]:
    return [(value, f"{value:.6g}") for value in round_numbers(*span, count)]
