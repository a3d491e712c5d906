"""The scoring options, for all groups and group by group."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

from stormdepth.connectors import limits
from stormdepth.core.batch import check_points
from stormdepth.core.depth import check_boxplot
from stormdepth.core.window import MAX_WINDOW


@dataclass(frozen=True)
class Rules:
    """One group's options. Raises ValueError if they make no sense."""

    window: int = 300
    warm_up: int | None = None
    k: float = 2.0
    threshold: float | None = None
    budget: float | None = None
    points: int | None = None
    min_samples: int | None = None
    alert_on: Literal["amplitude", "phase", "both"] = "amplitude"

    def __post_init__(self) -> None:
        check_boxplot(self.k, self.threshold)
        check_points(self.points)
        if not (isinstance(self.window, int) and 2 <= self.window <= MAX_WINDOW):
            raise ValueError(f"window must be a whole number from 2 to the limit of {MAX_WINDOW:,}, not {self.window}")
        if self.warm_up is not None and not 0 <= self.warm_up < self.window:
            raise ValueError(
                f"warm-up must be from 0 to {self.window - 1}, one less than the window, not {self.warm_up}"
            )
        if self.budget is not None and not 0 <= self.budget < 1:
            raise ValueError(f"budget is a share, from 0 to below 1 as in 0.05, not {self.budget}")
        if self.min_samples is not None and not 1 <= self.min_samples <= limits.SAMPLES:
            raise ValueError(f"min-samples must be from 1 to {limits.SAMPLES:,}, not {self.min_samples}")

    @property
    def others_needed(self) -> int:
        return min(30, self.window - 1) if self.warm_up is None else max(self.warm_up, 1)

    def alerts_on(self, kind: str) -> bool:
        """Whether this kind of depth can make an outlier."""
        return self.alert_on in (kind, "both")

    def budget_for(self, geometry: str) -> float:
        return self.budget if self.budget is not None else 0.05 if geometry == "track" else 0.0

    def min_samples_for(self, geometry: str) -> int:
        return self.min_samples or (8 if geometry == "track" else 2)

    def for_batch(self, size: int) -> "Rules":
        """The rules under which `size` curves are all judged against each other."""
        return replace(self, window=max(size, 3), warm_up=2)


@dataclass(frozen=True)
class Settings:
    default: Rules = field(default_factory=Rules)
    groups: Mapping[str, Rules] = field(default_factory=dict)
    expire_after: float = 14 * 86400  # seconds of silence after which a live curve is dropped

    def rules(self, group: str) -> Rules:
        return self.groups.get(group, self.default)
