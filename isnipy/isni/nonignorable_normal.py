"""A longitudinal normal outcome in the nonignorable model.

A subject's missing outcomes are integrated jointly, by Gauss-Hermite quadrature for up to
three and on fixed quasi-Monte Carlo points beyond. The nodes are moved to the integrand's mode.
Where one or two random effects are all that links them, a rule for each is nested in one for those.
The integral depends on the parameters through the log-odds at the conditional mean and their
covariance alone, so only those few directions are differenced for the Hessian.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from isnipy.arrays import Array, Mask
from isnipy.isni.conditional import Conditional, Gaps, stack_gaps
from isnipy.isni.nonignorable import Integral, Odds
from isnipy.models.batches import cholesky_pullback, times
from isnipy.models.normal import NormalModel
from isnipy.models.quadrature import Rule, gauss_hermite, logistic_mode, normalise, sobol

_NODES = {1: (16, 32, 80, 200), 2: (8, 14, 26, 50), 3: (6, 9, 15, 25)}  # by level
_NESTED = {1: (16, 24, 40, 60), 2: (10, 14, 20, 28)}  # over the random effects
_STEP = 1e-6  # of differences
_FACTORS = 30  # in one product, which then cannot overflow
_WITHIN = (32, 48, 80, 200)


def _rule(dimensions: int, level: int) -> Rule:
    if dimensions in _NODES:
        return gauss_hermite(_NODES[dimensions][level], dimensions)
    return sobol(max(9, 4 + dimensions.bit_length()) + 2 * level, dimensions)


def _unpack(local: Array, d: int) -> Array:
    (i, j), covariance = np.tril_indices(d), np.empty((len(local), d, d))
    covariance[:, i, j] = covariance[:, j, i] = local[:, d:]
    return covariance


def _is_spherical_but(effects: int, variances: Array) -> bool:
    """Whether all but the largest few eigenvalues are equal."""
    return bool((variances[:, -effects - 1] < variances[:, 0] * (1 + 1e-7)).all())


def _nested(effects: int, level: int, d: int, slope: Array, local: Array) -> tuple[Array, Array]:
    """As `_expectation`, for a covariance ``L L' + s I``. Its gradient is by Price's theorem."""
    variances, axes = np.linalg.eigh(_unpack(local, d))
    if not _is_spherical_but(effects, variances):
        raise np.linalg.LinAlgError
    residual = variances[:, :-effects].mean(axis=1)[:, None, None]
    loadings = (
        slope * axes[:, :, -effects:] * np.sqrt(np.abs(variances[:, None, -effects:] - residual))
    )
    noise, outer = slope * np.sqrt(residual), gauss_hermite(_NESTED[effects][level], effects)
    damping = np.sqrt(1 + np.pi * noise**2 / 8)
    mode, curvature = logistic_mode(local[:, :d] / damping[:, 0], loadings / damping)
    factor = np.linalg.cholesky(np.linalg.inv(curvature))
    u = mode[:, :, None] + factor @ outer.points
    central, inner = local[:, :d, None] + loadings @ u, gauss_hermite(_WITHIN[level], 1)
    chance, first, second = np.zeros((3, *central.shape))
    for point, log_weight in zip(inner.points[0], inner.log_weights, strict=True):
        missed = special.expit(central + noise * point)
        chance += (term := np.exp(log_weight) * missed)
        first += (term := term * (1 - missed))
        second += term * (1 - 2 * missed)
    prior = outer.log_weights + ((outer.points**2).sum(axis=0) - (u**2).sum(axis=1)) / 2
    weights, log_total = normalise(prior + np.log(chance).sum(axis=1))
    first, (i, j) = first / chance, np.tril_indices(d)
    by_covariance = first * weights[:, None] @ first.mT
    by_covariance[:, range(d), range(d)] = times(second / chance, weights) / 2
    gradient = np.hstack([times(first, weights), slope[:, 0] ** 2 * by_covariance[:, i, j]])
    return log_total + np.linalg.slogdet(factor)[1], gradient


def _integrator(level: int, slope: Array, central: Array, covariance: Array) -> partial[Any]:
    """`_nested` or `_expectation`, awaiting the slope and the local variables."""
    if (d := central.shape[1]) not in _NODES:
        for effects in _NESTED:
            if _is_spherical_but(effects, np.linalg.eigvalsh(covariance)):
                return partial(_nested, effects, level, d)
    mode = logistic_mode(central, slope * np.linalg.cholesky(covariance))[0]
    return partial(_expectation, _rule(d, level), mode)


def _expectation(rule: Rule, mode: Array, slope: Array, local: Array) -> tuple[Array, Array]:
    """Each subject's log P(missing), and its gradient by `local`.

    That holds the d log-odds at the mean, then the lower triangle of the outcomes' covariance.
    """
    d = mode.shape[1]
    (i, j), covariance = np.tril_indices(d), _unpack(local, d)
    factor = np.sqrt(covariance) if d == 1 else np.linalg.cholesky(covariance)
    loadings = slope * factor
    total = (-loadings.reshape(-1, d) @ rule.points).reshape(len(local), d, -1)
    total -= (local[:, :d] + times(loadings, mode))[:, :, None]
    np.exp(total, out=total)
    total += 1  # now one over the chance of being missed
    log_missed = -sum(
        np.log(total[:, k : k + _FACTORS].prod(axis=1)) for k in range(0, d, _FACTORS)
    )
    moved = -mode @ rule.points - (mode**2).sum(axis=1, keepdims=True) / 2
    weights, log_total = normalise(log_missed + moved + rule.log_weights)
    weighted = np.divide(weights[:, None, :], total, out=total)
    moments = np.column_stack([rule.points.T, np.ones(weights.shape[1])])
    seen = (weights @ moments)[:, None] - (weighted.reshape(-1, len(moments)) @ moments).reshape(
        -1, d, d + 1
    )
    by_factor = slope * (seen[..., :d] + seen[..., d:] * mode[:, None])
    by_covariance = by_factor / (2 * factor) if d == 1 else cholesky_pullback(factor, by_factor)
    return log_total, np.hstack([seen[..., d], by_covariance[:, i, j] * (2 - (i == j))])


def _curvature(
    function: Callable[[Array], tuple[Array, Array]],
    local: Array,
    gradient: Array,
    jacobian: Array,
    frequencies: Array,
    along: bool = False,
) -> Array:
    """J'HJ summed over units, with H by differences of the `gradient` in `local` (n, D).

    With `along`, they are taken along J's columns, which are few where D is large.
    """
    if along:
        moves = (function(local + _STEP * J)[1] - gradient for J in np.moveaxis(jacobian, 2, 0))
        moved = np.stack(list(moves), axis=2) / _STEP
    else:
        steps = _STEP * np.eye(local.shape[1])
        H = np.stack([function(local + step)[1] - gradient for step in steps], axis=2)
        moved = H / _STEP @ jacobian
    total = np.tensordot(jacobian * frequencies[:, None, None], moved, axes=([0, 1], [0, 1]))
    return (total + total.T) / 2


class NormalOutcome:
    binary = False

    def __init__(self, model: NormalModel, start: Array, wanted: Mask) -> None:
        self.model, self.start = model, start
        self.filled = model.shift + model.scale * model.y
        self.observed_part, self.report = model.derivatives, model.report
        self.stacks = stack_gaps(model, wanted, lambda d: d * len(_rule(d, 0).log_weights))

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
        rules = [_integrator(level, *self._local(gaps, law, odds)) for gaps, law in pairs]

        def evaluate(theta: Array, odds: Odds) -> tuple[float, Array, Array, Array]:
            value, by_theta, by_alpha = 0.0, np.zeros(len(theta)), np.zeros(len(odds.alpha))
            size, hessian = len(theta), odds.no_curvature(len(theta))
            for gaps, law, rule in zip(self.stacks, self._laws(theta), rules, strict=True):
                slope, central, covariance = self._local(gaps, law, odds)
                d, frequencies = central.shape[1], gaps.batch.weights
                i, j = np.tril_indices(d)
                expectation = partial(rule, slope)
                local = np.hstack([central, covariance[:, i, j]])
                log_total, gradient = expectation(local)
                weighted, by_covariance = gradient * frequencies[:, None], 0 * covariance
                by_alpha[gaps.rows], by_covariance[:, i, j] = weighted[:, :d], weighted[:, d:]
                value += frequencies @ log_total
                by_theta += law.gradient(slope[:, 0] * weighted[:, :d], by_covariance)
                if odds.jacobian is not None:
                    hessian[:size, :size] += law.curvature(
                        slope[:, 0] * weighted[:, :d], by_covariance
                    )
                    of_mean, of_covariance = law.jacobians()
                    J = np.zeros((*local.shape, len(hessian)))
                    J[:, :d] = np.concatenate([slope * of_mean, odds.jacobian(gaps.rows)], axis=2)
                    J[:, d:, :size] = of_covariance[:, i, j][gaps.batch.pattern]
                    if (
                        rule.func is _expectation and d not in _NODES
                    ):  # a quarter of the nodes serve
                        expectation = partial(
                            _expectation, _rule(d, level - 1), rule.args[1], slope
                        )
                        gradient = expectation(local)[1]
                    along = rule.func is _nested or len(hessian) < local.shape[1]
                    hessian += _curvature(expectation, local, gradient, J, frequencies, along=along)
            return value, by_theta, by_alpha, hessian

        return evaluate
