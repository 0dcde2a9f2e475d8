"""The figures of an ISNI analysis."""

from dataclasses import replace
from typing import Any

import numpy as np

from isnipy.display import figures
from isnipy.display.figures import Axes
from isnipy.errors import InputError
from isnipy.methods.isni.surfaces import Sweep
from isnipy.methods.isni.table import IsniTable
from isnipy.sensitivity.figures import draw_curve, finish_curve


def draw_c(table: IsniTable, term: str, ax: Axes | None, symbol: str) -> Axes:
    """c by term on a log scale, with the line c = 1 and with `term` at the top."""
    from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

    names = sorted(table.names, key=lambda name: name != term)
    order, rows = [table.names.index(name) for name in names], np.arange(len(names))
    c, common, judge = table.c_apart[order], table.c[order], "c apart" if table.levels else "c"
    ax = figures.axes(ax, (6.4, 1.7 + 0.28 * len(rows)))
    finite = np.isfinite(c) & (c > 0)
    low, high = c[finite].min(initial=1.0) / 2, common[np.isfinite(common)].max(initial=1.0) * 2
    if table.levels:
        hollow: dict[str, Any] = {"color": figures.GREY, "markerfacecolor": "none"}
        ax.plot(common, rows, "s", label=f"With one {symbol} for all", **hollow)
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
    ax.set(xscale="log", xlim=(low, high), ylim=(len(rows) - 0.5, -0.5))
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high / low < 500 else (1,)))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.set_yticks(rows, [figures.plain(name) for name in names])[0].label1.set_fontweight("bold")
    figures.label(
        ax, f"{judge}: nonignorability that moves\nthe estimate by one SE (log scale)", "Term"
    )
    return ax


def draw_sweep(sweep: Sweep, term: str, ax: Axes | None, null: float = 0.0) -> Axes:
    """One term against the γ₁ that varies, with the tangent and the tipping points."""
    grid, parameter = sweep.grid, sweep.parameter
    if len(grid.varied) > 1:
        raise InputError('A curve needs a grid in which one level varies. Use kind="map".')
    row, gamma = sweep.table.roles.index(term), grid.points[:, grid.across]
    lines, name = sweep.on_grid[..., row], "Tangent (ISNI)"
    dashed: dict[str, Any] = {"colour": figures.ORANGE, "linestyle": "--", "marker": None}
    if sweep.curve is None:
        ax = draw_curve(ax, gamma, lines, sweep.level, name, **dashed)
    else:
        ax = draw_curve(ax, gamma, lines, sweep.level, "Exact estimate")
        figures.curve(ax, gamma, sweep.linear(grid.points)[:, row], name, **dashed)
    if parameter.levels:
        symbol = f"{parameter.symbol} for {parameter.level_names[grid.across]}"
        parameter = replace(parameter, symbol=symbol)
    if grid.held:  # the curve does not pass through MAR, from which tipping points are measured
        return finish_curve(ax, parameter, f"Estimate of {term}", title=f"With {grid.held}")
    return finish_curve(ax, parameter, f"Estimate of {term}", sweep.tipping_points(term, null))
