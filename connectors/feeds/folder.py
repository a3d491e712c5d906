"""Watch a folder on disk."""

import time
from pathlib import Path

from stormdepth.connectors.errors import Unavailable
from stormdepth.connectors.readers import load_bytes

from .base import IGNORED, Feed, Listing

_Stamp = tuple[int, int, int, int]  # a file's inode, size, modification time and change time


class Folder(Feed):
    """A feed that reads a local file only when the file has changed and is no longer being written."""

    interval = 1.0

    def __init__(self, path: str) -> None:
        self.name = path
        self._path = Path(path)
        self._last_seen: dict[Path, _Stamp] = {}
        self._last_read: dict[Path, _Stamp] = {}

    def poll(self) -> Listing:
        """Return the folder's files, without those in subfolders. Raise Unavailable if it cannot be listed."""
        try:
            paths = sorted(path for path in self._path.iterdir() if not IGNORED.search(path.name) and path.is_file())
        except OSError as error:
            raise Unavailable(f"{self.name}: {error.strerror}") from None
        self._last_seen = {path: self._last_seen[path] for path in paths if path in self._last_seen}
        self._last_read = {path: self._last_read[path] for path in paths if path in self._last_read}
        # A file's name may hold bytes that are not UTF-8, which could be neither logged nor stored.
        return {str(path).encode(errors="replace").decode(): self._read_if_changed(path) for path in paths}

    def _read_if_changed(self, path: Path) -> bytes | Unavailable | None:
        try:
            stat = path.stat()
            stamp = (stat.st_ino, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns)
            # A file that has changed both since the last poll and within the last second may be half-written.
            settled = self._last_seen.get(path) == stamp or time.time() - stat.st_ctime > 1
            self._last_seen[path] = stamp
            if not settled or self._last_read.get(path) == stamp:
                return None
            data = load_bytes(path)
        except OSError as error:
            self._last_read.pop(path, None)
            return Unavailable(f"{path}: {error.strerror}")
        self._last_read[path] = stamp
        return data
