"""Elastic depth as a river anomaly detector."""

from collections.abc import Hashable
from typing import Any

import msgspec
import numpy as np
from river import base

from stormdepth.connectors.messages import Curve, Message, check
from stormdepth.core.kernel import AHEAD, AMPLITUDE
from stormdepth.core.window import Probe, visitor_depth

from .group import Group
from .records import GroupRecord
from .settings import Rules

_FIELDS = ("values", "lat", "lon", "points", "closed", "times", "final")


def _plain(value: Any) -> Any:
    """Arrays, series and NumPy scalars as the lists and numbers of a message."""
    if isinstance(value, list | tuple):
        return [_plain(part) for part in value]
    if hasattr(value, "isoformat"):
        return value.isoformat()
    if hasattr(value, "__array__"):
        array = np.asanyarray(value)  # a masked value becomes None
        if array.dtype.kind == "M":
            return np.datetime_as_string(array).tolist()
        return _plain(array.tolist()) if array.dtype == object and array.ndim else array.tolist()
    return value


class ElasticDepthDetector(base.AnomalyDetector):
    """Scores a curve's shape against the latest curves learned, by one minus its amplitude depth.

    A sample is a dict with a message's geometry fields: `values`, or `lat` and `lon`, or `points` (and
    `closed`), with `times` if need be. The first curve learned fixes the geometry. Scoring a curve
    and then learning it costs one row of distances.

    Parameters
    ----------
    window
        How many curves are kept.
    points
        How many points curves are resampled to. The default suits the first curve.

    Examples
    --------
    >>> import numpy as np
    >>> t = np.linspace(0, 1, 40)
    >>> detector = ElasticDepthDetector(window=50)
    >>> for power in np.linspace(0.7, 1.4, 20):
    ...     detector.learn_one({"values": np.sin(2 * np.pi * t**power)})
    >>> detector.score_one({"values": np.sin(2 * np.pi * t**1.2)}) < 0.1
    True
    >>> detector.score_one({"values": np.sin(6 * np.pi * t)}) > 0.5
    True

    """

    def __init__(self, window: int = 300, points: int | None = None) -> None:
        self.window = window
        self.points = points
        self._rules = Rules(window=window, points=points, min_samples=2)
        self._group: Group | None = None
        self._learned = 0
        self._last: tuple[str, Probe] | None = None  # the row of the curve just scored

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_last": None}

    def _unit_test_skips(self) -> set[str]:
        return {
            # A curve is one value, not a set of features that can come and go.
            "check_emerging_features",
            "check_disappearing_features",
            "check_radically_disappearing_features",
        }

    def _curve(self, x: dict[Hashable, Any]) -> Curve:
        fields = {name: _plain(x[name]) for name in _FIELDS if name in x}
        try:
            curve = check(msgspec.convert(fields | {"id": "curve"}, Message))
        except msgspec.ValidationError as error:
            raise ValueError(str(error)) from None
        if self._group is not None:
            self._group.admit(curve)
        return curve

    def score_one(self, x: dict[Hashable, Any]) -> float:
        """In [0, 1]; higher is stranger. It is 0 if there is nothing to go by, or the curve is too short."""
        curve, group = self._curve(x), self._group
        if group is None or group.window.geometry is None or group.too_short(curve):
            return 0.0
        shape = curve.samples_digest(len(curve.samples.times))
        if self._last is None or self._last[0] != shape:
            pairs = group.window.pairs
            self._last = shape, group.window.probe(curve.samples)
            group.window.pairs = pairs  # scoring leaves no trace, not even in a pickle
        return 1 - visitor_depth(self._last[1].row[:, AMPLITUDE if curve.final else AHEAD])

    def learn_one(self, x: dict[Hashable, Any]) -> None:
        """A curve that is too short, or marked `"final": False`, is not learned."""
        curve = self._curve(x)
        assert curve.geometry is not None
        group = self._group or Group("default", GroupRecord(curve.geometry), self._rules)
        if not curve.final or group.too_short(curve):
            return
        group.admit(curve)
        scored = self._last is not None and self._last[0] == curve.samples_digest(len(curve.samples.times))
        group.window.put(str(self._learned), curve.samples, self._last[1] if scored and self._last else None)
        self._group, self._learned, self._last = group, self._learned + 1, None
