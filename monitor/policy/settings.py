"""The scoring options: `Rules` for one group, and `Settings` for the whole program."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

from stormdepth.connectors import limits
from stormdepth.core.batch.preparation import check_points
from stormdepth.core.geography.places import Place
from stormdepth.core.geometry import MAX_MAGNITUDE, Geometry
from stormdepth.core.model import Curve
from stormdepth.core.reference.window import MAX_WINDOW
from stormdepth.core.stats.depth import check_boxplot
from stormdepth.core.storms.basins import BASINS
from stormdepth.core.storms.identifiers import is_invest


def check_budget(option: str, budget: float | None) -> None:
    """Raise ValueError, naming the option, unless the budget is a share of curves."""
    if budget is not None and not 0 <= budget < 1:
        raise ValueError(f"{option} is a share, from 0 to below 1 as in 0.05, not {budget}")


@dataclass(frozen=True)
class Rules:
    """One group's scoring options, which docs/commands.md describes. None means the default for the group's geometry.

    Raises ValueError for a value that makes no sense. The message begins with the option's name, without dashes.
    """

    window: int = 300
    warm_up: int | None = None
    k: float = 2.0
    threshold: float | None = None
    budget: float | None = None  # The shape judge's. The other judges' defaults follow it.
    points: int | None = None
    scale: float | Literal["auto"] | None = None  # The values of functions are divided by this.
    min_samples: int | None = None
    alert_on: Literal["amplitude", "phase", "both", "none"] = "amplitude"
    judge_budgets: Mapping[str, float] = field(default_factory=dict)  # By finding, for judges other than shape.
    places: tuple[Place, ...] = ()  # The places that the user cares about.
    frozen: bool = False
    score_every: int = 1
    batch: bool = False  # A scan stores no distance matrix, so its window has no upper limit.

    def __post_init__(self) -> None:
        check_boxplot(self.k, self.threshold)
        check_points(self.points)
        if not (isinstance(self.window, int) and self.window >= 2 and (self.batch or self.window <= MAX_WINDOW)):
            raise ValueError(f"window must be a whole number from 2 to the limit of {MAX_WINDOW:,}, not {self.window}")
        if self.warm_up is not None and not 0 <= self.warm_up < self.window:
            raise ValueError(
                f"warm-up must be from 0 to {self.window - 1}, one less than the window, not {self.warm_up}"
            )
        check_budget("budget", self.budget)
        for finding, budget in self.judge_budgets.items():
            check_budget(f"judge-budget {finding}", budget)
        if self.scale not in (None, "auto") and not 1 / MAX_MAGNITUDE <= float(self.scale or 0) <= MAX_MAGNITUDE:
            raise ValueError(f"scale must be auto or a positive number, as in 1000, not {self.scale}")
        if self.min_samples is not None and not 1 <= self.min_samples <= limits.SAMPLES:
            raise ValueError(f"min-samples must be from 1 to {limits.SAMPLES:,}, not {self.min_samples}")
        if not 1 <= self.score_every <= limits.SAMPLES:
            raise ValueError(f"score-every must be from 1 to {limits.SAMPLES:,}, not {self.score_every}")

    @property
    def references_needed(self) -> int:
        """The number of other references that a curve needs before it is judged."""
        return min(30, self.window - 1) if self.warm_up is None else max(self.warm_up, 1)

    def alerts_on(self, kind: str) -> bool:
        """Return whether a low depth of this kind, "amplitude" or "phase", makes a curve an outlier."""
        return self.alert_on in (kind, "both")

    def budget_for(self, geometry: type[Geometry]) -> float:
        """Return the value of --budget, or else the geometry's default."""
        return geometry.budget if self.budget is None else self.budget

    def learns(self, curve: Curve) -> bool:
        """Return whether a curve belongs in the window.

        The curve must be finished and long enough. A frozen window takes only history, and an invest (a disturbance
        that an agency is merely watching) is learned only as history.
        """
        must_be_history = self.frozen or (curve.geographic and is_invest(curve.id))
        return curve.final and (curve.version.reference or not must_be_history) and not self.too_short(curve)

    def too_short(self, curve: Curve) -> bool:
        """Return whether there is too little of a curve to judge its shape."""
        geometry = curve.geometry
        values = curve.samples.values
        if geometry is None or len(values) < (self.min_samples or geometry.min_samples):
            return True
        return not (geometry.has_shape(values) and (curve.final or geometry.open_ended))

    def for_batch(self, size: int, frozen: bool) -> "Rules":
        """Return the rules for a scan against `size` curves: the scanned curves, or if `frozen` a separate set."""
        return replace(self, window=max(size, 3), warm_up=2, frozen=frozen, batch=True)


@dataclass(frozen=True)
class Settings:
    """The rules of each group, and the options that hold for all groups together."""

    default: Rules = field(default_factory=Rules)
    groups: Mapping[str, Rules] = field(default_factory=dict)  # The groups that have rules of their own.
    expire_after: float = 14 * 86400  # A live curve is dropped after this many seconds without a change.
    finish_after: float | None = None  # If this is given, such a curve is finished instead, after this many seconds.
    only: frozenset[str] = frozenset()  # Unless this is empty, every other group is rejected.
    with_history: frozenset[str] = frozenset()  # The groups that --reference has curves for.
    memory: int | None = None  # The limit on the curves that are held, in MiB.
    message_bytes: int | None = None  # The largest message that the store can hold, if below the usual limit.

    @property
    def silence(self) -> float:
        """The seconds without a change after which a live curve is dropped or finished."""
        return self.expire_after if self.finish_after is None else self.finish_after

    @cached_property
    def memory_limit(self) -> int:
        """The limit in MiB. By default, half of it holds a full window of storms and their distances."""
        largest = max(rules.window for rules in (self.default, *self.groups.values()))
        return self.memory or max(limits.MEMORY_MIB, largest * 150 // 1000 + largest**2 // 100_000)

    def takes(self, group: str) -> bool:
        """Return whether --only-group lets this group in."""
        return not self.only or group in self.only

    def expects(self, group: str) -> bool:
        """Return whether a group is a basin or was named by the operator. Room is always kept for such a group."""
        return any(group in names for names in (BASINS, self.groups, self.only, self.with_history))

    def rules(self, group: str) -> Rules:
        return self.groups.get(group, self.default)
