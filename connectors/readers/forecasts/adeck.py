"""Read the official forecast and the ensemble members from ATCF forecast decks (a-decks).

A deck can hold tens of megabytes, of which usually one cycle is needed. Reading a deck therefore only sorts its text
by cycle and compresses it. The rows of a cycle are parsed when that cycle is requested.
"""

import re
import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import lru_cache, partial

import numpy as np

from stormdepth.connectors.messages.codec import Message
from stormdepth.connectors.messages.cycles import Cycles, Run
from stormdepth.connectors.messages.forecasts import OFFICIAL, OFFICIAL_NAMES, ensemble_named
from stormdepth.connectors.readers.account import Account, BadRow, Reason
from stormdepth.connectors.readers.source import Item, Source
from stormdepth.connectors.readers.storms.atcf import ROW, fix_at, season_of, storm_code
from stormdepth.connectors.readers.storms.tracks import Fix
from stormdepth.core.kernel.jit import Indices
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
_KIND_AND_TECHNIQUE = re.compile(r"(?m)^(?:[^,\n]*,){3}([^,\n]*),?([^,\n]*)")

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
        raise BadRow(Reason.WRONG_LENGTH, "it has too few fields")
    lead_hours = fields[5].strip()
    if not re.fullmatch(r"-?\d{1,3}", lead_hours):
        raise ValueError(f"{lead_hours[:20]!r} is not an hour of a forecast")
    return issued + 3600 * int(lead_hours)


@lru_cache(maxsize=1024)
def _ensemble_of(name: str) -> str | None:
    return WEATHER_LAB if _WEATHER_LAB_MEMBER.fullmatch(name) else ensemble_named(name)


@lru_cache(maxsize=1024)
def _is_wanted(kind: str, technique: str) -> bool:
    """Return whether the fourth and fifth fields of a row are those of an official forecast or an ensemble member."""
    name = technique.strip().upper()
    return bool(name in OFFICIAL_NAMES or _ensemble_of(name)) and kind.strip().upper() not in _PROBABILITY_KINDS


def _parse_tracks(issued: float, blocks: Blocks, account: Account) -> dict[str, dict[float, Fix]]:
    """Return the fixes of one cycle, by member and time. Rows repeat for each wind radius, and the first is used."""
    tracks: dict[str, dict[float, Fix]] = defaultdict(dict)
    for first_line, compressed in blocks:
        for number, line in enumerate(zlib.decompress(compressed).decode().split("\n"), first_line):
            fields = line.split(",", 11)
            if len(fields) < 5 or not _is_wanted(fields[3], fields[4]):
                continue
            name = fields[4].strip().upper()
            try:
                time = _valid_time(issued, fields)
                if time < issued or time in tracks[name]:
                    continue
                if fix := fix_at(time, fields, number):
                    tracks[name][time] = fix
            except ValueError as error:
                account.skip_row(number, error)
    return {name: fixes for name, fixes in tracks.items() if fixes}


def _read_cycle(file: str, cycles: dict[float, Blocks], issued: float) -> list[Run]:
    """Return the runs of one cycle. Faults are logged at once, because the file's account is already closed."""
    account = Account(file)
    tracks = _parse_tracks(issued, cycles[issued], account)
    if OFFICIAL in tracks:  # JTWC repeats the forecasts of the other US centres under its own name.
        tracks.pop(JTWC, None)
    by_model: dict[str | None, dict[str, Iterable[Fix]]] = defaultdict(dict)
    for name, fixes in tracks.items():
        if name == JTWC:
            by_model[JTWC][OFFICIAL] = fixes.values()
        else:
            by_model[_ensemble_of(name)][name] = fixes.values()
    runs = [make_run(model, issued, members, account) for model, members in by_model.items()]
    account.log_warnings()
    return runs


def _skip_between_blocks(source: Source, text: str, first_line: int) -> int:
    """Report the rows in some text that belongs to no block, and return the number of the line on which it ends."""
    lines = text.split("\n")
    for number, line in enumerate(lines, first_line):
        if line.lstrip().startswith("#"):  # Weather Lab's licence is in such lines.
            source.account.omit([number], Reason.NOTE)
        elif line.strip(", \t"):
            source.skip(number, "skipped the row: it does not begin with a basin, a number and a cycle")
    return first_line + len(lines) - 1


def _is_kept(source: Source, identifier: str) -> bool:
    return is_storm(identifier) or (is_invest(identifier) and source.hints.invests)


def _count_rows(source: Source, code: str, rows: str, lines: Indices) -> None:
    """Put a block's rows in the account. A row counts as used by its model, since it is parsed only when needed."""
    if not _is_kept(source, f"{code}0000"):
        source.account.omit(lines, Reason.NOT_A_STORM)
        return
    source.account.omit(lines, Reason.OTHER_MODEL)
    source.account.use(lines[[_is_wanted(*fields) for fields in _KIND_AND_TECHNIQUE.findall(rows)]])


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
        lines = np.arange(line, line + rows.count("\n") + 1)
        try:
            code = storm_code(block["basin"], block["number"])
            issued = to_seconds(f"{block['cycle'][:8]}T{block['cycle'][8:]}Z")
            storms[code][issued].append((line, zlib.compress(rows.encode(errors="replace"), 1)))
            _count_rows(source, code, rows, lines)
        except ValueError:
            why = f"skipped the rows of {block['prefix'].strip(' ,')}: that is no storm and cycle"
            source.skip(line, why, Reason.NO_ID, lines)
        position = block.end()
        line += rows.count("\n")
    _skip_between_blocks(source, text[position:], line)
    return storms


def read(source: Source) -> Iterator[Item]:
    """Yield an item for each storm. It holds the storm's forecast cycles, and a message that has only an id."""
    rows = [line for line in source.head if ROW.match(line)]
    if any(map(_PROBABILITY_ROW.match, rows)):
        source.account.passed_over.append(
            "an e-deck, whose rows are probabilities and not tracks; use the storm's a-deck"
        )
        if len(_PROBABILITY_ROW.findall(source.text)) >= _row_count(source):
            return
    for code, cycles in _index_blocks(source).items():
        identifier = f"{code}{season_of(source, code, min(cycles)):04}"
        if _is_kept(source, identifier):
            read_cycle = partial(_read_cycle, source.name, cycles)
            yield Item(Message(identifier), source.location(0), cycles=Cycles(cycles, read_cycle))
        else:
            source.account.passed_over.append(f"forecasts for {identifier}, an invest or exercise")
