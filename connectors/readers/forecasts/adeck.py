"""ATCF forecast decks (a-decks): the official forecast and the ensembles' members.

A deck can run to tens of megabytes, of which one cycle is wanted. So reading it only sorts its text by
cycle, and a cycle's rows are parsed when that cycle is asked for.
"""

import re
import zlib
from collections import defaultdict
from collections.abc import Iterator
from functools import partial

from stormdepth.connectors import limits
from stormdepth.connectors.messages.codec import Message
from stormdepth.connectors.messages.cycles import Cycles
from stormdepth.connectors.messages.forecasts import OFFICIAL, WrittenMember
from stormdepth.connectors.readers.source import Item, Source, log
from stormdepth.connectors.readers.storms.atcf import ROW, fix_at, season_of
from stormdepth.connectors.readers.storms.tracks import Fix, Skip, attributes_of
from stormdepth.connectors.transport import describe
from stormdepth.core.storms.identifiers import atcf_id, is_invest, is_storm
from stormdepth.core.times import to_iso, to_seconds

# GEFS, the Canadian, the US Navy's, ECMWF's, the Met Office's and GFDL's. Not every name that ends in digits is one.
_MEMBER = re.compile(r"(AP|AN|CP|NP|EE|EN|EP|UE|GP)\d\d|(AC|CC|NC|EC)00|ECME")
_ECMWF_BY_NCEP, _ECMWF_BY_ECMWF = re.compile(r"E[NP]\d\d|EC00"), re.compile(r"EE\d\d|ECME")
_CYCLE = re.compile(r"(?m)^([ \t]*([A-Za-z]{2})[ \t]*,[ \t]*(\d{1,2})[ \t]*,[ \t]*(\d{10})[ \t]*,).*+(?:\n\1.*+)*+")

Runs = list[tuple[int, bytes]]  # of rows: the first one's line, and their text, packed


def recognises(source: Source) -> bool:
    """Most of its rows are not of the best track."""
    if not any(map(ROW.match, source.head)):
        return False
    rows = sum(run[0].count("\n") + 1 for run in _CYCLE.finditer(source.text))
    return rows > 2 * sum(map(source.text.count, ("BEST", "best", "Best")))


def looks_like_one(data: bytes) -> bool:
    """From a file's first bytes alone, packed or not."""
    try:
        start = zlib.decompressobj(31).decompress(data[:4096], 4096) if data[:2] == b"\x1f\x8b" else data[:4096]
    except zlib.error:
        return False
    return bool(ROW.match(start.decode(errors="replace").lstrip("\ufeff \n"))) and b"BEST" not in start.upper()


def _tracks(issued: float, runs: Runs, skip: Skip) -> dict[str, dict[float, Fix]]:
    """Of a member's rows for one hour, which repeat for each radius of wind, the first counts."""
    tracks: dict[str, dict[float, Fix]] = defaultdict(dict)
    for first, packed in runs:
        for number, line in enumerate(zlib.decompress(packed).decode().split("\n"), first):
            fields = line.split(",", 11)
            name = fields[4].strip().upper() if len(fields) > 4 else ""
            if name not in (OFFICIAL, "JTWC") and not _MEMBER.fullmatch(name):
                continue
            try:
                if len(fields) < 8:
                    raise ValueError("it has too few fields")
                if not re.fullmatch(r"-?\d{1,3}", hours := fields[5].strip()):
                    raise ValueError(f"{hours[:20]!r} is not an hour of a forecast")
                time = issued + 3600 * int(hours)
                if time >= issued and time not in tracks[name] and (fix := fix_at(time, fields, number)):
                    tracks[name][time] = fix
            except ValueError as error:
                skip(number, f"skipped the row: {error}")
    return {name: fixes for name, fixes in tracks.items() if fixes}


def _members(file: str, cycles: dict[float, Runs], issued: float) -> list[WrittenMember]:
    def skip(line: int, why: str) -> None:
        log.warning("%s: %s", describe({"file": file, "line": line}), why)

    tracks = _tracks(issued, cycles[issued], skip)
    if official := tracks.pop("JTWC", None):
        tracks.setdefault(OFFICIAL, official)
    if any(map(_ECMWF_BY_NCEP.fullmatch, tracks)):  # two trackers follow the same members
        tracks = {name: fixes for name, fixes in tracks.items() if not _ECMWF_BY_ECMWF.fullmatch(name)}
    members = []
    for name, by_time in sorted(tracks.items()):
        fixes = sorted(by_time.values())[: limits.FORECAST_SAMPLES]
        times, lat, lon = zip(*((to_iso(fix.time), fix.lat, fix.lon) for fix in fixes), strict=True)
        members.append(WrittenMember(name, list(times), list(lat), list(lon), attributes_of(fixes, skip)))
    return members


def _by_cycle(source: Source) -> dict[str, dict[float, Runs]]:
    """By storm and cycle. The rows of one cycle stand together, unless some came late."""
    storms: dict[str, dict[float, Runs]] = defaultdict(lambda: defaultdict(list))
    text, done, line = source.text, 0, 1
    for run in [*_CYCLE.finditer(text), None]:
        between = text[done : run.start() if run else None].split("\n")
        for number, stray in enumerate(between, line):
            if stray.strip(", \t"):
                source.skip(number, "skipped the row: it does not begin with a basin, a number and a cycle")
        line += len(between) - 1
        if run:
            try:
                if not (identifier := atcf_id(f"{run[2]}{run[3].zfill(2)}0000")):
                    raise ValueError
                issued = to_seconds(f"{run[4][:8]}T{run[4][8:]}Z")
                storms[identifier[:4]][issued].append((line, zlib.compress(run[0].encode(errors="replace"), 1)))
            except ValueError:
                source.skip(line, f"skipped the rows of {run[1].strip(' ,')}: that is no storm and cycle")
            done, line = run.end(), line + run[0].count("\n")
    return storms


def read(source: Source) -> Iterator[Item]:
    if not source.hints.forecasts:
        source.passed_over.append("an a-deck, which holds forecasts and not a track; use the storm's b-deck")
        return
    for code, cycles in _by_cycle(source).items():
        identifier = f"{code}{season_of(source, code, min(cycles)):04}"
        if is_storm(identifier) or (is_invest(identifier) and source.hints.invests):
            read_cycle = partial(_members, source.name, cycles)
            yield Item(Message(identifier), source.location(0), cycles=Cycles(cycles, read_cycle))
        else:
            source.passed_over.append(f"forecasts for {identifier}, an invest or exercise")
