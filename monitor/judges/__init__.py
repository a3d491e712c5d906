"""The judges. A score lists its findings in this order."""

from .base import Judge
from .intensity import IntensityJudge
from .motion import MotionJudge
from .outlook import OutlookJudge
from .shape import ShapeJudge

JUDGES: tuple[type[Judge], ...] = (
    ShapeJudge,
    MotionJudge,
    IntensityJudge,
    OutlookJudge,
)
