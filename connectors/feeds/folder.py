"""A folder on disk, as a feed."""

import time
from pathlib import Path

from stormdepth.connectors.errors import Unavailable
from stormdepth.connectors.readers import load_bytes

from .base import IGNORED, Feed, Listing


class Folder(Feed):
    """Reads a file only when it has changed and come to rest."""

    interval = 1.0

    def __init__(self, path: str) -> None:
        self.name, self._path = path, Path(path)
        self._seen: dict[Path, tuple[int, ...]] = {}
        self._read: dict[Path, tuple[int, ...]] = {}

    def poll(self) -> Listing:
        try:
            paths = sorted(path for path in self._path.iterdir() if not IGNORED.search(path.name) and path.is_file())
        except OSError as error:
            raise Unavailable(f"{self.name}: {error.strerror}") from None
        self._seen, self._read = ({p: known[p] for p in paths if p in known} for known in (self._seen, self._read))
        return {str(path).encode(errors="replace").decode(): self._file(path) for path in paths}

    def _file(self, path: Path) -> bytes | Unavailable | None:
        try:
            stat = path.stat()
            stamp = stat.st_ino, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns
            at_rest = self._seen.get(path) == stamp or time.time() - stat.st_ctime > 1  # else it may be mid-write
            self._seen[path] = stamp
            if not at_rest or self._read.get(path) == stamp:
                return None
            data = load_bytes(path)
        except OSError as error:
            self._read.pop(path, None)
            return Unavailable(f"{path}: {error.strerror}")
        self._read[path] = stamp
        return data
