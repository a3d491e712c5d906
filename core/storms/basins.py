"""The basins: what they are called, and where they lie."""

import re
from unicodedata import normalize

import numpy as np

BASINS = {
    "NA": "Atlantic",
    "EP": "East and Central Pacific",
    "WP": "West Pacific",
    "NI": "North Indian Ocean",
    "SI": "South Indian Ocean",
    "SP": "South Pacific",
    "SA": "South Atlantic",
}
# "SH" is either side of 135°E.
GROUPS = {"AL": "NA", "EP": "EP", "CP": "EP", "WP": "WP", "IO": "NI", "SL": "SA", "SH": "SH"}  # by ATCF prefix

_NAMES = {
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
_CODES = {name: code for code, names in _NAMES.items() for name in names.split()}
_PREFIXES = {"NA": "AL", "NI": "IO", "SI": "SH", "SP": "SH", "SA": "SL"}
# The divide of Central America, as longitudes and latitudes. The Pacific lies south of it.
_DIVIDE = np.array(
    [(-100, 20), (-98, 18), (-94.5, 17), (-90, 15.2), (-86, 13), (-84, 10), (-82, 8.7), (-79.5, 9.2), (-77, 7.5)]
).T


def _code(text: str) -> str | None:
    letters = re.sub(
        r"[^A-Z]|\b(OCEAN|BASIN|REGION|SEA|AND|THE)\b", "", normalize("NFKC", text[:80]).upper().replace("_", " ")
    )
    return _CODES.get(re.sub(r"(?=([NSEWC]))(NORTH|SOUTH|EAST|WEST|CENTRAL)(ERN)?", r"\1", letters))


def basin_named(text: str) -> str | None:
    """The group, by any usual name or code.

    >>> [basin_named(text) for text in ("North Atlantic", "western North Pacific", "S. Indian", "cp", "Lake Erie")]
    ['NA', 'WP', 'SI', 'EP', None]
    """
    return (code := _code(text)) and GROUPS.get(code, code)


def prefix_named(text: str) -> str | None:
    """The same basin's letters in an ATCF id."""
    return (code := _code(text)) and _PREFIXES.get(code, code)


def basin_at(lat: float, lon: float) -> str:
    """By IBTrACS's bounds. The Mediterranean goes with the Atlantic.

    >>> [basin_at(*place) for place in ((12, -82), (12, -92), (20, -95), (15, 179), (10, 85), (-15, 134), (-28, -42))]
    ['NA', 'EP', 'NA', 'WP', 'NI', 'SI', 'SA']
    """
    if lat < 0:
        return "SA" if -70 <= lon < 10 else "SI" if 10 <= lon < 135 else "SP"
    if lon >= 30 or lon == -180:
        return "NI" if 30 <= lon < 100 else "WP"
    return "EP" if lon < -100 or (lon < -77 and lat < np.interp(lon, _DIVIDE[0], _DIVIDE[1])) else "NA"
