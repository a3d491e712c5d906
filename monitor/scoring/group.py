"""One group: its window of references, and the judges that score a curve against it."""

from collections.abc import Iterable, Mapping, Sequence
from math import inf
from typing import Any, NamedTuple

from stormdepth.core.geometry import GEOMETRIES, Geometry
from stormdepth.core.model import Curve, Score, Status
from stormdepth.core.reference.window import WindowStatistics
from stormdepth.core.stats.depth import Boxplot
from stormdepth.core.stats.parallel import Executor
from stormdepth.monitor import judges, words
from stormdepth.monitor.judges.base import OUTLIER, Contributor, Judge, JudgeContext, JudgeResult, Past, Progress
from stormdepth.monitor.judges.briefing import PrecedentSearch, Situation
from stormdepth.monitor.judges.shape import ShapeJudge
from stormdepth.monitor.policy.admission import Admission
from stormdepth.monitor.policy.duplicates import DuplicateIndex
from stormdepth.monitor.policy.settings import Rules
from stormdepth.monitor.state.calibration import Peaks
from stormdepth.monitor.state.records import CurveRecord, GroupRecord

_LEFT_OUT = 20  # named in a score

JudgeResults = Mapping[str, JudgeResult | None]  # by finding


def notes_of(opinions: JudgeResults) -> dict[str, Any] | None:
    return {finding: one.note for finding, one in opinions.items() if one and one.note} or None


class Entry(NamedTuple):
    """A curve that is held whole."""

    curve: Curve
    record: CurveRecord

    @property
    def score(self) -> Score | None:
        return self.record.detail.score if self.record.detail else None

    def note(self, finding: str) -> Any:
        """What that judge noted with the last score."""
        return ((self.record.detail and self.record.detail.notes) or {}).get(finding)


class GroupView(NamedTuple):
    """A group at one moment. It never changes, so other threads may read it."""

    name: str
    geometry: type[Geometry]
    rules: Rules
    record: GroupRecord
    references: Sequence[str]  # oldest first
    entries: dict[str, Entry]
    statistics: WindowStatistics | None  # None while the group is warming
    boxplots: dict[str, Boxplot]
    budgets: Mapping[str, float]  # by finding
    warnings: Mapping[str, str]  # by cause
    history: int  # how many of the members are
    live: int
    held: int  # bytes


class Group:
    """Decides who is in the window, tells the judges, and puts their opinions together."""

    def __init__(
        self,
        name: str,
        record: GroupRecord,
        rules: Rules,
        executor: Executor | None = None,
        titles: Mapping[float, str] | None = None,
        standing: WindowStatistics | None = None,
    ) -> None:
        """For the optional arguments, see `JudgeContext`."""
        self.name, self.geometry, self.rules = name, GEOMETRIES[record.geometry], rules
        self.admission = Admission(name, self.geometry, record.dim, record.names)
        self.members: dict[str, Curve] = {}  # oldest first
        self.entries: dict[str, Entry] = {}
        self.history, self.latest = 0, -inf  # how many members are history, and a time that none ends after
        self.peaks, self.copies = Peaks(), DuplicateIndex(self.members)
        self._judges: list[Judge] = []
        self._peers = JudgeContext(
            name,
            self.geometry,
            rules,
            record,
            self.members,
            executor,
            self.peaks,
            self._judges,
            self.admission,
            titles or {},
            standing,
        )
        for judge in judges.JUDGES:
            if judge.serves(self.geometry, rules):
                self._judges.append(judge(self._peers))
        (self.shape,) = (judge for judge in self._judges if isinstance(judge, ShapeJudge))
        self._briefing = [one(self._peers) for one in (Situation, PrecedentSearch) if one.serves(self.geometry, rules)]
        self._contributors: list[Contributor] = [*self._judges, *self._briefing]

    @classmethod
    def copy_of(cls, view: GroupView) -> "Group":
        """A group in which another thread can score the members of a view. It cannot change."""
        group = cls(view.name, view.record, view.rules, standing=view.statistics)
        group.restore([view.entries[member] for member in view.references])
        return group

    def record(self) -> GroupRecord:
        return GroupRecord(self.geometry.name, self.admission.dim, *self.shape.choices, self.admission.names)

    def view(self, live: int = 0, held: int = 0) -> GroupView:
        warm = len(self.members) >= self.rules.others_needed
        standing, boxplots = (self.shape.window.statistics(), self.shape.boxplots()) if warm else (None, {})
        budgets = {judge.finding: judge.budget for judge in self._judges}
        warnings = {cause: text for judge in self._judges for cause, text in judge.warnings().items()}
        members, entries = tuple(self.members), dict(self.entries)
        facts = standing, boxplots, budgets, warnings, self.history, live, held
        return GroupView(self.name, self.geometry, self.rules, self.record(), members, entries, *facts)

    def fill(self, curves: Iterable[Curve], progress: Progress = None) -> None:
        """Load an empty window, oldest curve first."""
        self.members |= {curve.id: curve for curve in curves}
        for curve in self.members.values():
            self._count_in(curve)
        for contributor in self._contributors:
            contributor.fill(progress)

    def restore(self, members: Sequence[Entry], progress: Progress = None) -> None:
        """As `fill`, for members that have their stored peaks."""
        for curve, record in members:
            self.peaks.restore(curve.id, record.peaks or {})
        self.fill((member.curve for member in members), progress)

    def add(self, curve: Curve, at: int | None = None) -> None:
        """Replace a member where it stands, or put a curve after so many of them, by default all. It needs room."""
        if old := self.members.get(curve.id):
            self._count_out(old)
        later = [] if old or at in (None, len(self.members)) else list(self.members)[at:]
        self.members[curve.id] = curve
        for member in later:
            self.members[member] = self.members.pop(member)
        self._count_in(curve)
        self.peaks.drop(curve.id)
        for contributor in self._contributors:
            contributor.add(curve)

    def _count_in(self, curve: Curve) -> None:
        self.copies.add(curve)
        self.history += curve.version.reference
        self.latest = self.latest if curve.end is None else max(self.latest, curve.end)

    def _count_out(self, curve: Curve) -> None:
        self.copies.remove(curve)
        self.history -= curve.version.reference

    def remove(self, identifier: str) -> None:
        self._count_out(self.members.pop(identifier))
        self.peaks.drop(identifier)
        for contributor in self._contributors:
            contributor.remove(identifier)

    def score(self, curve: Curve, past: Past) -> tuple[Score, JudgeResults]:
        """Ask every judge, with the window as it stands."""
        if curve.geometry is None:
            return self._score(curve, "too_short", [JudgeResult(words="Deleted by its sender.")]), {}
        opinions = {judge.finding: judge.judge(curve, past) for judge in self._judges}
        briefing = [one.judge(curve, past) for one in self._briefing]
        judged = sorted(filter(None, opinions.values()), key=lambda opinion: not opinion.level)
        # The words go from the situation, through the findings and then the other judges, to the precedents.
        given = [opinion for opinion in (*briefing[:1], *judged, *briefing[1:]) if opinion]
        given.append(JudgeResult({"findings": tuple(name for name, one in opinions.items() if one and one.level)}))
        others, needed = self._peers.others(curve), self.rules.others_needed
        if others < needed and (self.rules.frozen or not curve.final):
            given.append(JudgeResult(words=words.no_history(self.name, others, needed)))
        status: Status = "too_short" if self.rules.too_short(curve) else "warming" if others < needed else "normal"
        if level := max((opinion.level for opinion in given), default=0):
            status = "outlier" if level == OUTLIER else "unusual"
        return self._score(curve, status, given), opinions

    def _score(self, curve: Curve, status: Status, opinions: list[JudgeResult]) -> Score:
        left_out = tuple(curve.time(time) for time in curve.strays[:_LEFT_OUT])
        sentences = [
            *(opinion.words for opinion in opinions),
            words.left_out(left_out) if left_out else "",
            words.ignored(curve.ignored),
        ]
        return Score(
            id=curve.id,
            group=curve.group,
            name=curve.name,
            final=curve.final,
            time=curve.last_time,
            status=status,
            reference_size=len(self.members),
            left_out=left_out,
            summary=" ".join(filter(None, sentences)) or None,
            **{field: figure for opinion in opinions for field, figure in opinion.figures.items()},
        )
