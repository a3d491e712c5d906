"""Read messages from a file that has one on each line, a JSON array of them, or a single message."""

import re
from collections.abc import Iterator
from contextlib import suppress

import msgspec

from stormdepth.connectors import limits
from stormdepth.connectors.errors import Refusal
from stormdepth.connectors.messages.codec import JSON_STRING, Message, check, parse

from .account import SET_ASIDE, Reason
from .source import Item, Source

FORMAT = "JSON messages"

_FIELDS_DECODER = msgspec.json.Decoder(dict[str, msgspec.Raw])
_MISTAKE = re.compile(rb"NaN|,(?=\s*+[\]}])")  # NaN, or a comma after the last item
# Strings are matched too, so that the text inside them is never taken for a mistake.
_STRING_OR_MISTAKE = re.compile(JSON_STRING.pattern + b"|" + _MISTAKE.pattern, re.DOTALL)


def recognises(source: Source) -> bool:
    """Return whether the file starts with a JSON object or an array of objects, perhaps after a few other lines."""
    first = next((line for line in source.head if not line.startswith(("# ", "//"))), "")
    starts_array = first.startswith("[") and first[1:].lstrip()[:1] in ("", "{", "[", "]")
    return starts_array or first.startswith("{") or any(re.match(r'\{\s*"', line) for line in source.head[:5])


def _correction(match: re.Match[bytes]) -> bytes:
    text = match[0]
    if text.startswith(b'"'):
        return text
    return b"null" if text == b"NaN" else b""


def repair_json(text: bytes) -> bytes:
    """Turn JSON as Python and people write it into strict JSON: NaN becomes null, and trailing commas are removed."""
    if not _MISTAKE.search(text):
        return text
    return _STRING_OR_MISTAKE.sub(_correction, text)


def _split_messages(source: Source) -> Iterator[tuple[int, int, str, bytes]]:
    """Yield each message's line, its row in the account, the words for it in a warning, and its JSON."""
    # Comments and Markdown fences become blank lines. \x1e is the record separator of JSON text sequences.
    lines = ["" if line.lstrip().startswith(("```", "#", "//")) else line.strip(" \t\x1e") for line in source.lines]
    comments = [
        number for number, line in enumerate(source.lines, 1) if line.strip(" \t\x1e") and not lines[number - 1]
    ]
    source.account.omit([0] * len(comments), Reason.NOTE)
    document = "\n".join(lines).strip().encode()
    is_array = document.startswith(b"[")
    if is_array or len(document) < limits.MESSAGE_BYTES:  # Any other document is too large to be a single message.
        document = repair_json(document)
    try:
        if document.startswith(b"["):
            for index, raw in enumerate(msgspec.json.decode(document, type=list[msgspec.Raw]), 1):
                yield 0, index, f"item {index}", bytes(raw)
        else:
            raw = msgspec.json.decode(document, type=msgspec.Raw)
            first_line = next(number for number, line in enumerate(lines, 1) if line)
            yield first_line, 1, "the message", bytes(raw)
    except (msgspec.DecodeError, RecursionError):
        # The file is not one JSON value, so each line is taken for a message.
        for number, line in enumerate(lines, 1):
            if line.strip() not in ("", "[", "]"):
                yield number, number, "the line", repair_json(line.removesuffix(",").encode())


def _to_message(source: Source, text: bytes) -> Message:
    """Parse a message, through --map if that is given. Raises Refusal."""
    field_map = source.hints.field_map
    if field_map is None:
        return parse(text, strict=False)
    try:
        return parse(field_map.convert(text))
    except Refusal:
        if source.hints.is_history:  # History may be in stormdepth's own form, although new curves are not.
            with suppress(Refusal):
                message = parse(text, strict=False)
                check(message)
                return message
        raise


def _note_fields(source: Source, text: bytes) -> None:
    """Put a message's fields in the account, as the file's columns."""
    for field in _FIELDS_DECODER.decode(text):
        is_known = field in Message.__struct_fields__
        source.account.columns[field] = field if is_known else f"{SET_ASIDE}not a field of a message; see --map"


def read(source: Source) -> Iterator[Item]:
    """Yield each message that can be parsed. Numbers may be in quotes."""
    if any('"activeStorms"' in line for line in source.head[:3]):
        raise source.refuse("it is NHC's list of current storms, which has no tracks; use their b-decks")
    source.obeys("field_map")
    for number, row, label, text in _split_messages(source):
        source.account.found([row])
        try:
            message = _to_message(source, text)
        except Refusal as refusal:
            source.skip(number, f"skipped {label}: {refusal}", rows=[row])
            continue
        if not source.hints.field_map:
            _note_fields(source, text)
        yield Item(message, source.location(number), verbatim=label, rows=[row])
