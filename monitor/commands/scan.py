"""`stormdepth scan`: the paper's batch analysis, each curve against all of its group."""

import logging
from collections import Counter, defaultdict
from pathlib import Path

from stormdepth.connectors.errors import Refusal, Unusable
from stormdepth.connectors.geodata import WRITERS
from stormdepth.connectors.messages import check
from stormdepth.connectors.playback import identity, last_words, revised
from stormdepth.connectors.readers.source import Axes, Item
from stormdepth.connectors.transport import describe
from stormdepth.core.model import Curve
from stormdepth.core.window import MAX_WINDOW

from ..runtime import logs
from ..scoring.group import Entry, Group, GroupView
from ..scoring.records import CurveRecord, GroupRecord
from ..scoring.settings import Rules
from ..scoring.verdicts import judged
from . import inputs
from .options import Options
from .output import Printer, check_tracks, print_tracks, progress

log = logging.getLogger("stormdepth")


def _axes(items: list[Item]) -> Axes:
    """The file's own titles, unless the group's curves come from files that differ in them."""
    return items[0].axes if all(item.axes is items[0].axes or item.axes == items[0].axes for item in items) else Axes()


def _selection(options: Options) -> list[str]:
    """The options that chose the curves, as they would be typed."""
    given = {name: getattr(options, name) for name in ("since", "until", "group", "geometry", "dates", "min_samples")}
    typed = [f"--{name.replace('_', '-')} {value}" for name, value in given.items() if value is not None]
    return typed + ["--invests"] * options.invests


def _judge(name: str, items: list[Item], rules: Rules) -> GroupView:
    group: Group | None = None
    curves: list[Curve] = []
    for item in items:
        curve = check(revised(item, final=True).message)
        assert curve.geometry is not None
        group = group or Group(
            name,
            GroupRecord(curve.geometry.name),
            rules.for_batch(min(len(items), MAX_WINDOW)),
            batch=True,
            titles=dict(_axes(items).titles),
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
    group.entries = {curve.id: judged(group, Entry(curve, CurveRecord(0, ""))) for curve in curves}
    return group.view()


def _print(views: list[GroupView], style: str) -> None:
    printer = Printer(style, alerts=False)
    for view in views:
        scores = [entry.score for entry in view.entries.values() if entry.score]
        if style == "table":  # for people, a ranking; for programs, the order of the file
            scores.sort(key=lambda score: score.amplitude_depth or 2)
        printer.write(scores)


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
    groups: dict[str, list[Item]] = defaultdict(list)
    for item in last_words(inputs.curves(options, forecasts=False)):
        groups[identity(item.message)[0]].append(item)
    if options.format in WRITERS:
        check_tracks([item for items in groups.values() for item in items], options.format)
    views = [_judge(name, items, settings.rules(name)) for name, items in groups.items()]
    if report:  # first, since `| head` ends the command in the middle of its printing
        from ..page.report import report_page

        sections = [(view, _axes(groups[view.name])) for view in views]
        files = [Path(file).name for file in options.files]
        report.write_text(report_page(sections, files, _selection(options)), "utf-8", "replace")
    if options.format in WRITERS:
        print_tracks(((one.curve, one.score) for view in views for one in view.entries.values()), options.format)
    else:
        _print(views, options.format)
    for view in views:
        _summarise(view)
    if report:
        log.info("Wrote %s", report)
