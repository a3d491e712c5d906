"""Several channels against one time, such as the sensors of a machine. They share a warp, and are never rotated."""

from collections.abc import Sequence
from typing import ClassVar, Self

import numpy as np

from stormdepth.core.kernel.alignment import ROOTS, encode_steps
from stormdepth.core.kernel.jit import Floats

from .base import MAX_DIMENSIONS, MAX_MAGNITUDE, OPEN, Choices, Geometry, Lists, Samples, TooLarge, vectors
from .resample import resample


def variable_order(names: Sequence[str] | None, wanted: Sequence[str] | None) -> list[int] | None:
    """Return the column indices that put a curve's variables in the wanted order.

    Parameters
    ----------
    names : sequence of str, or None
        The names of the curve's variables, in the order of its columns.
    wanted : sequence of str, or None
        The names in the order that the caller needs.

    Returns
    -------
    list of int, or None
        The indices for `values[:, indices]`. None means that there is nothing to reorder: either list is missing or
        empty, the two are already equal, or they do not hold the same names.

    Examples
    --------
    >>> variable_order(["torque", "angle", "force"], ["angle", "force", "torque"])
    [1, 2, 0]
    >>> print(variable_order(["angle", "force"], ("angle", "force")), variable_order(["angle"], ["force"]))
    None None
    """
    if not names or not wanted:
        return None
    if tuple(names) == tuple(wanted) or set(names) != set(wanted):
        return None
    return [names.index(name) for name in wanted]


def _scale(channel: list[Floats]) -> float:
    """The median of the curves' standard deviations. Where most are constant, the next best thing that is not zero."""
    spreads = np.array([(values - values[0]).std() for values in channel])
    levels = np.array([values[0] for values in channel])
    fallbacks = np.median(spreads), spreads.max(), np.ptp(levels), abs(levels[0])
    return next((float(f"{size:.6g}") for size in fallbacks if size > 0), 1.0)


class Multivariate(Geometry):
    """Each channel is divided by a scale of its own, so that its units do not matter.

    >>> bars, pascals = (Samples(np.c_[[0.0, 1, 0], [0, 2 * unit, 3 * unit]], np.arange(3.0)) for unit in (1, 1e5))
    >>> one, other = (Multivariate.fit([curve]).encode(curve) for curve in (bars, pascals))
    >>> np.allclose(one, other)
    True
    """

    name = "multivariate"
    fields: ClassVar = {"values": list[float | None]}
    drawing = "panels"

    @classmethod
    def claims(cls, lists: Lists, closed: bool) -> bool:
        return super().claims(lists, closed) and list in map(type, lists["values"])

    @classmethod
    def suits(cls, dim: int) -> bool:
        return True

    @classmethod
    def from_lists(cls, lists: Lists) -> Floats:
        return vectors(cls, "values", lists["values"], "channels")

    @classmethod
    def to_lists(cls, rows: Sequence[Sequence[float | None]]) -> Lists:
        return {"values": list(rows)}

    @classmethod
    def bridged(cls, values: Floats, times: Floats) -> Floats:
        """Sensors report at rates of their own, and one's dropout must not cost the others' readings."""
        known = ~np.isnan(values) & ~np.isnan(times)[:, None]
        if not known.any(axis=0).all():
            return values
        cls.check(np.where(known, values, 0))
        filled = [np.interp(times, times[has], one[has]) for one, has in zip(values.T, known.T, strict=True)]
        return np.where(known.any(axis=1, keepdims=True), np.column_stack(filled), np.nan)

    @classmethod
    def needs_sample(cls, choices: Choices) -> bool:
        return choices.points is None or choices.scales is None

    @classmethod
    def fit(cls, curves: Sequence[Samples], choices: Choices = OPEN) -> Self:
        plain = super().fit(curves, choices)
        scales = choices.scales or tuple(_scale([one.values[:, d] for one in curves]) for d in range(plain.dim))
        return cls(plain.points, plain.dim, scales=scales)

    @classmethod
    def check(cls, values: Floats) -> None:
        if not 1 <= values.shape[1] <= MAX_DIMENSIONS:
            fault = TooLarge if values.shape[1] else ValueError
            raise fault(f"a sample has 1 to {MAX_DIMENSIONS} channels, not {values.shape[1]}")
        super().check(values)

    @property
    def plain_channels(self) -> int:
        return self.dim

    def plain(self, curve: Samples) -> Floats:
        scales = np.array(self.scales)
        limits = MAX_MAGNITUDE * scales
        return resample(curve.values.clip(-limits, limits) / scales, curve.times, self.points)

    def encode(self, curve: Samples) -> Floats:
        even = self.plain(Samples(curve.values - curve.values[0], curve.times))
        steps = np.diff(even, axis=0)
        steps[np.abs(steps) <= 1e-14 * np.abs(even).max(axis=0)] = 0
        return encode_steps(steps, ROOTS + steps.size)
