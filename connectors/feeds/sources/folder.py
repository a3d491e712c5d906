"""Watch a folder on disk."""

import heapq
import os
import time
from collections.abc import Collection, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import BinaryIO, NamedTuple

from stormdepth.connectors import limits
from stormdepth.connectors.errors import Unavailable
from stormdepth.connectors.readers import load_bytes

from .base import IGNORED, Feed, Listing, News, Unfinished, too_many_files
from .logs import Lines, LogPosition, has_only_grown, is_log, read_lines

_REST = 1.0  # A file that has not changed for this many seconds is taken to be completely written.
_LONGEST_WAIT = 5.0  # A file that never rests is read once in this many seconds.
# So many of the logs that changed last are held open. Windows cannot rotate a file that is open.
_OPEN_LOGS = 32 if os.name == "posix" else 0

_Stamp = tuple[int, int, int, int]  # a file's inode, size, modification time and change time
_INODE, _SIZE, _, _CHANGED = range(4)


class _Change(NamedTuple):
    """A change to a file that has been seen, but not read yet."""

    stamp: _Stamp
    since: float  # when the wait began, by the monotonic clock


class Folder(Feed):
    """A feed of local files. A poll costs one `stat` for each file, and reads only the files that have changed.

    A log of messages is read at once, and from where the last read ended. Any other file is read whole, when it is no
    longer being written.
    """

    interval = 1.0

    def __init__(self, path: str) -> None:
        self.name = path
        self._path = Path(path)
        # These four are keyed by a file's name within the folder.
        self._shown: dict[str, str] = {}  # the path as it is logged and stored
        self._read: dict[str, _Stamp] = {}
        self._unread: dict[str, _Change] = {}
        self._open_logs: dict[str, BinaryIO] = {}  # from the least recently changed on

        self._positions: dict[str, LogPosition] = {}  # by the path as it is stored
        self._to_read_again: list[str] = []  # Another thread may add to this during a poll.

    def resume(self, positions: Mapping[str, LogPosition]) -> None:
        self._positions = dict(positions)

    def read_again(self, names: Collection[str]) -> None:
        self._to_read_again += names

    def close(self) -> None:
        while self._open_logs:
            self._open_logs.popitem()[1].close()

    def poll(self) -> Listing:
        """Return the folder's files, without those in subfolders. Raise Unavailable if it cannot be listed."""
        stamps = self._stamps()
        last_lines = self._finish_rotated_logs(stamps)
        if stamps.keys() != self._shown.keys():
            self._note_names(stamps)
        self._forget_reads()
        listing: Listing = dict.fromkeys(self._shown.values())
        for name, stamp in sorted(stamps.items() - self._read.items()):
            listing[self._shown[name]] = self._read_changed(name, stamp)
        for shown, lines in last_lines.items():
            news = listing.get(shown)
            listing[shown] = [lines, *news] if isinstance(news, list) else [lines]
            if not isinstance(news, list | None):  # A file of another kind has taken the log's name.
                self._to_read_again.append(shown)
        self.changing = [self._shown[name] for name in self._unread]
        return listing

    def _stamps(self) -> dict[str, _Stamp]:
        stamps = {}
        try:
            with os.scandir(self._path) as entries:
                for entry in entries:
                    if entry.name not in self._shown and IGNORED.search(entry.name):
                        continue
                    try:
                        if entry.is_file():
                            stat = entry.stat()
                            stamps[entry.name] = stat.st_ino, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns
                    except FileNotFoundError:  # The file has just been moved away.
                        pass
        except OSError as error:
            raise Unavailable(f"{self.name}: {error.strerror}") from None
        self.overflow = too_many_files(self.name, len(stamps), "changed last")
        if not self.overflow:
            return stamps
        newest = heapq.nlargest(limits.FEED_FILES, stamps, key=lambda name: (stamps[name][_CHANGED], name))
        return {name: stamps[name] for name in newest}

    def _note_names(self, names: Collection[str]) -> None:
        """Take up the files that have appeared, and forget those that have gone."""
        for name in self._shown.keys() - names:
            self._positions.pop(self._shown[name], None)
            self._read.pop(name, None)
            self._unread.pop(name, None)
        # A file's name may hold bytes that are not UTF-8, which could be neither logged nor stored.
        self._shown = {
            name: self._shown.get(name) or str(self._path / name).encode(errors="replace").decode()
            for name in sorted(names)
        }

    def _forget_reads(self) -> None:
        """Carry out the requests of `read_again`."""
        if self._to_read_again:
            requested = {self._to_read_again.pop() for _ in range(len(self._to_read_again))}
            for name, shown in self._shown.items():
                if shown in requested:
                    self._read.pop(name, None)
                    self._positions.pop(shown, None)

    def _finish_rotated_logs(self, stamps: Mapping[str, _Stamp]) -> dict[str, Lines]:
        """Close the open logs that have been moved, replaced or deleted, and return the last lines that they got."""
        last_lines = {}
        for name in list(self._open_logs):
            shown = self._shown[name]
            position = self._positions.get(shown)
            if position and name in stamps and stamps[name][_INODE] == position.inode:
                continue
            with self._open_logs.pop(name) as file, suppress(OSError):
                # A log that has only been renamed is read under its new name.
                is_gone = position and not any(stamp[_INODE] == position.inode for stamp in stamps.values())
                if position and is_gone and (has_only_grown(file, position) or not position.size):
                    lines = read_lines(file, position)
                    if lines.data:
                        last_lines[shown] = lines
        return last_lines

    def _read_changed(self, name: str, stamp: _Stamp) -> News | None:
        shown = self._shown[name]
        try:
            if lines := self._read_log(name, stamp):
                return [lines]
            return self._read_whole(name, stamp)
        except FileNotFoundError:
            return None
        except OSError as error:
            self._read.pop(name, None)
            return Unavailable(f"{shown}: {error.strerror}")

    def _read_log(self, name: str, stamp: _Stamp) -> Lines | None:
        """Return the new lines of a log, or None if the file is not a log."""
        shown = self._shown[name]
        position = self._positions.pop(shown, None)
        with ExitStack() as stack:
            file = stack.enter_context((self._path / name).open("rb", buffering=0))
            if not (position and has_only_grown(file, position)):
                is_emptied_log = position is not None and not stamp[_SIZE]
                if stamp[_SIZE] > limits.FILE_BYTES or not (is_emptied_log or is_log(name, file)):
                    return None
                position = LogPosition()
            lines = read_lines(file, position)
            stack.pop_all()
        self._hold_open(name, file)
        self._positions[shown] = lines.end
        self._unread.pop(name, None)
        if not lines.has_more:
            self._read[name] = stamp
        return lines

    def _hold_open(self, name: str, file: BinaryIO) -> None:
        """Keep a log open, so that its last lines can be read even after it has left the folder."""
        if earlier := self._open_logs.pop(name, None):
            earlier.close()
        self._open_logs[name] = file
        if len(self._open_logs) > _OPEN_LOGS:
            self._open_logs.pop(next(iter(self._open_logs))).close()

    def _read_whole(self, name: str, stamp: _Stamp) -> bytes | Unfinished | None:
        """Return a file's content, unless the file may be half-written and can still be waited for."""
        now = time.monotonic()
        change = self._unread.pop(name, None)
        if (change and change.stamp == stamp) or time.time() - stamp[_CHANGED] / 1e9 > _REST:
            data = load_bytes(self._path / name)
            self._read[name] = stamp
            return data
        if change and now - change.since >= _LONGEST_WAIT:
            self._unread[name] = _Change(stamp, now)
            return Unfinished(load_bytes(self._path / name))
        self._unread[name] = _Change(stamp, change.since if change else now)
        return None
