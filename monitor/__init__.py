"""The application. Its one public name is `ElasticDepthDetector`."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .detector import ElasticDepthDetector

__all__ = ["ElasticDepthDetector"]


def __getattr__(name: str) -> Any:
    """Import late: the commands live in this package too, and `--help` should not wait for river."""
    if name in __all__:
        from . import detector

        return getattr(detector, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
