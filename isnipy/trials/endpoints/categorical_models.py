"""The models that binary and ordinal endpoints share: one visit's imputation, and the analysis."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import compress

import numpy as np
from scipy import special

from isnipy.arrays import Array, Indices
from isnipy.errors import ConvergenceError, InputError
from isnipy.formula.matrix import INTERCEPT
from isnipy.methods.refmi.predictive import ImputationDesign
from isnipy.models.completion import CompletedFit, Distributions
from isnipy.models.proportional_odds import ProportionalOdds, category_distributions
from isnipy.models.standardisation import standardised_risks
from isnipy.notes import Warn
from isnipy.sensitivity.analysis import ArmEstimate, Estimate
from isnipy.sensitivity.estimand import Measure
from isnipy.trials.endpoints.completed import NOT_CONVERGED, Effects, by_name

RISK_DIFFERENCE = Measure("risk difference")
RISK_RATIO, ODDS_RATIO = Measure("risk ratio", is_ratio=True), Measure("odds ratio", is_ratio=True)
ONE_VISIT_MEANINGS = {
    "MAR": "a missing outcome is like those of comparable subjects in the same arm",
    "JR": "a missing outcome is like those of comparable subjects in {}",
    "CR": "at one visit this is the same as jump to reference",
    "RD": "an outcome missing after an event is like those observed after one in the same arm",
}
_SEPARATED = "the arm and the covariates predict some outcomes perfectly (separation)"

Imputation = Callable[[Array], Distributions]
"""The distributions of the missing outcomes, given a δ for each subject of the trial."""


@dataclass(frozen=True, eq=False)
class LogOdds:
    """An `Imputation` in which δ is added to the log odds of a higher category.

    The fields are as for `category_distributions`.
    """

    subjects: Indices
    log_odds: Array
    jacobian: Array
    covariance: Array

    def __call__(self, delta: Array) -> Distributions:
        return category_distributions(
            self.subjects, self.log_odds, self.jacobian, self.covariance, delta[self.subjects]
        )


def impute_one_visit(assumed: ImputationDesign, categories: int, warn: Warn) -> LogOdds:
    """Fit the proportional-odds model to the observed outcomes, and predict the missing ones."""
    layout, fitted = assumed.layout, assumed.fitted[:, 0]
    present, y = np.unique(layout.y[fitted, 0].astype(int), return_inverse=True)
    if len(present) < 2:
        raise InputError("The outcomes that the imputation model is fitted to are all the same.")
    model = ProportionalOdds.of(layout.own(layout.X)[fitted, 0], len(present))
    if (fit := model.fit(np.eye(len(present))[y])) is None:
        raise ConvergenceError(
            "The imputation model did not converge, as when there are so few observed outcomes of "
            "one kind that the covariates predict them perfectly.",
            "Adjust for fewer covariates.",
        )
    subjects = np.flatnonzero(~layout.observed[:, 0])
    rows = model.working(assumed.imputer.X[subjects, 0])
    if fit.flat.size and len(subjects):
        warn_of_certain_imputations(warn)
    if len(present) == 2 and not model.determines(fit, rows):
        raise InputError(
            f"Some missing outcomes cannot be predicted, because {_SEPARATED}.",
            "Adjust for fewer covariates, or merge their levels.",
        )
    # A category that was observed only after events is never imputed, so it has no width.
    cuts = np.searchsorted(present, np.arange(categories - 1), side="right")
    log_odds = np.pad(
        model.log_odds(fit.x, rows), ((0, 0), (1, 1)), constant_values=(np.inf, -np.inf)
    )
    jacobian = np.pad(model.jacobian(rows), ((0, 0), (1, 1), (0, 0)))
    return LogOdds(subjects, log_odds[:, cuts], jacobian[:, cuts], fit.covariance)


def warn_of_certain_imputations(warn: Warn) -> None:
    warn(
        "separation",
        "In some arm, visit or level of a covariate, all observed outcomes lie on one side of the "
        "scale. Missing outcomes there are imputed in the same way with certainty, and no delta "
        "changes them.",
    )


@dataclass(frozen=True, eq=False)
class CategoricalAnalysis:
    """The logistic or proportional-odds analysis of all subjects.

    Attributes
    ----------
    placed
        The centred and whitened design matrix with every subject assigned to each arm in turn, as
        (arms, subjects, columns).
    observed
        (subjects, categories), with a one for an observed outcome, and zeros for a missing one.
    categories
        What each category is, such as "cured = yes".
    names
        Of the predictors.
    """

    model: ProportionalOdds
    placed: Array
    arm: Indices
    observed: Array
    measure: Measure
    arms: tuple[str, ...]
    arm_names: tuple[str, ...]
    categories: tuple[str, ...]
    names: tuple[str, ...]

    def fit(
        self, outcomes: Array, imputed: Distributions | None = None, start: Array | None = None
    ) -> tuple[CompletedFit | None, Effects]:
        fit = self.model.fit(outcomes, imputed, start)
        values, variances = np.full((2, len(self.arms) - 1), np.nan)
        if fit is not None and self.measure == ODDS_RATIO:
            differences = (self.placed[1:] - self.placed[0]).mean(axis=1)
            cuts = np.zeros((len(differences), self.model.cuts))
            values, variances = fit.combinations(np.hstack([cuts, differences]))
        elif fit is not None:
            values, variances = self._compare_risks(*self._risks(fit, outcomes))
        why, by_arm = partial(self._why, fit, outcomes), partial(self._by_arm, fit, outcomes)
        return fit, Effects(values, variances, why, by_arm, partial(self._coefficients, fit))

    def _coefficients(self, fit: CompletedFit | None) -> dict[str, Estimate]:
        """An intercept for each cut takes the place of the formula's own."""
        if fit is None:
            return {}
        model, slopes = self.model, [name != INTERCEPT for name in self.names]
        at_zero = model.jacobian(model.working(np.zeros((1, len(self.names)))))[0]
        weights = np.pad(model.transform[slopes], ((0, 0), (model.cuts, 0)))
        intercepts = [f"Intercept for {category} or higher" for category in self.categories[1:]]
        names = [*(intercepts if model.cuts > 1 else [INTERCEPT]), *compress(self.names, slopes)]
        return by_name(names, *fit.combinations(np.vstack([at_zero, weights])))

    def _risks(self, fit: CompletedFit, outcomes: Array) -> tuple[Array, Array]:
        risks, covariance = standardised_risks(
            self.model, fit, self.placed, self.arm, outcomes[:, 1]
        )
        determined = [self.model.determines(fit, rows) for rows in self.placed]
        return np.where(determined, risks, np.nan), covariance

    def _compare_risks(self, risks: Array, covariance: Array) -> tuple[Array, Array]:
        scaled, slopes = risks, np.ones(len(risks))
        if self.measure == RISK_RATIO:
            positive = np.where(risks > 0, risks, np.nan)
            scaled, slopes = np.log(positive), 1 / positive
        covariance = covariance * np.outer(slopes, slopes)
        variances = np.diag(covariance)[1:] + covariance[0, 0] - 2 * covariance[0, 1:]
        return scaled[1:] - scaled[0], variances

    def _why(self, fit: CompletedFit | None, outcomes: Array, row: int) -> str:
        if fit is None:
            return NOT_CONVERGED
        said = []
        for arm in (row + 1, 0):
            shares = outcomes[self.arm == arm].mean(axis=0)
            if shares[0] > 1 - 1e-9 and len(shares) == 2:
                said.append(f"{self.categories[1]} occurs in no subject of {self.arm_names[arm]}")
            elif shares.max() > 1 - 1e-9:
                category = self.categories[shares.argmax()]
                said.append(f"{category} occurs in every subject of {self.arm_names[arm]}")
        if said or fit.flat.size:
            return " and ".join(said) or _SEPARATED
        return "there are too few subjects for its variance to be estimated"

    def _by_arm(self, fit: CompletedFit | None, outcomes: Array, level: float) -> list[ArmEstimate]:
        if fit is None:
            return []
        if self.model.cuts > 1:
            return list(self._category_shares(fit, level))
        risks, covariance = self._risks(fit, outcomes)
        quantity = f"Probability of {self.categories[1]}"
        return [
            ArmEstimate.proportion(arm, quantity, risk, variance, level)
            for arm, risk, variance in zip(self.arms, risks, np.diag(covariance), strict=True)
        ]

    def _category_shares(self, fit: CompletedFit, level: float) -> Iterator[ArmEstimate]:
        """Each category's probability, averaged over all subjects, by the delta method."""
        for arm, rows in zip(self.arms, self.placed, strict=True):
            above = special.expit(self.model.log_odds(fit.x, rows))
            slopes = above * (1 - above) / len(rows)
            by_cut = np.hstack([-np.diag(slopes.sum(axis=0)), slopes.T @ rows])
            shares = -np.diff(above.mean(axis=0), prepend=1, append=0)
            gradients = -np.diff(by_cut, axis=0, prepend=0, append=0)
            variances = (gradients @ fit.covariance * gradients).sum(axis=1)
            for category, share, variance in zip(self.categories, shares, variances, strict=True):
                quantity = f"Probability of {category}"
                yield ArmEstimate.proportion(arm, quantity, share, variance, level)


@dataclass(frozen=True, eq=False)
class CategoricalCompletion:
    """An `Analyser`: the `analysis` of the data as an `imputation` completes them."""

    analysis: CategoricalAnalysis
    imputation: Imputation
    _unshifted: list[Array] = field(default_factory=list)

    def __call__(self, delta: Array) -> Effects:
        """Every fit starts from that without δ, so none depends on those made before it."""
        if delta.any() and not self._unshifted:
            self(0 * delta)
        imputed, outcomes = self.imputation(delta), self.analysis.observed.copy()
        outcomes[imputed.subjects] = imputed.probabilities
        start = self._unshifted[0] if delta.any() and self._unshifted else None
        fit, effects = self.analysis.fit(outcomes, imputed, start)
        if not delta.any() and fit is not None and not fit.flat.size:
            self._unshifted[:] = [fit.x]
        return effects
