"""The figures of `ssa` and `gmmdm`: curves, contours, and those of a meta-analysis."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from isnipy.arrays import Array, Indices
from isnipy.caller import Option, advice
from isnipy.design import options
from isnipy.display import figures
from isnipy.display.figures import Axes
from isnipy.errors import InputError
from isnipy.methods.ssa import meta_plots
from isnipy.methods.ssa.engine import EXACT_KS
from isnipy.methods.ssa.scan_summary import Evidence
from isnipy.sensitivity.estimand import Estimand
from isnipy.sensitivity.figures import along_grid, draw_curve, finish_curve
from isnipy.sensitivity.grid import Grid
from isnipy.sensitivity.levels import MAP
from isnipy.sensitivity.maps import draw_map, no_map
from isnipy.sensitivity.parameter import Parameter
from isnipy.sensitivity.report_data import View
from isnipy.sensitivity.tipping import tipping_points

_PLAUSIBLE = "Plausible set (not rejected)"
_KINDS = ("estimate", "distance", "asl", "distance_estimate", "funnel", "unpublished", "map")


def views(found: Evidence) -> tuple[View, ...]:
    """The figures that a report shows."""
    if found.mapped:
        return (MAP,)
    if found.funnel is not None:
        return (View(), *meta_plots.views(found))
    if found.words.binary and found.words.blind:  # one weak test serves the whole grid
        return (View(),)
    kind = "distance" if found.scan.settings.test == EXACT_KS else "asl"
    caption = "How well the data simulated under each assumption match the real data."
    return View(), View(caption, {"kind": kind}, appendix=True, shows_null=False)


def draw(found: Evidence, ax: Axes | None, kind: str, estimand: Estimand) -> Axes:
    """Draw the figure that ``SsaResult.plot`` was asked for."""
    kind, grid = options.choice(kind, "kind", _KINDS), found.scan.grid
    if kind == "funnel":
        return meta_plots.draw_funnel(found, estimand, ax)
    if kind == "unpublished":
        return meta_plots.draw_by_unpublished(found.unpublished, estimand, ax)
    if kind == "map" or (kind == "estimate" and found.mapped):
        if found.by_level is None:
            raise no_map("eta")
        return draw_map(found.by_level.over(grid.axes), estimand, ax)
    if found.mapped:
        raise InputError(
            "Where each group has its own eta, the distance is the same at every point of the "
            "grid, and the summary gives it.",
            advice("Use {}.", Option("kind", "map")),
        )
    if kind == "distance_estimate":
        return _distance_against_estimate(found, estimand, figures.axes(ax))
    if len(grid.shape) > 1 and len(grid.varied) > 1:
        return _contours(found, estimand, kind, ax)
    if kind == "estimate":
        return _estimate_curve(found, estimand, ax)
    return _test_curve(found, kind, figures.axes(ax))


def _title(found: Evidence) -> str:
    """What the test found, where it does not single out a value."""
    if not found.scan.plausible.any():
        return f"The test rejects every {found.symbol} examined"
    if found.best is None and len(found.scan.grid) > 1:
        return f"The data cannot tell which {found.symbol} is right"
    return ""


def _test_label(found: Evidence, kind: str) -> str:
    """The axis label for the `kind` "distance" or "asl"."""
    if kind == "asl":
        return "Achieved significance level (p value)"
    return f"Mean {found.scan.settings.distance_name} distance between simulated and real data"


def _horizontal_axis(found: Evidence) -> tuple[Parameter, Grid]:
    """The parameter and the grid of a curve. Rows that no one axis orders are numbered."""
    grid = found.scan.grid
    if found.by_level is not None:
        return found.by_level.parameter, grid
    if len(grid.varied) > 1 or not (np.diff(grid.points[:, grid.across]) > 0).all():
        return Parameter("eta", "Row of the table of values of η"), Grid.product(
            {"row": np.arange(len(grid)) + 1}
        )
    return found.parameter(grid.across), grid


def _estimate_curve(found: Evidence, estimand: Estimand, ax: Axes | None) -> Axes:
    """The estimate against the one parameter that varies."""
    lines, surface = found.lines[..., estimand.index], found.surface

    def points() -> pd.DataFrame | None:
        return None if surface is None else tipping_points(surface, estimand.term, estimand.null)

    parameter, grid = _horizontal_axis(found)
    if surface is not None:  # the tipping points are in the column of that name
        parameter = replace(parameter, name=surface.parameter.name)
    if grid is not found.scan.grid:  # the rows are numbered
        ax = figures.axes(ax)
        ax.locator_params(axis="x", integer=True)
    title = f"With {found.held}" if found.held else _title(found)
    marks = partial(_mark_plausible, found, lines[:, 0])
    return draw_curve(ax, estimand, parameter, grid, lines, points, title=title, marks=marks)


def _test_curve(found: Evidence, kind: str, ax: Axes) -> Axes:
    """The distance, or the test's p value, against the parameter."""
    scan, values = found.scan, found.scan.by_point(kind)
    parameter, x = along_grid(*_horizontal_axis(found))
    figures.curve(ax, x, values, "")
    if kind == "distance":
        error = 2 * scan.by_point("mc_error")
        figures.band(ax, x, values - error, values + error, "± 2 Monte Carlo errors")
        _critical_line(found, ax, x, slice(None))
    else:
        figures.reference(
            ax, y=scan.settings.alpha, name=f"Significance level, α = {scan.settings.alpha:g}"
        )
        ax.set_ylim(0, 1.02)
    _mark_plausible(found, values, ax, x)
    return finish_curve(ax, parameter, _test_label(found, kind), _title(found))


def _mark_plausible(found: Evidence, y: Array, ax: Axes, x: Array) -> None:
    """Shade the plausible set, and mark the best point on the curve `y`."""
    figures.shade(ax, x, found.scan.plausible, _PLAUSIBLE)
    if found.best is not None:
        _mark_best(ax, x[found.best], y[found.best])


def _mark_best(ax: Axes, x: float, y: float) -> None:
    ax.plot(x, y, "D", color=figures.VERMILION, clip_on=False, label="Most plausible")


def _critical_line(found: Evidence, ax: Axes, x: Array, order: Indices | slice) -> None:
    """The largest distance that the test accepts, joined in the given `order`."""
    settings = found.scan.settings
    name = f"Critical value, α = {settings.alpha:g}"
    style: dict[str, Any] = {"linestyle": "--", "linewidth": 1, "marker": ""}
    if not np.ptp(x):  # a line of no length would not be seen
        style |= {"marker": "_", "markersize": 30}
    critical = found.scan.by_point("critical")[order]
    figures.curve(ax, x[order], critical, name, colour=figures.GREY, **style)
    ax.set_ylim(0, 1.05 * ax.get_ylim()[1])


def _distance_against_estimate(found: Evidence, estimand: Estimand, ax: Axes) -> Axes:
    """Yin & Shi's Figures 3 and 4. Points are joined in the grid's order, if it has one."""
    scan, grid = found.scan, found.scan.grid
    x, y = scan.by_term("estimate")[:, estimand.index], scan.by_point("distance")
    if len(grid.shape) > 1 and len(grid.varied) > 1:
        ax.plot(x, y, "o", color=figures.BLUE, markersize=3.5, label="Grid points")
        _critical_line(found, ax, x, np.argsort(x))
    else:
        figures.curve(ax, x, y, "")
        is_flat = not np.ptp(scan.by_point("critical"))  # dashes that doubled back would fill in
        _critical_line(found, ax, x, np.argsort(x) if is_flat else slice(None))
        parameter, values = along_grid(*_horizontal_axis(found))
        for end, offset in {0: 6, len(x) - 1: -12}.items():  # the two ends may be close together
            text = figures.plain(f"{parameter.symbol} = {values[end]:.3g}")
            side = "right" if x[end] > x.mean() else "left"
            place = ((x[end], y[end]), (0, offset), "data", "offset points")
            ax.annotate(text, *place, ha=side, fontsize="small")
    if found.baseline is not None:
        figures.reference(
            ax, x=found.baseline.estimate[estimand.index], name=f"Estimate, {found.words.baseline}"
        )
    if estimand.null:
        ax.axvline(
            estimand.null, color="black", linewidth=0.9, label=f"Null value, {estimand.null:g}"
        )
    if found.best is not None:
        _mark_best(ax, x[found.best], y[found.best])
    figures.label(ax, estimand.axis_label(), _test_label(found, "distance"), _title(found))
    return ax


def _contours(found: Evidence, estimand: Estimand, kind: str, ax: Axes | None) -> Axes:
    """The estimate, the distance or the p value over the two parameters that vary."""
    from matplotlib.colors import ListedColormap

    grid, plausible = found.scan.grid, found.scan.plausible
    if len(grid.varied) > 2:
        raise InputError(
            f"A plot can show two parameters, and {len(grid.varied)} vary here.",
            "Hold the others at one value each.",
        )
    ax, shape = figures.axes(ax), [grid.shape[axis] for axis in grid.varied]
    x, y = (grid.points[:, axis].reshape(shape) for axis in grid.varied)
    colours = ListedColormap(["white", figures.LIGHT_GREY])
    ax.pcolormesh(x, y, plausible.reshape(shape), cmap=colours, vmin=0, vmax=1, alpha=0.6)
    if plausible.any():
        ax.fill_between([], [], color=figures.LIGHT_GREY, label=_PLAUSIBLE)
    if kind == "estimate":
        values, low, high = found.lines[..., estimand.index].T.reshape(3, *shape)
        name = estimand.axis_label()
        _hatch_null(ax, x, y, np.minimum(estimand.null - low, high - estimand.null), estimand)
    else:
        values, name = found.scan.by_point(kind).reshape(shape), _test_label(found, kind)
    if np.ptp(values) > 0:
        lines = ax.contour(x, y, values, colors=figures.BLUE, linewidths=1.1, linestyles="-")
        # On a coarse grid matplotlib would put the labels at the edge, where they are cut off.
        middles = [_middle(piece) for level in lines.allsegs for piece in level if len(piece) > 1]
        ax.clabel(lines, fontsize="small", manual=middles)
    if found.best is not None:
        _mark_best(ax, *grid.points[found.best, grid.varied])
    ax.set(xlim=(x.min(), x.max()), ylim=(y.min(), y.max()))
    across, up = (found.parameter(axis) for axis in grid.varied)
    title = ". ".join(filter(None, (name, _title(found))))
    figures.label(ax, across.axis(), up.axis(brief=True), title)
    return ax


def _middle(line: Array) -> tuple[float, float]:
    """The point halfway along the middle segment of a line of (points, 2)."""
    start = (len(line) - 1) // 2
    x, y = line[start : start + 2].mean(axis=0)
    return x, y


def _hatch_null(ax: Axes, x: Array, y: Array, margin: Array, estimand: Estimand) -> None:
    """Hatch where the interval includes the null value, which is where `margin` is positive."""
    if not np.isfinite(margin).all():  # a user's model may have no standard errors
        return
    if margin.max() <= 0:
        everywhere = f"Every {estimand.percent} interval excludes {estimand.null_name}"
        ax.fill_between([], [], color="none", label=everywhere)
        return
    region = ax.contourf(x, y, margin, [0, 2 * margin.max()], colors="none", hatches=["//"])
    region.set(edgecolor="#AAAAAA", linewidth=0)
    if margin.min() < 0:
        ax.contour(x, y, margin, [0], colors="black", linewidths=1.4)
    name = f"{estimand.percent} interval includes {estimand.null_name}"
    ax.fill_between([], [], facecolor="none", edgecolor="#AAAAAA", hatch="//", label=name)
