"""A longitudinal normal outcome in the nonignorable model.

A subject's probability of missing its visits depends on the outcome model only through the mean and
covariance of its missing outcomes given the observed ones. The chain rule is applied through those.
"""

import numpy as np

from isnipy.arrays import Array, Mask
from isnipy.methods.isni.conditional import Conditional, Gaps, stack_gaps
from isnipy.methods.isni.missing_probability import integrator, working_space
from isnipy.methods.isni.nonignorable import Integral, Odds
from isnipy.models.normal import NormalModel


class NormalOutcome:
    """The `OutcomeModel` of a marginal or mixed normal model."""

    binary = discrete = False
    costly_hessian = True

    def __init__(self, model: NormalModel, start: Array, wanted: Mask) -> None:
        self.model, self.start = model, start
        self.filled = model.shift + model.scale * model.y
        self.observed_part, self.report = model.derivatives, model.report
        self.observed_gradient = model.gradient
        self.stacks = stack_gaps(model, wanted, working_space)

    def _distributions(self, theta: Array) -> list[Conditional]:
        """Each batch's conditional distribution. The latest are cached, as theta often repeats."""
        known, distributions = vars(self).get("_last", (None, []))
        if not np.array_equal(known, theta):
            covariance = self.model.covariance(theta)
            distributions = [Conditional(gaps, theta, covariance) for gaps in self.stacks]
            self._last = theta.copy(), distributions
        return distributions

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_last"}

    def _local(
        self, gaps: Gaps, conditional: Conditional, odds: Odds
    ) -> tuple[Array, Array, Array]:
        """The `slope`, `central` and `covariance` that `missing_probability` takes."""
        gamma = odds.gamma[gaps.rows]
        mean = self.model.shift[gaps.rows] + self.model.scale * conditional.mean
        slope, central = self.model.scale * gamma[:, :1, None], odds.alpha[gaps.rows] + gamma * mean
        return slope, central, conditional.covariance[gaps.batch.pattern]

    def integral(self, theta: Array, odds: Odds, level: int) -> Integral:
        pairs = zip(self.stacks, self._distributions(theta), strict=True)
        rules = [
            integrator(level, *self._local(gaps, conditional, odds)) for gaps, conditional in pairs
        ]

        def evaluate(theta: Array, odds: Odds) -> tuple[float, Array, Array, Array]:
            value, by_theta, by_alpha = 0.0, np.zeros(len(theta)), np.zeros(len(odds.alpha))
            size, hessian = len(theta), odds.no_curvature(len(theta))
            for gaps, conditional, rule in zip(
                self.stacks, self._distributions(theta), rules, strict=True
            ):
                slope, central, covariance = self._local(gaps, conditional, odds)
                probability, frequencies = rule(slope, central, covariance), gaps.batch.weights
                value += frequencies @ probability.log
                weighted = frequencies[:, None] * probability.by_central
                by_alpha[gaps.rows] = weighted
                gradients = (
                    slope[:, 0] * weighted,
                    frequencies[:, None, None] * probability.by_covariance,
                )
                by_theta += conditional.gradient(*gradients)
                if odds.jacobian is not None:
                    of_mean, of_covariance = conditional.jacobians()
                    of_central = np.dstack([slope * of_mean, odds.jacobian(gaps.rows)]).mT
                    of_covariance = np.moveaxis(of_covariance, 3, 1)[gaps.batch.pattern]
                    hessian += probability.curvature(of_central, of_covariance, frequencies)
                    hessian[:size, :size] += conditional.curvature(*gradients)
            return value, by_theta, by_alpha, hessian

        return evaluate
