"""Convert values that are given by name, as in `{"torque": [...], "angle": [...]}`, to one row for each sample."""

from collections.abc import Mapping, Sequence

from stormdepth.connectors import limits
from stormdepth.connectors.errors import Refusal

Row = list[float | None]


def names_of(field: str, by_name: Mapping[str, object]) -> list[str]:
    """Return the names in the object that a message's `field` holds, or raise Refusal."""
    if not by_name:
        raise Refusal("invalid", f"{field} is an empty object")
    if not all(0 < len(name) <= limits.LABEL_LENGTH for name in by_name):
        raise Refusal("invalid", f"each name in {field} must have 1 to {limits.LABEL_LENGTH} characters")
    return list(by_name)


def rows_of(lists: Mapping[str, Row]) -> list[Row]:
    """Return a row for each sample. Raise Refusal if the lists differ in length.

    >>> rows_of({"torque": [1, 2], "angle": [30, None]})
    [[1, 30], [2, None]]
    """
    first, *others = lists
    for other in others:
        if len(lists[other]) != len(lists[first]):
            counts = f"values.{first} has {len(lists[first])} samples and values.{other} has {len(lists[other])}"
            raise Refusal("invalid", f"{counts}; send null for a missing reading")
    return [list(row) for row in zip(*lists.values(), strict=True)]


def in_order_of(wanted: Sequence[str], names: Sequence[str], row: Row) -> Row:
    """Rearrange a row whose entries have these `names`. A wanted name that the row lacks gets None.

    >>> in_order_of(["torque", "angle", "force"], ["force", "torque"], [9, 1])
    [1, None, 9]
    """
    by_name = dict(zip(names, row, strict=True))
    return [by_name.get(name) for name in wanted]
