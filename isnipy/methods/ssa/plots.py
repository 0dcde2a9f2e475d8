"""Curves, contours and the funnel plot of a scan."""

from typing import Any

import numpy as np

from isnipy.arrays import Array, Indices
from isnipy.design import options
from isnipy.display import figures
from isnipy.display.figures import Axes
from isnipy.errors import InputError
from isnipy.methods.ssa.engine import EXACT_KS
from isnipy.methods.ssa.scan_summary import Evidence
from isnipy.methods.ssa.unpublished import COUNT, EXPLAINED
from isnipy.sensitivity.figures import draw_curve, finish_curve
from isnipy.sensitivity.maps import NO_MAP, draw_map
from isnipy.sensitivity.parameter import Parameter
from isnipy.sensitivity.tipping import tipping_points

_LEGEND_SHADE = "Plausible set"
_KINDS = ("estimate", "distance", "asl", "distance_estimate", "funnel", "unpublished", "map")


def draw(found: Evidence, ax: Axes | None, kind: str, term: str, null: float) -> Axes:
    kind = options.choice(kind, "kind", _KINDS)
    scan, grid, null = found.scan, found.scan.grid, options.number(null, "null")
    if kind == "funnel":
        return _funnel(found, ax)
    if kind == "unpublished":
        return _by_count(found, ax, term, null)
    if kind == "map" or (kind == "estimate" and found.mapped):
        if found.by_level is None:
            raise InputError(NO_MAP.format(name="eta"))
        return draw_map(found.by_level.over(grid.axes), term, ax, null)
    if found.mapped:
        raise InputError(
            "With by=, the distance is the same at every point; summary() gives it. Use kind='map'."
        )
    if kind == "estimate":
        values, name = scan.by_term("estimate")[:, scan.terms.index(term)], f"Estimate of {term}"
    else:
        measure = "Mean KNN distance" if scan.settings.distance == "knn" else "Mean KS distance"
        values = scan.by_point("asl" if kind == "asl" else "distance")
        name = "Achieved significance level" if kind == "asl" else measure
    title = (
        ""
        if found.informative or found.best is not None or len(grid) == 1
        else "The data favour no value"
    )
    title = title if scan.plausible.any() else "The test rejects every value"
    if kind == "distance_estimate":
        ax = _distance_against_estimate(found, figures.axes(ax), scan.terms.index(term))
        figures.label(ax, f"Estimate of {term}", name, title)
        return ax
    crossed = len(grid.shape) > 1
    if crossed and len(grid.varied) > 2:
        raise InputError(
            f"A plot can show two parameters, and {len(grid.varied)} vary here. Use tidy()."
        )
    ax = figures.axes(ax)
    if crossed and len(grid.varied) == 2:
        _contours(found, ax, values)
        across, up = (found.parameter(axis).axis(axis > grid.varied[0]) for axis in grid.varied)
        figures.label(ax, across, up, f"{name}. {title}".strip(". "))
        return ax

    axis = grid.across if found.by_level else grid.varied[0]
    x, parameter, tipping = grid.points[:, axis], found.parameter(axis), None
    if not (np.diff(x) > 0).all():
        x, parameter = np.arange(1.0, len(grid) + 1), Parameter("eta", "Row of eta")
    figures.shade(ax, x, scan.plausible, _LEGEND_SHADE)
    if kind == "estimate":
        draw_curve(ax, x, found.lines[..., scan.terms.index(term)], scan.settings.level)
        figures.reference(ax, y=null or None, name="Null value")
        if found.by_level is not None and grid.held:  # the curve does not pass through MAR
            title = f"With {grid.held}"
        elif (surface := found.surface) is not None:
            tipping = tipping_points(surface, term, null)
            parameter = parameter if found.by_level else surface.parameter
    elif kind == "distance":
        figures.curve(ax, x, values, "")
        error = 2 * scan.by_point("mc_error")
        figures.band(ax, x, values - error, values + error, "± 2 Monte Carlo errors")
        _critical_line(found, ax, x, slice(None))
    else:
        figures.curve(ax, x, values, "")
        figures.reference(ax, y=scan.settings.alpha, name=f"α = {scan.settings.alpha:g}")
        ax.set_ylim(0, 1.02)
    if found.best is not None:
        _mark_best(ax, x[found.best], values[found.best])
    return finish_curve(ax, parameter, name, tipping, title)


def _mark_best(ax: Axes, x: float, y: float) -> None:
    ax.plot(x, y, "D", color=figures.VERMILION, clip_on=False, label="Most plausible")


def _critical_line(found: Evidence, ax: Axes, x: Array, order: Indices | slice) -> None:
    settings, name = found.scan.settings, "Limit of the KS set"
    if settings.test != EXACT_KS:
        name = f"Critical distance, α = {settings.alpha:g}"
    style: dict[str, Any] = {"linestyle": "--", "linewidth": 1, "marker": "_" * (not np.ptp(x))}
    critical = found.scan.by_point("critical")[order]
    figures.curve(ax, x[order], critical, name, colour=figures.GREY, **style, markersize=30)
    ax.set_ylim(0, 1.05 * ax.get_ylim()[1])


def _distance_against_estimate(found: Evidence, ax: Axes, term: int) -> Axes:
    """Yin & Shi's Figures 3 and 4. Points are joined in the grid's order, if it has one."""
    scan, grid = found.scan, found.scan.grid
    x, y = scan.by_term("estimate")[:, term], scan.by_point("distance")
    if len(grid.shape) > 1 and len(grid.varied) > 1:
        ax.plot(x, y, "o", color=figures.BLUE, markersize=3.5, label="Grid points")
        _critical_line(found, ax, x, np.argsort(x))
    else:
        figures.curve(ax, x, y, "")
        level = not np.ptp(scan.by_point("critical"))  # dashes that doubled back would fill in
        _critical_line(found, ax, x, np.argsort(x) if level else slice(None))
        for end in {0, len(x) - 1}:
            text = (
                f"{found.parameter(grid.varied[0]).symbol} = {grid.points[end, grid.varied[0]]:.3g}"
            )
            side = "right" if x[end] > x.mean() else "left"
            place = ((x[end], y[end]), (0, 6), "data", "offset points")
            ax.annotate(figures.plain(text), *place, ha=side, fontsize="small")
    if found.baseline is not None:
        figures.reference(ax, x=found.baseline.estimate[term], name=found.words.baseline)
    if found.best is not None:
        _mark_best(ax, x[found.best], y[found.best])
    return ax


def _by_count(found: Evidence, ax: Axes | None, term: str, null: float) -> Axes:
    by_count = found.unpublished
    table = by_count.table(by_count.counts(12), null).query("term == @term")
    x, lines = table.unpublished.to_numpy(), table[["estimate", "conf_low", "conf_high"]].to_numpy()
    ax = draw_curve(ax, x, lines, by_count.level, "Least favourable estimate")
    figures.reference(ax, y=null or None, name="Null value")
    unexplained = f"Asymmetry unexplained (p ≤ {EXPLAINED})"
    figures.shade(ax, x, table.residual_p.to_numpy() <= EXPLAINED, unexplained, figures.CAUTION)
    if (bound := table.at_bound.to_numpy()).any():
        ax.plot(x[bound], lines[bound, 0], "x", color="black", label="ρ at its bound")
    return finish_curve(ax, COUNT, f"Estimate of {term}", by_count.tipping_points(term, null))


def _contours(found: Evidence, ax: Axes, values: Array) -> None:
    from matplotlib.colors import ListedColormap

    grid, plausible = found.scan.grid, found.scan.plausible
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
    if found.best is not None:
        _mark_best(ax, *grid.points[found.best, grid.varied])
    ax.set(xlim=(x.min(), x.max()), ylim=(y.min(), y.max()))


def _funnel(found: Evidence, ax: Axes | None) -> Axes:
    """The studies, with the expected published effect at the best point or at the extremes."""
    funnel, scan = found.funnel, found.scan
    if funnel is None or found.baseline is None:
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
    flat = np.full(len(x), funnel.typical @ found.baseline.estimate)
    figures.curve(ax, x, flat, "No selection", colour=figures.GREY, linestyle="--")
    curves = {found.best: "Most plausible"}
    if found.best is None:
        chosen = np.flatnonzero(found.reported)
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
    figures.label(ax, "Precision (1 / standard error)", found.words.provenance.outcome)
    return ax
