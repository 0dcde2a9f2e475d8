"""An outcome of a generalised linear model in the nonignorable model.

A missing value is summed over 0 and 1, or over counts, or integrated by the trapezoid rule
(in log y for a positive outcome), which converges geometrically for these smooth integrands.
Arrays over the nodes are (nodes, rows).
"""

from itertools import combinations_with_replacement

import numpy as np
from scipy import special

from isnipy.arrays import Array, Mask
from isnipy.methods.isni.nonignorable import Integral, Odds
from isnipy.models.estimates import Reported
from isnipy.models.glm import Glm
from isnipy.models.newton import Derivatives
from isnipy.models.quadrature import log_expit

_NODES = (40, 100, 300, 1000)  # by level of accuracy
_NORMAL_NODES = (16, 26, 80, 400)
# Distances from the mean, in SDs, at which the integrand is evaluated to find its range.
_PROBES = np.r_[-(1.25 ** np.arange(32))[::-1], 0, 1.25 ** np.arange(32)][:, None]
_DEPTH = 26.0  # the integrand is ignored where its log is this far below its maximum
_ROWS_AT_ONCE = 2_000


class GlmOutcome:
    """A GLM's `OutcomeModel`. Theta holds the working coefficients, then any log dispersion."""

    costly_hessian = False

    def __init__(self, model: Glm, x: Array, wanted: Mask) -> None:
        self.model, self.family, self.size = model, model.family, len(x)
        self.binary, self.discrete = self.family.name == "binomial", self.family.discrete
        self.logged = self.family.name in ("Gamma", "inverse.gaussian")
        self.start = x if self.family.discrete else np.append(x, np.log(model.dispersion(x)))
        self.filled = np.where(model.observed, model.y, model.mean(x)[0])
        rows = np.flatnonzero(wanted)
        self.chunks = [rows[i : i + _ROWS_AT_ONCE] for i in range(0, len(rows), _ROWS_AT_ONCE)]
        self.predictors = [model.X[rows] @ model.transform for rows in self.chunks]

    def _split(self, theta: Array) -> tuple[Array, float]:
        return theta[: self.size], float(np.exp(theta[self.size :].sum()))

    def report(self, theta: Array) -> Reported:
        reported = self.model.report(theta[: self.size])
        return Reported(
            reported.estimates, np.pad(reported.jacobian, ((0, 0), (0, len(theta) - self.size)))
        )

    def observed_gradient(self, theta: Array) -> Array:
        return self.observed_part(theta)[1]

    def observed_part(self, theta: Array) -> Derivatives:
        x, dispersion = self._split(theta)
        value, score, hessian = self.model.derivatives(x, dispersion)
        if self.family.discrete or not np.isfinite(value):
            return value, np.resize(score, len(theta)), np.resize(hessian, (len(theta),) * 2)
        expected, slope = (
            np.array(self.family.expected_deviance(dispersion)) * self.model.total_weight
        )
        by_dispersion = -value - expected / (2 * dispersion)
        corner = -by_dispersion - slope / (2 * dispersion)
        hessian = np.block([[hessian, -score[:, None]], [-score, corner]])
        return self.model.loglik(x, dispersion), np.append(score, by_dispersion), hessian

    def _density(self, nodes: Array, mean: Array, dispersion: float) -> tuple[Array, Array]:
        """The outcome y at nodes that are in y or in log y, and the log density on their scale."""
        y = np.exp(np.clip(nodes, -200, 200)) if self.logged else nodes
        log_density = self.family.log_density(y, mean, dispersion)
        return y, log_density + np.log(y) if self.logged else log_density

    def _grid(
        self, mean: Array, dispersion: float, alpha: Array, gamma: Array, count: int
    ) -> tuple[Array, Array]:
        """The first node and the step of `count` nodes that cover each row's integrand."""
        if self.binary:
            return np.zeros(len(mean)), np.ones(len(mean))
        sd = np.sqrt(dispersion * self.family.statsmodels.variance(mean))
        if self.family.name == "gaussian":  # the mode is within gamma * variance of the mean
            tilt = gamma * dispersion * special.expit(-alpha - gamma * mean)
            half = (5.5 + count / 32) * sd + np.abs(tilt) / 2
            return mean + tilt / 2 - half, 2 * half / (count - 1)
        if self.logged:
            probes = np.log(mean) + np.minimum(sd / mean, 1) * _PROBES
        else:
            probes = mean + sd * _PROBES
        if self.family.discrete:
            probes = np.maximum(0, np.round(probes + np.sign(_PROBES)))
        y, log_density = self._density(probes, mean, dispersion)
        heights = np.nan_to_num(log_density + log_expit(alpha + gamma * y)[0], nan=-np.inf)
        inside = heights > heights.max(axis=0) - _DEPTH
        last = len(_PROBES) - 1
        ends = [
            np.maximum(inside.argmax(axis=0) - 1, 0),
            np.minimum(last - inside[::-1].argmax(axis=0) + 1, last),
        ]
        low, high = (probes[end, np.arange(len(mean))] for end in ends)
        step = (high - low) / (count - 1)
        return low, np.maximum(1, np.ceil(step)) if self.family.discrete else step

    def _expectation(
        self, nodes: Array, eta: Array, dispersion: float, alpha: Array, gamma: Array, curved: bool
    ) -> tuple[Array, Array, Array]:
        """Each row's log P(missing), with its derivatives by eta, alpha and the log dispersion.

        The Hessian is by Louis's identity: the scores' covariance, plus their mean derivative.
        """
        family, (mean, slope) = self.family, self.family.mean(eta)
        y, log_density = self._density(nodes, mean, dispersion)
        missed, top = 1 / (1 + np.exp(-alpha - gamma * y)), log_density.max(axis=0)
        weights = np.exp(log_density - top) * missed
        weights /= (total := weights.sum(axis=0))
        seen, log_total = 1 - missed, top + np.log(total)
        per_residual = slope / (dispersion * family.statsmodels.variance(mean))
        scores, (expected, growth) = [y - mean, seen], family.expected_deviance(dispersion)
        factors = [per_residual, np.ones(len(eta))]  # each score's factor, the same at every node
        if not family.discrete:
            scores.append(family.unit_deviance(y, mean) - expected)
            factors.append(np.full(len(eta), 0.5 / dispersion))
        units = np.array(factors)
        means = np.array([np.einsum("gn,gn->n", weights, score) for score in scores])
        gradient, H = means * units, np.zeros((len(scores), *means.shape))
        if curved:
            for a, b in combinations_with_replacement(range(len(scores)), 2):
                product = np.einsum("gn,gn,gn->n", weights, scores[a], scores[b])
                H[a, b] = H[b, a] = (product - means[a] * means[b]) * units[a] * units[b]
            H[1, 1] += H[1, 1] + means[1] ** 2 - means[1]
            H[0, 0] -= per_residual * slope
            if not family.canonical:
                H[0, 0] += family.information_correction(mean + means[0], eta) / dispersion
            H[0, 2:] -= gradient[0]
            H[2:, 0] -= gradient[0]
            H[2:, 2:] -= gradient[2:] + growth / (2 * dispersion)
        return log_total, gradient.T, H.T

    def integral(self, theta: Array, odds: Odds, level: int) -> Integral:
        counts, model = _NORMAL_NODES if self.family.name == "gaussian" else _NODES, self.model
        count = 2 if self.binary else counts[level]
        x, dispersion = self._split(theta)
        means = (
            self.family.mean(model.offset[rows] + X @ x)[0]
            for rows, X in zip(self.chunks, self.predictors, strict=True)
        )
        grids = [
            self._grid(mean, dispersion, odds.alpha[rows], odds.gamma[rows], count)
            for rows, mean in zip(self.chunks, means, strict=True)
        ]

        def evaluate(theta: Array, odds: Odds) -> tuple[float, Array, Array, Array]:
            value, by_theta, by_alpha = 0.0, np.zeros(len(theta)), np.zeros(len(odds.alpha))
            hessian, p = odds.no_curvature(len(theta)), self.size
            for rows, X, (low, step) in zip(self.chunks, self.predictors, grids, strict=True):
                frequencies, curved = model.weights[rows], odds.jacobian is not None
                eta = model.offset[rows] + X @ theta[:p]
                nodes = low + step * np.arange(count)[:, None]
                local = (eta, self._split(theta)[1], odds.alpha[rows], odds.gamma[rows])
                log_total, gradient, H = self._expectation(nodes, *local, curved)
                value += frequencies @ (log_total + np.log(step))
                by_alpha[rows] = frequencies * gradient[:, 1]
                by_theta += np.append(
                    frequencies * gradient[:, 0] @ X, frequencies @ gradient[:, 2:]
                )
                if odds.jacobian is not None:
                    J = np.zeros((*gradient.shape, len(hessian)))
                    J[:, 0, :p], J[:, 1, len(theta) :] = X, odds.jacobian(rows)
                    J[:, 2:, p : len(theta)] = 1
                    moved = H * frequencies[:, None, None] @ J
                    hessian += np.tensordot(J, moved, axes=([0, 1], [0, 1]))
            return value, by_theta, by_alpha, hessian

        return evaluate
