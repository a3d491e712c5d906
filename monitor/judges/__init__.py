"""The judges. Each applies one statistical test to a curve.

To add a judge, write one file and list its class in `JUDGES`; docs/extending.md has an example. The score, the page,
the metrics, the exports and --judge-budget all work from this list. A score lists its findings in this order.
"""

from .base import Judge
from .intensity import IntensityJudge
from .machines.degradation import DegradationJudge
from .motion import MotionJudge
from .outlook import OutlookJudge
from .shape import ShapeJudge
from .stall import StallJudge
from .strength import StrengthJudge
from .vehicles import DelayJudge, RouteJudge

JUDGES: tuple[type[Judge], ...] = (
    ShapeJudge,
    MotionJudge,
    IntensityJudge,
    OutlookJudge,
    StallJudge,
    StrengthJudge,
    DegradationJudge,
    RouteJudge,
    DelayJudge,
)
