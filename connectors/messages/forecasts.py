"""Read and write a message's `forecast` field.

A forecast that is invalid or over a limit is ignored with a warning. The track in the message is still scored.
"""

import re
from contextlib import suppress
from typing import Any

import msgspec

from stormdepth.connectors import limits
from stormdepth.core.geometry.track import Track
from stormdepth.core.model import Forecast, ForecastTrack, digest
from stormdepth.core.times import to_iso, to_seconds

from .channels import ABSENT, read_attributes
from .samples import clean_samples

OFFICIAL = "OFCL"  # ATCF's name for the official forecast
OFFICIAL_NAMES = (OFFICIAL, "JTWC")
ECMWF = "ECMWF"

# ATCF's names for the members of each ensemble. They are listed because some names that end in digits are not members.
_ENSEMBLES = {
    "GEFS": re.compile(r"A[PN]\d\d|AC00"),
    ECMWF: re.compile(r"E[ENP]\d\d|EC00|ECME"),
    "Canadian": re.compile(r"CP\d\d|CC00"),
    "US Navy": re.compile(r"NP\d\d|NC00"),
    "Met Office": re.compile(r"UE\d\d"),
    "GFDL": re.compile(r"GP\d\d"),
}
_MODEL_LENGTH = 40  # in characters
_LONGEST_LEAD = 2 * 86400  # A forecast may be issued this many seconds after the last fix, since fixes can lag behind.


def ensemble_named(name: str) -> str | None:
    """Return the ensemble that has a member of this ATCF name, if there is one.

    >>> ensemble_named("AP07"), ensemble_named("RI25")
    ('GEFS', None)
    """
    return next((model for model, pattern in _ENSEMBLES.items() if pattern.fullmatch(name)), None)


class WrittenMember(msgspec.Struct, omit_defaults=True):
    """One forecast track as it is written in a message: an ensemble member or the official forecast."""

    name: str | int
    times: list[str | float | None]
    lat: list[float | None]
    lon: list[float | None]
    channels: msgspec.Raw = ABSENT
    # Release 2 ignored fields of these names, so a value of any type must still be accepted.
    model: Any = None
    issued: Any = None


class WrittenForecast(msgspec.Struct):
    """The `forecast` field as it is written in a message."""

    issued: str
    members: list[WrittenMember]


_decoder = msgspec.json.Decoder(WrittenForecast | None, strict=False)


def is_from_the_future(issued: float, last_fix: float) -> bool:
    """Return whether a forecast is issued so long after a track's last fix that its date must be wrong."""
    return issued > last_fix + _LONGEST_LEAD


def write_forecast(forecast: WrittenForecast) -> msgspec.Raw:
    """Encode a forecast as the `forecast` field of a message."""
    return msgspec.Raw(msgspec.json.encode(forecast))


def decode_forecast(raw: msgspec.Raw) -> WrittenForecast | None:
    """Decode a `forecast` field, or raise ValueError. Return None if the field is absent or null."""
    return _decoder.decode(raw) if raw else None


def _check_member(member: WrittenMember) -> ForecastTrack:
    """Return the track of a member, or raise ValueError."""
    if len(member.times) > limits.FORECAST_SAMPLES:
        raise ValueError(f"it has {len(member.times):,} samples; the limit is {limits.FORECAST_SAMPLES}")
    faults: list[str] = []
    values = Track.from_lists({"lat": member.lat, "lon": member.lon})
    attributes = read_attributes(member.channels, len(values), faults)
    if faults:  # Without its winds, a member would be followed long after the storm in it has dissipated.
        raise ValueError(faults[0])
    samples, attributes, dated, *_ = clean_samples(Track, values, member.times, attributes)
    if len(samples.times) and not dated:
        raise ValueError("its times are not ISO 8601")
    name = str(member.name)[: limits.LABEL_LENGTH]
    issued = None
    with suppress(TypeError, ValueError, OverflowError):
        issued = to_seconds(member.issued)
    model = " ".join(member.model.split())[:_MODEL_LENGTH] if isinstance(member.model, str) else None
    is_official = name.upper() in OFFICIAL_NAMES
    return ForecastTrack(name, samples, attributes, is_official, model or ensemble_named(name), issued)


def _forecast_digest(issued: float, tracks: list[ForecastTrack]) -> str:
    parts = [repr(issued).encode()]
    for track in tracks:
        arrays = (*track.samples, *(track.channels or ()))
        parts.append(track.name.encode())
        if track.issued or track.model != ensemble_named(track.name):
            parts.append(repr((track.model, track.issued)).encode())
        parts.extend(array.tobytes() for array in arrays)
    return digest(b"".join(parts))


def _check_forecast(written: WrittenForecast) -> Forecast:
    """Return the validated forecast, or raise ValueError."""
    if len(written.members) > limits.FORECAST_MEMBERS:
        raise ValueError(f"it has {len(written.members):,} members; the limit is {limits.FORECAST_MEMBERS}")
    try:
        issued = to_seconds(written.issued)
    except (ValueError, OverflowError):
        raise ValueError(f"issued, {written.issued[:40]!r}, is not an ISO 8601 time") from None
    tracks: list[ForecastTrack] = []
    for index, member in enumerate(written.members):
        try:
            tracks.append(_check_member(member))
        except ValueError as error:
            raise ValueError(f"members[{index}], {str(member.name)[:20]!r}: {error}") from None
    by_agency: dict[str | None, ForecastTrack] = {}
    for track in tracks:
        if track.is_official:
            by_agency.setdefault(track.model, track)
    officials = tuple(by_agency.values())
    members = tuple(track for track in tracks if not track.is_official)
    return Forecast(
        issued, officials[0] if officials else None, members, _forecast_digest(issued, tracks), officials[1:]
    )


def read_forecast(raw: msgspec.Raw, last_fix: float | None, faults: list[str]) -> Forecast | None:
    """Decode and validate a `forecast` field.

    Parameters
    ----------
    raw : msgspec.Raw
        The field's JSON.
    last_fix : float or None
        The time of the fix from which a forecast continues, or None if the track has no dated fix.
    faults : list of str
        Receives the cause if the forecast is ignored.

    Returns
    -------
    Forecast or None
        None if the field is absent, null or ignored.
    """
    try:
        written = decode_forecast(raw)
        if written is None:
            return None
        if last_fix is None:
            raise ValueError("the track has no dated fix for it to go on from")
        forecast = _check_forecast(written)
        if is_from_the_future(forecast.issued, last_fix):
            raise ValueError(f"it is issued at {to_iso(forecast.issued)}, over two days after the track's last fix")
        return forecast
    except ValueError as error:
        faults.append(f"the forecast: {str(error)[:300]}")
        return None
