"""Each arm's mean profile under each strategy, and an estimate against one arm's delta."""

from dataclasses import replace
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np

from isnipy.display import figures
from isnipy.display.figures import Axes
from isnipy.methods.refmi.scenarios import ImputedTrial
from isnipy.methods.refmi.surfaces import Outlook
from isnipy.sensitivity.estimand import Estimand
from isnipy.sensitivity.figures import draw_curve
from isnipy.sensitivity.grid import Grid

_DASHES = ("--", "-", ":", "-.", (0, (6, 2, 1, 2, 1, 2)), (0, (9, 3)))  # the reference's first


def draw_means(study: ImputedTrial, names: list[str], ax: Axes | None) -> Axes:
    """Each arm's mean at each visit, with a colour for each strategy and dashes for each arm."""
    ax, layout = figures.axes(ax), study.plan.layout
    numeric = layout.trial.frame[layout.trial.time].dtype.kind in "iuf"
    x = np.array(layout.trial.times if numeric else range(len(layout.visits)), dtype=float)
    arms, handles = list(zip(layout.arms, cycle(_DASHES))), []
    for place, name in enumerate(names):
        place %= len(figures.SERIES)
        style: dict[str, Any] = {"color": figures.SERIES[place], "marker": figures.MARKERS[place]}
        style |= {"markersize": 5, "markerfacecolor": "none", "linewidth": 1.2}
        means = study.scenarios[name].form.linear[: len(x), -len(arms) :, 0]
        for profile, (_, dashes) in zip(means.T, arms, strict=True):
            ax.plot(x, profile, linestyle=dashes, **style)
        handles += ax.plot([], [], linestyle="", label=figures.plain(name), **style)
    for arm, dashes in arms:
        name = figures.plain(f"{arm} (reference)" if arm == layout.arms[0] else arm)
        handles += ax.plot([], [], color="black", linewidth=1.2, linestyle=dashes, label=name)
    long = sum(map(len, layout.visits)) > 55
    slant: dict[str, Any] = {"rotation": 45, "ha": "right"} if long else {}
    ax.set_xticks(x, [figures.plain(visit) for visit in layout.visits], **slant)
    figures.label(ax, layout.trial.time, f"Least-squares mean of {layout.outcome}", handles=handles)
    return ax


def draw_shift(outlook: Outlook, estimand: Estimand, arm: int, delta: Any, ax: Axes | None) -> Axes:
    """One term against the delta of one arm."""
    term, null = estimand.term, estimand.null
    if delta is None and not outlook.study.analysis:
        delta = outlook.near(term, arm, null)
    curve = outlook.curve(term, arm, null, delta)
    grid = Grid.product({"delta": curve.axes[0]})
    lines = np.array([curve.lines(point)[:, estimand.index] for point in grid.points])
    return draw_curve(
        ax,
        estimand,
        replace(curve.parameter, symbol=f"δ for {outlook.arms[arm]}"),
        grid,
        lines,
        partial(outlook.tipping_points, curve, term, null),
        title=f"{outlook.name(term)}, under {outlook.title}",
        marks=lambda ax, _: figures.reference(ax, x=0),
    )
