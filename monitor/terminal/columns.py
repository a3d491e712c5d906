"""The columns of scores and alerts in CSV. A released column never moves, so new columns go at the end."""

from collections.abc import Callable
from functools import partial
from operator import attrgetter
from typing import Any, get_args

from msgspec import Struct
from msgspec.structs import fields

from stormdepth.core.model import Alert, JudgeScore, Score
from stormdepth.monitor.judges import JUDGES

Reader = Callable[[Score], Any]

# Each of these fields is a list or an interval, and is joined into one cell.
_JOINED: dict[str, Reader] = {
    "analogs": lambda score: ";".join(analog.id for analog in score.analogs or ()),
    "stretch": lambda score: f"{score.stretch.start}/{score.stretch.end}" if score.stretch else "",
    "left_out": lambda score: ";".join(map(str, score.left_out)),
    "findings": lambda score: ";".join(score.findings),
    "precedents": lambda score: ";".join(precedent.id for precedent in score.precedents or ()),
}


def _read_part(read_whole: Reader, part: str, score: Score) -> Any:
    whole = read_whole(score)
    return None if whole is None else getattr(whole, part)


def _split(name: str, struct: type[Struct], read_whole: Reader) -> dict[str, Reader]:
    """Return a column for each field of a nested object, as in `motion_p_value`."""
    return {f"{name}_{part}": partial(_read_part, read_whole, part) for part in struct.__struct_fields__}


def csv_columns(alerts: bool) -> dict[str, Reader]:
    """Return each column's title, with the function that reads its value from a score or an alert."""
    columns: dict[str, Reader] = {}
    for field in fields(Score):
        if field.name == "findings" and alerts:  # An alert's own fields were released before `findings` was.
            alert_fields = Alert.__struct_fields__[len(Score.__struct_fields__) :]
            columns |= {name: attrgetter(name) for name in alert_fields}
        structs = [alternative for alternative in get_args(field.type) if type(alternative) is type(Struct)]
        if field.name in _JOINED:
            columns[field.name] = _JOINED[field.name]
        elif structs:
            columns |= _split(field.name, structs[0], attrgetter(field.name))
        elif field.name != "results":
            columns[field.name] = attrgetter(field.name)
    for judge in JUDGES:
        if not judge.has_score_field:
            columns |= _split(judge.finding, JudgeScore, judge.read)
    return columns
