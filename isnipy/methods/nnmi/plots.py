"""The figures of an `nnmi` result."""

from dataclasses import replace
from typing import Any

import numpy as np

from isnipy.display import figures
from isnipy.display.figures import Axes
from isnipy.errors import InputError
from isnipy.methods.nnmi.curves import UNDERCOVERS_FROM, Curves
from isnipy.sensitivity.figures import draw_curve, finish_curve
from isnipy.sensitivity.grid import Grid
from isnipy.sensitivity.maps import draw_map


def draw(
    curves: Curves,
    asked: Grid,
    kind: str,
    term: str,
    name: str,
    cases: float,
    null: float,
    ax: Axes | None,
) -> Axes:
    """One term against the rho that varies, beside its estimate from the complete `cases`."""
    if len(asked.varied) > 1:
        raise InputError(f'kind="{kind}" needs a grid in which one level varies. Use kind="map".')
    parameter, rho = curves.parameter, asked.axes[asked.across]
    if parameter.levels:
        parameter = replace(parameter, symbol=f"ρ for {parameter.levels[asked.across]}")
    lines = np.array([curves.surface.lines(x)[:, curves.roles.index(term)] for x in asked.points])
    if kind == "estimate":
        ax = draw_curve(ax, rho, lines, curves.level)
        if np.isfinite(cases):
            ax.axhline(cases, color=figures.GREEN, ls="--", linewidth=1, label="Complete cases")
        y, tipping = f"Estimate of {name}", curves.tipping_points(term, null)
    elif abs(cases) > 0:
        ax, y, tipping = figures.axes(ax), f"Change in {name}\nfrom complete cases (%)", None
        figures.curve(ax, rho, 100 * (lines[:, 0] - cases) / abs(cases), "Estimate")
        figures.reference(ax, y=0)
    else:
        raise InputError(
            f"The complete-case estimate of {term} is {cases:g}, so there is no per cent change "
            'from it. Use kind="estimate".'
        )
    edges = [edge for edge in (-UNDERCOVERS_FROM, UNDERCOVERS_FROM) if rho[0] <= edge <= rho[-1]]
    # Each edge gets a neighbour just inside it, so that the shading starts exactly there.
    x = np.union1d(rho, np.outer(edges, [1, 1 - 1e-9]))
    largest = np.maximum(np.abs(x), np.abs(np.delete(asked.points[0], asked.across)).max(initial=0))
    figures.shade(ax, x, curves.undercovers(largest), "Intervals undercover", figures.CAUTION)
    if asked.held:  # the curve does not pass through MAR, from which tipping points are measured
        return finish_curve(ax, parameter, y, title=f"With {asked.held}")
    return finish_curve(ax, parameter, y, tipping)


def draw_levels(curves: Curves, asked: Grid, term: str, null: float, ax: Axes | None) -> Axes:
    """The map, with a frame round the part in which the intervals hold their level."""

    def frame(ax: Axes) -> list[Any]:
        if not curves.undercovers(asked.points).any():
            return []
        x, y = UNDERCOVERS_FROM * np.array([[-1, 1, 1, -1, -1], [-1, -1, 1, 1, -1]])
        name = f"Intervals undercover from |ρ| = {UNDERCOVERS_FROM}"
        return ax.plot(x, y, ":", color=figures.VERMILION, linewidth=1.6, label=name)

    return draw_map(curves.surface.over(asked.axes), term, ax, null, frame)
