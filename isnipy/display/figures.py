"""The style that all plots share. matplotlib is imported on first use.

The colours are Okabe and Ito's, which stay distinct under colour blindness; line styles
and markers repeat each distinction for print in grey.
"""

import math
import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from isnipy.arrays import Array, Mask
from isnipy.caller import Option, advice
from isnipy.display import fonts
from isnipy.errors import InputError
from isnipy.notes import warn

if TYPE_CHECKING:
    from matplotlib.axes import Axes
else:
    Axes = Any  # so that annotations need no matplotlib

BLUE, VERMILION, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
PURPLE, SKY, GREY, LIGHT_GREY = "#CC79A7", "#56B4E9", "#555555", "#DDDDDD"
CAUTION = "#FBE3CF"  # shades what is unreliable; grey shades what is plausible or assumed
SERIES = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY)
_LEGEND_WIDTH = 84  # characters
MARKERS = ("o", "s", "^", "D", "v", "P")


def plain(text: str) -> str:
    """Keep a user's label from being read as mathematics."""
    return text.replace("$", r"\$")


def axes(ax: Axes | None, size: tuple[float, float] = (6.4, 4.4)) -> Axes:
    """The given axes or new ones, in the package's style."""
    if ax is None:
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(figsize=size, layout="constrained")
    elif not hasattr(ax, "spines"):
        raise InputError(
            f"The first argument takes matplotlib axes, not {ax!r}.",
            advice("Give any other option by its name, as in {}.", Option("term")),
        )
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def label(
    ax: Axes, x: str, y: str, title: str = "", handles: list[Any] | None = None, below: bool = False
) -> None:
    """Label the axes. Put the legend outside them, so that it hides nothing."""

    def wrap(text: str, width: int) -> str:
        return "\n".join(textwrap.fill(line, width) for line in plain(text).splitlines())

    ax.set_xlabel(wrap(x, 80))
    ax.set_ylabel(wrap(y, 48))
    handles, rows = list(handles or ax.get_legend_handles_labels()[0]), 0
    if handles:
        longest = max(len(str(handle.get_label())) for handle in handles)
        rows = math.ceil(len(handles) / max(1, _LEGEND_WIDTH // (longest + 6)))
        place: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1)}
        style: dict[str, Any] = {"columnspacing": 1.2, "frameon": False, "fontsize": "small"}
        place["borderaxespad"], columns = 0.2, math.ceil(len(handles) / rows)
        if below:  # clear of the ticks and of a label of two lines
            place, rows = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": 6}, 0
        ax.legend(handles=handles, ncols=columns, **place, **style)
    if title:
        ax.set_title(wrap(title, 70), loc="left", fontsize="medium", pad=8 + 13 * rows)
    if not fonts.use_fallback_fonts(ax):
        warn(fonts.no_font())


def direction(symbol: str, negative: str, positive: str) -> str:
    """An axis label that says in words what each sign of a sensitivity parameter means."""
    return f"{symbol}\n← {negative}      {positive} →"


def curve(ax: Axes, x: Array, y: Array, name: str, *, colour: str = BLUE, **style: Any) -> None:
    """A line through computed points. It breaks at NaN, and never bridges a gap."""
    marker = "o" if len(x) <= 25 else None
    ax.plot(x, y, **{"color": colour, "marker": marker, "markersize": 3.5, **style}, label=name)


def band(ax: Axes, x: Array, low: Array, high: Array, name: str, *, colour: str = BLUE) -> None:
    if len(x) == 1:
        ax.vlines(x, low, high, color=colour, alpha=0.4, linewidth=6, label=name)
    else:
        ax.fill_between(x, low, high, color=colour, alpha=0.16, linewidth=0, label=name)


def reference(ax: Axes, *, x: float | None = None, y: float | None = None, name: str = "") -> None:
    """A thin line at a value to compare with: zero, MAR, or c = 1."""
    style: dict[str, Any] = {"color": GREY, "linewidth": 0.8, "linestyle": ":", "zorder": 1}
    if x is not None:
        ax.axvline(x, label=name or None, **style)
    if y is not None:
        ax.axhline(y, label=name or None, **style)


def logarithmic(ax: Axes) -> None:
    """Make the horizontal axis logarithmic, with plain numbers at its ticks."""
    from matplotlib import ticker

    ax.set_xscale("log")
    low, high = ax.get_xlim()
    if high / low < 5:
        ax.xaxis.set_major_locator(ticker.MaxNLocator(6))
    else:
        ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high / low < 500 else (1,)))
    ax.xaxis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:g}"))
    ax.xaxis.set_minor_locator(ticker.NullLocator())


def near_zero(limits: tuple[float, float]) -> bool:
    """Whether an axis could take in zero without doubling its length."""
    return 2 * limits[0] - limits[1] < 0 < 2 * limits[1] - limits[0]


def shade(ax: Axes, x: Array, where: Mask, name: str, colour: str = LIGHT_GREY) -> None:
    """Shade the marked grid points, each up to halfway to its neighbours."""
    edges = np.concatenate([x[:1], (x[1:] + x[:-1]) / 2, x[-1:]])
    runs = np.flatnonzero(np.diff(np.concatenate([[0], where, [0]]))).reshape(-1, 2)
    for index, (start, stop) in enumerate(runs):
        style: dict[str, Any] = {"color": colour, "alpha": 0.6, "linewidth": 0, "zorder": 0}
        ax.axvspan(edges[start], edges[stop], label=None if index else name, **style)
