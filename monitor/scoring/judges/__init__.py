"""The judges. A score lists its findings in this order."""

from .base import Judge
from .motion import Motion
from .shape import Shape

JUDGES: tuple[type[Judge], ...] = (
    Shape,
    Motion,
)
