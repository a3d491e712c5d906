"""Scores and alerts on standard output, and progress on standard error."""

import csv
import logging
import sys
import textwrap
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import Any, NoReturn

from tqdm import tqdm

from stormdepth.connectors.errors import Unusable
from stormdepth.connectors.feeds.playback import envelope
from stormdepth.connectors.messages.codec import check, encode
from stormdepth.connectors.outputs.geodata import WRITERS
from stormdepth.connectors.readers.source import Item
from stormdepth.connectors.transport import Envelope
from stormdepth.core.model import Alert, Curve, Score
from stormdepth.monitor import words
from stormdepth.monitor.drawing import features
from stormdepth.monitor.judges.reporting import headline
from stormdepth.monitor.telemetry.logs import printable

from .columns import csv_columns

log = logging.getLogger("stormdepth")

_LOG_EVERY = 20.0  # seconds
_TABLE = "{:<14} {:<5} {:<12} {:<17} {:<5} {:<9} {:>6} {:>7} {:>7}  {}"


def progress(total: int, unit: str) -> "tqdm[NoReturn]":
    """A bar on a terminal. In a file it would be noise."""
    return tqdm(
        total=total,
        unit=f" {unit}",
        unit_scale=total > 9999,
        file=sys.stderr,
        leave=False,
        disable=not sys.stderr.isatty(),
    )


class Meter(AbstractContextManager["Meter"]):
    """Progress with the time left: a bar on a terminal, and elsewhere a line in the log now and then."""

    def __init__(self, total: int, unit: str, what: str) -> None:
        self._bar, self._what, self._total, self._done = progress(total, unit), what, total, 0
        self._began = self._said = time.monotonic()

    @property
    def finished(self) -> bool:
        return self._done >= self._total

    def update(self, more: int) -> None:
        self._bar.update(more)
        self._done += more
        if self._bar.disable and self._done and (now := time.monotonic()) - self._said >= _LOG_EVERY:
            share, self._said = self._done / self._total, now
            left = tqdm.format_interval((now - self._began) * (1 - share) / share)
            log.info("%s: %.0f%%, %s left", self._what, 100 * share, left)

    def __exit__(self, *_: object) -> None:
        self._bar.close()


@contextmanager
def reading(path: str) -> Iterator[Callable[[float], object]]:
    """A bar for a file that takes a while. What is given is told the share that has been read."""
    form, quiet = "{desc}: {percentage:3.0f}%|{bar}| {remaining}", not sys.stderr.isatty()
    with tqdm(
        total=1, desc=printable(path)[-40:], bar_format=form, leave=False, delay=0.3, miniters=0, disable=quiet
    ) as bar:
        yield lambda share: bar.update(min(share, 1) - bar.n)


def counted(items: Iterable[Item], bar: "tqdm[NoReturn]") -> Iterator[Envelope]:
    for item in items:
        bar.update()
        yield envelope(item)


def csv_cell(value: Any) -> Any:
    """A spreadsheet runs text that starts like a formula, unless a quote comes first."""
    if isinstance(value, bool):
        return str(value).lower()
    if not isinstance(value, str):
        return value
    return "'" * value.lstrip().startswith(("=", "+", "-", "@")) + printable(value)


def _figure(value: float | None) -> str:
    return "-" if value is None else f"{value:.3f}"


def _with_summary(line: str, score: Score) -> str:
    summary = textwrap.fill(
        printable(score.summary or ""), 100, initial_indent="    ", subsequent_indent="    ", break_on_hyphens=False
    )
    return f"{printable(line).rstrip()}\n{summary}".rstrip()


def in_words(alert: Alert) -> str:
    return _with_summary(headline(alert), alert)


def check_tracks(items: Sequence[Item], style: str) -> None:
    """A map's formats hold tracks alone. Say so before any scoring."""
    curves = [curve for item in items if (curve := check(item.message)).geometry]
    others = sum(not curve.geographic for curve in curves)
    if others and others == len(curves):
        raise Unusable(f"--format {style} is for tracks, and these curves have no latitudes and longitudes")
    if others:
        log.warning("--format %s leaves out the curves that are not tracks: %s of them", style, f"{others:,}")


def print_tracks(scored: Iterable[tuple[Curve, Score | None]], style: str) -> None:
    tracks = (features.track(curve, score) for curve, score in scored if curve.geographic and len(curve.samples.times))
    print(WRITERS[style](tracks))


class Printer:
    """Prints scores or alerts as a table, CSV or JSON lines, with the header first."""

    def __init__(self, style: str, alerts: bool) -> None:
        self._style = style
        self._columns = csv_columns(alerts)
        self._csv = csv.writer(sys.stdout, lineterminator="\n")
        if style == "csv":
            self._csv.writerow(self._columns.keys())
        elif style == "table" and not alerts:
            print(
                _TABLE.format(
                    "id", "group", "name", "time", "final", "status", "depth", "whisker", "p_value", "nearest"
                )
            )

    def write(self, results: Sequence[Score]) -> None:
        if not results:
            return
        with tqdm.external_write_mode(sys.stdout):
            if self._style == "csv":
                self._csv.writerows(self._csv_row(result) for result in results)
            else:
                line = self._table_row if self._style == "table" else lambda result: encode(result).decode()
                print("\n".join(map(line, results)))
            sys.stdout.flush()

    def _csv_row(self, result: Score) -> list[Any]:
        return [csv_cell(read(result)) for read in self._columns.values()]

    @staticmethod
    def _table_row(score: Score) -> str:
        if isinstance(score, Alert):
            return f"{score.event:<9} {in_words(score)}"
        when = score.time[:16].replace("T", " ") if isinstance(score.time, str) else words.when(score.time) or "-"
        figures = map(_figure, (score.amplitude_depth, score.amplitude_whisker, score.p_value))
        nearest = ", ".join(f"{one.name} ({one.id})" if one.name else one.id for one in (score.analogs or ())[:3])
        final = "yes" if score.final else "no"
        row = _TABLE.format(score.id, score.group, score.name or "-", when, final, score.status, *figures, nearest)
        return _with_summary(row, score)
