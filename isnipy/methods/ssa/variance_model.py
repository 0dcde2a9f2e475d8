"""The model for how the variance of the residuals depends on the predictors.

A selection slope eta shifts nonrespondents by about eta times their variance, so one variance for
groups that differ in it would give each of them the wrong shift.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from isnipy.arrays import Array, Mask
from isnipy.caller import Option, advice
from isnipy.errors import ConvergenceError
from isnipy.models.basis import whitening
from isnipy.models.least_squares import with_constant
from isnipy.models.newton import Derivatives, maximise

_LONELY = 0.3  # leverage above which a residual says too little of its own variance
_LEAST_SHARE = 1e-8  # the least variance, as a share of the mean square, if a group is constant
_BEYOND = np.log(2)  # how far a log variance is extrapolated past those of the respondents


def spread_basis(W: Array, seen: Mask) -> Array:
    """A constant, then columns that complete W and are orthonormal over the `seen` rows."""
    basis = with_constant(W)
    basis = basis @ whitening(basis[seen])
    return with_constant(basis @ linalg.null_space(basis[seen].mean(axis=0)[None]))


@dataclass(frozen=True, eq=False)
class Spread:
    """A gamma regression of squared residuals: a variance is ``unit * exp(basis @ coef)``.

    `excess` holds the respondents' squares over their fitted variances.
    """

    basis: Array
    coef: Array
    unit: float
    limits: tuple[float, float]
    excess: Array

    @classmethod
    def fit(
        cls, basis: Array, seen: Mask, residuals: Array, weights: Array | None = None
    ) -> "Spread":
        """Fit it on a `spread_basis`. `residuals` and `weights` are those of the `seen` rows."""
        own, count = basis[seen], len(residuals)
        shares = np.full(count, 1 / count) if weights is None else weights / weights.sum()
        unit = float(shares @ residuals**2)
        squares, coef = residuals**2 / unit, np.zeros(basis.shape[1])
        if len(coef) > 1:
            leverage = np.sum(own**2, axis=1) / count
            # A row of high leverage has a residual near 0, so it borrows the common variance.
            squares = np.maximum(squares + np.where(leverage > _LONELY, leverage, 0), _LEAST_SHARE)

            def objective(coef: Array) -> Derivatives:
                logs = own @ coef
                ratio = shares * squares * np.exp(-logs)
                return -ratio.sum() - shares @ logs, (ratio - shares) @ own, -(own.T * ratio) @ own

            optimum = maximise(objective, coef, tolerance=1e-14, longest_step=2)
            if not optimum.converged:
                raise ConvergenceError(
                    "The model for the variance of the residuals did not converge.",
                    "Use fewer terms.",
                    advice("Or assume one variance for all, with {}.", Option("spread", "common")),
                )
            coef = optimum.x
        logs = own @ coef
        limits = (logs.min() - _BEYOND, logs.max() + _BEYOND)
        return cls(basis, coef, unit, limits, squares * np.exp(-logs))

    @property
    def ratios(self) -> Array:
        """Every row's variance over `unit`."""
        low, high = self.limits
        return np.exp(np.minimum(np.maximum(self.basis @ self.coef, low), high))

    @property
    def sd(self) -> Array:
        return np.sqrt(self.unit * self.ratios)

    def draw(self, rng: np.random.Generator) -> "Spread":
        """A copy with its slopes drawn from their large-sample distribution."""
        noise = rng.standard_normal(len(self.coef) - 1) * self.excess.std()
        return replace(self, coef=self.coef + np.append(0, noise) / np.sqrt(len(self.excess)))
