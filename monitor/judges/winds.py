"""What the judges of a storm's winds share: the intensity judge, the stall judge and the strength judge."""

from abc import abstractmethod
from itertools import pairwise
from math import inf
from typing import NamedTuple

from msgspec import Struct

from stormdepth.core.geometry import Geometry
from stormdepth.core.model import Curve, Precedent, Record
from stormdepth.core.storms.winds import HOUR, Series, Storm, has_winds
from stormdepth.core.times import to_datetime, to_iso
from stormdepth.monitor import words
from stormdepth.monitor.policy.priority import CURRENT_HOURS
from stormdepth.monitor.policy.settings import Rules
from stormdepth.monitor.state.calibration import CalibrationScores, Rank
from stormdepth.monitor.state.views import Calibration
from stormdepth.monitor.words.headline import Claim

from .base import UNUSUAL, Judge, JudgeContext, JudgeResult, Past, is_well_above

_LONGEST_BREAK = 2  # A history is taken to be complete if it never goes more years than this from storm to storm.
_LONG_AGO = 3  # A headline names the last storm that matched an event if that was at least this many years before.


class Event(NamedTuple):
    """One value of a judge's statistic, with its interval and its rank among the references."""

    start: float
    end: float
    value: float
    rank: Rank


class WindJudge(Judge):
    """Rank the greatest value of a statistic in a storm's life so far among the references' greatest values.

    A storm without winds is not judged, and a reference without winds is not counted.
    """

    has_score_field = True
    calibration: Calibration

    def __init__(self, context: JudgeContext) -> None:
        super().__init__(context)
        self._has_missed_winds = False  # A storm with winds has gone unjudged.

    @abstractmethod
    def series(self, curve: Curve) -> Series | None:
        """Return the statistic at the fixes of a storm that has winds, or None if there are too few references."""

    @abstractmethod
    def report(self, curve: Curve, greatest: Event, now: float | None) -> Struct:
        """Return the judge's field of the score."""

    @abstractmethod
    def describe(self, curve: Curve, event: Event, latest: Event | None) -> tuple[str, Claim]:
        """Return the briefing's sentences and the headline's claim. `latest` is None if the event is over."""

    @classmethod
    def serves(cls, geometry: type[Geometry], rules: Rules) -> bool:
        return geometry.geographic and super().serves(geometry, rules)

    def warnings(self) -> dict[str, str]:
        """Warn if most references lack winds, but only once a storm has brought some. Ships and buses never do."""
        with_winds = len(self.calibration.by_id)
        references = self.context.references.values()
        if not self._has_missed_winds or not with_winds < self.context.rules.references_needed <= len(references):
            return {}
        with_winds = sum(map(has_winds, references))
        if 2 * with_winds >= len(references):
            return {}
        amount = f"only {with_winds} tracks with" if with_winds else "no"
        return {
            "winds": f"The history of group {self.context.name} has {amount} winds, so stalls, gains of wind and "
            "strength are not judged. Load a history that has winds with --reference."
        }

    def judge(self, curve: Curve, past: Past) -> JudgeResult | None:
        if not has_winds(curve):
            return None
        series = self.series(curve)
        if series and not len(series.values):
            return JudgeResult(cleared=True)
        if series is None or self.calibration.rank(0, curve.id).others < self.context.rules.references_needed:
            self._has_missed_winds = True
            if curve.final or not self.warnings():
                return None
            return JudgeResult(summary="Its winds are not judged, because too few references have winds.")

        def event_at(index: int) -> Event:
            value = series.values.item(index)
            return Event(
                series.starts.item(index), series.ends.item(index), value, self.calibration.rank(value, curve.id)
            )

        last_time = curve.samples.times[-1]
        greatest = event_at(int(series.values.argmax()))
        latest = event_at(-1) if last_time - series.ends[-1] < HOUR else None
        now = latest.rank.p_value if latest else None
        p_value = greatest.rank.p_value
        fields = {self.finding: self.report(curve, greatest, now)}
        if not self._is_unusual(greatest):
            return JudgeResult(cleared=is_well_above(self.budget, p_value), now=now, fields=fields)

        # The words are about the latest run of unusual values if that is current, and else about the greatest value.
        unusual = [self._is_unusual(event_at(index)) for index in range(len(series.values))]
        run_end = len(unusual) - unusual[::-1].index(True)
        run_start = max((index + 1 for index in range(run_end) if not unusual[index]), default=0)
        is_current = bool(last_time - series.ends[run_end - 1] <= CURRENT_HOURS * HOUR)
        event = greatest
        if is_current and not curve.final:
            event = event_at(run_start + int(series.values[run_start:run_end].argmax()))
        is_going_on = latest is not None and unusual[-1] and not curve.final
        summary, claim = self.describe(curve, event, latest if is_going_on else None)
        if not is_going_on and claim.over is None:
            claim = claim._replace(over=(event.start, event.end))
        return JudgeResult(UNUSUAL, summary, p_value=p_value, now=now, fields=fields, current=is_current, claim=claim)

    def _is_unusual(self, event: Event) -> bool:
        return event.rank.p_value <= self.budget and round(event.value, 1) > 0

    def describe_rank(self, curve: Curve, rank: Rank) -> str:
        """Return words such as "only 3 of the last 300 Atlantic storms"."""
        phrase = self.context.describe_rank(rank)
        return f"{phrase} with winds" if rank.others < self.context.count_others(curve) else phrase


class RecordJudge(WindJudge):
    """A judge whose statistic does not depend on the window, so that it can be ranked among all storms ever learned.

    The window's calibration scores are worked out again on a restore, and are not stored.
    """

    def __init__(self, context: JudgeContext) -> None:
        super().__init__(context)
        self.calibration: CalibrationScores = CalibrationScores()

    @staticmethod
    @abstractmethod
    def statistic(storm: Storm, after: float = -inf) -> Series:
        """Return the statistic at the fixes of a storm that are later than `after`."""

    @classmethod
    def lifetime_maximum(cls, curve: Curve) -> tuple[float, float] | None:
        series = cls.statistic(Storm.of(curve)) if has_winds(curve) else None
        if series is None or not len(series.values):
            return None
        greatest = series.values.argmax()
        return float(series.values[greatest]), float(series.ends[greatest])

    def series(self, curve: Curve) -> Series:
        return self.statistic(Storm.of(curve))

    def add(self, curve: Curve) -> None:
        self.remove(curve.id)
        if maximum := self.lifetime_maximum(curve):
            self.calibration.put(curve.id, maximum[0])

    def remove(self, identifier: str) -> None:
        self.calibration.discard(identifier)

    def record(self, curve: Curve, event: Event) -> Record:
        """Rank an event among all the storms that the group has learned."""
        lifetimes = self.context.curves.lifetimes
        rank, last_id = lifetimes.rank(self.finding, event.value, curve.id)
        last = None
        if last_id is not None:
            maxima = lifetimes.by_id[last_id]
            last = Precedent(last_id, maxima.name, to_iso(maxima.by_finding[self.finding][1]))
        return Record(rank.at_least + 1, rank.others + 1, last)

    def describe_record(self, curve: Curve, event: Event) -> tuple[str, list[str]]:
        """Return a sentence for the briefing, and the headline's ways to say how rare the event is.

        The word "since" is used only if the storms that were learned leave out no run of seasons.
        """
        record = self.record(curve, event)
        year = to_datetime(event.end).year
        years = sorted({year, *self.context.curves.lifetimes.years(self.finding)})
        is_complete = all(later - earlier <= _LONGEST_BREAK for earlier, later in pairwise(years))
        plural = words.plural(self.context.name, self.context.geometry, storms=True)
        period = f"since {years[0]}" if is_complete else "that were loaded"
        sentence = f"Among all {record.of:,} storms {period}, it ranks {words.ordinal(record.rank)}"
        if is_complete:
            rarities = [words.matched_by(record.rank - 1, f"{noun} {period}") for noun in (plural, "storms")]
            rarities.append(f"{words.rarest(record.rank)} {period}")
        else:
            rarities = [f"{words.rarest(record.rank)} of {record.of:,} storms{ending}" for ending in (f" {period}", "")]
        rarities.append(words.top_share(record.rank, record.of, "storms"))
        if last := record.last:
            time = to_datetime(words.seconds_of(last.time))
            sentence += f", and the last to match it was {last.name or last.id} in {time:%B %Y}"
            if is_complete and last.name and year - time.year >= _LONG_AGO:
                rarities.insert(0, f"last matched by {last.name} in {time.year}")
        return f"{sentence}.", rarities
