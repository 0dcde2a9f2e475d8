"""The figures of an `nnmi` result."""

from functools import partial
from typing import Any

import numpy as np

from isnipy.arrays import Array
from isnipy.caller import Option, advice
from isnipy.display import figures
from isnipy.display.figures import Axes
from isnipy.errors import InputError
from isnipy.methods.nnmi.curves import UNDERCOVERS_FROM, Curves
from isnipy.sensitivity.estimand import Estimand
from isnipy.sensitivity.figures import along_grid, draw_curve, finish_curve
from isnipy.sensitivity.grid import Grid
from isnipy.sensitivity.maps import draw_map


def draw_estimate(
    curves: Curves, asked: Grid, estimand: Estimand, name: str, cases: float, ax: Axes | None
) -> Axes:
    """One term against the rho that varies, beside its estimate from the complete `cases`."""

    def marks(ax: Axes, rho: Array) -> None:
        if np.isfinite(cases):
            ax.axhline(cases, color=figures.GREEN, ls="--", linewidth=1, label="Complete cases")
        _shade_undercoverage(ax, curves, asked, rho)

    lines = curves.lines(asked)[..., estimand.index]
    points = partial(curves.tipping_points, estimand.term, estimand.null)
    return draw_curve(
        ax, estimand, curves.parameter, asked, lines, points, subject=name, marks=marks
    )


def draw_change(
    curves: Curves, asked: Grid, estimand: Estimand, name: str, cases: float, ax: Axes | None
) -> Axes:
    """One term's per cent change from the complete `cases`, against the rho that varies."""
    parameter, rho = along_grid(curves.parameter, asked)
    if not abs(cases) > 0:
        raise InputError(
            f"The complete-case estimate of {name} is {cases:g}, so there is no per cent change "
            "from it.",
            advice("Use {}.", Option("kind", "estimate")),
        )
    ax, estimates = figures.axes(ax), curves.lines(asked)[:, 0, estimand.index]
    figures.curve(ax, rho, 100 * (estimates - cases) / abs(cases), "Estimate")
    figures.reference(ax, y=0)
    _shade_undercoverage(ax, curves, asked, rho)
    title = f"With {asked.held}" if asked.held else ""
    return finish_curve(ax, parameter, f"Change in {name}\nfrom complete cases (%)", title)


def _shade_undercoverage(ax: Axes, curves: Curves, asked: Grid, rho: Array) -> None:
    edges = [edge for edge in (-UNDERCOVERS_FROM, UNDERCOVERS_FROM) if rho[0] <= edge <= rho[-1]]
    # Each edge gets a neighbour just inside it, so that the shading starts exactly there.
    x = np.union1d(rho, np.outer(edges, [1, 1 - 1e-9]))
    other_levels = np.delete(asked.points[0], asked.across)
    largest = np.maximum(np.abs(x), np.abs(other_levels).max(initial=0))
    figures.shade(ax, x, curves.undercovers(largest), "Method unreliable", figures.CAUTION)


def draw_levels(curves: Curves, asked: Grid, estimand: Estimand, ax: Axes | None) -> Axes:
    """The map, with a frame around the part in which the intervals can be trusted."""

    def frame(ax: Axes) -> list[Any]:
        if not curves.undercovers(asked.points).any():
            return []
        x, y = UNDERCOVERS_FROM * np.array([[-1, 1, 1, -1, -1], [-1, -1, 1, 1, -1]])
        name = f"Method unreliable from |ρ| = {UNDERCOVERS_FROM}"
        return ax.plot(x, y, ":", color=figures.VERMILION, linewidth=1.6, label=name)

    return draw_map(curves.surface.over(asked.axes), estimand, ax, frame)
