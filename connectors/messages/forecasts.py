"""Read and write a message's `forecast` field.

A forecast that is invalid or over a limit is ignored with a warning. The track in the message is still scored.
"""

import msgspec

from stormdepth.connectors import limits
from stormdepth.core.geometry.track import Track
from stormdepth.core.model import Forecast, ForecastTrack, digest
from stormdepth.core.times import to_seconds

from .channels import ABSENT, read_attributes
from .samples import clean_samples

OFFICIAL = "OFCL"  # ATCF's name for the official forecast
OFFICIAL_NAMES = (OFFICIAL, "JTWC")


class WrittenMember(msgspec.Struct, omit_defaults=True):
    """One forecast track as it is written in a message: an ensemble member or the official forecast."""

    name: str | int
    times: list[str | float | None]
    lat: list[float | None]
    lon: list[float | None]
    channels: msgspec.Raw = ABSENT


class WrittenForecast(msgspec.Struct):
    """The `forecast` field as it is written in a message."""

    issued: str
    members: list[WrittenMember]


_decoder = msgspec.json.Decoder(WrittenForecast | None, strict=False)


def write_forecast(forecast: WrittenForecast) -> msgspec.Raw:
    """Encode a forecast as the `forecast` field of a message."""
    return msgspec.Raw(msgspec.json.encode(forecast))


def _check_member(member: WrittenMember) -> ForecastTrack:
    """Return the track of a member, or raise ValueError."""
    if len(member.times) > limits.FORECAST_SAMPLES:
        raise ValueError(f"it has {len(member.times):,} samples; the limit is {limits.FORECAST_SAMPLES}")
    faults: list[str] = []
    values = Track.from_lists({"lat": member.lat, "lon": member.lon})
    attributes = read_attributes(member.channels, len(values), faults)
    if faults:  # Without its winds, a member would be followed long after the storm in it has dissipated.
        raise ValueError(faults[0])
    samples, attributes, dated, _ = clean_samples(Track, values, member.times, attributes)
    if len(samples.times) and not dated:
        raise ValueError("its times are not ISO 8601")
    return ForecastTrack(str(member.name)[: limits.LABEL_LENGTH], samples, attributes)


def _forecast_digest(issued: float, tracks: list[ForecastTrack]) -> str:
    parts = [repr(issued).encode()]
    for track in tracks:
        arrays = (*track.samples, *(track.channels or ()))
        parts.append(track.name.encode())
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
    official = next((track for track in tracks if track.name.upper() in OFFICIAL_NAMES), None)
    ensemble = tuple(track for track in tracks if track.name.upper() not in OFFICIAL_NAMES)
    return Forecast(issued, official, ensemble, _forecast_digest(issued, tracks))


def read_forecast(raw: msgspec.Raw, dated: bool, faults: list[str]) -> Forecast | None:
    """Decode and validate a `forecast` field.

    Parameters
    ----------
    raw : msgspec.Raw
        The field's JSON.
    dated : bool
        Whether the track has a dated fix from which a forecast can continue.
    faults : list of str
        Receives the cause if the forecast is ignored.

    Returns
    -------
    Forecast or None
        None if the field is absent, null or ignored.
    """
    try:
        written = _decoder.decode(raw) if raw else None
        if written is None:
            return None
        if not dated:
            raise ValueError("the track has no dated fix for it to go on from")
        return _check_forecast(written)
    except ValueError as error:
        faults.append(f"the forecast: {str(error)[:300]}")
        return None
