"""Each arm's survival curve, under MAR and at a chosen γ."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np

from isnipy.arrays import Array
from isnipy.design.treatment_terms import level_names
from isnipy.display import figures
from isnipy.display.figures import Axes
from isnipy.errors import InputError
from isnipy.methods.isni.survival import curves
from isnipy.methods.isni.survival.fitted import SurvivalDetails, levels_to_complete


def _curves(details: SurvivalDetails, point: Array, by_level: bool, times: Array) -> list[Array]:
    """Each arm's curve under MAR and at a `point`, as (arms, times)."""
    details.check_curve()
    design, fitted, arm = details.design, details.fitted, details.design.arm
    chosen = point[levels_to_complete(fitted.model, design.arms.by if by_level else None)[0]]
    group = arm.factor.codes if arm else np.zeros(len(design.time), dtype=np.intp)
    if arm is not None and (group < 0).any():
        raise InputError(
            f"The survival curves need every subject's level of {arm.label}, which is missing for "
            f"{(group < 0).sum():,}.",
            "Enter it in the data, or leave those subjects out.",
        )
    return [
        curves.survival(design, fitted.model, fitted.fit.x, values, group, times)
        for values in (0 * chosen, chosen)
    ]


def draw_survival(fits: Sequence[SurvivalDetails], gamma: Any, ax: Axes | None) -> Axes:
    """Draw each arm's Kaplan-Meier curve of the completed data, under MAR and at `gamma`.

    For imputed predictors there are several `fits`, whose curves are averaged.
    """
    details, by_level = fits[0], isinstance(gamma, Mapping)
    parameter, grid = details.gamma(1.0, by_level).grid(gamma, -details.reach, details.reach)
    if len(grid) > 1:
        raise InputError("The survival curves take one gamma, or a dict with one for each level.")
    design, point = details.design, grid.points[0]
    arm, times = design.arm, curves.curve_times(design)
    under_mar, moved = np.mean([_curves(own, point, by_level, times) for own in fits], axis=0)
    ax, names = figures.axes(ax), level_names(arm.label, arm.factor.levels) if arm else ["All"]
    values = np.broadcast_to(point, len(names))
    for k, (name, colour, marker) in enumerate(
        zip(map(figures.plain, names), cycle(figures.SERIES), cycle(figures.MARKERS))
    ):
        style: dict[str, Any] = {"colour": colour, "drawstyle": "steps-post", "marker": marker}
        style["markevery"] = np.searchsorted(times, times[-1] * np.linspace(0.15, 0.9, 6)).tolist()
        figures.curve(ax, times, under_mar[k], f"{name}, MAR", **style)
        if values[k]:
            label = f"{name}, γ = {values[k]:.3g}"
            figures.curve(ax, times, moved[k], label, linestyle="--", mfc="white", **style)
    ax.set(xlim=(0, None), ylim=(0, 1.02))
    title = (
        "Survival if informatively censored subjects had been followed\n"
        f"({parameter.symbol} is their log hazard ratio after censoring)"
    )
    figures.label(ax, design.clock, "Proportion without the event", title)
    return ax
