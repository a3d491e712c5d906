"""The joint isolation as a scikit-learn outlier detector."""

import warnings
from numbers import Real
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from stormdepth.core.batch import arrays
from stormdepth.core.batch.distances import Curves, check_points
from stormdepth.core.batch.frames import Given
from stormdepth.core.geometry import GEOMETRIES, Choices, Geometry, Samples
from stormdepth.core.kernel.jit import Floats
from stormdepth.core.reference.window import MAX_WINDOW, Window

try:
    from sklearn.base import BaseEstimator, OutlierMixin
    from sklearn.utils.validation import check_array, check_is_fitted
except ImportError as error:
    raise ImportError("ElasticOutlierDetector needs scikit-learn: pip install 'stormdepth[sklearn]'") from error

PICKLE_VERSION = 1


def _mark(curve: Samples) -> bytes:
    return curve.values.tobytes() + curve.times.tobytes()


def _length(curves: list[Given]) -> int | None:
    """How many samples each has, if they are functions of one length."""
    shape, *others = {curve.values.shape for curve in curves}
    return None if others or shape[1] > 1 else int(shape[0])


class ElasticOutlierDetector(OutlierMixin, BaseEstimator):  # type: ignore[misc]
    """Judges curves against known-good ones, by their shape, timing, level and size.

    Curves come as an array of shape (curves, samples) or (curves, samples, dim), a list of unequal ones, or frames.
    One that was itself fitted is judged against the others. One with no shape gets NaN, and is no outlier.

    Parameters
    ----------
    geometry
        As for `elastic_distance`. Functions that have several columns are taken as "multivariate".
    budget
        The share of good curves that `predict` is expected to call outliers.
    points
        How many points curves are resampled to. The default suits those that are fitted.

    Attributes
    ----------
    offset_
        A score below this has a p-value within the budget.
    n_features_in_
        The number of samples in a curve, if functions of one length were fitted. Others may have any.

    Examples
    --------
    >>> t = np.linspace(0, 1, 40)
    >>> model = ElasticOutlierDetector().fit([np.sin(6 * t**power) for power in np.linspace(0.7, 1.4, 39)])
    >>> new = [np.sin(6 * t**1.1), np.sin(6 * t) + 1, np.sin(6 * t[:20])]
    >>> model.predict(new), model.p_values(new)[1:]
    (array([ 1, -1, -1]), array([0.025, 0.025]))

    """

    offset_: float
    n_features_in_: int
    _layout: tuple[int, tuple[str, ...] | None]

    def __init__(self, geometry: str = "function", budget: float = 0.05, points: int | None = None) -> None:
        self.geometry = geometry
        self.budget = budget
        self.points = points

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.three_d_array = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        """Plain values and arrays. The distances are worked out again on loading."""
        state = {name: value for name, value in vars(self).items() if name not in ("_window", "_references")}
        if "_window" in vars(self):
            curves = [curve._asdict() for curve in self._references]
            state["_fitted"] = self._window.kind.name, self._window.choices._asdict(), curves
        return state | {"_version": PICKLE_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if (version := state.pop("_version")) > PICKLE_VERSION:
            raise ValueError(
                f"this pickle has version {version}, and this release reads up to {PICKLE_VERSION}; upgrade stormdepth"
            )
        if fitted := state.pop("_fitted", None):
            self._hold(GEOMETRIES[fitted[0]], Choices(**fitted[1]), [Samples(**curve) for curve in fitted[2]])
        self.__dict__.update(state)

    def _hold(self, kind: type[Geometry], choices: Choices, curves: list[Samples]) -> None:
        # A pickle may be mapped read-only, which compiled code would take for another type.
        self._references = [Samples(np.array(curve.values), np.array(curve.times)) for curve in curves]
        self._window: Window[int] = Window(kind, len(curves), choices=choices)
        self._window.fill(enumerate(self._references))
        self._window.statistics()

    def _read(self, curves: Any, kind: type[Geometry]) -> list[Given]:
        """A plain array of numbers meets scikit-learn's own checks first."""
        flat = type(curves) is np.ndarray and (curves.ndim == 2 or (curves.ndim == 1 and curves.dtype != object))
        if flat or hasattr(curves, "nnz"):
            curves = check_array(curves, ensure_all_finite="allow-nan", estimator=self, input_name="X")
        return arrays.read(curves, kind)

    def fit(self, X: Curves, y: object = None) -> Self:
        """Take these curves as the good ones. `y` is ignored."""
        kind = arrays.geometry_named(self.geometry)
        check_points(self.points)
        if not (isinstance(self.budget, Real) and 0 <= self.budget < 1):
            raise ValueError(f"budget is a share, from 0 to below 1 as in 0.05, not {self.budget!r}")
        given = self._read(X, kind)
        dim, names = arrays.layout(given)
        kind = GEOMETRIES["multivariate"] if kind.name == "function" and dim > 1 else kind
        curves = [curve for curve in arrays.checked(given, kind, dim, names) if curve]
        if not 2 <= len(curves) <= MAX_WINDOW:
            raise ValueError(f"it takes 2 to {MAX_WINDOW:,} curves that have a shape; n_samples={len(curves)}")
        self._hold(kind, kind.fit(curves, Choices(self.points and int(self.points))).choices, curves)
        self._layout = dim, names
        self.__dict__.pop("n_features_in_", None)
        if count := _length(given):
            self.n_features_in_ = count
        ranked = np.sort(self._window.statistics().isolation)
        allowed = int(np.count_nonzero(np.arange(1, len(ranked) + 1) / (len(ranked) + 1) <= self.budget))
        self.offset_ = -float(ranked[-allowed]) if allowed else -np.inf
        if self.budget and not allowed:
            warnings.warn(
                f"against {len(ranked)} curves no p-value is under {1 / (len(ranked) + 1):.3g}, "
                f"so a budget of {self.budget:g} flags nothing; fit more curves",
                stacklevel=2,
            )
        return self

    def score_samples(self, X: Curves) -> Floats:
        """Minus each curve's isolation, so that lower is stranger."""
        check_is_fitted(self)
        window = self._window
        given, expected = self._read(X, window.kind), getattr(self, "n_features_in_", None)
        count = _length(given)
        # Any length will do, but not a column of single numbers, nor the fitted table on its side.
        if expected not in (None, count) and (count == 1 or (len(given), count) == (expected, len(window))):
            raise ValueError(
                f"X has {count} features, but {type(self).__name__} is expecting {expected} features as input. "
                "It should have a curve in each row."
            )
        members = window.statistics().isolation
        fitted = {_mark(curve): at for at, curve in enumerate(self._references)}

        def isolation(curve: Samples | None) -> float:
            if curve is None:
                return np.nan
            if (at := fitted.get(_mark(curve))) is None:
                return window.score_query(curve, live=False).isolation
            # A hair more than its own, since it must not be counted against itself.
            alone = np.count_nonzero(members == members[at]) == 1
            return float(np.nextafter(members[at], np.inf) if alone else members[at])

        curves = arrays.checked(given, window.kind, *self._layout)
        return -np.array([isolation(curve) for curve in curves])

    def p_values(self, X: Curves) -> Floats:
        """(1 + the fitted curves that are at least as isolated) / (1 + the fitted curves)."""
        own, ranked = -self.score_samples(X), np.sort(self._window.statistics().isolation)
        return np.where(np.isnan(own), np.nan, (1 + len(ranked) - np.searchsorted(ranked, own)) / (1 + len(ranked)))

    def decision_function(self, X: Curves) -> Floats:
        """Negative for an outlier."""
        return self.score_samples(X) - self.offset_

    def predict(self, X: Curves) -> NDArray[np.int_]:
        """-1 for a curve whose p-value is within the budget, and 1 for any other."""
        return np.where(self.decision_function(X) < 0, -1, 1)
