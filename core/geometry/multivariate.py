"""Multivariate curves: several variables against one time axis, such as the sensors of a machine.

The variables share one warp, and they are never rotated into each other.
"""

from collections.abc import Sequence
from typing import ClassVar, Self

import numpy as np

from stormdepth.core.kernel.jit import Floats
from stormdepth.core.kernel.srvf import SRVF_START, encode_steps

from .base import (
    MAX_DIMENSIONS,
    MAX_MAGNITUDE,
    OPEN,
    Choices,
    Geometry,
    Lists,
    Samples,
    TooLarge,
    read_vectors,
    typical_size,
)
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


class Multivariate(Geometry):
    """Several variables against time. Each is divided by a scale of its own, so that its unit does not matter.

    >>> bars = Samples(np.c_[[0.0, 1, 0], [0, 2, 3]], np.arange(3.0))
    >>> pascals = Samples(np.c_[[0.0, 1, 0], [0, 2e5, 3e5]], np.arange(3.0))
    >>> np.allclose(Multivariate.fit([bars]).encode(bars), Multivariate.fit([pascals]).encode(pascals))
    True
    """

    name = "multivariate"
    fields: ClassVar = {"values": list[float | None]}
    drawing = "panels"

    @classmethod
    def claims(cls, lists: Lists, closed: bool) -> bool:
        """Claim a message whose `values` hold lists. If they hold only numbers, the curve is a function."""
        return super().claims(lists, closed) and list in map(type, lists["values"])

    @classmethod
    def suits(cls, dim: int) -> bool:
        return True

    @classmethod
    def from_lists(cls, lists: Lists) -> Floats:
        return read_vectors(cls, "values", lists["values"], "channels")

    @classmethod
    def to_lists(cls, rows: Sequence[Sequence[float | None]]) -> Lists:
        return {"values": list(rows)}

    @classmethod
    def bridged(cls, values: Floats, times: Floats) -> Floats:
        """Interpolate each variable at the samples that lack it but have some other variable.

        Sensors report at rates of their own, and a gap in one sensor must not cost the readings of the others. Nothing
        is filled in if a variable has no value at all.
        """
        present = ~np.isnan(values) & ~np.isnan(times)[:, None]
        if not present.any(axis=0).all():
            return values
        cls.check(np.where(present, values, 0))
        filled = [
            np.interp(times, times[has_value], column[has_value])
            for column, has_value in zip(values.T, present.T, strict=True)
        ]
        return np.where(present.any(axis=1, keepdims=True), np.column_stack(filled), np.nan)

    @classmethod
    def needs_sample(cls, choices: Choices) -> bool:
        return choices.points is None or choices.scales is None

    @classmethod
    def fit(cls, curves: Sequence[Samples], choices: Choices = OPEN) -> Self:
        unscaled = super().fit(curves, choices)
        scales = choices.scales
        if not scales:
            scales = tuple(typical_size([curve.values[:, d] for curve in curves]) for d in range(unscaled.dim))
        return cls(unscaled.points, unscaled.dim, scales=scales)

    @classmethod
    def check(cls, values: Floats) -> None:
        if not 1 <= values.shape[1] <= MAX_DIMENSIONS:
            error_type = TooLarge if values.shape[1] else ValueError
            raise error_type(f"a sample has 1 to {MAX_DIMENSIONS} channels, not {values.shape[1]}")
        super().check(values)

    @property
    def plain_variables(self) -> int:
        return self.dim

    def plain(self, curve: Samples) -> Floats:
        scales = np.array(self.scales)
        limits = MAX_MAGNITUDE * scales  # Dividing by a tiny scale must not take a value beyond MAX_MAGNITUDE.
        return resample(curve.values.clip(-limits, limits) / scales, curve.times, self.points)

    def encode(self, curve: Samples) -> Floats:
        resampled = self.plain(Samples(curve.values - curve.values[0], curve.times))
        steps = np.diff(resampled, axis=0)
        # The square root would magnify rounding errors.
        steps[np.abs(steps) <= 1e-14 * np.abs(resampled).max(axis=0)] = 0
        return encode_steps(steps, SRVF_START + steps.size)
