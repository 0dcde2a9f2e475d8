"""A trial's two tipping-point maps."""

from isnipy.display.figures import Axes
from isnipy.errors import InputError
from isnipy.sensitivity.analysis import DELTA
from isnipy.sensitivity.estimand import Estimand
from isnipy.sensitivity.maps import draw_map
from isnipy.trials.analyses import Analyses


def draw_departures(
    analyses: Analyses, label: str, estimand: Estimand, ax: Axes | None, title: str | None = None
) -> Axes:
    """The map of the analysis by δ or by γ₁."""
    analysis, arm = analyses.needed(label), analyses.arm(estimand.term)
    if arm in analysis.withheld:
        raise InputError(f"{estimand.term} has no map, because {analysis.withheld[arm]}.")
    rates, remark = None, analyses.prepared.where.strip()
    with analyses.shown_surface(analysis, estimand, "map") as surface:
        if label == DELTA:
            steps = analyses.steps_of_rates(estimand)
            surface = surface.over(analyses.delta_grid(estimand, steps).axes)
            rates = analysis.departures[arm].rates if steps else None
        ax = draw_map(surface, estimand, ax, remark=remark, rates=rates, smooth=label != DELTA)
    if title is not None:
        ax.set_title(title, loc="left")
    return ax
