"""The Weibull and exponential likelihoods, as observed and with the censored records completed.

The parameters are survreg's: ``z = (log t - x'β) / σ`` is the log of the cumulative hazard, and
log σ follows β. The exponential model has σ = 1.
"""

from collections.abc import Iterator
from itertools import chain

import numpy as np
from scipy.linalg import block_diag

from isnipy.arrays import Array, blocks
from isnipy.design.survival import Survival
from isnipy.models.basis import whitening
from isnipy.models.newton import Derivatives

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(64)
_IS_EVENT = np.append(np.ones(len(_NODES)), 0.0)  # a completed record's last row is a censoring
_LAST_HAZARD = 40.0  # integration stops at this cumulative hazard, which nobody survives
_WIDEST = 25.0  # the longest range of z integrated over; earlier events are too improbable to count


def _scores(z: Array, event: Array, scale: float) -> tuple[Array, Array]:
    """The derivatives of a record's log-likelihood by its linear predictor and by log σ."""
    residual = np.exp(z) - event
    return residual / scale, z * residual - event


class Weibull:
    """The `completion.Model` of an accelerated failure time regression."""

    def __init__(self, design: Survival, exponential: bool) -> None:
        self._p, self.names = len(design.X.names), design.X.names
        basis = whitening(design.X.values)
        self.transform, self.X = basis, design.X.values @ basis
        self.y, self.event = np.log(design.time), design.event.astype(float)
        self.events, self.to_complete = int(design.event.sum()), np.flatnonzero(design.open)
        self.log_end = np.log(design.end[self.to_complete])
        self.start = np.log(design.time.sum() / self.events) * self.X.mean(axis=0)
        if not exponential:
            self.names += ("Log(scale)",)
            self.transform, self.start = block_diag(basis, 1.0), np.append(self.start, 0.0)

    def scale(self, x: Array) -> float:
        return np.exp(x[self._p :].sum())

    def standardise(self, x: Array, X: Array, y: Array) -> Array:
        """The standardised residuals z of log times `y`, which are (subjects, rows)."""
        return (y - (X @ x[: self._p])[:, None]) / self.scale(x)

    def vectors(self, X: Array, by_predictor: Array, by_scale: Array) -> Array:
        """Each subject's gradient by the parameters, from those by its predictor and by log σ."""
        return np.column_stack([X * by_predictor[:, None], by_scale])[:, : len(self.names)]

    def matrix(self, X: Array, entries: list[list[Array]]) -> Array:
        """As `vectors`, for each subject's 2 by 2 matrix of `entries`, summed over subjects."""
        top, bottom = (self.vectors(X, *row) for row in entries)
        return np.vstack([X.T @ top, bottom.sum(axis=0)])[: len(self.names)]

    def total(self, x: Array, records: Iterator[tuple[Array, ...]]) -> Derivatives:
        """The log-likelihood and its derivatives, summed over blocks of subjects.

        A block has their X, and their log times, events and weights as (subjects, rows).
        """
        scale, value = self.scale(x), 0.0
        gradient, hessian = np.zeros(len(x)), np.zeros((len(x), len(x)))
        for X, y, event, weights in records:
            z = self.standardise(x, X, y)
            hazard, events = weights * np.exp(z), weights * event
            h0, h1, h2 = (part.sum(axis=1) for part in (hazard, hazard * z, hazard * z * z))
            d0, d1 = events.sum(axis=1), (events * z).sum(axis=1)
            value += (d1 - d0 * np.log(scale) - h0).sum() - (events * y).sum()
            gradient += self.vectors(X, (h0 - d0) / scale, h1 - d1 - d0).sum(axis=0)
            mixed = (h1 + h0 - d0) / scale
            hessian -= self.matrix(X, [[h0 / scale**2, mixed], [mixed, h2 + h1 - d1]])
        return value, gradient, hessian

    def observed(self, weights: Array) -> Iterator[tuple[Array, ...]]:
        for rows in blocks(*self.X.shape):
            yield self.X[rows], self.y[rows, None], self.event[rows, None], weights[rows, None]

    def derivatives(self, x: Array) -> Derivatives:
        return self.total(x, self.observed(np.ones(len(self.y))))

    def span(self, mar: Array, subjects: slice) -> tuple[Array, Array, Array]:
        """For some subjects to complete: X, and z under MAR at their censoring and at their end."""
        rows = self.to_complete[subjects]
        X, y = self.X[rows], np.column_stack([self.y[rows], self.log_end[subjects]])
        z = self.standardise(mar, X, y)
        return X, z[:, :1], z[:, 1:]

    def complete(self, mar: Array, gamma: Array) -> "CompletedWeibull":
        return CompletedWeibull(self, mar, gamma)

    def linearise(self, mar: Array, members: Array) -> tuple[Array, Array]:
        completed = self.complete(mar, np.zeros(len(self.to_complete)))
        return -completed.derivatives(mar)[2], completed.influence(mar).T @ members

    def hazards(self, mar: Array, subjects: slice, times: Array) -> Array:
        X, low, high = self.span(mar, subjects)
        with np.errstate(divide="ignore", over="ignore"):
            z = np.clip(self.standardise(mar, X, np.log(times)), low, high)
            return np.exp(z) - np.exp(low)


class _Records:
    """Completed records as weighted rows: events at Gauss-Legendre nodes in log t, and a censoring.

    `spent` is the cumulative hazard since the actual censoring, which at the event has a standard
    exponential distribution.
    """

    def __init__(self, model: Weibull, mar: Array, gamma: Array, subjects: slice) -> None:
        self.X, start, end = model.span(mar, subjects)
        gamma, scale = gamma[subjects, None], model.scale(mar)
        width = np.minimum(end - start, np.logaddexp(0, np.log(_LAST_HAZARD) - gamma - start))
        half = np.minimum(width, _WIDEST) / 2
        self._since = width - half * np.append(1 - _NODES, 0.0)
        self._z, self._initial, self._scale = start + self._since, np.exp(gamma + start), scale
        rate = np.exp(gamma + self._z)
        self.spent = -rate * np.expm1(-self._since)
        self.weights = np.exp(-self.spent)
        self.weights[:, :-1] *= rate[:, :-1] * half * _WEIGHTS
        self.y = model.y[model.to_complete[subjects], None] + scale * self._since

    def scores_of_imputation(self) -> tuple[Array, Array]:
        """The derivatives of a row's log-probability by the MAR fit's predictor and log σ."""
        by_scale = self._z * self.spent + self._since * self._initial - _IS_EVENT * (self._z + 1)
        return (self.spent - _IS_EVENT) / self._scale, by_scale

    def mean(self, values: Array) -> Array:
        return (self.weights * values).sum(axis=1)


class CompletedWeibull:
    """The `completion.Completed` records of a Weibull model."""

    def __init__(self, model: Weibull, mar: Array, gamma: Array) -> None:
        self._model, self._as_observed = model, np.ones(len(model.y))
        self._as_observed[model.to_complete] = 0
        parts = blocks(len(model.to_complete), len(_IS_EVENT))
        self._parts = [_Records(model, mar, gamma, subjects) for subjects in parts]

    def derivatives(self, x: Array) -> Derivatives:
        completed = ((part.X, part.y, _IS_EVENT, part.weights) for part in self._parts)
        return self._model.total(x, chain(self._model.observed(self._as_observed), completed))

    def _centred_scores(self, x: Array, part: _Records) -> list[Array]:
        model = self._model
        scores = _scores(model.standardise(x, part.X, part.y), _IS_EVENT, model.scale(x))
        return [score - part.mean(score)[:, None] for score in scores]

    def influence(self, x: Array) -> Array:
        """For each completed record, the derivative of its expected score by γ."""
        found = [np.empty((0, len(x)))]
        for part in self._parts:
            by_gamma = _IS_EVENT - part.spent
            covariances = (part.mean(score * by_gamma) for score in self._centred_scores(x, part))
            found.append(self._model.vectors(part.X, *covariances))
        return np.vstack(found)

    def uncertainty(self, x: Array, covariance: Array) -> Array:
        M, G = np.zeros((2, len(x), len(x)))
        for part in self._parts:
            scores = self._centred_scores(x, part)
            for total, others in ((M, scores), (G, part.scores_of_imputation())):
                entries = [[part.mean(score * other) for other in others] for score in scores]
                total += self._model.matrix(part.X, entries)
        return M + G @ covariance @ G.T
