"""Arrays kept beside the state, only to spare work at the next start. Any of them may be lost or wrong."""

import logging
import shutil
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any
from zlib import crc32

import msgspec

from stormdepth.core.model import digest

log = logging.getLogger("stormdepth")

_VERSION = 1
_SPARE = 2**30  # bytes that must stay free, since the state itself needs the disk more


class _Header(msgspec.Struct):
    """A file's first line. The arrays' bytes follow it."""

    version: int
    label: str
    slots: int
    checksum: int


def _checksum(arrays: Sequence[Any]) -> int:
    total = 0
    for array in arrays:
        total = crc32(array, total)
    return total


class DistanceCache:
    """A file for each group, in one folder."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._complained = folder, False

    def _path(self, group: str) -> Path:
        return self._folder / f"{digest(group.encode())}.bin"

    def load(self, group: str, label: str, arrays: Callable[[int], Sequence[Any]]) -> bool:
        """Read into `arrays(slots)`, if the file has this label. After False they may hold anything."""
        try:
            with self._path(group).open("rb") as file:
                header = msgspec.json.decode(file.readline(2**16), type=_Header)
                if (header.version, header.label) != (_VERSION, label):
                    return False
                targets = arrays(max(header.slots, 0))
                whole = all(file.readinto(array) == array.nbytes for array in targets) and not file.read(1)
                if not whole or _checksum(targets) != header.checksum:
                    raise ValueError("its checksum is wrong")
        except FileNotFoundError:
            return False
        except (OSError, ValueError) as error:
            log.warning("The cache of group %s's distances is damaged (%s). Aligning them again.", group, error)
            return False
        return True

    def save(self, group: str, label: str, slots: int, arrays: Sequence[Any]) -> None:
        draft = self._folder / "draft"
        try:
            self._folder.mkdir(exist_ok=True)
            if shutil.disk_usage(self._folder).free < sum(array.nbytes for array in arrays) + _SPARE:
                raise OSError(0, "it would leave under 1 GiB free")
            with draft.open("wb") as file:
                file.write(msgspec.json.encode(_Header(_VERSION, label, slots, _checksum(arrays))) + b"\n")
                file.writelines(arrays)
            draft.replace(self._path(group))
        except OSError as error:
            with suppress(OSError):
                draft.unlink()
            if not self._complained:
                log.warning("%s cannot be written (%s), so a restart will be slower", self._folder, error.strerror)
            self._complained = True

    def remove_except(self, groups: Collection[str]) -> None:
        with suppress(OSError):
            for path in set(self._folder.iterdir()) - set(map(self._path, groups)):
                path.unlink()
