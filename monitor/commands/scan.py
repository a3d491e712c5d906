"""`stormdepth scan`: the paper's batch analysis, each curve against all of its group or against a reference."""

import logging
from collections import Counter, defaultdict
from collections.abc import Collection
from contextlib import ExitStack, closing
from pathlib import Path

import msgspec

from stormdepth.connectors.dask_executor import DaskExecutor
from stormdepth.connectors.errors import Refusal, Unusable
from stormdepth.connectors.feeds.playback import identity, last_words, revised
from stormdepth.connectors.messages.codec import check, decode, encode
from stormdepth.connectors.outputs.geodata import WRITERS
from stormdepth.connectors.readers.source import Axes, Item
from stormdepth.connectors.transport import describe
from stormdepth.core.model import Curve
from stormdepth.core.stats.parallel import Executor
from stormdepth.monitor.policy import frozen
from stormdepth.monitor.policy.duplicates import without_duplicates
from stormdepth.monitor.policy.settings import Rules
from stormdepth.monitor.scoring.group import GroupView
from stormdepth.monitor.scoring.on_demand import FixedGroup
from stormdepth.monitor.state.records import NO_RECORD, GroupRecord
from stormdepth.monitor.state.views import Entry
from stormdepth.monitor.telemetry import logs
from stormdepth.monitor.terminal import inputs
from stormdepth.monitor.terminal.options import TABLE, Options
from stormdepth.monitor.terminal.output import Meter, Printer, check_tracks, print_tracks

log = logging.getLogger("stormdepth")


def _axes(items: list[Item]) -> Axes:
    """The file's own titles, unless the group's curves come from files that differ in them."""
    return items[0].axes if all(item.axes is items[0].axes or item.axes == items[0].axes for item in items) else Axes()


def _selection(options: Options) -> list[str]:
    """The options that chose the curves, as they would be typed."""
    given = {
        name: getattr(options, name) for name in ("since", "until", "group", "geometry", "dates", *TABLE, "min_samples")
    }
    typed = [f"--{name.replace('_', '-')} {value}" for name, value in given.items() if value is not None]
    return typed + ["--invests"] * options.invests


def _admitted(group: FixedGroup, items: list[Item]) -> list[Curve]:
    """The items are used up. As Python's lists they take several times the memory, which is freed only if all go."""
    curves, packed = [], [(encode(revised(item, final=True).message), describe(item.location)) for item in items]
    items.clear()
    for raw, where in packed:
        try:
            group.admission.admit(curve := group.admission.conformed(decode(raw)))
        except Refusal as refusal:
            log.warning("%s: skipped %s: %s", where, msgspec.json.decode(raw)["id"], refusal)
            continue
        for fault in curve.ignored:
            log.warning("%s: in %s, ignored %s", where, curve.id, fault)
        curves.append(curve)
    return curves


def _fill(group: FixedGroup, name: str, members: list[Curve]) -> None:
    """The shape judge tells of its pairs, and after it the motion judge of each member that it has done."""
    count = len(members)
    with ExitStack() as stack:
        pairs, peaks = stack.enter_context(Meter(count * (count - 1) // 2, "pairs", f"Aligning group {name}")), None

        def advance(more: int) -> None:
            nonlocal peaks
            if not pairs.finished:
                pairs.update(more)
                return
            if peaks is None:
                stack.close()
                peaks = stack.enter_context(Meter(count, "tracks", f"Comparing the motion in group {name}"))
            peaks.update(1)

        group.load((Entry(curve, NO_RECORD) for curve in members), advance)


def _judge(name: str, items: list[Item], history: list[Item] | None, rules: Rules, executor: Executor) -> GroupView:
    """Against the `history` alone, if there is one. Its curves then have entries with no score."""
    pool = items if history is None else history
    kind = check((pool or items)[0].message).geometry
    assert kind is not None
    rules = rules.for_batch(len(pool), frozen=history is not None)
    group = FixedGroup(name, GroupRecord(kind.name), rules, executor, titles=dict(_axes(items).titles))
    past = _admitted(group, history or [])
    curves = {curve.id: curve for curve in _admitted(group, items)}
    past = without_duplicates(past, curves.values())
    past = [one if frozen.is_same_curve(curves.get(one.id, one), one) else frozen.rename_reference(one) for one in past]
    members = [curve for curve in (curves.values() if history is None else past) if rules.learns(curve)]
    _fill(group, name, members)
    with Meter(len(curves), "curves", f"Judging group {name}") as meter:
        return group.scan(list(curves.values()), meter.update)


def _print(views: list[GroupView], style: str) -> None:
    printer = Printer(style, alerts=False)
    for view in views:
        scores = [entry.score for entry in view.entries.values() if entry.score]
        if style == "table":  # for people, a ranking; for programs, the order of the file
            by_budget = view.rules.alert_on == "none"
            scores.sort(key=lambda score: ((score.p_value or 2) if by_budget else 0, score.amplitude_depth or 2))
        printer.write(scores)


def _summarise(view: GroupView) -> None:
    statuses = Counter[str](entry.score.status for entry in view.entries.values() if entry.score)
    first = "unusual" if view.rules.alert_on == "none" else "outlier"
    names = {
        "outlier": "below the whisker",
        "unusual": "unusual" if first == "unusual" else "more unusual",
        "too_short": "too short",
        "warming": "with too few references" if view.rules.frozen else "with too few peers",
    }
    counts = ", ".join(
        f"{statuses[status]:,} {name}" for status, name in names.items() if statuses[status] or status == first
    )
    against = f", against {len(view.references):,} references" * view.rules.frozen
    log.info("Group %s: %s curves%s; %s.", view.name, f"{statuses.total():,}", against, counts)
    for warning in view.warnings.values():
        log.warning("%s", warning)


def _grouped(items: list[Item]) -> dict[str, list[Item]]:
    groups: dict[str, list[Item]] = defaultdict(list)
    for item in last_words(items):
        groups[identity(item.message)[0]].append(item)
    return groups


def _history(options: Options, wanted: Collection[str]) -> dict[str, list[Item]] | None:
    """A variable or a file may name the daemon's history, and release 1's scan took no notice of that."""
    if not options.typed("reference"):
        if options.reference:
            log.info("The curves are judged against each other: scan takes --reference only from the command line.")
        return None
    history = _grouped(inputs.history(options))
    if wanted and not history.keys() & wanted:
        raise Unusable(
            f"--reference has no curve of group {', '.join(list(wanted)[:5])}"
            + (f", only of {', '.join(list(history)[:5])}. Give --group to put the curves in one." if history else "")
        )
    return history


def main(options: Options) -> None:
    logs.set_up(options.log_format == "json", daemon=False)
    settings, report = inputs.settings(options), options.report and Path(options.report)
    if report and (report.is_dir() or not report.parent.is_dir()):
        raise Unusable(f"--report {report}: {'that is a folder' if report.is_dir() else 'there is no such folder'}")
    if report and report.resolve() in [Path(file).resolve() for file in (*options.files, *options.reference)]:
        raise Unusable(f"--report {report} would overwrite a file that is being read")
    executor = DaskExecutor(options.scheduler) if options.scheduler else Executor()
    groups = _grouped(inputs.curves(options, forecasts=False))
    history = _history(options, groups.keys())
    if options.format in WRITERS:
        check_tracks([item for items in groups.values() for item in items], options.format)
    axes = {name: _axes(items) for name, items in groups.items()}
    with closing(executor):
        views = [
            _judge(name, items, None if history is None else history[name], settings.rules(name), executor)
            for name, items in groups.items()
        ]
    if views and not any(entry.score for view in views for entry in view.entries.values()):
        raise Unusable("no curve has the geometry and the channels of --reference")
    if report:  # first, since `| head` ends the command in the middle of its printing
        from stormdepth.monitor.page.report import report_page

        sections = [(view, axes[view.name]) for view in views]
        files = [Path(file).name for file in options.files]
        report.write_text(report_page(sections, files, _selection(options)), "utf-8", "replace")
    if options.format in WRITERS:
        print_tracks(
            ((one.curve, one.score) for view in views for one in view.entries.values() if one.score), options.format
        )
    else:
        _print(views, options.format)
    for view in views:
        _summarise(view)
    if report:
        log.info("Wrote %s", report)
