"""Read messages from a file that has one on each line, a JSON array of them, or a single message."""

import re
from codecs import BOM_UTF8
from collections.abc import Iterator
from contextlib import suppress

import msgspec

from stormdepth.connectors import limits
from stormdepth.connectors.errors import Refusal
from stormdepth.connectors.messages.codec import JSON_STRING, Message, check, parse

from .account import SET_ASIDE, Reason
from .source import Hints, Item, Source

FORMAT = "JSON messages"

_PADDING = " \t\0\x1a\x1e"  # DOS ends a file with \x1a, and \x1e is the record separator of JSON text sequences.
_LOG_NAME = re.compile(r"\.(jsonl|ndjson)\b[^/]*$", re.IGNORECASE)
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


def is_named_as_log(name: str) -> bool:
    """Return whether a file's name says that it has one message on each line, even if the file has been rotated."""
    return bool(_LOG_NAME.search(name))


def is_cut_off(line: bytes) -> bool:
    """Return whether a last line, which has no line end, is less than a whole JSON object.

    >>> is_cut_off(b'{"id": 1, "value": 2'), is_cut_off(b'{"id": 1, "value": 2}'), is_cut_off(b"")
    (True, False, False)
    """
    text = line.removeprefix(BOM_UTF8).strip(_PADDING.encode())
    try:
        return bool(text) and not (text.endswith(b"}") and msgspec.json.decode(repair_json(text), type=msgspec.Raw))
    except (msgspec.DecodeError, RecursionError):
        return True


def _without_comment(line: str) -> str:
    """Strip a line. A comment or a Markdown fence becomes empty."""
    return "" if line.lstrip().startswith(("```", "#", "//")) else line.strip(_PADDING)


def message_on(line: str) -> bytes | None:
    """Return the JSON on one line of a file, or None if the line is not meant to hold a message."""
    text = _without_comment(line)
    return None if text.strip() in ("", "[", "]") else repair_json(text.removesuffix(",").encode())


def split_messages(source: Source) -> Iterator[tuple[int, int, str, bytes]]:
    """Yield each message's line, its row in the account, the words for it in a warning, and its JSON."""
    if any('"activeStorms"' in line for line in source.head[:3]):
        raise source.refuse("it is NHC's list of current storms, which has no tracks; use their b-decks")
    lines = list(map(_without_comment, source.lines))
    comments = [number for number, line in enumerate(source.lines, 1) if line.strip(_PADDING) and not lines[number - 1]]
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
            if (text := message_on(line)) is not None:
                yield number, number, "the line", text


def to_message(hints: Hints, text: bytes) -> Message:
    """Parse a message, through --map if that is given. Raises Refusal."""
    field_map = hints.field_map
    if field_map is None:
        return parse(text, strict=False)
    try:
        return parse(field_map.convert(text))
    except Refusal:
        if hints.is_history:  # History may be in stormdepth's own form, although new curves are not.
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
    source.obeys("field_map")
    for number, row, label, text in split_messages(source):
        source.account.found([row])
        try:
            message = to_message(source.hints, text)
        except Refusal as refusal:
            source.skip(number, f"skipped {label}: {refusal}", rows=[row])
            continue
        if not source.hints.field_map:
            _note_fields(source, text)
        yield Item(message, source.location(number), verbatim=label, rows=[row])
