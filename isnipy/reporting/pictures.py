"""Figures as images inside a report, drawn without pyplot or the user's settings."""

import io
import re
import threading
from collections.abc import Callable
from dataclasses import dataclass

from isnipy.display import fonts
from isnipy.display.figures import Axes
from isnipy.notes import silence
from isnipy.threads import silenced

Drawing = Callable[[Axes], object]

# Text stays text, so that the browser finds a font for any script. The salt fixes the ids.
_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "isnipy", "font.size": 9.5}
_SETTINGS = threading.RLock()  # rcParams belong to the process, so reports take turns to draw
_NO_METADATA = dict.fromkeys(("Creator", "Date", "Format", "Type"))
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_DPI = 170
_WIDTH, _HEIGHT, _ROW = 5.0, 2.9, 0.24  # inches, of the axes alone


@dataclass(frozen=True)
class Picture:
    """A figure as a PNG or an SVG, with its `size` in inches. An SVG image runs no scripts."""

    content: bytes
    caption: str
    size: tuple[float, float]
    lacks_font: bool = False


def picture(
    draw: Drawing,
    caption: str,
    raster: bool,
    *,
    width: float = _WIDTH,
    height: float = _HEIGHT,
    spare_rows: float = 0,
) -> Picture:
    """Draw a figure. Its axes have a fixed size, and the canvas grows to hold the labels."""
    from matplotlib import style, ticker
    from matplotlib.figure import Figure

    no_glyph = "(?s)Glyph .* missing|Matplotlib currently does not"
    with _SETTINGS, style.context(["default", _STYLE]), silenced(message=no_glyph):
        figure = Figure(figsize=(width, height), dpi=_DPI if raster else 72)
        ax = figure.add_axes((0, 0, 1, 1))
        with silence(fonts.NO_FONT):  # the report says so once
            draw(ax)
        has_fonts = fonts.use_fallback_fonts(figure)
        by_rows = ticker.FixedLocator | ticker.NullLocator
        if ax.yaxis_inverted() and isinstance(ax.yaxis.get_major_locator(), by_rows):
            bottom, top = ax.get_ylim()
            figure.set_figheight(max(0.9, _ROW * (bottom - top + spare_rows)))
        box, drawn = figure.get_tightbbox().padded(0.05), io.BytesIO()
        if raster:
            figure.savefig(drawn, format="png", bbox_inches=box, pil_kwargs={"compress_level": 3})
            return Picture(drawn.getvalue(), caption, (box.width, box.height), not has_fonts)
        figure.savefig(drawn, format="svg", bbox_inches=box, metadata=_NO_METADATA)
    svg = _NOT_IN_XML.sub("\ufffd", drawn.getvalue().decode())
    svg = svg.replace("<text ", '<text xml:space="preserve" ')  # keeps the gaps in axis labels
    return Picture(svg[svg.index("<svg") :].encode(), caption, (box.width, box.height))
