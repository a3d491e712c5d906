"""Read ensemble tracks in Cyclone XML (CXML), the format of the TIGGE archive.

Each member is a `data` element of the type `ensembleForecast`, which has a `disturbance` for each storm.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from math import nan
from xml.etree.ElementTree import Element

from stormdepth.connectors.messages.forecasts import ECMWF
from stormdepth.connectors.readers.account import Reason
from stormdepth.connectors.readers.source import Item, Source
from stormdepth.connectors.readers.storms.tracks import KNOTS, Fix, check_degrees, number_or_nan
from stormdepth.core.geometry.sphere import wrap_longitude
from stormdepth.core.storms.basins import prefix_named
from stormdepth.core.times import to_seconds

from .runs import Storms, make_run, numbered_storm
from .xml_tree import anywhere, parse, starts_with, text_at

_ROOT = re.compile(r"<(\w+:)?cxml\b")
# The centres' codes in TIGGE, with the names that their ensembles have in a-decks.
_MODELS = {"ECMF": ECMWF, "EGRR": "Met Office", "KWBC": "GEFS", "CWAO": "Canadian"}
_IN_KNOTS = {"m/s": KNOTS, "ms-1": KNOTS, "km/h": KNOTS / 3.6, "kt": 1, "kts": 1, "kn": 1, "knots": 1}
_IN_HECTOPASCALS = {"hpa": 1, "mb": 1, "mbar": 1, "pa": 0.01}


def recognises(source: Source) -> bool:
    return starts_with(source, _ROOT)


def _degrees(fix: Element, tag: str, hemispheres: str) -> float:
    """Return a coordinate, or raise ValueError. Its units, such as "deg W", may give its sign."""
    element = fix.find(anywhere(tag))
    if element is None:
        raise ValueError(f"it has no {tag}")
    degrees = check_degrees(number_or_nan(element.text or ""), hemispheres)
    if element.get("units", "").strip().upper().endswith(f" {hemispheres[1]}"):
        return wrap_longitude(-abs(float(element.text or "")))
    return degrees


def _quantity(fix: Element, path: str, factors: dict[str, float]) -> float:
    """Return a wind in kt or a pressure in hPa, or NaN if there is none. Raise ValueError for an unknown unit."""
    element = fix.find(anywhere(path))
    if element is None:
        return nan
    unit = element.get("units", "").strip()
    if unit.lower() not in factors:
        raise ValueError(f"the unit {unit[:20]!r} is not known")
    return round(number_or_nan(element.text or "") * factors[unit.lower()], 1)


def _fix(element: Element, cycle: float) -> Fix:
    valid = text_at(element, "validTime")
    return Fix(
        time=to_seconds(valid) if valid else cycle + 3600 * min(abs(int(element.get("hour", ""))), 9999),
        line=0,
        lat=_degrees(element, "latitude", "NS"),
        lon=_degrees(element, "longitude", "EW"),
        wind=_quantity(element, "cycloneData/maximumWind/speed", _IN_KNOTS),
        pressure=_quantity(element, "cycloneData/minimumPressure/pressure", _IN_HECTOPASCALS),
    )


def _model(root: Element, member: Element) -> str:
    """Return the ensemble's name. NCEP also distributes other centres' ensembles, which only the header tells apart."""
    origin = member.get("origin", "").upper()
    centre = text_at(root, "header/productionCenter")
    named = text_at(root, "header/generatingApplication/model/name")
    if origin == "KWBC" and named:
        return named
    return _MODELS.get(origin) or centre or named or origin or "CXML"


def _member_name(model: str, member: Element, position: int) -> str:
    number = member.get("member", str(position)).strip()[:10].zfill(2)
    if model == ECMWF:
        return "ECME" if number == "00" else f"EE{number}"
    return {"GEFS": "AC00" if number == "00" else f"AP{number}", "Met Office": f"UE{number}"}.get(model, f"M{number}")


def read(source: Source) -> Iterator[Item]:
    root = parse(source)
    try:
        cycle = to_seconds(text_at(root, "header/baseTime"))
    except ValueError:
        raise source.refuse("it is a CXML file whose header has no readable baseTime") from None
    tracks: dict[tuple[str, str], dict[str, list[Fix]]] = defaultdict(dict)  # by storm and model, and then by member
    names = {}
    has_faults = False
    for position, member in enumerate(root.iterfind(anywhere("data[@type='ensembleForecast']"))):
        model = _model(root, member)
        for disturbance in member.iterfind(anywhere("disturbance")):
            name = text_at(disturbance, "cycloneName")
            prefix = prefix_named(text_at(disturbance, "basin"))
            number = text_at(disturbance, "cycloneNumber")
            label = numbered_storm(source, prefix, number, cycle) or disturbance.get("ID") or name or "unnamed"
            names[label] = name
            for element in disturbance.iterfind(anywhere("fix")):
                try:
                    fix = _fix(element, cycle)
                    tracks[label, model].setdefault(_member_name(model, member, position), []).append(fix)
                except ValueError as error:
                    has_faults = True
                    source.skip(0, f"skipped a fix: {str(error)[:100]}")
    for data in root.iterfind(anywhere("data")):
        if data.get("type") != "ensembleForecast":
            source.account.omit([0] * len(data.findall(anywhere("disturbance/fix"))), Reason.OTHER_MODEL)
    if has_faults and not tracks:
        return iter(())
    if not tracks or root.find(anywhere("data[@type='forecast']")) is not None:
        source.account.passed_over.append("an analysis or a single model's forecast, which is no ensemble member")
    storms = Storms(source)
    for (label, model), members in tracks.items():
        storms.add(label, names[label], cycle, make_run(model, cycle, members, source.account))
    return storms.items()
