"""Recognise text that holds no curves, such as a log or a web page, so that its refusal can say what it is."""

import re

from .source import Source

_TIME = r"\d\d:\d\d:\d\d"
_LEVEL = r"\b(TRACE|DEBUG|INFO|NOTICE|WARN|WARNING|ERROR|SEVERE|CRITICAL|FATAL)\b"
_WKT = re.compile(r"(?i)(POINT|LINESTRING)[ ZM]*\(+[-\d.]+ [-\d.]")  # A geometry in a cell would pass for a call.
# A file is of a kind if more than this fraction of its first lines match the pattern. The first such kind counts.
_KINDS = {
    "a web page or XML": (0.01, r"(?i)^<(!doctype|\?xml|html|head|body|kml|gpx)\b|</(html|body|head|title|h1)>"),
    "source code with a table in it": (0.01, r"\w(\[\w*\])* *(=|<-) *[\w.]*[{\[(]+$"),
    "XML": (0.5, r"^<[?!/]?\w.*>$"),
    "a log": (0.4, rf'{_TIME}\S*\s.*{_LEVEL}|^\[?{_LEVEL}[\]: ]|"(GET|POST|HEAD) /|{_TIME} \S+ \S+(\[\d+\])?: '),
    "source code": (
        0.3,
        r"^(def|class|import|from|return|function|const|let|var|int|void|for|while|if|package|func|fn)\b.*[:;{(=]"
        r"|^(import|return) |^#(include|define|!)|^[A-Za-z_][\w.\[\]]* ?(=|<-|\+=) ?\S|^[\w.]+\(.*\);?$|[){]$|^}",
    ),
    "prose": (0.5, r"(\b[^\W\d_]{2,}[,.]? ){5}"),
}
# A file of another kind may still be a table with notes in it, but a file of these kinds is always refused.
NEVER_TABLES = ("a web page or XML", "source code with a table in it", "binary data")


def _is_binary(source: Source) -> bool:
    control_characters = sum(character < "\t" or "\r" < character < " " for character in source.text[:2000])
    return control_characters > 40


def kind_of(source: Source) -> str | None:
    """Return the words for what a file looks like, such as "a log", or None if nothing suggests that it is no table."""
    if _is_binary(source):
        return "binary data"
    lines = [line[:300] for line in source.head if not _WKT.search(line)]
    for kind, (fraction, pattern) in _KINDS.items():
        matches = sum(bool(re.search(pattern, line)) for line in lines)
        if matches > fraction * len(lines):
            return kind
    return None
