"""`stormdepth reset`: forget one group, so that its history loads again."""

import logging
from uuid import uuid4

from stormdepth.connectors.errors import Unusable
from stormdepth.connectors.transport import Stored
from stormdepth.monitor.state.group_summary import GroupSummary, summarise_groups
from stormdepth.monitor.telemetry import logs
from stormdepth.monitor.terminal.options import ResetOptions
from stormdepth.monitor.terminal.stores import open_state

log = logging.getLogger("stormdepth")

_PATIENCE = 30.0  # The seconds to wait for a running daemon to carry out the reset.
_MOST_LISTED = 20  # The error for an unknown group lists no more than this many of the known groups.


def _no_such_group(name: str, stored: Stored) -> Unusable:
    message = f"the state has no group {name}."
    known = sorted(key[1] for key in stored if key[0] == "group")
    if known:
        more = " and more" if len(known) > _MOST_LISTED else ""
        message += f" It has {', '.join(known[:_MOST_LISTED])}{more}."
    return Unusable(message)


def _describe_group(name: str, stored: Stored) -> str:
    """Say how many curves the group holds. Raises Unusable if the state has no record of the group."""
    records = {key: value for key, value in stored.items() if key[0] in ("group", "curve") and key[1] == name}
    if not records:
        raise _no_such_group(name, stored)
    summaries = summarise_groups(records)
    # An earlier reset can leave records of curves with no record of their group.
    summary = summaries[0] if summaries else GroupSummary(name, geometry="")
    return f"curves in its window: {summary.window:,}, of which history: {summary.history:,}; live: {summary.live:,}"


def main(options: ResetOptions) -> None:
    """Reset the group, or without --yes say what a reset would forget."""
    logs.set_up(options.json_logs, daemon=False)
    name = options.target
    with open_state(options) as state:
        contents = _describe_group(name, state.stored())
        if not options.yes:
            raise Unusable(f"a reset forgets group {name} ({contents}), and withdraws its alerts. Give --yes.")
        done = state.reset(name, uuid4().hex, _PATIENCE)
    if done:
        log.info("Group %s is reset, and has forgotten what it held (%s).", name, contents)
    else:
        log.info("The reset of group %s is stored. A daemon carries it out, once, when it has read that far.", name)
    log.info("A daemon loads its own --reference again by itself. History that was published must be published again.")
