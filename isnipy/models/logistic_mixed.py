"""The logistic mixed model with independent random effects, by adaptive quadrature.

The linear predictor is ``X b + Z (sd * u)`` with u standard normal. Shapes: n subjects in a
batch, k slots, p fixed and q random effects, and G nodes.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special
from scipy.linalg import block_diag

from isnipy.arrays import Array, Indices, Mask, row_codes
from isnipy.caller import Option, advice
from isnipy.errors import ConvergenceError
from isnipy.models.basis import whitening
from isnipy.models.batches import SubjectRows, cholesky_pullback, gather, times
from isnipy.models.estimates import MarFit, Reported, Separation, invert
from isnipy.models.newton import Derivatives, Optimum, differences, maximise
from isnipy.models.quadrature import Rule, gauss_hermite, log_expit, logistic_mode, normalise

# The numbers of nodes for each effect that are tried in turn, by the number of random effects.
NODE_COUNTS = {1: (15, 31, 61, 121, 241), 2: (11, 21, 41, 81, 161), 3: (7, 13, 21, 33, 49)}
# How far more nodes may move the table, in standard errors: in general, and at the last count.
_STABLE, _STABLE_AT_LAST = 1e-3, 1e-2
_DIVERGED_SD = 100.0  # on the logit scale
_ZERO_SD = 1e-4


@dataclass(frozen=True, eq=False)
class PaddedRows:
    """Some rows of a batch of subjects, padded with zeros."""

    slots: Indices
    offset: Array
    X: Array
    Z: Array

    def parts(self, x: Array) -> tuple[Array, Array]:
        """The fixed part of the linear predictor (n, k), and the loadings on u (n, k, q)."""
        p = self.X.shape[-1]
        return self.offset + self.X @ x[:p], self.Z * x[p:]

    def predictor(self, x: Array, u: Array) -> Array:
        """The linear predictor at each node, (n, k, G)."""
        fixed, loadings = self.parts(x)
        return fixed[:, :, None] + loadings @ u

    def scores(self, residuals: Array, u: Array) -> Array:
        """Gradients by x at each node, (n, p + q, G), from those by the linear predictor."""
        return np.concatenate([self.X.mT @ residuals, self.Z.mT @ residuals * u], axis=1)


def louis(
    X: Array, Z: Array, u: Array, curvature: Array, scores: Array, shares: Array, frequencies: Array
) -> Array:
    """Louis's identity: the mean Hessian at the nodes, plus the variance of the `scores` there.

    `curvature` is minus the second derivative by each row's linear predictor, (n, k, G).
    """
    weights, both = shares * frequencies[:, None], ([0, 1], [0, 1])
    variance = curvature * weights[:, None, :]
    fixed = np.tensordot(X * variance.sum(axis=2)[:, :, None], X, both)
    mixed = np.tensordot(X, Z * (variance @ u.mT), both)
    random = [
        (Z * Z[:, :, [a]] * (variance @ (u * u[:, [a]]).mT)).sum(axis=(0, 1))
        for a in range(u.shape[1])
    ]
    centred = scores - times(scores, shares)[:, :, None]
    spread = (centred * weights[:, None, :] @ centred.mT).sum(axis=0)
    return spread - np.block([[fixed, mixed], [mixed.T, np.array(random)]])


class Posterior:
    """The distribution of u given a batch's observed outcomes, on nodes centred at each mode."""

    def __init__(
        self, rows: PaddedRows, signs: Array, x: Array, rule: Rule, start: Array | None = None
    ) -> None:
        self.rows, self.signs, self.rule = rows, signs, rule  # signs: 2y - 1, and 0 in the padding
        self.fixed, self.loadings = rows.parts(x)
        self.signed = (signs * self.fixed, signs[:, :, None] * self.loadings)
        self.mode, curvature = logistic_mode(*self.signed, start=start)
        self.spread = np.linalg.inv(curvature)
        self.factor = np.linalg.cholesky(self.spread)
        self.u = self.mode[:, :, None] + self.factor @ rule.points  # (n, q, G)
        log_fit, self.misfit = log_expit(self.signed[0][:, :, None] + self.signed[1] @ self.u)
        log_prior = ((rule.points**2).sum(axis=0) - (self.u**2).sum(axis=1)) / 2
        self.log_measure = log_prior + rule.log_weights
        log_joint = np.einsum("nk,nkg->ng", np.abs(signs), log_fit) + self.log_measure
        self.weights, log_total = normalise(log_joint)
        self.loglik = log_total + np.log(np.diagonal(self.factor, axis1=1, axis2=2)).sum(axis=1)

    @cached_property
    def scores(self) -> Array:
        """The complete-data score at each node, (n, p + q, G)."""
        return self.rows.scores(self.signs[:, :, None] * self.misfit, self.u)

    def gradient(self) -> Array:
        """Each subject's gradient of `loglik`, allowing for the nodes' dependence on x."""
        X, Z, loadings, mode = self.rows.X, self.rows.Z, self.loadings, self.mode
        by_u = (self.signed[1].mT @ self.misfit - self.u) * self.weights[:, None, :]
        by_spread = cholesky_pullback(self.factor, by_u @ self.rule.points.T)
        by_curvature = -self.spread @ by_spread @ self.spread - self.spread / 2
        mean = special.expit(self.fixed + times(loadings, mode))
        variance = mean * (1 - mean) * np.abs(self.signs)
        residuals = ((self.signs + 1) / 2 - mean) * np.abs(self.signs)
        pulled = loadings @ by_curvature
        by_eta = variance * (1 - 2 * mean) * (pulled * loadings).sum(axis=2)
        by_mode = times(self.spread, by_u.sum(axis=2) + times(loadings.mT, by_eta))
        by_eta = by_eta - variance * times(loadings, by_mode)
        by_sd = times(Z.mT, by_eta) * mode + times(Z.mT, residuals) * by_mode
        by_sd += 2 * times((Z * pulled).mT, variance)
        return times(self.scores, self.weights) + np.hstack([times(X.mT, by_eta), by_sd])

    def hessian(self, frequencies: Array) -> Array:
        X, Z, curvature = self.rows.X, self.rows.Z, self.misfit * (1 - self.misfit)
        return louis(X, Z, self.u, curvature, self.scores, self.weights, frequencies)

    def predict(self, missing: PaddedRows, x: Array) -> Array:
        """The probabilities of other rows at each node, (n, d, G)."""
        return special.expit(missing.predictor(x, self.u))

    def mean_gradient(self, missing: PaddedRows, x: Array, A: Array) -> Array:
        """The derivative of the sum of ``A * E(y | observed)``, for each last index of A."""
        mean = self.predict(missing, x)
        centred = self.scores - times(self.scores, self.weights)[:, :, None]
        through_posterior = (centred * self.weights[:, None, :] @ (mean.mT @ A)).sum(axis=0)
        slope = mean * (1 - mean) * self.weights[:, None, :]
        direct = np.concatenate(
            [missing.X * slope.sum(axis=2)[:, :, None], missing.Z * (slope @ self.u.mT)], axis=2
        )
        return through_posterior + np.tensordot(direct, A, axes=([0, 1], [0, 1]))


class LogisticMixedModel:
    """The model of a binary y, with NaN where it is missing.

    The working parameters are b and the SDs, which may have either sign. `fit` sets the number of
    `nodes` for each effect. That rule is `coarse` if the user chose it, as it may then be inexact.
    """

    nodes, coarse = 0, False
    # During the fit, each search for a subject's mode starts from the last one. Afterwards it does
    # not, so that no result depends on what was computed before it.
    _modes: Array | None = None
    _latest: tuple[int, Array, Array, Array] | None = None

    def __init__(
        self,
        y: Array,
        X: Array,
        Z: Array,
        offset: Array,
        subject: Indices,
        weights: Array,
        names: tuple[str, ...],
    ) -> None:
        self.subject, self.weights, self.offset, self.names = subject, weights, offset, names
        self.observed = seen = ~np.isnan(y)
        self.signs = np.nan_to_num(2 * y - 1)
        self.effects = Z.shape[1]
        fixed, random = whitening(X[seen], weights[seen]), 1 / np.sqrt((Z[seen] ** 2).mean(axis=0))
        self.X, self.Z, self.transform = X @ fixed, Z * random, block_diag(fixed, np.diag(random))
        self.rows = SubjectRows(subject, seen)
        self.subject_weights = np.zeros(len(self.rows.counts))
        self.subject_weights[subject] = weights
        self.total_weight = float(self.subject_weights @ (self.rows.counts > 0))
        self._merge_equal_subjects()

    def _merge_equal_subjects(self) -> None:
        """Give one subject the weight of all with the same observed rows, which saves much time."""
        _, row_kind = row_codes(np.column_stack([self.signs, self.offset, self.X, self.Z]))
        subjects = np.flatnonzero(self.rows.counts)
        merged = np.zeros_like(self.subject_weights)
        for members in self.rows.batches(subjects, lambda k: k):
            first, kind = row_codes(gather(row_kind + 1, self.rows.slots(members)))
            merged[members[first]] = np.bincount(kind, self.subject_weights[members])
        self.subject_weights = merged

    def stack(self, rows: SubjectRows, members: Indices) -> PaddedRows:
        slots = rows.slots(members)
        return PaddedRows(slots, *(gather(part, slots) for part in (self.offset, self.X, self.Z)))

    def posteriors(
        self, x: Array, nodes: int, subjects: Indices
    ) -> Iterator[tuple[Indices, Posterior]]:
        rule = gauss_hermite(nodes, self.effects)
        count = len(rule.log_weights)
        for members in self.rows.batches(subjects, lambda k: np.maximum(k, len(x)) * count):
            rows = self.stack(self.rows, members)
            start = None if self._modes is None else self._modes[members]
            posterior = Posterior(rows, gather(self.signs, rows.slots), x, rule, start)
            if self._modes is not None and np.isfinite(posterior.mode).all():
                self._modes[members] = posterior.mode
            yield members, posterior

    def derivatives(self, x: Array, nodes: int, curved: bool = True) -> Derivatives:
        value, gradient, hessian = 0.0, np.zeros(len(x)), np.zeros((len(x), len(x)))
        for members, posterior in self.posteriors(x, nodes, np.flatnonzero(self.subject_weights)):
            frequencies = self.subject_weights[members]
            value += frequencies @ posterior.loglik
            gradient += frequencies @ posterior.gradient()
            if curved:
                hessian += posterior.hessian(frequencies)
        return value, gradient, hessian

    def _differenced(self, x: Array, nodes: int) -> Derivatives:
        value, gradient, _ = self.derivatives(x, nodes, curved=False)
        hessian = differences(lambda x: self.derivatives(x, nodes, curved=False)[1], x)
        return value, gradient, (hessian + hessian.T) / 2

    def _gaps(
        self, x: Array, nodes: int, A: Array
    ) -> Iterator[tuple[Posterior, PaddedRows, Array]]:
        missing = SubjectRows(self.subject, ~self.observed & A.any(axis=1))
        weighted = A * self.weights[:, None]
        for members, posterior in self.posteriors(x, nodes, np.flatnonzero(missing.counts)):
            rows = self.stack(missing, members)
            yield posterior, rows, gather(weighted, rows.slots)

    def _weighted_means(self, x: Array, nodes: int, A: Array) -> Array:
        total = np.zeros(A.shape[1])
        for posterior, rows, weights in self._gaps(x, nodes, A):
            total += np.tensordot(times(posterior.predict(rows, x), posterior.weights), weights)
        return total

    def _is_sd(self) -> Mask:
        return np.arange(len(self.names)) >= self.X.shape[1]

    def signed_transform(self, x: Array) -> Array:
        """The matrix that takes `x` to the reported parameters, whose SDs are positive."""
        return self.transform * np.where(self._is_sd() & (x < 0), -1, 1)

    def report(self, x: Array) -> Reported:
        zero, jacobian = self._is_sd() & (np.abs(x) < _ZERO_SD), self.signed_transform(x)
        estimates = np.where(zero, 0.0, jacobian @ x)
        return Reported(estimates, np.where(zero[:, None], np.nan, jacobian))

    def _maximise(self, objective: Callable[[Array], Derivatives], x: Array, steps: int) -> Optimum:
        tolerance = 1e-12 * self.total_weight / np.count_nonzero(self.rows.counts)
        return maximise(objective, x, tolerance=tolerance, longest_step=2, iterations=steps)

    def _fit_at(self, optimum: Optimum) -> MarFit:
        inverse, flat = invert(-optimum.hessian, self.total_weight)
        x, separation = optimum.x, Separation.of(self.transform, flat)
        return MarFit(self.names, x, inverse, self.report(x), optimum.value, separation=separation)

    def as_fitted(self, x: Array) -> Derivatives:
        """The log-likelihood and its derivatives, with the fit's own number of nodes.

        Louis's identity needs an accurate rule, so a coarse one gets a finite-difference Hessian.
        """
        return self._differenced(x, self.nodes) if self.coarse else self.derivatives(x, self.nodes)

    def mean_gradient(self, x: Array, A: Array) -> Array:
        """Sum ``A[row] * dE(y[row] | observed) / dx`` over missing rows, for each column of A.

        The latest answer is kept, since the fit has already needed it to choose its nodes.
        """
        if self._latest is not None:
            nodes, known_x, known_A, gradient = self._latest
            if nodes == self.nodes and np.array_equal(known_x, x) and np.array_equal(known_A, A):
                return gradient
        gradient = self._mean_gradient(x, A)
        self._latest = self.nodes, x.copy(), A, gradient
        return gradient

    def _mean_gradient(self, x: Array, A: Array) -> Array:
        if self.coarse:
            return differences(lambda x: self._weighted_means(x, self.nodes, A), x)
        gradient = np.zeros((len(x), A.shape[1]))
        for posterior, rows, weights in self._gaps(x, self.nodes, A):
            gradient += posterior.mean_gradient(rows, x, weights)
        return gradient

    def fit(self, A: Array, nodes: int | None) -> MarFit:
        """Fit the model. Without `nodes`, add nodes until estimates, SEs and ISNI are stable."""
        x = np.append(np.zeros(self.X.shape[1]), np.ones(self.effects))
        self.nodes, self.coarse = nodes or 0, nodes is not None
        if nodes is None:
            self._modes = np.zeros((len(self.rows.counts), self.effects))
            found = self._fit_until_stable(x, A)
            self._modes = None
        else:
            optimum = self._maximise(self.as_fitted, x, 100)
            found = self._fit_at(optimum) if optimum.converged else None
        if found is None:
            raise ConvergenceError(
                "The logistic mixed model did not converge to a stable answer. That happens when "
                "few subjects have both an event and a non-event, so that a random-effect SD grows "
                "without bound.",
                "Use fewer random effects.",
                advice("Or fix the number of quadrature nodes with {}.", Option("nAGQ")),
            )
        return found

    def _fit_until_stable(self, x: Array, A: Array) -> MarFit | None:
        previous, node_counts = None, NODE_COUNTS[self.effects]
        for nodes in node_counts:
            self.nodes = nodes
            optimum = self._maximise(self.as_fitted, x, 30)
            x = optimum.x
            if np.abs(x[-self.effects :]).max() > _DIVERGED_SD:
                break
            if not optimum.converged:
                continue
            fit, gradient = self._fit_at(optimum), self.mean_gradient(x, A)
            se = np.sqrt(np.diag(fit.finite_only().covariance))
            table = np.column_stack([fit.reported.estimates, se, fit.slopes(gradient)])
            allowed = se * (_STABLE_AT_LAST if nodes == node_counts[-1] else _STABLE)
            if previous is not None and not (allowed < np.abs(table - previous).T).any():
                return fit
            previous = table
        return None
