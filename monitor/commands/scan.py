"""`stormdepth scan`: the paper's batch analysis, each curve against all of its group."""

import logging
from collections import Counter, defaultdict
from pathlib import Path

import msgspec

from stormdepth.connectors.errors import Refusal, Unusable
from stormdepth.connectors.messages import check, version_of
from stormdepth.connectors.playback import identity, revised
from stormdepth.connectors.readers.source import Item
from stormdepth.connectors.transport import describe
from stormdepth.core.model import Curve, Version
from stormdepth.core.window import MAX_WINDOW

from ..runtime import logs
from ..scoring import episodes
from ..scoring.group import Entry, Group, GroupView
from ..scoring.judges.base import Past
from ..scoring.records import CurveRecord, Detail, Episode, GroupRecord
from ..scoring.settings import Rules
from . import inputs
from .options import Options
from .output import Printer, progress

log = logging.getLogger("stormdepth")


def _latest(items: list[Item]) -> dict[str, list[Item]]:
    """By group, the last word on each curve."""
    last: dict[tuple[str, str], tuple[Version, Item]] = {}
    for item in items:
        held = last.get(identity(item.message))
        if version := version_of(item.message).over(held[0] if held else None):
            last[identity(item.message)] = version, item
    groups = defaultdict(list)
    for (group, _), (_, item) in last.items():
        if not item.message.deleted:
            groups[group].append(item)
    return groups


def _judge(name: str, items: list[Item], rules: Rules) -> GroupView:
    group: Group | None = None
    curves: list[Curve] = []
    for item in items:
        curve = check(revised(item, final=True).message)
        assert curve.geometry is not None
        group = group or Group(
            name, GroupRecord(curve.geometry.name), rules.for_batch(min(len(items), MAX_WINDOW)), batch=True
        )
        try:
            group.admission.admit(curve)
        except Refusal as refusal:
            log.warning("%s: skipped %s: %s", describe(item.location), curve.id, refusal)
            continue
        for fault in curve.ignored:
            log.warning("%s: in %s, ignored %s", describe(item.location), curve.id, fault)
        curves.append(curve)
    assert group is not None
    members = [curve for curve in curves if rules.learns(curve)]
    if len(members) > MAX_WINDOW:
        raise Unusable(
            f"group {name} has {len(members):,} curves; the limit is {MAX_WINDOW:,}. Split it, or use replay."
        )
    with progress(len(members) * (len(members) - 1) // 2, "pairs") as bar:
        group.fill(members, bar.update)
    for curve in curves:
        score, opinions = group.score(curve, Past())
        episode, _ = episodes.advance(Episode(), score, opinions)
        record = CurveRecord(0, "", episode=episode, detail=Detail(msgspec.Raw(), 0, score))
        group.entries[curve.id] = Entry(curve, record)
    return group.view()


def _summarise(view: GroupView) -> None:
    statuses = Counter[str](entry.score.status for entry in view.entries.values() if entry.score)
    names = {
        "outlier": "below the whisker",
        "unusual": "more unusual",
        "too_short": "too short",
        "warming": "with too few peers",
    }
    counts = ", ".join(
        f"{statuses[status]:,} {name}" for status, name in names.items() if statuses[status] or status == "outlier"
    )
    log.info("Group %s: %s curves; %s.", view.name, f"{len(view.entries):,}", counts)
    for warning in view.warnings.values():
        log.warning("%s", warning)


def main(options: Options) -> None:
    logs.set_up(options.log_format == "json", daemon=False)
    settings, report = inputs.settings(options), options.report and Path(options.report)
    if report and (report.is_dir() or not report.parent.is_dir()):
        raise Unusable(f"--report {report}: {'that is a folder' if report.is_dir() else 'there is no such folder'}")
    if report and report.resolve() in [Path(file).resolve() for file in options.files]:
        raise Unusable(f"--report {report} would overwrite a file that is being read")
    views = [
        _judge(name, items, settings.rules(name))
        for name, items in _latest(inputs.curves(options, forecasts=False)).items()
    ]
    if report:  # first, since `| head` ends the command in the middle of its printing
        from ..page.pages import report_page

        report.write_text(report_page(views, [Path(file).name for file in options.files]), "utf-8", "replace")
    printer = Printer(options.format, alerts=False)
    for view in views:
        scores = [entry.score for entry in view.entries.values() if entry.score]
        if options.format == "table":  # for people, a ranking; for programs, the order of the file
            scores.sort(key=lambda score: score.amplitude_depth or 2)
        printer.write(scores)
    for view in views:
        _summarise(view)
    if report:
        log.info("Wrote %s", report)
