"""Read ECMWF's ensemble tracks in BUFR. A BUFR message is one storm, and each of its subsets is one member.

ecCodes can abort on a damaged file, so it runs in a child process, whose crash costs only the rest of that file.
"""

import re
import subprocess
import sys
from collections.abc import Iterator
from math import nan
from pathlib import Path
from tempfile import TemporaryFile

import msgspec

from stormdepth.connectors.messages.forecasts import ECMWF
from stormdepth.connectors.readers.account import Reason
from stormdepth.connectors.readers.source import Item, Source
from stormdepth.connectors.readers.storms.tracks import KNOTS, Fix, check_degrees
from stormdepth.core.times import to_seconds

from .runs import Storms, is_unformed, make_run, short_id

_START = re.compile(rb"BUFR...[\x02-\x04]", re.DOTALL)  # The word is followed by the message's length and its edition.
_START_WITHIN = 256  # A bulletin's heading may come first.
_ECMWF_CENTRE = 98
# ATCF's names for ECMWF's high-resolution run and its control run, by their ensembleForecastType.
_UNPERTURBED: dict[int | None, str] = {0: "ECMO", 1: "ECME"}
# The child's time limit is a fixed allowance, and a further allowance for each megabyte of the file.
_SECONDS = 60
_SECONDS_PER_MEGABYTE = 60

_Column = list[float | None]  # a value for each member


class _Decoded(msgspec.Struct):
    """What `bufr_decoder` prints for one message."""

    fault: str | None = None
    centre: int = 0
    id: str = ""
    name: str = ""
    time: tuple[int, ...] = ()
    members: list[int] = []
    types: list[int | None] = []
    steps: list[tuple[_Column, _Column, _Column, _Column, _Column]] = []  # hours, latitude, longitude, m/s and Pa


def recognises(source: Source) -> bool:
    return bool(_START.search(source.data, 0, _START_WITHIN))


def _decode(source: Source) -> tuple[list[bytes], str]:
    """Return the child's line for each message, and why the child stopped early, if it did."""
    command = [sys.executable, "-P", str(Path(__file__).with_name("bufr_decoder.py"))]
    seconds = _SECONDS + _SECONDS_PER_MEGABYTE * len(source.data) / 1e6
    try:
        with TemporaryFile() as file:  # ecCodes seeks in its input, which a pipe does not allow.
            file.write(source.data)
            file.seek(0)
            child = subprocess.run(command, stdin=file, capture_output=True, timeout=seconds)
    except subprocess.TimeoutExpired as error:
        return (error.stdout or b"").split(b"\n")[:-1], f"ecCodes did not finish within {seconds:.0f} s"
    except OSError as error:
        return [], f"ecCodes could not be started ({error.strerror})"
    last_error = child.stderr.decode(errors="replace").strip().rpartition("\n")[2][:150]
    return child.stdout.split(b"\n")[:-1], f"ecCodes failed ({last_error or 'it crashed'})" if child.returncode else ""


def _add_storm(source: Source, decoded: _Decoded, storms: Storms) -> None:
    """Add the tracks of one message, or raise ValueError. A member has no position while its storm is lost."""
    if decoded.fault or len(decoded.time) != 5:
        raise ValueError(decoded.fault)
    cycle = to_seconds("{:04}-{:02}-{:02}T{:02}:{:02}Z".format(*decoded.time))
    is_ecmwf = decoded.centre == _ECMWF_CENTRE
    names = [
        _UNPERTURBED.get(kind, f"EE{number:02}") if is_ecmwf else f"M{number:02}"
        for number, kind in zip(decoded.members, decoded.types, strict=True)
    ]
    tracks: dict[str, list[Fix]] = {}
    for step in decoded.steps:
        for name, hours, lat, lon, wind, pressure in zip(names, *step, strict=True):
            if hours is not None and lat is not None and lon is not None:
                position = check_degrees(round(lat, 2), "NS"), check_degrees(round(lon, 2), "EW")
                attributes = round(KNOTS * (wind or nan), 1), (pressure or nan) / 100
                tracks.setdefault(name, []).append(Fix(cycle + 3600 * hours, 0, *position, "", *attributes))
    if not tracks:
        source.account.passed_over.append(f"{decoded.id}, for which no member has a position")
        return
    model = ECMWF if is_ecmwf else f"WMO centre {decoded.centre}"
    storms.add(short_id(source, decoded.id, cycle), decoded.name, cycle, make_run(model, cycle, tracks, source.account))


def read(source: Source) -> Iterator[Item]:
    source.need("a BUFR file", "bufr", "eccodes")
    lines, failure = _decode(source)
    storms = Storms(source)
    unformed = 0
    for number, line in enumerate(lines, 1):
        try:
            decoded = msgspec.json.decode(line, type=_Decoded)
            if is_unformed(decoded.id):  # Under such an id, each member may follow a different low.
                unformed += 1
                positions = [lat for _, lats, *_ in decoded.steps for lat in lats if lat is not None]
                source.account.omit([0] * len(positions), Reason.NOT_A_STORM)
            else:
                _add_storm(source, decoded, storms)
        except ValueError as error:
            source.skip(0, f"skipped BUFR message {number}: {error}")
    if unformed:
        source.account.passed_over.append(f"{unformed} of ECMWF's unnamed storms, which may yet form")
    if failure:
        source.skip(0, f"skipped BUFR message {len(lines) + 1} and any after it: {failure}")
    return storms.items()
