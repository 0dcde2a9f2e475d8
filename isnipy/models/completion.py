"""Multiple imputation with infinitely many imputations, which needs no random numbers.

An imputation model gives each incomplete subject a distribution over the values that the outcome
could have. The analysis maximises its expected log-likelihood under those distributions. With J
for its information, the estimate has the large-sample form of Rubin's variance::

    J⁻¹ + J⁻¹ (M + G V G′) J⁻¹

M is the variance of the analysis's score over the imputed values, G is the derivative of its mean
by the imputation model's parameters, and V is the covariance of their estimates.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from isnipy.arrays import Array, Indices
from isnipy.models.estimates import invert, moved_by
from isnipy.models.newton import Derivatives, maximise_to_limit

_LONGEST_STEP = 2.0  # in standardised parameters


@dataclass(frozen=True, eq=False)
class Distributions:
    """What an imputation model says of the incomplete `subjects`.

    `probabilities` is (subjects, values). A subject's distribution depends on a few quantities of
    their own, such as a linear predictor. `slopes` has the derivatives by those, as (subjects,
    values, quantities), and `jacobian` has theirs by the model's parameters, as (subjects,
    quantities, parameters). `covariance` is V.
    """

    subjects: Indices
    probabilities: Array
    slopes: Array
    jacobian: Array
    covariance: Array

    def uncertainty(self, statistics: Array, loadings: Array) -> Array:
        """M + G V G′, for an analysis whose score is a constant plus ``loadings @ statistics``.

        `statistics` are functions of the outcome, as (subjects, values, statistics); the first axis
        may have length one. `loadings` is (subjects, analysis parameters, statistics).
        """
        weights, by_value = self.probabilities[:, None], np.ascontiguousarray(statistics.mT)
        centred = by_value - by_value @ weights.mT  # the values go last, where NumPy is quickest
        spread, shift = (centred * weights) @ centred.mT, centred @ self.slopes
        over_subjects = ([0, 2], [0, 2])
        M = np.tensordot(loadings @ spread, loadings, over_subjects)
        G = np.tensordot(loadings @ shift, self.jacobian.mT, over_subjects)
        return M + G @ self.covariance @ G.T


@dataclass(frozen=True, eq=False)
class CompletedFit:
    """A fit in working parameters `x`.

    `within` is the covariance that complete data would give, and `between` is what the missing
    values add. The columns of `flat` are the directions in which the likelihood has no maximum.
    """

    x: Array
    within: Array
    between: Array
    flat: Array

    @property
    def covariance(self) -> Array:
        return self.within + self.between

    def combinations(self, weights: Array) -> tuple[Array, Array]:
        """The values of ``weights @ x`` and their variances; NaN where one is not finite."""
        infinite = moved_by(weights, self.flat)
        variances = (weights @ self.covariance * weights).sum(axis=1)
        return np.where(infinite, np.nan, weights @ self.x), np.where(infinite, np.nan, variances)


def solve(
    derivatives: Callable[[Array], Derivatives],
    start: Array,
    total_weight: float,
    uncertainty: Callable[[Array], Array] | None = None,
    axes: Array | None = None,
) -> CompletedFit | None:
    """Maximise an expected log-likelihood; None if that does not converge.

    `uncertainty` gives M + G V G′ at the maximum, and is None for complete data. With `axes`, the
    search moves from `start` only along those columns.
    """
    along = np.eye(len(start)) if axes is None else axes

    def restricted(move: Array) -> Derivatives:
        value, gradient, hessian = derivatives(start + along @ move)
        return value, gradient @ along, along.T @ hessian @ along

    best = maximise_to_limit(restricted, np.zeros(along.shape[1]), total_weight, _LONGEST_STEP)
    if not best.converged:
        return None
    inverse, flat = invert(-best.hessian, total_weight)
    within = along @ inverse @ along.T
    fit = CompletedFit(start + along @ best.x, within, np.zeros_like(within), along @ flat)
    if uncertainty is None:
        return fit
    return replace(fit, between=within @ uncertainty(fit.x) @ within)
