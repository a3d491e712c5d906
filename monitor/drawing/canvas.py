"""Lay out one figure in SVG units: its axes, its paths, and labels that do not overlap.

The template `figure.html` writes a canvas out. A `style` is always one or more CSS classes from `style.css`.
"""

import math
import textwrap
from bisect import bisect
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import msgspec
import numpy as np

from stormdepth.core.kernel.jit import Floats
from stormdepth.core.times import to_datetime

Range = tuple[float, float]  # The lowest and the highest value of an axis.
Ticks = Sequence[tuple[float, str]]  # The value and the label of each tick.

# Text is largest, relative to its figure, on a phone. It is laid out at that size, so it overlaps on no screen.
# These three are in multiples of the font size.
_FIGURE_WIDTH = 26
_LETTER_WIDTH = 0.62
_LINE_HEIGHT = 1.25

# A fine text is shown only where a figure is wide, and all its texts are at most this share of their size on a phone.
_FINE = 0.5
_LETTERS_PER_LINE = int(_FIGURE_WIDTH / _LETTER_WIDTH)
_SHARE_BEFORE_ANCHOR = {"start": 0, "middle": 0.5, "end": 1}  # How much of a text lies to the left of its x.
ANCHORS = {1: "start", -1: "end"}  # For a text that runs to the right, and for one that runs to the left.
_BREAK = np.full((1, 2), np.nan)
_DAY = 86400  # In seconds.
_LATEST_DATE = 6e10  # No tick lies more seconds than this from 1970, so that each can be written as a date.

# The outline of each style of marker, relative to its centre: a circle, a diamond, a triangle and a small circle.
MARKERS = {
    "normal": "m-5,0a5,5 0 1 0 10,0a5,5 0 1 0 -10,0",
    "unusual": "m0,-8l7,8l-7,8l-7,-8z",
    "outlier": "m0,-8l8,14h-16z",
    "analog": "m-3,0a3,3 0 1 0 6,0a3,3 0 1 0 -6,0",
}


class Shape(NamedTuple):
    """One SVG path element."""

    path: str
    style: str
    link: str | None = None
    title: str | None = None  # The tooltip.


class Text(NamedTuple):
    """One SVG text element."""

    x: float
    y: float
    text: str
    style: str
    link: str | None = None


@dataclass
class Canvas:
    """One figure. Its drawing methods take points in the data's units, within the ranges `x` and `y`."""

    title: str  # What a screen reader says.
    width: float
    height: float
    x: Range
    y: Range
    left: float = 0  # The margin for the labels of the y axis.
    bottom: float = 0  # The margin for the labels of the x axis.
    top: float = 0  # The margin for the title of the y axis.
    style: str = ""
    shapes: list[Shape] = field(default_factory=list)  # Later shapes are drawn on top of earlier ones.
    texts: list[Text] = field(default_factory=list)
    key: list[tuple[str, str]] = field(default_factory=list)  # Each style of line, with what it stands for.
    kept_clear: list[list[float]] = field(default_factory=list)  # The y and x in SVG units, sorted; see `keep_clear`.
    # The left end, the right end and the y of each text so far: as on a phone, and as on a wide screen.
    _occupied: dict[float, list[tuple[float, float, float]]] = field(default_factory=lambda: {1: [], _FINE: []})

    @cached_property
    def font_size(self) -> float:
        return self.width / _FIGURE_WIDTH

    @cached_property
    def line_height(self) -> float:
        return _LINE_HEIGHT * self.font_size

    def project(self, points: Floats) -> Floats:
        """Convert one point, or rows of points, from the data's units to SVG units, in which y runs downwards."""
        corner, size, svg_size, svg_corner = self._frames
        return np.asarray((points - corner) / size * svg_size + svg_corner)

    @cached_property
    def _frames(self) -> list[Floats]:
        """The bottom left corner and the size in the data's units, and the size and that corner in SVG units."""
        size = (self.x[1] - self.x[0], self.y[1] - self.y[0])
        svg_size = (self.width - self.left, self.bottom + self.top - self.height)
        return list(np.array([(self.x[0], self.y[0]), size, svg_size, (self.left, self.height - self.bottom)], float))

    def path(self, lines: Iterable[Floats]) -> str:
        """Return the SVG path of some lines."""
        parts = [part for line in lines if len(line) for part in (_BREAK, line)]
        return self._path_with_breaks(np.concatenate(parts)) if parts else ""

    def _path_with_breaks(self, points: Floats) -> str:
        """Return the path of lines that each begin with a row of NaN. JSON's encoder writes numbers fastest."""
        numbers = msgspec.json.encode(self.project(points).round(1).ravel().tolist()).decode()
        return ("," + numbers[1:-1]).replace(",null,null,", "M")

    def lines(self, lines: Iterable[Floats], style: str, link: str | None = None, title: str | None = None) -> None:
        """Draw several lines as one shape."""
        if path := self.path(lines):
            self.shapes.append(Shape(path, style, link, title))

    def vertical_line(self, x: float, style: str) -> None:
        self.shapes.append(Shape(f"M{self._svg_x(x):.1f},{self.top:.1f}V{self.height - self.bottom:.1f}", style))

    def horizontal_line(self, y: float, style: str) -> None:
        self.shapes.append(Shape(f"M{self.left:.1f},{self._svg_y(y):.1f}H{self.width}", style))

    def area(self, outline: Floats, style: str) -> None:
        """Fill the area within a closed line."""
        self.shapes.append(Shape(self.path([outline]) + "z", f"area {style}"))

    def dots(self, points: Floats, style: str) -> None:
        """Draw a dot at each point, as a line of no length with round ends."""
        if len(points):
            path = self._path_with_breaks(np.column_stack([np.full_like(points, np.nan, float), points]).reshape(-1, 2))
            self.shapes.append(Shape(path.replace("M", "h0M")[2:] + "h0", f"dots {style}"))

    def marker(self, point: Floats, style: str, link: str | None = None, title: str | None = None) -> None:
        """Draw a marker. Each status has its own outline, so that no reader depends on colour."""
        outline = MARKERS.get(style, MARKERS["normal"])
        x, y = self._place_of(point)
        self.shapes.append(Shape(f"M{x:.1f},{y:.1f}{outline}", f"marker {style}", link, title))

    def _place_of(self, point: Floats) -> tuple[float, float]:
        return self._svg_x(float(point[0])), self._svg_y(float(point[1]))

    def label(
        self,
        point: Floats,
        text: str,
        style: str,
        link: str | None = None,
        prefer_left: bool = False,
        fine: bool = False,
    ) -> None:
        """Write beside a point, in the nearest free spot. If no spot is free, write nothing. No text is cut short.

        A label that has to go above or below its point is joined to the point by a line. A `fine` label is not shown on
        a phone.
        """
        x, y = self._place_of(point)
        if not (0 <= x <= self.width and 0 <= y <= self.height):
            return
        directions = (-1, 1) if prefer_left else (1, -1)
        line_height = self.line_height * (_FINE if fine else 1)
        spots = [(direction, y + lines * line_height) for lines in (0, -1, 1, -2, 2) for direction in directions]
        spots = [spot for spot in spots if spot[1] < self.height - self.bottom]
        clear_spots = (spot for spot in spots if not self.covers_line(x + 13 * spot[0], spot[1], spot[0], text, fine))
        for direction, text_y in chain(clear_spots, spots):
            if self.write(x + 13 * direction, text_y, text, ANCHORS[direction], f"label {style}", link, fine):
                if text_y != y:
                    leader = f"M{x:.1f},{y:.1f}L{x + 11 * direction:.1f},{text_y:.1f}"
                    self.shapes.append(Shape(leader, f"leader{' fine' * fine}"))
                return

    def keep_clear(self, lines: Iterable[Floats]) -> None:
        """Have labels avoid these lines where they can."""
        steps = np.arange(4)[:, None, None] / 4
        dense = [line[:-1] + steps * (line[1:] - line[:-1]) if 1 < len(line) < 150 else line for line in lines]
        if dense:
            points = self.project(np.concatenate([points.reshape(-1, 2) for points in dense]))
            self.kept_clear = sorted(points[:: stride_for(len(points), 600), ::-1].tolist())

    def covers_line(self, x: float, y: float, direction: int, text: str, fine: bool) -> bool:
        """Return whether a text that runs from (x, y) to the right (1) or left (-1) covers a line of `keep_clear`."""
        reach = 0.4 * self.line_height * (_FINE if fine else 1)
        left, right = sorted((x, x + direction * self.text_width(text, fine)))
        level = self.kept_clear[bisect(self.kept_clear, [y - reach]) : bisect(self.kept_clear, [y + reach])]
        return any(left < point[1] < right for point in level)

    def heading(self, y: float, text: str, style: str) -> None:
        """Write at the left edge, just below the height `y`. A long text takes several lines."""
        for number, line in enumerate(textwrap.wrap(text, _LETTERS_PER_LINE - 1)):
            self.write(self.left + 4, self._svg_y(y) + (number + 0.5) * self.line_height, line, "start", style)

    def grid(self, x_ticks: Ticks, y_ticks: Ticks) -> None:
        """Draw grid lines. Their labels go in the margins, or else just inside the edges, wherever there is room."""
        label_y = self.height - (self.bottom or self.line_height * 0.92) + self.line_height / 2
        crowded = []
        for value, text in x_ticks:
            self.vertical_line(value, "grid")
            if not self.write(self._svg_x(value), label_y, text, "middle", "tick") and self.bottom and self.width > 400:
                crowded.append((value, text))
        for value, text in crowded:
            self.write(self._svg_x(value), label_y, text, "middle", "tick", fine=True)
        for value, text in y_ticks:
            self.horizontal_line(value, "grid")
            if self.left:
                self.write(self.left - 6, self._svg_y(value), text, "end", "tick")
            else:
                self.write(6, self._svg_y(value), text, "start", "tick")

    def axes(self, x_ticks: Ticks, y_ticks: Ticks, x_title: str = "", y_title: str = "") -> None:
        """Set margins that fit the labels, and draw the grid. Call this first, because the margins move every point."""
        x_lines = textwrap.wrap(x_title, _LETTERS_PER_LINE)
        y_lines = textwrap.wrap(y_title, _LETTERS_PER_LINE)
        self.left = max((self.text_width(text) + 10 for _, text in y_ticks), default=0)
        self.bottom = self.line_height * (1 + len(x_lines))
        self.top = self.line_height * (len(y_lines) + 0.5 * bool(y_lines))
        self.height = round(self.height + self.line_height * (len(x_lines[1:]) + len(y_lines[1:])))
        for number, line in enumerate(reversed(x_lines)):
            middle = min((self.left + self.width) / 2, self.width - self.text_width(line) / 2)
            self.write(middle, self.height - (number + 0.5) * self.line_height, line, "middle", "tick")
        for number, line in enumerate(y_lines):
            self.write(0, (number + 0.5) * self.line_height, line, "start", "tick")
        self.grid(x_ticks, y_ticks)
        self.lines([np.array([[self.x[0], self.y[1]], [self.x[0], self.y[0]], [self.x[1], self.y[0]]], float)], "axis")

    def _svg_x(self, x: float) -> float:
        return self.left + (x - self.x[0]) / (self.x[1] - self.x[0]) * (self.width - self.left)

    def _svg_y(self, y: float) -> float:
        return self.top + (self.y[1] - y) / (self.y[1] - self.y[0]) * (self.height - self.bottom - self.top)

    def text_width(self, text: str, fine: bool = False) -> float:
        return _LETTER_WIDTH * self.font_size * len(text) * (_FINE if fine else 1)

    def write(
        self, x: float, y: float, text: str, anchor: str, style: str, link: str | None = None, fine: bool = False
    ) -> bool:
        """Add a text at (x, y) in SVG units, where y is the middle of the line.

        Return False, and add nothing, if the text would leave the figure or touch another text.
        """
        places = {}
        full_width = self.text_width(text)
        for scale in (_FINE,) if fine else (1, _FINE):
            width = scale * full_width
            left = x - width * _SHARE_BEFORE_ANCHOR[anchor]
            right = left + width
            line_height = scale * self.line_height
            if left < -1 or right > self.width + 1 or min(y, self.height - y) < 0.4 * line_height:
                return False
            gap = 0.3 * scale * self.font_size
            for other_left, other_right, other_y in self._occupied[scale]:
                if abs(y - other_y) < line_height - 0.1 and left < other_right + gap and other_left < right + gap:
                    return False
            places[scale] = (left, right, y)
        for scale, place in places.items():
            self._occupied[scale].append(place)
        self.texts.append(Text(round(x, 1), round(y, 1), text, f"{anchor} {style}{' fine' * fine}", link))
        return True


def stride_for(count: int, most: int) -> int:
    """Return the smallest step for a slice that keeps no more than `most` of `count` items.

    >>> stride_for(0, 300), stride_for(300, 300), stride_for(301, 300)
    (1, 1, 2)
    """
    return max(math.ceil(count / most), 1)


def padded_range(values: Iterable[float], share: float = 0.06) -> Range:
    """Return the range of some values, widened at each end by a share of its length. It is never empty."""
    numbers = list(values) or [0.0]
    low = min(numbers)
    high = max(numbers)
    if high > low:
        # The two lower bounds keep the range wide enough for floating-point arithmetic.
        padding = max((high - low) * share, 1e-9 * max(abs(low), abs(high)), 1e-200)
    else:
        padding = max(abs(low), 1) * 0.05
    return low - padding, high + padding


def round_numbers(low: float, high: float, count: float) -> list[float]:
    """Return about `count` evenly spaced numbers in a range, at a step of 1, 2 or 5 times a power of ten."""
    least_step = (high - low) / count
    power = 10.0 ** math.floor(math.log10(least_step))
    step = power * next(factor for factor in (1, 2, 5, 10) if factor * power >= least_step * 0.999)
    return [step * multiple for multiple in range(math.ceil(low / step), math.floor(high / step) + 1)]


def number_ticks(span: Range, count: int = 5) -> Ticks:
    """Return about `count` ticks at round numbers."""
    return [(value, f"{value:.6g}") for value in round_numbers(*span, count)]


def time_ticks(span: Range, dated: bool) -> Ticks:
    """Return ticks for a time axis. Dates get whole days, or the time of day if the span is no more than two days."""
    if not dated:
        return number_ticks(span, 3)
    start, end = span
    unit = next((unit for unit in (_DAY, _DAY // 4, 3600) if end - start > 2 * unit), 60)
    ticks = []
    for multiple in round_numbers(start / unit, end / unit, 6):
        seconds = unit * multiple
        if abs(seconds) < _LATEST_DATE:
            moment = to_datetime(seconds)
            is_midnight = seconds % _DAY == 0
            ticks.append((seconds, f"{moment.day} {moment:%b}" if is_midnight else f"{moment:%H:%M}"))
    return ticks
