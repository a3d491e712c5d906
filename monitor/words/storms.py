"""What a storm is called, and where it is, in the words that its basin's agencies use."""

from bisect import bisect_right
from itertools import pairwise
from math import isnan

from stormdepth.core.geography.places import Offset
from stormdepth.core.geometry.sphere import wrap_longitude
from stormdepth.core.model import STAGES, Curve, held_stages
from stormdepth.core.storms.basins import BASINS, basin_at
from stormdepth.core.storms.winds import HURRICANE_KNOTS, STORM_KNOTS

CATEGORY_KNOTS = (HURRICANE_KNOTS, 83, 96, 113, 137)  # The least wind of each category of the Saffir-Simpson scale.
_SAFFIR_SIMPSON_BASINS = ("NA", "EP")  # The other basins' agencies have scales of their own.
_NEAR_KM = 50  # A storm this close to a place is simply "near" it.
_DIRECTIONS = ("N", "NE", "E", "SE", "S", "SW", "W", "NW")


def _basin(curve: Curve) -> str:
    """Return the basin whose words apply. A hurricane that crosses the date line becomes a typhoon."""
    if curve.group in BASINS and curve.group not in _SAFFIR_SIMPSON_BASINS:
        return curve.group
    lat, lon = curve.samples.values[-1].tolist()
    return basin_at(lat, wrap_longitude(lon))


def kinds(curve: Curve) -> list[str]:
    """Return what a storm is at its last fix, the fullest form first, as in "Category 4 Hurricane" and "Hurricane".

    The list is empty if the stage and the wind do not show what the storm is.
    """
    if curve.channels is None:
        return []
    stage_code = held_stages(curve.channels.stage)[-1]
    stage = "tropical" if isnan(stage_code) else STAGES[int(stage_code)]
    wind = float(curve.channels.wind[-1])
    if stage == "extratropical":
        return ["Extratropical Cyclone"]
    if stage == "other":
        return [
            "Post-tropical Cyclone" if (curve.channels.stage <= STAGES.index("subtropical")).any() else "Disturbance"
        ]
    if isnan(wind):
        return [] if isnan(stage_code) else [f"{stage.capitalize()} Cyclone"]
    if wind < STORM_KNOTS:
        return [f"{stage.capitalize()} Depression"]
    if stage == "subtropical":
        return ["Subtropical Storm"]
    basin = _basin(curve)
    if basin not in (*_SAFFIR_SIMPSON_BASINS, "WP"):
        return ["Tropical Cyclone", "Cyclone"]
    if wind < HURRICANE_KNOTS:
        return ["Tropical Storm"]
    if basin == "WP":
        return ["Typhoon"]
    return [f"Category {bisect_right(CATEGORY_KNOTS, wind)} Hurricane", "Hurricane"]


def strength_names(curve: Curve) -> list[str]:
    """Return the names of the seven classes of wind that `STORM_KNOTS` and `CATEGORY_KNOTS` divide, for a map's key."""
    limits = (STORM_KNOTS, *CATEGORY_KNOTS)
    ranges = [f"under {limits[0]} kt", *(f"{low}-{high - 1} kt" for low, high in pairwise(limits)), f"{limits[-1]}+ kt"]
    has_categories = _basin(curve) in _SAFFIR_SIMPSON_BASINS
    names = ["Depression", "Storm", *(f"Category {number}" if has_categories else "Wind" for number in range(1, 6))]
    return [f"{name}, {knots}" for name, knots in zip(names, ranges, strict=True)]


def kilometres(distance: float) -> str:
    """Return a distance to the nearest 10 km, which is about as exactly as a storm's position is known."""
    return f"{round(distance, -1):,.0f} km"


def whereabouts(offset: Offset, with_region: bool = True, exact: bool = False) -> str:
    """Return a phrase such as "240 km SW of Tampa, Florida" or "near Tampa". If `exact`, "near" means within 10 km."""
    place = offset.place.full_name if with_region else offset.place.name
    if offset.km < (10 if exact else _NEAR_KM):
        return f"near {place}"
    return f"{kilometres(offset.km)} {_DIRECTIONS[round(offset.bearing / 45) % 8]} of {place}"
