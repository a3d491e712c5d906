"""Elastic depth as a river anomaly detector."""

import dataclasses
from collections import deque
from collections.abc import Hashable, Iterable
from typing import Any

import msgspec
import numpy as np
from msgspec.structs import replace
from river import base

from stormdepth.connectors.messages.codec import DEFAULT_GROUP, SAMPLE_FIELDS, Message, check, encode, with_rows
from stormdepth.core.batch import arrays, frames, grids
from stormdepth.core.batch.titles import find_columns
from stormdepth.core.geometry import GEOMETRIES, Choices, Geometry, Samples
from stormdepth.core.geometry.function import Function
from stormdepth.core.geometry.multivariate import variable_order
from stormdepth.core.geometry.shape import OpenCurve
from stormdepth.core.geometry.track import Track
from stormdepth.core.kernel.alignment import AHEAD, AMPLITUDE
from stormdepth.core.kernel.jit import Floats
from stormdepth.core.model import Curve
from stormdepth.core.reference.fitting import Schedule
from stormdepth.core.stats.depth import query_depth
from stormdepth.core.stats.parallel import distance_row
from stormdepth.core.times import all_to_iso

from .migrations import pickles
from .policy.admission import Admission
from .policy.settings import Rules

PICKLE_VERSION = 2
_MESSAGE_FIELDS = (*SAMPLE_FIELDS, "closed", "times", "final")  # These keys of a caller's dict go into the message.
# Any other attribute of a detector belongs to a subclass, and is pickled as it is.
_BASE_ATTRIBUTES = {
    "window",
    "points",
    "_rules",
    "_admission",
    "_geometry",
    "_settled",
    "_curves",
    "_bank",
    "_encoded_count",
}


def _to_builtins(value: Any) -> Any:
    """Convert arrays, series, dates and NumPy scalars to the lists, strings and numbers that a message holds."""
    if isinstance(value, list | tuple):
        return [_to_builtins(part) for part in value]
    if isinstance(value, dict):
        return {name: _to_builtins(part) for name, part in value.items()}
    if hasattr(value, "isoformat"):
        return value.isoformat()
    if not hasattr(value, "__array__"):
        return value
    array = np.asanyarray(value)  # A masked array stays masked, so that `tolist` gives None for a masked value.
    if array.dtype.kind == "M":
        return np.datetime_as_string(array).tolist()
    if array.dtype == object and array.ndim:
        return _to_builtins(array.tolist())
    return array.tolist()


def _frame_to_dict(frame: Any, geometry: type[Geometry] | None) -> dict[Hashable, Any]:
    """Convert a frame or a grid that holds one curve to a dict. `geometry` is the detector's, if it has one yet."""
    is_grid = grids.is_grid(frame)
    roles = find_columns([column.title for column in (grids.one_curve(frame) if is_grid else frames.columns_of(frame))])
    if "lat" in roles and "lon" in roles:
        track = arrays.given(frame, Track)
        times = all_to_iso(track.times) if track.dated and track.times is not None else track.times
        return {"lat": track.values[:, 0], "lon": track.values[:, 1], "times": times}
    if not is_grid and "values" in frame.columns:
        return {name: frame[name] for name in frame.columns}
    if geometry and "points" in geometry.fields:
        return {"points": frame, "closed": geometry.closed}
    return {"values": frame}


def _message_fields(x: Any, geometry: type[Geometry] | None) -> tuple[dict[str, Any], tuple[str, ...] | None]:
    """Return a caller's curve as the fields of a message, and the names of its variables if it has any."""
    if grids.is_grid(x) or (frames.is_frame(x) and not frames.is_series(x)):
        x = _frame_to_dict(x, geometry)
    fields = {name: x[name] for name in _MESSAGE_FIELDS if name in x}
    names = x.get("channel_names")
    for field in SAMPLE_FIELDS:
        if (frames.is_frame(fields.get(field)) or grids.is_grid(fields.get(field))) and x.get("times") is None:
            values, times, titles, *_ = arrays.given(x[field], OpenCurve if field == "points" else Function)
            fields["times"] = times
            fields[field] = values[:, 0] if values.shape[1] == 1 else values
            names = titles or names
    fields = {name: _to_builtins(value) for name, value in fields.items()}
    if names is None:
        return fields, None
    return fields, tuple(_to_builtins(names))


class ElasticDepthDetector(base.AnomalyDetector):
    """Score the shape of a curve against the latest curves that were learned. This is a river anomaly detector.

    The score is one minus the curve's elastic amplitude depth. Scoring a curve computes its distance to each reference
    curve, and learning a curve computes no distances.

    A curve is a dict with the fields of a message: `values` for a function or a multivariate curve, `lat` and `lon` for
    a track, or `points` for an open curve, with `"closed": True` for an outline. It may also have `times`,
    `channel_names` and `final`. A data frame with one row for each of the curve's samples works too. The first curve
    that is learned fixes the geometry.

    Parameters
    ----------
    window : int, default 300
        The number of curves that are kept as references. When the window is full, a new curve replaces the oldest.
    points : int, optional
        The number of points to which each curve is resampled. By default it is chosen to suit the first curves.

    Raises
    ------
    ValueError
        If `window` or `points` is out of range.

    Examples
    --------
    >>> import numpy as np
    >>> from stormdepth import ElasticDepthDetector
    >>> t = np.linspace(0, 1, 40)
    >>> detector = ElasticDepthDetector(window=50)
    >>> for power in np.linspace(0.7, 1.4, 20):
    ...     detector.learn_one({"values": np.sin(2 * np.pi * t**power)})

    One wave with a different timing is ordinary, and three waves are not.

    >>> detector.score_one({"values": np.sin(2 * np.pi * t**1.2)}) < 0.1
    True
    >>> detector.score_one({"values": np.sin(6 * np.pi * t)}) > 0.5
    True
    """

    def __init__(self, window: int = 300, points: int | None = None) -> None:
        self.window = window
        self.points = points
        self._rules = Rules(window=window, points=points, min_samples=2)
        self._admission: Admission | None = None  # None until a curve has been learned.
        self._geometry: Geometry | None = None  # None until there are enough curves to fit the geometry to.
        self._settled = False  # Whether the geometry is final. Until then, it is fitted again to each new curve.
        # The references, oldest first. A curve from a pickle of release 1 may be an encoding, with no samples.
        self._curves: deque[Samples | Floats] = deque(maxlen=window)
        self._bank = np.zeros((0, 0))  # A ring buffer with the encoding of one reference in each row.
        self._encoded_count = 0  # The number of encodings that have been written to the ring buffer.

    def __getstate__(self) -> dict[str, Any]:
        """Return only plain values and arrays, so that no pickle depends on how the inner classes are arranged."""
        admission = self._admission
        fitted = self._geometry
        kind = None
        if admission:
            kind = {"name": admission.geometry.name, "dim": admission.dim, "names": admission.names}
        curves = [curve._asdict() if isinstance(curve, Samples) else {"encoded": curve} for curve in self._curves]
        return {
            "version": PICKLE_VERSION,
            "options": {"window": self.window, "points": self.points},
            "geometry": kind,
            "fitted": {"dim": fitted.dim, **fitted.choices._asdict()} if fitted else None,
            "settled": self._settled,
            "curves": curves,
            "attributes": {name: value for name, value in vars(self).items() if name not in _BASE_ATTRIBUTES},
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "version" not in state:
            state = pickles.from_release_1(state)
        if state["version"] > PICKLE_VERSION:
            raise ValueError(
                f"this pickle has version {state['version']}, and this release reads up to {PICKLE_VERSION}; "
                "upgrade stormdepth"
            )
        ElasticDepthDetector.__init__(self, **state["options"])
        vars(self).update(state["attributes"])
        kind = state["geometry"]
        if not kind:  # The detector had learned nothing.
            return
        geometry_class = GEOMETRIES[kind["name"]]
        self._admission = Admission(DEFAULT_GROUP, geometry_class, kind["dim"], kind.get("names"))
        self._curves.extend(curve["encoded"] if "encoded" in curve else Samples(**curve) for curve in state["curves"])
        if state["fitted"]:
            self._rebuild_bank(geometry_class(**state["fitted"]), self._curves)
            self._settled = state.get("settled", True)

    def _unit_test_skips(self) -> set[str]:
        """Name the checks of river that do not apply. A curve is one value, not a set of features that come and go."""
        return {
            "check_learn_one_constant",  # This check passes a row of a table, and not a curve.
            "check_emerging_features",
            "check_disappearing_features",
            "check_radically_disappearing_features",
        }

    def score_one(self, x: dict[Hashable, Any]) -> float:
        """Return how unusual a curve's shape is. The detector is not changed.

        Parameters
        ----------
        x : dict or data frame
            The curve, in a form that the class describes. With `"final": False`, a function, a multivariate curve or a
            track counts as still growing, and is compared with the beginnings of the references.

        Returns
        -------
        float
            One minus the curve's amplitude depth, from 0 to 1. A higher score is more unusual. The score is 0 if too
            few curves have been learned, or if the curve is too short to judge.

        Raises
        ------
        ValueError
            If the curve is malformed, or is not of the same kind as the curves that were learned.

        Examples
        --------
        >>> from stormdepth import ElasticDepthDetector
        >>> detector = ElasticDepthDetector()
        >>> detector.score_one({"values": [0, 1, 0]})
        0.0
        >>> for height in (0.9, 1.0, 1.1):
        ...     detector.learn_one({"values": [0, height, 0]})
        >>> round(detector.score_one({"values": [0, 1, 0]}), 2)
        0.03
        >>> round(detector.score_one({"values": [0, -1, 0]}), 2)
        0.58
        """
        curve = self._checked_curve(x)
        geometry = self._geometry
        if geometry is None or self._rules.too_short(curve):
            return 0.0
        references = np.arange(len(self._curves))
        distances = distance_row(geometry, geometry.encode(curve.samples), self._bank, references, phase=False)
        return 1 - query_depth(distances[:, AMPLITUDE if curve.final else AHEAD])

    def learn_one(self, x: dict[Hashable, Any]) -> None:
        """Add a curve to the references. If the window is full, the oldest reference is dropped.

        Parameters
        ----------
        x : dict or data frame
            The curve, in a form that the class describes. A curve that is too short, or is marked `"final": False`, is
            not added.

        Returns
        -------
        None
            The detector is updated in place.

        Raises
        ------
        ValueError
            If the curve is malformed, or is not of the same kind as the curves that were learned. The detector is then
            unchanged.

        Examples
        --------
        A shape stops being unusual once it has filled the window.

        >>> from stormdepth import ElasticDepthDetector
        >>> peak = {"values": [0, 1, 0]}
        >>> dip = {"values": [0, -1, 0]}
        >>> detector = ElasticDepthDetector(window=3)
        >>> for _ in range(3):
        ...     detector.learn_one(peak)
        >>> detector.score_one(dip) > 0.5
        True
        >>> for _ in range(3):
        ...     detector.learn_one(dip)
        >>> detector.score_one(dip) < 0.01
        True
        """
        curve = self._checked_curve(x)
        if curve.geometry is not None and curve.final and not self._rules.too_short(curve):
            self._add_reference(curve.geometry, curve.samples)
            if self._admission is None:
                self._admission = Admission(DEFAULT_GROUP, curve.geometry)
        if self._admission and curve.geometry:
            self._admission.admit(curve)  # The curve has passed the check, so this only records its variables.

    def _checked_curve(self, x: dict[Hashable, Any]) -> Curve:
        """Convert a caller's curve, and raise ValueError unless it suits the references. This changes nothing."""
        admission = self._admission
        fields, names = _message_fields(x, admission.geometry if admission else None)
        try:
            message = msgspec.convert(fields | {"id": "curve"}, Message)
        except msgspec.ValidationError as error:
            raise ValueError(str(error)) from None
        curve = check(with_rows(replace(message, channel_names=msgspec.Raw(encode(names)))))
        if admission and curve.geometry:  # A dict with no samples has no geometry, and counts as too short.
            if order := variable_order(curve.channel_names, admission.names):
                samples = curve.samples._replace(values=curve.samples.values.take(order, axis=1))
                curve = dataclasses.replace(curve, samples=samples, channel_names=admission.names)
            admission.check(curve)
        return curve

    def _add_reference(self, geometry_class: type[Geometry], samples: Samples) -> None:
        """Put a curve into the window. Whatever can fail is done before anything is changed."""
        if self._geometry and self._settled:
            self._bank[self._encoded_count % self.window] = self._geometry.encode(samples)
            self._encoded_count += 1
        else:
            self._refit(geometry_class, [*self._curves, samples][-self.window :])
        self._curves.append(samples)

    def _refit(self, geometry_class: type[Geometry], curves: list[Samples | Floats]) -> None:
        """Fit the geometry to the curves, if there are enough of them, and encode them all again."""
        choices = Choices(self.points)
        # The tracks' common origin is chosen only once, so it waits for enough tracks. Other geometries start at once.
        warm_up = self._rules.references_needed if geometry_class.geographic else 1
        schedule = Schedule(geometry_class, choices, self.window, warm_up)
        if len(curves) >= schedule.first:
            geometry = geometry_class.fit([curve for curve in curves if isinstance(curve, Samples)], choices)
            self._rebuild_bank(geometry, curves)
            self._settled = len(curves) >= schedule.last

    def _rebuild_bank(self, geometry: Geometry, curves: Iterable[Samples | Floats]) -> None:
        """Adopt a geometry, and fill a new ring buffer with the curves' encodings."""
        encodings = [geometry.encode(curve) if isinstance(curve, Samples) else curve for curve in curves]
        bank = np.zeros((self.window, len(encodings[0])))
        bank[: len(encodings)] = encodings
        self._geometry = geometry
        self._bank = bank
        self._encoded_count = len(encodings)
