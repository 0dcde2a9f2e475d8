"""The curve of an estimate against its sensitivity parameter."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from isnipy.arrays import Array
from isnipy.caller import Option, advice
from isnipy.display import figures
from isnipy.display.figures import Axes
from isnipy.errors import InputError
from isnipy.sensitivity.estimand import Estimand
from isnipy.sensitivity.grid import Grid
from isnipy.sensitivity.parameter import Parameter
from isnipy.sensitivity.tipping import SIGN


def draw_curve(
    ax: Axes | None,
    estimand: Estimand,
    parameter: Parameter,
    grid: Grid,
    lines: Array,
    tipping_points: Callable[[], pd.DataFrame | None],
    *,
    name: str = "Estimate",
    subject: str = "",
    title: str = "",
    marks: Callable[[Axes, Array], object] | None = None,
    **style: Any,
) -> Axes:
    """Draw the estimand against the one parameter that varies in `grid`, with its tipping points.

    `lines` has the estimate and its limits at each point. `name` labels them in the legend, and
    `subject` replaces the term's name on the axis. `marks` draws what is the method's own, given
    the axes and the parameter's values.
    """
    parameter, x = along_grid(parameter, grid)
    ax = draw_estimates(ax, estimand, x, lines, name, parameter.no_result, **style)
    if marks is not None:
        marks(ax, x)
    label = estimand.axis_label(subject)
    if parameter.levels and grid.held:
        # Tipping points are measured from MAR, through which this curve does not pass.
        return finish_curve(ax, parameter, label, f"With {grid.held}")
    if (points := tipping_points()) is not None:
        _mark_tipping_points(ax, points[[parameter.name, "change"]].dropna(), estimand)
    return finish_curve(ax, parameter, label, title)


def along_grid(parameter: Parameter, grid: Grid) -> tuple[Parameter, Array]:
    """The parameter of a curve's horizontal axis, named for its level, and its values."""
    if len(grid.varied) > 1:
        raise InputError(
            f"A curve needs a grid in which only one {'variable' if parameter.scales else 'level'} "
            "varies.",
            advice("Use {}.", Option("kind", "map")),
        )
    if parameter.levels:
        parameter = parameter.along(grid.across)
    return parameter, grid.points[:, grid.across]


def draw_estimates(
    ax: Axes | None,
    estimand: Estimand,
    x: Array,
    lines: Array,
    name: str,
    no_result: str = "",
    **style: Any,
) -> Axes:
    """Draw (points, 3) estimates and limits, with the failed fits and the null value."""
    ax, (estimate, low, high) = figures.axes(ax), lines.T
    figures.curve(ax, x, estimate, name, **style)
    figures.band(ax, x, low, high, f"{estimand.percent} interval")
    if (failed := np.isnan(estimate)).any():
        marks: dict[str, Any] = {"color": figures.GREY, "transform": ax.get_xaxis_transform()}
        ax.plot(
            x[failed],
            np.full(failed.sum(), 0.03),
            "x",
            label=no_result.capitalize() or "Did not converge",
            **marks,
        )
    mark_null(ax, estimand)
    return ax


def mark_null(ax: Axes, estimand: Estimand) -> None:
    """Draw the null value's line. Zero is left out where it would squeeze the curve flat."""
    if estimand.null:
        figures.reference(ax, y=estimand.null, name=f"Null value, {estimand.null:g}")
    elif figures.near_zero(ax.get_ylim()):
        figures.reference(ax, y=0)


def _mark_tipping_points(ax: Axes, points: pd.DataFrame, estimand: Estimand) -> None:
    for index, (value, change) in enumerate(points.to_numpy()):
        if change == SIGN:
            change = f"crosses {estimand.null:g}" if estimand.null else "changes sign"
        name = None if index else "Tipping point"
        ax.axvline(value, color=figures.VERMILION, linestyle="-.", linewidth=1.1, label=name)
        place = ((value, 0.02), (-2, 0), ax.get_xaxis_transform(), "offset points")
        text = ax.annotate(change, *place)
        text.set(rotation=90, ha="right", fontsize="small", color=figures.VERMILION)


def finish_curve(ax: Axes, parameter: Parameter, y: str, title: str = "") -> Axes:
    """Mark the parameter's zero, and label the axes."""
    if (parameter.positive or parameter.levels) and figures.near_zero(ax.get_xlim()):
        figures.reference(ax, x=0)
    figures.label(ax, parameter.axis(), y, title)
    return ax
