"""What binary and ordinal endpoints share."""

from collections.abc import Sequence

import numpy as np

from isnipy.arrays import Array
from isnipy.design.source import Source
from isnipy.errors import joined
from isnipy.models.proportional_odds import ProportionalOdds
from isnipy.trials import subjects
from isnipy.trials.endpoint import Prepared
from isnipy.trials.endpoints import predictors
from isnipy.trials.endpoints.categorical_models import (
    CategoricalAnalysis,
)
from isnipy.trials.endpoints.completed import CompletedEndpoint
from isnipy.trials.specification import Specification


class CategoricalEndpoint(CompletedEndpoint):
    """An endpoint whose outcome `y` at the visit is a position among some `categories`."""

    coefficient_scale = "the log odds scale"

    def __init__(
        self,
        source: Source,
        specification: Specification,
        prepared: Prepared,
        y: Array,
        categories: Sequence[str],
    ) -> None:
        super().__init__(source, specification, prepared, np.isnan(y))
        trial = prepared.subjects
        subjects.check_arms_observed(trial, ~self.missing, prepared.visits[0])
        formula = predictors.at_subject_level(source, trial, specification.formula)
        self.at_visit = trial.at_visit(prepared.visits[0])
        placed, names = predictors.placed_in_each_arm(source, self.at_visit, formula)
        model = ProportionalOdds.of(placed[self.arm, np.arange(len(y))], len(categories))
        self.terms = joined(predictors.terms_of(source, self.at_visit, formula))
        self.averaging = predictors.on_averaging(placed)
        self.analysis = CategoricalAnalysis(
            model=model,
            placed=model.working(placed),
            arm=self.arm,
            observed=(y[:, None] == np.arange(len(categories))).astype(float),
            measure=prepared.estimand.measure,
            arms=self.arms,
            arm_names=tuple(self.arm_names),
            categories=tuple(categories),
            names=names,
        )

    @property
    def missing_outcomes(self) -> str:
        """A phrase for the missing outcomes that δ acts on."""
        if self.prepared.subjects.has_visits or self.events.listed:
            return f"the outcomes missing {self.events.after}"
        return "the missing outcomes"
