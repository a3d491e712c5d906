"""Messages in a file: one to a line, or a JSON array of them, or just one."""

from collections.abc import Iterator

import msgspec

from ..errors import Refusal
from ..messages import check, parse
from .source import Item, Source


def recognises(source: Source) -> bool:
    first = source.head[0] if source.head else ""
    in_array = first.startswith("[") and first[1:].lstrip()[:1] in ("", "{", "[", "]")
    return in_array or any(line.startswith("{") for line in source.head[:5])


def _texts(source: Source) -> Iterator[tuple[int, str, bytes]]:
    """Each message's line, what to call it, and its text."""
    lines = ["" if line.lstrip().startswith(("```", "#", "//")) else line.strip(" \t\x1e") for line in source.lines]
    whole = "\n".join(lines).strip().encode()
    try:
        if whole.startswith(b"["):
            for index, raw in enumerate(msgspec.json.decode(whole, type=list[msgspec.Raw]), 1):
                yield 0, f"item {index}", bytes(raw)
        else:
            yield (
                next(n for n, line in enumerate(lines, 1) if line),
                "the message",
                bytes(msgspec.json.decode(whole, type=msgspec.Raw)),
            )
    except (msgspec.DecodeError, RecursionError, StopIteration):
        for number, line in enumerate(lines, 1):
            if line.strip() not in ("", "[", "]"):
                yield number, "the line", line.removesuffix(",").encode()


def read(source: Source) -> Iterator[Item]:
    if any('"activeStorms"' in line for line in source.head[:3]):
        raise source.refuse("it is NHC's list of current storms, which has no tracks; use their b-decks")
    for number, what, text in _texts(source):
        try:
            message = parse(text)
            curve = check(message)
        except Refusal as refusal:
            source.skip(number, f"skipped {what}: {refusal}")
            continue
        times = curve.samples.times
        start, end = (float(times[0]), float(times[-1])) if curve.dated and len(times) else (None, None)
        yield Item(message, source.place(number), start, end)
