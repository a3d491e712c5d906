"""Find curves of unusual shape by elastic depth.

Every public name can be imported from here. Each is loaded on first use, so `import stormdepth` does not wait for
Numba, river or scikit-learn.

>>> import stormdepth
>>> stormdepth.elastic_distance([0, 1], [0, 4])
(1.0, 0.0)
"""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from stormdepth.core import (
        depth_boxplot,
        depth_outliers,
        depths_from_distances,
        elastic_align,
        elastic_depths,
        elastic_distance,
        elastic_mean,
        pairwise_distances,
    )
    from stormdepth.monitor.detector import ElasticDepthDetector
    from stormdepth.monitor.estimator import ElasticOutlierDetector

__version__ = "0.3.0"

__all__ = [
    "ElasticDepthDetector",
    "depth_boxplot",
    "depth_outliers",
    "depths_from_distances",
    "elastic_align",
    "elastic_depths",
    "elastic_distance",
    "elastic_mean",
    "pairwise_distances",
]
if find_spec("sklearn"):  # `from stormdepth import *` must work without the optional scikit-learn.
    __all__ += ["ElasticOutlierDetector"]

_DETECTORS = ("ElasticDepthDetector", "ElasticOutlierDetector")


def __getattr__(name: str) -> Any:
    if name in _DETECTORS:
        return getattr(import_module("stormdepth.monitor"), name)
    if name in __all__:
        return getattr(import_module("stormdepth.core"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
