"""Keep the curves that share an id from replacing each other unreported.

Curves with one id are either versions of one curve, of which the last counts, or different curves, which get ids of
their own. An item cannot be hashed, so the dictionaries in this module are keyed by `id(item)`.
"""

import os
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import pairwise
from pathlib import PurePath
from typing import Literal

import numpy as np
from msgspec.structs import replace

from stormdepth.connectors import limits
from stormdepth.connectors.messages.codec import is_increment, lists_of
from stormdepth.connectors.transport import describe
from stormdepth.core.geometry.sphere import kilometres, unit_vectors
from stormdepth.core.storms.basins import BASINS
from stormdepth.core.storms.identifiers import atcf_id, is_invest

from .account import log
from .source import Item, stem_of
from .storms.labels import suffixes

Policy = Literal["keep", "replace"] | None  # the value of --repeated-ids

_MAX_GAP = 20 * 86400  # seconds. Two tracks with a longer gap between them are not versions of the same storm.
_REVISION_KM = 150  # An agency's revision moves a storm's fix by less than this.
_MOST_COMPARED = 20  # A curve is compared with this many earlier curves of its id, which bounds the work.


def _by_identity(items: Iterable[Item]) -> list[list[Item]]:
    """Return each set of two or more items that have the same group and id."""
    namesakes: dict[object, list[Item]] = defaultdict(list)
    for item in items:
        namesakes[item.message.group, str(item.message.id)].append(item)
    return [same for same in namesakes.values() if len(same) > 1]


def _renamed(items: Sequence[Item], new_ids: dict[int, str]) -> list[Item]:
    return [
        item._replace(message=replace(item.message, id=new_ids[id(item)])) if id(item) in new_ids else item
        for item in items
    ]


def _length(item: Item) -> int:
    return len(next(iter(lists_of(item.message).values()), ()))


def _is_same_track(first: Item, second: Item) -> bool:
    """Return whether two dated tracks agree at half of the shorter track's times. A storm's fixes may be revised."""

    def positions(item: Item) -> dict[object, tuple[float, float]]:
        lists = lists_of(item.message)
        return dict(zip(item.message.times or (), zip(lists["lat"], lists["lon"], strict=True), strict=True))

    own = positions(first)
    other = positions(second)
    times = list(own.keys() & other.keys())
    if not times:
        return False
    gaps = kilometres(*(unit_vectors(np.array([track[time] for time in times], float)) for track in (own, other)))
    is_storm = first.message.channels or first.message.group in BASINS
    return 2 * int(np.count_nonzero(gaps <= (_REVISION_KM if is_storm else 0))) >= min(len(own), len(other))


def _is_same_curve(first: Item, second: Item) -> bool:
    """Return whether two items with one id are versions of one curve: one copies the other, or goes on from it."""
    if first.storm and second.storm:
        return bool(atcf_id(str(first.message.id))) or _is_same_track(first, second)
    count = min(_length(first), _length(second))

    def start_of(item: Item) -> object:
        lists = {field: entries[:count] for field, entries in lists_of(item.message).items()}
        return lists, (item.message.times or [])[:count]

    return start_of(first) == start_of(second)


def _split_into_curves(namesakes: list[Item], policy: Policy) -> list[list[Item]]:
    """Divide the items that share an id. Each list in the result is the versions of one curve."""
    are_messages = any(item.verbatim for item in namesakes)
    if policy == "replace" or (are_messages and policy is None):  # A message replaces the last one with its id.
        return [namesakes]
    curves: list[list[Item]] = []
    for item in namesakes:
        for versions in reversed(curves[-_MOST_COMPARED:]):
            if versions[-1].file == item.file if are_messages else _is_same_curve(versions[-1], item):
                versions.append(item)
                break
        else:
            curves.append([item])
    return curves


def _short_names(files: Iterable[str]) -> dict[str, str]:
    """Return a name for each file that differs from the others': without its folder and extension, if that will do."""
    paths = {file: PurePath(os.path.abspath(file)) for file in files}
    names: dict[str, str] = {}
    for depth in range(1, 1 + max(len(path.parts) for path in paths.values())):
        for extension in (r"(\.\w+)?(\.gz)?$", "$"):
            names = {file: re.sub(extension, "", "/".join(path.parts[-depth:])) for file, path in paths.items()}
            if len(set(names.values())) == len(set(paths.values())):
                return names
    return names


def _own_ids(curves: list[list[Item]], names: dict[str, str]) -> list[str]:
    """Return an id for each of some curves that share one, from the name of its file or else from its line."""
    ids: dict[str, None] = {}
    spans_files = len({first.file for first, *_ in curves}) > 1
    stems = {stem_of(first.file) for first, *_ in curves}
    for first, *_ in curves:
        identifier = str(first.message.id)
        if spans_files:
            # An id that was made from the file's name, such as "batch:0", gets the longer name in its place.
            rest = re.sub(rf"^{re.escape(min(stems))}(:|$)", "", identifier) if len(stems) == 1 else identifier
            identifier = f"{names[first.file][-100:]}:{rest}".removesuffix(":")
        identifier = identifier[: limits.LABEL_LENGTH - 20]
        ids[f"{identifier} ({len(ids) + 1})" if identifier in ids else identifier] = None
    return list(ids)


def _replacements(versions: list[Item]) -> Iterable[tuple[str, Item, Item]]:
    """Yield each item that takes the place of an earlier one, with the kind of loss and that earlier item."""
    samples: dict[bytes, Item] = {}
    for item in versions:
        if item.verbatim and is_increment(item.message) and item.message.time and not item.message.final:
            earlier = samples.setdefault(bytes(item.message.time), item)
            if earlier.message != item.message:
                yield "sample", earlier, item
    whole = [item for item in versions if not (is_increment(item.message) or item.message.deleted)]
    for earlier, item in pairwise(whole):
        if item.verbatim and (earlier.message.final is False or item.message.revision is not None):
            continue  # The sender says that this is a new version.
        is_loss = _length(item) < _length(earlier) or not _is_same_curve(earlier, item)
        yield "curve" if is_loss else "version", earlier, item


def _log_replacements(replacements: Iterable[tuple[str, Item, Item]]) -> None:
    by_kind = defaultdict(list)
    for kind, earlier, item in replacements:
        by_kind[kind].append((earlier, item))
    for kind, ((earlier, item), *others) in by_kind.items():
        where = describe(item.location)
        count = f" (and {len(others):,} more like this)" if others else ""
        replaced = f"{item.message.id!r} on {describe(earlier.location)}{count}"
        if kind == "version":
            log.info("%s: this version replaces that of %s", where, replaced)
        elif kind == "sample":
            advice = "If another field tells the curves apart, give --map id=FIELD"
            log.warning(
                "%s: this sample has the same time as, and so replaces, that of %s. %s", where, replaced, advice
            )
        else:
            advice = "To keep the curves of different files apart, give --repeated-ids keep"
            is_avoidable = earlier.file != item.file and not _is_same_curve(earlier, item)
            log.warning("%s: this curve replaces %s%s", where, replaced, f". {advice}" * is_avoidable)


def without_clashes(items: Sequence[Item], policy: Policy = None) -> list[Item]:
    """Give different curves that share an id ids of their own, such as "monday:1". Log every curve that is replaced.

    By default, curves from tables and arrays are told apart by their samples, while messages replace each other as
    they do in a daemon. The `policy` "keep" also tells apart the messages of different files, and with "replace" the
    last curve with an id always counts.
    """
    curves = [item for item in items if not (item.cycles or item.stands_in)]
    clashes = _by_identity(curves)
    if not clashes:
        return list(items)
    names = _short_names({item.file for namesakes in clashes for item in namesakes})
    new_ids: dict[int, str] = {}
    examples: list[tuple[Item, list[str]]] = []
    replacements: list[tuple[str, Item, Item]] = []
    for namesakes in clashes:
        different = _split_into_curves(namesakes, policy)
        replacements += (replacement for versions in different for replacement in _replacements(versions))
        if len(different) > 1:
            ids = _own_ids(different, names)
            new_ids |= {id(item): own for own, versions in zip(ids, different, strict=True) for item in versions}
            examples.append((different[1][0], ids))
    if examples:
        item, ids = examples[0]
        others = f", as are {len(examples) - 1:,} more ids" if len(examples) > 1 else ""
        log.warning(
            "%s: the id %r is used for different curves%s. Each curve is kept, under an id such as %r or %r. "
            "To keep only the last, give --repeated-ids replace",
            *(describe(item.location), str(item.message.id), others, *ids[:2]),
        )
    _log_replacements(replacements)
    return _renamed(items, new_ids)


def clashes_between_files(items: Sequence[Item]) -> list[str]:
    """Return a warning if the tables or arrays of a watched feed use one id for different curves.

    A daemon cannot change the id of a curve that it has scored, so the later curve replaces the earlier.
    """
    for first, *others in _by_identity(item for item in items if not item.verbatim):
        if first.file != others[-1].file and not _is_same_curve(first, others[-1]):
            return [
                f"{first.file} and a later file use the id {first.message.id!r} for different curves. "
                "Each is scored, but it replaces the earlier as a reference. Give each curve its own id."
            ]
    return []


def warn_of_replaced_history(items: Sequence[Item], history: Sequence[Item]) -> None:
    """Warn if new curves have the ids of different curves in the history, which a rolling window then loses."""
    references = {(item.message.group, str(item.message.id)): item for item in history}
    clashes = [
        item
        for item in items
        if (reference := references.get((item.message.group, str(item.message.id))))
        and not (is_increment(item.message) or _is_same_curve(reference, item))
    ]
    if clashes:
        others = f" (and {len(clashes) - 1:,} more like this)" if len(clashes) > 1 else ""
        log.warning(
            "%s: %r is also the id of another curve in --reference%s, and takes its place without --frozen",
            *(describe(clashes[0].location), str(clashes[0].message.id), others),
        )


def _split_into_storms(items: list[Item]) -> list[list[Item]]:
    """Divide tracks that share an id at the long gaps in time. Each list in the result is the versions of one storm."""
    storms: list[list[Item]] = []
    for item in sorted(items, key=lambda item: item.start or 0):
        if not storms or (item.start or 0) - max(other.end or 0 for other in storms[-1]) > _MAX_GAP:
            storms.append([])
        storms[-1].append(item)
    return storms


def with_ids_of_their_own(items: Sequence[Item], earlier: Sequence[Item] = ()) -> list[Item]:
    """Add a date to the ids of different storms that share an id, as happens when each year has its own file.

    Parameters
    ----------
    items : sequence of Item
        The items whose ids may change.
    earlier : sequence of Item, optional
        Items that are already in use. Their storms keep their ids, also where those storms appear in `items`.

    Returns
    -------
    list of Item
        The `items`, in the same order.
    """
    # The ids of invests are meant to be used again.
    tracks = [item for item in (*earlier, *items) if item.storm and not is_invest(str(item.message.id))]
    in_use = {id(item) for item in earlier}
    new_ids: dict[int, str] = {}
    for namesakes in _by_identity(tracks):
        storms = _split_into_storms(namesakes)
        if len(storms) < 2:
            continue
        shared_id = namesakes[0].message.id
        starts = [versions[0].start or 0 for versions in storms]
        last_renamed = None
        for suffix, versions in zip(suffixes(starts), storms, strict=True):
            if not any(id(item) in in_use for item in versions):
                new_ids |= {id(item): f"{shared_id}{suffix}" for item in versions}
                last_renamed = versions[0]
        if last_renamed:
            log.warning(
                "%s: %s is also the id of a storm of another time; this one is kept as %s",
                describe(last_renamed.location),
                shared_id,
                new_ids[id(last_renamed)],
            )
    return _renamed(items, new_ids)
