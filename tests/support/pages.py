"""What a reader of a page would check by eye."""

from itertools import combinations

from axe_playwright_python.sync_playwright import Axe

from .processes import until

_BOXES = """() => [...document.querySelectorAll('svg[role=group]')].map(svg =>
  [...svg.querySelectorAll('text')].filter(text => getComputedStyle(text).display != 'none').map(text => {
    const {left, right, top, bottom} = text.getBoundingClientRect();
    const edge = svg.getBoundingClientRect();
    if (left < edge.left - 2 || right > edge.right + 2) throw Error(`${text.textContent} is cut off`);
    const size = parseFloat(getComputedStyle(text).fontSize) * text.getScreenCTM().a;
    return [text.textContent, size, left, right, top, bottom];
  }))"""


def assert_legible(page, width):
    """Nothing runs off the side, no text in a figure is under 11 pixels, is cut off, or overlaps another."""
    page.set_viewport_size({"width": width, "height": 740})
    assert page.evaluate("document.documentElement.scrollWidth") == width
    figures = page.evaluate(_BOXES)
    assert any(figures)
    for texts in figures:
        assert [(text, size) for text, size, *_ in texts if size < 11 or "…" in text] == []
        for (one, _, *a), (other, _, *b) in combinations(texts, 2):
            assert min(a[1], b[1]) - max(a[0], b[0]) < 1 or min(a[3], b[3]) - max(a[2], b[2]) < 1, (one, other)


def refresh(page):
    """What the page does by itself every five seconds."""
    page.evaluate("refresh()")


def shows(page, selector, text):
    """Update the page until a part of it has a text."""

    def holds():
        refresh(page)
        return text in page.inner_text(selector)

    until(holds, lambda: f"{text!r} in {page.inner_text(selector)!r}")


def assert_accessible(page):
    """axe-core finds nothing serious, on a phone in the dark theme or on a desktop in the light theme."""
    for width, theme in ((360, "dark"), (1360, "light")):
        page.set_viewport_size({"width": width, "height": 740})
        page.emulate_media(color_scheme=theme)
        violations = Axe().run(page).response["violations"]
        serious = [one for one in violations if one["impact"] in ("serious", "critical")]
        assert [(one["id"], one["nodes"][0]["html"][:200]) for one in serious] == []
        assert page.evaluate("document.documentElement.scrollWidth") == width
