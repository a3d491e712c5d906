"""What a text is that holds no curves, so that its refusal can say so."""

import re

from .source import Source

_STAMP = r"\d\d:\d\d:\d\d"
_LEVEL = r"\b(TRACE|DEBUG|INFO|NOTICE|WARN|WARNING|ERROR|SEVERE|CRITICAL|FATAL)\b"
# Each with the share of a file's first lines that must look so.
_KINDS = {
    "a web page or XML": (0.01, r"(?i)^<(!doctype|\?xml|html|head|body|kml|gpx)\b|</(html|body|head|title|h1)>"),
    "source code with a table in it": (0.01, r"\w(\[\w*\])* *(=|<-) *[\w.]*[{\[(]+$"),
    "XML": (0.5, r"^<[?!/]?\w.*>$"),
    "a log": (0.4, rf'{_STAMP}\S*\s.*{_LEVEL}|^\[?{_LEVEL}[\]: ]|"(GET|POST|HEAD) /|{_STAMP} \S+ \S+(\[\d+\])?: '),
    "source code": (
        0.3,
        r"^(def|class|import|from|return|function|const|let|var|int|void|for|while|if|package|func|fn)\b.*[:;{(=]"
        r"|^(import|return) |^#(include|define|!)|^[A-Za-z_][\w.\[\]]* ?(=|<-|\+=) ?\S|^[\w.]+\(.*\);?$|[){]$|^}",
    ),
    "prose": (0.5, r"(\b[^\W\d_]{2,}[,.]? ){5}"),
}
NEVER_TABLES = ("a web page or XML", "source code with a table in it", "binary data")


def kind_of(source: Source) -> str | None:
    if sum(character < "\t" or "\r" < character < " " for character in source.text[:2000]) > 40:
        return "binary data"
    lines = [line[:300] for line in source.head]
    shares = {kind: sum(bool(re.search(look, line)) for line in lines) for kind, (_, look) in _KINDS.items()}
    return next((kind for kind, (least, _) in _KINDS.items() if shares[kind] > least * len(lines)), None)
