"""The figures of a meta-analysis: the funnel, and the estimate by the number unpublished."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from isnipy.arrays import Array
from isnipy.caller import Option, advice
from isnipy.display import figures
from isnipy.display.figures import Axes
from isnipy.errors import InputError
from isnipy.formula.matrix import INTERCEPT
from isnipy.methods.ssa.scan_summary import Evidence
from isnipy.methods.ssa.unpublished import COUNT, EXPLAINED, ByUnpublished
from isnipy.models.estimates import critical_value
from isnipy.sensitivity.estimand import Estimand
from isnipy.sensitivity.figures import draw_curve, mark_null
from isnipy.sensitivity.grid import Grid
from isnipy.sensitivity.report_data import View

_BY_COUNT = "The least favourable estimate, by the number of unpublished studies."
_FUNNEL = "The published studies, with the mean that each fit expects of them at each precision."


def views(found: Evidence) -> Iterator[View]:
    """The figures that a report adds for a meta-analysis."""
    if found.unpublished.possible:
        yield View(_BY_COUNT, {"kind": "unpublished"})
    shows_null = _is_pooled_effect(found)
    yield View(_FUNNEL, {"kind": "funnel"}, appendix=True, shows_null=shows_null)


def _is_pooled_effect(found: Evidence) -> bool:
    """Whether the model has no moderator, so that its one term is on the funnel's axis."""
    return found.scan.terms == (INTERCEPT,)


def draw_by_unpublished(by_count: ByUnpublished, estimand: Estimand, ax: Axes | None) -> Axes:
    """The least favourable estimate against the number of unpublished studies."""
    table = by_count.table(by_count.counts(12), estimand.null)
    table = table[table.term == estimand.term]
    lines = table[["estimate", "conf_low", "conf_high"]].to_numpy()

    def marks(ax: Axes, x: Array) -> None:
        unexplained = f"Funnel asymmetry not explained (p ≤ {EXPLAINED})"
        figures.shade(ax, x, table.residual_p.to_numpy() <= EXPLAINED, unexplained, figures.CAUTION)
        if (bound := table.at_bound.to_numpy()).any():
            ax.plot(
                x[bound],
                lines[bound, 0],
                "x",
                color="black",
                label="Interval too narrow (correlation ρ at ±1)",
            )

    grid = Grid.product({COUNT.name: table.unpublished.to_numpy()})
    points = partial(by_count.tipping_points, estimand.term, estimand.null)
    name = "Least favourable estimate"
    return draw_curve(ax, estimand, COUNT, grid, lines, points, name=name, marks=marks)


def draw_funnel(found: Evidence, estimand: Estimand, ax: Axes | None) -> Axes:
    """The studies, with the expected published effect at the best point or at the extremes."""
    funnel, scan = found.funnel, found.scan
    if funnel is None or found.baseline is None:
        raise InputError(
            "A funnel plot needs a meta-analysis.",
            advice("{} fits one.", Option("se", of="ssa")),
        )
    ax, precision = figures.axes(ax), 1 / funnel.se
    half_width = critical_value(estimand.level) * funnel.se
    ax.vlines(precision, funnel.y - half_width, funnel.y + half_width, figures.LIGHT_GREY)
    studies = f"Study, {estimand.percent} interval"
    ax.plot(precision, funnel.y, "o", color=figures.GREY, markersize=3.5, label=studies)
    x = np.linspace(precision.min(), precision.max(), 100)
    flat = np.full(len(x), funnel.typical @ found.baseline.estimate)
    figures.curve(ax, x, flat, "No selection", colour=figures.GREY, linestyle="--")
    curves = _fits_to_show(found, funnel.typical).items()
    for (index, name), colour, style in zip(curves, figures.SERIES, ("-", "-."), strict=False):
        a, b = scan.grid.points[index]
        expected = funnel.expected(scan.fits[index], a, b, 1 / x)
        label = f"{name}: {scan.grid.describe([index])}"
        figures.curve(ax, x, expected, label, colour=colour, linestyle=style)
    if _is_pooled_effect(found):
        mark_null(ax, estimand)
    title = "The curves are the means that the fits expect of published studies"
    figures.label(ax, "Precision (1 / standard error)", f"Study result, {estimand.outcome}", title)
    return ax


def _fits_to_show(found: Evidence, typical: Array) -> dict[int, str]:
    """The grid points that get a curve, with their names. `typical` is the average study's row."""
    if len(found.scan.grid) == 1:
        return {0: "Fitted"}
    if found.best is not None:
        return {found.best: "Most plausible"}
    means = found.scan.by_term("estimate") @ typical
    return {int(means.argmin()): "Lowest estimate", int(means.argmax()): "Highest estimate"}
