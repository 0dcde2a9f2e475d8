"""A trial's two tipping-point maps."""

from isnipy.display.figures import Axes
from isnipy.sensitivity.analysis import DELTA
from isnipy.sensitivity.estimand import Estimand
from isnipy.sensitivity.maps import draw_map
from isnipy.trials.analyses import Analyses


def draw_departures(analyses: Analyses, label: str, estimand: Estimand, ax: Axes | None) -> Axes:
    """The map of the analysis by δ or by γ₁."""
    surface = analyses.surface(analyses.needed(label), estimand)
    if label == DELTA:
        surface = surface.over(analyses.delta_grid(estimand, None).axes)
    return draw_map(surface, estimand, ax, remark=analyses.where)
