"""The domain's types: a curve comes in, and a score and perhaps an alert go out."""

from dataclasses import dataclass
from hashlib import blake2b
from typing import Literal, NamedTuple, get_args

import msgspec
import numpy as np
from numpy.typing import NDArray

from .geometry import Geometry, Samples
from .kernel.jit import Floats, jit
from .stats.attribution import Side
from .times import to_iso

Time = str | float
Status = Literal["too_short", "warming", "outlier", "unusual", "normal"]
Event = Literal["raised", "escalated", "withdrawn"]
Stage = Literal["tropical", "subtropical", "extratropical", "other"]
Manoeuvre = Literal["loop", "hairpin", "stall", "equatorward", "eastward"]

ENSEMBLE = 10  # members; fewer say too little
FORECAST_LIFE = 24 * 3600  # a forecast that is farther behind the last fix is not judged
STAGES: tuple[Stage, ...] = get_args(Stage)


def digest(data: bytes) -> str:
    return blake2b(data, digest_size=12).hexdigest()


class Version(NamedTuple):
    """What decides between two messages about one curve."""

    revision: float | None = None
    reference: bool = False

    def over(self, held: "Version | None") -> "Version | None":
        """The version that stands once this one has replaced `held`, or None if it must not.

        The later message wins, unless its revision is lower, or it is history and the other was not.

        >>> Version(2).over(Version(3)) is Version(reference=True).over(Version()) is None
        True
        >>> Version().over(Version(3))
        Version(revision=3, reference=False)
        """
        if held is None:
            return self
        if self.reference and not held.reference:
            return None
        if self.revision is None:
            return Version(held.revision, self.reference)
        return self if held.revision is None or self.revision >= held.revision else None


class StormAttributes(NamedTuple):
    """What else is known at each sample, with NaN where it is not. A stage is its index in STAGES."""

    stage: Floats
    wind: Floats  # kt
    pressure: Floats  # hPa

    def select(self, kept: NDArray[np.intp]) -> "StormAttributes":
        return StormAttributes(self.stage[kept], self.wind[kept], self.pressure[kept])


def stages(samples: Samples, channels: StormAttributes | None) -> Floats:
    return channels.stage if channels else np.full(len(samples.times), np.nan)


@jit
def held_stages(stage: Floats) -> Floats:
    """A stage holds until the next that is given."""
    held = stage.copy()
    for k in range(1, len(held)):
        held[k] = held[k - 1] if np.isnan(held[k]) else held[k]
    return held


def is_tropical(stage: Floats) -> NDArray[np.bool_]:
    """Which fixes are tropical or subtropical. Before any stage is given, all count.

    >>> stage = np.array([np.nan, STAGES.index("subtropical"), STAGES.index("other"), np.nan])
    >>> is_tropical(stage)
    array([ True,  True, False, False])
    """
    return ~(held_stages(stage) > STAGES.index("subtropical"))


class ForecastTrack(NamedTuple):
    """One member of a forecast."""

    name: str
    samples: Samples
    channels: StormAttributes | None


class Forecast(NamedTuple):
    """Where a storm is expected to go. `digest` tells one forecast from another."""

    issued: float
    official: ForecastTrack | None
    members: tuple[ForecastTrack, ...]  # the others
    digest: str


@dataclass(frozen=True, slots=True, eq=False)
class Curve:
    """A message that has been checked. Its samples leave out the missing ones and the stray fixes."""

    id: str
    group: str
    name: str | None
    final: bool
    version: Version
    geometry: type[Geometry] | None  # None for a deletion
    samples: Samples
    timed: bool
    dated: bool
    strays: tuple[float, ...]  # the times of the fixes left out
    channels: StormAttributes | None
    forecast: Forecast | None  # of a live, dated track
    channel_names: tuple[str, ...] | None  # of a multivariate curve
    ignored: tuple[str, ...]  # the parts of the message that were of the wrong form, each with the cause
    raw: bytes
    increment: bool = False  # it is one sample of a curve, or with no geometry only word that the curve has ended

    @property
    def geographic(self) -> bool:
        return self.geometry is not None and self.geometry.geographic

    @property
    def is_dated_track(self) -> bool:
        return self.geographic and self.dated and len(self.samples.times) > 0

    @property
    def end(self) -> float | None:
        """Its last time, if it is dated."""
        return float(self.samples.times[-1]) if self.dated and len(self.samples.times) else None

    @property
    def tropical(self) -> NDArray[np.bool_]:
        return is_tropical(self.channels.stage) if self.channels else np.ones(len(self.samples.times), bool)

    def time(self, at: float) -> Time:
        """A time on this curve's axis, as its sender wrote times."""
        return to_iso(at) if self.dated else float(at)

    @property
    def last_time(self) -> Time | None:
        return self.time(self.samples.times.item(-1)) if self.timed and len(self.samples.times) else None

    def samples_digest(self, count: int) -> str:
        """A digest of the first `count` samples."""
        return digest(self.samples.values[:count].tobytes() + self.samples.times[:count].tobytes())


class Analog(msgspec.Struct, frozen=True, gc=False):
    """A reference that is near a curve in shape."""

    id: str
    name: str | None
    distance: float


class Stretch(msgspec.Struct, frozen=True, gc=False):
    """The part of a curve that matches its analogs worst. With no times, these count samples from 0."""

    start: Time
    end: Time


class Standout(msgspec.Struct, frozen=True, gc=False):
    """The side of a curve that sets it apart most, and the channel that fits worst: its name, or its index."""

    side: Side
    channel: str | int | None


class Motion(msgspec.Struct, frozen=True, gc=False):
    """A track's strangest 72 hours so far. `now` is the p-value of its latest, if those are judged."""

    p_value: float
    start: Time
    end: Time
    manoeuvre: Manoeuvre | None
    now: float | None


class Intensity(msgspec.Struct, frozen=True, gc=False):
    """A storm's greatest gain of wind in 24 hours so far, in kt. `now` is the p-value of its latest."""

    p_value: float
    start: Time
    end: Time
    gain: float
    now: float | None


class Outlook(msgspec.Struct, frozen=True, gc=False):
    """The official forecast's strangest 72 hours, and how many of the other members that were judged are `odd`."""

    issued: Time
    p_value: float | None
    start: Time | None
    end: Time | None
    members: int
    odd: int


class Precedent(msgspec.Struct, frozen=True, gc=False):
    """A past storm, and the time at which it was like this one is now."""

    id: str
    name: str | None
    time: Time


class JudgeScore(msgspec.Struct, frozen=True, gc=False):
    """One judge's p-value, the interval of the curve that it is about, and the p-value of the curve's latest part."""

    p_value: float
    start: Time | None = None
    end: Time | None = None
    now: float | None = None


class Score(msgspec.Struct, frozen=True, kw_only=True, gc=False):
    """What is said of one message. docs/messages.md gives each field. New ones go last: this is the order in CSV."""

    id: str
    group: str
    name: str | None
    final: bool
    time: Time | None
    status: Status
    reference_size: int
    amplitude_depth: float | None = None
    phase_depth: float | None = None
    amplitude_whisker: float | None = None
    phase_whisker: float | None = None
    p_value: float | None = None
    analogs: tuple[Analog, ...] | None = None
    stretch: Stretch | None = None
    left_out: tuple[Time, ...] = ()
    summary: str | None = None
    findings: tuple[str, ...] = ()
    latitude: float | None = None
    longitude: float | None = None
    wind: float | None = None
    stage: Stage | None = None
    motion: Motion | None = None
    intensity: Intensity | None = None
    outlook: Outlook | None = None
    precedents: tuple[Precedent, ...] | None = None
    standout: Standout | None = None
    # By finding, the results of the judges that have no field above. JSON leaves this field out when there are none.
    results: dict[str, JudgeScore] | msgspec.UnsetType = msgspec.UNSET


class Alert(Score, frozen=True, kw_only=True, gc=False):
    """A score that raised, escalated or withdrew its curve's episode."""

    event: Event
    alert_id: str
    finding: str
