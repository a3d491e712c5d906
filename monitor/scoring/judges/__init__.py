"""The judges. A score lists its findings in this order."""

from .base import Judge
from .intensity import Intensity
from .motion import Motion
from .outlook import Outlook
from .shape import Shape

JUDGES: tuple[type[Judge], ...] = (
    Shape,
    Motion,
    Intensity,
    Outlook,
)
