"""Logs on standard error, as text or JSON. Users' text cannot forge a line or drive the terminal."""

import json
import logging
import re
import sys
import time
from collections.abc import Callable
from datetime import UTC, datetime

_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069]")
_REPEATS, _PERIOD = 10, 60.0


def printable(text: str) -> str:
    return _CONTROLS.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


class RateLimit(logging.Filter):
    """Lets ten lines of one kind through in a minute. The next one to pass says how many did not."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        super().__init__()
        self._clock = clock
        self._periods: dict[tuple[str, int, int], tuple[float, int]] = {}  # its start, and the lines in it

    def filter(self, record: logging.LogRecord) -> bool:
        if record.name == "stormdepth.alerts":
            return True
        kind, now = (record.pathname, record.lineno, record.levelno), self._clock()
        start, count = self._periods.get(kind, (now, 0))
        if now - start >= _PERIOD:
            record.dropped = max(count - _REPEATS, 0)
            start, count = now, 0
        self._periods[kind] = start, count + 1
        record.last = count + 1 == _REPEATS
        return count < _REPEATS


class _Formatter(logging.Formatter):
    """Writes a record as one line, of text or of JSON."""

    def __init__(self, as_json: bool, stamped: bool) -> None:
        super().__init__()
        self._as_json, self._stamped = as_json, stamped

    def format(self, record: logging.LogRecord) -> str:
        message, level = record.getMessage(), record.levelname.lower()
        if dropped := getattr(record, "dropped", 0):
            message += f" ({dropped:,} lines like this were not logged)"
        if getattr(record, "last", False):
            message += " (no more like this for up to a minute)"
        stamp = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
        trace = self.formatException(record.exc_info) if record.exc_info else None
        if self._as_json:
            fields = {"time": stamp, "level": level, "logger": record.name, "message": message}
            return json.dumps(fields | ({"traceback": trace} if trace else {}))
        prefix = f"{stamp} {level} " if self._stamped else f"{level}: " if record.levelno > logging.INFO else ""
        return prefix + printable(message) + (f"\n{trace}" if trace else "")


class _Handler(logging.Handler):
    """Writes to standard error, beside any progress bar."""

    def emit(self, record: logging.LogRecord) -> None:
        from tqdm import tqdm

        try:
            tqdm.write(self.format(record), sys.stderr)  # above a progress bar, not through it
        except OSError:  # a log that is full or closed is no reason to stop scoring
            return


def set_up(as_json: bool, daemon: bool) -> None:
    """A daemon's lines have times and are rate-limited. Other commands print their alerts themselves."""
    handler = _Handler()
    handler.setFormatter(_Formatter(as_json, stamped=daemon))
    if daemon:
        handler.addFilter(RateLimit())
    logger = logging.getLogger("stormdepth")
    logger.handlers, logger.propagate = [handler], False
    logger.setLevel(logging.INFO)
    logging.getLogger("stormdepth.alerts").disabled = not daemon


def fail(why: str) -> None:
    """Report the error that ends a command. Only a list of things to do keeps its line ends."""
    logger = logging.getLogger("stormdepth")
    if not logger.handlers:
        set_up(as_json=False, daemon=False)
    for line in why.split("\n  "):
        logger.error("%s", line)
