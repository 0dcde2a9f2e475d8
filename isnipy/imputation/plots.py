"""The figures of an `nnmi` result."""

import numpy as np

from isnipy.arrays import Array
from isnipy.display import figures
from isnipy.display.figures import Axes
from isnipy.errors import InputError
from isnipy.imputation.curves import UNDERCOVERS_FROM, Curves
from isnipy.sensitivity.figures import draw_curve, finish_curve


def draw(
    curves: Curves, rho: Array, kind: str, term: str, name: str, cases: float, ax: Axes | None
) -> Axes:
    """One term against `rho`, beside its estimate from the complete `cases`."""
    lines = np.array([curves.surface.lines(x)[:, curves.roles.index(term)] for x in rho[:, None]])
    if kind == "estimate":
        ax = draw_curve(ax, rho, lines, curves.level)
        if np.isfinite(cases):
            ax.axhline(cases, color=figures.GREEN, ls="--", linewidth=1, label="Complete cases")
        y, tipping = f"Estimate of {name}", curves.tipping_points(term)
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
    figures.shade(ax, x, np.abs(x) >= UNDERCOVERS_FROM, "Intervals undercover", figures.CAUTION)
    return finish_curve(ax, curves.parameter, y, tipping)
