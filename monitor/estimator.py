"""The joint isolation score as a scikit-learn outlier detector."""

import warnings
from numbers import Real
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from stormdepth.core.batch import arrays
from stormdepth.core.batch.frames import Given
from stormdepth.core.batch.preparation import Curves, Times, as_key, check_points
from stormdepth.core.cycles.durations import Durations, Timing
from stormdepth.core.geometry import GEOMETRIES, Choices, Geometry, Samples
from stormdepth.core.kernel.jit import Floats
from stormdepth.core.reference.window import MAX_WINDOW, Window
from stormdepth.core.stats.conformal import conformal_threshold, p_value_from_counts

try:
    from sklearn.base import BaseEstimator, OutlierMixin
    from sklearn.utils.validation import check_array, check_is_fitted
except ImportError as error:
    raise ImportError("ElasticOutlierDetector needs scikit-learn: pip install 'stormdepth[sklearn]'") from error

PICKLE_VERSION = 2  # Version 1 lacks `_timings`, and so goes on judging without duration.


def _timings(given: list[Given], curves: list[Samples | None], geometry: type[Geometry]) -> Floats:
    """Return a row of `Timing` for each curve. A track's duration is not judged."""
    pairs = zip(given, curves, strict=True)
    timed = [None if geometry.geographic or original.times is None else curve for original, curve in pairs]
    return np.array([Timing.of(curve) if curve else Timing() for curve in timed])


def _common_length(curves: list[Given]) -> int | None:
    """Return the number of samples in each curve, if all are functions of the same length. Otherwise return None."""
    shapes = {curve.values.shape for curve in curves}
    if len(shapes) > 1:
        return None
    length, dim = shapes.pop()
    return None if dim > 1 else int(length)


class ElasticOutlierDetector(OutlierMixin, BaseEstimator):  # type: ignore[misc]
    """Compare curves with known good curves by shape, timing, level and size. This is a scikit-learn outlier detector.

    A curve's isolation measures how far the curve is from its nearest references, by several distances together. Its
    conformal p-value ranks that isolation among the references' own. A p-value at or below `budget` makes an outlier.
    If the curves have times, and are not tracks, then their durations count too.

    Every method takes its curves as an array of shape (n_curves, n_samples) or (n_curves, n_samples, dim), as a list of
    curves that may differ in length, or as data frames. A curve that was itself fitted is compared with the other
    references. A curve with no shape, such as an empty one, gets a score of NaN and is not an outlier.

    Parameters
    ----------
    geometry : {"function", "multivariate", "track", "curve", "outline"}, default "function"
        The kind of curve, as for `elastic_distance`. Functions with several columns are taken as "multivariate".
    budget : float, default 0.05
        The significance level: the share of good curves that `predict` is expected to call outliers.
    points : int, optional
        The number of points to which each curve is resampled. By default it is chosen to suit the fitted curves.

    Attributes
    ----------
    offset_ : float
        A curve whose `score_samples` is below this value has a p-value at or below the budget.
    n_features_in_ : int
        The number of samples in each fitted curve. It is set only if they are functions of one length. The curves that
        are scored may have any length.

    Examples
    --------
    >>> import numpy as np
    >>> from stormdepth import ElasticOutlierDetector
    >>> t = np.linspace(0, 1, 40)
    >>> good = [np.sin(6 * t**power) for power in np.linspace(0.7, 1.4, 39)]
    >>> model = ElasticOutlierDetector().fit(good)

    The first new curve is ordinary, the second lies too high, and the third stops halfway.

    >>> model.predict([np.sin(6 * t**1.1), np.sin(6 * t) + 1, np.sin(6 * t[:20])])
    array([ 1, -1, -1])
    """

    offset_: float
    n_features_in_: int
    _timings: Floats  # A row of `Timing` for each fitted curve.
    _grid: Floats | None = None  # The times that `fit` was given, if they were one list for all the curves.
    _layout: tuple[int, tuple[str, ...] | None]  # The fitted curves' dimension, and the names of their variables.

    def __init__(self, geometry: str = "function", budget: float = 0.05, points: int | None = None) -> None:
        self.geometry = geometry
        self.budget = budget
        self.points = points

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.input_tags.three_d_array = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        """Return only plain values and arrays. The distances are computed again when the pickle is loaded."""
        state = {name: value for name, value in vars(self).items() if name not in ("_window", "_references")}
        if "_window" in vars(self):
            curves = [curve._asdict() for curve in self._references]
            state["_fitted"] = (self._window.kind.name, self._window.choices._asdict(), curves)
        return state | {"_version": PICKLE_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        version = state.pop("_version")
        if version > PICKLE_VERSION:
            raise ValueError(
                f"this pickle has version {version}, and this release reads up to {PICKLE_VERSION}; upgrade stormdepth"
            )
        fitted = state.pop("_fitted", None)
        if fitted:
            geometry_name, choices, curves = fitted
            self._set_references(GEOMETRIES[geometry_name], Choices(**choices), [Samples(**curve) for curve in curves])
        self.__dict__.update(state)

    def fit(self, X: Curves, y: object = None, *, times: Times | None = None) -> Self:
        """Take these curves as the references, which are known to be good. Any earlier references are forgotten.

        Parameters
        ----------
        X : array_like, list or data frame
            From 2 to 20,000 curves. Curves with no shape are left out, with a warning.
        y : object, optional
            Ignored. It is accepted because scikit-learn passes it.
        times : array_like, optional
            The rising times of the samples: one list for all the curves, or a list for each curve.

        Returns
        -------
        ElasticOutlierDetector
            This detector, fitted.

        Raises
        ------
        ValueError
            If a parameter is out of range, a curve is malformed, or there are too few or too many curves.

        Warns
        -----
        UserWarning
            If there are too few curves for any p-value to reach the budget. A budget of 0.05 needs 19 curves.

        Examples
        --------
        >>> import numpy as np
        >>> from stormdepth import ElasticOutlierDetector
        >>> t = np.linspace(0, 1, 40)
        >>> good = np.array([np.sin(6 * t**power) for power in np.linspace(0.7, 1.4, 39)])
        >>> model = ElasticOutlierDetector(budget=0.1).fit(good)
        >>> model.n_features_in_
        40
        """
        geometry = arrays.geometry_named(self.geometry)
        check_points(self.points)
        if not (isinstance(self.budget, Real) and 0 <= self.budget < 1):
            raise ValueError(f"budget is a share, from 0 to below 1 as in 0.05, not {self.budget!r}")
        unchecked = self._read(X, geometry, times)
        dim, names = arrays.layout(unchecked)
        if geometry.name == "function" and dim > 1:
            geometry = GEOMETRIES["multivariate"]
        checked = arrays.checked(unchecked, geometry, dim, names)
        curves = [curve for curve in checked if curve]
        if not 2 <= len(curves) <= MAX_WINDOW:
            raise ValueError(f"it takes 2 to {MAX_WINDOW:,} curves that have a shape; n_samples={len(curves)}")

        points = None if self.points is None else int(self.points)
        self._set_references(geometry, geometry.fit(curves, Choices(points)).choices, curves)
        self._layout = (dim, names)
        self._timings = _timings(unchecked, checked, geometry)[[curve is not None for curve in checked]]
        self._grid = unchecked[0].times if times is not None and arrays.is_one_grid(times) else None
        self.__dict__.pop("n_features_in_", None)
        if length := _common_length(unchecked):
            self.n_features_in_ = length
        self.offset_ = -float(conformal_threshold(self._calibration_scores(), float(self.budget)))

        lowest_p_value = p_value_from_counts(0, len(curves))
        if 0 < float(self.budget) < lowest_p_value:
            warnings.warn(
                f"against {len(curves)} curves no p-value is under {lowest_p_value:.3g}, "
                f"so a budget of {self.budget:g} flags nothing; fit more curves",
                stacklevel=2,
            )
        return self

    def score_samples(self, X: Curves, *, times: Times | None = None) -> Floats:
        """Return the negative of each curve's isolation. As in scikit-learn, a lower score is more unusual.

        Parameters
        ----------
        X : array_like, list or data frame
            The curves to score. They must be of the same kind as the fitted curves, but may have any length.
        times : array_like, optional
            The times of their samples, as for `fit`. If `fit` was given one list of times, that list is the default.

        Returns
        -------
        ndarray of shape (n_curves,)
            The scores. A curve with no shape gets NaN.

        Raises
        ------
        ValueError
            If a curve is malformed or of another kind, or if a table seems to hold its curves in columns, not in rows.
        sklearn.exceptions.NotFittedError
            If `fit` has not been called.

        Examples
        --------
        >>> import numpy as np
        >>> from stormdepth import ElasticOutlierDetector
        >>> t = np.linspace(0, 1, 40)
        >>> model = ElasticOutlierDetector().fit([np.sin(6 * t**power) for power in np.linspace(0.7, 1.4, 39)])
        >>> ordinary, too_high = model.score_samples([np.sin(6 * t**1.1), np.sin(6 * t) + 1])
        >>> print(too_high < model.offset_ < ordinary)
        True
        """
        check_is_fitted(self)
        window = self._window
        unchecked = self._read(X, window.kind, times)
        if self._grid is not None and all(curve.times is None for curve in unchecked):
            unchecked = arrays.timed(unchecked, self._grid, "curve")
        self._check_curves_are_rows(unchecked)
        curves = arrays.checked(unchecked, window.kind, *self._layout)
        durations = self._durations()
        reference_isolations = self._reference_scores()
        index_of = {as_key(curve): index for index, curve in enumerate(self._references)}

        def isolation(curve: Samples | None, duration: Floats) -> float:
            if curve is None:
                return np.nan
            index = index_of.get(as_key(curve))
            if index is None:
                value = window.score_query(curve, live=False).isolation
                return durations.added_to(np.array([value]), duration).item() if durations else value
            # The curve is a reference, and its p-value must not count it twice. The next float above its isolation
            # leaves it out of the count. That would also leave out a tied reference, so a tie is left as it is.
            value = reference_isolations[index]
            is_tied = np.count_nonzero(reference_isolations == value) > 1
            return float(value if is_tied else np.nextafter(value, np.inf))

        return -np.array(list(map(isolation, curves, _timings(unchecked, curves, window.kind)[:, :1])))

    def p_values(self, X: Curves, *, times: Times | None = None) -> Floats:
        """Return each curve's conformal p-value. A lower p-value is more unusual.

        The p-value is (1 + the number of references that are at least as isolated) / (1 + the number of references).

        Parameters
        ----------
        X : array_like, list or data frame
            The curves to score, as for `score_samples`.
        times : array_like, optional
            The times of their samples, as for `score_samples`.

        Returns
        -------
        ndarray of shape (n_curves,)
            P-values from 1 / (1 + the number of references) to 1. A curve with no shape gets NaN.

        Examples
        --------
        With 39 references, the lowest possible p-value is 1 / 40.

        >>> import numpy as np
        >>> from stormdepth import ElasticOutlierDetector
        >>> t = np.linspace(0, 1, 40)
        >>> model = ElasticOutlierDetector().fit([np.sin(6 * t**power) for power in np.linspace(0.7, 1.4, 39)])
        >>> model.p_values([np.sin(6 * t) + 1, np.sin(6 * t[:20])])
        array([0.025, 0.025])
        """
        isolations = -self.score_samples(X, times=times)
        calibration = self._calibration_scores()
        at_least_as_isolated = len(calibration) - np.searchsorted(calibration, isolations)
        return np.where(np.isnan(isolations), np.nan, p_value_from_counts(at_least_as_isolated, len(calibration)))

    def decision_function(self, X: Curves, *, times: Times | None = None) -> Floats:
        """Return each curve's score minus `offset_`, which is negative for an outlier.

        Parameters
        ----------
        X : array_like, list or data frame
            The curves to score, as for `score_samples`.
        times : array_like, optional
            The times of their samples, as for `score_samples`.

        Returns
        -------
        ndarray of shape (n_curves,)
            A negative value for an outlier, NaN for a curve with no shape, and zero or more for any other curve. If no
            p-value can reach the budget, every curve that has a shape gets infinity.

        Examples
        --------
        >>> import numpy as np
        >>> from stormdepth import ElasticOutlierDetector
        >>> t = np.linspace(0, 1, 40)
        >>> model = ElasticOutlierDetector().fit([np.sin(6 * t**power) for power in np.linspace(0.7, 1.4, 39)])
        >>> model.decision_function([np.sin(6 * t**1.1), np.sin(6 * t) + 1]) < 0
        array([False,  True])
        """
        return self.score_samples(X, times=times) - self.offset_

    def predict(self, X: Curves, *, times: Times | None = None) -> NDArray[np.int_]:
        """Return -1 for each curve that is an outlier, and 1 for each that is not.

        Parameters
        ----------
        X : array_like, list or data frame
            The curves to score, as for `score_samples`.
        times : array_like, optional
            The times of their samples, as for `score_samples`.

        Returns
        -------
        ndarray of int, of shape (n_curves,)
            -1 if the curve's p-value is at or below the budget. Otherwise 1, also for a curve with no shape.

        Examples
        --------
        >>> import numpy as np
        >>> from stormdepth import ElasticOutlierDetector
        >>> t = np.linspace(0, 1, 40)
        >>> model = ElasticOutlierDetector().fit([np.sin(6 * t**power) for power in np.linspace(0.7, 1.4, 39)])
        >>> model.predict([np.sin(6 * t**1.1), np.sin(6 * t) + 1])
        array([ 1, -1])
        """
        return np.where(self.decision_function(X, times=times) < 0, -1, 1)

    def fit_predict(self, X: Curves, y: object = None, *, times: Times | None = None) -> NDArray[np.int_]:
        """Find the outliers within one set of curves. This is `fit` and then `predict`, with the same arguments."""
        return self.fit(X, times=times).predict(X, times=times)

    def _set_references(self, geometry: type[Geometry], choices: Choices, curves: list[Samples]) -> None:
        # The arrays are copied because a pickle may be mapped read-only, and Numba treats such arrays as another type.
        self._references = [Samples(np.array(curve.values), np.array(curve.times)) for curve in curves]
        self._window: Window[int] = Window(geometry, len(curves), choices=choices)
        self._window.fill(enumerate(self._references))
        self._window.statistics()  # The window caches the statistics, so that the first score does not wait for them.

    def _durations(self) -> Durations | None:
        return Durations.of(self._timings) if hasattr(self, "_timings") else None

    def _reference_scores(self) -> Floats:
        """Return the references' isolations, which include their durations if they have times."""
        isolations = self._window.statistics().isolation
        durations = self._durations()
        return durations.added_to(isolations, durations.each) if durations else isolations

    def _calibration_scores(self) -> Floats:
        """Return the references' isolations, from the lowest to the highest."""
        return np.sort(self._reference_scores())

    def _read(self, curves: Any, geometry: type[Geometry], times: Times | None) -> list[Given]:
        """Split the input into curves. A plain or sparse array must first pass scikit-learn's own checks."""
        is_plain_array = type(curves) is np.ndarray and (
            curves.ndim == 2 or (curves.ndim == 1 and curves.dtype != object)
        )
        is_sparse = hasattr(curves, "nnz")
        if is_plain_array or is_sparse:
            curves = check_array(curves, ensure_all_finite="allow-nan", estimator=self, input_name="X")
        return arrays.read(curves, geometry, times=times)

    def _check_curves_are_rows(self, curves: list[Given]) -> None:
        """Raise ValueError for a column of single numbers, or for a table with the fitted table's shape transposed."""
        fitted_length = getattr(self, "n_features_in_", None)
        length = _common_length(curves)
        if fitted_length is None or length == fitted_length:
            return
        is_transposed = len(curves) == fitted_length and length == len(self._window)
        if length == 1 or is_transposed:
            raise ValueError(
                f"X has {length} features, but {type(self).__name__} is expecting {fitted_length} features as input. "
                "It should have a curve in each row."
            )
