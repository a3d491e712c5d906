"""Messages in a file: one to a line, or a JSON array of them, or just one."""

import re
from collections.abc import Iterator

import msgspec

from stormdepth.connectors import limits
from stormdepth.connectors.errors import Refusal
from stormdepth.connectors.messages.codec import STRING, parse

from .source import Item, Source

_SLIP = re.compile(rb"NaN|,(?=\s*+[\]}])")
_STRING_OR_SLIP = re.compile(STRING.pattern + b"|" + _SLIP.pattern, re.DOTALL)


def recognises(source: Source) -> bool:
    first = next((line for line in source.head if not line.startswith(("# ", "//"))), "")
    in_array = first.startswith("[") and first[1:].lstrip()[:1] in ("", "{", "[", "]")
    return in_array or first.startswith("{") or any(re.match(r'\{\s*"', line) for line in source.head[:5])


def mended(text: bytes) -> bytes:
    """JSON as Python and people write it: NaN for a missing sample, and a comma after the last item."""
    if not _SLIP.search(text):
        return text
    return _STRING_OR_SLIP.sub(lambda found: {b'"': found[0], b"N": b"null"}.get(found[0][:1], b""), text)


def _texts(source: Source) -> Iterator[tuple[int, str, bytes]]:
    """Each message's line, what to call it, and its text."""
    lines = ["" if line.lstrip().startswith(("```", "#", "//")) else line.strip(" \t\x1e") for line in source.lines]
    whole = "\n".join(lines).strip().encode()
    if len(whole) < limits.MESSAGE_BYTES or whole.startswith(b"["):
        whole = mended(whole)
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
                yield number, "the line", mended(line.removesuffix(",").encode())


def read(source: Source) -> Iterator[Item]:
    if any('"activeStorms"' in line for line in source.head[:3]):
        raise source.refuse("it is NHC's list of current storms, which has no tracks; use their b-decks")
    for number, what, text in _texts(source):
        try:
            yield Item(parse(text, strict=False), source.location(number), verbatim=what)
        except Refusal as refusal:
            source.skip(number, f"skipped {what}: {refusal}")
