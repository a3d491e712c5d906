"""Decide when an outlook begins and when it ends, and report it in the score."""

from collections.abc import Mapping, Sequence

from msgspec import to_builtins

from stormdepth.core.geometry import Geometry
from stormdepth.core.model import (
    ENSEMBLE,
    Curve,
    EnsembleCounts,
    Forecast,
    ForecastEvent,
    ForecastTrack,
    Odds,
    Outlook,
    Score,
    is_tropical,
    stages,
)
from stormdepth.core.storms.forecasts import DEAD_KNOTS, fresh_forecast
from stormdepth.core.storms.subtracks import STEP
from stormdepth.monitor import words
from stormdepth.monitor.judges.base import UNUSUAL, Judge, JudgeResult, Past, TableRow, Wording, is_well_above
from stormdepth.monitor.judges.motion import SEGMENTS, MotionJudge
from stormdepth.monitor.judges.stall import StallJudge
from stormdepth.monitor.policy.settings import Rules
from stormdepth.monitor.words.briefing import Line

from .evidence import Ensemble, Evidence, ensembles_of
from .notes import OpenOutlook, OutlookNote
from .probes import Future, Probe, probe_of
from .sentences import PHRASES, Narrator, outcome

_Outlooks = Mapping[str, OpenOutlook]  # by the finding that each foresees


def _reaches(forecast: ForecastTrack, time: float) -> bool:
    """Return whether a forecast runs to a time or to the storm's end. If not, its file may be only half written."""
    if not len(forecast.samples.times):
        return False
    has_died = forecast.channels is not None and forecast.channels.wind[-1] <= DEAD_KNOTS
    ends_tropical = is_tropical(stages(forecast.samples, forecast.channels))[-1]
    return bool(forecast.samples.times[-1] >= time or has_died or not ends_tropical)


def _supported(curve: Curve, evidence: Evidence, before: OpenOutlook) -> OpenOutlook:
    """Return an outlook as it stands after a forecast that foresees its finding."""
    return OpenOutlook(
        since=float(curve.samples.times[-1]) if before.since is None else before.since,
        by_official=before.by_official or evidence.by_official,
        by_members=before.by_members or evidence.by_members,
        until=evidence.event.end if evidence.event and evidence.by_official else before.until,
    )


def _is_clearly_ordinary(curve: Curve, forecast: Forecast, evidence: Evidence, outlook: OpenOutlook) -> bool:
    """Return whether a forecast is complete enough, and ordinary enough, to end an outlook.

    A forecast in which the storm dies before it can do anything unusual counts as ordinary.
    """
    needed_until = min(outlook.until, curve.samples.times[-1] + SEGMENTS * STEP)
    if outlook.by_official and not any(_reaches(official, needed_until) for official in forecast.officials):
        return False
    if outlook.by_members and not any(votes.ensemble.size >= ENSEMBLE for votes in evidence.votes):
        return False
    p_value = evidence.event.rank.p_value if evidence.event else 1
    return all(votes.share < 0.25 for votes in evidence.votes) and is_well_above(evidence.probe.budget, p_value)


def _report(curve: Curve, forecast: Forecast, found: Mapping[str, Evidence], ensembles: Sequence[Ensemble]) -> Outlook:
    """Return the score's field."""
    events = {
        finding: ForecastEvent(event.rank.p_value, curve.time(event.start), curve.time(event.end))
        for finding, evidence in found.items()
        if (event := evidence.event)
    }
    counts = tuple(
        EnsembleCounts(
            ensemble.model,
            curve.time(ensemble.issued),
            len(ensemble.futures),
            **{finding: evidence.count_in(ensemble) for finding, evidence in found.items()},
        )
        for ensemble in ensembles
    )
    odds = Odds(**{finding: evidence.probability() for finding, evidence in found.items()})
    motion = events.get("motion")
    return Outlook(
        issued=curve.time(forecast.issued),
        p_value=motion.p_value if motion else None,
        start=motion.start if motion else None,
        end=motion.end if motion else None,
        members=sum(ensemble.members for ensemble in counts),
        odd=sum(ensemble.motion or 0 for ensemble in counts),
        findings=tuple(finding for finding, evidence in found.items() if evidence.is_foreseen),
        odds=None if odds == Odds() else odds,
        stall=events.get("stall"),
        intensity=events.get("intensity"),
        ensembles=counts,
    )


class OutlookJudge(Judge):
    """Apply the motion, stall and intensity judges to the track with each forecast appended.

    A finding is foreseen if an official forecast has it, or at least half of any one ensemble. Each of the three is an
    outlook that begins and ends by itself, and the judge has its own finding for as long as any is foreseen.
    """

    finding = "outlook"
    wording = Wording(label="Its forecast motion", now="the motion in its official forecast")
    briefing_label = "Forecast"
    has_score_field = True
    judges_forecast = True
    budget_source = MotionJudge.finding

    @classmethod
    def budget_for(cls, geometry: type[Geometry], rules: Rules) -> float:
        return MotionJudge.budget_for(geometry, rules)

    @classmethod
    def serves(cls, geometry: type[Geometry], rules: Rules) -> bool:
        """A motion budget of 0 turns off every outlook, unless the stall judge has been given a budget of its own."""
        return MotionJudge.serves(geometry, rules) or StallJudge.serves(geometry, rules)

    @classmethod
    def detail(cls, score: Score) -> str:
        foreseen = score.outlook.findings if score.outlook else ()
        return f"{words.listing(foreseen)} forecast" if foreseen else "forecast only"

    @classmethod
    def table_rows(cls, score: Score, budgets: Mapping[str, float]) -> list[TableRow]:
        if score.outlook is None:
            return []
        events = {"motion": score.outlook, "stall": score.outlook.stall, "intensity": score.outlook.intensity}
        rows = []
        for finding, event in events.items():
            if event and event.p_value is not None and finding in budgets:
                label = f"Its forecast {PHRASES[finding].statistic}"
                is_finding = finding in score.outlook.findings and event.p_value <= budgets[finding]
                rows.append(TableRow(label, event.p_value, budgets[finding], is_finding))
        return rows

    def _probes(self, curve: Curve) -> dict[str, Probe]:
        """Return the probes of the judges that can judge a storm, by finding."""
        probes = {probe.finding: probe for judge in self.context.judges if (probe := probe_of(judge, curve))}
        return {finding: probes[finding] for finding in PHRASES if finding in probes and probes[finding].can_judge()}

    def judge(self, curve: Curve, past: Past) -> JudgeResult | None:
        stored = past.notes.get(self.finding)
        if not stored and curve.forecast is None:
            return JudgeResult(cleared=curve.final)
        outlooks = OutlookNote.of(stored).open_outlooks()
        probes = self._probes(curve)
        if curve.final:
            endings = dict.fromkeys(outlooks, "the storm has ended")
            return JudgeResult(summary=_outcomes(curve, probes, outlooks, endings), cleared=True)
        if probes and (forecast := fresh_forecast(curve)):
            return self._judge_forecast(curve, forecast, probes, outlooks)
        summary = _outcomes(curve, probes, outlooks, {})
        if probes and curve.forecast:
            issued = words.when(curve.time(curve.forecast.issued))
            summary = f"Its forecast of {issued} is over 24 hours old, and is not judged. {summary}".rstrip()
        elif outlooks and not summary:
            summary = "Its outlook stays open, with no forecast to judge."
        return JudgeResult(summary=summary, note=to_builtins(OutlookNote.holding(outlooks)))

    def _judge_forecast(
        self, curve: Curve, forecast: Forecast, probes: Mapping[str, Probe], before: _Outlooks
    ) -> JudgeResult:
        officials = [Future(curve, track) for track in forecast.officials]
        ensembles = ensembles_of(curve, forecast)
        found = {finding: Evidence(probe, officials, ensembles) for finding, probe in probes.items()}
        report = _report(curve, forecast, found, ensembles)

        after = {finding: outlook for finding, outlook in before.items() if finding in found}
        endings = {}
        for finding, evidence in found.items():
            if evidence.is_foreseen:
                after[finding] = _supported(curve, evidence, before.get(finding, OpenOutlook()))
            elif finding in before and _is_clearly_ordinary(curve, forecast, evidence, before[finding]):
                endings[finding] = "the forecast has turned ordinary"
                del after[finding]
        odd = {index for evidence in found.values() for votes in evidence.votes for index in votes.events}

        narrator = Narrator(self.context, curve, forecast)
        all_evidence = list(found.values())
        sentences = narrator.officials(all_evidence)
        sentences += [narrator.ensemble(ensemble, all_evidence) for ensemble in ensembles]
        if report.odds:
            sentences.append(narrator.odds(report.odds))
        if not sentences and not report.findings:
            sentences.append(f"Its forecast of {words.when(report.issued)} has nothing ahead to judge.")
        sentences.append(_outcomes(curve, probes, before, endings))
        result = JudgeResult(
            summary=" ".join(filter(None, sentences)),
            cleared=not after,
            p_value=report.p_value,
            now=report.p_value,
            fields={"outlook": report},
            note=to_builtins(OutlookNote.holding(after, tuple(sorted(odd)))),
        )
        if not report.findings:
            return result

        # What is new comes first, and then what an official forecast says. A stall is better told than its motion.
        first, *others = sorted(
            report.findings,
            key=lambda finding: (finding in before, not found[finding].by_official, finding == "motion"),
        )
        lines = [Line("Unusual", narrator.foreseen(found[finding])) for finding in others]
        event = found[first].event
        return result._replace(
            level=UNUSUAL,
            summary=narrator.foreseen(found[first]),
            more_lines=[*lines, Line("Forecast", result.summary)],
            p_value=event.rank.p_value if event else None,
            claim=narrator.claim(found[first]),
            is_renewed=bool(before) and first not in before,
        )


def _outcomes(curve: Curve, probes: Mapping[str, Probe], outlooks: _Outlooks, endings: Mapping[str, str]) -> str:
    """Say which open outlooks have come true, and which are over. `endings` has the reason for each that is over."""
    sentences = [
        outcome(curve, finding, outlook.since, probes[finding].has_happened(outlook.since), endings.get(finding, ""))
        for finding, outlook in outlooks.items()
        if finding in probes and outlook.since is not None
    ]
    return " ".join(filter(None, sentences))
