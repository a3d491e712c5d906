"""The limits on what a group may hold and on the work of one message. No group's use of them locks out another."""

from collections.abc import Mapping

from stormdepth.connectors import limits
from stormdepth.connectors.errors import Refusal
from stormdepth.core.model import Curve
from stormdepth.monitor.policy.settings import Settings
from stormdepth.monitor.state.memory import weight
from stormdepth.monitor.state.store import CurveStore

from .group import Group

_MIB = 2**20
# Shares of --memory.
_ONE_GROUP = 1 / 2
_CROWDED = 3 / 4  # from here on, no group grows past its reserve
_RESERVE = 1 / 16
_STORM = 75_000  # bytes. A group that is expected has so much more in reserve for each place in its window.
_SWAP = 1.25  # a finished curve may be so much larger than what it takes the place of, whatever is held
_USUAL_WINDOW = 300


class OverLimit(Refusal):
    """A sound message for which there is no room. `limit` is a word for a metric's label."""

    def __init__(self, limit: str, group: str, detail: str) -> None:
        super().__init__("too_large" if limit == "work" else "limit", detail)
        self.limit, self.group = limit, group


class Capacity:
    """Refuses a curve before anything has changed."""

    def __init__(self, settings: Settings, groups: Mapping[str, Group], known: CurveStore) -> None:
        self._settings, self._groups, self._known = settings, groups, known
        self._memory = settings.memory_limit * _MIB

    def has_room_for_group(self, name: str) -> bool:
        return name in self._groups or len(self._groups) < limits.GROUPS or self._settings.expects(name)

    def idle_groups(self) -> list[str]:
        """Those with no member and no live curve, which a new group may push out."""
        return [name for name in self._groups if not self._known.held.share(name)]

    def check(self, group: Group, curve: Curve) -> None:
        """Raises OverLimit."""
        name, live = group.name, self._known.live_counts
        if not self.has_room_for_group(name) and len(self._groups) - len(self.idle_groups()) >= limits.GROUPS:
            raise OverLimit("groups", name, f"there are already {limits.GROUPS:,} groups, which is the limit")
        if not curve.final and live.share(name) >= limits.LIVE_CURVES and not live.get((name, curve.id)):
            raise OverLimit(
                "live", name, f"group {name} has {limits.LIVE_CURVES:,} live curves already, which is its limit"
            )
        self._check_work(group, curve)
        self._check_bytes(group, curve)

    def _check_work(self, group: Group, curve: Curve) -> None:
        """It goes by a full window, so that a group is told at once. One over the usual is the operator's choice."""
        geometry, pairs = group.shape.window.geometry_with(curve.samples), min(group.rules.window, _USUAL_WINDOW)
        if geometry and (work := pairs * geometry.pair_cost) > limits.WORK and not group.rules.too_short(curve):
            raise OverLimit(
                "work",
                group.name,
                f"aligning it with {pairs} others, at {geometry.points} points of {geometry.dim} dimensions, takes "
                f"{work // 10**6:,} million steps; the limit is {limits.WORK // 10**6:,} million. Send fewer "
                f"dimensions, or give group {group.name} fewer --points or a --window of "
                f"{max(limits.WORK // geometry.pair_cost, 2)}",
            )

    def _check_bytes(self, group: Group, curve: Curve) -> None:
        held, name, member = self._known.held, group.name, group.rules.learns(curve)
        if curve.final and not member:
            return
        needed = weight(curve, self._known.get((name, curve.id)), member)
        freed = held.get((name, curve.id)) or 0
        if member and curve.id not in group.members and len(group.members) == group.rules.window:
            freed += held.get((name, next(iter(group.members)))) or 0
        if needed <= freed * (_SWAP if member else 1):
            return
        own, total, memory = held.share(name) + needed - freed, held.total + needed - freed, self._memory
        expected = self._settings.expects(name)
        reserve = _RESERVE * memory + expected * _STORM * group.rules.window
        if own > _ONE_GROUP * memory:
            why = f"group {name} would hold over {_ONE_GROUP * memory / _MIB:,.0f} MiB of curves, which is its limit"
        elif total > _CROWDED * memory and own > reserve:
            why = (
                f"the groups hold {held.total / _MIB:,.0f} MiB of curves together, so group {name} may hold only "
                f"{reserve / _MIB:,.0f}"
            )
        elif total > memory and not expected:
            why = f"the groups would hold over {memory / _MIB:,.0f} MiB of curves together, which is the limit"
        else:
            return
        raise OverLimit("memory", name, f"{why}. Finish or delete live curves, send smaller ones, or raise --memory")
