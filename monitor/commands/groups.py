"""`stormdepth groups`: list the groups in a daemon's state."""

import csv
import logging
import sys
from collections.abc import Sequence

from msgspec.structs import astuple

from stormdepth.connectors.messages.codec import encode
from stormdepth.monitor.state.group_summary import GroupSummary, summarise_groups
from stormdepth.monitor.telemetry import logs
from stormdepth.monitor.terminal.options import GroupsOptions
from stormdepth.monitor.terminal.output import csv_cell
from stormdepth.monitor.terminal.stores import open_state

log = logging.getLogger("stormdepth")


def _print_table(rows: Sequence[Sequence[object]]) -> None:
    """Print the rows in columns that are as wide as their widest cell."""
    cells = [["-" if value is None else logs.printable(str(value)) for value in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print("  ".join(map(str.ljust, row, widths)).rstrip())


def main(options: GroupsOptions) -> None:
    """Print one row for each group."""
    logs.set_up(options.json_logs, daemon=False)
    with open_state(options) as state:
        summaries = summarise_groups(state.stored())
    rows = [GroupSummary.__struct_fields__, *map(astuple, summaries)]
    if options.style == "jsonl":
        sys.stdout.writelines(encode(summary).decode() + "\n" for summary in summaries)
    elif options.style == "csv":
        csv.writer(sys.stdout, lineterminator="\n").writerows(map(csv_cell, row) for row in rows)
    else:
        _print_table(rows)
    if not summaries:
        log.info("The state has no group")
