"""Negative binomial regression for counts of events, and the further counts of those who left.

A count has the mean ``exposure * exp(X b)`` and the variance ``mean + mean² / k``. The working
parameters are the coefficients of the whitened X and then log k, which the Poisson limit lacks.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from isnipy.arrays import Array, Indices, weighted_products
from isnipy.models.basis import whitening
from isnipy.models.completion import CompletedFit, Distributions, solve
from isnipy.models.newton import Derivatives

# A variance that exceeds the mean by less than this share is taken as the Poisson limit.
_NO_OVERDISPERSION = 1e-3
_TAIL = 30.0  # a sum stops where the tail's probability is about exp(-_TAIL)
_EXACT_VALUES = 24  # whole numbers that are summed one by one, beyond the largest observed count


@dataclass(frozen=True, eq=False)
class Counts:
    """Outcomes that may be uncertain: the `weights` of all subjects together on some `values`.

    `means` has each subject's mean. That and `weights` are all that the likelihood needs.
    """

    means: Array
    values: Array
    weights: Array

    @classmethod
    def observed(cls, y: Array) -> "Counts":
        values, weights = np.unique(y, return_counts=True)
        return cls(y, values, weights.astype(float))

    @classmethod
    def completed(cls, y: Array, imputed: Distributions, values: Array) -> "Counts":
        """The counts `y`, with the distributions of the `imputed` subjects in place of theirs."""
        others, means = cls.observed(np.delete(y, imputed.subjects)), y.copy()
        means[imputed.subjects] = imputed.probabilities @ values
        weights = np.append(others.weights, imputed.probabilities.sum(axis=0))
        return cls(means, np.append(others.values, values), weights)


@dataclass(frozen=True, eq=False)
class NegativeBinomial:
    """A design. `X` has been whitened by `transform`, and every exposure is positive."""

    X: Array
    transform: Array
    log_exposure: Array

    @classmethod
    def of(cls, X: Array, exposure: Array) -> "NegativeBinomial":
        transform = whitening(X)
        return cls(X @ transform, transform, np.log(exposure))

    def size(self, x: Array) -> float:
        """k, which is infinite in the Poisson limit."""
        return float(np.exp(x[-1])) if len(x) > self.X.shape[1] else np.inf

    def coefficients(self, x: Array) -> Array:
        return x[: self.X.shape[1]]

    def _log_means(self, x: Array) -> Array:
        return self.log_exposure + self.X @ self.coefficients(x)

    def derivatives(self, counts: Counts, x: Array) -> Derivatives:
        """The log-likelihood, without the terms that no parameter enters."""
        y, log_mean, k = counts.means, self._log_means(x), self.size(x)
        mean = np.exp(log_mean)
        if np.isinf(k):
            value = y @ log_mean - mean.sum()
            return value, (y - mean) @ self.X, -weighted_products(self.X, mean)

        v, weights, total, excess = counts.values, counts.weights, k + mean, np.log1p(mean / k)
        value = weights @ (special.gammaln(v + k) - special.gammaln(k) - v * np.log(k))
        value += y @ log_mean - (k + y) @ excess
        residuals = (y - mean) / total
        by_k = weights @ (special.digamma(v + k) - special.digamma(k))
        by_k -= excess.sum() + residuals.sum()
        twice_by_k = weights @ (special.zeta(2, v + k) - special.zeta(2, k))
        twice_by_k += ((mean / k + residuals) / total).sum()
        hessian = np.empty((len(x), len(x)))
        hessian[:-1, :-1] = -weighted_products(self.X, (k + y) * k * mean / total**2)
        hessian[-1, :-1] = hessian[:-1, -1] = (k * residuals * mean / total) @ self.X
        hessian[-1, -1] = k * k * twice_by_k + k * by_k
        return value, k * np.append(residuals @ self.X, by_k), hessian

    def _uncertainty(self, imputed: Distributions, values: Array, x: Array) -> Array:
        """The score is linear in the count and in digamma(count + k)."""
        rows, k = self.X[imputed.subjects], self.size(x)
        if np.isinf(k):
            return imputed.uncertainty(values[None, :, None], rows[:, :, None])
        share = k / (k + np.exp(self._log_means(x)[imputed.subjects]))
        loadings = np.zeros((len(rows), len(x), 2))
        loadings[:, :-1, 0], loadings[:, -1, 0], loadings[:, -1, 1] = (
            rows * share[:, None],
            -share,
            k,
        )
        statistics = np.column_stack([values, special.digamma(values + k)])
        return imputed.uncertainty(statistics[None], loadings)

    def fit(self, y: Array, further: "FurtherCounts | None" = None) -> CompletedFit | None:
        """Fit the counts `y`, completed by any `further` ones; as Poisson if not overdispersed."""
        counts, uncertainty = Counts.observed(y), None
        if further is not None:
            counts = Counts.completed(y, further.totals, further.values)
            uncertainty = partial(self._uncertainty, further.totals, further.values)
        objective = partial(self.derivatives, counts)
        log_rate = np.log(counts.means.sum() + 0.5) - special.logsumexp(self.log_exposure)
        poisson = solve(objective, log_rate * self.X.mean(axis=0), len(y))
        if poisson is None:
            return None
        mean = np.exp(self._log_means(poisson.x))
        squares = counts.weights @ counts.values**2 - 2 * counts.means @ mean + mean @ mean
        start, excess = poisson.x, squares - counts.means.sum()
        if excess > _NO_OVERDISPERSION * mean.sum():
            start = np.append(start, np.log(mean @ mean / excess))
        return solve(objective, start, len(y), uncertainty)


@dataclass(frozen=True, eq=False)
class FurtherCounts:
    """The distributions of the `totals` of the subjects who left early, over common `values`."""

    totals: Distributions
    values: Array


@dataclass(frozen=True, eq=False)
class Leavers:
    """The `subjects` whose follow-up ended early, with their `counts` so far.

    `before` and `after` are their whitened predictors, and `followed` and `remaining` their
    exposures, before and after they left.
    """

    subjects: Indices
    counts: Array
    before: Array
    after: Array
    followed: Array
    remaining: Array

    def complete(self, model: NegativeBinomial, fit: CompletedFit, delta: Array) -> FurtherCounts:
        """Each further count given the count so far, with the rate after leaving times exp(delta).

        It is negative binomial, with size ``k + count`` and mean ``odds * size``.
        """
        b, k = model.coefficients(fit.x), model.size(fit.x)
        past = self.followed * np.exp(self.before @ b)
        future = self.remaining * np.exp(self.after @ b + delta)
        odds, size = future / (k + past), k + self.counts
        mean = future if np.isinf(k) else odds * size
        reach = mean + np.sqrt(2 * _TAIL * mean * (1 + odds)) + _TAIL * (1 + odds)
        values, widths = _support(self.counts.max(), (self.counts + reach).max())

        distinct, which = np.unique(self.counts, return_inverse=True)
        further = np.maximum(values - distinct[:, None], 0)
        possible = values > distinct[:, None] - 0.5
        log_ways = np.where(possible, np.log(widths) - special.gammaln(further + 1), -np.inf)
        further, log_ways = further[which], log_ways[which]
        if np.isinf(k):
            probabilities = np.exp(log_ways + further * np.log(mean)[:, None] - mean[:, None])
            scores, jacobian = (further - mean[:, None])[:, None], self.after[:, None]
        else:
            log_total = np.log1p(odds)
            log_ways += special.gammaln(values + k)
            log_ways -= (special.gammaln(size) + size * log_total)[:, None]
            probabilities = np.exp(log_ways + further * (np.log(odds) - log_total)[:, None])
            scores = np.empty((len(size), 2, len(values)))  # by the log odds, and by the size
            np.subtract(further, mean[:, None], out=scores[:, 0])
            scores[:, 0] /= 1 + odds[:, None]
            centre = special.digamma(size) + log_total
            np.subtract(special.digamma(values + k), centre[:, None], out=scores[:, 1])
            jacobian = np.zeros((len(size), 2, len(fit.x)))  # of the log odds, and of the size
            jacobian[:, 0, :-1] = self.after - self.before * (past / (k + past))[:, None]
            jacobian[:, 0, -1], jacobian[:, 1, -1] = -k / (k + past), k
        slopes = np.multiply(scores, probabilities[:, None], out=scores).mT
        totals = Distributions(self.subjects, probabilities, slopes, jacobian, fit.covariance)
        return FurtherCounts(totals, values)


def _support(largest_count: float, reach: float) -> tuple[Array, Array]:
    """Values up to `reach`, with their widths, on which a sum equals that over all whole numbers.

    They are the whole numbers at first. Beyond the observed counts the probabilities are smooth,
    and the steps widen gradually to half a Poisson SD, which keeps the sum accurate to ten digits.
    """
    bend = largest_count + _EXACT_VALUES
    steps = np.arange(np.ceil(min(reach, bend + 4 * np.sqrt(reach))) + 1)
    beyond = 2 * np.logaddexp(0, (steps - bend) / 2)
    return steps + beyond**2 / 16, 1 + beyond * special.expit((steps - bend) / 2) / 8
