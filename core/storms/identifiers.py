"""Storm ids of the Automated Tropical Cyclone Forecasting system (ATCF).

An id such as AL092019 consists of a basin's prefix, the storm's number and the year. The numbers 80 to 89 are for
exercises. The numbers 90 to 99 are for invests, which are disturbances that an agency is only watching.
"""

import re

from stormdepth.core.model import Curve

from .basins import BASINS, GROUPS

# Some files use other prefixes than NHC and JTWC do.
_STANDARD_PREFIXES = {"SI": "SH", "SP": "SH", "BB": "IO", "AS": "IO", "AA": "IO", "NI": "IO", "LS": "SL"}
_ATCF_ID = re.compile(r"([A-Z]{2})(\d\d)(\d{4})")


def atcf_id(text: str) -> str | None:
    """Return an ATCF id in upper case and with the prefix that NHC or JTWC uses, or None if `text` is no such id."""
    match = _ATCF_ID.fullmatch(text.strip().upper())
    if match is None:
        return None
    prefix, number, year = match.groups()
    prefix = _STANDARD_PREFIXES.get(prefix, prefix)
    return f"{prefix}{number}{year}" if prefix in GROUPS else None


def is_invest(identifier: str) -> bool:
    """Return whether any id is the ATCF id of an invest."""
    return atcf_id(identifier) is not None and identifier.strip()[2] == "9"


def is_cyclone(curve: Curve) -> bool:
    """Return whether a track is a storm's and not, say, a ship's: it has storm attributes, a basin or an ATCF id."""
    if not curve.geographic or not len(curve.samples.times):
        return False
    return curve.channels is not None or curve.group in BASINS or atcf_id(curve.id) is not None


def is_storm(identifier: str) -> bool:
    """Return whether an ATCF id belongs to a real storm, as opposed to an exercise or an invest."""
    return int(identifier[2:4]) < 80
