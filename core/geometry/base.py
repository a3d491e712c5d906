"""What every kind of curve must provide: its form in a message, an encoding, and a row of distances."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np

from stormdepth.core.kernel import alignment
from stormdepth.core.kernel.jit import Floats, Indices, Singles

MAX_POINTS = 1000
MAX_DIMENSIONS = 32
_MOST_SUGGESTED = 100  # points
MAX_MAGNITUDE = 1e50  # distances grow as the root of a curve's size, and are kept in float32

Origin = tuple[float, float]
Lists = Mapping[str, list[Any]]  # the fields of a message that hold its samples


class TooLarge(ValueError):
    """A curve is of the right form, but over a limit."""


class Samples(NamedTuple):
    """A curve as it was observed: finite `values` of shape (count, dim), at rising `times`."""

    values: Floats
    times: Floats


class Choices(NamedTuple):
    """What a geometry chooses to suit a set of curves. None is still open, or not for this geometry."""

    points: int | None = None
    origin: Origin | None = None  # where tracks are transported to
    scales: tuple[float, ...] | None = None  # what channels are divided by


OPEN = Choices()


@dataclass(frozen=True)
class Geometry(ABC):
    """A kind of curve, with the choices that make the distances in one set of curves comparable."""

    points: int
    dim: int
    origin: Origin | None = None
    scales: tuple[float, ...] | None = None

    name: ClassVar[str]
    fields: ClassVar[Mapping[str, Any]]  # its lists in a message, each with the type of one entry
    closed: ClassVar[bool] = False  # whether its messages say `"closed": true`
    plural: ClassVar[str] = "curves"
    drawing: ClassVar[Literal["graph", "panels", "map", "shape"]] = "graph"
    geographic: ClassVar[bool] = False  # whether its samples are latitudes and longitudes
    budget: ClassVar[float] = 0.0  # this and the next are the defaults of their options
    min_samples: ClassVar[int] = 2
    open_ended: ClassVar[bool] = True  # whether the beginning of a curve can be judged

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
    def bridged(cls, values: Floats, times: Floats) -> Floats:
        """The samples, with those filled in that can be used though they lack some of their numbers."""
        return values

    @classmethod
    def strays(cls, values: Floats, hours: Floats) -> Indices:
        """The indices of samples that can only be mistakes."""
        return np.zeros(0, np.intp)

    @classmethod
    def needs_sample(cls, choices: Choices) -> bool:
        """Whether `fit` would go by the curves."""
        return choices.points is None

    @classmethod
    def fit(cls, curves: Sequence[Samples], choices: Choices = OPEN) -> Self:
        """Make the choices that are still open, to suit `curves`."""
        longest = max(len(curve.times) for curve in curves)
        return cls(choices.points or min(max(2, longest), _MOST_SUGGESTED), curves[0].values.shape[1])

    @classmethod
    def can_suggest(cls, points: int) -> bool:
        """Whether `fit` ever chooses so many by itself."""
        return 2 <= points <= _MOST_SUGGESTED

    @property
    def choices(self) -> Choices:
        return Choices(self.points, self.origin, self.scales)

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

    @property
    def plain_channels(self) -> int:
        """How many of its coordinates have a level and a size that matter."""
        return 0

    def plain(self, curve: Samples) -> Floats:
        """Those coordinates at evenly timed points, of shape (points, plain_channels)."""
        return np.zeros((self.points, 0))

    def warp(self, f: Samples, g: Samples, shares: Floats) -> Floats:
        """Where in g's time each of these shares of f's time falls, after the best warp."""
        n = self.points - 1
        nodes = alignment.warp_path(self.encode(f), self.encode(g), n, self.dim, False) / n
        return np.where(shares > 0, np.interp(shares, nodes[:, 0], nodes[:, 1]), 0)

    def at(self, curve: Samples, shares: Floats) -> Floats:
        """The curve's values at these shares of its time."""
        times = curve.times[0] + shares * (curve.times[-1] - curve.times[0])
        return np.column_stack([np.interp(times, curve.times, column) for column in curve.values.T])

    def placed(self, moved: Floats, fixed: Floats) -> Floats:
        """Points that match those of `fixed` one for one, posed as well as this geometry allows."""
        return moved

    def row(self, curve: Floats, bank: Floats, members: Indices, phase: bool = True) -> Singles:
        """Distances from one encoded curve to `bank[members]`, in the kernel's four columns. The `phase` costs more."""
        return alignment.align_row(curve, bank, members, self.points - 1, self.dim, alignment.NO_MISFITS, 0, phase)

    def misfits(self, curve: Floats, bank: Floats, members: Indices) -> Floats:
        """Each segment's mean part in the squared open-end distances to `bank[members]`."""
        misfits = np.zeros((len(members), self.points - 1))
        alignment.align_row(curve, bank, members, self.points - 1, self.dim, misfits, 0, False)
        return np.asarray(misfits.mean(axis=0))

    @property
    def pair_cost(self) -> int:
        """The rough work of one distance, in steps of a plane lattice, which decides whether threads pay."""
        return self.points**2 * (8 + self.dim) // 10


def vectors(kind: type[Geometry], field: str, entries: list[Any], parts: str) -> Floats:
    """A message's list of vectors, with NaN for what is missing."""
    dim = next((len(entry) for entry in entries if isinstance(entry, list)), 2)
    kind.check(np.zeros((0, dim)))
    for index, entry in enumerate(entries):
        if entry is not None and not isinstance(entry, list):
            raise ValueError(f"{field}[{index}] is one number, and others are lists")
        if entry is not None and len(entry) != dim:
            raise ValueError(f"{field}[{index}] has {len(entry)} {parts}, and those before it have {dim}")
    return np.array([entry or [None] * dim for entry in entries], float).reshape(-1, dim)
