"""Write the log to standard error, as text or as JSON.

Control characters are escaped, so that text from a message can neither forge a line nor send commands to the terminal.
"""

import json
import logging
import re
import sys
import time
from collections.abc import Callable
from datetime import UTC, datetime

# The control characters, Unicode's line and paragraph separators, and the characters that change the text's direction.
_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069]")
# One logging statement may write this many lines in each period.
_LINES_PER_PERIOD = 10
_PERIOD_SECONDS = 60.0


def printable(text: str) -> str:
    """Return the text with each control character replaced by its escape sequence."""
    return _CONTROLS.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


class RateLimit(logging.Filter):
    """Let each logging statement write ten lines a minute. Alerts are never limited.

    The filter sets two attributes of a record for the formatter. `is_last` marks the last line that passes in a
    period, and `dropped` on the first line of the next period is the number of lines that did not pass.
    """

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        super().__init__()
        self._clock = clock
        # For each statement, when its current period began and how many lines it has tried to write since.
        self._periods: dict[tuple[str, int, int], tuple[float, int]] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        if record.name == "stormdepth.alerts":
            return True
        statement = (record.pathname, record.lineno, record.levelno)
        now = self._clock()
        began, count = self._periods.get(statement, (now, 0))
        if now - began >= _PERIOD_SECONDS:
            record.dropped = max(count - _LINES_PER_PERIOD, 0)
            began = now
            count = 0
        count += 1
        self._periods[statement] = (began, count)
        record.is_last = count == _LINES_PER_PERIOD
        return count <= _LINES_PER_PERIOD


class _Formatter(logging.Formatter):
    """Format a record as one line of text or of JSON. In text, a traceback follows on lines of its own."""

    def __init__(self, as_json: bool, with_time: bool) -> None:
        super().__init__()
        self._as_json = as_json
        self._with_time = with_time

    def format(self, record: logging.LogRecord) -> str:
        message = record.getMessage()
        if dropped := getattr(record, "dropped", 0):
            message += f" ({dropped:,} lines like this were not logged)"
        if getattr(record, "is_last", False):
            message += " (no more like this for up to a minute)"
        level = record.levelname.lower()
        created = datetime.fromtimestamp(record.created, UTC)
        timestamp = created.isoformat(timespec="milliseconds").replace("+00:00", "Z")
        traceback = self.formatException(record.exc_info) if record.exc_info else None

        if self._as_json:
            fields = {"time": timestamp, "level": level, "logger": record.name, "message": message}
            if traceback:
                fields["traceback"] = traceback
            return json.dumps(fields)

        line = printable(message)
        if self._with_time:
            line = f"{timestamp} {level} {line}"
        elif record.levelno > logging.INFO:
            line = f"{level}: {line}"
        return f"{line}\n{traceback}" if traceback else line


class _Handler(logging.Handler):
    """Write to standard error through tqdm, which puts each line above any progress bar."""

    def emit(self, record: logging.LogRecord) -> None:
        from tqdm import tqdm

        try:
            tqdm.write(self.format(record), sys.stderr)
        except OSError:  # A log that is full or closed is no reason to stop scoring.
            return


def set_up(as_json: bool, daemon: bool) -> None:
    """Send the program's log to standard error.

    Parameters
    ----------
    as_json : bool
        Whether each line is a JSON object instead of text.
    daemon : bool
        A daemon's lines begin with the time and are rate-limited. Only a daemon logs its alerts, because the other
        commands print their alerts themselves.
    """
    handler = _Handler()
    handler.setFormatter(_Formatter(as_json, with_time=daemon))
    if daemon:
        handler.addFilter(RateLimit())
    logger = logging.getLogger("stormdepth")
    logger.handlers = [handler]
    logger.propagate = False
    logger.setLevel(logging.INFO)
    logging.getLogger("stormdepth.alerts").disabled = not daemon


def fail(message: str) -> None:
    """Log the error that ends a command.

    Each line of the message that is indented by two spaces, as in a list of remedies, is logged as a line of its own.
    Any other line break is escaped.
    """
    logger = logging.getLogger("stormdepth")
    if not logger.handlers:
        set_up(as_json=False, daemon=False)
    for line in message.split("\n  "):
        logger.error("%s", line)
