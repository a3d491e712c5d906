"""`stormdepth scan`: the paper's batch analysis, each curve against all of its group."""

import logging
from collections import Counter, defaultdict
from pathlib import Path

import msgspec

from stormdepth.connectors.errors import Refusal, Unusable
from stormdepth.connectors.messages import Curve, check
from stormdepth.connectors.readers.source import Item
from stormdepth.connectors.results import describe
from stormdepth.connectors.schedule import identity, revised
from stormdepth.core.window import MAX_WINDOW

from .. import logs
from ..episodes import LEVELS
from ..group import Entry, Group, GroupView
from ..options import Options
from ..records import CurveRecord, Detail, Episode, GroupRecord
from ..settings import Rules
from . import inputs
from .output import Printer, progress

log = logging.getLogger("stormdepth")


def _latest(items: list[Item]) -> dict[str, list[Item]]:
    """By group, the last word on each curve."""
    last: dict[tuple[str, str], Item] = {}
    for item in items:
        held = last.get(identity(item.message))
        revisions = held and held.message.revision, item.message.revision
        if revisions[0] is None or revisions[1] is None or revisions[1] >= revisions[0]:
            last[identity(item.message)] = item
    groups = defaultdict(list)
    for (group, _), item in last.items():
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
            name, GroupRecord(curve.geometry), rules.for_batch(min(len(items), MAX_WINDOW)), batch=True
        )
        try:
            group.admit(curve)
        except Refusal as refusal:
            log.warning("%s: skipped %s: %s", describe(item.place), curve.id, refusal)
            continue
        curves.append(curve)
        group.entries[curve.id] = Entry(curve, CurveRecord(0, ""))
    assert group is not None
    members = [curve for curve in curves if not group.too_short(curve)]
    if len(members) > MAX_WINDOW:
        raise Unusable(
            f"group {name} has {len(members):,} curves; the limit is {MAX_WINDOW:,}. Split it, or use replay."
        )
    with progress(len(members) * (len(members) - 1) // 2, "pairs") as bar:
        group.fill(members, bar.update)
    places = {curve.id: place for place, curve in enumerate(members)}
    for curve in curves:
        score = group.score(curve, places.get(curve.id))
        record = CurveRecord(
            0, "", episode=Episode(LEVELS.get(score.status, 0)), detail=Detail(msgspec.Raw(), 0, score)
        )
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
    for kind, plot in view.boxplots.items():
        if plot.whisker <= 0 and view.rules.alerts_on(kind):
            log.warning("Its %s whisker is %.3f, so no curve can be an outlier. Lower --k.", kind, plot.whisker)


def main(options: Options) -> None:
    logs.set_up(options.log_format == "json", daemon=False)
    settings, report = inputs.settings(options), options.report and Path(options.report)
    if report and (report.is_dir() or not report.parent.is_dir()):
        raise Unusable(f"--report {report}: {'that is a folder' if report.is_dir() else 'there is no such folder'}")
    if report and report.resolve() in [Path(file).resolve() for file in options.files]:
        raise Unusable(f"--report {report} would overwrite a file that is being read")
    views = [_judge(name, items, settings.rules(name)) for name, items in _latest(inputs.curves(options)).items()]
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
