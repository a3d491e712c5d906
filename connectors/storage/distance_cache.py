"""Save each group's distance arrays beside the state, so that a restart need not align the references again.

The cache only saves time. Any of its files may be missing, outdated or damaged, so every load is verified.
"""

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

_VERSION = 1  # of the file layout
_SPARE = 2**30  # bytes of disk that a save must leave free, because the state matters more than the cache


class _Header(msgspec.Struct):
    """The first line of a cache file. The bytes of the arrays follow it."""

    version: int
    label: str
    slots: int
    checksum: int


def _checksum(arrays: Sequence[Any]) -> int:
    checksum = 0
    for array in arrays:
        checksum = crc32(array, checksum)
    return checksum


class DistanceCache:
    """A folder that holds one file of arrays for each group."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._warned = False

    def _path(self, group: str) -> Path:
        return self._folder / f"{digest(group.encode())}.bin"

    def load(self, group: str, label: str, arrays: Callable[[int], Sequence[Any]]) -> bool:
        """Read a group's saved arrays into arrays that the caller provides.

        Parameters
        ----------
        group : str
            The name of the group.
        label : str
            Identifies what the distances were computed from. A file that was saved with another label is not used.
        arrays : callable
            Takes the number of window slots that were saved, and returns the arrays to fill.

        Returns
        -------
        bool
            Whether the arrays were loaded. After False they may hold anything.
        """
        try:
            with self._path(group).open("rb") as file:
                header = msgspec.json.decode(file.readline(2**16), type=_Header)
                if header.version != _VERSION or header.label != label:
                    return False
                targets = arrays(max(header.slots, 0))
                filled = all(file.readinto(array) == array.nbytes for array in targets)
                if not filled or file.read(1) or _checksum(targets) != header.checksum:
                    raise ValueError("its checksum is wrong")
        except FileNotFoundError:
            return False
        except (OSError, ValueError) as error:
            log.warning("The cache of group %s's distances is damaged (%s). Aligning them again.", group, error)
            return False
        return True

    def save(self, group: str, label: str, slots: int, arrays: Sequence[Any]) -> None:
        """Replace a group's file atomically. A failure is not raised, and only the first failure is logged.

        `load` compares `label` with its own, and passes `slots` to the function that provides its arrays.
        """
        draft = self._folder / "draft"
        try:
            self._folder.mkdir(exist_ok=True)
            if shutil.disk_usage(self._folder).free < sum(array.nbytes for array in arrays) + _SPARE:
                raise OSError(0, "it would leave under 1 GiB free")
            with draft.open("wb") as file:
                header = _Header(_VERSION, label, slots, _checksum(arrays))
                file.write(msgspec.json.encode(header) + b"\n")
                file.writelines(arrays)
            draft.replace(self._path(group))
        except OSError as error:
            with suppress(OSError):
                draft.unlink()
            if not self._warned:
                log.warning("%s cannot be written (%s), so a restart will be slower", self._folder, error.strerror)
            self._warned = True

    def remove_except(self, groups: Collection[str]) -> None:
        """Delete every file in the folder that does not belong to one of these groups."""
        with suppress(OSError):
            for path in set(self._folder.iterdir()) - set(map(self._path, groups)):
                path.unlink()
