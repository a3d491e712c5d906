"""Read the files that a command's arguments and --reference name, and check that its options apply to them."""

import codecs
import logging
from collections.abc import Callable, Sequence
from importlib import resources
from math import inf
from pathlib import Path

from stormdepth.connectors import limits
from stormdepth.connectors.errors import Missing, Unusable
from stormdepth.connectors.feeds.joining import join_forecasts
from stormdepth.connectors.feeds.playback import Selection, assembled, in_order, revised
from stormdepth.connectors.messages.codec import lists_of
from stormdepth.connectors.messages.mapping import FieldMap
from stormdepth.connectors.readers import NothingToScore, open_source, read_source, tables, without_garbage_collection
from stormdepth.connectors.readers.account import Account, listed
from stormdepth.connectors.readers.forecasts import UnusableForecast
from stormdepth.connectors.readers.repeats import warn_of_replaced_history, with_ids_of_their_own, without_clashes
from stormdepth.connectors.readers.source import EmptyFile, Hints, Item, Source, flag_of
from stormdepth.connectors.readers.storms.crossovers import without_crossovers
from stormdepth.connectors.readers.tables.cutting import length_of
from stormdepth.connectors.readers.tables.sheets.dates import read_duration
from stormdepth.connectors.readers.zones import zone_named

from .options import ReadingOptions, ScoringOptions, SelectionOptions
from .output import downloading, reading

log = logging.getLogger("stormdepth")

# These sentences end the error for an option that applies to no file. The other options are for any table.
_WHERE_IT_APPLIES = {
    "id": "It names a table's columns. For JSON, take the id from another field with --map id=FIELD",
    "time": "It names a table's columns. For JSON, take the time from another field with --map time=FIELD",
    "values": "It names a table's columns. For JSON, take the values from another field with --map values=FIELD",
    "geometry": "It says what the columns of --values, or the last axis of an array, mean",
    "field_map": "It is for JSON",
    "missing": "It is for tables and arrays",
    "dates": "It is for tables that have written dates",
    "time_zone": "It is for tables whose samples have real dates",
    "calendar": "It is for tables that have written dates, and for the output of trackers",
    "time_format": "Its h:mm and m:ss are for times such as 1:30, and its other values for times that are numbers",
    "time_marks": "It goes with a --cut such as 1d",
    "gap": "It is for tables of dated tracks. To divide a series, give --cut",
    "separator": "It is for delimited text",
    "encoding": "It is for text",
    "header": "It is for delimited text and workbooks",
    "sheet": "It is for workbooks",
    "wind_unit": "It is for tables of tracks that have a column of winds",
}
_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " "}


def field_map(options: SelectionOptions, kafka_key: str | None = None) -> FieldMap | None:
    """Return what converts the user's own JSON, or None if there is nothing to convert. Raises Unusable."""
    try:
        return FieldMap(options.map, kafka_key) if options.map or kafka_key else None
    except ValueError as error:
        raise Unusable(str(error)) from None


def _header_line(text: str) -> int:
    if text != "none" and not (text.isdecimal() and int(text) > 0):
        raise ValueError(f"{text!r} is not a line's number, counted from 1, or none")
    return 0 if text == "none" else int(text)


def _separator(text: str) -> str:
    separator = _SEPARATORS.get(text, text)
    if len(separator) != 1 or separator in '"\n\r' or separator.isalnum():
        raise ValueError(f"{text!r} is not tab, space, or one character such as ;")
    return separator


def _gap(text: str) -> float:
    try:
        return inf if text == "never" else read_duration(text)
    except ValueError:
        raise ValueError(f"{text!r} is not a duration such as 2d or 6h, or never") from None


def _encoding(text: str) -> str:
    try:
        "".encode(text)  # `lookup` alone would accept codecs such as base64.
        return codecs.lookup(text).name
    except LookupError:
        raise ValueError(f"{text!r} is not an encoding such as cp1251, shift_jis or gb18030") from None


def _hints(options: SelectionOptions) -> Hints:
    """Return the options that say how to read a file. Raises Unusable for a wrong value."""
    values = {name: getattr(options, name) for name in Hints._fields if hasattr(options, name)}
    converters = {"header": _header_line, "separator": _separator, "gap": _gap, "encoding": _encoding}
    checks: dict[str, Callable[[str], object]] = {"cut": length_of, "time_zone": zone_named}
    for name, convert in (checks | converters).items():
        try:
            converted = None if values[name] is None else convert(values[name])
        except ValueError as error:
            raise Unusable(f"{flag_of(name)}: {error}") from None
        if name in converters:
            values[name] = converted
    return Hints(**values, field_map=field_map(options))


def selection_of(options: SelectionOptions) -> Selection:
    """Return which curves to take from a file, and how to read it. Raises Unusable for a wrong option."""
    group = options.group
    if group is not None and not (0 < len(group) <= limits.LABEL_LENGTH and group.isprintable()):
        raise Unusable(f"--group takes a printable name of 1 to {limits.LABEL_LENGTH} characters")
    if options.since is not None and options.until is not None and options.since > options.until:
        raise Unusable(f"--since {options.since} is after --until {options.until}")
    return Selection(options.since, options.until, group, _hints(options))


class Files:
    """Reads the files of one command. The options hold for all of them, so `check_options` comes after the last.

    Raises Unusable for a wrong option.
    """

    def __init__(self, options: SelectionOptions) -> None:
        self._options = options
        self._selection = selection_of(options)
        self._unused_options: list[tuple[Account, list[str], bool]] = []  # for each file, with whether it is history
        self._has_values = False
        self._history_is_unread = isinstance(options, ReadingOptions) and bool(options.reference)

    def read(self, path: str, hints: Hints | None = None) -> tuple[list[Item], Account]:
        """Read one file. The path "builtin" stands for the storms that come with stormdepth, unless it names a file."""
        if path == "builtin" and not Path(path).is_file():
            source = Source(
                path, resources.files("stormdepth.monitor").joinpath("data/demo-storms.csv.gz").read_bytes()
            )
            items = list(tables.read(source))  # The options that describe the user's tables do not apply.
            source.unused_options = self._selection.hints.given()
        else:
            with reading(path) as progress, without_garbage_collection():
                source = open_source(path, hints or self._selection.hints._replace(forecasts=True), progress)
                items = read_source(source, report=hints is not None)
        self._unused_options.append((source.account, source.unused_options, bool(hints and hints.is_history)))
        self._has_values |= any(item.message.value or "values" in lists_of(item.message) for item in items)
        return items, source.account

    def _read_reference(self, reference: str, hints: Hints) -> tuple[list[Item], Account]:
        """Read one value of --reference."""
        if not reference.lower().startswith(("http://", "https://")):
            try:
                return self.read(reference, hints)
            except Missing as error:
                advice = "--reference takes a file, a URL that begins with https://, or builtin"
                raise Missing(f"{error}. {advice}.") from None
        from stormdepth.connectors.storage.downloads import cached  # Only a download needs the HTTP client.

        with downloading() as progress, cached(reference, progress) as path:
            return self.read(str(path), hints)

    def _read_all(self, paths: Sequence[str], hints: Hints) -> list[Item]:
        """Read some files.

        A file that is empty, holds nothing to score (such as an invest), or holds damaged forecasts is logged and
        skipped, unless every file is like that. Any other unusable file ends the command.
        """
        read = self._read_reference if hints.is_history else self.read
        items: list[Item] = []
        skipped: list[Unusable] = []
        for path in paths:
            try:
                items += read(path, hints)[0]
            except (NothingToScore, EmptyFile, UnusableForecast) as error:
                skipped.append(error)
        if skipped and len(skipped) == len(paths):
            raise skipped[0]
        for reason in skipped:
            log.log(logging.INFO if isinstance(reason, NothingToScore) else logging.WARNING, "%s", reason)
        return self.merged(items) if len(paths) > 1 else items

    @staticmethod
    def merged(items: list[Item]) -> list[Item]:
        """Resolve the storms that several files have under two ids, and the storms of other times with one id."""
        items, notes = without_crossovers(items)
        for note in notes:
            log.info("%s", note)
        return with_ids_of_their_own(items)

    def curves(self, paths: Sequence[str], forecasts: bool = True, history: Sequence[Item] = ()) -> list[Item]:
        """Read the curves that the options select, in the order of the files.

        Parameters
        ----------
        paths : sequence of str
            The command's FILE arguments.
        forecasts : bool, default True
            Whether the command can use forecasts. If so, each storm is joined with its forecasts from all the files.
        history : sequence of Item
            The curves of --reference, which keep their ids. A storm of another time with such an id gets a new id.

        Raises
        ------
        Unusable
            If a file cannot be read, or if the files hold forecasts but no track.
        """
        options = self._options
        curves, complaints = join_forecasts(self._read_all(paths, self._selection.hints._replace(forecasts=forecasts)))
        for complaint in complaints:
            if not curves:
                raise Unusable(complaint)
            log.warning("%s", complaint)
        if not self._history_is_unread:  # A wrong option is the likelier cause of any ids that clash.
            self.check_options()
        items = without_clashes(with_ids_of_their_own(self._selection.apply(curves), history), options.repeated_ids)
        warn_of_replaced_history(items, history)
        if not items:
            log.warning("No curve starts in the years of --since and --until")
        elif (options.since or options.until) and any(item.start is None for item in items):
            log.warning("Curves with no dates are kept, whatever --since and --until say")
        return items

    def history(self) -> list[Item]:
        """Read the finished curves of the --reference files. A curve that names no group goes into that of --group."""
        options = self._options
        assert isinstance(options, ReadingOptions)
        self._history_is_unread = False
        items = self._read_all(options.reference, self._selection.hints._replace(invests=False, is_history=True))
        items = Selection(until=options.reference_until).apply(assembled(without_clashes(items, options.repeated_ids)))
        if options.reference and not items:
            log.warning("No reference starts in or before %s", options.reference_until)
        finished = [item for item in items if item.message.final is not False]
        return [revised(item, reference=True, group=item.message.group or options.group) for item in in_order(finished)]

    def check_options(self) -> None:
        """Raise Unusable if a typed option applies to none of the files read. Otherwise log where it does not apply.

        An option from the config file or a variable may be meant for another command, and so gives only a warning.
        """
        options = self._options
        files = self._unused_options
        self._unused_options = []
        for name in self._selection.hints.given():
            ignoring = [(account, is_history) for account, unused, is_history in files if name in unused]
            if not ignoring:
                continue
            names = listed([f"{account.file} ({account.layout or account.format})" for account, _ in ignoring])
            text = f"{flag_of(name)} does not apply to {names}"
            is_useless = len(ignoring) == len(files)
            if is_useless and options.is_typed("map" if name == "field_map" else name):
                raise Unusable(f"{text}. {_WHERE_IT_APPLIES.get(name, 'It is for tables')}.")
            is_expected = not is_useless and all(is_history for _, is_history in ignoring)
            log.log(logging.INFO if is_expected else logging.WARNING, "%s", text)
        if files and isinstance(options, ScoringOptions) and "scale" in options.typed and not self._has_values:
            raise Unusable("--scale does not apply to these curves. Only the depths of functions depend on a unit.")
