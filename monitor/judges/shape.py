"""The shape judge: the whole curve's depth against the whisker, and its isolation against the budget."""

from collections.abc import Iterable, Mapping

import numpy as np

from stormdepth.core.geometry import Choices
from stormdepth.core.kernel.jit import Indices
from stormdepth.core.model import Analog, Curve, Score, Standout, Stretch
from stormdepth.core.reference.batch_window import BatchWindow
from stormdepth.core.reference.warm_start import LoadDistances
from stormdepth.core.reference.window import Window, WindowCopy, WindowStatistics
from stormdepth.core.stats.attribution import Attribution
from stormdepth.core.stats.depth import Boxplot, boxplot
from stormdepth.monitor import words

from .base import OUTLIER, UNUSUAL, Judge, JudgeContext, JudgeResult, Past, Progress, clear_of

KINDS = ("amplitude", "phase")
_CROWD = 0.1  # of the window; a whisker that flags more, and at least three, says little
_STRETCH = 0.2  # of a curve's life
_CLEAR_OF_WHISKER = 0.25  # for a finding to go, depth must be this share of the way from the whisker to the median

Depths = Mapping[str, float | None]  # by kind


class ShapeJudge(Judge):
    """Keeps the distances between all members. A new curve costs one row of them."""

    finding = "shape"

    def __init__(self, peers: JudgeContext) -> None:
        super().__init__(peers)
        rules, stored = peers.rules, peers.stored
        # Release 1 stored --points as well. What no curves could have suggested came from there.
        self._own_points = stored.points if peers.geometry.can_suggest(stored.points or 0) else None
        choices = Choices(rules.points or self._own_points, stored.origin, stored.scales)
        if peers.standing:
            self.window: Window[str] = WindowCopy(peers.geometry, choices, peers.standing)
        elif peers.executor:
            self.window = BatchWindow(peers.geometry, rules.window, rules.others_needed, choices, peers.executor)
        else:
            self.window = Window(peers.geometry, rules.window, rules.others_needed, choices)
        self.recall: LoadDistances | None = None  # for the next fill
        self._plotted: tuple[WindowStatistics, dict[str, Boxplot]] | None = None

    @property
    def choices(self) -> Choices:
        """Those to store. --points holds only for as long as it is given."""
        return self.window.choices._replace(points=self._own_points) if self.peers.rules.points else self.window.choices

    def fill(self, progress: Progress) -> None:
        self.window.fill(((key, curve.samples) for key, curve in self.peers.members.items()), progress, self.recall)

    def expect(self, visitors: Iterable[Curve]) -> None:
        """In a scan, these are about to be judged in turn."""
        rules = self.peers.rules
        if isinstance(self.window, BatchWindow) and len(self.window) >= rules.others_needed:
            self.window.expect(
                [one.samples for one in visitors if one.id not in self.window and not rules.too_short(one)]
            )

    def add(self, curve: Curve) -> None:
        members = self.peers.members
        in_turn = curve.id in self.window or next(reversed(members)) == curve.id
        self.window.put(curve.id, curve.samples, None if in_turn else list(members).index(curve.id))

    def remove(self, identifier: str) -> None:
        self.window.remove(identifier)

    def boxplots(self) -> dict[str, Boxplot]:
        standing = self.window.statistics()
        if self._plotted is None or self._plotted[0] is not standing:
            k, threshold = self.peers.rules.k, self.peers.rules.threshold
            self._plotted = standing, {kind: boxplot(getattr(standing, kind), k, threshold) for kind in KINDS}
        return self._plotted[1]

    def warnings(self) -> dict[str, str]:
        rules, name, size, found = self.peers.rules, self.peers.name, len(self.window), {}
        if rules.alert_on == "none" and not any(judge.budget for judge in self.peers.judges):
            found["silent"] = f"With --alert-on none and no budget, nothing in group {name} can alert. Give --budget."
        if size < rules.others_needed:
            return found
        most = size + 1 if rules.frozen else size if self.peers.batch else rules.window
        if rules.budget and rules.budget < 1 / most:
            found["budget"] = (
                f"Group {name} has too few references for --budget {rules.budget:g}: "
                f"no p-value is under {1 / most:.3g}."
            )
        for kind, plot in self.boxplots().items():
            flagged = int(np.count_nonzero(getattr(self.window.statistics(), kind) < plot.whisker))
            if rules.alerts_on(kind) and not plot.can_flag:
                found[kind] = (
                    f"The {kind} whisker of group {name} is {plot.whisker:.3f}, "
                    "so no curve can be an outlier. Lower --k."
                )
            elif rules.alerts_on(kind) and flagged > max(_CROWD * size, 2):
                found["crowd"] = (
                    f"The {kind} whisker flags {flagged} of the {size} curves of group {name}, which is over a tenth. "
                    "To flag a share of your own choice, give --budget 0.05 and --alert-on none."
                )
        return found

    def judge(self, curve: Curve, past: Past) -> JudgeResult | None:
        """A member is judged as one of the window, and any other curve as a visitor."""
        window, rules = self.window, self.peers.rules
        if rules.too_short(curve) or self.peers.others(curve) < rules.others_needed:
            return None
        index = window.index(curve.id) if curve.id in window else None
        verdict = window.score_query(curve.samples, not curve.final) if index is None else window.score_reference(index)
        plots, depths = self.boxplots(), {"amplitude": verdict.amplitude, "phase": verdict.phase}
        nearest = verdict.analogs
        analogs = [self.peers.members[window.keys[at]] for at in nearest.tolist()]
        distances = verdict.distances.tolist()
        figures: dict[str, object] = {
            "amplitude_depth": verdict.amplitude,
            "phase_depth": verdict.phase,
            "amplitude_whisker": plots["amplitude"].whisker,
            "phase_whisker": plots["phase"].whisker,
            "p_value": verdict.p_value,
            "analogs": tuple(Analog(one.id, one.name, far) for one, far in zip(analogs, distances, strict=True)),
        }
        # The page names a storm with its year, even when it has left the window.
        titles = [words.title(one) for one in analogs] if curve.geographic else None
        below = {
            kind: depth
            for kind, depth in depths.items()
            if rules.alerts_on(kind) and depth is not None and depth < plots[kind].whisker
        }
        if not below and verdict.p_value > self.budget:
            # Growth alone never clears a finding: the odd part is still there.
            return JudgeResult(
                figures, gone=past.revised and self._clearly_ordinary(verdict.p_value, depths), note=titles
            )
        misfit = window.attribution(curve.samples, verdict, index)
        stretch, standout = self._stretch(curve, nearest, misfit), misfit and self._standout(misfit)
        said = self._explain(curve, verdict.p_value, below, analogs, stretch, standout)
        figures |= {"stretch": stretch, "standout": standout}
        return JudgeResult(figures, OUTLIER if below else UNUSUAL, said, note=titles)

    def ranks(self, score: Score) -> tuple[float, float]:
        """The shares of the members that are less deep than a curve just scored, and at least as isolated in shape.

        The joint isolation would not do for a member: it allows for references that are far apart, as drift makes them.
        """
        window, standing = self.window, self.window.statistics()
        less_deep = np.count_nonzero(standing.amplitude < (score.amplitude_depth or 0)) / len(window)
        if score.id not in window:
            return less_deep, score.p_value or 1
        return less_deep, np.count_nonzero(standing.open_end >= standing.open_end[window.index(score.id)]) / len(window)

    def _standout(self, misfit: Attribution) -> Standout:
        names, channel = self.peers.admission.names, misfit.channel if self.peers.geometry.drawing == "panels" else None
        return Standout(misfit.side, names[channel] if names and channel is not None else channel)

    def _clearly_ordinary(self, p_value: float, depths: Depths) -> bool:
        for kind, plot in self.boxplots().items():
            depth, margin = depths[kind], _CLEAR_OF_WHISKER * (plot.median - plot.whisker)
            if self.peers.rules.alerts_on(kind) and (depth is None or depth < plot.whisker + margin):
                return False
        return clear_of(self.budget, p_value)

    def _stretch(self, curve: Curve, nearest: Indices, misfit: Attribution | None) -> Stretch | None:
        """The fifth of a curve's life that holds most of its misfit, widened to the samples round it."""
        lanes = self.peers.geometry.drawing == "panels"
        if not self.peers.geometry.open_ended or (lanes and misfit and misfit.side == "level"):
            return None
        # Of several channels, the noise of the sound ones would drown the one that is wrong.
        own = misfit.segments if misfit and lanes else None
        misfits, times = self.window.misfits(curve.samples, nearest) if own is None else own, curve.samples.times
        width = max(1, round(_STRETCH * len(misfits)))
        first = int(np.convolve(misfits, np.ones(width), "valid").argmax())
        start, end = times[0] + (times[-1] - times[0]) * np.array([first, first + width]) / len(misfits)
        low, high = np.searchsorted(times, start, "right") - 1, min(int(np.searchsorted(times, end)), len(times) - 1)
        return Stretch(curve.time(times[low]), curve.time(times[high]))

    def _explain(
        self,
        curve: Curve,
        p_value: float,
        below: Depths,
        analogs: list[Curve],
        worst: Stretch | None,
        standout: Standout | None,
    ) -> str:
        """`below` holds the depths that are under their whiskers."""
        others = self.peers.others(curve)
        peers = self.peers.named(others if self.peers.batch else len(self.window))
        share, sentences = words.rarity(p_value, others), []
        for kind, depth in below.items():
            what, whisker = "shape" if kind == "amplitude" else "timing", self.boxplots()[kind].whisker
            sentences.append(f"Its {what} is an outlier: depth {depth:.3f}, below the whisker at {whisker:.3f}.")
        if below and p_value > 0.1 and share != "all":  # far from most curves, yet not alone
            sentences.append(f"It has close analogs, though, and by those is stranger than only {share} of {peers}.")
        else:
            sentences.append(f"{'It is' if curve.final else 'So far it is'} stranger than {share} of {peers}.")
        if standout:
            sentences.append(words.standing_out(standout, curve.final))
        sentences.append(f"Its nearest analogs are {words.listing([words.title(one) for one in analogs[:3]])}.")
        if worst and not (standout and standout.side == "level"):
            unit, titles = "" if curve.timed or self.peers.titles else "sample ", self.peers.titles
            start, end = (titles.get(words.moment(at)) or words.when(at) for at in (worst.start, worst.end))
            sentences.append(f"It matches them worst from {unit}{start} to {end}.")
        return " ".join(sentences)
