"""What a score says of a track besides its findings: what it is doing now, and what such storms did next."""

from math import hypot, isnan, nan
from typing import Any

from stormdepth.core.geometry import Geometry
from stormdepth.core.geometry.sphere import wrap_longitude
from stormdepth.core.kernel.jit import Floats
from stormdepth.core.model import STAGES, Curve, Precedent
from stormdepth.core.storms import precedents
from stormdepth.core.storms.manoeuvres import STALL_KM, sharp_turn, stalled_hours
from stormdepth.core.storms.novelty import SubtrackIndex
from stormdepth.core.storms.subtracks import STEP, recent_path, regular_path, velocity
from stormdepth.monitor import words
from stormdepth.monitor.policy.settings import Rules

from .base import Contributor, JudgeContext, JudgeResult, Past
from .motion import SEGMENTS

_KNOTS = 3600 / STEP / 1.852  # in one km a step
_STAGES = {"other": "not a tropical cyclone"}


class Situation(Contributor):
    """The last fix, and for a live track its heading, speed and manoeuvres. It needs no history."""

    @classmethod
    def serves(cls, geometry: type[Geometry], rules: Rules) -> bool:
        return geometry.geographic

    def judge(self, curve: Curve, past: Past) -> JudgeResult | None:
        if not len(curve.samples.times):
            return None
        lat, lon = curve.samples.values[-1].tolist()
        last = [float(one[-1]) for one in curve.channels] if curve.channels else [nan] * 3
        stage, wind, pressure = [None if isnan(one) else one for one in last]
        figures: dict[str, Any] = {
            "latitude": lat,
            "longitude": wrap_longitude(lon),
            "wind": wind,
            "stage": None if stage is None else STAGES[int(stage)],
        }
        if curve.final:
            return JudgeResult(figures)
        strength = [f"{value:.0f} {unit}" for value, unit in ((wind, "kt"), (pressure, "hPa")) if value is not None]
        parts = [
            f"It is at {words.coordinates(lat, figures['longitude'])}",
            _STAGES.get(figures["stage"], figures["stage"]),
            strength and f"with {words.listing(strength)}",
        ]
        doing = _doing(curve, recent_path(curve.samples)) if curve.dated else ""
        return JudgeResult(figures, words=f"{', '.join(part for part in parts if part)}. {doing}".rstrip())


def _doing(curve: Curve, path: Floats) -> str:
    if len(path) < 2:
        return ""
    east, north = velocity(path)
    knots = round(hypot(east, north) * _KNOTS)
    parts = [f"is heading {words.compass(east, north)} at {knots} kt" if knots else "is stationary"]
    if turn := sharp_turn(path[-1 - SEGMENTS :]):
        parts.append(f"has turned through a {turn.kind} since {words.day(curve.time(turn.since))}")
    if hours := stalled_hours(path):
        parts.append(f"has stalled: it has moved under {STALL_KM} km in {hours} h")
    return f"It {words.listing(parts)}."


class PrecedentSearch(Contributor):
    """For a live track, the members that were most like it here at this time of year. They raise nothing."""

    def __init__(self, peers: JudgeContext) -> None:
        super().__init__(peers)
        self._bank = SubtrackIndex(precedents.SEGMENTS)
        self._waiting: dict[str, Curve] = {}  # most of a long history leaves before any live track asks for it

    @classmethod
    def serves(cls, geometry: type[Geometry], rules: Rules) -> bool:
        return geometry.geographic

    def add(self, curve: Curve) -> None:
        self.remove(curve.id)
        if curve.is_dated_track:
            self._waiting[curve.id] = curve

    def remove(self, identifier: str) -> None:
        self._waiting.pop(identifier, None)
        self._bank.remove(identifier)

    def find(self, curve: Curve) -> precedents.Precedents | None:
        if not self._bank.keys:
            self._bank.expect(member.samples for member in self._waiting.values())
        for member in self._waiting.values():
            self._bank.add(member.id, precedents.moments(regular_path(member.samples), member.tropical))
        self._waiting.clear()
        if not curve.is_dated_track or self._bank.others(curve.id) < self.peers.rules.others_needed:
            return None
        path = recent_path(curve.samples)
        return precedents.precedents(self._bank, path, curve.id) if len(path) > 1 else None

    def judge(self, curve: Curve, past: Past) -> JudgeResult | None:
        if curve.final or (found := self.find(curve)) is None:
            return None
        members = [self.peers.members[key] for key in found.keys]
        named = tuple(Precedent(one.id, one.name, one.time(at)) for one, at in zip(members, found.times, strict=True))
        tracked = found.tracked().tolist()
        moves = [
            f"{round(hypot(east, north), -1):,.0f} km {words.compass(east, north)} in {steps * STEP / 3600:.0f} h"
            + f" (the {count} still tracked)" * (count < len(members))
            for steps, (east, north), count in zip(precedents.AHEAD, found.mean_moves().tolist(), tracked, strict=True)
            if count
        ]
        closest = words.listing([words.title(one) for one in members[:3]])
        went = f"went on average {words.listing(moves)}" if moves else "all ended within 24 h"
        said = (
            f"As history, not a forecast: the {len(members)} past storms most like it here and at this time of year, "
            f"led by {closest}, {went}. By 72 h, {found.recurved or 'none'} of them had recurved, "
            f"and {found.died or 'none'} had died or ceased to be tropical."
        )
        return JudgeResult({"precedents": named}, words=said)
