"""The proportional-odds model. With two categories it is a logistic regression.

The log odds of a category above cut j are ``X b - cut[j]``. Outcomes are (subjects, categories)
weights: a one and zeros for an observed outcome, and probabilities for an imputed one.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import optimize, special

from isnipy.arrays import Array, Indices, weighted_products
from isnipy.models.basis import whitening
from isnipy.models.completion import CompletedFit, Distributions, solve
from isnipy.models.newton import Derivatives, outside
from isnipy.models.quadrature import log_expit

_CERTAIN = 18.0  # log odds beyond this are those of a fit that stopped on its way to infinity


def category_distributions(
    subjects: Indices, log_odds: Array, jacobian: Array, covariance: Array, delta: Array
) -> Distributions:
    """The distributions that have these `log_odds` of a higher category, raised by `delta`.

    `log_odds` is (subjects, cuts), and `jacobian` has their derivatives. No delta changes a
    probability that was fitted as exactly zero or one.
    """
    certain = np.abs(log_odds) > _CERTAIN
    above = np.where(certain, log_odds > 0, special.expit(log_odds + delta[:, None]))
    steps = _steps(log_odds.shape[1])
    probabilities = above @ steps.T
    probabilities[:, 0] += 1
    slopes = (above * (1 - above))[:, None, :] * steps
    return Distributions(subjects, probabilities, slopes, jacobian, covariance)


def _steps(cuts: int) -> Array:
    """As (categories, cuts): 1 for the cut just below a category, and -1 for the one above."""
    return np.eye(cuts + 1, cuts, -1) - np.eye(cuts + 1, cuts)


@dataclass(frozen=True, eq=False)
class ProportionalOdds:
    """A design. The working parameters are the cuts, and then the coefficients of `X`.

    `X` has been centred and whitened, which also removes its intercept.
    """

    X: Array
    centre: Array
    transform: Array
    cuts: int

    @classmethod
    def of(cls, X: Array, categories: int) -> "ProportionalOdds":
        centre = X.mean(axis=0)
        transform = whitening(X - centre)
        return cls((X - centre) @ transform, centre, transform, categories - 1)

    def working(self, X: Array) -> Array:
        """Other rows of predictors, in the basis of the working parameters."""
        return (X - self.centre) @ self.transform

    def log_odds(self, x: Array, rows: Array) -> Array:
        """The log odds of a category above each cut, for `working` rows."""
        return (rows @ x[self.cuts :])[..., None] - x[: self.cuts]

    def jacobian(self, rows: Array) -> Array:
        """The derivatives of `log_odds`, as (rows, cuts, parameters)."""
        found = np.empty((len(rows), self.cuts, self.cuts + rows.shape[1]))
        found[:, :, : self.cuts], found[:, :, self.cuts :] = -np.eye(self.cuts), rows[:, None]
        return found

    def derivatives(self, outcomes: Array, x: Array) -> Derivatives:
        """The log-likelihood, in a form that loses no digits in either tail.

        A category's probability is a product of three factors: the chance of lying above the cut
        below it, that of lying below the cut above it, and ``1 - exp(-gap)`` for its width.
        """
        cuts, gaps = self.cuts, np.diff(x[: self.cuts])
        if (gaps <= 0).any():
            return outside(len(x))
        log_odds = self.log_odds(x, self.X)
        log_above, below = log_expit(log_odds)
        lower, upper = outcomes[:, :-1], outcomes[:, 1:]
        adjacent, sizes = lower + upper, np.ones(len(outcomes)) @ outcomes[:, 1:-1]
        value = np.vdot(adjacent, log_above) - np.vdot(lower, log_odds)
        value += sizes @ np.log(-np.expm1(-gaps))

        residuals, curvature = adjacent * below - lower, adjacent * below * (1 - below)
        by_gap, widths = 1 / np.expm1(gaps), np.diff(np.eye(cuts), axis=0)
        over_rows, over_cuts = np.ones(len(outcomes)), np.ones(cuts)
        by_cuts = (sizes * by_gap) @ widths - over_rows @ residuals
        information = np.empty((len(x), len(x)))
        information[:cuts, :cuts] = np.diag(over_rows @ curvature)
        information[:cuts, :cuts] += widths.T * (sizes * by_gap * (1 + by_gap)) @ widths
        information[:cuts, cuts:] = -curvature.T @ self.X
        information[cuts:, :cuts] = information[:cuts, cuts:].T
        information[cuts:, cuts:] = weighted_products(self.X, curvature @ over_cuts)
        return value, np.append(by_cuts, residuals @ over_cuts @ self.X), -information

    def _uncertainty(self, imputed: Distributions, x: Array) -> Array:
        """A subject's score by the log odds at each cut is the engine's statistic."""
        rows, steps = self.X[imputed.subjects], _steps(self.cuts)
        below = special.expit(-self.log_odds(x, rows))[:, None, :]
        by_gap = np.pad(1 / np.expm1(np.diff(x[: self.cuts])), 1)
        scores = np.abs(steps) * below - (steps < 0) + steps * by_gap[:, None]
        return imputed.uncertainty(scores, self.jacobian(rows).mT)

    def fit(
        self, outcomes: Array, imputed: Distributions | None = None, start: Array | None = None
    ) -> CompletedFit | None:
        """Fit `outcomes`, in which the rows of the `imputed` subjects hold their probabilities."""
        if start is None:
            shares = np.cumsum(outcomes.sum(axis=0) + 0.5)
            start = np.append(special.logit(shares[:-1] / shares[-1]), np.zeros(self.X.shape[1]))
        uncertainty = None if imputed is None else partial(self._uncertainty, imputed)
        return solve(partial(self.derivatives, outcomes), start, len(outcomes), uncertainty)

    def determines(self, fit: CompletedFit, rows: Array) -> bool:
        """Under separation, whether a logistic fit's limit fixes the predictions for other `rows`.

        The fitted rows say only on which side of zero the infinite part of each of their linear
        predictors lies. A new row is determined if its part is a positive combination of theirs.
        """
        if not fit.flat.size:
            return True

        def infinite_parts(working: Array) -> Array:
            signs = np.sign(self.log_odds(fit.x, working))
            parts = signs * (self.jacobian(working)[:, 0] @ fit.flat)
            return np.unique(parts[np.linalg.norm(parts, axis=1) > 1e-4].round(7), axis=0)

        fitted = infinite_parts(self.X).T
        return all(
            optimize.nnls(fitted, part)[1] < 1e-4 * np.linalg.norm(part)
            for part in infinite_parts(rows)
        )
