"""`stormdepth scan`: the batch analysis. Each curve is compared with its whole group, or with fixed references."""

import logging
from collections import Counter, defaultdict
from collections.abc import Collection
from contextlib import ExitStack, closing
from pathlib import Path

import msgspec

from stormdepth.connectors.dask_executor import DaskExecutor
from stormdepth.connectors.errors import Refusal, Unusable
from stormdepth.connectors.feeds.looking_back import chosen_curves
from stormdepth.connectors.feeds.playback import identity, last_words, revised
from stormdepth.connectors.messages.codec import check, decode, encode
from stormdepth.connectors.outputs.geodata import WRITERS
from stormdepth.connectors.readers.source import Axes, Item, flag_of
from stormdepth.connectors.transport import describe
from stormdepth.core.model import Curve, Score
from stormdepth.core.stats.parallel import Executor
from stormdepth.core.storms.winds import has_winds
from stormdepth.monitor.policy import frozen
from stormdepth.monitor.policy.duplicates import without_duplicates
from stormdepth.monitor.policy.settings import Rules
from stormdepth.monitor.scoring.group import GroupView
from stormdepth.monitor.scoring.on_demand import FixedGroup
from stormdepth.monitor.state.records import NO_RECORD, GroupRecord
from stormdepth.monitor.state.views import Entry
from stormdepth.monitor.telemetry import logs
from stormdepth.monitor.terminal.files import Files, selection_of
from stormdepth.monitor.terminal.options import ScanOptions
from stormdepth.monitor.terminal.output import Meter, Printer, check_tracks, print_tracks, report_path
from stormdepth.monitor.terminal.settings import scoring_settings

log = logging.getLogger("stormdepth")

_LAST = 2  # This is above every p-value and depth, so a curve that lacks one is ranked last.
_MOST_LISTED = 5  # An error message lists no more than this many groups.


def _by_group(items: list[Item]) -> defaultdict[str, list[Item]]:
    """Sort the last version of each curve into its group."""
    groups = defaultdict(list)
    for item in last_words(items):
        name, _ = identity(item.message)
        groups[name].append(item)
    return groups


def _read_history(
    files: Files, options: ScanOptions, scanned_groups: Collection[str]
) -> defaultdict[str, list[Item]] | None:
    """Return the curves of --reference by group, or None if the scanned curves are to be compared with each other.

    Only a typed --reference counts. A variable or the config file may name the daemon's history, and that must not
    change what a scan means.
    """
    if not options.is_typed("reference"):
        if options.reference:
            log.info("The curves are judged against each other: scan takes --reference only from the command line.")
        return None
    history = _by_group(files.history())
    if scanned_groups and history.keys().isdisjoint(scanned_groups):
        message = f"--reference has no curve of group {', '.join(list(scanned_groups)[:_MOST_LISTED])}"
        if history:
            message += f", only of {', '.join(list(history)[:_MOST_LISTED])}. "
            message += f"To compare the curves with that history, give --group {next(iter(history))}."
        raise Unusable(message)
    return history


def _common_axes(items: list[Item]) -> Axes:
    """Return the titles that the curves' table gives its axes, or no titles if the curves' files differ in them."""
    axes = items[0].axes
    if all(item.axes is axes or item.axes == axes for item in items):
        return axes
    return Axes()


def _admit(group: FixedGroup, items: list[Item]) -> list[Curve]:
    """Return the curves that the group accepts, and log the others. This empties `items`.

    An item holds its samples in Python lists, which take several times the memory of arrays. That memory is freed only
    if all the items go together, so they are all encoded and dropped before the first curve is built.
    """
    encoded = [(encode(revised(item, final=True).message), describe(item.location)) for item in items]
    items.clear()
    curves = []
    for raw, location in encoded:
        try:
            curve = group.admission.conformed(decode(raw))
            group.admission.admit(curve)
        except Refusal as refusal:
            log.warning("%s: skipped %s: %s", location, msgspec.json.decode(raw)["id"], refusal)
            continue
        for fault in curve.ignored:
            log.warning("%s: in %s, ignored %s", location, curve.id, fault)
        curves.append(curve)
    return curves


def _load_references(group: FixedGroup, name: str, references: list[Curve]) -> None:
    """Fill the group's window, and show the progress.

    The judges report through one callback. First the shape judge reports the pairs that it has aligned, and then the
    motion judge and the strength judge in turn report each reference that they have calibrated.
    """
    count = len(references)
    with ExitStack() as meters:
        pairs_meter = meters.enter_context(Meter(count * (count - 1) // 2, "pairs", f"Aligning group {name}"))
        storms_meter = None

        def advance(pairs: int) -> None:
            nonlocal storms_meter
            if not pairs_meter.finished:
                pairs_meter.update(pairs)
                return
            if storms_meter is None:
                meters.close()
                total = sum(curve.is_dated_track + has_winds(curve) for curve in references)
                storms_meter = meters.enter_context(Meter(total, "tests", f"Comparing the tracks in group {name}"))
            storms_meter.update(1)

        group.load((Entry(curve, NO_RECORD) for curve in references), advance)


def _without_id_clash(reference: Curve, scanned: Curve | None) -> Curve:
    """Return the reference, under another id if a different scanned curve has its id."""
    if scanned is None or frozen.is_same_curve(scanned, reference):
        return reference
    return frozen.rename_reference(reference)


def _scan_group(
    name: str, items: list[Item], history: list[Item] | None, rules: Rules, executor: Executor, shown: Collection[str]
) -> GroupView:
    """Score the curves of one group.

    Parameters
    ----------
    name : str
        The group's name.
    items : list of Item
        The curves to score. The list is emptied.
    history : list of Item, or None
        The references, or None to compare the curves with each other. The list is emptied.
    rules : Rules
        The group's scoring options.
    executor : Executor
        What computes the distances.
    shown : collection of str
        The ids of the only curves to score. If this is empty, all are scored.

    Returns
    -------
    GroupView
        The group with a score for each curve. The curves of `history` have entries with no score.
    """
    candidates = items if history is None else history
    geometry = check((candidates or items)[0].message).geometry
    assert geometry is not None
    rules = rules.for_batch(len(candidates), frozen=history is not None)
    group = FixedGroup(name, GroupRecord(geometry.name), rules, executor, titles=dict(_common_axes(items).titles))

    history_curves = _admit(group, history or [])  # The history comes first, so that it decides the group's variables.
    curves = {curve.id: curve for curve in _admit(group, items)}
    if history is None:
        references = list(curves.values())
    else:
        history_curves = without_duplicates(history_curves, curves.values())
        references = [_without_id_clash(curve, curves.get(curve.id)) for curve in history_curves]
    _load_references(group, name, [curve for curve in references if rules.learns(curve)])
    judged = [curve for curve in curves.values() if not shown or curve.id in shown]
    with Meter(len(judged), "curves", f"Judging group {name}") as meter:
        return group.scan(judged, meter.update)


def _scores(view: GroupView) -> list[Score]:
    return [entry.score for entry in view.entries.values() if entry.score]


def _print_results(views: list[GroupView], style: str) -> None:
    """Print the scores. A table is for people, so it is ranked. The other formats keep the order of the files."""
    if style in WRITERS:
        entries = (entry for view in views for entry in view.entries.values())
        print_tracks(((entry.curve, entry.score) for entry in entries if entry.score), style)
        return
    printer = Printer(style, alerts=False)
    for view in views:
        scores = _scores(view)
        if style == "table" and view.rules.alert_on == "none":
            scores.sort(key=lambda score: (score.p_value or _LAST, score.amplitude_depth or _LAST))
        elif style == "table":
            scores.sort(key=lambda score: score.amplitude_depth or _LAST)
        printer.write(scores)


def _log_summary(view: GroupView) -> None:
    """Log how many of the group's curves have each status, and the judges' warnings."""
    statuses = Counter[str](score.status for score in _scores(view))
    uses_whisker = view.rules.alert_on != "none"
    always_listed = "outlier" if uses_whisker else "unusual"
    phrases = {
        "outlier": "below the whisker",
        "unusual": "more unusual" if uses_whisker else "unusual",
        "too_short": "too short",
        "warming": "with too few references" if view.rules.frozen else "with too few other curves to compare",
    }
    counts = [
        f"{statuses[status]:,} {phrase}"
        for status, phrase in phrases.items()
        if statuses[status] or status == always_listed
    ]
    against = f", against {len(view.references):,} references" if view.rules.frozen else ""
    log.info("Group %s: %s curves%s; %s.", view.name, f"{statuses.total():,}", against, ", ".join(counts))
    for warning in view.warnings.values():
        log.warning("%s", warning)


def _selection_flags(options: ScanOptions) -> list[str]:
    """Return the options that chose the curves, as they would be typed."""
    values = {
        "--since": options.since,
        "--until": options.until,
        "--group": options.group,
        **{
            flag_of(name): getattr(options, name) for name in selection_of(options).hints.given() if name != "field_map"
        },
        "--repeated-ids": options.repeated_ids,
        "--scale": options.default_rules.values.get("scale"),
        "--min-samples": options.default_rules.values.get("min_samples"),
    }
    flags = [f"{flag} {value}" for flag, value in values.items() if value is not None]
    flags += [f"--map {assignment}" for assignment in options.map]
    flags += [f"--only {wanted}" for wanted in options.only]
    if options.invests:
        flags.append("--invests")
    return flags


def _write_report(path: Path, sections: list[tuple[GroupView, Axes]], options: ScanOptions) -> None:
    from stormdepth.monitor.page.reports.scan import report_page  # Only a scan with --report loads the templates.

    file_names = [Path(file).name for file in options.files]
    path.write_text(report_page(sections, file_names, _selection_flags(options)), "utf-8", "replace")


def main(options: ScanOptions) -> None:
    """Score the files, write the report, print the scores, and log a summary of each group."""
    logs.set_up(options.json_logs, daemon=False)
    settings = scoring_settings(options)
    report = report_path(options.report, (*options.files, *options.reference))
    executor = DaskExecutor(options.scheduler) if options.scheduler else Executor()
    files = Files(options)
    groups = _by_group(files.curves(options.files, forecasts=False))
    chosen = chosen_curves([item for items in groups.values() for item in items], options.only)
    for name in [name for name in groups if chosen and all(name != group for group, _ in chosen)]:
        del groups[name]
    history = _read_history(files, options, groups.keys())
    files.check_options()
    if options.format in WRITERS:
        check_tracks([item for items in groups.values() for item in items], options.format)
    axes = {name: _common_axes(items) for name, items in groups.items()}  # Scanning empties the lists of items.

    views = []
    with closing(executor):
        for name, items in groups.items():
            group_history = None if history is None else history[name]
            shown = {identifier for group, identifier in chosen if group == name}
            views.append(_scan_group(name, items, group_history, settings.rules(name), executor, shown))
    if views and not any(_scores(view) for view in views):
        raise Unusable("no curve has the geometry and the channels of --reference")

    if report:  # The report comes first, because a pipe into `head` ends the command while it is printing.
        _write_report(report, [(view, axes[view.name]) for view in views], options)
    _print_results(views, options.format)
    for view in views:
        _log_summary(view)
    if report:
        log.info("Wrote %s", report)
