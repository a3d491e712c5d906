"""The columns of scores and alerts in CSV. A released column never moves, so new columns go at the end."""

from collections.abc import Callable
from functools import partial
from operator import attrgetter
from typing import Any, get_args

from msgspec import Struct
from msgspec.structs import fields

from stormdepth.core.model import Alert, EnsembleCounts, JudgeScore, Score
from stormdepth.monitor.judges import JUDGES
from stormdepth.monitor.words import briefing

Reader = Callable[[Score], Any]

# Each of these fields is a list, an interval or several lines, and is joined into one cell.
_JOINED: dict[str, Reader] = {
    "analogs": lambda score: ";".join(analog.id for analog in score.analogs or ()),
    "stretch": lambda score: f"{score.stretch.start}/{score.stretch.end}" if score.stretch else "",
    "left_out": lambda score: ";".join(map(str, score.left_out)),
    "summary": lambda score: briefing.on_one_line(score.summary),
    "findings": lambda score: ";".join(score.findings),
    "precedents": lambda score: ";".join(precedent.id for precedent in score.precedents or ()),
    "outlook_findings": lambda score: ";".join(score.outlook.findings if score.outlook else ()),
    "outlook_ensembles": lambda score: ";".join(map(_ensemble, score.outlook.ensembles if score.outlook else ())),
}
# These are parts of released objects, but came later than the columns that follow those objects.
_LATER_PARTS = (
    "intensity_record",
    "outlook_findings",
    "outlook_odds",
    "outlook_stall",
    "outlook_intensity",
    "outlook_ensembles",
)


def _ensemble(counts: EnsembleCounts) -> str:
    """Return an ensemble's counts as in "ECMWF members=51 motion=9 stall=2 intensity=0"."""
    parts = {name: getattr(counts, name) for name in ("members", "motion", "stall", "intensity")}
    return " ".join([counts.model or "ensemble", *(f"{name}={n}" for name, n in parts.items() if n is not None)])


def _read_part(read_whole: Reader, part: str, score: Score) -> Any:
    whole = read_whole(score)
    return None if whole is None else getattr(whole, part)


def _columns_of(name: str, kind: Any, read: Reader) -> dict[str, Reader]:
    """Return one column for a plain value, and for an object a column for each field, as in `motion_p_value`."""
    if name in _JOINED:
        return {name: _JOINED[name]}
    structs = [alternative for alternative in (kind, *get_args(kind)) if type(alternative) is type(Struct)]
    if not structs:
        return {name: read}
    columns: dict[str, Reader] = {}
    for field in fields(structs[0]):
        columns |= _columns_of(f"{name}_{field.name}", field.type, partial(_read_part, read, field.name))
    return columns


def csv_columns(alerts: bool) -> dict[str, Reader]:
    """Return each column's title, with the function that reads its value from a score or an alert."""
    columns: dict[str, Reader] = {}
    for field in fields(Score):
        if field.name == "findings" and alerts:  # An alert's own fields were released before `findings` was.
            alert_fields = Alert.__struct_fields__[len(Score.__struct_fields__) :]
            columns |= {name: attrgetter(name) for name in alert_fields}
        if field.name != "results":
            columns |= _columns_of(field.name, field.type, attrgetter(field.name))
    for name in list(columns):
        if name.startswith(_LATER_PARTS):
            columns[name] = columns.pop(name)
    for judge in JUDGES:
        if not judge.has_score_field:
            columns |= _columns_of(judge.finding, JudgeScore, judge.read)
    return columns
