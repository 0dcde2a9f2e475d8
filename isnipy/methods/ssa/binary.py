"""A logistic regression whose outcome is missing in some rows.

If the log-odds of being observed are ``h(x) + eta y``, a nonrespondent's log-odds of the event
are a respondent's less eta. The regression is fitted with those probabilities for the missing y.
"""

from typing import Any

import numpy as np
from scipy import special

from isnipy.arrays import Array, Mask
from isnipy.design.regression import Regression
from isnipy.design.terms_of_interest import Roles
from isnipy.methods.ssa.by_level import each_level, fitted_separately, level_counts
from isnipy.methods.ssa.eta import Eta
from isnipy.methods.ssa.outcome import ONE_LAW, imputation_predictors, row_counts
from isnipy.methods.ssa.protocol import Description, ModelFit
from isnipy.models.logistic import LogisticModel
from isnipy.notes import Warn
from isnipy.sensitivity.estimand import LOGIT_SCALE
from isnipy.sensitivity.grid import Grid
from isnipy.sensitivity.levels import Levels
from isnipy.sensitivity.ratios import ODDS_RATIO, Ratios
from isnipy.user_analysis import logistic_analysis


class _Respondents:
    """The logistic regression among the respondents of some `rows`.

    `log_odds` are its predictions for all those rows. `basis` is their design, in coordinates in
    which the coefficients have unit variance.
    """

    def __init__(self, design: Regression, rows: Mask | slice) -> None:
        self.rows, self.seen = rows, design.outcome.observed[rows]
        W, offset = imputation_predictors(design, rows), design.offset[rows]
        y = design.outcome.values[rows][self.seen]
        regularised = LogisticModel.separates(W[self.seen], y, offset[self.seen])
        fit = LogisticModel(W[self.seen], regularised, None, offset[self.seen]).fit(y)
        self.log_odds, self.basis = W @ fit.coef + offset, W @ fit.root


class BinaryOutcome:
    """The sensitivity model for a missing binary outcome.

    With `levels`, each level has its own regression among respondents, and may have its own eta.
    """

    one_law = True

    def __init__(self, design: Regression, levels: Levels | None, grid: Grid, warn: Warn) -> None:
        self.design, self.levels, self.grid = design, levels, grid
        self.terms, self.seen = design.X.names, design.outcome.observed
        self.parts = (
            each_level(design, levels, lambda _, rows: _Respondents(design, rows))
            if levels
            else [_Respondents(design, slice(None))]
        )
        self.analysis = logistic_analysis(design, warn)
        self.log_odds = np.empty(len(self.seen))
        for part in self.parts:
            self.log_odds[part.rows] = part.log_odds
        self.p = special.expit(self.log_odds)
        self.observed = (design.outcome.values - self.p)[self.seen, None]

    def fit(self, eta: Any, rng: np.random.Generator | None = None) -> ModelFit:
        """The estimates at `eta`, with standard errors by the delta method."""
        X, seen = self.design.X.values, self.seen
        shifts = np.empty(len(seen))
        for part, own in zip(self.parts, np.broadcast_to(eta, len(self.parts)), strict=True):
            shifts[part.rows] = own
        means = np.where(seen, self.p, special.expit(self.log_odds - shifts))
        fit = self.analysis.fit(np.where(seen, self.design.outcome.values, means))

        # A respondent's outcome enters directly, and through the probabilities of the missing.
        projection, variances = X @ fit.root @ fit.root.T, means * (1 - means)
        influence = np.where(seen[:, None], projection, 0)
        for part in self.parts:
            of_missing = np.where(seen, 0, variances)[part.rows]
            slopes = (part.basis.T * of_missing) @ projection[part.rows]
            influence[part.rows] += np.where(part.seen[:, None], part.basis @ slopes, 0)
        misfit = means - special.expit(X @ fit.coef + self.design.offset)
        return ModelFit(fit.coef, np.sqrt(variances @ influence**2 + misfit**2 @ projection**2))

    def simulate(self, fit: ModelFit, rng: np.random.Generator) -> Array:
        """The residuals of outcomes drawn anew for the respondents."""
        p = self.p[self.seen]
        return ((rng.random(len(p)) < p) - p)[:, None]

    def describe(self) -> Description:
        outcome, levels = self.design.outcome, self.levels
        reference, event = outcome.reference or "0", outcome.event or "1"
        facts, remarks, steps = [self.design.provenance.counts], [outcome.coding], []
        if levels:
            steps.append(fitted_separately(levels))
            counts = level_counts(levels, (row_counts(part.seen) for part in self.parts))
            facts = [*counts, *facts, *steps]
            remarks += levels.remarks("eta", self.grid)
        return Description(
            model="Logistic regression with a missing outcome",
            analysis=f"a logistic regression of {outcome.label}, with each missing value replaced "
            "by its probability under a selection model",
            facts=(*facts, *remarks),
            steps=tuple(steps),
            nothing_missing=f"No value of {outcome.label} is missing" if self.seen.all() else "",
            compared=f"the residuals of the observed values of {outcome.label}",
            assumptions=(
                f"Where {outcome.label} is missing, the odds that it is {event} are exp(-eta) "
                "times those in observed rows with the same predictors.",
                "The observed values follow a logistic regression on the predictors.",
            ),
            std_errors="Standard errors are by the delta method.",
            roles=Roles.of(self.terms, self.design.arms),
            provenance=self.design.provenance,
            eta=Eta.binary(outcome.label, reference, event),
            blind=ONE_LAW,
            remarks=tuple(remarks),
            scale=LOGIT_SCALE,
            ratios=Ratios(ODDS_RATIO, self.design.X),
            binary=True,
            takes_by=levels is None,
        )
