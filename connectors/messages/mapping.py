"""Turn the user's own JSON into messages, by taking each field from a JMESPath expression or from the Kafka key."""

import re
from codecs import BOM_UTF8
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import product
from typing import Any

import jmespath
import msgspec
from jmespath.exceptions import JMESPathError
from jmespath.functions import Functions
from jmespath.visitor import TreeInterpreter

from stormdepth.connectors.errors import Refusal
from stormdepth.core.model import StormAttributes

from .codec import Message, check, encode, lists_of, load_json, parse

_FIELDS = Message.__struct_fields__
_WITH_PARTS = ("values", "value", "channels")  # These may be mapped part by part, as in `values.torque`.
# A message has the fields of only one of these sets.
_SAMPLE_SETS = ({"values"}, {"value"}, {"points"}, {"lat", "lon"})
_SAMPLE_FIELDS = frozenset().union(*_SAMPLE_SETS)
# If one of these is mapped, its expression must find something. Any other field is left out if nothing is found.
_NEEDED = _SAMPLE_FIELDS | {"id", "group", "times", "time"}
_LISTS = _SAMPLE_FIELDS | {"times", "channels"}  # In these, a null keeps its place.
_NUMERIC = _SAMPLE_FIELDS | {"times", "time", "revision"}
_NUMBER = re.compile(r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*")
_LISTS_OR_SAMPLE = "Use times and values for a whole cycle, and time and value for a message of one sample"
_QUOTING = """A key with a space or a hyphen needs double quotes, as in "torque values", and fixed text single quotes"""


class _KeepingNulls(TreeInterpreter):
    """JMESPath drops each null from the result of `list[]`. A missing reading would then shift all the later ones."""

    def visit_projection(self, node: Any, value: Any) -> Any:
        entries = self.visit(node["children"][0], value)
        return [self.visit(node["children"][1], entry) for entry in entries] if isinstance(entries, list) else None


def _nodes(node: Any) -> Iterator[dict[str, Any]]:
    """Yield every node of a parsed expression."""
    if isinstance(node, dict):
        yield node
        for child in node["children"]:
            yield from _nodes(child)


def _compile(expression: str) -> Any:
    """Return a compiled expression, or raise ValueError. JMESPath itself checks a function only when it is called."""
    try:
        compiled = jmespath.compile(expression)
    except (JMESPathError, RecursionError) as error:
        position = getattr(error, "lex_position", getattr(error, "lexer_position", None))
        where = "" if position is None else f", at character {position + 1}"
        raise ValueError(f"that is not a JMESPath expression{where}. {_QUOTING}") from None
    for node in _nodes(compiled.parsed):
        if node["type"] != "function_expression":
            continue
        name = node["value"]
        if name not in Functions.FUNCTION_TABLE:
            raise ValueError(f"JMESPath has no function {name}()")
        signature = Functions.FUNCTION_TABLE[name]["signature"]
        count = len(node["children"])
        if count < len(signature) or (count > len(signature) and not signature[-1].get("variadic")):
            raise ValueError(f"{name}() cannot take {count} argument{'s' * (count != 1)}")
    return compiled


def _check_field(field: str) -> None:
    whole, dot, part = field.partition(".")
    if whole not in _FIELDS or (dot and not (part and whole in _WITH_PARTS)):
        raise ValueError(f"a message has no field {field}; choose from {', '.join(_FIELDS)}, or values.NAME")
    if dot and whole == "channels" and part not in StormAttributes._fields:
        raise ValueError(
            f"channels are a storm's {', '.join(StormAttributes._fields)}. For a sensor, use values.{part}"
        )


def _with_numbers(found: Any) -> Any:
    """Convert the numbers that a controller has written as text, perhaps padded with spaces.

    >>> _with_numbers({"torque": ["  1.5", 2, "n/a"]})
    {'torque': [1.5, 2, 'n/a']}
    """
    if isinstance(found, list):
        return [entry if type(entry) is float else _with_numbers(entry) for entry in found]
    if isinstance(found, dict):
        return {name: _with_numbers(entry) for name, entry in found.items()}
    return float(found) if isinstance(found, str) and _NUMBER.fullmatch(found) else found


def _read_key(key: bytes | None, field: str) -> str:
    if not key:
        raise Refusal("invalid", f"the record has no key, from which --kafka-key takes its {field}")
    try:
        return key.decode()
    except UnicodeDecodeError:
        raise Refusal("invalid", f"the record's key is not UTF-8 text, and --kafka-key takes its {field}") from None


class FieldMap:
    """Where the fields of a message are in the user's JSON. A field that is not mapped is read under its own name.

    Parameters
    ----------
    assignments : iterable of str
        The values of --map, each as FIELD=EXPRESSION.
    key_field : str, optional
        The field that a Kafka record's key supplies.

    Raises
    ------
    ValueError
        If a field or an expression is wrong, or if two assignments conflict.

    Examples
    --------
    >>> field_map = FieldMap(["id=cycle", "values.torque=steps[].torque[]"], key_field="group")
    >>> field_map.convert(b'{"cycle": 7, "steps": [{"torque": [1, 2]}, {"torque": [4]}]}', b"driver-1")
    b'{"id":7,"group":"driver-1","values":{"torque":[1,2,4]}}'
    """

    def __init__(self, assignments: Iterable[str], key_field: str | None = None) -> None:
        self._key_field = key_field
        self._expressions: dict[str, Any] = {}
        for assignment in assignments:
            try:
                self._add(assignment)
            except ValueError as error:
                raise ValueError(f"--map {assignment}: {error}") from None
        mapped = {field.partition(".")[0] for field in self._expressions}
        sample_sets = [fields for fields in _SAMPLE_SETS if fields & mapped]
        for one, several in product(("value", "time"), ("values", "times", "points")):
            if one in mapped and several in mapped:
                raise ValueError(f"--map gives both {one} and {several}. {_LISTS_OR_SAMPLE}")
        if len(sample_sets) > 1:
            raise ValueError(f"--map: a message cannot have all of {', '.join(sorted(mapped & _SAMPLE_FIELDS))}")
        # The user's JSON may use the name of another field of samples, or of times, for something else.
        unused = set(_SAMPLE_FIELDS - sample_sets[0]) if sample_sets else set()
        unused |= {"times"} if "time" in mapped else set()
        self._unmapped = [field for field in _FIELDS if field not in mapped | unused | {key_field}]

    def _add(self, assignment: str) -> None:
        field, equals, expression = (part.strip() for part in assignment.partition("="))
        if not (equals and expression):
            raise ValueError("it should be FIELD=EXPRESSION, as in id=cycle.number")
        _check_field(field)
        if field == self._key_field:
            raise ValueError(f"--kafka-key already supplies the {field}")
        for other in self._expressions:
            if field in (other, other.partition(".")[0]) or other == field.partition(".")[0]:
                raise ValueError(f"{other} is already mapped")
        self._expressions[field] = _compile(expression)
        if field == "id" and self._expressions[field].parsed["type"] == "literal":
            raise ValueError("that is fixed text, so each curve would replace the last. A key needs double quotes")

    def _source_of(self, field: str) -> str:
        return f"--map {field}={self._expressions[field].expression}"

    def convert(self, raw: bytes, key: bytes | None = None) -> bytes:
        """Return the message that a JSON document stands for, or raise Refusal, naming the field and its expression."""
        document = load_json(raw.removeprefix(BOM_UTF8))
        found = {field: self._search(field, document) for field in self._expressions}
        own = document if isinstance(document, dict) else {}
        fields = {field: own[field] for field in self._unmapped if field in own}
        if self._key_field:
            fields[self._key_field] = _read_key(key, self._key_field)
        for field, value in found.items():
            whole, _, part = field.partition(".")
            if value is not None or whole == "value":
                (fields.setdefault(whole, {}) if part else fields)[part or whole] = value
        self._check_found(found, fields)
        message = encode({field: fields[field] for field in _FIELDS if field in fields})
        try:
            parsed = parse(message)
            if found.get("time") is not None and lists_of(parsed):
                raise Refusal("invalid", f"it has lists of samples, so its time would be ignored. {_LISTS_OR_SAMPLE}")
            check(parsed)
        except Refusal as refusal:
            raise Refusal(refusal.reason, f"{refusal}{self._blame(str(refusal), found)}") from None
        return message

    def _search(self, field: str, document: Any) -> Any:
        whole = field.partition(".")[0]
        interpreter = _KeepingNulls() if whole in _LISTS else TreeInterpreter()
        try:
            found = interpreter.visit(self._expressions[field].parsed, document)
        except (ValueError, TypeError, OverflowError, RecursionError) as error:  # JMESPath's errors are ValueErrors.
            raise Refusal("invalid", f"{self._source_of(field)} fails on this message: {error!s:.200}") from None
        if isinstance(found, list) and found.count(None) == len(found):  # As when no step has the key.
            return None
        if whole in ("id", "group") and isinstance(found, float) and found.is_integer():
            return int(found)
        return _with_numbers(found) if whole in _NUMERIC else found

    def _check_found(self, found: dict[str, Any], fields: dict[str, Any]) -> None:
        """Raise Refusal if a needed field was not found. Remove the empty sample of a message that ends a curve."""
        missing = [field for field, value in found.items() if value is None and field.partition(".")[0] in _NEEDED]
        samples = [field for field in found if field.partition(".")[0] in _SAMPLE_FIELDS]
        has_no_sample = all(field in missing for field in samples)
        ends_curve = fields.get("final") is True and not self._maps_whole_curves
        if has_no_sample and (ends_curve or fields.get("deleted") is True):
            missing = [field for field in missing if field in ("id", "group")]
            if samples:
                fields.pop("value", None)
        elif not has_no_sample:  # A single sample need not have a reading from every sensor.
            missing = [field for field in missing if not field.startswith("value.")]
        if missing:
            field = missing[0]
            hint = ", or only nulls" if field.partition(".")[0] in _LISTS else ""
            if field == "group" and self._expressions[field].parsed["type"] == "field":
                hint = ". Fixed text needs single quotes"
            raise Refusal("invalid", f"{self._source_of(field)} finds nothing in this message{hint}")

    @property
    def _maps_whole_curves(self) -> bool:
        return any(field.partition(".")[0] in ("values", "points", "times") for field in self._expressions)

    def _blame(self, detail: str, found: dict[str, Any]) -> str:
        """Return the expressions of the fields that a refusal is about, in brackets."""
        fields = [field for field in found if field in detail and "." in field]
        if not fields and "$.values[...]" in detail:  # The parser does not say which of the named lists is wrong.
            fields = [field for field in found if field.startswith("values.") and not _is_numbers(found[field])]
        if not fields:
            fields = [field for field in found if re.search(rf"\b{field.partition('.')[0]}\b", detail)]
        if fields:
            return f" (from {'; '.join(map(self._source_of, fields))})"
        unmapped = [field for field in self._unmapped if re.search(rf"`(\$\.)?{field}\b", detail)]
        if unmapped:
            return f" (no --map gives {unmapped[0]}, so it is read under its own name)"
        return f" (from {'; '.join(map(self._source_of, found))})" if found else ""


def _is_numbers(found: Any) -> bool:
    with suppress(msgspec.ValidationError):
        msgspec.convert(found, list[float | None])
        return True
    return False
