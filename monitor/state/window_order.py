"""The rules for where history belongs in a window.

A monitored curve always enters as the newest reference. History is ordered by the time of its last sample, or, if it
has no dates, by the position that it had before. So history returns to the window when there is room, and never
pushes out a curve that is later than itself.
"""

from stormdepth.core.model import Curve

from .group_state import GroupState
from .records import CurveRecord

_LONG_AGO = -(2**40)  # Far below any position that the store gives out.


def former_position(record: CurveRecord, rank: int | None = None) -> int | None:
    """Return the position that a curve had in the window, or None if the curve is new.

    Parameters
    ----------
    record : CurveRecord
        What is known of the curve's id.
    rank : int, optional
        The curve's index in history files that were loaded before. The rank orders curves whose records have since
        been forgotten.
    """
    if not record.learned:
        return None if rank is None else 2 * _LONG_AGO + rank
    return _LONG_AGO + record.order if record.former_position is None else record.former_position


def index_for_history(group: GroupState, capacity: int, history: Curve, former: int | None) -> int | None:
    """Return the number of references that are earlier than a curve of the history.

    Return None if the window is full and the curve is earlier than all its references, so that there is no room.
    """
    end = history.end

    def is_later(reference: Curve) -> bool:
        if end is not None and reference.end is not None and reference.end != end:
            return reference.end > end
        return former is not None and group.position_of(reference.id) > former

    index = len(group.references)
    if former is not None or (end is not None and end < group.latest_end):
        later = (at for at, reference in enumerate(group.references.values()) if is_later(reference))
        index = next(later, index)
    return index if index > 0 or len(group.references) < capacity else None
