"""What the titles of a table's columns say that they hold, in a file or in a data frame."""

import re
from collections.abc import Sequence
from unicodedata import normalize

# Earlier names win.
_NAMES = {
    "id": "sid id stormid atcfid atcf trackid curveid seriesid cycloneid tcid eventid key serialnum storm track curve "
    "series cyclone subject stormnumber",
    "number": "stormnum stormno stormnr cyclonenumber cyclonenum tcnumber tcnum tcno cy",
    "name": "name stormname cyclonename tcname hurricane typhoon",
    "group": "group basin oceanbasin",
    "time": "isotime datetime timestamp validtime datetimeutc timeutc utc dtg obstime time times t",
    "date": "date dateutc yyyymmdd",
    "year": "year yr season",
    "month": "month mo",
    "day": "day",
    "hour": "hour hr hhmm hourutc",
    "minute": "minute",
    "step": "step index frame sample age",
    "lat": "lat latitude latdeg latdd latn latitudedeg decimallatitude clat locationlat gpslat gpslatitude",
    "lon": "lon longitude long lng londeg londd lone lonw longitudedeg decimallongitude clon locationlong "
    "locationlon gpslon gpslng gpslong gpslongitude",
    "status": "status nature stormtype stage type stat classification systemstatus stormstatus",
}
_LIKE_AN_ID = re.compile(r"(?i:^id[\s_.-]|[\s_.-]id$)|[a-z]I[dD]$")
_ASIDE = re.compile(r"label|class|target|category|unnamed\d*")
_REPEATED = re.compile(
    r"(cycle|run|batch|trial|shot|stroke|lap|flight|trip|voyage|rep|repetition|replicate|experiment|episode|session|lot)"
    r"(id|no|nr|num|number|index|idx|count|counter)?"
)
_PLACE = "(pos|position|coord|coordinate|loc|location|utm)?"
_COORDINATE = re.compile(rf"{_PLACE}([xyz]|easting|northing|east|north|up){_PLACE}(m|mm|cm|km|um|px|in|ft)?")


def simplify(title: str) -> str:
    """A column's name without its case, unit or punctuation: "Lat. (°N)" is "lat"."""
    return re.sub(r"[\W_]+", "", re.sub(r"[(\[].*", "", normalize("NFKC", title).lower(), flags=re.DOTALL))


def find_columns(header: Sequence[str]) -> dict[str, int]:
    """Which column plays each role, for the roles that the header has."""
    titles = [simplify(title) for title in header]
    found = {role: next((name for name in names.split() if name in titles), None) for role, names in _NAMES.items()}
    columns = {role: titles.index(name) for role, name in found.items() if name}
    like_ids = [c for c, title in enumerate(header) if _LIKE_AN_ID.search(title) and c not in columns.values()]
    return {"id": like_ids[0]} | columns if like_ids else columns


def is_label(title: str) -> bool:
    """Whether a column is a class or a row's number, and so never holds samples."""
    return not title or bool(_ASIDE.fullmatch(simplify(title)))


def counts_curves(title: str) -> bool:
    """Whether a column is named for one of many repetitions, as "Cycle no." is."""
    return bool(_REPEATED.fullmatch(simplify(title)))


def are_coordinates(titles: Sequence[str]) -> bool:
    """Whether columns give a place, which may be turned as a whole, and not the readings of several sensors.

    >>> are_coordinates(["X (mm)", "pos_y"]), are_coordinates(["x", "y", "force"]), are_coordinates(["acc_x", "acc_y"])
    (True, False, False)
    """
    return all(_COORDINATE.fullmatch(simplify(title)) for title in titles)
