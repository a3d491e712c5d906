"""The types of option values that click does not provide."""

import re
from typing import Any, NamedTuple

import click


class Address(click.ParamType):  # type: ignore[type-arg]
    """A host and a port. If `several` is true, a list of such addresses with commas between them."""

    name = "HOST:PORT"

    def __init__(self, several: bool = False) -> None:
        self._several = several

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> str:
        text = str(value)
        addresses = text.split(",") if self._several else [text]
        for address in addresses:
            host, colon, port = address.rpartition(":")
            has_port = colon and port.isdecimal() and int(port) < 65536
            if not has_port or set(host) & set("/@ "):
                self.fail("it should be HOST:PORT, as in 127.0.0.1:9092", param, ctx)
        return text


class PageUrl(click.ParamType):  # type: ignore[type-arg]
    """The address of the daemon's front page."""

    name = "URL"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> str:
        if not re.fullmatch(r"https?://[^\s/?#@]+[^\s?#]*", str(value)) or "@" in str(value).split("/")[2]:
            self.fail("it should be like https://storms.example.org/, with no login and no query", param, ctx)
        return str(value)


class Moment(click.ParamType):  # type: ignore[type-arg]
    """A time in ISO 8601 or as in ATCF, which becomes seconds since 1970."""

    name = "TIME"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        from stormdepth.core.times import to_seconds  # This imports Numba, which `--help` must not wait for.

        try:
            text = str(value).strip().removesuffix("UTC").strip()
            return to_seconds(re.sub(r"^(\d{8})(\d\d)$", r"\1T\2", text))  # Decks write a time as 2019090300.
        except ValueError:
            self.fail(f"{value!r} is not a time such as 2019-09-03T00:00", param, ctx)


class Lines(click.types.StringParamType):
    """Text for a repeatable option. An environment variable holds one value per line, so a value may contain spaces."""

    envvar_list_splitter = "\n"


class Hours(click.ParamType):  # type: ignore[type-arg]
    """A number of hours, or "never", which becomes infinity."""

    name = "HOURS|never"

    def get_metavar(self, param: click.Parameter, ctx: click.Context) -> str:
        return self.name  # By default click would show "NEVER", which is not accepted.

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        try:
            hours = float("inf" if value == "never" else value)
            if hours >= 0:
                return hours
        except (TypeError, ValueError):
            pass
        self.fail(f"{value!r} is not a number of hours, or never", param, ctx)


class Scale(click.ParamType):  # type: ignore[type-arg]
    """A number, or "auto"."""

    name = "N|auto"

    def get_metavar(self, param: click.Parameter, ctx: click.Context) -> str:
        return self.name

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float | str:
        try:
            return "auto" if value == "auto" else float(value)
        except (TypeError, ValueError):
            self.fail(f"{value!r} is not a number, or auto", param, ctx)


class GeometryName(click.ParamType):  # type: ignore[type-arg]
    """The name of a geometry."""

    name = "NAME"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> str:
        from stormdepth.core.geometry import GEOMETRIES  # This imports Numba, which `--help` must not wait for.

        return str(click.Choice(list(GEOMETRIES)).convert(value, param, ctx))


class NamedPosition(NamedTuple):
    """One value of --place, in degrees."""

    name: str
    lat: float
    lon: float


class NameAndPosition(click.ParamType):  # type: ignore[type-arg]
    """A place's name and its position, as in "Miami=25.8,-80.2" or "Miami = 25.8°N, 80.2°W"."""

    name = "NAME=LAT,LON"
    envvar_list_splitter = "\n"

    _DEGREES = r"\s*([-+]?\d+(?:\.\d*)?|[-+]?\.\d+)\s*°?\s*"
    _FORM = re.compile(rf"(.+)={_DEGREES}([NS]?)\s*,{_DEGREES}([EW]?)\s*", re.IGNORECASE)

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> NamedPosition:
        if isinstance(value, NamedPosition):
            return value
        match = self._FORM.fullmatch(str(value).replace("\N{MINUS SIGN}", "-"))
        if match is None or not match[1].strip():
            self.fail(f"{value!r} should be a name, a latitude and a longitude, as in Miami=25.8,-80.2", param, ctx)
        name, lat, north_or_south, lon, east_or_west = match.groups()
        try:
            return NamedPosition(
                name.strip(),
                _degrees("latitude", lat, north_or_south, 90),
                _degrees("longitude", lon, east_or_west, 360),
            )
        except ValueError as error:
            self.fail(f"in {value!r}, {error}", param, ctx)


def _degrees(axis: str, number: str, letter: str, limit: int) -> float:
    """Return a coordinate that may be followed by N, S, E or W. Raises ValueError."""
    if letter and number.startswith("-"):
        raise ValueError(f"the {axis} has both a minus sign and {letter}; give only one")
    if abs(float(number)) > limit:
        raise ValueError(f"the {axis} is not between -{limit} and {limit}")
    return -float(number) if letter.upper() in ("S", "W") else float(number)


class NamedBudget(NamedTuple):
    """One value of --judge-budget."""

    judge: str
    budget: float


class NameAndBudget(click.ParamType):  # type: ignore[type-arg]
    """A judge's name and its budget, as in "motion=0.05".

    Only the form is checked here. `settings` checks the name and the range, because the judges import Numba.
    """

    name = "NAME=B"

    def split_envvar_value(self, rv: str) -> list[str]:
        """Split an environment variable at whitespace and at commas."""
        return rv.replace(",", " ").split()

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> NamedBudget:
        if isinstance(value, NamedBudget):
            return value
        name, _, number = str(value).partition("=")
        judge = name.strip()
        try:
            if judge:
                return NamedBudget(judge, float(number))
        except ValueError:
            pass
        self.fail(f"{value!r} should be one judge's name and its budget, as in motion=0.05", param, ctx)
