"""Read the official forecast and the ensemble members from ATCF forecast decks (a-decks).

A deck can hold tens of megabytes, of which usually one cycle is needed. Reading a deck therefore only sorts its text
by cycle and compresses it. The rows of a cycle are parsed when that cycle is requested.
"""

import re
import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import lru_cache, partial

from stormdepth.connectors.messages.codec import Message
from stormdepth.connectors.messages.cycles import Cycles, Run
from stormdepth.connectors.messages.forecasts import OFFICIAL, OFFICIAL_NAMES, ensemble_named
from stormdepth.connectors.readers.source import Item, Source, log
from stormdepth.connectors.readers.storms.atcf import ROW, fix_at, season_of, storm_code
from stormdepth.connectors.readers.storms.tracks import Fix, Skip
from stormdepth.connectors.transport import describe
from stormdepth.core.storms.identifiers import is_invest, is_storm
from stormdepth.core.times import to_seconds

from .jtwc import JTWC
from .runs import WEATHER_LAB, make_run

_WEATHER_LAB_MEMBER = re.compile(r"F\d{3}")
# An e-deck looks like an a-deck, but its fourth field is a kind of probability, and its ninth a percentage.
_PROBABILITY_KINDS = ("TR", "IN", "RI", "RW", "WR", "PR", "GN", "GS", "ER")
_PROBABILITY_ROW = re.compile(rf"(?im)^(?:[^,\n]*,){{3}}[ \t]*(?:{'|'.join(_PROBABILITY_KINDS)})[ \t]*,")
_FIELDS_TO_STATUS = 11  # The last row of a file may be cut off, unless it has this many commas.
# A block is a run of consecutive rows that begin with the same basin, storm number and cycle.
_BLOCK = re.compile(
    r"(?m)^(?P<prefix>[ \t]*(?P<basin>[A-Za-z]{2})[ \t]*,[ \t]*(?P<number>\d{1,2})[ \t]*,"
    r"[ \t]*(?P<cycle>\d{10})[ \t]*,).*+(?:\n(?P=prefix).*+)*+"
)

Blocks = list[tuple[int, bytes]]  # for each block, the number of its first line and its compressed text


def _row_count(source: Source) -> int:
    return sum(block[0].count("\n") + 1 for block in _BLOCK.finditer(source.text))


def recognises(source: Source) -> bool:
    """Return whether the file is an ATCF deck in which most rows are not from the best track."""
    if not any(map(ROW.match, source.head)):
        return False
    best_track_rows = sum(map(source.text.count, ("BEST", "best", "Best")))
    return _row_count(source) > 2 * best_track_rows


def _valid_time(issued: float, fields: list[str]) -> float:
    """Return the time for which a row forecasts, or raise ValueError."""
    if len(fields) < 8:
        raise ValueError("it has too few fields")
    lead_hours = fields[5].strip()
    if not re.fullmatch(r"-?\d{1,3}", lead_hours):
        raise ValueError(f"{lead_hours[:20]!r} is not an hour of a forecast")
    return issued + 3600 * int(lead_hours)


@lru_cache(maxsize=1024)
def _ensemble_of(name: str) -> str | None:
    return WEATHER_LAB if _WEATHER_LAB_MEMBER.fullmatch(name) else ensemble_named(name)


def _parse_tracks(issued: float, blocks: Blocks, skip: Skip) -> dict[str, dict[float, Fix]]:
    """Return the fixes of one cycle, by member and time. Rows repeat for each wind radius, and the first is used."""
    tracks: dict[str, dict[float, Fix]] = defaultdict(dict)
    for first_line, compressed in blocks:
        for number, line in enumerate(zlib.decompress(compressed).decode().split("\n"), first_line):
            fields = line.split(",", 11)
            name = fields[4].strip().upper() if len(fields) > 4 else ""
            if not (name in OFFICIAL_NAMES or _ensemble_of(name)) or fields[3].strip().upper() in _PROBABILITY_KINDS:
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


def _read_cycle(file: str, cycles: dict[float, Blocks], issued: float) -> list[Run]:
    """Return the runs of one cycle. Faults are logged at once, because the file's report has already been made."""

    def skip(line: int, why: str) -> None:
        log.warning("%s: %s", describe({"file": file, "line": line}), why)

    tracks = _parse_tracks(issued, cycles[issued], skip)
    if OFFICIAL in tracks:  # JTWC repeats the forecasts of the other US centres under its own name.
        tracks.pop(JTWC, None)
    by_model: dict[str | None, dict[str, Iterable[Fix]]] = defaultdict(dict)
    for name, fixes in tracks.items():
        if name == JTWC:
            by_model[JTWC][OFFICIAL] = fixes.values()
        else:
            by_model[_ensemble_of(name)][name] = fixes.values()
    return [make_run(model, issued, members, skip) for model, members in by_model.items()]


def _skip_between_blocks(source: Source, text: str, first_line: int) -> int:
    """Report the rows in some text that belongs to no block, and return the number of the line on which it ends."""
    lines = text.split("\n")
    for number, line in enumerate(lines, first_line):
        if line.strip(", \t") and not line.lstrip().startswith("#"):  # Weather Lab's licence is in such lines.
            source.skip(number, "skipped the row: it does not begin with a basin, a number and a cycle")
    return first_line + len(lines) - 1


def _index_blocks(source: Source) -> dict[str, dict[float, Blocks]]:
    """Return the blocks by storm code and issue time. A cycle has several blocks if some of its rows came late."""
    storms: dict[str, dict[float, Blocks]] = defaultdict(lambda: defaultdict(list))
    position = 0
    line = 1
    text = source.text
    last_row = text[text.rfind("\n") + 1 :]
    if last_row.strip() and last_row.count(",") < _FIELDS_TO_STATUS:
        source.skip(text.count("\n") + 1, "skipped the row: the file is cut off in it")
        text = text.removesuffix(last_row)
    for block in _BLOCK.finditer(text):
        line = _skip_between_blocks(source, text[position : block.start()], line)
        rows = block[0]
        try:
            code = storm_code(block["basin"], block["number"])
            issued = to_seconds(f"{block['cycle'][:8]}T{block['cycle'][8:]}Z")
            storms[code][issued].append((line, zlib.compress(rows.encode(errors="replace"), 1)))
        except ValueError:
            source.skip(line, f"skipped the rows of {block['prefix'].strip(' ,')}: that is no storm and cycle")
        position = block.end()
        line += rows.count("\n")
    _skip_between_blocks(source, text[position:], line)
    return storms


def read(source: Source) -> Iterator[Item]:
    """Yield an item for each storm. It holds the storm's forecast cycles, and a message that has only an id."""
    rows = [line for line in source.head if ROW.match(line)]
    if any(map(_PROBABILITY_ROW.match, rows)):
        source.passed_over.append("an e-deck, whose rows are probabilities and not tracks; use the storm's a-deck")
        if len(_PROBABILITY_ROW.findall(source.text)) >= _row_count(source):
            return
    for code, cycles in _index_blocks(source).items():
        identifier = f"{code}{season_of(source, code, min(cycles)):04}"
        if is_storm(identifier) or (is_invest(identifier) and source.hints.invests):
            read_cycle = partial(_read_cycle, source.name, cycles)
            yield Item(Message(identifier), source.location(0), cycles=Cycles(cycles, read_cycle))
        else:
            source.passed_over.append(f"forecasts for {identifier}, an invest or exercise")
