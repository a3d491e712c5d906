"""The exceptions for faults outside the program. The class of an exception decides whether to skip, wait or exit."""

import errno

_MISSING_ERRNOS = (errno.ENOENT, errno.ENODEV)
# Waiting does not cure these errors, unlike a full disk or a busy port.
_PERMANENT_ERRNOS = (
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
    """One message cannot be scored.

    Parameters
    ----------
    reason : str
        A word from a short fixed list, so that it can serve as a metric label.
    detail : str
        The explanation for the sender. It is cut to 1,000 characters.
    message : bytes, optional
        The message, for the rejection to quote. It is needed only if the refusal is passed on in the message's place.
    """

    def __init__(self, reason: str, detail: str, message: bytes = b"") -> None:
        super().__init__(detail[:1000])
        self.message = message
        self.reason = reason


class Unusable(Exception):
    """A file, option or stored state is wrong, and waiting will not help. Commands exit with status 2."""


class Missing(Unusable):
    """A file, folder or host does not exist. At a terminal that is a mistake, but at boot it may still appear."""


class Damaged(Unusable):
    """The stored state cannot be read. `where` names the store, and `why` gives the cause."""

    def __init__(self, where: str, why: object) -> None:
        super().__init__(
            f"{where} is damaged ({str(why)[:200]}). Restore a backup, or move the state away to start afresh: "
            "see docs/operations.md#backup-and-restore."
        )


class Unavailable(Exception):
    """A broker, feed, port or disk failed, and may recover. Daemons wait, and other commands exit with status 1."""


def system_fault(error: OSError, text: str) -> Unusable | Unavailable:
    """Return the exception to raise for an OSError, with the message `text`. The class says whether waiting can help.

    >>> [type(system_fault(OSError(code, ""), "")).__name__ for code in (errno.ENOSPC, errno.ENOENT, errno.EACCES)]
    ['Unavailable', 'Missing', 'Unusable']
    """
    if error.errno in _MISSING_ERRNOS:
        return Missing(text)
    if error.errno in _PERMANENT_ERRNOS:
        return Unusable(text)
    return Unavailable(text)
