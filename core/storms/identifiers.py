"""ATCF storm ids, such as AL092019: a basin, a number and a year."""

import re

from .basins import GROUPS

_PREFIXES = {"SI": "SH", "SP": "SH", "BB": "IO", "AS": "IO", "AA": "IO", "NI": "IO", "LS": "SL"}
_ATCF_ID = re.compile(r"([A-Z]{2})(\d\d)(\d{4})")


def atcf_id(text: str) -> str | None:
    """The id with NHC's and JTWC's prefixes, if `text` is an ATCF id."""
    match = _ATCF_ID.fullmatch(text.strip().upper())
    prefix = match and _PREFIXES.get(match[1], match[1])
    return f"{prefix}{match[2]}{match[3]}" if match and prefix in GROUPS else None


def is_invest(identifier: str) -> bool:
    """Whether this is the ATCF id of a disturbance that is only being watched."""
    return atcf_id(identifier) is not None and identifier.strip()[2] == "9"


def is_storm(identifier: str) -> bool:
    """Of an ATCF id: the numbers 80 to 89 are for exercises, and the rest above for invests."""
    return int(identifier[2:4]) < 80
