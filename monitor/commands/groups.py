"""`stormdepth groups`: what a daemon's state holds."""

import csv
import logging
import sys

from msgspec.structs import astuple

from stormdepth.connectors.messages.codec import encode
from stormdepth.monitor.state.group_summary import GroupSummary, summarise_groups
from stormdepth.monitor.telemetry import logs
from stormdepth.monitor.terminal.options import Options
from stormdepth.monitor.terminal.output import csv_cell
from stormdepth.monitor.terminal.stores import state_of

log = logging.getLogger("stormdepth")


def main(options: Options) -> None:
    logs.set_up(options.log_format == "json", daemon=False)
    with state_of(options) as state:
        groups = summarise_groups(state.stored())
    rows = [GroupSummary.__struct_fields__, *map(astuple, groups)]
    if options.style == "jsonl":
        sys.stdout.writelines(encode(group).decode() + "\n" for group in groups)
    elif options.style == "csv":
        csv.writer(sys.stdout, lineterminator="\n").writerows(map(csv_cell, row) for row in rows)
    else:
        cells = [["-" if value is None else logs.printable(str(value)) for value in row] for row in rows]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        for row in cells:
            print("  ".join(map(str.ljust, row, widths)).rstrip())
    if not groups:
        log.info("The state has no group")
