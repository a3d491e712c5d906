"""The curves that a figure draws attention to, and the bands that mark the intervals of their findings."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stormdepth.core.kernel.jit import Floats
from stormdepth.core.model import Curve, Score
from stormdepth.monitor.judges.reporting import interval_label

from .canvas import Canvas
from .features import FindingInterval


class Highlight(NamedTuple):
    """A curve that is drawn boldly, with a marker at its last point and a label."""

    curve: Curve
    score: Score | None
    style: str  # "normal", "unusual" or "outlier", or an analog's classes.
    label: str  # The curve's name in tooltips and keys, and by default beside its marker.
    link: str | None = None
    intervals: Sequence[FindingInterval] = ()  # Each of these is marked with a band.
    # This is written beside the marker in place of the label. The curve that a figure is about has the empty tag.
    tag: str | None = None


def _band_style(finding: str) -> str:
    """Return the classes of a finding's band. `stretch` alone makes it visible, so a new judge needs no CSS."""
    return f"stretch {finding}"


def draw_band(canvas: Canvas, points: Floats, finding: str) -> None:
    """Mark the part of a curve that a finding is about."""
    if len(points) == 1:  # SVG draws nothing for a path of one point, but it draws a line of no length as a dot.
        points = np.repeat(points, 2, axis=0)
    canvas.lines([points], _band_style(finding))


def band_key(finding: str) -> tuple[str, str]:
    """Return the entry for a finding's band in a figure's key."""
    return _band_style(finding), interval_label(finding)
