"""One group's judges, and the way in which their results are combined into a score."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from stormdepth.core.geometry import GEOMETRIES, Geometry
from stormdepth.core.model import Curve, JudgeScore, Score, Status
from stormdepth.core.reference.window import WindowStatistics
from stormdepth.core.stats.depth import Boxplot
from stormdepth.core.stats.parallel import Executor
from stormdepth.core.storms.identifiers import is_cyclone
from stormdepth.monitor import words
from stormdepth.monitor.judges import JUDGES
from stormdepth.monitor.judges.base import OUTLIER, Contributor, Judge, JudgeContext, JudgeResult, Past, Progress
from stormdepth.monitor.judges.machines.degradation import learning_warnings
from stormdepth.monitor.judges.precedents import PrecedentSearch
from stormdepth.monitor.judges.shape import ShapeJudge
from stormdepth.monitor.judges.situation import Situation
from stormdepth.monitor.policy.admission import Admission
from stormdepth.monitor.policy.settings import Rules
from stormdepth.monitor.state.records import DEGRADATION, GroupRecord, LifetimeMaxima, Run
from stormdepth.monitor.state.store import NewCalibration
from stormdepth.monitor.state.views import Entry, GroupCurves, WindowChange
from stormdepth.monitor.words import briefing
from stormdepth.monitor.words.briefing import Line

from .news import tell

_MOST_LEFT_OUT = 20  # A score lists no more than this many fixes that were left out.

JudgeResults = Mapping[str, JudgeResult | None]  # By finding.


def notes_of(results: JudgeResults) -> dict[str, Any] | None:
    """Return what the judges asked to have remembered, by finding."""
    return {finding: result.note for finding, result in results.items() if result and result.note} or None


def run_after(results: JudgeResults) -> Run:
    """Return the group's latest cycles after a score. There are none if the degradation judge is off."""
    result = results.get(DEGRADATION)
    return result.run if result and result.run else Run()


class GroupView(NamedTuple):
    """A snapshot of a group. It never changes, so other threads may read it."""

    name: str
    geometry: type[Geometry]
    rules: Rules
    record: GroupRecord
    references: Sequence[str]  # The ids of the curves in the window, oldest first.
    entries: Mapping[str, Entry]  # Every curve that is held whole, by id.
    statistics: WindowStatistics | None  # None while the group has too few references.
    boxplots: dict[str, Boxplot]  # By kind of depth.
    budgets: Mapping[str, float]  # By finding, for each judge that is on.
    warnings: Mapping[str, str]  # By cause.
    history: int  # The number of references that are history.
    live: int  # The number of live curves.
    held: int  # The bytes that the references and the live curves count as.
    maxima: Mapping[str, LifetimeMaxima]  # By id, for every storm that the group has learned.

    @property
    def curves_needed(self) -> int:
        """The number of further references that the group needs before it judges a curve."""
        return max(self.rules.references_needed - len(self.references), 0)

    @property
    def has_storms(self) -> bool:
        """Whether the group's tracks are storms, and not, say, the trips of a vehicle."""
        return self.geometry.geographic and any(is_cyclone(entry.curve) for entry in self.entries.values())


class Group:
    """Keep a group's judges up to date with its window, and ask them for a curve's score.

    The curves themselves belong to the `CurveStore`, which the group can only read. `JudgeContext` explains the
    optional arguments.
    """

    def __init__(
        self,
        name: str,
        record: GroupRecord,
        rules: Rules,
        curves: GroupCurves,
        executor: Executor | None = None,
        titles: Mapping[float, str] | None = None,
        statistics: WindowStatistics | None = None,
    ) -> None:
        self.name = name
        self.geometry = GEOMETRIES[record.geometry]
        self.rules = rules
        self.curves = curves
        self.run = record.run  # The scorer replaces this after each cycle.
        self.admission = Admission(name, self.geometry, record.dim, record.names)
        self._judges: list[Judge] = []
        self._context = JudgeContext(
            name, self.geometry, rules, record, curves, self.admission, self._judges, executor, titles or {}, statistics
        )
        for judge in JUDGES:
            if judge.serves(self.geometry, rules):
                self._judges.append(judge(self._context))
        (self.shape,) = (judge for judge in self._judges if isinstance(judge, ShapeJudge))
        # These contribute to a score, but have no finding.
        self._others: list[Contributor] = [
            cls(self._context) for cls in (Situation, PrecedentSearch) if cls.serves(self.geometry, rules)
        ]
        self._contributors = [*self._judges, *self._others]

    def record(self) -> GroupRecord:
        """Return the group's choices and its latest cycles, as they are to be stored."""
        return GroupRecord(self.geometry.name, self.admission.dim, *self.shape.choices, self.admission.names, self.run)

    def view(self, live: int = 0, held: int = 0) -> GroupView:
        is_warm = len(self.curves.references) >= self.rules.references_needed
        warnings = {cause: text for judge in self._judges for cause, text in judge.warnings().items()}
        return GroupView(
            name=self.name,
            geometry=self.geometry,
            rules=self.rules,
            record=self.record(),
            references=tuple(self.curves.references),
            entries=dict(self.curves.entries),
            statistics=self.shape.window.statistics() if is_warm else None,
            boxplots=self.shape.boxplots() if is_warm else {},
            budgets={judge.finding: judge.budget for judge in self._judges if judge.is_in_use},
            warnings=warnings | learning_warnings(self.name, self.run, self.rules),
            history=self.curves.history_count,
            live=live,
            held=held,
            maxima=dict(self.curves.lifetimes.by_id),
        )

    def fill(self, progress: Progress = None, earlier: "Group | None" = None) -> NewCalibration:
        """Give the judges a window that the store has just loaded. Return calibration scores for the store.

        `earlier` is a group with many of the same references. It gives up its indexes, and cannot be used afterwards.
        """
        predecessors = {type(each): each for each in earlier._contributors} if earlier else {}
        for contributor in self._contributors:
            if predecessor := predecessors.get(type(contributor)):
                contributor.take_over(predecessor)
            contributor.fill(progress)
        return self._calibrate(progress)

    def follow(self, change: WindowChange) -> NewCalibration:
        """Tell the judges of a change to the window. Return calibration scores for the store."""
        if change.left is not None:
            for contributor in self._contributors:
                contributor.remove(change.left)
        if change.entered is None:
            return {}
        for contributor in self._contributors:
            contributor.add(change.entered)
        return self._calibrate(None)

    def _calibrate(self, progress: Progress) -> NewCalibration:
        return {judge.finding: judge.calibrate(progress) for judge in self._judges}

    def score(self, curve: Curve, past: Past) -> tuple[Score, JudgeResults]:
        """Ask every judge about a curve, with the window as it is. No stored state changes."""
        if curve.geometry is None:
            return self._build_score(curve, "too_short", [Line("Note", "Deleted by its sender.")], {}), {}
        results: dict[str, JudgeResult | None] = {}
        past = past._replace(earlier_results=results)
        for judge in self._judges:
            results[judge.finding] = judge.judge(curve, past)
        findings = {finding: result for finding, result in results.items() if result and result.level}
        others = self._context.count_others(curve)
        needed = self.rules.references_needed
        status: Status
        if findings:
            status = "outlier" if any(result.level == OUTLIER for result in findings.values()) else "unusual"
        elif self.rules.too_short(curve):
            status = "too_short"
        else:
            status = "warming" if others < needed else "normal"

        fields: dict[str, Any] = {"findings": tuple(findings)}
        lines: list[Line] = []
        if findings:
            run = run_after(results)
            news = tell(curve, findings, past.known_findings, self.rules, is_degraded=run.degradation is not None)
            fields |= {"priority": news.priority, "headline": news.headline}
            lines += news.lines
        elif status == "normal" and curve.geographic and not curve.final:
            lines.append(Line("Unusual", "Nothing so far."))
        elif status == "too_short" and curve.geographic and not curve.final:
            positions = "fixes" if is_cyclone(curve) else "positions"
            lines.append(Line("Note", f"Its track has too few {positions} for its whole shape to be judged."))
        parts = [(judge, results[judge.finding]) for judge in self._judges]
        for contributor, result in [*parts, *((other, other.judge(curve, past)) for other in self._others)]:
            if result:
                fields.update(result.fields)
                if not result.level:
                    lines.append(Line(contributor.briefing_label, result.summary))
                lines += result.more_lines
        # A finished curve warms a rolling window up by itself, so it needs no advice to load history.
        if others < needed and (self.rules.frozen or not curve.final):
            lines.append(Line("Note", words.no_history(self.name, others, needed)))
        elif status == "warming":
            lines.append(Line("Note", f"Not judged: group {self.name} needs {words.more_curves(needed - others)}."))
        if judge_scores := self._scores_without_field(results):
            fields["results"] = judge_scores
        return self._build_score(curve, status, lines, fields), results

    def _scores_without_field(self, results: JudgeResults) -> dict[str, JudgeScore]:
        """Return the entries of `Score.results`."""
        scores = {}
        for judge in self._judges:
            result = results[judge.finding]
            if result and result.p_value is not None and not judge.has_score_field:
                start, end = result.interval or (None, None)
                scores[judge.finding] = JudgeScore(result.p_value, start, end, result.now)
        return scores

    def _build_score(self, curve: Curve, status: Status, lines: list[Line], fields: Mapping[str, Any]) -> Score:
        strays = tuple(map(curve.time, curve.strays[:_MOST_LEFT_OUT]))
        if strays:
            lines.append(Line("Note", words.left_out(strays, is_cyclone(curve))))
        misdated = tuple(map(curve.time, curve.misdated))
        if misdated:
            lines.append(Line("Note", words.misdated(misdated, is_cyclone(curve))))
        lines.append(Line("Note", words.ignored(curve.ignored)))
        return Score(
            id=curve.id,
            group=curve.group,
            name=curve.name,
            final=curve.final,
            time=curve.last_time,
            status=status,
            reference_size=len(self.curves.references),
            left_out=(*misdated, *strays)[:_MOST_LEFT_OUT],
            summary=briefing.join(lines),
            **fields,
        )
