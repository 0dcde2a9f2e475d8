"""An outcome of a generalised linear model in the nonignorable model.

A missing value is summed over 0 and 1, or over counts, or integrated by the trapezoid rule
(in log y for a positive outcome), which converges geometrically for these smooth integrands.
"""

from functools import partial

import numpy as np

from isnipy.arrays import Array, Mask
from isnipy.isni.nonignorable import Integral, Odds, local_curvature
from isnipy.models.estimates import Reported
from isnipy.models.glm import Glm
from isnipy.models.newton import Derivatives
from isnipy.models.quadrature import log_expit, normalise

_NODES = (40, 100, 300, 1000)  # by level
_LADDER = np.concatenate([-(1.25 ** np.arange(32))[::-1], [0], 1.25 ** np.arange(32)])  # in SDs
_DEPTH = 26.0  # fall in the log integrand beyond which it is ignored
_ROWS_AT_ONCE = 2_000


class GlmOutcome:
    """Theta holds the working coefficients, then the log dispersion where there is one."""

    def __init__(self, model: Glm, x: Array, wanted: Mask) -> None:
        self.model, self.family, self.size = model, model.family, len(x)
        self.binary = self.family.name == "binomial"
        self.logged = self.family.name in ("Gamma", "inverse.gaussian")
        self.start = x if self.family.discrete else np.append(x, np.log(model.dispersion(x)))
        self.filled = np.where(model.observed, model.y, model.mean(x)[0])
        rows = np.flatnonzero(wanted)
        self.chunks = [rows[i : i + _ROWS_AT_ONCE] for i in range(0, len(rows), _ROWS_AT_ONCE)]

    def _split(self, theta: Array) -> tuple[Array, float]:
        return theta[: self.size], float(np.exp(theta[self.size :].sum()))

    def report(self, theta: Array) -> Reported:
        reported = self.model.report(theta[: self.size])
        return Reported(
            reported.estimates, np.pad(reported.jacobian, ((0, 0), (0, len(theta) - self.size)))
        )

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

    def _log_integrand(
        self, t: Array, mean: Array, dispersion: float, alpha: Array, gamma: Array
    ) -> tuple[Array, Array, Array]:
        """At nodes t (y, or log y): y, the log of density times P(missing), and P(observed)."""
        y = np.exp(np.clip(t, -200, 200)) if self.logged else t
        log_missed, seen = log_expit(alpha[:, None] + gamma[:, None] * y)
        log_density = self.family.log_density(y, mean[:, None], dispersion)
        return y, log_density + log_missed + (np.log(y) if self.logged else 0), seen

    def _grid(
        self, mean: Array, dispersion: float, alpha: Array, gamma: Array, count: int
    ) -> tuple[Array, Array]:
        """The first node and the step of `count` nodes that cover each row's integrand."""
        if self.binary:
            return np.zeros((len(mean), 1)), np.ones((len(mean), 1))
        sd = np.sqrt(dispersion * self.family.statsmodels.variance(mean))[:, None]
        if self.logged:
            ladder = np.log(mean)[:, None] + np.minimum(sd / mean[:, None], 1) * _LADDER
        else:
            ladder = mean[:, None] + sd * _LADDER
        if self.family.discrete:
            ladder = np.maximum(0, np.round(ladder + np.sign(_LADDER)))
        heights = np.nan_to_num(
            self._log_integrand(ladder, mean, dispersion, alpha, gamma)[1], nan=-np.inf
        )
        inside = heights > heights.max(axis=1, keepdims=True) - _DEPTH
        last = len(_LADDER) - 1
        ends = [
            np.maximum(inside.argmax(axis=1) - 1, 0),
            np.minimum(last - inside[:, ::-1].argmax(axis=1) + 1, last),
        ]
        low, high = (np.take_along_axis(ladder, end[:, None], axis=1) for end in ends)
        step = (high - low) / (count - 1)
        return low, np.maximum(1, np.ceil(step)) if self.family.discrete else step

    def _expectation(self, nodes: Array, gamma: Array, local: Array) -> tuple[Array, Array]:
        """Each row's log P(missing), and its gradient by `local`: eta, alpha, log dispersion."""
        family, (mean, slope) = self.family, self.family.mean(local[:, 0])
        dispersion = float(np.exp(local[0, 2:].sum()))
        y, heights, seen = self._log_integrand(nodes, mean, dispersion, local[:, 1], gamma)
        weights, log_total = normalise(heights)
        residuals = (weights * (y - mean[:, None])).sum(axis=1)
        by_eta = residuals * slope / (dispersion * family.statsmodels.variance(mean))
        gradient = [by_eta, (weights * seen).sum(axis=1)]
        if not family.discrete:
            excess = (
                family.unit_deviance(y, mean[:, None]) - family.expected_deviance(dispersion)[0]
            )
            gradient.append((weights * excess).sum(axis=1) / (2 * dispersion))
        return log_total, np.column_stack(gradient)

    def integral(self, theta: Array, odds: Odds, level: int) -> Integral:
        count, model = 2 if self.binary else _NODES[level], self.model
        mean, dispersion = model.mean(theta[: self.size])[0], self._split(theta)[1]
        grids = [
            self._grid(mean[rows], dispersion, odds.alpha[rows], odds.gamma[rows], count)
            for rows in self.chunks
        ]
        unit = np.sqrt(np.mean(model.X[model.observed] ** 2))  # of the linear predictor

        def evaluate(theta: Array, odds: Odds) -> tuple[float, Array, Array, Array]:
            value, by_theta, by_alpha = 0.0, np.zeros(len(theta)), np.zeros(len(odds.alpha))
            hessian, p = odds.no_curvature(len(theta)), self.size
            for rows, (low, step) in zip(self.chunks, grids, strict=True):
                X, frequencies = model.X[rows], model.weights[rows]
                rest = np.tile(theta[p:], (len(rows), 1))
                local = np.column_stack(
                    [model.offset[rows] + X @ theta[:p], odds.alpha[rows], rest]
                )
                nodes = low + step * np.arange(count)
                expectation = partial(self._expectation, nodes, odds.gamma[rows])
                log_total, gradient = expectation(local)
                value += frequencies @ (log_total + np.log(step[:, 0]))
                by_alpha[rows] = frequencies * gradient[:, 1]
                by_theta += np.append(
                    frequencies * gradient[:, 0] @ X, frequencies @ gradient[:, 2:]
                )
                if odds.jacobian is not None:
                    J = np.zeros((*local.shape, len(hessian)))
                    J[:, 0, :p], J[:, 1, len(theta) :] = X, odds.jacobian(rows)
                    J[:, 2:, p : len(theta)] = 1
                    hessian += local_curvature(expectation, local, gradient, J, frequencies, unit)
            return value, by_theta, by_alpha, hessian

        return evaluate
