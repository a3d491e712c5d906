"""A message's `channels` and `channel_names`. Release 1 ignored both, so neither ever costs a message."""

from collections.abc import Mapping
from typing import Any

import msgspec
import numpy as np

from stormdepth.connectors import limits
from stormdepth.core.kernel.jit import Floats
from stormdepth.core.model import STAGES, StormAttributes

ABSENT = msgspec.Raw()
RANGES = {"wind": (0, 300, "kt"), "pressure": (800, 1100, "hPa")}

_lists = msgspec.json.Decoder(dict[str, msgspec.Raw] | None)
_words = msgspec.json.Decoder(list[str | None] | None)
_numbers = msgspec.json.Decoder(list[float | None] | None, strict=False)
_CODES: dict[str | None, float] = {None: np.nan} | {stage: float(code) for code, stage in enumerate(STAGES)}


def write_attributes(lists: Mapping[str, list[Any]]) -> msgspec.Raw:
    """A list with nothing in it is left out."""
    known = {name: entries for name, entries in lists.items() if entries.count(None) < len(entries)}
    return msgspec.Raw(msgspec.json.encode(known)) if known else ABSENT


def as_lists(channels: StormAttributes) -> dict[str, list[Any]]:
    """The reverse of `read_attributes`, ready for `write_attributes`."""
    lists = {name: [None if x != x else x for x in part.tolist()] for name, part in channels._asdict().items()}
    return lists | {"stage": [code if code is None else STAGES[int(code)] for code in lists["stage"]]}


def of_one_sample(raw: msgspec.Raw) -> msgspec.Raw:
    """One sample's channels as lists. What is of no known form is left for `read_attributes` to report."""
    try:
        given = (_lists.decode(raw) if raw else None) or {}
    except ValueError:
        return raw
    lists = {name: entry if bytes(entry).startswith(b"[") else [entry] for name, entry in given.items()}
    return msgspec.Raw(msgspec.json.encode(lists)) if lists else ABSENT


def _channel(name: str, raw: msgspec.Raw, count: int, faults: list[str]) -> Floats | None:
    entries: Any = (_words if name == "stage" else _numbers).decode(raw)
    if entries is None:
        return None
    if len(entries) != count:
        raise ValueError(f"it has {len(entries)} entries for {count} samples")
    if name == "stage":
        values = np.array([_CODES.get(entry, -1) for entry in entries], float)
        wrong, wanted = values < 0, f"one of {', '.join(STAGES)}"
    else:
        values, (low, high, unit) = np.array(entries, float), RANGES[name]
        wrong, wanted = (values < low) | (values > high), f"from {low} to {high} {unit}"
    if wrong.any():
        first, more = int(wrong.argmax()), int(wrong.sum()) - 1
        others = f" and {more} more" if more else ""
        faults.append(f"channels.{name}[{first}]{others}: {str(entries[first])[:30]!r} is not {wanted}")
        values[wrong] = np.nan
    return values


def read_attributes(raw: msgspec.Raw, count: int, faults: list[str]) -> StormAttributes | None:
    """None if they say nothing. What is ignored is added to `faults`: an entry, a list, or the whole field.

    >>> faults = []
    >>> read_attributes(msgspec.Raw(b'{"wind": [35, -99], "stage": ["tropical"]}'), 2, faults).wind
    array([35., nan])
    >>> faults
    ['channels.stage: it has 1 entries for 2 samples', "channels.wind[1]: '-99.0' is not from 0 to 300 kt"]
    """
    try:
        lists = (_lists.decode(raw) if raw else None) or {}
    except ValueError as error:
        faults.append(f"channels: {error}")
        return None
    if not lists:
        return None
    table = np.full((len(StormAttributes._fields), count), np.nan)
    for row, name in enumerate(StormAttributes._fields):
        try:
            if name in lists and (values := _channel(name, lists[name], count, faults)) is not None:
                table[row] = values
        except ValueError as error:
            faults.append(f"channels.{name}: {error}")
    return None if np.isnan(table).all() else StormAttributes(*table)


def read_names(raw: msgspec.Raw, dim: int, faults: list[str]) -> tuple[str, ...] | None:
    """The names of a multivariate curve's channels. If they are of the wrong form, `faults` is told why."""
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
