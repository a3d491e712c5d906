"""Draw multivariate curves with one panel for each variable. The panels are stacked, and each has its own scale."""

from collections.abc import Sequence

import numpy as np

from stormdepth.core.kernel.jit import Floats

from .canvas import Canvas, Ticks, padded_range

_PANEL_HEIGHT = 0.19  # As a share of the figure's width.
# The lines of a panel start at this share of its height and take up this share. The variable's name is above them.
_LINES_BOTTOM = 0.07
_LINES_HEIGHT = 0.62


class Panels:
    """The layout of the panels. On the canvas each panel is one unit high, and the first variable is at the top.

    Parameters
    ----------
    points : ndarray
        All the points that will be drawn. Each row holds a time and then the variables.
    names : sequence of str
        The variables' names. If this is empty, the variables are numbered.
    """

    def __init__(self, points: Floats, names: Sequence[str]) -> None:
        self.count = points.shape[1] - 1
        self.x = padded_range([points[:, 0].min(), points[:, 0].max()], 0.07)
        self._names = names or [f"channel {index}" for index in range(self.count)]
        self._lows = points[:, 1:].min(axis=0)
        self._highs = points[:, 1:].max(axis=0)

    def split(self, points: Floats) -> list[Floats]:
        """Turn one curve's points into a line for each panel. A constant variable is drawn at half height."""
        spans = self._highs - self._lows
        scaled = np.where(spans > 0, (points[:, 1:] - self._lows) / np.where(spans > 0, spans, 1), 0.5)
        panel_bottoms = np.arange(self.count)[::-1]
        heights = _LINES_BOTTOM + _LINES_HEIGHT * scaled + panel_bottoms
        return [np.column_stack([points[:, 0], variable]) for variable in heights.T]

    def canvas(self, title: str, width: float, ticks: Ticks, caption: str, worst: int | None) -> Canvas:
        """Return a canvas with the empty panels. The heading of the panel with the index `worst` is emphasised."""
        height = round(width * (_PANEL_HEIGHT * self.count + 0.1))
        canvas = Canvas(title, width, height, self.x, (0, self.count))
        canvas.axes(ticks, [], caption)
        for index, (name, low, high) in enumerate(zip(self._names, self._lows, self._highs, strict=True)):
            top = self.count - index
            canvas.horizontal_line(top - 1, "grid")
            span = f"{low:.4g} to {high:.4g}" if high > low else f"{low:.4g}"
            heading = f"{name}: {span}"
            if index == worst:
                canvas.heading(top, f"◆ {heading}", "label")
            else:
                canvas.heading(top, heading, "tick")
        return canvas
