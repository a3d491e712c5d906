"""Read only the new lines of a log, which is a plain file with one JSON message on each line.

A message shows by itself whether it is complete, so a log can be read while it is being written.
"""

import os
import re
import zlib
from codecs import BOM_UTF8
from typing import BinaryIO, NamedTuple

import msgspec

from stormdepth.connectors import limits
from stormdepth.connectors.errors import Unusable
from stormdepth.connectors.readers import json_lines, reader_of
from stormdepth.connectors.readers.source import Source

_CHECKED_BYTES = 2**17  # This much of each end of what has been read is compared, to notice a rewritten file.
_MOST_APPENDED = 32 * 2**20  # One poll reads no more than this many new bytes of a log.
_OBJECT_LINE = re.compile(rb'\x1e?\{\s*".*\}\s*')


class LogPosition(msgspec.Struct, frozen=True):
    """How far a log has been read. This record is stored, so its fields cannot be renamed."""

    size: int = 0  # in bytes
    lines: int = 0
    checksum: int = 0  # of the first and the last bytes that have been read
    inode: int = 0
    modified: int = 0  # the file's modification time in nanoseconds, when it was read


class Lines(NamedTuple):
    """Complete lines of a log, which begin at the file's start or where the last read ended."""

    data: bytes
    start: LogPosition
    end: LogPosition
    ends_in_part_line: bool  # whether the file goes on with a line that is not complete
    has_more: bool  # whether further lines are left for the next read


def is_log(name: str, file: BinaryIO) -> bool:
    """Return whether an open file is a log. A file that has no valid line yet is judged by its name."""
    file.seek(0)
    start = file.read(limits.MESSAGE_BYTES + 2).removeprefix(BOM_UTF8)
    # UTF-16 and UTF-32 cannot be divided into lines before they are decoded, and a JSON array is rewritten to grow.
    if b"\0" in start[:4] or start.lstrip().startswith(b"["):
        return False
    lines = start.splitlines()[:5]
    if not any(map(_OBJECT_LINE.fullmatch, lines)):
        is_indented = len(lines) > 1 and (start.startswith((b"{\n", b"{\r")) or not json_lines.is_cut_off(start))
        return json_lines.is_named_as_log(name) and start[:1] in (b"", b"{") and not is_indented
    try:
        source = Source(name, b"\n".join(lines))
        return reader_of(source) is json_lines and any(json_lines.split_messages(source))
    except Unusable:
        return False


def _checksum(file: BinaryIO, size: int) -> int:
    checksum = 0
    for start, end in ((0, min(size, _CHECKED_BYTES)), (max(size - _CHECKED_BYTES, _CHECKED_BYTES), size)):
        file.seek(start)
        checksum = zlib.crc32(file.read(max(end - start, 0)), checksum)
    return checksum


def has_only_grown(file: BinaryIO, position: LogPosition) -> bool:
    """Return whether an open file is the log that was read up to `position`, with or without more lines."""
    stat = os.fstat(file.fileno())
    is_longer = stat.st_size > position.size
    is_untouched = stat.st_size == position.size and stat.st_mtime_ns == position.modified
    is_same_file = stat.st_ino == position.inode and (is_longer or is_untouched)
    return position.size > 0 and is_same_file and _checksum(file, position.size) == position.checksum


def read_lines(file: BinaryIO, start: LogPosition) -> Lines:
    """Read a log from a position up to its last complete line. A read from the very start takes the whole file."""
    stat = os.fstat(file.fileno())
    wanted = min(stat.st_size - start.size, _MOST_APPENDED) if start.size else stat.st_size
    file.seek(start.size)
    data = file.read(max(wanted, 0))
    has_more = start.size + len(data) < stat.st_size
    complete = max(data.rfind(b"\n"), data.rfind(b"\r")) + 1
    rest = data[complete:]
    # A line that is far too long for a message is passed on in parts, each of which is then rejected.
    is_part_line = len(rest) < _MOST_APPENDED and json_lines.is_cut_off(rest)
    if is_part_line:
        data = data[:complete]
    size = start.size + len(data)
    end = LogPosition(size, start.lines + data.count(b"\n"), _checksum(file, size), stat.st_ino, stat.st_mtime_ns)
    return Lines(data, start, end, is_part_line and not has_more, has_more)
