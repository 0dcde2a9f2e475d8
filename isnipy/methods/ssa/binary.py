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
from isnipy.methods.ssa.outcome import ONE_LAW, imputation_predictors, row_counts
from isnipy.methods.ssa.protocol import Description, ModelFit
from isnipy.models.logistic import LogisticModel
from isnipy.notes import Warn
from isnipy.sensitivity.estimand import LOGIT_SCALE
from isnipy.sensitivity.grid import Grid
from isnipy.sensitivity.levels import Levels
from isnipy.user_analysis import logistic_analysis


class _Respondents:
    """The logistic fit among the respondents of `rows`. `basis` makes its information one."""

    def __init__(self, design: Regression, rows: Mask | slice) -> None:
        self.rows, self.seen = rows, design.outcome.observed[rows]
        W, offset = imputation_predictors(design, rows), design.offset[rows]
        y = design.outcome.values[rows][self.seen]
        steadied = LogisticModel.separates(W[self.seen], y, offset[self.seen])
        fit = LogisticModel(W[self.seen], steadied, None, offset[self.seen]).fit(y)
        self.log_odds, self.basis = W @ fit.coef + offset, W @ fit.root


class BinaryOutcome:
    """With `levels`, each has its own fit among respondents, and may have its own eta."""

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
        X, seen, shifts = self.design.X.values, self.seen, np.empty(len(self.seen))
        for part, own in zip(self.parts, np.broadcast_to(eta, len(self.parts)), strict=True):
            shifts[part.rows] = own
        means = np.where(seen, self.p, special.expit(self.log_odds - shifts))
        fit = self.analysis.fit(np.where(seen, self.design.outcome.values, means))

        # A respondent's outcome enters directly, and through the probabilities of the missing.
        projection, variances = X @ fit.root @ fit.root.T, means * (1 - means)
        influence = projection * seen[:, None]
        for part in self.parts:
            pull = (part.basis.T * (variances * ~seen)[part.rows]) @ projection[part.rows]
            influence[part.rows] += part.basis @ pull * part.seen[:, None]
        misfit = means - special.expit(X @ fit.coef + self.design.offset)
        return ModelFit(fit.coef, np.sqrt(variances @ influence**2 + misfit**2 @ projection**2))

    def simulate(self, fit: ModelFit, rng: np.random.Generator) -> Array:
        p = self.p[self.seen]
        return ((rng.random(len(p)) < p) - p)[:, None]

    def describe(self) -> Description:
        outcome, levels = self.design.outcome, self.levels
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
            compared="the respondents' outcomes less their fitted probabilities",
            assumptions=(
                "A nonrespondent's odds of the event are exp(-eta) times those of a respondent "
                "with the same predictors.",
                "Respondents follow a logistic regression on the predictors.",
            ),
            std_errors="Standard errors are by the delta method.",
            roles=Roles.of(self.terms, self.design.arms),
            provenance=self.design.provenance,
            variable=outcome.label,
            blind=ONE_LAW,
            remarks=tuple(remarks),
            scale=LOGIT_SCALE,
            binary=True,
            takes_by=levels is None,
        )
