"""Elastic depth as a river anomaly detector."""

from collections import deque
from collections.abc import Hashable
from typing import Any

import msgspec
import numpy as np
from msgspec.structs import replace
from river import base

from stormdepth.connectors.messages.codec import DEFAULT_GROUP, SAMPLE_FIELDS, Message, check, encode
from stormdepth.core.batch import arrays, frames
from stormdepth.core.batch.titles import find_columns
from stormdepth.core.geometry import GEOMETRIES, Choices, Geometry, Samples
from stormdepth.core.geometry.function import Function
from stormdepth.core.geometry.shape import OpenCurve
from stormdepth.core.geometry.track import Track
from stormdepth.core.kernel.alignment import AHEAD, AMPLITUDE
from stormdepth.core.kernel.jit import Floats
from stormdepth.core.model import Curve
from stormdepth.core.reference.fitting import Schedule
from stormdepth.core.stats.depth import query_depth
from stormdepth.core.stats.parallel import distance_row

from .migrations import pickles
from .policy.admission import Admission
from .policy.settings import Rules

PICKLE_VERSION = 2
_FIELDS = (*SAMPLE_FIELDS, "closed", "times", "final")
_OWN = {"window", "points", "_rules", "_admission", "_geometry", "_curves", "_bank", "_encoded", "_settled"}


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


def _unframed(frame: Any, held: type[Geometry] | None) -> dict[Hashable, Any]:
    """A frame with a row for each of a curve's samples, as a dict."""
    if {"lat", "lon"} <= find_columns([column.title for column in frames.columns_of(frame)]).keys():
        values, times, _ = arrays.given(frame, Track)
        return {"lat": values[:, 0], "lon": values[:, 1], "times": times}
    if "values" in frame.columns:
        return {name: frame[name] for name in frame.columns}
    return {"points": frame, "closed": held.closed} if held and "points" in held.fields else {"values": frame}


def _fields(x: Any, held: type[Geometry] | None) -> tuple[dict[str, Any], tuple[str, ...] | None]:
    """A sample as the fields of a message, and the names of its channels."""
    x = _unframed(x, held) if frames.is_frame(x) and not frames.is_series(x) else x
    fields, names = {name: x[name] for name in _FIELDS if name in x}, x.get("channel_names")
    for field in SAMPLE_FIELDS:
        if frames.is_frame(fields.get(field)) and x.get("times") is None:
            values, fields["times"], titles = arrays.given(x[field], OpenCurve if field == "points" else Function)
            fields[field], names = values[:, 0] if values.shape[1] == 1 else values, titles or names
    return {name: _plain(value) for name, value in fields.items()}, None if names is None else tuple(_plain(names))


class ElasticDepthDetector(base.AnomalyDetector):
    """Scores a curve's shape against the latest curves learned, by one minus its amplitude depth.

    A sample is a dict with a message's geometry fields: `values`, or `lat` and `lon`, or `points` (and
    `closed`), with `times` if need be. It may also be a frame with a row for each of a curve's samples. The first
    curve learned fixes the geometry. Scoring a curve costs one row of distances, and learning it none.

    Parameters
    ----------
    window
        How many curves are kept.
    points
        How many points curves are resampled to. The default suits the first curves.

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
        self._admission: Admission | None = None
        self._geometry: Geometry | None = None  # None until there are enough curves to fit it to
        self._settled = False  # whether the geometry has stopped following them
        self._curves: deque[Samples | Floats] = deque(maxlen=window)  # release 1's pickles have only encodings
        self._bank, self._encoded = np.zeros((0, 0)), 0  # a ring of the curves' encodings, and how many it has had

    def __getstate__(self) -> dict[str, Any]:
        """Plain values and arrays, so that no pickle depends on how the classes inside are arranged."""
        held, fitted = self._admission, self._geometry
        return {
            "version": PICKLE_VERSION,
            "options": {"window": self.window, "points": self.points},
            "geometry": held and {"name": held.geometry.name, "dim": held.dim, "names": held.names},
            "fitted": fitted and {"dim": fitted.dim, **fitted.choices._asdict()},
            "settled": self._settled,
            "curves": [one._asdict() if isinstance(one, Samples) else {"encoded": one} for one in self._curves],
            "attributes": {name: value for name, value in vars(self).items() if name not in _OWN},  # a subclass's
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = state if "version" in state else pickles.from_release_1(state)
        if state["version"] > PICKLE_VERSION:
            raise ValueError(
                f"this pickle has version {state['version']}, and this release reads up to {PICKLE_VERSION}; "
                "upgrade stormdepth"
            )
        ElasticDepthDetector.__init__(self, **state["options"])
        vars(self).update(state["attributes"])
        if state["geometry"]:
            kind = GEOMETRIES[state["geometry"]["name"]]
            self._admission = Admission(DEFAULT_GROUP, kind, state["geometry"]["dim"], state["geometry"].get("names"))
            self._curves.extend(one["encoded"] if "encoded" in one else Samples(**one) for one in state["curves"])
            if state["fitted"]:
                self._start_bank(kind(**state["fitted"]))
                self._settled = state.get("settled", True)

    def _unit_test_skips(self) -> set[str]:
        return {
            # A curve is one value, not a set of features that can come and go.
            "check_emerging_features",
            "check_disappearing_features",
            "check_radically_disappearing_features",
        }

    def _curve(self, x: dict[Hashable, Any]) -> Curve:
        fields, names = _fields(x, self._admission.geometry if self._admission else None)
        if names and self._admission and set(names) == set(self._admission.names or ()):
            order, names = [names.index(name) for name in self._admission.names or ()], self._admission.names
            fields["values"] = [row and [row[at] for at in order] for row in fields["values"]]
        try:
            message = msgspec.convert(fields | {"id": "curve"}, Message)
        except msgspec.ValidationError as error:
            raise ValueError(str(error)) from None
        curve = check(replace(message, channel_names=msgspec.Raw(encode(names))))
        if self._admission:
            self._admission.admit(curve)
        return curve

    def _start_bank(self, geometry: Geometry) -> None:
        encoded = [geometry.encode(one) if isinstance(one, Samples) else one for one in self._curves]
        self._geometry, self._bank, self._encoded = geometry, np.zeros((self.window, len(encoded[0]))), len(encoded)
        self._bank[: len(encoded)] = encoded

    def score_one(self, x: dict[Hashable, Any]) -> float:
        """In [0, 1]; higher is stranger. It is 0 if there is nothing to go by, or the curve is too short."""
        curve, geometry = self._curve(x), self._geometry
        if geometry is None or self._rules.too_short(curve):
            return 0.0
        row = distance_row(
            geometry, geometry.encode(curve.samples), self._bank, np.arange(len(self._curves)), phase=False
        )
        return 1 - query_depth(row[:, AMPLITUDE if curve.final else AHEAD])

    def learn_one(self, x: dict[Hashable, Any]) -> None:
        """A curve that is too short, or marked `"final": False`, is not learned."""
        curve = self._curve(x)
        kind = curve.geometry
        if kind is None or not curve.final or self._rules.too_short(curve):
            return
        self._admission = self._admission or Admission(
            DEFAULT_GROUP, kind, curve.samples.values.shape[1], curve.channel_names
        )
        self._curves.append(curve.samples)
        if self._geometry and self._settled:
            self._bank[self._encoded % self.window] = self._geometry.encode(curve.samples)
            self._encoded += 1
            return
        choices = Choices(self.points)
        schedule = Schedule(kind, choices, self.window, self._rules.references_needed if kind.geographic else 1)
        if len(self._curves) >= schedule.first:
            self._start_bank(kind.fit([one for one in self._curves if isinstance(one, Samples)], choices))
            self._settled = len(self._curves) >= schedule.last
