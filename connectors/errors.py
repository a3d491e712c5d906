"""The three ways in which things outside the program go wrong."""


class Refusal(ValueError):
    """One message cannot be scored. `reason` is a word from a short fixed list, fit for a metric label."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(detail[:1000])
        self.reason = reason


class Unusable(Exception):
    """A file, option or stored state is wrong, and waiting will not help. Commands exit with 2."""


class Unavailable(Exception):
    """A broker, feed or disk failed, and may recover. Daemons wait; other commands exit with 1."""
