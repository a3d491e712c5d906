"""`stormdepth reset`: forget one group, so that its history loads again."""

import logging
from uuid import uuid4

from stormdepth.connectors.errors import Unusable
from stormdepth.monitor.state.group_summary import GroupSummary, summarise_groups
from stormdepth.monitor.telemetry import logs
from stormdepth.monitor.terminal.options import Options
from stormdepth.monitor.terminal.stores import state_of

log = logging.getLogger("stormdepth")

_PATIENCE = 30.0  # seconds
_NAMED = 20


def main(options: Options) -> None:
    logs.set_up(options.log_format == "json", daemon=False)
    name = options.target
    with state_of(options) as state:
        stored = state.stored()
        own = {key: value for key, value in stored.items() if key[0] in ("group", "curve") and key[1] == name}
        if not own:
            names = sorted(key[1] for key in stored if key[0] == "group")
            known = f"It has {', '.join(names[:_NAMED])}{' and more' * (len(names) > _NAMED)}." if names else ""
            raise Unusable(f"the state has no group {name}. {known}".rstrip())
        (one,) = summarise_groups(own) or [GroupSummary(name, "")]
        what = f"curves in its window: {one.window:,}, of which history: {one.history:,}; live: {one.live:,}"
        if not options.yes:
            raise Unusable(f"a reset forgets group {name} ({what}), and withdraws its alerts. Give --yes.")
        done = state.reset(name, uuid4().hex, _PATIENCE)
    if done:
        log.info("Group %s is reset (%s).", name, what)
    else:
        log.info("The reset of group %s is stored. A daemon carries it out, once, when it has read that far.", name)
    log.info("A daemon loads its own --reference again by itself. History that was published must be published again.")
