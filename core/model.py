"""The types that the whole application shares. A curve comes in, and a score and perhaps an alert go out."""

from dataclasses import dataclass
from hashlib import blake2b
from math import isnan
from typing import Literal, NamedTuple, get_args

import msgspec
import numpy as np
from numpy.typing import NDArray

from .geometry import Geometry, Samples
from .kernel.jit import Floats, jit
from .stats.attribution import Side
from .times import to_iso

Time = str | float  # A time in a score is ISO 8601 text if the curve is dated, and otherwise a number.
Status = Literal["too_short", "warming", "outlier", "unusual", "normal"]
Event = Literal["raised", "escalated", "withdrawn"]
Stage = Literal["tropical", "subtropical", "extratropical", "other"]
Manoeuvre = Literal["loop", "hairpin", "stall", "equatorward", "eastward"]
Priority = Literal["low", "normal", "high"]

ENSEMBLE = 10  # A forecast needs this many ensemble members for them to count. Fewer say too little.
FORECAST_LIFE = 24 * 3600  # A forecast is not judged if it was issued more than this many seconds before the last fix.
STAGES: tuple[Stage, ...] = get_args(Stage)
_SUBTROPICAL = STAGES.index("subtropical")
PRIORITIES: tuple[Priority, ...] = get_args(Priority)  # From the lowest to the highest.


def digest(data: bytes) -> str:
    """Return a short hash of the data, as 24 hexadecimal digits."""
    return blake2b(data, digest_size=12).hexdigest()


class Version(NamedTuple):
    """The fields of a message that decide whether it may replace an earlier message about the same curve.

    Attributes
    ----------
    revision : float or None
        The sender's revision number, if it gave one.
    reference : bool
        Whether the message is history, which is learned without a score.
    """

    revision: float | None = None
    reference: bool = False

    def over(self, current: "Version | None") -> "Version | None":
        """Return the curve's version after this message replaces `current`, or None if it must not replace it.

        The later message wins, unless its revision is lower, or unless it is history and the current message is not.
        A message without a revision inherits the current revision.

        >>> print(Version(2).over(Version(3)), Version(reference=True).over(Version()))
        None None
        >>> Version().over(Version(3))
        Version(revision=3, reference=False)
        """
        if current is None:
            return self
        if self.reference and not current.reference:
            return None
        if self.revision is None:
            return Version(current.revision, self.reference)
        if current.revision is None or self.revision >= current.revision:
            return self
        return None


class StormAttributes(NamedTuple):
    """A storm's stage, wind and pressure at each fix, with NaN where one is unknown.

    These come from the message field `channels`.
    """

    stage: Floats  # Each stage is given as its index in STAGES.
    wind: Floats  # kt
    pressure: Floats  # hPa

    def select(self, kept: NDArray[np.intp]) -> "StormAttributes":
        """Return the attributes of the fixes at these indices."""
        return StormAttributes(self.stage[kept], self.wind[kept], self.pressure[kept])


def stages(samples: Samples, attributes: StormAttributes | None) -> Floats:
    """Return the stage at each fix of a track. Every stage is NaN if the track has no attributes."""
    return attributes.stage if attributes else np.full(len(samples.times), np.nan)


def held_stages(stage: Floats) -> Floats:
    """Return a copy in which each unknown stage is replaced by the last known stage before it, if there is one."""
    return stage[np.maximum.accumulate(np.where(np.isnan(stage), 0, np.arange(len(stage))))]


@jit
def is_tropical(stage: Floats) -> NDArray[np.bool_]:
    """Return which fixes are tropical or subtropical. Fixes before the first known stage count as tropical.

    >>> stage = np.array([np.nan, STAGES.index("subtropical"), STAGES.index("other"), np.nan])
    >>> is_tropical(stage)
    array([ True,  True, False, False])
    """
    tropical = np.empty(len(stage), np.bool_)
    latest = True
    for k in range(len(stage)):
        if not isnan(stage[k]):
            latest = stage[k] <= _SUBTROPICAL
        tropical[k] = latest
    return tropical


class ForecastTrack(NamedTuple):
    """One predicted track, which is either an official forecast or an ensemble member."""

    name: str
    samples: Samples
    channels: StormAttributes | None
    is_official: bool = False
    model: str | None = None  # The member's ensemble, or the agency that made the official forecast, if that is known.
    issued: float | None = None  # The time of the track's own cycle, if the message gives one.


class Forecast(NamedTuple):
    """The tracks that a storm is predicted to follow.

    Attributes
    ----------
    issued : float
        The time at which the forecast was issued, in seconds since 1970.
    official : ForecastTrack or None
        The official forecast, if there is one.
    members : tuple of ForecastTrack
        The members of all ensembles.
    digest : str
        A hash of the forecast's contents, which shows whether the forecast has changed.
    other_officials : tuple of ForecastTrack
        The official forecasts of other agencies.
    """

    issued: float
    official: ForecastTrack | None
    members: tuple[ForecastTrack, ...]
    digest: str
    other_officials: tuple[ForecastTrack, ...] = ()

    @property
    def officials(self) -> tuple[ForecastTrack, ...]:
        """The official forecasts of all agencies."""
        return (self.official, *self.other_officials) if self.official else ()


@dataclass(frozen=True, slots=True, eq=False)
class Curve:
    """A message that has been decoded and checked. This is the form in which a judge receives a curve.

    Attributes
    ----------
    id : str
        The curve's id. A later message with the same group and id replaces this curve.
    group : str
        The group whose references the curve is compared with, such as a basin.
    name : str or None
        A name for people to read.
    final : bool
        Whether the curve is finished. A curve that is not finished is live, and is scored but not learned.
    version : Version
        The message's `revision` and `reference` fields, which decide whether it replaces an earlier message.
    geometry : type or None
        The kind of curve, as a subclass of `Geometry`. It is None for a deletion, and for an increment that only says
        that the curve has ended.
    samples : Samples
        The `values`, of shape (count, dim), and their `times`. Missing samples and stray fixes are left out.
    timed : bool
        Whether the message gave times. If it did not, the times are the samples' positions in the message, from 0.
    dated : bool
        Whether the times were dates. If they were, the times are seconds since 1970.
    strays : tuple of float
        The times of the fixes that were left out because no storm could have reached them.
    channels : StormAttributes or None
        The stage, wind and pressure at each sample of a track, if the message gave any.
    forecast : Forecast or None
        The forecast that came with a live, dated track.
    channel_names : tuple of str, or None
        The names of a multivariate curve's variables.
    ignored : tuple of str
        The parts of the message that were ignored as malformed or implausible, each described with its cause.
    raw : bytes
        The message as JSON, from which the curve can be decoded again.
    increment : bool
        Whether the message is a single sample to add to a curve, or only says that such a curve has ended.
    misdated : tuple of float
        The times of the samples that were left out because they are dated far from all the others.

    Examples
    --------
    >>> from stormdepth.connectors.messages.codec import decode
    >>> curve = decode(
    ...     b'{"id": "AL052023", "group": "NA", "final": false, "lat": [31.8, 32.4], "lon": [-46.1, -46.6],'
    ...     b' "times": ["2023-07-14T00:00:00Z", "2023-07-14T06:00:00Z"]}'
    ... )
    >>> curve.geometry.name, curve.final, curve.last_time
    ('track', False, '2023-07-14T06:00:00Z')
    >>> curve.samples.values
    array([[ 31.8, -46.1],
           [ 32.4, -46.6]])
    """

    id: str
    group: str
    name: str | None
    final: bool
    version: Version
    geometry: type[Geometry] | None
    samples: Samples
    timed: bool
    dated: bool
    strays: tuple[float, ...]
    channels: StormAttributes | None
    forecast: Forecast | None
    channel_names: tuple[str, ...] | None
    ignored: tuple[str, ...]
    raw: bytes
    increment: bool = False
    misdated: tuple[float, ...] = ()

    @property
    def geographic(self) -> bool:
        """Whether the samples are latitudes and longitudes."""
        return self.geometry is not None and self.geometry.geographic

    @property
    def is_dated_track(self) -> bool:
        """Whether the curve is a track with dates and at least one fix."""
        return self.geographic and self.dated and len(self.samples.times) > 0

    @property
    def end(self) -> float | None:
        """The time of the last sample in seconds since 1970, or None if the curve has no dated sample."""
        return float(self.samples.times[-1]) if self.dated and len(self.samples.times) else None

    @property
    def tropical(self) -> NDArray[np.bool_]:
        """Whether each fix is tropical or subtropical. Without stages, every fix is."""
        return is_tropical(self.channels.stage) if self.channels else np.ones(len(self.samples.times), bool)

    def time(self, at: float) -> Time:
        """Return a time in the form in which the curve's sender wrote times.

        Parameters
        ----------
        at : float
            A time on the same axis as `samples.times`.

        Returns
        -------
        str or float
            ISO 8601 text if the curve is dated, and otherwise the number itself.
        """
        return to_iso(at) if self.dated else float(at)

    @property
    def last_time(self) -> Time | None:
        """The time of the last sample in the sender's form, or None if the curve has no times or no samples."""
        return self.time(self.samples.times.item(-1)) if self.timed and len(self.samples.times) else None

    def samples_digest(self, count: int) -> str:
        """Return a hash of the first samples, which shows whether a later message has revised them.

        Parameters
        ----------
        count : int
            The number of samples whose values and times are hashed.

        Returns
        -------
        str
            The hash, as hexadecimal digits.
        """
        return digest(self.samples.values[:count].tobytes() + self.samples.times[:count].tobytes())


class Analog(msgspec.Struct, frozen=True, gc=False):
    """A reference that is near a curve in shape, and its amplitude distance, which is open-ended for a live curve."""

    id: str
    name: str | None
    distance: float


class Stretch(msgspec.Struct, frozen=True, gc=False):
    """The interval in which a curve differs most from similar ones. Without times, its ends count samples from 0."""

    start: Time
    end: Time


class Standout(msgspec.Struct, frozen=True, gc=False):
    """The attribution of a shape finding.

    Attributes
    ----------
    side : {"shape", "timing", "level", "duration"}
        The aspect of the curve that differs most from the references.
    channel : str, int or None
        For a multivariate curve, the variable that fits worst. It is given by its name, or else by its index. It is
        None with the side "duration".
    """

    side: Side
    channel: str | int | None


class Motion(msgspec.Struct, frozen=True, gc=False):
    """The most unusual 72 hours of a track so far.

    Attributes
    ----------
    p_value : float
        The conformal p-value of that subtrack.
    start, end : Time
        The subtrack's first and last time.
    manoeuvre : str or None
        A name for what the storm did in that subtrack, if a name fits.
    now : float or None
        The p-value of the latest 72 hours, if they are judged.
    """

    p_value: float
    start: Time
    end: Time
    manoeuvre: Manoeuvre | None
    now: float | None


class Precedent(msgspec.Struct, frozen=True, gc=False):
    """A past storm, and the time at which it matched the storm that is being scored."""

    id: str
    name: str | None
    time: Time


class Record(msgspec.Struct, frozen=True, gc=False):
    """The rank of a stall or a gain among all the storms that a group has learned, in or out of its window.

    Attributes
    ----------
    rank : int
        One more than the number of those storms that matched or exceeded it.
    of : int
        The number of storms in the ranking, including this storm.
    last : Precedent or None
        The latest storm that matched or exceeded it, with the time of that storm's own greatest value.
    """

    rank: int
    of: int
    last: Precedent | None


class Intensity(msgspec.Struct, frozen=True, gc=False):
    """A storm's greatest gain of wind within 24 hours so far.

    Attributes
    ----------
    p_value : float
        The conformal p-value of that gain.
    start, end : Time
        The times of the two winds that the gain compares.
    gain : float
        The gain, in kt.
    now : float or None
        The p-value of the gain up to the last fix, if that gain is judged.
    record : Record or None
        The gain's rank among all the storms learned. A score that release 2 stored has none.
    """

    p_value: float
    start: Time
    end: Time
    gain: float
    now: float | None
    record: Record | None = None


class Stall(msgspec.Struct, frozen=True, gc=False):
    """A storm's greatest stall so far, measured as wind multiplied by the time that it spent near one place.

    Attributes
    ----------
    p_value : float
        The conformal p-value of that stall.
    start, end : Time
        From `start` to `end`, the storm stayed within 150 km of where it was at `end`.
    hours : float
        The whole hours from `start` to `end`.
    now : float or None
        The p-value of the stall up to the last fix, if the storm is tropical or subtropical there.
    record : Record
        The stall's rank among all the storms learned.
    """

    p_value: float
    start: Time
    end: Time
    hours: float
    now: float | None
    record: Record


class Strength(msgspec.Struct, frozen=True, gc=False):
    """The fix at which a storm has so far been strongest for its place and date.

    Attributes
    ----------
    p_value : float
        The conformal p-value of the excess at that fix.
    start, end : Time
        `end` is the time of that fix. The excess had been above 0 at every fix from `start` on.
    excess : float
        The storm's wind minus the third highest wind of the 30 references that came nearest in place and date, in kt.
    now : float or None
        The p-value of the excess at the last fix, if that fix is judged.
    """

    p_value: float
    start: Time
    end: Time
    excess: float
    now: float | None


class Location(msgspec.Struct, frozen=True, gc=False):
    """Where a storm's last fix is. The distances are in km, and `land_km` is 0 over land."""

    land_km: float
    place: str
    place_km: float


class ForecastEvent(msgspec.Struct, frozen=True, gc=False):
    """The greatest stall or gain of wind that an official forecast adds to a storm, with its conformal p-value."""

    p_value: float
    start: Time
    end: Time


class Odds(msgspec.Struct, frozen=True, gc=False):
    """For each judge, the probability that its p-value is within its budget at some fix of the next five days."""

    motion: float | None = None
    stall: float | None = None
    intensity: float | None = None


class EnsembleCounts(msgspec.Struct, frozen=True, gc=False):
    """What the members of one ensemble do.

    Attributes
    ----------
    model : str or None
        The ensemble's name, such as "ECMWF", if it is known.
    issued : Time
        The time of its forecast cycle.
    members : int
        The number of its members that were judged.
    motion, stall, intensity : int or None
        The number of those members in which that judge's p-value is within its budget, if the judge could be applied.
    """

    model: str | None
    issued: Time
    members: int
    motion: int | None = None
    stall: int | None = None
    intensity: int | None = None


class Outlook(msgspec.Struct, frozen=True, gc=False):
    """How unusual a storm would be if it went as forecast.

    Attributes
    ----------
    issued : Time
        The time at which the forecast was issued.
    p_value : float or None
        The conformal p-value of the official forecast's most unusual 72 hours, if that forecast was judged.
    start, end : Time or None
        The first and last time of those 72 hours.
    members : int
        The number of members that were judged, in all ensembles together.
    odd : int
        The number of those members whose p-value is within the motion budget.
    findings : tuple of str
        Those of "motion", "stall" and "intensity" that the forecast foresees.
    odds : Odds or None
        The calibrated probabilities, if the forecast has at least 10 ensemble members.
    stall, intensity : ForecastEvent or None
        The official forecast's greatest stall and greatest gain of wind, if they exceed the storm's present ones.
    ensembles : tuple of EnsembleCounts
        The counts for each ensemble.
    """

    issued: Time
    p_value: float | None
    start: Time | None
    end: Time | None
    members: int
    odd: int
    findings: tuple[str, ...] = ()
    odds: Odds | None = None
    stall: ForecastEvent | None = None
    intensity: ForecastEvent | None = None
    ensembles: tuple[EnsembleCounts, ...] = ()


class JudgeScore(msgspec.Struct, frozen=True, gc=False):
    """One judge's p-value, the interval of the curve that it is about, and the p-value of the curve's latest part."""

    p_value: float
    start: Time | None = None
    end: Time | None = None
    now: float | None = None


class Score(msgspec.Struct, frozen=True, kw_only=True, gc=False):
    """The result of scoring one message. A field is None if it is not known yet, or if it does not apply.

    The order of the fields is also the order of the CSV columns, so a new field must go last. docs/glossary.md
    describes the same fields for users.

    Attributes
    ----------
    id, group, name, final
        The curve's fields of the same names.
    time : Time or None
        The curve's last time, if it has times.
    status : str
        It is "outlier" if a depth is below its whisker, and "unusual" with any other finding. Otherwise it is
        "too_short" if the curve has too few samples, "warming" if the group has too few references, or else "normal".
    reference_size : int
        The number of references in the group's window.
    amplitude_depth : float or None
        How typical the curve's shape is: 1 / (1 + its median amplitude distance to the references).
    phase_depth : float or None
        The same for its timing, from the phase distances. A live curve has none.
    amplitude_whisker, phase_whisker : float or None
        The depths below which a curve is an outlier.
    p_value : float or None
        The shape judge's conformal p-value, which ranks the curve's isolation among those of the references. For a
        finished curve that has times and is not a track, the isolation includes the duration.
    analogs : tuple of Analog, or None
        The five nearest references, from the nearest on.
    stretch : Stretch or None
        With a shape finding, the interval in which the curve differs most from similar references.
    left_out : tuple of Time
        The times of up to 20 fixes that were dropped as impossible.
    summary : str or None
        The briefing: a few lines for people, each of which begins with a label and a colon.
    findings : tuple of str
        The names of the judges that have a finding, such as "shape" or "motion".
    latitude, longitude : float or None
        The position of a track's last fix, in degrees.
    wind : float or None
        The wind at that fix, in kt.
    stage : str or None
        The storm's stage at that fix, which is one of STAGES.
    motion : Motion or None
        The motion judge's result.
    intensity : Intensity or None
        The intensity judge's result.
    outlook : Outlook or None
        The outlook judge's result.
    precedents : tuple of Precedent, or None
        For a live, dated track, up to ten past storms that were like it, from the best match on.
    standout : Standout or None
        With a shape finding, the aspect and the variable that are most unusual. Tracks and live functions have none.
    stall : Stall or None
        The stall judge's result.
    strength : Strength or None
        The strength judge's result.
    location : Location or None
        For a storm, its distance from land and from the nearest named place.
    priority : {"high", "normal", "low"} or None
        With a finding, how urgent the curve is.
    headline : str or None
        With a finding, one sentence of at most 120 characters that says who, what, where and how rare.
    results : dict of JudgeScore
        By finding, the results of the judges that have no field above. JSON leaves this field out when there are none.
    """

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
    stall: Stall | None = None
    strength: Strength | None = None
    location: Location | None = None
    priority: Priority | None = None
    headline: str | None = None
    results: dict[str, JudgeScore] | msgspec.UnsetType = msgspec.UNSET


class Alert(Score, frozen=True, kw_only=True, gc=False):
    """A score that changed its curve's episode, which lasts from the first finding until all findings have gone.

    Attributes
    ----------
    event : {"raised", "escalated", "withdrawn"}
        The first finding raises an episode. A finding that is new to the episode escalates it. So does becoming
        an outlier, and so does the first rise to high priority. The episode is withdrawn when all its findings have
        clearly gone.
    alert_id : str
        The group, the id, the event and the count of that event, as in "NA/AL052023/raised/1". The group and the id
        are percent-encoded.
    finding : str
        The finding that caused the event. If one message brings several, `findings` lists them all.
    """

    event: Event
    alert_id: str
    finding: str
