"""The shape judge: is the whole curve's depth below the whisker, or its isolation's p-value within the budget?"""

from collections.abc import Iterable, Mapping, Sequence
from functools import cache, partial
from itertools import chain
from math import ceil
from typing import NamedTuple

import numpy as np

from stormdepth.core.cycles.durations import Durations, Timing
from stormdepth.core.geometry import Choices, Geometry
from stormdepth.core.geometry.base import TO_BE_FITTED
from stormdepth.core.geometry.function import Function
from stormdepth.core.kernel.jit import Floats, Indices
from stormdepth.core.model import Analog, Curve, JudgeScore, Score, Standout, Stretch
from stormdepth.core.reference.batch_window import BatchWindow
from stormdepth.core.reference.warm_start import LoadDistances
from stormdepth.core.reference.window import ShapeScore, Window, WindowCopy, WindowStatistics
from stormdepth.core.stats.conformal import conformal_p_value, p_value_from_counts
from stormdepth.core.stats.depth import Boxplot, boxplot
from stormdepth.core.storms.identifiers import is_cyclone
from stormdepth.monitor import words
from stormdepth.monitor.policy.settings import Rules
from stormdepth.monitor.words import cycles
from stormdepth.monitor.words.headline import Claim

from .base import OUTLIER, UNUSUAL, Deviation, Judge, JudgeContext, JudgeResult, Past, Progress, Wording, is_well_above
from .machines import deviations

DEPTH_KINDS = ("amplitude", "phase")

_MOST_FLAGGED = 0.1  # A whisker that flags more than this share of the window, and three or more curves, says little.
# Depth is 1 / (1 + distance). Where even the deepest curve is below this, a distance far above the others' lowers the
# depth too little to cross the whisker.
_LEAST_USEFUL_DEPTH = 0.2
_COMMON_P_VALUE = 0.1  # An outlier with a larger p-value is far from most references, yet near a few.
_WORST_SHARE = 0.2  # The worst-fitting interval covers this share of a curve's duration.
_WHISKER_MARGIN = 0.25  # A finding clears once the depth is this share of the way from the whisker to the median.
_UNTIMED = Timing()
_SIDES = {"shape": "shape", "timing": "timing", "level": "level and size", "duration": "duration"}

Depths = Mapping[str, float | None]  # By kind of depth.


class _Calibration(NamedTuple):
    """The references' durations, if most have one, and their nonconformity scores, for one state of the window."""

    statistics: WindowStatistics
    durations: Durations | None
    scores: Floats


def _scales(context: JudgeContext) -> tuple[float, ...] | None:
    """Return the scales with which a group starts. Functions have a scale only while --scale is given."""
    scale = context.rules.scale
    if context.geometry is not Function:
        return context.stored.scales
    if scale == "auto":
        return context.stored.scales or TO_BE_FITTED
    return None if scale is None else (scale,)


class ShapeJudge(Judge):
    """Keep the elastic distances between all references, so that a new curve costs one row of distances."""

    finding = "shape"
    wording = Wording(
        label="Its whole shape",
        interval="Where it differs most",
        now="it had been so far",
    )
    has_score_field = True

    def __init__(self, context: JudgeContext) -> None:
        super().__init__(context)
        rules = context.rules
        choices = Choices(rules.points or context.stored.points, context.stored.origin, _scales(context))
        self.window: Window[str]
        if context.statistics:
            self.window = WindowCopy(context.geometry, choices, context.statistics)
        elif context.executor:
            self.window = BatchWindow(
                context.geometry, rules.window, rules.references_needed, choices, context.executor
            )
        else:
            self.window = Window(context.geometry, rules.window, rules.references_needed, choices)
        self.load_distances: LoadDistances | None = None  # If this is set, `fill` starts from the cached distances.
        self._boxplots: tuple[WindowStatistics, dict[str, Boxplot]] | None = None  # Cached with their statistics.
        self._timings: dict[str, Timing] = {}  # By id, for the references that have times and are not tracks.
        self._calibrated: _Calibration | None = None

    @classmethod
    def serves(cls, geometry: type[Geometry], rules: Rules) -> bool:
        """Every group has this judge, because the whisker works even with a budget of 0."""
        return True

    @classmethod
    def read(cls, score: Score) -> JudgeScore | None:
        if score.p_value is None:
            return None
        if score.stretch is None:
            return JudgeScore(score.p_value)
        return JudgeScore(score.p_value, score.stretch.start, score.stretch.end)

    @classmethod
    def label(cls, score: Score) -> str:
        return f"{cls.wording.label}, below the whisker" if score.status == "outlier" else cls.wording.label

    @classmethod
    def detail(cls, score: Score) -> str:
        """Return words such as "level and size of pressure". They are empty if they would only say "shape"."""
        return _name_standout(score.standout)

    @property
    def choices(self) -> Choices:
        """The geometry's choices, as they are stored. A number from --points or --scale holds only while given."""
        rules = self.context.rules
        choices = self.window.choices
        if rules.points:
            choices = choices._replace(points=self.context.stored.points)
        if self.context.geometry is Function and (rules.scale != "auto" or not choices.scales):
            choices = choices._replace(scales=self.context.stored.scales)
        return choices

    def fill(self, progress: Progress) -> None:
        references = ((identifier, curve.samples) for identifier, curve in self.context.references.items())
        self.window.fill(references, progress, self.load_distances)
        for curve in self.context.references.values():
            self._note_timing(curve)

    def _note_timing(self, curve: Curve) -> None:
        self._timings.pop(curve.id, None)
        if curve.timed and not curve.geographic:
            self._timings[curve.id] = Timing.of(curve.samples)

    def expect(self, curves: Iterable[Curve]) -> None:
        """Announce the curves that a scan is about to judge, in order, so that they can be aligned in parallel."""
        rules = self.context.rules
        if isinstance(self.window, BatchWindow) and len(self.window) >= rules.references_needed:
            self.window.expect(
                [curve.samples for curve in curves if curve.id not in self.window and not rules.too_short(curve)]
            )

    def add(self, curve: Curve) -> None:
        self._note_timing(curve)
        if curve.id in self.window or self.context.curves.is_newest(curve.id):
            self.window.put(curve.id, curve.samples)
        else:
            self.window.put(curve.id, curve.samples, list(self.context.references).index(curve.id))

    def remove(self, identifier: str) -> None:
        self._timings.pop(identifier, None)
        self.window.remove(identifier)

    def boxplots(self) -> dict[str, Boxplot]:
        """Return the boxplot of the references' depths, for each kind of depth."""
        statistics = self.window.statistics()
        if self._boxplots is None or self._boxplots[0] is not statistics:
            rules = self.context.rules
            plots = {kind: boxplot(getattr(statistics, kind), rules.k, rules.threshold) for kind in DEPTH_KINDS}
            self._boxplots = (statistics, plots)
        return self._boxplots[1]

    def warnings(self) -> dict[str, str]:
        rules = self.context.rules
        name = self.context.name
        size = len(self.window)
        warnings = {}
        if rules.alert_on == "none" and not any(judge.budget for judge in self.context.judges):
            warnings["silent"] = (
                f"With --alert-on none and no budget, nothing in group {name} can alert. Give --budget."
            )
        if rules.scale and self.context.geometry is not Function:
            warnings["scale"] = f"--scale has no effect on group {name}: only the depths of functions depend on a unit."
        if size < rules.references_needed:
            return warnings
        if rules.frozen:
            least_p_value = 1 / (size + 1)
        elif self.context.is_scan:
            least_p_value = 1 / size
        else:
            least_p_value = 1 / rules.window
        if rules.budget and rules.budget < least_p_value:
            warnings["budget"] = (
                f"Group {name} has too few references for --budget {rules.budget:g}: "
                f"no p-value is under {least_p_value:.3g}."
            )
        elif advice := self._advice_on_small_window(least_p_value):
            warnings["budget"] = advice
        for kind, plot in self.boxplots().items():
            if not rules.alerts_on(kind):
                continue
            flagged = int(np.count_nonzero(getattr(self.window.statistics(), kind) < plot.whisker))
            if kind == "amplitude" and self.context.geometry is Function and plot.deepest < _LEAST_USEFUL_DEPTH:
                effect = "outliers are missed" if plot.can_flag else "no curve can be an outlier"
                warnings[kind] = (
                    f"The values of group {name} are so large in their unit that every depth is near 0. The whisker "
                    f"is {plot.whisker:.2g}, so {effect}. To take the unit out, give --scale auto."
                )
            elif not plot.can_flag:
                warnings[kind] = (
                    f"The {kind} whisker of group {name} is {plot.whisker:.3f}, "
                    "so no curve can be an outlier. Lower --k."
                )
            elif flagged > max(_MOST_FLAGGED * size, 2):
                warnings["crowd"] = (
                    f"The {kind} whisker flags {flagged} of the {size} curves of group {name}, which is over a tenth. "
                    "To flag only the share that the budget allows, give --alert-on none."
                )
        return warnings

    def _advice_on_small_window(self, least_p_value: float) -> str | None:
        """Say so if the budget is out of reach, and people would take the silence for an all-clear."""
        rules = self.context.rules
        size = len(self.window)
        needed = ceil(1 / self.budget) - rules.frozen if self.budget else 0
        if size >= needed:
            return None
        # A rolling window that has room will grow, and the whisker serves a scan and a group of tracks well enough.
        will_stay_small = self.budget < least_p_value and (rules.frozen or not self.context.is_scan)
        if rules.alert_on == "none":
            effect = "no curve can be flagged by it"
        elif will_stay_small and not self.context.geometry.geographic:
            effect = "a single curve can have only low priority"
        else:
            return None
        return (
            f"Group {self.context.name} has too few references for the budget of {self.budget:g}, so {effect}. "
            f"Give it {needed} references, or a larger --budget."
        )

    def judge(self, curve: Curve, past: Past) -> JudgeResult | None:
        window = self.window
        rules = self.context.rules
        if rules.too_short(curve) or not self.context.has_enough_references(curve):
            return None
        index = window.index(curve.id) if curve.id in window else None
        score = window.score_query(curve.samples, not curve.final) if index is None else window.score_reference(index)
        p_value = self._p_value(curve, score, index)
        plots = self.boxplots()
        references = self.context.references
        analogs = [references[window.keys[at]] for at in score.analogs.tolist()]
        fields: dict[str, object] = {
            "amplitude_depth": score.amplitude,
            "phase_depth": score.phase,
            "amplitude_whisker": plots["amplitude"].whisker,
            "phase_whisker": plots["phase"].whisker,
            "p_value": p_value,
            "analogs": tuple(
                Analog(analog.id, analog.name, distance)
                for analog, distance in zip(analogs, score.distances.tolist(), strict=True)
            ),
        }
        # The titles are stored so that the page can give an analog's year even after the analog has left the window.
        titles = [words.title(analog) for analog in analogs] if curve.geographic else None
        depths = {"amplitude": score.amplitude, "phase": score.phase}
        outlying = {
            kind: depth
            for kind, depth in depths.items()
            if rules.alerts_on(kind) and depth is not None and depth < plots[kind].whisker
        }
        deviation = cache(partial(self._deviation, curve, score, analogs))
        if not outlying and p_value > self.budget:
            # Only a revision can clear a finding. A curve that has merely grown still contains its unusual part.
            cleared = past.revised and self._is_clearly_ordinary(p_value, depths)
            return JudgeResult(cleared=cleared, fields=fields, note=titles, deviation=deviation)
        has_values = window.geometry and window.geometry.plain_variables and len(curve.samples.times) > 1
        described = deviation()
        is_about_duration = described.standout and described.standout.side == "duration"
        # In a small window, even the most isolated curve has a p-value above the budget.
        has_neighbours = p_value > max(self.budget or _COMMON_P_VALUE, 2 / len(window))
        if has_values and curve.final and has_neighbours and not is_about_duration:
            described = deviations.from_typical(self.context, window, curve, next(iter(outlying)), described.standout)
        sentences = [*self._explain_rarity(curve, p_value, outlying), described.sentence]
        fields |= {"stretch": described.stretch, "standout": described.standout}
        return JudgeResult(
            level=OUTLIER if outlying else UNUSUAL,
            summary=" ".join(sentences if curve.geographic else [sentences[-1], *sentences[:-1]]),
            p_value=p_value,
            fields=fields,
            note=titles,
            current=p_value <= self.budget or not self.budget,  # With no budget, the whisker is the only test.
            claim=self._claim(curve, p_value, bool(outlying), described),
            deviation=deviation,
        )

    def _calibration(self) -> _Calibration:
        """Return the references' durations and nonconformity scores, which hold until the window changes."""
        statistics = self.window.statistics()
        if self._calibrated is None or self._calibrated.statistics is not statistics:
            timings = chain.from_iterable(self._timings.get(key, _UNTIMED) for key in self.window.keys)
            durations = Durations.of(np.fromiter(timings, float).reshape(-1, len(_UNTIMED)))
            scores = durations.added_to(statistics.isolation, durations.each) if durations else statistics.isolation
            self._calibrated = _Calibration(statistics, durations, scores)
        return self._calibrated

    def _p_value(self, curve: Curve, score: ShapeScore, index: int | None) -> float:
        """Return a curve's p-value. If the curve is finished and the references have durations, duration counts too."""
        if not (self._timings and curve.final):
            return score.p_value
        _, durations, scores = self._calibration()
        if durations is None:
            return score.p_value
        if index is not None:
            return p_value_from_counts(int(np.count_nonzero(scores >= scores[index])) - 1, len(scores) - 1)
        duration = Timing.of(curve.samples).duration if curve.timed else np.nan
        return conformal_p_value(durations.added_to(np.array([score.isolation]), np.array([duration])).item(), scores)

    def _deviation(self, curve: Curve, score: ShapeScore, analogs: Sequence[Curve]) -> Deviation:
        """Say in what way, and where, a curve differs from the references that are most like it."""
        window = self.window
        deviation = None
        if window.geometry and window.geometry.plain_variables:
            deviation = deviations.of_values(self.context, window, curve, score)
        deviation = deviation or self._deviation_in_shape(curve, score, analogs)
        if curve.final and curve.timed and self._timings and (durations := self._calibration().durations):
            return deviations.with_duration(deviation, curve, score, durations, curve.id in window)
        return deviation

    def _deviation_in_shape(self, curve: Curve, score: ShapeScore, analogs: Sequence[Curve]) -> Deviation:
        """Describe a track, an open curve or an outline, which has no values to compare."""
        index = self.window.index(curve.id) if curve.id in self.window else None
        attribution = self.window.attribution(curve.samples, score, index)
        standout = Standout(attribution.side, None) if attribution else None
        sentences = [f"What stands out is its {_SIDES[standout.side]}."] if standout else []
        nearest = "nearest analogs" if is_cyclone(curve) else "most similar references"
        sentences.append(f"Its {nearest} are {words.listing([words.title(analog) for analog in analogs[:3]])}.")
        if worst := self._worst_interval(curve, score.analogs):
            titles = self.context.titles
            unit = "" if curve.timed or titles else "sample "
            start, end = (titles.get(words.seconds_of(time)) or words.when(time) for time in (worst.start, worst.end))
            sentences.append(f"It differs from them most from {unit}{start} to {end}.")
        return Deviation(standout, worst, " ".join(sentences))

    def drift_ranks(self, score: Score) -> tuple[float, float]:
        """Return the shares of references that are less deep than a curve just scored, and at least as isolated.

        For a reference, the isolation is that in shape alone. The joint isolation would hide drift, because it
        allows for references that lie far apart, and drift spreads them apart.
        """
        window = self.window
        statistics = window.statistics()
        less_deep = np.count_nonzero(statistics.amplitude < (score.amplitude_depth or 0)) / len(window)
        if score.id not in window:
            return less_deep, score.p_value or 1
        isolation = statistics.open_end[window.index(score.id)]
        return less_deep, np.count_nonzero(statistics.open_end >= isolation) / len(window)

    def _is_clearly_ordinary(self, p_value: float, depths: Depths) -> bool:
        for kind, plot in self.boxplots().items():
            depth = depths[kind]
            margin = _WHISKER_MARGIN * (plot.median - plot.whisker)
            if self.context.rules.alerts_on(kind) and (depth is None or depth < plot.whisker + margin):
                return False
        return is_well_above(self.budget, p_value)

    def _worst_interval(self, curve: Curve, analogs: Indices) -> Stretch | None:
        """Return the fifth of a curve's duration that matches its analogs worst, widened to whole samples."""
        if not self.context.geometry.open_ended:
            return None
        misfits = self.window.misfits(curve.samples, analogs)
        times = curve.samples.times
        width = max(1, round(_WORST_SHARE * len(misfits)))
        first = int(np.convolve(misfits, np.ones(width), "valid").argmax())
        start, end = times[0] + (times[-1] - times[0]) * np.array([first, first + width]) / len(misfits)
        first_sample = np.searchsorted(times, start, "right") - 1
        last_sample = min(int(np.searchsorted(times, end)), len(times) - 1)
        return Stretch(curve.time(times[first_sample]), curve.time(times[last_sample]))

    def _share_less_rare(self, curve: Curve, p_value: float) -> tuple[str, str]:
        """Return a share such as "95%", and the references that it is a share of."""
        others = self.context.count_others(curve)
        references = self.context.describe_references(others if self.context.is_scan else len(self.window))
        return words.share_less_rare(p_value, others), references

    def _claim(self, curve: Curve, p_value: float, is_outlier: bool, deviation: Deviation) -> Claim:
        if is_cyclone(curve):
            what = "had an unusual track" if curve.final else "has an unusual track"
        else:
            what = "is an outlier" if is_outlier else "is unusual"
            if aspect := _name_standout(deviation.standout):
                what += f" in {aspect}"
        share, references = self._share_less_rare(curve, p_value)
        noun = references.split()[-1]
        some = "all" if share == "all" else f"{share} of"
        if is_outlier and p_value > _COMMON_P_VALUE and share != "all":
            rarities = [f"it is far from most of {references}", f"unlike most {noun}"]
        else:
            rarities = [f"stranger than {share} of {references}", f"stranger than {some} other {noun}"]
        subject = "" if curve.geographic else cycles.subject(curve)
        if deviation.claim:
            return Claim(deviation.claim, [*rarities, words.p_value(p_value)], brief=what, subject=subject)
        return Claim(what, rarities, subject=subject)

    def _explain_rarity(self, curve: Curve, p_value: float, outlying: Depths) -> list[str]:
        """Say how rare a curve is. `outlying` holds the depths that are below their whiskers."""
        share, references = self._share_less_rare(curve, p_value)
        sentences = []
        # A depth tells an engineer little, so it is given only if the whisker is the sole cause of the finding.
        for kind, depth in outlying.items() if curve.geographic or p_value > self.budget else ():
            aspect = "shape" if kind == "amplitude" else "timing"
            whisker = self.boxplots()[kind].whisker
            sentences.append(f"Its {aspect} is an outlier: depth {depth:.3f}, below the whisker at {whisker:.3f}.")
        if outlying and p_value > _COMMON_P_VALUE and share != "all":
            sentences.append(f"It is far from most of {references}, but near a few ({words.p_value(p_value)}).")
        else:
            subject = "Its whole track" if curve.geographic else "It"
            verb = "was" if curve.final and curve.geographic else "is"
            if not curve.final:
                subject = f"{subject} so far" if curve.geographic else "So far it"
            sentences.append(f"{subject} {verb} stranger than {share} of {references} ({words.p_value(p_value)}).")
        return sentences


def _name_standout(standout: Standout | None) -> str:
    if standout is None:
        return ""
    side = "" if standout.side == "shape" else _SIDES[standout.side]
    return " of ".join(filter(None, (side, cycles.sensor_name(standout.channel))))
