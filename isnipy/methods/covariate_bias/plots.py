"""The adjusted estimate, and its two biases, against eta."""

from functools import partial
from typing import Any

import pandas as pd

from isnipy.arrays import Array
from isnipy.display import figures
from isnipy.display.figures import Axes
from isnipy.sensitivity.estimand import Estimand
from isnipy.sensitivity.figures import draw_curve, finish_curve
from isnipy.sensitivity.grid import Grid
from isnipy.sensitivity.surface import Surface
from isnipy.sensitivity.tipping import tipping_points

_SECOND_CURVE: dict[str, Any] = {"colour": figures.GREEN, "linestyle": "--"}


def draw_estimate(
    surface: Surface, grid: Grid, rows: pd.DataFrame, estimand: Estimand, ax: Axes | None
) -> Axes:
    """The adjusted estimate beside the working model's. `rows` are the term's in the tidy table."""

    def working(ax: Axes, eta: Array) -> None:
        figures.curve(
            ax, eta, rows.working.to_numpy(), "Working model, unadjusted", **_SECOND_CURVE
        )

    lines = rows[["estimate", "conf_low", "conf_high"]].to_numpy()
    points = partial(tipping_points, surface, estimand.term, estimand.null)
    return draw_curve(
        ax,
        estimand,
        surface.parameter,
        grid,
        lines,
        points,
        name="Adjusted for bias",
        marks=working,
    )


def draw_biases(surface: Surface, rows: pd.DataFrame, estimand: Estimand, ax: Axes | None) -> Axes:
    """The working estimate's two biases. `rows` are the term's in the tidy table."""
    ax, eta = figures.axes(ax), rows.eta.to_numpy()
    figures.curve(ax, eta, rows.b_r.to_numpy(), "From assuming missing at random (b_R)")
    figures.curve(
        ax,
        eta,
        rows.b_xc.to_numpy(),
        "From assuming independent covariates (b_XC)",
        **_SECOND_CURVE,
    )
    figures.reference(ax, y=0)
    label = f"Bias of the working estimate of {estimand.term}, in units of {estimand.outcome}"
    return finish_curve(ax, surface.parameter, label)
