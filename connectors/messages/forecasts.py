"""A message's `forecast`. One that is broken, or over a limit, costs a warning and never the message."""

import msgspec

from stormdepth.connectors import limits
from stormdepth.core.geometry.track import Track
from stormdepth.core.model import Forecast, ForecastTrack, digest
from stormdepth.core.times import to_seconds

from .channels import ABSENT, read_attributes
from .samples import sound_samples

OFFICIAL = "OFCL"


class WrittenMember(msgspec.Struct, omit_defaults=True):
    """One member, as a message has it."""

    name: str | int
    times: list[str | float | None]
    lat: list[float | None]
    lon: list[float | None]
    channels: msgspec.Raw = ABSENT


class WrittenForecast(msgspec.Struct):
    """The field, as a message has it."""

    issued: str
    members: list[WrittenMember]


_decoder = msgspec.json.Decoder(WrittenForecast | None, strict=False)


def write_forecast(forecast: WrittenForecast) -> msgspec.Raw:
    return msgspec.Raw(msgspec.json.encode(forecast))


def _member(written: WrittenMember) -> ForecastTrack:
    if len(written.times) > limits.FORECAST_SAMPLES:
        raise ValueError(f"it has {len(written.times):,} samples; the limit is {limits.FORECAST_SAMPLES}")
    faults: list[str] = []
    values = Track.from_lists({"lat": written.lat, "lon": written.lon})
    channels = read_attributes(written.channels, len(values), faults)
    if faults:  # without its winds, a member would be followed long after it has died
        raise ValueError(faults[0])
    samples, channels, dated, _ = sound_samples(Track, values, written.times, channels)
    if len(samples.times) and not dated:
        raise ValueError("its times are not ISO 8601")
    return ForecastTrack(str(written.name)[: limits.LABEL_LENGTH], samples, channels)


def _forecast(written: WrittenForecast) -> Forecast:
    if len(written.members) > limits.FORECAST_MEMBERS:
        raise ValueError(f"it has {len(written.members):,} members; the limit is {limits.FORECAST_MEMBERS}")
    try:
        issued = to_seconds(written.issued)
    except (ValueError, OverflowError):
        raise ValueError(f"issued, {written.issued[:40]!r}, is not an ISO 8601 time") from None
    tracks, said = list[ForecastTrack](), [repr(issued).encode()]
    for index, member in enumerate(written.members):
        try:
            tracks.append(track := _member(member))
        except ValueError as error:
            raise ValueError(f"members[{index}], {str(member.name)[:20]!r}: {error}") from None
        said += [track.name.encode(), *(part.tobytes() for part in (*track.samples, *(track.channels or ())))]
    official = [track for track in tracks if track.name.upper() in (OFFICIAL, "JTWC")]
    others = tuple(track for track in tracks if track.name.upper() not in (OFFICIAL, "JTWC"))
    return Forecast(issued, official[0] if official else None, others, digest(b"".join(said)))


def read_forecast(raw: msgspec.Raw, dated: bool, faults: list[str]) -> Forecast | None:
    """`dated` says whether the track has a dated fix to go on from. Why a forecast is ignored is added to `faults`."""
    try:
        if (written := _decoder.decode(raw) if raw else None) is None:
            return None
        if not dated:
            raise ValueError("the track has no dated fix for it to go on from")
        return _forecast(written)
    except ValueError as error:
        faults.append(f"the forecast: {str(error)[:300]}")
        return None
