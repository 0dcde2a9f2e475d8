"""The figures of an `nnmi` result."""

from typing import TYPE_CHECKING

import numpy as np

from isnipy.display import figures
from isnipy.display.numbers import format_level
from isnipy.errors import InputError
from isnipy.imputation import wording
from isnipy.imputation.curves import UNDERCOVERS_FROM
from isnipy.imputation.printout import name_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from isnipy.imputation.result import NnmiResult


def estimate(result: "NnmiResult", term: str, ax: "Axes | None") -> "Axes":
    rows = result.tidy().loc[lambda table: table.term == term]
    low, high = rows.conf_low.to_numpy(), rows.conf_high.to_numpy()
    ax = figures.axes(ax)
    figures.curve(ax, result.rho, rows.estimate.to_numpy(), "Estimate")
    figures.band(ax, result.rho, low, high, f"{format_level(result.level)} interval")
    if np.isfinite(cases := _complete_cases(result, term)):
        ax.axhline(cases, color=figures.GREEN, linestyle="--", linewidth=1, label="Complete cases")
    if low.min() <= 0 <= high.max():
        figures.reference(ax, y=0)
    points = result.tipping_point(term)
    figures.tipping_points(ax, points.rho, points.change)
    return _finish(ax, result, f"Estimate of {name_of(result, term)}")


def change(result: "NnmiResult", term: str, ax: "Axes | None") -> "Axes":
    cases = _complete_cases(result, term)
    if not abs(cases) > 0:
        raise InputError(
            f"The complete-case estimate of {term} is {cases:g}, so there is no per cent change "
            'from it. Use kind="estimate".'
        )
    estimates = result.tidy().loc[lambda table: table.term == term].estimate.to_numpy()
    ax = figures.axes(ax)
    figures.curve(ax, result.rho, 100 * (estimates - cases) / abs(cases), "Estimate")
    figures.reference(ax, y=0)
    return _finish(ax, result, f"Change in {name_of(result, term)}\nfrom complete cases (%)")


def _complete_cases(result: "NnmiResult", term: str) -> float:
    return float(result._complete_cases.estimates[result.terms.index(term)])


def _finish(ax: "Axes", result: "NnmiResult", y: str) -> "Axes":
    figures.reference(ax, x=0)
    edges = [edge for edge in (-UNDERCOVERS_FROM, UNDERCOVERS_FROM) if _within(result, edge)]
    # Each edge gets a neighbour just inside it, so that the shading starts exactly there.
    x = np.union1d(result.rho, np.outer(edges, [1, 1 - 1e-9]))
    figures.shade(ax, x, np.abs(x) >= UNDERCOVERS_FROM, "Intervals undercover", figures.CAUTION)
    figures.label(ax, wording.rho_axis(result.outcome), y)
    return ax


def _within(result: "NnmiResult", rho: float) -> bool:
    return bool(result.rho[0] <= rho <= result.rho[-1])
