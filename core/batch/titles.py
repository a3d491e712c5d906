"""Recognise what a table's columns hold from their titles. Both files and data frames use these rules."""

import re
from collections.abc import Sequence
from unicodedata import normalize

# These are the known titles for each role, as `simplify` gives them. If a table has several, the earliest here wins.
_TITLES_BY_ROLE = {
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
# This pattern matches titles such as "id_buoy", "Buoy ID" and "buoyId". The later patterns match simplified titles.
_LIKE_AN_ID = re.compile(r"(?i:^id[\s_.-]|[\s_.-]id$)|[a-z]I[dD]$")
_LABEL = re.compile(r"label|class|target|category|unnamed\d*")
_REPETITION = re.compile(
    r"(cycle|run|batch|trial|shot|stroke|lap|flight|trip|voyage|rep|repetition|replicate|experiment|episode|session|lot)"
    r"(id|no|nr|num|number|index|idx|count|counter)?"
)
_PLACE = "(pos|position|coord|coordinate|loc|location|utm)?"
_COORDINATE = re.compile(rf"{_PLACE}([xyz]|easting|northing|east|north|up){_PLACE}(m|mm|cm|km|um|px|in|ft)?")


def simplify(title: str) -> str:
    """Return a column's title in lower case, without its punctuation or a unit in brackets.

    >>> simplify("Lat. (°N)")
    'lat'
    """
    lowered = normalize("NFKC", title).lower()
    without_unit = re.sub(r"[(\[].*", "", lowered, flags=re.DOTALL)
    return re.sub(r"[\W_]+", "", without_unit)


def find_columns(header: Sequence[str]) -> dict[str, int]:
    """Return the index of the column that plays each role, for the roles that the header has.

    If no column has a known title for the id, then the first title that looks like an id is taken.

    >>> find_columns(["Buoy ID", "Longitude", "Latitude", "depth"])
    {'id': 0, 'lat': 2, 'lon': 1}
    """
    titles = [simplify(title) for title in header]
    columns = {}
    for role, known_titles in _TITLES_BY_ROLE.items():
        for title in known_titles.split():
            if title in titles:
                columns[role] = titles.index(title)
                break
    for index, title in enumerate(header):
        if _LIKE_AN_ID.search(title) and index not in columns.values():
            return {"id": index} | columns
    return columns


def is_label(title: str) -> bool:
    """Return whether a column holds a class label or a row number, and therefore never holds samples."""
    return not title or bool(_LABEL.fullmatch(simplify(title)))


def counts_curves(title: str) -> bool:
    """Return whether a column numbers the repetitions of a process, as "Cycle no." does."""
    return bool(_REPETITION.fullmatch(simplify(title)))


def are_coordinates(titles: Sequence[str]) -> bool:
    """Return whether the columns are spatial coordinates, which may be rotated together, instead of separate sensors.

    >>> are_coordinates(["X (mm)", "pos_y"]), are_coordinates(["x", "y", "force"]), are_coordinates(["acc_x", "acc_y"])
    (True, False, False)
    """
    return all(_COORDINATE.fullmatch(simplify(title)) for title in titles)
