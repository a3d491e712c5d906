"""`stormdepth inspect`: show each file's account, its first curves and the options that select its reading."""

import logging
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from stormdepth.connectors.errors import Unusable
from stormdepth.connectors.feeds.playback import last_words
from stormdepth.connectors.messages.codec import check, encode
from stormdepth.connectors.readers.account import SET_ASIDE, Account, as_typed, listed, plural
from stormdepth.connectors.readers.repeats import without_clashes
from stormdepth.connectors.readers.source import Item
from stormdepth.monitor.telemetry import logs
from stormdepth.monitor.terminal.files import Files, selection_of
from stormdepth.monitor.terminal.options import InspectOptions

log = logging.getLogger("stormdepth")

_CURVES_SHOWN = 3
_SAMPLES_SHOWN = 4
_LABEL_WIDTH = 10


def _first_curves(items: list[Item]) -> Iterator[dict[str, Any]]:
    """Describe the first curves of a file as they would be scored, without their missing samples."""
    for item in last_words(item for item in items if not item.cycles)[:_CURVES_SHOWN]:
        curve = check(item.message)
        values, times = curve.samples
        yield {
            "id": curve.id,
            "group": curve.group,
            "geometry": curve.geometry.name if curve.geometry else None,
            "variables": curve.channel_names,
            "samples": len(times),
            "start": curve.time(float(times[0])) if len(times) else None,
            "end": curve.time(float(times[-1])) if len(times) else None,
            "first_values": values[:_SAMPLES_SHOWN].tolist(),
        }


def _facts(account: Account, items: list[Item]) -> dict[str, Any]:
    """Return the object that --format jsonl prints for a file."""
    counts = account.row_counts()
    return {
        "file": account.file,
        "format": account.format,
        "layout": account.layout or None,
        "curves": account.curves,
        "rows": counts.rows,
        "rows_used": counts.used,
        "rows_skipped": counts.skipped,
        "columns": account.columns,
        "options": as_typed(account.options),
        "forecasts_for": [item.message.id for item in items if item.cycles],
        "remarks": [*dict.fromkeys(account.remarks), *(f"left out {what}" for what in account.passed_over)],
        "warnings": [f"line {line}: {text}" if line else text for line, text in account.warnings()],
        "first_curves": list(_first_curves(items)),
    }


def _describe_curve(curve: dict[str, Any]) -> str:
    def number(value: object) -> str:
        return f"{value:.10g}" if isinstance(value, float) else str(value)

    kind = curve["geometry"] + (f" ({listed(curve['variables'])})" if curve["variables"] else "")
    text = f"{curve['id']}: {kind} in group {curve['group']}, {curve['samples']:,} {plural('sample', curve['samples'])}"
    if not curve["samples"]:
        return text
    samples = [", ".join(map(number, sample)) for sample in curve["first_values"]]
    shown = ", ".join(sample if len(curve["first_values"][0]) == 1 else f"({sample})" for sample in samples)
    more = ", ..." if curve["samples"] > len(samples) else ""
    return f"{text} from {number(curve['start'])} to {number(curve['end'])}: {shown}{more}"


def _titles_by_role(columns: dict[str, str]) -> dict[str, str]:
    """Return the titles of the columns that have each role. Of many, only the first few and the last are named."""
    by_role = defaultdict(list)
    for title, role in columns.items():
        by_role[role].append(title)
    return {
        role: ", ".join(titles) if len(titles) <= 8 else f"{listed(titles)}, {titles[-1]} ({len(titles):,} columns)"
        for role, titles in by_role.items()
    }


def _print_table(facts: dict[str, Any]) -> None:
    rows = [f"{facts['rows']:,} in all, {facts['rows_used']:,} used"]
    rows += [f"{count:,} skipped: {reason}" for reason, count in facts["rows_skipped"].items()]
    roles = _titles_by_role(facts["columns"]).items()
    sections = {
        "Format": [": ".join(filter(None, (facts["format"], facts["layout"])))],
        "Rows": rows,
        "Columns": [f"{role}: {titles}" for role, titles in roles if not role.startswith(SET_ASIDE)],
        "Set aside": [f"{titles} ({role[len(SET_ASIDE) :]})" for role, titles in roles if role.startswith(SET_ASIDE)],
        "Curves": [f"{facts['curves']:,}", *map(_describe_curve, facts["first_curves"])] if facts["curves"] else [],
        "Forecasts": [f"for {listed(facts['forecasts_for'])}"] if facts["forecasts_for"] else [],
        "Assumed": facts["remarks"],
        "Warnings": facts["warnings"],
        "Options": [facts["options"] or "none are needed"],
    }
    print(logs.printable(facts["file"]))
    for label, lines in sections.items():
        for number, line in enumerate(lines):
            print(f"  {'' if number else label:<{_LABEL_WIDTH}}{logs.printable(line)}")
    print()


def main(options: InspectOptions) -> None:
    """Print the account of each file. A file that is refused ends the command only after the others have been shown."""
    logs.set_up(options.json_logs, daemon=False)
    files = Files(options)
    all_items: list[Item] = []
    refusals = []
    for path in options.files:
        try:
            items, account = files.read(path)
        except Unusable as error:
            refusals.append(str(error))
            continue
        selected = selection_of(options).apply(items)
        if len(selected) < len(items):
            account.remarks.append(f"--since and --until leave out {len(items) - len(selected):,} of the curves")
        facts = _facts(account, selected)
        if options.style == "jsonl":
            print(encode(facts).decode())
        else:
            _print_table(facts)
        all_items += selected
    if refusals:
        raise Unusable("\n  ".join(refusals))
    files.check_options()
    without_clashes(files.merged(all_items), options.repeated_ids)  # This logs the ids that several curves share.
