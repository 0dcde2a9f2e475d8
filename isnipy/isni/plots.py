"""The figures of an ISNI analysis."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from isnipy.display import figures
from isnipy.display.numbers import format_level
from isnipy.isni.table import IsniTable, Wording

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_c(table: IsniTable, ax: "Axes | None") -> "Axes":
    """c by term on a log scale, with the line c = 1."""
    from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

    c, rows = table.c, np.arange(len(table.names))
    ax = figures.axes(ax, (6.4, 1.7 + 0.28 * len(rows)))
    finite = np.isfinite(c) & (c > 0)
    low, high = c[finite].min(initial=1.0) / 2, c[finite].max(initial=1.0) * 2
    styles = (
        (c < 1, "Sensitive (c < 1)", figures.VERMILION, "D"),
        (c >= 1, "Not sensitive", figures.BLUE, "o"),
    )
    for chosen, name, colour, marker in styles:
        if (shown := chosen & finite).any():
            ax.hlines(rows[shown], 1, c[shown], color=colour, linewidth=1)
            ax.plot(c[shown], rows[shown], marker, color=colour, label=name)
    for row in rows[~finite]:
        text = "no estimate of c" if np.isnan(c[row]) else "ISNI = 0"
        ax.text(1.08, row, text, va="center", fontsize="small", color=figures.GREY)
    figures.reference(ax, x=1, name="c = 1")
    ax.set(xscale="log", xlim=(low, high), ylim=(len(rows) - 0.5, -0.5))
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high / low < 500 else (1,)))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.set_yticks(rows, [figures.plain(name) for name in table.names])
    figures.label(ax, "c: nonignorability that moves\nthe estimate by one SE (log scale)", "Term")
    return ax


def draw_curve(
    rows: pd.DataFrame, tipping: pd.DataFrame, wording: Wording, level: float, ax: "Axes | None"
) -> "Axes":
    """One term's rows of a profile, with the tangent and the tipping points.

    Without the column ``estimate`` there is no exact curve, and the band is the tangent's.
    """
    ax = figures.axes(ax)
    gamma, exact = rows.gamma.to_numpy(), "estimate" in rows
    low, high = rows.conf_low.to_numpy(), rows.conf_high.to_numpy()
    figures.band(ax, gamma, low, high, f"{format_level(level)} interval")
    if exact:
        figures.curve(ax, gamma, rows.estimate.to_numpy(), "Exact estimate")
    tangent: dict[str, Any] = {"colour": figures.ORANGE, "linestyle": "--", "marker": None}
    figures.curve(ax, gamma, rows.linear.to_numpy(), "Tangent (ISNI)", **tangent)
    if exact and (failed := ~rows.converged.to_numpy()).any():
        foot = np.full(failed.sum(), 0.03)
        style: dict[str, Any] = {"color": figures.GREY, "transform": ax.get_xaxis_transform()}
        ax.plot(gamma[failed], foot, "x", label="Did not converge", **style)
    figures.reference(ax, x=0)
    bottom, top = ax.get_ylim()
    if 2 * bottom - top < 0 < 2 * top - bottom:  # zero is near enough to show
        figures.reference(ax, y=0)
    figures.tipping_points(ax, tipping.gamma, tipping.change)
    x_label = figures.direction(
        f"γ₁: log-odds of being missing per unit of {wording.outcome}",
        f"{wording.smaller} go missing",
        f"{wording.larger} go missing",
    )
    figures.label(ax, x_label, f"Estimate of {rows.term.iloc[0]}")
    return ax
