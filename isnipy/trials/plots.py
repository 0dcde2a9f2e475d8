"""A trial's two tipping-point maps."""

import numpy as np

from isnipy.display.figures import Axes
from isnipy.errors import InputError
from isnipy.sensitivity.estimand import Estimand
from isnipy.sensitivity.grid import around_zero
from isnipy.sensitivity.maps import draw_map
from isnipy.trials.analyses import Analyses

_DRAWN_POINTS = 41


def draw_departures(analyses: Analyses, label: str, estimand: Estimand, ax: Axes | None) -> Axes:
    """The map of the analysis by δ or by γ₁."""
    if (analysis := analyses.find(label)) is None:
        raise InputError("That map was not run.", analyses.why_not(label))
    surface = analyses.surface(analysis, estimand)
    if (sd := analysis.departures[analyses.arm(estimand.term)].sd) is not None:
        # One SD either way, or as far as it takes to show the nearest tipping point.
        nearest = analyses.search(analysis, estimand)[label].abs().min()
        values = around_zero(float(np.fmax(sd, 1.5 * nearest)), _DRAWN_POINTS)
        surface = surface.over([values if axis.any() else axis for axis in surface.axes])
    return draw_map(surface, estimand, ax, remark=analyses.where)
