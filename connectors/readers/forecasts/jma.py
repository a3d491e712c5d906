"""Read the Japan Meteorological Agency's typhoon reports in XML (VPTW60 and its like), whose labels are Japanese.

Each `MeteorologicalInfo` is one time: first the analysis, then an estimate an hour later, and then the forecasts.
"""

import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element

from stormdepth.connectors.messages.forecasts import OFFICIAL
from stormdepth.connectors.readers.source import Item, Source
from stormdepth.connectors.readers.storms.tracks import Fix, check_degrees, number_or_nan
from stormdepth.core.times import to_seconds

from .runs import Storms, make_run
from .xml_tree import anywhere, parse, starts_with, text_at

JMA = "JMA"
_ROOT = re.compile(r"xml\.kishou\.go\.jp/jmaxml")
_IN_DEGREES = (
    "[@type='中心位置\uff08度\uff09']"  # "centre's position (degrees)". It is also given in degrees and minutes.
)
_POSITION = re.compile(r"([+-][\d.]+)([+-][\d.]+)/")  # as in +29.0+125.2/
_WIND = ".//WindPart/WindSpeed[@type='最大風速'][@unit='ノット']"  # "maximum wind" in "knots", and not the gusts
_EXTRATROPICAL = "温帯低気圧"
_ORDINARY_STATUS = "通常"  # The other statuses are those of exercises and tests.
_CANCELLED = "取消"


def recognises(source: Source) -> bool:
    return starts_with(source, _ROOT)


def _fix(info: Element) -> Fix:
    """Return one time's fix, or raise ValueError. A forecast's position is the centre of its probability circle."""
    paths = (f".//CenterPart//{tag}{_IN_DEGREES}" for tag in ("Coordinate", "BasePoint"))
    position = _POSITION.fullmatch("".join(text_at(info, path) for path in paths))
    if position is None:
        raise ValueError("it has no readable position")
    return Fix(
        time=to_seconds(text_at(info, "DateTime")),
        line=0,
        lat=check_degrees(float(position[1]), "NS"),
        lon=check_degrees(float(position[2]), "EW"),
        status="EXTRATROPICAL" if _EXTRATROPICAL in text_at(info, ".//TyphoonClass") else "TROPICAL",
        wind=number_or_nan(text_at(info, _WIND)),
        pressure=number_or_nan(text_at(info, ".//CenterPart/Pressure")),
    )


def read(source: Source) -> Iterator[Item]:
    root = parse(source)
    infos = root.iterfind(anywhere(".//MeteorologicalInfo"))
    centres = [info for info in infos if info.find(anywhere(".//CenterPart")) is not None]
    if text_at(root, "Control/Status") != _ORDINARY_STATUS or text_at(root, "Head/InfoType") == _CANCELLED:
        source.account.passed_over.append("a JMA report that is an exercise, a test or a cancellation")
        return
    if not centres:
        source.account.passed_over.append("a JMA report that is not about a typhoon's position")
        return
    try:
        cycle = to_seconds(text_at(root, "Head/TargetDateTime"))
        published = to_seconds(text_at(root, "Head/ReportDateTime"))
    except ValueError:
        raise source.refuse("it is a JMA report whose head has no readable times") from None
    fixes = []
    for info in centres:
        try:
            fixes.append(_fix(info))
        except ValueError as error:
            source.skip(0, f"skipped the entry for {text_at(info, 'DateTime')[:30]}: {error}")
    if not fixes:
        return
    storms = Storms(source)
    number = text_at(root, ".//TyphoonNamePart/Number") or text_at(root, "Head/EventID")
    name = text_at(root, ".//TyphoonNamePart/Name")
    # JMA's numbers are not those of ATCF, so this label makes the forecast find its storm by place and time.
    storms.add(f"JMA {number}", name, cycle, make_run(JMA, cycle, {OFFICIAL: fixes}, source.account, published))
    yield from storms.items()
