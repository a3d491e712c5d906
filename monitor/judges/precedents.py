"""The part of a live track's score that says what similar storms did next. It raises no alert."""

from math import hypot

from stormdepth.core.geometry import Geometry
from stormdepth.core.model import Curve, Precedent
from stormdepth.core.storms import precedents
from stormdepth.core.storms.identifiers import is_cyclone
from stormdepth.core.storms.novelty import SubtrackIndex
from stormdepth.core.storms.subtracks import STEP, recent_path
from stormdepth.monitor import words
from stormdepth.monitor.policy.settings import Rules
from stormdepth.monitor.words.storms import kilometres

from .base import Contributor, JudgeContext, JudgeResult, Past

_LEAD_HOURS = [f"{steps * STEP / 3600:.0f}" for steps in precedents.AHEAD]


class PrecedentSearch(Contributor):
    """Find the reference storms that were most like a live track in place, date, motion and wind."""

    briefing_label = "Precedents"

    def __init__(self, context: JudgeContext) -> None:
        super().__init__(context)
        self._index = SubtrackIndex(precedents.SEGMENTS)
        # References are indexed only when a live track needs them, since most of a long history leaves before then.
        self._unindexed: dict[str, Curve] = {}

    @classmethod
    def serves(cls, geometry: type[Geometry], rules: Rules) -> bool:
        return geometry.geographic

    def add(self, curve: Curve) -> None:
        self.remove(curve.id)
        if curve.is_dated_track:
            self._unindexed[curve.id] = curve

    def remove(self, identifier: str) -> None:
        self._unindexed.pop(identifier, None)
        self._index.remove(identifier)

    def find(self, curve: Curve) -> precedents.Precedents | None:
        """Return a track's precedents, or None if the track or the window is too short, or none came near."""
        if not self._index.keys:
            self._index.expect(reference.samples for reference in self._unindexed.values())
        for reference in self._unindexed.values():
            self._index.add(reference.id, precedents.moments(reference))
        self._unindexed.clear()
        if not curve.is_dated_track or self._index.others(curve.id) < self.context.rules.references_needed:
            return None
        path = recent_path(curve.samples)
        return precedents.precedents(self._index, curve, path) if len(path) > 1 else None

    def judge(self, curve: Curve, past: Past) -> JudgeResult | None:
        found = None if curve.final else self.find(curve)
        if found is None:
            return None
        references = self.context.references
        storms = [references[identifier] for identifier in found.keys]
        listed = tuple(
            Precedent(storm.id, storm.name, storm.time(time)) for storm, time in zip(storms, found.times, strict=True)
        )
        closest = words.listing([words.title(storm) for storm in storms[:3]])
        noun = "storm" if is_cyclone(curve) else "track"
        if len(storms) == 1:
            sentences = [f"One past {noun} was like it: {closest}."]
        else:
            sentences = [f"{len(storms)} past {noun}s were like it{', led by' if len(storms) > 3 else ':'} {closest}."]
        if is_cyclone(curve):
            sentences.append(_describe_fates(found))
        sentences.append(_describe_mean_move(found))
        return JudgeResult(summary=" ".join(filter(None, sentences)), fields={"precedents": listed})


def _describe_fates(found: precedents.Precedents) -> str:
    first, second, last = _LEAD_HOURS

    def fate(counts: list[int], what: str) -> str:
        sooner = f" ({counts[0] or 'none'} within {first} hours, {counts[1]} within {second})" if counts[1] else ""
        return f"{counts[2] or 'none'} had {what}{sooner}"

    died = fate(found.died, "died or ceased to be tropical")
    return f"Within {last} hours, {died}, and {fate(found.landed, 'reached land')}."


def _describe_mean_move(found: precedents.Precedents) -> str:
    """Describe the mean move at the longest lead at which any precedent was still tracked."""
    leads = zip(_LEAD_HOURS, found.mean_moves().tolist(), found.tracked().tolist(), strict=True)
    for hours, (east, north), tracked in reversed(list(leads)):
        if tracked:
            subject = "They" if tracked == len(found.keys) > 1 else f"The {tracked} still tracked"
            move = f"{kilometres(hypot(east, north))} {words.compass(east, north)}"
            return f"{subject} had moved{' on average' if tracked > 1 else ''} {move} after {hours} hours."
    return ""
