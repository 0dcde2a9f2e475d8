"""The adjusted estimate, and its two biases, against eta."""

from typing import Any

import pandas as pd

from isnipy.display import figures
from isnipy.display.figures import Axes
from isnipy.sensitivity.figures import draw_curve, finish_curve
from isnipy.sensitivity.surface import Surface
from isnipy.sensitivity.tipping import tipping_points


def draw(surface: Surface, rows: pd.DataFrame, kind: str, ax: Axes | None) -> Axes:
    """`rows` are one term's in the tidy table."""
    ax, eta, term, tipping = figures.axes(ax), rows.eta.to_numpy(), rows.term.iloc[0], None
    second: dict[str, Any] = {"colour": figures.GREEN, "linestyle": "--"}
    if kind == "estimate":
        lines = rows[["estimate", "conf_low", "conf_high"]].to_numpy()
        draw_curve(ax, eta, lines, surface.level, "Adjusted")
        figures.curve(ax, eta, rows.working.to_numpy(), "Working model", **second)
        tipping = tipping_points(surface, term)
    else:
        figures.curve(ax, eta, rows.b_r.to_numpy(), "Mechanism bias, b_R")
        figures.curve(ax, eta, rows.b_xc.to_numpy(), "Covariate bias, b_XC", **second)
        figures.reference(ax, y=0)
    return finish_curve(ax, surface.parameter, f"{kind.capitalize()} of {term}", tipping)
