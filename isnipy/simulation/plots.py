"""Curves, contours and the funnel plot of a scan."""

from typing import TYPE_CHECKING

import numpy as np

from isnipy.arrays import Array
from isnipy.design import options
from isnipy.display import figures
from isnipy.display.numbers import format_level
from isnipy.errors import InputError
from isnipy.simulation.engine import EXACT_KS

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from isnipy.simulation.result import SsaResult

_LEGEND_SHADE = "Plausible set"


def eta_label(symbol: str, variable: str, brief: bool = False) -> str:
    name = symbol.replace("eta_", "η at visit ").replace("eta", "η")
    if brief:
        return figures.direction(name, "larger missing", "smaller missing")
    return figures.direction(
        f"{name}: log-odds of being observed per unit of {variable}",
        "larger values go missing",
        "smaller values go missing",
    )


def _axis_label(result: "SsaResult", axis: int, brief: bool = False) -> str:
    name = result._scan.grid.names[axis]
    if result._funnel is not None:
        return figures.direction(name, "more unpublished", "fewer")
    return eta_label(name, result._words.variable, brief) if result._words.variable else name


def draw(result: "SsaResult", ax: "Axes | None", kind: str, term: str) -> "Axes":
    kind = options.choice(kind, "kind", ("estimate", "distance", "asl", "funnel"))
    scan, grid = result._scan, result._scan.grid
    if kind == "funnel":
        return _funnel(result, ax)
    if kind == "estimate":
        values, name = scan.by_term("estimate")[:, scan.terms.index(term)], f"Estimate of {term}"
    else:
        measure = "Mean KNN distance" if scan.settings.distance == "knn" else "Mean KS distance"
        values = scan.by_point(kind)
        name = measure if kind == "distance" else "Achieved significance level"
    crossed = len(grid.shape) > 1
    if crossed and len(grid.varied) > 2:
        raise InputError(
            f"A plot can show two parameters, and {len(grid.varied)} vary here. Use tidy()."
        )
    ax = figures.axes(ax)
    title = "" if result.informative or len(grid) == 1 else "The data favour no value"
    title = title if scan.plausible.any() else "The test rejects every value"
    if crossed and len(grid.varied) == 2:
        _contours(result, ax, values)
        across, up = _axis_label(result, grid.varied[0]), _axis_label(result, grid.varied[1], True)
        figures.label(ax, across, up, f"{name}. {title}".strip(". "))
        return ax

    x, across = grid.points[:, grid.varied[0]], _axis_label(result, grid.varied[0])
    if not (np.diff(x) > 0).all():
        x, across = np.arange(1.0, len(grid) + 1), "Row of eta"
    figures.shade(ax, x, scan.plausible, _LEGEND_SHADE)
    figures.curve(ax, x, values, "Estimate" if kind == "estimate" else "")
    if kind == "estimate":
        low, high = (limit[:, scan.terms.index(term)] for limit in result._intervals)
        figures.band(ax, x, low, high, f"{format_level(scan.settings.level)} interval")
        if low.min() < 0 < high.max():
            figures.reference(ax, y=0)
    elif kind == "distance":
        error = 2 * scan.by_point("mc_error")
        figures.band(ax, x, values - error, values + error, "± 2 Monte Carlo errors")
        if scan.settings.test == EXACT_KS:
            figures.reference(ax, y=scan.settings.critical_ks, name="Limit of the KS set")
        ax.set_ylim(bottom=0)
    else:
        figures.reference(ax, y=scan.settings.alpha, name=f"α = {scan.settings.alpha:g}")
        ax.set_ylim(0, 1.02)
    if result._words.variable and x[0] <= 0 <= x[-1]:
        figures.reference(ax, x=0)
    if result._best is not None:
        _mark_best(ax, x[result._best], values[result._best])
    figures.label(ax, across, name, title)
    return ax


def _mark_best(ax: "Axes", x: float, y: float) -> None:
    ax.plot(x, y, "D", color=figures.VERMILION, clip_on=False, label="Most plausible")


def _contours(result: "SsaResult", ax: "Axes", values: Array) -> None:
    from matplotlib.colors import ListedColormap

    grid, plausible = result._scan.grid, result._scan.plausible
    shape = [grid.shape[axis] for axis in grid.varied]
    x, y = (grid.points[:, axis].reshape(shape) for axis in grid.varied)
    colours = ListedColormap(["white", figures.LIGHT_GREY])
    ax.pcolormesh(x, y, plausible.reshape(shape), cmap=colours, vmin=0, vmax=1, alpha=0.6)
    if plausible.any():
        ax.fill_between([], [], color=figures.LIGHT_GREY, label=_LEGEND_SHADE)
    if np.ptp(values) > 0:
        lines = ax.contour(
            x, y, values.reshape(shape), colors=figures.BLUE, linewidths=1.1, linestyles="-"
        )
        ax.clabel(lines, fontsize="small")
    if result._best is not None:
        _mark_best(ax, *grid.points[result._best, grid.varied])
    ax.set(xlim=(x.min(), x.max()), ylim=(y.min(), y.max()))


def _funnel(result: "SsaResult", ax: "Axes | None") -> "Axes":
    """The studies, with the expected published effect at the best point or at the extremes."""
    funnel, scan = result._funnel, result._scan
    if funnel is None or result._baseline is None:
        raise InputError("kind='funnel' is for a meta-analysis, which ssa(..., se=) fits.")
    ax = figures.axes(ax)
    precision = 1 / funnel.se
    ax.vlines(
        precision, funnel.y - 1.96 * funnel.se, funnel.y + 1.96 * funnel.se, figures.LIGHT_GREY
    )
    ax.plot(
        precision, funnel.y, "o", color=figures.GREY, markersize=3.5, label="Study, 95% interval"
    )
    x = np.linspace(precision.min(), precision.max(), 100)
    flat = np.full(len(x), funnel.typical @ result._baseline.estimate)
    figures.curve(ax, x, flat, "No selection", colour=figures.GREY, linestyle="--")
    curves = {result._best: "Most plausible"}
    if result._best is None:
        chosen = np.flatnonzero(result._reported)
        means = scan.by_term("estimate")[chosen] @ funnel.typical
        curves = {
            chosen[means.argmin()]: "Lowest estimate",
            chosen[means.argmax()]: "Highest estimate",
        }
    for (index, name), colour, style in zip(
        curves.items(), figures.SERIES, ("-", "-."), strict=False
    ):
        assert index is not None
        a, b = scan.grid.points[index]
        expected = funnel.expected(scan.fits[index], a, b, 1 / x)
        name = "Fitted" if len(scan.grid) == 1 else name
        label = f"{name}: {scan.grid.describe([index])}"
        figures.curve(ax, x, expected, label, colour=colour, linestyle=style)
    figures.label(ax, "Precision (1 / standard error)", result._words.outcome)
    return ax
