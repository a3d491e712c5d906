"""A lane for each channel of a multivariate curve, one above the other and each in its own units."""

from collections.abc import Sequence

import numpy as np

from stormdepth.core.kernel.jit import Floats

from .canvas import Canvas, Ticks, padded

_HEIGHT = 0.19  # of a lane, in widths of the figure
_FLOOR, _ROOM = 0.07, 0.62  # where in its lane a channel is drawn; its name stands above


class Panels:
    """Laid out for some points, each of which is a time and then the channels."""

    def __init__(self, points: Floats, names: Sequence[str]) -> None:
        self.count, self.x = points.shape[1] - 1, padded([points[:, 0].min(), points[:, 0].max()], 0.07)
        self._names = names or [f"channel {index}" for index in range(self.count)]
        self._low, self._high = points[:, 1:].min(axis=0), points[:, 1:].max(axis=0)

    def split(self, points: Floats) -> list[Floats]:
        spans = self._high - self._low
        shares = np.where(spans > 0, (points[:, 1:] - self._low) / np.where(spans > 0, spans, 1), 0.5)
        heights = _FLOOR + _ROOM * shares + np.arange(self.count)[::-1]
        return [np.column_stack([points[:, 0], lane]) for lane in heights.T]

    def canvas(self, title: str, width: float, ticks: Ticks, caption: str, worst: int | None) -> Canvas:
        canvas = Canvas(title, width, round(width * (_HEIGHT * self.count + 0.1)), self.x, (0, self.count))
        canvas.axes(ticks, [], caption)
        for lane, (name, low, high) in enumerate(zip(self._names, self._low, self._high, strict=True)):
            canvas.rule("grid", y=self.count - lane - 1)
            span = f"{low:.3g} to {high:.3g}" if high > low else f"{low:.3g}"
            name = "◆ " * (lane == worst) + (name if len(name) <= 17 else name[:16] + "…")
            canvas.heading(self.count - lane, f"{name}: {span}", "label" if lane == worst else "tick")
        return canvas
