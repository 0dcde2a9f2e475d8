"""The working model for an incomplete covariate, and its first-order bias (Zhu, Yin & Shi, 2).

It takes the covariate c to be missing at random and independent of the others, w. Where c is
missing, the outcome is then normal with c at its mean, and its variance grows from sigma² to
S = sigma² + slope² var(c). All matrices here are per row, in whitened coordinates.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from isnipy.arrays import Array
from isnipy.caller import Option, advice
from isnipy.design.covariate import CovariateDesign
from isnipy.errors import ConvergenceError
from isnipy.models.basis import whitening
from isnipy.models.least_squares import imputation_model, least_squares, with_constant
from isnipy.models.multinomial import fit_multinomial
from isnipy.models.newton import Derivatives, maximise


@dataclass(frozen=True, eq=False)
class Adjustment:
    """The working model's estimates at one eta, with their two biases."""

    working: Array
    std_error: Array
    mechanism_bias: Array
    covariate_bias: Array

    @property
    def adjusted(self) -> Array:
        return self.working - self.mechanism_bias - self.covariate_bias


@dataclass(frozen=True, eq=False)
class WorstCase:
    """How far any small misspecification could move the working estimates.

    `efficiency` is each term's share of the complete-data information that is left. `eigenvalues`
    are the extremes of that share over all contrasts, and `direction` is the contrast at the least.
    `bound` is each term's largest bias per unit of misspecification.
    """

    eigenvalues: Array
    direction: Array
    efficiency: Array
    bound: Array


def bias_kernel(
    X: Array,
    column: int,
    slope: float,
    total: float,
    moments: tuple[float, float],
    first: Array,
    second: Array,
) -> Array:
    """The expected score of a row that lacks its covariate, from its moments about the mean.

    This is ``slope * v / S``, with v as in the paper but for a factor 1 / S in its last element.
    """
    mean, variance = moments
    v = X * first[:, None]
    v[:, column] = mean * first + slope**2 * variance * (second - variance) / total
    return slope * v / total


class WorkingModel:
    """The regression that takes the covariate to be MAR and independent of the others.

    `moments` are the covariate's mean and variance; by default those of the completed data.
    """

    def __init__(self, design: CovariateDesign, moments: tuple[float, float] | None) -> None:
        self.design, self.moments, self.seen = design, moments, design.observed
        self.complete = least_squares(design.X.values[self.seen], design.y[self.seen])
        self.law, self.predictors = imputation_model(design.covariate, design.others, design.y)
        logistic = fit_multinomial(with_constant(design.others), self.seen.astype(np.intp))
        self.response = logistic.probabilities[:, 1]
        self.transform = whitening(design.X.values[self.seen]) * np.sqrt(self.complete.variance)
        self.unit = self.transform[design.column]  # picks the covariate's slope

    def _completed(self, eta: float) -> tuple[tuple[float, float], Array, Array]:
        """The covariate's moments at `eta`, and each row's expected deviation and its square."""
        expected = self.design.covariate.copy()
        expected[~self.seen] = self.predictors @ self.law.coef - eta * self.law.variance
        spread = np.where(self.seen, 0, self.law.variance)
        mean, variance = self.moments or (expected.mean(), expected.var() + spread.mean())
        return (mean, variance), expected - mean, (expected - mean) ** 2 + spread

    def _rows(self, mean: float, known: Array | bool) -> Array:
        """The design, with the covariate at its mean where it is not `known`."""
        X = self.design.X.values.copy()
        X[:, self.design.column] = np.where(known, self.design.covariate, mean)
        return X

    def _information(self, rows: Array, shares: Array, slope: float, variance: float) -> Array:
        """The information per row, if each row is complete with probability `shares`."""
        total = self.complete.variance + slope**2 * variance
        weights = shares / self.complete.variance + (1 - shares) / total
        through_variance = np.mean(1 - shares) * 2 * (slope * variance / total) ** 2
        through_mean = (rows.T * weights) @ rows / len(rows)
        return through_mean + through_variance * np.outer(self.unit, self.unit)

    def _maximise(self, moments: tuple[float, float]) -> tuple[Array, Array]:
        """The estimate and its information, with sigma² fixed at the complete rows' value."""
        rows, variance = self._rows(moments[0], self.seen) @ self.transform, moments[1]
        y = self.design.y - rows @ np.linalg.solve(self.transform, self.complete.coef)
        missing = ~self.seen
        start = self.complete.coef[self.design.column]

        def objective(step: Array) -> Derivatives:
            slope = start + self.unit @ step
            total = self.complete.variance + np.where(missing, slope**2 * variance, 0)
            residuals = y - rows @ step
            ratio = residuals**2 / total
            spread = slope * variance * np.mean(np.where(missing, (ratio - 1) / total, 0))
            score = rows.T @ (residuals / total) / len(y) + spread * self.unit
            information = self._information(rows, 1.0 - missing, slope, variance)
            return -np.mean(np.log(total / self.complete.variance) + ratio) / 2, score, -information

        optimum = maximise(objective, np.zeros(rows.shape[1]), tolerance=1e-13, iterations=1000)
        if not optimum.converged:
            raise ConvergenceError(
                "The working model did not converge.",
                advice("Use values of {} nearer to 0.", Option("eta")),
                advice("Check {}, if it was given.", Option("moments")),
            )
        return self.complete.coef + self.transform @ optimum.x, -optimum.hessian

    def adjust(self, eta: float) -> Adjustment:
        """The working estimates at `eta`, with their two biases.

        These are equations 2.11 and 2.12, with the missing rows' moments in place of imputations.
        """
        moments, first, second = self._completed(eta)
        working, information = self._maximise(moments)
        column, count = self.design.column, len(first)
        total = self.complete.variance + working[column] ** 2 * moments[1]
        common = (self._rows(0.0, False), column, working[column], total, moments)
        kernel = bias_kernel(*common, first, second)
        independent = bias_kernel(
            *common, np.full(count, first.mean()), np.full(count, second.mean())
        )
        covariance = self.transform @ np.linalg.solve(information, self.transform.T) / count
        return Adjustment(
            working=working,
            std_error=np.sqrt(np.diag(covariance)),
            mechanism_bias=covariance @ ((self.response - self.seen) @ kernel),
            covariate_bias=covariance @ ((1 - self.response) @ (kernel - independent)),
        )

    def imputed(self, eta: float) -> Array:
        """What imputation would estimate: least squares on the expected cross-products."""
        (mean, _), deviations, _ = self._completed(eta)
        X = self.design.X.values.copy()
        X[:, self.design.column] = mean + deviations
        rows, spread = X @ self.transform, np.sum(~self.seen) * self.law.variance
        products = rows.T @ rows + spread * np.outer(self.unit, self.unit)
        return self.transform @ np.linalg.solve(products, self.design.y @ rows)

    def worst_case(self, working: Array) -> WorstCase:
        """The worst case (section 3.1), from the information that the working model expects."""
        (mean, variance), _, _ = self._completed(0.0)
        rows, slope = self._rows(mean, False) @ self.transform, working[self.design.column]
        own = variance * np.outer(self.unit, self.unit) / self.complete.variance
        full = self._information(rows, np.ones(len(rows)), slope, variance) + own
        left = self._information(rows, self.response, slope, variance) + self.response.mean() * own
        eigenvalues, vectors = linalg.eigh(left, full)
        direction = np.linalg.solve(self.transform.T, left @ vectors[:, 0])
        direction *= np.sign(direction[np.abs(direction).argmax()]) / np.linalg.norm(direction)
        with_all, with_gaps = (
            np.diag(self.transform @ np.linalg.solve(matrix, self.transform.T))
            for matrix in (full, left)
        )
        bound = np.sqrt(np.maximum(with_gaps - with_all, 0))
        return WorstCase(eigenvalues, direction, with_all / with_gaps, bound)
