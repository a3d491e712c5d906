"""Find groups and curves by the names that people type, and say why a search finds nothing."""

import difflib
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import NamedTuple, TypeVar

from stormdepth.core.times import to_datetime
from stormdepth.monitor import words
from stormdepth.monitor.scoring.group import GroupView
from stormdepth.monitor.state.views import Entry

from . import windows

Match = tuple[GroupView, Entry]  # A curve and its group.
T = TypeVar("T")

# People put these words before a name. They are ignored unless a curve matches with them.
_TITLES = re.compile(
    "hurricane|typhoon|cyclone|storm|(sub)?tropical|depression|super|major|severe|ts|td|tc|cycle|trip|curve|of"
)
_MOST_NAMED = 5


def _look_up(candidates: Iterable[tuple[str, T]], wanted: str) -> T | None:
    """Return the first candidate with exactly the wanted name, or else the first that differs only in letter case."""
    folded = wanted.casefold()
    similar = [(name, value) for name, value in candidates if name.casefold() == folded]
    for name, value in similar:
        if name == wanted:
            return value
    return similar[0][1] if similar else None


def find_group(views: Sequence[GroupView], name: str) -> GroupView | None:
    """Return the group with this name, in any letter case."""
    return _look_up(((view.name, view) for view in views), name)


def find_curve(views: Sequence[GroupView], identifier: str) -> Match | None:
    """Return the curve with this id, in any letter case, from the first of these groups that holds it."""
    for view in views:
        if identifier in view.entries:
            return view, view.entries[identifier]
    return _look_up(((key, (view, entry)) for view in views for key, entry in view.entries.items()), identifier)


def _folded(text: str) -> str:
    """Return the text in lower case and without accents."""
    if text.isascii():
        return text.lower()
    return "".join(
        letter for letter in unicodedata.normalize("NFKD", text.casefold()) if not unicodedata.combining(letter)
    )


def _readings(query: str, views: Sequence[GroupView]) -> list[list[str]]:
    """Return the words of a query as they were typed, and then without titles, groups' names and punctuation."""
    typed = _folded(query).split()
    group_words = {word for view in views for word in _folded(words.group_name(view.name, view.geometry)).split()}
    bare = [word.strip("\"'“”(),.;:?!#") for word in typed]
    essential = [word for word in bare if word and not _TITLES.fullmatch(word) and word not in group_words]
    return [typed, essential] if essential and essential != typed else [typed]


def _containing(views: Sequence[GroupView], query_words: Sequence[str]) -> list[Match]:
    wants_year = any(word.isdigit() for word in query_words)
    matches = []
    for view in views:
        for entry in view.entries.values():
            curve = entry.curve
            text = _folded(f"{curve.id} {curve.name or ''} {(wants_year and windows.year(curve)) or ''}")
            if all(word in text for word in query_words):
                matches.append((view, entry))
    return matches


def matching(views: Sequence[GroupView], query: str) -> list[Match]:
    """Return the curves whose id, name or year contains each word of the query.

    Live curves come first. Then come the curves whose whole name or id is one of the words, and then the latest.
    """
    for query_words in _readings(query, views):
        if matches := _containing(views, query_words):
            break
    wanted = set(query_words)

    def order(match: Match) -> tuple[bool, bool, float, int]:
        curve, record = match[1]
        is_partial = bool(wanted) and wanted.isdisjoint((_folded(curve.name or ""), _folded(curve.id)))
        start = curve.samples.times.item(0) if curve.end is not None else 0
        return curve.final, is_partial, -start, -record.order

    return sorted(matches, key=order)


class Explanation(NamedTuple):
    """Why a search found nothing, and what the reader may have meant."""

    reason: str
    suggestions: Sequence[Match] = ()


def _no_longer_held(view: GroupView, query_words: Sequence[str]) -> list[str]:
    """Return the titles of the storms that match, and that were learned but are not in the window, the latest first."""
    found = []
    for identifier, maxima in view.maxima.items():
        if identifier not in view.entries:
            time = min(time for _, time in maxima.by_finding.values())
            title = f"{maxima.name or identifier} {to_datetime(time).year}"
            if all(word in _folded(f"{identifier} {title}") for word in query_words):
                found.append((time, title))
    return [title for _, title in sorted(found, reverse=True)]


def explain(query: str, searched: Sequence[GroupView], everything: Sequence[GroupView]) -> Explanation:
    """Say why `matching` finds nothing in the `searched` groups, which are some or all of `everything`."""
    if not everything:
        return Explanation("This daemon holds no curves.")
    if elsewhere := matching(everything, query):
        return Explanation("Nothing in this group matches, but another group has a match.", elsewhere[:_MOST_NAMED])
    query_words = _readings(query, everything)[-1]
    without_years = [word for word in query_words if not re.fullmatch("(1[89]|2[01])[0-9][0-9]", word)]
    namesakes = _containing(searched, without_years)[:_MOST_NAMED] if without_years else []
    for view in searched:
        if titles := _no_longer_held(view, query_words):
            named = (
                titles if len(titles) <= _MOST_NAMED else [*titles[:3], words.counted(len(titles) - 3, "more storm")]
            )
            return Explanation(
                f"{words.listing(named)} {'was' if len(titles) == 1 else 'were'} loaded, but the window keeps only the "
                f"latest {windows.describe(view)}. To keep more, start the daemon with a larger --window.",
                namesakes,
            )
    if namesakes:
        return Explanation("That name is held, but not for that year.", namesakes)
    names = {_folded(entry.curve.name or ""): (view, entry) for view in searched for entry in view.entries.values()}
    similar = difflib.get_close_matches(" ".join(without_years)[:100], filter(None, names), _MOST_NAMED, 0.75)
    reason = "No curve that this daemon holds has that name, id or year. What it holds is listed below."
    return Explanation(reason, [names[name] for name in similar])
