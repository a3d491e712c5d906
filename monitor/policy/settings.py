"""The scoring options, for all groups and group by group."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

from stormdepth.connectors import limits
from stormdepth.core.batch.distances import check_points
from stormdepth.core.geometry import Geometry
from stormdepth.core.model import Curve
from stormdepth.core.reference.window import MAX_WINDOW
from stormdepth.core.stats.depth import check_boxplot
from stormdepth.core.storms.basins import BASINS
from stormdepth.core.storms.identifiers import is_invest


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
    alert_on: Literal["amplitude", "phase", "both", "none"] = "amplitude"
    motion_budget: float | None = None
    intensity_budget: float | None = None
    frozen: bool = False
    batch: bool = False  # for a scan, which stores no distances and so has no limit

    def __post_init__(self) -> None:
        check_boxplot(self.k, self.threshold)
        check_points(self.points)
        if not (isinstance(self.window, int) and self.window >= 2 and (self.batch or self.window <= MAX_WINDOW)):
            raise ValueError(f"window must be a whole number from 2 to the limit of {MAX_WINDOW:,}, not {self.window}")
        if self.warm_up is not None and not 0 <= self.warm_up < self.window:
            raise ValueError(
                f"warm-up must be from 0 to {self.window - 1}, one less than the window, not {self.warm_up}"
            )
        budgets = {
            "budget": self.budget,
            "motion-budget": self.motion_budget,
            "intensity-budget": self.intensity_budget,
        }
        for name, budget in budgets.items():
            if budget is not None and not 0 <= budget < 1:
                raise ValueError(f"{name} is a share, from 0 to below 1 as in 0.05, not {budget}")
        if self.min_samples is not None and not 1 <= self.min_samples <= limits.SAMPLES:
            raise ValueError(f"min-samples must be from 1 to {limits.SAMPLES:,}, not {self.min_samples}")

    @property
    def others_needed(self) -> int:
        return min(30, self.window - 1) if self.warm_up is None else max(self.warm_up, 1)

    def alerts_on(self, kind: str) -> bool:
        """Whether this kind of depth can make an outlier."""
        return self.alert_on in (kind, "both")

    def budget_for(self, geometry: type[Geometry]) -> float:
        return geometry.budget if self.budget is None else self.budget

    def motion_budget_for(self, geometry: type[Geometry]) -> float:
        return min(2 * self.budget_for(geometry), 0.99) if self.motion_budget is None else self.motion_budget

    def intensity_budget_for(self, geometry: type[Geometry]) -> float:
        return self.budget_for(geometry) if self.intensity_budget is None else self.intensity_budget

    def learns(self, curve: Curve) -> bool:
        """Whether a curve belongs in the window. An invest, or any curve if the window is frozen, must be history."""
        barred = self.frozen or (curve.geographic and is_invest(curve.id))
        return curve.final and (curve.version.reference or not barred) and not self.too_short(curve)

    def too_short(self, curve: Curve) -> bool:
        """Whether there is too little of a curve for a shape, and so for the window."""
        kind, values = curve.geometry, curve.samples.values
        if kind is None or len(values) < (self.min_samples or kind.min_samples):
            return True
        return not (kind.has_shape(values) and (curve.final or kind.open_ended))

    def for_batch(self, size: int, frozen: bool) -> "Rules":
        """The rules under which curves are judged against `size` at once: each other, or if `frozen` a reference."""
        return replace(self, window=max(size, 3), warm_up=2, frozen=frozen, batch=True)


@dataclass(frozen=True)
class Settings:
    """The rules of every group, and what holds for them all."""

    default: Rules = field(default_factory=Rules)
    groups: Mapping[str, Rules] = field(default_factory=dict)
    expire_after: float = 14 * 86400  # seconds of silence after which a live curve is dropped
    finish_after: float | None = None  # or, if this is given, finished
    only: frozenset[str] = frozenset()  # if there are any, other groups are rejected
    with_history: frozenset[str] = frozenset()
    memory: int | None = None  # MiB of curves

    @property
    def silence(self) -> float:
        return self.expire_after if self.finish_after is None else self.finish_after

    @property
    def memory_limit(self) -> int:
        """By default there is room for a full window of storms, however large."""
        largest = max(rules.window for rules in (self.default, *self.groups.values()))
        return self.memory or max(limits.MEMORY_MIB, largest * 150 // 1000)

    def takes(self, group: str) -> bool:
        return not self.only or group in self.only

    def expects(self, group: str) -> bool:
        """Whether it is a basin, or one that the operator has named. There is always room for those."""
        return any(group in names for names in (BASINS, self.groups, self.only, self.with_history))

    def rules(self, group: str) -> Rules:
        return self.groups.get(group, self.default)
