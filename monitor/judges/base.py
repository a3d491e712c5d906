"""What a judge must provide, and what it is given to work with."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Self

from stormdepth.core.geometry import Geometry
from stormdepth.core.model import Curve, JudgeScore, Score, Standout, Stretch, Time
from stormdepth.core.reference.window import Progress as Progress
from stormdepth.core.reference.window import WindowStatistics
from stormdepth.core.stats.parallel import Executor
from stormdepth.monitor import words
from stormdepth.monitor.policy.admission import Admission
from stormdepth.monitor.policy.settings import Rules
from stormdepth.monitor.state.calibration import Rank
from stormdepth.monitor.state.records import GroupRecord, Run
from stormdepth.monitor.state.views import GroupCurves
from stormdepth.monitor.words.briefing import Label, Line
from stormdepth.monitor.words.headline import Claim

# The levels of a finding. Only the depth whisker makes an outlier.
UNUSUAL = 1
OUTLIER = 2


def is_well_above(budget: float, p_value: float) -> bool:
    """Return whether a p-value is so far above its budget that a finding can be cleared.

    The margin keeps an alert from being raised and withdrawn again and again while the p-value hovers at the budget.

    >>> is_well_above(0.05, 0.14), is_well_above(0.05, 0.16), is_well_above(0.5, 0.8)
    (False, True, True)
    """
    return p_value > min(3 * budget, (1 + budget) / 2)


class JudgeContext(NamedTuple):
    """What a judge can see of its group. A judge changes none of it."""

    name: str  # The group's name.
    geometry: type[Geometry]
    rules: Rules
    stored: GroupRecord  # The group's record when the group was created or restored.
    curves: GroupCurves
    admission: Admission
    judges: "Sequence[Judge]"  # The group's judges. While a judge is being constructed, only those listed before it.
    executor: Executor | None = None  # What aligns the curves in a scan. None in the daemon and in a replay.
    titles: Mapping[float, str] = {}  # What a table calls the times of its samples, such as "10 Yr".
    statistics: WindowStatistics | None = None  # Given to a copy of a group, so that the copy need align nothing.

    @property
    def references(self) -> Mapping[str, Curve]:
        """The curves in the window, by id, oldest first."""
        return self.curves.references

    @property
    def is_scan(self) -> bool:
        """Whether the window holds all the curves of a scan, and not the latest of a stream."""
        return self.executor is not None

    def count_others(self, curve: Curve) -> int:
        """Return the number of references, not counting the curve itself."""
        references = self.curves.references
        return len(references) - (curve.id in references)

    def has_enough_references(self, curve: Curve) -> bool:
        return self.count_others(curve) >= self.rules.references_needed

    def describe_references(self, count: int) -> str:
        """Return a phrase such as "the last 300 Atlantic storms"."""
        plural = words.plural(self.name, self.geometry)
        if self.rules.frozen:
            return f"the {count} reference {plural}"
        return f"the {'other' if self.is_scan else 'last'} {count} {plural}"

    def describe_rank(self, rank: Rank) -> str:
        """Return a phrase such as "only 3 of the last 300 Atlantic storms"."""
        count = f"only {rank.at_least}" if rank.at_least else "none"
        return f"{count} of {self.describe_references(rank.others)}"

    def describe_rarity(self, rank: Rank) -> list[str]:
        """Return a headline's ways to say how few references match a finding, from the fullest on."""
        noun = words.plural(self.name, self.geometry).split()[-1]
        position = rank.at_least + 1
        count = rank.others + 1
        verb = "match" if rank.at_least > 1 else "matches"
        return [
            f"{self.describe_rank(rank)} {verb} it",
            f"{words.rarest(position)} of {count:,} {noun}",
            words.top_share(position, count, noun),
        ]


class Past(NamedTuple):
    """What is known of a curve before a judge sees it, from its earlier messages, its group and the other judges."""

    revised: bool = False  # The curve has an open episode, and samples that were already seen have changed.
    notes: Mapping[str, Any] = {}  # Each judge's `note` from the previous score, by finding.
    known_findings: Collection[str] = ()  # The findings that are no news, chiefly those of the open episode.
    is_late_sample: bool = False  # The message is one more sample of a curve that had already finished.
    run: Run = Run()  # The group's latest cycles.
    earlier_results: Mapping[str, "JudgeResult | None"] = {}  # Those of the judges listed before this one, by finding.


class Deviation(NamedTuple):
    """How a curve differs from the references that are most like it."""

    standout: Standout | None
    stretch: Stretch | None
    sentence: str  # For the briefing.
    claim: str = ""  # The same in brief, to follow the curve's name in a headline.
    size: float | None = None  # The signed difference, in the units of the variable or of the duration.


class JudgeResult(NamedTuple):
    """One contributor's part of a score."""

    level: int = 0  # UNUSUAL or OUTLIER if the judge has a finding, and otherwise 0.
    summary: str = ""  # Sentences for one line of the briefing. With a finding, the line's label is "Unusual".
    cleared: bool = False  # The curve is now so ordinary that an earlier finding can be withdrawn.
    p_value: float | None = None  # Published in `Score.results`, unless the judge has a score field of its own.
    interval: tuple[Time, Time] | None = None  # The part of the curve that `p_value` is about.
    now: float | None = None  # The p-value of the curve's latest part, which the page plots over time.
    fields: Mapping[str, Any] = {}  # Values for fields of `Score`, by name.
    note: Any = None  # JSON data that is stored, and handed back in `Past.notes` with the curve's next message.
    current: bool = True  # With a finding, whether the statistic was within the budget in the last 48 hours.
    claim: Claim | None = None  # With a finding, what the headline says. By default it follows the judge's `wording`.
    is_renewed: bool = False  # The finding has a new subject, so it escalates an episode that already has it.
    more_lines: Sequence[Line] = ()  # Further lines for the briefing.
    deviation: Callable[[], Deviation] | None = None  # From the shape judge. Working it out takes some milliseconds.
    run: Run | None = None  # From the degradation judge: the group's latest cycles, with this one.
    withheld: Sequence[str] = ()  # The ids of references that must leave the window, since they may be faulty.


class Wording(NamedTuple):
    """How alerts and pages speak of one judge."""

    label: str  # What the p-value is about, as in "Its strangest 72 h".
    headline: str = "is unusual"  # What follows the curve's name in a headline, unless the result has a `claim`.
    past_headline: str | None = None  # The headline for a finished curve, if it differs.
    interval: str | None = None  # The name of the marked interval in a figure's key, if it differs from `label`.
    now: str = "it was"  # Ends the caption "The share of references as rare as ..." under the plot of `now`.


class TableRow(NamedTuple):
    """One row of the page's table of p-values."""

    label: str
    p_value: float
    budget: float
    is_finding: bool


class Contributor(ABC):
    """Give one part of a group's scores. A contributor keeps what it needs of each reference, and does no I/O."""

    briefing_label: ClassVar[Label] = "Note"  # The label of the contributor's line, unless that reports a finding.

    def __init__(self, context: JudgeContext) -> None:
        self.context = context

    @classmethod
    def serves(cls, geometry: type[Geometry], rules: Rules) -> bool:
        """Return whether a group with this geometry and these rules has this contributor."""
        return True

    def take_over(self, earlier: Self) -> None:  # noqa: B027
        """Before `fill`, take any reusable index from the same contributor in a discarded copy of the group."""

    def fill(self, progress: Progress) -> None:
        """Take up all the references at once, after a restore or in a scan."""
        for curve in self.context.references.values():
            self.add(curve)

    def add(self, curve: Curve) -> None:  # noqa: B027
        """Take up a curve that has entered the window, or that has replaced the reference with its id."""

    def remove(self, identifier: str) -> None:  # noqa: B027
        """Forget a reference that has left the window."""

    @abstractmethod
    def judge(self, curve: Curve, past: Past) -> JudgeResult | None:
        """Compare a curve with the references, which may include the curve itself. Return None for nothing to say."""


class Judge(Contributor):
    """A contributor that tests one property of a curve, and whose finding can raise an alert.

    The instance methods score curves. The class methods describe the judge to the options, the page, the metrics and
    the exports, which have a `Score` but no group at hand.
    """

    finding: ClassVar[str]  # The judge's name in scores, metrics and --judge-budget.
    wording: ClassVar[Wording]
    has_score_field: ClassVar[bool] = False  # The judge reports in fields of `Score`, and not in `Score.results`.
    judges_forecast: ClassVar[bool] = False  # The finding is about a forecast, and not about the observed curve.
    budget_source: ClassVar[str | None] = None  # The finding whose budget this judge shares, if it has none itself.

    def __init__(self, context: JudgeContext) -> None:
        super().__init__(context)
        self.budget = self.budget_for(context.geometry, context.rules)

    def calibrate(self, progress: Progress) -> Mapping[str, float]:
        """Return calibration scores to store, by id. This is called after `fill` and after each `add`.

        Only a score that depends on what the window held at the time needs storing. The judge reads its stored scores
        from `context.curves.calibration(finding)`.
        """
        return {}

    @property
    def is_in_use(self) -> bool:
        """Whether the group's curves are of the kind that the judge tests. If not, its budget is not reported."""
        return True

    def warnings(self) -> dict[str, str]:
        """Return what keeps this judge from working in its group: a sentence for people, under a key for the cause."""
        return {}

    @classmethod
    def lifetime_maximum(cls, curve: Curve) -> tuple[float, float] | None:
        """Return a value and its time to keep for as long as the curve's id is remembered, even if the judge is off.

        The judge can rank a new value among all that were kept, through `context.curves.lifetimes`.
        """
        return None

    @classmethod
    def default_budget(cls, geometry: type[Geometry], rules: Rules) -> float:
        """Return the budget that holds when --judge-budget does not name this judge."""
        return rules.budget_for(geometry)

    @classmethod
    def budget_for(cls, geometry: type[Geometry], rules: Rules) -> float:
        """Return the significance level: the share of curves expected to have the finding at some time."""
        given = rules.judge_budgets.get(cls.finding)
        return cls.default_budget(geometry, rules) if given is None else given

    @classmethod
    def serves(cls, geometry: type[Geometry], rules: Rules) -> bool:
        """Return whether the judge is on. A budget of 0 turns a judge off."""
        return cls.budget_for(geometry, rules) > 0

    @classmethod
    def read(cls, score: Score) -> JudgeScore | None:
        """Return this judge's p-value and interval from a score, or None if the score has no p-value from it."""
        if not cls.has_score_field:
            return score.results.get(cls.finding) if score.results else None
        part = getattr(score, cls.finding)
        if part is None or part.p_value is None:
            return None
        return JudgeScore(part.p_value, part.start, part.end, getattr(part, "now", None))

    @classmethod
    def label(cls, score: Score) -> str:
        """Return the judge's label in the page's table of p-values."""
        return cls.wording.label

    @classmethod
    def table_rows(cls, score: Score, budgets: Mapping[str, float]) -> list[TableRow]:
        """Return the judge's rows in the page's table of p-values. `budgets` has those of the judges that are on."""
        result = cls.read(score)
        if result is None:
            return []
        return [TableRow(cls.label(score), result.p_value, budgets[cls.finding], cls.finding in score.findings)]

    @classmethod
    def detail(cls, score: Score) -> str:
        """Return a few words that follow the finding's name in a list, such as "a loop". They may be empty."""
        return ""
