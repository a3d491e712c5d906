"""The words for a machine's cycle: which sensor differs from normal, in which part of the cycle, and by how much."""

import math
import re
from collections.abc import Mapping

from stormdepth.connectors.messages.codec import DEFAULT_GROUP
from stormdepth.core.cycles.differences import Difference
from stormdepth.core.model import Curve

from . import when

_WITH_UNIT = re.compile(r"(.+?) ?[(\[]([^\d\s()\[\]]{1,3}(?:/\w{1,3})?|mbar)[)\]]")
_CHANGE = 1.2  # A range has clearly changed if it is larger or smaller by this factor.
_VASTLY_LONGER = 100  # Beyond this multiple of the usual duration, a percentage is hard to read.
_LONG_CYCLE = 2 * 3600  # In a dated curve of this many seconds or more, a time is given by the clock.


def amount(value: float, beside: float | None = None) -> str:
    """Return a number with two significant digits, or with enough digits to show a difference of `beside`.

    >>> amount(8.14), amount(188.14, 8.14), amount(1_234_567), amount(0.000052), amount(4.1e12), amount(0)
    ('8.1', '188.1', '1,200,000', '0.000052', '4.1e+12', '0')
    """
    scale = abs(value if beside is None else beside)
    if not math.isfinite(scale + value):  # A ratio or a difference of two extreme values can overflow.
        return f"{value:.2g}"
    decimals = 1 - math.floor(math.log10(scale)) if scale else 0
    if decimals > 7 or abs(value) >= 1e10:
        digits = decimals + math.floor(math.log10(abs(value))) + 1 if value else 1
        return f"{value:.{min(max(digits, 2), 15)}g}"
    return f"{round(value, decimals) + 0.0:,.{max(decimals, 0)}f}"  # Adding 0.0 turns -0.0 into 0.0.


def above_or_below(gap: float, unit: str = "") -> str:
    """Return a signed difference as in "8.1 bar above normal". `unit` comes from `name_and_unit`."""
    return f"{amount(abs(gap))}{unit} {'below' if gap < 0 else 'above'} normal"


def name_and_unit(sensor: str) -> tuple[str, str]:
    """Split off a unit in brackets. The unit has a space before it, so that it can follow a number.

    A longer word in brackets is more probably a part of the name.

    >>> name_and_unit("pressure (bar)"), name_and_unit("flow [l/min]"), name_and_unit("force (left)")
    (('pressure', ' bar'), ('flow', ' l/min'), ('force (left)', ''))
    """
    match = _WITH_UNIT.fullmatch(sensor)
    return (match[1], f" {match[2]}") if match else (sensor, "")


def sensor_name(channel: str | int | None) -> str:
    """Return a variable's name, or else its number. The only variable of a function has neither."""
    return f"channel {channel}" if isinstance(channel, int) else channel or ""


def machine_name(group: str) -> str:
    """Return what a sentence about a group of cycles begins with."""
    return "The machine" if group == DEFAULT_GROUP else group


def subject(curve: Curve) -> str:
    """Return a cycle's name for a headline. A cycle's id seldom says which machine made it, so the group is added."""
    name = curve.name or curve.id
    if curve.group == DEFAULT_GROUP:
        return name
    return f"{'Cycle ' if name.isdecimal() else ''}{name} of {curve.group}"


def covers_all(curve: Curve, difference: Difference) -> bool:
    return difference.first == 0 and difference.last == len(curve.samples.times) - 1


def part(curve: Curve, first: int, last: int, titles: Mapping[float, str]) -> str:
    """Return the part of a curve between two of its samples, as in "from 3.2 s to 3.6 s" or "at sample 9"."""
    times = curve.samples.times
    step = (times[-1] - times[0]) / max(len(times) - 1, 1)

    def moment(time: float) -> str:
        if time in titles:
            return titles[time]
        if not curve.timed:
            return f"sample {time:.0f}"
        if not curve.dated:
            return f"{time:.15g}" if len(f"{time:.15g}") < 9 else amount(time, step).replace(",", "")
        if times[-1] - times[0] >= _LONG_CYCLE:
            return when(curve.time(time))
        return f"{amount(time - times[0], 10 * step)} s"

    start, end = moment(times.item(first)), moment(times.item(last))
    unit = "time " if curve.timed and not curve.dated and not titles else ""
    return f"at {unit}{start}" if start == end else f"from {unit}{start} to {end.removeprefix('sample ')}"


def _share_of_cycle(curve: Curve, difference: Difference) -> str:
    times = curve.samples.times
    shares = (times[[difference.first, difference.last]] - times[0]) / (times[-1] - times[0])
    return f"{' to '.join(dict.fromkeys(f'{share:.0%}' for share in shares))} of the way through"


def size_of(curve: Curve, difference: Difference) -> float:
    """Return the signed size that the words give: the mean gap for a shift of the whole curve, or else the widest."""
    widest = difference.observed - difference.normal
    if difference.is_rough:
        return abs(widest)
    is_even = abs(difference.mean_gap) > abs(widest) / 2
    return difference.mean_gap if is_even and covers_all(curve, difference) else widest


def describe_difference(
    curve: Curve, difference: Difference, sensor: str, titles: Mapping[float, str], normal: str = "similar curves"
) -> tuple[str, str]:
    """Return a sentence for the briefing, and the same in brief to follow the curve's name in a headline.

    `normal` names the curves from which the difference was measured.
    """
    size = size_of(curve, difference)
    is_whole = covers_all(curve, difference)
    place = "throughout" if is_whole else part(curve, difference.first, difference.last, titles)
    share = f" ({_share_of_cycle(curve, difference)})" if curve.final and not is_whole and not titles else ""
    sensor, unit = name_and_unit(sensor)
    its = f"Its {sensor}" if sensor else "It"
    if difference.is_rough:
        swing = f"up to {amount(size)}{unit} either side of normal {place}"
        return f"{its} swings {swing}{share}.", f"has {sensor} swinging {swing}" if sensor else f"swings {swing}"
    gap = f"{above_or_below(size, unit)} {place}"
    brief = f"has {sensor} {gap}" if sensor else f"is {gap}"
    if is_whole and size == difference.mean_gap:
        return f"{its} is on average {gap}.", brief
    values = f"{amount(difference.observed, size)} where {normal} have {amount(difference.normal, size)}"
    return f"{its} is up to {gap}{share}: {values}.", brief


def describe_range(own: float, usual: float) -> str:
    """Return a further sentence if a variable's range, from its lowest to its highest value, has clearly changed."""
    if usual / _CHANGE <= own <= usual * _CHANGE:
        return ""
    return f" Its whole range is {amount(own, own - usual)} against the usual {amount(usual, own - usual)}."


def describe_lag(curve: Curve, lag: float) -> str:
    """Return the sentence for a variable that has its usual shape, but not its usual timing."""
    unit = " s" if curve.dated else " units of time" if curve.timed else " samples"
    return f"The cause is its timing: it runs about {amount(abs(lag))}{unit} {'early' if lag < 0 else 'late'} there."


def describe_duration(curve: Curve, duration: float, usual: float) -> tuple[str, str]:
    """Return a sentence for the briefing and a headline's claim, for a curve that is unusually short or long."""
    unit = " s" if curve.dated else ""
    gap = duration - usual
    if duration > _VASTLY_LONGER * usual:
        change = f"over {_VASTLY_LONGER} times longer"
    else:
        change = f"{amount(100 * abs(gap) / usual).removesuffix('.0')}% {'shorter' if gap < 0 else 'longer'}"
    lasted = f"{amount(duration, gap)}{unit} against the usual {amount(usual, gap)}{unit}"
    return f"Its duration is {lasted}, which is {change}.", f"was {change} than usual"
