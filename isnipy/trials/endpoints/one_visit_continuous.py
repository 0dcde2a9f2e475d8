"""A continuous outcome at one visit: a linear regression, and imputation by `refmi`."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from isnipy.arrays import Array, Indices
from isnipy.design.covariates import Covariates, merge_unobserved_levels
from isnipy.design.source import DerivedRows
from isnipy.errors import InputError, IsnipyWarning, joined
from isnipy.methods.isni.api import isniglm
from isnipy.methods.refmi.model import estimable
from isnipy.methods.refmi.trial_arrays import read_layout
from isnipy.models.least_squares import least_squares
from isnipy.sensitivity.analysis import MAR, PRIMARY, Analysis, ArmEstimate, Estimate, NotRun
from isnipy.threads import silenced
from isnipy.trials import subjects
from isnipy.trials.endpoints import predictors
from isnipy.trials.endpoints.continuous import Continuous


@dataclass(frozen=True, eq=False)
class OneVisitContinuous(Continuous):
    name = "a continuous endpoint at one visit"
    default_strategies = ("JR",)

    def primary(self) -> Analysis:
        trial, wanted = self.prepared.subjects, self.specification
        seen = ~np.isnan(self.y[:, 0])
        subjects.check_arms_observed(trial, seen, 0)
        layout = read_layout(self.source, trial, wanted.formula, None)
        layout = estimable(layout, layout.observed, self.source.warn)
        by_arm = wanted.covariance == "by_arm"
        groups = trial.arms.codes[seen] if by_arm else np.zeros(seen.sum(), dtype=np.intp)
        means = layout.X[:, :, 0].mean(axis=1)
        weights = np.vstack([means, means[1:] - means[0]])
        estimate = partial(_estimates, layout.own(layout.X)[seen, 0], self.y[seen, 0], groups)
        found, coefficients = estimate(weights), estimate(np.eye(len(layout.names)))
        arms, level = trial.arms.levels, wanted.level
        if not by_arm:
            self._check_variances()

        terms = joined(predictors.terms_of(self.source, trial, wanted.formula))
        variance = "a variance for each arm and Welch's degrees of freedom" if by_arm else "t tests"
        model = (
            f"The primary analysis of {layout.outcome} was a linear regression of its observed "
            f"values on {terms}, with {variance}."
        )
        compared = (
            f"Each arm's mean prediction for all subjects was compared with that of {arms[0]}"
        )
        if len(arms) > 2:
            compared += ", without adjustment for multiplicity"
        own = zip(arms, found[: len(arms)], strict=True)
        return self.on_the_ratio_scale(
            Analysis(
                label=PRIMARY,
                title="the primary analysis",
                results=(),
                estimates=dict(zip(arms[1:], found[len(arms) :], strict=True)),
                by_arm=tuple(ArmEstimate.of(arm, "Adjusted mean", x, level) for arm, x in own),
                coefficients=dict(zip(layout.names, coefficients, strict=True)),
                remark=model,
                methods=(model, f"{compared}."),
            )
        )

    def _check_variances(self) -> None:
        """`isniglm` warns if a smaller arm is the more variable."""
        trial, formula = self.prepared.subjects, self.specification.formula
        covariates = Covariates.of(self.source, trial, formula)
        with silenced(IsnipyWarning):
            covariates.source.notes = []  # unobserved levels have been reported
            frame = merge_unobserved_levels(covariates, ~np.isnan(self.y))
            fit = isniglm(
                f"{formula.outcome} ~ {formula.predictors} | 1",
                data=DerivedRows(frame, trial.id, trial.time),
                by=trial.arm,
                context=self.source.scope.context or None,
            )
        for note in fit.notes:
            if note.code == "unequal-variances":
                self.source.give(note)

    def sensitivity(self, primary: Analysis) -> Iterator[Analysis | NotRun]:
        """Imputation under MAR would only repeat the primary analysis, so it has no row."""
        if self.has_missing_values():
            yield from (analysis for analysis in self.imputations() if analysis.label != MAR)


def _estimates(X: Array, y: Array, groups: Indices, weights: Array) -> list[Estimate]:
    """Combinations of least-squares coefficients, with a residual variance for each group."""
    fit = least_squares(X, y)
    basis = X @ fit.root
    df = np.bincount(groups, 1 - (basis**2).sum(axis=1))
    squares = np.bincount(groups, (y - X @ fit.coef) ** 2)
    if df.min() < 0.5 or squares.min() <= 1e-20 * (y @ y):
        raise InputError(
            "The model fits the observed outcomes exactly, so no variance can be estimated.",
            "Use fewer terms.",
        )
    found = []
    for row in weights:
        parts = np.bincount(groups, (basis @ (row @ fit.root)) ** 2) * squares / df
        welch = parts.sum() ** 2 / (parts**2 / df).sum()
        found.append(Estimate(float(row @ fit.coef), float(np.sqrt(parts.sum())), float(welch)))
    return found
