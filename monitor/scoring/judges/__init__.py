"""The judges. A score lists its findings, and says their words, in this order."""

from .base import Judge
from .shape import Shape

JUDGES: tuple[type[Judge], ...] = (
    Shape,
)  # fmt: skip
