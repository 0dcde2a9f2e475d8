"""What `isnisurv` hands over to `trial`: a Cox model whose censored records can be completed."""

from dataclasses import dataclass

import numpy as np

from isnipy.arrays import Array, Indices, Mask
from isnipy.design.survival import Survival
from isnipy.methods.isni.survival import completion
from isnipy.methods.isni.survival.cox import CompletedCox, Cox
from isnipy.models.estimates import MarFit
from isnipy.models.survival_fit import fit_mar


@dataclass(frozen=True, eq=False)
class CoxTrial:
    """The fit, with Efron's method for ties.

    `placed` has every subject's predictors in each arm, as (arms, subjects, columns), with the
    reference first.
    """

    model: Cox
    fit: MarFit
    placed: Array
    arm: Indices

    @classmethod
    def of(cls, design: Survival, placed: Array, arm: Indices) -> "CoxTrial":
        model = Cox(design, efron=True)
        return cls(model, fit_mar(model), placed, arm)

    @property
    def completed(self) -> Mask:
        """The censored subjects in whose remaining follow-up the model has some hazard."""
        return np.isin(np.arange(len(self.arm)), self.model.to_complete)

    def log_hazard_ratios(self, jumps: Mask, delta: Array) -> tuple[Array, Array]:
        """Each arm's mean difference in log hazard from the reference, and its variance.

        After censoring, the subjects marked in `jumps` take the reference's hazard, and each
        subject's hazard is multiplied by exp(delta). What is not finite is NaN.
        """
        model, fit, rows = self.model, self.fit, self.model.to_complete
        weights = (self.placed[1:] - self.placed[0]).mean(axis=1)
        infinite = np.zeros(len(weights), dtype=bool)
        if fit.separation is not None:
            infinite = fit.separation.affects(weights)
        estimates, covariance = fit.reported.estimates, fit.covariance
        jumping = jumps[rows] & (self.arm[rows] > 0)
        if jumping.any() or delta[rows].any():
            # The refit leaves infinite coefficients where they are, and so needs them to stay so.
            if fit.separation is not None and (
                infinite[self.arm[rows[jumping]] - 1].any()
                or not completion.stays_infinite(model, fit)
            ):
                return np.full(len(weights), np.nan), np.full(len(weights), np.nan)
            change = (self.placed[0, rows] - self.placed[self.arm[rows], rows]) * jumping[:, None]
            completed = CompletedCox(model, fit.x, delta[rows], change @ model.transform)
            _, estimates, covariance = completion.refit(model, fit, completed)
        variances = (weights @ covariance * weights).sum(axis=1)
        return np.where(infinite, np.nan, weights @ estimates), np.where(
            infinite, np.nan, variances
        )
