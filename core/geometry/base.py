"""What every kind of curve must provide: its form in a message, an encoding, and a row of distances."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np

from .. import kernel
from ..jit import Floats, Indices, Singles

MAX_POINTS = 1000
MAX_DIMENSIONS = 32
MAX_MAGNITUDE = 1e50  # distances grow as the root of a curve's size, and are kept in float32

Origin = tuple[float, float]
Lists = Mapping[str, list[Any]]  # the fields of a message that hold its samples

_NO_MISFITS = np.zeros((0, 0))


class TooLarge(ValueError):
    """A curve is of the right form, but over a limit."""


class Samples(NamedTuple):
    """A curve as it was observed: finite `values` of shape (count, dim), at rising `times`."""

    values: Floats
    times: Floats


@dataclass(frozen=True)
class Geometry(ABC):
    """A kind of curve, with the choices that make the distances in one set of curves comparable."""

    points: int
    dim: int
    origin: Origin | None = None

    name: ClassVar[str]
    fields: ClassVar[Mapping[str, Any]]  # its lists in a message, each with the type of one entry
    closed: ClassVar[bool] = False  # whether its messages say `"closed": true`
    plural: ClassVar[str] = "curves"
    drawing: ClassVar[Literal["graph", "map", "shape"]] = "graph"
    geographic: ClassVar[bool] = False  # whether its samples are latitudes and longitudes
    budget: ClassVar[float] = 0.0  # this and the next are the defaults of their options
    min_samples: ClassVar[int] = 2
    open_ended: ClassVar[bool] = True  # whether the beginning of a curve can be judged
    needs_sample: ClassVar[bool] = False  # whether `fit` should see several curves

    @classmethod
    def claims(cls, lists: Lists, closed: bool) -> bool:
        """Whether a message with these lists is of this kind."""
        return lists.keys() == cls.fields.keys() and (closed or not cls.closed)

    @classmethod
    def suits(cls, dim: int) -> bool:
        """Whether samples of so many numbers can be written in its fields."""
        return dim == len(cls.fields)

    @classmethod
    def from_lists(cls, lists: Lists) -> Floats:
        """A message's samples, with NaN for what is missing. By default each list is one coordinate."""
        first, *others = cls.fields
        for other in others:
            if len(lists[other]) != len(lists[first]):
                raise ValueError(f"{first} has {len(lists[first])} samples and {other} has {len(lists[other])}")
        return np.array([lists[field] for field in cls.fields], float).T.copy()

    @classmethod
    def to_lists(cls, rows: Sequence[Sequence[float | None]]) -> Lists:
        """The reverse of `from_lists`."""
        return {field: [row[column] for row in rows] for column, field in enumerate(cls.fields)}

    @classmethod
    def strays(cls, values: Floats, hours: Floats | None) -> Indices:
        """The indices of samples that can only be mistakes. `hours` is None for a curve with no dates."""
        return np.zeros(0, np.intp)

    @classmethod
    def fit(cls, curves: Sequence[Samples], points: int | None = None, origin: Origin | None = None) -> Self:
        """Make the choices that were not given, to suit `curves`."""
        return cls(points or min(max(2, *(len(curve.times) for curve in curves)), 100), curves[0].values.shape[1])

    @classmethod
    def check(cls, values: Floats) -> None:
        """Raise ValueError if `values` cannot be a curve of this kind."""
        if not np.abs(values).max(initial=0) <= MAX_MAGNITUDE:
            raise ValueError(f"numbers must be finite, and at most {MAX_MAGNITUDE:g} in size")

    @classmethod
    def has_shape(cls, values: Floats) -> bool:
        """Whether there is enough of a curve to measure."""
        return len(values) > 0

    @abstractmethod
    def encode(self, curve: Samples) -> Floats:
        """The curve as one vector, of the same length for every curve."""

    def row(self, curve: Floats, bank: Floats, members: Indices) -> Singles:
        """Distances from one encoded curve to `bank[members]`, in the kernel's four columns."""
        return kernel.align_row(curve, bank, members, self.points - 1, self._coordinates, _NO_MISFITS)

    def misfits(self, curve: Floats, bank: Floats, members: Indices) -> Floats:
        """Each segment's mean part in the squared open-end distances to `bank[members]`."""
        misfits = np.zeros((len(members), self.points - 1))
        kernel.align_row(curve, bank, members, self.points - 1, self._coordinates, misfits)
        return np.asarray(misfits.mean(axis=0))

    @property
    def pair_cost(self) -> int:
        """The rough number of lattice cells in one distance, which decides whether threads pay."""
        return self.points**2

    @property
    def _coordinates(self) -> int:
        return self.dim
