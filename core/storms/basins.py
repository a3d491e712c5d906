"""The ocean basins of tropical cyclones, with their names and their boundaries."""

import re
from unicodedata import normalize

import numpy as np

# A basin's code is also the name of the group that its storms go into.
BASINS = {
    "NA": "Atlantic",
    "EP": "East and Central Pacific",
    "WP": "West Pacific",
    "NI": "North Indian Ocean",
    "SI": "South Indian Ocean",
    "SP": "South Pacific",
    "SA": "South Atlantic",
}
# This maps the prefix of an ATCF id to its group. "SH" covers both SI and SP, which meet at 135°E.
GROUPS = {"AL": "NA", "EP": "EP", "CP": "EP", "WP": "WP", "IO": "NI", "SL": "SA", "SH": "SH"}

# These are the known spellings of each basin, in the simplified form that `_code` produces.
_SPELLINGS = {
    "NA": "NA AL AT ATL NATL NAT ATLANTIC NATLANTIC CARIBBEAN GULFOFMEXICO",
    "EP": "EP EPAC ENP NEP NEPAC EPACIFIC ENPACIFIC NEPACIFIC ECPACIFIC ECNPACIFIC NECPACIFIC",
    "CP": "CP CPAC CNP CPACIFIC CNPACIFIC NCPACIFIC",
    "WP": "WP WPAC WNP NWP NWPAC WPACIFIC WNPACIFIC NWPACIFIC SCHINA",
    "NI": "NI IO NIO NIND BB AS BOB NINDIAN BAYOFBENGAL ARABIAN",
    "SI": "SI SIO SWIO SIND SINDIAN SWINDIAN SEINDIAN",
    "SP": "SP SPAC SPO SPACIFIC SWPACIFIC",
    "SA": "SA SL LS SATL SATLANTIC",
    "SH": "SH SHEM SHEMISPHERE AU AUS AUSTRALIA AUSTRALIAN",
}
_CODE_BY_SPELLING = {spelling: code for code, spellings in _SPELLINGS.items() for spelling in spellings.split()}
# The other basins use their own code as their ATCF prefix.
_ATCF_PREFIXES = {"NA": "AL", "NI": "IO", "SI": "SH", "SP": "SH", "SA": "SL"}
# The continental divide of Central America, as a row of longitudes and a row of latitudes. The Pacific is south of it.
_DIVIDE = np.array(
    [(-100, 20), (-98, 18), (-94.5, 17), (-90, 15.2), (-86, 13), (-84, 10), (-82, 8.7), (-79.5, 9.2), (-77, 7.5)]
).T


def _code(text: str) -> str | None:
    """Return the key of `_SPELLINGS` that a basin's name or code belongs to, or None if it is unknown."""
    words = normalize("NFKC", text[:80]).upper().replace("_", " ")
    letters = re.sub(r"[^A-Z]|\b(OCEAN|BASIN|REGION|SEA|AND|THE)\b", "", words)
    abbreviated = re.sub(r"(?=([NSEWC]))(NORTH|SOUTH|EAST|WEST|CENTRAL)(ERN)?", r"\1", letters)
    return _CODE_BY_SPELLING.get(abbreviated)


def basin_named(text: str) -> str | None:
    """Return the group of a basin, given any of its usual names or codes. Return None for other text.

    >>> [basin_named(text) for text in ("North Atlantic", "western North Pacific", "S. Indian", "cp", "Lake Erie")]
    ['NA', 'WP', 'SI', 'EP', None]
    """
    code = _code(text)
    return None if code is None else GROUPS.get(code, code)


def prefix_named(text: str) -> str | None:
    """Return the two letters that begin a basin's ATCF ids, given any of its usual names or codes, or else None."""
    code = _code(text)
    return None if code is None else _ATCF_PREFIXES.get(code, code)


def basin_at(lat: float, lon: float) -> str:
    """Return the basin of a position, by the boundaries of IBTrACS. The Mediterranean counts as the Atlantic.

    The longitude must be from -180 to 180.

    >>> [basin_at(*place) for place in ((12, -82), (12, -92), (20, -95), (15, 179), (10, 85), (-15, 134), (-28, -42))]
    ['NA', 'EP', 'NA', 'WP', 'NI', 'SI', 'SA']
    """
    if lat < 0:
        if -70 <= lon < 10:
            return "SA"
        return "SI" if 10 <= lon < 135 else "SP"
    if lon >= 30 or lon == -180:
        return "NI" if 30 <= lon < 100 else "WP"
    if lon < -100 or (lon < -77 and lat < np.interp(lon, _DIVIDE[0], _DIVIDE[1])):
        return "EP"
    return "NA"
