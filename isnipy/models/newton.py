"""Newton's method with a line search, for likelihoods with analytic second derivatives.

scipy's optimisers stop on the size of the gradient, which depends on units. This one stops
on the Newton decrement, the distance to the optimum in standard errors, which does not.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from isnipy.arrays import Array

Derivatives = tuple[float, Array, Array]
"""A log-likelihood with its gradient and Hessian. The value is -inf outside the model."""

_FLATTEST = 1e-14  # curvature below this share of the largest is rounding error
_WELL_CONDITIONED = 1e-8  # the least reciprocal condition number for a Cholesky factor to be used
_TINY = np.finfo(float).tiny
_UNBOUNDED = 1e13  # if the curvature grows by this factor, the likelihood is unbounded
# Curvatures per unit of weight: that of an infinite coefficient, and the least of a finite one.
_AT_LIMIT, _CLEARLY_FINITE = 1e-12, 1e-6


@dataclass(frozen=True, eq=False)
class Optimum:
    x: Array
    value: float
    hessian: Array
    converged: bool


def outside(size: int) -> Derivatives:
    """What an objective returns for parameters at which the model is not defined."""
    return -np.inf, np.zeros(size), np.zeros((size, size))


def _newton_step(gradient: Array, information: Array) -> tuple[Array, float, Array | None]:
    """The step, the size of the largest curvature, and any direction that curves upwards.

    Usually the information is positive definite, and its costly eigenvalues are not needed.
    """
    factor, failed = lapack.dpotrf(information, lower=True)
    if not failed:
        norm = lapack.dlange("1", information)
        if lapack.dpocon(factor, norm, uplo="L")[0] > _WELL_CONDITIONED:
            return lapack.dpotrs(factor, gradient, lower=True)[0], norm, None
    curvature, axes = np.linalg.eigh(information)
    largest = max(np.abs(curvature).max(), _TINY)
    step = axes @ (axes.T @ gradient / np.maximum(np.abs(curvature), _FLATTEST * largest))
    return step, largest, None if curvature[0] > -1e-7 * largest else axes[:, 0]


def maximise(
    objective: Callable[[Array], Derivatives],
    start: Array,
    *,
    tolerance: float = 1e-12,
    longest_step: float = np.inf,
    iterations: int = 200,
    acceleration: float = 1.0,
) -> Optimum:
    """Take Newton steps until the squared Newton decrement is below `tolerance` at a local maximum.

    The parameters should be of comparable size; `longest_step` bounds a move in any one.
    If the maximum is at infinity, each step only divides the decrement by e. When that is seen,
    the steps are lengthened by the factor `acceleration`.
    """

    def evaluate(point: Array) -> Derivatives:
        with np.errstate(all="ignore"):
            try:
                value, gradient, hessian = objective(point)
            except np.linalg.LinAlgError:
                return outside(len(point))
        if math.isfinite(value) and np.isfinite(gradient).all() and np.isfinite(hessian).all():
            return value, gradient, hessian
        return outside(len(point))

    x = np.asarray(start, dtype=float)
    value, gradient, hessian = evaluate(x)
    if not len(x) or value == -np.inf:
        return Optimum(x, value, hessian, value > -np.inf)
    first_largest, previous = 0.0, np.inf
    for _ in range(iterations):
        step, largest, upwards = _newton_step(gradient, -hessian)
        decrement, first_largest = gradient @ step, first_largest or largest
        if largest > _UNBOUNDED * first_largest:
            break
        noise = 1e-13 * (1 + abs(value))
        if decrement < tolerance:
            if upwards is None:
                polished = x + step if np.abs(step).max() < 1e-5 else x
                return Optimum(polished, value, hessian, True)
            step, noise = upwards * min(1.0, longest_step), -noise  # leave a saddle point
        elif decrement < 1e-3 and 0.33 < decrement / previous < 0.42:
            step = step * acceleration
        previous = max(float(decrement), tolerance)
        step = step * min(1.0, longest_step / np.abs(step).max())
        for _halving in range(30):
            trial = evaluate(x + step)
            if trial[0] >= value + 1e-4 * (gradient @ step) - noise:
                break
            step = step / 2
        else:
            return Optimum(x, value, hessian, False)
        x, (value, gradient, hessian) = x + step, trial
    return Optimum(x, value, hessian, False)


def maximise_to_limit(
    objective: Callable[[Array], Derivatives],
    start: Array,
    total_weight: float,
    longest_step: float = np.inf,
) -> Optimum:
    """Maximise a likelihood in which some coefficients may be infinite.

    Those are recognised by a curvature near zero. When a very small group has no events, the search
    can stop before its curvature is that small, and is then taken further.
    """
    tolerance = 1e-13 * total_weight
    optimum = maximise(objective, start, tolerance=tolerance, longest_step=longest_step)
    curvature = np.linalg.eigvalsh(-optimum.hessian) / total_weight
    doubtful = curvature[(curvature > 10 * _AT_LIMIT) & (curvature < _CLEARLY_FINITE)]
    if not optimum.converged or not doubtful.size:
        return optimum
    tolerance *= _AT_LIMIT / doubtful.max()
    further = maximise(objective, optimum.x, tolerance=tolerance, longest_step=longest_step)
    return further if further.converged else optimum


def differences(function: Callable[[Array], Array], x: Array, base: Array | None = None) -> Array:
    """The derivative of `function` by each standardised parameter, stacked on axis 0.

    Central differences, or forward ones at half the cost where `base` is ``function(x)``.
    """
    if base is not None:
        return np.array([(function(x + step) - base) / 1e-7 for step in 1e-7 * np.eye(len(x))])
    steps = 1e-5 * np.eye(len(x))
    return np.array([(function(x + step) - function(x - step)) / 2e-5 for step in steps])
