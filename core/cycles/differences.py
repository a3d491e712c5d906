"""Find where one variable of a curve differs most from similar references, and by how much in its own units.

Every interval of the curve is compared with the same interval of the references, in three ways: by its mean, by its
mean after the curve's overall level is removed, and by its roughness. Each comparison is divided by the references'
own spread there, so a part of the cycle that always varies is not blamed. All this is done with the references as
they are and after matching their timing, and the interval that stands out most is reported.

The result goes into the description of a finding. No p-value depends on it.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from stormdepth.core.geometry import Samples
from stormdepth.core.geometry.resample import resample
from stormdepth.core.kernel.jit import Floats, jit

from .warps import aligned, moving_average

REFERENCES = 24  # About this many similar references show what is normal.
_MOST_POINTS = 150
_FARTHEST = 1e60  # A reference's value counts as no more than this many ranges, so that its square cannot overflow.
_WIDTH_RATIO = 1.5  # Each width of interval that is tried is this many times the next.
_LEAST_SPREAD = 0.003  # At one point, the references are taken to vary by at least this share of the variable's range.
_EDGE = 0.4  # An interval is widened for as long as the gap stays above this share of the gap inside it.
_FEW = 0.15  # If no more than this share of a curve has small gaps, the whole curve differs.
_UNEXPLAINED = 0.5  # Timing is the cause if a warp leaves no more than this share of the squared gaps.
_WIDEST_IGNORED = 0.3  # As a share of the curve.
_LIVE_SURPLUS = 1.3  # A live curve is matched with this many times its own duration of each reference.
# The two edges of a step are rough too. These keep an edge from being reported in place of the step.
_ROUGHNESS_WEIGHT = 0.6
_LEAST_ROUGH = 4  # In points.
_MEAN, _CONTRAST, _ROUGHNESS = range(3)


class Difference(NamedTuple):
    """How one variable of a curve differs from normal.

    Attributes
    ----------
    variable : int
        The variable's index.
    first, last : int
        The indices of the samples at which the interval begins and ends.
    observed, normal : float
        The variable's value, and the median of the references' values, where the two differ most in the interval.
    mean_gap : float
        The mean of the variable's value minus the normal value, over the interval.
    is_rough : bool
        Whether the variable swings to both sides of normal, and does not lie on one side.
    lag : float or None
        If the variable differs only because it runs late or early, the time by which it is late in the interval.
    """

    variable: int
    first: int
    last: int
    observed: float
    normal: float
    mean_gap: float
    is_rough: bool
    lag: float | None


class _Interval(NamedTuple):
    """The points from `start` to before `stop`, and by how many of the references' spreads they stand out."""

    spreads: float
    comparison: int
    start: int
    stop: int


class _Part(NamedTuple):
    """The part of one variable that stands out most, with that variable's gaps from normal at all points."""

    spreads: float
    variable: int
    start: int
    stop: int
    gaps: Floats


def _gaps(values: Floats, references: Floats) -> Floats:
    """Return the gaps from the references' median, by comparison, curve and point. The first curve is `values`."""
    gaps = np.vstack([values, references]) - np.median(references, axis=0)
    levels = np.median(gaps, axis=1, keepdims=True)
    # Removing more than a normal level would make the healthy part of a curve look wrong.
    levelled = gaps - levels.clip(levels[1:].min(), levels[1:].max())
    return np.stack([gaps, levelled, np.abs(np.diff(gaps, prepend=gaps[:, :1]))])


@jit
def _excesses_and_variances(totals: Floats, width: int) -> tuple[Floats, Floats]:
    """Return by how much the curve's mean exceeds the references' in each interval, and their variance there.

    `totals` holds the cumulative sums of `_gaps`. Both results are by comparison and by the interval's first point.
    """
    comparisons, curves, length = totals.shape
    excesses = np.zeros((comparisons, length - width))
    variances = np.zeros((comparisons, length - width))
    for comparison in range(comparisons):
        for start in range(length - width):
            mean = squares = 0.0
            for curve in range(1, curves):
                value = (totals[comparison, curve, start + width] - totals[comparison, curve, start]) / width
                mean += value / (curves - 1)
                squares += value * value / (curves - 1)
            own = (totals[comparison, 0, start + width] - totals[comparison, 0, start]) / width
            excesses[comparison, start] = own - mean
            variances[comparison, start] = max(squares - mean * mean, 0.0)
    return excesses, variances


def _most_unusual_interval(gaps: Floats) -> _Interval:
    points = gaps.shape[2]
    totals = np.zeros((*gaps.shape[:2], points + 1))
    gaps.cumsum(axis=2, out=totals[..., 1:])
    intervals = []
    for width in {max(1, round(points / _WIDTH_RATIO**power)) for power in range(14)}:
        excesses, variances = _excesses_and_variances(totals, width)
        # A few references may agree by chance, so the usual variance along the curve is added to each interval's own.
        usual = np.sort(variances)[:, variances.shape[1] // 2, None]
        spreads = excesses / np.sqrt(variances + usual + _LEAST_SPREAD**2 / width)
        spreads[:_ROUGHNESS] = np.abs(spreads[:_ROUGHNESS])
        spreads[_ROUGHNESS] *= _ROUGHNESS_WEIGHT if width >= _LEAST_ROUGH else 0
        comparison, start = divmod(int(spreads.argmax()), spreads.shape[1])
        intervals.append(_Interval(spreads.item(comparison, start), comparison, start, start + width))
    return max(intervals)


def _extent(interval: _Interval, gaps: Floats) -> tuple[int, int]:
    """Return the start and the stop of the fault that makes an interval stand out.

    The interval may be wider than the fault, or narrower. It is therefore narrowed to the part that holds most of its
    gaps, and that part is then widened over any large gaps beside it.
    """
    own = gaps[interval.comparison, 0] - gaps[interval.comparison, 1:].mean(axis=0)
    own *= np.sign(own[interval.start : interval.stop].sum())
    totals = np.append(0, own[interval.start : interval.stop].cumsum())
    starts, stops = np.triu_indices(len(totals), 1)
    best = int(((totals[stops] - totals[starts]) / np.sqrt(stops - starts)).argmax())
    start = interval.start + int(starts[best])
    stop = interval.start + int(stops[best])
    small = np.flatnonzero(moving_average(own, (stop - start) // 8) <= _EDGE * own[start:stop].mean())
    if len(small) <= _FEW * len(own):
        return 0, len(own)
    return int(small[small < start].max(initial=-1)) + 1, int(small[small >= stop].min(initial=len(own)))


def _worst_part(values: Floats, normal: Floats, variables: Iterable[int]) -> _Part:
    parts = []
    for variable in variables:
        gaps = _gaps(values[variable], normal[:, variable])
        interval = _most_unusual_interval(gaps)
        parts.append(_Part(interval.spreads, variable, *_extent(interval, gaps), gaps[_MEAN, 0]))
    return max(parts, key=lambda part: part.spreads)


def _lag(values: Floats, references: Floats, start: int, stop: int) -> float | None:
    """Return the points by which one variable is late in an interval, or None unless that explains its gaps there."""
    warped, leads = aligned(values[None], references[:, None])
    before = (values - np.median(references[:, : len(values)], axis=0))[start:stop]
    after = (values - np.median(warped[:, 0], axis=0))[start:stop]
    if (after**2).sum() >= _UNEXPLAINED * (before**2).sum():
        return None
    return -float(np.average(np.median(leads, axis=0)[start:stop], weights=before**2))


def _beginning(reference: Samples, duration: float) -> Samples:
    """Return a reference's first `duration` of time. A shorter reference is taken to rest at its last value."""
    end = reference.times[0] + duration
    kept = reference.times < end
    last = [np.interp(end, reference.times, column) for column in reference.values.T]
    return Samples(np.vstack([reference.values[kept], last]), np.append(reference.times[kept], end))


def locate(
    curve: Samples, references: Sequence[Samples], variable: int | None, live: bool = False, with_lag: bool = False
) -> Difference:
    """Find where and by how much a curve differs most from normal.

    Parameters
    ----------
    curve : Samples
        A function or a multivariate curve, with at least two samples.
    references : sequence of Samples
        The references that are most like the curve.
    variable : int or None
        The variable to describe. With None, the variable that stands out most is chosen.
    live : bool, default False
        Whether the curve is unfinished, and so corresponds to only the beginning of each reference.
    with_lag : bool, default False
        Whether to work out the `lag`, which takes one more warp.

    Examples
    --------
    >>> times = np.arange(50.0)
    >>> waves = [Samples(np.c_[level + 10 * np.sin(times / 8)], times) for level in (99.9, 100, 100.1)]
    >>> faulty = Samples(waves[1].values + 3 * np.c_[(times >= 30) & (times <= 34)], times)
    >>> found = locate(faulty, waves, 0)
    >>> found.first, found.last, round(found.mean_gap, 1)
    (30, 34, 3.0)
    """
    points = min(len(curve.times), _MOST_POINTS)
    fractions = (curve.times - curve.times[0]) / np.ptp(curve.times)
    length = points
    if live:
        length = round(_LIVE_SURPLUS * points)
        references = [_beginning(other, np.ptp(curve.times) * (length - 1) / (points - 1)) for other in references]
    values = resample(curve.values, curve.times, points).T
    others = np.array([resample(other.values, other.times, length).T for other in references])
    ranges = 3 * np.median(others.std(axis=2), axis=0)
    ranges = np.maximum(ranges, 1e-6 * np.abs(values).max(axis=1) + 1e-100)[:, None]
    values = values / ranges
    others = (others / ranges).clip(-_FARTHEST, _FARTHEST)

    variables = range(len(values)) if variable is None else [variable]
    unwarped = _worst_part(values, others[..., :points], variables)
    parts = [unwarped, _worst_part(values, aligned(values, others)[0], variables)]
    # A warp absorbs some of a fault that lies on a slope, so the warps are also fitted without the suspected part.
    if unwarped.stop - unwarped.start <= _WIDEST_IGNORED * points:
        suspected = slice(max(unwarped.start - 2, 0), unwarped.stop + 2)
        parts.append(_worst_part(values, aligned(values, others, suspected)[0], [unwarped.variable]))
    _, index, start, stop, gaps = max(parts, key=lambda part: part.spreads)

    grid = np.linspace(0, 1, points)
    # Each point stands for the samples within half a step of it.
    first = min(int(np.searchsorted(fractions, (start - 0.5) / (points - 1))), len(fractions) - 1)
    last = max(int(np.searchsorted(fractions, (stop - 0.5) / (points - 1))) - 1, first)
    # The size is measured on the curve's own samples, because resampling lowers a narrow spike.
    observed = curve.values[first : last + 1, index]
    normal_values = np.interp(fractions[first : last + 1], grid, (values[index] - gaps) * ranges[index])
    sample_gaps = observed - normal_values
    widest = int(np.abs(sample_gaps).argmax())
    is_rough = bool(abs(sample_gaps.mean()) < 0.5 * np.abs(sample_gaps).mean())
    lag = _lag(values[index], others[:, index], start, stop) if with_lag else None
    return Difference(
        variable=index,
        first=first,
        last=last,
        observed=float(observed[widest]),
        normal=float(normal_values[widest]),
        mean_gap=float(sample_gaps.mean()),
        is_rough=is_rough,
        lag=None if lag is None else lag * float(np.ptp(curve.times)) / (points - 1),
    )


def widest_gap(curve: Samples, references: Sequence[Samples], variable: int) -> Difference:
    """Find where a variable is farthest from the references' median, once the difference in mean level is removed.

    The interval is the run of samples around the widest gap in which the gap is at least half as wide. Unlike `locate`,
    this fits no warp, and so suits a curve that is unlike the references throughout.

    >>> times = np.arange(5.0)
    >>> found = widest_gap(Samples(np.c_[[9.0, 8, 7, 7, 7]], times), [Samples(np.c_[[0.0, 0, 1, 2, 2]], times)], 0)
    >>> found.first, found.last, round(found.observed - found.normal, 1)
    (0, 1, 2.4)
    """

    def fractions(times: Floats) -> Floats:
        return np.asarray((times - times[0]) / (np.ptp(times) or 1))

    values = curve.values[:, variable]
    others = np.array(
        [np.interp(fractions(curve.times), fractions(times), each[:, variable]) for each, times in references]
    )
    gaps = values - np.median(others - others.mean(axis=1, keepdims=True), axis=0)
    gaps -= gaps.mean()
    widest = int(np.abs(gaps).argmax())
    narrow = np.flatnonzero(np.sign(gaps[widest]) * gaps < abs(gaps[widest]) / 2)
    first = int(narrow[narrow < widest].max(initial=-1)) + 1
    last = int(narrow[narrow > widest].min(initial=len(gaps))) - 1
    return Difference(
        variable=variable,
        first=first,
        last=last,
        observed=values.item(widest),
        normal=values.item(widest) - gaps.item(widest),
        mean_gap=float(gaps[first : last + 1].mean()),
        is_rough=False,
        lag=None,
    )
