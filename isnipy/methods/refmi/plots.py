"""Each arm's mean course under each strategy, and an estimate against one arm's delta."""

from dataclasses import replace
from itertools import cycle
from typing import Any

import numpy as np

from isnipy.display import figures
from isnipy.display.figures import Axes
from isnipy.methods.refmi.events import STRATEGIES
from isnipy.methods.refmi.scenarios import ImputedTrial
from isnipy.methods.refmi.surfaces import Outlook
from isnipy.sensitivity.figures import draw_curve, finish_curve

_DASHES = ("--", "-", ":", "-.", (0, (6, 2, 1, 2, 1, 2)), (0, (9, 3)))  # the reference's first


def draw_means(study: ImputedTrial, names: list[str], ax: Axes | None) -> Axes:
    """A strategy has its colour and marker, and an arm its dashes."""
    ax, layout = figures.axes(ax), study.plan.layout
    numeric = layout.frame[layout.time].dtype.kind in "iuf"
    x = np.array(layout.times if numeric else range(len(layout.visits)), dtype=float)
    arms, handles = list(zip(layout.arms, cycle(_DASHES))), []
    for name in names:
        place = list(STRATEGIES).index(name)
        style: dict[str, Any] = {"color": figures.SERIES[place], "marker": figures.MARKERS[place]}
        style |= {"markersize": 5, "markerfacecolor": "none", "linewidth": 1.2}
        means = study.scenarios[name].form.linear[:, -len(arms) :, 0]
        for course, (_, dashes) in zip(means.T, arms, strict=True):
            ax.plot(x, course, linestyle=dashes, **style)
        handles += ax.plot([], [], linestyle="", label=name, **style)
    for arm, dashes in arms:
        name = figures.plain(arm) + " (reference)" * (arm == layout.arms[0])
        handles += ax.plot([], [], color="black", linewidth=1.2, linestyle=dashes, label=name)
    long = sum(map(len, layout.visits)) > 55
    slant: dict[str, Any] = {"rotation": 45, "ha": "right"} if long else {}
    ax.set_xticks(x, [figures.plain(visit) for visit in layout.visits], **slant)
    figures.label(ax, layout.time, f"Least-squares mean of {layout.outcome}", handles=handles)
    return ax


def draw_shift(
    outlook: Outlook, term: str, arm: int, null: float, delta: Any, ax: Axes | None
) -> Axes:
    if delta is None and not outlook.study.analysis:
        delta = outlook.near(term, arm, null)
    curve = outlook.curve(term, arm, null, delta)
    (x,), index = curve.axes, curve.roles.index(term)
    ax = draw_curve(ax, x, np.array([curve.lines(at)[:, index] for at in x[:, None]]), curve.level)
    figures.reference(ax, x=0, y=null or None)
    parameter = replace(curve.parameter, symbol=f"δ for {outlook.arms[arm]}")
    points = outlook.tipping_points(curve, term, null)
    return finish_curve(ax, parameter, term, points, f"Estimate of {outlook.title(term)}")
