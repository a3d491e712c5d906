"""Parse XML from outside, with entities off."""

import re
from xml.etree.ElementTree import Element

from defusedxml import DefusedXmlException, ElementTree

from stormdepth.connectors.readers.source import Source

_ROOT_WITHIN = 4000  # characters


def starts_with(source: Source, tag: re.Pattern[str]) -> bool:
    """Return whether a file is XML that has a match of a pattern near its start."""
    start = source.text[:_ROOT_WITHIN].lstrip()
    return start.startswith("<") and bool(tag.search(start))


def parse(source: Source) -> Element:
    """Return a file's root element, or raise Unusable."""
    try:
        return ElementTree.fromstring(source.text.lstrip())
    except DefusedXmlException:
        raise source.refuse("it is XML that declares entities, which are never read") from None
    except ElementTree.ParseError as error:
        raise source.refuse(f"it is XML that is damaged or cut off ({error})") from None


def text_at(element: Element, path: str) -> str:
    """Return the text of the first element at a path, in any namespace, or an empty string."""
    return element.findtext(anywhere(path), "").strip()


def anywhere(path: str) -> str:
    """Return a path whose tags match in any namespace.

    >>> anywhere(".//header/baseTime[@units='s']")
    ".//{*}header/{*}baseTime[@units='s']"
    """
    return re.sub(r"(^|/)(?=[A-Za-z])", r"\1{*}", path)
