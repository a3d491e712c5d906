"""The application. Its public names are two detectors: one for river, and one for scikit-learn."""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .detector import ElasticDepthDetector
    from .estimator import ElasticOutlierDetector

__all__ = ["ElasticDepthDetector"]
if find_spec("sklearn"):  # scikit-learn is optional, and `import *` must work without it.
    __all__ += ["ElasticOutlierDetector"]
_MODULES = {"ElasticDepthDetector": ".detector", "ElasticOutlierDetector": ".estimator"}


def __getattr__(name: str) -> Any:
    """Import a detector on first use, so that `stormdepth --help` does not wait for river or scikit-learn."""
    if name in _MODULES:
        return getattr(import_module(_MODULES[name], __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
