"""The interface of a geometry: a curve's form in a message, its encoding, and its distances to other curves."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np

from stormdepth.core.kernel import alignment
from stormdepth.core.kernel.jit import Floats, Indices, Singles

from .quality_control import stray_times

MAX_POINTS = 1000  # The work of one distance grows as the square of the number of points.
MAX_DIMENSIONS = 32  # This limits the coordinates or variables in one sample.
MAX_MAGNITUDE = 1e50  # Distances grow as the square root of a curve's size, and they must fit in float32.
_MAX_DEFAULT_POINTS = 100  # `fit` chooses no more points than this by itself.

Origin = tuple[float, float]  # A latitude and a longitude, in degrees.
Lists = Mapping[str, list[Any]]  # The fields of a message that hold its samples, by name.


class TooLarge(ValueError):
    """A curve has the right form, but exceeds a limit."""


class Samples(NamedTuple):
    """A curve as it was observed: finite `values` of shape (count, dim), at increasing `times`."""

    values: Floats
    times: Floats


class Choices(NamedTuple):
    """The parameters that a geometry chooses to suit a set of curves.

    A field is None if that choice has not been made yet, or if it does not apply to the geometry.

    Attributes
    ----------
    points : int or None
        The number of points to which every curve is resampled.
    origin : (float, float) or None
        For tracks, the latitude and longitude to which all steps are transported.
    scales : tuple of float, or None
        The number by which each variable is divided. Multivariate curves always have scales. Functions have none
        unless they are asked for, and `TO_BE_FITTED` asks for a scale that suits the curves.
    """

    points: int | None = None
    origin: Origin | None = None
    scales: tuple[float, ...] | None = None


OPEN = Choices()  # No choice has been made yet.
TO_BE_FITTED: tuple[float, ...] = ()  # As a function's `scales`, this leaves the scale to `fit`.


def typical_size(series: list[Floats]) -> float:
    """Return the scale of one variable, given its values in each curve.

    The scale is the median of the curves' standard deviations, to six digits. If that is zero, because most curves are
    constant, then the scale is the first of the other measures of size that is not zero.
    """
    deviations = np.array([(values - values[0]).std() for values in series])
    levels = np.array([values[0] for values in series])
    for size in (np.median(deviations), deviations.max(), np.ptp(levels), abs(levels[0])):
        if size > 0:
            return float(f"{size:.6g}")
    return 1.0


@dataclass(frozen=True)
class Geometry(ABC):
    """A kind of curve, together with the choices that make the distances within one set of curves comparable.

    The class reads and checks messages. An instance, which `fit` makes, also encodes and compares curves.

    Attributes
    ----------
    points, origin, scales
        The choices that were made. See `Choices`.
    dim : int
        The number of coordinates or variables in a sample.
    name : str
        The geometry's name in options, in stored state and in the Python functions.
    fields : mapping
        The lists that hold a curve's samples in a message, each with the type of one entry.
    closed : bool
        Whether the geometry's messages say `"closed": true`.
    plural : str
        The word for several such curves in a sentence.
    drawing : {"graph", "panels", "map", "shape"}
        How a curve is drawn: against time, in a panel for each variable, on a map, or as a figure in the plane.
    geographic : bool
        Whether the samples are latitudes and longitudes.
    budget : float
        The default significance level of the shape judge.
    min_samples : int
        The default number of samples that a curve needs before it is judged.
    open_ended : bool
        Whether an unfinished curve can be judged, by comparing it with the beginnings of the references.
    """

    points: int
    dim: int
    origin: Origin | None = None
    scales: tuple[float, ...] | None = None

    name: ClassVar[str]
    fields: ClassVar[Mapping[str, Any]]
    closed: ClassVar[bool] = False
    plural: ClassVar[str] = "curves"
    drawing: ClassVar[Literal["graph", "panels", "map", "shape"]] = "graph"
    geographic: ClassVar[bool] = False
    budget: ClassVar[float] = 0.02
    min_samples: ClassVar[int] = 2
    open_ended: ClassVar[bool] = True

    @classmethod
    def claims(cls, lists: Lists, closed: bool) -> bool:
        """Return whether a message with these lists and this `closed` flag can belong to this geometry."""
        return lists.keys() == cls.fields.keys() and (closed or not cls.closed)

    @classmethod
    def suits(cls, dim: int) -> bool:
        """Return whether samples of `dim` numbers can be written in this geometry's fields."""
        return dim == len(cls.fields)

    @classmethod
    def from_lists(cls, lists: Lists) -> Floats:
        """Return a message's samples as an array of shape (count, dim), with NaN for missing numbers.

        By default each list is one coordinate. Raises ValueError if the lists differ in length.
        """
        first, *others = cls.fields
        for other in others:
            if len(lists[other]) != len(lists[first]):
                raise ValueError(f"{first} has {len(lists[first])} samples and {other} has {len(lists[other])}")
        return np.array([lists[field] for field in cls.fields], float).T.copy()

    @classmethod
    def to_lists(cls, rows: Sequence[Sequence[float | None]]) -> Lists:
        """Return the message fields for these samples. This is the inverse of `from_lists`."""
        return {field: [row[column] for row in rows] for column, field in enumerate(cls.fields)}

    @classmethod
    def bridged(cls, values: Floats, times: Floats) -> Floats:
        """Fill in the missing numbers of the samples that are usable although incomplete. By default none is."""
        return values

    @classmethod
    def misdated(cls, values: Floats, seconds: Floats) -> Indices:
        """Return the indices of a dated curve's samples whose dates can only be mistakes."""
        return stray_times(seconds, values if cls.geographic else None)

    @classmethod
    def strays(cls, values: Floats, times: Floats, dated: bool) -> Indices:
        """Return the indices of the samples whose values can only be mistakes. `dated` times are in seconds."""
        return np.zeros(0, np.intp)

    @classmethod
    def needs_sample(cls, choices: Choices) -> bool:
        """Return whether a choice is still open that `fit` makes by looking at a sample of curves."""
        return choices.points is None

    @classmethod
    def fit(cls, curves: Sequence[Samples], choices: Choices = OPEN) -> Self:
        """Return a geometry that keeps the given choices, and makes the remaining choices to suit the curves."""
        longest = max(len(curve.times) for curve in curves)
        points = choices.points or min(max(2, longest), _MAX_DEFAULT_POINTS)
        return cls(points, curves[0].values.shape[1])

    @classmethod
    def can_suggest(cls, points: int) -> bool:
        """Return whether `fit` could have chosen this number of points by itself."""
        return 2 <= points <= _MAX_DEFAULT_POINTS

    @property
    def choices(self) -> Choices:
        """The choices with which `fit` gives this same geometry again."""
        return Choices(self.points, self.origin, self.scales)

    @classmethod
    def check(cls, values: Floats) -> None:
        """Raise ValueError if `values` cannot be a curve of this geometry."""
        if not np.abs(values).max(initial=0) <= MAX_MAGNITUDE:
            raise ValueError(f"numbers must be finite, and at most {MAX_MAGNITUDE:g} in size")

    @classmethod
    def has_shape(cls, values: Floats) -> bool:
        """Return whether there is enough of a curve to measure distances from it."""
        return len(values) > 0

    @abstractmethod
    def encode(self, curve: Samples) -> Floats:
        """Return the curve as one vector, which has the same length for every curve. See `kernel.srvf`."""

    @property
    def plain_variables(self) -> int:
        """The number of variables whose level and size matter, and which are therefore also compared without a warp."""
        return 0

    def plain(self, curve: Samples) -> Floats:
        """Return the plain variables at evenly timed points, as an array of shape (points, plain_variables)."""
        return np.zeros((self.points, 0))

    def warp(self, f: Samples, g: Samples, fractions: Floats) -> Floats:
        """Return the fraction of g's duration that the best warp matches with each of these fractions of f's."""
        segments = self.points - 1
        corners = alignment.warp_path(self.encode(f), self.encode(g), segments, self.dim, False) / segments
        return np.where(fractions > 0, np.interp(fractions, corners[:, 0], corners[:, 1]), 0)

    def values_at(self, curve: Samples, fractions: Floats) -> Floats:
        """Interpolate the curve at these fractions of its duration."""
        times = curve.times[0] + fractions * (curve.times[-1] - curve.times[0])
        return np.column_stack([np.interp(times, curve.times, column) for column in curve.values.T])

    def superimpose(self, moved: Floats, fixed: Floats) -> Floats:
        """Move points onto the corresponding `fixed` points, as far as this geometry allows. By default they stay."""
        return moved

    def row(self, curve: Floats, bank: Floats, references: Indices, phase: bool = True) -> Singles:
        """Return the distances from one encoded curve to each of `bank[references]`.

        Parameters
        ----------
        curve : ndarray
            A curve from `encode`.
        bank : ndarray
            Curves from `encode`, one in each row.
        references : ndarray of int
            The rows of the bank to compare the curve with.
        phase : bool, default True
            Whether the phase distance is needed. It takes longer, and without it that column may be NaN.

        Returns
        -------
        ndarray of shape (len(references), 4)
            The columns AMPLITUDE, PHASE, AHEAD and BEHIND of `kernel.alignment`.
        """
        return alignment.align_row(curve, bank, references, self.points - 1, self.dim, alignment.NO_MISFITS, 0, phase)

    def misfits(self, curve: Floats, bank: Floats, references: Indices) -> Floats:
        """Return what each segment of an encoded curve adds to its mean squared open-end distance to the references."""
        misfits = np.zeros((len(references), self.points - 1))
        alignment.align_row(curve, bank, references, self.points - 1, self.dim, misfits, 0, False)
        return np.asarray(misfits.mean(axis=0))

    @property
    def pair_cost(self) -> int:
        """The rough work of one distance, in lattice cells of two-dimensional curves. It decides if threads pay."""
        return self.points**2 * (8 + self.dim) // 10


def read_vectors(geometry: type[Geometry], field: str, entries: list[Any], noun: str) -> Floats:
    """Return a message's list of vectors as an array of shape (count, dim), with NaN for missing numbers.

    Parameters
    ----------
    geometry : type
        The geometry, which checks the length of the vectors.
    field : str
        The name of the list, for error messages.
    entries : list
        The list. Each entry should be a list of numbers, or None for a missing sample.
    noun : str
        The word for the numbers in a vector, such as "coordinates", for error messages.

    Raises
    ------
    ValueError
        If an entry is a single number, or if the vectors have a wrong length or unequal lengths.
    """
    dim = next((len(entry) for entry in entries if isinstance(entry, list)), 2)
    geometry.check(np.zeros((0, dim)))
    for index, entry in enumerate(entries):
        if entry is not None and not isinstance(entry, list):
            raise ValueError(f"{field}[{index}] is one number, and others are lists")
        if entry is not None and len(entry) != dim:
            raise ValueError(f"{field}[{index}] has {len(entry)} {noun}, and those before it have {dim}")
    return np.array([entry or [None] * dim for entry in entries], float).reshape(-1, dim)
