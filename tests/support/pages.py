"""What a reader of a page would check by eye."""

from itertools import combinations

_BOXES = """() => [...document.querySelectorAll('svg[role=group]')].map(svg =>
  [...svg.querySelectorAll('text')].map(text => {
    const {left, right, top, bottom} = text.getBoundingClientRect();
    const size = parseFloat(getComputedStyle(text).fontSize) * text.getScreenCTM().a;
    return [text.textContent, size, left, right, top, bottom];
  }))"""


def assert_legible(page, width):
    """Nothing runs off the side, no text in a figure is under 11 pixels, and none overlaps another."""
    page.set_viewport_size({"width": width, "height": 740})
    assert page.evaluate("document.documentElement.scrollWidth") == width
    figures = page.evaluate(_BOXES)
    assert any(figures)
    for texts in figures:
        assert [(text, size) for text, size, *_ in texts if size < 11] == []
        for (one, _, *a), (other, _, *b) in combinations(texts, 2):
            assert min(a[1], b[1]) - max(a[0], b[0]) < 1 or min(a[3], b[3]) - max(a[2], b[2]) < 1, (one, other)


def refresh(page):
    """What the page does by itself every five seconds."""
    page.evaluate("refresh()")
