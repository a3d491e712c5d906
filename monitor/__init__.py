"""The application. Its public names are a detector for river, and one for scikit-learn."""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .detector import ElasticDepthDetector
    from .estimator import ElasticOutlierDetector

__all__ = ["ElasticDepthDetector"]
if find_spec("sklearn"):  # `import *` works without the extra
    __all__ += ["ElasticOutlierDetector"]
_MODULES = {"ElasticDepthDetector": ".detector", "ElasticOutlierDetector": ".estimator"}


def __getattr__(name: str) -> Any:
    """Import late: the commands live in this package too, and `--help` should not wait for either library."""
    if name in _MODULES:
        return getattr(import_module(_MODULES[name], __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
