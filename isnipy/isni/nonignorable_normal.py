"""A longitudinal normal outcome in the nonignorable model.

A subject's missing outcomes are integrated jointly, by Gauss-Hermite quadrature for up to
three and on fixed quasi-Monte Carlo points beyond. The nodes are moved to the integrand's mode.
"""

import numpy as np

from isnipy.arrays import Array, Mask
from isnipy.isni.conditional import Conditional, Gaps, stack_gaps
from isnipy.isni.nonignorable import Integral
from isnipy.models.batches import cholesky_pullback
from isnipy.models.covariance import Covariance
from isnipy.models.normal import NormalModel
from isnipy.models.quadrature import Rule, gauss_hermite, log_expit, logistic_mode, normalise, sobol

_NODES = {1: (16, 32, 80, 200), 2: (8, 14, 26, 50), 3: (6, 9, 15, 25)}  # by level


def _rule(dimensions: int, level: int) -> Rule:
    if dimensions in _NODES:
        return gauss_hermite(_NODES[dimensions][level], dimensions)
    return sobol(max(9, 2 + dimensions.bit_length()) + 2 * level, dimensions)


class NormalOutcome:
    binary = False

    def __init__(self, model: NormalModel, start: Array, wanted: Mask) -> None:
        self.model, self.start = model, start
        self.filled = model.shift + model.scale * np.nan_to_num(model.y)
        self.observed_part, self.report = model.derivatives, model.report
        self.stacks = stack_gaps(model, wanted, lambda d: d * len(_rule(d, 0).log_weights))

    def _log_odds(
        self, gaps: Gaps, parts: tuple[Array, Covariance], alpha: Array, gamma: float
    ) -> tuple[Conditional, Array, Array]:
        """The conditional law, the log-odds at its mean, and its Cholesky factor."""
        law = Conditional(gaps, *parts)
        mean = self.model.shift[gaps.rows] + self.model.scale * law.mean
        return law, alpha[gaps.rows] + gamma * mean, np.linalg.cholesky(law.covariance())

    def integral(self, theta: Array, alpha: Array, gamma: float, level: int) -> Integral:
        slope, modes = gamma * self.model.scale, []
        for gaps in self.stacks:
            _, central, factor = self._log_odds(gaps, self.model.split(theta), alpha, gamma)
            modes.append(logistic_mode(central, slope * factor)[0])

        def evaluate(theta: Array, alpha: Array) -> tuple[float, Array, Array]:
            value, by_theta, by_alpha = 0.0, np.zeros(len(theta)), np.zeros(len(alpha))
            parts = self.model.split(theta)
            for gaps, mode in zip(self.stacks, modes, strict=True):
                law, central, factor = self._log_odds(gaps, parts, alpha, gamma)
                rule, frequencies = _rule(mode.shape[1], level), gaps.batch.weights
                nodes = mode[:, :, None] + rule.points
                log_missed, seen = log_expit(central[:, :, None] + slope * factor @ nodes)
                moved = -mode @ rule.points - (mode**2).sum(axis=1, keepdims=True) / 2
                weights, log_total = normalise(log_missed.sum(axis=1) + moved + rule.log_weights)
                seen *= (weights * frequencies[:, None])[:, None, :]
                value += frequencies @ log_total
                by_alpha[gaps.rows] = by_central = seen.sum(axis=2)
                by_covariance = cholesky_pullback(factor, seen @ nodes.mT)
                by_theta += law.through_mean(by_central) + law.through_covariance(by_covariance)
            return value, slope * by_theta, by_alpha

        return evaluate
