"""Write the shapes and the texts of a figure as SVG. A figure has hundreds, for which a template would be slow."""

from functools import lru_cache

from markupsafe import Markup, escape

from .canvas import Canvas


@lru_cache(maxsize=4096)
def _escaped(text: str) -> str:
    return str(escape(text))


def svg_elements(canvas: Canvas) -> Markup:
    """Return an element for each shape and each text. Everything but the numbers of a path is escaped."""
    elements = []
    for path, style, link, title in canvas.shapes:
        tooltip = f"<title>{_escaped(title)}</title>" if title else ""
        element = f'<path class="{_escaped(style)}" d="{path}">{tooltip}</path>'
        elements.append(f'<a href="{_escaped(link)}" tabindex="-1">{element}</a>' if link else element)
    for x, y, text, style, link in canvas.texts:
        element = f'<text class="{_escaped(style)}" x="{x}" y="{y}">{_escaped(text)}</text>'
        elements.append(f'<a href="{_escaped(link)}">{element}</a>' if link else element)
    return Markup("\n".join(elements))
