"""The part of a track's score that says where it is and what it is doing. It raises no alert."""

from math import hypot, isnan, nan

from stormdepth.core.geography.land import kilometres_to_land
from stormdepth.core.geometry import Geometry
from stormdepth.core.geometry.sphere import wrap_longitude
from stormdepth.core.model import STAGES, Curve, Location
from stormdepth.core.storms.identifiers import is_cyclone
from stormdepth.core.storms.manoeuvres import STALL_KM, stalled_hours
from stormdepth.core.storms.subtracks import STEP, recent_path, velocity
from stormdepth.monitor import words
from stormdepth.monitor.policy.priority import nearest_place
from stormdepth.monitor.policy.settings import Rules
from stormdepth.monitor.words import storms

from .base import Contributor, JudgeResult, Past

_KNOTS_PER_KM_A_STEP = 3600 / STEP / 1.852
_LEAST_KNOTS = 2  # The heading of a slower storm is mostly an effect of the rounding of its positions.


class Situation(Contributor):
    """Report a track's last fix, and for a live track its heading and speed. No reference is needed."""

    briefing_label = "Now"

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
        fields: dict[str, object] = {"latitude": lat, "longitude": lon, "wind": wind, "stage": stage}
        position = f"At {words.coordinates(lat, lon, 1 if is_cyclone(curve) else 4)}"
        if is_cyclone(curve):
            offset = nearest_place(self.context.rules.places, lat, lon)
            land_km = float(kilometres_to_land(curve.samples.values[-1:])[0])
            fields["location"] = Location(round(land_km, 1), offset.place.full_name, round(offset.km, 1))
            position += f", {storms.whereabouts(offset, exact=True)}, and {_describe_land(land_km)}"
        if curve.final:
            return JudgeResult(fields=fields)
        state = [kind.capitalize() for kind in storms.kinds(curve)[:1]]
        state += [f"{value:.0f} {unit}" for value, unit in ((wind, "kt"), (pressure, "hPa")) if value is not None]
        sentences = [", ".join(state), position]
        if curve.dated:
            sentences += [_describe_movement(curve), f"As of {words.when(curve.last_time)}"]
        return JudgeResult(summary=" ".join(f"{sentence}." for sentence in sentences if sentence), fields=fields)


def _describe_land(distance: float) -> str:
    if distance < 10:
        return "on the coast" if distance else "over land"
    return f"{storms.kilometres(distance)} from land"


def _describe_movement(curve: Curve) -> str:
    path = recent_path(curve.samples)
    if len(path) < 2:
        return ""
    east, north = velocity(path)
    knots = round(hypot(east, north) * _KNOTS_PER_KM_A_STEP)
    movement = f"Moving {words.compass(east, north)} at {knots} kt" if knots >= _LEAST_KNOTS else "Nearly still"
    if hours := stalled_hours(path):
        movement += f", and has travelled under {STALL_KM} km in {hours} hours"
    return movement
