"""Read and write a message's `channels` and `channel_names` fields.

`channels` holds a track's storm attributes: stage, wind and pressure. `channel_names` names the variables of a
multivariate curve. A fault in either field gives a warning and never a refusal, because release 1 ignored both
fields, and a message that it accepted must stay valid.
"""

from collections.abc import Mapping
from math import isnan
from typing import Any

import msgspec
import numpy as np

from stormdepth.connectors import limits
from stormdepth.core.kernel.jit import Floats
from stormdepth.core.model import STAGES, StormAttributes

ABSENT = msgspec.Raw()  # the value of an undecoded field that the message does not have
RANGES = {"wind": (0, 300, "kt"), "pressure": (800, 1100, "hPa")}  # the lowest value, the highest, and the unit

_object_decoder = msgspec.json.Decoder(dict[str, msgspec.Raw] | None)
_stage_decoder = msgspec.json.Decoder(list[str | None] | None)
_number_decoder = msgspec.json.Decoder(list[float | None] | None, strict=False)
_STAGE_CODES: dict[str | None, float] = {None: np.nan} | {stage: float(code) for code, stage in enumerate(STAGES)}


def write_attributes(lists: Mapping[str, list[Any]]) -> msgspec.Raw:
    """Encode lists of storm attributes as a `channels` field. A list that holds only None is left out."""
    known = {name: entries for name, entries in lists.items() if entries.count(None) < len(entries)}
    return msgspec.Raw(msgspec.json.encode(known)) if known else ABSENT


def as_lists(channels: StormAttributes) -> dict[str, list[Any]]:
    """Convert storm attributes to the lists that `write_attributes` takes, with None where a value is unknown."""
    lists: dict[str, list[Any]] = {}
    for name, values in channels._asdict().items():
        lists[name] = [None if isnan(value) else value for value in values.tolist()]
    lists["stage"] = [None if code is None else STAGES[int(code)] for code in lists["stage"]]
    return lists


def _decode_object(raw: msgspec.Raw) -> dict[str, msgspec.Raw]:
    """Split a `channels` field by attribute, or raise ValueError. An absent or null field has no attributes."""
    if not raw:
        return {}
    return _object_decoder.decode(raw) or {}


def wrap_in_lists(raw: msgspec.Raw) -> msgspec.Raw:
    """Turn the `channels` field of a single sample into lists of one entry each.

    A malformed field is returned unchanged, so that `read_attributes` reports the fault.
    """
    try:
        entries = _decode_object(raw)
    except ValueError:
        return raw
    lists = {name: entry if bytes(entry).startswith(b"[") else [entry] for name, entry in entries.items()}
    return msgspec.Raw(msgspec.json.encode(lists)) if lists else ABSENT


def _read_attribute(name: str, raw: msgspec.Raw, count: int, faults: list[str]) -> Floats | None:
    """Decode one attribute's list. An invalid entry becomes NaN and a fault, and an invalid list raises ValueError."""
    decoder = _stage_decoder if name == "stage" else _number_decoder
    entries: Any = decoder.decode(raw)
    if entries is None:
        return None
    if len(entries) != count:
        raise ValueError(f"it has {len(entries)} entries for {count} samples")
    if name == "stage":
        values = np.array([_STAGE_CODES.get(entry, -1) for entry in entries], float)
        invalid = values < 0
        expected = f"one of {', '.join(STAGES)}"
    else:
        low, high, unit = RANGES[name]
        values = np.array(entries, float)
        invalid = (values < low) | (values > high)
        expected = f"from {low} to {high} {unit}"
    if np.count_nonzero(invalid):
        first = int(invalid.argmax())
        more = int(invalid.sum()) - 1
        others = f" and {more} more" if more else ""
        faults.append(f"channels.{name}[{first}]{others}: {str(entries[first])[:30]!r} is not {expected}")
        values[invalid] = np.nan
    return values


def read_attributes(raw: msgspec.Raw, count: int, faults: list[str]) -> StormAttributes | None:
    """Decode the storm attributes in a `channels` field.

    Parameters
    ----------
    raw : msgspec.Raw
        The field's JSON.
    count : int
        The number of samples in the track. Each list must have this length.
    faults : list of str
        Receives a sentence for each part that is ignored: an entry, a list, or the whole field.

    Returns
    -------
    StormAttributes or None
        None if the field holds no valid value.

    Examples
    --------
    >>> faults = []
    >>> read_attributes(msgspec.Raw(b'{"wind": [35, -99], "stage": ["tropical"]}'), 2, faults).wind
    array([35., nan])
    >>> faults
    ['channels.stage: it has 1 entries for 2 samples', "channels.wind[1]: '-99.0' is not from 0 to 300 kt"]
    """
    try:
        lists = _decode_object(raw)
    except ValueError as error:
        faults.append(f"channels: {error}")
        return None
    if not lists:
        return None
    table = np.full((len(StormAttributes._fields), count), np.nan)
    for row, name in enumerate(StormAttributes._fields):
        if name not in lists:
            continue
        try:
            values = _read_attribute(name, lists[name], count, faults)
        except ValueError as error:
            faults.append(f"channels.{name}: {error}")
            continue
        if values is not None:
            table[row] = values
    return None if np.count_nonzero(np.isnan(table)) == table.size else StormAttributes(table[0], table[1], table[2])


def read_names(raw: msgspec.Raw, dim: int, faults: list[str]) -> tuple[str, ...] | None:
    """Decode the names of a curve's `dim` variables. If they are invalid, add the cause to `faults` and return None."""
    try:
        names = msgspec.json.decode(raw, type=tuple[str, ...] | None) if raw else None
        if names is not None and len(names) != dim:
            raise ValueError(f"there are {len(names)} for {dim} channels")
        if names and (len(set(names)) < dim or not all(0 < len(name) <= limits.LABEL_LENGTH for name in names)):
            raise ValueError(f"they must differ, and have 1 to {limits.LABEL_LENGTH} characters")
    except ValueError as error:
        faults.append(f"channel_names: {error}")
        return None
    return names or None
