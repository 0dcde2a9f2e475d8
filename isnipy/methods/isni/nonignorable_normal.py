"""A longitudinal normal outcome in the nonignorable model.

A subject's chance of missing its visits depends on the parameters only through the conditional law
of the missing outcomes, so its derivatives are chained through that law's.
"""

import numpy as np

from isnipy.arrays import Array, Mask
from isnipy.methods.isni.conditional import Conditional, Gaps, stack_gaps
from isnipy.methods.isni.missing_probability import integrator, working_space
from isnipy.methods.isni.nonignorable import Integral, Odds
from isnipy.models.normal import NormalModel


class NormalOutcome:
    binary = discrete = False

    def __init__(self, model: NormalModel, start: Array, wanted: Mask) -> None:
        self.model, self.start = model, start
        self.filled = model.shift + model.scale * model.y
        self.observed_part, self.report = model.derivatives, model.report
        self.stacks = stack_gaps(model, wanted, working_space)

    def _laws(self, theta: Array) -> list[Conditional]:
        """The last are kept, as several evaluations in a row share them."""
        known, laws = vars(self).get("_last", (None, []))
        if not np.array_equal(known, theta):
            covariance = self.model.covariance(theta)
            laws = [Conditional(gaps, theta, covariance) for gaps in self.stacks]
            self._last = theta.copy(), laws
        return laws

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_last"}

    def _local(self, gaps: Gaps, law: Conditional, odds: Odds) -> tuple[Array, Array, Array]:
        """The slope by a standardised outcome, the log-odds at its mean, and its covariance."""
        gamma, mean = (
            odds.gamma[gaps.rows],
            self.model.shift[gaps.rows] + self.model.scale * law.mean,
        )
        slope, central = self.model.scale * gamma[:, :1, None], odds.alpha[gaps.rows] + gamma * mean
        return slope, central, law.covariance[gaps.batch.pattern]

    def integral(self, theta: Array, odds: Odds, level: int) -> Integral:
        pairs = zip(self.stacks, self._laws(theta), strict=True)
        rules = [integrator(level, *self._local(gaps, law, odds)) for gaps, law in pairs]

        def evaluate(theta: Array, odds: Odds) -> tuple[float, Array, Array, Array]:
            value, by_theta, by_alpha = 0.0, np.zeros(len(theta)), np.zeros(len(odds.alpha))
            size, hessian = len(theta), odds.no_curvature(len(theta))
            for gaps, law, rule in zip(self.stacks, self._laws(theta), rules, strict=True):
                slope, central, covariance = self._local(gaps, law, odds)
                chance, frequencies = rule(slope, central, covariance), gaps.batch.weights
                value += frequencies @ chance.log
                by_alpha[gaps.rows] = weighted = frequencies[:, None] * chance.by_central
                pulls = slope[:, 0] * weighted, frequencies[:, None, None] * chance.by_covariance
                by_theta += law.gradient(*pulls)
                if odds.jacobian is not None:
                    of_mean, of_covariance = law.jacobians()
                    of_central = np.dstack([slope * of_mean, odds.jacobian(gaps.rows)]).mT
                    of_covariance = np.moveaxis(of_covariance, 3, 1)[gaps.batch.pattern]
                    hessian += chance.curvature(of_central, of_covariance, frequencies)
                    hessian[:size, :size] += law.curvature(*pulls)
            return value, by_theta, by_alpha, hessian

        return evaluate
