"""Figures as images inside the page, drawn apart from pyplot and the user's settings."""

import base64
import io
import re
import threading
from collections.abc import Callable
from dataclasses import dataclass

from isnipy.display.figures import Axes
from isnipy.process import silenced

Drawing = Callable[[Axes], object]

# Text stays text, so that the browser finds a font for any script. The salt fixes the ids.
_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "isnipy", "font.size": 9.5}
_SETTINGS = threading.RLock()  # rcParams belong to the process, so reports take turns to draw
_NO_METADATA = dict.fromkeys(("Creator", "Date", "Format", "Type"))
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_WIDTH, _HEIGHT, _ROW = 5.4, 2.9, 0.27  # inches, of the axes alone


@dataclass(frozen=True)
class Picture:
    """`source` is a data URI. As an image, an SVG can neither run nor load anything."""

    source: str
    caption: str


def picture(
    draw: Drawing, caption: str, *, width: float = _WIDTH, spare_rows: float = 0
) -> Picture:
    """The axes have a fixed size, and the canvas grows around labels of any length."""
    from matplotlib import style, ticker
    from matplotlib.figure import Figure

    no_glyph = "(?s)Glyph .* missing|Matplotlib currently does not"
    with _SETTINGS, style.context(["default", _STYLE]), silenced(message=no_glyph):
        figure = Figure(figsize=(width, _HEIGHT))
        ax = figure.add_axes((0, 0, 1, 1))
        draw(ax)
        by_rows = ticker.FixedLocator | ticker.NullLocator
        if ax.yaxis_inverted() and isinstance(ax.yaxis.get_major_locator(), by_rows):
            bottom, top = ax.get_ylim()
            figure.set_figheight(max(0.9, _ROW * (bottom - top + spare_rows)))
        drawn = io.StringIO()
        figure.savefig(drawn, format="svg", bbox_inches="tight", metadata=_NO_METADATA)
    svg = _NOT_IN_XML.sub("\ufffd", drawn.getvalue())
    svg = svg.replace("<text ", '<text xml:space="preserve" ')  # keeps the gaps in axis labels
    content = base64.b64encode(svg[svg.index("<svg") :].encode()).decode()
    return Picture(f"data:image/svg+xml;base64,{content}", caption)
