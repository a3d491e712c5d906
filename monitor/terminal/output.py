"""Print scores and alerts on standard output, and show progress on standard error."""

import csv
import logging
import sys
import textwrap
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path
from typing import Any, NoReturn

from tqdm import tqdm

from stormdepth.connectors.errors import Unusable
from stormdepth.connectors.feeds.playback import envelope
from stormdepth.connectors.messages.codec import check, encode
from stormdepth.connectors.outputs.geodata import WRITERS
from stormdepth.connectors.readers.source import Item
from stormdepth.connectors.transport import Envelope
from stormdepth.core.model import Alert, Curve, Score, Time
from stormdepth.monitor import words
from stormdepth.monitor.drawing import features
from stormdepth.monitor.telemetry.logs import printable
from stormdepth.monitor.words import briefing
from stormdepth.monitor.words.notices import first_line

from .columns import csv_columns

log = logging.getLogger("stormdepth")

_LOG_EVERY = 20.0  # The seconds between lines of progress, where no bar can be shown.
_TABLE_ROW = "{:<14} {:<5} {:<12} {:<17} {:<5} {:<9} {:>6} {:>7} {:>7}  {}"
_TABLE_TITLES = ("id", "group", "name", "time", "final", "status", "depth", "whisker", "p_value", "nearest")
_ANALOGS_IN_TABLE = 3
_WIDTH = 120  # A briefing is wrapped to this many characters, which a headline may have too.
_LABEL_WIDTH = 12
_FORMULA_STARTS = ("=", "+", "-", "@")


def progress_bar(total: int, unit: str) -> "tqdm[NoReturn]":
    """Return a progress bar. It is disabled unless standard error is a terminal, because it would clutter a log."""
    return tqdm(
        total=total,
        unit=f" {unit}",
        unit_scale=total > 9999,
        file=sys.stderr,
        leave=False,
        disable=not sys.stderr.isatty(),
    )


class Meter(AbstractContextManager["Meter"]):
    """Show a long task's progress and its time left: as a bar on a terminal, and otherwise as occasional log lines."""

    def __init__(self, total: int, unit: str, task: str) -> None:
        self._bar = progress_bar(total, unit)
        self._task = task
        self._total = total
        self._done = 0
        self._began = time.monotonic()
        self._last_logged = self._began

    @property
    def finished(self) -> bool:
        return self._done >= self._total

    def update(self, count: int) -> None:
        """Record that `count` more units are done."""
        self._bar.update(count)
        self._done += count
        if not (self._bar.disable and self._done):
            return
        now = time.monotonic()
        if now - self._last_logged >= _LOG_EVERY:
            self._last_logged = now
            share = self._done / self._total
            time_left = tqdm.format_interval((now - self._began) * (1 - share) / share)
            log.info("%s: %.0f%%, %s left", self._task, 100 * share, time_left)

    def __exit__(self, *_: object) -> None:
        self._bar.close()


@contextmanager
def reading(path: str) -> Iterator[Callable[[float], object]]:
    """Show a bar if reading a file takes a while. Call the yielded function with the share read so far, from 0 to 1."""
    with tqdm(
        total=1,
        desc=printable(path)[-40:],
        bar_format="{desc}: {percentage:3.0f}%|{bar}| {remaining}",
        leave=False,
        delay=0.3,
        miniters=0,
        disable=not sys.stderr.isatty(),
    ) as bar:
        yield lambda share: bar.update(min(share, 1) - bar.n)


@contextmanager
def downloading() -> Iterator[Callable[[int, int | None], object]]:
    """Show a bar on a terminal. Call the yielded function with the bytes received so far, and the total if known."""
    with ExitStack() as stack:
        bar = None

        def show(received: int, total: int | None) -> None:
            nonlocal bar
            if bar is None:
                settings: dict[str, Any] = {"unit": "B", "unit_scale": True, "disable": not sys.stderr.isatty()}
                bar = stack.enter_context(tqdm(total=total, leave=False, **settings))
            bar.update(received - bar.n)

        yield show


def report_path(given: str | None, inputs: Iterable[str]) -> Path | None:
    """Return the path of --report. A path that is plainly wrong raises Unusable here, before the long work begins."""
    if not given:
        return None
    path = Path(given)
    if path.is_dir():
        raise Unusable(f"--report {path}: that is a folder")
    if not path.parent.is_dir():
        raise Unusable(f"--report {path}: there is no such folder")
    if path.resolve() in [Path(file).resolve() for file in inputs]:
        raise Unusable(f"--report {path} would overwrite a file that is being read")
    return path


def counted_envelopes(items: Iterable[Item], bar: "tqdm[NoReturn]") -> Iterator[Envelope]:
    """Yield each item as an encoded message, and advance the bar."""
    for item in items:
        bar.update()
        yield envelope(item)


def csv_cell(value: Any) -> Any:
    """Prepare a value for CSV. Text that starts like a formula gets a leading quote, or a spreadsheet would run it."""
    if isinstance(value, bool):
        return str(value).lower()
    if not isinstance(value, str):
        return value
    if value.lstrip().startswith(_FORMULA_STARTS):
        return "'" + printable(value)
    return printable(value)


def _format_number(value: float | None) -> str:
    return "-" if value is None else f"{value:.3f}"


def _format_time(moment: Time | None) -> str:
    if isinstance(moment, str):
        return moment[:16].replace("T", " ")  # The ISO 8601 time, to the minute.
    return words.when(moment) or "-"


def _with_briefing(first: str, lines: Iterable[tuple[str, str]]) -> str:
    """Return a first line, and below it labelled lines whose texts are wrapped to form a column."""
    rows = [printable(first).rstrip()]
    previous_label = None
    for label, text in lines:
        indent = f"    {'' if label == previous_label else label:<{_LABEL_WIDTH}}"
        wrapper = textwrap.TextWrapper(_WIDTH, indent, " " * len(indent), break_on_hyphens=False)
        rows.append(wrapper.fill(printable(text)))
        previous_label = label
    return "\n".join(rows)


def describe_alert(alert: Alert) -> str:
    """Return an alert's headline, with its briefing and its id below."""
    return _with_briefing(first_line(alert), [*briefing.split(alert.summary), ("Alert", alert.alert_id)])


def _table_row(score: Score) -> str:
    if isinstance(score, Alert):
        return f"{score.event:<9} {describe_alert(score)}\n"
    when = _format_time(score.time)
    numbers = map(_format_number, (score.amplitude_depth, score.amplitude_whisker, score.p_value))
    analogs = (score.analogs or ())[:_ANALOGS_IN_TABLE]
    nearest = ", ".join(f"{analog.name} ({analog.id})" if analog.name else analog.id for analog in analogs)
    final = "yes" if score.final else "no"
    status = "unjudged" if score.status == "warming" else score.status  # The briefing says how many curves are needed.
    row = _TABLE_ROW.format(score.id, score.group, score.name or "-", when, final, status, *numbers, nearest)
    headline = [("Headline", score.headline)] if score.headline else []
    return _with_briefing(row, [*headline, *briefing.split(score.summary)])


def check_tracks(items: Sequence[Item], style: str) -> None:
    """Warn if a map format will leave out curves that are not tracks, and raise Unusable if it would leave out all.

    Commands call this before scoring, so that the user does not wait for an empty result.
    """
    checked = (check(item.message) for item in items)
    curves = [curve for curve in checked if curve.geometry]
    non_tracks = sum(not curve.geographic for curve in curves)
    if non_tracks and non_tracks == len(curves):
        raise Unusable(f"--format {style} is for tracks, and these curves have no latitudes and longitudes")
    if non_tracks:
        log.warning("--format %s leaves out the curves that are not tracks: %s of them", style, f"{non_tracks:,}")


def print_tracks(scored: Iterable[tuple[Curve, Score | None]], style: str) -> None:
    """Print the tracks among these curves in a map format, such as "geojson"."""
    tracks = (features.track(curve, score) for curve, score in scored if curve.geographic and len(curve.samples.times))
    print(WRITERS[style](tracks))


class Printer:
    """Print scores or alerts as a table, as CSV or as JSON lines. Creating a printer prints the header, if any."""

    def __init__(self, style: str, alerts: bool) -> None:
        self._style = style
        self._columns = csv_columns(alerts)
        self._csv = csv.writer(sys.stdout, lineterminator="\n")
        if style == "csv":
            self._csv.writerow(self._columns.keys())
        elif style == "table" and not alerts:
            print(_TABLE_ROW.format(*_TABLE_TITLES))

    def write(self, results: Sequence[Score]) -> None:
        """Print the results at once, without breaking a progress bar."""
        if not results:
            return
        with tqdm.external_write_mode(sys.stdout):
            if self._style == "csv":
                self._csv.writerows(self._csv_row(result) for result in results)
            elif self._style == "table":
                print("\n".join(map(_table_row, results)))
            else:
                print("\n".join(encode(result).decode() for result in results))
            sys.stdout.flush()

    def _csv_row(self, result: Score) -> list[Any]:
        return [csv_cell(read(result)) for read in self._columns.values()]
