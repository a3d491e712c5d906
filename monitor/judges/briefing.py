"""The parts of a track's score that raise no alert: what the storm is doing, and what similar storms did next."""

from math import hypot, isnan, nan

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

_KNOTS_PER_KM_A_STEP = 3600 / STEP / 1.852


class Situation(Contributor):
    """Report a track's last fix, and for a live track its heading, speed and manoeuvres. No reference is needed."""

    @classmethod
    def serves(cls, geometry: type[Geometry], rules: Rules) -> bool:
        return geometry.geographic

    def judge(self, curve: Curve, past: Past) -> JudgeResult | None:
        if not len(curve.samples.times):
            return None
        lat, lon = curve.samples.values[-1].tolist()
        lon = wrap_longitude(lon)
        attributes = [float(values[-1]) for values in curve.channels] if curve.channels else [nan] * 3
        stage_code, wind, pressure = [None if isnan(value) else value for value in attributes]
        stage = None if stage_code is None else STAGES[int(stage_code)]
        fields = {"latitude": lat, "longitude": lon, "wind": wind, "stage": stage}
        if curve.final:
            return JudgeResult(fields=fields)
        clauses = [f"It is at {words.coordinates(lat, lon)}"]
        if stage:
            clauses.append("not a tropical cyclone" if stage == "other" else stage)
        strength = [f"{value:.0f} {unit}" for value, unit in ((wind, "kt"), (pressure, "hPa")) if value is not None]
        if strength:
            clauses.append(f"with {words.listing(strength)}")
        movement = _describe_movement(curve, recent_path(curve.samples)) if curve.dated else ""
        return JudgeResult(summary=f"{', '.join(clauses)}. {movement}".rstrip(), fields=fields)


def _describe_movement(curve: Curve, path: Floats) -> str:
    if len(path) < 2:
        return ""
    east, north = velocity(path)
    knots = round(hypot(east, north) * _KNOTS_PER_KM_A_STEP)
    clauses = [f"is heading {words.compass(east, north)} at {knots} kt" if knots else "is stationary"]
    if turn := sharp_turn(path[-1 - SEGMENTS :]):
        clauses.append(f"has turned through a {turn.kind} since {words.day(curve.time(turn.since))}")
    if hours := stalled_hours(path):
        clauses.append(f"has stalled: it has moved under {STALL_KM} km in {hours} h")
    return f"It {words.listing(clauses)}."


class PrecedentSearch(Contributor):
    """Find the reference storms that were most like a live track, near its position and at this time of year."""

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
        """Return a track's precedents, or None if the track or the window is too short."""
        if not self._index.keys:
            self._index.expect(reference.samples for reference in self._unindexed.values())
        for reference in self._unindexed.values():
            self._index.add(reference.id, precedents.moments(regular_path(reference.samples), reference.tropical))
        self._unindexed.clear()
        if not curve.is_dated_track or self._index.others(curve.id) < self.context.rules.references_needed:
            return None
        path = recent_path(curve.samples)
        return precedents.precedents(self._index, path, curve.id) if len(path) > 1 else None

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
        summary = (
            f"As history, not a forecast: the {len(storms)} past storms most like it here and at this time of year, "
            f"led by {closest}, {_describe_mean_moves(found)}. By 72 h, {found.recurved or 'none'} of them had "
            f"recurved, and {found.died or 'none'} had died or ceased to be tropical."
        )
        return JudgeResult(summary=summary, fields={"precedents": listed})


def _describe_mean_moves(found: precedents.Precedents) -> str:
    moves = []
    leads = zip(precedents.AHEAD, found.mean_moves().tolist(), found.tracked().tolist(), strict=True)
    for steps, (east, north), tracked in leads:
        if tracked:
            move = (
                f"{round(hypot(east, north), -1):,.0f} km {words.compass(east, north)} in {steps * STEP / 3600:.0f} h"
            )
            moves.append(f"{move} (the {tracked} still tracked)" if tracked < len(found.keys) else move)
    return f"went on average {words.listing(moves)}" if moves else "all ended within 24 h"
