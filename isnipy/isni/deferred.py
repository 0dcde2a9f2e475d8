"""The parts of a result that cost time, and so are built only when asked for."""

from typing import Any

import pandas as pd

from isnipy.design.panel import Panel
from isnipy.design.patterns import PatternCounts, count_patterns, wide
from isnipy.design.regression import Regression
from isnipy.formula.matrix import ModelMatrix
from isnipy.models.estimates import MarFit
from isnipy.models.glm import Glm
from isnipy.models.normal import NormalModel
from isnipy.models.selection import SelectionModel, integrated_rows
from isnipy.models.selection_glm import GlmOutcome
from isnipy.models.selection_normal import NormalOutcome
from isnipy.models.transitions import Transitions


def glm_selection(model: Glm, fit: MarFit, transitions: Transitions) -> SelectionModel:
    outcome = GlmOutcome(model, fit.x, integrated_rows(transitions))
    return SelectionModel(outcome, transitions, model.weights)


def normal_selection(model: NormalModel, fit: MarFit, transitions: Transitions) -> SelectionModel:
    outcome = NormalOutcome(model, fit.x, integrated_rows(transitions))
    return SelectionModel(outcome, transitions, model.weights)


def panel_patterns(panel: Panel) -> PatternCounts:
    schedule = panel.schedule
    observed = wide(schedule, panel.outcome.observed, False)
    return count_patterns(observed, schedule.visits, None, panel.sample.weights[schedule.first])


def statsmodels_fit(
    model: Any, fit: MarFit, design: Regression | Panel, index: pd.Index, nodes: int = 0
) -> Any:
    """The MAR fit in statsmodels' form, on the observed rows under their own labels."""
    from isnipy.isni import mar

    seen = design.outcome.observed
    labels = index[design.sample.rows[seen]]

    def frame(matrix: ModelMatrix) -> pd.DataFrame:
        return pd.DataFrame(matrix.values[seen], labels, list(matrix.names))

    y, X = (
        pd.Series(design.outcome.values[seen], labels, name=design.outcome.label),
        frame(design.X),
    )
    if isinstance(design, Regression):
        return mar.glm_results(model, fit, y, X)
    if nodes:
        return mar.logistic_mixed_results(model, fit, y, X, nodes)
    if design.Z is None:
        return mar.marginal_results(model, fit, y, X)
    groups = design.schedule.ids.to_numpy()[design.schedule.subject[seen]]
    return mar.mixed_results(model, fit, y - design.offset[seen], X, frame(design.Z), groups)
