"""The ways in which things outside the program go wrong."""

import errno

_MISSING = (errno.ENOENT, errno.ENODEV)
_LASTING = (
    errno.EACCES,
    errno.EPERM,
    errno.EEXIST,
    errno.EISDIR,
    errno.ENOTDIR,
    errno.EINVAL,
    errno.ELOOP,
    errno.ENAMETOOLONG,
    errno.ENXIO,
    errno.EROFS,
    errno.EAFNOSUPPORT,
)


class Refusal(ValueError):
    """One message cannot be scored. `reason` is a word from a short fixed list, fit for a metric label."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(detail[:1000])
        self.reason = reason


class Unusable(Exception):
    """A file, option or stored state is wrong, and waiting will not help. Commands exit with 2."""


class Missing(Unusable):
    """A file, folder or host is not there. That is a slip at a terminal, but at boot it may only be late."""


class Damaged(Unusable):
    """The stored state cannot be read."""

    def __init__(self, where: str, why: object) -> None:
        super().__init__(
            f"{where} is damaged ({str(why)[:200]}). Restore a backup, or move the state away to start afresh: "
            "see docs/operations.md#backup-and-restore."
        )


class Unavailable(Exception):
    """A broker, feed, port or disk failed, and may recover. Daemons wait; other commands exit with 1."""


def system_fault(error: OSError, text: str) -> Unusable | Unavailable:
    """Our error for one of the system's, by whether it can pass.

    >>> [type(system_fault(OSError(code, ""), "")).__name__ for code in (errno.ENOSPC, errno.ENOENT, errno.EACCES)]
    ['Unavailable', 'Missing', 'Unusable']
    """
    return (Missing if error.errno in _MISSING else Unusable if error.errno in _LASTING else Unavailable)(text)
