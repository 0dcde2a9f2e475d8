"""The curve of an estimate against its sensitivity parameter."""

from typing import Any

import numpy as np
import pandas as pd

from isnipy.arrays import Array
from isnipy.display import figures
from isnipy.display.figures import Axes
from isnipy.display.numbers import format_level
from isnipy.sensitivity.parameter import Parameter


def draw_curve(
    ax: Axes | None, x: Array, lines: Array, level: float, name: str = "Estimate", **style: Any
) -> Axes:
    """One term's (points, 3) lines, with failed fits marked. `finish_curve` completes it."""
    ax, (estimate, low, high) = figures.axes(ax), lines.T
    figures.curve(ax, x, estimate, name, **style)
    figures.band(ax, x, low, high, f"{format_level(level)} interval")
    if (failed := np.isnan(estimate)).any():
        marks: dict[str, Any] = {"color": figures.GREY, "transform": ax.get_xaxis_transform()}
        ax.plot(x[failed], np.full(failed.sum(), 0.03), "x", label="Did not converge", **marks)
    if figures.near_zero(ax.get_ylim()):
        figures.reference(ax, y=0)
    return ax


def finish_curve(
    ax: Axes, parameter: Parameter, y: str, tipping: pd.DataFrame | None = None, title: str = ""
) -> Axes:
    """Mark MAR and the tipping points, and label the axes."""
    if parameter.positive and figures.near_zero(ax.get_xlim()):
        figures.reference(ax, x=0)
    found = [] if tipping is None else tipping[[parameter.name, "change"]].dropna().to_numpy()
    for index, (point, change) in enumerate(found):
        name = None if index else "Tipping point"
        ax.axvline(point, color=figures.VERMILION, linestyle="-.", linewidth=1.1, label=name)
        place = ((point, 0.02), (-2, 0), ax.get_xaxis_transform(), "offset points")
        text = ax.annotate(change, *place)
        text.set(rotation=90, ha="right", fontsize="small", color=figures.VERMILION)
    figures.label(ax, parameter.axis(), y, title)
    return ax
