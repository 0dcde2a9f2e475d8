"""The figures of an ISNI analysis."""

from functools import partial
from typing import Any

import numpy as np

from isnipy.arrays import Array
from isnipy.display import figures
from isnipy.display.figures import Axes
from isnipy.methods.isni.surfaces import Sweep
from isnipy.methods.isni.table import IsniTable
from isnipy.sensitivity.estimand import Estimand
from isnipy.sensitivity.figures import draw_curve


def draw_c(table: IsniTable, term: str, ax: Axes | None, symbol: str) -> Axes:
    """c by term on a log scale, with the line c = 1 and with `term` at the top."""
    names = sorted(table.names, key=lambda name: name != term)
    order, rows = [table.names.index(name) for name in names], np.arange(len(names))
    c, common, judge = table.c_apart[order], table.c[order], "c by group" if table.levels else "c"
    ax = figures.axes(ax, (6.4, 1.7 + 0.28 * len(rows)))
    finite = np.isfinite(c) & (c > 0)
    low, high = c[finite].min(initial=1.0) / 2, common[np.isfinite(common)].max(initial=1.0) * 2
    if table.levels:
        hollow: dict[str, Any] = {"color": figures.GREY, "markerfacecolor": "none"}
        ax.plot(common, rows, "s", label=f"With the same {symbol} in every group", **hollow)
    styles = (
        (c < 1, f"Sensitive ({judge} < 1)", figures.VERMILION, "D"),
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
    ax.set(xlim=(low, high), ylim=(len(rows) - 0.5, -0.5))
    figures.logarithmic(ax)
    ax.set_yticks(rows, [figures.plain(name) for name in names])[0].label1.set_fontweight("bold")
    figures.label(
        ax,
        f"{judge}: the standardised departure from MAR that\nmoves the estimate by one standard "
        "error (log scale)",
        "Term",
    )
    return ax


def draw_sweep(sweep: Sweep, estimand: Estimand, ax: Axes | None) -> Axes:
    """One term against the γ₁ that varies, with its linear approximation and tipping points."""
    name = "Linear approximation (ISNI)"
    dashed: dict[str, Any] = {"colour": figures.ORANGE, "linestyle": "--", "marker": None}

    def approximation(ax: Axes, gamma: Array) -> None:
        figures.curve(ax, gamma, sweep.linear(sweep.grid.points)[:, estimand.index], name, **dashed)

    style: dict[str, Any] = {"name": "Exact estimate", "marks": approximation}
    if sweep.curve is None:
        style = {"name": name, **dashed}
    lines = sweep.on_grid[..., estimand.index]
    points = partial(sweep.tipping_points, estimand.term, estimand.null)
    return draw_curve(ax, estimand, sweep.parameter, sweep.grid, lines, points, **style)
