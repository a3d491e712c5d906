"""Read the official forecast and the ensemble members from ATCF forecast decks (a-decks).

A deck can hold tens of megabytes, of which usually one cycle is needed. Reading a deck therefore only sorts its text
by cycle and compresses it. The rows of a cycle are parsed when that cycle is requested.
"""

import re
import zlib
from collections import defaultdict
from collections.abc import Iterator
from functools import partial

from stormdepth.connectors import limits
from stormdepth.connectors.messages.codec import Message
from stormdepth.connectors.messages.cycles import Cycles
from stormdepth.connectors.messages.forecasts import OFFICIAL, OFFICIAL_NAMES, WrittenMember
from stormdepth.connectors.readers.source import GZIP_MAGIC, Item, Source, log
from stormdepth.connectors.readers.storms.atcf import ROW, fix_at, season_of, storm_code
from stormdepth.connectors.readers.storms.tracks import Fix, Skip, attributes_of
from stormdepth.connectors.transport import describe
from stormdepth.core.storms.identifiers import is_invest, is_storm
from stormdepth.core.times import to_iso, to_seconds

# The members of GEFS and of the Canadian, US Navy, ECMWF, Met Office and GFDL ensembles. They are listed because some
# names that end in digits are not ensemble members.
_MEMBER = re.compile(r"(AP|AN|CP|NP|EE|EN|EP|UE|GP)\d\d|(AC|CC|NC|EC)00|ECME")
# ECMWF's members can appear twice, as tracked by NCEP and as tracked by ECMWF itself.
_ECMWF_BY_NCEP = re.compile(r"E[NP]\d\d|EC00")
_ECMWF_BY_ECMWF = re.compile(r"EE\d\d|ECME")
# A block is a run of consecutive rows that begin with the same basin, storm number and cycle.
_BLOCK = re.compile(
    r"(?m)^(?P<prefix>[ \t]*(?P<basin>[A-Za-z]{2})[ \t]*,[ \t]*(?P<number>\d{1,2})[ \t]*,"
    r"[ \t]*(?P<cycle>\d{10})[ \t]*,).*+(?:\n(?P=prefix).*+)*+"
)

Blocks = list[tuple[int, bytes]]  # for each block, the number of its first line and its compressed text


def recognises(source: Source) -> bool:
    """Return whether the file is an ATCF deck in which most rows are not from the best track."""
    if not any(map(ROW.match, source.head)):
        return False
    rows = sum(block[0].count("\n") + 1 for block in _BLOCK.finditer(source.text))
    best_track_rows = sum(map(source.text.count, ("BEST", "best", "Best")))
    return rows > 2 * best_track_rows


def starts_like_adeck(data: bytes) -> bool:
    """Guess cheaply, from its first bytes, whether a file is an a-deck. The file may be gzipped."""
    start = data[:4096]
    if start.startswith(GZIP_MAGIC):
        try:
            start = zlib.decompressobj(wbits=31).decompress(start, 4096)
        except zlib.error:
            return False
    return bool(ROW.match(start.decode(errors="replace").lstrip("\ufeff \n"))) and b"BEST" not in start.upper()


def _valid_time(issued: float, fields: list[str]) -> float:
    """Return the time for which a row forecasts, or raise ValueError."""
    if len(fields) < 8:
        raise ValueError("it has too few fields")
    lead_hours = fields[5].strip()
    if not re.fullmatch(r"-?\d{1,3}", lead_hours):
        raise ValueError(f"{lead_hours[:20]!r} is not an hour of a forecast")
    return issued + 3600 * int(lead_hours)


def _parse_tracks(issued: float, blocks: Blocks, skip: Skip) -> dict[str, dict[float, Fix]]:
    """Return the fixes of one cycle, by member and time. Rows repeat for each wind radius, and the first is used."""
    tracks: dict[str, dict[float, Fix]] = defaultdict(dict)
    for first_line, compressed in blocks:
        for number, line in enumerate(zlib.decompress(compressed).decode().split("\n"), first_line):
            fields = line.split(",", 11)
            name = fields[4].strip().upper() if len(fields) > 4 else ""
            if name not in OFFICIAL_NAMES and not _MEMBER.fullmatch(name):
                continue
            try:
                time = _valid_time(issued, fields)
                if time < issued or time in tracks[name]:
                    continue
                if fix := fix_at(time, fields, number):
                    tracks[name][time] = fix
            except ValueError as error:
                skip(number, f"skipped the row: {error}")
    return {name: fixes for name, fixes in tracks.items() if fixes}


def _read_cycle(file: str, cycles: dict[float, Blocks], issued: float) -> list[WrittenMember]:
    """Return the members of one cycle. Faults are logged at once, because the file's report has already been made."""

    def skip(line: int, why: str) -> None:
        log.warning("%s: %s", describe({"file": file, "line": line}), why)

    tracks = _parse_tracks(issued, cycles[issued], skip)
    if official := tracks.pop("JTWC", None):
        tracks.setdefault(OFFICIAL, official)
    if any(map(_ECMWF_BY_NCEP.fullmatch, tracks)):
        tracks = {name: fixes for name, fixes in tracks.items() if not _ECMWF_BY_ECMWF.fullmatch(name)}
    members = []
    for name, fixes_by_time in sorted(tracks.items()):
        fixes = sorted(fixes_by_time.values())[: limits.FORECAST_SAMPLES]
        member = WrittenMember(
            name=name,
            times=[to_iso(fix.time) for fix in fixes],
            lat=[fix.lat for fix in fixes],
            lon=[fix.lon for fix in fixes],
            channels=attributes_of(fixes, skip),
        )
        members.append(member)
    return members


def _skip_between_blocks(source: Source, text: str, first_line: int) -> int:
    """Report the rows in some text that belongs to no block, and return the number of the line on which it ends."""
    lines = text.split("\n")
    for number, line in enumerate(lines, first_line):
        if line.strip(", \t"):
            source.skip(number, "skipped the row: it does not begin with a basin, a number and a cycle")
    return first_line + len(lines) - 1


def _index_blocks(source: Source) -> dict[str, dict[float, Blocks]]:
    """Return the blocks by storm code and issue time. A cycle has several blocks if some of its rows came late."""
    storms: dict[str, dict[float, Blocks]] = defaultdict(lambda: defaultdict(list))
    position = 0
    line = 1
    for block in _BLOCK.finditer(source.text):
        line = _skip_between_blocks(source, source.text[position : block.start()], line)
        rows = block[0]
        try:
            code = storm_code(block["basin"], block["number"])
            issued = to_seconds(f"{block['cycle'][:8]}T{block['cycle'][8:]}Z")
            storms[code][issued].append((line, zlib.compress(rows.encode(errors="replace"), 1)))
        except ValueError:
            source.skip(line, f"skipped the rows of {block['prefix'].strip(' ,')}: that is no storm and cycle")
        position = block.end()
        line += rows.count("\n")
    _skip_between_blocks(source, source.text[position:], line)
    return storms


def read(source: Source) -> Iterator[Item]:
    """Yield an item for each storm. It holds the storm's forecast cycles, and a message that has only an id."""
    if not source.hints.forecasts:
        source.passed_over.append("an a-deck, which holds forecasts and not a track; use the storm's b-deck")
        return
    for code, cycles in _index_blocks(source).items():
        identifier = f"{code}{season_of(source, code, min(cycles)):04}"
        if is_storm(identifier) or (is_invest(identifier) and source.hints.invests):
            read_cycle = partial(_read_cycle, source.name, cycles)
            yield Item(Message(identifier), source.location(0), cycles=Cycles(cycles, read_cycle))
        else:
            source.passed_over.append(f"forecasts for {identifier}, an invest or exercise")
