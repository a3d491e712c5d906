"""The limits on what a group may hold, and on the work that one message may cause.

The limits are arranged so that no group can lock another out. docs/limits.md describes them for operators.
"""

import mmap

from stormdepth.connectors import limits
from stormdepth.connectors.errors import Refusal
from stormdepth.core.geometry import Choices
from stormdepth.core.model import Curve
from stormdepth.monitor.policy.settings import Rules, Settings
from stormdepth.monitor.state.memory import distance_bytes, estimated_bytes
from stormdepth.monitor.state.store import CurveStore

from .group import Group

_MIB = 2**20
# These three are shares of --memory.
_ONE_GROUP = 1 / 2  # No group may hold more.
_CROWDED = 3 / 4  # Once all groups together hold this much, no group may grow past its reserve.
_RESERVE = 1 / 16
_BYTES_PER_STORM = 75_000  # An expected group's reserve is larger by this much for each curve of a full window.
_SWAP_FACTOR = 1.25  # A reference may always replace a curve that is smaller by up to this factor.
_USUAL_WINDOW = 300
# An expected group grows only while the system has this much more memory for the process. Any other group needs twice
# as much, and a new one three times, so that new groups are the first to be refused.
_HEADROOM = 48 * _MIB
_SMALL_GROWTH = 10_000  # A curve that is held already may always grow by this many bytes.


class OverLimit(Refusal):
    """A valid message for which there is no room. `limit` names the limit in the label of a metric."""

    def __init__(self, limit: str, group: str, detail: str) -> None:
        super().__init__("too_large" if limit == "work" else "limit", detail)
        self.limit = limit
        self.group = group


def check_group_count(name: str, groups_in_use: int) -> None:
    """Raise OverLimit if there is no room for a new group."""
    if groups_in_use >= limits.GROUPS:
        raise OverLimit("groups", name, f"there are already {limits.GROUPS:,} groups, which is the limit")


def is_near_a_limit(store: CurveStore, settings: Settings) -> bool:
    """Return whether all the groups together hold so much that one of them could be refused more memory."""
    return store.total_bytes > _ONE_GROUP / 2 * settings.memory_limit * _MIB


def check_size(size: int, settings: Settings) -> None:
    """Raise Refusal if a message of this many bytes is too large for the store."""
    if settings.message_bytes and size > settings.message_bytes:
        raise Refusal(
            "too_large",
            f"the message has {size:,} bytes, and max.message.bytes of the daemon's topics leaves room for only "
            f"{settings.message_bytes:,}",
        )


def check_curve(curve: Curve, group: Group | None, store: CurveStore, settings: Settings) -> None:
    """Raise OverLimit if there is no room for a curve. `group` is None if the curve would start a new group."""
    name = curve.group
    live = store.live_ids(name)
    if not curve.final and len(live) >= limits.LIVE_CURVES and curve.id not in live:
        raise OverLimit(
            "live", name, f"group {name} has {limits.LIVE_CURVES:,} live curves already, which is its limit"
        )
    check_size(len(curve.raw), settings)
    _check_work(curve, group, settings.rules(name))
    _check_bytes(curve, group, store, settings)


def _check_work(curve: Curve, group: Group | None, rules: Rules) -> None:
    """Refuse a curve that would take too long to align.

    The work is counted against a full window, so that a sender learns of the problem with the first curve. A window
    larger than the usual one is the operator's own choice, and does not count against the sender.
    """
    if group:
        geometry = group.shape.window.geometry_with(curve.samples)
    elif curve.geometry and len(curve.samples.times):
        geometry = curve.geometry.fit([curve.samples], Choices(rules.points))
    else:
        geometry = None
    if geometry is None:
        return
    pairs = min(rules.window, _USUAL_WINDOW)
    work = pairs * geometry.pair_cost
    if work > limits.WORK and not rules.too_short(curve):
        raise OverLimit(
            "work",
            curve.group,
            f"aligning it with {pairs} others, at {geometry.points} points of {geometry.dim} dimensions, takes "
            f"{work // 10**6:,} million steps; the limit is {limits.WORK // 10**6:,} million. Send fewer "
            f"dimensions, or give group {curve.group} fewer --points or a --window of "
            f"{max(limits.WORK // geometry.pair_cost, 2)}",
        )


def _check_bytes(curve: Curve, group: Group | None, store: CurveStore, settings: Settings) -> None:
    name = curve.group
    key = (name, curve.id)
    rules = settings.rules(name)
    is_reference = rules.learns(curve)
    if curve.final and not is_reference:
        return
    needed = estimated_bytes(curve, store.record(key), is_reference)
    freed = store.curve_bytes(key)
    references = group.curves.references if group else {}
    if is_reference and curve.id not in references:
        if len(references) == rules.window:
            freed += store.curve_bytes((name, next(iter(references))))  # The oldest reference will leave.
        else:
            needed += distance_bytes(len(references) + 1) - distance_bytes(len(references))
    if needed <= freed * (_SWAP_FACTOR if is_reference else 1):
        return
    memory = settings.memory_limit * _MIB
    group_after = store.group_bytes(name) + needed - freed
    total_after = store.total_bytes + needed - freed
    is_expected = settings.expects(name)
    reserve = _RESERVE * memory + (_BYTES_PER_STORM * rules.window + distance_bytes(rules.window) if is_expected else 0)
    if group_after > _ONE_GROUP * memory:
        cause = f"group {name} would hold over {_ONE_GROUP * memory / _MIB:,.0f} MiB of curves, which is its limit"
    elif total_after > _CROWDED * memory and group_after > reserve:
        cause = (
            f"the groups hold {store.total_bytes / _MIB:,.0f} MiB of curves together, so group {name} may hold only "
            f"{reserve / _MIB:,.0f}"
        )
    elif total_after > memory and not is_expected:
        cause = f"the groups would hold over {memory / _MIB:,.0f} MiB of curves together, which is the limit"
    else:
        if not freed or needed - freed > _SMALL_GROWTH:
            headroom = _HEADROOM if is_expected else 2 * _HEADROOM if group else 3 * _HEADROOM
            _check_headroom(name, store.total_bytes, headroom)
        return
    advice = "Finish or delete live curves, send smaller ones, lower --window or raise --memory"
    raise OverLimit("memory", name, f"{cause}. {advice}")


def _check_headroom(name: str, held: int, headroom: int) -> None:
    """Refuse to let a group grow, unless the system has `headroom` more bytes for this process.

    A cap such as `ulimit -v` may be below what --memory allows. An allocation that fails in the middle of scoring costs
    a restore of all groups, so a large allocation is tried beforehand. Its pages are never touched, so that is cheap.
    """
    try:
        mmap.mmap(-1, headroom, access=mmap.ACCESS_COPY).close()
    except OSError:
        raise OverLimit(
            "memory",
            name,
            f"the groups hold {held / _MIB:,.0f} MiB, and the system allows this process little more. Raise the cap on "
            "its memory, such as that of `ulimit`, or lower --memory or --window",
        ) from None
